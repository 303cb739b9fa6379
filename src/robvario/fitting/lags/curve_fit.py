"""Fitting a model to lags: by least squares, by ranks or adaptively, and choosing its family."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from robvario._runtime.arguments import choice
from robvario._runtime.arrays import Floats
from robvario._runtime.errors import InputError, counted
from robvario.fitting.lags.scores import WILCOXON, Scores
from robvario.fitting.lags.solver import (
    WEIGHTS,
    Loss,
    Solution,
    find_minimum,
    lag_weights,
    model_at_lags,
)
from robvario.fitting.lags.usable_lags import UsableLags, as_variograms, dimension_of, usable_lags
from robvario.fitting.result import Candidate, Fit, lags_used
from robvario.fitting.specification import Specification, as_fixed, parse_family, specification_of
from robvario.fitting.warnings import fitted_model_warnings
from robvario.models.anisotropy import anisotropy_parameter_names
from robvario.models.traits import is_very_smooth, weight_of
from robvario.variography.variogram import Variogram

# --------------------------------------------------------------------------------------------------
# The rule by which an adaptive fit picks its scores from the residuals of a first fit.
#
# The statistics, their cut-offs and the table are those of Al-Mofleh, Daniels and McKean (2016).
# --------------------------------------------------------------------------------------------------

_TAIL_SHARE = 0.05
_SMALL_SAMPLE = 25
"""Under so many residuals, Q2 has other cut-offs."""

_SCORES_BY_SKEW_AND_TAILS = {
    ("left", "light"): Scores("bent2", (0.15, 0.65, -1, 2, 0)),
    ("left", "moderate"): Scores("bent3", (0.3, -1, 2)),
    ("left", "heavy"): Scores("bent3", (0.5, -1, 2)),
    ("none", "light"): Scores("bent2", (0.25, 0.75, -1, 1, 0)),
    ("none", "moderate"): WILCOXON,
    ("none", "heavy"): Scores("bent4", (0.25, 0.75, -1, 1)),
    ("right", "light"): Scores("bent2", (0.35, 0.85, -2, 1, 0)),
    ("right", "moderate"): Scores("bent1", (0.7, -2, 1)),  # Taken as the mirror of the left's.
    ("right", "heavy"): Scores("bent1", (0.5, -2, 1)),
}


def selectors(residuals: Floats) -> tuple[float, float]:
    """Q1, which measures skewness, and Q2, which measures the weight of the tails.

    With U(a) and L(a) the means of the upper and lower share a, and M the 25% trimmed mean,
    Q1 = (U(0.05) - M) / (M - L(0.05)) and Q2 = (U(0.05) - L(0.05)) / (U(0.5) - L(0.5)).
    """
    ascending = np.sort(residuals)
    descending = ascending[::-1]
    n = len(ascending)
    lower_tail = _mean_of_first(ascending, _TAIL_SHARE)
    upper_tail = _mean_of_first(descending, _TAIL_SHARE)
    lower_half = _mean_of_first(ascending, 0.5)
    upper_half = _mean_of_first(descending, 0.5)
    middle = float(ascending[n // 4 : n - n // 4].mean())
    q1 = (upper_tail - middle) / (middle - lower_tail) if middle > lower_tail else math.inf
    q2 = (upper_tail - lower_tail) / (upper_half - lower_half)
    return q1, q2


def select_scores(q1: float, q2: float, n: int) -> Scores:
    """The scores for n residuals. A statistic on a cut-off falls in the lower class."""
    q1_cutoffs = (0.36 + 0.68 / n, 2.73 - 3.72 / n)
    if n < _SMALL_SAMPLE:
        q2_cutoffs = (2.17 - 3.01 / n, 2.63 - 3.94 / n)
    else:
        q2_cutoffs = (2.24 - 4.68 / n, 2.95 - 9.37 / n)
    skew = ("left", "none", "right")[sum(q1 > cutoff for cutoff in q1_cutoffs)]
    tails = ("light", "moderate", "heavy")[sum(q2 > cutoff for cutoff in q2_cutoffs)]
    return _SCORES_BY_SKEW_AND_TAILS[skew, tails]


def _mean_of_first(values: Floats, share: float) -> float:
    """The mean of the first `share` of the values, of which the last counts in part."""
    weights = np.clip(share * len(values) - np.arange(len(values)), 0, 1)
    return float(weights @ values / weights.sum())


# --------------------------------------------------------------------------------------------------
# Least-squares, rank-based and adaptive fits of one specified model.
# --------------------------------------------------------------------------------------------------

METHODS = ("wls", "rank", "adaptive")

SEARCH_PRECISION = 1e-7
"""Residuals under this share of the largest gamma are the search's own error."""


def fit_specification(spec: Specification, observed: UsableLags, method: str, loss: Loss) -> Fit:
    """Fit the free parameters. An adaptive fit chooses its own scores, in place of `loss`."""
    _check_enough_lags(spec, len(observed.lag), method)
    q1 = q2 = None
    if isinstance(loss, str):
        solution = find_minimum(spec, observed, loss)
    elif method == "rank":
        solution = _fit_by_ranks(spec, observed, loss)
    else:
        solution, loss, q1, q2 = _fit_adaptively(spec, observed)
    if loss == "cressie" and not math.isfinite(solution.objective):
        raise InputError(
            "The fixed parameters make the model 0, which Cressie's weights divide by."
        )
    parameter_warnings = fitted_model_warnings(
        spec,
        solution.values,
        solution.at_limit,
        nearest=float(observed.lag.min()),
        furthest=float(observed.lag.max()),
    )
    return Fit(
        model=spec.model(solution.values),
        parameters=solution.values,
        objective=solution.objective,
        method=method,
        weights=loss if isinstance(loss, str) else None,
        scores=loss if isinstance(loss, Scores) else None,
        q1=q1,
        q2=q2,
        warnings=(*observed.notes, *parameter_warnings),
        _spec=spec,
        _observed=observed,
    )


def _check_enough_lags(spec: Specification, n_lags: int, method: str) -> None:
    fewest_for_method = 1 if method == "wls" else 2  # One residual cannot be ranked.
    if n_lags < max(len(spec.free), fewest_for_method):
        raise InputError(
            f"Too few lags: {counted(n_lags, 'usable lag')} cannot settle "
            f"{counted(len(spec.free), 'free parameter')} of the {spec.family} model. "
            "Use more lags, a longer cutoff or more points, or fix some parameters."
        )


def _fit_by_ranks(spec: Specification, observed: UsableLags, scores: Scores) -> Solution:
    """The nugget is the median residual. If that ends at 0, it is fixed there for a second fit."""
    solution = find_minimum(spec, observed, scores)
    negligible = SEARCH_PRECISION * observed.gamma.max()
    if "nugget" in spec.fixed or solution.values["nugget"] > negligible:
        return solution
    without_nugget = replace(spec, fixed=spec.fixed | {"nugget": 0.0})
    return find_minimum(without_nugget, observed, scores)


def _fit_adaptively(
    spec: Specification, observed: UsableLags
) -> tuple[Solution, Scores, float, float]:
    """Fit with Wilcoxon scores, choose scores from the residuals, and fit again.

    Gives the solution, the scores, and the Q1 and Q2 that chose them.
    """
    solution = _fit_by_ranks(spec, observed, WILCOXON)
    residuals = observed.gamma - model_at_lags(spec, observed, solution.values)
    has_scatter = np.ptp(residuals) > SEARCH_PRECISION * observed.gamma.max()
    if not has_scatter:
        return solution, WILCOXON, math.nan, math.nan
    q1, q2 = selectors(residuals)
    scores = select_scores(q1, q2, len(residuals))
    if scores != WILCOXON:
        solution = _fit_by_ranks(spec, observed, scores)
    return solution, scores, q1, q2


# --------------------------------------------------------------------------------------------------
# Choosing among fits of several families.
# --------------------------------------------------------------------------------------------------

DEFAULT_FAMILIES = ("nugget", "exponential", "spherical", "gaussian", "cubic", "matern", "power")
"""Two families are tried only on request. The hole effect would fit the oscillations of correlated
lags, and the power exponential is too like the Matern to tell apart."""

_AICC_DECIMALS = 5
"""Criteria that agree to so many decimals tie, and the family that was listed first wins."""

_NEGLIGIBLE_NUGGET = 1e-6
"""A nugget under this share of the largest gamma counts as none."""


def choose_best(fits: Sequence[Fit]) -> Fit:
    """The fit with the least AICc, with all of them in its `ranking`.

    Fits that would make kriging unstable come after all the others.
    """
    criteria = [_aicc(fit) for fit in fits]
    is_unstable = [_makes_kriging_unstable(fit) for fit in fits]
    least = min(criteria)
    order = sorted(
        range(len(fits)), key=lambda i: (is_unstable[i], round(criteria[i], _AICC_DECIMALS))
    )
    ranking = tuple(
        Candidate(
            family=fits[i].model.family,
            criterion=criteria[i] - least if criteria[i] > least else 0.0,  # Both may be infinite.
            model=fits[i].model,
            note="too smooth to krige with no nugget" if is_unstable[i] else "",
        )
        for i in order
    )
    return replace(fits[order[0]], ranking=ranking)


def _aicc(fit: Fit) -> float:
    """Akaike's criterion with the small-sample correction, as if the lags were independent."""
    n = len(lags_used(fit).lag)
    p = len(specification_of(fit).free)
    penalty = 2 * p * n / (n - p - 1) if n > p + 1 else math.inf
    return 2 * n * math.log(max(_relative_spread(fit), SEARCH_PRECISION)) + penalty


def _relative_spread(fit: Fit) -> float:
    """The typical size of a residual, as a share of gamma."""
    observed = lags_used(fit)
    largest_gamma = float(observed.gamma.max())
    if fit.weights is not None:
        spread = math.sqrt(fit.objective / lag_weights(observed, fit.weights).sum())
        # Cressie's residuals are relative already.
        return spread if fit.weights == "cressie" else spread / largest_gamma
    # Adaptive fits differ in their scores, so they are all measured with Wilcoxon's.
    scores = fit.scores if fit.method == "rank" and fit.scores else WILCOXON
    return scores.dispersion(fit.residuals[observed.used]) / (len(observed.lag) * largest_gamma)


def _makes_kriging_unstable(fit: Fit) -> bool:
    """Whether the model has no nugget, and only very smooth structures."""
    active = [structure for structure in fit.model.structures if weight_of(structure)]
    lacks_nugget = fit.model.nugget < _NEGLIGIBLE_NUGGET * lags_used(fit).gamma.max()
    return bool(lacks_nugget and active and all(map(is_very_smooth, active)))


# --------------------------------------------------------------------------------------------------
# The public function that fits a model to lags. It checks arguments and dispatches.
# --------------------------------------------------------------------------------------------------

_INDEPENDENCE_TOLERANCE = 1e-6
"""A direction within about this many radians of depending on the others does not count."""

_FOR_EMPTY_DIRECTIONS = (
    " Some have no pairs, as between casts or drillholes that are far apart. Such data need no "
    "lags in a likelihood fit (robvario.fit_likelihood, --method reml) or in robvario.analyze."
)


def fit(
    variogram: Variogram | Sequence[Variogram],
    family: str | Sequence[str] | None = None,
    *,
    method: str = "wls",
    weights: str | None = None,
    scores: str | Scores | None = None,
    fixed: Mapping[str, float] | None = None,
    anisotropy: bool | None = None,
) -> Fit:
    """Fit a model to a variogram, or jointly to directional ones.

    The search is global, so it needs no start values, and the result does not depend on the units.

    Parameters
    ----------
    variogram : Variogram or sequence of Variogram
        One variogram, or several such as `directional_variograms` gives. Lags with no estimate
        are left out. At most 2,000 lags may remain.
    family : str or sequence of str, optional
        "nugget", "exponential", "spherical", "gaussian", "power_exponential", "matern", "cubic",
        "hole_effect", "power" or "linear". Up to four names joined by "+" give a nested model.
        From a sequence, the best by AICc is chosen. By default the choice is among "nugget",
        "exponential", "spherical", "gaussian", "cubic", "matern" and "power".
    method : {"wls", "rank", "adaptive"}, default "wls"
        "wls" is weighted least squares. "rank" minimises the rank dispersion of the residuals,
        which resists bad lags. "adaptive" does too, with scores chosen from the residuals of a
        first fit with Wilcoxon scores.
    weights : {"cressie", "pairs", "pairs_over_lag2", "equal"}, optional
        For "wls" only. With N pairs at lag h, these are N / gamma(h)^2 with the model's gamma, N,
        N / h^2, and 1. The default is "cressie", or "pairs_over_lag2" if anisotropy is fitted.
    scores : str or Scores, optional
        For "rank" only: "wilcoxon" (the default), "normal", "bent1" to "bent4", or a `Scores`.
    fixed : mapping of str to float, optional
        Parameters to hold at given values, such as `{"nugget": 0}`. In a nested model, names end
        in the structure's number, as in "scale_2".
    anisotropy : bool, optional
        Whether to fit one geometric anisotropy for all the structures. That takes three
        directions in 2-D and six in 3-D, less one for each angle or ratio that is fixed. By
        default it is fitted if there are several directions, or an angle or ratio is fixed.

    Returns
    -------
    Fit
        The model with its parameters and standard errors. Its `warnings` name a parameter at a
        bound, a scale below the first lag, and a variogram that does not level off.

    Raises
    ------
    InputError
        If there are too few usable lags or directions, no lag shows any variation, or an option
        is unknown or belongs to another method.

    See Also
    --------
    fit_likelihood : Fit the samples themselves.
    intervals : Intervals that allow for the correlation between lags.

    References
    ----------
    Cressie (1985) for weighted least squares. Al-Mofleh, Daniels and McKean (2016) for the
    rank-based and adaptive fits.

    Examples
    --------
    >>> import robvario as rv
    >>> lag = [100, 300, 500, 700, 1000, 1200, 1500]
    >>> gamma = rv.Spherical(partial_sill=0.6, scale=900, nugget=0.05)(lag)
    >>> rv.fit(rv.Variogram.from_lags(lag, gamma)).model
    Spherical(partial_sill=0.6, scale=900, nugget=0.05)

    A rank-based fit resists a bad lag.

    >>> gamma[5] *= 3
    >>> fit = rv.fit(rv.Variogram.from_lags(lag, gamma), "spherical", method="rank")
    >>> round(fit.model.sill, 2)
    0.65
    """
    variograms = as_variograms(variogram)
    fixed_values = as_fixed(fixed)
    method = choice("fit method", method, METHODS)
    dimension = dimension_of(variograms)
    if anisotropy is None:
        anisotropy = _implies_anisotropy(variograms, fixed_values)
    if anisotropy:
        _check_directions(variograms, dimension, fixed_values)
    loss = _choose_loss(method, weights, scores, anisotropic=anisotropy)
    anisotropy_dimension = dimension if anisotropy else 0
    observed = usable_lags(variograms, positive=loss == "cressie", anisotropy=anisotropy_dimension)

    def fit_family(name: object) -> Fit:
        spec = Specification(parse_family(name), fixed_values, anisotropy_dimension)
        spec.check(dimension)
        return fit_specification(spec, observed, method, loss)

    if family is None:
        return choose_best(_fit_default_families(fit_family))
    if isinstance(family, Sequence) and not isinstance(family, str) and family:
        return choose_best([fit_family(name) for name in family])
    return fit_family(family)


def refit(original: Fit, variograms: tuple[Variogram, ...]) -> Fit:
    """Fit the same model by the same method, to other estimates of the same lags."""
    spec = specification_of(original)
    loss = original.weights or original.scores or WILCOXON
    observed = usable_lags(variograms, positive=loss == "cressie", anisotropy=spec.anisotropy)
    return fit_specification(spec, observed, original.method, loss)


def _fit_default_families(fit_family: Callable[[str], Fit]) -> list[Fit]:
    """The fits of those default families that suit the dimension, the lags and what is fixed."""
    fits = []
    errors = {}
    for name in DEFAULT_FAMILIES:
        try:
            fits.append(fit_family(name))
        except InputError as error:
            errors[name] = error
    # A pure nugget that wins by default would hide the reason why the others failed.
    if all(fitted.model.family == "nugget" for fitted in fits):
        raise errors["exponential"]
    return fits


def _choose_loss(
    method: str, weights: str | None, scores: str | Scores | None, *, anisotropic: bool
) -> Loss:
    if weights is not None and method != "wls":
        raise InputError(f"Weights belong to the method 'wls'. The method {method!r} takes none.")
    if scores is not None and method != "rank":
        raise InputError(f"Scores belong to the method 'rank'. The method {method!r} takes none.")
    if method == "wls":
        # Directions differ most surely at short lags. Favouring those gives steadier axes.
        default = "pairs_over_lag2" if anisotropic else "cressie"
        return choice("weights", default if weights is None else weights, WEIGHTS)
    if scores is None:
        return WILCOXON
    return scores if isinstance(scores, Scores) else Scores(scores)


def _implies_anisotropy(variograms: Sequence[Variogram], fixed: Mapping[str, float]) -> bool:
    directions = {vg.direction for vg in variograms if vg.direction}
    return len(directions) > 1 or any(name in fixed for name in anisotropy_parameter_names(3))


def _check_directions(
    variograms: Sequence[Variogram], dimension: int, fixed: Mapping[str, float]
) -> None:
    """Refuse variograms whose directions cannot determine the free angles and ratios."""
    if not all(vg.direction for vg in variograms):
        raise InputError("To fit anisotropy, use robvario.directional_variograms.")
    if dimension not in (2, 3):
        raise InputError(f"Anisotropy needs 2 or 3 coordinates, not {dimension}.")
    n_directions = _count_independent_directions(variograms, dimension)
    free = [name for name in anisotropy_parameter_names(dimension) if name not in fixed]
    if free and n_directions <= len(free):
        is_empty = [not vg.n_pairs.any() for vg in variograms]
        advice = _FOR_EMPTY_DIRECTIONS if any(is_empty) else ""
        raise InputError(
            f"Fitting {', '.join(free)} takes {len(free) + 1} independent directions with pairs "
            f"in them, and these variograms have {counted(n_directions, 'direction')}. Add "
            "directions, fix some of those parameters, or pool the directions with "
            f"anisotropy=False.{advice}"
        )


def _count_independent_directions(variograms: Sequence[Variogram], dimension: int) -> int:
    """The range along u depends on the metric A through u'Au, so this is the rank of the uu'."""
    axes = [vg.direction.axis(dimension) for vg in variograms if vg.direction and vg.n_pairs.any()]
    if not axes:
        return 0
    products = [np.outer(axis, axis).ravel() for axis in axes]
    return int(np.linalg.matrix_rank(products, tol=_INDEPENDENCE_TOLERANCE))
