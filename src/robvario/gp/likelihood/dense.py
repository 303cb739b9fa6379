"""The Gaussian likelihood from the Cholesky factor of a whole covariance matrix, of any origin.

With K = U'U that matrix, X the trend's columns and z the values, let

    P = K^-1 - K^-1 X (X' K^-1 X)^-1 X' K^-1    and    a = P z.

The restricted likelihood has the gradient (a' dK a - trace(P dK)) / 2, and its average information
(Gilmour, Thompson and Cullis 1995) is (dK_q a)' P (dK_r a) / 2. For the plain likelihood, K^-1
takes the place of P in the trace. The caller supplies trace(P dK) and dK a, since only it knows K.
"""

import math
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from robvario._runtime.arrays import Floats
from robvario.models import panels
from robvario.models.dense import Factor

_TINY = 1e-300
"""Keeps a logarithm finite where the trend's columns are collinear."""


class DenseGaussian:
    """Normal values about a trend, which is fitted by generalised least squares.

    Parameters
    ----------
    factor : Factor
        U, of shape (n, n).
    columns : array of shape (n, p)
    values : array of shape (n,)
    restricted : bool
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
        self, factor: Factor, columns: Floats, values: Floats, *, restricted: bool
    ) -> None:
        n, n_terms = columns.shape
        self.factor = factor
        self.restricted = restricted
        self.freedom: int = n - n_terms if restricted else n
        self.basis, self.triangle = _qr(factor.whiten(columns))
        whitened = factor.whiten(values)
        self.projection = np.einsum("i,ij->j", whitened, self.basis)
        self.residuals = whitened - np.einsum("ij,j->i", self.basis, self.projection)
        self.sum_of_squares = float((self.residuals**2).sum())

        pivots = factor.upper.diagonal()
        if restricted:  # The determinant of X' K^-1 X counts too.
            pivots = np.concatenate([pivots, np.abs(self.triangle.diagonal()) + _TINY])
        self._half_log_determinant = float(np.log(pivots).sum())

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
    packed, reflectors, _, _ = lapack.dgeqrf(columns)
    basis, _, _ = lapack.dorgqr(packed, reflectors)
    return np.ascontiguousarray(basis), np.triu(packed[: columns.shape[1]])
