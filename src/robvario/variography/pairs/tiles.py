"""Points sorted into compact tiles of one size."""

from typing import NamedTuple

import numpy as np

from robvario._runtime.arrays import Floats, Ints

TILE = 128
"""Points in a tile. A constant, so that the compiler unrolls and vectorises the loops on it.

Larger tiles have longer loops, and smaller ones skip more of the pairs that are out of range.
"""


class Tiles(NamedTuple):
    """The last tile is padded with copies of its last point, which the walk masks."""

    coords: Floats  # (tile, axis, point)
    rank: Floats  # (tile, point): the position in coordinate order
    centre: Floats  # (tile, axis), of the bounding box
    half_width: Floats  # (tile, axis), of the bounding box
    n_points: int


def make_tiles(points: Floats, order: Ints, nested_to: int | None = None) -> tuple[Tiles, Ints]:
    """Tile (n, d) points, given their coordinate order. Also gives each (tile, point)'s row.

    With `nested_to`, the points are in `nested_order` down to runs of that size.
    """
    columns = np.ascontiguousarray(points[order].T)
    ranks = compact_order(columns, TILE) if nested_to is None else nested_order(columns, nested_to)
    padding = np.full(-len(ranks) % TILE, ranks[-1])
    ranks = np.append(ranks, padding).reshape(-1, TILE)
    coords = np.ascontiguousarray(columns[:, ranks].transpose(1, 0, 2))
    low, high = coords.min(axis=2), coords.max(axis=2)
    tiles = Tiles(
        coords=coords,
        rank=ranks.astype(np.float64),
        centre=(low + high) / 2,
        half_width=(high - low) / 2,
        n_points=len(order),
    )
    return tiles, order[ranks]


def compact_order(columns: Floats, size: int) -> Ints:
    """An order of (d, n) points in which each run of `size` points lies close together.

    The points are split across their widest axis again and again, always between whole runs.
    """
    order = np.arange(columns.shape[1])
    pending = [order]  # Views of `order`, which are rearranged in place.
    while pending:
        part = pending.pop()
        if len(part) > size:
            coords = columns.take(part, axis=1)
            n_runs = (len(part) + size - 1) // size
            split = size * (n_runs // 2)
            widest = (coords.max(axis=1) - coords.min(axis=1)).argmax()
            part[:] = part[coords[widest].argpartition(split)]
            pending += [part[:split], part[split:]]
    return order


def nested_order(columns: Floats, size: int) -> Ints:
    """An order of (d, n) points in which the runs of `size`, of twice that and so on are compact.

    All the runs of one length are split across their widest axes at once.
    """
    n_points = columns.shape[1]
    order = np.arange(n_points)
    length = size
    while length < n_points:
        length *= 2
    while length > size:
        starts = np.arange(0, n_points, length)
        coords = columns.take(order, axis=1)
        low = np.minimum.reduceat(coords, starts, axis=1)
        high = np.maximum.reduceat(coords, starts, axis=1)
        widest = np.repeat((high - low).argmax(axis=0), length)[:n_points]
        # The last run is padded with keys that sort to its end.
        keys = np.full(len(starts) * length, np.inf)
        keys[:n_points] = np.take_along_axis(coords, widest[None], axis=0)[0]
        moves = keys.reshape(-1, length).argpartition(length // 2, axis=1) + starts[:, None]
        order = order[moves[moves < n_points]]
        length //= 2
    return order
