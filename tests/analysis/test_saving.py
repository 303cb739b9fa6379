"""An analysis opens whole, whichever release saved it.

predictions.json holds what each fixture predicted in the version that wrote it.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import robvario as rv
from tests.analysis.test_analysis import SPIKES, TARGETS, quick

FIXTURES = Path(__file__).parents[1] / "fixtures"
SAVED = sorted(file.name for file in FIXTURES.glob("analysis-*.json"))


@pytest.mark.filterwarnings("ignore::robvario.DataWarning")
@pytest.mark.parametrize(
    ("floor", "options"),
    [
        (0, {}),
        (0, {"trend": "linear", "anisotropy": True, "replicates": 39}),
        (0, {"estimator": "genton", "family": "spherical", "replicates": 39}),
        (0.5, {"bounds": (0, 100)}),
    ],
)
def test_a_saved_analysis_reopens_whole(field, tmp_path, floor, options):
    values = np.maximum(np.exp(field[1]), floor) + SPIKES
    analysis = quick(field[0], np.where(np.arange(300) == 4, np.nan, values), **options)
    analysis.save(tmp_path, report=False)
    again = rv.load_analysis(tmp_path)
    assert_array_equal(again.predict(TARGETS).to_frame(), analysis.predict(TARGETS).to_frame())
    assert (repr(again), again.model) == (repr(analysis), analysis.model)
    for name in ("samples", "fit", "outliers", "validation"):
        pd.testing.assert_frame_equal(
            getattr(again, name).to_frame(), getattr(analysis, name).to_frame()
        )
        assert repr(getattr(again, name)) == repr(getattr(analysis, name))


@pytest.mark.parametrize("name", SAVED)
def test_every_version_predicts_what_it_did_when_it_was_saved(name):
    then = json.loads((FIXTURES / "predictions.json").read_text())[name]
    analysis = rv.load_analysis(FIXTURES / name)
    for kind, neighbors in (("global", None), ("local", 12)):
        now = analysis.predict(then["targets"], neighbors=neighbors)
        assert_allclose([now.prediction, now.variance, *now.interval(0.9)], then[kind], rtol=1e-9)


@pytest.mark.parametrize("name", SAVED)
@pytest.mark.slow
def test_every_version_opens_whole(name, tmp_path):
    file = FIXTURES / name
    saved, analysis = json.loads(file.read_text()), rv.load_analysis(file)
    assert dict(analysis.model.parameters) == saved["fit"]["parameters"]
    analysis.save(tmp_path)
    again = json.loads((tmp_path / "analysis.json").read_text())
    assert _within(saved | {"version": again["version"]}, again)
    assert "Findings" in (tmp_path / "report.html").read_text(encoding="utf-8")
    sure = np.array(saved["noise"]).argmin()
    at = analysis.predict(analysis.samples.coords[sure]).prediction
    assert at == pytest.approx(analysis.samples.values[sure], rel=0.01)


def _within(old, new):
    if isinstance(old, dict):
        return all(_within(value, new[key]) for key, value in old.items())
    if isinstance(old, list):
        return len(old) == len(new) and all(map(_within, old, new))
    return old == new


def test_long_arrays_go_in_an_archive_that_must_match(field, tmp_path, monkeypatch):
    monkeypatch.setattr("robvario.io.saved._LONGEST_LIST", 100)
    analysis = quick(*field)
    analysis.save(tmp_path, report=False)
    again = rv.load_analysis(tmp_path)
    assert_array_equal(again.predict(TARGETS).prediction, analysis.predict(TARGETS).prediction)
    pd.testing.assert_frame_equal(again.outliers.to_frame(), analysis.outliers.to_frame())
    (tmp_path / "analysis.npz").write_bytes((tmp_path / "analysis.npz").read_bytes()[:-1])
    with pytest.raises(rv.InputError, match="damaged, or of another analysis"):
        rv.load_analysis(tmp_path)


def test_a_damaged_file_is_refused(tmp_path):
    (tmp_path / "analysis.json").write_text(
        (FIXTURES / SAVED[0]).read_text().replace('"noise"', '"nose"')
    )
    with pytest.raises(rv.InputError, match="damaged"):
        rv.load_analysis(tmp_path)
