"""Step 1. The whole that the parts make up, and each part's share of it in each row."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from robvario.core.arrays import Bools, Floats
from robvario.core.errors import InputError, counted
from robvario.core.results import format_number
from robvario.data.samples import origin_of
from robvario.data.sheets import Sheet, places_of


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
