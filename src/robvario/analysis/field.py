"""The field of an analysis: a model fitted to observations, and the values that it kriges."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from robvario._runtime.arrays import Floats
from robvario._runtime.parallel import Resources
from robvario.analysis.trends import kriging_trend
from robvario.data.samples import Samples, with_changes
from robvario.detector.trend import detrend
from robvario.fitting.likelihood.posterior import Mode, Posterior
from robvario.fitting.likelihood.priors import ModelSpace
from robvario.gp.field import ConditionedField
from robvario.gp.mean import Drift, Mean
from robvario.gp.neighbourhoods import Neighbourhood
from robvario.gp.observation_models import Censored, Contaminated, ObservationModel
from robvario.gp.observations import LeftOut, Observations, PseudoValues
from robvario.models.base import Model

_MOST_FITS = 6
_SWEEPS_PER_FIT = 3
"""Fits of the model alternate with updates of the pseudo-values. These bound the cost of each."""

_SETTLED = 0.1
"""The change in any log parameter under which the pseudo-values and the model agree."""

_LEAST_VARIANCE = 1e-14
"""Of the values' variance. It keeps a standardised residual finite on a noise-free surface."""

_LEAST_WEIGHT_KEPT = 1e-3
"""Under it, a value is replaced by its expected one, so that even 1e30 leaves no trace."""

_IGNORED = 1e6
"""A noise of this many times the values' variance takes a sample out of a kriging system."""


@dataclass(frozen=True, eq=False)
class FittedField:
    """Observations on the model's scale, with a model and a trend.

    Parameters
    ----------
    observed : Observations
    trend : str or None
    data : PseudoValues
        What is kriged.
    model : Model
    coefficients : array of shape (p,)
        Of the trend's columns.
    """

    observed: Observations
    trend: str | None
    data: PseudoValues
    model: Model
    coefficients: Floats

    @property
    def samples(self) -> Samples:
        return self.observed.samples

    def conditioned(
        self, resources: Resources, neighbourhood: Neighbourhood | None = None
    ) -> ConditionedField:
        """The field, given the pseudo-values. It shows no progress bar."""
        samples = with_changes(self.samples, values=self.data.values)
        mean = Mean.of(samples, self.trend, self.coefficients)
        quiet = replace(resources, progress=False)
        return ConditionedField.of(samples, self.data, self.model, mean, quiet, neighbourhood)

    def left_out(self, resources: Resources) -> LeftOut:
        """Leave out one place at a time, so that repeats never predict each other."""
        field = self.conditioned(resources)
        expected, variance, _ = field.leave_out()
        return self.with_nugget(expected[field.site_of], variance[field.site_of])

    def with_nugget(self, expected: Floats, variance: Floats) -> LeftOut:
        """From kriged values. A sample that the trend cannot do without gets a vague prediction."""
        # The kriged values, unlike the samples' own, hold no gross error.
        total_variance = float(self.data.values.var()) + self.model.nugget
        is_unpredicted = np.isnan(expected)
        expected = np.where(is_unpredicted, np.median(self.samples.values), expected)
        variance = np.where(is_unpredicted, total_variance, variance + self.model.nugget)
        return LeftOut(expected, np.maximum(variance, _LEAST_VARIANCE * total_variance))

    def revised(self, how: ObservationModel, resources: Resources) -> "FittedField":
        """With the pseudo-values that an observation model gives, from what the others predict."""
        data = how.pseudo_values(self.observed, self.data, self.left_out(resources))
        return replace(self, data=data)


class FieldFit(NamedTuple):
    """A field, any mode that its model comes from, and how well it explains the values."""

    field: FittedField
    mode: Mode | None
    log_evidence: float


class ModelSearch(NamedTuple):
    """Some models, and the point of their space from which a fit starts."""

    space: ModelSpace
    start: Floats


def fit_field(
    observed: Observations, trend: str | None, models: ModelSearch | Model, resources: Resources
) -> FieldFit:
    """Fit one of some models, or only the trend of a given one. Every value is taken as good."""
    samples = observed.samples
    columns = Drift.of(samples, trend).columns(samples.coords, samples.covariates)
    posterior = Posterior(samples, columns, resources)
    is_censored = observed.is_censored
    # The measured values are the tail of the field, so they understate its spread.
    spread = posterior.spread_of(samples.values) / math.sqrt(1 - is_censored.mean())

    def fitted_to(data: PseudoValues, previous: Mode | None) -> FieldFit:
        if isinstance(models, Model):
            mean = Mean.of(samples, trend)
            given = ConditionedField.of(samples, data, models, mean, resources)
            field = FittedField(observed, trend, data, models, given.trend_coefficients())
            return FieldFit(field, None, given.log_likelihood())
        mode = posterior.mode(models.space, data, spread, previous.x if previous else models.start)
        field = FittedField(observed, trend, data, mode.model, mode.coefficients)
        return FieldFit(field, mode, mode.log_posterior)

    censored = Censored()
    field, mode, log_evidence = fitted_to(censored.first_guess(observed, spread), None)
    if not is_censored.any():
        return FieldFit(field, mode, log_evidence)
    for _ in range(_MOST_FITS):
        for _ in range(_SWEEPS_PER_FIT):
            field = field.revised(censored, resources)
        previous = mode
        field, mode, log_evidence = fitted_to(field.data, previous)
        if mode and previous and np.abs(mode.x - previous.x).max(initial=0) < _SETTLED:
            break
    log_evidence += censored.evidence_correction(observed, field.data, field.left_out(resources))
    return FieldFit(field, mode, log_evidence)


def fit_discounted(
    observed: Observations, trend: str | None, models: ModelSearch | Model, resources: Resources
) -> FieldFit:
    """Fit the likely good observations, and then count each as far as it is likely to be good.

    They are on the model's scale. The `trend` may be a median polish.
    """
    samples, is_good = observed.samples, observed.is_good
    detrended = observed
    if trend == "median_polish":
        detrended = observed.with_samples(values=detrend(samples, method=trend).samples.values)
    trend = kriging_trend(trend)
    good, mode, log_evidence = fit_field(detrended.subset(is_good), trend, models, resources)
    coefficients = _for_all_samples(samples, good, trend)

    values, noise = samples.values.copy(), observed.noise.copy()
    values[is_good] = good.data.values + (samples.values - detrended.values)[is_good]
    noise[is_good] = good.data.noise
    data = PseudoValues(values, noise)
    field = FittedField(observed, trend, data, good.model, coefficients)
    if (observed.weights == 1).all():
        return FieldFit(field, mode, log_evidence)
    good_values = samples.values[is_good]
    without_outliers = PseudoValues(
        np.where(is_good, values, np.median(good_values)),
        np.where(is_good, noise, _IGNORED * good_values.var() + good.model.nugget),
    )
    left_out = replace(field, data=without_outliers).left_out(resources)
    discounted = Contaminated(_LEAST_WEIGHT_KEPT).pseudo_values(observed, data, left_out)
    return FieldFit(replace(field, data=discounted), mode, log_evidence)


def _for_all_samples(samples: Samples, good: FittedField, trend: str | None) -> Floats:
    """The trend's coefficients, whose columns are scaled to the extent of the samples in hand."""
    coords = good.samples.coords
    covariates = good.samples.covariates
    surface = Drift.of(good.samples, trend).columns(coords, covariates) @ good.coefficients
    columns = Drift.of(samples, trend).columns(coords, covariates)
    return np.asarray(np.linalg.lstsq(columns, surface)[0])
