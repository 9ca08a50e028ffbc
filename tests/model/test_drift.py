import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drift_nb import Drift, DriftError, compare, read_trial
from drift_nb.measurement.losses import AdjacentCategory
from drift_nb.simulation.simulator import Design, simulate

SIMULATED = simulate(Design(n_people=200, n_items=12, n_categories=4), np.random.default_rng(0))
FRAME, ROLES = SIMULATED.frame, SIMULATED.trial().roles


def fitted(frame=FRAME, roles=None, **options):
    return Drift(**{"n_factors": 2} | options).fit(read_trial(frame, **ROLES | (roles or {})))


def messages(fit):
    return " ".join(note.message for note in fit.notes)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"roles": {"treatment": "arms"}}, "Did you mean 'arm'"),
        ({"roles": {"treated": "drug"}}, "'drug'"),
        ({"roles": {"items": ["y*"]}}, "lower"),
        ({"frame": FRAME[FRAME["arm"] == "control"]}, "'treated'"),
        ({"frame": FRAME.assign(geo=1)}, "'geo' is constant"),
        ({"n_factors": 12}, "Too many factors"),
        ({"n_factors": 0}, "`n_factors` must be"),
        ({"measurement": "irt"}, "'cjmle', 'marginal'"),
        ({"radius": float("nan")}, "`radius` must be"),
    ],
)
def test_bad_input_is_refused_with_its_cause(arguments, cause):
    with pytest.raises(DriftError, match=cause):
        fitted(**arguments)


def test_a_geo_that_the_factors_separate_is_refused_with_its_cause():
    separated = fitted().estimate.measured.factors.scores[:, 0] > 0
    with pytest.raises(DriftError, match="separat"):
        fitted(FRAME.assign(geo=separated))


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        ({"radius": 1.0}, "reaches the null loss"),
        ({"roles": {"covariates": []}, "n_factors": 3}, "more covariates"),
    ],
)
def test_no_rule_recommends_no_arm_and_says_why(arguments, remedy):
    fit = fitted(**arguments)
    assert not fit.effect(FRAME).any()
    assert not fit.score(FRAME).any()
    assert fit.recommend(FRAME).isna().all()
    assert remedy in fit.summary().findings[0]


def test_the_named_remedies_restore_a_rule():
    bare = {"roles": {"covariates": []}, "n_factors": 3}
    limit = fitted(**bare).description.largest_radius
    assert fitted(**bare, radius=0.99 * limit).recommend(FRAME).notna().all()
    assert fitted(**bare, radius=1.01 * limit).recommend(FRAME).isna().all()
    assert fitted(**bare, ridge=0.1).recommend(FRAME).notna().all()


def test_answers_follow_the_index_and_ignore_the_order_of_columns():
    fit, asked = fitted(), FRAME.iloc[[5, 3, 3], ::-1].set_axis(["e", "c", "c"])
    for method in (fit.effect, fit.score, fit.recommend, fit.domain_effects, fit.robustness):
        assert method(asked).equals(method(FRAME.head(6)).iloc[[5, 3, 3]].set_axis(asked.index))


def test_the_score_has_unit_root_mean_square_and_the_sign_of_the_recommendation():
    fit = fitted()
    assert np.mean(fit.score(FRAME) ** 2) == pytest.approx(1)
    assert fit.recommend(FRAME).eq("treated").equals(fit.effect(FRAME) > 0)


def test_a_degenerate_joint_fit_points_to_bayes_drift():
    text = messages(fitted(n_factors=3))
    assert "BayesDrift" in text
    assert "marginal" not in text


def test_the_adjacent_category_loss_gives_much_the_same_rule():
    other = fitted(radius=0, losses={"ordinal": AdjacentCategory()})
    assert 0.95 < other.effect(FRAME).corr(fitted(radius=0).effect(FRAME)) < 1


def test_an_unchecked_fit_says_so_first_and_has_no_intervals():
    fit = fitted()
    assert "unchecked" in fit.summary().findings[0]
    with pytest.raises(DriftError, match="assess"):
        fit.effect_interval(FRAME)


def test_a_geo_known_in_one_arm_only_leaves_original_geo_without_a_rule():
    frame = FRAME.assign(geo=FRAME["geo"].where(FRAME["arm"] == "control"))
    trial = read_trial(frame, **ROLES, external={"y12": "higher"})
    comparison = compare(Drift(n_factors=2).fit(trial), trial)
    assert comparison.has_rule[["Original GEO", "DRIFT"]].tolist() == [False, True]
    assert any("observed in both arms" in note.message for note in comparison.notes)


def test_a_centre_that_separates_the_sample_gives_safe_bounds_on_the_effects():
    frame = FRAME.head(14)
    fit = fitted(frame, {"geo": None, "covariates": ["x1"]}, n_factors=4)
    ranges = fit.robustness(frame)
    on_centre = fit.comparators()["Factorized GEO"].effect(frame)
    assert np.isinf(ranges["greatest_effect"]).any()
    assert on_centre.between(ranges["least_effect"], ranges["greatest_effect"]).all()


@settings(max_examples=60)
@given(
    seed=st.integers(0, 1000),
    n_people=st.integers(12, 80),
    gaps=st.sampled_from([0, 0.1, 0.5]),
    n_factors=st.sampled_from([1, 2, 4, "auto"]),
    measurement=st.sampled_from(["cjmle", "marginal"]),
    learner=st.sampled_from(["linear", "dr"]),
    geo=st.sampled_from([None, "geo", "y1", "x4"]),
)
def test_a_small_ragged_trial_gives_finite_answers_or_a_drift_error(
    seed, n_people, gaps, n_factors, measurement, learner, geo
):
    rng = np.random.default_rng(seed)
    frame = FRAME.sample(n_people, random_state=rng).assign(site=rng.choice(list("aab"), n_people))
    frame = frame.mask(rng.random(frame.shape) < gaps).assign(arm=frame["arm"], y2=0)
    roles = {"geo": geo and {geo: "higher"}, "covariates": ["x1", "x2", "site"]}
    try:
        fit = fitted(frame, roles, n_factors=n_factors, measurement=measurement, learner=learner)
    except DriftError:
        return
    assert all(np.isfinite(rule.score(frame)).all() for rule in [fit, *fit.comparators().values()])
    assert fit.robustness(frame.head(3)).notna().all(axis=None)
    json.dumps(fit.summary().to_dict(), allow_nan=False)
