"""The bands of a raster that GDAL reads, as an xarray Dataset. Importing this needs xarray."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import xarray
from xarray.core import indexing

from robvario._runtime.arrays import Floats
from robvario._runtime.errors import InputError, warn
from robvario.data.columns import choose_layer
from robvario.data.points import MAX_POINTS
from robvario.data.raster_axes import choose_steps, describe_steps, role_of_variable

_LONGEST_AXES = 4_000_000
"""In cells, of x and y together, which are listed on opening. The globe at 30 m has half that."""

_AXIS_ATTRIBUTES = {"x": {"units": "degrees_east"}, "y": {"units": "degrees_north"}}


class _Band(xarray.backends.BackendArray):  # type: ignore[misc]
    """One band, of which only the part that is asked for is read. It is unpacked and masked."""

    def __init__(self, file: Any, index: int) -> None:
        self.shape = (file.height, file.width)
        self.dtype = np.dtype(np.float64)
        self._file = file
        self._index = index

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> Floats:
        file = self._file
        if "complex" in file.dtypes[self._index]:
            raise InputError("The raster holds complex numbers. Save their amplitude or one part.")
        picked = [range(size)[part] for size, part in zip(self.shape, key, strict=True)]
        spans = [part if isinstance(part, range) else range(part, part + 1) for part in picked]
        if not all(spans):
            return np.empty([len(part) for part in picked if isinstance(part, range)])
        window = tuple((span[0], span[-1] + 1) for span in spans)
        _check_size(Path(file.name).name, math.prod(stop - start for start, stop in window))
        values: Floats = file.read(self._index + 1, window=window).astype(np.float64, copy=False)
        values[file.read_masks(self._index + 1, window=window) == 0] = np.nan
        values *= file.scales[self._index]
        values += file.offsets[self._index]
        steps = [slice(None, None, part.step) if isinstance(part, range) else 0 for part in picked]
        return np.asarray(values[tuple(steps)])


def _check_size(name: str, n_cells: int) -> None:
    if n_cells > MAX_POINTS:
        raise InputError(
            f"{name} has {n_cells:,} cells; the limit is {MAX_POINTS:,}. Crop or coarsen it first."
        )


def bands_as_dataset(name: str, file: Any) -> Any:
    """An open rasterio file as a Dataset, with a variable for each band."""
    transform = file.transform
    if transform.b or transform.d:
        raise InputError(f"{name} is rotated. Warp it to a north-up grid first.")
    if file.width + file.height > _LONGEST_AXES:  # A window may be read of any other.
        _check_size(name, file.width * file.height)
    if transform.is_identity and (file.gcps[0] or file.rpcs):
        warn(f"{name} is placed only by control points, so x and y count cells. Warp it first.")
    axis_attributes = _AXIS_ATTRIBUTES if not file.crs and _came_in_degrees(file) else {}
    coords: dict[str, Any] = {
        "x": ("x", transform.c + transform.a * (np.arange(file.width) + 0.5)),
        "y": ("y", transform.f + transform.e * (np.arange(file.height) + 0.5)),
    }
    coords = {dim: (*axis, axis_attributes.get(dim)) for dim, axis in coords.items()}
    if file.crs:
        coords["spatial_ref"] = ((), 0, {"crs_wkt": file.crs.to_wkt()})
    bands = {
        band: xarray.Variable(
            ("y", "x"), indexing.LazilyIndexedArray(_Band(file, k)), {"units": unit} if unit else {}
        )
        for k, (band, unit) in enumerate(zip(_band_names(file), file.units, strict=True))
    }
    return xarray.Dataset(bands, coords, attrs=file.tags())


def _band_names(file: Any) -> list[str]:
    """The bands' own descriptions if these tell them apart, and else "band 1" and so on."""
    numbered = [f"band {k + 1}" for k in range(file.count)]
    names = [text or default for text, default in zip(file.descriptions, numbered, strict=True)]
    are_distinct = len({*names, "x", "y", "spatial_ref"}) == len(names) + 3
    return names if are_distinct else numbered


def _netcdf_attributes(tags: dict[str, str]) -> dict[str, dict[str, str]]:
    """Those of each variable of the NetCDF file that GDAL converted, from tags like "lon#units"."""
    attributes: dict[str, dict[str, str]] = {}
    for key, text in tags.items():
        variable, is_attribute, attribute = key.partition("#")
        if is_attribute:
            attributes.setdefault(variable, {})[attribute] = text
    return attributes


def _came_in_degrees(file: Any) -> bool:
    """GDAL gives no CRS to a NetCDF file that has plain longitudes and latitudes."""
    roles = {
        role_of_variable(name, xarray.Variable((), 0.0, attributes))
        for name, attributes in _netcdf_attributes(file.tags()).items()
    }
    return {"lon", "lat"} <= roles and "x" not in roles and not file.transform.is_identity


def choose_band(name: str, dataset: Any, layer: str | int) -> tuple[str, tuple[str, ...]]:
    """The band with this name or number, or at steps such as "time=3", and any notes on it."""
    names = list(dataset.data_vars)
    stack = _band_stack(dataset)
    if stack is not None and "=" in str(layer) and layer not in names:
        steps = choose_steps(stack, stack.dims, (), layer)
        return names[int(stack.isel(steps))], describe_steps(stack, steps)
    if isinstance(layer, int) and 1 <= layer <= len(names):
        return names[layer - 1], ()
    text = str(layer).removeprefix("#")
    if text != str(layer) and text.isdecimal():
        return choose_band(name, dataset, int(text))
    return names[choose_layer(name, names, layer)], ()


def _band_stack(dataset: Any) -> Any:
    """The index of each band, along the axes that GDAL flattened, such as time. None if none."""
    tags = dataset.attrs
    dims = _listed(tags.get("NETCDF_DIM_EXTRA", ""))
    attributes = _netcdf_attributes(tags)
    try:
        axes = [np.array(_listed(tags[f"NETCDF_DIM_{dim}_VALUES"]), dtype=float) for dim in dims]
    except (KeyError, ValueError):
        return None
    shape = [len(axis) for axis in axes]
    if not dims or math.prod(shape) != len(dataset.data_vars):  # Bands were left out since.
        return None
    coords = {dim: (dim, axis, attributes.get(dim)) for dim, axis in zip(dims, axes, strict=True)}
    return xarray.DataArray(np.arange(math.prod(shape)).reshape(shape), coords, dims)


def _listed(tag: str) -> list[str]:
    """The entries of a tag such as "{time,level}"."""
    return [entry for entry in tag.strip("{}").split(",") if entry]
