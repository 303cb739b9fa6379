"""Exact fields at scattered points, from a factor of their covariance."""

import math

import numpy as np
from scipy.linalg import blas, lapack

from robvario.arrays import Floats
from robvario.execution import Resources
from robvario.models.dense import Covariance, check_memory
from robvario.models.placed import Placed


def by_cholesky(
    placed: Placed, coords: Floats, count: int, rng: np.random.Generator, resources: Resources
) -> Floats:
    """(field, point), with no nugget."""
    n = len(coords)
    check_memory(n, 1.25, resources, "Simulation by Cholesky", "use the method 'sequential'")
    pinned = math.isinf(placed.partial_sill)
    covariance = Covariance(placed, placed.warp(coords), np.zeros(n), resources, pinned=pinned)
    upper, failed = lapack.dpotrf(covariance.matrix()[0], clean=False, overwrite_a=True)
    order = np.arange(n)
    if failed:
        # A smooth model's matrix is singular to rounding. Pivoting factors it with no jitter.
        del upper
        upper, order, rank, _ = lapack.dpstrf(covariance.matrix()[0], overwrite_a=True)
        upper[rank:], order = 0, order - 1
    fields = np.empty((count, n))
    noise = rng.standard_normal((count, n))
    fields[:, order] = blas.dtrmm(1.0, upper, noise.T, trans_a=1, overwrite_b=True).T
    return fields
