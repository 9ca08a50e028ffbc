import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from drift_nb.measurement.cjmle import Cjmle
from drift_nb.measurement.marginal import Marginal
from drift_nb.measurement.responses import code_responses

WARNING = "The compiled kernels are not available"


@pytest.fixture(scope="module")
def task():
    """Answers of all three kinds with gaps and repeated rows, and both compiled fits."""
    rng = np.random.default_rng(0)
    latent = rng.normal(size=(60, 1)) + rng.normal(size=(60, 12))
    answers = np.hstack([latent[:, :4], latent[:, 4:8] > 0, latent[:, 8:].round().clip(-1, 1)])
    answers[rng.random(answers.shape) < 0.1] = np.nan
    responses, losses = code_responses(np.vstack([answers, answers[:9]]))
    return (
        responses,
        losses,
        {model: model.fit(responses, losses, 1) for model in (Cjmle(), Marginal())},
    )


def elsewhere(task, expression, prelude="", **environment):
    """From a fresh process: `expression` for each model, the heavy imports and stderr."""
    code = f"""
import pickle, sys
{prelude}
import drift_nb.measurement.dimension
responses, losses, fits = pickle.load(sys.stdin.buffer)
result = [{expression} for model, fit in fits.items()]
heavy = [name for name in ("numba", "scipy") if sys.modules.get(name)]
pickle.dump((result, heavy), sys.stdout.buffer)
"""
    done = subprocess.run(
        [sys.executable, "-c", code],
        input=pickle.dumps(task),
        env=os.environ | environment,
        capture_output=True,
        check=True,
    )
    return *pickle.loads(done.stdout), done.stderr.decode()


def test_scoring_a_few_people_loads_neither_numba_nor_scipy(task):
    scores, heavy, errors = elsewhere(task, "model.score(responses, fit.items)")
    assert (heavy, errors) == ([], "")
    for plain, (model, fit) in zip(scores, task[2].items(), strict=True):
        assert_allclose(plain, model.score(task[0], fit.items), atol=1e-10)


@pytest.mark.parametrize(
    "fault",
    [
        "sys.modules['numba'] = None",
        "import drift_nb.measurement.compiled.lanes as lanes; lanes.populate_array = None",
    ],
    ids=["import", "compilation"],
)
def test_without_working_kernels_numpy_gives_the_same_fits_and_a_warning(task, fault, tmp_path):
    fits, _, errors = elsewhere(
        task, "model.fit(responses, losses, 1)", fault, NUMBA_CACHE_DIR=str(tmp_path)
    )
    assert WARNING in errors
    for plain, fast in zip(fits, task[2].values(), strict=True):
        assert plain.converged
        assert_allclose(plain.loss, fast.loss, rtol=1e-9)
        assert_allclose(plain.scores @ plain.loadings.T, fast.scores @ fast.loadings.T, atol=1e-4)
