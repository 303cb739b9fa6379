"""The `secondary` argument of `analyze`: columns, other samples and rasters, each as `Samples`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from robvario._runtime.arrays import Floats
from robvario._runtime.errors import InputError
from robvario.analysis.screening import screen
from robvario.analysis.secondary.sums import at_places
from robvario.data import crs, geodata, sphere
from robvario.data.columns import has_column
from robvario.data.covariate_maps import RasterMap, open_map
from robvario.data.covariates import Request, is_file, split_file
from robvario.data.grids import continuous_coords
from robvario.data.raster_layers import RasterLayer
from robvario.data.samples import (
    Covariates,
    Samples,
    as_samples,
    is_frame,
    origin_of,
    refuse_groups,
    with_changes,
    without_covariates,
)
from robvario.data.sheets import Sheet, as_sheet

SecondaryLike: TypeAlias = (
    "str | os.PathLike[str] | Samples | Sequence[Any] | Mapping[str, Any] | Any | None"
)

MOST_SECONDARIES = 60
"""More than a laboratory's sheet holds. Each row's cells are judged in its cube of steps."""

MOST_CELLS = 250_000
"""A raster with more is averaged over square blocks, since its analysis would take minutes."""

_MARGIN = 0.5
"""Of a large raster, only the cells within so many widths of the primary's samples are used."""


class Secondary(NamedTuple):
    """A secondary variable: screened, with no covariates, and in the primary's coordinates."""

    samples: Samples
    is_raster: bool
    warnings: list[str]


def gather(
    data: Any, values: Any, covariates: Covariates, secondary: SecondaryLike
) -> tuple[Samples, list[Secondary]]:
    """The primary's samples and the secondary variables, from the arguments of `analyze`."""
    entries = _entries(secondary)
    if len(entries) > MOST_SECONDARIES:
        raise InputError(
            f"An analysis takes at most {MOST_SECONDARIES} secondary variables, not {len(entries)}."
        )
    columns = [source for _, source in entries if _is_column(source, data)]
    sheet = None
    if columns or isinstance(data, Sheet) or (is_frame(data) and isinstance(values, str)):
        sheet = _sheet_of(data, values, columns, covariates if is_frame(data) else None)
        primary = as_samples(sheet[values], None, None if is_frame(data) else covariates)
    else:
        primary = as_samples(data, values, covariates)

    secondaries = []
    for name, source in entries:
        if sheet is not None and _is_column(source, data):
            source = sheet[source]
        secondaries.append(_as_secondary(name, source, primary))
    names = [primary.value_name, *primary.covariate_names]
    for name in (secondary.samples.value_name for secondary in secondaries):
        if name in names:
            raise InputError(
                f"The secondary variable {name!r} is also the primary one, a covariate or another "
                "secondary one. If it is not the same, name it in a mapping."
            )
        names.append(name)
    return primary, secondaries


def _entries(secondary: SecondaryLike) -> list[tuple[str | None, Any]]:
    """Each variable's source, with the name that a mapping gives it."""
    if geodata.is_a(secondary, "xarray", "Dataset"):
        dataset = geodata.with_coordinates(secondary)
        return [(str(name), array) for name, array in dataset.data_vars.items() if array.ndim]
    if isinstance(secondary, Sheet):
        return [(None, secondary[name]) for name in secondary]
    if isinstance(secondary, Mapping):
        return [(str(name), source) for name, source in secondary.items()]
    if isinstance(secondary, list | tuple) or geodata.is_a(secondary, "pandas", "Index"):
        return [entry for source in secondary for entry in _entries(source)]  # type: ignore[union-attr]
    return [] if secondary is None else [(None, secondary)]


def _is_column(source: object, data: Any) -> bool:
    """Text names a column if the data have it, or if it does not name a file."""
    if not isinstance(source, str):
        return False
    if is_frame(data):
        return has_column(source, list(map(str, data.columns))) or not is_file(source)
    return (isinstance(data, Sheet) and source in data) or not is_file(source)


def _sheet_of(data: Any, values: object, columns: list[str], covariates: Covariates) -> Sheet:
    if not (isinstance(data, Sheet) or is_frame(data) or geodata.is_a(data, "xarray", "Dataset")):
        raise InputError(
            f"The data have no column {columns[0]!r}, since they are no table. Pass a DataFrame or "
            "a Sheet from robvario.read_sheet, or give each secondary variable as Samples."
        )
    if not isinstance(values, str):
        raise InputError('Name the primary variable, as in robvario.analyze(table, "Cd", ...).')
    names = list(dict.fromkeys([values, *columns]))
    if covariates is None:
        return as_sheet(data, names)
    return Sheet.from_frame(data, names, covariates=covariates)


def _as_secondary(name: str | None, source: Any, primary: Samples) -> Secondary:
    is_raster = isinstance(source, str | os.PathLike) or geodata.is_a(source, "xarray", "DataArray")
    warnings: list[str] = []
    if is_raster:
        samples, warnings = _raster_cells(name, source, primary)
    elif isinstance(source, Samples):
        refuse_groups(source)
        samples = _in_coordinates_of(primary, source)
        is_raster = origin_of(source).raster is not None
    else:
        raise InputError(
            "A secondary variable is a column's name, Samples, or a raster or its file, not "
            f"{type(source).__name__}. For an array, use robvario.Samples(coords, values)."
        )
    name = name or samples.value_name
    samples = with_changes(without_covariates(samples), value_name=name)
    try:
        samples, about_rows = screen(samples)
    except InputError as error:
        raise InputError(f"The secondary variable {name!r} cannot be used. {error}") from None
    warnings += [f"Secondary variable {name!r}: {message}" for message in about_rows]
    return Secondary(samples, is_raster, warnings + _distance_warnings(samples, primary))


def _in_coordinates_of(primary: Samples, samples: Samples) -> Samples:
    name = samples.value_name
    if samples.dimension != primary.dimension:
        raise InputError(
            f"The secondary variable {name!r} has {samples.dimension} coordinates, and the primary "
            f"one has {primary.dimension}."
        )
    if samples.crs and primary.crs:
        return with_changes(
            samples,
            coords=crs.reproject(samples.coords, samples.crs, primary.crs),
            geographic=primary.geographic,
            coord_names=primary.coord_names,
            _origin=replace(origin_of(samples), crs=primary.crs),
        )
    if samples.geographic != primary.geographic:
        raise InputError(
            f"Of the primary variable and {name!r}, only one is in longitude and latitude. Give "
            "each its CRS."
        )
    return samples


def is_file_of_points(source: object) -> bool:
    """Whether it names a file, perhaps as FILE::COLUMN, that holds anything but a raster."""
    from robvario.io.opening import RASTER_FORMAT_NAMES, format_name_of, plain_file

    if not isinstance(source, str | os.PathLike):
        return False
    path, _ = split_file(os.fspath(source))
    if not path.is_file():
        raise InputError(f"There is no column or file {str(path)!r} for a secondary variable.")
    with plain_file(path, None) as (plain, _):
        return format_name_of(plain) not in RASTER_FORMAT_NAMES


def _raster_cells(name: str | None, source: Any, primary: Samples) -> tuple[Samples, list[str]]:
    """A sample at the centre of each cell with data, and a warning if not all are used as given."""
    if primary.dimension != 2:
        raise InputError(
            f"A raster as a secondary variable needs data with 2 coordinates, not "
            f"{primary.dimension}. It can be a covariate."
        )
    if is_file_of_points(source):
        raise InputError(
            f"{os.fspath(source)!r} is no raster. Load a file of points with robvario.read first."
        )
    opened = open_map(Request("map", source, name), primary.coords, primary)
    assert isinstance(opened, RasterMap)
    layer = opened.layer
    warnings = []
    if layer.image.size > MOST_CELLS:
        places = layer.places_of(primary.coords, primary.crs, primary.geographic)
        layer, side = _coarsened(_cropped(layer, places))
        averaged = f", as the medians of blocks of {side} x {side}" if side > 1 else ""
        warnings.append(
            f"The raster {layer.name!r} has over {MOST_CELLS:,} cells. Those around the samples "
            f"were used{averaged}. As a covariate, it would keep every cell."
        )
    x, y = np.meshgrid(layer.x, layer.y)
    has_data = np.isfinite(layer.image)
    own_crs = layer.crs or (crs.WGS84 if layer.geographic else None)
    primary_crs = primary.crs or (crs.WGS84 if primary.geographic else None)
    places = crs.reproject(np.column_stack([x[has_data], y[has_data]]), own_crs, primary_crs)
    cells = at_places(primary, np.asarray(places), layer.image[has_data].astype(np.float64))
    return with_changes(cells, value_name=layer.name), warnings


def _cropped(layer: RasterLayer, places: Floats) -> RasterLayer:
    low, high = np.nanmin(places, axis=0), np.nanmax(places, axis=0)
    margin = _MARGIN * (high - low).max()
    in_x = (low[0] - margin <= layer.x) & (layer.x <= high[0] + margin)
    in_y = (low[1] - margin <= layer.y) & (layer.y <= high[1] + margin)
    if not (in_x.any() and in_y.any()):
        raise InputError(f"The raster {layer.name!r} is far from the samples. Check the CRS.")
    return replace(layer, x=layer.x[in_x], y=layer.y[in_y], image=layer.image[np.ix_(in_y, in_x)])


def _coarsened(layer: RasterLayer) -> tuple[RasterLayer, int]:
    """With at most `MOST_CELLS` cells, and the side of the blocks that became one."""
    side = int(np.ceil(np.sqrt(layer.image.size / MOST_CELLS)))
    side = min(side, *layer.image.shape)
    n_rows, n_columns = (count // side for count in layer.image.shape)
    blocks = layer.image[: n_rows * side, : n_columns * side].reshape(n_rows, side, n_columns, side)
    cells = blocks.transpose(0, 2, 1, 3).reshape(n_rows, n_columns, -1)
    image = np.full((n_rows, n_columns), np.nan)
    has_data = ~np.isnan(cells).all(axis=2)
    image[has_data] = np.nanmedian(cells[has_data], axis=1)
    x = layer.x[: n_columns * side].reshape(-1, side).mean(axis=1)
    y = layer.y[: n_rows * side].reshape(-1, side).mean(axis=1)
    return replace(layer, x=x, y=y, image=image), side


def _distance_warnings(samples: Samples, primary: Samples) -> list[str]:
    """If the boxes around the two sets of samples do not meet."""
    own, theirs = (np.array(continuous_coords(part)[:, :2]) for part in (samples, primary))
    if primary.geographic:
        own[:, 0] = sphere.nearest_turn(own[:, 0], float(theirs[:, 0].mean()))
    gap = np.maximum(own.min(axis=0) - theirs.max(axis=0), theirs.min(axis=0) - own.max(axis=0))
    if gap.max() <= 0:
        return []
    return [
        f"The secondary variable {samples.value_name!r} lies wholly outside the area of the "
        "primary one. Check its coordinates and their CRS."
    ]
