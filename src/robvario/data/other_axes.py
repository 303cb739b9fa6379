"""Columns beside x and y that may locate a sample too: heights, depths and times.

A name only makes such a column a candidate. What decides is whether it varies at one place, as
down a drillhole, or only from place to place, as the elevation of surface samples does.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from robvario._runtime.arrays import Floats, Ints
from robvario.data.names import axis_of, words_of

if TYPE_CHECKING:
    import pandas as pd

_HEIGHT_WORDS = {"elevation", "elev", "elv", "rl", "altitude", "alt", "height", "tvdss", "cota"}
_DEPTH_WORDS = {"depth", "dep", "tvd", "tiefe", "profondeur", "profundidad", "profundidade"}
_VERTICAL_QUALIFIERS = {"sample", "mid", "midpoint", "centre", "center", "collar", "true"}
_VERTICAL_QUALIFIERS |= {"vertical", "asl", "masl", "amsl", "msl", "bgl", "mbgl", "bgs", "mbsf"}
_LEVEL_WORDS = {"from", "to", "top", "bottom", "base", "md", "level", "layer", "horizon", "bench"}
_LEVEL_WORDS |= {"pressure", "pres", "dbar"}
"""These may tell samples at one place apart, but are too vague to be taken unasked."""

_TIME_WORDS = {"date", "time", "datetime", "timestamp", "year", "yr", "month", "week", "day", "doy"}
_TIME_WORDS |= {"hour", "season", "campaign", "datum", "fecha", "yyyymmdd"}
_TIME_QUALIFIERS = {"sample", "sampling", "sampled", "survey", "obs", "observation", "collection"}
_TIME_QUALIFIERS |= {"reading", "event", "utc", "local", "gmt", "valid", "of"}

_HOLE_NAME = re.compile(r"((drill|bore)?hole|bh|dh|ddh|well|core|cast)(id|no|number|name)?")

_LEAST_STACKED_SHARE = 0.5
"""A height becomes a coordinate if this share of the rows is at places where it varies."""

_MIXED = "mixed as if they were repeats"
"""The words by which `mixed_column` knows a warning of mixed dates or levels."""

_IRRATIONAL = 0.7548776662466927
"""x times this, plus y, is the same for rows at one place, and all but never for others."""


class OtherAxes(NamedTuple):
    """The column to take as a third coordinate, if any, and what to say of those left out."""

    vertical: str | None
    notes: list[str]
    warnings: list[str]


def is_vertical_name(column: str) -> bool:
    """Whether it names a height or a depth, and nothing more.

    >>> is_vertical_name("Depth, m"), is_vertical_name("RL"), is_vertical_name("snow depth")
    (True, True, False)
    """
    words = set(words_of(column)) - _VERTICAL_QUALIFIERS
    is_one_word = len(words) == 1 and words <= _HEIGHT_WORDS | _DEPTH_WORDS
    return is_one_word or axis_of(column) == "z"


def is_time_name(column: str) -> bool:
    """Whether it names a date or a time.

    >>> is_time_name("SampleDate"), is_time_name("Year"), is_time_name("travel time")
    (True, True, False)
    """
    words = set(words_of(column)) - _TIME_QUALIFIERS
    return bool(words) and words <= _TIME_WORDS


def may_be_a_level(column: str) -> bool:
    """Whether its name may stand for a position in the vertical, such as "depth_from"."""
    words = set(words_of(column))
    words -= _VERTICAL_QUALIFIERS
    is_vague = bool(words) and words <= _LEVEL_WORDS | _HEIGHT_WORDS | _DEPTH_WORDS
    return is_vague or is_vertical_name(column)


def is_hole_name(column: str) -> bool:
    """Whether it names drillholes or casts, whose samples are at one place though they drift."""
    return _HOLE_NAME.fullmatch("".join(words_of(column))) is not None


def examine(
    points: Floats,
    coord_names: Sequence[str],
    *,
    levels: Mapping[str, pd.Series[Any]],
    times: Mapping[str, pd.Series[Any]],
    holes: pd.Series[Any] | None,
    takeable: Sequence[str],
) -> OtherAxes:
    """Judge the columns that are not among the coordinates.

    Parameters
    ----------
    points : array of shape (n_rows, d)
    coord_names : sequence of d str
    levels, times : mapping of str to Series
        The cells of the columns that may be heights or depths, and of those that may be times.
    holes : Series or None
        The cells of a column that names drillholes.
    takeable : sequence of str
        Those of the `levels` that may be taken as a third coordinate.
    """
    if not levels and not times:
        return OtherAxes(None, [], [])
    place = place_numbers(points)
    hole = _numbered(holes) if holes is not None and points.shape[1] == 2 else None
    if place is None and hole is None:
        return OtherAxes(None, [], [])
    if place is None:
        place = np.arange(len(points))
    time_numbers = {name: _numbered(cells) for name, cells in times.items()}
    level_numbers = {name: _numbered(cells) for name, cells in levels.items()}

    def share_stacked(name: str, groups: Ints) -> float:
        """A water level that differs only from one visit to the next locates nothing."""
        for numbers in time_numbers.values():
            groups = _crossed(groups, numbers)
        return _share_varying(level_numbers[name], groups)

    groupings = [place] if hole is None else [place, hole]
    vertical = None
    notes = []
    warnings = []
    # A height comes before a depth, which is measured from a surface that need not be level.
    for name in sorted(takeable, key=lambda name: bool(set(words_of(name)) & _DEPTH_WORDS)):
        if max(share_stacked(name, groups) for groups in groupings) >= _LEAST_STACKED_SHARE:
            vertical = name
            note = f"{name!r} varies at one place, so it is the third coordinate."
            if "height" in words_of(name):  # It may as well be that of the trees in a plot.
                warnings.append(f"{note} If it is not, name the coordinates (coords=, --coords).")
            else:
                notes.append(note)
            place = _crossed(place, level_numbers[name])
            coord_names = (*coord_names, name)
            break

    varying_times = [name for name in times if _share_varying(time_numbers[name], place)]
    if varying_times:
        name = varying_times[0]
        warnings.append(_mixed_dates_warning(name, time_numbers[name], coord_names))
    for name in levels:
        if is_vertical_name(name):
            is_mixed = _share_varying(level_numbers[name], place) > 0
        else:
            is_mixed = share_stacked(name, place) >= _LEAST_STACKED_SHARE
        if is_mixed:
            warnings.append(_mixed_levels_warning(name, coord_names))
            break
    return OtherAxes(vertical, notes, warnings)


def is_stacked(plan: Floats, heights: Floats) -> bool:
    """Whether most of the (n, 2) places have several of these heights."""
    place = place_numbers(plan)
    levels = np.unique(heights, return_inverse=True)[1]
    return place is not None and _share_varying(levels, place) >= _LEAST_STACKED_SHARE


def _mixed_dates_warning(name: str, numbers: Ints, coord_names: Sequence[str]) -> str:
    return (
        f"Column {name!r} holds {int(numbers.max()) + 1:,} dates or times, and some places have "
        f"readings at several, which were {_MIXED}. Keep the rows of one date, pool a variogram "
        f"over the dates {how_to_pool(name)}, or make time a coordinate "
        f"{_naming((*coord_names, name))}."
    )


def _mixed_levels_warning(name: str, coord_names: Sequence[str]) -> str:
    return (
        f"Column {name!r} varies at one place but is not a coordinate, so the samples there were "
        f"{_MIXED}. If it locates them, keep the rows of one level, pool a variogram over the "
        f"levels {how_to_pool(name)}, or make it a coordinate {_naming((*coord_names, name))}."
    )


def mixed_column(warning: str, columns: Sequence[str]) -> str | None:
    """The column whose dates or levels this warning says were mixed, if it is of that kind."""
    if _MIXED not in warning:
        return None
    return next((name for name in columns if warning.startswith(f"Column {name!r} ")), None)


def how_to_pool(name: str) -> str:
    """How to ask for a variogram pooled over a column, from Python and from the command line."""
    return f"(by={name!r}, --by {_for_shell(name)})"


def _for_shell(text: str) -> str:
    return text if re.fullmatch(r"[\w,.-]+", text) else repr(text)


def _naming(names: Sequence[str]) -> str:
    """How to ask for these coordinates, from Python and from the command line."""
    return f"(coords={tuple(names)!r}, --coords {_for_shell(','.join(names))})"


def may_share_places(points: Floats) -> bool:
    """A quick test, which is false only if all the rows are at different places."""
    keys = points[:, 0].copy()
    for axis in points.T[1:]:
        keys *= _IRRATIONAL
        keys += axis
    keys.sort()
    return bool((keys[1:] == keys[:-1]).any())


def place_numbers(points: Floats) -> Ints | None:
    """A number for each row's place, or -1 if it has none. None if no two rows share a place."""
    import pandas as pd

    if not may_share_places(points):
        return None
    place = np.zeros(len(points), dtype=np.int64)
    for axis in points.T:
        place = _crossed(place, pd.factorize(axis)[0])
    return np.where(np.isnan(points).any(axis=1), -1, place)


def _numbered(cells: pd.Series[Any]) -> Ints:
    """The same number for equal cells, and -1 for an empty one."""
    return np.asarray(cells.factorize()[0], dtype=np.int64)


def _crossed(groups: Ints, numbers: Ints) -> Ints:
    """The groups, split by these numbers. A row that is in no group, -1, stays so."""
    import pandas as pd

    split = pd.factorize(groups * (int(numbers.max(initial=0)) + 2) + numbers + 1)[0]
    return np.where(groups < 0, -1, split)


def _share_varying(numbers: Ints, groups: Ints) -> float:
    """The share of the rows that are in a group whose numbers are not all the same."""
    is_known = (numbers >= 0) & (groups >= 0)
    if not is_known.any():
        return 0.0
    numbers = numbers[is_known]
    groups = groups[is_known]
    one_of_group = np.zeros(groups.max() + 1, dtype=np.int64)
    one_of_group[groups] = numbers
    varies = np.zeros(len(one_of_group), dtype=bool)
    varies[groups[numbers != one_of_group[groups]]] = True
    return float(varies[groups].sum() / len(is_known))
