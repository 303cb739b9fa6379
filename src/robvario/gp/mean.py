"""The mean of a field: a known level, or a trend in the coordinates and the covariates."""

import math
from dataclasses import dataclass, replace
from itertools import chain, combinations_with_replacement
from typing import NamedTuple

import numpy as np

from robvario._runtime.arguments import choice
from robvario._runtime.arrays import Floats
from robvario._runtime.errors import InputError, counted
from robvario.data import sphere
from robvario.data.sample_axes import cartesian_coords
from robvario.data.samples import Samples

TRENDS = ("constant", "linear", "quadratic")
"""Each trend's place here is its degree in the coordinates."""

_LEAST_PIVOT = 1e-7
"""A term is redundant if the part that the earlier terms do not explain is under this share of the
constant's norm. Its square, which the solves meet, is then near the rounding error."""


class ClassTerms(NamedTuple):
    """The terms of one covariate of classes."""

    column: int
    """Its place among the covariates."""
    present: Floats
    """The indices of the classes that the samples have. The constant stands for the first."""
    names: tuple[str, ...]
    """For each of those, such as "soil[clay]"."""


@dataclass(frozen=True)
class Drift:
    """The terms of a trend, in the order: constant, coordinates, covariates, quadratic terms.

    The coordinates and covariates are the linear terms. They are scaled to lie in [-1, 1] over the
    samples, so that their units cannot spoil a solve. A covariate of classes has a term for each
    class but the first, which is 1 in that class and 0 elsewhere.
    """

    degree: int
    names: tuple[str, ...]
    axes: Floats | None
    """On the sphere, the (2, 3) unit vectors east and north at the centre of the samples."""
    centre: Floats
    """The middle of each linear term's range."""
    spread: Floats
    """Half of each linear term's range, or 1 if the term is constant."""
    classes: tuple[ClassTerms, ...] = ()

    @classmethod
    def of(cls, samples: Samples, trend: str | None) -> "Drift":
        """The named trend plus the samples' covariates. It is refused if they cannot settle it."""
        degree = 0 if trend is None else TRENDS.index(choice("trend", trend, TRENDS))
        axes = None
        coords = samples.coords
        coord_names = samples.coord_names
        if degree == 0:
            coords = coords[:, :0]
            coord_names = ()
        elif samples.geographic:
            axes = sphere.local_axes(cartesian_coords(samples))[:2, :3]
            coords = _east_and_north(coords, axes)
            coord_names = ("east", "north", *coord_names[2:])

        classes = _class_terms(samples)
        covariate_terms: list[tuple[str, ...]] = [(name,) for name in samples.covariate_names]
        for terms in classes:
            covariate_terms[terms.column] = terms.names[1:]
        names = ["constant", *coord_names, *chain.from_iterable(covariate_terms)]
        if degree == 2:
            names += [f"{a}*{b}" for a, b in combinations_with_replacement(coord_names, 2)]
        linear = np.hstack([coords, _with_indicators(samples.covariates, classes)])
        low, high = linear.min(axis=0), linear.max(axis=0)
        drift = cls(
            degree=degree,
            names=tuple(names),
            axes=axes,
            centre=(low + high) / 2,
            spread=np.where(high > low, (high - low) / 2, 1.0),
            classes=classes,
        )
        if len(names) > 1:
            _check_identifiable(drift, samples)
        return drift

    def columns(self, coords: Floats, covariates: Floats) -> Floats:
        """The design matrix at these points, of shape (n, len(names))."""
        if self.axes is not None:
            coords = _east_and_north(coords, self.axes)
        n_coords = coords.shape[1] if self.degree else 0
        covariates = _with_indicators(covariates, self.classes)
        linear = (np.hstack([coords[:, :n_coords], covariates]) - self.centre) / self.spread
        columns = [np.ones((len(coords), 1)), linear]
        if self.degree == 2:
            columns += [linear[:, i, None] * linear[:, i:n_coords] for i in range(n_coords)]
        return np.hstack(columns)

    def in_data_units(self, coefficients: Floats) -> dict[str, float]:
        """From the coefficients of `columns` to those of the unscaled terms, by name."""
        n_linear = len(self.centre)
        unscaled = np.array(coefficients)
        slopes = unscaled[1 : 1 + n_linear]  # A view, as is the next.
        curvatures = unscaled[1 + n_linear :]
        slopes /= self.spread
        unscaled[0] -= slopes @ self.centre

        # d coordinates give d (d + 1) / 2 quadratic terms.
        n_coords = math.isqrt(2 * len(curvatures))
        # Expanding (x_a - centre_a) (x_b - centre_b) adds to two slopes and to the constant.
        for j, (a, b) in enumerate(combinations_with_replacement(range(n_coords), 2)):
            curvatures[j] /= self.spread[a] * self.spread[b]
            slopes[a] -= curvatures[j] * self.centre[b]
            slopes[b] -= curvatures[j] * self.centre[a]
            unscaled[0] += curvatures[j] * self.centre[a] * self.centre[b]
        by_name = dict(zip(self.names, unscaled.tolist(), strict=True))
        # Each first class is listed too, with its 0, so that the reader need not guess it.
        first_of = {terms.names[1]: terms.names[0] for terms in self.classes if terms.names[1:]}
        listed = {}
        for name, coefficient in by_name.items():
            if name in first_of:
                listed[first_of[name]] = 0.0
            listed[name] = coefficient
        return listed

    @property
    def n_class_terms(self) -> int:
        """How many of the terms stand for classes."""
        return sum(len(terms.present) - 1 for terms in self.classes)

    def within(self, covariates: Floats) -> "Drift":
        """Without the classes that these rows lack, as the training part of a fold may."""
        classes = []
        dropped: set[str] = set()
        for terms in self.classes:
            is_present = np.isin(terms.present, covariates[:, terms.column])
            names = tuple(np.array(terms.names, dtype=object)[is_present])
            classes.append(ClassTerms(terms.column, terms.present[is_present], names))
            dropped |= set(terms.names) - set(names[1:])
        is_kept = np.array([name not in dropped for name in self.names])
        is_linear_kept = is_kept[1 : 1 + len(self.centre)]
        return replace(
            self,
            names=tuple(name for name in self.names if name not in dropped),
            centre=self.centre[is_linear_kept],
            spread=self.spread[is_linear_kept],
            classes=tuple(classes),
        )


def _class_terms(samples: Samples) -> tuple[ClassTerms, ...]:
    classes = []
    for name, labels in samples.classes.items():
        column = samples.covariate_names.index(name)
        present = np.unique(samples.covariates[:, column])
        names = tuple(f"{name}[{labels[int(index)]}]" for index in present)
        classes.append(ClassTerms(column, present, names))
    return tuple(classes)


def _with_indicators(covariates: Floats, classes: tuple[ClassTerms, ...]) -> Floats:
    """The covariates, with each column of classes replaced by the columns of its terms."""
    if not classes:
        return covariates
    columns = list(covariates.T[:, :, None])
    for terms in classes:
        columns[terms.column] = (columns[terms.column] == terms.present[1:]).astype(np.float64)
    return np.hstack(columns)


def _east_and_north(coords: Floats, axes: Floats) -> Floats:
    """Longitude and latitude as km along these axes. A third coordinate keeps its own unit."""
    return np.hstack([sphere.to_cartesian(coords[:, :2]) @ axes.T, coords[:, 2:]])


def _check_identifiable(drift: Drift, samples: Samples) -> None:
    if len(samples) < len(drift.names):
        raise InputError(
            f"This trend has {len(drift.names)} terms, so it needs at least that many points, "
            f"not {counted(len(samples), 'point')}. Use a simpler trend."
        )
    columns = drift.columns(samples.coords, samples.covariates)
    pivots = np.abs(np.diagonal(np.linalg.qr(columns, mode="r")))
    is_redundant = pivots < _LEAST_PIVOT * pivots[0]
    if is_redundant.any():
        term = drift.names[is_redundant.argmax()]
        if any(term in terms.names for terms in drift.classes):
            raise InputError(
                f"The class {term} follows from the trend's other terms, as when one set of "
                "classes divides another more finely. Leave one of those covariates out."
            )
        raise InputError(
            f"The trend's term {term!r} is constant, or follows from the "
            "others, as when the points lie on one line. Use a simpler trend."
        )


@dataclass(frozen=True)
class Mean:
    """The mean of a field: an offset that is known, and columns whose coefficients are not.

    Attributes
    ----------
    centre : float
        It is taken from the values, and added to the predictions. With no drift it is the known
        mean of simple kriging. Otherwise it changes only the rounding.
    drift : Drift, optional
        The terms of the trend.
    coefficients : array of shape (n_terms,), optional
        Of the drift, if they were fitted to all the samples. Local kriging then takes that trend as
        known, and fits only a constant to each neighbourhood, since a slope fitted to a few
        neighbours extrapolates badly across a gap.
    """

    centre: float
    drift: Drift | None = None
    coefficients: Floats | None = None

    @classmethod
    def of(cls, samples: Samples, trend: str | None, coefficients: Floats | None = None) -> "Mean":
        """The named trend plus the samples' covariates."""
        return cls(float(np.median(samples.values)), Drift.of(samples, trend), coefficients)

    @property
    def class_columns(self) -> list[int]:
        """The covariates whose classes each get a level from a target's own neighbours."""
        if self.drift is None or self.coefficients is not None:
            return []
        return [terms.column for terms in self.drift.classes]

    def columns(self, coords: Floats, covariates: Floats) -> Floats:
        """The trend's terms at some points, of shape (n, n_terms). A known mean has none."""
        if self.drift is None:
            return np.empty((len(coords), 0))
        return self.drift.columns(coords, covariates)

    def split(self, columns: Floats) -> tuple[Floats | float, Floats]:
        """The known offset at some points, beside the centre, and the columns left to fit."""
        if self.coefficients is None:
            return 0.0, columns
        offset = np.einsum("tj,j->t", columns[:, 1:], self.coefficients[1:])
        return offset, columns[:, :1].copy()

    def within(self, covariates: Floats) -> "Mean":
        """Without the classes that these rows lack, as the training part of a fold may."""
        if self.drift is None or not self.class_columns:
            return self
        return replace(self, drift=self.drift.within(covariates))
