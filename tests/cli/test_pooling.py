"""--by, on a table, on stations by time, and on a stack of images."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist

import robvario as rv
from tests.data.shell import printed_table, run

EDGES = [0, 20.5, 40.5, 80.5]
CLASSICAL = ["--estimator", "matheron", "--edges", ",".join(map(str, EDGES))]
DAYS = pd.date_range("2024-01-01", periods=6)


def readings(n_places):
    """A row for each day, on a level of its own, with one gap."""
    rng = np.random.default_rng(0)
    values = rng.normal(size=(len(DAYS), n_places)) + rng.normal(50, 10, (len(DAYS), 1))
    values[2, 3] = np.nan
    return values


def check_against_all_pairs(table, places, values):
    lag = np.digitize(pdist(places), EDGES) - 1
    squares = np.array([pdist(day[:, None]) ** 2 for day in values])
    lags = [squares[:, lag == index] for index in range(len(EDGES) - 1)]
    assert_array_equal(table["n_pairs"], [np.isfinite(each).sum() for each in lags])
    assert_allclose(table["gamma"], [np.nanmean(each) / 2 for each in lags], rtol=1e-6)


@pytest.fixture
def places():
    return np.random.default_rng(1).uniform(1000, 1080, (12, 2))


@pytest.fixture
def table_file(tmp_path, places):
    x, y = np.tile(places, (len(DAYS), 1)).T
    table = pd.DataFrame({"x": x, "y": y, "day": DAYS.repeat(12), "pm10": readings(12).ravel()})
    table.to_csv(tmp_path / "air.csv", index=False)
    return tmp_path / "air.csv"


def test_a_table_pools_over_a_column(table_file, places):
    table = printed_table("variogram", table_file, "--value", "pm10", "--by", "day", *CLASSICAL)
    check_against_all_pairs(table, places, readings(12))


@pytest.mark.slow
def test_a_fit_sees_the_variance_within_the_days(table_file, tmp_path):
    options = ["--value", "pm10", "--by", "day", "--out", tmp_path / "model.json"]
    run("fit", table_file, *options, "--family", "spherical")
    assert 0.5 < rv.load_model(tmp_path / "model.json")(30) < 1.5  # The levels' variance is 100.


@pytest.mark.parametrize("pooling", [["--by", "time"], []])
def test_stations_by_time_pool_over_time(tmp_path, places, pooling):
    coords = {"time": DAYS, "x": ("station", places[:, 0]), "y": ("station", places[:, 1])}
    xr.Dataset({"pm10": (("station", "time"), readings(12).T)}, coords).to_netcdf(tmp_path / "a.nc")
    table = printed_table("variogram", tmp_path / "a.nc", *pooling, *CLASSICAL)
    check_against_all_pairs(table, places, readings(12))
    with xr.open_dataset(tmp_path / "a.nc") as stations, pytest.warns(match="Left out 1 row"):
        pooled = rv.variogram(stations, estimator="matheron", edges=EDGES)
    check_against_all_pairs(pooled.to_frame(), places, readings(12))


def test_repeated_images_pool_over_time(tmp_path):
    x, y = 1000 + 15.0 * np.arange(4), 2000 + 15.0 * np.arange(3)
    stack = xr.DataArray(readings(12).reshape(-1, 3, 4), {"time": DAYS, "y": y, "x": x}, name="t")
    stack.to_netcdf(tmp_path / "images.nc")
    table = printed_table("variogram", tmp_path / "images.nc", "--by", "time", *CLASSICAL)
    check_against_all_pairs(table, np.array(np.meshgrid(x, y)).reshape(2, -1).T, readings(12))


def test_an_unknown_column_is_named(table_file):
    assert (
        "'week'" in run("variogram", table_file, "--value", "pm10", "--by", "week", status=2).said
    )
