"""A raster of 2,000 x 2,000 cells, and `robvario analyze` on it and on a million rows."""

import contextlib
import io
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import xarray
from scipy import fft

import robvario as rv
from benchmarks.harness import alone, in_turns, report, report_alone
from benchmarks.variography.scale import scattered
from robvario.cli import app

SIDE = 2_000


def images():
    """A clean field, and a copy with 5% spikes and with 10% of its cells lost, half in clouds."""
    rng, grid = np.random.default_rng(0), rv.Grid(counts=(SIDE, SIDE))
    model = rv.Spherical(nugget=0.05, partial_sill=0.95, scale=150)
    clean, cloud = rv.simulate(model, grid, n_fields=2, seed=0).reshape(2, SIDE, SIDE)
    spoilt = clean + (rng.random(clean.shape) < 0.05) * rng.normal(0, 10, clean.shape)
    spoilt[(cloud > np.quantile(cloud, 0.95)) | (rng.random(clean.shape) < 1 / 19)] = np.nan
    return clean, spoilt


def estimate(file, name, options):
    warnings.simplefilter("ignore", rv.DataWarning)
    return rv.variogram(rv.Samples.from_raster(np.load(file)), estimator=name, **options).gamma


def analyze(file):
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        failed = app(
            ["analyze", str(file), "--out", str(file.with_suffix(""))], standalone_mode=False
        )
    assert not failed
    return (file.with_suffix("") / "report.html").stat().st_size


def write_inputs(folder, spoilt):
    import rioxarray  # noqa: F401

    axes = {"y": 5.2e6 - 30 * np.arange(SIDE), "x": 4e5 + 30 * np.arange(SIDE)}
    image = xarray.DataArray(np.nan_to_num(spoilt, nan=-9999).astype("float32"), axes)
    image.rio.write_crs("EPSG:32631").rio.write_nodata(-9999).rio.to_raster(folder / "image.tif")
    scattered(1_000_000).to_frame().to_csv(folder / "rows.csv", index=False)
    return folder / "image.tif", folder / "rows.csv"


def in_degrees(spoilt):
    """A corner of the image as rasters in longitude and latitude, and as a projected one."""
    corner = spoilt[:1_000, :1_000]

    def classical(**placing):
        return rv.variogram(rv.Samples.from_raster(corner, **placing), estimator="matheron")

    for label, placing in (
        ("10 degrees square", {"cell_size": 0.01, "origin": (5, 45)}),
        ("the globe", {"cell_size": (0.36, 0.18), "origin": (-179.82, -89.91)}),
    ):
        ours, projected = in_turns(partial(classical, geographic=True, **placing), classical)
        detail = f"{ours:.3g} s against {projected:.3g} s"
        report(f"1,000^2 cells, {label} / projected", ours / projected, at_most=10, detail=detail)


def run():
    warnings.simplefilter("ignore", rv.DataWarning)
    (clean, spoilt), square = images(), np.random.default_rng(0).random((3_000, 3_000))
    in_degrees(spoilt)

    def classical(image):
        return rv.variogram(rv.Samples.from_raster(image), estimator="matheron").gamma

    works = [partial(classical, image) for image in (clean, spoilt)]
    times = in_turns(*works, *(partial(fft.rfft2, square, workers=k) for k in (1, -1)))
    for label, seconds in zip(("whole", "with holes"), times, strict=False):
        detail = f"{seconds:.3g} s against {times[2]:.3g} s, or {times[3]:.3g} s threaded"
        report(
            f"matheron, {label}, in FFTs of 3,000^2", seconds / times[2], at_most=20, detail=detail
        )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.save(file := folder / "spoilt.npy", spoilt)
        found = alone(estimate, file, "reweighted", {})
        report_alone("reweighted", found, 4)
        for label, gamma, most in (
            ("reweighted", found.result, 0.05),
            ("matheron", classical(spoilt), None),
        ):
            error = np.abs(gamma / classical(clean) - 1).max()
            report(f"{label}: worst error against the clean raster", error, at_most=most)
        report_alone("genton up to 15 cells", alone(estimate, file, "genton", {"cutoff": 15}), 1.5)
        for path in write_inputs(folder, spoilt):
            report_alone(f"analyze {path.name}", alone(analyze, path))
