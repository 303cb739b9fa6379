"""The descent through a hierarchy of tiles, which stands in for the walk on many points."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from robvario._runtime.arrays import Floats
from robvario._runtime.compiled import kernel
from robvario._runtime.numba_internals import new_lanes
from robvario.variography.pairs.accumulators import DISTANCE, N_SUMS, PairAccumulator
from robvario.variography.pairs.binning import FIRST_LAG, Binning
from robvario.variography.pairs.geometry import bin_of
from robvario.variography.pairs.hierarchy import (
    BRANCH,
    FARTHEST,
    LEAF,
    N_COMPARED,
    TWIG,
    WINDOW,
    LeafStore,
    SquaredRange,
    bounding_boxes,
    children_of,
    compare_families,
    in_eights,
    node_geometry,
    settle_bin,
    store_leaves,
    sum_leaves,
    value_moments,
)
from robvario.variography.pairs.tiles import TILE, Tiles
from robvario.variography.pairs.walk import SearchRange

# --------------------------------------------------------------------------------------------------
# The descent through a hierarchy of tiles, which stands in for the walk on many points.
#
# Each branch is taken against itself and all that follow it. Two twigs are opened only if
# `node_pairs` cannot sum them whole, and so are two leaves. What is left are mostly pairs of leaves
# that the edge of a lag cuts through, and those go to `leaf_pairs`.
#
# As in `walk`, an argument that is None removes its branch before compiling.
# --------------------------------------------------------------------------------------------------


class Hierarchy(NamedTuple):
    """Where the branches and the nodes lie."""

    axes: tuple[int, ...]  # Its length, which is fixed when a kernel is compiled, is the dimension.
    branch_low: Floats  # (axis, branch), of the bounding box
    branch_high: Floats
    twigs: Floats  # From `node_geometry`.
    leaves: Floats


class DescentWorkspace(NamedTuple):
    """One thread's work arrays: for each level, a comparison and the lists of `settle_bin`."""

    twig_comparison: Floats
    open_twigs: Floats
    leaf_comparison: Floats
    open_leaves: Floats

    @classmethod
    def new(cls) -> "DescentWorkspace":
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
    work: DescentWorkspace,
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


# --------------------------------------------------------------------------------------------------
# When a descent through the hierarchy replaces the walk, and what its kernel is handed.
# --------------------------------------------------------------------------------------------------

_MAX_LAGS_PER_LEAF = 4
"""If the mean diagonal of a leaf spans more lags, its pairs take too many passes to gain."""

_MIN_ROUNDINGS_APART = 1e7
"""Nodes are summed whole only this many rounding errors apart, so their centroids' do not show."""

_LONGEST_IN_UNITS = 4.0
"""No two points are this far apart, so a bound can be cut here, before its square overflows."""

_ROOT_ROUNDING_STEPS = 3
"""At most this many neighbouring doubles have the same square root."""


class ScaledHierarchy:
    """The hierarchy over some tiles, in a unit of length that keeps single precision in range.

    The unit is a power of two, so dividing by it rounds nothing.
    """

    def __init__(self, tiles: Tiles) -> None:
        columns = np.concatenate(tiles.coords, axis=1)[:, : tiles.n_points]
        self.unit = 2.0 ** math.frexp(np.abs(columns).max())[1]
        self.columns = columns / self.unit
        self.rank = tiles.rank

    @cached_property
    def tree(self) -> Hierarchy:
        low, high = bounding_boxes(self.columns, BRANCH)
        return Hierarchy(
            axes=tuple(range(len(self.columns))),
            branch_low=low,
            branch_high=high,
            twigs=node_geometry(self.columns, TWIG),
            leaves=node_geometry(self.columns, LEAF),
        )

    def suits(self, binning: Binning) -> bool:
        """Whether the lags are wide enough, beside the leaves, for a descent to be the quicker."""
        assert binning.bounds is not None
        low, high = bounding_boxes(self.columns, LEAF)
        diagonal = self.unit * np.sqrt(((high - low) ** 2).sum(axis=0))
        edges = binning.bounds[FIRST_LAG:]
        if len(edges) < 2:
            return True
        lags_per_leaf = np.minimum(diagonal / np.ptp(edges), 1) * (len(edges) - 1)
        return bool(lags_per_leaf.mean() <= _MAX_LAGS_PER_LEAF)

    def summing(
        self,
        binning: Binning,
        search: SearchRange,
        values: Floats,
        weights: Floats | None,
        with_roots: bool,
    ) -> "Descent":
        """A descent that sums the pairs. `values` and `weights` are by (tile, point)."""
        values = self._unpadded(values)
        weights = None if weights is None else self._unpadded(weights)
        further_columns = [values] if weights is None else [values, weights]
        descent = self._descent(binning, search, further_columns)
        if with_roots and weights is None:
            return replace(descent, with_roots=True)  # No moments give a sum of roots.
        return replace(
            descent,
            twig_moments=value_moments(values, weights, TWIG),
            leaf_moments=value_moments(values, weights, LEAF),
            with_weights=weights is not None,
        )

    def storing(
        self, binning: Binning, search: SearchRange, as_head: Floats, as_tail: Floats
    ) -> "Descent":
        """A descent that stores as_head[head] - as_tail[tail] for each pair."""
        further_columns = [self._unpadded(each) for each in (as_head, as_tail, self.rank)]
        return self._descent(binning, search, further_columns)

    def _unpadded(self, by_tile: Floats) -> Floats:
        return by_tile.ravel()[: self.columns.shape[1]]

    def _descent(
        self, binning: Binning, search: SearchRange, further_columns: list[Floats]
    ) -> "Descent":
        limits = SquaredRange(
            shortest=search.min_squared / self.unit / self.unit,
            longest=min(search.max_squared / self.unit / self.unit, _LONGEST_IN_UNITS**2),
            shortest_whole=(_MIN_ROUNDINGS_APART * search.rounding / self.unit) ** 2,
        )
        points = in_eights([*self.columns, *further_columns], padding=math.nan)
        return Descent(self.tree, points, self._squared_bounds(binning), limits, self.unit)

    def _squared_bounds(self, binning: Binning) -> Floats:
        """Each bound becomes the largest square whose root is within it, so that no pair moves."""
        assert binning.bounds is not None
        bounds = np.minimum(binning.bounds[1:], _LONGEST_IN_UNITS * self.unit) / self.unit
        squared = np.nextafter(bounds**2, 0)
        for _ in range(_ROOT_ROUNDING_STEPS + 1):
            larger = np.nextafter(squared, math.inf)
            squared = np.where(np.sqrt(larger) <= bounds, larger, squared)
        return np.concatenate([[-1.0], squared, np.full(WINDOW, math.inf)])


@dataclass(frozen=True)
class Descent:
    """All that a worker needs; see `descend`. A unit of work is a range of tiles, as in a walk."""

    tree: Hierarchy
    points: Floats
    bounds: Floats
    limits: SquaredRange
    unit: float
    twig_moments: Floats | None = None
    leaf_moments: Floats | None = None
    with_roots: bool = False
    with_weights: bool = False

    def sums(self, tiles: tuple[int, int]) -> Floats:
        """The (1, n_bins, N_SUMS) sums of one unit of work."""
        n_bounds = len(self.bounds)
        by_lane = new_lanes(n_bounds * N_SUMS).reshape(n_bounds, N_SUMS, LEAF)
        self._descend(tiles, totals=by_lane, store=None)
        totals: Floats = by_lane.sum(axis=2)
        totals[:, DISTANCE] *= self.unit
        return totals[None, : -WINDOW - 1]

    def store(self, tiles: tuple[int, int], pairs: PairAccumulator) -> None:
        """Store the pairs of one unit of work."""
        store = LeafStore.new(pairs.cursor[0], pairs.step[0], pairs.out)
        self._descend(tiles, totals=None, store=store)

    def _descend(
        self, tiles: tuple[int, int], *, totals: Floats | None, store: LeafStore | None
    ) -> None:
        """Take the branches that begin within these tiles."""
        start, stop = (math.ceil(tile * TILE / BRANCH) for tile in tiles)
        descend(
            self.tree,
            self.points,
            start,
            stop,
            bounds=self.bounds,
            limits=self.limits,
            work=DescentWorkspace.new(),
            twig_moments=self.twig_moments,
            leaf_moments=self.leaf_moments,
            whole_totals=None if self.leaf_moments is None else totals,
            totals=totals,
            with_roots=self.with_roots or None,
            with_weights=self.with_weights or None,
            store=store,
        )
