"""The fit of an analysis: a penalised likelihood, with the lags that it is checked against."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from robvario._runtime.arrays import Floats, read_only
from robvario._runtime.parallel import Resources
from robvario.data.samples import Samples
from robvario.fitting.likelihood.posterior import Mode, Posterior
from robvario.fitting.likelihood.priors import ModelSpace
from robvario.fitting.result import Fit
from robvario.gp.mean import Drift
from robvario.gp.observations import PseudoValues
from robvario.models.base import Nested

METHOD = "likelihood"


class PriorDraw(NamedTuple):
    """The prior of one bootstrap replicate: the x that its centre is drawn about, and a seed."""

    x: Floats
    seed: int


@dataclass(frozen=True, eq=False)
class Refitter:
    """Repeats a penalised fit on other samples.

    `x` is the fit's mode in `space`, and `spread` the unit of the values in which its priors hold.
    """

    space: ModelSpace
    x: Floats
    spread: float
    trend: str | None

    def fit(self, samples: Samples, resources: Resources, draw: PriorDraw | None = None) -> Mode:
        """The mode for these samples, all taken as good, under the usual prior or a drawn one."""
        columns = Drift.of(samples, self.trend).columns(samples.coords, samples.covariates)
        posterior = Posterior(samples, columns, resources)
        data = PseudoValues(samples.values, noise=np.zeros(len(samples)))
        if draw is None:
            return posterior.mode(self.space, data, self.spread, start=self.x)
        log_prior = self.space.drawn_prior(draw.x, np.random.default_rng(draw.seed))
        return posterior.mode(self.space, data, self.spread, start=draw.x, log_prior=log_prior)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PenalizedFit(Fit):
    """A `Fit` whose model is the mode of the restricted likelihood times weak priors.

    Its `objective` is minus the logarithm of that product, and its `variograms` had no part in it.
    `_x` is that mode in `_space`.
    """

    _space: ModelSpace
    _x: Floats
    _trend: str | None
    _stderr: Mapping[str, float]

    def __post_init__(self) -> None:
        if isinstance(self.model, Nested):
            self.__dict__["parameters"] = self.model.with_totals(self.parameters)
        super().__post_init__()

    @property
    def stderr(self) -> Mapping[str, float]:
        """The standard errors, from the curvature at the mode. They are 0 for a fixed parameter."""
        return self._stderr

    @functools.cached_property
    def residuals(self) -> Floats:
        """gamma less the model, for the lags of each variogram in turn. NaN in an unused lag."""
        if len(self._observed.offsets):
            return super().residuals
        residuals = np.full(len(self._observed.used), np.nan)
        residuals[self._observed.used] = self._observed.gamma - self.model(self._observed.lag)
        return read_only(residuals)

    def _refitter(self) -> Refitter:
        # x starts with the log of the nugget, in squared spreads.
        spread = math.sqrt(self.parameters["nugget"] / math.exp(self._x[0]))
        return Refitter(self._space, self._x, spread, self._trend)

    @property
    def _how(self) -> str:
        return "likelihood"

    def _title(self) -> str:
        return f"The {self._spec.family} model, fitted by restricted likelihood with weak priors"

    def _notes(self) -> tuple[str, ...]:
        notes = [f"Sill {self.model.sill:.6g}, effective range {self.model.effective_range:.6g}."]
        if self.fixed:
            notes.append(f"Fixed: {', '.join(self.fixed)}.")
        return (*notes, *self.warnings)


def refitter_of(fit: PenalizedFit) -> Refitter:
    """What repeats this fit on other samples."""
    return fit._refitter()
