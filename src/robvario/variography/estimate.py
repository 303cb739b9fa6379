"""Applies estimators to every bin, each in the most exact way that the memory allows.

==========================  ================  ================================
Estimator                   The bin fits      It does not fit
==========================  ================  ================================
SumEstimator, Reweighted    sums              sums
MedianEstimator             all its pairs     exact selection by histograms
HistogramEstimator, Genton  all its pairs     histograms, within 0.1%
One that `may_sample`       all its pairs     a random sample, with a warning
Any other                   all its pairs     an error
==========================  ================  ================================
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from robvario._runtime.arrays import Bools, Floats, Ints
from robvario._runtime.errors import InputError
from robvario._runtime.parallel import Resources, format_bytes
from robvario._runtime.progress import progress_bar
from robvario.data.samples import Samples
from robvario.estimators.base import (
    CollectedPairs,
    Estimator,
    Histogram,
    HistogramEstimator,
    LagSums,
    MedianEstimator,
    MiddleValues,
    Needs,
    SumEstimator,
    estimate_from_summary,
    needs_of,
    requirements_of,
)
from robvario.estimators.genton import Genton, genton_bounds
from robvario.estimators.reweighted import MIN_TOTAL_WEIGHT
from robvario.variography.levels import needs_one_level, values_seen_by
from robvario.variography.pairs.binning import BinIndex, Binning
from robvario.variography.pairs.histogram import (
    BucketLayout,
    BucketRange,
    Buckets,
    Histograms,
    float_bits,
)
from robvario.variography.pairs.pooled import source_of
from robvario.variography.pairs.source import PairSource, PairSums, decode_pairs
from robvario.variography.sampling import SampledEstimates, Sampling, estimate_from_samples

# --------------------------------------------------------------------------------------------------
# Exact estimates from the pairs of each lag, held in memory a few lags at a time.
# --------------------------------------------------------------------------------------------------

_MIN_PAIRS_FOR_THREADS = 20_000
"""With fewer pairs in a lag, threads spend their time waiting for the interpreter."""

# Bytes for each pair.
_STORED_BYTES = 8  # Its difference or its code, for as long as its batch is held.
_MAGNITUDE_BYTES = 8  # Its |d|.
_TAIL_AND_HEAD_BYTES = 24  # Its tail, head and difference, made from its code.


def bytes_per_pair(estimator: Estimator) -> int:
    """The peak memory for each pair of the lag that an estimator is working on."""
    n_bytes = _STORED_BYTES + _MAGNITUDE_BYTES + requirements_of(estimator).workspace
    if needs_of(estimator) == Needs.TAILS_AND_HEADS:
        n_bytes += _TAIL_AND_HEAD_BYTES
    return n_bytes


def estimate_from_pairs(
    source: PairSource, sums: PairSums, wanted: Bools, estimators: Sequence[Estimator]
) -> Floats:
    """gamma for each (estimator, cone, bin), or NaN. Each wanted bin must fit in memory.

    The estimators must agree in `needs_one_level`.
    """
    as_codes = any(needs_of(estimator) == Needs.TAILS_AND_HEADS for estimator in estimators)
    values = values_seen_by(estimators[0], source.samples)
    resources = source.resources

    def estimate_bin(stored: Floats) -> list[float]:
        if as_codes:
            tails, heads = (values[indices] for indices in decode_pairs(stored))
            pairs = CollectedPairs.from_values(tails, heads)
        else:
            pairs = CollectedPairs(stored)
        return [estimator(pairs) for estimator in estimators]

    # Each thread is given the memory to work on the largest bin. The rest holds stored pairs.
    n_pairs = np.where(wanted, sums.n_pairs, 0)
    largest = int(n_pairs.max())
    peak_bytes = max(map(bytes_per_pair, estimators))
    threads = min(resources.threads, resources.memory // (largest * peak_bytes))
    working_memory = threads * largest * (peak_bytes - _STORED_BYTES)
    capacity = (resources.memory - working_memory) // _STORED_BYTES
    workers = replace(resources, threads=threads if largest >= _MIN_PAIRS_FOR_THREADS else 1)

    gamma = np.full((*wanted.shape, len(estimators)), np.nan)
    with progress_bar(resources.progress, "Estimating", int(n_pairs.sum())) as advance:
        for batch in batches(n_pairs, capacity):
            stored = source.collect(sums, batch, as_codes=as_codes)
            largest_first = np.argsort(-n_pairs[batch], kind="stable")
            cones, bins = np.argwhere(batch)[largest_first].T
            gamma[cones, bins] = workers.map(estimate_bin, [stored[k] for k in largest_first])
            del stored  # Free its memory before the next batch is collected.
            advance(int(n_pairs[batch].sum()))
    return np.moveaxis(gamma, -1, 0)


def batches(n_pairs: Ints, capacity: int) -> Iterator[Bools]:
    """Masks of the (cone, bin) that have pairs, each with at most `capacity` pairs in all.

    Neighbouring lags stay together, so that each walk can skip tiles that are too near or too far.
    """
    batch = np.zeros(n_pairs.shape, dtype=bool)
    n_held = 0
    for k, cone in np.argwhere(n_pairs.T).tolist():
        if n_held + n_pairs[cone, k] > capacity:
            yield batch
            batch = np.zeros_like(batch)
            n_held = 0
        batch[cone, k] = True
        n_held += n_pairs[cone, k]
    yield batch


# --------------------------------------------------------------------------------------------------
# Estimates for lags whose pairs do not fit in memory, from histograms of their differences.
#
# One walk fills a histogram for each lag, which is all that a `HistogramEstimator` needs. Medians
# and Genton's estimate take further walks, with finer buckets, until they are known well enough.
# --------------------------------------------------------------------------------------------------

_MAX_RELATIVE_ERROR = 1e-3
"""The most that a histogram may move an estimate, as a share of it. The manual promises this."""

_FIRST_SHIFT = 40
"""It leaves 12 of a double's 52 bits, so a bucket is at most 1/4096 of its values wide."""

_MEDIAN_WINDOW_BITS = 16
"""A walk splits the interval that holds a median into up to 2^16 buckets: memory for walks."""

_GENTON_SHIFT_STEP = 2
_GENTON_FINEST_SHIFT = 34
"""Each walk for Genton's estimate has buckets 4 times as fine, until that takes too much memory."""

_GENTON_INNERMOST = 2**-14
_GENTON_MAX_RATIO = 2**30
"""Its finer buckets start at this share of sqrt(gamma) from the median, and span at most this
ratio. What is nearer or further falls in an overflow bucket, and the bounds still hold."""

_VALUE_ROUNDING = 32 * float(np.finfo(float).eps)
"""Differences under this share of the largest value are rounding, and are not resolved."""


def histogram_method(estimator: Estimator) -> str | None:
    """The `method` by which this module serves an estimator, or None if it cannot."""
    if isinstance(estimator, MedianEstimator):
        return "selection"
    if isinstance(estimator, HistogramEstimator | Genton):
        return "histogram"
    return None


def estimate_from_histograms(
    source: PairSource, sums: PairSums, wanted: Bools, estimators: Sequence[Estimator]
) -> Floats:
    """gamma for each (estimator, cone, bin) that is `wanted`, and NaN for the others."""
    distinct_values = np.unique(source.samples.values)
    first_range = _range_of_differences(distinct_values)
    medians = _MedianSearch(sums.n_pairs)
    genton = _GentonSearch(first_range, largest_value=float(np.abs(distinct_values).max()))
    gamma = np.full(wanted.shape, np.nan)
    # In order of lag, so that a walk for some of them can skip the other distances.
    indices = [(cone, k) for k, cone in np.argwhere(wanted.any(axis=0).T).tolist()]

    def estimators_of(index: BinIndex) -> list[tuple[int, Estimator]]:
        return [(e, estimator) for e, estimator in enumerate(estimators) if wanted[e, *index]]

    for index, histograms in _fill(source, sums, dict.fromkeys(indices, first_range)):
        magnitudes = histograms.magnitudes(index)
        if any(isinstance(estimator, MedianEstimator) for _, estimator in estimators_of(index)):
            medians.update(index, magnitudes)
        for e, estimator in estimators_of(index):
            if isinstance(estimator, HistogramEstimator):
                histogram = Histogram(magnitudes.midpoints, magnitudes.counts)
                gamma[e, *index] = estimate_from_summary(estimator, histogram)
            elif isinstance(estimator, Genton):
                genton.update(index, histograms.signed(index))

    while medians.pending:
        for index, histograms in _fill(source, sums, medians.pending.copy()):
            medians.update(index, histograms.magnitudes(index))
    while genton.pending:
        for index, histograms in _fill(source, sums, genton.pending.copy()):
            genton.update(index, histograms.signed(index))

    for index in indices:
        for e, estimator in estimators_of(index):
            if isinstance(estimator, MedianEstimator):
                gamma[e, *index] = estimate_from_summary(estimator, medians.middles[index])
            elif isinstance(estimator, Genton):
                gamma[e, *index] = genton.gamma[index]
    return gamma


def _range_of_differences(distinct_values: Floats) -> BucketRange:
    """Buckets from the least to the greatest difference between ascending values."""
    least = float(np.diff(distinct_values).min()) if len(distinct_values) > 1 else 1.0
    greatest = max(float(np.ptp(distinct_values)), least)
    return BucketRange(centre=0, low=least, high=greatest, shift=_FIRST_SHIFT)


def _fill(
    source: PairSource, sums: PairSums, ranges: dict[BinIndex, BucketRange]
) -> Iterator[tuple[BinIndex, Histograms]]:
    """Each bin with its histogram. A walk fills as many as fit in memory, and at least one."""
    n_copies = source.resources.threads + 1  # One for each thread, and the merged one.
    bytes_per_bin = max(each.n_bytes for each in ranges.values()) * n_copies
    bins_per_walk = max(source.resources.memory // bytes_per_bin, 1)
    items = list(ranges.items())
    for start in range(0, len(items), bins_per_walk):
        batch = dict(items[start : start + bins_per_walk])
        histograms = source.histograms(sums, BucketLayout.of(sums.binning.kernel_shape, batch))
        for index in batch:
            yield index, histograms


class _MedianSearch:
    """Finds the two middle values of |d| exactly, by splitting the buckets that hold them."""

    def __init__(self, n_pairs: Ints) -> None:
        self._n_pairs = n_pairs
        self.middles: dict[BinIndex, MiddleValues] = {}
        self.pending: dict[BinIndex, BucketRange] = {}

    def update(self, index: BinIndex, magnitudes: Buckets) -> None:
        """Settle a bin from its histogram, or choose the buckets of its next one."""
        n_pairs = int(self._n_pairs[index])
        lower_min, lower_max = magnitudes.bounds_at((n_pairs - 1) // 2)
        upper_min, upper_max = magnitudes.bounds_at(n_pairs // 2)
        self.pending.pop(index, None)
        if lower_min == lower_max and upper_min == upper_max:
            self.middles[index] = MiddleValues(lower_min, upper_min, n_pairs)
            return
        n_unknown_bits = (float_bits(upper_max) - float_bits(lower_min)).bit_length()
        shift = max(n_unknown_bits - _MEDIAN_WINDOW_BITS, 0)
        self.pending[index] = BucketRange(centre=0, low=lower_min, high=upper_max, shift=shift)


class _GentonSearch:
    """Holds Genton's estimate between proven bounds, with finer buckets until they are close."""

    def __init__(self, first_range: BucketRange, largest_value: float) -> None:
        self._first_range = first_range
        self._negligible_gamma = (_VALUE_ROUNDING * largest_value) ** 2
        self.gamma: dict[BinIndex, float] = {}
        self.pending: dict[BinIndex, BucketRange] = {}

    def update(self, index: BinIndex, signed: Buckets) -> None:
        """Settle a bin from its histogram, or choose the buckets of its next one."""
        least, most = genton_bounds(signed.counts, signed.low, signed.high)
        midpoint = (least + most) / 2
        shift = self.pending.pop(index, self._first_range).shift - _GENTON_SHIFT_STEP
        if midpoint <= least * (1 + _MAX_RELATIVE_ERROR) or most <= self._negligible_gamma:
            self.gamma[index] = midpoint
            return
        if shift < _GENTON_FINEST_SHIFT:
            raise InputError(
                "A lag does not fit in memory, and its differences lie in such narrow, distant "
                f"clusters that no histogram gives genton within {_MAX_RELATIVE_ERROR:.1%}. "
                "Remove the trend, or raise the limit (memory=, --memory)."
            )
        # A trend moves the differences away from 0, where the buckets were finest.
        median, _ = signed.bounds_at(int(signed.counts.sum()) // 2)
        furthest = float(max(signed.high[-1] - median, median - signed.low[0]))
        low = math.sqrt(most) * _GENTON_INNERMOST
        high = max(min(furthest, low * _GENTON_MAX_RATIO), low)
        self.pending[index] = BucketRange(centre=median, low=low, high=high, shift=shift)


# --------------------------------------------------------------------------------------------------
# Applies estimators to every bin, each in the most exact way that the memory allows.
# --------------------------------------------------------------------------------------------------


class BinEstimates(NamedTuple):
    """The estimates for each (estimator, cone, bin), which are NaN where a bin is empty."""

    gamma: Floats
    stderr: Floats  # The standard error that sampling adds.
    methods: list[str]  # Each estimator's `Variogram.method`.


def needs_weights(estimators: Sequence[Estimator]) -> bool:
    """Whether any of them needs the samples' outlier weights."""
    return any(needs_of(estimator) == Needs.WEIGHTS for estimator in estimators)


def _needs_only_squares(estimator: Estimator) -> bool:
    return needs_of(estimator) in (Needs.SQUARES, Needs.WEIGHTS)


class Estimation:
    """Some estimators, to be applied to the pairs of some samples.

    `sum_pairs` and then `estimate` use all the pairs, and `estimate_by_sampling` only a few.
    Bins before `first_bin` get no estimate.
    """

    def __init__(
        self,
        samples: Samples,
        estimators: Sequence[Estimator],
        *,
        weights: Floats | None,
        sampling: Sampling,
        resources: Resources,
    ) -> None:
        self._samples = samples
        self._estimators = estimators
        self._weights = weights
        self._sampling = sampling
        self._resources = resources
        self.sums_are_weighted = all(needs_of(each) == Needs.WEIGHTS for each in estimators)

    @cached_property
    def source(self) -> PairSource:
        """The samples' pairs. Sampling does without it, so it is built on first use."""
        only_squares = all(map(_needs_only_squares, self._estimators))
        return source_of(self._samples, self._resources, only_squares=only_squares)

    def sum_pairs(self, binning: Binning) -> PairSums:
        """The sums of each bin. They are weighted if no estimator needs the plain ones."""
        with_roots = any(needs_of(estimator) == Needs.ROOTS for estimator in self._estimators)
        weights = self._weights if self.sums_are_weighted else None
        return self.source.sum_pairs(binning, with_roots=with_roots, weights=weights)

    def estimate_by_sampling(
        self, binning: Binning, first_bin: int
    ) -> tuple[PairSums, BinEstimates]:
        """Estimated sums, and the estimates, from the requested sample of each bin's pairs."""
        wanted = np.ones(binning.shape, dtype=bool)
        wanted[:, :first_bin] = False
        sampled = self._sample(binning, wanted, self._estimators)
        methods = ["sample" for _ in self._estimators]
        return sampled.sums, BinEstimates(sampled.gamma, sampled.stderr, methods)

    def estimate(self, sums: PairSums, first_bin: int) -> BinEstimates:
        """The estimates of every bin that has pairs, given the result of `sum_pairs`."""
        wanted = sums.n_pairs > 0
        wanted[:, :first_bin] = False
        shape = len(self._estimators), *wanted.shape
        estimates = BinEstimates(
            gamma=np.full(shape, np.nan),
            stderr=np.full(shape, np.nan),
            methods=[self._exact_method(estimator) for estimator in self._estimators],
        )
        estimates.stderr[:, wanted] = 0

        # These hold the (cone, bin) masks of the estimators that need pairs, by their position.
        fitting: dict[int, Bools] = {}
        too_large: dict[int, Bools] = {}
        for e, estimator in enumerate(self._estimators):
            if isinstance(estimator, SumEstimator):
                estimates.gamma[e][wanted] = _estimate_from_sums(estimator, sums, wanted)
            elif needs_of(estimator) == Needs.WEIGHTS:
                estimates.gamma[e] = self._reweighted(sums, wanted)
            else:
                fits = sums.n_pairs <= self._resources.memory // bytes_per_pair(estimator)
                if (wanted & fits).any():
                    fitting[e] = wanted & fits
                if (wanted & ~fits).any():
                    too_large[e] = wanted & ~fits
                    largest = int(sums.n_pairs[wanted].max())
                    estimates.methods[e] = self._method_beyond_memory(estimator, largest)
        self._fill_from_pairs(estimates, sums, fitting)
        self._fill_beyond_memory(estimates, sums, too_large)
        return estimates

    def _exact_method(self, estimator: Estimator) -> str:
        if self.source.method == "offsets" and _needs_only_squares(estimator):
            return "fft"
        return self.source.method

    def _method_beyond_memory(self, estimator: Estimator, largest: int) -> str:
        method = "sample" if requirements_of(estimator).may_sample else histogram_method(estimator)
        if method is None:
            raise InputError(
                f"The largest lag has {largest:,} pairs, for which {estimator.label} needs "
                f"{format_bytes(largest * bytes_per_pair(estimator))}; the limit is "
                f"{format_bytes(self._resources.memory)}. Raise it (memory=), use a shorter cutoff "
                "or more lags, or draw a sample of the pairs (sample_pairs=)."
            )
        return method

    def _reweighted(self, sums: PairSums, wanted: Bools) -> Floats:
        """sum(w_i w_j d^2) / (2 sum(w_i w_j)) in each wanted (cone, bin), and NaN elsewhere."""
        assert self._weights is not None
        if not self.sums_are_weighted:
            sums = self.source.sum_pairs(sums.binning, weights=self._weights)
        total_weight = sums.roots_or_weights
        is_defined = wanted & (total_weight > MIN_TOTAL_WEIGHT)
        gamma = np.full(wanted.shape, np.nan)
        gamma[is_defined] = sums.squares[is_defined] / (2 * total_weight[is_defined])
        return gamma

    def _fill_from_pairs(
        self, estimates: BinEstimates, sums: PairSums, wanted: dict[int, Bools]
    ) -> None:
        """Estimate the bins that fit in memory. Estimators with the same bins share their walks."""
        groups: dict[tuple[bytes, bool], list[int]] = {}
        for e, mask in wanted.items():
            key = mask.tobytes(), needs_one_level(self._estimators[e], self._samples)
            groups.setdefault(key, []).append(e)
        for group in groups.values():
            estimators = [self._estimators[e] for e in group]
            mask = wanted[group[0]]
            estimates.gamma[group] = estimate_from_pairs(self.source, sums, mask, estimators)

    def _fill_beyond_memory(
        self, estimates: BinEstimates, sums: PairSums, wanted: dict[int, Bools]
    ) -> None:
        """Estimate the bins that do not fit, by the method already chosen for each estimator."""
        by_histogram = [e for e in wanted if estimates.methods[e] != "sample"]
        by_sample = [e for e in wanted if estimates.methods[e] == "sample"]
        if by_histogram:
            masks = np.array([wanted[e] for e in by_histogram])
            estimators = [self._estimators[e] for e in by_histogram]
            gamma = estimate_from_histograms(self.source, sums, masks, estimators)
            estimates.gamma[by_histogram] = np.where(masks, gamma, estimates.gamma[by_histogram])
        for e in by_sample:
            mask = wanted[e]
            sampled = self._sample(sums.binning, mask, [self._estimators[e]])
            estimates.gamma[e][mask] = sampled.gamma[0][mask]
            estimates.stderr[e][mask] = sampled.stderr[0][mask]

    def _sample(
        self, binning: Binning, wanted: Bools, estimators: Sequence[Estimator]
    ) -> SampledEstimates:
        return estimate_from_samples(
            self._samples,
            binning,
            wanted,
            estimators,
            weights=self._weights,
            sampling=self._sampling,
            resources=self._resources,
        )


def _estimate_from_sums(estimator: SumEstimator, sums: PairSums, wanted: Bools) -> list[float]:
    """gamma for each wanted bin, in order."""
    n_pairs = sums.n_pairs[wanted].tolist()
    squares = sums.squares[wanted].tolist()
    roots = sums.roots_or_weights[wanted].tolist()
    return [estimate_from_summary(estimator, lag) for lag in map(LagSums, n_pairs, squares, roots)]
