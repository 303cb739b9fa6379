"""The coordinates and values in a table, ready to become samples."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from robvario._runtime.arguments import floats
from robvario._runtime.arrays import Bools, Floats
from robvario._runtime.errors import InputError
from robvario.data import dates, geodata, other_axes
from robvario.data.classes import (
    HOW_TO_DECLARE,
    Column,
    as_classes,
    as_column_of,
    holds_classes,
    is_no_class,
)
from robvario.data.columns import (
    Layout,
    choose_coords,
    choose_ids,
    choose_layout,
    choose_places,
    find_column,
    find_columns,
    may_be_a_coordinate,
    no_value_error,
)
from robvario.data.covariates import Request, as_requests, column_names
from robvario.data.crs import ReferenceSystem, choose_system, is_undefined
from robvario.data.names import axis_of, is_id_name, unit_of
from robvario.data.origin import Origin
from robvario.data.other_axes import may_share_places, place_numbers
from robvario.data.sphere import FULL_TURN, nearest_turn
from robvario.data.suspicious_numbers import degree_warnings
from robvario.data.transcripts import MOST_CELLS, Transcriber, transcribe_frame
from robvario.io.cells import is_missing

if TYPE_CHECKING:
    import pandas as pd

_MOST_CATEGORIES = 6
"""A survey seldom has more labs or campaigns."""

_MOST_CELLS_CLASSED = 200_000
"""More unused text would slow the reading, for the sake of a hint."""


# --------------------------------------------------------------------------------------------------
# Tables that were entered twice, as when a file is appended to itself.
# --------------------------------------------------------------------------------------------------

_LEAST_COPIED_SHARE = 0.25
_LEAST_SHARE_OF_REPEATS = 0.9
"""Copies must be that share of the rows, and this share of the repeats at a place.

True repeats of rounded values agree by chance, but not nearly all of them.
"""

_FEWEST_COPIES = 4
"""Fewer may well agree by chance."""

_ROWS_DRAWN_PER_ROOT = 15
"""If no two of 15 sqrt(n) random rows share a place, the n rows are not searched, which saves time.

Were a quarter of them copies, about 56 pairs of the drawn rows would.
"""


def wholesale_copies(points: Floats, columns: Iterable[pd.Series[Any]]) -> Bools | None:
    """The rows that repeat an earlier one in place and in all the `columns`, if there are many."""
    if len(points) < 2 * _FEWEST_COPIES or not _may_have_many_repeats(points):
        return None
    import pandas as pd

    place = place_numbers(points)
    if place is None:
        return None
    is_repeat = pd.Series(place).duplicated().to_numpy() & (place >= 0)
    cells = [column.reset_index(drop=True) for column in columns]
    try:
        rows = pd.concat([pd.Series(place), *cells], axis=1, ignore_index=True)
        is_copy: Bools = rows.duplicated().to_numpy() & is_repeat
    except TypeError:  # Some cells, such as lists, cannot be compared in this way.
        return None
    n_needed = max(
        _FEWEST_COPIES,
        _LEAST_COPIED_SHARE * len(points),
        _LEAST_SHARE_OF_REPEATS * is_repeat.sum(),
    )
    return is_copy if is_copy.sum() >= n_needed else None


def _may_have_many_repeats(points: Floats) -> bool:
    n_drawn = int(_ROWS_DRAWN_PER_ROOT * math.sqrt(len(points)))
    if n_drawn < len(points):
        points = points[np.random.default_rng(0).choice(len(points), n_drawn, replace=False)]
    return may_share_places(points)


# --------------------------------------------------------------------------------------------------
# A place for each row of a GeoDataFrame, whether its geometry is a point or a larger shape.
# --------------------------------------------------------------------------------------------------

_UNDEFINED_CRS_WARNING = (
    "The CRS is undefined, so the coordinates were taken as planar. Give it (crs=, --crs), or say "
    "whether they are longitude and latitude (geographic=, --geographic or --planar)."
)


@dataclass(frozen=True)
class Places:
    """Where the rows of a GeoDataFrame are.

    Attributes
    ----------
    columns : dict of str to array of shape (n_rows,)
        x and y, and z if it varies, with NaN for a row that has no geometry.
    crs : str or None
        Their CRS, as WKT.
    guesses, warnings : tuple of str
        How shapes were turned into points.
    may_be_degrees : bool
        Whether the CRS is the placeholder for an undefined geographic one. GDAL long wrote that
        for any layer with no CRS, so it does not prove that the coordinates are degrees.
    """

    columns: dict[str, Floats] = field(default_factory=dict)
    crs: str | None = None
    guesses: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    may_be_degrees: bool = False

    def noted_in(self, origin: Origin, is_system_given: bool) -> Origin:
        """The origin with the notes that are due if these places are used."""
        warnings = self.warnings
        if self.may_be_degrees and not is_system_given:
            warnings += (_UNDEFINED_CRS_WARNING,)
        return replace(
            origin, guesses=origin.guesses + self.guesses, warnings=origin.warnings + warnings
        )


def split_geometry(frame: Any) -> tuple[Any, Places]:
    """A GeoDataFrame's other columns, and its places.

    A shape that is not a point is placed by the table's own x and y, or else at its centroid.
    """
    import shapely

    crs = frame.crs
    places = Places(crs=crs.to_wkt() if crs else None)
    if crs and is_undefined(crs):
        places = Places(may_be_degrees=crs.is_geographic)
    geographic = bool(places.crs and crs.is_geographic)
    shapes = _simplest_shapes(frame)
    frame = frame.drop(columns=frame.geometry.name)
    is_extended = shapely.get_type_id(shapes) > shapely.GeometryType.POINT
    if not is_extended.any():
        return frame, replace(places, columns=_named(_coordinates(shapes), geographic, frame))

    kind = shapes[is_extended.argmax()].geom_type
    if geographic:
        shapes = _joined_across_seam(shapes)
    pairs = _coordinate_pairs(frame)
    for pair in pairs:
        columns = {str(name): frame[name].to_numpy(np.float64, na_value=np.nan) for name in pair}
        x, y = columns.values()
        if _lie_on(shapes, x, y, geographic):
            guess = f"Placed each {kind} by its columns {pair[0]!r} and {pair[1]!r}."
            return frame.drop(columns=pair), replace(places, columns=columns, guesses=(guess,))
    warning = f"Each {kind} was taken as a point at its centroid."
    if pairs:
        first, second = pairs[0]
        warning += (
            f" Columns {first!r} and {second!r} do not lie on the shapes. To use them all the "
            "same, name them (coords=, --coords)."
        )
    columns = _named(_coordinates(shapely.centroid(shapes))[:2], geographic, frame)
    return frame, replace(places, columns=columns, warnings=(warning,))


def _simplest_shapes(frame: Any) -> Any:
    """The geometries, with a point for a multipoint of one, and None for an empty shape."""
    import shapely

    shapes = np.asarray(frame.geometry.array)
    is_multipoint = shapely.get_type_id(shapes) == shapely.GeometryType.MULTIPOINT
    is_multipoint_of_one = is_multipoint & (shapely.get_num_geometries(shapes) == 1)
    shapes = np.where(is_multipoint_of_one, shapely.get_geometry(shapes, 0), shapes)
    return np.where(shapely.is_empty(shapes), np.array(None), shapes)


def _coordinates(points: Any) -> list[Floats]:
    """x and y, and z if it varies."""
    import shapely

    columns = [shapely.get_x(points), shapely.get_y(points)]
    heights = shapely.get_z(points)
    if len(np.unique(heights[~np.isnan(heights)])) > 1:
        columns.append(heights)
    return columns


def _named(columns: list[Floats], geographic: bool, frame: Any) -> dict[str, Floats]:
    """The coordinates, under names that the table does not have yet."""
    names = ["longitude", "latitude", "z"] if geographic else ["x", "y", "z"]
    names = names[: len(columns)]
    if any(str(column).casefold() in names for column in frame.columns):
        names = [f"geometry {name}" for name in names]
    return dict(zip(names, columns, strict=True))


def _joined_across_seam(shapes: Any) -> Any:
    """The shapes, with the parts of any that the dateline cuts brought side by side."""
    import shapely

    west, _, east, _ = shapely.bounds(shapes).T
    joined = shapes.copy()
    for row in np.flatnonzero(east - west > FULL_TURN / 2):
        vertices = shapely.get_coordinates(shapes[row])
        vertices[:, 0] = nearest_turn(vertices[:, 0], centre=east[row])
        is_narrow = 0 < np.ptp(vertices[:, 0]) < FULL_TURN / 2
        if is_narrow:
            joined[row] = shapely.set_coordinates(shapely.force_2d(shapes[row]), vertices)
    return joined


def _coordinate_pairs(frame: Any) -> list[list[Any]]:
    """The pairs of numeric columns that are named like x and y, or like longitude and latitude."""
    numeric = [name for name, dtype in frame.dtypes.items() if dtype.kind in "iuf"]
    axes = [axis_of(str(name)) for name in numeric]
    return [
        [numeric[axes.index(first)], numeric[axes.index(second)]]
        for first, second in (("x", "y"), ("lon", "lat"))
        if axes.count(first) == axes.count(second) == 1
    ]


def _lie_on(shapes: Any, x: Floats, y: Floats, geographic: bool) -> bool:
    """Whether most points are on or beside their own shapes, and so are in the same CRS."""
    import shapely

    west, south, east, north = shapely.bounds(shapes).T
    x_offset = x - (west + east) / 2
    y_offset = y - (south + north) / 2
    if geographic:
        x_offset = np.where(abs(x) <= FULL_TURN, nearest_turn(x_offset, centre=0), np.inf)
    is_near = np.hypot(x_offset, y_offset) <= np.hypot(east - west, north - south)
    return bool(is_near.sum() > np.isfinite(west).sum() / 2)


# --------------------------------------------------------------------------------------------------
# The coordinates and values in a table, ready to become samples.
# --------------------------------------------------------------------------------------------------

_MAX_EXACT_INTEGER = 2**53
"""Below this, a double holds every integer exactly."""


@dataclass(frozen=True)
class SourceData:
    """Every row of a source, unchecked and with NaN for its gaps.

    `coords` is (n_rows, d). `values` and each of the `covariates` are (n_rows,). So is
    `is_copy`, which marks the rows to leave out as copies of earlier ones, if there are any.
    `classes` has the names of the classes of each covariate that holds them. The maps among the
    `requests` have yet to be looked up, and may have the user's `missing_codes` in them.
    """

    layout: Layout
    coords: Floats
    values: Floats
    covariates: list[Floats]
    origin: Origin
    is_copy: Bools | None = None
    classes: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    requests: Sequence[Request] = ()
    missing_codes: tuple[float, ...] = ()

    def with_requests(self, requests: Sequence[Request]) -> SourceData:
        """For a raster, whose covariates were read as numbers: with those declared as classes."""
        names = self.layout.covariates
        columns = list(self.covariates)
        classes = {}
        of_variables = [request for request in requests if request.kind == "column"]
        for k, request in enumerate(of_variables):
            if request.is_declared:
                columns[k], labels = as_classes(columns[k])
                classes[names[k]] = labels or ()
        return replace(self, covariates=columns, classes=classes, requests=requests)


class Table:
    """The named columns of a DataFrame or a GeoDataFrame. The tables of files derive from this.

    Choose the columns by name, call `load`, and then ask for their `numbers`. `extract` does all
    three.

    Attributes
    ----------
    columns : list of str
        The names of all the columns, with those of `places` last.
    text_columns : list of str
        The columns that do not hold numbers.
    places : dict of str to array of shape (n_rows,)
        The coordinates of a GeoDataFrame's points, as further columns. Empty for other tables.
    origin : Origin
        What is known of the source. It gathers guesses and warnings as the columns are read.
    """

    def __init__(self, frame: pd.DataFrame) -> None:
        self._geometry = Places()
        if geodata.has_geometry(frame):
            frame, self._geometry = split_geometry(frame)
        self.places = self._geometry.columns
        self.origin = Origin(crs=self._geometry.crs)
        self._frame = frame
        self.columns = [*map(str, frame.columns), *self.places]
        self.text_columns = [
            str(name) for name, dtype in frame.dtypes.items() if dtype.kind not in "iuf"
        ]

    def load(self, ids: Sequence[str]) -> None:
        """Parse the rows, keeping the columns `ids` as text. A DataFrame needs no parsing."""

    def cells(self, column: str) -> pd.Series[Any]:
        """A column as it is stored."""
        return self._frame.iloc[:, self.columns.index(column)]

    def numbers(self, column: str, is_place: bool = False) -> Floats:
        """A column as numbers. `is_place` says that it is a coordinate, and so never censored."""
        if column in self.places:
            return self.places[column]
        return floats(f"Column {column!r}", self.cells(column))

    def covariate(self, column: str, is_declared: bool) -> Column:
        """A column as classes, if it is declared to or holds words, or else as numbers."""
        if column in self.places:
            return Column(self.places[column])
        cells = self.cells(column)
        if self.origin.file is None:
            return as_column_of(f"Column {column!r}", cells, is_declared)
        if is_declared or cells.dtype == bool or holds_classes(cells):
            return as_classes(cells, self._is_no_class)
        try:
            return Column(self.numbers(column))
        except InputError as error:
            raise InputError(f"{error} If it holds classes, say so {HOW_TO_DECLARE}.") from None

    def _is_no_class(self, text: str) -> bool:
        return is_no_class(text) if is_missing(text) else self.is_missing(text)

    def coordinates(self, columns: Sequence[str]) -> Floats:
        """These columns as (n_rows, d) points. Dates become days, which the origin records."""
        return np.column_stack([self._coordinate(column) for column in columns])

    def _coordinate(self, column: str) -> Floats:
        if column not in self.places and dates.holds_dates(self.cells(column)):
            file = f"{self.origin.file}, " if self.origin.file else ""
            found: dates.Days | None = dates.read_dates(
                self.cells(column),
                where=lambda row: f"{file}{self.origin.row_name(row)}: column {column!r}",
                is_missing=self.is_missing,
            )
        else:
            numbers = self.numbers(column, is_place=True)
            found = dates.from_compact(numbers) if other_axes.is_time_name(column) else None
        if found is None:
            return numbers
        self.origin = self.origin.with_dates({column: found.zone})
        return found.days

    def is_missing(self, text: str) -> bool:
        """Whether a cell of text among dates stands for no date."""
        return is_missing(text) or text == "NaT"

    def measurements(self, column: str) -> tuple[Floats, Floats | None]:
        """The numbers in the value column, and their `Origin.detection_limits`."""
        return self.numbers(column), None

    def origin_with_ids(self, ids: Sequence[str]) -> Origin:
        """The origin, with these columns as its IDs."""
        return replace(self.origin, ids={name: as_text(self.cells(name)) for name in ids})

    def _categories(self, used: Sequence[str]) -> dict[str, Column]:
        """The other columns of text, if they hold a few classes."""
        unused = [name for name in self.text_columns if name not in used]
        if len(self._frame) * len(unused) > _MOST_CELLS_CLASSED:
            return {}
        columns = {}
        for name in unused:
            with suppress(InputError):  # Such as lists. An unused column may hold anything.
                columns[name] = as_classes(self.cells(name))
        return {
            name: column
            for name, column in columns.items()
            if 1 < len(column.classes or ()) <= _MOST_CATEGORIES
        }

    def transcriber(self, ids: Sequence[str]) -> Transcriber | None:
        """What gives the cells as they came, with `ids` as text. None if there are too many."""
        if len(self._frame) * len(self.columns) > MOST_CELLS:
            return None
        return self._transcriber(ids)

    def _transcriber(self, ids: Sequence[str]) -> Transcriber:
        return partial(transcribe_frame, self._frame.copy(), self.places)

    def add_warning(self, message: str) -> None:
        self.origin = replace(self.origin, warnings=(*self.origin.warnings, message))

    def prepend_guess(self, message: str) -> None:
        self.origin = replace(self.origin, guesses=(message, *self.origin.guesses))

    def note_geometry(self, is_system_given: bool) -> None:
        """Say how the `places` were found, once it is known that they are used."""
        self.origin = self._geometry.noted_in(self.origin, is_system_given)

    def extract(
        self,
        value: str | None,
        coords: Sequence[str] | None,
        *,
        geographic: bool | None,
        covariates: object = (),
        ids: str | Sequence[str] | None = None,
        crs: object = None,
        variables: Sequence[str] | None = None,
    ) -> SourceData:
        """Choose the columns and read them. The arguments are those of `Samples.from_frame`.

        For a sheet, `variables` lists its named columns, if any, and `value` is None. Then all but
        the values is read, and zeros stand in for them.
        """
        is_sheet = variables is not None
        variables = variables or ()
        requests = as_requests(covariates, self.columns)
        declared = find_columns(column_names(requests, only_declared=True), self.columns)
        is_guessed = coords is None
        if coords is None and self.places:
            coords = self._choose_geometry_coords([value] if value else variables)
            self.note_geometry(is_system_given=crs is not None or geographic is not None)
        system, geographic = choose_system(self._declared_crs(coords), crs, geographic)
        id_columns = choose_ids(self.columns, self.text_columns, ids)
        labels = [*id_columns, *self.text_columns, *self.places]
        date_columns = [name for name in self.columns if self._may_hold_dates(name)]
        explanatory = column_names(requests)
        if is_sheet:
            layout = choose_places(self.columns, variables, coords, geographic, explanatory)
        else:
            layout = choose_layout(
                self.columns, value, coords, geographic, explanatory, labels, date_columns
            )

        id_columns = [name for name in id_columns if name not in (*layout.columns, *variables)]
        self.load([*id_columns, *(name for name in declared if name not in layout.coords)])
        points = self.coordinates(layout.coords)
        others = self._examine_other_axes(layout, points, may_take=is_guessed, taken=variables)
        if others.vertical:
            layout = replace(layout, coords=(*layout.coords, others.vertical))
            points = np.column_stack([points, self.coordinates([others.vertical])])
        with_roles = (*layout.columns, *variables, *labels)
        unused = [name for name in self.columns if name not in with_roles]
        has_spare_height = any(map(other_axes.is_vertical_name, unused)) and not others.vertical
        is_value_guessed = value is None and not is_sheet
        if is_value_guessed and has_spare_height:  # It may be what was measured.
            raise no_value_error(self.columns)
        values, detection_limits = (
            (np.zeros(len(points)), None) if is_sheet else self.measurements(layout.value)
        )
        covariate_columns = [self.covariate(name, name in declared) for name in layout.covariates]

        guesses = _describe_guesses(layout, of_coords=coords is None, of_value=is_value_guessed)
        guesses += others.notes
        if is_guessed and (variables or not is_sheet):  # A whole sheet gives each column a reason.
            guesses += _describe_left_out(unused, layout, geographic)
        warnings = others.warnings
        if geographic is None and not layout.geographic:
            has_unit = layout.coords[0] in self.origin.units
            warnings += [] if has_unit else degree_warnings(layout.coords, points)
        origin = replace(
            self.origin_with_ids(id_columns),
            units={**_units_in_names(layout), **self.origin.units},
            guesses=(*self.origin.guesses, *guesses),
            warnings=(*self.origin.warnings, *warnings),
            detection_limits=detection_limits,
            categories=self._categories(used=[*layout.columns, *variables, *date_columns]),
        )
        origin = with_system(origin, layout, system)
        is_copy = wholesale_copies(points, self._columns_beside(layout.coords, id_columns))
        classes = {
            name: column.classes
            for name, column in zip(layout.covariates, covariate_columns, strict=True)
            if column.classes is not None
        }
        numbers = [column.values for column in covariate_columns]
        return SourceData(layout, points, values, numbers, origin, is_copy, classes, requests)

    def locate(
        self, coords: Sequence[str] | None, geographic: bool | None
    ) -> tuple[Layout, Floats]:
        """As `extract`, for a table of places with no values. It gives the (n_rows, d) points."""
        names, is_geographic = choose_coords(list(self.places) or self.columns, coords, geographic)
        layout = Layout(names, value=names[0], geographic=is_geographic, covariates=())
        self.load(ids=())
        points = self.coordinates(names)
        if coords is not None:
            return layout, points
        others = self._examine_other_axes(layout, points, may_take=True)
        if others.vertical:
            layout = replace(layout, coords=(*names, others.vertical))
            points = np.column_stack([points, self.coordinates([others.vertical])])
        unused = [name for name in self.columns if name not in (*layout.coords, *self.text_columns)]
        notes = others.notes + _describe_left_out(unused, layout, geographic)
        self.origin = replace(
            self.origin,
            guesses=(*self.origin.guesses, *notes),
            warnings=(*self.origin.warnings, *others.warnings),
        )
        return layout, points

    def _may_hold_dates(self, column: str) -> bool:
        """Before `load`, a file's column can be told only by its name."""
        if other_axes.is_time_name(column):
            return True
        is_loaded = len(self._frame.columns) > 0
        return is_loaded and column in self.text_columns and dates.holds_dates(self.cells(column))

    def _examine_other_axes(
        self, layout: Layout, points: Floats, may_take: bool, taken: Sequence[str] = ()
    ) -> other_axes.OtherAxes:
        """Judge the heights, depths and times that have no role yet."""
        with_roles = (*layout.columns, *taken, *self.places)
        unused = [name for name in self.columns if name not in with_roles]
        times = [name for name in unused if self._may_hold_dates(name)]
        levels = [name for name in unused if other_axes.may_be_a_level(name)]
        holes = [name for name in unused if other_axes.is_hole_name(name)]
        takeable = []
        if may_take and len(layout.coords) == 2:
            numeric = [name for name in levels if name not in self.text_columns]
            takeable = [name for name in numeric if other_axes.is_vertical_name(name)]
        return other_axes.examine(
            points,
            layout.coords,
            levels={name: self.cells(name) for name in levels},
            times={name: self.cells(name) for name in times},
            holes=self.cells(holes[0]) if holes and takeable else None,
            takeable=takeable,
        )

    def _columns_beside(
        self, coords: Sequence[str], ids: Sequence[str]
    ) -> Iterator[pd.Series[Any]]:
        """The cells of each column that tells more of a row than its place and its name."""
        skipped = (*coords, *self.places, *(name for name in ids if is_id_name(name)))
        return (self.cells(name) for name in self.columns if name not in skipped)

    def _declared_crs(self, coords: Sequence[str] | None) -> str | None:
        """The CRS of the geometry, unless x and y come from other columns."""
        are_in_geometry = set(find_columns(coords, self.columns)[:2]) <= set(self.places)
        return self.origin.crs if are_in_geometry else None

    def _choose_geometry_coords(self, values: Sequence[str]) -> list[str]:
        """x and y, and also the height if it is not among the values.

        With degrees it is taken only if it varies at one place, as down a cast.
        """
        x, y, *others = self.places
        if not others:
            return [x, y]
        (z,) = others
        if any(find_column(value, self.columns) == z for value in values):
            return [x, y]
        plan = np.column_stack([self.places[x], self.places[y]])
        is_taken = "longitude" not in x or other_axes.is_stacked(plan, self.places[z])
        treatment = "taken as a third coordinate" if is_taken else "ignored"
        self.add_warning(
            f"The points' heights were {treatment}. "
            f"Name the coordinates (--coords '{x},{y}') to confirm or change that."
        )
        return [x, y, z] if is_taken else [x, y]


def _units_in_names(layout: Layout) -> dict[str, str]:
    """A unit of length with no brackets counts only for a coordinate: "Cu_m" may mean anything."""
    named = [name for name in layout.columns if name in layout.coords or name.endswith((")", "]"))]
    return {name: unit for name in named if (unit := unit_of(name))}


def _describe_left_out(unused: Sequence[str], layout: Layout, geographic: bool | None) -> list[str]:
    """A note on the numeric columns that are named like coordinates, but were not taken."""
    left_out = [name for name in unused if may_be_a_coordinate(name)]
    if not left_out:
        return []
    note = (
        f"Left {', '.join(map(repr, left_out))} out of the coordinates. "
        "To change that, name them all (coords=, --coords)."
    )
    has_two_pairs = {"lon", "lat"} <= {axis_of(name) for name in left_out}
    if has_two_pairs and geographic is None and not layout.geographic:
        return ["Of the two pairs of coordinates, the projected one was taken.", note]
    return [note]


def _describe_guesses(layout: Layout, *, of_coords: bool, of_value: bool) -> list[str]:
    guesses = []
    if of_coords:
        meaning = "longitude and latitude" if layout.geographic else "coordinates"
        if len(layout.coords) > 2:
            meaning = "coordinates"
        guesses.append(f"Took {', '.join(map(repr, layout.coords))} for the {meaning}.")
    if of_value:
        guesses.append(f"Took {layout.value!r} for the values.")
    return guesses


def as_text(cells: pd.Series[Any]) -> NDArray[np.object_]:
    """An ID column as a read-only array of strings, with "" for a gap."""
    is_float = cells.dtype.kind == "f"
    if is_float and (cells.dropna() % 1 == 0).all() and cells.abs().max() < _MAX_EXACT_INTEGER:
        cells = cells.astype("Int64")  # A gap has turned a column of whole numbers into floats.
    text: NDArray[np.object_] = cells.astype(str).to_numpy(dtype=object, copy=True)
    text[cells.isna().to_numpy()] = ""
    text.flags.writeable = False
    return text


def with_system(origin: Origin, layout: Layout, system: ReferenceSystem | None) -> Origin:
    """The origin with this CRS, its warnings, and its unit for the horizontal coordinates."""
    if system is None:
        return replace(origin, crs=None)
    units = {**origin.units, **dict.fromkeys(layout.coords[:2], system.unit)}
    return replace(origin, crs=system.text, units=units, warnings=origin.warnings + system.warnings)
