from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit

from drift_nb.data.reading import read_trial
from drift_nb.errors import DriftError
from drift_nb.evaluation.comparison import compare
from drift_nb.model.drift import Drift
from drift_nb.simulation.simulator import Design, simulate

SIMULATION = simulate(Design(n_people=500, n_external=3), np.random.default_rng(0))
TRUTH = SIMULATION.external_effects


def read(frame, external):
    arms = {"treatment": "arm", "treated": "treated", "control": "control"}
    outcomes = {"items": {"y*": "higher"}, "geo": {"geo": "higher"}, "external": external}
    return read_trial(frame, covariates=["x*"], **arms, **outcomes)


@pytest.fixture(scope="module")
def frame():
    rng, predictors = np.random.default_rng(1), SIMULATION.factors @ SIMULATION.external_loadings.T
    well = (rng.random(500) < expit(predictors[:, 0])).astype(float)
    table = SIMULATION.frame.assign(well=well, ill=1 - well, pain=rng.normal(-predictors[:, 1]))
    table.loc[:9, "pain"] = np.nan
    table.loc[20:24, "arm"] = "other"
    return table.set_axis(table.index + 100)


@pytest.fixture(scope="module")
def trial(frame):
    return read(frame, {"well": "higher", "ill": "lower", "pain": "lower"})


@pytest.fixture(scope="module")
def fit(trial):
    return Drift(3).fit(trial)


def test_each_method_is_scored_on_its_own_effect(fit, trial, frame):
    result = compare(fit, trial, TRUTH)
    without_geo = Drift(3).fit(replace(trial, geo=None))
    methods = fit.comparators() | {"DRIFT_N": without_geo, "DRIFT": fit}
    plain = {"Total score", "Treat everyone", "Treat no one", "Coin flip"}
    assert set(result.accuracy) == {*methods, *plain}
    for name, method in methods.items():
        treats = method.effect(frame).to_numpy()[:, None] > 0
        row = result.summary().loc[name]
        assert row["Worst ACC"] == (treats == (TRUTH > 0)).mean(axis=0).min()
        assert row["Mean gain"] == pytest.approx(((treats - 0.5) * TRUTH).mean())
        assert row["Share treated"] == treats.mean()
        assert result.worst(2).loc[name, 1].startswith(f"{row['Worst ACC']:.2f}")


def test_the_stand_in_is_a_regression_on_the_scores_and_is_labelled(fit, trial, frame):
    result, people = compare(fit, trial), frame[trial.analysed]
    scores = sm.add_constant(fit.estimate.measured.factors.scores)
    models = {
        "well": sm.Logit(people["well"].to_numpy(), scores).fit(disp=False),
        "pain": sm.OLS(-people["pain"].to_numpy(), scores, missing="drop").fit(),
    }
    for name, model in models.items():
        stand_in = fit.domain_effects(people) @ model.params[1:]
        expected = stand_in.corr(fit.effect(people))
        assert result.correlation.loc[name, "DRIFT"] == pytest.approx(expected, abs=1e-6)
    assert result.gain is None
    assert result.summary().columns.name == result.worst().columns.name == result.label
    assert "model-based" in result.label


def test_the_stand_in_ignores_how_an_outcome_is_keyed(fit, trial):
    seen = compare(fit, trial).accuracy
    assert np.allclose(seen.loc["well"], seen.loc["ill"])


def test_in_a_large_trial_the_stand_in_is_near_the_truth():
    rng = np.random.default_rng(0)
    large = simulate(Design(n_people=5000, n_items=60, n_external=1), rng)
    pain = rng.normal(-large.factors @ large.external_loadings[0])
    trial = read(large.frame.assign(pain=pain), {"pain": "lower"})
    fit = Drift(3).fit(trial)
    seen, true = compare(fit, trial), compare(fit, trial, large.external_effects)
    assert np.allclose(seen.accuracy, true.accuracy, atol=0.1)


def test_no_rule_is_scored_and_named(trial):
    result = compare(Drift(3, radius=1).fit(trial), trial, TRUTH)
    assert not result.summary().isna().to_numpy().any()
    assert list(result.has_rule.index[~result.has_rule]) == ["DRIFT_N", "DRIFT"]
    assert not result.accuracy["DRIFT"].any()
    assert "No rule" in result.notes[-1].message


def test_outcomes_that_cannot_be_scored_are_named(fit, trial, frame):
    split = pd.Series(fit.estimate.measured.factors.scores[:, 0] > 0, frame.index[trial.analysed])
    awkward = frame.assign(split=split.astype(float), rare=np.arange(500) == 0)
    result = compare(fit, read(awkward, dict.fromkeys(["well", "split", "rare"], "higher")))
    assert list(result.accuracy.index) == ["well"]
    messages = " ".join(note.message for note in result.notes)
    assert "'split'" in messages
    assert "'rare'" in messages
    with pytest.raises(DriftError, match="None of the external"):
        compare(fit, read(awkward, {"split": "higher"}))


def test_mismatched_inputs_are_refused(fit, trial, frame):
    for other, truth, cause in [
        (trial, TRUTH[1:], "500 rows"),
        (trial, pd.DataFrame(TRUTH), "same index"),
        (trial, frame, "table of numbers"),
        (trial.take(np.arange(400)), None, "trial that was fitted"),
        (read(frame, None), None, "no external outcomes"),
        (frame, None, "read_trial"),
    ]:
        with pytest.raises(DriftError, match=cause):
            compare(fit, other, truth)
