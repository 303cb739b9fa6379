import struct

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import robvario as rv

BLANK = 1.70141e38
VALUES = [1.5, 2, 3, 4, BLANK, 6.25]
TEXT = "DSAA\n3 2\n10 30\n100 105\n1.5 6.25\n1.5 2 3\n\n4 1.70141e+38 6.25\n"
FORMS = {
    "text": TEXT.encode(),
    "windows": TEXT.replace("\n", "\r\n").replace("e+38", "E+038").encode("utf-8-sig") + b"\x1a",
    "one line": TEXT.replace("\n", " ").strip().encode(),
    "decimal commas": TEXT.replace(".", ",").encode(),
    "fortran": TEXT.replace("e+38", "D+38").encode(),
    "the blank in full": TEXT.replace("1.70141e+38", "1.701410009187828e+38").encode(),
    "a larger blank": TEXT.replace("1.70141e+38", "3.4e38").encode(),
    "surfer 6": struct.pack("<4s2h6d6f", b"DSBB", 3, 2, 10, 30, 100, 105, 1.5, 6.25, *VALUES),
    "surfer 7": struct.pack("<4s2i", b"DSRB", 4, 1)
    + struct.pack("<4s3i8d", b"GRID", 72, 2, 3, 10, 100, 10, 5, 1.5, 6.25, 0, BLANK)
    + struct.pack("<4si6d", b"DATA", 48, *VALUES),
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "d.grd").write_bytes(content.encode() if isinstance(content, str) else content)
        return rv.read(tmp_path / "d.grd", **options)

    return read


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")  # Of rasterio's own code.
@pytest.mark.parametrize("form", FORMS)
def test_nodes_run_from_the_south_west_and_blanks_are_missing(read, form):
    with pytest.warns(rv.DataWarning, match="Left out 1"):
        samples = read(FORMS[form])
    nodes = dict(zip(map(tuple, samples.coords.tolist()), samples.values.tolist(), strict=True))
    assert nodes == {(10, 100): 1.5, (20, 100): 2, (30, 100): 3, (10, 105): 4, (30, 105): 6.25}


def test_no_number_is_cut_where_the_file_is_read_in_chunks(read):
    values = np.random.default_rng(0).normal(size=150 * 100)
    text = "DSAA 150 100 0 1 0 1 -9 9\n" + "\n".join(map(repr, values.tolist()))
    assert_array_equal(read(text).values, values)
    with pytest.raises(rv.InputError, match="line 15002 holds 'end'"):
        read(text + "\nend")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT + "7", "has 7 values, but its header gives 3 x 2 nodes"),
        (TEXT.replace("2 3", "2"), "has 5 values"),
        (TEXT.replace("2 3", "2 3x"), "line 6 holds '3x'"),
        (TEXT.replace("3 2", "3.5 2"), "numbers of columns and rows"),
        (TEXT.replace("3 2", "100000 100000"), "the limit is 50,000,000"),
        (TEXT.replace("10 30", "30 10"), "x runs from 30 to 10"),
        (TEXT[:12], "ends within the header"),
    ],
)
def test_a_damaged_grid_is_refused_with_its_cause(read, content, message):
    with pytest.raises(rv.InputError, match=message):
        read(content)


def test_there_is_no_other_band_to_ask_for(read):
    with pytest.raises(rv.InputError, match="one band"):
        read(TEXT, layer=2)
