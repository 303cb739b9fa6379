"""The covariance matrix of all the points, and how it is made safe to factor.

The covariance is written level(x) + level(y) - gamma(x, y). With half the sill for the level,
that is the usual one. Where the mean is unknown, a "pinned" level gives the same answers. It is
the semivariance from a central point, the pin, plus a constant. The covariance is then that of
Z(x) - Z(pin) plus a constant, which needs no sill and loses no digits to a very large one.
"""

import math

import numpy as np
from scipy.linalg import lapack

from robvario._runtime.arrays import Floats
from robvario._runtime.compiled import kernel
from robvario._runtime.errors import InputError
from robvario._runtime.parallel import Resources
from robvario.gp import panels
from robvario.gp.covariance import Structures
from robvario.gp.dense import Factor

_RELATIVE_JITTERS = (0.0, *(10.0**power for power in range(-12, 1)))
"""The shares of the typical variance that are tried on the diagonal, least first."""


_LEAST_RECIPROCAL_CONDITION = 1e-13
"""At this limit a solve still keeps about three of a double's sixteen digits."""


class CovarianceMatrix:
    """The covariance of the values at n points.

    Parameters
    ----------
    structures : Structures
        The model, less its nugget.
    warped : array of shape (structure and axis, n)
        The points, as `structures` warps them.
    noise : array of shape (n,)
        The variance of each value's independent error, nugget included.
    resources : Resources
        The threads that fill the matrix.
    pinned : bool
        Whether to use the pinned level, which is valid only where the mean is unknown.
    """

    def __init__(
        self,
        structures: Structures,
        warped: Floats,
        noise: Floats,
        resources: Resources,
        *,
        pinned: bool,
    ) -> None:
        self.structures = structures
        self.warped = warped
        self.noise = noise
        self.resources = resources
        self._pin: Floats | None = None
        if pinned:
            self._pin = warped.mean(axis=1, keepdims=True)
            self._constant = float(structures.gamma(self._pin, warped).mean()) / 2
        elif math.isinf(structures.partial_sill):
            name = "+".join(family.name for family in structures.families)
            raise InputError(
                f"The {name} model has no sill, so it has no fixed mean and no "
                "covariance. Use a model that levels off."
            )
        else:
            self._constant = structures.partial_sill / 2
        self.levels = self.level(warped)

    def level(self, warped: Floats) -> Floats:
        """level(x) at any warped points."""
        if self._pin is None:
            return np.full(warped.shape[1], self._constant)
        return np.asarray(self.structures.gamma(self._pin, warped)[0] + self._constant)

    def matrix(self, jitter: float = 0.0) -> tuple[Floats, float]:
        """The matrix's upper triangle, in Fortran's order with zeros below, and its 1-norm."""
        lower = self.structures.gamma(self.warped, self.warped, self.resources, lower=True)
        absolute_sums = np.zeros(len(lower))
        _to_covariance(lower, self.levels, self.noise + jitter, absolute_sums)
        return lower.T, float(absolute_sums.max())

    def factor(self) -> Factor:
        """The Cholesky factor, with the least jitter that leaves it well enough conditioned."""
        typical_variance = float(np.mean(2 * self.levels) + self.noise.min()) or 1.0
        for relative_jitter in _RELATIVE_JITTERS:
            jitter = relative_jitter * typical_variance
            upper, norm = self.matrix(jitter)
            is_definite = panels.factor(upper)
            if is_definite and self._is_well_conditioned(upper, norm, jitter, typical_variance):
                return Factor(upper, jitter)
            del upper  # Free it before the next one is built.
        raise InputError("The model's covariances overflow at these distances. Check the units.")

    def _is_well_conditioned(
        self, upper: Floats, norm: float, jitter: float, typical_variance: float
    ) -> bool:
        # No eigenvalue is under the least noise, which spares most systems LAPACK's estimate.
        if self.noise.min() + jitter >= _LEAST_RECIPROCAL_CONDITION * norm:
            return True
        # One very noisy datum inflates the norm but harms no solution, so the norm is capped.
        capped_norm = min(norm, len(upper) * typical_variance)
        reciprocal_condition, _ = lapack.dpocon(upper, capped_norm)
        return bool(reciprocal_condition >= _LEAST_RECIPROCAL_CONDITION)


@kernel(reorder=True)
def _to_covariance(lower: Floats, levels: Floats, noise: Floats, absolute_sums: Floats) -> None:
    """Turn a lower triangle of semivariances into covariances, and add up each full row's sizes."""
    for i in range(len(lower)):
        row = lower[i]
        level = levels[i]
        total = 0.0
        for j in range(i):
            row[j] = level + levels[j] - row[j]
            total += abs(row[j])
            absolute_sums[j] += abs(row[j])
        row[i] = 2 * level + noise[i]
        absolute_sums[i] += total + row[i]
