"""Which columns of a table hold the coordinates and the value."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from robvario.arguments import suggestion
from robvario.errors import InputError, warn

_AXES = {
    "x": {"x", "easting", "east", "xcoord", "utmx", "utme"},
    "y": {"y", "northing", "north", "ycoord", "utmy", "utmn"},
    "z": {"z", "zcoord"},
    "lon": {"lon", "long", "lng", "longitude"},
    "lat": {"lat", "latitude"},
}
_QUALIFIERS = {"utm", "coord", "coords", "coordinate", "m", "km", "ft", "deg", "dd", "wgs84"}
_QUALIFIERS |= {"decimal", "degrees", "point"}


class Layout(NamedTuple):
    coords: tuple[str, ...]
    value: str
    geographic: bool
    covariates: tuple[str, ...]


def find_column(name: str, columns: Sequence[str]) -> str:
    """The one column called `name`: exactly, or else in another letter case."""
    name = str(name)
    matches = [column for column in columns if column == name] or [
        column for column in columns if column.casefold() == name.strip().casefold()
    ]
    if len(matches) > 1:
        raise InputError(f"{len(matches)} columns are called {name!r}. Rename all but one.")
    if not matches:
        raise InputError(
            f"There is no column {name!r}.{suggestion(name, columns)} {_listing(columns)}"
        )
    return matches[0]


def choose_layout(
    columns: Sequence[str],
    value: str | None,
    coords: Sequence[str] | None,
    geographic: bool | None,
    covariates: str | Sequence[str] = (),
) -> Layout:
    """Check the columns that were named, and guess the others where there is one choice.

    >>> choose_layout(["Lat", "Long", "pH"], None, None, None)
    Layout(coords=('Long', 'Lat'), value='pH', geographic=True, covariates=())
    """
    names = [covariates] if isinstance(covariates, str) else covariates
    extra = tuple(find_column(name, columns) for name in names)
    if value is not None:
        value = find_column(value, columns)
    elif len(columns) == 3 and _axis(columns[2]) == "z" and coords is None and not extra:
        value = columns[2]
    elif [_axis(name) for name in columns] == ["x", None] and coords is None and not extra:
        value = columns[1]
    if value in extra:
        raise InputError(f"Column {value!r} cannot be both the value and a covariate.")
    free = [c for c in columns if c != value and (coords is not None or c not in extra)]
    chosen, geographic = choose_coords(free, coords, geographic)
    if value is None:
        others = [column for column in columns if column not in chosen + extra]
        if len(others) != 1:
            raise InputError(f"Name the column of values (value=, --value). {_listing(columns)}")
        value = others[0]
    return Layout(chosen, value, geographic, extra)


def choose_coords(
    columns: Sequence[str], coords: Sequence[str] | None, geographic: bool | None
) -> tuple[tuple[str, ...], bool]:
    """The coordinate columns, longitude first, and whether they are in degrees."""
    if coords is None:
        chosen = _guess_coords(columns, geographic)
    else:
        names = [coords] if isinstance(coords, str) else coords
        chosen = [find_column(name, columns) for name in names]
        if not chosen or len(set(chosen)) < len(chosen):
            raise InputError(f"coords must name different columns, not {list(names)}.")
    axes = [_axis(name) for name in chosen]
    if geographic is None:
        geographic = "lon" in axes or "lat" in axes
        if geographic and axes not in (["lon", "lat"], ["lat", "lon"]):
            raise InputError(
                f"The coordinates {', '.join(chosen)} mix degrees with other units. Use longitude "
                "and latitude alone, or treat them all as planar (geographic=False, --planar)."
            )
    if geographic and axes == ["lat", "lon"]:
        chosen.reverse()
    return tuple(chosen), geographic


def _axis(column: str) -> str | None:
    words = re.findall(r"[^\W_]+", re.sub(r"[(\[].*[)\]]", "", column).lower())
    core = [word for word in words if word not in _QUALIFIERS]
    spellings = {"".join(words), "".join(core)}
    return next((axis for axis, names in _AXES.items() if spellings & names), None)


def _guess_coords(columns: Sequence[str], geographic: bool | None) -> list[str]:
    found = {axis: [column for column in columns if _axis(column) == axis] for axis in _AXES}
    planar, degrees = found["x"] + found["y"], found["lon"] + found["lat"]
    if planar and degrees and geographic is not None:
        planar, degrees = ([], degrees) if geographic else (planar, [])
    if not planar and len(found["lon"]) == len(found["lat"]) == 1:
        return degrees
    if not degrees and len(found["x"]) == len(found["y"]) == 1:
        if len(found["z"]) != 1 or geographic:
            return planar
        warn(
            f"Column {found['z'][0]!r} was taken as a third coordinate. "
            "Name the coordinates (coords=, --coords) to confirm or change that."
        )
        return planar + found["z"]
    if not degrees and planar == found["x"] and len(planar) == len(columns) == 1:
        return planar
    raise InputError(
        "Cannot tell which columns are the coordinates. Name them "
        f"(coords=('x', 'y'), --coords x,y). {_listing(columns)}"
    )


def _listing(columns: Sequence[str]) -> str:
    more = f" and {len(columns) - 40} more" if len(columns) > 40 else ""
    return f"The columns to choose from are {', '.join(map(repr, columns[:40]))}{more}."
