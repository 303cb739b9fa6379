"""The best valid model under a criterion and a weak prior."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.linalg import block_diag

from robvario.core.arrays import Floats
from robvario.fitting.coregionalization.likelihood import added
from robvario.fitting.coregionalization.parameters import Parameters
from robvario.solvers.optimizer import Quadratic, maximize

Criterion: TypeAlias = Callable[[Parameters, Floats], Quadratic]
"""It is to be maximised, and gives its derivatives in the basic parameters."""


@dataclass(frozen=True)
class SearchSettings:
    """The constants of the fit."""

    prior_strength: float = 0.5
    """Of a prior that favours terms with like correlations and equal shares of the variance.

    It is this times the sum of log(det B / det(sum of all B)) over the terms: a matrix Dirichlet
    density. It keeps each matrix off the edge of validity, where a few data would often put it,
    and where cokriging trusts some combination of the variables without limit.
    """
    tolerance: float = 0.02
    """In log-likelihood. Models so close cannot be told apart."""
    most_steps: int = 150
    """Most fits take under 30."""


SEARCH = SearchSettings()


class Optimum(NamedTuple):
    """A fitted model, and whether the search ended before its steps ran out."""

    parameters: Parameters
    x: Floats
    has_settled: bool


def best_fit(criterion: Criterion, parameters: Parameters, start: Floats | None = None) -> Optimum:
    """Maximise the criterion plus the prior."""
    n_evaluations = 0

    def with_prior(x: Floats) -> Quadratic:
        nonlocal n_evaluations
        n_evaluations += 1
        value, gradient, information = added([criterion(parameters, x), _prior(parameters, x)])
        jacobian = parameters.jacobian(x)
        return Quadratic(value, jacobian @ gradient, jacobian @ information @ jacobian.T)

    start = parameters.start() if start is None else start
    x, top = maximize(with_prior, start, parameters.bounds(), SEARCH.tolerance, SEARCH.most_steps)
    has_settled = bool(np.isfinite(top.value)) and n_evaluations <= SEARCH.most_steps
    return Optimum(parameters, x, has_settled)


def with_anisotropy(criterion: Criterion, isotropic: Optimum, dimension: int) -> Optimum:
    """The best anisotropic model of the same families."""
    parameters = replace(isotropic.parameters, n_stretched=dimension)
    return best_fit(criterion, parameters, parameters.from_isotropic(isotropic.x))


def _prior(parameters: Parameters, x: Floats) -> Quadratic:
    matrices = parameters.matrices(x)
    total = matrices.sum(axis=0)
    value = np.sum(np.linalg.slogdet(matrices)[1] - np.linalg.slogdet(total)[1])
    rows, columns = parameters.triangle
    multiplicity = 1 + (rows != columns)
    inverses = np.linalg.inv(matrices)
    slopes = (inverses - len(matrices) * np.linalg.inv(total))[:, rows, columns] * multiplicity
    # The curvature of each log(det B). That of the total would only lessen it.
    curvatures = inverses[:, rows][:, :, rows] * inverses[:, columns][:, :, columns]
    curvatures += inverses[:, rows][:, :, columns] * inverses[:, columns][:, :, rows]
    curvatures *= np.outer(multiplicity, multiplicity) / 2
    n = parameters.n_geometry
    strength = SEARCH.prior_strength
    return Quadratic(
        strength * float(value),
        strength * np.append(np.zeros(n), slopes),
        strength * block_diag(np.zeros((n, n)), *curvatures),
    )
