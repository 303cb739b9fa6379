"""Results show dates as dates, in every format."""

import json

import geopandas
import numpy as np
import pandas as pd
import pytest
import xarray

import robvario as rv
from tests.data.shell import printed_table, run

DATES = pd.date_range("2021-03-25", periods=4, freq="2D", tz="Europe/Paris")
MODEL = rv.Exponential(partial_sill=1, scale=20)


@pytest.fixture
def readings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    wells = pd.DataFrame(rng.uniform(0, 1, (5, 2)), columns=["lon", "lat"])
    frame = wells.merge(pd.DataFrame({"date": DATES}), how="cross").assign(head=rng.random(20))
    frame.to_csv("wells.csv", index=False)
    rv.save_model(MODEL, "model.json")
    return frame


def test_tables_of_results(readings):
    samples = rv.Samples.from_frame(readings, "head", ["lon", "lat", "date"])
    kriged = rv.krige(samples, model=MODEL, targets=readings)
    for result in (kriged, rv.cross_validate(samples, model=MODEL)):
        assert list(result.to_frame()["date"]) == list(readings["date"])


def test_the_command_line_writes_dates(readings):
    command = ["krige", "wells.csv", "--coords", "lon,lat,date", "--model", "model.json"]
    to_wells = [*command, "--targets", "wells.csv"]
    rows = json.loads(run(*to_wells, "--format", "json").stdout)["rows"]
    run(*to_wells, "--out", "k.gpkg")
    run(*to_wells, "--out", "k.nc")
    with xarray.open_dataset("k.nc") as dataset:
        in_netcdf = dataset["date"].to_numpy()
    in_geopackage = geopandas.read_file("k.gpkg")
    assert not in_geopackage.has_z.any()
    in_json = [row["date"] for row in rows]
    for dates in (printed_table(*to_wells)["date"], in_json, in_netcdf, in_geopackage["date"]):
        assert list(pd.to_datetime(dates, utc=True)) == list(readings["date"])


def test_the_default_grid_has_steps_of_its_own_in_time(readings):
    table = printed_table("krige", "wells.csv", "--coords", "lon,lat,date", "--model", "model.json")
    assert table["date"].nunique() == 10
    assert max(table["lon"].nunique(), table["lat"].nunique()) == 100
