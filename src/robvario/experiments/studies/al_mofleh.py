"""Al-Mofleh, Daniels and McKean (2016), Tables I to III: rank-based fits against least squares."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np

import robvario as rv
from robvario._runtime.arrays import Floats
from robvario.experiments.comparison import bootstrap, replicate_mean
from robvario.experiments.studies.base import (
    Row,
    Rows,
    Runner,
    Study,
    TableView,
    lag_error_rows,
    lag_error_view,
    parameter_error_rows,
    result_row,
)

_CRESSIE_HAWKINS = rv.estimators.CressieHawkins(terms=2)
_FITS: dict[str, dict[str, Any]] = {"least squares": {}, "wilcoxon": {"method": "rank"}}

# Table I.
_DROPPED_SITE = 208  # Counted from 1.
_WHEAT_FITS = _FITS | {"bent4": {"method": "rank", "scores": "bent4"}}
_WHEAT_LAGS: dict[str, Any] = {"cutoff": 45, "n_lags": 13}
"""These lags give the paper's table only with all directions pooled, though it says east-west."""

# Tables II and III.
_MODEL = rv.Exponential(nugget=0.056, partial_sill=0.082, scale=4.375)
_GRID = rv.Grid(counts=(40, 40), cell_size=100 / 39)
_BLOCKS = np.arange(len(_GRID)).reshape(4, 10, 4, 10).swapaxes(1, 2).reshape(16, 100)
"""The indices of the points in each of 16 square blocks, of 10 by 10 points."""
_OUTLIER_SHARES = (0, 0.05, 0.1, 0.2)
_SIMULATION_FITS = _FITS | {"adaptive": {"method": "adaptive"}}
_EAST_WEST_LAGS = {"azimuth": 90, "tolerance": 22.5, "cutoff": 50 * math.sqrt(2), "n_lags": 34}
"""The cutoff is half of the grid's diagonal."""


def _run(runner: Runner) -> Rows:
    yield from (("wheat", row) for row in _wheat_rows())
    for share in _OUTLIER_SHARES:
        yield from _simulation(runner, share)


def _wheat_rows() -> Iterator[Row]:
    """Table I: exponential fits to the median-polish residuals, with and without one site."""
    residuals = rv.detrend(rv.example("wheat"), method="median_polish").samples
    estimators = ("matheron", _CRESSIE_HAWKINS, "reweighted")
    for site, dropped in (("kept", []), ("dropped", [_DROPPED_SITE - 1])):
        coords = np.delete(residuals.coords, dropped, axis=0)
        values = np.delete(residuals.values, dropped)
        variograms = rv.variograms(coords, values, estimators=estimators, **_WHEAT_LAGS)
        for estimator, fit_name in product(variograms, _WHEAT_FITS):
            fit = rv.fit(variograms[estimator], "exponential", **_WHEAT_FITS[fit_name])
            labels = {"site_208": site, "estimator": estimator, "fit": fit_name}
            for statistic, by_parameter in (("estimate", fit.parameters), ("stderr", fit.stderr)):
                for parameter, value in by_parameter.items():
                    yield result_row(value, **labels, parameter=parameter, statistic=statistic)


def _simulation(runner: Runner, share: float) -> Rows:
    """Tables II and III for one share of outliers, and the same errors for "reweighted"."""
    outliers = f"{share:.0%}"
    case = f"{outliers} outliers, of 0% to 20%"
    options: dict[str, Any] = {
        "places": _GRID,
        "model": _MODEL,
        "contamination": partial(_contaminate_blocks, share),
        "fits": _SIMULATION_FITS,
        **_EAST_WEST_LAGS,
    }
    as_published = runner.compare(
        f"{case}: the jackknife",
        estimators=[_CRESSIE_HAWKINS],
        jackknife_blocks=len(_BLOCKS),
        **options,
    )
    yield from _summaries(as_published, outliers=outliers, estimator="cressie_hawkins")
    for row in parameter_error_rows(as_published, ["coverage"], outliers=outliers):
        del row["estimator"], row["statistic"]  # The table has only one of each.
        yield "coverage", row
    # The jackknife's whitening would spread each outlier over its neighbours, where reweighting
    # could not remove it. So this estimator has no coverage.
    reweighted = runner.compare(f"{case}: reweighted", estimators=["reweighted"], **options)
    yield from _summaries(reweighted, outliers=outliers, estimator="reweighted")


def _contaminate_blocks(share: float, clean: Floats, rng: np.random.Generator) -> rv.Contamination:
    """Replace the same number of values in each block by standard normal noise."""
    by_block = rv.contaminate(clean[_BLOCKS], share, sd=1, seed=rng)
    grid_order = _BLOCKS.argsort(axis=None)
    return rv.Contamination(
        values=by_block.values.ravel()[grid_order],
        hit=by_block.hit.ravel()[grid_order],
        clean=clean,
    )


def _summaries(comparison: rv.Comparison, *, outliers: str, estimator: str) -> Rows:
    """The rows of all tables but the coverage, for a comparison that has one estimator."""
    labels = {"outliers": outliers, "estimator": estimator}
    yield from (("convergence", row) for row in _convergence_rows(comparison, labels))
    yield from (("efficiency", row) for row in _efficiency_rows(comparison, labels))
    for row in parameter_error_rows(comparison, ["median_absolute_error"], outliers=outliers):
        yield "errors", row | labels  # The estimator's own label would show its options.
    for row in lag_error_rows(comparison, outliers=outliers):
        yield "lags", row | labels


def _efficiency_rows(comparison: rv.Comparison, labels: dict[str, str]) -> Iterator[Row]:
    """Each rank-based fit against least squares, which is the first fit."""
    errors = comparison.estimates[:, 0] - list(_MODEL.parameters.values())
    for fit_sum, fit in enumerate(comparison.fits[1:], start=1):
        for index, parameter in enumerate(_MODEL.parameters):
            ratio = bootstrap(_efficiency, errors[:, 0, index], errors[:, fit_sum, index])
            yield result_row(ratio.value, ratio.se, **labels, parameter=parameter, fit=fit)


def _efficiency(least_squares_errors: Floats, rank_errors: Floats) -> float:
    """The ratio of the median absolute errors. Above 1, the rank-based fit is the better."""
    return float(np.median(np.abs(least_squares_errors)) / np.median(np.abs(rank_errors)))


def _convergence_rows(comparison: rv.Comparison, labels: dict[str, str]) -> Iterator[Row]:
    """The percentages of the fits that gave a model, and a model that levels off in the lags.

    The minimum that a fit ends at may be a flat line, or a curve that never levels off.
    """
    longest_lag = np.nanmax(comparison.lag)
    for fit_sum, fit in enumerate(comparison.fits):
        _, partial_sills, scales = comparison.estimates[:, 0, fit_sum].T
        outcomes = {
            "ended": ~np.isnan(scales),
            "levels off": (partial_sills > 0) & (scales < longest_lag),
        }
        for statistic, holds in outcomes.items():
            percent = replicate_mean(np.where(holds, 100.0, 0.0))
            yield result_row(percent.value, percent.se, **labels, fit=fit, statistic=statistic)


def _wheat_view(title: str, statistic: str) -> TableView:
    return TableView(
        title,
        table="wheat",
        rows=["site_208", "estimator", "fit"],
        columns="parameter",
        where={"statistic": statistic},
        decimals=4,
    )


STUDY = Study(
    name="al-mofleh",
    replicates=3_000,
    run=_run,
    views=[
        _wheat_view("Table I: the wheat", "estimate"),
        _wheat_view("Its standard errors", "stderr"),
        TableView(
            "Table II: efficiency",
            table="efficiency",
            rows=["parameter", "fit"],
            columns="outliers",
            where={"estimator": "cressie_hawkins"},
            y_scale="linear",
        ),
        TableView(
            "Table III: coverage",
            table="coverage",
            rows=["parameter", "fit"],
            columns="outliers",
            decimals=3,
            y_scale="linear",
        ),
        TableView(
            "Fits that level off, %",
            table="convergence",
            rows=["estimator", "fit"],
            columns="outliers",
            where={"statistic": "levels off"},
            decimals=1,
        ),
        TableView(
            "Median absolute error, Wilcoxon fits",
            table="errors",
            rows=["parameter", "estimator"],
            columns="outliers",
            where={"fit": "wilcoxon"},
            decimals=3,
        ),
        lag_error_view("RMSE over the lags, %", "rmse", columns="outliers", y_scale="log"),
    ],
)
