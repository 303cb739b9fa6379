"""Step 4. The odds that a cell is an error, and which cells of each row to trust.

A good cell is Student's t about what its neighbours and its row expect. Its scale follows the
variable's scatter nearby, the scatter of the rest of the row, and how far the row has moved the
expected value: an anomaly is less exactly predicted than an ordinary value.

An error is of one of the types that the detector for one variable knows: wild, a value from
elsewhere in the column, a code that looks like a tie, or a decimal slip.
"""

import math
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, stdtr

from robvario.core.arrays import Bools, Floats, Ints
from robvario.robust.across.conditioning import Conditioning
from robvario.robust.across.variables import Variable
from robvario.robust.densities import TINY, student_density
from robvario.robust.uneven import UNEVEN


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

WILD, SWAPPED, CODE, FIRST_SLIP = range(4)
"""The types of error, in the order of their shares."""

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
    """These two have a last axis for the slips. They and the above are as in `Variable`."""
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


def fixed_densities(variable: Variable) -> Floats:
    """The densities of the errors that owe nothing to the true value, of shape (n, 3).

    A censored value has a probability in place of each.
    """
    is_censored = variable.side != 0
    wild = student_density(variable.scores, UNEVEN.wild_scale**2, freedom=1) * ~is_censored
    swapped = student_density(variable.scores, 1.0, UNEVEN.swapped_freedom)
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
