"""Surveys that look spoilt and are not: few wells, a cone, a step, the globe, and real files."""

import warnings

import numpy as np
import pandas as pd

import robvario as rv
from benchmarks.analysis.situations import rmse
from benchmarks.shared import SHARED


def _analyze(*data):
    return rv.analyze(*data, replicates=0)


def _covered(predicted, truth):
    low, high = predicted.interval()
    return np.mean((low <= truth) & (truth <= high))


def few_wells(side, seed):
    """The coverage between wells 225 apart, on a slope."""
    rng = np.random.default_rng(seed)
    wells = 225.0 * np.indices((side, side)).reshape(2, -1).T
    xy = np.r_[wells, rng.uniform(0, wells.max(), (100, 2))]
    model = rv.Exponential(partial_sill=1, scale=rng.choice([100, 300]), nugget=0.05)
    head = 50 - 0.01 * xy[:, 0] + rv.simulate(model, xy, seed=rng)
    n = len(wells)
    return _covered(_analyze(wells, head[:n]).predict(xy[n:]), head[n:])


def cone(seed):
    """The RMSE within 30 of a pumped well."""
    rng = np.random.default_rng(seed)

    def around(radii):
        angles = rng.uniform(0, 2 * np.pi, len(radii))
        return 500 + np.c_[radii * np.cos(angles), radii * np.sin(angles)]

    def head(xy):
        return 50 - 0.002 * xy[:, 0] + 2 * np.log(np.maximum(np.hypot(*(xy - 500).T), 1) / 1000)

    xy = np.r_[rng.uniform(0, 1000, (60, 2)), around(np.array([1, 5, 10, 20, 30, 50, 70, 100]))]
    targets = around(30 * np.sqrt(rng.random(300)))
    analysis = _analyze(xy, head(xy) + rng.normal(0, 0.02, len(xy)))
    return rmse(analysis.predict(targets).prediction - head(targets))


def step(seed):
    """The share flagged, and the RMSE over that of kriging with a linear variogram."""
    rng = np.random.default_rng(seed)
    xy = rng.uniform(0, 100, (1300, 2))
    z = rv.simulate(rv.Matern(partial_sill=4, scale=15, nu=2.5, nugget=1e-4), xy, seed=rng)
    z += 20 * (xy @ [1, 0.3] > 65)
    analysis = _analyze(xy[:300], z[:300])
    plain = rv.krige(xy[:300], z[:300], model=rv.Linear(slope=1), targets=xy[300:])
    errors = [rmse(p.prediction - z[300:]) for p in (analysis.predict(xy[300:]), plain)]
    return analysis.outliers.flagged.mean(), errors[0] / errors[1]


def globe(seed):
    """The coverage for temperatures all over the globe."""
    rng = np.random.default_rng(seed)
    places = np.c_[rng.uniform(-180, 180, 900), np.degrees(np.arcsin(rng.uniform(-1, 1, 900)))]
    everywhere = rv.Samples(places, np.zeros(900), geographic=True)
    z = rv.simulate(rv.Matern(partial_sill=9, scale=1500, nu=2.5), everywhere, seed=rng)
    z += -20 + 48 * np.cos(np.radians(places[:, 1])) ** 2
    analysis = _analyze(rv.Samples(places[:300], z[:300], geographic=True))
    return _covered(analysis.predict(places[300:]), z[300:])


def oil_sands(first=0):
    """With every fourth hole left out: the RMSE, the reported one, and the coverage."""
    path = SHARED / "data" / "oilsands.dat"
    lines = path.read_text().splitlines()
    count = int(lines[1].split()[0])
    names = [line.strip() for line in lines[2 : 2 + count]]
    table = pd.read_csv(path, sep=r"\s+", skiprows=2 + count, names=names)
    is_test = pd.factorize(table[names[0]], sort=True)[0] % 4 == first
    xyz, bitumen = table[["East", "North", "Elevation"]].to_numpy(), table["Bitumen"].to_numpy()
    analysis = _analyze(xyz[~is_test], bitumen[~is_test])
    predicted = analysis.predict(xyz[is_test])
    truth = bitumen[is_test]
    return rmse(predicted.prediction - truth), analysis.rmse.analysis, _covered(predicted, truth)


def olinda():
    """The cells flagged in a coastal elevation model, with the sea and without."""
    samples = rv.read(SHARED / "data" / "olinda_dem_utm25s.tif")
    land = rv.Samples(samples.coords[samples.values != 0], samples.values[samples.values != 0])
    return [int(_analyze(cells).outliers.flagged.sum()) for cells in (samples, land)]


def stage_iv():
    """The largest rainfall, the range of its map, and the share flagged."""
    from robvario.analysis.mapping import default_map

    samples = rv.read(SHARED / "data" / "stageiv_rain.nc", layer=5)
    analysis = _analyze(samples)
    mapped = default_map(analysis, mask=False).prediction
    return samples.values.max(), mapped.min(), mapped.max(), analysis.outliers.flagged.mean()


def run():
    warnings.simplefilter("ignore", rv.DataWarning)
    for side in (3, 4):
        print(f"{side**2} wells: coverage {np.mean([few_wells(side, k) for k in range(100)]):.3f}")
    errors = [cone(seed) for seed in range(20)]
    print(f"Cone: median RMSE {np.median(errors):.2f}, worst {max(errors):.2f}")
    flagged, ratios = np.array([step(seed) for seed in range(20)]).T
    print(
        f"Step: at most {flagged.max():.1%} flagged; "
        f"median ratio {np.median(ratios):.2f}, worst {ratios.max():.2f}"
    )
    print(f"Globe: least coverage {min(globe(seed) for seed in range(20)):.3f}")
    for first in range(4):
        print("Oil sands: RMSE {:.2f}, reported {:.2f}, coverage {:.3f}".format(*oil_sands(first)))
    print("Olinda: {} flagged with the sea, {} without".format(*olinda()))
    print("Stage IV: most {:.3g}; map {:.3g} to {:.3g}; {:.2%} flagged".format(*stage_iv()))
