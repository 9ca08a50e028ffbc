import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit
from sklearn.dummy import DummyRegressor
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsRegressor
from sklearn.svm import SVR

from drift_nb.effects.doubly_robust import DoublyRobust
from drift_nb.effects.folds import assign_folds
from drift_nb.effects.learners import Sample
from drift_nb.errors import DriftError


def confounded(n, slope=1.0):
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, size=(n, 1))
    propensity = expit(slope * x[:, 0])
    arm = (rng.random(n) < propensity).astype(int)
    return Sample(x, arm, 2 * x + arm[:, None] * (1 - x) + rng.normal(size=(n, 1))), propensity


@pytest.mark.parametrize(
    ("name", "models"),
    [("linear", ()), ("nonlinear", (KNeighborsRegressor(7), GaussianNB(), SVR(tol=1e-10)))],
)
def test_it_equals_econml_with_the_same_folds_and_models(fixtures, name, models):
    stored = json.loads((fixtures / "econml_dr_learner.json").read_text())
    x = np.array(stored["x"])
    sample = Sample(x, np.array(stored["arm"]), np.array(stored["score"])[:, None])
    learner = DoublyRobust(*models, clip=0.01)
    assert learner.cross_fit(sample).folds.tolist() == stored["folds"]
    np.testing.assert_allclose(learner.fit(sample).predict(x[:20])[:, 0], stored[name], atol=1e-6)


def test_the_half_split_is_the_papers_two_stages():
    sample, propensity = confounded(200)
    sample, learner = replace(sample, propensity=propensity), DoublyRobust(split="half")
    x, a, z, s = sample.covariates[:, 0], sample.arm, sample.scores[:, 0], propensity
    second = learner.cross_fit(sample).rows
    f0, f1 = (
        np.polyval(np.polyfit(x[rows], z[rows], 1), x)
        for rows in (~second & (a == 0), ~second & (a == 1))
    )
    pseudo = f1 - f0 + a * (z - f1) / s - (1 - a) * (z - f0) / (1 - s)
    assert second.sum() == 100
    expected = np.polyfit(x[second], pseudo[second], 1)[::-1]
    np.testing.assert_allclose(learner.fit(sample).coefficients[:, 0], expected)


def test_known_propensities_rescue_a_useless_outcome_model():
    sample, propensity = confounded(20_000)
    learner = DoublyRobust(DummyRegressor())
    right, wrong = (
        learner.fit(replace(sample, propensity=known)).coefficients[:, 0]
        for known in (propensity, np.full(20_000, 0.5))
    )
    np.testing.assert_allclose(right, [1, -1], atol=0.12)
    assert wrong[0] > 2


def test_estimated_propensities_are_clipped_and_known_ones_are_not():
    sample, propensity = confounded(400, slope=3)
    estimated = DoublyRobust(clip=0.04).cross_fit(sample)
    known = DoublyRobust(clip=0.04).cross_fit(replace(sample, propensity=propensity))
    n_clipped = np.isin(estimated.propensity, [0.04, 0.96]).sum()
    assert (estimated.propensity.min(), estimated.propensity.max()) == (0.04, 0.96)
    assert estimated.notes[0].message.startswith(f"{n_clipped} estimated propensities were clipped")
    assert np.array_equal(known.propensity, propensity)
    assert [note.level for note in known.notes] == ["warning"]
    assert not DoublyRobust().fit(confounded(400, slope=0.3)[0]).notes


def test_arms_that_do_not_overlap_give_finite_effects_and_warnings():
    fit = DoublyRobust().fit(confounded(200, slope=300)[0])
    assert np.isfinite(fit.coefficients).all()
    assert {note.topic for note in fit.notes if note.level == "warning"} == {
        "overlap",
        "separation",
    }


def test_copies_of_a_person_do_not_leak_when_marked_as_a_cluster():
    sample, rows = confounded(100)[0], np.repeat(np.arange(100), 4)
    copies = Sample(sample.covariates[rows], sample.arm[rows], sample.scores[rows])
    learner = DoublyRobust(KNeighborsRegressor(1))
    marked = learner.cross_fit(replace(copies, clusters=rows)).pseudo_outcomes
    np.testing.assert_allclose(marked, learner.cross_fit(sample).pseudo_outcomes[rows])
    assert learner.cross_fit(copies).pseudo_outcomes.std() < 0.7 * marked.std()


@given(st.integers(0, 10**6), st.integers(2, 6))
def test_folds_keep_clusters_whole_and_ignore_their_labels_and_the_arms(seed, n_folds):
    rng = np.random.default_rng(seed)
    arm, clusters, order = rng.integers(2, size=90), rng.integers(30, size=90), rng.permutation(90)
    folds = assign_folds(arm, n_folds, seed, order, clusters)
    assert all(np.ptp(folds[clusters == cluster]) == 0 for cluster in set(clusters))
    assert np.ptp([len(set(clusters[folds == fold])) for fold in range(n_folds)]) <= 1
    assert np.array_equal(assign_folds(1 - arm, n_folds, seed, order, 7 - 3 * clusters), folds)


def test_too_few_clusters_are_refused():
    sample = confounded(100)[0]
    with pytest.raises(DriftError, match="Cannot split 2"):
        DoublyRobust().fit(replace(sample, clusters=sample.arm))
    with pytest.raises(DriftError, match="wholly in one fold"):
        DoublyRobust().fit(replace(sample, clusters=sample.arm * np.arange(100)))


@pytest.mark.parametrize(
    "option", [{"split": "thirds"}, {"folds": 1}, {"clip": 0.5}, {"propensity_model": SVR()}]
)
def test_a_bad_option_is_named(option):
    with pytest.raises(DriftError, match=next(iter(option))):
        DoublyRobust(**option)
