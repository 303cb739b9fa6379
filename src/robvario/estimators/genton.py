"""Genton's estimator, and the Qn scale of Rousseeuw and Croux under it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from robvario.arguments import finite
from robvario.arrays import Floats
from robvario.compiled import kernel
from robvario.errors import InputError
from robvario.estimators.base import Estimator
from robvario.estimators.lag import LagPairs


@dataclass(frozen=True)
class Genton(Estimator):
    """Qn(d)^2 / 2, on the signed differences."""

    name = "genton"
    _workspace = 10

    def __call__(self, pairs: LagPairs) -> float:
        return _qn(np.sort(pairs.differences)) ** 2 / 2 if len(pairs) > 1 else math.nan


def qn(values: ArrayLike) -> float:
    """2.2191 times the k-th smallest |x_i - x_j|, i < j, with no small-sample factor.

    k = m (m - 1) / 2 and m = floor(N / 2) + 1. It takes O(N log N) time and O(N) memory.

    >>> qn([1, 2, 4, 8, 1000]) / 2.2191
    3.0
    """
    x = finite("values", values)
    if x.ndim != 1 or len(x) < 2:
        raise InputError(f"Qn needs a flat array of two or more values, not shape {x.shape}.")
    x.sort()
    return _qn(x)


def _qn(x: Floats) -> float:
    m = len(x) // 2 + 1
    return 2.2191 * _kth_gap(x, m * (m - 1) // 2)


def _kth_gap(x: Floats, k: int) -> float:
    """The k-th smallest gap, from 1, between sorted values.

    The count of gaps up to t is nearly straight in t, so a few secant steps leave few enough
    candidates to list. Where ties make it a staircase, bisection takes over.
    """
    n = len(x)
    room = max(n // 4, 2048)
    low, high = 0.0, float(x[-1] - x[0])  # The answer is in [low, high],
    below, up_to = 0, n * (n - 1) // 2  # with this many gaps < low, and this many <= high.
    last_t, last_count, nearest = 0.0, 0, math.inf
    t = _qn(x[n // 8192 :: n // 4096].copy()) / 2.2191 if n > 65536 else _rough_gap(x)
    while low < high and up_to - below > room:
        if not low <= t < high:
            t = _midway(low, high)
        count, under, over = _count_gaps(x, t)
        if count >= k:
            high, up_to = under, count
        else:
            low, below = over, count
        # Aim just past k, on the side where the bracket is loose.
        aim = k + (room // 4 if up_to - k > k - below else -(room // 4))
        closing = abs(count - k) <= nearest / 2 or (abs(count - k) <= room < nearest * 8)
        rate = (t - last_t) / (count - last_count) if closing and count != last_count else math.nan
        last_t, last_count, nearest = t, count, min(nearest, abs(count - k))
        t += (aim - count) * rate
    if low >= high:
        return high
    gaps = np.empty(up_to - below)
    _list_gaps(x, low, high, gaps)
    gaps.partition(k - below - 1)
    return float(gaps[k - below - 1])


def _rough_gap(x: Floats) -> float:
    """The answer for normal values with these quartiles."""
    return float(x[3 * len(x) // 4] - x[len(x) // 4]) / 3


def _midway(low: float, high: float) -> float:
    """Halfway in floating-point order, so that 64 steps close any bracket."""
    ends = np.array([abs(low), high]).view(np.uint64)
    return float((ends.sum() >> np.uint64(1)).view(np.float64))


@kernel(inline=True)
def _advance(
    x: Floats, t: float, i: int, j: int, count: int, under: float, over: float
) -> tuple[int, int, int, float, float]:
    """One step of two pointers, without a branch: j moves on if x[j] - x[i] <= t, or else i."""
    gap = x[np.uint64(j)] - x[np.uint64(i)]
    near = gap <= t
    short, long = (gap if near else 0.0), (math.inf if near else gap)
    count += (j - i) * near
    under, over = (short if short > under else under), (long if long < over else over)
    return i + 1 - near, j + near, count, under, over


@kernel(inline=True)
def _first_within(x: Floats, t: float, j: int) -> int:
    """The least i with x[j] - x[i] <= t."""
    low, high = 0, j
    while low < high:
        middle = (low + high) // 2
        if x[j] - x[middle] <= t:
            high = middle
        else:
            low = middle + 1
    return low


@kernel()
def _count_gaps(x: Floats, t: float) -> tuple[int, float, float]:
    """How many gaps are <= t; the largest of those; and the smallest of the others."""
    # Each step waits on the load before it, so three stretches are walked side by side.
    n = len(x)
    j0, j1, j2 = 0, n // 3, 2 * n // 3
    stop0, stop1 = j1, j2
    i0, i1, i2 = 0, _first_within(x, t, j1), _first_within(x, t, j2)
    count, under, over = 0, 0.0, math.inf
    if i1 > 0:
        over = x[j1] - x[i1 - 1]
    if i2 > 0:
        over = min(over, x[j2] - x[i2 - 1])
    while j0 < stop0 and j1 < stop1 and j2 < n:
        i0, j0, count, under, over = _advance(x, t, i0, j0, count, under, over)
        i1, j1, count, under, over = _advance(x, t, i1, j1, count, under, over)
        i2, j2, count, under, over = _advance(x, t, i2, j2, count, under, over)
    for i, j, stop in ((i0, j0, stop0), (i1, j1, stop1), (i2, j2, n)):
        while j < stop:
            i, j, count, under, over = _advance(x, t, i, j, count, under, over)
    return count, under, over


@kernel()
def _list_gaps(x: Floats, low: float, high: float, out: Floats) -> None:
    """Write out every gap in [low, high]."""
    i = j = filled = 0
    while j < len(x):
        gap = x[np.uint64(j)] - x[np.uint64(i)]
        near = gap <= high
        if near & (gap >= low):
            for other in range(i, j):
                if x[j] - x[other] < low:
                    break
                out[filled] = x[j] - x[other]
                filled += 1
        i, j = i + 1 - near, j + near
