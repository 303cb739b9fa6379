"""analyze: its speed, what it makes of skew, and whether its intervals cover."""

import numpy as np

import robvario as rv
from benchmarks.designs import ROUGH, spoil
from benchmarks.harness import best_time, process_pool, report, time_in_r

FIELDS = 200


def _field(seed, n=400):
    rng = np.random.default_rng(seed)
    coords = rng.uniform(0, 100, (n, 2))
    return rng, coords, rv.simulate(ROUGH, coords, seed=rng)


def covers(seed, share):
    rng, coords, clean = _field(seed)
    values = spoil(rng, coords, clean, 1, "symmetric", share)[0]
    fit = rv.fit(rv.variogram(coords, values), "exponential", weights="pairs_over_lag2")
    found = rv.intervals(fit, replicates=79, seed=rng, threads=1)
    truth = {"nugget": ROUGH.nugget, "sill": ROUGH.sill, "scale": ROUGH.scale}
    return [found[name][0] <= value <= found[name][1] for name, value in truth.items()]


def lognormal(seed):
    _, coords, logs = _field(seed)
    found = rv.analyze(coords, np.exp(logs), replicates=0, anisotropy=False, threads=1)
    return found.transform is not None, found.outliers.flagged.mean()


def run():
    rng, coords, clean = _field(0, 500)
    values = spoil(rng, coords, clean, 1, "symmetric", 0.1)[0]
    ours = best_time(lambda: rv.analyze(coords, values))[0]
    gstat = time_in_r(
        "suppressMessages(library(gstat)); m <- vgm(0.8, 'Exp', 10, 0.2)",
        "krige.cv(z ~ 1, ~ x + y, d, m, verbose = FALSE)$var1.pred",
        d={"x": coords[:, 0], "y": coords[:, 1], "z": values},
    )[0]
    detail = f"{ours:.3g} s against {gstat:.3g} s"
    report("analyze on 500 points / gstat's krige.cv", ours / gstat, at_most=0.25, detail=detail)
    with process_pool() as pool:
        transformed, flagged = 100 * np.mean(pool.map(lognormal, range(FIELDS)), axis=0)
        report("lognormal fields: % transformed", transformed)
        report("lognormal fields: % of points flagged", flagged, at_most=2)
        for share in (0, 0.1, 0.2):
            covered = np.mean(
                pool.starmap(covers, [(seed, share) for seed in range(FIELDS)]), axis=0
            )
            for name, rate in zip(("nugget", "sill", "scale"), 100 * covered, strict=True):
                label = f"95% bootstrap intervals cover, %: {name}, {share:.0%} outliers"
                report(label, rate, at_least=90, at_most=99)
