"""Values at many places, as dots or as an image."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from robvario._runtime.arrays import Floats
from robvario.data.grids import Grid, find_grid
from robvario.data.polygons import Polygons
from robvario.gp.neighbours import tree_of
from robvario.plots.places import Plane
from robvario.plots.scales import ColourScale
from robvario.plots.style import add_colour_bar

# The constants of this module are matters of appearance, and change no result.

_MAX_POINTS_ALWAYS_DOTS = 20
"""This few points are drawn as dots even if they lie on a grid."""

_MAX_CELLS_PER_POINT = 4
"""Points on a grid are drawn as an image if they fill at least a quarter of it."""

_TOTAL_DOT_AREA = 60_000
"""Shared among the dots of a map, in square points, so that they seldom overlap."""

_MAX_DOT_AREA = 45

MOST_MAP_DOTS = 4_000
"""More dots are a few pixels each. If they lie in rows, they beat against the pixels as moire."""

_PIXELS_ACROSS = 450
"""Of the image that stands in for so many dots. That is about what a picture shows."""

_SPACING_SAMPLE = 2_000
"""So many points give the typical spacing."""

_REACH_IN_SPACINGS = 0.8
"""A point colours the pixels within this share of the distance to its fourth neighbour.

On a lattice, no place is further from a point than 0.71 of that.
"""


def draw_field(
    ax: Axes, plane: Plane, locations: Grid | Floats, values: Floats, scale: ColourScale
) -> None:
    """One value at each location, with a colour bar and the map's axes."""
    colours = {"cmap": scale.colour_map, "norm": scale.norm()}
    if isinstance(locations, Grid):
        artist = _draw_image(ax, grid_in(plane, locations), values, colours)
    else:
        is_known = ~np.isnan(locations).any(axis=1)
        artist = draw_points(ax, plane, locations[is_known], values[is_known], colours)
    _finish_map(ax, plane, artist, values, scale)


def draw_polygons(
    ax: Axes, plane: Plane, polygons: Polygons, values: Floats, scale: ColourScale
) -> None:
    """Each polygon filled with the colour of its value."""
    import shapely

    outlines = []
    # In the normal form a hole runs the other way round, which is how Matplotlib knows it.
    for shape in shapely.normalize(polygons.shapes):
        rings = shapely.get_rings(shapely.get_parts(shape))
        paths = [Path(plane.project(shapely.get_coordinates(ring)), closed=True) for ring in rings]
        outlines.append(PathPatch(Path.make_compound_path(*paths)))
    artist = PatchCollection(
        outlines, cmap=scale.colour_map, norm=scale.norm(), edgecolor="white", linewidth=0.3
    )
    artist.set_array(values)
    ax.add_collection(artist)
    ax.autoscale_view()
    _finish_map(ax, plane, artist, values, scale)


def _finish_map(ax: Axes, plane: Plane, artist: Any, values: Floats, scale: ColourScale) -> None:
    bar = add_colour_bar(ax, artist, scale.label, extend=scale.extension(values))
    scale.stretch.set_ticks(bar.ax.yaxis)
    plane.format_axes(ax)


def grid_in(plane: Plane, grid: Grid) -> Grid:
    """A grid that lies in the plane, as one of two dimensions. Its cells keep their order."""
    return Grid(
        origin=[grid.origin[axis] for axis in plane.axes],
        cell_size=[grid.cell_size[axis] for axis in plane.axes],
        counts=[grid.counts[axis] for axis in plane.axes],
    )


def extent_of(grid: Grid) -> tuple[float, float, float, float]:
    """The left, right, bottom and top edges of a grid of two dimensions."""
    x, y = grid.axes
    width, height = grid.cell_size
    return x[0] - width / 2, x[-1] + width / 2, y[0] - height / 2, y[-1] + height / 2


def draw_points(
    ax: Axes, plane: Plane, points: Floats, values: Floats, colours: dict[str, Any]
) -> Any:
    """As an image if the points lie on a grid or are very many, and otherwise as dots."""
    places = plane.project(points)
    if len(places) > _MAX_POINTS_ALWAYS_DOTS and (image := _on_own_grid(places, values)):
        return _draw_image(ax, *image, colours)
    if len(places) > MOST_MAP_DOTS and np.ptp(places, axis=0).all():
        return _draw_image(ax, *_nearest_values(places, values, plane.aspect or 1), colours)
    area = min(_TOTAL_DOT_AREA / (len(values) + 1), _MAX_DOT_AREA)
    return ax.scatter(places[:, 0], places[:, 1], s=area, c=values, linewidths=0, **colours)


def _on_own_grid(places: Floats, values: Floats) -> tuple[Grid, Floats] | None:
    """The grid on which the places lie, at most one to a cell, and each cell's value."""
    on_grid = find_grid(places, _MAX_CELLS_PER_POINT * len(places))
    if on_grid is None:
        return None
    grid, cells = on_grid
    if np.bincount(cells).max() > 1:
        return None
    by_cell = np.full(len(grid), np.nan)
    by_cell[cells] = values
    return grid, by_cell


def _nearest_values(places: Floats, values: Floats, aspect: float) -> tuple[Grid, Floats]:
    """Pixels with the value at the nearest place, and NaN where there is none near."""
    to_page = np.array([1, aspect])
    on_page = places * to_page
    tree = tree_of(on_page)
    some = on_page[:: 1 + len(on_page) // _SPACING_SAMPLE]
    spacing = float(np.median(tree.query(some, k=[5])[0]))  # The first is the point itself.
    pixel = float(np.ptp(on_page, axis=0).max()) / _PIXELS_ACROSS
    reach = max(_REACH_IN_SPACINGS * spacing, 2 * pixel)
    corners = np.array([on_page.min(axis=0) - reach, on_page.max(axis=0) + reach])
    grid = Grid.covering(corners / to_page, pixel / to_page)
    _, nearest = tree.query(grid.points() * to_page, distance_upper_bound=reach)
    return grid, np.append(values, np.nan)[nearest]


def _draw_image(ax: Axes, grid: Grid, values: Floats, colours: dict[str, Any]) -> Any:
    # Colours are averaged where cells are smaller than pixels. Picking one cell would give moire.
    return ax.imshow(
        values.reshape(grid.shape),
        origin="lower",
        extent=extent_of(grid),
        interpolation="antialiased",
        interpolation_stage="rgba",
        **colours,
    )
