"""The steps that find what the values can be, and which of them are censored."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from robvario._runtime.arguments import number
from robvario._runtime.arrays import Bools, Floats
from robvario._runtime.errors import InputError, counted
from robvario._runtime.results import format_number
from robvario.analysis.choices import ASKED, Choice
from robvario.data.sample_axes import name_with_unit
from robvario.data.samples import Samples, origin_of, with_changes
from robvario.detector.censoring import Censoring, TiedValues, find_ties
from robvario.gp.observations import Observations
from robvario.gp.predictive_law import Limits

BoundsLike = str | Sequence[float | None] | None

_FEWEST_MEASURED = 5
"""With fewer values that are not censored, there is no spread to fit, so all count as measured."""


class Bounds(NamedTuple):
    """The bounds that were declared, and what the values show."""

    declared: tuple[float, float] | None
    low_ties: TiedValues | None
    high_ties: TiedValues | None
    censoring: Censoring
    n_non_detects: int
    is_impossible: Bools
    """For each sample, whether it is outside the declared bounds."""


def find_bounds(samples: Samples, asked: BoundsLike) -> Bounds:
    """From the `bounds=` of `analyze`."""
    values = samples.values
    declared = None if isinstance(asked, str) and asked == "auto" else _as_bounds(asked)
    lower, upper = declared or (-math.inf, math.inf)
    is_impossible = (values < lower) | (values > upper)
    if is_impossible.mean() >= 0.5:
        raise InputError(
            f"{int(is_impossible.sum()):,} of the {len(values):,} values are outside the bounds "
            f"{lower:g} and {upper:g}. Check the bounds and the units."
        )
    by_row = origin_of(samples).detection_limits
    detection_limits = np.full(len(values), np.nan) if by_row is None else by_row[samples.rows]
    is_non_detect = np.isfinite(detection_limits)
    if len(np.unique(values[~is_non_detect])) < _FEWEST_MEASURED:
        is_non_detect[:] = False
    low, high = find_ties(values[~is_impossible & ~is_non_detect])
    if declared:  # Only a declared bound can then have censored values.
        low = low if low and math.isfinite(lower) else None
        high = high if high and math.isfinite(upper) else None
    if low and (detection_limits[is_non_detect] <= low.value).any():
        low = None  # Ties above a detection limit are only rounding.
    censoring = Censoring.at(values, low, high)
    censoring.side[is_non_detect] = -1
    censoring.values[is_non_detect] = detection_limits[is_non_detect]
    return Bounds(declared, low, high, censoring, int(is_non_detect.sum()), is_impossible)


def with_censoring(bounds: Bounds, censoring: Censoring) -> Bounds:
    """With the values and thresholds of some residuals."""
    declared, low_ties, high_ties, _, n_non_detects, is_impossible = bounds
    return Bounds(declared, low_ties, high_ties, censoring, n_non_detects, is_impossible)


def _as_bounds(asked: BoundsLike) -> tuple[float, float]:
    if asked is None:
        return -math.inf, math.inf
    if isinstance(asked, str) or not isinstance(asked, Sequence | np.ndarray) or len(asked) != 2:
        raise InputError(
            f"bounds must be 'auto', None or a pair such as (0, 100) or (0, None), not {asked!r}."
        )
    low = asked[0]
    high = asked[1]
    lower = -math.inf if low in (None, -math.inf) else number("The lower bound", low)
    upper = math.inf if high in (None, math.inf) else number("The upper bound", high, above=lower)
    return lower, upper


def choose_limits(
    samples: Samples, bounds: Bounds, is_good: Bools, *, guesses: bool
) -> tuple[Limits, list[Choice]]:
    """The limits of the predictions, and the choice to report if there are any.

    With `guesses`, 0 and 100 are limits where the values suggest them.
    """
    good = samples.values[is_good]
    reasons = []
    if bounds.declared:
        limits = Limits(*bounds.declared)
        reasons.append(ASKED.removesuffix("."))
    else:
        limits = _natural_limits(samples, good) if guesses else Limits()
        if limits.lower == 0 and not bounds.low_ties:
            reasons.append("no good value is negative")
        if limits.upper == 100 and not bounds.high_ties:
            reasons.append("the values look like percentages")
    if (ties := bounds.low_ties) and _has_good_values(ties, good):
        limits = replace(limits, lower=ties.value, low_threshold=ties.threshold)
        reasons.append(_describe_ties(ties, good, side=-1))
    if (ties := bounds.high_ties) and _has_good_values(ties, good):
        limits = replace(limits, upper=ties.value, high_threshold=ties.threshold)
        reasons.append(_describe_ties(ties, good, side=1))
    if bounds.n_non_detects:
        count = counted(bounds.n_non_detects, "value")
        reasons.append(f"{count} below a detection limit entered only as being below it")
    if not reasons:
        return limits, []
    return limits, [Choice("bounds", _describe_limits(limits), "; ".join(reasons) + ".")]


def _natural_limits(samples: Samples, good: Floats) -> Limits:
    """0 for values that come near it and never cross it, and 100 for percentages."""
    if good.min() < 0:
        return Limits()
    name = name_with_unit(samples, samples.value_name).lower()
    has_percent_name = any(word in name for word in ("%", "percent", "pct"))
    is_percentage = good.max() == 100 or (has_percent_name and good.max() < 100)
    comes_near_zero = good.min() < np.ptp(good)
    return Limits(
        lower=0.0 if comes_near_zero else -math.inf, upper=100.0 if is_percentage else math.inf
    )


def _has_good_values(ties: TiedValues, good: Floats) -> bool:
    """Ties that were all flagged were a code for missing values, and are no bound."""
    return bool((good == ties.value).any())


def _describe_limits(limits: Limits) -> str:
    parts = []
    if math.isfinite(limits.lower):
        parts.append(f"at least {format_number(limits.lower)}")
    if math.isfinite(limits.upper):
        parts.append(f"at most {format_number(limits.upper)}")
    return " and ".join(parts) or "none"


def _describe_ties(ties: TiedValues, good: Floats, side: int) -> str:
    beyond = "above" if side > 0 else "below"
    text = (
        f"{np.mean(good == ties.value):.0%} of the values are tied at "
        f"{format_number(ties.value)}, which is read as “{beyond} {format_number(ties.threshold)}”"
    )
    if n_beyond := int((side * (good - ties.value) > 0).sum()):
        text += f", with {counted(n_beyond, 'value')} {beyond} that"
    return text


def as_censored(samples: Samples, noise: Floats, bounds: Bounds) -> Observations:
    """The samples with thresholds for their censored values, all taken as good."""
    side, values = bounds.censoring
    return replace(Observations.of(with_changes(samples, values=values), noise), side=side)
