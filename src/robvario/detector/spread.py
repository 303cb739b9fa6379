"""The median and the robust standard deviation, which several steps of the detector share."""

import numpy as np

from robvario._runtime.arrays import Floats

SD_PER_MAD = 1.4826
"""The standard deviation of a normal distribution, over its median absolute deviation."""

TINY = 1e-300
"""Added to a sum that may be 0, before dividing by it or taking its logarithm."""


def median(values: Floats) -> float:
    """That of a flat array with no NaN. `np.median` seeks several ranks, at five times the cost.

    >>> median(np.array([9.0, 1.0, 2.0, 4.0]))
    3.0
    """
    half = len(values) // 2
    parted = np.partition(values, half)
    return float(parted[half] if len(values) % 2 else (parted[:half].max() + parted[half]) / 2)


def robust_sd(values: Floats) -> float:
    """The median absolute deviation from the median, scaled to a normal standard deviation."""
    return SD_PER_MAD * float(np.median(np.abs(values - np.median(values))))
