"""Cross-variograms: accuracy under slips against the oracle that deletes them, and speed."""

import warnings
from itertools import product

import numpy as np
import pandas as pd

import robvario as rv
from benchmarks.designs import DESIGNS, spoil
from benchmarks.harness import best_time, process_pool, report, report_speedup, time_in_r

FIELDS = 50
SHARE = 0.1
CORRELATIONS = (0, 0.5, 0.9)
SURVEYS = ("uniform, 100", "uniform, 300", "smooth, 500", "clustered, 600", "grid, 900")
SPOILT = {"one": (SHARE, 0), "both": (SHARE, SHARE)}


def error_ratio(design, correlation, spoilt, estimators=("reweighted",), n_fields=FIELDS):
    """For each estimator: its RMSE in a lag over the oracle's, with both averaged over the lags.

    Errors are shares of the variables' own semivariance, since the truth may be 0.
    """
    rng = np.random.default_rng([*design.encode(), round(10 * correlation), *spoilt.encode()])
    places, model, cutoff = DESIGNS[design]
    coords = places(rng)
    options = {"cutoff": cutoff, "n_lags": 15, "threads": 1}
    mixing = np.linalg.cholesky([[1, correlation], [correlation, 1]])
    errors = []
    for fields in rv.simulate(model, coords, n_fields=2 * n_fields, seed=rng).reshape(
        n_fields, 2, -1
    ):
        values, hit = zip(
            *(
                spoil(rng, coords, clean, model.sill**0.5, "slips", share)
                for clean, share in zip(mixing @ fields, SPOILT[spoilt], strict=True)
            ),
            strict=True,
        )
        found = [rv.cross_variogram(coords, *values, estimator=e, **options) for e in estimators]
        deleted = np.where(hit, np.nan, values)
        found.append(rv.cross_variogram(coords, *deleted, estimator="matheron", **options))
        errors.append([vg.gamma / model(vg.lag) - correlation for vg in found])
    errors = np.array(errors)
    errors = errors[:, :, np.isfinite(errors).any(axis=0).all(axis=0)]
    *rmse, oracle = np.sqrt(np.nanmean(errors**2, axis=0)).mean(axis=1)
    return dict(zip(estimators, np.array(rmse) / oracle, strict=True))


def _ratios(case):
    warnings.simplefilter("ignore", rv.DataWarning)  # Of a thin lag that holds only outliers.
    others = ("dowd", "genton", "matheron") if case[0] == "uniform, 300" else ()
    return error_ratio(*case, estimators=("reweighted", *others))


def accuracy(mapper=map):
    cases = list(product(SURVEYS, CORRELATIONS, SPOILT))
    for (design, correlation, spoilt), ratios in zip(cases, mapper(_ratios, cases), strict=True):
        label = f"{design}, correlation {correlation}, slips in {spoilt}"
        default = ratios.pop("reweighted")
        others = ", ".join(f"{name} {ratio:.1f}" for name, ratio in ratios.items())
        report(label, default, at_most=1.3, detail=others)


def speed(n=10_000, counts=(2, 4)):
    rng = np.random.default_rng(0)
    for count in counts:
        names = [f"v{k}" for k in range(count)]
        table = pd.DataFrame(rng.normal(size=(n, count)), columns=names)
        table[["x", "y"]] = rng.uniform(0, 100, (n, 2))
        setup = "library(gstat); g <- NULL; " + "; ".join(
            f'g <- gstat(g, "{name}", {name} ~ 1, locations = ~ x + y, data = d)' for name in names
        )
        call = "variogram(g, cutoff = 45, width = 3)$gamma"
        theirs, _ = time_in_r(setup, call, repeats=1, d=table)
        for estimator in ("matheron", "reweighted"):
            options = {"estimator": estimator, "cutoff": 45, "n_lags": 15}
            ours, _ = best_time(lambda: rv.cross_variograms(table, names, **options))  # noqa: B023
            report_speedup(f"{count} variables, {n:,} points, {estimator}", ours, theirs)


def run():
    print(f"RMSE over the oracle's, with {SHARE:.0%} slips, in {FIELDS} pairs of fields.")
    with process_pool() as pool:
        accuracy(pool.imap)
    speed()
