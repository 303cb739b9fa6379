"""Cross-variograms: one by itself, or a matrix of them as a triangle of panels."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from robvario._runtime.arrays import Floats
from robvario._runtime.errors import InputError
from robvario.data import sphere
from robvario.models.coregionalization import Coregionalization, label_of
from robvario.plots.style import (
    distance_label,
    escape,
    families_for,
    series_colour,
    series_marker,
    set_labels,
)
from robvario.variography.matrix import CrossVariogram, VariogramMatrix, labels_of

MOST_VARIABLES = 30
"""With more, a picture would have hundreds of panels too small to read."""

# These are matters of appearance, and change no result.
_CURVE_POINTS = 200
_MOST_WITH_TICKS = 6  # More variables leave no room for each panel's own numbers.
_GAP_WITH_TICKS = 0.27  # Of a panel's width.
_GAP = 0.08
_INCHES_PER_PANEL = 2.3
_FIGURE_INCHES = (6.4, 15.0)  # The least and the greatest width.
_FIGURE_SHAPE = 0.8
_LONGEST_NAME = 24


def figure_inches(n_variables: int) -> tuple[float, float]:
    """The width and height of a figure that suits a matrix."""
    width = float(np.clip(_INCHES_PER_PANEL * n_variables, *_FIGURE_INCHES))
    return width, _FIGURE_SHAPE * width


def draw_cross_variograms(ax: Axes, variograms: Sequence[CrossVariogram]) -> None:
    """The lags of each, beside those of any that the axes already show."""
    n_drawn = len(ax.get_legend_handles_labels()[0])
    for index, vg in enumerate(variograms, start=n_drawn):
        _draw_lags(ax, vg.lag, vg.gamma, index, size=4, label=_legend_entry(vg))
    first = variograms[0]
    set_labels(
        ax,
        title=f"Cross-variogram of {' and '.join(labels_of(first))}",
        x=distance_label(first.samples[0] if first.samples else None),
        y="Cross-semivariance",
    )
    ax.axhline(0, color="black", linewidth=0.6)
    ax.autoscale()
    ax.set_xlim(left=0)
    ax.grid(visible=True, alpha=0.25)
    ax.legend(fontsize="small")


def draw_matrices(
    ax: Axes, matrices: Sequence[VariogramMatrix], model: Coregionalization | None = None
) -> None:
    """Fill the axes with the lower triangle of some matrices of the same variables."""
    first = matrices[0]
    k = len(first.names)
    if any(matrix.names != first.names for matrix in matrices):
        raise InputError("Matrices that are drawn together must have the same variables.")
    if k > MOST_VARIABLES:
        raise InputError(f"A plot shows up to {MOST_VARIABLES} variables, not {k}. Name fewer.")
    if model is not None:
        model = _for_the_matrix(model, first)
    has_ticks = k <= _MOST_WITH_TICKS
    gap = _GAP_WITH_TICKS if has_ticks else _GAP
    step = 1 / (k - gap)
    names = [_shortened(label) for label in labels_of(first)]
    distance = distance_label(first.samples[0] if first.samples else None)
    max_distance = max(matrix.edges[-1] for matrix in matrices)
    panels = {}
    for row in range(k):
        for column in range(row + 1):
            side = step * (1 - gap)
            panel = ax.inset_axes((column * step, 1 - row * step - side, side, side))
            panels[row, column] = panel
            _draw_entry(panel, matrices, row, column, size=3 if has_ticks else 0)
            if model is not None:
                _draw_model(panel, matrices, model, row, column)
            _set_limits(panel, max_distance, has_ticks)
            panel.tick_params(labelsize="x-small", length=2, pad=1.5, labelbottom=row == k - 1)
            if row == column:
                name = names[row]
                panel.set_title(escape(name), fontsize="small", pad=3, family=families_for(name))
            elif column == 0:
                name = names[row]
                panel.set_ylabel(escape(name), fontsize="small", family=families_for(name))
            if row == k - 1 and has_ticks:
                panel.set_xlabel(escape(distance), fontsize="small")

    ax.set_axis_off()
    title = "Variograms and cross-variograms"
    if not has_ticks:
        title += f". {distance}: 0 to {max_distance:.4g}"
    ax.set_title(escape(title), fontsize="medium", y=1, pad=22)
    handles, entries = panels[k - 1, 0].get_legend_handles_labels()
    ax.legend(handles, entries, loc="upper right", fontsize="small", frameon=False)


def _draw_entry(
    panel: Axes, matrices: Sequence[VariogramMatrix], row: int, column: int, size: float
) -> None:
    for index, matrix in enumerate(matrices):
        lag, gamma = matrix.lag[row, column], matrix.gamma[row, column]
        _draw_lags(panel, lag, gamma, index, size=size, label=_legend_entry(matrix))
    if row == column:
        return
    panel.axhline(0, color="black", linewidth=0.5)
    if not any(matrix.n_pairs[row, column].any() for matrix in matrices):
        note = "No pairs" if size else ""
        panel.text(0.5, 0.55, note, ha="center", fontsize="x-small", transform=panel.transAxes)
    # The cross-semivariance of perfectly correlated variables, which gives the panel its scale.
    first = matrices[0]
    bound = np.sqrt(np.abs(first.gamma[row, row] * first.gamma[column, column]))
    lag = (first.lag[row, row] + first.lag[column, column]) / 2
    is_known = np.isfinite(bound)
    for sign, label in ((1, "perfect correlation"), (-1, None)):
        panel.plot(lag[is_known], sign * bound[is_known], "--", c="0.6", lw=0.7, label=label)


def _draw_lags(ax: Axes, lag: Floats, gamma: Floats, index: int, size: float, label: str) -> None:
    has_estimate = np.isfinite(gamma)
    ax.plot(
        lag[has_estimate],
        gamma[has_estimate],
        color=series_colour(index),
        marker=series_marker(index),
        markersize=size,
        linewidth=0.9,
        label=label,
    )


def _for_the_matrix(model: Coregionalization, matrix: VariogramMatrix) -> Coregionalization:
    """The model of the matrix's variables, in its order."""
    model = model.select(matrix.names)
    for name, label in zip(model.names, labels_of(matrix), strict=True):
        if label_of(model, name) != label:
            raise InputError(f"The model is of {label_of(model, name)}, and the lags of {label}.")
    return model


def _draw_model(
    panel: Axes,
    matrices: Sequence[VariogramMatrix],
    model: Coregionalization,
    row: int,
    column: int,
) -> None:
    """A curve for each direction. On the sphere the axis shows arcs, and the model takes chords."""
    first = matrices[0]
    distances = first.edges[-1] * np.linspace(1e-6, 1, _CURVE_POINTS) ** 2
    is_geographic = first.samples is not None and first.samples[0].geographic
    chords = sphere.chord(distances) if is_geographic else distances
    for index, direction in enumerate(dict.fromkeys(matrix.direction for matrix in matrices)):
        if direction is None or first.samples is None:
            gamma = model(chords)[:, row, column]
        else:
            offsets = np.outer(chords, direction.axis(first.samples[0].dimension))
            gamma = np.sum([b[row, column] * term.at(offsets) for term, b in model.terms], axis=0)
        panel.plot(distances, gamma, color="black", linewidth=1.1, label=None if index else "model")


def _set_limits(panel: Axes, max_distance: float, has_ticks: bool) -> None:
    """From the origin, which the line at 0 of a cross-variogram shows by itself."""
    panel.set_xlim(0, max_distance)
    if panel.dataLim.y0 >= 0:
        panel.set_ylim(0, 1.1 * panel.dataLim.y1 if panel.dataLim.y1 > 0 else 1)
    if has_ticks:
        panel.xaxis.set_major_locator(MaxNLocator(3))
        panel.yaxis.set_major_locator(MaxNLocator(4))
        panel.yaxis.set_major_formatter("{x:.4g}")
    else:
        panel.set_xticks([])
        panel.set_yticks([])


def _legend_entry(result: CrossVariogram | VariogramMatrix) -> str:
    words = [result.estimator.label if result.estimator else "lags"]
    if result.direction is not None:
        words.append(str(result.direction))
    return escape(", ".join(words))


def _shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"
