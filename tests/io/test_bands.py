"""The bands of a GeoTIFF, as GDAL writes and converts them."""

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from typer.testing import CliRunner

import robvario as rv
from robvario.cli import app
from robvario.data.sample_axes import name_with_unit
from robvario.io.gis import load_netcdf

pytestmark = [
    pytest.mark.filterwarnings("ignore:Left out"),
    pytest.mark.filterwarnings("ignore::PendingDeprecationWarning"),  # Of rasterio's own code.
]
BANDS = np.arange(18, dtype="int16").reshape(3, 2, 3)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    load_netcdf()


def write_bands(**properties):
    place = {"crs": "EPSG:32631", "transform": rasterio.Affine(10, 0, 500, 0, -10, 900)}
    with rasterio.open("bands.tif", "w", "GTiff", 3, 2, 3, dtype="int16", **place) as file:
        file.write(BANDS)
        for name, entry in properties.items():
            setattr(file, name, entry)


def test_a_described_band_is_picked_by_name_or_number():
    write_bands(descriptions=("sand", "silt", "clay"))
    with pytest.raises(rv.InputError, match=r"3 bands.*'sand', 'silt', 'clay'"):
        rv.read("bands.tif")
    for choice in ({"layer": 2}, {"layer": "2"}, {"layer": "Silt"}, {"value": "silt"}):
        samples = rv.read("bands.tif", **choice)
        assert (samples.value_name, list(samples.values)) == ("silt", list(range(6, 12)))
    for choice in ({"layer": 4}, {"layer": 0}, {"value": "sand", "layer": 2}):
        with pytest.raises(rv.InputError, match="layer"):
            rv.read("bands.tif", **choice)
    result = CliRunner().invoke(app, ["variogram", "bands.tif", "--layer", "2", "--cutoff", "30"])
    assert (result.exit_code, "silt" in result.output) == (0, True)


def test_each_band_has_its_own_scale_offset_and_unit():
    write_bands(scales=(1, 0.1, 1), offsets=(0, 1e6, 0), units=("m", "K", "m"), nodata=7)
    samples = rv.read("bands.tif", layer=2)
    assert list(samples.values) == [stored * 0.1 + 1e6 for stored in (6, 8, 9, 10, 11)]
    assert name_with_unit(samples, "band 2") == "band 2 (K)"


def test_a_mask_band_marks_gaps():
    write_bands()
    with rasterio.open("bands.tif", "r+") as file:
        file.write_mask(BANDS[0] != 4)
    assert list(rv.read("bands.tif", layer=1).values) == [0, 1, 2, 3, 5]


def test_a_time_series_that_gdal_converted_is_read_as_its_source_is():
    axes = {
        "time": ("time", [0.0, 1, 2], {"units": "days since 2020-01-01"}),
        "level": ("level", [500.0, 850], {"units": "hPa"}),
        "lat": ("lat", [61.0, 60], {"units": "degrees_north"}),
        "lon": ("lon", [5.0, 6, 7], {"units": "degrees_east"}),
    }
    stored = np.arange(36, dtype="int16").reshape(3, 2, 2, 3)
    xarray.Dataset({"u": (list(axes), stored, {"scale_factor": 0.5})}, axes).to_netcdf("u.nc")
    rasterio.shutil.copy("u.nc", "u.tif", driver="GTiff")
    source = rv.read("u.nc", layer="time=2,level=850")
    for value, layer in [(None, 4), ("u", 4), (None, "time=2020-01-02,level=850")]:
        samples = rv.read("u.tif", value, layer=layer)
        assert_array_equal(samples.values, stored[1, 1].ravel() / 2)
        assert_allclose(samples.coords, source.coords)
        assert samples.geographic


def test_the_olinda_elevation_model_is_where_gdal_puts_it(shared):
    path = shared("data/olinda_dem_utm25s.tif")
    samples = rv.read(path)
    with rasterio.open(path) as file:
        assert_array_equal(samples.values, file.read(1).ravel())
        assert_allclose(samples.coords[[0, -1]], [file.xy(0, 0), file.xy(110, 110)], rtol=1e-14)
