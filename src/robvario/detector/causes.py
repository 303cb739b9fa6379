"""The likely cause of a flagged value: a factor of ten, a sign, or a code for "no value".

A slip is named only if undoing it gives what the neighbours expect, and if that is unlikely to be
chance. The flagged values are taken for a mixture of the slips and of two kinds with no cause to
name: wide residuals, as at a hot spot, and wild magnitudes, as in a barren seam. The shares are
fitted to the survey. So where most flagged values fit no slip, the odd one that does is not named.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from robvario._runtime.arrays import Bools, Floats
from robvario.data.boxcox import BoxCox
from robvario.detector.mixture import student_density


@dataclass(frozen=True)
class CauseSettings:
    """When a cause is named."""

    factors: tuple[float, ...] = (10, 100, 1000, 0.1, 0.01, 0.001, -1)
    """The slips, as the recorded value over the true one."""
    prior_counts: tuple[float, ...] = (0.5, 0.3, 0.3, 0.5, 0.3, 0.3, 0.3, 1.0, 0.3)
    """Added to the survey's own count of each slip, of wide residuals and of wild magnitudes."""
    largest_residual: float = 2.5
    """In standard deviations. A mended value that is further from the expected one does not fit."""
    least_shift: float = 6.0
    """In standard deviations. A slip that moves a value less cannot be told from a hot spot."""
    widest_spread: float = math.log(10) / (2 * 1.645)
    """Of the expected value's logarithm. With more, its 90% interval spans a factor of ten, and
    almost any value fits one factor or another."""
    least_chance: float = 0.75
    """Of the slip, against all the other explanations."""
    good_freedom: int = 8
    """Of Student's t for a good value's residual, as in an analysis's predictions."""
    wide_freedom: int = 2
    wide_scale: float = 4.0
    """Student's t for a wide residual, in standard deviations. Flags begin near this size."""
    wild_decades: float = 7.0
    """A wild magnitude is even on a log scale, over so many powers of ten: those of the slips."""
    least_size: float = 1e-200
    """A smaller value counts as zero, which has no magnitude."""
    n_steps: int = 30
    """Of EM for the shares. They settle within ten or so."""
    integer_limits: tuple[int, ...] = (-32768, -32767, 32767, 65535, -2147483648, 2147483647)
    """Rasters of whole numbers use these for "no value"."""
    huge_code: float = 1e20
    huge_margin: float = 1e6
    """Anything so large is a code, as 1e30 is, unless good values come within this factor of it."""


CAUSES = CauseSettings()

_NEGATIVE_CODES = ("-1", "-999.25")
"""Usual codes that are not all nines. The second is that of well logs."""


class Cause(NamedTuple):
    """What probably went wrong with a value."""

    factor: float | None
    """The recorded value over the true one, or None if it is a code for "no value"."""

    def __str__(self) -> str:
        if self.factor is None:
            return "a missing-value code"
        if self.factor < 0:
            return "the wrong sign"
        if self.factor > 1:
            return f"{self.factor:,.0f} times too high"
        return f"{1 / self.factor:,.0f} times too low"


def likely_causes(
    values: Floats,
    is_flagged: Bools,
    *,
    centre: Floats,
    deviation: Floats,
    transform: BoxCox | None,
) -> dict[int, Cause]:
    """The cause of each flagged value that shows one, by its index.

    The `values` are on the scale of the input. `centre` and `deviation` are the mean and the
    standard deviation that the neighbours give to each, after the `transform`.

    >>> values = np.array([11.0, 12.0, 1300.0, 9.0, -999.0, 57.0])
    >>> causes = likely_causes(
    ...     values, np.abs(values) > 20, centre=np.full(6, 12), deviation=np.ones(6), transform=None
    ... )
    >>> {index: str(cause) for index, cause in sorted(causes.items())}
    {2: '100 times too high', 4: 'a missing-value code'}
    """
    flagged = np.flatnonzero(is_flagged)
    if len(flagged) in (0, len(values)):
        return {}
    is_code = _is_code(values[flagged], good=values[~is_flagged])
    causes = {int(index): Cause(None) for index in flagged[is_code]}

    rest = flagged[~is_code & np.isfinite(centre[flagged]) & (deviation[flagged] > 0)]
    factors = np.array(CAUSES.factors)
    recorded = values[rest, None]
    expectation = (centre[rest, None], deviation[rest, None], transform)
    # Each density is that of the recorded value, with a column for each cause.
    mended_residuals, slope = _residuals(recorded / factors, *expectation)
    of_slips = student_density(mended_residuals, 1.0, CAUSES.good_freedom) * slope / np.abs(factors)
    is_vague = slope * np.abs(recorded / factors) * CAUSES.widest_spread < 1
    of_slips[is_vague & (factors > 0)] = 0
    residuals, slope = _residuals(recorded, *expectation)
    of_slips[np.abs(residuals - mended_residuals) < CAUSES.least_shift] = 0
    if_wide = student_density(residuals, CAUSES.wide_scale**2, CAUSES.wide_freedom) * slope
    size = np.where(np.abs(recorded) < CAUSES.least_size, np.nan, np.abs(recorded))
    if_wild = 1 / (size * CAUSES.wild_decades * np.log(10))
    chances = _chances(np.nan_to_num(np.hstack([of_slips, if_wide, if_wild])))

    fits = np.abs(mended_residuals) <= CAUSES.largest_residual
    for row, slip in np.argwhere(fits & (chances[:, : len(factors)] > CAUSES.least_chance)):
        causes[int(rest[row])] = Cause(CAUSES.factors[slip])
    return causes


def _is_code(values: Floats, good: Floats) -> Bools:
    """Whether each has the look of a code, and lies outside the range of the `good` values."""
    distinct, index = np.unique(values, return_inverse=True)
    has_the_look = np.array([_looks_like_a_code(value) for value in distinct.tolist()])[index]
    if np.abs(good).max() < CAUSES.huge_code / CAUSES.huge_margin:
        has_the_look |= np.abs(values) >= CAUSES.huge_code
    return np.asarray(has_the_look & ((values < good.min()) | (values > good.max())))


def _looks_like_a_code(value: float) -> bool:
    """Such as -9, 999 or -99.99. A lone 9 or 9.9 is too ordinary a number."""
    if value in CAUSES.integer_limits:
        return True
    text = f"{value:.7g}" if value % 1 else f"{value:.0f}"  # Seven digits undo float32's rounding.
    is_all_nines = not text.strip("-.9")
    return text in _NEGATIVE_CODES or (is_all_nines and not 0 < value < 99)


def _residuals(
    values: Floats, centre: Floats, deviation: Floats, transform: BoxCox | None
) -> tuple[Floats, Floats]:
    """Standardised residuals, and their slopes in the values. NaN outside a transform's domain."""
    if transform is None:
        return (values - centre) / deviation, 1 / deviation
    inside = np.where(values + transform.shift > 0, values, np.nan)
    slope = (inside + transform.shift) ** (transform.power - 1)
    return (transform.forward(inside) - centre) / deviation, slope / deviation


def _chances(density: Floats) -> Floats:
    """Each value's chance of each cause, with shares that are fitted to the other values."""
    prior = np.array(CAUSES.prior_counts)
    chances = np.zeros(density.shape)
    for _ in range(CAUSES.n_steps):
        joint = density * (prior + chances.sum(axis=0) - chances)
        total = joint.sum(axis=1, keepdims=True)
        chances = joint / np.where(total > 0, total, 1)
    return chances
