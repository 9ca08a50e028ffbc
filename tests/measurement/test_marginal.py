from dataclasses import replace

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize
from scipy.special import expit, logsumexp

from drift_nb.errors import DriftError
from drift_nb.measurement.compiled.bound_kernels import ExpectedLoss, invert_each
from drift_nb.measurement.factors import ItemParameters, MeasurementModel
from drift_nb.measurement.losses import AdjacentCategory, CumulativeLogit, Logistic, Squared
from drift_nb.measurement.marginal import Marginal, _objective, _Rows, _start
from drift_nb.measurement.posterior import find_posterior
from drift_nb.measurement.quasi_newton import Evaluation, minimise
from drift_nb.measurement.variational_bound import Posterior, expand_plainly

BUILT_IN = [Squared(), Logistic(), CumulativeLogit(), AdjacentCategory()]
STEPS = np.array([-1.0, 0.2, 1.1])


def draw(loss, predictor, rng):
    if isinstance(loss, Squared):
        return predictor + 0.7 * rng.normal(size=len(predictor))
    if isinstance(loss, AdjacentCategory):
        logits = np.cumsum(np.pad(predictor[:, None] - STEPS, [(0, 0), (1, 0)]), axis=1)
        return np.argmax(logits + rng.gumbel(size=logits.shape), axis=1)
    steps = STEPS if isinstance(loss, CumulativeLogit) else STEPS[1:2]
    return np.searchsorted(steps, predictor + rng.logistic(size=len(predictor)))


def trial(losses, n_people=200, n_factors=2, seed=0, missing=0.1):
    """Responses, the design [1, x, a, ax], and the true effects of its columns on each item."""
    rng = np.random.default_rng(seed)
    x, arm = rng.normal(size=n_people), np.arange(n_people) % 2
    design = np.column_stack([np.ones(n_people), x, arm, arm * x])
    coefficients = rng.normal(size=(4, n_factors)) * [[0], [0.5], [0.5], [0.5]]
    factors = design @ coefficients + rng.normal(size=(n_people, n_factors))
    loadings = 0.2 + np.eye(n_factors)[np.arange(len(losses)) * n_factors // len(losses)]
    columns = [draw(loss, factors @ row, rng) for loss, row in zip(losses, loadings, strict=True)]
    responses = np.column_stack(columns).astype(float)
    responses[rng.random(responses.shape) < missing] = np.nan
    return responses, design, coefficients @ loadings.T


@pytest.fixture(scope="module")
def mixed():
    losses = BUILT_IN * 3
    responses, design, _ = trial(losses)
    return responses, losses, design, Marginal().fit(responses, losses, 2, design)


def test_it_is_a_measurement_model_that_uses_the_design():
    assert isinstance(Marginal(), MeasurementModel)
    assert Marginal().uses_design


@pytest.mark.parametrize("n_people", [1, 17, 600])
@pytest.mark.parametrize("n_factors", [1, 4])
@pytest.mark.parametrize("scale", [0.0, 1.0, 60.0])
def test_the_kernel_equals_the_plain_version(n_people, n_factors, scale):
    rng = np.random.default_rng(n_people)
    losses, counts = (*BUILT_IN, *BUILT_IN[2:]), np.array([1, 1, 10, 10, 1, 1])
    thresholds = tuple(np.sort(rng.normal(size=count)) for count in counts)
    loadings = scale * rng.normal(size=(6, n_factors))
    items = ItemParameters(loadings, thresholds, losses, rng.uniform(0.5, 2, 6))
    responses = rng.integers(counts + 1, size=(n_people, 6)).astype(float)
    responses[rng.random(responses.shape) < 0.2] = np.nan
    roots = rng.normal(size=(n_people, n_factors, n_factors)) / 2
    posterior = Posterior(rng.normal(size=(n_people, n_factors)), roots @ roots.mT)
    compiled = ExpectedLoss(responses).expand(posterior, items)
    for name, plain in vars(expand_plainly(responses, posterior, items)).items():
        assert_allclose(getattr(compiled, name), plain, rtol=1e-7, atol=1e-7, err_msg=name)


def test_disordered_thresholds_have_infinite_loss():
    items = ItemParameters(np.ones((1, 1)), (np.array([0.5, -0.5]),), (CumulativeLogit(),))
    posterior = Posterior(np.zeros((1, 1)), np.ones((1, 1, 1)))
    assert ExpectedLoss(np.ones((1, 1))).expand(posterior, items).values[0] == np.inf


def test_an_indefinite_matrix_has_no_log_determinant():
    _, log_determinants = invert_each(np.array([-np.eye(2), 2 * np.eye(2)]))
    assert_allclose(log_determinants, [np.nan, np.log(4)])


def test_the_gradient_of_the_whole_objective_matches_finite_differences(mixed):
    responses, losses, design, _ = mixed
    rng = np.random.default_rng(0)
    rows = rng.integers(200, size=200)
    objective = _objective(responses[rows], losses, 2, design[rows], 0.7)
    start = _start(responses[rows], objective)
    point = start + 0.02 * rng.normal(size=len(start))
    for step in 1e-6 * rng.normal(size=(5, len(point))):
        change = objective(point + step).value - objective(point - step).value
        assert_allclose(objective(point).gradient @ step, change / 2, rtol=1e-5)


@pytest.mark.parametrize("loss", BUILT_IN, ids=repr)
@pytest.mark.parametrize("n_factors", [1, 2])
def test_the_bound_lies_just_above_exact_quadrature(loss, n_factors):
    losses = [loss] * 8
    responses, _, _ = trial(losses, n_people=60, n_factors=n_factors)
    fit = Marginal().fit(responses, losses, n_factors)
    axis = np.linspace(-6, 6, 61)
    grid = np.stack(np.meshgrid(*[axis] * n_factors), axis=-1).reshape(-1, n_factors)
    log_joint = np.tile(-(grid**2).sum(axis=1) / 2, (60, 1))
    log_joint -= logsumexp(log_joint[0])
    for item, y in enumerate(responses.T):
        u = (grid @ fit.loadings[item])[:, None] - fit.items.thresholds[item]
        dispersion = fit.items.dispersions[item]
        constant = np.log(np.pi * dispersion) / 2 if isinstance(loss, Squared) else 0
        for answer in np.unique(y[~np.isnan(y)]):
            log_joint[y == answer] -= loss.value(np.full(len(u), answer), u) / dispersion + constant
    exact = -logsumexp(log_joint, axis=1).sum()
    bound = fit.loss - Marginal().ridge / 2 * np.sum(fit.loadings**2)
    if isinstance(loss, Squared):
        assert_allclose(bound, exact, rtol=1e-6)
    else:
        assert exact < bound < 1.01 * exact


def test_continuous_items_give_classical_factor_analysis():
    from sklearn.decomposition import FactorAnalysis

    responses, _, _ = trial([Squared()] * 8, missing=0)
    fit = Marginal(ridge=1e-8).fit(responses, [Squared()] * 8, 2)
    classical = FactorAnalysis(2, tol=1e-11, svd_method="lapack", max_iter=10_000).fit(responses)
    assert_allclose(fit.items.dispersions / 2, classical.noise_variance_, atol=1e-3)
    common = classical.components_.T @ classical.components_
    assert_allclose(fit.loadings @ fit.loadings.T, common, atol=1e-3)


@pytest.mark.parametrize("losses", [[loss] * 10 for loss in BUILT_IN] + [BUILT_IN * 3])
def test_a_large_trial_recovers_the_effects_on_the_items(losses):
    responses, design, truth = trial(losses, n_people=6000, seed=1)
    fit = Marginal().fit(responses, losses, 2, design)
    estimate = np.linalg.lstsq(design, fit.scores)[0] @ fit.loadings.T
    assert fit.converged
    assert np.linalg.norm((estimate - truth)[1:]) < 0.15 * np.linalg.norm(truth)


def test_the_objective_falls_at_every_step(mixed):
    fit = mixed[-1]
    assert fit.converged
    assert np.all(np.diff(fit.history) < 0)
    assert fit.loss == fit.history[-1]


def test_converged_means_near_the_minimum_and_stopping_early_is_reported(mixed):
    responses, losses, design, fit = mixed
    assert_allclose(
        Marginal(tolerance=1e-13).fit(responses, losses, 2, design).scores, fit.scores, atol=1e-3
    )
    assert not Marginal(max_steps=3).fit(responses, losses, 2, design).converged


def test_a_search_that_cannot_go_downhill_has_not_converged():
    found = minimise(lambda x: Evaluation(x @ x, -x, np.copy), np.ones(3), 1e-9, 50)
    assert not found.converged
    assert_array_equal(found.point, np.ones(3))


def test_the_search_follows_rosenbrocks_valley():
    def evaluate(x):
        return Evaluation(optimize.rosen(x), optimize.rosen_der(x), lambda vector: vector / 100)

    found = minimise(evaluate, np.array([-1.2, 1.0]), 1e-16, 2000)
    assert found.converged
    assert_allclose(found.point, 1, atol=1e-6)


def test_reordering_people_and_items_reorders_the_fit(mixed):
    responses, losses, design, fit = mixed
    rng = np.random.default_rng(0)
    rows, columns = rng.permutation(200), rng.permutation(12)
    other = Marginal().fit(
        responses[rows][:, columns], [losses[j] for j in columns], 2, design[rows]
    )
    assert_allclose(other.scores, fit.scores[rows], atol=1e-7)
    assert_allclose(other.loadings, fit.loadings[columns], atol=1e-7)


def test_merging_repeated_rows_changes_no_step(mixed, monkeypatch):
    responses, losses, design, _ = mixed
    rows = np.random.default_rng(0).integers(200, size=200)
    assert len(_Rows.of(responses[rows], design[rows]).first) == len(set(rows))
    assert len(_Rows.of(responses[rows], design).first) == 200
    merged = Marginal().fit(responses[rows], losses, 2, design[rows])
    monkeypatch.setattr(_Rows, "of", lambda *_: _Rows(np.arange(200), np.arange(200), np.ones(200)))
    apart = Marginal().fit(responses[rows], losses, 2, design[rows])
    assert_allclose(merged.history, apart.history, rtol=1e-10)
    assert_allclose(merged.scores, apart.scores, atol=1e-7)
    assert_allclose(merged.score_covariances, apart.score_covariances, atol=1e-7)


def test_reversing_items_changes_no_predictor_but_their_own(mixed):
    responses, losses, design, fit = mixed
    reversed_ = responses.copy()
    reversed_[:, :4] = [0, 1, 3, 3] - responses[:, :4]
    other = Marginal().fit(reversed_, losses, 2, design)
    signs = np.where(np.arange(12) < 4, -1, 1)
    assert_allclose(other.scores @ other.loadings.T * signs, fit.scores @ fit.loadings.T, atol=1e-7)


def test_only_the_span_of_the_design_matters(mixed):
    responses, losses, design, fit = mixed
    _, x, arm, _ = design.T
    recoded = np.column_stack([1e6 * x + 5, 1 - arm, (1 - arm) * x, arm, np.zeros(200)])
    assert_allclose(Marginal().fit(responses, losses, 2, recoded).scores, fit.scores, atol=1e-7)


def test_no_design_is_the_intercept_alone_and_centres_the_factors(mixed):
    responses, losses, _, _ = mixed
    fit = Marginal().fit(responses, losses, 2, None)
    assert_array_equal(
        Marginal().fit(responses, losses, 2, np.full((200, 1), 0.1)).scores, fit.scores
    )
    assert_allclose(fit.scores.mean(axis=0), 0, atol=1e-12)
    assert_allclose(Marginal().score(responses, fit.items), fit.scores, atol=1e-3)


def test_the_factors_have_about_unit_covariance_over_all_people(mixed):
    fit = mixed[-1]
    total = np.cov(fit.scores.T, bias=True) + fit.score_covariances.mean(axis=0)
    assert_allclose(total, np.eye(2), atol=0.03)


def test_threads_do_not_change_a_bit():
    responses, design, _ = trial(BUILT_IN * 3, n_people=3000)
    before, fits = numba.get_num_threads(), []
    try:
        for n_threads in (1, numba.config.NUMBA_NUM_THREADS):
            numba.set_num_threads(n_threads)
            fits.append(Marginal(max_steps=4).fit(responses, BUILT_IN * 3, 2, design))
    finally:
        numba.set_num_threads(before)
    assert_array_equal(fits[0].scores, fits[1].scores)


def test_a_loss_of_ones_own_takes_the_plain_path_to_the_same_fit(mixed):
    responses, losses, design, fit = mixed
    calls = []

    class Counted(Logistic):
        def value(self, y, u):
            calls.append(len(y))
            return super().value(y, u)

    own = Marginal().fit(responses, [losses[0], Counted(), *losses[2:]], 2, design)
    assert calls
    assert_allclose(own.scores, fit.scores, atol=1e-7)
    assert_allclose(
        Marginal().score(responses, own.items), Marginal().score(responses, fit.items), atol=1e-5
    )


def test_a_score_does_not_depend_on_the_batch(mixed):
    responses, _, _, fit = mixed
    together = Marginal().score(responses, fit.items)
    for rows in ([0], [199, 3], slice(20, 57), slice(0)):
        assert_allclose(Marginal().score(responses[rows], fit.items), together[rows], atol=1e-12)


def test_continuous_answers_have_the_closed_form_posterior():
    rng = np.random.default_rng(0)
    loadings, variances, y = (
        rng.normal(size=(5, 2)),
        rng.uniform(0.01, 1, 5),
        rng.normal(size=(9, 5)),
    )
    items = ItemParameters(loadings, (np.ones(1),) * 5, (Squared(),) * 5, 2 * variances)
    covariance = np.linalg.inv(np.eye(2) + loadings.T / variances @ loadings)
    posterior, _ = find_posterior(y, items)
    assert_allclose(posterior.means, (y + 1) / variances @ loadings @ covariance, atol=1e-5)
    assert_allclose(posterior.covariances, np.tile(covariance, (9, 1, 1)), atol=1e-5)


@pytest.mark.parametrize("size", [1, 8, 40])
def test_extreme_patterns_on_sharp_items_are_scored(size):
    rng = np.random.default_rng(size)
    items = ItemParameters(
        size * rng.normal(1, 1, (6, 3)), tuple(size * rng.normal(size=(6, 1))), (Logistic(),) * 6
    )
    patterns = np.vstack([np.zeros(6), np.ones(6), rng.choice([0, 1, np.nan], size=(100, 6))])
    scores = Marginal().score(patterns, items)
    assert np.abs(scores).max() < 20
    assert items.loadings.sum(axis=0) @ (scores[1] - scores[0]) > 0


def test_a_person_without_answers_gets_the_prior_and_changes_no_one(mixed):
    responses, losses, _, _ = mixed
    fit = Marginal().fit(responses, losses, 2)
    padded = Marginal().fit(np.vstack([responses, np.full((30, 12), np.nan)]), losses, 2)
    assert_allclose(padded.scores, np.vstack([fit.scores, np.zeros((30, 2))]), atol=1e-3)
    assert_allclose(padded.score_covariances[-1], np.eye(2), atol=1e-3)
    assert_array_equal(Marginal().score(np.full((1, 12), np.nan), fit.items), 0)


def test_a_repeated_continuous_item_ends_on_the_floor_and_is_reported():
    responses, _, _ = trial([Squared()] * 6, n_factors=1, missing=0)
    responses[:, 1] = responses[:, 0]
    fit = Marginal().fit(responses, [Squared()] * 6, 2)
    assert fit.converged
    assert np.flatnonzero(fit.items_on_bound).tolist() == [0, 1]
    assert_allclose(fit.items.dispersions[0] / 2, 0.01 * responses[:, 0].var())


@pytest.mark.parametrize("n_factors", [1, 5])
def test_hard_problems_converge_to_finite_loadings(n_factors):
    rng = np.random.default_rng(0)
    design = rng.normal(size=(60, 20))
    noise = rng.integers(2, size=(60, 8)).astype(float)
    perfect_scale = (rng.normal(size=(60, 1)) > np.linspace(-1, 1, 8)).astype(float)
    for responses in (noise, perfect_scale):
        fit = Marginal().fit(responses, [Logistic()] * 8, n_factors, design)
        assert fit.converged
        assert np.abs(fit.loadings).max() < 100


def test_the_fit_invents_no_average_effect():
    rng, effects = np.random.default_rng(0), []
    arm = np.arange(120) % 2
    for _ in range(40):
        factor = rng.normal(size=120)
        responses = (rng.random((120, 8)) < expit(1.5 * factor[:, None])).astype(float)
        fit = Marginal().fit(responses, [Logistic()] * 8, 1, arm[:, None])
        effects.append([np.polyfit(arm, z, 1)[0] for z in (fit.scores[:, 0], factor)])
    ours, oracle = np.transpose(effects)
    assert abs(ours.mean()) < 3 * ours.std() / np.sqrt(40)
    assert ours.std() < 1.4 * oracle.std()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"n_factors": 12}, "Too many factors"),
        ({"n_factors": 0}, "whole number"),
        ({"losses": BUILT_IN}, "one for each item"),
        ({"losses": [Logistic()] * 12}, "between 0 and 1"),
        ({"design": np.ones((3, 2))}, "a row for each"),
        ({"design": np.full((200, 2), np.nan)}, "finite numbers"),
        ({"responses": np.zeros((200, 12))}, "constant"),
    ],
)
def test_bad_input_names_its_cause(mixed, change, message):
    arguments = dict(zip(["responses", "losses", "design"], mixed[:3], strict=True), n_factors=2)
    with pytest.raises(DriftError, match=message):
        Marginal().fit(**arguments | change)


@pytest.mark.parametrize("setting", [{"ridge": 0}, {"tolerance": np.nan}, {"max_steps": 2.5}])
def test_bad_settings_are_named(setting):
    with pytest.raises(DriftError, match=next(iter(setting))):
        Marginal(**setting)


def test_scoring_refuses_an_unknown_category_and_a_wrong_gradient(mixed):
    responses, _, _, fit = mixed
    with pytest.raises(DriftError, match="whole numbers from 0 to 3"):
        Marginal().score(np.where(responses == 3, 4, responses), fit.items)

    class Backwards(Logistic):
        def gradient(self, y, u):
            return 1 - super().gradient(y, u)

    wrong = replace(fit.items.take([1]), losses=(Backwards(),))
    with pytest.raises(DriftError, match="gradient is right"):
        Marginal().score(np.ones((1, 1)), wrong)
