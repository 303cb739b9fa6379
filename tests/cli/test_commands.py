import io
import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import robvario as rv
from robvario._runtime.parallel import DEFAULT_MEMORY
from robvario.cli import app, options
from robvario.estimators.table import ESTIMATORS
from tests.examples import EXPORTED_FAMILIES

PNG = b"\x89PNG"


@pytest.fixture(autouse=True)
def table(field, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    coords, values = field
    x, y = coords.T
    row = np.arange(len(values))
    frame = pd.DataFrame(
        {"id": "s", "x": x, "y": y, "zinc": np.exp(values), "elev": row % 7, "error": row % 3 / 10}
    )
    frame.to_csv("soil.csv", index=False)
    Path("places.csv").write_text("elev,y,x\n1,20,10\n4,60,55.5\n")
    return frame


def run(command, status=0):
    result = CliRunner().invoke(app, shlex.split(command), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def csv(command):
    return pd.read_csv(io.StringIO(run(f"{command} --format csv").stdout))


def test_variogram_prints_clean_csv(table):
    printed = csv("variogram soil.csv --value zinc --estimator genton --cutoff 40 --lags 8")
    expected = rv.variogram(table, "zinc", estimator="genton", cutoff=40, n_lags=8).to_frame()
    pd.testing.assert_frame_equal(printed, expected, check_dtype=False)


def test_variogram_json_has_null_for_an_empty_lag():
    rows = json.loads(run("variogram --example wheat --edges 0,1,3 --format json").stdout)["rows"]
    assert rows[0] == {"lower": 0, "upper": 1, "lag": None, "n_pairs": 0, "gamma": None}
    assert rows[1]["n_pairs"] == 20 * 24


def test_several_estimators_and_directions(table):
    flags = "--estimator dowd,huber --azimuth 0,90 --tolerance 30 --lags 5 --plot v.svg"
    printed = csv(f"variogram soil.csv --value zinc {flags}")
    expected = rv.variogram(table, "zinc", estimator="huber", azimuth=90, tolerance=30, n_lags=5)
    assert_allclose(
        printed.query("estimator == 'huber' and azimuth == 90")["gamma"], expected.gamma
    )
    assert "<svg" in Path("v.svg").read_text()


def test_analyze_writes_its_files():
    printed = run("analyze --example wheat --out results").stdout
    variograms = pd.read_csv("results/variograms.csv")
    assert {"reweighted", "matheron"} < set(variograms["estimator"])
    assert "Transform: none, because" in printed
    assert rv.load_model("results/model.json") == rv.load_analysis("results").model
    assert len(pd.read_csv("results/outliers.csv")) == 500
    assert Path("results/variogram.png").read_bytes().startswith(PNG)


@pytest.mark.parametrize(("flag", "transform"), [("none", None), ("0.5", rv.BoxCox(0.5))])
@pytest.mark.slow
def test_analyze_takes_overrides(flag, transform):
    flags = f"--transform {flag} --trend linear --family cubic --isotropic --replicates 0"
    flags += " --bounds 0,1000"
    printed = json.loads(run(f"analyze soil.csv --value zinc {flags} --format json").stdout)
    assert {choice["reason"] for choice in printed["choices"]} == {"you asked for it."}
    saved = rv.load_analysis("robvario-out")
    assert (saved.transform, saved.trend, saved.model.family) == (transform, "linear", "cubic")


def test_outliers_lists_the_bad_rows_and_krige_discounts_them(table, field):
    table.assign(zinc=field[1] + 60 * (table.index == 17)).to_csv("soil.csv", index=False)
    printed = run("outliers soil.csv --value zinc --plot o.png --cloud-plot c.png").stdout
    assert [line.split()[0] for line in printed.splitlines()[:3]] == ["1", "row", "17"]
    assert list(csv("outliers soil.csv --value zinc").query("flagged")["row"]) == [17]
    for method in ("reweighted", "winsorized"):
        assert csv(f"krige soil.csv --value zinc --robust {method}")["prediction"].max() < 4


@pytest.mark.parametrize(
    ("flags", "arguments"),
    [
        ("--weights pairs --fix nugget=0.1", {"weights": "pairs", "fixed": {"nugget": 0.1}}),
        ("--method rank --scores bent2", {"method": "rank", "scores": "bent2"}),
        ("--method adaptive", {"method": "adaptive"}),
    ],
)
def test_fit_matches_the_library(table, flags, arguments):
    printed = csv(
        f"fit soil.csv --value zinc --transform log --trend linear --family spherical {flags}"
    )
    vg = rv.variogram(rv.detrend(rv.transform(table, "zinc")).samples)
    pd.testing.assert_frame_equal(
        printed, rv.fit(vg, "spherical", **arguments).to_frame(), rtol=1e-5
    )


def test_fit_by_likelihood_with_covariates(table):
    flags = "--transform 0 --covariates elev --method reml --format json --out m.json --plot f.png"
    printed = json.loads(run(f"fit soil.csv --value zinc {flags}").stdout)
    expected = rv.fit_likelihood(
        table.assign(zinc=np.log(table["zinc"])), "zinc", covariates="elev"
    )
    assert printed["coefficients"] == pytest.approx(dict(expected.coefficients), rel=1e-4)
    assert rv.ModelFile.read("m.json").covariates == ("elev",)
    assert printed["parameters"] == pytest.approx(dict(expected.parameters), rel=1e-4)


@pytest.mark.parametrize(
    ("flags", "neighbors"), [("--neighbors 8", 8), ("--neighbors all", None), ("--memory 99kB", 30)]
)
def test_fit_says_when_the_likelihood_is_approximate(table, flags, neighbors):
    result = run(f"fit soil.csv --value zinc --method reml --format json {flags}")
    printed = json.loads(result.stdout)
    expected = rv.fit_likelihood(table, "zinc", neighbors=neighbors)
    assert printed["neighbors"] == neighbors
    assert printed["log_likelihood"] == pytest.approx(expected.log_likelihood)
    assert ("Vecchia" in result.stderr) == (neighbors is not None)


def test_a_fit_made_for_kriging_says_when_the_likelihood_is_approximate():
    flags = "--method reml --memory 800kB --neighbors 8"
    assert "30 neighbours" in run(f"validate soil.csv --value zinc {flags}").stderr


def test_neighbors_need_a_likelihood():
    assert "--method reml" in run("fit soil.csv --value zinc --neighbors 8", status=2).stderr


def test_fit_with_anisotropy_intervals_and_residual_plots():
    flags = "--anisotropy --family spherical --intervals --blocks 4 --residual-plot r.png"
    printed = csv(f"fit --example wheat --trend median_polish {flags}")
    assert {"azimuth", "ratio", "sill"} < set(printed["parameter"])
    assert_allclose(printed["high"] - printed["estimate"], 1.959964 * printed["stderr"], rtol=1e-6)
    assert Path("r.png").read_bytes().startswith(PNG)


def test_krige_takes_the_transform_and_trend_from_the_model_file(table):
    run("fit soil.csv --value zinc --transform log --covariates elev --out m.json")
    flags = "--targets places.csv --neighbors 20 --measurement-variance error"
    printed = csv(f"krige soil.csv --model m.json {flags}")
    arguments = {
        "transform": "log",
        "covariates": "elev",
        "neighbors": 20,
        "measurement_variance": table["error"],
    }
    expected = rv.krige(
        table, "zinc", model=rv.load_model("m.json"), targets=pd.read_csv("places.csv"), **arguments
    )
    pd.testing.assert_frame_equal(printed, expected.to_frame())
    assert "fitted to log(zinc)" in run("krige soil.csv --model m.json --transform 0.5", 2).stderr


def test_krige_fits_a_model_and_maps_a_grid():
    result = run("krige --example wheat --cell-size 5 --block 5 --out map.csv --plot map.png")
    assert "Fitted " in result.stderr
    assert "Ordinary block kriging" in result.stdout
    assert_allclose(np.diff(np.unique(pd.read_csv("map.csv")["x"])), 5)
    assert Path("map.png").read_bytes().startswith(PNG)


def test_validate_matches_the_library(table):
    model = rv.Exponential(partial_sill=2, scale=10)
    rv.save_model(model, "m.json")
    printed = json.loads(
        run(
            "validate soil.csv --value zinc --model m.json --folds 5 --format json --plot v.pdf"
        ).stdout
    )
    for name, value in rv.cross_validate(table, "zinc", model=model, folds=5).summary.items():
        assert printed[name] == pytest.approx(value)


def test_simulate_matches_the_library():
    flags = "--family spherical --parameters partial_sill=1,scale=5,azimuth=30,ratio=0.5 --seed 4"
    printed = csv(f"simulate {flags} --grid 20,10 --outliers 0.1 --outlier-sd 9")
    model = rv.Spherical(partial_sill=1, scale=5, anisotropy=rv.Anisotropy(azimuth=30, ratio=0.5))
    assert_allclose(printed["clean"], rv.simulate(model, rv.Grid(counts=(20, 10)), seed=4))
    assert printed["hit"].sum() == (printed["value"] != printed["clean"]).sum() == 20
    assert csv(f"simulate {flags} --points 30 --extent 5,9,2").shape == (30, 4)
    assert_allclose(csv(f"simulate {flags} --targets places.csv")["x"], [10, 55.5])


def test_warnings_go_to_standard_error(table):
    table.assign(zinc=table["zinc"].mask(table.index < 4, -999)).to_csv("soil.csv", index=False)
    result = run("variogram soil.csv --value zinc --missing -999 --format csv")
    assert "Warning: Left out 4 rows of 300" in result.stderr
    assert result.stdout.startswith("lower,upper,lag,n_pairs,gamma\n")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("variogram", "Give either a file"),
        ("variogram nothing.csv", "Cannot read"),
        ("variogram soil.csv", "Name the column of values"),
        ("variogram soil.csv --value lead", "There is no column 'lead'"),
        ("variogram soil.csv --value id", "line 2: column 'id' holds 's'"),
        ("variogram soil.csv --value zinc --out soil.csv", "is an input"),
        ("variogram soil.csv --value zinc --out v.xlsx", "must end in .csv"),
        ("variogram soil.csv --value zinc --plot v.doc", "must end in .png"),
        ("variogram soil.csv --value zinc --edges a,b", "takes numbers"),
        ("variogram --example rice", "Choose from: wheat"),
        ("analyze --example wheat --replicates 0 --out soil.csv", "Cannot write"),
        ("fit --example wheat --fix nugget", "NAME=NUMBER"),
        ("fit --example wheat --method reml --lags 5", "uses no lags"),
        ("krige --example wheat --model soil.csv", "not a model file"),
        ("krige --example wheat --trend median_polish", "cannot be a median polish"),
        ("krige --example wheat --cell-size 1e-6", "Use larger cells"),
        ("krige soil.csv --value zinc --covariates elev", "needed at each target"),
        ("simulate --family cubic --grid 5,5", "needs --parameters partial_sill=...,scale=..."),
        ("simulate --family nugget", "one of --grid"),
    ],
)
def test_bad_input_exits_2_and_names_its_cause(command, message):
    before = Path("soil.csv").read_bytes()
    result = run(command, 2)
    assert message in result.stderr
    assert result.stdout == ""
    assert Path("soil.csv").read_bytes() == before


def test_the_help_lists_every_estimator_and_family():
    def words(text):
        return set(text.replace(" or ", ", ").split(", "))

    assert words(options.ESTIMATOR_NAMES) == set(ESTIMATORS)
    assert words(options.FAMILY_NAMES) == {*EXPORTED_FAMILIES, "nugget"}


def test_the_default_memory_is_the_librarys():
    assert options.DEFAULT_MEMORY == DEFAULT_MEMORY
