"""The latent field: what is kriged, on the model's scale, with censored values filled in.

A censored value is replaced by a pseudo-value with a noise of its own, by expectation propagation
(Minka 2001). The two are chosen so that, with the neighbours' prediction, they give the mean and
the variance of that prediction cut off at the threshold.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from robvario._runtime.arrays import Bools, Floats, Ints
from robvario._runtime.parallel import Resources
from robvario.data.samples import Samples, by_input_row, with_changes
from robvario.fitting.likelihood.posterior import Mode, Posterior
from robvario.fitting.likelihood.priors import ModelSpace
from robvario.gp.likelihood.interface import Measurements
from robvario.kriging.problem import KrigingProblem
from robvario.models.base import Model
from robvario.models.drift import Drift

_MOST_FITS = 6
_SWEEPS_PER_FIT = 3
"""Fits of the model alternate with updates of the pseudo-values. These bound the cost of each."""

_SETTLED = 0.1
"""The change in any log parameter under which the pseudo-values and the model agree."""

_DAMPING = 0.6
"""All the pseudo-values move at once, and neighbours would overshoot together at a full step."""

_LEAST_SHRINKAGE = 1e-3
"""Deep inside a censored area a value adds nothing. Its noise stops at 1,000 kriging variances."""

_LEAST_VARIANCE = 1e-14
"""Of the values' variance. It keeps a standardised residual finite on a noise-free surface."""

_DEEPEST = 100
"""In standard deviations. Further from a threshold, the tail's ratio loses its digits."""


class LeftOut(NamedTuple):
    """Each sample as the others predict it. The variance has the nugget, and no other noise."""

    expected: Floats
    variance: Floats

    def at(self, rows: Ints) -> "LeftOut":
        """For these samples, in this order."""
        return LeftOut(self.expected[rows], self.variance[rows])


@dataclass(frozen=True, eq=False)
class Field:
    """Samples on the model's scale, with a model and a trend.

    Parameters
    ----------
    samples : Samples
        A censored sample has its threshold for a value.
    side : array of shape (n,)
        As in `Censoring`.
    trend : str or None
    data : Measurements
        What is kriged: the values or pseudo-values, and the noise of each.
    model : Model
    coefficients : array of shape (p,)
        Of the trend's columns.
    """

    samples: Samples
    side: Ints
    trend: str | None
    data: Measurements
    model: Model
    coefficients: Floats

    def problem(self, resources: Resources) -> KrigingProblem:
        """The kriging problem."""
        return KrigingProblem(
            with_changes(self.samples, values=self.data.values),
            self.model,
            mean=None,
            trend=self.trend,
            neighbors=None,
            radius=None,
            measurement_variance=by_input_row(self.samples, self.data.noise),
            robust=None,
            resources=replace(resources, progress=False),
            coefficients=self.coefficients,
        )

    def left_out(self, resources: Resources) -> LeftOut:
        """Leave out one place at a time, so that repeats never predict each other."""
        problem = self.problem(resources)
        expected, variance, _ = problem.kriger(problem.sites).leave_one_out()
        return self.with_nugget(expected[problem.site_of], variance[problem.site_of])

    def with_nugget(self, expected: Floats, variance: Floats) -> LeftOut:
        """From kriged values. A sample that the trend cannot do without gets a vague prediction."""
        # The kriged values, unlike the samples' own, hold no gross error.
        total_variance = float(self.data.values.var()) + self.model.nugget
        is_unpredicted = np.isnan(expected)
        expected = np.where(is_unpredicted, np.median(self.samples.values), expected)
        variance = np.where(is_unpredicted, total_variance, variance + self.model.nugget)
        return LeftOut(expected, np.maximum(variance, _LEAST_VARIANCE * total_variance))

    def with_pseudo_values_updated(self, is_censored: Bools, resources: Resources) -> "Field":
        """With the pseudo-values of these samples brought nearer to agreeing with the model."""
        field = self
        for _ in range(_SWEEPS_PER_FIT):
            left_out = field.left_out(resources)
            new = _pseudo_values(self.samples.values, self.side, left_out, is_censored)
            values = field.data.values.copy()
            noise = field.data.noise.copy()
            new_precision = _DAMPING / new.noise
            old_precision = (1 - _DAMPING) / noise[is_censored]
            noise[is_censored] = 1 / (new_precision + old_precision)
            weighted_sum = new_precision * new.values + old_precision * values[is_censored]
            values[is_censored] = weighted_sum * noise[is_censored]
            field = replace(field, data=Measurements(values, noise))
        return field


class FieldFit(NamedTuple):
    """A field, the mode that its model comes from, and how well it explains the values."""

    field: Field
    mode: Mode
    log_evidence: float


def fit_field(
    samples: Samples,
    side: Ints,
    trend: str | None,
    space: ModelSpace,
    resources: Resources,
    start: Floats | None = None,
) -> FieldFit:
    """Fit a model to samples that are all taken as good."""
    columns = Drift.of(samples, trend).columns(samples.coords, samples.covariates)
    posterior = Posterior(samples, columns, resources)
    is_censored = side != 0
    # The measured values are the tail of the field, so they understate its spread.
    spread = posterior.spread_of(samples.values) / math.sqrt(1 - is_censored.mean())
    # To start, a censored value lies half a spread past its threshold, give or take as much.
    data = Measurements(samples.values + side * spread / 2, is_censored * (spread / 2) ** 2)
    mode = posterior.mode(space, data, spread, start)
    field = Field(samples, side, trend, data, mode.model, mode.coefficients)
    if not is_censored.any():
        return FieldFit(field, mode, mode.log_posterior)
    for _ in range(_MOST_FITS):
        field = field.with_pseudo_values_updated(is_censored, resources)
        previous = mode
        mode = posterior.mode(space, field.data, spread, previous.x)
        field = replace(field, model=mode.model, coefficients=mode.coefficients)
        if np.abs(mode.x - previous.x).max() < _SETTLED:
            break
    return FieldFit(field, mode, mode.log_posterior + _evidence_correction(field, resources))


def _pseudo_values(
    thresholds: Floats, side: Ints, left_out: LeftOut, is_censored: Bools
) -> Measurements:
    """The values and noises that stand for the censored samples, given their neighbours."""
    expected = left_out.expected[is_censored]
    variance = left_out.variance[is_censored]
    outward = side[is_censored] * np.sqrt(variance)
    depth = (expected - thresholds[is_censored]) / outward
    shift, shrinkage = truncated_normal(depth)
    shrinkage = np.clip(shrinkage, _LEAST_SHRINKAGE, 1 - _LEAST_SHRINKAGE)
    return Measurements(expected + outward * shift / shrinkage, variance * (1 / shrinkage - 1))


def truncated_normal(depth: Floats) -> tuple[Floats, Floats]:
    """For a standard normal kept above -depth: its mean, and the share of its variance lost."""
    depth = np.clip(depth, -_DEEPEST, _DEEPEST)
    mean = np.exp(-(depth**2) / 2 - log_ndtr(depth)) / math.sqrt(math.tau)
    return mean, mean * (mean + depth)


def _evidence_correction(field: Field, resources: Resources) -> float:
    """Swap each pseudo-value's density for the chance of being censored."""
    is_censored = field.side != 0
    left_out = field.left_out(resources)
    depth = field.side * (left_out.expected - field.samples.values) / np.sqrt(left_out.variance)
    variance = left_out.variance + field.data.noise
    squares = (field.data.values - left_out.expected) ** 2 / variance
    pseudo_log_density = -(np.log(math.tau * variance) + squares) / 2
    return float((log_ndtr(depth) - pseudo_log_density)[is_censored].sum())
