"""Learners with more than two arms, and with known propensities."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import softmax
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.neighbors import KNeighborsRegressor

from drift_nb.data.covariate_coding import CovariateCoding
from drift_nb.data.schema import Covariate
from drift_nb.effects.doubly_robust import DoublyRobust
from drift_nb.effects.folds import unit_strata
from drift_nb.effects.learners import Sample
from drift_nb.effects.per_arm import PerArm
from drift_nb.effects.propensity import allocation_notes, clip_propensity, logistic_propensity
from drift_nb.effects.r_learner import fit_r_learner
from drift_nb.errors import DriftError
from drift_nb.measurement.losses import Logistic

FOREST = RandomForestRegressor(n_estimators=2, min_samples_leaf=10)
LEARNERS = {
    "per arm": PerArm(),
    "forest": PerArm(FOREST),
    "dr": DoublyRobust(),
    "half": DoublyRobust(split="half"),
    "dr forest": DoublyRobust(
        FOREST, RandomForestClassifier(2, min_samples_leaf=20), KNeighborsRegressor(9), folds=2
    ),
}
NEW_NUMBER = np.array([2, 0, 3, 1])


def draw_arms(chances, rng):
    return (rng.random((len(chances), 1)) > chances.cumsum(axis=1)).sum(axis=1)


def four_arms(n=300):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(n, 2))
    chances = softmax(np.outer(x[:, 0], [0, 0.5, -0.5, 0.2]), axis=1)
    arm = draw_arms(chances, rng)
    return Sample(x, arm, x + arm[:, None] * x[:, ::-1] + rng.normal(size=(n, 2)), chances)


def centred_effects(effects, x):
    by_arm = np.pad(effects.predict(x).reshape(len(x), 3, -1), [(0, 0), (1, 0), (0, 0)])
    return by_arm - by_arm.mean(axis=1, keepdims=True)


@pytest.mark.parametrize("learner", LEARNERS.values(), ids=LEARNERS)
@pytest.mark.parametrize("known", [True, False])
def test_the_numbering_of_the_arms_does_not_matter(learner, known):
    sample = four_arms()
    renumbered = replace(
        sample, arm=NEW_NUMBER[sample.arm], propensity=sample.propensity[:, np.argsort(NEW_NUMBER)]
    )
    first, second = (
        centred_effects(learner.fit(s if known else replace(s, propensity=None), 0), s.covariates)
        for s in (sample, renumbered)
    )
    np.testing.assert_allclose(second[:, NEW_NUMBER], first, atol=1e-7)


def test_the_r_learner_is_one_logistic_regression_in_each_arm():
    sample = four_arms(600)
    x, outcome = sample.covariates, (sample.scores[:, 0] > 0).astype(float)
    fits = np.column_stack(
        [
            sm.Logit(outcome[rows], sm.add_constant(x[rows])).fit(disp=False).params
            for rows in sample.arm == np.arange(4)[:, None]
        ]
    )
    found = fit_r_learner(x, sample.arm, outcome, Logistic()).coefficients
    np.testing.assert_allclose(found, fits[:, 1:] - fits[:, :1], atol=1e-6)


def test_the_default_learner_is_weighted_least_squares_in_each_arm():
    sample = four_arms()
    design = sm.add_constant(sample.covariates)
    fits = [
        sm.WLS(sample.scores[rows], design[rows], 1 / sample.propensity[rows, a]).fit().params
        for a, rows in enumerate(sample.arm == np.arange(4)[:, None])
    ]
    expected = np.hstack([fit - fits[0] for fit in fits[1:]])
    np.testing.assert_allclose(PerArm().fit(sample).coefficients, expected)


def test_the_dr_learner_recovers_each_arms_effect():
    sample = replace(four_arms(8000), propensity=None)
    truth = np.hstack([a * np.array([[0, 0], [0, 1], [1, 0]]) for a in (1, 2, 3)])
    np.testing.assert_allclose(DoublyRobust().fit(sample).coefficients, truth, atol=0.15)


def test_estimated_chances_are_close_to_multinomial_maximum_likelihood():
    sample = four_arms(1000)
    x = sample.covariates
    expected = sm.MNLogit(sample.arm, sm.add_constant(x)).fit(disp=False).predict()
    np.testing.assert_allclose(logistic_propensity(x, sample.arm, x)[0], expected, atol=0.002)


def test_clipped_chances_still_sum_to_one():
    clipped, (note,) = clip_propensity(np.array([[0.0, 0.1, 0.9], [0.2, 0.3, 0.5]]), 0.03)
    np.testing.assert_allclose(clipped.sum(axis=1), 1)
    np.testing.assert_allclose([clipped[0, 0], *clipped[1]], [0.02, 0.2, 0.3, 0.5])
    assert note.message.startswith("1 estimated")


def test_a_cluster_of_the_outer_arms_is_not_taken_for_the_middle_one():
    assert unit_strata(np.array([0, 2, 1, 1, 2]), np.array([0, 0, 1, 1, 2])).tolist() == [3, 1, 2]


@pytest.mark.parametrize("learner", [PerArm(), PerArm(KNeighborsRegressor(200))])
def test_known_propensities_remove_the_bias_of_unequal_allocation(learner):
    rng = np.random.default_rng(0)
    x, chance = rng.normal(size=(4000, 1)), np.repeat([0.8, 0.2], 2000)
    arm = (rng.random(4000) < chance).astype(int)
    sample = Sample(x, arm, (chance > 0.5)[:, None] + rng.normal(size=x.shape))
    ignored, constant, known = (
        learner.fit(replace(sample, propensity=given)).predict(x[:500])
        for given in (None, np.full(4000, 0.5), chance)
    )
    assert np.array_equal(constant, ignored)
    assert abs(known.mean()) < 0.12 < 0.5 < ignored.mean()


@pytest.mark.parametrize("learner", [PerArm(), PerArm(FOREST), DoublyRobust()])
def test_propensities_in_the_wrong_order_are_reported(learner):
    sample = replace(four_arms(800), labels=("a", "b", "c", "d"))
    swapped = replace(sample, propensity=sample.propensity[:, [0, 2, 1, 3]])
    assert "propensity" in [note.topic for note in learner.fit(swapped).notes]
    assert "propensity" not in [note.topic for note in learner.fit(sample).notes]


@pytest.mark.parametrize("size", [1, 25])
def test_true_propensities_are_seldom_doubted_even_if_whole_clusters_are_allocated(size):
    rng, nothing, alarms = np.random.default_rng(0), np.zeros((500, 1)), 0
    clusters = np.arange(500) // size
    for _ in range(200):
        chance = rng.uniform(0.3, 0.7, 500 // size)
        arm = (rng.random(chance.size) < chance).astype(int)[clusters]
        alarms += len(allocation_notes(Sample(nothing, arm, nothing, chance[clusters], clusters)))
    assert alarms <= 2


def test_an_arm_that_is_too_small_or_given_away_is_refused():
    labels, arm = ("placebo", "low", "high"), np.repeat([0, 1, 2], [30, 4, 30])
    with pytest.raises(DriftError, match="The arm 'low' has only 4 of the 64"):
        CovariateCoding.learn((), np.empty((64, 0)), arm, labels)
    arm = np.arange(90) % 3
    level = np.random.default_rng(0).random(90) + 2 * (arm == 2)
    with pytest.raises(DriftError, match="can be told from 'level'"):
        CovariateCoding.learn((Covariate("level"),), level[:, None], arm, labels)


def test_a_covariate_that_varies_in_one_of_three_arms_does_not_give_away_the_arm():
    sample = replace(four_arms(), propensity=None)
    sample.covariates[sample.arm > 0, 1] = 0
    (note,) = PerArm().fit(sample).notes
    assert "constant or collinear" in note.message
