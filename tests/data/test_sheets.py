"""A sheet gives each variable the samples that reading it alone gives."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import robvario as rv
from robvario.data.samples import origin_of
from robvario.data.sheets import as_sheet

LAB = """\
Sample,Easting,Northing,Cu (ppm),Y,As,Au,soil,Pb,Year,Hg
007,0,0,10.5,3,<0.5,<1,sand,1,2020,
008,5,2,,4,0.9,<1,peat,1O,2020,
009,,3,12,5,1.1,<2,sand,3,2021,
010,7,9,14,6,1.3,<1,clay,4,2021,
"""


@pytest.fixture
def lab(tmp_path):
    path = tmp_path / "lab.csv"
    path.write_text(LAB)
    return path


def quietly(function, *arguments, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rv.DataWarning)
        return function(*arguments, **keywords)


def test_each_unusable_column_has_its_reason_and_the_rest_are_read(lab):
    with pytest.warns(rv.DataWarning) as caught:
        sheet = rv.read_sheet(lab)
    assert sheet.names == ("Cu (ppm)", "Y", "As")
    reasons = {
        "Au": "below detection",
        "soil": "text",
        "Pb": "line 3",
        "Year": "time",
        "Hg": "empty",
    }
    assert sheet.unusable.keys() == reasons.keys()
    assert all(reason in sheet.unusable[name] for name, reason in reasons.items())
    messages = [str(warning.message) for warning in caught]
    assert len(messages) == 2
    assert "line 4" in messages[0]
    assert "'As' has 1 value below detection" in messages[1]
    with pytest.raises(rv.InputError, match="'1O'"):
        sheet["pb"]


@pytest.mark.parametrize("name", ["cu", "Y", "As"])
def test_a_variable_is_what_reading_it_alone_gives(lab, name):
    options = {"coords": ["Easting", "Northing"], "covariates": "soil"}
    alone = quietly(rv.read, lab, name, **options)
    samples = quietly(rv.read_sheet, lab, **options)[name]
    pd.testing.assert_frame_equal(samples.to_frame(), alone.to_frame())
    np.testing.assert_array_equal(samples.rows, alone.rows)
    np.testing.assert_array_equal(samples.lines, alone.lines)
    np.testing.assert_equal(origin_of(samples).detection_limits, origin_of(alone).detection_limits)
    assert origin_of(samples).units == origin_of(alone).units
    assert dict(samples.classes) == dict(alone.classes)
    assert samples.ids["Sample"].tolist() == ["007", "008", "009", "010"]


@given(st.lists(st.tuples(st.booleans(), st.booleans()), min_size=1, max_size=8))
def test_gaps_give_no_warning_and_keep_the_rows(gaps):
    is_gap = np.array([(False, False), *gaps])
    values = np.where(is_gap, np.nan, np.arange(is_gap.size).reshape(is_gap.shape))
    sheet = pickle.loads(pickle.dumps(rv.Sheet(np.arange(len(values)), values, ["a", "b"])))
    for k, name in enumerate(sheet):
        np.testing.assert_array_equal(sheet[name].rows, np.flatnonzero(~is_gap[:, k]))
        np.testing.assert_array_equal(sheet[name].values, values[~is_gap[:, k], k])
    assert not sheet.values.flags.writeable


def test_names_are_taken_in_their_order_and_must_be_usable():
    frame = pd.DataFrame({"x": [0, 1], "y": [0, 2], "a": [1, 2], "all": [3, 4], "c": ["p", "q"]})
    assert as_sheet(frame).names == ("a", "all")
    assert as_sheet(frame, ["all"]).names == ("all",)
    assert as_sheet(as_sheet(frame), ["ALL", "a"]).values.tolist() == [[3, 1], [4, 2]]
    assert list(as_sheet(frame, ["a", "c"], strict=False).unusable) == ["c"]
    for names, message in [
        (["a", "c"], "holds text"),
        (["a", "A"], "named twice"),
        (["d"], "no column 'd'"),
        ([], "one or more"),
    ]:
        with pytest.raises(rv.InputError, match=message):
            as_sheet(frame, names)


def test_a_second_pair_of_coordinates_is_no_variable():
    frame = pd.DataFrame({"x": [0, 1], "y": [0, 2], "lon": [5, 6], "lat": [50, 51], "a": [1, 2]})
    assert as_sheet(frame).names == ("a",)
    assert as_sheet(frame, ["lat"]).names == ("lat",)


def test_the_variables_of_a_dataset_share_its_cells():
    xarray = pytest.importorskip("xarray")
    image = np.arange(6.0).reshape(2, 3)
    dataset = xarray.Dataset(
        {"a": (("y", "x"), image), "b": (("y", "x"), np.where(image > 1, -image, np.nan))},
        coords={"x": [0.0, 10, 20], "y": [5.0, 15]},
    ).assign(c=("x", [1.0, 2, 3]))
    sheet = as_sheet(dataset)
    assert (sheet.names, list(sheet.unusable)) == (("a", "b"), ["c"])
    assert sheet["b"].coords.tolist() == [[20, 5], [0, 15], [10, 15], [20, 15]]
    assert sheet["b"].values.tolist() == [-2, -3, -4, -5]
