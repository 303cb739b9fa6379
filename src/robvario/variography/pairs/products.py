"""One walk over the pairs of points, which sums the products of differences of several variables.

A pair is measured and binned once, whatever the number of variables. Each bin queues its pairs, and
a full queue is multiplied out for every two variables in a vector loop.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.compiled import kernel
from robvario._runtime.parallel import Resources
from robvario.data import sphere
from robvario.data.sample_axes import canonical_order, cartesian_coords
from robvario.data.samples import Samples
from robvario.variography.pairs.binning import Binning
from robvario.variography.pairs.geometry import (
    chords_to_arcs,
    lag_bins,
    mask_cone,
    mask_repeats,
    plane_offsets,
    point_in_range,
    sphere_offsets,
    straight_distances,
    tiles_in_range,
)
from robvario.variography.pairs.source import PAIRS_PER_UNIT
from robvario.variography.pairs.tiles import TILE, Tiles, make_tiles

_N_SUMS = 4
_COUNT, _DISTANCE, _PRODUCTS, _WEIGHTS = range(_N_SUMS)

_N_FACTORS = 3
_VALUE, _WEIGHT, _IS_MEASURED = range(_N_FACTORS)
"""What is known of a variable at a point. For a pair, the first is its weighted difference."""

_QUEUE = 128
"""Pairs in a full queue. The factors of some 20 variables then stay in the nearest caches."""

_USUAL_UNITS = 16
"""Work is cut into at least this many units for the threads, if there are so many tiles."""

_RELATIVE_MARGIN = 1e-9
"""The search range widens by this share, which is far above rounding, so as to miss no pair."""


class ProductSums(NamedTuple):
    """Sums over the pairs that have both variables at both ends, indexed [a, b, bin] for a < b."""

    n_pairs: Ints
    distance: Floats
    products: Floats
    """Of w d_a d_b, where w is the product of the four values' weights."""
    weights: Floats
    """Of w."""


class _Queues(NamedTuple):
    """For each bin, the pairs that wait to be multiplied out."""

    length: Ints  # (bin,)
    first: Ints  # (bin, _QUEUE): the position of one point among the tiles,
    second: Ints  # and that of the other.
    distance: Floats  # (bin, _QUEUE)
    factors: Floats  # (variable, _N_FACTORS, _QUEUE), of the queue that is being emptied


class _Rows(NamedTuple):
    """Work arrays, with an entry for each point of a tile."""

    distance: Floats
    in_cone: Floats
    along: Floats
    offsets: Floats  # (axis, point)
    bins: Ints


@dataclass(frozen=True)
class _ProductsJob:
    """All that a worker needs."""

    tiles: Tiles
    table: Floats  # (position, variable, _N_FACTORS)
    bounds: Floats
    cone: Floats | None
    radius: float | None
    max_squared: float
    rounding: float


def sum_products(
    places: Samples,
    values: Floats,
    weights: Floats,
    binning: Binning,
    cone: int,
    resources: Resources,
) -> ProductSums:
    """The sums of one cone's bins. `values` and `weights` are (n, k), with NaN if not measured."""
    assert binning.bounds is not None
    tiles, rows = make_tiles(cartesian_coords(places), canonical_order(places))
    table = np.nan_to_num(np.stack([values, weights, ~np.isnan(values)], axis=-1))
    # A chord is no longer than its arc, so this range serves on the sphere too.
    longest = binning.bounds[-1] * (1 + _RELATIVE_MARGIN) + binning.rounding
    job = _ProductsJob(
        tiles=tiles,
        table=table[rows.ravel()],
        bounds=binning.bounds,
        cone=None if binning.cones is None else binning.cones[cone],
        radius=sphere.EARTH_RADIUS if places.geographic else None,
        max_squared=float(longest) ** 2,
        rounding=binning.rounding,
    )
    n_tiles = len(rows)
    n_variables = values.shape[1]
    cost = (len(places) * n_variables) ** 2 / 8  # In pairs of a walk over one variable, roughly.
    n_units = min(max(math.ceil(cost / PAIRS_PER_UNIT), _USUAL_UNITS), n_tiles)
    units = list(pairwise(n_tiles * k // n_units for k in range(n_units + 1)))
    totals = np.zeros((len(binning.bounds) - 1, n_variables, n_variables, _N_SUMS))

    def add(unit_totals: Floats) -> None:
        totals[:] += unit_totals

    resources.run(_sum_unit, job, units, add, "Summing products", len(units))
    counts, distance, products, total_weights = totals.transpose(3, 1, 2, 0)
    return ProductSums(counts.astype(np.int64), distance, products, total_weights)


def bytes_of_totals(n_variables: int, n_bins: int) -> int:
    """The memory for the sums of one unit of work."""
    return n_bins * n_variables**2 * _N_SUMS * np.dtype(float).itemsize


def _sum_unit(job: _ProductsJob, unit: tuple[int, int]) -> Floats:
    n_bins = len(job.bounds) - 1
    n_variables = job.table.shape[1]
    totals = np.zeros((n_bins, n_variables, n_variables, _N_SUMS))
    queues = _Queues(
        length=np.zeros(n_bins, dtype=np.int64),
        first=np.zeros((n_bins, _QUEUE), dtype=np.int64),
        second=np.zeros((n_bins, _QUEUE), dtype=np.int64),
        distance=np.zeros((n_bins, _QUEUE)),
        factors=np.zeros((n_variables, _N_FACTORS, _QUEUE)),
    )
    rows = _Rows(
        distance=np.zeros(TILE),
        in_cone=np.zeros(TILE),
        along=np.zeros(TILE),
        offsets=np.zeros((job.tiles.coords.shape[1], TILE)),
        bins=np.zeros(TILE, dtype=np.int64),
    )
    geometry = job.bounds, job.cone, job.radius, job.max_squared, job.rounding
    start, stop = unit
    _walk(job.tiles, start, stop, *geometry, job.table, rows, queues, totals)
    return totals


@kernel()
def _walk(
    tiles: Tiles,
    start: int,
    stop: int,
    bounds: Floats,
    cone: Floats | None,
    radius: float | None,
    max_squared: float,
    rounding: float,
    table: Floats,
    rows: _Rows,
    queues: _Queues,
    totals: Floats,
) -> None:
    """Add to `totals` every pair whose first tile is in [start, stop)."""
    n_bins = len(bounds) - 1
    distance = rows.distance if cone is None else rows.in_cone
    for a in range(start, stop):
        for b in range(a, len(tiles.coords)):
            if not tiles_in_range(tiles, a, b, 0.0, max_squared):
                continue
            for i in range(min(TILE, tiles.n_points - a * TILE)):
                if not point_in_range(tiles, a, i, b, max_squared):
                    continue
                straight_distances(tiles, a, i, b, rows.distance)
                if radius is not None:
                    chords_to_arcs(rows.distance, radius)
                if cone is not None:
                    if radius is not None:
                        sphere_offsets(tiles, a, i, b, rows.distance, rows.offsets)
                    else:
                        plane_offsets(tiles, a, i, b, rows.offsets)
                    mask_cone(rows.offsets, rows.distance, cone, rounding, rows.along, distance)
                mask_repeats(tiles, a, i, b, distance)
                lag_bins(bounds, distance, 0, n_bins, rows.bins)

                for j in range(TILE):
                    k = rows.bins[j]
                    if k < n_bins:
                        slot = queues.length[k]
                        queues.first[k, slot] = a * TILE + i
                        queues.second[k, slot] = b * TILE + j
                        queues.distance[k, slot] = distance[j]
                        queues.length[k] = slot + 1
                        if slot + 1 == _QUEUE:
                            _empty_queue(queues, k, table, totals)
    for k in range(n_bins):
        _empty_queue(queues, k, table, totals)


@kernel(reorder=True)
def _empty_queue(queues: _Queues, k: int, table: Floats, totals: Floats) -> None:
    """Add the pairs in the queue of bin k to its totals, for every two variables."""
    n_variables = table.shape[1]
    length = queues.length[k]
    factors = queues.factors
    for slot in range(length):
        p, q = np.uint64(queues.first[k, slot]), np.uint64(queues.second[k, slot])
        for v in range(n_variables):
            weight = table[p, v, _WEIGHT] * table[q, v, _WEIGHT]
            factors[v, _VALUE, slot] = weight * (table[q, v, _VALUE] - table[p, v, _VALUE])
            factors[v, _WEIGHT, slot] = weight
            factors[v, _IS_MEASURED, slot] = table[p, v, _IS_MEASURED] * table[q, v, _IS_MEASURED]
    for u in range(n_variables):
        for v in range(u + 1, n_variables):
            count = distance = products = weights = 0.0
            for slot in range(length):
                has_both = factors[u, _IS_MEASURED, slot] * factors[v, _IS_MEASURED, slot]
                count += has_both
                distance += has_both * queues.distance[k, slot]
                products += factors[u, _VALUE, slot] * factors[v, _VALUE, slot]
                weights += factors[u, _WEIGHT, slot] * factors[v, _WEIGHT, slot]
            totals[k, u, v, _COUNT] += count
            totals[k, u, v, _DISTANCE] += distance
            totals[k, u, v, _PRODUCTS] += products
            totals[k, u, v, _WEIGHTS] += weights
    queues.length[k] = 0
