"""Intervals for totals and areas above a limit, and the worth of the suggested places."""

import warnings

import numpy as np
import shapely
from scipy.special import ndtr

import robvario as rv
from benchmarks.harness import process_pool, report

CELLS = rv.Grid(origin=0.5, cell_size=1, counts=(100, 100))
POLYGON = shapely.Polygon([(15, 20), (70, 10), (85, 60), (50, 50), (30, 85)])
N_SURVEYS = 200

# The samples, the structure on the log scale, and the nugget.
DESIGNS = {
    "200 samples, exponential": (200, rv.Exponential(partial_sill=0.6, scale=15), 0.05),
    "100 samples, spherical": (100, rv.Spherical(partial_sill=1, scale=40), 0.1),
    "400 samples, Matern": (400, rv.Matern(partial_sill=0.5, scale=8, nu=1.5), 0.1),
}


def covered(design, seed):
    """Whether the 90% intervals hold a polygon's total, and its area above two limits."""
    n, structure, nugget = DESIGNS[design]
    rng = np.random.default_rng(seed)
    fine = rv.Grid(origin=0.25, cell_size=0.5, counts=(200, 200))
    logs = 3 + rv.simulate(structure, fine, seed=seed)
    cells = rng.choice(len(fine), n, replace=False)
    values = np.exp(logs[cells] + rng.normal(0, nugget**0.5, n))
    spoilt = rng.choice(n, n // 10, replace=False)
    values[spoilt] *= rng.choice([10, 100, 0.1], len(spoilt))
    inside = logs[shapely.contains_xy(POLYGON, *fine.points().T)]

    warnings.simplefilter("ignore", rv.DataWarning)
    analysis = rv.analyze(fine.points()[cells], values, replicates=0, threads=1)
    kriged = analysis.predict(POLYGON, n_fields=400, threads=1)
    intervals = [kriged.total_interval(0.9)]
    truths = [np.exp(inside + nugget / 2).mean()]
    for log_limit in (3, 3.8):
        intervals.append(kriged.area_above(np.exp(log_limit), threads=1).interval(0.9))
        truths.append(ndtr((inside - log_limit) / nugget**0.5).mean())
    lower, upper = np.array(intervals)[..., 0].T / POLYGON.area
    return np.array([truths < lower, truths > upper])


def space_filling(coords, candidates, n):
    """A spatial coverage design: k-means, in which the present samples are centres that stay."""
    places = np.empty((0, 2))
    for _ in range(n):
        gaps = np.linalg.norm(candidates[:, None] - np.vstack([coords, places]), axis=2).min(axis=1)
        places = np.vstack([places, candidates[gaps.argmax()]])
    furthest_first = places.copy()
    for _ in range(20):
        centres = np.vstack([places, coords])
        owner = np.linalg.norm(candidates[:, None] - centres, axis=2).argmin(axis=1)
        places = np.array([candidates[owner == k].mean(axis=0) for k in range(n)])
    return furthest_first, places


def errors_after_sampling(kind, seed):
    """The true RMSE and the misclassified share of the map, after each way to add 20 samples."""
    rng = np.random.default_rng(seed)
    anisotropy = rv.Anisotropy(azimuth=60, ratio=0.4) if kind == "anisotropic" else None
    model = rv.Exponential(partial_sill=1, scale=25, nugget=0.05, anisotropy=anisotropy)
    truth = rv.simulate(model, CELLS, seed=seed)
    truth = np.exp(0.8 * truth) if kind == "lognormal" else truth
    limit = np.quantile(truth, 0.8)
    centres = rng.uniform(10, 90, (6, 2))
    coords = np.vstack([rng.normal(np.repeat(centres, 12, axis=0), 6), rng.uniform(0, 100, (8, 2))])
    points = CELLS.points()

    def analysed(places):
        cells = np.unique(np.clip(places, 0, 99.9).astype(int) @ [1, 100])
        return rv.analyze(points[cells], truth[cells], replicates=0, threads=1)

    warnings.simplefilter("ignore", rv.DataWarning)
    analysis = analysed(coords)
    furthest_first, coverage = space_filling(coords, points[::7], 20)
    designs = {
        "suggested": analysis.next_samples(20, CELLS, threads=1).coords,
        "suggested for the limit": analysis.next_samples(20, CELLS, limit=limit, threads=1).coords,
        "random": rng.uniform(0, 100, (20, 2)),
        "furthest first": furthest_first,
        "k-means coverage": coverage,
    }
    scores = {}
    for name, places in designs.items():
        kriged = analysed(np.vstack([coords, places])).predict(CELLS, threads=1)
        rmse = np.sqrt(np.mean((kriged.prediction - truth) ** 2))
        scores[name] = rmse, np.mean((kriged.median > limit) != (truth > limit))
    return scores


def run_coverage(pool, n_surveys=N_SURVEYS):
    for design in DESIGNS:
        jobs = [(design, seed) for seed in range(2000, 2000 + n_surveys)]
        below, above = 100 * np.mean(pool.starmap(covered, jobs), axis=0)
        for k, name in enumerate(("total", "area over the median", "area over a high limit")):
            detail = f"truth below in {below[k]:.1f}%, above in {above[k]:.1f}%"
            covering = 100 - below[k] - above[k]
            report(f"{design}: {name}, %", covering, at_least=85, at_most=95, detail=detail)


def run_designs(pool, n_surveys=40):
    for kind in ("normal", "anisotropic", "lognormal"):
        scores = pool.starmap(errors_after_sampling, [(kind, seed) for seed in range(n_surveys)])
        for k, (ours, score) in enumerate(
            [("suggested", "RMSE"), ("suggested for the limit", "misclassified")]
        ):
            for other in ("random", "furthest first", "k-means coverage"):
                logs = np.log([survey[ours][k] / survey[other][k] for survey in scores])
                detail = f"± {logs.std() / len(logs) ** 0.5:.3f}"
                report(f"{kind}: {score} / {other}", np.exp(logs.mean()), at_most=1, detail=detail)


def run():
    with process_pool() as pool:
        run_coverage(pool)
        run_designs(pool)
