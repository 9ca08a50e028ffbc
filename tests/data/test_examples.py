import hashlib
import threading
from dataclasses import replace
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pooch
import pytest

from drift_nb.data.examples import (
    Dataset,
    fetch,
    fetch_cdisc_pilot,
    load_bouldering,
    load_caffeine,
    load_cognitive_training,
)
from drift_nb.errors import DriftError

CONTENT = b"arm,sad\n1,2\n"


@pytest.fixture
def published(tmp_path, monkeypatch):
    """A data set on a loopback server, with an empty cache and no DRIFT_DATA."""
    (tmp_path / "served.csv").write_bytes(CONTENT)
    monkeypatch.delenv("DRIFT_DATA", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "cache")
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/served.csv"
        yield Dataset("trial.csv", url, hashlib.sha256(CONTENT).hexdigest(), "")
        server.shutdown()


def test_a_download_is_cached(published, tmp_path):
    assert fetch(published).read_bytes() == CONTENT
    (tmp_path / "served.csv").unlink()
    assert fetch(published) == tmp_path / "cache" / "trial.csv"


def test_a_download_with_the_wrong_checksum_is_not_kept(published, tmp_path):
    with pytest.raises(DriftError, match="checksum"):
        fetch(replace(published, sha256="0" * 64))
    assert not list((tmp_path / "cache").iterdir())


def test_a_failed_download_says_which_file_to_put_where(published, tmp_path):
    (tmp_path / "served.csv").unlink()
    with pytest.raises(DriftError, match=r"served\.csv and save it as .*trial\.csv.*DRIFT_DATA"):
        fetch(published)


def test_the_named_folder_comes_first_and_is_checked(published, tmp_path, monkeypatch):
    monkeypatch.setenv("DRIFT_DATA", str(tmp_path))
    (tmp_path / "trial.csv").write_bytes(CONTENT)
    assert fetch(published) == tmp_path / "trial.csv"
    (tmp_path / "trial.csv").write_bytes(b"edited")
    with pytest.raises(DriftError, match="not the published file"):
        fetch(published)


def test_madrs_response_is_a_fall_of_at_least_half(real_file):
    real_file("bouldering.sav")
    frame = load_bouldering()
    assert frame.groupby("arm")["madrs_response"].sum().to_dict() == {"BPT": 27, "CBT": 21}
    assert frame["madrs_response"].count() == 140
    assert frame.drop(columns="arm").min(axis=None) == 0
    assert "CC BY 4.0" in frame.attrs["credit"]


def test_the_caffeine_sample_has_one_row_for_each_person(real_file):
    real_file("msqR.rda")
    frame = load_caffeine()
    assert frame["arm"].value_counts().to_dict() == {"placebo": 784, "caffeine": 778}
    assert frame["id"].is_unique


def test_the_training_trial_keeps_the_controls_who_trained(real_file):
    real_file("cognitive_training.csv")
    frame = load_cognitive_training()
    assert frame["arm"].value_counts().to_dict() == {"training": 2667, "crosswords": 2378}
    assert frame.loc[frame["exclude"] == 1, "arm"].tolist() == ["crosswords"] * 330
    assert "CC BY 4.0" in frame.attrs["credit"]


def test_the_cdisc_files_come_with_the_items_first(real_file):
    files = [real_file(name) for name in ("adam_adqsadas.rda", "adqscibc.xpt", "adsl.xpt")]
    assert [path.resolve() for path in fetch_cdisc_pilot()] == files
