"""Neighbour searches: the nearest points, the nearest earlier ones, and some at all scales.

Every k-d tree of the package is built here. Points are Cartesian, and already stretched by any
anisotropy. A search gives indices, one row for each target, with the nearest first. A row that is
short of neighbours is padded at its end with the number of points.
"""

import functools
import math
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from robvario._runtime.arrays import Bools, Floats, Ints
from robvario._runtime.parallel import Resources
from robvario.gp.box_search import N_AXES, Boxes

SCIPY_LEAF_SIZE = 10
"""The default of `scipy.spatial.KDTree`."""

_LEAF_SIZE = 24
"""Larger leaves make a tree quicker to build, and leave more distances to compute in a search."""

_TIE_BREAK = 1e-8
"""Points are moved by this share of their extent: far above rounding, and far below any spacing."""

_QUERIES_FOR_THREADS = 2_000
"""Fewer searches than this take less time than it does to start threads."""

_FEWEST_FOR_BOXES = 4_000
"""Among fewer points, the time saved would not repay that of compiling the quicker search."""

_MOST_FROM_BOXES = 128
"""The compiled search ranks by counting, whose cost grows as the square of the neighbours."""

_QUERIES_PER_UNIT = 4_096
"""Some 10 ms of work for a thread."""

_THINNING = 4
"""Each level of a search at all scales keeps one in this many of the last level's points."""


class Tree:
    """Some points, to be searched by `nearest`. See `tree_of`.

    It is SciPy's k-d tree and, for many points, `Boxes` too. Each is built when it is first used.
    The two give the same neighbours, since the boxes leave every tie to SciPy.
    """

    def __init__(self, points: Floats, settings: dict[str, Any], has_boxes: bool) -> None:
        self.data = np.ascontiguousarray(points, dtype=np.float64)
        self.n = len(points)
        self.has_boxes = has_boxes
        self._settings = settings

    @functools.cached_property
    def kd_tree(self) -> KDTree:
        """SciPy's tree."""
        return KDTree(self.data, **self._settings)

    @functools.cached_property
    def boxes(self) -> Boxes:
        """The points as the compiled search takes them."""
        return Boxes.about(self.data)

    def prepare(self) -> None:
        """Build what `nearest` tries first, so that threads and workers share it."""
        _ = self.boxes if self.has_boxes else self.kd_tree

    def query(self, targets: Floats, k: int | list[int] = 1, **options: Any) -> Any:
        """The distances and the indices, as from `scipy.spatial.KDTree.query`."""
        return self.kd_tree.query(targets, k, **options)


def tree_of(
    points: Floats,
    *,
    balanced: bool = False,
    compact: bool = False,
    leaf_size: int = _LEAF_SIZE,
    n_in_survey: int | None = None,
) -> Tree:
    """A k-d tree, by default one that is quick to build.

    The settings also decide which of several equally distant points a search takes, as on a grid.
    So changing those of a caller changes its results. SciPy's defaults are `balanced=True`,
    `compact=True` and `leaf_size=SCIPY_LEAF_SIZE`.

    Parameters
    ----------
    points : array of shape (n, d)
    balanced : bool
        Split each node at the median, and not at the midpoint.
    compact : bool
        Shrink each node's box to the points in it.
    leaf_size : int
        A node with at most this many points is not split.
    n_in_survey : int, optional
        The number of points of which these are a sample. It affects only the speed.
    """
    settings = {"leafsize": leaf_size, "balanced_tree": balanced, "compact_nodes": compact}
    n, dimension = points.shape
    has_boxes = (n_in_survey or n) >= _FEWEST_FOR_BOXES and dimension <= N_AXES
    return Tree(points, settings, has_boxes)


def nearest(
    tree: Tree,
    targets: Floats,
    count: int,
    threads: int = 1,
    *,
    radius: float = math.inf,
    without: Ints | None = None,
) -> Ints:
    """The `count` points of a tree nearest to each target, or all if it has fewer.

    Parameters
    ----------
    tree : Tree
    targets : array of shape (n_targets, d)
    count : int
    threads : int
    radius : float
        Only points nearer than this are taken.
    without : array of shape (n_targets,), optional
        For each target, one point of the tree to leave out.

    Returns
    -------
    array of shape (n_targets, at most count)
    """
    n_sought = min(count if without is None else count + 1, tree.n)
    if tree.has_boxes and math.isinf(radius) and n_sought < min(tree.n, _MOST_FROM_BOXES):
        neighbours = _from_boxes(tree, targets, n_sought, threads)
    else:
        neighbours = _from_kd_tree(tree, targets, n_sought, threads, radius)
    if without is None:
        return neighbours
    if (neighbours[:, 0] == without).all():
        return neighbours[:, 1:].copy()
    is_dropped = neighbours == without[:, None]
    # A row can lack that point, as when many others share its place. It drops its furthest.
    is_dropped[:, -1] |= ~is_dropped.any(axis=1)
    return np.asarray(neighbours[~is_dropped].reshape(len(targets), n_sought - 1))


def _from_kd_tree(tree: Tree, targets: Floats, count: int, threads: int, radius: float) -> Ints:
    workers = threads if len(targets) > _QUERIES_FOR_THREADS else 1
    _, indices = tree.query(targets, count, distance_upper_bound=radius, workers=workers)
    return np.asarray(indices, dtype=np.int64).reshape(len(targets), count)


def _from_boxes(tree: Tree, targets: Floats, count: int, threads: int) -> Ints:
    boxes = tree.boxes
    neighbours = np.empty((len(targets), count), dtype=np.int64)
    is_settled = np.empty(len(targets), dtype=bool)

    def search(start: int) -> None:
        part = slice(start, start + _QUERIES_PER_UNIT)
        is_settled[part] = boxes.find_nearest(targets[part], neighbours[part])

    Resources(threads, memory=0).map(search, range(0, len(targets), _QUERIES_PER_UNIT))
    if not is_settled.all():
        tied = ~is_settled
        neighbours[tied] = _from_kd_tree(tree, targets[tied], count, threads, math.inf)
    return neighbours


def nearest_others(tree: Tree, rows: Ints, count: int, threads: int = 1) -> Ints:
    """As `nearest`, for some of the tree's own points, each without itself."""
    return nearest(tree, tree.data[rows], count, threads, without=rows)


def count_within(tree: Tree, targets: Floats, radius: float) -> Ints:
    """How many points of a tree lie within `radius` of each target."""
    counts = tree.kd_tree.query_ball_point(targets, radius, return_length=True)
    return np.asarray(counts, dtype=np.int64)


def nearest_earlier(
    tree: Tree, rows: Ints, count: int, threads: int = 1, *, n_candidates: int, padding: int
) -> Ints:
    """For some of the tree's own points, the nearest among those with a lower index.

    They are picked from each point's `n_candidates` nearest. If the order is random and the tree
    is no larger than `next_tree_size` says, twice `count` candidates all but always hold enough.

    Returns
    -------
    array of shape (len(rows), count)
        Short rows end in `padding`.
    """
    candidates = nearest(tree, tree.data[rows], n_candidates, threads)
    return _first_kept(candidates, candidates < rows[:, None], count, padding)


def next_tree_size(n_done: int) -> int:
    """How many points to put in the tree for `nearest_earlier`, after the first `n_done`.

    At least two thirds of that tree then come before any of the points that are left in it.
    """
    return n_done + n_done // 2


def without_ties(points: Floats) -> Floats:
    """The points, each moved a little, so that rounding never decides between equal distances.

    The moves depend only on a point's place in the array.
    """
    moves = np.random.default_rng(0).random(points.shape) - 0.5
    return np.asarray(points + moves * (_TIE_BREAK * np.ptp(points, axis=0).max()))


def coarse_to_fine(n: int) -> Ints:
    """An order of n points in which the first few, however many, are spread over all of them.

    It is a shuffle, and the same one in every run.
    """
    return np.random.default_rng(0).permutation(n)


def conditioning_sets(
    points: Floats, count: int, resources: Resources, most_terms: int | None = None
) -> Ints:
    """For Vecchia's likelihood: each point's nearest earlier ones, in `coarse_to_fine` order.

    Parameters
    ----------
    points : array of shape (n, d)
    count : int
        The most earlier points that any is given.
    resources : Resources
    most_terms : int, optional
        With more points than this, only so many get a row: the first half of them are the
        earliest points, which carry the long distances, and the rest are spread over the others.

    Returns
    -------
    array of shape (n_terms, count + 1)
        The indices of the earlier points, padded with n, and then the point's own.
    """
    n = len(points)
    order = coarse_to_fine(n)
    ordered = without_ties(points)[order]
    index_of_rank = np.append(order, n)  # The padding maps to itself.
    ranks = _ranks_with_a_term(n, most_terms)
    sets = np.full((len(ranks), count + 1), n)
    sets[:, -1] = order[ranks]
    search = functools.partial(nearest_earlier, count=count, n_candidates=2 * count + 1, padding=n)
    start = 1
    while start < n:
        stop = min(max(next_tree_size(start), 2 * count), n)
        first, last = ranks.searchsorted([start, stop])
        in_tree = ranks[first:last]
        tree = tree_of(ordered[:stop], n_in_survey=n)
        tree.prepare()

        def store(part: slice, earlier: Ints, of_tree: Ints = sets[first:]) -> None:
            of_tree[part, :-1] = index_of_rank[earlier]

        resources.over_rows(
            search, tree, in_tree.__getitem__, store, n_rows=len(in_tree), size=_QUERIES_PER_UNIT
        )
        start = stop
    return sets


def _ranks_with_a_term(n: int, most_terms: int | None) -> Ints:
    """The positions in the order of the points that get a conditioning set."""
    if most_terms is None or n <= most_terms:
        return np.arange(n)
    n_earliest = most_terms // 2
    spread = np.linspace(n_earliest, n - 1, most_terms - n_earliest).astype(int)
    return np.append(np.arange(n_earliest), spread)


class SearchAtAllScales:
    """Finds a target's nearest points, and a few more from ever thinner samples of the rest.

    In a gap, the nearest points all lie on one stretch of its edge. The thinner samples reach the
    other sides, so that kriging from these neighbours is close to kriging from all the points.

    Parameters
    ----------
    points : array of shape (n, d)
    n_nearest : int
        How many come from all the points.
    n_each_level : int
        How many come from each thinner sample.
    n_levels : int
        The most thinner samples.
    """

    def __init__(self, points: Floats, n_nearest: int, n_each_level: int, n_levels: int) -> None:
        self._n = len(points)
        self._order = coarse_to_fine(self._n)
        ordered = without_ties(points)[self._order]
        sizes = [self._n // _THINNING**level for level in range(n_levels + 1)]
        self._trees = [tree_of(ordered[:size], n_in_survey=self._n) for size in sizes if size]
        for tree in self._trees:
            tree.prepare()
        self._counts = [n_nearest] + [n_each_level] * (len(self._trees) - 1)

    def find(self, targets: Floats, without: Ints | None = None) -> Ints:
        """Indices of shape (n_targets, m), with the nearest first, padded with n.

        `without` gives for each target one point to leave out.
        """
        levels = zip(self._trees, self._counts, strict=True)
        ranks = np.hstack([nearest(tree, targets, count) for tree, count in levels])
        candidates = self._order[ranks]
        is_kept = ~_is_repeat(candidates)
        if without is not None:
            is_kept &= candidates != without[:, None]
        return _first_kept(candidates, is_kept, candidates.shape[1], padding=self._n)


def _is_repeat(indices: Ints) -> Bools:
    """Whether each index also stands earlier in its row."""
    order = indices.argsort(axis=1, kind="stable")
    ascending = np.take_along_axis(indices, order, axis=1)
    is_repeat = np.zeros(indices.shape, dtype=bool)
    np.put_along_axis(is_repeat, order[:, 1:], ascending[:, 1:] == ascending[:, :-1], axis=1)
    return is_repeat


def _first_kept(indices: Ints, is_kept: Bools, width: int, padding: int) -> Ints:
    """The first `width` indices of each row that are kept, in their order, and then padding."""
    n_kept = is_kept.cumsum(axis=1)
    packed = np.full((len(indices), width), padding)
    packed[np.arange(width) < n_kept[:, -1:]] = indices[is_kept & (n_kept <= width)]
    return packed
