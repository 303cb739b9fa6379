"""Where things go on a map: its two axes, and longitudes that no seam cuts."""

import math
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import FuncFormatter, ScalarFormatter

from robvario._runtime.arrays import Floats
from robvario._runtime.errors import InputError
from robvario.data import sphere
from robvario.data.dates import as_dates
from robvario.data.grids import Grid
from robvario.data.names import words_of
from robvario.data.sample_axes import name_with_unit
from robvario.data.samples import Samples, origin_of
from robvario.plots.style import set_labels

_MAX_LATITUDE = 80
"""The stretch of 1 / cos(latitude) is held here, since it is infinite at the poles."""

PLAN = (0, 1)
"""The coordinates along the axes of a map that is seen from above."""


@dataclass(frozen=True, eq=False)
class Plane:
    """Two of the samples' coordinates, as the axes of a map or a section."""

    samples: Samples
    axes: tuple[int, int]
    middle: tuple[float, float]
    """Of the first two coordinates. Longitudes are drawn within half a turn of it."""

    @classmethod
    def from_above(cls, samples: Samples) -> "Plane":
        """The plan of the samples themselves."""
        return cls(samples, PLAN, _middle_of(samples, samples.coords))

    @classmethod
    def through(cls, samples: Samples, locations: Grid | Floats) -> "Plane":
        """The plane in which a grid or some points lie. Only a grid can be a section."""
        if isinstance(locations, Grid):
            varying = [axis for axis, count in enumerate(locations.counts) if count > 1]
            x, y = locations.axes[:2]
            middle = (float(x.mean()), float(y.mean()))
            if len(varying) == 2:
                return cls(samples, (varying[0], varying[1]), middle)
            if varying == [2]:  # One hole.
                return cls(samples, (0, 2), middle)
            is_level = all(axis in PLAN for axis in varying)
        else:
            known = locations[~np.isnan(locations).any(axis=1)]
            middle = _middle_of(samples, known)
            is_level = not (known[:, 2:] != known[:1, 2:]).any()
        if not is_level:
            raise InputError("A map shows two coordinates. Plot one level of the others at a time.")
        return cls(samples, PLAN, middle)

    def unwrapped(self, points: Floats) -> Floats:
        """The points with all their coordinates, and their longitudes as they are drawn."""
        if not self.samples.geographic:
            return points
        east = sphere.nearest_turn(points[:, 0], self.middle[0])
        return np.column_stack([east, points[:, 1:]])

    def project(self, points: Floats) -> Floats:
        """The (n, 2) positions of points on the axes."""
        return self.unwrapped(points)[:, self.axes]

    @property
    def aspect(self) -> float | None:
        """The length of a unit up the page, over one across it. None if they have no one scale."""
        if self.axes != PLAN or "date" in self.kinds:
            return None
        if not self.samples.geographic:
            return 1.0
        return 1 / math.cos(math.radians(min(abs(self.middle[1]), _MAX_LATITUDE)))

    @property
    def labels(self) -> tuple[str, str]:
        x, y = (axis_label(self.samples, axis) for axis in self.axes)
        return x, y

    @property
    def kinds(self) -> list[str]:
        return [axis_kind(self.samples, axis) for axis in self.axes]

    @property
    def is_downward(self) -> bool:
        """Whether the second axis is a depth, which grows down the page."""
        return self.axes[1] == 2 and "depth" in words_of(self.samples.coord_names[2])

    def format_axes(self, ax: Axes) -> None:
        """Name the coordinates, write them in full, and give a plan one scale on the ground."""
        x_label, y_label = self.labels
        set_labels(ax, x=x_label, y=y_label)
        ax.set_aspect(self.aspect or "auto")
        ax.locator_params(axis="x", nbins=4)  # Map coordinates are long numbers.
        for page_axis, axis in zip((ax.xaxis, ax.yaxis), self.axes, strict=True):
            format_ticks(page_axis, self.samples, axis)
        if self.is_downward:
            ax.yaxis.set_inverted(True)


def axis_kind(samples: Samples, axis: int) -> str:
    """How a coordinate is written: as a "longitude", a "latitude", a "date" or a "number"."""
    if samples.geographic and axis in PLAN:
        return "latitude" if axis else "longitude"
    return "date" if samples.coord_names[axis] in origin_of(samples).dates else "number"


def axis_label(samples: Samples, axis: int) -> str:
    kind = axis_kind(samples, axis)
    name = samples.coord_names[axis]
    if kind == "number":
        return name_with_unit(samples, name)
    return name if kind == "date" else kind.capitalize()


def format_ticks(page_axis: Axis, samples: Samples, axis: int) -> None:
    """Write the ticks of one of the samples' coordinates as its kind asks."""
    kind = axis_kind(samples, axis)
    if kind == "longitude":
        page_axis.set_major_formatter(FuncFormatter(lambda value, _: longitude_text(value)))
    elif kind == "latitude":
        page_axis.set_major_formatter(FuncFormatter(lambda value, _: latitude_text(value)))
    elif kind == "date":
        # Days since 1970 are Matplotlib's own numbers for dates.
        zone = as_dates(np.zeros(1), origin_of(samples).dates[samples.coord_names[axis]]).tz
        locator = AutoDateLocator(zone, minticks=3, maxticks=8)  # type: ignore[no-untyped-call]
        formatter = ConciseDateFormatter(locator, zone)  # type: ignore[no-untyped-call]
        page_axis.set_major_locator(locator)
        page_axis.set_major_formatter(formatter)
    else:
        page_axis.set_major_formatter(_in_full())


def _in_full() -> ScalarFormatter:
    formatter = ScalarFormatter(useOffset=False)
    formatter.set_powerlimits((-4, 8))
    return formatter


def _middle_of(samples: Samples, points: Floats) -> tuple[float, float]:
    if not len(points):
        return 0.0, 0.0
    x = sphere.continuous(points[:, 0]) if samples.geographic else points[:, 0]
    y = points[:, 1]
    return float(x.min() + x.max()) / 2, float(y.min() + y.max()) / 2


def longitude_text(degrees: float) -> str:
    """East or west, which reads the same in either convention.

    >>> longitude_text(190), longitude_text(-170), longitude_text(180), longitude_text(360.5)
    ('170°W', '170°W', '180°', '0.5°E')
    """
    east = round((degrees + 180) % sphere.FULL_TURN - 180, 8)
    side = "" if abs(east) in (0, 180) else "E" if east > 0 else "W"
    return f"{abs(east):.10g}°{side}"


def latitude_text(degrees: float) -> str:
    north = round(degrees, 8)
    side = "" if north == 0 else "N" if north > 0 else "S"
    return f"{abs(north):.10g}°{side}"
