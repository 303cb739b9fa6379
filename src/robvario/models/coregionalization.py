"""The linear model of coregionalization: the variograms and cross-variograms of some variables."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from robvario._runtime.arguments import finite, suggestion
from robvario._runtime.arrays import Floats, read_only
from robvario._runtime.errors import InputError
from robvario._runtime.results import Result, table
from robvario.data.boxcox import BoxCox
from robvario.models.base import Model, Nugget, Structure, combine
from robvario.models.traits import traits

_ROUNDING = 1e-9
"""Asymmetry, or a negative eigenvalue, up to this size in a matrix of correlations is rounding."""


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Coregionalization(Result):
    """A linear model of coregionalization: the joint variogram model of several variables.

    The semivariances are gamma(h) = B_0 g_0(h) + B_1 g_1(h) + ..., where each g is a nugget or a
    structure with a sill of 1, and each B is a positive semi-definite matrix. Every such model is
    valid, and no other is accepted. It cannot be changed. `fit_coregionalization` fits one.

    Parameters
    ----------
    names : sequence of k str
        The variables, in the order of the matrices' rows.
    terms : sequence of (Model, array of shape (k, k))
        Each is a `Nugget` or one structure with a sill, such as `Spherical`, and its matrix. A
        structure may have an anisotropy. A sill other than 1 multiplies the matrix.
    transforms : mapping of str to BoxCox, optional
        For the variables that the model describes on another scale. `cokrige` applies them.
    geographic : bool, optional
        Whether the model is for longitude and latitude, with distances in km. By default it may be
        used with any coordinates.
    notes : sequence of str, default ()
        Sentences to print under the model, such as how it was fitted.

    Raises
    ------
    InputError
        If a matrix has the wrong shape, is not symmetric or is not positive semi-definite, if a
        structure has no sill, or if a variable has no variance.

    See Also
    --------
    fit_coregionalization : Fit one to data.
    cokrige : Predict with one.

    References
    ----------
    Wackernagel (2003), chapter 26.

    Examples
    --------
    >>> import robvario as rv
    >>> nugget = (rv.Nugget(1), [[0.5, 0.1], [0.1, 0.04]])
    >>> spherical = (rv.Spherical(partial_sill=1, scale=900), [[1.3, 0.8], [0.8, 0.6]])
    >>> model = rv.Coregionalization(["Cd", "Zn"], [nugget, spherical])
    >>> model
    Coregionalization of Cd and Zn
    first second  nugget  spherical  sill  correlation
       Cd     Cd     0.5        1.3   1.8            1
       Cd     Zn     0.1        0.8   0.9     0.838525
       Zn     Zn    0.04        0.6  0.64            1
    spherical: Spherical(partial_sill=1, scale=900)
    >>> model["Zn"]
    Spherical(partial_sill=0.6, scale=900, nugget=0.04)
    """

    names: tuple[str, ...]
    terms: tuple[tuple[Model, Floats], ...]
    transforms: Mapping[str, BoxCox]
    geographic: bool | None
    notes: tuple[str, ...]

    def __init__(
        self,
        names: Sequence[str],
        terms: Iterable[tuple[Model, ArrayLike]],
        *,
        transforms: Mapping[str, BoxCox] | None = None,
        geographic: bool | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        names = _checked_names(names)
        if geographic not in (None, True, False):
            raise InputError(f"geographic must be True, False or None, not {geographic!r}.")
        fields = {
            "names": names,
            "terms": _checked_terms(terms, names),
            "transforms": _checked_transforms(transforms, names),
            "geographic": geographic,
            "notes": (notes,) if isinstance(notes, str) else tuple(map(str, notes)),
        }
        self.__setstate__(fields)
        for name, sill in zip(names, self.sill.diagonal(), strict=True):
            if not sill:
                raise InputError(f"The model gives {name!r} no variance. Leave that variable out.")

    def __setstate__(self, state: dict[str, Any]) -> None:
        terms = tuple((model, read_only(matrix)) for model, matrix in state["terms"])
        super().__setstate__(state | {"terms": terms})

    @property
    def nugget(self) -> Floats:
        """The jump of each variogram and cross-variogram at distance 0, of shape (k, k)."""
        nuggets = [matrix for model, matrix in self.terms if isinstance(model, Nugget)]
        return sum(nuggets, start=np.zeros((len(self.names),) * 2))

    @property
    def sill(self) -> Floats:
        """The covariance matrix of the variables at one place: the sum of the terms' matrices."""
        return np.asarray(np.sum([matrix for _, matrix in self.terms], axis=0))

    @property
    def correlation(self) -> Floats:
        """The correlation matrix of the variables at one place."""
        deviations = np.sqrt(self.sill.diagonal())
        return np.asarray(self.sill / np.outer(deviations, deviations))

    def __getitem__(self, name: str) -> Model:
        """The variogram model of one variable alone."""
        k = position_of(self, name)
        structures = [
            with_sill(structure, matrix[k, k])
            for structure, matrix in structures_of(self)
            if matrix[k, k]
        ]
        return combine(self.nugget[k, k], tuple(structures))

    def __call__(
        self, h: ArrayLike, *, azimuth: float | None = None, dip: float | None = None
    ) -> Floats:
        """Evaluate all the semivariances at distances along one direction.

        Parameters
        ----------
        h : float or array of any shape
            Distances, in the units of the coordinates.
        azimuth, dip : float, optional
            The direction, in degrees clockwise from north and upward from level. If only one is
            given, the other is 0. By default, each structure is taken along its major axis.

        Returns
        -------
        array of shape (..., k, k)
            Each variable's semivariance on the diagonal, and the cross-semivariances off it.
        """
        parts = [
            np.multiply.outer(model(h, azimuth=azimuth, dip=dip), matrix)
            for model, matrix in self.terms
        ]
        return np.asarray(np.sum(parts, axis=0))

    def select(self, names: Sequence[str]) -> Coregionalization:
        """Give the model of some of the variables.

        Parameters
        ----------
        names : sequence of str
            The variables to keep, in the order wanted.

        Returns
        -------
        Coregionalization
            With the same structures, and those rows and columns of each matrix.
        """
        names = _checked_names(names)
        kept = [position_of(self, name) for name in names]
        return Coregionalization(
            names,
            [(model, matrix[np.ix_(kept, kept)]) for model, matrix in self.terms],
            transforms={name: self.transforms[name] for name in names if name in self.transforms},
            geographic=self.geographic,
            notes=self.notes,
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Coregionalization) and _key_of(self) == _key_of(other)

    def __hash__(self) -> int:
        return hash(_key_of(self))

    def _title(self) -> str:
        labels = [label_of(self, name) for name in self.names]
        return f"Coregionalization of {listed(labels)}"

    def _term_names(self) -> list[str]:
        families = [model.family for model, _ in self.terms]
        return [
            f"{family}_{families[: k + 1].count(family)}" if families.count(family) > 1 else family
            for k, family in enumerate(families)
        ]

    def _columns(self) -> dict[str, Any]:
        first, second = np.array([*combinations_with_replacement(range(len(self.names)), 2)]).T
        names = np.array(self.names, dtype=object)
        entries = [matrix[first, second] for _, matrix in self.terms]
        return table(
            ("first", names[first]),
            ("second", names[second]),
            *zip(self._term_names(), entries, strict=True),
            ("sill", self.sill[first, second]),
            ("correlation", self.correlation[first, second]),
        )

    def _notes(self) -> tuple[str, ...]:
        legend = [
            f"{name}: {model!r}"
            for name, (model, _) in zip(self._term_names(), self.terms, strict=True)
            if model.structures
        ]
        return (*legend, *(["Distances are in km."] if self.geographic else []), *self.notes)


def structures_of(model: Coregionalization) -> list[tuple[Structure, Floats]]:
    """The terms other than the nugget."""
    return [(term, matrix) for term, matrix in model.terms if isinstance(term, Structure)]


def with_sill(structure: Structure, partial_sill: float) -> Structure:
    """The same curve, with another partial sill."""
    changes: dict[str, Any] = {"partial_sill": partial_sill}
    return replace(structure, **changes)


def position_of(model: Coregionalization, name: str) -> int:
    """The row of a variable in the matrices."""
    if name not in model.names:
        raise InputError(
            f"The model has no variable {name!r}.{suggestion(str(name), model.names)} "
            f"It has {listed([repr(known) for known in model.names])}."
        )
    return model.names.index(name)


def label_of(model: Coregionalization, name: str) -> str:
    """A variable's name with its transform, as in "log(zinc)"."""
    return model.transforms[name].label(name) if name in model.transforms else name


def listed(words: Sequence[str]) -> str:
    """Words as a sentence lists them.

    >>> listed(["Cd", "Ni", "Zn"])
    'Cd, Ni and Zn'
    """
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def _key_of(model: Coregionalization) -> tuple[object, ...]:
    """All that makes two models equal."""
    terms = tuple((term, *matrix.ravel().tolist()) for term, matrix in model.terms)
    return model.names, terms, tuple(map(model.transforms.get, model.names)), model.geographic


def _checked_names(names: Sequence[str]) -> tuple[str, ...]:
    is_list = isinstance(names, Iterable) and not isinstance(names, str)
    checked = tuple(names) if is_list else ()
    if not checked or not all(isinstance(name, str) and name for name in checked):
        raise InputError(f"names must be a list of names, such as ['Cd', 'Zn'], not {names!r}.")
    for name in checked:
        if checked.count(name) > 1:
            raise InputError(f"The variable {name!r} is named twice.")
    return tuple(map(str, checked))


def _checked_transforms(transforms: object, names: tuple[str, ...]) -> dict[str, BoxCox]:
    if transforms is None:
        return {}
    if not isinstance(transforms, Mapping) or not all(
        name in names and isinstance(transform, BoxCox) for name, transform in transforms.items()
    ):
        raise InputError(
            f"transforms must map some of the variables to a robvario.BoxCox, not {transforms!r}."
        )
    return dict(transforms)


def _checked_terms(terms: Any, names: tuple[str, ...]) -> tuple[tuple[Model, Floats], ...]:
    """Each term with a sill of 1, and with an exactly symmetric matrix."""
    try:
        pairs = [(model, matrix) for model, matrix in terms]
    except (TypeError, ValueError):
        pairs = []
    if not pairs or not all(isinstance(model, Model) for model, _ in pairs):
        raise InputError(
            "terms must be a list of pairs of a model and a matrix, such as "
            "[(robvario.Nugget(1), B0), (robvario.Spherical(partial_sill=1, scale=900), B1)]."
        )
    return tuple(
        (_with_unit_sill(model), model.sill * _checked_matrix(matrix, names, model))
        for model, matrix in pairs
    )


def _with_unit_sill(model: Model) -> Model:
    if isinstance(model, Nugget):
        return Nugget(1)
    if not isinstance(model, Structure) or model.nugget:
        raise InputError(
            f"A term is a nugget alone or one structure alone, unlike {model!r}. "
            "Give each part as a term of its own, with its own matrix."
        )
    if not traits(model).has_scale:
        raise InputError(
            f"The {model.family} model has no sill, so it cannot be a term. A structure with a "
            "scale longer than the survey has much the same curve."
        )
    return with_sill(model, 1)


def _checked_matrix(given: ArrayLike, names: tuple[str, ...], model: Model) -> Floats:
    subject = f"The matrix of {model!r}"
    matrix = finite(subject, given)
    k = len(names)
    if matrix.shape != (k, k):
        raise InputError(f"{subject} must have the shape {(k, k)}, not {matrix.shape}.")
    variances = matrix.diagonal()
    if variances.min() < 0:
        raise InputError(f"{subject} gives {names[variances.argmin()]!r} a negative variance.")
    # The checks are on correlations, so that they do not depend on the variables' units.
    limits = np.outer(np.sqrt(variances), np.sqrt(variances))
    asymmetry = np.abs(matrix - matrix.T) - _ROUNDING * limits
    if asymmetry.max() > 0:
        a, b = divmod(int(asymmetry.argmax()), k)
        raise InputError(f"{subject} is not symmetric, for {names[a]!r} and {names[b]!r}.")
    matrix = (matrix + matrix.T) / 2
    excess = np.abs(matrix) - (1 + _ROUNDING) * limits
    if excess.max() > 0:
        a, b = divmod(int(excess.argmax()), k)
        raise InputError(
            f"{subject} is not positive semi-definite: the entry for {names[a]!r} and "
            f"{names[b]!r} is {matrix[a, b]:.6g}, and their variances allow at most "
            f"{math.copysign(limits[a, b], matrix[a, b]):.6g}."
        )
    least = np.linalg.eigvalsh(matrix / np.where(limits > 0, limits, 1))[0]
    if least < -_ROUNDING:
        raise InputError(
            f"{subject} is not positive semi-definite: its correlations cannot all hold at once "
            f"(their least eigenvalue is {least:.3g}). robvario.fit_coregionalization gives a "
            "valid model."
        )
    return matrix
