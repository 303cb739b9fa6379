"""Times faster than the peers, warm; agreement with gstat; coverage; and memory."""

from functools import partial

import numpy as np
from pykrige import OrdinaryKriging

import robvario as rv
from benchmarks._runtime.limits import cpu_time
from benchmarks.harness import alone, best_time, report, report_alone, report_speedup, time_in_r

MODEL = rv.Exponential(partial_sill=1, scale=10, nugget=0.1)
SETUP = "suppressMessages(library(gstat)); m <- vgm(1, 'Exp', 10, 0.1)"


def large(n, side, neighbors):
    rng = np.random.default_rng(0)
    coords, values = rng.uniform(0, 1000, (n, 2)), rng.normal(size=n)
    grid = rv.Grid(cell_size=1000 / side, counts=(side, side))
    found = rv.krige(coords, values, model=MODEL, targets=grid, neighbors=neighbors)
    assert np.isfinite(found.prediction).all()


def run():
    rng = np.random.default_rng(0)
    coords = rng.uniform(0, 100, (20_000, 2))
    values = rv.simulate(MODEL, coords, seed=0, method="sequential")
    data = {"x": coords[:, 0], "y": coords[:, 1], "z": values}
    grid = rv.Grid(origin=1 / 6, cell_size=1 / 3, counts=(300, 300))
    x, y = grid.points().T

    krige = partial(rv.krige, coords, values, model=MODEL, targets=grid, neighbors=32)
    ours, found = best_time(krige, 5)
    call = "krige(z ~ 1, ~ x + y, d, g, m, nmax = 32, debug.level = 0)$var1.pred"
    gstat, expected = time_in_r(SETUP, call, d=data, g={"x": x, "y": y})
    report_speedup("20,000 points to 300 x 300, 32 neighbours / gstat", ours, gstat, 18)
    report_speedup("  on one thread, as gstat is", cpu_time(partial(krige, threads=1), 5), gstat)
    report(
        "  targets that differ from gstat by over 1e-7",
        (np.abs(found.prediction - expected) > 1e-7).sum(),
    )

    # PyKrige estimates a variogram from all pairs when it is built. That is not timed.
    parameters = {"psill": 1, "range": 30, "nugget": 0.1}
    peer = OrdinaryKriging(*coords.T, values, "exponential", parameters, nlags=2)
    seconds, (expected, _) = best_time(
        lambda: peer.execute("points", x, y, backend="C", n_closest_points=32), 1, warm=False
    )
    np.testing.assert_allclose(found.prediction, expected, atol=1e-7)
    report_speedup("the same / PyKrige's C backend", ours, seconds)

    ours, checked = best_time(lambda: rv.cross_validate(coords[:500], values[:500], model=MODEL), 9)
    call = "krige.cv(z ~ 1, ~ x + y, d[1:500, ], m, verbose = FALSE)$var1.pred"
    gstat, expected = time_in_r(SETUP, call, d=data)
    np.testing.assert_allclose(checked.prediction, expected, atol=1e-7)
    report_speedup("leave-one-out on 500 points / gstat's krige.cv", ours, gstat, 300)

    for n, side, count in ((600_000, 1_000, 32), (600_000, 10, 16), (100, 1_000, None)):
        report_alone(f"{n:,} points to {side:,} x {side:,}", alone(large, n, side, count), 1)

    for label, options in {
        "ordinary, global": {},
        "ordinary, 16 neighbours": {"neighbors": 16},
        "simple": {"mean": 0},
        "universal": {"trend": "linear"},
    }.items():
        covered = 100 * np.mean([coverage(seed, **options) for seed in range(300)])
        report(f"95% intervals cover, %: {label}", covered, at_least=94, at_most=96)


def coverage(seed, **options):
    """The share of 200 new points of a simulated field that lie in their intervals."""
    coords = np.random.default_rng(seed).uniform(0, 100, (500, 2))
    values = rv.simulate(MODEL, coords, seed=seed)
    found = rv.krige(coords[:300], values[:300], model=MODEL, targets=coords[300:], **options)
    low, high = found.interval(0.95)
    return np.mean((low <= values[300:]) & (values[300:] <= high))
