"""The report of the parts of a whole: their maps, how far to trust them, and the rows to check."""

from collections.abc import Callable, Mapping
from datetime import date
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from robvario._runtime.results import format_number, notes_of
from robvario.analysis.choices import Choice
from robvario.analysis.mapping import why_no_map
from robvario.analysis.parts.prediction import PartsPrediction
from robvario.analysis.parts.result import PartsAnalysis, call_of_parts
from robvario.data import crs
from robvario.data.samples import origin_of
from robvario.data.sheets import places_of
from robvario.plots import curves, maps
from robvario.plots.style import render_figure
from robvario.report.formatting import Lengths, new_environment, rounded
from robvario.report.sheet_page import as_webp_url

_PICTURE_INCHES = (4.8, 3.8)
"""Three then stand side by side on the page, with labels that can be read."""

_MOST_LISTED = 300
"""The list on the page stops here. outliers.csv has every row."""


class PartSection(NamedTuple):
    """One part, in words and pictures. The pictures are data URLs."""

    name: str
    figures: Mapping[str, str]
    map: str | None
    fit: str
    choices: tuple[Choice, ...]


class RowLine(NamedTuple):
    """A row that was left out, or that has a flagged part."""

    sample: str
    values: list[tuple[str, bool]]
    """Each part, and whether it is flagged."""
    is_left_out: bool


def render_parts_page(analysis: PartsAnalysis, mapped: PartsPrediction | None) -> str:
    """The report's HTML, with `mapped`, on a grid, for its maps."""
    places = places_of(analysis.sheet)
    origin = origin_of(places)
    lengths = Lengths.of(places)
    overview = analysis.to_frame().to_dict("records")
    rows = np.flatnonzero(analysis.left_out | analysis.flagged.any(axis=1)).tolist()
    warnings = dict.fromkeys([*analysis.warnings, *(mapped.warnings if mapped else ())])
    template = new_environment().get_template("parts.html")
    return template.render(
        names=analysis.names,
        total=format_number(analysis.total),
        parts=[_section(analysis, line, mapped, lengths) for line in overview],
        rows=[_row_line(analysis, row) for row in rows[:_MOST_LISTED]],
        n_to_check=len(rows),
        n_rows=analysis.sheet.n_rows,
        notes=[note for note in notes_of(analysis) if note not in warnings],
        warnings=list(warnings),
        why_no_map=None if mapped else why_no_map(next(iter(analysis.log_ratios.values())).samples),
        file=origin.file,
        crs=crs.name(origin.crs) if origin.crs else None,
        length_unit=lengths.unit,
        today=date.today(),
        command=call_of_parts(analysis),
    )


def _section(
    analysis: PartsAnalysis,
    line: Mapping[Any, Any],
    mapped: PartsPrediction | None,
    lengths: Lengths,
) -> PartSection:
    name = line["part"]
    log_ratio = analysis.log_ratios[name]
    figures = {
        "samples": f"{line['samples']:,}",
        "zeros": f"{line['zeros']:,}",
        "flagged": f"{line['flagged']:,}",
        "range": lengths.range_text(line["range"]),
        "rmse": rounded(line["rmse"]),
        "rmse_of_mean": rounded(line["rmse_of_mean"]),
    }
    return PartSection(
        name,
        figures,
        map=_picture(lambda ax: maps.draw_part(ax, mapped, name=name)) if mapped else None,
        fit=_picture(lambda ax: curves.draw_fit(ax, log_ratio.fit)),
        choices=log_ratio.choices,
    )


def _picture(draw: Callable[[Axes], object]) -> str:
    return as_webp_url(render_figure([draw], panel_inches=_PICTURE_INCHES))


def _row_line(analysis: PartsAnalysis, row: int) -> RowLine:
    origin = origin_of(places_of(analysis.sheet))
    ids = [f"{label} {column[row]}" for label, column in origin.ids.items()][:1]
    values = [
        (
            "" if np.isnan(value) else format_number(value),
            bool(analysis.log_ratios[name].outliers.flagged[row]),
        )
        for name, value in zip(analysis.names, analysis.sheet.values[row], strict=True)
    ]
    return RowLine(", ".join([*ids, origin.row_name(row)]), values, bool(analysis.left_out[row]))
