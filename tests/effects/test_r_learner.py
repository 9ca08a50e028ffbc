import numpy as np
import pytest
import statsmodels.api as sm
from statsmodels.miscmodels.ordinal_model import OrderedModel

from drift_nb.effects.r_learner import fit_r_learner
from drift_nb.errors import DriftError
from drift_nb.measurement.losses import AdjacentCategory, CumulativeLogit, Logistic, Squared

rng = np.random.default_rng(0)
X = rng.normal(size=(200, 2))
PROPENSITY = 0.5 + 0.3 * np.tanh(X[:, 0])
ARM = (rng.random(200) < PROPENSITY).astype(int)
LATENT = X[:, 0] + ARM * (1 - X[:, 1]) + rng.logistic(size=200)
BINARY, ORDINAL = (LATENT > 0).astype(float), np.digitize(LATENT, [-1, 0.5, 2]).astype(float)
SEPARATED = np.where(ARM == 1, 1.0, BINARY)
DESIGN = np.hstack([X, (ARM - PROPENSITY)[:, None] * sm.add_constant(X)])


def effect(outcome, loss, x=X, arm=ARM, propensity=PROPENSITY):
    return fit_r_learner(x, arm, outcome, loss, propensity).predict(x)[:, 0]


def test_it_equals_statsmodels_for_each_kind_of_outcome():
    with_constant = sm.add_constant(DESIGN, prepend=False)
    ordered = OrderedModel(ORDINAL, DESIGN, distr="logit")
    for outcome, loss, reference in [
        (LATENT, Squared(), sm.OLS(LATENT, with_constant).fit()),
        (BINARY, Logistic(), sm.Logit(BINARY, with_constant).fit(disp=False)),
        (ORDINAL, CumulativeLogit(), ordered.fit(method="newton", disp=False)),
    ]:
        expected = sm.add_constant(X) @ reference.params[2:5]
        np.testing.assert_allclose(effect(outcome, loss), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("outcome", "loss"),
    [
        (LATENT, Squared()),
        (ORDINAL, AdjacentCategory()),
        (BINARY, Logistic()),
        (SEPARATED, Logistic()),
    ],
)
def test_swapping_arms_or_keying_flips_the_sign_and_units_do_not_matter(outcome, loss):
    expected = effect(outcome, loss)
    swapped = effect(outcome, loss, arm=1 - ARM, propensity=1 - PROPENSITY)
    np.testing.assert_allclose(swapped, -expected, atol=1e-7)
    np.testing.assert_allclose(effect(outcome.max() - outcome, loss), -expected, atol=1e-7)
    np.testing.assert_allclose(effect(outcome, loss, x=X * [1e5, -1e-5] + 3), expected, atol=1e-7)


def test_an_arm_in_which_all_respond_is_favoured_with_a_note():
    fit = fit_r_learner(X, ARM, SEPARATED, Logistic())
    assert [note.topic for note in fit.notes] == ["separation"]
    assert 2 < fit.coefficients[0, 0] < 10


def test_people_without_the_outcome_are_left_out():
    outcome = np.where(np.arange(200) < 150, BINARY, np.nan)
    expected = effect(BINARY[:150], Logistic(), X[:150], ARM[:150], PROPENSITY[:150])
    np.testing.assert_allclose(effect(outcome, Logistic())[:150], expected)


@pytest.mark.parametrize("outcome", [np.ones(200), np.where(ARM == 1, BINARY, np.nan)])
def test_a_constant_or_one_armed_outcome_is_refused(outcome):
    with pytest.raises(DriftError, match="global outcome must vary"):
        effect(outcome, Logistic())
