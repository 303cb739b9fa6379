"""The outlier weights that the reweighted estimator needs."""

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.parallel import Resources
from robvario.data.sample_axes import cartesian_coords, grouped_order
from robvario.data.samples import Samples, subset, with_changes
from robvario.detector.detection import FOR_VARIOGRAMS, DetectorInput, PatchesAndHotSpots
from robvario.detector.patches import PATCHES
from robvario.detector.weights import OutlierDetector, OutlierWeights
from robvario.gp.neighbours import nearest_others, tree_of
from robvario.variography.levels import group_boxes, group_medians, levelled, side_by_side

if TYPE_CHECKING:
    from robvario.detector.weights import OutlierWeights


# --------------------------------------------------------------------------------------------------
# Outlier weights for samples in groups, each with a level of its own.
#
# One detector judges all the groups, so that small ones share a model that none could fit alone. It
# sees them side by side, on one level and with one spread, and so compares each value with its own
# group. Otherwise the values of a stormy day would be outliers among those of calm days.
# --------------------------------------------------------------------------------------------------

_FEWEST_FOR_PATCHES = PATCHES.most_points / PATCHES.most_share
"""In smaller groups, a patch cannot be told from the rest, nor a whole group from a patch."""

_FEWEST_FOR_A_LEVEL = 6
"""In smaller groups the level hangs on each value, and clean normal values begin to be flagged."""

_LOG_MEDIAN_VARIANCE = 1.36 / 0.69
"""Times 1 / n, the chance variance of the log of the median of n steps to nearest neighbours.

It is 1.36 / n for independent normal steps. About 69% are distinct, as most neighbours are mutual.
"""

_MOST_SPREAD_RATIO = 4.0
"""To the typical group's. The limit keeps a group that is rife with slips from excusing them."""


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
    size = _typical_size(groups)
    if size >= _FEWEST_FOR_A_LEVEL or weights.min() > 0.5:
        return weights, detection.warnings
    warning = (
        f"A typical group has only {size:g} samples, too few to tell outliers well from good "
        "values, so reweighted may be off. Compare it with the matheron and genton estimators."
    )
    return weights, (*detection.warnings, warning)


def _typical_size(groups: Ints) -> float:
    """The median, over the samples, of the size of their group."""
    return float(np.median(np.bincount(groups)[groups]))


class _LevellingDetector(OutlierDetector):
    """Takes out the levels last, so that ties and a log scale are found in the values as given."""

    def __init__(self, survey: Samples, group_of: Ints, resources: Resources) -> None:
        super().__init__(survey, resources, FOR_VARIOGRAMS)
        self._group_of = group_of
        self._nearest = nearest_others(tree_of(survey.coords), np.arange(len(survey)), 1)[:, 0]
        self._seeks_patches = _typical_size(group_of) >= _FEWEST_FOR_PATCHES

    def groups(self, observed: DetectorInput) -> PatchesAndHotSpots:
        if not self._seeks_patches:
            return PatchesAndHotSpots(
                patches=[], in_hot_spot=np.zeros(len(self._group_of), dtype=bool)
            )
        return super().groups(self._evened(observed)[0])

    def on_one_scale(self, observed: DetectorInput, groups: PatchesAndHotSpots) -> OutlierWeights:
        evened, spreads = self._evened(observed)
        found = super().on_one_scale(evened, groups)
        # The densities are compared between scales, so they must be of the values as given.
        has_density = (observed.side == 0) & (found.log_density != 0)
        return replace(found, log_density=found.log_density - has_density * np.log(spreads))

    def with_confirmed_patches(
        self,
        transformed: DetectorInput,
        groups: PatchesAndHotSpots,
        outlier_weights: OutlierWeights,
        logs: DetectorInput,
    ) -> OutlierWeights:
        evened, evened_logs = self._evened(transformed)[0], self._evened(logs)[0]
        return super().with_confirmed_patches(evened, groups, outlier_weights, evened_logs)

    def _evened(self, observed: DetectorInput) -> tuple[DetectorInput, Floats]:
        """The values less their group's level and over its relative spread, and that spread."""
        steps = np.abs(observed.values - observed.values[self._nearest])
        spreads = _relative_spreads(steps, self._group_of)[self._group_of]
        values = levelled(observed.values / spreads, self._group_of)
        return DetectorInput(values, observed.side), spreads


def _relative_spreads(steps: Floats, groups: Ints) -> Floats:
    """Each group's median step between neighbours, over that of the typical group.

    The ratios are shrunk towards 1 as far as chance explains them, by empirical Bayes.
    """
    spreads = np.ones(groups.max() + 1)
    is_step = steps > 0  # Ties say nothing of the spread.
    if not is_step.any():
        return spreads
    present, first, index, counts = np.unique(
        groups[is_step], return_index=True, return_inverse=True, return_counts=True
    )
    logs = np.log(group_medians(steps[is_step], index)[first])
    limit = np.log(_MOST_SPREAD_RATIO)
    logs = np.clip(logs - np.median(logs), -limit, limit)
    by_chance = _LOG_MEDIAN_VARIANCE / counts
    between_groups = max(np.average(logs**2 - by_chance, weights=counts), 0)
    spreads[present] = np.exp(logs * between_groups / (between_groups + by_chance))
    return spreads


# --------------------------------------------------------------------------------------------------
# The outlier weights that the reweighted estimator needs.
# --------------------------------------------------------------------------------------------------


class PooledWeights(NamedTuple):
    """What a variogram needs of `OutlierWeights`, for samples in groups."""

    weights: Floats
    warnings: tuple[str, ...]


Weights: TypeAlias = "OutlierWeights | PooledWeights"


def detect_outliers(samples: Samples, resources: Resources) -> Weights:
    """Each sample's probability of not being an outlier, with any warnings about it."""
    # Imported here, so that the other estimators start without loading the detector.
    from robvario.detector.detection import FOR_VARIOGRAMS
    from robvario.detector.weights import OutlierDetector

    if samples.groups is not None:
        return PooledWeights(*pooled_weights(samples, resources))
    return OutlierDetector(samples, resources, FOR_VARIOGRAMS)(samples.values)
