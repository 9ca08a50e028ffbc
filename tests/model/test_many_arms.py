"""Both estimators with more than two arms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from drift_nb import BayesDrift, Drift, DriftError, load
from drift_nb.simulation.clinical import Clinic, simulate_clinic

# A and B suit opposite ends of x1, and C harms everyone. The other covariates do nothing.
ROWS = [[[0.6] * 3, [0.6] * 3], [[0.6] * 3, [-0.6] * 3], [[-0.8] * 3, [0] * 3]]
METHODS = {
    "paper": Drift(3, radius=0.3),
    "paper with dr": Drift(3, radius=0.3, learner="dr"),
    "marginal": Drift(3, measurement="marginal"),
    "bayes": BayesDrift(3),
    "bayes with dr": BayesDrift(3, learner="dr"),
}
PATIENTS = pd.DataFrame({"x1": [-1.5, 0, 1.5], "x2": 0.0, "x3": 0.0})


@pytest.fixture(scope="module")
def drawn():
    clinic = Clinic(np.pad(ROWS, [(0, 0), (0, 2), (0, 0)]), 800, shares=(0.3, 0.3, 0.25, 0.15))
    return simulate_clinic(clinic, np.random.default_rng(0))


@pytest.fixture(scope="module", params=METHODS)
def fit(request, drawn):
    return METHODS[request.param].fit(drawn.trial())


def test_each_patient_gets_the_arm_that_suits_them(fit):
    assert list(fit.effect(PATIENTS)) == ["A", "B", "C"]
    for rule in (fit, *fit.comparators().values()):
        assert rule.recommend(PATIENTS)[[0, 2]].tolist() == ["B", "A"], rule.name
    assert (fit.domain_effects(PATIENTS)["C"] < 0).all(axis=None)


def test_the_control_and_the_order_of_the_arms_change_no_recommendation(fit, drawn):
    other = fit.options.fit(drawn.trial(control="B", arms=["C", "control", "A"]))
    assert other.recommend(drawn.frame).equals(fit.recommend(drawn.frame))
    assert_allclose(-other.score(drawn.frame)["control"], fit.score(drawn.frame)["B"], atol=0.01)
    assert (other.advice(drawn.frame) == fit.advice(drawn.frame)).mean() > 0.995


def test_a_saved_model_keeps_its_arms(fit, drawn, tmp_path):
    fit.save(tmp_path / "model.drift")
    loaded = load(tmp_path / "model.drift")
    for name in ("effect", "advice_details", "probability", "differences"):
        assert getattr(loaded, name)(PATIENTS).equals(getattr(fit, name)(PATIENTS))


def test_close_arms_are_unclear_and_the_rest_ruled_out(drawn):
    fit = BayesDrift(3).fit(drawn.trial())
    patients = pd.DataFrame({"x1": np.linspace(-1.5, 1.5, 61), "x2": 0.0, "x3": 0.0})
    table, best = fit.advice_details(patients), fit.probability_best(patients)
    assert_allclose(best.sum(axis=1), 1)
    assert table["advice"].iloc[[0, -1]].tolist() == ["B", "A"]
    closest = table.loc[(best["A"] - best["B"]).abs().idxmin()]
    assert (closest["advice"], closest["ruled_out"]) == ("unclear", "control; C")
    assert fit.effect_interval(patients).shape == (61, 6)
    with pytest.raises(DriftError, match="two arms"):
        fit.robustness(patients)


@pytest.mark.parametrize("method", [Drift(3, radius=0.3), BayesDrift(3)], ids=["paper", "bayes"])
def test_known_propensities_for_each_arm_undo_the_confounding(method):
    clinic = Clinic(np.zeros((2, 2, 3)), 3000, confounding=0.8)
    drawn = simulate_clinic(clinic, np.random.default_rng(0))
    drawn.frame[["p0", "p1", "p2"]] = drawn.chances
    stated = dict(zip(drawn.arms, ["p0", "p1", "p2"], strict=True))
    naive, weighted = (
        method.fit(drawn.trial(covariates=[], propensity=p))
        .domain_effects(PATIENTS)
        .abs()
        .max(axis=None)
        for p in (None, stated)
    )
    assert weighted < 0.15 < 0.3 < naive
