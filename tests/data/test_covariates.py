"""Covariates as people have them: classes, rasters and polygons, as the samples take them in."""

import pickle

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import rioxarray  # noqa: F401 (It gives the accessor.)
import shapely
import xarray
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import RegularGridInterpolator

import robvario as rv
from robvario.data import raster_layers
from robvario.data.samples import maps_of

pytestmark = pytest.mark.filterwarnings("ignore:Use `@` matmul")  # As rioxarray writes a file.

PLACES = np.array([[12.0, 31], [48, 55], [77, 18], [60, 80]])
VALUES = [1.0, 2, 3, 4]
CENTRES = np.arange(5.0, 100, 10)
PLANE = xarray.DataArray(
    2 * CENTRES + 3 * CENTRES[::-1, None], {"y": CENTRES[::-1], "x": CENTRES}, name="elev"
)


def labels(samples, name):
    return samples.to_frame()[name].tolist()


@pytest.mark.parametrize("kind", [list, np.array, pd.Series, pd.Categorical])
def test_text_is_classes_in_any_container(kind):
    soil = ["sand", "clay", "sand", "peat"]
    samples = rv.Samples(PLACES, VALUES, covariates={"soil": kind(soil)})
    assert samples.classes == {"soil": ("clay", "peat", "sand")}
    assert labels(samples, "soil") == soil


def test_a_file_has_classes_as_text_or_as_declared_codes(tmp_path):
    rows = "x,y,v,use,unit,dose\n0,0,1,None,1.1,1\n1,0,2,till,1.10,2\n0,1,3, till,2a,3\n"
    (tmp_path / "a.csv").write_text(rows + "1,1,4,n/a,1.1,4\n2,2,5,till,-9,5\n")
    with pytest.warns(rv.DataWarning, match="Left out 2 rows of 5"):
        samples = rv.read(
            tmp_path / "a.csv", "v", covariates=["use", rv.Classes("unit"), "dose"], missing=-9
        )
    assert samples.classes == {"use": ("None", "till"), "unit": ("1.1", "1.10", "2a")}
    with pytest.raises(rv.InputError, match=r"line 4.*'2a'.*--classes"):
        rv.read(tmp_path / "a.csv", "v", covariates="unit")


def test_doubtful_classes_are_named():
    with pytest.warns(rv.DataWarning, match="letter case or spaces: 'Clay', 'clay'"):
        rv.Samples(PLACES, VALUES, covariates=["Clay", "clay", "sand", "sand"])
    with pytest.warns(rv.DataWarning, match="whole numbers as text"):
        rv.Samples(np.arange(12), np.arange(12), covariates=pd.Series(list("123") * 4))
    with pytest.raises(rv.InputError, match="30 classes among 30 samples"):
        rv.Samples(np.arange(30), np.arange(30), covariates=[f"s{k}" for k in range(30)])


@given(st.integers(0, 2**32 - 1), st.booleans())
def test_a_raster_is_interpolated_as_scipy_does(seed, is_transposed):
    rng = np.random.default_rng(seed)
    raster = PLANE.copy(data=rng.normal(size=(10, 10)))
    places = rng.uniform(5, 95, (20, 2))
    expected = RegularGridInterpolator((raster.y, raster.x), raster.values)(places[:, ::-1])
    samples = rv.Samples(places, places[:, 0], covariates=raster.T if is_transposed else raster)
    assert_allclose(samples.covariates[:, 0], expected, atol=1e-5)


def test_a_raster_of_classes_is_not_interpolated():
    codes = PLANE.copy(data=np.tile(np.repeat([10, 30], 5), (10, 1)))
    samples = rv.Samples(PLACES, VALUES, covariates={"soil": rv.Classes(codes)})
    assert labels(samples, "soil") == ["10", "10", "30", "30"]


def test_a_file_is_read_in_its_own_crs_and_keeps_its_place_among_columns(tmp_path):
    shifted = PLANE.assign_coords(x=PLANE.x + 5e5, y=PLANE.y + 5e6).rio.write_crs(32631)
    shifted.rio.to_raster(tmp_path / "dem.tif")
    to_degrees = pyproj.Transformer.from_crs(32631, 4326, always_xy=True)
    lon, lat = to_degrees.transform(*(PLACES + np.array([5e5, 5e6])).T)
    table = pd.DataFrame({"lon": lon, "lat": lat, "v": VALUES, "dist.m": VALUES[::-1]})
    samples = rv.Samples.from_frame(table, "v", covariates=[str(tmp_path / "dem.tif"), "dist.m"])
    assert samples.covariate_names == ("dem", "dist.m")
    assert_allclose(samples.covariates[:, 0], PLACES @ [2, 3], atol=1e-4)


def test_samples_in_a_gap_or_off_the_raster_are_counted():
    holed = PLANE.where((PLANE.x != 45) | (PLANE.y != 55))
    places = np.vstack([PLACES, [[101, 50], [50.1, 55]]])
    counts = "2 samples of 6 .*: 1 off the raster and 1 on cells with no data .*index 1"
    with pytest.warns(rv.DataWarning, match=counts):
        samples = rv.Samples(places, np.arange(6), covariates=holed)
    assert_array_equal(samples.rows, [0, 2, 3, 5])
    assert samples.covariates[-1, 0] == 2 * 55 + 3 * 55  # Beside the gap, its own cell alone.
    with pytest.raises(rv.InputError, match=r"no value at any sample.*--crs"):
        rv.Samples(PLACES + 1000, VALUES, covariates=PLANE)


def test_an_undeclared_nodata_code_is_named_and_can_be_declared(tmp_path):
    PLANE.where(PLANE.x < 70, -9999).rio.to_raster(tmp_path / "dem.tif")
    pd.DataFrame(PLACES, columns=["x", "y"]).assign(v=VALUES).to_csv(tmp_path / "a.csv")
    with pytest.warns(rv.DataWarning, match="raster 'dem' holds -9999 in 30 cells"):
        rv.read(tmp_path / "a.csv", "v", covariates=tmp_path / "dem.tif")
    with pytest.warns(rv.DataWarning, match="1 on cells with no data"):
        rv.read(tmp_path / "a.csv", "v", covariates=tmp_path / "dem.tif", missing=-9999)


def test_polygons_give_a_column(tmp_path):
    shapes = [shapely.box(0, 0, 50, 100), shapely.box(50, 0, 100, 100)]
    units = geopandas.GeoDataFrame({"unit": ["a", "b"], "age": [5, 7]}, geometry=shapes, crs=32631)
    units.to_file(tmp_path / "soil.gpkg")
    from_file = rv.Samples(PLACES, VALUES, covariates=f"{tmp_path / 'soil.gpkg'}::unit")
    assert labels(from_file, "unit") == ["a", "a", "b", "b"]
    assert labels(rv.Samples(PLACES, VALUES, covariates={"age": units}), "age") == [5, 5, 7, 7]
    with pytest.raises(rv.InputError, match="Say which part"):
        rv.Samples(PLACES, VALUES, covariates=units)


def test_only_the_part_of_a_large_raster_near_the_samples_is_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(raster_layers, "KEPT_CELLS", 400)
    centres = np.arange(5.0, 1000, 10)
    large = xarray.DataArray(centres + centres[:, None], {"y": centres, "x": centres}, name="h")
    large.rio.to_raster(tmp_path / "h.tif")
    options = {"model": rv.Linear(slope=1), "targets": [[40, 40], [190, 180]]}
    for source in (large, tmp_path / "h.tif"):
        samples = rv.Samples(PLACES, PLACES.sum(axis=1), covariates=source)
        assert maps_of(samples)["h"].layer.image.size <= 400
        with pytest.warns(rv.DataWarning, match="far outside its range"):
            assert_allclose(rv.krige(samples, **options).prediction, [80, 370])
    cut_off = pickle.loads(pickle.dumps(rv.Samples(PLACES, VALUES, covariates=large)))
    with pytest.warns(rv.DataWarning, match="1 target beyond it got NaN"):
        assert np.isnan(rv.krige(cut_off, **options).prediction).tolist() == [False, True]


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        ("absent.tif", "no column or file 'absent.tif'"),
        ([PLANE, PLANE], "Two covariates are called 'elev'"),
        (PLANE.expand_dims(time=[1, 2]), "pick a step"),
        ({"a": np.ones((4, 2))}, "must be one"),
        (["a", "b"], "4 points but 2 covariates"),
    ],
)
def test_bad_covariates(covariates, message):
    with pytest.raises(rv.InputError, match=message):
        rv.Samples(PLACES, VALUES, covariates=covariates)
