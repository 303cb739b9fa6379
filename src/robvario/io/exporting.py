"""The writers that `formats.OUTPUT_FORMATS` names. Each returns the content of a file."""

import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from robvario._runtime.errors import warn
from robvario._runtime.results import columns_of, title_of
from robvario.io.datasets import assumed_axes, result_dataset, write_netcdf
from robvario.io.located import Located, quantities_of
from robvario.io.placement import Placement, geotiff_layout, geotiff_profile, netcdf_layout
from robvario.io.writing import csv_text, json_text

_GEOPACKAGE_COLUMNS = ("fid", "geom")
"""A GeoPackage keeps these names for itself."""


def as_csv(result: Located, placement: Placement, path: Path) -> str:
    return csv_text(result.to_frame())


def as_json(result: Located, placement: Placement, path: Path) -> str:
    return json_text({"title": title_of(result), "rows": result.to_frame().to_dict("records")})


def as_geopackage(result: Located, placement: Placement, path: Path) -> bytes:
    """One layer of points or polygons, named after the file."""
    layer = re.sub(r"^gpkg|\W", "_", path.stem)  # The prefix "gpkg" is reserved.
    with _gis_draft(path, placement) as draft:
        frame = result.to_geopandas()
        frame = frame.rename(columns=_geopackage_names(list(frame.columns)))
        frame.to_file(draft, driver="GPKG", layer=layer, index=False)
        return draft.read_bytes()


def as_geojson(result: Located, placement: Placement, path: Path) -> bytes:
    """Points or polygons, in longitude and latitude on WGS 84 as the format requires."""
    with _gis_draft(path, placement) as draft:
        frame = result.to_geopandas()
        frame = frame.rename(columns=_geopackage_names(list(frame.columns)))
        options = {"RFC7946": "YES", "COORDINATE_PRECISION": "9"} if frame.crs else {}
        frame.to_file(draft, driver="GeoJSON", layer=path.stem, index=False, **options)
        return draft.read_bytes()


def _geopackage_names(columns: list[str]) -> dict[str, str]:
    """A name for each column that is unique in any letter case. Later columns keep theirs."""
    taken = set(_GEOPACKAGE_COLUMNS)
    names = {}
    for column in reversed(columns):
        name = column
        while name.lower() in taken:
            name += "_"
        taken.add(name.lower())
        names[column] = name
    return names


def as_netcdf(result: Located, placement: Placement, path: Path) -> bytes:
    columns = columns_of(result)
    quantities = quantities_of(result, list(columns))
    layout = netcdf_layout(placement) if placement.raster else None
    dataset = result_dataset(columns, quantities, placement, layout, title_of(result))
    remark = (
        " Its axes are labelled in metres, for want of a unit." if assumed_axes(placement) else ""
    )
    with _gis_draft(path, placement, remark) as draft:
        write_netcdf(dataset, placement, draft)
        return draft.read_bytes()


def as_geotiff(result: Located, placement: Placement, path: Path) -> bytes:
    """A band for each quantity, north up."""
    import rasterio

    layout = geotiff_layout(placement)
    columns = columns_of(result)
    quantities = quantities_of(result, list(columns))
    with _gis_draft(path, placement) as draft:
        with rasterio.open(draft, "w", **geotiff_profile(placement, len(quantities))) as file:
            for band, (name, quantity) in enumerate(quantities.items(), start=1):
                file.write(layout.image(columns[name]).astype(np.float64), band)
                file.set_band_description(band, name)
                file.update_tags(band, long_name=quantity.long_name)
                if quantity.unit:
                    file.set_band_unit(band, quantity.unit)
        return draft.read_bytes()


@contextmanager
def _gis_draft(path: Path, placement: Placement, remark: str = "") -> Iterator[Path]:
    """A temporary file for a GIS library to write. Its warnings of a missing CRS become one."""
    if not placement.output_crs:
        warn(
            f"{path.name} has no CRS, since the data have none.{remark} "
            "Give one with crs= or --crs."
        )
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided|The given matrix is")
        yield Path(folder) / f"draft{path.suffix.lower()}"
