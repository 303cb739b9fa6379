"""The fit of an analysis, by a penalised likelihood or as given, with the lags that check it."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from robvario._runtime.arrays import Floats, read_only
from robvario._runtime.parallel import Resources
from robvario._runtime.results import FrozenMap
from robvario.data.samples import Samples
from robvario.fitting.lags.usable_lags import UsableLags
from robvario.fitting.likelihood.posterior import Mode, Posterior
from robvario.fitting.likelihood.priors import ModelSpace
from robvario.fitting.result import Fit
from robvario.fitting.specification import Specification
from robvario.gp.mean import Drift
from robvario.gp.observations import PseudoValues, measurement_errors
from robvario.models.anisotropy import fewest_dimensions
from robvario.models.base import Model, Nested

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
    noise: Floats | None = None
    """The variances of any known errors, for each row of the input."""

    def noise_of(self, samples: Samples) -> Floats:
        """The variances of the known errors of some of the fit's samples."""
        return measurement_errors(samples, self.noise)

    def fit(self, samples: Samples, resources: Resources, draw: PriorDraw | None = None) -> Mode:
        """The mode for these samples, all taken as good, under the usual prior or a drawn one."""
        columns = Drift.of(samples, self.trend).columns(samples.coords, samples.covariates)
        posterior = Posterior(samples, columns, resources)
        data = PseudoValues(samples.values, self.noise_of(samples))
        if draw is None:
            return posterior.mode(self.space, data, self.spread, start=self.x)
        log_prior = self.space.drawn_prior(draw.x, np.random.default_rng(draw.seed))
        return posterior.mode(self.space, data, self.spread, start=draw.x, log_prior=log_prior)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _CheckedFit(Fit):
    """A `Fit` whose `variograms` had no part in it."""

    def __post_init__(self) -> None:
        if isinstance(self.model, Nested):
            self.__dict__["parameters"] = self.model.with_totals(self.parameters)
        super().__post_init__()

    @functools.cached_property
    def residuals(self) -> Floats:
        """gamma less the model, for the lags of each variogram in turn. NaN in an unused lag."""
        if len(self._observed.offsets):
            return super().residuals
        residuals = np.full(len(self._observed.used), np.nan)
        residuals[self._observed.used] = self._observed.gamma - self.model(self._observed.lag)
        return read_only(residuals)

    def _notes(self) -> tuple[str, ...]:
        notes = [f"Sill {self.model.sill:.6g}, effective range {self.model.effective_range:.6g}."]
        if self.fixed:
            notes.append(f"Fixed: {', '.join(self.fixed)}.")
        return (*notes, *self.warnings)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GivenFit(_CheckedFit):
    """A `Fit` that holds the user's own model. Its `objective` is minus the log-likelihood."""

    @classmethod
    def of(cls, model: Model, objective: float, lags: UsableLags) -> "GivenFit":
        """With every parameter fixed."""
        families = tuple(type(structure) for structure in model.structures)
        axes = [fewest_dimensions(part.anisotropy) for part in model.structures if part.anisotropy]
        return cls(
            model=model,
            parameters=model.parameters,
            objective=objective,
            method="given",
            weights=None,
            scores=None,
            warnings=(),
            _spec=Specification(families, dict(model.parameters), max(axes, default=0)),
            _observed=lags,
        )

    @property
    def stderr(self) -> Mapping[str, float]:
        """The standard errors, which are all 0."""
        return FrozenMap(dict.fromkeys(self.parameters, 0.0))

    def _title(self) -> str:
        return f"The {self.model.family} model, as it was given"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PenalizedFit(_CheckedFit):
    """A `Fit` whose model is the mode of the restricted likelihood times weak priors.

    Its `objective` is minus the logarithm of that product. `_x` is that mode in `_space`. The
    other private fields are those of `Refitter`.
    """

    _space: ModelSpace
    _x: Floats
    _trend: str | None
    _stderr: Mapping[str, float]
    _spread: float | None = None
    _noise: Floats | None = None

    @property
    def stderr(self) -> Mapping[str, float]:
        """The standard errors, from the curvature at the mode. They are 0 for a fixed parameter."""
        return self._stderr

    def _refitter(self) -> Refitter:
        # In an older file with no spread, x starts with the log of the nugget in squared spreads.
        spread = self._spread or math.sqrt(self.parameters["nugget"] / math.exp(self._x[0]))
        return Refitter(self._space, self._x, spread, self._trend, self._noise)

    @property
    def _how(self) -> str:
        return "likelihood"

    def _title(self) -> str:
        return f"The {self._spec.family} model, fitted by restricted likelihood with weak priors"


def refitter_of(fit: PenalizedFit) -> Refitter:
    """What repeats this fit on other samples."""
    return fit._refitter()
