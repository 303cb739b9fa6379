"""Sequential Gaussian simulation: of many scattered points, or of new points beside known ones."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.compiled import kernel
from robvario._runtime.parallel import Resources
from robvario._runtime.progress import progress_bar
from robvario.gp.covariance import Covariance
from robvario.gp.fields.cholesky import MATRIX_COPIES, cholesky_fields
from robvario.gp.neighbours import (
    Tree,
    coarse_to_fine,
    nearest,
    nearest_earlier,
    next_tree_size,
    tree_of,
    without_ties,
)
from robvario.gp.sites import Sites
from robvario.gp.solvers import LocalSolver

# --------------------------------------------------------------------------------------------------
# Sequential Gaussian simulation, for many scattered points.
#
# The points are visited along a random path. Each is drawn from a normal law with the mean and the
# variance of kriging it from its nearest earlier points. Early points are far apart, and so carry
# the long distances. The other earlier points are ignored, so this is the one method that is not
# exact.
# --------------------------------------------------------------------------------------------------

N_NEIGHBOURS = 64
"""More come closer to the exact law, at a cost that grows as their cube."""

_N_EXACT = 2_000
"""So many points at the start of the path are drawn by Cholesky, at a cost of their cube too."""

_POINTS_PER_CHUNK = 1_024
_CHUNKS_AT_ONCE = 32
"""Threads find the weights of so many chunks at a time. That bounds the memory that they take."""


class Conditionals(NamedTuple):
    """The laws of some consecutive points of the path, given the earlier ones."""

    neighbours: Ints  # (n_points, N_NEIGHBOURS), padded with the length of the path.
    weights: Floats  # The kriging weights of those neighbours.
    deviation: Floats  # The kriging standard deviation of each point.


def sequential_fields(
    covariance: Covariance,
    coords: Floats,
    n_fields: int,
    rng: np.random.Generator,
    resources: Resources,
) -> Floats:
    """Fields with mean 0 and no nugget, of shape (n_fields, n)."""
    n = len(coords)
    path = rng.permutation(n)
    coords = coords[path]
    values = np.empty((n, n_fields))
    n_done = min(n, _N_EXACT, _most_for_cholesky(resources.memory))
    values[:n_done] = cholesky_fields(covariance, coords[:n_done], n_fields, rng, resources).T
    kriger = PathKriger(covariance, coords)
    points = covariance.search_space(coords)
    with progress_bar(resources.progress, "Simulating", n - n_done) as advance:
        while n_done < n:
            # Other settings would break ties on a grid differently, and change a seed's fields.
            tree = tree_of(points[: next_tree_size(n_done)], compact=True)
            conditionals_from = functools.partial(kriger.conditionals, tree)
            while n_done < tree.n:
                starts = range(n_done, tree.n, _POINTS_PER_CHUNK)[:_CHUNKS_AT_ONCE]
                for neighbours, weights, deviation in resources.map(conditionals_from, starts):
                    n_points = len(deviation)
                    noise = rng.standard_normal((n_points, n_fields))
                    values[n_done : n_done + n_points] = deviation[:, None] * noise
                    add_kriged_means(values, n_done, neighbours, weights)
                    n_done += n_points
                    advance(n_points)
    return values[path.argsort()].T


def _most_for_cholesky(memory: int) -> int:
    """The most points whose matrix fits in so many bytes. The path needs two to start from."""
    bytes_per_entry = np.dtype(float).itemsize * MATRIX_COPIES
    return max(math.isqrt(int(memory // bytes_per_entry)), 2)


class PathKriger:
    """Finds kriging weights along the path. They depend on no values, and so serve every field."""

    def __init__(self, covariance: Covariance, coords: Floats) -> None:
        self._coords = coords
        n = len(coords)
        # Simple kriging, unless the model has no sill and so no mean: then ordinary kriging.
        n_terms = 1 if math.isinf(covariance.partial_sill) else 0
        zeros = np.zeros(n)
        sites = Sites(coords, covariates=np.empty((n, 0)), values=zeros, nugget=zeros, error=zeros)
        self._solver = LocalSolver(
            covariance, covariance.warp(coords), sites, np.ones((n, n_terms))
        )

    def conditionals(self, tree: Tree, start: int) -> Conditionals:
        """For the chunk that begins at `start`. The tree holds the path up to its end, or more."""
        rows = np.arange(start, min(start + _POINTS_PER_CHUNK, tree.n))
        neighbours = nearest_earlier(
            tree, rows, N_NEIGHBOURS, n_candidates=2 * N_NEIGHBOURS, padding=len(self._coords)
        )
        return self.given(rows, neighbours)

    def given(self, rows: Ints, neighbours: Ints) -> Conditionals:
        """For these points of the path, given these of its other points."""
        batch = self._solver.as_targets(rows)
        weights = np.zeros(neighbours.shape)
        variance = self._solver.solve(batch, neighbours, weights=weights).variance
        return Conditionals(neighbours, weights, deviation=np.sqrt(np.maximum(variance, 0)))


@kernel()
def add_kriged_means(
    values: Floats, first: int, neighbours: NDArray[np.integer[Any]], weights: Floats
) -> None:
    """To each row of `values` from `first` on, in turn, add the weighted sum of its neighbours'."""
    for i in range(len(neighbours)):
        row = values[first + i]
        for j in range(neighbours.shape[1]):
            if neighbours[i, j] < len(values):
                neighbour_row = values[neighbours[i, j]]
                weight = weights[i, j]
                for field in range(len(row)):
                    row[field] += weight * neighbour_row[field]


# --------------------------------------------------------------------------------------------------
# Sequential simulation of new points, given a field that is known at some others.
#
# Each new point, along a random path, is drawn given its nearest known points and its nearest
# earlier new ones. The two kinds are sought apart, so that the denser cannot crowd out the other.
# The weights depend on no values, and are kept for any number of fields.
# --------------------------------------------------------------------------------------------------

_BYTES_PER_NEIGHBOUR = 12
"""A weight, and a 32-bit index."""

_NEW_POINTS_PER_CHUNK = 2_048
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
    covariance : Covariance
    known, new : arrays of shape (k, d) and (n, d)
    n_known, n_earlier : int
        How many neighbours of each kind a new point is given.
    resources : Resources
    """

    def __init__(
        self,
        covariance: Covariance,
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

        points = without_ties(covariance.search_space(np.vstack([known, new])))
        self._used = self._find_known(
            tree_of(points[: len(known)]), points[len(known) :], resources
        )
        kriger = PathKriger(covariance, np.vstack([known[self._used], new]))
        points = points[len(known) :]
        n_done = 0
        while n_done < len(new):
            tree = tree_of(points[: max(next_tree_size(n_done), 2 * n_earlier)])
            solve = functools.partial(self._solve_chunk, kriger, tree)
            resources.map(solve, range(n_done, tree.n, _NEW_POINTS_PER_CHUNK))
            n_done = tree.n

    def _find_known(self, tree: Tree, points: Floats, resources: Resources) -> Ints:
        """Fill in the known neighbours, as places among those in use. Returns those in use."""
        of_known = self._neighbours[:, : self._n_known]
        is_used = np.zeros(tree.n, dtype=bool)
        chunks = [
            slice(start, start + _NEW_POINTS_PER_CHUNK)
            for start in range(0, len(points), _NEW_POINTS_PER_CHUNK)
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
        rows = np.arange(start, min(start + _NEW_POINTS_PER_CHUNK, tree.n))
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
            for start in range(0, n_new, _NEW_POINTS_PER_CHUNK):
                chunk = slice(start, start + _NEW_POINTS_PER_CHUNK)
                fields[first : group.stop, chunk] = values[n_used + self._place_on_path[chunk]].T

        resources.map(draw_group, range(0, n_fields, size))
        return fields
