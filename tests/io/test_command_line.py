"""Each kind of file gives the command line the result of a clean CSV file with the same numbers."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import robvario as rv
from robvario.cli import app
from tests.io.test_archives import PACKERS

pytestmark = pytest.mark.filterwarnings("ignore::robvario.DataWarning")

FILES = Path(__file__).parents[1] / "fixtures" / "files"
POINTS = pd.read_csv(FILES / "points.csv.gz")
CLEAN = POINTS.to_csv(index=False).encode()


def run(*words, status=0):
    result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def check(path, coords, values, *flags, **options):
    """The file gives these numbers in Python, and their variogram on the command line."""
    samples = rv.read(path, **options)
    assert_allclose(samples.coords, coords)
    assert_allclose(samples.values, values)
    clean = rv.Samples(coords, values, geographic=samples.geographic)
    expected = rv.variogram(clean, estimator="matheron").to_frame()
    printed = run("variogram", path, *flags, "--estimator", "matheron", "--format", "csv").stdout
    assert_allclose(pd.read_csv(io.StringIO(printed))["gamma"], expected["gamma"])


@pytest.mark.parametrize("kind", [*PACKERS, "xlsx", "parquet"])
def test_packed_and_binary_tables(kind, tmp_path):
    path = tmp_path / f"points.{kind}"
    if kind == "xlsx":
        POINTS.to_excel(path, index=False)
    elif kind == "parquet":
        pytest.importorskip("pyarrow")
        POINTS.to_parquet(path)
    else:
        path.write_bytes(PACKERS[kind](CLEAN))
    check(path, POINTS[["x", "y"]], POINTS["v"])


def test_a_gzipped_table_as_data_and_as_targets(tmp_path):
    rv.save_model(rv.Exponential(partial_sill=1, scale=10), tmp_path / "model.json")
    path = FILES / "points.csv.gz"
    printed = run(
        "krige", path, "--targets", path, "--model", tmp_path / "model.json", "--format", "csv"
    ).stdout
    assert_allclose(pd.read_csv(io.StringIO(printed))[["x", "y"]], POINTS[["x", "y"]])


def test_a_gslib_heading_over_rows_with_commas():
    rows = np.loadtxt(FILES / "gslib_comma_rows.dat", delimiter=",", skiprows=6)
    check(FILES / "gslib_comma_rows.dat", rows[:, 1:3], rows[:, 3])


def test_gslib_names_that_are_sentences():
    rows = np.loadtxt(FILES / "gslib_long_names.dat", skiprows=6)
    name = "V variable, concentration in ppm"
    check(FILES / "gslib_long_names.dat", rows[:, 1:3], rows[:, 3], "--value", name, value=name)


def test_a_header_from_savetxt():
    rows = np.loadtxt(FILES / "savetxt_header.txt")
    check(FILES / "savetxt_header.txt", rows[:, [2, 1]], rows[:, 3])


def test_names_that_hold_commas():
    rows = pd.read_csv(FILES / "comma_in_names.csv").to_numpy()
    check(FILES / "comma_in_names.csv", rows[:, 1:4], rows[:, 4])


def test_a_surfer_grid_starts_in_the_south():
    nodes = [(x, y) for y in (0, 10, 20, 30) for x in (0, 10, 20, 30, 40)]
    check(FILES / "surfer.grd", nodes, np.loadtxt(FILES / "surfer.grd", skiprows=5).ravel())


def test_warnings_and_refusals_are_printed(tmp_path):
    (tmp_path / "errors.csv").write_bytes(CLEAN + b"1,2,#DIV/0!\n")
    assert (
        "1 spreadsheet error"
        in run("variogram", tmp_path / "errors.csv", "--estimator", "matheron").stderr
    )
    assert "IV65536" in run("variogram", FILES / "far_cell_filled.xls", status=2).stderr
