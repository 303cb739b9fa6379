"""What holds for every estimator."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import robvario as rv
from robvario.estimators.table import ESTIMATORS
from robvario.variography.estimate import bytes_per_pair
from tests.oracles import estimators as brute

pytestmark = [
    pytest.mark.parametrize("name", ESTIMATORS),
    pytest.mark.filterwarnings("ignore::robvario.DataWarning"),
]
EDGES = [0, 1, 2, 3.5, 5, 9]


@st.composite
def small_data(draw):
    """Points on a small lattice, so that distances tie, with values that may tie too."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n, dimension = draw(st.integers(2, 22)), draw(st.integers(1, 4))
    coords = rng.integers(0, 5, (n, dimension)).astype(float)
    assume(np.ptp(coords, axis=0).any())
    values = rng.standard_t(2, n)
    step = draw(st.sampled_from([2.0**-30, 0.25, 1.0]))
    return coords, np.round(values / step) * step


def gamma(coords, values, name, **options):
    return rv.variogram(coords, values, estimator=name, edges=EDGES, **options).gamma


def test_reads_the_variance_of_gaussian_noise(name):
    rng = np.random.default_rng(0)
    values = rng.normal(5, 3, 2000)
    vg = rv.variogram(rng.uniform(0, 100, (2000, 2)), values, estimator=name)
    assert_allclose(vg.gamma, 9, rtol=0.15 if name == "mad" else 0.08)


@given(small_data())
def test_equals_brute_force(name, data):
    if name == "reweighted":  # These data are too few to weigh; tests/detector has the rest.
        name, data = "matheron", (data[0][:19], data[1][:19])
        assume(np.ptp(data[0], axis=0).any())
        assert_allclose(gamma(*data, "reweighted"), brute.variogram(*data, EDGES, name)[2])
        return
    vg = rv.variogram(*data, estimator=name, edges=EDGES)
    n_pairs, lag, expected = brute.variogram(*data, EDGES, name)
    assert_array_equal(vg.n_pairs, n_pairs)
    assert_allclose(vg.lag, lag, rtol=1e-12)
    assert_allclose(vg.gamma, expected, rtol=1e-7, atol=1e-10)


@given(small_data(), st.integers(0, 1000))
def test_ignores_row_order(name, data, seed):
    coords, values = data
    order = np.random.default_rng(seed).permutation(len(values))
    assert_array_equal(gamma(coords[order], values[order], name), gamma(coords, values, name))


@given(small_data(), st.floats(-1e7, 1e7), st.integers(-1000, 1000))
def test_ignores_shifts(name, data, east, level):
    coords, values = data
    shifted = gamma(coords + east, values + level, name)
    assert_allclose(shifted, gamma(coords, values, name), rtol=1e-7, atol=1e-10)


@given(small_data(), st.floats(-6, 6), st.sampled_from([1, -1]))
def test_scales_by_the_square_of_a_factor(name, data, exponent, sign):
    coords, values = data
    # Where most values tie, rounding would split ties, and with them a scale of exactly 0.
    values = values + np.random.default_rng(0).uniform(0, 1e-3, len(values))
    coords = coords + np.arange(len(coords))[:, None] * 1e-6
    factor = sign * 10**exponent
    scaled = gamma(coords, values * factor, name) / factor**2
    assert_allclose(scaled, gamma(coords, values, name), rtol=1e-6, atol=1e-10)


def test_ignores_threads_and_memory(name):
    rng = np.random.default_rng(2)
    coords, values = rng.uniform(0, 40, (1800, 2)), rng.normal(size=1800)
    alone = gamma(coords, values, name, threads=1)
    assert_array_equal(gamma(coords, values, name, threads=3), alone)
    tight = 150_000 * bytes_per_pair(ESTIMATORS[name])
    assert_array_equal(gamma(coords, values, name, memory=tight), alone)


def test_is_zero_on_equal_values(name, field):
    assert_array_equal(rv.variogram(field[0], np.full(300, 7.3), estimator=name).gamma, 0)


def test_is_the_same_alone_or_beside_the_others(name, field):
    assert_allclose(rv.variograms(*field)[name].gamma, rv.variogram(*field, estimator=name).gamma)
