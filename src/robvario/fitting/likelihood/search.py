"""The search for the greatest likelihood: a screen of starting values, then Fisher scoring."""

import contextlib
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from robvario.core.arrays import Floats
from robvario.core.errors import InputError
from robvario.data.directions import default_directions
from robvario.data.samples import subset, with_changes
from robvario.estimators.squares import Matheron
from robvario.fitting.lags.observations import usable_lags
from robvario.fitting.lags.solver import find_minimum
from robvario.fitting.likelihood.surface import ANGLES, LikelihoodSurface
from robvario.models.base import traits
from robvario.solvers.neighbours import coarse_to_fine
from robvario.solvers.optimizer import maximize
from robvario.variography.variogram import compute_variograms


@dataclass(frozen=True)
class SearchSettings:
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


SETTINGS = SearchSettings()


class Candidate(NamedTuple):
    """Parameters x, with the surface that gave their log-likelihood."""

    log_likelihood: float
    x: Floats
    surface: LikelihoodSurface


def global_maximum(surface: LikelihoodSurface) -> Candidate:
    """The highest of the maxima from several starts. Large data get only the best start."""
    starts = _grid_starts(surface)
    with contextlib.suppress(InputError):  # Too few pairs for a variogram.
        starts.append(_candidate_at(surface, _variogram_start(surface)))
    if len(surface.samples) > SETTINGS.small_data:
        starts = [max(starts, key=_log_likelihood)]
    return max((local_maximum(surface, start.x) for start in starts), key=_log_likelihood)


def local_maximum(surface: LikelihoodSurface, start: Floats) -> Candidate:
    """The maximum uphill from `start`."""
    if not len(start):
        return _candidate_at(surface, start)
    if surface.depends_on_metric:
        surface, start = _settle_conditioning_sets(surface, start)
    x, at_maximum = maximize(
        surface.quadratic, start, surface.bounds, SETTINGS.tolerance, SETTINGS.most_steps
    )
    return _without_tiny_nugget(Candidate(at_maximum.value, x, surface))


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


def _without_tiny_nugget(maximum: Candidate) -> Candidate:
    """A nugget of 0, if that is as likely. A search in logarithms stops just short of it."""
    surface = maximum.surface
    parameters = surface.decode(maximum.x)
    is_tiny = 0 < parameters["nugget"] < SETTINGS.tiny_nugget * surface.variance
    if not is_tiny or "nugget" not in surface.spec.free:
        return maximum
    x = surface.encode(parameters | {"nugget": 0.0})
    at_zero = Candidate(surface.evaluate(x).log_likelihood, x, surface)
    return max(at_zero, maximum, key=_log_likelihood)


def _log_likelihood(candidate: Candidate) -> float:
    return candidate.log_likelihood


def _candidate_at(surface: LikelihoodSurface, x: Floats) -> Candidate:
    surface = surface.in_metric_of(x)
    return Candidate(surface.evaluate(x).log_likelihood, x, surface)


def _grid_starts(surface: LikelihoodSurface) -> list[Candidate]:
    """The best few local maxima on grids of scales, with one grid for each vertical ratio."""
    vertical_ratios = SETTINGS.start_vertical_ratios
    if "vertical_ratio" not in surface.spec.free:
        vertical_ratios = vertical_ratios[:1]
    maxima = [start for ratio in vertical_ratios for start in _grid_maxima(surface, ratio)]
    return sorted(maxima, key=_log_likelihood, reverse=True)[: SETTINGS.most_grid_starts]


def _grid_maxima(surface: LikelihoodSurface, vertical_ratio: float) -> list[Candidate]:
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


def _with_best_variance(surface: LikelihoodSurface, guess: dict[str, float]) -> Candidate:
    """The guess with the most likely common factor on its variances, unless one is held above 0."""
    spec = surface.spec
    weights = [spec.name(k, traits(family).weight_name) for k, family in enumerate(spec.families)]
    variances = ["nugget", *weights]
    x = surface.encode(guess)
    evaluation = surface.evaluate(x)
    sum_of_squares = evaluation.sum_of_squares
    if any(spec.fixed.get(name) for name in variances) or not sum_of_squares > 0:
        return Candidate(evaluation.log_likelihood, x, surface)
    factor = sum_of_squares / evaluation.freedom
    gain = (sum_of_squares * (1 - 1 / factor) - evaluation.freedom * math.log(factor)) / 2
    rescaled = guess | {name: guess[name] * factor for name in variances}
    return Candidate(evaluation.log_likelihood + gain, surface.encode(rescaled), surface)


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
