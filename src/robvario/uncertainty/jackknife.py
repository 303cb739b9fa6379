"""The quasi-block jackknife: blocks are dropped from whitened values, which are then recoloured."""

import math
from collections.abc import Iterator

import numpy as np

from robvario.arrays import Floats, Ints
from robvario.drift import Drift
from robvario.execution import Resources
from robvario.models.base import Model
from robvario.models.dense import Covariance, Factor, check_memory
from robvario.models.placed import Placed
from robvario.pairs.blocks import compact_blocks
from robvario.samples import Samples


class Jackknife:
    def __init__(
        self, samples: Samples, model: Model, trend: str | None, blocks: int, resources: Resources
    ) -> None:
        check_memory(len(samples), 1.25, resources, "The jackknife", "use fewer points")
        self._order = samples._canonical_order()
        self._samples = ordered = samples._subset(self._order)
        self._placed, self._resources = Placed(model, ordered.coords, ordered.geographic), resources
        self._block = compact_blocks(ordered._cartesian(), blocks)
        self._columns = np.ones((len(ordered), 1))
        if trend is not None:
            self._columns = Drift.of(ordered, trend).columns(ordered.coords, ordered.covariates)

    def resamples(self, fields: Floats) -> Iterator[list[Samples]]:
        """For each block in turn, the other points, with each field's values recoloured."""
        samples, values = self._samples, fields.T[self._order]
        mean = self._columns @ np.linalg.lstsq(self._columns, values)[0]
        white = self._factor(np.arange(len(samples))).whiten(values - mean)
        for block in np.unique(self._block):
            kept = np.flatnonzero(self._block != block)
            rest, coloured = samples._subset(kept), self._factor(kept).colour(white[kept])
            yield [rest._replace(values=row) for row in (mean[kept] + coloured).T.copy()]

    def block_width(self) -> float:
        """The median side of a square, or cube, as large as a block."""
        points, dimension = self._samples._cartesian(), self._samples.dimension
        sides = []
        for block in np.unique(self._block):
            # n evenly spread points over a length L have a standard deviation of L / sqrt(12).
            own = points[self._block == block]
            spreads = np.linalg.svd(own - own.mean(axis=0), compute_uv=False)[:dimension]
            spreads = spreads[spreads > 1e-9 * spreads[0]] * math.sqrt(12 / len(own))
            sides.append(float(np.exp(np.log(spreads).mean())) if len(spreads) else 0.0)
        return float(np.median(sides))

    def _factor(self, kept: Ints) -> Factor:
        placed = self._placed
        warped, noise = (
            placed.warp(self._samples.coords[kept]),
            np.full(len(kept), placed.model.nugget),
        )
        pinned = math.isinf(placed.partial_sill)
        return Covariance(placed, warped, noise, self._resources, pinned=pinned).factor()
