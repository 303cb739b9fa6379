"""The data of a fit: every variable about 0 with a deviation of 1, at Cartesian places."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from robvario.core.arrays import Floats
from robvario.core.errors import InputError
from robvario.data import sphere
from robvario.data.sample_axes import vertical_unit
from robvario.data.samples import Samples, with_changes, without_covariates
from robvario.solvers.cokriging.sites import JointSites
from robvario.solvers.kriging.sites import merge_repeats
from robvario.solvers.neighbours import nearest_others, tree_of

FEWEST_PLACES = 10
"""Of each variable. Fewer tell next to nothing of its correlations."""

_NUGGET_GUESS = 0.25
"""As a share of the variance. It only weighs repeats that have different errors."""

_MOST_FOR_SPACING = 2_000
"""The spacing only bounds the scales, so that of some places will do."""


class Standardised(NamedTuple):
    """Several variables, ready for their likelihood."""

    sites: JointSites
    deviations: Floats
    """What each variable was divided by."""
    points: Floats
    """The Cartesian coordinates of each place."""
    spacing: float
    """The median distance to the nearest other place."""
    extent: float
    """The diagonal of the survey."""


def standardise(variables: Sequence[Samples], errors: Sequence[Floats]) -> Standardised:
    """`errors` has the measurement variance of each sample of each variable."""
    parts = []
    deviations = []
    for samples, error in zip(variables, errors, strict=True):
        deviation = _deviation(samples, error)
        values = (samples.values - np.median(samples.values)) / deviation
        standardised = with_changes(without_covariates(samples), values=values)
        sites, _ = merge_repeats(standardised, _NUGGET_GUESS, error / deviation**2)
        if len(sites) < FEWEST_PLACES:
            raise InputError(
                f"A fit needs each variable at {FEWEST_PLACES} places or more, and "
                f"{samples.value_name!r} is at {len(sites)}."
            )
        parts.append(sites)
        deviations.append(deviation)
    joint = JointSites.join(parts, np.full(len(parts), _NUGGET_GUESS))
    points = _places(joint, variables[0])
    extent = float(np.linalg.norm(np.ptp(points, axis=0)))
    return Standardised(joint, np.array(deviations), points, _spacing(points), extent)


def _deviation(samples: Samples, error: Floats) -> float:
    """The standard deviation of the values, without those whose error is larger than that."""
    squares = (samples.values - np.median(samples.values)) ** 2
    if not squares.any():
        raise InputError(f"All the values of {samples.value_name!r} are equal. Leave it out.")
    typical = np.median(squares[squares > 0]) + np.median(error)
    variance = np.average(squares, weights=typical / (typical + error))
    return float(np.sqrt(variance))


def _places(sites: JointSites, samples: Samples) -> Floats:
    """Each place's Cartesian coordinates. On the sphere the axes are the local ones, up last."""
    coords = sites.coords[np.unique(sites.place, return_index=True)[1]]
    if not samples.geographic:
        return np.asarray(coords - coords.mean(axis=0))
    points = sphere.to_cartesian(coords, vertical_unit(samples))
    return np.asarray((points - points.mean(axis=0)) @ sphere.local_axes(points).T)


def _spacing(points: Floats) -> float:
    some = np.arange(0, len(points), len(points) // _MOST_FOR_SPACING + 1)
    others = nearest_others(tree_of(points), some, 1)[:, 0]
    return float(np.median(np.linalg.norm(points[some] - points[others], axis=1)))
