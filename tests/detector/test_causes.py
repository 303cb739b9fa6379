"""The likely cause of a flagged value."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import robvario as rv
from robvario.detector.causes import likely_causes

GOOD = [40.0, 45.0, 50.0, 55.0, 60.0]


def named(flagged, transform=None, deviation=3.0, good=GOOD):
    """What is said of each flagged value, where the neighbours expect 50."""
    values = np.array([*flagged, *good], dtype=float)
    centre = np.full(len(values), transform.forward(50) if transform else 50)
    causes = likely_causes(
        values,
        np.arange(len(values)) < len(flagged),
        centre=centre,
        deviation=np.full(len(values), deviation),
        transform=transform,
    )
    return [str(causes.get(index, "")) for index in range(len(flagged))]


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (520, "10 times too high"),
        (4800, "100 times too high"),
        (51_000, "1,000 times too high"),
        (4.9, "10 times too low"),
        (0.052, "1,000 times too low"),
        (-47, "the wrong sign"),
        *((code, "a missing-value code") for code in (-9, -1, 999, -9999, -32768, 1e30, -3.4e38)),
        (float(np.float32(-999.9)), "a missing-value code"),
        (90, ""),
        (200, ""),
        (-200, ""),
        (0, ""),
        (9.9, ""),
    ],
)
@pytest.mark.parametrize(("transform", "deviation"), [(None, 3), (rv.BoxCox(0), 0.06)])
def test_a_cause_is_named_only_where_it_fits(value, cause, transform, deviation):
    assert named([value], transform, deviation) == [cause]


def test_a_code_among_the_good_values_is_an_ordinary_number():
    assert named([99], good=[*GOOD, 140]) == [""]
    assert named([3e21], good=[1e20, 2e20]) == [""]


def test_a_slip_is_not_named_where_the_neighbours_expect_almost_anything():
    assert named([500, 50_000], rv.BoxCox(0), deviation=0.8) == ["", ""]


def test_a_chance_fit_among_many_wild_values_is_not_named():
    wild = [1.7, 130, 200, 260, 1400, 2500, 19_000, 0.2, 0.013, 150, 17, 2100, 12, 0.15]
    assert named([500], rv.BoxCox(0), 0.15) == ["10 times too high"]
    assert not any(named([500, *wild], rv.BoxCox(0), 0.15))


@given(st.lists(st.floats(-1e19, 1e19), min_size=1, max_size=6))
def test_undoing_a_named_slip_gives_what_the_neighbours_expect(flagged):
    values = np.array([*flagged, *GOOD])
    causes = likely_causes(
        values,
        np.arange(len(values)) < len(flagged),
        centre=np.full(len(values), 50),
        deviation=np.full(len(values), 3),
        transform=None,
    )
    for index, cause in causes.items():
        assert index < len(flagged)
        assert cause.factor is None or abs(values[index] / cause.factor - 50) <= 7.5
