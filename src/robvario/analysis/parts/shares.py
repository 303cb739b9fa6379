"""Each part's share of the whole, its log-ratio to the rest, and the way back."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr

from robvario._runtime.arrays import Bools, Floats
from robvario._runtime.errors import InputError, counted
from robvario._runtime.results import format_number
from robvario.data.samples import Samples, origin_of, subset, with_changes
from robvario.data.sheets import Sheet, places_of
from robvario.kriging.prediction import Estimates

# --------------------------------------------------------------------------------------------------
# The whole that the parts make up, and each part's share of it in each row.
# --------------------------------------------------------------------------------------------------


@dataclass(frozen=True)
class ShareSettings:
    """When parts add up."""

    wholes: tuple[float, ...] = (1, 100, 1_000, 1_000_000)
    """For fractions, percentages, grams in a kilogram, and parts per million."""
    tolerance: float = 0.05
    """Of the whole. Rounding and losses in the laboratory leave a sum within a few percent."""
    visible_gap: float = 0.001
    """Of the whole. If no row is further off, the scaling is not worth a sentence."""
    most_rows_named: int = 5
    """So many keep a warning to a few lines."""


SHARES = ShareSettings()


class Shares(NamedTuple):
    """The parts as fractions of their whole."""

    total: float
    fractions: Floats
    """Of shape (n_rows, k), with NaN where a part was not measured or its row was left out."""
    is_left_out: Bools
    warnings: list[str]
    remarks: list[str]


def shares_of(sheet: Sheet) -> Shares:
    """Scale the rows that nearly add up, and leave out those that do not."""
    if len(sheet.names) < 2:
        raise InputError("A whole has two parts or more. Name them, such as sand, silt and clay.")
    sums = np.nansum(sheet.values, axis=1)
    is_complete = ~np.isnan(sheet.values).any(axis=1)
    total = _whole_of(sums[is_complete], sheet.names)

    gap = sums / total - 1
    # A row that lacks a part may fall short by any amount.
    is_left_out = (gap > SHARES.tolerance) | (is_complete & (gap < -SHARES.tolerance))
    is_left_out |= (sheet.values < 0).any(axis=1)
    is_scaled = (is_complete | (gap > 0)) & ~is_left_out
    fractions = sheet.values / np.where(is_scaled, sums, total)[:, None]
    fractions[is_left_out] = np.nan

    remarks = []
    if n_scaled := int((is_scaled & (np.abs(gap) > SHARES.visible_gap)).sum()):
        remarks.append(
            f"Scaled {counted(n_scaled, 'row')} to add up to {format_number(total)}, by at most "
            f"{np.abs(gap[is_scaled]).max():.1%}."
        )
    warnings = [_left_out_warning(sheet, is_left_out, total)] if is_left_out.any() else []
    return Shares(total, fractions, is_left_out, warnings, remarks)


def _whole_of(sums: Floats, names: tuple[str, ...]) -> float:
    """The whole that most rows add up to."""
    listed = ", ".join(map(repr, names))
    if not len(sums):
        raise InputError(f"No row has all of {listed}, so their whole is unknown.")
    for whole in SHARES.wholes:
        if np.mean(np.abs(sums / whole - 1) <= SHARES.tolerance) > 0.5:
            return float(whole)
    low, high = map(format_number, np.quantile(sums, [0.1, 0.9]))
    raise InputError(
        f"{listed} do not add up to 1, 100, 1,000 or a million: most rows give {low} to {high}. "
        "If a part is missing, add a column for the rest. To map only their proportions, divide "
        "each by their sum."
    )


def _left_out_warning(sheet: Sheet, is_left_out: Bools, total: float) -> str:
    origin = origin_of(places_of(sheet))
    rows = np.flatnonzero(is_left_out).tolist()
    named = []
    for row in rows[: SHARES.most_rows_named]:
        parts = sheet.values[row]
        terms = " + ".join(map(format_number, parts[~np.isnan(parts)]))
        named.append(f"{origin.row_name(row)} ({terms})")
    if len(rows) > len(named):
        named.append(f"and {len(rows) - len(named):,} more")
    return (
        f"Left out {counted(len(rows), 'row')} in which a part is negative, or the sum is over "
        f"{SHARES.tolerance:.0%} from {format_number(total)}: {', '.join(named)}."
    )


# --------------------------------------------------------------------------------------------------
# The log-ratio of one part to the rest, and the way back from it.
# --------------------------------------------------------------------------------------------------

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
    name = log_ratio_name(part.value_name)
    samples = with_changes(part, values=values, value_name=name, _origin=origin)
    return subset(samples, ~np.isnan(values))


def log_ratio_name(part: str) -> str:
    """What the values are called in the analysis of a part."""
    return f"log-ratio of {part}"
