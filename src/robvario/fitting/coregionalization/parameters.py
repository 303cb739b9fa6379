"""A coregionalization as a vector of free numbers, each of which gives a valid model.

The vector begins with the geometry: each structure's log scale and any log shape, and then any
anisotropy, which all share. Each term's matrix follows, the nugget's first, as its Cholesky factor
with the logarithms of the diagonal. The variables are standardised.

A criterion gives its derivatives in the "basic" parameters: the geometry, and then the entries of
each matrix's lower triangle.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, expm

from robvario.core.arrays import Floats
from robvario.models.anisotropy import anisotropy_from_matrix
from robvario.models.base import Model, Nugget, Structure
from robvario.models.traits import traits

_STEP = 1e-6
"""Of the finite differences in the geometry, which then keep about six digits."""

_SHORTEST_SCALE = 0.25
"""In spacings of the data. A structure with a shorter scale is a second nugget."""

_LONGEST_SCALE = 2.0
"""In extents of the data. A longer scale hardly changes the curve's shape among them."""

_REFERENCE_DISTANCE = 0.25
"""In extents. A matrix holds the semivariances here, which a scale changes less than a sill."""

_MOST_STRETCH = 3.5
"""Of each number in the anisotropy's logarithm. The ranges can then differ a thousand times."""

_FACTOR_BOUNDS = (-30.0, 30.0)
_LOG_DIAGONAL_BOUNDS = (-9.0, math.log(30))
"""In standard deviations. A part of 1e-8 of the variance is none, yet keeps systems solvable."""


class Curves(NamedTuple):
    """Each structure's covariance at some offsets, and its slopes in the geometry."""

    covariances: list[Floats]
    slopes: list[tuple[int, int, Floats]]
    """The parameter, the structure, and the derivative."""


@dataclass(frozen=True)
class Parameters:
    """Which model is fitted, and where each of its numbers stands in the vector.

    Attributes
    ----------
    families : tuple of families
    n_variables : int
    n_stretched : int
        How many leading axes have an anisotropy: 0, 2 or 3.
    spacing, extent : float
        The shortest and the longest distances that the data tell of.
    """

    families: tuple[type[Structure], ...]
    n_variables: int
    n_stretched: int
    spacing: float
    extent: float

    @functools.cached_property
    def _owners(self) -> list[int]:
        """The structure of each scale and shape."""
        counts = [1 + bool(traits(family).shape) for family in self.families]
        return [structure for structure, count in enumerate(counts) for _ in range(count)]

    @property
    def n_geometry(self) -> int:
        return len(self._owners) + max(self.n_stretched * (self.n_stretched + 1) // 2 - 1, 0)

    @property
    def n_terms(self) -> int:
        return len(self.families) + 1

    @functools.cached_property
    def triangle(self) -> tuple[np.ndarray, np.ndarray]:
        """The row and the column of each free entry of a matrix."""
        return np.tril_indices(self.n_variables)

    def start(self) -> Floats:
        """Uncorrelated variables, equal shares, and scales spread evenly between the limits."""
        scales = np.geomspace(self.spacing, self.extent, len(self.families) + 2)[1:-1]
        geometry = []
        for family, scale in zip(self.families, scales, strict=True):
            # A compact family's scale is its whole range, which is 3 scales of an exponential.
            geometry.append(math.log(scale * (3 if traits(family).is_compact else 1)))
            if shape := traits(family).shape:
                geometry.append(float(np.log(shape.search).mean()))
        geometry += [0.0] * (self.n_geometry - len(geometry))
        factor = np.where(np.equal(*self.triangle), -math.log(self.n_terms) / 2, 0)
        return np.concatenate([geometry, np.tile(factor, self.n_terms)])

    def bounds(self) -> Floats:
        """Of shape (n_parameters, 2)."""
        of_scale = np.log([_SHORTEST_SCALE * self.spacing, _LONGEST_SCALE * self.extent])
        bounds = []
        for family in self.families:
            bounds.append(of_scale)
            if shape := traits(family).shape:
                bounds.append(np.log(shape.search))
        bounds += [np.array([-_MOST_STRETCH, _MOST_STRETCH])] * (self.n_geometry - len(bounds))
        of_factor = np.where(
            np.equal(*self.triangle)[:, None], _LOG_DIAGONAL_BOUNDS, _FACTOR_BOUNDS
        )
        return np.vstack([*bounds, *[of_factor] * self.n_terms])

    def from_isotropic(self, x: Floats) -> Floats:
        """The same model as the vector `x` of these families with no anisotropy."""
        n = len(self._owners)
        return np.concatenate([x[:n], np.zeros(self.n_geometry - n), x[n:]])

    def matrices(self, x: Floats) -> Floats:
        """Of shape (n_terms, k, k): the nugget, and then the factor on each of the `curves`."""
        factors = self._factors(x)
        return np.asarray(factors @ factors.swapaxes(1, 2))

    def jacobian(self, x: Floats) -> Floats:
        """The derivative of each basic parameter, in a column, by each free one."""
        rows, columns = self.triangle
        blocks = []
        for factor in self._factors(x):
            # d B_ab / d L_ij = [a = i] L_bj + [b = i] L_aj
            block = (rows[:, None] == rows) * factor[columns, columns[:, None]]
            block += (rows[:, None] == columns) * factor[rows, columns[:, None]]
            blocks.append(block * np.where(rows == columns, factor[rows, columns], 1)[:, None])
        return np.asarray(block_diag(np.eye(self.n_geometry), *blocks))

    def _factors(self, x: Floats) -> Floats:
        rows, columns = self.triangle
        entries = x[self.n_geometry :].reshape(self.n_terms, -1)
        factors = np.zeros((self.n_terms, self.n_variables, self.n_variables))
        factors[:, rows, columns] = np.where(rows == columns, np.exp(entries), entries)
        return factors

    def geometry(self, x: Floats) -> "Geometry":
        """What evaluates the structures."""
        moved = [x[: self.n_geometry] + _STEP * unit for unit in np.eye(self.n_geometry)]
        n_own = len(self._owners)
        return Geometry(
            shapes=[self._shape(x, structure) for structure in range(len(self.families))],
            moved_shapes=[(s, self._shape(moved[k], s)) for k, s in enumerate(self._owners)],
            metric=self._metric(x),
            moved_metrics=[self._metric(other) for other in moved[n_own:]],
        )

    def _shape(self, x: Floats, structure: int) -> "_Shape":
        family = self.families[structure]
        first = self._owners.index(structure)
        scale = math.exp(x[first])
        shape = math.exp(x[first + 1]) if traits(family).shape else 1.0
        reference = np.array([_REFERENCE_DISTANCE * self.extent / scale])
        return _Shape(family, scale, shape, 1 / float(traits(family).curve.at(reference, shape)[0]))

    def _metric(self, x: Floats) -> Floats:
        """The exponential of a symmetric matrix with no trace, so that it keeps volumes."""
        if not self.n_stretched:
            return np.empty((0, 0))
        logarithm = np.zeros((self.n_stretched,) * 2)
        free = x[len(self._owners) : self.n_geometry]
        logarithm[np.tril_indices(self.n_stretched)] = np.append(free, 0)
        logarithm += np.tril(logarithm, -1).T
        logarithm[-1, -1] = -logarithm.trace()
        return np.asarray(expm(logarithm))

    def terms(self, x: Floats, deviations: Floats) -> list[tuple[Model, Floats]]:
        """Those of a `Coregionalization`, for variables that were divided by `deviations`."""
        geometry = self.geometry(x)
        anisotropy, stretch = None, 1.0
        if self.n_stretched:
            anisotropy, stretch = anisotropy_from_matrix(geometry.metric)
        nugget, *matrices = self.matrices(x) * np.outer(deviations, deviations)
        structures = []
        for (family, scale, shape, sill), matrix in zip(geometry.shapes, matrices, strict=True):
            names = traits(family).parameter_names
            fields = dict(zip(names, (1.0, scale / stretch, shape), strict=False))
            structures.append((family(anisotropy=anisotropy, **fields), sill * matrix))
        structures.sort(key=lambda term: term[0].effective_range)
        return [(Nugget(1), nugget), *structures]


class _Shape(NamedTuple):
    """One structure, with the sill that makes its semivariance 1 at the reference distance."""

    family: type[Structure]
    scale: float
    shape: float
    sill: float

    def at(self, distances: Floats) -> Floats:
        """The covariances."""
        return self.sill * (1 - traits(self.family).curve.at(distances / self.scale, self.shape))


class Geometry(NamedTuple):
    """The structures, and the same with each parameter of the geometry moved a small step."""

    shapes: list[_Shape]
    moved_shapes: list[tuple[int, _Shape]]
    metric: Floats
    moved_metrics: list[Floats]

    def curves(self, distances_under: "Distances") -> Curves:
        """`distances_under(metric)` gives the distances, with the leading axes so stretched."""
        distances = distances_under(self.metric)
        covariances = [shape.at(distances) for shape in self.shapes]
        moved = [(k, s, shape.at(distances)) for k, (s, shape) in enumerate(self.moved_shapes)]
        for k, metric in enumerate(self.moved_metrics, start=len(moved)):
            distances = distances_under(metric)
            moved += [(k, s, shape.at(distances)) for s, shape in enumerate(self.shapes)]
        slopes = [(k, s, (after - covariances[s]) / _STEP) for k, s, after in moved]
        return Curves(covariances, slopes)


Distances = Callable[[Floats], Floats]


def stretched(points: Floats, metric: Floats) -> Floats:
    """The (n, d) points or offsets, with the metric applied to their leading axes."""
    return np.hstack([points[:, : len(metric)] @ metric, points[:, len(metric) :]])
