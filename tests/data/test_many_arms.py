import numpy as np
import pandas as pd
import pytest

from drift_nb import DriftError, read_trial
from drift_nb.cli.syntax import parse_analysis

ROLES = {"treatment": "arm", "control": "placebo", "items": {"q*": "lower"}}


@pytest.fixture
def doses():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.integers(0, 4, (120, 3)), columns=["q1", "q2", "q3"])
    return frame.assign(arm=["placebo", "low", "high", "wait"] * 30, p=rng.uniform(0.1, 0.3, 120))


def test_arms_are_kept_apart_and_treated_pools_them(doses):
    apart = read_trial(doses, **ROLES, arms=["high", "low"])
    assert (apart.arms, apart.arm[:4].tolist()) == (("placebo", "high", "low"), [0, 2, 1, -1])
    pooled = read_trial(doses, **ROLES, treated=["high", "low"])
    assert (pooled.arms, pooled.arm[:4].tolist()) == (("placebo", "high + low"), [0, 1, 1, -1])
    assert read_trial(doses, **ROLES, arms="low").arms == ("placebo", "low")


def test_propensities_are_conditional_on_the_arms_analysed(doses):
    flags = ROLES | {"items": "q*:lower", "propensity": "high:p,placebo:0.2,low:0.2"}
    trial = read_trial(doses, **parse_analysis(flags | {"arms": "low,high"}).trial)
    shares = np.c_[np.full((120, 2), 0.2), doses["p"]]
    np.testing.assert_allclose(trial.propensity, shares / shares.sum(axis=1, keepdims=True))
    for treated, share in [("low", 0.5), ("low,high", 1 - 0.2 / shares.sum(axis=1))]:
        trial = read_trial(doses, **parse_analysis(flags | {"treated": treated}).trial)
        np.testing.assert_allclose(trial.propensity, share)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"treated": "low"}, "not both"),
        ({"arms": None}, "holds 'high', 'low', 'placebo', 'wait'"),
        ({"arms": ["low", "LOW"]}, "named twice"),
        ({"arms": ["low", "placebo"]}, "both treated and control"),
        ({"arms": list(range(10))}, "limit is 10"),
        ({"propensity": 0.3}, "for each arm"),
        ({"propensity": {"low": 0.3, "high": 0.3}}, "the control too"),
        ({"propensity": {"low": 0.3, "high": 0.3, "placebo": 0.5}}, "add up to 1.1"),
    ],
)
def test_unclear_arms_are_refused(doses, options, message):
    with pytest.raises(DriftError, match=message):
        read_trial(doses, **ROLES | {"arms": ["low", "high"]} | options)


def test_an_arm_may_be_called_na(doses):
    trial = read_trial(doses.replace({"low": "NA"}), **ROLES, arms=["NA", "high"])
    assert trial.arm[:4].tolist() == [0, 1, 2, -1]
