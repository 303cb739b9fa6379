"""The Gaussian log-likelihood of samples under a model, and its gradient."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, solve_triangular

from robvario.arrays import Floats
from robvario.compiled import kernel
from robvario.execution import Resources
from robvario.models import panels
from robvario.models.base import Model
from robvario.models.dense import Covariance
from robvario.models.placed import Placed, Terms, add_row
from robvario.samples import Samples


class Evaluation(NamedTuple):
    log_likelihood: float
    squares: float  # Of the whitened residuals. Over `freedom`, the best factor on the variances.
    freedom: int
    coefficients: Floats
    jitter: float
    tangent: Callable[[], Callable[[Model], float]]
    """Call once for a function of nearby models that has the log-likelihood's gradient."""


def evaluate(
    model: Model, samples: Samples, columns: Floats, restricted: bool, resources: Resources
) -> Evaluation:
    """The trend is solved for. The restricted form is Harville's, which ignores its units."""
    n, p = columns.shape
    placed = Placed(model, samples.coords, samples.geographic)
    warped, noise = placed.warp(samples.coords), np.full(n, model.nugget)
    factor = Covariance(placed, warped, noise, resources, pinned=restricted).factor()
    basis, triangle = np.linalg.qr(factor.whiten(columns))
    white = factor.whiten(samples.values)
    along = np.einsum("i,ij->j", white, basis)
    white -= np.einsum("ij,j->i", basis, along)
    squares, freedom = float((white**2).sum()), n - p * restricted
    logs = np.log(factor.upper.diagonal()).sum()
    if restricted:
        logs += np.log(np.abs(triangle.diagonal() / np.diagonal(np.linalg.qr(columns, "r")))).sum()

    def tangent() -> Callable[[Model], float]:
        # The slope in the covariance matrix is -W / 2, with W = P - P z z' P.
        vectors = factor.back(np.column_stack([white, basis]) if restricted else white[:, None])
        panels.invert_product(factor.upper)
        w = blas.dsyrk(-1.0, vectors, 1.0, factor.upper, overwrite_c=True).T
        trace = float(w.trace())
        total = 0.0 if restricted else 2 * float(w.sum()) - trace

        def linear(other: Model) -> float:
            moved = Placed(other, samples.coords, samples.geographic)
            points, count = moved.warp(samples.coords), min(n * n // 2**18 + 1, 64)
            parts = resources.map(
                lambda rows: _weigh(moved.terms, points, w, *rows, np.empty(n), np.empty(n)),
                list(pairwise(n * u // count for u in range(count + 1))),
            )
            level = 0.0 if restricted else moved.partial_sill * total
            return sum(parts) - (level + other.nugget * trace) / 2

        return linear

    return Evaluation(
        -float(logs) - (freedom * math.log(2 * math.pi) + squares) / 2,
        squares,
        freedom,
        solve_triangular(triangle, along),
        factor.jitter,
        tangent,
    )


@kernel(reorder=True)
def _weigh(
    terms: Terms, points: Floats, w: Floats, start: int, stop: int, scratch: Floats, row: Floats
) -> float:
    """The sum of w gamma under the diagonal, in some rows."""
    total = 0.0
    for i in range(start, stop):
        for j in range(i):
            row[j] = 0.0
        add_row(terms, points, i, points, i, scratch, row)
        weights = w[i]
        for j in range(i):
            total += weights[j] * row[j]
    return total
