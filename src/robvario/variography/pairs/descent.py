"""The descent through a hierarchy of tiles, which stands in for the walk on many points.

Each branch is taken against itself and all that follow it. Two twigs are opened only if
`node_pairs` cannot sum them whole, and so are two leaves. What is left are mostly pairs of leaves
that the edge of a lag cuts through, and those go to `leaf_pairs`.

As in `walk`, an argument that is None removes its branch before compiling.
"""

import math
from typing import NamedTuple

import numpy as np

from robvario.core.arrays import Floats
from robvario.core.compiled import kernel
from robvario.core.numba_internals import new_lanes
from robvario.variography.pairs.geometry import bin_of
from robvario.variography.pairs.hierarchy import LEAF
from robvario.variography.pairs.leaf_pairs import WINDOW, LeafStore, store_leaves, sum_leaves
from robvario.variography.pairs.node_pairs import (
    FARTHEST,
    N_COMPARED,
    SquaredRange,
    children_of,
    compare_families,
    settle_bin,
)


class Hierarchy(NamedTuple):
    """Where the branches and the nodes lie."""

    axes: tuple[int, ...]  # Its length, which is fixed when a kernel is compiled, is the dimension.
    branch_low: Floats  # (axis, branch), of the bounding box
    branch_high: Floats
    twigs: Floats  # From `node_geometry`.
    leaves: Floats


class Workspace(NamedTuple):
    """One thread's work arrays: for each level, a comparison and the lists of `settle_bin`."""

    twig_comparison: Floats
    open_twigs: Floats
    leaf_comparison: Floats
    open_leaves: Floats

    @classmethod
    def new(cls) -> "Workspace":
        comparisons = new_lanes(2 * LEAF * N_COMPARED).reshape(2, LEAF, N_COMPARED, LEAF)
        lists = np.empty((2, 2, LEAF * LEAF + LEAF))  # A vector is written past the end of a list.
        return cls(comparisons[0], lists[0], comparisons[1], lists[1])


@kernel()
def descend(
    tree: Hierarchy,
    points: Floats,
    start: int,
    stop: int,
    bounds: Floats,
    limits: SquaredRange,
    work: Workspace,
    twig_moments: Floats | None,
    leaf_moments: Floats | None,
    whole_totals: Floats | None,
    totals: Floats | None,
    with_roots: bool | None,
    with_weights: bool | None,
    store: LeafStore | None,
) -> None:
    """Take once every pair whose first point is in a branch from `start` to `stop`.

    Bin k holds the squared distances in (bounds[k], bounds[k + 1]], and WINDOW infinite bounds
    follow the last. The pairs go to `totals` or to `store`. `whole_totals` is `totals` again, if
    the moments are given, from which nodes are summed whole.
    """
    axes = tree.axes
    last_bin = len(bounds) - WINDOW - 2
    of_twigs, open_twigs, of_leaves, open_leaves = work
    for a in range(start, stop):
        for b in range(a, tree.branch_low.shape[1]):
            nearest, farthest = _branch_range(tree, a, b)
            if nearest > limits.longest or farthest < limits.shortest:
                continue
            compare_families(axes, tree.twigs, twig_moments, a, b, limits, of_twigs)
            for k in range(bin_of(bounds, nearest), min(bin_of(bounds, farthest), last_bin) + 1):
                n_open, _ = settle_bin(of_twigs, bounds, k, whole_totals, math.inf, open_twigs)
                for entry in range(n_open):
                    i, j = children_of(open_twigs[0, entry])
                    own, other = a * LEAF + i, b * LEAF + j
                    compare_families(axes, tree.leaves, leaf_moments, own, other, limits, of_leaves)
                    reach = min(of_twigs[j, FARTHEST, i], bounds[last_bin + 1])
                    twigs = axes, points, (own, other), of_leaves, open_leaves, bounds, k, reach
                    _take_leaves(*twigs, whole_totals, totals, with_roots, with_weights, store)


@kernel(inline=True)
def _take_leaves(
    axes: tuple[int, ...],
    points: Floats,
    twigs: tuple[int, int],
    comparison: Floats,
    lists: Floats,
    bounds: Floats,
    k: int,
    reach: float,
    whole_totals: Floats | None,
    totals: Floats | None,
    with_roots: bool | None,
    with_weights: bool | None,
    store: LeafStore | None,
) -> None:
    """Take the leaves of two twigs, whose pairs lie from bin k to the squared distance `reach`."""
    while bounds[k] < reach:
        # Within one twig, each leaf meets itself, and that takes a window.
        narrow_reach = bounds[0] if twigs[0] == twigs[1] else bounds[k + 2]
        n_narrow, n_wide = settle_bin(comparison, bounds, k, whole_totals, narrow_reach, lists)
        if n_narrow:
            leaves = axes, points, twigs, lists[0, :n_narrow], bounds, k
            if totals is not None:
                sum_leaves(*leaves, None, totals, with_roots, with_weights)
            if store is not None:
                store_leaves(*leaves, None, store)
        window = k
        while n_wide and bounds[window] < reach:
            leaves = axes, points, twigs, lists[1, :n_wide], bounds, window
            if totals is not None:
                sum_leaves(*leaves, True, totals, with_roots, with_weights)
            if store is not None:
                store_leaves(*leaves, True, store)
            window += WINDOW
            n_wide = _keep_beyond(bounds[window], comparison, lists[1, :n_wide])
        k += 1


@kernel(inline=True)
def _branch_range(tree: Hierarchy, a: int, b: int) -> tuple[float, float]:
    """Bounds on the squared distances between two branches, as `node_pairs` finds them."""
    nearest = farthest = 0.0
    for axis in range(len(tree.axes)):
        ahead = tree.branch_low[axis, b] - tree.branch_high[axis, a]
        behind = tree.branch_low[axis, a] - tree.branch_high[axis, b]
        nearest += max(ahead, behind, 0.0) ** 2
        farthest += min(ahead, behind) ** 2
    return nearest, farthest


@kernel(inline=True)
def _keep_beyond(bound: float, comparison: Floats, listed: Floats) -> int:
    """Move to the front the listed leaves that reach past the bound, and give their number."""
    n_kept = 0
    for entry in range(len(listed)):
        i, j = children_of(listed[entry])
        listed[n_kept] = listed[entry]
        n_kept += comparison[j, FARTHEST, i] > bound
    return n_kept
