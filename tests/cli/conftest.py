import shlex
from contextlib import chdir

import pytest

from drift_nb.cli.app import main


@pytest.fixture
def drift(tmp_path, embarc, capsys):
    """Run a command in a folder that holds trial.csv; give its status, output and errors."""

    def run(command):
        with pytest.raises(SystemExit) as ending:
            main(shlex.split(command))
        return ending.value.code, *capsys.readouterr()

    embarc.frame.to_csv(tmp_path / "trial.csv", index=False)
    with chdir(tmp_path):
        yield run
