"""The Box-Cox family of transforms, which includes the logarithm."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from robvario._runtime.arguments import floats, number
from robvario._runtime.arrays import Floats
from robvario._runtime.errors import InputError, counted

_MAX_POWER = 2
"""The customary range of powers runs from the inverse square to the square."""


@dataclass(frozen=True)
class BoxCox:
    """A Box-Cox transform, which takes the skew out of positive values.

    It maps z to `((z + shift)^power - 1) / power`, or to `log(z + shift)` at power 0.

    Parameters
    ----------
    power : float, default 0
        From -2 to 2. A power below 1 shortens the upper tail, and a power above 1 the lower.
    shift : float, default 0
        Added to the values first, in their units, to make them all positive.

    Raises
    ------
    InputError
        If the power is out of range, or either number is not finite.

    See Also
    --------
    transform : Apply a transform to samples, or choose its power.

    References
    ----------
    Box and Cox (1964).

    Examples
    --------
    >>> import robvario as rv
    >>> square_root = rv.BoxCox(0.5)
    >>> square_root.forward([1, 4, 9])
    array([0., 2., 4.])
    >>> square_root.inverse([0, 2, 4])
    array([1., 4., 9.])
    >>> rv.BoxCox(shift=1).label("zinc")
    'log(zinc + 1)'
    """

    power: float = 0.0
    shift: float = 0.0

    def __post_init__(self) -> None:
        self.__dict__.update(
            power=number("power", self.power, at_least=-_MAX_POWER, at_most=_MAX_POWER),
            shift=number("shift", self.shift),
        )

    def forward(self, values: ArrayLike) -> Floats:
        """Transform values.

        Parameters
        ----------
        values : array_like
            Values of any shape on the original scale, each above `-shift`.

        Returns
        -------
        ndarray
            The transformed values, in the same shape. NaN stays NaN.

        Raises
        ------
        InputError
            If a value plus the shift is not positive.
        """
        shifted = floats("values", values) + self.shift
        not_positive = shifted <= 0
        if not_positive.any():
            lower_bound = 0 - self.shift  # Plain negation would print a shift of 0 as "-0".
            raise InputError(
                f"This transform needs values above {lower_bound:g}, which fails for "
                f"{counted(int(not_positive.sum()), 'value')}; the least is "
                f"{shifted[not_positive].min() - self.shift:g}. Add a shift (shift=, --shift)."
            )
        logs = np.log(shifted)
        if self.power == 0:
            return np.asarray(logs)
        return np.asarray(np.expm1(self.power * logs) / self.power)

    def inverse(self, values: ArrayLike) -> Floats:
        """Take transformed values back to the original scale.

        Parameters
        ----------
        values : array_like
            Values of any shape on the transformed scale.

        Returns
        -------
        ndarray
            The values on the original scale, in the same shape. No transformed value lies beyond
            `-1 / power`. One that does gives `-shift` if the power is positive, and infinity if
            it is negative.
        """
        transformed = floats("values", values)
        with np.errstate(divide="ignore", over="ignore"):
            if self.power == 0:
                logs = transformed
            else:
                logs = np.log1p(np.maximum(self.power * transformed, -1)) / self.power
            return np.asarray(np.exp(logs) - self.shift)

    def label(self, name: str) -> str:
        """Name the transformed values, for a title or an axis.

        Parameters
        ----------
        name : str
            The name of the original values.

        Returns
        -------
        str
            A name such as "log(zinc)" or "box_cox(zinc + 1, 0.5)".
        """
        argument = name
        if self.shift:
            sign = "+" if self.shift > 0 else "-"
            argument = f"{name} {sign} {abs(self.shift):g}"
        if self.power == 0:
            return f"log({argument})"
        return f"box_cox({argument}, {self.power:.3g})"
