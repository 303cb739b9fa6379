"""A model of three variables in very different units, and tables that are drawn from a model."""

import numpy as np
import pandas as pd

import robvario as rv
from tests.oracles import cokriging

NAMES = ("Cd", "Zn", "pH")
_UNITS = np.outer([1, 100, 0.1], [1, 100, 0.1])
MODEL = rv.Coregionalization(
    NAMES,
    [
        (rv.Nugget(1), _UNITS * [[0.2, 0.1, 0], [0.1, 0.1, -0.02], [0, -0.02, 0.3]]),
        (
            rv.Exponential(
                partial_sill=1, scale=20, anisotropy=rv.Anisotropy(azimuth=30, ratio=0.6)
            ),
            _UNITS * [[1, 0.8, -0.4], [0.8, 0.9, -0.3], [-0.4, -0.3, 0.5]],
        ),
        (
            rv.Spherical(partial_sill=1, scale=15),
            _UNITS * [[0.2, 0.1, 0.1], [0.1, 0.3, 0], [0.1, 0, 0.4]],
        ),
    ],
)


def table_from(model, n, measured, seed=0):
    """n rows on [0, 100]^2, with each variable in about its share `measured` of them."""
    rng = np.random.default_rng(seed)
    coords = rng.uniform(0, 100, (n, 2))
    values = cokriging.simulate(model, coords, rng) + 10 * np.sqrt(model.sill.diagonal())
    values[rng.random(values.shape) > measured] = np.nan
    return pd.DataFrame(np.hstack([coords, values]), columns=["x", "y", *model.names])
