"""The model families. With t = h / scale, gamma(h) = nugget + partial_sill (1 - rho(t)).

A family is two things, in any file of this folder:

1. A `Curve`, which overwrites n scaled distances with 1 - rho(t), in a loop that Numba compiles.
2. A class with its `name` and its `FamilyTraits`. One with a shape parameter, as `Matern` has, is
   also a dataclass with that field.

Fits and saved files find it in `FAMILIES`, which is gathered from the files.
"""

import importlib
import pkgutil

from robvario.models.base import Structure
from robvario.models.families.bounded import (
    Cubic,
    Exponential,
    Gaussian,
    HoleEffect,
    PowerExponential,
    Spherical,
)
from robvario.models.families.matern import Matern
from robvario.models.families.unbounded import Linear, Power

__all__ = [
    "FAMILIES",
    "Cubic",
    "Exponential",
    "Gaussian",
    "HoleEffect",
    "Linear",
    "Matern",
    "Power",
    "PowerExponential",
    "Spherical",
]


def _families_in_folder() -> dict[str, type[Structure]]:
    families = {}
    for file in pkgutil.iter_modules(__path__):
        module = importlib.import_module(f"{__name__}.{file.name}")
        for member in vars(module).values():
            is_structure = isinstance(member, type) and issubclass(member, Structure)
            if is_structure and hasattr(member, "name"):
                families[member.name] = member
    return families


FAMILIES = _families_in_folder()
