"""Which columns of a table hold the coordinates, the value and the IDs."""

from collections.abc import Sequence
from dataclasses import dataclass

from robvario._runtime.arguments import suggestion
from robvario._runtime.errors import InputError, warn
from robvario.data.names import axis_of as axis_of
from robvario.data.names import is_id_name, normalized, plain_axis_of, without_unit
from robvario.data.names import unit_of as unit_of
from robvario.data.other_axes import is_time_name, is_vertical_name

MAX_COLUMNS = 20_000
"""A little over the 16,384 columns of an Excel sheet."""

_MAX_NAMES_LISTED = 40
"""An error lists at most this many choices, so that it stays readable."""

_MOST_COMMAS = 4
"""In one name. It bounds the search for a name that a list has split."""


NO_VALUE = ""
"""The `value` of a layout of places alone. The variables of a sheet are read at them later."""


@dataclass(frozen=True)
class Layout:
    """The columns that make samples, and whether the coordinates are in degrees."""

    coords: tuple[str, ...]
    value: str
    geographic: bool
    covariates: tuple[str, ...]

    @property
    def columns(self) -> tuple[str, ...]:
        """All that have a role."""
        return (*self.coords, self.value, *self.covariates)


# Looking up a name that the user gave.


def as_names(names: str | Sequence[str] | None) -> list[str]:
    """An argument that takes no name, one or several, as a list."""
    if names is None:
        return []
    return [names] if isinstance(names, str) else list(names)


def find_column(name: str, columns: Sequence[str]) -> str:
    """The one column called `name`: exactly, or else in another letter case or without its unit.

    >>> find_column("zinc", ["x", "y", "Zinc (ppm)"])
    'Zinc (ppm)'
    """
    name = str(name)
    matches = _matching_columns(name, columns)
    if len(matches) > 1:
        raise InputError(f"{len(matches)} columns are called {name!r}. Rename all but one.")
    if not matches:
        raise InputError(
            f"There is no column {name!r}.{suggestion(name, columns)} {list_columns(columns)}"
        )
    return matches[0]


def find_columns(names: str | Sequence[str] | None, columns: Sequence[str]) -> list[str]:
    """The columns of these names. A name that was split at its commas is joined again.

    >>> find_columns(["X", "m", "Y", "m"], ["X, m", "Y, m", "Porosity"])
    ['X, m', 'Y, m']
    """
    pieces = [str(name) for name in as_names(names)]
    with_commas = {
        tuple(map(normalized, column.split(","))): column for column in columns if "," in column
    }
    found = []
    while pieces:
        name, n_pieces = pieces[0], 1
        for count in range(2, min(len(pieces), _MOST_COMMAS + 1) + 1):
            joined = with_commas.get(tuple(map(normalized, pieces[:count])))
            if joined and not set(pieces[:count]) <= set(columns):
                name, n_pieces = joined, count
        found.append(find_column(name, columns))
        pieces = pieces[n_pieces:]
    return found


def has_column(name: str, columns: Sequence[str]) -> bool:
    return bool(_matching_columns(str(name), columns))


def _matching_columns(name: str, columns: Sequence[str]) -> list[str]:
    """The matches under the strictest rule that gives any. A number finds an unnamed column."""
    key = normalized(name)
    return (
        [column for column in columns if column == name]
        or [column for column in columns if normalized(column) == key]
        or [column for column in columns if normalized(without_unit(column)) == key]
        or [column for column in columns if column in (f"column {key}", f"band {key}")]
    )


def list_columns(columns: Sequence[str]) -> str:
    """A sentence for an error message."""
    n_unlisted = len(columns) - _MAX_NAMES_LISTED
    more = f" and {n_unlisted} more" if n_unlisted > 0 else ""
    return f"The columns to choose from are {_quoted(columns)}{more}."


def _quoted(names: Sequence[str]) -> str:
    return ", ".join(repr(name) for name in names[:_MAX_NAMES_LISTED])


def choose_layer(file: str, names: Sequence[str], requested: str | int | None) -> int:
    """The index of a sheet or layer, which is requested by name or by its number from 1."""
    if requested is None:
        if len(names) == 1:
            return 0
        problem = f"{len(names)} sheets or layers"
    else:
        text = str(requested)
        if matches := _matching_columns(text, names):
            return names.index(matches[0])
        if text.isdecimal() and 1 <= int(text) <= len(names):
            return int(text) - 1
        problem = f"no sheet or layer {requested!r}"
    raise InputError(f"{file} has {problem}. Choose one (layer=, --layer) of: {_quoted(names)}.")


def numbered(k: int) -> str:
    """The name of the column at index `k`, if it has none."""
    return f"column {k + 1}"


# Guessing the columns that the user did not name.


def choose_ids(
    columns: Sequence[str], text_columns: Sequence[str], ids: str | Sequence[str] | None
) -> list[str]:
    """The `ids` requested, or those named like IDs, or else the first column if it holds text."""
    if ids is not None:
        return find_columns(ids, columns)
    named_like_ids = [column for column in columns if is_id_name(column)]
    return named_like_ids or [column for column in columns[:1] if column in text_columns]


def choose_layout(
    columns: Sequence[str],
    value: str | None,
    coords: Sequence[str] | None,
    geographic: bool | None,
    covariates: str | Sequence[str] = (),
    labels: Sequence[str] = (),
    dates: Sequence[str] = (),
) -> Layout:
    """Check the columns that were named, and guess the others where there is only one choice.

    `labels` are columns, such as IDs, that are taken for the value only if nothing else is left.
    `dates` are those that hold dates or times.

    >>> choose_layout(["Lat", "Long", "pH"], None, None, None)
    Layout(coords=('Long', 'Lat'), value='pH', geographic=True, covariates=())
    """
    covariates = tuple(find_columns(covariates, columns))
    data_columns = [column for column in columns if column not in labels]
    if value is not None:
        value = find_column(value, columns)
    if coords is None and _is_headerless_survey(columns, data_columns, value):
        *coords, value = data_columns
        _warn_of_no_header(coords, value, geographic)
    elif coords is None and value is None and not covariates:
        if len(data_columns) == 3 and axis_of(data_columns[2]) == "z":
            value = data_columns[2]  # With no other column, z is the value and not a height.
        elif [axis_of(column) for column in data_columns] == ["x", None]:
            *coords, value = data_columns  # A transect.
    if coords is None and _is_time_series(data_columns, dates, value, covariates):
        coords = [column for column in dates if column != value]
    if value in covariates:
        raise InputError(f"Column {value!r} cannot be both the value and a covariate.")

    candidates = [column for column in columns if column != value]
    if coords is None:  # A covariate may be a coordinate too, but only if the user says so.
        candidates = [column for column in candidates if column not in covariates]
    coords, geographic = choose_coords(candidates, coords, geographic)
    if value is None:
        value = _only_column_left(columns, used=coords + covariates, labels=labels)
    return Layout(coords, value, geographic, covariates)


def choose_places(
    columns: Sequence[str],
    variables: Sequence[str],
    coords: Sequence[str] | None,
    geographic: bool | None,
    covariates: str | Sequence[str] = (),
) -> Layout:
    """As `choose_layout`, for a sheet. `variables` are those of its columns that were named.

    >>> choose_places(["Easting", "Northing", "Cu", "Y"], [], None, None).coords
    ('Easting', 'Northing')
    """
    covariates = tuple(find_columns(covariates, columns))
    for name in variables:
        if name in covariates:
            raise InputError(f"Column {name!r} cannot be both a value and a covariate.")
    candidates = list(columns)
    if coords is None:
        candidates = [column for column in columns if column not in (*variables, *covariates)]
        candidates = _without_yttrium(candidates)
    coords, geographic = choose_coords(candidates, coords, geographic)
    for name in variables:
        if name in coords:
            raise InputError(f"Column {name!r} cannot be both a value and a coordinate.")
    return Layout(coords, NO_VALUE, geographic, covariates)


def _without_yttrium(columns: Sequence[str]) -> list[str]:
    """Beside another northing, a column "Y" or "Y (ppm)" is the element, unless there is an "X"."""
    symbols = [without_unit(column).strip() for column in columns]
    others = [column for column, symbol in zip(columns, symbols, strict=True) if symbol != "Y"]
    has_northing = any(axis_of(column) == "y" for column in others)
    return others if has_northing and "X" not in symbols else list(columns)


def _is_headerless_survey(
    columns: Sequence[str], data_columns: list[str], value: str | None
) -> bool:
    """Whether unnamed columns can be read as one or two coordinates, and then the value."""
    is_headerless = all(column == numbered(k) for k, column in enumerate(columns))
    return is_headerless and len(data_columns) in (2, 3) and value in (None, data_columns[-1])


def _is_time_series(
    data_columns: list[str], dates: Sequence[str], value: str | None, covariates: Sequence[str]
) -> bool:
    """Whether there is one column of times, and no other that could be a coordinate."""
    others = [column for column in data_columns if column not in (*dates, value, *covariates)]
    n_times = sum(column != value for column in dates)
    return n_times == 1 and len(others) == (1 if value is None else 0)


def _warn_of_no_header(coords: Sequence[str], value: str, geographic: bool | None) -> None:
    meaning = "longitude and latitude" if geographic else "planar coordinates"
    warn(
        f"With no header, {' and '.join(coords)} were taken as {meaning}, and {value} as "
        "the values. Name them by number (--coords 1,2 --value 3) to confirm or change that."
    )


def _only_column_left(columns: Sequence[str], used: Sequence[str], labels: Sequence[str]) -> str:
    unused = [column for column in columns if column not in used]
    candidates = [column for column in unused if column not in labels] or unused
    if len(candidates) > 1:
        candidates = [column for column in candidates if not may_be_a_coordinate(column)]
    if len(candidates) != 1:
        raise no_value_error(columns)
    return candidates[0]


def no_value_error(columns: Sequence[str]) -> InputError:
    """For a table in which several columns could be the values, or none."""
    return InputError(f"Name the column of values (value=, --value). {list_columns(columns)}")


def may_be_a_coordinate(column: str) -> bool:
    """Whether it is named like an axis, a height, a depth or a time."""
    return bool(axis_of(column)) or is_vertical_name(column) or is_time_name(column)


def choose_coords(
    columns: Sequence[str], coords: Sequence[str] | None, geographic: bool | None
) -> tuple[tuple[str, ...], bool]:
    """The coordinate columns, longitude and latitude first, and whether there are those two."""
    if coords is None:
        chosen = _guess_coords(columns, geographic)
    else:
        chosen = find_columns(coords, columns)
        if not chosen or len(set(chosen)) < len(chosen):
            raise InputError(f"coords must name different columns, not {as_names(coords)}.")
    axes = [axis_of(column) for column in chosen]
    has_both_degrees = axes.count("lon") == axes.count("lat") == 1
    if geographic is None:
        geographic = "lon" in axes or "lat" in axes
        if geographic and (not has_both_degrees or "x" in axes or "y" in axes):
            raise InputError(
                f"The coordinates {', '.join(chosen)} mix degrees with other units. Use longitude "
                "and latitude, with a depth or a date if need be, or treat them all as planar "
                "(geographic=False, --planar)."
            )
    if geographic and has_both_degrees:
        degrees = [chosen[axes.index("lon")], chosen[axes.index("lat")]]
        chosen = degrees + [column for column in chosen if column not in degrees]
    return tuple(chosen), geographic


def _guess_coords(columns: Sequence[str], geographic: bool | None) -> list[str]:
    """The coordinate columns by their names, if these leave only one choice."""
    axes = {column: axis_of(column) for column in columns}

    def named(axis: str) -> list[str]:
        matches = [column for column in columns if axes[column] == axis]
        return [column for column in matches if plain_axis_of(column)] or matches

    x, y, z, lon, lat = map(named, ("x", "y", "z", "lon", "lat"))
    has_degrees = len(lon) == len(lat) == 1
    # Of two pairs the projected one is taken, unless the user has asked for degrees.
    if has_degrees and (geographic or not (x and y)):
        return lon + lat
    if len(x) == len(y) == 1:
        if len(z) != 1 or not plain_axis_of(z[0]) or geographic or has_degrees:
            return x + y
        warn(
            f"Column {z[0]!r} was taken as a third coordinate. "
            "Name the coordinates (coords=, --coords) to confirm or change that."
        )
        return x + y + z
    if len(x) == len(columns) == 1:
        return x
    raise InputError(
        "Cannot tell which columns are the coordinates. Name them "
        f"(coords=('x', 'y'), --coords x,y). {list_columns(columns)}"
    )
