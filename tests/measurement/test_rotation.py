import json

import numpy as np
import pytest

from drift_nb.errors import DriftError
from drift_nb.measurement.rotation import promax

LOADINGS = np.random.default_rng(0).normal(size=(12, 3))


@pytest.mark.parametrize("number", range(5))
def test_promax_equals_r(fixtures, number):
    case = json.loads((fixtures / "promax.json").read_text())[number]
    transform = promax(np.array(case["loadings"]), case["power"])
    np.testing.assert_allclose(transform, case["rotmat"], rtol=0, atol=1e-10)


def test_one_factor_and_no_loadings_are_left_alone():
    assert promax(LOADINGS[:, :1]).tolist() == [[1.0]]
    assert np.array_equal(promax(np.zeros((5, 3))), np.eye(3))


def test_items_without_loadings_are_ignored():
    np.testing.assert_allclose(promax(np.vstack([np.zeros((2, 3)), LOADINGS])), promax(LOADINGS))


@pytest.mark.parametrize("scale", [1e-90, -1, 1e90])
def test_the_order_of_items_and_the_overall_scale_do_not_matter(scale):
    np.testing.assert_allclose(promax(scale * LOADINGS[::-1]), promax(LOADINGS), atol=1e-10)


@pytest.mark.parametrize(
    "loadings", [LOADINGS * [1, 1, 0], LOADINGS[:, [0, 1, 1]], LOADINGS[:2], LOADINGS[:1]]
)
def test_loadings_of_deficient_rank_get_an_orthogonal_rotation(loadings):
    transform = promax(loadings)
    np.testing.assert_allclose(transform.T @ transform, np.eye(3), atol=1e-12)


def test_missing_loadings_are_refused():
    with pytest.raises(DriftError, match="finite"):
        promax(LOADINGS * [1, 1, np.nan])
