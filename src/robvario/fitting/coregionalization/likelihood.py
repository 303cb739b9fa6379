"""The restricted likelihood of several variables, by blocks as in Stein, Chi and Welty (2004).

For a block and the sites that it is given, let V = LL' be their covariance matrix, z their values,
and W the block's own rows of L^-1. Then e = Wz are its whitened errors, and its log-likelihood is
sum(log diag W) - e'e / 2. With a = V_given^-1 z_given, a change dV moves the errors by

    m = W dV a        through the conditional mean,
    s = W dV W'e      through the conditional covariance.

The gradient is e'm + e's / 2 - trace(W dV W') / 2, and m'm + s's / 2 estimates the information.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from robvario.core.arrays import Floats, Ints
from robvario.core.execution import Resources
from robvario.fitting.coregionalization.blocks import Block
from robvario.fitting.coregionalization.parameters import Geometry, Parameters, stretched
from robvario.fitting.coregionalization.standardised import Standardised
from robvario.solvers.optimizer import Quadratic

_VARIANCE_OF_A_MEAN = 1e3
"""Each variable's mean is taken as a random constant this vague, which all but gives REML."""

_BLOCKS_PER_UNIT = 25
"""Some 20 ms of work, which is worth a thread or a task."""


class _BlockData(NamedTuple):
    """A block's sites, with the given ones first."""

    points: Floats
    """Of its distinct places."""
    place: Ints
    variable: Ints
    values: Floats
    error: Floats
    share: Floats
    n_given: int


@dataclass(frozen=True)
class JointLikelihood:
    """The criterion of a fit to the values themselves, which are standardised."""

    blocks: list[_BlockData]
    resources: Resources

    @classmethod
    def of(cls, data: Standardised, blocks: list[Block], resources: Resources) -> "JointLikelihood":
        """Gather each block's data once, for all the steps of the search."""
        gathered = []
        for members, n_given in blocks:
            own = data.sites.subset(members)
            places, place = np.unique(own.place, return_inverse=True)
            columns = (place, own.variable, own.values, own.error, own.share)
            gathered.append(_BlockData(data.points[places], *columns, n_given))
        return cls(gathered, resources)

    @property
    def n_values(self) -> int:
        """How many sites the likelihood is that of."""
        return sum(len(block.values) - block.n_given for block in self.blocks)

    def __call__(self, parameters: Parameters, x: Floats) -> Quadratic:
        """The log-likelihood less a constant, with its derivatives in the basic parameters."""
        starts = range(0, len(self.blocks), _BLOCKS_PER_UNIT)
        units = [self.blocks[start : start + _BLOCKS_PER_UNIT] for start in starts]
        parts: list[Quadratic] = []
        self.resources.run(_sum_unit, (parameters, x), units, parts.append, "Fitting", len(units))
        return added(parts)


def added(parts: list[Quadratic]) -> Quadratic:
    """The sum of some functions, with its derivatives."""
    values, gradients, informations = zip(*parts, strict=True)
    return Quadratic(sum(values), np.sum(gradients, axis=0), np.sum(informations, axis=0))


def _sum_unit(shared: tuple[Parameters, Floats], blocks: list[_BlockData]) -> Quadratic:
    parameters, x = shared
    geometry = parameters.geometry(x)
    matrices = parameters.matrices(x)
    terms = [_block_terms(block, parameters, geometry, matrices) for block in blocks]
    if any(term is None for term in terms):
        return Quadratic(-np.inf, np.zeros(len(x)), np.zeros((len(x), len(x))))
    values, gradients, roots = zip(*filter(None, terms), strict=True)
    root = np.vstack(roots)
    return Quadratic(sum(values), np.sum(gradients, axis=0), root.T @ root)


def _block_terms(
    block: _BlockData, parameters: Parameters, geometry: Geometry, matrices: Floats
) -> tuple[float, Floats, Floats] | None:
    """A block's log-likelihood, its gradient, and R with R'R its information. None if invalid."""

    def distances_under(metric: Floats) -> Floats:
        points = stretched(block.points, metric)
        return cdist(points, points)

    curves = geometry.curves(distances_under)
    same_place = block.place[:, None] == block.place
    # Each term's factor on its matrix.
    patterns = [same_place * np.minimum.outer(block.share, block.share)]
    patterns += [_spread(curve, block.place) for curve in curves.covariances]
    coefficients = [_spread(matrix, block.variable) for matrix in matrices]
    covariance = _spread(_VARIANCE_OF_A_MEAN * np.eye(parameters.n_variables), block.variable)
    for pattern, coefficient in zip(patterns, coefficients, strict=True):
        covariance += pattern * coefficient
    covariance.flat[:: len(covariance) + 1] += block.error

    lower, failure = lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)
    if failure:
        return None
    inverse, _ = lapack.dtrtri(lower, lower=True, overwrite_c=True)
    given, whitener = inverse[: block.n_given], np.ascontiguousarray(inverse[block.n_given :])
    errors = whitener @ block.values
    value = np.log(inverse.diagonal()[block.n_given :]).sum() - errors @ errors / 2

    # dV times a and W'e, and trace(W dV W'), for each basic parameter.
    vectors = np.column_stack([given.T @ (given @ block.values), whitener.T @ errors])
    precision = whitener.T @ whitener
    products = np.zeros((len(vectors), 2, parameters.n_geometry))
    traces = np.zeros(parameters.n_geometry)
    for parameter, structure, slope in curves.slopes:
        change = _spread(slope, block.place) * coefficients[structure + 1]
        products[:, :, parameter] += change @ vectors
        traces[parameter] += np.vdot(precision, change)
    by_term = [_for_entries(pattern, block, vectors, precision, parameters) for pattern in patterns]
    products = np.concatenate([products, *(product for product, _ in by_term)], axis=2)
    traces = np.concatenate([traces, *(trace for _, trace in by_term)])

    of_mean, of_covariance = whitener @ products.swapaxes(0, 1)
    gradient = errors @ (of_mean + of_covariance / 2) - traces / 2
    return float(value), gradient, np.vstack([of_mean, of_covariance / np.sqrt(2)])


def _for_entries(
    pattern: Floats, block: _BlockData, vectors: Floats, precision: Floats, parameters: Parameters
) -> tuple[Floats, Floats]:
    """dV times the vectors, and the traces, for each free entry of one term's matrix."""
    rows, columns = parameters.triangle
    marks = np.eye(parameters.n_variables)[block.variable]
    by_variable = vectors[:, :, None] * marks[:, None]
    sums = (pattern @ by_variable.reshape(len(marks), -1)).reshape(by_variable.shape)
    is_off_diagonal = rows != columns
    products = marks[:, None, rows] * sums[:, :, columns]
    products += (marks[:, columns] * is_off_diagonal)[:, None] * sums[:, :, rows]
    traces = marks.T @ (precision * pattern) @ marks
    return products, traces[rows, columns] * (1 + is_off_diagonal)


def _spread(matrix: Floats, index: Ints) -> Floats:
    """The entry of a matrix of places, or of variables, for each pair of sites."""
    return matrix.take(index, axis=1).take(index, axis=0)
