"""The most probable model: the mode of the restricted likelihood times the priors."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from robvario._runtime.arrays import Floats
from robvario._runtime.parallel import Resources
from robvario.data.sample_axes import canonical_order, cartesian_coords
from robvario.data.samples import Samples
from robvario.fitting.likelihood.priors import ModelSpace
from robvario.gp.likelihood.exact import ExactLikelihood
from robvario.gp.likelihood.interface import Evaluation, Likelihood, jacobian
from robvario.gp.likelihood.vecchia import VecchiaLikelihood
from robvario.gp.neighbours import conditioning_sets
from robvario.gp.observations import PseudoValues
from robvario.gp.optimizer import Quadratic, maximize
from robvario.models.base import Model

MOST_POINTS_FOR_EXACT = 200
"""Past this many points Vecchia's approximation is the quicker, and predicts as well."""

MOST_TERMS = 200_000
"""So many terms of the likelihood settle a model's few parameters as well as millions would."""

_NEIGHBORS = 30
"""The usual size of a conditioning set, as in Guinness (2021)."""

_TOLERANCE = 0.05
"""In log-likelihood. It puts the estimate within a third of a standard error of the mode."""

_MOST_STEPS = 40
"""Of Fisher scoring. It limits the time of a search along a ridge."""

_DISTORTION_FOR_A_NEW_SEARCH = 2.0
"""Neighbours are sought again once the metric has stretched one axis this much over another."""

_MOST_NEIGHBOUR_SEARCHES = 3
"""For one mode. Each costs another run of Fisher scoring."""

_SD_PER_DECILE_RANGE = 1 / 2.563
"""The first and ninth deciles of a normal distribution are 2.563 standard deviations apart."""

_LEAST_SPREAD_PER_SD = 0.25
"""A floor on the spread, for values so often tied that their deciles coincide."""

_LEAST_SPREAD_PER_RANGE = 1e-9
"""Another, for values that the trend fits to rounding."""

_JACOBIAN_STEP = 1e-6
"""In x, for the delta method. The parameters are smooth in x, so it hardly matters."""


@dataclass(frozen=True, eq=False)
class Mode:
    """The most probable model in a space, for some values."""

    space: ModelSpace
    x: Floats
    """The model, as a vector of the space."""
    spread: float
    """The unit of the values in which the priors hold."""
    log_posterior: float
    """Up to a constant, for the values in the units of the data."""
    information: Floats
    """In x: that of the likelihood and that of the prior together."""
    coefficients: Floats
    """Of the trend's columns."""
    coefficient_covariance: Floats

    @cached_property
    def parameters(self) -> dict[str, float]:
        """By name, in the units of the data."""
        return self.space.parameters(self.x, self.spread)

    @cached_property
    def model(self) -> Model:
        """In the units of the data."""
        return self.space.spec.model(self.parameters)

    def stderr(self) -> dict[str, float]:
        """Each parameter's standard error, from the curvature at the mode and the delta method."""
        if not len(self.x):
            return dict.fromkeys(self.parameters, 0.0)
        # The step is down at an upper bound, such as a ratio of 1.
        signs = np.where(self.x + _JACOBIAN_STEP > self.space.bounds[:, 1], -1, 1)
        shifted_xs = self.x + _JACOBIAN_STEP * np.diag(signs)
        shifted = [list(self.space.parameters(x, self.spread).values()) for x in shifted_xs]
        changes = np.array(shifted) - np.array(list(self.parameters.values()))
        # These angles wrap around at 180 degrees.
        wraps = [name in ("azimuth", "rotation") for name in self.parameters]
        changes[:, wraps] = (changes[:, wraps] + 90) % 180 - 90
        whitened = np.linalg.solve(
            np.linalg.cholesky(self.information), signs[:, None] * changes / _JACOBIAN_STEP
        )
        return dict(zip(self.parameters, np.hypot.reduce(whitened, axis=0).tolist(), strict=True))

    def anisotropy_evidence(self) -> float:
        """Wald's chi-squared for the stretches being 0."""
        stretches = slice(len(self.x) - self.space.n_stretches, None)
        covariance = np.linalg.inv(self.information)[stretches, stretches]
        return float(self.x[stretches] @ np.linalg.solve(covariance, self.x[stretches]))

    def trend_evidence(self, terms: slice) -> float:
        """Wald's chi-squared for these of the trend's coefficients being 0."""
        slopes = self.coefficients[terms]
        covariance = self.coefficient_covariance[terms, terms]
        return float(slopes @ np.linalg.pinv(covariance, hermitian=True) @ slopes)


class Posterior:
    """Fits any values at the locations of some samples, about a trend with these `columns`.

    It keeps its conditioning sets from one fit to the next, while the anisotropy allows.
    """

    def __init__(self, samples: Samples, columns: Floats, resources: Resources) -> None:
        self._order = canonical_order(samples)
        points = cartesian_coords(samples)[self._order]
        self._points = points - (points.min(axis=0) + points.max(axis=0)) / 2
        self._columns = columns[self._order]
        self._resources = replace(resources, progress=False)
        self._vecchia: VecchiaLikelihood | None = None
        self._search_metric = np.eye(points.shape[1])  # In which `_vecchia` has its neighbours.

    def spread_of(self, values: Floats) -> float:
        """A robust standard deviation of the values about their trend."""
        ordered = values[self._order] - np.median(values)
        residuals = ordered - self._columns @ np.linalg.lstsq(self._columns, ordered)[0]
        low, high = np.quantile(residuals, [0.1, 0.9])
        spread = max(
            (high - low) * _SD_PER_DECILE_RANGE,
            residuals.std() * _LEAST_SPREAD_PER_SD,
            np.ptp(values) * _LEAST_SPREAD_PER_RANGE,
        )
        return float(spread) or 1.0

    def mode(
        self,
        space: ModelSpace,
        data: PseudoValues,
        spread: float,
        start: Floats | None = None,
        log_prior: Callable[[Floats], Quadratic] | None = None,
    ) -> Mode:
        """The mode that is uphill from `start`.

        Parameters
        ----------
        space : ModelSpace
        data : Measurements
            In the order of the samples, and the units of the data.
        spread : float
            The unit of the values in which the priors hold.
        start : array, optional
            An x of the space. By default, the mode of its prior.
        log_prior : callable, optional
            By default, that of the space.
        """
        median = float(np.median(data.values))
        standardised = PseudoValues(
            values=(data.values[self._order] - median) / spread,
            noise=data.noise[self._order] / spread**2,
        )
        model_at = partial(space.covariance, spread=spread)
        prior_at = log_prior or space.log_prior
        evaluations: dict[bytes, Evaluation] = {}

        def log_posterior(likelihood: Likelihood, x: Floats) -> Quadratic:
            evaluation = likelihood.evaluate(model_at(x), standardised, space.basic)
            evaluations[x.tobytes()] = evaluation
            if not len(x):  # Every parameter is held.
                return Quadratic(evaluation.log_likelihood, x, np.empty((0, 0)))
            of_data = evaluation.quadratic(jacobian(model_at, x, space.bounds, space.basic))
            prior = prior_at(x)
            return Quadratic(
                value=of_data.value + prior.value,
                gradient=of_data.gradient + prior.gradient,
                information=of_data.information + prior.information,
            )

        x = space.start if start is None else start
        for _ in range(_MOST_NEIGHBOUR_SEARCHES):
            objective = partial(log_posterior, self._likelihood(space.metric(x)))
            if not len(x):
                at_mode = objective(x)
                break
            x, at_mode = maximize(objective, x, space.bounds, _TOLERANCE, _MOST_STEPS)
            if not self._needs_neighbour_search(space.metric(x)):
                break

        evaluation = evaluations[x.tobytes()]
        coefficients = evaluation.coefficients * spread
        coefficients[0] += median
        return Mode(
            space=space,
            x=x,
            spread=spread,
            log_posterior=at_mode.value - evaluation.freedom * math.log(spread),
            information=at_mode.information,
            coefficients=coefficients,
            coefficient_covariance=evaluation.coefficient_covariance * spread**2,
        )

    def _needs_neighbour_search(self, metric: Floats) -> bool:
        """Whether conditioning sets are needed, and any at hand are not near in this metric."""
        if len(self._points) <= MOST_POINTS_FOR_EXACT:
            return False
        if self._vecchia is None:
            return True
        distortion = np.linalg.cond(metric @ np.linalg.inv(self._search_metric))
        return not distortion < _DISTORTION_FOR_A_NEW_SEARCH

    def _likelihood(self, metric: Floats) -> Likelihood:
        """The restricted likelihood: exact, or with neighbours that are near in this metric."""
        if self._needs_neighbour_search(metric):
            stretched = np.einsum("ij,nj->ni", metric, self._points)
            sets = conditioning_sets(stretched, _NEIGHBORS, self._resources, MOST_TERMS)
            self._search_metric = metric
            self._vecchia = VecchiaLikelihood(
                self._points,
                self._columns,
                restricted=True,
                resources=self._resources,
                conditioning=sets,
            )
        if self._vecchia is not None:
            return self._vecchia
        return ExactLikelihood(
            self._points, self._columns, restricted=True, resources=self._resources
        )
