"""The families that rise without limit."""

from dataclasses import dataclass

from robvario._runtime.arrays import Floats
from robvario.models.base import Unbounded
from robvario.models.curves import Curve
from robvario.models.traits import FamilyTraits, Shape


@Curve
def _power(t: Floats, n: int, power: float) -> None:
    if power != 1:
        for i in range(n):
            t[i] = t[i] ** power


@dataclass(frozen=True, kw_only=True, repr=False)
class Power(Unbounded):
    """The power model, gamma(h) = nugget + slope h^power. It has no sill.

    Parameters
    ----------
    nugget : float, default 0
        The jump at distance 0, in squared units of the values.
    anisotropy : Anisotropy, optional
        How the slope varies with direction. By default it does not.
    slope : float
        The semivariance above the nugget at distance 1, in squared units of the values.
    power : float, default 1
        Above 0 and below 2.

    Examples
    --------
    >>> import robvario as rv
    >>> rv.Power(slope=2, power=0.5)([1, 4, 9]).round(3)
    array([2., 4., 6.])
    """

    power: float = 1.0

    name = "power"
    _traits = FamilyTraits(
        _power,
        has_scale=False,
        shape=Shape("power", limits={"above": 0, "below": 2}, search=(0.01, 1.99)),
    )


class Linear(Unbounded):
    """The linear model, gamma(h) = nugget + slope h. It has no sill.

    Parameters
    ----------
    nugget : float, default 0
        The jump at distance 0, in squared units of the values.
    anisotropy : Anisotropy, optional
        How the slope varies with direction. By default it does not.
    slope : float
        In squared units of the values for each unit of distance.

    Examples
    --------
    >>> import robvario as rv
    >>> rv.Linear(slope=2, nugget=1)([0, 1, 4]).round(3)
    array([0., 3., 9.])
    """

    name = "linear"
    _traits = FamilyTraits(_power, has_scale=False)
