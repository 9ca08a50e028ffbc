from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import linalg
from scipy.special import expit

from drift_nb.errors import DriftError
from drift_nb.measurement.ball import ball_steps, project
from drift_nb.measurement.cjmle import Cjmle, fit_cjmle
from drift_nb.measurement.compiled.kernels import CompiledObjective
from drift_nb.measurement.compiled.lane_steps import compiled_ball_steps
from drift_nb.measurement.factors import ItemParameters, MeasurementModel
from drift_nb.measurement.losses import AdjacentCategory, CumulativeLogit, Logistic, Squared
from drift_nb.measurement.objective import FULL_PRECISION, PlainObjective, Problem
from drift_nb.measurement.responses import code_responses
from drift_nb.simulation.simulator import Design, simulate

ALL_LOSSES = (Logistic(), CumulativeLogit(), AdjacentCategory(), Squared())


def mixed(seed, n_people=120, n_items=12, missing=0.15):
    """Two factors, and items that take each built-in loss in turn."""
    rng = np.random.default_rng(seed)
    latent = rng.normal(size=(n_people, 2)) @ rng.normal(size=(2, n_items))
    latent += rng.logistic(size=latent.shape)
    responses = np.digitize(latent, [-1, 0, 1.5]).astype(float)
    responses[:, 0::4], responses[:, 3::4] = latent[:, 0::4] > 0, latent[:, 3::4] / 2
    responses[rng.random(latent.shape) < missing] = np.nan
    return responses, ALL_LOSSES * (n_items // 4)


def simulated(seed, missing=0.0, **design):
    rng = np.random.default_rng(seed)
    responses = simulate(Design(n_external=1, **design), rng).responses.astype(float)
    responses[rng.random(responses.shape) < missing] = np.nan
    return responses[:, np.nanstd(responses, axis=0) > 0]


def predictors(fit):
    return fit.scores @ fit.loadings.T - fit.items.intercepts


def objective(responses, fit):
    total = 0.0
    for j, (loss, thresholds) in enumerate(
        zip(fit.items.losses, fit.items.thresholds, strict=True)
    ):
        rows = ~np.isnan(responses[:, j])
        u = (fit.scores[rows] @ fit.loadings[j])[:, None] - thresholds
        total += loss.value(responses[rows, j], u).sum()
    return total


def assert_order_and_sign_do_not_matter(responses, n_factors):
    rng = np.random.default_rng(0)
    rows, items = (rng.permutation(length) for length in responses.shape)
    signs = rng.choice([-1, 1], len(items))
    fit, other = (
        fit_cjmle(responses, n_factors),
        fit_cjmle(responses[rows][:, items] * signs, n_factors),
    )
    assert fit.converged
    assert other.converged
    assert np.diff(fit.history).max() <= 1e-12 * fit.loss
    assert other.loss == pytest.approx(fit.loss, abs=1e-7 * responses.size)
    np.testing.assert_allclose(
        predictors(other), predictors(fit)[rows][:, items] * signs, atol=0.01
    )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "design",
    [
        {},
        {"deviation": 0.6},
        {"n_items": 10},
        {"n_people": 40, "n_items": 17},
        {"n_people": 150, "n_items": 17, "n_categories": 4, "missing": 0.3},
    ],
    ids=str,
)
def test_degenerate_fits_converge_whatever_the_order_and_keying(design, seed):
    assert_order_and_sign_do_not_matter(simulated(seed, **design), 3)


@pytest.mark.parametrize("n_factors", [2, 3, 4])
def test_real_fits_converge_whatever_the_order_and_keying(real_file, n_factors):
    bouldering, _ = pyreadstat.read_sav(real_file("bouldering.sav"))
    team = pd.read_excel(real_file("team.xlsx"), "clinical data", engine="calamine", na_values=".")
    for items in (
        bouldering.filter(regex="^t1(phq|gad_|scl_)"),
        team.filter(regex=r"^po_demqol_\d+$"),
    ):
        assert_order_and_sign_do_not_matter(items.to_numpy(float), n_factors)


@pytest.mark.parametrize("seed", range(3))
def test_the_report_describes_the_returned_parameters(seed):
    responses, losses = mixed(seed)
    fit = fit_cjmle(responses, 2, losses)
    assert fit.converged
    assert fit.loss == fit.history[-1] == pytest.approx(objective(responses, fit), rel=1e-12)
    people = 1 + (fit.scores**2).sum(axis=1)
    items = (fit.loadings**2).sum(axis=1) + [np.mean(t**2) for t in fit.items.thresholds]
    for squared, on_bound in ((people, fit.people_on_bound), (items, fit.items_on_bound)):
        assert squared.max() <= 50 * (1 + 1e-12)
        np.testing.assert_array_equal(on_bound, squared > 50 - 1e-6)
    assert fit.items_on_bound.any()


@pytest.mark.parametrize("seed", range(4))
def test_a_far_smaller_tolerance_gains_nothing_at_the_papers_size(seed):
    responses, losses = code_responses(simulated(seed))
    strict = Cjmle(tolerance=1e-11).fit(responses, losses, 3)
    assert fit_cjmle(responses, 3).loss == pytest.approx(strict.loss, abs=1e-4)


def test_a_convex_solver_cannot_improve_the_people_or_the_items():
    responses = simulated(0, n_people=60, n_items=10)
    fit = fit_cjmle(responses, 2)
    scores, items = cp.Variable(fit.scores.shape), cp.Variable((10, 3))
    intercepts = np.tile(fit.items.intercepts, (60, 1))
    design = np.column_stack([fit.scores, -np.ones(60)])
    for u, bound in (
        (scores @ fit.loadings.T - intercepts, cp.norm(scores, axis=1) <= 7),
        (design @ items.T, cp.norm(items, axis=1) <= np.sqrt(50)),
    ):
        loss = cp.sum(cp.logistic(cp.multiply(1 - 2 * responses, u)))
        assert cp.Problem(cp.Minimize(loss), [bound]).solve(cp.CLARABEL) == pytest.approx(
            fit.loss, abs=1e-3
        )


@pytest.mark.parametrize("max_sweeps", [1, 6, 8])
def test_a_fit_that_is_cut_short_says_so(max_sweeps):
    fit = Cjmle(max_sweeps=max_sweeps).fit(*code_responses(simulated(0)), 3)
    assert not fit.converged
    assert len(fit.history) == max_sweeps


def test_the_benchmark_matrix_ends_below_the_loss_of_mirtjml():
    rng = np.random.default_rng(2000)
    scores = rng.standard_normal((2000, 4))
    loadings = rng.uniform(0.5, 2, (100, 4)) * (rng.random((100, 4)) < 0.45)
    loadings[np.arange(100), np.arange(100) % 4] = rng.uniform(1, 2, 100)
    responses = rng.random((2000, 100)) < expit(scores @ loadings.T + rng.uniform(-1.5, 1.5, 100))
    fit = fit_cjmle(responses, 4)
    assert fit.converged
    assert 83_200 < fit.loss < 83_307.8
    assert len(fit.history) <= 8


@pytest.mark.parametrize(
    ("n_people", "n_items", "n_factors"), [(50, 8, 1), (15, 40, 3), (300, 90, 4)]
)
def test_continuous_items_give_the_truncated_svd(n_people, n_items, n_factors):
    measures = np.random.default_rng(0).normal(3, 10, size=(n_people, n_items))
    left, singular, right = linalg.svd((measures - measures.mean(0)) / measures.std(0), False)
    fit, k = fit_cjmle(measures, n_factors), n_factors
    assert fit.converged
    np.testing.assert_allclose(predictors(fit), left[:, :k] * singular[:k] @ right[:k], atol=1e-6)


@pytest.mark.parametrize("ordinal", [CumulativeLogit(), AdjacentCategory()])
def test_two_ordered_categories_give_the_binary_fit(ordinal):
    responses = simulated(1, n_items=12, missing=0.1)
    binary, ordered = fit_cjmle(responses, 2), fit_cjmle(responses, 2, [ordinal] * 12)
    np.testing.assert_allclose(predictors(ordered), predictors(binary), atol=1e-4)


@pytest.mark.parametrize(
    ("n_people", "n_items", "n_factors"), [(1, 4, 1), (17, 36, 6), (530, 8, 2)]
)
def test_the_kernels_agree_with_numpy_across_block_and_tile_edges(n_people, n_items, n_factors):
    rng = np.random.default_rng(0)
    responses, losses = mixed(0, n_people, n_items)
    problem = Problem(responses, losses, np.array([1, 3, 3, 1] * (n_items // 4)), n_factors, 3.0)
    thresholds = np.sort(rng.normal(size=(n_items, 3)))
    items = np.hstack([rng.normal(size=(n_items, n_factors)), thresholds]) * problem.used
    scores = project(rng.normal(size=(n_people, n_factors)) * 2, problem.person_radius)

    def everything(objective):
        people = objective.fit_people(items, scores, FULL_PRECISION)
        terms, coupling = (
            objective.item_terms(items, scores),
            objective.coupling(items, scores, 0.1),
        )
        return people.loss, objective.item_losses(items, scores), *terms, coupling

    fast, plain = everything(CompiledObjective(problem)), everything(PlainObjective(problem))
    for ours, expected in zip(fast, plain, strict=True):
        np.testing.assert_allclose(ours, expected, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("solve", [ball_steps, compiled_ball_steps])
@pytest.mark.parametrize("rank", [0, 1, 3])
def test_a_step_in_the_ball_solves_its_quadratic_program(solve, rank):
    rng = np.random.default_rng(rank)
    points, gradients = project(rng.normal(size=(4, 3)), 1.5), rng.normal(size=(4, 3))
    roots = rng.normal(size=(4, rank, 3))
    steps = solve(points, gradients, roots.mT @ roots, 1.5)
    for point, gradient, root, ours in zip(points, gradients, roots, steps, strict=True):
        step = cp.Variable(3)
        model = gradient @ step + (cp.sum_squares(root @ step) / 2 if rank else 0)
        cp.Problem(cp.Minimize(model), [cp.norm(point + step) <= 1.5]).solve(cp.CLARABEL)
        np.testing.assert_allclose(ours, step.value, atol=1e-3)


@dataclass(frozen=True)
class Borrowed:
    """A user's loss, which happens to compute a built-in one."""

    inner: object
    link = "logit"

    def value(self, y, u):
        return self.inner.value(y, u)

    def gradient(self, y, u):
        return self.inner.gradient(y, u)

    def hessian(self, y, u):
        return self.inner.hessian(y, u)

    def mean(self, u):
        return self.inner.mean(u)

    def null_thresholds(self, y):
        return self.inner.null_thresholds(y)


def test_a_users_loss_is_fitted_and_scored_like_a_built_in_one():
    responses, losses = mixed(1, n_people=80, n_items=8)
    built_in = fit_cjmle(responses, 2, losses)
    own = fit_cjmle(responses, 2, [Borrowed(loss) for loss in losses])
    assert own.converged
    np.testing.assert_allclose(predictors(own), predictors(built_in), atol=0.01)
    scores = Cjmle().score(responses, own.items)
    np.testing.assert_array_equal(Cjmle().score(responses[5:6], own.items), scores[5:6])


def test_a_subclass_of_a_built_in_loss_is_not_replaced_by_its_parents_kernel():
    class Offset(Squared):
        def value(self, y, u):
            return super().value(y, u) + 1

    measures = np.random.default_rng(0).normal(size=(30, 4))
    plain, offset = (fit_cjmle(measures, 1, [loss] * 4) for loss in (Squared(), Offset()))
    assert offset.loss == pytest.approx(plain.loss + 120)


def test_projected_gradient_reaches_the_same_minimum_on_mixed_items():
    responses, losses = mixed(0, n_people=40, n_items=8)
    newton = Cjmle(bound=1.4).fit(responses, losses, 1)
    gradient = Cjmle(bound=1.4, solver="gradient").fit(responses, losses, 1)
    assert gradient.converged
    assert np.diff(gradient.history).max() <= 0
    np.testing.assert_allclose(predictors(gradient), predictors(newton), atol=0.02)


def test_a_persons_score_does_not_depend_on_the_batch():
    responses, losses = mixed(2)
    items = fit_cjmle(responses, 2, losses).items
    scores = Cjmle().score(responses, items)
    alone = np.vstack([Cjmle().score(row[None], items) for row in responses])
    np.testing.assert_array_equal(alone, scores)
    np.testing.assert_array_equal(Cjmle().score(responses[::-1], items), scores[::-1])
    assert Cjmle().score(responses[:0], items).shape == (0, 2)


def test_people_with_no_answers_sit_at_the_centre_and_items_may_be_unasked():
    responses, losses = mixed(0)
    responses[3] = np.nan
    fit = fit_cjmle(responses, 2, losses)
    assert not fit.scores[3].any()
    without = Cjmle().score(responses[:, 4:], fit.items.take(range(4, 12)))
    responses[:, :4] = np.nan
    np.testing.assert_allclose(Cjmle().score(responses, fit.items), without, atol=1e-5)


def test_a_person_at_the_ceiling_goes_to_the_bound_along_the_loadings():
    items = ItemParameters(np.full((3, 2), 4.0), (np.zeros(1),) * 3, (Logistic(),) * 3)
    scores = Cjmle().score(np.array([[1.0, 1, 1], [0, 0, np.nan]]), items)
    np.testing.assert_allclose(scores, np.outer([1, -1], [7, 7]) / np.sqrt(2), atol=1e-3)


def test_the_input_is_left_alone_and_its_container_does_not_matter():
    responses = simulated(0, n_people=60, n_items=8, n_categories=3, missing=0.1) + 1
    responses.flags.writeable = False
    expected = fit_cjmle(responses, 2).scores
    masked = np.ma.array(np.nan_to_num(responses, nan=99), mask=np.isnan(responses))
    for same in (responses.tolist(), pd.DataFrame(responses), responses.astype("float32"), masked):
        np.testing.assert_array_equal(fit_cjmle(same, np.int32(2)).scores, expected)
    assert isinstance(Cjmle(), MeasurementModel)


@given(
    arrays(
        float,
        st.tuples(st.integers(4, 20), st.integers(2, 6)),
        elements=st.sampled_from([0, 1, 1, 2, 0.5, np.nan]),
        fill=st.nothing(),
    ),
    st.integers(1, 3),
)
def test_any_small_table_gives_a_finite_fit_or_a_clear_error(responses, n_factors):
    try:
        fit = fit_cjmle(responses, n_factors)
    except DriftError:
        return
    assert np.isfinite(predictors(fit)).all()
    assert fit.loss == pytest.approx(objective(code_responses(responses)[0], fit), abs=1e-9)


GOOD = np.random.default_rng(0).integers(2, size=(20, 4)).astype(float)


def with_column(values):
    return np.column_stack([GOOD, np.resize(values, 20)])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((GOOD[0], 1), "a row for each person"),
        (([["yes", "no"]], 1), "must be numbers"),
        ((GOOD[:, :0], 1), "Too many factors"),
        ((GOOD[:0], 1), "no answers"),
        ((GOOD, 0), "whole number from 1"),
        ((GOOD, 1.5), "whole number from 1"),
        ((GOOD, 4), "Too many factors"),
        ((GOOD[:, [0, 0, 0]], 2), "items repeat each other"),
        ((with_column(1), 1), "Item 4 is constant"),
        ((with_column(np.nan), 1), "Item 4 has no answers"),
        ((with_column([0, np.inf]), 1), "Item 4 has an infinite"),
        ((GOOD, 1, [Logistic()]), "4 losses"),
        ((GOOD, 1, [Logistic] * 4), "is not a loss"),
        ((with_column([1, 2]), 1, [Logistic()] * 5), "item 4 run from 1 to 2"),
        ((with_column([0, 0.5, 1]), 1, [CumulativeLogit()] * 5), "whole numbers"),
        ((with_column([0, 2]), 1, [CumulativeLogit()] * 5), "every category"),
        ((with_column([0, 1e15]), 1, [AdjacentCategory()] * 5), "every category"),
    ],
)
def test_bad_input_is_refused_with_its_cause(arguments, message):
    with pytest.raises(DriftError, match=message):
        fit_cjmle(*arguments)


def test_answers_that_the_items_cannot_score_are_refused():
    items = fit_cjmle(with_column([0, 1, 2]), 1).items
    with pytest.raises(DriftError, match="have 4 items, but the model has 5"):
        Cjmle().score(GOOD, items)
    with pytest.raises(DriftError, match="whole numbers from 0 to 2"):
        Cjmle().score(with_column(3), items)


@pytest.mark.parametrize(
    "setting", [{"bound": 1}, {"tolerance": 0}, {"max_sweeps": 0}, {"solver": "em"}], ids=str
)
def test_bad_settings_are_named(setting):
    with pytest.raises(DriftError, match=next(iter(setting))):
        Cjmle(**setting)
