"""Checks on a fit, and on its predictions."""

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtri

from robvario._runtime.arrays import Floats
from robvario._runtime.results import title_of
from robvario.data.sample_axes import name_with_unit
from robvario.detector.outliers import Outliers
from robvario.fitting.result import Fit, lags_used
from robvario.fitting.uncertainty.result import Intervals
from robvario.kriging.prediction import quantity_name
from robvario.kriging.validation import Validation, scheme_of
from robvario.plots.scales import Stretch
from robvario.plots.style import (
    BLUE,
    MOST_DOTS,
    VERMILION,
    add_colour_bar,
    add_legend_below,
    set_labels,
)
from robvario.simulation.contamination import Contamination

_NORMAL_IQR = 1.349
"""The interquartile range of the standard normal distribution."""

_NEGLIGIBLE_SD = 1e-9
"""Times the largest semivariance, this stands in for the residuals' sd when a fit is exact."""

_DENSITY_POINTS = 300
"""Enough for a smooth curve."""

_MOST_FULL_SIZE_DOTS = 2_000
"""More would hide each other, so they are drawn smaller."""

_COUNT_CELLS = 80
"""Along each axis, for very many samples."""

_NORMAL_LABEL = "normal, with the same quartiles"


def draw_qq(ax: Axes, fit: Fit) -> None:
    """The fit's residuals against normal quantiles."""
    residuals = _sorted_residuals(fit)
    mean, sd = _matching_normal(residuals, fit)
    quantiles = ndtri((np.arange(len(residuals)) + 0.5) / len(residuals))
    ax.plot(quantiles, residuals, "o", color=BLUE, label="lags")
    ax.plot(quantiles, mean + sd * quantiles, "--", color="black", label=_NORMAL_LABEL)
    title = "Normal Q-Q plot of the fit's residuals"
    set_labels(ax, title=title, x="Normal quantile", y="Residual")
    ax.legend(fontsize="small")


def draw_density(ax: Axes, fit: Fit) -> None:
    """A kernel density estimate of the fit's residuals, beside a normal density."""
    residuals = _sorted_residuals(fit)
    mean, sd = _matching_normal(residuals, fit)
    bandwidth = 0.9 * sd * len(residuals) ** -0.2  # Silverman's rule of thumb.
    left = min(residuals[0], mean - 2 * sd)
    right = max(residuals[-1], mean + 2 * sd)
    # An even grid could step over the narrow peak of a distant residual. So add points at every
    # half bandwidth, to four bandwidths on each side of each residual.
    near_residuals = residuals[:, None] + bandwidth * np.arange(-8, 9) / 2
    x = np.sort(np.append(np.linspace(left, right, _DENSITY_POINTS), near_residuals))

    ax.plot(x, _normal_mixture(x, residuals, bandwidth), color=BLUE, label="lags")
    ax.plot(x, _normal_mixture(x, np.array([mean]), sd), "--", color="black", label=_NORMAL_LABEL)
    ax.plot(residuals, np.zeros_like(residuals), "|", color=BLUE, markersize=14)
    set_labels(ax, title="Density of the fit's residuals", x="Residual", y="Density")
    ax.set_ylim(bottom=0)
    ax.locator_params(axis="x", nbins=6)
    ax.legend(fontsize="small")


def _sorted_residuals(fit: Fit) -> Floats:
    return np.sort(fit.residuals[np.isfinite(fit.residuals)])


def _matching_normal(residuals: Floats, fit: Fit) -> tuple[float, float]:
    """The mean and sd of the normal distribution that has the residuals' quartiles."""
    low, high = np.quantile(residuals, [0.25, 0.75]).tolist()
    sd = (high - low) / _NORMAL_IQR
    if sd == 0:
        sd = float(residuals.std())
    if sd == 0:
        sd = _NEGLIGIBLE_SD * float(lags_used(fit).gamma.max())
    return (low + high) / 2, sd


def _normal_mixture(x: Floats, means: Floats, sd: float) -> Floats:
    """The average, at each `x`, of the normal densities with these `means`."""
    densities = np.exp(-(((x[:, None] - means) / sd) ** 2) / 2) / (sd * np.sqrt(2 * np.pi))
    return np.asarray(densities.mean(axis=1))


def draw_validation(ax: Axes, validation: Validation, *, outliers: Outliers | None = None) -> None:
    """Observed against predicted, on the scale of the model.

    Flagged `outliers` are left out, or they would set the ends of the axes.
    """
    stretch = Stretch(validation.transform)
    is_shown = ~np.isnan(validation.observed - validation.prediction)
    if outliers:
        is_shown &= ~outliers.flagged
    observed = validation.observed[is_shown]
    predicted = validation.prediction[is_shown]
    if len(observed) > MOST_DOTS:
        _draw_counts(ax, predicted, observed, stretch)
    else:
        low, high = validation.interval(validation.level)
        is_outside = (observed < low[is_shown]) | (observed > high[is_shown])
        for chosen, colour, marker, side in (
            (~is_outside, BLUE, "o", "inside"),
            (is_outside, VERMILION, "^", "outside"),
        ):
            ax.scatter(
                predicted[chosen],
                observed[chosen],
                s=16 if len(observed) <= _MOST_FULL_SIZE_DOTS else 5,
                linewidths=0,
                c=colour,
                marker=marker,
                alpha=0.7,
                label=f"{side} its {validation.level * 100:g}% interval",
            )
    values = np.append(observed, predicted)
    diagonal = [values.min(), values.max()]
    ax.plot(diagonal, diagonal, color="black", linewidth=1)
    name = name_with_unit(validation.samples, quantity_name(validation))
    title = _validation_title(validation, outliers)
    set_labels(ax, title=title, x=f"Predicted {name}", y=f"Observed {name}")
    if len(observed) <= MOST_DOTS:
        add_legend_below(ax)
    stretch.apply_to(ax, "xy", (values.min(), values.max()))
    ax.set_aspect("equal")


def _draw_counts(ax: Axes, predicted: Floats, observed: Floats, stretch: Stretch) -> None:
    """The number of samples in each cell, where dots would hide each other."""
    counts, x_edges, y_edges = np.histogram2d(
        stretch.forward(predicted), stretch.forward(observed), _COUNT_CELLS
    )
    cells = ax.pcolormesh(
        stretch.inverse(x_edges),
        stretch.inverse(y_edges),
        np.ma.masked_equal(counts.T, 0),
        norm="log",
        rasterized=True,
    )
    add_colour_bar(ax, cells, "Samples")


def _validation_title(validation: Validation, outliers: Outliers | None) -> str:
    scheme = scheme_of(validation)
    if not outliers:
        return f"{scheme} cross-validation: RMSE {validation.rmse:.3g}"
    return f"{scheme}, without the outliers" if outliers.flagged.any() else scheme


def draw_intervals(ax: Axes, intervals: Intervals) -> None:
    """Each parameter's interval as a multiple of its estimate, since their units differ."""
    estimate = intervals.estimate
    names = [name for name in intervals if estimate[name] and intervals.stderr[name]]
    for row, name in enumerate(names):
        ax.plot(np.array(intervals[name]) / estimate[name], [row, row], "|-", color=BLUE)
    ax.axvline(1, color="black", linewidth=1)
    ax.set_yticks(range(len(names)), [f"{name} = {estimate[name]:.3g}" for name in names])
    ax.set_ylim(max(len(names), 1) - 0.5, -0.5)  # The first row is at the top.
    set_labels(ax, title=title_of(intervals), x="Multiple of the estimate", y="")


def draw_contamination(ax: Axes, contamination: Contamination) -> None:
    """The values in order, with the contaminated ones marked."""
    values = contamination.values.ravel()
    hit = contamination.hit.ravel()
    ax.plot(np.flatnonzero(~hit), values[~hit], ".", color=BLUE, label="clean")
    ax.plot(np.flatnonzero(hit), values[hit], "^", color=VERMILION, label="hit")
    set_labels(ax, title=title_of(contamination), x="Index", y="Value")
    ax.legend(fontsize="small")
