"""Variograms pooled over days: their error against the truth, and their speed against gstat."""

import numpy as np
import pandas as pd

import robvario as rv
from benchmarks.harness import best_time, report, report_speedup, time_in_r

MODEL = rv.Exponential(nugget=0.1, partial_sill=0.9, scale=30)
NETWORKS = 40


def stations(n_days=400, n_stations=25, seed=0):
    """A table in which every day is a new field, on a level of its own."""
    rng = np.random.default_rng(seed)
    places = rng.uniform(0, 100, (n_stations, 2))
    fields = rv.simulate(MODEL, places, n_fields=n_days, seed=rng)
    x, y = np.tile(places, (n_days, 1)).T
    day = pd.date_range("2024-01-01", periods=n_days).repeat(n_stations)
    pm10 = (fields + rng.normal(50, 10, (n_days, 1))).ravel()
    return pd.DataFrame({"x": x, "y": y, "day": day, "pm10": pm10})


def with_slips(table, share, seed=0):
    """The table with this share of its values ten times too high or too low."""
    rng = np.random.default_rng([seed, len(table)])
    factors = np.where(rng.random(len(table)) < share, rng.choice([0.1, 10], len(table)), 1)
    return table.assign(pm10=table["pm10"] * factors)


def accuracy(share):
    worst = []
    for seed in range(NETWORKS):
        vg = rv.variogram(with_slips(stations(seed=seed), share, seed), "pm10", by="day")
        worst.append(np.nanmax(np.abs(vg.gamma / MODEL(vg.lag) - 1)))
    n_within = sum(error <= 0.1 for error in worst)
    detail = f"within 10% in {n_within} of {NETWORKS} networks, at worst {max(worst):.1%}"
    label = f"{share:.0%} slips: the median error of the worst lag, in %"
    report(label, 100 * np.median(worst), at_most=10, detail=detail)


def speed():
    table = stations()
    numbered = table.assign(day=table["day"].factorize()[0])
    call = "variogram(pm10 ~ day, ~ x + y, d, dX = 0, cutoff = 45, width = 3)$gamma"
    theirs, gamma = time_in_r("library(gstat)", call, repeats=1, d=numbered)
    classical = rv.variogram(table, "pm10", by="day", estimator="matheron", cutoff=45, n_lags=15)
    np.testing.assert_allclose(classical.gamma[classical.n_pairs > 0], gamma, rtol=1e-9)
    for estimator in ("matheron", "reweighted"):
        options = {"by": "day", "estimator": estimator, "cutoff": 45, "n_lags": 15}
        ours, _ = best_time(lambda: rv.variogram(table, "pm10", **options))  # noqa: B023
        report_speedup(f"400 days at 25 stations, {estimator}", ours, theirs)


def run():
    print("400 days at 25 stations, each day on a level of its own, with the default lags.")
    accuracy(0)
    accuracy(0.05)
    speed()
