"""Krige, fit and weigh in turn, so that no error spoils what the others are judged by."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from robvario._runtime.arrays import Bools, Floats, Ints
from robvario._runtime.parallel import Resources
from robvario._runtime.progress import progress_bar
from robvario.detector.across.cells import (
    CELLS,
    Cells,
    RowCovariance,
    RowJudge,
    Weighed,
    anomaly_odds,
    first_covariance,
    fixed_densities,
    level_effects,
    row_weights,
)
from robvario.detector.across.variables import ScoredColumn
from robvario.detector.mixture import CODE, FIRST_SLIP, SWAPPED, WILD, damped_squares, scoring_step
from robvario.detector.spread import TINY
from robvario.detector.uneven import UNEVEN
from robvario.gp.neighbours import tree_of
from robvario.gp.observation_models import LEAST_WEIGHT


@dataclass(frozen=True)
class RoundSettings:
    """The rounds, and the fits of the scales and the shares."""

    n_rounds: int = 7
    """Twice as many change few verdicts."""
    kriged_rounds: tuple[int, ...] = (0, 2, 4)
    """Kriging is the costly step, and settles soonest."""
    first_share: float = 0.01
    """Of each type of error."""
    prior_rows: float = 200.0
    """A column's shares of errors are shrunk to the whole sheet's, which count as so many rows."""
    most_share: float = 0.12
    """Of each type. Where nothing predicts a variable, any value could be a swap."""
    n_share_steps: int = 5
    n_scale_steps: int = 2
    """In each round. The parameters carry over, so they need not converge within one."""
    prior_neighbours: float = 6.0
    """The scatter near a cell is shrunk to the typical one, which counts as this many cells."""
    widest_residual: float = 8.0
    """In standard deviations. No single cell of a row counts for more in a fit."""
    cells_per_chunk: int = 2**19
    """Of the rows' matrices, in one thread's unit of work: 4 MB. It changes no result."""


ROUNDS = RoundSettings()


class CellVerdicts(NamedTuple):
    """The outcome of a round, on the variables' own scales."""

    cells: Cells
    weighed: Weighed
    probability: Floats
    is_trusted: Bools
    covariance: RowCovariance
    mended: Floats
    """Each cell's score or, as far as that is unknown or not believed, its expected one."""
    weights: Floats
    """Of the rows."""
    unknown: Floats
    """The mean conditional covariance of the cells that are not trusted."""


def chunks_of(n_rows: int, n_variables: int) -> list[slice]:
    """The rows, in units of work."""
    size = max(ROUNDS.cells_per_chunk // n_variables**2, 1)
    return [slice(start, start + size) for start in range(0, n_rows, size)]


class SheetModel:
    """The model of a whole sheet, whose rows are at these (n, d) `points`.

    `contrasts` has a column for each covariate: how far it is from its mean among the neighbours.
    """

    def __init__(
        self,
        variables: Sequence[ScoredColumn],
        points: Floats,
        contrasts: Floats,
        resources: Resources,
    ) -> None:
        self._contrasts = contrasts
        self._variables = variables
        self._resources = resources
        self._n_rows = len(points)
        self._nearest = [_nearest_measured(variable, points) for variable in variables]
        self._row_slopes = np.array([0.5, 0.0])
        self._own_slopes = np.zeros((len(variables), 4))

        scores = self._table([variable.scores for variable in variables])
        side = self._table([variable.side for variable in variables])
        mended = self._table([variable.mended.T for variable in variables])
        n_types = FIRST_SLIP + mended.shape[-1]
        self._cells = Cells(
            scores=scores,
            side=side,
            is_measured=self._table([np.ones(len(each.rows), dtype=bool) for each in variables]),
            rounding=self._table([variable.rounding for variable in variables]),
            mended=mended,
            mended_slope=self._table([variable.mended_slope.T for variable in variables]),
            fixed_densities=self._table([fixed_densities(variable) for variable in variables]),
            shares=np.broadcast_to(ROUNDS.first_share, (*scores.shape, n_types)),
            centre=np.zeros(scores.shape),
            spread=np.ones(scores.shape),
            log_factor=np.zeros(scores.shape),
        )

    def fit(self, first_probability: Floats) -> CellVerdicts:
        """Run the rounds, from each cell's probability of being an error on its own showing."""
        cells = self._cells
        is_believed = cells.is_measured & (first_probability < 0.5)
        # A suspect stands at the median, with a noise that leaves it next to no weight.
        mended = np.where(is_believed, cells.scores, 0)
        noise = np.where(is_believed, 0.0, ROUNDS.widest_residual**2)
        levels, variance = self._krige(mended, noise, is_believed)
        covariance = first_covariance(mended - levels, is_believed & cells.is_evidence)
        judged = self._judge(replace(cells, centre=levels), covariance)
        with progress_bar(self._resources.progress, "Comparing variables", ROUNDS.n_rounds) as step:
            for round_number in range(ROUNDS.n_rounds):
                if round_number in ROUNDS.kriged_rounds:
                    doubt = np.where(cells.side == 0, judged.probability, 0)
                    noise = doubt * judged.weighed.squared_scale
                    levels, variance = self._krige(judged.mended, noise, doubt < 0.5)
                judged = self._refit(judged, levels, variance)
                step(1)
        return judged

    def _table(self, columns: Sequence[np.ndarray]) -> np.ndarray:
        """An entry for each measured cell, as an array of shape (n, k, ...) with 0 elsewhere."""
        table = np.zeros((self._n_rows, len(columns), *columns[0].shape[1:]), columns[0].dtype)
        for index, (variable, column) in enumerate(zip(self._variables, columns, strict=True)):
            table[variable.rows, index] = column
        return table

    def _krige(self, mended: Floats, noise: Floats, is_believed: Bools) -> tuple[Floats, Floats]:
        """Each cell from its neighbours. One that was not measured takes the nearest that was."""
        levels, variance = np.empty((2, *mended.shape))
        for index, variable in enumerate(self._variables):
            cell = (variable.rows, index)
            weights = np.where(is_believed[cell], 1, LEAST_WEIGHT)
            kriged = variable.kriged(mended[cell], noise[cell], weights)
            levels[:, index] = kriged[0][self._nearest[index]]
            variance[:, index] = kriged[1][self._nearest[index]]
        return levels, variance

    def _refit(
        self, judged: CellVerdicts, levels: Floats, kriging_variance: Floats
    ) -> CellVerdicts:
        """Fit everything to the last round's verdicts, and judge the cells again."""
        cells = judged.cells
        limit = ROUNDS.widest_residual * cells.spread
        # A cell that was not measured keeps its residual, and not its value, when the levels move.
        residuals = np.clip(judged.mended - levels, -limit, limit)
        effects = level_effects(residuals, np.hstack([levels, self._contrasts]), judged.weights)
        covariance = RowCovariance.fit(residuals - effects, judged.weights, judged.unknown)
        cells = replace(
            cells,
            centre=levels + effects,
            shares=np.broadcast_to(_fit_shares(judged), cells.shares.shape),
            log_factor=self._fit_scales(judged, kriging_variance),
        )
        return self._judge(cells, covariance)

    def _judge(self, cells: Cells, covariance: RowCovariance) -> CellVerdicts:
        spread = np.broadcast_to(np.sqrt(np.diag(covariance.matrix)), cells.scores.shape)
        cells = replace(cells, spread=spread)

        def judge_chunk(rows: slice) -> tuple[np.ndarray, ...]:
            judge = RowJudge(cells.at(rows), covariance.left_out_precisions(rows), self._row_slopes)
            weighed, probability = judge.judge()
            state = judge.state
            weights = row_weights(state.distance, state.is_trusted.sum(axis=1))
            unknown = state.unknown_covariance()
            return (unknown[None], weights, state.is_trusted, probability, *weighed)

        outcomes = self._resources.map(judge_chunk, chunks_of(*cells.scores.shape))
        unknown, weights, is_trusted, probability, *rest = map(
            np.concatenate, zip(*outcomes, strict=True)
        )
        weighed = Weighed(*rest)
        probability = probability / (1 + anomaly_odds(cells, weighed, covariance.matrix))
        mended = np.where(is_trusted, cells.scores, weighed.expected)
        mended += _step_past_threshold(cells, weighed) * (1 - probability)
        mean_unknown = unknown.sum(axis=0) / weights.sum()
        return CellVerdicts(
            cells, weighed, probability, is_trusted, covariance, mended, weights, mean_unknown
        )

    def _fit_scales(self, judged: CellVerdicts, kriging_variance: Floats) -> Floats:
        """Steps of EM for the scale of Student's t. Returns the new `Cells.log_factor`."""
        cells = judged.cells
        weighed = judged.weighed
        weights = cells.is_evidence * (1 - judged.probability) + UNEVEN.least_scoring_weight
        squares = (cells.scores - weighed.expected) ** 2
        # Each square, as the latent scale of Student's t and the rounding leave it.
        ratios = squares / weighed.squared_scale
        ratios = damped_squares(ratios, CELLS.freedom)
        row_part = weighed.row_features @ self._row_slopes
        damped = ratios * np.exp(cells.log_factor + row_part) + TINY

        log_factor = np.zeros(squares.shape)
        for index, variable in enumerate(self._variables):
            cell = (variable.rows, index)
            own = damped[cell] * np.exp(-row_part[cell])
            features = _own_features(
                variable, own, weights[cell], weighed.expected[cell], kriging_variance[cell]
            )
            for _ in range(ROUNDS.n_scale_steps):
                self._own_slopes[index] = scoring_step(
                    own, features, weights[cell], self._own_slopes[index]
                )
            log_factor[cell] = self._own_slopes[index] @ features

        known = cells.is_evidence
        features = np.vstack([np.ones(known.sum()), weighed.row_features[known].T])
        slopes = np.append(0.0, self._row_slopes)
        for _ in range(ROUNDS.n_scale_steps):
            left = (damped * np.exp(-log_factor))[known]
            slopes = scoring_step(left, features, weights[known], slopes)
        self._row_slopes = slopes[1:]
        return np.asarray(log_factor + slopes[0])


def _nearest_measured(variable: ScoredColumn, points: Floats) -> Ints:
    """For each row of the sheet, the nearest of the variable's cells."""
    nearest = np.empty(len(points), dtype=np.int64)
    nearest[variable.rows] = np.arange(len(variable.rows))
    others = np.setdiff1d(np.arange(len(points)), variable.rows)
    if len(others):
        nearest[others] = tree_of(points[variable.rows]).query(points[others])[1]
    return nearest


def _own_features(
    variable: ScoredColumn,
    squares: Floats,
    weights: Floats,
    level: Floats,
    kriging_variance: Floats,
) -> Floats:
    """What a variable's log scale is linear in: 1, the scatter nearby, the level and the gaps."""
    typical = weights @ squares / weights.sum()
    total = variable.neighbours.totals(weights * squares) / typical + ROUNDS.prior_neighbours
    nearby = total / (variable.neighbours.totals(weights) + ROUNDS.prior_neighbours)
    bounded_level = UNEVEN.level_limit * np.tanh(level / UNEVEN.level_limit)
    log_variance = np.log(kriging_variance + TINY)
    features = np.array([np.ones(len(level)), np.log(nearby), bounded_level, log_variance])
    features[1:] -= features[1:].mean(axis=1, keepdims=True)
    return features


def _fit_shares(judged: CellVerdicts) -> Floats:
    """Steps of EM for each variable's share of each type of error, of shape (k, n_types)."""
    cells = judged.cells
    shares = cells.shares[0]
    n_cells = cells.is_measured.sum(axis=0)[:, None]
    errors = judged.weighed.error_densities
    # The likelihood of each cell under each type, and as a good one, up to a factor of its own.
    as_error = errors / (errors.sum(axis=-1, keepdims=True) + TINY) * judged.probability[..., None]
    as_error /= shares
    as_good = (1 - judged.probability) / (1 - shares.sum(axis=-1))
    for _ in range(ROUNDS.n_share_steps):
        total = as_good * (1 - shares.sum(axis=-1)) + np.einsum("nkt,kt->nk", as_error, shares)
        counts = shares * np.einsum("nkt,nk->kt", as_error, 1 / (total + TINY))
        counts[:, CODE] = np.maximum(counts[:, CODE] - UNEVEN.chance_count, 0)
        # Chance swaps are taken off the whole sheet's count. EM finds swaps slowly, and to take
        # them off each column's at each step would leave none.
        totals = counts.sum(axis=0)
        totals[SWAPPED] -= UNEVEN.chance_count
        pooled = np.maximum(totals, UNEVEN.least_wild_count) / n_cells.sum()
        shares = (counts + ROUNDS.prior_rows * pooled) / (n_cells + ROUNDS.prior_rows)
        # Swaps look much like heavy tails, so a column's share is drawn to that of the others.
        shares[:, SWAPPED] = np.sqrt(shares[:, SWAPPED] * np.median(shares[:, SWAPPED]))
        shares[:, WILD] = np.maximum(shares[:, WILD], UNEVEN.least_wild_count / n_cells[:, 0])
        shares = np.minimum(shares, ROUNDS.most_share)
    return np.asarray(shares)


def _step_past_threshold(cells: Cells, weighed: Weighed) -> Floats:
    """How far a censored cell's mean lies from its expected value, given that it is censored."""
    step = np.zeros(cells.scores.shape)
    is_censored = cells.side != 0
    outward = (cells.side * np.sqrt(weighed.squared_scale))[is_censored]
    depth = (weighed.expected - cells.scores)[is_censored] / outward
    depth = np.maximum(depth, -ROUNDS.widest_residual)
    step[is_censored] = outward * np.exp(-(depth**2) / 2 - log_ndtr(depth)) / math.sqrt(math.tau)
    return step
