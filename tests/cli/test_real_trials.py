"""What BayesDrift must say of three real trials, from the command line."""

import shlex

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.stats import fisher_exact, norm

from drift_nb import load
from drift_nb.data.examples import load_bouldering, load_caffeine

TRAINING_ITEMS = (
    "lost_track_details_post,misplaced_items_post,lost_concentration_post,remembered_names_post,"
    "felt_creative_post,good_concentration_post,felt_anxious_post,in_bad_mood_post,felt_sad_post"
)


def fit_study(drift, root, study, frame, factors):
    """Run a study of the site with BayesDrift."""
    frame.to_csv("real.csv", index=False)
    settings = f"--settings {shlex.quote(str(root / 'settings.ini'))} --study {study}"
    assert drift(f"fit real.csv {settings} --method bayes --factors {factors} --refits 0")[0] == 0
    return pd.read_csv("results/effects.csv"), load("results/model.drift")


def test_cognitive_training_is_recommended_to_nearly_everyone(drift, real_file):
    status, _, _ = drift(
        f"fit {shlex.quote(str(real_file('cognitive_training.csv')))} --method bayes "
        "--treatment group --treated lumosity --control crosswords "
        f"--items {TRAINING_ITEMS}:higher --covariates age_round,rwc_ave_pre,GI_1"
    )
    assert status == 0
    effects = pd.read_csv("results/effects.csv")
    assert len(effects) == 5045
    assert (effects[["recommended", "advice"]] == "lumosity").mean().min() >= 0.98


def test_caffeine_is_a_trade_off_that_priorities_settle(drift, root, real_file):
    real_file("msqR.rda")
    effects, fit = fit_study(drift, root, "caffeine", load_caffeine(), "auto")
    assert (effects["advice"] == "trade-off").mean() > 0.5
    for item, arm in {"sleepy": "caffeine", "tense": "placebo"}.items():
        (domain,) = (name for name in fit.domain_names if item in name)
        assert (fit.advice("real.csv", {domain: 1}) == arm).mean() > 0.5


@pytest.mark.parametrize("factors", [3, "auto"])
def test_bouldering_gets_no_more_confidence_than_its_data_give(drift, root, real_file, factors):
    real_file("bouldering.sav")
    frame = load_bouldering()
    effects, fit = fit_study(drift, root, "bouldering", frame, factors)
    assert not fit.moderators()["matters"].any()
    averages = fit.average_differences()
    assert (averages["lower"] * averages["upper"] < 0).all()

    # Under a flat prior, the trailing arm is better with probability about half the p-value.
    p_value = fisher_exact(pd.crosstab(frame["arm"], frame["madrs_response"])).pvalue
    assert 0.5 < fit.probability("real.csv")["madrs_response"].mean() < 1 - p_value / 2
    assert fit.probability("real.csv")["madrs_response"].between(0.05, 0.95).all()

    # An arm is advised for no more patients than least squares on the GEO would single out.
    scales = {name: frame.filter(regex=f"^t0{name}").mean(axis=1) for name in ("phq", "gad", "scl")}
    design = sm.add_constant(frame[["madrs_t0"]].assign(**scales))
    bpt, cbt = (
        sm.OLS(frame["madrs_response"][own], design[own], missing="drop")
        .fit(cov_type="HC3")
        .get_prediction(design)
        for own in (frame["arm"] == "BPT", frame["arm"] == "CBT")
    )
    z = (bpt.predicted_mean - cbt.predicted_mean) / np.hypot(bpt.se_mean, cbt.se_mean)
    assert (effects["advice"] != "unclear").sum() <= (np.abs(z) >= norm.ppf(0.9)).sum()
