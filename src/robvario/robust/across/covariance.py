"""Step 2. How the residuals of a row go together, and how they depend on the neighbours' levels.

Both fits are shrunk by as much as predicts left-out rows best, and no row is judged by a fit that
has seen it. So they serve even with more variables than rows.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from robvario.core.arrays import Bools, Floats


@dataclass(frozen=True)
class CovarianceSettings:
    """The amounts of shrinkage that are tried, and the tails of a row."""

    freedom: float = 5.0
    """Of the multivariate t that a row of residuals follows: some rows are wide in every cell."""
    shrinkages: tuple[float, ...] = (0.002, 0.01, 0.03, 0.06, 0.12, 0.25, 0.5, 0.75, 0.99)
    """The share of each covariance that is given up. The least keeps the matrix invertible where
    columns add up to a constant."""
    ridges: tuple[float, ...] = (1e-3, 1e-2, 0.1, 1.0, 10.0, 1e4)
    """For each row, in the variance of the scores. The last is as good as no regression."""
    most_rows: int = 2_000
    """The shrinkage is chosen on an even sample of so many rows."""
    first_clip: float = 2.5
    """In standard deviations. The first guess is from residuals that are clipped here."""
    least_variance: float = 1e-8
    """Of a residual, in the variance of the scores. A noise-free surface would give 0."""


COVARIANCE = CovarianceSettings()


@dataclass(frozen=True, eq=False)
class RowCovariance:
    """A shrunken covariance matrix, from which any one row's part can be taken out again."""

    matrix: Floats
    precision: Floats
    parts: Floats
    """Of shape (n, k). The outer product of each is that row's part of the matrix."""

    @classmethod
    def fit(cls, residuals: Floats, weights: Floats, unknown: Floats) -> "RowCovariance":
        """From weighted rows, in which each unknown cell stands at its conditional mean.

        `unknown` is the mean of their conditional covariance matrices, as in a step of EM.
        """
        parts = residuals * np.sqrt(weights / weights.sum())[:, None]
        sample = parts.T @ parts + unknown
        diagonal = np.diag(np.diag(sample) + COVARIANCE.least_variance)
        stride = -(-len(parts) // COVARIANCE.most_rows)

        def shrunk(share: float) -> RowCovariance:
            matrix = (1 - share) * sample + share * diagonal
            return cls(matrix, np.linalg.inv(matrix), np.sqrt(1 - share) * parts)

        def loss(covariance: RowCovariance) -> float:
            return covariance.left_out_loss(residuals[::stride], slice(None, None, stride))

        return min(map(shrunk, COVARIANCE.shrinkages), key=loss)

    def _downdates(self, rows: slice) -> Floats:
        """Leaving out a row adds the outer product of this to the precision (Sherman-Morrison)."""
        solved = self.parts[rows] @ self.precision
        leverage = np.einsum("ni,ni->n", solved, self.parts[rows])
        return np.asarray(solved / np.sqrt(1 - leverage)[:, None])

    def left_out_precisions(self, rows: slice) -> Floats:
        """For each of these rows, the inverse of the matrix that the other rows give."""
        downdates = self._downdates(rows)
        return np.asarray(self.precision + downdates[:, :, None] * downdates[:, None, :])

    def left_out_log_determinants(self, rows: slice) -> Floats:
        """Of the matrices whose inverses those are."""
        leverage = np.einsum("ni,ni->n", self.parts[rows] @ self.precision, self.parts[rows])
        return np.asarray(np.linalg.slogdet(self.matrix)[1] + np.log1p(-leverage))

    def left_out_loss(self, residuals: Floats, rows: slice) -> float:
        """How badly the cells of these rows predict each other: the log of the mean errors."""
        downdates = self._downdates(rows)
        along = np.einsum("ni,ni->n", downdates, residuals)
        gradient = residuals @ self.precision + downdates * along[:, None]
        errors = gradient / (np.diag(self.precision) + downdates**2)
        return float(np.log(np.abs(errors).mean(axis=0) + COVARIANCE.least_variance).sum())


def first_covariance(residuals: Floats, is_known: Bools) -> RowCovariance:
    """A first guess, from clipped residuals and pair by pair, since no row need be complete."""
    known = np.where(is_known, residuals, 0)
    counts = is_known.T.astype(float) @ is_known
    spread = np.sqrt(np.pi / 2) * np.abs(known).sum(axis=0) / np.maximum(np.diag(counts), 1)
    clipped = np.clip(known, -COVARIANCE.first_clip * spread, COVARIANCE.first_clip * spread)
    # A pair that shares few rows is drawn towards no correlation.
    pairwise = clipped.T @ clipped / (counts + 1)
    eigenvalues, vectors = np.linalg.eigh(pairwise)
    matrix = (vectors * np.abs(eigenvalues)) @ vectors.T
    share = np.clip(len(matrix) / len(residuals), COVARIANCE.shrinkages[2], 1)
    matrix = (1 - share) * matrix + share * np.diag(np.diag(matrix) + COVARIANCE.least_variance)
    return RowCovariance(matrix, np.linalg.inv(matrix), np.zeros(residuals.shape))


def row_weights(distance: Floats, n_cells: Floats) -> Floats:
    """The weight of each row in EM for the multivariate t, from its squared distance."""
    return np.asarray((COVARIANCE.freedom + n_cells) / (COVARIANCE.freedom + distance))


def row_log_density(distance: Floats, log_determinant: Floats, n_cells: Floats) -> Floats:
    """Of the multivariate t, from the squared distance and the covariance of so many cells."""
    freedom = COVARIANCE.freedom
    power = (freedom + n_cells) / 2
    constant = gammaln(power) - gammaln(freedom / 2) - n_cells / 2 * np.log(np.pi * freedom)
    return np.asarray(constant - log_determinant / 2 - power * np.log1p(distance / freedom))


def level_effects(residuals: Floats, levels: Floats, weights: Floats) -> Floats:
    """The part of each row's residuals that the kriged `levels` of all the variables explain.

    Variables are kriged with different weights, so a close tie between two of them is looser
    between their residuals. This ridge regression restores it. Each principal component of the
    residuals has its own ridge, and each row's effect is from a fit to the other rows.
    """
    shares = weights / weights.sum()
    mean = shares @ residuals
    root = np.sqrt(shares)[:, None]
    _, axes = np.linalg.eigh((root * residuals).T @ (root * residuals))
    components = (residuals - mean) @ axes
    centred = levels - shares @ levels
    spreads, directions = np.linalg.eigh((root * centred).T @ (root * centred))
    features = centred @ directions
    products = features.T @ (shares[:, None] * components)

    least_loss = np.full(len(axes), np.inf)
    best = np.zeros(residuals.shape)
    for ridge in COVARIANCE.ridges:
        damping = 1 / (spreads + ridge)
        leverage = shares * (1 + features**2 @ damping)
        errors = (components - (features * damping) @ products) / (1 - leverage)[:, None]
        loss = shares @ errors**2
        is_better = loss < least_loss
        least_loss[is_better] = loss[is_better]
        best[:, is_better] = (components - errors)[:, is_better]
    return np.asarray(mean + best @ axes.T)
