"""The step that finds how far to trust the map, and scales its variances to match."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, bdtrc

from robvario._runtime.arrays import Bools, Floats, Ints
from robvario._runtime.parallel import Resources
from robvario.analysis.bounds import choose_limits
from robvario.analysis.calibration import Predictor, calibrate, mean_factor, predictive_freedom
from robvario.analysis.choices import Choice
from robvario.analysis.field import FittedField
from robvario.analysis.judging import Judged
from robvario.analysis.left_out import CrossValidation
from robvario.analysis.options import Options
from robvario.data.sample_axes import canonical_order
from robvario.data.samples import Samples, by_input_row, subset, with_changes
from robvario.fitting.likelihood.posterior import Posterior
from robvario.fitting.likelihood.priors import spaces_to_try
from robvario.gp.field import ConditionedField
from robvario.gp.mean import Drift, Mean
from robvario.gp.neighbourhoods import Neighbourhood
from robvario.gp.neighbours import coarse_to_fine
from robvario.gp.observations import LeftOut, PseudoValues
from robvario.gp.predictive_law import Limits, PredictiveLaw
from robvario.kriging.validation import Validation
from robvario.models.base import Model

# --------------------------------------------------------------------------------------------------
# Whether the validation's 95% intervals hold about 95% of the values.
# --------------------------------------------------------------------------------------------------

_TAIL = 0.025
"""The chance of a value beyond one end of its 95% interval."""

_TOO_MANY_MISSES = 2.0
_TOO_FEW_MISSES = 0.2
"""In multiples of the misses that are due, so a coverage under 90% or over 99%.

A large survey shows smaller departures beyond doubt, but they would change no decision.
"""

_SIGNIFICANCE = 0.005
"""On each side. So at most one survey in a hundred with right intervals is warned."""


class Coverage(NamedTuple):
    """How many of the `n_scored` values lie outside their 95% intervals, and how many should."""

    n_scored: int
    n_missed: int
    n_due: float

    @property
    def share(self) -> float:
        """Of the values that lie inside their intervals."""
        return 1 - self.n_missed / self.n_scored

    @property
    def is_too_low(self) -> bool:
        """Whether the intervals are far too narrow, beyond what chance gives."""
        chance = bdtrc(self.n_missed - 1, self.n_scored, 2 * _TAIL)
        is_far = self.n_missed > _TOO_MANY_MISSES * 2 * _TAIL * self.n_scored
        return bool(is_far and chance < _SIGNIFICANCE)

    @property
    def is_too_high(self) -> bool:
        """Whether the intervals are far too wide, beyond what chance gives."""
        chance = bdtr(self.n_missed, self.n_scored, self.n_due / self.n_scored)
        return bool(self.n_missed < _TOO_FEW_MISSES * self.n_due and chance < _SIGNIFICANCE)

    def warnings(self) -> list[str]:
        """A warning if the coverage is far from 95%, on either side."""
        held = f"they hold {self.share:.1%} of the values in the cross-validation"
        if self.is_too_low:
            return [
                f"The 95% intervals are too narrow: {held}. The map is less certain than its "
                "standard deviations say, and so are chances of exceeding a limit."
            ]
        if self.is_too_high:
            return [
                f"The 95% intervals are too wide: {held}. Where the samples are, the map is more "
                "certain than its standard deviations say."
            ]
        return []


def coverage_of(validation: Validation, is_scored: Bools) -> Coverage:
    """Over the rows of the input that are to be scored, and were predicted."""
    is_scored = is_scored & ~np.isnan(validation.error)
    observed = validation.observed[is_scored]
    low, high = (end[is_scored] for end in validation.interval(1 - 2 * _TAIL))
    n_missed = int(((observed < low) | (observed > high)).sum())
    # Where values are tied at a bound, such as zero rain, an interval that reaches it holds more
    # than 95% by right. Only the other intervals are then due to be missed.
    can_miss = np.ones(len(observed), dtype=bool)
    most_chance_ties = max(1, _TAIL * len(observed))
    if (observed == observed.min()).sum() > most_chance_ties:
        can_miss &= low > observed.min()
    if (observed == observed.max()).sum() > most_chance_ties:
        can_miss &= high < observed.max()
    n_due = 2 * _TAIL * int(can_miss.sum())
    return Coverage(len(observed), n_missed, n_due)


# --------------------------------------------------------------------------------------------------
# The guard: how an analysis fares in its validation, beside plain kriging and the mean.
# --------------------------------------------------------------------------------------------------

CLEAR_ERROR = 0.9
"""A value this likely to be an outlier is no test of a map. All the others are."""

_MOST_COMPARED = 20_000
"""Plain kriging is tried on so many samples, which gives its error to about 1%."""

_LARGEST_OUTLIER = 1e9
"""In ranges of the scored values. A larger one would overflow the plain model's likelihood."""

_NO_BETTER_THAN_THE_MEAN = 0.97
_WORSE_THAN_PLAIN = 1.1
"""Ratios of RMSE. Nearer to 1 than these, a difference is within what chance gives."""


class Guard(NamedTuple):
    """Root mean square errors in the validation, of all the values that are not clear errors."""

    analysis: float
    plain_kriging: float
    """Ordinary kriging of every value as given, with an exponential model fitted by likelihood."""
    mean: float

    def warnings(self) -> list[str]:
        """A warning for each simpler map that the analysis does not beat."""
        warnings = []
        if is_no_better_than_the_mean(self):
            warnings.append(
                f"The map predicts no better than the mean does (RMSE {self.analysis:.3g} against "
                f"{self.mean:.3g}). These samples show little spatial structure at their spacing, "
                "or a few extreme values decide both errors."
            )
        if self.analysis > _WORSE_THAN_PLAIN * self.plain_kriging:
            warnings.append(
                f"Plain kriging of all the values predicts better than this analysis does (RMSE "
                f"{self.plain_kriging:.3g} against {self.analysis:.3g}). Check the flagged values, "
                "and try no transform."
            )
        return warnings


def is_no_better_than_the_mean(rmse: Guard) -> bool:
    """Whether the analysis fails to beat the mean by more than chance gives."""
    return rmse.analysis > _NO_BETTER_THAN_THE_MEAN * rmse.mean


def compare_with_simpler_maps(
    samples: Samples,
    predicted: Floats,
    is_scored: Bools,
    left_out: CrossValidation,
    subsample: Ints,
    resources: Resources,
) -> Guard:
    """Score `predicted` and simpler maps. The plain model rests on the `subsample`."""
    values = samples.values
    if reach := _LARGEST_OUTLIER * np.ptp(values[is_scored]):
        values = np.clip(values, np.median(values) - reach, np.median(values) + reach)
    model = _plain_model(subset(with_changes(samples, values=values), subsample), resources)
    plain = _plain_kriging(samples, values, model, left_out, resources)

    errors = predicted - samples.values
    is_compared = is_scored & np.isfinite(plain)
    our_rmse = _rmse(errors[is_scored])
    plain_rmse = _rmse((plain - samples.values)[is_compared])
    if our_rmse_there := _rmse(errors[is_compared]):
        plain_rmse *= our_rmse / our_rmse_there  # The ratio on those compared carries over to all.
    # Leaving a value out of the mean widens its error by n / (n - 1).
    n = int(is_scored.sum())
    mean_rmse = float(samples.values[is_scored].std()) * n / max(n - 1, 1)
    return Guard(our_rmse, plain_rmse, mean_rmse)


def _rmse(errors: Floats) -> float:
    return float(np.sqrt(np.mean(errors**2))) if len(errors) else np.nan


def _plain_model(samples: Samples, resources: Resources) -> Model:
    """An isotropic exponential model, fitted to every value with a constant mean."""
    posterior = Posterior(samples, np.ones((len(samples), 1)), resources)
    (space,) = spaces_to_try(samples, "exponential", {}, anisotropic=False)
    data = PseudoValues(samples.values, np.zeros(len(samples)))
    return posterior.mode(space, data, float(samples.values.std()) or 1.0).model


def _plain_kriging(
    samples: Samples, values: Floats, model: Model, left_out: CrossValidation, resources: Resources
) -> Floats:
    """Each sample's prediction, left out as it was for the analysis. NaN if it is not compared."""
    mean = Mean.of(samples, None, np.zeros(len(Drift.of(samples, None).names)))
    data = PseudoValues(values, np.zeros(len(values)))
    field = ConditionedField.of(samples, data, model, mean, replace(resources, progress=False))
    if left_out.buffers is None and field.neighbourhood.is_global:
        return np.asarray(field.leave_out().prediction[field.site_of])
    sites = np.sort(coarse_to_fine(len(field.sites))[:_MOST_COMPARED])
    find = left_out.buffers.neighbours if left_out.buffers else None
    by_site = np.full(len(field.sites), np.nan)
    by_site[sites] = field.within(Neighbourhood.multiscale()).leave_out(sites, find).prediction
    return np.asarray(by_site[field.site_of])


# --------------------------------------------------------------------------------------------------
# The step that finds how far to trust the map, and scales its variances to match.
# --------------------------------------------------------------------------------------------------


@dataclass(frozen=True, eq=False)
class Validated:
    """A validation, its errors beside those of simpler maps, and what predictions need of it."""

    validation: Validation
    rmse: Guard
    predictor: Predictor
    choices: list[Choice]
    """On the limits of the predictions."""
    warnings: list[str]


def validate(
    judged: Judged,
    field: FittedField,
    left_out: CrossValidation,
    options: Options,
    resources: Resources,
) -> Validated:
    """Score the samples' predictions, and scale a fitted model's variances to them."""
    samples, detection = judged.samples, judged.detection
    limits, choices = choose_limits(
        samples, judged.bounds, detection.is_good, guesses=not options.model
    )
    if options.model:
        law, order = PredictiveLaw(limits=limits), canonical_order(samples)
        predictor = Predictor(field.coefficients, left_out.neighbourhood, None, law, order)
        calibrated = left_out.like_the_map
    else:
        predictor, calibrated = calibrated_predictor(field, left_out, limits, resources)
    validation = _as_validation(samples, field, left_out, calibrated, predictor.law, resources)
    probability = detection.outlier_weights.probability
    rmse = compare_with_simpler_maps(
        samples,
        predicted=validation.prediction[samples.rows],
        is_scored=probability < CLEAR_ERROR,
        left_out=left_out,
        subsample=detection.subsample,
        resources=resources,
    )
    coverage = coverage_of(validation, by_input_row(samples, probability) < CLEAR_ERROR)
    return Validated(validation, rmse, predictor, choices, rmse.warnings() + coverage.warnings())


def calibrated_predictor(
    field: FittedField, left_out: CrossValidation, limits: Limits, resources: Resources
) -> tuple[Predictor, LeftOut]:
    """What predictions need, and the validation's predictions with their local variance."""
    samples = field.samples
    # In this order, ties between equal distances do not depend on the order of the input.
    order = canonical_order(samples)
    local_variance, factors = calibrate(
        field.observed.subset(order),
        predictive_freedom(field),
        field.conditioned(resources).covariance.search_space(samples.coords[order]),
        left_out.alone.at(order),
        left_out.like_the_map.at(order),
        resources,
    )
    variance = left_out.like_the_map.variance.copy()
    variance[order] *= factors
    largest_good = (
        float(samples.values[field.observed.is_good].max()) if samples.transform else np.inf
    )
    law = PredictiveLaw(predictive_freedom(field), limits, largest_good)
    calibrated = LeftOut(left_out.like_the_map.expected, variance)
    if samples.transform:
        factor = mean_factor(
            field.observed.subset(order), calibrated.at(order), law, samples.transform
        )
        law = replace(law, mean_factor=factor)
    predictor = Predictor(field.coefficients, left_out.neighbourhood, local_variance, law, order)
    return predictor, calibrated


def with_local_variance(field: FittedField, left_out: LeftOut, resources: Resources) -> LeftOut:
    """Predictions of the samples, with their variances scaled to the errors nearby."""
    neighbourhood = Neighbourhood.multiscale()
    checked = CrossValidation(left_out, left_out, None, neighbourhood, False, field.samples.rows)
    return calibrated_predictor(field, checked, Limits(), resources)[1]


def _as_validation(
    samples: Samples,
    field: FittedField,
    left_out: CrossValidation,
    calibrated: LeftOut,
    law: PredictiveLaw,
    resources: Resources,
) -> Validation:
    conditioned = field.conditioned(resources)
    transform = field.samples.transform
    values = transform.forward(samples.values) if transform else samples.values
    fold = np.full(samples.n_rows, -1)
    fold[samples.rows] = left_out.site_of
    remarks = list(conditioned.notes())
    if left_out.buffers:
        remarks.append(
            "Nearby samples were left out too, so that the test is as far from the data as the "
            "map is."
        )
    if left_out.was_refitted:
        remarks.append("Each sample was predicted with a model fitted without it.")
    return Validation(
        transformed_prediction=by_input_row(samples, calibrated.expected),
        transformed_variance=by_input_row(samples, calibrated.variance + field.observed.noise),
        samples=with_changes(samples, values=values, transform=transform),
        model=field.model,
        kind=conditioned.kind,
        neighbors=conditioned.neighbourhood.count,
        radius=None,
        jitter=0.0,
        warnings=(),
        fold=fold,
        level=0.95,
        robust="reweighted",
        _how=f"{conditioned.neighbourhood}, reweighted",
        _remarks=tuple(remarks),
        _scheme="Buffered" if left_out.buffers else "Leave-one-out",
        _law=law,
        _input_values=samples.values,
    )
