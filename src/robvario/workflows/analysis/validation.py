"""The step that finds how far to trust the map, and scales its variances to match."""

from dataclasses import dataclass, replace

import numpy as np

from robvario.core.arrays import Floats
from robvario.core.execution import Resources
from robvario.data.sample_axes import canonical_order
from robvario.data.samples import Samples, by_input_row, subset, with_changes
from robvario.kriging.distribution import Limits, PredictiveLaw
from robvario.kriging.validation import Validation
from robvario.solvers.kriging.local import Neighbourhood
from robvario.workflows.analysis.calibration import calibrate, predictive_freedom
from robvario.workflows.analysis.coverage import coverage_of
from robvario.workflows.analysis.detection import Detection
from robvario.workflows.analysis.field import Field, LeftOut
from robvario.workflows.analysis.guard import CLEAR_ERROR, Guard, compare_with_simpler_maps
from robvario.workflows.analysis.left_out import CrossValidation, predict_left_out
from robvario.workflows.analysis.model_fit import ModelFit
from robvario.workflows.analysis.predictor import Predictor


@dataclass(frozen=True, eq=False)
class Validated:
    """A validation, its errors beside those of simpler maps, and what predictions need of it."""

    validation: Validation
    rmse: Guard
    predictor: Predictor
    warnings: list[str]


def validate(
    samples: Samples, detection: Detection, fitted: ModelFit, limits: Limits, resources: Resources
) -> Validated:
    """`samples` and `limits` are on the scale of the input."""
    left_out = predict_left_out(fitted.field, fitted.mode, resources)
    return validate_predictions(samples, detection, fitted.field, left_out, limits, resources)


def validate_predictions(
    samples: Samples,
    detection: Detection,
    field: Field,
    left_out: CrossValidation,
    limits: Limits,
    resources: Resources,
) -> Validated:
    """The rest of `validate`, once each of the field's samples has been predicted."""
    weights = detection.outlier_weights.weights
    predictor, calibrated = calibrated_predictor(field, weights, left_out, limits, resources)
    validation = _as_validation(samples, field, left_out, calibrated, predictor.law, resources)
    probability = detection.outlier_weights.probability
    rmse = compare_with_simpler_maps(
        samples,
        predicted=validation.prediction[samples.rows],
        is_scored=probability < CLEAR_ERROR,
        left_out=left_out,
        pilot=detection.pilot,
        resources=resources,
    )
    coverage = coverage_of(validation, by_input_row(samples, probability) < CLEAR_ERROR)
    return Validated(validation, rmse, predictor, rmse.warnings() + coverage.warnings())


def calibrated_predictor(
    field: Field, weights: Floats, left_out: CrossValidation, limits: Limits, resources: Resources
) -> tuple[Predictor, LeftOut]:
    """What predictions need, and the validation's predictions with their local variance."""
    samples = field.samples
    # In this order, ties between equal distances do not depend on the order of the input.
    order = canonical_order(samples)
    local_variance, factors = calibrate(
        replace(field, samples=subset(samples, order), side=field.side[order]),
        weights[order],
        field.problem(resources).evaluator.search_space(samples.coords[order]),
        left_out.alone.at(order),
        left_out.like_the_map.at(order),
        resources,
    )
    variance = left_out.like_the_map.variance.copy()
    variance[order] *= factors
    largest_good = float(samples.values[weights >= 0.5].max()) if samples.transform else np.inf
    law = PredictiveLaw(predictive_freedom(field), limits, largest_good)
    predictor = Predictor(field.coefficients, left_out.neighbourhood, local_variance, law, order)
    return predictor, LeftOut(left_out.like_the_map.expected, variance)


def with_local_variance(
    field: Field, weights: Floats, left_out: LeftOut, resources: Resources
) -> LeftOut:
    """Predictions of the samples, with their variances scaled to the errors nearby."""
    neighbourhood = Neighbourhood.multiscale()
    checked = CrossValidation(left_out, left_out, None, neighbourhood, False, field.samples.rows)
    return calibrated_predictor(field, weights, checked, Limits(), resources)[1]


def _as_validation(
    samples: Samples,
    field: Field,
    left_out: CrossValidation,
    calibrated: LeftOut,
    law: PredictiveLaw,
    resources: Resources,
) -> Validation:
    problem = field.problem(resources)
    transform = field.samples.transform
    values = transform.forward(samples.values) if transform else samples.values
    fold = np.full(samples.n_rows, -1)
    fold[samples.rows] = left_out.site_of
    remarks = list(problem.notes())
    if left_out.buffers:
        remarks.append(
            "The map lies further from the samples than they do from each other, so each was "
            "predicted from beyond a buffer that makes it as hard."
        )
    if left_out.was_refitted:
        remarks.append("Each sample was predicted with a model fitted without it.")
    return Validation(
        transformed_prediction=by_input_row(samples, calibrated.expected),
        transformed_variance=by_input_row(samples, calibrated.variance),
        samples=with_changes(samples, values=values, transform=transform),
        model=field.model,
        kind=problem.kind,
        neighbors=problem.neighbourhood.count,
        radius=None,
        jitter=0.0,
        warnings=(),
        fold=fold,
        level=0.95,
        robust="reweighted",
        _how=f"{problem.description}, reweighted",
        _remarks=tuple(remarks),
        _scheme="Buffered" if left_out.buffers else "Leave-one-out",
        _law=law,
        _input_values=samples.values,
    )
