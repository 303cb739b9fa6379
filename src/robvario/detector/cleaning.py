"""Two ways to keep outliers from spoiling a kriged map: extra noise, and winsorizing."""

from dataclasses import dataclass, replace

import numpy as np

from robvario._runtime.arrays import Floats
from robvario._runtime.parallel import Resources
from robvario.detector.neighbours import NEIGHBOURS, extra_noise
from robvario.detector.weights import OutlierWeights
from robvario.gp.kriging.batch import TargetBatch
from robvario.gp.kriging.local import LocalSolver, Neighbourhood, NeighbourhoodSearch
from robvario.gp.kriging.sites import Sites
from robvario.models.evaluator import CovarianceEvaluator

METHODS = ("reweighted", "winsorized")
"""The choices for `robust=` in kriging and cross-validation."""


@dataclass(frozen=True)
class WinsorizingSettings:
    """How far a value may lie from its neighbours' weighted median, and how that is weighted."""

    limit: float = 2.0
    """In kriging standard deviations. It clips about 5% of good normal values, and those little."""
    largest_weight: float = 0.25
    """Without a cap on the kriging weights, an outlier would be its nearest neighbour's median."""
    shared_weight: float = 0.25
    """All the neighbours share this much more, so that the median never rests on one or two."""
    tie_margin: float = 1e-9
    """Weights that split within this share of evenly put the median midway between two values."""
    chunk_size: int = 8_192
    """The points in one thread's unit of work. It changes no result."""


WINSORIZING = WinsorizingSettings()


def downweight(values: Floats, outlier_weights: OutlierWeights) -> tuple[Floats, Floats]:
    """The values to krige, and the extra noise variance that each carries."""
    # The variance is NaN where no outliers could be sought.
    noise = np.nan_to_num(extra_noise(outlier_weights.weights, outlier_weights.variance))
    has_weight = outlier_weights.weights > NEIGHBOURS.least_weight
    return np.where(has_weight, values, outlier_weights.expected), noise


def winsorize(evaluator: CovarianceEvaluator, sites: Sites, resources: Resources) -> Sites:
    """The sites, with each value clipped to near its neighbours' median.

    The median is weighted with ordinary kriging weights, as Cressie and Hawkins (1980) proposed.
    """
    n = len(sites)
    if n < 2:
        return sites
    solver = LocalSolver(evaluator, sites, np.ones((n, 1)))
    search = NeighbourhoodSearch(evaluator, sites.coords)
    count = min(NEIGHBOURS.count, n - 1)
    neighbourhood = Neighbourhood(count, None)

    def clip_chunk(start: int) -> Floats:
        rows = np.arange(start, min(start + WINSORIZING.chunk_size, n))
        index = search.find(sites.coords[rows], neighbourhood, rows)
        batch = TargetBatch.of_points(evaluator.warp(sites.coords[rows]), np.ones((len(rows), 1)))
        kriging_weights = np.zeros(index.shape)
        variance = np.maximum(solver.solve(batch, index, kriging_weights).variance, 0)

        weights = np.clip(kriging_weights, 0, WINSORIZING.largest_weight)
        weights += WINSORIZING.shared_weight / count
        median = _weighted_medians(sites.values[index], weights)
        limit = WINSORIZING.limit * np.sqrt(variance + sites.nugget[rows] + sites.error[rows])
        return np.asarray(np.clip(sites.values[rows], median - limit, median + limit))

    chunks = resources.map(clip_chunk, range(0, n, WINSORIZING.chunk_size))
    return replace(sites, values=np.concatenate(chunks))


def _weighted_medians(values: Floats, weights: Floats) -> Floats:
    """The weighted median of each row."""
    order = values.argsort(axis=1)
    sorted_values = np.take_along_axis(values, order, axis=1)
    cumulative = np.take_along_axis(weights, order, axis=1).cumsum(axis=1)

    def quantiles(share: float) -> Floats:
        columns = (cumulative >= cumulative[:, -1:] * share).argmax(axis=1)
        return np.asarray(sorted_values[np.arange(len(values)), columns])

    return (quantiles(0.5 - WINSORIZING.tie_margin) + quantiles(0.5 + WINSORIZING.tie_margin)) / 2
