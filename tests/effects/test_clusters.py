import numpy as np
import pytest
from scipy.linalg import fractional_matrix_power

from drift_nb.effects.assignment import assignment_of
from drift_nb.effects.balance import check_balance, imbalance
from drift_nb.effects.clusters import count_clusters, robust_coefficient

PEOPLE = np.arange(200)


def test_the_variance_and_its_degrees_of_freedom_match_the_full_matrices():
    rng = np.random.default_rng(0)
    clusters = np.repeat(np.arange(5), [2, 3, 5, 10, 20])
    design = np.column_stack([np.ones(40), rng.normal(size=40) + clusters])
    outcomes = rng.normal(size=(40, 2))
    weights = np.linalg.pinv(design)[-1]
    residual_maker, rows = np.eye(40) - design @ np.linalg.pinv(design), []
    for own in clusters == np.arange(5)[:, None]:
        adjustment = fractional_matrix_power(residual_maker[np.ix_(own, own)], -0.5)
        rows.append(weights[own] @ adjustment @ residual_maker[own])
    rows = np.array(rows)
    values = np.linalg.eigvalsh(rows @ rows.T)

    slopes, variances, degrees = robust_coefficient(design, outcomes, clusters)
    np.testing.assert_allclose(slopes, weights @ outcomes)
    np.testing.assert_allclose(variances, np.sum((rows @ outcomes) ** 2, axis=0))
    assert degrees == pytest.approx(values.sum() ** 2 / np.sum(values**2))


def test_the_weakest_arm_sets_the_degrees_of_freedom_wherever_it_stands():
    clusters = np.where(PEOPLE < 80, PEOPLE // 20, PEOPLE)
    arm = np.digitize(PEOPLE, [80, 140])
    first, last = count_clusters(arm, clusters), count_clusters(2 - arm, clusters)
    assert (first.counts, first.by_arm) == ((4, 60, 60), (3, 59, 59))
    assert 3 < first.degrees_of_freedom == last.degrees_of_freedom < 4
    assert count_clusters(arm, np.where(arm, PEOPLE, 0)).degrees_of_freedom == 0


def balance_of(covariates, *design):
    return check_balance(covariates, "abc", assignment_of(*design))


def rare_category_and_a_small_arm(rng):
    return 1.0 * (rng.random((200, 1)) < 0.05), (rng.permutation(200) < 20) * 1, None, None


def groups_that_differ(rng):
    groups = PEOPLE // 10
    covariate = rng.normal(size=(20, 1))[groups] + rng.normal(size=(200, 1))
    return covariate, groups % 2, None, groups


def sites_that_differ_and_allocate_unequally(rng):
    sites = PEOPLE % 2
    arm = (rng.random(200) < 0.2 + 0.6 * sites) * 1
    return sites[:, None] + rng.normal(size=(200, 1)), arm, None, sites


def known_propensities_of_three_arms(rng):
    covariate = rng.normal(size=(200, 1))
    chances = np.where(covariate > 0, [0.6, 0.3, 0.1], [0.1, 0.3, 0.6])
    return covariate, np.sum(rng.random((200, 1)) > chances.cumsum(axis=1), axis=1), chances, None


@pytest.mark.parametrize(
    "study",
    [
        rare_category_and_a_small_arm,
        groups_that_differ,
        sites_that_differ_and_allocate_unequally,
        known_propensities_of_three_arms,
    ],
)
def test_false_alarms_of_imbalance_are_rare(study):
    rng = np.random.default_rng(0)
    assert sum(len(balance_of(*study(rng)).names) for _ in range(500)) <= 2


def test_imbalance_is_the_usual_two_sample_statistic_in_a_large_trial():
    rng, arm = np.random.default_rng(0), np.arange(2000) % 2
    covariate = rng.normal(size=(2000, 1)) + 0.1 * arm[:, None]
    usual = np.sqrt(2000) * np.corrcoef(arm, covariate[:, 0])[0, 1]
    z, difference = imbalance(covariate, assignment_of(arm))
    np.testing.assert_allclose(z, abs(usual))
    plain = covariate[arm == 1].mean() - covariate[arm == 0].mean()
    np.testing.assert_allclose(difference, abs(plain) / covariate.std())


def test_a_slight_difference_in_a_huge_trial_is_named_but_not_grave():
    arm = np.arange(20_000) % 2
    balance = balance_of(np.random.default_rng(0).normal(0.12 * arm)[:, None], arm)
    assert (balance.names, balance.grave) == (("a",), False)
    assert [balance.notes(flag)[0].level for flag in (False, True)] == ["warning", "info"]


def test_a_confounder_is_found_whichever_arm_it_favours():
    rng, arm = np.random.default_rng(0), PEOPLE % 4
    for odd in range(4):
        covariates = rng.normal(size=(200, 3)) + np.outer(arm == odd, [0, 0, 1])
        assert balance_of(covariates, arm).names == ("c",)
