"""Pairs drawn at random from one bin, each as likely as any other, without visiting them all."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from robvario._runtime.arrays import Floats, Ints
from robvario.data import sphere
from robvario.data.sample_axes import cartesian_coords, grouped_order
from robvario.data.samples import Samples
from robvario.variography.pairs.binning import BinIndex, Binning
from robvario.variography.pairs.placing import bin_offsets, separations
from robvario.variography.pairs.tiles import compact_order

_N_BLOCKS = 512
"""More blocks waste fewer candidates, and the table of their pairs grows as the square."""

_CANDIDATES_PER_PAIR = 4
_MAX_CANDIDATES = 2**16
"""A round tries this many candidates for each pair wanted, up to a limit that bounds memory."""

_RELATIVE_MARGIN = 1e-9
"""The distances between two blocks are widened by this share, which is far above rounding."""


class DrawnPairs(NamedTuple):
    """The sample indices of the tails and heads of some pairs, and their distances."""

    tails: Ints
    heads: Ints
    distance: Floats


class PairSampler:
    """Rejection sampling of pairs.

    The points are split into compact blocks. Candidates come from the pairs of blocks whose
    distances can reach the bin, and those that fall in the bin are kept. Samples in groups pair up
    only within each.
    """

    def __init__(self, samples: Samples, binning: Binning) -> None:
        self._binning = binning
        self._geographic = samples.geographic
        # A point's rank is its position in coordinate order, which no order of the rows changes.
        self._index_by_rank = grouped_order(samples)
        self._points = np.ascontiguousarray(cartesian_coords(samples)[self._index_by_rank].T)
        group_sizes = np.array([len(samples)])
        if samples.groups is not None:
            group_sizes = np.bincount(samples.groups)
        # Blocks pair up only within a group. At this size they make as many pairs as in one survey.
        full_size = math.ceil(math.hypot(*group_sizes.tolist()) / _N_BLOCKS)
        self._ranks_by_block = np.arange(len(samples))
        starts: list[int] = []
        block_pairs = []
        for start, stop in pairwise([0, *group_sizes.cumsum().tolist()]):
            order = compact_order(np.ascontiguousarray(self._points[:, start:stop]), full_size)
            self._ranks_by_block[start:stop] = start + order
            own_starts = range(start, stop, full_size)
            block_pairs.append(len(starts) + np.array(np.triu_indices(len(own_starts))))
            starts += own_starts
        self._starts = np.array(starts)
        self._block_sizes = np.diff(self._starts, append=len(samples))
        self._first_block, self._second_block = np.hstack(block_pairs)
        self._nearest, self._farthest = self._block_distances(self._starts)

    def _block_distances(self, starts: Ints) -> tuple[Floats, Floats]:
        """Bounds on the distances between the points of each pair of blocks."""
        a, b = self._first_block, self._second_block
        min_squared = np.zeros(len(a))
        max_squared = np.zeros(len(a))
        for coordinate in self._points:
            low = np.minimum.reduceat(coordinate[self._ranks_by_block], starts)
            high = np.maximum.reduceat(coordinate[self._ranks_by_block], starts)
            min_squared += np.maximum(np.maximum(low[a] - high[b], low[b] - high[a]), 0) ** 2
            max_squared += np.maximum(high[a] - low[b], high[b] - low[a]) ** 2
        nearest, farthest = np.sqrt(min_squared), np.sqrt(max_squared)
        if self._geographic:
            nearest, farthest = sphere.arc(nearest), sphere.arc(farthest)
        return (
            nearest * (1 - _RELATIVE_MARGIN) - self._binning.rounding,
            farthest * (1 + _RELATIVE_MARGIN) + self._binning.rounding,
        )

    def draw(
        self, index: BinIndex, count: int, max_tries: float, rng: np.random.Generator
    ) -> tuple[DrawnPairs, float]:
        """`count` pairs of one (cone, bin), with replacement, or as many as `max_tries` give.

        Also gives an estimate of the number of pairs in the bin.
        """
        _, k = index
        near_enough = self._nearest <= self._binning.max_distance[k]
        far_enough = self._farthest >= self._binning.min_distance[k]
        a = self._first_block[near_enough & far_enough]
        b = self._second_block[near_enough & far_enough]
        # Within one block, each pair can be drawn in two orders.
        n_candidates = self._block_sizes[a] * self._block_sizes[b] / np.where(a == b, 2, 1)
        round_size = min(_MAX_CANDIDATES, _CANDIDATES_PER_PAIR * count)

        rounds = [DrawnPairs(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))]
        n_accepted = n_tried = 0
        while len(a) and n_accepted < count and n_tried < max_tries:
            n_from_each = rng.multinomial(round_size, n_candidates / n_candidates.sum())
            block_pairs = rng.permutation(np.repeat(np.arange(len(a)), n_from_each))
            first_ranks = self._draw_ranks(a[block_pairs], rng)
            second_ranks = self._draw_ranks(b[block_pairs], rng)
            accepted = self._pairs_in_bin(index, first_ranks, second_ranks)
            rounds.append(accepted)
            n_accepted += len(accepted.tails)
            n_tried += round_size

        tails, heads, distance = (np.concatenate(parts) for parts in zip(*rounds, strict=True))
        n_in_bin = float(n_candidates.sum()) * n_accepted / max(n_tried, 1)
        return DrawnPairs(tails[:count], heads[:count], distance[:count]), n_in_bin

    def _draw_ranks(self, blocks: Ints, rng: np.random.Generator) -> Ints:
        """One random point from each of these blocks."""
        positions = self._starts[blocks] + rng.integers(self._block_sizes[blocks])
        return np.asarray(self._ranks_by_block[positions])

    def _pairs_in_bin(self, index: BinIndex, first_ranks: Ints, second_ranks: Ints) -> DrawnPairs:
        """Those of the candidate pairs that lie in one (cone, bin)."""
        cone, k = index
        earlier = np.minimum(first_ranks, second_ranks)
        later = np.maximum(first_ranks, second_ranks)
        offsets, distance = separations(
            self._points.take(earlier, axis=1), self._points.take(later, axis=1), self._geographic
        )
        bins, is_reversed = bin_offsets(self._binning, cone, offsets, distance)
        kept = np.flatnonzero(bins == k)
        earlier, later, is_reversed = earlier[kept], later[kept], is_reversed[kept]
        return DrawnPairs(
            tails=self._index_by_rank[np.where(is_reversed, later, earlier)],
            heads=self._index_by_rank[np.where(is_reversed, earlier, later)],
            distance=distance[kept],
        )
