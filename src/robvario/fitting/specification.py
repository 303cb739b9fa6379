"""Which model is to be fitted: its families, and which of its parameters are free."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from robvario._runtime.arguments import choice, number, suggestion
from robvario._runtime.errors import InputError
from robvario.models.anisotropy import Anisotropy, anisotropy_parameter_names
from robvario.models.base import Model, Structure, combine
from robvario.models.families import FAMILIES
from robvario.models.traits import check_family_dimension, traits

MAX_STRUCTURES = 4
"""Each structure adds two or three dimensions to a global search, which then slows quickly."""


def parse_family(family: object) -> tuple[type[Structure], ...]:
    """The families in a name such as "spherical+gaussian". "nugget" adds none."""
    if isinstance(family, type) and issubclass(family, Structure):
        return (family,)
    if not isinstance(family, str):
        raise InputError(f"family must be a name such as 'exponential', not {family!r}.")
    names = [choice("model family", name, [*FAMILIES, "nugget"]) for name in family.split("+")]
    families = tuple(FAMILIES[name] for name in names if name != "nugget")
    if len(families) > MAX_STRUCTURES:
        raise InputError(f"A fit takes at most {MAX_STRUCTURES} structures, not {len(families)}.")
    return families


def as_fixed(fixed: Mapping[str, float] | None) -> dict[str, float]:
    """A user's fixed parameters, as finite floats."""
    if not isinstance(fixed, Mapping | None):
        raise InputError(f"fixed must be a mapping such as {{'nugget': 0}}, not {fixed!r}.")
    return {str(name): number(f"The fixed {name}", value) for name, value in (fixed or {}).items()}


@dataclass(frozen=True)
class Specification:
    """A model with some parameters still to be fitted. All its structures share one anisotropy."""

    families: tuple[type[Structure], ...]
    """One for each structure."""
    fixed: dict[str, float]
    anisotropy: int
    """The dimension of the anisotropy, or 0 for none."""

    @property
    def family(self) -> str:
        """The name of the whole model, such as "spherical+gaussian"."""
        return "+".join(family.name for family in self.families) or "nugget"

    def name(self, k: int, parameter: str) -> str:
        """What a parameter of structure k is called. In a nested model, names count from 1."""
        return f"{parameter}_{k + 1}" if len(self.families) > 1 else parameter

    def weight_name(self, k: int) -> str:
        """What the partial sill or slope of structure k is called."""
        return self.name(k, traits(self.families[k]).weight_name)

    def structure_names(self, k: int) -> list[str]:
        """What the weight, and any scale and shape, of structure k are called."""
        return [self.name(k, name) for name in traits(self.families[k]).parameter_names]

    @property
    def anisotropy_names(self) -> tuple[str, ...]:
        """The angles and ratios. A pure nugget has none."""
        return (
            anisotropy_parameter_names(self.anisotropy) if self.anisotropy and self.families else ()
        )

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        """All the parameters, in the order in which fits report them."""
        names = ["nugget"]
        for k in range(len(self.families)):
            names += self.structure_names(k)
        return (*names, *self.anisotropy_names)

    @functools.cached_property
    def free(self) -> tuple[str, ...]:
        """The parameters to be fitted."""
        return tuple(name for name in self.names if name not in self.fixed)

    def check(self, dimension: int) -> None:
        """Refuse a family that is invalid in this dimension, and a wrong fixed name or value."""
        for family in self.families:
            check_family_dimension(family, dimension)
        for name in self.fixed:
            if name not in self.names:
                raise InputError(
                    f"Cannot fix {name!r}.{suggestion(name, self.names)} The {self.family} model "
                    f"has the parameters {', '.join(self.names)}."
                )
        if self.fixed:
            # Building a model checks the fixed values. 1 is valid for every free parameter.
            self.model(dict.fromkeys(self.names, 1.0) | self.fixed)

    def model(self, values: Mapping[str, float]) -> Model:
        """The model with these values, which include the fixed ones."""
        angles_and_ratios = {name: values[name] for name in self.anisotropy_names}
        anisotropy = Anisotropy(**angles_and_ratios) if angles_and_ratios else None
        structures = []
        for k, family in enumerate(self.families):
            fields = {name: values[self.name(k, name)] for name in traits(family).parameter_names}
            structures.append(family(anisotropy=anisotropy, **fields))
        return combine(values["nugget"], tuple(structures))

    def in_order(self, values: dict[str, float]) -> dict[str, float]:
        """The same model, with interchangeable structures from the shortest to the longest.

        Structures are interchangeable if they are of one family and have nothing fixed.
        """
        names_by_family: dict[type[Structure], list[list[str]]] = {}
        for k, family in enumerate(self.families):
            names = self.structure_names(k)
            if self.fixed.keys().isdisjoint(names):
                names_by_family.setdefault(family, []).append(names)

        ordered = dict(values)
        for group in names_by_family.values():
            rows = [[values[name] for name in names] for names in group]
            rows.sort(key=lambda row: row[1:])  # By scale and shape, which follow the weight.
            for names, row in zip(group, rows, strict=True):
                ordered.update(zip(names, row, strict=True))
        return ordered


class _AnyFit(Protocol):
    @property
    def _spec(self) -> Specification: ...


def specification_of(fit: _AnyFit) -> Specification:
    """The families of a fit to lags or by likelihood, and which of its parameters were free."""
    return fit._spec
