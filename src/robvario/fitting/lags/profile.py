"""The profile objective: a function of the non-linear parameters, with the linear ones solved for.

`theta` holds (weight, scale, shape) for each structure, then the five numbers of an anisotropy.
A parameter's index there is its slot.

The structures with free weights are mixed into one curve, whose amplitude is solved for along
with the nugget. For those structures, the "weight" in theta is the share that each takes of what
the earlier ones left, and the last takes all the rest. Every share then lies freely in [0, 1].
"""

import math
from typing import NamedTuple

import numpy as np

from robvario._runtime.arrays import Bools, Floats, Ints
from robvario._runtime.compiled import kernel
from robvario._runtime.numba_internals import call_curve
from robvario.models.anisotropy import fill_matrix

# --------------------------------------------------------------------------------------------------
# The best nugget and amplitude, by least squares, for a curve of a given scale and shape.
#
# At each lag the model is `known` + nugget + amplitude * `curve`. Both unknowns are at least 0.
# Gamma is in units of its largest value, so the tolerances here do not depend on the data's units.
# --------------------------------------------------------------------------------------------------

_ROUNDING = 1e-13
"""A relative difference under this, in a sum over the lags, may be rounding alone."""

_NUGGET_PREFERENCE = 1 + 1e-14
"""A flat curve fits just as a nugget does. This gives the tie to the nugget."""

_TINY_MODEL = 1e-150
"""Added to a divisor that may be 0. The square of its inverse is still finite."""

# Cressie's sum can have several minima, so starts are laid along a sequence of nugget-to-amplitude
# ratios: infinity, then 4, 4/3, 4/9 and so on, then 0. A finer sequence would miss fewer minima,
# and cost more at every step of the outer search.
_FIRST_RATIO = 4.0
_RATIO_DIVISOR = 3
_LEAST_RATIO = 1e-12
_NO_MORE_RATIOS = -1.0

# Newton's method stops at a relative gain under the tolerance, or at a sum that is 0 but for
# rounding. The two limits only guarantee an end.
_NEWTON_TOLERANCE = 1e-10
_ZERO_SUM = 1e-30
_MAX_NEWTON_STEPS = 200
_MAX_HALVINGS = 30


class LinearProblem(NamedTuple):
    """The part of a fit that is linear in its unknowns. An unknown that is not free is 0."""

    gamma: Floats
    known: Floats
    """A fixed nugget, plus the structures whose weights are fixed."""
    curve: Floats
    """The other structures together, for an amplitude of 1."""
    nugget_is_free: bool
    amplitude_is_free: bool


class LinearFit(NamedTuple):
    """A nugget and an amplitude, with the objective that they give."""

    objective: float
    nugget: float
    amplitude: float


@kernel(inline=True)
def _minimise_quadratic(
    linear: LinearProblem, a: float, b: float, c: float, u: float, v: float
) -> tuple[float, float]:
    """The nugget x >= 0 and amplitude y >= 0 that minimise a x^2 + 2 b x y + c y^2 - 2 (u x + v y).

    With no bounds, these solve the normal equations [[a, b], [b, c]] (x, y) = (u, v).
    """
    determinant = a * c - b * b
    if linear.nugget_is_free and linear.amplitude_is_free and determinant > _ROUNDING * a * c:
        x = (c * u - b * v) / determinant
        y = (a * v - b * u) / determinant
        if x >= 0 and y >= 0:
            return x, y
    # One of the two is 0. Alone, x lowers the quadratic by x u, and y lowers it by y v.
    x = max(u / a, 0.0) if linear.nugget_is_free else 0.0
    y = max(v / c, 0.0) if linear.amplitude_is_free else 0.0
    return (x, 0.0) if x * u * _NUGGET_PREFERENCE >= y * v else (0.0, y)


@kernel()
def solve_weighted_squares(linear: LinearProblem, weights: Floats) -> LinearFit:
    """Minimise the sum of w (gamma - model)^2."""
    gamma, known, curve = linear.gamma, linear.known, linear.curve
    a = b = c = u = v = 0.0
    for i in range(len(weights)):
        unexplained = gamma[i] - known[i]
        a += weights[i]
        b += weights[i] * curve[i]
        c += weights[i] * curve[i] * curve[i]
        u += weights[i] * unexplained
        v += weights[i] * curve[i] * unexplained
    nugget, amplitude = _minimise_quadratic(linear, a, b, c, u, v)
    objective = 0.0
    for i in range(len(weights)):
        objective += weights[i] * (gamma[i] - known[i] - nugget - amplitude * curve[i]) ** 2
    return LinearFit(objective, nugget, amplitude)


@kernel()
def solve_cressie(linear: LinearProblem, weights: Floats) -> LinearFit:
    """Minimise the sum of w (gamma / model - 1)^2, as Cressie (1985) proposed."""
    if not (linear.nugget_is_free and linear.amplitude_is_free):
        nugget = 1.0 if linear.nugget_is_free else 0.0
        amplitude = 1.0 if linear.amplitude_is_free else 0.0
        return _newton_descent(linear, weights, _rescaled(linear, weights, nugget, amplitude))

    least_curve = 1.0
    for i in range(len(weights)):
        least_curve = min(least_curve, linear.curve[i])
    # Descend from each start that is lower than its two neighbours in the sequence of ratios.
    previous_objective = math.inf
    current = _rescaled(linear, weights, 1.0, 0.0)
    best = current
    ratio = _FIRST_RATIO
    while current.objective < math.inf:
        if ratio == _NO_MORE_RATIOS:
            following = LinearFit(math.inf, 0.0, 0.0)
        else:
            following = _rescaled(linear, weights, ratio, 1.0)
        if current.objective <= previous_objective and current.objective < following.objective:
            local_minimum = _newton_descent(linear, weights, current)
            if local_minimum.objective < best.objective * (1 - _ROUNDING):
                best = local_minimum
        previous_objective = current.objective
        current = following
        ratio = _next_ratio(ratio, least_curve)
    return best


@kernel(inline=True)
def _next_ratio(ratio: float, least_curve: float) -> float:
    """Once the nugget is under half of the curve at every lag, only 0 is left to try."""
    if ratio > max(least_curve / 2, _LEAST_RATIO):
        return ratio / _RATIO_DIVISOR
    return 0.0 if ratio > 0 else _NO_MORE_RATIOS


@kernel(reorder=True, inline=True)
def _cressie_sum(linear: LinearProblem, weights: Floats, nugget: float, amplitude: float) -> float:
    """The objective. It is infinite, and never NaN, where the model is 0."""
    total = 0.0
    for i in range(len(weights)):
        model = linear.known[i] + nugget + amplitude * linear.curve[i]
        total += weights[i] * (linear.gamma[i] / model - 1) ** 2
    return total if total < math.inf else math.inf


@kernel(reorder=True, inline=True)
def _rescaled(linear: LinearProblem, weights: Floats, nugget: float, amplitude: float) -> LinearFit:
    """A start: this nugget and amplitude, times the factor that is best where `known` is 0."""
    first_moment = second_moment = 0.0
    for i in range(len(weights)):
        unexplained = max(linear.gamma[i] - linear.known[i], 0.0)
        ratio = unexplained / (nugget + amplitude * linear.curve[i] + _TINY_MODEL)
        first_moment += weights[i] * ratio
        second_moment += weights[i] * ratio * ratio
    factor = second_moment / first_moment if first_moment > 0 else 0.0
    objective = _cressie_sum(linear, weights, factor * nugget, factor * amplitude)
    return LinearFit(objective, factor * nugget, factor * amplitude)


@kernel(reorder=True, inline=True)
def _newton_step(
    linear: LinearProblem, weights: Floats, nugget: float, amplitude: float, exact_hessian: bool
) -> tuple[float, float, bool]:
    """The nugget and amplitude that minimise the local quadratic, and whether that is convex.

    Without the `exact_hessian`, the quadratic is Gauss and Newton's, which always is.
    """
    a = b = c = u = v = 0.0
    for i in range(len(weights)):
        curve = linear.curve[i]
        inverse_model = 1 / (linear.known[i] + nugget + amplitude * curve)
        ratio = linear.gamma[i] * inverse_model
        # Half the second derivative of this lag's term in the model, and minus half the first.
        hessian_factor = 3 * ratio - 2 if exact_hessian else ratio
        curvature = weights[i] * ratio * hessian_factor * inverse_model * inverse_model
        descent = weights[i] * ratio * (ratio - 1) * inverse_model
        right_side = descent + curvature * (nugget + amplitude * curve)
        a += curvature
        b += curvature * curve
        c += curvature * curve * curve
        u += right_side
        v += right_side * curve
    is_convex = (a > 0 or not linear.nugget_is_free) and (c > 0 or not linear.amplitude_is_free)
    if linear.nugget_is_free and linear.amplitude_is_free:
        is_convex = is_convex and a * c >= b * b
    new_nugget, new_amplitude = _minimise_quadratic(linear, a, b, c, u, v)
    return new_nugget, new_amplitude, is_convex


@kernel()
def _newton_descent(linear: LinearProblem, weights: Floats, start: LinearFit) -> LinearFit:
    """The local minimum of Cressie's sum, by Newton steps that are halved until they do no harm."""
    best = start
    for _ in range(_MAX_NEWTON_STEPS):
        nugget, amplitude, is_convex = _newton_step(
            linear, weights, best.nugget, best.amplitude, exact_hessian=True
        )
        if not is_convex:
            nugget, amplitude, is_convex = _newton_step(
                linear, weights, best.nugget, best.amplitude, exact_hessian=False
            )
        objective = _cressie_sum(linear, weights, nugget, amplitude)
        for _ in range(_MAX_HALVINGS):
            if objective <= best.objective * (1 + _ROUNDING) + _ZERO_SUM:
                break
            nugget = (nugget + best.nugget) / 2
            amplitude = (amplitude + best.amplitude) / 2
            objective = _cressie_sum(linear, weights, nugget, amplitude)
        gain = best.objective - objective
        if gain > 0:
            best = LinearFit(objective, nugget, amplitude)
        if not gain > _NEWTON_TOLERANCE * best.objective + _ZERO_SUM:
            break
    return best


# --------------------------------------------------------------------------------------------------
# The best nugget and amplitude, by ranks, for a curve of a given scale and shape.
#
# The objective is the dispersion: the sum of the scores times the sorted residuals. A free nugget
# does not change it, and is taken as the median residual. About a fixed nugget, the residuals are
# sorted by their absolute values and take signed-rank scores.
#
# Gamma is in units of its largest value, so the tolerances here do not depend on the data's units.
# Indices are cast to unsigned in the inner loops, which spares Numba its check for negative ones.
# --------------------------------------------------------------------------------------------------

_ROUNDING_OF_A_RESIDUAL = 1e-15
_ROUNDING_OF_A_SUM = 1e-13
"""Differences under these may be rounding alone."""

_TINY_RANKED_CURVE = 1e-100
"""It stands in for a curve of 0, in a divisor."""

_NEGATIVE_NUGGET_PENALTY = 10
"""For each lag and each unit of negative median. It need only be large beside the scores, whose
mean square is about 1."""

_LAGS_PER_SORT_GAP = 24
"""The sort's first gap is about the number of lags over this. Few lags get an insertion sort."""

# Both iterations end on a tolerance. These limits only guarantee an end.
_MAX_TANGENT_STEPS = 200
_MAX_MEDIAN_STEPS = 100


class Ranking(NamedTuple):
    """The scores, and the space in which residuals are sorted. Each array has a place per lag."""

    scores: Floats
    """Signed-rank scores, if the nugget is not free."""
    keys: Floats
    """What was last sorted."""
    order: Ints
    """The lag of each key. It is kept from one sort to the next, which then has little to move."""


@kernel()
def solve_ranks(linear: LinearProblem, ranking: Ranking) -> LinearFit:
    """Minimise the dispersion, such that the nugget, if it is free, is not negative."""
    n = len(ranking.keys)
    amplitude = 0.0
    dispersion, slope = _dispersion(linear, ranking, amplitude)
    if linear.nugget_is_free and _median(ranking.keys) < 0:
        # The known part alone is too high. The penalty leads the search back to where it is not.
        penalised = dispersion - _NEGATIVE_NUGGET_PENALTY * n * _median(ranking.keys)
        return LinearFit(penalised, 0.0, 0.0)
    # A flat curve has a slope of 0, give or take rounding, and is left to the nugget.
    if linear.amplitude_is_free and slope < -_ROUNDING_OF_A_SUM * n:
        dispersion, amplitude = _minimise_by_tangents(linear, ranking, dispersion, slope)
    if not linear.nugget_is_free:
        return LinearFit(dispersion, 0.0, amplitude)
    if _median(ranking.keys) < 0:
        dispersion, amplitude = _lower_to_zero_median(linear, ranking, amplitude)
    return LinearFit(dispersion, max(_median(ranking.keys), 0.0), amplitude)


@kernel(inline=True)
def _minimise_by_tangents(
    linear: LinearProblem, ranking: Ranking, low_dispersion: float, low_slope: float
) -> tuple[float, float]:
    """The least dispersion and its amplitude, from the dispersion and its slope at amplitude 0.

    The dispersion is convex and piecewise linear in the amplitude. So stepping to where the
    tangents at the two ends of a bracket cross reaches the exact minimum in a few steps.
    """
    low = 0.0
    high = _greatest_amplitude(linear, ranking)
    high_dispersion, high_slope = _dispersion(linear, ranking, high)
    dispersion, amplitude = high_dispersion, high
    if not high_slope > 0:
        return dispersion, amplitude
    for _ in range(_MAX_TANGENT_STEPS):
        gap_at_low = high_dispersion - low_dispersion - high_slope * (high - low)
        crossing = low + gap_at_low / (low_slope - high_slope)
        amplitude = min(max(crossing, low), high)
        dispersion, slope = _dispersion(linear, ranking, amplitude)
        lower_bound = low_dispersion + low_slope * (amplitude - low)
        tolerance = _ROUNDING_OF_A_SUM * dispersion + _ROUNDING_OF_A_RESIDUAL
        if dispersion - lower_bound <= tolerance or amplitude in (low, high):
            break
        if slope < 0:
            low, low_dispersion, low_slope = amplitude, dispersion, slope
        else:
            high, high_dispersion, high_slope = amplitude, dispersion, slope
    return dispersion, amplitude


@kernel()
def _greatest_amplitude(linear: LinearProblem, ranking: Ranking) -> float:
    """Beyond this amplitude the median residual is negative or, with a fixed nugget, all are."""
    keys, order = ranking.keys, ranking.order
    for i in range(len(keys)):
        # The amplitude at which this lag's residual is 0.
        keys[i] = _residual(linear, order[i], 0.0) / max(linear.curve[order[i]], _TINY_RANKED_CURVE)
    _sort(ranking)
    greatest = keys[len(keys) // 2] if linear.nugget_is_free else keys[-1]
    return max(float(greatest), 0.0)


@kernel()
def _lower_to_zero_median(
    linear: LinearProblem, ranking: Ranking, amplitude: float
) -> tuple[float, float]:
    """From an amplitude with a negative median residual: the dispersion and amplitude at median 0.

    It takes Newton steps on the median, and bisects where one would leave the bracket.
    """
    order = ranking.order
    n = len(order)
    low, high = 0.0, amplitude
    dispersion = 0.0
    for _ in range(_MAX_MEDIAN_STEPS):
        middle_curves = linear.curve[order[(n - 1) // 2]] + linear.curve[order[n // 2]]
        newton = amplitude + 2 * _median(ranking.keys) / middle_curves
        amplitude = newton if low <= newton <= high else (low + high) / 2
        dispersion = _dispersion(linear, ranking, amplitude)[0]
        median = _median(ranking.keys)
        if abs(median) <= _ROUNDING_OF_A_RESIDUAL or high - low <= _ROUNDING_OF_A_RESIDUAL * high:
            break
        if median > 0:
            low = amplitude
        else:
            high = amplitude
    return dispersion, amplitude


@kernel()
def _dispersion(linear: LinearProblem, ranking: Ranking, amplitude: float) -> tuple[float, float]:
    """The dispersion, and its slope in the amplitude. The keys are left as the sorted residuals."""
    keys, order = ranking.keys, ranking.order
    for i in range(len(keys)):
        residual = _residual(linear, order[i], amplitude)
        keys[i] = residual if linear.nugget_is_free else abs(residual)
    _sort(ranking)
    # With a free nugget the scores sum to 0, so the centre only avoids cancellation.
    centre = keys[len(keys) // 2] if linear.nugget_is_free else 0.0
    dispersion = slope = 0.0
    for i in range(len(keys)):
        dispersion += ranking.scores[i] * (keys[i] - centre)
        is_negated = not linear.nugget_is_free and _residual(linear, order[i], amplitude) < 0
        sign = -1 if is_negated else 1
        slope -= ranking.scores[i] * linear.curve[np.uint64(order[i])] * sign
    return dispersion, slope


@kernel(inline=True)
def _residual(linear: LinearProblem, lag: int, amplitude: float) -> float:
    """Gamma less the model, but for a free nugget."""
    i = np.uint64(lag)
    return float(linear.gamma[i] - linear.known[i] - amplitude * linear.curve[i])


@kernel(inline=True)
def _median(ordered: Floats) -> float:
    return float(ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2


@kernel()
def _sort(ranking: Ranking) -> None:
    """Shell's sort of the keys, and of the order with them.

    Unlike `np.argsort` it allocates nothing, and it is quick on keys that are nearly in order.
    """
    keys, order = ranking.keys, ranking.order
    gap = 1
    while gap * _LAGS_PER_SORT_GAP < len(keys):
        gap = 3 * gap + 1
    while gap:
        for i in range(gap, len(keys)):
            key, lag = keys[np.uint64(i)], order[np.uint64(i)]
            j = i
            while j >= gap and keys[np.uint64(j - gap)] > key:
                keys[np.uint64(j)] = keys[np.uint64(j - gap)]
                order[np.uint64(j)] = order[np.uint64(j - gap)]
                j -= gap
            keys[np.uint64(j)], order[np.uint64(j)] = key, lag
        gap //= 3


# --------------------------------------------------------------------------------------------------
# The profile objective: a function of the non-linear parameters, with the linear ones solved for.
# --------------------------------------------------------------------------------------------------

WEIGHT, SCALE, SHAPE = range(3)
SLOTS_PER_STRUCTURE = 3

_TINY_CURVE = 1e-300
"""It stands in for a curve of 0, in a divisor."""

_OUT_OF_BOUNDS_PENALTY = 1e-3
"""Past a bound the objective is flat. This slight slope leads a search back inside."""

_TIE_BREAK = 1e-9
"""The relative cost of a factor of e less in a scale, shape or ratio. It is far above rounding, so
the longer scale wins a tie in any units, and far below any difference that the data could show."""

_OBJECTIVE_FLOOR = 1e-28
"""Added so that those two factors still act on a perfect fit."""


class LagModel(NamedTuple):
    """A model's k structures at n lags."""

    lag: Floats
    offsets: Floats
    """As in `Observations`: (d, n_nodes * n), or (0, n) if the model is isotropic."""
    addresses: Ints
    """Of the k compiled curves."""
    weight_is_free: Bools
    theta: Floats
    unit_weights: Floats
    """An output: each free weight, for an amplitude of 1."""
    distances: Floats
    """Scratch, with a place for each column of the offsets, as has the next."""
    values: Floats
    matrix: Floats
    """Scratch, 3 x 3."""


class Problem(NamedTuple):
    """All that the objective needs, but for a rank fit's `Ranking`.

    That is passed apart, as None for least squares, so that Numba compiles only the method in use.
    """

    model: LagModel
    fixed_nugget: float
    """0 if the nugget is free."""
    linear: LinearProblem
    weights: Floats
    """Of the lags, for least squares. They sum to 1."""
    is_cressie: bool
    slots: Ints
    """The slot of each searched variable. The arrays below also have an entry for each."""
    is_logarithm: Bools
    low: Floats
    high: Floats


@kernel()
def cost(problem: Problem, ranking: Ranking | None, x: Floats) -> float:
    """What the search minimises: the objective, slightly raised out of bounds and to break ties.

    It is infinite, and never NaN, where the objective is undefined.
    """
    factor = 1.0
    for j in range(len(x)):
        inside = min(max(x[j], problem.low[j]), problem.high[j])
        factor += _OUT_OF_BOUNDS_PENALTY * (x[j] - inside) ** 2
        if problem.is_logarithm[j]:
            factor += _TIE_BREAK * (problem.high[j] - inside)
    total = (solve_linear_part(problem, ranking, x).objective + _OBJECTIVE_FLOOR) * factor
    return total if total < math.inf else math.inf


@kernel()
def solve_linear_part(problem: Problem, ranking: Ranking | None, x: Floats) -> LinearFit:
    """The best nugget and amplitude at x, once it is clipped to the bounds. It updates theta."""
    for j in range(len(x)):
        value = min(max(x[j], problem.low[j]), problem.high[j])
        if problem.is_logarithm[j]:
            value = math.exp(value)
        problem.model.theta[problem.slots[j]] = value
    linear = problem.linear
    evaluate_model(problem.model, problem.fixed_nugget, linear.known, linear.curve)
    if ranking is not None:
        return solve_ranks(linear, ranking)
    if problem.is_cressie:
        return solve_cressie(linear, problem.weights)
    return solve_weighted_squares(linear, problem.weights)


@kernel()
def evaluate_model(model: LagModel, fixed_nugget: float, known: Floats, curve: Floats) -> None:
    """Fill in the `known` and `curve` of a `LinearProblem`, for the parameters in theta."""
    n = len(model.lag)
    dimension, n_offsets = model.offsets.shape
    theta, values = model.theta, model.values
    distances = model.lag
    if dimension:
        _fill_anisotropic_distances(model)
        distances = model.distances
    for i in range(n):
        known[i] = fixed_nugget
        curve[i] = 0.0

    share_left = 1.0
    for k in range(len(model.addresses)):
        first_slot = SLOTS_PER_STRUCTURE * k
        inverse_scale = 1 / theta[first_slot + SCALE]
        for i in range(n_offsets):
            values[i] = distances[i] * inverse_scale
        call_curve(model.addresses[k], values, n_offsets, theta[first_slot + SHAPE])
        if dimension:
            _average_over_nodes(values, n)

        if model.weight_is_free[k]:
            # The structure is scaled to a peak of 1, so that a share means the same at any scale.
            peak = _TINY_CURVE
            for i in range(n):
                peak = max(peak, values[i])
            share = theta[first_slot + WEIGHT]
            weight = share_left * share / peak
            share_left *= 1 - share
            model.unit_weights[k] = weight
            target = curve
        else:
            weight = theta[first_slot + WEIGHT]
            target = known
        for i in range(n):
            target[i] += weight * values[i]


@kernel(inline=True)
def _fill_anisotropic_distances(model: LagModel) -> None:
    """Each offset's equivalent distance along the major axis."""
    offsets, distances, matrix = model.offsets, model.distances, model.matrix
    dimension, n_offsets = offsets.shape
    fill_matrix(model.theta[SLOTS_PER_STRUCTURE * len(model.addresses) :], matrix)
    for i in range(n_offsets):
        distances[i] = 0.0
    last = dimension - 1
    for axis in range(dimension):
        # One loop serves both dimensions: on a plane, its third term is 0 times the second row.
        a, b = matrix[axis, 0], matrix[axis, 1]
        c = matrix[axis, 2] if dimension == 3 else 0.0
        for i in range(n_offsets):
            distances[i] += (a * offsets[0, i] + b * offsets[1, i] + c * offsets[last, i]) ** 2
    for i in range(n_offsets):
        distances[i] = math.sqrt(distances[i])


@kernel(inline=True)
def _average_over_nodes(values: Floats, n: int) -> None:
    """Leave each lag's mean over its nodes in the first n places."""
    for start in range(n, len(values), n):
        node = values[start:]
        for i in range(n):
            values[i] += node[i]
    for i in range(n):
        values[i] *= n / len(values)
