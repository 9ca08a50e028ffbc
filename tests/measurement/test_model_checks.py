import numpy as np
import pytest
from numpy.testing import assert_allclose

from drift_nb.errors import DriftError
from drift_nb.measurement.dimension import choose_n_factors
from drift_nb.measurement.invariance import check_invariance
from drift_nb.measurement.losses import CumulativeLogit, Logistic, Squared

KINDS = [Logistic(), CumulativeLogit(), Squared()]


def trial(rng, losses, n_factors=2, n_people=300, direct=0.0):
    """The arguments of `check_invariance` for a trial whose arm moves every factor."""
    x, arm = rng.normal(size=(n_people, 1)), np.arange(n_people) % 2
    effects = np.resize([1.0, -0.7], n_factors) + x / 2
    factors = rng.normal(size=(n_people, n_factors)) + (arm[:, None] - 0.5) * effects
    strengths = np.linspace(1.2, 2, len(losses))
    predictors = factors[:, np.arange(len(losses)) % n_factors] * strengths
    responses = predictors + np.outer(arm - 0.5, direct) + rng.logistic(size=predictors.shape)
    for column, loss in zip(responses.T, losses, strict=True):
        if isinstance(loss, Squared):
            column /= column.std()
        else:
            column[:] = np.searchsorted([0] if isinstance(loss, Logistic) else [-1, 0, 2], column)
    responses[rng.random(responses.shape) < 0.05] = np.nan
    return responses, losses, arm, x, n_factors


@pytest.mark.parametrize("loss", KINDS, ids=repr)
@pytest.mark.parametrize("n_factors", [1, 2, 4])
def test_the_criterion_finds_well_separated_factors(loss, n_factors):
    responses, losses, *_ = trial(np.random.default_rng(0), [loss] * 24, n_factors, 400)
    choice = choose_n_factors(responses, losses)
    assert choice.n_factors == n_factors
    assert choice.candidates == tuple(range(1, n_factors + 3))
    assert choice.converged
    assert not choice.at_limit


def test_a_choice_cut_short_by_the_cap_or_by_few_items_says_so():
    responses, losses, *_ = trial(np.random.default_rng(0), [Squared()] * 18, 3)
    capped = choose_n_factors(responses, losses, max_factors=2)
    assert (capped.n_factors, capped.at_limit) == (2, True)
    assert choose_n_factors(responses[:, :4], losses[:4]).candidates == (1,)


def test_items_that_repeat_each_other_end_the_search():
    column = np.arange(40.0)[:, None] % 2
    assert choose_n_factors(np.tile(column, 8), [Logistic()] * 8).candidates == (1,)


def test_order_and_people_without_answers_leave_the_criterion_alone():
    responses, losses, *_ = trial(np.random.default_rng(0), KINDS * 4)
    padded = np.vstack([responses[::-1, ::-1], np.full((100, 12), np.nan)])
    first, second = choose_n_factors(responses, losses), choose_n_factors(padded, losses[::-1])
    assert_allclose(first.criterion[:2], second.criterion[:2], atol=0.05)


def test_the_statistics_are_standard_normal_when_the_arm_moves_only_the_factors():
    rng = np.random.default_rng(0)
    checks = [check_invariance(*trial(rng, KINDS * 4)) for _ in range(80)]
    statistics = np.array([check.statistics for check in checks])
    assert np.abs(statistics.mean(axis=0)).max() < 3.5 / np.sqrt(80)
    assert 0.9 < statistics.std() < 1.1
    assert sum(check.flagged.any() for check in checks) <= 10  # the 99.8% point of Bin(80, 0.05)


@pytest.mark.parametrize("item", [0, 1, 2])
def test_planted_violations_are_found_with_their_signs_and_spare_the_rest(item):
    direct = np.zeros(12)
    direct[[item, 9]] = 2.0, -1.5
    check = check_invariance(*trial(np.random.default_rng(item), KINDS * 4, 2, 1500, direct))
    assert_allclose(np.sign(check.statistics) * check.flagged, np.sign(direct))
    assert np.all(check.adjusted_p_values >= check.p_values)


def test_without_a_flag_the_adjustment_is_holms():
    from statsmodels.stats.multitest import multipletests

    check = check_invariance(
        *trial(np.random.default_rng(1), KINDS * 4, direct=np.eye(12)[0]), 1e-9
    )
    assert check.adjusted_p_values.min() < 1
    assert_allclose(check.adjusted_p_values, multipletests(check.p_values, method="holm")[1])


def test_swapping_the_arms_flips_the_signs_and_reordering_reorders():
    responses, losses, arm, x, _ = trial(
        np.random.default_rng(0), KINDS * 4, direct=2 * np.eye(12)[0]
    )
    check = check_invariance(responses, losses, arm, x, 2)
    other = check_invariance(responses[::-1, ::-1], losses[::-1], 1 - arm[::-1], 9 * x[::-1] + 1, 2)
    assert_allclose(other.statistics[::-1], -check.statistics, atol=1e-5)


def test_an_item_that_only_one_arm_answered_cannot_be_tested():
    responses, losses, arm, x, _ = trial(np.random.default_rng(0), KINDS * 4)
    responses[arm == 0, 0] = responses[arm == 1, 1] = np.nan
    check = check_invariance(responses, losses, arm, x, 2)
    assert_allclose(check.p_values[:2], 1)
    assert np.all(check.p_values[2:] < 1)


def test_bad_input_to_the_checks_names_its_cause():
    responses, losses, arm, x, _ = trial(np.random.default_rng(0), KINDS * 2)
    with pytest.raises(DriftError, match="At least two"):
        check_invariance(responses, losses, 0 * arm, x, 1)
    with pytest.raises(DriftError, match="covariates"):
        check_invariance(responses, losses, arm, x[:5], 1)
    with pytest.raises(DriftError, match="level"):
        check_invariance(responses, losses, arm, x, 1, level=5)
    with pytest.raises(DriftError, match="max_factors"):
        choose_n_factors(responses, losses, max_factors=0)
    with pytest.raises(DriftError, match="Too many factors"):
        choose_n_factors(responses[:, :1], losses[:1])


def test_a_direct_effect_in_one_of_three_arms_is_found_in_any_order():
    responses, losses, arm, x, _ = trial(
        np.random.default_rng(0), KINDS * 4, 2, 1500, 1.5 * np.eye(12)[0]
    )
    arm = np.where((arm == 0) & (np.arange(1500) % 4 == 0), 2, arm)
    check = check_invariance(responses, losses, arm, x, 2)
    assert np.flatnonzero(check.flagged).tolist() == [0]
    other = check_invariance(responses, losses, (arm + 1) % 3, x, 2)
    assert_allclose(other.statistics, check.statistics, atol=1e-4)
