from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit

from drift_nb.data.reading import read_trial
from drift_nb.evaluation import value
from drift_nb.evaluation.aipw import arm_scores, standard_error
from drift_nb.evaluation.runner import Execution
from drift_nb.evaluation.value import cross_fit, instability, value_table
from drift_nb.model.options import Options
from drift_nb.model.pipeline import estimate
from drift_nb.simulation.simulator import Design, simulate

HERE = Execution(workers=1, progress=False)
SMALL = Design(n_people=200, n_items=12, n_external=0)
MARGINAL = Options(3, measurement="marginal")


def valued(trial, options=MARGINAL):
    found = estimate(trial, options)
    crossed = cross_fit(found, trial, 0, HERE)
    table, _, notes = value_table(found, trial, crossed)
    return table, notes, crossed


def read(frame, **roles):
    roles |= {"items": {"y*": "higher"}, "geo": {"geo": "higher"}, "covariates": "x*"}
    return read_trial(frame, treatment="arm", treated="treated", control="control", **roles)


def test_the_standard_error_equals_statsmodels_cluster_robust_one():
    rng = np.random.default_rng(0)
    units = np.unique(rng.integers(15, size=100), return_inverse=True)[1]
    values = rng.normal(size=100) + units
    reference = sm.OLS(values, np.ones(100)).fit(cov_type="cluster", cov_kwds={"groups": units})
    np.testing.assert_allclose(standard_error(values[:, None], units), reference.bse)


def test_weights_alone_repair_a_wrong_outcome_model_under_drop_out():
    rng = np.random.default_rng(0)
    x, people = rng.uniform(-2, 2, size=(20_000, 1)), np.arange(20_000)
    propensity = expit(x[:, 0] ** 2 - 1)
    arm = (rng.random(20_000) < propensity).astype(int)
    outcomes = x**2 + arm[:, None] + rng.normal(size=(20_000, 2))
    outcomes[rng.random(20_000) < expit(x[:, 0] - arm), 0] = np.nan
    scores, _ = arm_scores(x, arm, outcomes, np.where(arm, propensity, 1 - propensity), people % 5)
    for psi, truth in zip(scores, [4 / 3, 7 / 3], strict=True):
        assert (np.abs(psi.mean(axis=0) - truth) < 3 * standard_error(psi, people)).all()
    assert np.nanmean(outcomes[arm == 1, 1]) > 7 / 3 + 0.3


def test_values_match_the_truth_under_confounding_and_drop_out():
    rng = np.random.default_rng(0)
    truth = simulate(replace(SMALL, n_people=2500, confounding=(0, 0, 0.7, -0.5)), rng)
    frame = truth.frame
    frame.loc[rng.random(2500) < expit(frame["x3"] - 1.5), "y1":"geo"] = np.nan
    trial = read(frame)
    table, _, crossed = valued(trial, replace(MARGINAL, learner="dr"))

    loadings = np.vstack([truth.loadings, truth.geo_loadings]).T
    untreated = truth.factors - truth.arm[:, None] * truth.factor_effects
    control, treated = (expit((untreated + a * truth.factor_effects) @ loadings) for a in (0, 1))
    policies = crossed.advice(trial.patients).mean(axis=0)[..., 1]
    policies = np.vstack([policies, np.outer([1, 0, 0.5], np.ones(2500))])
    expected = (policies @ treated + (1 - policies) @ control) / 2500
    assert (np.abs(table.means[:, :-1] - expected) < 3.5 * table.errors[:, :-1]).all()
    unadjusted = np.nanmean(trial.items.values[trial.arm == 1], axis=0)
    assert (np.abs(unadjusted - expected[-3, :-1]) > 3.5 * table.errors[-3, :-2]).any()


def test_no_one_is_advised_by_a_fit_that_saw_their_cluster(monkeypatch):
    trial = simulate(SMALL, np.random.default_rng(0)).trial()
    trial, seen = replace(trial, clusters=np.arange(200) // 5), []

    def recording(part, options):
        seen.append(set(part.clusters))
        return estimate(part, options)

    monkeypatch.setattr(value, "estimate", recording)
    table, _, crossed = valued(trial)
    assert 25 < table.degrees_of_freedom < 40
    assert len(seen) == 5
    for fold, clusters in enumerate(seen):
        assert clusters == set(range(40)) - set(trial.clusters[crossed.folds == fold])


def test_no_rule_is_worth_exactly_a_coin_flip():
    trial = simulate(SMALL, np.random.default_rng(0)).trial()
    table, notes, _ = valued(trial, replace(MARGINAL, radius=1.5))
    np.testing.assert_allclose(table.means[0], table.means[-1], atol=1e-12)
    assert table.wins()["DRIFT"] == ()
    assert notes[0].message.startswith("5 of 5 folds gave no rule")


def test_means_are_on_each_outcomes_own_scale_and_gains_point_to_better():
    frame = simulate(SMALL, np.random.default_rng(0)).frame
    frame["harm"], frame["unasked"] = 10 - frame["y1"], frame["y2"].where(frame["arm"] == "treated")
    table, notes, _ = valued(read(frame, external={"harm": "lower", "unasked": "higher"}))
    harm, item = (table.frame().xs(name, level="outcome") for name in ("harm", "y1"))
    np.testing.assert_allclose(
        harm[["mean", "lower", "upper"]], 10 - item[["mean", "upper", "lower"]]
    )
    np.testing.assert_allclose(harm["gain"], item["gain"], atol=1e-12)
    assert "unasked" not in table.outcomes
    assert "'unasked'" in notes[0].message


def test_a_win_needs_both_arms_beaten_beyond_the_corrected_margin():
    table = valued(simulate(SMALL, np.random.default_rng(0)).trial())[0]
    means = np.zeros_like(table.means)
    means[0, :3], means[-3, 2] = [4, 2.5, 4], 3  # z = 2.5 would pass as a single test
    table = replace(table, means=means, contrast_errors=np.ones_like(table.contrast_errors))
    assert {rule: won for rule, won in table.wins().items() if won} == {"DRIFT": ("y1",)}


def test_the_correction_for_dependent_folds_restores_the_variance_of_pure_noise():
    rng, folds = np.random.default_rng(0), np.arange(200) % 5
    gains, usual, corrected = [], [], []
    for _ in range(1500):
        x, effects = rng.normal(size=(200, 5)), rng.normal(size=200)
        advice = np.array([x @ (effects[folds != k] @ x[folds != k]) > 0 for k in range(5)])
        terms = (advice[folds, np.arange(200)] - 0.5) * effects
        gains.append(terms.mean())
        usual.append(terms.var() / 200)
        corrected.append(
            usual[-1] + instability(np.eye(2)[1 * advice][:, None])[0] * effects.var() / 200
        )
    assert np.var(gains) > 1.3 * np.mean(usual)
    assert np.var(gains) == pytest.approx(np.mean(corrected), rel=0.15)


def test_exposure_is_what_a_value_loses_when_drop_outs_fare_worse():
    rng = np.random.default_rng(0)
    frame = simulate(replace(SMALL, n_people=3000), rng).frame
    frame["score"] = frame["x1"] + rng.normal(size=3000)
    left = (frame["arm"] == "treated") & (rng.random(3000) < expit(frame["x1"] - 1))
    dropped = frame.copy()
    dropped.loc[left, "y1":"geo"] = np.nan
    trial = read(dropped.assign(score=frame["score"].mask(left)), external={"score": "higher"})
    found = estimate(trial, MARGINAL)
    crossed = cross_fit(found, trial, 0, HERE)
    table, exposures, _ = value_table(found, trial, crossed)

    seen = read(dropped.assign(score=frame["score"] - 3 * left), external={"score": "higher"})
    actual, unexposed, _ = value_table(found, seen, crossed)
    column = table.outcomes.index("score")
    predicted = table.means[:, column] - 3 * exposures[1, :, column]
    np.testing.assert_allclose(predicted, actual.means[:, column], atol=0.1)
    assert exposures[1, -3, column] == pytest.approx(left.sum() / np.sum(trial.arm))
    assert not exposures[0].any()
    assert not unexposed[:, :, column].any()
