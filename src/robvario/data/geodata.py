"""Coordinates and values from GeoPandas and xarray objects. Neither package is imported here."""

import sys
from typing import Any

from robvario._runtime.errors import InputError
from robvario.data.columns import find_column, list_columns
from robvario.data.raster_axes import role_of_variable

_LINKING_ATTRIBUTES = ("grid_mapping", "bounds", "climatology")
"""By these, a variable names others that only describe it."""


def is_a(data: object, module: str, *names: str) -> bool:
    """Whether `data` is an instance of one of these classes of a module, without importing it.

    If the module has not been imported, no such instance exists. Importing it would be slow.
    """
    imported = sys.modules.get(module)
    if imported is None:
        return False
    return isinstance(data, tuple(getattr(imported, name) for name in names))


# GeoPandas.


def has_geometry(data: Any) -> bool:
    if is_a(data, "geopandas", "GeoDataFrame"):
        return data.active_geometry_name is not None
    return is_a(data, "geopandas", "GeoSeries")


# xarray.


def is_xarray(data: object) -> bool:
    return is_a(data, "xarray", "DataArray", "Dataset")


def choose_variable(data: Any, value: str | None) -> Any:
    """The DataArray itself, or the variable of a Dataset that is named, or its only one."""
    if is_a(data, "xarray", "DataArray"):
        if value is not None and value != data.name:
            raise InputError(f"This array holds {data.name or 'one variable'}, not {value!r}.")
        return data
    data = with_coordinates(data, keep=value)
    variables = {str(name): array for name, array in data.data_vars.items() if array.ndim}
    if value is not None:
        return variables[find_column(value, list(variables))]
    names = [name for name, array in variables.items() if array.dtype.kind in "biuf"]
    if not names:
        raise InputError("There is no variable of numbers that has dimensions.")
    if len(names) > 1:
        raise InputError(f"Name the variable of values (value=, --value). {list_columns(names)}")
    return variables[names[0]]


def with_coordinates(dataset: Any, keep: str | None = None) -> Any:
    """The Dataset with all that places or labels its cells among its coordinates, except `keep`.

    xarray leaves out grid mappings and cell bounds by default, and many files of stations do not
    link their longitudes and latitudes to their values.
    """
    linked = {
        word.rstrip(":")
        for variable in dataset.variables.values()
        for key in _LINKING_ATTRIBUTES
        for word in str(variable.attrs.get(key, "")).split()
    }
    names = [
        name
        for name, variable in dataset.data_vars.items()
        if name in linked or "cf_role" in variable.attrs or name in ("crs", "spatial_ref")
    ]
    known_roles = {role_of_variable(name, dataset[name]) for name in dataset.coords}
    has_places = {"x", "y"} <= known_roles or {"lon", "lat"} <= known_roles
    roles = {
        name: role_of_variable(name, variable)
        for name, variable in dataset.data_vars.items()
        if variable.ndim
    }
    for pair in ({"lon", "lat"}, set() if has_places else {"x", "y"}):
        if pair <= set(roles.values()) and not pair <= known_roles:
            names += [name for name, role in roles.items() if role in pair]
    return dataset.set_coords([name for name in names if name != keep])
