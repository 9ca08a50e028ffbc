import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import drift_nb
from drift_nb.errors import DriftError
from drift_nb.evaluation.checkpoint import Checkpoint

NOTEBOOK = """
from dataclasses import dataclass
import numpy as np
import pandas as pd
from drift_nb.simulation.simulator import Design, simulate

table = pd.DataFrame({"x": [1.0, 2.0], "site": ["a", "b"]})
design = Design(n_items=5)

@dataclass(frozen=True)
class Options:
    weight: float = 0.5

    @property
    def double(self):
        return 2 * self.weight

def helper(depth, shift=10):
    return helper(depth - 1) if depth else shift + np.sum([table[c] for c in "x"])

def make(options):
    def task(index, rng):
        return helper(3) * options.double + simulate(design, rng).geo[0] + (index in {"p", "r"})
    return task

task = make(Options(0.25))
"""


def file_name(source, cell="cell"):
    namespace = {"__name__": "__main__"}
    exec(compile(source, cell, "exec"), namespace)
    return Checkpoint("unused", namespace["task"]).path.name


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("2.0]", "2.5]"),
        ("n_items=5", "n_items=6"),
        ("2 * self", "3 * self"),
        ("shift=10", "shift=11"),
        ("np.sum", "np.mean"),
        ("Options(0.25)", "Options(0.75)"),
        ('"r"', '"s"'),
    ],
)
def test_any_change_to_a_notebook_task_gives_it_a_new_checkpoint(old, new):
    assert file_name(NOTEBOOK) == file_name("\n\n" + NOTEBOOK, cell="moved")
    assert file_name(NOTEBOOK) != file_name(NOTEBOOK.replace(old, new))


def test_a_new_session_finds_the_checkpoint_unless_the_library_changed(tmp_path):
    library = tmp_path / "drift_nb"
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(drift_nb.__file__).parent, library, ignore=ignore)
    script = NOTEBOOK + "from drift_nb.evaluation.checkpoint import Checkpoint\n"
    script += "print(Checkpoint('unused', task).path.name)"

    def session(hash_seed):
        environment = os.environ | {"PYTHONHASHSEED": hash_seed, "PYTHONPATH": str(tmp_path)}
        command = [sys.executable, "-c", script]
        return subprocess.check_output(command, cwd=tmp_path, env=environment)

    first = session("1")
    assert session("2") == first
    with (library / "arrays.py").open("a") as file:
        file.write("CHANGED = True\n")
    assert session("1") != first


def test_damage_at_any_byte_loses_only_the_records_from_there_on(tmp_path):
    checkpoint = Checkpoint(tmp_path, "study")
    checkpoint.add(0, "first")
    sound = checkpoint.path.stat().st_size
    checkpoint.add(1, "second")
    whole = checkpoint.path.read_bytes()
    for at in range(len(whole)):
        flipped = whole[:at] + bytes([whole[at] ^ 255]) + whole[at + 1 :]
        for damaged in (whole[:at], flipped):
            checkpoint.path.write_bytes(damaged)
            kept = {0: "first"} if at >= sound else {}
            assert checkpoint.resume() == kept
            checkpoint.add(2, "third")
            assert checkpoint.resume() == kept | {2: "third"}


def test_a_tail_of_zeros_is_discarded(tmp_path):
    checkpoint = Checkpoint(tmp_path, "study")
    checkpoint.add(0, "first")
    checkpoint.path.write_bytes(checkpoint.path.read_bytes() + bytes(64))
    assert checkpoint.resume() == {0: "first"}


def test_an_unusable_folder_or_task_is_explained(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(DriftError, match="cannot be used"):
        Checkpoint(tmp_path / "file", "study").resume()
    with pytest.raises(DriftError, match="cannot be checkpointed"):
        Checkpoint(tmp_path, threading.Lock())
