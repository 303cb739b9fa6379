"""The Gaussian log-likelihood: one interface, which an exact and an approximate solver share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.parallel import Resources
from robvario.gp.likelihood.covariance import CovarianceModel
from robvario.gp.optimizer import Quadratic


class Measurements(NamedTuple):
    """The values whose likelihood is wanted."""

    values: Floats
    """Of shape (n,)."""
    noise: Floats
    """Of shape (n,): the variance of each value's measurement error, which adds to the nugget."""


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
        self, model: CovarianceModel, data: Measurements, basic: Ints | None = None
    ) -> Evaluation:
        """The log-likelihood and, given a table of `basic` parameters, its derivatives in them."""
