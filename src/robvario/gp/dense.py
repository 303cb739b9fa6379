"""The dense kriging system, of a covariance matrix of any origin, and its likelihood.

The values z have the covariance matrix K = U'U and the trend columns X. To whiten is to multiply by
U'^-1, and the whitened columns have the QR factorisation U'^-1 X = QR. A target has the variance
c0, the covariances c with the data, and the trend terms f. Then

    w = U'^-1 c                         the whitened weights of simple kriging
    g = R'^-1 f - Q'w                   by how much those miss the unbiasedness constraints
    prediction = (w + Qg)' U'^-1 z
    variance = c0 - w'w + g'g

Leaving out and the likelihood rest on

    P = U^-1 (I - QQ') U'^-1    and    a = P z.

The restricted likelihood has the gradient (a' dK a - trace(P dK)) / 2, and its average information
(Gilmour, Thompson and Cullis 1995) is (dK_q a)' P (dK_r a) / 2. For the plain likelihood, K^-1
takes the place of P in the trace. The caller supplies trace(P dK) and dK a, since only it knows K.

Products with many targets use `einsum`, and not BLAS. NumPy and SciPy each bring a copy of BLAS,
and the threads of the two would compete for the cores.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack, solve_triangular

from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.errors import InputError
from robvario._runtime.parallel import Resources, format_bytes
from robvario.gp import panels

_BYTES_IN_A_DOUBLE = 8

_TINY = 1e-300
"""Keeps a logarithm finite where the trend's columns are collinear."""

_LEAST_TREND_PIVOT = 1e-11
"""A pivot of R under this share of the first is taken for rounding: its term is undetermined."""

_LEAST_PRECISION_SHARE = 1e-10
"""If estimating the trend leaves a site less of its precision than this, the rest is rounding."""

_LEAST_GROUP_PRECISION_SHARE = 1e-13
"""A combination of the values in a group with less of their precision is undetermined."""

_GROUPS_AT_ONCE = 256
"""It bounds the temporary arrays, and has no effect on the result."""


def fits_memory(n: int, copies: float, resources: Resources) -> bool:
    """Whether so many copies of an n x n matrix are within the memory limit."""
    return _BYTES_IN_A_DOUBLE * copies * n * n <= resources.memory


def check_memory(n: int, copies: float, resources: Resources, job: str, advice: str) -> None:
    """Refuse a `job` that needs too many copies of an n x n matrix, and give the `advice`."""
    if not fits_memory(n, copies, resources):
        needed = format_bytes(_BYTES_IN_A_DOUBLE * copies * n * n)
        raise InputError(
            f"{job} on {n:,} points needs {needed}; the limit is "
            f"{format_bytes(resources.memory)}. Raise it (memory=, --memory), or {advice}."
        )


class Factor:
    """The upper triangle U, with U'U the covariance matrix plus `jitter` on its diagonal."""

    def __init__(self, upper: Floats, jitter: float) -> None:
        self.upper = upper
        self.jitter = jitter

    def whiten(self, columns: Floats, *, overwrite: bool = False) -> Floats:
        """U'^-1 times a vector or columns, which makes correlated values independent."""
        as_matrix = columns.reshape(len(columns), -1)
        solved = blas.dtrsm(1.0, self.upper, as_matrix, trans_a=1, overwrite_b=overwrite)
        return np.asarray(solved).reshape(columns.shape)

    def colour(self, columns: Floats) -> Floats:
        """U' times a vector or columns, which undoes `whiten`."""
        coloured = np.array(columns.reshape(len(columns), -1), float, order="F")
        panels.colour(self.upper, coloured)
        return coloured.reshape(columns.shape)

    def back(self, columns: Floats) -> Floats:
        """U^-1 times columns, by back substitution. After `whiten`, it completes a solve."""
        return np.asarray(blas.dtrsm(1.0, self.upper, columns))


class WhitenedTargets(NamedTuple):
    """Some targets as a system has solved for them, with a column for each."""

    prediction: Floats
    weights: Floats
    """w, of shape (n, n_targets)."""
    shortfall: Floats
    """g, of shape (p, n_targets)."""

    def explained(self) -> Floats:
        """w'w - g'g: by how much the data lower each target's variance."""
        by_weights = np.einsum("ij,ij->j", self.weights, self.weights)
        return np.asarray(by_weights - (self.shortfall**2).sum(axis=0))


class KrigingSystem:
    """Normal values about a trend, which is fitted by generalised least squares.

    Parameters
    ----------
    factor : Factor
        U, of shape (n, n).
    columns : array of shape (n, p)
        Simple kriging has none.
    values : array of shape (n,)
    restricted : bool, default True
        Whether the likelihood is the restricted one (REML), without its constant log|X' X| / 2.

    Attributes
    ----------
    basis, triangle : arrays of shape (n, p) and (p, p)
        The QR decomposition of the whitened columns, U'^-1 X.
    projection : array of shape (p,)
        The whitened values' coordinates in `basis`.
    residuals : array of shape (n,)
        The whitened values less the trend.
    sum_of_squares : float
        Of `residuals`.
    freedom : int
        The degrees of freedom: n, less p under REML.
    """

    def __init__(
        self, factor: Factor, columns: Floats, values: Floats, *, restricted: bool = True
    ) -> None:
        n, n_terms = columns.shape
        self.factor = factor
        self.restricted = restricted
        self.freedom: int = n - n_terms if restricted else n
        self.basis, self.triangle = _qr(factor.whiten(columns) if n_terms else columns)
        whitened = factor.whiten(values)
        self.projection = np.einsum("i,ij->j", whitened, self.basis)
        self.residuals = whitened - np.einsum("ij,j->i", self.basis, self.projection)
        self.sum_of_squares = float((self.residuals**2).sum())

        pivots = factor.upper.diagonal()
        if restricted:  # The determinant of X' K^-1 X counts too.
            pivots = np.concatenate([pivots, np.abs(self.triangle.diagonal()) + _TINY])
        self._half_log_determinant = float(np.log(pivots).sum())

    @cached_property
    def is_trend_determined(self) -> bool:
        """All the data determine the trend, but a training fold of them may not."""
        pivots = np.abs(self.triangle.diagonal())
        has_every_pivot = len(pivots) == self.triangle.shape[1]
        return has_every_pivot and bool((pivots > _LEAST_TREND_PIVOT * pivots[:1]).all())

    def krige(self, covariances: Floats, columns: Floats) -> WhitenedTargets:
        """From c and f, with a row for each target. The covariances may be overwritten.

        A term of the trend that the data do not determine is left out.
        """
        weights = self.factor.whiten(covariances.T, overwrite=True)
        if self.is_trend_determined and self.triangle.size:
            wanted = solve_triangular(self.triangle, columns.T, trans="T")
        else:
            wanted = np.linalg.pinv(self.triangle).T @ columns.T
        shortfall = wanted - np.einsum("ki,ij->kj", self.basis.T.copy(), weights)
        prediction = np.einsum("i,ij->j", self.residuals, weights)
        prediction += np.einsum("k,kj->j", self.projection, wanted)
        return WhitenedTargets(prediction, weights, shortfall)

    def dual_coefficients(self, values: Floats) -> Floats:
        """The coefficients of [c, f] in the prediction, for other values, of shape (n, n_sets).

        In this form a prediction takes n steps for each target and set, and has no variance.
        """
        whitened = self.factor.whiten(values)
        if not self.basis.size:
            return self.factor.back(whitened)
        projection = self.basis.T @ whitened
        of_covariances = self.factor.back(whitened - self.basis @ projection)
        return np.vstack([of_covariances, solve_triangular(self.triangle, projection)])

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Each value less its prediction from all the others, and the variance of that error.

        By Dubrule (1983), the error is a_i / P_ii, and its variance is 1 / P_ii.
        """
        inverse = self._inverse_factor()
        simple_precision = np.einsum("ij,ij->i", inverse, inverse)
        lost_to_trend = (np.einsum("ij,jk->ik", inverse, self.basis) ** 2).sum(axis=1)
        precision = simple_precision - lost_to_trend
        # Without such a value, the others do not determine the trend.
        precision[precision <= _LEAST_PRECISION_SHARE * simple_precision] = np.nan
        return np.einsum("ij,j->i", inverse, self.residuals) / precision, 1 / precision

    def leave_groups_out(self, groups: Ints) -> tuple[Floats, Floats]:
        """As `leave_one_out`, for the first value of each row of `groups`, without that whole row.

        Rows are padded with n. The errors of a group G are P_GG^-1 a_G, and their covariance matrix
        is P_GG^-1.
        """
        n = len(self.residuals)
        inverse = self._inverse_factor()
        errors, variances = np.empty((2, len(groups)))
        for start in range(0, len(groups), _GROUPS_AT_ONCE):
            part = slice(start, start + _GROUPS_AT_ONCE)
            group = groups[part]
            rows = inverse[np.minimum(group, n - 1)] * (group < n)[..., None]
            # Rows of one length keep the digits of a value with a very large error variance.
            lengths = np.where(group < n, np.linalg.norm(rows, axis=2), 1)
            rows /= lengths[..., None]
            rows -= rows @ self.basis @ self.basis.T
            precision = rows @ rows.swapaxes(1, 2)
            covariance = np.linalg.pinv(precision, _LEAST_GROUP_PRECISION_SHARE, hermitian=True)
            scaled_errors = np.einsum("ga,ga->g", covariance[:, 0], rows @ self.residuals)
            errors[part] = scaled_errors / lengths[:, 0]
            variances[part] = covariance[:, 0, 0] / lengths[:, 0] ** 2
        return errors, variances

    def _inverse_factor(self) -> Floats:
        inverse = self.factor.upper.copy("F")
        panels.invert_factor(inverse)
        return inverse

    def log_likelihood(self, variance: float = 1.0) -> float:
        """The log-likelihood if the covariance matrix is `variance` times K."""
        constant = self.freedom * math.log(math.tau * variance)
        return -self._half_log_determinant - (constant + self.sum_of_squares / variance) / 2

    def coefficients(self) -> tuple[Floats, Floats]:
        """The trend's coefficients, and their covariance matrix."""
        inverse = np.linalg.inv(self.triangle)
        return inverse @ self.projection, inverse @ inverse.T

    @cached_property
    def weights(self) -> Floats:
        """a = P z, the weights of dual kriging."""
        return self.factor.back(self.residuals[:, None])[:, 0]

    @cached_property
    def _trend_part(self) -> Floats:
        """T, of shape (n, p), for which P = K^-1 - T T'."""
        return self.factor.back(self.basis)

    def precision(self, *, overwrite_factor: bool = False) -> Floats:
        """The upper triangle of P under REML, and otherwise of K^-1, in Fortran's order.

        `overwrite_factor` saves a copy of the matrix. The other members still work afterwards.
        """
        trend_part = self._trend_part
        if overwrite_factor:
            _ = self.weights  # It is cached while the factor lasts.
            matrix = self.factor.upper
            panels.invert_product(matrix)
        else:
            matrix = lapack.dpotri(self.factor.upper)[0]
        if self.restricted:
            matrix = blas.dsyrk(-1.0, trend_part, 1.0, matrix, overwrite_c=True)
        return matrix

    def derivatives(
        self, precision: Floats, traces: Floats, products: Floats, variance: float = 1.0
    ) -> tuple[Floats, Floats]:
        """The gradient and the average information of `log_likelihood`, in q parameters of K.

        Parameters
        ----------
        precision : array of shape (n, n)
            What the method of that name gave.
        traces : array of shape (q,)
            trace(precision dK) for each parameter.
        products : array of shape (q, n)
            dK a for each parameter.
        variance : float
            As in `log_likelihood`.
        """
        gradient = (np.einsum("qi,i->q", products, self.weights) / variance - traces) / 2
        information = np.einsum("qi,ir->qr", products, blas.dsymm(0.5, precision, products.T))
        if not self.restricted:
            along_trend = np.einsum("qi,ip->qp", products, self._trend_part)
            information -= along_trend @ along_trend.T / 2
        return gradient, information / variance


def _qr(columns: Floats) -> tuple[Floats, Floats]:
    """The reduced QR decomposition. On a few columns, NumPy's wrapper costs more than LAPACK."""
    n, n_terms = columns.shape
    if not 0 < n_terms <= n:
        return np.linalg.qr(columns)
    packed, reflectors, _, _ = lapack.dgeqrf(columns)
    basis, _, _ = lapack.dorgqr(packed, reflectors)
    return np.ascontiguousarray(basis), np.triu(packed[:n_terms])
