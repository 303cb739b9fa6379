"""Exact fields at scattered points: U' times white noise, where U'U is their covariance matrix."""

import math
from collections.abc import Sequence

import numpy as np

from robvario._runtime.arrays import Floats
from robvario._runtime.parallel import Resources
from robvario.gp import panels
from robvario.gp.covariance import Covariance
from robvario.gp.dense import check_memory
from robvario.gp.matrix import CovarianceMatrix

MATRIX_COPIES = 1.25
"""The memory that this takes, in n by n matrices: one, factored in place, and a margin."""


class CholeskyFactor:
    """The factor of the covariance matrix of some points, which serves any number of fields."""

    def __init__(self, evaluator: Covariance, coords: Floats, resources: Resources) -> None:
        n = len(coords)
        check_memory(
            n, MATRIX_COPIES, resources, "Simulation by Cholesky", "use the method 'sequential'"
        )
        # With no sill, only increments have a covariance: those from the centre of the points.
        has_no_sill = math.isinf(evaluator.partial_sill)
        covariance = CovarianceMatrix(
            evaluator, evaluator.warp(coords), np.zeros(n), resources, pinned=has_no_sill
        )
        upper = covariance.matrix()[0]
        self._order = np.arange(n)
        is_definite = panels.factor(upper)
        if not is_definite:
            # A smooth model's matrix is singular to rounding. Pivoting factors it with no jitter.
            del upper  # Free it before its replacement is built.
            upper = covariance.matrix()[0]
            self._order, rank = panels.factor_singular(upper)
            upper[rank:] = 0
        self._upper = upper
        self.n_points = n
        self.n_bytes = upper.nbytes

    def colour(self, white_noise: Floats) -> Floats:
        """Fields from standard normal draws of shape (n_fields, n), which are overwritten."""
        panels.colour(self._upper, white_noise.T)
        fields = np.empty_like(white_noise)
        fields[:, self._order] = white_noise
        return fields

    def draw(self, streams: Sequence[np.random.Generator]) -> Floats:
        """A field from each random stream, in shape (n_fields, n)."""
        return self.colour(np.array([rng.standard_normal(self.n_points) for rng in streams]))


def cholesky_fields(
    evaluator: Covariance,
    coords: Floats,
    n_fields: int,
    rng: np.random.Generator,
    resources: Resources,
) -> Floats:
    """Fields with mean 0 and no nugget, of shape (n_fields, n)."""
    factor = CholeskyFactor(evaluator, coords, resources)
    return factor.colour(rng.standard_normal((n_fields, len(coords))))
