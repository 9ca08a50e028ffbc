import pandas as pd

from drift_nb.evaluation.comparison import Comparison
from drift_nb.report.paper_exhibits import METHODS, paper_table


def comparison_of(accuracy, ruleless=()):
    table = pd.DataFrame(accuracy, list(METHODS)).T
    has_rule = pd.Series({method: method not in ruleless for method in METHODS})
    return Comparison(table, table, None, table.mean(), has_rule, ())


def test_the_papers_figures_get_the_papers_bold_type():
    accuracy = {
        "cast_a": [0.066, 0.102, 0.271, 0.361],
        "cast_b": [0.108, 0.145, 0.277, 0.343],
        "cast_c": [0.367, 0.392, 0.488, 0.9],
        "cast_d": [0.482, 0.494, 0.9, 0.482],
        "cast_e": [0.9, 0.9, 0.494, 0.476],
        "fibser_1": [0.060, 0.084, 0.241, 0.319],
    }
    cells = paper_table(comparison_of(accuracy), ["CAST_*", "fibser_?"]).cells
    assert cells["best"].to_numpy().reshape(4, 5).tolist() == [
        [0, 0, 0, 1, 0],
        [0, 0, 0, 1, 0],
        [0, 0, 1, 1, 0],
        [1, 1, 1, 1, 1],
    ]
    assert cells["outcome"].iloc[-5:-1].tolist() == ["cast_b", "cast_a", "cast_e", "cast_d"]


def test_a_method_without_a_rule_has_no_figures():
    accuracy = {f"q{number}": [0.01, 0.01, 0.01, 0.0] for number in range(5)}
    table = paper_table(comparison_of(accuracy, ["DRIFT"]), ["q*"])
    assert not table.cells.query("method == 'DRIFT'")["best"].any()
    assert repr(table).count("no rule") == 4
    assert "Lowest in Q, DRIFT" not in repr(table)


def test_questionnaires_stay_apart_and_their_names_are_not_markup():
    accuracy = dict.fromkeys(["<i>_1", "1_<i>", "alone"], (0.5,) * 4)
    table = paper_table(comparison_of(accuracy), ["<i>_*", "*_<i>", "alone"])
    assert table.cells["scale"].nunique() == 3
    assert "<i>" not in table._repr_html_().lower()
