import json
from decimal import Decimal, localcontext

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from drift_nb.measurement.link_regression import LinkModel, fit_link
from drift_nb.measurement.losses import AdjacentCategory, CumulativeLogit, Logistic, Squared

LOSSES = [(Squared(), 1), (Logistic(), 1), (CumulativeLogit(), 4), (AdjacentCategory(), 4)]
each_loss = pytest.mark.parametrize(("loss", "n_thresholds"), LOSSES, ids=repr)


def every_answer(eta, n_thresholds):
    answers = np.arange(n_thresholds + 1.0)
    return answers, np.tile(eta - np.arange(n_thresholds), (len(answers), 1))


@each_loss
@given(eta=st.floats(-30, 30))
def test_derivatives_match_central_differences(loss, n_thresholds, eta):
    y, u = every_answer(eta, n_thresholds)
    for column, step in enumerate(1e-5 * np.eye(n_thresholds)):
        slope = (loss.value(y, u + step) - loss.value(y, u - step)) / 2e-5
        curvature = (loss.gradient(y, u + step) - loss.gradient(y, u - step)) / 2e-5
        assert_allclose(loss.gradient(y, u)[:, column], slope, atol=1e-7)
        assert_allclose(loss.hessian(y, u)[:, column], curvature, atol=1e-7)


@each_loss
@pytest.mark.parametrize("eta", [-1e6, -800.0, 800.0, 1e6])
def test_losses_stay_finite_and_convex_at_extreme_arguments(loss, n_thresholds, eta):
    y, u = every_answer(eta, n_thresholds)
    assert np.isfinite(loss.value(y, u)).all()
    assert np.isfinite(loss.gradient(y, u)).all()
    assert np.linalg.eigvalsh(loss.hessian(y, u)).min() > -1e-12


@pytest.mark.parametrize("eta", [-500, -40, 0, 40, 500])
def test_cumulative_logit_matches_the_naive_formula_in_high_precision(eta):
    y, u = every_answer(float(eta), 3)
    with localcontext(prec=400):
        tails = [1, *(1 / (1 + Decimal(-value).exp()) for value in u[0]), 0]
        exact = [float(-(tails[c] - tails[c + 1]).ln()) for c in range(4)]
    assert_allclose(CumulativeLogit().value(y, u), exact, rtol=1e-13)


def test_disordered_thresholds_have_infinite_loss():
    assert CumulativeLogit().value(np.array([1.0]), np.array([[0.0, 1.0]]))[0] == np.inf


@pytest.mark.parametrize("loss", [CumulativeLogit(), AdjacentCategory()], ids=repr)
@pytest.mark.parametrize("method", ["value", "gradient", "hessian"])
def test_two_categories_give_the_logistic_loss(loss, method):
    y, u = np.arange(40.0) % 2, np.linspace(-50, 50, 40)[:, None]
    assert_allclose(getattr(loss, method)(y, u), getattr(Logistic(), method)(y, u), atol=1e-14)


@each_loss
def test_null_thresholds_fit_best_and_reproduce_the_mean(loss, n_thresholds):
    y = np.random.default_rng(0).integers(n_thresholds + 1, size=50).astype(float)
    u = np.tile(-loss.null_thresholds(y), (50, 1))
    assert_allclose(loss.gradient(y, u).sum(axis=0), 0, atol=1e-12)
    assert_allclose(loss.mean(u), y.mean())


@pytest.fixture(scope="module")
def polr(fixtures):
    stored = json.loads((fixtures / "polr.json").read_text())
    return {name: np.array(value, dtype=float) for name, value in stored.items()}


def test_cumulative_logit_fit_equals_polr(polr):
    fit = fit_link(LinkModel(CumulativeLogit(), polr["outcome"], polr["design"]))
    assert_allclose(fit.weights, polr["weights"], atol=1e-6)
    assert_allclose(fit.thresholds, polr["thresholds"], atol=1e-6)
    assert_allclose(-120 * fit.loss, polr["log_likelihood"], rtol=1e-10)


@pytest.mark.parametrize(("loss", "oracle"), [(Logistic(), sm.Logit), (Squared(), sm.OLS)])
def test_logistic_and_squared_fits_equal_statsmodels(polr, loss, oracle):
    y = (polr["outcome"] > 1).astype(float)
    expected = oracle(y, np.column_stack([polr["design"], -np.ones(120)])).fit(disp=False).params
    assert_allclose(fit_link(LinkModel(loss, y, polr["design"])).parameters, expected, atol=1e-8)


def test_adjacent_category_fit_equals_its_poisson_form(polr):
    person, category = np.divmod(np.arange(120 * 5), 5)
    design = np.column_stack(
        [
            category[:, None] * polr["design"][person],
            -1.0 * (category[:, None] > np.arange(4)),
            np.eye(120)[person],
        ]
    )
    counts = (polr["outcome"][person] == category).astype(float)
    expected = sm.GLM(counts, design, family=sm.families.Poisson()).fit(tol=1e-12).params[:7]
    fit = fit_link(LinkModel(AdjacentCategory(), polr["outcome"], polr["design"]))
    assert_allclose(fit.parameters, expected, atol=1e-7)


@pytest.mark.parametrize("loss", [Logistic(), CumulativeLogit(), AdjacentCategory()], ids=repr)
@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_quasi_separation_is_not_called_convergence(loss, unit):
    group = np.repeat([0.0, 1.0], 20)
    y = np.where(group == 1, 1.0, np.arange(40) % 2)
    assert not fit_link(LinkModel(loss, y, unit * group[:, None])).converged
