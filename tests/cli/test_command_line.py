import json
import shlex
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

ARMS = "--treatment arm --treated drug --control placebo"
FIT = f"fit trial.csv {ARMS} --items hamd_*:lower --covariates age,sex,flanker --factors 2"


def test_the_demo_is_labelled_as_simulated_everywhere(drift, tmp_path):
    status, output, _ = drift("demo --out demo")
    assert status == 0
    assert "simulated" in output
    assert json.loads((tmp_path / "demo/summary.json").read_text())["method"] == "BayesDrift"
    for name in ("effects.csv", "summary.json", "report.html"):
        assert "simulated" in (tmp_path / "demo" / name).read_text("utf-8")
    released = (
        "id effect score recommended least_effect greatest_effect agreement_radius robustness"
    )
    assert {*released.split(), "improves", "worsens"} < set(pd.read_csv("demo/effects.csv"))
    arms = pd.read_csv("demo/simulated_trial.csv")["arm"]
    assert arms.value_counts().to_dict() == {"placebo": 93, "drug": 75}
    assert "simulated" in drift("predict demo/model.drift trial.csv")[2]
    status, _, errors = drift("predict demo/model.drift trial.csv --id patinet")
    assert (status, "patinet" in errors) == (2, True)


def test_fit_writes_a_row_for_each_input_row_and_predict_repeats_them(drift, embarc):
    status, output, errors = drift(f"{FIT} --id id --geo cgi_response:higher")
    assert status == 0
    assert "unchecked" in output
    assert "Wrote" in errors
    effects = pd.read_csv("results/effects.csv")
    assert list(effects)[:4] == ["id", "effect", "score", "recommended"]
    assert effects["id"].tolist() == embarc.frame["id"].tolist()

    embarc.frame[["flanker", "sex", "id", "age"]][::-1].to_excel("new.xlsx", index=False)
    assert drift("predict results/model.drift new.xlsx --out new.csv")[0] == 0
    predicted = pd.read_csv("new.csv")[::-1].reset_index(drop=True)
    pd.testing.assert_frame_equal(predicted, effects[list(predicted)])


def test_a_settings_file_gives_what_the_flags_give(drift, tmp_path):
    keys = "file = trial.csv\ntreatment = arm\ntreated = drug\ncontrol = placebo\n"
    keys += "items = hamd_*:lower\ncovariates = age, sex, flanker\nfactors = 2\nout = again"
    (tmp_path / "study.ini").write_text(f"[main]\n{keys}")
    assert drift(FIT)[0] == drift("fit --settings study.ini --study main")[0] == 0
    for name in ("effects.csv", "model.drift"):
        assert (tmp_path / "results" / name).read_bytes() == (
            tmp_path / "again" / name
        ).read_bytes()


def test_refits_put_the_verdict_first_and_intervals_in_every_output(drift, tmp_path):
    status, output, _ = drift(f"{FIT} --refits 19")
    assert status == 0
    summary = json.loads((tmp_path / "results/summary.json").read_text())
    assert summary["findings"][0] == summary["evidence"]["verdict"]["sentence"]
    assert "unchecked" not in output
    assert "How far to trust it" in (tmp_path / "results/report.html").read_text("utf-8")
    drift("predict results/model.drift trial.csv")
    columns = ["score_lower", "score_upper", "agreement"]
    assert pd.read_csv("effects.csv")[columns].equals(pd.read_csv("results/effects.csv")[columns])


def test_no_rule_is_a_result_with_no_recommendation(drift):
    status, output, _ = drift(f"{FIT} --radius 1")
    assert status == 0
    assert "There is no rule" in output
    assert pd.read_csv("results/effects.csv")["recommended"].isna().all()


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (FIT.replace("trial.csv", "absent.csv"), "absent.csv"),
        (FIT.replace(":lower", ""), "lower"),
        (FIT.replace("age,", "agee,"), "Did you mean 'age'"),
        (FIT.replace("drug", "sertraline"), "sertraline"),
        (FIT.replace("--treatment arm", ""), "treatment"),
        (f"{FIT} --factors 40", "Too many factors"),
        (f"{FIT} --factors two", "factors"),
        (f"{FIT} --refits 3", "at least 19"),
        (f"{FIT} --out trial.csv", "is a file"),
        (f"{FIT} --colour red", "--colour"),
        ("fit --study main", "--settings"),
        ("predict trial.csv trial.csv", "not a drift-nb model"),
        ("predict results/model.drift trial.csv --out trial.csv", "overwrite an input"),
    ],
)
def test_a_users_error_ends_with_status_2_and_touches_nothing(drift, tmp_path, command, cause):
    (tmp_path / "results").mkdir()
    (tmp_path / "results/effects.csv").write_text("earlier")
    before = {file: file.read_bytes() for file in tmp_path.rglob("*.*")}
    status, output, errors = drift(command)
    assert (status, output) == (2, "")
    assert cause in errors
    assert {file: file.read_bytes() for file in tmp_path.rglob("*.*")} == before


def test_an_input_named_like_an_output_is_not_overwritten(drift, tmp_path):
    (tmp_path / "trial.csv").rename("effects.csv")
    status, _, errors = drift(FIT.replace("trial.csv", "effects.csv") + " --out .")
    assert status == 2
    assert "overwrite an input" in errors


def test_labels_and_ids_are_neither_formulas_nor_terminal_codes(drift, embarc):
    label = "=drug\x1b[31m"
    frame = embarc.frame.replace({"drug": label}).assign(id=[f"+1+{n}" for n in range(168)])
    frame.to_csv("trial.csv", index=False)
    status, output, errors = drift(FIT.replace("drug", f"'{label}'") + " --id id")
    assert status == 0
    assert "\x1b" not in output + errors
    texts = pd.read_csv("results/effects.csv")[["id", "recommended"]].stack()
    assert set(texts.str[0]) == {"'", "p"}


@pytest.mark.parametrize("geo", ["--geo t1sigma_1:lower", ""])
def test_the_bouldering_trial_gives_a_row_for_each_person(drift, real_file, geo):
    status, *_ = drift(
        f"fit {shlex.quote(str(real_file('bouldering.sav')))} --treatment Gruppe_t0t1 "
        f"--treated BPT --control CBT --items t1phq*,t1gad_*,t1scl_*:lower {geo} "
        "--covariates t0phq* --factors 3"
    )
    effects = pd.read_csv("results/effects.csv")
    assert (status, len(effects)) == (0, 156)
    assert np.isfinite(effects["score"]).all()
    assert set(effects["recommended"]) == {"BPT", "CBT"}


def test_the_team_workbook_is_analysed_as_it_was_saved(drift, real_file):
    status, *_ = drift(
        f"fit {shlex.quote(str(real_file('team.xlsx')))} --treatment wardtype --treated 0 "
        "--control 1,2 --items po_demqol_*:higher --geo po_demqol_qol:higher "
        "--covariates age,gender,pi_mmse* --factors 3"
    )
    assert (status, len(pd.read_csv("results/effects.csv"))) == (0, 599)


def test_the_raw_caffeine_file_has_a_row_for_each_visit_and_is_refused(drift, real_file):
    status, _, errors = drift(
        f"fit {shlex.quote(str(real_file('msqR.rda')))} --treatment drug --treated 2 --control 1 "
        "--items energetic,alert,calm,relaxed:higher"
    )
    assert status == 2
    assert "Reshaping long data" in errors


def modules_after(code):
    script = f"import sys\ntry:\n    {code}\nfinally:\n    print('\\n', *sys.modules)"
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert printed.returncode == 0, printed.stderr
    return {name.partition(".")[0] for name in printed.stdout.splitlines()[-1].split()}


def test_help_imports_nothing_heavy():
    loaded = modules_after("from drift_nb.cli.app import main; main(['fit', '--help'])")
    assert "typer" in loaded
    assert not loaded & {"numpy", "pandas", "numba"}


def test_the_library_imports_no_development_tool():
    loaded = modules_after(
        "import drift_nb, importlib, pkgutil; "
        "[importlib.import_module(m.name) for m in pkgutil.walk_packages(drift_nb.__path__, "
        "'drift_nb.')]"
    )
    assert "numba" in loaded
    assert not loaded & {"nbdev", "fastcore", "IPython", "ipykernel", "pytest", "dask"}
