"""The public function that plots. It picks the drawing function for a result."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

from matplotlib.axes import Axes

from robvario.core.arguments import choice
from robvario.core.errors import InputError
from robvario.data.samples import Samples
from robvario.fitting.likelihood.fit import LikelihoodFit
from robvario.fitting.result import Fit
from robvario.fitting.uncertainty.result import Intervals
from robvario.frontends.plots import across, curves, diagnostics, maps, outliers
from robvario.kriging.prediction import Prediction
from robvario.kriging.validation import Validation
from robvario.models.base import Model
from robvario.robust.across.result import SheetOutliers
from robvario.robust.outliers import Outliers
from robvario.robust.trend.detrending import Trend
from robvario.simulation.contamination import Contamination
from robvario.variography.cloud import VariogramCloud
from robvario.variography.map import VariogramMap
from robvario.variography.variogram import Variogram
from robvario.workflows.analysis.result import AnalysisResults
from robvario.workflows.comparison.result import Comparison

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
    SheetOutliers: {"map": across.draw_sheet_outliers, "variables": across.draw_counts},
    AnalysisResults: {"variogram": curves.draw_analysis},
    Comparison: {"variogram": curves.draw_comparison},
    Samples: {"map": maps.draw_samples},
    Trend: {"map": maps.draw_trend},
    Prediction: {"prediction": maps.draw_prediction, "std": maps.draw_std},
    Validation: {"scatter": diagnostics.draw_validation},
    Intervals: {"band": curves.draw_band, "intervals": diagnostics.draw_intervals},
    Contamination: {"values": diagnostics.draw_contamination},
}


def plot(result: object, ax: Axes | None = None, *, kind: str | None = None) -> Axes:
    """Draw a result, a model, or several variograms.

    Variograms and models that are drawn on the same axes share one legend, and each variogram
    takes a new colour.

    Parameters
    ----------
    result : object
        One of those in the table below, or a list or a mapping of `Variogram`.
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
    if plots is None:
        result = _as_variograms(result)
        plots = {"variogram": curves.draw_variograms}
    default_kind = next(iter(plots))
    draw = plots[default_kind if kind is None else choice("kind of plot", kind, plots)]
    if ax is None:
        from matplotlib import pyplot  # It starts a display backend, which only this case needs.

        _, ax = pyplot.subplots(layout="constrained")
    draw(ax, result)
    return ax


def _as_variograms(result: object) -> list[Variogram]:
    """One variogram, or a sequence or a mapping of them, as a list."""
    items: list[Any] = [result]
    if isinstance(result, Mapping):
        items = list(result.values())
    elif isinstance(result, Sequence):
        items = list(result)
    if not items or not all(isinstance(item, Variogram) for item in items):
        raise InputError(f"Cannot plot a {type(result).__name__}. Pass a result of robvario.")
    return items
