"""The pairs of samples on a grid: sums of squares by FFT, and all else offset by offset."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from robvario._runtime.arrays import Bools, Floats, Ints
from robvario._runtime.compiled import kernel
from robvario._runtime.parallel import Resources
from robvario.data.grids import Grid
from robvario.data.samples import Samples
from robvario.variography.pairs.binning import Binning
from robvario.variography.pairs.histogram import (
    BucketLayout,
    FilledBuckets,
    Histograms,
    add_to_histogram,
    filled_buckets,
)
from robvario.variography.pairs.lattice_fft import GridCorrelator, is_lost_in_rounding
from robvario.variography.pairs.placing import bin_offsets
from robvario.variography.pairs.source import PAIRS_PER_UNIT, PairSource, PairSums, code_terms

# --------------------------------------------------------------------------------------------------
# Kernels that visit the pairs of an image, offset by offset.
#
# An image is indexed [x, y, z], and has NaN in its empty cells. A step is an offset of three whole
# numbers of cells, from a tail to its head. Each row of the image goes through all the steps before
# the next row does, so that it stays in the cache. `d == d` tests that d is not NaN.
# --------------------------------------------------------------------------------------------------


@kernel(inline=True)
def _paired_rows(tails: Floats, heads: Floats, x: int, y: int, step: Ints) -> tuple[Floats, Floats]:
    """The cells of row (x, y) that have a head at this step, and those heads."""
    head_x, head_y = x + step[0], y + step[1]
    length = tails.shape[2]
    if not (0 <= head_x < tails.shape[0] and 0 <= head_y < tails.shape[1]):
        # The heads' row is outside the image. This length makes both slices empty.
        head_x, head_y = x, y
        length = abs(step[2])
    backward, forward = max(-step[2], 0), max(step[2], 0)
    return (
        tails[x, y, backward : length - forward],
        heads[head_x, head_y, forward : length - backward],
    )


@kernel(reorder=True)
def sum_steps(image: Floats, weights: Floats | None, steps: Ints, sums: Floats) -> None:
    """Add to each step's row of `sums` those of d^2 and sqrt|d| or, with weights, w w d^2 and w w.

    The weights are an image too, with 0 in its empty cells.
    """
    for x in range(image.shape[0]):
        for y in range(image.shape[1]):
            for s in range(len(steps)):
                tails, heads = _paired_rows(image, image, x, y, steps[s])
                if weights is not None:
                    tail_weights, head_weights = _paired_rows(weights, weights, x, y, steps[s])
                squares = roots_or_weights = 0.0
                for j in range(len(tails)):
                    d = heads[j] - tails[j]
                    d = d if d == d else 0.0
                    if weights is None:
                        squares += d * d
                        roots_or_weights += math.sqrt(abs(d))
                    else:
                        pair_weight = tail_weights[j] * head_weights[j]
                        squares += pair_weight * d * d
                        roots_or_weights += pair_weight
                sums[s, 0] += squares
                sums[s, 1] += roots_or_weights


@kernel()
def store_steps(as_tail: Floats, as_head: Floats, steps: Ints, cursor: Ints, out: Floats) -> None:
    """Write as_head[head] - as_tail[tail] for the pairs of each step to `out`, from its cursor."""
    for x in range(as_tail.shape[0]):
        for y in range(as_tail.shape[1]):
            for s in range(len(steps)):
                tails, heads = _paired_rows(as_tail, as_head, x, y, steps[s])
                position = cursor[s]
                for j in range(len(tails)):
                    d = heads[j] - tails[j]
                    if d == d:
                        out[np.uint64(position)] = d
                        position += 1
                cursor[s] = position


@kernel()
def count_steps(
    image: Floats, steps: Ints, rows: Ints, layout: BucketLayout, buckets: Floats
) -> None:
    """Count the differences of each step in the histogram that `rows` gives for it."""
    for x in range(image.shape[0]):
        for y in range(image.shape[1]):
            for s in range(len(steps)):
                tails, heads = _paired_rows(image, image, x, y, steps[s])
                for j in range(len(tails)):
                    d = heads[j] - tails[j]
                    if d == d:
                        add_to_histogram(layout, buckets, rows[s], d)


# --------------------------------------------------------------------------------------------------
# The pairs of samples on a grid: sums of squares by FFT, and all else offset by offset.
# --------------------------------------------------------------------------------------------------

_PAIRS_PER_STORING_UNIT = PAIRS_PER_UNIT // 16
"""Only as many pairs are stored as fit in memory, so sharing them out takes smaller units."""


class _BinnedOffsets(NamedTuple):
    """Each offset that has pairs, once for each cone that holds it."""

    number: Ints  # As `GridCorrelator` numbers it.
    is_reversed: Bools  # Whether it leads from the head to the tail.
    flat_bin: Ints  # Its (cone, bin), as one index.
    n_pairs: Floats
    distance: Floats


@dataclass(frozen=True)
class _LatticeSums(PairSums):
    """With the offsets that make up each bin."""

    correlator: GridCorrelator
    offsets: _BinnedOffsets

    def steps_in(self, wanted: Bools) -> tuple[Ints, Ints]:
        """Which offsets are in the wanted bins, and their (n, 3) steps from tail to head."""
        selected = np.flatnonzero(wanted.ravel()[self.offsets.flat_bin])
        steps = self.correlator.offsets(self.offsets.number[selected])
        steps[:, self.offsets.is_reversed[selected]] *= -1
        n_missing_axes = 3 - len(steps)
        return selected, np.pad(steps.T, ((0, 0), (n_missing_axes, 0))).copy()


class LatticePairs(PairSource):
    """The pairs of samples that lie one to a cell on a grid. `cells` gives the cell of each."""

    method = "offsets"

    def __init__(self, samples: Samples, resources: Resources, grid: Grid, cells: Ints) -> None:
        super().__init__(samples, resources)
        self._grid = grid
        self._cells = cells
        self._last_sums: _LatticeSums | None = None

    def sum_pairs(
        self, binning: Binning, *, with_roots: bool = False, weights: Floats | None = None
    ) -> PairSums:
        correlator = self._correlator(binning)
        fft_weights = np.ones(len(self.samples)) if weights is None else weights
        by_offset = correlator.sum_pairs(self.samples.values, fft_weights)
        if self._last_sums is not None and self._last_sums.binning is binning:
            offsets = self._last_sums.offsets
        else:
            n_pairs = by_offset.weights if weights is None else correlator.count_pairs()
            offsets = self._bin_offsets(binning, correlator, np.rint(n_pairs))

        def by_bin(terms: Floats | None) -> Floats:
            return _sum_by_bin(binning, offsets.flat_bin, terms)

        sums = _LatticeSums(
            binning=binning,
            n_pairs=by_bin(offsets.n_pairs).astype(np.int64),
            distance=by_bin(offsets.n_pairs * offsets.distance),
            squares=by_bin(by_offset.squares[offsets.number]),
            roots_or_weights=by_bin(by_offset.weights[offsets.number]),
            correlator=correlator,
            offsets=offsets,
        )
        if with_roots and weights is None:
            to_redo = np.ones(binning.shape, dtype=bool)  # No FFT gives sums of roots.
        else:
            n_offsets = by_bin(None)
            to_redo = is_lost_in_rounding(sums, n_offsets, by_offset.max_term, fft_weights)
        self._sum_directly(sums, to_redo, weights)
        self._last_sums = sums
        return sums

    def collect(self, sums: PairSums, wanted: Bools, *, as_codes: bool) -> list[Floats]:
        assert isinstance(sums, _LatticeSums)
        selected, steps = sums.steps_in(wanted)
        # The output is ordered by bin, and within a bin by offset.
        order = sums.offsets.flat_bin[selected].argsort(kind="stable")
        counts = sums.offsets.n_pairs[selected][order].astype(np.int64)
        cursor = np.empty_like(selected)
        cursor[order] = counts.cumsum() - counts
        if as_codes:
            indices = np.arange(len(self.samples), dtype=np.float64)
            as_head, as_tail = code_terms(self._image(indices))
        else:
            as_head = as_tail = self._image(self.samples.values)
        out = np.empty(counts.sum())

        def store(unit: slice) -> None:
            store_steps(as_tail, as_head, steps[unit], cursor[unit], out)

        self.resources.map(store, self._units(len(steps), _PAIRS_PER_STORING_UNIT))
        return np.split(out, sums.n_pairs[wanted].cumsum()[:-1])

    def histograms(self, sums: PairSums, layout: BucketLayout) -> Histograms:
        assert isinstance(sums, _LatticeSums)
        selected, steps = sums.steps_in(layout.wanted)
        rows = layout.row[:, :-1].ravel()[sums.offsets.flat_bin[selected]]
        units = [(steps[unit], rows[unit]) for unit in self._units(len(steps))]
        shared = self._image(self.samples.values), layout
        return self._merged_histograms(_fill_histograms, shared, units, layout)

    def _correlator(self, binning: Binning) -> GridCorrelator:
        """For all the offsets that can fall in a bin."""
        longest = binning.max_distance.max()
        max_steps = tuple(
            int(min(longest / cell_size + 1, n_cells - 1))
            for cell_size, n_cells in zip(self._grid.cell_size, self._grid.counts, strict=True)
        )
        return GridCorrelator(self._grid, self._cells, max_steps, self.resources.threads)

    def _bin_offsets(
        self, binning: Binning, correlator: GridCorrelator, n_pairs: Floats
    ) -> _BinnedOffsets:
        """Find the bins of the offsets that have pairs, given the count at each offset."""
        numbers = np.flatnonzero(n_pairs)
        offsets = correlator.offsets(numbers) * np.array(self._grid.cell_size)[:, None]
        distance = np.sqrt(np.einsum("ij,ij->j", offsets, offsets))
        n_cones, n_bins = binning.shape
        by_cone = []
        for cone in range(n_cones):
            bins, is_reversed = bin_offsets(binning, cone, offsets, distance)
            kept = np.flatnonzero(bins < n_bins)
            by_cone.append(
                _BinnedOffsets(
                    number=numbers[kept],
                    is_reversed=is_reversed[kept],
                    flat_bin=bins[kept] + cone * n_bins,
                    n_pairs=n_pairs[numbers[kept]],
                    distance=distance[kept],
                )
            )
        return _BinnedOffsets(*map(np.concatenate, zip(*by_cone, strict=True)))

    def _sum_directly(self, sums: _LatticeSums, wanted: Bools, weights: Floats | None) -> None:
        """Overwrite the FFT's sums in the wanted bins with sums taken pair by pair."""
        selected, steps = sums.steps_in(wanted)
        if not len(selected):
            return
        weight_image = None if weights is None else self._image(weights, if_empty=0)
        images = self._image(self.samples.values), weight_image
        units = [steps[unit] for unit in self._units(len(steps))]
        by_unit: list[Floats] = []
        self.resources.run(_sum_unit, images, units, by_unit.append, "Summing pairs", len(units))
        squares, roots_or_weights = np.vstack(by_unit).T
        bins = sums.offsets.flat_bin[selected]
        sums.squares[wanted] = _sum_by_bin(sums.binning, bins, squares)[wanted]
        sums.roots_or_weights[wanted] = _sum_by_bin(sums.binning, bins, roots_or_weights)[wanted]

    def _units(self, n_steps: int, pairs_per_unit: int = PAIRS_PER_UNIT) -> list[slice]:
        """Cut a list of steps into units of work. Each step has up to one pair for each cell."""
        size = max(pairs_per_unit // len(self._grid), 1)
        return [slice(start, start + size) for start in range(0, n_steps, size)]

    def _image(self, per_sample: Floats, if_empty: float = np.nan) -> Floats:
        """An array indexed [x, y, z], in coordinate order. Missing axes come first, of length 1."""
        image = np.full(len(self._grid), if_empty, dtype=np.float64)
        image[self._cells] = per_sample
        three_axes = (*self._grid.shape, 1, 1)[:3]
        return np.ascontiguousarray(image.reshape(three_axes).T)


def _sum_by_bin(binning: Binning, flat_bins: Ints, terms: Floats | None) -> Floats:
    """The (n_cones, n_bins) sums of some offsets' terms or, with None, the numbers of offsets."""
    sums = np.bincount(flat_bins, terms, minlength=math.prod(binning.shape))
    return sums.reshape(binning.shape).astype(np.float64)


def _sum_unit(images: tuple[Floats, Floats | None], steps: Ints) -> Floats:
    values, weights = images
    sums = np.zeros((len(steps), 2))
    sum_steps(values, weights, steps, sums)
    return sums


def _fill_histograms(shared: tuple[Floats, BucketLayout], unit: tuple[Ints, Ints]) -> FilledBuckets:
    image, layout = shared
    steps, rows = unit
    buckets = layout.empty_buckets()
    count_steps(image, steps, rows, layout, buckets)
    return filled_buckets(buckets)
