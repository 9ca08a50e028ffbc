import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drift_nb.cli.settings import read_settings
from drift_nb.cli.syntax import OPTIONS, parse_analysis
from drift_nb.data.reading import read_trial
from drift_nb.errors import DriftError

MINIMAL = "[a]\ntreatment = arm\ntreated = 1\ncontrol = 0\nitems = q*:lower\n"
NAMES = st.text('abé*_.,:"%$= ', min_size=1, max_size=6).filter(str.strip)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("settings") / "settings.ini"


@pytest.fixture(scope="module")
def stored(fixtures):
    return fixtures / "data" / "analysis_settings.ini"


def test_the_stored_file_means_what_it_always_has(stored):
    analysis = read_settings(stored, "everything").analysis()
    assert analysis.file == stored.parent / "data" / "Zürich 100%.xlsx"
    assert (analysis.out, analysis.refits) == (stored.parent / "results", 200)
    assert analysis.trial == {
        "sheet": "clinical data",
        "treatment": "arm",
        "treated": ["1", "high, split dose"],
        "control": ["0"],
        "items": {"a*": "lower", "b*": "lower", "c:1": "higher"},
        "external": {"side_*": "lower"},
        "auxiliary": ["eeg_*"],
        "baseline_items": {"a*": "base_a*"},
        "missing": {"*": ["-9", "not done"], "a*": ["99"], "b*": ["99"]},
        "types": {"site": "nominal"},
        "levels": {"b*": ["never", "sometimes", "often"]},
        "cluster": "group",
        "propensity": 0.5,
        "encoding": "cp1250",
        "decimal": ",",
    }
    assert analysis.model == {
        "n_factors": "auto",
        "radius": "auto",
        "ridge": 0.001,
        "measurement": "marginal",
        "learner": "dr",
        "seed": 7,
    }
    simulation = read_settings(stored, "simulation")
    assert simulation.integer("replications") == 100
    assert simulation.numbers("deviations") == [0.6, 1, 1.5]


def test_a_section_reads_its_trial(stored):
    analysis = read_settings(stored, "Depression").analysis()
    trial = read_trial(analysis.file, **analysis.trial)
    assert [scale.better for scale in trial.items.scales] == ["lower", "lower", "higher"]


def test_flags_replace_keys_and_keep_their_own_paths(stored):
    flags = {"factors": "3", "out": "here", "geo": None, "items": [], "seed": 0}
    analysis = read_settings(stored, "depression").analysis(flags)
    assert analysis.model == {"n_factors": 3, "radius": 0.5, "seed": 0}
    assert (analysis.out, analysis.trial["geo"]) == (Path("here"), {"better": "higher"})


@given(
    entries=st.lists(
        st.tuples(NAMES, st.sampled_from(["lower", "higher"])), min_size=1, max_size=4
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    comment=st.sampled_from(["", "  # why", "\t; why", "\xa0#\xa0why"]),
)
def test_quoted_names_survive_and_the_file_agrees_with_the_flags(
    path, entries, encoding, line_end, comment
):
    quoted = ['"' + name.replace('"', '""') + f'":{better}' for name, better in entries]
    lines = [*MINIMAL.splitlines()[:-1], "items =", *(f"  {entry}{comment}" for entry in quoted)]
    path.write_bytes(line_end.join(lines).encode(encoding))
    analysis = read_settings(path).analysis()
    assert analysis.trial["items"] == dict(entries)
    assert list(analysis.trial["items"])[-1] == entries[-1][0]
    flags = {"treatment": "arm", "treated": "1", "control": "0", "items": quoted}
    assert analysis == parse_analysis(flags)


@given(st.sampled_from(sorted(OPTIONS)), st.text("a1-.,:\"'[]=#%\n \0é", max_size=12))
def test_any_value_is_parsed_or_refused_without_touching_other_keys(path, key, value):
    path.write_text(f"{MINIMAL}{key} = {value}", "utf-8")
    try:
        analysis = read_settings(path, "a").analysis()
    except DriftError:
        return
    assert analysis.trial["items"] == {"q*": "lower"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MINIMAL + "covariate = age", "Did you mean 'covariates'"),
        (MINIMAL + "geo = cgi", "direction"),
        (MINIMAL + "geo = cgi:", "direction"),
        (MINIMAL + "factors = 2.5", "not a whole number"),
        (MINIMAL + "radius = nan", "not a number"),
        (MINIMAL + "id = a\n  b", "one value"),
        (MINIMAL + "missing = -9\n  geo = cgi:lower", "is indented"),
        (MINIMAL + "Items = r*:lower", "already exists"),
        (MINIMAL + 'covariates = "age, sex', "quotation"),
        (MINIMAL + "levels = never, often", "one colon"),
        (MINIMAL + "[b]", "name of a study"),
        ("[a]\nitems = q*:lower", "lacks 'treatment', 'treated', 'control'"),
        ("items = q*:lower", "starts with"),
    ],
)
def test_a_mistake_is_named(path, text, message):
    path.write_text(text)
    with pytest.raises(DriftError, match=message):
        read_settings(path).analysis()


def test_quotes_round_a_whole_value_are_ignored(path):
    path.write_text(MINIMAL + 'geo = "cgi:lower"\nmissing = "-9, 99"')
    trial = read_settings(path).analysis().trial
    assert (trial["geo"], trial["missing"]) == ({"cgi": "lower"}, ["-9", "99"])


def test_parsing_settings_imports_nothing_heavy():
    script = "import sys, drift_nb.cli.settings; print({'numpy', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
