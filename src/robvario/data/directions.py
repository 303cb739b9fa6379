"""Directions in space, and the cones of pairs around them."""

import math
from dataclasses import dataclass

import numpy as np

from robvario._runtime.arguments import number
from robvario._runtime.arrays import Floats
from robvario._runtime.errors import InputError, counted

DEFAULT_TOLERANCE = 22.5
"""In degrees. With it, four directions 45° apart cover the plane without overlap."""

# The default directions, as (azimuth, dip).
_HORIZONTAL_ANGLES = ((0, 0), (45, 0), (90, 0), (135, 0))
_RISING_ANGLES = ((0, 45), (90, 45), (180, 45), (270, 45), (0, 90))


def unit_vector(azimuth: float, dip: float) -> Floats:
    """The (east, north, up) vector for degrees clockwise from north, and degrees upward.

    >>> unit_vector(90, 0).round(12)
    array([1., 0., 0.])
    """
    azimuth_radians = math.radians(azimuth % 360)
    dip_radians = math.radians(dip)
    east = math.sin(azimuth_radians) * math.cos(dip_radians)
    north = math.cos(azimuth_radians) * math.cos(dip_radians)
    up = math.sin(dip_radians)
    return np.array([east, north, up])


@dataclass(frozen=True)
class Direction:
    """A direction for a variogram: the pairs whose separation lies near an axis, either way.

    Parameters
    ----------
    azimuth : float, default 0
        The bearing of the axis, in degrees clockwise from north (+y).
    dip : float, default 0
        Its angle above the horizontal, in degrees from -90 to 90. Any but 0 needs 3 coordinates.
    tolerance : float, default 22.5
        The largest angle between a pair's separation and the axis, in degrees from 0 to 90.
    bandwidth : float, optional
        The largest distance of a pair's separation from the axis, in the units of the lags. By
        default there is no limit.
    vector : sequence of d floats, optional
        The axis itself, of any length but 0, in place of the two angles. It works in any dimension.

    Raises
    ------
    InputError
        If a number is out of range, or both angles and a vector are given.

    Examples
    --------
    >>> import robvario as rv
    >>> east = rv.Direction(azimuth=90, tolerance=10)
    >>> print(east)
    azimuth 90° ± 10°
    >>> east.axis(2).round(6)
    array([1., 0.])
    >>> rv.Direction(vector=(3, 0, 0, 4)).axis(4)
    array([0.6, 0. , 0. , 0.8])
    """

    azimuth: float = 0.0
    dip: float = 0.0
    tolerance: float = DEFAULT_TOLERANCE
    bandwidth: float | None = None
    vector: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        checked: dict[str, object] = {
            "azimuth": number("azimuth", self.azimuth),
            "dip": number("dip", self.dip, at_least=-90, at_most=90),
            "tolerance": number("tolerance", self.tolerance, at_least=0, at_most=90),
        }
        if self.bandwidth is not None:
            checked["bandwidth"] = number("bandwidth", self.bandwidth, at_least=0)
        if self.vector is not None:
            vector = tuple(number("vector", part) for part in np.ravel(self.vector).tolist())
            if self.azimuth or self.dip or not any(vector):
                raise InputError("A direction takes either angles or a vector that is not zero.")
            checked["vector"] = vector
        self.__dict__.update(checked)

    def axis(self, dimension: int) -> Floats:
        """Return the unit vector along this direction.

        Parameters
        ----------
        dimension : int
            The number of coordinates of the data.

        Returns
        -------
        ndarray of shape (dimension,)
            A vector of length 1. For angles, its components are east, north and, in 3-D, up.

        Raises
        ------
        InputError
            If the angles or the vector do not suit that number of coordinates.
        """
        data_have = f"these data have {counted(dimension, 'coordinate')}"
        if self.vector is not None:
            if len(self.vector) != dimension:
                raise InputError(
                    f"The direction's vector has {len(self.vector)} parts; {data_have}."
                )
            return np.asarray(np.array(self.vector) / math.hypot(*self.vector))
        if dimension not in (2, 3):
            raise InputError(f"An azimuth needs 2 or 3 coordinates; {data_have}.")
        if dimension == 2 and self.dip:
            raise InputError(f"A dip needs 3 coordinates; {data_have}.")
        return unit_vector(self.azimuth, self.dip)[:dimension]

    def __str__(self) -> str:
        if self.vector is not None:
            components = ", ".join(f"{part:g}" for part in self.vector)
            text = f"along ({components})"
        else:
            text = f"azimuth {self.azimuth:g}°"
            if self.dip:
                text += f", dip {self.dip:g}°"
        text += f" ± {self.tolerance:g}°"
        if self.bandwidth is not None:
            text += f", bandwidth {self.bandwidth:g}"
        return text


def default_directions(
    dimension: int, tolerance: float = DEFAULT_TOLERANCE, bandwidth: float | None = None
) -> list[Direction]:
    """Azimuths 0, 45, 90 and 135; in 3-D also four rising at 45°, and the vertical."""
    angles = _HORIZONTAL_ANGLES + _RISING_ANGLES if dimension == 3 else _HORIZONTAL_ANGLES
    return [Direction(azimuth, dip, tolerance, bandwidth) for azimuth, dip in angles]
