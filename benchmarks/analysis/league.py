"""Left-out points of real surveys, clean and spoilt, beside GPBoost's Gaussian process."""

import time
import warnings

import numpy as np
import pandas as pd

import robvario as rv
from benchmarks.harness import process_pool, report
from benchmarks.shared import SHARED, script

SURVEYS = SHARED / "surveys"
SET_ASIDE = ("coalash", "kola_moss", "parana", "soja98")
"""No constant was tuned on these surveys."""

CRPS_TARGETS = {"clean": 0.97, "slips": 1.0, "swaps": 1.04, "patches": 1.1}


def jobs():
    """Those of the league, each with the mask of its spoilt values."""
    for job in script("league").jobs(SURVEYS):
        _, condition, _, _, values, _, _ = job
        if condition == "clean":  # It comes just before the spoilt job of its fold.
            clean_values = values
        yield *job, values != clean_values


def score(job):
    task, condition, fold, xy, values, targets, truth, is_spoilt = job
    league = script("league")
    start = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rv.DataWarning)
        analysis = rv.analyze(xy, values, replicates=0, threads=1)
        predicted = analysis.predict(targets, threads=1)
    quantiles = np.array([predicted.quantile(level) for level in league.LEVELS])
    flagged = analysis.outliers.flagged
    return {
        "method": "robvario",
        "task": task,
        "condition": condition,
        "fold": fold,
        **league.score(truth, predicted.prediction, quantiles),
        "cpu": time.process_time() - start,
        "n": len(values),
        "flagged": flagged.sum(),
        "spoilt": is_spoilt.sum(),
        "caught": (flagged & is_spoilt).sum(),
    }


def summary(scores):
    """A row for each condition. The ratios are to GPBoost's scores on the clean values."""
    league = script("league")
    table = league.summary(league.relative(scores, SURVEYS)).xs("robvario", level="method")
    by_task = scores.groupby(["condition", "task"])[["n", "flagged", "spoilt", "caught"]].sum()
    totals = by_task.groupby("condition").sum()
    table["most_flagged"] = (by_task.flagged / by_task.n).groupby("condition").max()
    table["spoilt_flagged"] = totals.caught / totals.spoilt
    table["flagged_spoilt"] = totals.caught / totals.flagged
    return table.loc[[condition for condition in CRPS_TARGETS if condition in table.index]]


def gpboost_seconds(job):
    """The CPU time of an exact fit and prediction, on one thread."""
    import gpboost

    _, _, _, xy, values, targets, _, _ = job
    start = time.process_time()
    model = gpboost.GPModel(gp_coords=xy, cov_function="exponential", num_parallel_threads=1)
    model.fit(y=values, X=np.ones(len(xy)))
    model.predict(gp_coords_pred=targets, X_pred=np.ones(len(targets)), predict_var=True)
    return time.process_time() - start


def run():
    everything = list(jobs())
    with process_pool() as pool:
        pool.map(score, everything[:16], chunksize=1)  # Loads the kernels.
        scores = pd.DataFrame(pool.map(score, everything, chunksize=1))
        peer_seconds = pool.map(gpboost_seconds, everything, chunksize=1)
    is_set_aside = scores.task.str.partition(".")[0].isin(SET_ASIDE)
    for name, part in (
        ("Tuned on", ~is_set_aside),
        ("Set aside", is_set_aside),
        ("All", slice(None)),
    ):
        print(f"\n{name}\n{summary(scores[part]).round(3).to_string()}")
    league, table = script("league"), summary(scores)
    ratios = league.relative(scores, SURVEYS)
    print(f"\n{league.summary(ratios).crps.unstack('condition').round(3).to_string()}")
    ours = ratios.xs("robvario", level="method").crps.unstack("condition")
    for condition, most in CRPS_TARGETS.items():
        worst = ", ".join(f"{task} {x:.2f}" for task, x in ours[condition].nlargest(3).items())
        report(f"CRPS ratio, {condition}", table.crps[condition], at_most=most, detail=worst)
    clean = table.loc["clean"]
    report("clean: RMSE ratio", clean.rmse, at_most=1)
    report("clean: worst task's CRPS ratio", clean.worst_crps, at_most=1.08)
    report("clean: mean coverage", clean.coverage, at_least=0.93, at_most=0.97)
    report("clean: least coverage", clean.least_coverage, at_least=0.88)
    report("clean: largest share flagged", clean.most_flagged, at_most=0.03)
    seconds = scores.cpu.mean(), np.mean(peer_seconds)
    detail = "{:.3g} s against {:.3g} s".format(*seconds)
    report("CPU time of a job / GPBoost's", seconds[0] / seconds[1], at_most=5, detail=detail)
