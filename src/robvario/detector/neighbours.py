"""Each point's nearest neighbours, and the lag classes of the pairs that they form."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from robvario._runtime.arrays import Bools, Floats, Ints
from robvario._runtime.parallel import Resources
from robvario.detector.spread import median
from robvario.gp.neighbours import SCIPY_LEAF_SIZE, Tree, nearest_others, tree_of

_Outcome = TypeVar("_Outcome")


@dataclass(frozen=True)
class NeighbourSettings:
    """How many neighbours serve each purpose, and how their distances are classed."""

    count: int = 16
    """For kriging. Further points are mostly screened, and the cost grows as the cube."""
    n_adjacent: int = 6
    """A point touches this many, as a cell of a plane Voronoi diagram does on average."""
    n_for_median: int = 8
    """The median of these stands three outliers. On a grid they are the cells all round."""
    n_for_step: int = 4
    """Only the very nearest give the typical step, so that it measures short-range variation."""
    steps_in_extent: float = 2.0**24 * 0.987654321
    """Coordinates are rounded to the largest extent over this number.

    Then their units and origin cannot decide between equal distances. The odd factor keeps the
    nodes of a regular grid off the halfway marks, where rounding error would pick the direction.
    """
    unit_quantile: float = 0.9
    """This quantile of the distances to neighbours is the unit of distance, so most are under 1."""
    class_quantiles: tuple[float, ...] = (0.02, 0.06, 0.125, 0.25, 0.375, 0.5, 0.75)
    """The edges of the lag classes. They are closest at short lags, which settle the nugget."""
    edge_margin: float = 1e-3
    """Edges are raised by this share, so that a grid's equal distances fall in one class."""
    most_sampled_points: int = 100_000
    """With more points, the units and the edges come from an even sample, which saves memory."""
    pair_stride: int = 3
    """A median over pairs is taken from one in so many, to save time."""
    chunk_size: int = 2_560
    """The points in one thread's unit of work: some milliseconds of it. It changes no result."""
    light_chunk_size: int = 32_768
    """The same for sums and medians over the neighbours, which cost far less than kriging."""


NEIGHBOURS = NeighbourSettings()


def _nearest_and_distances(tree: Tree, rows: Ints) -> tuple[Ints, Floats]:
    """The neighbours of some of the tree's points, and how far off they are."""
    index = nearest_others(tree, rows, NEIGHBOURS.count)
    squares = np.zeros(index.shape)
    for axis in tree.data.T:
        squares += (axis[index] - axis[rows, None]) ** 2
    return index, np.sqrt(squares)


class Neighbours:
    """The geometry of some points, which serves any values at them.

    There must be more points than `NEIGHBOURS.count`, and not all at one place.

    Attributes
    ----------
    points : array of shape (n, d)
        In the unit of distance.
    index : array of shape (n, count)
        Each point's nearest others, the nearest first.
    lag_class : array of shape (n, count)
        The lag class of each of those pairs.
    is_class_filled : array of shape (n_classes,)
        Whether a class holds any pairs.
    lags : array of shape (n_filled_classes,)
        The mean distance in each class that does.
    """

    def __init__(self, points: Floats, resources: Resources) -> None:
        n = len(points)
        stride = math.ceil(n / NEIGHBOURS.most_sampled_points)
        self.resources = resources
        self.index = np.empty((n, NEIGHBOURS.count), np.int32)
        self.lag_class = np.empty((n, NEIGHBOURS.count), np.uint8)
        self._subsample = slice(None, None, stride)

        points = points - points.min(axis=0)
        points = np.rint(points * (NEIGHBOURS.steps_in_extent / points.max()))
        # The tree's options decide which of a grid's equally distant neighbours are taken.
        tree = tree_of(points, balanced=stride == 1, compact=True, leaf_size=SCIPY_LEAF_SIZE)
        tree.prepare()
        sampled_rows = np.arange(0, n, stride)
        distances = np.empty((len(sampled_rows), NEIGHBOURS.count))
        self._search(tree, sampled_rows, take=distances.__setitem__)
        unit = 1.0
        ascending = np.sort(distances, axis=None)  # The quantiles are then several times quicker.
        if ascending.any():
            unit = float(np.quantile(ascending[ascending > 0], NEIGHBOURS.unit_quantile))
        self.points = points / unit
        distances /= unit

        edges = np.unique(np.quantile(ascending / unit, NEIGHBOURS.class_quantiles))
        edges *= 1 + NEIGHBOURS.edge_margin
        sampled_classes = edges.searchsorted(distances)
        self.lag_class[self._subsample] = sampled_classes
        counts = np.bincount(sampled_classes.ravel(), minlength=len(edges) + 1)
        sums = np.bincount(sampled_classes.ravel(), distances.ravel(), minlength=len(counts))
        self.is_class_filled = counts > 0
        self.lags = sums[self.is_class_filled] / counts[self.is_class_filled]

        def classify(part: slice, to_neighbours: Floats) -> None:
            self.lag_class[part] = edges.searchsorted(to_neighbours / unit)

        if stride > 1:
            self._search(tree, np.arange(n), take=classify)

    def _search(self, tree: Tree, rows: Ints, take: Callable[[slice, Floats], None]) -> None:
        """Fill in these rows of `index`. `take` gets each slice of them, and its distances."""

        def store(part: slice, found: tuple[Ints, Floats]) -> None:
            self.index[rows[part]], distances = found
            take(part, distances)

        size = NEIGHBOURS.chunk_size
        self.resources.over_rows(
            _nearest_and_distances, tree, rows.__getitem__, store, n_rows=len(rows), size=size
        )

    @property
    def adjacent(self) -> Ints:
        """The points that each point touches, of shape (n, n_adjacent)."""
        return np.asarray(self.index[:, : NEIGHBOURS.n_adjacent])

    def in_chunks(self, work: Callable[[slice], _Outcome]) -> list[_Outcome]:
        """The outcomes of `work` on successive slices of the points, run on the threads."""
        size = NEIGHBOURS.light_chunk_size
        parts = [slice(start, start + size) for start in range(0, len(self.index), size)]
        return self.resources.map(work, parts)

    @functools.cached_property
    def some_pairs(self) -> tuple[Ints, Ints]:
        """The heads and the tails of an even sample of the pairs."""
        index = self.index[self._subsample]
        heads = np.arange(len(self.index))[self._subsample].repeat(NEIGHBOURS.count)
        some = slice(None, None, NEIGHBOURS.pair_stride)
        return heads[some].copy(), index.ravel()[some].astype(np.int64)

    def typical_step(self, values: Floats, is_uncensored: Bools) -> float:
        """The median absolute difference between an uncensored value and its nearest neighbours."""
        nearest = self.index[self._subsample, : NEIGHBOURS.n_for_step]
        differences = (values[self._subsample, None] - values.take(nearest))[
            is_uncensored[self._subsample]
        ]
        return median(np.abs(differences).ravel()) if differences.size else 0.0

    def medians(self, values: Floats) -> Floats:
        """The median of the values at each point's `n_for_median` nearest neighbours."""
        count = NEIGHBOURS.n_for_median

        def of_chunk(part: slice) -> Floats:
            ascending = np.sort(values.take(self.index[part, :count]), axis=1)
            return np.asarray(ascending[:, (count - 1) // 2] + ascending[:, count // 2]) / 2

        return np.concatenate(self.in_chunks(of_chunk))

    def totals(self, values: Floats) -> Floats:
        """The sum of the values at all of each point's neighbours."""
        index = self.index
        return np.concatenate(self.in_chunks(lambda part: values.take(index[part]).sum(axis=1)))

    def label_groups(self, is_linked: Bools, earlier: Ints | None = None) -> Ints:
        """Number the connected groups of points. `is_linked` is shaped like `adjacent`.

        The labels from some of the same links, if given as `earlier`, save most of the work.
        """
        n = len(is_linked)
        adjacent = self.adjacent
        if earlier is None:
            row_starts = np.append(0, np.count_nonzero(is_linked, axis=1).cumsum())
            links = csr_array((np.ones(row_starts[-1]), adjacent[is_linked], row_starts), (n, n))
            return np.asarray(connected_components(links, directed=False)[1])
        new = np.flatnonzero(is_linked & (earlier.take(adjacent) != earlier[:, None]))
        point, rank = np.divmod(new, NEIGHBOURS.n_adjacent)
        n_groups = earlier.max() + 1
        ends = earlier[point], earlier[adjacent[point, rank]]
        links = csr_array((np.ones(len(new)), ends), (n_groups, n_groups))
        return np.asarray(connected_components(links, directed=False)[1][earlier])

    def label_groups_of_one_sign(self, signs: Floats) -> Ints:
        """Number the groups of adjacent points with the same sign. A point with 0 stays alone."""
        return self.label_groups(signs[:, None] * signs[self.adjacent] > 0)
