"""Coordinate reference systems, by way of pyproj. They are kept as text."""

import re
from typing import Any, NamedTuple

import numpy as np

from robvario._runtime.arrays import Floats
from robvario._runtime.errors import InputError, needing

WGS84 = "EPSG:4326"
"""What longitude and latitude with no CRS are taken to be on."""

_UNIT_SYMBOLS = {
    "metre": "m",
    "kilometre": "km",
    "foot": "ft",
    "US survey foot": "US ft",
    "degree": "°",
}
_WEB_MERCATOR_WARNING = (
    "Web Mercator stretches distances: twofold at 60° of latitude. For true ranges, "
    "reproject the data to a local system, or to longitude and latitude."
)
_WEB_MERCATOR_RADIUS = 6_378_137.0
"""In metres. The older codes of Web Mercator define it as a plain Mercator on this sphere."""

_UNDEFINED_NAME = re.compile(r"(gcs.)?undefined.(geographic.|cartesian.)?srs", re.IGNORECASE)
"""What GDAL calls a GeoPackage's srs_id 0, -1 and 99999, also once copied to a shapefile."""

_QUOTED_CHARACTERS = 80
"""How much of an unknown CRS an error repeats. A definition may run to pages."""


class ReferenceSystem(NamedTuple):
    """What the package needs to know of a CRS. `text` is its code if it has one, or else WKT."""

    text: str
    geographic: bool
    unit: str
    warnings: tuple[str, ...]


def describe(crs: object) -> ReferenceSystem:
    """Check a CRS, given in any form that pyproj accepts."""
    parsed = _parse(crs)
    unit = parsed.axis_info[0].unit_name if parsed.axis_info else ""
    if parsed.is_geographic and not unit.lower().startswith("degree"):
        raise InputError(f"The CRS {parsed.name!r} is in {unit}s. Reproject the data first.")
    exact_code = parsed.to_authority(min_confidence=100)
    return ReferenceSystem(
        text=":".join(exact_code) if exact_code else parsed.to_wkt(),
        geographic=bool(parsed.is_geographic),
        unit=_UNIT_SYMBOLS.get(unit, unit),
        warnings=(_WEB_MERCATOR_WARNING,) if _is_web_mercator(parsed) else (),
    )


def _is_web_mercator(parsed: Any) -> bool:
    """It is told by its method, since it has many codes and names."""
    parsed = horizontal_part(parsed)
    if not parsed.is_projected:
        return False
    method = parsed.coordinate_operation.method_name.lower()
    if "mercator" not in method or "transverse" in method or "oblique" in method:
        return False
    is_on_its_sphere = parsed.ellipsoid.semi_minor_metre == _WEB_MERCATOR_RADIUS
    return is_on_its_sphere or "pseudo" in method or "spher" in method


def geodetic(crs: str) -> str:
    """The CRS of the true longitudes and latitudes under a projection or a rotated pole."""
    parsed = horizontal_part(_parse(crs))
    if parsed.is_geographic and not parsed.is_derived:
        return crs
    base = parsed.source_crs if parsed.is_geographic else parsed.geodetic_crs
    return crs if base is None else str(base.to_wkt())


def horizontal_part(parsed: Any) -> Any:
    """A pyproj CRS without its heights, and without its link to another datum."""
    while parsed.is_compound or parsed.is_bound:
        parsed = parsed.sub_crs_list[0] if parsed.is_compound else parsed.source_crs
    return parsed


def unit_in_metres(crs: str) -> float:
    """The size of the unit of a projected CRS."""
    axes = _parse(crs).axis_info
    return float(axes[0].unit_conversion_factor) if axes else 1.0


def is_undefined(crs: object) -> bool:
    """Whether a CRS is only the placeholder that a file holds when it has none."""
    return _UNDEFINED_NAME.fullmatch(_parse(crs).name) is not None


def choose_system(
    declared: str | None, given: object, geographic: bool | None
) -> tuple[ReferenceSystem | None, bool | None]:
    """Reconcile the CRS `declared` by the data with the user's `given` one and `geographic` flag.

    Returns the CRS, and whether the coordinates are in degrees. Either is None if it is unknown.
    """
    if declared is None and given is None:
        return None, geographic
    system = describe(given if declared is None else declared)
    if declared is not None and given is not None and not same(declared, given):
        raise InputError(f"The data are in {name(system.text)}, not {given}.")
    if geographic is None:
        return system, system.geographic
    if geographic and not system.geographic:
        raise InputError(f"{name(system.text)} is projected, not longitude and latitude.")
    return system, geographic


def same(a: object, b: object) -> bool:
    """Whether two systems are equal, in whichever order each lists its axes."""
    return a == b or bool(_parse(a).equals(_parse(b), ignore_axis_order=True))


def name(crs: str) -> str:
    """A code as it is, or the name at the head of a definition in WKT."""
    return crs.split('"')[1] if '"' in crs else crs


def reproject(points: Floats, source: str | None, target: str | None) -> Floats:
    """The (n, d) points with x and y in the `target` CRS; unchanged if either CRS is unknown."""
    if source is None or target is None or same(source, target):
        return points
    from pyproj import Transformer

    transformer = Transformer.from_crs(source, target, always_xy=True)
    projected = points.copy()
    projected.T[:2] = transformer.transform(*points.T[:2])
    if (np.isfinite(points) & ~np.isfinite(projected)).any():
        raise InputError(f"Some points in {name(source)} have no place in {name(target)}.")
    return projected


def _parse(crs: object) -> Any:
    with needing("geo", "A coordinate reference system"):
        import pyproj
    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        quoted = str(crs)[:_QUOTED_CHARACTERS]
        raise InputError(f"Unknown CRS {quoted!r}. Give one such as EPSG:32631.") from None
