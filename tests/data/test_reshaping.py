import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drift_nb import DriftError, read_trial
from drift_nb.data import exports
from drift_nb.data.formats import limits
from drift_nb.data.shape import Reshape

ITEMS = ["q1", "q2", "q3"]
ROLES = {
    "treatment": "arm",
    "treated": "drug",
    "control": "placebo",
    "items": {"q?": "lower"},
    "geo": {"cgi": "lower"},
    "covariates": ["age", "weight"],
    "id": "id",
}
WEEK_8 = {"visit": "week", "at": 8, "baseline_at": 0}


def simulate(size=24, seed=0):
    """A row for each person and visit. Weight changes with time, and age does not."""
    rng = np.random.default_rng(seed)
    person = np.repeat(range(size), 3)
    frame = pd.DataFrame(rng.integers(0, 4, (3 * size, 4)), columns=[*ITEMS, "cgi"], dtype=float)
    return frame.assign(
        id=[f"{number:03}" for number in person],
        week=np.tile([0, 4, 8], size),
        arm=np.where(person % 2, "drug", "placebo"),
        age=rng.integers(20, 70, size)[person],
        weight=rng.normal(75, 8, 3 * size).round(1),
    )


@pytest.fixture
def visits():
    return simulate().drop(index=[5, 10, 11]).reset_index(drop=True)


def read(source, roles=None, **shape):
    return read_trial(Reshape(source, **shape), **ROLES | (roles or {}))


def told(trial):
    return " ".join(note.message for note in trial.notes)


def assert_means(trial, visits, baseline=True):
    """Compare with what pandas takes from weeks 0 and 8."""
    ids = [f"{int(id):03}" for id in trial.patients.ids]
    assert sorted(ids) == sorted(visits["id"].unique())
    first, last = (visits[visits["week"] == w].set_index("id").reindex(ids) for w in (0, 8))
    np.testing.assert_equal(trial.items.values, -last[ITEMS].to_numpy())
    np.testing.assert_equal(trial.geo.values, -last[["cgi"]].to_numpy())
    np.testing.assert_equal(trial.patients.covariates, first[["age", "weight"]].to_numpy())
    np.testing.assert_equal(trial.patients.baseline, -first[ITEMS if baseline else []].to_numpy())
    assert trial.arm.tolist() == (first["arm"] == "drug").tolist()


def as_answers(visits):
    answers = visits.melt(["id", "week"], [*ITEMS, "cgi"], "item", "answer")
    return answers, visits[visits["week"] == 0][["id", "arm", "age", "weight"]]


@given(seed=st.integers(0, 1000), long=st.booleans(), baseline=st.booleans())
def test_any_order_and_any_gaps_give_what_pandas_gives(seed, long, baseline):
    rng, visits = np.random.default_rng(seed), simulate(seed=seed)
    visits[[*ITEMS, "weight"]] = visits[[*ITEMS, "weight"]].mask(rng.random((72, 4)) < 0.1)
    visits = visits[(visits["week"] == 0) | (rng.random(72) < 0.8)].sample(frac=1, random_state=rng)
    shape = WEEK_8 | {"baseline_at": 0 if baseline else None}
    answers, people = as_answers(visits)
    shape |= {"join": people, "long": "item:answer"} if long else {}
    assert_means(read(answers.dropna() if long else visits, **shape), visits, baseline)


@pytest.mark.parametrize(
    "labels",
    [
        ["Baseline", "Week 16", "6 months"],
        ["pre", "mid", "post"],
        ["T0", "T1", "T2"],
        ["Screening", "Visit 10", "End of study"],
        ["2024-01-05", "2024-02-01", "2024-03-01"],
    ],
)
def test_the_earliest_visit_is_found_in_time_and_not_in_the_alphabet(visits, labels):
    worded = visits.assign(week=visits["week"].map(dict(zip([0, 4, 8], labels, strict=True))))
    assert_means(read(worded[::-1], visit="week", at=labels[2].upper()), visits, baseline=False)


def test_visits_of_unknown_order_need_a_named_baseline(visits):
    worded = visits.assign(week=visits["week"].map({0: "Aufnahme", 4: "Mitte", 8: "Abschluss"}))
    with pytest.raises(DriftError, match=r"'weight' has values only at .*--baseline-at"):
        read(worded, visit="week", at="Abschluss")
    assert_means(read(worded, visit="week", at="Abschluss", baseline_at="Aufnahme"), visits)


@pytest.mark.parametrize("baseline_at", [0, None])
def test_no_covariate_comes_from_after_treatment(visits, baseline_at):
    visits.loc[6, ["weight", "age"]] = np.nan
    trial = read(visits[1:], **WEEK_8 | {"baseline_at": baseline_at})
    np.testing.assert_equal(trial.patients.covariates[0], [visits.loc[0, "age"], np.nan])
    visits.loc[visits["week"] == 0, "weight"] = np.nan
    with pytest.raises(DriftError, match="not known to be before treatment"):
        read(visits, **WEEK_8 | {"baseline_at": baseline_at})


def test_a_range_takes_the_last_answered_visit_and_fills_no_gap(visits):
    visits.loc[2, "q1"] = np.nan
    visits.loc[7, ITEMS] = np.nan
    days = visits.assign(week=visits["week"] * 7 + visits.index % 3 - 2)
    trial = read(days, visit="week", at="20..70", baseline_at="..0")
    np.testing.assert_equal(trial.items.values[:3], -visits.loc[[2, 4, 6], ITEMS].to_numpy())
    assert trial.analysed.tolist() == [True] * 3 + [False] + [True] * 20


def test_redcap_events_of_two_arms_with_a_screening_form(visits):
    event = visits["week"].map({0: "baseline", 4: "week_4", 8: "week_8"})
    suffix = visits["arm"].map({"placebo": "_arm_1", "drug": "_arm_2"})
    rows = visits.drop(columns=["arm", "age", "week"]).assign(event=event + suffix)
    screening = visits.assign(event="screening" + suffix, site="A")[visits["week"] == 0]
    repeating = rows[["id", "event"]].assign(redcap_repeat_instrument="adverse_event")
    export = pd.concat([repeating, screening[["id", "event", "age", "site"]], rows])
    roles = {"treatment": "redcap_arm", "treated": 2, "control": 1}
    shape = {"visit": "event", "at": "week_8_arm_1", "baseline_at": "baseline"}
    trial = read(export, roles, **shape, where={"site": "a"})
    assert_means(trial, visits)
    assert "Exact repeats" not in told(trial)


def test_labels_and_missing_codes_survive_and_files_may_spell_differently(visits, tmp_path):
    answers, people = as_answers(visits)
    answers.loc[2, "answer"], visits.loc[2, "q1"] = 9, np.nan
    labels = {"week": {0: "Start", 4: "Middle", 8: "Close"}, "answer": {0: "None", 3: "Severe"}}
    answers = answers.assign(
        id=answers["id"].astype(int), age=answers["id"].map(people.set_index("id")["age"])
    )
    pyreadstat.write_sav(
        answers, tmp_path / "a.sav", variable_value_labels=labels, missing_ranges={"answer": [9]}
    )
    people.to_csv(tmp_path / "b.csv", sep=";", decimal=",", index=False)
    shape = {"long": ("item", "answer"), "visit": "week", "at": "close", "baseline_at": 0}
    trial = read(tmp_path / "a.sav", join=[tmp_path / "b.csv"], **shape)
    assert_means(trial, visits)
    assert [a.spellings[0] for a in trial.items.scales[0].codebook.answers] == ["None", "Severe"]


def test_what_is_declared_of_an_item_holds_at_baseline_and_among_repeats(visits):
    coded = pd.concat([visits, visits[2:3].assign(q1=-9)])
    coded.iloc[0, 0], visits.loc[0, "q1"] = -9, np.nan
    assert_means(read(coded, {"missing": {"q1": [-9]}}, **WEEK_8), visits)


def test_an_outcome_named_as_a_covariate_is_its_baseline_value(visits):
    trial = read(visits, {"covariates": ["cgi"]}, **WEEK_8)
    assert trial.schema.columns[0] == "cgi at baseline"
    np.testing.assert_equal(
        trial.patients.covariates[:, 0], visits.query("week == 0")["cgi"].to_numpy()
    )


@pytest.mark.parametrize("join", ["people", "{}:people", "{}"])
def test_a_sheet_is_joined_in_training_and_for_new_patients(visits, tmp_path, join):
    answers, people = as_answers(visits)
    with pd.ExcelWriter(book := tmp_path / "book.xlsx") as writer:
        people.to_excel(writer, sheet_name="people", index=False)
        answers.to_excel(writer, sheet_name="answers", index=False)
    trial = read(book, join=join.format(book), long="item:answer", **WEEK_8)
    assert_means(trial, visits)
    np.testing.assert_equal(trial.schema.read(book).baseline, trial.patients.baseline)


def test_unmatched_people_repeats_and_carried_values_are_counted(visits):
    answers, people = as_answers(visits)
    answers["DTYPE"] = np.where((answers["item"] == "cgi") & (answers["id"] < "006"), "LOCF", "")
    answers = pd.concat([answers, answers[:4]]).query("id != '023'")
    shape = {"long": "item:answer", "join": people[2:], **WEEK_8}
    trial = read(answers, **shape)
    assert (len(trial), trial.patients.ids[-1], trial.analysed[-1]) == (24, "023", False)
    for text in ["2 only in the first, 1 only in the second", "dropped: 4", "DTYPE: 4 LOCF"]:
        assert text in told(trial)
    assert "LOCF" not in told(read(answers, **shape, where={"DTYPE": ""}))


def test_a_condition_on_people_leaves_them_out_of_every_table(visits):
    flags = pd.DataFrame({"id": visits["id"].unique(), "safe": ["N", "N"] + ["Y"] * 22})
    assert_means(
        read(visits, join=flags, where={"safe": "Y"}, **WEEK_8), visits.query("id > '001'")
    )


def test_a_condition_alone_needs_no_id_and_keeps_the_index(visits):
    trial = read(visits, {"id": None}, where={"week": "8.0"})
    assert trial.patients.index.equals(visits.query("week == 8").index)


def changed(visits, row, **cells):
    return pd.concat([visits, visits[row : row + 1].assign(**cells)], ignore_index=True)


@pytest.mark.parametrize(
    ("change", "shape", "message"),
    [
        (lambda v: changed(v, 2, q2=7), {}, r"'q2' has two .* '000': '\d' at '8' .* '7' at '8'"),
        (lambda v: changed(v, 0, q2=7), {}, "'q2' has two different values"),
        (lambda v: changed(v, 0, weight=1), {}, "'weight' has two different values"),
        (lambda v: changed(v, 1, arm="drug"), {}, "arm must not change"),
        (lambda v: changed(v, 1, id=None), {}, "no ID in row 69"),
        (None, {"join": pd.DataFrame({"id": [0], "age": [1]})}, "rename the column in one"),
        (None, {"join": pd.DataFrame({"id": ["x"], "bmi": [1]})}, "no ID in common"),
        (None, {"join": pd.DataFrame({"nr": [0]})}, "needs the ID column"),
        (None, {"join": "absent.csv"}, "is not a file"),
        (None, {"at": 12}, "holds '0', '4', '8'"),
        (None, {"at": None}, "Name the follow-up"),
        (None, {"at": 0, "baseline_at": 8}, "must come before"),
        (None, {"at": "0..8"}, "must come before"),
        (None, {"visit": None}, "Name the column that holds the visit"),
        (None, {"visit": "weak"}, "Did you mean 'week'"),
        (None, {"where": {"arm": "drugs"}}, "Did you mean 'drug'"),
        (None, {"where": {"arm": ["drug", "plcebo"]}}, "Did you mean 'placebo'"),
        (None, {"where": {"flag": "Y"}}, "no column that matches 'flag'"),
    ],
)
def test_contradictions_and_slips_are_refused(visits, change, shape, message):
    with pytest.raises(DriftError, match=message):
        read(change(visits) if change else visits, **WEEK_8 | shape)


def test_a_conflict_in_a_column_that_is_not_used_stops_nothing(visits):
    remarks = pd.DataFrame({"id": ["000", "000"], "remark": [["a"], ["b"]]})
    assert_means(read(visits.assign(remark="x"), join=remarks, **WEEK_8), visits)


def test_the_limits_cover_all_tables_together_and_the_reshaped_one(visits, monkeypatch):
    answers, people = as_answers(visits)
    shape = {"long": "item:answer", "join": people, **WEEK_8}
    monkeypatch.setattr(exports, "MAX_CELLS", answers.size + 1)
    with pytest.raises(DriftError, match="Together"):
        read(answers, **shape)
    monkeypatch.undo()
    monkeypatch.setattr(limits, "MAX_COLUMNS", 20)
    with pytest.raises(DriftError, match=r"each value of 'item'.* more columns"):
        read(answers.assign(item=answers.index), **shape)


def test_new_patients_come_in_the_same_shape_or_as_a_plain_table(visits):
    answers, people = as_answers(visits)
    trial = read(answers, join=people, long="item:answer", **WEEK_8)
    first = visits.query("week == 0")
    for source in [
        Reshape(answers.query("week == 0"), join=people),
        Reshape(visits.rename(columns={"week": "when"}), visit="when"),
        visits,
        first.drop(columns="week"),
    ]:
        patients = trial.schema.read(source)
        np.testing.assert_equal(patients.covariates, trial.patients.covariates)
        np.testing.assert_equal(patients.baseline, trial.patients.baseline)
    one = trial.schema.read(Reshape(answers[:1], join=people[:1]))
    np.testing.assert_equal(one.baseline, [[-visits.loc[0, "q1"], np.nan, np.nan]])
    assert one.index.tolist() == ["000"]
    with pytest.raises(DriftError, match=r"'age'.*was read with `--join"):
        trial.schema.read(answers)


@pytest.mark.parametrize(
    ("names", "roles"),
    [
        ({"id": "StudyID", "week": "Month"}, {}),
        ({"id": "Proband", "week": "Messung"}, {}),
        ({"id": "Proband", "week": "Messung"}, {"covariates": []}),
        ({"id": "x", "week": "y", "age": "z"}, {"covariates": ["z"]}),
    ],
)
def test_repeated_people_are_recognised_under_any_names(visits, names, roles):
    with pytest.raises(DriftError) as refusal:
        read_trial(visits.rename(columns=names), **ROLES | {"id": None} | roles)
    flags = f"--id {names['id']} --visit {names['week']} --at 8 --baseline-at 0"
    assert f"`{flags}`" in str(refusal.value)


def test_a_row_for_each_answer_is_recognised(visits):
    answers, people = as_answers(visits)
    frame = answers.merge(people).rename(columns={"id": "who", "item": "a", "answer": "b"})
    with pytest.raises(DriftError, match="--id who --long a:b --visit week --at 8"):
        read_trial(frame, **ROLES | {"id": None})


@pytest.mark.parametrize("size", [2, 4, 12])
@pytest.mark.parametrize("name", ["site", "Gruppe"])
@pytest.mark.parametrize("covariates", [[], ["years"], ["years", "region"], ["region"]])
def test_clusters_raise_no_alarm(size, name, covariates):
    rng, cluster = np.random.default_rng(size), np.arange(240) // size
    frame = simulate(80)[[*ITEMS, "cgi"]].assign(
        **{name: cluster},
        seat=np.arange(240) % size + 1,
        arm=np.where(cluster % 2, "drug", "placebo"),
        years=rng.integers(20, 70, 240),
        region=cluster % 3,
        time=rng.normal(size=240),
    )
    trial = read_trial(frame, **ROLES | {"id": None, "covariates": covariates})
    assert not [note for note in trial.notes if "row" in note.message.lower()]


def test_a_mistyped_or_empty_visit_is_no_silent_drop_out(visits):
    worded = visits.assign(week=visits["week"].map({0: "Baseline", 4: "Week 4", 8: "Week 8"}))
    shape = {"visit": "week", "at": "Week 8", "baseline_at": "Baseline"}
    assert "not used" not in told(read(worded, **shape))
    worded.loc[[0, 2, 7], "week"] = ["Baseline.", "Wek 8", None]
    for text in ["'Baseline.', which", "1. Did you mean 'Week 8'?", "empty 'week', which are not"]:
        assert text in told(read(worded, **shape))


def test_a_constant_that_is_recorded_only_after_treatment_is_no_covariate(visits):
    later = visits.query("week > 0")[["id", "week"]].assign(doses=lambda v: v["id"].astype(int))
    with pytest.raises(DriftError, match="'doses' has values only at '4', '8'"):
        read(visits, {"covariates": ["doses"]}, join=later, **WEEK_8)


def test_numeric_ids_stay_numbers_in_the_index_and_design_columns_come_from_baseline(visits):
    numbered = visits.assign(id=visits["id"].astype(int), p=np.where(visits["week"], 0.9, 0.5))
    numbered["site"] = (numbered["id"] // 6).where(numbered["week"] == 0)
    trial = read(numbered, {"cluster": "site", "propensity": "p"}, **WEEK_8)
    assert trial.patients.index.tolist() == list(range(24))
    assert (trial.clusters.tolist(), set(trial.propensity)) == ([n // 6 for n in range(24)], {0.5})


def test_a_trait_that_is_entered_differently_does_not_hide_repeated_people(visits):
    sloppy = visits.assign(sex=np.resize(["F", "M"], len(visits))).rename(columns={"id": "Nr"})
    with pytest.raises(DriftError, match="--id Nr --visit week"):
        read_trial(sloppy, **ROLES | {"id": None})
