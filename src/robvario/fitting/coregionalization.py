"""Fitting a linear model of coregionalization to several variables, by their likelihood."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag, expm, lapack
from scipy.spatial.distance import cdist

from robvario._runtime.arguments import choice
from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.errors import InputError, counted, warn
from robvario._runtime.parallel import DEFAULT_MEMORY, Resources, one_lapack_thread
from robvario.data import sphere
from robvario.data.points import compact_blocks
from robvario.data.sample_axes import vertical_unit
from robvario.data.samples import Samples, with_changes, without_covariates
from robvario.data.sheets import SheetData, as_sheet
from robvario.fitting.specification import parse_family
from robvario.gp.neighbours import coarse_to_fine, nearest, nearest_others, tree_of, without_ties
from robvario.gp.observations import Observations
from robvario.gp.optimizer import Quadratic, maximize
from robvario.gp.sites import JointSites, merge_repeats
from robvario.kriging.cokriging_problem import (
    Rasters,
    Transforms,
    as_observations,
    checked_rasters,
    discount_outliers,
    gather_variables,
)
from robvario.models.anisotropy import anisotropy_from_matrix
from robvario.models.base import Model, Nugget, Structure
from robvario.models.coregionalization import Coregionalization, listed
from robvario.models.traits import check_family_dimension, traits

# --------------------------------------------------------------------------------------------------
# The data of a fit: every variable about 0 with a deviation of 1, at Cartesian places.
# --------------------------------------------------------------------------------------------------

FEWEST_PLACES = 10
"""Of each variable. Fewer tell next to nothing of its correlations."""

_NUGGET_GUESS = 0.25
"""As a share of the variance. It only weighs repeats that have different errors."""

_MOST_FOR_SPACING = 2_000
"""The spacing only bounds the scales, so that of some places will do."""


class Standardised(NamedTuple):
    """Several variables, ready for their likelihood."""

    sites: JointSites
    deviations: Floats
    """What each variable was divided by."""
    points: Floats
    """The Cartesian coordinates of each place."""
    spacing: float
    """The median distance to the nearest other place."""
    extent: float
    """The diagonal of the survey."""


def standardise(variables: Sequence[Observations]) -> Standardised:
    """With repeats merged."""
    parts = []
    deviations = []
    for observed in variables:
        samples, error = observed.samples, observed.noise
        deviation = _deviation(samples, error)
        values = (samples.values - np.median(samples.values)) / deviation
        standardised = with_changes(without_covariates(samples), values=values)
        sites, _ = merge_repeats(standardised, _NUGGET_GUESS, error / deviation**2)
        if len(sites) < FEWEST_PLACES:
            raise InputError(
                f"A fit needs each variable at {FEWEST_PLACES} places or more, and "
                f"{samples.value_name!r} is at {len(sites)}."
            )
        parts.append(sites)
        deviations.append(deviation)
    joint = JointSites.join(parts, np.full(len(parts), _NUGGET_GUESS))
    points = _places(joint, variables[0].samples)
    extent = float(np.linalg.norm(np.ptp(points, axis=0)))
    return Standardised(joint, np.array(deviations), points, _spacing(points), extent)


def _deviation(samples: Samples, error: Floats) -> float:
    """The standard deviation of the values, without those whose error is larger than that."""
    squares = (samples.values - np.median(samples.values)) ** 2
    if not squares.any():
        raise InputError(f"All the values of {samples.value_name!r} are equal. Leave it out.")
    typical = np.median(squares[squares > 0]) + np.median(error)
    variance = np.average(squares, weights=typical / (typical + error))
    return float(np.sqrt(variance))


def _places(sites: JointSites, samples: Samples) -> Floats:
    """Each place's Cartesian coordinates. On the sphere the axes are the local ones, up last."""
    coords = sites.coords[np.unique(sites.place, return_index=True)[1]]
    if not samples.geographic:
        return np.asarray(coords - coords.mean(axis=0))
    points = sphere.to_cartesian(coords, vertical_unit(samples))
    return np.asarray((points - points.mean(axis=0)) @ sphere.local_axes(points).T)


def _spacing(points: Floats) -> float:
    some = np.arange(0, len(points), len(points) // _MOST_FOR_SPACING + 1)
    others = nearest_others(tree_of(points), some, 1)[:, 0]
    return float(np.median(np.linalg.norm(points[some] - points[others], axis=1)))


# --------------------------------------------------------------------------------------------------
# A coregionalization as a vector of free numbers, each of which gives a valid model.
#
# The vector begins with the geometry: each structure's log scale and any log shape, and then any
# anisotropy, which all share. Each term's matrix follows, the nugget's first, as its Cholesky
# factor with the logarithms of the diagonal. The variables are standardised.
#
# A criterion gives its derivatives in the "basic" parameters: the geometry, and then the entries of
# each matrix's lower triangle.
# --------------------------------------------------------------------------------------------------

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


# --------------------------------------------------------------------------------------------------
# The blocks of a likelihood that conditions each few sites on some earlier ones nearby.
#
# The places come in a coarse-to-fine order, so early blocks are spread widely and tell of the long
# distances, and later ones are compact. Places with only common variables come before those with a
# scarce one, which is then conditioned on the common variables around it.
# --------------------------------------------------------------------------------------------------


@dataclass(frozen=True)
class BlockSettings:
    """Larger blocks come closer to the exact likelihood, at a cost that grows as their square."""

    n_own: int = 48
    """The sites in a block, if that makes `fewest_places`."""
    fewest_places: int = 4
    given_ratio: float = 1.5
    """A block is given so many earlier sites for each of its own, shared among the variables."""
    n_candidates: int = 16
    """Those are picked from so many nearest to each of its places, of which half are earlier."""
    most_blocks: int = 200
    """More would hardly improve the model. The cost then stops growing with the data."""


BLOCKS = BlockSettings()


class Block(NamedTuple):
    """Some sites, of which the first `n_given` are the earlier ones that the rest are given."""

    sites: Ints
    n_given: int


def blocks_of(sites: JointSites, points: Floats, n_variables: int) -> list[Block]:
    """`points` has the Cartesian coordinates of each place."""
    by_place = sites.by_place(n_variables)[:-1]
    points = without_ties(points)
    n_own = max(BLOCKS.n_own, BLOCKS.fewest_places * n_variables)
    n_given_each = math.ceil(BLOCKS.given_ratio * n_own / n_variables)
    levels = list(_levels(by_place < len(sites), n_own))
    most_each = _most_in_a_level([count for _, count in levels])

    turn = np.full(len(points), np.inf)  # The number of each place's block.
    n_turns = 0
    blocks = []
    for places, count in levels:
        block_of_place = compact_blocks(points[places], count)
        turn[places] = n_turns + block_of_place
        members = [np.flatnonzero((turn < np.inf) & (own < len(sites))) for own in by_place.T]
        trees = {k: tree_of(points[held]) for k, held in enumerate(members) if len(held)}
        for number in np.linspace(0, count - 1, min(count, most_each)).round().astype(int):
            own = places[block_of_place == number]
            given = []
            for variable, tree in trees.items():
                # Each place's nearest, then each one's second nearest, and so on.
                n_sought = max(BLOCKS.n_candidates, 4 * n_given_each // len(own))
                near = members[variable][nearest(tree, points[own], n_sought).T.ravel()]
                near = near[turn[near] < n_turns + number]
                first_seen = np.sort(np.unique(near, return_index=True)[1])
                given.append(by_place[near[first_seen[:n_given_each]], variable])
            own_sites = by_place[own][by_place[own] < len(sites)]
            blocks.append(Block(np.concatenate([*given, own_sites]), sum(map(len, given))))
        n_turns += count
    return blocks


def _levels(is_measured: np.ndarray, n_own: int) -> Iterator[tuple[Ints, int]]:
    """Sets of places, each as large as all before it in its group, and their numbers of blocks."""
    counts = is_measured.sum(axis=0)
    scarcest = np.where(is_measured, counts, counts.max()).min(axis=1)
    group_of_place = np.log2(counts.max() / scarcest).round()
    for group in np.unique(group_of_place):
        places = np.flatnonzero(group_of_place == group)
        places = places[coarse_to_fine(len(places))]
        per_block = n_own / is_measured[places].sum(axis=1).mean()
        ends = [len(places)]
        while ends[0] > 2 * per_block:
            ends.insert(0, ends[0] // 2)
        for start, stop in pairwise([0, *ends]):
            yield places[start:stop], max(round((stop - start) / per_block), 1) if start else 1


def _most_in_a_level(counts: list[int]) -> int:
    """The highest limit on each level's blocks that keeps their total within `most_blocks`."""
    limits = np.arange(1, BLOCKS.most_blocks + 1)
    totals = np.minimum(limits[:, None], counts).sum(axis=1)
    return int(limits[totals <= BLOCKS.most_blocks].max(initial=1))


# --------------------------------------------------------------------------------------------------
# The restricted likelihood of several variables, by blocks as in Stein, Chi and Welty (2004).
#
# For a block and the sites that it is given, let V = LL' be their covariance matrix, z their
# values, and W the block's own rows of L^-1. Then e = Wz are its whitened errors, and its log-
# likelihood is sum(log diag W) - e'e / 2. With a = V_given^-1 z_given, a change dV moves the errors
# by
#
#     m = W dV a        through the conditional mean,
#     s = W dV W'e      through the conditional covariance.
#
# The gradient is e'm + e's / 2 - trace(W dV W') / 2, and m'm + s's / 2 estimates the information.
# --------------------------------------------------------------------------------------------------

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


# --------------------------------------------------------------------------------------------------
# The best valid model under a criterion and a weak prior.
# --------------------------------------------------------------------------------------------------

Criterion: TypeAlias = Callable[[Parameters, Floats], Quadratic]
"""It is to be maximised, and gives its derivatives in the basic parameters."""


@dataclass(frozen=True)
class JointSearchSettings:
    """The constants of the fit."""

    prior_strength: float = 0.5
    """Of a prior that favours terms with like correlations and equal shares of the variance.

    It is this times the sum of log(det B / det(sum of all B)) over the terms: a matrix Dirichlet
    density. It keeps each matrix off the edge of validity, where a few data would often put it,
    and where cokriging trusts some combination of the variables without limit.
    """
    tolerance: float = 0.02
    """In log-likelihood. Models so close cannot be told apart."""
    most_steps: int = 150
    """Most fits take under 30."""


SEARCH = JointSearchSettings()


class Optimum(NamedTuple):
    """A fitted model, and whether the search ended before its steps ran out."""

    parameters: Parameters
    x: Floats
    has_settled: bool


def best_fit(criterion: Criterion, parameters: Parameters, start: Floats | None = None) -> Optimum:
    """Maximise the criterion plus the prior."""
    n_evaluations = 0

    def with_prior(x: Floats) -> Quadratic:
        nonlocal n_evaluations
        n_evaluations += 1
        value, gradient, information = added([criterion(parameters, x), _prior(parameters, x)])
        jacobian = parameters.jacobian(x)
        return Quadratic(value, jacobian @ gradient, jacobian @ information @ jacobian.T)

    start = parameters.start() if start is None else start
    x, top = maximize(with_prior, start, parameters.bounds(), SEARCH.tolerance, SEARCH.most_steps)
    has_settled = bool(np.isfinite(top.value)) and n_evaluations <= SEARCH.most_steps
    return Optimum(parameters, x, has_settled)


def with_anisotropy(criterion: Criterion, isotropic: Optimum, dimension: int) -> Optimum:
    """The best anisotropic model of the same families."""
    parameters = replace(isotropic.parameters, n_stretched=dimension)
    return best_fit(criterion, parameters, parameters.from_isotropic(isotropic.x))


def _prior(parameters: Parameters, x: Floats) -> Quadratic:
    matrices = parameters.matrices(x)
    total = matrices.sum(axis=0)
    value = np.sum(np.linalg.slogdet(matrices)[1] - np.linalg.slogdet(total)[1])
    rows, columns = parameters.triangle
    multiplicity = 1 + (rows != columns)
    inverses = np.linalg.inv(matrices)
    slopes = (inverses - len(matrices) * np.linalg.inv(total))[:, rows, columns] * multiplicity
    # The curvature of each log(det B). That of the total would only lessen it.
    curvatures = inverses[:, rows][:, :, rows] * inverses[:, columns][:, :, columns]
    curvatures += inverses[:, rows][:, :, columns] * inverses[:, columns][:, :, rows]
    curvatures *= np.outer(multiplicity, multiplicity) / 2
    n = parameters.n_geometry
    strength = SEARCH.prior_strength
    return Quadratic(
        strength * float(value),
        strength * np.append(np.zeros(n), slopes),
        strength * block_diag(np.zeros((n, n)), *curvatures),
    )


# --------------------------------------------------------------------------------------------------
# The public function that fits a coregionalization.
# --------------------------------------------------------------------------------------------------

MOST_VARIABLES = 12
"""The parameters grow as the square of the variables, and a step of the search as their cube."""


def fit_coregionalization(
    data: SheetData,
    names: str | Sequence[str] = "all",
    *,
    family: str = "exponential",
    anisotropy: bool = False,
    transform: Transforms = None,
    rasters: Rasters = None,
    measurement_variance: Mapping[str, ArrayLike] | None = None,
    robust: str | None = "reweighted",
    threads: int | None = None,
    memory: float | str = DEFAULT_MEMORY,
    client: Any = None,
    progress: bool = False,
) -> Coregionalization:
    """Fit a linear model of coregionalization to several variables, by default robustly.

    It needs no start values, and the model is always valid. The fit is by restricted likelihood,
    with a constant mean for each variable. The variables need not share any places.

    Parameters
    ----------
    data : DataFrame, GeoDataFrame, xarray Dataset or Sheet
        A column for each variable, with NaN where it was not measured.
    names : sequence of str or "all", default "all"
        The columns to fit. With any `rasters`, 2 to 12 variables, each at 10 places or more.
    family : str, default "exponential"
        The structures beside the nugget, such as "spherical+exponential". Each needs a sill.
    anisotropy : bool, default False
        Whether to fit one geometric anisotropy for all the structures, in 2 or 3 dimensions.
    transform : "log", "box_cox", BoxCox, or mapping of str to those, optional
        The scale on which to model all the variables, or some. The model records it for `cokrige`.
    rasters : mapping of str to DataArray or path, optional
        More variables, which are known everywhere. Each is read at the first column's samples.
    measurement_variance : mapping of str to float or array of shape (n_rows,), optional
        For some variables, the variance of the measurement error, which the nugget then leaves out.
    robust : "reweighted" or None, default "reweighted"
        By default each value counts by its chance of being good, as in robust `cokrige`. With None,
        all values are taken as they are.
    threads : int, optional
        The number of threads. By default, one for each usable core.
    memory : float or str, default "1 GiB"
        The limit on working memory, in bytes or as a size with its unit.
    client : distributed.Client, optional
        A Dask client, whose workers then share the work.
    progress : bool, default False
        Whether to show a progress bar while outliers are sought.

    Returns
    -------
    Coregionalization
        Of the columns and then the rasters. Its `notes` say how it was fitted, and what the data
        could not tell.

    Raises
    ------
    InputError
        If a variable is missing, constant or at too few places, or if a family has no sill.

    Warns
    -----
    DataWarning
        If the search did not settle, or a variable's outliers could not be sought.

    See Also
    --------
    cokrige : Predict with the model.
    analyze : With `secondary`, it also chooses each variable's scale, and checks the gain.

    References
    ----------
    Wackernagel (2003), chapter 26; Stein, Chi and Welty (2004).

    Examples
    --------
    >>> import numpy as np
    >>> import robvario as rv
    >>> table = rv.example("wheat").to_frame()[:150]
    >>> table["straw"] = 2 * table["yield"] + np.random.default_rng(1).normal(0, 0.4, 150)
    >>> table.loc[7, "straw"] *= 10  # A slip of the decimal point.
    >>> model = rv.fit_coregionalization(table, ["yield", "straw"])
    >>> round(float(model.correlation[0, 1]), 1)
    0.9
    """
    resources = Resources.of(threads, memory, client, progress)
    families = _checked_families(family)
    if robust is not None:
        choice("robust method for a fit", robust, ["reweighted"])
    sheet = as_sheet(data, names)
    in_order = _checked_names(sheet.names, list(checked_rasters(rasters)))
    variables = gather_variables(sheet, in_order, rasters, transform)
    observed = as_observations(variables, in_order, measurement_variance)
    dimension = variables[0].dimension
    for structure in families:
        check_family_dimension(structure, dimension)
    if anisotropy and dimension not in (2, 3):
        raise InputError(f"Anisotropy needs 2 or 3 coordinates, not {dimension}.")
    if robust:
        observed, warnings = discount_outliers(observed, resources)
        for message in warnings:
            warn(message)

    # In the order of their names, so that the order of the columns changes no digit.
    order = np.argsort(in_order)
    variables = [variables[k] for k in order]
    standardised = standardise([observed[k] for k in order])
    blocks = blocks_of(standardised.sites, standardised.points, len(variables))
    likelihood = JointLikelihood.of(standardised, blocks, replace(resources, progress=False))
    parameters = Parameters(families, len(variables), 0, standardised.spacing, standardised.extent)
    with one_lapack_thread():
        best = best_fit(likelihood, parameters)
        if anisotropy:
            best = with_anisotropy(likelihood, best, dimension)
    if not best.has_settled:
        warn("The fit did not settle. Try fewer structures, or leave out a variable.")
    notes = [_method_note(robust, likelihood, standardised)]
    return _as_model(best, variables, standardised, notes).select(in_order)


def _checked_families(family: str) -> tuple[type[Structure], ...]:
    families = parse_family(family)
    if not families or not all(traits(structure).has_scale for structure in families):
        raise InputError(
            f"A coregionalization needs structures with a sill, such as 'exponential', "
            f"not {family!r}."
        )
    return families


def _checked_names(columns: Sequence[str], rasters: Sequence[str]) -> list[str]:
    names = [*columns, *rasters]
    if twice := set(columns) & set(rasters):
        raise InputError(f"{min(twice)!r} is both a column to fit and a raster. Rename the raster.")
    if len(names) < 2 or not columns:
        raise InputError(
            "A coregionalization needs two variables or more, of which one is a column. For one "
            "alone, use robvario.fit_likelihood."
        )
    if len(names) > MOST_VARIABLES:
        raise InputError(
            f"A fit takes at most {MOST_VARIABLES} variables, not {len(names)}. Name fewer, or use "
            "robvario.analyze with secondary=, which takes more."
        )
    return names


def _method_note(robust: str | None, likelihood: JointLikelihood, data: Standardised) -> str:
    used = counted(len(data.sites), "value")
    if likelihood.n_values < len(data.sites):
        used = f"blocks that hold {likelihood.n_values:,} of the {used}"
    outliers = ", with likely outliers discounted" if robust else ""
    return f"Fitted by restricted likelihood to {used}{outliers}."


def _as_model(
    best: Optimum, variables: Sequence[Samples], data: Standardised, notes: Sequence[str]
) -> Coregionalization:
    names = [samples.value_name for samples in variables]
    terms = best.parameters.terms(best.x, data.deviations)
    notes = list(notes)
    if any(term.structures and term.effective_range > data.extent for term, _ in terms):
        notes.append("A range is longer than the survey, so it and its sills cannot be told well.")
    is_measured = data.sites.by_place(len(names)) < len(data.sites)
    apart = [
        f"{names[a]} with {names[b]}"
        for a, b in combinations(range(len(names)), 2)
        if not (is_measured[:, a] & is_measured[:, b]).any()
    ]
    if apart:
        notes.append(f"No place has {listed(apart)}, so the data do not tell that cross-nugget.")
    return Coregionalization(
        names,
        terms,
        transforms={each.value_name: each.transform for each in variables if each.transform},
        geographic=variables[0].geographic,
        notes=notes,
    )
