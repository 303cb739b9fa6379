"""The whole detector: its checks, the order of the points, and the choice of scale."""

import math
from dataclasses import dataclass, replace

import numpy as np

from robvario._runtime.arrays import Floats
from robvario._runtime.parallel import Resources
from robvario.data.sample_axes import canonical_order, cartesian_coords
from robvario.data.samples import Samples, origin_of
from robvario.detector.censoring import Censoring, find_ties
from robvario.detector.detection import (
    FOR_FLAGS,
    DetectorInput,
    PatchesAndHotSpots,
    RequiredLead,
    detect,
    find_groups,
)
from robvario.detector.neighbours import Neighbours
from robvario.detector.patches import Patch, confirm_patches
from robvario.detector.skew import ShiftedLog

FEWEST_POINTS = 20
"""With fewer, a point's 16 neighbours are nearly all the others, and no tail can be estimated."""

_MOST_AT_MEDIAN = 0.5
"""With a larger share of the values equal to their median, their robust sd is 0."""


@dataclass(frozen=True)
class OutlierWeights:
    """The detector's results for each sample, in the samples' order and units.

    Where no outliers could be sought, the weights are 1 and `warnings` says why.
    """

    weights: Floats
    """The probability that the value is good. It is 0 in a likely patch."""
    expected: Floats
    """The value as kriged from its neighbours."""
    variance: Floats
    """Of a good value about the expected one."""
    standardized: Floats
    """The residual over its standard deviation, on the scale where the values were tested."""
    log_density: Floats
    """Of each value given its neighbours, to compare scales by. It is 0 in a likely patch."""
    patches: tuple[Patch, ...] = ()
    skewed: bool = False
    """Whether the values were tested on a shifted log scale."""
    warnings: tuple[str, ...] = ()

    @property
    def probability(self) -> Floats:
        """Of being an outlier: 1 less the weight or, in a likely patch, the patch's probability."""
        probability = 1 - self.weights
        for patch in self.patches:
            if patch.is_likely:
                probability[patch.members] = patch.chance
        return probability


class OutlierDetector:
    """Weights any values at the places of some samples, with one neighbour search for them all.

    Call it with the values. To compare scales of your own, use `groups` once, `on_one_scale` for
    each scale, and `with_confirmed_patches` if a transformed scale is the best.
    """

    def __init__(
        self, samples: Samples, resources: Resources, required_lead: RequiredLead = FOR_FLAGS
    ) -> None:
        self._required_lead = required_lead
        # The work is done in coordinate order, so that the order of the rows changes nothing.
        self._order = canonical_order(samples)
        self._inverse_order = np.empty_like(self._order)
        self._inverse_order[self._order] = np.arange(len(samples))
        is_kept = origin_of(samples).is_kept
        self._is_kept = None if is_kept is None else is_kept[samples.rows[self._order]]
        points = cartesian_coords(samples)[self._order]
        self._neighbours = None
        if len(points) >= FEWEST_POINTS and np.ptp(points, axis=0).any():
            self._neighbours = Neighbours(points, resources)

    def __call__(self, values: Floats, noise: Floats | None = None) -> OutlierWeights:
        """Weight the values, with ties censored, and on a log scale if that fits clearly better.

        `noise` has the variance of each value's measurement error, if that is known.
        """
        censoring = Censoring.at(values, *find_ties(values))
        is_uncensored = censoring.side == 0
        observed = DetectorInput(censoring.values, censoring.side, noise=noise)
        groups = self.groups(observed)
        on_input_scale = self.on_one_scale(observed, groups)
        scale = None if on_input_scale.warnings else ShiftedLog.of(values[is_uncensored])
        if scale is None:
            return on_input_scale

        direction = int(np.sign(scale.unit))
        log_noise = None if noise is None else noise / scale.inverse_slope(observed.values) ** 2
        logs = DetectorInput(
            scale.forward(observed.values), direction * observed.side, noise=log_noise
        )
        on_log_scale = self.on_one_scale(logs, groups)
        has_density = is_uncensored & (on_log_scale.log_density != 0)
        log_jacobian = np.where(has_density, -np.log(scale.inverse_slope(values)), 0)
        gain = (on_log_scale.log_density + log_jacobian - on_input_scale.log_density).sum()
        # The penalty is Schwarz's for two parameters.
        if not gain > math.log(len(values)):
            return on_input_scale

        on_log_scale = self.with_confirmed_patches(logs, groups, on_log_scale, logs)
        expected = scale.inverse(on_log_scale.expected)
        return replace(
            on_log_scale,
            expected=expected,
            variance=on_log_scale.variance * scale.inverse_slope(expected) ** 2,
            standardized=direction * on_log_scale.standardized,
            skewed=True,
        )

    def groups(self, observed: DetectorInput) -> PatchesAndHotSpots:
        """The hot spots and the patches, in the form that `on_one_scale` takes."""
        if self._neighbours is None or self._obstacle(observed):
            return PatchesAndHotSpots(
                patches=[], in_hot_spot=np.zeros(len(self._order), dtype=bool)
            )
        return find_groups(self._neighbours, self._in_order(observed), self._is_kept)

    def on_one_scale(self, observed: DetectorInput, groups: PatchesAndHotSpots) -> OutlierWeights:
        """Weight the values on the scale that they are on, given their groups."""
        if self._neighbours is not None and not np.ptp(observed.values):
            return _for_constant_values(observed.values)
        if obstacle := self._obstacle(observed):
            return _for_untested_values(len(observed.values), obstacle)
        assert self._neighbours is not None
        detection = detect(self._neighbours, self._in_order(observed), groups, self._required_lead)
        expected = detection.expected[self._inverse_order]
        variance = detection.variance[self._inverse_order]
        standardized = (observed.values - expected) / np.sqrt(variance)
        # A censored value that is expected beyond its threshold agrees with its neighbours.
        standardized[observed.side * standardized < 0] = 0
        return OutlierWeights(
            weights=detection.weights[self._inverse_order],
            expected=expected,
            variance=variance,
            standardized=standardized,
            log_density=detection.log_density[self._inverse_order],
            patches=tuple(
                Patch(self._order[patch.members], patch.chance) for patch in groups.patches
            ),
        )

    def with_confirmed_patches(
        self,
        transformed: DetectorInput,
        groups: PatchesAndHotSpots,
        outlier_weights: OutlierWeights,
        logs: DetectorInput,
    ) -> OutlierWeights:
        """The weights of transformed values, redone if a patch does not stand out in the `logs`.

        On a milder scale, such as the square root, a plateau of real highs would stand out too.
        """
        if self._neighbours is None or not groups.patches:
            return outlier_weights
        ordered = self._in_order(logs)
        is_uncensored = ordered.side == 0
        patches = confirm_patches(self._neighbours, groups.patches, ordered.values, is_uncensored)
        if len(patches) == len(groups.patches):
            return outlier_weights
        return self.on_one_scale(transformed, replace(groups, patches=patches))

    def _in_order(self, observed: DetectorInput) -> DetectorInput:
        order = self._order
        slipped = tuple((values[order], jacobian[order]) for values, jacobian in observed.slipped)
        noise = None if observed.noise is None else observed.noise[order]
        return DetectorInput(observed.values[order], observed.side[order], slipped, noise)

    def _obstacle(self, observed: DetectorInput) -> str | None:
        """Why no outliers can be sought among these values, or None if they can."""
        if self._neighbours is None:
            return f"that takes {FEWEST_POINTS} points, not all at one place"
        uncensored = observed.values[observed.side == 0]
        if (
            len(uncensored) < FEWEST_POINTS
            or np.mean(uncensored == np.median(uncensored)) > _MOST_AT_MEDIAN
        ):
            return "most neighbouring values are tied"
        return None


def _for_constant_values(values: Floats) -> OutlierWeights:
    """Full weights, and exact predictions."""
    n = len(values)
    return OutlierWeights(
        weights=np.ones(n),
        expected=values,
        variance=np.zeros(n),
        standardized=np.zeros(n),
        log_density=np.zeros(n),
    )


def _for_untested_values(n: int, obstacle: str) -> OutlierWeights:
    """Full weights, no predictions, and a warning."""
    unknown = np.full(n, np.nan)
    warning = f"No outliers could be sought, since {obstacle}. Every point has its full weight."
    return OutlierWeights(
        weights=np.ones(n),
        expected=unknown,
        variance=unknown,
        standardized=unknown,
        log_density=np.zeros(n),
        warnings=(warning,),
    )
