import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import binomtest, permutation_test, t, ttest_ind
from threadpoolctl import threadpool_limits

from drift_nb.effects.assignment import assignment_of
from drift_nb.evaluation.cluster_tests import ClusteredArms, cluster_p_value
from drift_nb.evaluation.permutation import Focus, permutation_p_value


@pytest.fixture(autouse=True)
def one_thread():
    """As in `effect_tests`: on such small matrices, threads only wait for each other."""
    with threadpool_limits(1):
        yield


def p_value(x, arm, outcome, rng, average=True, permutations=19, focused=True, **design):
    terms = np.hstack([x, np.ones((len(x), 1)) if average else np.eye(arm.max() + 1)[arm]])
    residuals = outcome - terms @ np.linalg.lstsq(terms, outcome)[0]
    roots = np.sqrt(np.bincount(arm) / np.bincount(arm, residuals.sum(axis=1) ** 2))[arm]
    slopes = np.linalg.lstsq(roots[:, None] * terms, roots * outcome.sum(axis=1))[0]
    focus = Focus(np.ones(outcome.shape[1]), x @ slopes[: x.shape[1]])
    how = assignment_of(arm, **design), rng, permutations, average
    return permutation_p_value(residuals, x, *how, focus=focus if focused else None)


def unequal_spreads(rng):
    x, arm = rng.normal(size=(200, 2)), (np.arange(200) < 50).astype(int)
    outcome = 10 * arm[:, None] + (1 + 2 * arm[:, None]) * rng.normal(size=(200, 2))
    return p_value(x, arm, outcome, rng, average=False)


def few_clusters_and_a_constant_effect(rng):
    groups = np.repeat(np.arange(12), 10)
    x, arm = rng.normal(size=(120, 3)), groups % 2
    outcome = arm[:, None] + rng.normal(size=(120, 3)) + rng.normal(size=(12, 1))[groups]
    return p_value(x, arm, outcome, rng, average=False, clusters=groups)


def sites_that_allocate_unequally(rng):
    sites = np.repeat(np.arange(4), 30)
    arm = (rng.random(120) < 0.2 + 0.2 * sites).astype(int)
    outcome = sites[:, None] + rng.normal(size=(120, 2))
    return p_value(rng.normal(size=(120, 1)), arm, outcome, rng, clusters=sites)


def confounding_and_a_wrong_outcome_model(rng, use_propensity=True):
    x = rng.normal(size=(150, 1))
    propensity = expit(1.5 * np.abs(x[:, 0]) - 1.2)
    arm, outcome = (rng.random(150) < propensity).astype(int), x**2 + rng.normal(size=(150, 2))
    return p_value(x, arm, outcome, rng, propensity=propensity if use_propensity else None)


def five_unequal_arms_with_constant_effects(rng):
    x, arm = rng.normal(size=(200, 2)), np.repeat(np.arange(5), [20, 30, 40, 50, 60])
    return p_value(x, arm, arm[:, None] + x + rng.normal(size=(200, 2)), rng, average=False)


def three_arms_with_known_propensities(rng):
    x = rng.normal(size=(150, 1))
    chances = np.where(np.abs(x) > 0.7, [0.6, 0.3, 0.1], [0.1, 0.3, 0.6])
    arm = np.sum(rng.random((150, 1)) > chances.cumsum(axis=1), axis=1)
    return p_value(x, arm, x**2 + rng.normal(size=(150, 2)), rng, propensity=chances)


@pytest.mark.parametrize(
    "null_study",
    [
        five_unequal_arms_with_constant_effects,
        three_arms_with_known_propensities,
        unequal_spreads,
        few_clusters_and_a_constant_effect,
        sites_that_allocate_unequally,
        confounding_and_a_wrong_outcome_model,
    ],
)
def test_the_size_is_five_percent(null_study):
    rng = np.random.default_rng(0)
    rejections = sum(null_study(rng) <= 0.05 for _ in range(300))
    assert binomtest(rejections, 300, 0.05).pvalue > 0.005


def test_plain_permutation_mistakes_confounding_for_an_effect():
    rng = np.random.default_rng(0)
    p_values = [confounding_and_a_wrong_outcome_model(rng, False) for _ in range(20)]
    assert np.mean(np.array(p_values) <= 0.05) > 0.5


def test_without_covariates_it_is_the_exact_two_sample_test():
    rng, arm = np.random.default_rng(0), np.repeat([0, 1], 5)
    outcome = rng.normal(size=10) + 0.7 * arm
    exact = permutation_test((outcome[:5], outcome[5:]), lambda a, b: a.mean() - b.mean()).pvalue
    ours = p_value(np.empty((10, 0)), arm, outcome[:, None], rng, permutations=2999)
    assert ours == pytest.approx(exact, abs=3 * np.sqrt(exact * (1 - exact) / 3000))
    assert p_value(np.empty((10, 0)), arm, outcome[:, None], rng, average=False) == 1


@pytest.mark.parametrize("average", [True, False])
@pytest.mark.parametrize("known", [True, False])
def test_arm_labels_and_coordinates_do_not_matter(average, known):
    rng = np.random.default_rng(0)
    x, outcome, arm = rng.normal(size=(80, 2)), rng.normal(size=(80, 2)), rng.integers(2, size=80)
    chance, mixing = rng.uniform(0.3, 0.7, 80), rng.normal(size=(2, 2))
    first, second = (
        p_value(
            *data, np.random.default_rng(1), average, 99, False, propensity=s if known else None
        )
        for *data, s in [
            (x, arm, outcome, chance),
            (x @ mixing, 1 - arm, outcome @ mixing, 1 - chance),
        ]
    )
    assert first == second


def test_a_varying_effect_is_found_within_sites():
    rng = np.random.default_rng(0)
    x, arm, sites = rng.normal(size=(200, 2)), rng.integers(2, size=200), np.arange(200) % 3
    outcome = arm[:, None] * x + rng.normal(size=(200, 2))
    assert p_value(x, arm, outcome, rng, False, 99, clusters=sites) == 0.01


def test_the_focused_looks_find_one_shared_moderator_more_often():
    rng, arm, found = np.random.default_rng(0), np.arange(200) % 2, np.zeros(2)
    for _ in range(40):
        x = rng.normal(size=(200, 8))
        outcome = (1 - 0.25 * arm[:, None]) * x[:, :1] + rng.normal(size=(200, 3))
        found += [p_value(x, arm, outcome, rng, False, 59, each) <= 0.05 for each in (False, True)]
    assert found[1] > 1.4 * found[0]


def test_the_cluster_test_is_welchs_on_the_means_with_the_smaller_degrees_of_freedom():
    people, outcome = np.arange(80), np.random.default_rng(0).normal(size=(80, 1))
    arms = ClusteredArms(
        people // 40, np.where(people < 40, people, 40 + people // 10), np.ones(80)
    )
    means = outcome[40:].reshape(4, 10).mean(axis=1)
    statistic = ttest_ind(outcome[:40, 0], means, equal_var=False).statistic
    expected = 2 * t.sf(abs(statistic), 3)
    assert cluster_p_value(outcome, np.empty((80, 0)), arms) == pytest.approx(expected)
