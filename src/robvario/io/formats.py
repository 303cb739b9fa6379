"""The file formats that robvario reads and writes.

To add a format, write its reader, its writer or both in a module of this folder, and add a row to
`INPUT_FORMATS`, `OUTPUT_FORMATS` or both. `robvario.read`, the `save` method of results and the
commands all use these two tables.

A row names its function as "module.function". The module is imported only when a file needs it,
since most formats need a slow or optional package.
"""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from robvario.io.cells import CellRules

SIGNATURE_BYTES = 4096
"""How much of the start of a file a signature is matched against: enough for a long first line."""


@dataclass(frozen=True)
class ReadOptions:
    """What a reader of tables is told besides the path. The user's options are those of `read`."""

    format_name: str
    rules: "CellRules"
    layer: str | int | None
    encoding: str | None
    value: str | None


@dataclass(frozen=True)
class TableFormat:
    """A format that holds a row for each point.

    Attributes
    ----------
    name : str
        What messages call it, as in "Cannot read soil.shp as a shapefile".
    signature : bytes
        A regular expression that matches the start of such a file.
    reader : str
        A function `(path: Path, options: ReadOptions) -> FileTable`. It raises `InputError` for a
        damaged file. The `FileTable` takes a DataFrame, and deals with the choice of columns,
        missing values and detection limits.
    """

    name: str
    signature: bytes
    reader: str


@dataclass(frozen=True)
class RasterFormat:
    """A format of rasters, which `gis.open_raster` opens: by a GDAL driver, or else as NetCDF."""

    name: str
    signature: bytes
    gdal_driver: str | None


@dataclass(frozen=True)
class OutputFormat:
    """A format to which a result with locations can be saved.

    Attributes
    ----------
    writer : str
        A function `(result: Located, placement: Placement, path: Path) -> str | bytes`. It returns
        the content of the file, and does not write to `path` itself.
    package, extra : str
        The optional package that the writer needs, if any, and the extra that installs it.
    refusal_off_grid : str
        For a format that holds only 2-D grids, the error that other results give.
    """

    writer: str
    package: str = ""
    extra: str = "geo"
    refusal_off_grid: str = ""


GZIP = rb"\x1f\x8b"
BZIP2 = rb"BZh[1-9](1AY&SY|\x17rE8P\x90)"
XZ = rb"\xfd7zXZ"

ARCHIVE = TableFormat("an archive", b"|".join([GZIP, BZIP2, XZ]), "opening.refuse_archive")
"""It is unpacked before a reader is chosen, so its own reader meets only an archive in another."""

WORKBOOK = TableFormat("a workbook", rb"PK\x03\x04|\xd0\xcf\x11\xe0", "workbook.read_workbook")
"""A ZIP archive starts in the same way, and is told from it by its members."""

SURFER_TEXT = RasterFormat("a Surfer text grid", rb"(\xef\xbb\xbf)?\s*DSAA\s", gdal_driver="GSAG")
"""Samples are read from it by `surfer.py`, which is stricter than GDAL."""

INPUT_FORMATS: tuple[TableFormat | RasterFormat, ...] = (
    RasterFormat("GeoTIFF", rb"II[*+]\0|MM\0[*+]", gdal_driver="GTiff"),
    RasterFormat("NetCDF", rb"CDF[\x01\x02\x05]|\x89HDF", gdal_driver=None),
    RasterFormat("an ESRI ASCII grid", rb"(?i)\s*ncols\s+\d", gdal_driver="AAIGrid"),
    SURFER_TEXT,
    RasterFormat("a Surfer 6 grid", rb"(?s)DSBB.{0,52}\0", gdal_driver="GSBG"),
    RasterFormat("a Surfer 7 grid", rb"DSRB\x04\0", gdal_driver="GS7BG"),
    TableFormat("a GeoPackage", rb"SQLite format 3", "vectors.read_table"),
    TableFormat("a shapefile", rb"\0\0\x27\x0a", "vectors.read_table"),
    TableFormat("GeoJSON", rb'(\xef\xbb\xbf)?\s*\{\s*"', "vectors.read_table"),
    TableFormat("FlatGeobuf", rb"fgb\x03", "vectors.read_table"),
    TableFormat("KML", rb"(\xef\xbb\xbf)?\s*(<\?xml[^>]*>\s*)?<kml", "vectors.read_table"),
    TableFormat("Parquet", rb"PAR1[\0-\x08\x0e-\x1f]", "parquet.read_parquet"),
    WORKBOOK,
    ARCHIVE,
    TableFormat("a Zstandard archive", rb"\x28\xb5\x2f\xfd", "opening.refuse_archive"),
    TableFormat("a 7-Zip archive", rb"7z\xbc\xaf", "opening.refuse_archive"),
    TableFormat("a RAR archive", rb"Rar!\x1a\x07", "opening.refuse_archive"),
    TableFormat("a tar archive", rb"(?s).{257}ustar(\0|  \0)", "opening.refuse_archive"),
    TableFormat("text", rb"", "opening.read_text"),
)
"""A file has the first format whose signature matches. That of text matches anything."""

_CSV = OutputFormat("exporting.as_csv")
_GEOTIFF = OutputFormat(
    "exporting.as_geotiff",
    package="rioxarray",
    refusal_off_grid="A GeoTIFF holds a 2-D grid. Write these to .csv, .gpkg or .nc.",
)

OUTPUT_FORMATS = {
    ".csv": _CSV,
    ".txt": _CSV,
    ".json": OutputFormat("exporting.as_json"),
    ".tif": _GEOTIFF,
    ".tiff": _GEOTIFF,
    ".nc": OutputFormat("exporting.as_netcdf", package="rioxarray"),
    ".gpkg": OutputFormat("exporting.as_geopackage", package="geopandas"),
    ".geojson": OutputFormat("exporting.as_geojson", package="geopandas"),
}
"""By the suffix of the file's name, in lower case."""

RASTER_FORMATS = {entry.name: entry for entry in INPUT_FORMATS if isinstance(entry, RasterFormat)}


def load_function(name: str) -> Callable[..., Any]:
    """Import a reader or a writer, which is named as "module.function"."""
    module_name, function_name = name.split(".")
    module = importlib.import_module(f"robvario.io.{module_name}")
    function: Callable[..., Any] = getattr(module, function_name)
    return function
