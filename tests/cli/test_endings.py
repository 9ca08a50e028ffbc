"""Ctrl-C, and outputs that cannot be written."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from drift_nb.cli import fit

FIT = "fit trial.csv --treatment arm --treated drug --control placebo --items hamd_*:lower"

# Ctrl-C arrives during the import of a module, which passes it on, disguises it or swallows it.
INTERRUPTED_IMPORT = """
import signal, sys, time, traceback

class Hook:
    def find_spec(self, name, *_):
        if name == {module!r}:
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                {reaction}

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Hook())
from drift_nb.cli.app import main
main()
"""


@pytest.mark.parametrize(
    ("module", "reaction"),
    [
        ("typer", "raise"),
        ("numpy", "raise ImportError('the C extensions failed')"),
        ("numpy", "traceback.print_exc(); [time.sleep(0.1) for _ in range(600)]"),
    ],
)
def test_ctrl_c_during_an_import_is_quiet(tmp_path, module, reaction):
    script = INTERRUPTED_IMPORT.format(module=module, reaction=reaction)
    run = subprocess.run([sys.executable, "-c", script, "demo"], capture_output=True, cwd=tmp_path)
    assert (run.returncode, run.stdout, run.stderr) == (130, b"", b"")
    assert not list(tmp_path.iterdir())


# The first worker to start sends Ctrl-C to all, as a terminal would.
INTERRUPTING_WORKER = """
import os, signal, sys, time
if any("popen_loky" in word for word in sys.orig_argv):
    os.killpg(0, signal.SIGINT)
    time.sleep(60)
"""


@pytest.mark.skipif(os.name == "nt", reason="needs process groups")
def test_ctrl_c_while_the_workers_start_is_quiet(drift, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(INTERRUPTING_WORKER)
    path = os.pathsep.join([str(tmp_path), *filter(None, [os.environ.get("PYTHONPATH")])])
    script = INTERRUPTED_IMPORT.format(module="", reaction="raise")
    run = subprocess.run(
        [sys.executable, "-c", script, *f"{FIT} --factors 2 --refits 99 --workers 2".split()],
        capture_output=True,
        text=True,
        env=os.environ | {"PYTHONPATH": path},
        start_new_session=True,
    )
    assert (run.returncode, run.stdout) == (128 + signal.SIGINT, "")
    assert run.stderr == "Checking the rule with 99 refits.\n"
    assert not Path("results").exists()


@pytest.mark.parametrize(
    "out", ["trial.csv/results", "x" * 300, f"a/{'x' * 300}/b", "link/results", "closed/results"]
)
def test_an_output_that_cannot_be_written_is_found_before_the_work(drift, monkeypatch, out):
    Path("link").symlink_to("absent")
    Path("closed").mkdir(0o500)
    if out.startswith("closed") and os.access("closed", os.W_OK):  # as the administrator can

        def refuse(*_):
            raise PermissionError(13, "Permission denied")

        monkeypatch.setattr(os, "mkdir", refuse)
    monkeypatch.setattr(fit, "read_trial", lambda *_, **__: pytest.fail("the work started"))
    status, _, errors = drift(f"{FIT} --out {out}")
    assert (status, "Cannot write" in errors) == (2, True)
    assert sorted(path.name for path in Path().rglob("*")) == ["closed", "link", "trial.csv"]
