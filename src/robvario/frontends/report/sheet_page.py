"""The report of a whole sheet: an overview, and a page for each variable, in one file."""

import base64
import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from importlib import resources

import numpy as np

from robvario.core.results import format_number
from robvario.data import crs
from robvario.data.samples import by_input_row, origin_of
from robvario.frontends.report.accuracy import accuracy_of
from robvario.frontends.report.formatting import rounded, value_digits
from robvario.frontends.report.lengths import Lengths
from robvario.frontends.report.templates import new_environment
from robvario.frontends.report.variable_pages import VariablePage
from robvario.robust.across.result import BAD_CELL, CONFIRMED, MISPLACED_ROW, ODD_ROW
from robvario.workflows.analysis.guard import is_no_better_than_the_mean
from robvario.workflows.analysis.result import AnalysisResults
from robvario.workflows.sheet.marks import MEANINGS, UNUSUAL, Marks
from robvario.workflows.sheet.result import (
    SheetResults,
    call_of_sheet,
    columns_by_reason,
    marks_in,
    origin_of_sheet,
    overview_row,
    transcript_in,
)

_MOST_LISTED = 300
"""A list on the page stops here. The workbook and flagged.csv have every cell."""

_VERDICTS = {
    "BAD_CELL": BAD_CELL,
    "MISPLACED_ROW": MISPLACED_ROW,
    "ODD_ROW": ODD_ROW,
    "CONFIRMED": CONFIRMED,
    "UNUSUAL": UNUSUAL,
}
"""By their names in the template."""


@dataclass(frozen=True)
class CellLine:
    """A marked cell, in words."""

    row: int
    sample: str
    variable: str
    anchor: str
    value: str
    expected: str
    verdict: str
    cause: str
    is_discounted: bool


@dataclass(frozen=True)
class VariableLine:
    """A variable, in words: its line of the overview, and what goes above its own page."""

    name: str
    anchor: str
    page: VariablePage
    figures: Mapping[str, str]
    counts: Mapping[str, int]
    is_poor: bool
    n_warnings: int
    remarks: list[str]
    cells: list[CellLine]
    disputed: list[CellLine]


def render_sheet_page(results: SheetResults, pages: Mapping[str, VariablePage]) -> str:
    """The report's HTML."""
    environment = new_environment()
    marks = marks_in(results)
    variables = [
        _variable_line(name, f"variable-{number}", results.analyses[name], marks[name], pages[name])
        for number, name in enumerate(results.names, start=1)
    ]
    cells = sorted((cell for line in variables for cell in line.cells), key=lambda cell: cell.row)
    router = (resources.files("robvario.frontends.report") / "scripts" / "sheet.js").read_text(
        "utf-8"
    )
    explorer_scripts = next((page.scripts for page in pages.values() if page.scripts), ())
    origin = origin_of_sheet(results)
    samples = results.analyses[results.names[0]].samples
    return environment.get_template("sheet.html").render(
        results=results,
        variables=variables,
        by_verdict={verdict: [c for c in cells if c.verdict == verdict] for verdict in MEANINGS},
        odd_rows=_odd_rows(cells),
        meanings=MEANINGS,
        unusable=columns_by_reason(results.unusable),
        **_VERDICTS,
        most_listed=_MOST_LISTED,
        n_rows=samples.n_rows,
        file=origin.file,
        crs=crs.name(origin.crs) if origin.crs else None,
        length_unit=Lengths.of(samples).unit,
        today=date.today(),
        guesses=origin.guesses,
        command=call_of_sheet(results),
        has_workbook=transcript_in(results) is not None,
        router=router,
        explorer_scripts=explorer_scripts,
        script_hashes=" ".join(map(_hash_of, (router, *explorer_scripts))),
    )


def _hash_of(script: str) -> str:
    """For the page's security policy, under which no other script can run."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"


def _variable_line(
    name: str, anchor: str, analysis: AnalysisResults, marks: Marks, page: VariablePage
) -> VariableLine:
    row = overview_row(name, analysis, marks)
    is_poor = bool(analysis.rmse and is_no_better_than_the_mean(analysis.rmse))
    explained = 1 - (accuracy_of(analysis).rmse / analysis.rmse.mean) ** 2 if analysis.rmse else 0
    cells = _cell_lines(name, anchor, analysis, marks)
    is_disputed = marks.is_real_but_discounted | marks.is_shown_by_row
    disputed = [cell for cell in cells if is_disputed[cell.row]]
    return VariableLine(
        name=name,
        anchor=anchor,
        page=page,
        figures={
            "n": f"{row['n']:,}",
            "median": rounded(row["median"], value_digits(analysis)),
            "transform": row["transform"],
            "nugget": f"{row['nugget_share']:.0%}",
            "range": Lengths.of(analysis.samples).range_text(row["range"]),
            "explained": "none" if is_poor else f"{min(explained, 0.99):.0%}",
        },
        counts={verdict: marks.count(verdict) for verdict in MEANINGS},
        is_poor=is_poor,
        n_warnings=len({*analysis.warnings, *page.warnings}),
        remarks=marks.remarks(),
        cells=cells,
        disputed=disputed,
    )


def _cell_lines(name: str, anchor: str, analysis: AnalysisResults, marks: Marks) -> list[CellLine]:
    origin = origin_of(analysis.samples)
    values = by_input_row(analysis.samples, analysis.samples.values)
    limits = origin.detection_limits
    digits = value_digits(analysis)
    lines = []
    for row in np.flatnonzero(marks.verdict != "").tolist():
        ids = [f"{label} {column[row]}" for label, column in origin.ids.items()][:1]
        is_limit = limits is not None and not np.isnan(limits[row])
        lines.append(
            CellLine(
                row=row,
                sample=", ".join([*ids, origin.row_name(row)]),
                variable=name,
                anchor=anchor,
                value=f"<{format_number(2 * values[row])}"
                if is_limit
                else format_number(values[row]),
                expected=rounded(marks.expected[row], digits),
                verdict=str(marks.verdict[row]),
                cause=str(marks.cause[row]),
                is_discounted=bool(marks.is_discounted[row]),
            )
        )
    return lines


def _odd_rows(cells: list[CellLine]) -> list[CellLine]:
    """One cell of each row that has a verdict as a whole. The misplaced rows come first."""
    whole = (MISPLACED_ROW, ODD_ROW)
    by_row = {cell.row: cell for cell in cells if cell.verdict in whole}
    return sorted(by_row.values(), key=lambda cell: whole.index(cell.verdict))
