"""The groups within which a pooled variogram forms its pairs: days, holes, fields or images."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from robvario._runtime.arrays import Bools, Floats, Ints
from robvario._runtime.errors import InputError
from robvario.data import other_axes
from robvario.data.classes import as_classes
from robvario.data.columns import choose_ids, find_column
from robvario.data.origin import Groups
from robvario.data.sources import SourceData, Table

UNNAMED = "group"
"""What groups are called if they were given as an array."""


def groups_of_labels(name: str, labels: Any) -> Groups:
    """A group for each distinct label of a Series or a flat array. A row with none is in none."""
    if labels.dtype.kind in "Mm":
        import pandas as pd

        index, moments = pd.factorize(pd.Index(labels), sort=True)
        return Groups(name, index.astype(np.int64), tuple(moments.astype(str)))
    column = as_classes(labels)
    index = np.nan_to_num(column.values, nan=-1).astype(np.int64)
    return Groups(name, index, column.classes or ())


def groups_of_array(labels: Any, rows: Ints, n_rows: int) -> Groups:
    """From a user's labels: one for each row of the input, or for each of the `rows` kept."""
    name = getattr(labels, "name", None)
    if not hasattr(labels, "factorize"):  # A Series or an Index keeps its categories and its zone.
        labels = _as_array(labels)
    if labels.ndim != 1 or len(labels) not in (n_rows, len(rows)):
        raise InputError(
            f"by must be the name of one column, or a flat array with a label for each of the "
            f"{n_rows:,} rows. This has the shape {labels.shape}."
        )
    groups = groups_of_labels(name if isinstance(name, str) else UNNAMED, labels)
    if len(labels) == n_rows:
        return groups
    index = np.full(n_rows, -1)
    index[rows] = groups.index
    return replace(groups, index=index)


def _as_array(labels: Any) -> Any:
    try:
        return np.asanyarray(labels)
    except ValueError:  # Its rows differ in length.
        raise InputError("by must be the name of one column, or a flat array of labels.") from None


def extract_from_table(
    table: Table,
    value: str | None,
    coords: Sequence[str] | None,
    *,
    by: str | None,
    ids: str | Sequence[str] | None,
    **options: Any,
) -> tuple[SourceData, Groups | None]:
    """As `Table.extract`, and the groups that the column `by` holds, if one is named."""
    if by is None:
        source = table.extract(value, coords, ids=ids, **options)
        return _with_mixed_columns_kept(source, table), None
    if not isinstance(by, str):
        raise InputError("Here by must be the name of a column. Give labels to robvario.variogram.")
    by = find_column(by, table.columns)
    # As an ID, the column is kept as text and is not guessed to hold the values.
    id_columns = dict.fromkeys([*choose_ids(table.columns, table.text_columns, ids), by])
    source = table.extract(value, coords, ids=list(id_columns), **options)
    if by == source.layout.value:
        raise InputError(f"Column {by!r} cannot both hold the values and group them.")
    groups = _groups_in_column(table, by)

    is_repeat = _repeats_within_groups(source.coords, groups.index)
    warnings = [
        message
        for message in source.origin.warnings
        if other_axes.mixed_column(message, table.columns) is None
        or (is_repeat.any() and other_axes.mixed_column(message, table.columns) != by)
    ]
    # Rows that differ only in their group are no copies.
    is_copy = None if source.is_copy is None else source.is_copy & is_repeat
    source = replace(
        source,
        origin=replace(source.origin, warnings=tuple(warnings)),
        is_copy=is_copy if is_copy is not None and is_copy.any() else None,
    )
    return source, groups


def _groups_in_column(table: Table, column: str) -> Groups:
    cells = table.places[column] if column in table.places else table.cells(column)
    groups = groups_of_labels(column, cells)
    is_known = [label.lower() == "none" or not table.is_missing(label) for label in groups.labels]
    is_known_by_row = np.array([*is_known, False])[groups.index]
    return replace(groups, index=np.where(is_known_by_row, groups.index, -1))


def _with_mixed_columns_kept(source: SourceData, table: Table) -> SourceData:
    """A warning of mixed dates or levels advises `by=`, so the samples keep those columns."""
    mixed = [other_axes.mixed_column(message, table.columns) for message in source.origin.warnings]
    groupings = tuple(_groups_in_column(table, column) for column in mixed if column is not None)
    if not groupings:
        return source
    return replace(source, origin=replace(source.origin, groupings=groupings))


def _repeats_within_groups(points: Floats, index: Ints) -> Bools:
    """Whether each row has the place and the group of an earlier one."""
    import pandas as pd

    place = other_axes.place_numbers(np.column_stack([index, points]))
    if place is None:
        return np.zeros(len(points), dtype=bool)
    return np.asarray(pd.Series(place).duplicated().to_numpy() & (place >= 0))
