"""The report of a whole sheet: an overview, and a page for each variable, in one file."""

import base64
import io
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from importlib import resources
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from PIL import Image

from robvario._runtime.errors import InputError, warn
from robvario._runtime.parallel import Resources
from robvario._runtime.results import format_number
from robvario.analysis.decisions import Decisions, decide
from robvario.analysis.mapping import default_map
from robvario.analysis.result import Analysis
from robvario.analysis.several import as_keywords, for_each_variable
from robvario.analysis.sheet.result import (
    MEANINGS,
    UNUSUAL,
    Marks,
    SheetAnalysis,
    call_of_sheet,
    columns_by_reason,
    marks_in,
    origin_of_sheet,
    overview_row,
    transcript_in,
)
from robvario.analysis.validation import is_no_better_than_the_mean
from robvario.data import crs
from robvario.data.masks import MaskLike
from robvario.data.samples import by_input_row, origin_of
from robvario.detector.across.result import BAD_CELL, CONFIRMED, MISPLACED_ROW, ODD_ROW
from robvario.kriging.prediction import Prediction
from robvario.plots import maps
from robvario.plots.fields import draw_field
from robvario.plots.places import Plane
from robvario.plots.style import render_figure
from robvario.report.accuracy import accuracy_of
from robvario.report.explorer import script_hashes
from robvario.report.formatting import Lengths, new_environment, rounded, value_digits
from robvario.report.page import render_page
from robvario.report.review import Rerun

# --------------------------------------------------------------------------------------------------
# Each variable's map and page, made side by side and cut down to go into the sheet's report.
# --------------------------------------------------------------------------------------------------

_PNG = re.compile(r"data:image/png;base64,([A-Za-z0-9+/=]+)")
_SCRIPT = re.compile(r"<script>(.*?)</script>", re.DOTALL)
_LINK = re.compile(r'href="#([\w-]+)"')
"""Text from the user's file is escaped in a page, so it holds no "<" or quote to match these."""

_WEBP = {"quality": 75, "method": 2}
"""A map then takes a sixth of its PNG's bytes and looks the same. A higher method is slower."""

_THUMBNAIL_INCHES = (2.6, 2.0)
_THUMBNAIL_DPI = 150

FurtherFiles = Callable[
    [Analysis, Prediction | None, Decisions | None, Resources], Mapping[str, Any]
]
"""Makes files of a variable's map, by name, in the process that has just kriged it."""


@dataclass(frozen=True)
class MapRequest:
    """The `mask` and `cell_size` of `default_map`, the places to suggest, and any further files."""

    mask: MaskLike = None
    cell_size: float | None = None
    n_places: int | None = None
    further_files: FurtherFiles | None = None


@dataclass(frozen=True)
class VariablePage:
    """One variable's part of the report. With no `body`, the `warnings` say why."""

    body: str = ""
    """The page's HTML between its body tags, less its scripts."""
    scripts: tuple[str, ...] = ()
    """They are the same for every page that has any, so the report holds them once."""
    thumbnail: str = ""
    warnings: tuple[str, ...] = ()
    """Those of the map."""
    files: Mapping[str, Any] = field(default_factory=dict)


def variable_pages(
    results: SheetAnalysis, request: MapRequest, resources: Resources
) -> dict[str, VariablePage]:
    """A page for each variable, by its name."""
    numbered = {name: (k, results.analyses[name]) for k, name in enumerate(results.names, start=1)}
    n_rows = results.analyses[results.names[0]].samples.n_rows
    verdicts = [each.verdicts for each in results.analyses.values() if each.verdicts]
    rerun = Rerun(call_of_sheet(results), verdicts)
    made, failed = for_each_variable(
        partial(_page, request, rerun), numbered, n_rows, resources, "Mapping"
    )
    if not made:
        raise InputError(failed[results.names[0]])  # Such as a mask that leaves no cell.
    pages = {
        name: made.get(name) or VariablePage(warnings=(f"It has no map. {failed[name]}",))
        for name in results.names
    }
    for name, page in pages.items():
        for message in page.warnings:
            warn(f"{name}: {message}")
    return pages


def _page(
    request: MapRequest, rerun: Rerun, numbered: tuple[int, Analysis], resources: Resources
) -> VariablePage:
    number, analysis = numbered
    keywords = as_keywords(resources)
    prediction = default_map(analysis, request.mask, request.cell_size, **keywords)
    decisions = None
    if prediction:
        decisions = decide(analysis, prediction, n_places=request.n_places, **keywords)
    html = render_page(analysis, prediction, decisions, rerun)
    body = html[html.index("<body>") + len("<body>") : html.rindex("</body>")]
    scripts = tuple(_SCRIPT.findall(body))
    body = _with_own_anchors(_SCRIPT.sub("", body), f"variable-{number}")
    further = request.further_files
    return VariablePage(
        body=_PNG.sub(lambda match: as_webp_url(base64.b64decode(match[1])), body),
        scripts=scripts,
        thumbnail=_thumbnail(analysis, prediction),
        warnings=prediction.warnings if prediction else (),
        files=further(analysis, prediction, decisions, resources) if further else {},
    )


def _with_own_anchors(body: str, prefix: str) -> str:
    """Every page has the same sections, so a link to one must name its page too."""
    for anchor in set(_LINK.findall(body)):
        body = body.replace(f'href="#{anchor}"', f'href="#{prefix}-{anchor}"')
        body = body.replace(f'id="{anchor}"', f'id="{prefix}-{anchor}"')
    return body


def as_webp_url(png: bytes) -> str:
    """A picture as a data URL, in a smaller format."""
    buffer = io.BytesIO()
    Image.open(io.BytesIO(png)).convert("RGB").save(buffer, "WEBP", **_WEBP)
    return "data:image/webp;base64," + base64.b64encode(buffer.getvalue()).decode()


def _thumbnail(analysis: Analysis, prediction: Prediction | None) -> str:
    draw = partial(_draw_small_map, analysis=analysis, prediction=prediction)
    return as_webp_url(render_figure([draw], panel_inches=_THUMBNAIL_INCHES, dpi=_THUMBNAIL_DPI))


def _draw_small_map(ax: Axes, analysis: Analysis, prediction: Prediction | None) -> None:
    """The map and its colour bar, with no other words. With no map, the samples stand in."""
    if prediction is None:
        maps.draw_plan_view(ax, analysis.outliers, transform=analysis.transform)
    elif prediction.grid is None or analysis.samples.dimension == 1:
        ax.plot(prediction.targets[:, 0], prediction.prediction)
    else:
        plane = Plane.through(analysis.samples, prediction.grid)
        scale = maps.prediction_scale(prediction, prediction.prediction)
        draw_field(ax, plane, prediction.grid, prediction.prediction, scale)
    ax.set(title="", xticks=[], xlabel="")
    if analysis.samples.dimension > 1:
        ax.set_yticks([])
    assert ax.figure is not None
    for axes in ax.figure.axes:
        axes.set_ylabel("")
        axes.tick_params(labelsize="x-small")


# --------------------------------------------------------------------------------------------------
# The report of a whole sheet: an overview, and a page for each variable, in one file.
# --------------------------------------------------------------------------------------------------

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


def render_sheet_page(results: SheetAnalysis, pages: Mapping[str, VariablePage]) -> str:
    """The report's HTML."""
    environment = new_environment()
    marks = marks_in(results)
    variables = [
        _variable_line(name, f"variable-{number}", results.analyses[name], marks[name], pages[name])
        for number, name in enumerate(results.names, start=1)
    ]
    cells = sorted((cell for line in variables for cell in line.cells), key=lambda cell: cell.row)
    router = (resources.files("robvario.report") / "scripts" / "sheet.js").read_text("utf-8")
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
        script_hashes=script_hashes([router, *explorer_scripts]),
    )


def _variable_line(
    name: str, anchor: str, analysis: Analysis, marks: Marks, page: VariablePage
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


def _cell_lines(name: str, anchor: str, analysis: Analysis, marks: Marks) -> list[CellLine]:
    origin = origin_of(analysis.samples)
    values = by_input_row(analysis.outliers.samples, analysis.outliers.samples.values)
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
