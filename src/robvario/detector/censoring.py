"""Many ties at one end of the range: dry gauges, a detection limit, 100%, a flat sea.

Such a value is censored. It says only that an underlying field lies beyond some threshold.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from robvario._runtime.arrays import Floats, Ints


@dataclass(frozen=True)
class TieSettings:
    """When equal values count as censored."""

    fewest_ties: int = 4
    """Rounding alone often makes two or three values equal."""
    least_share: float = 0.03
    """Of all the values. Fewer ties than this do no harm as plain values."""
    most_beyond: float = 0.1
    """The share that may lie past the ties: errors, land below the sea, or another limit."""
    n_compared: int = 3
    """The count of the ties is compared with those of this many distinct values next to it.

    The lowest class of rounded values is rarer than the next ones, and censored values are not.
    """
    inner_count_ratio: int = 5
    """Ties with values beyond them must outnumber those this many times, as a mode does not."""
    most_strays: float = 0.1
    """Of the ties' count. So few values beyond them are passed over, lest one row decide."""
    fewest_other_values: int = 5
    """With fewer distinct values left, the data are classes, and there is no field to censor."""


TIES = TieSettings()


class TiedValues(NamedTuple):
    """Ties at `value`, which stand for anything beyond `threshold`."""

    value: float
    threshold: float


class Censoring(NamedTuple):
    """For each sample: its `side`, and its value or, if it is censored, its threshold.

    The side is -1 for a value known only to be below its threshold, 1 for above, and otherwise 0.
    """

    side: Ints
    values: Floats

    @classmethod
    def at(cls, values: Floats, low: TiedValues | None, high: TiedValues | None) -> "Censoring":
        """Censor the values that are among these ties."""
        side = np.zeros(len(values), dtype=np.int64)
        censored_values = values.copy()
        for sign, ties in ((-1, low), (1, high)):
            if ties is not None:
                is_tied = values == ties.value
                side[is_tied] = sign
                censored_values[is_tied] = ties.threshold
        return cls(side, censored_values)


def find_ties(values: Floats) -> tuple[TiedValues | None, TiedValues | None]:
    """The ties at the low and at the high end of some values, where there are any."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) <= TIES.fewest_other_values + 1:
        return None, None
    low = _low_ties(distinct, counts)
    mirrored = _low_ties(-distinct[::-1], counts[::-1])
    high = TiedValues(-mirrored.value, -mirrored.threshold) if mirrored else None
    if low and high and low.threshold >= high.threshold:
        return None, None  # Both are the same ties, in the middle of a few other values.
    return low, high


def _low_ties(distinct: Floats, counts: Ints) -> TiedValues | None:
    """The ties at the low end, given the distinct values in rising order and their counts."""
    n = int(counts.sum())
    n_below = counts.cumsum() - counts
    candidates = np.flatnonzero(n_below[: -TIES.fewest_other_values] <= TIES.most_beyond * n)
    mode = int(candidates[counts[candidates].argmax()])
    if counts[mode] < max(TIES.fewest_ties, TIES.least_share * n):
        return None
    next_counts = counts[mode + 1 :][: TIES.n_compared]
    is_at_the_end = n_below[mode] <= TIES.most_strays * counts[mode]
    count_ratio = 1 if is_at_the_end else TIES.inner_count_ratio
    if counts[mode] < count_ratio * next_counts.max():
        return None
    # A non-detect is written as a fraction of its limit, which lies just under the next value.
    next_values = distinct[mode + 1 :][: TIES.fewest_other_values]
    gap = float(next_values[0] - distinct[mode])
    rounding = min(float(np.median(np.diff(next_values))), gap)
    return TiedValues(float(distinct[mode]), threshold=float(next_values[0]) - rounding / 2)


def resolution(values: Floats) -> float:
    """The median gap between distinct values, which is their rounding if they are rounded."""
    gaps = np.diff(np.unique(values))
    return float(np.median(gaps)) if len(gaps) else 0.0
