"""Surveys with one column kept at a third of the places, and gstat's cokriging of the rest."""

import zlib
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import norm, skew

from benchmarks.harness import time_in_r
from benchmarks.shared import SHARED, script

SURVEYS = ("camg", "kola_humus", "kola_moss", "kola_subsoil", "meuse", "soil250", "soja98")
SET_ASIDE = ("kola_moss", "soja98")
"""No constant was tuned on these surveys."""

GSTAT = """
suppressMessages({library(sp); library(gstat)})
variables <- function(rows) {
  g <- NULL
  for (name in names(rows)[-(1:2)]) {
    known <- rows[!is.na(rows[[name]]), ]
    coordinates(known) <- ~x + y
    g <- gstat(g, name, as.formula(paste(name, "~ 1")), known)
  }
  g
}
cokrige <- function(from_complete_rows) {
  coordinates(targets) <- ~x + y
  g <- variables(table)
  lags <- variogram(if (from_complete_rows) variables(na.omit(table)) else g)
  lags <- lags[lags$dist > 0, ]
  own <- lags[lags$id == "v0", ]
  cutoff <- max(own$dist)
  start <- vgm(mean(own$gamma) / 2, "Sph", cutoff / 2, mean(own$gamma) / 2)
  range <- suppressWarnings(fit.variogram(own, start))$range[2]
  range <- min(max(range, cutoff / 5), 2 * cutoff)
  g <- fit.lmc(lags, g, vgm(1, "Sph", range, 1), correct.diagonal = 1.01)
  g$set <- list(nocheck = 1)
  kriged <- predict(g, targets, debug.level = 0)
  c(kriged$v0.pred, kriged$v0.var)
}
"""


class Job(NamedTuple):
    survey: str
    primary: str
    split: int
    condition: str
    table: pd.DataFrame
    """x, y, the primary with NaN in the test rows, and the other columns."""
    is_test: np.ndarray
    truth: np.ndarray
    logs: tuple[str, ...]
    """The columns whose clean values are positive, with a skewness above 1."""

    @property
    def targets(self):
        return self.table.loc[self.is_test, ["x", "y"]].to_numpy()

    @property
    def secondary(self):
        return list(self.table.columns[3:])


def jobs(column=0, surveys=SURVEYS, conditions=("clean", "slips", "deleted")):
    """Each third of each survey keeps the primary in turn.

    The slips are in 8% of every column. "deleted" is the oracle that empties just those cells.
    """
    for survey in surveys:
        whole = pd.read_csv(SHARED / "surveys" / f"{survey}.csv").astype(float)
        names = list(whole.columns[2:])
        logs = tuple(n for n in names if whole[n].min() > 0 and skew(whole[n].dropna()) > 1)
        primary = names.pop(column)
        whole = whole[["x", "y", primary, *names]].dropna(subset=primary).reset_index(drop=True)
        rng = np.random.RandomState(zlib.crc32(f"{survey}.{primary}".encode()))
        thirds = rng.permutation(len(whole)) % 3
        for split in range(3):
            is_test = thirds != split
            clean = whole.assign(**{primary: whole[primary].mask(is_test)})
            spoilt = with_slips(clean, rng)
            tables = {"clean": clean, "slips": spoilt, "deleted": clean.where(spoilt == clean)}
            truth = whole[primary].to_numpy()[is_test]
            for condition in conditions:
                yield Job(
                    survey, primary, split, condition, tables[condition], is_test, truth, logs
                )


def with_slips(table, rng):
    spoilt = table.copy()
    for name in table.columns[2:]:
        known = table[name].notna()
        values = table.loc[known, name].to_numpy()
        spoilt.loc[known, name] = script("league").spoil("slips", None, values, rng)
    return spoilt


def gstat_predicts(job, from_complete_rows=True):
    """The means, and the quantiles at the league's levels. It is told when to take logs."""
    table = job.table[["x", "y"]].copy()
    for k, name in enumerate(job.table.columns[2:]):
        table[f"v{k}"] = np.log(job.table[name]) if name in job.logs else job.table[name]
    targets = pd.DataFrame(job.targets, columns=["x", "y"])
    call = f"cokrige({int(from_complete_rows)})"
    _, numbers = time_in_r(GSTAT, call, repeats=1, table=table, targets=targets)
    centre, variance = numbers.reshape(2, -1)
    variance = variance.clip(0)
    quantiles = centre + norm.ppf(script("league").LEVELS)[:, None] * np.sqrt(variance)
    if job.primary in job.logs:
        return np.exp(centre + variance / 2), np.exp(quantiles)
    return centre, quantiles
