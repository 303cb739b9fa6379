"""The uneven model: a real field, which has heavy tails and is rougher in some parts.

A good value is Student's t about its expected one, with a scale that follows the roughness of its
neighbours and the field's level. Beside a fault it is instead a typical step from one neighbour.

An error is of one of a few types, whose shares are fitted:

- wild: Cauchy about the median of all the values, whatever the neighbours are;
- swapped: a value from elsewhere in the survey;
- a code: a tie at a bound that stands for "missing", as a 0 often does, if the ties lie at random;
- a decimal slip, up or down, where the values have a true zero.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from robvario._runtime.arrays import Bools, Floats
from robvario.detector.iteration import Classification, LeaveOneOut, ScaledData
from robvario.detector.mixture import (
    CODE,
    MOST_OUTLIERS,
    SWAPPED,
    WILD,
    damped_squares,
    scoring_step,
    student_density,
    swapped_density,
    wild_density,
)
from robvario.detector.spread import SD_PER_MAD, TINY, median


@dataclass(frozen=True)
class UnevenSettings:
    """The distributions of good values and of errors, and the fit of their shares."""

    freedom: int = 5
    """Leave-one-out residuals of clean real surveys have tails like those of t with 4 to 6."""
    prior_neighbours: int = 8
    """Local roughness is shrunk towards the typical one, which counts as this many neighbours."""
    level_width: float = 1.5
    """In interquartile ranges, so about two sd. Past it, the level has little more effect."""
    level_limit: float = 2.0
    """The level's feature stays within this, so that near the median its unit is about one sd."""
    fault_share: float = 0.02
    """The probability that a good value is like one neighbour, and not like them all."""
    least_weight_followed: float = 0.01
    """Without it, two adjacent gross errors of one size raise each other's weights every round."""
    least_divisor: float = 1e-9
    """Added to the typical roughness and the level's width, which a flat field makes 0."""
    least_scoring_weight: float = 1e-12
    """Added to each weight in the fit of the scale, so that their sum is never 0."""

    clustering_limit: float = 3.0
    """Ties that touch each other this many standard errors more than by chance are not codes."""

    first_share: float = 0.04
    """Of each type of error: a moderate guess, which EM soon forgets."""
    least_starting_share: float = 0.003
    """Each round starts every type at this share or more, since EM cannot raise a share of 0."""
    chance_count: float = 2.0
    """Taken off the counts of swaps and of codes, so that a few chance ones get no share.

    Wild values and slips are unlike good ones, and need no such allowance.
    """
    least_count: float = 1e-9
    """It keeps every share above 0."""
    least_wild_count: float = 0.3
    """The wild errors expected in any survey, so that a lone one is detected."""
    most_swapped: float = 0.12
    """Where neighbours predict poorly, any value could be a swap, and the share would run away."""
    n_scale_steps: int = 3
    """In each round. The parameters carry over, so they need not converge within one."""
    n_share_steps: int = 4
    """The steps of EM for the shares, after each step for the scale."""


UNEVEN = UnevenSettings()


class UnevenModel:
    """An `OutlierModel` whose good values are Student's t with a local scale."""

    def __init__(self, data: ScaledData) -> None:
        self._data = data
        self._is_uncensored = data.side == 0
        self._step_densities = _step_densities(data)
        self._fixed_error_densities = _fixed_error_densities(data)
        n_types = len(self._fixed_error_densities) + len(data.slipped)
        self._chance_counts = np.zeros(n_types)
        self._chance_counts[[SWAPPED, CODE]] = UNEVEN.chance_count
        self._shares = np.full(n_types, UNEVEN.first_share)
        self._slopes = np.zeros(3)
        low, high = np.quantile(data.local_medians[self._is_uncensored], [0.25, 0.75])
        self._level_width = UNEVEN.level_width * (high - low) + UNEVEN.least_divisor

    def update(self, kriged: LeaveOneOut, weights: Floats, round_number: int) -> Classification:
        """Refit the good values' scale and the shares of the errors, in turn."""
        is_tested = ~self._data.in_patch
        residuals = self._data.values - kriged.expected
        local_variance = kriged.variance * self._roughness(kriged, weights)
        # The first weights are low at extreme levels, so they cannot show the level's effect.
        features = self._features(kriged, with_level=round_number > 1)
        fault_density = UNEVEN.fault_share * self._density_beside_a_fault(weights)
        self._shares = np.maximum(self._shares, UNEVEN.least_starting_share)
        for _ in range(UNEVEN.n_scale_steps):
            self._fit_slopes(residuals**2 / local_variance, features, weights)
            squared_scale = local_variance * np.exp(self._slopes @ features)
            squared_scale = np.maximum(squared_scale, kriged.least_variance)

            smooth_density = self._density_about_expected(residuals, squared_scale)
            good_density = (1 - UNEVEN.fault_share) * smooth_density + fault_density
            error_densities = self._error_densities(kriged.expected, squared_scale)
            self._fit_shares(good_density[is_tested], error_densities.compress(is_tested, axis=1))

            good_part = good_density * (1 - self._shares.sum())
            density = good_part + self._shares @ error_densities + TINY
            weights = np.where(is_tested, good_part / density, 0)
        variance = squared_scale * UNEVEN.freedom / (UNEVEN.freedom - 2)
        return Classification(weights, variance, np.log(density))

    def _roughness(self, kriged: LeaveOneOut, weights: Floats) -> Floats:
        """How much more each point's neighbours vary than those of a typical point do."""
        n_good_neighbours = self._data.neighbours.totals(weights * self._is_uncensored)
        freedom = np.maximum(n_good_neighbours - 1, 0)
        mean_squares = kriged.neighbour_rss / np.maximum(freedom, 1)
        typical = median(mean_squares[self._is_uncensored]) + UNEVEN.least_divisor
        total = kriged.neighbour_rss / typical + UNEVEN.prior_neighbours
        return np.asarray(total / (freedom + UNEVEN.prior_neighbours))

    def _features(self, kriged: LeaveOneOut, *, with_level: bool) -> Floats:
        """What the log scale is linear in, (3, n): 1, the level, and the log kriging variance."""
        level = np.zeros(len(kriged.expected))
        if with_level:
            level = UNEVEN.level_limit * np.tanh(kriged.expected / self._level_width)
        features = np.array([np.ones(len(level)), level, np.log(kriged.variance)])
        features[1:] -= (
            features[1:].compress(self._is_uncensored, axis=1).mean(axis=1, keepdims=True)
        )
        return features

    def _fit_slopes(self, squares: Floats, features: Floats, weights: Floats) -> None:
        """One step of EM for the scale of Student's t, in which a large square counts for less."""
        factors = np.exp(self._slopes @ features)
        damped = damped_squares(squares, UNEVEN.freedom, factors)
        weights = weights * self._is_uncensored + UNEVEN.least_scoring_weight
        self._slopes = scoring_step(damped, features, weights, self._slopes)

    def _density_about_expected(self, residuals: Floats, squared_scale: Floats) -> Floats:
        """For a censored value, it is twice the probability of lying beyond the threshold, up to 1.

        Its censored neighbours stand at their thresholds, so a half is the most to be expected.
        """
        density = student_density(residuals, squared_scale, UNEVEN.freedom)
        is_censored = ~self._is_uncensored
        shortfall = self._data.side[is_censored] * residuals[is_censored]
        beyond = stdtr(UNEVEN.freedom, -shortfall / np.sqrt(squared_scale[is_censored]))
        density[is_censored] = np.minimum(2 * beyond, 1)
        return density

    def _density_beside_a_fault(self, weights: Floats) -> Floats:
        """That of a value which follows just one good adjacent value, and not their mean."""
        weights = np.where(weights > UNEVEN.least_weight_followed, weights, 0)
        neighbours = self._data.neighbours

        def of_chunk(part: slice) -> Floats:
            adjacent_weights = weights.take(neighbours.adjacent[part])
            total = np.einsum("ik,ik->i", self._step_densities[part], adjacent_weights)
            return np.asarray(total / np.maximum(adjacent_weights.sum(axis=1), 1))

        return np.concatenate(neighbours.in_chunks(of_chunk))

    def _error_densities(self, expected: Floats, squared_scale: Floats) -> Floats:
        """Each value's density under each type of error, of shape (n_types, n)."""
        densities = list(self._fixed_error_densities)
        for corrected, jacobian in self._data.slipped:
            density = student_density(corrected - expected, squared_scale, UNEVEN.freedom)
            densities.append(density * jacobian * self._is_uncensored)
        return np.array(densities)

    def _fit_shares(self, good_density: Floats, error_densities: Floats) -> None:
        """Some steps of EM for the errors' shares, each held within its limits."""
        n = len(good_density)
        shares = self._shares
        for _ in range(UNEVEN.n_share_steps):
            density = (1 - shares.sum()) * good_density + shares @ error_densities + TINY
            counts = shares * (error_densities @ (1 / density))
            shares = np.maximum(counts - self._chance_counts, UNEVEN.least_count) / n
            shares[WILD] = max(shares[WILD], UNEVEN.least_wild_count / n)
            shares[SWAPPED] = min(shares[SWAPPED], UNEVEN.most_swapped)
            shares *= min(1.0, MOST_OUTLIERS / math.fsum(shares))
        self._shares = shares


def _step_densities(data: ScaledData) -> Floats:
    """The density of each value about each adjacent one, of shape (n, n_adjacent).

    For a censored value, it is 1 if the other is censored on the same side, and otherwise 0.
    """
    adjacent = data.neighbours.adjacent
    densities = np.empty(adjacent.shape)

    def fill(part: slice) -> None:
        steps = data.values[part, None] - data.values[adjacent[part]]
        # The median absolute step is the values' unit, so the steps' robust sd is SD_PER_MAD.
        densities[part] = student_density(steps, SD_PER_MAD**2, UNEVEN.freedom)

    data.neighbours.in_chunks(fill)
    is_censored = data.side != 0
    densities[is_censored] = data.side[is_censored, None] == data.side[adjacent[is_censored]]
    return densities


def _fixed_error_densities(data: ScaledData) -> list[Floats]:
    """Each value's density as a wild error, as a swap and as a code. No round changes them."""
    is_uncensored = data.side == 0
    wild = wild_density(data.values, data.spread)
    swapped = swapped_density(data.values, data.spread)
    return [wild * is_uncensored, swapped * is_uncensored, _is_scattered_tie(data).astype(float)]


def _is_scattered_tie(data: ScaledData) -> Bools:
    """The censored values at each end, if those do not cluster in space."""
    is_scattered = np.zeros(len(data.side), dtype=bool)
    for side in (-1, 1):
        is_tie = data.side == side
        if not is_tie.any():
            continue
        share = float(is_tie.mean())
        is_adjacent_tied = is_tie[data.neighbours.adjacent[is_tie]]
        # Most neighbours are each other's, so there are half as many pairs as entries.
        n_pairs = is_adjacent_tied.size / 2
        standard_error = math.sqrt(share * (1 - share) / n_pairs)
        most_by_chance = share + UNEVEN.clustering_limit * standard_error
        is_scattered[is_tie] = is_adjacent_tied.mean() < most_by_chance
    return is_scattered
