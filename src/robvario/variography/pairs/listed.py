"""The pairs within many small groups, or of one small survey, listed all at once.

A walk over tiles has a fixed cost for each group, which would far outweigh a few hundred pairs.
And compiling it takes longer than the whole analysis of a small survey.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from robvario._runtime.arrays import Bools, Floats, Ints
from robvario._runtime.compiled import kernel
from robvario._runtime.parallel import Resources
from robvario.data.sample_axes import canonical_order, cartesian_coords
from robvario.data.samples import Samples
from robvario.variography.pairs.binning import Binning
from robvario.variography.pairs.histogram import (
    BucketLayout,
    Histograms,
    add_to_histogram,
    filled_buckets,
)
from robvario.variography.pairs.placing import bin_offsets, separations
from robvario.variography.pairs.source import PairSource, PairSums, code_terms


class _BinnedPairs(NamedTuple):
    """The pairs of one cone that lie in some bin."""

    tails: Ints
    heads: Ints
    distance: Floats
    bins: Ints


class ListedPairs(PairSource):
    """The pairs within each group of samples, or all the pairs if there are no groups.

    Grouped samples must be sorted by group, and then by coordinates.
    Every call lists them anew, so the caller bounds the memory by giving only a few groups.
    """

    method = "pairs"

    def __init__(self, samples: Samples, resources: Resources) -> None:
        super().__init__(samples, resources)
        if samples.groups is None:
            self._order = canonical_order(samples)
            group_stops = np.full(len(samples), len(samples))
        else:
            self._order = np.arange(len(samples))
            group_stops = samples.groups.searchsorted(samples.groups, side="right")
        self._n_later = group_stops - np.arange(len(samples)) - 1
        self._points = np.ascontiguousarray(cartesian_coords(samples).T)

    def sum_pairs(
        self, binning: Binning, *, with_roots: bool = False, weights: Floats | None = None
    ) -> PairSums:
        _, n_bins = binning.shape
        n_pairs = np.zeros(binning.shape, dtype=np.int64)
        distance, squares, roots_or_weights = np.zeros((3, *binning.shape))
        for cone, pairs in enumerate(self._by_cone(binning)):
            d = self.samples.values[pairs.heads] - self.samples.values[pairs.tails]
            square_terms = d * d
            if weights is not None:
                pair_weights = weights[pairs.tails] * weights[pairs.heads]
                square_terms *= pair_weights
                roots_or_weights[cone] = np.bincount(pairs.bins, pair_weights, n_bins)
            elif with_roots:
                roots_or_weights[cone] = np.bincount(pairs.bins, np.sqrt(np.abs(d)), n_bins)
            n_pairs[cone] = np.bincount(pairs.bins, minlength=n_bins)
            distance[cone] = np.bincount(pairs.bins, pairs.distance, n_bins)
            squares[cone] = np.bincount(pairs.bins, square_terms, n_bins)
        return PairSums(binning, n_pairs, distance, squares, roots_or_weights)

    def collect(self, sums: PairSums, wanted: Bools, *, as_codes: bool) -> list[Floats]:
        as_head = as_tail = self.samples.values
        if as_codes:
            as_head, as_tail = code_terms(np.arange(len(self.samples), dtype=np.float64))
        by_bin = []
        for cone, pairs in enumerate(self._by_cone(sums.binning)):
            differences = as_head[pairs.heads] - as_tail[pairs.tails]
            # NumPy sorts the narrowest integers in linear time.
            narrow_bins = pairs.bins.astype(np.min_scalar_type(wanted.shape[1]))
            in_order = differences[narrow_bins.argsort(kind="stable")]
            stops = sums.n_pairs[cone].cumsum()
            starts = stops - sums.n_pairs[cone]
            by_bin += [in_order[starts[k] : stops[k]] for k in np.flatnonzero(wanted[cone])]
        return by_bin

    def histograms(self, sums: PairSums, layout: BucketLayout) -> Histograms:
        buckets = layout.empty_buckets()
        count_collected(self, sums, layout, buckets)
        histograms = Histograms(layout)
        histograms.merge(filled_buckets(buckets))
        return histograms

    def _by_cone(self, binning: Binning) -> Iterator[_BinnedPairs]:
        earlier = np.repeat(np.arange(len(self.samples)), self._n_later)
        first_pairs = self._n_later.cumsum() - self._n_later
        later = earlier + 1 + np.arange(len(earlier)) - first_pairs[earlier]
        earlier, later = self._order[earlier], self._order[later]
        offsets, distance = separations(
            self._points.take(earlier, axis=1),
            self._points.take(later, axis=1),
            self.samples.geographic,
        )
        in_range = np.flatnonzero(distance <= binning.max_distance.max())
        earlier, later, distance = earlier[in_range], later[in_range], distance[in_range]
        offsets = offsets.take(in_range, axis=1)
        n_cones, n_bins = binning.shape
        for cone in range(n_cones):
            bins, is_reversed = bin_offsets(binning, cone, offsets, distance)
            kept = np.flatnonzero(bins < n_bins)
            yield _BinnedPairs(
                tails=np.where(is_reversed, later, earlier)[kept],
                heads=np.where(is_reversed, earlier, later)[kept],
                distance=distance[kept],
                bins=bins[kept],
            )


def count_collected(
    source: PairSource, sums: PairSums, layout: BucketLayout, buckets: Floats
) -> None:
    """Add a source's differences to some buckets. They must be few enough to hold in memory."""
    wanted = layout.wanted & (sums.n_pairs > 0)
    if wanted.any():
        rows = layout.row[:, :-1][wanted].tolist()
        for row, stored in zip(rows, source.collect(sums, wanted, as_codes=False), strict=True):
            _count(layout, buckets, row, stored)


@kernel()
def _count(layout: BucketLayout, buckets: Floats, row: int, differences: Floats) -> None:
    for d in differences:
        add_to_histogram(layout, buckets, row, d)
