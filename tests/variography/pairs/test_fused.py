"""The loop for many points places and sums every pair as the plain walk does."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import robvario as rv
from robvario._runtime.parallel import Resources
from robvario.variography.pairs.binning import Binning
from robvario.variography.pairs.scattered import ScatteredPairs

pytestmark = pytest.mark.filterwarnings("ignore::robvario.DataWarning")


@given(st.integers(0, 10_000), st.sampled_from([2, 3]), st.sampled_from([1, 3, 10, 80]))
@pytest.mark.slow
def test_against_the_plain_walk(seed, dimension, n_lags):
    rng = np.random.default_rng(seed)
    coords = rng.uniform(0, 9, (rng.integers(1020, 1030), dimension)).round(rng.choice([0, 1, 9]))
    samples = rv.Samples(coords + rng.choice([0, 5e6]), rng.standard_t(2, len(coords)))
    options = {"edges": np.linspace(rng.choice([0, 1]), 8, n_lags + 1)}
    if rng.random() < 0.5:
        cone = rng.choice([0, 45, -90]), rng.choice([0, 20, 45, 90]), rng.choice([None, 3])
        options |= dict(zip(("azimuth", "tolerance", "bandwidth"), cone, strict=True))
        samples = rv.Samples(np.vstack([coords.round(), coords]), rng.normal(size=2 * len(coords)))
    for names in (["matheron", "dowd"], ["cressie_hawkins"], ["reweighted"]):
        plain = rv.variograms(samples, estimators=names, **options)
        with mock.patch("robvario.variography.pairs.scattered._MIN_TILES_TO_FUSE", 0):
            fused = rv.variograms(samples, estimators=names, **options)
        for by_fused, by_walk in zip(fused.values(), plain.values(), strict=True):
            assert_array_equal(by_fused.n_pairs, by_walk.n_pairs)
            assert by_fused.n_coincident == by_walk.n_coincident
            assert_allclose(
                [by_fused.lag, by_fused.gamma], [by_walk.lag, by_walk.gamma], rtol=1e-11
            )


@pytest.mark.parametrize("dimension", [2, 3])
def test_pairs_on_a_bound_fall_alike(dimension):
    """A last bit of difference would make the walk that stores pairs overrun its room."""
    rng = np.random.default_rng(0)
    samples = rv.Samples(rng.uniform(0, 9, (1024, dimension)), rng.normal(size=1024))
    for i, j in rng.integers(1024, size=(150, 2)):
        distance = np.sqrt(sum((samples.coords[i] - samples.coords[j]) ** 2))
        bounds = np.array([-0.5, np.nextafter(distance, rng.choice([0, distance])), 99])
        binning = Binning(np.maximum(bounds[:-1], 0), bounds[1:], 1e-14, bounds)
        source = ScatteredPairs(samples, Resources.of(1))
        with mock.patch("robvario.variography.pairs.scattered._MIN_TILES_TO_FUSE", 0):
            fused = source.sum_pairs(binning).n_pairs
        assert_array_equal(fused, source.sum_pairs(binning).n_pairs)
