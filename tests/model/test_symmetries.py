"""What must not change a rule, and the one thing that must flip it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from drift_nb import BayesDrift, Drift, read_trial

VARIANTS = {
    "cjmle": (Drift(4), True),
    "marginal": (Drift(4, measurement="marginal"), True),
    "cjmle without a GEO": (Drift(4), False),
    "marginal without a GEO": (Drift(4, measurement="marginal"), False),
    "dr": (Drift(4, learner="dr"), True),
    "bayes": (BayesDrift(4), True),
    "bayes without a GEO": (BayesDrift(4), False),
    "bayes with dr": (BayesDrift(4, learner="dr"), True),
}


@pytest.fixture(scope="module", params=VARIANTS)
def scores(request, embarc):
    """The scores of the simulated trial's people, after changing its table or its roles."""
    method, has_geo = VARIANTS[request.param]
    roles = embarc.trial().roles | ({} if has_geo else {"geo": None})

    def after(frame=embarc.frame, **changes):
        fit = method.fit(read_trial(frame, **roles | changes))
        return fit.score(frame).sort_index()

    after.unchanged, after.roles = after(), roles
    assert after.unchanged.std() > 0.1
    return after


def same(first, second):
    assert_allclose(first, second, atol=0.01)


def test_swapping_the_arms_flips_the_sign_and_nothing_else(scores):
    same(scores(treated="placebo", control="drug"), -scores.unchanged)


def test_the_order_of_rows_does_not_matter(scores, embarc):
    same(scores(embarc.frame.sample(frac=1, random_state=0)), scores.unchanged)


def test_the_order_of_items_does_not_matter(scores, embarc):
    same(scores(embarc.frame.iloc[:, ::-1]), scores.unchanged)


def test_reverse_keying_an_item_with_its_direction_does_not_matter(scores, embarc):
    item = embarc.trial().items.names[2]
    columns = [item, item.replace("hamd", "baseline")]
    frame = embarc.frame.assign(**{name: 4 - embarc.frame[name] for name in columns})
    same(scores(frame, items={"hamd_*": "lower", item: "higher"}), scores.unchanged)


def test_reverse_keying_the_geo_with_its_direction_does_not_matter(scores, embarc):
    frame = embarc.frame.assign(cgi_response=1 - embarc.frame["cgi_response"])
    same(scores(frame, geo=scores.roles["geo"] and {"cgi_response": "lower"}), scores.unchanged)


def test_the_unit_of_a_covariate_does_not_matter(scores, embarc):
    same(scores(embarc.frame.assign(age=5000 - 365.25 * embarc.frame["age"])), scores.unchanged)


@pytest.mark.parametrize(
    "method",
    [Drift(2), Drift(2, measurement="marginal"), BayesDrift(2)],
    ids=["cjmle", "marginal", "bayes"],
)
@pytest.mark.parametrize("has_geo", [True, False])
@pytest.mark.parametrize("keying", ["higher", "lower", "mixed"])
@pytest.mark.parametrize("better", ["drug", "placebo"])
def test_an_arm_that_is_better_for_everyone_is_recommended(method, has_geo, keying, better):
    rng = np.random.default_rng(0)
    x, arm = rng.uniform(-1, 1, (400, 2)), rng.choice(["drug", "placebo"], 400)
    factors = (arm == better)[:, None] * (1.5 + 0.4 * x) + rng.normal(size=(400, 2)) - 0.75
    predictors = np.column_stack([np.repeat(1.5 * factors, 8, axis=1), factors.sum(axis=1)])
    health = np.digitize(predictors + rng.logistic(size=(400, 17)), [-2, 0, 2])
    lower = {"higher": [False], "lower": [True], "mixed": [True, False]}[keying]
    lower, names = np.resize(lower, 17), [*(f"q{item}" for item in range(16)), "rating"]
    frame = pd.DataFrame(np.where(lower, 3 - health, health), columns=names)
    frame = frame.assign(arm=arm, x1=x[:, 0], x2=x[:, 1])
    items = dict(zip(names, np.where(lower, "lower", "higher").tolist(), strict=True))
    geo = {"rating": items.pop("rating")}
    arms = {"treatment": "arm", "treated": "drug", "control": "placebo"}
    trial = read_trial(frame, **arms, items=items, geo=geo if has_geo else None, covariates="x*")
    fit = method.fit(trial)
    for rule in (fit, *fit.comparators().values()):
        assert set(rule.recommend(frame)) == {better}, rule.name


@pytest.mark.parametrize("measurement", ["cjmle", "marginal"])
def test_radius_zero_is_factorized_geo(embarc, measurement):
    trial = embarc.trial()
    comparator = Drift(4, measurement=measurement).fit(trial).comparators()["Factorized GEO"]
    at_zero = Drift(4, radius=0, measurement=measurement).fit(trial)
    assert_allclose(at_zero.effect(trial), comparator.effect(trial), atol=1e-9)


def test_marginal_baseline_scores_never_depend_on_the_arm_or_the_outcomes(embarc):
    trial = embarc.trial()
    later = ["arm", *trial.items.names, *trial.geo.names, *trial.auxiliary.names]
    other = embarc.frame.copy()
    other[later] = embarc.frame[later].sample(frac=1, random_state=0).set_axis(other.index)
    first, second = (
        Drift(4, measurement="marginal").fit(read_trial(frame, **trial.roles)).rule.baseline
        for frame in (embarc.frame, other)
    )
    answers = trial.patients.baseline
    assert np.array_equal(first.scores(answers), second.scores(answers))
