"""The detector on one scale: fit the even and the uneven model, and choose between them.

The even model has the more power, and the uneven one raises fewer false flags. The even one is
chosen only if its outliers are scattered as errors would be, and its likelihood is high enough.

Here the points are in the order of `Neighbours`.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from robvario._runtime.arrays import Bools, Floats, Ints, ranks_of
from robvario._runtime.parallel import one_lapack_thread
from robvario.detector.censoring import resolution
from robvario.detector.even import EvenModel
from robvario.detector.hot_spots import HOT_SPOTS, find_hot_spots
from robvario.detector.iteration import (
    Classification,
    LeaveOneOut,
    ScaledData,
    iterate,
    scale_values,
    spread_of,
)
from robvario.detector.neighbours import Neighbours
from robvario.detector.patches import Patch, find_patches, in_likely_patch
from robvario.detector.spread import TINY
from robvario.detector.uneven import UnevenModel


@dataclass(frozen=True)
class ChoiceSettings:
    """The signs that the even model has taken features of the field for errors."""

    ordinary_limit: float = 2.0
    """A value within this many robust sd of the median is no outlier by its size alone."""
    chance_dependence: float = 15.0
    """Scattered errors show more once in a hundred surveys: it is chi-squared(5)'s 99% point."""
    mutual_variance: float = 1.8
    """Most neighbours are each other's, so a pair of outliers counts nearly twice in their test."""


CHOICE = ChoiceSettings()


@dataclass(frozen=True)
class RequiredLead:
    """The terms of the lead in log-likelihood that the even model needs over the uneven one."""

    base: float
    per_disputed_share: float
    """Times the share of the points that have ordinary values, and that it alone flags."""
    per_dependence: float
    """Times the dependence of its outliers on the field, beyond what chance gives."""
    with_hot_spot: float
    """If one stands out on this scale, which shows that the field is uneven."""


FOR_FLAGS = RequiredLead(
    base=20.0, per_disputed_share=400.0, per_dependence=3.0, with_hot_spot=math.inf
)
"""A false flag erases a good sample from the map, so the even model must be far ahead.

On clean real surveys, it leads by up to 45 where it flags 10 to 30% of ordinary values.
"""

FOR_VARIOGRAMS = RequiredLead(
    base=-10.0, per_disputed_share=100.0, per_dependence=1.0, with_hot_spot=10.0
)
"""A missed outlier lifts a variogram far more than a false flag lowers it."""


class DetectorInput(NamedTuple):
    """The values to test, on one scale and in their own units."""

    values: Floats
    """With its threshold in place of each censored one."""
    side: Ints
    """As in `Censoring`."""
    slipped: tuple[tuple[Floats, Floats], ...] = ()
    """For each decimal slip: the values with that slip undone, and the Jacobian of undoing it."""
    noise: Floats | None = None
    """The variance of each value's measurement error, if that is known."""


@dataclass(frozen=True)
class PatchesAndHotSpots:
    """The patches and the hot spots, which are settled before any single value is tested."""

    patches: list[Patch]
    in_hot_spot: Bools


@dataclass(frozen=True)
class PointVerdicts:
    """The chosen model's results for each point, in the units of the values."""

    weights: Floats
    expected: Floats
    variance: Floats
    log_density: Floats
    """Of each value given its neighbours. It is 0 in a likely patch."""


def find_groups(
    neighbours: Neighbours, observed: DetectorInput, is_kept: Bools | None = None
) -> PatchesAndHotSpots:
    """The hot spots, and the patches that share no point with one.

    A point that the user has kept is real, as a hot spot is, and counts as one.
    """
    is_uncensored = observed.side == 0
    in_hot_spot = find_hot_spots(neighbours, observed.values, is_uncensored)
    if is_kept is not None:
        in_hot_spot = in_hot_spot | is_kept
    patches = find_patches(neighbours, observed.values, is_uncensored)
    return PatchesAndHotSpots(
        [patch for patch in patches if not in_hot_spot[patch.members].any()], in_hot_spot
    )


@one_lapack_thread()
def detect(
    neighbours: Neighbours,
    observed: DetectorInput,
    groups: PatchesAndHotSpots,
    required_lead: RequiredLead,
) -> PointVerdicts:
    """Weight each value. The uncensored ones must not all be equal."""
    is_uncensored = observed.side == 0
    centre = float(np.median(observed.values[is_uncensored]))
    rounding = resolution(observed.values[is_uncensored])
    unit = max(neighbours.typical_step(observed.values, is_uncensored), rounding)

    values = scale_values(observed.values, centre, unit)
    local_medians = neighbours.medians(values)
    data = ScaledData(
        neighbours=neighbours,
        values=values,
        noise=np.zeros(len(values)) if observed.noise is None else observed.noise / unit**2,
        side=observed.side,
        in_patch=in_likely_patch(groups.patches, len(values)),
        in_hot_spot=groups.in_hot_spot,
        local_medians=local_medians,
        local_spread=spread_of((values - local_medians)[is_uncensored], rounding / unit),
        spread=spread_of(values[is_uncensored], rounding / unit),
        resolution=rounding / unit,
        slipped=tuple(
            (scale_values(corrected, centre, unit), jacobian)
            for corrected, jacobian in observed.slipped
        ),
    )
    kriged, classification = _fit_and_choose(data, required_lead)

    # A censored value has a probability and not a density, so it has no units.
    log_density = classification.log_density - np.where(is_uncensored, math.log(unit), 0)
    return PointVerdicts(
        weights=classification.weights,
        expected=centre + kriged.expected * unit,
        variance=classification.variance * unit**2,
        log_density=np.where(data.in_patch, 0, log_density),
    )


def _fit_and_choose(
    data: ScaledData, required_lead: RequiredLead
) -> tuple[LeaveOneOut, Classification]:
    """The results of the chosen model. A model is fitted only if the choice needs it."""
    if data.side.any():  # The even model has no place for censored values.
        return _fit_uneven(data)

    even_kriged, even, clean_probability = _fit_even(data)
    if clean_probability > 0.5:
        return even_kriged, even

    uneven_kriged, uneven = _fit_uneven(data)
    is_tested = ~data.in_patch
    lead = (even.log_density - uneven.log_density)[is_tested].sum()
    # The even model's shares count the patches as outliers, and the uneven model's do not.
    lead -= is_tested.sum() * math.log(is_tested.mean())
    if lead > _lead_needed(data, even_kriged, even, uneven, required_lead):
        return even_kriged, even
    return uneven_kriged, uneven


def _fit_even(data: ScaledData) -> tuple[LeaveOneOut, Classification, float]:
    """Also gives the probability that there are no outliers. The model's large tables end here."""
    model = EvenModel(data)
    kriged, mixed = iterate(data, model)
    clean_probability, averaged = model.average_with_clean(kriged, mixed)
    return kriged, averaged, clean_probability


def _fit_uneven(data: ScaledData) -> tuple[LeaveOneOut, Classification]:
    return iterate(data, UnevenModel(data))


def _lead_needed(
    data: ScaledData,
    even_kriged: LeaveOneOut,
    even: Classification,
    uneven: Classification,
    required_lead: RequiredLead,
) -> float:
    """The sum of the terms of `required_lead`, for these data."""
    is_ordinary = np.abs(data.values) < CHOICE.ordinary_limit * data.spread
    disputed_share = float(np.mean(is_ordinary & (even.weights < 0.5) & (uneven.weights >= 0.5)))
    dependence = _dependence_on_field(data, even_kriged, even.weights)
    needed = required_lead.base + required_lead.per_disputed_share * disputed_share
    needed += required_lead.per_dependence * max(dependence - CHOICE.chance_dependence, 0)
    if (np.abs(data.values[data.in_hot_spot]) > HOT_SPOTS.least_peak * data.spread).any():
        needed += required_lead.with_hot_spot
    return needed


def _dependence_on_field(data: ScaledData, kriged: LeaveOneOut, weights: Floats) -> float:
    """A test statistic for outliers that follow the field, as its own features do and errors not.

    Each point's outlier probability is correlated with five things around it: that probability at
    the adjacent points, the level, the level's distance from the median, the roughness, and the
    slope. For scattered errors, the result is about chi-squared with 5 degrees of freedom.
    """
    adjacent = data.neighbours.adjacent
    is_tested = ~data.in_patch
    probability = np.where(is_tested, 1 - weights, 0)
    n_adjacent_tested = np.maximum(is_tested[adjacent].sum(axis=1), 1)
    adjacent_probability = probability[adjacent].sum(axis=1) / n_adjacent_tested
    level = ranks_of(kriged.expected) / len(probability)
    extremeness = np.abs(level - 0.5)
    roughness = ranks_of(kriged.neighbour_rss / np.maximum(data.neighbours.totals(weights) - 1, 1))
    slope = ranks_of(kriged.expected[adjacent].var(axis=1) / kriged.variance)

    variables = np.array([probability, adjacent_probability, level, extremeness, roughness, slope])
    variables = variables[:, is_tested]
    variables -= variables.mean(axis=1, keepdims=True)
    variables /= np.linalg.norm(variables, axis=1, keepdims=True) + TINY
    correlations = variables[1:] @ variables[0]
    chi_squares = is_tested.sum() * correlations**2
    chi_squares[0] /= CHOICE.mutual_variance
    return float(chi_squares.sum())
