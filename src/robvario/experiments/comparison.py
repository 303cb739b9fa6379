"""Which estimator and fit suit a survey, found by simulation."""

from __future__ import annotations

import inspect
import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from robvario._runtime.arguments import Seed, choice, finite, generator, whole
from robvario._runtime.arrays import Bools, Floats
from robvario._runtime.errors import DataWarning, InputError, counted
from robvario._runtime.parallel import DEFAULT_MEMORY, Resources
from robvario._runtime.processes import in_processes
from robvario._runtime.results import Result
from robvario.data.grids import Grid
from robvario.data.sample_axes import with_third_in_metres
from robvario.data.samples import Samples, subset, with_changes
from robvario.estimators.base import Estimator, LagPairs
from robvario.estimators.table import EstimatorLike, as_estimator
from robvario.fitting.lags.curve_fit import fit
from robvario.fitting.result import Fit
from robvario.fitting.uncertainty.jackknife import Jackknife
from robvario.fitting.uncertainty.result import Intervals
from robvario.gp.covariance import Covariance
from robvario.models.base import HasModel, Model, as_model
from robvario.simulation.contamination import Contamination, contaminate
from robvario.simulation.fields import simulate
from robvario.variography.functions import variogram, variograms
from robvario.variography.variogram import Variogram

if TYPE_CHECKING:
    import pandas as pd


# --------------------------------------------------------------------------------------------------
# Statistics over replicates, each with its Monte Carlo standard error. NaN is passed over.
# --------------------------------------------------------------------------------------------------

_RESAMPLES = 200
"""The bootstrap's standard error is then itself uncertain by about 1 / sqrt(2 * 200), or 5%."""


@dataclass(frozen=True)
class MonteCarloEstimate:
    """A statistic and its standard error. Both are NaN with fewer than two replicates."""

    value: float
    se: float


def replicate_mean(values: Floats) -> MonteCarloEstimate:
    """The mean of `values`, of shape (n_replicates,)."""
    known = values[~np.isnan(values)]
    if len(known) < 2:
        return MonteCarloEstimate(math.nan, math.nan)
    se = float(known.std(ddof=1)) / math.sqrt(len(known))
    return MonteCarloEstimate(float(known.mean()), se)


def root_of(mean_square: MonteCarloEstimate) -> MonteCarloEstimate:
    """The square root, with its standard error by the delta method."""
    root = math.sqrt(mean_square.value)
    return MonteCarloEstimate(root, mean_square.se / (2 * root) if root else 0.0)


def bootstrap(statistic: Callable[..., float], *columns: Floats) -> MonteCarloEstimate:
    """`statistic(*columns)`, with a standard error from resampling the replicates.

    Each column has shape (n_replicates,). The seed is fixed, so a table is the same each time.
    """
    rows = np.column_stack(columns)
    rows = rows[~np.isnan(rows).any(axis=1)]
    if len(rows) < 2:
        return MonteCarloEstimate(math.nan, math.nan)
    rng = np.random.default_rng(0)
    with np.errstate(divide="ignore", invalid="ignore"):
        resampled = [statistic(*rng.choice(rows, len(rows)).T) for _ in range(_RESAMPLES)]
        return MonteCarloEstimate(float(statistic(*rows.T)), float(np.std(resampled, ddof=1)))


# --------------------------------------------------------------------------------------------------
# One batch of replicates: simulate fields, contaminate them, estimate variograms and fit.
# --------------------------------------------------------------------------------------------------

ORACLE = "oracle"
"""The name of Matheron's estimator on the uncontaminated points alone."""

BATCH_SIZE = 25
"""Replicates that share a random stream and one factorisation of the covariance matrix.

Larger batches would factorise less often, and spread less evenly over processes. A change of size
changes the fields that a seed gives.
"""

_COVERAGE_LEVEL = 0.95
"""Of the jackknife's intervals, as in Table III of Al-Mofleh, Daniels and McKean (2016)."""

FieldFunction: TypeAlias = Callable[[np.random.Generator], ArrayLike]
ContaminationLike: TypeAlias = (
    Mapping[str, Any] | Callable[[Floats, np.random.Generator], Contamination]
)


@dataclass(frozen=True)
class BatchResult:
    """NaN stands where an estimate or a fit could not be made."""

    gamma: Floats
    """Shape (n_replicates, n_estimators, n_lags)."""
    estimates: Floats
    """Shape (n_replicates, n_estimators, n_fits, n_parameters)."""
    covered: Floats
    """The shape of `estimates`: 1 if the jackknife's interval holds the true value, or else 0."""


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """The checked arguments of `compare_estimators`. It is pickled to other processes."""

    places: Samples
    model: Model
    field: FieldFunction | None
    contamination: ContaminationLike | None
    estimators: Mapping[str, Estimator | None]
    """By label. None is the oracle."""
    fits: Mapping[str, Mapping[str, Any]]
    """By label, keyword arguments of `fit`."""
    variogram_options: Mapping[str, Any]
    jackknife_blocks: int | None
    entropy: int
    """With a batch's number, it seeds that batch."""
    replicates: int
    memory: int

    @property
    def n_batches(self) -> int:
        return math.ceil(self.replicates / BATCH_SIZE)

    def run_batch(self, batch: int) -> BatchResult:
        """The batch of this number, on one thread."""
        n_fields = min(BATCH_SIZE, self.replicates - batch * BATCH_SIZE)
        shape = (n_fields, len(self.estimators), len(self.fits), len(self.model.parameters))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # They would be about simulated data.
            fields, hit = self._simulate(batch, n_fields)
            variograms_by_field = [
                self._variograms(with_changes(self.places, values=values), field_hit)
                for values, field_hit in zip(fields, hit, strict=True)
            ]
            fits_by_field = [self._fits(each) for each in variograms_by_field]
            estimates = [self._parameters(each) for each in fits_by_field]
            covered = np.full(shape, np.nan)
            if self.jackknife_blocks:
                resampled = self._jackknife_estimates(fields, hit, self.jackknife_blocks)
                covered = self._coverage(fits_by_field, resampled)
        return BatchResult(
            gamma=np.array([[vg.gamma for vg in each] for each in variograms_by_field]),
            estimates=np.reshape(estimates, shape),
            covered=np.reshape(covered, shape),
        )

    def _simulate(self, batch: int, n_fields: int) -> tuple[Floats, Bools]:
        """The values, and which are contaminated. Both have shape (n_fields, n_places).

        A whole batch is always drawn, so that a longer run begins with a shorter one's replicates.
        """
        rng = np.random.default_rng(np.random.SeedSequence(self.entropy, spawn_key=[batch]))
        if self.field is None:
            clean = simulate(
                self.model,
                self.places,
                n_fields=BATCH_SIZE,
                seed=rng,
                threads=1,
                memory=self.memory,
            )
        else:
            clean = np.array([self._checked("field", self.field(rng)) for _ in range(BATCH_SIZE)])
        fields, hit = self._contaminate(clean, rng)
        return fields[:n_fields], hit[:n_fields]

    def _contaminate(self, clean: Floats, rng: np.random.Generator) -> tuple[Floats, Bools]:
        if self.contamination is None:
            return clean, np.zeros(clean.shape, dtype=bool)
        if isinstance(self.contamination, Mapping):
            contaminated = contaminate(clean, seed=rng, **self.contamination)
            return contaminated.values, contaminated.hit
        results = [self.contamination(values, rng) for values in clean]
        if not all(isinstance(result, Contamination) for result in results):
            raise InputError("The contamination function must return a robvario.Contamination.")
        fields = np.array([self._checked("contamination", result.values) for result in results])
        hit = np.array([self._checked("contamination", result.hit) for result in results])
        return fields, hit > 0

    def _checked(self, argument: str, returned: ArrayLike) -> Floats:
        """What the user's function for this `argument` returned, as one number for each place."""
        values = finite(f"What the {argument} function returns", returned)
        if values.shape != (len(self.places),):
            raise InputError(
                f"The {argument} function must give one value for each of the "
                f"{len(self.places):,} places, not an array of shape {values.shape}."
            )
        return values

    def _variograms(self, samples: Samples, hit: Bools) -> list[Variogram]:
        """One for each estimator, in order."""
        options: dict[str, Any] = {**self.variogram_options, "threads": 1, "memory": self.memory}
        estimators = [estimator for estimator in self.estimators.values() if estimator]
        results: list[Variogram] = []
        if estimators:  # In one call, so that they share their passes over the pairs.
            results += variograms(samples, estimators=estimators, **options).values()
        for position, estimator in enumerate(self.estimators.values()):
            if estimator is None:
                oracle = variogram(subset(samples, ~hit), estimator="matheron", **options)
                results.insert(position, oracle)
        return results

    def _fits(self, field_variograms: list[Variogram]) -> list[Fit | None]:
        """Every fit of the first variogram, then of the next, and so on. None if it failed."""
        fits: list[Fit | None] = []
        for vg in field_variograms:
            for options in self.fits.values():
                try:
                    fits.append(fit(vg, self.model.family, **options))
                except InputError:  # These values left too few usable lags.
                    fits.append(None)
        return fits

    def _parameters(self, fits: list[Fit | None]) -> Floats:
        """Shape (len(fits), n_parameters), in the order of the true model's parameters."""
        names = list(self.model.parameters)
        parameters = np.full((len(fits), len(names)), np.nan)
        for row, fitted in enumerate(fits):
            if fitted is not None:
                parameters[row] = [fitted.parameters.get(name, np.nan) for name in names]
        return parameters

    def _jackknife_estimates(self, fields: Floats, hit: Bools, n_blocks: int) -> Floats:
        """The parameters with each block left out, after whitening with the true model.

        The shape is (n_blocks, n_fields, n_estimators * n_fits, n_parameters).
        """
        trend = None
        resources = Resources(threads=1, memory=self.memory)
        jackknife = Jackknife(self.places, self.model, trend, n_blocks, resources)

        def estimate(remaining: Samples, field_hit: Bools) -> Floats:
            field_variograms = self._variograms(remaining, field_hit[remaining.rows])
            return self._parameters(self._fits(field_variograms))

        return np.array(
            [list(map(estimate, resamples, hit)) for resamples in jackknife.resamples(fields)]
        )

    def _coverage(self, fits_by_field: list[list[Fit | None]], resampled: Floats) -> Floats:
        """Whether each interval holds the true value. `resampled` is `_jackknife_estimates`."""
        truth = self.model.parameters
        covered = np.full(resampled.shape[1:], np.nan)
        for replicate, fits in enumerate(fits_by_field):
            for index, fitted in enumerate(fits):
                if fitted is None or any(name not in fitted.parameters for name in truth):
                    continue
                intervals = Intervals(
                    fit=fitted,
                    method="jackknife",
                    level=_COVERAGE_LEVEL,
                    replicates=dict(zip(truth, resampled[:, replicate, index].T, strict=True)),
                    warnings=(),
                )
                covered[replicate, index] = [
                    low <= truth[name] <= high for name, (low, high) in intervals.items()
                ]
        return covered


# --------------------------------------------------------------------------------------------------
# The errors of estimators and fits on simulated fields.
# --------------------------------------------------------------------------------------------------


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Result):
    """How well estimators and fits recovered a known model, from `compare_estimators`.

    `to_frame()` has a row for each estimator. Its `bias` and `rmse` are the mean and the root mean
    square of the relative error, `gamma / true_gamma - 1`, over the lags and then the replicates.
    A column whose name ends in `_se` is the Monte Carlo standard error of the one before it.

    Attributes
    ----------
    model : Model
        The true model.
    estimators : tuple of str
        The estimators' labels.
    fits : tuple of str
        The fits' labels.
    lag : ndarray of shape (n_lags,)
        The mean distance of each lag's pairs, in the units of the coordinates, or in km if they are
        geographic. NaN for a lag with no pairs.
    true_gamma : ndarray of shape (n_lags,)
        The true model's mean semivariance over each lag's pairs.
    gamma : ndarray of shape (n_replicates, n_estimators, n_lags)
        The estimated semivariances. NaN where there was no estimate.
    estimates : ndarray of shape (n_replicates, n_estimators, n_fits, n_parameters)
        The fitted parameters, in the order of `model.parameters`. NaN where a fit failed.
    """

    model: Model
    estimators: tuple[str, ...]
    fits: tuple[str, ...]
    lag: Floats
    true_gamma: Floats
    gamma: Floats
    estimates: Floats
    _covered: Floats

    @property
    def best(self) -> str:
        """The label of the estimator with the least RMSE. The oracle counts only if it is alone."""
        errors = np.nan_to_num(self._columns()["rmse"], nan=np.inf)
        rmse = dict(zip(self.estimators, errors, strict=True))
        candidates = sorted(rmse.keys() - {ORACLE}) or [ORACLE]
        return min(candidates, key=lambda name: rmse[name])

    def parameter_errors(self) -> pd.DataFrame:
        """Tabulate the errors of the fitted parameters, in each parameter's own units.

        Returns
        -------
        DataFrame
            A row for each `estimator`, `fit` and `parameter`, and so none if there were no fits.
            The columns are the `true` value, `mean_bias`, `median_bias`, `mse`,
            `median_absolute_error`, and `fitted`, the share of the replicates that gave an
            estimate. With a jackknife there is also `coverage`, the share of the 95% intervals that
            hold the true value. Each statistic has its standard error in a column ending in `_se`.

        Examples
        --------
        >>> import robvario as rv
        >>> model = rv.Exponential(nugget=0.2, partial_sill=0.8, scale=3)
        >>> comparison = rv.compare_estimators(
        ...     rv.Grid(counts=(15, 15)), model, estimators=["matheron"], fits=["wls"], replicates=5
        ... )
        >>> comparison.parameter_errors()[["parameter", "true", "fitted"]]
              parameter  true  fitted
        0        nugget   0.2     1.0
        1  partial_sill   0.8     1.0
        2         scale   3.0     1.0
        """
        import pandas as pd

        has_coverage = not np.isnan(self._covered).all()
        true_parameters = list(self.model.parameters.items())
        rows = []
        for estimator, method, parameter in np.ndindex(self.estimates.shape[1:]):
            name, true_value = true_parameters[parameter]
            errors = self.estimates[:, estimator, method, parameter] - true_value
            statistics = {
                "mean_bias": replicate_mean(errors),
                "median_bias": bootstrap(np.median, errors),
                "mse": replicate_mean(errors**2),
                "median_absolute_error": bootstrap(np.median, np.abs(errors)),
                "fitted": replicate_mean(np.where(np.isnan(errors), 0.0, 1.0)),
            }
            if has_coverage:
                statistics["coverage"] = replicate_mean(
                    self._covered[:, estimator, method, parameter]
                )
            labels = {
                "estimator": self.estimators[estimator],
                "fit": self.fits[method],
                "parameter": name,
                "true": true_value,
            }
            rows.append(labels | _with_standard_errors(statistics))
        return pd.DataFrame(rows)

    def _title(self) -> str:
        return f"Estimators on {counted(len(self.gamma), 'field')} of {self.model}"

    def _columns(self) -> dict[str, Any]:
        errors = self.gamma / self.true_gamma - 1
        rows = [_bias_and_rmse(errors[:, index]) for index in range(len(self.estimators))]
        return {"estimator": self.estimators} | {key: [row[key] for row in rows] for key in rows[0]}

    def _notes(self) -> tuple[str, ...]:
        notes = [f"Errors are shares of the true semivariance. {self.best} has the least RMSE."]
        if ORACLE in self.estimators:
            notes.append("The oracle is matheron with the spoilt points deleted.")
        has_pairs = ~np.isnan(self.lag)
        if n_undefined := int(np.isnan(self.gamma[:, :, has_pairs]).sum()):
            undefined = counted(n_undefined, "undefined estimate")
            notes.append(f"{undefined} of a lag had to be passed over.")
        return tuple(notes)


def _bias_and_rmse(errors: Floats) -> dict[str, float]:
    """Of one estimator's `errors`, of shape (n_replicates, n_lags).

    Lags are averaged first, since only the replicates are independent.
    """
    n_lags = (~np.isnan(errors)).sum(axis=1)
    with np.errstate(invalid="ignore"):  # A replicate with no estimate at all gives NaN.
        mean_errors = np.nansum(errors, axis=1) / n_lags
        mean_squares = np.nansum(errors**2, axis=1) / n_lags
    return _with_standard_errors(
        {"bias": replicate_mean(mean_errors), "rmse": root_of(replicate_mean(mean_squares))}
    )


def _with_standard_errors(statistics: dict[str, MonteCarloEstimate]) -> dict[str, float]:
    """Two columns for each statistic: `name` and `name_se`."""
    columns = {}
    for name, estimate in statistics.items():
        columns[name] = estimate.value
        columns[f"{name}_se"] = estimate.se
    return columns


# --------------------------------------------------------------------------------------------------
# The public function that compares estimators. It checks arguments and runs the batches.
# --------------------------------------------------------------------------------------------------

DEFAULT_ESTIMATORS = ("reweighted", "matheron", "cressie_hawkins", "dowd", "genton", ORACLE)

MAX_REPLICATES = 1_000_000
"""A guard against a mistyped count, since every replicate's results are kept in memory."""

_CONTAMINATION_OPTIONS = ("share", "method", "sd", "mean", "nugget", "factor")

_RANDOM_STREAM = 6
"""Keeps these draws independent of those that other functions make from the same seed."""


def compare_estimators(
    places: Samples | Grid | ArrayLike,
    model: Model | HasModel,
    *,
    contamination: ContaminationLike | None = None,
    estimators: Iterable[EstimatorLike] = DEFAULT_ESTIMATORS,
    fits: Iterable[str] | Mapping[str, Mapping[str, Any]] = (),
    replicates: int = 200,
    field: FieldFunction | None = None,
    jackknife_blocks: int | None = None,
    cutoff: float | None = None,
    n_lags: int | None = None,
    edges: ArrayLike | None = None,
    azimuth: float | None = None,
    dip: float | None = None,
    tolerance: float | None = None,
    seed: Seed = 0,
    threads: int | None = None,
    memory: float | str = DEFAULT_MEMORY,
    client: Any = None,
    progress: bool = False,
) -> Comparison:
    """Measure the bias and error of estimators and fits, on fields simulated from a known model.

    Each replicate is a field at the `places`, with outliers if `contamination` is given. Every
    estimator is applied to the same fields, and every fit to each of their variograms. A lag's
    estimate is compared with the model's mean semivariance over that lag's pairs.

    Parameters
    ----------
    places : Samples, Grid or array of shape (n, d) or (n,)
        Where the fields are sampled. Of `Samples`, only the coordinates are used.
    model : Model, or a result that has one
        The true model, such as that of a `Fit`.
    contamination : dict or callable, optional
        Keyword arguments of `contaminate`, such as `{"share": 0.1, "sd": 5}`. With a "factor", the
        "nugget" is by default the model's. Or a function of one field's values and a NumPy
        Generator that returns a `Contamination`. By default the fields are clean.
    estimators : list of str, Estimator or callable, optional
        Each as in `variogram`, or "oracle", which is "matheron" with the contaminated points
        deleted. By default "reweighted", "matheron", "cressie_hawkins", "dowd", "genton" and
        "oracle".
    fits : list of str, or dict of str to dict, optional
        Methods of `fit`, such as `["wls", "rank"]`. Or labels, each with keyword arguments of
        `fit`. Each fits the model's own family. By default nothing is fitted.
    replicates : int, default 200
        The number of fields, from 2 to 1,000,000. A longer run begins with the fields of a shorter
        one.
    field : callable, optional
        A function of a NumPy Generator that returns the n values of one field, in place of the
        Gaussian field. The errors are still measured from `model`.
    jackknife_blocks : int, optional
        If given, each fit gets 95% intervals from a jackknife with this many blocks, whitened with
        the true model, and their coverage is counted. It needs `fits`.
    cutoff : float, optional
        The longest distance, in the units of the coordinates, or in km if they are geographic. By
        default a third of the bounding box's diagonal.
    n_lags : int, optional
        The number of equal lags up to the cutoff. By default 15, or fewer if some would be thin.
    edges : array of shape (n_lags + 1,), optional
        The lags' edges, in place of `cutoff` and `n_lags`.
    azimuth : float, optional
        Keep only the pairs in this direction, in degrees clockwise from north. By default all
        directions are pooled.
    dip : float, optional
        The direction's angle above the horizontal, in degrees.
    tolerance : float, optional
        The direction's half-angle, in degrees. By default 22.5.
    seed : int, Generator or None, default 0
        Of the fields and their contamination. None gives new ones on each call.
    threads : int, optional
        The number of cores, over which a long run is spread as processes. By default all. It does
        not change the results.
    memory : float or str, default "1 GiB"
        The working memory of each process, in bytes or as text with a unit.
    client : distributed.Client, optional
        A Dask client, whose cluster then runs the replicates.
    progress : bool, default False
        Whether to show a progress bar in a terminal.

    Returns
    -------
    Comparison
        Every replicate's variograms and parameters, with tables of their errors.

    Raises
    ------
    InputError
        If an argument is not usable, if the model has no variance, or if a fit fails even on the
        true variogram. A fit that fails on one replicate only gives NaN there.

    References
    ----------
    Al-Mofleh, Daniels and McKean (2016), for the coverage of the jackknife's intervals.

    Examples
    --------
    Outliers inflate the classical estimator far more than a robust one.

    >>> import robvario as rv
    >>> comparison = rv.compare_estimators(
    ...     rv.Grid(counts=(15, 15)),
    ...     rv.Exponential(nugget=0.2, partial_sill=0.8, scale=3),
    ...     contamination={"share": 0.1, "sd": 5},
    ...     estimators=["matheron", "dowd"],
    ...     replicates=10,
    ... )
    >>> comparison.best
    'dowd'
    >>> comparison.to_frame().columns.tolist()
    ['estimator', 'bias', 'bias_se', 'rmse', 'rmse_se']
    """
    true_model = as_model(model)
    samples = _as_indexed_samples(places)
    resources = Resources.of(threads, memory, client, progress)
    n_replicates = whole("replicates", replicates, at_least=2, at_most=MAX_REPLICATES)
    if not true_model.sill:
        raise InputError("The model has no variance, so there is nothing to estimate.")

    direction: dict[str, Any] = {"azimuth": azimuth, "dip": dip, "tolerance": tolerance}
    true_variogram = _true_variogram(
        samples,
        true_model,
        cutoff=cutoff,
        n_lags=n_lags,
        edges=edges,
        threads=threads,
        memory=memory,
        **direction,
    )
    fit_options = _as_fit_options(fits)
    for options in fit_options.values():
        # Refuse bad options now. In a replicate, their error would count as a failed fit.
        fit(true_variogram, true_model.family, **options)
    if jackknife_blocks is not None:
        whole("jackknife_blocks", jackknife_blocks, at_least=2, at_most=len(samples))
        if not fit_options:
            raise InputError("The jackknife gives intervals for fits. Name some fits too.")

    experiment = Experiment(
        places=samples,
        model=true_model,
        field=field,
        contamination=_as_contamination(contamination, true_model),
        estimators=_as_estimators(estimators),
        fits=fit_options,
        variogram_options=direction | {"edges": true_variogram.edges},
        jackknife_blocks=jackknife_blocks,
        entropy=int(generator(seed, _RANDOM_STREAM).integers(2**63)),
        replicates=n_replicates,
        memory=resources.memory,
    )
    batches = range(experiment.n_batches)
    results = in_processes(experiment.run_batch, batches, resources, "Replicates")
    return Comparison(
        model=true_model,
        estimators=tuple(experiment.estimators),
        fits=tuple(fit_options),
        lag=true_variogram.lag,
        true_gamma=true_variogram.gamma,
        gamma=np.concatenate([result.gamma for result in results]),
        estimates=np.concatenate([result.estimates for result in results]),
        _covered=np.concatenate([result.covered for result in results]),
    )


def _as_indexed_samples(places: Samples | Grid | ArrayLike) -> Samples:
    """Samples at the places, whose values are their own indices."""
    geographic = False
    if isinstance(places, Samples):
        geographic = places.geographic
        places = with_third_in_metres(places)
    elif isinstance(places, Grid):
        places = places.points()
    coords = np.atleast_1d(finite("places", places))
    return Samples(coords, np.arange(len(coords)), geographic=geographic)


def _true_variogram(indexed: Samples, model: Model, **options: Any) -> Variogram:
    """The model's mean over each lag's pairs, which is what an unbiased estimator averages.

    An estimator receives only the pairs' values. Those of `indexed` are the points' indices, so
    this one can look up their coordinates.
    """
    covariance = Covariance(model, indexed.coords, indexed.geographic)
    warped = covariance.warp(indexed.coords)
    origin = np.zeros((len(warped), 1))

    def mean_gamma(pairs: LagPairs) -> float:
        heads = pairs.heads.astype(np.int64)
        tails = pairs.tails.astype(np.int64)
        offsets = warped[:, heads] - warped[:, tails]
        return model.nugget + float(covariance.gamma(origin, offsets).mean())

    return variogram(indexed, estimator=mean_gamma, **options)


def _as_estimators(given: Iterable[EstimatorLike]) -> dict[str, Estimator | None]:
    """The estimators by label, with None for the oracle. One may be given alone."""
    is_single = isinstance(given, str) or not isinstance(given, Iterable)
    listed: list[Any] = [given] if is_single else list(given)
    estimators = [None if item == ORACLE else as_estimator(item) for item in listed]
    labels = [estimator.label if estimator else ORACLE for estimator in estimators]
    if not labels or len(set(labels)) < len(labels):
        raise InputError(f"estimators must be one or more with different names, not {labels}.")
    return dict(zip(labels, estimators, strict=True))


def _as_fit_options(
    given: Iterable[str] | Mapping[str, Mapping[str, Any]],
) -> dict[str, dict[str, Any]]:
    """Keyword arguments of `fit`, by label. A method's name is its own label."""
    if not isinstance(given, Mapping):
        methods = [given] if isinstance(given, str) else given
        given = {method: {"method": method} for method in methods}
    # The experiment supplies the first two arguments: the variogram and the family.
    allowed = list(inspect.signature(fit).parameters)[2:]
    return {
        str(label): {choice("option of a fit", name, allowed): options[name] for name in options}
        for label, options in given.items()
    }


def _as_contamination(given: ContaminationLike | None, model: Model) -> ContaminationLike | None:
    """A function as it is, or checked keyword arguments of `contaminate`."""
    if given is None or callable(given):
        return given
    if not isinstance(given, Mapping) or "share" not in given:
        raise InputError("contamination must be a function, or like {'share': 0.1, 'sd': 5}.")
    options = {
        choice("option of a contamination", name, _CONTAMINATION_OPTIONS): value
        for name, value in given.items()
    }
    if "factor" in options:
        options.setdefault("nugget", model.nugget)
    return options
