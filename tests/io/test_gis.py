"""GIS files and objects, in and out. GDAL, through GeoPandas and rasterio, is the other party."""

import sys

import geopandas
import numpy as np
import pytest
import rasterio
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from typer.testing import CliRunner

import robvario as rv
from robvario.cli import app
from robvario.io.gis import load_netcdf

pytestmark = [
    pytest.mark.filterwarnings("ignore:Left out"),
    pytest.mark.filterwarnings("ignore::PendingDeprecationWarning"),  # Of rasterio's own code.
]
UTM = "EPSG:32631"
MODEL = rv.Exponential(partial_sill=1, scale=10, nugget=0.1)
IMAGE = np.array([[1.1, 2, 3], [4, -9999, 6]])
CELLS = [[505, 895], [515, 895], [525, 895], [505, 885], [525, 885]]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    load_netcdf()


@pytest.fixture
def points(field):
    values = field[1].copy()
    values[17] += 9
    shapes = geopandas.points_from_xy(*(field[0] + np.array([5e5, 5.7e6])).T)
    return geopandas.GeoDataFrame(
        {"name": [f"s{k}" for k in range(300)], "zinc": values}, geometry=shapes, crs=UTM
    )


def write_raster(name, *bands, driver="GTiff", transform=(10, 0, 500, 0, -10, 900), nodata=-9999):
    shape = {"height": len(bands[0]), "width": len(bands[0][0]), "count": len(bands)}
    place = {"crs": UTM, "transform": rasterio.Affine(*transform), "nodata": nodata}
    with rasterio.open(name, "w", driver, dtype="float64", **shape, **place) as file:
        file.write(np.array(bands))


def run(line):
    result = CliRunner().invoke(app, line.split())
    assert result.exit_code == 0, result.output


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson", None])
def test_points_come_with_their_crs_and_ids(points, suffix):
    if suffix:
        points.to_file(f"soil.{suffix}")
    samples = rv.read(f"soil.{suffix}") if suffix else rv.outliers(points, "zinc").samples
    assert_allclose(samples.coords, points.get_coordinates(), rtol=1e-14)
    assert_allclose(samples.values, points["zinc"], atol=1e-14)
    assert (samples.crs, samples.geographic, samples.ids["name"][17]) == (UTM, False, "s17")


def test_a_geographic_crs_gives_km(points):
    metres = rv.variogram(points, "zinc", edges=[0, 500], estimator="matheron")
    km = rv.variogram(points.to_crs(4326), "zinc", edges=[0, 0.5], estimator="matheron")
    assert km.lag == pytest.approx(metres.lag / 1000, rel=0.005)


def test_targets_in_another_crs_are_reprojected(points):
    near = points.geometry.translate(1, 1)
    here, there = (
        rv.krige(points, "zinc", model=MODEL, targets=t) for t in (near, near.to_crs(4326))
    )
    assert_allclose(there.prediction, here.prediction, atol=1e-6)


def test_a_doubtful_crs_or_layer_is_named(points):
    with pytest.warns(rv.DataWarning, match="Web Mercator"):
        rv.Samples.from_frame(points.to_crs(3857))
    with pytest.raises(rv.InputError, match="are in EPSG:32631, not"):
        rv.Samples.from_frame(points, crs="EPSG:28992")
    for layer in ("east", "west"):
        points.to_file("two.gpkg", layer=layer)
    with pytest.raises(rv.InputError, match="'east', 'west'"):
        rv.read("two.gpkg")
    assert len(rv.read("two.gpkg", layer="west")) == 300


@pytest.mark.parametrize(("name", "driver"), [("dem.tif", "GTiff"), ("dem.asc", "AAIGrid")])
def test_a_raster_gives_its_cell_centres_less_its_nodata(name, driver):
    write_raster(name, IMAGE, driver=driver)
    samples = rv.read(name)
    assert_array_equal(samples.coords, CELLS)
    assert (list(samples.values), samples.crs) == ([1.1, 2, 3, 4, 6], UTM)


def test_a_doubtful_raster_is_refused_or_warned_of():
    write_raster("bands.tif", IMAGE, 2 * IMAGE, nodata=None)
    with pytest.raises(rv.InputError, match="'band 1', 'band 2'"):
        rv.read("bands.tif")
    with pytest.warns(rv.DataWarning, match="holds -9999 in 1 row"):
        rv.read("bands.tif", layer=1)
    assert list(rv.read("bands.tif", "2", missing=-19998).values) == [2.2, 4, 6, 8, 12]
    write_raster("turned.tif", IMAGE, transform=(10, 1, 0, 1, -10, 0))
    with pytest.raises(rv.InputError, match="rotated"):
        rv.read("turned.tif")
    size = {"width": 10**5, "height": 10**5, "count": 1, "dtype": "uint8", "tiled": True}
    with rasterio.open("vast.tif", "w", sparse_ok=True, transform=rasterio.Affine.scale(2), **size):
        pass
    with pytest.raises(rv.InputError, match="10,000,000,000 cells; the limit"):
        rv.read("vast.tif")


def test_netcdf_and_xarray_in_any_order_of_dimensions():
    axes = {"time": [0, 1], "lon": [5.0, 6, 7], "lat": [61.0, 60]}
    rain = xarray.DataArray([IMAGE.T * 0, IMAGE.T], axes, list(axes), name="rain")
    rain.to_netcdf("rain.nc", encoding={"rain": {"_FillValue": -9999}})
    with pytest.raises(rv.InputError, match="2 layers along 'time'"):
        rv.read("rain.nc")
    given = rain.isel(time=1).assign_attrs(_FillValue=-9999)
    for samples in (rv.read("rain.nc", layer=2), rv.variogram_cloud(given, cutoff=500).samples):
        assert samples.geographic
        value_at = dict(zip(map(tuple, samples.coords), samples.values, strict=True))
        assert value_at == {(5, 61): 1.1, (6, 61): 2, (7, 61): 3, (5, 60): 4, (7, 60): 6}


@pytest.mark.parametrize("name", ["map.tif", "map.nc"])
def test_a_map_is_written_in_its_place(points, name):
    samples = rv.Samples.from_frame(points)
    kriged = rv.krige(samples, model=MODEL, targets=rv.Grid.covering(samples, (7, 11)))
    kriged.save(name)
    with rasterio.open(name if name == "map.tif" else f"netcdf:{name}:prediction") as file:
        assert (file.crs.to_epsg(), file.transform.e < 0) == (32631, True)
        assert_array_equal([cell[0] for cell in file.sample(kriged.targets)], kriged.prediction)
    assert_allclose(np.sort(rv.read(name, "variance").values), np.sort(kriged.variance))


def test_outliers_go_to_a_geopackage_and_back_to_a_raster(points):
    points.to_file("soil.gpkg")
    run("outliers soil.gpkg --out outliers.gpkg")
    outliers = geopandas.read_file("outliers.gpkg")
    assert (list(outliers.query("flagged")["name"]), outliers.crs) == (["s17"], UTM)
    assert outliers.geometry.geom_equals(points.geometry).all()
    image = rv.simulate(MODEL, rv.Grid(counts=(30, 20)), seed=0).reshape(20, 30)
    image[3, 25] = 30
    image[0, 0] = -9999
    write_raster("scene.tif", image)
    run("outliers scene.tif --out outliers.tif")
    with rasterio.open("outliers.tif") as file, rasterio.open("scene.tif") as scene:
        probability = file.read(1 + file.descriptions.index("probability"))
        assert (file.transform, file.crs) == (scene.transform, scene.crs)
    assert (np.argwhere(probability > 0.9).tolist(), np.isnan(probability).sum()) == ([[3, 25]], 1)


def test_a_raster_of_targets_gives_a_map_on_it(points):
    points.to_file("soil.gpkg")
    rv.save_model(MODEL, "model.json")
    write_raster("frame.tif", IMAGE, transform=(10, 0, 5e5, 0, -10, 5.7e6 + 50))
    run("krige soil.gpkg --model model.json --targets frame.tif --out map.tif")
    corner = rv.krige(points, "zinc", model=MODEL, targets=[[5e5 + 25, 5.7e6 + 45]])
    with rasterio.open("map.tif") as file:
        assert file.read(1)[0, 2] == pytest.approx(corner.prediction[0])


@pytest.mark.slow
def test_analyze_adds_gis_files_when_there_is_a_crs(points):
    points.to_file("soil.gpkg")
    run("analyze soil.gpkg --replicates 0 --out results")
    reloaded = rv.load_analysis("results").samples
    assert (reloaded.crs, reloaded.ids["name"][17], reloaded.lines[17]) == (UTM, "s17", 18)
    assert rv.read("results/map.tif", "prediction").crs == UTM
    assert len(geopandas.read_file("results/outliers.gpkg")) == 300


def test_what_cannot_be_written_says_why(field, monkeypatch):
    kriged = rv.krige(*field, model=MODEL, targets=[[1, 2], [3, 7]])
    with pytest.raises(rv.InputError, match="holds a 2-D grid"):
        kriged.save("map.tif")
    with pytest.warns(rv.DataWarning, match="has no CRS"):
        kriged.save("map.nc")
    monkeypatch.setitem(sys.modules, "rioxarray", None)
    for work in (kriged.save, rv.read):
        with pytest.raises(rv.InputError, match=r'pip install "\.\[geo\]"'):
            work("map.nc")


@pytest.mark.parametrize("start", [b"II*\0", b"CDF\1", b"SQLite format 3", b'{"a": 1', b"ncols 3"])
def test_a_damaged_file_is_an_input_error(start, tmp_path):
    (tmp_path / "bad").write_bytes(start + b"\xff" * 40)
    with pytest.raises(rv.InputError, match="bad"):
        rv.read("bad")
