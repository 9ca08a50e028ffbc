import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from drift_nb import read_trial
from drift_nb.evaluation.plain_results import plain_results

ROLES = {
    "control": "control",
    "items": {"after_*": "lower"},
    "covariates": ["age", "site"],
    "baseline_items": {"after_*": "before_*"},
}


@pytest.fixture(scope="module")
def stored(fixtures):
    return json.loads((fixtures / "sandwich.json").read_text())


@pytest.fixture
def frame(stored):
    return pd.DataFrame(stored["trial"])


def two_arms(frame, **changes):
    return read_trial(frame, **ROLES | {"treatment": "two", "treated": "drug"} | changes)


@pytest.mark.parametrize("number", range(6))
def test_differences_errors_and_intervals_are_those_of_r(stored, frame, number):
    case = stored["cases"][number]
    trial = two_arms(
        frame,
        propensity="chance" if case["weighted"] else None,
        cluster="ward" if case["clustered"] else None,
    )
    if case["arm"] == "three":
        arms = ("control", "drug", "high")
        trial = replace(trial, arms=arms, arm=frame["three"].map(arms.index).to_numpy())
    results = plain_results(trial).query("arm != 'control'")
    for outcome, expected in case["results"].items():
        own = results[results["outcome"] == outcome]
        assert_allclose(own[["difference", "error", "lower", "upper"]], expected, rtol=1e-9)


def test_means_are_shown_as_scored_and_a_contrary_item_is_reversed_in_the_total(frame):
    ends = frame["after_c"].min() + frame["after_c"].max()
    turned = frame.assign(after_c=ends - frame["after_c"], before_c=ends - frame["before_c"])
    mixed = two_arms(turned, items={"after_*": "lower", "after_c": "higher"})
    totals = frame.filter(like="after_").sum(axis=1, skipna=False).groupby(frame["two"]).mean()
    plain, reversed_ = (plain_results(trial, ["total"]) for trial in (two_arms(frame), mixed))
    assert_allclose(plain["mean"], totals)
    pd.testing.assert_frame_equal(plain, reversed_)


def test_a_binary_outcome_is_the_percentage_with_the_better_value(frame):
    frame["relapsed"] = np.where(frame["after_a"] > 8, 2, 1)
    trial = two_arms(frame, geo={"relapsed": "lower"}, covariates=[], baseline_items=None)
    results = plain_results(trial, ["geo"])
    well = 100 * (frame["relapsed"] == 1).groupby(frame["two"]).mean()
    assert_allclose(results["mean"], well)
    assert results["difference"][1] == pytest.approx(well["drug"] - well["control"])


def test_a_person_alone_at_a_level_changes_nothing(frame):
    north = frame.index[frame["site"] == "north"]
    alone = frame.assign(some=frame["after_a"].drop(north[:-1]), fewer=frame["after_a"].drop(north))
    results = plain_results(two_arms(alone, external={"some": "lower", "fewer": "lower"}))
    some, fewer = results.query("role == 'external' and arm == 'drug'")["error"]
    assert some == pytest.approx(fewer)


def test_what_cannot_be_estimated_is_left_blank(frame):
    treated = frame["two"] == "drug"
    frame["one_arm"], frame["few"] = frame["age"].where(treated), frame["after_a"][5:10]
    frame["ward"] = frame["ward"].where(~treated, 0)
    trial = two_arms(frame, external={"one_arm": "lower", "few": "lower"})
    results = plain_results(replace(trial, clusters=frame["ward"].to_numpy()))
    assert results.query("role == 'external'")["difference"].isna().all()
    assert results.query("role == 'total'")["difference"].notna().sum() == 1
    assert results["lower"].isna().all()
