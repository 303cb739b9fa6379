"""The two solvers of cokriging: from all the sites, or from each target's neighbours.

In ordinary cokriging the trend has a column for each variable, which is 1 at its sites and 0
elsewhere. So the weights of the variable that is predicted sum to 1, and those of each other
variable to 0.
"""

import numpy as np

from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.parallel import Resources
from robvario.gp.batch import JointBatch, JointSolution
from robvario.gp.dense import KrigingSystem, check_memory
from robvario.gp.joint_covariance import JointCovariance
from robvario.gp.joint_kernel import JointTable, JointWorkspace, cokrige_locally
from robvario.gp.matrix import CovarianceMatrix
from robvario.gp.sites import JointSites
from robvario.gp.solvers import MATRIX_COPIES

_ROWS_AT_ONCE = 256
"""It bounds the temporary arrays, and has no effect on the result."""


class _JointMatrix(CovarianceMatrix):
    """The covariance matrix of the sites, which is factored as that of one variable is."""

    def __init__(self, model: JointCovariance, sites: JointSites) -> None:
        self._model = model
        self._sites = sites
        self.warped = model.warp(sites.coords)
        self.levels = np.full(len(sites), model.sill / 2)
        # No eigenvalue of the matrix is under the least of these.
        self.noise = sites.error + max(np.linalg.eigvalsh(model.nugget)[0], 0) * sites.share

    def matrix(self, jitter: float = 0.0) -> tuple[Floats, float]:
        variable = self._sites.variable
        full = np.zeros((len(variable),) * 2)
        noise = self._model.of_noise(self._sites)
        full[noise.row, noise.col] = noise.data + jitter * (noise.row == noise.col)
        norm = 0.0
        for start in range(0, len(full), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            for structure, sills in enumerate(self._model.sills):
                correlation = self._model.correlation(structure, self.warped[:, rows], self.warped)
                full[rows] += correlation * sills[variable[rows]][:, variable]
            norm = max(norm, float(np.abs(full[rows]).sum(axis=1).max()))
            full[rows] = np.tril(full[rows], start)
        return full.T, norm


class DenseCosolver:
    """Cokriges from all the sites. Any known means have been taken from their values."""

    def __init__(
        self, model: JointCovariance, sites: JointSites, is_ordinary: bool, resources: Resources
    ) -> None:
        advice = "cokrige locally (neighbors=)"
        check_memory(len(sites), MATRIX_COPIES, resources, "Global cokriging", advice)
        self._model = model
        self._sites = sites
        self._resources = resources
        self._by_place = sites.by_place(model.n_variables)
        _, first, self._distinct_of_site = np.unique(
            sites.place, return_index=True, return_inverse=True
        )
        self._warped_places = model.warp(sites.coords[first])
        self._with_unknown_mean = np.unique(sites.variable) if is_ordinary else np.empty(0, int)
        columns = self._trend_columns(sites.variable)
        self.system = KrigingSystem(_JointMatrix(model, sites).factor(), columns, sites.values)

    def solve(self, batch: JointBatch) -> JointSolution:
        """Cokrige each output at each target."""
        n_targets, n_outputs = batch.share.shape
        covariances = self._target_covariances(batch, self._resources)
        columns = self._trend_columns(batch.outputs.repeat(n_targets))
        solved = self.system.krige(covariances.reshape(-1, len(self._sites)), columns)
        weights = solved.weights.T.reshape(n_outputs, n_targets, -1)
        shortfall = solved.shortfall.reshape(-1, n_outputs, n_targets)
        explained = np.einsum("ati,bti->tab", weights, weights)
        explained -= np.einsum("kat,kbt->tab", shortfall, shortfall)
        prediction = solved.prediction.reshape(n_outputs, n_targets).T
        return JointSolution(prediction, explained, np.full(n_targets, self.system.factor.jitter))

    def dual_basis(self, batch: JointBatch) -> Floats:
        """The covariances and trend terms, in shape (n_outputs, n_targets, n_sites + n_terms)."""
        covariances = self._target_covariances(batch, resources=None)
        terms = self._trend_columns(batch.outputs)[:, None].repeat(len(batch.place), axis=1)
        return np.concatenate([covariances, terms], axis=2)

    def _trend_columns(self, variables: Ints) -> Floats:
        return np.asarray(variables[:, None] == self._with_unknown_mean, dtype=float)

    def _target_covariances(self, batch: JointBatch, resources: Resources | None) -> Floats:
        """Between the outputs and the sites, in shape (n_outputs, n_targets, n_sites)."""
        model, sites = self._model, self._sites
        _, n_nodes, n_targets = batch.nodes.shape
        covariances = np.zeros((len(batch.outputs), n_targets, len(sites)))
        for structure, sills in enumerate(model.sills):
            total = np.zeros((n_targets, self._warped_places.shape[1]))
            for node in batch.nodes.swapaxes(0, 1):
                total += model.correlation(structure, node, self._warped_places, resources)
            with_sites = total.take(self._distinct_of_site, axis=1)
            covariances += with_sites * (sills[batch.outputs][:, None, sites.variable] / n_nodes)
        # A place beyond the last is one whose sites have all been left out.
        at_place = self._by_place[np.minimum(batch.place, len(self._by_place) - 1)]
        target, variable = np.nonzero(at_place < len(sites))
        site = at_place[target, variable]
        shared = np.minimum(batch.share[target].T, sites.share[site])
        covariances[:, target, site] += model.nugget[batch.outputs][:, variable] * shared
        return covariances


class LocalCosolver:
    """Cokriges each target from its own neighbours."""

    def __init__(self, model: JointCovariance, sites: JointSites, is_ordinary: bool) -> None:
        self._model = model
        warped = model.warp(sites.coords).T
        table = np.column_stack([sites.values, sites.error, sites.share, sites.place, warped])
        self._data = JointTable(
            table=np.ascontiguousarray(table),
            nugget=np.ascontiguousarray(model.nugget),
            sills=np.ascontiguousarray(model.sills),
            sill=model.sill,
            n_means=model.n_variables if is_ordinary else 0,
        )

    def solve(
        self, batch: JointBatch, neighbours: Ints, variables: Ints, weights: Floats | None = None
    ) -> JointSolution:
        """Cokrige from what `JointSearch.find` gave.

        If `weights` is given, of shape (n_targets, n_outputs, m), the weights are put there. In
        ordinary cokriging, an output whose own variable has no neighbour gets NaN.
        """
        n_targets, n_outputs = batch.share.shape
        answer = JointSolution(
            prediction=np.empty((n_targets, n_outputs)),
            explained=np.empty((n_targets, n_outputs, n_outputs)),
            jitter=np.empty(n_targets),
        )
        work = JointWorkspace.new(self._data, len(variables), n_outputs)
        weights = np.empty((0, 0, 0)) if weights is None else weights
        terms = self._model.terms
        cokrige_locally(terms, self._data, batch, neighbours, variables, work, answer, weights)
        is_present = neighbours < len(self._data.table)
        for output, variable in enumerate(batch.outputs):
            needed = is_present[:, variables == variable] if self._data.n_means else is_present
            answer.prediction[~needed.any(axis=1), output] = np.nan
        return answer
