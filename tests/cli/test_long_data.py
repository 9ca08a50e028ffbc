import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from drift_nb import Drift, load, read_trial
from drift_nb.data.formats.files import read_table
from drift_nb.data.formats.table import Request

ROLES = "--treatment arm --treated drug --control placebo --items hamd_*:lower --covariates age"


@pytest.fixture
def exports(drift, embarc):
    """The simulated trial as a file of visits and a file of people, in a folder of their own."""
    after = embarc.frame.filter(regex="^id$|^hamd_").assign(**{"study visit": "Week 8"})
    before = after.assign(id=np.roll(after["id"], 1), **{"study visit": "Baseline"})
    Path("data").mkdir()
    pd.concat([after[3:], before]).to_csv("data/visits.csv", index=False)
    embarc.frame[["id", "arm", "age"]].to_csv("data/people.csv", index=False)


def test_flags_settings_and_predict_agree_on_long_and_split_data(drift, exports):
    shape = "--id id --visit 'study visit' --at 'Week 8' --baseline-at Baseline"
    status, _, errors = drift(
        f"fit data/visits.csv --join data/people.csv {shape} {ROLES} --factors 2"
    )
    assert (status, "'people.csv': 168" in " ".join(errors.split())) == (0, True)
    keys = "file = visits.csv\njoin = people.csv\nid = id\nvisit = study visit\nat = Week 8\n"
    keys += "baseline-at = Baseline\nwhere =\n  arm=drug, placebo\n  id=*\nfactors = 2\n"
    keys += ROLES.replace("--", "\n").replace(" \n", "\n").replace(" ", " = ")
    Path("data/a.ini").write_text(f"[a]\n{keys}")
    assert drift("fit --settings data/a.ini --out again")[0] == 0
    effects = pd.read_csv("results/effects.csv", index_col="id")
    pd.testing.assert_frame_equal(pd.read_csv("again/effects.csv", index_col="id"), effects)

    visits = pd.read_csv("data/visits.csv").rename(columns={"study visit": "when"})
    visits.query("when == 'Baseline'").to_csv("new.csv", index=False)
    assert drift("predict again/model.drift new.csv --join data/people.csv --visit when")[0] == 0
    predicted = pd.read_csv("effects.csv", index_col="id")["effect"]
    np.testing.assert_allclose(predicted[effects.index], effects["effect"], atol=1e-10)
    command = "predict again/model.drift new.csv --join data/people.csv --out data/people.csv"
    assert "overwrite an input" in drift(command)[2]


def test_a_model_opens_whose_covariate_was_also_a_condition(drift):
    assert drift(f"fit trial.csv {ROLES},sex --where sex=female,male --factors 2")[0] == 0
    assert load("results/model.drift").schema.shape.where == (("sex", ("female", "male")),)


def test_the_cdisc_pilot_gives_the_rule_of_a_reshaping_in_pandas(drift, real_file):
    files = [real_file(name) for name in ("adam_adqsadas.rda", "adqscibc.xpt", "adsl.xpt")]
    status, _, errors = drift(
        "fit {} --join {} --join {} ".format(*(shlex.quote(str(file)) for file in files))
        + "--id USUBJID --long PARAMCD:AVAL --visit AVISIT --at 'Week 24' --baseline-at Baseline "
        "--where ANL01FL=Y --treatment TRT01P --treated 'Xanomeline High Dose' --control Placebo "
        "--items 'ACITM*:lower' --items ACITM09:higher --geo CIBICVAL:lower "
        "--covariates AGE,SEX,MMSETOT"
    )
    assert status == 0
    assert "83 LOCF" in " ".join(errors.split())

    adas = read_table(files[0], Request()).frame
    cibic, people = (pyreadstat.read_xport(file)[0] for file in files[1:])
    rows = pd.concat([adas, cibic]).query("ANL01FL == 'Y' and AVISIT in ['Baseline', 'Week 24']")
    wide = rows.pivot(index="USUBJID", columns=["AVISIT", "PARAMCD"], values="AVAL")
    wide = wide["Week 24"].join(wide["Baseline"].add_prefix("B_")).sort_index(axis=1)
    wide = people.set_index("USUBJID").join(wide)
    trial = read_trial(
        wide,
        treatment="TRT01P",
        treated="Xanomeline High Dose",
        control="Placebo",
        items={"ACITM*": "lower", "ACITM09": "higher"},
        baseline_items={"ACITM*": "B_ACITM*"},
        geo={"CIBICVAL": "lower"},
        covariates=["AGE", "SEX", "MMSETOT"],
    )
    effects, expected = pd.read_csv("results/effects.csv", index_col="id"), Drift().fit(trial)
    assert len(effects) == 254
    assert trial.flow().loc["Analysed"].tolist() == [41, 65, 106]
    np.testing.assert_allclose(effects["effect"], expected.effect(wide)[effects.index], atol=1e-8)


def test_the_flags_of_a_refusal_read_the_file_when_pasted(drift, exports):
    visits = pd.read_csv("data/visits.csv").merge(pd.read_csv("data/people.csv"))
    visits.rename(columns={"id": "Pat's no., new"}).to_csv("long.csv", index=False)
    status, _, errors = drift(f"fit long.csv {ROLES} --factors 2")
    assert status == 2
    assert drift(f"fit long.csv {ROLES} --factors 2 {re.search('`(--id.*?)`', errors)[1]}")[0] == 0
    assert len(pd.read_csv("results/effects.csv")) == 168


def test_inspect_writes_settings_that_run_once_the_user_has_decided(drift, embarc):
    embarc.frame.assign(
        hamd_guilt=embarc.frame["hamd_guilt"].mask(embarc.frame.index < 3, 99)
    ).to_csv("trial.csv", index=False)
    status, output, _ = drift("inspect trial.csv --settings plans/a.ini")
    assert status == 0
    for finding in ["'id': 168 people", "'drug' (75), 'placebo' (93)", "'99' in 'hamd_guilt'"]:
        assert finding in output
    text = (path := Path("plans/a.ini")).read_text()
    assert not re.search(r"(?m)^[^#]*:(lower|higher)", text + output)
    assert "no direction" not in (errors := drift("fit --settings plans/a.ini")[2])
    assert "'lower' or 'higher'" in errors

    text = re.sub(r"(?m)^ +(?!hamd)[^ #].*:\?\n", "", text).replace(":?", ":lower")
    path.write_text(text := text.replace("# hamd_guilt:99", "hamd_guilt:99"))
    assert "holds 'drug', 'placebo'" in drift("fit --settings plans/a.ini")[2]
    path.write_text(text := text.replace("control =", "control = placebo"))
    assert drift("fit --settings plans/a.ini --treated drug --factors 2")[0] == 0
    assert drift("inspect trial.csv --settings plans/a.ini")[0] == 2
    assert path.read_text() == text


@pytest.mark.parametrize(
    ("name", "findings"),
    [
        ("adqscibc.xpt", ["--id USUBJID", "--visit AVISIT", "--treatment TRTP"]),
        ("cognitive_training.csv", ["--id participant_id --treatment group", "felt_sad_post"]),
        ("bouldering.sav", ["--treatment Gruppe_t0t1", "1 = BPT", "t1phq"]),
    ],
)
def test_inspect_finds_the_layout_of_real_files(drift, real_file, name, findings):
    status, output, _ = drift(f"inspect {shlex.quote(str(real_file(name)))}")
    assert status == 0
    assert [finding for finding in findings if finding not in output] == []


def test_inspect_reads_every_sheet_and_finds_a_row_for_each_answer(drift, exports):
    answers = pd.read_csv("data/visits.csv").melt(["id", "study visit"], None, "code", "AVAL")
    with pd.ExcelWriter("book.xlsx") as writer:
        pd.read_csv("data/people.csv").to_excel(writer, sheet_name="people", index=False)
        answers[answers["id"] < "simulated-020"].to_excel(writer, sheet_name="QS", index=False)
    output = drift("inspect book.xlsx")[1]
    for finding in ["Sheets: 'people', 'QS'", "'drug' (75)", "--sheet QS", "hamd_*: 17 columns"]:
        assert finding in output
    assert "--long code:AVAL --visit 'study visit' --at 'Week 8' --baseline-at Baseline" in output
