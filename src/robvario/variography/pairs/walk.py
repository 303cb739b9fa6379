"""The walk over the pairs of scattered points.

An argument that is None removes its branch before compiling, so a run builds only what it uses.
Numba removes only a plain `if x is not None`, which is why some tests are nested.
"""

from typing import NamedTuple

from robvario.core.arrays import Floats
from robvario.core.compiled import kernel
from robvario.variography.pairs.accumulators import (
    HistogramAccumulator,
    PairAccumulator,
    Scratch,
    SumAccumulator,
    count_each,
    fill_differences,
    fill_terms,
    store_each,
    sum_each,
    sum_one_lag,
)
from robvario.variography.pairs.fused import sum_tile_pair
from robvario.variography.pairs.geometry import (
    bins_touched,
    cell_bins,
    chords_to_arcs,
    cone_meets_tile,
    lag_bins,
    mask_cone,
    mask_repeats,
    plane_offsets,
    point_in_range,
    sphere_offsets,
    straight_distances,
    tiles_in_range,
)
from robvario.variography.pairs.tiles import TILE, Tiles

_MAX_VECTOR_PASSES = 24
"""Past this many lags, one scalar pass over the pairs is faster than a vector pass for each lag."""


class SearchRange(NamedTuple):
    """Squared straight-line distances outside which no pair matters, and the rounding error."""

    min_squared: float
    max_squared: float
    rounding: float


@kernel()
def walk(
    tiles: Tiles,
    start: int,
    stop: int,
    search: SearchRange,
    scratch: Scratch,
    radius: float | None,
    bounds: Floats | None,
    cones: Floats | None,
    cells: tuple[float, int] | None,
    sums: SumAccumulator | None,
    fused_sums: SumAccumulator | None,
    store: PairAccumulator | None,
    histograms: HistogramAccumulator | None,
) -> None:
    """Visit every pair whose first tile is in [start, stop), once in each cone that holds it.

    Pairs are binned by distance between `bounds`, or by offset into `cells`, and go to the one
    of `sums`, `store` and `histograms` that is given. One last bin takes the pairs that belong to
    none. With a `radius`, the points lie on a sphere. `fused_sums` is `sums` again, if whole tiles
    may go to `sum_tile_pair`.
    """
    rounding = search.rounding
    n_cones = 1
    distance = scratch.distance
    if cones is not None:
        n_cones = len(cones)
        distance = scratch.in_cone
    for a in range(start, stop):
        for b in range(a, len(tiles.coords)):
            if not tiles_in_range(tiles, a, b, search.min_squared, search.max_squared):
                continue
            if fused_sums is not None:  # noqa: SIM102
                # Two different tiles, neither of them padded, need no masks.
                if a < b < tiles.n_points // TILE and sum_tile_pair(
                    tiles, a, b, bounds, cones, rounding, fused_sums, scratch
                ):
                    continue
            for i in range(min(TILE, tiles.n_points - a * TILE)):
                if not point_in_range(tiles, a, i, b, search.max_squared):
                    continue
                is_measured = False
                for c in range(n_cones):
                    if cones is not None:  # noqa: SIM102
                        if radius is None and not cone_meets_tile(
                            tiles, a, i, b, cones[c], rounding
                        ):
                            continue

                    # Measure the pairs once, for the first cone that needs them.
                    if not is_measured:
                        _measure(tiles, a, i, b, scratch, radius, cones, cells)
                        if sums is not None:
                            fill_terms(sums, a, i, b, scratch)
                        is_measured = True

                    # Find each pair's bin.
                    if cones is not None:
                        offsets, along = scratch.offsets, scratch.along
                        mask_cone(offsets, scratch.distance, cones[c], rounding, along, distance)
                    if cells is not None:
                        offsets, along = scratch.offsets, scratch.along
                        cell_bins(offsets, distance, cells, rounding, along, scratch.bins)
                    if bounds is not None:
                        first, last = bins_touched(bounds, distance)
                        if first > last:
                            continue
                        if sums is not None:  # noqa: SIM102
                            # A few lags are summed one by one, with no need for each pair's bin.
                            if last - first < _MAX_VECTOR_PASSES:
                                for k in range(first, min(last + 1, len(bounds) - 1)):
                                    low, high = bounds[k], bounds[k + 1]
                                    row = sums.totals[c, k]
                                    sum_one_lag(low, high, distance, scratch, sums.with_roots, row)
                                continue
                        lag_bins(bounds, distance, first, last, scratch.bins)

                    # Accumulate the pairs.
                    if sums is not None:
                        sum_each(distance, scratch, sums.totals[c])
                    if store is not None:
                        as_head, as_tail = store.as_head, store.as_tail
                        fill_differences(as_head, as_tail, tiles, a, i, b, rounding, scratch)
                        store_each(store, c, scratch)
                    if histograms is not None:
                        values = histograms.values
                        fill_differences(values, values, tiles, a, i, b, rounding, scratch)
                        count_each(histograms, c, scratch)


@kernel(inline=True)
def _measure(
    tiles: Tiles,
    a: int,
    i: int,
    b: int,
    scratch: Scratch,
    radius: float | None,
    cones: Floats | None,
    cells: tuple[float, int] | None,
) -> None:
    """Fill `scratch.distance`, and `scratch.offsets` too if directions matter."""
    straight_distances(tiles, a, i, b, scratch.distance)
    if radius is not None:
        chords_to_arcs(scratch.distance, radius)
    if cones is not None or cells is not None:
        if radius is not None:
            sphere_offsets(tiles, a, i, b, scratch.distance, scratch.offsets)
        else:
            plane_offsets(tiles, a, i, b, scratch.offsets)
    mask_repeats(tiles, a, i, b, scratch.distance)
