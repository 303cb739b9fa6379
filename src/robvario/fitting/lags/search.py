"""The global minimum of the profile objective.

One variable takes a line search. For several, the cost is screened at points spread over their
grids, a rough simplex search runs from each of the best, and the best results are polished.

The searches are compiled, and not left to `scipy.optimize`, since a call from Python costs more
than the objective does. From the same grids and starts, SciPy's bounded Brent and Nelder-Mead
searches found the same minima, but a whole fit took 2 to 4 times as long for one structure, and 7
to 10 times for two (95 ms against 9 ms, by least squares). A single fit would not show that, but a
bootstrap or a study runs hundreds or thousands.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from robvario._runtime.arrays import Floats
from robvario._runtime.compiled import kernel
from robvario.fitting.lags.profile import Problem, Ranking, cost

# --------------------------------------------------------------------------------------------------
# The global minimum along one variable: a grid, finer grids about its minima, golden sections.
#
# The module `search` says why this is compiled, and not left to `scipy.optimize`.
# --------------------------------------------------------------------------------------------------

# Each of these trades time against the chance of missing the global minimum, which the benchmark
# `optimum` measures. A rank dispersion has small minima within each large one, so it gets more
# fine points.
_MINIMA_OF_THE_GRID = 3
_STEPS_REFINED_ON_EACH_SIDE = 2
_FINE_POINTS_FOR_SQUARES = 9
_FINE_POINTS_FOR_RANKS = 25
_MINIMA_OF_A_FINE_GRID = 2

_GOLDEN_SHARE = (3 - math.sqrt(5)) / 2

_BRACKET_TOLERANCE = 1e-11
"""A dispersion is least at a kink, which can be located far more closely than a smooth minimum."""

_COST_ROUNDING = 1e-14
"""Costs that differ by less than this share cannot be told apart."""

_POSSIBLE_GAIN = 4
"""A bracket is taken to hide a gain of at most this many times its depth."""


@kernel(allocates=True)
def line_search(
    problem: Problem, ranking: Ranking | None, x: Floats, axis: int, grid: Floats
) -> float:
    """Move x[axis] to its best place, and return the cost there."""
    best_position = x[axis]
    best_cost = cost(problem, ranking, x)
    minima = _local_minima(problem, ranking, x, axis, grid)
    fine = np.empty(_FINE_POINTS_FOR_SQUARES if ranking is None else _FINE_POINTS_FOR_RANKS)
    for _ in range(_MINIMA_OF_THE_GRID):
        i = _pop_lowest(minima)
        if i < 0:
            break
        _fill_fine_grid(grid, i, fine)
        fine_minima = _local_minima(problem, ranking, x, axis, fine)
        for _ in range(_MINIMA_OF_A_FINE_GRID):
            j = _pop_lowest(fine_minima)
            if j < 0:
                break
            bracket = fine[max(j - 1, 0)], fine[j], fine[min(j + 1, len(fine) - 1)]
            position, least = _golden_section(problem, ranking, x, axis, bracket, best_cost)
            if least < best_cost:
                best_position, best_cost = position, least
    x[axis] = best_position
    return best_cost


@kernel(allocates=True)
def _local_minima(
    problem: Problem, ranking: Ranking | None, x: Floats, axis: int, grid: Floats
) -> Floats:
    """The cost at each local minimum of the grid, and infinity at its other points."""
    costs = np.empty(len(grid))
    for i in range(len(grid)):
        x[axis] = grid[i]
        costs[i] = cost(problem, ranking, x)
    previous = math.inf
    for i in range(len(grid)):
        current = costs[i]
        if current > previous or (i + 1 < len(grid) and current >= costs[i + 1]):
            costs[i] = math.inf
        previous = current
    return costs


@kernel()
def _pop_lowest(costs: Floats) -> int:
    """Set the lowest cost to infinity and return its index, or -1 if all are infinite."""
    lowest = 0
    for i in range(len(costs)):
        lowest = i if costs[i] < costs[lowest] else lowest
    if costs[lowest] == math.inf:
        return -1
    costs[lowest] = math.inf
    return lowest


@kernel(inline=True)
def _fill_fine_grid(grid: Floats, i: int, fine: Floats) -> None:
    """Even steps about grid[i], with the nearest moved on to it so that its minimum is not lost."""
    low = grid[max(i - _STEPS_REFINED_ON_EACH_SIDE, 0)]
    high = grid[min(i + _STEPS_REFINED_ON_EACH_SIDE, len(grid) - 1)]
    n_steps = len(fine) - 1
    for j in range(len(fine)):
        fine[j] = low + (high - low) * j / n_steps
    nearest = int((grid[i] - low) / (high - low) * n_steps + 0.5)
    fine[nearest] = grid[i]


@kernel()
def _golden_section(
    problem: Problem,
    ranking: Ranking | None,
    x: Floats,
    axis: int,
    bracket: tuple[float, float, float],
    cost_to_beat: float,
) -> tuple[float, float]:
    """The position and cost of a minimum in the bracket. It stops early if that cannot win."""
    low, middle, high = bracket
    x[axis] = middle
    middle_cost = cost(problem, ranking, x)
    low_cost = high_cost = math.inf
    while high - low > _BRACKET_TOLERANCE * (1 + abs(middle)):
        is_upward = high - middle > middle - low
        further_end = high if is_upward else low
        trial = middle + _GOLDEN_SHARE * (further_end - middle)
        x[axis] = trial
        trial_cost = cost(problem, ranking, x)
        if trial_cost < middle_cost:
            if is_upward:
                low, low_cost = middle, middle_cost
            else:
                high, high_cost = middle, middle_cost
            middle, middle_cost = trial, trial_cost
        elif is_upward:
            high, high_cost = trial, trial_cost
        else:
            low, low_cost = trial, trial_cost
        depth = max(low_cost, high_cost) - middle_cost
        is_flat = depth <= _COST_ROUNDING * middle_cost
        cannot_win = middle_cost - _POSSIBLE_GAIN * depth > cost_to_beat
        if is_flat or cannot_win:
            break
    return middle, middle_cost


# --------------------------------------------------------------------------------------------------
# The simplex search of Nelder and Mead (1965), with the coefficients of Gao and Han (2012).
#
# It needs no gradient, and so copes with the kinks of a rank dispersion. The module `search` says
# why it is compiled, and not left to `scipy.optimize`.
# --------------------------------------------------------------------------------------------------

_MAX_STEPS_PER_VARIABLE = 250
"""The exact limit matters little, since the best results are searched from again."""

_ZERO_SPREAD = 1e-26
"""On a perfect fit the costs are rounding alone, and no relative tolerance would be met."""

_REFLECTION = -1.0


@kernel(allocates=True)
def nelder_mead(
    problem: Problem, ranking: Ranking | None, x: Floats, steps: Floats, tolerance: float
) -> float:
    """Move x to a local minimum, and return the cost there.

    The first simplex is x and one of the `steps` along each axis. The search stops when the costs
    at the vertices agree to the relative `tolerance`.
    """
    n = len(x)
    vertices = np.empty((n + 1, n))
    costs = np.empty(n + 1)
    centroid = np.empty(n)
    trial = np.empty(n)
    for i in range(n + 1):
        for j in range(n):
            vertices[i, j] = x[j] + (steps[j] if i == j + 1 else 0.0)
        costs[i] = cost(problem, ranking, vertices[i])

    # A trial point is centroid + coefficient * (worst vertex - centroid).
    expansion = -1 - 2 / n
    contraction = 0.75 - 0.5 / n
    shrinkage = 1 - 1 / n
    max_steps = _MAX_STEPS_PER_VARIABLE * n
    best = 0
    for step in range(max_steps + 1):
        worst = 0
        for i in range(n + 1):
            best = i if costs[i] < costs[best] else best
            worst = i if costs[i] > costs[worst] else worst
        is_spread = costs[worst] - costs[best] > tolerance * costs[best] + _ZERO_SPREAD
        if not is_spread or step == max_steps:
            break
        second_worst_cost = _fill_centroid(vertices, costs, worst, centroid)

        coefficient = _REFLECTION
        _interpolate(centroid, vertices[worst], coefficient, trial)
        trial_cost = cost(problem, ranking, trial)
        if trial_cost < costs[best] or trial_cost >= second_worst_cost:
            if trial_cost < costs[best]:
                alternative = expansion
            elif trial_cost < costs[worst]:
                alternative = -contraction  # Outside the simplex.
            else:
                alternative = contraction
            _interpolate(centroid, vertices[worst], alternative, trial)
            alternative_cost = cost(problem, ranking, trial)
            if alternative_cost < trial_cost:
                coefficient, trial_cost = alternative, alternative_cost

        is_poor_reflection = coefficient == _REFLECTION and trial_cost >= second_worst_cost
        if trial_cost < costs[worst] and not is_poor_reflection:
            _interpolate(centroid, vertices[worst], coefficient, vertices[worst])
            costs[worst] = trial_cost
        else:
            for i in range(n + 1):
                if i != best:
                    _interpolate(vertices[best], vertices[i], shrinkage, vertices[i])
                    costs[i] = cost(problem, ranking, vertices[i])

    for j in range(n):
        x[j] = vertices[best, j]
    return float(costs[best])


@kernel(inline=True)
def _fill_centroid(vertices: Floats, costs: Floats, worst: int, centroid: Floats) -> float:
    """Write the mean of all the vertices but the worst, and return the highest cost among them."""
    n = len(centroid)
    highest = -np.inf
    for j in range(n):
        centroid[j] = 0.0
    for i in range(n + 1):
        if i != worst:
            highest = max(highest, costs[i])
            for j in range(n):
                centroid[j] += vertices[i, j] / n
    return highest


@kernel(inline=True)
def _interpolate(start: Floats, end: Floats, share: float, point: Floats) -> None:
    for j in range(len(point)):
        point[j] = start[j] + share * (end[j] - start[j])


# --------------------------------------------------------------------------------------------------
# The global minimum of the profile objective.
# --------------------------------------------------------------------------------------------------


@dataclass(frozen=True)
class _Settings:
    """The effort of a search over n variables.

    The counts trade time against the chance of missing the global minimum, which the benchmark
    `optimum` measures against differential evolution.
    """

    screened_points: int = 200
    """Times 2^n, up to the next."""
    most_screened_points: int = 8000
    starts_per_variable: int = 8
    separation_per_variable: float = 0.04
    """Starts are about this times n apart in the unit cube, so that they try different basins."""
    step_share: float = 1 / 8
    """The side of a first simplex, as a share of the middle half of each variable's grid."""
    rough_tolerance: float = 1e-5
    """Enough to rank the basins."""
    extra_finalists: int = 2
    """n plus so many of the rough results are polished."""

    polish_step_factors: tuple[float, ...] = (1, -0.1, 0.01)
    """The sizes of successive simplexes. One points the other way, to meet a kink from its back."""
    polish_tolerance: float = 1e-12
    """A little above the rounding error of the cost."""
    least_relative_gain: float = 1e-8
    least_gain: float = 1e-22
    """Polishing ends when no simplex of any size gains more than these two together."""
    most_polish_rounds: int = 60
    """It only guarantees an end."""


_SETTINGS = _Settings()

_FIXED_POINT_ITERATIONS = 60
"""Each at least halves the error, so these reach the precision of a double."""


def minimise(problem: Problem, ranking: Ranking | None, grids: Sequence[Floats]) -> Floats:
    """The best x. Each variable has a grid, which is dense where its minimum is likely to be."""
    if not grids:
        return np.empty(0)
    if len(grids) == 1:
        x = np.array([grids[0][-1]])
        line_search(problem, ranking, x, 0, grids[0])
        return x

    steps = _SETTINGS.step_share * np.array([_interquartile_range(grid) for grid in grids])
    points = _starts(problem, ranking, grids)
    # Both searches move their point in place.
    costs = [nelder_mead(problem, ranking, x, steps, _SETTINGS.rough_tolerance) for x in points]
    n_finalists = len(grids) + _SETTINGS.extra_finalists
    finalists = points[np.argsort(costs, kind="stable")[:n_finalists]]
    costs = [_polish(problem, ranking, x, steps, grids) for x in finalists]
    return np.asarray(np.clip(finalists[np.argmin(costs)], problem.low, problem.high))


def _interquartile_range(grid: Floats) -> float:
    return float(grid[3 * len(grid) // 4] - grid[len(grid) // 4])


def _starts(problem: Problem, ranking: Ranking | None, grids: Sequence[Floats]) -> Floats:
    """Promising points, of shape (start, variable), from a sample that is as dense as the grids."""
    n = len(grids)
    n_points = min(_SETTINGS.screened_points * 2**n, _SETTINGS.most_screened_points)
    unit_points = _low_discrepancy_points(n_points, n)
    points = np.empty_like(unit_points)
    for j, grid in enumerate(grids):
        points[:, j] = np.interp(unit_points[:, j], np.linspace(0, 1, len(grid)), grid)
    separation = _SETTINGS.separation_per_variable * n
    separation /= 1 + separation  # It must stay under the side of the cube.
    n_starts = _SETTINGS.starts_per_variable * n
    return _best_separated_points(problem, ranking, points, unit_points, n_starts, separation)


def _polish(
    problem: Problem, ranking: Ranking | None, x: Floats, steps: Floats, grids: Sequence[Floats]
) -> float:
    """Improve x until nothing helps, and return its cost.

    Line searches can reach another basin, and a new simplex can pass a kink that stalled the last.
    """
    factors = _SETTINGS.polish_step_factors
    previous_cost = math.inf
    n_stalled = 0
    for round_number in range(_SETTINGS.most_polish_rounds):
        phase = round_number % len(factors)
        if phase == 0:
            for axis, grid in enumerate(grids):
                line_search(problem, ranking, x, axis, grid)
        new_cost = nelder_mead(
            problem, ranking, x, steps * factors[phase], _SETTINGS.polish_tolerance
        )
        cost_to_beat = previous_cost * (1 - _SETTINGS.least_relative_gain) - _SETTINGS.least_gain
        n_stalled = n_stalled + 1 if new_cost >= cost_to_beat else 0
        previous_cost = new_cost
        if n_stalled == len(factors):
            break
    return previous_cost


@functools.cache
def _low_discrepancy_points(n_points: int, dimension: int) -> Floats:
    """Points spread evenly in the unit cube, of shape (n_points, dimension).

    Point i is the fractional part of 1/2 + i (1/g, 1/g^2, ...), where g^(dimension + 1) = g + 1.
    In one dimension, g is the golden ratio.
    """
    g = 2.0
    for _ in range(_FIXED_POINT_ITERATIONS):
        g = (1 + g) ** (1 / (dimension + 1))
    increments = g ** -np.arange(1.0, dimension + 1)
    return np.asarray((0.5 + np.outer(np.arange(n_points), increments)) % 1)


@kernel(allocates=True)
def _best_separated_points(
    problem: Problem,
    ranking: Ranking | None,
    points: Floats,
    unit_points: Floats,
    n_chosen: int,
    separation: float,
) -> Floats:
    """The points of least cost, skipping any that is near a chosen one in the unit cube."""
    n_points, n_variables = points.shape
    costs = np.empty(n_points)
    for i in range(n_points):
        costs[i] = cost(problem, ranking, points[i])
    chosen = np.empty((n_chosen, n_variables))
    for row in range(n_chosen):
        best = 0
        for i in range(n_points):
            best = i if costs[i] < costs[best] else best
        for j in range(n_variables):
            chosen[row, j] = points[best, j]
        for i in range(n_points):
            distance = 0.0
            for j in range(n_variables):
                distance = max(distance, abs(unit_points[i, j] - unit_points[best, j]))
            if distance < separation:
                costs[i] = math.inf
    return chosen
