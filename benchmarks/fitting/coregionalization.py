"""The fit of several variables against gstat's fit.lmc, by the errors of cokriging on real surveys.

Each column of a survey in turn is kept at a third of the places, and predicted at the rest. Both
models go through `cokrige`, which agrees with gstat's to 1e-9. Both are told when to take logs.
"""

import warnings
import zlib
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import gmean, skew

import robvario as rv
from benchmarks.harness import report, time_in_r
from benchmarks.shared import SHARED, script

SURVEYS = ("camg", "kola_humus", "kola_moss", "kola_subsoil", "meuse", "soil250", "soja98")

GSTAT = """
suppressMessages({library(sp); library(gstat)})
fit <- function(rows) {
  rows <- na.omit(rows)  # With all the rows, its cross-variograms are of another kind, and worse.
  ids <- names(rows)[-(1:2)]
  coordinates(rows) <- ~x + y
  g <- NULL
  for (id in ids) g <- gstat(g, id, as.formula(paste(id, "~ 1")), rows)
  lags <- variogram(g)
  lags <- lags[lags$dist > 0, ]
  own <- lags[lags$id == "v0", ]
  cutoff <- max(own$dist)
  start <- vgm(mean(own$gamma) / 2, "Sph", cutoff / 2, mean(own$gamma) / 2)
  range <- suppressWarnings(fit.variogram(own, start))$range[2]
  range <- min(max(range, cutoff / 5), 2 * cutoff)
  g <- fit.lmc(lags, g, vgm(1, "Sph", range, 1), correct.diagonal = 1.01)
  sills <- function(a, b) {
    g$model[[if (a == b) ids[a] else paste(ids[min(a, b)], ids[max(a, b)], sep = ".")]]$psill
  }
  c(range, mapply(sills, rep(seq_along(ids), each = length(ids)), seq_along(ids)))
}
"""


class Task(NamedTuple):
    """The primary variable is the first after x and y. `truth` is on the scale of the model."""

    survey: str
    condition: str
    table: pd.DataFrame
    logs: dict[str, str]
    targets: pd.DataFrame
    truth: np.ndarray

    @property
    def names(self):
        return list(self.table.columns[2:])


def tasks(survey):
    """As they are, and with slips of the decimal point in 8% of every column."""
    whole = pd.read_csv(SHARED / "surveys" / f"{survey}.csv").astype(float)
    names = list(whole.columns[2:])
    logs = {n: "log" for n in names if whole[n].min() > 0 and skew(whole[n].dropna()) > 1}
    for primary in names:
        rng = np.random.RandomState(zlib.crc32(f"{survey}.{primary}".encode()))
        table = whole[["x", "y", primary, *(name for name in names if name != primary)]].copy()
        is_test = (rng.permutation(len(table)) % 3 > 0) & table[primary].notna()
        truth = table.loc[is_test, primary].to_numpy()
        held_out = (table.loc[is_test, ["x", "y"]], np.log(truth) if primary in logs else truth)
        table.loc[is_test, primary] = np.nan
        yield Task(survey, "clean", table.copy(), logs, *held_out)
        for name in names:
            known = table[name].dropna()
            table.loc[known.index, name] = script("league").spoil("slips", None, known.values, rng)
        yield Task(survey, "slips", table, logs, *held_out)


def gstat_models(some_tasks):
    """A nugget and a spherical structure for each task, with the primary variable's range."""
    tables = {}
    for number, task in enumerate(some_tasks):
        table = task.table.assign(**{name: np.log(task.table[name]) for name in task.logs})
        ids = [f"v{k}" for k in range(len(task.names))]
        tables[f"t{number}"] = table.set_axis(["x", "y", *ids], axis=1)
    _, numbers = time_in_r(GSTAT, f"sapply(list({', '.join(tables)}), fit)", repeats=1, **tables)
    for task, (scale, *sills) in zip(some_tasks, numbers.reshape(len(tables), -1), strict=True):
        nugget, sill = np.reshape(sills, (len(task.names), len(task.names), 2)).T
        terms = [(rv.Nugget(1), nugget), (rv.Spherical(partial_sill=1, scale=scale), sill)]
        yield rv.Coregionalization(task.names, terms)


def scores(task, model, robust):
    """The RMSE, and the share of the true values in their 95% intervals."""
    options = {"targets": task.targets, "transform": task.logs, "robust": robust, "threads": 1}
    found = rv.cokrige(task.table, task.names[0], model=model, **options)
    errors = found.transformed_prediction - task.truth
    is_covered = np.abs(errors) <= 1.96 * np.sqrt(found.transformed_variance)
    return np.sqrt(np.mean(errors**2)), is_covered.mean()


def run(surveys=SURVEYS):
    warnings.simplefilter("ignore", rv.DataWarning)
    rows = []
    for survey in surveys:
        own = list(tasks(survey))
        for task, peer in zip(own, gstat_models(own), strict=True):
            fitted = rv.fit_coregionalization(task.table, task.names, transform=task.logs)
            ours, theirs = scores(task, fitted, "reweighted"), scores(task, peer, None)
            if task.condition == "clean":
                unit = theirs[0]
            rows.append(
                (survey, task.condition, ours[0] / unit, theirs[0] / unit, ours[1], theirs[1])
            )
    columns = ["survey", "condition", "ours", "gstat", "ours covers", "gstat covers"]
    results = pd.DataFrame(rows, columns=columns)
    summaries = dict(zip(columns[2:], [gmean, gmean, "mean", "mean"], strict=True))
    print("RMSE over that of gstat's model of the clean data, and the coverage of 95% intervals")
    print(results.groupby(["condition", "survey"]).agg(summaries).round(3).to_string())
    overall = results.groupby("condition").agg(summaries)
    print(overall.round(3).to_string())
    report("RMSE / fit.lmc's, clean", overall.loc["clean", "ours"], at_most=1)
