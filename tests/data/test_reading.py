import json
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, example, given
from hypothesis import strategies as st

from drift_nb.data.missing_codes import stray_codes
from drift_nb.errors import DriftError

WORDS = ["None", "Mild", "Moderate", "Severe"]


def said(trial, level=None):
    return " ".join(note.message for note in trial.notes if level in (None, note.level))


def in_words(frame, form="{word}"):
    answers = {code: form.format(code=code, word=word) for code, word in enumerate(WORDS)}
    return frame.assign(**{name: frame[name].map(answers) for name in ["q1", "q2", "q3"]})


def with_baseline(frame):
    return frame.assign(**{f"base{j}": frame[f"q{j}"] for j in (3, 1, 2)})


def test_a_clean_frame_raises_no_warning_and_is_left_unchanged(
    frame, simulated, read, assert_holds
):
    trial = read(frame)
    assert_holds(trial, simulated)
    pd.testing.assert_frame_equal(frame, simulated)
    assert "reverse" not in said(trial)
    json.dumps([trial.roles, asdict(trial.schema)], allow_nan=False)


@pytest.mark.parametrize("form", ["{code}", "{code} - {word}", "{code}={word}", "({code}) {word}"])
def test_coded_text_is_read_as_its_code(frame, read, assert_holds, form):
    saved = in_words(frame, form).assign(better=frame["better"].map({1: "YES", 0: "no"}))
    assert_holds(read(saved), frame)


def test_nullable_types_are_read(frame, read, assert_holds):
    assert_holds(read(frame.convert_dtypes()), frame)
    assert_holds(read(frame.convert_dtypes(dtype_backend="pyarrow")), frame)
    assert_holds(read(frame.astype("category").assign(age=frame["age"])), frame)


def test_words_need_an_order_and_are_never_sorted(frame, read, assert_holds):
    words = in_words(frame)
    for saved in [words, words.astype({"q1": "category"})]:
        with pytest.raises(DriftError, match=r"'q1'.*no known order.*--levels"):
            read(saved)
    with pytest.raises(DriftError, match="not a set"):
        read(words, levels={"q*": set(WORDS)})
    assert_holds(read(words, levels={"q*": WORDS}), frame)
    ordered = pd.CategoricalDtype(WORDS, ordered=True)
    assert_holds(read(words.astype(dict.fromkeys(["q1", "q2", "q3"], ordered))), frame)


def test_an_order_that_contradicts_the_codes_is_refused(frame, read):
    with pytest.raises(DriftError, match="not that of their codes"):
        read(frame.astype({"q2": pd.CategoricalDtype([3.0, 2.0, 1.0, 0.0], ordered=True)}))


def test_answers_that_we_numbered_are_not_read_from_bare_numbers(frame, read):
    trial = read(with_baseline(in_words(frame)), levels={"q*": WORDS}, baseline_items=["base*"])
    np.testing.assert_equal(trial.patients.baseline, trial.items.values)
    with pytest.raises(DriftError, match="not one of its known values"):
        trial.schema.read(with_baseline(frame))


@pytest.mark.parametrize("code", [-9, -99, 9, 77, 99, 999])
@pytest.mark.parametrize("count", [1, 25])
@pytest.mark.parametrize("column", ["q2", "better", "base2"])
def test_an_undeclared_code_in_a_rating_is_refused(frame, read, code, count, column):
    frame = with_baseline(frame)
    frame.loc[: count - 1, column] = code
    with pytest.raises(DriftError, match=rf"'{column}'.*missing=\[{code}\].*--missing={code}"):
        read(frame, baseline_items=["base*"])
    trial = read(frame, baseline_items=["base*"], missing=[code])
    assert [scale.kind for scale in trial.items.scales] == ["ordinal"] * 3


def test_declaring_a_type_by_glob_does_not_let_a_code_in(frame, read):
    frame.loc[0, "q2"] = 99
    for types in [{"q*": "continuous"}, {"q2": "ordinal"}]:
        with pytest.raises(DriftError, match="--missing=99"):
            read(frame, types=types)
    assert read(frame, types={"q2": "continuous"}).items.values[0, 1] == -99


@pytest.mark.parametrize("code", [-9, -1, 99, 999])
def test_a_code_in_a_covariate_is_refused_in_training_and_for_one_new_patient(frame, read, code):
    schema = read(frame).schema
    frame.loc[0, "age"] = code
    for attempt in [lambda: read(frame), lambda: schema.read(frame.head(1))]:
        with pytest.raises(DriftError, match=f"'age'.*--missing={code}"):
            attempt()
    assert np.isnan(schema.read(frame, missing=[code]).covariates[0, 0])


@pytest.mark.parametrize(
    ("values", "rating"),
    [
        ([*range(70, 90), 99], False),
        ([*range(18, 50), 66, 77], False),
        ([0, 1, 2, 3, 4, 5, 9], False),
        (range(-12, 5), True),
        ([-2, -1, 1, 2], True),
        ([-1, 1], False),
        ([0, 1, 2, 3, 4, 6, 8, 9, 12], True),
        ([0, 25, 50, 75, 100], True),
        ([7, 8, 9], True),
        ([97, 98, 99], False),
    ],
)
def test_real_values_are_not_taken_for_codes(values, rating):
    assert stray_codes(np.array(values, dtype=float), rating) == []


def test_a_code_is_found_in_an_item_that_nobody_endorsed():
    assert stray_codes(np.array([0.0, 0, 0, 9]), rating=True) == [9]


def test_a_code_can_be_declared_for_some_columns_only(frame, read):
    frame["age"] += 30
    frame.loc[0, ["age", "q1"]] = 99
    assert "'age' that could be real" in said(read(frame, missing=[99]), "warning")
    trial = read(frame, missing={"q*": [99]})
    assert trial.patients.covariates[0, 0] == 99
    assert np.isnan(trial.items.values[0, 0])


def test_a_labelled_non_answer_is_refused_until_declared(frame, read):
    frame["better"] = ["0 - Not assessed", "1 - Much improved", "2 - Improved", "3 - Same"] * 15
    with pytest.raises(DriftError, match="Not assessed"):
        read(frame)
    assert np.isnan(read(frame, missing=["not assessed"]).geo.values).sum() == 15


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"covariates": ["agee"]}, "Did you mean 'age'"),
        ({"items": {"hamd*": "lower"}}, "no column that matches 'hamd"),
        ({"items": ["q*"]}, "no direction"),
        ({"items": {"q*": "down"}}, "direction 'down'"),
        ({"items": {}}, "Name the items"),
        ({"geo": "better"}, "no direction"),
        ({"geo": {"better": "higher", "q1": "lower"}}, "must be one column"),
        ({"covariates": ["age", "better"]}, "'better' is used twice"),
        ({"covariates": ["arm"]}, "'arm' is used twice"),
        ({"covariates": ["q?"]}, "used twice"),
        ({"covariates": ["id"], "id": None, "types": {"id": "nominal"}}, "like an ID"),
        ({"treated": "drugs"}, "Did you mean 'drug'"),
        ({"treated": []}, "Name the treated arm"),
        ({"control": ["placebo", "DRUG"]}, "both treated and control"),
        ({"treatment": None}, "one column"),
        ({"types": {"q1": "ordnal"}}, "Did you mean 'ordinal'"),
        ({"types": {"q1": "binary"}}, "cannot be binary"),
        ({"levels": {"q1": ["a"]}}, "two or more"),
        ({"propensity": 1}, "between 0 and 1"),
        ({"propensity": "age", "covariates": []}, "between 0 and 1"),
        ({"cluster": "age", "covariates": []}, "empty in row 4"),
        ({"baseline_items": ["age"], "covariates": []}, "3 items but 1"),
        ({"baseline_items": {"base*": "q*"}}, "item comes first"),
        ({"encoding": "klingon"}, "not a known encoding"),
        ({"decimal": ";"}, "decimal mark"),
    ],
)
def test_a_mistaken_argument_is_named(frame, read, changes, message):
    with pytest.raises(DriftError, match=message):
        read(frame, **changes)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"better": 1}, "GEO 'better' is constant"),
        ({"better": np.nan}, "GEO 'better' is empty"),
        (dict.fromkeys(["q1", "q2", "q3"], [np.nan, 1] * 30), "arm 'drug' answered any"),
        ({"age": ["unknown", *range(20, 79)]}, "'unknown' .* among numbers"),
        ({"age": [np.inf, *range(20, 79)]}, "too large"),
        ({"age": [[1]] * 60}, "lists"),
        ({"site": [f"P{n}" for n in range(60)]}, "like an ID"),
        ({"q1": [33, *[0, 1, 2, 3] * 14, 0, 1, 2]}, "'33'"),
    ],
)
def test_an_unusable_column_is_named(frame, read, columns, message):
    with pytest.raises(DriftError, match=message):
        read(frame.assign(**columns))


ARGUMENTS = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-1, 2)
    | st.floats(0, 1)
    | st.sampled_from(["", "*", "q*", "q1", "age", "site", "lower", "nominal", "drug"]),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(["*", "q*", "q1", "age"]), inner, max_size=2)
    ),
    max_leaves=3,
)


@pytest.mark.parametrize(
    "option",
    [
        "treated",
        "items",
        "covariates",
        "missing",
        "baseline_items",
        "types",
        "levels",
        "propensity",
    ],
)
@given(value=ARGUMENTS)
def test_any_argument_gives_a_trial_or_a_drift_error(simulated, read, option, value):
    try:
        trial = read(simulated, **{option: value})
    except DriftError:
        return
    np.testing.assert_equal(trial.schema.read(simulated).covariates, trial.patients.covariates)


@given(
    st.lists(
        st.sampled_from(
            [
                0,
                1,
                2.5,
                9,
                True,
                None,
                "1",
                "1,5",
                "1.500",
                "a",
                "A ",
                "Yes",
                "n",
                "1 - a",
                "2 - a",
                "2 - b",
                "5-FU",
                "None",
                ".",
            ]
        ),
        min_size=1,
        max_size=4,
    ),
    st.sampled_from([None, {"site": "nominal"}]),
)
@example(cells=["1,5", "1.500"], types=None)
@example(cells=["a", "1 - a"], types=None)
def test_whatever_is_accepted_in_training_reads_alike_one_patient_at_a_time(
    simulated, read, cells, types
):
    assume(len({type(cell) for cell in cells if cell == 1}) < 2)  # pandas takes True for 1
    frame = simulated.assign(site=pd.Series(cells * 60, dtype=object).head(60))
    try:
        trial = read(frame, types=types)
    except DriftError:
        return
    for row in range(len(cells)):
        alone = trial.schema.read(frame.iloc[[row]]).covariates[0]
        np.testing.assert_equal(alone, trial.patients.covariates[row])


def test_the_later_entry_wins_and_a_glob_spares_a_named_column(frame, read):
    trial = read(frame, items={"q*": "lower", "Q2": "higher"}, geo={"q3": "lower"})
    assert [(s.name, s.better) for s in trial.items.scales] == [("q1", "lower"), ("q2", "higher")]


def test_rows_keep_their_order_and_index_whatever_the_order_of_columns(frame, read):
    shuffled = frame.sample(frac=1, random_state=0).iloc[:, ::-1].set_axis([7] * 60)
    trial = read(frame)
    patients = trial.schema.read(shuffled)
    assert patients.index.tolist() == [7] * 60
    np.testing.assert_equal(
        patients.covariates, trial.patients.covariates[patients.ids.astype(int)]
    )


def test_an_unseen_level_or_coding_is_refused(frame, read):
    schema = read(frame.assign(sex=[1, 2, 2] * 20), covariates=["site", "sex"]).schema
    with pytest.raises(DriftError, match=r"'Yrok'.*Did you mean 'York'"):
        schema.read(frame.assign(site="Yrok", sex=1))
    with pytest.raises(DriftError, match="only 1 or 2 in training"):
        schema.read(frame.assign(sex=0))


def test_levels_that_differ_only_in_case_can_be_kept_apart(frame, read):
    frame["site"] = ["AA", "Aa", "aa"] * 20
    assert "letter case was ignored" in said(read(frame))
    trial = read(frame, levels={"site": ["AA", "Aa", "aa"]})
    assert trial.patients.covariates[:3, 1].tolist() == [0, 1, 2]


def test_codes_that_share_a_label_stay_apart(frame, read):
    trial = read(
        frame.assign(site=["1-North", "2-North", "3-South"] * 20), types={"site": "nominal"}
    )
    assert len(set(trial.patients.covariates[:, 1])) == 3


def test_baseline_items_pair_by_name_and_take_the_items_direction(frame, read):
    frame, items = with_baseline(frame), {"q*": "lower", "q2": "higher"}
    for pairs in [["base*"], ["base1", "base2", "base3"], {"q*": "base*"}]:
        trial = read(frame, items=items, baseline_items=pairs)
        np.testing.assert_equal(trial.patients.baseline, trial.items.values)
    partial = read(frame.drop(columns="base2"), baseline_items={"q*": "base*"})
    assert np.isnan(partial.patients.baseline).all(axis=0).tolist() == [False, True, False]


def test_arms_are_pooled_and_others_counted(frame, read):
    frame["arm"] = ["low", "high", "placebo", "placebo", "waiting", None] * 10
    trial = read(frame, treated=["low", "high"])
    assert (trial.treated, trial.arm[:6].tolist()) == ("low + high", [1, 1, 0, 0, -1, -1])
    assert "10 'waiting'" in said(trial)
    assert trial.flow().loc["In neither arm", "Total"] == 20


@pytest.mark.parametrize(("treated", "control"), [(True, False), (1, 0), ("true", "false")])
def test_a_boolean_arm_is_named_in_any_way(frame, read, treated, control):
    trial = read(frame.assign(arm=frame["arm"] == "drug"), treated=treated, control=control)
    assert trial.arm[:2].tolist() == [1, 0]


@pytest.mark.parametrize("id", ["id", None])
def test_long_data_is_refused_with_or_without_a_named_id(frame, read, id):
    for long in [pd.concat([frame, frame]), frame.melt(["id", "arm"])]:
        with pytest.raises(DriftError, match="Reshaping long data"):
            read(long, id=id)


def test_ids_that_restart_at_each_site_are_not_long_data(frame, read):
    trial = read(frame.assign(id=np.arange(60) % 15), id=None)
    assert len(trial) == 60
    assert "Each row was taken for another person" in said(trial, "warning")


def test_a_crossover_trial_is_long_data(frame, read):
    second = frame.assign(arm=frame["arm"].to_numpy()[::-1], Period=2)
    assert (second["arm"] != frame["arm"]).all()
    with pytest.raises(DriftError, match="Reshaping long data"):
        read(pd.concat([frame.assign(Period=1), second]), id=None)


def test_wrong_directions_are_reported_and_not_flipped(frame, read):
    frame["q4"] = frame["q1"]
    trial = read(frame, items={"q*": "lower", "q2": "higher"})
    assert "reverse-keyed: 'q2'." in said(trial, "warning")
    np.testing.assert_equal(trial.items.values[:, 1], frame["q2"].to_numpy())
    assert "GEO 'better' runs against" in said(read(frame, geo={"better": "lower"}), "warning")


def test_drop_out_is_reported_by_arm_and_warned_of_when_unequal(frame, read):
    frame.loc[:3, ["q1", "q2", "q3"]] = np.nan
    assert "2 of 30 (7%) in drug and 2 of 30 (7%) in placebo" in said(read(frame), "info")
    frame.loc[:20:2, ["q1", "q2", "q3"]] = np.nan
    trial = read(frame)
    assert "differs between the arms" in said(trial, "warning")
    assert trial.flow().loc["No item answered"].tolist() == [11, 2, 13]


def test_people_at_the_floor_and_ceiling_are_counted(frame, read):
    items = frame.filter(like="q")
    best, worst = (items.max(axis=1) == 0).sum(), (items.min(axis=1) == 3).sum()
    assert f"{best} gave the best answer to every item that they answered, and {worst}" in said(
        read(frame)
    )


def test_doubtful_items_are_warned_of(frame, read):
    frame.loc[0, ["q1", "q2"]] = [1.5, -1]
    warnings = said(read(frame.assign(q_total=frame["q3"])), "warning")
    assert "fractional answers: 'q1'" in warnings
    assert "--missing=-1`: 'q2'" in warnings
    assert "'q_total' may be a total" in warnings


def test_clusters_and_propensities_follow_the_rows(frame, read):
    frame["chance"] = np.linspace(0.2, 0.8, 60)
    trial = read(frame, covariates=[], cluster="site", propensity="chance").take(
        np.array([5, 5, 0])
    )
    assert trial.propensity.tolist() == frame["chance"][[5, 5, 0]].tolist()
    assert np.array(["Leeds", "York", "Zürich"])[trial.clusters].tolist() == list(
        frame["site"][[5, 5, 0]]
    )
