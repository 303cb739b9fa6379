"""Polygons from any source, in the coordinates of the samples, and the points that fill them."""

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from robvario._runtime.arrays import Bools, Floats
from robvario._runtime.errors import InputError, counted, needing, warn
from robvario.data import crs, geodata, sphere
from robvario.data.samples import Samples

_POLYGON_TYPES = ("Polygon", "MultiPolygon")

_SEGMENTS_ACROSS = 64
"""A straight edge bends in another projection, so it is first cut to this share of its polygon."""

_LEAST_SEAM_JUMP = 270.0
"""In degrees. An edge that spans more, though not a whole turn, goes the short way round."""

_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2

_MOST_CANDIDATES = 1_000_000
"""Of the lattice over one part. Only a very thin, bent part, such as a road, gets fewer nodes."""


@dataclass(frozen=True, eq=False)
class Polygons:
    """Checked polygons.

    Attributes
    ----------
    frame : GeoDataFrame
        As the user gave it, with its own columns and CRS.
    shapes : array of shapely geometries, of shape (n,)
        Valid, and in the coordinates of the samples. A row with no area has an empty one.
    geographic : bool
        Whether those are longitude and latitude.
    """

    frame: Any
    shapes: Any
    geographic: bool

    def __len__(self) -> int:
        return len(self.shapes)

    def areas(self) -> Floats:
        """In squared units of the coordinates, or in square km on the sphere."""
        return np.array([self._flattened(shape)[0].area for shape in self.shapes])

    def centres(self) -> Floats:
        """A point inside each polygon, in shape (n, 2). It is NaN for an empty one."""
        import shapely

        centres = np.full((len(self), 2), np.nan)
        inside = shapely.point_on_surface(self.shapes)
        points, rows = shapely.get_coordinates(inside, return_index=True)
        centres[rows] = points
        return centres

    def bounds(self) -> Floats:
        """The south-west and north-east corners of a box around them all, in shape (2, 2)."""
        import shapely

        return np.reshape(shapely.total_bounds(self.shapes), (2, 2))

    def contain(self, points: Floats) -> Bools:
        """Whether each of the (n, d) points, seen from above, is in or on any of the polygons."""
        import shapely

        union = shapely.union_all(self.shapes)
        shapely.prepare(union)
        x, y = points[:, 0], points[:, 1]
        if self.geographic:
            x = sphere.nearest_turn(x, float(self.bounds()[:, 0].mean()))
        return np.asarray(shapely.intersects_xy(union, x, y))

    def nodes(self, row: int, count: int) -> tuple[Floats, Floats]:
        """About `count` points that fill one polygon evenly, and the share of its area for each."""
        import shapely

        shape, squeeze = self._flattened(self.shapes[row])
        if shape.is_empty:
            return np.empty((0, 2)), np.empty(0)
        spacing = math.sqrt(shape.area / count)
        parts = shapely.get_parts(shape)
        filled = [_lattice_in(part, spacing) for part in parts]
        sizes = np.array([len(points) for points in filled])
        shares = np.repeat(shapely.area(parts) / shape.area / sizes, sizes)
        nodes = np.vstack(filled)
        return (_from_equal_area(nodes, squeeze) if self.geographic else nodes), shares

    def _flattened(self, shape: Any) -> tuple[Any, float]:
        """On the sphere: the shape in an equal-area projection, and the cosine of its latitude."""
        import shapely

        if not self.geographic or shape.is_empty:
            return shape, 1.0
        squeeze = math.cos(math.radians(shape.centroid.y))
        flat = shapely.transform(_densified(shape), lambda xy: _to_equal_area(xy, squeeze))
        return flat, squeeze


def _to_equal_area(lon_lat: Floats, squeeze: float) -> Floats:
    """Lambert's cylindrical projection, in km, with true shapes where cos(latitude) = squeeze."""
    lon, lat = np.radians(lon_lat).T
    return np.asarray(sphere.EARTH_RADIUS * np.column_stack([lon * squeeze, np.sin(lat) / squeeze]))


def _from_equal_area(points: Floats, squeeze: float) -> Floats:
    x, y = points.T / sphere.EARTH_RADIUS
    lon, lat = np.degrees([x / squeeze, np.arcsin(np.clip(y * squeeze, -1, 1))])
    return np.column_stack([np.where(np.abs(lon) > 360, lon % 360, lon), lat])


def _lattice_in(part: Any, spacing: float) -> Floats:
    """The points of a Fibonacci lattice that lie in one part, about `spacing` apart.

    It is even along every direction. Rows of a square lattice could run along a narrow strip, and
    give it too many nodes or none.
    """
    import shapely

    envelope = shapely.oriented_envelope(part)
    corners = shapely.get_coordinates(envelope.normalize())
    count = min(max(round(envelope.area / spacing**2), 1), _MOST_CANDIDATES)
    steps = np.arange(count) - (count - 1) / 2
    fractions = np.column_stack([0.5 + steps / count, (0.5 + steps * _GOLDEN_RATIO) % 1])
    points = corners[0] + fractions @ (corners[[1, -2]] - corners[0])
    shapely.prepare(part)
    points = points[shapely.contains_xy(part, *points.T)]
    if not len(points):
        points = shapely.get_coordinates(part.representative_point())
    return np.asarray(points)


def is_polygons(source: object) -> bool:
    """Whether this is a Shapely polygon, a list of them, or a GeoPandas object that holds any."""
    if isinstance(source, Polygons):
        return True
    if isinstance(source, list | tuple):
        return len(source) > 0 and is_polygons(source[0])
    if geodata.is_a(source, "shapely", *_POLYGON_TYPES):
        return True
    if geodata.is_a(source, "geopandas", "GeoSeries") or geodata.has_geometry(source):
        kinds = source.geom_type  # type: ignore[attr-defined]
        return bool(kinds.isin([*_POLYGON_TYPES, "GeometryCollection"]).any())
    return False


def as_polygons(source: Any, samples: Samples | None) -> Polygons:
    """Check polygons, or a vector file of them, and bring them to the coordinates of the samples.

    With no samples, the polygons are taken to be in planar coordinates, as they stand.
    """
    if isinstance(source, Polygons):
        return source
    frame = _as_frame(source)
    shapes = np.array(frame.geometry.to_numpy(), dtype=object)
    _check_kinds(frame)
    if samples is not None:
        shapes = _in_coordinates_of(samples, shapes, frame.crs.to_wkt() if frame.crs else None)
    return Polygons(frame, _valid(shapes), samples is not None and samples.geographic)


def _as_frame(source: Any) -> Any:
    with needing("geo", "Working with polygons"):
        import geopandas
    if isinstance(source, str | os.PathLike):
        from robvario.io.vectors import read_polygons

        return read_polygons(Path(source))
    if isinstance(source, geopandas.GeoDataFrame):
        return source.copy()
    if isinstance(source, geopandas.GeoSeries):
        return geopandas.GeoDataFrame(geometry=source.copy())
    shapes = list(source) if isinstance(source, list | tuple) else [source]
    try:
        return geopandas.GeoDataFrame(geometry=shapes)
    except TypeError:
        raise InputError("A list of polygons may hold nothing but Shapely polygons.") from None


def _check_kinds(frame: Any) -> None:
    kinds = frame.geom_type
    is_other = (kinds.notna() & ~kinds.isin([*_POLYGON_TYPES, "GeometryCollection"])).to_numpy()
    if is_other.any():
        row = int(is_other.argmax())
        raise InputError(
            f"Feature {row + 1} is a {kinds.iloc[row]}, which has no area "
            f"({counted(int(is_other.sum()), 'such feature')} in all). Give only polygons."
        )


def _in_coordinates_of(samples: Samples, shapes: Any, declared: str | None) -> Any:
    import shapely

    target = samples.crs or (crs.WGS84 if samples.geographic else None)
    if declared and target and not crs.same(declared, target):
        shapes = shapely.transform(
            _densified(shapes), lambda points: crs.reproject(points, declared, target)
        )
    elif declared and not target and crs.describe(declared).geographic:
        _check_overlap(samples, shapes)
    if not samples.geographic:
        return shapes
    _check_degrees(shapes)
    centre = float(np.median(sphere.continuous(samples.coords[:, 0])))
    return np.array([_around(centre, shape) for shape in shapes], dtype=object)


def _densified(shapes: Any) -> Any:
    import shapely

    west, south, east, north = np.moveaxis(shapely.bounds(shapes), -1, 0)
    step = np.hypot(east - west, north - south) / _SEGMENTS_ACROSS
    return shapely.segmentize(shapes, np.where(step > 0, step, 1.0))


def _check_overlap(samples: Samples, shapes: Any) -> None:
    """GeoJSON claims longitude and latitude whatever it holds, so the numbers have to decide."""
    import shapely

    corners = np.reshape(shapely.total_bounds(shapes), (2, 2))
    plan = samples.coords[:, :2]
    if (corners[0] > plan.max(axis=0)).any() or (corners[1] < plan.min(axis=0)).any():
        raise InputError(
            "The polygons are in longitude and latitude, and the data have no CRS, so the two "
            "cannot be brought together. Give the data's CRS (crs=, --crs)."
        )


def _check_degrees(shapes: Any) -> None:
    import shapely

    if (np.abs(shapely.total_bounds(shapes)) > [360, 90.001, 360, 90.001]).any():
        raise InputError(
            "The data are in longitude and latitude, but the polygons are not. Give them their CRS."
        )


def _around(centre: float, shape: Any) -> Any:
    """The shape with no ring cut by the seam, and each part at the turn nearest to `centre`."""
    import shapely

    if shape is None or shape.is_empty:
        return shape
    parts = []
    for part in _polygon_parts(shape):
        shell, *holes = (shapely.get_coordinates(ring) for ring in shapely.get_rings(part))
        shell = _ring_around(centre, shell)
        holes = [_ring_around(float(shell[:, 0].mean()), hole) for hole in holes]
        parts.append(shapely.Polygon(shell, holes))
    # Halves that were cut at the dateline now share an edge, which a MultiPolygon may not have.
    return shapely.union_all(shapely.make_valid(parts)) if len(parts) != 1 else parts[0]


def _ring_around(centre: float, ring: Floats) -> Floats:
    lon, lat = ring.T
    jumps = np.diff(lon, prepend=lon[0])
    is_seam = (np.abs(jumps) > _LEAST_SEAM_JUMP) & (np.abs(jumps) < sphere.FULL_TURN)
    turns = np.cumsum(np.sign(jumps) * is_seam)
    if turns[-1]:
        raise InputError("A polygon goes round a pole. Project the data to a polar CRS first.")
    lon = lon - sphere.FULL_TURN * turns
    middle = np.array([lon.min() + lon.max()]) / 2
    return np.column_stack([lon + sphere.nearest_turn(middle, centre) - middle, lat])


def _polygon_parts(shape: Any) -> list[Any]:
    """The single polygons in any geometry. Points and lines in a collection have no area."""
    import shapely

    parts = shapely.get_parts(shapely.get_parts(shape))
    return [part for part in parts if part.geom_type == "Polygon" and not part.is_empty]


def _valid(shapes: Any) -> Any:
    """The shapes as valid, flat MultiPolygons, with a warning on any that were not."""
    import shapely

    is_broken = ~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)
    mended = shapely.make_valid(shapely.force_2d(shapes))
    valid = np.empty(len(shapes), dtype=object)
    valid[:] = [shapely.MultiPolygon(_polygon_parts(shape)) for shape in mended]
    is_empty = shapely.is_empty(valid)
    if is_empty.all():
        raise InputError("There is no polygon with an area.")
    for is_such, fault in (
        (is_broken & ~is_empty, "An outline that crosses itself was mended"),
        (is_empty, "There is no area"),
    ):
        if is_such.any():
            count = counted(int(is_such.sum()), "polygon")
            warn(f"{fault} in {count} (the first is feature {is_such.argmax() + 1}).")
    return valid
