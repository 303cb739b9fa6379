"""The log-likelihood of some samples, as a function of the parameters that a fit searches."""

import copy
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.parallel import Resources
from robvario._runtime.progress import usual_length_bar
from robvario.data.sample_axes import cartesian_coords
from robvario.data.samples import Samples
from robvario.fitting.lags.bounds import LEAST_RATIO, LONGEST_SCALE, SHORTEST_SCALE, axes_can_swap
from robvario.fitting.lags.solver import with_conventional_axes
from robvario.fitting.specification import Specification
from robvario.gp.covariance import Covariance
from robvario.gp.likelihood.exact import ExactLikelihood
from robvario.gp.likelihood.interface import (
    CovarianceModel,
    Evaluation,
    Likelihood,
    basic_parameters,
    jacobian,
)
from robvario.gp.likelihood.vecchia import VecchiaLikelihood
from robvario.gp.neighbours import conditioning_sets, tree_of
from robvario.gp.observations import PseudoValues
from robvario.gp.optimizer import Quadratic
from robvario.models.base import Model, Nugget, traits

# --------------------------------------------------------------------------------------------------
# The range of distances over which some points can show a variogram.
# --------------------------------------------------------------------------------------------------


class Span(NamedTuple):
    """The shortest and the longest distances that a survey informs on."""

    spacing: float
    """The median distance from a location to the nearest other one."""
    extent: float
    """The diagonal of the bounding box."""


def span_of(points: Floats) -> Span:
    """For Cartesian points of shape (n, d). Repeats at one location count once."""
    locations = np.unique(points, axis=0)
    to_nearest, _ = tree_of(locations).query(locations, [2])
    return Span(float(np.median(to_nearest)), float(np.linalg.norm(np.ptp(locations, axis=0))))


# --------------------------------------------------------------------------------------------------
# The log-likelihood of some samples, as a function of the parameters that a fit searches.
# --------------------------------------------------------------------------------------------------

ANGLES = ("azimuth", "dip", "rotation")

_ROUGH_FAMILIES = ("exponential", "spherical", "linear")
"""Those that rise in a straight line from the origin."""

_ROUGH_OFFSET, _SMOOTH_OFFSET = 1e-3, 1e-7
"""The nugget enters x as log(nugget + offset), so that it can reach 0.

The offset is this share of the variance. Under a smooth model, even a tiny nugget matters.
"""

_LARGEST_NUGGET = 1e3
"""In variances of the data. It only keeps the search finite."""

_LEAST_WEIGHT, _LARGEST_WEIGHT = 1e-8, 1e7
"""In variances of the data. A sill far above that variance goes with a scale far past the data."""

_AT_BOUND = 1e-6
"""A parameter this near a bound, in logarithms or radians, counts as being at it."""

_TINY = 1e-300
"""Stands for 0 under a logarithm."""

_USUAL_EVALUATIONS, _USUAL_EVALUATIONS_PER_PARAMETER = 10, 3
"""They only pace the progress bar."""


class LikelihoodSurface:
    """The log-likelihood over x, which holds angles in radians and the rest as logarithms.

    Parameters
    ----------
    spec : Specification
    samples : Samples
    columns : array of shape (n, p)
        The terms of the trend.
    restricted : bool
        Whether it is the restricted likelihood (REML).
    neighbors : int or None
        The size of Vecchia's conditioning sets, or None for the exact likelihood.
    resources : Resources

    Attributes
    ----------
    residuals : array of shape (n,)
        The values less their trend by ordinary least squares.
    variance : float
        The residuals' mean square.
    span : Span
    bounds : array of shape (len(x), 2)
    likelihood : Likelihood
    on_evaluation : callable or None
        Called at each evaluation, while a progress bar is shown.
    """

    on_evaluation: Callable[[], None] | None = None

    def __init__(
        self,
        spec: Specification,
        samples: Samples,
        columns: Floats,
        *,
        restricted: bool,
        neighbors: int | None,
        resources: Resources,
    ) -> None:
        self.spec = spec
        self.samples = samples
        self.neighbors = neighbors
        self.span = span_of(cartesian_coords(samples))
        self.residuals = samples.values - columns @ np.linalg.lstsq(columns, samples.values)[0]
        self.variance = float(np.mean(self.residuals**2))
        self._data = PseudoValues(samples.values, noise=np.zeros(len(samples)))

        is_rough = any(family.name in _ROUGH_FAMILIES for family in spec.families)
        self._nugget_offset = self.variance * (_ROUGH_OFFSET if is_rough else _SMOOTH_OFFSET)
        self._limits = self._parameter_limits()
        self._power_of_slope = {
            spec.name(k, "slope"): spec.name(k, "power")
            for k, family in enumerate(spec.families)
            if spec.name(k, "slope") in spec.free and not traits(family).has_scale
        }
        bounds = [[self._encode(name, limit) for limit in self._limits[name]] for name in spec.free]
        self.bounds = np.array(bounds).reshape(-1, 2)

        points = self._covariance(Nugget(1)).centred(samples.coords)
        self._basic = _basic_parameters(spec, points.shape[1])
        self.likelihood: Likelihood
        if neighbors is None:
            self.likelihood = ExactLikelihood(points, columns, restricted, resources)
        else:
            sets = conditioning_sets(points, neighbors, resources)
            self.likelihood = VecchiaLikelihood(points, columns, restricted, resources, sets)

    def _parameter_limits(self) -> dict[str, tuple[float, float]]:
        """The lowest and the highest value of each parameter, in the units of the data."""
        spec = self.spec
        variance = self.variance
        spacing, extent = self.span
        limits = {"nugget": (0.0, _LARGEST_NUGGET * variance)}
        for k, family in enumerate(spec.families):
            weight = spec.name(k, traits(family).weight_name)
            limits[weight] = _LEAST_WEIGHT * variance, _LARGEST_WEIGHT * variance
            limits[spec.name(k, "scale")] = spacing * SHORTEST_SCALE, extent * LONGEST_SCALE
            if shape := traits(family).shape:
                limits[spec.name(k, shape.name)] = shape.search
        limits |= dict.fromkeys(ANGLES, (-math.inf, math.inf))
        if axes_can_swap(spec):  # A ratio may then pass 1, and `parameters` reorders the axes.
            largest_ratio = 1 / LEAST_RATIO
        else:
            largest_ratio = 1.0
            limits["dip"] = -90.0, 90.0
        limits["ratio"] = limits["vertical_ratio"] = LEAST_RATIO, largest_ratio
        return limits

    def _encode(self, name: str, value: float) -> float:
        if name in ANGLES:
            return math.radians(value)
        if name == "nugget":
            value += self._nugget_offset
        return math.log(max(value, _TINY))

    def _decode(self, name: str, entry: float) -> float:
        if name in ANGLES:
            return math.degrees(entry)
        if name == "nugget":
            return math.exp(entry) - self._nugget_offset
        return math.exp(entry)

    def encode(self, parameters: Mapping[str, float]) -> Floats:
        """The x within the bounds that is nearest to these parameters."""
        # A slope enters as the semivariance at the longest distance, which has no unit of length.
        parameters = dict(parameters)
        for slope, power in self._power_of_slope.items():
            parameters[slope] *= self.span.extent ** parameters.get(power, 1)
        x = [self._encode(name, parameters[name]) for name in self.spec.free]
        return np.asarray(np.clip(x, self.bounds[:, 0], self.bounds[:, 1]))

    def decode(self, x: Floats) -> dict[str, float]:
        """The parameters at x, with the fixed ones."""
        parameters = dict(self.spec.fixed)
        for name, entry, bound in zip(self.spec.free, x.tolist(), self.bounds[:, 0], strict=True):
            low, high = self._limits[name]
            if entry <= bound:  # Exactly, so that rounding leaves no trace of a nugget.
                parameters[name] = low
            else:
                parameters[name] = min(max(self._decode(name, entry), low), high)
        for slope, power in self._power_of_slope.items():
            parameters[slope] /= self.span.extent ** parameters.get(power, 1)
        return parameters

    def parameters(self, x: Floats) -> dict[str, float]:
        """As `decode`, with the longest axis as the major one."""
        parameters = self.decode(x)
        return (
            with_conventional_axes(self.spec, parameters)
            if self.spec.anisotropy_names
            else parameters
        )

    def at_limit(self, x: Floats) -> list[str]:
        """The free parameters that are at a bound."""
        gaps = np.minimum(x - self.bounds[:, 0], self.bounds[:, 1] - x)
        return [name for name, gap in zip(self.spec.free, gaps, strict=True) if gap < _AT_BOUND]

    def _covariance(self, model: Model) -> Covariance:
        return Covariance.of(model, self.samples)

    def _model(self, x: Floats) -> Model:
        return self.spec.model(self.parameters(x))

    def covariance_model(self, x: Floats) -> CovarianceModel:
        """The model at x, in the form that the solvers take."""
        model = self._model(x)
        return CovarianceModel(model.nugget, self._covariance(model))

    def evaluate(self, x: Floats, basic: Ints | None = None) -> Evaluation:
        """The likelihood at x, with its derivatives in any `basic` parameters."""
        if self.on_evaluation:
            self.on_evaluation()
        return self.likelihood.evaluate(self.covariance_model(x), self._data, basic)

    def quadratic(self, x: Floats) -> Quadratic:
        """The log-likelihood, with its gradient and information in x."""
        evaluation = self.evaluate(x, self._basic)
        return evaluation.quadratic(jacobian(self.covariance_model, x, self.bounds, self._basic))

    def coefficients(self, x: Floats) -> Floats:
        """The trend's coefficients, by generalised least squares."""
        model = self.covariance_model(x)
        # The restricted solver's covariance does not determine the constant term. The plain one's
        # does, but needs a sill.
        restricted = math.isinf(model.structures.partial_sill)
        likelihood = replace(self.likelihood, restricted=restricted)
        return likelihood.evaluate(model, self._data).coefficients

    @property
    def depends_on_metric(self) -> bool:
        """Whether it has conditioning sets that an anisotropy would change."""
        return self.neighbors is not None and bool(self.spec.anisotropy_names)

    def in_metric_of(self, x: Floats) -> "LikelihoodSurface":
        """The surface whose conditioning sets are the nearest under the anisotropy at x."""
        if not self.depends_on_metric:
            return self
        assert self.neighbors is not None
        assert isinstance(self.likelihood, VecchiaLikelihood)
        points = self._covariance(self._model(x)).search_space(self.samples.coords)
        sets = conditioning_sets(points, self.neighbors, self.likelihood.resources)
        return self._with_likelihood(replace(self.likelihood, conditioning=sets))

    def detached(self) -> "LikelihoodSurface":
        """The surface without its progress bar and its cluster, which a result outlives."""
        resources = replace(self.likelihood.resources, client=None, progress=False)
        surface = self._with_likelihood(replace(self.likelihood, resources=resources))
        surface.on_evaluation = None
        return surface

    def _with_likelihood(self, likelihood: Likelihood) -> "LikelihoodSurface":
        surface = copy.copy(self)
        surface.likelihood = likelihood
        return surface

    @contextmanager
    def showing_progress(self) -> Iterator[None]:
        """With a progress bar, if one was asked for, that advances at each evaluation."""
        usual = _USUAL_EVALUATIONS + _USUAL_EVALUATIONS_PER_PARAMETER * len(self.spec.free)
        is_shown = self.likelihood.resources.progress
        with usual_length_bar(is_shown, "Fitting", usual) as advance:
            self.on_evaluation = advance
            try:
                yield
            finally:
                self.on_evaluation = None


def _basic_parameters(spec: Specification, n_axes: int) -> Ints:
    """Those of all the structures but any held at a weight of 0, which the covariance drops."""
    free_shapes = []
    for k, family in enumerate(map(traits, spec.families)):
        if spec.fixed.get(spec.name(k, family.weight_name)) != 0:
            is_free = family.shape is not None and spec.name(k, family.shape.name) in spec.free
            free_shapes.append(is_free)
    anisotropic_axes = n_axes if spec.anisotropy_names else 0
    return basic_parameters(len(free_shapes), free_shapes, anisotropic_axes)
