"""The last fit, to all the samples, in which each counts as far as it is likely to be good."""

from dataclasses import replace

import numpy as np

from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.parallel import Resources
from robvario.analysis.design import Design
from robvario.analysis.field import Field, fit_field
from robvario.analysis.trends import kriging_trend
from robvario.data.samples import Samples, subset, with_changes
from robvario.detector.neighbours import extra_noise
from robvario.detector.trend import detrend
from robvario.fitting.likelihood.posterior import Mode
from robvario.gp.likelihood.interface import Measurements
from robvario.models.drift import Drift

_LEAST_WEIGHT_KEPT = 1e-3
"""Under it, a value is replaced by its expected one, so that even 1e30 leaves no trace."""

_IGNORED = 1e6
"""A noise of this many times the values' variance takes a sample out of a kriging system."""


def fit_discounted(
    samples: Samples, side: Ints, weights: Floats, design: Design, resources: Resources
) -> tuple[Field, Mode]:
    """Fit the likely good samples, and then give each the extra noise that its weight implies.

    `samples` are on the model's scale, with thresholds for censored values.
    """
    is_good = weights >= 0.5
    trend = kriging_trend(design.trend)
    detrended = samples
    if design.trend == "median_polish":
        residuals = detrend(samples, method=design.trend).samples.values
        detrended = with_changes(samples, values=residuals)
    good, mode, _ = fit_field(
        subset(detrended, is_good), side[is_good], trend, design.space, resources, design.start
    )
    coefficients = _for_all_samples(samples, good, trend)

    values = np.full(len(samples), np.median(samples.values[is_good]))
    noise = np.full(len(samples), _IGNORED * samples.values[is_good].var() + mode.model.nugget)
    values[is_good] = good.data.values + (samples.values - detrended.values)[is_good]
    noise[is_good] = good.data.noise
    field = Field(samples, side, trend, Measurements(values, noise), mode.model, coefficients)
    if (weights == 1).all():
        return field, mode
    expected, variance = field.left_out(resources)
    outlier_noise = extra_noise(weights, variance)
    outlier_values = np.where(weights > _LEAST_WEIGHT_KEPT, samples.values, expected)
    data = Measurements(
        np.where(is_good, values, outlier_values), np.where(is_good, noise, 0) + outlier_noise
    )
    return replace(field, data=data), mode


def _for_all_samples(samples: Samples, good: Field, trend: str | None) -> Floats:
    """The trend's coefficients, whose columns are scaled to the extent of the samples in hand."""
    coords = good.samples.coords
    covariates = good.samples.covariates
    surface = Drift.of(good.samples, trend).columns(coords, covariates) @ good.coefficients
    columns = Drift.of(samples, trend).columns(coords, covariates)
    return np.asarray(np.linalg.lstsq(columns, surface)[0])
