"""The `covariates` argument: which of its entries are columns, arrays or maps, and classes."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from robvario._runtime.arguments import floats
from robvario._runtime.errors import InputError
from robvario.data import geodata
from robvario.data.classes import Column, as_column_of, holds_classes
from robvario.data.columns import has_column
from robvario.data.names import normalized

PART_MARK = "::"
"""It parts a file's name from that of a band, a variable or a column in it."""

_MAP_SUFFIXES = {".tif", ".tiff", ".nc", ".asc", ".grd", ".gpkg", ".shp", ".geojson", ".fgb"}
"""A name with one of these is taken for a file even if there is none, to give the right error."""

_MOST_LISTED = 1_000
"""No trend has more covariates than this."""


@dataclass(frozen=True, eq=False)
class Classes:
    """Declares that a covariate holds the codes of classes, and not amounts.

    Each class then gets a mean of its own. Text and categorical columns are classes already.

    Parameters
    ----------
    source : str, path, DataArray, GeoDataFrame or array of shape (n,)
        Anything that may be one of the `covariates`: a column's name, a raster or polygons, a file
        of either, or the codes themselves.

    Examples
    --------
    >>> import robvario as rv
    >>> soil = rv.Classes([30, 10, 30, 20, 10])
    >>> samples = rv.Samples([0, 1, 2, 3, 4], [5.1, 2.0, 4.9, 9.3, 2.2], covariates={"soil": soil})
    >>> samples.classes["soil"]
    ('10', '20', '30')
    """

    source: Any


@dataclass(frozen=True)
class Request:
    """One covariate, as it was asked for.

    Attributes
    ----------
    kind : {"column", "array", "map"}
    source : object
        A column's name, a flat array, or a raster, polygons or a file of either.
    name : str or None
        The one that the user gave it.
    is_declared : bool
        Whether it came as `Classes`.
    """

    kind: str
    source: Any
    name: str | None = None
    is_declared: bool = False


def as_requests(covariates: object, columns: Sequence[str] | None) -> list[Request]:
    """Sort out the argument. `columns` are those of the data, or None if the data are arrays.

    Text is a column's name if the data have that column, and otherwise a file's if there is one.
    """
    if covariates is None:
        return []
    if isinstance(covariates, Classes):
        requests = as_requests(covariates.source, columns)
        return [replace(request, is_declared=True) for request in requests]
    if geodata.is_a(covariates, "xarray", "Dataset"):
        dataset = geodata.with_coordinates(covariates)
        covariates = {name: array for name, array in dataset.data_vars.items() if array.ndim}
    if isinstance(covariates, Mapping):
        return [_named(str(name), source, columns) for name, source in covariates.items()]
    if isinstance(covariates, str):
        is_column = columns is not None and has_column(covariates, columns)
        return [Request("map" if is_file(covariates) and not is_column else "column", covariates)]
    if _is_map(covariates):
        return [Request("map", covariates)]
    if isinstance(covariates, list | tuple) and _lists_sources(covariates, columns):
        return [request for entry in covariates for request in as_requests(entry, columns)]
    return _array_requests(covariates)


def column_names(requests: Sequence[Request], only_declared: bool = False) -> list[str]:
    """The names of the columns among the covariates of a table or a raster, which has no arrays."""
    if any(request.kind == "array" for request in requests):
        raise InputError(
            "With a DataFrame, a file or xarray, the covariates must be names of its columns or "
            "variables, or rasters or polygons. To pass arrays, pass the coordinates as an array."
        )
    return [
        request.source
        for request in requests
        if request.kind == "column" and (request.is_declared or not only_declared)
    ]


def array_column(request: Request, label: str, n_points: int, is_declared: bool = False) -> Column:
    """The numbers or classes of a request that is no map. `label` names it in an error."""
    if request.kind == "column":
        raise InputError(
            f"There is no file {request.source!r}, and an array of coordinates has no columns. "
            f"Give the {label} as an array, a raster or polygons."
        )
    if len(request.source) != n_points:
        raise InputError(f"There are {n_points:,} points but {len(request.source):,} {label}.")
    return as_column_of(label, request.source, is_declared or request.is_declared)


def split_file(text: str) -> tuple[Path, list[str]]:
    """The file and the parts in a name such as soils.gpkg::units::texture."""
    if _exists(text):
        return Path(text), []
    file, *parts = text.split(PART_MARK)
    return Path(file), parts


def _named(name: str, source: object, columns: Sequence[str] | None) -> Request:
    requests = as_requests(source, columns)
    if len(requests) != 1:
        raise InputError(f"The covariate {name!r} must be one column, array, raster or map.")
    (request,) = requests
    if request.kind == "column" and normalized(request.source) != normalized(name):
        raise InputError(
            f"There is no file {request.source!r} for the covariate {name!r}. "
            "A column keeps its own name."
        )
    return replace(request, name=name)


def is_file(text: str) -> bool:
    """Whether text names a file, or is meant to."""
    file, _ = split_file(text)
    return file.suffix.lower() in _MAP_SUFFIXES or (bool(file.suffix) and _exists(file))


def _exists(file: str | Path) -> bool:
    try:
        return Path(file).is_file()
    except OSError:  # Such as text that is too long for a file's name.
        return False


def _is_map(source: Any) -> bool:
    """A DataArray is a raster if it has two numeric axes. Others are plain arrays."""
    if geodata.is_a(source, "xarray", "DataArray"):
        axes = [dim for dim in source.dims if dim in source.coords]
        has_two_axes = sum(source[dim].dtype.kind in "iuf" for dim in axes) >= 2
        return has_two_axes or {"x", "y"} <= set(source.dims)
    return isinstance(source, os.PathLike) or geodata.has_geometry(source)


def _lists_sources(entries: Sequence[Any], columns: Sequence[str] | None) -> bool:
    """Whether a list has an entry for each covariate, and not one for each row."""
    if all(isinstance(entry, str) for entry in entries) and columns is not None:
        return True
    if not entries:
        return True
    # Rows are all of one kind, and may be millions, so only a short list is searched.
    return len(entries) <= _MOST_LISTED and any(
        isinstance(entry, Classes | Mapping)
        or _is_map(entry)
        or (isinstance(entry, str) and is_file(entry))
        for entry in entries
    )


def _array_requests(array: Any) -> list[Request]:
    """A request for each column. pandas' own names are kept if any column holds classes."""
    if geodata.is_a(array, "pandas", "Series"):
        array = array.to_frame(array.name or "")
    if geodata.is_a(array, "pandas", "DataFrame"):
        is_named = any(holds_classes(cells) for _, cells in array.items())
        return [
            Request("array", cells, name if is_named and isinstance(name, str) and name else None)
            for name, cells in array.items()
        ]
    if geodata.is_a(array, "pandas", "Categorical"):
        return [Request("array", array)]
    try:
        cells = np.asanyarray(array)
    except ValueError:  # Its rows differ in length, which the next call words.
        cells = floats("covariates", array)
    if cells.dtype.kind in "US" and not isinstance(array, np.ndarray):
        cells = np.array(array, dtype=object)  # Numbers beside text stay numbers.
    if cells.ndim not in (1, 2) or not all(cells.shape[1:]):
        raise InputError(f"covariates must have shape (n, k) or (n,), not {cells.shape}.")
    return [Request("array", column) for column in (cells[None] if cells.ndim == 1 else cells.T)]
