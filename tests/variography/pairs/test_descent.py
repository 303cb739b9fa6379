"""The hierarchy of tiles gives the pairs that brute force does, and their mean distance to 1e-6."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import robvario as rv
from robvario._runtime.parallel import Resources
from robvario.variography.pairs.binning import FIRST_LAG, Binning, lag_binning
from robvario.variography.pairs.scattered import ScatteredPairs
from robvario.variography.pairs.source import decode_pairs
from robvario.variography.pairs.tiles import nested_order
from tests.oracles import estimators as brute

pytestmark = pytest.mark.filterwarnings("ignore::robvario.DataWarning")
seeds = st.integers(0, 10_000)

# Each dimension and each kind of sum is compiled by itself, which takes seconds.
slow, long = pytest.mark.slow, pytest.mark.statistical
DIMENSIONS = [
    pytest.param(1, marks=long),
    pytest.param(2, marks=slow),
    pytest.param(3, marks=long),
]


@pytest.fixture(autouse=True, scope="module")
def always_descend():
    with (
        mock.patch("robvario.variography.pairs.scattered._MIN_POINTS_TO_DESCEND", 0),
        mock.patch("robvario.variography.pairs.descent._MAX_LAGS_PER_LEAF", np.inf),
    ):
        yield


def survey(rng, dimension):
    """Skewed clusters, of sizes on both sides of what the expansion takes, in awkward units."""
    n = rng.choice([2, 9, 64, 65, 513, 1100])
    centres = rng.uniform(0, 9, (rng.choice([3, 12, n]), dimension))
    scatter = rng.choice([0, 0.01, 0.05, 0.2]) * rng.exponential(size=(n, dimension))
    coords = (centres[rng.integers(len(centres), size=n)] + scatter).round(rng.choice([0, 1, 9, 9]))
    values = rng.standard_t(2, n) + rng.choice([0, 1e9]) + rng.choice([0, 1e4]) * coords[:, 0]
    values[0] *= rng.choice([1, 1e12])
    unit = rng.choice([1, 1, 1e-25, 1e25])
    samples = rv.Samples(unit * (coords + rng.choice([0, 5e6])), values)
    edges = unit * np.linspace(rng.choice([0, 1]), rng.choice([8, 20]), rng.choice([2, 5, 15, 81]))
    return samples, lag_binning(samples, edges, [])


def listed(samples, binning):
    """The tails, heads, distances and bins of all the pairs in range."""
    tails, heads, offsets = brute.pairs(samples.coords, samples.values)
    distance = np.sqrt((offsets**2).sum(axis=1))
    kept = distance <= binning.bounds[-1]
    return tails[kept], heads[kept], distance[kept], binning.bounds.searchsorted(distance[kept]) - 1


def check_sums(seed, dimension, kind):
    rng = np.random.default_rng(seed)
    samples, binning = survey(rng, dimension)
    weights = rng.choice([0, 1e-40, 0.3, 1], len(samples)) if kind == "weights" else None
    source = ScatteredPairs(samples, Resources.of(1))
    sums = source.sum_pairs(binning, with_roots=kind == "roots", weights=weights)
    tails, heads, distance, bins = listed(samples, binning)

    def by_bin(terms):
        return np.bincount(bins, terms, minlength=binning.shape[1])

    d = samples.values[heads] - samples.values[tails]
    pair_weights = 1 if weights is None else weights[heads] * weights[tails]
    assert_array_equal(sums.n_pairs[0], by_bin(None))
    assert_allclose(sums.squares[0], by_bin(pair_weights * d**2), rtol=1e-11)
    assert_allclose(sums.distance[0, 1:], by_bin(distance)[1:], rtol=1e-6)
    if kind != "squares":
        terms = np.sqrt(np.abs(d)) if kind == "roots" else pair_weights
        assert_allclose(sums.roots_or_weights[0], by_bin(terms), rtol=1e-11)


@pytest.mark.parametrize("dimension", DIMENSIONS)
@given(seed=seeds)
def test_weighted_sums(dimension, seed):
    check_sums(seed, dimension, "weights")


@long
@pytest.mark.parametrize("dimension", [1, 2, 3])
@given(seed=seeds, kind=st.sampled_from(["squares", "roots"]))
def test_other_sums(dimension, seed, kind):
    check_sums(seed, dimension, kind)


@pytest.mark.parametrize("dimension", DIMENSIONS)
@given(seed=seeds)
def test_stored_pairs(dimension, seed):
    rng = np.random.default_rng(seed)
    samples, binning = survey(rng, dimension)
    source = ScatteredPairs(samples, Resources.of(2))
    sums = source.sum_pairs(binning, weights=np.ones(len(samples)))
    wanted = rng.random(binning.shape) < 0.7
    wanted[0, FIRST_LAG] = True
    tails, heads, _, bins = listed(samples, binning)
    stored = source.collect(sums, wanted, as_codes=True)
    for k, codes in zip(np.flatnonzero(wanted), stored, strict=True):
        found_tails, found_heads = (samples.values[end] for end in decode_pairs(codes))
        for found, ends in ((found_tails, tails), (found_heads, heads)):
            assert_array_equal(np.sort(found), np.sort(samples.values[ends[bins == k]]))
        assert len(np.unique(codes)) == len(codes)


@slow
def test_pairs_on_a_bound_fall_as_by_their_roots():
    """A last bit of difference would put a median from the walk's histograms at the wrong rank."""
    rng = np.random.default_rng(0)
    samples = rv.Samples(rng.uniform(0, 9, (200, 2)), rng.normal(size=200))
    source = ScatteredPairs(samples, Resources.of(1))
    distances = np.sqrt((brute.pairs(samples.coords, samples.values)[2] ** 2).sum(axis=1))
    for distance in rng.choice(distances, 100):
        bounds = np.array([-0.5, 0, np.nextafter(distance, rng.choice([0, distance])), 99])
        binning = Binning(np.maximum(bounds[:-1], 0), bounds[1:], 1e-14, bounds)
        n_pairs = source.sum_pairs(binning, weights=np.ones(200)).n_pairs
        assert n_pairs[0, 1] == (distances <= bounds[2]).sum()


@slow
def test_many_levels_against_the_walk():
    rng = np.random.default_rng(0)
    coords = rng.uniform(0, 1, (11_111, 2)) ** 3 * [100, 3]
    samples = rv.Samples(coords, rng.normal(size=len(coords)))
    binning = lag_binning(samples, np.linspace(0, 60, 7), [])
    weights = rng.random(len(coords))
    one, two = (
        ScatteredPairs(samples, Resources.of(threads)).sum_pairs(binning, weights=weights)
        for threads in (1, 2)
    )
    with mock.patch("robvario.variography.pairs.scattered._MIN_POINTS_TO_DESCEND", np.inf):
        walked = ScatteredPairs(samples, Resources.of(1)).sum_pairs(binning, weights=weights)
    assert_array_equal([one.squares, one.distance], [two.squares, two.distance])
    assert_array_equal(one.n_pairs, walked.n_pairs)
    assert_allclose(one.squares, walked.squares, rtol=1e-11)
    assert_allclose(one.distance, walked.distance, rtol=1e-6)


@long
def test_every_estimator_against_brute_force():
    rng = np.random.default_rng(0)
    coords, values = rng.uniform(0, 9, (70, 2)), rng.standard_t(3, 70)
    edges = np.linspace(0, 6, 7)
    samples = rv.Samples(coords, values)
    for name, vg in rv.variograms(samples, estimators=list(brute.FORMULAS), edges=edges).items():
        expected = brute.variogram(coords, values, edges, name)
        assert_allclose([vg.n_pairs, vg.lag, vg.gamma], expected, rtol=1e-6)


@given(st.integers(1, 300))
def test_runs_of_a_nested_order_do_not_overlap_on_a_line(n):
    line = np.random.default_rng(n).permutation(n)
    order = nested_order(line[None].astype(float), 8)
    assert_array_equal(line[order] // 8, np.arange(n) // 8)
