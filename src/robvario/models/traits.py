"""What fits and kernels need to know of a structure, whatever its family.

Every structure is gamma(h) = weight * curve(h / scale, shape). The families give those three
numbers different names, or lack some of them, and the functions here hide the differences. They
are not methods, since those would be part of the public interface of every family.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from robvario._runtime.arrays import Floats
from robvario._runtime.errors import InputError
from robvario.models.curves import Curve

if TYPE_CHECKING:
    from robvario.models.base import Structure

_SHARE_OF_SILL_AT_EFFECTIVE_RANGE = 0.95
"""The usual convention for a curve that never reaches its sill."""

_FIRST_GRID = np.concatenate([[1e-300], np.geomspace(1e-3, 1e3, 200), [1e300]])
"""Scaled distances: dense where effective ranges usually lie, with ends that bracket any other."""

_GRID_ROUNDS = 10
_POINTS_IN_A_REFINED_GRID = 129
"""Each refinement gains two digits, so the rounds end at the precision of a double."""


class Shape(NamedTuple):
    """A family's shape parameter, such as the Matern's nu."""

    name: str
    limits: dict[str, float]
    """The valid values, with any of the keys "above", "at_least", "below" and "at_most"."""
    search: tuple[float, float]
    """The bounds within which a fit seeks it. It searches the logarithm, so both are positive."""


@dataclass(frozen=True)
class FamilyTraits:
    """The properties of a family that its formula alone does not tell. Each family has a set."""

    curve: Curve
    has_scale: bool = True
    """If so the family has a partial sill and a scale, and otherwise a slope."""
    shape: Shape | None = None
    max_dimension: float = math.inf
    """The most coordinates in which the family is a valid variogram."""
    is_compact: bool = False
    """Whether the curve reaches its sill, at t = 1."""
    has_hole_effect: bool = False
    """Whether the curve oscillates about its sill."""
    very_smooth_above: float = math.inf
    """The shape past which kriging with no nugget is ill-conditioned. 0 means always."""

    @property
    def weight_name(self) -> str:
        """The parameter that multiplies the curve."""
        return "partial_sill" if self.has_scale else "slope"

    @functools.cached_property
    def parameter_names(self) -> tuple[str, ...]:
        """The weight, then the scale and the shape if the family has them."""
        names = [self.weight_name]
        if self.has_scale:
            names.append("scale")
        if self.shape:
            names.append(self.shape.name)
        return tuple(names)


def traits(family: Structure | type[Structure]) -> FamilyTraits:
    """The traits of a family, or of a structure's family."""
    return family._traits


def parameters_of(structure: Structure) -> dict[str, float]:
    """The weight, scale and shape, under the family's names for them."""
    return {name: getattr(structure, name) for name in traits(structure).parameter_names}


def weight_of(structure: Structure) -> float:
    """The factor on the curve: the partial sill or the slope."""
    return float(getattr(structure, traits(structure).weight_name))


def scale_of(structure: Structure) -> float:
    """The unit of distance in the curve. It is 1 for a family with no scale."""
    return float(getattr(structure, "scale", 1.0))


def shape_of(structure: Structure) -> float:
    """The power or nu. It is 1 for a family with no shape."""
    shape = traits(structure).shape
    return float(getattr(structure, shape.name)) if shape else 1.0


def partial_sill_of(structure: Structure) -> float:
    """The variance that the structure adds. It is infinite if the structure never levels off."""
    weight = weight_of(structure)
    return weight if traits(structure).has_scale or weight == 0 else math.inf


def effective_range_of(structure: Structure) -> float:
    """The distance along the major axis at which the structure has all but levelled off."""
    family = traits(structure)
    if not family.has_scale:
        return math.inf
    if family.is_compact:
        return scale_of(structure)
    return scale_of(structure) * _effective_range_in_scales(family.curve, shape_of(structure))


def is_very_smooth(structure: Structure) -> bool:
    """Whether kriging with no nugget is ill-conditioned at ordinary spacings."""
    return shape_of(structure) > traits(structure).very_smooth_above


def semivariance_of(structure: Structure, distance: Floats) -> Floats:
    """The structure's gamma, with no nugget, at distances along its major axis."""
    curve = traits(structure).curve
    return weight_of(structure) * curve.at(distance / scale_of(structure), shape_of(structure))


def stretch_matrix(structure: Structure, dimension: int) -> Floats:
    """M such that the length of M @ offset is the equivalent distance along the major axis."""
    return structure.anisotropy.matrix(dimension) if structure.anisotropy else np.eye(dimension)


def check_family_dimension(family: Structure | type[Structure], dimension: int) -> None:
    """Refuse a family that is not valid in so many dimensions."""
    max_dimension = traits(family).max_dimension
    if dimension > max_dimension:
        raise InputError(
            f"The {family.name} model is valid in at most {max_dimension} dimensions, not "
            f"{dimension}. Use the exponential, gaussian or matern family."
        )


@functools.lru_cache(maxsize=256)
def _effective_range_in_scales(curve: Curve, shape: float) -> float:
    """The least t at which the curve reaches 0.95.

    Grids find the first crossing of a curve that oscillates, which a root finder might not.
    """
    t = _FIRST_GRID
    for _ in range(_GRID_ROUNDS):
        has_reached = curve.at(t, shape) >= _SHARE_OF_SILL_AT_EFFECTIVE_RANGE
        first = max(int(has_reached.argmax()), 1) if has_reached.any() else len(t) - 1
        t = np.geomspace(t[first - 1], t[first], _POINTS_IN_A_REFINED_GRID)
    return float(t[-1])
