"""The user has the last word on each sample."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from typer.testing import CliRunner

import robvario as rv
from robvario.cli import app
from robvario.io.writing import csv_text
from tests.analysis.test_doubt import NEAR, QUICK, SPOT, survey

pytestmark = pytest.mark.filterwarnings("ignore::robvario.DataWarning")

COORDS, VALUES = survey()
TABLE = pd.DataFrame(
    {"id": [f"S{k}" for k in range(150)], "x": COORDS[:, 0], "y": COORDS[:, 1], "Pb": VALUES}
)


def analyze(table=TABLE, **options):
    return rv.analyze(table, "Pb", **(QUICK | options))


@pytest.fixture(scope="module")
def plain():
    return analyze()


def assert_same_map(first, second):
    assert_allclose(first.predict(NEAR).to_frame(), second.predict(NEAR).to_frame(), rtol=1e-9)


def test_a_kept_value_is_good_in_the_flags_the_variogram_the_fit_and_the_map(plain):
    kept = analyze(keep="S0")
    assert kept.outliers.probability[SPOT] == 0
    assert kept.predict(COORDS[SPOT]).median == pytest.approx(VALUES[SPOT])
    assert kept.model.sill > 1.3 * plain.model.sill
    all_kept = analyze(keep="all").variograms
    assert_allclose(all_kept["reweighted"].gamma, all_kept["matheron"].gamma)


def test_a_dropped_value_is_as_if_its_row_were_not_there():
    coded = TABLE.assign(Pb=np.where(TABLE.index == 7, -9999, TABLE.Pb))
    dropped = analyze(coded, drop=[7])
    assert dropped.outliers.flagged[7]
    assert_same_map(dropped, analyze(TABLE.drop(index=7)))


@pytest.mark.parametrize(
    "named", [[3], 3, "S3", ["index 3"], TABLE.id == "S3", {3}, {"S3": "why"}, np.array([3])]
)
def test_a_sample_is_named_in_any_of_these_ways(plain, named):
    assert plain.revise(drop=named).verdicts.dropped.tolist() == [3]


def test_an_index_holds_labels_and_not_positions():
    some = TABLE[10:]
    assert analyze(some, drop=some.index[some.id == "S12"]).verdicts.dropped.tolist() == [2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep": "S999"}, "no sample 'S999' to keep"),
        ({"keep": [150]}, "rows run from 0 to 149"),
        ({"keep": [1.5]}, "a mask, positions or IDs"),
        ({"drop": [True, False]}, "each of the 150 rows"),
        ({"keep": "S3", "drop": [3]}, r"index 3 \(S3\) is both kept and dropped"),
        ({"drop": "all"}, "nothing to analyse"),
        ({"keep": [SPOT], "bounds": (0, 1000)}, "outside the bounds cannot be kept"),
        ({"verdicts": "absent.csv"}, "Cannot read the verdicts"),
    ],
)
def test_a_bad_verdict_is_refused(options, message):
    with pytest.raises(rv.InputError, match=message):
        analyze(**options)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n", "no verdict file"),
        ("sample,verdict\nS1,maybe\n", "Row 2 .* must be keep or drop"),
        ("sample,verdict,value\nS1,keep,12345\n", "for the value 12345"),
        ("sample,verdict,variable\nS1,keep,Zn\n", "'Zn', which is not being analysed"),
        ("sample,verdict,reason\nS1,keep,one, two\n", "too many cells"),
    ],
)
def test_a_bad_verdict_file_is_refused(plain, tmp_path, text, message):
    (tmp_path / "v.csv").write_text(text)
    with pytest.raises(rv.InputError, match=message):
        plain.revise(verdicts=tmp_path / "v.csv")


@settings(max_examples=10)
@given(reason=st.text('=+-@ a\n",;<>é', max_size=8))
def test_a_reason_comes_back_from_the_file_as_it_was(plain, tmp_path_factory, reason):
    first = plain.revise(keep={SPOT: reason})
    path = tmp_path_factory.mktemp("verdicts") / "v.csv"
    path.write_text(csv_text(first.verdicts.to_frame()), encoding="utf-8")
    assert plain.revise(verdicts=path).verdicts.reasons.get(SPOT, "") == reason


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"transform": "log", "bounds": (0, None), "edges": [0, 9, 30]},
        {"measurement_variance": 4},
    ],
)
def test_a_saved_analysis_is_revised_as_a_new_one_would_be_made(tmp_path, options):
    analyze(keep={"S0": "measured again"}, drop=[5, 6], **options).save(tmp_path, report=False)
    loaded = rv.load_analysis(tmp_path)
    assert loaded.verdicts.reasons == {SPOT: "measured again"}
    revised = loaded.revise(keep=[5], drop=[9])
    assert revised.verdicts.dropped.tolist() == [6, 9]
    assert_same_map(revised, analyze(keep=[SPOT, 5], drop=[6, 9], **options))


@pytest.mark.slow
def test_the_cells_of_a_sheet_are_kept_and_dropped_one_by_one(tmp_path):
    noise = np.exp(np.random.default_rng(1).normal(0, 0.1, 150))
    table = TABLE.assign(Zn=survey(100)[1] * noise)
    rv.analyze_sheet(table, **QUICK).save(tmp_path, report=False)
    sheet = rv.load_sheet_analysis(tmp_path)
    assert sheet["Pb"].outliers.flagged[SPOT]
    revised = sheet.revise(keep={"Pb": ["S0"]}, drop={"Zn": [4]})
    assert not revised["Pb"].outliers.flagged[[SPOT, 4]].any()
    assert_array_equal(revised.outliers.flagged[[SPOT, 4]], [[False, False], [False, True]])
    cells = revised.flagged_cells().query("row == 4")
    assert cells[["variable", "value"]].values.tolist() == [["Zn", table.Zn[4]]]
    revised.save(tmp_path)
    with pytest.raises(rv.InputError, match="Revise that"):
        sheet["Pb"].revise(keep=[SPOT])


@pytest.mark.slow
def test_a_value_that_related_variables_confirm_is_on_the_map(shared):
    table = pd.read_csv(shared("data/meuse.csv"))[["x", "y", "cadmium", "copper", "lead", "zinc"]]
    sheet = rv.analyze_sheet(table, **QUICK)
    cells = np.argwhere(sheet.outliers.confirmed)
    assert len(cells)
    for row, column in cells:
        assert sheet.outliers.probability_alone[row, column] > 0.5
        assert not sheet[sheet.names[column]].outliers.flagged[row]


@pytest.mark.slow
def test_the_command_takes_verdicts_and_blocks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("pb.csv", index=False)
    words = "analyze pb.csv --value Pb --replicates 0 --keep S0 --drop line:5,S9 --block 25 --out o"
    result = CliRunner().invoke(app, words.split())
    assert result.exit_code == 0, result.output
    verdicts = rv.load_analysis("o").verdicts
    assert (verdicts.kept.tolist(), verdicts.dropped.tolist()) == ([0], [3, 9])
    assert_allclose(pd.read_csv("o/predictions.csv").area.dropna(), 625)
