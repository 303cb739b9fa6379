"""The steps of `robvario.analyze`, in their order."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from robvario._runtime.arguments import Seed, whole
from robvario._runtime.errors import warn
from robvario._runtime.parallel import Resources, one_lapack_thread
from robvario.analysis.choices import ASKED, Choice
from robvario.analysis.judging import Judged
from robvario.analysis.known_errors import with_known_errors
from robvario.analysis.options import Options
from robvario.analysis.result import Analysis
from robvario.analysis.steps import model_and_validate
from robvario.data.samples import by_input_row, origin_of
from robvario.detector.outliers import as_outliers
from robvario.fitting.result import Fit
from robvario.fitting.uncertainty.intervals import intervals
from robvario.fitting.uncertainty.result import Intervals

if TYPE_CHECKING:
    from robvario.analysis.secondary.inputs import Secondary


# --------------------------------------------------------------------------------------------------
# The step that gives the model's parameters their intervals.
# --------------------------------------------------------------------------------------------------

_USUAL_REPLICATES = 79
"""The second lowest and the second highest of these are the ends of a 95% interval."""

_FEWEST_REPLICATES = 39
"""The lowest and the highest of these are."""

_MOST_POINTS_FOR_USUAL = 2_000
_MOST_POINTS_FOR_FEWEST = 10_000
"""Each replicate is a whole fit. Past these sizes, the wait would outweigh the intervals."""


def choose_replicates(n_points: int, asked: int | None) -> tuple[int, Choice]:
    """The number of bootstrap replicates, from the `replicates=` of `analyze`."""
    if asked is not None:
        count = whole("replicates", asked, at_least=0)
        reason = ASKED
    elif n_points <= _MOST_POINTS_FOR_USUAL:
        count = _USUAL_REPLICATES
        reason = "that places the ends of a 95% interval; more would steady them."
    elif n_points <= _MOST_POINTS_FOR_FEWEST:
        count = _FEWEST_REPLICATES
        reason = "on this many points, that is the fewest for a 95% interval."
    else:
        count = 0
        reason = f"above {_MOST_POINTS_FOR_FEWEST:,} points, a bootstrap would take too long."
    return count, Choice("intervals", f"{count} bootstrap replicates" if count else "none", reason)


def parameter_intervals(
    fit: Fit, n_replicates: int, seed: Seed, resources: Resources
) -> Intervals | None:
    """95% bootstrap intervals, or None with no replicates."""
    if not n_replicates:
        return None
    return intervals(
        fit,
        replicates=n_replicates,
        seed=seed,
        threads=resources.threads,
        memory=resources.memory,
        client=resources.client,
        progress=resources.progress,
    )


# --------------------------------------------------------------------------------------------------
# The steps of `robvario.analyze`, in their order.
# --------------------------------------------------------------------------------------------------


@one_lapack_thread()
def run_analysis(
    judged: Judged,
    options: Options,
    resources: Resources,
    secondaries: "Sequence[Secondary]" = (),
) -> Analysis:
    """The rest of an analysis, once `judge` has given a verdict on each value."""
    samples = judged.samples
    n_replicates, intervals_choice = choose_replicates(len(samples), options.replicates)
    if options.model:
        intervals_choice = Choice("intervals", "none", "the model was given.")
    steps = model_and_validate(judged, options, resources)
    screening_warnings = list(judged.warnings)

    of_secondaries: dict[str, Any] = {}
    secondary_choices: list[Choice] = []
    if secondaries:  # Most analyses have none, and need not import their steps.
        from robvario.analysis.secondary.chain import add_secondaries

        added = add_secondaries(steps, secondaries, options, resources)
        steps = added.steps
        secondary_choices = added.choices
        screening_warnings += [message for entry in secondaries for message in entry.warnings]
        of_secondaries = {
            "secondary": added.variables,
            "secondary_gain": added.gain,
            "_secondary_sums": added.sums,
            "_offset": added.offset,
        }
    judged, design, fitted, checked = steps
    detection = judged.detection
    intervals = parameter_intervals(fitted.fit, n_replicates, options.seed, resources)

    raised = [*screening_warnings, *detection.warnings, *checked.warnings]
    for message in raised:
        warn(message)
    warnings = [*origin_of(samples).warnings, *raised, *fitted.warnings]
    warnings += intervals.warnings if intervals else ()
    choices = with_known_errors((*fitted.choices, *secondary_choices, *checked.choices), judged)
    return Analysis(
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
        measurement_variance=by_input_row(samples, judged.noise) if judged.noise.any() else None,
        _cleaned=fitted.field.data.values,
        _noise=fitted.field.data.noise,
        _predictor=checked.predictor,
        _call=options.call,
        **of_secondaries,
    )
