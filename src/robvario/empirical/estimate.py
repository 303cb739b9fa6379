"""Applies estimators to every bin of a census, within the memory allowed."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from robvario.arrays import Bools, Floats, Ints
from robvario.errors import InputError
from robvario.estimators.base import Estimator, Needs, SumEstimator
from robvario.estimators.lag import LagPairs, LagSums
from robvario.execution import format_bytes
from robvario.pairs.engine import Census, PairEngine

# With fewer pairs in a lag, threads spend their time waiting for the interpreter.
_PAIRS_FOR_THREADS = 20_000


def needs_roots(estimators: Sequence[Estimator]) -> bool:
    return any(estimator._needs == Needs.ROOTS for estimator in estimators)


def needs_weights(estimators: Sequence[Estimator]) -> bool:
    return any(estimator._needs == Needs.WEIGHTS for estimator in estimators)


def estimate(
    engine: PairEngine,
    census: Census,
    estimators: Sequence[Estimator],
    weights: Floats | None,
    first_bin: int = 0,
) -> Floats:
    """gamma for each (estimator, cone, bin from `first_bin`); NaN where a bin is empty."""
    gamma = np.full((len(estimators), *census.n_pairs.shape), np.nan)
    wanted = census.n_pairs > 0
    wanted[:, :first_bin] = False
    gathering = []
    for e, estimator in enumerate(estimators):
        if isinstance(estimator, SumEstimator):
            columns = (
                sums[wanted].tolist() for sums in (census.n_pairs, census.squares, census.roots)
            )
            gamma[e][wanted] = [
                estimator._from_sums(LagSums(*sums)) for sums in zip(*columns, strict=True)
            ]
        elif estimator._needs == Needs.WEIGHTS:
            assert weights is not None
            # A lag whose every pair holds a sure outlier has no estimate.
            weighed = engine.census(census.binning, weights=weights)
            kept = wanted & (weighed.roots > 1e-6)
            gamma[e][kept] = weighed.squares[kept] / (2 * weighed.roots[kept])
        else:
            gathering.append(e)
    if gathering and wanted.any():
        gamma[gathering] = _from_pairs(engine, census, wanted, [estimators[e] for e in gathering])
    return gamma[:, :, first_bin:]


def _from_pairs(
    engine: PairEngine, census: Census, wanted: Bools, estimators: Sequence[Estimator]
) -> Floats:
    with_ends = any(estimator._needs == Needs.ENDS for estimator in estimators)
    values, memory = engine.samples.values, engine.resources.memory

    def apply(stored: Floats) -> list[float]:
        if with_ends:
            tails, heads = (values[end] for end in engine.identify(stored))
            pairs = LagPairs._of(tails=tails, heads=heads, differences=heads - tails)
        else:
            pairs = LagPairs._of(differences=stored)
        return [estimator(pairs) for estimator in estimators]

    # A stored pair takes 8 bytes, and a pair being worked on takes `working` more.
    largest = int(census.n_pairs[wanted].max())
    working = 8 + 24 * with_ends + max(estimator._workspace for estimator in estimators)
    threads = min(engine.resources.threads, memory // (largest * (8 + working)))
    if threads == 0:
        dearest = max(estimators, key=lambda estimator: (estimator._needs, estimator._workspace))
        raise InputError(
            f"The largest lag has {largest:,} pairs, for which {dearest.label} needs "
            f"{format_bytes(largest * (8 + working))}; the limit is {format_bytes(memory)}. Raise "
            "it (memory=, --memory), use a shorter cutoff or more lags, or use matheron or "
            "cressie_hawkins, which store no pairs."
        )
    workers = replace(engine.resources, threads=threads if largest >= _PAIRS_FOR_THREADS else 1)
    gamma = np.full((*wanted.shape, len(estimators)), np.nan)
    for batch in _batches(census.n_pairs * wanted, (memory - threads * largest * working) // 8):
        stored = engine.gather(census, batch, identities=with_ends)
        largest_first = np.argsort(-census.n_pairs[batch], kind="stable")
        where = tuple(np.argwhere(batch)[largest_first].T)
        gamma[where] = workers.map(apply, [stored[k] for k in largest_first])
        del stored
    return np.moveaxis(gamma, -1, 0)


def _batches(n_pairs: Ints, capacity: int) -> Iterator[Bools]:
    """Sets of bins with at most `capacity` pairs. Neighbouring lags stay together, so that each
    walk can skip the tiles that are too near or too far."""
    batch, held = np.zeros(n_pairs.shape, dtype=bool), 0
    for k, cone in np.argwhere(n_pairs.T).tolist():
        if held + n_pairs[cone, k] > capacity:
            yield batch
            batch, held = np.zeros_like(batch), 0
        batch[cone, k] = True
        held += n_pairs[cone, k]
    yield batch
