"""Trends that resist outliers: MM-regression, median polish, and the levels of classes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from robvario._runtime.arguments import choice
from robvario._runtime.arrays import Floats, Ints, read_only
from robvario._runtime.errors import InputError
from robvario._runtime.results import Result
from robvario.data.grids import levels
from robvario.data.sample_axes import canonical_order, cartesian_coords
from robvario.data.samples import (
    Covariates,
    Data,
    Samples,
    Values,
    as_samples,
    by_input_row,
    subset,
    with_changes,
)
from robvario.gp.mean import TRENDS, Drift
from robvario.gp.neighbours import nearest_others, tree_of, without_ties

# --------------------------------------------------------------------------------------------------
# Tukey's median polish, on grids with missing cells.
# --------------------------------------------------------------------------------------------------

_MOST_SWEEPS = 10
_TOLERANCE = 0.01
"""The sweeps end when the sum of absolute residuals changes by under this share.

Both values are the defaults of R's `medpolish`, whose results these reproduce.
"""

_FEWEST_PER_POSITION = 2
"""On average. With fewer points in a row or column, the effects would absorb the values."""


def median_polish(samples: Samples) -> tuple[float, dict[str, tuple[Floats, Floats]], Floats]:
    """The overall level; each axis's positions and effects, by its name; and the residuals.

    The last axis is swept first, so rows (equal y) come before columns.
    """
    names = samples.coord_names[::-1]
    positions, labels = zip(*map(levels, samples.coords.T[::-1]), strict=True)
    for name, axis_positions in zip(names, positions, strict=True):
        if _FEWEST_PER_POSITION * len(axis_positions) > len(samples):
            raise InputError(
                f"Median polish needs a grid, but the {len(samples):,} points have "
                f"{len(axis_positions):,} different values of {name}. "
                "Use a linear or quadratic trend instead."
            )
    residuals = samples.values.copy()
    effects = [np.zeros(len(axis_positions)) for axis_positions in positions]
    overall = 0.0
    previous_total = 0.0
    for _ in range(_MOST_SWEEPS):
        for axis, axis_labels in enumerate(labels):
            medians = _group_medians(residuals, axis_labels)
            residuals -= medians[axis_labels]
            effects[axis] += medians
            # Centre the effects of the axis that was swept before this one.
            shift = float(np.median(effects[axis - 1]))
            effects[axis - 1] -= shift
            overall += shift
        total = float(np.abs(residuals).sum())
        if total == 0 or abs(total - previous_total) < _TOLERANCE * total:
            break
        previous_total = total
    effects_by_name = {name: (positions[axis], effects[axis]) for axis, name in enumerate(names)}
    return overall, effects_by_name, residuals


def _group_medians(values: Floats, labels: Ints) -> Floats:
    """The median of the values with each label, from 0 up. Every label must occur."""
    sorted_values = values[np.lexsort([values, labels])]
    counts = np.bincount(labels)
    starts = counts.cumsum() - counts
    lower = sorted_values[starts + (counts - 1) // 2]
    upper = sorted_values[starts + counts // 2]
    return np.asarray((lower + upper) / 2)


# --------------------------------------------------------------------------------------------------
# MM-regression (Yohai 1987), which stands up to half the points being bad and is 95% efficient.
#
# 1. Starts are exact fits through random sets of points. A few steps pick out the best of them.
# 2. From those, the S-estimate minimises a robust scale of the residuals.
# 3. From that, and with its scale fixed, the M-estimate regains efficiency.
#
# Both estimates use Tukey's bisquare. Several candidates are refined at once, so coefficients have
# the shape (n_candidates, p) and residuals (n_candidates, n).
# --------------------------------------------------------------------------------------------------


@dataclass(frozen=True)
class RegressionSettings:
    """The constants of the fit. The values are first scaled to at most 1 from their median."""

    s_tuning: float = 1.54764
    """The bisquare's constant for a breakdown point of a half."""
    m_tuning: float = 4.685061
    """The bisquare's constant for 95% efficiency on normal errors."""
    mad_per_sd: float = 0.6745
    """The median absolute value of a standard normal variable."""
    n_starts: int = 200
    """With 6 terms and half the points bad, one of so many sets is clean 96 times in 100."""
    most_screening_points: int = 2_000
    """The starts are compared on no more points than this, to save time."""
    n_screening_steps: int = 2
    """A few steps already tell the promising starts from the rest."""
    n_finalists: int = 5
    """So many starts are refined in full, in case the best after screening is a local minimum."""
    most_s_steps: int = 100
    most_m_steps: int = 200
    """These two bound the time spent on a fit that converges slowly."""
    n_final_scale_steps: int = 3
    """The scale lags behind the coefficients, so it takes these steps more before comparison."""
    tolerance: float = 1e-10
    """A fit ends when no coefficient moves by more than this share of the scale."""
    least_scale: float = 1e-15
    """About the rounding error of the scaled values. An exact fit would have a scale of 0."""
    exact_scale: float = 1e-13
    """With no larger a scale, most points lie on the S-estimate, and it is final."""
    start_rcond: float = 1e-10
    step_rcond: float = 1e-13
    """Smaller singular values, as of points in line, count as 0 in a start and in a step."""


REGRESSION = RegressionSettings()

_MOST_FOR_FINALISTS = 50_000
"""With more points, the finalists are compared on a sample, and only the best is fitted to all."""


def mm_regression(design: Floats, values: Floats) -> Floats:
    """The coefficients, (p,), for a design of shape (n, p) whose first column is the constant."""
    centre = float(np.median(values))
    unit = float(np.abs(values - centre).max()) or 1.0
    response = (values - centre) / unit

    starts = _best_starts(design, response)
    if len(response) > _MOST_FOR_FINALISTS:
        rows = np.random.default_rng(0).permutation(len(response))[:_MOST_FOR_FINALISTS]
        starts, scales = _s_estimate(design[rows], response[rows], starts, REGRESSION.most_s_steps)
        starts = starts[[scales.argmin()]]
    candidates, scales = _s_estimate(design, response, starts, REGRESSION.most_s_steps)
    best = candidates[[scales.argmin()]]
    if scales.min() > REGRESSION.exact_scale:
        best = _m_estimate(design, response, best, scale=float(scales.min()))

    coefficients = best[0] * unit
    coefficients[0] += centre
    return np.asarray(coefficients)


def m_regression(design: Floats, values: Floats, start: Floats) -> Floats:
    """The last step alone, from coefficients that resist outliers already."""
    residuals = values - design @ start
    # As many residuals as there are terms may be 0, and they tell nothing of the scale.
    sizes = np.sort(np.abs(residuals))[design.shape[1] - 1 :]
    scale = float(np.median(sizes)) / REGRESSION.mad_per_sd
    if scale <= REGRESSION.exact_scale * np.abs(start).max():
        return start
    step = _m_estimate(design, residuals / scale, np.zeros((1, len(start))), scale=1.0)
    return np.asarray(start + scale * step[0])


def _best_starts(design: Floats, response: Floats) -> Floats:
    """The most promising of least squares and the exact fits through random sets of p points."""
    rng = np.random.default_rng(0)  # The same draws in every run.
    rows = rng.permutation(len(response))[: REGRESSION.most_screening_points]
    n_terms = design.shape[1]
    sets = np.array([rng.choice(rows, n_terms, replace=False) for _ in range(REGRESSION.n_starts)])
    inverses = np.linalg.pinv(design[sets], rcond=REGRESSION.start_rcond)
    exact_fits = (inverses @ response[sets][..., None])[..., 0]
    starts = np.vstack([np.linalg.lstsq(design, response)[0], exact_fits])
    starts, scales = _s_estimate(design[rows], response[rows], starts, REGRESSION.n_screening_steps)
    return np.asarray(starts[scales.argsort(kind="stable")[: REGRESSION.n_finalists]])


def _s_estimate(
    design: Floats, response: Floats, coefficients: Floats, most_steps: int
) -> tuple[Floats, Floats]:
    """Lower each candidate's robust scale. Returns the new coefficients, and their scales."""
    freedom = design.shape[0] - design.shape[1]
    residuals = response - coefficients @ design.T
    scales = _median_scales(residuals)
    for _ in range(most_steps):
        scales = _scale_step(residuals, scales, freedom)
        step = _bisquare_step(design, residuals, cutoff=REGRESSION.s_tuning * scales)
        coefficients = coefficients + step
        residuals = response - coefficients @ design.T
        if _has_converged(step, scales):
            break
    for _ in range(REGRESSION.n_final_scale_steps):
        scales = _scale_step(residuals, scales, freedom)
    return coefficients, scales[:, 0]


def _m_estimate(design: Floats, response: Floats, coefficients: Floats, scale: float) -> Floats:
    """Iteratively reweighted least squares from these coefficients, with a fixed scale."""
    residuals = response - coefficients @ design.T
    first_scales = _median_scales(residuals)
    for _ in range(REGRESSION.most_m_steps):
        step = _bisquare_step(design, residuals, cutoff=REGRESSION.m_tuning * scale)
        coefficients = coefficients + step
        residuals = response - coefficients @ design.T
        if _has_converged(step, first_scales):
            break
    return coefficients


def _median_scales(residuals: Floats) -> Floats:
    """A first scale for each candidate, of shape (n_candidates, 1)."""
    medians = np.median(np.abs(residuals), axis=1, keepdims=True)
    return np.asarray(medians / REGRESSION.mad_per_sd + REGRESSION.least_scale)


def _scale_step(residuals: Floats, scales: Floats, freedom: int) -> Floats:
    """A step towards the scale at which the mean of the bisquare's rho is a half."""
    inside = np.maximum(1 - (residuals / (REGRESSION.s_tuning * scales)) ** 2, 0)
    total_rho = (1 - inside * inside * inside).sum(axis=1, keepdims=True)
    scales = scales * np.sqrt(2 * total_rho / max(freedom, 1))
    return np.asarray(np.maximum(scales, REGRESSION.least_scale))


def _bisquare_step(design: Floats, residuals: Floats, cutoff: Floats | float) -> Floats:
    """The change of coefficients by weighted least squares, with no weight beyond `cutoff`."""
    weights = np.maximum(1 - (residuals / cutoff) ** 2, 0) ** 2
    normal_matrices = np.array([(design.T * row) @ design for row in weights])
    right_sides = ((weights * residuals) @ design)[..., None]
    inverses = np.linalg.pinv(normal_matrices, rcond=REGRESSION.step_rcond, hermitian=True)
    return np.asarray((inverses @ right_sides)[..., 0])


def _has_converged(step: Floats, scales: Floats) -> bool:
    return bool((np.abs(step) <= REGRESSION.tolerance * scales + REGRESSION.least_scale).all())


# --------------------------------------------------------------------------------------------------
# The levels of classes, found so that neither outliers nor the field's own level sway them.
# --------------------------------------------------------------------------------------------------

_PAIRED_NEIGHBOURS = 4
"""Each sample is compared with so many of its nearest. They surround it, in the plane."""

_STEPS = 30
"""Of reweighted least squares. Each brings the levels nearer to their estimate."""

_CAUCHY_SCALE = 2.0
"""In median absolute differences between neighbours. A pair so far apart has half weight."""

_FURTHEST = 1e100
"""The square of a larger residual could overflow."""

_PULL_TO_START = 1e-8
"""The weight, beside a typical pair's, that holds a class where it was if no pair moves it."""


def class_indices(samples: Samples) -> list[Ints]:
    """For each covariate of classes: each sample's class, among those that are present."""
    columns = [samples.covariate_names.index(name) for name in samples.classes]
    return [np.unique(samples.covariates[:, k], return_inverse=True)[1] for k in columns]


def class_medians(values: Floats, class_of: Ints) -> Floats:
    """Each class's median. Of two middle values it is the nearer to 0, as the other may be bad."""
    counts = np.bincount(class_of)
    starts = counts.cumsum() - counts
    ordered = values[np.lexsort([values, class_of])]
    low = ordered[starts + (counts - 1) // 2]
    high = ordered[starts + counts // 2]
    return np.asarray(np.where(np.abs(low) <= np.abs(high), low, high))


def without_class_steps(samples: Samples) -> Floats:
    """Residuals from a trend, with each class shifted to join its neighbours in other classes.

    A regression that ignores the places puts the field's own level into the mean of a small or a
    compact class. That leaves a step at its edge, which an outlier detector would flag. So the
    levels are moved until neighbours agree, by a robust regression of their differences.
    """
    if not samples.classes or len(samples) <= _PAIRED_NEIGHBOURS:
        return samples.values
    order = canonical_order(samples)
    ordered = subset(samples, order)
    rows = np.arange(len(ordered))
    tree = tree_of(without_ties(cartesian_coords(ordered)))
    heads = np.repeat(rows, _PAIRED_NEIGHBOURS)
    tails = nearest_others(tree, rows, _PAIRED_NEIGHBOURS).ravel()
    differences = ordered.values[heads] - ordered.values[tails]
    scale = _CAUCHY_SCALE * float(np.median(np.abs(differences)))
    if not scale:
        return samples.values

    classes = np.column_stack(class_indices(ordered))
    is_across = (classes[heads] != classes[tails]).any(axis=1)
    membership = _membership(classes)
    design = membership[heads[is_across]] - membership[tails[is_across]]
    shifts = _cauchy_fit(design, differences[is_across] / scale) * scale
    residuals = np.empty(len(samples))
    residuals[order] = ordered.values - membership @ shifts
    return residuals


def _membership(classes: Ints) -> csr_array:
    """From (n, k) classes to a column of ones and zeros for every class of every covariate."""
    n, k = classes.shape
    counts = classes.max(axis=0) + 1
    columns = classes + counts.cumsum() - counts
    return csr_array((np.ones(n * k), columns.ravel(), np.arange(n + 1) * k))


def _cauchy_fit(design: csr_array, response: Floats) -> Floats:
    """By Cauchy's loss, from 0. A class of two that disagree goes to one, and not between them."""
    coefficients = np.zeros(design.shape[1])
    pull = _PULL_TO_START * np.eye(len(coefficients))
    for _ in range(_STEPS):
        weights = 1 / (1 + np.minimum(np.abs(response - design @ coefficients), _FURTHEST) ** 2)
        weighted = csr_array(design * weights[:, None]).T
        coefficients = np.linalg.solve((weighted @ design).toarray() + pull, weighted @ response)
    return coefficients


# --------------------------------------------------------------------------------------------------
# Taking a trend out of the values, in ways that outliers cannot sway.
# --------------------------------------------------------------------------------------------------

METHODS = (*TRENDS, "median_polish")

_ROUNDING_ERROR = 1e-14
"""Residuals within this share of the coefficients' total size are what an exact fit leaves."""

_FURTHEST_VALUE = 1e7
"""In interquartile ranges. Such a value has no weight in a robust fit, wherever it lies."""

_CLASS_SWEEPS = 3
"""Of the classes' medians and the other terms in turn. They have only to give a good start."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Trend(Result):
    """A trend and the residuals from it, as `detrend` returns them.

    Attributes
    ----------
    method : str
        "constant", "linear", "quadratic" or "median_polish".
    fitted : array of shape (n_rows,)
        The trend at each input row, in the units of the data. A row that was left out has NaN.
    residuals : array of shape (n_rows,)
        Each input row's value less the trend.
    samples : Samples
        The residuals at their places, to pass to `variogram` and the like.
    coefficients : mapping of str to float
        Each term's coefficient, in the units of the data. Median polish has only "constant".
    effects : mapping of str to (array, array)
        For median polish, each axis's distinct positions and the effect at each. Otherwise it is
        empty.
    """

    method: str
    fitted: Floats
    residuals: Floats
    samples: Samples
    coefficients: Mapping[str, float]
    effects: Mapping[str, tuple[Floats, Floats]]

    def _title(self) -> str:
        return f"Trend in {self.samples.value_name}: {self.method}"

    def _columns(self) -> dict[str, Any]:
        return {"fitted": self.fitted, "residual": self.residuals}

    def _notes(self) -> tuple[str, ...]:
        return (", ".join(f"{name} {value:.6g}" for name, value in self.coefficients.items()),)


def detrend(
    data: Data, values: Values = None, *, method: str | None = None, covariates: Covariates = None
) -> Trend:
    """Split the values into a trend and residuals, by a method that resists outliers.

    Parameters
    ----------
    data : Samples, DataFrame, GeoDataFrame, DataArray or array of shape (n, d) or (n,)
        The samples, a table or raster that holds them, or their coordinates.
    values : str or array of shape (n,), optional
        The name of the column or variable, or the values at an array of coordinates. Leave it out
        for `Samples`. For a table, the default is to guess the column if that is safe.
    method : {"constant", "linear", "quadratic", "median_polish"}, optional
        The first three are polynomials in the coordinates, fitted with any covariates by
        MM-regression. Median polish is for grids, which may have missing cells. The default is
        "linear" or, with covariates, "constant".
    covariates : str, array, raster, polygons, Classes, or a list or mapping of them, optional
        Further terms of the regression: names of columns, or their values. By default there are
        none, other than those that `Samples` hold.

    Returns
    -------
    Trend
        The fitted values, the residuals and the coefficients.

    Raises
    ------
    InputError
        If the values are already residuals, or the points cannot determine the trend's terms. Also
        if median polish is given covariates, or points that are not on a grid.

    References
    ----------
    Yohai (1987), for MM-regression. Tukey (1977), for median polish.

    Examples
    --------
    >>> import robvario as rv
    >>> trend = rv.detrend([0, 1, 2, 3, 4, 5, 6], [1, 3, 5, 99, 9, 11, 13])
    >>> round(trend.coefficients["x"], 6)
    2.0
    >>> abs(trend.residuals).round(6)
    array([ 0.,  0.,  0., 92.,  0.,  0.,  0.])
    """
    samples = as_samples(data, values, covariates)
    if method is None:
        method = "constant" if samples.covariate_names else "linear"
    method = choice("trend", method, METHODS)
    if samples.trend is not None:
        raise InputError(f"These values are already the residuals of a {samples.trend} trend.")
    effects: dict[str, tuple[Floats, Floats]] = {}
    if method == "median_polish":
        if samples.covariate_names:
            raise InputError("Median polish takes no covariates. Use a constant or linear trend.")
        overall, effects, residuals = median_polish(samples)
        coefficients = {"constant": overall}
    else:
        coefficients, residuals = _regress(samples, method)
    return Trend(
        method=method,
        fitted=by_input_row(samples, samples.values - residuals),
        residuals=by_input_row(samples, residuals),
        samples=with_changes(samples, values=residuals, trend=method),
        coefficients=coefficients,
        effects={
            name: (read_only(positions), read_only(axis_effects))
            for name, (positions, axis_effects) in effects.items()
        },
    )


def _regress(samples: Samples, method: str) -> tuple[dict[str, float], Floats]:
    """The coefficients of a polynomial and the covariates, in data units, and the residuals."""
    drift = Drift.of(samples, method)
    if len(samples) <= len(drift.names):
        raise InputError(
            f"A trend with {len(drift.names)} terms leaves no residuals from {len(samples)} "
            "points. It needs more points than terms."
        )
    design = drift.columns(samples.coords, samples.covariates)
    order = canonical_order(samples)  # The regression draws its starts by row.
    values = _without_extremes(samples.values) if samples.covariate_names else samples.values
    if drift.n_class_terms:
        ordered = subset(with_changes(samples, values=values), order)
        coefficients = _with_classes(ordered, drift, design[order])
    else:
        coefficients = mm_regression(design[order], values[order])
    residuals = samples.values - design @ coefficients
    residuals[np.abs(residuals) <= _ROUNDING_ERROR * np.abs(coefficients).sum()] = 0
    return drift.in_data_units(coefficients), residuals


def _without_extremes(values: Floats) -> Floats:
    """With a value such as 1e30 brought in, as it would take all the digits of the others."""
    low, high = np.quantile(values, [0.25, 0.75], method="nearest")
    reach = _FURTHEST_VALUE * (high - low)
    return np.clip(values, low - reach, high + reach) if reach else values


def _with_classes(samples: Samples, drift: Drift, design: Floats) -> Floats:
    """The coefficients of a trend with classes, by an M-estimate from each class's median.

    MM-regression's random starts would miss a small class, and then take all of it for outliers.
    """
    class_terms = {name for terms in drift.classes for name in terms.names}
    others = design[:, [name not in class_terms for name in drift.names]]
    indices = class_indices(samples)
    levels = np.zeros((len(indices), len(samples)))
    surface = np.full(len(samples), np.median(samples.values))
    for _ in range(_CLASS_SWEEPS):
        for k, class_of in enumerate(indices):
            residuals = samples.values - surface - np.delete(levels, k, axis=0).sum(axis=0)
            levels[k] = class_medians(residuals, class_of)[class_of]
        if others.shape[1] > 1:
            surface = others @ mm_regression(others, samples.values - levels.sum(axis=0))
    residuals = samples.values - surface - levels.sum(axis=0)
    for k, class_of in enumerate(indices):
        shifts = class_medians(residuals, class_of)[class_of]
        levels[k] += shifts
        residuals -= shifts
    start = np.linalg.lstsq(design, surface + levels.sum(axis=0))[0]
    return m_regression(design, samples.values, start)
