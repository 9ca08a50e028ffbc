"""Runs the notebooks that need real data. As a script, it prints a pattern of their file names."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

NBS = Path(__file__).parents[2] / "nbs"
NOTEBOOKS = sorted(path for path in NBS.rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts)
LOADS_DATA = re.compile(r"from drift_nb\.data\.examples import|default_exp: data\.examples")
# nbdev skips by file name alone, so a namesake in another folder is run here too.
NAMES = sorted({path.name for path in NOTEBOOKS if LOADS_DATA.search(path.read_text("utf-8"))})


@pytest.mark.parametrize(
    "notebook", [path.relative_to(NBS).as_posix() for path in NOTEBOOKS if path.name in NAMES]
)
def test_a_notebook_that_needs_real_data_runs(root, real_file, monkeypatch, notebook):
    from drift_nb.data import examples

    for dataset in vars(examples).values():
        if isinstance(dataset, examples.Dataset):
            folder = real_file(dataset.file).parent
    monkeypatch.setenv("DRIFT_DATA", str(folder))
    command = [Path(sys.executable).with_name("nbdev-test"), NBS / notebook]
    result = subprocess.run(command, cwd=root, capture_output=True, text=True)
    assert "Success" in result.stdout, result.stderr


if __name__ == "__main__":
    print(f"^({'|'.join(map(re.escape, NAMES))})$")
