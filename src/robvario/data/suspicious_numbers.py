"""Numbers that may not mean what they seem to: angles, negative codes, and degrees named x, y."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from robvario._runtime.arrays import Floats
from robvario._runtime.errors import counted
from robvario.data.names import length_symbol, unit_of, words_of

_FIRST_ROWS = 1_000
"""So many rows rule out most doubts, which spares a pass over a large table."""

# Angles that wrap.

_ANGLE_WORDS = {"direction", "dir", "wd", "wdir", "winddir", "winddirection", "drct", "azimuth"}
_ANGLE_WORDS |= {"azi", "aspect", "bearing", "heading", "strike", "orientation"}

_NEAR_THE_SEAM = 45.0
_AT_THE_SEAM = 15.0
"""In degrees. Angles that wrap have values near both ends, and unnamed ones must all but touch."""

_FEWEST_AT_EACH_END = 3
_FAR_SIDE = (120.0, 240.0)
_END_TO_FAR_SIDE = 3
"""Unnamed angles have this many times more values near each end than on the far side."""

# Negative codes.

_MOST_CODES = 5
"""A laboratory may have a few detection limits. More distinct negative values are measurements."""

_FEWEST_DISTINCT = 8
"""With fewer distinct values that are not negative, no gap below them stands out."""

_LEAST_GAP = 4.0
"""A code lies below the other values by this many of the steps between the lowest of them."""

_LEAST_SKEW = 2.0
"""Concentrations reach this many times further above their median than below, by their deciles."""

_FEWEST_TIES = 3
"""So many equal negative values, set apart from all the rest, are no chance."""

_NINES = re.compile(r"-9+(\.9+)?")

# Degrees.

_FEWEST_FOR_DEGREES = 8

_SWAPPED_OFFSET = 5.0
"""With latitude as x, the survey must be this many of its widths from (0, 0), and not just one."""

_SAME_START = 0.25
"""Axes that start within this share of the survey's width of each other are a local grid's."""


def angle_warnings(name: str, values: Floats) -> list[str]:
    """A warning if the values look like directions on both sides of where they wrap."""
    highest = float(values.max())
    if not 180 - _NEAR_THE_SEAM <= highest <= 360:
        return []
    lowest = float(values.min())
    start = 0 if lowest >= 0 else -180
    is_named = bool(set(words_of(name)) & _ANGLE_WORDS)
    margin = _NEAR_THE_SEAM if is_named else _AT_THE_SEAM
    if not (0 <= lowest - start <= margin and 0 <= start + 360 - highest <= margin):
        return []
    if not is_named and not _gathers_at_the_seam(values - start):
        return []
    seam = "360, where 359 and 1" if start == 0 else "±180, where 179 and -179"
    return [
        f"The values of {name!r} look like angles that wrap at {seam} are 2 apart and not 358. "
        "They were taken as plain numbers. If they are directions, map their sine and their "
        "cosine (or a wind's east and north parts) separately, and combine the maps with arctan2."
    ]


def _gathers_at_the_seam(angles: Floats) -> bool:
    at_thinner_end = min((angles <= _NEAR_THE_SEAM).sum(), (angles >= 360 - _NEAR_THE_SEAM).sum())
    on_far_side = ((angles > _FAR_SIDE[0]) & (angles < _FAR_SIDE[1])).sum()
    return bool(at_thinner_end >= max(_FEWEST_AT_EACH_END, _END_TO_FAR_SIDE * on_far_side))


class NegativeCode(NamedTuple):
    """A negative number among values that are otherwise never negative."""

    value: float
    n_rows: int
    is_limit: bool
    """Whether it likely means "below this limit", as assays are often written, or else no value."""


def negative_codes(values: Floats) -> list[NegativeCode]:
    """The negative values, if they are few, round, and set apart from all the rest."""
    first_rows = values[:_FIRST_ROWS]
    has_many = len(np.unique(first_rows[first_rows < 0])) > _MOST_CODES
    if has_many or values.min() >= 0:
        return []
    negatives = values[values < 0]
    codes, counts = np.unique(negatives, return_counts=True)
    if len(codes) > _MOST_CODES or not all(map(_is_round, codes.tolist())):
        return []
    others = values[values >= 0]
    lowest = np.unique(others)[:_FEWEST_DISTINCT]
    if len(lowest) < _FEWEST_DISTINCT:
        return []
    if lowest[0] - codes[-1] <= _LEAST_GAP * np.median(np.diff(lowest)):
        return []

    first_decile, median, last_decile = np.quantile(others, [0.1, 0.5, 0.9])
    is_skewed = last_decile - median > _LEAST_SKEW * (median - first_decile)
    found = []
    for code, count in zip(codes.tolist(), counts.tolist(), strict=True):
        is_nines = _NINES.fullmatch(f"{code:g}") is not None
        # A limit is of the size of the lower values. Zeros would have been below it too.
        is_limit = is_skewed and not is_nines and 0 < lowest[0] / 10 <= -code <= last_decile
        if is_nines or is_limit or count >= _FEWEST_TIES:
            found.append(NegativeCode(code, count, bool(is_limit)))
    return found


def _is_round(code: float) -> bool:
    """Whether it has at most two digits that count, or is all nines, in single precision too."""
    text = f"{code:g}"
    return float(f"{code:.2g}") == float(text) or _NINES.fullmatch(text) is not None


def code_warnings(name: str, values: Floats, given: Sequence[str]) -> list[str]:
    """A warning for each negative code that none of the warnings `given` has named already."""
    warnings = []
    for code, n_rows, is_limit in negative_codes(values):
        holds = f"{name!r} holds {code:g} in "
        if any(holds in warning for warning in given):
            continue
        found = f"Column {holds}{counted(n_rows, 'row')}, among values that are not negative."
        declare = f"say so (missing={code:g}, --missing={code:g})"
        if is_limit:
            warnings.append(
                f"{found} It likely means “below {-code:g}”, a detection limit: if so, write it "
                f"as <{-code:g}. If it marks a missing value, {declare}."
            )
        else:
            warnings.append(
                f"{found} It is likely a code for a missing value, but was kept as data. "
                f"If it is one, {declare}."
            )
    return warnings


def degree_warnings(names: Sequence[str], points: Floats) -> list[str]:
    """A warning if coordinates named just x and y look like longitude and latitude.

    A local grid starts near its own origin, or has round coordinates. Degrees seldom do either.
    """
    if len(names) < 2 or len(points) < _FEWEST_FOR_DEGREES:
        return []
    x, y = names[:2]
    has_length_unit = length_symbol(unit_of(x)) is not None
    if "x" not in words_of(x) or "y" not in words_of(y) or has_length_unit:
        return []
    first_rows = points[:_FIRST_ROWS, :2]
    is_round = np.isnan(first_rows) | (np.abs(first_rows * 10 - np.rint(first_rows * 10)) < 1e-6)
    if is_round.all() or (np.abs(first_rows) > 360).any():
        return []
    low = np.fmin.reduce(points[:, :2])
    high = np.fmax.reduce(points[:, :2])
    width = float((high - low).max())
    offset = float(np.linalg.norm(np.clip(0, low, high)))
    if not offset > width or abs(low[0] - low[1]) < _SAME_START * width:
        return []
    x_reach, y_reach = np.maximum(-low, high)
    if low[0] >= -180 and x_reach <= 360 and y_reach <= 90:
        how = "geographic=True, --geographic"
    elif x_reach <= 90 and y_reach <= 180 and offset > _SWAPPED_OFFSET * width:
        how = f"longitude first: coords=({y!r}, {x!r}) and geographic=True, or --coords and "
        how += "--geographic"
    else:
        return []
    return [
        f"{x!r} and {y!r} look like degrees of longitude and latitude, but were taken as planar. "
        f"If they are degrees, say so ({how}). If not, geographic=False or --planar confirms it."
    ]
