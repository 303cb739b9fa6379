"""A grid in longitude and latitude has the same variograms by FFTs of its rows as pair by pair."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import robvario as rv
from robvario._runtime.parallel import Resources
from robvario.data.sphere import EARTH_RADIUS
from robvario.variography.pairs.binning import lag_binning
from robvario.variography.pairs.choosing import pair_source_for
from robvario.variography.pairs.geometry import chords_to_arcs

pytestmark = pytest.mark.filterwarnings("ignore::robvario.DataWarning")
seeds = st.integers(0, 10_000)


def by_rows(function, *arguments, **options):
    limits = dict.fromkeys(
        ["MIN_LATTICE_POINTS", "MIN_LON_LAT_POINTS", "MIN_POINTS_PER_PARALLEL"], 0
    )
    with mock.patch.multiple("robvario.variography.pairs.choosing", **limits):
        return function(*arguments, **options)


def grid_in_degrees(longitudes, latitudes):
    return np.stack(np.meshgrid(longitudes, latitudes), axis=-1).reshape(-1, 2)


def raster(rng, regions):
    """With holes, an empty row and full rows, in a random order."""
    n_rows, n_columns = rng.choice([(1, 70), (3, 290), (12, 67), (22, 9)])
    west, east, south, north = rng.choice(regions)
    coords = grid_in_degrees(np.linspace(west, east, n_columns), np.linspace(south, north, n_rows))
    image = rng.standard_t(3, (n_rows, n_columns)).cumsum(axis=1) + rng.choice([0, 1e6])
    image[::2][rng.random(image[::2].shape) < rng.choice([0, 0.3])] = np.nan
    image[5:6] = np.nan
    kept = rng.permutation(np.flatnonzero(~np.isnan(image)))
    return rv.Samples(coords[kept], image.ravel()[kept], geographic=True)


REGIONS = [(5, 5.01, 52, 52.02), (-30, 41, -20, 75), (150, 250, 60, 87)]
GLOBES = [(0, 360, -90, 90), (-179, 179, -88, 88)]


def haversines(samples):
    """The two ends and the distance of every pair."""
    i, j = np.triu_indices(len(samples), 1)
    lon, lat = np.radians(samples.coords).T
    across = np.cos(lat[i]) * np.cos(lat[j]) * np.sin((lon[j] - lon[i]) / 2) ** 2
    sine = np.sqrt(np.minimum(np.sin((lat[j] - lat[i]) / 2) ** 2 + across, 1))
    return i, j, 2 * EARTH_RADIUS * np.arcsin(sine)


def assert_same(by_fft, by_pairs):
    assert (by_fft.method, by_pairs.method) == ("fft", "pairs")
    assert_array_equal(by_fft.n_pairs, by_pairs.n_pairs)
    assert_allclose(by_fft.gamma, by_pairs.gamma, rtol=1e-9)


@pytest.mark.slow
@given(seeds)
def test_sums_against_brute_force(seed):
    rng = np.random.default_rng(seed)
    samples = raster(rng, REGIONS + GLOBES)
    i, j, distance = haversines(samples)
    edges = np.linspace(rng.choice([0, 0.01]), rng.uniform(0.1, 1.2), rng.choice([2, 9, 50]))
    binning = lag_binning(samples, edges * distance.max(), [])
    weights = rng.choice([0, 1e-40, 0.3, 1] if seed % 2 else [1.0], len(samples))
    source = by_rows(pair_source_for, samples, Resources.of(2), only_squares=True)
    assert source.method == "offsets"
    sums = source.sum_pairs(binning, weights=weights if seed % 2 else None)

    def by_bin(terms):
        bins = binning.bounds.searchsorted(distance) - 1
        return np.bincount(bins, terms, minlength=len(binning.bounds))[:-1]

    pair_weights = weights[i] * weights[j]
    squares = (samples.values[j] - samples.values[i]) ** 2
    assert_array_equal(sums.n_pairs[0], by_bin(None))
    assert_allclose(sums.squares[0], by_bin(pair_weights * squares), rtol=1e-9)
    assert_allclose(sums.roots_or_weights[0], by_bin(pair_weights), rtol=1e-9)
    # Between opposite points of the globe, a rounded sine leaves only half the digits of the arc.
    assert_allclose(sums.distance[0, 1:], by_bin(distance)[1:], rtol=1e-8)


@pytest.mark.statistical
@given(seeds, st.sampled_from([0, 22.5, 45, 90]))
def test_directions_against_the_walk(seed, tolerance):
    rng = np.random.default_rng(seed)
    samples = raster(rng, REGIONS)
    bandwidth = rng.choice([None, 0.3, 900])
    options = {"estimator": "matheron", "tolerance": tolerance, "bandwidth": bandwidth, "n_lags": 6}
    by_fft = by_rows(rv.directional_variograms, samples, **options)
    for pair in zip(by_fft, rv.directional_variograms(samples, **options), strict=True):
        assert_same(*pair)


@pytest.mark.statistical
@given(seeds, st.sampled_from(["matheron", "reweighted"]))
def test_the_map_against_the_walk(seed, name):
    samples = raster(np.random.default_rng(seed), REGIONS)
    options = {"estimator": name, "n_lags": 4}
    assert_same(by_rows(rv.variogram_map, samples, **options), rv.variogram_map(samples, **options))


@pytest.mark.slow
def test_a_raster_finds_its_path_and_its_edges():
    coords = grid_in_degrees(-95.9 + 0.1 * np.arange(260), 37.1 - 0.1 * np.arange(50))
    samples = rv.Samples(coords, np.random.default_rng(0).normal(size=13_000), geographic=True)
    # Along a meridian, pairs lie exactly on these edges.
    options = {"estimator": "matheron", "edges": np.radians(0.1) * EARTH_RADIUS * np.arange(9)}
    by_fft = rv.variogram(samples, threads=1, **options)
    assert_array_equal(by_fft.gamma, rv.variogram(samples, threads=2, **options).gamma)
    coords[0, 0] += 1e-9
    moved = rv.Samples(coords, samples.values, geographic=True)
    assert rv.variogram(moved, **options).method == "pairs"
    with mock.patch("robvario.variography.pairs.choosing.MIN_LATTICE_POINTS", np.inf):
        assert_same(by_fft, rv.variogram(samples, **options))


@pytest.mark.slow
def test_sums_too_small_for_an_fft_are_still_exact():
    image = np.random.default_rng(0).normal(size=(20, 30))
    image[:5, :5], image[0, 0] = np.nan, 1e30
    kept = ~np.isnan(image.ravel())
    coords = grid_in_degrees(np.arange(30.0), np.arange(20.0))
    samples = rv.Samples(coords[kept], image.ravel()[kept], geographic=True)
    options = {"estimator": "matheron", "edges": [0, 150, 300, 900]}
    assert_same(by_rows(rv.variogram, samples, **options), rv.variogram(samples, **options))


@given(seeds)
def test_arcs_against_the_library(seed):
    sines = np.append(np.random.default_rng(seed).random(123), [0, 0.1, 0.5, 1, 1 + 1e-15])
    distance = 2 * sines
    chords_to_arcs(distance, 1.0)
    assert_allclose(distance, 2 * np.arcsin(np.minimum(sines, 1)), rtol=1e-15)
