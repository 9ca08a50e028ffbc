"""The paper's estimator advises as its verdict says."""

from dataclasses import replace

import numpy as np
import pytest

from drift_nb import Drift, DriftError, assess, load
from drift_nb.evaluation.runner import Execution
from drift_nb.model.evidence import Verdict
from drift_nb.simulation.simulator import Design, simulate


@pytest.fixture(scope="module")
def assessed():
    trial = simulate(Design(n_external=0), np.random.default_rng(0)).trial()
    return trial, assess(Drift(3).fit(trial), trial, 19, execution=Execution(workers=1))


def judged(fit, supports, arm=None):
    return replace(fit, evidence=replace(fit.evidence, verdict=Verdict(supports, arm, "")))


def test_an_individual_rule_is_advised_only_where_the_refits_agree(assessed):
    trial, fit = assessed
    advice, sure = judged(fit, "individual rule").advice(trial), fit.agreement(trial) >= 0.9
    assert 0 < sure.mean() < 1
    assert advice[sure].tolist() == fit.recommend(trial)[sure].tolist()
    assert set(advice[~sure]) == {"unclear"}


@pytest.mark.parametrize(
    ("supports", "arm", "expected"),
    [("one arm", "control", "control"), ("nothing", None, "unclear")],
)
def test_another_verdict_overrules_the_fitted_rule_in_a_saved_model_too(
    assessed, tmp_path, supports, arm, expected
):
    trial, fit = assessed
    judged(fit, supports, arm).save(tmp_path / "model.drift")
    loaded = load(tmp_path / "model.drift")
    assert set(loaded.advice(trial)) == {expected}
    assert set(loaded.recommend(trial)) == {"treated", "control"}
    assert loaded.notes == fit.notes


def test_priorities_point_to_bayes_drift(assessed):
    trial, fit = assessed
    with pytest.raises(DriftError, match="BayesDrift"):
        fit.advice(trial, [1, 0, 0])
