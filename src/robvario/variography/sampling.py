"""Estimates from seeded samples of pairs, with the standard errors that sampling adds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from robvario._runtime.arguments import Seed, generator, whole
from robvario._runtime.arrays import Bools, Floats, Ints
from robvario._runtime.errors import InputError
from robvario._runtime.parallel import Resources, format_bytes
from robvario.data.points import distinct
from robvario.data.sample_axes import grouped_order
from robvario.data.samples import Samples
from robvario.estimators.base import CollectedPairs, Estimator, Needs, needs_of, requirements_of
from robvario.estimators.reweighted import MIN_TOTAL_WEIGHT
from robvario.variography.levels import values_seen_by
from robvario.variography.pairs.binning import COINCIDENT, BinIndex, Binning
from robvario.variography.pairs.sampler import PairSampler
from robvario.variography.pairs.source import PairSums

_N_PARTS = 32
_MIN_PAIRS_PER_PART = 4
"""The standard error is from the spread of the estimates on this many parts of a sample.

More parts steady it, but each must be large enough to behave like the whole.
"""

_MIN_SAMPLE = 1_000
"""It leaves about 30 pairs in each part."""

_MAX_UNREQUESTED_SAMPLE = 1_000_000
"""The sample of a lag that does not fit in memory, if this many pairs do: time for precision."""

_MAX_TRIES_PER_PAIR = 200
"""A requested sample gives up after this many candidates a pair, since its lag may be empty."""

_BYTES_PER_PAIR = 80
"""Ten arrays: the indices, distance, values and difference of a drawn pair, and their copies."""

_RANDOM_STREAM = 7
"""The `purpose` under which `generator` gives the random numbers for sampling pairs."""


class Sampling(NamedTuple):
    """`size` is the number of pairs to draw from each lag, or None to use all where possible."""

    size: int | None = None
    seed: Seed = 0

    @classmethod
    def of(cls, sample_pairs: int | None, seed: Seed) -> "Sampling":
        """Check these arguments of a public function."""
        if sample_pairs is None:
            return cls(size=None, seed=seed)
        return cls(size=whole("sample_pairs", sample_pairs, at_least=_MIN_SAMPLE), seed=seed)


class SampledEstimates(NamedTuple):
    """Estimated sums; and gamma and its standard error for each (estimator, cone, bin)."""

    sums: PairSums
    gamma: Floats
    stderr: Floats


class _SampledBin(NamedTuple):
    """One bin's estimated sums; and gamma and its standard error by each estimator."""

    n_pairs: int
    distance: float
    squares: float
    gamma: Floats
    stderr: Floats


@dataclass(frozen=True)
class _SamplingJob:
    """All that a worker needs."""

    sampler: PairSampler
    values: Floats
    values_by_estimator: Sequence[Floats]
    weights: Floats | None
    estimators: Sequence[Estimator]
    size: int
    max_tries: float
    entropy: int

    def estimate(self, tails: Ints, heads: Ints) -> list[float]:
        """gamma by each estimator, from the pairs with these sample indices."""
        pairs = CollectedPairs.from_values(self.values[tails], self.values[heads])
        gamma = []
        for estimator, values in zip(self.estimators, self.values_by_estimator, strict=True):
            if needs_of(estimator) == Needs.WEIGHTS:
                gamma.append(self._reweighted(tails, heads, pairs.differences))
            elif values is self.values:
                gamma.append(estimator(pairs))
            else:
                gamma.append(estimator(CollectedPairs.from_values(values[tails], values[heads])))
        return gamma

    def _reweighted(self, tails: Ints, heads: Ints, d: Floats) -> float:
        assert self.weights is not None
        pair_weights = self.weights[tails] * self.weights[heads]
        if pair_weights.sum() <= MIN_TOTAL_WEIGHT:
            return math.nan
        return float((pair_weights * d * d).sum() / (2 * pair_weights.sum()))


def _sample_bin(job: _SamplingJob, index: BinIndex) -> _SampledBin:
    # Each bin has its own random stream, so the order in which workers take them does not matter.
    rng = np.random.default_rng([job.entropy, *index])
    (tails, heads, distance), n_in_bin = job.sampler.draw(index, job.size, job.max_tries, rng)
    undefined = np.full(len(job.estimators), np.nan)
    if not len(tails):
        return _SampledBin(n_pairs=0, distance=0, squares=0, gamma=undefined, stderr=undefined)
    gamma = np.array(job.estimate(tails, heads), dtype=np.float64)
    stderr = undefined
    if len(tails) >= _MIN_PAIRS_PER_PART * _N_PARTS:
        by_part = [job.estimate(tails[k::_N_PARTS], heads[k::_N_PARTS]) for k in range(_N_PARTS)]
        stderr = np.std(by_part, axis=0, ddof=1) / math.sqrt(_N_PARTS)
    n_pairs = max(round(n_in_bin), 1)
    squares = (job.values[heads] - job.values[tails]) ** 2
    return _SampledBin(n_pairs, n_pairs * distance.mean(), n_pairs * squares.mean(), gamma, stderr)


def estimate_from_samples(
    samples: Samples,
    binning: Binning,
    wanted: Bools,
    estimators: Sequence[Estimator],
    *,
    weights: Floats | None,
    sampling: Sampling,
    resources: Resources,
) -> SampledEstimates:
    """Estimates from a sample of the pairs in each wanted (cone, bin).

    If `sampling` has no size, drawing never gives up, so each wanted bin must have pairs.
    """
    size, capacity = _sample_size(estimators, sampling, resources.memory)
    entropy = int(generator(sampling.seed, _RANDOM_STREAM).integers(2**63))
    job = _SamplingJob(
        sampler=PairSampler(samples, binning),
        values=samples.values,
        values_by_estimator=[values_seen_by(estimator, samples) for estimator in estimators],
        weights=weights,
        estimators=estimators,
        size=size,
        max_tries=_MAX_TRIES_PER_PAIR * size if sampling.size else math.inf,
        entropy=entropy,
    )
    indices = [(cone, k) for cone, k in np.argwhere(wanted).tolist()]
    sampled_bins: list[_SampledBin] = []
    workers = replace(resources, threads=min(resources.threads, capacity // size))
    workers.run(_sample_bin, job, indices, sampled_bins.append, "Sampling pairs", len(indices))

    sums = PairSums(
        binning=binning,
        n_pairs=np.zeros(wanted.shape, dtype=np.int64),
        distance=np.zeros(wanted.shape),
        squares=np.zeros(wanted.shape),
        roots_or_weights=np.zeros(wanted.shape),
    )
    gamma = np.full((len(estimators), *wanted.shape), np.nan)
    stderr = gamma.copy()
    for index, sampled in zip(indices, sampled_bins, strict=True):
        sums.n_pairs[index] = sampled.n_pairs
        sums.distance[index] = sampled.distance
        sums.squares[index] = sampled.squares
        gamma[:, *index] = sampled.gamma
        stderr[:, *index] = sampled.stderr
    sums.n_pairs[:, COINCIDENT], sums.squares[:, COINCIDENT] = _coincident_sums(samples)
    return SampledEstimates(sums, gamma, stderr)


def _sample_size(
    estimators: Sequence[Estimator], sampling: Sampling, memory: int
) -> tuple[int, int]:
    """How many pairs to draw from each bin, and how many the memory can hold at once."""
    workspace = max(requirements_of(estimator).workspace for estimator in estimators)
    peak_bytes = _BYTES_PER_PAIR + workspace
    capacity = max(memory // peak_bytes, _MIN_SAMPLE)
    size = sampling.size or min(capacity, _MAX_UNREQUESTED_SAMPLE)
    if size > capacity:
        raise InputError(
            f"A sample of {size:,} pairs needs {format_bytes(size * peak_bytes)}; the limit is "
            f"{format_bytes(memory)}. Raise it (memory=, --memory), or draw fewer."
        )
    return size, capacity


def _coincident_sums(samples: Samples) -> tuple[int, float]:
    """The exact count and sum of d^2 of the pairs with equal coordinates, and of one group."""
    order = grouped_order(samples)
    places = samples.coords
    if samples.groups is not None:
        places = np.column_stack([samples.groups, places])
    location = distinct(places[order])[1]
    values = samples.values[order]
    counts = np.bincount(location)
    centred = values - (np.bincount(location, values) / counts)[location]
    n_pairs = int((counts * (counts - 1) // 2).sum())
    # Over the pairs of m values, the sum of d^2 is m times the sum of squares about their mean.
    return n_pairs, float((counts[location] * centred**2).sum())
