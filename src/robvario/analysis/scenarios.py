"""From an analysis to its predictive distribution, for some treatment of the outliers."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from robvario._runtime.arguments import choice
from robvario._runtime.arrays import Bools, Floats, Ints
from robvario._runtime.parallel import Resources, one_lapack_thread
from robvario.analysis.doubt import bodies_of
from robvario.analysis.secondary.sums import SecondarySum
from robvario.analysis.trends import kriging_trend
from robvario.data.samples import Samples, by_input_row, subset, with_changes
from robvario.detector.detection import FOR_VARIOGRAMS
from robvario.detector.weights import OutlierDetector
from robvario.fitting.likelihood.penalized import PenalizedFit, Refitter, refitter_of
from robvario.fitting.likelihood.posterior import Posterior
from robvario.gp.mean import Drift
from robvario.gp.observation_models import Scale
from robvario.gp.observations import Observations, PseudoValues, measurement_errors
from robvario.gp.predictive_law import PredictiveLaw
from robvario.kriging.predictive import Predictive
from robvario.kriging.problem import KrigingProblem, kriging_problem

if TYPE_CHECKING:
    from robvario.analysis.result import Analysis

# --------------------------------------------------------------------------------------------------
# A second scenario of the data, for the intervals of totals and of areas above a limit.
#
# The data seldom tell a field's heavy tails from moderate errors. An analysis takes them for tails,
# since a false flag erases a good sample from the map. At one point that costs little. But errors
# that pass all push a total the same way, and do not average out. So half of the fields behind such
# an interval take them for errors in a normal field, as the reweighted variogram does.
# --------------------------------------------------------------------------------------------------

DROPPED = 1e9
"""A noise of this many times the values' variance takes a sample out of the map."""

_MOST_PASSED_PER_FLAG = 2
"""Errors that pass are the mild end of those that are flagged, so the flags bound their number.

Without this, the real highs of a clean survey would be dropped, and its intervals twice too wide.
"""


@dataclass(frozen=True, eq=False)
class StrictScenario:
    """What it takes to make that scenario. Calling it does the work, which few maps need.

    Attributes
    ----------
    samples : Samples
        With the values as they were given, on the model's scale.
    data : Measurements
        What the analysis kriges.
    is_settled, is_left_out : arrays of shape (n,)
        The samples that are not to be judged again, and those that the analysis leaves out.
    coefficients : array of shape (p,)
        Of the trend.
    refitter : Refitter
    law : PredictiveLaw
        That of the analysis, for its limits.
    new_problem : functools.partial
        Its keywords are the options of `kriging_problem` that the two scenarios share.
    """

    samples: Samples
    data: PseudoValues
    is_settled: Bools
    is_left_out: Bools
    coefficients: Floats
    refitter: Refitter
    law: PredictiveLaw
    new_problem: functools.partial[KrigingProblem]

    @one_lapack_thread()
    def __call__(self, resources: Resources) -> Predictive | None:
        """None if the samples that are left cannot settle the trend."""
        samples = self.samples
        refitter = self.refitter
        columns = Drift.of(samples, refitter.trend).columns(samples.coords, samples.covariates)
        tested = samples.values
        if (
            not self.law.limits.has_thresholds
        ):  # A trend would part the ties, which are no outliers.
            tested = tested - columns @ self.coefficients
        weights = OutlierDetector(samples, resources, FOR_VARIOGRAMS)(
            tested, refitter.noise_of(samples)
        ).weights
        suspects = np.flatnonzero((weights < 0.5) & ~self.is_left_out & ~self.is_settled)
        most = _MOST_PASSED_PER_FLAG * int((self.is_left_out & ~self.is_settled).sum())
        is_good = ~self.is_left_out
        is_good[suspects[weights[suspects].argsort()[:most]]] = False
        if np.linalg.matrix_rank(columns[is_good]) < columns.shape[1]:
            return None

        values, noise = self.data
        posterior = Posterior(subset(samples, is_good), columns[is_good], resources)
        good = PseudoValues(values[is_good], noise[is_good])
        model = posterior.mode(refitter.space, good, refitter.spread, start=refitter.x).model
        noise = np.where(is_good, noise, DROPPED * good.values.var())
        problem = kriging_problem(
            with_changes(samples, values=values),
            model,
            measurement_variance=by_input_row(samples, noise),
            resources=resources,
            **self.new_problem.keywords,
        )
        return Predictive(problem, replace(self.law, freedom=math.inf, mean_factor=None))


# --------------------------------------------------------------------------------------------------
# The distribution that an analysis predicts from.
# --------------------------------------------------------------------------------------------------


GROUP_TREATMENTS = ("likelier", "keep", "drop")


_CONTRASTS_PER_FREEDOM = 2
"""The kriging variance is known as well as a variance with half as many degrees of freedom as there
are samples, since it rests on the nugget and the range too."""


_SHIFT_PER_FLAG = 0.5
"""For every four flagged values, one error of two standard deviations may pass in either scenario.

It was chosen so that intervals cover on simulated lognormal surveys with decimal slips.
"""


_LEAST_DISCOUNT = 0.05
"""A value less likely than this to be an outlier has all but its full weight already."""


def secondary_part_of(analysis: Analysis) -> tuple[tuple[SecondarySum, ...], Floats]:
    """The weighted sums of secondary variables, and their total at each sample. Most have none."""
    return analysis._secondary_sums, np.zeros(len(analysis.samples)) + analysis._offset


def predictive_of(
    analysis: Analysis,
    resources: Resources,
    *,
    groups: str = "likelier",
    keep_all: bool = False,
    **kriging: Any,
) -> Predictive:
    """The analysis's predictive distribution. `kriging` goes to the `kriging_problem`."""
    groups = choice("treatment of groups", groups, GROUP_TREATMENTS)
    values, noise = _kriged_data(analysis, "keep" if keep_all else groups, keep_all)
    samples = with_changes(analysis.samples, values=values, transform=analysis.transform)
    predictor = analysis._predictor
    new_problem = functools.partial(
        kriging_problem,
        trend=kriging_trend(analysis.trend),
        coefficients=predictor.coefficients if predictor else None,
        if_local=predictor.neighbourhood if predictor else None,
        **kriging,
    )
    variance = by_input_row(samples, noise)
    problem = kriging_problem(
        samples,
        analysis.model,
        measurement_variance=variance,
        resources=resources,
        **new_problem.keywords,
    )
    if predictor is None:
        return Predictive(problem)
    law = predictor.law
    sums, offset = secondary_part_of(analysis)
    is_flagged = analysis.outliers.flagged[samples.rows]
    in_group = _in_doubtful_group(analysis)[samples.rows]
    is_settled = keep_all | (in_group & (groups != "likelier"))
    bodies = bodies_of(analysis, is_settled, law, problem.field.covariance)
    strict_scenario = None
    if keep_all:  # The inverse transform must then reach the largest value.
        law = replace(law, straight_above=max(law.straight_above, float((values + offset).max())))
    elif isinstance(analysis.fit, PenalizedFit) and analysis.trend != "median_polish":
        given = analysis.samples.values
        scaled = samples.transform.forward(given) if samples.transform else given
        strict_scenario = StrictScenario(
            with_changes(samples, values=scaled - offset),
            PseudoValues(values, noise),
            is_settled=in_group,
            is_left_out=np.where(in_group & (groups != "likelier"), groups == "drop", is_flagged),
            coefficients=predictor.coefficients,
            refitter=refitter_of(analysis.fit),
            law=law,
            new_problem=new_problem,
        )
    secondary_fields = tuple(summed.as_field(samples) for summed in sums)
    if predictor.local_variance is None:  # The model was given, and is not in doubt.
        calibration = predictor if secondary_fields else None
        return Predictive(
            problem, law, calibration, secondary_fields=secondary_fields, bodies=bodies
        )
    n_contrasts = max(int((~is_flagged).sum()) - len(predictor.coefficients), 1)
    return Predictive(
        problem,
        law,
        predictor,
        log_variance_stderr=math.sqrt(2 * _CONTRASTS_PER_FREEDOM / n_contrasts),
        level_stderr=0.0 if keep_all else _SHIFT_PER_FLAG * float(is_flagged.mean()),
        other_scenario=strict_scenario,
        secondary_fields=secondary_fields,
        bodies=bodies,
    )


def _in_doubtful_group(analysis: Analysis) -> Bools:
    """For each row of the input."""
    in_group = np.zeros(analysis.samples.n_rows, dtype=bool)
    for group in analysis.doubtful_groups:
        in_group[group.rows] = True
    return in_group


def _kriged_data(analysis: Analysis, groups: str, keep_all: bool) -> tuple[Floats, Floats]:
    """The values and their noise, with the doubtful groups, and any outliers, treated so."""
    samples = analysis.samples
    is_changed = np.zeros(samples.n_rows, dtype=bool)
    if keep_all:
        is_changed = analysis.outliers.probability > _LEAST_DISCOUNT
    if groups != "likelier":
        is_changed |= _in_doubtful_group(analysis)
    members = np.flatnonzero(is_changed[samples.rows])
    values = analysis._cleaned.copy()
    noise = analysis._noise.copy()
    if groups == "drop":
        noise[members] = DROPPED * values.var()
        return values, noise
    transform = analysis.transform
    if transform:  # A value that the model's scale has no place for cannot be kept.
        members = members[samples.values[members] + transform.shift > 0]
    given = samples.values[members]
    values[members] = transform.forward(given) if transform else given
    values[members] -= secondary_part_of(analysis)[1][members]
    noise[members] = _known_noise(analysis, members)
    return values, noise


def _known_noise(analysis: Analysis, members: Ints) -> Floats:
    """The variances of these samples' known errors, on the model's scale."""
    samples = subset(analysis.samples, members)
    errors = measurement_errors(samples, analysis.measurement_variance)
    return Scale(analysis.transform).noise(Observations.of(samples, errors))
