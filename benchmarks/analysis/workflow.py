"""analyze: its speed, what it makes of skew, and whether its intervals cover."""

import warnings
from itertools import product

import numpy as np

import robvario as rv
from benchmarks.designs import ROUGH, spoil
from benchmarks.harness import best_time, process_pool, report, time_in_r

FIELDS = 100
QUANTITIES = ("nugget", "sill", "effective_range")


def _field(seed, n=400):
    rng = np.random.default_rng(seed)
    coords = rng.uniform(0, 100, (n, 2))
    return rng, coords, rv.simulate(ROUGH, coords, seed=rng)


def covers(seed, share, by_likelihood):
    warnings.simplefilter("ignore", rv.DataWarning)
    rng, coords, clean = _field(seed)
    values = spoil(rng, coords, clean, 1, "symmetric", share)[0]
    if by_likelihood:
        found = rv.analyze(coords, values, seed=rng, threads=1).intervals
    else:
        fit = rv.fit(rv.variogram(coords, values), "exponential", weights="pairs_over_lag2")
        found = rv.intervals(fit, replicates=79, seed=rng, threads=1)
    return [found[name][0] <= getattr(ROUGH, name) <= found[name][1] for name in QUANTITIES]


def lognormal(seed):
    warnings.simplefilter("ignore", rv.DataWarning)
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
        for by_likelihood, share in product((True, False), (0, 0.1, 0.2)):
            fields = [(seed, share, by_likelihood) for seed in range(FIELDS)]
            covered = np.mean(pool.starmap(covers, fields), axis=0)
            for name, rate in zip(QUANTITIES, 100 * covered, strict=True):
                source = "analyze" if by_likelihood else "fit to lags"
                label = f"{source}, {share:.0%} outliers, % covered: {name}"
                report(label, rate, at_least=90, at_most=99)
