"""The results of `cross_variogram` and `cross_variograms`."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.errors import InputError
from robvario._runtime.results import Result
from robvario.data.columns import find_column
from robvario.data.directions import Direction
from robvario.data.samples import Samples
from robvario.estimators.base import Estimator
from robvario.variography.variogram import Variogram
from robvario.variography.warnings import method_notes

_MOST_NAMES_IN_TITLE = 6


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _CrossLags(Result):
    """What one cross-variogram and a matrix of them have in common."""

    names: tuple[str, ...]
    edges: Floats
    lag: Floats
    gamma: Floats
    n_pairs: Ints
    estimator: Estimator | None = None
    direction: Direction | None = None
    samples: tuple[Samples, ...] | None = None
    method: str = "pairs"
    warnings: tuple[str, ...] = ()

    def _described(self, subject: str) -> str:
        """A title: the subject, and how it was estimated."""
        parts = [subject]
        if self.estimator is not None:
            parts.append(f"by {self.estimator.label}")
        if self.direction is not None:
            parts.append(str(self.direction))
        if self.samples is not None and self.samples[0].geographic:
            parts.append("distances in km")
        return ", ".join(parts)

    def _notes(self) -> tuple[str, ...]:
        return (*method_notes(self.estimator, self.method), *self.warnings)


def labels_of(result: CrossVariogram | VariogramMatrix) -> list[str]:
    """Each variable's name with any transform and trend, as in "log(zinc) residuals"."""
    if result.samples is None:
        return list(result.names)
    return [samples.label for samples in result.samples]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CrossVariogram(_CrossLags):
    """How the differences of two variables go together, by lag.

    `robvario.cross_variogram` computes one. It uses the pairs of points that have both variables
    at both ends. Distances are in the units of the coordinates, or km for longitude and latitude.

    Attributes
    ----------
    names : tuple of two str
        The variables.
    edges : ndarray of shape (n_lags + 1,)
        Lag k holds the pairs whose distance is in ``(edges[k], edges[k + 1]]``.
    lag : ndarray of shape (n_lags,)
        The mean distance of each lag's pairs, or NaN if it has none.
    gamma : ndarray of shape (n_lags,)
        The cross-semivariance, in the product of the two variables' units, or NaN if a lag has no
        estimate. It is negative where one variable rises as the other falls.
    n_pairs : ndarray of int, of shape (n_lags,)
        The number of pairs in each lag. Each unordered pair counts once.
    estimator : robvario.estimators.Estimator or None
        The estimator, if it is known.
    direction : Direction or None
        The direction of the pairs, or None for all directions.
    samples : tuple of two Samples, or None
        The data of each variable, if they are known.
    method : str
        How it was computed, as for a `Variogram`. From a "histogram", the 0.1% is of the two
        variables' own semivariances.
    warnings : tuple of str
        The warnings that were given about it.

    Examples
    --------
    >>> import robvario as rv
    >>> a, b = [1, 3, 2, 6], [8, 7, 7, 5]
    >>> rv.cross_variogram([0, 1, 2, 3], a, b, estimator="matheron", edges=[0, 1, 2]).gamma.round(3)
    array([-1.667, -1.75 ])
    """

    def _title(self) -> str:
        return self._described(f"Cross-variogram of {' and '.join(labels_of(self))}")

    def _columns(self) -> dict[str, Any]:
        return {
            "lower": self.edges[:-1],
            "upper": self.edges[1:],
            "lag": self.lag,
            "n_pairs": self.n_pairs,
            "gamma": self.gamma,
        }


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class VariogramMatrix(_CrossLags):
    """The variograms and cross-variograms of k variables, on the same lags.

    `robvario.cross_variograms` computes one. ``matrix["Cd", "Zn"]`` is the `CrossVariogram` of two
    variables. The arrays are symmetric in their first two axes, and hold each variable's own
    variogram on the diagonal. A lag's matrix need not be positive definite, as a model's is.

    Attributes
    ----------
    names : tuple of k str
        The variables.
    edges : ndarray of shape (n_lags + 1,)
        Lag m holds the pairs whose distance is in ``(edges[m], edges[m + 1]]``.
    lag : ndarray of shape (k, k, n_lags)
        The mean distance of the pairs that have both variables at both ends, or NaN if none has.
    gamma : ndarray of shape (k, k, n_lags)
        The semivariances and cross-semivariances, or NaN where there is no estimate.
    n_pairs : ndarray of int, of shape (k, k, n_lags)
        The number of those pairs.
    estimator : robvario.estimators.Estimator or None
        The estimator, if it is known.
    direction : Direction or None
        The direction of the pairs, or None for all directions.
    samples : tuple of k Samples, or None
        The data of each variable, if they are known.
    method : str
        How its least exact entry was computed, as for a `CrossVariogram`.
    warnings : tuple of str
        The warnings that were given about it.

    Examples
    --------
    >>> import robvario as rv
    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [0, 1, 2], "y": 0, "Cd": [1, 3, 2], "Zn": [20, 50, 40]})
    >>> matrix = rv.cross_variograms(table, ["Cd", "Zn"], estimator="matheron", edges=[0, 1])
    >>> matrix.to_frame().round(2)
      first second  lower  upper  lag  n_pairs   gamma
    0    Cd     Cd    0.0    1.0  1.0        2    1.25
    1    Cd     Zn    0.0    1.0  1.0        2   17.50
    2    Zn     Zn    0.0    1.0  1.0        2  250.00
    >>> matrix["Zn", "Cd"].gamma.round(2)
    array([17.5])
    """

    _variograms: tuple[Variogram, ...] | None = None

    def __getitem__(self, names: tuple[str, str]) -> CrossVariogram:
        """Return the cross-variogram of the two variables that have these names."""
        if not isinstance(names, tuple) or len(names) != 2:
            raise InputError(
                "Name two variables, as in matrix['Cd', 'Zn'], or use matrix.variogram('Cd')."
            )
        a, b = map(self._position, names)
        prefixes = tuple(f"{self.names[each]}: " for each in (a, b))
        prefixes += (f"{self.names[min(a, b)]} and {self.names[max(a, b)]}: ",)
        return CrossVariogram(
            names=(self.names[a], self.names[b]),
            edges=self.edges,
            lag=self.lag[a, b],
            gamma=self.gamma[a, b],
            n_pairs=self.n_pairs[a, b],
            estimator=self.estimator,
            direction=self.direction,
            samples=None if self.samples is None else (self.samples[a], self.samples[b]),
            method=self.method,
            warnings=tuple(each for each in self.warnings if each.startswith(prefixes)),
        )

    def variogram(self, name: str) -> Variogram:
        """Return one variable's own variogram.

        Parameters
        ----------
        name : str
            The variable.

        Returns
        -------
        Variogram
            What `robvario.variogram` gives on these lags, from all the places that have the
            variable. `robvario.fit` takes it.

        Examples
        --------
        >>> import robvario as rv
        >>> sheet = rv.Sheet([0, 1, 2], [[1, 20], [3, 50], [2, 40]], ["Cd", "Zn"])
        >>> rv.cross_variograms(sheet, estimator="matheron", edges=[0, 1]).variogram("Cd").gamma
        array([1.25])
        """
        a = self._position(name)
        if self._variograms is not None:
            return self._variograms[a]
        return Variogram(
            edges=self.edges,
            lag=self.lag[a, a],
            gamma=self.gamma[a, a],
            n_pairs=self.n_pairs[a, a],
            estimator=self.estimator,
            direction=self.direction,
            samples=None if self.samples is None else self.samples[a],
        )

    def _position(self, name: str) -> int:
        return self.names.index(find_column(name, self.names))

    def _title(self) -> str:
        labels = labels_of(self)
        subject = f"{len(labels)} variables"
        if 1 < len(labels) <= _MOST_NAMES_IN_TITLE:
            subject = f"{', '.join(labels[:-1])} and {labels[-1]}"
        return self._described(f"Variograms and cross-variograms of {subject}")

    def _columns(self) -> dict[str, Any]:
        a, b = np.array(list(combinations_with_replacement(range(len(self.names)), 2))).T
        names = np.array(self.names, dtype=object)
        n_lags = len(self.edges) - 1
        return {
            "first": names[a].repeat(n_lags),
            "second": names[b].repeat(n_lags),
            "lower": np.tile(self.edges[:-1], len(a)),
            "upper": np.tile(self.edges[1:], len(a)),
            "lag": self.lag[a, b].ravel(),
            "n_pairs": self.n_pairs[a, b].ravel(),
            "gamma": self.gamma[a, b].ravel(),
        }
