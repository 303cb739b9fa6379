"""robvario analyze, when --value asks for several variables."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import robvario as rv
from robvario.core.arguments import whole
from robvario.core.errors import InputError
from robvario.core.execution import Resources
from robvario.data.io.writing import check_outputs, write_files
from robvario.data.sheets import places_of
from robvario.frontends.cli.analysis_files import add_decisions, add_located, add_map
from robvario.frontends.cli.options import DataOptions, ResourceOptions
from robvario.frontends.cli.output import OutputFiles, Table
from robvario.frontends.cli.parsing import parse_numbers
from robvario.frontends.cli.running import RecordedCommand, print_message
from robvario.frontends.cli.targets import MaskOptions, file_of, read_targets
from robvario.frontends.report.sheet_page import render_sheet_page
from robvario.frontends.report.variable_pages import MapRequest, variable_pages
from robvario.frontends.sheet_analysis import REPORT, WORKBOOK, files_of
from robvario.workflows.analysis.decisions import Decisions
from robvario.workflows.analysis.mapping import why_no_map
from robvario.workflows.analysis.result import AnalysisResults
from robvario.workflows.sheet.saving import FILES, folders_of
from robvario.workflows.sheet.side_by_side import as_keywords


@dataclass(frozen=True)
class MapOptions:
    """The options of the command that say what to predict."""

    masking: MaskOptions
    cell_size: float | None
    limit: float | None
    targets: Path | None
    suggest: int | None


def analyze_several(
    data: DataOptions,
    names: str | list[str],
    model_keywords: dict[str, Any],
    maps: MapOptions,
    resources: ResourceOptions,
    out: Path,
) -> Table:
    """Analyse the columns, write the folder `out`, and return the overview."""
    if maps.limit is not None or data.shift:
        raise InputError(
            "--limit and --shift are in the units of one variable. Give them with one --value."
        )
    if maps.suggest is not None:
        whole("--suggest", maps.suggest, at_least=0)
    inputs = [path for path in (*data.files, file_of(maps.targets), maps.masking.path) if path]
    check_outputs([out / name for name in (*FILES, REPORT, WORKBOOK)], inputs)
    sheet = data.read_sheet(names, strict=False)
    mask = maps.masking.opened(places_of(sheet))
    targets = read_targets(maps.targets, data) if maps.targets else None
    if (maps.suggest or mask or maps.cell_size) and (reason := why_no_map(places_of(sheet))):
        raise InputError(f"{reason} Give --targets, and no other option for the map.")

    transform = _transform(data.transform)
    result = rv.analyze_sheet(
        sheet, names, transform=transform, **model_keywords, **resources.keywords()
    )
    result = replace(result, _call=RecordedCommand.command_line)
    request = MapRequest(mask, maps.cell_size, maps.suggest, partial(_files_of_map, targets))
    pages = variable_pages(result, request, Resources.of(**resources.keywords()))

    files = {REPORT: render_sheet_page(result, pages), **files_of(result)}
    for name, folder in folders_of(result.names).items():
        files |= {f"{folder}/{file}": content for file, content in pages[name].files.items()}
    write_files({out / name: content for name, content in files.items()}, inputs)
    written = ", ".join(str(out / name) for name in files if "/" not in name)
    print_message(f"Wrote {written}, and a folder for each variable in {out / 'variables'}.")
    return Table.of(result, unusable=dict(result.unusable))


def _transform(text: str | None) -> "str | rv.BoxCox | None":
    """--transform as the `transform` of `robvario.analyze_sheet`."""
    if text is None:
        return "auto"
    if text.lstrip("+-.")[:1].isdigit():
        return rv.BoxCox(parse_numbers("--transform", text)[0])
    return None if text == "none" else text


def _files_of_map(
    targets: Any,
    analysis: AnalysisResults,
    prediction: "rv.Prediction | None",
    decisions: Decisions | None,
    resources: Resources,
) -> dict[str, str | bytes]:
    """What goes in a variable's folder, beside its saved analysis."""
    files = OutputFiles()
    if prediction and decisions:
        add_map(files, Path(), prediction)
        add_decisions(files, Path(), decisions)
    if targets is not None:
        add_located(files, Path("predictions"), analysis.predict(targets, **as_keywords(resources)))
    return {path.name: content for path, content in files.contents.items()}
