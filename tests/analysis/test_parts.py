"""Parts of a whole: the log-ratios, the closing of the maps, and the rows that do not add up."""

import json
import re
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax

import robvario as rv
from robvario.analysis.parts.prediction import closed
from robvario.analysis.parts.shares import LogRatio, shares_of
from tests.data.shell import run

NAMES = ["sand", "silt", "clay"]
N_SAMPLES = 80
QUICK = {"family": "exponential", "anisotropy": False, "trend": "constant"}


def texture(seed=0):
    """In percent, at 400 places. The first `N_SAMPLES` are the survey, and the rest test it."""
    rng = np.random.default_rng(seed)
    coords = rng.uniform(0, 100, (400, 2))
    model = rv.Exponential(nugget=0.02, partial_sill=0.5, scale=40)
    fields = rv.simulate(model, coords, n_fields=3, seed=rng).T
    parts = 100 * softmax(fields + np.array([1, 0, -1.5]), axis=1)
    return pd.DataFrame(np.hstack([coords, parts]), columns=["x", "y", *NAMES])


@cache
def analysed():
    return rv.analyze_parts(texture()[:N_SAMPLES], NAMES, **QUICK)


def sheet_of(rows):
    return rv.Sheet(np.arange(len(rows)), np.array(rows, dtype=float), NAMES)


@given(
    arrays(float, (5, 4), elements=st.floats(0, 1)),
    arrays(float, (5, 4), elements=st.floats(0, 0.25)),
)
def test_closed_parts_are_positive_and_add_up(means, variances):
    fractions = closed(means, variances)
    assert (fractions > 0).all()
    assert_allclose(fractions.sum(axis=1), 1)


def test_a_small_gap_is_shared_as_by_least_squares():
    means, variances = np.array([[0.2, 0.3, 0.4999]]), np.array([[1, 2, 5]]) * 1e-3
    assert_allclose(closed(means, variances) - means, 1e-4 * variances / 8e-3, rtol=1e-3)


@given(st.floats(1e-6, 0.1), arrays(float, 6, elements=st.floats(0, 1)))
def test_a_log_ratio_gives_its_fraction_back(offset, fractions):
    scale = LogRatio(offset)
    assert_allclose(scale.inverse(scale.forward(fractions)), fractions, atol=1e-12)


def test_maps_add_up_and_are_as_good_as_each_alone():
    survey, truth = texture()[:N_SAMPLES], texture()[N_SAMPLES:]
    targets = truth[["x", "y"]].to_numpy()
    mapped = analysed().predict(targets)
    assert_allclose(mapped.prediction.sum(axis=1), 100)
    assert (mapped.prediction > 0).all()
    alone = [rv.analyze(survey, name, replicates=0, **QUICK).predict(targets) for name in NAMES]
    errors = np.linalg.norm(mapped.prediction - truth[NAMES], axis=0)
    errors_alone = np.linalg.norm(
        np.array([each.prediction for each in alone]).T - truth[NAMES], axis=0
    )
    assert (errors / errors_alone).mean() < 1.03
    lower, upper = mapped.interval(0.9)
    assert 0.83 < np.mean((lower <= truth[NAMES]) & (truth[NAMES] <= upper)) < 0.97


def test_the_chance_of_passing_an_intervals_end_is_its_tail():
    mapped = analysed().predict([[30, 60]])
    _, upper = mapped.interval(0.8)
    assert mapped.exceedance("clay", upper[0, 2])[0] == pytest.approx(0.1, abs=1e-3)


def test_the_order_and_the_unit_of_the_parts_change_nothing():
    fractions = texture()[:N_SAMPLES]
    fractions[NAMES] /= 100
    turned = rv.analyze_parts(fractions, NAMES[::-1], **QUICK).predict([[30, 60]])
    expected = analysed().predict([[30, 60]]).prediction
    assert_allclose(100 * turned.prediction[:, ::-1], expected, rtol=1e-4)


def test_rows_are_scaled_or_left_out_and_named():
    rows = [[50, 30, 20]] * 4 + [[51, 30.6, 20.4], [50, 30, 200], [110, -10, 0], [50, np.nan, 20]]
    shares = shares_of(sheet_of(rows))
    assert_array_equal(np.flatnonzero(shares.is_left_out), [5, 6])
    assert_allclose(shares.fractions[[4, 7]], [[0.5, 0.3, 0.2], [0.5, np.nan, 0.2]])
    assert "(50 + 30 + 200)" in shares.warnings[0]
    assert "Scaled 1 row" in shares.remarks[0]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([[30, 20, 10], [25, 20, 12]] * 3, "do not add up to 1, 100"),
        ([[50, np.nan, 20], [np.nan, 30, 21], [51, 31, np.nan]] * 2, "No row has all of"),
    ],
)
def test_parts_with_no_whole_are_refused(rows, message):
    with pytest.raises(rv.InputError, match=message):
        shares_of(sheet_of(rows))


@pytest.mark.slow
def test_the_command_writes_maps_that_add_up_and_names_the_bad_rows(tmp_path):
    survey = texture()[:N_SAMPLES].round(1)
    survey.loc[3, "sand"] *= 10
    sandiest = survey["sand"].drop(3).idxmax()
    survey.loc[sandiest, NAMES] = survey.loc[sandiest, NAMES[::-1]].to_numpy()
    survey.to_csv(tmp_path / "soil.csv", index=False)
    options = ["--parts", ",".join(NAMES), "--cell-size", "10", "--out", tmp_path]
    assert "Left out 1 row" in run("analyze", tmp_path / "soil.csv", *options).said
    assert_allclose(pd.read_csv(tmp_path / "map.csv")[NAMES].sum(axis=1), 100, rtol=1e-5)
    assert {3, sandiest} <= set(pd.read_csv(tmp_path / "outliers.csv")["row"])


@pytest.mark.parametrize("option", [("--limit", "3"), ("--secondary", "pH"), ("--value", "sand")])
def test_options_for_one_variable_are_refused(option, tmp_path):
    texture().to_csv(tmp_path / "soil.csv", index=False)
    said = run(
        "analyze", tmp_path / "soil.csv", "--parts", "sand,silt,clay", *option, status=2
    ).said
    assert option[0] in said


PARTS_V1 = Path(__file__).parents[1] / "fixtures" / "parts-v1"


def test_saved_parts_reopen_whole(tmp_path):
    analysis = rv.load_parts_analysis(PARTS_V1)
    then = json.loads((PARTS_V1 / "predictions.json").read_text())
    assert_allclose(analysis.predict(then["targets"]).prediction, then["prediction"], rtol=1e-9)
    analysis.save(tmp_path, report=False)
    saved, again = (json.loads((f / "parts.json").read_text()) for f in (PARTS_V1, tmp_path))
    assert again == saved
    (tmp_path / "parts.json").write_text(json.dumps(saved | {"left_out": [True]}))
    with pytest.raises(rv.InputError, match="damaged"):
        rv.load_parts_analysis(tmp_path)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::robvario.DataWarning")
def test_the_report_of_parts_names_the_rows_to_check_and_keeps_names_as_text(tmp_path):
    table = rv.load_parts_analysis(PARTS_V1).sheet.to_frame().rename(columns={"silt": "<b>silt"})
    analysis = rv.analyze_parts(table, ["sand", "<b>silt", "clay"])
    analysis.save(tmp_path)
    assert repr(rv.load_parts_analysis(tmp_path)) == repr(analysis)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("<img") == 6
    assert "<b>" not in page
    assert re.search(r"<td>index 3</td>((?!</tr>).)*left out", page, re.S)
