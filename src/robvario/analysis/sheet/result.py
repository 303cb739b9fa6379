"""The results of a whole sheet, and the tables that sum them up."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from robvario._runtime.arrays import Bools, Floats
from robvario._runtime.errors import InputError, counted, warn
from robvario._runtime.parallel import DEFAULT_MEMORY, Resources
from robvario._runtime.results import Result, table
from robvario.analysis.options import with_revision
from robvario.analysis.result import Analysis, options_of
from robvario.analysis.sheet.chain import run_sheet
from robvario.analysis.sheet.saving import contents
from robvario.analysis.verdicts import Chosen, with_sheet_arguments
from robvario.data.columns import find_column, has_column
from robvario.data.masks import MaskLike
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
from robvario.io.writing import write_files

if TYPE_CHECKING:
    import pandas as pd


# --------------------------------------------------------------------------------------------------
# The cells to mark, each with its verdict, and what each variable's map made of them.
# --------------------------------------------------------------------------------------------------

UNUSUAL = "unusual"

MEANINGS = {
    BAD_CELL: "It fits neither its neighbours nor its row. It is likely an error, but may be real.",
    MISPLACED_ROW: "The whole row fits another place better. Check its coordinates and its label.",
    CONFIRMED: "It is unlike its neighbours, and so are related variables. It is likely real.",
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
        """What the other variables show of this one's map."""
        sentences = []
        if n_added := int(self.is_shown_by_row.sum()):
            sentences.append(
                f"The map discounts {counted(n_added, 'value')} that only the other variables "
                "show to be odd. "
                "What is expected of a bad cell comes from its row too."
            )
        if n_real := int(self.is_real_but_discounted.sum()):
            sentences.append(
                f"For {counted(n_real, 'value')} that the map discounts, related variables are "
                "unusual too. Such a value is probably real, so the map may be too smooth there. "
                "See “Every sample kept”."
            )
        return sentences


def marks_of(analyses: Mapping[str, Analysis], across: SheetOutliers | None) -> dict[str, Marks]:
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

REPORT = "report.html"
WORKBOOK = "checked.xlsx"
NO_WORKBOOK = (
    "The table is too large for a workbook. flagged.csv lists the cells that it would mark."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SheetAnalysis(Result):
    """All that `analyze_sheet` found. `result["Cu"]` is one variable's `Analysis`.

    Iterating gives the names. Printing it, or `to_frame`, gives a line for each variable: its
    samples, median and transform; the nugget's share of the sill, and the effective range; the
    share of the variance that the map explains; and the bad, confirmed and unusual cells.

    Attributes
    ----------
    analyses : mapping of str to Analysis
        Each is that of `analyze`, but for what the other variables show to be wrong, or confirm.
    unusable : mapping of str to str
        The reason for each column that was not analysed.
    outliers : SheetOutliers or None
        The verdict on each cell and row, given the other variables. None if there is only one.
    warnings : tuple of str
        Those on the sheet as a whole. Each analysis has its own.
    """

    analyses: Mapping[str, Analysis]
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

    def __iter__(self) -> Iterator[str]:
        return iter(self.analyses)

    def __len__(self) -> int:
        return len(self.analyses)

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and has_column(name, self.names)

    def __getitem__(self, name: str) -> Analysis:
        name = find_column(name, [*self.analyses, *self.unusable])
        if name in self.unusable:
            raise InputError(f"{name!r} was not analysed. {self.unusable[name]}")
        return self.analyses[name]

    def revise(
        self,
        *,
        keep: Chosen = None,
        drop: Chosen = None,
        verdicts: str | os.PathLike[str] | None = None,
        threads: int | None = None,
        memory: float | str = DEFAULT_MEMORY,
    ) -> "SheetAnalysis":
        """Analyse the sheet again, with some more verdicts. The earlier ones stand.

        Parameters
        ----------
        keep, drop : array of bool, positions, IDs or mapping, optional
            As for `analyze_sheet`.
        verdicts : str or path, optional
            A file of verdicts, as the report writes it.
        threads : int, optional
            By default, one for each core.
        memory : float or str, default "1 GiB"
            The working memory of each process, in bytes or with a unit.

        Returns
        -------
        SheetAnalysis
            This one is unchanged.

        Raises
        ------
        InputError
            If a verdict names no sample or variable, or both keeps and drops a cell.
        """
        earlier = {name: analysis.verdicts for name, analysis in self.analyses.items()}
        revised = with_sheet_arguments(earlier, keep, drop, verdicts)
        call = with_revision(self._call, keep=keep, drop=drop, verdicts=verdicts)
        options = {
            name: replace(options_of(analysis), verdicts=revised[name], call=call)
            for name, analysis in self.analyses.items()
        }
        sheet = self.outliers.sheet if self.outliers else None
        found = run_sheet(sheet, options, Resources.of(threads, memory))
        if found.failed:
            raise InputError(" ".join(f"{name!r}: {why}" for name, why in found.failed.items()))
        warnings = found.warnings if sheet else self.warnings
        return replace(
            self,
            analyses=dict(found.analyses),
            outliers=found.across,
            warnings=warnings,
            _call=call,
        )

    def write_workbook(self, path: str | os.PathLike[str]) -> None:
        """Write a copy of the sheet in which the flagged cells are marked, and none is altered.

        Beside each variable that has marks comes a column of the expected values. Further sheets
        list the marked cells and the variables, and explain the colours.

        Parameters
        ----------
        path : str or path
            Its name must end in .xlsx. It is written whole or not at all.

        Raises
        ------
        InputError
            If the table has over 2 million cells, or the file cannot be written.
        """
        from robvario.report.sheet_workbook import workbook_of  # It imports openpyxl.

        if Path(path).suffix.lower() != ".xlsx":
            raise InputError(f"A workbook's name must end in .xlsx, unlike {path}.")
        workbook = workbook_of(self)
        if workbook is None:
            raise InputError(NO_WORKBOOK)
        write_files({Path(path): workbook}, inputs=inputs_of(self))

    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        report: bool = True,
        mask: MaskLike = None,
        threads: int | None = None,
        memory: float | str = DEFAULT_MEMORY,
    ) -> None:
        """Write sheet.json for `load_sheet_analysis`, two tables, checked.xlsx and report.html.

        Each variable gets a folder under "variables", which `load_analysis` opens too.

        Parameters
        ----------
        folder : str or path
            It is made if need be. Files of these names in it are replaced.
        report : bool, default True
            Whether to write report.html, which takes some seconds for each variable.
        mask : polygons, DataArray, path, "hull" or False, optional
            The part of the report's maps to show. By default it is what lies near the samples.
        threads : int, optional
            By default, one for each core.
        memory : float or str, default "1 GiB"
            The working memory of each process, in bytes or with a unit.
        """
        files = files_of(self)
        if report:
            # Matplotlib is slow to import.
            from robvario.report.sheet_page import MapRequest, render_sheet_page, variable_pages

            pages = variable_pages(self, MapRequest(mask), Resources.of(threads, memory))
            files[REPORT] = render_sheet_page(self, pages)
        paths = {Path(folder) / name: content for name, content in files.items()}
        write_files(paths, inputs=inputs_of(self))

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


def marks_in(results: SheetAnalysis) -> dict[str, Marks]:
    """The verdict on each cell, by variable."""
    return marks_of(results.analyses, results.outliers)


def origin_of_sheet(results: SheetAnalysis) -> Origin:
    """The file, lines, IDs and CRS, which all the variables share."""
    return origin_of(next(iter(results.analyses.values())).samples)


def transcript_in(results: SheetAnalysis) -> Transcript | None:
    """The cells as they came. None if they are too many."""
    return results._transcript


def call_of_sheet(results: SheetAnalysis) -> str:
    """What to type to repeat the analysis."""
    return results._call


def overview_row(name: str, analysis: Analysis, marks: Marks) -> dict[str, Any]:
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


def _marked_cells(analysis: Analysis, name: str, marks: Marks) -> dict[str, Any]:
    samples = analysis.outliers.samples  # With the dropped ones.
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


def files_of(result: SheetAnalysis) -> dict[str, str | bytes]:
    """The saved analysis and the workbook, by their paths within the folder."""
    from robvario.report.sheet_workbook import workbook_of

    files = contents(result)
    if workbook := workbook_of(result):
        files[WORKBOOK] = workbook
    else:
        warn(NO_WORKBOOK)
    return files


def inputs_of(result: SheetAnalysis) -> list[Path]:
    """The file that the sheet was read from, which a copy of it must never replace."""
    transcript = transcript_in(result)
    return [Path(transcript.path)] if transcript and transcript.path else []
