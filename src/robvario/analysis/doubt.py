"""How likely each flagged value is to be real, and what hangs on that.

The values alone cannot tell an error from a body smaller than the spacing. So the chance starts
from a prior, moves with such evidence as there is, and never comes near 0.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from robvario._runtime.arrays import Bools, Floats, Ints
from robvario.data.sample_axes import cartesian_coords
from robvario.detector.causes import Cause, likely_causes
from robvario.detector.spread import robust_sd
from robvario.fitting.likelihood.penalized import GivenFit
from robvario.gp.covariance import Covariance
from robvario.gp.neighbours import nearest_others, tree_of, without_ties
from robvario.gp.predictive_law import Limits, PredictiveLaw
from robvario.kriging.bodies import Bodies

if TYPE_CHECKING:
    from robvario.analysis.result import Analysis

_NORMAL_95 = 1.96
"""95% of a normal variable lies within so many standard deviations of its mean."""


@dataclass(frozen=True)
class DoubtSettings:
    """The odds that a flagged value is real. They are a judgement, since no data can fit them."""

    prior_odds: float = 0.5
    """With no other evidence, one flagged value in three is real."""
    for_a_slip: float = 0.5
    """The factor if a decimal slip or a sign would explain it. Real extremes often fit one too."""
    for_agreement: float = 3.0
    """The factor if a close neighbour is flagged on the same side. Errors seldom fall together."""
    n_close: int = 3
    """So many nearest samples are close."""
    least_chance: float = 0.03
    """However many errors a survey shows, a 95% interval still reaches a body."""
    of_a_body: float = 0.1
    """The least chance for a patch, and that of a peak being wider than the map draws it.

    A 95% interval then reaches the second largest body.
    """
    least_peak: float = 4.0
    """In robust standard deviations. A normal field has one such value in 30,000."""
    most_chance: float = 0.45
    """The map takes the value for an error, so that stays the likelier."""


DOUBT = DoubtSettings()


def causes_in(analysis: Analysis) -> dict[int, Cause]:
    """The likely cause of each flagged value that shows one, by its index among the samples."""
    samples = analysis.samples
    is_flagged = analysis.outliers.flagged[samples.rows]
    if not is_flagged.any():
        return {}
    law, transform = PredictiveLaw(), analysis.transform
    centre = law.forward(analysis.outliers.expected[samples.rows], transform)
    deviation = np.sqrt(analysis.validation.transformed_variance[samples.rows])
    # The validation may have kept the nearest neighbours away, and the expected values use them.
    # So its deviations are scaled to the residuals that the unflagged values have.
    is_usable = ~is_flagged & (deviation > 0) & np.isfinite(centre)
    if is_usable.any():
        residuals = (law.forward(samples.values, transform) - centre)[is_usable]
        deviation *= np.quantile(np.abs(residuals) / deviation[is_usable], 0.95) / _NORMAL_95
    return likely_causes(
        samples.values, is_flagged, centre=centre, deviation=deviation, transform=transform
    )


def chances_real(analysis: Analysis, limits: Limits) -> Floats:
    """For each row of the input, with NaN unless it is flagged."""
    samples, outliers = analysis.samples, analysis.outliers
    by_row = np.where(outliers.flagged, 0.0, np.nan)
    flagged = np.flatnonzero(outliers.flagged[samples.rows])
    if not len(flagged):
        return by_row
    rows = samples.rows[flagged]
    values = samples.values[flagged]
    causes = causes_in(analysis)
    is_code = np.isin(flagged, [index for index, cause in causes.items() if cause.factor is None])
    is_slip = np.isin(flagged, list(causes)) & ~is_code
    side = np.sign(values - outliers.expected[rows])
    is_possible = ~is_code & (values >= limits.lower) & (values <= limits.upper) & ~np.isnan(side)
    side[~is_possible] = 0

    # Real extremes lie on one side, and errors on both. So the rarer side counts errors, and so
    # do the other values that a slip explains.
    n_errors_seen = min((side > 0).sum(), (side < 0).sum()) + is_slip.sum() - is_slip
    odds = DOUBT.prior_odds / (1 + n_errors_seen)
    odds[is_slip] *= DOUBT.for_a_slip
    odds[_has_agreeing_neighbour(analysis, flagged, side)] *= DOUBT.for_agreement
    from_evidence = odds / (1 + odds)
    for group in analysis.doubtful_groups:  # Their chance has weighed the agreement already.
        from_evidence[np.isin(rows, group.rows)] = DOUBT.of_a_body
    chance = np.maximum(from_evidence, 1 - outliers.probability[rows])
    by_row[rows] = np.where(is_possible, np.clip(chance, DOUBT.least_chance, DOUBT.most_chance), 0)
    return by_row


def _has_agreeing_neighbour(analysis: Analysis, flagged: Ints, side: Floats) -> Bools:
    samples = analysis.samples
    tree = tree_of(without_ties(cartesian_coords(samples)))
    close = nearest_others(tree, flagged, min(DOUBT.n_close, len(samples) - 1))
    side_of_sample = np.zeros(len(samples))
    side_of_sample[flagged] = side
    return np.asarray((side_of_sample[close] == side[:, None]).any(axis=1))


def bodies_of(
    analysis: Analysis, is_settled: Bools, law: PredictiveLaw, covariance: Covariance
) -> Bodies | None:
    """Those of the samples that are not settled. None if there are none."""
    if analysis.chance_real is None:
        return None
    samples, outliers = analysis.samples, analysis.outliers
    is_flagged = outliers.flagged[samples.rows]
    chance = np.nan_to_num(analysis.chance_real[samples.rows])
    is_peak = ~is_flagged & _is_unexplained_peak(analysis)
    chance[is_peak] = DOUBT.of_a_body
    level = law.forward(samples.values, analysis.transform)
    doubted = np.flatnonzero((chance > 0) & ~is_settled & np.isfinite(level))
    if not len(doubted):
        return None
    is_quiet = ~is_flagged & ~is_peak
    return Bodies(
        rows=samples.rows[doubted],
        coords=samples.coords[doubted],
        level=level[doubted],
        chance=chance[doubted],
        is_flagged=is_flagged[doubted],
        background=float(np.nanmedian(level[is_quiet])),
        unflagged=samples.coords[is_quiet],
        covariance=covariance,
    )


def _is_unexplained_peak(analysis: Analysis) -> Bools:
    """The samples that are far above both the survey and what the model expects of them.

    The map passes through such a value, but the model says nothing of how wide its body is.
    """
    samples, validation = analysis.samples, analysis.validation
    if isinstance(analysis.fit, GivenFit):  # The user's model is not in doubt.
        return np.zeros(len(samples), dtype=bool)
    values = validation.samples.values
    spread = robust_sd(values)
    if not spread:  # Most values are tied, and any other one would count.
        return np.zeros(len(samples), dtype=bool)
    residuals = values - validation.transformed_prediction[samples.rows]
    is_high = values - np.median(values) > DOUBT.least_peak * spread
    return np.asarray(
        is_high & (residuals > DOUBT.least_peak * robust_sd(residuals[~np.isnan(residuals)]))
    )
