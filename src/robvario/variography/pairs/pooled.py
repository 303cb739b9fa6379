"""The pairs within each of several groups, offered as one source.

Small groups are `listed` in batches. Each larger one has its own source, so an image keeps its FFT.
An estimator is given the pairs of all the groups together, and so knows nothing of them.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from robvario._runtime.arrays import Bools, Floats, Ints
from robvario._runtime.parallel import Resources
from robvario.data.sample_axes import grouped_order
from robvario.data.samples import Samples, subset
from robvario.variography.pairs.binning import Binning
from robvario.variography.pairs.choosing import pair_source_for
from robvario.variography.pairs.histogram import (
    BucketLayout,
    FilledBuckets,
    Histograms,
    filled_buckets,
)
from robvario.variography.pairs.listed import ListedPairs, count_collected
from robvario.variography.pairs.source import (
    PAIRS_PER_UNIT,
    PairSource,
    PairSums,
    code_terms,
    decode_pairs,
)

_MOST_LISTED_POINTS = 100
"""At about this size, listing a group's pairs takes as long as starting a walk over them."""

_PAIRS_PER_BATCH = 50_000
"""Listed at once. Their arrays then stay in the processor's cache."""

_MOST_POINTS_FOR_ONE_THREAD = 2_000
"""A group up to this size is a unit of work, whose pairs take at most 16 MB. A larger one is
shared among the threads."""


class _Part(NamedTuple):
    """One group or a batch of small ones, and the indices of its samples among all."""

    source: PairSource
    members: Ints
    is_unit: bool


@dataclass(frozen=True)
class _PooledSums(PairSums):
    """With the sums of each part, which it needs to store its pairs."""

    by_part: list[PairSums]


class _SumJob(NamedTuple):
    binning: Binning
    with_roots: bool
    weights: Floats | None


def source_of(samples: Samples, resources: Resources, *, only_squares: bool) -> PairSource:
    """The quickest source of these samples' pairs. If they are in groups, of those within each."""
    if samples.groups is None:
        return pair_source_for(samples, resources, only_squares=only_squares)
    parts = _split(samples, resources, only_squares)
    are_images = bool(parts) and all(part.source.method == _PooledImages.method for part in parts)
    return (_PooledImages if are_images else PooledPairs)(samples, resources, parts)


def _split(samples: Samples, resources: Resources, only_squares: bool) -> list[_Part]:
    """The parts, with the units of work first. A group of one sample is in none."""
    assert samples.groups is not None
    order = grouped_order(samples)
    sizes = np.bincount(samples.groups)
    one_thread = Resources(threads=1, memory=resources.memory)

    is_listed = (sizes > 1) & (sizes <= _MOST_LISTED_POINTS)
    n_listed_pairs = np.where(is_listed, sizes * (sizes - 1) // 2, 0)
    batch_of_group = n_listed_pairs.cumsum() // _PAIRS_PER_BATCH
    listed = order[is_listed[samples.groups[order]]]
    batch_starts = np.flatnonzero(np.diff(batch_of_group[samples.groups[listed]])) + 1
    parts = [
        _Part(ListedPairs(subset(samples, members), one_thread), members, is_unit=True)
        for members in np.split(listed, batch_starts)
        if len(members)
    ]

    stops = sizes.cumsum()
    for group in np.flatnonzero(sizes > _MOST_LISTED_POINTS):
        members = order[stops[group] - sizes[group] : stops[group]]
        is_unit = len(members) <= _MOST_POINTS_FOR_ONE_THREAD
        own_resources = one_thread if is_unit else replace(resources, progress=False)
        source = pair_source_for(subset(samples, members), own_resources, only_squares=only_squares)
        parts.append(_Part(source, members, is_unit))
    return sorted(parts, key=lambda part: not part.is_unit)


def _sum_part(job: _SumJob, part: _Part) -> PairSums:
    weights = None if job.weights is None else job.weights[part.members]
    return part.source.sum_pairs(job.binning, with_roots=job.with_roots, weights=weights)


def _fill_histograms(layout: BucketLayout, parts: list[tuple[_Part, PairSums]]) -> FilledBuckets:
    buckets = layout.empty_buckets()
    for part, sums in parts:
        count_collected(part.source, sums, layout, buckets)
    return filled_buckets(buckets)


class PooledPairs(PairSource):
    """The pairs within each group of some samples. `source_of` makes one."""

    method = "pairs"

    def __init__(self, samples: Samples, resources: Resources, parts: list[_Part]) -> None:
        super().__init__(samples, resources)
        self._parts = parts
        self._n_units = sum(part.is_unit for part in parts)

    def sum_pairs(
        self, binning: Binning, *, with_roots: bool = False, weights: Floats | None = None
    ) -> PairSums:
        job = _SumJob(binning, with_roots, weights)
        by_part: list[PairSums] = []
        in_turn = replace(self.resources, threads=1, client=None)
        units, large = self._parts[: self._n_units], self._parts[self._n_units :]
        for resources, parts in ((self.resources, units), (in_turn, large)):
            if parts:
                resources.run(_sum_part, job, parts, by_part.append, "Summing pairs", len(parts))
        zeros = np.zeros(binning.shape)
        return _PooledSums(
            binning=binning,
            n_pairs=sum((sums.n_pairs for sums in by_part), zeros.astype(np.int64)),
            distance=sum((sums.distance for sums in by_part), zeros),
            squares=sum((sums.squares for sums in by_part), zeros),
            roots_or_weights=sum((sums.roots_or_weights for sums in by_part), zeros),
            by_part=by_part,
        )

    def collect(self, sums: PairSums, wanted: Bools, *, as_codes: bool) -> list[Floats]:
        assert isinstance(sums, _PooledSums)
        # A bin's output is ordered by part. These are indexed [part, wanted bin].
        counts = np.array([part_sums.n_pairs[wanted] for part_sums in sums.by_part])
        starts = counts.cumsum(axis=0) - counts
        by_bin = [np.empty(n_pairs) for n_pairs in counts.sum(axis=0)]

        def store(p: int) -> None:
            part, part_sums = self._parts[p], sums.by_part[p]
            if not counts[p].any():
                return
            has_pairs = wanted & (part_sums.n_pairs > 0)
            collected = part.source.collect(part_sums, has_pairs, as_codes=as_codes)
            for k, stored in zip(np.flatnonzero(counts[p]), collected, strict=True):
                stretch = slice(starts[p, k], starts[p, k] + counts[p, k])
                by_bin[k][stretch] = _recoded(stored, part.members) if as_codes else stored

        self.resources.map(store, range(self._n_units))
        for p in range(self._n_units, len(self._parts)):
            store(p)
        return by_bin

    def histograms(self, sums: PairSums, layout: BucketLayout) -> Histograms:
        assert isinstance(sums, _PooledSums)
        parts = list(zip(self._parts, sums.by_part, strict=True))
        units = parts[: self._n_units]
        # Each share of the units fills and sends whole histograms, so there are few shares.
        n_pairs = sum(int(part_sums.n_pairs.sum()) for _, part_sums in units)
        n_shares = max(math.ceil(n_pairs / PAIRS_PER_UNIT), self.resources.threads)
        shares = [units[k::n_shares] for k in range(min(n_shares, len(units)))]
        merged = Histograms(layout)
        if shares:
            merged = self._merged_histograms(_fill_histograms, layout, shares, layout)
        for part, part_sums in parts[self._n_units :]:
            if part_sums.n_pairs[layout.wanted].any():
                merged.merge(part.source.histograms(part_sums, layout).filled())
        return merged


class _PooledImages(PooledPairs):
    """Groups that each lie on a grid."""

    method = "offsets"


def _recoded(codes: Floats, members: Ints) -> Floats:
    """From codes of a part's own sample indices to codes of those among all the samples."""
    tails, heads = decode_pairs(codes)
    as_head, _ = code_terms(members[heads].astype(np.float64))
    _, as_tail = code_terms(members[tails].astype(np.float64))
    return as_head - as_tail
