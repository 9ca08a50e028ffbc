import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from drift_nb.data.simulated_embarc import simulate_embarc


@pytest.fixture(scope="module")
def large():
    return simulate_embarc(seed=1, n_people=8000)


def test_the_trial_has_the_shape_of_embarc():
    frame = simulate_embarc(seed=5).frame
    assert (len(frame), (frame["arm"] == "drug").sum()) == (168, 75)
    counts = {"hamd_": 17, "baseline_": 17, "cast_": 17, "fibser_": 3, "eeg_": 6}
    assert {prefix: frame.filter(like=prefix).shape[1] for prefix in counts} == counts
    assert frame["id"].is_unique
    assert frame["id"].str.startswith("simulated").all()


def test_a_seed_fixes_the_trial():
    pd.testing.assert_frame_equal(simulate_embarc(3).frame, simulate_embarc(3).frame)
    assert not simulate_embarc(3).frame.equals(simulate_embarc(4).frame)


def test_the_stated_loadings_are_the_log_odds_of_a_better_score(large):
    design = sm.add_constant(large.factors)
    for name, loadings in large.loadings.iterrows():
        scores = large.frame[name]
        better = scores == 1 if name == "cgi_response" else scores <= scores.median()
        fit = sm.Logit(better.astype(float), design).fit(disp=False)
        assert np.all(np.abs(fit.params[1:] - loadings) < 4.5 * fit.bse[1:]), name


def test_the_stated_effects_are_what_the_drug_adds(large):
    treated = large.frame["arm"] == "drug"
    for domain, effects in large.factor_effects.items():
        design = np.column_stack([treated * effects, effects, treated, large.baseline_factors])
        fit = sm.OLS(large.factors[domain].to_numpy(), sm.add_constant(design)).fit()
        assert np.all(np.abs(fit.params[1:4] - [1, 0, 0]) < 4 * fit.bse[1:4]), domain


def test_side_effects_and_mania_oppose_the_geo(large):
    effects = large.true_effects
    opposed = effects.filter(regex="fibser|euphoria|energy|talkative|racing")
    assert opposed.shape[1] == 7
    assert effects["cgi_response"].mean() > 0 > opposed.mean().max()
    assert opposed.corrwith(effects["cgi_response"]).max() < 0


def test_the_trial_gives_every_column_its_role_and_direction():
    simulated = simulate_embarc()
    trial, frame = simulated.trial(), simulated.frame
    assert np.array_equal(trial.items.values, -frame.filter(like="hamd_"))
    assert np.array_equal(trial.patients.baseline, -frame.filter(like="baseline_"))
    assert np.array_equal(trial.external.values, -frame.filter(regex="cast_|fibser_"))
    assert np.array_equal(trial.arm, frame["arm"] == "drug")
    assert len(trial.auxiliary.names) == 6
    assert [*trial.items.names, *trial.geo.names, *trial.external.names] == list(
        simulated.true_effects
    )
