"""A value such as <0.5 becomes half its limit, and the samples' origin keeps the limit."""

import pickle

import geopandas
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import robvario as rv
from robvario.data.samples import origin_of

pytestmark = pytest.mark.filterwarnings("ignore::robvario.DataWarning")
NAN = np.nan
TABLE = pd.DataFrame(
    {
        "x": [0, 1, 2, 3, 4, 5],
        "y": [5, 3, 4, 0, 1, 2],
        "zinc": ["0.25", "<0.5", "NA", "≤ 2", "7.5", "<0.5"],
        "lead": ["<4", "1", "2", "3", "<4", "5"],
        "clay": [1, 2, 3, 4, 5, 7],
    }
)
LIMITS = [NAN, 0.5, NAN, 2, NAN, 0.5]


def write_features(path):
    points = geopandas.points_from_xy(TABLE["x"], TABLE["y"])
    geopandas.GeoDataFrame(TABLE[["zinc"]], geometry=points, crs="EPSG:32631").to_file(path)


WRITERS = {
    "plain.csv": lambda path: TABLE.to_csv(path, index=False),
    "commas.csv": lambda path: path.write_text(
        TABLE.to_csv(index=False, sep=";").replace(".", ","), encoding="utf-8"
    ),
    "book.xlsx": lambda path: TABLE.to_excel(path, index=False),
    "points.gpkg": write_features,
}


@pytest.fixture
def file(tmp_path):
    TABLE.to_csv(tmp_path / "lab.csv", index=False)
    return tmp_path / "lab.csv"


@pytest.mark.parametrize("name", WRITERS)
def test_each_input_row_has_its_limit_or_nan(name, tmp_path):
    WRITERS[name](tmp_path / name)
    samples = rv.read(tmp_path / name, "zinc")
    assert_array_equal(samples.values, [0.25, 0.25, 1, 7.5, 0.25])
    assert_array_equal(origin_of(samples).detection_limits, LIMITS)
    assert not origin_of(samples).detection_limits.flags.writeable
    assert_array_equal(origin_of(pickle.loads(pickle.dumps(samples))).detection_limits, LIMITS)


def test_a_large_file(file, monkeypatch):
    monkeypatch.setattr("robvario.io.text._LARGE_BYTES", 0)
    assert_array_equal(origin_of(rv.read(file, "zinc")).detection_limits, LIMITS)


def test_only_the_value_column_counts(file):
    assert_array_equal(origin_of(rv.read(file, "zinc", covariates="lead")).detection_limits, LIMITS)
    assert origin_of(rv.read(file, "clay", covariates="lead")).detection_limits is None


def test_values_that_are_left_out_have_no_limit(file):
    assert origin_of(rv.read(file, "zinc", below_detection="drop")).detection_limits is None
    assert origin_of(rv.read(file, "lead", missing="<4")).detection_limits is None
    limits = origin_of(rv.read(file, "zinc", missing=1)).detection_limits
    assert_array_equal(limits, [NAN, 0.5, NAN, NAN, NAN, 0.5])


def test_a_dataframe_holds_numbers_only():
    assert origin_of(rv.Samples.from_frame(TABLE, "clay")).detection_limits is None
    with pytest.raises(rv.InputError, match="must be real numbers"):
        rv.Samples.from_frame(TABLE, "zinc")
