import numpy as np
import pandas as pd
import pytest
from scipy import stats

from drift_nb.errors import DriftError
from drift_nb.evaluation.metrics import agreement
from drift_nb.model.drift import Drift
from drift_nb.simulation import experiments
from drift_nb.simulation.simulator import Design, simulate


@pytest.fixture(scope="module")
def simulation():
    return simulate(Design(n_external=50), np.random.default_rng(0))


def summary_of(method, simulation):
    return agreement(method.effect(simulation.frame), simulation.external_effects).summary()


def test_a_shared_factor_fit_gives_what_the_public_interface_gives(simulation):
    rows = {row["method"]: row for row in experiments.score_methods(simulation)}
    fit = Drift(3).fit(simulation.trial())
    methods = fit.comparators() | {
        "DRIFT": fit,
        "DRIFT_N": Drift(3).fit(simulation.trial(geo=False)),
        "DRIFT, marginal": Drift(3, measurement="marginal").fit(simulation.trial()),
    }
    for name, method in methods.items():
        expected = summary_of(method, simulation)
        assert {key: rows[name][key] for key in expected} == pytest.approx(expected), name


def test_multiples_of_a_capped_radius_are_fractions_of_the_null_loss(simulation):
    rows = experiments.score_radii(simulation, [0, 0.5, 1.5])
    for row in rows:
        fit = Drift(3, radius=0.95 * row["multiple"]).fit(simulation.trial())
        expected = summary_of(fit, simulation)
        assert {key: row[key] for key in expected} == pytest.approx(expected)
    assert [row["has_rule"] for row in rows] == [True, True, False]


def test_with_true_factors_a_large_trial_nears_the_population_effect():
    large = simulate(Design(n_people=6000, n_items=12, n_external=0), np.random.default_rng(0))
    row = experiments.score_errors(large, radius=0.5)[-1]
    assert row["method"] == "DRIFT, true factors"
    assert row["error"] < 0.2
    assert row["disagreement"] < 0.06


def test_settings_share_their_people_within_a_task_only():
    designs = {sigma: Design(concentration=sigma) for sigma in (1, 8)}
    task = experiments.across_designs("sigma", designs, lambda s: [{"sum": s.factors.sum()}])
    first, second = (task(0, np.random.default_rng(seed)) for seed in (0, 1))
    assert [row["sigma"] for row in first] == [1, 8]
    assert first[0]["sum"] == first[1]["sum"] != second[0]["sum"]


def test_monte_carlo_errors_are_scipys_and_no_value_is_skipped():
    a, b = np.random.default_rng(0).normal(size=(2, 9))
    table = pd.DataFrame({"task": [*range(9)] * 2, "method": ["z"] * 9 + ["y"] * 9, "v": [*a, *b]})
    table["r"] = 1
    lead = experiments.paired_difference(table, "v", "r", ("z", "y")).loc[1]
    assert lead["mean"] / lead["error"] == pytest.approx(stats.ttest_rel(a, b).statistic)
    cells = experiments.mean_table(table, "v", "method", "r")
    assert cells.iloc[0, 0] == f"{a.mean():.3f} ± {stats.sem(a):.3f}"
    with pytest.raises(DriftError, match="no value"):
        experiments.paired_difference(table[1:], "v", "r", ("z", "y"))
    with pytest.raises(DriftError, match="no value"):
        experiments.mean_table(table.assign(v=table["v"].shift()), "v", "method", "r")
