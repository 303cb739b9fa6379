"""Step 3. Each cell given the trusted cells of its row, by the sweep operator (Goodnight 1979).

Each row has a copy of the covariance matrix, bordered by the row's residuals. Sweeping on a cell
makes it trusted, and sweeping again undoes that. Either costs one update of rank one, after which
every cell's conditional mean and variance can be read off.
"""

import numpy as np

from robvario.core.arrays import Bools, Floats, Ints

_LARGEST_RESIDUAL = 30.0
"""A residual is clipped here while it is trusted, so that undoing that loses no digits."""


class Conditioning:
    """Some rows of residuals, each with a set of trusted cells.

    Parameters
    ----------
    precision : array of shape (n, k, k)
        The inverse of each row's covariance matrix.
    residuals : array of shape (n, k)
    is_trusted : array of shape (n, k)
        The cells to begin with. The others have no effect on any prediction.
    """

    def __init__(self, precision: Floats, residuals: Floats, is_trusted: Bools) -> None:
        n, k = residuals.shape
        self.residuals = np.clip(residuals, -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL) * is_trusted
        gradient = np.einsum("nij,nj->ni", precision, self.residuals)
        self._swept = np.empty((n, k + 1, k + 1))
        self._swept[:, :k, :k] = -precision
        self._swept[:, :k, k] = gradient
        self._swept[:, k, :k] = gradient
        self._swept[:, k, k] = -np.einsum("ni,ni->n", gradient, self.residuals)
        self.is_trusted = np.ones((n, k), dtype=bool)
        self.log_determinant = np.zeros(n)
        """Of the trusted cells' covariance, less that of all the cells'."""
        for column in np.flatnonzero(~is_trusted.all(axis=0)):
            rows = np.flatnonzero(~is_trusted[:, column])
            self.flip(rows, np.full(len(rows), column))

    def flip(self, rows: Ints, columns: Ints) -> None:
        """Distrust one trusted cell in each of these distinct rows, or trust one again."""
        each = np.arange(len(rows))
        swept = self._swept[rows]
        line = swept[each, columns]
        pivot = line[each, columns]
        swept -= line[:, :, None] * (line / pivot[:, None])[:, None, :]
        line /= np.abs(pivot)[:, None]
        line[each, columns] = -1 / pivot
        swept[each, columns] = line
        swept[each, :, columns] = line
        self._swept[rows] = swept
        self.is_trusted[rows, columns] ^= True
        self.log_determinant[rows] += np.log(np.abs(pivot))

    @property
    def distance(self) -> Floats:
        """The squared Mahalanobis distance of each row's trusted cells."""
        return np.asarray(np.maximum(-self._swept[:, -1, -1], 0))

    def predictions(self, rows: Ints) -> tuple[Floats, Floats]:
        """The mean and the variance of every cell in these rows, given the other trusted ones."""
        columns = np.arange(self.is_trusted.shape[1])
        diagonal = self._swept[rows[:, None], columns, columns]
        border = self._swept[rows, -1, :-1]
        is_trusted = self.is_trusted[rows]
        variance = np.where(is_trusted, -1 / diagonal, diagonal)
        return self.residuals[rows] - np.where(is_trusted, border * variance, border), variance

    def without_each(self, rows: Ints, columns: Ints) -> tuple[Floats, Floats]:
        """For some distrusted cells: the mean and the variance if one more were distrusted.

        Both have a row for each cell, and a column for each other cell that might be left out.
        """
        each = np.arange(len(rows))
        mean, variance = self.predictions(rows)
        slopes = self._swept[rows, columns, :-1] * self.is_trusted[rows]
        return (
            mean[each, columns, None] - slopes * (self.residuals[rows] - mean),
            variance[each, columns, None] + slopes**2 * variance,
        )

    def unknown_covariance(self) -> Floats:
        """The sum over the rows of the conditional covariance of the distrusted cells."""
        is_unknown = ~self.is_trusted
        covariances = self._swept[:, :-1, :-1] * is_unknown[:, :, None]
        return np.asarray(np.einsum("nij,nj->ij", covariances, is_unknown.astype(float)))

    def trusted_precision(self) -> Floats:
        """The inverse covariance of each row's trusted cells, with 0 for the others."""
        is_trusted = self.is_trusted
        are_trusted = is_trusted[:, :, None] & is_trusted[:, None, :]
        return np.asarray(-self._swept[:, :-1, :-1] * are_trusted)
