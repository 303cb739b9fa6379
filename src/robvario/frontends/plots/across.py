"""Where the bad cells, the rows out of place and the confirmed anomalies of a sheet are."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from robvario.core.results import title_of
from robvario.data.sheets import places_of
from robvario.frontends.plots.fields import MOST_MAP_DOTS
from robvario.frontends.plots.fonts import families_for
from robvario.frontends.plots.maps import label_profile_axes
from robvario.frontends.plots.places import Plane
from robvario.frontends.plots.style import (
    BLUE,
    COLOURS,
    VERMILION,
    add_legend_below,
    escape,
    set_labels,
    set_title,
)
from robvario.robust.across.result import (
    BAD_CELL,
    CONFIRMED,
    MISPLACED_ROW,
    ODD_ROW,
    SheetOutliers,
)

# The constants of this module are matters of appearance, and change no result.
_GREEN = COLOURS[2]
_FOOTPRINT_COLOUR = "#cfcfcf"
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
    ax.scatter(x, y, s=5, c=_FOOTPRINT_COLOUR, linewidths=0, label="other rows")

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
