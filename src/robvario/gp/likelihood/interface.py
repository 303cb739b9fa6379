"""The Gaussian log-likelihood: one interface, which an exact and an approximate solver share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.parallel import Resources
from robvario.gp.covariance import Structures
from robvario.gp.observations import PseudoValues
from robvario.gp.optimizer import Quadratic

# --------------------------------------------------------------------------------------------------
# What the likelihood is a function of, and the basic parameters in which it takes derivatives.
#
# The basic parameters are the nugget and then, for each structure: its weight; its shape, if that
# is free; and the stretches of its metric. A stretch (a, b) adds a small multiple of u_a u_b to the
# squared length of a warped offset u. An isotropic fit has one stretch, of all the axes alike.
#
# A fit may search in any other parameters. `jacobian` gives the chain rule from these to those.
# --------------------------------------------------------------------------------------------------

WEIGHT, SHAPE, ALL_AXES = -3, -2, -1
"""In a table of basic parameters, these stand where a stretch has its first axis."""

CURVE_STEP = 1e-7
"""The relative step for the slope of a curve. Rounding and curvature then each cost 1e-7 or less.

Differences of the curve itself serve every family, so a new one needs no derivative.
"""

TINY_SQUARED_DISTANCE = 1e-300
"""Added to a squared distance before dividing by it, so that coincident points get a slope of 0."""

_PARAMETER_STEP = 1e-5
"""The step of central differences in a fit's parameters, which are logarithms and radians."""


@dataclass(frozen=True)
class CovarianceModel:
    """A nugget, and the structures that add to it."""

    nugget: float
    structures: Structures


def basic_parameters(n_structures: int, free_shapes: list[bool], anisotropic_axes: int) -> Ints:
    """List the basic parameters after the nugget.

    Parameters
    ----------
    n_structures : int
    free_shapes : list of bool
        For each structure, whether its shape is fitted.
    anisotropic_axes : int
        The number of Cartesian axes, or 0 for an isotropic fit.

    Returns
    -------
    array of shape (n_basic - 1, 3)
        Each row is a structure's index, and then the two axes of a stretch or one of the codes.
        A structure's weight comes first among its rows, which the kernels rely on.
    """
    stretches = [(ALL_AXES, 0)]
    if anisotropic_axes:
        stretches = list(combinations_with_replacement(range(anisotropic_axes), 2))
    rows = []
    for k in range(n_structures):
        rows.append((k, WEIGHT, 0))
        if free_shapes[k]:
            rows.append((k, SHAPE, 0))
        rows += [(k, a, b) for a, b in stretches]
    return np.array(rows, dtype=np.int64).reshape(-1, 3)


def jacobian(
    model_at: Callable[[Floats], CovarianceModel], x: Floats, bounds: Floats, basic: Ints
) -> Floats:
    """The derivatives of the basic parameters in x, of shape (len(x), n_basic).

    `bounds` has shape (len(x), 2), and `model_at` is never called beyond them.
    """
    steps = _PARAMETER_STEP * np.eye(len(x))
    below = np.maximum(x - steps, bounds[:, 0])
    above = np.minimum(x + steps, bounds[:, 1])
    models = [model_at(point) for point in (*below, *above)]
    values_below, values_above = np.split(_basic_values(models, model_at(x), basic), 2)
    widths = (above - below).diagonal()
    return np.asarray((values_above - values_below) / widths[:, None])


def _basic_values(models: list[CovarianceModel], origin: CovarianceModel, basic: Ints) -> Floats:
    """The basic parameters of some models, with stretches measured from the metrics of `origin`."""
    metrics = np.array([model.structures.metrics for model in models])
    relative = metrics @ np.linalg.inv(origin.structures.metrics)
    quadratic_forms = relative.swapaxes(2, 3) @ relative
    columns = [np.array([model.nugget for model in models])]
    for k, a, b in basic.tolist():
        if a == WEIGHT:
            columns.append(np.array([model.structures.terms.weights[k] for model in models]))
        elif a == SHAPE:
            columns.append(np.array([model.structures.terms.shapes[k] for model in models]))
        elif a == ALL_AXES:
            columns.append(quadratic_forms[:, k, 0, 0])
        elif a == b:
            columns.append(quadratic_forms[:, k, a, a])
        else:  # The product u_a u_b stands twice in a quadratic form.
            columns.append(2 * quadratic_forms[:, k, a, b])
    return np.column_stack(columns)


# --------------------------------------------------------------------------------------------------
# The Gaussian log-likelihood: one interface, which an exact and an approximate solver share.
# --------------------------------------------------------------------------------------------------


class Evaluation(NamedTuple):
    """The likelihood under one model, with the trend fitted by generalised least squares."""

    log_likelihood: float
    sum_of_squares: float
    """Of the whitened residuals. Over `freedom`, it is the best factor on all the variances."""
    freedom: int
    """The degrees of freedom: the number of values, less the trend's terms under REML."""
    coefficients: Floats
    """Of the trend's columns, of shape (p,)."""
    coefficient_covariance: Floats
    """Of shape (p, p)."""
    jitter: float
    """What was added to the variances because the matrix was ill-conditioned."""
    gradient: Floats
    """In the basic parameters. It is empty unless they were given, and so is the information."""
    information: Floats
    """A positive semi-definite estimate of minus the Hessian."""

    def quadratic(self, jacobian: Floats) -> Quadratic:
        """With the derivatives in a fit's parameters, given `covariance.jacobian` for those."""
        information = jacobian @ self.information @ jacobian.T
        return Quadratic(self.log_likelihood, jacobian @ self.gradient, information)


@dataclass(frozen=True, eq=False)
class Likelihood(ABC):
    """The likelihood of any values at some points.

    Parameters
    ----------
    points : array of shape (n, d)
        Cartesian, about an origin near their middle.
    columns : array of shape (n, p)
        The terms of the trend. The first is the constant.
    restricted : bool
        Whether it is the restricted likelihood (REML), in the form of Harville (1974), which does
        not depend on the units of the columns.
    resources : Resources
        The threads, and any cluster, that an evaluation may use.
    """

    points: Floats
    columns: Floats
    restricted: bool
    resources: Resources

    @abstractmethod
    def evaluate(
        self, model: CovarianceModel, data: PseudoValues, basic: Ints | None = None
    ) -> Evaluation:
        """The log-likelihood and, given a table of `basic` parameters, its derivatives in them."""
