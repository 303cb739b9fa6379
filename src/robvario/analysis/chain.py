"""The steps of `robvario.analyze`, in their order."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from robvario._runtime.arguments import Seed, whole
from robvario._runtime.errors import warn
from robvario._runtime.parallel import Resources, one_lapack_thread
from robvario.analysis.choices import ASKED, Choice
from robvario.analysis.declustering import site_mean
from robvario.analysis.doubt import chances_real
from robvario.analysis.judging import Judged, judge
from robvario.analysis.known_errors import with_known_errors
from robvario.analysis.options import Options
from robvario.analysis.result import Analysis
from robvario.analysis.sources import source_map_of, step_warnings, weigh_sources
from robvario.analysis.steps import Steps, model_and_validate
from robvario.analysis.verdicts import Verdicts, with_dropped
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


_FAIR_CHANCE = 0.15
"""Where the flagged values are less likely to be real, what hangs on them is only put on record."""


def analyze_samples(
    options: Options, resources: Resources, secondaries: "Sequence[Secondary]" = ()
) -> Analysis:
    """Every step, for the samples that the options' verdicts are on."""
    assert options.verdicts is not None
    judged = judge(options.verdicts.samples, options, resources)
    return run_analysis(judged, options, resources, secondaries)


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
    as_judged = judged
    sources = None
    if source_map_of(samples):
        steps, sources = weigh_sources(steps, options, resources)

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
    choices = with_known_errors((*fitted.choices, *secondary_choices, *checked.choices), as_judged)
    verdicts = Verdicts(samples=samples) if options.verdicts is None else options.verdicts
    analysis = Analysis(
        samples=samples,
        outliers=with_dropped(as_outliers(samples, detection.outlier_weights), verdicts),
        verdicts=verdicts,
        sources=sources,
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
        _options=options,
        _secondaries=tuple(secondaries),
        **of_secondaries,
    )
    return _with_doubt(analysis, steps, resources)


def _with_doubt(analysis: Analysis, steps: Steps, resources: Resources) -> Analysis:
    """With each flagged value's chance of being real, and what the site's mean hangs on."""
    limits = steps.checked.predictor.law.limits
    analysis = replace(analysis, chance_real=chances_real(analysis, limits))
    site = site_mean(analysis, steps.fitted.field.conditioned(resources).covariance)
    of_steps = step_warnings(steps.judged, analysis.validation)
    for message in filter(None, [site.on_flags if site.chance > _FAIR_CHANCE else None, *of_steps]):
        warn(message)
    # What the answer hangs on comes first, since a report's first screen has room for two.
    warnings = filter(None, [site.on_flags, *analysis.warnings, site.on_sampling, *of_steps])
    return replace(analysis, declustered_mean=site.mean, warnings=tuple(warnings))
