from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logit

from drift_nb.data.reading import read_trial
from drift_nb.data.scales import Scale
from drift_nb.errors import DriftError
from drift_nb.model.drift import Drift
from drift_nb.simulation.simulator import Design, random_design, simulate


def draw(design, seed=0):
    return simulate(design, np.random.default_rng(seed))


def assert_calibrated(events, chances, instruments):
    """Residuals are uncorrelated with each instrument, within four standard errors."""
    moments = (events - chances)[:, None] * np.column_stack([np.ones(len(events)), instruments])
    assert np.all(np.abs(moments.mean(axis=0)) < 4 * stats.sem(moments))


@pytest.mark.parametrize("n_categories", [2, 5])
def test_answers_and_the_geo_follow_their_logit_models(n_categories):
    drawn = draw(Design(n_people=20_000, n_items=2, n_categories=n_categories))
    instruments = np.column_stack([drawn.factors, drawn.arm])
    assert_calibrated(drawn.geo, expit(drawn.factors.sum(axis=1)), instruments)
    for answers, loadings in zip(drawn.responses.T, drawn.loadings, strict=True):
        for category in range(1, n_categories):
            chances = expit(drawn.factors @ loadings - logit(category / n_categories))
            assert_calibrated(answers >= category, chances, instruments)


@pytest.mark.parametrize("concentration", [0, 1, 8])
def test_loadings_have_beta_lengths_and_von_mises_fisher_directions(concentration):
    design = Design(n_people=1, n_items=3000, deviation=0.6, concentration=concentration)
    drawn = draw(replace(design, external_concentration=2))
    for loadings, kappa in [(drawn.loadings, concentration), (drawn.external_loadings, 2)]:
        lengths = np.linalg.norm(loadings - 1, axis=1)
        assert stats.kstest(lengths / (0.6 * np.sqrt(3)), stats.beta(5, 1.5).cdf).pvalue > 1e-3
        # In three dimensions the cosine has density proportional to exp(κt) on [-1, 1].
        cosines = (loadings - 1).sum(axis=1) / (np.sqrt(3) * lengths)
        uniform = (
            np.expm1(kappa * (cosines + 1)) / np.expm1(2 * kappa) if kappa else (cosines + 1) / 2
        )
        assert stats.kstest(uniform, "uniform").pvalue > 1e-3


def test_external_effects_are_the_papers_formula():
    drawn = draw(Design(n_people=5, n_external=7))
    difference = np.array(drawn.design.treated) - np.array(drawn.design.control)
    expected = drawn.external_loadings[6] @ difference @ [*drawn.covariates[4], 1]
    assert drawn.external_effects[4, 6] == pytest.approx(expected)


@pytest.mark.parametrize("confounding", [(), (1, -0.5, 0, 0)])
def test_the_arm_follows_the_stated_propensity(confounding):
    drawn = draw(Design(n_people=20_000, n_items=1, confounding=confounding))
    first, second = drawn.covariates.T[:2]
    assert np.allclose(drawn.propensity, expit(first - second / 2) if confounding else 0.5)
    assert_calibrated(drawn.arm, drawn.propensity, drawn.covariates)


def test_null_designs_have_no_effect_or_the_same_effect_for_all():
    assert not draw(Design().without_effect()).factor_effects.any()
    assert np.allclose(draw(Design().with_constant_effect()).factor_effects, [0.5, -0.7, 1.5])


def test_changing_the_observed_items_keeps_the_people_and_external_outcomes():
    first, second = draw(Design()), draw(Design(concentration=8, n_items=9))
    for name in ("covariates", "arm", "factors", "geo", "external_loadings"):
        assert np.array_equal(getattr(first, name), getattr(second, name))


@pytest.mark.parametrize("n_factors", [1, 2, 5])
@pytest.mark.parametrize("n_external", [0, 1, 4])
def test_any_number_of_factors_can_be_simulated(n_factors, n_external):
    design = replace(random_design(np.random.default_rng(0), n_factors, 2), n_external=n_external)
    drawn = draw(design)
    assert drawn.loadings.shape == (30, n_factors)
    assert drawn.external_effects.shape == (300, n_external)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"treated": [[1, 2]]}, "one shape"),
        ({"control": [], "treated": []}, "one shape"),
        ({"n_categories": 1}, "n_categories"),
        ({"deviation": float("nan")}, "deviation"),
        ({"confounding": [1]}, "confounding"),
    ],
)
def test_an_impossible_design_is_refused(options, cause):
    with pytest.raises(DriftError, match=cause):
        Design(**options)


@pytest.mark.parametrize(("n_categories", "geo"), [(2, True), (4, False)])
def test_the_trial_is_the_one_read_from_the_frame(n_categories, geo):
    drawn = draw(Design(n_categories=n_categories))
    built = drawn.trial(geo)
    read = read_trial(drawn.frame, **built.roles)
    assert (built.geo is not None) == (read.geo is not None) == geo
    assert np.array_equal(built.arm, read.arm)
    assert np.array_equal(built.patients.ids, read.patients.ids)
    for role in ["items", "auxiliary", "external"] + ["geo"] * geo:
        ours, theirs = getattr(built, role), getattr(read, role)
        assert np.array_equal(ours.values, theirs.values)
        assert ours.scales == tuple(Scale(s.name, s.better, s.kind) for s in theirs.scales)
    assert Drift(3).fit(built).effect(drawn.frame).equals(Drift(3).fit(read).effect(drawn.frame))
