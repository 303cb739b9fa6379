"""A scale on which skewed values are symmetric, whatever their units or origin."""

from dataclasses import dataclass

import numpy as np

from robvario._runtime.arrays import Floats


@dataclass(frozen=True)
class SkewSettings:
    """When a shifted log scale is tried."""

    octiles: tuple[float, float] = (0.125, 0.875)
    """The skew is measured at these quantiles, so outliers beyond them have little effect."""
    least_skew: float = 0.2
    """With less, the logarithm is near a straight line, and not worth a second run."""
    most_skew: float = 0.999
    """At 1 an octile ties with the median, and no shift makes the octiles symmetric."""
    largest_exponent: float = 500.0
    """The inverse is capped here, short of overflow."""


SKEW = SkewSettings()


def octile_skew(values: Floats) -> float:
    """From -1 to 1: how much further the upper octile is from the median than the lower one."""
    low, high, median = np.quantile(values, [*SKEW.octiles, 0.5]).tolist()
    return (high + low - 2 * median) / (high - low) if high > low else 0.0


@dataclass(frozen=True)
class ShiftedLog:
    """log(u), with u = (z - origin) / unit. It is a straight line under u = `straight_below`.

    The unit is negative for values that are skewed to the left, which reverses their order.
    """

    origin: float
    unit: float
    straight_below: float

    @classmethod
    def of(cls, values: Floats) -> "ShiftedLog | None":
        """The scale that makes the octiles symmetric, or None unless the values are skewed."""
        skew = octile_skew(values)
        if not SKEW.least_skew < abs(skew) < SKEW.most_skew:
            return None
        median = float(np.median(values))
        near, far = sorted(np.abs(np.quantile(values, SKEW.octiles) - median).tolist())
        unit = np.sign(skew) * near * far / (far - near)
        # It turns straight at the 1st percentile of a lognormal with these octiles.
        return cls(origin=median - unit, unit=unit, straight_below=(near / far) ** 2)

    def forward(self, values: Floats) -> Floats:
        """The values on this scale."""
        u = (values - self.origin) / self.unit
        return np.asarray(
            np.log(np.maximum(u, self.straight_below)) + np.minimum(u / self.straight_below - 1, 0)
        )

    def inverse(self, logs: Floats) -> Floats:
        """Values on this scale, back on the input's."""
        above_straight = logs - np.log(self.straight_below)
        curved_part = np.exp(np.clip(above_straight, 0, SKEW.largest_exponent))
        u = self.straight_below * (curved_part + np.minimum(above_straight, 0))
        return np.asarray(self.origin + self.unit * u)

    def inverse_slope(self, values: Floats) -> Floats:
        """At these input values, how far the input moves for each unit of this scale."""
        u = (values - self.origin) / self.unit
        return np.asarray(abs(self.unit) * np.maximum(u, self.straight_below))
