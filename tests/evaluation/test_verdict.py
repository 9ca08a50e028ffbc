from dataclasses import replace

import numpy as np
import pytest

from drift_nb import BayesDrift, Drift, assess, load
from drift_nb.evaluation.runner import Execution
from drift_nb.evaluation.tipping import tipping_points
from drift_nb.evaluation.verdict import count_confident, judge
from drift_nb.model.evidence import EffectTests
from drift_nb.model.value_table import ValueTable, simple_policies, simple_rule_names
from drift_nb.simulation.clinical import Clinic, simulate_clinic

HERE = Execution(workers=1, progress=False)
VARIES, CONSTANT = EffectTests(0.001, 0.001, 999), EffectTests(0.001, 0.5, 999)
SPLIT = 0.4 * (1 - np.eye(2))
ESTIMATORS = pytest.mark.parametrize("model", [Drift(2), BayesDrift(2)], ids=["paper", "bayes"])
SMALL = Clinic(np.zeros((2, 2)), n_people=200, items=(4, 4), geo=(1, 0.7))


def table(rule, by_arm, arms=("old", "new")):
    """Values on a GEO and items, in which the difference of two arms has a standard error of 1."""
    policies, width = simple_policies(len(arms)), len(rule)
    means = np.vstack([rule, policies @ np.array(by_arm)])
    errors = np.linalg.norm(policies[:, None] - np.vstack([9 * policies[:1], policies]), axis=2)
    errors = np.repeat(errors[:, :, None] / np.sqrt(2), width, axis=2)
    errors[:, 0] = 1
    outcomes = ("geo", *(f"y{item}" for item in range(1, width)))
    names = ("DRIFT", *simple_rule_names(arms)), outcomes, ("geo", *["item"] * (width - 1))
    ones = np.ones(width)
    return ValueTable(*names, ones, ones, means, errors[0], errors, 999, means[:, 0], arms)


def assessed(trial, model):
    return assess(model.fit(trial), trial, 19, execution=HERE)


@pytest.mark.parametrize("n_outcomes", [2, 19, 100])
@pytest.mark.parametrize("z", [-2.1, -3.0])
def test_more_items_hide_no_harm(n_outcomes, z):
    new = np.pad([2.3, z], (0, n_outcomes - 2))
    verdict = judge(CONSTANT, table(new / 2, [0 * new, new]), SPLIT)
    assert (verdict.supports, verdict.harms) == ("nothing", ("y1",))
    assert "new did better on 'geo', but worse on 'y1'." in verdict.sentence
    assert judge(CONSTANT, table(new / 2, [0 * new, new.clip(-1.9)]), SPLIT).arm == "new"


def test_a_rule_behind_one_arm_needs_to_beat_it_on_something():
    arms = [[0, 0], [5, 0]]
    assert judge(VARIES, table([5.1, 0], arms), SPLIT).supports == "individual rule"
    assert judge(VARIES, table([4.9, 1], arms), SPLIT).arm == "new"
    for gain, supports in [(0, "one arm"), (3, "individual rule")]:
        verdict = judge(VARIES, table([2, gain], arms), SPLIT)
        assert verdict.supports == supports
        assert "clearly worse than giving everyone new on 'geo'" in verdict.sentence


def test_an_effect_that_varies_but_keeps_its_sign_is_no_individual_rule():
    utilities = np.tile(np.outer(np.linspace(0.1, 2, 50), [0, 1]), (19, 1, 1))
    confident = count_confident(utilities, np.ones(50, dtype=int))
    assert confident.tolist() == [[0, 0], [50, 0]]
    assert judge(VARIES, table([5.1], [[0], [5]]), confident / 50).arm == "new"


def test_an_arm_with_only_a_code_is_spoken_of():
    verdict = judge(CONSTANT, table([0], [[0], [5]], ("0", "1")), SPLIT)
    assert verdict.arm == "1"
    assert "favour arm 1," in verdict.sentence


def test_no_arm_wins_or_is_ruled_out_by_luck_among_five():
    rng, nobody = np.random.default_rng(0), np.zeros((5, 5))
    values = [table([0], rng.normal(size=(5, 1)) / np.sqrt(2), tuple("abcde")) for _ in range(400)]
    verdicts = [judge(CONSTANT, value, nobody) for value in values]
    assert np.mean([bool(verdict.arm or verdict.ruled_out) for verdict in verdicts]) < 0.065
    assert np.mean([np.ptp(value.means[1:-1]) > 1.96 for value in values]) > 0.2


def test_two_good_doses_rule_out_placebo_and_leave_the_choice_open():
    value = table([4], [[0], [5], [5.5]], ("placebo", "low", "high"))
    verdict = judge(CONSTANT, value, np.zeros((3, 3)))
    assert (verdict.supports, verdict.ruled_out) == ("nothing", ("placebo",))


def test_ruling_an_arm_out_counts_as_a_change_of_conclusion():
    value = table([0], [[0], [0], [0]], ("placebo", "low", "high"))
    exposures = 2 * np.vstack([np.full(3, 1 / 3), simple_policies(3)]).T[:, :, None]
    (point,) = tipping_points(
        value, exposures, [9, 0, 0], lambda shifted: judge(CONSTANT, shifted, np.zeros((3, 3)))
    )
    assert (point.shift, point.becomes) == (1.2, "any arm but placebo")  # z = 2.4 for six pairs


@pytest.mark.parametrize("seed", range(4))
def test_a_drug_that_helps_everyone_on_everything_is_never_withheld(seed):
    effects = np.array([[0.6, 1.2], [0.4, 0]])  # 0.2 or 1.0 on the first domain
    clinic = Clinic(effects, 600, (8, 8), geo=(1, 0.1), step=True)
    drawn = simulate_clinic(clinic, np.random.default_rng(seed))
    drawn.frame["x1"] = 1 * (drawn.frame["x1"] > 0)
    verdict = assessed(drawn.trial(), Drift(2)).evidence.verdict
    assert (verdict.supports, verdict.arm) == ("one arm", "treated")


@ESTIMATORS
def test_confounded_data_get_no_verdict_unless_the_analysis_allows_for_it(model):
    drawn = simulate_clinic(replace(SMALL, confounding=1.2), np.random.default_rng(0))
    verdict = assessed(drawn.trial(), model).evidence.verdict
    assert (verdict.withheld, verdict.supports) == (True, "nothing")
    assert "'x1'" in verdict.sentence
    drawn.frame["chance"] = drawn.chances[:, 1]
    assert not assessed(drawn.trial(propensity="chance"), model).evidence.verdict.withheld
    verdict = assessed(drawn.trial(), replace(model, learner="dr")).evidence.verdict
    assert not verdict.withheld
    assert "swayed the choice" in verdict.sentence


@ESTIMATORS
@pytest.mark.parametrize("n_groups", [2, 4])
def test_groups_against_single_controls_are_counted_by_arm(model, n_groups, tmp_path):
    drawn = simulate_clinic(SMALL, np.random.default_rng(0))
    people, treated = np.arange(200), drawn.frame["arm"] == "treated"
    drawn.frame["cluster"] = np.where(treated, treated.cumsum() % n_groups, 10 + people)
    assessed(drawn.trial(), model).save(tmp_path / "model.drift")
    evidence = load(tmp_path / "model.drift").evidence
    assert evidence.clusters == (200 - treated.sum(), n_groups)
    assert n_groups - 1.1 < evidence.value.degrees_of_freedom < n_groups - 0.5
    assert f"only {n_groups} clusters in treated" in evidence.notes[0].message
    assert evidence.tests.permutations == 0
    assert (evidence.tests.any_effect is None) == (n_groups == 2)
    assert ("No valid test" in evidence.verdict.sentence) == (n_groups == 2)


@ESTIMATORS
def test_the_tipping_point_is_where_the_drugs_lead_runs_out(model, tmp_path):
    clinic = replace(SMALL, effects=np.array([[0.8, 0.8], [0, 0]]), n_people=400)
    drawn = simulate_clinic(clinic, np.random.default_rng(0))
    drawn.frame.loc[:119, "y1":"geo"] = np.nan
    assessed(drawn.trial(), model).save(tmp_path / "model.drift")
    evidence = load(tmp_path / "model.drift").evidence
    control, treated = evidence.tipping_points
    share = treated.n_missing / np.sum(drawn.frame["arm"] == "treated")
    lead = evidence.value.against("Treat everyone", "Treat no one", level=0.975)
    exact = lead.loc[["geo", "item average"], "lower"].max() / share
    assert exact <= treated.shift < exact + 0.05
    assert control.shift is None
    assert evidence.verdict.sentence.endswith(treated.sentence)


@ESTIMATORS
@pytest.mark.parametrize("unlike", ["as allocated", "as analysed"])
def test_unlike_arms_get_no_advice_in_any_output(model, unlike):
    clinic = replace(SMALL, effects=np.array([[0.9, 0.9], [0, 0]]), n_people=900)
    drawn = simulate_clinic(clinic, np.random.default_rng(0))
    frame = drawn.frame
    lost = (frame["arm"] == "treated") & (frame.index % 3 > 0)
    if unlike == "as allocated":
        frame.loc[lost, "x1"] += 1
    else:
        lost &= frame["x1"] > 0
    frame.loc[lost, "y1":"geo"] = np.nan
    trial = drawn.trial()
    fit = assessed(trial, model)
    assert fit.evidence.verdict.withheld != fit.description.confounded
    assert "No arm is advised" in str(fit.summary())
    assert set(fit.advice(trial)) == {"unclear"}
    assert "Do not act on this tree" in " ".join(fit.tree().footnotes)
