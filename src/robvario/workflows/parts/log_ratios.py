"""Step 2. The log-ratio of one part to the rest, and the way back from it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, ndtr

from robvario.core.arrays import Floats
from robvario.core.errors import InputError
from robvario.data.samples import Samples, origin_of, subset, with_changes
from robvario.kriging.prediction import Estimates

_OFFSET_IN_MEDIANS = 0.25
"""With no offset, values near zero make a long tail that costs a map up to a tenth in RMSE. A far
larger one would undo the logarithm."""

_NORMAL_SCORES = np.linspace(-5, 5, 41)
"""The nodes of the trapezoid rule for a mean, which copes with the kink at a bound."""


@dataclass(frozen=True)
class LogRatio:
    """log((part + offset) / (rest + offset)), for a part that is a fraction of 1.

    The offset gives a zero its place on the scale, so that no zero is replaced by a made-up value.

    >>> scale = LogRatio(offset=0.1)
    >>> scale.forward(np.array([0, 0.5, 1])).round(2)
    array([-2.4,  0. ,  2.4])
    """

    offset: float

    @classmethod
    def suiting(cls, name: str, fractions: Floats) -> "LogRatio":
        """With an offset in proportion to the part or, where that is the smaller, the rest."""
        smaller = np.minimum(fractions, 1 - fractions)
        if not (smaller > 0).any():
            raise InputError(
                f"The part {name!r} is nothing or the whole in every row, so it has no ratio to "
                "the rest. Leave it out."
            )
        return cls(_OFFSET_IN_MEDIANS * float(np.median(smaller[smaller > 0])))

    @property
    def bounds(self) -> tuple[float, float]:
        """The log-ratios of none of the whole, and of all of it."""
        low, high = self.forward(np.array([0.0, 1.0])).tolist()
        return low, high

    def forward(self, fractions: Floats) -> Floats:
        """The log-ratios of these fractions."""
        return np.asarray(np.log(fractions + self.offset) - np.log(1 - fractions + self.offset))

    def inverse(self, log_ratios: Floats) -> Floats:
        """The fractions. A bound gives exactly 0 or 1."""
        low, high = self.bounds
        fractions = np.clip(expit(log_ratios) * (1 + 2 * self.offset) - self.offset, 0, 1)
        return np.select([log_ratios <= low, log_ratios >= high], [0.0, 1.0], fractions)

    def moments(self, estimates: Estimates) -> tuple[Floats, Floats]:
        """The mean and the variance of each fraction, from the distribution of its log-ratio."""
        weights = np.exp(-(_NORMAL_SCORES**2) / 2)
        median = self.inverse(estimates.median)
        first, second = np.zeros((2, len(median)))
        for chance, weight in zip(ndtr(_NORMAL_SCORES), weights / weights.sum(), strict=True):
            step = self.inverse(estimates.quantile(chance)) - median
            first += weight * step
            second += weight * step**2
        return median + first, np.maximum(second - first**2, 0)


def log_ratio_samples(part: Samples, fractions: Floats, scale: LogRatio, total: float) -> Samples:
    """A part's samples on this scale. `fractions` has an entry, or NaN, for each input row."""
    origin = origin_of(part)
    if origin.detection_limits is not None:
        limits = scale.forward(np.minimum(origin.detection_limits / total, 1))
        origin = replace(origin, detection_limits=limits)
    values = scale.forward(fractions[part.rows])
    name = f"log-ratio of {part.value_name}"
    samples = with_changes(part, values=values, value_name=name, _origin=origin)
    return subset(samples, ~np.isnan(values))
