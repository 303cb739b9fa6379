"""How the verdicts across variables change the weights of each variable's values."""

from dataclasses import dataclass, replace

import numpy as np

from robvario.core.errors import counted
from robvario.data.samples import Samples
from robvario.robust.across.result import BAD_CELL, MISPLACED_ROW, SheetOutliers
from robvario.workflows.analysis.choices import Choice
from robvario.workflows.analysis.detection import Detection


@dataclass(frozen=True, eq=False)
class Weighed:
    """One variable's screened samples, their outliers, and what the other variables changed."""

    samples: Samples
    detection: Detection
    choices: tuple[Choice, ...] = ()


def with_verdicts(alone: Weighed, across: SheetOutliers, name: str) -> Weighed:
    """Discount the bad cells and the misplaced rows that the variable's own neighbours let pass.

    No weight is raised, and every other one is left as it is.
    """
    rows = alone.samples.rows
    cell = (rows, across.names.index(name))
    own = alone.detection.outlier_weights
    is_bad = across.verdict[cell] == BAD_CELL
    is_misplaced = across.verdict[cell] == MISPLACED_ROW
    is_added = (is_bad | is_misplaced) & alone.detection.is_good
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
    return Weighed(alone.samples, replace(alone.detection, outlier_weights=weights), (choice,))
