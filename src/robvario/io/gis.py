"""Reading rasters and NetCDF files, by way of xarray."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

from robvario._runtime.errors import InputError, needing
from robvario.data.columns import find_column, has_column, list_columns
from robvario.data.geodata import with_coordinates
from robvario.data.origin import Groups
from robvario.data.other_axes import how_to_pool
from robvario.data.points import MAX_POINTS
from robvario.data.pooling import BAND, extract_from_bands, extract_from_stack
from robvario.data.raster_sources import extract_from_xarray, steps_of_layer
from robvario.data.sources import SourceData
from robvario.io.formats import RASTER_FORMATS


def extract_from_raster(
    path: Path,
    format_name: str,
    value: str | None,
    layer: str | int | None,
    *,
    geographic: bool | None,
    covariates: str | Sequence[str],
    crs: object,
) -> SourceData:
    """The cells of one layer of a file. The arguments are those of `robvario.read`."""
    notes: tuple[str, ...] = ()
    with open_raster(path, format_name) as dataset:
        if RASTER_FORMATS[format_name].gdal_driver is not None:
            value, notes = _band(path.name, dataset, value, layer)
            layer = None
        source = extract_from_xarray(dataset, value, geographic, covariates, crs, layer)
    origin = replace(source.origin, file=path.name, guesses=notes + source.origin.guesses)
    return replace(source, origin=origin)


def extract_from_stacked_raster(
    path: Path,
    format_name: str,
    value: str | None,
    layer: str | int | None,
    *,
    by: str,
    geographic: bool | None,
    crs: object,
) -> tuple[SourceData, Groups]:
    """The cells of all the steps along the axis `by` of a file, or of all its bands."""
    with open_raster(path, format_name) as dataset:
        if RASTER_FORMATS[format_name].gdal_driver is None:
            source, groups = extract_from_stack(
                dataset, value, by, geographic=geographic, crs=crs, layer=layer
            )
        elif has_column(by, [BAND]) and value is None and layer is None:
            source, groups = extract_from_bands(dataset, geographic=geographic, crs=crs)
        elif has_column(by, list(dataset.data_vars)) and layer is None:
            source, groups = extract_from_stack(dataset, value, by, geographic=geographic, crs=crs)
        else:
            raise InputError(
                f"{path.name} is an image. Pool over all its bands {how_to_pool(BAND)}, with no "
                "value or layer, or name a band whose values are the groups."
            )
    return replace(source, origin=replace(source.origin, file=path.name)), groups


def _band(
    name: str, dataset: Any, value: str | None, layer: str | int | None
) -> tuple[str, tuple[str, ...]]:
    """The band that `value` or `layer` picks, since each band is a variable, and any notes."""
    from robvario.io.bands import choose_band

    names = list(dataset.data_vars)
    if value is None and layer is None and len(names) > 1:
        raise InputError(
            f"{name} has {len(names)} bands. Choose one by its name or its number from 1 "
            f"(layer=, --layer), or pool a variogram over them {how_to_pool(BAND)}. "
            f"{list_columns(names)}"
        )
    # A file that GDAL converted from NetCDF keeps the name of the variable that all its bands hold.
    names_all_bands = any(key.startswith(f"{value}#") for key in dataset.attrs)
    if value is None or (names_all_bands and value not in names):
        if layer is None:
            return _band(name, dataset, None, 1 if len(names) == 1 else None)
        return choose_band(name, dataset, layer)
    band = find_column(value, names)
    if layer is not None and str(layer) != "1" and choose_band(name, dataset, layer)[0] != band:
        raise InputError(f"{value!r} and layer {layer!r} are different bands. Give only one.")
    return band, ()


@contextmanager
def open_raster(path: Path, kind: str) -> Iterator[Any]:
    """A Dataset, of which nothing is loaded yet. `kind` is the name of the file's format.

    The variables of a NetCDF file are as stored: `extract_from_xarray` unpacks and masks them.
    """
    with needing("geo", f"Reading {kind}"):
        import rasterio
        import rioxarray  # noqa: F401 (If it is missing, that is reported here.)

        load_netcdf()
    from robvario.io.bands import bands_as_dataset

    driver = RASTER_FORMATS[kind].gdal_driver
    with as_input_errors(path, kind):
        if driver is None:
            with _open_netcdf(path) as dataset:
                yield with_coordinates(dataset)
        else:
            # By default, GDAL rounds an ASCII grid to single precision.
            with (
                rasterio.Env(AAIGRID_DATATYPE="Float64"),
                rasterio.open(path.resolve(), driver=driver) as file,
            ):
                yield bands_as_dataset(path.name, file)


def load_raster(path: Path, kind: str, names: Sequence[str], layer: str | int | None) -> Any:
    """One layer of a file as a Dataset in memory, to serve as targets.

    It holds those of the variables `names` that the file has, or else the file's first variable.
    """
    with open_raster(path, kind) as dataset:
        from robvario.io.bands import choose_band

        variables = [str(name) for name, array in dataset.data_vars.items() if array.ndim]
        if not variables:
            raise InputError(f"{path.name} has no variable with dimensions.")
        if RASTER_FORMATS[kind].gdal_driver is not None and layer is not None:
            variables.insert(0, choose_band(path.name, dataset, layer)[0])
            layer = None
        offered = list(dict.fromkeys(variables))
        wanted = [find_column(name, offered) for name in names if has_column(name, offered)]
        wanted = wanted or offered[:1]
        largest = max(wanted, key=lambda name: dataset[name].size)
        return dataset[wanted].isel(steps_of_layer(dataset[largest], layer)).load()


def _check_complete(path: Path, file: Any) -> None:
    """The NetCDF library reads the lost end of a classic file as zeros, and reports nothing."""
    n_bytes = sum(
        math.prod(variable.shape) * variable.dtype.itemsize for variable in file.variables.values()
    )
    if n_bytes > path.stat().st_size:
        raise InputError(
            f"{path.name} is cut short: its variables take {n_bytes:,} bytes, and it has only "
            f"{path.stat().st_size:,}. Copy or download it again."
        )


def _open_netcdf(path: Path) -> Any:
    """xarray loads every axis and every string as it opens a file, so their sizes come first."""
    import netCDF4
    import xarray

    with netCDF4.Dataset(path.resolve()) as file:
        if file.groups and not any(variable.ndim for variable in file.variables.values()):
            raise InputError(
                f"{path.name} keeps its variables in groups ({', '.join(file.groups)}). Open one "
                "with xarray.open_dataset(path, group=...), or copy it to a file of its own."
            )
        if file.data_model.startswith("NETCDF3"):
            _check_complete(path, file)
        sizes = {
            name: math.prod(variable.shape)
            for name, variable in file.variables.items()
            if variable.dimensions == (name,) or variable.dtype is str
        }
    if sum(sizes.values()) > MAX_POINTS:
        longest = max(sizes, key=sizes.__getitem__)
        raise InputError(
            f"{path.name} has {sum(sizes.values()):,} steps along its axes, {sizes[longest]:,} of "
            f"them along {longest!r}; the limit is {MAX_POINTS:,}. Crop or coarsen it first."
        )
    return xarray.open_dataset(
        path.resolve(),
        engine="netcdf4",
        mask_and_scale=False,  # xarray would unpack to single precision.
        decode_times=False,
        decode_timedelta=False,
        cache=False,
    )


def load_netcdf() -> None:
    """Import netCDF4, without the harmless warning that its wheels give."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "numpy.ndarray size changed")
        import netCDF4  # noqa: F401


@contextmanager
def as_input_errors(path: Path, format_name: str) -> Iterator[None]:
    """Turn the many errors with which GDAL and NetCDF report a damaged file into one."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Dataset has no geotransform")
            yield
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, IndexError, BadZipFile) as error:
        raise InputError(f"Cannot read {path.name} as {format_name}: {error}") from None
