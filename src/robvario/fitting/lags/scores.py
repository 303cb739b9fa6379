"""Score functions for rank-based fits."""

import functools
import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from robvario._runtime.arguments import choice, finite, whole
from robvario._runtime.arrays import Floats, read_only
from robvario._runtime.errors import InputError

_DEFAULT_PARAMETERS: dict[str, tuple[float, ...]] = {
    "wilcoxon": (),
    "normal": (),
    "bent1": (0.5, -2, 1),
    "bent2": (0.25, 0.75, -1, 1, 0),
    "bent3": (0.5, -1, 2),
    "bent4": (0.25, 0.75, -1, 1),
}

_DIFFERENCE_STEP = 1e-8
"""About the root of the rounding error, which suits a one-sided difference."""

_FLAT_SUM_OF_SQUARES = 1e-24
"""Scores of about 1e-12 or less are all 0 but for rounding."""


@dataclass(frozen=True)
class Scores:
    """A score function for a rank-based fit: a function phi that rises on (0, 1).

    The fit minimises the sum of phi(i / (n + 1)) times the i-th smallest residual. Normal scores
    take phi as the normal quantile. The others join these points (u, phi) by straight lines:

    - "wilcoxon": (0, -1), (1, 1).
    - "bent1", for residuals skewed to the right: (0, lo), (s, hi), (1, hi).
    - "bent2", for light tails: (0, lo), (s1, mid), (s2, mid), (1, hi).
    - "bent3", for residuals skewed to the left: (0, lo), (s, lo), (1, hi).
    - "bent4", for heavy tails: (0, lo), (s1, lo), (s2, hi), (1, hi).

    Parameters
    ----------
    name : {"wilcoxon", "normal", "bent1", "bent2", "bent3", "bent4"}, default "wilcoxon"
        The form of the function.
    parameters : tuple of float, optional
        For "bent1" and "bent3", (s, lo, hi), by default (0.5, -2, 1) and (0.5, -1, 2). For
        "bent2", (s1, s2, lo, hi, mid), by default (0.25, 0.75, -1, 1, 0). For "bent4",
        (s1, s2, lo, hi), by default (0.25, 0.75, -1, 1). The others take none.

    Raises
    ------
    InputError
        If the function does not rise, or its bends are not in order between 0 and 1.

    References
    ----------
    Al-Mofleh, Daniels and McKean (2016).

    Examples
    --------
    >>> import robvario as rv
    >>> rv.Scores("bent4").values(7).round(2)
    array([-1.33, -1.33, -0.67,  0.  ,  0.67,  1.33,  1.33])
    """

    name: str = "wilcoxon"
    parameters: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        name = choice("scores", self.name, _DEFAULT_PARAMETERS)
        defaults = _DEFAULT_PARAMETERS[name]
        parameters = np.ravel(finite("parameters", self.parameters)).tolist() or defaults
        if len(parameters) != len(defaults):
            raise InputError(f"{name} takes {len(defaults)} parameters, not {len(parameters)}.")
        self.__dict__.update(name=name, parameters=tuple(map(float, parameters)))
        u, phi = _corners(self)
        if (np.diff(u) <= 0).any() or (np.diff(phi) < 0).any() or phi[0] == phi[-1]:
            raise InputError(f"{self} must rise, with its bends in order between 0 and 1.")

    def values(self, n: int) -> Floats:
        """Give the scores of n ranked residuals.

        Parameters
        ----------
        n : int
            The number of residuals.

        Returns
        -------
        array of shape (n,)
            phi(i / (n + 1)) for i = 1 to n, centred, and scaled so that the squares sum to n + 1.
            It is read-only.

        Raises
        ------
        InputError
            If the scores are all equal, as when n is 1.
        """
        return _rank_scores(self, whole("n", n))

    def dispersion(self, residuals: ArrayLike) -> float:
        """Measure the spread of residuals, as a rank-based fit does.

        Parameters
        ----------
        residuals : array of shape (n,)
            Finite numbers, in any order.

        Returns
        -------
        float
            The sum of the scores times the sorted residuals, in the units of the residuals. Adding
            a constant to them does not change it.
        """
        ordered = np.sort(np.ravel(finite("residuals", residuals)))
        scores = self.values(len(ordered))
        # The scores sum to 0, so taking out the middle residual only avoids cancellation.
        return float(scores @ (ordered - ordered[len(ordered) // 2]))

    def __str__(self) -> str:
        listed = ", ".join(f"{value:g}" for value in self.parameters)
        return f"{self.name}({listed})" if listed else self.name


@functools.lru_cache(maxsize=256)
def signed_rank_scores(scores: Scores, n: int) -> Floats:
    """Scores for the absolute values of n residuals about a known centre, from phi's odd part."""
    u = _rank_positions(n)
    return _standardised(_phi(scores, (1 + u) / 2) - _phi(scores, (1 - u) / 2), scores)


def score_slopes(scores: Scores, n: int) -> Floats:
    """phi' at i / (n + 1). At a bend, it is the slope to the right."""
    u = _rank_positions(n)
    return (_phi(scores, u + _DIFFERENCE_STEP) - _phi(scores, u)) / _DIFFERENCE_STEP


@functools.lru_cache(maxsize=256)
def _rank_scores(scores: Scores, n: int) -> Floats:
    phi = _phi(scores, _rank_positions(n))
    return _standardised(phi - phi.mean(), scores)


def _rank_positions(n: int) -> Floats:
    return np.arange(1, n + 1) / (n + 1)


def _standardised(values: Floats, scores: Scores) -> Floats:
    """The n values, scaled so that their squares sum to n + 1."""
    n = len(values)
    sum_of_squares = float(values @ values)
    if sum_of_squares < _FLAT_SUM_OF_SQUARES:
        raise InputError(f"The scores {scores} are flat over {n} lags. Use more lags.")
    return read_only(values * math.sqrt((n + 1) / sum_of_squares))


def _phi(scores: Scores, u: Floats) -> Floats:
    if scores.name == "normal":
        return np.array([NormalDist().inv_cdf(probability) for probability in u.tolist()])
    return np.asarray(np.interp(u, *_corners(scores)))


def _corners(scores: Scores) -> tuple[list[float], list[float]]:
    """The u and phi of the points that the function joins by straight lines."""
    match scores.name, scores.parameters:
        case "bent1", (s, low, high):
            return [0, s, 1], [low, high, high]
        case "bent2", (s1, s2, low, high, middle):
            return [0, s1, s2, 1], [low, middle, middle, high]
        case "bent3", (s, low, high):
            return [0, s, 1], [low, low, high]
        case "bent4", (s1, s2, low, high):
            return [0, s1, s2, 1], [low, low, high, high]
    return [0, 1], [-1, 1]


WILCOXON = Scores("wilcoxon")
