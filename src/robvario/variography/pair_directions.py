"""Which way the pairs of each lag of a directional variogram really point.

A cone mixes directions, and a fit that took its axis for them all would understate the anisotropy.
So each lag gets a few unit vectors with the second moments of its pairs' offsets.
"""

import math
from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from robvario._runtime.arrays import Floats
from robvario._runtime.parallel import Resources
from robvario.data.directions import Direction
from robvario.data.sample_axes import grouped_order
from robvario.data.samples import Samples, subset, with_changes
from robvario.variography.lags import locally_aligned_coords, sum_lags
from robvario.variography.pairs.binning import FIRST_LAG
from robvario.variography.pairs.pooled import source_of
from robvario.variography.variogram import Variogram

_MOST_POINTS = 50_000
_PAIRS_IN_A_LAG = 100_000
"""More scattered points than that are thinned at random, until the thinnest lag has about this
many pairs. That trades the time of several more walks for a little noise in the moments."""

_NEGLIGIBLE_VARIANCE = 1e-12
"""The variances along a lag's principal axes sum to 1. One below this is rounding, and is 0."""

_HALF_NODES_ON_A_LINE = 3
_HALF_NODES_ON_A_DISC = 6
"""Half the number of unit vectors for a lag, in 2-D and in 3-D. A fit's time grows with them."""


def typical_directions(
    variograms: Sequence[Variogram], dimension: int, resources: Resources
) -> tuple[list[Floats], list[str]]:
    """For each variogram, (lag, node, d) unit vectors that spread as the lag's own pairs do.

    Only where the samples are unknown does the cone's axis stand in. Also gives notes for the user.
    """
    pattern = _even_pattern(dimension - 1)
    moments, notes = _offset_moments(variograms, dimension, resources)
    nodes = []
    for vg, by_lag in zip(variograms, moments, strict=True):
        assert vg.direction is not None
        nodes.append(_nodes_with_moments(by_lag, vg.direction.axis(dimension), pattern))
    return nodes, notes


def _nodes_with_moments(moments: Floats, cone_axis: Floats, pattern: Floats) -> Floats:
    """(lag, node, d) unit vectors: the pattern, stretched to each lag's (d, d) moments."""
    variances, axes = np.linalg.eigh(np.nan_to_num(moments))
    main_axis, minor_axes = axes[:, :, -1], axes[:, :, :-1]
    minor_variances = variances[:, None, :-1]
    spreads = np.sqrt(np.where(minor_variances > _NEGLIGIBLE_VARIANCE, minor_variances, 0))
    # The pattern is laid out across the cone's axis, so the eigenvectors' signs do not matter.
    across_cone = np.linalg.svd(cone_axis[None]).Vh[1:]
    across = pattern @ across_cone @ (minor_axes * spreads) @ minor_axes.transpose(0, 2, 1)
    along = np.sqrt(np.maximum(1 - (across**2).sum(axis=2, keepdims=True), 0))
    nodes = along * main_axis[:, None] + across
    return np.asarray(nodes / np.linalg.norm(nodes, axis=2, keepdims=True))


def _even_pattern(dimension: int) -> Floats:
    """Points spread evenly over an interval or a disc, with mean 0 and unit covariance."""
    if dimension == 1:
        half = 2.0 * np.arange(_HALF_NODES_ON_A_LINE)[:, None] + 1
    else:
        # A spiral with equal areas between its points, whose angles step by the golden ratio.
        steps = np.arange(_HALF_NODES_ON_A_DISC)
        angles = steps * np.pi * (np.sqrt(5) - 1) / 2
        half = np.sqrt(steps[:, None] + 0.5) * np.column_stack([np.cos(angles), np.sin(angles)])
    whitened = np.linalg.solve(np.linalg.cholesky(half.T @ half / len(half)), half.T).T
    return np.vstack([whitened, -whitened])


def _offset_moments(
    variograms: Sequence[Variogram], dimension: int, resources: Resources
) -> tuple[list[Floats], list[str]]:
    """The (lag, d, d) moments of each variogram's offsets, and notes for the user."""
    moments: dict[int, Floats] = {}
    notes = []
    for position, vg in enumerate(variograms):
        assert vg.direction is not None
        if vg.samples is None:
            axis = vg.direction.axis(dimension)
            moments[position] = np.tile(np.outer(axis, axis), (len(vg.lag), 1, 1))
        elif position not in moments:
            # Variograms of the same samples on the same lags share their walks.
            directions = {
                i: other.direction
                for i, other in enumerate(variograms)
                if other.samples is vg.samples
                and other.direction is not None
                and np.array_equal(other.edges, vg.edges)
            }
            samples = _thinned(vg.samples, [variograms[i] for i in directions])
            if len(samples) < len(vg.samples):
                notes.append(
                    f"The spread of directions in each cone was measured on {len(samples):,} of "
                    f"the {len(vg.samples):,} points, drawn at random."
                )
            cones = list(directions.values())
            measured = _measure_moments(samples, vg.edges, cones, dimension, resources)
            moments.update(zip(directions, measured, strict=True))
    return [moments[position] for position in range(len(variograms))], notes


def _thinned(samples: Samples, variograms: Sequence[Variogram]) -> Samples:
    """The samples or, of very many off a grid, a random share, whose offsets point alike."""
    if len(samples) <= _MOST_POINTS or variograms[0].method in ("fft", "offsets"):
        return samples
    n_pairs = np.concatenate([vg.n_pairs for vg in variograms])
    share = math.sqrt(_PAIRS_IN_A_LAG / n_pairs[n_pairs > 0].min())
    is_kept = np.random.default_rng(0).random(len(samples)) < share
    return subset(samples, grouped_order(samples)[is_kept])


def _measure_moments(
    samples: Samples,
    edges: Floats,
    directions: Sequence[Direction],
    dimension: int,
    resources: Resources,
) -> Floats:
    """(direction, lag, d, d): the sum of h h' over a lag's offsets h, scaled to a trace of 1."""
    points = locally_aligned_coords(samples)
    # With the sum of coordinates a and b as the values, a walk sums (h_a + h_b)^2.
    squared_sums = np.empty((len(directions), len(edges) - 1, dimension, dimension))
    for a, b in combinations_with_replacement(range(dimension), 2):
        coords_as_values = with_changes(samples, values=points[:, a] + points[:, b])
        source = source_of(coords_as_values, resources, only_squares=True)
        sums = sum_lags(source, edges, directions)
        squared_sums[..., a, b] = squared_sums[..., b, a] = sums.squares[:, FIRST_LAG:]
    # h_a h_b = ((h_a + h_b)^2 - h_a^2 - h_b^2) / 2, and the diagonal holds (2 h_a)^2.
    squares = np.diagonal(squared_sums, axis1=2, axis2=3) / 4
    moments: Floats = (squared_sums - squares[..., None] - squares[..., None, :]) / 2
    with np.errstate(invalid="ignore"):
        moments /= squares.sum(axis=2)[..., None, None]
    return moments
