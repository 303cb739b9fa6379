"""A model fitted to lags."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from robvario._runtime.arrays import Floats, read_only
from robvario._runtime.errors import counted
from robvario._runtime.results import FrozenMap, Result
from robvario.data.samples import Samples
from robvario.fitting.lags.scores import Scores, score_slopes
from robvario.fitting.lags.solver import jacobian, lag_weights, model_at_lags
from robvario.fitting.lags.usable_lags import UsableLags
from robvario.fitting.specification import Specification
from robvario.models.base import Model
from robvario.variography.variogram import Variogram

# --------------------------------------------------------------------------------------------------
# Standard errors that treat the lags as independent.
#
# A Jacobian here has a row for each lag and a column for each free parameter.
# --------------------------------------------------------------------------------------------------

_Z_975 = 1.959963984540054
"""The normal quantile that ends a 95% interval."""

_MAD_TO_SIGMA = 1.4826
"""The factor that makes the median absolute deviation consistent for normal data."""

_GAP_QUANTILE = 0.8
"""The quantile of the gaps between residuals that sets the bandwidth of `tau`."""

_ROUNDING_ALLOWANCE = 1e-9
"""A cumulative share that falls short of that quantile only by rounding still reaches it."""

_LEAST_SINGULAR_VALUE = 1e-8
"""Under this share of the largest, a singular value is lost in the error of finite differences."""

_LEAST_NULL_COMPONENT = 1e-6
"""A parameter is undetermined if more than this share of it lies along such a direction."""


def least_squares_errors(jacobian: Floats, weights: Floats, objective: float) -> Floats:
    """The roots of the diagonal of s^2 (J'WJ)^-1, where s^2 is the objective over n - p."""
    n, p = jacobian.shape
    s = math.sqrt(objective / (n - p)) if n > p else math.nan
    return _errors_of_combinations(jacobian * np.sqrt(weights)[:, None], np.eye(p), s)


def rank_errors(
    jacobian: Floats, residuals: Floats, scores: Scores, *, with_nugget: bool
) -> Floats:
    """The roots of the diagonal of tau^2 (C'C)^-1.

    With a fixed nugget, C is the Jacobian. `with_nugget` means that the first column is the
    nugget's. C is then the other columns less their means m, and the nugget, which is the median
    residual, has the variance tau_s^2 / n + tau^2 m' (C'C)^-1 m.
    """
    columns = jacobian[:, 1:] if with_nugget else jacobian
    n, p = columns.shape
    scale = tau(residuals, scores, p) if p else 0.0
    if not with_nugget:
        return _errors_of_combinations(columns, np.eye(p), scale)
    means = columns.mean(axis=0)
    errors = _errors_of_combinations(columns - means, np.vstack([means, np.eye(p)]), scale)
    errors[0] = math.hypot(errors[0], tau_s(residuals, p) / math.sqrt(n))
    return errors


def tau(residuals: Floats, scores: Scores, p: int) -> float:
    """The scale of a rank fit with p parameters besides the nugget. NaN if it cannot be told.

    This is the estimate of Koul, Sievers and McKean (1987). With H the distribution of the gaps
    between residuals and t = H^-1(0.8) / sqrt(n), it is 2 t / ((a(n) - a(1)) H(t)), where a are
    the scores, times a correction for the degrees of freedom.
    """
    ordered = np.sort(residuals)
    n = len(ordered)
    if n <= p + 1:
        return math.nan
    slopes = score_slopes(scores, n)
    score_values = scores.values(n)
    gaps, cumulative_weight = _weighted_gaps(ordered, slopes)
    if not cumulative_weight[-1] > 0:
        return math.nan
    cdf = cumulative_weight / cumulative_weight[-1]
    bandwidth = gaps[cdf.searchsorted(_GAP_QUANTILE - _ROUNDING_ALLOWANCE)] / math.sqrt(n)
    n_within = int(gaps.searchsorted(bandwidth, side="right"))
    share_within = cdf[n_within - 1] if n_within else 0.0
    if share_within == 0:
        return math.nan
    score_range = score_values[-1] - score_values[0]
    return float(2 * bandwidth / (score_range * share_within) * _freedom_correction(ordered, p))


def tau_s(residuals: Floats, p: int) -> float:
    """The scale of the median residual, from the length of its distribution-free 95% interval."""
    ordered = np.sort(residuals)
    n = len(ordered)
    if n <= p + 1:
        return math.nan
    n_in_each_tail = max(0, math.floor(n / 2 - _Z_975 * math.sqrt(n) / 2 - 0.5))
    length = ordered[n - 1 - n_in_each_tail] - ordered[n_in_each_tail]
    return float(math.sqrt(n / (n - p - 1)) * math.sqrt(n) * length / (2 * _Z_975))


def _weighted_gaps(ordered: Floats, slopes: Floats) -> tuple[Floats, Floats]:
    """The sorted gaps between all pairs of residuals, and the running sum of their weights.

    A pair's weight is the sum of the score function's slopes at its two ranks.
    """
    lower, upper = np.triu_indices(len(ordered), 1)
    gaps = ordered[upper] - ordered[lower]
    order = gaps.argsort()
    return gaps[order], (slopes[lower] + slopes[upper])[order].cumsum()


def _freedom_correction(residuals: Floats, p: int) -> float:
    """sqrt(n / (n - p)) (1 + p (1 - k) / (n k)), with k the share within two robust sigmas."""
    n = len(residuals)
    deviations = np.abs(residuals - np.median(residuals))
    k = float((deviations <= 2 * _MAD_TO_SIGMA * np.median(deviations)).mean())
    return math.sqrt(n / (n - p)) * (1 + p / n * (1 - k) / k)


def _errors_of_combinations(columns: Floats, combinations: Floats, scale: float) -> Floats:
    """scale * sqrt(v' (C'C)^-1 v) for each row v. It is infinite where C does not determine v."""
    if not columns.size:
        return np.zeros(len(combinations))
    # Each column is scaled to a largest entry of 1, so that units do not decide the rank.
    column_sizes = np.abs(columns).max(axis=0)
    column_sizes[column_sizes == 0] = 1
    _, singular_values, directions = np.linalg.svd(columns / column_sizes, full_matrices=False)
    is_determined = singular_values > _LEAST_SINGULAR_VALUE * singular_values[0]

    components = np.abs((combinations / column_sizes) @ directions.T)
    contributions = components[:, is_determined] / singular_values[is_determined]
    errors = scale * np.hypot.reduce(contributions, axis=1, initial=0.0)
    negligible = _LEAST_NULL_COMPONENT * components.max(axis=1)[:, None]
    errors[(components[:, ~is_determined] > negligible).any(axis=1)] = math.inf
    return np.asarray(errors)


# --------------------------------------------------------------------------------------------------
# A model fitted to lags.
# --------------------------------------------------------------------------------------------------


class Candidate(NamedTuple):
    """A family in a fit's ranking.

    Attributes
    ----------
    family : str
        The family's name.
    criterion : float
        Its AICc less the least of all the candidates. Lower is better.
    model : Model
        Its fitted model.
    note : str
        Why it was moved down the ranking, or "" if it was not.
    """

    family: str
    criterion: float
    model: Model
    note: str


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Result):
    """A variogram model fitted to lags, as `fit` returns it.

    It can stand in for its model in `krige`, `simulate` and `save_model`. It prints as a table of
    the parameters and their standard errors.

    Attributes
    ----------
    model : Model
        The fitted model.
    parameters : mapping of str to float
        Every parameter by name, the fixed ones included.
    objective : float
        The weighted sum of squares, or the rank dispersion, that the fit reached.
    method : str
        "wls", "rank" or "adaptive". The fit of an `Analysis` may be by likelihood instead.
    weights : str or None
        The name of the least-squares weights. None for any other method.
    scores : Scores or None
        The scores of a rank-based or adaptive fit. None for any other method.
    q1, q2 : float or None
        The skewness and tail weight of the residuals, by which an adaptive fit chose its scores.
        NaN if the model fits exactly, and None for any other method.
    ranking : tuple of Candidate
        If the family was chosen, the candidates, best first. Each has a `family`, a `criterion`
        (its AICc less the least), a `model` and a `note`. Otherwise it is empty.
    warnings : tuple of str
        What cannot be taken at face value, such as a parameter at a bound.

    Examples
    --------
    >>> import robvario as rv
    >>> vg = rv.Variogram.from_lags([1, 2, 3, 4, 5], [3.1, 4.9, 7.0, 9.1, 10.9])
    >>> fit = rv.fit(vg, "linear", weights="equal")
    >>> round(fit.parameters["slope"], 2), round(fit.stderr["slope"], 3)
    (1.98, 0.035)
    """

    model: Model
    parameters: Mapping[str, float]
    objective: float
    method: str
    weights: str | None
    scores: Scores | None
    q1: float | None = None
    q2: float | None = None
    ranking: tuple[Candidate, ...] = ()
    warnings: tuple[str, ...]
    _spec: Specification
    _observed: UsableLags

    @property
    def fixed(self) -> Mapping[str, float]:
        """The parameters that were held at given values, by name."""
        return FrozenMap(self._spec.fixed)

    @property
    def variograms(self) -> tuple[Variogram, ...]:
        """The variogram that was fitted, or one for each direction."""
        return self._observed.variograms

    @property
    def samples(self) -> Samples | None:
        """The samples behind the variograms, or None if those were given as bare lags."""
        return self.variograms[0].samples

    @functools.cached_property
    def residuals(self) -> Floats:
        """Each lag's gamma less the model, for each variogram in turn. NaN in an unused lag."""
        observed = self._observed
        residuals = np.full(len(observed.used), np.nan)
        residuals[observed.used] = observed.gamma - model_at_lags(
            self._spec, observed, self.parameters
        )
        return read_only(residuals)

    @functools.cached_property
    def stderr(self) -> Mapping[str, float]:
        """Standard errors by name. They treat the lags as independent, which they are not.

        They are 0 for a fixed parameter, infinite for one that the lags do not determine, and NaN
        if there are too few lags. `robvario.intervals` allows for the correlation between lags.
        """
        spec = self._spec
        observed = self._observed
        derivatives = jacobian(spec, observed, self.parameters)
        residuals = self.residuals[observed.used]
        if self.scores is not None:
            has_nugget = "nugget" in spec.free
            errors = rank_errors(derivatives, residuals, self.scores, with_nugget=has_nugget)
        else:
            if self.weights == "cressie":  # These weights divide each residual by the model.
                derivatives /= (observed.gamma - residuals)[:, None]
            weights = lag_weights(observed, str(self.weights))
            errors = least_squares_errors(derivatives, weights, self.objective)
        free_errors = dict(zip(spec.free, errors.tolist(), strict=True))
        return FrozenMap({name: free_errors.get(name, 0.0) for name in spec.names})

    @property
    def _how(self) -> str:
        """The method, in words that follow "fitted by"."""
        if self.scores is None:
            return f"least squares with {self.weights} weights"
        ranks = "adaptive ranks" if self.method == "adaptive" else "ranks"
        return f"{ranks} with {self.scores} scores"

    def _title(self) -> str:
        lags = counted(len(self._observed.lag), "lag")
        return f"The {self._spec.family} model, fitted to {lags} by {self._how}"

    def _columns(self) -> dict[str, Any]:
        return parameter_columns(self.parameters, self.stderr)

    def _notes(self) -> tuple[str, ...]:
        notes = [
            f"Sill {self.model.sill:.6g}, effective range {self.model.effective_range:.6g}, "
            f"objective {self.objective:.6g}.",
            "The standard errors treat the lags as independent, which they are not. "
            "For intervals, use robvario.intervals or --intervals.",
        ]
        if self.fixed:
            notes.append(f"Fixed: {', '.join(self.fixed)}.")
        if self.q1 is not None:
            notes.append(f"The scores were chosen by Q1 = {self.q1:.4g} and Q2 = {self.q2:.4g}.")
        if self.ranking:
            listed = "; ".join(map(_describe, self.ranking))
            notes.append(f"Families, best first, with AICc above the least: {listed}.")
        return (*notes, *self.warnings)


def _describe(candidate: Candidate) -> str:
    text = f"{candidate.family} {candidate.criterion:.1f}"
    return f"{text} ({candidate.note})" if candidate.note else text


def parameter_columns(estimate: Mapping[str, float], stderr: Mapping[str, float]) -> dict[str, Any]:
    """The table that every fit prints. The two mappings list the parameters in the same order."""
    return {
        "parameter": list(estimate),
        "estimate": list(estimate.values()),
        "stderr": list(stderr.values()),
    }


def lags_used(fit: Fit) -> UsableLags:
    """The lags that a fit was made to, or is checked against."""
    return fit._observed


def how_fitted(fit: Fit) -> str:
    """The method, in words that follow "fitted by"."""
    return fit._how
