"""BayesDrift on every kind of trial that the paper's estimator reads."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge

from drift_nb import BayesDrift, Drift, DriftError, load
from drift_nb.effects.doubly_robust import DoublyRobust
from drift_nb.simulation.clinical import Clinic, simulate_clinic

HELPS_ALL = np.array([[0.8, 0.7, 0.6], [0, 0, 0], [0, 0, 0], [0, 0, 0]])
MODERATED = np.array([[0.0, 0, 0], [0, 0, 0], [0.6, 0.6, 0.6], [0, 0, 0]])
TRADE_OFF = np.array([[0.8, 0.2, -0.6], [0, 0, 0]])


def draw(effects, seed=0, **changes):
    return simulate_clinic(
        Clinic(effects, **{"n_people": 500} | changes), np.random.default_rng(seed)
    )


@pytest.fixture(scope="module")
def helped():
    return draw(HELPS_ALL)


@pytest.fixture(scope="module")
def moderated():
    drawn = draw(MODERATED, n_people=800)
    return drawn, BayesDrift(3).fit(drawn.trial())


@pytest.fixture(scope="module")
def torn():
    drawn = draw(TRADE_OFF)
    return drawn, BayesDrift(3).fit(drawn.trial())


def altered(drawn, frame=None, **roles):
    return replace(drawn, frame=drawn.frame if frame is None else frame).trial(**roles)


def with_gaps(frame):
    answers = frame.filter(regex="^(y|geo|x1)")
    return frame.assign(**answers.mask(np.random.default_rng(0).random(answers.shape) < 0.2))


def with_mixed_items(frame):
    noise = np.random.default_rng(0).normal(size=(3, len(frame)))
    return frame.assign(
        y1=frame["y1"] > 1,
        y7=10 * frame["y7"] + noise[0],
        y13=frame["y13"] + noise[1],
        geo=frame["geo"] + noise[2] / 3,
    )


READINGS = {
    "plain": lambda d: d.trial(),
    "no GEO": lambda d: d.trial(geo=None),
    "no covariates": lambda d: d.trial(covariates=[]),
    "fewer covariates than factors": lambda d: d.trial(covariates=["x1"]),
    "missing answers": lambda d: altered(d, with_gaps(d.frame)),
    "mixed item types": lambda d: altered(d, with_mixed_items(d.frame)),
    "binary GEO": lambda d: altered(d, d.frame.assign(geo=d.frame["geo"] > 2)),
    "auxiliary": lambda d: d.trial(auxiliary=["y1", "y7"]),
    "sites": lambda d: altered(d, d.frame.assign(cluster=d.frame.index % 25)),
    "known propensity": lambda d: d.trial(propensity=0.5),
}


@pytest.mark.parametrize("learner", ["linear", "dr"])
@pytest.mark.parametrize("reading", READINGS)
def test_an_arm_that_helps_everyone_is_recommended_and_advised(helped, reading, learner):
    trial = READINGS[reading](helped)
    fit = BayesDrift(3, learner=learner).fit(trial)
    assert (fit.recommend(trial) == "treated").all()
    assert (fit.advice(trial) == "treated").mean() > 0.95
    assert fit.probability(trial).to_numpy().mean() > 0.95
    assert (fit.average_differences()["lower"] > 0).all()


def test_the_moderator_is_found_and_splits_the_advice(moderated):
    drawn, fit = moderated
    assert fit.moderators()["matters"].to_dict() == {"x1": False, "x2": True, "x3": False}
    patients = pd.DataFrame({"x1": 0.0, "x2": [-1.5, 1.5], "x3": 0.0}, ["low", "high"])
    assert fit.advice(patients).to_dict() == {"low": "control", "high": "treated"}
    assert (fit.advice(drawn.frame)[drawn.frame["x2"].abs() < 0.1] == "unclear").mean() > 0.5
    interval = fit.effect_interval(patients)
    assert interval["upper"]["low"] < 0 < interval["lower"]["high"]
    assert fit.effect(patients).between(interval["lower"], interval["upper"]).all()


@pytest.mark.parametrize("case", ["moderated", "torn"])
def test_the_advice_is_what_the_probabilities_say(request, case):
    drawn, fit = request.getfixturevalue(case)
    chances = fit.probability(drawn.frame)
    assert list(chances) == ["geo", *drawn.trial().items.names, *fit.domain_names]
    measured, arm = chances.drop(columns=list(fit.domain_names)), fit.recommend(drawn.frame)
    conflict = (measured >= 0.9).any(axis=1) & (measured <= 0.1).any(axis=1)
    sure = np.where(arm == "treated", chances["geo"] >= 0.9, chances["geo"] <= 0.1)
    expected = np.where(conflict, "trade-off", np.where(sure, arm, "unclear"))
    assert fit.advice(drawn.frame).tolist() == expected.tolist()


def test_priorities_settle_a_trade_off_and_are_checked(torn):
    drawn, fit = torn
    fit = fit.named(["one", "two", "three"])
    leading = [int(domain.items[0][1:]) for domain in fit.description.domains]
    helps, harms = fit.domain_names[np.argmin(leading)], fit.domain_names[np.argmax(leading)]
    table = fit.advice_details(drawn.frame)
    assert (table["advice"] == "trade-off").all()
    assert table["favours_treated"].str.contains(helps).all()
    assert table["favours_control"].mode().item() == harms
    typical = drawn.frame[drawn.frame["x1"].abs() < 2]
    assert (fit.advice(typical, {helps: 3, harms: 1}) == "treated").all()
    is_harmed = fit.probability(typical)[harms] <= 0.1
    by_number = fit.advice(typical, {int(np.argmax(leading)) + 1: 1})
    assert by_number.tolist() == np.where(is_harmed, "control", "trade-off").tolist()
    assert is_harmed.mean() > 0.9
    for wrong in ({"sleep": 1}, {helps: -1}, [0, 0, 0], [1, 2], {helps: "much"}, "abc"):
        with pytest.raises(DriftError, match="riorities"):
            fit.advice(drawn.frame, wrong)


def test_a_trade_off_names_only_outcomes_that_are_sure_of_their_arm():
    drawn = draw(np.array([[0.6, 0.1, -0.25], [0.3, 0.3, 0.3]]))
    fit = BayesDrift(3).fit(drawn.trial())
    table, chances = fit.advice_details(drawn.frame), fit.probability(drawn.frame)
    named = set()
    for arm, own in {"treated": chances, "control": 1 - chances}.items():
        for row, text in table.loc[table["advice"] == "trade-off", f"favours_{arm}"].items():
            assert own.loc[row, text.split("; ")].min() > 0.8999
            named |= set(text.split("; "))
    assert named & set(fit.domain_names)
    assert named - set(fit.domain_names)


def test_differences_are_benefits_whichever_way_a_scale_runs(moderated):
    drawn, fit = moderated
    turned = drawn.frame.assign(y1=3 - drawn.frame["y1"], geo=-2 * drawn.frame["geo"])
    other = BayesDrift(3).fit(
        altered(drawn, turned, items={"y*": "higher", "y1": "lower"}, geo={"geo": "lower"})
    )
    ours, theirs = (one.differences(drawn.frame.head(20)) for one in (fit, other))
    assert_allclose(
        theirs["difference"], ours["difference"] * np.where(ours["role"] == "geo", 2, 1), atol=0.01
    )
    by_role = ours.loc[0].groupby("role")["difference"].sum()
    assert_allclose(by_role["total"], by_role["item"], rtol=0.02)


def test_differences_approach_the_true_points_in_a_large_trial():
    drawn = draw(MODERATED, n_people=8000)
    table = BayesDrift(3).fit(drawn.trial()).differences(drawn.frame.head(200), roles=["total"])
    truth = drawn.true_points()[:200, 1, :-1].sum(axis=1)
    assert np.sqrt(np.mean((table["difference"] - truth) ** 2)) < 0.1 * truth.std()


def test_the_order_of_the_covariates_changes_no_draw(moderated):
    drawn, fit = moderated
    other = BayesDrift(3).fit(drawn.trial(covariates=["x3", "x1", "x2"]))
    assert_allclose(other.probability(drawn.frame), fit.probability(drawn.frame), atol=0.005)


def test_swapping_the_arms_mirrors_the_probabilities(moderated):
    drawn, fit = moderated
    other = BayesDrift(3).fit(drawn.trial(treated="control", control="treated"))
    assert_allclose(1 - other.probability(drawn.frame), fit.probability(drawn.frame), atol=0.005)


def test_opposed_and_weak_items_are_named(helped):
    frame = helped.frame.assign(
        y3=3 - helped.frame["y3"], y9=np.random.default_rng(0).integers(4, size=500)
    )
    notes = {note.topic: note.message for note in BayesDrift(3).fit(altered(helped, frame)).notes}
    assert "'y3'." in notes["opposed items"]
    assert "'y9'." in notes["weak items"]
    assert not {"opposed items", "weak items"} & {
        n.topic for n in BayesDrift(3).fit(helped.trial()).notes
    }


@pytest.mark.parametrize(
    "method", [BayesDrift(3), Drift(3, measurement="marginal")], ids=["bayes", "marginal"]
)
def test_known_propensities_remove_the_confounding_of_sites(method):
    drawn, rng = draw(np.zeros((1, 3)), n_people=3000), np.random.default_rng(1)
    health = drawn.factors.sum(axis=1)
    chance = np.where(health + rng.normal(size=3000) > 0, 0.8, 0.2)
    frame = drawn.frame.assign(
        arm=np.where(rng.random(3000) < chance, "treated", "control"), chance=chance
    )
    naive, weighted = (
        method.fit(altered(drawn, frame, propensity=p)).domain_effects(frame.head(1))
        for p in (None, "chance")
    )
    assert naive.to_numpy().min() > 0.5
    assert weighted.abs().to_numpy().max() < 0.12


def test_confounded_data_get_no_arm_unless_the_analysis_allows_for_it():
    trial = draw(HELPS_ALL, confounding=1.2).trial()
    assert set(BayesDrift(3).fit(trial).advice(trial)) == {"unclear"}
    assert (BayesDrift(3, learner="dr").fit(trial).advice(trial) == "treated").mean() > 0.8


def test_an_arm_in_one_cluster_is_refused(helped):
    trial = altered(helped, helped.frame.assign(cluster=helped.frame["arm"]))
    with pytest.raises(DriftError, match="single cluster"):
        BayesDrift(3).fit(trial)
    assert Drift(3).fit(trial).rule.posterior is None


@pytest.mark.parametrize("learner", [Ridge(), DoublyRobust(final_model=Ridge())])
def test_a_learner_without_a_posterior_is_refused(helped, learner):
    with pytest.raises(DriftError, match="needs a posterior"):
        BayesDrift(learner=learner)
    with pytest.raises(DriftError, match="needs draws"):
        Drift(3, learner=learner).fit(helped.trial()).probability(helped.frame)


@pytest.mark.parametrize("reach", [-1, 90, "wide", True, float("nan")])
def test_an_impossible_reach_is_refused(reach):
    with pytest.raises(DriftError, match="`reach`"):
        BayesDrift(reach=reach)


def test_a_loaded_model_answers_exactly_as_before(embarc, tmp_path):
    fit = BayesDrift(4).fit(embarc.trial()).named(["a", "b", "c", "d"])
    fit.save(tmp_path / "model.drift")
    loaded = load(tmp_path / "model.drift")
    for name in [
        "effect",
        "advice_details",
        "probability",
        "differences",
        "effect_interval",
        "agreement",
    ]:
        assert getattr(loaded, name)(embarc.frame).equals(getattr(fit, name)(embarc.frame))
    assert loaded.moderators().equals(fit.moderators())
    assert {f"baseline health in {name}" for name in "abcd"} & set(loaded.term_names)


def test_no_rows_give_empty_answers(moderated):
    drawn, fit = moderated
    nobody = drawn.trial().take(np.zeros(800, bool))
    for name in [
        "recommend",
        "advice_details",
        "probability",
        "differences",
        "effect_interval",
        "agreement",
    ]:
        assert len(getattr(fit, name)(nobody)) == 0


def test_the_papers_fit_warns_when_it_misdirects_and_is_unchecked():
    trial = draw(np.pad(HELPS_ALL, [(0, 3), (0, 0)])).trial()
    fit = Drift(3).fit(trial)
    on_items = fit.domain_effects(trial) @ fit.estimate.problem.loadings.T
    count = ((fit.recommend(trial) == "control") & (on_items > 0).all(axis=1)).sum()
    (warning,) = (note.message for note in fit.notes if note.topic == "contradiction")
    assert warning.startswith(f"For {count} of 500 people")
    assert "BayesDrift" in warning
    assert set(fit.advice(trial)) == {"unchecked"}
