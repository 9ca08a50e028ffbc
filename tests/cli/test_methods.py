import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from drift_nb import BayesDrift, load, read_trial

ROLES = "--treatment arm --control placebo --items hamd_*:lower --covariates age,sex,flanker"
FIT = f"fit trial.csv {ROLES} --treated drug --factors 2"


def test_the_bayesian_flags_reach_the_estimator_and_predict_counts_its_advice(drift, embarc):
    assert drift(f"{FIT} --method bayes --reach 60 --domain-names mood,body --id id")[0] == 0
    fit = load("results/model.drift")
    roles = {key: value for key, value in fit.description.roles.items() if value}
    expected = BayesDrift(2, reach=60).fit(read_trial("trial.csv", **roles))
    np.testing.assert_allclose(fit.effect(embarc.frame), expected.effect(embarc.frame))
    assert (fit.name, fit.domain_names) == ("BayesDrift", ("mood", "body"))

    status, output, _ = drift("predict results/model.drift trial.csv")
    assert status == 0
    for advice, count in expected.advice(embarc.frame).value_counts().items():
        assert f"{advice} for {count}" in output.splitlines()[0]

    assert drift("predict results/model.drift trial.csv --where id=simulated-001 --report")[0] == 0
    assert "Patient simulated-001" in Path("patient.html").read_text("utf-8")
    two = "--where id=simulated-002,simulated-005"
    assert drift(f"predict results/model.drift trial.csv --report p/a.html {two}")[0] == 0
    assert "Patient simulated-005" in Path("p/a-2.html").read_text("utf-8")
    for flags, cause in [
        ("--report", "at most 100"),
        ("--report effects.csv", "Name two files"),
        ("--priorities sleep:1", "the domains are 'mood', 'body'"),
        ("--priorities mood:much", "Cannot read `--priorities`"),
    ]:
        status, _, errors = drift(f"predict results/model.drift trial.csv {flags}")
        assert (status, cause in errors) == (2, True)


def test_priorities_settle_a_trade_off_in_the_direction_asked_for(drift):
    rng, treated = np.random.default_rng(0), np.arange(400) % 2
    domains = rng.normal(size=(400, 2)) + np.outer(treated, [1, -1])
    answers = np.digitize(np.repeat(domains, 4, axis=1) + rng.normal(0, 0.6, (400, 8)), [-1, 0, 1])
    frame = pd.DataFrame(answers, columns=[f"{scale}{j}" for scale in "ab" for j in range(4)])
    frame.assign(arm=treated).to_csv("trial.csv", index=False)
    roles = {
        "treatment": "arm",
        "treated": 1,
        "control": 0,
        "items": dict.fromkeys(frame, "higher"),
    }
    fit = BayesDrift(2, reach=60).fit(read_trial("trial.csv", **roles))
    helped = int(fit.domain_effects(frame[:1]).iloc[0].argmax())
    fit.save("model.drift")
    for flags, advice in [("", "trade-off"), (f"{helped + 1}:1", "1"), (f"{2 - helped}:1", "0")]:
        drift("predict model.drift trial.csv" + f" --priorities {flags}" * bool(flags))
        assert set(pd.read_csv("effects.csv", dtype=str)["advice"]) == {advice}


def test_many_arms_and_the_warnings_of_the_fit_reach_a_prediction(drift, embarc):
    arm = embarc.frame["arm"].mask(embarc.frame.index % 3 == 0, "therapy")
    embarc.frame.assign(arm=arm).to_csv("trial.csv", index=False)
    flags = "--arms drug,therapy --factors 2 --items hamd_mood:higher"
    assert drift(f"fit trial.csv {ROLES} {flags}")[0] == 0
    assert json.loads(Path("results/summary.json").read_text())["control"] == "placebo"
    _, output, errors = drift("predict results/model.drift trial.csv")
    assert {"effect_drug", "effect_therapy"} <= set(pd.read_csv("effects.csv"))
    assert "unchecked for 168" in output
    assert "reverse-keyed: 'hamd_mood'" in " ".join(errors.split())


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--reach 20", "does not apply to the method 'paper'"),
        ("--method bayes --radius 0.1", "`--radius` does not apply"),
        ("--method bayes --ridge 1", "`--ridge` does not apply"),
        ("--method bayes --measurement cjmle", "`--measurement` does not apply"),
        ("--method bayes --reach 120", "below 90"),
        ("--method bayesian", "'paper' or 'bayes'"),
        ("--workers 0", "at least 1"),
        ("--domain-names mood --refits 500", "2"),
    ],
)
def test_an_option_that_does_not_fit_the_method_is_refused(drift, flags, cause):
    status, _, errors = drift(f"{FIT} {flags}")
    assert (status, cause in errors, "Checking" in errors) == (2, True, False)


def test_the_demo_shows_both_estimators_and_writes_the_one_asked_for(drift):
    status, output, _ = drift("demo --method paper --people 100")
    assert (status, load("drift-demo/model.drift").name) == (0, "DRIFT")
    assert output.index("BayesDrift (this package's)") < output.index("DRIFT (the paper's)")
    assert len(pd.read_csv("drift-demo/effects.csv")) == 100
    assert drift("demo --people 3")[0] == 2
