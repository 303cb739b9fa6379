"""Times faster than the peers. Uniform points in [0, 100]^2, 15 lags up to 45, warm."""

import gstools
import numpy as np
import skgstat

import robvario as rv
from benchmarks.harness import best_time, report, report_speedup, time_in_r

EDGES = np.linspace(0, 45, 16)
FLOORS = {"matheron": 60, "cressie_hawkins": 40, "dowd": 12, "cressie_median": 4}
FLOORS |= {"genton": 4, "bisquare": 8}
FLOORS |= dict.fromkeys(["huber", "hampel", "andrews"], 1.5)
FLOORS |= dict.fromkeys(["cressie_trimmed", "trimmed_squares"], 1.5)


def run():
    rng = np.random.default_rng(0)
    coords = rng.uniform(0, 100, (20_000, 2))
    values = np.sin(coords[:, 0] / 8) + np.cos(coords[:, 1] / 11) + rng.normal(0, 0.5, 20_000)

    def ours(estimator, n=20_000, repeats=3, **options):
        return best_time(
            lambda: rv.variogram(
                coords[:n], values[:n], estimator=estimator, edges=EDGES, **options
            ),
            repeats,
        )

    gstat, gamma = time_in_r(
        "suppressMessages(library(gstat))",
        "variogram(z ~ 1, ~ x + y, d, boundaries = seq(0, 45, 3))$gamma",
        d={"x": coords[:, 0], "y": coords[:, 1], "z": values},
    )
    classical, vg = ours("matheron", repeats=7)
    np.testing.assert_allclose(vg.gamma, gamma, rtol=1e-9)
    for name, floor in FLOORS.items():
        seconds = classical if name == "matheron" else ours(name)[0]
        report_speedup(f"{name}, 20,000 points / gstat's classical", seconds, gstat, floor)

    spoilt = values + rng.normal(0, 5, 20_000) * (rng.random(20_000) < 0.1)
    seconds = best_time(lambda: rv.variogram(coords, spoilt, estimator="reweighted", edges=EDGES))[
        0
    ]
    report_speedup("reweighted, with 10% outliers / gstat's classical", seconds, gstat, 15)

    assert gstools.config.USE_GSTOOLS_CORE
    gstools.config.NUM_THREADS = 2
    seconds, (_, gamma) = best_time(
        lambda: gstools.vario_estimate(coords.T, values, EDGES), 1, False
    )
    np.testing.assert_allclose(vg.gamma, gamma, rtol=1e-9)
    report_speedup("matheron, 20,000 points / GSTools with its Rust core", classical, seconds, 50)
    directional = ours("matheron", repeats=7, azimuth=30)[0]
    report_speedup("one direction / our own omnidirectional", directional, classical, 1)

    x = rng.normal(size=10**6)
    robustbase, (scale,) = time_in_r(
        "library(robustbase)", "Qn(d$x, constant = 2.2191, finite.corr = FALSE)", d={"x": x}
    )
    seconds, found = best_time(lambda: rv.estimators.qn(x), 7)
    report_speedup("Qn of 1,000,000 values / robustbase", seconds, robustbase, 10)
    report("  relative difference", abs(found / scale - 1), at_most=1e-6)

    peer = best_time(lambda: skgstat.Variogram(coords[:5000], values[:5000]).experimental, 2)[0]
    for name in ("mad", "greatest_deviation"):
        report_speedup(
            f"{name}, 5,000 points / scikit-gstat's default", ours(name, 5000)[0], peer, 1
        )
