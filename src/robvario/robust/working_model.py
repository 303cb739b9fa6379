"""Step 3. A variogram model of the short distances, and leave-one-out kriging with it.

The model serves only to predict each value from its neighbours. It is fitted to their pairs alone,
so the weights depend on no choice of lags or directions.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from robvario.core.arrays import Floats, Ints
from robvario.core.compiled import kernel
from robvario.models.base import traits
from robvario.models.evaluator import Terms
from robvario.models.families import Exponential, Gaussian
from robvario.robust.densities import TINY, median
from robvario.robust.neighbours import NEIGHBOURS, Neighbours
from robvario.solvers.kriging.batch import KrigingSolution, TargetBatch
from robvario.solvers.kriging.local_kernel import NOT_WANTED, LocalWorkspace, SiteTable, solve_local


@dataclass(frozen=True)
class WorkingModelSettings:
    """The models that are tried, and the safeguards of their fit."""

    shortest_scale: float = 0.1
    """In the unit of distance. A model with a shorter one is all but a pure nugget."""
    longest_scale: float = 20.0
    """A model with a longer one has all but the same shape among the neighbours."""
    n_scales: int = 24
    """They rise by about a quarter at a time. Kriging weights change little over such a step."""
    cap_ratio: float = 200.0
    """Squared differences are capped at this many times their median, plus `least_cap`.

    One gross error that keeps its weight must not inflate the model that is to detect it. Normal
    differences reach the cap only at 9.5 standard deviations.
    """
    least_cap: float = 1.0
    """In squared typical steps. It keeps the cap above 0."""
    least_class_weight: float = 1e-9
    """Added to the weight of each lag class, so that none is 0."""
    prior_pairs: float = 0.01
    """Each class is shrunk to the mean semivariance by this weight, so it always has a value."""
    least_variation: float = 1e-30
    """Added to a shape's variance over the lags, so that a flat shape gets a partial sill of 0."""
    tie_break: float = 1e-9
    """Equal fits, as when there are few distinct distances, go to the rougher and longer model.

    Each place in that order costs this share of the squared mean semivariance.
    """
    least_nugget: float = 0.01
    """As a share of `last_semivariance`. It keeps the kriging systems well conditioned."""


WORKING_MODEL = WorkingModelSettings()

_SCALES = np.geomspace(
    WORKING_MODEL.shortest_scale, WORKING_MODEL.longest_scale, WORKING_MODEL.n_scales
)
# The candidates are the exponential models by rising scale, and then the Gaussian ones.
_LONGEST_FIRST = np.arange(len(_SCALES))[::-1]
_PLACE_IN_A_TIE = np.concatenate([_LONGEST_FIRST, len(_SCALES) + _LONGEST_FIRST])

# The columns of the kriging kernel's table. The coordinates take the last ones.
_NUGGET, _NOISE, _VALUE, _CONSTANT, _COORDS = range(5)


@dataclass(frozen=True)
class WorkingModel:
    """A nugget plus an exponential or a Gaussian structure."""

    is_gaussian: bool
    scale: float
    nugget: float
    partial_sill: float
    last_semivariance: float
    """The fitted value in the last lag class. Unlike the sill, the pairs determine it well."""


def fit_working_model(neighbours: Neighbours, values: Floats, weights: Floats) -> WorkingModel:
    """The candidate that best fits the weighted variogram of neighbouring pairs."""
    gamma, pair_weights = _neighbour_variogram(neighbours, values, weights)
    # Cressie's weights, with the estimate in place of the model.
    lag_weights = pair_weights / (gamma / gamma.max()) ** 2
    lag_weights /= lag_weights.sum()

    scaled_lags = neighbours.lags / _SCALES[:, None]
    shapes = -np.expm1(-np.vstack([scaled_lags, scaled_lags * scaled_lags]))
    nuggets, sills = _fit_nuggets_and_sills(shapes, gamma, lag_weights)
    squared_errors = (nuggets[:, None] + sills[:, None] * shapes - gamma) ** 2 @ lag_weights
    tie_breaks = WORKING_MODEL.tie_break * (gamma @ lag_weights) ** 2 * _PLACE_IN_A_TIE
    best = int((squared_errors + tie_breaks).argmin())

    last_semivariance = float(nuggets[best] + sills[best] * shapes[best, -1])
    return WorkingModel(
        is_gaussian=best >= len(_SCALES),
        scale=float(_SCALES[best % len(_SCALES)]),
        nugget=max(float(nuggets[best]), WORKING_MODEL.least_nugget * last_semivariance),
        partial_sill=float(sills[best]),
        last_semivariance=last_semivariance,
    )


def _neighbour_variogram(
    neighbours: Neighbours, values: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """The semivariance of each filled lag class, and the total weight of its pairs."""
    heads, tails = neighbours.some_pairs
    squares = (values.take(heads) - values.take(tails)) ** 2
    is_positive = squares > 0
    median_square = median(squares[is_positive]) if is_positive.any() else 0.0
    cap = WORKING_MODEL.cap_ratio * median_square + WORKING_MODEL.least_cap

    totals = np.zeros((2, len(neighbours.is_class_filled)))
    _add_pairs(neighbours.index, neighbours.lag_class, values, weights, cap, totals)
    pair_weights = totals[0, neighbours.is_class_filled] + WORKING_MODEL.least_class_weight
    half_squares = totals[1, neighbours.is_class_filled] / 2

    mean_gamma = half_squares.sum() / pair_weights.sum()
    prior_pairs = WORKING_MODEL.prior_pairs
    gamma = (half_squares + mean_gamma * prior_pairs) / (pair_weights + prior_pairs) + TINY
    return gamma, pair_weights


@kernel()
def _add_pairs(
    index: Any, lag_class: Any, values: Floats, weights: Floats, cap: float, totals: Floats
) -> None:
    """Add each pair's weight to row 0 of `totals`, and its weighted capped square to row 1."""
    for i in range(len(index)):
        for k in range(index.shape[1]):
            j = index[i, k]
            pair_weight = weights[i] * weights[j]
            totals[0, lag_class[i, k]] += pair_weight
            totals[1, lag_class[i, k]] += pair_weight * min((values[i] - values[j]) ** 2, cap)


def _fit_nuggets_and_sills(
    shapes: Floats, gamma: Floats, lag_weights: Floats
) -> tuple[Floats, Floats]:
    """Weighted least squares of gamma = nugget + sill * shape, with neither below 0.

    `shapes` is (n_candidates, n_lags), and `lag_weights` sum to 1.
    """
    mean_shapes = shapes @ lag_weights
    mean_gamma = gamma @ lag_weights
    centred = shapes - mean_shapes[:, None]
    variations = (centred**2) @ lag_weights + WORKING_MODEL.least_variation
    sills = np.maximum((centred * gamma) @ lag_weights / variations, 0)

    has_negative_nugget = sills * mean_shapes > mean_gamma
    sills_without_nugget = (shapes * gamma) @ lag_weights / ((shapes**2) @ lag_weights + TINY)
    sills = np.where(has_negative_nugget, sills_without_nugget, sills)
    nuggets = np.where(has_negative_nugget, 0, mean_gamma - sills * mean_shapes)
    return nuggets, sills


def krige_from_neighbours(
    neighbours: Neighbours, model: WorkingModel, values: Floats, noise: Floats
) -> tuple[Floats, Floats, Floats]:
    """Ordinary kriging of each value from its neighbours, each with its own `noise` variance.

    Returns, each of shape (n,): the predictions, their variances with the nugget, and the
    generalised residual sum of squares of each point's neighbours about their mean.
    """
    n, dimension = neighbours.points.shape
    table = np.empty((n, _COORDS + dimension))
    table[:, _NUGGET] = model.nugget
    table[:, _NOISE] = noise
    table[:, _VALUE] = values
    table[:, _CONSTANT] = 1
    table[:, _COORDS:] = neighbours.points / model.scale
    results = np.empty((3, n))

    def with_neighbours(rows: slice) -> tuple[slice, Ints]:
        return rows, neighbours.index[rows].astype(np.int64)

    def store(rows: slice, kriged: Floats) -> None:
        results[:, rows] = kriged

    neighbours.resources.over_rows(
        _krige_rows,
        (model, table),
        with_neighbours,
        store,
        n_rows=n,
        size=NEIGHBOURS.chunk_size,
    )
    expected, variance, neighbour_rss = results
    return expected, np.maximum(variance, 0) + model.nugget, neighbour_rss


def _krige_rows(shared: tuple[WorkingModel, Floats], unit: tuple[slice, Ints]) -> Floats:
    """For some rows of the table and their neighbours. It may run in another process."""
    model, table = shared
    rows, index = unit
    data = SiteTable(table, n_terms=1, partial_sill=model.partial_sill, distance_ratios=np.zeros(1))
    address = traits(Gaussian if model.is_gaussian else Exponential).curve.address
    dimension = table.shape[1] - _COORDS
    terms = Terms(np.array([address]), np.array([model.partial_sill]), np.ones(1), dimension)
    batch = TargetBatch.of_points(table[rows, _COORDS:].T, table[rows, _CONSTANT:_COORDS].copy())
    workspace = LocalWorkspace.new(data, batch, NEIGHBOURS.count)
    results = np.empty((3, len(index)))
    expected, variance, neighbour_rss = results
    answer = KrigingSolution(expected, variance, jitter=np.empty(len(index)))
    solve_local(terms, data, batch, index, workspace, answer, NOT_WANTED, neighbour_rss)
    return results
