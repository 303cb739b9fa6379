"""Shapes that are not points, and layers whose CRS is undefined."""

from pathlib import Path

import geopandas
import pytest
import shapely
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import robvario as rv
from robvario.cli import app
from tests.io.test_vectors import CENTRES, PLOTS, UTM, write_with_srs_id

POLYGONS = Path(__file__).parents[1] / "fixtures" / "files" / "polygons_with_xy.geojson"


def test_polygons_are_placed_by_their_own_x_and_y():
    samples = rv.read(POLYGONS)
    assert (samples.coords[:2].tolist(), samples.values[0]) == ([[63, 4], [90, 51]], 5.69)
    assert (samples.crs, samples.coord_names) == (UTM, ("x", "y"))
    result = CliRunner().invoke(app, ["variogram", str(POLYGONS)])
    assert (result.exit_code, "columns 'x' and 'y'" in result.output) == (0, True)
    off_centre = PLOTS.assign(Easting=[0.5, 10, 32], Northing=[1, 5, 21])
    assert list(rv.Samples.from_frame(off_centre).coords[:, 0]) == [0.5, 10, 32]


def test_other_polygons_are_placed_at_their_centroids():
    with pytest.warns(rv.DataWarning, match="Polygon .* centroid"):
        assert rv.Samples.from_frame(PLOTS).coords.tolist() == CENTRES
    in_degrees = PLOTS.to_crs(4326).assign(x=[1, 11, 31], y=[1, 5, 21])
    with pytest.warns(rv.DataWarning, match="do not lie on the shapes"):
        assert rv.Samples.from_frame(in_degrees, "zinc").geographic
    named = rv.Samples.from_frame(in_degrees, "zinc", ["x", "y"])
    assert (named.coords.tolist(), named.crs) == (CENTRES, None)


def test_a_shape_that_the_dateline_cuts_has_its_centroid_there():
    halves = shapely.MultiPolygon([shapely.box(177, 0, 180, 2), shapely.box(-180, 0, -179, 2)])
    island = geopandas.GeoDataFrame({"v": [1.0]}, geometry=[halves], crs=4326)
    with pytest.warns(rv.DataWarning, match="centroid"):
        assert_allclose(rv.Samples.from_frame(island).coords, [[179, 1]])


def test_an_undefined_crs_is_not_taken_for_longitude_and_latitude(tmp_path):
    path = tmp_path / "wells.gpkg"
    write_with_srs_id(path, 0)
    with pytest.warns(rv.DataWarning, match="CRS is undefined"):
        from_file = rv.read(path)
    with pytest.warns(rv.DataWarning, match="CRS is undefined"):
        from_frame = rv.Samples.from_frame(geopandas.read_file(path))
    for samples in (from_file, from_frame):
        assert (samples.geographic, samples.crs) == (False, None)
    assert rv.read(path, geographic=True).geographic
    assert rv.read(path, crs=UTM).crs == UTM
    assert "CRS is undefined" in CliRunner().invoke(app, ["variogram", str(path)]).output


def test_an_undefined_cartesian_crs_gives_way_to_the_users(tmp_path):
    write_with_srs_id(tmp_path / "wells.gpkg", -1)
    assert rv.read(tmp_path / "wells.gpkg", geographic=False).crs is None
    assert rv.read(tmp_path / "wells.gpkg", crs=UTM).crs == UTM
