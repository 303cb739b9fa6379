"""Small runs of each study, and the full-size tables in the manual against independent runs."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from robvario.cli import app
from robvario.experiments.studies.running import STUDIES

MANUAL = Path(__file__).parents[2] / "docs" / "studies"
REFRESH = runpy.run_path(str(MANUAL / "refresh.py"))
saved_tables = REFRESH["saved_tables"]
refreshed_page = REFRESH["refreshed_page"]
QUICKEST_STUDY = "daidone-zanotti"

# From brute-force programs that share no code with the package.
CRESSIE_HAWKINS = {
    "mean": [1.25, 2.05, 1.52, 1.82, 2.49, 2.72],
    "median": [1.27, 1.80, 1.45, 1.66, 2.15, 1.85],
    "trimmed 10%": [1.24, 1.90, 1.44, 1.68, 2.25, 2.06],
    "Huber": [1.24, 1.91, 1.44, 1.69, 2.26, 2.02],
    "bisquare": [1.24, 1.84, 1.41, 1.62, 2.14, 1.72],
    "Hampel": [1.24, 1.96, 1.46, 1.72, 2.33, 2.04],
    "Andrews": [1.24, 1.98, 1.47, 1.74, 2.37, 2.10],
    "Matheron": [1.25, 2.52, 1.74, 2.25, 3.24, 7.51],
}
GRENFELL = {
    "matheron": [0.0, 2.8, 5.3, 7.9, 9.7, 38.6],
    "genton": [0.1, 1.0, 2.3, 4.2, 1.3, 1.5],
    "mad": [-0.1, 0.3, 1.5, 2.0, 0.3, -0.3],
    "greatest_deviation": [0.1, 0.9, 2.4, 3.7, 1.4, 1.5],
}
EFFICIENCY = {"0%": [1.17, 1.21, 1.18], "20%": [1.01, 1.28, 1.24]}
WHEAT = {
    ("matheron", "least squares"): [0.0571, 0.0843, 4.265],
    ("matheron", "wilcoxon"): [0.0582, 0.0825, 4.249],
    ("cressie_hawkins", "least squares"): [0.0477, 0.0831, 4.119],
    ("cressie_hawkins", "wilcoxon"): [0.0515, 0.0795, 4.362],
}


def study(name, folder, *flags):
    result = CliRunner().invoke(app, ["study", name, "--out", str(folder), *map(str, flags)])
    assert result.exit_code == 0, result.output
    return {file.stem.removeprefix(f"{name}-"): pd.read_csv(file) for file in folder.glob("*.csv")}


def agree(rows, expected, our_count, their_count, rounding):
    """Within three standard errors of the difference. Theirs is ours, scaled to their count."""
    error = rows["se"].to_numpy() * np.sqrt(1 + our_count / their_count)
    assert len(rows) == len(expected)
    assert (np.abs(rows["ours"] - expected) <= 3 * error + rounding).all(), rows


def cressie_hawkins_agrees(tables, count):
    means = tables["table1"].query("statistic == 'mean'")
    for name, expected in CRESSIE_HAWKINS.items():
        agree(means[means["estimator"] == name], expected, count, 20_000, 0.005)


def grenfell_agrees(tables, count):
    nuggets = tables["errors"].query("statistic == 'mean_bias' and parameter == 'nugget'")
    for name, expected in GRENFELL.items():
        agree(nuggets[nuggets["estimator"] == name], expected, count, 40, 0.05)


def wheat_agrees(tables):
    kept = tables["wheat"].query("site_208 == 'kept' and statistic == 'estimate'")
    for key, expected in WHEAT.items():
        rows = kept.groupby(["estimator", "fit"]).get_group(key)
        assert list(rows["ours"]) == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[] if name == QUICKEST_STUDY else pytest.mark.slow)
        for name in STUDIES
    ],
)
@pytest.mark.statistical
def test_a_small_run_has_every_figure_of_the_full_one(name, tmp_path):
    count = {"cressie-hawkins": 100, "grenfell": 25}.get(name, 3)
    small = study(name, tmp_path, "--replicates", count)
    full = saved_tables(name)
    assert small.keys() == full.keys()
    for table, frame in small.items():
        noisy = ["ours", "se"]
        pd.testing.assert_frame_equal(frame.drop(columns=noisy), full[table].drop(columns=noisy))
    assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    if name == "al-mofleh":
        wheat_agrees(small)
    elif name == "cressie-hawkins":
        cressie_hawkins_agrees(small, count)
    elif name == "grenfell":
        grenfell_agrees(small, count)


def test_the_full_tables_agree_with_independent_runs():
    cressie_hawkins_agrees(saved_tables("cressie-hawkins"), 5_000)
    grenfell_agrees(saved_tables("grenfell"), 2_000)
    tables = saved_tables("al-mofleh")
    wheat_agrees(tables)
    ranks = tables["efficiency"].query("estimator == 'cressie_hawkins' and fit == 'wilcoxon'")
    for share, expected in EFFICIENCY.items():
        agree(ranks[ranks["outliers"] == share], expected, 3_000, 400, 0.005)


@pytest.mark.parametrize("name", STUDIES)
def test_the_manual_shows_the_full_tables(name):
    assert (MANUAL / f"{name}.md").read_text(encoding="utf-8") == refreshed_page(name)


@pytest.mark.statistical
def test_results_depend_on_the_seed_alone(tmp_path):
    def table(seed, threads):
        options = ("--replicates", 4, "--seed", seed, "--threads", threads)
        return study("cressie-hawkins", tmp_path, *options)["table1"]

    assert table(1, 1).equals(table(1, 2))
    assert not table(1, 1).equals(table(2, 1))


def test_an_unknown_study_lists_the_five():
    result = CliRunner().invoke(app, ["study", "grenfel"])
    assert result.exit_code == 2
    assert all(name in result.output for name in STUDIES)
