"""Intervals for areas on real rasters, from 200 of their cells, where the truth is known."""

import functools
import warnings

import numpy as np
import pandas as pd
import shapely

import robvario as rv
from benchmarks.harness import process_pool, report
from benchmarks.shared import SHARED

SIDE = 100
"""Each survey is of a square of so many cells."""

QUARTERS = [shapely.box(x, y, x + 50, y + 50) for x in (-0.5, 49.5) for y in (-0.5, 49.5)]


@functools.cache
def image(name):
    if name == "temperature":
        table = pd.read_csv(SHARED / "data" / "satellite.csv.gz")
        return table["TrueTemp"].to_numpy().reshape(300, 500)
    return rv.read(SHARED / "data" / "olinda_dem_utm25s.tif").values.reshape(111, 111)


def covered(name, seed):
    """For each quarter of a square: whether the 90% intervals hold its mean and its high share."""
    rng = np.random.default_rng(seed)
    whole = image(name)
    square = np.full((1, 1), np.nan)
    while np.isnan(square).any():
        top, left = rng.integers(0, np.array(whole.shape) - SIDE + 1)
        square = whole[top : top + SIDE, left : left + SIDE]
    cells = rng.choice(SIDE**2, 200, replace=False)
    limit = np.quantile(square, 0.7)
    warnings.simplefilter("ignore", rv.DataWarning)
    points = rv.Grid(counts=(SIDE, SIDE)).points()
    analysis = rv.analyze(points[cells], square.ravel()[cells], replicates=0, threads=1)
    kriged = analysis.predict(QUARTERS, n_fields=400, threads=1)
    above = kriged.area_above(limit, threads=1)
    quarters = square.reshape(2, 50, 2, 50).transpose(2, 0, 1, 3).reshape(4, -1)
    truths = np.array([quarters.mean(axis=1), (quarters > limit).sum(axis=1)])
    lower, upper = np.array([kriged.interval(0.9), above.interval(0.9)]).transpose(1, 0, 2)
    # A count of cells is a whole number, so an interval may miss it by half a cell.
    margin = np.array([[0], [0.5]])
    return ((lower - margin <= truths) & (truths <= upper + margin)).mean(axis=1)


def run():
    with process_pool() as pool:
        for name in ("temperature", "elevation"):
            means, areas = 100 * np.mean(pool.starmap(covered, [(name, k) for k in range(30)]), 0)
            report(f"{name}: 90% intervals hold the mean, %", means)
            report(f"{name}: 90% intervals hold the area above, %", areas)
