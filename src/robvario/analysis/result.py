"""The results of an analysis, and the predictions that follow from them."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from robvario._runtime.arguments import Seed, choice
from robvario._runtime.arrays import Bools, Floats
from robvario._runtime.errors import InputError, warn
from robvario._runtime.lapack_threads import one_lapack_thread
from robvario._runtime.parallel import DEFAULT_MEMORY, Resources
from robvario._runtime.results import Result, columns_of, title_of
from robvario.analysis.calibration import Predictor, map_warnings
from robvario.analysis.choices import Choice
from robvario.analysis.detection import DoubtfulGroup
from robvario.analysis.gains import CovariateGain
from robvario.analysis.secondary.findings import SecondaryGain, SecondaryVariable
from robvario.analysis.secondary.indices import Index
from robvario.analysis.trends import kriging_trend
from robvario.analysis.validation import Guard
from robvario.data.boxcox import BoxCox
from robvario.data.masks import MaskLike
from robvario.data.samples import Covariates, Samples, by_input_row, subset, with_changes
from robvario.detector.detection import FOR_VARIOGRAMS
from robvario.detector.outliers import Outliers
from robvario.detector.weights import OutlierDetector
from robvario.fitting.likelihood.penalized import PenalizedFit, Refitter, refitter_of
from robvario.fitting.likelihood.posterior import Posterior
from robvario.fitting.result import Fit
from robvario.fitting.uncertainty.result import Intervals
from robvario.gp.mean import Drift
from robvario.gp.observations import PseudoValues
from robvario.gp.predictive_law import PredictiveLaw
from robvario.kriging.krige import TargetOptions, predict
from robvario.kriging.prediction import Prediction
from robvario.kriging.predictive import Predictive
from robvario.kriging.problem import KrigingProblem, kriging_problem
from robvario.kriging.targets import TargetsLike
from robvario.kriging.validation import Validation, scheme_of
from robvario.models.base import Model
from robvario.variography.variogram import Variogram

# --------------------------------------------------------------------------------------------------
# A second reading of the data, for the intervals of totals and of areas above a limit.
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
class StrictReading:
    """What it takes to make that reading. Calling it does the work, which few maps need.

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
    new_problem : callable
        `kriging_problem`, with the options that the two readings share.
    """

    samples: Samples
    data: PseudoValues
    is_settled: Bools
    is_left_out: Bools
    coefficients: Floats
    refitter: Refitter
    law: PredictiveLaw
    new_problem: Callable[..., KrigingProblem]

    @one_lapack_thread()
    def __call__(self, resources: Resources) -> Predictive | None:
        """None if the samples that are left cannot settle the trend."""
        samples = self.samples
        refitter = self.refitter
        columns = Drift.of(samples, refitter.trend).columns(samples.coords, samples.covariates)
        tested = samples.values
        if not self.law.limits.has_piles:  # A trend would part the ties, which are no outliers.
            tested = tested - columns @ self.coefficients
        weights = OutlierDetector(samples, resources, FOR_VARIOGRAMS)(tested).weights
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
        problem = self.new_problem(
            with_changes(samples, values=values),
            model,
            measurement_variance=by_input_row(samples, noise),
            resources=resources,
        )
        return Predictive(problem, replace(self.law, freedom=math.inf))


# --------------------------------------------------------------------------------------------------
# The results of an analysis, and the predictions that follow from them.
# --------------------------------------------------------------------------------------------------

GROUP_TREATMENTS = ("likelier", "keep", "drop")

_CONTRASTS_PER_FREEDOM = 2
"""The kriging variance is known as well as a variance with half as many degrees of freedom as there
are samples, since it rests on the nugget and the range too."""

_SHIFT_PER_FLAG = 0.5
"""For every four flagged values, one error of two standard deviations may pass in either reading.

It was chosen so that intervals cover on simulated lognormal surveys with decimal slips.
"""

_LEAST_DISCOUNT = 0.05
"""A value less likely than this to be an outlier has all but its full weight already."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AnalysisResults(Result):
    """All that an analysis found. `robvario.Analysis` describes the fields, and adds `save`."""

    samples: Samples
    transform: BoxCox | None
    trend: str | None
    variograms: Mapping[str, Variogram]
    directions: tuple[Variogram, ...]
    fit: Fit
    intervals: Intervals | None
    outliers: Outliers
    validation: Validation
    choices: tuple[Choice, ...]
    warnings: tuple[str, ...]
    doubtful_groups: tuple[DoubtfulGroup, ...] = ()
    rmse: Guard | None = None
    covariate_gains: Mapping[str, CovariateGain] = field(default_factory=dict)
    secondary: Mapping[str, SecondaryVariable] = field(default_factory=dict)
    secondary_gain: SecondaryGain | None = None
    _indices: tuple[Index, ...] = ()  # What the secondary variables add to the kriged values.
    _offset: Floats | float = 0.0  # The sum of those at each sample.
    _cleaned: Floats  # The values that are kriged, on the model's scale and less the offset.
    _noise: Floats  # The extra variance of each of those.
    _predictor: Predictor | None = None
    _call: str  # What to type to repeat the analysis.

    @property
    def model(self) -> Model:
        """The variogram model, of the values after the transform and the trend."""
        return self.fit.model

    def predict(
        self,
        targets: TargetsLike,
        *,
        mask: MaskLike = None,
        groups: str = "likelier",
        keep_all: bool = False,
        target_covariates: Covariates = None,
        neighbors: int | str | None = None,
        radius: float | None = None,
        block: ArrayLike | None = None,
        block_points: int = 4,
        filter_nugget: bool = False,
        mean: float | None = None,
        robust: str | None = None,
        n_fields: int = 1000,
        seed: Seed = 0,
        threads: int | None = None,
        memory: float | str = DEFAULT_MEMORY,
        client: Any = None,
        progress: bool = False,
        **options: Any,
    ) -> Prediction:
        """Krige, with the likely outliers discounted.

        Parameters
        ----------
        targets : array of shape (n_targets, d), DataFrame, DataArray, Samples, Grid or polygons
            Where to predict, in the coordinates of the samples unless they have a CRS of their own.
            Polygons, from GeoPandas or Shapely, get one mean each.
        mask : polygons, DataArray, path, "hull", array of bool or False, optional
            Predict only the targets inside it, as for `robvario.krige`.
        groups : {"likelier", "keep", "drop"}, default "likelier"
            What to do with the `doubtful_groups`: whichever is the likelier for each, keep them
            all as hot spots, or drop them all as errors.
        keep_all : bool, default False
            Take every sample at its face value, flagged or not, with the same model. That shows
            what the outliers would do to the map.
        target_covariates : array of shape (n_targets, k), or mapping to arrays or maps, optional
            The covariates at the targets, if they have no map and `targets` does not hold them.
        neighbors : int or "all", optional
            How many samples predict each target. By default all of up to 1,000 places do, and
            otherwise a neighbourhood that suits the gaps between them.
        radius : float, optional
            Use only the samples within this distance, along the major axis.
        block : float or array of shape (d,), optional
            Predict the means of blocks with these sides, in the units of the coordinates.
        block_points : int, default 4
            The points along each side that stand for a block.
        filter_nugget : bool, default False
            Predict the field less its nugget.
        mean : float, optional
            A known mean on the model's scale, for simple kriging.
        robust : {"reweighted", "winsorized"}, optional
            A further treatment of outliers, as in `robvario.krige`. It is seldom needed.
        n_fields : int, default 1000
            How many simulated fields give the spread of a polygon's or block's mean.
        seed : int or numpy.random.Generator, default 0
            Of those fields.
        threads : int, optional
            By default, one for each core.
        memory : float or str, default "1 GiB"
            The working memory, in bytes or with a unit.
        client : distributed.Client, optional
            A Dask cluster to run on.
        progress : bool, default False
            Show a progress bar.
        **options : None
            Other options of `robvario.krige`. The analysis has settled them, so they must be None.

        Returns
        -------
        Prediction
            On the scale of the input, and within its bounds. For polygons or blocks it is an
            `AreaPrediction`, which has their totals too.

        Warns
        -----
        DataWarning
            If the map is all but constant, or runs far outside the range of the data.

        Examples
        --------
        >>> import robvario as rv
        >>> analysis = rv.analyze(rv.example("wheat"), replicates=0)
        >>> kriged = analysis.predict([[30, 30], [45, 10]])
        >>> low, high = kriged.interval(0.95)
        >>> bool((low < kriged.prediction).all() and (kriged.prediction < high).all())
        True
        """
        refuse_options(options)
        if self._indices and mean is not None:
            raise InputError("An analysis with secondary variables takes no known mean.")
        predictive = predictive_of(
            self,
            Resources.of(threads, memory, client, progress),
            groups=groups,
            keep_all=keep_all,
            mean=mean,
            neighbors=neighbors,
            radius=radius,
            robust=robust,
        )
        request = TargetOptions(
            covariates=target_covariates,
            block=block,
            block_points=block_points,
            filter_nugget=filter_nugget,
            mask=mask,
            n_fields=n_fields,
            seed=seed,
        )
        kriged = predict(predictive, targets, request)
        warnings = []
        if self._predictor and not keep_all:
            is_mapped = ~self.outliers.flagged[self.samples.rows] | (groups == "keep")
            warnings = map_warnings(kriged, self.samples.values[is_mapped])
        for message in warnings:
            warn(message)
        if self._indices:
            values = kriged.samples.values + self._offset
            kriged = replace(
                kriged,
                samples=with_changes(kriged.samples, values=values),
                secondary=tuple(self.secondary),
            )
        return replace(
            kriged,
            robust=robust if keep_all else "reweighted",
            warnings=(*kriged.warnings, *warnings),
            _how=f"{kriged._how}, {'with every sample kept' if keep_all else 'reweighted'}",
        )

    def _title(self) -> str:
        return f"Analysis of {len(self.samples):,} samples of {self.samples.label}: {self.model}"

    def _columns(self) -> dict[str, Any]:
        columns = columns_of(self.intervals or self.fit)
        del columns["stderr"]
        return columns

    def _notes(self) -> tuple[str, ...]:
        robust = self.variograms["reweighted"].gamma
        classical = self.variograms["matheron"].gamma
        known = np.isfinite(robust) & (classical > 0)
        ratio = np.median(robust[known] / classical[known]) if known.any() else 1.0
        if self.rmse:
            accuracy = (
                f"{scheme_of(self.validation)} validation predicts all but the clear errors "
                f"with an RMSE of {self.rmse.analysis:.4g}. Plain kriging has "
                f"{self.rmse.plain_kriging:.4g}, and the mean {self.rmse.mean:.4g}."
            )
        else:
            errors = self.validation.error[~self.outliers.flagged]
            accuracy = (
                "Left out one at a time, the other points are predicted with an RMSE of "
                f"{np.sqrt(np.nanmean(errors**2)):.4g}."
            )
        return (
            f"{title_of(self.outliers)}. "
            f"The reweighted variogram is {ratio:.0%} of the classical one.",
            accuracy,
            *(f"{c.topic.capitalize()}: {c.choice}, because {c.reason}" for c in self.choices),
            *self.warnings,
        )


def call_of(analysis: AnalysisResults) -> str:
    """What to type to repeat an analysis."""
    return analysis._call


def predictor_of(analysis: AnalysisResults) -> Predictor | None:
    """What an analysis needs to predict, beyond its model. One of format 1 or 2 has none."""
    return analysis._predictor


def guidance_of(analysis: AnalysisResults) -> tuple[tuple[Index, ...], Floats]:
    """The indices of the secondary variables, and their sum at each sample. Most have none."""
    fields = vars(analysis)
    return fields["_indices"], np.zeros(len(analysis.samples)) + fields["_offset"]


def refuse_options(options: Mapping[str, Any]) -> None:
    """Refuse keyword arguments that a method of an analysis does not take."""
    if unknown := [name for name, value in options.items() if value is not None]:
        raise InputError(
            f"An analysis has settled {', '.join(unknown)}, or knows no such option. "
            "For a free hand, use robvario.krige or robvario.simulate."
        )


def predictive_of(
    analysis: AnalysisResults,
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
    predictor = predictor_of(analysis)
    new_problem: Callable[..., KrigingProblem] = functools.partial(
        kriging_problem,
        trend=kriging_trend(analysis.trend),
        coefficients=predictor.coefficients if predictor else None,
        if_local=predictor.neighbourhood if predictor else None,
        **kriging,
    )
    variance = by_input_row(samples, noise)
    problem = new_problem(
        samples, analysis.model, measurement_variance=variance, resources=resources
    )
    if predictor is None:
        return Predictive(problem)
    law = predictor.law
    indices, offset = guidance_of(analysis)
    is_flagged = analysis.outliers.flagged[samples.rows]
    strict_reading = None
    if keep_all:  # The inverse transform must then reach the largest value.
        law = replace(law, knee=max(law.knee, float((values + offset).max())))
    elif isinstance(analysis.fit, PenalizedFit) and analysis.trend != "median_polish":
        given = analysis.samples.values
        scaled = samples.transform.forward(given) if samples.transform else given
        in_group = _in_doubtful_group(analysis)[samples.rows]
        strict_reading = StrictReading(
            with_changes(samples, values=scaled - offset),
            PseudoValues(values, noise),
            is_settled=in_group,
            is_left_out=np.where(in_group & (groups != "likelier"), groups == "drop", is_flagged),
            coefficients=predictor.coefficients,
            refitter=refitter_of(analysis.fit),
            law=law,
            new_problem=new_problem,
        )
    n_contrasts = max(int((~is_flagged).sum()) - len(predictor.coefficients), 1)
    return Predictive(
        problem,
        law,
        predictor,
        variance_doubt=math.sqrt(2 * _CONTRASTS_PER_FREEDOM / n_contrasts),
        level_doubt=0.0 if keep_all else _SHIFT_PER_FLAG * float(is_flagged.mean()),
        other_reading=strict_reading,
        guides=tuple(index.guide(samples) for index in indices),
    )


def _in_doubtful_group(analysis: AnalysisResults) -> Bools:
    """For each row of the input."""
    in_group = np.zeros(analysis.samples.n_rows, dtype=bool)
    for group in analysis.doubtful_groups:
        in_group[group.rows] = True
    return in_group


def _kriged_data(analysis: AnalysisResults, groups: str, keep_all: bool) -> tuple[Floats, Floats]:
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
    values[members] -= guidance_of(analysis)[1][members]
    noise[members] = 0
    return values, noise
