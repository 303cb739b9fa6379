"""Covariates that are known everywhere, from a raster or from polygons."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from robvario._runtime.arrays import Bools, Floats
from robvario._runtime.errors import InputError
from robvario.data import geodata, sphere
from robvario.data.classes import Column, as_column_of
from robvario.data.columns import find_column, has_column, list_columns
from robvario.data.covariates import PART_MARK, Request, split_file
from robvario.data.points import regular_axes
from robvario.data.polygons import as_polygons
from robvario.data.raster_layers import RasterLayer, RasterWindows
from robvario.data.samples import Samples
from robvario.io.cells import CellRules

CovariateMap: TypeAlias = "RasterMap | PolygonMap | UniformMap"


@dataclass(frozen=True, eq=False)
class RasterMap:
    """A raster, or the part of a large one that lies around the survey.

    Attributes
    ----------
    layer : RasterLayer
        The cells that are in memory.
    is_classes : bool
        Classes take the cell under a point. Amounts are interpolated.
    file : str or None
        As the user named it.
    whole : RasterLayer or None
        The axes of the whole raster, if `layer` is only a part of it.
    source : object
        The file or the DataArray from which another part can be read. None if there is none.
    missing_codes : tuple of float
        Those that the user declared.
    """

    layer: RasterLayer
    is_classes: bool
    file: str | None = None
    whole: RasterLayer | None = None
    source: Any = None
    missing_codes: tuple[float, ...] = ()

    @property
    def name(self) -> str:
        return self.layer.name

    def at(self, points: Floats, samples: Samples) -> Column:
        """The raster's numbers at (n, d) points in the coordinates of the samples."""
        places = self.layer.places_of(points, samples.crs, samples.geographic)
        values = self.layer.nearest(places) if self.is_classes else self.layer.bilinear(places)
        values[self._is_cut_off(places)] = np.nan
        return Column(values)

    def covers(self, points: Floats, samples: Samples) -> Bools:
        """Whether each point is within the whole raster's edges, on a cell with data or not."""
        layer = self.whole or self.layer
        return layer.covers(layer.places_of(points, samples.crs, samples.geographic))

    def is_cut_off(self, points: Floats, samples: Samples) -> Bools:
        """Whether each point is on a part of the raster that is not in memory."""
        if self.whole is None:
            return np.zeros(len(points), dtype=bool)
        return self._is_cut_off(self.layer.places_of(points, samples.crs, samples.geographic))

    def _is_cut_off(self, places: Floats) -> Bools:
        is_cut_off = np.zeros(len(places), dtype=bool)
        if self.whole is None:
            return is_cut_off
        axes = [(self.whole.x, self.layer.x), (self.whole.y, self.layer.y)]
        for positions, (whole, kept) in zip(places.T, axes, strict=True):
            positions = np.clip(positions, whole[0], whole[-1])
            is_cut_off |= (positions < kept[0]) | (positions > kept[-1])
        return np.asarray(is_cut_off & self.whole.covers(places))

    def reaching(self, points: Floats, samples: Samples) -> RasterMap:
        """With the part around these points in memory, if it is not and can still be read."""
        if self.source is None or not self.is_cut_off(points, samples).any():
            return self
        if isinstance(self.source, str) and not split_file(self.source)[0].is_file():
            return self
        request = Request("map", self.source, self.name, self.is_classes)
        reopened = open_map(request, points, samples, self.missing_codes)
        assert isinstance(reopened, RasterMap)
        return reopened

    def __getstate__(self) -> dict[str, Any]:
        """A large DataArray does not travel with every result."""
        return vars(self) | {"source": self.source if isinstance(self.source, str) else None}


@dataclass(frozen=True, eq=False)
class PolygonMap:
    """Polygons with a number or a class each, as in a soil map. Of two that overlap the last holds.

    Attributes
    ----------
    name : str
    shapes : array of shapely geometries
        In the coordinates of the samples.
    column : Column
        With a row for each.
    file : str or None
    """

    name: str
    shapes: Any
    column: Column
    file: str | None = None

    def at(self, points: Floats, samples: Samples) -> Column:
        """The column at (n, d) points in the coordinates of the samples."""
        import shapely

        x, y = points[:, 0], points[:, 1]
        if samples.geographic:
            x = sphere.nearest_turn(x, float(shapely.total_bounds(self.shapes)[::2].mean()))
        tree = shapely.STRtree(shapely.points(x, y))
        holders, rows = tree.query(self.shapes, predicate="intersects")
        last_holder = np.full(len(points), -1)
        np.maximum.at(last_holder, rows, holders)
        return Column(np.append(self.column.values, np.nan)[last_holder], self.column.classes)

    def covers(self, points: Floats, samples: Samples) -> Bools:
        """A gap between polygons is like a raster's cell with no data, so this is always true."""
        return np.ones(len(points), dtype=bool)

    def is_cut_off(self, points: Floats, samples: Samples) -> Bools:
        return np.zeros(len(points), dtype=bool)

    def reaching(self, points: Floats, samples: Samples) -> PolygonMap:
        return self


@dataclass(frozen=True)
class UniformMap:
    """One class everywhere, as the reference among some sources is."""

    name: str
    label: str
    file: None = None

    def at(self, points: Floats, samples: Samples) -> Column:
        return Column(np.zeros(len(points)), (self.label,))

    def covers(self, points: Floats, samples: Samples) -> Bools:
        return np.ones(len(points), dtype=bool)

    def is_cut_off(self, points: Floats, samples: Samples) -> Bools:
        return np.zeros(len(points), dtype=bool)

    def reaching(self, points: Floats, samples: Samples) -> UniformMap:
        return self


def open_map(
    request: Request, points: Floats, samples: Samples, missing_codes: tuple[float, ...] = ()
) -> CovariateMap:
    """The map that was asked for, with at least its part around these points in memory."""
    if samples.dimension < 2:
        raise InputError("A raster or polygons as a covariate need two or more coordinates.")
    source = request.source
    if geodata.has_geometry(source):
        return _polygon_map(source, request, None, samples)
    if geodata.is_xarray(source):
        name = request.name or ("raster" if source.name is None else str(source.name))
        return _raster_map(source, replace(request, name=name), points, samples, missing_codes)
    return replace(_read_map(request, points, samples, missing_codes), file=os.fspath(source))


def _read_map(
    request: Request, points: Floats, samples: Samples, missing_codes: tuple[float, ...]
) -> RasterMap | PolygonMap:
    from robvario.io.formats import SURFER_TEXT
    from robvario.io.gis import open_raster
    from robvario.io.opening import RASTER_FORMAT_NAMES, format_name_of, plain_file
    from robvario.io.vectors import read_polygons

    path, parts = split_file(os.fspath(request.source))
    if not path.is_file():
        raise InputError(f"There is no column or file {str(path)!r} to take a covariate from.")
    part = parts[-1] if parts else None
    with plain_file(path, None) as (plain, _):
        file_format = format_name_of(plain)
        if file_format not in RASTER_FORMAT_NAMES:
            frame = read_polygons(Path(PART_MARK.join([str(plain), *parts[:-1]])))
            return _polygon_map(frame, request, part, samples)
        name = request.name or (part if part and not part.isdecimal() else path.name.split(".")[0])
        if file_format == SURFER_TEXT.name:
            return RasterMap(
                _surfer_layer(plain, name, samples, missing_codes), request.is_declared
            )
        source = PART_MARK.join([str(path.absolute()), *parts])
        with open_raster(plain, file_format) as dataset:
            names = [str(key) for key, array in dataset.data_vars.items() if array.ndim > 1]
            variable = _only_part(path.name, names, part, request.name)
            if not part and len(names) > 1:
                source = f"{source}{PART_MARK}{variable}"
            request = replace(request, source=source, name=name)
            return _raster_map(dataset[variable], request, points, samples, missing_codes)


def _only_part(holder: str, names: list[str], part: str | None, name: str | None) -> str:
    """The band, variable or column that is named, or the only one."""
    if part is not None:
        return find_column(part, names)
    if len(names) == 1:
        return names[0]
    if name and has_column(name, names):
        return find_column(name, names)
    if not names:
        raise InputError(f"{holder} has no band, variable or column to be a covariate.")
    raise InputError(
        f"Say which part of {holder} is the covariate: as its name in a mapping, or after its "
        f"file, as in FILE{PART_MARK}{names[0]}. {list_columns(names)}"
    )


def _raster_map(
    array: Any, request: Request, points: Floats, samples: Samples, missing_codes: tuple[float, ...]
) -> RasterMap:
    windows = RasterWindows(array, str(request.name))
    whole = windows.whole
    layer = windows.around(whole.places_of(points, samples.crs, samples.geographic))
    CellRules.of(missing_codes).blank_codes(layer.image)
    if layer.image.shape == (len(whole.y), len(whole.x)):
        return RasterMap(layer, request.is_declared)
    return RasterMap(layer, request.is_declared, None, whole, request.source, missing_codes)


def _surfer_layer(
    path: Path, name: str, samples: Samples, missing_codes: tuple[float, ...]
) -> RasterLayer:
    """Such a grid states no CRS, so it is taken to have the coordinates of the samples."""
    from robvario.io.surfer import read_surfer_grid

    rules = CellRules.of(missing_codes)
    grid = read_surfer_grid(path, rules)
    rules.blank_codes(grid.values)
    x, y = regular_axes(grid.first_node, grid.spacing, counts=grid.values.shape[::-1])
    return RasterLayer(name, x, y, grid.values, None, samples.geographic)


def _polygon_map(frame: Any, request: Request, part: str | None, samples: Samples) -> PolygonMap:
    polygons = as_polygons(frame, samples)
    cells = polygons.frame.drop(columns=polygons.frame.geometry.name).rename(columns=str)
    column = _only_part("the polygons' table", list(cells.columns), part, request.name)
    values = as_column_of(f"Column {column!r}", cells[column], request.is_declared)
    return PolygonMap(request.name or column, polygons.shapes, values)
