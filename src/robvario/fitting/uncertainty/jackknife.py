"""The quasi-block jackknife: blocks are dropped from whitened values, which are then recoloured."""

import math
from collections.abc import Iterator

import numpy as np

from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.parallel import Resources
from robvario.data.points import compact_blocks
from robvario.data.sample_axes import canonical_order, cartesian_coords
from robvario.data.samples import Samples, subset, with_changes
from robvario.gp.covariance import Covariance
from robvario.gp.dense import Factor, check_memory
from robvario.gp.matrix import CovarianceMatrix
from robvario.gp.mean import Drift
from robvario.models.base import Model

_MATRIX_COPIES = 1.25
"""It holds one n x n matrix at a time, and panels of it."""

_FLAT = 1e-9
"""A block has no extent along an axis where its spread is under this share of its largest."""


class Jackknife:
    """Resamples any values at the locations of some samples.

    Parameters
    ----------
    samples : Samples
    model : Model
        Its covariance whitens and recolours the values.
    trend : str or None
        It is removed by least squares before, and put back after. With None, so is the mean.
    blocks : int
        The number of compact blocks, of equal size.
    resources : Resources
    """

    def __init__(
        self, samples: Samples, model: Model, trend: str | None, blocks: int, resources: Resources
    ) -> None:
        check_memory(len(samples), _MATRIX_COPIES, resources, "The jackknife", "use fewer points")
        self._order = canonical_order(samples)
        self._samples = ordered = subset(samples, self._order)
        self._covariance = Covariance.of(model, ordered)
        self._resources = resources
        self._block_of = compact_blocks(cartesian_coords(ordered), blocks)
        if trend is None:
            self._columns = np.ones((len(ordered), 1))
        else:
            self._columns = Drift.of(ordered, trend).columns(ordered.coords, ordered.covariates)

    def resamples(self, fields: Floats) -> Iterator[list[Samples]]:
        """For each block in turn, the other points with each field's values, recoloured.

        `fields` has shape (n_fields, n), in the order of the samples.
        """
        values = fields.T[self._order]
        mean = self._columns @ np.linalg.lstsq(self._columns, values)[0]
        whitened = self._factor(np.arange(len(values))).whiten(values - mean)
        for block in np.unique(self._block_of):
            kept = np.flatnonzero(self._block_of != block)
            recoloured = mean[kept] + self._factor(kept).colour(whitened[kept])
            remaining = subset(self._samples, kept)
            yield [with_changes(remaining, values=field) for field in recoloured.T.copy()]

    def block_width(self) -> float:
        """The median side of a square, or cube, as large as a block."""
        points = cartesian_coords(self._samples)
        blocks = (points[self._block_of == block] for block in np.unique(self._block_of))
        return float(np.median([_mean_side(block, self._samples.dimension) for block in blocks]))

    def _factor(self, kept: Ints) -> Factor:
        """The Cholesky factor of these points' covariance matrix."""
        covariance = self._covariance
        warped = covariance.warp(self._samples.coords[kept])
        noise = np.full(len(kept), covariance.model.nugget)
        has_no_sill = math.isinf(covariance.partial_sill)
        return CovarianceMatrix(
            covariance, warped, noise, self._resources, pinned=has_no_sill
        ).factor()


def _mean_side(points: Floats, dimension: int) -> float:
    """The geometric mean of the sides of a box that these points would fill evenly."""
    spreads = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)[:dimension]
    # Evenly spread points over a length L have a standard deviation of L / sqrt(12).
    sides = spreads[spreads > _FLAT * spreads[0]] * math.sqrt(12 / len(points))
    return float(np.exp(np.log(sides).mean())) if len(sides) else 0.0
