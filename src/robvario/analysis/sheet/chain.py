"""The steps of `robvario.analyze_sheet`, in their order."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from robvario._runtime.errors import InputError, counted
from robvario._runtime.parallel import Resources
from robvario.analysis.chain import choose_replicates, run_analysis
from robvario.analysis.choices import Choice
from robvario.analysis.detection import with_weights
from robvario.analysis.judging import Judged, judge
from robvario.analysis.options import Options
from robvario.analysis.result import Analysis
from robvario.analysis.several import for_each_variable
from robvario.data.sheets import Sheet, as_sheet
from robvario.detector.across.judging import judge_across
from robvario.detector.across.result import BAD_CELL, MISPLACED_ROW, SheetOutliers
from robvario.detector.outliers import as_outliers
from robvario.detector.patches import Patch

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


def with_other_variables(
    alone: WeighedVariable, across: SheetOutliers, name: str
) -> WeighedVariable:
    """Change the weights where the rest of a row knows better than the neighbours."""
    return _with_confirmed(_with_bad_cells(alone, across, name), across, name)


def _with_confirmed(alone: WeighedVariable, across: SheetOutliers, name: str) -> WeighedVariable:
    """Give back their weight to the flagged values that related variables bear out."""
    judged = alone.judged
    cell = (judged.samples.rows, across.names.index(name))
    detection = judged.detection
    own = detection.outlier_weights
    is_restored = across.confirmed[cell] & ~detection.is_good & ~judged.bounds.is_impossible
    if not is_restored.any():
        return alone
    weights = replace(
        own,
        weights=np.where(is_restored, np.maximum(1 - across.probability[cell], 0.5), own.weights),
        patches=tuple(
            Patch(patch.members[~is_restored[patch.members]], patch.chance) for patch in own.patches
        ),
    )
    choice = Choice(
        "confirmed values",
        f"{counted(int(is_restored.sum()), 'unusual value')} kept",
        "related variables stand out there too.",
    )
    detection = with_weights(detection, judged.samples, judged.bounds, weights)
    return WeighedVariable(replace(judged, detection=detection), (*alone.choices, choice))


def _with_bad_cells(alone: WeighedVariable, across: SheetOutliers, name: str) -> WeighedVariable:
    """Discount the bad cells and the misplaced rows that the variable's own neighbours let pass."""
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


def run_sheet(
    sheet: Sheet | None, options: Mapping[str, Options], resources: Resources
) -> SheetFindings:
    """Find each variable's outliers, judge them across the variables, and then fit each model.

    With no `sheet`, each is judged alone. The options hold the samples.
    """
    n_rows = max(
        (own.verdicts.samples.n_rows for own in options.values() if own.verdicts is not None),
        default=0,
    )
    for own in options.values():
        choose_replicates(n_rows, own.replicates)  # To refuse a bad number before the work.
    weighed, failed = for_each_variable(
        _weigh_alone, options, n_rows, resources, "Seeking outliers"
    )
    across, warnings = _judge(sheet, weighed, resources)
    if across is not None:
        across = _overruled(across, options)
        weighed = {name: with_other_variables(each, across, name) for name, each in weighed.items()}
    analyses, failed_later = for_each_variable(
        _analyze,
        {name: (each, options[name]) for name, each in weighed.items()},
        n_rows,
        resources,
        "Fitting",
    )
    return SheetFindings(analyses, failed | failed_later, across, warnings)


def _weigh_alone(options: Options, resources: Resources) -> WeighedVariable:
    assert options.verdicts is not None
    return WeighedVariable(judge(options.verdicts.samples, options, resources))


def _overruled(across: SheetOutliers, options: Mapping[str, Options]) -> SheetOutliers:
    """With the user's verdicts in place of the detector's."""
    probability = across.probability.copy()
    verdict, cause = across.verdict.copy(), across.cause.copy()
    for k, name in enumerate(across.names):
        verdicts = options[name].verdicts
        assert verdicts is not None
        kept = verdicts.samples.rows if verdicts.keeps_all else verdicts.kept
        probability[kept, k], verdict[kept, k], cause[kept, k] = 0, "", ""
        dropped = verdicts.dropped
        probability[dropped, k], verdict[dropped, k], cause[dropped, k] = (
            1,
            BAD_CELL,
            "dropped by you",
        )
    return replace(across, probability=probability, verdict=verdict, cause=cause)


def _judge(
    sheet: Sheet | None, weighed: Mapping[str, WeighedVariable], resources: Resources
) -> tuple[SheetOutliers | None, tuple[str, ...]]:
    """The verdicts across variables, and any warnings. Without them the analyses still stand."""
    if sheet is None or len(weighed) < 2:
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
