import json
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.svm import SVR

from drift_nb import BayesDrift, Drift, DriftError, load
from drift_nb.model.questions import round_cuts, roundest
from drift_nb.simulation.clinical import Clinic, simulate_clinic

COVARIATES = ["age", "site", "smoker", "x4"]
ESTIMATORS = {"bayes": BayesDrift(3), "paper": Drift(3, radius=0.5)}


@pytest.fixture(scope="module")
def planted():
    """B for those over 50; otherwise A in Leeds and York, and the control in Hull and Bath."""
    effects = np.zeros((2, 5, 3))
    effects[0, 2], effects[1, 0], effects[1, 1] = 0.5, 0.2, 0.9
    drawn = simulate_clinic(Clinic(effects, n_people=1200, step=True), np.random.default_rng(1))
    frame = drawn.frame
    frame["age"] = 50 + 12 * frame["x1"]
    frame["site"] = np.array(["Hull", "Bath", "York", "Leeds"])[
        np.digitize(frame["x2"], [-1, 0, 1])
    ]
    frame["smoker"] = 1 + (frame["x3"] > 0)
    return drawn


@pytest.fixture(scope="module")
def fit(planted):
    return BayesDrift(3).fit(planted.trial(covariates=COVARIATES))


def two_arms(*rows, n_people=1000, seed=0, step=False):
    effects = np.pad(np.array(rows, dtype=float), [(0, 4 - len(rows)), (0, 0)])
    return simulate_clinic(Clinic(effects, n_people, step=step), np.random.default_rng(seed))


@pytest.mark.parametrize("estimator", ESTIMATORS.values(), ids=ESTIMATORS)
def test_a_planted_two_split_rule_comes_back(planted, estimator):
    tree = estimator.fit(planted.trial(covariates=COVARIATES)).tree(depth=2)
    leaves = tree.leaves().drop_duplicates("leaf").set_index("recommended")
    assert sorted(leaves.index) == ["A", "B", "control"]
    assert "site is Leeds or York" in leaves.loc["A", "conditions"]
    assert leaves.loc["B", "conditions"].startswith("age is above")
    assert abs(tree.grown.root.question.cut - 50) <= 3
    assert set(leaves["evidence"]) == {"clear"}
    assert leaves["people"].to_dict() == tree.recommend(planted.frame).value_counts().to_dict()


def test_a_leafs_effects_are_the_mean_of_its_patients(planted, fit):
    tree = fit.tree()
    means = fit.domain_effects(planted.frame).groupby(tree.recommend(planted.frame)).mean()
    for arm, rows in tree.leaves().groupby("recommended"):
        np.testing.assert_allclose(rows["effect"], means.loc[arm], atol=1e-8)
        assert ((rows["lower"] < rows["effect"]) & (rows["effect"] < rows["upper"])).all()


def test_one_split_is_the_best_threshold_on_the_fits_effects():
    drawn = two_arms((0.1, 0.1, 0.1), (0.5, 0.5, 0.5))
    drawn.frame["x1"] = (2 * drawn.frame["x1"]).round()
    fit = BayesDrift(3).fit(drawn.trial())
    effect, x = fit.effect(drawn.frame), drawn.frame["x1"]
    best = max(x.unique(), key=lambda cut: effect[x > cut].sum())
    tree = fit.tree(depth=1)
    assert ((tree.recommend(drawn.frame) == "treated") == (x > best)).all()
    assert tree.grown.kept == pytest.approx(
        (effect * np.sign(x - best - 0.5)).sum() / effect.abs().sum()
    )


def test_the_choice_of_control_and_the_order_of_covariates_change_nothing(planted, fit):
    other = planted.trial(control="B", arms=["control", "A"], covariates=COVARIATES[::-1])
    expected = fit.tree().recommend(planted.frame)
    assert BayesDrift(3).fit(other).tree().recommend(planted.frame).equals(expected)


def test_depth_and_least_leaf_are_respected(fit):
    assert fit.tree(depth=1).leaves()["leaf"].max() == 2
    assert fit.tree(min_leaf=400).leaves()["people"].min() >= 400
    assert set(fit.tree(min_leaf=601).leaves()["conditions"]) == {"everyone"}


@pytest.mark.parametrize("bad", [{"depth": 3}, {"depth": "2"}, {"depth": True}, {"min_leaf": 0.1}])
def test_a_bad_option_is_named(fit, bad):
    with pytest.raises(DriftError, match=next(iter(bad))):
        fit.tree(**bad)


def test_a_patient_with_nothing_known_goes_where_the_card_says(fit):
    leaves = fit.tree().leaves()
    says_missing = leaves["conditions"].map(
        lambda text: all(part.endswith("(or missing)") for part in text.split(" and "))
    )
    (expected,) = set(leaves.loc[says_missing, "recommended"])
    assert fit.tree().recommend(pd.DataFrame(np.nan, ["new"], COVARIATES))["new"] == expected


def test_a_saved_tree_is_the_same_and_holds_no_rows(planted, fit, tmp_path):
    fit.save(tmp_path / "model.drift")
    loaded = load(tmp_path / "model.drift")
    for depth in (1, 2):
        assert repr(loaded.tree(depth)) == repr(fit.tree(depth))
    assert loaded.tree().recommend(planted.frame).equals(fit.tree().recommend(planted.frame))
    with zipfile.ZipFile(tmp_path / "model.drift") as archive:
        saved = json.dumps(json.loads(archive.read("model.json"))["model"]["trees"])
    assert len(saved) < 6000
    with pytest.raises(DriftError, match="again"):
        loaded.tree(min_leaf=300)


@pytest.mark.parametrize("better", ["higher", "lower"])
def test_baseline_answers_are_split_by_a_sum_that_can_be_done_by_hand(better):
    drawn, rng = two_arms((0, 0, 0), (0.6, 0.6, 0.6)), np.random.default_rng(0)
    frame = drawn.frame
    for item in range(1, 19):
        state = frame[f"x{(item + 5) // 6}"] * 1.5 + rng.logistic(size=len(frame))
        frame[f"before{item}"] = np.digitize(state, [-1.7, 0, 1.7])
    if better == "lower":
        answers = frame.filter(regex="^(y|before)").columns
        frame[answers] = 3 - frame[answers]
    baseline = {f"y{item}": f"before{item}" for item in range(1, 19)}
    trial = drawn.trial(items={"y*": better}, covariates=[], baseline_items=baseline)
    tree = BayesDrift(3).fit(trial).tree()
    formula = " + ".join(f"before{item}" for item in range(1, 7))
    assert any(f" is {formula}." in sentence for sentence in tree.footnotes)
    above = frame.eval(formula) > tree.grown.root.question.cut
    assert ((tree.recommend(frame) == "treated") == (above == (better == "higher"))).all()


@pytest.mark.parametrize("seed", range(4))
def test_the_papers_rule_cannot_send_a_leaf_to_an_arm_that_is_worse_on_everything(seed):
    effects = np.array([[0.6, 1.2], [0.4, 0.0], [0.0, 0.0]])
    clinic = Clinic(effects, 600, items=(8, 8), geo=(1.0, 0.1), step=True)
    trial = simulate_clinic(clinic, np.random.default_rng(seed)).trial()
    assert set(Drift(2).fit(trial).tree().recommend(trial)) == {"treated"}


def test_a_trade_off_is_named_as_one():
    tree = BayesDrift(3).fit(two_arms((0.5, 0, -0.5)).trial()).tree()
    assert set(tree.leaves()["evidence"]) == {"trade-off"}


def test_no_rule_gives_no_arm_and_no_covariates_give_one_leaf():
    drawn = two_arms((0.4, 0.4, 0.4), n_people=300)
    assert Drift(3, radius=1.5).fit(drawn.trial()).tree().recommend(drawn.frame).isna().all()
    tree = BayesDrift(3).fit(drawn.trial(covariates=[])).tree()
    assert set(tree.recommend(drawn.frame)) == {"treated"}
    assert len(tree.plot().axes) == 2


def test_a_nonlinear_learner_is_refused_and_can_still_be_saved(tmp_path):
    fit = Drift(3, learner=SVR()).fit(two_arms((0.4, 0.4, 0.4), n_people=100).trial())
    fit.save(tmp_path / "model.drift")
    for one in (fit, load(tmp_path / "model.drift")):
        with pytest.raises(DriftError, match="'linear' or 'dr'"):
            one.tree()


@given(st.floats(-1e9, 1e9), st.floats(1e-6, 1e6))
def test_a_round_value_lies_in_its_stretch(low, width):
    assert low <= roundest(low, low + width) < low + width


def test_thresholds_part_every_two_of_a_few_values_and_are_round_among_many():
    assert round_cuts(np.array([0.0, 1, 1, 2, 4])) == [0, 1, 3]
    cuts = round_cuts(np.random.default_rng(0).lognormal(5, 1, 2000))
    assert len(cuts) == 20
    assert all(cut == round(cut) for cut in cuts)


def test_the_tree_imports_nothing_heavy():
    heavy = "{'numba', 'scipy', 'sklearn', 'matplotlib'}"
    code = f"import sys, drift_nb.model.tree; sys.exit(bool({heavy} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
