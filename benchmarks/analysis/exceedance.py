"""Chances of exceeding a limit on the league's surveys, beside gstat's indicator kriging."""

import warnings
import zlib

import numpy as np
import pandas as pd

import robvario as rv
from benchmarks.harness import process_pool, report, time_in_r
from benchmarks.shared import SHARED, script

PERCENTILES = (50, 90)
BIN_EDGES = [0.2, 0.4, 0.6, 0.8]

INDICATOR_KRIGING = """
suppressMessages(library(gstat))
one <- function(job) {
    d <- train[train$job == job, ]; g <- test[test$job == job, ]
    if (var(d$above) == 0) return(rep(d$above[1], nrow(g)))
    v <- variogram(above ~ 1, ~ x + y, d)
    m <- suppressWarnings(fit.variogram(v, vgm(c("Exp", "Sph"))))
    if (any(m$range < 0) || any(m$psill < 0)) m <- vgm(var(d$above), "Nug", 0)
    m$psill[1] <- max(m$psill[1], 1e-6)
    p <- krige(above ~ 1, ~ x + y, d, g, m, debug.level = 0)$var1.pred
    pmin(pmax(ifelse(is.na(p), mean(d$above), p), 0), 1)
}
"""


def jobs():
    """Each fold of each task, clean and with slips. The limits come from the clean values."""
    league = script("league")
    for task, condition, fold, xy, z, targets, truth in league.jobs(SHARED / "surveys"):
        if condition == "clean":
            limits = np.percentile(np.append(z, truth), PERCENTILES)
            rng = np.random.RandomState(zlib.crc32(f"{task}{fold}".encode()))
            yield "clean", xy, z, targets, truth, limits
            yield "slips", xy, league.spoil("slips", xy, z, rng), targets, truth, limits


def our_chances(condition, xy, z, targets, truth, limits):
    warnings.simplefilter("ignore", rv.DataWarning)
    kriged = rv.analyze(xy, z, replicates=0, threads=1).predict(targets, threads=1)
    return np.concatenate([kriged.exceedance(limit) for limit in limits])


def run():
    all_jobs = list(jobs())
    with process_pool() as pool:
        ours = np.concatenate(pool.starmap(our_chances, all_jobs))
    trains, tests = [], []
    for condition, xy, z, targets, truth, limits in all_jobs:
        for percentile, limit in zip(PERCENTILES, limits, strict=True):
            labels = {"job": len(tests), "condition": condition, "percentile": percentile}
            for tables, places, values in ((trains, xy, z), (tests, targets, truth)):
                columns = {"x": places[:, 0], "y": places[:, 1], "above": 1.0 * (values > limit)}
                tables.append(pd.DataFrame(columns | labels))
    table = pd.concat(tests, ignore_index=True)
    call = "unlist(lapply(unique(test$job), one))"
    _, theirs = time_in_r(INDICATOR_KRIGING, call, repeats=1, train=pd.concat(trains), test=table)

    for name, chances in (("robvario", ours), ("gstat", theirs)):
        is_ours = name == "robvario"
        table["chance"] = chances
        table["brier"] = (chances - table["above"]) ** 2
        table["bin"] = np.digitize(chances, BIN_EDGES)
        for condition, rows in table.groupby("condition"):
            subsets = {"both limits": rows} | {
                f"{p}th": rows[rows.percentile == p] for p in PERCENTILES
            }
            for label, subset in subsets.items():
                bins = subset.groupby("bin")
                gaps = bins["above"].mean() - bins["chance"].mean()
                detail = ", ".join(
                    f"{g:+.3f} ({n})" for g, n in zip(gaps, bins.size(), strict=True)
                )
                target = 0.05 if is_ours else None
                label = f"{name}, {condition}, {label}: worst bin"
                report(label, gaps.abs().max(), at_most=target, detail=detail)
        brier = table.groupby(["percentile", "condition"])["brier"].mean()
        for percentile in PERCENTILES:
            clean, slips = brier[percentile]
            report(
                f"{name}, {percentile}th: Brier score with slips / clean",
                slips / clean,
                at_most=1.05 if is_ours else None,
                detail=f"{slips:.4f} against {clean:.4f}",
            )
