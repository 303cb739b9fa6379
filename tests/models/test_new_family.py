"""A new covariance is one new file: that of the manual, put into a copy of the package."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import robvario

MANUAL = Path(__file__).parents[2] / "docs" / "development.md"

PROGRAM = """
import numpy as np, pandas as pd, robvario as rv
from numpy.testing import assert_allclose
from robvario.models.families.cauchy import Cauchy

model = Cauchy(partial_sill=2, scale=10, nugget=0.1)
assert_allclose(model([10, 30]), [1.1, 1.9])
coords = np.random.default_rng(0).uniform(0, 100, (180, 2))
covariance = lambda a, b: 2 / (1 + ((a[:, None] - b) ** 2).sum(axis=2) / 100)

fields = rv.simulate(model, coords, n_fields=4000, seed=0)
matrix = covariance(coords, coords) + 0.1 * np.eye(180)
assert_allclose(np.cov(fields[:, :9].T), matrix[:9, :9], atol=0.15)

lags = np.arange(1.0, 30)
on_lags = rv.fit(rv.Variogram.from_lags(lags, model(lags)), "cauchy")
assert_allclose(on_lags.model.scale, 10, rtol=1e-4)
assert_allclose(rv.fit_likelihood(coords, fields[0], family="cauchy").model.scale, 10, rtol=0.35)

target = np.array([[50.0, 50.0]])
simple = covariance(target, coords) @ np.linalg.solve(matrix, fields[0])
assert_allclose(rv.krige(coords, fields[0], model=model, targets=target, mean=0).prediction, simple)

table = pd.DataFrame({"x": coords[:, 0], "y": coords[:, 1], "a": fields[0], "b": fields[1]})
terms = [(rv.Nugget(1), 0.1 * np.eye(2)), (Cauchy(partial_sill=1, scale=10), 2 * np.eye(2))]
unrelated = rv.Coregionalization(["a", "b"], terms)
cokriged = rv.cokrige(table, "a", model=unrelated, targets=target, mean=[0, 0])
assert_allclose(cokriged.prediction, simple)

analysis = rv.analyze(table, "a", family="cauchy", replicates=0)
analysis.save("saved", report=False)
again = rv.load_analysis("saved")
assert isinstance(again.model, Cauchy) and again.model == analysis.model
assert again.predict(target).prediction == analysis.predict(target).prediction
"""


@pytest.mark.slow
def test_it_is_fitted_kriged_cokriged_simulated_and_saved(tmp_path):
    package = tmp_path / "robvario"
    shutil.copytree(Path(robvario.__file__).parent, package)  # With its compiled kernels.
    (source,) = re.findall(r"^```python\n(.*?)^```", MANUAL.read_text("utf-8"), re.M | re.S)
    (package / "models" / "families" / "cauchy.py").write_text(source)
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    command = [sys.executable, "-c", PROGRAM]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
