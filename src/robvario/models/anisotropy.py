"""Geometric anisotropy: ranges that lie on an ellipse or an ellipsoid."""

import math
from dataclasses import dataclass

import numpy as np

from robvario._runtime.arguments import number
from robvario._runtime.arrays import Floats
from robvario._runtime.compiled import kernel
from robvario._runtime.errors import InputError

ISOTROPIC = {"azimuth": 0.0, "ratio": 1.0, "dip": 0.0, "rotation": 0.0, "vertical_ratio": 1.0}
"""The five parameters in the order that kernels take them, with the values that change nothing."""

_NAMES_IN_SPACE = tuple(ISOTROPIC)
_NAMES_ON_A_PLANE = ("azimuth", "ratio")

_LEAST_RATIO = 1e-9
"""Offsets are divided by the ratios, so these must stay clear of 0."""


@dataclass(frozen=True, kw_only=True, repr=False)
class Anisotropy:
    """Geometric anisotropy: ranges that lie on an ellipse, or in 3-D on an ellipsoid.

    A model's `scale` lies along the major axis. The minor axis is level and to its right, and the
    third axis is square to both.

    Parameters
    ----------
    azimuth : float, default 0
        The direction of the major axis, in degrees clockwise from north.
    ratio : float, default 1
        The range along the minor axis over that along the major one, from 1e-9 to 1.
    dip : float, default 0
        How far the major axis rises from level, in degrees from -90 to 90. For 3-D only.
    rotation : float, default 0
        A turn of the other two axes about the major one, in degrees. A positive turn raises the
        minor axis. For 3-D only.
    vertical_ratio : float, default 1
        The range along the third axis over that along the major one, from 1e-9 to 1. For 3-D only.

    Examples
    --------
    The range is 10 toward 30 degrees, and half as long across that direction.

    >>> import robvario as rv
    >>> axes = rv.Anisotropy(azimuth=30, ratio=0.5)
    >>> model = rv.Spherical(partial_sill=1, scale=10, anisotropy=axes)
    >>> model([2.5, 5], azimuth=120).round(4)
    array([0.6875, 1.    ])
    """

    azimuth: float = 0.0
    ratio: float = 1.0
    dip: float = 0.0
    rotation: float = 0.0
    vertical_ratio: float = 1.0

    def __post_init__(self) -> None:
        self.__dict__.update(
            azimuth=number("azimuth", self.azimuth),
            ratio=number("ratio (minor / major)", self.ratio, at_least=_LEAST_RATIO, at_most=1),
            dip=number("dip", self.dip, at_least=-90, at_most=90),
            rotation=number("rotation", self.rotation),
            vertical_ratio=number(
                "vertical_ratio", self.vertical_ratio, at_least=_LEAST_RATIO, at_most=1
            ),
        )

    def matrix(self, dimension: int) -> Floats:
        """Give the linear map that makes the ranges equal in every direction.

        Parameters
        ----------
        dimension : {2, 3}
            The number of coordinates.

        Returns
        -------
        array of shape (dimension, dimension)
            M such that the length of `M @ offset` is the equivalent distance along the major axis.
            Its rows are the major, minor and third axes, each divided by its ratio.

        Raises
        ------
        InputError
            If `dimension` is not 2 or 3, or is 2 and a parameter for 3-D is set.
        """
        if not fewest_dimensions(self) <= dimension <= 3:
            needs = "3" if fewest_dimensions(self) == 3 else "2 or 3"
            raise InputError(f"{self} needs {needs} coordinates; these data have {dimension}.")
        matrix = np.empty((3, 3))
        fill_matrix(np.array([getattr(self, name) for name in _NAMES_IN_SPACE]), matrix)
        return matrix[:dimension, :dimension]

    def __repr__(self) -> str:
        arguments = [f"{name}={value:.6g}" for name, value in anisotropy_parameters(self).items()]
        return f"Anisotropy({', '.join(arguments)})"


def anisotropy_parameter_names(dimension: int) -> tuple[str, ...]:
    """The parameters of an anisotropy: two on a plane, and five in space."""
    return _NAMES_ON_A_PLANE if dimension == 2 else _NAMES_IN_SPACE


def fewest_dimensions(anisotropy: Anisotropy) -> int:
    """The fewest coordinates that this anisotropy needs."""
    return 3 if anisotropy.dip or anisotropy.rotation or anisotropy.vertical_ratio != 1 else 2


def anisotropy_parameters(anisotropy: Anisotropy) -> dict[str, float]:
    """Its angles and ratios by name: two on a plane, and five in space."""
    names = anisotropy_parameter_names(fewest_dimensions(anisotropy))
    return {name: getattr(anisotropy, name) for name in names}


def anisotropy_from_matrix(matrix: Floats) -> tuple[Anisotropy, float]:
    """The anisotropy and the factor that together measure offsets as this matrix does.

    That is, `matrix @ offset` is as long as `factor * anisotropy.matrix(d) @ offset`.
    """
    _, stretches, axes = np.linalg.svd(matrix)
    # The major axis is the least stretched, so reversing the order puts it first.
    stretches = stretches[::-1]
    axes = axes[::-1]
    factor = float(stretches[0])
    ratios = np.minimum(stretches[0] / stretches, 1)

    points_east = math.atan2(axes[0, 0], axes[0, 1]) % math.tau < math.pi
    major = axes[0] if points_east else -axes[0]
    azimuth = math.degrees(math.atan2(major[0], major[1]))
    if len(matrix) == 2:
        return Anisotropy(azimuth=azimuth % 180, ratio=ratios[1]), factor

    dip = math.degrees(math.atan2(major[2], math.hypot(*major[:2])))
    _, right, up = Anisotropy(azimuth=azimuth, dip=dip).matrix(3)
    # The minor axis is whichever of the other two is the more level.
    minor, third = (1, 2) if abs(axes[1] @ right) >= abs(axes[2] @ right) else (2, 1)
    anisotropy = Anisotropy(
        azimuth=azimuth + 0.0,  # Adding 0 turns -0.0 into 0.0.
        ratio=ratios[minor],
        dip=dip,
        rotation=math.degrees(math.atan((axes[minor] @ up) / (axes[minor] @ right))),
        vertical_ratio=ratios[third],
    )
    return anisotropy, factor


@kernel()
def fill_matrix(parameters: Floats, matrix: Floats) -> None:
    """Write the 3 x 3 `Anisotropy.matrix`, for five parameters in the order of `ISOTROPIC`."""
    azimuth = math.radians(parameters[0])
    ratio = parameters[1]
    dip = math.radians(parameters[2])
    rotation = math.radians(parameters[3])
    vertical_ratio = parameters[4]

    east, north = math.sin(azimuth), math.cos(azimuth)
    sin_dip, cos_dip = math.sin(dip), math.cos(dip)
    sin_rotation, cos_rotation = math.sin(rotation), math.cos(rotation)
    # The three axes before the rotation, as unit vectors in (east, north, up).
    major = (east * cos_dip, north * cos_dip, sin_dip)
    right = (north, -east, 0.0)
    up = (-east * sin_dip, -north * sin_dip, cos_dip)
    for k in range(3):
        matrix[0, k] = major[k]
        matrix[1, k] = (cos_rotation * right[k] + sin_rotation * up[k]) / ratio
        matrix[2, k] = (cos_rotation * up[k] - sin_rotation * right[k]) / vertical_ratio
