"""The steps of an analysis with secondary variables, in their order.

This is cokriging in its conditional form. The primary variable is a weighted sum of the secondary
ones plus a residual field, which goes through the steps of any analysis.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from robvario.core.arrays import Floats
from robvario.core.execution import Resources
from robvario.data.samples import Samples, with_changes
from robvario.robust.ties import Censoring
from robvario.solvers.likelihood.interface import Measurements
from robvario.workflows.analysis.bounds import Bounds, choose_limits, with_censoring
from robvario.workflows.analysis.choices import Choice
from robvario.workflows.analysis.design import Design, choose_design
from robvario.workflows.analysis.detection import Detection, find_outliers_about
from robvario.workflows.analysis.discounting import fit_discounted
from robvario.workflows.analysis.field import Field, LeftOut
from robvario.workflows.analysis.gains import compare_errors
from robvario.workflows.analysis.guard import CLEAR_ERROR
from robvario.workflows.analysis.left_out import predict_left_out
from robvario.workflows.analysis.model_fit import fit_model
from robvario.workflows.analysis.options import Options
from robvario.workflows.analysis.scales import Scale
from robvario.workflows.analysis.screening import name_rows
from robvario.workflows.analysis.secondary.findings import (
    SecondaryGain,
    SecondaryVariable,
    residual_name,
    secondary_choices,
)
from robvario.workflows.analysis.secondary.indices import Index
from robvario.workflows.analysis.secondary.inputs import Secondary
from robvario.workflows.analysis.secondary.regression import Regression, regress
from robvario.workflows.analysis.secondary.tables import build_tables
from robvario.workflows.analysis.secondary.terms import FittedIndex, Terms, fit_index, terms_of
from robvario.workflows.analysis.secondary.variables import analyse_alone
from robvario.workflows.analysis.steps import Steps
from robvario.workflows.analysis.validation import validate_predictions

_ROUNDS = 2
"""Of the regression and the residual's outliers and model, in turn. A third changes little."""

_SUSPECT = 0.5
"""A secondary value is named if it is more likely wrong than right."""


class WithSecondaries(NamedTuple):
    """The steps of the analysis that is kept, and what the secondary variables did for it."""

    steps: Steps
    variables: dict[str, SecondaryVariable]
    gain: SecondaryGain
    choices: list[Choice]
    indices: tuple[Index, ...]
    offset: Floats


def add_secondaries(
    alone: Steps, secondaries: Sequence[Secondary], options: Options, resources: Resources
) -> WithSecondaries:
    """From the analysis of the primary variable `alone`, which is kept unless they do better."""
    samples = alone.samples
    variables = [analyse_alone(secondary.samples, resources) for secondary in secondaries]
    terms = [terms_of(table, samples, resources) for table in build_tables(variables, resources)]
    ends = np.cumsum([len(part.columns) for part in terms])
    spans = [slice(end - len(part.columns), end) for part, end in zip(terms, ends, strict=True)]

    primary = _Primary(alone, alone.design.scale, options, resources)
    regression = primary.regress(np.hstack([part.at_samples for part in terms]))
    indices = [
        fit_index(part, regression.coefficients[span], samples, resources)
        for part, span in zip(terms, spans, strict=True)
    ]
    # The coefficients have seen every sample. Without it, each one's offset would move so much.
    moves = regression.changes * regression.innovations
    steps = primary.analyse(indices, correction=moves.sum(axis=1))

    rasters = {secondary.samples.value_name for secondary in secondaries if secondary.is_raster}
    if_unmeasured = np.zeros(len(samples))
    for part, span, fitted in zip(terms, spans, indices, strict=True):
        if rasters.isdisjoint(fitted.index.names):
            change = fitted.left_out - fitted.offset - moves[:, span].sum(axis=1)
            if_unmeasured += np.where(part.rows >= 0, change, 0)
    gain = _gain(alone, steps, if_unmeasured)

    unit = primary.scale.forward(samples.values[steps.detection.is_good]).std()
    found: dict[str, SecondaryVariable] = {}
    for part, span in zip(terms, spans, strict=True):
        found |= _findings(part, gain.is_used * regression.coefficients[span] / unit)
    found = {variable.name: found[variable.name] for variable in variables}
    suspects = {
        variable.name: name_rows(variable.samples, np.flatnonzero(chances > _SUSPECT))
        for part in terms
        for variable, chances in zip(part.table.variables, part.table.error_chances, strict=True)
    }
    choices = secondary_choices(found, suspects, gain, steps.checked.validation.samples.label)
    if not gain.is_used:
        return WithSecondaries(alone, found, gain, choices, (), np.zeros(len(samples)))
    offset = np.sum([fitted.offset for fitted in indices], axis=0)
    return WithSecondaries(
        steps, found, gain, choices, tuple(fitted.index for fitted in indices), offset
    )


@dataclass(frozen=True)
class _Primary:
    """The primary variable on some scale, to be analysed about an offset."""

    alone: Steps
    scale: Scale
    options: Options
    resources: Resources

    def about(self, offset: Floats) -> tuple[Samples, Bounds, Detection]:
        """The residuals, with their thresholds and their outliers."""
        samples, bounds, detection = self.alone.samples, self.alone.bounds, self.alone.detection
        scale = self.scale
        label = with_changes(samples, transform=scale.transform).label
        residuals = with_changes(
            samples, values=scale.forward(samples.values) - offset, value_name=residual_name(label)
        )
        censoring = Censoring(
            bounds.censoring.side, scale.forward(bounds.censoring.values) - offset
        )
        detection = find_outliers_about(
            offset, samples, bounds, detection, scale, self.options, self.resources
        )
        return residuals, with_censoring(bounds, censoring), detection

    def regress(self, terms: Floats) -> Regression:
        """On some (n, p) terms, starting from the model and the outliers of the primary alone."""
        field = self.alone.fitted.field
        design = replace(self.alone.design, scale=Scale(None))
        regression = regress(field, field.data.values, terms, self.resources)
        for _ in range(_ROUNDS):
            offset = terms @ regression.coefficients
            field, design = self._field_about(offset, design)
            regression = regress(field, field.data.values + offset, terms, self.resources)
        return regression

    def _field_about(self, offset: Floats, design: Design) -> tuple[Field, Design]:
        residuals, bounds, detection = self.about(offset)
        censored = with_changes(residuals, values=bounds.censoring.values)
        weights = detection.outlier_weights.weights
        field, mode = fit_discounted(
            censored, bounds.censoring.side, weights, design, self.resources
        )
        return field, replace(design, start=mode.x)

    def analyse(self, indices: list[FittedIndex], correction: Floats) -> Steps:
        """Every step for the residuals. The `correction` is added to the left-out predictions."""
        alone, options, resources = self.alone, self.options, self.resources
        offset = np.sum([fitted.offset for fitted in indices], axis=0)
        residuals, bounds, detection = self.about(offset)
        design = choose_design(residuals, bounds, detection, options, resources)
        (on_scale,) = (choice for choice in alone.design.choices if choice.topic == "transform")
        choices = [on_scale if c.topic == "transform" else c for c in design.choices]
        design = replace(design, choices=tuple(choices))
        fitted = fit_model(residuals, bounds, detection, design, options, resources)
        values, noise = fitted.field.data
        noise = noise + sum(index.noise for index in indices)
        fitted = replace(fitted, field=replace(fitted.field, data=Measurements(values, noise)))

        def with_offset(predicted: LeftOut) -> LeftOut:
            variance = predicted.variance + sum(index.variance for index in indices)
            return LeftOut(predicted.expected + offset + correction, variance)

        left_out = predict_left_out(fitted.field, fitted.mode, resources)
        left_out = replace(
            left_out,
            alone=with_offset(left_out.alone),
            like_the_map=with_offset(left_out.like_the_map),
        )
        whole = with_changes(
            alone.samples,
            values=fitted.field.samples.values + offset,
            transform=self.scale.transform,
        )
        limits, on_bounds = choose_limits(alone.samples, alone.bounds, detection.is_good)
        checked = validate_predictions(
            alone.samples,
            detection,
            replace(fitted.field, samples=whole),
            left_out,
            limits,
            resources,
        )
        design = replace(design, scale=self.scale)
        return Steps(alone.samples, alone.bounds, detection, on_bounds, design, fitted, checked)


def _gain(alone: Steps, guided: Steps, if_unmeasured: Floats) -> SecondaryGain:
    """On the values that neither analysis takes for clear errors."""
    censoring = alone.bounds.censoring
    values = guided.design.scale.forward(censoring.values)
    chances = [steps.detection.outlier_weights.probability for steps in (alone, guided)]
    is_scored = np.max(chances, axis=0) < CLEAR_ERROR

    def errors_of(steps: Steps, change: Floats | float = 0.0) -> Floats:
        predicted = steps.checked.validation.transformed_prediction[alone.samples.rows]
        errors = (predicted + change - values)[is_scored]
        return np.where(censoring.side[is_scored] * errors > 0, 0, errors)

    compared = compare_errors(errors_of(guided), errors_of(alone))
    elsewhere = compare_errors(errors_of(guided, if_unmeasured), errors_of(alone))
    return SecondaryGain(*compared, elsewhere.rmse_with, is_used=compared.gain > 0)


def _findings(terms: Terms, coefficients: Floats) -> dict[str, SecondaryVariable]:
    table = terms.table
    weights = np.bincount(terms.columns, coefficients)
    return {
        variable.name: SecondaryVariable(
            transform=variable.design.scale.transform,
            n_samples=len(variable.samples),
            n_shared=int(table.is_measured[terms.rows[terms.rows >= 0], j].sum()),
            suspect_rows=variable.samples.rows[table.error_chances[j] > _SUSPECT],
            weight=float(weights[j]),
        )
        for j, variable in enumerate(table.variables)
    }
