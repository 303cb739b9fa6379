"""The steps of `robvario.analyze_sheet`, in their order."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from robvario._runtime.errors import InputError, counted
from robvario._runtime.parallel import Resources
from robvario.analysis.chain import choose_replicates, run_analysis
from robvario.analysis.choices import Choice
from robvario.analysis.judging import Judged, judge
from robvario.analysis.options import Options
from robvario.analysis.result import Analysis
from robvario.analysis.several import for_each_variable
from robvario.data.samples import Samples
from robvario.data.sheets import Sheet, as_sheet
from robvario.detector.across.judging import judge_across
from robvario.detector.across.result import BAD_CELL, MISPLACED_ROW, SheetOutliers
from robvario.detector.outliers import as_outliers

# --------------------------------------------------------------------------------------------------
# How the verdicts across variables change the weights of each variable's values.
# --------------------------------------------------------------------------------------------------


_WITHIN_KNOWN_ERROR = 3.0
"""In standard deviations. A cell this near its expected value is as its known error allows."""


@dataclass(frozen=True, eq=False)
class WeighedVariable:
    """The verdicts on one variable's values, and what the other variables changed."""

    judged: Judged
    choices: tuple[Choice, ...] = ()


def with_verdicts(alone: WeighedVariable, across: SheetOutliers, name: str) -> WeighedVariable:
    """Discount the bad cells and the misplaced rows that the variable's own neighbours let pass.

    No weight is raised, and every other one is left as it is.
    """
    rows = alone.judged.samples.rows
    cell = (rows, across.names.index(name))
    own = alone.judged.detection.outlier_weights
    is_bad = across.verdict[cell] == BAD_CELL
    departure = np.abs(alone.judged.samples.values - across.expected[cell])
    is_bad &= ~(departure < _WITHIN_KNOWN_ERROR * np.sqrt(alone.judged.noise))
    is_misplaced = across.verdict[cell] == MISPLACED_ROW
    is_added = (is_bad | is_misplaced) & alone.judged.detection.is_good
    if not is_added.any():
        return alone
    probability = np.where(is_bad, across.probability[cell], across.row_probability[rows])
    is_shown_by_row = is_added & is_bad
    weights = replace(
        own,
        weights=np.where(is_added, 1 - probability, own.weights),
        expected=np.where(is_shown_by_row, across.expected[cell], own.expected),
        standardized=np.where(
            is_shown_by_row, across.standardized_residual[cell], own.standardized
        ),
    )
    choice = Choice(
        "other variables",
        f"{counted(int(is_added.sum()), 'more value')} discounted",
        "the rest of the row shows a bad cell or a misplaced row, which the neighbours do not.",
    )
    detection = replace(alone.judged.detection, outlier_weights=weights)
    return WeighedVariable(replace(alone.judged, detection=detection), (choice,))


# --------------------------------------------------------------------------------------------------
# The steps of `robvario.analyze_sheet`, in their order.
# --------------------------------------------------------------------------------------------------

_NO_INTERVALS = Choice(
    "intervals",
    "none",
    "they take most of the time and change no map, so a whole sheet gets them only on request "
    "(replicates=79, --replicates 79).",
)


@dataclass(frozen=True, eq=False)
class SheetFindings:
    """The analyses, the reason for each one that `failed`, and the verdicts across variables."""

    analyses: Mapping[str, Analysis]
    failed: Mapping[str, str]
    across: SheetOutliers | None
    warnings: tuple[str, ...]


def run_sheet(sheet: Sheet, options: Mapping[str, Options], resources: Resources) -> SheetFindings:
    """Find each variable's outliers, judge them across the variables, and then fit each model."""
    for own in options.values():
        choose_replicates(sheet.n_rows, own.replicates)  # To refuse a bad number before the work.
    given = {name: (sheet[name], options[name]) for name in sheet}
    weighed, failed = for_each_variable(
        _weigh_alone, given, sheet.n_rows, resources, "Seeking outliers"
    )
    across, warnings = _judge(sheet, weighed, resources)
    if across is not None:
        weighed = {name: with_verdicts(each, across, name) for name, each in weighed.items()}
    analyses, failed_later = for_each_variable(
        _analyze,
        {name: (each, options[name]) for name, each in weighed.items()},
        sheet.n_rows,
        resources,
        "Fitting",
    )
    return SheetFindings(analyses, failed | failed_later, across, warnings)


def _weigh_alone(variable: tuple[Samples, Options], resources: Resources) -> WeighedVariable:
    return WeighedVariable(judge(*variable, resources))


def _judge(
    sheet: Sheet, weighed: Mapping[str, WeighedVariable], resources: Resources
) -> tuple[SheetOutliers | None, tuple[str, ...]]:
    """The verdicts across variables, and any warnings. Without them the analyses still stand."""
    if len(weighed) < 2:
        return None, ()
    alone = {
        name: as_outliers(each.judged.samples, each.judged.detection.outlier_weights)
        for name, each in weighed.items()
    }
    try:
        across = judge_across(as_sheet(sheet, list(alone)), alone, resources)
    except InputError as error:
        return None, (f"Each variable was judged by its neighbours alone. {error}",)
    return across, across.warnings


def _analyze(variable: tuple[WeighedVariable, Options], resources: Resources) -> Analysis:
    weighed, options = variable
    is_asked = options.replicates is not None
    options = replace(options, replicates=options.replicates if is_asked else 0)
    analysis = run_analysis(weighed.judged, options, resources)
    choices = [
        _NO_INTERVALS if choice.topic == _NO_INTERVALS.topic and not is_asked else choice
        for choice in analysis.choices
    ]
    return replace(analysis, choices=(*weighed.choices, *choices))
