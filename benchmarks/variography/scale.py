"""Large scattered sets: how time and memory grow."""

import math
import warnings
from functools import partial

import numpy as np

import robvario as rv
from benchmarks.harness import alone, in_turns, report, report_alone

LAGS = {"cutoff": 45, "n_lags": 15}


def scattered(n, spikes=0.05):
    """Uniform points in [0, 100]^2: a smooth field, a nugget, and some spikes."""
    rng = np.random.default_rng(0)
    coords, values = rng.uniform(0, 100, (n, 2)), rng.normal(0, 0.3, n)
    for wave, phase in zip(rng.standard_t(3, (40, 2)) / 6, rng.uniform(0, 7, 40), strict=True):
        values += np.cos(np.einsum("ij,j", coords, wave) + phase) / math.sqrt(20)
    return rv.Samples(coords, values + (rng.random(n) < spikes) * rng.normal(0, 10, n))


def estimate(n, name, options=None):
    warnings.simplefilter("ignore", rv.DataWarning)
    vg = rv.variogram(scattered(n), estimator=name, **LAGS, **options or {})
    return vg.method, int(vg.n_pairs.sum())


def growth():
    """The pairs grow as the square of the points, and the cost more slowly."""
    sizes = (20_000, 60_000, 200_000, 600_000)
    for name in ("matheron", "reweighted"):
        works = [partial(rv.variogram, scattered(n), estimator=name, **LAGS) for n in sizes]
        times = in_turns(*works, repeats=1)
        power = np.polyfit(np.log(sizes), np.log(times), 1)[0]
        detail = ", ".join(
            f"{seconds:.3g} s for {n:,}" for n, seconds in zip(sizes, times, strict=True)
        )
        report(f"{name}: the cost grows as this power of n", power, detail=detail)
        report(f"{name}: 200,000 points over 20,000", times[2] / times[0], at_most=60)
    every_way = partial(rv.variogram, scattered(200_000), estimator="matheron", **LAGS)
    times = in_turns(partial(every_way, azimuth=30), every_way, repeats=1)
    report("One direction over all, 200,000 points", np.divide(*times), at_most=1)


def bounds():
    warnings.simplefilter("ignore", rv.DataWarning)
    samples = scattered(5_000)
    exact = rv.variograms(samples)
    for name, vg in rv.variograms(samples, memory="2 MiB").items():
        error = np.abs(vg.gamma - exact[name].gamma)
        if vg.method == "sample":
            report(f"In 2 MiB, {name}: standard errors off", (error / vg.stderr).max(), at_most=4)
        else:
            bound = 1e-3 * (vg.method == "histogram")
            report(f"In 2 MiB, {name}: relative error", (error / vg.gamma).max(), at_most=bound)


def run():
    growth()
    bounds()
    for n, name, most_gib, options in (
        (60_000, "dowd", 1.5, None),
        (60_000, "genton", 1.5, None),
        (60_000, "mad", 1.5, None),
        (120_000, "reweighted", 1, None),
        (1_000_000, "genton", 1, {"sample_pairs": 100_000}),
        (1_000_000, "matheron", 2, None),
        (1_000_000, "reweighted", 2, None),
    ):
        found = alone(estimate, n, name, options)
        report_alone(f"{n:,}, {name}, {found.result[0]}", found, most_gib)
