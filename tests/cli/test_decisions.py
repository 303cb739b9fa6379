"""Masks, limits, polygons and conditional fields, from the command line."""

import json

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray

import robvario as rv
from tests.data.shell import printed_table, run

MODEL = rv.Exponential(partial_sill=1, scale=10, nugget=0.1)
SHIFT = np.array([500_000, 5_700_000])
DATA = ["soil.csv", "--crs", "EPSG:32631"]

pytestmark = pytest.mark.filterwarnings("ignore:Use `@` matmul")  # From within rasterio.


@pytest.fixture(autouse=True)
def farm(field, tmp_path, monkeypatch):
    """A survey, a model, and a GeoPackage with a layer of points and one of two parcels."""
    monkeypatch.chdir(tmp_path)
    x, y = (field[0][:120] + SHIFT).T
    pd.DataFrame({"x": x, "y": y, "Cd (mg/kg)": np.exp(field[1][:120])}).to_csv(
        "soil.csv", index=False
    )
    rv.save_model(MODEL, "model.json")
    boxes = [shapely.box(10, 10, 50, 60), shapely.box(50, 10, 90, 30)]
    shapes = shapely.transform(boxes, lambda xy: xy + SHIFT)
    parcels = geopandas.GeoDataFrame({"owner": ["a", "b"]}, geometry=shapes, crs="EPSG:32631")
    parcels.to_crs(4326).to_file("farm.gpkg", layer="parcels")
    parcels.centroid.to_crs(4326).to_file("farm.gpkg", layer="wells")
    return parcels.to_crs(4326)


def samples():
    return rv.read("soil.csv", crs="EPSG:32631")


def test_krige_over_polygons_and_within_them(farm):
    command = ["krige", *DATA, "--model", "model.json", "--transform", "log", "--limit", "2"]
    run(*command, "--targets", "farm.gpkg", "--out", "means.gpkg")
    saved = geopandas.read_file("means.gpkg")
    expected = rv.krige(samples(), model=MODEL, targets=farm, transform="log")
    assert saved["owner"].tolist() == ["a", "b"]
    np.testing.assert_allclose(saved["total"], expected.total)
    np.testing.assert_allclose(saved["area_above"], expected.area_above(2).area)
    assert len(printed_table(*command, "--targets", "farm.gpkg::wells")) == 2

    printed = run(*command, "--mask", "farm.gpkg", "--cell-size", "2", "--format", "json").stdout
    above = json.loads(printed)["area_above"]
    assert above["whole_area"] == pytest.approx(2800)
    assert above["area"] == pytest.approx(saved["area_above"].sum(), rel=0.02)


@pytest.mark.slow
def test_analyze_with_a_limit_a_mask_and_polygons():
    options = ["--mask", "farm.gpkg", "--targets", "farm.gpkg", "--limit", "2", "--suggest", "3"]
    result = run(
        "analyze", *DATA, *options, "--cell-size", "2", "--replicates", "0", "--out", "out"
    )
    assert "above 2, in m²" in result.stdout
    cells = pd.read_csv("out/map.csv")
    assert len(cells) == 700
    totals = geopandas.read_file("out/predictions.gpkg")
    assert totals["total"].sum() == pytest.approx(4 * cells["prediction"].sum(), rel=0.01)
    assert totals["area_above"].sum() == pytest.approx(4 * cells["exceedance"].sum(), rel=0.02)
    places = geopandas.read_file("out/next_samples.gpkg").to_crs(4326)
    assert places.within(totals.union_all()).tolist() == [True] * 3
    with rasterio.open("out/map.tif") as file:
        assert np.isfinite(file.read(file.descriptions.index("exceedance") + 1)).sum() == 700


@pytest.mark.filterwarnings("ignore::robvario.DataWarning")
def test_fields_from_a_saved_analysis_in_each_format():
    analysis = rv.analyze(samples(), replicates=0)
    analysis.save("out", report=False)
    command = ["simulate", "--analysis", "out", "--fields", "3", "--seed", "1", "--cell-size", "5"]
    table = printed_table(*command, "--mask", "hull")
    for name in ("fields.tif", "fields.nc"):
        run(*command, "--mask", "hull", "--out", name)
    inside = table.dropna()
    expected = analysis.simulate(inside[["x", "y"]], n_fields=3, seed=1).T
    np.testing.assert_allclose(inside[["field_1", "field_2", "field_3"]], expected)
    for name in ("fields.tif", "netcdf:fields.nc:simulated"):
        with rasterio.open(name) as file:
            assert (file.crs.to_epsg(), file.units[0]) == (32631, "mg/kg")
            np.testing.assert_allclose(list(file.sample(inside[["x", "y"]].to_numpy())), expected)
            assert np.isnan(file.read(1)).sum() == len(table) - len(inside) > 0


def test_fields_at_points_with_a_given_model_pass_through_the_data():
    command = ["simulate", *DATA, "--model", "model.json", "--targets", "soil.csv", "--fields", "2"]
    run(*command, "--out", "fields.nc", "--plot", "first.png")
    with xarray.open_dataset("fields.nc") as dataset:
        np.testing.assert_allclose(dataset["simulated"], [samples().values] * 2)
        np.testing.assert_allclose(dataset["simulated"]["x"], samples().coords[:, 0])


def test_a_failed_run_leaves_the_earlier_file(tmp_path, monkeypatch):
    stream = rv.stream_fields(MODEL, rv.Grid.covering(samples(), 10), data=samples(), n_fields=2)
    stream.save("fields.tif")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}

    def one_then_stop(self):
        yield np.zeros(len(self.targets))
        raise KeyboardInterrupt

    monkeypatch.setattr(rv.FieldStream, "__iter__", one_then_stop)
    with pytest.raises(KeyboardInterrupt):
        stream.save("fields.tif")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
