"""The vector files of a GIS: their features, and their polygons."""

import re
import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from robvario._runtime.errors import InputError, needing, warn
from robvario.data.columns import choose_layer
from robvario.data.crs import is_undefined
from robvario.data.points import MAX_POINTS
from robvario.data.sphere import FULL_TURN
from robvario.io.file_table import FileTable
from robvario.io.formats import SIGNATURE_BYTES, ReadOptions
from robvario.io.gis import as_input_errors

# --------------------------------------------------------------------------------------------------
# Reading the vector files of a GIS: their features, whatever the geometry.
# --------------------------------------------------------------------------------------------------

_SIGNATURES = {
    "a GeoPackage": rb"SQLite format 3",
    "a shapefile": rb"\0\0\x27\x0a",
    "GeoJSON": rb'(\xef\xbb\xbf)?\s*\{\s*"',
    "FlatGeobuf": rb"fgb\x03",
    "KML": rb"(\xef\xbb\xbf)?\s*(<\?xml[^>]*>\s*)?<kml",
    "a zip archive": rb"PK\x03\x04",
}
"""Only these reach GDAL, which also opens files that merely point to other files or to servers."""

_ZIPPED_SUFFIXES = (".shp", ".gpkg", ".geojson", ".fgb", ".kml")


class _Layer(NamedTuple):
    """A layer's name, what GDAL opens to find it, and the name of that format."""

    name: str
    source: str
    format_name: str
    has_geometry: bool


def read_features(path: Path, layer: str | int | None = None) -> Any:
    """A layer of a vector file as a GeoDataFrame. Its `crs` is None if the file's is undefined.

    The file is a GeoPackage, shapefile, GeoJSON, FlatGeobuf or KML, or a zip archive of them.
    `layer` is a name or a number from 1, and is needed only if there is a choice.
    """
    frame = _read_layer(path, layer)
    if not hasattr(frame, "active_geometry_name"):
        raise InputError(f"That layer of {path.name} is a table with no geometry.")
    if frame.crs is not None and is_undefined(frame.crs):
        return frame.set_crs(None, allow_override=True)
    return frame


def read_table(path: Path, options: ReadOptions) -> FileTable:
    """A layer of a vector file, with a row for each feature."""
    frame = _read_layer(path, options.layer)
    return FileTable(path.name, frame, options.rules, line_word="feature")


def zipped_vector_files(archive: zipfile.ZipFile) -> list[str]:
    """The members that are vector files by their names, less the hidden copies that macOS adds."""
    members = [PurePosixPath(name) for name in archive.namelist()]
    return [
        str(member)
        for member in members
        if member.suffix.lower() in _ZIPPED_SUFFIXES and not member.name.startswith(".")
    ]


def _read_layer(path: Path, requested: str | int | None) -> Any:
    try:
        with path.open("rb") as file:
            format_name = _format_of(path.name, file.read(SIGNATURE_BYTES))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    with needing("geo", f"Reading {format_name}"):
        import geopandas  # noqa: F401 (pyogrio would report it missing in its own words)
        import pyogrio
    with as_input_errors(path, format_name):
        if format_name == "a zip archive":
            layers = _zipped_layers(path)
        else:
            layers = _layers(_literal_path(path), format_name)
        # A layer with no geometry is taken only on request.
        layers = [layer for layer in layers if layer.has_geometry or requested is not None]
        if not layers:
            raise InputError(f"{path.name} has no layer of points or shapes.")
        layer = layers[choose_layer(path.name, [layer.name for layer in layers], requested)]
        n_features = pyogrio.read_info(layer.source, layer=layer.name)["features"]
        if n_features > MAX_POINTS:
            raise InputError(
                f"{path.name} has {n_features:,} features; the limit is {MAX_POINTS:,}."
            )
        frame = pyogrio.read_dataframe(layer.source, layer=layer.name)
    if not len(frame):
        raise InputError(f"{path.name} has no features.")
    if layer.format_name == "GeoJSON" and _exceeds_degrees(frame):
        # GDAL gives WGS 84 to any GeoJSON file that names no CRS.
        warn(f"The coordinates in {path.name} are too large for degrees, so its CRS is unknown.")
        return frame.set_crs(None, allow_override=True)
    return frame


def _format_of(name: str, head: bytes) -> str:
    for format_name, signature in _SIGNATURES.items():
        if re.match(signature, head):
            return format_name
    raise InputError(
        f"{name} is not a GeoPackage, shapefile, GeoJSON, FlatGeobuf or KML file. "
        "Convert it to one of those."
    )


def _literal_path(path: Path) -> str:
    """The path in a form that pyogrio hands to GDAL unchanged.

    pyogrio parses a plain path as a URL, in which "!", ";" and "?" have meanings, but leaves those
    of GDAL's virtual file systems alone. The "subfile" that starts at byte 0 is the whole file.
    """
    text = str(path.resolve())
    is_misread = re.search(r"[!;?]|\.zip$", text)
    return f"/vsisubfile/0,{text}" if is_misread else text


def _layers(source: str, format_name: str) -> list[_Layer]:
    import pyogrio

    if format_name == "GeoJSON":
        # GDAL also reads JSON files that only point to other sources, so the driver is named.
        source = f"GeoJSON:{source}"
    return [
        _Layer(name, source, format_name, has_geometry=bool(geometry))
        for name, geometry in pyogrio.list_layers(source).tolist()
    ]


def _zipped_layers(path: Path) -> list[_Layer]:
    """The layers of all the vector files in an archive, in whichever of its folders."""
    layers = []
    with zipfile.ZipFile(path) as archive:
        for member in zipped_vector_files(archive):
            with archive.open(member) as file:
                format_name = _format_of(member, file.read(SIGNATURE_BYTES))
            layers += _layers(f"/vsizip/{{{path.resolve()}}}/{member}", format_name)
    return layers


def _exceeds_degrees(frame: Any) -> bool:
    if frame.crs is None or not frame.crs.is_geographic:
        return False
    return bool((abs(frame.total_bounds) > FULL_TURN).any())


# --------------------------------------------------------------------------------------------------
# The polygons in a vector file, which may have other layers too.
# --------------------------------------------------------------------------------------------------

_LAYER_MARK = "::"


def split_layer(path: Path) -> tuple[Path, str | None]:
    """The file and the layer in a name such as farm.gpkg::fields."""
    file, mark, layer = str(path).rpartition(_LAYER_MARK)
    return (Path(file), layer) if mark and not path.exists() else (path, None)


def holds_polygons(path: Path) -> bool:
    """Whether this names a vector file, or a layer of one, that has polygons."""
    file, layer = split_layer(path)
    if layer is None and _polygon_layers(file):
        return True
    try:
        features = read_features(file, layer)
    except InputError:  # It is a table of another kind, whose own reader will judge it.
        return False
    return bool(features.geom_type.str.contains("Polygon").any())


def read_polygons(path: Path) -> Any:
    """A GeoDataFrame of the layer that is named, or of the only one with polygons."""
    file, layer = split_layer(path)
    if layer is None and (layers := _polygon_layers(file)):
        if len(layers) > 1:
            raise InputError(
                f"{file.name} has several layers of polygons: {', '.join(layers)}. "
                f"Name one, as in {file.name}{_LAYER_MARK}{layers[0]}."
            )
        layer = layers[0]
    return read_features(file, layer)


def _polygon_layers(file: Path) -> list[str]:
    """Those of a GeoPackage. Any other file has none that can be told without reading it."""
    query = "SELECT table_name FROM gpkg_geometry_columns WHERE geometry_type_name LIKE '%POLYGON'"
    try:
        with closing(sqlite3.connect(f"{file.absolute().as_uri()}?mode=ro", uri=True)) as database:
            return [name for (name,) in database.execute(query)]
    except sqlite3.Error:
        return []
