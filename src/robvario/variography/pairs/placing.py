"""The bins of listed offsets, by the same kernels, and so the same rules, as in the walk."""

import numpy as np

from robvario._runtime.arrays import Bools, Floats, Ints
from robvario._runtime.compiled import kernel
from robvario.data import sphere
from robvario.variography.pairs.binning import Binning
from robvario.variography.pairs.geometry import MASKED, arc_offset, cell_bins, level_part, mask_cone
from robvario.variography.pairs.tiles import TILE


def separations(starts: Floats, stops: Floats, geographic: bool) -> tuple[Floats, Floats]:
    """The (axis, pair) offsets and the distances between (axis, pair) Cartesian points.

    On the sphere, the offsets are east, north and any vertical, and the distances are arcs.
    """
    offsets = stops - starts
    distance = np.sqrt(np.einsum("ij,ij->j", offsets, offsets))
    if geographic:
        offsets = offsets[:-1]
        distance = sphere.arc(distance)
        _arc_offsets(starts, stops, distance, offsets)
    return offsets, distance


def bin_offsets(
    binning: Binning, cone: int, offsets: Floats, distance: Floats
) -> tuple[Ints, Bools]:
    """Each offset's bin in one cone, and whether the offset leads from the head to the tail.

    The (axis, pair) offsets must lead to the point that is later in coordinate order. An offset
    that is in no bin gets the number of bins.
    """
    n = len(distance)
    if binning.cones is None and binning.bounds is not None:
        return binning.bounds.searchsorted(distance) - 1, np.zeros(n, dtype=bool)
    tiled = _in_tiles(offsets, distance)
    along = np.empty((len(tiled), TILE))
    if binning.cells is not None:
        bins = np.empty(along.shape, dtype=np.int64)
        _cell_bins_by_tile(tiled, binning.cells, binning.rounding, along, bins)
    else:
        assert binning.cones is not None
        assert binning.bounds is not None
        in_cone = np.empty_like(along)
        _mask_cone_by_tile(tiled, binning.cones[cone], binning.rounding, along, in_cone)
        bins = binning.bounds.searchsorted(np.where(in_cone < 0, np.inf, in_cone)) - 1
    return bins.ravel()[:n], along.ravel()[:n] < -binning.rounding


def _in_tiles(offsets: Floats, distance: Floats) -> Floats:
    """A (tile, 1 + axis, TILE) array of the distances and then the offsets, padded with masks."""
    n = len(distance)
    n_padding = -n % TILE
    rows = np.full((len(offsets) + 1, n + n_padding), MASKED)
    rows[0, :n] = distance
    rows[1:, :n] = offsets
    return np.ascontiguousarray(rows.reshape(len(rows), -1, TILE).transpose(1, 0, 2))


@kernel()
def _arc_offsets(starts: Floats, stops: Floats, distance: Floats, offsets: Floats) -> None:
    for j in range(len(distance)):
        x, y, z = starts[0, j], starts[1, j], starts[2, j]
        u, v, w = stops[0, j], stops[1, j], stops[2, j]
        across = distance[j]
        if len(starts) > 3:
            offsets[2, j] = stops[3, j] - starts[3, j]
            across = level_part(u - x, v - y, w - z, offsets[2, j], distance[j])
        offsets[0, j], offsets[1, j] = arc_offset(x, y, z, u, v, w, across)


@kernel()
def _mask_cone_by_tile(
    tiled: Floats, cone: Floats, rounding: float, along: Floats, in_cone: Floats
) -> None:
    for tile in range(len(tiled)):
        mask_cone(tiled[tile, 1:], tiled[tile, 0], cone, rounding, along[tile], in_cone[tile])


@kernel()
def _cell_bins_by_tile(
    tiled: Floats, cells: tuple[float, int], rounding: float, along: Floats, bins: Ints
) -> None:
    for tile in range(len(tiled)):
        cell_bins(tiled[tile, 1:], tiled[tile, 0], cells, rounding, along[tile], bins[tile])
