"""Twelve ordinary kinds of survey, clean and with slips, beside the true model's kriging."""

import warnings

import numpy as np
import pandas as pd

import robvario as rv
from benchmarks.harness import process_pool
from benchmarks.shared import script

SEEDS = range(8)


def rmse(errors):
    return np.sqrt(np.mean(errors**2))


def measure(name, seed, slipped=0.0):
    """The error is over that of the reference, which always has the clean values."""
    situations = script("situations")
    rng = np.random.default_rng(seed)
    xy, z, n, between = getattr(situations, name)(rng)
    given = z[:n].copy()
    hit = rng.choice(n, round(slipped * n), replace=False)
    given[hit] *= rng.choice([10, 10, 0.1], len(hit))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rv.DataWarning)
        analysis = rv.analyze(xy[:n], given, replicates=0, threads=1)
        predicted = analysis.predict(xy[n:], threads=1)
    error = rmse(predicted.prediction - z[n:])
    low, high = predicted.interval()
    return {
        "error": error / rmse(situations.reference(xy[:n], z[:n], xy[n:], between) - z[n:]),
        "coverage": np.mean((low <= z[n:]) & (z[n:] <= high)),
        "flagged": analysis.outliers.flagged.mean(),
        "reported": analysis.rmse.analysis / error,
    }


def _row(name):
    clean = pd.DataFrame([measure(name, seed) for seed in SEEDS])
    slips = pd.DataFrame([measure(name, seed, 0.05) for seed in SEEDS])
    return (
        f"| {name.replace('_', ' ')} | {clean.error.median():.2f} | {clean.error.max():.2f} "
        f"| {clean.coverage.mean():.3f} | {clean.flagged.max():.1%} | {slips.error.median():.2f} "
        f"| {clean.reported.median():.2f} "
        f"({clean.reported.min():.2f} to {clean.reported.max():.2f}) |"
    )


def names():
    return [situation.__name__ for situation in script("situations").SITUATIONS]


def run():
    print(
        "| Situation | Median error | Worst | Coverage | Most flagged | With 5% slips "
        "| Reported over true RMSE |"
    )
    with process_pool() as pool:
        for row in pool.imap(_row, names()):
            print(row, flush=True)
