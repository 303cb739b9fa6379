"""Each variable's map and page, made side by side and cut down to go into the sheet's report."""

import base64
import io
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from matplotlib.axes import Axes
from PIL import Image

from robvario.core.errors import InputError, warn
from robvario.core.execution import Resources
from robvario.data.masks import MaskLike
from robvario.frontends.plots import maps
from robvario.frontends.plots.fields import draw_field
from robvario.frontends.plots.figures import render_figure
from robvario.frontends.plots.places import Plane
from robvario.frontends.report.page import render_page
from robvario.kriging.prediction import Prediction
from robvario.workflows.analysis.decisions import Decisions, decide
from robvario.workflows.analysis.mapping import default_map
from robvario.workflows.analysis.result import AnalysisResults
from robvario.workflows.sheet.result import SheetResults
from robvario.workflows.sheet.side_by_side import as_keywords, for_each_variable

_PNG = re.compile(r"data:image/png;base64,([A-Za-z0-9+/=]+)")
_SCRIPT = re.compile(r"<script>(.*?)</script>", re.DOTALL)
_LINK = re.compile(r'href="#([\w-]+)"')
"""Text from the user's file is escaped in a page, so it holds no "<" or quote to match these."""

_WEBP = {"quality": 75, "method": 2}
"""A map then takes a sixth of its PNG's bytes and looks the same. A higher method is slower."""

_THUMBNAIL_INCHES = (2.6, 2.0)
_THUMBNAIL_DPI = 150

FurtherFiles = Callable[
    [AnalysisResults, Prediction | None, Decisions | None, Resources], Mapping[str, Any]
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
    results: SheetResults, request: MapRequest, resources: Resources
) -> dict[str, VariablePage]:
    """A page for each variable, by its name."""
    numbered = {name: (k, results.analyses[name]) for k, name in enumerate(results.names, start=1)}
    n_rows = results.analyses[results.names[0]].samples.n_rows
    made, failed = for_each_variable(
        partial(_page, request), numbered, n_rows, resources, "Mapping"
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
    request: MapRequest, numbered: tuple[int, AnalysisResults], resources: Resources
) -> VariablePage:
    number, analysis = numbered
    keywords = as_keywords(resources)
    prediction = default_map(analysis, request.mask, request.cell_size, **keywords)
    decisions = None
    if prediction:
        decisions = decide(analysis, prediction, n_places=request.n_places, **keywords)
    html = render_page(analysis, prediction, decisions)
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


def _thumbnail(analysis: AnalysisResults, prediction: Prediction | None) -> str:
    draw = partial(_draw_small_map, analysis=analysis, prediction=prediction)
    return as_webp_url(render_figure([draw], panel_inches=_THUMBNAIL_INCHES, dpi=_THUMBNAIL_DPI))


def _draw_small_map(ax: Axes, analysis: AnalysisResults, prediction: Prediction | None) -> None:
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
