"""Values by place: samples, trends, predictions, parts of a whole, and the variogram map."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from robvario._runtime.arrays import Floats
from robvario._runtime.results import format_number, title_of
from robvario.analysis.parts.prediction import PartsPrediction, first_log_ratio
from robvario.data.boxcox import BoxCox
from robvario.data.grids import Grid
from robvario.data.sample_axes import name_with_unit
from robvario.data.samples import Samples, origin_of
from robvario.detector.outliers import Outliers
from robvario.detector.trend import Trend
from robvario.kriging.areas.prediction import polygons_of
from robvario.kriging.prediction import Prediction, largest_ordinary_std, method_name, quantity_name
from robvario.plots.fields import draw_field, draw_polygons
from robvario.plots.places import Plane, axis_label, format_ticks
from robvario.plots.scales import ColourScale
from robvario.plots.style import BLUE, add_colour_bar, distance_label, set_labels, set_title
from robvario.variography.map import VariogramMap

# --------------------------------------------------------------------------------------------------
# Values by place: samples, trends, predictions, and the variogram map.
# --------------------------------------------------------------------------------------------------

MAX_SAMPLES_MARKED = 2_000
"""More samples than this would hide the kriged map under them."""

_STD_RANGE = 30
"""On a stretched scale, the colours of a standard deviation span at most this ratio.

It falls to 0 at a sample or a bound, which on a log scale would take up all the colours.
"""


def draw_variogram_map(ax: Axes, variogram_map: VariogramMap) -> None:
    cells = ax.pcolormesh(variogram_map.dx, variogram_map.dy, variogram_map.gamma)
    add_colour_bar(ax, cells, "Semivariance")
    set_labels(
        ax,
        title=title_of(variogram_map),
        x=distance_label(variogram_map.samples, "Offset east"),
        y=distance_label(variogram_map.samples, "Offset north"),
    )
    ax.set_aspect("equal")


def draw_samples(ax: Axes, samples: Samples) -> None:
    scale = ColourScale.spanning(samples.values, name_with_unit(samples, samples.label))
    _draw_values(ax, samples, samples.coords, samples.values, scale)
    set_title(ax, f"{len(samples):,} samples of {samples.label}")


def draw_plan_view(ax: Axes, outliers: Outliers, *, transform: BoxCox | None = None) -> None:
    """The samples from above, with the mean of those that lie over each other.

    The colours span the unflagged values, on the scale of the `transform`.
    """
    samples = outliers.samples
    unflagged = samples.values[~outliers.flagged[samples.rows]]
    label = name_with_unit(samples, samples.label)
    scale = ColourScale.spanning(unflagged, label, transform=transform)
    places = samples.coords[:, :2]
    values = samples.values
    if samples.dimension > 2:
        places, place_of = np.unique(places, axis=0, return_inverse=True)
        values = np.bincount(place_of.ravel(), values) / np.bincount(place_of.ravel())
    _draw_values(ax, samples, places, values, scale)
    set_title(ax, f"{len(samples):,} samples of {samples.label}")


def draw_trend(ax: Axes, trend: Trend) -> None:
    samples = trend.samples
    fitted = trend.fitted[samples.rows]
    _draw_values(ax, samples, samples.coords, fitted, ColourScale.spanning(fitted, "Trend"))
    set_title(ax, title_of(trend))


def prediction_scale(prediction: Prediction, values: Floats) -> ColourScale:
    """For predicted `values`, with colours that are even on the scale of the model."""
    label = name_with_unit(prediction.samples, quantity_name(prediction))
    return ColourScale.spanning(values, label, transform=prediction.transform, clip=True)


def std_scale(prediction: Prediction, values: Floats) -> ColourScale:
    """For standard deviations. After a transform they grow with the values, and are as skewed."""
    unit = origin_of(prediction.samples).units.get(quantity_name(prediction))
    label = f"Standard deviation ({unit})" if unit else "Standard deviation"
    transform = BoxCox(prediction.transform.power) if prediction.transform else None
    # The doubt about a few extremes would leave the rest of the map in one colour.
    values = values[values <= largest_ordinary_std(prediction)]
    scale = ColourScale.spanning(values, label, colour_map="magma", transform=transform, clip=True)
    low, high = scale.limits
    if transform and transform.power <= 0 and low < high / _STD_RANGE:
        return replace(scale, limits=(high / _STD_RANGE, high))
    return scale


def draw_prediction(ax: Axes, prediction: Prediction) -> None:
    """A map, or a profile if there is only one coordinate."""
    scale = prediction_scale(prediction, prediction.prediction)
    if prediction.samples.dimension == 1:
        _draw_profile(ax, prediction, scale.label)
    else:
        draw_kriged_map(ax, prediction, prediction.prediction, scale)
    set_title(ax, f"{method_name(prediction).capitalize()} of {quantity_name(prediction)}")


def draw_std(ax: Axes, prediction: Prediction) -> None:
    """The kriging standard deviation."""
    draw_kriged_map(ax, prediction, prediction.std, std_scale(prediction, prediction.std))
    set_title(ax, f"Kriging standard deviation of {quantity_name(prediction)}")


def _draw_profile(ax: Axes, prediction: Prediction, label: str) -> None:
    samples = prediction.samples
    order = prediction.targets[:, 0].argsort()
    x = prediction.targets[order, 0]
    low, high = prediction.interval()
    observed = (
        prediction.transform.inverse(samples.values) if prediction.transform else samples.values
    )
    ax.fill_between(x, low[order], high[order], color=BLUE, alpha=0.2, label="95% interval")
    ax.plot(x, prediction.prediction[order], color=BLUE, label="prediction")
    ax.plot(samples.coords[:, 0], observed, ".", color="black", label="data")
    label_profile_axes(ax, samples, label)
    ax.legend(fontsize="small")


def draw_kriged_map(ax: Axes, prediction: Prediction, values: Floats, scale: ColourScale) -> None:
    """One of the `values` at each target, with the samples' locations on top."""
    samples = prediction.samples
    locations = prediction.grid or prediction.targets
    if polygons := polygons_of(prediction):
        draw_polygons(ax, Plane.through(samples, locations), polygons, values, scale)
    else:
        _draw_values(ax, samples, locations, values, scale)
    if samples.dimension == 2 and len(samples) <= MAX_SAMPLES_MARKED:
        map_limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
        x, y = Plane.through(samples, locations).project(samples.coords).T
        ax.scatter(x, y, s=7, c="white", edgecolors="black", linewidths=0.4)
        ax.set(**map_limits)  # Samples outside the map must not widen it.


def _draw_values(
    ax: Axes, samples: Samples, locations: Grid | Floats, values: Floats, scale: ColourScale
) -> None:
    """One value at each location. The `samples` give the dimension and the axes' names."""
    if samples.dimension > 1:
        draw_field(ax, Plane.through(samples, locations), locations, values, scale)
        return
    points = locations.points() if isinstance(locations, Grid) else locations
    ax.plot(points[:, 0], values, ".", color=BLUE)
    label_profile_axes(ax, samples, scale.label)


def label_profile_axes(ax: Axes, samples: Samples, quantity: str) -> None:
    """For a `quantity` against the samples' only coordinate."""
    set_labels(ax, x=axis_label(samples, 0), y=quantity)
    format_ticks(ax.xaxis, samples, 0)


# --------------------------------------------------------------------------------------------------
# The maps of the parts of a whole.
# --------------------------------------------------------------------------------------------------


def draw_part(ax: Axes, parts: PartsPrediction, *, name: str) -> None:
    """One part's map."""
    values = parts.prediction[:, parts.names.index(name)]
    scale = ColourScale.spanning(values, name, clip=True)
    draw_kriged_map(ax, first_log_ratio(parts), values, scale)
    set_title(ax, f"{name}, as a part of {format_number(parts.total)}")
