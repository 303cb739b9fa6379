"""A result's columns as an xarray Dataset that follows the CF conventions, and as a NetCDF file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from robvario._runtime.errors import needing
from robvario.data.units import UNKNOWN_UNIT
from robvario.io import cf
from robvario.io.gis import load_netcdf
from robvario.io.placement import DATE_UNIT, MapLayout, Placement, netcdf_layout


def grid_dataset(placement: Placement, layout: MapLayout, title: str) -> Any:
    """A Dataset with the axes and the CRS of a raster, and no variables yet."""
    import xarray

    names = layout.raster.coord_names
    attributes = dict(zip(names, cf.coordinate_attributes(placement, names), strict=True))
    axes = zip(layout.raster.dims, layout.raster.axes, strict=True)
    coords = {dim: (dim, axis, attributes[dim]) for dim, axis in axes}
    return xarray.Dataset(
        coords=coords | _grid_mapping(placement), attrs=cf.global_attributes(title)
    )


def point_dataset(placement: Placement, columns: Mapping[str, Any], title: str) -> Any:
    """A Dataset with the labels, coordinates and CRS of a table's rows, and no variables yet."""
    import xarray

    names = list(columns)[: placement.first_quantity]
    attributes: list[dict[str, Any]] = [{"long_name": name} for name in names[: placement.n_labels]]
    attributes += cf.coordinate_attributes(placement, names[placement.n_labels :])
    dim = "point"
    while dim in columns:
        dim += "_"
    coords = {
        name: _point_variable(dim, columns[name], attrs)
        for name, attrs in zip(names, attributes, strict=True)
    }
    return xarray.Dataset(
        coords=coords | _grid_mapping(placement), attrs=cf.global_attributes(title)
    )


def _point_variable(dim: str, column: Any, attributes: dict[str, Any]) -> tuple[Any, ...]:
    """Dates stay dates, in UTC if they have a zone, and xarray writes their unit and calendar."""
    if getattr(column, "tz", None):
        column = column.tz_convert(None)
    values = np.array(column)
    if values.dtype.kind != "M":
        return dim, values, attributes
    attributes = {"long_name": attributes["long_name"], "standard_name": "time"}
    return dim, values, attributes, {"units": DATE_UNIT, "dtype": "float64"}


def _grid_mapping(placement: Placement) -> dict[str, Any]:
    attributes = cf.grid_mapping_attributes(placement)
    return {cf.GRID_MAPPING: ((), np.int32(0), attributes)} if attributes else {}


def result_dataset(
    columns: Mapping[str, Any],
    quantities: Mapping[str, cf.Quantity],
    placement: Placement,
    layout: MapLayout | None,
    title: str,
) -> Any:
    """A variable for each of the `quantities`: on the cells of `layout`, or else at points."""
    if layout is None:
        dataset = point_dataset(placement, columns, title)
        dims = tuple(dataset.dims)
    else:
        dataset = grid_dataset(placement, layout, title)
        dims = layout.raster.dims
    for name, quantity in quantities.items():
        values = np.array(columns[name]) if layout is None else layout.image(columns[name])
        dataset[name] = (dims, values, cf.quantity_attributes(quantity))
        if cf.GRID_MAPPING in dataset.coords:
            dataset[name].encoding["grid_mapping"] = cf.GRID_MAPPING
    return dataset


def write_netcdf(dataset: Any, placement: Placement, path: Path) -> Any:
    """Write a Dataset from this module, with the names and types that CF allows.

    One of a raster must have its `netcdf_layout`. Returns the Dataset as it was written.
    """
    with needing("geo", "Writing .nc"):
        load_netcdf()
    dataset = _with_true_degrees(dataset.copy(), placement)
    for dim, attributes in assumed_axes(placement).items():
        dataset[dim].attrs.update(attributes)
    dataset = dataset.rename(cf.netcdf_names([*dataset.coords, *dataset.data_vars]))
    for name, variable in dataset.variables.items():
        if name in dataset.dims:
            variable.encoding["_FillValue"] = None  # An axis may have no gaps.
        if variable.dtype.kind == "b":
            variable.attrs.update(flag_values=np.array([0, 1], np.int8), flag_meanings="no yes")
        elif variable.dtype.kind in "iu":
            variable.encoding["dtype"] = "int32"  # CF 1.8 has none wider, and row numbers fit it.
    dataset.to_netcdf(path, engine="netcdf4")
    return dataset


def assumed_axes(placement: Placement) -> dict[str, dict[str, str]]:
    """The attributes that a file gives to a map's x and y, if they have no CRS and no unit.

    GDAL places a map only if its axes are marked, and CF allows the mark only with a unit.
    """
    if placement.raster is None or placement.dimension < 2 or any(placement.units[:2]):
        return {}
    if placement.output_crs:
        return {}
    assumed = {"units": "m", "comment": UNKNOWN_UNIT}
    return {
        name: assumed | cf.projected_axis(letter)
        for name, letter in zip(placement.raster.coord_names, "xy", strict=False)
    }


def _with_true_degrees(dataset: Any, placement: Placement) -> Any:
    if placement.raster is None:
        return dataset
    raster = netcdf_layout(placement).raster
    degrees = cf.true_degrees(placement, raster)
    if degrees is None:
        return dataset
    for values, attributes in zip(degrees, (cf.LONGITUDE, cf.LATITUDE), strict=True):
        name = attributes["standard_name"]
        while name in dataset.variables:
            name += "_"
        dataset.coords[name] = (raster.dims[-2:], values, attributes)
    return dataset
