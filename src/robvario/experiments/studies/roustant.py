"""Roustant, Dupuy and Helbert (2007): the trimmed mean, and their three warnings as experiments.

They warn of a trend, of fields that are not normal, and of many dimensions. The experiments on
those, and their constants, are ours.
"""

import math
from functools import partial

import numpy as np

import robvario as rv
from robvario._runtime.arrays import Floats
from robvario.experiments.studies.base import (
    Rows,
    Runner,
    Study,
    TableView,
    lag_error_rows,
    lag_error_view,
    parameter_error_rows,
    result_row,
)

# On a line. The paper gives no number of points.
_LINE = np.arange(200.0)
_EDGES = np.arange(31) + 0.5  # One lag for each distance from 1 to 30.
_MODEL = rv.Spherical(nugget=1, partial_sill=2, scale=15)
_OUTLIER_SHARES = (0, 0.1, 0.2)
_OUTLIER_SD = 5
_ESTIMATORS = ("matheron", "cressie_hawkins", "genton", "trimmed_squares", "reweighted")
_TRIMMED_AS_PUBLISHED = rv.estimators.TrimmedSquares(consistent=False)
_TREND_RISE = 8 * math.sqrt(_MODEL.sill)  # Eight standard deviations of the field.

# The product of two independent Gaussian fields, or the standardised square of one, has their
# correlation squared. So from the first model below, it has exactly the correlation of the second.
_GAUSSIAN_FACTOR = rv.Exponential(
    nugget=1 - math.sqrt(2 / 3), partial_sill=math.sqrt(2 / 3), scale=10
)
_NON_NORMAL_MODEL = rv.Exponential(nugget=1, partial_sill=2, scale=5)

# In many dimensions: runs of a simulator, with inputs uniform on the unit cube.
_DIMENSIONS = (3, 8, 20)
_N_RUNS = 200
_RUNS_MODEL = rv.Exponential(nugget=1, partial_sill=2, scale=1)
_RUNS_OUTLIER_SHARE = 0.1
_SCALE_RATIO = 30  # Of the least influential input's scale to the most influential one's.
_RMS_DISTANCE = 1.5  # Between two runs, in scales. It is the same in every dimension.
_CUTOFF_IN_RMS_DISTANCES = 1.25  # Distances gather near their RMS, so this keeps most pairs.
_TOLERANCE_DEGREES = 22.5  # The default half-angle of a direction.


def _run(runner: Runner) -> Rows:
    yield from _with_outliers(runner)
    yield from _with_departures(runner)
    for dimension in _DIMENSIONS:
        yield from _in_dimension(runner, dimension)


def _with_outliers(runner: Runner) -> Rows:
    """The paper's own experiment."""
    for share in _OUTLIER_SHARES:
        case = f"{share:.0%}"
        comparison = runner.compare(
            f"{case} outliers",
            _LINE,
            _MODEL,
            contamination={"share": share, "sd": _OUTLIER_SD},
            estimators=[*_ESTIMATORS, _TRIMMED_AS_PUBLISHED, "oracle"],
            edges=_EDGES,
        )
        for row in lag_error_rows(comparison, case=case):
            yield "outliers", row


def _with_departures(runner: Runner) -> Rows:
    """Fields with no outliers, but with a trend or a distribution that is not normal."""
    cases = {
        "trend left": (_MODEL, partial(_field_with_trend, removed=None)),
        "line removed": (_MODEL, partial(_field_with_trend, removed="linear")),
        "parabola removed": (_MODEL, partial(_field_with_trend, removed="quadratic")),
        "skewed": (_NON_NORMAL_MODEL, partial(_non_normal_field, skewed=True)),
        "heavy tails": (_NON_NORMAL_MODEL, partial(_non_normal_field, skewed=False)),
    }
    for case, (model, field) in cases.items():
        comparison = runner.compare(
            case.capitalize(), _LINE, model, field=field, estimators=_ESTIMATORS, edges=_EDGES
        )
        for row in lag_error_rows(comparison, case=case):
            yield "departures", row


def _field_with_trend(rng: np.random.Generator, *, removed: str | None) -> Floats:
    """A field plus a parabola, less a fitted trend of the form `removed`."""
    values = rv.simulate(_MODEL, _LINE, seed=rng) + _TREND_RISE * (_LINE / _LINE[-1]) ** 2
    return rv.detrend(_LINE, values, method=removed).residuals if removed else values


def _non_normal_field(rng: np.random.Generator, *, skewed: bool) -> Floats:
    """The square of a Gaussian field is skewed, and the product of two has heavy tails."""
    first, second = rv.simulate(_GAUSSIAN_FACTOR, _LINE, n_fields=2, seed=rng)
    standardized = (first * first - 1) / math.sqrt(2) if skewed else first * second
    return np.asarray(math.sqrt(_NON_NORMAL_MODEL.sill) * standardized)


def _in_dimension(runner: Runner, dimension: int) -> Rows:
    """The nugget's error, with distances in the raw inputs and in the true scales."""
    case = f"{dimension} inputs"
    inputs = np.random.default_rng([runner.seed, dimension]).random((_N_RUNS, dimension))
    inverse_scales = np.geomspace(1, 1 / _SCALE_RATIO, dimension)
    # Two uniform numbers have a mean squared difference of 1 / 6.
    scaled = inputs * inverse_scales * _RMS_DISTANCE * math.sqrt(6) / np.linalg.norm(inverse_scales)
    for metric, points in (("raw", inputs), ("scaled", scaled)):
        rms_distance = math.sqrt(2 * points.var(axis=0).sum())
        comparison = runner.compare(
            f"{case}, {metric}",
            points,
            _RUNS_MODEL,
            field=partial(_field_at, scaled),
            contamination={"share": _RUNS_OUTLIER_SHARE, "sd": _OUTLIER_SD},
            estimators=["matheron", "genton", "reweighted", "oracle"],
            fits=["wls"],
            cutoff=rms_distance * _CUTOFF_IN_RMS_DISTANCES,
        )
        rows = parameter_error_rows(comparison, ["median_absolute_error"], case=case, metric=metric)
        yield from (("dimensions", row) for row in rows if row["parameter"] == "nugget")
    yield "cones", result_row(_pairs_along_first_axis(inputs), case=case, statistic="pairs")


def _field_at(points: Floats, rng: np.random.Generator) -> Floats:
    return rv.simulate(_RUNS_MODEL, points, seed=rng)


def _pairs_along_first_axis(points: Floats) -> int:
    """How many pairs a directional variogram along the first axis would have."""
    offsets = (points[:, None] - points)[np.triu_indices(len(points), 1)]
    min_cosine = math.cos(math.radians(_TOLERANCE_DEGREES))
    return int((np.abs(offsets[:, 0]) >= min_cosine * np.linalg.norm(offsets, axis=1)).sum())


STUDY = Study(
    name="roustant",
    replicates=1_000,
    run=_run,
    views=[
        lag_error_view(
            "With outliers: bias over the lags, %", "bias", table="outliers", y_scale="linear"
        ),
        lag_error_view(
            "With outliers: RMSE over the lags, %", "rmse", table="outliers", y_scale="log"
        ),
        lag_error_view(
            "With no outliers: bias over the lags, %", "bias", table="departures", y_scale="linear"
        ),
        lag_error_view("With no outliers: RMSE over the lags, %", "rmse", table="departures"),
        TableView(
            "Median absolute error of the nugget",
            table="dimensions",
            rows=["metric", "estimator"],
            columns="case",
            y_scale="linear",
        ),
        TableView(
            "Of 19,900 pairs, those within 22.5° of an axis",
            table="cones",
            rows=["statistic"],
            columns="case",
            decimals=0,
        ),
    ],
)
