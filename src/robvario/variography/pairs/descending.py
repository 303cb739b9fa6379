"""When a descent through the hierarchy replaces the walk, and what its kernel is handed."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robvario.core.arrays import Floats
from robvario.core.numba_internals import new_lanes
from robvario.variography.pairs.accumulators import (
    DISTANCE,
    N_SUMS,
    PairAccumulator,
)
from robvario.variography.pairs.binning import FIRST_LAG, Binning
from robvario.variography.pairs.descent import TWIG, Workspace, descend
from robvario.variography.pairs.hierarchy import (
    LEAF,
    Hierarchy,
    aligned,
    in_eights,
    make_hierarchy,
    value_moments,
)
from robvario.variography.pairs.leaf_pairs import WINDOW, LeafStore
from robvario.variography.pairs.node_pairs import SquaredBins, WholeSums
from robvario.variography.pairs.tiles import TILE, Tiles
from robvario.variography.pairs.walk import SearchRange

_MAX_LAGS_PER_LEAF = 4
"""If the mean diagonal of a leaf spans more lags, its pairs take too many passes to gain."""

_MIN_ROUNDINGS_APART = 1e7
"""Nodes are summed whole only this many rounding errors apart, so their centroids' do not show."""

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
        return make_hierarchy(self.columns)

    def suits(self, binning: Binning) -> bool:
        """Whether the lags are wide enough, beside the leaves, for a descent to be the quicker."""
        assert binning.bounds is not None
        starts = np.arange(0, self.columns.shape[1], LEAF)
        low = np.minimum.reduceat(self.columns, starts, axis=1)
        high = np.maximum.reduceat(self.columns, starts, axis=1)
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
        needs_each_pair = with_roots and weights is None
        return Descent(
            tree=self.tree,
            points=aligned([in_eights([*self.columns, *further_columns])]),
            bins=self._squared_bins(binning, search),
            unit=self.unit,
            moments=None if needs_each_pair else value_moments(values, weights),
            min_whole_squared=(_MIN_ROUNDINGS_APART * search.rounding / self.unit) ** 2,
            with_roots=with_roots,
            with_weights=weights is not None,
        )

    def storing(
        self, binning: Binning, search: SearchRange, as_head: Floats, as_tail: Floats
    ) -> "Descent":
        """A descent that stores as_head[head] - as_tail[tail] for each pair."""
        further_columns = map(self._unpadded, (as_head, as_tail, self.rank))
        points = aligned([in_eights([*self.columns, *further_columns])])
        return Descent(self.tree, points, self._squared_bins(binning, search), self.unit)

    def _unpadded(self, by_tile: Floats) -> Floats:
        return by_tile.ravel()[: self.columns.shape[1]]

    def _squared_bins(self, binning: Binning, search: SearchRange) -> SquaredBins:
        """Each bound becomes the largest square whose root is within it, so that no pair moves."""
        assert binning.bounds is not None
        # No two points are 4 units apart, so a bound can be cut there, before it overflows.
        bounds = np.minimum(binning.bounds[1:], 4 * self.unit) / self.unit
        squared = np.nextafter(bounds**2, 0)
        for _ in range(_ROOT_ROUNDING_STEPS + 1):
            larger = np.nextafter(squared, math.inf)
            squared = np.where(np.sqrt(larger) <= bounds, larger, squared)
        return SquaredBins(
            bounds=np.concatenate([[-1.0], squared, np.full(WINDOW, math.inf)]),
            min_squared=search.min_squared / self.unit / self.unit,
            max_squared=min(search.max_squared / self.unit / self.unit, 4.0**2),
        )


@dataclass(frozen=True)
class Descent:
    """All that a worker needs. Its units of work are ranges of tiles, as those of the walk are."""

    tree: Hierarchy
    points: Floats
    bins: SquaredBins
    unit: float
    moments: Floats | None = None
    min_whole_squared: float = 0.0
    with_roots: bool = False
    with_weights: bool = False

    @property
    def n_points(self) -> int:
        return int(self.tree.size[-1].sum())

    def sums(self, tiles: tuple[int, int]) -> Floats:
        """The (1, n_bins, N_SUMS) sums of one unit of work."""
        n_bounds = len(self.bins.bounds)
        by_child = new_lanes(n_bounds * N_SUMS).reshape(n_bounds, N_SUMS, LEAF)
        whole = None
        if self.moments is not None:
            whole = WholeSums(self.moments, self.min_whole_squared, by_child)
        self._descend(tiles, whole=whole, totals=by_child, store=None)
        totals: Floats = by_child.sum(axis=2)
        totals[:, DISTANCE] *= self.unit
        return totals[None, : -WINDOW - 1]

    def store(self, tiles: tuple[int, int], pairs: PairAccumulator) -> None:
        """Store the pairs of one unit of work."""
        store = LeafStore.new(pairs.cursor[0], pairs.step[0], pairs.out)
        self._descend(tiles, whole=None, totals=None, store=store)

    def _descend(
        self,
        tiles: tuple[int, int],
        *,
        whole: WholeSums | None,
        totals: Floats | None,
        store: LeafStore | None,
    ) -> None:
        n_twigs = int(self.tree.level_starts[1])
        start, stop = (min(tile * TILE // TWIG, n_twigs) for tile in tiles)
        descend(
            self.tree,
            self.points,
            start,
            stop,
            bins=self.bins,
            work=Workspace.new(self.n_points, len(self.bins.bounds)),
            whole=whole,
            totals=totals,
            with_roots=self.with_roots or None,
            with_weights=self.with_weights or None,
            store=store,
        )
