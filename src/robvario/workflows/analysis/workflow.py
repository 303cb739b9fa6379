"""The steps of `robvario.analyze`, in their order."""

from robvario.core.errors import warn
from robvario.core.execution import Resources
from robvario.core.lapack_threads import one_lapack_thread
from robvario.data.samples import Samples, origin_of
from robvario.robust.outliers import as_outliers
from robvario.workflows.analysis.bootstrap import choose_replicates, parameter_intervals
from robvario.workflows.analysis.bounds import choose_limits, find_bounds
from robvario.workflows.analysis.design import choose_design
from robvario.workflows.analysis.detection import Detection, find_outliers
from robvario.workflows.analysis.model_fit import fit_model
from robvario.workflows.analysis.options import Options
from robvario.workflows.analysis.result import AnalysisResults
from robvario.workflows.analysis.screening import screen
from robvario.workflows.analysis.validation import validate


@one_lapack_thread()
def run_analysis(
    given: Samples, options: Options, resources: Resources, *, detection: Detection | None = None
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
    intervals = parameter_intervals(fitted.fit, n_replicates, options.seed, resources)

    raised = [*screening_warnings, *detection.warnings, *checked.warnings]
    for message in raised:
        warn(message)
    warnings = [*origin_of(samples).warnings, *raised, *fitted.warnings]
    warnings += intervals.warnings if intervals else ()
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
        choices=(*fitted.choices, *bounds_choices, *fitted.lags.choices, intervals_choice),
        warnings=tuple(dict.fromkeys(warnings)),
        _cleaned=fitted.field.data.values,
        _noise=fitted.field.data.noise,
        _predictor=checked.predictor,
        _call=options.call,
    )
