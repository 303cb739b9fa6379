"""A study's figure: a panel for each of its views that has a `y_scale`."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from robvario.experiments.studies.base import Study, TableView
from robvario.plots.style import render_figure, series_colour, series_marker, set_labels

_CASE_WIDTH = 0.8
"""The series of one case stand side by side, in this share of the distance between cases."""

_BAR_STANDARD_ERRORS = 2
"""On each side, which makes a bar about a 95% interval."""


def render_study(study: Study, tables: Mapping[str, pd.DataFrame]) -> bytes:
    """The figure as a PNG file."""
    views = [view for view in study.views if view.y_scale]
    panels = [partial(_draw_view, view=view, table=view.select(tables)) for view in views]
    return render_figure(panels, panels_per_row=2)


def _draw_view(ax: Axes, *, view: TableView, table: pd.DataFrame) -> None:
    """The view's columns run along the x axis, and each of its rows is a series."""
    cases = list(table[view.columns].unique())
    series = table.groupby(list(view.rows), sort=False)
    for index, (labels, rows) in enumerate(series):
        shift = _CASE_WIDTH * ((index + 0.5) / len(series) - 0.5)
        x = rows[view.columns].map(cases.index) + shift
        colour = series_colour(index)
        marker = series_marker(index)
        ax.errorbar(
            x,
            rows["ours"],
            yerr=_BAR_STANDARD_ERRORS * rows["se"],
            fmt=marker,
            color=colour,
            markersize=4.5,
            label=", ".join(map(str, labels)),
        )
        if "published" in table:
            ax.plot(
                x,
                rows["published"],
                marker,
                color=colour,
                markersize=7,
                markerfacecolor="none",
                markeredgewidth=0.8,
            )
    _format_value_axis(ax, str(view.y_scale))
    _format_case_axis(ax, cases)
    key = f"Bars: {_BAR_STANDARD_ERRORS} standard errors"
    if "published" in table:
        key += ". Hollow: published"
    set_labels(ax, title=view.title, x=key, y="")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False)


def _format_value_axis(ax: Axes, scale: str) -> None:
    """Ticks are plain numbers on every scale, and never powers of ten."""
    ax.set_yscale(scale)
    if scale == "log":
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
        ax.yaxis.set_minor_formatter(NullFormatter())
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.grid(axis="y", alpha=0.2)


def _format_case_axis(ax: Axes, cases: list[str]) -> None:
    """A name under each case, and a line between cases."""
    ax.set_xticks(range(len(cases)), [case.replace(" ", "\n", 1) for case in cases])
    ax.set_xticks(np.arange(len(cases) + 1) - 0.5, minor=True)
    ax.set_xlim(-0.5, len(cases) - 0.5)
    ax.grid(axis="x", which="minor", alpha=0.4)
