from functools import partial

import numpy as np
import pytest

from drift_nb.errors import DriftError
from drift_nb.simulation import stored

stored_study = partial(stored.stored_study, workers=1)


def make_task(scale=1.0, label="null", flag=True, extra=None, rows=2):
    def task(index, rng):
        value = scale * (1 + rng.random())
        row = {"tiny": 1e-9 * value, "value": value, "label": label, "flag": flag, "gap": np.nan}
        # Columns whose type shows only in a task that is not checked.
        row |= {"size": "all" if index == 2 else "10"} | ({"rare": True} if index == 2 else {})
        return [row | (extra or {})] * rows

    return task


@pytest.fixture
def project(tmp_path, monkeypatch):
    (tmp_path / "settings.ini").write_text("")
    (tmp_path / "nbs").mkdir()
    monkeypatch.chdir(tmp_path / "nbs")
    monkeypatch.setenv("DRIFT_REPRODUCE", "1")
    return tmp_path


@pytest.fixture
def written(project, monkeypatch):
    table = stored_study("study", make_task(), 5, 0)
    monkeypatch.delenv("DRIFT_REPRODUCE")
    return table


def test_rounding_passes_and_both_modes_give_one_table(written, project):
    assert stored_study("study", make_task(1 + 1e-4), 5, 0).equals(written)
    assert list(written["task"]) == [0, 0, 1, 1, 2, 2, 3, 3, 4, 4]
    assert set(written["label"]) == {"null"}
    assert not list((project / ".checkpoints").iterdir())


@pytest.mark.parametrize(
    ("task", "n_tasks", "seed", "cause"),
    [
        (make_task(1.005), 5, 0, "'tiny' was"),
        (make_task(), 5, 1, "'tiny' was"),
        (make_task(), 6, 0, "5 tasks, not 6"),
        (make_task(label="other"), 5, 0, "'label' was"),
        (make_task(flag=False), 5, 0, "'flag' was"),
        (make_task(extra={"gap": 0.0}), 5, 0, "'gap' was"),
        (make_task(extra={"value": np.nan}), 5, 0, "'value' was"),
        (make_task(extra={"value": "text"}), 5, 0, "'value' was"),
        (make_task(extra={"new": 1}), 5, 0, "other rows or columns"),
        (make_task(rows=1), 5, 0, "other rows or columns"),
    ],
)
def test_a_real_change_is_caught(written, task, n_tasks, seed, cause):
    with pytest.raises(DriftError, match=cause):
        stored_study("study", task, n_tasks, seed)


def test_a_tolerance_loosens_only_its_own_column(written):
    with pytest.raises(DriftError, match="'value' was"):
        stored_study("study", make_task(1.01), 5, 0, tolerances={"tiny": 1e-10})
    stored_study("study", make_task(1.01), 5, 0, tolerances={"tiny": 1e-10, "value": 0.1})


def test_a_failed_run_keeps_the_old_file_and_leaks_nothing_into_the_next(project):
    def failing(index, rng):
        return {"value": 1 / (index - 3)}

    stored_study("study", make_task(), 5, 0)
    path = project / "nbs/studies/results/study.csv"
    before = path.read_bytes()
    with pytest.raises(DriftError, match="1 of 5 replications failed"):
        stored_study("study", failing, 5, 0)
    assert path.read_bytes() == before
    assert list((project / ".checkpoints/study").iterdir())

    def mended(index, rng):
        return {"value": 7}

    mended.__qualname__ = failing.__qualname__
    assert list(stored_study("study", mended, 5, 0)["value"]) == [7] * 5


def test_missing_results_and_empty_checks_are_refused(written, project):
    with pytest.raises(DriftError, match="make reproduce"):
        stored_study("another", make_task(), 5, 0)
    with pytest.raises(DriftError, match="at least one"):
        stored_study("study", make_task(), 5, 0, check=[])
    (project / "settings.ini").unlink()
    with pytest.raises(DriftError, match=r"no settings\.ini"):
        stored_study("study", make_task(), 5, 0)


@pytest.mark.parametrize(
    ("wanted", "rerun"), [("1", {"short"}), ("long", {"slow"}), ("short,slow", {"short", "slow"})]
)
def test_only_the_wanted_studies_are_rerun(project, monkeypatch, wanted, rerun):
    def labels(label):
        return {
            name: stored_study(name, make_task(label=label), 2, 0, long=name == "slow")["label"][0]
            for name in ("short", "slow")
        }

    monkeypatch.setenv("DRIFT_REPRODUCE", "1,long")
    labels("old")
    monkeypatch.setenv("DRIFT_REPRODUCE", wanted)
    assert {name for name, label in labels("changed").items() if label == "changed"} == rerun


def test_a_long_study_is_checked_like_any_other(written):
    with pytest.raises(DriftError, match=r"stale.*make reproduce-long"):
        stored_study("study", make_task(1.01), 5, 0, long=True)
