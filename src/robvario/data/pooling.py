"""Whatever a variogram accepts as `data`, `values` and `by`, as samples in groups."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from robvario._runtime.errors import InputError
from robvario._runtime.results import columns_of
from robvario.data import geodata
from robvario.data.columns import find_column, has_column, list_columns
from robvario.data.groups import UNNAMED, groups_of_array, groups_of_labels
from robvario.data.origin import Groups
from robvario.data.points import MAX_POINTS
from robvario.data.raster_axes import StationSeriesError, choose_steps, describe_steps, step_labels
from robvario.data.raster_sources import (
    axes_and_system,
    decoded_values,
    extract_from_xarray,
    spread_over,
)
from robvario.data.samples import (
    Data,
    Samples,
    Values,
    as_samples,
    in_groups,
    is_frame,
    origin_of,
    samples_from_source,
    with_changes,
)
from robvario.data.sources import SourceData

# --------------------------------------------------------------------------------------------------
# A stack of images, or stations by time, as one set of samples in groups.
# --------------------------------------------------------------------------------------------------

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


# --------------------------------------------------------------------------------------------------
# Whatever a variogram accepts as `data`, `values` and `by`, as samples in groups.
# --------------------------------------------------------------------------------------------------

By: TypeAlias = "str | ArrayLike | None"


def as_pooled_samples(data: Data, values: Values, by: By) -> Samples:
    """As `as_samples`, in the groups of `by` if it is given. `Samples` may have their own.

    Stations by time are pooled over time unasked.
    """
    if by is None:
        try:
            return as_samples(data, values, allow_groups=True)
        except StationSeriesError as series:
            by = series.axis
    name = values if isinstance(values, str) else None
    if is_frame(data) and values is name:
        return _frame_in_groups(data, name, by)
    if geodata.is_xarray(data) and values is name:
        return _stack_in_groups(data, name, by)
    samples = as_samples(data, values, allow_groups=True)
    if not isinstance(by, str):
        return in_groups(samples, groups_of_array(by, samples.rows, samples.n_rows))
    if samples.group_name is not None and has_column(by, [samples.group_name]):
        return samples
    if not isinstance(data, Samples):
        raise InputError("With an array of coordinates, by must be an array of labels too.")
    return in_groups(samples, _named_groups(samples, by))


def _frame_in_groups(frame: Any, value: str | None, by: By) -> Samples:
    if isinstance(by, str):
        return Samples.from_frame(frame, value, by=by)
    groups = groups_of_array(by, np.arange(len(frame)), len(frame))
    # The labels become a column, so that the table is read as it would be with them in it.
    column = UNNAMED
    while has_column(column, list(map(str, frame.columns))):
        column += "'"
    labels = np.array([*groups.labels, None], dtype=object)[groups.index]
    samples = Samples.from_frame(frame.assign(**{column: labels}), value, by=column)
    return with_changes(samples, group_name=groups.name)


def _stack_in_groups(data: Any, value: str | None, by: By) -> Samples:

    if geodata.is_a(by, "xarray", "DataArray"):
        name = str(getattr(by, "name", None) or UNNAMED)
        data, by = data.assign_coords({name: by}), name
    if not isinstance(by, str):
        raise InputError(
            "With xarray data, by must name an axis or a variable, such as 'time', or be a "
            "DataArray of labels."
        )
    return samples_from_source(*extract_from_stack(data, value, by))


def _named_groups(samples: Samples, by: str) -> Groups:
    """The groups in one of the columns that the samples have kept."""
    origin = origin_of(samples)
    groupings = {groups.name: groups for groups in origin.groupings}
    columns = columns_of(samples)
    located = [name for name in (*samples.coord_names, *samples.covariate_names) if name in columns]
    names = list(dict.fromkeys([*groupings, *origin.ids, *located]))
    if not has_column(by, names):
        raise InputError(
            f"These samples have kept no column {by!r}, only {', '.join(map(repr, names))}. Name "
            f"it when they are read, as in robvario.read(path, by={by!r}), or give its labels."
        )
    name = find_column(by, names)
    if name in groupings:
        return groupings[name]
    if name in origin.ids:
        return groups_of_labels(name, origin.ids[name])
    return replace(groups_of_array(columns[name], samples.rows, samples.n_rows), name=name)
