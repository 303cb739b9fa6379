"""Groups brought to one level and set side by side, so that one survey can stand for them all."""

import math

import numpy as np

from robvario._runtime.arrays import Floats, Ints
from robvario.data.samples import Samples
from robvario.estimators.base import Estimator
from robvario.estimators.grenfell import GreatestDeviation, Mad

_BISQUARE_LIMIT = 7.0
"""In median absolute residuals: 4.7 standard deviations, the usual limit for 95% efficiency."""

_LEVEL_STEPS = 5
"""From the median. Each step is a weighted mean, and the later ones move it very little."""

_SPACING = 4
"""In diameters of the widest group. A point's own group is then the nearest to it."""


def needs_one_level(estimator: Estimator, samples: Samples) -> bool:
    """Whether it measures the spread of the values themselves, which groups' levels would swamp."""
    return samples.groups is not None and isinstance(estimator, Mad | GreatestDeviation)


def values_seen_by(estimator: Estimator, samples: Samples) -> Floats:
    """The values, less their group's median if the estimator `needs_one_level`."""
    if samples.groups is None or not needs_one_level(estimator, samples):
        return samples.values
    return samples.values - group_medians(samples.values, samples.groups)


def group_medians(values: Floats, groups: Ints) -> Floats:
    """For each value, the median of its group."""
    counts = np.bincount(groups)
    starts = counts.cumsum() - counts
    by_value = values.argsort()
    ordered = values[by_value[groups[by_value].argsort(kind="stable")]]
    lower = ordered[(starts + (counts - 1) // 2)[groups]]
    upper = ordered[(starts + counts // 2)[groups]]
    return np.asarray((lower + upper) / 2)


def levelled(values: Floats, groups: Ints) -> Floats:
    """The values less their group's bisquare mean, for which all the groups share one scale.

    The median would leave an exact 0 in each group of odd size, and those would pass for ties.
    """
    residuals = values - group_medians(values, groups)
    if not residuals.any():
        return residuals
    limit = _BISQUARE_LIMIT * np.median(np.abs(residuals[residuals != 0]))
    for _ in range(_LEVEL_STEPS):
        weights = (1 - np.minimum(np.abs(residuals) / limit, 1) ** 2) ** 2
        totals = np.bincount(groups, weights)
        shifts = np.bincount(groups, weights * residuals) / np.where(totals > 0, totals, 1)
        residuals = residuals - shifts[groups]
    return residuals


def group_boxes(points: Floats, groups: Ints) -> tuple[Floats, Floats]:
    """The lowest corner and the sides of each group's bounding box, each (n_groups, d).

    A group with no points has sides of 0.
    """
    shape = points.shape[1], int(groups.max()) + 1
    low, high = np.full(shape, np.inf), np.full(shape, -np.inf)
    for axis, coordinate in enumerate(points.T):
        np.minimum.at(low[axis], groups, coordinate)
        np.maximum.at(high[axis], groups, coordinate)
    return low.T, np.maximum(high - low, 0).T


def side_by_side(points: Floats, groups: Ints) -> Floats:
    """The (n, d) Cartesian points, with each group moved to its own cell of a wide square grid.

    Points on a line get a second coordinate for that.
    """
    low, sides = group_boxes(points, groups)
    moved = np.zeros((len(points), max(points.shape[1], 2)))
    moved[:, : points.shape[1]] = points - low[groups]
    step = _SPACING * np.linalg.norm(sides, axis=1).max()
    moved[:, :2] += step * np.column_stack(np.divmod(groups, math.isqrt(len(low) - 1) + 1))
    return moved
