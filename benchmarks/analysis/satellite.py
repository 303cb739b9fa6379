"""The satellite image of Heaton et al. (2019), with the defaults, beside GPBoost's Vecchia fit."""

import time

import numpy as np
import pandas as pd

import robvario as rv
from benchmarks.analysis.situations import rmse
from benchmarks.harness import best_time, report, report_speedup
from benchmarks.shared import SHARED

N_COMPARED = 30_000


def split():
    """The places and values to fit, and those under the cloud."""
    table = pd.read_csv(SHARED / "data" / "satellite.csv.gz").dropna(subset="TrueTemp")
    is_hidden = table["MaskTemp"].isna().to_numpy()
    places, values = table[["Lon", "Lat"]].to_numpy(), table["TrueTemp"].to_numpy()
    return places[~is_hidden], values[~is_hidden], places[is_hidden], values[is_hidden]


def by_gpboost(places, values, targets):
    """With variances, as robvario gives them too."""
    import gpboost

    model = gpboost.GPModel(
        gp_coords=places, cov_function="exponential", gp_approx="vecchia", num_neighbors=20
    )
    model.fit(y=values, X=np.ones(len(places)))
    ones = np.ones(len(targets))
    return model.predict(gp_coords_pred=targets, X_pred=ones, predict_var=True)["mu"]


def by_robvario(places, values, targets, geographic=False):
    analysis = rv.analyze(rv.Samples(places, values, geographic=geographic))
    return analysis, analysis.predict(targets)


def timed(work, *arguments):
    """The seconds on the clock, those of the processor, and the result."""
    cpu_before = time.process_time()
    seconds, result = best_time(lambda: work(*arguments), 1, warm=False)
    return seconds, time.process_time() - cpu_before, result


def against_gpboost(places, values, targets, truth):
    """Both take degrees as a plane, and use every core."""
    rows = np.sort(np.random.default_rng(0).choice(len(places), N_COMPARED, replace=False))
    job = places[rows], values[rows], targets
    by_robvario(*job)  # It compiles the kernels.
    ours, our_cpu, (_, predicted) = timed(by_robvario, *job)
    theirs, their_cpu, peer = timed(by_gpboost, *job)
    report_speedup(f"{N_COMPARED:,} cells: times faster than GPBoost", ours, theirs, at_least=3)
    report_speedup("  in processor time", our_cpu, their_cpu)
    our_error, their_error = rmse(predicted.prediction - truth), rmse(peer - truth)
    detail = f"{our_error:.4g} against {their_error:.4g}"
    report("  RMSE over GPBoost's", our_error / their_error, at_most=1.02, detail=detail)


def run():
    places, values, targets, truth = split()
    against_gpboost(places, values, targets, truth)
    for geographic in (True, False):
        seconds, _, (analysis, predicted) = timed(by_robvario, places, values, targets, geographic)
        low, high = predicted.interval()
        label = "all cells, in km" if geographic else "all cells, in degrees"
        detail = f"reported {analysis.rmse.analysis:.3g}; {seconds:.3g} s"
        report(f"{label}: RMSE", rmse(predicted.prediction - truth), at_most=1.55, detail=detail)
        covered = np.mean((low <= truth) & (truth <= high))
        report(f"{label}: coverage", covered, at_least=0.93, at_most=0.97)
