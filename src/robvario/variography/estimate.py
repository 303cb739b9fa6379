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

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from robvario.core.arrays import Bools, Floats
from robvario.core.errors import InputError
from robvario.core.execution import Resources, format_bytes
from robvario.data.samples import Samples
from robvario.estimators.base import (
    Estimator,
    Needs,
    SumEstimator,
    estimate_from_summary,
    needs_of,
    requirements_of,
)
from robvario.estimators.lag import LagSums
from robvario.estimators.reweighted import MIN_TOTAL_WEIGHT
from robvario.variography.beyond_memory import estimate_from_histograms, histogram_method
from robvario.variography.in_memory import bytes_per_pair, estimate_from_pairs
from robvario.variography.levels import needs_one_level
from robvario.variography.pairs.binning import Binning
from robvario.variography.pairs.pooled import source_of
from robvario.variography.pairs.source import PairSource, PairSums
from robvario.variography.sampling import SampledEstimates, Sampling, estimate_from_samples


class Estimates(NamedTuple):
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

    def estimate_by_sampling(self, binning: Binning, first_bin: int) -> tuple[PairSums, Estimates]:
        """Estimated sums, and the estimates, from the requested sample of each bin's pairs."""
        wanted = np.ones(binning.shape, dtype=bool)
        wanted[:, :first_bin] = False
        sampled = self._sample(binning, wanted, self._estimators)
        methods = ["sample" for _ in self._estimators]
        return sampled.sums, Estimates(sampled.gamma, sampled.stderr, methods)

    def estimate(self, sums: PairSums, first_bin: int) -> Estimates:
        """The estimates of every bin that has pairs, given the result of `sum_pairs`."""
        wanted = sums.n_pairs > 0
        wanted[:, :first_bin] = False
        shape = len(self._estimators), *wanted.shape
        estimates = Estimates(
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
        self, estimates: Estimates, sums: PairSums, wanted: dict[int, Bools]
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
        self, estimates: Estimates, sums: PairSums, wanted: dict[int, Bools]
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
