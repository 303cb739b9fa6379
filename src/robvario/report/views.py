"""What the report's maps show. A view is a plan or a section, and has a layer for each quantity."""

import math
import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from robvario._runtime.arrays import Bools, Floats, Ints
from robvario._runtime.errors import DataWarning
from robvario.analysis.decisions import Decisions
from robvario.analysis.mapping import default_views
from robvario.analysis.result import Analysis
from robvario.data import sphere
from robvario.data.grids import Grid
from robvario.data.sample_axes import cartesian_coords, coordinate_text
from robvario.data.samples import Samples
from robvario.gp.neighbours import tree_of
from robvario.kriging.prediction import Prediction
from robvario.plots import maps
from robvario.plots.fields import extent_of, grid_in
from robvario.plots.places import PLAN, Plane
from robvario.plots.scales import ColourScale
from robvario.report.formatting import limit_text, scale_name

# --------------------------------------------------------------------------------------------------
# The map again, with the doubtful values treated in other ways.
# --------------------------------------------------------------------------------------------------

MOST_CELLS_REDONE = 60_000
"""Kriging a larger map again would add much to the whole run, so only parts of it are."""

_NEIGHBOURS_REACHED = 32
_GAPS_REACHED = 3
"""A sample is taken to reach as far as its 32nd neighbour or, where samples are sparse, to cells
that are three times as far from it as from the nearest sample."""


class Variant(NamedTuple):
    """A treatment: the `options` of `Analysis.predict`, and the input's `rows` that it changes."""

    name: str
    caption: str
    options: dict[str, Any]
    rows: Ints


def variants_of(analysis: Analysis) -> dict[str, Variant]:
    """Those that would differ from the main map, by their keys in page.html."""
    variants = {}
    if analysis.outliers.flagged.any():
        variants["all_kept"] = Variant(
            "Every sample kept",
            "The map if every value is right: the same model and colours, with none discounted.",
            {"keep_all": True},
            np.flatnonzero(analysis.outliers.flagged),
        )
    if analysis.doubtful_groups:
        rows = np.concatenate([group.rows for group in analysis.doubtful_groups])
        if_real = "If the unusual groups are real: every one is kept."
        if_errors = "If the unusual groups are errors: every one is left out."
        variants["keep"] = Variant("Groups kept", if_real, {"groups": "keep"}, rows)
        variants["drop"] = Variant("Groups left out", if_errors, {"groups": "drop"}, rows)
    return variants


def is_redone_in_part(kriged: Prediction) -> bool:
    """Whether a variant of this map is kriged only near the samples that it changes."""
    return kriged.samples.dimension == 2 and len(kriged.prediction) > MOST_CELLS_REDONE


def predict_variant(analysis: Analysis, kriged: Prediction, variant: Variant) -> Floats:
    """The predictions on the cells of the main map, which is `kriged`."""
    assert kriged.grid is not None
    if not is_redone_in_part(kriged):
        return predict_quietly(analysis, kriged.grid, **variant.options).prediction
    cells = kriged.targets
    changed = analysis.samples.rows.searchsorted(variant.rows)
    is_redone = ~np.isnan(kriged.prediction) & _is_within_reach(cells, analysis.samples, changed)
    values = kriged.prediction.copy()
    if is_redone.any():
        values[is_redone] = predict_quietly(
            analysis, cells[is_redone], **variant.options
        ).prediction
    return values


def predict_quietly(analysis: Analysis, targets: Grid | Floats, **options: Any) -> Prediction:
    """With no warnings, since the page lists those of the main map."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        return analysis.predict(targets, **options)


def _is_within_reach(cells: Floats, samples: Samples, changed: Ints) -> Bools:
    points = cartesian_coords(samples)
    places = sphere.to_cartesian(cells) if samples.geographic else cells
    tree = tree_of(points)
    rank = min(_NEIGHBOURS_REACHED + 1, len(points))  # The first is the sample itself.
    reach = np.ravel(tree.query(points[changed], k=[rank])[0])
    gap = np.asarray(tree.query(places)[0])
    distance, nearest = tree_of(points[changed]).query(places)
    return np.asarray(distance <= np.maximum(reach[nearest], _GAPS_REACHED * gap))


# --------------------------------------------------------------------------------------------------
# What the report's maps show. A view is a plan or a section, and has a layer for each quantity.
# --------------------------------------------------------------------------------------------------

_SECTION_SHAPE = 0.7
"""A section's axes have scales of their own, so it can be given any height."""

_FEWEST_CELLS_TO_HALVE = 40
"""Along each side. A map of fewer would be too coarse with half of them."""

_SLAB_SHARE = 1 / 40
"""A slice shows the samples within this share of the survey's thickness, on each side."""


@dataclass(frozen=True, eq=False)
class Layer:
    """A quantity, with its values in each view. Its colours are the same in all of them."""

    name: str
    caption: str
    values: list[Floats]
    scale: ColourScale
    shows_values: bool
    """Whether it is on the scale of the samples, which can then take its colours."""
    limit: float | None = None
    """If the values are chances, in per cent, the limit that they are of exceeding."""


@dataclass(frozen=True, eq=False)
class View:
    """A grid that was kriged, in the plane of two coordinates."""

    grid: Grid
    plane: Plane
    label: str
    """Where it cuts a survey of three coordinates. It is empty for one of two."""
    is_near: Bools
    """For each sample, whether it lies near enough to the plane to be shown."""
    places: Floats
    """Those at which to sample next, on the view's axes. They are chosen on the first view."""

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """The left, right, bottom and top edges."""
        return extent_of(grid_in(self.plane, self.grid))

    @property
    def shape(self) -> float:
        """Its height on the page, over its width."""
        if self.plane.aspect is None:
            return _SECTION_SHAPE
        left, right, bottom, top = self.extent
        return self.plane.aspect * (top - bottom) / (right - left)


@dataclass(frozen=True, eq=False)
class Atlas:
    """All the maps. The first view and the first layer are the ones that the report leads with."""

    views: list[View]
    layers: dict[str, Layer]

    @property
    def in_order(self) -> list[int]:
        """The indices of the views: the slices by their level, and then any section."""
        ranks = [(view.plane.axes != PLAN, view.grid.origin[-1]) for view in self.views]
        return sorted(range(len(ranks)), key=ranks.__getitem__)


def atlas_of(analysis: Analysis, prediction: Prediction, decisions: Decisions) -> Atlas:
    """For a `prediction` on a grid, with two or three coordinates."""
    assert prediction.grid is not None
    other_grids = _other_grids(analysis, prediction.grid)
    predictions = [prediction, *(predict_quietly(analysis, grid) for grid in other_grids)]

    layers = _main_layers(analysis, predictions, decisions.limit)
    scale = layers["prediction"].scale
    for key, variant in variants_of(analysis).items():
        values = [predict_variant(analysis, kriged, variant) for kriged in predictions]
        caption = variant.caption
        if is_redone_in_part(prediction):
            caption += " To save time, it differs from the main map only near the unusual samples."
        layers[key] = Layer(variant.name, caption, values, scale, shows_values=True)

    nowhere = np.empty((0, analysis.samples.dimension))
    places = decisions.next_samples.coords if decisions.next_samples else nowhere
    views = [_view(analysis, prediction.grid, places)]
    views += [_view(analysis, grid, nowhere) for grid in other_grids]
    return Atlas(views, layers)


def _other_grids(analysis: Analysis, first: Grid) -> list[Grid]:
    """The further slices and the section of a 3-D survey.

    Their cells are twice as wide as those of the `first`, so all together take about as long.
    """
    if analysis.samples.dimension < 3:
        return []
    coarse = first
    if min(first.counts[:2]) >= _FEWEST_CELLS_TO_HALVE:
        coarse = Grid(
            origin=first.origin,
            cell_size=2 * np.array(first.cell_size),
            counts=[math.ceil(count / 2) for count in first.counts],
            mask=None
            if first.mask is None
            else first.mask.reshape(first.shape)[:, ::2, ::2].ravel(),
        )
    return [
        plane.grid
        for plane in default_views(analysis, coarse)
        if (plane.fixed_axis, plane.position) != (2, first.origin[2])
    ]


def _main_layers(
    analysis: Analysis, predictions: list[Prediction], limit: float | None
) -> dict[str, Layer]:
    """With a limit, the chance of exceeding it is the answer, and so comes first."""
    layers = {}
    if limit is not None:
        above = f"above {limit_text(analysis.samples, limit)}"
        layers["exceedance"] = Layer(
            f"Chance above {limit_text(analysis.samples, limit, with_unit=False)}",
            f"The chance that {analysis.samples.value_name} is {above}. Black samples exceed it.",
            [100 * kriged.exceedance(limit) for kriged in predictions],
            ColourScale(f"Chance {above} (%)", (0, 100), "RdYlBu_r"),
            shows_values=False,
            limit=limit,
        )
    predicted = [kriged.prediction for kriged in predictions]
    layers["prediction"] = Layer(
        "Prediction",
        _prediction_caption(analysis),
        predicted,
        maps.prediction_scale(predictions[0], np.concatenate(predicted)),
        shows_values=True,
    )
    std = [kriged.std for kriged in predictions]
    layers["std"] = Layer(
        "Uncertainty",
        "The standard deviation of the prediction. A new sample would seldom be more than twice "
        "this from it.",
        std,
        maps.std_scale(predictions[0], np.concatenate(std)),
        shows_values=False,
    )
    return layers


def _prediction_caption(analysis: Analysis) -> str:
    name = analysis.samples.value_name
    caption = f"The kriged map of {name}"
    caption += ", with the flagged values discounted." if analysis.outliers.flagged.any() else "."
    if analysis.transform:
        caption += f" The colours are on a {scale_name(analysis.transform)} scale."
    return caption


def _view(analysis: Analysis, grid: Grid, places: Floats) -> View:
    samples = analysis.samples
    plane = Plane.through(samples, grid)
    if samples.dimension == 2:
        return View(grid, plane, "", np.ones(len(samples), dtype=bool), plane.project(places))
    (fixed,) = {0, 1, 2} - set(plane.axes)
    position = grid.origin[fixed]
    across = plane.unwrapped(samples.coords)[:, fixed]
    distance = np.abs(across - position)
    # A slice midway between two levels of samples shows them both.
    is_near = (distance <= _SLAB_SHARE * np.ptp(across)) | np.isclose(distance, distance.min())
    if fixed != 2:  # A section goes through a sample, whose coordinate may have many digits.
        position = round(position, 1 - math.floor(math.log10(grid.cell_size[fixed])))
    kind = "Slice" if fixed == 2 else "Section"
    label = f"{kind} at {samples.coord_names[fixed]} = {coordinate_text(samples, fixed, position)}"
    return View(grid, plane, label, is_near, plane.project(places))
