"""Colours and axes on the scale of the model, with round numbers of the input's scale as ticks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import FuncNorm, Normalize
from matplotlib.ticker import FuncFormatter, Locator, MaxNLocator, NullLocator
from numpy.typing import ArrayLike

from robvario._runtime.arrays import Floats
from robvario.data.boxcox import BoxCox

# The constants of this module are matters of appearance, and change no result.

_N_TICKS = 6
_TICK_LEEWAY = 0.3
"""A tick may move this share of the step between ticks, either way, to reach a round number."""

_AXIS_MARGIN = 0.04
"""On each side of the values, as a share of their span."""

_COLOUR_QUANTILES = (0.005, 0.998)
"""The ends of a map's colours. A few extreme cells would otherwise take most of them."""

_MAX_VALUES_UNCLIPPED = 500
"""With this few values, the colours span them all."""

_LEAST_SHIFTED_VALUE = 1e-100
"""What lies below the domain of a transform is drawn as this, and so off the end of the scale."""


@dataclass(frozen=True)
class Stretch:
    """A transform that takes any number, as a scale must. With None it changes nothing."""

    transform: BoxCox | None = None

    def forward(self, values: ArrayLike) -> Floats:
        """From the scale of the input to that on which the colours or the axis are even."""
        values = np.asarray(values, dtype=float)
        if self.transform is None:
            return values
        shifted = np.maximum(values + self.transform.shift, _LEAST_SHIFTED_VALUE)
        power = self.transform.power
        return np.asarray(np.expm1(power * np.log(shifted)) / power if power else np.log(shifted))

    def inverse(self, values: ArrayLike) -> Floats:
        values = np.asarray(values, dtype=float)
        return self.transform.inverse(values) if self.transform else values

    def ticks(self, low: float, high: float) -> list[float]:
        """Round numbers from `low` to `high`, about evenly spaced once they are stretched.

        >>> Stretch(BoxCox(0)).ticks(100, 2000)
        [100.0, 200.0, 300.0, 600.0, 1000.0, 2000.0]
        """
        if self.transform is None or not low < high:
            ticks = MaxNLocator(_N_TICKS, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
            return [float(tick) for tick in ticks if low <= tick <= high]
        first, last = self.forward([low, high]).tolist()
        even, step = np.linspace(first, last, _N_TICKS, retstep=True)
        starts = np.maximum(self.inverse(even - _TICK_LEEWAY * step), low)
        ends = np.minimum(self.inverse(even + _TICK_LEEWAY * step), high)
        return [_roundest(start, end) for start, end in zip(starts, ends, strict=True)]

    def apply_to(self, ax: Axes, which: str, limits: tuple[float, float]) -> None:
        """Stretch the "x" axis, the "y" axis or both, "xy", and make them span the `limits`."""
        if self.transform is None:
            return
        low, high = self.forward(limits)
        margin = _AXIS_MARGIN * (high - low)
        start, end = self.inverse([low - margin, high + margin])
        view = (start, end if math.isfinite(end) else limits[1])
        functions = (self.forward, self.inverse)
        if "x" in which:
            ax.set_xlim(view)
            ax.set_xscale("function", functions=functions)
            self.set_ticks(ax.xaxis)
        if "y" in which:
            ax.set_ylim(view)
            ax.set_yscale("function", functions=functions)
            self.set_ticks(ax.yaxis)

    def set_ticks(self, axis: Axis) -> None:
        if self.transform:
            axis.set_major_locator(_StretchedLocator(self))
            axis.set_major_formatter(FuncFormatter(lambda value, _: tick_text(value)))
            axis.set_minor_locator(NullLocator())


class _StretchedLocator(Locator):
    def __init__(self, stretch: Stretch) -> None:
        self._stretch = stretch

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        return self._stretch.ticks(*sorted(self.axis.get_view_interval()))


def _roundest(low: float, high: float) -> float:
    """The number in an interval that is a multiple of the largest 1, 2 or 5 times a power of 10."""
    if low <= 0 <= high:
        return 0.0
    top = math.ceil(math.log10(max(abs(low), abs(high))))
    for exponent in range(top, top - 16, -1):
        for digit in (10, 5, 2):
            step = digit * 10.0 ** (exponent - 1)
            multiple = float(f"{math.ceil(low / step - 1e-9) * step:.15g}")
            if multiple <= high + 1e-9 * step:
                return multiple
    return float(low)


def tick_text(value: float) -> str:
    return f"{value:,.10g}".replace("-", "\N{MINUS SIGN}")


@dataclass(frozen=True)
class ColourScale:
    """A colour bar's label, colour map and ends, and the scale on which its colours are even."""

    label: str
    limits: tuple[float, float]
    colour_map: str = "viridis"
    stretch: Stretch = Stretch()

    @classmethod
    def spanning(
        cls,
        values: Floats,
        label: str,
        *,
        colour_map: str = "viridis",
        transform: BoxCox | None = None,
        clip: bool = False,
    ) -> "ColourScale":
        """For these values. With `clip`, the most extreme of many lie beyond the ends."""
        known = values[np.isfinite(values)]
        if transform:
            # A value at the very edge of the domain would take up an endless stretch.
            known = known[known + transform.shift > 0]
        if not len(known):
            return cls(label, (0, 1), colour_map)
        low, high = float(known.min()), float(known.max())
        if clip and len(known) > _MAX_VALUES_UNCLIPPED:
            inner_low, inner_high = np.quantile(known, _COLOUR_QUANTILES).tolist()
            if inner_low < inner_high:
                low, high = inner_low, inner_high
        if math.isclose(low, high):
            margin = abs(low) / 10 or 1.0
            return cls(label, (low - margin, high + margin), colour_map)
        return cls(label, (low, high), colour_map, Stretch(transform))

    def norm(self) -> Normalize:
        if self.stretch.transform is None:
            return Normalize(*self.limits)
        return FuncNorm((self._forward_with_mask, self.stretch.inverse), *self.limits)

    def _forward_with_mask(self, values: Floats) -> Floats:
        return np.ma.array(self.stretch.forward(values), mask=np.ma.getmask(values))

    def extension(self, values: Floats) -> str:
        """Which ends of the colour bar get an arrow, for values beyond them."""
        low, high = self.limits
        has_lower = bool((values < low).any())
        has_higher = bool((values > high).any())
        return [["neither", "max"], ["min", "both"]][has_lower][has_higher]
