"""Finds the failed runs: trims all that are badly predicted, then readmits those that fit."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from robvario._runtime.arrays import Bools, Floats
from robvario.detector.mixture import (
    MOST_OUTLIERS,
    damped_squares,
    log_student_density,
    scoring_step,
)
from robvario.detector.spread import SD_PER_MAD
from robvario.experiments.emulation.process import (
    LEAST_VARIANCE,
    GaussianProcess,
    RunPredictor,
    Runs,
    best_start,
    local_maximum,
    start_at,
)

# --------------------------------------------------------------------------------------------------
# The constants of the search for failed runs.
# --------------------------------------------------------------------------------------------------


@dataclass(frozen=True)
class FailureSettings:
    """Most are judgements, chosen on designs of the simulators in `benchmarks/simulators.py`.

    Each trades failures that are missed against good runs that are named. The spread is the
    standard deviation of the good runs' outputs.
    """

    # Trimming: the strict start.
    first_limit: float = 4.0
    """Outputs further than this many robust standard deviations from the median start as failed."""
    trim_limit: float = 3.0
    """Then so do runs whose error is over this many standard deviations."""
    least_typical_error: float = 0.4
    """Those standard deviations are rescaled by the median error, but by no less than this."""
    most_trims: int = 4
    """Each costs a fit."""
    fewest_beyond_trend: int = 5
    """So many runs more than the trend has terms are always kept, to fit the correlation to."""

    # Classification, by the odds of having failed.
    most_rounds: int = 12
    """Each costs a fit. The rounds also end when a set of good runs recurs."""
    tolerance: float = 0.3
    """Of those fits, in log-likelihood. They have only to rank the errors."""
    least_error: float = 0.002
    """In spreads. It is added to each error's standard deviation, so no tiny error is a failure."""
    largest_prior: float = 0.1
    """The most that a run's prior chance of having failed may be."""
    failure_width: float = 3.0
    """In spreads: the scale of the Cauchy distribution of a failed run's output."""
    error_freedoms: tuple[int, ...] = (4, 20)
    """Of Student's t for a good run: approximation errors have heavy tails, and noise does not."""
    largest_level: float = 3.0
    """In spreads. The error variance follows the predicted output only so far from the median."""
    variance_steps: int = 5
    """Of Fisher scoring, for how the error variance follows the predicted output."""

    # The comparison with laxer classifications.
    readmission_limits: tuple[float, ...] = (2, 3, 4.5, 6.5, math.inf)
    """In spreads. For each limit in turn, the runs with smaller errors are tried as good."""
    noisy_error: float = 0.7
    """In spreads. Data whose leave-one-out errors have a larger standard deviation are noisy."""
    penalty: float = 2.5
    """What each failed run must gain in log density. The first must gain 2 log(n) more."""


SETTINGS = FailureSettings()


# --------------------------------------------------------------------------------------------------
# How likely each run is to have failed, given how well the others predict it.
#
# A good run's error follows Student's t. A failed run's output follows a wide Cauchy distribution,
# whatever was predicted.
# --------------------------------------------------------------------------------------------------

_TINY = 1e-12
"""Keeps a spread or a squared error positive."""

_LEAST_PRIOR = 1e-9
"""Keeps the log of the prior chance finite when no run has failed."""


class PredictionErrors:
    """Each run's error, when the good runs other than itself predict it.

    Parameters
    ----------
    outputs, errors, variances : arrays of shape (n,)
        The outputs about their median, the same less their predictions, and the kriging variances.
    is_good : array of shape (n,)

    Attributes
    ----------
    standardised : array of shape (n,)
        The absolute errors, in kriging standard deviations.
    in_spreads : array of shape (n,)
        The same, in standard deviations of the good runs' outputs.
    """

    def __init__(self, outputs: Floats, errors: Floats, variances: Floats, is_good: Bools) -> None:
        self._outputs = outputs
        self._errors = errors
        self._variances = variances
        self._spread = float(outputs[is_good].std()) + _TINY
        self.is_good = is_good
        self.standardised = np.abs(errors) / np.sqrt(variances)
        self.in_spreads = np.abs(errors) / self._spread

    def excess(self) -> Floats:
        """How far each error is past the trimming limit, in standard deviations.

        Failures inflate the fitted variance, so it is rescaled by the median standardised error.
        """
        typical = SD_PER_MAD * float(np.median(self.standardised[self.is_good]))
        sd = self._sd(max(typical, SETTINGS.least_typical_error) ** 2)
        return np.asarray(np.abs(self._errors) / sd - SETTINGS.trim_limit)

    def log_odds(self) -> Floats:
        """Of having failed. The prior odds come from how many of the other runs have."""
        n = len(self.is_good)
        is_failed = ~self.is_good
        others_failed = np.minimum(is_failed.sum() - is_failed, SETTINGS.largest_prior * n)
        log_prior_odds = np.log((others_failed + 0.5) / (n - others_failed))
        return np.asarray(self._log_density_if_failed - self._log_density_if_good + log_prior_odds)

    def score(self) -> float:
        """The log predictive density of all the runs, less a penalty for the failed ones."""
        n_failed = int((~self.is_good).sum())
        penalty = 0.0
        if n_failed:
            penalty = SETTINGS.penalty * n_failed + 2 * math.log(len(self.is_good))
        return self._mixture_log_density(self._log_density_if_good) - penalty

    def _mixture_log_density(self, log_density_if_good: Floats) -> float:
        """Of all the runs, each of which may be good or have failed."""
        prior = min(float((~self.is_good).mean()), SETTINGS.largest_prior) + _LEAST_PRIOR
        as_good = log_density_if_good + math.log1p(-prior)
        as_failed = self._log_density_if_failed + math.log(prior)
        return float(np.logaddexp(as_good, as_failed).sum())

    def _sd(self, variance_factor: Floats | float) -> Floats:
        least_sd = SETTINGS.least_error * self._spread
        return np.asarray(np.sqrt(self._variances * variance_factor + least_sd**2))

    @functools.cached_property
    def _log_density_if_failed(self) -> Floats:
        width = SETTINGS.failure_width * self._spread
        return log_student_density(self._outputs, width**2, freedom=1)

    @functools.cached_property
    def _log_density_if_good(self) -> Floats:
        """Under whichever degrees of freedom explain the errors better."""
        candidates = (self._student_log_density(freedom) for freedom in SETTINGS.error_freedoms)
        return max(candidates, key=self._mixture_log_density)

    def _student_log_density(self, freedom: int) -> Floats:
        return log_student_density(
            self._errors, self._sd(self._variance_factors(freedom)) ** 2, freedom
        )

    def _variance_factors(self, freedom: int) -> Floats:
        """Factors on the kriging variances, log-linear in the predicted output and in its size.

        Where a response is extreme, it is often rougher than a stationary model says.
        """
        level = (self._outputs - self._errors) / self._spread
        level = np.clip(level, -SETTINGS.largest_level, SETTINGS.largest_level)
        features = np.array([np.ones(len(level)), level, np.abs(level)])
        features[1:] -= features[1:, self.is_good].mean(axis=1, keepdims=True)
        good_features = features[:, self.is_good]
        squares = self.standardised[self.is_good] ** 2 + _TINY
        equal_weights = np.ones(len(squares))
        slopes = np.zeros(len(features))
        for _ in range(SETTINGS.variance_steps):
            damped = damped_squares(squares, freedom, np.exp(slopes @ good_features))
            slopes = scoring_step(damped, good_features, equal_weights, slopes)
        return np.asarray(np.exp(slopes @ features))


# --------------------------------------------------------------------------------------------------
# Finds the failed runs: trims all that are badly predicted, then readmits those that fit.
# --------------------------------------------------------------------------------------------------

_LEAST_PRECISION = 1e-12
"""A run that was removed, or that the trend cannot do without, has a precision of 0."""


class _Classification(NamedTuple):
    """A process fitted to the runs that are taken as good, and its errors at all the runs."""

    process: GaussianProcess
    errors: PredictionErrors


class FailureSearch:
    """The search among some runs.

    The outputs are in robust standard deviations about their median, and `bounds` are those of
    `search_bounds`. The other arguments are those of `Runs`.
    """

    def __init__(
        self,
        inputs: Floats,
        columns: Floats,
        outputs: Floats,
        bounds: Floats,
        on_step: Callable[[], None],
    ) -> None:
        self._inputs = inputs
        self._columns = columns
        self._outputs = outputs
        self._bounds = bounds
        self._on_step = on_step
        n, n_terms = columns.shape
        fewest_to_fit = min(n_terms + SETTINGS.fewest_beyond_trend, n)
        self._fewest_good = max(math.ceil((1 - MOST_OUTLIERS) * n), fewest_to_fit)

    def run(self) -> tuple[GaussianProcess, Bools]:
        """A rough fit to the good runs, and which those are."""
        best = self._reclassify(*self._trim())
        # Amid noise, a laxer classification would only explain the failures as heavy tails.
        if not _is_noisy(best.process):
            best = self._best_of_laxer(best)
        return best.process, best.errors.is_good

    def _trim(self) -> tuple[GaussianProcess, Bools]:
        """A strict start, without the extreme outputs and then without the large errors."""
        sizes = np.abs(self._outputs)
        is_good = sizes <= max(SETTINGS.first_limit, np.sort(sizes)[self._fewest_good - 1])
        process = self._fit(is_good, previous=None)
        for _ in range(SETTINGS.most_trims):
            is_kept = self._remove_suspects(process, is_good, PredictionErrors.excess)
            if (is_kept == is_good).all():
                break
            is_good = is_kept
            process = self._fit(is_good, previous=process.x)
        return process, is_good

    def _reclassify(self, process: GaussianProcess, is_good: Bools) -> _Classification:
        """Remove the runs that have probably failed or, if there are none, readmit the others."""
        visited = set()
        for _ in range(SETTINGS.most_rounds):
            is_kept = self._remove_suspects(process, is_good, PredictionErrors.log_odds)
            if (is_kept == is_good).all() and not is_good.all():
                is_kept = is_good | (self._errors(process, is_good).log_odds() < 0)
            visited.add(is_good.tobytes())
            if is_kept.tobytes() in visited:
                break
            is_good = is_kept
            process = self._improve(start_at(self._runs(is_good), process.x, self._bounds))
        return _Classification(process, self._errors(process, is_good))

    def _best_of_laxer(self, strict: _Classification) -> _Classification:
        """Try readmitting groups of runs, since a peak that is removed whole looks failed."""
        candidates = [strict]
        for limit in SETTINGS.readmission_limits:
            is_good = strict.errors.is_good | (strict.errors.in_spreads < limit)
            last = candidates[-1]
            if (is_good != last.errors.is_good).any():
                process = self._fit(is_good, previous=last.process.x)
                candidates.append(_Classification(process, self._errors(process, is_good)))
        return max(candidates, key=lambda candidate: candidate.errors.score())

    def _runs(self, is_good: Bools) -> Runs:
        return Runs(
            self._inputs[is_good], self._columns[is_good], self._outputs[is_good], self._on_step
        )

    def _fit(self, is_good: Bools, previous: Floats | None) -> GaussianProcess:
        return self._improve(best_start(self._runs(is_good), self._bounds, previous))

    def _improve(self, start: GaussianProcess) -> GaussianProcess:
        return local_maximum(start, self._bounds, SETTINGS.tolerance)[0]

    def _errors(self, process: GaussianProcess, is_good: Bools) -> PredictionErrors:
        """Leave-one-out errors at the good runs, and kriging errors at the others."""
        errors, variances = np.empty((2, len(is_good)))
        errors[is_good], variances[is_good] = _leave_one_out(
            process.gaussian.weights, process.gaussian.precision(), process.variance
        )
        is_failed = ~is_good
        predictor = RunPredictor.of(process)
        mean, variance = predictor.predict(self._inputs[is_failed], self._columns[is_failed])
        errors[is_failed] = self._outputs[is_failed] - mean
        variances[is_failed] = variance + LEAST_VARIANCE
        return PredictionErrors(self._outputs, errors, variances, is_good)

    def _remove_suspects(
        self,
        process: GaussianProcess,
        is_good: Bools,
        suspicion: Callable[[PredictionErrors], Floats],
    ) -> Bools:
        """Which runs are left once none has a positive `suspicion`, with the parameters held.

        They go one at a time, worst first, since a failed run spoils its neighbours' predictions.
        """
        upper = process.gaussian.precision()
        precision = np.triu(upper) + np.triu(upper, 1).T
        del upper
        weights = process.gaussian.weights
        rows = np.flatnonzero(is_good)
        is_kept = is_good.copy()
        errors, variances = np.ones((2, len(is_good)))
        while is_kept.sum() > self._fewest_good:
            errors[rows], variances[rows] = _leave_one_out(weights, precision, process.variance)
            current = PredictionErrors(self._outputs, errors, variances, is_kept)
            is_suspect = (is_kept & (suspicion(current) > 0))[rows]
            if not is_suspect.any():
                break
            worst = np.where(is_suspect, current.standardised[rows], -1).argmax()
            # Removing a run is an update of rank one.
            column = precision[worst] / max(precision[worst, worst], _LEAST_PRECISION)
            weights = weights - column * weights[worst]
            precision -= np.outer(column, precision[worst])
            is_kept[rows[worst]] = False
        return is_kept


def _is_noisy(process: GaussianProcess) -> bool:
    """Whether the good runs predict each other so poorly that no peak could be made out."""
    gaussian = process.gaussian
    errors, _ = _leave_one_out(gaussian.weights, gaussian.precision(), process.variance)
    return bool(errors.std() > SETTINGS.noisy_error * process.runs.outputs.std())


def _leave_one_out(weights: Floats, precision: Floats, variance: float) -> tuple[Floats, Floats]:
    """Each run's error and kriging variance when the others predict it (Dubrule 1983)."""
    diagonal = np.maximum(precision.diagonal(), _LEAST_PRECISION)
    return weights / diagonal, variance / diagonal
