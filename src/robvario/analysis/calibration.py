"""What an analysis needs to predict: kriging variances scaled to the errors of nearby samples."""

import math
from dataclasses import dataclass, replace

import numpy as np

from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.errors import counted
from robvario._runtime.parallel import Resources
from robvario.analysis.field import FittedField
from robvario.data.boxcox import BoxCox
from robvario.detector.mixture import damped_squares
from robvario.gp.neighbourhoods import Neighbourhood
from robvario.gp.neighbours import Tree, nearest, nearest_others, tree_of, without_ties
from robvario.gp.observation_models import truncated_normal
from robvario.gp.observations import LeftOut, Observations
from robvario.gp.predictive_law import PredictiveLaw
from robvario.kriging.prediction import Prediction
from robvario.kriging.problem import KrigingProblem

# --------------------------------------------------------------------------------------------------
# Local variance: kriging variances scaled to the errors that the nearby samples really have.
#
# A kriging variance depends on the layout alone, and real fields are rougher in some parts. So it
# is multiplied by three factors, all fitted to left-out residuals: one for the field's level, one
# for the neighbours' squared residuals, and one for the whole survey.
# --------------------------------------------------------------------------------------------------

_FREEDOM = 8.0
"""Of the predictive t. Once the local variance is allowed for, real residuals have such tails."""

_LEAST_FREEDOM = 3.0
"""The least whole number that gives t a variance."""

_NEIGHBOURS = 32
"""Past so many, a neighbour's weight is under a ninth of the nearest one's."""

_HALVING_RANK = 4
"""The k-th neighbour's residual has the weight 1 / (1 + k / 4)."""

_PRIOR_WEIGHT = 3.0
"""The local factor is shrunk towards 1 by this much weight, against some 9 of the neighbours."""

_LEVEL_RIDGE = 20.0
"""The level's slope is shrunk towards 0 by this many samples' worth."""

_LARGEST_SQUARE = 8.0
"""In mean squares. One large residual then cannot widen all the intervals around it."""

_WIDENING = 1.03
"""The residuals leave out the flagged values and shaped the factors, so new errors are larger."""

_TESTED_QUANTILE = 0.9
"""Of the validation's kriging variances. Larger ones were tried too seldom to be calibrated."""

_SCALE_STEPS = 10
_SLOPE_STEPS = 5
"""Of EM for the overall factor, and of Fisher scoring for the level's slope. Both start near."""

_LEAST_SCALE_STEP = 0.1
"""One step shrinks the variance by at most this factor, so that exact predictions leave some."""

_LARGEST_RESIDUAL = 1e6
"""In standard deviations. It keeps the square of a gross error finite."""

_TINY_WEIGHT = 1e-12
_TINY_SQUARE = 1e-9
"""These keep averages defined where every weight, or every residual, is 0."""

_MEAN_FACTORS = (0.5, 2.0)
_FACTOR_BISECTIONS = 8
"""The factor for the means lies within these, and is found to half a percent."""

_MOST_SMEARED = 5_000
"""So many residuals give that factor to 2%."""

_CHUNK = 4_096
"""Targets at a time, whose tables of neighbours then take a few MB."""


@dataclass(frozen=True, eq=False)
class LocalVariance:
    """The factors on a kriging variance.

    Parameters
    ----------
    levels : array of shape (3,)
        The lowest, the mean and the highest left-out prediction.
    level_slope : float
        Of the log variance.
    squares : array of shape (n,)
        Each sample's squared standardised residual, over their mean.
    weights : array of shape (n,)
        The weight of each sample's square.
    overall : float
        The factor for the whole survey.
    tested : float
        The largest kriging variance that validation tried often. The residuals say nothing of what
        a wider gap adds to it, so the factors do not shrink that part.
    """

    levels: Floats
    level_slope: float
    squares: Floats
    weights: Floats
    overall: float
    tested: float

    def factors(
        self, points: Floats, targets: Floats | None, kriged: LeftOut, resources: Resources
    ) -> Floats:
        """At some targets, or with None at the samples' own `points`, each without itself.

        The points are in the model's metric, and `kriged` is on its scale.
        """
        tree = tree_of(without_ties(points))
        tree.prepare()
        n_targets = len(kriged.expected)
        by_neighbours = np.empty(n_targets)
        resources.over_rows(
            _factors_from_neighbours,
            (tree, self.weights, self.weights * self.squares),
            lambda rows: rows if targets is None else np.nan_to_num(targets[rows]),
            by_neighbours.__setitem__,
            n_rows=n_targets,
            size=_CHUNK,
        )
        lowest, mean, highest = self.levels
        by_level = np.exp(self.level_slope * (np.clip(kriged.expected, lowest, highest) - mean))
        untested_share = 1 - self.tested / np.maximum(kriged.variance, self.tested)
        factors = self.overall * by_neighbours
        return np.asarray(by_level * (factors + untested_share * np.maximum(1 - factors, 0)))


def _factors_from_neighbours(shared: tuple[Tree, Floats, Floats], where: slice | Floats) -> Floats:
    """The weighted mean square about some targets, or about a slice of the samples themselves."""
    tree, weights, weighted_squares = shared
    count = min(_NEIGHBOURS, tree.n - 1)
    if isinstance(where, slice):
        near = nearest_others(tree, np.arange(where.start, where.stop), count)
    else:
        near = nearest(tree, where, count)
    by_rank = 1 / (1 + np.arange(count) / _HALVING_RANK)
    total = np.einsum("tk,k->t", weighted_squares[near], by_rank) + _PRIOR_WEIGHT
    weight = np.einsum("tk,k->t", weights[near], by_rank) + _PRIOR_WEIGHT
    return np.asarray(total / weight)


def predictive_freedom(field: FittedField) -> float:
    """With few samples the variance is itself in doubt, which makes the tails heavier."""
    n_contrasts = len(field.samples) - len(field.coefficients)
    return min(_FREEDOM, max(n_contrasts / 2, _LEAST_FREEDOM))


def calibrate(
    observed: Observations,
    freedom: float,
    points: Floats,
    alone: LeftOut,
    like_the_map: LeftOut,
    resources: Resources,
) -> tuple[LocalVariance, Floats]:
    """The local variance, and its factors at the samples. All the arrays are in one order.

    The local factors come from leaving out one sample, and the overall one from the map's job.
    """
    squares, evidence = _squared_residuals(observed, alone)
    square_weights = observed.weights * evidence + _TINY_WEIGHT
    measured = alone.expected[observed.is_good & (observed.side == 0)]
    lowest, mean, highest = measured.min(), measured.mean(), measured.max()
    level = np.clip(alone.expected, lowest, highest) - mean
    slope = _level_slope(squares, level, square_weights)
    local_squares = _over_their_mean(squares * np.exp(-slope * level), square_weights)
    if len(points) <= _NEIGHBOURS:
        # Every sample is then a neighbour of every target. Their ranks tell next to nothing, and
        # each change of rank would be an edge on the map of the variance.
        local_squares = np.ones(len(points))
    local = LocalVariance(
        levels=np.array([lowest, mean, highest]),
        level_slope=slope,
        squares=local_squares,
        weights=square_weights,
        overall=1.0,
        tested=float(like_the_map.variance.max()),
    )
    factors = local.factors(points, None, like_the_map, resources)
    rescaled = LeftOut(like_the_map.expected, like_the_map.variance * factors)
    overall = _overall_factor(observed, freedom, rescaled)
    tested = float(np.quantile(like_the_map.variance, _TESTED_QUANTILE))
    return replace(local, overall=overall, tested=tested), factors * overall


def _overall_factor(observed: Observations, freedom: float, left_out: LeftOut) -> float:
    """The variance of the standardised residuals, from the scale of Student's t by EM."""
    squared_scale = 1.0
    for _ in range(_SCALE_STEPS):
        rescaled = LeftOut(left_out.expected, left_out.variance * squared_scale)
        squares, evidence = _squared_residuals(observed, rescaled)
        damped = damped_squares(squares, freedom)
        step = float(np.average(damped, weights=observed.weights * evidence + _TINY_WEIGHT))
        squared_scale *= max(step, _LEAST_SCALE_STEP)
    return _WIDENING**2 * squared_scale * freedom / (freedom - 2)


def _squared_residuals(observed: Observations, left_out: LeftOut) -> tuple[Floats, Floats]:
    """Squared standardised residuals, and the share of a measured value's evidence in each.

    A censored value has its expected square. It gives no evidence if it was sure to be censored.
    One with a known error gives the less, the more of its variance that error makes up.
    """
    variance = left_out.variance + observed.noise
    residuals = (observed.values - left_out.expected) / np.sqrt(variance)
    residuals = np.clip(residuals, -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)
    squares = residuals**2
    evidence = np.ones(len(residuals))
    is_censored = observed.side != 0
    depth = -(observed.side * residuals)[is_censored]
    mean, evidence[is_censored] = truncated_normal(depth)
    squares[is_censored] = 1 - depth * mean
    return squares, evidence * (left_out.variance / variance) ** 2


def mean_factor(
    observed: Observations, left_out: LeftOut, law: PredictiveLaw, transform: BoxCox
) -> float:
    """The factor with which back-transformed means are unbiased, by smearing (Duan 1983).

    With it, the good values over their left-out means are 1 on average. The residuals are centred
    first, since their mean would otherwise decide the factor wherever the transform is mild.
    """
    if observed.is_censored.any():  # Some residuals are unknown, and the rest are the high ones.
        return 1 / _WIDENING**2
    good = np.flatnonzero(observed.is_good)
    good = good[:: 1 + len(good) // _MOST_SMEARED]
    centre, variance = left_out.at(good)
    residuals = observed.values[good] - centre
    # A known error is not part of what is predicted, so its share of each residual is taken off.
    residuals *= np.sqrt(variance / (variance + observed.noise[good]))
    values = law.back_transform(centre + residuals - residuals.mean(), transform) + transform.shift

    def excess(factor: float) -> float:
        means = replace(law, mean_factor=factor).mean(centre, variance, transform)
        means = means + transform.shift
        return float(np.mean(values[means > 0] / means[means > 0])) - 1

    low, high = _MEAN_FACTORS
    for _ in range(_FACTOR_BISECTIONS):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if excess(middle) > 0 else (low, middle)
    return math.sqrt(low * high)


def _over_their_mean(squares: Floats, weights: Floats) -> Floats:
    """The squares with the largest clipped, scaled to a weighted mean of 1."""
    typical = float(np.average(np.minimum(squares, _LARGEST_SQUARE), weights=weights)) + 1e-300
    clipped = np.minimum(squares, _LARGEST_SQUARE * typical) + _TINY_SQUARE * typical
    return np.asarray(clipped / np.average(clipped, weights=weights))


def _level_slope(squares: Floats, level: Floats, weights: Floats) -> float:
    """The slope of the log variance on the level, by Fisher scoring with a ridge."""
    unit = math.sqrt(np.average(level**2, weights=weights)) or 1.0
    level = (level - np.average(level, weights=weights)) / unit
    slope = 0.0
    for _ in range(_SLOPE_STEPS):
        relative = _over_their_mean(squares * np.exp(-slope * level), weights)
        score = (weights * (relative - 1)) @ level - _LEVEL_RIDGE * slope
        slope += float(score / ((weights * level) @ level + _LEVEL_RIDGE))
    return float(slope / unit)


# --------------------------------------------------------------------------------------------------
# What an analysis needs to predict, and the warnings on a map that cannot be right.
# --------------------------------------------------------------------------------------------------

_FEWEST_FOR_A_MAP = 20
"""Fewer targets are single predictions, which may well be alike."""

_FLAT = 1e-3
"""A map that spans less than this share of the data's range is all but constant."""

_WIDE = 0.25
"""Targets that span this share of the survey should show some of its variation."""

_MEAN_OVER_MEDIAN = 4.0
"""On a log scale, two thirds of such a mean comes from the highest tenth of its distribution."""

_RUNAWAY = 1.0
"""In ranges of the good values. A prediction further beyond them rests on the trend alone."""


@dataclass(frozen=True, eq=False)
class Predictor:
    """The parts of a prediction beyond the model. An analysis of format 1 or 2 has none.

    Parameters
    ----------
    coefficients : array of shape (p,)
        Of the trend, fitted once to all the samples.
    neighbourhood : Neighbourhood
        For when the samples are too many to krige from all.
    local_variance : LocalVariance or None
        None for a given model, whose kriging variances stand as they are.
    law : PredictiveLaw
    order : array of shape (n,)
        The samples in the order of the local variance's arrays, which is by place.
    """

    coefficients: Floats
    neighbourhood: Neighbourhood
    local_variance: LocalVariance | None
    law: PredictiveLaw
    order: Ints

    def variance_factors(
        self, problem: KrigingProblem, points: Floats, centre: Floats, variance: Floats
    ) -> Floats:
        """What turns the kriging variances at some points into their local variances."""
        if self.local_variance is None:
            return np.ones(len(points))
        return self.local_variance.factors(
            problem.field.covariance.search_space(problem.samples.coords[self.order]),
            problem.field.covariance.search_space(points),
            LeftOut(centre, variance),
            problem.field.resources,
        )


def map_warnings(kriged: Prediction, good: Floats) -> list[str]:
    """Whether a map is infinite, runs away from the `good` values, or is all but constant."""
    predicted = kriged.prediction[~np.isnan(kriged.transformed_prediction)]
    low = float(good.min())
    high = float(good.max())
    span = high - low
    warnings = []
    is_plausible = np.abs(predicted - (low + high) / 2) <= (0.5 + _RUNAWAY) * span
    if n_runaway := int((~is_plausible).sum()):
        warnings.append(
            f"The prediction at {counted(n_runaway, 'target')} is far outside the range of the "
            f"data, {low:.4g} to {high:.4g}. It rests on extending the trend, so do not rely on it."
        )
    if n_skewed := _count_led_by_the_tail(kriged, float(np.mean(good))):
        warnings.append(
            f"The mean at {counted(n_skewed, 'target')} cannot be trusted: it is over "
            f"{_MEAN_OVER_MEDIAN:g} times the median there. The values span so many orders of "
            "magnitude that it rests on a tail that no sample shows. Use the median and the "
            "interval, and take totals as rough."
        )
    elif not n_runaway and len(predicted) >= _FEWEST_FOR_A_MAP and np.ptp(predicted) < _FLAT * span:
        targets = kriged.targets
        extent = np.nanmax(targets, axis=0) - np.nanmin(targets, axis=0)
        if extent.max() > _WIDE * np.ptp(kriged.samples.coords, axis=0).max():
            warnings.append(
                f"The map is all but constant, at {predicted[0]:.4g}, though the data run from "
                f"{low:.4g} to {high:.4g}. They tell nothing about these targets."
            )
    return warnings


def _count_led_by_the_tail(kriged: Prediction, mean_value: float) -> int:
    """The targets whose mean is far above their median, and large enough to matter."""
    if kriged.transform is None:
        return 0
    shift = kriged.transform.shift
    is_skewed = kriged.prediction + shift > _MEAN_OVER_MEDIAN * (kriged.median + shift)
    return int((is_skewed & (kriged.prediction > mean_value)).sum())
