"""Exact estimates from the pairs of each lag, held in memory a few lags at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from robvario.core.arrays import Bools, Floats, Ints
from robvario.core.progress import progress_bar
from robvario.estimators.base import Estimator, Needs, needs_of, requirements_of
from robvario.estimators.lag import CollectedPairs
from robvario.variography.levels import values_seen_by
from robvario.variography.pairs.source import PairSource, PairSums, decode_pairs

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
