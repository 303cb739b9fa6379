"""The coordinates and values in an xarray object or an image, ready to become samples."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from robvario._runtime.arguments import floats
from robvario._runtime.arrays import Bools, Floats
from robvario._runtime.errors import InputError, counted, needing
from robvario.data import crs as systems
from robvario.data import geodata
from robvario.data.columns import Layout, as_names
from robvario.data.crs import ReferenceSystem, choose_system, is_undefined
from robvario.data.dates import NO_ZONE, read_dates
from robvario.data.names import axis_of
from robvario.data.origin import Origin, Raster
from robvario.data.points import MAX_POINTS, axis_names, per_axis, regular_axes
from robvario.data.raster_axes import (
    SpatialAxes,
    choose_steps,
    describe_steps,
    refuse_station_series,
    role_of,
    spatial_axes,
    unit_of_variable,
)
from robvario.data.sources import SourceData, with_system
from robvario.data.units import in_metres

# --------------------------------------------------------------------------------------------------
# The numbers in a DataArray, unpacked and with their gaps, as the CF conventions define them.
# --------------------------------------------------------------------------------------------------

_NO_DATA_ATTRIBUTES = ("_FillValue", "missing_value", "nodata")

_DEFAULT_FILL_VALUES = {
    "i2": -32_767,
    "u2": 65_535,
    "i4": -2_147_483_647,
    "u4": 4_294_967_295,
    "i8": -9_223_372_036_854_775_806,
    "u8": 18_446_744_073_709_551_614,
}
"""What NetCDF puts in a cell that was never written. By its User Guide, bytes have no default."""

_DEFAULT_FLOAT_FILL = 9.969209968386869e36


def decoded_values(array: Any) -> tuple[Floats, tuple[str, ...]]:
    """The values in float64, with NaN for the missing ones, and any warning that is due.

    xarray may have applied `scale_factor` and `_FillValue` already, and then has moved them from
    the attributes to the encoding. It applies neither `valid_range` nor the default fill value.
    """
    name = "The raster" if array.name is None else f"Variable {array.name!r}"
    values = floats(name, array)
    if _is_unsigned(array.attrs, array.dtype):
        values = _as_unsigned(values, array.dtype)
    is_decoded = _is_packed(array.encoding) and not _is_packed(array.attrs)
    scale, offset = _packing(array.encoding if is_decoded else array.attrs)
    stored_type = np.dtype(array.encoding.get("dtype", array.dtype))
    stored = values
    if is_decoded:
        stored = (values - offset) / scale
        stored = stored.round() if stored_type.kind in "iu" else stored

    is_missing = np.isin(values, _no_data_codes(array)) | (stored == _DEFAULT_FLOAT_FILL)
    default_fill = _DEFAULT_FILL_VALUES.get(stored_type.str[1:])
    has_own_fill = any(
        attributes.get(key) is not None
        for attributes in (array.attrs, array.encoding)
        for key in ("_FillValue", "nodata")
    )
    if default_fill is not None and not has_own_fill:
        is_missing |= stored == float(default_fill)
    if not is_decoded and (scale, offset) != (1, 0):
        values = values * scale + offset
    values[is_missing] = np.nan

    low, high, is_range_unpacked = _valid_range(array, stored_type)
    compared = values if is_range_unpacked and (scale, offset) != (1, 0) else stored
    # A limit in unpacked units was rounded, so the stored step nearest to it still counts as valid.
    slack = abs(scale) / 2 if compared is not stored and stored_type.kind in "iu" else 0
    is_invalid = ((compared < low - slack) | (compared > high + slack)) & ~np.isnan(values)
    if not is_invalid.any():
        return values, ()
    values[is_invalid] = np.nan
    return values, (_describe_invalid(name, is_invalid, values, low, high),)


def _describe_invalid(name: str, is_invalid: Bools, values: Floats, low: float, high: float) -> str:
    outside = f"outside its valid range of {low:g} to {high:g}"
    if np.isnan(values).all():
        raise InputError(
            f"{name} lies wholly {outside}. If that range is wrong, remove the attribute "
            "valid_range, or valid_min and valid_max."
        )
    return f"{name} has {counted(int(is_invalid.sum()), 'value')} {outside}, taken as missing."


def _numbers(attributes: Any, key: str) -> Floats:
    """An attribute as a flat array, which is empty if there is none. Some files hold it as text."""
    entry = attributes.get(key)
    if isinstance(entry, str):
        entry = entry.strip("{}[] ").replace(",", " ").split()
    try:
        return np.ravel(np.asarray(() if entry is None else entry, dtype=np.float64))
    except ValueError:
        if key in _NO_DATA_ATTRIBUTES:  # Such as "none", which no number equals.
            return np.empty(0)
        raise InputError(
            f"The attribute {key} must be a number, not {attributes[key]!r}."
        ) from None


def _is_packed(attributes: Any) -> bool:
    return "scale_factor" in attributes or "add_offset" in attributes


def _packing(attributes: Any) -> tuple[float, float]:
    """The scale and the offset."""
    scale = next(iter(_numbers(attributes, "scale_factor")), 1.0)
    offset = next(iter(_numbers(attributes, "add_offset")), 0.0)
    if not (scale and np.isfinite([scale, offset]).all()):
        raise InputError(f"Cannot unpack with scale_factor {scale:g} and add_offset {offset:g}.")
    return float(scale), float(offset)


def _is_unsigned(attributes: Any, dtype: np.dtype[Any]) -> bool:
    """Classic NetCDF has only signed integers, and marks those that stand for unsigned ones."""
    return dtype.kind == "i" and str(attributes.get("_Unsigned")).lower() == "true"


def _as_unsigned(numbers: Floats, dtype: np.dtype[Any]) -> Floats:
    return np.where(numbers < 0, numbers + 2.0 ** (8 * dtype.itemsize), numbers)


def _at_precision_of(numbers: Floats, dtype: np.dtype[Any]) -> Floats:
    """So that an attribute of -9999.9 in double precision equals such a cell in single."""
    if dtype.kind != "f":
        return numbers
    with np.errstate(over="ignore"):
        return numbers.astype(dtype).astype(np.float64)


def _no_data_codes(array: Any) -> Floats:
    """The codes that are declared and not yet applied."""
    codes = np.concatenate([_numbers(array.attrs, key) for key in _NO_DATA_ATTRIBUTES])
    if _is_unsigned(array.attrs, array.dtype):
        return _as_unsigned(codes, array.dtype)
    return _at_precision_of(codes, array.dtype)


def _valid_range(array: Any, stored_type: np.dtype[Any]) -> tuple[float, float, bool]:
    """The least and greatest valid values, and whether they are in unpacked units.

    CF puts them in the stored type. Many files of packed integers have them as floats instead, and
    then mean the unpacked values.
    """
    attributes = array.attrs
    limits = _numbers(attributes, "valid_range")
    keys = ["valid_range"]
    if len(limits) != 2:
        keys = [key for key in ("valid_min", "valid_max") if key in attributes]
        low = next(iter(_numbers(attributes, "valid_min")), -np.inf)
        high = next(iter(_numbers(attributes, "valid_max")), np.inf)
        limits = np.array([low, high])
    are_floats = any(np.asarray(attributes[key]).dtype.kind == "f" for key in keys)
    is_unsigned = _is_unsigned({**array.encoding, **attributes}, stored_type)
    if is_unsigned and not are_floats:
        limits = _as_unsigned(limits, stored_type)
    low, high = _at_precision_of(limits, stored_type)
    return float(low), float(high), are_floats and stored_type.kind in "iu"


# --------------------------------------------------------------------------------------------------
# The CRS of a DataArray, from where the CF conventions and rioxarray record it.
# --------------------------------------------------------------------------------------------------

_DEFINITIONS = ("crs_wkt", "spatial_ref")
_INFORMAL_DEFINITIONS = ("epsg_code", "proj4", "proj4_params", "proj4text", "proj4string")
_FALSE_ORIGIN = ("false_easting", "false_northing")

_MAX_FALSE_ORIGIN = 1e8
"""In metres. The largest in use, with a zone's number in front, is about 6e7."""


def array_crs(array: Any) -> tuple[str | None, tuple[str, ...]]:
    """The CRS or None, and a warning if the array has one that cannot be understood."""
    for name in _mapping_names(array):
        attributes = array.coords[name].attrs
        try:
            definition = _definition(array, attributes)
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, RuntimeError) as error:
            return None, (
                f"The grid mapping {name!r} is incomplete or unknown ({error}), so the data have "
                "no CRS. Give one (crs=, --crs).",
            )
        if definition:
            return (None if is_undefined(definition) else definition), ()
    return (str(array.attrs["crs"]) if "crs" in array.attrs else None), ()


def _mapping_names(array: Any) -> list[str]:
    """The coordinates that may hold the CRS, the likeliest first.

    The attribute is one name, or has the long form "osgb: x y wgs84: lat lon". Of those, the
    mapping of the array's own dimensions comes first.
    """
    text = str(array.encoding.get("grid_mapping") or array.attrs.get("grid_mapping") or "")
    parts = re.split(r"(\S+):", text)
    mapped = dict(zip(parts[1::2], parts[2::2], strict=True))
    names = sorted(mapped, key=lambda name: not set(mapped[name].split()) & set(array.dims))
    return [name for name in (*names, text.strip(), "spatial_ref", "crs") if name in array.coords]


def _definition(array: Any, attributes: Any) -> str | None:
    for key in _DEFINITIONS:
        if attributes.get(key):
            return str(attributes[key])
    informal = [str(attributes[key]) for key in _INFORMAL_DEFINITIONS if key in attributes]
    if "grid_mapping_name" not in attributes and not informal:
        return None
    with needing("geo", "A coordinate reference system"):
        import pyproj
    if "grid_mapping_name" not in attributes:
        return str(pyproj.CRS(informal[0]).to_wkt())
    return str(pyproj.CRS.from_cf(_with_false_origin_in_metres(array, attributes)).to_wkt())


def _with_false_origin_in_metres(array: Any, attributes: Any) -> dict[str, Any]:
    """CF gives it in the unit of x and y, and pyproj takes it in metres.

    Some files give it in metres all the same, which shows in its size.
    """
    units = [unit_of_variable(array[name]) for name in array.coords if role_of(array, name) == "x"]
    size = (in_metres(units[0]) if units else None) or 1.0
    scaled = {key: float(attributes[key]) * size for key in _FALSE_ORIGIN if key in attributes}
    is_plausible = all(abs(distance) < _MAX_FALSE_ORIGIN for distance in scaled.values())
    return dict(attributes) | (scaled if is_plausible else {})


def satellite_height(array: Any) -> float | None:
    """In metres, for a geostationary view. Its angles times this are the x and y of its CRS."""
    for name in _mapping_names(array):
        if "perspective_point_height" in array.coords[name].attrs:
            return float(array.coords[name].attrs["perspective_point_height"])
    return None


# --------------------------------------------------------------------------------------------------
# The coordinates of each cell of a DataArray, in the units of its CRS.
# --------------------------------------------------------------------------------------------------

_SAME_UNIT_TOLERANCE = 1e-9
"""Two units whose sizes differ by less than this share are one, spelled with other digits."""


@dataclass(frozen=True)
class CellPlaces:
    """Where the cells are: `points` is (n_cells, d), in the order of the flattened array."""

    points: Floats
    names: tuple[str, ...]
    geographic: bool
    system: ReferenceSystem | None
    origin: Origin


def axes_and_system(
    array: Any, crs: object, geographic: bool | None
) -> tuple[SpatialAxes, ReferenceSystem | None]:
    """The axes that place the cells, and their CRS. `crs` and `geographic` are the user's."""
    declared, _ = array_crs(array)
    known = declared or crs
    system = None if known is None else systems.describe(known)
    is_projected = system is not None and not system.geographic and not geographic
    on_sphere = system.geographic if system and geographic is None else geographic
    axes = spatial_axes(array, on_sphere, is_projected)
    if declared and axes.geographic and (not axes.is_raster or _has_degree_units(array, axes)):
        declared = systems.geodetic(declared)  # The grid mapping is that of other coordinates.
    elif declared and system and system.geographic and _in_lengths(array, axes):
        declared = None  # It gives only the datum of longitudes and latitudes that are not used.
    system, _ = systems.choose_system(declared, crs, geographic)
    if system and not system.geographic and _has_degree_units(array, axes):
        raise InputError(
            f"The coordinates are in degrees, but {systems.name(system.text)} is projected."
        )
    return axes, system


def _has_degree_units(array: Any, axes: SpatialAxes) -> bool:
    return axes.geographic and "degree" in _units(array, axes.names[:1])[0].lower()


def _in_lengths(array: Any, axes: SpatialAxes) -> bool:
    return any(in_metres(unit) for unit in _units(array, axes.names[:2]))


def _units(array: Any, names: tuple[Any, ...]) -> list[str]:
    return [unit_of_variable(array[name]) if name in array.coords else "" for name in names]


def place_cells(array: Any, crs: object, geographic: bool | None) -> CellPlaces:
    """The places of an array that has only its spatial dimensions left."""
    axes, system = axes_and_system(array, crs, geographic)
    if geographic is None:
        geographic = system.geographic if system else axes.geographic
    if not axes.is_raster:
        axes = _with_heights(array, axes)
    names = tuple(str(name) for name in axes.names)
    units = _units(array, axes.names)
    columns = [_coordinate(array, name) for name in axes.names]
    guesses, warnings = _notes(array, axes)
    if not geographic:
        guesses += _convert_lengths(array, names, columns, units, system)
    origin = Origin(
        units={name: unit for name, unit in zip(names, units, strict=True) if unit},
        guesses=guesses,
        warnings=array_crs(array)[1] + warnings if crs is None else warnings,
    )
    origin = origin.with_dates(
        {str(name): NO_ZONE for name in axes.names if array[name].dtype.kind == "M"}
    )
    if axes.is_raster:
        raster = Raster(
            dims=tuple(str(dim) for dim in array.dims),
            axes=tuple(columns[axes.names.index(dim)] for dim in array.dims),
            order=tuple(array.dims.index(name) for name in axes.names),
        )
        cells = CellPlaces(
            raster.points(), names, geographic, system, replace(origin, raster=raster)
        )
        return _about_true_pole(cells) if _is_rotated(array, axes, system) else cells
    points = np.column_stack(
        [
            spread_over(array, array[name].dims, column)
            for name, column in zip(axes.names, columns, strict=True)
        ]
    )
    return CellPlaces(points, names, geographic, system, replace(origin, ids=_station_ids(array)))


def spread_over(array: Any, dims: tuple[Any, ...], values: Floats) -> Floats:
    """Values along some of the dimensions of `array`, repeated to give one for each cell."""
    in_order = values.transpose([dims.index(dim) for dim in array.dims if dim in dims])
    shape = [array.sizes[dim] if dim in dims else 1 for dim in array.dims]
    return np.broadcast_to(in_order.reshape(shape), array.shape).flatten()


def _coordinate(array: Any, name: Any) -> Floats:
    coordinate = array[name]
    if coordinate.dtype.kind == "M":
        return read_dates(coordinate.to_series(), where=str).days
    if name in array.dims:  # An axis has no gaps, and its valid range often outlives a shift.
        kept = {key: entry for key, entry in coordinate.attrs.items() if "valid_" not in key}
        coordinate = coordinate.copy(deep=False)
        coordinate.attrs = kept
    return decoded_values(coordinate)[0]


def _with_heights(array: Any, axes: SpatialAxes) -> SpatialAxes:
    """With a third coordinate, if points that share their x and y lie at several heights."""
    for name in array.coords:
        if array[name].ndim and role_of(array, name) == "z":
            x, y, z = (
                spread_over(array, array[axis].dims, _coordinate(array, axis))
                for axis in (*axes.names, name)
            )
            is_known = ~np.isnan(x + y + z)
            points = np.column_stack([x, y, z])[is_known]
            if len(np.unique(points, axis=0)) > len(np.unique(points[:, :2], axis=0)):
                return replace(axes, names=(*axes.names, name))
    return axes


def _notes(array: Any, axes: SpatialAxes) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The guesses and the warnings on the choice of coordinates."""
    guesses: list[str] = []
    warnings: list[str] = []
    numbered = [name for name in axes.names if name not in array.coords]
    if numbered:
        message = f"With no coordinates along {', '.join(map(repr, numbered))}, cells are 1 apart."
        expects_degrees = any(axis_of(str(name)) in ("lon", "lat") for name in numbered)
        (warnings if expects_degrees else guesses).append(message)
    is_map = role_of(array, axes.names[0]) in ("x", "lon")
    for name in axes.names[2:] if is_map and axes.is_raster else ():
        message = (
            f"Took the axis {name!r} as a third coordinate. For a single map, choose a step along "
            f"it (layer='{name}=#1', --layer {name}=#1, or .isel({name}=0))."
        )
        (guesses if role_of(array, name) == "z" else warnings).append(message)
    for name in array.coords:
        if name not in axes.names and array[name].size > 1 and role_of(array, name) == "z":
            guesses.append(f"Left out the heights in {name!r}: distances are horizontal.")
    return tuple(guesses), tuple(warnings)


def _convert_lengths(
    array: Any,
    names: tuple[str, ...],
    columns: list[Floats],
    units: list[str],
    system: ReferenceSystem | None,
) -> tuple[str, ...]:
    """Bring `columns` and `units`, in place, to the unit of the CRS or else to that of x.

    A height is converted only if it had the unit of x. Returns a sentence for each change.
    """
    sizes = [
        satellite_height(array) if unit.startswith("rad") else in_metres(unit) for unit in units
    ]
    if system and not system.geographic:
        target_unit, target_size = system.unit, systems.unit_in_metres(system.text)
    elif sizes[0]:
        target_unit, target_size = units[0], sizes[0]
    else:
        return ()
    notes = []
    for k, size in enumerate(sizes):
        is_height = k > 1 or role_of(array, names[k]) == "z"
        if not size or (is_height and size != sizes[0]):
            continue
        if abs(size / target_size - 1) > _SAME_UNIT_TOLERANCE:
            notes.append(f"Converted {names[k]!r} from {units[k]} to {target_unit}.")
            columns[k] = columns[k] * (size / target_size)
            units[k] = target_unit
    return tuple(notes)


def _is_rotated(array: Any, axes: SpatialAxes, system: ReferenceSystem | None) -> bool:
    """Whether x and y are angles about a rotated pole. Without that pole, they are refused."""
    if system and system.geographic:
        return len(axes.names) == 2 and systems.geodetic(system.text) != system.text
    first = axes.names[0]
    if first in array.coords and array[first].attrs.get("standard_name") == "grid_longitude":
        raise InputError(
            "The grid has a rotated pole, but neither a grid mapping that says where it is, nor "
            "true longitudes and latitudes. With xarray, pass the whole Dataset."
        )
    return False


def _about_true_pole(cells: CellPlaces) -> CellPlaces:
    """The cells at their true longitudes and latitudes, in which targets will be given."""
    assert cells.system is not None
    system = systems.describe(systems.geodetic(cells.system.text))
    points = systems.reproject(cells.points, cells.system.text, system.text)
    guess = "Turned the coordinates about a rotated pole into true longitudes and latitudes."
    origin = replace(cells.origin, raster=None, units={}, guesses=(*cells.origin.guesses, guess))
    return CellPlaces(points, ("longitude", "latitude"), cells.geographic, system, origin)


def _station_ids(array: Any) -> dict[str, Any]:
    """The coordinates that name a list of stations, as text."""
    ids = {}
    for name, coordinate in array.coords.items():
        is_label = "cf_role" in coordinate.attrs or coordinate.dtype.kind in "SU"
        if is_label and array.ndim == 1 and coordinate.dims == array.dims:
            labels = coordinate.to_numpy()
            if labels.dtype.kind == "S":
                labels = np.char.decode(labels, errors="replace")
            ids[str(name)] = np.char.strip(labels.astype(str)).astype(object)
    return ids


# --------------------------------------------------------------------------------------------------
# The coordinates and values in an xarray object or an image, ready to become samples.
# --------------------------------------------------------------------------------------------------


def extract_from_xarray(
    data: Any,
    value: str | None,
    geographic: bool | None,
    covariates: str | Sequence[str],
    crs: object,
    layer: str | int | None = None,
) -> SourceData:
    """The cells of an xarray DataArray or Dataset. `layer` picks a step along its other axes."""
    stack = geodata.choose_variable(data, value)
    steps = steps_of_layer(stack, layer, geographic, crs)
    array = stack.isel(steps)
    values, warnings = decoded_values(array)
    cells = place_cells(array, crs, geographic)
    covariate_arrays = [geodata.choose_variable(data, name) for name in as_names(covariates)]
    covariate_columns = []
    for covariate in covariate_arrays:
        column, covariate_warnings = _covariate_column(covariate, steps, array)
        covariate_columns.append(column)
        warnings += covariate_warnings
    layout = Layout(
        coords=cells.names,
        value="value" if array.name is None else str(array.name),
        geographic=cells.geographic,
        covariates=tuple(str(covariate.name) for covariate in covariate_arrays),
    )
    unit = unit_of_variable(array)
    origin = replace(
        cells.origin,
        units={**cells.origin.units, **({layout.value: unit} if unit else {})},
        guesses=describe_steps(stack, steps) + cells.origin.guesses,
        warnings=cells.origin.warnings + warnings,
    )
    origin = with_system(origin, layout, cells.system)
    return SourceData(layout, cells.points, values.ravel(), covariate_columns, origin)


def steps_of_layer(
    stack: Any, layer: str | int | None, geographic: bool | None = None, crs: object = None
) -> dict[Any, int]:
    """The indices that cut `layer` from a DataArray. Its size is checked, and nothing is loaded."""
    if not stack.size:
        raise InputError("There are no data: the array is empty.")
    axes, _ = axes_and_system(stack, crs, geographic)
    extra_dims = [dim for dim in stack.dims if dim not in axes.dims]
    further_dims = axes.names[2:][::-1] if axes.is_raster else ()
    is_at_stations = len(axes.dims) == 1 and not axes.is_raster
    if is_at_stations and layer is None:
        refuse_station_series(stack, extra_dims)
    steps = choose_steps(stack, extra_dims, further_dims, layer)
    shape = [size for dim, size in stack.sizes.items() if dim not in steps]
    if not shape:
        raise InputError(
            "The array is a single number, with no dimensions to place it. Pass the whole raster."
        )
    if math.prod(shape) > MAX_POINTS:
        raise InputError(
            f"The raster has {math.prod(shape):,} cells; the limit is {MAX_POINTS:,}. "
            "Crop or coarsen it first."
        )
    return steps


def _covariate_column(
    covariate: Any, steps: dict[Any, int], array: Any
) -> tuple[Floats, tuple[str, ...]]:
    """A covariate at each cell of `array`, at the same steps, and any warning that is due."""
    covariate = covariate.isel(steps, missing_dims="ignore")
    other_dims = [dim for dim in covariate.dims if dim not in array.dims]
    for dim in other_dims:
        if covariate.sizes[dim] > 1:
            raise InputError(
                f"The covariate {covariate.name!r} varies along {dim!r}, and the values do not. "
                "Each cell needs one number of it."
            )
    covariate = covariate.squeeze(other_dims)
    values, warnings = decoded_values(covariate)
    return spread_over(array, covariate.dims, values), warnings


def extract_from_image(
    image: ArrayLike,
    *,
    cell_size: ArrayLike,
    first_centre: ArrayLike,
    geographic: bool | None,
    crs: object,
) -> SourceData:
    """The cells of a plain array. See `Samples.from_raster`, whose `origin` is `first_centre`."""
    values = floats("image", image)
    dimension = values.ndim
    if not 1 <= dimension <= 3:
        raise InputError(f"An image has 1 to 3 dimensions, not {dimension}.")
    steps = per_axis("cell_size", cell_size, dimension)
    if 0 in steps:
        raise InputError("cell_size cannot be 0.")
    starts = per_axis("origin", first_centre, dimension)
    system, geographic = choose_system(declared=None, given=crs, geographic=geographic)
    names = axis_names(dimension, geographic=bool(geographic) and dimension == 2)
    raster = Raster.of_image(names, regular_axes(starts, steps, counts=values.shape[::-1]))
    layout = Layout(coords=names, value="value", geographic=bool(geographic), covariates=())
    origin = with_system(Origin(raster=raster), layout, system)
    return SourceData(layout, raster.points(), values.ravel(), covariates=[], origin=origin)
