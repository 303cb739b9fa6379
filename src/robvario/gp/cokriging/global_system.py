"""Global cokriging: one factorisation serves every target.

The algebra is that of `solvers.kriging.global_system`. In ordinary cokriging the trend has a column
for each variable, which is 1 at its sites and 0 elsewhere. So the weights of the variable that is
predicted sum to 1, and those of each other variable to 0.
"""

import numpy as np
from scipy.linalg import solve_triangular

from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.parallel import Resources
from robvario.gp.cokriging.covariance import JointBatch, JointCovariance, JointSolution
from robvario.gp.cokriging.sites import JointSites
from robvario.gp.kriging.global_system import dual_form
from robvario.models import panels
from robvario.models.dense import PinnedCovariance, check_memory

_MATRIX_COPIES = 2
"""The Cholesky factor, and its inverse for leaving one out."""

_ROWS_AT_ONCE = 256
"""It bounds the temporary arrays, and has no effect on the result."""

_LEAST_PRECISION_SHARE = 1e-13
"""A combination of the sites at one place with less of their precision is undetermined."""


class _JointMatrix(PinnedCovariance):
    """The covariance matrix of the sites, which is factored as that of one variable is."""

    def __init__(self, model: JointCovariance, sites: JointSites) -> None:
        self._model = model
        self._sites = sites
        self.warped = model.evaluator.warp(sites.coords)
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


class GlobalCosolver:
    """Cokriges from all the sites. Any known means have been taken from their values."""

    def __init__(
        self, model: JointCovariance, sites: JointSites, is_ordinary: bool, resources: Resources
    ) -> None:
        advice = "cokrige locally (neighbors=)"
        check_memory(len(sites), _MATRIX_COPIES, resources, "Global cokriging", advice)
        self._model = model
        self._sites = sites
        self._resources = resources
        self._by_place = sites.by_place(model.n_variables)
        _, first, self._distinct_of_site = np.unique(
            sites.place, return_index=True, return_inverse=True
        )
        self._warped_places = model.evaluator.warp(sites.coords[first])
        self._factor = _JointMatrix(model, sites).factor()
        self.jitter = self._factor.jitter
        self._with_unknown_mean = np.unique(sites.variable) if is_ordinary else np.empty(0, int)
        columns = self._trend_columns(sites.variable)
        self._trend_q, self._trend_r = columns, np.empty((0, 0))
        if is_ordinary:
            self._trend_q, self._trend_r = np.linalg.qr(self._factor.whiten(columns))
        self._whitened_values = self._factor.whiten(sites.values)

    def solve(self, batch: JointBatch) -> JointSolution:
        """Cokrige each output at each target."""
        n_targets, n_outputs = batch.share.shape
        covariances = self._target_covariances(batch, self._resources)
        weights = self._factor.whiten(covariances.reshape(-1, len(self._sites)).T, overwrite=True)
        prediction = np.einsum("i,ij->j", self._whitened_values, weights)
        by_output = weights.T.reshape(n_outputs, n_targets, -1)
        explained = np.einsum("ati,bti->tab", by_output, by_output)
        if self._trend_q.size:
            at_targets = self._trend_columns(batch.outputs.repeat(n_targets))
            shortfall = solve_triangular(self._trend_r, at_targets.T, trans="T")
            shortfall -= np.einsum("ki,ij->kj", self._trend_q.T.copy(), weights)
            prediction += np.einsum("k,kj->j", self._whitened_values @ self._trend_q, shortfall)
            by_output = shortfall.reshape(-1, n_outputs, n_targets)
            explained -= np.einsum("kat,kbt->tab", by_output, by_output)
        jitter = np.full(n_targets, self.jitter)
        return JointSolution(prediction.reshape(n_outputs, n_targets).T, explained, jitter)

    def dual_coefficients(self, values: Floats) -> Floats:
        """For sets of values of shape (n_sites, n_sets): what `dual_basis` is multiplied by."""
        return dual_form(self._factor, self._trend_q, self._trend_r, values)

    def dual_basis(self, batch: JointBatch) -> Floats:
        """The covariances and trend terms, in shape (n_outputs, n_targets, n_sites + n_terms)."""
        covariances = self._target_covariances(batch, resources=None)
        terms = self._trend_columns(batch.outputs)[:, None].repeat(len(batch.place), axis=1)
        return np.concatenate([covariances, terms], axis=2)

    def leave_out(self, groups: Ints) -> tuple[Floats, Floats]:
        """Predict the first site of each row of `groups` from all the sites not in that row.

        Rows are padded with the number of sites. Returns the predictions, and the variances of the
        sites' values about them. With P as in Dubrule (1983), the errors of a group G are
        P_GG^-1 (Pz)_G, and their covariance matrix is P_GG^-1.
        """
        n_sites = len(self._sites)
        inverse = self._factor.upper.copy("F")
        panels.invert_factor(inverse)
        prediction, variance = np.empty((2, len(groups)))
        for start in range(0, len(groups), _ROWS_AT_ONCE):
            part = slice(start, start + _ROWS_AT_ONCE)
            group = groups[part]
            rows = inverse[np.minimum(group, n_sites - 1)] * (group < n_sites)[..., None]
            # Rows of one length keep the digits of a site with a very large error variance.
            lengths = np.where(group < n_sites, np.linalg.norm(rows, axis=2), 1)
            rows /= lengths[..., None]
            rows -= rows @ self._trend_q @ self._trend_q.T
            precision = rows @ rows.swapaxes(1, 2)
            covariance = np.linalg.pinv(precision, rcond=_LEAST_PRECISION_SHARE, hermitian=True)
            error = np.einsum("ga,ga->g", covariance[:, 0], rows @ self._whitened_values)
            prediction[part] = self._sites.values[group[:, 0]] - error / lengths[:, 0]
            variance[part] = covariance[:, 0, 0] / lengths[:, 0] ** 2
        return prediction, variance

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
