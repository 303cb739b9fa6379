"""An analysis with classes and maps as covariates: its gains, its map and its saved files."""

import json
import shlex
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
import rioxarray  # noqa: F401 (It gives the accessor.)
import shapely
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from typer.testing import CliRunner

import robvario as rv
from robvario.analysis.mapping import default_map
from robvario.cli import app

CENTRES = np.arange(1.0, 100, 2)
HILLS = xarray.DataArray(
    np.sin(CENTRES / 3) * np.cos(CENTRES[:, None] / 4), {"y": CENTRES, "x": CENTRES}, name="elev"
)
UNITS = geopandas.GeoDataFrame(
    {"unit": ["west", "east"]}, geometry=[shapely.box(0, 0, 50, 100), shapely.box(50, 0, 100, 100)]
)
QUICK = {"replicates": 0, "transform": None, "family": "exponential", "anisotropy": False}


@pytest.fixture(scope="module")
def table(field):
    coords, values = field[0][:120].clip(1, 99), field[1][:120]
    heights = HILLS.interp(x=("p", coords[:, 0]), y=("p", coords[:, 1])).values
    frame = pd.DataFrame({"x": coords[:, 0], "y": coords[:, 1], "code": np.arange(120) % 8})
    return frame.assign(v=values + 4 * heights + 5 * (coords[:, 0] > 50))


@pytest.fixture(scope="module")
def analysis(table):
    return rv.analyze(table, "v", covariates=[HILLS, UNITS], trend=None, **QUICK)


def test_a_gain_is_that_of_fitting_and_validating_both_ways(table, analysis):
    def rmse(covariates):
        samples = rv.Samples.from_frame(table, "v", covariates=covariates)
        return rv.cross_validate(samples, model=rv.fit_likelihood(samples)).rmse

    gain = analysis.covariate_gains["elev"]
    assert gain.gain == pytest.approx(1 - rmse([HILLS, UNITS]) / rmse(UNITS), abs=0.03)
    (line, _) = (made for made in analysis.choices if made.topic == "covariate")
    assert f"by {gain.gain:.1%}" in line.reason


def test_a_useless_class_gains_nothing_and_counts_as_one(table):
    useless = rv.analyze(table, "v", covariates=rv.Classes("code"), **QUICK)
    ((name, gain),) = useless.covariate_gains.items()
    assert name == "code"
    assert gain.gain < gain.stderr


def test_a_saved_analysis_keeps_its_maps(analysis, tmp_path):
    analysis.save(tmp_path, report=False)
    reopened = rv.load_analysis(tmp_path)
    assert reopened.covariate_gains == analysis.covariate_gains
    assert reopened.samples.classes == {"unit": ("east", "west")}
    before, after = (default_map(one, cell_size=5) for one in (analysis, reopened))
    assert np.isfinite(before.prediction).mean() > 0.8
    assert_array_equal(after.prediction, before.prediction)
    saved = json.loads((tmp_path / "model.json").read_text())
    assert set(saved["data"]) == {"value", "geographic", "transform", "trend", "covariates"}


@pytest.mark.parametrize(
    ("n_bad", "words"), [(1, "under 3 good samples each: 'bog'"), (2, "Every sample is flagged")]
)
def test_a_class_with_few_good_samples_is_named_and_stays_sane(field, n_bad, words):
    coords, values = field[0][:100], field[1][:100] + 20
    values[:n_bad] = 1e4
    soil = ["bog", "bog", *["clay"] * 98]
    with pytest.warns(rv.DataWarning) as caught:
        analysis = rv.analyze(coords, values, covariates={"soil": soil}, bounds=(0, 100), **QUICK)
    assert any(words in str(warning.message) for warning in caught)
    kriged = analysis.predict([[50, 50]], target_covariates=["bog"])
    assert_allclose(kriged.prediction, 20, atol=3)
    assert kriged.variance[0] < 10
    assert analysis.rmse.analysis < 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Use `@` matmul")  # As rioxarray writes a file.
def test_the_commands_take_maps_and_classes(table, tmp_path, monkeypatch):
    def run(command):
        result = CliRunner().invoke(app, shlex.split(command), catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.output

    monkeypatch.chdir(tmp_path)
    table.to_csv("a.csv", index=False)
    HILLS.rio.to_raster("dem.tif")
    (7 + 2.0 * (HILLS.x + 0 * HILLS > 50)).transpose("y", "x").rio.to_raster("soil.tif")
    maps = "--covariates elev=dem.tif --classes soil.tif"
    shown = run(f"analyze a.csv --value v {maps} --limit 3 --cell-size 4 --replicates 0 --out o")
    assert "soil, from soil.tif, with 2 classes" in shown
    assert {"map.csv", "next_samples.csv"} <= {file.name for file in Path("o").iterdir()}

    run("krige a.csv --model o/model.json --targets dem.tif --out k.csv")
    saved = rv.ModelFile.read("o/model.json")
    covariates = {"elev": "dem.tif", "soil": rv.Classes("soil.tif")}
    options = {"model": saved.model, "trend": saved.trend, "transform": saved.transform}
    expected = rv.krige(table, "v", covariates=covariates, targets=HILLS, **options)
    assert_allclose(pd.read_csv("k.csv")["prediction"], expected.prediction, atol=1e-6)


def test_simulate_takes_a_depth_that_varies_at_one_place(tmp_path):
    (tmp_path / "casts.csv").write_text("x,y,depth\n0,0,1\n0,0,2\n5,5,1\n5,5,2\n")
    model = "--family linear --parameters slope=1 --format csv"
    command = ["simulate", "--targets", str(tmp_path / "casts.csv"), *model.split()]
    assert "x,y,depth,value" in CliRunner().invoke(app, command).stdout
