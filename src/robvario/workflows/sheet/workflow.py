"""The steps of `robvario.analyze_sheet`, in their order."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

from robvario.core.errors import InputError
from robvario.core.execution import Resources
from robvario.core.lapack_threads import one_lapack_thread
from robvario.data.samples import Samples
from robvario.data.sheets import Sheet, as_sheet
from robvario.robust.across.judging import judge_across
from robvario.robust.across.result import SheetOutliers
from robvario.robust.outliers import as_outliers
from robvario.workflows.analysis.bootstrap import choose_replicates
from robvario.workflows.analysis.bounds import find_bounds
from robvario.workflows.analysis.choices import Choice
from robvario.workflows.analysis.detection import find_outliers
from robvario.workflows.analysis.options import Options
from robvario.workflows.analysis.result import AnalysisResults
from robvario.workflows.analysis.screening import screen
from robvario.workflows.analysis.workflow import run_analysis
from robvario.workflows.sheet.side_by_side import for_each_variable
from robvario.workflows.sheet.weighing import Weighed, with_verdicts

_NO_INTERVALS = Choice(
    "intervals",
    "none",
    "they take most of the time and change no map, so a whole sheet gets them only on request "
    "(replicates=79, --replicates 79).",
)


@dataclass(frozen=True, eq=False)
class SheetFindings:
    """The analyses, the reason for each one that `failed`, and the verdicts across variables."""

    analyses: Mapping[str, AnalysisResults]
    failed: Mapping[str, str]
    across: SheetOutliers | None
    warnings: tuple[str, ...]


def run_sheet(sheet: Sheet, options: Options, resources: Resources) -> SheetFindings:
    """Find each variable's outliers, judge them across the variables, and then fit each model."""
    choose_replicates(sheet.n_rows, options.replicates)  # To refuse a bad number before the work.
    given = {name: sheet[name] for name in sheet}
    weighed, failed = for_each_variable(
        partial(_weigh_alone, options), given, sheet.n_rows, resources, "Seeking outliers"
    )
    across, warnings = _judge(sheet, weighed, resources)
    if across is not None:
        weighed = {name: with_verdicts(each, across, name) for name, each in weighed.items()}
    analyses, failed_later = for_each_variable(
        partial(_analyze, options),
        {name: (given[name], each) for name, each in weighed.items()},
        sheet.n_rows,
        resources,
        "Fitting",
    )
    return SheetFindings(analyses, failed | failed_later, across, warnings)


@one_lapack_thread()
def _weigh_alone(options: Options, given: Samples, resources: Resources) -> Weighed:
    samples, _ = screen(given, options.transform not in (None, "none"))
    bounds = find_bounds(samples, options.bounds)
    return Weighed(samples, find_outliers(samples, bounds, options, resources))


def _judge(
    sheet: Sheet, weighed: Mapping[str, Weighed], resources: Resources
) -> tuple[SheetOutliers | None, tuple[str, ...]]:
    """The verdicts across variables, and any warnings. Without them the analyses still stand."""
    if len(weighed) < 2:
        return None, ()
    alone = {
        name: as_outliers(each.samples, each.detection.outlier_weights)
        for name, each in weighed.items()
    }
    try:
        across = judge_across(as_sheet(sheet, list(alone)), alone, resources)
    except InputError as error:
        return None, (f"Each variable was judged by its neighbours alone. {error}",)
    return across, across.warnings


def _analyze(
    options: Options, variable: tuple[Samples, Weighed], resources: Resources
) -> AnalysisResults:
    given, weighed = variable
    is_asked = options.replicates is not None
    options = replace(options, replicates=options.replicates if is_asked else 0)
    analysis = run_analysis(given, options, resources, detection=weighed.detection)
    choices = [
        _NO_INTERVALS if choice.topic == _NO_INTERVALS.topic and not is_asked else choice
        for choice in analysis.choices
    ]
    return replace(analysis, choices=(*weighed.choices, *choices))
