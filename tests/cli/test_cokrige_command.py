"""robvario cokrige, against the library."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import robvario as rv
from tests.data.shell import run
from tests.joint_examples import MODEL, table_from

START = ("cokrige", "soil.csv", "--value", "Cd")
TARGETS = pd.DataFrame({"x": [10, 60], "y": [20, 70]})


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = table_from(MODEL, 50, [0.6, 1, 0.8])
    table.to_csv("soil.csv", index=False)
    TARGETS.to_csv("targets.csv", index=False)
    rv.save_model(MODEL, "true.json")
    return table


def predicted(*options):
    run(*START, *options, "--targets", "targets.csv", "--out", "map.csv")
    return pd.read_csv("map.csv").prediction


def test_it_fits_predicts_and_saves_a_model_that_gives_the_same_map(table):
    logs = ["--transform", "log", "--transformed", "Zn"]
    found = predicted("--secondary", "Zn,pH", *logs, "--save-model", "fitted.json")
    model = rv.fit_coregionalization(table, transform={"Zn": "log"})
    assert_allclose(found, rv.cokrige(table, "Cd", model=model, targets=TARGETS).prediction, 1e-6)
    assert_allclose(predicted("--model", "fitted.json"), found, 1e-9)


def test_it_passes_on_its_options_and_a_raster(table):
    axis = np.linspace(0, 100, 11)
    raster = xr.DataArray(np.add.outer(axis, axis) / 1e3 + 1, coords={"y": axis, "x": axis})
    raster.rename("acid").to_netcdf("acid.nc")
    options = ["--neighbors", "6", "--measurement-variance", "Cd=0.3"]
    means = ["--mean", "Cd=11", "--mean", "pH=1.1"]
    found = predicted("--model", "true.json", "--secondary", "pH=acid.nc", *options, *means,
                      "--mean", "Zn=1100")  # fmt: skip
    expected = rv.cokrige(
        table.drop(columns="pH"),
        "Cd",
        model=MODEL,
        targets=TARGETS,
        rasters={"pH": raster},
        neighbors=6,
        measurement_variance={"Cd": 0.3},
        mean=[11, 1100, 1.1],
    )
    assert_allclose(found, expected.prediction, 1e-6)


def test_it_cross_validates_with_some_of_the_models_variables(table):
    options = ["--model", "true.json", "--secondary", "Zn", "--validate", "cell"]
    printed = json.loads(run(*START, *options, "--format", "json").stdout)
    model = MODEL.select(["Cd", "Zn"])
    expected = rv.cross_validate_cokriging(table, "Cd", model=model, leave_out="cell")
    assert printed["rmse"] == pytest.approx(expected.summary["rmse"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "Name the variables"),
        (["--secondary", "Cd,Zn"], "both --value and"),
        (["--secondary", "Cu"], "'Cu'"),
        (["--secondary", "targets.csv"], "is no raster"),
        (["--secondary", "Zn", "--trend", "linear"], "no trend"),
        (["--secondary", "Zn", "--transformed", "Zn"], "go with --transform"),
        (["--model", "true.json", "--family", "spherical"], "nothing is fitted"),
        (["--model", "true.json", "--mean", "3"], "a name and one number"),
        (["--model", "true.json", "--folds", "3"], "goes with --validate"),
        (["--model", "true.json", "--validate", "row", "--limit", "3"], "leave out the targets'"),
        (["--model", "true.json", "--save-model", "true.json"], "true.json"),
        (["--model", "one.json"], "of one variable"),
    ],
)
def test_bad_options_are_refused(options, message):
    rv.save_model(MODEL["Cd"], "one.json")
    assert message in run(*START, *options, status=2).said
