"""The iteration that both outlier models share.

Each round kriges every value from its neighbours, and lets the model turn the residuals into new
weights. Values are in typical steps throughout: see `Neighbours.typical_step`.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from robvario._runtime.arrays import Bools, Floats, Ints
from robvario._runtime.compiled import kernel
from robvario._runtime.progress import open_ended_bar
from robvario.detector.neighbours import NEIGHBOURS, Neighbours
from robvario.detector.spread import SD_PER_MAD, TINY, median
from robvario.gp.covariance import Structures
from robvario.gp.observation_models import Contaminated
from robvario.gp.observations import LeftOut, PseudoValues
from robvario.gp.sites import Sites
from robvario.gp.solvers import LocalSolver
from robvario.models.families import Exponential, Gaussian

# --------------------------------------------------------------------------------------------------
# A variogram model of the short distances, and leave-one-out kriging with it.
#
# The model serves only to predict each value from its neighbours. It is fitted to their pairs
# alone, so the weights depend on no choice of lags or directions.
# --------------------------------------------------------------------------------------------------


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


@dataclass(frozen=True)
class WorkingModel:
    """A nugget plus an exponential or a Gaussian structure."""

    is_gaussian: bool
    scale: float
    nugget: float
    partial_sill: float
    last_semivariance: float
    """The fitted value in the last lag class. Unlike the sill, the pairs determine it well."""


def fit_working_model(neighbours: Neighbours, data: PseudoValues, weights: Floats) -> WorkingModel:
    """The candidate that best fits the weighted variogram of neighbouring pairs.

    The pairs show the known noise as part of the nugget, so its mean is taken out of that.
    """
    gamma, pair_weights = _neighbour_variogram(neighbours, data.values, weights)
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
    nugget = float(nuggets[best] - weights @ data.noise / (weights.sum() + TINY))
    return WorkingModel(
        is_gaussian=best >= len(_SCALES),
        scale=float(_SCALES[best % len(_SCALES)]),
        nugget=max(nugget, WORKING_MODEL.least_nugget * last_semivariance),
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
    neighbours: Neighbours, model: WorkingModel, data: PseudoValues
) -> tuple[Floats, Floats, Floats]:
    """Ordinary kriging of each value from its neighbours, each with its own noise.

    Returns, each of shape (n,): the predictions, their variances with the nugget, and the
    generalised residual sum of squares of each point's neighbours about their mean.
    """
    n, dimension = neighbours.points.shape
    family = Gaussian if model.is_gaussian else Exponential
    metric = np.eye(dimension)[None] / model.scale
    structures = Structures([family], np.array([model.partial_sill]), np.ones(1), metric)
    points = neighbours.points
    sites = Sites(points, points[:, :0], data.values, np.full(n, model.nugget), data.noise)
    solver = LocalSolver(structures, points.T / model.scale, sites, np.ones((n, 1)))
    results = np.empty((3, n))

    def with_neighbours(rows: slice) -> tuple[slice, Ints]:
        return rows, neighbours.index[rows].astype(np.int64)

    def store(rows: slice, kriged: tuple[Floats, Floats, Floats]) -> None:
        results[:, rows] = kriged

    neighbours.resources.over_rows(
        _krige_rows,
        solver,
        with_neighbours,
        store,
        n_rows=n,
        size=NEIGHBOURS.chunk_size,
    )
    expected, variance, neighbour_rss = results
    return expected, np.maximum(variance, 0) + model.nugget, neighbour_rss


def _krige_rows(solver: LocalSolver, unit: tuple[slice, Ints]) -> tuple[Floats, Floats, Floats]:
    """For some of the points and their neighbours. It may run in another process."""
    rows, index = unit
    misfit = np.empty(len(index))
    expected, variance, _ = solver.solve(solver.as_targets(rows), index, misfit=misfit)
    return expected, variance, misfit


# --------------------------------------------------------------------------------------------------
# The iteration that both outlier models share.
# --------------------------------------------------------------------------------------------------


@dataclass(frozen=True)
class StartSettings:
    """The scaling of the values, and their first weights."""

    largest_value: float = 1e12
    """Scaled values are clipped here. Their squares, and sums of those, stay far from overflow."""
    least_spread: float = 0.1
    """Added to each spread, so that none is 0."""
    local_limit: float = 1.5
    """In local spreads. A value further from its neighbours' median starts with little weight.

    Good values regain their weight more readily than outliers lose theirs, so this is strict.
    """
    steepness: int = 12
    """The first weight is 1 / (1 + r^steepness) at r times the limit: a smooth step."""
    largest_ratio: float = 1e3
    """r is capped here, where the weight is already as good as 0."""


@dataclass(frozen=True)
class IterationSettings:
    """When the iteration ends, and the limits on the kriging variance."""

    fewest_rounds: int = 5
    """The models' parameters move only a few steps a round, and may lag behind the weights."""
    most_rounds: int = 40
    """It bounds the time spent on weights that never settle."""
    tolerance: float = 1e-3
    """The mean change of weight at which the iteration ends."""
    n_model_rounds: int = 8
    """The working model is then fixed, or its jumps between candidates could go on for ever."""
    n_undamped_rounds: int = 2
    """The first weights are crude, so the first rounds replace them outright."""
    atypical_weight: float = 1e-6
    """Ties and hot spots are unlike the rest, so they all but stay out of the working model."""
    least_variance_share: float = 0.01
    """Of the model's last semivariance. On a noise-free surface, model error is then no outlier."""
    most_variance_ratio: float = 4.0
    """To the variance of the values. Where no neighbour has weight, a gross error still shows."""


START = StartSettings()
ITERATION = IterationSettings()


@dataclass(frozen=True)
class ScaledData:
    """The values about their median and in typical steps, and what is fixed while they iterate."""

    neighbours: Neighbours
    values: Floats
    noise: Floats
    """The known variance of each value's measurement error."""
    side: Ints
    """As in `Censoring`."""
    in_patch: Bools
    """These have a weight of 0 throughout."""
    in_hot_spot: Bools
    """These have a weight of 1 throughout."""
    local_medians: Floats
    local_spread: float
    """The robust sd of the values about their neighbours' medians."""
    spread: float
    """The robust sd of the values."""
    resolution: float
    """The median gap between distinct values."""
    slipped: tuple[tuple[Floats, Floats], ...]
    """For each decimal slip: the values with that slip undone, and the Jacobian of undoing it."""


@dataclass(frozen=True)
class LeaveOneOut:
    """Each value as kriged from its neighbours."""

    expected: Floats
    variance: Floats
    neighbour_rss: Floats
    """The generalised residual sum of squares of the neighbours, about their own mean."""
    least_variance: float
    """No model may give a good value a smaller variance."""


@dataclass(frozen=True)
class Classification:
    """What an outlier model infers about each value."""

    weights: Floats
    """The posterior probability that the value is good."""
    variance: Floats
    """Of a good value about its expected one."""
    log_density: Floats
    """Of the value, good or not, given its neighbours."""


class OutlierModel(Protocol):
    """A mixture of good values and errors, which keeps its parameters from round to round."""

    def update(self, kriged: LeaveOneOut, weights: Floats, round_number: int) -> Classification:
        """Refit to values that were kriged with these weights. Rounds are numbered from 1."""


def scale_values(values: Floats, centre: float, unit: float) -> Floats:
    """The values about `centre`, in `unit`s."""
    return np.asarray(np.clip((values - centre) / unit, -START.largest_value, START.largest_value))


def spread_of(deviations: Floats, resolution: float) -> float:
    """The robust sd of scaled deviations about 0, with an allowance for their rounding."""
    median = float(np.median(np.abs(deviations)))
    return SD_PER_MAD * median + START.least_spread + resolution / 2


def _first_weights(data: ScaledData) -> Floats:
    """Weights that fall steeply from 1 to 0 as a value departs from its neighbours' median."""
    spread = np.hypot(data.local_spread, np.sqrt(data.noise))
    ratios = np.abs(data.values - data.local_medians) / spread / START.local_limit
    weights = 1 / (1 + np.minimum(ratios, START.largest_ratio) ** START.steepness)
    return _with_groups_fixed(data, weights)


def iterate(data: ScaledData, model: OutlierModel) -> tuple[LeaveOneOut, Classification]:
    """Alternate kriging and reweighting, until the weights settle."""
    neighbours = data.neighbours
    weights = _first_weights(data)
    is_typical = (data.side == 0) & ~data.in_hot_spot
    variogram_factors = np.where(is_typical, 1, ITERATION.atypical_weight)
    variogram_factors /= 1 + data.noise / data.local_spread**2
    measured = PseudoValues(data.values, data.noise)
    expected = data.local_medians
    variance = np.full(len(weights), data.local_spread**2)
    with open_ended_bar(neighbours.resources.progress, "Seeking outliers") as show_rounds_left:
        for round_number in range(1, ITERATION.most_rounds + 1):
            discounted = Contaminated().discount(weights, measured, LeftOut(expected, variance))
            if round_number <= ITERATION.n_model_rounds:
                working_model = fit_working_model(
                    neighbours,
                    PseudoValues(discounted.values, data.noise),
                    weights * variogram_factors,
                )
            kriged = _leave_one_out(data, working_model, discounted)
            expected = kriged.expected
            variance = kriged.variance

            classification = model.update(kriged, weights, round_number)
            new_weights = _with_groups_fixed(data, classification.weights)
            change = float(np.abs(new_weights - weights).mean())
            if round_number >= ITERATION.fewest_rounds and change < ITERATION.tolerance:
                break
            is_damped = round_number > ITERATION.n_undamped_rounds
            weights = _damped(weights, new_weights) if is_damped else new_weights

            # The change about halves in a round.
            rounds_to_settle = math.log2(change / ITERATION.tolerance + 1)
            show_rounds_left(max(rounds_to_settle, ITERATION.fewest_rounds - round_number))
    return kriged, replace(classification, weights=new_weights)


def _leave_one_out(data: ScaledData, model: WorkingModel, discounted: PseudoValues) -> LeaveOneOut:
    """Krige each value from its neighbours, and set the limits on its variance."""
    expected, variance, neighbour_rss = krige_from_neighbours(data.neighbours, model, discounted)
    most_variance = ITERATION.most_variance_ratio * (data.spread**2 + model.last_semivariance)
    model_error_variance = ITERATION.least_variance_share * model.last_semivariance
    return LeaveOneOut(
        expected=expected,
        variance=np.minimum(variance, most_variance) + data.noise,
        neighbour_rss=neighbour_rss,
        least_variance=max(model_error_variance, (data.resolution / 2) ** 2),
    )


def _with_groups_fixed(data: ScaledData, weights: Floats) -> Floats:
    """The weights, with 1 in hot spots and 0 in patches."""
    return np.where(data.in_hot_spot, 1, np.where(data.in_patch, 0, weights))


def _damped(old_weights: Floats, new_weights: Floats) -> Floats:
    """Part of the way to the new weights, or two values that conflict would flip back and forth.

    The geometric mean alone would hold a weight of 0 there, so a rising weight goes further.
    """
    halfway = np.sqrt(new_weights * old_weights)
    return np.where(new_weights > halfway, (new_weights + halfway) / 2, halfway)
