"""Every released name, argument and flag is still there, and what a release stored still opens.

The fixtures were written by the release at e5d6f1b, with what it printed and predicted.
"""

import gzip
import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import robvario as rv


def check(script):
    return subprocess.run([sys.executable, script], capture_output=True, text=True, check=False)


def test_nothing_is_lost(shared):
    found = check(shared("released/interface.py"))
    assert found.returncode == 0, found.stdout + found.stderr
    n_released = len(json.loads(shared("released/interface.json").read_text()))
    assert found.stdout == f"0 of {n_released} lost\n"


@pytest.mark.slow
def test_a_loss_would_be_noticed(shared, tmp_path):
    script = shutil.copy(shared("released/interface.py"), tmp_path)
    lost = ["LikelihoodFit.absent", "fit_likelihood(absent) is optional", "robvario fit --absent"]
    (tmp_path / "interface.json").write_text(json.dumps([*lost, "fit_likelihood"]))
    found = check(script)
    assert found.returncode == 1
    assert found.stdout.splitlines() == [*lost, "3 of 4 lost"]


FIXTURES = Path(__file__).parent / "fixtures"
THEN = json.loads((FIXTURES / "results-e5d6f1b.json").read_text())
TARGETS = pd.DataFrame({"x": [10.0, 50, 80], "y": [20.0, 50, 70], "soil": ["sand", "sand", "clay"]})


@pytest.fixture(scope="module")
def pickled():
    return pickle.loads(gzip.decompress((FIXTURES / "results-e5d6f1b.pickle.gz").read_bytes()))


def assert_predicts(analysis, then):
    now = analysis.predict(TARGETS)
    assert_allclose([now.mean, now.variance], [then["mean"], then["variance"]], rtol=1e-9)


def test_pickled_results_print_as_they_did(pickled):
    assert {name: repr(result).split("\n")[0] for name, result in pickled.items()} == THEN[
        "printed"
    ]


@pytest.mark.parametrize("name", ["analysis", "with_classes", "from_lags"])
def test_a_pickled_analysis_predicts_what_it_did(pickled, name):
    assert_predicts(pickled[name], THEN[name])


def test_a_pickled_emulator_predicts_what_it_did(pickled):
    assert_allclose(pickled["regressor"].predict(TARGETS[["x", "y"]].to_numpy()), THEN["regressor"])


@pytest.mark.parametrize(("name", "limit"), [("cokriged", 6), ("map_with_secondary", 30)])
def test_a_pickled_map_still_gives_the_area_above_a_limit(pickled, name, limit):
    assert_allclose(
        pickled[name].area_above(limit).interval(), THEN["areas_above"][name], rtol=0.02
    )


def test_a_sheet_of_version_1_opens_whole(tmp_path):
    sheet = rv.load_sheet_analysis(FIXTURES / "sheet-v1")
    for name in ("Pb", "Zn", "pH"):
        assert_predicts(sheet[name], THEN[f"sheet.{name}"])
    sheet.save(tmp_path, report=False)
    saved, again = (
        json.loads((f / "sheet.json").read_text()) for f in (FIXTURES / "sheet-v1", tmp_path)
    )
    assert again == saved


def test_a_module_that_never_was_is_not_found():
    with pytest.raises(ModuleNotFoundError):
        import robvario.data.absent  # noqa: F401
