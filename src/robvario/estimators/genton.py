"""Genton's estimator, from the pairs of a lag or within bounds from a histogram of them."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from robvario._runtime.arguments import finite
from robvario._runtime.arrays import Floats
from robvario._runtime.compiled import kernel
from robvario._runtime.errors import InputError
from robvario.estimators.base import Estimator, LagPairs, Requirements

# --------------------------------------------------------------------------------------------------
# The Qn scale of Rousseeuw and Croux, without listing all N^2 gaps between the values.
#
# After one sort, a linear pass counts the gaps up to any threshold. A search on the threshold then
# brackets the k-th gap so closely that the gaps in the bracket can be listed and selected from.
# The result is exact: the constants of the search change only how many passes it takes.
# --------------------------------------------------------------------------------------------------

QN_FACTOR = 2.2191
"""It makes Qn consistent for the standard deviation of normal values."""

_VALUES_PER_LISTED_GAP = 4
_MIN_CAPACITY = 2048
"""A pass may list a quarter as many gaps as there are values, or this many: memory for passes."""

_MIN_VALUES_TO_THIN = 20_000
"""From this many values, the search starts from the answer for a thinned copy of them."""

_STRIDE_SCALE = 340
_MAX_STRIDE = 11.618
"""Thinning keeps one value in (n / 340)^(1/3), up to this. A longer stride is cheaper and vaguer.

The limit is no whole number, since a whole stride would always round the same way.
"""

_BRACKET_SDS = 4
_BRACKET_EXTRA_RANKS = 2
"""Half the bracket from a thinned copy is this many sds of a thinned rank, and this many ranks."""

_GAPS_PER_IQR = 3
"""For normal values the k-th gap is sd / 2.2191, a third of the interquartile range of 1.349 sd."""

_OVERSHOOT_DIVISOR = 4
"""A secant step aims a quarter of the list's capacity past k, so as to land on its other side."""

_FAR_IN_CAPACITIES = 8
"""Secant steps go on without halving the miss, unless a pass has missed by under capacity / 8."""


def qn(values: ArrayLike) -> float:
    """Compute Qn, a robust standard deviation that needs no estimate of the centre.

    Qn is 2.2191 times the k-th smallest of the gaps ``|x_i - x_j|``, ``i < j``, with
    ``k = m (m - 1) / 2`` and ``m = floor(N / 2) + 1``. There is no small-sample factor. It takes
    O(N log N) time and O(N) memory.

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
    Rousseeuw and Croux (1993).

    Examples
    --------
    >>> import robvario as rv
    >>> rv.estimators.qn([1, 2, 4, 8, 1000]) / 2.2191
    3.0
    """
    x = finite("values", values)
    if x.ndim != 1 or len(x) < 2:
        raise InputError(f"Qn needs a flat array of two or more values, not shape {x.shape}.")
    x.sort()
    return qn_of_sorted(x)


def qn_of_sorted(x: Floats) -> float:
    """Qn of two or more ascending values."""
    m = len(x) // 2 + 1
    return QN_FACTOR * _kth_gap(x, m * (m - 1) // 2)


def _kth_gap(x: Floats, k: int) -> float:
    """The k-th smallest gap, counted from 1, between ascending values.

    Each pass counts the gaps up to `threshold`, and lists those from `list_from` up that fit. On
    large input, a thinned copy brackets the answer so closely that one pass is the rule.
    Otherwise secant steps close in or, where ties make the count a staircase, bisection does.
    """
    n = len(x)
    capacity = max(n // _VALUES_PER_LISTED_GAP, _MIN_CAPACITY)
    listed = np.empty(capacity + 1)
    secant = _Secant(k, capacity)
    low, high = 0.0, float(x[-1] - x[0])  # The answer is in [low, high].
    n_below_low = 0
    n_up_to_high = n * (n - 1) // 2
    if n >= _MIN_VALUES_TO_THIN:
        list_from, threshold = _likely_bracket(x, k)
    else:
        list_from = math.inf
        threshold = float(x[3 * n // 4] - x[n // 4]) / _GAPS_PER_IQR

    while low < high:
        if n_up_to_high - n_below_low <= capacity:
            list_from, threshold = low, high
        elif not low <= threshold < high:  # This holds for NaN too.
            list_from = math.inf
            threshold = midway_in_float_order(low, high)
        count, gap_below, gap_above, n_listed = _count_gaps(x, threshold, list_from, listed)

        if n_listed <= capacity and count - n_listed < k <= count:
            rank = k - (count - n_listed) - 1
            listed[:n_listed].partition(rank)
            return float(listed[rank])

        if count >= k:
            high = gap_below
            n_up_to_high = count
        else:
            low = gap_above
            n_below_low = count
        threshold = secant.step(threshold, count, aim_above=n_up_to_high - k > k - n_below_low)
        if n_listed > capacity:
            threshold = math.nextafter(list_from, -1)
        list_from = math.inf
    return high


class _Secant:
    """Secant steps towards the threshold below which k gaps lie."""

    def __init__(self, k: int, capacity: int) -> None:
        self._k = k
        self._capacity = capacity
        self._last_threshold = 0.0
        self._last_count = 0
        self._least_miss = math.inf

    def step(self, threshold: float, count: int, aim_above: bool) -> float:
        """The next threshold, just past k on the given side, or NaN if the steps have stalled."""
        miss = abs(count - self._k)
        has_halved = miss <= self._least_miss / 2
        has_come_near = miss <= self._capacity < self._least_miss * _FAR_IN_CAPACITIES
        slope = math.nan
        if (has_halved or has_come_near) and count != self._last_count:
            slope = (threshold - self._last_threshold) / (count - self._last_count)
        self._last_threshold = threshold
        self._last_count = count
        self._least_miss = min(self._least_miss, miss)
        overshoot = self._capacity // _OVERSHOOT_DIVISOR
        aim = self._k + overshoot if aim_above else self._k - overshoot
        return threshold + (aim - count) * slope


def _likely_bracket(x: Floats, k: int) -> tuple[float, float]:
    """Two gaps between which the k-th very likely lies, from an evenly thinned copy of x."""
    n = len(x)
    n_thinned = int(n / min((n / _STRIDE_SCALE) ** (1 / 3), _MAX_STRIDE))
    stride = n / n_thinned
    thinned = x[((np.arange(n_thinned) + 0.5) * stride).astype(np.int64)]
    # A thinned gap stands for stride^2 others, and the gaps within a stride have no stand-in.
    rank = (k - n * (stride - 1) / 2) / stride**2
    # Each thinned value's count of near ones is off by a rounding error, of variance 1/12.
    margin = _BRACKET_SDS * math.sqrt(n_thinned / 12) + _BRACKET_EXTRA_RANKS
    return _kth_gap(thinned, int(rank - margin)), _kth_gap(thinned, int(rank + margin))


def midway_in_float_order(low: float, high: float) -> float:
    """The double with as many others down to `low` as up to `high`, neither being negative.

    Bisecting by it closes any bracket in 64 steps.
    """
    bit_patterns = np.array([abs(low), high]).view(np.uint64)
    return float((bit_patterns.sum() >> np.uint64(1)).view(np.float64))


_GapCount = tuple[int, float, float, int]
"""The number of gaps up to a threshold, the largest of them, the next gap, the number listed."""


@kernel(inline=True)
def _advance(
    x: Floats, threshold: float, list_from: float, listed: Floats, i: int, j: int, state: _GapCount
) -> tuple[int, int, _GapCount]:
    """One step of two pointers: j moves if x[j] - x[i] is within the threshold, or else i does.

    Which one moves is unpredictable, so the step uses selections and arithmetic, not branches.
    """
    count, gap_below, gap_above, n_listed = state
    gap = x[np.uint64(j)] - x[np.uint64(i)]  # Unsigned, so Numba does not test for negatives.
    is_within = gap <= threshold
    if_within = gap if is_within else -1.0
    if_beyond = math.inf if is_within else gap
    if if_within >= list_from:
        other = i
        while other < j and n_listed < len(listed) and x[j] - x[other] >= list_from:
            listed[n_listed] = x[j] - x[other]
            other += 1
            n_listed += 1
    gap_below = if_within if if_within > gap_below else gap_below
    gap_above = if_beyond if if_beyond < gap_above else gap_above
    count += (j - i) * is_within
    return i + 1 - is_within, j + is_within, (count, gap_below, gap_above, n_listed)


@kernel(inline=True)
def _first_within(x: Floats, threshold: float, j: int) -> int:
    """The least i with x[j] - x[i] <= threshold."""
    low, high = 0, j
    while low < high:
        middle = (low + high) // 2
        if x[j] - x[middle] <= threshold:
            high = middle
        else:
            low = middle + 1
    return low


@kernel()
def _count_gaps(x: Floats, threshold: float, list_from: float, listed: Floats) -> _GapCount:
    """Count the gaps up to the threshold, and list as many of those from `list_from` as fit."""
    # Each step waits for the load before it, so the three thirds of x are passed side by side.
    n = len(x)
    j0, j1, j2 = 0, n // 3, 2 * n // 3
    stop0, stop1 = j1, j2
    i0, i1, i2 = 0, _first_within(x, threshold, j1), _first_within(x, threshold, j2)
    gap_above = math.inf
    if i1 > 0:
        gap_above = x[j1] - x[i1 - 1]
    if i2 > 0:
        gap_above = min(gap_above, x[j2] - x[i2 - 1])
    state = (0, 0.0, gap_above, 0)
    while j0 < stop0 and j1 < stop1 and j2 < n:
        i0, j0, state = _advance(x, threshold, list_from, listed, i0, j0, state)
        i1, j1, state = _advance(x, threshold, list_from, listed, i1, j1, state)
        i2, j2, state = _advance(x, threshold, list_from, listed, i2, j2, state)
    for i, j, stop in ((i0, j0, stop0), (i1, j1, stop1), (i2, j2, n)):
        while j < stop:
            i, j, state = _advance(x, threshold, list_from, listed, i, j, state)
    return state


# --------------------------------------------------------------------------------------------------
# Genton's estimator, from the pairs of a lag or within bounds from a histogram of them.
# --------------------------------------------------------------------------------------------------


@dataclass(frozen=True)
class Genton(Estimator):
    """Genton's highly robust estimator, from the Qn scale of the differences.

    ``gamma = qn(d)^2 / 2``, over the signed differences d of a lag, with no small-sample factor.
    `qn` is a scaled quantile of all the gaps ``|d_i - d_j|``. It is NaN for a single pair.

    References
    ----------
    Genton (1998).

    Examples
    --------
    >>> import robvario as rv
    >>> pairs = rv.estimators.LagPairs(tails=[1, 5, 2, 4, 3], heads=[2, 3, 3, 7, 53])
    >>> round(rv.estimators.Genton()(pairs), 3)
    9.849
    """

    name = "genton"
    # A sorted copy takes 8 bytes a pair, and the gaps that Qn lists take 2.
    _requirements = Requirements(workspace=10)

    def __call__(self, pairs: LagPairs) -> float:
        if len(pairs) < 2:
            return math.nan
        return qn_of_sorted(np.sort(pairs.differences)) ** 2 / 2


def genton_bounds(counts: Floats, low: Floats, high: Floats) -> tuple[float, float]:
    """The least and the most that Genton's estimate can be, given a histogram of the differences.

    `counts[i]` differences lie from `low[i]` to `high[i]`. These buckets ascend without overlap.
    """
    m = counts.sum() // 2 + 1
    k = m * (m - 1) / 2
    # Gaps are shortest between the near ends of two buckets, and longest between the far ends.
    shortest = _kth_gap_of_buckets(counts, starts=high, stops=low, k=k)
    longest = _kth_gap_of_buckets(counts, starts=low, stops=high, k=k)
    return (QN_FACTOR * shortest) ** 2 / 2, (QN_FACTOR * longest) ** 2 / 2


def _kth_gap_of_buckets(counts: Floats, starts: Floats, stops: Floats, k: float) -> float:
    """The k-th smallest gap, by bisection, if each from bucket i to j is stops[j] - starts[i]."""
    low = 0.0
    high = max(float(stops[-1] - starts[0]), 0.0)
    while low < high:
        threshold = midway_in_float_order(low, high)
        if _count_gaps_of_buckets(counts, starts, stops, threshold) >= k:
            high = threshold
        else:
            low = math.nextafter(threshold, math.inf)
    return high


@kernel()
def _count_gaps_of_buckets(
    counts: Floats, starts: Floats, stops: Floats, threshold: float
) -> float:
    """The number of gaps up to the threshold, between buckets and within them."""
    i = 0
    n_gaps = 0.0
    n_near = 0.0  # The values in buckets i to j - 1, which are within the threshold of bucket j.
    for j in range(len(counts)):
        while i < j and stops[j] - starts[i] > threshold:
            n_near -= counts[i]
            i += 1
        is_narrow = stops[j] - starts[j] <= threshold
        n_gaps += counts[j] * (n_near + ((counts[j] - 1) / 2 if is_narrow else 0.0))
        n_near += counts[j]
    return n_gaps
