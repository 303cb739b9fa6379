"""Sequential Gaussian simulation, for many scattered points.

The points are visited along a random path. Each is drawn from a normal law with the mean and the
variance of kriging it from its nearest earlier points. Early points are far apart, and so carry the
long distances. The other earlier points are ignored, so this is the one method that is not exact.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from robvario.core.arrays import Floats, Ints
from robvario.core.compiled import kernel
from robvario.core.execution import Resources
from robvario.core.progress import progress_bar
from robvario.models.evaluator import CovarianceEvaluator
from robvario.solvers.fields.cholesky import MATRIX_COPIES, cholesky_fields
from robvario.solvers.kriging.batch import TargetBatch
from robvario.solvers.kriging.local import LocalSolver
from robvario.solvers.kriging.sites import Sites
from robvario.solvers.neighbours import Tree, nearest_earlier, next_tree_size, tree_of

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
    evaluator: CovarianceEvaluator,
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
    values[:n_done] = cholesky_fields(evaluator, coords[:n_done], n_fields, rng, resources).T
    kriger = PathKriger(evaluator, coords)
    points = evaluator.search_space(coords)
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

    def __init__(self, evaluator: CovarianceEvaluator, coords: Floats) -> None:
        self._evaluator = evaluator
        self._coords = coords
        n = len(coords)
        # Simple kriging, unless the model has no sill and so no mean: then ordinary kriging.
        n_terms = 1 if math.isinf(evaluator.partial_sill) else 0
        self._trend_columns = np.ones((n, n_terms))
        zeros = np.zeros(n)
        sites = Sites(coords, covariates=np.empty((n, 0)), values=zeros, nugget=zeros, error=zeros)
        self._solver = LocalSolver(evaluator, sites, self._trend_columns)

    def conditionals(self, tree: Tree, start: int) -> Conditionals:
        """For the chunk that begins at `start`. The tree holds the path up to its end, or more."""
        rows = np.arange(start, min(start + _POINTS_PER_CHUNK, tree.n))
        neighbours = nearest_earlier(
            tree, rows, N_NEIGHBOURS, n_candidates=2 * N_NEIGHBOURS, padding=len(self._coords)
        )
        return self.given(rows, neighbours)

    def given(self, rows: Ints, neighbours: Ints) -> Conditionals:
        """For these points of the path, given these of its other points."""
        batch = TargetBatch.of_points(
            self._evaluator.warp(self._coords[rows]), self._trend_columns[rows]
        )
        weights = np.zeros(neighbours.shape)
        variance = self._solver.solve(batch, neighbours, weights).variance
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
