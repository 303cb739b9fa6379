"""Rows that hang together, but not with their neighbours.

A row is at home, or foreign, or exchanged with another. A foreign row is like a row from anywhere
in the survey. That is what a mislabelled sample looks like, and also a boulder or a pocket of other
rock, so the two cannot be told apart. An exchange can: each of two rows fits the other's place.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from robvario._runtime.arrays import Bools, Floats, Ints
from robvario._runtime.parallel import Resources
from robvario.detector.across.cells import (
    Cells,
    Conditioning,
    RowCovariance,
    RowJudge,
    row_log_density,
    row_weights,
)
from robvario.detector.across.rounds import CellVerdicts, chunks_of
from robvario.detector.neighbours import Neighbours
from robvario.detector.spread import TINY


@dataclass(frozen=True)
class PlaceSettings:
    """The search for exchanged rows, and the fit of the shares."""

    most_suspects: int = 500
    """Exchanges are sought among so many rows, those least at home. The cost is its square."""
    most_places: int = 1_500
    """A place for a foreign row is sought in an even sample of so many."""
    first_share: float = 0.01
    """Of foreign rows, and of exchanged ones."""
    least_count: float = 0.3
    """The rows of each kind that are expected in any survey, so that a lone one is found."""
    most_share: float = 0.2
    """Of each kind. Where neighbours predict nothing, every row is as good as foreign."""
    chance_count: float = 2.0
    """Taken off the count of each kind, so that a few chance ones get no share."""
    n_steps: int = 20
    """Of EM for the shares."""
    n_weight_steps: int = 3
    """Of EM for the covariance of the rows."""
    fitting_quantile: float = 0.9
    """A row fits a place if it is as near to what is expected there as this share of rows are."""


PLACES = PlaceSettings()


class Placed(NamedTuple):
    """Where each row belongs."""

    probability: Floats
    """That it is foreign or exchanged."""
    is_exchanged: Bools
    fits_at: Ints
    """For a row that is not at home, the row whose place it fits best, or -1."""
    cell_probability: Floats
    """That each cell is an error of its own, if the row is not at home."""


class _RowFit(NamedTuple):
    """Each row under one model, with its worst cells taken for errors."""

    log_density: Floats
    log_error_density: Floats
    """The errors' part of that."""
    distance_per_cell: Floats
    is_trusted: Bools
    probability: Floats


def find_places(judged: CellVerdicts, neighbours: Neighbours, resources: Resources) -> Placed:
    """Compare each row with its own place, with the whole survey, and with other places."""
    cells = judged.cells
    at_home = _read(cells, judged.covariance, resources)
    anywhere = _read(*_whole_survey(judged), resources)
    n = len(cells.scores)
    # One cell cannot show whether it or its row is wrong.
    is_testable = anywhere.is_trusted.sum(axis=1) > 1
    log_foreign = np.where(is_testable, anywhere.log_density - at_home.log_density, -np.inf)

    suspects = np.argsort(-log_foreign, kind="stable")[: PLACES.most_suspects]
    suspects = suspects[is_testable[suspects]]
    sample = np.arange(0, n, -(-n // PLACES.most_places))
    places = np.concatenate([suspects, np.setdiff1d(sample, suspects)])
    log_moved, distance = _elsewhere(judged, anywhere, suspects, places)
    log_moved -= at_home.log_density[suspects, None]
    # What is expected at a place comes from its neighbours, so a row fits beside itself too well.
    is_near = _is_near(neighbours, suspects, places)
    log_moved[is_near] = -np.inf
    distance[is_near] = np.inf

    # A foreign row is as likely to be like those at some one place, as like the whole survey's.
    log_somewhere = logsumexp(log_moved[:, np.isin(places, sample)], axis=1) - np.log(len(sample))
    log_foreign[suspects] = np.logaddexp(log_foreign[suspects], log_somewhere) - np.log(2)
    log_moved = log_moved[:, : len(suspects)]
    foreign, exchanged = _posterior(log_foreign, suspects, log_moved + log_moved.T)

    probability = foreign.copy()
    probability[suspects] += exchanged.sum(axis=1)
    fits_at = np.full(n, -1)
    first, second = np.nonzero((exchanged > 0.5) & (exchanged.T > 0.5))
    fits_at[suspects[first]] = suspects[second]
    is_exchanged = fits_at >= 0

    usual = np.quantile(at_home.distance_per_cell, PLACES.fitting_quantile)
    has_place = ((probability > 0.5) & ~is_exchanged)[suspects] & (distance.min(axis=1) < usual)
    fits_at[suspects[has_place]] = places[distance[has_place].argmin(axis=1)]
    return Placed(np.minimum(probability, 1), is_exchanged, fits_at, anywhere.probability)


def _is_near(neighbours: Neighbours, rows: Ints, places: Ints) -> Bools:
    """For each row and each place, whether the row is at that place or among its neighbours."""
    around = np.column_stack([places, neighbours.index[places]])
    return np.array([(around == row).any(axis=1) for row in rows], bool).reshape(-1, len(places))


def _whole_survey(judged: CellVerdicts) -> tuple[Cells, RowCovariance]:
    """The model of a row that owes nothing to its place."""
    weights = judged.weights
    scores = np.clip(judged.mended, -_LARGEST_SCORE, _LARGEST_SCORE)
    for _ in range(PLACES.n_weight_steps):
        mean = weights @ scores / weights.sum()
        covariance = RowCovariance.fit(scores - mean, weights, judged.unknown)
        distance = np.einsum("ni,ni->n", (scores - mean) @ covariance.precision, scores - mean)
        weights = row_weights(distance, np.full(len(scores), scores.shape[1]))
    cells = replace(
        judged.cells,
        centre=np.broadcast_to(mean, scores.shape),
        spread=np.broadcast_to(np.sqrt(np.diag(covariance.matrix)), scores.shape),
    )
    return cells, covariance


_LARGEST_SCORE = 10.0
"""In robust standard deviations. No value counts for more in the covariance of the rows."""


def _read(cells: Cells, covariance: RowCovariance, resources: Resources) -> _RowFit:
    # As in the multivariate t, a cell's scale follows the scatter of its row and nothing else.
    cells = replace(cells, log_factor=np.zeros(cells.scores.shape))
    slopes = np.array([1.0, 0.0])

    def read_chunk(rows: slice) -> _RowFit:
        chunk = cells.at(rows)
        judge = RowJudge(chunk, covariance.left_out_precisions(rows), slopes)
        state = judge.state
        log_determinant = covariance.left_out_log_determinants(rows)

        def of_trusted_cells() -> Floats:
            n_cells = state.is_trusted.sum(axis=1)
            return row_log_density(state.distance, log_determinant + state.log_determinant, n_cells)

        if_all_good = of_trusted_cells()
        weighed, probability = judge.judge()
        is_error = chunk.is_evidence & ~state.is_trusted
        of_errors = (np.log(weighed.error_densities.sum(axis=-1) + TINY) * is_error).sum(axis=1)
        return _RowFit(
            log_density=np.maximum(if_all_good, of_trusted_cells() + of_errors),
            log_error_density=of_errors,
            distance_per_cell=state.distance / np.maximum(state.is_trusted.sum(axis=1), 1),
            is_trusted=state.is_trusted,
            probability=probability,
        )

    readings = resources.map(read_chunk, chunks_of(*cells.scores.shape))
    return _RowFit(*map(np.concatenate, zip(*readings, strict=True)))


def _elsewhere(
    judged: CellVerdicts, reading: _RowFit, rows: Ints, places: Ints
) -> tuple[Floats, Floats]:
    """The log density of each row at each place, and its squared distance for each cell."""
    covariance = judged.covariance
    centres = judged.cells.centre[places]
    log_density, distance = np.empty((2, len(rows), len(places)))
    for index, row in enumerate(rows):
        one = slice(row, row + 1)
        is_trusted = reading.is_trusted[one]
        precision = covariance.left_out_precisions(one)
        state = Conditioning(precision, np.zeros(is_trusted.shape), is_trusted)
        residuals = (judged.cells.scores[row] - centres) * is_trusted
        squares = np.einsum("pi,pi->p", residuals @ state.trusted_precision()[0], residuals)
        log_determinant = covariance.left_out_log_determinants(one) + state.log_determinant
        log_density[index] = row_log_density(squares, log_determinant, is_trusted.sum(axis=1))
        distance[index] = squares / is_trusted.sum()
    return log_density + reading.log_error_density[rows, None], distance


def _posterior(log_foreign: Floats, suspects: Ints, log_exchanged: Floats) -> tuple[Floats, Floats]:
    """The probability that each row is foreign, and that each pair of suspects was exchanged.

    The arguments are log-likelihoods against being at home. The shares are fitted by EM.
    """
    n = len(log_foreign)
    shares = np.full(2, PLACES.first_share)
    for _ in range(PLACES.n_steps):
        log_odds = np.log(shares[0]) + log_foreign
        log_unpaired = np.logaddexp(np.log1p(-shares.sum()), log_odds)
        own = log_unpaired[suspects]
        pair_odds = np.log(shares[1] / n) + log_exchanged - own - own[:, None]
        log_total = np.zeros(n)
        if len(suspects):
            log_total[suspects] = np.logaddexp(0, logsumexp(pair_odds, axis=1))
        # A row has one partner at most, so a pair is no likelier than either of its rows makes it.
        larger = np.maximum(log_total[suspects], log_total[suspects, None])
        exchanged = np.exp(pair_odds - larger)
        foreign = np.exp(log_odds - log_unpaired)
        foreign[suspects] *= 1 - exchanged.sum(axis=1)
        counts = np.array([foreign.sum(), exchanged.sum()]) - PLACES.chance_count
        shares = np.minimum(np.maximum(counts, PLACES.least_count) / n, PLACES.most_share)
    return foreign, exchanged
