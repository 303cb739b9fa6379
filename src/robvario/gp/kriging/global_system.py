"""Global kriging: one factorisation serves every target.

The data z have the covariance matrix C = U'U and the trend columns F. To whiten is to multiply by
U'^-1, and the whitened columns have the QR factorisation U'^-1 F = QR. A target has the variance
c0, the covariances c with the data, and the trend terms f. Then

    w = U'^-1 c                         the whitened weights of simple kriging
    g = R'^-1 f - Q'w                   by how much those miss the unbiasedness constraints
    prediction = (w + Qg)' U'^-1 z
    variance = c0 - w'w + g'g

Covariances are written level(x) + level(y) - gamma(x, y), as `models.dense` explains.

Products with many targets use `einsum`, and not BLAS. NumPy and SciPy each bring a copy of BLAS,
and the threads of the two would compete for the cores.
"""

import numpy as np
from scipy.linalg import solve_triangular

from robvario._runtime.arrays import Floats
from robvario._runtime.parallel import Resources
from robvario.gp.kriging.batch import NO_SITE, KrigingSolution, TargetBatch
from robvario.gp.kriging.sites import Sites
from robvario.models import panels
from robvario.models.dense import Factor, PinnedCovariance, check_memory
from robvario.models.evaluator import CovarianceEvaluator

_MATRIX_COPIES = 2
"""The Cholesky factor, and its inverse for leaving one out."""

_LEAST_TREND_PIVOT = 1e-11
"""A pivot of R under this share of the first is taken for rounding: its term is undetermined."""

_LEAST_PRECISION_SHARE = 1e-10
"""If estimating the trend leaves a site less of its precision than this, the rest is rounding."""


def dual_form(factor: Factor, trend_q: Floats, trend_r: Floats, values: Floats) -> Floats:
    """The coefficients of [c, f] in the prediction, for values of shape (n_sites, n_sets).

    The prediction is c' U^-1 (I - QQ') U'^-1 z + f' R^-1 Q' U'^-1 z. In this form it takes n steps
    for each target and set, and gives no variance.
    """
    whitened = factor.whiten(values)
    if not trend_q.size:
        return factor.back(whitened)
    projection = trend_q.T @ whitened
    of_covariances = factor.back(whitened - trend_q @ projection)
    return np.vstack([of_covariances, solve_triangular(trend_r, projection)])


class GlobalSolver:
    """Kriges from all the sites.

    `columns` holds the trend's terms, in shape (n_sites, n_terms). Simple kriging has no terms.
    """

    def __init__(
        self, evaluator: CovarianceEvaluator, sites: Sites, columns: Floats, resources: Resources
    ) -> None:
        check_memory(
            len(sites), _MATRIX_COPIES, resources, "Global kriging", "krige locally (neighbors=)"
        )
        self._evaluator = evaluator
        self._sites = sites
        self._resources = resources
        has_trend = columns.size > 0
        noise = sites.nugget + sites.error
        warped = evaluator.warp(sites.coords)
        self._covariance = PinnedCovariance(evaluator, warped, noise, resources, pinned=has_trend)
        self._factor = self._covariance.factor()
        self.jitter = self._factor.jitter
        self._trend_q = columns
        self._trend_r = np.empty((0, 0))
        if has_trend:
            self._trend_q, self._trend_r = np.linalg.qr(self._factor.whiten(columns))
        self._whitened_values = self._factor.whiten(sites.values)
        # All the data determine the trend, but a training fold of them may not.
        pivots = np.abs(self._trend_r.diagonal())
        self._is_trend_determined = (
            len(pivots) == columns.shape[1] and (pivots > _LEAST_TREND_PIVOT * pivots[:1]).all()
        )

    def solve(self, batch: TargetBatch) -> KrigingSolution:
        """Krige these targets, by the formulas at the top of this module."""
        n_targets = len(batch.on_site)
        jitter = np.full(n_targets, self._factor.jitter)
        if not self._is_trend_determined:
            return KrigingSolution(np.full(n_targets, np.nan), np.full(n_targets, np.nan), jitter)
        covariances, target_variance = self._target_covariances(batch, self._resources)
        weights = self._factor.whiten(covariances.T, overwrite=True)
        prediction = np.einsum("i,ij->j", self._whitened_values, weights)
        variance = target_variance - np.einsum("ij,ij->j", weights, weights)
        if self._trend_q.size:
            shortfall = solve_triangular(self._trend_r, batch.trend_columns.T, trans="T")
            shortfall -= np.einsum("ki,ij->kj", self._trend_q.T.copy(), weights)
            prediction += np.einsum("k,kj->j", self._whitened_values @ self._trend_q, shortfall)
            variance += (shortfall**2).sum(axis=0)
        return KrigingSolution(prediction, variance, jitter)

    def dual_coefficients(self, values: Floats) -> Floats:
        """For sets of values of shape (n_sites, n_sets): what `dual_basis` is multiplied by."""
        return dual_form(self._factor, self._trend_q, self._trend_r, values)

    def dual_basis(self, batch: TargetBatch) -> Floats:
        """[c, f] for each target, in shape (n_targets, n_sites + n_terms). It uses one thread."""
        covariances, _ = self._target_covariances(batch, resources=None)
        return np.hstack([covariances, batch.trend_columns])

    def _target_covariances(
        self, batch: TargetBatch, resources: Resources | None
    ) -> tuple[Floats, Floats]:
        """c, of shape (n_targets, n_sites), and c0 less the nugget, of shape (n_targets,)."""
        _, n_nodes, n_targets = batch.nodes.shape
        sites = self._covariance.warped
        # The sum of the semivariances becomes the covariance in place, since the array is large.
        covariances = self._evaluator.gamma(batch.nodes[:, 0], sites, resources)
        for node in range(1, n_nodes):
            covariances += self._evaluator.gamma(batch.nodes[:, node], sites, resources)
        level = np.zeros(n_targets)
        for node in range(n_nodes):
            level += self._covariance.level(batch.nodes[:, node]) / n_nodes
        covariances *= -1 / n_nodes
        covariances += level[:, None]
        covariances += self._covariance.levels
        coincident = np.flatnonzero(batch.on_site != NO_SITE)
        site = batch.on_site[coincident]
        covariances[coincident, site] += self._sites.nugget[site]
        return covariances, 2 * level - batch.within_block

    def leave_one_out(self) -> KrigingSolution:
        """Each site from all the others. The variance lacks the site's nugget and error.

        By Dubrule (1983): with P = U^-1 (I - QQ') U'^-1, the error at site i is (Pz)_i / P_ii, and
        its variance is 1 / P_ii.
        """
        sites = self._sites
        trend_q = self._trend_q
        inverse = self._factor.upper.copy("F")
        panels.invert_factor(inverse)
        simple_precision = np.einsum("ij,ij->i", inverse, inverse)
        lost_to_trend = (np.einsum("ij,jk->ik", inverse, trend_q) ** 2).sum(axis=1)
        precision = simple_precision - lost_to_trend
        # Without such a site, the others do not determine the trend.
        precision[precision <= _LEAST_PRECISION_SHARE * simple_precision] = np.nan
        residuals = self._whitened_values - trend_q @ (self._whitened_values @ trend_q)
        return KrigingSolution(
            prediction=sites.values - np.einsum("ij,j->i", inverse, residuals) / precision,
            variance=1 / precision - sites.nugget - sites.error,
            jitter=np.full(len(sites), self._factor.jitter),
        )
