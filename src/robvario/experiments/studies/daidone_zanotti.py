"""Daidone and Zanotti: a nugget whose noise is k times as wide at a share of the points.

Their slides give no field and no numbers to match, so the model and the points are ours.
"""

import numpy as np

import robvario as rv
from robvario.experiments.studies.base import (
    Rows,
    Runner,
    Study,
    lag_error_rows,
    lag_error_view,
    parameter_error_rows,
    parameter_error_view,
)

_MODEL = rv.Exponential(nugget=0.2, partial_sill=0.8, scale=10)
_N_POINTS = 500
_SIDE = 100
_ESTIMATORS = ("matheron", "cressie_hawkins", "cressie_median", "reweighted", "oracle")
_STATISTICS = ("median_bias", "median_absolute_error")
_CASES = {
    "clean": {"share": 0.0, "factor": 1},
    "5%, k 5": {"share": 0.05, "factor": 5},
    "10%, k 5": {"share": 0.1, "factor": 5},
    "20%, k 5": {"share": 0.2, "factor": 5},
    "5%, k 10": {"share": 0.05, "factor": 10},
    "10%, k 10": {"share": 0.1, "factor": 10},
    "20%, k 10": {"share": 0.2, "factor": 10},
}


def _run(runner: Runner) -> Rows:
    points = np.random.default_rng(runner.seed).uniform(0, _SIDE, (_N_POINTS, 2))
    for number, (case, contamination) in enumerate(_CASES.items(), start=1):
        comparison = runner.compare(
            f"Case {number} of {len(_CASES)}: {case}",
            points,
            _MODEL,
            contamination={"method": "nugget", **contamination},
            estimators=_ESTIMATORS,
            fits=["wls"],
        )
        for row in lag_error_rows(comparison, case=case):
            yield "lags", row
        for row in parameter_error_rows(comparison, _STATISTICS, case=case):
            yield "errors", row


STUDY = Study(
    name="daidone-zanotti",
    replicates=1_000,
    run=_run,
    views=[
        lag_error_view("Bias over the lags, %", "bias"),
        lag_error_view("RMSE over the lags, %", "rmse", y_scale="log"),
        parameter_error_view(
            "Median bias of the nugget", "nugget", "median_bias", y_scale="linear"
        ),
        parameter_error_view(
            "Median absolute error of the scale", "scale", "median_absolute_error", y_scale="linear"
        ),
    ],
)
