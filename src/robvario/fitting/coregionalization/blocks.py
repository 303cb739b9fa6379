"""The blocks of a likelihood that conditions each few sites on some earlier ones nearby.

The places come in a coarse-to-fine order, so early blocks are spread widely and tell of the long
distances, and later ones are compact. Places with only common variables come before those with a
scarce one, which is then conditioned on the common variables around it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from robvario.core.arrays import Floats, Ints
from robvario.data.blocks import compact_blocks
from robvario.solvers.cokriging.sites import JointSites
from robvario.solvers.neighbours import coarse_to_fine, nearest, tree_of, without_ties


@dataclass(frozen=True)
class BlockSettings:
    """Larger blocks come closer to the exact likelihood, at a cost that grows as their square."""

    n_own: int = 48
    """The sites in a block, if that makes `fewest_places`."""
    fewest_places: int = 4
    given_ratio: float = 1.5
    """A block is given so many earlier sites for each of its own, shared among the variables."""
    n_candidates: int = 16
    """Those are picked from so many nearest to each of its places, of which half are earlier."""
    most_blocks: int = 200
    """More would hardly improve the model. The cost then stops growing with the data."""


BLOCKS = BlockSettings()


class Block(NamedTuple):
    """Some sites, of which the first `n_given` are the earlier ones that the rest are given."""

    sites: Ints
    n_given: int


def blocks_of(sites: JointSites, points: Floats, n_variables: int) -> list[Block]:
    """`points` has the Cartesian coordinates of each place."""
    by_place = sites.by_place(n_variables)[:-1]
    points = without_ties(points)
    n_own = max(BLOCKS.n_own, BLOCKS.fewest_places * n_variables)
    n_given_each = math.ceil(BLOCKS.given_ratio * n_own / n_variables)
    levels = list(_levels(by_place < len(sites), n_own))
    most_each = _most_in_a_level([count for _, count in levels])

    turn = np.full(len(points), np.inf)  # The number of each place's block.
    n_turns = 0
    blocks = []
    for places, count in levels:
        block_of_place = compact_blocks(points[places], count)
        turn[places] = n_turns + block_of_place
        members = [np.flatnonzero((turn < np.inf) & (own < len(sites))) for own in by_place.T]
        trees = {k: tree_of(points[held]) for k, held in enumerate(members) if len(held)}
        for number in np.linspace(0, count - 1, min(count, most_each)).round().astype(int):
            own = places[block_of_place == number]
            given = []
            for variable, tree in trees.items():
                # Each place's nearest, then each one's second nearest, and so on.
                n_sought = max(BLOCKS.n_candidates, 4 * n_given_each // len(own))
                near = members[variable][nearest(tree, points[own], n_sought).T.ravel()]
                near = near[turn[near] < n_turns + number]
                first_seen = np.sort(np.unique(near, return_index=True)[1])
                given.append(by_place[near[first_seen[:n_given_each]], variable])
            own_sites = by_place[own][by_place[own] < len(sites)]
            blocks.append(Block(np.concatenate([*given, own_sites]), sum(map(len, given))))
        n_turns += count
    return blocks


def _levels(is_measured: np.ndarray, n_own: int) -> Iterator[tuple[Ints, int]]:
    """Sets of places, each as large as all before it in its group, and their numbers of blocks."""
    counts = is_measured.sum(axis=0)
    scarcest = np.where(is_measured, counts, counts.max()).min(axis=1)
    group_of_place = np.log2(counts.max() / scarcest).round()
    for group in np.unique(group_of_place):
        places = np.flatnonzero(group_of_place == group)
        places = places[coarse_to_fine(len(places))]
        per_block = n_own / is_measured[places].sum(axis=1).mean()
        ends = [len(places)]
        while ends[0] > 2 * per_block:
            ends.insert(0, ends[0] // 2)
        for start, stop in pairwise([0, *ends]):
            yield places[start:stop], max(round((stop - start) / per_block), 1) if start else 1


def _most_in_a_level(counts: list[int]) -> int:
    """The highest limit on each level's blocks that keeps their total within `most_blocks`."""
    limits = np.arange(1, BLOCKS.most_blocks + 1)
    totals = np.minimum(limits[:, None], counts).sum(axis=1)
    return int(limits[totals <= BLOCKS.most_blocks].max(initial=1))
