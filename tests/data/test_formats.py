import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from openpyxl.chart import BarChart
from openpyxl.styles import Font

from drift_nb.errors import DriftError

LABELLED = ["trial.sav", "trial.dta", "trial.rds", "trial.rda", "labelled.rds"]
CODED = ["trial.csv", "trial.xpt", "trial.sas7bdat"]


@pytest.fixture(scope="module")
def plain(fixtures):
    frame = pd.read_csv(fixtures / "data" / "trial.csv", dtype={"id": str})
    return frame.assign(arm=frame["arm"].map({1: "drug", 2: "placebo"}))


@pytest.mark.parametrize("name", LABELLED + CODED)
def test_every_format_that_r_writes_gives_the_same_trial(fixtures, read, assert_holds, plain, name):
    path = fixtures / "data" / name
    trial = read(path, **{"treated": 1, "control": "2"} if name in CODED else {})
    assert_holds(trial, plain)
    np.testing.assert_equal(trial.schema.read(path).covariates, trial.patients.covariates)


def test_an_old_stata_file_is_read(fixtures, read, assert_holds, plain):
    trial = read(fixtures / "data" / "stata_11.dta")
    assert_holds(trial, plain.replace({"site": {"Zürich": "Zuurich"}}))


@pytest.mark.parametrize("name", ["trial.sav", "trial.dta", "labelled.rds"])
def test_labels_and_titles_are_kept(fixtures, read, name):
    trial = read(fixtures / "data" / name, treated=1, control=2)
    sad = trial.items.scales[0]
    assert (trial.treated, sad.title, sad.label(-3)) == ("drug", "Sadness", "3 (Severe)")


@pytest.mark.parametrize("name", ["trial.sav", "trial.dta", "trial.csv"])
def test_a_named_code_page_does_not_garble_a_unicode_file(fixtures, read, name):
    trial = read(fixtures / "data" / name, treated=1, control=2, encoding="cp1250")
    assert "Zürich" in trial.schema.covariates[1].levels


@pytest.mark.parametrize(
    ("name", "column"), [("trial.sav", "visit"), ("labelled.rds", "visit"), ("trial.rds", "seen")]
)
def test_dates_are_not_taken_for_numbers(fixtures, read, name, column):
    with pytest.raises(DriftError, match="dates"):
        read(fixtures / "data" / name, covariates=[column])


@pytest.mark.parametrize("name", [*LABELLED, "trial.xpt", "trial.sas7bdat"])
@pytest.mark.parametrize("share", [0.01, 0.3, 0.7])
def test_a_truncated_file_is_refused(fixtures, read, tmp_path, name, share):
    content = (fixtures / "data" / name).read_bytes()
    (tmp_path / name).write_bytes(content[: int(share * len(content))])
    with pytest.raises(DriftError, match="again"):
        read(tmp_path / name, treated=1, control=2)


def test_a_transport_file_with_two_data_sets_is_refused(fixtures, read, tmp_path):
    content = (fixtures / "data" / "trial.xpt").read_bytes()
    (tmp_path / "two.xpt").write_bytes(content + content[240:])
    with pytest.raises(DriftError, match="several data sets"):
        read(tmp_path / "two.xpt")


def test_parquet_keeps_ordered_categories_and_an_id_index(frame, read, assert_holds, tmp_path):
    answers = ["none", "mild", "bad", "awful"]
    ordered = pd.Categorical.from_codes(frame["q1"].fillna(-1).astype(int), answers, ordered=True)
    saved = frame.assign(q1=ordered, better=frame["better"].astype("boolean"))
    saved.set_index("id").to_parquet(tmp_path / "trial.parquet")
    assert_holds(read(tmp_path / "trial.parquet"), frame)


def test_an_untidy_workbook_gives_the_same_trial(frame, read, assert_holds, tmp_path):
    frame = frame.sort_values("arm")
    with pd.ExcelWriter(tmp_path / "trial.xlsx", engine="openpyxl") as writer:
        frame[["id", "age"]].to_excel(writer, sheet_name="costs")
        frame.to_excel(writer, sheet_name="data", index=False, na_rep=".", startrow=4, startcol=2)
        sheet = writer.book["data"]
        sheet["C2"] = "Week 8"
        sheet.merge_cells("D6:D35")
        sheet["XFD5000"].font = Font(bold=True)
        writer.book.create_sheet("empty")
        writer.book.create_chartsheet("chart").add_chart(BarChart())
    assert_holds(read(tmp_path / "trial.xlsx"), frame)
    with pytest.raises(DriftError, match=r"Sheet 'data'.*Did you mean 'site'"):
        read(tmp_path / "trial.xlsx", covariates=["sitte"])


def test_a_workbook_with_two_candidates_asks_which(frame, read, tmp_path):
    path = tmp_path / "trial.xlsx"
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        frame.to_excel(writer, sheet_name="raw")
        frame.head(40).to_excel(writer, sheet_name="Cleaned")
    with pytest.raises(DriftError, match=r"'raw', 'Cleaned'.*--sheet"):
        read(path)
    with pytest.raises(DriftError, match="Did you mean 'Cleaned'"):
        read(path, sheet="clean")
    assert len(read(path, sheet="cleaned")) == 40


def test_an_empty_workbook_is_refused(read, tmp_path):
    openpyxl.Workbook().save(tmp_path / "empty.xlsx")
    with pytest.raises(DriftError, match="no table"):
        read(tmp_path / "empty.xlsx")


def test_a_model_trained_on_spss_reads_an_export_of_codes_or_labels(frame, read, tmp_path):
    sites, answers = (
        {1: "York", 2: "Zürich", 3: "Leeds"},
        dict(enumerate(["no", "a bit", "y", "z"])),
    )
    codes = frame.assign(
        site=frame["site"].map({label: code for code, label in sites.items()}),
        **{f"base{j}": frame[f"q{j}"].fillna(-999) for j in (1, 2, 3)},
    )
    labels = {"site": sites} | {name: answers for name in codes if name[0] == "q" or "base" in name}
    pyreadstat.write_sav(
        codes,
        tmp_path / "trial.sav",
        variable_value_labels=labels,
        missing_ranges={"base1": [-999]},
        variable_measure={"site": "nominal"},
    )
    trial = read(tmp_path / "trial.sav", baseline_items={"q*": "base*"})
    assert trial.schema.covariates[1].levels == ("Leeds", "York", "Zürich")
    np.testing.assert_equal(trial.patients.baseline, trial.items.values)
    for export in [codes, codes.astype(object).replace(labels)]:
        export.to_csv(tmp_path / "new.csv", index=False)
        patients = trial.schema.read(tmp_path / "new.csv")
        np.testing.assert_equal(patients.covariates, trial.patients.covariates)
        np.testing.assert_equal(patients.baseline, trial.patients.baseline)


def test_labels_outrank_codes_when_a_later_file_is_coded_differently(frame, read, tmp_path):
    def save(labels):
        coded = frame.assign(sex=[1.0, 2.0, 2.0] * 20)
        pyreadstat.write_sav(coded, tmp_path / "a.sav", variable_value_labels={"sex": labels})
        return tmp_path / "a.sav"

    schema = read(save({1: "male", 2: "female"}), covariates=["sex"]).schema
    assert schema.read(save({1: "female", 2: "male"})).covariates[:3, 0].tolist() == [2, 1, 1]
    with pytest.raises(DriftError, match="'other'"):
        schema.read(save({1: "male", 2: "other"}))


def test_numeric_labels_are_the_values_and_make_an_arm_ambiguous(frame, read, tmp_path):
    saved = frame.assign(q1=frame["q1"] + 1, arm=[2.0, 1.0] * 30)
    labels = {"q1": {n + 1: str(n) for n in range(4)}, "arm": {1: "0", 2: "1"}}
    pyreadstat.write_sav(saved, tmp_path / "a.sav", variable_value_labels=labels)
    with pytest.raises(DriftError, match="code of one arm and the label of another"):
        read(tmp_path / "a.sav", treated=1, control=0)
    trial = read(tmp_path / "a.sav", treated=2, control=0)
    np.testing.assert_equal(trial.items.values[:, 0], -frame["q1"].to_numpy())


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"\xd0\xcf\x11\xe0\xa1\xb1", "password"), (b"\x1f\x8b\x08", "compressed")],
)
def test_other_formats_are_named(read, tmp_path, content, message):
    (tmp_path / "trial.xls").write_bytes(content)
    with pytest.raises(DriftError, match=message):
        read(tmp_path / "trial.xls")


def test_what_is_not_a_file_is_refused(read, tmp_path):
    for source, message in [(tmp_path, "not a file"), (tmp_path / "x", "exist"), ([1], "list")]:
        with pytest.raises(DriftError, match=message):
            read(source)


def test_the_team_workbook_is_read_as_it_was_saved(read, real_file):
    trial = read(
        real_file("team.xlsx"),
        treatment="wardtype",
        treated=0,
        control=[1, 2],
        items={"po_demqol_*": "higher"},
        geo={"po_demqol_qol": "higher"},
        covariates=["age", "gender", "pi_mmse*"],
        id="study_number",
    )
    assert trial.flow().loc["In the data"].tolist() == [309, 290, 599]
    assert [scale.kind for scale in trial.items.scales] == ["ordinal"] * 27


def test_the_bouldering_file_loses_its_declared_code(read, real_file):
    trial = read(
        real_file("bouldering.sav"),
        treatment="Gruppe_t0t1",
        treated="BPT",
        control=2,
        items={"t1phq*": "lower"},
        geo={"t1sigma_1": "lower"},
        covariates=["t0phq*"],
        id=None,
    )
    assert trial.flow().loc["Analysed"].to_dict() == {"BPT": 72, "CBT": 68, "Total": 140}
    assert np.nanmax(np.abs(trial.items.values)) == 3
