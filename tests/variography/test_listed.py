"""NumPy's list of the pairs agrees with the compiled walk, which the oracles check."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import robvario as rv
from robvario._runtime.compiled import sparing_the_compiler
from robvario._runtime.parallel import Resources
from robvario.variography.pairs.choosing import MOST_POINTS_TO_LIST, pair_source_for
from robvario.variography.pairs.listed import ListedPairs

ESTIMATORS = ["matheron", "cressie_hawkins", "reweighted", "genton", "mad"]


def survey(seed, dimension, geographic, on_grid):
    rng = np.random.default_rng(seed)
    coords = rng.uniform(0, 12, (90, dimension))
    coords = coords.round() if on_grid else coords  # Repeats, and pairs on the edges of lags.
    if geographic:
        coords[:, :2] += [174, 70]
        coords[:, 2:] *= 10_000
    return rv.Samples(coords, rng.normal(size=90), geographic)


@pytest.mark.filterwarnings("ignore::robvario.DataWarning")
@given(
    seed=st.integers(0, 1000),
    space=st.sampled_from([(1, False), (2, False), (3, False), (2, True), (3, True)]),
    on_grid=st.booleans(),
    has_direction=st.booleans(),
    estimator=st.sampled_from(ESTIMATORS),
)
def test_the_list_gives_the_variogram_of_the_walk(seed, space, on_grid, has_direction, estimator):
    samples = survey(seed, *space, on_grid)
    unit = 100 if samples.geographic else 1
    options = {"estimator": estimator, "edges": unit * np.arange(7.0)}
    direction = rv.Direction(45 * (seed % 8), tolerance=45, bandwidth=3 * unit)

    def variogram():
        if has_direction and samples.dimension > 1:
            return rv.directional_variograms(samples, directions=[direction], **options)[0]
        return rv.variogram(samples, **options)

    walked = variogram()
    with sparing_the_compiler():
        listed = variogram()
    np.testing.assert_array_equal(listed.n_pairs, walked.n_pairs)
    assert listed.n_coincident == walked.n_coincident
    np.testing.assert_allclose(listed.lag, walked.lag, rtol=1e-12)
    np.testing.assert_allclose(listed.gamma, walked.gamma, rtol=1e-10)


@pytest.mark.parametrize(
    ("n", "memory", "is_listed"),
    [(100, "1 GiB", True), (100, "100 kB", False), (MOST_POINTS_TO_LIST + 1, "1 GiB", False)],
)
def test_pairs_are_listed_only_if_they_are_few_and_fit(n, memory, is_listed):
    samples = rv.Samples(np.arange(n), np.arange(n))
    with sparing_the_compiler():
        source = pair_source_for(samples, Resources.of(1, memory), only_squares=True)
    assert isinstance(source, ListedPairs) == is_listed
