"""Where the outliers are, of one variable or of a sheet, and what they do to the pairs."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.ticker import MaxNLocator

from robvario._runtime.errors import counted
from robvario._runtime.results import title_of
from robvario.data.boxcox import BoxCox
from robvario.data.sample_axes import name_with_unit
from robvario.data.samples import Samples
from robvario.data.sheets import places_of
from robvario.detector.across.result import (
    BAD_CELL,
    CONFIRMED,
    MISPLACED_ROW,
    ODD_ROW,
    SheetOutliers,
)
from robvario.detector.outliers import Outliers
from robvario.plots.curves import draw_cloud
from robvario.plots.fields import MOST_MAP_DOTS, draw_points
from robvario.plots.maps import label_profile_axes
from robvario.plots.places import Plane
from robvario.plots.scales import Stretch
from robvario.plots.style import (
    BLUE,
    COLOURS,
    MOST_DOTS,
    VERMILION,
    add_colour_bar,
    add_legend_below,
    escape,
    families_for,
    set_labels,
    set_title,
)
from robvario.variography.cloud import variogram_cloud

# --------------------------------------------------------------------------------------------------
# Where the outliers are, and what they do to the pairs.
# --------------------------------------------------------------------------------------------------

# The constants of this module are matters of appearance, and change no result.

# Bubbles. Areas are in square points.
_MIN_BUBBLE_AREA = 4
_AREA_PER_SD = 22
_MAX_RESIDUAL_SHOWN = 6  # A gross error's bubble would otherwise cover its neighbours.
_MAX_FULL_SIZE_BUBBLES = 400  # With more samples they shrink, to keep the same total area.
_SHRINKAGE_ON_A_FOOTPRINT = 0.3
_RING_MARGIN_AREA = 20
_LEGEND_MARKER_AREA = 45
_RING_LABEL = "likely outlier"
_FOOTPRINT_COLOUR = "#d9d9d9"

# The map of shares. A cell needs many samples for its share to be steady.
_SAMPLES_PER_CELL = 400
_CELLS_ACROSS = (12, 100)  # The fewest and the most.
_SPARSE_CELL_RATIO = 50  # A cell is blank if the fullest has this many times its samples.

# The histogram.
_BINS = (8, 60)  # The fewest and the most.
_HISTOGRAM_REACH = 2  # From the middle of the unflagged values, in multiples of their range.


def is_crowded(samples: Samples) -> bool:
    """Whether there are too many samples to draw a bubble for each."""
    return len(samples) > MOST_DOTS and samples.dimension > 1


def draw_outliers(ax: Axes, outliers: Outliers) -> None:
    """A map of the outliers. With one coordinate, a profile of the values."""
    if is_crowded(outliers.samples):
        _draw_shares(ax, outliers)
    else:
        _draw_bubbles(ax, outliers)
    set_title(ax, title_of(outliers))


def _draw_bubbles(ax: Axes, outliers: Outliers) -> None:
    """A bubble for each sample, sized by its standardised residual, and ringed if it is flagged.

    Thousands of bubbles would merge, so then the unflagged samples are a grey footprint.
    """
    samples = outliers.samples
    residual = np.nan_to_num(outliers.standardized_residual[samples.rows])
    flagged = outliers.flagged[samples.rows]
    plane = Plane.from_above(samples) if samples.dimension > 1 else None
    x, y = plane.project(samples.coords).T if plane else (samples.coords[:, 0], samples.values)
    has_bubble = np.ones(len(samples), dtype=bool)
    if plane and len(samples) > MOST_MAP_DOTS:
        grey = {"cmap": ListedColormap([_FOOTPRINT_COLOUR])}
        draw_points(ax, plane, samples.coords, np.zeros(len(samples)), grey)
        has_bubble = flagged
    shrinkage = _MAX_FULL_SIZE_BUBBLES / max(int(has_bubble.sum()), _MAX_FULL_SIZE_BUBBLES)
    if not has_bubble.all():
        shrinkage = min(shrinkage, _SHRINKAGE_ON_A_FOOTPRINT)
    size_in_sds = np.minimum(np.abs(residual), _MAX_RESIDUAL_SHOWN)
    area = shrinkage * (_MIN_BUBBLE_AREA + _AREA_PER_SD * size_in_sds)

    for chosen, colour, marker, side in (
        (has_bubble & (residual >= 0), VERMILION, "o", "above"),
        (has_bubble & (residual < 0), BLUE, "s", "below"),
    ):
        ax.scatter(
            x[chosen],
            y[chosen],
            s=area[chosen],
            c=colour,
            marker=marker,
            alpha=0.55,
            linewidths=0,
            label=f"{side} its neighbours",
        )
    ax.scatter(
        x[flagged],
        y[flagged],
        s=2 * area[flagged] + _RING_MARGIN_AREA * shrinkage,
        c="none",
        edgecolors="black",
        linewidths=math.sqrt(shrinkage),
        label=_RING_LABEL,
    )
    if plane:
        plane.format_axes(ax)
    else:
        label_profile_axes(ax, samples, name_with_unit(samples, samples.label))
    for handle in add_legend_below(ax).legend_handles:
        handle.set_sizes([_LEGEND_MARKER_AREA])
        handle.set_linewidth(1 if handle.get_label() == _RING_LABEL else 0)


def _draw_shares(ax: Axes, outliers: Outliers) -> None:
    """The percentage of the samples that are flagged, in each cell of a coarse grid."""
    samples = outliers.samples
    plane = Plane.from_above(samples)
    x, y = plane.project(samples.coords).T
    flagged = outliers.flagged[samples.rows]
    cells_across = int(np.clip(math.sqrt(len(samples) / _SAMPLES_PER_CELL), *_CELLS_ACROSS))
    n_samples, x_edges, y_edges = np.histogram2d(x, y, bins=cells_across)
    n_flagged, _, _ = np.histogram2d(x[flagged], y[flagged], bins=[x_edges, y_edges])
    has_enough = n_samples > n_samples.max() / _SPARSE_CELL_RATIO
    percent = 100 * n_flagged / np.where(has_enough, n_samples, np.nan)
    cells = ax.pcolormesh(x_edges, y_edges, percent.T, cmap="magma_r", vmin=0, rasterized=True)
    add_colour_bar(ax, cells, "Likely outliers (% of the samples)")
    plane.format_axes(ax)


def draw_histogram(ax: Axes, outliers: Outliers, *, transform: BoxCox | None = None) -> None:
    """The values on the scale of the `transform`, with the flagged ones stacked on top.

    Those far beyond the others would set the scale, so they are only counted in the title.
    """
    samples = outliers.samples
    stretch = Stretch(transform)
    values = stretch.forward(samples.values)
    flagged = outliers.flagged[samples.rows]
    unflagged = values[~flagged]
    middle = (unflagged.min() + unflagged.max()) / 2
    is_shown = np.abs(values - middle) <= _HISTOGRAM_REACH * np.ptp(unflagged)
    n_bins = int(np.clip(math.sqrt(2 * len(values)), *_BINS))
    edges = stretch.inverse(np.histogram_bin_edges(values[is_shown], n_bins))
    # Undoing the transform may round an outer edge to just inside the value that set it.
    shown = np.clip(samples.values, edges[0], edges[-1])
    ax.hist(
        [shown[~flagged], shown[flagged & is_shown]],
        bins=edges.tolist(),
        stacked=True,
        color=[BLUE, VERMILION],
        label=["other values", "likely outliers"],
    )
    stretch.apply_to(ax, "x", (edges[0], edges[-1]))
    if flagged.any():
        ax.legend(fontsize="small")
    title = "Histogram"
    if n_hidden := int((~is_shown).sum()):
        title += f" ({counted(n_hidden, 'outlier')} off the scale)"
    set_labels(ax, title=title, x=name_with_unit(samples, samples.label), y="Samples")


def draw_marked_cloud(ax: Axes, outliers: Outliers) -> None:
    """The variogram cloud, with a mark on each pair that holds a flagged value."""
    cloud = variogram_cloud(outliers.samples)
    has_outlier = outliers.flagged[cloud.tail_row] | outliers.flagged[cloud.head_row]
    draw_cloud(ax, cloud, has_outlier=has_outlier)


# --------------------------------------------------------------------------------------------------
# Where the bad cells, the rows out of place and the confirmed anomalies of a sheet are.
# --------------------------------------------------------------------------------------------------

# The constants of this module are matters of appearance, and change no result.
_GREEN = COLOURS[2]
_SHEET_FOOTPRINT_COLOUR = "#cfcfcf"
_MOST_LABELS = 30
_MOST_FULL_SIZE_MARKS = 100
_MARK_AREA = 42
_LONGEST_NAME = 14


def draw_sheet_outliers(ax: Axes, found: SheetOutliers) -> None:
    """A map of the rows with a verdict. With one coordinate, the rows' numbers run up the page."""
    places = places_of(found.sheet)
    plane = Plane.from_above(places) if places.dimension > 1 else None
    if plane:
        points = plane.project(found.coords)
    else:
        points = np.column_stack([found.coords[:, 0], np.arange(len(found.coords))])
    footprint = points[:: -(-len(points) // MOST_MAP_DOTS)]
    x, y = footprint.T
    ax.scatter(x, y, s=5, c=_SHEET_FOOTPRINT_COLOUR, linewidths=0, label="other rows")

    has_bad_cell = found.flagged.any(axis=1)
    marks = (
        (BAD_CELL, has_bad_cell, {"marker": "x", "c": VERMILION}),
        (CONFIRMED, found.confirmed.any(axis=1), {"marker": "^", "c": _GREEN, "linewidths": 0}),
        (ODD_ROW, found.odd, {"marker": "o", "c": "none", "edgecolors": BLUE}),
        (MISPLACED_ROW, found.misplaced, {"marker": "s", "c": "none", "edgecolors": "black"}),
    )
    n_marks = sum(int(rows.sum()) for _, rows, _ in marks)
    area = _MARK_AREA * (_MOST_FULL_SIZE_MARKS / max(n_marks, _MOST_FULL_SIZE_MARKS)) ** 0.5
    for label, rows, style in marks:
        if rows.any():
            ax.scatter(points[rows, 0], points[rows, 1], s=area, label=label, **style)
    exchanges = np.stack([points, points[found.fits_at]], axis=1)[found.misplaced]
    ax.add_collection(LineCollection(list(exchanges), colors="black", linewidths=0.4))
    if has_bad_cell.sum() <= _MOST_LABELS:
        for row in np.flatnonzero(has_bad_cell):
            text = ", ".join(_short(found.names[k]) for k in np.flatnonzero(found.flagged[row]))
            ax.annotate(
                escape(text),
                points[row],
                xytext=(4, 3),
                textcoords="offset points",
                fontsize="x-small",
                family=families_for(text),
            )

    if plane:
        plane.format_axes(ax)
    else:
        label_profile_axes(ax, places, "Row")
    add_legend_below(ax)
    set_title(ax, title_of(found))


def draw_counts(ax: Axes, found: SheetOutliers) -> None:
    """Each variable's bad cells and confirmed anomalies."""
    positions = np.arange(len(found.names))
    n_bad = found.flagged.sum(axis=0)
    ax.barh(positions, n_bad, color=VERMILION, label=BAD_CELL)
    ax.barh(positions, found.confirmed.sum(axis=0), left=n_bad, color=_GREEN, label=CONFIRMED)
    labels = [escape(_short(name)) for name in found.names]
    ax.set_yticks(positions, labels, fontsize="small", family=families_for("".join(labels)))
    ax.set_ylim(len(positions) - 0.5, -0.5)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    set_labels(ax, x="Cells", y="", title="Verdicts by variable")
    add_legend_below(ax)


def _short(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"
