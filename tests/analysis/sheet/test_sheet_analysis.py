"""The analysis of a whole sheet, from Python."""

import json
import pickle
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest

import robvario as rv
from robvario._runtime.parallel import Resources
from robvario.analysis.several import for_each_variable
from tests.analysis.sheet.lab import (
    ANOMALY,
    HIDDEN,
    NICKEL,
    SLIP,
    lab_result,
    lab_table,
    quietly,
)

MODEL = {"family": "exponential", "anisotropy": False}


def analysed_alone(name):
    return quietly(rv.analyze, lab_table().dropna(subset=name), name, replicates=0, **MODEL)


def test_a_column_that_cannot_be_analysed_is_named_and_stops_no_other():
    result = lab_result()
    assert list(result) == ["Cu", "Zn", NICKEL]
    assert "no variation" in result.unusable["flat"]
    assert "holds text" in result.unusable["note"]
    assert "Not analysed: 'flat'" in repr(result)
    with pytest.raises(rv.InputError, match=r"'flat' was not analysed.*no variation"):
        result["flat"]


def test_each_fault_gets_its_verdict():
    cells = lab_result().flagged_cells().set_index(["row", "variable"])
    verdicts = cells["verdict"].sort_index()
    assert verdicts.drop(ANOMALY, level=0).to_dict() == {
        (SLIP, "Zn"): "bad cell",
        (HIDDEN, NICKEL): "bad cell",
    }
    assert verdicts[ANOMALY].tolist() in (["confirmed anomaly"] * 3, ["odd row"] * 3)
    table = lab_table()
    assert cells.loc[(SLIP, "Zn"), "expected"] == pytest.approx(table["Zn"][SLIP] / 10, rel=0.15)
    assert cells.loc[(SLIP, "Zn"), "cause"] == "10 times too high"


def test_a_variable_with_no_hidden_error_gets_the_analysis_it_would_get_alone():
    alone = analysed_alone("Zn")
    assert lab_result()["Zn"].model == alone.model
    np.testing.assert_array_equal(lab_result()["Zn"].outliers.expected, alone.outliers.expected)


def test_an_error_that_only_its_row_shows_is_kept_out_of_the_map():
    alone = analysed_alone(NICKEL)
    together = lab_result()[NICKEL]
    assert np.flatnonzero(together.outliers.flagged & ~alone.outliers.flagged).tolist() == [HIDDEN]
    assert together.choices[0].choice == "1 more value discounted"
    x, y, recorded = lab_table().loc[HIDDEN, ["x", "y", NICKEL]]
    mapped = [each.predict([[x + 1, y]]).prediction[0] for each in (together, alone)]
    assert mapped[0] < mapped[1] < recorded


def test_exchanged_rows_are_kept_out_of_every_map():
    table = lab_table().drop(columns=["flat", "note"]).drop([SLIP, HIDDEN, ANOMALY])
    table = table.reset_index(drop=True)
    pair = [table["Zn"].idxmin(), table["Zn"].idxmax()]
    table.loc[pair, ["x", "y"]] = table.loc[pair[::-1], ["x", "y"]].to_numpy()
    cells = quietly(rv.analyze_sheet, table, ["Cu", "Zn"], **MODEL).flagged_cells()
    misplaced = cells[cells["verdict"] == "misplaced row"]
    assert sorted(misplaced["row"]) == sorted(pair * 2)
    assert misplaced["discounted"].all()
    assert misplaced["cause"].str.startswith("swapped with").all()


def test_one_usable_column_is_judged_by_its_neighbours():
    with pytest.warns(rv.DataWarning) as warned:
        result = rv.analyze_sheet(lab_table(), ["note", "zn"], **MODEL)
    assert "'note' was not analysed" in str(warned[0].message)
    assert result.outliers is None
    cells = result.flagged_cells()
    assert SLIP in set(cells["row"])
    assert set(cells["verdict"]) == {"unusual"}


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (["Cu", "Pb"], {}, "no column 'Pb'"),
        (["Cu", "cu"], {}, "named twice"),
        (["flat", "note"], {}, "No column can be analysed. 'flat': .* 'note': "),
        ("all", {"transform": "lg"}, "'Cu', 'Zn', '=Ni <b>': Unknown transform 'lg'"),
        ("all", {"replicates": -1}, "^replicates"),
    ],
)
def test_bad_input(values, options, message):
    with pytest.raises(rv.InputError, match=message):
        quietly(rv.analyze_sheet, lab_table(), values, **options)


def _reciprocal(number, _resources):
    return 1 / number


def test_a_failed_computation_stops_no_other():
    numbers = {"a": 2, "b": 0, "c": 4, "d": 5}
    done, failed = for_each_variable(_reciprocal, numbers, 10, Resources.of(1), "")
    assert done == {"a": 0.5, "c": 0.25, "d": 0.2}
    assert failed == {"b": "The computation failed: division by zero."}


def test_it_comes_back_from_a_folder_and_from_a_pickle(tmp_path):
    result = lab_result()
    result.save(tmp_path, report=False)
    for copy in (rv.load_sheet_analysis(tmp_path), pickle.loads(pickle.dumps(result))):
        assert repr(copy) == repr(result)
        pd.testing.assert_frame_equal(copy.flagged_cells(), result.flagged_cells())
        pd.testing.assert_frame_equal(copy.outliers.to_frame(), result.outliers.to_frame())
        for field in fields(rv.SheetOutliers):
            if isinstance(array := getattr(result.outliers, field.name), np.ndarray):
                np.testing.assert_array_equal(getattr(copy.outliers, field.name), array)
    assert rv.load_analysis(tmp_path / "variables" / "2-Zn").model == result["Zn"].model

    saved = json.loads((tmp_path / "sheet.json").read_text())
    for change, message in [
        ({"version": 99}, "Upgrade robvario"),
        ({"variables": [{"name": "Cu", "folder": "../elsewhere"}]}, "damaged"),
        ({"outliers": saved["outliers"] | {"fits_at": [1]}}, "damaged"),
    ]:
        (tmp_path / "sheet.json").write_text(json.dumps(saved | change))
        with pytest.raises(rv.InputError, match=message):
            rv.load_sheet_analysis(tmp_path)
