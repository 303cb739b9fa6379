"""Whatever a variogram accepts as `data`, `values` and `by`, as samples in groups."""

from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from robvario.core.errors import InputError
from robvario.core.results import columns_of
from robvario.data import geodata
from robvario.data.columns import find_column, has_column
from robvario.data.groups import UNNAMED, groups_of_array, groups_of_labels
from robvario.data.origin import Groups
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
from robvario.data.steps import StationSeriesError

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
    from robvario.data.stacks import extract_from_stack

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
