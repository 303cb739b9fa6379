"""The cells to mark, each with its verdict, and what each variable's map made of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from robvario.core.arrays import Bools, Floats
from robvario.core.errors import counted
from robvario.data.samples import row_name_in
from robvario.data.sheets import places_of
from robvario.robust.across.result import BAD_CELL, CONFIRMED, MISPLACED_ROW, ODD_ROW, SheetOutliers
from robvario.workflows.analysis.result import AnalysisResults

UNUSUAL = "unusual"

MEANINGS = {
    BAD_CELL: "It fits neither its neighbours nor its row. It is likely an error, but may be real.",
    MISPLACED_ROW: "The whole row fits another place better. Check its coordinates and its label.",
    CONFIRMED: "It is unlike its neighbours, but related variables bear it out. It is likely real.",
    UNUSUAL: "It is unlike its neighbours, and the other variables do not settle why.",
    ODD_ROW: "The whole row is unlike its neighbours. It is mislabelled, or a real local feature.",
}
"""The verdicts, in the order in which they are listed. Odd rows mark the most cells."""


@dataclass(frozen=True, eq=False)
class Marks:
    """One variable's cells. Each array has an entry for each row of the input.

    Attributes
    ----------
    verdict : array of str
        One of `MEANINGS`, or "" for an ordinary cell.
    expected : array of float
        From the neighbours and, for a bad cell, from the rest of its row too.
    cause : array of str
        A slip that would explain the value, or "".
    is_discounted : array of bool
        Whether the variable's map gives the cell little weight.
    is_flagged_alone : array of bool
        Whether it would do so with no other variable.
    """

    verdict: NDArray[Any]
    expected: Floats
    cause: NDArray[Any]
    is_discounted: Bools
    is_flagged_alone: Bools

    @property
    def is_shown_by_row(self) -> Bools:
        """The cells that are discounted only on the word of the other variables."""
        return np.asarray(self.is_discounted & ~self.is_flagged_alone)

    @property
    def is_real_but_discounted(self) -> Bools:
        return np.asarray((self.verdict == CONFIRMED) & self.is_discounted)

    def count(self, verdict: str) -> int:
        return int((self.verdict == verdict).sum())

    def remarks(self) -> list[str]:
        """What the other variables have to say of this one's map."""
        sentences = []
        if n_added := int(self.is_shown_by_row.sum()):
            sentences.append(
                f"The map discounts {counted(n_added, 'value')} that only they show to be odd. "
                "What is expected of a bad cell comes from its row too."
            )
        if n_real := int(self.is_real_but_discounted.sum()):
            sentences.append(
                f"They bear out {counted(n_real, 'value')} that the map discounts, so it may be "
                "too smooth there. See “Every sample kept”."
            )
        return sentences


def marks_of(
    analyses: Mapping[str, AnalysisResults], across: SheetOutliers | None
) -> dict[str, Marks]:
    """By the name of the variable."""
    marks = {}
    for name, analysis in analyses.items():
        own = analysis.outliers
        verdict = np.where(own.flagged, UNUSUAL, "").astype(object)
        expected = own.expected
        cause = np.full(len(verdict), "", dtype=object)
        is_flagged_alone = own.flagged
        if across is not None:
            k = across.names.index(name)
            is_flagged_alone = across.probability_alone[:, k] > 0.5
            verdict = np.where(across.verdict[:, k] != "", across.verdict[:, k], verdict)
            # The rest of the row tells what a cell should be only if that rest is ordinary.
            expected = np.where(verdict == BAD_CELL, across.expected[:, k], expected)
            cause = across.cause[:, k].copy()
            for row in np.flatnonzero(np.isin(verdict, [MISPLACED_ROW, ODD_ROW])):
                cause[row] = _where_it_fits(across, int(row))
        marks[name] = Marks(verdict, expected, cause, own.flagged, is_flagged_alone)
    return marks


def _where_it_fits(across: SheetOutliers, row: int) -> str:
    if across.fits_at[row] < 0:
        return ""
    verb = "swapped with" if across.misplaced[row] else "would fit at"
    return f"{verb} {row_name_in(places_of(across.sheet), int(across.fits_at[row]))}"
