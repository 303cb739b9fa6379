"""Each cell of a sheet given the rest of its row, and the odds that it is an error."""

import math
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, gammaln, stdtr

from robvario._runtime.arrays import Bools, Floats, Ints
from robvario.detector.across.variables import ScoredColumn
from robvario.detector.mixture import FIRST_SLIP, student_density, swapped_density, wild_density
from robvario.detector.spread import TINY

# --------------------------------------------------------------------------------------------------
# Each cell given the trusted cells of its row, by the sweep operator (Goodnight 1979).
#
# Each row has a copy of the covariance matrix, bordered by the row's residuals. Sweeping on a cell
# makes it trusted, and sweeping again undoes that. Either costs one update of rank one, after which
# every cell's conditional mean and variance can be read off.
# --------------------------------------------------------------------------------------------------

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


# --------------------------------------------------------------------------------------------------
# How the residuals of a row go together, and how they depend on the neighbours' levels.
#
# Both fits are shrunk by as much as predicts left-out rows best, and no row is judged by a fit that
# has seen it. So they serve even with more variables than rows.
# --------------------------------------------------------------------------------------------------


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


# --------------------------------------------------------------------------------------------------
# The odds that a cell is an error, and which cells of each row to trust.
#
# A good cell is Student's t about what its neighbours and its row expect. Its scale follows the
# variable's scatter nearby, the scatter of the rest of the row, and how far the row has moved the
# expected value: an anomaly is less exactly predicted than an ordinary value.
#
# An error is of one of the types that the detector for one variable knows: wild, a value from
# elsewhere in the column, a code that looks like a tie, or a decimal slip.
# --------------------------------------------------------------------------------------------------


@dataclass(frozen=True)
class CellSettings:
    """The distribution of a good cell."""

    freedom: int = 8
    """Given their rows and a local scale, the cells of real surveys have tails like t with 7."""
    prior_cells: float = 4.0
    """The scatter of a row is shrunk to the typical one, which counts as this many cells."""
    widest_row: float = 6.0
    """The most that a row's mean square counts for, or several errors would hide each other."""
    largest_shift: float = 8.0
    """In standard deviations. A row that moves the expected value further widens it no more."""
    anomaly_share: float = 2e-4
    """The share of rows in which two closely related variables stand out together, out of their
    usual proportion. For other pairs it is less, by their squared correlation."""
    anomaly_size: float = 6.0
    anomaly_log_spread: float = 0.5
    """Such a residual is lognormal, with this median in standard deviations and this spread."""


CELLS = CellSettings()


_LARGEST_LOG_ODDS = 50.0
"""As good as certain, and far from overflow."""


@dataclass(frozen=True, eq=False)
class Cells:
    """What is known of each cell before its row is heard. Arrays begin with the axes (n, k)."""

    scores: Floats
    side: Ints
    is_measured: Bools
    rounding: Floats
    mended: Floats
    mended_slope: Floats
    """These two have a last axis for the slips. They and the above are as in `ScoredColumn`."""
    fixed_densities: Floats
    """As a wild value, a swap and a code, along the last axis."""
    shares: Floats
    """Of each type of error, along the last axis."""
    centre: Floats
    """What the neighbours expect."""
    spread: Floats
    """The standard deviation about that, given nothing of the row."""
    log_factor: Floats
    """The part of the log squared scale that owes nothing to the row."""

    def at(self, index: Any) -> "Cells":
        """Some of the cells."""
        return Cells(**{field.name: getattr(self, field.name)[index] for field in fields(self)})

    @property
    def is_evidence(self) -> Bools:
        """Whether a cell has a value that can speak for the others in its row."""
        return np.asarray(self.is_measured & (self.side == 0))


def fixed_densities(variable: ScoredColumn) -> Floats:
    """The densities of the errors that owe nothing to the true value, of shape (n, 3).

    A censored value has a probability in place of each.
    """
    is_censored = variable.side != 0
    wild = wild_density(variable.scores, 1.0) * ~is_censored
    swapped = swapped_density(variable.scores, 1.0)
    swapped[is_censored] = is_censored.mean()
    return np.column_stack([wild, swapped, variable.may_be_code])


class Weighed(NamedTuple):
    """Each cell against one prediction of it."""

    expected: Floats
    variance: Floats
    """From the covariance alone, with no local factor."""
    squared_scale: Floats
    row_features: Floats
    """What the row adds to the log squared scale is linear in these, along the last axis."""
    error_densities: Floats
    """Of each type, along the last axis, and times its share."""
    log_odds: Floats


def weigh(
    cells: Cells, shift: Floats, variance: Floats, scatter: Floats, slopes: Floats
) -> Weighed:
    """Weigh cells whose rows move their expected values by `shift`, and have this `scatter`."""
    expected = cells.centre + shift
    moved = np.minimum(np.abs(shift) / cells.spread, CELLS.largest_shift)
    features = np.stack(np.broadcast_arrays(np.log(scatter), np.log1p(moved**2)), axis=-1)
    squared_scale = variance * np.exp(cells.log_factor + features @ slopes) + cells.rounding

    residuals = cells.scores - expected
    good = student_density(residuals, squared_scale, CELLS.freedom)
    is_censored = np.broadcast_to(cells.side != 0, good.shape)
    shortfall = (cells.side * residuals / np.sqrt(squared_scale))[is_censored]
    good[is_censored] = stdtr(CELLS.freedom, -shortfall)

    mended_residuals = cells.mended - expected[..., None]
    slips = student_density(mended_residuals, squared_scale[..., None], CELLS.freedom)
    fixed = np.broadcast_to(cells.fixed_densities, (*good.shape, FIRST_SLIP))
    errors = np.concatenate([fixed, slips * cells.mended_slope], axis=-1) * cells.shares
    good *= 1 - cells.shares.sum(axis=-1)
    log_odds = np.log(errors.sum(axis=-1) + TINY) - np.log(good + TINY)
    log_odds = np.where(cells.is_measured, log_odds, -np.inf)
    return Weighed(expected, variance, squared_scale, features, errors, log_odds)


class RowJudge:
    """Settles which cells of some rows to trust, and shares the blame where that is in doubt."""

    def __init__(self, cells: Cells, precision: Floats, slopes: Floats) -> None:
        self._cells = cells
        self._slopes = slopes
        self.state = Conditioning(precision, cells.scores - cells.centre, cells.is_evidence)

    def judge(self) -> tuple[Weighed, Floats]:
        """Each cell against the trusted ones of its row, and the probability that it is an error.

        All the cells are trusted at first, so that those of an anomaly can vouch for each other.
        The worst is then set aside, one at a time, until the rest agree.
        """
        state = self.state
        all_rows = np.arange(len(state.is_trusted))
        rows = all_rows
        while len(rows):
            weighed, _ = self._weigh(rows)
            is_odd = state.is_trusted[rows] & (weighed.log_odds > 0)
            squares = (self._cells.scores[rows] - weighed.expected) ** 2 / weighed.variance
            worst = np.where(is_odd, squares, -1).argmax(axis=1)
            has_odd = is_odd.any(axis=1)
            rows = rows[has_odd]
            self._set_aside(rows, worst[has_odd])

        weighed, _ = self._weigh(all_rows)
        probability = expit(weighed.log_odds)
        rows, columns = np.nonzero(self._cells.is_evidence & ~state.is_trusted)
        rivals = self._rivals(rows, columns)
        own = probability[rows, columns]
        own /= 1 + own * rivals.sum(axis=1)
        probability[rows, columns] = own
        blame = np.zeros(probability.shape)
        np.add.at(blame, rows, rivals * own[:, None])
        return weighed, probability + (1 - probability) * np.minimum(blame, 1)

    def _set_aside(self, rows: Ints, columns: Ints) -> None:
        """Distrust these cells or, where another explains the conflict better, that one."""
        self.state.flip(rows, columns)
        rivals = self._rivals(rows, columns)
        is_outdone = rivals.max(axis=1) > 1
        self.state.flip(rows[is_outdone], rivals[is_outdone].argmax(axis=1))
        self.state.flip(rows[is_outdone], columns[is_outdone])

    def _weigh(self, rows: Ints) -> tuple[Weighed, Floats]:
        """Every cell of these rows, and the mean square of the other trusted cells."""
        state = self.state
        shift, variance = state.predictions(rows)
        is_trusted = state.is_trusted[rows]
        own_square = is_trusted * (state.residuals[rows] - shift) ** 2 / variance
        total = np.maximum(state.distance[rows, None] - own_square, 0) + CELLS.prior_cells
        count = is_trusted.sum(axis=1, keepdims=True) - is_trusted + CELLS.prior_cells
        scatter = np.minimum(total / count, CELLS.widest_row)
        return weigh(self._cells.at(rows), shift, variance, scatter, self._slopes), scatter

    def _rivals(self, rows: Ints, columns: Ints) -> Floats:
        """For each distrusted cell, the odds that each trusted one is the error in its place.

        Two cells that disagree show only that one of them is wrong. Each is therefore weighed
        with the other left out, and the odds are the ratio of theirs.
        """
        each = np.arange(len(rows))
        weighed, scatter = self._weigh(rows)
        shift, variance = self.state.without_each(rows, columns)
        cell = self._cells.at((rows[:, None], columns[:, None]))
        alone = weigh(cell, shift, variance, scatter, self._slopes).log_odds
        log_ratio = np.minimum(weighed.log_odds - alone, _LARGEST_LOG_ODDS)
        # An unrelated cell is no rival: leaving it out does not weaken the case against this one.
        relief = np.maximum(weighed.log_odds[each, columns, None] - alone, 0)
        return np.asarray(-np.expm1(-relief) * np.exp(log_ratio) * self.state.is_trusted[rows])


def anomaly_odds(cells: Cells, weighed: Weighed, covariance: Floats) -> Floats:
    """The odds that a cell and a related one make a real anomaly, against their being unlinked.

    A sulphide raises copper and nickel, but not in the ratio that ordinary samples have. Each then
    looks wrong given the other. Yet two errors seldom meet in one row and in the right directions.
    """
    residuals = (cells.scores - cells.centre) * cells.is_evidence
    size = np.abs(residuals) + TINY
    score = np.log(size / (CELLS.anomaly_size * cells.spread)) / CELLS.anomaly_log_spread
    log_as_anomaly = -(score**2) / 2 - np.log(size * CELLS.anomaly_log_spread * math.sqrt(math.tau))
    log_as_judged = np.log(weighed.error_densities.sum(axis=-1) + TINY)
    log_as_judged += np.logaddexp(0, -weighed.log_odds)
    ratio = np.exp(np.minimum(log_as_anomaly - log_as_judged, _LARGEST_LOG_ODDS))

    spread = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(spread, spread)
    np.fill_diagonal(correlation, 0)
    together = np.maximum(correlation, 0) ** 2
    opposed = np.minimum(correlation, 0) ** 2
    high = ratio * (residuals > 0)
    low = ratio * (residuals < 0)
    odds = high * (high @ together + low @ opposed) + low * (low @ together + high @ opposed)
    return np.asarray(CELLS.anomaly_share * odds)
