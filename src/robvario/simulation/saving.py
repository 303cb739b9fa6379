"""Simulated fields to a file, one field at a time."""

import warnings
from collections.abc import Iterable, Sized
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from robvario._runtime.arrays import Floats
from robvario._runtime.errors import InputError, warn
from robvario._runtime.results import table
from robvario.data.samples import Samples, coordinate_columns
from robvario.io import cf, datasets
from robvario.io.located import check_output_name
from robvario.io.placement import Placement, geotiff_layout, geotiff_profile, netcdf_layout
from robvario.io.writing import csv_text, drafting, write_files
from robvario.kriging.prediction import placement_of, value_quantity
from robvario.kriging.targets import Targets

SUFFIXES = (".csv", ".txt", ".tif", ".tiff", ".nc")

_MOST_BANDS = 65_535
"""A TIFF counts its bands in 16 bits."""

_MOST_VALUES_IN_A_TABLE = 20_000_000
"""A table is built in memory, where its text takes about 40 bytes a value."""

_GDAL_CACHE_MB = 32
"""By default GDAL holds back written bands until they fill a twentieth of the machine's memory."""

_REALIZATION = "realization"
"""The standard name that the CF conventions give to the members of an ensemble."""


class Fields(Iterable[Floats], Sized, Protocol):
    """Fields of shape (n_targets,), whose number is known before they are drawn."""


def check_fields_name(path: Path, on_raster: bool = True) -> Path:
    """Return `path` if fields can be saved to it. `on_raster` is as for `check_output_name`."""
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"A file of fields must end in {', '.join(SUFFIXES)}, unlike {path}.")
    check_output_name(path, on_raster)
    return path


def save_fields(fields: Fields, targets: Targets, samples: Samples, path: Path) -> None:
    """In the format that the name's ending stands for."""
    placement = placement_of(targets, samples)
    check_fields_name(path, placement.raster is not None and len(placement.raster.dims) == 2)
    suffix = path.suffix.lower()
    if suffix in (".csv", ".txt"):
        write_files({path: csv_text(fields_frame(fields, targets, samples))})
        return
    if not placement.output_crs:
        warn(f"{path.name} has no CRS, since the data have none. Give one with crs= or --crs.")
    with drafting(path) as draft, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The given matrix is")
        if suffix == ".nc":
            _write_netcdf(fields, targets, samples, placement, draft)
        else:
            _write_geotiff(fields, value_quantity(samples), placement, draft)


def fields_frame(fields: Fields, targets: Targets, samples: Samples) -> Any:
    """A DataFrame with a row for each target, and a column for each field."""
    import pandas as pd

    if len(fields) * len(targets) > _MOST_VALUES_IN_A_TABLE:
        raise InputError(
            f"A table may hold {_MOST_VALUES_IN_A_TABLE:,} values, not {len(fields):,} x "
            f"{len(targets):,}. Write the fields to a .nc or .tif file."
        )
    columns = [(f"field_{number}", field) for number, field in enumerate(fields, start=1)]
    return pd.DataFrame(table(*_place_columns(targets, samples), *columns))


def _place_columns(targets: Targets, samples: Samples) -> list[tuple[str, Any]]:
    points, _ = targets.chunk(slice(0, len(targets)))
    return [*targets.origin.ids.items(), *coordinate_columns(samples, points.T)]


def _write_geotiff(fields: Fields, quantity: cf.Quantity, placement: Placement, path: Path) -> None:
    import rasterio

    if len(fields) > _MOST_BANDS:
        raise InputError(f"A GeoTIFF holds at most {_MOST_BANDS:,} fields. Use .nc.")
    layout = geotiff_layout(placement)
    profile = geotiff_profile(placement, len(fields))
    with rasterio.Env(GDAL_CACHEMAX=_GDAL_CACHE_MB), rasterio.open(path, "w", **profile) as file:
        for band, field in enumerate(fields, start=1):
            file.write(layout.image(field), band)
            file.set_band_description(band, f"field_{band}")
            if quantity.unit:
                file.set_band_unit(band, quantity.unit)
        file.update_tags(long_name=f"simulated {quantity.long_name}")


def _write_netcdf(
    fields: Fields, targets: Targets, samples: Samples, placement: Placement, path: Path
) -> None:
    """xarray writes the axes and the CRS, and the fields are then added one by one."""
    quantity = value_quantity(samples)
    title = f"Simulated fields of {quantity.long_name}"
    layout = netcdf_layout(placement) if placement.raster else None
    if layout is None:
        dataset = datasets.point_dataset(placement, table(*_place_columns(targets, samples)), title)
    else:
        dataset = datasets.grid_dataset(placement, layout, title)
    dims = tuple(dataset.dims) if layout is None else layout.raster.dims
    written = datasets.write_netcdf(dataset, placement, path)
    names = cf.netcdf_names([*dataset.coords])
    dims = tuple(names.get(dim, dim) for dim in dims)

    import netCDF4

    with netCDF4.Dataset(path, "a") as file:
        file.createDimension(_REALIZATION, len(fields))
        numbers = file.createVariable(_REALIZATION, "i4", (_REALIZATION,))
        numbers.setncatts({"standard_name": _REALIZATION, "long_name": "field", "units": "1"})
        numbers[:] = np.arange(1, len(fields) + 1)
        variable = file.createVariable("simulated", "f8", (_REALIZATION, *dims), fill_value=np.nan)
        variable.setncatts(cf.quantity_attributes(quantity))
        if cf.GRID_MAPPING in written.coords:
            variable.grid_mapping = cf.GRID_MAPPING
        others = [name for name in written.coords if name not in (*dims, cf.GRID_MAPPING)]
        if others:
            variable.coordinates = " ".join(others)
        if "coordinates" in file.ncattrs():  # xarray put them here, having no variable for them.
            file.delncattr("coordinates")
        for number, field in enumerate(fields):
            variable[number] = field if layout is None else layout.image(field)
