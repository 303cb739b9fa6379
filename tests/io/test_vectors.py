"""Vector files, as GDAL writes them through GeoPandas."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import geopandas
import pyproj
import pytest
import shapely

import robvario as rv
from robvario.data.crs import describe
from robvario.io.vectors import read_features

UTM = "EPSG:32631"
SQUARES = [shapely.box(x, y, x + 2, y + 2) for x, y in [(0, 0), (10, 4), (30, 20)]]
CENTRES = [[1, 1], [11, 5], [31, 21]]
PLOTS = geopandas.GeoDataFrame({"zinc": [1.5, 2.5, 4.0]}, geometry=SQUARES, crs=UTM)
POINTS = PLOTS.set_geometry(PLOTS.centroid)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_with_srs_id(name, srs_id):
    POINTS.to_file(name)
    with closing(sqlite3.connect(name)) as database, database:
        for table in ("gpkg_contents", "gpkg_geometry_columns"):
            database.execute(f"UPDATE {table} SET srs_id = ?", [srs_id])


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson"])
@pytest.mark.parametrize(("folder", "stem"), [("new!", "a"), ("a", "b;2"), ("a.zip!, #1", "é!;")])
def test_a_path_may_hold_any_sign(suffix, folder, stem):
    Path(folder).mkdir()
    POINTS.to_file(f"plain.{suffix}")
    for part in Path().glob("plain.*"):
        part.rename(Path(folder, stem + part.suffix))
    samples = rv.read(Path(folder, f"{stem}.{suffix}"))
    assert (samples.coords.tolist(), samples.crs) == (CENTRES, UTM)


def test_a_zip_archive_offers_the_layers_in_all_its_folders():
    Path("all/inner").mkdir(parents=True)
    PLOTS.to_file("all/inner/plots.shp")
    Path("all/._plots.shp").write_bytes(b"\0\5\x16\7")
    one = Path(shutil.make_archive("one!;", "zip", "all"))
    assert read_features(one).geom_equals(PLOTS).all()
    POINTS.to_file("all/wells.gpkg")
    two = Path(shutil.make_archive("two", "zip", "all"))
    with pytest.raises(rv.InputError, match="2 sheets or layers"):
        read_features(two)
    assert read_features(two, "wells").geom_equals(POINTS).all()


@pytest.mark.parametrize(("suffix", "driver"), [("fgb", "FlatGeobuf"), ("kml", "KML")])
def test_features_come_from_other_formats_too(suffix, driver):
    PLOTS.to_crs(4326).to_file(f"plots.{suffix}", driver=driver)
    area = read_features(Path(f"plots.{suffix}")).to_crs(UTM).area
    assert list(area) == pytest.approx([4, 4, 4], rel=1e-3)


def test_what_is_no_vector_file_is_refused():
    Path("link.vrt").write_text("<OGRVRTDataSource></OGRVRTDataSource>")
    Path("cut.zip").write_bytes(b"PK\3\4")
    for name, cause in [("link.vrt", "not a Geo"), ("cut.zip", "as a zip"), ("no", "Cannot read")]:
        with pytest.raises(rv.InputError, match=cause):
            read_features(Path(name))


@pytest.mark.parametrize("srs_id", [0, -1])
def test_features_with_an_undefined_crs_have_none(srs_id):
    write_with_srs_id("wells.gpkg", srs_id)
    assert read_features(Path("wells.gpkg")).crs is None


def test_geojson_in_metres_is_not_taken_for_degrees():
    in_metres = POINTS.set_geometry(POINTS.translate(5e5)).set_crs(None, allow_override=True)
    Path("wells.geojson").write_text(in_metres.to_json())
    with pytest.warns(rv.DataWarning, match="too large for degrees"):
        assert rv.read("wells.geojson", "zinc", crs=UTM).crs == UTM


@pytest.mark.parametrize(
    "crs",
    [
        *("EPSG:3857", "EPSG:3785", "EPSG:900913", "ESRI:102100", "ESRI:102113", "EPSG:3857+5773"),
        pyproj.CRS(3857).to_wkt("WKT1_ESRI"),
        pyproj.CRS(3857).to_wkt("WKT1_GDAL"),
        "+proj=merc +a=6378137 +b=6378137 +nadgrids=@null",
    ],
    ids=lambda crs: crs[:20],
)
def test_web_mercator_is_known_under_any_name(crs):
    assert "Web Mercator" in describe(crs).warnings[0]


@pytest.mark.parametrize("crs", [UTM, "EPSG:4326", "EPSG:2056", "EPSG:3001", "EPSG:7415"])
def test_other_systems_get_no_warning(crs):
    assert not describe(crs).warnings
