import numpy as np
import pandas as pd
import pytest

from drift_nb import BayesDrift, Drift, DriftError, assess, compare, load
from drift_nb.evaluation.metrics import agreement
from drift_nb.evaluation.runner import Execution
from drift_nb.evaluation.value import instability
from drift_nb.simulation.clinical import Clinic, simulate_clinic

HERE = Execution(workers=1, progress=False)
# A suits those high on the first covariate, and B those low on it.
EFFECTS = np.array([[[0.2, 0.2], [0.9, 0.9], [0, 0]], [[0.2, 0.2], [-0.9, -0.9], [0, 0]]])
CLINIC = Clinic(EFFECTS, 450, (4, 4), geo=(1, 0.7), shares=(0.25, 0.45, 0.3))
DRAWN = simulate_clinic(CLINIC, np.random.default_rng(0))
TRUTH = DRAWN.factor_effects[:, 1:] @ DRAWN.external_loadings[::10].T


@pytest.fixture(
    scope="module", params=[Drift(2, radius=0.3), BayesDrift(2)], ids=["paper", "bayes"]
)
def fits(request):
    trials = DRAWN.trial(), DRAWN.trial(control="B", arms=["A", "control"])
    return [assess(request.param.fit(trial), trial, 19, execution=HERE) for trial in trials]


def test_the_order_of_the_arms_changes_no_evidence(fits):
    first, second = (fit.evidence for fit in fits)
    assert first.verdict == second.verdict
    assert first.verdict.supports == "individual rule"
    assert first.tests == second.tests
    values = (each.value.frame().sort_index() for each in (first, second))
    pd.testing.assert_frame_equal(*values, atol=1e-6)
    checks = (each.item_check.statistics for each in (first, second))
    np.testing.assert_allclose(*checks, atol=1e-2)
    np.testing.assert_allclose(*(fit.agreement(DRAWN.frame) for fit in fits), atol=0.01)


def test_each_arms_value_is_near_its_plain_mean_and_survives_saving(fits, tmp_path):
    fits[0].save(tmp_path / "model.drift")
    value = load(tmp_path / "model.drift").evidence.value
    assert value.single_arms == ("Everyone on control", "Everyone on A", "Everyone on B")
    on_geo = value.frame().xs("geo", level="outcome").loc[list(value.single_arms), "mean"]
    plain = DRAWN.frame.groupby("arm")["geo"].mean()[list(DRAWN.arms)]
    np.testing.assert_allclose(on_geo, plain, atol=0.15)
    assert "item average" in value.wins()["Total score"]


def test_only_the_papers_estimator_is_refitted(fits):
    assert fits[0].evidence.refits.count == (0 if fits[0].name == "BayesDrift" else 19)


def test_compare_scores_the_recommended_arm_against_the_best(fits):
    fit, trial = fits[0], DRAWN.trial()
    result, true = compare(fit, trial, TRUTH), np.pad(TRUTH, [(0, 0), (1, 0), (0, 0)])
    choice = fit.rule.choice(trial.patients)
    accuracy = np.mean(true.argmax(axis=1) == choice[:, None], axis=0)
    np.testing.assert_allclose(result.accuracy[fit.name], accuracy)
    gain = true[np.arange(450), choice].mean(axis=0) - true.mean(axis=(0, 1))
    np.testing.assert_allclose(result.gain[fit.name], gain)
    np.testing.assert_allclose(result.accuracy["Random arm"], 1 / 3)
    np.testing.assert_allclose(result.shares.sum(axis=1), 1)
    assert {"DRIFT", "Total score", "Everyone on B"} <= set(result.accuracy)

    turned = {
        arm: pd.DataFrame(true[:, DRAWN.arms.index(arm)] - true[:, 2]) for arm in ("control", "A")
    }
    other = compare(fits[1], fits[1].estimate.trial, pd.concat(turned, axis=1))
    for part in ("accuracy", "correlation", "gain"):
        frames = (getattr(each, part).sort_index(axis=1) for each in (result, other))
        np.testing.assert_allclose(*frames, atol=1e-3)
    with pytest.raises(DriftError, match="each arm but the control"):
        compare(fit, trial, TRUTH[:, 0])


def test_either_of_two_equally_good_arms_is_right():
    assert agreement([[1, 0.5], [0.5, 1], [-1, -1]], np.ones((3, 2, 1))).accuracy == 2 / 3


def test_the_correction_for_dependent_folds_covers_pure_noise_in_five_arms():
    rng, folds, people = np.random.default_rng(0), np.arange(200) % 5, np.arange(200)
    gains, corrected = [], []
    for _ in range(1000):
        x, scores = rng.normal(size=(200, 5)), rng.normal(size=(200, 5))
        advice = np.eye(5)[[(x @ x[folds != k].T @ scores[folds != k]).argmax(1) for k in range(5)]]
        terms = np.sum((advice[folds, people] - 0.2) * scores, axis=1)
        gains.append(terms.mean())
        corrected.append((terms.var() + 2 * instability(advice[:, None])[0]) / 200)
    assert 0.6 < np.var(gains) / np.mean(corrected) < 1.1
