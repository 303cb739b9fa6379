"""Two Dask workers of one thread each, against two local threads."""

from functools import partial

import numpy as np
from distributed import Client, LocalCluster

import robvario as rv
from benchmarks.harness import in_turns, report
from benchmarks.variography.scale import LAGS, scattered


def run():
    many, fewer = scattered(300_000), scattered(60_000)
    model = rv.Exponential(nugget=0.1, partial_sill=1, scale=10)
    grid = rv.Grid(cell_size=0.07, counts=(1_400, 1_400))
    jobs = {
        "matheron, 300,000 points": lambda **on: (
            rv.variogram(many, estimator="matheron", **LAGS, **on).gamma
        ),
        "genton, 60,000 points": lambda **on: (
            rv.variogram(fewer, estimator="genton", **LAGS, **on).gamma
        ),
        "kriging, 2 million targets": lambda **on: (
            rv.krige(many, model=model, targets=grid, **on).variance
        ),
        "analyze and predict, 60,000 points": lambda **on: (
            rv.analyze(fewer, **on).predict(grid, **on).variance
        ),
    }
    where = {"host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, threads_per_worker=1, **where) as own, Client(own) as client:
        for name, job in jobs.items():
            far, near = partial(job, client=client), partial(job, threads=2)
            report(f"{name}: difference", np.abs(far() / near() - 1).max(), at_most=1e-9)
            ours, theirs = in_turns(far, near, repeats=2)
            detail = f"{ours:.3g} s against {theirs:.3g} s"
            most = None if name.startswith("analyze") else 1.3
            report(f"{name}: time over local", ours / theirs, at_most=most, detail=detail)
