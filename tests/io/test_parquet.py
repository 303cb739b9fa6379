import sys
from decimal import Decimal

import geopandas
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import robvario as rv

pytest.importorskip("pyarrow")

FRAME = pd.DataFrame(
    {"site": ["007", "B", "C"], "x": [0.5, 2, 7], "y": [1, 3, 8], "zinc": [10.25, -4, 1500]}
)
FORMS = {
    "plain": FRAME,
    "a named index": FRAME.set_index("site"),
    "an unnamed index": FRAME.set_axis([9, 2, 5]),
    "narrow types": FRAME.astype({"site": "category", "y": "Int8", "zinc": "float32"}),
    "decimals": FRAME.assign(zinc=[Decimal("10.25"), Decimal(-4), Decimal(1500)]),
    "numbers as text": FRAME.astype(str),
    "a column of lists": FRAME.assign(tags=[[1], [], [2, 3]]),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "soil.parquet"


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_frames_numbers(form, path):
    FORMS[form].to_parquet(path)
    samples = rv.read(path, "zinc" if form == "numbers as text" else None)
    assert_array_equal(samples.coords, [[0.5, 1], [2, 3], [7, 8]])
    assert_array_equal(samples.values, [10.25, -4, 1500])
    assert list(samples.ids["site"]) == ["007", "B", "C"]


def test_nulls_and_codes_are_missing(path):
    FRAME.assign(zinc=pd.array([None, -999, 3], dtype="Int64")).to_parquet(path)
    with pytest.warns(rv.DataWarning, match="Left out 2 rows of 3.*row 1"):
        assert list(rv.read(path, missing=-999).values) == [3]


def test_geoparquet_gives_its_points_and_crs(path):
    points = geopandas.points_from_xy([5, 6, 7], [50, 51, 53])
    geopandas.GeoDataFrame(FRAME[["zinc"]], geometry=points, crs=4326).to_parquet(path)
    samples = rv.read(path)
    assert samples.geographic
    assert_array_equal(samples.coords, [[5, 50], [6, 51], [7, 53]])


@pytest.mark.parametrize(
    ("limit", "message"),
    [("MAX_POINTS", "has 3 rows"), ("MAX_COLUMNS", "has 4 columns"), ("MAX_FILE_BYTES", "4 GiB")],
)
def test_a_table_past_a_limit_is_refused(limit, message, path, monkeypatch):
    monkeypatch.setattr(f"robvario.io.parquet.{limit}", 2)
    FRAME.to_parquet(path)
    with pytest.raises(rv.InputError, match=message):
        rv.read(path)


def test_a_file_that_is_cut_short_is_refused(path):
    path.write_bytes(FRAME.to_parquet()[:-20])
    with pytest.raises(rv.InputError, match=r"Cannot read soil\.parquet as Parquet"):
        rv.read(path)


def test_without_pyarrow_the_extra_is_named(path, monkeypatch):
    FRAME.to_parquet(path)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(rv.InputError, match=r"\[parquet\]"):
        rv.read(path)


def test_a_text_file_may_start_with_the_same_letters(path):
    path.write_text("PAR1,x,y\n3,1,2\n4,2,2\n")
    assert list(rv.read(path).values) == [3, 4]
