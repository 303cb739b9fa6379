"""The steps of `robvario.analyze`, in their order."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from robvario.core.errors import warn
from robvario.core.execution import Resources
from robvario.core.lapack_threads import one_lapack_thread
from robvario.data.samples import Samples, origin_of
from robvario.robust.outliers import as_outliers
from robvario.workflows.analysis.bootstrap import choose_replicates, parameter_intervals
from robvario.workflows.analysis.bounds import choose_limits, find_bounds
from robvario.workflows.analysis.choices import Choice
from robvario.workflows.analysis.design import choose_design
from robvario.workflows.analysis.detection import Detection, find_outliers
from robvario.workflows.analysis.model_fit import fit_model
from robvario.workflows.analysis.options import Options
from robvario.workflows.analysis.result import AnalysisResults
from robvario.workflows.analysis.screening import screen
from robvario.workflows.analysis.steps import Steps
from robvario.workflows.analysis.validation import validate

if TYPE_CHECKING:
    from robvario.workflows.analysis.secondary.inputs import Secondary


@one_lapack_thread()
def run_analysis(
    given: Samples,
    options: Options,
    resources: Resources,
    *,
    detection: Detection | None = None,
    secondaries: "Sequence[Secondary]" = (),
) -> AnalysisResults:
    """Analyse some samples. Each step takes what the earlier ones gave.

    The `detection` is that of the screened samples, if their outliers have been found already.
    """
    samples, screening_warnings = screen(given, options.transform not in (None, "none"))
    n_replicates, intervals_choice = choose_replicates(len(samples), options.replicates)
    bounds = find_bounds(samples, options.bounds)

    detection = detection or find_outliers(samples, bounds, options, resources)
    limits, bounds_choices = choose_limits(samples, bounds, detection.is_good)
    design = choose_design(samples, bounds, detection, options, resources)
    fitted = fit_model(samples, bounds, detection, design, options, resources)
    checked = validate(samples, detection, fitted, limits, resources)
    steps = Steps(samples, bounds, detection, bounds_choices, design, fitted, checked)

    of_secondaries: dict[str, Any] = {}
    secondary_choices: list[Choice] = []
    if secondaries:  # Most analyses have none, and need not import their steps.
        from robvario.workflows.analysis.secondary.workflow import add_secondaries

        added = add_secondaries(steps, secondaries, options, resources)
        _, _, detection, bounds_choices, design, fitted, checked = added.steps
        secondary_choices = added.choices
        screening_warnings += [message for entry in secondaries for message in entry.warnings]
        of_secondaries = {
            "secondary": added.variables,
            "secondary_gain": added.gain,
            "_indices": added.indices,
            "_offset": added.offset,
        }
    intervals = parameter_intervals(fitted.fit, n_replicates, options.seed, resources)

    raised = [*screening_warnings, *detection.warnings, *checked.warnings]
    for message in raised:
        warn(message)
    warnings = [*origin_of(samples).warnings, *raised, *fitted.warnings]
    warnings += intervals.warnings if intervals else ()
    choices = (*fitted.choices, *secondary_choices, *bounds_choices)
    return AnalysisResults(
        samples=samples,
        outliers=as_outliers(samples, detection.outlier_weights),
        doubtful_groups=detection.doubtful_groups,
        transform=design.scale.transform,
        trend=design.trend,
        variograms=fitted.lags.variograms,
        directions=fitted.lags.directions,
        fit=fitted.fit,
        intervals=intervals,
        validation=checked.validation,
        rmse=checked.rmse,
        covariate_gains=fitted.gains,
        choices=(*choices, *fitted.lags.choices, intervals_choice),
        warnings=tuple(dict.fromkeys(warnings)),
        _cleaned=fitted.field.data.values,
        _noise=fitted.field.data.noise,
        _predictor=checked.predictor,
        _call=options.call,
        **of_secondaries,
    )
