import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge

from drift_nb import BayesDrift, Drift, DriftError, assess, load, read_trial
from drift_nb.cli.settings import read_settings
from drift_nb.data.examples import load_caffeine
from drift_nb.evaluation.runner import Execution
from drift_nb.report.domain_plots import plot_domain_effects, plot_loadings
from drift_nb.report.geometry_plots import plot_angles, plot_on_target
from drift_nb.report.page import report_html
from drift_nb.report.patient import patient_html, plot_patient
from drift_nb.report.results import effects_table, trial_summary, write_results
from drift_nb.report.rule_plots import plot_against_geo, plot_drivers, plot_path
from drift_nb.report.tables import report_tables
from drift_nb.simulation.clinical import Clinic, simulate_clinic

TWO_ARMS = np.array([[0.6, 0.0, -0.5], [0.4, 0.4, 0.4], [0.0, 0.0, 0.0]])
RELEASED_KEYS = {
    *("method", "treated", "control", "has_rule", "findings", "source", "checksum", "roles"),
    *("options", "n_rows", "n_treated", "n_control", "n_items", "geo", "converged", "choice"),
    *("radius", "largest_radius", "share_treated", "share_control", "share_as_geo", "domains"),
    *("drivers", "notes", "classes", "evidence"),
}


def simulated(effects=TWO_ARMS, **changes):
    return simulate_clinic(Clinic(effects, **{"n_people": 450} | changes), np.random.default_rng(0))


def answer_in(html):
    return html[html.index("<main>") : html.index("<nav")]


@pytest.fixture(scope="module", params=[(Drift, 2), (Drift, 3), (BayesDrift, 2), (BayesDrift, 3)])
def written(request, tmp_path_factory):
    estimator, n_arms = request.param
    trial = simulated(np.stack([TWO_ARMS, -TWO_ARMS][: n_arms - 1])).trial()
    fit = estimator(3).fit(trial).named(["first", "second", "third"])
    folder = tmp_path_factory.mktemp("results")
    write_results(fit, trial, folder)
    return fit, trial, folder


def test_each_column_of_the_effects_is_what_the_fit_says_of_that_arm(written):
    fit, trial, folder = written
    table = pd.read_csv(folder / "effects.csv")
    assert table["advice"].tolist() == fit.advice(trial).tolist()
    effects = fit.rule.arm_effects(trial.patients)
    totals = fit.differences(trial, roles=["total"])
    for at, arm in enumerate(fit.arms[1:], start=1):
        ending = f"_{arm}" if fit.arms[2:] else ""
        assert_allclose(table[f"effect{ending}"], fit.rule.utilities(trial.patients)[:, at])
        assert_allclose(table[f"effect_domain_2{ending}"], effects[:, at, 1])
        if fit.is_bayesian:
            assert_allclose(table[f"total_lower{ending}"], totals["lower"][totals["arm"] == arm])
    if fit.is_bayesian and not fit.arms[2:]:
        assert_allclose(table["probability"], fit.probability(trial)["geo"])
    if not fit.arms[2:]:
        assert list(table)[:4] == ["id", "effect", "score", "recommended"]


def test_the_json_keeps_its_keys_and_holds_every_table(written):
    fit, trial, folder = written
    summary = json.loads((folder / "summary.json").read_text())
    assert set(summary) >= RELEASED_KEYS
    assert summary["findings"] == trial_summary(fit, trial).findings
    tables = report_tables(fit, trial)
    assert list(summary["tables"]) == list(tables)
    for name, table in tables.items():
        numbers = table.select_dtypes("number")
        stored = pd.DataFrame(summary["tables"][name])[numbers.columns].astype(float)
        assert_allclose(stored, numbers, atol=1e-9)


def test_a_loaded_model_gives_the_same_summary_and_profile(written):
    fit, trial, folder = written
    loaded, patient = load(folder / "model.drift"), trial.patients.take(np.array([3]))
    assert str(loaded.summary()) == str(fit.summary())
    assert patient_html(loaded, patient) == patient_html(fit, patient)
    renamed = str(loaded.named(["uno", "dos", "tres"]).summary())
    assert "uno" in renamed
    assert not any(name in renamed for name in ("first", "second", "third"))


def test_the_summary_fits_one_screen(written):
    lines = trial_summary(*written[:2]).text(warnings=False).splitlines()
    assert len(lines) <= 32
    assert max(map(len, lines)) <= 88


def test_a_plot_is_drawn_or_refused_with_what_to_use_instead(written):
    fit, many = written[0], bool(written[0].arms[2:])
    refused = {plot_drivers: many, plot_against_geo: many, plot_path: many or fit.is_bayesian}
    refused |= dict.fromkeys([plot_loadings, plot_domain_effects, plot_angles], False)
    for plot, is_refused in (refused | {plot_on_target: True}).items():
        ax = Figure().subplots()
        if is_refused:
            with pytest.raises(DriftError, match="Use `"):
                plot(fit, ax)
        else:
            assert plot(fit, ax).has_data()


def test_a_patients_plot_shows_each_arms_intervals(written):
    fit, trial, _ = written
    row = pd.Series({"x1": 0.5, "x2": -1.0})
    ax = plot_patient(fit, row, Figure().subplots())
    drawn = np.vstack([np.array(lines.get_segments())[:, :, 0] for lines in ax.collections])
    assert_allclose(drawn, fit.differences(row.to_frame().T, roles=["domain"])[["lower", "upper"]])
    with pytest.raises(DriftError, match="for one patient"):
        plot_patient(fit, trial)


@pytest.mark.parametrize(
    ("estimator", "roles"),
    [
        (BayesDrift(1), {"covariates": [], "geo": None}),
        (BayesDrift(3, learner="dr"), {}),
        (Drift(3), {"covariates": []}),
        (Drift(3, learner=Ridge()), {"geo": None}),
    ],
    ids=["one domain and nothing known", "observational", "no rule", "no draws"],
)
def test_an_unusual_fit_gets_a_whole_report(estimator, roles, tmp_path):
    trial = simulated(n_people=200).trial(**roles)
    write_results(estimator.fit(trial), trial, tmp_path)
    html = (tmp_path / "report.html").read_text("utf-8")
    assert html.count("<section") == 6
    assert ("not taken to be randomised" in answer_in(html)) == (estimator.learner == "dr")


def test_the_answer_names_a_side_effect_that_the_advice_does_not_weigh():
    drawn = simulated(np.full((2, 3), 0.7) * [[1], [0]])
    noise = np.random.default_rng(1).normal(size=len(drawn.frame))
    drawn.frame["nausea"] = noise + (drawn.frame["arm"] == "treated")
    trial = drawn.trial(external={"nausea": "lower"})
    answer = answer_in(report_html(BayesDrift(3).fit(trial), trial))
    assert "Treated is advised for every patient." in answer
    assert "did worse on &#x27;nausea&#x27;" in answer
    assert "may be chance" not in answer


def test_arms_that_differed_before_treatment_get_no_advice_and_the_reason():
    trial = simulated(confounding=1.5).trial()
    fit = assess(BayesDrift(3).fit(trial), trial, execution=Execution(workers=1, progress=False))
    answer = answer_in(report_html(fit, trial))
    assert fit.evidence.verdict.withheld
    assert "No arm is advised, because the arms were too unlike before treatment." in answer
    assert "x1" in answer
    assert "<code>" not in answer

    reason = "No valid test exists: too few clusters."
    tests = replace(fit.evidence.tests, any_effect=None, heterogeneity=None, reason=reason)
    untested = replace(fit, evidence=replace(fit.evidence, tests=tests))
    assert f">{reason}<" in report_html(untested, trial)
    assert "no valid test" in str(untested.summary())


def test_a_format_1_model_has_a_summary_and_advice_but_no_profile(fixtures):
    fit = load(fixtures / "format_1/assessed.drift")
    patients = fit.patients(fixtures / "format_1/patients.csv")
    assert fit.summary().findings[0] == fit.evidence.verdict.sentence
    assert len(fit.summary().domains) == len(fit.domain_names)
    assert effects_table(fit, patients)["advice"].notna().all()
    with pytest.raises(DriftError, match="format 1"):
        patient_html(fit, patients.take(np.array([0])))


def test_writing_the_effects_imports_no_heavy_library():
    code = (
        "import sys, drift_nb.report.results; "
        "print({'matplotlib', 'scipy', 'numba', 'statsmodels', 'jinja2'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_caffeine_trade_off_names_tension_and_not_a_domain_that_did_not_move(real_file, root):
    real_file("msqR.rda")
    roles = read_settings(root / "settings.ini", "caffeine").analysis({}).trial
    trial = read_trial(load_caffeine(), **roles)
    meaning = report_tables(BayesDrift(3).fit(trial), trial)["advice"].set_index("advice")[
        "meaning"
    ]
    for_placebo = meaning["trade-off"].partition("placebo on")[2]
    assert "jittery" in for_placebo
    assert "sad" not in for_placebo


def test_six_clustered_arms_still_fit_one_screen_and_another_trial_is_refused(tmp_path):
    effects = np.linspace(-0.6, 0.6, 5)[:, None, None] * np.ones((2, 3))
    trial = simulated(effects, n_people=900, n_clusters=90).trial()
    fit = BayesDrift(3).fit(trial)
    write_results(fit, trial, tmp_path)
    assert len(trial_summary(fit, trial).text(warnings=False).splitlines()) <= 32
    with pytest.raises(DriftError, match="this is another"):
        write_results(fit, trial.take(np.arange(800)), tmp_path)
