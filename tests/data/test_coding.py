import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drift_nb.data.covariate_coding import CovariateCoding
from drift_nb.data.item_coding import ItemCoding
from drift_nb.data.scales import Outcomes, Scale
from drift_nb.data.schema import Covariate
from drift_nb.errors import DriftError

ARM = np.arange(60) % 2
COUNTS = st.lists(st.integers(0, 12), min_size=1, max_size=7).map(lambda counts: [*counts, 100])


def coded(values, kind="ordinal", better="higher"):
    scale = Scale("item", better, kind)
    oriented = scale.orient(np.asarray(values, dtype=float))[:, None]
    coding = ItemCoding.learn(Outcomes((scale,), oriented))
    return coding, coding.apply(oriented)


def learn(arm=ARM, **columns):
    covariates = tuple(
        Covariate(name, tuple("abcdef") if name == "site" else None) for name in columns
    )
    values = np.array(list(columns.values()), dtype=float).reshape(-1, len(arm)).T
    coding = CovariateCoding.learn(covariates, values, arm)
    return coding, coding.apply(values)


def said(coding):
    return " ".join(note.message for note in coding.notes)


@pytest.fixture
def normal():
    return np.random.default_rng(0).normal(size=(40, 60))


@given(COUNTS.flatmap(st.permutations))
def test_merged_categories_are_full_ordered_and_independent_of_keying_and_row_order(counts):
    values = np.repeat(np.arange(len(counts)), counts)
    coding, codes = coded(values)
    np.testing.assert_equal(coded(9 - values[::-1], better="lower")[1], codes[::-1])
    if coding.kept:
        assert np.bincount(codes[:, 0].astype(int)).min() >= 5
        assert (np.diff(codes[:, 0]) >= 0).all()
        assert coding.kinds == ("binary" if codes.max() == 1 else "ordinal",)
    if min(filter(None, counts)) >= 5 and coding.kept:
        assert codes.max() + 1 == np.count_nonzero(counts)


def test_an_unseen_category_goes_to_the_nearest_or_larger_group():
    coding, _ = coded(np.repeat([0, 1, 3, 4], [20, 10, 40, 30]))
    assert coding.apply(np.array([[-1.0], [2], [2.4], [1.6], [7]]))[:, 0].tolist() == [
        0,
        2,
        2,
        1,
        3,
    ]


@pytest.mark.parametrize("kind", ["ordinal", "continuous"])
@pytest.mark.parametrize("values", [[0.1] * 100, [np.nan] * 100, [0] * 98 + [1, 2]])
def test_an_item_that_hardly_varies_is_left_out_and_named(values, kind):
    coding, codes = coded(values, kind)
    assert codes.shape == (100, 0)
    assert "'item'" in said(coding)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_continuous_item_is_standardised(normal, unit):
    expected = (normal[0] - normal[0].mean()) / normal[0].std()
    np.testing.assert_allclose(coded(unit * (normal[0] + 5), "continuous")[1][:, 0], expected)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_of_a_covariate_changes_nothing(normal, unit):
    np.testing.assert_allclose(
        learn(a=unit * (normal[0] + 100), b=normal[1])[1], learn(a=normal[0], b=normal[1])[1]
    )


def test_no_covariates_give_an_empty_design():
    assert learn()[1].shape == (60, 0)


def test_constant_and_collinear_covariates_are_dropped_and_named(normal):
    a, b = normal[:2]
    rare = np.arange(60) == 0
    coding, _ = learn(a=a, same=[0.1] * 60, b=b, total=a + b, empty=[np.nan] * 60, rare=rare)
    assert coding.names == ("a", "b")
    assert all(f"'{name}'" in said(coding) for name in ["same", "total", "empty", "rare"])


def test_gaps_are_filled_from_the_training_sample_and_counted(normal):
    age = np.where(np.arange(60) < 4, np.nan, normal[0])
    coding, _ = learn(age=age)
    assert "4 in 'age'" in said(coding)
    filled, mean, _ = coding.apply(np.array([[np.nan], [np.nanmean(age)], [50]]))
    assert filled == pytest.approx(mean)


def test_every_resample_gives_a_design_of_full_rank_in_each_arm(normal):
    rng = np.random.default_rng(1)
    site, flag = np.r_[2, 3, 3, 4, 4, 4, rng.choice(2, 54)], np.arange(60) < 3
    for _ in range(100):
        rows = rng.choice(60, 60)
        coding, design = learn(ARM[rows], site=site[rows], flag=flag[rows], age=normal[0, rows])
        for arm in (0, 1):
            part = design[ARM[rows] == arm]
            assert np.linalg.matrix_rank(part - part.mean(axis=0)) == design.shape[1]
        assert np.isfinite(coding.apply(np.c_[site, flag, normal[0]])).all()


def test_a_covariate_that_gives_away_the_arm_is_refused(normal):
    noise = normal[0]
    for columns in [
        {"copy": 1 - ARM},
        {"nearly": np.r_[1, ARM[1:]]},
        {"shifted": noise + 10 * ARM},
        {"dose": ARM * noise},
        {"recorded": np.where(ARM, noise, np.nan)},
        {"site": 2 * (np.arange(60) % 3) + ARM},
        {"part": 9 * noise, "total": 9 * noise + ARM},
    ]:
        with pytest.raises(DriftError, match=f"'{list(columns)[-1]}'.*gives away the arm"):
            learn(**columns)


def test_ordinary_confounding_is_accepted(normal):
    assert learn(severity=normal[0] + 1.5 * ARM)[0].names == ("severity",)


def test_arms_that_are_too_small_are_refused(normal):
    with pytest.raises(DriftError, match="treated arm has only 3 of the 40"):
        learn((np.arange(40) < 3).astype(int))
    with pytest.raises(DriftError, match=r"40 columns.*30 people"):
        learn(**{f"x{j}": column for j, column in enumerate(normal)})
