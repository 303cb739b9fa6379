"""Cressie and Hawkins' estimators, from a centre of the square roots of the differences."""

import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from robvario._runtime.arguments import number, whole
from robvario._runtime.arrays import Floats
from robvario._runtime.compiled import kernel
from robvario.estimators.base import (
    Estimator,
    Histogram,
    HistogramEstimator,
    LagPairs,
    LagSums,
    MedianEstimator,
    MiddleValues,
    Needs,
    OrderStatistics,
    Requirements,
    SumEstimator,
    magnitudes_of,
)

# --------------------------------------------------------------------------------------------------
# Cressie and Hawkins' estimators: T^4 / (2 c(N)), for some centre T of Y = sqrt|d|.
#
# For normal differences Y is nearly normal, so any estimate of location can serve as T. The
# M-estimates of T are in `m_estimates`.
# --------------------------------------------------------------------------------------------------

_BIAS_COEFFICIENTS = (0.457, 0.494, 0.045)
"""Of 1, 1/N and 1/N^2 in c(N), the bias of T^4 for normal differences (Cressie and Hawkins)."""


@dataclass(frozen=True, kw_only=True)
class RootEstimator(Estimator):
    """An estimator from a centre of sqrt|d|. It keeps the first `terms` terms of c(N)."""

    terms: int = 3

    def __post_init__(self) -> None:
        whole("terms", self.terms, at_most=len(_BIAS_COEFFICIENTS))

    def _semivariance(self, centre: float, n_pairs: int) -> float:
        coefficients = _BIAS_COEFFICIENTS[: self.terms]
        bias = sum(coefficient / n_pairs**power for power, coefficient in enumerate(coefficients))
        return float(centre**4 / (2 * bias))


@dataclass(frozen=True, kw_only=True)
class CressieHawkins(RootEstimator, SumEstimator):
    """Cressie and Hawkins' estimator, from the mean root of the absolute differences.

    ``gamma = mean(sqrt|d|)^4 / (2 c(N))``, over the N differences d of a lag, with the bias
    correction ``c(N) = 0.457 + 0.494 / N + 0.045 / N^2``.

    Parameters
    ----------
    terms : {1, 2, 3}, default 3
        How many terms of c(N) to keep. gstat keeps 2.

    References
    ----------
    Cressie and Hawkins (1980).

    Examples
    --------
    >>> import robvario as rv
    >>> pairs = rv.estimators.LagPairs(tails=[1, 5, 2, 4, 3], heads=[2, 3, 3, 7, 53])
    >>> round(rv.estimators.CressieHawkins()(pairs), 3)
    31.965
    """

    name = "cressie_hawkins"
    _requirements = Requirements(Needs.ROOTS)

    def _from_summary(self, sums: LagSums) -> float:
        return self._semivariance(sums.roots / sums.n_pairs, sums.n_pairs)


@dataclass(frozen=True, kw_only=True)
class CressieMedian(RootEstimator, MedianEstimator):
    """Cressie and Hawkins' estimator, from the median root of the absolute differences.

    ``gamma = median(sqrt|d|)^4 / (2 c(N))``, over the N differences d of a lag.

    Parameters
    ----------
    terms : {1, 2, 3}, default 1
        How many terms of ``c(N) = 0.457 + 0.494 / N + 0.045 / N^2`` to keep.

    References
    ----------
    Cressie and Hawkins (1980).

    Examples
    --------
    >>> import robvario as rv
    >>> pairs = rv.estimators.LagPairs(tails=[1, 5, 2, 4, 3], heads=[2, 3, 3, 7, 53])
    >>> round(rv.estimators.CressieMedian()(pairs), 3)
    4.376
    """

    terms: int = 1

    name = "cressie_median"

    def _from_summary(self, middle: MiddleValues) -> float:
        median_root = (math.sqrt(middle.lower) + math.sqrt(middle.upper)) / 2
        return self._semivariance(median_root, middle.n_pairs)


@dataclass(frozen=True, kw_only=True)
class CressieTrimmed(RootEstimator, HistogramEstimator):
    """Cressie and Hawkins' estimator, from a trimmed mean root of the absolute differences.

    ``gamma = trimmed_mean(sqrt|d|)^4 / (2 c(N))``, over the N differences d of a lag.

    Parameters
    ----------
    terms : {1, 2, 3}, default 3
        How many terms of ``c(N) = 0.457 + 0.494 / N + 0.045 / N^2`` to keep.
    trim : float, default 0.1
        The ``floor(trim N)`` smallest roots, and as many of the largest, are left out. At least 0
        and below 0.5. The paper tries 0.05, 0.1 and 0.25.

    References
    ----------
    Cressie and Hawkins (1980).

    Examples
    --------
    >>> import robvario as rv
    >>> pairs = rv.estimators.LagPairs(tails=[1, 5, 2, 4, 3], heads=[2, 3, 3, 7, 53])
    >>> round(rv.estimators.CressieTrimmed(trim=0.2)(pairs), 3)
    3.272
    """

    trim: float = 0.1

    name = "cressie_trimmed"

    def __post_init__(self) -> None:
        super().__post_init__()
        number("trim", self.trim, at_least=0, below=0.5)

    def __call__(self, pairs: LagPairs) -> float:
        kept = magnitudes_of(pairs).trimmed(self.trim)
        return self._semivariance(np.sqrt(kept).mean(), len(pairs))

    def _from_summary(self, magnitudes: Histogram) -> float:
        mean_root = magnitudes.trimmed_mean(self.trim, power=0.5)
        return self._semivariance(mean_root, magnitudes.n_pairs)


# --------------------------------------------------------------------------------------------------
# Cressie and Hawkins' M-estimators: T solves sum psi((Y - T) / (c S)) = 0, for Y = sqrt|d|.
#
# S is the median of |Y - median(Y)|. It is not rescaled, and stays fixed while T is sought. If it
# is 0, T is the median. The default values of c are the paper's.
# --------------------------------------------------------------------------------------------------

_MAX_ITERATIONS = 500
"""Only a guard against an endless loop: Newton's method stops by the tolerance."""

_TOLERANCE = 1e-10
_ROUNDING_ULPS = 4
"""T has converged when its step is under this share of c S, plus a few units of its rounding."""

_MIN_MEAN_SLOPE = 0.25
"""A floor under the mean slope of psi. A lower one allows long steps, to another root."""


@dataclass(frozen=True, kw_only=True)
class MEstimator(RootEstimator, HistogramEstimator):
    """An M-estimate of the centre of sqrt|d|. A subclass gives psi, and the default of c."""

    c: float

    def __post_init__(self) -> None:
        super().__post_init__()
        number("c", self.c, above=0)

    @staticmethod
    @abstractmethod
    def _psi_sums(
        y: Floats, counts: Floats | None, centre: float, inverse_width: float
    ) -> tuple[float, float]:
        """The sums of psi(x) and of its slope, at x = (y - centre) * inverse_width.

        Each y counts once, or as often as `counts` says.
        """

    def __call__(self, pairs: LagPairs) -> float:
        magnitudes = magnitudes_of(pairs)
        lower, upper = magnitudes.middle()
        centre = (math.sqrt(lower) + math.sqrt(upper)) / 2
        # One array holds the deviations and then the roots, to save memory.
        workspace = np.empty_like(magnitudes.values)
        _root_deviations(magnitudes.values, centre, workspace)
        width = self.c * OrderStatistics(workspace).median()
        if width > 0:
            roots = np.sqrt(magnitudes.values, out=workspace)
            centre = self._solve(roots, counts=None, centre=centre, width=width)
        return self._semivariance(centre, len(pairs))

    def _from_summary(self, magnitudes: Histogram) -> float:
        roots = np.sqrt(magnitudes.values)
        centre = Histogram(roots, magnitudes.counts).median()
        deviations = np.abs(roots - centre)
        order = deviations.argsort()
        width = self.c * Histogram(deviations[order], magnitudes.counts[order]).median()
        if width > 0:
            centre = self._solve(roots, counts=magnitudes.counts, centre=centre, width=width)
        return self._semivariance(centre, magnitudes.n_pairs)

    def _solve(self, y: Floats, counts: Floats | None, centre: float, width: float) -> float:
        """T by Newton's method from the median, damped so that it stays with the nearest root."""
        n_pairs = len(y) if counts is None else float(counts.sum())
        low, high = -math.inf, math.inf
        for _ in range(_MAX_ITERATIONS):
            psi_sum, slope_sum = self._psi_sums(y, counts, centre, 1 / width)
            step = width * psi_sum / max(slope_sum, _MIN_MEAN_SLOPE * n_pairs)
            if abs(step) <= _TOLERANCE * width + _ROUNDING_ULPS * math.ulp(centre):
                return centre + step
            if step > 0:
                low = centre
            else:
                high = centre
            # Bisect where a step would leave the bracket around the root.
            centre = centre + step if low < centre + step < high else (low + high) / 2
        return centre


@kernel()
def _root_deviations(magnitudes: Floats, centre: float, out: Floats) -> None:
    for i in range(len(out)):
        out[i] = abs(math.sqrt(magnitudes[i]) - centre)


@kernel(reorder=True)
def _huber_sums(
    y: Floats, counts: Floats | None, centre: float, inverse_width: float
) -> tuple[float, float]:
    psi_sum = slope_sum = 0.0
    for i in range(len(y)):
        x = (y[i] - centre) * inverse_width
        count = 1.0 if counts is None else counts[i]
        psi_sum += count * (x if abs(x) <= 1 else math.copysign(1.0, x))
        slope_sum += count * (1.0 if abs(x) <= 1 else 0.0)
    return psi_sum, slope_sum


@dataclass(frozen=True, kw_only=True)
class Huber(MEstimator):
    """Cressie and Hawkins' estimator, with Huber's M-estimate as the centre.

    ``gamma = T^4 / (2 c(N))``, over the N differences d of a lag. With ``Y = sqrt|d|`` and
    ``S = median|Y - median(Y)|``, T solves ``sum(psi((Y - T) / (c S))) = 0``, where
    ``psi(x)`` is x clipped to [-1, 1].

    Parameters
    ----------
    terms : {1, 2, 3}, default 3
        How many terms of ``c(N) = 0.457 + 0.494 / N + 0.045 / N^2`` to keep.
    c : float, default 2.2
        The tuning constant, in units of S. A smaller one is more robust, and less efficient.

    References
    ----------
    Cressie and Hawkins (1980).

    Examples
    --------
    >>> import robvario as rv
    >>> pairs = rv.estimators.LagPairs(tails=[1, 5, 2, 4, 3], heads=[2, 3, 3, 7, 53])
    >>> round(rv.estimators.Huber()(pairs), 3)
    4.716
    """

    c: float = 2.2

    name = "huber"
    _psi_sums = staticmethod(_huber_sums)


@kernel(reorder=True)
def _bisquare_sums(
    y: Floats, counts: Floats | None, centre: float, inverse_width: float
) -> tuple[float, float]:
    psi_sum = slope_sum = 0.0
    for i in range(len(y)):
        x = (y[i] - centre) * inverse_width
        x = x if abs(x) <= 1 else 1.0  # At 1, as beyond it, psi and its slope are 0.
        count = 1.0 if counts is None else counts[i]
        psi_sum += count * x * (1 - x * x) ** 2
        slope_sum += count * (1 - x * x) * (1 - 5 * x * x)
    return psi_sum, slope_sum


@dataclass(frozen=True, kw_only=True)
class Bisquare(MEstimator):
    """Cressie and Hawkins' estimator, with Tukey's bisquare M-estimate as the centre.

    ``gamma = T^4 / (2 c(N))``, over the N differences d of a lag. With ``Y = sqrt|d|`` and
    ``S = median|Y - median(Y)|``, T solves ``sum(psi((Y - T) / (c S))) = 0``, where
    ``psi(x) = x (1 - x^2)^2`` up to ``|x| = 1``, and 0 beyond.

    Parameters
    ----------
    terms : {1, 2, 3}, default 3
        How many terms of ``c(N) = 0.457 + 0.494 / N + 0.045 / N^2`` to keep.
    c : float, default 6
        The tuning constant, in units of S. A smaller one is more robust, and less efficient.

    References
    ----------
    Cressie and Hawkins (1980).

    Examples
    --------
    >>> import robvario as rv
    >>> pairs = rv.estimators.LagPairs(tails=[1, 5, 2, 4, 3], heads=[2, 3, 3, 7, 53])
    >>> round(rv.estimators.Bisquare()(pairs), 3)
    2.428
    """

    c: float = 6.0

    name = "bisquare"
    _psi_sums = staticmethod(_bisquare_sums)


# Hampel's psi rises with slope 1 to its peak, and falls to 0 at its end, as in the paper.
_HAMPEL_PEAK = 3
_HAMPEL_END = 14.0
_HAMPEL_FALL = _HAMPEL_PEAK / (_HAMPEL_END - _HAMPEL_PEAK)
_HAMPEL_BEND = _HAMPEL_END / (_HAMPEL_END - _HAMPEL_PEAK)  # The change of slope at the peak.


@kernel(reorder=True)
def _hampel_sums(
    y: Floats, counts: Floats | None, centre: float, inverse_width: float
) -> tuple[float, float]:
    psi_sum = slope_sum = 0.0
    for i in range(len(y)):
        x = (y[i] - centre) * inverse_width
        size = abs(x) if abs(x) < _HAMPEL_END else _HAMPEL_END
        count = 1.0 if counts is None else counts[i]
        psi = size if size <= _HAMPEL_PEAK else (_HAMPEL_END - size) * _HAMPEL_FALL
        psi_sum += count * math.copysign(psi, x)
        bend = _HAMPEL_BEND if size <= _HAMPEL_PEAK else 0.0
        fall = _HAMPEL_FALL if size < _HAMPEL_END else 0.0
        slope_sum += count * (bend - fall)
    return psi_sum, slope_sum


@dataclass(frozen=True, kw_only=True)
class Hampel(MEstimator):
    """Cressie and Hawkins' estimator, with Hampel's M-estimate as the centre.

    ``gamma = T^4 / (2 c(N))``, over the N differences d of a lag. With ``Y = sqrt|d|`` and
    ``S = median|Y - median(Y)|``, T solves ``sum(psi((Y - T) / (c S))) = 0``, where
    ``psi(x) = x`` up to ``|x| = 3``, and falls in a straight line to 0 at ``|x| = 14``.

    Parameters
    ----------
    terms : {1, 2, 3}, default 3
        How many terms of ``c(N) = 0.457 + 0.494 / N + 0.045 / N^2`` to keep.
    c : float, default 1
        The tuning constant, in units of S. A smaller one is more robust, and less efficient.

    References
    ----------
    Cressie and Hawkins (1980).

    Examples
    --------
    >>> import robvario as rv
    >>> pairs = rv.estimators.LagPairs(tails=[1, 5, 2, 4, 3], heads=[2, 3, 3, 7, 53])
    >>> round(rv.estimators.Hampel()(pairs), 3)
    2.465
    """

    c: float = 1.0

    name = "hampel"
    _psi_sums = staticmethod(_hampel_sums)


# Taylor's series of sin(u) / u and cos(u) in u^2, highest power first. Up to u = pi / 2 this many
# terms are exact to rounding, and unlike the library's sine they vectorise.
_N_TERMS = 11
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(_N_TERMS)))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in reversed(range(_N_TERMS)))


@kernel(reorder=True)
def _andrews_sums(
    y: Floats, counts: Floats | None, centre: float, inverse_width: float
) -> tuple[float, float]:
    psi_sum = slope_sum = 0.0
    for i in range(len(y)):
        # With u = x / 2, sin(x) = 2 sin(u) cos(u) and cos(x) = 2 cos(u)^2 - 1.
        u = (y[i] - centre) * inverse_width / 2
        inside = 1.0 if abs(u) <= math.pi / 2 else 0.0
        u *= inside
        sine_over_u = cosine = 0.0
        for k in range(len(_SINE)):
            sine_over_u = sine_over_u * (u * u) + _SINE[k]
            cosine = cosine * (u * u) + _COSINE[k]
        count = 1.0 if counts is None else counts[i]
        psi_sum += count * 2 * u * sine_over_u * cosine
        slope_sum += count * inside * (2 * cosine * cosine - 1)
    return psi_sum, slope_sum


@dataclass(frozen=True, kw_only=True)
class Andrews(MEstimator):
    """Cressie and Hawkins' estimator, with Andrews' sine M-estimate as the centre.

    ``gamma = T^4 / (2 c(N))``, over the N differences d of a lag. With ``Y = sqrt|d|`` and
    ``S = median|Y - median(Y)|``, T solves ``sum(psi((Y - T) / (c S))) = 0``, where
    ``psi(x) = sin(x)`` up to ``|x| = pi``, and 0 beyond.

    Parameters
    ----------
    terms : {1, 2, 3}, default 3
        How many terms of ``c(N) = 0.457 + 0.494 / N + 0.045 / N^2`` to keep.
    c : float, default 3.11
        The tuning constant, in units of S. A smaller one is more robust, and less efficient.

    References
    ----------
    Cressie and Hawkins (1980).

    Examples
    --------
    >>> import robvario as rv
    >>> pairs = rv.estimators.LagPairs(tails=[1, 5, 2, 4, 3], heads=[2, 3, 3, 7, 53])
    >>> round(rv.estimators.Andrews()(pairs), 3)
    2.448
    """

    c: float = 3.11

    name = "andrews"
    _psi_sums = staticmethod(_andrews_sums)
