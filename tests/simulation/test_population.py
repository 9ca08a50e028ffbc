from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from drift_nb.errors import DriftError
from drift_nb.maximin.anchor import Anchor
from drift_nb.maximin.program import Problem, solve
from drift_nb.maximin.sample import FactorSample
from drift_nb.measurement.link_regression import LinkModel, fit_link
from drift_nb.measurement.losses import Logistic
from drift_nb.simulation.population import population_effect
from drift_nb.simulation.simulator import Design, random_design


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("radius", [0.2, 0.95])
def test_quadrature_agrees_with_the_solver_on_quasi_random_factors(seed, radius):
    design = random_design(np.random.default_rng(seed))
    arms = []
    for matrix in np.array([design.control, design.treated]):
        covariance = matrix[:, :-1] @ matrix[:, :-1].T + np.eye(3)
        normal = stats.qmc.MultivariateNormalQMC(matrix[:, -1], covariance, rng=seed)
        arms.append(normal.random(2**13))
    factors = np.vstack(arms)
    sample = FactorSample.of(factors)
    model = LinkModel(Logistic(), expit(factors.sum(axis=1)), sample.points)
    anchor, effects = Anchor(sample, model, fit_link(model)), design.effect_matrix
    weights = solve(Problem(anchor, radius * anchor.null_loss, np.eye(3), effects @ effects.T))
    exact = population_effect(design, radius)
    assert np.linalg.norm(weights @ effects - exact) < 0.01 * np.linalg.norm(exact)


def test_the_effect_runs_from_the_geos_to_nothing():
    geo = np.ones(3) @ Design().effect_matrix
    assert population_effect(Design(), 0) == pytest.approx(geo)
    assert population_effect(Design(), 1e-8) == pytest.approx(geo, abs=1e-2)
    assert not population_effect(Design(), 1).any()
    assert not population_effect(Design().without_effect()).any()
    assert not population_effect(Design().with_constant_effect()).any()


def test_a_confounded_design_or_negative_radius_is_refused():
    with pytest.raises(DriftError, match="randomised"):
        population_effect(replace(Design(), confounding=(1, 0, 0, 0)))
    with pytest.raises(DriftError, match="radius"):
        population_effect(Design(), -1)
