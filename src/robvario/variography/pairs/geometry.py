"""Kernels that measure point i of tile a against the points of tile b.

They write into arrays of length TILE, or of shape (axis, TILE) for offsets. Nothing here may be
reordered by the compiler: the walk that counts a lag's pairs and the walk that stores them have to
put every pair in the same bin.
"""

import math

import numpy as np

from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.compiled import kernel
from robvario._runtime.numba_internals import LANES, if_above, load, root, splat, store
from robvario.variography.pairs.tiles import TILE, Tiles

MASKED = -1.0
"""The distance of a slot that holds no pair."""

# The columns of a cone: the sine and cosine of its tolerance, its bandwidth, then its unit vector.
SINE, COSINE, BANDWIDTH, AXIS = range(4)

_BALL_MARGIN = 8
"""The ball around a tile grows by this many rounding errors, so that no pair is skipped wrongly."""

_MAX_SERIES_SINE_SQUARED = 0.01
"""Up to a sine of 0.1, the series in `chords_to_arcs` is as exact as the library's arcsine."""

_ARCSINE_SERIES = np.array([math.comb(2 * k, k) / 4**k / (2 * k + 1) for k in range(24)][::-1])
"""Taylor's series of asin(x) / x in x^2, highest term first. It is exact to rounding up to 1/2."""

_MAX_BINS_TO_SCAN = 32
"""Past this many bins, a binary search for each pair replaces a vector pass for each bound."""


@kernel(inline=True)
def tiles_in_range(tiles: Tiles, a: int, b: int, min_squared: float, max_squared: float) -> bool:
    """Whether two tiles can hold a pair whose squared distance is within these limits."""
    nearest = farthest = 0.0
    for axis in range(tiles.centre.shape[1]):
        apart = abs(tiles.centre[a, axis] - tiles.centre[b, axis])
        width = tiles.half_width[a, axis] + tiles.half_width[b, axis]
        nearest += max(apart - width, 0.0) ** 2
        farthest += (apart + width) ** 2
    return nearest <= max_squared and farthest >= min_squared


@kernel(inline=True)
def point_in_range(tiles: Tiles, a: int, i: int, b: int, max_squared: float) -> bool:
    """Whether the squared distance from the point to the box around tile b is within the limit."""
    nearest = 0.0
    for axis in range(tiles.centre.shape[1]):
        apart = abs(tiles.coords[a, axis, i] - tiles.centre[b, axis])
        nearest += max(apart - tiles.half_width[b, axis], 0.0) ** 2
    return nearest <= max_squared


@kernel(inline=True)
def cone_meets_tile(tiles: Tiles, a: int, i: int, b: int, cone: Floats, rounding: float) -> bool:
    """False only if the cone from the point misses the ball around tile b."""
    along = across = radius = 0.0
    for axis in range(tiles.centre.shape[1]):
        along += (tiles.centre[b, axis] - tiles.coords[a, axis, i]) * cone[AXIS + axis]
        radius += tiles.half_width[b, axis] ** 2
    for axis in range(tiles.centre.shape[1]):
        offset = tiles.centre[b, axis] - tiles.coords[a, axis, i]
        across += (offset - along * cone[AXIS + axis]) ** 2
    across = math.sqrt(across)
    radius = math.sqrt(radius) + _BALL_MARGIN * rounding
    outside_cone = across * cone[COSINE] - abs(along) * cone[SINE]
    return bool(outside_cone <= radius and across - cone[BANDWIDTH] <= radius)


@kernel(inline=True)
def straight_distances(tiles: Tiles, a: int, i: int, b: int, distance: Floats) -> None:
    """Euclidean distances, with one loop for each of the common dimensions 1 and 2."""
    coords = tiles.coords
    last = coords.shape[1] - 1
    x, z = coords[a, 0, i], coords[a, last, i]
    if last == 0:
        for j in range(TILE):
            distance[j] = abs(coords[b, 0, j] - x)
    elif last == 1:
        for j in range(TILE):
            distance[j] = math.sqrt((coords[b, 0, j] - x) ** 2 + (coords[b, 1, j] - z) ** 2)
    else:
        for j in range(TILE):
            distance[j] = (coords[b, 0, j] - x) ** 2
        for axis in range(1, last):
            y = coords[a, axis, i]
            for j in range(TILE):
                distance[j] += (coords[b, axis, j] - y) ** 2
        for j in range(TILE):
            distance[j] = math.sqrt(distance[j] + (coords[b, last, j] - z) ** 2)


@kernel()
def chords_to_arcs(distance: Floats, radius: float) -> None:
    """Turn chords into great-circle distances, 2 radius asin(chord / (2 radius)), in place."""
    # The library's arcsine is not vectorised, so short chords take Taylor's series of asin(x) / x
    # in s = x^2. Long ones are marked by a minus sign, for a second loop.
    n_long = 0
    for j in range(TILE):
        s = (distance[j] * (0.5 / radius)) ** 2
        late_terms = 35 / 1152 + s * (63 / 2816 + s * (231 / 13312 + s * (143 / 10240)))
        arc_over_chord = 1 + s * (1 / 6 + s * (3 / 40 + s * (5 / 112 + s * late_terms)))
        distance[j] *= arc_over_chord if s <= _MAX_SERIES_SINE_SQUARED else -1.0
        n_long += s > _MAX_SERIES_SINE_SQUARED
    if not n_long:
        return
    # A longer series serves up to x = 1/2, and then asin(x) = pi / 2 - 2 asin(sqrt((1 - x) / 2)).
    zero, half = splat(0.0), splat(0.5)
    for k in range(TILE // LANES):
        marked = load(distance, k)
        sine = marked * splat(-0.5 / radius)
        reflected = root(if_above(splat(1.0), sine, half - half * sine, zero))
        x = if_above(sine, half, reflected, sine)
        series = zero
        for term in range(len(_ARCSINE_SERIES)):
            series = series * (x * x) + splat(_ARCSINE_SERIES[term])
        angle = x * series
        angle = if_above(sine, half, splat(math.pi / 2) - (angle + angle), angle)
        store(distance, k, if_above(zero, marked, splat(2 * radius) * angle, marked))


@kernel(inline=True)
def mask_repeats(tiles: Tiles, a: int, i: int, b: int, distance: Floats) -> None:
    """Mask the padding of the last tile, and within one tile the pairs with j <= i."""
    if a == b:
        for j in range(i + 1):
            distance[j] = MASKED
    for j in range(tiles.n_points - b * TILE, TILE):
        distance[j] = MASKED


@kernel()
def plane_offsets(tiles: Tiles, a: int, i: int, b: int, offsets: Floats) -> None:
    """The vectors from the point to those of tile b."""
    for axis in range(tiles.coords.shape[1]):
        origin = tiles.coords[a, axis, i]
        for j in range(TILE):
            offsets[axis, j] = tiles.coords[b, axis, j] - origin


@kernel(inline=True)
def arc_offset(
    x: float, y: float, z: float, u: float, v: float, w: float, arc: float
) -> tuple[float, float]:
    """East and north parts of the arc from (x, y, z) to (u, v, w), by its midpoint's bearing."""
    east = (u + x) * (v - y) - (v + y) * (u - x)
    north = (w - z) * math.sqrt((u + x) ** 2 + (v + y) ** 2 + (w + z) ** 2)
    length = math.sqrt(east**2 + north**2)
    # An arc whose midpoint is a pole runs along a meridian.
    return (arc * east / length, arc * north / length) if length > 0 else (0.0, arc)


@kernel(inline=True)
def level_part(dx: float, dy: float, dz: float, rise: float, distance: float) -> float:
    """How much of a distance is along the sphere, for a chord (dx, dy, dz) and a vertical rise."""
    chord_squared = dx**2 + dy**2 + dz**2
    if chord_squared == 0:
        return 0.0
    return distance * math.sqrt(chord_squared / (chord_squared + rise**2))


@kernel()
def sphere_offsets(tiles: Tiles, a: int, i: int, b: int, distance: Floats, offsets: Floats) -> None:
    """The east, north and any vertical offsets to the points of tile b, given their distances."""
    coords = tiles.coords
    x, y, z = coords[a, 0, i], coords[a, 1, i], coords[a, 2, i]
    if coords.shape[1] == 3:
        for j in range(TILE):
            u, v, w = coords[b, 0, j], coords[b, 1, j], coords[b, 2, j]
            offsets[0, j], offsets[1, j] = arc_offset(x, y, z, u, v, w, distance[j])
        return
    for j in range(TILE):
        u, v, w = coords[b, 0, j], coords[b, 1, j], coords[b, 2, j]
        rise = coords[b, 3, j] - coords[a, 3, i]
        across = level_part(u - x, v - y, w - z, rise, distance[j])
        offsets[0, j], offsets[1, j] = arc_offset(x, y, z, u, v, w, across)
        offsets[2, j] = rise


@kernel()
def mask_cone(
    offsets: Floats, distance: Floats, cone: Floats, rounding: float, along: Floats, in_cone: Floats
) -> None:
    """Copy to `in_cone` the distances of the pairs in the cone, and mask the others.

    `along` receives the part of each offset along the cone's axis.
    """
    for j in range(TILE):
        along[j] = 0.0
        in_cone[j] = 0.0
    for axis in range(len(cone) - AXIS):
        unit = cone[AXIS + axis]
        for j in range(TILE):
            along[j] += offsets[axis, j] * unit
    # `in_cone` first holds the squared part across the axis. That is summed by itself, since
    # distance^2 - along^2 would cancel.
    for axis in range(len(cone) - AXIS):
        unit = cone[AXIS + axis]
        for j in range(TILE):
            in_cone[j] += (offsets[axis, j] - along[j] * unit) ** 2
    sine = cone[SINE]
    cosine_squared = cone[COSINE] ** 2
    bandwidth_squared = (cone[BANDWIDTH] + rounding) ** 2
    for j in range(TILE):
        within_angle = in_cone[j] * cosine_squared <= (abs(along[j]) * sine + rounding) ** 2
        within_band = in_cone[j] <= bandwidth_squared
        in_cone[j] = distance[j] if within_angle & within_band else MASKED


@kernel(inline=True)
def bin_of(bounds: Floats, distance: float) -> int:
    """The k with bounds[k] < distance <= bounds[k + 1]; the last k if there is none."""
    low = 0
    size = len(bounds)
    while size > 1:
        half = size >> 1
        low += half if bounds[low + half] < distance else 0
        size -= half
    return low if distance >= 0 else len(bounds) - 1


@kernel(inline=True)
def bins_touched(bounds: Floats, distance: Floats) -> tuple[int, int]:
    """The first and last bin that these distances touch; first > last if all are masked."""
    # Doubles order as their bits do, and integer minima vectorise. The masked value is negative,
    # so it is the largest when unsigned and the least when signed.
    signed, unsigned = distance.view(np.int64), distance.view(np.uint64)
    max_bits, min_bits = signed[0], unsigned[0]
    for j in range(TILE):
        max_bits = max(max_bits, signed[j])
        min_bits = min(min_bits, unsigned[j])
    if max_bits < 0:
        return 1, 0
    shortest = np.uint64(min_bits).view(np.float64)
    longest = np.int64(max_bits).view(np.float64)
    return bin_of(bounds, shortest), bin_of(bounds, longest)


@kernel()
def lag_bins(bounds: Floats, distance: Floats, first: int, last: int, bins: Ints) -> None:
    """The bin of each pair, given that all but the masked lie from bin `first` to bin `last`."""
    if last - first > _MAX_BINS_TO_SCAN:
        for j in range(TILE):
            bins[j] = bin_of(bounds, distance[j])
        return
    for j in range(TILE):
        bins[j] = first if distance[j] >= 0 else len(bounds) - 1
    for k in range(first + 1, last + 1):
        bound = bounds[k]
        for j in range(TILE):
            bins[j] += distance[j] > bound


@kernel()
def cell_bins(
    offsets: Floats,
    distance: Floats,
    cells: tuple[float, int],
    rounding: float,
    along: Floats,
    bins: Ints,
) -> None:
    """The cell of each pair, on a map with `n_lags` cells of `width` on each side of the centre.

    Cells are numbered by x, then y, from the centre. A cell and its mirror image share a number,
    and the sign of `along` tells which of the two a pair is in.
    """
    width, n_lags = cells
    off_map = 2 * n_lags * (n_lags + 1) + 1
    for j in range(TILE):
        x = math.ceil(min((abs(offsets[0, j]) - rounding) / width - 0.5, n_lags + 1.0))
        y = math.ceil(min((abs(offsets[1, j]) - rounding) / width - 0.5, n_lags + 1.0))
        signed_x = x if offsets[0, j] > 0 else -x
        signed_y = y if offsets[1, j] > 0 else -y
        cell = signed_x * (2 * n_lags + 1) + signed_y
        is_on_map = (x <= n_lags) & (y <= n_lags) & (distance[j] > rounding)
        bins[j] = abs(cell) if is_on_map else off_map
        along[j] = cell * width
