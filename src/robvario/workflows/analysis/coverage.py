"""Whether the validation's 95% intervals hold about 95% of the values."""

from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, bdtrc

from robvario.core.arrays import Bools
from robvario.kriging.validation import Validation

_TAIL = 0.025
"""The chance of a value beyond one end of its 95% interval."""

_TOO_MANY_MISSES = 2.0
_TOO_FEW_MISSES = 0.2
"""In multiples of the misses that are due, so a coverage under 90% or over 99%.

A large survey shows smaller departures beyond doubt, but they would change no decision.
"""

_SIGNIFICANCE = 0.005
"""On each side. So at most one survey in a hundred with right intervals is warned."""


class Coverage(NamedTuple):
    """How many of the `n_scored` values lie outside their 95% intervals, and how many should."""

    n_scored: int
    n_missed: int
    n_due: float

    @property
    def share(self) -> float:
        """Of the values that lie inside their intervals."""
        return 1 - self.n_missed / self.n_scored

    @property
    def is_too_low(self) -> bool:
        """Whether the intervals are far too narrow, beyond what chance gives."""
        chance = bdtrc(self.n_missed - 1, self.n_scored, 2 * _TAIL)
        is_far = self.n_missed > _TOO_MANY_MISSES * 2 * _TAIL * self.n_scored
        return bool(is_far and chance < _SIGNIFICANCE)

    @property
    def is_too_high(self) -> bool:
        """Whether the intervals are far too wide, beyond what chance gives."""
        chance = bdtr(self.n_missed, self.n_scored, self.n_due / self.n_scored)
        return bool(self.n_missed < _TOO_FEW_MISSES * self.n_due and chance < _SIGNIFICANCE)

    def warnings(self) -> list[str]:
        """A warning if the coverage is far from 95%, on either side."""
        held = f"they hold {self.share:.1%} of the values in the cross-validation"
        if self.is_too_low:
            return [
                f"The 95% intervals are too narrow: {held}. The map is less certain than its "
                "standard deviations say, and so are chances of exceeding a limit."
            ]
        if self.is_too_high:
            return [
                f"The 95% intervals are too wide: {held}. Where the samples are, the map is more "
                "certain than its standard deviations say."
            ]
        return []


def coverage_of(validation: Validation, is_scored: Bools) -> Coverage:
    """Over the rows of the input that are to be scored, and were predicted."""
    is_scored = is_scored & ~np.isnan(validation.error)
    observed = validation.observed[is_scored]
    low, high = (end[is_scored] for end in validation.interval(1 - 2 * _TAIL))
    n_missed = int(((observed < low) | (observed > high)).sum())
    # Where values are piled at a bound, such as zero rain, an interval that reaches it holds more
    # than 95% by right. Only the other intervals are then due to be missed.
    can_miss = np.ones(len(observed), dtype=bool)
    most_ties_of_no_pile = max(1, _TAIL * len(observed))
    if (observed == observed.min()).sum() > most_ties_of_no_pile:
        can_miss &= low > observed.min()
    if (observed == observed.max()).sum() > most_ties_of_no_pile:
        can_miss &= high < observed.max()
    n_due = 2 * _TAIL * int(can_miss.sum())
    return Coverage(len(observed), n_missed, n_due)
