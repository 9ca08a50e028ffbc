"""Values that could be read wrongly without anyone noticing, and ordinary ones that look alike."""

import ast
import re
import shlex

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from drift_nb.cli.syntax import OPTIONS
from drift_nb.data.wording import non_answers
from drift_nb.errors import DriftError

WORDS = ["None", "Mild", "Moderate", "Severe"]


def warned(read_in):
    return " ".join(note.message for note in read_in.notes if note.level == "warning")


def refusal(read, source, **changes):
    with pytest.raises(DriftError) as caught:
        read(source, **changes)
    return str(caught.value)


def pasted(message, option):
    """The argument that a message suggests, as Python and as a shell would pass it on."""
    python, typed = re.search(rf"`{option}=([^`]*)` / `(--{option}[^`]*)`", message).groups()
    (entry,) = shlex.split(typed.removeprefix(f"--{option}").removeprefix("="))
    return [{option: ast.literal_eval(python)}, {option: OPTIONS[option]([entry])}]


@pytest.fixture
def large():
    """Enough answers to show where the scale ends."""
    rng = np.random.default_rng(3)
    burden = rng.normal(size=(200, 1)) + rng.normal(size=(200, 6))
    ratings = pd.DataFrame(np.digitize(burden, [-1, 0, 1]), dtype=float)
    return ratings.add_prefix("q").assign(
        id=range(200),
        arm=["drug", "placebo"] * 100,
        age=rng.uniform(20, 70, 200).round(),
        site="York",
        better=np.digitize(-burden[:, 0], [-2, -1.2, -0.4, 0.4, 1.2, 2]) + 1,
    )


@pytest.mark.parametrize("value", [450, 150, 999.9, 45413, 1980, 0, 0.45, -45])
@pytest.mark.parametrize("count", [1, 5])
def test_a_wild_age_is_named_in_training_and_in_a_new_patient(frame, read, value, count):
    clean = read(frame)
    frame.loc[: count - 1, "age"] = value
    trial, expected = read(frame), f"{value} in 'age' (row 0"
    assert warned(trial).count(expected) == 1
    for schema in [clean.schema, trial.schema]:
        assert expected in warned(schema.read(frame.head(1)))
        assert not warned(schema.read(frame.head(1).assign(age=88)))


@pytest.mark.parametrize(("codes", "slip"), [([1, 2], 11), ([0, 1], 10), ([1, 2, 3, 4, 5], 33)])
def test_a_doubled_digit_among_codes_is_named(frame, read, codes, slip):
    trial = read(frame.assign(age=[slip, *np.resize(codes, 59)]))
    assert f"{slip} in 'age'" in warned(trial)


def test_several_slips_do_not_hide_each_other(frame, read):
    frame.loc[:5, "age"] = [450, 451, 45413, 45500, 1980, 300]
    assert "45500 in 'age' (row 3), 45413" in warned(read(frame))
    assert "and 3 more" in warned(read(frame))


@pytest.mark.parametrize("code", [-95, -96, -97, -98, -99])
@pytest.mark.parametrize("column", ["age", "q1", "better"])
def test_castors_codes_are_refused(frame, read, code, column):
    frame.loc[0, column] = code
    assert f"--missing={code}" in refusal(read, frame)


@pytest.mark.parametrize(("column", "value"), [("q1", 4), ("q1", 6), ("q1", -2), ("better", 11)])
def test_a_slip_just_off_a_scale_is_named(large, read, column, value):
    assert "Far from" not in warned(read(large))
    large.loc[7, column] = value
    assert f"{value} in '{column}' (row 7)" in warned(read(large))


@pytest.mark.parametrize(("column", "value", "count"), [("q1", 6, 12), ("better", 44, 30)])
def test_a_private_code_is_named_however_often_it_is_used(large, read, column, value, count):
    large.loc[: count - 1, column] = value
    assert f"{value} in '{column}' (row 0 and {count - 1} more)" in warned(read(large))


def test_an_item_on_another_scale_is_judged_by_itself(large, read):
    assert "Far from" not in warned(read(large.assign(q1=25 * large["q1"])))


def test_a_slip_in_a_new_patients_baseline_is_named(large, read):
    large = large.join(large.filter(like="q").add_prefix("b"))
    schema = read(large, baseline_items={"q*": "bq*"}).schema
    assert not warned(schema.read(large))
    assert "5 in 'bq2'" in warned(schema.read(large.head(1).assign(bq2=5)))


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.lognormal(10.5, 1, 200).round(-2),
        lambda rng: rng.lognormal(1, 1.3, 200).round(2),
        lambda rng: rng.lognormal(7, 1.5, 200).round() * (rng.random(200) < 0.3),
        lambda rng: rng.choice([0, 0, 0, 10, 12, 15, 20, 25, 30, 40], 200),
        lambda rng: 30 - rng.poisson(rng.gamma(2, 2, 200)).clip(0, 30),
        lambda rng: rng.integers(2010, 2024, 200),
    ],
)
def test_skewed_covariates_are_never_refused_and_seldom_queried(large, read, draw):
    trials = [read(large.assign(age=draw(np.random.default_rng(seed)))) for seed in range(10)]
    assert sum("Far from" in warned(trial) for trial in trials) <= 1


def test_a_value_that_is_vouched_for_is_not_queried(frame, read):
    frame.loc[0, "age"] = 450
    trial = read(frame, types={"age": "continuous"})
    assert "450" not in warned(trial)
    assert "45413" in warned(trial.schema.read(frame.assign(age=45413)))


@pytest.mark.parametrize(
    "label",
    [
        "Not sure",
        "I’m not sure",
        "Unsure",
        "Does not apply",
        "Doesn't apply",
        "N/A (no partner)",
        "Not applicable - I do not work",
        "Refused to answer",
        "I prefer not to answer",
        "I'd rather not say",
        "Don't know / Not sure",
        "DK/NA",
        "No response",
        "Unable to assess",
        "Not evaluable",
        "Can't remember",
        "Weiß nicht",
    ],
)
def test_non_answers_are_known_however_they_are_worded(label):
    assert non_answers(dict(enumerate([*WORDS, label]))) == [4]
    assert non_answers(dict(enumerate([label, *WORDS]))) == [0]


@pytest.mark.parametrize("label", ["Not sure", "Don't know, or refused", "N/A (no partner)"])
def test_a_non_answer_is_not_the_end_of_a_scale(frame, read, tmp_path, label):
    labels = dict(enumerate([*WORDS, label]))
    frame.loc[:9, "q2"] = 4
    pyreadstat.write_sav(frame, tmp_path / "a.sav", variable_value_labels={"q2": labels})
    ordered = pd.Categorical(frame["q2"].map(labels), list(labels.values()), ordered=True)
    for source in [tmp_path / "a.sav", frame.assign(q2=ordered)]:
        message = refusal(read, source)
        for declared in pasted(message, "missing"):
            values = read(source, **declared).items.values[:, 1]
            np.testing.assert_equal(values, -frame["q2"].where(frame["q2"] < 4).to_numpy())
        for declared in pasted(message, "levels"):
            np.testing.assert_equal(read(source, **declared).items.values[:, 1], -frame["q2"].array)


@pytest.mark.parametrize(
    "labels",
    [
        ["Disagree", "Not sure", "Agree"],
        ["Doesn't apply", "Applies somewhat", "Certainly applies"],
        ["Did not apply to me at all", "Some of the time"],
        ["No response", "Partial response"],
        ["Never / not applicable", "Often"],
        ["No difficulty", "Unable to do"],
        ["Not at all sure", "Very sure"],
        ["Not present", "No change", "No", "Nausea"],
    ],
)
def test_real_answers_are_not_taken_for_non_answers(labels):
    assert non_answers(dict(enumerate(labels))) == []


@pytest.mark.parametrize("word", ["Skipped, too ill", "12:3 pm?", 'a "b"', "$HOME!", "it's", "-"])
@pytest.mark.parametrize("name", ["q1", "q1: mood, today's"])
def test_suggested_options_work_whatever_they_quote(frame, read, word, name):
    saved = frame.assign(q1=frame["q1"].astype(object).mask(frame.index < 3, word))
    saved = saved.rename(columns={"q1": name})
    for declared in pasted(refusal(read, saved), "missing"):
        assert np.isnan(read(saved, **declared).items.values[:3, 0]).all()
    roles = {"items": {"q2": "lower"}, "covariates": [name]}
    for declared in pasted(refusal(read, saved, **roles), "types"):
        assert word in read(saved, **roles, **declared).schema.covariates[0].levels


def checkboxes(frame, status):
    boxes = (frame[["q1", "q2", "q3"]] > 1).astype(int).add_prefix("sym___")
    boxes[:10] = 0
    return frame.join(boxes).assign(sym_complete=status, other_complete=0)


def test_boxes_on_an_unfilled_form_are_missing(frame, read):
    saved, roles = checkboxes(frame, [0] * 10 + [2] * 50), {"items": {"sym___*": "lower"}}
    worded = saved.replace({name: {0: "Unchecked", 1: "Checked"} for name in saved if "__" in name})
    for source in [saved, worded.replace({"sym_complete": {0: "Incomplete", 2: "Complete"}})]:
        trial = read(source, **roles)
        assert trial.analysed.tolist() == [False] * 10 + [True] * 50
        assert "'sym_complete' incomplete (10)" in warned(trial)
    assert "sym" not in warned(read(saved))


def test_a_status_that_nobody_sets_empties_nothing(frame, read):
    trial = read(checkboxes(frame, 0), items={"sym___*": "lower"})
    assert trial.analysed.all()
    assert "The status cannot tell" in warned(trial)


def test_items_that_one_arm_lacks_are_named(frame, read):
    frame["q2"] = frame["q2"].where((frame["arm"] == "drug") | (frame.index == 1))
    assert "arm 'placebo' answered 'q2'." in warned(read(frame))


@pytest.mark.parametrize("fractions", [[1.47] * 20, np.linspace(-0.6, 3.4, 20) + 0.01])
def test_imputed_fractions_are_queried_and_then_rounded(frame, read, fractions):
    frame.loc[:19, "q2"] = fractions
    for declared in pasted(warned(read(frame)), "types"):
        trial = read(frame, **declared)
        assert trial.items.values[:, 1].tolist() == [-min(max(round(x), 0), 3) for x in frame["q2"]]
        assert "'q2' (20) were rounded" in warned(trial)


def test_half_points_are_not_rounded(frame, read):
    frame.loc[:19, "q2"] = 0.5
    assert (read(frame, types={"q2": "ordinal"}).items.values[:20, 1] == -0.5).all()


@pytest.mark.parametrize(
    "form", ["%d-%b-%Y", "%d-%b", "%d %B %Y", "%d%b%Y", "%d. %b %y", "%Y-%m-%d %H:%M", "%Y-%b"]
)
def test_dates_in_text_are_called_dates(frame, read, form):
    dates = pd.date_range("2023-01-03", periods=60, freq="37D").strftime(form)
    few = np.resize(dates[:4], 60)
    trial = read(frame.assign(site=few))
    assert len(trial.schema.covariates[1].levels) == 4
    assert "holds dates" in warned(trial)
    for changed in [{"site": dates}, {"q1": few}, {"q1": [dates[0], *[1, 2] * 29, 0]}]:
        assert "a date or a time" in refusal(read, frame.assign(**changed))


def test_percentages_are_numbers(frame, read):
    shares = np.resize([50, 62.5, 75, 100], 60)
    for texts in [[f"{x:g}%" for x in shares], [f"{x:g} %".replace(".", ",") for x in shares]]:
        trial = read(frame.assign(age=texts))
        np.testing.assert_equal(trial.patients.covariates[:, 0], shares)
    assert trial.schema.read(frame.head(2).assign(age=["55%", 60])).covariates[:, 0].sum() == 115
    assert "0.5 and '50%'" in refusal(read, frame.assign(age=["50%", 0.5] * 30))
    bands = read(frame.assign(age=["0%", "1-50%", "51-100%"] * 20))
    assert len(bands.schema.covariates[0].levels) == 3


def test_a_code_and_a_label_need_only_a_space(frame, read, assert_holds):
    answers = {0: "0 Not at all", 1: "1 Several days", 2: "2", 3: "3 Nearly every day"}
    saved = frame.assign(q1=frame["q1"].map(answers).fillna("9 Skipped"))
    saved = saved.assign(base=saved["q1"])
    trial = read(saved, missing=[9], baseline_items={"q1": "base"})
    assert_holds(trial, frame)
    np.testing.assert_equal(trial.schema.read(saved).baseline[:, 0], -frame["q1"].to_numpy())


@pytest.mark.parametrize("texts", [["1 year", "2 days", "3 weeks"], ["1-year", "2-day", "3-week"]])
def test_an_amount_is_not_a_code(frame, read, texts):
    assert "no known order" in refusal(read, frame.assign(q1=texts * 20))
    assert read(frame.assign(site=texts * 20)).schema.covariates[1].levels == tuple(texts)


def test_a_level_called_na_is_queried_and_can_be_kept(frame, read, tmp_path):
    frame.assign(site=["NA", "EU", "APAC", ""] * 15).to_csv(path := tmp_path / "a.csv", index=False)
    message = warned(read(path))
    trial = read(path, **pasted(message, "levels")[1], **pasted(message, "types")[1])
    assert trial.schema.covariates[1].levels == ("APAC", "EU", "NA")
    np.testing.assert_equal(trial.schema.read(path).covariates[:4, 1], [2, 1, 0, np.nan])


def test_na_among_the_levels_of_an_item_is_still_missing(frame, read, assert_holds):
    saved = frame.assign(q1=frame["q1"].map(dict(enumerate(WORDS))).fillna("NA"))
    assert_holds(read(saved, levels={"q1": [*WORDS, "NA"]}), frame)


def test_sites_that_arrive_as_ordered_are_queried(frame, read, tmp_path):
    sites = pd.Categorical(frame["site"].str.replace("ü", "u"), ["York", "Leeds", "Zurich"])
    frame.assign(site=sites).to_stata(tmp_path / "a.dta")
    saved = pd.read_stata(tmp_path / "a.dta")
    for declared in pasted(warned(read(saved)), "types"):
        assert read(saved, **declared).schema.covariates[1].levels == ("Leeds", "York", "Zurich")
    graded = pd.Categorical(WORDS * 15, WORDS, ordered=True)
    assert "'site'" not in warned(read(frame.assign(site=graded)))


def test_answers_that_a_program_sorted_are_not_ranked(frame, read, assert_holds, tmp_path):
    sorted_words = pd.Categorical(frame["q2"].map(dict(enumerate(WORDS))), ordered=True)
    labels = {"q2": dict(enumerate(sorted_words.categories, 1))}
    recoded = frame.assign(q2=sorted_words.codes + 1)
    pyreadstat.write_sav(recoded, tmp_path / "a.sav", variable_value_labels=labels)
    for source in [frame.assign(q2=sorted_words), tmp_path / "a.sav"]:
        for declared in pasted(refusal(read, source), "levels"):
            assert_holds(read(source, **declared), frame)
    unknown = sorted_words.rename_categories(["keine", "leicht", "mittel", "schwer"])
    assert "alphabetical order" in warned(read(frame.assign(q2=unknown)))
