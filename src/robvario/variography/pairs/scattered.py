"""The pairs of scattered samples: walks over tiles, cut into units of work for threads or Dask.

The units depend on the input alone, and their sums are added in order. So the number of threads
changes no digit of a result.
"""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from robvario._runtime.arrays import Bools, Floats, Ints
from robvario._runtime.numba_internals import LANES
from robvario._runtime.parallel import Resources
from robvario.data import sphere
from robvario.data.sample_axes import canonical_order, cartesian_coords
from robvario.data.samples import Samples
from robvario.variography.pairs.accumulators import (
    COUNT,
    DISTANCE,
    DOUBLES_PER_CACHE_LINE,
    N_SUMS,
    ROOTS,
    SQUARES,
    HistogramAccumulator,
    PairAccumulator,
    Scratch,
    SumAccumulator,
)
from robvario.variography.pairs.binning import Binning, distance_rounding
from robvario.variography.pairs.histogram import (
    BucketLayout,
    FilledBuckets,
    Histograms,
    filled_buckets,
)
from robvario.variography.pairs.source import PAIRS_PER_UNIT, PairSource, PairSums, code_terms
from robvario.variography.pairs.tiles import TILE, Tiles, make_tiles
from robvario.variography.pairs.walk import SearchRange, walk

if TYPE_CHECKING:
    from robvario.variography.pairs.descent import Descent, ScaledHierarchy

_Unit: TypeAlias = tuple[int, int]
"""A unit of work: the tiles from a start to a stop, each paired with itself and all later ones."""

_MIN_TILES_TO_SPLIT = 12
"""With fewer tiles, starting threads would cost more than the walk."""

_MIN_TILES_PER_UNIT = 3
_USUAL_UNITS = 64
"""Work is cut into this many units unless they would be too small, or too long for Ctrl-C.

More units balance the threads better, and each has a fixed cost.
"""

_MIN_TILES_TO_FUSE = 100
"""The fused loop is faster, but must be compiled too, so small data go without it."""

_MIN_POINTS_TO_DESCEND = _MIN_TILES_TO_FUSE * TILE
"""The same holds for the descent, which replaces the fused loop if there are no directions."""

_DESCENT_SPEEDUP = 8
"""Roughly, over a walk on many points. A task on a cluster takes this many times the pairs."""

_MAX_GROUP_COUNTS = 2**20
"""A bound on the memory for the counts by (group, cone, bin). Past it, units share a group."""

_TILE_PAIRS_DRAWN_PER_TILE = 4
_MAX_TILE_PAIRS_DRAWN = 20_000
_PAIRS_PER_TILE_TEST = 8
"""For the rough cost of a walk, which only sizes its units. Testing two tiles counts as 8 pairs."""

_RELATIVE_MARGIN = 1e-12
_ROUNDING_MARGIN = 4
"""The search range widens by this share and this many rounding errors, so as to miss no pair."""

_GOLDEN_RATIO = 0.6180339887
"""Its multiples, modulo 1, spread evenly from the start."""


@dataclass(frozen=True)
class _GroupedSums(PairSums):
    """With the counts of each group of units, so that groups can store their pairs side by side."""

    groups: list[list[_Unit]]
    group_counts: Ints
    """(n_groups, n_cones, n_bins)."""


@dataclass(frozen=True)
class _WalkJob:
    """All that a worker needs. `values` and `weights` have shape (n_tiles, TILE)."""

    tiles: Tiles
    values: Floats
    search: SearchRange
    radius: float | None
    binning: Binning
    weights: Floats | None = None
    with_roots: bool = False
    layout: BucketLayout | None = None

    def walk(
        self,
        unit: _Unit,
        *,
        sums: SumAccumulator | None = None,
        store: PairAccumulator | None = None,
        histograms: HistogramAccumulator | None = None,
    ) -> None:
        """Pass the pairs of one unit to the accumulator that is given."""
        n_tiles, dimension, _ = self.tiles.coords.shape
        has_plain_lags = self.binning.cells is None and self.radius is None
        may_fuse = has_plain_lags and dimension in (2, 3) and n_tiles >= _MIN_TILES_TO_FUSE
        start, stop = unit
        walk(
            self.tiles,
            start,
            stop,
            search=self.search,
            scratch=Scratch.new(dimension),
            radius=self.radius,
            bounds=self.binning.bounds,
            cones=self.binning.cones,
            cells=self.binning.cells,
            sums=sums,
            fused_sums=sums if may_fuse else None,
            store=store,
            histograms=histograms,
        )


def _sum_unit(job: "_WalkJob | Descent", unit: _Unit) -> Floats:
    """The (n_cones, n_bins, N_SUMS) sums of one unit."""
    if not isinstance(job, _WalkJob):
        return job.sums(unit)
    totals = np.zeros((*job.binning.kernel_shape, N_SUMS))
    weights = np.empty((0, 0)) if job.weights is None else job.weights
    job.walk(unit, sums=SumAccumulator(job.values, totals, job.with_roots, weights))
    return totals[:, :-1]


def _fill_histograms(job: _WalkJob, units: list[_Unit]) -> FilledBuckets:
    assert job.layout is not None
    histograms = HistogramAccumulator(job.values, job.layout, job.layout.empty_buckets())
    for unit in units:
        job.walk(unit, histograms=histograms)
    return filled_buckets(histograms.buckets)


class ScatteredPairs(PairSource):
    """The pairs of points anywhere, in any dimension or on the sphere."""

    method = "pairs"

    def __init__(self, samples: Samples, resources: Resources) -> None:
        super().__init__(samples, resources)
        points = cartesian_coords(samples)
        is_flat = not samples.geographic and samples.dimension <= 3
        may_descend = is_flat and len(samples) >= _MIN_POINTS_TO_DESCEND
        self._tiles, self._sample_indices = make_tiles(
            points, canonical_order(samples), nested_to=LANES if may_descend else None
        )
        self._hierarchy: ScaledHierarchy | None = None
        if may_descend:
            # Imported here, so that a small survey starts without these kernels.
            from robvario.variography.pairs import descent

            self._hierarchy = descent.ScaledHierarchy(self._tiles)
        self._values = samples.values[self._sample_indices]
        self._radius = sphere.EARTH_RADIUS if samples.geographic else None
        self._rounding = distance_rounding(samples)

    def sum_pairs(
        self, binning: Binning, *, with_roots: bool = False, weights: Floats | None = None
    ) -> PairSums:
        job = replace(
            self._job(binning, binning.min_distance.min(), binning.max_distance.max()),
            weights=None if weights is None else weights[self._sample_indices],
            with_roots=with_roots or weights is not None,
        )
        units = self._units(job.search)
        max_groups = max(_MAX_GROUP_COUNTS // math.prod(binning.kernel_shape), 1)
        group_size = math.ceil(len(units) / max_groups)
        groups = [units[k : k + group_size] for k in range(0, len(units), group_size)]
        totals = np.zeros((*binning.shape, N_SUMS))
        group_counts = np.zeros((len(groups), *binning.shape), dtype=np.int64)
        unit_numbers = iter(range(len(units)))

        def add(unit_totals: Floats) -> None:
            totals[:] += unit_totals
            group = next(unit_numbers) // group_size
            group_counts[group] += unit_totals[..., COUNT].astype(np.int64)

        summing: _WalkJob | Descent = job
        pairs_per_task = PAIRS_PER_UNIT
        if hierarchy := self._hierarchy_for(binning):
            summing = hierarchy.summing(
                binning, job.search, job.values, job.weights, job.with_roots
            )
            pairs_per_task *= _DESCENT_SPEEDUP
        per_task = max(int(pairs_per_task * len(units) / self._cost(job.search)), 1)
        self.resources.run(_sum_unit, summing, units, add, "Summing pairs", len(units), per_task)
        return _GroupedSums(
            binning=binning,
            n_pairs=group_counts.sum(axis=0),
            distance=totals[..., DISTANCE],
            squares=totals[..., SQUARES],
            roots_or_weights=totals[..., ROOTS],
            groups=groups,
            group_counts=group_counts,
        )

    def collect(self, sums: PairSums, wanted: Bools, *, as_codes: bool) -> list[Floats]:
        assert isinstance(sums, _GroupedSums)
        job = self._job_for_bins(sums.binning, wanted)
        n_groups = len(sums.groups)
        # The output is ordered by bin, and within a bin by group.
        counts = sums.group_counts[:, wanted]
        stops = counts.T.cumsum().reshape(-1, n_groups).T
        starts = stops - counts
        n_pairs = int(stops[-1, -1])
        # After it each group has a spare slot for unwanted pairs, on a cache line of its own.
        spacing = 2 * DOUBLES_PER_CACHE_LINE
        out = np.empty(n_pairs + spacing * n_groups)
        step = np.zeros(sums.binning.kernel_shape, dtype=np.int64)
        step[:, :-1] = wanted
        as_head = as_tail = self._values
        if as_codes:
            as_head, as_tail = code_terms(self._sample_indices.astype(np.float64))
        descent = None
        if hierarchy := self._hierarchy_for(sums.binning):
            descent = hierarchy.storing(sums.binning, job.search, as_head, as_tail)

        def store_group(group: int) -> None:
            spare_slot = n_pairs + spacing * group + DOUBLES_PER_CACHE_LINE
            cursor = np.full(step.shape, spare_slot)
            cursor[:, :-1][wanted] = starts[group]
            store = PairAccumulator(as_head, as_tail, cursor, step, out)
            for unit in sums.groups[group]:
                if descent is None:
                    job.walk(unit, store=store)
                else:
                    descent.store(unit, store)

        self.resources.map(store_group, range(n_groups))
        return [out[start:stop] for start, stop in pairwise([0, *stops[-1].tolist()])]

    def histograms(self, sums: PairSums, layout: BucketLayout) -> Histograms:
        job = replace(self._job_for_bins(sums.binning, layout.wanted), layout=layout)
        units = self._units(job.search)
        # Each part fills and sends whole histograms, so there are few parts.
        n_parts = max(math.ceil(self._cost(job.search) / PAIRS_PER_UNIT), self.resources.threads)
        parts = [units[k::n_parts] for k in range(min(n_parts, len(units)))]
        return self._merged_histograms(_fill_histograms, job, parts, layout)

    def _hierarchy_for(self, binning: Binning) -> "ScaledHierarchy | None":
        """The hierarchy, if a descent through it should replace the walk."""
        has_plain_lags = binning.cones is None and binning.cells is None
        if has_plain_lags and self._hierarchy is not None and self._hierarchy.suits(binning):
            return self._hierarchy
        return None

    def _job_for_bins(self, binning: Binning, wanted: Bools) -> _WalkJob:
        """A walk that searches only the distances of the wanted bins."""
        in_any_cone = wanted.any(axis=0)
        shortest = binning.min_distance[in_any_cone].min()
        longest = binning.max_distance[in_any_cone].max()
        return self._job(binning, shortest, longest)

    def _job(self, binning: Binning, shortest: float, longest: float) -> _WalkJob:
        if self._radius is not None:
            shortest, longest = sphere.chord(np.array([shortest, longest]))
        margin = _ROUNDING_MARGIN * self._rounding
        near = max(float(shortest) * (1 - _RELATIVE_MARGIN) - margin, 0.0)
        far = float(longest) * (1 + _RELATIVE_MARGIN) + margin
        search = SearchRange(near * near, far * far, self._rounding)
        return _WalkJob(self._tiles, self._values, search, self._radius, binning)

    def _cost(self, search: SearchRange) -> float:
        """Roughly how many pairs a walk measures, from a seeded sample of the pairs of tiles."""
        n_tiles = len(self._values)
        if n_tiles < _USUAL_UNITS:
            return (n_tiles * TILE) ** 2 / 2
        n_drawn = min(_TILE_PAIRS_DRAWN_PER_TILE * n_tiles, _MAX_TILE_PAIRS_DRAWN)
        a, b = np.random.default_rng(0).integers(n_tiles, size=(2, n_drawn))
        centre, half_width = self._tiles.centre, self._tiles.half_width
        gaps = np.maximum(np.abs(centre[a] - centre[b]) - half_width[a] - half_width[b], 0)
        share_in_range = float(np.mean((gaps**2).sum(axis=1) <= search.max_squared))
        return (share_in_range * TILE**2 + _PAIRS_PER_TILE_TEST) * n_tiles**2 / 2

    def _units(self, search: SearchRange) -> list[_Unit]:
        """Cut a walk into units of work."""
        n_tiles = len(self._values)
        n_units = 1
        if n_tiles >= _MIN_TILES_TO_SPLIT:
            n_units = min(n_tiles // _MIN_TILES_PER_UNIT, _USUAL_UNITS)
        n_units = min(max(n_units, int(self._cost(search) / PAIRS_PER_UNIT)), n_tiles)
        units = list(pairwise(n_tiles * k // n_units for k in range(n_units + 1)))
        if n_units < _USUAL_UNITS:
            return units
        # Early tiles have the most partners. A mixed order lets a progress bar foretell the end.
        return [units[k] for k in np.argsort(np.arange(n_units) * _GOLDEN_RATIO % 1)]
