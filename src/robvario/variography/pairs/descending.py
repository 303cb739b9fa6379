"""When a descent through the hierarchy replaces the walk, and what its kernel is handed."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from robvario.core.arrays import Floats
from robvario.core.numba_internals import new_lanes
from robvario.variography.pairs.accumulators import DISTANCE, N_SUMS, PairAccumulator
from robvario.variography.pairs.binning import FIRST_LAG, Binning
from robvario.variography.pairs.descent import Hierarchy, Workspace, descend
from robvario.variography.pairs.hierarchy import (
    BRANCH,
    LEAF,
    TWIG,
    bounding_boxes,
    in_eights,
    node_geometry,
    value_moments,
)
from robvario.variography.pairs.leaf_pairs import WINDOW, LeafStore
from robvario.variography.pairs.node_pairs import SquaredRange
from robvario.variography.pairs.tiles import TILE, Tiles
from robvario.variography.pairs.walk import SearchRange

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
            work=Workspace.new(),
            twig_moments=self.twig_moments,
            leaf_moments=self.leaf_moments,
            whole_totals=None if self.leaf_moments is None else totals,
            totals=totals,
            with_roots=self.with_roots or None,
            with_weights=self.with_weights or None,
            store=store,
        )
