from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar
from scipy.special import xlogy

from drift_nb import BayesDrift, Drift, DriftError, assess, compare, read_trial
from drift_nb.evaluation.runner import Execution
from drift_nb.measurement.cjmle import fit_cjmle
from drift_nb.measurement.losses import AdjacentCategory, CumulativeLogit, Logistic, Squared
from drift_nb.measurement.own_losses import Mirrored, check_loss
from drift_nb.model.external import external_loadings
from drift_nb.model.measuring import measure
from drift_nb.simulation.clinical import Clinic, simulate_clinic


class Poisson:
    link = "log"

    def value(self, y, u):
        return np.exp(u[:, 0]) - y * u[:, 0] + xlogy(y, y) - y

    def gradient(self, y, u):
        return np.exp(u) - y[:, None]

    def hessian(self, y, u):
        return np.exp(u)[:, :, None]

    def mean(self, u):
        return np.exp(u[:, 0])

    def null_thresholds(self, y):
        return np.array([-np.log(y.mean())])


class PseudoHuber(Squared):
    def value(self, y, u):
        return 0.08 * (np.hypot(1, 5 * (u[:, 0] - y)) - 1)

    def gradient(self, y, u):
        return 2 * (u - y[:, None]) / np.hypot(1, 5 * (u - y[:, None]))

    def hessian(self, y, u):
        return (2 / np.hypot(1, 5 * (u - y[:, None])) ** 3)[:, :, None]

    def null_thresholds(self, y):
        return np.array([minimize_scalar(lambda t: self.value(y, -t + 0 * y[:, None]).sum()).x])


def changed(**methods):
    return type("Mine", (Poisson,), methods)()


@pytest.fixture(scope="module")
def data():
    """A frame in which treatment helps those with x1 > 0 to have fewer events, and its roles."""
    rng = np.random.default_rng(0)
    drawn = simulate_clinic(Clinic(np.array([[0.0], [1.0]]), 200, items=(4,), geo=(1.0,)), rng)
    means = {"n_a": 0, "n_b": 1, "n_c": 3, "days": 1.5, "visits": 0.5}
    counts = {k: rng.poisson(np.exp(v - 0.5 * drawn.factors[:, 0])) for k, v in means.items()}
    earlier = np.exp(1 + 0.5 * rng.normal(size=200))
    frame = drawn.frame.assign(**counts, **{f"pre_{k}": rng.poisson(earlier) for k in "abc"})
    frame["n_b"] = frame["n_b"].mask(np.arange(200) % 10 == 0)
    roles = {"items": {"y*": "higher", "n_*": "lower"}, "geo": {"days": "lower"}}
    return frame, drawn.trial().roles | roles | {"external": {"visits": "lower"}}


COUNTS = {"n_*": Poisson(), "days": Poisson(), "visits": Poisson()}


@pytest.mark.parametrize("better", ["lower", "higher"])
def test_a_loss_for_a_column_receives_its_values_as_recorded(data, better):
    frame, roles = data
    received = []

    def null_thresholds(self, y):
        received.append(y)
        return Poisson().null_thresholds(y)

    trial = read_trial(frame, **roles | {"items": {"y*": "higher", "n_b": better}})
    Drift(1, losses={"N_B": changed(null_thresholds=null_thresholds)}).fit(trial)
    assert received
    for y in received:
        assert np.array_equal(y, frame["n_b"].dropna())


def test_counts_as_geo_and_external_outcome_are_poisson_regressions_turned_round(data):
    frame, roles = data
    trial = read_trial(frame, **roles)
    found = Drift(1, losses=COUNTS).fit(trial).estimate
    ours = external_loadings(found, trial.external)[0] | {"days": found.problem.anchor.weights}
    for name in ("days", "visits"):
        design = sm.add_constant(found.measured.factors.scores)
        theirs = sm.GLM(frame[name].to_numpy(), design, sm.families.Poisson()).fit()
        assert_allclose(ours[name], -theirs.params[1:], rtol=1e-6)


@pytest.mark.parametrize(
    "model",
    [Drift(1), Drift(1, measurement="marginal"), BayesDrift(1)],
    ids=["cjmle", "marginal", "bayes"],
)
@pytest.mark.parametrize(
    "change",
    [{}, {"baseline_items": {"n_*": "pre_*"}}, {"items": {"n_*": "lower"}, "geo": None}],
    ids=["geo", "baseline", "counts alone"],
)
@pytest.mark.filterwarnings("ignore:Far from the trial")
def test_counts_lead_to_the_arm_with_fewer_events(data, model, change):
    frame, roles = data
    trial = read_trial(frame, **roles | change)
    losses = COUNTS if trial.geo else {"n_*": Poisson()}
    fit = replace(model, losses=losses).fit(trial)
    assert fit.estimate.measured.factors.converged
    assert np.mean((fit.recommend(frame) == "treated") == (frame["x1"] > 0)) > 0.85


def test_bayesian_differences_on_a_count_are_events_avoided(data):
    frame, roles = data
    fit = BayesDrift(1, losses=COUNTS).fit(read_trial(frame, **roles))
    helped = frame[frame["x1"] > 0.5]
    differences = fit.differences(helped).query("outcome == 'n_c'")["difference"]
    means = helped.groupby("arm")["n_c"].mean()
    assert_allclose(differences.mean(), means["control"] - means["treated"], rtol=0.35)
    assert (fit.advice(helped) == "treated").all()


def test_a_model_that_needs_the_loss_to_predict_refuses_to_be_saved(data, tmp_path):
    trial = read_trial(data[0], **data[1] | {"baseline_items": {"n_*": "pre_*"}})
    with pytest.raises(DriftError, match="your own 'Poisson'"):
        BayesDrift(1, losses=COUNTS).fit(trial).save(tmp_path / "model.drift")


def test_a_fit_to_counts_can_be_compared_assessed_and_saved(data, tmp_path):
    frame, roles = data
    trial = read_trial(frame, **roles)
    losses = {name: Poisson() for name in ("n_a", "days", "visits")}
    fit = Drift(1, measurement="marginal", losses=losses).fit(trial)
    assert compare(fit, trial).accuracy.loc["visits", "DRIFT"] > 0.9
    fit = assess(fit, trial, refits=39, execution=Execution(workers=1))
    assert fit.agreement(frame).median() > 0.9
    fit.save(tmp_path / "model.drift")


def test_a_built_in_loss_for_every_column_is_that_loss_for_their_kind(data):
    frame, roles = data
    trial = read_trial(frame, **roles | {"items": {"y*": "higher"}})
    by_kind, by_glob = (
        Drift(1, losses={key: AdjacentCategory()}).fit(trial).effect(trial)
        for key in ("ordinal", "y?")
    )
    assert by_kind.equals(by_glob)


@pytest.mark.parametrize(
    ("losses", "message"),
    [
        ({"ordnal": AdjacentCategory()}, "'ordnal' in `losses` matches no outcome"),
        ({"x1": Poisson()}, "matches no outcome"),
        ({"continuous": Poisson()}, "standardised values.*name the column"),
        ({"y1": Logistic()}, "needs two categories, and 'y1' has 4"),
        ({"days": changed(gradient=lambda _, y, u: np.exp(u))}, r"Mine\.gradient.*'days'"),
    ],
)
def test_a_loss_in_the_wrong_place_is_refused_with_the_remedy(data, losses, message):
    with pytest.raises(DriftError, match=message):
        Drift(1, losses=losses).fit(read_trial(data[0], **data[1]))


def test_a_loss_for_counts_under_the_ordinal_key_gets_a_warning(data):
    notes = measure(read_trial(data[0], **data[1]), Drift(1, losses={"ordinal": Poisson()})).notes
    assert any(note.level == "warning" and "name the column" in note.message for note in notes)


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"gradient": lambda _, y, u: 1.001 * (np.exp(u) - y[:, None])}, "gradient` is not the"),
        ({"gradient": lambda _, y, u: np.exp(u[:, 0]) - y}, "gradient` returned the shape"),
        ({"hessian": lambda _, y, u: np.ones((len(y), 1, 1))}, "hessian` is not the derivative"),
        ({"value": lambda _, y, u: np.exp(u) - y * u}, "value` returned the shape"),
        ({"value": lambda _, y, u: np.exp(u[:, 0]) + y * np.log(y)}, "value` returned a value"),
        ({"mean": lambda _, u: np.exp(-u[:, 0])}, "mean` must rise"),
        ({"mean": lambda _, u: u[:, 1]}, "mean` raised IndexError"),
        ({"null_thresholds": lambda _, y: np.log([y.mean()])}, "null_thresholds` does not"),
        ({"null_thresholds": lambda _, y: -np.log(y.mean())}, "null_thresholds` returned the"),
    ],
)
def test_the_faulty_method_is_named(methods, message):
    counts = np.random.default_rng(0).poisson(3, size=(30, 4))
    with pytest.raises(DriftError, match=rf"`Mine\.{message}.*item 0"):
        fit_cjmle(counts, 1, [changed(**methods)] * 4)


def test_a_loss_that_points_the_wrong_way_or_has_no_minimum_is_refused():
    backwards = changed(
        value=lambda _, y, u: Poisson().value(y, -u),
        gradient=lambda _, y, u: -Poisson().gradient(y, -u),
        hessian=lambda _, y, u: Poisson().hessian(y, -u),
    )
    with pytest.raises(DriftError, match="higher u for a higher answer"):
        check_loss(backwards, np.arange(5.0))
    with pytest.raises(DriftError, match="falls without limit for y = -1"):
        check_loss(changed(value=lambda _, y, u: np.exp(u[:, 0]) - y * u[:, 0]), np.arange(-1.0, 5))


@pytest.mark.parametrize("size", [1e-3, 1, 1e4])
def test_right_losses_pass_at_any_scale(size):
    rng = np.random.default_rng(0)
    counts, steps = rng.poisson(size + 0.05, 500).astype(float), np.arange(500.0) % 7
    for loss, y in [
        (Poisson(), counts),
        (PseudoHuber(), size * rng.standard_t(2, 500)),
        (Squared(), size * (5 + steps)),
        (Logistic(), steps % 2),
        (CumulativeLogit(), steps),
        (AdjacentCategory(), steps),
    ]:
        assert check_loss(Mirrored(loss), -y) is None
