"""robvario emulate and robvario compare."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

from benchmarks.experiments.simulators import branin, design
from robvario.cli import app


def run(line, status=0):
    result = CliRunner().invoke(app, line.split())
    assert result.exit_code == status, result.output
    return result


@pytest.fixture
def runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    inputs = design(60, 2, np.random.default_rng(0))
    frame = pd.DataFrame(inputs, columns=["load", "heat"]).assign(cost=branin(inputs))
    frame.loc[[7, 30], "cost"] = -500
    frame.to_csv("runs.csv", index=False)


@pytest.mark.usefixtures("runs")
def test_failed_runs_are_named():
    printed = run("emulate runs.csv --value cost --out checked.csv --format json").stdout
    assert json.loads(printed)["failed_rows"] == [7, 30]
    assert list(np.flatnonzero(pd.read_csv("checked.csv")["failed"])) == [7, 30]


@pytest.mark.usefixtures("runs")
def test_targets_are_matched_by_name():
    targets = np.array([[0.2, 0.7], [0.6, 0.3]])
    pd.DataFrame({"heat": targets[:, 1], "load": targets[:, 0]}).to_csv("new.csv", index=False)
    run("emulate runs.csv --value cost --targets new.csv --out predicted.csv")
    assert_allclose(pd.read_csv("predicted.csv")["prediction"], branin(targets), atol=0.1)
    assert "is an input" in run("emulate runs.csv --value cost --out runs.csv", 2).stderr


def test_compare_finds_the_bias_that_added_noise_must_give(tmp_path):
    run(
        "compare --family exponential --parameters partial_sill=1,scale=0.01 --points 300 "
        "--outliers 0.1 --contamination add --outlier-sd 5 --estimator matheron,oracle "
        f"--replicates 30 --out {tmp_path}/errors.csv"
    )
    errors = pd.read_csv(tmp_path / "errors.csv")
    assert (abs(errors["bias"] - [0.1 * 5**2, 0]) < 3 * errors["bias_se"]).all()
