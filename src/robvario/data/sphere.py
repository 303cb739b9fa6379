"""Longitude and latitude: as points on a sphere, and in either convention."""

import numpy as np

from robvario._runtime.arrays import Floats

# --------------------------------------------------------------------------------------------------
# Longitude and latitude as points on a sphere, in km.
#
# A third coordinate, such as depth, gets a fourth axis that is square to the sphere's three. So it
# has the same direction everywhere, a level stays level however wide the survey is, and a linear
# map can give it a range of its own. Were it along the radius, the Earth's curvature would pass for
# depth: 200 m of it at 50 km.
# --------------------------------------------------------------------------------------------------

EARTH_RADIUS = 6371.0088
"""In km: the mean radius, (2a + b) / 3, of the WGS 84 ellipsoid."""

KM_PER_UNIT = {"km": 1.0, "m": 1e-3, "cm": 1e-5, "mm": 1e-6, "ft": 0.3048e-3}

METRE = KM_PER_UNIT["m"]
"""A third coordinate in any other unit, or in none, counts as metres, as it would beside UTM."""


def to_cartesian(coords: Floats, vertical_unit: float = METRE) -> Floats:
    """(n, 3) positions from (n, 2) degrees, or (n, 4) with a third coordinate.

    The straight-line distances on one level are chords. `vertical_unit` is in km.
    """
    lon, lat = np.radians(coords[:, :2]).T
    cos_lat = np.cos(lat)
    unit_vectors = np.column_stack([cos_lat * np.cos(lon), cos_lat * np.sin(lon), np.sin(lat)])
    points = np.asarray(EARTH_RADIUS * unit_vectors)
    if coords.shape[1] == 2:
        return points
    return np.column_stack([points, coords[:, 2] * vertical_unit])


def to_lon_lat(points: Floats, vertical_unit: float = METRE) -> Floats:
    """The reverse of `to_cartesian`, for positions that need not lie on the sphere."""
    x, y, z = points[:, :3].T
    lon = np.arctan2(y, x)
    lat = np.arctan2(z, np.hypot(x, y))
    return np.column_stack([np.degrees(lon), np.degrees(lat), points[:, 3:] / vertical_unit])


def chord(arc: Floats | float) -> Floats:
    """The chord under a great-circle distance."""
    half_angle = np.minimum(np.asarray(arc) / (2 * EARTH_RADIUS), np.pi / 2)
    return np.asarray(2 * EARTH_RADIUS * np.sin(half_angle))


def arc(chord: Floats | float) -> Floats:
    """The great-circle distance over a chord."""
    sine_of_half_angle = np.minimum(np.asarray(chord) / (2 * EARTH_RADIUS), 1)
    return np.asarray(2 * EARTH_RADIUS * np.arcsin(sine_of_half_angle))


def local_axes(points: Floats) -> Floats:
    """Unit vectors at the centroid of these positions, as the rows of a square matrix.

    They point east, north, along the third coordinate if there is one, and last out of the sphere.
    """
    x, y, z = points.mean(axis=0)[:3]
    lon = np.arctan2(y, x)
    lat = np.arctan2(z, np.hypot(x, y))
    east = np.array([-np.sin(lon), np.cos(lon), 0])
    outward = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    north = np.cross(outward, east)
    if points.shape[1] == 3:
        return np.array([east, north, outward])
    return np.array([[*east, 0], [*north, 0], [0, 0, 0, 1], [*outward, 0]])


# --------------------------------------------------------------------------------------------------
# Longitudes in either convention, -180 to 180 or 0 to 360, and surveys that cross its seam.
# --------------------------------------------------------------------------------------------------

FULL_TURN = 360.0

_LEAST_SAVING = 60.0
"""In degrees. Longitudes are moved only if that narrows their span by more than this.

So a survey of the whole globe, whose widest gap may be anywhere, keeps the user's own convention.
"""


def western_edge(longitudes: Floats) -> float:
    """The longitude from which a map of these points should run eastward.

    It is the least of them, unless they cross the seam of their convention. Then it is the one
    just east of the widest gap, and the map ends within 360: a survey across the dateline runs from
    170 to 190, and one across Greenwich from -10 to 10. NaN is ignored.
    """
    known = longitudes[~np.isnan(longitudes)]
    if not len(known):
        return -FULL_TURN / 2
    least = float(known.min())
    span = float(known.max()) - least
    if span <= FULL_TURN / 2:
        return least
    around = np.unique(known % FULL_TURN)
    gaps = np.diff(around, append=around[0] + FULL_TURN)
    widest = int(gaps.argmax())
    narrowest_span = FULL_TURN - float(gaps[widest])
    if span - narrowest_span <= _LEAST_SAVING:
        return least
    edge = float(around[(widest + 1) % len(around)])
    return edge - FULL_TURN if edge + narrowest_span > FULL_TURN else edge


def continuous(longitudes: Floats) -> Floats:
    """The same meridians, with whole turns added or taken so that no seam cuts the survey."""
    edge = western_edge(longitudes)
    if not len(longitudes) or edge == np.fmin.reduce(longitudes):
        is_within_a_turn = not (longitudes > edge + FULL_TURN).any()
        if is_within_a_turn:
            return longitudes
    # The margin keeps a point on the edge from going a whole turn east through rounding.
    turns = np.floor((longitudes - edge + 1e-9) / FULL_TURN)
    return np.asarray(longitudes - FULL_TURN * turns)


def nearest_turn(longitudes: Floats, centre: float) -> Floats:
    """The same meridians, each within 180 degrees of `centre`, as for drawing on a map there."""
    return np.asarray(longitudes - FULL_TURN * np.round((longitudes - centre) / FULL_TURN))
