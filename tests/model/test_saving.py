import io
import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import Ridge

from drift_nb import Drift, DriftError, assess, load
from drift_nb.data.simulated_embarc import simulate_embarc
from drift_nb.evaluation.runner import Execution
from drift_nb.model.outputs import write_files


@pytest.fixture(scope="module")
def fit(embarc):
    return Drift(n_factors=4).fit(embarc.trial())


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.drift"


def document_in(path):
    with zipfile.ZipFile(path) as archive:
        assert archive.namelist() == ["model.json"]
        return json.loads(archive.read("model.json"))


def rewrite(path, document):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("model.json", json.dumps(document))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"measurement": "marginal", "n_factors": "auto"},
        {"learner": "dr"},
        {"learner": Ridge()},
        {"radius": 1},
    ],
    ids=str,
)
def test_a_loaded_model_predicts_and_summarises_exactly_as_before(embarc, path, options):
    fit, new = (
        Drift(**{"n_factors": 4} | options).fit(embarc.trial()),
        simulate_embarc(seed=1).frame,
    )
    fit.save(path)
    loaded = load(path)
    for method in ("effect", "score", "recommend", "domain_effects"):
        assert getattr(loaded, method)(new).equals(getattr(fit, method)(new))
    assert loaded.summary().to_dict() == fit.summary().to_dict()


@pytest.mark.parametrize("name", ["assessed", "marginal"])
def test_a_format_1_file_opens_whole_and_predicts_as_it_did(fixtures, path, name):
    folder = fixtures / "format_1"
    fit, patients = load(folder / f"{name}.drift"), folder / "patients.csv"
    stored = json.loads((folder / f"{name}.json").read_text())
    assert_allclose(fit.score(patients), stored["scores"], atol=1e-6)
    assert fit.recommend(patients).tolist() == stored["recommended"]
    assert [note.message for note in fit.notes] == stored["notes"]
    if "intervals" in stored:
        assert_allclose(fit.effect_interval(patients, of="score"), stored["intervals"], atol=1e-5)
        assert fit.summary().evidence.verdict.sentence == stored["verdict"]
    fit.save(path)
    assert load(path).summary().to_dict() == fit.summary().to_dict()


@pytest.mark.parametrize("name", ["bayes", "long"])
def test_a_format_2_file_opens_whole_and_predicts_as_it_did(fixtures, name):
    folder = fixtures / "format_2"
    fit, patients = load(folder / f"{name}.drift"), folder / f"{name}.csv"
    stored = json.loads((folder / f"{name}.json").read_text())
    totals = fit.differences(patients, roles=["total"])[["difference", "lower", "upper"]]
    assert_allclose(fit.score(patients), stored["scores"], atol=1e-5)
    assert_allclose(totals, stored["totals"], atol=1e-4)
    assert fit.recommend(patients).tolist() == stored["recommended"]
    assert fit.advice(patients).tolist() == stored["advice"]
    assert fit.tree().recommend(patients).tolist() == stored["tree"]
    assert list(fit.domain_names) == stored["domains"]
    assert [note.message for note in fit.notes] == stored["notes"]
    assert stored["verdict"] in fit.summary().findings


def longest_list(value):
    if isinstance(value, dict) and "dtype" in value:
        # Posterior draws and tabulated curves have the same length in every trial.
        return max(set(value["shape"]) - {1000, 129}, default=0)
    if isinstance(value, dict):
        return max(map(longest_list, value.values()), default=0)
    return max([len(value), *map(longest_list, value)]) if isinstance(value, list) else 0


def test_a_saved_model_holds_no_row_of_a_participant(path):
    trial = simulate_embarc(n_people=600).trial()
    fit = Drift(n_factors=2).fit(trial)
    assess(fit, trial, 19, execution=Execution(workers=1)).save(path)
    document = document_in(path)
    evidence = document["model"]["evidence"]["fields"]
    value = evidence.pop("value")  # rules by outcomes
    assert longest_list(document) < min(np.bincount(trial.arm))
    assert all(
        600 not in part["shape"] for part in value["fields"].values() if "shape" in str(part)
    )
    assert trial.patients.ids[17] not in json.dumps(document)


def test_a_learner_that_cannot_be_loaded_safely_is_refused_and_the_old_file_kept(embarc, fit, path):
    fit.save(path)
    before = path.read_bytes()
    forest = Drift(n_factors=2, learner=RandomForestRegressor(3)).fit(embarc.trial())
    with pytest.raises(DriftError, match=r"cannot be saved.*Tree"):
        forest.save(path)
    assert path.read_bytes() == before


def test_every_truncation_and_flipped_byte_is_refused_or_harmless(embarc, fit, path):
    fit.save(path)
    whole, expected = path.read_bytes(), fit.effect(embarc.frame.head())
    for place in range(0, len(whole), len(whole) // 40):
        path.write_bytes(whole[:place])
        with pytest.raises(DriftError, match=r"damaged|not a drift-nb model"):
            load(path)
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :])
        try:
            assert load(path).effect(embarc.frame.head()).equals(expected)
        except DriftError:
            continue


def test_a_foreign_file_is_refused(path):
    workbook = io.BytesIO()
    pd.DataFrame({"a": [1]}).to_excel(workbook)
    for content in (b"", pickle.dumps({"a": 1}), workbook.getvalue()):
        path.write_bytes(content)
        with pytest.raises(DriftError, match="not a drift-nb model"):
            load(path)
    with pytest.raises(DriftError, match="Cannot read"):
        load(path.with_name("absent.drift"))


def test_a_newer_format_asks_for_an_upgrade(fit, path):
    fit.save(path)
    rewrite(path, document_in(path) | {"version": 3, "written_by": "9.0"})
    with pytest.raises(DriftError, match=r"format 3.*Upgrade to drift-nb 9\.0"):
        load(path)


def test_a_type_outside_the_format_is_never_built(fit, path):
    fit.save(path)
    document = document_in(path)
    document["model"]["rule"]["type"] = "pathlib.Path"
    rewrite(path, document)
    with pytest.raises(DriftError, match="unknown type"):
        load(path)


def test_saving_replaces_no_file_but_a_model(fit, path):
    path.write_text("id,arm\n")
    with pytest.raises(DriftError, match="not a saved model"):
        fit.save(path)
    assert path.read_text() == "id,arm\n"


@pytest.mark.parametrize("fault", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_fault_while_writing_leaves_the_earlier_results_whole(tmp_path, monkeypatch, fault):
    targets, flushed = [tmp_path / "first", tmp_path / "second"], []
    write_files(dict.fromkeys(targets, b"old"))

    def fail_on_the_second(descriptor):
        flushed.append(descriptor)
        if len(flushed) == 2:
            raise fault

    monkeypatch.setattr("os.fsync", fail_on_the_second)
    with pytest.raises(DriftError if isinstance(fault, OSError) else KeyboardInterrupt):
        write_files(dict.fromkeys(targets, b"new"))
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old", b"old"]


def test_an_interrupt_between_renames_mixes_nothing(tmp_path, monkeypatch):
    targets, rename = [tmp_path / "first", tmp_path / "second"], Path.replace
    write_files(dict.fromkeys(targets, b"old"))

    def interrupted(source, target):
        monkeypatch.undo()
        rename(source, target)
        raise KeyboardInterrupt

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_files(dict.fromkeys(targets, b"new"))
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"new", b"new"]
