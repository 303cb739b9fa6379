"""The two ways to bin pairs: by distance into lags, and by offset into the cells of a map."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from robvario._runtime.arrays import Floats
from robvario.data import sphere
from robvario.data.directions import Direction
from robvario.data.sample_axes import vertical_unit
from robvario.data.samples import Samples

COINCIDENT = 0
"""The bin of the pairs whose two points are at one location."""

FIRST_LAG = 2
"""The bin of the first lag. Bin 1 holds the pairs that are apart, but short of the first edge."""

BinIndex: TypeAlias = tuple[int, int]
"""A cone, and a bin in it."""

_RELATIVE_ROUNDING = 4 * float(np.finfo(float).eps)
"""Allows for the few roundings behind an edge or a distance, so that a grid's pairs bin alike."""

_BELOW_ZERO = -0.5
"""The open lower bound of the first bin: under a distance of 0, and over `geometry.MASKED`."""


@dataclass(frozen=True)
class Binning:
    """What a walk needs to put a pair in its bin. It has either `bounds` or `cells`."""

    min_distance: Floats
    """(n_bins,): no pair in the bin is shorter."""
    max_distance: Floats
    """(n_bins,): no pair in the bin is longer."""
    rounding: float
    """The most that rounding can move a distance."""
    bounds: Floats | None = None
    """(n_bins + 1,): bin k holds the distances in (bounds[k], bounds[k + 1]]."""
    cones: Floats | None = None
    """A row for each direction, with the columns that `geometry` names."""
    cells: tuple[float, int] | None = None
    """The width of a map's cells, and their number on each side of the centre."""

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of cones and of bins."""
        n_cones = 1 if self.cones is None else len(self.cones)
        return n_cones, len(self.min_distance)

    @property
    def kernel_shape(self) -> tuple[int, int]:
        """With one more bin, to which kernels send the pairs that are in none, without a branch."""
        n_cones, n_bins = self.shape
        return n_cones, n_bins + 1


def distance_rounding(samples: Samples) -> float:
    """The most that rounding can move a distance between these samples."""
    if samples.geographic:
        # Degrees are rounded before they become positions, by up to 2 pi radii times epsilon.
        magnitude = 2 * math.pi * sphere.EARTH_RADIUS
    else:
        magnitude = float(max(samples.coords.max(), -samples.coords.min()))
    return _RELATIVE_ROUNDING * magnitude * math.sqrt(samples.dimension)


def lag_binning(samples: Samples, edges: Floats, directions: Sequence[Direction]) -> Binning:
    """Lags (edges[k], edges[k + 1]] in each direction, or in all at once if none is given.

    A distance within rounding of an edge lies on that edge.
    """
    rounding = distance_rounding(samples)
    raised_edges = edges * (1 + _RELATIVE_ROUNDING) + rounding
    if samples.geographic and samples.dimension == 3:
        # The walk turns a vertical chord into an arc too, which is longer by 1 mm in 10 km.
        height = float(np.ptp(samples.coords[:, 2])) * vertical_unit(samples)
        vertical_lags = np.minimum(edges, min(height, sphere.EARTH_RADIUS))
        raised_edges += sphere.arc(vertical_lags) - vertical_lags
    bounds = np.concatenate([[_BELOW_ZERO, rounding], raised_edges])
    cones = [_cone_row(direction, samples.dimension) for direction in directions]
    return Binning(
        min_distance=np.maximum(bounds[:-1], 0),
        max_distance=bounds[1:],
        rounding=rounding,
        bounds=bounds,
        cones=np.array(cones) if cones else None,
    )


def _cone_row(direction: Direction, dimension: int) -> list[float]:
    sine = math.sin(math.radians(direction.tolerance))
    cosine = math.sin(math.radians(90 - direction.tolerance))  # Unlike cos, exactly 0 at 90.
    bandwidth = math.inf if direction.bandwidth is None else direction.bandwidth
    return [sine, cosine, bandwidth, *direction.axis(dimension)]


def cell_binning(samples: Samples, width: float, n_lags: int) -> Binning:
    """Half of a square map, with `n_lags` cells on each side of the centre; see `cell_bins`."""
    n_across = 2 * n_lags + 1
    n_cells = n_across**2 // 2 + 1
    x, y = np.divmod(np.arange(n_cells) + n_lags, n_across)
    centre_distance = width * np.hypot(x, y - n_lags)
    return Binning(
        min_distance=np.maximum(centre_distance - width, 0),
        max_distance=centre_distance + width,
        rounding=distance_rounding(samples),
        cells=(width, n_lags),
    )
