import gzip
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from drift_nb.data.formats import limits
from drift_nb.errors import DriftError

CAPPED = """
import resource, sys
import pyarrow.parquet, python_calamine, rdata
from drift_nb.data.formats.files import read_table
from drift_nb.data.formats.table import Request
from drift_nb.errors import DriftError

used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 150_000_000,) * 2)
for path in sys.argv[1:]:
    try:
        read_table(path, Request())
    except DriftError as error:
        print(error)
"""


def workbook(path, rows, texts=b""):
    """A workbook whose sheet holds these pieces of XML."""
    openpyxl.Workbook().save(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    del parts["xl/worksheets/sheet1.xml"]
    parts["xl/sharedStrings.xml"] = b"<sst>" + texts + b"</sst>"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
        with archive.open("xl/worksheets/sheet1.xml", "w") as sheet:
            for piece in [b"<worksheet><sheetData>", *rows, b"</sheetData></worksheet>"]:
                sheet.write(piece)


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap is set through /proc")
def test_files_past_the_limits_are_refused_under_a_memory_cap(tmp_path):
    cell = b"<c><v>1</v></c>"
    (tmp_path / "long.csv").write_text("a,b\n" + "1,2\n" * (limits.MAX_ROWS + 1))
    (tmp_path / "wide.csv").write_text(("a," * limits.MAX_COLUMNS + "a\n") * 2)
    (tmp_path / "line.csv").write_text("a" * 5_000_000)
    with (tmp_path / "large.csv").open("wb") as stream:
        stream.truncate(limits.MAX_BYTES + 1)
    (tmp_path / "packed.rds").write_bytes(gzip.compress(bytes(10**6)) * 501)
    pd.DataFrame({"a": np.zeros(limits.MAX_ROWS + 1)}).to_parquet(tmp_path / "long.parquet")
    workbook(tmp_path / "packed.xlsx", [b" " * 10**6] * 201)
    workbook(tmp_path / "corner.xlsx", [b'<row><c r="XFD900000"><v>1</v></c></row>'])
    workbook(
        tmp_path / "bare.xlsx", [b"<row>", cell * 999, b'</row><row r="99999">', cell, b"</row>"]
    )
    workbook(
        tmp_path / "texts.xlsx",
        [b'<row><c t="s"><v>0</v></c></row>' * 20_000],
        texts=b"<si><t>" + b"x" * 30_000 + b"</t></si>",
    )
    expected = {
        "long.csv": "more rows than the limit",
        "wide.csv": "more columns than the limit",
        "line.csv": "line longer than the limit",
        "large.csv": "larger than the limit",
        "packed.rds": "unpacks to more",
        "long.parquet": "more rows than the limit",
        "packed.xlsx": "unpacks to more",
        "corner.xlsx": "more cells than the limit",
        "bare.xlsx": "more cells than the limit",
        "texts.xlsx": "unpacks to more",
    }
    command = [sys.executable, "-c", CAPPED, *(tmp_path / name for name in expected)]
    result = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120)
    for (name, reason), message in zip(expected.items(), result.stdout.splitlines(), strict=True):
        assert name in message
        assert reason in message


@pytest.mark.parametrize("name", ["trial.sav", "trial.dta", "trial.xpt", "trial.rds"])
def test_statistical_files_obey_the_limit_on_rows(fixtures, read, monkeypatch, name):
    monkeypatch.setattr(limits, "MAX_ROWS", 39)
    with pytest.raises(DriftError, match="more rows than the limit of 39"):
        read(fixtures / "data" / name)
