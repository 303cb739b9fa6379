"""Grenfell (2004), Cases I to VI: unweighted fits to four estimators, on a line with outliers."""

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

_MODEL = rv.Spherical(nugget=1, partial_sill=4, scale=7)
_N_POINTS = 400
_N_LAGS = 20
"""Our choice, since the thesis gives none. Each lag is one whole distance."""

_ESTIMATORS = ("matheron", "genton", "mad", "greatest_deviation", "reweighted", "oracle")
"""The last two are ours."""

_CASES = {
    "I": {"share": 0, "sd": 1},
    "II": {"share": 0.1, "sd": 5},
    "III": {"share": 0.2, "sd": 5},
    "IV": {"share": 0.3, "sd": 5},
    "V": {"share": 0.1, "sd": 10},
    "VI": {"share": 0.1, "sd": 20},
}
_STATISTICS = ("mean_bias", "mse", "median_bias", "median_absolute_error")

_MAD_TO_SD = 1.4826
"""The usual factor for a median absolute deviation, which the thesis's "MAE" appears to include.

Where all its errors have one sign, its MAE is this times the size of their median.
"""


def _run(runner: Runner) -> Rows:
    for case, contamination in _CASES.items():
        comparison = runner.compare(
            f"Case {case} of I to VI",
            np.arange(_N_POINTS),
            _MODEL,
            contamination=contamination,
            estimators=_ESTIMATORS,
            fits={"unweighted": {"weights": "equal"}},
            edges=np.arange(_N_LAGS + 1) + 0.5,
        )
        for row in parameter_error_rows(comparison, _STATISTICS, case=case):
            if row["statistic"] == "median_absolute_error":
                row["statistic"] = "scaled_median_absolute_error"
                row["ours"] *= _MAD_TO_SD
                row["se"] *= _MAD_TO_SD
            yield "errors", row
        for row in lag_error_rows(comparison, case=case):
            yield "lags", row


STUDY = Study(
    name="grenfell",
    replicates=2_000,
    run=_run,
    views=[
        parameter_error_view("Mean bias of the nugget", "nugget", "mean_bias", y_scale="symlog"),
        parameter_error_view(
            "Median bias of the partial sill", "partial_sill", "median_bias", y_scale="linear"
        ),
        parameter_error_view("Median bias of the range", "scale", "median_bias", y_scale="linear"),
        parameter_error_view(
            "1.4826 times the range's median absolute error",
            "scale",
            "scaled_median_absolute_error",
        ),
        lag_error_view("RMSE over the lags, %", "rmse", y_scale="log"),
    ],
)
