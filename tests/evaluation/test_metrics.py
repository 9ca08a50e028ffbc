import numpy as np
import pytest

from drift_nb.errors import DriftError
from drift_nb.evaluation.metrics import agreement, simple_rules

RNG = np.random.default_rng(0)
TRUTH = RNG.normal(0.3, 1, (50, 6))
ESTIMATE = TRUTH[:, 0] + RNG.standard_normal(50)


@pytest.mark.parametrize("scale", [1, 1e-200, 1e200])
def test_scores_equal_their_definitions_at_any_scale(scale):
    scored = agreement(scale * ESTIMATE, TRUTH)
    for t, true in enumerate(TRUTH.T):
        assert scored.accuracy[t] == np.mean((ESTIMATE > 0) == (true > 0))
        assert scored.correlation[t] == pytest.approx(np.corrcoef(ESTIMATE, true)[0, 1])
        assert scored.gain[t] == pytest.approx(np.mean(true * (ESTIMATE > 0)) - true.mean() / 2)
    assert scored.summary()["min_accuracy"] == min(scored.accuracy)
    assert scored.summary()["min_correlation"] == min(scored.correlation)


def test_accuracy_for_gaussian_effects_is_one_minus_the_angle_over_pi():
    x = np.random.default_rng(1).standard_normal((100_000, 2))
    scored = agreement(x[:, 0], x @ [np.cos(1), np.sin(1)])
    assert scored.accuracy[0] == pytest.approx(1 - 1 / np.pi, abs=0.006)


def test_no_rule_is_flagged_and_right_only_where_there_is_no_effect():
    scored = agreement(np.zeros(50), np.column_stack([TRUTH[:, 0], np.zeros(50)]))
    assert not scored.has_rule
    assert list(scored.accuracy) == [0, 1]
    assert list(scored.correlation) == list(scored.gain) == [0, 0]


def test_an_effect_constant_up_to_rounding_is_a_rule_without_correlation():
    scored = agreement(0.1 + 1e-16 * ESTIMATE, TRUTH)
    assert scored.has_rule
    assert not scored.correlation.any()


def test_the_coin_flip_scores_the_average_of_real_flips():
    rng = np.random.default_rng(2)
    flips = [agreement(rng.choice([-1, 1], 50), TRUTH) for _ in range(1000)]
    coin = simple_rules(TRUTH)["Coin flip"]
    for name in ("accuracy", "correlation", "gain"):
        average = np.mean([getattr(flip, name) for flip in flips], axis=0)
        assert getattr(coin, name) == pytest.approx(average, abs=0.02)


@pytest.mark.parametrize(
    ("estimate", "truth"),
    [([1, np.nan], [1, 2]), ([1, 2], [1, np.inf]), ([1], [1, 2]), ([1, 2], np.empty((2, 0)))],
)
def test_missing_or_mismatched_effects_are_refused(estimate, truth):
    with pytest.raises(DriftError):
        agreement(estimate, truth)
