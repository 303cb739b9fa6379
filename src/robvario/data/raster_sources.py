"""The coordinates and values in an xarray object or an image, ready to become samples."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from robvario.core.arguments import floats
from robvario.core.arrays import Floats
from robvario.core.errors import InputError
from robvario.data import geodata
from robvario.data.cell_places import axes_and_system, place_cells, spread_over
from robvario.data.cf_axes import unit_of_variable
from robvario.data.cf_values import decoded_values
from robvario.data.columns import Layout, as_names
from robvario.data.crs import choose_system
from robvario.data.origin import Origin, Raster
from robvario.data.points import MAX_POINTS, axis_names, per_axis, regular_axes
from robvario.data.sources import SourceData, with_system
from robvario.data.steps import choose_steps, describe_steps, refuse_station_series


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
