from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from drift_nb.errors import DriftError
from drift_nb.maximin.anchor import fit_anchor
from drift_nb.maximin.centre import centre_anchor, enclosing_centre
from drift_nb.maximin.hull import ItemHull
from drift_nb.maximin.on_target import automatic_radius, boundary
from drift_nb.maximin.program import Problem, largest_radius, solve
from drift_nb.maximin.reference import OnTargetByCvxpy
from drift_nb.maximin.robustness import agreement_radius, effect_range
from drift_nb.maximin.sample import FactorSample
from drift_nb.measurement.losses import AdjacentCategory, CumulativeLogit, Logistic, Squared

LOSSES = [Squared(), Logistic(), CumulativeLogit(), AdjacentCategory()]
each_loss = pytest.mark.parametrize("loss", LOSSES, ids=repr)
seeds = st.integers(0, 10_000)


def draw(rng, loss, n_factors=3, signal=1.0):
    """Scores, a GEO that suits the loss, and factor-wise effects."""
    scores = rng.normal(size=(120, n_factors))
    latent = signal * scores.sum(axis=1) + rng.logistic(size=120)
    cuts = [0] if loss == Logistic() else [-1.5, 0, 1]
    geo = latent / latent.std() if loss == Squared() else np.digitize(latent, cuts).astype(float)
    return scores, geo, rng.normal(size=(120, n_factors)) @ rng.normal(size=(n_factors,) * 2)


def pose(rng, loss, fraction, **options):
    scores, geo, effects = draw(rng, loss, **options)
    anchor = fit_anchor(FactorSample.of(scores), geo, loss)
    loadings = np.eye(scores.shape[1])
    return Problem(anchor, fraction * anchor.null_loss, loadings, effects.T @ effects / 120)


@each_loss
@pytest.mark.parametrize("fraction", [0.05, 0.5, 0.95])
@pytest.mark.parametrize("ridge", [0.0, 0.3])
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_the_lagrangian_solver_agrees_with_cvxpy(loss, fraction, ridge):
    problem = replace(pose(np.random.default_rng(1), loss, fraction), ridge=ridge)
    assert_allclose(solve(problem), solve(problem, OnTargetByCvxpy()), atol=1e-5, rtol=0)


@given(seeds, st.sampled_from(LOSSES), st.floats(1e-6, 0.999), st.integers(1, 5))
def test_the_solution_lies_on_the_edge_of_the_set(seed, loss, fraction, n_factors):
    problem = pose(np.random.default_rng(seed), loss, fraction, n_factors=n_factors)
    assert_allclose(problem.anchor.excess(solve(problem)), problem.radius, rtol=1e-6)


@given(
    seeds,
    st.sampled_from([*LOSSES, None]),
    st.sampled_from([0.0, 0.2]),
    st.sampled_from([None, ItemHull()]),
    st.booleans(),
)
def test_the_effect_is_invariant_to_maps_and_shifts_of_the_factors(
    seed, loss, ridge, uncertainty_set, uncertain
):
    """Proposition 2. Without a loss, the anchor is the minimax centre."""
    rng = np.random.default_rng(seed)
    scores, geo, effects = draw(rng, loss or Logistic())
    loadings, intercepts = 1 + 0.3 * rng.normal(size=(8, 3)), 0.2 * rng.normal(size=8)
    roots = 0.2 * rng.normal(size=(120, 3, 3))

    def effect(basis, shift):
        covariances = basis.T @ roots @ roots.mT @ basis if uncertain else None
        sample = FactorSample.of(scores @ basis + shift, covariances)
        moved = loadings @ np.linalg.inv(basis).T
        items = moved, intercepts + moved @ shift
        anchor = (
            fit_anchor(sample, geo, loss) if loss else centre_anchor(sample, *items, Logistic())
        )
        second_moment = basis.T @ effects.T @ effects @ basis / 120
        radius = automatic_radius(anchor, *items).value
        problem = Problem(anchor, radius, moved, second_moment, ridge)
        return effects @ basis @ solve(problem, uncertainty_set)

    expected = effect(np.eye(3), np.zeros(3))
    actual = effect(rng.normal(size=(3, 3)) * [0.1, 1, 10], 5 * rng.normal(size=3))
    assert expected.any()
    assert_allclose(actual, expected, atol=1e-5 * np.abs(expected).max())


@each_loss
def test_radius_zero_gives_the_geo_and_the_null_loss_gives_no_rule(loss):
    problem = pose(np.random.default_rng(0), loss, 0.0)
    assert_allclose(solve(problem), problem.anchor.weights)
    for fraction in (1.0, 1.5 * 0.95):
        assert not solve(replace(problem, radius=fraction * problem.anchor.null_loss)).any()


@pytest.mark.parametrize("ridge", [0.0, 1.0])
@pytest.mark.parametrize("size", [0.0, 1e-30])
def test_an_effect_that_is_rounding_noise_gives_no_rule(ridge, size):
    problem = pose(np.random.default_rng(0), Logistic(), 0.0)
    assert not solve(replace(problem, second_moment=size * np.eye(3), ridge=ridge)).any()


def test_the_largest_radius_has_a_closed_form_for_a_constant_effect():
    rng = np.random.default_rng(0)
    scores, geo, _ = draw(rng, Squared())
    anchor, effect = fit_anchor(FactorSample.of(scores), geo, Squared()), rng.normal(size=3)
    precision = np.linalg.inv(np.cov(scores.T, bias=True))
    expected = (anchor.weights @ effect) ** 2 / (effect @ precision @ effect)
    problem = Problem(anchor, 0.0, np.eye(3), np.outer(effect, effect))
    assert_allclose([largest_radius(problem), agreement_radius(anchor, effect)], expected)


@given(seeds, st.integers(1, 60), st.integers(1, 7))
def test_the_enclosing_centre_agrees_with_its_dual(seed, n_points, n_dimensions):
    rng = np.random.default_rng(seed)
    points = rng.standard_t(3, size=(n_points, n_dimensions)).round(seed % 3)  # with ties
    share = cp.Variable(n_points, nonneg=True)
    objective = cp.Maximize(share @ (points**2).sum(axis=1) - cp.sum_squares(points.T @ share))
    squared_radius = cp.Problem(objective, [cp.sum(share) == 1]).solve(solver="CLARABEL")
    reach = ((points - enclosing_centre(points)) ** 2).sum(axis=1).max()
    assert_allclose(reach, squared_radius, rtol=1e-6, atol=1e-7)


@given(seeds, st.sampled_from(LOSSES), st.floats(1e-4, 1.5), st.sampled_from([0.2, 1.0, 3.0]))
def test_the_range_of_an_effect_matches_a_search_of_the_edge(seed, loss, fraction, signal):
    rng = np.random.default_rng(seed)
    problem, effect = pose(rng, loss, fraction, n_factors=1, signal=signal), rng.normal(size=1)
    ends = boundary(problem.anchor, problem.radius, np.array([[-1.0], [1.0]])) @ effect
    assert_allclose(effect_range(problem.anchor, problem.radius, effect), np.sort(ends), atol=1e-5)


@given(seeds, st.sampled_from(LOSSES), st.sampled_from([0.2, 1.0, 2.0]))
def test_the_range_touches_zero_at_the_radius_of_agreement(seed, loss, signal):
    rng = np.random.default_rng(seed)
    anchor, effect = pose(rng, loss, 0.0, n_factors=4, signal=signal).anchor, rng.normal(size=4)
    ends = effect_range(anchor, agreement_radius(anchor, effect), effect)
    assert np.abs(ends).min() < 1e-6


def test_without_comparable_items_the_cap_applies():
    anchor = pose(np.random.default_rng(0), Squared(), 0.0).anchor
    radius = automatic_radius(anchor, np.empty((0, 3)), np.empty(0))
    assert (radius.set_by, radius.fraction) == ("cap", pytest.approx(0.95))


def test_people_without_a_geo_drop_out_of_the_anchor():
    scores, geo, _ = draw(np.random.default_rng(0), Logistic())
    gaps = np.where(np.arange(120) < 90, geo, np.nan)
    expected = fit_anchor(FactorSample.of(scores[:90]), geo[:90], Logistic()).weights
    assert_allclose(fit_anchor(FactorSample.of(scores), gaps, Logistic()).weights, expected)


@pytest.mark.parametrize(
    ("make_geo", "cause"),
    [
        (lambda scores: (scores[:, 0] > 0).astype(float), "perfectly separated"),
        (lambda scores: np.ones(len(scores)), "constant"),
        (lambda scores: np.full(len(scores), np.nan), "only 0 people"),
    ],
)
def test_an_unusable_geo_is_refused_with_its_cause(make_geo, cause):
    scores = np.random.default_rng(0).normal(size=(50, 2))
    with pytest.raises(DriftError, match=cause):
        fit_anchor(FactorSample.of(scores), make_geo(scores), Logistic())


def test_collinear_scores_are_too_many_factors():
    with pytest.raises(DriftError, match="too many factors"):
        FactorSample.of(np.outer(np.arange(9.0), [1, 2]))
