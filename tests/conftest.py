import json
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

import robvario as rv

SHARED = Path(__file__).parents[2] / "shared"

matplotlib.use("agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("long", settings.get_profile("seeded"), max_examples=1000)
settings.load_profile("seeded")


def _shared(name):
    if not (SHARED / name).exists():
        pytest.skip("the public data sets and their reference values are not beside the checkout")
    return SHARED / name


@pytest.fixture(scope="session")
def reference():
    """Values computed by gstat, robustbase, Rfit and brute force."""
    return lambda name: json.loads(_shared(f"reference/{name}.json").read_text())


@pytest.fixture(scope="session")
def dataset():
    return lambda name: pd.read_csv(_shared(f"data/{name}.csv"))


@pytest.fixture(scope="session")
def log_zinc(dataset):
    meuse = dataset("meuse")
    return rv.Samples(meuse[["x", "y"]], np.log(meuse["zinc"]))


@pytest.fixture(scope="session")
def field():
    """300 uniform points on [0, 100]^2, and an exponential field with sill 1 and scale 10."""
    rng = np.random.default_rng(1)
    coords = rng.uniform(0, 100, (300, 2))
    covariance = np.exp(-np.linalg.norm(coords[:, None] - coords, axis=2) / 10)
    values = np.linalg.cholesky(covariance) @ rng.normal(size=300)
    coords.flags.writeable = values.flags.writeable = False
    return coords, values
