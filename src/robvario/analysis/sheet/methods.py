"""The analysis of a whole sheet as users meet it."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from robvario._runtime.errors import InputError, warn
from robvario._runtime.parallel import DEFAULT_MEMORY, Resources
from robvario.analysis.methods import Analysis
from robvario.analysis.sheet.result import SheetResults, transcript_in
from robvario.analysis.sheet.saving import contents
from robvario.data.columns import find_column, has_column
from robvario.data.masks import MaskLike
from robvario.io.writing import write_files

REPORT = "report.html"
WORKBOOK = "checked.xlsx"

NO_WORKBOOK = (
    "The table is too large for a workbook. flagged.csv lists the cells that it would mark."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SheetAnalysis(SheetResults):
    """All that `analyze_sheet` found. `result["Cu"]` is one variable's `Analysis`.

    Iterating gives the names. Printing it, or `to_frame`, gives a line for each variable: its
    samples, median and transform; the nugget's share of the sill, and the effective range; the
    share of the variance that the map explains; and the bad, confirmed and unusual cells.

    Attributes
    ----------
    analyses : mapping of str to Analysis
        Each is that of `analyze`, but for the errors that only the other variables show.
    unusable : mapping of str to str
        The reason for each column that was not analysed.
    outliers : SheetOutliers or None
        The verdict on each cell and row, given the other variables. None if there is only one.
    warnings : tuple of str
        Those on the sheet as a whole. Each analysis has its own.
    """

    analyses: Mapping[str, Analysis]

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
