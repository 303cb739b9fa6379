"""The true value behind each cell of the secondary variables, given its neighbours and its row.

A cell is right, or has a slip of the decimal point, or is a wild value that says nothing. Each
reading is weighed by how well it fits what the neighbours and the rest of the row expect. A high
that the related variables share is thus kept, and a slip is undone.

What is expected of a cell is a mixture of two views, with shares that are fitted to each variable.
In the local view, the row's residuals from their own neighbours go together, each with its local
variance. In the survey's view, the values themselves do. That is sharper for variables that keep a
steady ratio, and cannot be misled by an error among the neighbours.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp, softmax

from robvario.core.arrays import Bools, Floats


@dataclass(frozen=True)
class CellSettings:
    """The mixture from which each cell is taken to come."""

    freedom: float = 5.0
    """Of Student's t for a row's residuals. With heavy tails, a real spike is no slip."""
    wild_freedom: float = 1.0
    wild_width: float = 1.5
    """A wild value is Cauchy about the median, with a scale of so many standard deviations."""
    first_share: float = 0.02
    """Of each kind of error, to start from."""
    prior_counts: tuple[float, float] = (0.2, 20.0)
    """Added to a variable's count of each kind of error, and to that of its right values."""
    correlation_prior: float = 1.0
    """The correlations are shrunk towards 0 by this many rows' worth for each variable."""
    n_steps: int = 12
    """Of EM. The shares and the correlations settle within ten or so."""
    damping: float = 0.6
    """All of a row's cells move at once, and related ones would overshoot at a full step."""
    least_usable: float = 1e-6
    """Under this chance of holding any information, a cell is as good as missing."""
    largest_residual: float = 1e3
    """In standard deviations. It keeps a code such as 1e30 from overflowing."""


CELLS = CellSettings()


class Readings(NamedTuple):
    """The ways to read each cell, as standardised residuals from its neighbours."""

    residuals: Floats
    """Of shape (n_readings, n_rows, k), with the value as it stands first. NaN if not measured."""
    log_slopes: Floats
    """Of each reading's residual in the first one's. It is -inf for a reading that cannot be."""
    wild_log_density: Floats
    """Of the first residual if the value is wild, in shape (n_rows, k)."""
    first_weights: Floats
    """The chance that each value is right, from its neighbours alone."""
    expected: Floats
    deviation: Floats
    """A value is the first of these plus its residual times the second."""


class _Likely(NamedTuple):
    """Each cell's chance of not being wild, and the mean and the variance of its readings if so."""

    usable: Floats
    value: Floats
    ambiguity: Floats


class _Student(NamedTuple):
    """Student's t for the true residual of each cell."""

    centre: Floats
    squared_scale: Floats
    freedom: Floats

    def log_density(self, residuals: Floats) -> Floats:
        return _log_student(residuals - self.centre, self.squared_scale, self.freedom)

    @property
    def variance(self) -> Floats:
        return np.asarray(self.squared_scale * self.freedom / (self.freedom - 2))


class Cells(NamedTuple):
    """The true residuals, each in shape (n_rows, k). A missing cell has what its row implies."""

    mean: Floats
    variance: Floats
    chances: Floats
    """Of each reading and then of a wild value, along a further, first axis."""


def wild_log_density(values: Floats, centre: float, deviation: float) -> Floats:
    """For the values of a variable with this median and standard deviation."""
    scale = CELLS.wild_width * deviation
    near = np.clip((values - centre) / scale, -CELLS.largest_residual, CELLS.largest_residual)
    return np.asarray(_log_student(near, 1.0, CELLS.wild_freedom) - np.log(scale))


def _log_student(
    residuals: Floats, squared_scale: Floats | float, freedom: Floats | float
) -> Floats:
    """The log density of Student's t. Each cell may have degrees of freedom of its own."""
    spread = freedom * squared_scale
    constant = gammaln((freedom + 1) / 2) - gammaln(freedom / 2) - np.log(np.pi * spread) / 2
    return np.asarray(constant - (freedom + 1) / 2 * np.log1p(residuals**2 / spread))


def judge_cells(readings: Readings) -> Cells:
    """By EM for the correlations of the residuals, and for each variable's shares of errors."""
    is_measured = ~np.isnan(readings.residuals[0])
    largest = CELLS.largest_residual
    residuals = np.clip(np.nan_to_num(readings.residuals), -largest, largest)
    n_readings, n_rows, k = residuals.shape
    chances = np.zeros((n_readings + 1, n_rows, k))
    chances[0] = readings.first_weights * is_measured
    chances[-1] = 1 - chances[0]
    shares = np.full((n_readings + 1, k), CELLS.first_share)
    shares[0] = 1 - n_readings * CELLS.first_share
    prior_counts = np.array([CELLS.prior_counts[1], *[CELLS.prior_counts[0]] * n_readings])

    views = [_local_view, _survey_view] if k > 1 else [_local_view]
    view_shares = np.full((len(views), k), 1 / len(views))

    for step in range(CELLS.n_steps):
        likely = _likely_values(residuals, chances)
        expectations = [view(likely, readings) for view in views]
        by_view = np.array([each.log_density(residuals) for each in expectations])
        by_view += np.log(view_shares)[:, None, None]
        log_density = logsumexp(by_view, axis=0) + readings.log_slopes
        log_density = np.vstack([log_density, [readings.wild_log_density]])
        new = softmax(np.where(is_measured, log_density, 0) + np.log(shares)[:, None], axis=0)
        new[:-1] *= is_measured
        new[-1, ~is_measured] = 1
        chances = new if step == CELLS.n_steps - 1 else chances + CELLS.damping * (new - chances)
        counts = (chances * is_measured).sum(axis=1) + prior_counts[:, None]
        shares = counts / counts.sum(axis=0)
        view_counts = (softmax(by_view, axis=0) * chances[:-1]).sum(axis=(1, 2)) + 1
        view_shares = view_counts / view_counts.sum(axis=0)

    # A wild cell's true value is what one view or the other expects.
    of_views = chances[-1] * view_shares[:, None]
    weights = np.vstack([chances[:-1], of_views])
    candidates = np.vstack([residuals, [each.centre for each in expectations]])
    mean = (weights * candidates).sum(axis=0)
    variance = (weights * (candidates - mean) ** 2).sum(axis=0)
    variance += (of_views * [each.variance for each in expectations]).sum(axis=0)
    return Cells(mean, variance, chances)


def _local_view(likely: _Likely, _: Readings) -> _Student:
    """Each cell's residual, from the other residuals of its row."""
    usable, value, ambiguity = likely
    covariance = _covariance(value, usable / (1 + ambiguity))
    noise = ambiguity + (1 - usable) / np.maximum(usable, CELLS.least_usable)
    return _given_the_row(value, noise, covariance, usable)


def _survey_view(likely: _Likely, readings: Readings) -> _Student:
    """Each cell's value from the other values of its row, whatever the neighbours expect."""
    usable, residuals, ambiguity = likely
    values = readings.expected + readings.deviation * residuals
    weights = usable / (1 + ambiguity) + CELLS.least_usable
    mean = np.average(values, axis=0, weights=weights)
    spread = np.sqrt(np.average((values - mean) ** 2, axis=0, weights=weights))
    spread = np.maximum(spread, readings.deviation.min(axis=0))
    ratio = readings.deviation / spread
    own = _local_view(_Likely(usable, (values - mean) / spread, ambiguity * ratio**2), readings)
    centre = (mean + spread * own.centre - readings.expected) / readings.deviation
    return _Student(centre, own.squared_scale / ratio**2, own.freedom)


def _likely_values(residuals: Floats, chances: Floats) -> _Likely:
    usable = chances[:-1].sum(axis=0)
    shares = chances[:-1] / np.maximum(usable, CELLS.least_usable)
    value = (shares * residuals).sum(axis=0)
    return _Likely(usable, value, (shares * (residuals - value) ** 2).sum(axis=0))


def _covariance(values: Floats, weights: Floats) -> Floats:
    """The scatter matrix of Student's t, from the pairs of cells that each row has."""
    k = values.shape[1]
    mean_square = (weights * values**2).sum(axis=1)
    row_weights = (CELLS.freedom + weights.sum(axis=1)) / (CELLS.freedom + mean_square)
    weighted = weights * values * np.sqrt(row_weights)[:, None]
    prior = CELLS.correlation_prior * k
    products = weighted.T @ weighted + prior * np.eye(k)
    covariance = products / (weights.T @ weights + prior)
    # Entries from different rows need not make a valid matrix.
    sizes, axes = np.linalg.eigh(covariance)
    least = prior / (len(values) + prior) / 2
    return np.asarray((axes * np.maximum(sizes, least)) @ axes.T)


def _given_the_row(
    values: Floats, noise: Floats, covariance: Floats, usable: Floats | Bools
) -> _Student:
    """Each cell from the others in its row."""
    precision = np.linalg.inv(covariance + noise[:, :, None] * np.eye(len(covariance)))
    own = np.einsum("ijj->ij", precision)
    dual = np.einsum("ijk,ik->ij", precision, values)
    variance = np.maximum(1 / own - noise, np.linalg.eigvalsh(covariance)[0])
    # A row that is unusual in its other cells may be so in this one too.
    others_distance = (dual * values).sum(axis=1, keepdims=True) - dual**2 / own
    freedom = CELLS.freedom + usable.sum(axis=1, keepdims=True) - usable
    stretch = (CELLS.freedom + np.maximum(others_distance, 0)) / freedom
    return _Student(values - dual / own, variance * stretch, freedom)
