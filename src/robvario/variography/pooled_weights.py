"""Outlier weights for samples in groups, each with a level of its own.

One detector judges all the groups, so that small ones share a model that none could fit alone. It
sees them side by side and on one level, and so compares each value with its own group.
"""

import numpy as np

from robvario.core.arrays import Floats, Ints
from robvario.core.execution import Resources
from robvario.data.sample_axes import cartesian_coords, grouped_order
from robvario.data.samples import Samples, subset, with_changes
from robvario.robust.detection import FOR_VARIOGRAMS, DetectorInput, Groups
from robvario.robust.patches import PATCHES
from robvario.robust.weights import OutlierDetector, OutlierWeights
from robvario.variography.levels import group_boxes, levelled, side_by_side

_FEWEST_FOR_PATCHES = PATCHES.most_points / PATCHES.most_share
"""In smaller groups, a patch cannot be told from the rest, nor a whole group from a patch."""


def pooled_weights(samples: Samples, resources: Resources) -> tuple[Floats, tuple[str, ...]]:
    """Each sample's probability of not being an outlier, and any warnings about it."""
    assert samples.groups is not None
    weights = np.ones(len(samples))
    # A group of equal values, such as a dry day, has no outliers and says nothing of the others'.
    _, value_ranges = group_boxes(samples.values[:, None], samples.groups)
    order = grouped_order(samples)
    judged = order[value_ranges[samples.groups[order], 0] > 0]
    if not len(judged):
        return weights, ()
    groups = np.unique(samples.groups[judged], return_inverse=True)[1]
    survey = subset(samples, judged)
    places = side_by_side(cartesian_coords(survey), groups)
    survey = with_changes(survey, coords=places, geographic=False)
    detection = _LevellingDetector(survey, groups, resources)(survey.values)
    weights[judged] = detection.weights
    return weights, detection.warnings


class _LevellingDetector(OutlierDetector):
    """Takes out the levels last, so that ties and a log scale are found in the values as given."""

    def __init__(self, survey: Samples, group_of: Ints, resources: Resources) -> None:
        super().__init__(survey, resources, FOR_VARIOGRAMS)
        self._group_of = group_of
        self._seeks_patches = np.median(np.bincount(group_of)[group_of]) >= _FEWEST_FOR_PATCHES

    def groups(self, observed: DetectorInput) -> Groups:
        if not self._seeks_patches:
            return Groups(patches=[], in_hot_spot=np.zeros(len(self._group_of), dtype=bool))
        return super().groups(self._levelled(observed))

    def on_one_scale(self, observed: DetectorInput, groups: Groups) -> OutlierWeights:
        return super().on_one_scale(self._levelled(observed), groups)

    def with_confirmed_patches(
        self, transformed: DetectorInput, groups: Groups, outlier_weights: OutlierWeights
    ) -> OutlierWeights:
        return super().with_confirmed_patches(self._levelled(transformed), groups, outlier_weights)

    def _levelled(self, observed: DetectorInput) -> DetectorInput:
        return DetectorInput(levelled(observed.values, self._group_of), observed.side)
