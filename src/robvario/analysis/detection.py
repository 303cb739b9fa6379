"""The step that finds the outliers, on whichever scale the neighbours predict the values best."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from robvario._runtime.arrays import Bools, Floats, Ints, ranks_of
from robvario._runtime.errors import counted
from robvario._runtime.parallel import Resources
from robvario.analysis.bounds import Bounds, as_censored
from robvario.analysis.options import Options
from robvario.analysis.scales import scales_to_try
from robvario.analysis.screening import name_rows
from robvario.analysis.trends import FirstTrend, first_trend, flat_trend
from robvario.data.sample_axes import canonical_order, cartesian_coords
from robvario.data.samples import Samples, subset, with_changes
from robvario.detector.detection import DetectorInput
from robvario.detector.mixture import SLIP_FACTORS
from robvario.detector.trend import detrend, without_class_steps
from robvario.detector.weights import FEWEST_POINTS, OutlierDetector, OutlierWeights
from robvario.gp.mean import Drift
from robvario.gp.observation_models import Scale
from robvario.gp.observations import Observations
from robvario.variography.pairs.tiles import compact_order

# --------------------------------------------------------------------------------------------------
# Groups of neighbouring samples that may be either a patch of errors or a real hot spot.
# --------------------------------------------------------------------------------------------------

_LEAST_CHANCE = 0.2
"""A group less likely than this to be errors is taken for a hot spot without remark."""

_SMALLEST_GROUP = 3
"""What is left of a group that overlaps a likelier one may be smaller, and is not reported."""

_MOST_GROUPS_NAMED = 3
"""So many keep the warning to a few lines. The report lists them all."""


class DoubtfulGroup(NamedTuple):
    """Neighbouring samples that stand out together: a patch of errors, or else a hot spot.

    Attributes
    ----------
    rows : array of int
        Their positions in the input.
    chance : float
        That they are errors. Above a half, they are left out of the map by default.
    """

    rows: Ints
    chance: float


def doubtful_groups(
    samples: Samples, outlier_weights: OutlierWeights
) -> tuple[tuple[DoubtfulGroup, ...], list[str]]:
    """The groups, the likeliest errors first, and a warning if there are any."""
    patches = [
        patch
        for patch in outlier_weights.patches
        if patch.chance >= _LEAST_CHANCE and len(patch.members) >= _SMALLEST_GROUP
    ]
    if not patches:
        return (), []
    names = [
        f"{name_rows(samples, patch.members)} ({'left out' if patch.chance > 0.5 else 'kept'})"
        for patch in patches[:_MOST_GROUPS_NAMED]
    ]
    if len(patches) > _MOST_GROUPS_NAMED:
        names.append("and others")
    warning = (
        "The data cannot tell a patch of errors from a real hot spot in "
        f"{counted(len(patches), 'group')} of neighbours with a sharp edge: {'; '.join(names)}. "
        "Check them. The report shows the map both ways, as predict(groups='keep' or 'drop') does."
    )
    groups = [
        DoubtfulGroup(np.sort(samples.rows[patch.members]), patch.chance) for patch in patches
    ]
    return tuple(groups), [warning]


# --------------------------------------------------------------------------------------------------
# The step that finds the outliers, on whichever scale the neighbours predict the values best.
# --------------------------------------------------------------------------------------------------

_SUBSAMPLE_BLOCKS = 20
_SUBSAMPLE_BLOCK_SIZE = 512
"""Ten thousand points settle every choice. In compact blocks, neighbours stay neighbours."""

_POINTS_PER_MEASURED = 20
"""A subsample needs one value in so many that is not censored, if the survey has them."""

_DOMINANT_PLANE = 0.5
"""A plane that explains this share of the ranks' variance is taken out before outliers are sought.

Otherwise the slope would widen the spread that they are measured against.
"""


@dataclass(frozen=True, eq=False)
class Detection:
    """The outliers of a survey, and what was settled on the way to them."""

    outlier_weights: OutlierWeights
    """With the expected values on the scale of the input."""
    doubtful_groups: tuple[DoubtfulGroup, ...]
    scales: list[Scale]
    """All that were tried."""
    scale: Scale
    """The one on which the outliers were judged."""
    subsample: Ints
    """The samples that the choices rest on: all of them or, of very many, compact blocks."""
    warnings: list[str]

    @property
    def is_good(self) -> Bools:
        """For each sample, whether it is more likely good than an outlier."""
        return self.outlier_weights.weights >= 0.5

    @property
    def good_subsample(self) -> Ints:
        """The good samples among the subsample's."""
        return self.subsample[self.is_good[self.subsample]]


def find_outliers(
    samples: Samples, noise: Floats, bounds: Bounds, options: Options, resources: Resources
) -> Detection:
    """Choose a scale on the subsample samples, and weigh every sample on it."""
    censoring = bounds.censoring
    observed = as_censored(samples, noise, bounds)
    scales = scales_to_try(samples, censoring.side, options.transform)
    subsample = _subsample_rows(samples, censoring.side)
    is_subsampled = len(subsample) < len(samples)
    some_samples = subset(samples, subsample)
    trend = _trend_to_remove(samples, censoring.side, first_trend(some_samples, options.trend))

    # A median polish needs the whole grid.
    subsample_trend = None if trend == "median_polish" and is_subsampled else trend
    scale, detected = _on_best_scale(
        some_samples, observed.subset(subsample), scales, subsample_trend, resources
    )
    if is_subsampled:
        _, detected = _on_best_scale(samples, observed, [scale], trend, resources)
    detected = replace(
        detected,
        weights=np.where(bounds.is_impossible, 0, detected.weights),
        expected=scale.inverse(detected.expected),
    )
    return with_weights(
        Detection(detected, (), scales, scale, subsample, []), samples, bounds, detected
    )


def find_outliers_about(
    offset: Floats,
    samples: Samples,
    noise: Floats,
    bounds: Bounds,
    alone: Detection,
    scale: Scale,
    options: Options,
    resources: Resources,
) -> Detection:
    """Weigh the samples again, by how they depart from an `offset` on this scale.

    The result is ready for an analysis of those departures, which take no further transform.
    """
    censoring = bounds.censoring
    departures = with_changes(samples, values=scale.forward(censoring.values) - offset)
    asked = first_trend(subset(departures, alone.subsample), options.trend)
    trend = _trend_to_remove(departures, censoring.side, asked)
    tested = _residuals_to_test(samples, as_censored(samples, noise, bounds), scale, trend, offset)
    detector = OutlierDetector(samples, resources)
    detected = detector.on_one_scale(tested, detector.groups(tested))
    detected = replace(
        detected,
        weights=np.where(bounds.is_impossible, 0, detected.weights),
        expected=scale.inverse(detected.expected + offset + departures.values - tested.values),
    )
    detection = replace(alone, scales=[Scale(None)], scale=Scale(None))
    return with_weights(detection, samples, bounds, detected)


def with_weights(
    detection: Detection, samples: Samples, bounds: Bounds, weights: OutlierWeights
) -> Detection:
    """With other weights, and the groups and the warnings that follow from those."""
    groups, group_warnings = doubtful_groups(samples, weights)
    warnings = _value_warnings(samples, bounds, weights) + group_warnings
    return replace(detection, outlier_weights=weights, doubtful_groups=groups, warnings=warnings)


def all_taken_as_good(samples: Samples) -> Detection:
    """For values that have been cleaned already, and take no transform."""
    n = len(samples)
    zeros = np.zeros(n)
    weights = OutlierWeights(np.ones(n), samples.values, zeros, zeros, zeros)
    subsample = _subsample_rows(samples, np.zeros(n, dtype=np.int64))
    return Detection(weights, (), [Scale(None)], Scale(None), subsample, [])


def _subsample_rows(samples: Samples, side: Ints) -> Ints:
    n = len(samples)
    if n <= 2 * _SUBSAMPLE_BLOCKS * _SUBSAMPLE_BLOCK_SIZE:
        return np.arange(n)
    order = canonical_order(samples)
    axes = np.ascontiguousarray(cartesian_coords(samples)[order].T)
    order = order[compact_order(axes, _SUBSAMPLE_BLOCK_SIZE)]
    blocks = np.linspace(0, n // _SUBSAMPLE_BLOCK_SIZE - 1, _SUBSAMPLE_BLOCKS).astype(np.int64)
    subsample = order[
        blocks[:, None] * _SUBSAMPLE_BLOCK_SIZE + np.arange(_SUBSAMPLE_BLOCK_SIZE)
    ].ravel()
    is_measured = side == 0
    if is_measured[subsample].sum() < min(len(subsample) / _POINTS_PER_MEASURED, is_measured.sum()):
        return np.arange(n)
    return np.asarray(subsample)


def _trend_to_remove(samples: Samples, side: Ints, trend: FirstTrend) -> str | None:
    """What to take out of the values before outliers are sought."""
    if len(samples) < FEWEST_POINTS:
        return None
    if trend.is_asked or trend.name != "linear":
        return trend.name
    if side.any():  # Tied values would pull a robust plane flat.
        return flat_trend(samples)
    columns = Drift.of(samples, "linear").columns(samples.coords, samples.covariates)
    ranks = ranks_of(samples.values)
    residuals = ranks - columns @ np.linalg.lstsq(columns, ranks)[0]
    is_dominant = residuals.var() < (1 - _DOMINANT_PLANE) * ranks.var()
    return "linear" if is_dominant else flat_trend(samples)


def _on_best_scale(
    samples: Samples,
    observed: Observations,
    scales: list[Scale],
    trend: str | None,
    resources: Resources,
) -> tuple[Scale, OutlierWeights]:
    """The scale with the highest left-out density, and the weights and expected values on it."""
    detector = OutlierDetector(samples, resources)
    untransformed = _residuals_to_test(samples, observed, Scale(None), trend)
    groups = detector.groups(untransformed)
    trials = []
    for scale in scales:
        tested = (
            _residuals_to_test(samples, observed, scale, trend)
            if scale.transform
            else untransformed
        )
        detected = detector.on_one_scale(tested, groups)
        has_density = (observed.side == 0) & (detected.log_density != 0)
        log_jacobian = scale.log_jacobian(samples.values)[has_density].sum()
        score = detected.log_density.sum() + log_jacobian - scale.penalty
        trials.append((score, scale, tested, detected))
    _, scale, tested, detected = max(trials, key=lambda trial: trial[0])
    if scale.transform:
        _, _, most_transformed, _ = trials[-1]
        detected = detector.with_confirmed_patches(tested, groups, detected, most_transformed)
    trend_values = scale.forward(observed.values) - tested.values
    return scale, replace(detected, expected=detected.expected + trend_values)


def _residuals_to_test(
    samples: Samples,
    observed: Observations,
    scale: Scale,
    trend: str | None,
    offset: Floats | float = 0.0,
) -> DetectorInput:
    """The residuals on one scale, and what they would be with each decimal slip undone."""
    values = scale.forward(observed.values)
    residuals = values - offset
    if trend is not None:
        detrended = detrend(with_changes(samples, values=residuals), method=trend).samples
        residuals = without_class_steps(detrended)
    has_true_zero = samples.values.min() >= 0 and not (
        scale.transform and scale.transform.shift < 0
    )
    slips_undone = []
    for factor in SLIP_FACTORS if has_true_zero else ():
        mended = observed.values * factor
        log_jacobian = scale.log_jacobian(mended) - scale.log_jacobian(observed.values)
        mended_residuals = scale.forward(mended) - values + residuals
        slips_undone.append((mended_residuals, factor * np.exp(log_jacobian)))
    return DetectorInput(residuals, observed.side, tuple(slips_undone), scale.noise(observed))


def _value_warnings(samples: Samples, bounds: Bounds, detected: OutlierWeights) -> list[str]:
    warnings = list(detected.warnings)
    if len(samples) < FEWEST_POINTS:
        warnings = [
            f"The points are few: {len(samples)}. The model rests largely on what is usual in "
            "surveys, the intervals are wide, and no outliers could be sought."
        ]
    if bounds.is_impossible.any():
        rows = np.flatnonzero(bounds.is_impossible)
        warnings.append(
            f"Flagged {counted(len(rows), 'value')} outside the bounds: {name_rows(samples, rows)}."
        )
    return warnings
