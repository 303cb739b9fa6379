"""The units and long names in the files that results write."""

import pytest
import rasterio
import xarray

import robvario as rv
from robvario.io.gis import load_netcdf
from tests.io.test_gis_output import MODEL, survey


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")  # Of rasterio's own code.
def test_a_prediction_has_the_units_of_the_data(tmp_path):
    load_netcdf()
    samples = survey(["x", "y"], "EPSG:32631", value="Zn (mg/kg)")
    kriged = rv.krige(samples, model=MODEL, targets=rv.Grid.covering(samples, 10))
    for name in ("map.nc", "map.tif"):
        kriged.save(tmp_path / name)
    written = xarray.load_dataset(tmp_path / "map.nc")
    assert (written["prediction"].units, written["variance"].units) == ("mg/kg", "(mg/kg)^2")
    with rasterio.open(tmp_path / "map.tif") as file:
        assert file.units == ("mg/kg", "(mg/kg)^2")


def test_each_axis_of_a_prediction_has_its_own_unit():
    samples = survey(["x (km)", "y (km)", "Depth (m)"])
    dataset = rv.krige(samples, model=MODEL, targets=rv.Grid.covering(samples, 20)).to_xarray()
    assert (dataset["x (km)"].units, dataset["x (km)"].axis) == ("km", "X")
    assert (dataset["Depth (m)"].units, dataset["Depth (m)"].positive) == ("m", "down")
