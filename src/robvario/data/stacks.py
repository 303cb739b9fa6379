"""A stack of images, or stations by time, as one set of samples in groups."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from robvario.core.errors import InputError
from robvario.data import geodata
from robvario.data.cell_places import axes_and_system, spread_over
from robvario.data.cf_values import decoded_values
from robvario.data.columns import find_column, has_column, list_columns
from robvario.data.groups import groups_of_labels
from robvario.data.origin import Groups
from robvario.data.points import MAX_POINTS
from robvario.data.raster_sources import extract_from_xarray
from robvario.data.sources import SourceData
from robvario.data.steps import choose_steps, describe_steps, step_labels

BAND = "band"
"""The name by which the bands of an image are pooled."""


def extract_from_stack(
    data: Any,
    value: str | None,
    by: str,
    *,
    geographic: bool | None = None,
    crs: object = None,
    layer: str | int | None = None,
) -> tuple[SourceData, Groups]:
    """The cells of an xarray object, in the groups of one of its axes or variables.

    An axis such as time gives a group for each step. A variable on the cells, such as the number
    of a field, gives one for each of its values. `layer` picks a step along any further axis.
    """
    if geodata.is_a(data, "xarray", "Dataset") and has_column(by, list(map(str, data.data_vars))):
        data = data.set_coords(find_column(by, list(map(str, data.data_vars))))
    stack = geodata.choose_variable(data, value)
    name = _find_axis(stack, by)
    label_dims = stack[name].dims
    axes, _ = axes_and_system(stack, crs, geographic)
    # The steps along these axes are separate maps. An axis of the map, such as depth, may be one.
    stacked = [
        dim for dim in label_dims if dim not in axes.dims or (dim == name and axes.is_raster)
    ]
    extra_dims = [dim for dim in stack.dims if dim not in (*axes.dims, *stacked)]
    further_dims = [dim for dim in axes.names[2:][::-1] if axes.is_raster and dim not in stacked]
    steps = choose_steps(stack, extra_dims, further_dims, layer)
    array = stack.isel(steps).transpose(*stacked, ...)
    _check_size(array.size)

    map_shape = array.shape[: len(stacked)]
    has_moving_places = any(dim in stacked for axis in axes.names for dim in array[axis].dims)
    has_moving_places &= not axes.is_raster
    maps = [
        extract_from_xarray(_one_map(array, stacked, step), None, geographic, (), crs)
        for step in (np.ndindex(map_shape) if has_moving_places else [(0,) * len(stacked)])
    ]
    values, value_warnings = decoded_values(array)
    first = maps[0]
    first_warnings = decoded_values(_one_map(array, stacked, (0,) * len(stacked)))[1]
    origin = replace(
        first.origin,
        guesses=describe_steps(stack, steps) + first.origin.guesses,
        warnings=tuple(each for each in first.origin.warnings if each not in first_warnings)
        + value_warnings,
    )
    n_maps = math.prod(map_shape)
    source = _stacked(replace(first, origin=origin), values.ravel(), n_maps)
    if has_moving_places:
        source = replace(source, coords=np.concatenate([each.coords for each in maps]))
    return source, _groups_of_cells(array, name)


def extract_from_bands(
    dataset: Any, *, geographic: bool | None, crs: object
) -> tuple[SourceData, Groups]:
    """The cells of all the bands of an image, which are its variables, with a group for each."""
    names = [str(name) for name in dataset.data_vars]
    _check_size(sum(dataset[name].size for name in names))
    first = extract_from_xarray(dataset, names[0], geographic, (), crs)
    others = [decoded_values(dataset[name])[0].ravel() for name in names[1:]]
    first = replace(first, layout=replace(first.layout, value="value"))
    index = np.repeat(np.arange(len(names)), len(first.values))
    source = _stacked(first, np.concatenate([first.values, *others]), len(names))
    return source, Groups(BAND, index, tuple(names))


def _find_axis(stack: Any, by: str) -> Any:
    """The dimension or the coordinate that `by` names."""
    varying = [name for name in stack.coords if stack[name].ndim]
    names = {str(name): name for name in (*stack.dims, *varying)}
    if not has_column(by, list(names)):
        raise InputError(f"There is no axis {by!r} to pool over. {list_columns(list(names))}")
    return names[find_column(by, list(names))]


def _one_map(array: Any, stacked: Sequence[Any], step: Sequence[int]) -> Any:
    return array.isel(dict(zip(stacked, step, strict=True)), drop=True)


def _stacked(first: SourceData, values: Any, n_maps: int) -> SourceData:
    """The first map's source, with its places repeated for the values of all the maps."""
    if n_maps == 1:
        return replace(first, values=values)
    ids = {name: np.tile(labels, n_maps) for name, labels in first.origin.ids.items()}
    return replace(
        first,
        coords=np.tile(first.coords, (n_maps, 1)),
        values=values,
        origin=replace(first.origin, raster=None, ids=ids),
    )


def _groups_of_cells(array: Any, name: Any) -> Groups:
    variable = array[name]
    if name in array.dims:  # Each step is a group, even if two have one label.
        count = array.sizes[name]
        groups = Groups(str(name), np.arange(count), tuple(step_labels(array, name, range(count))))
    else:
        is_number = variable.dtype.kind in "iuf"
        labels = decoded_values(variable)[0] if is_number else variable.to_numpy()
        groups = groups_of_labels(str(name), labels.ravel())
    index = groups.index.reshape(variable.shape).astype(np.float64)
    return replace(groups, index=spread_over(array, variable.dims, index).astype(np.int64))


def _check_size(n_cells: int) -> None:
    if not n_cells:
        raise InputError("There are no data: the array is empty.")
    if n_cells > MAX_POINTS:
        raise InputError(
            f"The stack has {n_cells:,} cells; the limit is {MAX_POINTS:,}. "
            "Crop or coarsen it, or keep fewer of its steps."
        )
