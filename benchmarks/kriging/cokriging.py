"""Cokriging of three variables beside gstat's: speed and agreement."""

import json

import numpy as np
import pandas as pd

import robvario as rv
from benchmarks.harness import best_time, report, report_speedup, time_in_r
from benchmarks.shared import SHARED

NAMES = ["a", "b", "c"]
NUGGET = np.array([[0.2, 0.05, 0], [0.05, 0.1, 0.02], [0, 0.02, 0.1]])
SILL = np.array([[1, 0.7, -0.5], [0.7, 1, -0.3], [-0.5, -0.3, 1]])
STRUCTURE = rv.Exponential(partial_sill=1, scale=10)
MODEL = rv.Coregionalization(NAMES, [(rv.Nugget(1), NUGGET), (STRUCTURE, SILL)])

GSTAT = """
suppressMessages({library(sp); library(gstat)})
coordinates(targets) <- ~x + y
cokrige <- function(nmax) {
  ids <- c("a", "b", "c")
  model <- function(i, j) vgm(sill[i, j], "Exp", 10, nugget[i, j])
  g <- NULL
  for (i in 1:3) {
    known <- table[!is.na(table[[ids[i]]]), ]
    coordinates(known) <- ~x + y
    g <- gstat(g, ids[i], as.formula(paste(ids[i], "~ 1")), known, model = model(i, i), nmax = nmax)
  }
  for (i in 1:2) for (j in (i + 1):3) g <- gstat(g, ids[c(i, j)], model = model(i, j))
  kriged <- predict(g, targets, debug.level = 0)
  c(kriged$a.pred, kriged$a.var)
}
"""


def survey(n):
    """The first variable is at a third of the places, and the others at all."""
    rng = np.random.default_rng(0)
    coords = rng.uniform(0, 100, (n, 2))
    fields = rv.simulate(STRUCTURE, coords, n_fields=3, seed=0, method="sequential")
    noise = rng.normal(size=(3, n))
    values = np.linalg.cholesky(SILL) @ fields + np.linalg.cholesky(NUGGET) @ noise
    values[0, n // 3 :] = np.nan
    return pd.DataFrame(np.hstack([coords, values.T]), columns=["x", "y", *NAMES])


def speed(table, grid, neighbors):
    def cokrige(name):
        return rv.cokrige(table, name, model=MODEL, targets=grid, neighbors=neighbors)

    ours, found = best_time(lambda: cokrige("a"))
    of_others, _ = best_time(lambda: [cokrige(name) for name in NAMES[1:]], 2, warm=False)
    targets = pd.DataFrame(grid.points(), columns=["x", "y"])
    tables = {"table": table, "targets": targets, "nugget": NUGGET, "sill": SILL}
    gstat, numbers = time_in_r(GSTAT, f"cokrige({neighbors})", repeats=1, **tables)
    label = f"5,000 points to 300 x 300, {neighbors} of each / gstat"
    report_speedup(label, ours, gstat, at_least=10)
    report_speedup("  a map of each variable, which gstat always makes", ours + of_others, gstat)
    gaps = np.abs(np.append(found.prediction, found.variance) - numbers)
    report("  largest difference in a prediction or variance", gaps.max(), at_most=1e-6)


def agreement_on_meuse():
    expected = json.loads((SHARED / "reference" / "meuse_two_variables.json").read_text())
    meuse = pd.read_csv(SHARED / "data" / "meuse.csv")
    logs = meuse[["x", "y"]].assign(Cd=np.log(meuse.cadmium), Zn=np.log(meuse.zinc))

    def report_gap(label, found, reference, at_most):
        gap = np.abs(found / np.array(reference) - 1).max()
        report(f"Meuse: relative error of {label}", gap, at_most=at_most)

    lags = expected["cross_variogram"]
    cross = rv.cross_variogram(logs, "Cd", "Zn", estimator="matheron", edges=lags["edges"])
    report_gap("the cross-variogram", cross.gamma, lags["gamma"], 1e-9)

    case = expected["ordinary_cokriging"]
    as_matrix = [[0, 1], [1, 2]]
    nugget = np.take(expected["model"]["nugget"], as_matrix)
    sill = np.take(expected["model"]["partial_sill"], as_matrix)
    terms = [(rv.Nugget(1), nugget), (rv.Spherical(partial_sill=1, scale=900), sill)]
    model = rv.Coregionalization(["Cd", "Zn"], terms)
    table = logs.assign(Cd=logs.Cd.iloc[case["rows_with_a"]])
    found = rv.cokrige(table, "Cd", model=model, targets=case["targets"])
    report_gap("the predictions", found.prediction, case["prediction"], 1e-6)
    report_gap("the variances", found.variance, case["variance"], 1e-6)


def run():
    if SHARED.is_dir():
        agreement_on_meuse()
    table = survey(5_000)
    grid = rv.Grid(origin=1 / 6, cell_size=1 / 3, counts=(300, 300))
    for neighbors in (16, 32):
        speed(table, grid, neighbors)
