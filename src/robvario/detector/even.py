"""The even model: a normal field that is equally rough everywhere, with scattered errors.

Where it holds, it finds far more than the uneven model does: up to 45% of outliers, and ones only
a few standard deviations in size. Where it does not, it takes the field's own features for errors.
"""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from robvario._runtime.arrays import Floats
from robvario._runtime.compiled import kernel
from robvario._runtime.numba_internals import use_widest_vectors
from robvario._runtime.parallel import Resources
from robvario.detector.iteration import Classification, LeaveOneOut, ScaledData
from robvario.detector.mixture import MOST_OUTLIERS, scoring_step
from robvario.detector.spread import TINY, median
from robvario.models.curves import exp_minus

# --------------------------------------------------------------------------------------------------
# The errors: a mixture of a normal core of good values and many wide normal components.
#
# The components have fixed centres and widths, in units of the core's median standard deviation.
# Only their shares are fitted, by EM, so errors may be one-sided, heavy-tailed or of several sizes.
#
# A table of densities has a row for each component, a last row for the core, and a column for each
# point. Its densities lack the factor 1 / sqrt(2 pi).
# --------------------------------------------------------------------------------------------------


@dataclass(frozen=True)
class MixtureSettings:
    """The components, and the fit of their shares."""

    narrowest_width: float = math.sqrt(8)
    """With the core's own variance, this triples the sd. A narrower one would mimic the core."""
    width_ratio: float = 1.8
    """Between successive centred components. A finer series fits more closely, and costs more."""
    n_widths: int = 7
    """The series ends near 100."""
    gross_widths: tuple[float, ...] = (400, 4000)
    """Beyond that an error is beyond doubt, so two coarse components cover the rest."""
    n_replacing: int = 4
    """So many of the narrowest widths also serve for errors that replace the value."""
    nearest_centre: float = 3.5
    """Of the one-sided components. A nearer one would take in the core's own tail."""
    centre_ratio: float = 1.6
    """Between successive centres, so that each component overlaps the next."""
    n_centres: int = 10
    """On each side. The series ends near 240, where the gross widths take over."""
    centre_per_width: float = 3.0
    """A one-sided component lies so many widths from 0, so its errors all but never change sign."""
    largest_residual: float = 1e4
    """Residuals are clipped here, where the widest component's density is still far from 0."""

    penalty: float = 0.7
    """The factor on the density of a disfavoured component. With 1, none would be favoured."""
    tail_start: float = 3.0
    """Residuals beyond this count as a tail. The core puts about 1 in 740 on each side."""
    least_imbalance: float = 2.5
    """The tails' counts must differ by so many standard errors for one to count as the heavier."""

    first_share: float = 0.1
    """The components begin with equal parts of this: a moderate guess, which EM soon forgets."""
    added_share: float = 0.002
    """They get equal parts of this in each round, since EM cannot raise a share of 0."""
    n_em_steps: int = 12
    """In each round. The shares carry over, so they need not converge within one."""
    block_size: int = 2**15
    """The points in one thread's unit of work. It changes results only by rounding."""


MIXTURE = MixtureSettings()

_NEGLIGIBLE_SHARE = 1e-12
"""The kernels skip a component with no more than this share, to save time."""


def _components() -> tuple[Floats, Floats, Floats]:
    """Each component's centre and width, and 1 if its error replaces the value or 0 if it adds."""
    series = MIXTURE.narrowest_width * MIXTURE.width_ratio ** np.arange(MIXTURE.n_widths)
    widths = np.append(series, MIXTURE.gross_widths)
    centres = MIXTURE.nearest_centre * MIXTURE.centre_ratio ** np.arange(MIXTURE.n_centres)
    centred = [(0, width, 0) for width in widths]
    replacing = [(0, width, 1) for width in widths[: MIXTURE.n_replacing]]
    high = [(centre, centre / MIXTURE.centre_per_width, 0) for centre in centres]
    low = [(-centre, centre / MIXTURE.centre_per_width, 0) for centre in centres]
    all_centres, all_widths, replaces = np.array(centred + replacing + high + low).T.copy()
    return all_centres, all_widths, replaces


_CENTRES, _WIDTHS, _REPLACES = _components()
_N_COMPONENTS = len(_CENTRES)
_N_ROWS = _N_COMPONENTS + 1


@dataclass(frozen=True)
class _DensityInputs:
    """What a table of densities is computed from, in the components' unit."""

    residuals: Floats
    expected: Floats
    core_variance: Floats
    penalties: Floats

    def fill(self, table: Floats, part: slice) -> None:
        """Write the densities of these points into `table`."""
        points = self.residuals[part], self.expected[part], self.core_variance[part]
        _fill_densities(*points, _CENTRES, _WIDTHS, _REPLACES, self.penalties, table)


class NormalMixture:
    """The components' shares, which carry over from round to round."""

    def __init__(self, resources: Resources) -> None:
        self._resources = resources
        self._shares = np.full(_N_COMPONENTS, MIXTURE.first_share / _N_COMPONENTS)
        self._kept_tables = np.empty(0)

    def update(
        self, residuals: Floats, expected: Floats, core_variance: Floats
    ) -> tuple[Floats, Floats]:
        """Take some steps of EM. Returns each point's probability of the core, and log density."""
        unit = math.sqrt(median(core_variance))
        scaled = np.clip(residuals / unit, -MIXTURE.largest_residual, MIXTURE.largest_residual)
        points = _DensityInputs(
            scaled, expected / unit, core_variance / unit**2, _penalties(scaled)
        )
        self._shares += MIXTURE.added_share / _N_COMPONENTS
        weights, density = np.empty((2, len(residuals)))
        if len(residuals) > MIXTURE.block_size:
            self._fit_in_blocks(points, weights, density)
        else:
            self._fit_at_once(points, weights, density)
        return weights, np.log(density / unit) - math.log(math.tau) / 2

    def _fit_at_once(self, points: _DensityInputs, weights: Floats, density: Floats) -> None:
        """Fit the shares, and fill in `weights` and `density`."""
        table = np.empty((_N_ROWS, len(weights)))
        points.fill(table, slice(None))
        sums = np.empty(_N_COMPONENTS)
        _run_em(table, self._shares, MOST_OUTLIERS, MIXTURE.n_em_steps, sums, weights, density)

    def _fit_in_blocks(self, points: _DensityInputs, weights: Floats, density: Floats) -> None:
        """As `_fit_at_once`, on threads and within the memory limit."""
        size = MIXTURE.block_size
        n = len(weights)
        blocks = [slice(start, min(start + size, n)) for start in range(0, n, size)]
        if not len(self._kept_tables):
            # The system takes back one large array when it is freed, but not many small ones.
            n_entries = self._resources.memory // self._kept_tables.itemsize
            self._kept_tables = np.empty(min(_N_ROWS * n, n_entries))

        def sum_block(core_share: float, is_first_step: bool, block: slice) -> Floats:
            table = self._table(points, block, refill=is_first_step)
            sums = np.zeros(_N_COMPONENTS)
            _sum_density_ratios(table, self._shares, core_share, weights[block], sums)
            return sums

        def weigh_block(core_share: float, block: slice) -> None:
            table = self._table(points, block, refill=False)
            _fill_weights(table, self._shares, core_share, weights[block], density[block])

        for step in range(MIXTURE.n_em_steps):
            core_share = _limit_shares(self._shares, MOST_OUTLIERS)
            sums = self._resources.map(functools.partial(sum_block, core_share, step == 0), blocks)
            self._shares = np.sum(sums, axis=0) * self._shares / len(weights)
        core_share = _limit_shares(self._shares, MOST_OUTLIERS)
        self._resources.map(functools.partial(weigh_block, core_share), blocks)

    def _table(self, points: _DensityInputs, block: slice, *, refill: bool) -> Floats:
        """A block's densities. Tables that fit in memory are kept, and the rest made each time."""
        is_kept = _N_ROWS * block.stop <= len(self._kept_tables)
        if is_kept:
            entries = self._kept_tables[_N_ROWS * block.start : _N_ROWS * block.stop]
            table = entries.reshape(_N_ROWS, -1)
        else:
            table = np.empty((_N_ROWS, block.stop - block.start))
        if refill or not is_kept:
            points.fill(table, block)
        return table


def _penalties(residuals: Floats) -> Floats:
    """A factor on each row of densities, which favours the simplest account of the tails.

    One-sided components on both sides can mimic the tails of a centred one, and so miss the errors
    that it puts inside the core. So they are penalised. But as one tail becomes clearly the
    heavier, the penalty moves from the components on that side to the centred ones.
    """
    n_high = int((residuals > MIXTURE.tail_start).sum())
    n_low = int((residuals < -MIXTURE.tail_start).sum())
    n_tails = n_high + n_low + 1  # Never 0.
    imbalance = abs(n_high - n_low) / math.sqrt(n_tails)
    significance = min(max(imbalance - MIXTURE.least_imbalance, 0), 1)
    one_sidedness = significance * ((n_high - n_low) / n_tails) ** 2

    relief = np.zeros(_N_COMPONENTS)
    relief[np.sign(_CENTRES) == np.sign(n_high - n_low)] = one_sidedness
    relief[_CENTRES == 0] = 1 - one_sidedness
    return np.append(MIXTURE.penalty + (1 - MIXTURE.penalty) * relief, 1)


@kernel(fuse=True)
def _fill_densities(
    residuals: Floats,
    expected: Floats,
    core_variance: Floats,
    centres: Floats,
    widths: Floats,
    replaces: Floats,
    penalties: Floats,
    table: Floats,
) -> None:
    use_widest_vectors()
    for k in range(len(centres) + 1):
        centre = error_variance = replacing = 0.0
        if k < len(centres):
            centre = centres[k]
            error_variance = widths[k] ** 2
            replacing = replaces[k]
        row = table[k]
        for i in range(len(residuals)):
            precision = 1 / (core_variance[i] + error_variance)
            # An error that replaces the value is centred on the median, not on the expected value.
            gap = residuals[i] + replacing * expected[i] - centre
            row[i] = exp_minus(gap * gap * precision / 2) * math.sqrt(precision) * penalties[k]


@kernel()
def _run_em(
    table: Floats,
    shares: Floats,
    most_outliers: float,
    n_steps: int,
    sums: Floats,
    weights: Floats,
    density: Floats,
) -> None:
    """Update `shares`, and fill in `weights` and `density`. `sums` is working space."""
    for _ in range(n_steps):
        _sum_density_ratios(table, shares, _limit_shares(shares, most_outliers), weights, sums)
        for k in range(len(shares)):
            shares[k] = sums[k] * shares[k] / len(weights)
    _fill_weights(table, shares, _limit_shares(shares, most_outliers), weights, density)


@kernel()
def _limit_shares(shares: Floats, most_outliers: float) -> float:
    """Scale the shares down if their sum is over the limit. Returns the core's share."""
    total = TINY
    for k in range(len(shares)):
        total += shares[k]
    for k in range(len(shares)):
        shares[k] *= min(1.0, most_outliers / total)
    return 1 - min(total, most_outliers)


@kernel(fuse=True)
def _fill_mixture_density(
    table: Floats, shares: Floats, core_share: float, density: Floats
) -> None:
    core = table[len(shares)]
    for i in range(len(density)):
        density[i] = core_share * core[i] + TINY
    for k in range(len(shares)):
        share = shares[k]
        row = table[k]
        for i in range(len(density) if share > _NEGLIGIBLE_SHARE else 0):
            density[i] += share * row[i]


@kernel(reorder=True)
def _sum_density_ratios(
    table: Floats, shares: Floats, core_share: float, scratch: Floats, sums: Floats
) -> None:
    """Sum each component's density over the mixture's. Times its share, that is its EM count."""
    _fill_mixture_density(table, shares, core_share, scratch)
    for i in range(len(scratch)):
        scratch[i] = 1 / scratch[i]
    for k in range(len(shares)):
        row = table[k]
        total = 0.0
        for i in range(len(scratch) if shares[k] > _NEGLIGIBLE_SHARE else 0):
            total += row[i] * scratch[i]
        sums[k] = total


@kernel(reorder=True)
def _fill_weights(
    table: Floats, shares: Floats, core_share: float, weights: Floats, density: Floats
) -> None:
    """Fill in each point's posterior probability of the core, and its mixture density."""
    _fill_mixture_density(table, shares, core_share, density)
    core = table[len(shares)]
    for i in range(len(weights)):
        weights[i] = core_share * core[i] / density[i]


# --------------------------------------------------------------------------------------------------
# The even model: a normal field that is equally rough everywhere, with scattered errors.
# --------------------------------------------------------------------------------------------------


@dataclass(frozen=True)
class EvenSettings:
    """The fit of the good values' variance. The errors' constants are in `MixtureSettings`."""

    n_scoring_steps: int = 2
    """In each round. The slopes carry over, so they need not converge within one."""
    n_clean_scoring_steps: int = 5
    """For the model without errors, which is fitted only once."""
    largest_log_adjustment: float = 2.5
    """The slope may change a log variance by no more than this.

    Otherwise a cluster of outliers could raise its own variance, and escape detection.
    """


EVEN = EvenSettings()


class EvenModel:
    """An `OutlierModel` whose good values are normal, and whose errors are a `NormalMixture`."""

    def __init__(self, data: ScaledData) -> None:
        self._data = data
        self._mixture = NormalMixture(data.neighbours.resources)
        self._slopes = np.zeros(2)

    def update(self, kriged: LeaveOneOut, weights: Floats, round_number: int) -> Classification:
        """Refit the good values' variance, and then the shares of the errors."""
        residuals = self._data.values - kriged.expected
        self._slopes, variance = _fit_variance(
            kriged, residuals, weights, self._slopes, n_steps=EVEN.n_scoring_steps
        )
        weights, log_density = self._mixture.update(residuals, kriged.expected, variance)
        return Classification(weights, variance, log_density)

    def average_with_clean(
        self, kriged: LeaveOneOut, mixed: Classification
    ) -> tuple[float, Classification]:
        """Compare the mixture with a model that has no outliers but the patches.

        Returns the probability of that clean model, whose prior odds are n to 1, and the weights
        averaged over the two. The variance and the density are those of the likelier.
        """
        is_tested = ~self._data.in_patch
        residuals = self._data.values - kriged.expected
        full_weights = is_tested.astype(float)
        _, variance = _fit_variance(
            kriged, residuals, full_weights, self._slopes, n_steps=EVEN.n_clean_scoring_steps
        )
        log_density = -(np.log(variance) + residuals**2 / variance) / 2 - math.log(math.tau) / 2
        log_likelihood_ratio = (log_density - mixed.log_density)[is_tested].sum()
        clean_probability = float(expit(log_likelihood_ratio + math.log(len(residuals))))
        weights = np.where(
            is_tested, clean_probability + (1 - clean_probability) * mixed.weights, 0
        )
        if clean_probability > 0.5:
            return clean_probability, Classification(weights, variance, log_density)
        return clean_probability, replace(mixed, weights=weights)


def _fit_variance(
    kriged: LeaveOneOut, residuals: Floats, weights: Floats, slopes: Floats, *, n_steps: int
) -> tuple[Floats, Floats]:
    """The new slopes, and the variance of each good value.

    The working model is only approximate, so the log variance is fitted as a linear function of
    the log kriging variance.
    """
    log_variance = np.log(kriged.variance)
    features = np.array([np.ones(len(log_variance)), log_variance - log_variance.mean()])
    squares = residuals**2 / kriged.variance
    for _ in range(n_steps):
        slopes = scoring_step(squares, features, weights, slopes)
    intercept, slope = slopes
    limit = EVEN.largest_log_adjustment
    adjustment = np.clip(slope * features[1], -limit, limit)
    variance = kriged.variance * np.exp(intercept + adjustment)
    return slopes, np.maximum(variance, kriged.least_variance)
