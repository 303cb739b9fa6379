"""How measured values relate to a Gaussian field: transformed, censored or contaminated.

Each model turns observations into pseudo-values with a noise, on which the field is conditioned as
if they were plain measurements. `PredictiveLaw` takes the field's predictions back to the scale and
the limits of the measurements.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import log_ndtr

from robvario._runtime.arrays import Floats
from robvario.data.boxcox import BoxCox
from robvario.gp.observations import LeftOut, Observations, PseudoValues

_DAMPING = 0.6
"""All the pseudo-values move at once, and neighbours would overshoot together at a full step."""


_LEAST_SHRINKAGE = 1e-3
"""Deep inside a censored area a value adds nothing. Its noise stops at 1,000 kriging variances."""


_DEEPEST = 100
"""In standard deviations. Further from a threshold, the tail's ratio loses its digits."""


LEAST_WEIGHT = 1e-9
"""A value with no more weight is ignored. The floor keeps its noise finite."""


class ObservationModel(Protocol):
    """A way in which measured values depart from plain ones, whose pseudo-values are their own."""

    def pseudo_values(
        self, observed: Observations, current: PseudoValues, left_out: LeftOut
    ) -> PseudoValues:
        """Revise the `current` ones, given what the others predict for each observation."""


class Censored:
    """A value that is known only to lie beyond its threshold, by expectation propagation.

    Its pseudo-value and noise are chosen so that, with the neighbours' prediction, they give the
    mean and the variance of that prediction cut off at the threshold (Minka 2001).
    """

    def first_guess(self, observed: Observations, spread: float) -> PseudoValues:
        """A censored value lies half a spread past its threshold, give or take as much."""
        values = observed.values + observed.side * spread / 2
        return PseudoValues(values, observed.noise + observed.is_censored * (spread / 2) ** 2)

    def pseudo_values(
        self, observed: Observations, current: PseudoValues, left_out: LeftOut
    ) -> PseudoValues:
        """One damped step towards agreeing with the neighbours."""
        rows = np.flatnonzero(observed.is_censored)
        new = self._matched(observed.subset(rows), left_out.at(rows))
        old = current.at(rows)
        new_precision = _DAMPING / new.noise
        old_precision = (1 - _DAMPING) / old.noise
        values, noise = current.values.copy(), current.noise.copy()
        noise[rows] = 1 / (new_precision + old_precision)
        values[rows] = (new_precision * new.values + old_precision * old.values) * noise[rows]
        return PseudoValues(values, noise)

    def _matched(self, censored: Observations, left_out: LeftOut) -> PseudoValues:
        # It is the measurement, with its own error, that lies beyond the threshold.
        variance = left_out.variance + censored.noise
        outward = censored.side * np.sqrt(variance)
        shift, shrinkage = truncated_normal((left_out.expected - censored.values) / outward)
        shrinkage = np.clip(shrinkage, _LEAST_SHRINKAGE, 1 - _LEAST_SHRINKAGE)
        values = left_out.expected + outward * shift / shrinkage
        return PseudoValues(values, censored.noise + variance * (1 / shrinkage - 1))

    def evidence_correction(
        self, observed: Observations, current: PseudoValues, left_out: LeftOut
    ) -> float:
        """This swaps each pseudo-value's density for the chance of censoring."""
        deviation = np.sqrt(left_out.variance + observed.noise)
        depth = observed.side * (left_out.expected - observed.values) / deviation
        variance = left_out.variance + current.noise
        squares = (current.values - left_out.expected) ** 2 / variance
        pseudo_log_density = -(np.log(math.tau * variance) + squares) / 2
        return float((log_ndtr(depth) - pseudo_log_density)[observed.is_censored].sum())


def truncated_normal(depth: Floats) -> tuple[Floats, Floats]:
    """For a standard normal kept above -depth: its mean, and the share of its variance lost."""
    depth = np.clip(depth, -_DEEPEST, _DEEPEST)
    mean = np.exp(-(depth**2) / 2 - log_ndtr(depth)) / math.sqrt(math.tau)
    return mean, mean * (mean + depth)


@dataclass(frozen=True)
class Contaminated:
    """A value that may be an error. It counts as far as it is likely to be good.

    One of weight w gets the extra noise v (1 - w) / w, where v is the variance of its prediction
    from the others. Under `least_weight` it is replaced by that prediction, since a huge error
    would leak through any finite noise.
    """

    least_weight: float = LEAST_WEIGHT

    def pseudo_values(
        self, observed: Observations, current: PseudoValues, left_out: LeftOut
    ) -> PseudoValues:
        """Discount the `current` ones, which take every value for good."""
        return self.discount(observed.weights, current, left_out)

    def discount(self, weights: Floats, current: PseudoValues, left_out: LeftOut) -> PseudoValues:
        """The same, from the weights alone."""
        values = np.where(weights > self.least_weight, current.values, left_out.expected)
        extra_noise = left_out.variance * (1 - weights) / np.maximum(weights, LEAST_WEIGHT)
        return PseudoValues(values, current.noise + extra_noise)


class Scale(NamedTuple):
    """The scale on which values are Gaussian: a transform, or None for the input's own."""

    transform: BoxCox | None
    penalty: float = 0.0
    """The gain in log-likelihood that it needs to be chosen."""

    def forward(self, values: Floats) -> Floats:
        """The values on this scale."""
        return self.transform.forward(values) if self.transform else values

    def inverse(self, values: Floats) -> Floats:
        """From this scale to the input's."""
        return self.transform.inverse(values) if self.transform else values

    def log_jacobian(self, values: Floats) -> Floats:
        """The log of the transform's slope at each value of the input."""
        if self.transform is None:
            return np.zeros(len(values))
        return np.asarray((self.transform.power - 1) * np.log(values + self.transform.shift))

    def noise(self, observed: Observations) -> Floats:
        """Known error variances on this scale, from those on the input's, by the delta method."""
        if not observed.noise.any():
            return observed.noise
        return np.asarray(observed.noise * np.exp(2 * self.log_jacobian(observed.values)))

    def observations(self, observed: Observations) -> Observations:
        """Observations of the input, on this scale."""
        scaled = observed.with_samples(
            values=self.forward(observed.values), transform=self.transform
        )
        return replace(scaled, noise=self.noise(observed))
