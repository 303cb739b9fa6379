"""Fits by maximum likelihood, straight from the samples."""

import contextlib
import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from robvario.arguments import choice
from robvario.arrays import Floats
from robvario.directions import default_directions
from robvario.drift import TRENDS, Drift
from robvario.empirical.lags import check_has_pairs
from robvario.empirical.variogram import compute_variograms
from robvario.errors import InputError, counted
from robvario.estimators.squares import Matheron
from robvario.execution import DEFAULT_MEMORY, Resources
from robvario.fitting.ascent import Surface, climb, screen
from robvario.fitting.flags import flags
from robvario.fitting.gaussian import evaluate
from robvario.fitting.observations import observe
from robvario.fitting.result import parameter_columns
from robvario.fitting.solver import find_minimum, upright
from robvario.fitting.specification import Specification, as_fixed, parse_family
from robvario.models.anisotropy import parameter_names
from robvario.models.base import Model
from robvario.models.dense import check_memory
from robvario.results import FrozenMap, Result
from robvario.samples import Covariates, Data, Samples, Values, as_samples

METHODS = ("reml", "ml")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LikelihoodFit(Result):
    """A `model`, with its `parameters` by name, and the `coefficients` of the mean or trend."""

    model: Model
    parameters: Mapping[str, float]
    coefficients: Mapping[str, float]
    log_likelihood: float
    method: str
    trend: str | None
    samples: Samples
    warnings: tuple[str, ...]
    _surface: Surface

    @property
    def _spec(self) -> Specification:
        return self._surface.spec

    @property
    def fixed(self) -> Mapping[str, float]:
        return FrozenMap(self._spec.fixed)

    @property
    def aic(self) -> float:
        """Lower is better. After REML, compare only fits with the same trend."""
        count = len(self._spec.free) + len(self.coefficients)
        return 2 * count - 2 * self.log_likelihood

    @functools.cached_property
    def stderr(self) -> Mapping[str, float]:
        """From the observed information. 0 for a fixed parameter, and NaN for one at a bound."""
        surface, spec = self._surface, self._surface.spec
        x = surface.encode(self.parameters)
        inside = [j for j, name in enumerate(spec.free) if name not in surface.at_limit(x)]
        names = [spec.free[j] for j in inside]
        curvature, slopes = np.empty((2, len(inside), len(inside)))
        for row, j in enumerate(inside):
            below, above = surface.straddle(x, j, 1e-2)
            fall = surface.value_and_gradient(below)[1] - surface.value_and_gradient(above)[1]
            low, high, step = surface.decode(below), surface.decode(above), above[j] - below[j]
            curvature[row] = fall[inside] / step
            slopes[row] = [(high[name] - low[name]) / step for name in names]
        errors = dict.fromkeys(spec.names, 0.0) | dict.fromkeys(spec.free, math.nan)
        with contextlib.suppress(np.linalg.LinAlgError):  # A ridge has no standard errors.
            white = np.linalg.solve(np.linalg.cholesky((curvature + curvature.T) / 2), slopes)
            errors.update(zip(names, (math.hypot(*column) for column in white.T), strict=True))
        return FrozenMap(errors)

    def _title(self) -> str:
        return (
            f"The {self.model.family} model, fitted to {counted(len(self.samples), 'sample')} "
            f"of {self.samples.label} by {self.method.upper()}"
        )

    def _columns(self) -> dict[str, Any]:
        return parameter_columns(self.parameters, self.stderr)

    def _notes(self) -> tuple[str, ...]:
        terms = ", ".join(f"{name} {value:.6g}" for name, value in self.coefficients.items())
        return (
            f"Sill {self.model.sill:.6g}, effective range {self.model.effective_range:.6g}, "
            f"log-likelihood {self.log_likelihood:.6g}, AIC {self.aic:.6g}.",
            f"Mean: {terms}.",
            *self.warnings,
        )


def fit_likelihood(
    data: Data,
    values: Values = None,
    *,
    family: str = "exponential",
    method: str = "reml",
    trend: str | None = None,
    covariates: Covariates = None,
    fixed: Mapping[str, float] | None = None,
    anisotropy: bool = False,
    threads: int | None = None,
    memory: float | str = DEFAULT_MEMORY,
    progress: bool = False,
) -> LikelihoodFit:
    """Fit a model by exact Gaussian likelihood: "reml" or "ml". It does not resist outliers.

    The mean is a constant, or a "linear" or "quadratic" `trend`, plus any `covariates`. `family`
    and `fixed` are as in `fit`. It holds one n x n matrix: 1 GiB takes 10,000 points.
    """
    samples, held = as_samples(data, values, covariates), as_fixed(fixed)
    method, resources = (
        choice("likelihood method", method, METHODS),
        Resources.of(threads, memory, progress=progress),
    )
    anisotropy = anisotropy or bool(held.keys() & parameter_names(3))
    if anisotropy and samples.dimension not in (2, 3):
        raise InputError(f"Anisotropy needs 2 or 3 coordinates, not {samples.dimension}.")
    spec = Specification(parse_family(family), held, samples.dimension * bool(anisotropy))
    spec.check(samples.dimension)
    if method == "ml" and not all(kind._has_scale for kind in spec.families):
        raise InputError(f"The {spec.family} model has no sill, so it needs the method 'reml'.")
    trend = None if trend is None else choice("trend", trend, TRENDS)
    return maximise(spec, samples, method, trend, resources)


def maximise(
    spec: Specification,
    samples: Samples,
    method: str,
    trend: str | None,
    resources: Resources,
    start: Mapping[str, float] | None = None,
) -> LikelihoodFit:
    check_has_pairs(samples)
    n, drift = len(samples), Drift.of(samples, trend)
    check_memory(n, 1.25, resources, "A likelihood fit", "fit a variogram (robvario.fit)")
    if n <= len(drift.names) + len(spec.free):
        raise InputError(
            f"Too few points: {n} cannot settle {len(drift.names) + len(spec.free)} parameters."
        )
    centre, ordered = float(np.median(samples.values)), samples._subset(samples._canonical_order())
    ordered = ordered._replace(values=ordered.values - centre)
    columns = drift.columns(ordered.coords, ordered.covariates)
    surface = Surface(spec, ordered, columns, method == "reml", _span(ordered), resources)
    if surface.variance <= (1e-13 * np.abs(samples.values).max()) ** 2:
        raise InputError("The values show no variation about their mean or trend: nothing to fit.")
    with surface.watched():
        starts = [surface.encode(start)] if start else _starts(surface)
        x = max((climb(surface, x) for x in starts), key=lambda summit: summit[0])[1]
    best, found, at_limit = surface.evaluate(x), surface.decode(x), surface.at_limit(x)
    found = spec.in_order(upright(spec, found) if spec.anisotropy_names else found)
    limited = [name for name in at_limit if name != "nugget"]
    doubts = flags(spec, found, limited, *surface.span, ("the points' spacing", "their extent"))
    if best.jitter:
        doubts.append(f"The covariance matrix was ill-conditioned: {best.jitter:.3g} was added.")
    # The restricted form is blind to the constant, which only a model with a sill can place.
    model, solved = spec.model(found), best.coefficients
    if method == "reml" and math.isfinite(model.sill):
        solved = evaluate(model, ordered, columns, False, resources).coefficients
    coefficients = drift.in_data_units(solved)
    coefficients["constant"] += centre
    return LikelihoodFit(
        model=model,
        parameters={name: found[name] for name in spec.names},
        coefficients=coefficients,
        log_likelihood=best.log_likelihood,
        method=method,
        trend=trend or ("constant" if samples.covariate_names else None),
        samples=samples,
        warnings=tuple(doubts),
        _surface=surface,
    )


def _span(samples: Samples) -> tuple[float, float]:
    """The usual distance to a nearest neighbour, and the diagonal of the bounding box."""
    points = np.unique(samples._cartesian(), axis=0)
    spacing = np.median(np.asarray(KDTree(points).query(points, 2)[0])[:, 1])
    return float(spacing), float(np.linalg.norm(np.ptp(points, axis=0)))


def _starts(surface: Surface) -> list[Floats]:
    """From a ladder of scales, and from a fit to the variogram. Large data climb from the best."""
    samples, spec = surface.samples, surface.spec
    small = len(samples) <= 1_000
    rippled = any(kind._compact or kind._waves for kind in spec.families)
    starts = screen(surface, 40 if small and rippled else 12 if small else 5, 3 if small else 1)
    trend = surface.columns @ np.linalg.lstsq(surface.columns, samples.values)[0]
    directions = default_directions(samples.dimension) if spec.anisotropy else []
    with contextlib.suppress(InputError):  # Too few pairs for a variogram.
        residuals = samples._replace(values=samples.values - trend)
        (variograms,) = compute_variograms(residuals, [Matheron()], directions, surface.resources)
        seen = observe(tuple(variograms), True, spec.anisotropy)
        guess = find_minimum(spec, seen, "cressie").values
        guess["nugget"] = max(guess["nugget"], 0.01 * surface.variance)
        starts.append(surface.encode(guess))
    return starts if small else [max(starts, key=lambda x: surface.evaluate(x).log_likelihood)]
