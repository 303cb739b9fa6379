"""Sequential simulation of new points, given a field that is known at some others.

Each new point, along a random path, is drawn given its nearest known points and its nearest earlier
new ones. The two kinds are sought apart, so that the denser cannot crowd out the other. The weights
depend on no values, and are kept for any number of fields.
"""

import functools
from collections.abc import Sequence

import numpy as np

from robvario.core.arrays import Floats, Ints
from robvario.core.execution import Resources
from robvario.models.evaluator import CovarianceEvaluator
from robvario.solvers.fields.sequential import PathKriger, add_kriged_means
from robvario.solvers.neighbours import (
    Tree,
    coarse_to_fine,
    nearest,
    nearest_earlier,
    next_tree_size,
    tree_of,
    without_ties,
)

_BYTES_PER_NEIGHBOUR = 12
"""A weight, and a 32-bit index."""

_POINTS_PER_CHUNK = 2_048
"""It bounds the temporary arrays, and has no effect on the result."""

_MOST_FIELDS_AT_ONCE = 16
"""A thread draws so many together. They then share each read of a neighbour, in two cache lines."""


def extension_bytes(n_new: int, n_neighbours: int) -> int:
    """The memory that the weights take."""
    return n_new * n_neighbours * _BYTES_PER_NEIGHBOUR


class Extension:
    """The weights that carry a field from the `known` points to the `new` ones.

    Parameters
    ----------
    evaluator : CovarianceEvaluator
    known, new : arrays of shape (k, d) and (n, d)
    n_known, n_earlier : int
        How many neighbours of each kind a new point is given.
    resources : Resources
    """

    def __init__(
        self,
        evaluator: CovarianceEvaluator,
        known: Floats,
        new: Floats,
        *,
        n_known: int,
        n_earlier: int,
        resources: Resources,
    ) -> None:
        path = coarse_to_fine(len(new))
        self._place_on_path = path.argsort()
        new = new[path]
        self._n_known = min(n_known, len(known))
        self._neighbours = np.empty((len(new), self._n_known + n_earlier), dtype=np.int32)
        self._weights = np.empty(self._neighbours.shape)
        self._deviation = np.empty(len(new))
        self.n_bytes = self._neighbours.nbytes + self._weights.nbytes

        points = without_ties(evaluator.search_space(np.vstack([known, new])))
        self._used = self._find_known(
            tree_of(points[: len(known)]), points[len(known) :], resources
        )
        kriger = PathKriger(evaluator, np.vstack([known[self._used], new]))
        points = points[len(known) :]
        n_done = 0
        while n_done < len(new):
            tree = tree_of(points[: max(next_tree_size(n_done), 2 * n_earlier)])
            solve = functools.partial(self._solve_chunk, kriger, tree)
            resources.map(solve, range(n_done, tree.n, _POINTS_PER_CHUNK))
            n_done = tree.n

    def _find_known(self, tree: Tree, points: Floats, resources: Resources) -> Ints:
        """Fill in the known neighbours, as places among those in use. Returns those in use."""
        of_known = self._neighbours[:, : self._n_known]
        is_used = np.zeros(tree.n, dtype=bool)
        chunks = [
            slice(start, start + _POINTS_PER_CHUNK)
            for start in range(0, len(points), _POINTS_PER_CHUNK)
        ]

        def search(chunk: slice) -> None:
            of_known[chunk] = nearest(tree, points[chunk], self._n_known)
            is_used[of_known[chunk]] = True

        resources.map(search, chunks)
        place_among_used = is_used.cumsum() - 1
        for chunk in chunks:
            of_known[chunk] = place_among_used[of_known[chunk]]
        return np.flatnonzero(is_used)

    def _solve_chunk(self, kriger: PathKriger, tree: Tree, start: int) -> None:
        """Find the earlier neighbours and the weights of the chunk that begins at `start`."""
        rows = np.arange(start, min(start + _POINTS_PER_CHUNK, tree.n))
        n_earlier = self._neighbours.shape[1] - self._n_known
        earlier = nearest_earlier(
            tree, rows, n_earlier, n_candidates=2 * n_earlier, padding=len(self._deviation)
        )
        self._neighbours[rows, self._n_known :] = earlier + len(self._used)
        laws = kriger.given(rows + len(self._used), self._neighbours[rows].astype(np.int64))
        self._weights[rows] = laws.weights
        self._deviation[rows] = laws.deviation

    def draw(
        self, at_known: Floats, streams: Sequence[np.random.Generator], resources: Resources
    ) -> Floats:
        """From fields of shape (n_fields, k) and a random stream for each, to (n_fields, n)."""
        return self.draw_from_used(at_known[:, self._used], streams, resources)

    @property
    def used(self) -> Ints:
        """The known points that are a neighbour of some new one."""
        return self._used

    def draw_from_used(
        self, at_used: Floats, streams: Sequence[np.random.Generator], resources: Resources
    ) -> Floats:
        """As `draw`, from the fields at only the `used` points."""
        n_fields, n_used = at_used.shape
        n_new = len(self._deviation)
        fields = np.empty((n_fields, n_new))
        size = min(-(-n_fields // resources.threads), _MOST_FIELDS_AT_ONCE)

        def draw_group(first: int) -> None:
            group = range(first, min(first + size, n_fields))
            values = np.empty((n_used + n_new, len(group)))
            values[:n_used] = at_used[group].T
            for column, field in enumerate(group):
                values[n_used:, column] = self._deviation * streams[field].standard_normal(n_new)
            add_kriged_means(values, n_used, self._neighbours, self._weights)
            for start in range(0, n_new, _POINTS_PER_CHUNK):
                chunk = slice(start, start + _POINTS_PER_CHUNK)
                fields[first : group.stop, chunk] = values[n_used + self._place_on_path[chunk]].T

        resources.map(draw_group, range(0, n_fields, size))
        return fields
