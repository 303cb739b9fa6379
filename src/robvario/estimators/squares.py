"""Estimators built on the mean, the median and a trimmed mean of the squared differences."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from robvario._runtime.arguments import number
from robvario.estimators.base import (
    Histogram,
    HistogramEstimator,
    LagPairs,
    LagSums,
    MedianEstimator,
    MiddleValues,
    Needs,
    Requirements,
    SumEstimator,
    magnitudes_of,
)

_DOWD_FACTOR = 1.099
"""1 / (2 * 0.6745^2), where 0.6745 is the median of |Z| for a standard normal Z."""


@dataclass(frozen=True)
class Matheron(SumEstimator):
    """The classical estimator: half the mean squared difference.

    ``gamma = mean(d^2) / 2``, over the differences d of a lag. One bad value can ruin it.

    References
    ----------
    Matheron (1962).

    Examples
    --------
    >>> import robvario as rv
    >>> pairs = rv.estimators.LagPairs(tails=[1, 5, 2, 4, 3], heads=[2, 3, 3, 7, 53])
    >>> rv.estimators.Matheron()(pairs)
    251.5
    """

    name = "matheron"
    _requirements = Requirements(Needs.SQUARES)

    def _from_summary(self, sums: LagSums) -> float:
        return sums.squares / (2 * sums.n_pairs)


@dataclass(frozen=True)
class Dowd(MedianEstimator):
    """Dowd's estimator, from the median absolute difference.

    ``gamma = 1.099 median(|d|)^2``, over the differences d of a lag. The factor makes it
    consistent for normal differences.

    References
    ----------
    Dowd (1984).

    Examples
    --------
    >>> import robvario as rv
    >>> pairs = rv.estimators.LagPairs(tails=[1, 5, 2, 4, 3], heads=[2, 3, 3, 7, 53])
    >>> round(rv.estimators.Dowd()(pairs), 3)
    4.396
    """

    name = "dowd"

    def _from_summary(self, middle: MiddleValues) -> float:
        median = (middle.lower + middle.upper) / 2
        return _DOWD_FACTOR * median**2


@dataclass(frozen=True, kw_only=True)
class TrimmedSquares(HistogramEstimator):
    """A trimmed mean of the squared differences.

    ``gamma = trimmed_mean(d^2) / (2 K)``, over the N differences d of a lag. K is the same
    trimmed mean of a chi-square with one degree of freedom, which is 0.7002 for the default trim.

    Parameters
    ----------
    trim : float, default 0.1
        The ``floor(trim N)`` smallest squares, and as many of the largest, are left out. At least
        0 and below 0.5.
    consistent : bool, default True
        Whether to divide by K. The paper does not, and with the default trim its estimator reads
        30% low on clean normal data.

    References
    ----------
    Roustant, Dupuy and Helbert (2007).

    Examples
    --------
    >>> import robvario as rv
    >>> pairs = rv.estimators.LagPairs(tails=[1, 5, 2, 4, 3], heads=[2, 3, 3, 7, 53])
    >>> round(rv.estimators.TrimmedSquares(trim=0.2, consistent=False)(pairs), 3)
    2.333
    """

    trim: float = 0.1
    consistent: bool = True

    name = "trimmed_squares"
    _requirements = Requirements(workspace=0)

    def __post_init__(self) -> None:
        number("trim", self.trim, at_least=0, below=0.5)

    def __call__(self, pairs: LagPairs) -> float:
        kept = magnitudes_of(pairs).trimmed(self.trim)
        # A dot product would go to BLAS, whose rounding depends on its number of threads.
        sum_of_squares = float(np.einsum("i,i", kept, kept))
        return self._semivariance(sum_of_squares / len(kept))

    def _from_summary(self, magnitudes: Histogram) -> float:
        return self._semivariance(magnitudes.trimmed_mean(self.trim, power=2))

    def _semivariance(self, mean_square: float) -> float:
        consistency = _trimmed_chi_square(self.trim) if self.consistent else 1.0
        return mean_square / (2 * consistency)


def _trimmed_chi_square(trim: float) -> float:
    """The trimmed mean of Z^2, from the integral of z^2 pdf(z), which is cdf(z) - z pdf(z)."""
    if trim == 0:
        return 1.0
    normal = NormalDist()
    # Trimming keeps low <= |Z| <= high. Half of the smallest trim would underflow to 0.
    low = normal.inv_cdf((1 + trim) / 2)
    high = -normal.inv_cdf(max(trim / 2, math.ulp(0)))
    return 1 - 2 * (high * normal.pdf(high) - low * normal.pdf(low)) / (1 - 2 * trim)
