"""Semivariance against distance: variograms, models and the cloud."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator, SymmetricalLogLocator

from robvario._runtime.arrays import Bools, Floats
from robvario._runtime.compiled import sparing_the_compiler
from robvario.analysis.result import Analysis
from robvario.data import sphere
from robvario.data.sample_axes import cartesian_coords
from robvario.data.samples import Samples
from robvario.experiments.comparison import Comparison
from robvario.fitting.lags.solver import model_at_lags
from robvario.fitting.lags.usable_lags import usable_lags
from robvario.fitting.likelihood.fit import LikelihoodFit
from robvario.fitting.likelihood.surface import span_of
from robvario.fitting.result import Fit, how_fitted, lags_used
from robvario.fitting.specification import specification_of
from robvario.fitting.uncertainty.result import Intervals
from robvario.models.base import Model
from robvario.plots.style import (
    BLUE,
    MOST_DOTS,
    VERMILION,
    add_colour_bar,
    distance_label,
    escape,
    semivariance_label,
    series_colour,
    series_marker,
    set_labels,
    set_title,
)
from robvario.variography.cloud import VariogramCloud
from robvario.variography.variogram import Variogram

_LAGS_ID = "lags"
"""Marks the lines that are empirical variograms, so that a later plot can count them."""

# These are matters of appearance, and change no result.
_CURVE_POINTS = 400
_RANGES_SHOWN = 1.5  # A model alone is drawn to this many effective ranges, to show its sill.
_HEADROOM = 1.08  # The top of the axes, over the highest value.
_MAX_ONE_COLUMN_LEGEND = 6
_MAX_LINEAR_CLOUD = 100  # In medians. Not one pair of normal values in a billion is higher.
_CLOUD_CELLS = 80


def draw_variograms(ax: Axes, variograms: Sequence[Variogram], *, joined: bool = True) -> list[str]:
    """Mark each lag, with lines between them if `joined`. Returns each variogram's colour."""
    several_directions = len({vg.direction for vg in variograms}) > 1
    several_estimators = len({vg.estimator for vg in variograms}) > 1
    name_estimator = several_estimators or not several_directions
    # Start after the colours of any variograms that these axes already show.
    n_drawn = sum(line.get_gid() == _LAGS_ID for line in ax.lines)
    colours = []
    for index, vg in enumerate(variograms, start=n_drawn):
        has_estimate = np.isfinite(vg.gamma)
        colours.append(series_colour(index))
        ax.plot(
            vg.lag[has_estimate],
            vg.gamma[has_estimate],
            color=series_colour(index),
            marker=series_marker(index),
            markersize=4 if joined else 5.5,
            linewidth=0.9,
            linestyle="-" if joined else "none",
            label=_legend_entry(vg, name_estimator=name_estimator),
            gid=_LAGS_ID,
        )
    _label_axes(ax, variograms[0].samples, "Variogram")
    _update_limits_and_legend(ax)
    return colours


def _legend_entry(vg: Variogram, *, name_estimator: bool) -> str:
    words = []
    if name_estimator:
        words.append(vg.estimator.label if vg.estimator else "lags")
    if vg.direction is not None:
        words.append(str(vg.direction))
    return escape(", ".join(words))


def draw_fit(ax: Axes, fit: Fit) -> None:
    """The lags, and the model that was fitted to them."""
    colours = draw_variograms(ax, fit.variograms, joined=False)
    name = f"{fit.model.family} model"
    if len(lags_used(fit).offsets):
        for vg, gamma, colour in zip(fit.variograms, _model_by_lag(fit), colours, strict=True):
            is_used = np.isfinite(gamma)
            ax.plot(vg.lag[is_used], gamma[is_used], color=colour)
    else:
        distances = _distances_up_to(max(vg.edges[-1] for vg in fit.variograms))
        gamma = fit.model(_model_distances(distances, fit.samples))
        ax.plot(distances, gamma, color="black", label=_name_along_major_axis(name, fit))
    how = "as given" if fit.method == "given" else f"by {how_fitted(fit)}"
    _label_axes(ax, fit.samples, f"{name.capitalize()}, {how}", variable_on_axis=True)
    _update_limits_and_legend(ax)


@sparing_the_compiler()
def _model_by_lag(fit: Fit) -> list[Floats]:
    """For each directional variogram, the anisotropic model at its lags. NaN at empty lags.

    A lag holds pairs from a range of directions, so the model's curve along the central direction
    would not match it. These are the values that the fit compares with the lags.
    """
    specification = specification_of(fit)
    lags = lags_used(fit)
    if fit.weights == "cressie":  # Those left out any lag with a gamma of 0.
        lags = usable_lags(fit.variograms, positive=False, anisotropy=specification.anisotropy)
    gamma = np.full(len(lags.used), np.nan)
    gamma[lags.used] = model_at_lags(specification, lags, fit.parameters)
    boundaries = np.cumsum([len(vg.lag) for vg in fit.variograms])[:-1]
    return np.split(gamma, boundaries)


def draw_likelihood_fit(ax: Axes, fit: LikelihoodFit) -> None:
    """The model, up to a variogram's default cutoff: a third of the bounding box's diagonal."""
    _, diagonal = span_of(cartesian_coords(fit.samples))
    draw_model(ax, fit.model, max_distance=diagonal / 3)
    title = f"{fit.model.family.capitalize()} model, by {fit.method.upper()}"
    _label_axes(ax, fit.samples, title, variable_on_axis=True)
    _update_limits_and_legend(ax)


def draw_band(ax: Axes, intervals: Intervals) -> None:
    """The fit, with the interval for its semivariance at each distance."""
    fit = intervals.fit
    if isinstance(fit, Fit):
        draw_fit(ax, fit)
    else:
        draw_likelihood_fit(ax, fit)
    distances = _distances_up_to(ax.dataLim.x1)
    low, high = intervals.band(_model_distances(distances, fit.samples))
    name = _name_along_major_axis(f"{intervals.level * 100:g}% band", fit)
    ax.fill_between(
        distances, np.maximum(low, 0), high, color="black", alpha=0.12, linewidth=0, label=name
    )
    _update_limits_and_legend(ax)


def draw_analysis(ax: Axes, analysis: Analysis) -> None:
    """The robust variogram and its model, with the classical variogram for comparison."""
    draw_variograms(ax, [analysis.variograms["matheron"]])
    draw_analysis_fit(ax, analysis)


def draw_analysis_variograms(ax: Axes, analysis: Analysis) -> None:
    """The variogram by each estimator."""
    draw_variograms(ax, list(analysis.variograms.values()))
    for line in ax.lines:
        if line.get_label() == "reweighted":
            # Wide and pale, so that it shows under other curves that agree with it.
            line.set(linewidth=5, alpha=0.55, markersize=8, markeredgewidth=0)
        elif line.get_label() == "matheron":
            line.set(label="classical (matheron)", zorder=3)
    _update_limits_and_legend(ax)


def draw_analysis_fit(ax: Axes, analysis: Analysis) -> None:
    """The fit, with its band if the analysis has intervals."""
    if analysis.intervals:
        draw_band(ax, analysis.intervals)
    else:
        draw_fit(ax, analysis.fit)
    set_title(ax, f"{analysis.model.family.replace('_', ' ').capitalize()} model")


def draw_comparison(ax: Axes, comparison: Comparison) -> None:
    """Each estimator's median and quartiles over the replicates, and the true variogram."""
    has_pairs = ~np.isnan(comparison.lag)
    lag = comparison.lag[has_pairs]
    for index, name in enumerate(comparison.estimators):
        estimates = pd.DataFrame(comparison.gamma[:, index, has_pairs])
        low, median, high = estimates.quantile([0.25, 0.5, 0.75]).to_numpy()
        ax.fill_between(lag, low, high, color=series_colour(index), alpha=0.15, linewidth=0)
        ax.plot(
            lag,
            median,
            color=series_colour(index),
            marker=series_marker(index),
            markersize=4,
            linewidth=0.9,
            label=escape(name),
        )
    ax.plot(lag, comparison.true_gamma[has_pairs], color="black", label="true")
    _label_axes(ax, None, f"Medians and quartiles over {len(comparison.gamma):,} fields")
    _update_limits_and_legend(ax)


def draw_model(ax: Axes, model: Model, *, max_distance: float | None = None) -> None:
    """The model's curve. If the axes already show something, it spans their distances."""
    if ax.lines:
        max_distance = ax.get_xlim()[1]
    elif max_distance is None:
        has_range = 0 < model.effective_range < math.inf
        max_distance = _RANGES_SHOWN * model.effective_range if has_range else 1.0
    distances = _distances_up_to(max_distance)
    name = f"{model.family} model"
    anisotropy = next((part.anisotropy for part in model.structures if part.anisotropy), None)
    if anisotropy:
        # The matrix's second row is the unit vector of the minor axis, divided by the ratio.
        minor_axis = anisotropy.matrix(3)[1] * anisotropy.ratio
        along_minor = model.at(np.outer(distances, minor_axis))
        ax.plot(distances, model(distances), color="black", label=f"{name}, major axis")
        ax.plot(distances, along_minor, "--", color="black", label=f"{name}, minor axis")
    else:
        ax.plot(distances, model(distances), color="black", label=name)
    _label_axes(ax, None, "Variogram model")
    _update_limits_and_legend(ax)


def draw_cloud(ax: Axes, cloud: VariogramCloud, *, has_outlier: Bools | None = None) -> None:
    """A dot for each pair, or counts in cells if there are very many.

    One gross error would squash all the other pairs onto the distance axis. So the semivariance
    axis is then linear up to about their median, and logarithmic above.
    """
    is_marked = np.zeros(len(cloud.gamma), dtype=bool) if has_outlier is None else has_outlier
    distance = cloud.distance[~is_marked]
    gamma = cloud.gamma[~is_marked]
    median = float(np.median(gamma[gamma > 0])) if gamma.any() else math.inf
    is_stretched = cloud.gamma.max(initial=0) > _MAX_LINEAR_CLOUD * median
    if is_stretched:
        # Its bend is smooth. A sharp one would show as a false edge in the density of the pairs.
        ax.set_yscale("asinh", linear_width=median)
        ax.yaxis.set_major_locator(SymmetricalLogLocator(base=10, linthresh=10 * median))
        ax.yaxis.set_minor_locator(NullLocator())
    if len(gamma) <= MOST_DOTS:
        opacity = min(1.0, 0.2 + 15 / math.sqrt(len(gamma) + 1))  # The more dots, the paler each.
        ax.scatter(distance, gamma, s=7, c=BLUE, alpha=opacity, linewidths=0, zorder=2)
    else:
        _draw_pair_counts(ax, distance, gamma)
    if is_marked.any():
        ax.scatter(
            cloud.distance[is_marked],
            cloud.gamma[is_marked],
            s=9,
            c=VERMILION,
            marker="^",
            linewidths=0,
            label="pairs with a likely outlier",
            rasterized=True,
            zorder=1,  # Under the good pairs.
        )
    _label_axes(ax, cloud.samples, "Variogram cloud")
    _update_limits_and_legend(ax)
    if is_stretched:
        ax.set_ylim(0, 2 * cloud.gamma.max())


def _draw_pair_counts(ax: Axes, distance: Floats, gamma: Floats) -> None:
    """The number of pairs in cells of one size on the page, whatever the scale of the axis."""
    to_page = ax.yaxis.get_transform()
    counts, x_edges, y_edges = np.histogram2d(distance, to_page.transform(gamma), _CLOUD_CELLS)
    cells = ax.pcolormesh(
        x_edges,
        to_page.inverted().transform(y_edges),
        np.ma.masked_equal(counts.T, 0),
        norm="log",
        rasterized=True,
        zorder=2,
    )
    add_colour_bar(ax, cells, "Pairs")


def _distances_up_to(max_distance: float) -> Floats:
    """Densest near zero, where curves bend most. They start above zero, and so at the nugget."""
    return max_distance * np.linspace(1e-6, 1, _CURVE_POINTS) ** 2


def _model_distances(distances: Floats, samples: Samples | None) -> Floats:
    """On the sphere, the axis shows great-circle distances and the model takes chords."""
    return sphere.chord(distances) if samples is not None and samples.geographic else distances


def _name_along_major_axis(name: str, fit: Fit | LikelihoodFit) -> str:
    return f"{name}, major axis" if specification_of(fit).anisotropy else name


def _label_axes(
    ax: Axes, samples: Samples | None, title: str, *, variable_on_axis: bool = False
) -> None:
    """Name the variable in the title, or else on the axis. With no samples, old labels stay."""
    if samples is None and ax.get_title():
        return
    quantity = "Semivariance"
    if samples is not None and variable_on_axis:
        quantity += f" of {samples.label}"
    elif samples is not None:
        title += f" of {samples.label}"
    set_labels(ax, title=title, x=distance_label(samples), y=semivariance_label(samples, quantity))


def _update_limits_and_legend(ax: Axes) -> None:
    """Show all that has been drawn, from the origin."""
    ax.autoscale()
    ax.set_xlim(left=0)
    if ax.dataLim.y0 >= 0:
        ax.set_ylim(0, _HEADROOM * ax.dataLim.y1 or 1)
    ax.grid(visible=True, alpha=0.25)
    _, entries = ax.get_legend_handles_labels()
    if entries:
        ax.legend(fontsize="small", ncols=1 if len(entries) <= _MAX_ONE_COLUMN_LEGEND else 2)
