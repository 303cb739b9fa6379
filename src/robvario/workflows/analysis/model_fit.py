"""The step that fits the model, and estimates the variograms that it is checked against."""

from dataclasses import dataclass, replace

from robvario.core.errors import warn
from robvario.core.execution import Resources
from robvario.data.samples import Samples, subset, with_changes
from robvario.fitting.likelihood import penalized
from robvario.fitting.likelihood.posterior import Mode
from robvario.fitting.result import Fit
from robvario.models.anisotropy import anisotropy_parameters
from robvario.models.drift import Drift
from robvario.robust.trend.detrending import detrend
from robvario.workflows.analysis import lag_fit
from robvario.workflows.analysis.bounds import Bounds
from robvario.workflows.analysis.choices import Choice
from robvario.workflows.analysis.design import Design, as_families
from robvario.workflows.analysis.detection import Detection
from robvario.workflows.analysis.discounting import fit_discounted
from robvario.workflows.analysis.field import Field
from robvario.workflows.analysis.gains import CovariateGain, covariate_gains, gain_choices
from robvario.workflows.analysis.lags import Lags, compute_lags, lags_to_show
from robvario.workflows.analysis.options import Options
from robvario.workflows.analysis.small_classes import (
    small_class_warnings,
    with_vague_values_in_small_classes,
)


@dataclass(frozen=True, eq=False)
class ModelFit:
    """The model of an analysis, with the data that it kriges."""

    field: Field
    fit: Fit
    mode: Mode | None
    """The posterior mode that the model is, or None if it was fitted to lags."""
    lags: Lags
    choices: list[Choice]
    """Those of the design, with the family and the anisotropy as they were fitted."""
    warnings: list[str]
    gains: dict[str, CovariateGain]
    """Of each covariate, by its name."""


def fit_model(
    samples: Samples,
    bounds: Bounds,
    detection: Detection,
    design: Design,
    options: Options,
    resources: Resources,
) -> ModelFit:
    """Fit by likelihood or, if the user named an estimator, to its variogram."""
    scale = design.scale
    scaled = with_changes(samples, values=scale.forward(samples.values), transform=scale.transform)
    censored = with_changes(scaled, values=scale.forward(bounds.censoring.values))
    weights = detection.outlier_weights.weights
    field, mode = fit_discounted(censored, bounds.censoring.side, weights, design, resources)
    field = with_vague_values_in_small_classes(field, detection.is_good)
    about_classes = small_class_warnings(samples, detection.is_good)
    for message in about_classes:
        warn(message)
    gains = covariate_gains(field, detection.good_pilot, design, resources)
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
        fit = _as_fit(mode, field.trend, lags, resources)
        choices = _with_model_named(design.choices, fit, reasons={})
        return ModelFit(
            field, fit, mode, lags, choices, [*about_classes, *variogram.warnings], gains
        )

    log_loss = lag_fit.log_loss_of(
        subset(field.samples, detection.good_pilot), field.trend, resources
    )
    families = as_families(options.family, samples.dimension)
    fit, why_family = lag_fit.choose_family(variogram, families, log_loss)
    fit, why_axes = lag_fit.choose_anisotropy(fit, lags.directions, options.anisotropy, log_loss)
    choices = _with_model_named(design.choices, fit, {"family": why_family, "anisotropy": why_axes})
    warnings = [*about_classes, *variogram.warnings, *fit.warnings]
    if lags.is_shortened and fit.model.effective_range > fit.variograms[0].edges[-1]:
        warnings.append(
            "The model's range is beyond the shortened cutoff, so it and the sill are "
            "extrapolated. The map hardly depends on them. To pin them down, give a longer cutoff."
        )
    return ModelFit(replace(field, model=fit.model), fit, None, lags, choices, warnings, gains)


def _residuals(scaled: Samples, field: Field, trend: str | None) -> Samples:
    """The values on the model's scale, less the trend that was fitted with the model."""
    if trend is None:
        return scaled
    if trend == "median_polish":
        return detrend(scaled, method=trend).samples
    columns = Drift.of(scaled, trend).columns(scaled.coords, scaled.covariates)
    return with_changes(scaled, values=scaled.values - columns @ field.coefficients, trend=trend)


def _as_fit(mode: Mode, trend: str | None, lags: Lags, resources: Resources) -> Fit:
    """The mode beside the reweighted variogram, which is by direction if it is anisotropic."""
    specification = mode.space.spec
    shown = None
    if specification.anisotropy_names:
        shown = lags_to_show(
            lags.directions, specification.anisotropy, replace(resources, progress=False)
        )
    if shown is None or not shown.used.any():
        shown = lags_to_show((lags.variograms["reweighted"],), axes=0)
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
        _trend=trend,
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
