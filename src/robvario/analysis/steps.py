"""The steps that follow the verdicts, for any variable: choose a model, fit it, validate it."""

from typing import NamedTuple

from robvario._runtime.parallel import Resources
from robvario.analysis.design import Design, choose_design
from robvario.analysis.field import FittedField, fit_discounted
from robvario.analysis.judging import Judged
from robvario.analysis.left_out import predict_left_out
from robvario.analysis.model_fit import ModelFit, fit_model
from robvario.analysis.options import AUTOMATIC, Options
from robvario.analysis.validation import Validated, validate


class Steps(NamedTuple):
    """What each step gave, before that is gathered into an `Analysis`."""

    judged: Judged
    design: Design
    fitted: ModelFit
    checked: Validated


def model_and_validate(judged: Judged, options: Options, resources: Resources) -> Steps:
    """Each step takes what the earlier ones gave."""
    design = choose_design(judged, options, resources)
    fitted = fit_model(judged, design, options, resources)
    left_out = predict_left_out(fitted.field, fitted.mode, resources)
    return Steps(
        judged, design, fitted, validate(judged, fitted.field, left_out, options, resources)
    )


def model_automatically(judged: Judged, resources: Resources) -> tuple[Design, FittedField]:
    """Only as far as the field, for a variable that serves to predict another."""
    design = choose_design(judged, AUTOMATIC, resources)
    observed = design.scale.observations(judged.observations)
    return design, fit_discounted(observed, design.trend, design.models, resources).field
