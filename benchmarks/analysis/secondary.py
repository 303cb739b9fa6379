"""`analyze(secondary=)` on real surveys, beside gstat's cokriging and the primary alone."""

import warnings

import numpy as np
import pandas as pd
from scipy.stats import gmean

import robvario as rv
from benchmarks.analysis.secondary_jobs import SET_ASIDE, gstat_predicts, jobs
from benchmarks.harness import process_pool, report
from benchmarks.shared import script


def robvario_predicts(job, secondary):
    """The means, and the quantiles at the league's levels. It is not told when to take logs."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rv.DataWarning)
        analysis = rv.analyze(job.table, job.primary, secondary=secondary, replicates=0, threads=1)
        predicted = analysis.predict(job.targets, threads=1)
    quantiles = [predicted.quantile(level) for level in script("league").LEVELS]
    return predicted.prediction, np.array(quantiles)


METHODS = {
    "secondary": lambda job: robvario_predicts(job, job.secondary),
    "alone": lambda job: robvario_predicts(job, None),
    "gstat": gstat_predicts,
}
METHODS_FOR = {"clean": list(METHODS), "slips": ["secondary", "alone"], "deleted": ["secondary"]}
"""gstat takes most of the time. The benchmark `coregionalization` has its model under slips."""


def score(job):
    labels = {"survey": job.survey, "split": job.split, "condition": job.condition}
    return [
        labels | {"method": name} | script("league").score(job.truth, *METHODS[name](job))
        for name in METHODS_FOR[job.condition]
    ]


def summary(scores):
    """A row for each survey. Its three splits are of one size, so their squares are averaged."""
    by_survey = scores.assign(mse=scores.rmse**2).groupby(["condition", "method", "survey"])
    means = by_survey[["mse", "crps", "coverage"]].mean()
    rmse = np.sqrt(means.mse)
    ours = rmse["clean", "secondary"]
    crps = means.crps["clean", "secondary"]
    return pd.DataFrame(
        {
            "over gstat": ours / rmse["clean", "gstat"],
            "over alone": ours / rmse["clean", "alone"],
            "slips over clean": rmse["slips", "secondary"] / ours,
            "deleted over clean": rmse["deleted", "secondary"] / ours,
            "alone, slips over clean": rmse["slips", "alone"] / rmse["clean", "alone"],
            "CRPS over gstat": crps / means.crps["clean", "gstat"],
            "CRPS, slips over clean": means.crps["slips", "secondary"] / crps,
            "covers": means.coverage["clean", "secondary"],
            "covers with slips": means.coverage["slips", "secondary"],
            "gstat covers": means.coverage["clean", "gstat"],
        }
    )


def show(table):
    is_set_aside = table.index.isin(SET_ASIDE)
    parts = {"Tuned on": table[~is_set_aside], "Set aside": table[is_set_aside], "All": table}
    means = pd.DataFrame({name: part.apply(gmean) for name, part in parts.items()}).T
    print(pd.concat([table, means]).round(3).to_string())
    report("RMSE / gstat's, clean", means.loc["All", "over gstat"], at_most=1)
    for label, column, most in (
        ("RMSE / that of the column alone, worst survey", "over alone", 1.03),
        ("RMSE with slips / clean, worst survey", "slips over clean", 1.05),
    ):
        report(label, table[column].max(), at_most=most, detail=table[column].idxmax())
    report("RMSE with slips / clean", means.loc["All", "slips over clean"], at_most=1.05)


def run():
    with process_pool() as pool:
        scores = pool.map(score, list(jobs()), chunksize=1)
    show(summary(pd.DataFrame([row for rows in scores for row in rows])))
