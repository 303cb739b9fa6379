"""A simulator's stand-in, fitted to its runs."""

from collections.abc import Callable
from contextlib import nullcontext

import numpy as np
from scipy.spatial.distance import pdist

from robvario._runtime.arguments import number
from robvario._runtime.arrays import Bools, Floats
from robvario._runtime.errors import InputError, counted
from robvario._runtime.parallel import Resources, one_lapack_thread
from robvario._runtime.progress import usual_length_bar
from robvario.data.sample_axes import canonical_order
from robvario.data.samples import Samples, subset, with_changes
from robvario.detector.spread import SD_PER_MAD
from robvario.estimators.table import EstimatorLike
from robvario.experiments.emulation.failures import FailureSearch
from robvario.experiments.emulation.process import (
    LARGEST_POWER,
    LEAST_POWER,
    GaussianProcess,
    RunPredictor,
    Runs,
    best_start,
    final_maximum,
    search_bounds,
    start_at,
)
from robvario.gp.dense import check_memory
from robvario.gp.mean import TRENDS, Drift
from robvario.variography.functions import variogram
from robvario.variography.variogram import Variogram

_FEWEST_TO_SEEK_FAILURES = 10
"""Fewer runs predict each other too poorly to show that one has failed."""

_LARGEST_OUTPUT = 1e9
"""In robust standard deviations. The search for failures clips outputs here, against overflow."""

_MATRICES_BESIDE_DISTANCES = 7
"""A fit's memory is reckoned as an n x n matrix for each input's distances, and so many more."""

_MOST_FOR_ONE_THREAD = 1_000
"""On smaller matrices, LAPACK's threads cost more than they save."""

_USUAL_STEPS, _USUAL_ROBUST_STEPS = 15, 40
"""Of Fisher scoring in a fit. They only pace the progress bar."""

_NUGGET_EVIDENCE = 2.0
"""The gain in log-likelihood that a nugget needs: about a likelihood-ratio test at 5%."""

_FAINT_NUGGET = 1e-4
"""As a share of the outputs' variance. A smaller nugget may be model error, and not noise."""

_RUNS_PER_FAINT_EVIDENCE = 5
"""So it must gain a unit of log-likelihood for every so many runs."""

_FIRST_LAG_PAIRS, _LARGEST_FIRST_SHARE = 30, 0.1
"""The variogram's first lag takes the customary 30 pairs, but at most this share of them all."""

_SHARE_OF_PAIRS = 0.6
"""Its lags take this share of the pairs. The longer ones say nothing of smoothness."""


class Emulator:
    """A Gaussian process fitted to a simulator's runs. `KrigingRegressor` describes the options.

    Attributes
    ----------
    samples : Samples
    failed : array of shape (n,)
        Whether each of the samples is a failed run.
    scales, powers : arrays of shape (d,)
        The scales are in the inputs' units.
    variance, nugget : float
        In the output's units, squared.
    coefficients : dict of str to float
        The trend's, by name.
    """

    def __init__(
        self,
        samples: Samples,
        *,
        trend: str | None,
        power: float | None,
        noise: bool | None,
        robust: bool,
        resources: Resources,
    ) -> None:
        n, d = samples.coords.shape
        n_matrices = d + _MATRICES_BESIDE_DISTANCES
        check_memory(
            n, n_matrices, resources, f"A fit with {counted(d, 'input')}", "use fewer runs"
        )
        if power is not None:
            power = number("power", power, at_least=LEAST_POWER, at_most=LARGEST_POWER)
        self.samples = samples
        self._drift = _checked_drift(samples, trend)

        self._input_origin = samples.coords.min(axis=0)
        self._input_ranges = np.ptp(samples.coords, axis=0)
        self._input_ranges[self._input_ranges == 0] = 1
        self._median = float(np.median(samples.values))
        self._output_unit = _robust_sd(samples.values - self._median)
        order = canonical_order(samples)
        inputs, columns = self._standardise(samples.coords[order])
        outputs = (samples.values[order] - self._median) / self._output_unit

        usual_steps = _USUAL_ROBUST_STEPS if robust else _USUAL_STEPS
        with (
            one_lapack_thread() if n <= _MOST_FOR_ONE_THREAD else nullcontext(),
            usual_length_bar(resources.progress, "Fitting", usual_steps) as on_step,
        ):
            process, is_good = _fit(
                inputs, columns, outputs, on_step, power=power, noise=noise, robust=robust
            )

        self._predictor = predictor = RunPredictor.of(process)
        self.failed = ~is_good[order.argsort()]
        self.scales = predictor.scales * self._input_ranges
        self.powers = predictor.powers
        self.variance = predictor.variance * self._output_unit**2
        self.nugget = predictor.nugget * self.variance
        self.coefficients = self._drift.in_data_units(predictor.coefficients * self._output_unit)
        self.coefficients["constant"] += self._median

    def predict(self, inputs: Floats, *, with_sd: bool = True) -> tuple[Floats, Floats]:
        """The mean of a new run at each row and, if `with_sd`, its standard deviation."""
        mean, variance = self._predictor.predict(*self._standardise(inputs), with_variance=with_sd)
        return self._median + self._output_unit * mean, self._output_unit * np.sqrt(variance)

    def variogram(self, estimator: EstimatorLike, n_lags: int) -> Variogram:
        """Of the good runs less their trend, with each input in units of its scale."""
        good = subset(self.samples, ~self.failed)
        _, columns = self._standardise(good.coords)
        trend = columns @ self._predictor.coefficients
        residuals = with_changes(
            good,
            coords=(good.coords - self._input_origin) / self.scales,
            values=good.values - self._median - self._output_unit * trend,
            trend=TRENDS[self._drift.degree],
        )
        return variogram(residuals, estimator=estimator, edges=_lag_edges(residuals.coords, n_lags))

    def _standardise(self, inputs: Floats) -> tuple[Floats, Floats]:
        """The inputs with the runs' box as the unit cube, and the trend's columns."""
        no_covariates = inputs[:, :0]
        in_unit_cube = (inputs - self._input_origin) / self._input_ranges
        return in_unit_cube, self._drift.columns(inputs, no_covariates)


def _checked_drift(samples: Samples, trend: str | None) -> Drift:
    drift = Drift.of(samples, trend)
    n = len(samples)
    if n <= len(drift.names):
        raise InputError(
            f"A trend of {counted(len(drift.names), 'term')} needs more runs than that, "
            f"and there {'is' if n == 1 else 'are'} {counted(n, 'sample')}."
        )
    return drift


def _robust_sd(deviations: Floats) -> float:
    """From the median size of those that are not 0, so that ties cannot make it 0."""
    sizes = np.abs(deviations)
    return SD_PER_MAD * float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0


def _fit(
    inputs: Floats,
    columns: Floats,
    outputs: Floats,
    on_step: Callable[[], None],
    *,
    power: float | None,
    noise: bool | None,
    robust: bool,
) -> tuple[GaussianProcess, Bools]:
    """The most likely process for the good runs, and which those are. All is in standard units."""
    n, d = inputs.shape
    with_nugget = search_bounds(d, power, noise=True)
    without_nugget = search_bounds(d, power, noise=False)
    bounds = without_nugget if noise is False else with_nugget
    if robust and n >= _FEWEST_TO_SEEK_FAILURES:
        # The nugget is free during this search, since it absorbs the failures not yet removed.
        clipped = np.clip(outputs, -_LARGEST_OUTPUT, _LARGEST_OUTPUT)
        rough, is_good = FailureSearch(inputs, columns, clipped, with_nugget, on_step).run()
        runs = Runs(inputs[is_good], columns[is_good], outputs[is_good], on_step)
        process = start_at(runs, rough.x, bounds)
        del rough  # It holds several n x n matrices.
    else:
        is_good = np.ones(n, dtype=bool)
        process = best_start(Runs(inputs, columns, outputs, on_step), bounds)
    process = final_maximum(process, bounds)
    if noise is None:
        process = _test_nugget(process, without_nugget)
    return process, is_good


def _test_nugget(process: GaussianProcess, without_nugget: Floats) -> GaussianProcess:
    """Keep the nugget only if the best process within the bounds `without_nugget` is far worse."""
    if process.x[-1] <= without_nugget[-1, 1]:
        return process
    runs = process.runs
    is_faint = process.nugget * process.variance < _FAINT_NUGGET * runs.outputs.var()
    needed_gain = len(runs.outputs) / _RUNS_PER_FAINT_EVIDENCE if is_faint else _NUGGET_EVIDENCE
    interpolator = final_maximum(start_at(runs, process.x, without_nugget), without_nugget)
    if process.log_likelihood > interpolator.log_likelihood + needed_gain:
        return process
    return interpolator


def _lag_edges(points: Floats, n_lags: int) -> Floats:
    """Edges at quantiles of the pairs' distances, since short ones are rare in many dimensions."""
    distances = pdist(points)
    distances = distances[distances > 0] if distances.any() else np.ones(1)
    first_share = min(_FIRST_LAG_PAIRS / len(distances), _LARGEST_FIRST_SHARE)
    shares = np.geomspace(first_share, _SHARE_OF_PAIRS, n_lags)
    return np.unique(np.append(0, np.quantile(distances, shares)))
