"""The predictive distribution: its form on the model's scale, and its way back to the input's."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from robvario._runtime.arrays import Floats
from robvario._runtime.results import OpensReleasedPickles
from robvario.data.boxcox import BoxCox

_N_HERMITE_NODES = 16
"""Gauss-Hermite quadrature with so many nodes is exact for polynomials up to degree 31."""

_NORMAL_SCORES = np.linspace(-5, 5, 41)
"""The nodes of the trapezoid rule, which copes better than Gauss's with the kink at a bound.

Under one millionth of the probability lies beyond them.
"""

_TABLED_SCORES = np.sinh(np.linspace(-10, 10, 8_001))
"""They are close in the middle, and reach far enough for the heaviest tails."""


@dataclass(frozen=True)
class Limits:
    """The range of the recorded values, on the scale of the input.

    Attributes
    ----------
    lower, upper : float
        The least and the greatest value that can be recorded.
    low_threshold, high_threshold : float
        A value under the first is recorded as `lower`, and one over the second as `upper`. So with
        "<1" recorded as 0.5, `lower` is 0.5 and `low_threshold` is 1.
    """

    lower: float = -math.inf
    upper: float = math.inf
    low_threshold: float = -math.inf
    high_threshold: float = math.inf

    @property
    def has_thresholds(self) -> bool:
        """Whether values are censored at a bound."""
        return math.isfinite(self.low_threshold) or math.isfinite(self.high_threshold)

    def apply(self, values: Floats) -> Floats:
        """The values as they would be recorded. NaN stays NaN."""
        values = np.where(values < max(self.lower, self.low_threshold), self.lower, values)
        return np.where(values > min(self.upper, self.high_threshold), self.upper, values)


_NO_LIMITS = Limits()


@dataclass(frozen=True)
class PredictiveLaw(OpensReleasedPickles):
    """Student's t on the model's scale, seen through an inverse transform and some limits.

    The methods take each target's `centre` and `variance`, which are the mean and the variance on
    the model's scale.

    Attributes
    ----------
    freedom : float
        The degrees of freedom. They are above 2, and infinite for the normal distribution.
    limits : Limits
    straight_above : float
        A value on the model's scale, above which the inverse transform goes on along its tangent.
        The data say nothing of the curve beyond their largest value, and the exponential of
        Student's t has no mean.
    mean_factor : float, optional
        If given, the mean on the input's scale is that of a normal distribution with this multiple
        of the variance. The tails that suit intervals would put the mean too high.
    """

    freedom: float = math.inf
    limits: Limits = _NO_LIMITS
    straight_above: float = math.inf
    mean_factor: float | None = None

    def standard_quantiles(self, chances: Floats | float) -> Floats:
        """The quantiles of the distribution with mean 0 and variance 1."""
        if math.isinf(self.freedom):
            return np.asarray(ndtri(chances))
        return np.asarray(stdtrit(self.freedom, chances) * self._t_scale)

    def tabulated_chances(self, scores: Floats) -> Floats:
        """The reverse of `standard_quantiles`, to about 1e-6. It is quicker than SciPy's."""
        return np.asarray(np.interp(scores, _TABLED_SCORES, _tabled_chances(self.freedom)))

    @property
    def _t_scale(self) -> float:
        """The factor that gives Student's t a variance of 1."""
        return math.sqrt(1 - 2 / self.freedom)

    def back_transform(self, values: Floats, transform: BoxCox | None) -> Floats:
        """Values from the model's scale to that of the input, within the limits."""
        if transform is not None and math.isfinite(self.straight_above):
            along_tangent = np.maximum(values - self.straight_above, 0) * self._tangent_slope(
                transform
            )
            values = transform.inverse(np.minimum(values, self.straight_above)) + along_tangent
        elif transform is not None:
            values = transform.inverse(values)
        return values if self.limits == _NO_LIMITS else self.limits.apply(values)

    def forward(self, values: Floats, transform: BoxCox | None) -> Floats:
        """The reverse of `back_transform`, less the limits. NaN for a value that has no place."""
        if transform is None:
            return values
        inside = np.where(values + transform.shift > 0, values, np.nan)
        if math.isinf(self.straight_above):
            return transform.forward(inside)
        bend = transform.inverse(self.straight_above)
        along_tangent = np.maximum(inside - bend, 0) / self._tangent_slope(transform)
        return np.asarray(transform.forward(np.minimum(inside, bend)) + along_tangent)

    def _tangent_slope(self, transform: BoxCox) -> float:
        """The derivative of the inverse transform there."""
        return float(
            (transform.inverse(self.straight_above) + transform.shift) ** (1 - transform.power)
        )

    def exceedance(
        self, limit: float, centre: Floats, variance: Floats, transform: BoxCox | None
    ) -> Floats:
        """The probability of a value above `limit`, which is on the scale of the input."""
        excess = centre - self._on_model_scale(limit, transform)
        is_exactly_at_limit = (excess == 0) & (variance == 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            scores = np.where(is_exactly_at_limit, -np.inf, excess / np.sqrt(variance))
        if math.isinf(self.freedom):
            return np.asarray(ndtr(scores))
        return np.asarray(stdtr(self.freedom, scores / self._t_scale))

    def _on_model_scale(self, limit: float, transform: BoxCox | None) -> float:
        """The value on the model's scale above which `back_transform` gives more than `limit`."""
        limits = self.limits
        if limit >= limits.upper:
            return math.inf
        if limit < limits.lower:
            return -math.inf
        limit = min(max(limit, limits.low_threshold), limits.high_threshold)
        if transform is None:
            return limit
        shifted = limit + transform.shift
        if shifted == 0 and transform.power > 0:
            return -1 / transform.power  # The inverse transform takes all below this to the limit.
        if shifted <= 0:
            return -math.inf
        return float(self.forward(np.array(limit), transform))

    def mean(self, centre: Floats, variance: Floats, transform: BoxCox | None) -> Floats:
        """On the scale of the input."""
        if self.mean_factor is None:
            return self.moments(centre, variance, transform)[0]
        normal = replace(self, freedom=math.inf, mean_factor=None)
        return normal.mean(centre, self.mean_factor * variance, transform)

    def moments(
        self, centre: Floats, variance: Floats, transform: BoxCox | None
    ) -> tuple[Floats, Floats]:
        """The mean and the variance on the scale of the input."""
        if self.mean_factor is not None:
            _, spread = replace(self, mean_factor=None).moments(centre, variance, transform)
            return self.mean(centre, variance, transform), spread
        if transform is None and self.limits == _NO_LIMITS:
            return centre, variance
        if transform is not None and transform.power == 0 and self == NORMAL:  # Lognormal.
            mean = np.exp(centre + variance / 2)
            return mean - transform.shift, mean**2 * np.expm1(variance)
        return self._moments_by_quadrature(centre, np.sqrt(variance), transform)

    def _moments_by_quadrature(
        self, centre: Floats, deviation: Floats, transform: BoxCox | None
    ) -> tuple[Floats, Floats]:
        # A transform that starts at the lower bound, and its tangent, leave no kink.
        is_unbounded = transform is not None and self.limits in (
            _NO_LIMITS,
            Limits(-transform.shift),
        )
        if math.isinf(self.freedom) and is_unbounded:
            nodes, weights = np.polynomial.hermite_e.hermegauss(_N_HERMITE_NODES)
        else:
            nodes = self.standard_quantiles(ndtr(_NORMAL_SCORES))
            weights = np.exp(-(_NORMAL_SCORES**2) / 2)
        # Moments about the median lose no digits to a mean that is large beside the spread.
        median = self.back_transform(centre, transform)
        first_moment, second_moment = np.zeros((2, *centre.shape))
        for node, weight in zip(nodes, weights / weights.sum(), strict=True):
            offset = self.back_transform(centre + node * deviation, transform) - median
            first_moment += weight * offset
            second_moment += weight * offset**2
        mean = np.clip(median + first_moment, self.limits.lower, self.limits.upper)
        variance = np.maximum(second_moment - first_moment**2, 0)
        return mean, np.where(np.isinf(first_moment), np.inf, variance)


@functools.lru_cache(maxsize=8)
def _tabled_chances(freedom: float) -> Floats:
    ones = np.ones(len(_TABLED_SCORES))
    return PredictiveLaw(freedom).exceedance(0, _TABLED_SCORES, ones, None)


NORMAL = PredictiveLaw()
"""The normal distribution, with no limits and no tangent. It is that of `krige`."""
