"""The families with a sill and a closed formula."""

import math
from dataclasses import dataclass

from robvario._runtime.arrays import Floats
from robvario._runtime.numba_internals import use_widest_vectors
from robvario.models.base import Bounded
from robvario.models.curves import Curve, one_minus_exp
from robvario.models.traits import FamilyTraits, Shape

_HOLE_SERIES_BELOW = 0.2
"""Under it 1 - sin(t) / t would cancel, and five terms of its series are exact to rounding."""

_LARGEST_ANGLE = 1e300
"""It stands in for an infinite distance, whose sine is undefined."""


@Curve
def _exponential(t: Floats, n: int, _: float) -> None:
    use_widest_vectors()
    for i in range(n):
        t[i] = one_minus_exp(t[i])


class Exponential(Bounded):
    """The exponential model, with correlation exp(-t) at t = h / scale.

    Parameters
    ----------
    nugget : float, default 0
        The jump at distance 0, in squared units of the values.
    anisotropy : Anisotropy, optional
        How the range varies with direction. By default it does not.
    partial_sill : float
        The sill less the nugget, in squared units of the values.
    scale : float
        In the units of the coordinates. The effective range is about 3 times as long.

    Examples
    --------
    >>> import robvario as rv
    >>> rv.Exponential(partial_sill=1, scale=10, nugget=0.2)([0, 10, 30]).round(3)
    array([0.   , 0.832, 1.15 ])
    """

    name = "exponential"
    _traits = FamilyTraits(_exponential)


@Curve
def _spherical(t: Floats, n: int, _: float) -> None:
    for i in range(n):
        x = t[i] if t[i] < 1 else 1.0
        t[i] = x * (1.5 - 0.5 * x * x)


class Spherical(Bounded):
    """The spherical model, with correlation 1 - 1.5 t + 0.5 t^3 at t = h / scale.

    The correlation is 0 from t = 1 on. The model is valid in up to three dimensions.

    Parameters
    ----------
    nugget : float, default 0
        The jump at distance 0, in squared units of the values.
    anisotropy : Anisotropy, optional
        How the range varies with direction. By default it does not.
    partial_sill : float
        The sill less the nugget, in squared units of the values.
    scale : float
        The range, in the units of the coordinates.

    Examples
    --------
    >>> import robvario as rv
    >>> rv.Spherical(partial_sill=1, scale=10)([2, 10, 30]).round(3)
    array([0.296, 1.   , 1.   ])
    """

    name = "spherical"
    _traits = FamilyTraits(_spherical, max_dimension=3, is_compact=True)


@Curve
def _gaussian(t: Floats, n: int, _: float) -> None:
    use_widest_vectors()
    for i in range(n):
        t[i] = one_minus_exp(t[i] * t[i])


class Gaussian(Bounded):
    """The Gaussian model, with correlation exp(-t^2) at t = h / scale.

    It is so smooth that kriging with no nugget is ill-conditioned.

    Parameters
    ----------
    nugget : float, default 0
        The jump at distance 0, in squared units of the values.
    anisotropy : Anisotropy, optional
        How the range varies with direction. By default it does not.
    partial_sill : float
        The sill less the nugget, in squared units of the values.
    scale : float
        In the units of the coordinates. The effective range is about 1.73 times as long.

    Examples
    --------
    >>> import robvario as rv
    >>> rv.Gaussian(partial_sill=1, scale=10)([2, 10, 20]).round(3)
    array([0.039, 0.632, 0.982])
    """

    name = "gaussian"
    _traits = FamilyTraits(_gaussian, very_smooth_above=0)


@Curve
def _power_exponential(t: Floats, n: int, power: float) -> None:
    for i in range(n):
        t[i] = t[i] ** power
    for i in range(n):  # A loop of its own, so that it vectorises.
        t[i] = one_minus_exp(t[i])


@dataclass(frozen=True, kw_only=True, repr=False)
class PowerExponential(Bounded):
    """The power exponential or stable model, with correlation exp(-t^power) at t = h / scale.

    Parameters
    ----------
    nugget : float, default 0
        The jump at distance 0, in squared units of the values.
    anisotropy : Anisotropy, optional
        How the range varies with direction. By default it does not.
    partial_sill : float
        The sill less the nugget, in squared units of the values.
    scale : float
        The distance at which the correlation is 1 / e, in the units of the coordinates.
    power : float
        Above 0 and at most 2. It is 1 for the exponential model, and 2 for the Gaussian.

    Examples
    --------
    >>> import robvario as rv
    >>> rv.PowerExponential(partial_sill=1, scale=10, power=1.5)([2, 10, 20]).round(3)
    array([0.086, 0.632, 0.941])
    """

    power: float

    name = "power_exponential"
    _traits = FamilyTraits(
        _power_exponential,
        shape=Shape("power", limits={"above": 0, "at_most": 2}, search=(0.1, 2)),
        very_smooth_above=1.999,
    )


@Curve
def _cubic(t: Floats, n: int, _: float) -> None:
    for i in range(n):
        x = t[i] if t[i] < 1 else 1.0
        t[i] = x * x * (7 - x * (8.75 - x * x * (3.5 - 0.75 * x * x)))


class Cubic(Bounded):
    """The cubic model, with correlation 1 - 7 t^2 + 8.75 t^3 - 3.5 t^5 + 0.75 t^7.

    Here t = h / scale, and the correlation is 0 from t = 1 on. The model is valid in up to three
    dimensions.

    Parameters
    ----------
    nugget : float, default 0
        The jump at distance 0, in squared units of the values.
    anisotropy : Anisotropy, optional
        How the range varies with direction. By default it does not.
    partial_sill : float
        The sill less the nugget, in squared units of the values.
    scale : float
        The range, in the units of the coordinates.

    Examples
    --------
    >>> import robvario as rv
    >>> rv.Cubic(partial_sill=1, scale=10)([2, 5, 10]).round(3)
    array([0.211, 0.76 , 1.   ])
    """

    name = "cubic"
    _traits = FamilyTraits(_cubic, max_dimension=3, is_compact=True)


@Curve
def _hole_effect(t: Floats, n: int, _: float) -> None:
    for i in range(n):
        x = min(t[i], _LARGEST_ANGLE)
        if x < _HOLE_SERIES_BELOW:
            s = x * x
            t[i] = s / 6 * (1 - s / 20 * (1 - s / 42 * (1 - s / 72 * (1 - s / 110))))
        else:
            t[i] = 1 - math.sin(x) / x


class HoleEffect(Bounded):
    """The hole-effect model, with correlation sin(t) / t at t = h / scale.

    Its effective range is where the correlation first falls to 0.05. The model is valid in up to
    three dimensions.

    Parameters
    ----------
    nugget : float, default 0
        The jump at distance 0, in squared units of the values.
    anisotropy : Anisotropy, optional
        How the range varies with direction. By default it does not.
    partial_sill : float
        The sill less the nugget, in squared units of the values.
    scale : float
        The wavelength over 2 pi, in the units of the coordinates.

    Examples
    --------
    >>> import robvario as rv
    >>> rv.HoleEffect(partial_sill=1, scale=10)([10, 45, 77]).round(3)
    array([0.159, 1.217, 0.872])
    """

    name = "hole_effect"
    _traits = FamilyTraits(_hole_effect, max_dimension=3, has_hole_effect=True, very_smooth_above=0)
