import io
import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from drift_nb.errors import DriftError
from drift_nb.evaluation.runner import Execution, replicate

HERE, TWO = Execution(workers=1), Execution(workers=2)


def make_task(dies_once=None):
    """A task sent by value, as one defined in a notebook is. Task 9 can end its own worker."""
    parent = os.getpid()

    def task(index, rng):
        if dies_once and index == 9 and os.getpid() != parent and not dies_once.exists():
            dies_once.touch()
            os._exit(1)
        if index % 7 == 3:
            raise DriftError(f"bad resample {index}")
        return float(np.linalg.svd(rng.standard_normal((60, 40)))[1][0])

    return task


def make_thread_counter():
    return lambda index, rng: {
        numba.get_num_threads(),
        *(p["num_threads"] for p in threadpool_info()),
    }


@pytest.fixture(scope="module")
def expected():
    return replicate(make_task(), 24, 5, HERE)


def test_each_task_gets_numpys_spawned_stream():
    streams = np.random.default_rng(3).spawn(5)
    drawn = replicate(lambda index, rng: rng.random(), 5, 3, HERE).values
    assert drawn == [stream.random() for stream in streams]


def test_failures_are_counted_and_never_dropped(expected):
    assert list(expected.failures) == [3, 10, 17]
    assert len(expected.completed) == 21
    assert "raise DriftError" in expected.failures[3].traceback
    assert "3 of 24" in expected.notes[0].message
    with pytest.raises(DriftError, match="bad resample 3"):
        _ = expected.values


def test_results_and_their_order_do_not_depend_on_the_workers(expected):
    result = replicate(make_task(), 24, 5, TWO)
    assert result == expected
    assert list(result.completed) == list(expected.completed)


@pytest.mark.parametrize("execution", [HERE, TWO])
def test_tasks_get_one_thread_and_the_caller_keeps_its_own(execution):
    count = make_thread_counter()
    with threadpool_limits(2):
        before = count(0, None), numba.get_num_threads()
        assert replicate(count, 4, 0, execution).values == [{1}] * 4
        assert (count(0, None), numba.get_num_threads()) == before


def test_a_local_worker_may_die(expected, tmp_path):
    assert replicate(make_task(tmp_path / "died"), 24, 5, TWO) == expected
    assert (tmp_path / "died").exists()


def test_local_workers_that_keep_dying_are_reported():
    parent = os.getpid()
    with pytest.raises(DriftError, match="fewer workers"):
        replicate(lambda index, rng: os.getpid() == parent or os._exit(1), 2, 0, TWO)


def test_an_interrupted_study_resumes_and_other_seeds_start_afresh(tmp_path, capsys):
    stop = tmp_path / "stop"

    def task(index, rng):
        if index == 3 and stop.exists():
            raise KeyboardInterrupt
        print(index, end="")
        return rng.random()

    saving = Execution(workers=1, checkpoint=tmp_path / "checkpoints")
    stop.touch()
    with pytest.raises(KeyboardInterrupt):
        replicate(task, 6, 0, saving)
    stop.unlink()
    assert capsys.readouterr().out == "012"
    resumed = replicate(task, 6, 0, saving)
    assert replicate(task, 2, 0, saving).values == resumed.values[:2]
    assert capsys.readouterr().out == "345"
    assert resumed == replicate(task, 6, 0, HERE)
    assert replicate(task, 6, 1, saving) == replicate(task, 6, 1, HERE) != resumed


@pytest.mark.parametrize(
    ("terminal", "module", "progress", "shown"),
    [
        (True, "io", None, True),
        (False, "ipykernel.iostream", None, True),
        (False, "io", None, False),
        (False, "io", True, True),
        (True, "io", False, False),
    ],
)
def test_progress_shows_in_terminals_and_notebooks(monkeypatch, terminal, module, progress, shown):
    stream = type("Stream", (io.StringIO,), {"isatty": lambda _: terminal, "__module__": module})()
    monkeypatch.setattr(sys, "stderr", stream)
    replicate(lambda index, rng: index, 3, 0, Execution(workers=1, progress=progress))
    assert ("0/3" in stream.getvalue()) == shown


@pytest.mark.parametrize(
    "call",
    [
        lambda: Execution(workers=0),
        lambda: Execution(client="cluster"),
        lambda: replicate(max, 0, 0),
        lambda: replicate(max, 2.5, 0),
        lambda: replicate(max, 2, -1),
    ],
)
def test_bad_options_are_refused(call):
    with pytest.raises(DriftError):
        call()


def test_a_dask_cluster_gives_the_local_results_even_when_workers_die(expected, tmp_path):
    import dask
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    # Without a dashboard the scheduler still serves its health page; keep that on loopback too.
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    parent = os.getpid()
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        LocalCluster(
            n_workers=2, threads_per_worker=1, scheduler_kwargs=scheduler, **options
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        remote = Execution(client=client)
        assert parent not in replicate(lambda index, rng: os.getpid(), 4, 0, remote).values
        assert replicate(make_thread_counter(), 4, 0, remote).values == [{1}] * 4
        assert replicate(make_task(), 24, 5, remote) == expected

        saving = Execution(client=client, checkpoint=tmp_path / "checkpoints")
        assert replicate(make_task(tmp_path / "died"), 24, 5, saving) == expected
        assert (tmp_path / "died").exists()

        fatal = replicate(lambda index, rng: os.getpid() == parent or os._exit(1), 1, 0, remote)
        assert "died" in fatal.failures[0].error


NESTED = """
import multiprocessing, operator, sys
from drift_nb.evaluation.runner import Execution, replicate

def run():
    print(replicate(operator.is_, 2, 0, Execution(workers=2)).values, flush=True)

if __name__ == "__main__":
    for _ in range(int(sys.argv[1])):
        run()
    multiprocessing.Process(target=run).start()
"""
# The second worker is still starting when the first has done every task.
LATE_WORKER = """
import sys, time

if any(word.endswith("LokyProcess-1:2") for word in sys.orig_argv):
    time.sleep(4)
"""


@pytest.mark.parametrize("earlier_runs", [0, 1], ids=["late worker", "inherited pool"])
def test_a_caller_that_is_itself_a_worker_ends_cleanly(tmp_path, earlier_runs):
    (tmp_path / "nested.py").write_text(NESTED)
    (tmp_path / "sitecustomize.py").write_text("" if earlier_runs else LATE_WORKER)
    done = subprocess.run(
        [sys.executable, tmp_path / "nested.py", str(earlier_runs)],
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert (done.stdout, done.stderr) == ("[False, False]\n" * (1 + earlier_runs), "")
