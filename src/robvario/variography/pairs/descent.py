"""The descent through a hierarchy of tiles, which stands in for the walk on many points.

Each twig, a node of 64 points, is taken against all the nodes that follow it, from the top down. A
node is opened only if `node_pairs` cannot settle it. What is left are pairs of leaves that the
edge of a lag cuts through. They are linked into chains by their bins, and go to `leaf_pairs`.

As in `walk`, an argument that is None removes its branch before compiling.
"""

from typing import NamedTuple

import numpy as np

from robvario.core.arrays import Floats, Ints
from robvario.core.compiled import kernel
from robvario.core.numba_internals import prefetch
from robvario.variography.pairs.hierarchy import LEAF, Hierarchy
from robvario.variography.pairs.leaf_pairs import (
    END,
    WINDOW,
    Chains,
    LeafStore,
    store_chain,
    sum_chain,
)
from robvario.variography.pairs.node_pairs import (
    FAMILY,
    FIRST,
    FROM_CHILD,
    LAST,
    NODE,
    SquaredBins,
    WholeSums,
    compare_families,
)

TWIG = LEAF * LEAF
"""Points in a node of the second level."""

_MAX_TWIGS = 128
"""Open twigs are gathered up to this many. More make longer chains, but leave the cache."""

_MAX_STACK = 2 * LEAF * LEAF
"""Each level leaves under 8 families waiting, and no input has 16 levels."""

_N_WIDTHS = 3
_TWO_BINS, _ONE_WINDOW, _WIDER = range(_N_WIDTHS)
"""How many bins the pairs between two leaves can span."""


class Workspace(NamedTuple):
    """One thread's work arrays. Leaves share a chain if they have the same first bin and width."""

    stack: Ints  # (family, 4): higher families to compare.
    twigs: Ints  # (twig, 4): families of leaves to compare.
    unsettled: Floats  # (3, link), from `compare_families`.
    chains: Chains
    first_link: Ints  # (chain,)
    last_bin: Ints  # (chain,)

    @classmethod
    def new(cls, n_points: int, n_bounds: int) -> "Workspace":
        n_twigs = _MAX_TWIGS + LEAF
        n_links = (n_twigs + 1) * LEAF
        unsettled = np.empty((3, n_links))
        lanes = np.arange(LEAF, dtype=np.float64)
        return cls(
            stack=np.empty((_MAX_STACK, 4), dtype=np.int64),
            twigs=np.empty((n_twigs, 4), dtype=np.int64),
            unsettled=unsettled,
            chains=Chains(n_points, lanes, unsettled[NODE], np.empty(n_links, dtype=np.int64)),
            first_link=np.full(n_bounds * _N_WIDTHS, END),
            last_bin=np.zeros(n_bounds * _N_WIDTHS, dtype=np.int64),
        )


@kernel()
def descend(
    tree: Hierarchy,
    points: Floats,
    start: int,
    stop: int,
    bins: SquaredBins,
    work: Workspace,
    whole: WholeSums | None,
    totals: Floats | None,
    with_roots: bool | None,
    with_weights: bool | None,
    store: LeafStore | None,
) -> None:
    """Visit once every pair whose first point is in a twig from `start` to `stop`.

    The pairs go to `totals` or to `store`, unless `whole` is given and can take them.
    """
    twigs, chains, unsettled = work.twigs, work.chains, work.unsettled
    last_of_all = len(bins.bounds) - WINDOW - 1
    for twig in range(start, stop):
        n_waiting = _stack_later_nodes(tree, twig, last_of_all, work.stack)
        # The twig's own leaves come first. They have no bounds but those of the whole range.
        n_twigs = _put(twigs, 0, twig, 0, last_of_all, 0)
        while n_twigs or n_waiting:
            n_waiting, n_twigs = _open_nodes(tree, twig, bins, work, n_waiting, n_twigs, whole)
            for leaf in range(twig * LEAF, min((twig + 1) * LEAF, len(points))):
                if twigs[0, FAMILY] == twig:
                    twigs[0, FROM_CHILD] = leaf % LEAF
                n_links = compare_families(
                    tree, leaf, twigs[:n_twigs], chains.lanes, bins, whole, unsettled
                )
                first_chain, last_chain = _link_leaves(points, leaf, n_links, work)
                for chain in range(first_chain, last_chain + 1):
                    link, last = work.first_link[chain], work.last_bin[chain]
                    if link == END:
                        continue
                    work.first_link[chain], work.last_bin[chain] = END, 0
                    first, width = divmod(chain, _N_WIDTHS)
                    pairs = tree.axes, points, leaf, chains, link, bins.bounds
                    for k in range(first, last + 1, WINDOW):
                        if store is not None:
                            store_chain(*pairs, k, store)
                        if totals is not None:
                            if width == _TWO_BINS:
                                sum_chain(*pairs, k, totals, None, with_roots, with_weights)
                            else:
                                sum_chain(*pairs, k, totals, True, with_roots, with_weights)
            n_twigs = 0


@kernel(inline=True)
def _put(table: Ints, n_rows: int, family: int, first: int, last: int, from_child: int) -> int:
    """Append a family to those that wait, and give their new number."""
    table[n_rows, FAMILY] = family
    table[n_rows, FIRST] = first
    table[n_rows, LAST] = last
    table[n_rows, FROM_CHILD] = from_child
    return n_rows + 1


@kernel(inline=True)
def _stack_later_nodes(tree: Hierarchy, twig: int, last_bin: int, stack: Ints) -> int:
    """Stack the younger siblings of the twig and of its ancestors, which hold all later points."""
    n_waiting = first_bin = 0
    position = twig
    for level in range(1, len(tree.level_starts) - 1):
        position, child = divmod(position, LEAF)
        family = tree.level_starts[level] + position
        n_waiting = _put(stack, n_waiting, family, first_bin, last_bin, child + 1)
    return n_waiting


@kernel(inline=True)
def _open_nodes(
    tree: Hierarchy,
    twig: int,
    bins: SquaredBins,
    work: Workspace,
    n_waiting: int,
    n_twigs: int,
    whole: WholeSums | None,
) -> tuple[int, int]:
    """Compare the twig with stacked families, until none is left or enough twigs are open."""
    starts, stack, unsettled = tree.level_starts, work.stack, work.unsettled
    node = starts[1] * LEAF + twig
    while n_waiting and n_twigs <= _MAX_TWIGS:
        n_waiting -= 1
        top = stack[n_waiting : n_waiting + 1]
        level = 1
        while top[0, FAMILY] >= starts[level + 1]:
            level += 1
        for left in range(
            compare_families(tree, node, top, work.chains.lanes, bins, whole, unsettled)
        ):
            first, last = int(unsettled[FIRST, left]), int(unsettled[LAST, left])
            below = starts[level - 1] + int(unsettled[NODE, left]) - starts[level] * LEAF
            if level == 1:
                n_twigs = _put(work.twigs, n_twigs, below, first, last, 0)
            else:
                n_waiting = _put(stack, n_waiting, below, first, last, 0)
    return n_waiting, n_twigs


@kernel(inline=True)
def _link_leaves(points: Floats, leaf: int, n_links: int, work: Workspace) -> tuple[int, int]:
    """Link the unsettled leaves into chains, and give the first and the last of those in use."""
    unsettled = work.unsettled
    first_chain, last_chain = len(work.first_link), -1
    for link in range(n_links):
        first, last = int(unsettled[FIRST, link]), int(unsettled[LAST, link])
        width = min(max(last - first - 1, _TWO_BINS), _WIDER)
        other = int(unsettled[NODE, link])
        if other == leaf or other == len(points) - 1:
            width = _WIDER
        for column in range(points.shape[1]):
            prefetch(points, other * points.shape[1] + column)
        chain = first * _N_WIDTHS + width
        slot = np.uint64(chain)
        work.chains.next_link[link] = work.first_link[slot]
        work.first_link[slot] = link
        work.last_bin[slot] = max(work.last_bin[slot], last)
        first_chain, last_chain = min(first_chain, chain), max(last_chain, chain)
    return first_chain, last_chain
