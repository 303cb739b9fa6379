"""Cressie and Hawkins' estimators: T^4 / (2 c(N)), for some centre T of Y = sqrt|d|."""

import math
from dataclasses import dataclass

import numpy as np

from robvario.arguments import number, whole
from robvario.estimators.base import Estimator, Needs, SumEstimator
from robvario.estimators.lag import LagPairs, LagSums


@dataclass(frozen=True, kw_only=True)
class RootEstimator(Estimator):
    """`terms` keeps the first 1, 2 or 3 terms of c(N) = 0.457 + 0.494/N + 0.045/N^2."""

    terms: int = 3

    def __post_init__(self) -> None:
        whole("terms", self.terms, at_most=3)

    def _gamma(self, centre: float, n: int) -> float:
        return float(centre**4 / (2 * sum((0.457, 0.494 / n, 0.045 / n**2)[: self.terms])))


def median_root(pairs: LagPairs) -> float:
    return sum(map(math.sqrt, pairs._magnitudes.middle())) / 2


@dataclass(frozen=True, kw_only=True)
class CressieHawkins(RootEstimator, SumEstimator):
    """T is the mean of sqrt|d|. `terms=2` gives gstat's form."""

    name = "cressie_hawkins"
    _needs = Needs.ROOTS

    def _from_sums(self, sums: LagSums) -> float:
        return self._gamma(sums.roots / sums.n_pairs, sums.n_pairs)


@dataclass(frozen=True, kw_only=True)
class CressieMedian(RootEstimator):
    """T is the median of sqrt|d|."""

    terms: int = 1

    name = "cressie_median"
    _workspace = 0

    def __call__(self, pairs: LagPairs) -> float:
        return self._gamma(median_root(pairs), len(pairs))


@dataclass(frozen=True, kw_only=True)
class CressieTrimmed(RootEstimator):
    """T is the mean of sqrt|d|, less the share `trim` at each end."""

    trim: float = 0.1

    name = "cressie_trimmed"

    def __post_init__(self) -> None:
        super().__post_init__()
        number("trim", self.trim, at_least=0, below=0.5)

    def __call__(self, pairs: LagPairs) -> float:
        return self._gamma(np.sqrt(pairs._magnitudes.trimmed(self.trim)).mean(), len(pairs))
