"""Fits by maximum likelihood, straight from the samples."""

import contextlib
import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from robvario._runtime.arguments import choice, whole
from robvario._runtime.arrays import Floats
from robvario._runtime.errors import InputError, counted
from robvario._runtime.parallel import DEFAULT_MEMORY, Resources
from robvario._runtime.results import FrozenMap, Result
from robvario.data.directions import default_directions
from robvario.data.sample_axes import canonical_order
from robvario.data.samples import (
    Covariates,
    Data,
    Samples,
    Values,
    as_samples,
    subset,
    with_changes,
)
from robvario.estimators.squares import Matheron
from robvario.fitting.lags.solver import find_minimum
from robvario.fitting.lags.usable_lags import usable_lags
from robvario.fitting.likelihood.surface import ANGLES, LikelihoodSurface
from robvario.fitting.result import parameter_columns
from robvario.fitting.specification import Specification, as_fixed, parse_family
from robvario.fitting.warnings import fitted_model_warnings
from robvario.gp.dense import check_memory, fits_memory
from robvario.gp.mean import TRENDS, Drift
from robvario.gp.neighbours import coarse_to_fine
from robvario.gp.optimizer import maximize
from robvario.models.anisotropy import anisotropy_parameter_names
from robvario.models.base import Model, traits
from robvario.variography.lags import check_has_pairs
from robvario.variography.variogram import compute_variograms

# --------------------------------------------------------------------------------------------------
# The search for the greatest likelihood: a screen of starting values, then Fisher scoring.
# --------------------------------------------------------------------------------------------------


@dataclass(frozen=True)
class LikelihoodSearchSettings:
    """The constants of the search. Most trade its time against the risk of a lower maximum."""

    # Fisher scoring.
    tolerance: float = 1e-6
    """It ends with this much log-likelihood left to gain: about 0.001 standard errors away."""
    rough_tolerance: float = 0.01
    """The same, while the conditioning sets may yet change."""
    most_steps: int = 200
    """It usually takes 5 to 30, and along a curved ridge may take over 100."""
    tiny_nugget: float = 1e-3
    """In variances of the data. A smaller nugget is also tried at 0."""
    most_neighbour_searches: int = 6
    """For the conditioning sets, from one start. Two or three usually settle the anisotropy."""
    settled_distortion: float = 1.2
    """The sets are kept if the fitted metric stretches no axis more than this over another."""

    # The grid of starting values.
    small_data: int = 1_000
    """Up to so many points an evaluation is cheap, so there are more scales and more starts."""
    n_scales_if_large: int = 5
    """From half the points' spacing to twice their extent, in equal ratios."""
    n_scales_if_small: int = 12
    """Likewise."""
    n_scales_if_multimodal: int = 40
    """For small data under a compact or hole-effect model, which has many maxima in its scale."""
    most_grid_starts: int = 3
    """The best so many of the grid's local maxima are starts."""
    nugget_shares: tuple[float, ...] = (0.02, 0.4)
    """A nearly continuous field and a noisy one."""
    nested_scale_ratio: float = 5.0
    """Nested structures start this far apart, so that each has different lags to explain."""
    start_ratio: float = 0.9
    """Under 1, where the azimuth would have no gradient."""
    start_vertical_ratios: tuple[float, ...] = (0.8, 0.1, 0.01)
    """Each has a grid. From an isotropic start, drillholes through thin layers look independent."""

    # The start from a variogram fit.
    most_variogram_points: int = 20_000
    """The variogram takes no more, since its cost grows as their square."""
    least_start_nugget: float = 0.01
    """In variances of the data. With none, a smooth model would start ill-conditioned."""


SETTINGS = LikelihoodSearchSettings()


class Trial(NamedTuple):
    """Parameters x, with the surface that gave their log-likelihood."""

    log_likelihood: float
    x: Floats
    surface: LikelihoodSurface


def global_maximum(surface: LikelihoodSurface) -> Trial:
    """The highest of the maxima from several starts. Large data get only the best start."""
    starts = _grid_starts(surface)
    with contextlib.suppress(InputError):  # Too few pairs for a variogram.
        starts.append(_candidate_at(surface, _variogram_start(surface)))
    if len(surface.samples) > SETTINGS.small_data:
        starts = [max(starts, key=_log_likelihood)]
    return max((local_maximum(surface, start.x) for start in starts), key=_log_likelihood)


def local_maximum(surface: LikelihoodSurface, start: Floats) -> Trial:
    """The maximum uphill from `start`."""
    if not len(start):
        return _candidate_at(surface, start)
    if surface.depends_on_metric:
        surface, start = _settle_conditioning_sets(surface, start)
    x, at_maximum = maximize(
        surface.quadratic, start, surface.bounds, SETTINGS.tolerance, SETTINGS.most_steps
    )
    return _without_tiny_nugget(Trial(at_maximum.value, x, surface))


def _settle_conditioning_sets(
    surface: LikelihoodSurface, x: Floats
) -> tuple[LikelihoodSurface, Floats]:
    """Alternate a neighbour search in the anisotropy at x with a rough fit, until the two agree."""
    for _ in range(SETTINGS.most_neighbour_searches):
        searched_at = x
        surface = surface.in_metric_of(searched_at)
        x, _ = maximize(
            surface.quadratic, x, surface.bounds, SETTINGS.rough_tolerance, SETTINGS.most_steps
        )
        if _distortion(surface, searched_at, x) < SETTINGS.settled_distortion:
            break
    return surface, x


def _distortion(surface: LikelihoodSurface, before: Floats, after: Floats) -> float:
    """The ratio of the most to the least that a length changes, between two anisotropies."""
    old, new = (surface.covariance_model(x).structures.metrics for x in (before, after))
    return float(np.linalg.cond(new @ np.linalg.inv(old)).max(initial=1))


def _without_tiny_nugget(maximum: Trial) -> Trial:
    """A nugget of 0, if that is as likely. A search in logarithms stops just short of it."""
    surface = maximum.surface
    parameters = surface.decode(maximum.x)
    is_tiny = 0 < parameters["nugget"] < SETTINGS.tiny_nugget * surface.variance
    if not is_tiny or "nugget" not in surface.spec.free:
        return maximum
    x = surface.encode(parameters | {"nugget": 0.0})
    at_zero = Trial(surface.evaluate(x).log_likelihood, x, surface)
    return max(at_zero, maximum, key=_log_likelihood)


def _log_likelihood(candidate: Trial) -> float:
    return candidate.log_likelihood


def _candidate_at(surface: LikelihoodSurface, x: Floats) -> Trial:
    surface = surface.in_metric_of(x)
    return Trial(surface.evaluate(x).log_likelihood, x, surface)


def _grid_starts(surface: LikelihoodSurface) -> list[Trial]:
    """The best few local maxima on grids of scales, with one grid for each vertical ratio."""
    vertical_ratios = SETTINGS.start_vertical_ratios
    if "vertical_ratio" not in surface.spec.free:
        vertical_ratios = vertical_ratios[:1]
    maxima = [start for ratio in vertical_ratios for start in _grid_maxima(surface, ratio)]
    return sorted(maxima, key=_log_likelihood, reverse=True)[: SETTINGS.most_grid_starts]


def _grid_maxima(surface: LikelihoodSurface, vertical_ratio: float) -> list[Trial]:
    """The local maxima on a grid of scales, each scale with its best share of nugget."""
    spacing, extent = surface.span
    scales = np.geomspace(spacing / 2, 2 * extent, _n_scales(surface)).tolist()
    shares = SETTINGS.nugget_shares if "nugget" in surface.spec.free else (0.0,)
    guesses_by_scale = [
        [_guess(surface, scale, share, vertical_ratio) for share in shares] for scale in scales
    ]
    # All the guesses have the same anisotropy, so one neighbour search serves them.
    surface = surface.in_metric_of(surface.encode(guesses_by_scale[0][0]))
    profile = [
        max((_with_best_variance(surface, guess) for guess in guesses), key=_log_likelihood)
        for guesses in guesses_by_scale
    ]
    padded = np.array([-math.inf, *map(_log_likelihood, profile), -math.inf])
    is_maximum = (padded[1:-1] >= padded[:-2]) & (padded[1:-1] > padded[2:])
    return [profile[i] for i in np.flatnonzero(is_maximum)] or profile[:1]


def _n_scales(surface: LikelihoodSurface) -> int:
    if len(surface.samples) > SETTINGS.small_data:
        return SETTINGS.n_scales_if_large
    families = map(traits, surface.spec.families)
    if any(family.is_compact or family.has_hole_effect for family in families):
        return SETTINGS.n_scales_if_multimodal
    return SETTINGS.n_scales_if_small


def _guess(
    surface: LikelihoodSurface, scale: float, nugget_share: float, vertical_ratio: float
) -> dict[str, float]:
    """Parameters with the variance of the data, whose longest structure has this scale."""
    spec = surface.spec
    n_structures = len(spec.families)
    guess = dict.fromkeys(ANGLES, 0.0)
    guess["ratio"] = SETTINGS.start_ratio
    guess["vertical_ratio"] = vertical_ratio
    guess["nugget"] = nugget_share * surface.variance
    for k, family in enumerate(map(traits, spec.families)):
        partial_sill = (1 - nugget_share) * surface.variance / n_structures
        weight = partial_sill if family.has_scale else partial_sill / scale
        guess[spec.name(k, family.weight_name)] = weight
        guess[spec.name(k, "scale")] = scale * SETTINGS.nested_scale_ratio ** (k + 1 - n_structures)
        if family.shape:
            guess[spec.name(k, family.shape.name)] = 1.0
    return guess | spec.fixed


def _with_best_variance(surface: LikelihoodSurface, guess: dict[str, float]) -> Trial:
    """The guess with the most likely common factor on its variances, unless one is held above 0."""
    spec = surface.spec
    weights = [spec.name(k, traits(family).weight_name) for k, family in enumerate(spec.families)]
    variances = ["nugget", *weights]
    x = surface.encode(guess)
    evaluation = surface.evaluate(x)
    sum_of_squares = evaluation.sum_of_squares
    if any(spec.fixed.get(name) for name in variances) or not sum_of_squares > 0:
        return Trial(evaluation.log_likelihood, x, surface)
    factor = sum_of_squares / evaluation.freedom
    gain = (sum_of_squares * (1 - 1 / factor) - evaluation.freedom * math.log(factor)) / 2
    rescaled = guess | {name: guess[name] * factor for name in variances}
    return Trial(evaluation.log_likelihood + gain, surface.encode(rescaled), surface)


def _variogram_start(surface: LikelihoodSurface) -> Floats:
    """The model that fits the classical variograms of the residuals, with Cressie's weights."""
    spec = surface.spec
    residuals = with_changes(surface.samples, values=surface.residuals)
    if len(residuals) > SETTINGS.most_variogram_points:
        chosen = coarse_to_fine(len(residuals))[: SETTINGS.most_variogram_points]
        residuals = subset(residuals, chosen)
    directions = default_directions(residuals.dimension) if spec.anisotropy else []
    resources = surface.likelihood.resources
    (variograms,) = compute_variograms(residuals, [Matheron()], directions, resources)
    lags = usable_lags(tuple(variograms), True, spec.anisotropy, resources)
    guess = find_minimum(spec, lags, "cressie").values
    guess["nugget"] = max(guess["nugget"], SETTINGS.least_start_nugget * surface.variance)
    return surface.encode(guess)


# --------------------------------------------------------------------------------------------------
# Standard errors of a likelihood fit, from the observed information.
# --------------------------------------------------------------------------------------------------

_STEP = 1e-2
"""For differences of the gradient, in logarithms and radians: far above its rounding."""


def standard_errors(surface: LikelihoodSurface, estimate: Mapping[str, float]) -> dict[str, float]:
    """By the delta method from x. They are 0 for a fixed parameter, and NaN for one at a bound."""
    spec = surface.spec
    x = surface.encode(estimate)
    at_limit = surface.at_limit(x)
    interior = [j for j, name in enumerate(spec.free) if name not in at_limit]
    names = [spec.free[j] for j in interior]

    information = np.empty((len(interior), len(interior)))
    jacobian = np.empty_like(information)
    for row, j in enumerate(interior):
        below, above = x.copy(), x.copy()
        below[j] = max(x[j] - _STEP, surface.bounds[j, 0])
        above[j] = min(x[j] + _STEP, surface.bounds[j, 1])
        width = above[j] - below[j]
        gradient_drop = surface.quadratic(below).gradient - surface.quadratic(above).gradient
        information[row] = gradient_drop[interior] / width
        low, high = surface.decode(below), surface.decode(above)
        jacobian[row] = [(high[name] - low[name]) / width for name in names]

    errors = dict.fromkeys(spec.names, 0.0) | dict.fromkeys(spec.free, math.nan)
    with contextlib.suppress(np.linalg.LinAlgError):  # On a ridge, they all stay NaN.
        factor = np.linalg.cholesky((information + information.T) / 2)
        for name, column in zip(names, np.linalg.solve(factor, jacobian).T, strict=True):
            errors[name] = math.hypot(*column)
    return errors


# --------------------------------------------------------------------------------------------------
# Fits by maximum likelihood, straight from the samples.
# --------------------------------------------------------------------------------------------------

METHODS = ("reml", "ml")

_DEFAULT_NEIGHBORS = 30
"""The usual size of a conditioning set, as in Guinness (2021)."""
_MOST_NEIGHBORS = 200
"""The cost grows as their cube, and the approximation has long since stopped improving."""
_MATRIX_COPIES = 1.25
"""The exact likelihood holds one n x n matrix, and panels of it."""
_LEAST_VARIATION = 1e-13
"""Residuals under this share of the largest value are rounding."""


@dataclass(frozen=True)
class LikelihoodSpecification(Specification):
    """A model to fit, and the solver that fits it."""

    neighbors: int | None
    """The size of Vecchia's conditioning sets, or None for the exact likelihood."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LikelihoodFit(Result):
    """A model fitted by maximum likelihood, as `fit_likelihood` returns it.

    Attributes
    ----------
    model : Model
        The fitted variogram model.
    parameters : mapping of str to float
        The model's parameters by name, in the units of the data. Angles are in degrees.
    coefficients : mapping of str to float
        Those of the mean or trend, by term, from generalised least squares.
    log_likelihood : float
        At the maximum. After REML it is the restricted one, in the form of Harville (1974).
    method : {"reml", "ml"}
        Restricted or plain maximum likelihood.
    trend : {"constant", "linear", "quadratic"} or None
        The form of the mean. None if neither a trend nor covariates were given.
    neighbors : int or None
        How many each value was conditioned on, in Vecchia's approximation. None if it is exact.
    samples : Samples
        The data that were fitted.
    warnings : tuple of str
        What cannot be taken at face value, such as a parameter at a bound.
    """

    model: Model
    parameters: Mapping[str, float]
    coefficients: Mapping[str, float]
    log_likelihood: float
    method: str
    trend: str | None
    neighbors: int | None
    samples: Samples
    warnings: tuple[str, ...]
    _surface: LikelihoodSurface

    @property
    def _spec(self) -> Specification:
        return self._surface.spec

    @property
    def fixed(self) -> Mapping[str, float]:
        """The parameters that were held, with their values."""
        return FrozenMap(self._spec.fixed)

    @property
    def aic(self) -> float:
        """Akaike's information criterion, which counts the trend's coefficients too.

        Lower is better. Compare only fits with the same `neighbors` and, after REML, trend.
        """
        # The first class of a covariate is listed with 0, which was not fitted.
        n_first = sum(len(names) > 1 for names in self.samples.classes.values())
        n_parameters = len(self._spec.free) + len(self.coefficients) - n_first
        return 2 * n_parameters - 2 * self.log_likelihood

    @functools.cached_property
    def stderr(self) -> Mapping[str, float]:
        """The standard error of each parameter, from the observed information.

        It is 0 for a fixed parameter, and NaN for one at a bound. It is NaN for all the free ones
        if the information is not positive definite, as on a ridge.
        """
        return FrozenMap(standard_errors(self._surface, self.parameters))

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
            *approximation_notes(self),
            *self.warnings,
        )


def approximation_notes(fit: LikelihoodFit) -> tuple[str, ...]:
    """A sentence that says so, if the likelihood is approximate."""
    if fit.neighbors is None:
        return ()
    neighbours = counted(fit.neighbors, "neighbour")
    return (f"The likelihood is Vecchia's approximation, with {neighbours}.",)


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
    neighbors: int | str | None = None,
    client: Any = None,
) -> LikelihoodFit:
    """Fit a variogram model to the samples themselves, by Gaussian likelihood.

    It does not resist outliers. For a robust fit by likelihood, use `analyze`. The likelihood of a
    spherical, cubic or hole-effect model has many maxima, and the search may miss the highest.

    Parameters
    ----------
    data : Samples, array of shape (n, d), DataFrame or DataArray
        The samples, or their coordinates.
    values : str or array of shape (n,), optional
        The values, or the name of their column. `Samples` hold theirs already.
    family : str, default "exponential"
        As in `fit`, such as "matern" or "spherical+exponential".
    method : {"reml", "ml"}, default "reml"
        Restricted or plain maximum likelihood. A family with no sill needs "reml".
    trend : {"constant", "linear", "quadratic"}, optional
        The form of the mean, in the coordinates. By default it is constant.
    covariates : str, array, raster, polygons, Classes, or a list or mapping of them, optional
        More terms for the mean, or the names of their columns.
    fixed : mapping of str to float, optional
        Parameters to hold, in the units of the data, such as ``{"nugget": 0}``.
    anisotropy : bool, default False
        Whether to fit the angles and ratios of a geometric anisotropy, in 2 or 3 dimensions.
        Holding one of them in `fixed` implies it.
    threads : int, optional
        How many to use. By default, one for each core.
    memory : float or str, default "1 GiB"
        The limit on working memory, in bytes or as a size. The exact likelihood needs 10 n^2
        bytes, so 1 GiB takes 10,000 points.
    progress : bool, default False
        Whether to show a progress bar.
    neighbors : int or "all", optional
        A number, up to 200, asks for Vecchia's approximation, which conditions each value on so
        many others. "all" asks for the exact likelihood. By default it is exact if that fits in
        `memory`, and otherwise has 30 neighbours.
    client : dask.distributed.Client, optional
        Runs Vecchia's approximation on a cluster. The exact likelihood is always computed locally.

    Returns
    -------
    LikelihoodFit
        The model, with its standard errors, the trend's coefficients and the log-likelihood.

    Raises
    ------
    InputError
        If there are no more points than parameters, the values do not vary about their trend, or
        the exact likelihood is asked for and does not fit in `memory`.

    References
    ----------
    Harville (1974); Vecchia (1988); Guinness (2021).

    Examples
    --------
    >>> import robvario as rv
    >>> fit = rv.fit_likelihood(rv.example("wheat"), neighbors=20)
    >>> fit.neighbors, round(fit.model.sill, 1)
    (20, 0.2)
    """
    samples = as_samples(data, values, covariates)
    fixed = as_fixed(fixed)
    method = choice("likelihood method", method, METHODS)
    resources = Resources.of(threads, memory, client, progress)
    anisotropy = anisotropy or bool(fixed.keys() & anisotropy_parameter_names(3))
    if anisotropy and samples.dimension not in (2, 3):
        raise InputError(f"Anisotropy needs 2 or 3 coordinates, not {samples.dimension}.")
    spec = LikelihoodSpecification(
        families=parse_family(family),
        fixed=fixed,
        anisotropy=samples.dimension if anisotropy else 0,
        neighbors=_choose_neighbors(neighbors, len(samples), resources),
    )
    spec.check(samples.dimension)
    has_sill = all(traits(structure).has_scale for structure in spec.families)
    if method == "ml" and not has_sill:
        raise InputError(f"The {spec.family} model has no sill, so it needs the method 'reml'.")
    trend = None if trend is None else choice("trend", trend, TRENDS)
    return fit_by_likelihood(spec, samples, method, trend, resources)


def _choose_neighbors(neighbors: object, n: int, resources: Resources) -> int | None:
    """The size of the conditioning sets, or None for the exact likelihood."""
    if neighbors is None:
        return None if fits_memory(n, _MATRIX_COPIES, resources) else _DEFAULT_NEIGHBORS
    if not isinstance(neighbors, str):
        return whole("neighbors", neighbors, at_most=_MOST_NEIGHBORS)
    if neighbors != "all":
        raise InputError(f"neighbors must be a whole number or 'all', not {neighbors!r}.")
    return None


def fit_by_likelihood(
    spec: Specification,
    samples: Samples,
    method: str,
    trend: str | None,
    resources: Resources,
    start: Mapping[str, float] | None = None,
) -> LikelihoodFit:
    """Fit from checked arguments, and from the parameters `start` if there are any.

    The likelihood is exact unless `spec` has `neighbors`. A fit's own specification does, so a
    repeat of the fit has the same solver, whatever its resources.
    """
    check_has_pairs(samples)
    drift = Drift.of(samples, trend)
    median = float(np.median(samples.values))
    surface = _surface_about(median, spec, samples, drift, method, resources)
    with surface.showing_progress():
        if start:
            maximum = local_maximum(surface, surface.encode(start))
        else:
            maximum = global_maximum(surface)
    if not math.isfinite(maximum.log_likelihood):
        raise InputError(
            f"The covariance matrices of the {spec.family} model are singular at these points. "
            "Allow a nugget, or use the exact likelihood (neighbors='all', --neighbors all)."
        )

    surface = maximum.surface.detached()
    parameters = spec.in_order(surface.parameters(maximum.x))
    coefficients = drift.in_data_units(surface.coefficients(maximum.x))
    coefficients["constant"] += median
    if trend is None and samples.covariate_names:
        trend = "constant"
    return LikelihoodFit(
        model=spec.model(parameters),
        parameters={name: parameters[name] for name in spec.names},
        coefficients=coefficients,
        log_likelihood=maximum.log_likelihood,
        method=method,
        trend=trend,
        neighbors=surface.neighbors,
        samples=samples,
        warnings=_warnings(surface, maximum.x, parameters),
        _surface=surface,
    )


def _surface_about(
    centre: float,
    spec: Specification,
    samples: Samples,
    drift: Drift,
    method: str,
    resources: Resources,
) -> LikelihoodSurface:
    """The likelihood of the values less `centre`, in canonical order, if they can be fitted."""
    n = len(samples)
    neighbors = spec.neighbors if isinstance(spec, LikelihoodSpecification) else None
    if neighbors is None:
        advice = "approximate the likelihood (neighbors=, --neighbors)"
        check_memory(n, _MATRIX_COPIES, resources, "An exact likelihood fit", advice)
    else:
        neighbors = min(neighbors, n - 1)
    n_parameters = len(drift.names) + len(spec.free)
    if n <= n_parameters:
        raise InputError(f"Too few points: {n} cannot settle {n_parameters} parameters.")

    ordered = subset(samples, canonical_order(samples))
    surface = LikelihoodSurface(
        spec,
        with_changes(ordered, values=ordered.values - centre),
        drift.columns(ordered.coords, ordered.covariates),
        restricted=method == "reml",
        neighbors=neighbors,
        resources=resources,
    )
    if surface.variance <= (_LEAST_VARIATION * np.abs(samples.values).max()) ** 2:
        raise InputError("The values show no variation about their mean or trend: nothing to fit.")
    return surface


def _warnings(
    surface: LikelihoodSurface, x: Floats, parameters: Mapping[str, float]
) -> tuple[str, ...]:
    """What cannot be taken at face value in the maximum at x."""
    at_limit = [name for name in surface.at_limit(x) if name != "nugget"]
    spacing, extent = surface.span
    span_names = "the points' spacing", "their extent"
    warnings = fitted_model_warnings(
        surface.spec, parameters, at_limit, spacing, extent, span_names
    )
    if jitter := surface.evaluate(x).jitter:
        warnings.append(f"The covariance matrix was ill-conditioned: {jitter:.3g} was added.")
    return tuple(warnings)
