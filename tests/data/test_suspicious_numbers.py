"""The warnings on numbers that may not mean what they seem to. Any other warning fails a test."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import robvario as rv
from tests.data.shell import FILES, run

PLACES = np.random.default_rng(0).uniform(0, 1000, (200, 2))
SEEDS = st.integers(0, 10**6)


@pytest.mark.parametrize(("mean", "sd"), [(0, 20), (350, 40), (25, 20), (10, 60)])
def test_directions_either_side_of_north(mean, sd):
    directions = np.random.default_rng(1).normal(mean, sd, 200) % 360
    with pytest.warns(rv.DataWarning, match="angles that wrap at 360.*sine and their cosine"):
        rv.Samples(PLACES, directions)
    with pytest.warns(rv.DataWarning, match="wrap at ±180"):
        rv.Samples(PLACES, directions - 180)


def test_directions_all_round_are_known_only_by_their_name(tmp_path):
    even = np.random.default_rng(1).uniform(0, 360, 200)
    frame = pd.DataFrame({"x": PLACES[:, 0], "y": PLACES[:, 1], "WindDir": even})
    frame.to_csv(tmp_path / "wind.csv", index=False)
    assert "wrap at 360" in run("variogram", tmp_path / "wind.csv", "--estimator", "matheron").said
    rv.Samples(PLACES, even, value_name="rainfall")
    rv.Samples(PLACES, 200 + even / 4, value_name="wind direction")


@given(SEEDS, st.sampled_from([0, 1, 2]), st.floats(1, 4))
def test_ordinary_values_raise_no_doubt(seed, decimals, mean):
    rng = np.random.default_rng(seed)
    skewed = rng.lognormal(size=200)
    rv.Samples(PLACES, np.round(355 * skewed / skewed.max(), decimals))
    rv.Samples(PLACES, np.round(rng.normal(mean, size=200), decimals))


@pytest.mark.filterwarnings("ignore:Left out")
def test_real_surveys_raise_no_doubt(shared):
    paths = [*shared("surveys").glob("*.csv"), *shared("data").glob("*.csv")]
    assert len(paths) > 10
    for frame in map(pd.read_csv, paths):
        if "time" in frame:  # Wells that are read again and again are rightly warned of.
            continue
        for column in set(frame.select_dtypes("number")) - {"x", "y", "X", "Y", "ID"}:
            rv.Samples.from_frame(frame, column)


def test_minus_nine_is_named_as_a_missing_code():
    path = FILES / "minus_nine.csv"
    with pytest.warns(rv.DataWarning, match="holds -9 in 8 rows.*missing value.*--missing=-9"):
        assert len(rv.read(path)) == 24
    with pytest.warns(rv.DataWarning, match="Left out 8 rows"):
        assert rv.read(path, missing=-9).values.min() > 0
    assert "--missing=-9" in run("variogram", path, "--estimator", "matheron").said


def test_a_code_is_named_once(tmp_path):
    frame = pd.read_csv(FILES / "minus_nine.csv").replace(-9, -999)
    frame.to_csv(tmp_path / "coded.csv", index=False)
    for make in (lambda: rv.read(tmp_path / "coded.csv"), lambda: rv.Samples.from_frame(frame)):
        with pytest.warns(rv.DataWarning, match="-999") as caught:
            make()
        assert len(caught) == 1


def test_a_negative_detection_limit_does_not_stop_a_log_scale():
    path = FILES / "negative_detection_limit.csv"
    with pytest.warns(rv.DataWarning, match="holds -50 in 1 row.*below 50"):
        samples = rv.read(path)
    assert samples.values[0] == -50
    with pytest.warns(rv.DataWarning, match="-50 as <50"):
        assert rv.transform(samples).values[0] == np.log(25)
    said = run("variogram", path, "--transform", "log", "--estimator", "matheron").said
    assert "-50 as <50" in said


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::robvario.DataWarning")
def test_an_analysis_reads_a_negative_limit_as_below_detection(tmp_path):
    path = FILES / "negative_detection_limit.csv"
    (tmp_path / "plain.csv").write_text(path.read_text().replace("-50.0", "<50"))
    coded = rv.analyze(rv.read(path), replicates=0)
    assert coded.transform.power == 0
    assert coded.model == rv.analyze(rv.read(tmp_path / "plain.csv"), replicates=0).model


def test_degrees_named_x_and_y():
    path = FILES / "degrees_named_xy.csv"
    with pytest.warns(rv.DataWarning, match="look like degrees.*--geographic"):
        assert not rv.read(path).geographic
    assert rv.read(path, geographic=True).geographic
    assert not rv.read(path, geographic=False).geographic
    command = ["variogram", path, "--estimator", "matheron"]
    assert "look like degrees" in run(*command).said
    assert "look like degrees" not in run(*command, "--planar").said
    swapped = pd.read_csv(path).rename(columns={"X": "Y", "Y": "X"})
    with pytest.warns(rv.DataWarning, match="longitude first"):
        rv.Samples.from_frame(swapped)


@pytest.mark.parametrize(
    ("names", "corner", "width", "decimals"),
    [
        ("xy", (0, 0), 50, 4),
        ("xy", (-20, -10), 40, 4),
        ("xy", (10, 10), 5, 4),
        ("xy", (2, 30), 50, 4),
        ("xy", (100, 40), 10, 1),
        (("x (m)", "y (m)"), (100, 40), 10, 4),
        (("East", "North"), (100, 40), 10, 4),
    ],
)
def test_small_local_grids_are_not_taken_for_degrees(names, corner, width, decimals):
    frame = pd.DataFrame(np.round(corner + PLACES / 1000 * width, decimals), columns=list(names))
    rv.Samples.from_frame(frame.assign(v=np.arange(200)))
