"""Intervals for a fit's parameters, and a band around its curve."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from robvario._runtime.arrays import Floats
from robvario._runtime.results import FrozenMap, Result
from robvario.fitting.likelihood.fit import LikelihoodFit
from robvario.fitting.result import Fit, parameter_columns
from robvario.fitting.specification import specification_of
from robvario.fitting.uncertainty.repeating import quantities


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Intervals(Result, Mapping[str, tuple[float, float]]):
    """Confidence intervals for a fit, as `intervals` returns them.

    It is a mapping: ``result["nugget"]`` is ``(low, high)``. Its keys are the fit's parameters and,
    if the model levels off, "sill" and "effective_range". For the nested model of an analysis, they
    include the total "partial_sill" and the main structure's "scale".

    Attributes
    ----------
    fit : Fit or LikelihoodFit
        The fit that was repeated.
    method : {"bootstrap", "jackknife"}
        How the repeats' values were made.
    level : float
        The confidence level, between 0 and 1.
    replicates : mapping of str to array of shape (n_repeats,)
        Each quantity's estimate in each repeat.
    warnings : tuple of str
        What cannot be taken at face value.
    """

    fit: Fit | LikelihoodFit
    method: str
    level: float
    replicates: Mapping[str, Floats]
    warnings: tuple[str, ...]

    @property
    def estimate(self) -> Mapping[str, float]:
        """Each quantity's value in the fit itself."""
        return FrozenMap(quantities(self.fit))

    @property
    def stderr(self) -> Mapping[str, float]:
        """Each quantity's standard error, from the spread of its repeats."""
        estimate = self.estimate
        errors = {
            name: float(self._standard_error(estimate[name], replicates))
            for name, replicates in self.replicates.items()
        }
        return FrozenMap(errors)

    def band(self, h: ArrayLike) -> tuple[Floats, Floats]:
        """Give the interval for the model's semivariance at each distance.

        Parameters
        ----------
        h : array_like
            Distances along the major axis, in the units of the model's scale.

        Returns
        -------
        low, high : arrays of the shape of h
            The ends of each distance's interval, in squared units of the data.
        """
        spec = specification_of(self.fit)
        rows = zip(*(self.replicates[name].tolist() for name in spec.names), strict=True)
        models = (spec.model(dict(zip(spec.names, row, strict=True))) for row in rows)
        return self._interval(self.fit.model(h), np.array([model(h) for model in models]))

    def _standard_error(self, estimate: Floats | float, replicates: Floats) -> Floats:
        """Over the first axis of `replicates`."""
        count = len(replicates)
        factor = 1 - 1 / count if self.method == "jackknife" else 1 / (count - 1)
        # Taking the estimate off first gives a fixed parameter an error of exactly 0.
        deviations = replicates - estimate
        return np.asarray(math.sqrt(factor) * np.hypot.reduce(deviations - deviations.mean(axis=0)))

    def _interval(self, estimate: Floats | float, replicates: Floats) -> tuple[Floats, Floats]:
        tail = (1 - self.level) / 2
        if self.method == "jackknife":
            half_width = NormalDist().inv_cdf(1 - tail) * self._standard_error(estimate, replicates)
            return estimate - half_width, estimate + half_width
        # The kth of B replicates is taken as the quantile k / (B + 1).
        low, high = np.quantile(replicates, [tail, 1 - tail], axis=0, method="weibull")
        return low, high

    def __getitem__(self, name: str) -> tuple[float, float]:
        low, high = self._interval(self.estimate[name], self.replicates[name])
        return float(low), float(high)

    def __iter__(self) -> Iterator[str]:
        return iter(self.replicates)

    def __len__(self) -> int:
        return len(self.replicates)

    def _title(self) -> str:
        return f"{self.level * 100:g}% intervals, by the {self.method}"

    def _columns(self) -> dict[str, Any]:
        low, high = zip(*self.values(), strict=True)
        return parameter_columns(self.estimate, self.stderr) | {"low": low, "high": high}

    def _notes(self) -> tuple[str, ...]:
        return self.warnings
