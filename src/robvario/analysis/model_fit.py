"""The step that fits the model, and estimates the variograms that it is checked against."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from robvario._runtime.arrays import Bools, Floats
from robvario._runtime.errors import DataWarning, InputError, warn
from robvario._runtime.parallel import Resources
from robvario.analysis.choices import ASKED, Choice
from robvario.analysis.design import Design, as_families
from robvario.analysis.field import FittedField, fit_discounted
from robvario.analysis.gains import CovariateGain, covariate_gains, gain_choices
from robvario.analysis.judging import Judged
from robvario.analysis.lags import Lags, compute_lags, lags_to_show
from robvario.analysis.options import AXIS_NAMES, Options
from robvario.data.classes import quoted
from robvario.data.sample_axes import canonical_order
from robvario.data.samples import Samples, by_input_row, subset, with_changes
from robvario.detector.trend import detrend
from robvario.fitting.lags.curve_fit import fit
from robvario.fitting.likelihood import penalized
from robvario.fitting.likelihood.penalized import GivenFit
from robvario.fitting.likelihood.posterior import Mode
from robvario.fitting.result import Fit, lags_used
from robvario.fitting.specification import specification_of
from robvario.gp.mean import Drift
from robvario.gp.observations import PseudoValues
from robvario.kriging.cross_validate import cross_validate
from robvario.models.anisotropy import anisotropy_parameters
from robvario.variography.variogram import Variogram

# --------------------------------------------------------------------------------------------------
# A model fitted to the lags of an estimator that the user names, and chosen by validation.
# --------------------------------------------------------------------------------------------------

_FAMILIES: dict[str, dict[str, float]] = {
    "exponential": {},
    "spherical": {},
    "matern": {"nu": 1.5},
    "gaussian": {},
}
"""The Matern's smoothness is held: left free, it would follow the noise of the first lags."""

_FEWEST_FOR_ANISOTROPY = 100
"""Fewer points leave too few pairs in each direction's lags."""

_STANDARD_ERRORS_FOR_ANISOTROPY = 2
"""Its gain in left-out log density must be so many, and over 1 for each added parameter."""

_LEAST_VARIANCE = 1e-12
"""Of the largest semivariance. It keeps the log density finite for a model with no nugget."""

LogLoss = Callable[[Fit], Floats]


def log_loss_of(good: Samples, trend: str | None, resources: Resources) -> LogLoss:
    """For a fit, minus the log density of each good point when it is left out."""

    def log_loss(fit: Fit) -> Floats:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # Of a candidate, not of the result.
            validation = cross_validate(
                good,
                model=fit.model,
                trend=trend,
                threads=resources.threads,
                memory=resources.memory,
                client=resources.client,
            )
        least_variance = _LEAST_VARIANCE * lags_used(fit).gamma.max()
        variance = np.maximum(validation.transformed_variance[good.rows], least_variance)
        error = good.values - validation.transformed_prediction[good.rows]
        losses = np.nan_to_num(np.log(variance) + error**2 / variance) / 2
        return np.asarray(losses[canonical_order(good)])

    return log_loss


def choose_family(
    variogram: Variogram, families: list[str], fixed: Mapping[str, float], log_loss: LogLoss
) -> tuple[Fit, str]:
    """The best of these families, or of the usual ones, and the reason."""
    fixed_by_family: dict[str, dict[str, float]] = {name: {} for name in families} or dict(
        _FAMILIES
    )
    held = {name: value for name, value in fixed.items() if name not in AXIS_NAMES}
    if not families and variogram.samples and variogram.samples.dimension > 3:
        del fixed_by_family["spherical"]
    # Kriging leans on the short lags, so the fit does too.
    fits = [
        fit(variogram, name, weights="pairs_over_lag2", fixed=fixed_by_family[name] | held)
        for name in fixed_by_family
    ]
    if len(fits) == 1:
        return fits[0], ASKED
    totals = np.array([log_loss(candidate).sum() for candidate in fits])
    # Rounded, so that families that tie keep their order whatever the units.
    order = np.round(totals - totals.min(), 3).argsort(kind="stable")
    behind = ", ".join(f"{fits[k].model.family} {totals[k] - totals.min():.1f}" for k in order[1:])
    return fits[order[0]], f"it predicts left-out points best. Behind in log-likelihood: {behind}."


def choose_anisotropy(
    isotropic: Fit, directional: Sequence[Variogram], options: Options, log_loss: LogLoss
) -> tuple[Fit, str]:
    """The fit, or one of its family to the directional variograms, and the reason."""
    samples = isotropic.samples
    assert samples is not None
    if options.anisotropy is not None:
        if not options.anisotropy:
            return isotropic, ASKED
        fixed = {**isotropic.fixed, **options.fixed}
        return fit(directional, isotropic.model.family, fixed=fixed), ASKED
    if samples.dimension not in (2, 3) or len(samples) < _FEWEST_FOR_ANISOTROPY:
        needs = f"{_FEWEST_FOR_ANISOTROPY} points, in 2 or 3 dimensions"
        return isotropic, f"a test of that takes {needs}."
    try:
        anisotropic = fit(directional, isotropic.model.family, fixed=isotropic.fixed)
    except InputError:
        return isotropic, "too few directions have pairs."
    gains = log_loss(isotropic) - log_loss(anisotropic)
    gain = float(gains.sum())
    error = float(gains.std() * math.sqrt(len(gains)))
    measure = f"({gain:+.1f} ± {error:.1f} in log-likelihood)."
    n_added = len(specification_of(anisotropic).anisotropy_names)
    if gain > max(_STANDARD_ERRORS_FOR_ANISOTROPY * error, n_added):
        return anisotropic, f"it clearly predicts left-out points better {measure}"
    reason = f"an anisotropic model does not clearly predict left-out points better {measure}"
    return isotropic, reason


# --------------------------------------------------------------------------------------------------
# Classes that have few good samples in an analysis, or none.
# --------------------------------------------------------------------------------------------------

_FEWEST_FOR_A_MEAN = 3
"""With fewer samples in a class, there is no majority to show that one of them is wrong."""


def small_class_warnings(samples: Samples, is_good: Bools) -> list[str]:
    """Name the classes whose means rest on very few samples, or on none."""
    warnings = []
    for name, classes in samples.classes.items():
        class_of = samples.covariates[:, samples.covariate_names.index(name)].astype(np.int64)
        counts = np.bincount(class_of, minlength=len(classes))
        good_counts = np.bincount(class_of[is_good], minlength=len(classes))
        small = np.flatnonzero((good_counts > 0) & (good_counts < _FEWEST_FOR_A_MEAN))
        if len(small):
            warnings.append(
                f"These classes of {name!r} have under {_FEWEST_FOR_A_MEAN} good samples each: "
                f"{quoted([classes[k] for k in small])}. An error there would pass for the class's "
                "mean, and spread over all of it. Merge each with a like class, if there is one."
            )
        lost = np.flatnonzero((counts > 0) & (good_counts == 0))
        if len(lost):
            warnings.append(
                f"Every sample is flagged in these classes of {name!r}: "
                f"{quoted([classes[k] for k in lost])}. The map there has the general level, "
                "with a wide interval."
            )
    return warnings


def with_vague_values_in_small_classes(field: FittedField, is_good: Bools) -> FittedField:
    """In a class with one good sample or none, give the flagged ones the general level, vaguely.

    However much they are discounted, they would otherwise set the class's mean, in the map or in
    the validation, as nothing else does.
    """
    samples = field.samples
    n_good = np.full(len(samples), len(samples))
    n_flagged = np.zeros(len(samples))
    for name in samples.classes:
        class_of = samples.covariates[:, samples.covariate_names.index(name)].astype(np.int64)
        good_counts = np.bincount(class_of, is_good)[class_of]
        is_smaller = good_counts < n_good
        n_good[is_smaller] = good_counts[is_smaller]
        n_flagged[is_smaller] = np.bincount(class_of, ~is_good)[class_of][is_smaller]
    is_affected = (n_good <= 1) & (n_flagged > 0)
    if not is_affected.any():
        return field
    good = field.data.values[is_good]
    is_vague = is_affected & ~is_good
    values = np.where(is_vague, np.median(good), field.data.values)
    # The good sample's own discount was scaled by a prediction from the flagged ones.
    noise = np.where(
        is_affected & (field.observed.side == 0), field.observed.noise, field.data.noise
    )
    noise[is_vague] = good.var() * n_flagged[is_vague]
    columns = Drift.of(samples, field.trend).columns(samples.coords, samples.covariates)
    surface = np.where(n_good == 0, values, columns @ field.coefficients)
    is_fitted = is_good | (n_good == 0)
    coefficients = np.asarray(np.linalg.lstsq(columns[is_fitted], surface[is_fitted])[0], float)
    return replace(field, data=PseudoValues(values, noise), coefficients=coefficients)


# --------------------------------------------------------------------------------------------------
# The step that fits the model, and estimates the variograms that it is checked against.
# --------------------------------------------------------------------------------------------------


@dataclass(frozen=True, eq=False)
class ModelFit:
    """The model of an analysis, with the data that it kriges."""

    field: FittedField
    fit: Fit
    mode: Mode | None
    """The posterior mode that the model is, or None if it was given or fitted to lags."""
    lags: Lags
    choices: list[Choice]
    """Those of the design, with the family and the anisotropy as they were fitted."""
    warnings: list[str]
    gains: dict[str, CovariateGain]
    """Of each covariate, by its name."""


def fit_model(judged: Judged, design: Design, options: Options, resources: Resources) -> ModelFit:
    """Fit by likelihood or, if the user named an estimator, to its variogram."""
    samples, detection = judged.samples, judged.detection
    scale = design.scale
    scaled = with_changes(samples, values=scale.forward(samples.values), transform=scale.transform)
    observed = scale.observations(judged.observations)
    if options.model:  # It weighs the values that are not flagged, and nothing else does.
        observed = replace(observed, weights=np.where(observed.is_good, 1, observed.weights))
    field, mode, log_evidence = fit_discounted(observed, design.trend, design.models, resources)
    field = with_vague_values_in_small_classes(field, detection.is_good)
    about_classes = small_class_warnings(samples, detection.is_good)
    for message in about_classes:
        warn(message)
    gains = covariate_gains(field, detection.good_subsample, design, resources)
    design = replace(design, choices=(*design.choices, *gain_choices(scaled, gains)))
    lags = compute_lags(
        _residuals(scaled, field, design.trend),
        replace(detection.outlier_weights, warnings=()),  # The analysis gives them once, itself.
        options,
        model_range=None if options.estimator else field.model.effective_range,
        resources=resources,
    )
    variogram = lags.variograms[options.estimator or "reweighted"]
    if options.estimator is None:
        if mode is None:
            fit: Fit = GivenFit.of(field.model, -log_evidence, lags_to_show((variogram,), axes=0))
        else:
            fit = _as_fit(mode, field, lags, resources)
        choices = _with_model_named(design.choices, fit, reasons={})
        return ModelFit(
            field, fit, mode, lags, choices, [*about_classes, *variogram.warnings], gains
        )

    log_loss = log_loss_of(subset(field.samples, detection.good_subsample), field.trend, resources)
    families = as_families(options, samples.dimension)
    fit, why_family = choose_family(variogram, families, options.fixed, log_loss)
    fit, why_axes = choose_anisotropy(fit, lags.directions, options, log_loss)
    choices = _with_model_named(design.choices, fit, {"family": why_family, "anisotropy": why_axes})
    warnings = [*about_classes, *variogram.warnings, *fit.warnings]
    if lags.is_shortened and fit.model.effective_range > fit.variograms[0].edges[-1]:
        warnings.append(
            "The model's range is beyond the shortened cutoff, so it and the sill are "
            "extrapolated. The map hardly depends on them. To pin them down, give a longer cutoff."
        )
    return ModelFit(replace(field, model=fit.model), fit, None, lags, choices, warnings, gains)


def _residuals(scaled: Samples, field: FittedField, trend: str | None) -> Samples:
    """The values on the model's scale, less the trend that was fitted with the model."""
    if trend is None:
        return scaled
    if trend == "median_polish":
        return detrend(scaled, method=trend).samples
    columns = Drift.of(scaled, trend).columns(scaled.coords, scaled.covariates)
    return with_changes(scaled, values=scaled.values - columns @ field.coefficients, trend=trend)


def _as_fit(mode: Mode, field: FittedField, lags: Lags, resources: Resources) -> Fit:
    """The mode beside the reweighted variogram, which is by direction if it is anisotropic."""
    specification = mode.space.spec
    shown = None
    if specification.anisotropy_names:
        shown = lags_to_show(
            lags.directions, specification.anisotropy, replace(resources, progress=False)
        )
    if shown is None or not shown.used.any():
        shown = lags_to_show((lags.variograms["reweighted"],), axes=0)
    noise = field.observed.noise
    return penalized.PenalizedFit(
        model=mode.model,
        parameters=mode.parameters,
        objective=-mode.log_posterior,
        method=penalized.METHOD,
        weights=None,
        scores=None,
        warnings=(),
        _spec=specification,
        _observed=shown,
        _space=mode.space,
        _x=mode.x,
        _trend=field.trend,
        _spread=mode.spread,
        _noise=by_input_row(field.samples, noise) if noise.any() else None,
        _stderr=mode.stderr(),
    )


def _with_model_named(
    choices: tuple[Choice, ...], fit: Fit, reasons: dict[str, str]
) -> list[Choice]:
    """The choices, with the fit's family and anisotropy, and any new `reasons` by topic."""
    anisotropy = next((part.anisotropy for part in fit.model.structures), None)
    axes = anisotropy_parameters(anisotropy) if anisotropy else {}
    axes_text = ", ".join(f"{name} {value:.3g}" for name, value in axes.items())
    as_fitted = {"family": fit.model.family, "anisotropy": axes_text or "none"}
    return [
        Choice(topic, as_fitted.get(topic, choice), reasons.get(topic, reason))
        for topic, choice, reason in choices
    ]
