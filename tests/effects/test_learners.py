"""Claims that every learner must meet."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit
from sklearn.ensemble import GradientBoostingClassifier, RandomForestRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, RidgeCV
from sklearn.model_selection import KFold
from sklearn.neighbors import KNeighborsRegressor
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR

from drift_nb.effects.doubly_robust import DoublyRobust
from drift_nb.effects.learners import LinearEffects, Sample
from drift_nb.effects.per_arm import PerArm
from drift_nb.errors import DriftError

FOREST = RandomForestRegressor(n_estimators=2, min_samples_leaf=5)
LINEAR = {"per arm": PerArm(), "dr": DoublyRobust(), "half": DoublyRobust(split="half")}
ALL = LINEAR | {
    "forest": PerArm(make_pipeline(StandardScaler(), FOREST)),
    "single output": PerArm(SVR(tol=1e-10)),
    "dr forest": DoublyRobust(
        FOREST,
        GradientBoostingClassifier(n_estimators=3, subsample=0.5),
        LinearRegression(),
        folds=2,
    ),
}
every_learner = pytest.mark.parametrize("learner", ALL.values(), ids=ALL)
linear_learners = pytest.mark.parametrize("learner", LINEAR.values(), ids=LINEAR)


def make_sample(degenerate=None):
    rng = np.random.default_rng(0)
    x = np.column_stack([rng.integers(2, size=120), rng.normal(size=(120, 2))])
    arm = (rng.random(120) < expit(0.5 * x[:, 1])).astype(int)
    if degenerate == "constant":
        x[arm == 0, 0] = 0
    if degenerate == "collinear":
        x[arm == 1, 2] = 1 + 2 * x[arm == 1, 1]
    scores = x[:, 1:] + arm[:, None] * x[:, :2] + rng.normal(size=(120, 2))
    return Sample(x, arm, scores, names=("smoker", "age", "severity"))


def effects_of(learner, sample, seed=3):
    return learner.fit(sample, seed).predict(sample.covariates)


@every_learner
@pytest.mark.parametrize("degenerate", [None, "constant"])
def test_swapping_the_arms_flips_the_sign_and_nothing_else(learner, degenerate):
    sample = make_sample(degenerate)
    fit, swapped = learner.fit(sample, 3), learner.fit(replace(sample, arm=1 - sample.arm), 3)
    x = sample.covariates
    np.testing.assert_allclose(swapped.predict(x), -fit.predict(x), atol=1e-8)
    assert swapped.notes == fit.notes


@every_learner
def test_the_order_of_rows_does_not_matter(learner):
    sample, rows = make_sample(), np.random.default_rng(1).permutation(120)
    shuffled = Sample(sample.covariates[rows], sample.arm[rows], sample.scores[rows])
    expected = effects_of(learner, sample)[rows]
    np.testing.assert_allclose(effects_of(learner, shuffled), expected, atol=1e-8)


@linear_learners
@pytest.mark.parametrize("degenerate", [None, "constant", "collinear"])
def test_units_of_covariates_and_coordinates_of_factors_do_not_matter(learner, degenerate):
    sample, mixing = make_sample(degenerate), np.array([[1.0, 2.0], [-3.0, 0.5]])
    changed = replace(
        sample,
        covariates=sample.covariates * [1e-6, 1, 1e6] + [0, 1000, -5],
        scores=sample.scores @ mixing + 7,
    )
    expected = effects_of(learner, sample) @ mixing
    np.testing.assert_allclose(effects_of(learner, changed), expected, atol=1e-7)


@every_learner
def test_a_prediction_does_not_depend_on_the_batch(learner):
    sample = make_sample()
    fit, x = learner.fit(sample, 0), sample.covariates
    alone = np.vstack([fit.predict(x[[row]]) for row in range(5)])
    tolerance = 0 if isinstance(fit, LinearEffects) else 1e-12
    np.testing.assert_allclose(alone, fit.predict(x)[:5], rtol=0, atol=tolerance)
    assert fit.predict(x[:0]).shape == (0, 2)


@pytest.mark.parametrize("name", ["per arm", "forest", "dr", "dr forest"])
def test_without_covariates_the_effect_is_the_difference_of_means(name):
    sample = replace(make_sample(), covariates=np.empty((120, 0)), names=())
    difference = sample.scores[sample.arm == 1].mean(0) - sample.scores[sample.arm == 0].mean(0)
    # Cross-fitting adds noise, which should be small beside the standard error.
    standard_error = 2 * sample.scores.std(axis=0) / np.sqrt(120)
    tolerance = 0.25 * standard_error if name.startswith("dr") else 1e-12
    assert (np.abs(effects_of(ALL[name], sample) - difference) < tolerance).all()


@linear_learners
@pytest.mark.parametrize(
    ("degenerate", "named"), [("constant", "('smoker')"), ("collinear", "('age', 'severity')")]
)
def test_covariates_degenerate_within_an_arm_are_named(learner, degenerate, named):
    assert any(named in note.message for note in learner.fit(make_sample(degenerate), 0).notes)


def test_the_remedy_is_the_least_squares_effect_that_varies_least():
    sample = make_sample("constant")
    x, design = sample.covariates, np.column_stack([np.ones(120), sample.covariates])
    control, treated = (
        np.linalg.lstsq(design[sample.arm == a], sample.scores[sample.arm == a])[0] for a in (0, 1)
    )
    one_solution = design @ (treated - control)
    # The control arm's slope for smokers is free; this choice minimises the variance.
    free_slope = np.polyfit(x[:, 0], one_solution, 1)[0]
    expected = one_solution - np.outer(x[:, 0], free_slope)
    np.testing.assert_allclose(effects_of(PerArm(), sample), expected, atol=1e-10)


def test_redundant_covariates_change_nothing():
    sample = make_sample()
    x = sample.covariates
    padded = Sample(np.column_stack([x, x[:, 1] - x[:, 2], [0.1] * 120]), sample.arm, sample.scores)
    np.testing.assert_allclose(effects_of(PerArm(), padded), effects_of(PerArm(), sample))


@linear_learners
def test_covariates_that_give_away_the_arm_are_refused(learner):
    sample = make_sample()
    sample.covariates[:, 2] = sample.arm - sample.covariates[:, 1]
    with pytest.raises(DriftError, match=r"read off the covariates \('age', 'severity'\)"):
        learner.fit(sample, 0)


@pytest.mark.parametrize(
    "regressor", [FOREST, RidgeCV(np.logspace(-1, 2, 9), cv=KFold(2, shuffle=True))]
)
def test_the_seed_decides_the_fit_and_the_regressor_is_untouched(regressor):
    sample, before = make_sample(), repr(regressor)
    first, again, other = (effects_of(PerArm(regressor), sample, seed) for seed in (1, 1, 2**40))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    assert repr(regressor) == before
    assert not hasattr(regressor, "n_features_in_")


def test_a_regressor_that_warns_leaves_a_note():
    (note,) = PerArm(MLPRegressor(max_iter=1)).fit(make_sample()).notes
    assert "converged" in note.message


def test_a_regressor_that_cannot_predict_raises_a_drift_error():
    with pytest.raises(DriftError, match="n_neighbors"):
        effects_of(PerArm(KNeighborsRegressor(100)), make_sample())


@pytest.mark.parametrize("regressor", ["forest", SVR, LogisticRegression(), StandardScaler()])
def test_what_is_not_a_regressor_is_refused(regressor):
    with pytest.raises(DriftError, match="not a scikit-learn regressor"):
        PerArm(regressor)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"arm": np.ones(120, dtype=int)}, "both arms"),
        ({"scores": np.full((120, 2), np.nan)}, "missing"),
        ({"scores": np.zeros(120)}, "N x K"),
        ({"clusters": np.arange(3)}, "differ in length"),
        ({"propensity": np.ones(120)}, "strictly between"),
    ],
)
def test_a_bad_sample_is_refused(change, message):
    with pytest.raises(DriftError, match=message):
        replace(make_sample(), **change)
