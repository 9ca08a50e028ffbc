import multiprocessing
import os
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import numpy as np
import pytest
from scipy.special import expit
from threadpoolctl import threadpool_limits

import drift_nb
from drift_nb.measurement.cjmle import fit_cjmle
from drift_nb.measurement.compiled.compilation import in_threads

NOTICE = "Compiling the numerical kernels"


def fitted(n_people, n_items):
    rng = np.random.default_rng(0)
    predictors = rng.normal(size=(n_people, 3)) @ rng.normal(size=(3, n_items))
    fit = fit_cjmle(rng.random(predictors.shape) < expit(predictors), 3)
    return np.concatenate([fit.scores.ravel(), fit.loadings.ravel(), fit.history])


@pytest.mark.parametrize("size", [(4000, 120), (300, 40)], ids=["sweeps", "joint steps"])
def test_the_number_of_threads_changes_no_bit(monkeypatch, size):
    results = []
    for n_threads in (1, 2, 3):
        monkeypatch.setattr(numba, "get_num_threads", lambda n=n_threads: n)
        with threadpool_limits(n_threads, user_api="blas"):
            results.append(fitted(*size))
    assert np.array_equal(results[0], results[1])
    assert np.array_equal(results[0], results[2])


@pytest.mark.parametrize(
    ("limit", "work", "n_threads"), [(2, 10**7, 2), (1, 10**7, 1), (2, 10**4, 1)]
)
def test_threads_are_used_only_when_allowed_and_worthwhile(monkeypatch, limit, work, n_threads):
    monkeypatch.setattr(numba, "get_num_threads", lambda: limit)
    calls, together = [], threading.Barrier(n_threads, timeout=60)

    def record(first, last):
        together.wait()
        calls.append((range(first, last), threading.get_ident()))

    in_threads(record, 10, work)
    assert sorted(piece for pieces, _ in calls for piece in pieces) == list(range(10))
    assert len({thread for _, thread in calls}) == n_threads


def test_fits_may_run_in_several_threads_at_once():
    expected = fitted(2000, 100)
    with ThreadPoolExecutor(3) as pool:
        for result in pool.map(fitted, [2000] * 3, [100] * 3):
            assert np.array_equal(result, expected)


@pytest.mark.skipif(sys.platform != "linux", reason="forking is safe only on Linux")
def test_a_process_forked_after_a_threaded_fit_can_fit():
    expected, context = fitted(2000, 100), multiprocessing.get_context("fork")
    child = context.Process(
        target=lambda: os._exit(not np.array_equal(fitted(2000, 100), expected))
    )
    child.start()
    child.join(120)
    child.kill()
    assert child.exitcode == 0


@pytest.fixture
def installed(tmp_path):
    """A copy of the compilation module beside a kernel, where no `__pycache__` can be made."""
    package = tmp_path / "drift_nb"
    package.mkdir()
    shutil.copy(Path(drift_nb.__file__).parent / "measurement/compiled/compilation.py", package)
    for name in ("__init__.py", "__pycache__"):
        (package / name).touch()
    header = "from drift_nb.compilation import inlined, kernel\n"
    (package / "part.py").write_text(header + "@inlined\ndef part(): return 1\n")
    whole = "from drift_nb.part import part\n@kernel\ndef whole(): return part()\n"
    (package / "whole.py").write_text(header + whole)
    return package


def run(package, cache):
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    return subprocess.run(
        [sys.executable, "-c", "from drift_nb.whole import whole; print(whole())"],
        cwd=package.parent,
        env=environment | {"XDG_CACHE_HOME": str(cache), "HOME": str(cache)},
        capture_output=True,
        text=True,
        check=True,
    )


def test_a_read_only_install_compiles_once_and_again_when_a_helper_changes(installed, tmp_path):
    first, second = run(installed, tmp_path / "cache"), run(installed, tmp_path / "cache")
    assert first.stderr.count(NOTICE) == 1
    assert (second.stdout.strip(), second.stderr) == ("1", "")
    part = installed / "part.py"
    part.write_text(part.read_text().replace("return 1", "return 2"))
    assert run(installed, tmp_path / "cache").stdout.strip() == "2"


def test_with_nowhere_to_cache_the_kernel_runs_and_the_remedy_is_named(installed):
    result = run(installed, installed / "__pycache__")
    assert result.stdout.strip() == "1"
    assert "set NUMBA_CACHE_DIR" in result.stderr
