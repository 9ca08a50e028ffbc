"""Headers, spreadsheets, other libraries' frames, and odd columns in statistical files."""

import datetime
import pickle
import zipfile

import numpy as np
import pandas as pd
import polars
import pyarrow
import pyreadstat
import pytest
import xlwt
from pyarrow import parquet

from drift_nb.data.formats.files import list_sheets, read_table
from drift_nb.data.formats.table import Request
from drift_nb.errors import DriftError

ITEMS = ["q1", "q2", "q3"]
ENGINES = {".xlsx": "openpyxl", ".ods": "odf"}


def rows_of(frame):
    return frame.astype(object).where(frame.notna(), "").to_numpy().tolist()


def save(rows, path):
    """Write a grid in the format of the path's extension."""
    grid = pd.DataFrame(rows)
    if path.suffix == ".csv":
        grid.to_csv(path, header=False, index=False)
    elif path.suffix == ".xls":
        book = xlwt.Workbook()
        sheet = book.add_sheet("Sheet1")
        for (row, column), cell in np.ndenumerate(np.array(rows, dtype=object)):
            sheet.write(row, column, cell)
        book.save(path)
    else:
        grid.to_excel(path, header=False, index=False, engine=ENGINES[path.suffix])
    return path


@pytest.fixture(params=["csv", "xlsx", "xls", "ods"])
def path(request, tmp_path):
    return tmp_path / f"trial.{request.param}"


def test_every_kind_of_sheet_gives_the_same_trial(frame, read, assert_holds, path):
    title = ["Mood study"] + [""] * 7
    assert_holds(read(save([title, list(frame), *rows_of(frame)], path)), frame)
    assert list_sheets(path) == ([] if path.suffix == ".csv" else ["Sheet1"])


@pytest.mark.parametrize("suffix", [".xlsx", ".ods"])
def test_an_arm_merged_down_a_column_reaches_every_row(frame, read, assert_holds, tmp_path, suffix):
    frame, path = frame.sort_values("arm"), tmp_path / f"trial{suffix}"
    frame.set_index(["arm", "id"]).to_excel(path, merge_cells=True, engine=ENGINES[suffix])
    assert_holds(read(path), frame)


@pytest.mark.parametrize("import_ids", [True, False])
def test_qualtrics_rows_become_titles(frame, read, assert_holds, path, import_ids):
    saved = frame.assign(ResponseId=[f"R_{n}" for n in range(60)])
    questions = [f"What is your {name}?" for name in frame] + ["Response ID"]
    ids = [[f'{{"ImportId":"QID{n}"}}' for n in range(9)]] * import_ids
    rows = [list(saved), questions, *ids, *rows_of(saved)]
    for source in [save(rows, path), pd.DataFrame(rows[1:], columns=rows[0])]:
        trial = read(source)
        assert_holds(trial, frame)
        assert trial.items.scales[0].title == "What is your q1?"
        assert trial.schema.covariates[0].title == "What is your age?"
    one_patient = trial.schema.read(save(rows[:-59], path))
    assert one_patient.covariates[:, 0].tolist() == [frame["age"][0]]


def test_a_row_of_units_is_skipped_and_a_person_is_not(frame, read, assert_holds, tmp_path):
    units = ["", "", "years", "", "0-3", "0-3", "0-3", "yes/no"]
    trial = read(save([list(frame), units, *rows_of(frame)], tmp_path / "a.csv"))
    assert_holds(trial, frame)
    assert "second header row" in trial.notes[0].message
    person = ["X", "drug", *["refused"] * 6]
    path = save([list(frame), person, *rows_of(frame)], tmp_path / "a.csv")
    assert len(read(path, missing=["refused"])) == 61


@pytest.mark.parametrize("names_above", [True, False])
def test_a_visit_above_each_block_of_items_names_them(frame, read, assert_holds, path, names_above):
    plain, gaps = ["id", "arm", "age", "site"], [""] * 4
    upper = [*(plain if names_above else gaps), "Baseline", "", "", "Week 8", "", "", ""]
    lower = [*(gaps if names_above else plain), *ITEMS, *ITEMS, "better"]
    body = pd.concat([frame[plain], 3 - frame[ITEMS], frame[[*ITEMS, "better"]]], axis=1)
    roles = {"items": {"Week 8_*": "lower"}, "baseline_items": {"Week 8_*": "Baseline_*"}}
    trial = read(save([upper, lower, *rows_of(body)], path), **roles)
    assert_holds(trial, frame)
    np.testing.assert_equal(trial.patients.baseline, frame[ITEMS].to_numpy() - 3)
    assert "Week 8_q3" in read_table(path, Request()).names
    with pytest.raises(DriftError, match=r"two rows.*'Week 8_q3'"):
        read(path)
    before = [row[:7] for row in [upper, lower, *rows_of(body)]]
    np.testing.assert_equal(trial.schema.read(save(before, path)).baseline, trial.patients.baseline)


def test_two_levels_of_column_names_are_joined(frame, read, assert_holds):
    blocks = {"": frame.drop(columns=ITEMS), "t0": frame[ITEMS] * 0, "t1": frame[ITEMS]}
    assert_holds(read(pd.concat(blocks, axis=1), items={"t1_*": "lower"}), frame)


def test_polars_and_arrow_tables_are_read(frame, read, assert_holds):
    table = polars.from_pandas(frame).with_columns(
        polars.col("site").cast(polars.Categorical),
        lists=polars.lit([1, 2]),
        far=polars.lit(2**30, polars.Int32).cast(polars.Date),
    )
    for source in [table, table.lazy(), table.to_arrow()]:
        trial = read(source)
        assert_holds(trial, frame)
        np.testing.assert_equal(trial.schema.read(source).covariates, trial.patients.covariates)
    with pytest.raises(DriftError, match="not a polars Series"):
        read(table["age"])


def test_odd_columns_in_a_frame_do_no_harm(frame, read, assert_holds):
    lists = pd.array([[1]] * 60, pd.ArrowDtype(pyarrow.list_(pyarrow.int8())))
    assert_holds(read(frame.assign(lists=lists, raw=b"\xff", sets=[{1}] * 60)), frame)


@pytest.mark.parametrize(
    ("write", "suffix", "display"),
    [
        (pyreadstat.write_sav, "sav", "DATE11"),
        (pyreadstat.write_sav, "sav", "DATETIME20"),
        (pyreadstat.write_dta, "dta", "%td"),
        (pyreadstat.write_dta, "dta", "%tc"),
        (pyreadstat.write_xport, "xpt", "YYMMDD10."),
        (pyreadstat.write_xport, "xpt", "DATETIME20."),
    ],
)
def test_a_bad_date_stops_only_those_who_ask_for_it(
    frame, read, assert_holds, tmp_path, write, suffix, display
):
    path = tmp_path / f"trial.{suffix}"
    write(frame.assign(seen=[-99, 1e18, 20_000.0] * 20), path, variable_format={"seen": display})
    assert_holds(read(path), frame)
    with pytest.raises(DriftError, match="'seen' holds dates"):
        read(path, covariates=["seen"])


@pytest.mark.parametrize("name", ["trial.sav", "trial.dta", "labelled.rds"])
def test_each_package_counts_dates_from_its_own_origin(fixtures, name):
    dates = read_table(fixtures / "data" / name, Request()).cells("visit")
    assert dates[0].date() == datetime.date(2020, 1, 2)


def test_a_date_beyond_the_calendar_does_not_stop_a_parquet_file(
    frame, read, assert_holds, tmp_path
):
    seen = pyarrow.array([2**30] * 60, pyarrow.date32())
    parquet.write_table(pyarrow.table(frame).append_column("seen", seen), tmp_path / "a.parquet")
    assert_holds(read(tmp_path / "a.parquet"), frame)
    with pytest.raises(DriftError, match="'seen' holds"):
        read(tmp_path / "a.parquet", covariates=["seen"])


@pytest.mark.parametrize("package", ["sav", "dta", "xport"])
def test_broken_text_in_another_column_garbles_nothing(
    frame, read, assert_holds, tmp_path, package
):
    path = tmp_path / "trial"
    getattr(pyreadstat, f"write_{package}")(frame.assign(remark="cafQ au lait"), path)
    path.write_bytes(path.read_bytes().replace(b"cafQ", b"caf\xe9"))
    assert_holds(read(path), frame)
    assert read_table(path, Request()).cells("remark")[0] == "café au lait"


def test_a_very_long_remark_is_read(frame, read, assert_holds, tmp_path):
    frame.assign(remark=["x" * 200_000] + [""] * 59).to_csv(tmp_path / "a.csv", index=False)
    assert_holds(read(tmp_path / "a.csv"), frame)


def test_what_r_puts_in_a_column_is_read_or_named(fixtures, read, assert_holds):
    plain = pd.read_csv(fixtures / "data" / "trial.csv", dtype={"id": str})
    path, age = fixtures / "data" / "odd_columns.rds", plain["age"]
    trial = read(path)
    assert_holds(trial, plain.assign(arm=plain["arm"].map({1: "drug", 2: "placebo"})))
    assert trial.items.scales[0].label(-3) == "3 (Severe)"
    assert trial.schema.covariates[0].title == "Age in years"
    scaled, large, wait = read(path, covariates=["scaled", "large", "wait"]).patients.covariates.T
    np.testing.assert_allclose(scaled, (age - age.mean()) / age.std())
    np.testing.assert_equal(large, [np.nan, *range(2, 41)])
    np.testing.assert_equal(wait, np.arange(1, 41))
    problems = {"far": "dates", "parts": "dates", "complex": "values of an unusable type"}
    for name in [*problems, "curve", "lists", "nested"]:
        with pytest.raises(DriftError, match=f"'{name}' holds {problems.get(name, 'a matrix')}"):
            read(path, covariates=[name])
    assert list_sheets(fixtures / "data" / "trial.rda") == ["costs", "trial"]


def archive(path, name, content=""):
    with zipfile.ZipFile(path, "w") as packed:
        packed.writestr(name, content)


@pytest.mark.parametrize(
    ("write", "what"),
    [
        (lambda frame, path: frame.to_json(path), "JSON"),
        (lambda frame, path: frame.to_json(path, orient="records", indent=2), "JSON"),
        (lambda frame, path: frame.to_html(path), "a web page"),
        (lambda frame, path: frame.to_feather(path), "a Feather"),
        (lambda frame, path: path.write_bytes(pickle.dumps(frame)), "a Python pickle"),
        (lambda frame, path: pyreadstat.write_por(frame[ITEMS], path), "an SPSS portable"),
        (lambda frame, path: frame.to_csv(path, compression="zip"), "a zip archive"),
        (lambda frame, path: frame.to_csv(path, compression="bz2"), "compressed"),
        (lambda frame, path: frame.to_csv(path, compression="xz"), "compressed"),
        (lambda frame, path: archive(path, "xl/workbook.bin"), "a binary Excel"),
        (lambda frame, path: archive(path, "word/document.xml"), "a Word document"),
    ],
)
def test_a_format_that_is_not_read_is_named(frame, read, tmp_path, write, what):
    write(frame, tmp_path / "trial.dat")
    with pytest.raises(DriftError, match=f"is {what}"):
        read(tmp_path / "trial.dat")


def test_an_ods_sheet_is_measured_with_its_repeats(frame, read, assert_holds, tmp_path):
    def with_last_row(cell):
        frame.to_excel(tmp_path / "a.ods", index=False, engine="odf")
        row = f'<table:table-row table:number-rows-repeated="900000">{cell}</table:table-row>'
        with zipfile.ZipFile(tmp_path / "a.ods") as old, zipfile.ZipFile(path, "w") as new:
            for name in old.namelist():
                end = b"</table:table>"
                new.writestr(name, old.read(name).replace(end, row.encode() + end))
        return path

    path, cell = tmp_path / "b.ods", '<table:table-cell table:number-columns-repeated="1000" {}/>'
    assert_holds(read(with_last_row(cell.format(""))), frame)
    with pytest.raises(DriftError, match="more cells than the limit"):
        read(with_last_row(cell.format('office:value-type="float" office:value="1"')))
