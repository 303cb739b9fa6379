import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from robvario.data.sphere import continuous, nearest_turn


@pytest.mark.parametrize(
    ("given_longitudes", "expected"),
    [
        ([179, -179, 178], [179, 181, 178]),
        ([359, 1, 358], [-1, 1, -2]),
        ([-1, 1], [-1, 1]),
        ([200, 210], [200, 210]),
        ([179, np.nan, -179], [179, np.nan, 181]),
        (range(-180, 181, 30), range(-180, 181, 30)),
        (range(0, 360, 30), range(0, 360, 30)),
    ],
)
def test_a_survey_is_not_cut_by_the_seam(given_longitudes, expected):
    np.testing.assert_array_equal(continuous(np.array(given_longitudes, float)), expected)


@given(st.floats(0, 360), st.floats(0.01, 140), st.sampled_from([-180, 0]))
def test_any_arc_keeps_its_width_and_its_meridians(west, width, seam):
    stored = (west + np.linspace(0, width, 9) - seam) % 360 + seam
    moved = continuous(stored)
    assert np.ptp(moved) == pytest.approx(width, abs=1e-9)
    assert np.abs(moved).max() <= 360
    np.testing.assert_allclose(nearest_turn(moved - stored, 0), 0, atol=1e-9)
