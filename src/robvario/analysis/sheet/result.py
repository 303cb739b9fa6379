"""The results of a whole sheet, and the tables that sum them up."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from robvario._runtime.arrays import Bools, Floats
from robvario._runtime.errors import counted
from robvario._runtime.results import Result, table
from robvario.analysis.result import AnalysisResults
from robvario.data.origin import Origin
from robvario.data.samples import by_input_row, coordinate_columns, origin_of, row_name_in
from robvario.data.sheets import places_of
from robvario.data.transcripts import Transcript
from robvario.detector.across.result import (
    BAD_CELL,
    CONFIRMED,
    MISPLACED_ROW,
    ODD_ROW,
    SheetOutliers,
)

if TYPE_CHECKING:
    import pandas as pd


# --------------------------------------------------------------------------------------------------
# The cells to mark, each with its verdict, and what each variable's map made of them.
# --------------------------------------------------------------------------------------------------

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


# --------------------------------------------------------------------------------------------------
# The results of a whole sheet, and the tables that sum them up.
# --------------------------------------------------------------------------------------------------

_SCALE_NAMES = {0: "log", 0.5: "square root"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SheetResults(Result):
    """All that was found in a sheet. `robvario.SheetAnalysis` describes the fields."""

    analyses: Mapping[str, AnalysisResults]
    unusable: Mapping[str, str]
    outliers: SheetOutliers | None
    warnings: tuple[str, ...]
    _transcript: Transcript | None
    _call: str  # What to type to repeat the analysis.

    @property
    def names(self) -> tuple[str, ...]:
        """The variables that were analysed."""
        return tuple(self.analyses)

    def flagged_cells(self) -> "pd.DataFrame":
        """List the cells that the workbook marks.

        Returns
        -------
        pandas.DataFrame
            A line for each, by verdict and then by row: its `row` from 0, its line and IDs, its
            coordinates, the `variable`, its `value`, the `expected` one, the `verdict`, a possible
            `cause`, and whether it is `discounted` in that variable's map.
        """
        import pandas as pd

        tables = [
            pd.DataFrame(_marked_cells(self.analyses[name], name, marks))
            for name, marks in marks_in(self).items()
        ]
        cells = pd.concat([part for part in tables if len(part)] or tables[:1])
        gravity = cells["verdict"].map(list(MEANINGS).index)
        return cells.iloc[np.lexsort([cells["row"], gravity])].reset_index(drop=True)

    def _title(self) -> str:
        n_rows = next(iter(self.analyses.values())).samples.n_rows
        return f"Analysis of {counted(len(self.analyses), 'variable')} in {counted(n_rows, 'row')}"

    def _columns(self) -> dict[str, Any]:
        marks = marks_in(self)
        rows = [overview_row(name, self.analyses[name], marks[name]) for name in self.analyses]
        return {key: [row[key] for row in rows] for key in rows[0]}

    def _notes(self) -> tuple[str, ...]:
        warned = [name for name, analysis in self.analyses.items() if analysis.warnings]
        notes = []
        if self.outliers is not None and (self.outliers.misplaced | self.outliers.odd).any():
            notes.append(
                f"Whole rows that are unlike their neighbours: {self.outliers.misplaced.sum():,} "
                f"misplaced, and {self.outliers.odd.sum():,} odd, which may be real."
            )
        notes += [
            f"Not analysed: {', '.join(map(repr, names))}. {reason}"
            for reason, names in columns_by_reason(self.unusable).items()
        ]
        if warned:
            notes.append(f"These have warnings of their own: {', '.join(warned)}.")
        return (*notes, *self.warnings)


def columns_by_reason(unusable: Mapping[str, str]) -> dict[str, list[str]]:
    """The columns that share a reason, together. A sheet may have dozens that are empty.

    >>> columns_by_reason({"a": "Column 'a' is empty.", "b": "Column 'b' is empty.", "c": "No."})
    {'Each is empty.': ['a', 'b'], 'No.': ['c']}
    """
    groups: dict[str, list[str]] = {}
    for name, reason in unusable.items():
        groups.setdefault(reason.replace(f"Column {name!r}", "Each", 1), []).append(name)
    return {
        reason if len(names) > 1 else unusable[names[0]]: names for reason, names in groups.items()
    }


def marks_in(results: SheetResults) -> dict[str, Marks]:
    """The verdict on each cell, by variable."""
    return marks_of(results.analyses, results.outliers)


def origin_of_sheet(results: SheetResults) -> Origin:
    """The file, lines, IDs and CRS, which all the variables share."""
    return origin_of(next(iter(results.analyses.values())).samples)


def transcript_in(results: SheetResults) -> Transcript | None:
    """The cells as they came. None if they are too many."""
    transcript: Transcript | None = vars(results)["_transcript"]
    return transcript


def call_of_sheet(results: SheetResults) -> str:
    """What to type to repeat the analysis."""
    return str(vars(results)["_call"])


def overview_row(name: str, analysis: AnalysisResults, marks: Marks) -> dict[str, Any]:
    """One variable's line of the overview."""
    model = analysis.model
    transform = analysis.transform
    scale = "none"
    if transform:
        scale = _SCALE_NAMES.get(transform.power, f"power {transform.power:.2g}")
    rmse = analysis.rmse
    explained = 1 - (rmse.analysis / rmse.mean) ** 2 if rmse and rmse.mean else np.nan
    return {
        "variable": name,
        "n": len(analysis.samples),
        "median": float(np.median(analysis.samples.values)),
        "transform": scale,
        "nugget_share": round(model.nugget / model.sill, 3) if model.sill else np.nan,
        "range": model.effective_range,
        "explained": round(explained, 3),
        "bad": marks.count(BAD_CELL),
        "confirmed": marks.count(CONFIRMED),
        "unusual": marks.count(UNUSUAL),
    }


def _marked_cells(analysis: AnalysisResults, name: str, marks: Marks) -> dict[str, Any]:
    samples = analysis.samples
    rows = np.flatnonzero(marks.verdict != "")
    axes = [by_input_row(samples, axis)[rows] for axis in samples.coords.T]
    columns = table(
        *((label, np.asarray(column)[rows]) for label, column in origin_of(samples).labels()),
        *coordinate_columns(samples, axes),
        ("row", rows),
        ("variable", np.full(len(rows), name, dtype=object)),
        ("value", by_input_row(samples, samples.values)[rows]),
        ("expected", marks.expected[rows]),
        ("verdict", marks.verdict[rows]),
        ("cause", marks.cause[rows]),
        ("discounted", marks.is_discounted[rows]),
    )
    return {"row": rows} | columns
