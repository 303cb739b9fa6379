"""The report's pictures, which need no JavaScript and are what prints."""

import base64
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from operator import call
from typing import Any, TypeAlias

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes

from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.processes import in_copies
from robvario.analysis.decisions import Decisions
from robvario.analysis.result import Analysis
from robvario.data.sample_axes import name_with_unit
from robvario.data.samples import Samples
from robvario.kriging.prediction import Prediction
from robvario.plots import curves, diagnostics, maps, outliers
from robvario.plots.fields import draw_field
from robvario.plots.places import PLAN, Plane
from robvario.plots.style import BLUE, VERMILION, add_legend_below, render_figure, set_title
from robvario.report.formatting import limit_text
from robvario.report.suspects import Suspects
from robvario.report.tables import place_name
from robvario.report.views import Atlas, Layer, View

# The constants of this module are matters of appearance, and change no result.

_INCHES = (5.2, 4.2)
_LEAD_INCHES = (7.0, 6.0)
_DPI = 160
_FRAME = (1.9, 0.9)  # The inches that the labels and the colour bar take, across and down.
_LEAST_HEIGHT = 3.2
_THIN_SHAPE = 0.5
_PROFILE_SHAPE = 0.8

FLAG_COLOUR = "#E6194B"
"""Of the rings around flagged samples. A white edge sets them off from any map."""

PLACE_COLOUR = "#7CFC9A"
"""Of the places at which to sample next."""

MOST_RINGS = 40
"""More flagged samples than this would hide the map, so only the first ones are ringed."""

_TOTAL_DOT_AREA = 6_000
_DOT_AREAS = (7, 28)
"""In square points: shared among the samples on a map, and the least and most for each."""

_RING_AREA = 130
_SMALL_RING_AREA = 45
_MAP_MARGIN = 0.02
_WHITE_OUTLINE = [patheffects.withStroke(linewidth=3, foreground="white")]


@dataclass(frozen=True)
class Picture:
    """A PNG image as a data URL, and its size in pixels."""

    url: str
    width: int
    height: int


def picture_of(
    draw: Callable[..., object],
    *arguments: object,
    is_lead: bool = False,
    shape: float | None = None,
    **options: Any,
) -> Picture:
    """What `draw` makes of its arguments. The one that leads the report is larger.

    The `shape` of a map is its height over its width. A low one gets a low picture.
    """
    width, height = _LEAD_INCHES if is_lead else _INCHES
    if shape is not None:
        height = min(height, max(_LEAST_HEIGHT, _FRAME[1] + shape * (width - _FRAME[0])))
    inches = (width, height)
    # A compressed layout makes the colour bar as tall as the map, which a thin map cannot bear.
    is_compressed = shape is not None and shape > _THIN_SHAPE
    image = render_figure(
        [lambda ax: draw(ax, *arguments, **options)],
        panel_inches=inches,
        dpi=_DPI,
        layout="compressed" if is_compressed else "constrained",
    )
    url = "data:image/png;base64," + base64.b64encode(image).decode()
    return Picture(url, round(inches[0] * _DPI), round(inches[1] * _DPI))


Undrawn: TypeAlias = Callable[[], Picture]
"""A picture that is drawn when it is called."""


def _to_draw(draw: Callable[..., object], *arguments: object, **options: Any) -> Undrawn:
    return partial(picture_of, draw, *arguments, **options)


def draw_all(pictures: Mapping[str, Undrawn]) -> dict[str, Picture]:
    """Draw them, side by side where that is allowed."""
    return dict(zip(pictures, in_copies(call, list(pictures.values())), strict=True))


def data_pictures(analysis: Analysis) -> dict[str, Undrawn]:
    """The pictures of the data, the model and its checks, by their names in page.html."""
    found = analysis.outliers
    shape = _shape_of(analysis.samples)
    pictures = {
        "data": _to_draw(maps.draw_plan_view, found, transform=analysis.transform, shape=shape),
        "histogram": _to_draw(outliers.draw_histogram, found, transform=analysis.transform),
        "variograms": _to_draw(curves.draw_analysis_variograms, analysis),
        "fit": _to_draw(curves.draw_analysis_fit, analysis),
        "validation": _to_draw(diagnostics.draw_validation, analysis.validation, outliers=found),
    }
    if found.flagged.any():
        pictures["outliers"] = _to_draw(outliers.draw_outliers, found, shape=shape)
    if analysis.directions:
        pictures["directions"] = _to_draw(curves.draw_variograms, analysis.directions)
    return pictures


def _shape_of(samples: Samples) -> float | None:
    """The height of their plan over its width, if it has a scale."""
    if samples.dimension == 1:
        return None
    plane = Plane.from_above(samples)
    width, height = np.ptp(plane.project(samples.coords), axis=0).tolist()
    return plane.aspect * height / width if plane.aspect and width else None


def samples_picture(analysis: Analysis) -> Undrawn:
    """What leads the report if there is no map."""
    return _to_draw(
        maps.draw_plan_view,
        analysis.outliers,
        transform=analysis.transform,
        is_lead=True,
        shape=_shape_of(analysis.samples),
    )


def profile_pictures(
    analysis: Analysis, prediction: Prediction, decisions: Decisions
) -> dict[str, Undrawn]:
    """For one coordinate: the profile and, with a limit, the chance of exceeding it."""
    pictures = {
        "lead": _to_draw(
            _draw_profile, analysis, prediction, decisions, is_lead=True, shape=_PROFILE_SHAPE
        )
    }
    if decisions.limit is not None:
        pictures["exceedance"] = _to_draw(_draw_chances, prediction, decisions.limit)
    return pictures


def _draw_profile(
    ax: Axes, analysis: Analysis, prediction: Prediction, decisions: Decisions
) -> None:
    """The prediction and the samples. Flagged ones do not set the scale."""
    samples = analysis.samples
    x = prediction.targets[:, 0]
    is_flagged = analysis.outliers.flagged[samples.rows]
    ax.fill_between(x, *prediction.interval(), color=BLUE, alpha=0.2, label="95% interval")
    ax.plot(x, prediction.prediction, color=BLUE, label="prediction")
    good_x = samples.coords[~is_flagged, 0]
    ax.plot(good_x, samples.values[~is_flagged], ".", color="black", markersize=4, label="samples")
    if decisions.limit is not None:
        ax.axhline(decisions.limit, color=VERMILION, linestyle="--", label="limit")
    low, high = ax.get_ylim()
    if is_flagged.any():
        heights = np.clip(samples.values[is_flagged], low, high)
        style: dict[str, Any] = {"color": FLAG_COLOUR, "fillstyle": "none", "clip_on": False}
        label = "flagged (at the edge if beyond it)"
        ax.plot(samples.coords[is_flagged, 0], heights, "o", label=label, **style)
    if decisions.next_samples:
        for rank, (place,) in enumerate(decisions.next_samples.coords):
            ax.plot(place, low, "D", color=PLACE_COLOUR, markeredgecolor="black", clip_on=False)
            _label(ax, np.array([place, low]), place_name(rank))
    ax.set_ylim(low, high)
    maps.label_profile_axes(ax, samples, name_with_unit(samples, samples.value_name))
    add_legend_below(ax)


def _draw_chances(ax: Axes, prediction: Prediction, limit: float) -> None:
    ax.plot(prediction.targets[:, 0], 100 * prediction.exceedance(limit), color=VERMILION)
    ax.set_ylim(-2, 102)
    label = f"Chance above {limit_text(prediction.samples, limit)} (%)"
    maps.label_profile_axes(ax, prediction.samples, label)


def atlas_pictures(atlas: Atlas, suspects: Suspects) -> dict[str, Undrawn]:
    """The "lead", the first view's other layers by key, and the other views as "view 1" on."""
    first, *others = atlas.layers
    pictures = {"lead": _layer_picture(atlas, first, 0, suspects, is_lead=True)}
    for key in others:
        pictures[key] = _layer_picture(atlas, key, 0, suspects)
    for index in range(1, len(atlas.views)):
        pictures[f"view {index}"] = _layer_picture(atlas, first, index, suspects)
    return pictures


def _layer_picture(
    atlas: Atlas, key: str, view_index: int, suspects: Suspects, *, is_lead: bool = False
) -> Undrawn:
    shape = atlas.views[view_index].shape
    return _to_draw(_draw_layer, atlas, key, view_index, suspects, is_lead=is_lead, shape=shape)


def _draw_layer(ax: Axes, atlas: Atlas, key: str, view_index: int, suspects: Suspects) -> None:
    """One layer of one view, with the samples on top."""
    view = atlas.views[view_index]
    layer = atlas.layers[key]
    draw_field(ax, view.plane, view.grid, layer.values[view_index], layer.scale)
    _mark_samples(ax, view, layer)
    _mark_suspects(ax, view, suspects)
    _mark_places(ax, view)
    left, right, bottom, top = view.extent
    ax.set_xlim(left - _MAP_MARGIN * (right - left), right + _MAP_MARGIN * (right - left))
    ax.set_ybound(bottom - _MAP_MARGIN * (top - bottom), top + _MAP_MARGIN * (top - bottom))
    set_title(ax, f"{layer.name}. {view.label}" if view.label else layer.name)


def _mark_samples(ax: Axes, view: View, layer: Layer) -> None:
    """In the layer's colours, or else white, with black for those above its limit."""
    samples = view.plane.samples
    values = samples.values[view.is_near]
    if not 0 < len(values) <= maps.MAX_SAMPLES_MARKED:
        return
    colours: dict[str, Any]
    if layer.shows_values:
        scale = layer.scale
        is_pale = np.asarray(scale.norm()(values)) > 0.5
        edges = np.where(is_pale, "black", "white")
        colours = {"c": values, "cmap": scale.colour_map, "norm": scale.norm(), "edgecolors": edges}
    else:
        is_above = values > (np.inf if layer.limit is None else layer.limit)
        colours = {
            "c": np.where(is_above, "black", "white"),
            "edgecolors": np.where(is_above, "white", "black"),
        }
    squareness = min(view.shape, 1 / view.shape)
    area = float(np.clip(squareness * _TOTAL_DOT_AREA / len(values), *_DOT_AREAS))
    x, y = view.plane.project(samples.coords[view.is_near]).T
    ax.scatter(x, y, s=area, linewidths=0.1 * area**0.5, **colours)


def ringed_in(view: View, suspects: Suspects) -> Ints:
    """The flagged samples near the view's plane. A plan has the numbered ones at any level."""
    is_shown = view.is_near[suspects.indices]
    is_shown[: len(suspects.numbered)] |= view.plane.axes == PLAN
    return suspects.indices[is_shown]


def _mark_suspects(ax: Axes, view: View, suspects: Suspects) -> None:
    """A ring around each flagged sample of the view, and a number beside the first few."""
    ringed = ringed_in(view, suspects)[:MOST_RINGS]
    places = view.plane.project(view.plane.samples.coords[ringed])
    x, y = places.T
    is_numbered = np.isin(ringed, suspects.numbered)
    areas = np.where(is_numbered, _RING_AREA, _SMALL_RING_AREA)
    for colour, width in (("white", 2.8), (FLAG_COLOUR, 1.5)):
        ax.scatter(x, y, s=areas, c="none", edgecolors=colour, linewidths=width)
    numbers_at = defaultdict(list)  # Samples of one hole share a label.
    for index, place in zip(ringed[is_numbered], places[is_numbered], strict=True):
        numbers_at[tuple(place)].append(str(suspects.numbered.tolist().index(index) + 1))
    for place, numbers in numbers_at.items():
        _label(ax, np.array(place), ", ".join(numbers))


def _mark_places(ax: Axes, view: View) -> None:
    x, y = view.places.T
    ax.scatter(x, y, s=_SMALL_RING_AREA, marker="D", c=PLACE_COLOUR, edgecolors="black")
    for rank, place in enumerate(view.places):
        _label(ax, place, place_name(rank))


def _label(ax: Axes, place: Floats, text: str) -> None:
    ax.annotate(
        text,
        (place[0], place[1]),
        xytext=(6, 5),
        textcoords="offset points",
        weight="bold",
        path_effects=_WHITE_OUTLINE,
        in_layout=False,
    )
