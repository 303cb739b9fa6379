"""NetCDF files and xarray objects, by the CF conventions. netCDF4 and pyproj are the peers."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pyproj
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from typer.testing import CliRunner

import robvario as rv
from robvario.cli import app
from robvario.data.sample_axes import distance_unit
from robvario.data.samples import as_samples
from robvario.io.gis import load_netcdf, load_raster

pytestmark = pytest.mark.filterwarnings("ignore:Left out")
FILES = Path(__file__).parents[1] / "fixtures" / "files"
UTM = pyproj.CRS(32631)
IMAGE = np.array([[1.0, 2, 3], [4, 5, 6]])
EAST, NORTH = np.array([5.0, 6, 7]), np.array([61.0, 60])
CELLS = {(5, 61): 1, (6, 61): 2, (7, 61): 3, (5, 60): 4, (6, 60): 5, (7, 60): 6}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    load_netcdf()


def image(x_attrs=None, y_attrs=None, dims=("y", "x"), values=IMAGE, **attrs):
    coords = {dims[0]: (dims[0], NORTH, y_attrs), dims[1]: (dims[1], EAST, x_attrs)}
    return xarray.Dataset({"v": (dims, values, attrs)}, coords)


def mapped(dataset, **attrs):
    return dataset.assign(v=dataset["v"].assign_attrs(grid_mapping="proj"), proj=((), 0, attrs))


def every_way(dataset):
    """The samples from the object, from its file, and from that file as xarray opens it."""
    dataset.to_netcdf("data.nc")
    with xarray.open_dataset("data.nc") as reopened:
        return [as_samples(dataset), rv.read("data.nc"), as_samples(reopened)]


def value_at(samples):
    return dict(zip(map(tuple, samples.coords.round(6)), samples.values, strict=True))


def run(*words):
    return CliRunner().invoke(app, [str(word) for word in words])


@pytest.mark.parametrize(
    ("x_attrs", "y_attrs", "dims", "geographic"),
    [
        ({"units": "degrees_E"}, {"units": "degreeN"}, ("a", "b"), True),
        ({"standard_name": "longitude"}, {"standard_name": "latitude"}, ("x", "y"), True),
        ({"axis": "X", "units": "degrees"}, {"axis": "Y", "units": "degrees"}, ("j", "i"), True),
        ({"axis": "X"}, {"axis": "Y"}, ("lat", "lon"), True),
        ({"axis": "X"}, {"axis": "Y"}, ("x", "y"), False),
        ({"standard_name": "projection_x_coordinate"}, None, ("a", "b"), False),
        ({"units": "m"}, {"units": "m"}, ("lat", "lon"), False),
    ],
)
def test_attributes_tell_the_axes_before_names_and_order(x_attrs, y_attrs, dims, geographic):
    dataset = image(x_attrs, y_attrs, dims)
    for samples in (*every_way(dataset), as_samples(dataset.transpose(*dims[::-1]))):
        assert (value_at(samples), samples.geographic) == (CELLS, geographic)


@pytest.mark.parametrize(
    ("name", "attrs"),
    [
        ("valid_time", {}),
        ("t", {"units": "hours since 2020-01-01"}),
        ("k", {"axis": "T"}),
        ("k", {"standard_name": "air_pressure", "units": "hPa"}),
        ("k", {"units": "nm"}),
        ("member", {}),
    ],
)
def test_an_axis_that_is_no_direction_needs_a_step(name, attrs):
    stack = xarray.concat([image() * 0, image()], name).transpose("y", name, "x")
    stack = stack.assign_coords({name: (name, [10, 20], attrs)})
    stack.to_netcdf("stack.nc")
    for read in (lambda: rv.read("stack.nc"), lambda: as_samples(stack)):
        with pytest.raises(rv.InputError, match=f"2 layers along '{name}'"):
            read()
    for layer in (2, "2", f"{name}=2", f"{name}=#2"):
        assert value_at(rv.read("stack.nc", layer=layer)) == CELLS


def test_each_extra_axis_is_listed_and_can_be_picked():
    path = FILES / "time_and_level.nc"
    for layer in (None, 2):
        with pytest.raises(rv.InputError, match=r"'level' \(825, 850\).*--layer time=1,level=825"):
            rv.read(path, layer=layer)
    samples = rv.read(path, layer="time=2, level=825")
    assert_array_equal(samples.values, xarray.load_dataset(path)["u"][1, 0].values.ravel())
    assert "Took step 1 of 2 along 'level', at 825." in samples.guesses
    for layer in ("time=0,level=825", "time=1,level=800", "height=1", "time=1,time=2", "time="):
        with pytest.raises(rv.InputError, match=r"'time'|'level'"):
            rv.read(path, layer=layer)
    assert "time=1,level=825" in run("variogram", path).output
    assert run("variogram", path, "--layer", "time=1,level=850", "--cutoff", 200).exit_code == 0


def test_stations_are_read_at_one_time():
    path = FILES / "stations_by_time.nc"
    with pytest.raises(rv.InputError, match=r"3 layers along 'time' \(2020-01-01, "):
        rv.read(path)
    stations = xarray.load_dataset(path)
    unlinked = stations.isel(time=1).reset_coords(["lon", "lat"]).drop_encoding()
    picked = [rv.read(path, layer=layer) for layer in (2, "time=2", "time=2020-01-02")]
    for samples in (*picked, as_samples(unlinked)):
        assert_array_equal(samples.coords.T, [stations["lon"], stations["lat"]])
        assert (list(samples.values), samples.geographic) == (list(stations["pr"][:, 1]), True)
    assert run("variogram", path, "--layer", 2).exit_code == 0


def test_a_depth_is_a_third_coordinate_unless_a_step_is_picked():
    cube = xarray.concat([image() * 0, image()], "k").rename(x="lon", y="lat")
    cube.assign_coords(k=("k", [2, 50], {"positive": "down", "units": "m"})).to_netcdf("cube.nc")
    assert rv.read("cube.nc").coord_names == ("lon", "lat", "k")
    for layer in (2, "k=50"):
        assert value_at(rv.read("cube.nc", layer=layer)) == CELLS
    assert not rv.read("cube.nc", layer="k=2").values.any()


def test_sigma_levels_and_a_models_calendar_are_no_directions():
    stack = xarray.concat([image(), image()], "k").rename(x="lon", y="lat")
    with pytest.raises(rv.InputError, match=r"layer='k=-0\.9'"):
        as_samples(stack.assign_coords(k=("k", [-0.9, -0.1], {"positive": "up"})))
    days = xarray.date_range("2000-02-29", periods=2, calendar="360_day", use_cftime=True)
    with pytest.raises(rv.InputError, match=r"\(2000-02-29, 2000-02-30\)"):
        as_samples(stack.assign_coords(k=days))


def test_a_covariate_need_not_have_the_time_axis():
    stack = xarray.concat([image() * 0, image()], "time").assign(dem=(("x", "y"), 10 * IMAGE.T))
    stack.to_netcdf("stack.nc")
    samples = rv.read("stack.nc", "v", covariates="dem", layer=2)
    assert_array_equal(samples.covariates[:, 0], 10 * samples.values)
    with pytest.raises(rv.InputError, match="'v' varies along 'time'"):
        rv.read("stack.nc", "dem", covariates="v")


@pytest.mark.parametrize("false_easting", [None, 500, 500_000])
def test_axes_in_km_are_brought_to_the_metres_of_the_crs(false_easting):
    attrs = UTM.to_cf()
    if false_easting:  # CF says that it is in the unit of the axes, but not every file agrees.
        attrs = {key: entry for key, entry in attrs.items() if key != "crs_wkt"}
        attrs["false_easting"] = false_easting
    for samples in every_way(mapped(image({"units": "km"}, {"units": "kilometres"}), **attrs)):
        assert value_at(samples) == {(1000 * x, 1000 * y): v for (x, y), v in CELLS.items()}
        to_utm = pyproj.Transformer.from_crs(samples.crs, UTM, always_xy=True)
        assert_allclose(to_utm.transform(5000, 61000), (5000, 61000), atol=1e-3)
        assert distance_unit(samples) == "m"


def test_a_grid_mapping_that_cannot_be_read_is_named():
    with pytest.warns(rv.DataWarning, match="grid mapping 'proj'"):
        assert (
            as_samples(mapped(image(), grid_mapping_name="albers_conical_equal_area")).crs is None
        )


def test_two_dimensional_degrees_come_before_cell_numbers_but_after_lengths():
    lon, lat = np.meshgrid(EAST + 10, NORTH - 10)
    degrees = {
        "a": (("x", "y"), lon.T, {"units": "degrees_east"}),
        "b": (("y", "x"), lat, {"units": "degrees_north"}),
    }
    for samples in every_way(image().assign_coords(degrees)):
        assert value_at(samples) == {(x + 10, y - 10): v for (x, y), v in CELLS.items()}
        assert samples.geographic
    for samples in every_way(mapped(image().assign_coords(degrees), **UTM.to_cf())):
        assert (value_at(samples), samples.crs) == (CELLS, "EPSG:32631")


def test_a_rotated_pole_gives_true_longitudes_and_latitudes():
    axes = [
        {"standard_name": f"grid_{name}", "units": "degrees"} for name in ("longitude", "latitude")
    ]
    rotated = image(*axes, ("rlat", "rlon")).assign_coords(
        rlon=("rlon", EAST - 5, axes[0]), rlat=("rlat", NORTH - 60, axes[1])
    )
    pole = {"grid_north_pole_longitude": -162.0, "grid_north_pole_latitude": 39.25}
    for samples in every_way(
        mapped(rotated, grid_mapping_name="rotated_latitude_longitude", **pole)
    ):
        # The origin is 90 degrees from the pole, on the opposite meridian.
        assert (value_at(samples)[18, 50.75], value_at(samples)[18, 51.75]) == (4, 1)
    with pytest.raises(rv.InputError, match="rotated pole"):
        as_samples(rotated)


@pytest.mark.filterwarnings("ignore:Variable 'v' has")
@pytest.mark.parametrize(
    ("dtype", "bad", "attrs"),
    [
        ("f4", 9.969209968386869e36, {}),
        ("i2", -32767, {"scale_factor": 0.5, "add_offset": 3.0}),
        ("i2", 101, {"valid_range": np.array([1, 100], "i2"), "scale_factor": 100.0}),
        ("i2", -1, {"valid_min": np.int16(0), "scale_factor": np.float32(0.5)}),
        ("f8", 7, {"valid_max": 6.0}),
        ("f4", -9999.9, {"missing_value": np.float32(-9999.9)}),
        ("i1", -1, {"_Unsigned": "true", "_FillValue": np.int8(-1)}),
    ],
)
def test_missing_and_packed_values_are_as_netcdf4_reads_them(dtype, bad, attrs):
    import netCDF4

    stored = np.array([[1, 2, 3], [4, bad, 6]], dtype)
    dataset = image(values=stored, **attrs)
    if "_FillValue" not in attrs:
        dataset["v"].encoding["_FillValue"] = None
    read = every_way(dataset)
    with netCDF4.Dataset("data.nc") as file:
        expected = file["v"][:].compressed()
    for samples in read:
        assert (list(samples.values), len(samples)) == (list(expected), 5)


def test_a_valid_range_in_floats_is_that_of_the_unpacked_values():
    packing = {"scale_factor": 0.5, "add_offset": 100.0, "valid_range": [100.0, 102.5]}
    with pytest.warns(rv.DataWarning, match="1 value outside its valid range"):
        assert as_samples(image(values=IMAGE.astype("i2"), **packing)).values.max() == 102.5
    with pytest.raises(rv.InputError, match="wholly outside"):
        as_samples(image(valid_min=10))


@given(st.integers(-32766, 32767), st.floats(2**-20, 8, width=32), st.floats(0, 1e6, width=32))
def test_unpacking_is_in_double_precision(stored, scale, offset):
    attrs = {"scale_factor": np.float32(scale), "add_offset": np.float32(offset)}
    packed = xarray.DataArray(np.array([stored], "i2"), dims="x", attrs=attrs)
    assert as_samples(packed).values[0] == stored * scale + offset


def test_an_array_with_no_cells_to_place_is_an_input_error():
    for array in (xarray.DataArray(3.0), image()["v"][0, 0], image()["v"][:0], xarray.Dataset()):
        with pytest.raises(rv.InputError, match=r"single number|empty|no variable"):
            as_samples(array)


def test_a_classic_file_that_is_cut_short_is_refused():
    xarray.DataArray(np.ones((50, 50)), name="v").to_netcdf("cut.nc", format="NETCDF3_CLASSIC")
    assert len(rv.read("cut.nc")) == 2500
    Path("cut.nc").write_bytes(Path("cut.nc").read_bytes()[:15_000])
    with pytest.raises(rv.InputError, match="cut short"):
        rv.read("cut.nc")


def test_only_one_layer_of_a_file_of_targets_is_loaded():
    xarray.concat([image() * 0, image()], "time").assign(other=image()["v"]).to_netcdf("stack.nc")
    assert value_at(as_samples(load_raster(Path("stack.nc"), "NetCDF", (), layer=2))) == CELLS
    assert list(load_raster(Path("stack.nc"), "NetCDF", ["Other"], layer=None)) == ["other"]


def test_a_series_is_placed_by_its_dates():
    dates = np.array(["1970-01-02", "1970-01-05"], "datetime64[ns]")
    assert as_samples(xarray.DataArray([1, 2], {"time": dates})).coords.tolist() == [[1], [4]]


def test_stage_iv_rain_is_read_on_its_curvilinear_grid(shared):
    path = shared("data/stageiv_rain.nc")
    with pytest.raises(rv.InputError, match="23 layers along 'time'"):
        rv.read(path)
    (rain,) = xarray.load_dataset(path).isel(time=4).data_vars.values()
    for samples in (rv.read(path, layer=5), rv.read(path, layer=f"time={rain.time.values}"[:18])):
        assert_array_equal(samples.values, rain.values.ravel())
        assert_array_equal(samples.coords.T, [rain.lon.values.ravel(), rain.lat.values.ravel()])


_READ_UNDER_A_CAP = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
import robvario as rv
for name in sys.argv[1:]:
    try:
        rv.read(name)
    except rv.InputError as error:
        print(error)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="RLIMIT_AS is enforced only on Linux")
def test_oversized_rasters_are_refused_before_memory_is_spent():
    import netCDF4
    import rasterio

    for name, sizes in {"axis.nc": (2, 10**9), "cells.nc": (10**5, 10**5)}.items():
        with netCDF4.Dataset(name, "w") as file:
            for dim, size in zip("yx", sizes, strict=True):
                file.createDimension(dim, size)
                file.createVariable(dim, "f8", dim, chunksizes=[min(size, 10**4)])
            file.createVariable("v", "f4", ("y", "x"), chunksizes=[2, 1000])
    size = {"width": 2 * 10**5, "height": 2 * 10**5, "count": 1, "dtype": "uint8", "tiled": True}
    rasterio.open(
        "vast.tif", "w", sparse_ok=True, transform=rasterio.Affine.scale(2), **size
    ).close()
    command = [sys.executable, "-c", _READ_UNDER_A_CAP, "axis.nc", "cells.nc", "vast.tif"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert result.stdout.count("the limit is 50,000,000") == 3


@pytest.mark.parametrize("unit", ["", "m"])
def test_the_levels_of_a_block_model_are_a_coordinate(unit):
    axes = {"level": ("level", [0.0, 5], {"units": unit}), "y": [0.0, 1, 2], "x": [0.0, 1]}
    blocks = xarray.DataArray(np.arange(1.0, 13).reshape(2, 3, 2), axes, dims=list(axes))
    with pytest.warns(rv.DataWarning, match="third coordinate"):
        samples = rv.transform(blocks, method="log")
    assert samples.coords[-1].tolist() == [1, 2, 5]
