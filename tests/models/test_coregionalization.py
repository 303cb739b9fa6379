"""The model of several variables: its checks, its file, and its export to gstat."""

import json
import pickle
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import robvario as rv
from tests.joint_examples import MODEL, table_from

FIXTURE = Path(__file__).parents[1] / "fixtures" / "coregionalization-v1.json"
SPHERICAL = rv.Spherical(partial_sill=1, scale=10)


def test_semivariances_are_the_sum_of_the_terms():
    terms = [(rv.Nugget(2), [[1, 0], [0, 2]]), (SPHERICAL, [[4, -2], [-2, 1]])]
    model = rv.Coregionalization(["a", "b"], terms)
    expected = [np.zeros((2, 2)), [[4.75, -1.375], [-1.375, 4.6875]], [[6, -2], [-2, 5]]]
    assert_allclose(model([0, 5, 20]), expected)
    assert model["b"] == rv.Spherical(partial_sill=1, scale=10, nugget=4)
    assert_allclose(model.select(["b", "a"])(5), model(5)[::-1, ::-1])
    assert_allclose(MODEL(7, azimuth=120)[1, 1], MODEL["Zn"](7, azimuth=120))


@given(st.integers(0, 999), st.integers(2, 6), st.floats(0, 8))
def test_validity_does_not_depend_on_units(seed, k, spread):
    rng = np.random.default_rng(seed)
    units = np.diag(10 ** rng.uniform(-spread, spread, k))
    factor = rng.normal(size=(k, k - 1))
    singular = factor @ factor.T
    names = list("abcdef"[:k])
    rv.Coregionalization(names, [(SPHERICAL, units @ singular @ units)])
    invalid = singular - 1e-6 * np.diag(singular.diagonal())
    with pytest.raises(rv.InputError, match="not positive semi-definite"):
        rv.Coregionalization(names, [(SPHERICAL, units @ invalid @ units)])


@pytest.mark.parametrize(
    ("names", "terms", "message"),
    [
        ("ab", [(SPHERICAL, np.eye(2))], "list of names"),
        (["a", "a"], [(SPHERICAL, np.eye(2))], "named twice"),
        (["a", "b"], [], "list of pairs"),
        (["a", "b"], (SPHERICAL, np.eye(2)), "list of pairs"),
        (["a", "b"], [(SPHERICAL, np.eye(3))], r"shape \(2, 2\)"),
        (["a", "b"], [(SPHERICAL, [[1, 0.5], [0.4, 1]])], "not symmetric"),
        (["a", "b"], [(SPHERICAL, [[1, -3], [-3, 4]])], "is -3, and .* at most -2"),
        (["a", "b"], [(SPHERICAL, [[1, np.nan], [np.nan, 4]])], "finite"),
        (["a", "b"], [(SPHERICAL, [[1, 0], [0, -1]])], "'b' a negative variance"),
        (["a", "b"], [(SPHERICAL, [[1, 0], [0, 0]])], "'b' no variance"),
        (["a", "b"], [(rv.Linear(slope=1), np.eye(2))], "no sill"),
        (["a", "b"], [(SPHERICAL + rv.Nugget(1), np.eye(2))], "term of its own"),
    ],
)
def test_an_invalid_model_is_refused(names, terms, message):
    with pytest.raises(rv.InputError, match=message):
        rv.Coregionalization(names, terms)


def test_it_cannot_be_changed():
    matrix = np.eye(2)
    model = rv.Coregionalization(["a", "b"], [(SPHERICAL, matrix)])
    matrix[0, 1] = 9
    copy = pickle.loads(pickle.dumps(model))
    assert {copy, model} == {rv.Coregionalization(["a", "b"], [(SPHERICAL, np.eye(2))])}
    with pytest.raises(ValueError, match="read-only"):
        copy.terms[0][1][0, 1] = 9
    with pytest.raises(AttributeError):
        model.names = ("c", "d")


def test_a_saved_model_comes_back_equal(tmp_path):
    rv.save_model(MODEL, tmp_path / "model.json")
    assert rv.load_model(tmp_path / "model.json") == MODEL
    with pytest.raises(rv.InputError, match="several variables"):
        rv.ModelFile.read(tmp_path / "model.json")


def test_version_1_still_opens():
    axes = rv.Anisotropy(azimuth=30, ratio=0.5)
    matern = rv.Matern(partial_sill=1, scale=300, nu=1.5, anisotropy=axes)
    terms = [(rv.Nugget(1), [[0.5, 0.1], [0.1, 0.04]]), (matern, [[1.3, 0.8], [0.8, 0.6]])]
    options = {"transforms": {"Cd": rv.BoxCox(0, 1)}, "geographic": False}
    assert rv.load_model(FIXTURE) == rv.Coregionalization(["Cd", "Zn"], terms, **options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "Upgrade"),
        ({"names": ["Cd"]}, "damaged"),
        ({"terms": [{"family": "nugget"}]}, "lacks 'matrix'"),
        ({"terms": [{"family": "nugget", "matrix": [[1, 2], [2, 1]]}]}, "semi-definite"),
        ({"transforms": {"Cd": "log"}}, "damaged"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, change, message):
    (tmp_path / "model.json").write_text(json.dumps(json.loads(FIXTURE.read_text()) | change))
    with pytest.raises(rv.InputError, match=message):
        rv.load_model(tmp_path / "model.json")


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_gstat_cokriges_alike_with_the_exported_model(tmp_path):
    names = ["Cd", 'Zn "total" (mg/kg)', "p`H"]
    terms = [*MODEL.terms, (rv.Matern(partial_sill=1, scale=9, nu=1.5), np.diag([0.1, 0, 0]))]
    transforms = {"Cd": rv.BoxCox(0, 1), names[1]: rv.BoxCox(0.9, -2)}
    model = rv.Coregionalization(names, terms, transforms=transforms)
    table = table_from(model, 40, [0.5, 0.9, 0.7])
    table["Cd"] = np.expm1(table["Cd"])
    table.to_csv(tmp_path / "table.csv", index=False)
    script = f"""
        library(sp); library(gstat)
        data <- read.csv("table.csv", check.names = FALSE)
        targets <- SpatialPoints(rbind(as.matrix(data[1:5, 1:2]), c(50, 50)))
        data <- SpatialPointsDataFrame(data[1:2], data[-(1:2)])
        {rv.to_gstat(model)}
        kriged <- predict(g, targets, debug.level = 0)
        cat(sprintf("%.17g", c(kriged$Cd.pred, kriged$Cd.var)))
    """
    run = subprocess.run(
        ["Rscript", "-"], input=script, cwd=tmp_path, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    ours = rv.cokrige(table, "Cd", model=model, targets=[*table[["x", "y"]].values[:5], [50, 50]])
    expected = np.array(run.stdout.split(), float).reshape(2, -1)
    assert_allclose([ours.transformed_prediction, ours.transformed_variance], expected, atol=1e-6)
