"""What every model is: a nugget, and structures that add to it."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Protocol

import numpy as np
from numpy.typing import ArrayLike

from robvario._runtime.arguments import floats, number, suggestion
from robvario._runtime.arrays import Floats
from robvario._runtime.errors import InputError
from robvario.data.directions import Direction
from robvario.models.anisotropy import Anisotropy, anisotropy_parameters
from robvario.models.traits import (
    FamilyTraits,
    check_family_dimension,
    effective_range_of,
    parameters_of,
    partial_sill_of,
    scale_of,
    semivariance_of,
    weight_of,
)
from robvario.models.traits import stretch_matrix as stretch_matrix
from robvario.models.traits import traits as traits


class Model(ABC):
    """A variogram model: 0 at distance 0, and the nugget plus the structures beyond.

    This is the base of `Nugget` and of the families, such as `Spherical`. Models cannot be
    changed. They add with `+`, which gives a nested model.

    Attributes
    ----------
    nugget : float
        The jump at distance 0, in squared units of the values.

    Examples
    --------
    >>> import robvario as rv
    >>> model = rv.Nugget(0.1) + rv.Spherical(partial_sill=0.4, scale=50)
    >>> model([0, 25, 80]).round(3)
    array([0.   , 0.375, 0.5  ])
    >>> nested = model + rv.Gaussian(partial_sill=1, scale=400)
    >>> nested.family, nested.sill
    ('spherical+gaussian', 1.5)
    """

    nugget: float

    @property
    @abstractmethod
    def structures(self) -> tuple[Structure, ...]:
        """The parts that vary with distance, each as a model with no nugget."""

    @property
    def family(self) -> str:
        """The name that `robvario.fit` takes for such a model, as "spherical+gaussian"."""
        return "+".join(structure.name for structure in self.structures) or "nugget"

    @property
    def sill(self) -> float:
        """The total variance, nugget included. It is infinite if the model never levels off."""
        return self.nugget + sum(partial_sill_of(structure) for structure in self.structures)

    @property
    def effective_range(self) -> float:
        """Where the correlation falls to 0.05, or to 0 for the spherical and cubic families.

        It lies along the major axis. For a nested model, it is that of the longest structure.
        """
        active = [structure for structure in self.structures if weight_of(structure)]
        return max(map(effective_range_of, active), default=0.0)

    @property
    def parameters(self) -> dict[str, float]:
        """Each number by name. In a nested model, names end in the structure's number.

        An anisotropy that all the structures share is listed once, with no number.
        """
        structures = self.structures
        shared = _shared_anisotropy(structures)
        parameters = {"nugget": self.nugget}
        for position, structure in enumerate(structures, start=1):
            values = parameters_of(structure)
            if structure.anisotropy and not shared:
                values |= anisotropy_parameters(structure.anisotropy)
            suffix = f"_{position}" if len(structures) > 1 else ""
            parameters |= {name + suffix: value for name, value in values.items()}
        if shared:
            parameters |= anisotropy_parameters(shared)
        return parameters

    def __call__(
        self, h: ArrayLike, *, azimuth: float | None = None, dip: float | None = None
    ) -> Floats:
        """Evaluate the semivariance at distances along one direction.

        Parameters
        ----------
        h : float or array of any shape
            Distances, in the units of the coordinates.
        azimuth, dip : float, optional
            The direction, in degrees clockwise from north and upward from level. If only one is
            given, the other is 0. By default, each structure is taken along its major axis.

        Returns
        -------
        float or array of the shape of `h`
            The semivariance, in squared units of the values. It is NaN where `h` is.

        Raises
        ------
        InputError
            If a distance is negative.
        """
        distance = floats("h", h)
        if (distance < 0).any():
            raise InputError("A distance cannot be negative. For offsets, use model.at.")
        if azimuth is None and dip is None:
            return self._semivariance(distance, lambda _: distance)
        unit_vector = Direction(azimuth or 0, dip or 0).axis(3)

        def major_axis_distance(structure: Structure) -> Floats:
            return distance * np.linalg.norm(stretch_matrix(structure, 3) @ unit_vector)

        return self._semivariance(distance, major_axis_distance)

    def at(self, offsets: ArrayLike) -> Floats:
        """Evaluate the semivariance for separation vectors.

        Parameters
        ----------
        offsets : array of shape (..., n_dimensions)
            Differences between the coordinates of pairs of points.

        Returns
        -------
        float or array of shape (...)
            The semivariance, in squared units of the values.

        Raises
        ------
        InputError
            If a family or an anisotropy is not valid in so many dimensions.
        """
        vectors = np.atleast_1d(floats("offsets", offsets))
        dimension = vectors.shape[-1]
        check_dimension(self, dimension)

        def major_axis_distance(structure: Structure) -> Floats:
            stretched = vectors @ stretch_matrix(structure, dimension).T
            return np.asarray(np.linalg.norm(stretched, axis=-1))

        return self._semivariance(np.linalg.norm(vectors, axis=-1), major_axis_distance)

    def covariance(
        self, h: ArrayLike, *, azimuth: float | None = None, dip: float | None = None
    ) -> Floats:
        """Evaluate the covariance, which is the sill less the semivariance.

        Parameters
        ----------
        h : float or array of any shape
            Distances, in the units of the coordinates.
        azimuth, dip : float, optional
            The direction, in degrees clockwise from north and upward from level. If only one is
            given, the other is 0. By default, each structure is taken along its major axis.

        Returns
        -------
        float or array of the shape of `h`
            The covariance, in squared units of the values. At distance 0 it is the whole sill.

        Raises
        ------
        InputError
            If the model has no sill, or a distance is negative.
        """
        if math.isinf(self.sill):
            raise InputError(f"The {self.family} model has no sill, and so no covariance.")
        return self.sill - self(h, azimuth=azimuth, dip=dip)

    def _semivariance(
        self, distance: Floats, major_axis_distance: Callable[[Structure], Floats]
    ) -> Floats:
        """The nugget plus each structure at its own equivalent distance, and 0 at distance 0."""
        gamma = np.full(distance.shape, self.nugget)
        for structure in self.structures:
            gamma += semivariance_of(structure, major_axis_distance(structure))
        gamma[distance == 0] = 0.0
        gamma[np.isnan(distance)] = np.nan
        return gamma[()]  # A scalar for a scalar distance.

    def __add__(self, other: Model) -> Model:
        if not isinstance(other, Model):
            return NotImplemented
        return combine(self.nugget + other.nugget, self.structures + other.structures)


@dataclass(frozen=True, kw_only=True, repr=False)
class Structure(Model):
    """The base of the families: gamma(h) = nugget + weight * curve(h / scale)."""

    nugget: float = 0.0
    anisotropy: Anisotropy | None = None

    name: ClassVar[str]
    _traits: ClassVar[FamilyTraits]

    def __post_init__(self) -> None:
        special_limits: dict[str, dict[str, float]] = {"scale": {"above": 0}}
        if shape := self._traits.shape:
            special_limits[shape.name] = shape.limits
        for name in ("nugget", *self._traits.parameter_names):
            limits = special_limits.get(name, {"at_least": 0})
            self.__dict__[name] = number(name, getattr(self, name), **limits)
        if not isinstance(self.anisotropy, Anisotropy | None):
            raise InputError(f"anisotropy must be an Anisotropy, not {self.anisotropy!r}.")

    @property
    def structures(self) -> tuple[Structure, ...]:
        """This model with no nugget, alone in a tuple."""
        return (replace(self, nugget=0.0) if self.nugget else self,)

    def __repr__(self) -> str:
        arguments = [f"{name}={value:.6g}" for name, value in parameters_of(self).items()]
        if self.nugget:
            arguments.append(f"nugget={self.nugget:.6g}")
        if self.anisotropy:
            arguments.append(f"anisotropy={self.anisotropy}")
        return f"{type(self).__name__}({', '.join(arguments)})"


@dataclass(frozen=True, kw_only=True, repr=False)
class Bounded(Structure):
    """The base of the families that level off at a sill."""

    partial_sill: float
    scale: float


@dataclass(frozen=True, kw_only=True, repr=False)
class Unbounded(Structure):
    """The base of the families that rise without limit."""

    slope: float


@dataclass(frozen=True, repr=False)
class Nugget(Model):
    """The pure nugget model, with no correlation at any distance.

    Parameters
    ----------
    nugget : float
        The semivariance at every distance above 0, in squared units of the values. At least 0.

    Examples
    --------
    >>> import robvario as rv
    >>> rv.Nugget(0.3)([0, 1, 100])
    array([0. , 0.3, 0.3])
    """

    nugget: float

    def __post_init__(self) -> None:
        self.__dict__["nugget"] = number("nugget", self.nugget, at_least=0)

    @property
    def structures(self) -> tuple[Structure, ...]:
        """An empty tuple, since nothing varies with distance."""
        return ()

    def __repr__(self) -> str:
        return f"Nugget({self.nugget:.6g})"


class _ParametersWithTotals(dict[str, float]):
    """Parameters that also answer to some names which they do not list.

    A program can then read "scale" from an analysis, however many structures that chose.
    """

    unlisted: dict[str, float]

    def __missing__(self, name: str) -> float:
        return self.unlisted[name]


@dataclass(frozen=True, repr=False)
class Nested(Model):
    """The sum of a nugget and two or more structures, as `+` builds it."""

    nugget: float
    _structures: tuple[Structure, ...]

    @property
    def structures(self) -> tuple[Structure, ...]:
        return self._structures

    @property
    def partial_sill(self) -> float:
        """The partial sill of all the structures together."""
        return self.sill - self.nugget

    @property
    def scale(self) -> float:
        """The scale of the structure with the largest partial sill."""
        return scale_of(max(self._structures, key=partial_sill_of))

    @property
    def anisotropy(self) -> Anisotropy | None:
        """The anisotropy that all the structures share, if there is one."""
        return _shared_anisotropy(self._structures)

    @property
    def parameters(self) -> dict[str, float]:
        """As for any model. It also answers to "partial_sill" and "scale", without listing them."""
        return self.with_totals(super().parameters)

    def with_totals(self, parameters: Mapping[str, float]) -> dict[str, float]:
        """A copy of these parameters that also answers to "partial_sill" and "scale"."""
        extended = _ParametersWithTotals(parameters)
        extended.unlisted = {"partial_sill": self.partial_sill, "scale": self.scale}
        return extended

    def __repr__(self) -> str:
        terms = (Nugget(self.nugget), *self.structures) if self.nugget else self.structures
        return " + ".join(map(repr, terms))


def combine(nugget: float, structures: tuple[Structure, ...]) -> Model:
    """The simplest model with this nugget and these structures, which have no nuggets."""
    if not structures:
        return Nugget(nugget)
    if len(structures) == 1:
        return replace(structures[0], nugget=nugget)
    return Nested(number("nugget", nugget, at_least=0), structures)


def check_dimension(model: Model, dimension: int) -> None:
    """Refuse a model that is not valid in so many dimensions."""
    for structure in model.structures:
        check_family_dimension(structure, dimension)


def _shared_anisotropy(structures: tuple[Structure, ...]) -> Anisotropy | None:
    distinct = {structure.anisotropy for structure in structures}
    return distinct.pop() if len(distinct) == 1 else None


class HasModel(Protocol):
    """A fit, or anything else that holds a model."""

    @property
    def model(self) -> Model: ...


def as_model(model: object) -> Model:
    """A model, or the model of a fit."""
    candidate = getattr(model, "model", model)
    if not isinstance(candidate, Model):
        raise InputError(
            "model must be a model, such as robvario.Exponential(partial_sill=1, scale=10), "
            f"or a fit, not {type(model).__name__}."
        )
    return candidate


def with_parameters(model: Model, values: Mapping[str, float]) -> Model:
    """The model with other values for some of the names in its `parameters`."""
    names = list(model.parameters)
    for name in values:
        if name not in names:
            raise InputError(
                f"Cannot fix {name!r}.{suggestion(name, names)} The {model.family} model has the "
                f"parameters {', '.join(names)}."
            )
    structures = []
    for position, structure in enumerate(model.structures, start=1):
        own = {name.removesuffix(f"_{position}"): value for name, value in values.items()}
        changes: dict[str, Any] = {
            name: own[name] for name in parameters_of(structure) if name in own
        }
        if axes := structure.anisotropy:
            angles = {name: own[name] for name in anisotropy_parameters(axes) if name in own}
            changes["anisotropy"] = replace(axes, **angles)
        structures.append(replace(structure, **changes))
    return combine(values.get("nugget", model.nugget), tuple(structures))
