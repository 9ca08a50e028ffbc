import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drift_nb.data.formats.files import read_table
from drift_nb.data.formats.table import Request
from drift_nb.errors import DriftError


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("text") / "trial.csv"


@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    delimiter=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    line_end=st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]),
    blank=st.sampled_from(["", "NA", ".", " ", "#N/A", ".a"]),
    titles=st.lists(st.sampled_from(["", "Study 1, week 8; final", "arm", "# note"]), max_size=3),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    untidy=st.booleans(),
)
def test_any_way_of_saving_gives_the_same_trial(
    simulated,
    read,
    assert_holds,
    path,
    encoding,
    delimiter,
    decimal,
    line_end,
    blank,
    titles,
    quoting,
    untidy,
):
    saved = simulated.copy()
    if untidy:
        saved["arm"] = [f" {arm.upper()}" if n % 3 else arm for n, arm in enumerate(saved["arm"])]
        saved.columns = [f"{name.title()} " for name in saved]
        saved.insert(3, "", "")
    lines = saved.to_csv(
        index=False, sep=delimiter, decimal=decimal, na_rep=blank, quoting=quoting
    ).splitlines()
    if untidy:
        lines[10:10] = [delimiter * 8, "", lines[0]]
    path.write_bytes(line_end.join([*titles, *lines, ""]).encode(encoding))
    assert_holds(read(path), simulated)


@given(st.lists(st.text(st.sampled_from("ab é,;\"\n\t'\\"), max_size=3), min_size=60, max_size=60))
def test_free_text_in_an_unused_column_moves_nothing(simulated, read, assert_holds, path, remarks):
    saved = simulated.copy()
    saved.insert(2, "remark", remarks)
    saved.to_csv(path, index=False)
    assert_holds(read(path), simulated)


@given(st.integers(40, 1500), st.integers(0, 20), st.binary(max_size=6))
def test_a_damaged_file_is_refused_or_read_with_its_other_rows_intact(
    simulated, read, path, start, length, noise
):
    content = simulated.to_csv(index=False).encode()
    path.write_bytes(content[:start] + noise + content[start + length :])
    try:
        trial = read(path)
    except DriftError:
        return
    np.testing.assert_equal(trial.items.values[-5:], -simulated.filter(like="q").to_numpy()[-5:])


@pytest.mark.parametrize(
    "change",
    [
        lambda text: "sep=,\n" + text,
        lambda text: text.replace("\n", ",\n"),
        lambda text: text.replace("\n", ",\n", 1),
        lambda text: text.replace(",", ", "),
        lambda text: text + "\x1a",
        lambda text: text.replace("York", "York\0\0"),
        lambda text: f"```csv\n{text}```\n",
        lambda text: text.replace("drug", "ｄｒｕｇ.", 1),
    ],
)
def test_harmless_quirks_are_read(frame, read, assert_holds, path, change):
    path.write_text(change(frame.to_csv(index=False)), "utf-8")
    assert_holds(read(path), frame)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text.replace("010,drug,", "010,drug,1,"), "Line 12 .* 9 cells"),
        (lambda text: text.replace("010,drug,", "010,"), "Line 12 .* 7 cells"),
        (lambda text: text.replace("010,", '"010,'), "Line 12 .* quotation"),
        (lambda text: text.replace("010,", '"010,').replace("020,", '020",'), "Line 12 .* quot"),
        (lambda text: text.replace("q3", "q2"), "2 columns named 'q2'"),
        (lambda text: text + "Total,,2400,,80,85,90,30\n", "Row 62 .* summary"),
        (lambda text: text.splitlines()[0], "no rows"),
        (lambda text: "\n\n", "empty"),
        (lambda text: text[:300] + "\0" * 512 + text[812:], "zero bytes"),
    ],
)
def test_a_file_whose_values_may_be_misplaced_is_refused(frame, read, path, change, message):
    path.write_text(change(frame.to_csv(index=False)), "utf-8")
    with pytest.raises(DriftError, match=message):
        read(path)


@pytest.mark.parametrize(("cell", "decimal"), [("1,250", "."), ("1.250", ",")])
def test_a_number_with_two_readings_needs_the_decimal_mark(frame, read, path, cell, decimal):
    frame.assign(age=[cell, "980"] * 30).to_csv(path, sep=";", index=False, float_format="%d")
    with pytest.raises(DriftError, match=r"may be 1\.25 or 1250.*--decimal"):
        read(path)
    trial = read(path, decimal=decimal)
    assert trial.patients.covariates[:2, 0].tolist() == [1250, 980]
    assert trial.schema.read(path).covariates[0, 0] == 1250
    assert read(path, decimal=cell[1]).patients.covariates[0, 0] == 1.25


def test_other_columns_settle_the_decimal_mark(frame, read, path):
    frame.assign(age=["1,250", "2,125"] * 30).to_csv(path, sep=";", index=False, decimal=",")
    assert read(path).patients.covariates[:2, 0].tolist() == [1.25, 2.125]


def test_a_wrong_guess_at_the_code_page_is_named(frame, read, path):
    frame.rename(columns={"arm": "группа"}).assign(site="A").to_csv(path, encoding="cp1251")
    with pytest.raises(DriftError, match="--encoding"):
        read(path, treatment="группа")
    assert read(path, treatment="группа", encoding="cp1251").arm.sum() == 30


def test_two_encodings_in_one_file_are_refused(frame, read, path):
    text = frame.to_csv(index=False)
    path.write_bytes(text[:1400].encode() + text[1400:].encode("cp1252"))
    with pytest.raises(DriftError, match="mix UTF-8"):
        read(path)


def test_rows_keep_their_line_numbers_across_quoted_line_breaks(path):
    path.write_text('a,b\n1,"x\ny"\n\n2,z\n')
    assert read_table(path, Request()).rows.tolist() == [2, 5]
