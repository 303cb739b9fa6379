"""A made-up laboratory sheet with known faults, which the tests of the whole sheet share."""

import warnings
from functools import cache

import numpy as np
import pandas as pd

import robvario as rv

N_ROWS = 70
NICKEL = "=Ni <b>"
"""A name that a spreadsheet would take for a formula, and a browser for a tag."""
SLIP, HIDDEN, ANOMALY, UNMEASURED = 4, 17, 12, 30
"""Zn is ten times too high; nickel is too high only for its row; all three are high; no Cu."""


def lab_table():
    rng = np.random.default_rng(3)
    xy = rng.uniform(0, 1000, (N_ROWS, 2)).round()
    ore = np.sin(xy[:, 0] / 250) + np.cos(xy[:, 1] / 300) + rng.normal(0, 0.2, N_ROWS)
    ore[ANOMALY] += 2.5
    metals = np.exp(3 + ore[:, None] + rng.normal(0, 0.03, (N_ROWS, 3)))
    metals[SLIP, 1] *= 10
    metals[HIDDEN, 2] *= 1.6
    metals[UNMEASURED, 0] = np.nan
    table = pd.DataFrame(np.hstack([xy, metals.round(2)]), columns=["x", "y", "Cu", "Zn", NICKEL])
    table["flat"] = 2.5
    table["note"] = np.resize(["=1+1", "@SUM(A1)", "wet", "-dry", "#N/A"], N_ROWS)
    return table


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rv.DataWarning)
        return function(*arguments, **options)


@cache
def lab_result():
    return quietly(rv.analyze_sheet, lab_table(), family="exponential", anisotropy=False)
