"""Grenfell's estimators: (Var(tail) + Var(head)) / 2 - Cov(tail, head), with robust parts."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from robvario._runtime.arguments import finite
from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.compiled import kernel
from robvario._runtime.errors import InputError
from robvario.estimators.base import Estimator, LagPairs, Needs, OrderStatistics, Requirements

# --------------------------------------------------------------------------------------------------
# Gideon and Hollister's greatest-deviation correlation.
# --------------------------------------------------------------------------------------------------


def greatest_deviation_correlation(x: ArrayLike, y: ArrayLike) -> float:
    """Compute the greatest-deviation rank correlation, which resists outliers.

    ``r = (D(N + 1 - p) - D(p)) / floor(N / 2)``, where p are the ranks of y in the order of x.
    The deviation D(p) is the largest, over i, of the number of ``j <= i`` with ``p_j > i``. Ties
    are broken once for positive correlation and once against it, and the two results averaged.

    Parameters
    ----------
    x : array_like of shape (N,)
        Two or more finite values, in any units.
    y : array_like of shape (N,)
        The values paired with them.

    Returns
    -------
    float
        The correlation, from -1 to 1.

    Raises
    ------
    InputError
        If the arrays differ in length, are too short, or hold NaN or infinity.

    References
    ----------
    Gideon and Hollister (1987); Grenfell (2004).

    Examples
    --------
    >>> import robvario as rv
    >>> rv.estimators.greatest_deviation_correlation([1, 2, 3, 4, 5, 6], [1, 2, 3, 4, 5, -100])
    0.3333333333333333
    """
    x = finite("x", x)
    y = finite("y", y)
    if x.ndim != 1 or x.shape != y.shape or len(x) < 2:
        raise InputError("x and y must be flat arrays of one length, at least 2.")
    correlation, _, _ = correlation_and_sorted_margins(x, y)
    return correlation


def correlation_and_sorted_margins(x: Floats, y: Floats) -> tuple[float, Floats, Floats]:
    """The correlation, and x and y each in ascending order, which it needs anyway."""
    order = y.argsort()
    x, y = x[order], y[order]
    order = x.argsort()
    x = x[order]
    x_ranks = np.empty_like(order)
    x_ranks[order] = _lowest_ranks(x)
    ties_for = _deviation_difference(x_ranks, _lowest_ranks(y))
    # Breaking ties against positive correlation is breaking them for it, with y reversed.
    ties_against = -_deviation_difference(x_ranks[::-1].copy(), _lowest_ranks(y[::-1].copy()))
    return (ties_for + ties_against) / (2 * (len(x) // 2)), x, y


@kernel(allocates=True)
def _lowest_ranks(ordered: Floats) -> Ints:
    """For each value, the first position of its run of ties."""
    ranks = np.zeros(len(ordered), np.int64)
    for i in range(1, len(ordered)):
        ranks[i] = ranks[i - 1] if ordered[i] == ordered[i - 1] else i
    return ranks


@kernel(allocates=True)
def _deviation_difference(x_ranks: Ints, y_ranks: Ints) -> int:
    """D(N + 1 - p) - D(p), with ties broken for positive correlation.

    The points come in the order of y, and tied points share their lowest rank.
    """
    n = len(x_ranks)
    # A counting sort by x. It is stable, so points with tied x stay in the order of y.
    n_tied = np.zeros(n, np.int32)
    y_ranks_by_x = np.zeros(n, np.int32)
    for i in range(n):
        y_ranks_by_x[x_ranks[i] + n_tied[x_ranks[i]]] = y_ranks[i]
        n_tied[x_ranks[i]] += 1

    # Point j counts at every i from j up to its rank. `expires` marks the i at which one stops.
    n_tied = np.zeros(n, np.int32)
    expires = np.zeros(n, np.int8)
    reversed_expires = np.zeros(n, np.int8)
    count = reversed_count = deviation = reversed_deviation = 0
    for j in range(n):
        rank = y_ranks_by_x[j] + n_tied[y_ranks_by_x[j]]
        n_tied[y_ranks_by_x[j]] += 1
        count += (rank > j) - expires[j]
        expires[rank] = 1
        reversed_count += (n - 1 - rank > j) - reversed_expires[j]
        reversed_expires[n - 1 - rank] = 1
        deviation = max(deviation, count)
        reversed_deviation = max(reversed_deviation, reversed_count)
    return reversed_deviation - deviation


# --------------------------------------------------------------------------------------------------
# The greatest-deviation scale: the s that solves r(k, y - s k) = 0.
#
# Here y are the sorted values, k their normal scores, and r the greatest-deviation correlation,
# which has the sign of D(N + 1 - p) - D(p) for the ranks p of the residuals y - s k.
#
# Each residual is a line in s. Cut i separates the i lowest lines from the rest, its count is how
# many of the first i points lie above it, and a deviation D is the largest count. As s grows, two
# lines cross at most once, so each count behind D(p) only rises, and each behind D(N + 1 - p) only
# falls. Once s is bracketed, few cuts can still hold the largest count and few lines can still
# cross them. The search drops the rest, so bisecting to the last digit costs little more than two
# steps.
# --------------------------------------------------------------------------------------------------

# The first guess and the first steps change only how long the search takes.
_MAX_UNTHINNED = 2000
_THINNING = 16
"""With more values than that, the first guess is the scale of one in this many."""

_STEP_FROM_QUARTILES = 0.02
_STEP_FROM_THINNED = 8
"""The first step, as a share of the guess. The second of these is divided by N."""

_STEP_PER_IMBALANCE = 0.1
"""A later step is at least this times the difference of the two deviations, over N."""

_TINY_GUESS = 1e-9
"""As a share of the values' range, it replaces a guess of 0, which steps could not enlarge."""

_TOLERANCE = 4e-16
"""The search ends when its bracket is this share of s wide, which is two units of rounding."""

_RESIDUAL_ROUNDING = 1e-14
_SCORE_BOUND = 16
"""Generous bounds on a residual's relative rounding error, and on the sum of two scores' sizes."""

# r is 0 over an interval of s. One search serves for both its ends until it lands inside it.
_BOTH_ENDS, _LOWER_END, _UPPER_END = range(3)


def greatest_deviation_scale(values: ArrayLike) -> float:
    """Compute a robust standard deviation: the greatest-deviation slope of the normal Q-Q plot.

    The scale s solves ``r(k, y - s k) = 0``, where y are the sorted values, k_i is the normal
    quantile at ``i / (N + 1)``, and r is the `greatest_deviation_correlation`. As r falls in
    steps, s is the midpoint of ``sup{s: r > 0}`` and ``inf{s: r < 0}``.

    Parameters
    ----------
    values : array_like of shape (N,)
        Two or more finite values.

    Returns
    -------
    float
        The scale, in the units of the values.

    Raises
    ------
    InputError
        If the values are too few, not a flat array, or not finite.

    References
    ----------
    Grenfell (2004).

    Examples
    --------
    >>> import robvario as rv
    >>> round(rv.estimators.greatest_deviation_scale([1, 2, 3, 4, 5, 6, 7, 1000]), 3)
    3.4
    """
    y = finite("values", values)
    if y.ndim != 1 or len(y) < 2:
        raise InputError(f"A scale needs a flat array of two or more values, not shape {y.shape}.")
    y.sort()
    return scale_of_sorted(y, normal_scores(len(y)))


def normal_scores(n: int) -> Floats:
    """The standard normal quantiles at i / (n + 1), exactly symmetric about 0."""
    from scipy.special import ndtri

    lower = ndtri(np.arange(1, n // 2 + 1) / (n + 1))
    return np.concatenate([lower, np.zeros(n % 2), -lower[::-1]])


def scale_of_sorted(y: Floats, scores: Floats) -> float:
    """The greatest-deviation scale of ascending values, given their normal scores."""
    n = len(y)
    if y[0] == y[-1]:
        return 0.0
    if n > _MAX_UNTHINNED:
        thinned = slice(_THINNING // 2, None, _THINNING)
        guess = scale_of_sorted(y[thinned], scores[thinned])
        step = _STEP_FROM_THINNED / n
    else:
        lower, upper = n // 4, -1 - n // 4
        guess = float((y[upper] - y[lower]) / (scores[upper] - scores[lower]))
        step = _STEP_FROM_QUARTILES
    if guess == 0:
        guess = float(y[-1] - y[0]) * _TINY_GUESS
    y = y - y[n // 2]
    # NumPy's sort is the faster by far, and leaves the kernel's own little to do.
    order = (y - guess * scores).argsort()
    return _find_scale(y, scores, order, guess, step)


class _Deviation(NamedTuple):
    """The lines and cuts that can still decide one of the two deviations, within the bracket."""

    intercept: Floats  # (N,): line j is intercept[j] + s * slope[j].
    slope: Floats  # (N,)
    lines: Ints  # Those that can still cross a cut, in their order at the last s.
    n_below: int  # How many dropped lines lie under all the cuts.
    first_cut: int
    fixed_counts: Ints  # (n_cuts,): the part of each count that is due to dropped lines.
    max_counts: Ints  # (n_cuts,): the most that each count can be.
    min_deviation: int  # The least that the largest count can be.


@kernel(allocates=True)
def _find_scale(y: Floats, scores: Floats, order: Ints, guess: float, step: float) -> float:
    """Bracket s by growing steps from the guess, and then bisect. `order` is that at the guess."""
    n = len(y)
    minus_y = np.empty(n)
    minus_scores = np.empty(n)
    reverse_order = np.empty(n, np.int64)
    for i in range(n):
        minus_y[i] = -y[i]
        minus_scores[i] = -scores[i]
        reverse_order[i] = order[n - 1 - i]
    fixed_counts = np.zeros(n - 1, np.int64)
    max_counts = np.empty(n - 1, np.int64)
    for i in range(n - 1):
        max_counts[i] = n
    zero, one = n - n, n - n + 1  # As literals, they would compile each kernel twice.
    rising = _Deviation(y, minus_scores, order, zero, one, fixed_counts, max_counts, zero)
    falling = _Deviation(minus_y, scores, reverse_order, zero, one, fixed_counts, max_counts, zero)
    low, high = -1.0, math.inf  # A negative low means that none is known yet.
    s = guess

    sought = _BOTH_ENDS
    state_at_zero = (rising, falling, low, high, s, step)
    sum_of_ends = 0.0
    while True:
        if high == 0 or (high - low <= _TOLERANCE * high and high < math.inf):
            sum_of_ends += high
            if sought == _BOTH_ENDS:
                return sum_of_ends
            if sought == _UPPER_END:
                return sum_of_ends / 2
            sought = _UPPER_END
            rising, falling, low, high, s, step = state_at_zero

        rise_lines = _sorted_lines(rising, s)
        has_all_lines = len(rising.lines) == len(falling.lines) == n
        fall_lines = rise_lines[::-1].copy() if has_all_lines else _sorted_lines(falling, s)
        rise, rise_counts = _count_at_cuts(rising, rise_lines)
        fall, fall_counts = _count_at_cuts(falling, fall_lines)
        if rise == fall and sought == _BOTH_ENDS:
            sought = _LOWER_END
            state_at_zero = (rising, falling, low, high, s, step)

        too_small = fall > rise or (fall == rise and sought == _UPPER_END)
        low, high = (s, high) if too_small else (low, s)
        max_shift = (high - low) * (scores[-1] - scores[0]) if low >= 0 else math.inf
        rising = _prune(rising, rise_lines, rise_counts, rise, not too_small, s, max_shift)
        falling = _prune(falling, fall_lines, fall_counts, fall, too_small, s, max_shift)

        step = max(2 * step, _STEP_PER_IMBALANCE * abs(fall - rise) / n)
        if high == math.inf:
            s = low * (1 + step)
        elif low < 0:
            s = high * max(1 - step, 0.0)
        else:
            s = (low + high) / 2
            if s <= low or s >= high:
                low = high


@kernel(allocates=True)
def _count_at_cuts(deviation: _Deviation, lines: Ints) -> tuple[int, Ints]:
    """The largest count with the lines in this order, and the count at each cut."""
    n_cuts = len(deviation.fixed_counts)
    counts = np.zeros(n_cuts + 1, np.int64)
    # A line counts at the cuts from its own number to its rank. Mark both, and then accumulate.
    for position in range(len(lines)):
        start = max(lines[position] + 1 - deviation.first_cut, 0)
        stop = min(deviation.n_below + position + 1 - deviation.first_cut, n_cuts)
        if start < stop:
            counts[start] += 1
            counts[stop] -= 1
    running = largest = 0
    for i in range(n_cuts):
        running += counts[i]
        counts[i] = running + deviation.fixed_counts[i]
        largest = max(largest, counts[i])
    return largest, counts[:n_cuts]


@kernel(allocates=True)
def _prune(
    deviation: _Deviation,
    lines: Ints,
    counts: Ints,
    largest: int,
    counts_are_max: bool,
    s: float,
    max_shift: float,
) -> _Deviation:
    """Drop the cuts and lines that cannot matter, given the counts at an end s of the bracket.

    Within the bracket, two lines move against each other by at most `max_shift`.
    """
    max_counts = counts if counts_are_max else deviation.max_counts
    min_deviation = deviation.min_deviation if counts_are_max else largest

    # Keep the cuts from the first to the last that can hold the largest count.
    start, stop = 0, len(max_counts)
    while start < stop - 1 and max_counts[start] < min_deviation:
        start += 1
    while stop - 1 > start and max_counts[stop - 1] < min_deviation:
        stop -= 1
    first_cut = deviation.first_cut + start

    # Keep the lines at those cuts, and the lines that can reach them.
    bottom = first_cut - deviation.n_below - 1
    top = deviation.first_cut + stop - deviation.n_below - 1
    lowest = _residual(deviation, lines[bottom], s)
    highest = _residual(deviation, lines[top], s)
    margin = max_shift + _RESIDUAL_ROUNDING * (abs(lowest) + abs(highest) + _SCORE_BOUND * s)
    while bottom > 0 and _residual(deviation, lines[bottom - 1], s) >= lowest - margin:
        bottom -= 1
    while top + 1 < len(lines) and _residual(deviation, lines[top + 1], s) <= highest + margin:
        top += 1

    # A line dropped above the cuts counts for good at each cut from its own number on.
    fixed_counts = np.zeros(stop - start, np.int64)
    for position in range(top + 1, len(lines)):
        cut = max(lines[position] + 1 - first_cut, 0)
        if cut < len(fixed_counts):
            fixed_counts[cut] += 1
    running = 0
    for i in range(len(fixed_counts)):
        running += fixed_counts[i]
        fixed_counts[i] = running + deviation.fixed_counts[start + i]
    return _Deviation(
        deviation.intercept,
        deviation.slope,
        lines[bottom : top + 1],
        deviation.n_below + bottom,
        first_cut,
        fixed_counts,
        max_counts[start:stop],
        min_deviation,
    )


@kernel(inline=True)
def _residual(deviation: _Deviation, line: int, s: float) -> float:
    return float(deviation.intercept[line] + s * deviation.slope[line])


@kernel(allocates=True)
def _sorted_lines(deviation: _Deviation, s: float) -> Ints:
    """The lines by residual, then slope. The merge sort moves only those out of place."""
    n = len(deviation.lines)
    slope = deviation.slope
    lines, residuals = np.empty(n, np.int64), np.empty(n)
    for i in range(n):
        lines[i] = deviation.lines[i]
        residuals[i] = _residual(deviation, deviation.lines[i], s)
    held_lines, held_residuals = np.empty(n, np.int64), np.empty(n)
    run = n  # The length of the runs that are known to be in order.
    for i in range(1, n):
        if _is_above(residuals, lines, i - 1, i, slope):
            run = 1
            break
    while run < n:
        for middle in range(run, n, 2 * run):
            # Set aside the end of the left run that lies above the start of the right run.
            left = middle
            n_held = 0
            while left > middle - run and _is_above(residuals, lines, left - 1, middle, slope):
                left -= 1
                held_lines[n_held], held_residuals[n_held] = lines[left], residuals[left]
                n_held += 1
            # Merge it with the right run.
            right, stop = middle, min(middle + run, n)
            while n_held:
                line, residual = held_lines[n_held - 1], held_residuals[n_held - 1]
                if right < stop and (
                    residual > residuals[right]
                    or (residual == residuals[right] and slope[line] > slope[lines[right]])
                ):
                    line, residual = lines[right], residuals[right]
                    right += 1
                else:
                    n_held -= 1
                lines[left], residuals[left] = line, residual
                left += 1
        run *= 2
    return lines


@kernel(inline=True)
def _is_above(residuals: Floats, lines: Ints, a: int, b: int, slope: Floats) -> bool:
    """Whether the line at position a sorts after that at position b."""
    return bool(
        residuals[a] > residuals[b]
        or (residuals[a] == residuals[b] and slope[lines[a]] > slope[lines[b]])
    )


# --------------------------------------------------------------------------------------------------
# Grenfell's estimators: (Var(tail) + Var(head)) / 2 - Cov(tail, head), with robust parts.
# --------------------------------------------------------------------------------------------------

_NORMAL_MAD = 0.6745
"""The median of |Z| for a standard normal Z."""


@dataclass(frozen=True)
class Mad(Estimator):
    """Grenfell's estimator from median absolute deviations.

    Let a and b be the tails and the heads of a lag, each less its median, and let
    ``V(u) = (median|u| / 0.6745)^2``. Then::

        cov = (V(a + b) - V(a - b)) / 4
        gamma = (V(a) + V(b)) / 2 - cov

    It can be negative, and is NaN for a single pair.

    References
    ----------
    Grenfell (2004).

    Examples
    --------
    >>> import robvario as rv
    >>> pairs = rv.estimators.LagPairs(tails=[1, 5, 2, 4, 3], heads=[2, 3, 3, 7, 53])
    >>> round(rv.estimators.Mad()(pairs), 3)  # Negative, as it can be.
    -0.55
    """

    name = "mad"
    _requirements = Requirements(Needs.TAILS_AND_HEADS, workspace=32, may_sample=True)

    def __call__(self, pairs: LagPairs) -> float:
        if len(pairs) < 2:
            return math.nan
        tails = _less_median(pairs.tails)
        heads = _less_median(pairs.heads)
        covariance = (_mad_variance(tails + heads) - _mad_variance(tails - heads)) / 4
        return (_mad_variance(tails) + _mad_variance(heads)) / 2 - covariance


def _less_median(values: Floats) -> Floats:
    return values - OrderStatistics(values.copy()).median()


def _mad_variance(centred: Floats) -> float:
    return (OrderStatistics(np.abs(centred)).median() / _NORMAL_MAD) ** 2


@dataclass(frozen=True)
class GreatestDeviation(Estimator):
    """Grenfell's estimator from the greatest-deviation rank correlation.

    ``gamma = (s_t^2 + s_h^2 - 2 s_t s_h sin(pi r / 2)) / 2``. Here r is the
    `greatest_deviation_correlation` of a lag's tails and heads, and s_t and s_h are the
    `greatest_deviation_scale` of each. It is NaN for a single pair.

    References
    ----------
    Grenfell (2004).

    Examples
    --------
    >>> import robvario as rv
    >>> pairs = rv.estimators.LagPairs(tails=[1, 5, 2, 4, 3], heads=[2, 3, 3, 7, 53])
    >>> round(rv.estimators.GreatestDeviation()(pairs), 3)
    5.983
    """

    name = "greatest_deviation"
    _requirements = Requirements(Needs.TAILS_AND_HEADS, workspace=200, may_sample=True)

    def __call__(self, pairs: LagPairs) -> float:
        if len(pairs) < 2:
            return math.nan
        r, sorted_tails, sorted_heads = correlation_and_sorted_margins(pairs.tails, pairs.heads)
        scores = normal_scores(len(pairs))
        tail_scale = scale_of_sorted(sorted_tails, scores)
        head_scale = scale_of_sorted(sorted_heads, scores)
        correlation = math.sin(math.pi * r / 2)
        # The formula above, as two terms that rounding cannot make negative.
        return (tail_scale - head_scale) ** 2 / 2 + tail_scale * head_scale * (1 - correlation)
