"""The Gaussian process of an emulator: its correlation, likelihood, predictions and fit."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import pdist

from robvario._runtime.arrays import Floats
from robvario._runtime.compiled import kernel
from robvario.gp.dense import Factor, KrigingSystem
from robvario.gp.optimizer import RIDGE, Quadratic, maximize
from robvario.models.curves import exp_minus

# --------------------------------------------------------------------------------------------------
# The product power-exponential correlation, exp(-sum |h_k / scale_k|^power_k), and its slopes.
#
# The kernels work on the lower triangle of the correlation matrix, a row at a time.
# --------------------------------------------------------------------------------------------------

_TIED = 1e4
"""Stands for -log(0). Any allowed power of such a distance underflows to exactly 0."""


def minus_log_distances(inputs: Floats) -> Floats:
    """-log|h_k|, of shape (d, n_pairs), for inputs of shape (n, d) in [0, 1].

    The pairs (i, j), j < i, are packed by rows.
    """
    n, d = inputs.shape
    logs = np.empty((d, n * (n - 1) // 2))
    for k in range(d):
        # `pdist` packs the upper triangle. Reversing its input and output gives the lower one.
        distances = pdist(inputs[::-1, k, None], "cityblock")
        with np.errstate(divide="ignore"):
            np.minimum(-np.log(distances), _TIED, out=logs[k, ::-1])
    return logs


def cross_correlations(a: Floats, b: Floats, scales: Floats, powers: Floats) -> Floats:
    """Of shape (len(a), len(b)), between any two sets of inputs."""
    exponent = np.zeros((len(a), len(b)))
    with np.errstate(over="ignore"):
        for k, (scale, power) in enumerate(zip(scales, powers, strict=True)):
            exponent += (np.abs(a[:, k, None] - b[:, k]) / scale) ** power
    return np.exp(-exponent, out=exponent)


@kernel(fuse=True)
def fill_matrix(
    minus_logs: Floats, scales: Floats, powers: Floats, nugget: float, matrix: Floats
) -> None:
    """Fill the lower triangle of the correlation matrix, with the nugget added to its diagonal."""
    for i in range(len(matrix)):
        row = matrix[i]
        for j in range(i):
            row[j] = 0.0
        for k in range(len(scales)):
            logs = minus_logs[k, i * (i - 1) // 2 :]
            power = powers[k]
            rate = scales[k] ** -power
            for j in range(i):
                row[j] += rate * exp_minus(power * logs[j])
        for j in range(i):
            row[j] = exp_minus(row[j])
        row[i] = 1 + nugget


@kernel(fuse=True)
def add_slopes(
    minus_logs: Floats,
    scales: Floats,
    powers: Floats,
    matrix: Floats,
    weights: Floats,
    precision: Floats,
    scratch: Floats,
    traces: Floats,
    products: Floats,
) -> None:
    """Add trace(precision dK) to `traces`, and dK weights to `products`, for each derivative dK.

    The derivatives are those of `matrix` in each log(scale), and then in each power. `scratch` has
    shape (2, n).
    """
    d = len(scales)
    in_log_scale = scratch[0]
    in_power = scratch[1]
    for i in range(len(matrix)):
        row = matrix[i]
        for k in range(d):
            logs = minus_logs[k, i * (i - 1) // 2 :]
            power = powers[k]
            rate = scales[k] ** -power
            log_scale = np.log(scales[k])
            for j in range(i):
                term = row[j] * rate * exp_minus(power * logs[j])
                in_log_scale[j] = power * term
                in_power[j] = (logs[j] + log_scale) * term
            traces[k] += _add_row(in_log_scale, weights, precision[i], i, products[k])
            traces[d + k] += _add_row(in_power, weights, precision[i], i, products[d + k])


@kernel(reorder=True)
def _add_row(
    derivative: Floats, weights: Floats, precision_row: Floats, i: int, product: Floats
) -> float:
    """Add the part of dK weights due to the pairs (i, j), j < i. Returns theirs of the trace."""
    weight_i = weights[i]
    trace = product_i = 0.0
    for j in range(i):
        product_i += derivative[j] * weights[j]
        trace += derivative[j] * precision_row[j]
        product[j] += derivative[j] * weight_i
    product[i] += product_i
    return 2 * trace


# --------------------------------------------------------------------------------------------------
# The restricted likelihood of some runs, with the trend and the variance profiled out.
#
# Its argument x holds each log(scale), then the log of each power's distance from 2, and last the
# log of the nugget, as a share of the variance. Near 2, that distance acts as a nugget does.
# The algebra is that of `gp.dense`.
# --------------------------------------------------------------------------------------------------

JITTER = 1e-11
"""The least nugget, which keeps the matrix definite."""

_POWER_OFFSET = 1e-9
"""Added to a power's distance from 2, so that its logarithm is finite at 2."""

LEAST_VARIANCE = 1e-30
"""Keeps a variance positive where the trend fits the outputs exactly."""


def encode(scales: Floats, powers: Floats, nugget: float) -> Floats:
    """The x of these parameters."""
    return np.log([*scales, *(2 + _POWER_OFFSET - powers), JITTER + nugget], dtype=np.float64)


def decode(x: Floats) -> tuple[Floats, Floats, float]:
    """The scales, the powers, and the nugget with its jitter."""
    d = len(x) // 2
    positive = np.exp(x)
    powers = np.minimum(2 + _POWER_OFFSET - positive[d:-1], 2)
    return positive[:d], powers, float(positive[-1])


class Runs:
    """Some runs of a simulator, in standard units.

    Parameters
    ----------
    inputs : array of shape (n, d)
        In [0, 1].
    columns : array of shape (n, p)
        The terms of the trend.
    outputs : array of shape (n,)
    on_step : callable
        Called at each step of a search, to show its progress.
    """

    def __init__(
        self,
        inputs: Floats,
        columns: Floats,
        outputs: Floats,
        on_step: Callable[[], None] = lambda: None,
    ) -> None:
        self.inputs = inputs
        self.columns = columns
        self.outputs = outputs
        self.on_step = on_step
        self.minus_log_distances = minus_log_distances(inputs)


class GaussianProcess:
    """The process with the parameters x, given some runs.

    Attributes
    ----------
    scales, powers : arrays of shape (d,)
    nugget : float
        As a share of the variance, with the jitter.
    log_likelihood : float
        Minus infinity if the matrix is singular to rounding. Nothing below then exists.
    gaussian : KrigingSystem
        Of the outputs, with the correlation matrix for K.
    variance : float
        The most likely one.
    """

    def __init__(self, runs: Runs, x: Floats) -> None:
        n = len(runs.outputs)
        self.runs = runs
        self.x = x
        self.scales, self.powers, self.nugget = decode(x)
        self._matrix = np.zeros((n, n))
        fill_matrix(runs.minus_log_distances, self.scales, self.powers, self.nugget, self._matrix)
        upper, is_singular = lapack.dpotrf(self._matrix.T, clean=False)
        if is_singular:
            self.log_likelihood = -math.inf
            return
        self.gaussian = KrigingSystem(
            Factor(upper, 0.0), runs.columns, runs.outputs, restricted=True
        )
        self.variance = max(self.gaussian.sum_of_squares / self.gaussian.freedom, LEAST_VARIANCE)
        self.log_likelihood = self.gaussian.log_likelihood(self.variance)

    def quadratic(self) -> Quadratic:
        """The log-likelihood, with its gradient and average information in x."""
        gaussian = self.gaussian
        precision = gaussian.precision()
        traces, products = self._covariance_derivatives(precision)
        gradient, information = gaussian.derivatives(precision, traces, products, self.variance)
        # Profiling takes away the information that x shares with the log of the variance.
        shared = products @ gaussian.weights / (2 * self.variance)
        information -= np.outer(shared, shared) / (gaussian.freedom / 2)
        return Quadratic(self.log_likelihood, gradient, information)

    def _covariance_derivatives(self, precision: Floats) -> tuple[Floats, Floats]:
        """trace(P dK) and dK a, for each entry of x."""
        n, d = self.runs.inputs.shape
        weights = self.gaussian.weights
        traces = np.zeros(len(self.x))
        products = np.zeros((len(self.x), n))
        add_slopes(
            self.runs.minus_log_distances,
            self.scales,
            self.powers,
            self._matrix,
            weights,
            precision.T,
            np.empty((2, n)),
            traces,
            products,
        )
        traces[-1] = precision.trace()  # For the nugget, dK is the identity.
        products[-1] = weights
        # The chain rule, from the log scales, the powers and the nugget to x.
        slopes = np.concatenate([np.ones(d), -np.exp(self.x[d:-1]), [self.nugget]])
        return traces * slopes, products * slopes[:, None]


# --------------------------------------------------------------------------------------------------
# Universal kriging of new runs, from a fitted Gaussian process.
# --------------------------------------------------------------------------------------------------

_CORRELATIONS_AT_ONCE = 2**17
"""New runs are predicted in chunks with this many correlations, which is 1 MiB."""

_ONLY_JITTER = 1.001 * JITTER
"""A nugget up to this is the jitter alone, after the rounding of a logarithm."""


@dataclass(frozen=True)
class RunPredictor:
    """What kriging needs of a `GaussianProcess`, which also holds far larger arrays.

    It works in the standard units of the runs. `nugget` is a share of the variance, without the
    jitter.
    """

    inputs: Floats
    scales: Floats
    powers: Floats
    nugget: float
    variance: float
    coefficients: Floats
    system: KrigingSystem

    @classmethod
    def of(cls, process: GaussianProcess) -> "RunPredictor":
        gaussian = process.gaussian
        return cls(
            inputs=process.runs.inputs,
            scales=process.scales,
            powers=process.powers,
            nugget=process.nugget - JITTER if process.nugget > _ONLY_JITTER else 0.0,
            variance=process.variance,
            # Without the failed runs, the trend's columns may be collinear.
            coefficients=np.linalg.lstsq(gaussian.triangle, gaussian.projection)[0],
            system=gaussian,
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A released pickle has the parts of the system, from which its values follow."""
        if "system" not in state:
            factor, basis, triangle = (state.pop(name) for name in ("factor", "basis", "triangle"))
            upper = np.triu(factor.upper)
            columns = upper.T @ basis @ triangle
            values = upper.T @ (upper @ state.pop("weights")) + columns @ state["coefficients"]
            state["system"] = KrigingSystem(factor, columns, values)
        self.__dict__.update(state)

    def predict(
        self, inputs: Floats, columns: Floats, *, with_variance: bool = True
    ) -> tuple[Floats, Floats]:
        """The mean of a new run at each row, and its kriging variance with the nugget.

        Without `with_variance`, the second array is the prior variance, which costs nothing.
        """
        mean = columns @ self.coefficients
        relative_variance = np.full(len(inputs), 1 + self.nugget)
        chunk_size = _CORRELATIONS_AT_ONCE // len(self.inputs) + 1
        for start in range(0, len(inputs), chunk_size):
            rows = slice(start, start + chunk_size)
            correlations = cross_correlations(inputs[rows], self.inputs, self.scales, self.powers)
            mean[rows] += np.einsum("ij,j->i", correlations, self.system.weights)
            if with_variance:
                relative_variance[rows] -= self.system.krige(
                    correlations, columns[rows]
                ).explained()
        return mean, self.variance * np.maximum(relative_variance, 0)


# --------------------------------------------------------------------------------------------------
# The search for an emulator's most likely parameters: its bounds, its starts and its stages.
# --------------------------------------------------------------------------------------------------

LEAST_POWER, LARGEST_POWER = 0.2, 2.0
"""Above 2 the correlation is not valid. Near 0 it cannot be told from a nugget."""

_SHORTEST_SCALE, _LONGEST_SCALE = 1e-3, 1e3
"""In units of an input's range. An input that has no effect ends at the longest."""

_LARGEST_NUGGET = 1e3
"""As a multiple of the variance. The outputs are then as good as pure noise."""

_STARTS = ((0.08, 0.3), (0.3, 0.2), (0.3, 0.01), (0.7, 0.001))
"""Pairs of a scale, over the diagonal of the inputs' box, and a nugget: from rough to smooth."""

_START_POWER = 1.99
"""Simulators are mostly smooth. At 2 itself, the likelihood is flat in x."""

_LOG_NUGGET_STEP = 2.0
"""While the matrix is singular, the log of the nugget rises by this: a factor of about 7."""

_MOST_STEPS = 100
"""A limit on the time that one search may take."""

_FINE_TOLERANCE = 0.01
"""In log-likelihood: about a seventh of a standard error from the maximum."""

_MOST_RESTARTS = 3
"""Of the final search, each from a better point that Fisher scoring could not reach."""

_NEARLY_SMOOTH = 1.999
"""A power above this differs from 2 only as a faint roughness."""

_SCALE_FACTORS = (0.25, 0.125)
"""On the scales, when such powers are tried at 2. On Branin's function, the best is about 0.2."""

_LEAST_CURVATURE = 1e-300
"""Only avoids a division by 0."""


def search_bounds(dimension: int, power: float | None, *, noise: bool) -> Floats:
    """The bounds of x, of shape (2 d + 1, 2). A `power` holds all the powers at that value."""
    ones = np.ones(dimension)
    low = encode(_SHORTEST_SCALE * ones, (power or LARGEST_POWER) * ones, 0.0)
    largest_nugget = _LARGEST_NUGGET if noise else 0.0
    high = encode(_LONGEST_SCALE * ones, (power or LEAST_POWER) * ones, largest_nugget)
    return np.column_stack([low, high])


def best_start(runs: Runs, bounds: Floats, previous: Floats | None = None) -> GaussianProcess:
    """The most likely of a few isotropic models, and of the x of a `previous` fit."""
    d = runs.inputs.shape[1]
    starts = [
        encode(np.full(d, scale * math.sqrt(d)), np.full(d, _START_POWER), nugget)
        for scale, nugget in _STARTS
    ]
    if previous is not None:
        starts.append(previous)
    processes = (start_at(runs, x, bounds) for x in starts)
    return max(processes, key=_log_likelihood)


def start_at(runs: Runs, x: Floats, bounds: Floats) -> GaussianProcess:
    """The process nearest to x within the bounds, with a larger nugget if that one is singular."""
    process = GaussianProcess(runs, np.clip(x, *bounds.T))
    while math.isinf(process.log_likelihood):
        log_nugget = process.x[-1] + _LOG_NUGGET_STEP
        process = GaussianProcess(runs, np.append(process.x[:-1], log_nugget))
    return process


def local_maximum(
    start: GaussianProcess, bounds: Floats, tolerance: float
) -> tuple[GaussianProcess, Quadratic]:
    """Fisher scoring, until a step is expected to gain less than `tolerance` in log-likelihood."""
    runs = start.runs
    best = start

    def log_likelihood(x: Floats) -> Quadratic:
        nonlocal best
        if not np.array_equal(x, best.x):
            trial = GaussianProcess(runs, x)
            if not trial.log_likelihood > best.log_likelihood:
                # This step will be rejected, so its derivatives are not needed.
                return Quadratic(trial.log_likelihood, np.empty(0), np.empty((0, 0)))
            best = trial
        runs.on_step()
        return best.quadratic()

    # `start_at` may have raised the nugget past its bound.
    bounds = np.column_stack([bounds[:, 0], np.maximum(bounds[:, 1], start.x)])
    _, quadratic = maximize(log_likelihood, start.x, bounds, tolerance, _MOST_STEPS, rule=RIDGE)
    return best, quadratic


def final_maximum(start: GaussianProcess, bounds: Floats) -> GaussianProcess:
    """A search to a fine tolerance, restarted while one of `_restarts` is more likely."""
    for _ in range(_MOST_RESTARTS):
        process, quadratic = local_maximum(start, bounds, _FINE_TOLERANCE)
        start = process
        for x in _restarts(process, quadratic, bounds):
            start = max(start, start_at(process.runs, x, bounds), key=_log_likelihood)
        if start is process:
            break
    return start


def _log_likelihood(process: GaussianProcess) -> float:
    return process.log_likelihood


def _restarts(process: GaussianProcess, quadratic: Quadratic, bounds: Floats) -> Iterator[Floats]:
    """Points to try, against the two ways in which a search stops short."""
    step = _step_on_linear_scale(process.x, quadratic, bounds)
    if step.any():
        yield process.x + step
    # For a very smooth response, long scales with powers just under 2 are a false maximum.
    if (process.powers > _NEARLY_SMOOTH).all() and (process.powers < LARGEST_POWER).any():
        powers = np.full_like(process.powers, LARGEST_POWER)
        for factor in _SCALE_FACTORS:
            yield np.append(encode(factor * process.scales, powers, 0.0)[:-1], process.x[-1])


def _step_on_linear_scale(x: Floats, quadratic: Quadratic, bounds: Floats) -> Floats:
    """The change of x that Newton's method asks for in the nugget and the powers themselves.

    The likelihood is flat in the log of a nugget, or of a power's distance from 2, that is far too
    small. Only those move that should at least double, for a gain above the tolerance.
    """
    gradient = quadratic.gradient
    curvature = np.maximum(quadratic.information.diagonal(), _LEAST_CURVATURE)
    growth = np.maximum(gradient, 0) / curvature  # As a multiple of the present size.
    is_stalled = (growth >= 1) & (growth * gradient / 2 >= _FINE_TOLERANCE) & (x < bounds[:, 1])
    is_stalled[: len(x) // 2] = False  # The scales.
    # They all act as a nugget does, so they share one step.
    return np.asarray(np.log1p(np.where(is_stalled, growth, 0) / max(is_stalled.sum(), 1)))
