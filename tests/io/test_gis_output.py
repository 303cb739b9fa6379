"""NetCDF and GeoTIFF output. The IOOS compliance checker and GDAL are the judges."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import rasterio.warp
import xarray
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from typer.testing import CliRunner

import robvario as rv
from robvario.cli import app
from robvario.data.origin import Raster
from robvario.data.units import cf_unit, squared
from robvario.io.gis import load_netcdf
from robvario.io.placement import Placement, geotiff_layout

pytestmark = [
    pytest.mark.filterwarnings("ignore:.* has no CRS"),
    pytest.mark.filterwarnings("ignore::PendingDeprecationWarning"),  # Of rasterio's own code.
]
FILES = Path(__file__).parents[1] / "fixtures" / "files"
MODEL = rv.Exponential(partial_sill=1, scale=100, nugget=0.1)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    load_netcdf()


@pytest.fixture(scope="module")
def cf_faults():
    """Gives all that the checker finds wrong with a file, down to its mildest advice."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        suite = pytest.importorskip("compliance_checker.suite").CheckSuite()
        suite.load_all_available_checkers()

    def check(name):
        with warnings.catch_warnings(), suite.load_dataset(name) as file:
            warnings.simplefilter("ignore")
            results, errors = suite.run_all(file, ["cf:1.8"], skip_checks=[])["cf:1.8"]
        assert results
        failed = [result for result in results if result.value[0] != result.value[1]]
        return [(result.name, result.msgs) for result in failed] + list(errors)

    return check


def survey(names, crs=None, corner=(0, 0), value="Zn (mg/kg)"):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.uniform(0, 40, (30, len(names))), columns=names)
    frame[names[:2]] += np.array(corner[: len(names)])
    frame[value] = rng.normal(10, 1, 30)
    frame["id"] = [f"é{k}" for k in range(30)]
    if "date" in names:
        frame["date"] = pd.Timestamp("2020-01-01", tz="CET") + pd.to_timedelta(frame["date"], "D")
    return rv.Samples.from_frame(frame, value, names, crs=crs)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("names", "crs", "value"),
    [
        (["x"], None, "pH (H2O)"),
        (["x", "y"], None, "137Cs (Bq/kg)"),
        (["E (km)", "N (km)", "RL (m)"], None, "锌 (µg/m³)"),
        (["x", "y", "Depth (m)"], "EPSG:32631", "T (°C)"),
        (["x", "y", "date"], "EPSG:2263", "Variance"),
        (["Long", "Lat"], None, "Zn (%)"),
        (["x", "y"], "EPSG:28992", "point"),
        (["x", "y"], "EPSG:3031", "v"),
    ],
)
def test_a_cf_checker_passes_grids_points_and_outliers(cf_faults, names, crs, value):
    samples = survey(names, crs, value=value)
    results = {
        "grid.nc": rv.krige(samples, model=MODEL, targets=rv.Grid.covering(samples, 10)),
        "points.nc": rv.krige(samples, model=MODEL, targets=samples),
        "outliers.nc": rv.outliers(samples),
    }
    for name, result in results.items():
        result.save(name)
        assert cf_faults(name) == []


def test_the_checker_finds_a_plain_xarray_file_at_fault(cf_faults):
    assert cf_faults(str(FILES / "time_and_level.nc"))


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        *[("mg/kg", "1e-6"), ("g/t", "1e-6"), ("wt%", "0.01"), ("ppb", "1e-9"), ("°C", "celsius")],
        *[
            ("µS/cm", "1e-4 S/m"),
            ("t/ha", "0.1 kg/m2"),
            ("kg m**-2", "kg/m2"),
            ("US ft", "1200/3937 m"),
        ],
        *[("mm/day", "mm/(24 h)"), ("mGal", None), ("pH", None), ("ppm Zn", None), ("", None)],
    ],
)
def test_a_unit_keeps_its_meaning_in_udunits(written, meant):
    unit = pytest.importorskip("cf_units").Unit
    if meant is None:
        assert cf_unit(written) is None
    else:
        assert unit(cf_unit(written)).convert(2.0, meant) == pytest.approx(2)
        assert unit(cf_unit(squared(written))).convert(2.0, f"({meant})^2") == pytest.approx(2)


def opened(name, variable="prediction"):
    return rasterio.open(name if name.endswith(".tif") else f"netcdf:{name}:{variable}")


def warped_to(file, lon, lat, band=1):
    """The value that GDAL's warper puts at a place, in a projection that has no seam there."""
    pixel = np.full((1, 1), np.nan)
    rasterio.warp.reproject(
        rasterio.band(file, band),
        pixel,
        dst_crs=f"+proj=aeqd +lon_0={lon} +lat_0={lat} +datum=WGS84",
        dst_transform=rasterio.Affine(2, 0, -1, 0, -2, 1),
    )
    return pixel[0, 0]


@pytest.mark.parametrize("name", ["map.tif", "map.nc"])
@pytest.mark.parametrize(
    "longitudes",
    [
        [178.5, 179.5, -179.5, -178.5],
        [-179.5, -178.5, 178.5, 179.5],
        [178.5, 179.5, 180.5, 181.5],
        [358.5, 359.5, 0.5, 1.5],
        [0.5, 1.5, 358.5, 359.5],
        [253.5, 252.5, 251.5, 250.5],
    ],
    ids=str,
)
def test_gdal_finds_each_cell_in_either_convention(name, longitudes):
    cells = xarray.DataArray(np.zeros((4, 2)), {"lon": longitudes, "lat": [10.0, 11]})
    samples = rv.Samples([[longitudes[0], 10], [longitudes[2], 11.3]], [1, 5], geographic=True)
    kriged = rv.krige(samples, model=MODEL, targets=cells)
    kriged.save(name)
    with opened(name) as file:
        assert (file.res, file.width) == ((1, 1), 4)
        assert -180 <= file.bounds.left < 180
        found = [warped_to(file, *target) for target in kriged.targets[::3]]
    assert_array_equal(found, kriged.prediction[::3])

    dataset = kriged.to_xarray()
    assert set(np.abs(np.diff(dataset["lon"]))) == {1}
    by_meridian = dataset["prediction"].assign_coords(lon=dataset["lon"] % 360)
    assert_array_equal(
        by_meridian.sel(lon=cells["lon"].values % 360).values.ravel(), kriged.prediction
    )
    points = kriged.to_geopandas().geometry
    assert points.x.abs().max() <= 180
    assert_array_equal(points.x % 360, kriged.targets[:, 0] % 360)


@given(st.integers(-180, 359), st.sampled_from([1, 5, 30]), st.integers(2, 12), st.booleans())
def test_a_geotiff_keeps_each_value_on_its_meridian(start, step, count, is_from_zero):
    seam = 0 if is_from_zero else -180
    longitudes = (start + step * np.arange(count, dtype=float) - seam) % 360 + seam
    raster = Raster.of_image(("lon", "lat"), (longitudes, np.array([0.0, 1])))
    layout = geotiff_layout(Placement(raster, None, geographic=True, n_labels=0, dimension=2))
    assert_array_equal(np.diff(layout.axis(0)), step)
    assert_array_equal(layout.image(raster.points()[:, 0])[0] % 360, layout.axis(0) % 360)


@pytest.mark.parametrize("name", ["map.tif", "map.nc"])
def test_the_command_line_maps_a_raster_that_greenwich_cuts(name):
    path = str(FILES / "across_greenwich_0_360.nc")
    rv.save_model(MODEL, "model.json")
    words = ["krige", path, "--model", "model.json", "--targets", path, "--out", name]
    assert CliRunner().invoke(app, words).exit_code == 0
    samples = rv.read(path)
    with opened(name) as file:
        assert_allclose(file.bounds, (-0.3, 49.95, 0.2, 50.45))
        places = [((lon + 180) % 360 - 180, lat) for lon, lat in samples.coords]
        assert_allclose([cell[0] for cell in file.sample(places)], samples.values)


@pytest.mark.filterwarnings("ignore:Web Mercator")
@pytest.mark.parametrize("crs", [None, "EPSG:28992", "EPSG:3857", "EPSG:2263", "ESRI:54009"])
def test_gdal_places_a_netcdf_map_in_any_crs(crs):
    samples = survey(["E", "N"], crs, corner=(150_000, 450_000))
    kriged = rv.krige(samples, model=MODEL, targets=rv.Grid.covering(samples, (7, 11)))
    kriged.save("map.nc")
    with opened("map.nc") as file:
        assert_array_equal([cell[0] for cell in file.sample(kriged.targets)], kriged.prediction)
        assert pyproj.CRS(file.crs).equals(crs) if crs else file.crs is None
    reread = rv.read("map.nc", "prediction")
    assert (reread.crs, reread.coords.tolist()) == (crs, kriged.targets.tolist())


def test_a_raster_of_targets_in_another_crs_keeps_its_place():
    samples = survey(["x", "y"], "EPSG:32631", corner=(500_000, 0))
    axes = {"lat": [1e-4, 2e-4], "lon": [3.0001, 3.0002]}
    cells = xarray.DataArray(np.zeros((2, 2)), axes, attrs={"crs": "EPSG:4326"})
    kriged = rv.krige(samples, model=MODEL, targets=cells)
    assert_allclose(kriged.to_geopandas().to_crs(32631).get_coordinates(), kriged.targets)
    assert kriged.to_xarray()["lon"].attrs["units"] == "degrees_east"


def test_dates_stay_dates():
    samples = survey(["x", "y", "date"], "EPSG:32631")
    outliers = rv.outliers(samples)
    outliers.save("outliers.nc")
    written = xarray.load_dataset("outliers.nc")["date"].values
    error = written - outliers.to_frame()["date"].dt.tz_convert(None).to_numpy()
    assert np.abs(error).max() < np.timedelta64(1, "ms")
    assert not outliers.to_geopandas().has_z.any()
