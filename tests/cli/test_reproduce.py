from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

from drift_nb import Drift, compare, read_trial
from drift_nb.cli.settings import read_settings

STUDY = {
    "file": "trial.csv",
    "treatment": "arm",
    "treated": "drug",
    "control": "placebo",
    "items": "hamd_*:lower",
    "geo": "cgi_response:higher",
    "covariates": "age, sex, flanker",
    "external": "cast_*, fibser_*:lower",
    "factors": 2,
}
COMMAND = "reproduce --settings study.ini --study mine"


def write_study(**changes):
    lines = [f"{key} = {value}" for key, value in (STUDY | changes).items()]
    Path("study.ini").write_text("\n".join(["[mine]", *lines]))


def test_the_table_has_each_methods_four_lowest_cast_items_and_every_fibser_item(drift):
    write_study()
    status, output, errors = drift(f"{COMMAND} --out paper")
    assert status == 0
    assert "168 of 168" in errors
    assert "model-based agreement" in output
    assert imread("paper/figure_4.png").std() > 0.05

    analysis = read_settings("study.ini").analysis()
    trial = read_trial(analysis.source, **analysis.trial)
    accuracy = compare(Drift(2).fit(trial), trial).accuracy
    cells = pd.read_csv("paper/table_1.csv")
    methods = ["Original GEO", "Factorized GEO", "Obs Maximin", "DRIFT"]
    assert cells["method"].unique().tolist() == methods
    for method, row in cells.groupby("method"):
        lowest = np.sort(accuracy[method].filter(like="cast_"))[:4]
        expected = [*lowest, *accuracy[method].filter(like="fibser_")]
        assert row["scale"].tolist() == ["CAST"] * 4 + ["FIBSER"] * 3
        np.testing.assert_allclose(row["accuracy"], expected)
        np.testing.assert_allclose(accuracy.loc[row["outcome"], method], expected)
        (printed,) = (line for line in output.splitlines() if line.startswith(method))
        assert printed.replace("*", "").split()[-7:] == [f"{value:.3f}" for value in expected]
        assert f"{method}: {', '.join(row['outcome'].iloc[:4])}." in output
    assert Path("paper/table_1.html").read_text("utf-8").count("<b>") == cells["best"].sum()


@pytest.mark.parametrize(
    ("change", "remedy"),
    [
        ({"file": ""}, "add `file`"),
        ({"geo": ""}, "add `geo`"),
        ({"external": ""}, "add `external`"),
        ({"method": "bayes"}, "remove `method`"),
        ({"treated": "", "arms": "drug, other"}, "use `treated`"),
        ({"out": "trial.csv"}, "not a folder"),
    ],
)
def test_a_study_that_cannot_give_the_table_is_refused(drift, change, remedy):
    write_study(**change)
    status, _, errors = drift(COMMAND)
    assert status == 2
    assert remedy in errors
    assert not Path("results").exists()
