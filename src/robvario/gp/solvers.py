"""The two solvers of kriging: from all the sites, or from each target's neighbours."""

from typing import Protocol

import numpy as np
from scipy.sparse import csr_array

from robvario._runtime.arrays import Bools, Floats, Ints
from robvario._runtime.parallel import Resources
from robvario.gp.batch import NO_SITE, KrigingSolution, TargetBatch
from robvario.gp.covariance import Covariance, Structures
from robvario.gp.dense import KrigingSystem, check_memory
from robvario.gp.local_kernel import NOT_WANTED, LocalWorkspace, SiteTable, solve_local
from robvario.gp.matrix import CovarianceMatrix
from robvario.gp.sites import Sites

MATRIX_COPIES = 2
"""The Cholesky factor, and its inverse for leaving out."""


class Solver(Protocol):
    """Kriges targets from the values at some sites. Only a local one has use for `neighbours`.

    Those have the shape (n_targets, m), and are padded with the number of sites.
    """

    def solve(self, batch: TargetBatch, neighbours: Ints) -> KrigingSolution:
        """The predictions and their variances."""

    def weigh(
        self, batch: TargetBatch, neighbours: Ints
    ) -> tuple[Floats | csr_array, Floats, Bools]:
        """A matrix that predicts from `prepare(values)`, each target's jitter, and if it failed."""

    def prepare(self, values: Floats) -> Floats:
        """Sets of values, of shape (n_sites, n_sets), as that matrix takes them."""


class DenseSolver:
    """A `Solver` whose one factorisation serves every target.

    `columns` holds the trend's terms, in shape (n_sites, n_terms). Simple kriging has no terms.
    """

    def __init__(
        self, covariance: Covariance, sites: Sites, columns: Floats, resources: Resources
    ) -> None:
        advice = "krige locally (neighbors=)"
        check_memory(len(sites), MATRIX_COPIES, resources, "Global kriging", advice)
        self._covariance = covariance
        self._sites = sites
        self._resources = resources
        noise = sites.nugget + sites.error
        warped = covariance.warp(sites.coords)
        self._matrix = CovarianceMatrix(
            covariance, warped, noise, resources, pinned=columns.size > 0
        )
        self._system = KrigingSystem(self._matrix.factor(), columns, sites.values)

    def solve(self, batch: TargetBatch, neighbours: Ints) -> KrigingSolution:
        n_targets = len(batch.on_site)
        jitter = np.full(n_targets, self._system.factor.jitter)
        if not self._system.is_trend_determined:
            return KrigingSolution(np.full(n_targets, np.nan), np.full(n_targets, np.nan), jitter)
        covariances, target_variance = self._target_covariances(batch, self._resources)
        solved = self._system.krige(covariances, batch.trend_columns)
        return KrigingSolution(solved.prediction, target_variance - solved.explained(), jitter)

    def weigh(self, batch: TargetBatch, neighbours: Ints) -> tuple[Floats, Floats, Bools]:
        """The matrix is [c, f], as in dual kriging. It is made on one thread."""
        covariances, _ = self._target_covariances(batch, resources=None)
        jitter = np.full(len(covariances), self._system.factor.jitter)
        has_failed = np.zeros(len(covariances), dtype=bool)
        return np.hstack([covariances, batch.trend_columns]), jitter, has_failed

    def prepare(self, values: Floats) -> Floats:
        return self._system.dual_coefficients(values)

    def leave_one_out(self) -> KrigingSolution:
        """Each site from all the others. The variance lacks the site's nugget and error."""
        sites = self._sites
        errors, variances = self._system.leave_one_out()
        return KrigingSolution(
            prediction=sites.values - errors,
            variance=variances - sites.nugget - sites.error,
            jitter=np.full(len(sites), self._system.factor.jitter),
        )

    def _target_covariances(
        self, batch: TargetBatch, resources: Resources | None
    ) -> tuple[Floats, Floats]:
        """c, of shape (n_targets, n_sites), and c0 less the nugget, of shape (n_targets,)."""
        _, n_nodes, n_targets = batch.nodes.shape
        sites = self._matrix.warped
        # The sum of the semivariances becomes the covariance in place, since the array is large.
        covariances = self._covariance.gamma(batch.nodes[:, 0], sites, resources)
        for node in range(1, n_nodes):
            covariances += self._covariance.gamma(batch.nodes[:, node], sites, resources)
        level = np.zeros(n_targets)
        for node in range(n_nodes):
            level += self._matrix.level(batch.nodes[:, node]) / n_nodes
        covariances *= -1 / n_nodes
        covariances += level[:, None]
        covariances += self._matrix.levels
        coincident = np.flatnonzero(batch.on_site != NO_SITE)
        site = batch.on_site[coincident]
        covariances[coincident, site] += self._sites.nugget[site]
        return covariances, 2 * level - batch.within_block


class LocalSolver:
    """A `Solver` that kriges each target from its own neighbours.

    `warped` holds the sites' places, as the `structures` warp them, and `columns` their trend
    terms.
    """

    def __init__(
        self, structures: Structures, warped: Floats, sites: Sites, columns: Floats
    ) -> None:
        self._structures = structures
        self._n_axes = len(warped)
        table = np.column_stack([sites.nugget, sites.error, sites.values, columns, warped.T])
        self._data = SiteTable(
            table=np.ascontiguousarray(table),
            n_terms=columns.shape[1],
            partial_sill=structures.partial_sill,
            distance_ratios=structures.distance_ratios(),
        )

    def solve(
        self,
        batch: TargetBatch,
        neighbours: Ints,
        *,
        weights: Floats = NOT_WANTED,
        misfit: Floats | None = None,
    ) -> KrigingSolution:
        """Any `weights` and `misfit` are filled in, as `solve_local` describes."""
        n_targets, n_neighbours = neighbours.shape
        answer = KrigingSolution(*np.empty((3, n_targets)))
        work = LocalWorkspace.new(self._data, batch, n_neighbours)
        neighbours = np.ascontiguousarray(neighbours)
        terms = self._structures.terms
        misfit = np.empty(n_targets) if misfit is None else misfit
        solve_local(terms, self._data, batch, neighbours, work, answer, weights, misfit)
        return answer

    def weigh(self, batch: TargetBatch, neighbours: Ints) -> tuple[csr_array, Floats, Bools]:
        """The matrix holds the kriging weights."""
        weights = np.zeros(neighbours.shape)
        answer = self.solve(batch, neighbours, weights=weights)
        has_failed = np.isnan(answer.prediction)
        matrix = sparse_weights(weights, neighbours, has_failed, len(self._data.table))
        return matrix, answer.jitter, has_failed

    def prepare(self, values: Floats) -> Floats:
        return np.ascontiguousarray(values)

    def as_targets(self, rows: Ints | slice) -> TargetBatch:
        """Some of the sites, to be predicted from others."""
        table = self._data.table[rows]
        first_axis = table.shape[1] - self._n_axes
        columns = table[:, first_axis - self._data.n_terms : first_axis]
        return TargetBatch.of_points(table[:, first_axis:].T, columns.copy())


def sparse_weights(weights: Floats, neighbours: Ints, has_failed: Bools, n_sites: int) -> csr_array:
    """From the weight of each neighbour to that of each site. A target that failed has none."""
    is_used = (neighbours < n_sites) & ~has_failed[:, None]
    row_ends = np.append(0, is_used.sum(axis=1).cumsum()).astype(np.int32)
    entries = (weights[is_used], neighbours[is_used].astype(np.int32), row_ends)
    return csr_array(entries, shape=(len(neighbours), n_sites))
