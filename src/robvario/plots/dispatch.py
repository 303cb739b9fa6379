"""The public function that plots. It picks the drawing function for a result."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

from matplotlib.axes import Axes

from robvario._runtime.arguments import choice
from robvario._runtime.errors import InputError
from robvario.analysis.parts.prediction import PartsPrediction
from robvario.analysis.result import Analysis
from robvario.data.columns import find_column
from robvario.data.samples import Samples
from robvario.detector.across.result import SheetOutliers
from robvario.detector.outliers import Outliers
from robvario.detector.trend import Trend
from robvario.experiments.comparison import Comparison
from robvario.fitting.likelihood.fit import LikelihoodFit
from robvario.fitting.result import Fit
from robvario.fitting.uncertainty.result import Intervals
from robvario.kriging.prediction import Prediction
from robvario.kriging.validation import Validation
from robvario.models.base import Model
from robvario.models.coregionalization import Coregionalization
from robvario.plots import curves, diagnostics, maps, matrix, outliers
from robvario.simulation.contamination import Contamination
from robvario.variography.cloud import VariogramCloud
from robvario.variography.map import VariogramMap
from robvario.variography.matrix import CrossVariogram, VariogramMatrix
from robvario.variography.variogram import Variogram

_Draw: TypeAlias = Callable[[Axes, Any], object]

# For each type of result, the function that draws each kind of plot. The first is the default.
_PLOTS: dict[type, dict[str, _Draw]] = {
    Fit: {
        "variogram": curves.draw_fit,
        "qq": diagnostics.draw_qq,
        "density": diagnostics.draw_density,
    },
    LikelihoodFit: {"variogram": curves.draw_likelihood_fit},
    Model: {"variogram": curves.draw_model},
    VariogramCloud: {"cloud": curves.draw_cloud},
    VariogramMap: {"map": maps.draw_variogram_map},
    Outliers: {
        "map": outliers.draw_outliers,
        "histogram": outliers.draw_histogram,
        "cloud": outliers.draw_marked_cloud,
    },
    SheetOutliers: {"map": outliers.draw_sheet_outliers, "variables": outliers.draw_counts},
    Analysis: {"variogram": curves.draw_analysis},
    Comparison: {"variogram": curves.draw_comparison},
    Samples: {"map": maps.draw_samples},
    Trend: {"map": maps.draw_trend},
    Prediction: {"prediction": maps.draw_prediction, "std": maps.draw_std},
    Validation: {"scatter": diagnostics.draw_validation},
    Intervals: {"band": curves.draw_band, "intervals": diagnostics.draw_intervals},
    Contamination: {"values": diagnostics.draw_contamination},
}

# The results of which several can be drawn together, and the function that draws a list of them.
_LIST_PLOTS: dict[type, _Draw] = {
    Variogram: curves.draw_variograms,
    CrossVariogram: matrix.draw_cross_variograms,
    VariogramMatrix: matrix.draw_matrices,
}


def plot(result: object, ax: Axes | None = None, *, kind: str | None = None) -> Axes:
    """Draw a result, a model, or several variograms.

    Variograms and models that are drawn on the same axes share one legend, and each variogram
    takes a new colour.

    Parameters
    ----------
    result : object
        One of those in the table below, or a list or a mapping of `Variogram`, of
        `CrossVariogram` or of `VariogramMatrix`. A list of the last may end with a
        `Coregionalization`, whose curves are then drawn too.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, the axes of a new pyplot figure.
    kind : str, optional
        Which plot to draw. By default, the first in the result's row of the table below.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If the result has no such plot, or if a map is asked of points that differ in a third
        coordinate. The map of `Outliers` takes those, and shows them from above.

    Notes
    -----
    .. list-table::
       :header-rows: 1

       * - Result
         - Kinds of plot
       * - `Variogram`, `Model`, `LikelihoodFit`, `Analysis`, `Comparison`
         - "variogram"
       * - `CrossVariogram`, `VariogramMatrix`
         - "variogram"; the matrix fills the axes with a panel for every two variables
       * - `Fit`
         - "variogram"; "qq" and "density", of its residuals
       * - `Intervals`
         - "band", around the fitted curve; "intervals", of the parameters
       * - `VariogramCloud`
         - "cloud"
       * - `Samples`, `Trend`, `VariogramMap`
         - "map"
       * - `Outliers`
         - "map"; "histogram"; "cloud", with the outliers' pairs marked
       * - `SheetOutliers`
         - "map", of the verdicts; "variables", their counts
       * - `Prediction`
         - "prediction"; "std", the kriging standard deviation
       * - `PartsPrediction`
         - The name of any part
       * - `Validation`
         - "scatter", of observed against predicted values
       * - `Contamination`
         - "values"

    Examples
    --------
    >>> import robvario as rv
    >>> from matplotlib.figure import Figure
    >>> vg = rv.variogram(rv.example("wheat"), estimator="matheron")
    >>> ax = rv.plot(vg, Figure().add_subplot())
    >>> ax = rv.plot(rv.Exponential(nugget=0.12, partial_sill=0.08, scale=8), ax)
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['matheron', 'exponential model']
    """
    plots = next((plots for cls, plots in _PLOTS.items() if isinstance(result, cls)), None)
    inches = None
    if isinstance(result, PartsPrediction):  # Its kinds are the user's own names.
        name = result.names[0] if kind is None else find_column(kind, result.names)
        plots = {"part": partial(maps.draw_part, name=name)}
        kind = None
    if plots is None:
        result, model = _without_joint_model(result)
        result = items = _as_variograms(result)
        plots = {"variogram": next(_LIST_PLOTS[c] for c in _LIST_PLOTS if isinstance(items[0], c))}
        if isinstance(items[0], VariogramMatrix):
            plots = {"variogram": partial(matrix.draw_matrices, model=model)}
            inches = matrix.figure_inches(len(items[0].names))
    default_kind = next(iter(plots))
    draw = plots[default_kind if kind is None else choice("kind of plot", kind, plots)]
    if ax is None:
        from matplotlib import pyplot  # It starts a display backend, which only this case needs.

        _, ax = pyplot.subplots(figsize=inches, layout="constrained")
    draw(ax, result)
    return ax


def _without_joint_model(result: object) -> tuple[object, Coregionalization | None]:
    """Split a model of several variables from the end of a list of matrices."""
    items = list(result) if isinstance(result, list | tuple) else [result]
    model = items[-1] if items else None
    if not isinstance(model, Coregionalization):
        return result, None
    matrices = items[:-1]
    if not matrices or not all(isinstance(item, VariogramMatrix) for item in matrices):
        raise InputError(
            "A Coregionalization is drawn over the lags of its variables, as in "
            "robvario.plot([robvario.cross_variograms(table), model])."
        )
    return matrices, model


def _as_variograms(result: object) -> list[Any]:
    """One variogram or matrix, or a sequence or a mapping of them, as a list."""
    items: list[Any] = [result]
    if isinstance(result, Mapping):
        items = list(result.values())
    elif isinstance(result, Sequence):
        items = list(result)
    if not items or not any(all(isinstance(item, c) for item in items) for c in _LIST_PLOTS):
        raise InputError(f"Cannot plot a {type(result).__name__}. Pass a result of robvario.")
    return items
