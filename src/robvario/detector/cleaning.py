"""Two ways to keep outliers from spoiling a kriged map: extra noise, and winsorizing."""

from dataclasses import dataclass, replace

import numpy as np

from robvario._runtime.arrays import Floats
from robvario._runtime.parallel import Resources
from robvario.detector.neighbours import NEIGHBOURS
from robvario.detector.weights import OutlierWeights
from robvario.gp.covariance import Covariance
from robvario.gp.neighbourhoods import Neighbourhood, NeighbourhoodSearch
from robvario.gp.observation_models import Contaminated
from robvario.gp.observations import LeftOut, PseudoValues
from robvario.gp.sites import Sites
from robvario.gp.solvers import LocalSolver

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


def downweight(data: PseudoValues, outlier_weights: OutlierWeights) -> PseudoValues:
    """The values to krige, each with its own noise and the more the likelier it is an outlier."""
    # The variance is NaN where no outliers could be sought.
    left_out = LeftOut(outlier_weights.expected, np.nan_to_num(outlier_weights.variance))
    return Contaminated().discount(outlier_weights.weights, data, left_out)


def winsorize(covariance: Covariance, sites: Sites, resources: Resources) -> Sites:
    """The sites, with each value clipped to near its neighbours' median.

    The median is weighted with ordinary kriging weights, as Cressie and Hawkins (1980) proposed.
    """
    n = len(sites)
    if n < 2:
        return sites
    solver = LocalSolver(covariance, covariance.warp(sites.coords), sites, np.ones((n, 1)))
    search = NeighbourhoodSearch(covariance, sites.coords)
    count = min(NEIGHBOURS.count, n - 1)
    neighbourhood = Neighbourhood(count, None)

    def clip_chunk(start: int) -> Floats:
        rows = np.arange(start, min(start + WINSORIZING.chunk_size, n))
        index = search.find(sites.coords[rows], neighbourhood, rows)
        batch = solver.as_targets(rows)
        kriging_weights = np.zeros(index.shape)
        variance = np.maximum(solver.solve(batch, index, weights=kriging_weights).variance, 0)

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
