import numpy as np
import pytest
from matplotlib.figure import Figure

from drift_nb.errors import DriftError
from drift_nb.measurement.dimension import FactorChoice
from drift_nb.measurement.invariance import InvarianceCheck
from drift_nb.report.check_plots import plot_factor_choice, plot_invariance


def test_a_single_candidate_is_drawn_on_the_given_axes():
    ax = Figure().subplots()
    assert plot_factor_choice(FactorChoice(1, (1,), (812.0,), True), ax) is ax
    ax.figure.draw_without_rendering()
    assert [text.get_text() for text in ax.texts] == ["chosen"]


def test_a_long_questionnaire_shows_its_most_extreme_items_under_their_literal_names():
    statistics = np.append(np.linspace(0, 1, 99), -6)
    p_values = np.where(statistics < 0, 1e-6, 1.0)
    check = InvarianceCheck(statistics, p_values, p_values, 0.05, True)
    names = [f"cost_$_{item}_^$" for item in range(100)]
    ax = plot_invariance(check, names, Figure().subplots())
    ax.figure.draw_without_rendering()
    assert [label.get_text() for label in ax.get_yticklabels()] == names[60:]
    assert ax.get_title("left") == "1 of 100 items flagged; the 40 most extreme"
    with pytest.raises(DriftError, match="a name for each of the 100 items"):
        plot_invariance(check, names[1:])
