import contextlib
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import robvario as rv

CLEAN = "x,y,zinc\n0.5,1,10.25\n2,3.5,-4\n7,8,1500\n"
FORMS = {
    "plain": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "windows": CLEAN.replace("\n", ",µg\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "semicolons": CLEAN.replace(",", ";").encode(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "tabs": CLEAN.replace(",", "\t").encode(),
    "spaces": CLEAN.replace(",", "   ").replace("\n", " \n ").encode(),
    "padded": CLEAN.replace(",", " , ").encode(),
    "quoted": ('"' + CLEAN.replace(",", '","').replace("\n", '"\n"'))[:-1].encode(),
    "title and blank rows": f"Survey of May, north field\n# a, b, c\n\n{CLEAN}\n,,\n".encode(),
    "trailing separators": CLEAN.replace("\n", ",\n").encode(),
    "fortran": CLEAN.replace("1500", "1.5D+03").encode(),
    "names": CLEAN.replace("x,y,zinc", "X_UTM,Northing (m),ZINC").encode(),
}


@pytest.fixture
def read(tmp_path):
    def read(content, *arguments, **options):
        (tmp_path / "d.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return rv.read(tmp_path / "d.csv", *arguments, **options)

    return read


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_files_result(read, form):
    samples = read(FORMS[form], "zinc")
    assert_array_equal(samples.coords, [[0.5, 1], [2, 3.5], [7, 8]])
    assert_array_equal(samples.values, [10.25, -4, 1500])


@given(st.lists(st.floats(-1e20, 1e20).filter(lambda v: v > -50), min_size=3, max_size=30))
def test_every_digit_is_read(read, values):
    text = "x,v\n" + "".join(f"{k},{value!r}\n" for k, value in enumerate(values))
    assert_array_equal(read(text).values, values)


@pytest.mark.parametrize("token", ["", "NA", "n/a", "NaN", "-", "#N/A"])
def test_missing_cells_are_counted(read, token):
    with pytest.warns(rv.DataWarning, match="Left out 1 row of 3"):
        assert_array_equal(read(CLEAN.replace("-4", token)).rows, [0, 2])


@pytest.mark.parametrize("code", [-999, -9999, 1e30])
def test_a_sentinel_never_passes_in_silence(read, code):
    text = CLEAN.replace("-4", str(code))
    with pytest.warns(rv.DataWarning, match="it was kept as data"):
        assert len(read(text)) == 3
    with pytest.warns(rv.DataWarning, match="Left out 1 row"):
        assert len(read(text, missing=code)) == 2


def test_latitude_may_come_first(read):
    samples = read("Lat,Long,v\n60,10,1\n61,11,2\n")
    assert samples.geographic
    assert_array_equal(samples.coords[0], [10, 60])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("-4", "<0.5"), "line 3: column 'zinc' holds '<0.5'"),
        (CLEAN.replace("-4", "inf"), "line 3: column 'zinc' is infinite"),
        (CLEAN.replace("-4", "4,5"), "line 3: 4 fields, but the header has 3"),
        (CLEAN.replace("10.25", "1,0,2,5"), "line 2: 6 fields"),
        (CLEAN.replace("1500", '"1,500"'), "line 4: column 'zinc' holds '1,500'"),
        (CLEAN.replace(",", ";").replace(".", ",").replace("1500", "1.500"), "holds '1.500'"),
        (CLEAN.replace(",", " ").replace(" 3.5", ""), "line 3: 2 fields"),
        (CLEAN.replace("-4", '"4'), "never closed"),
        (CLEAN.replace("zinc\n", "zinc\nm,m,ppm\n"), "line 2: column 'x' holds 'm'"),
        (CLEAN.replace("zinc", "x"), "Cannot tell which columns"),
        (CLEAN.split("\n", 1)[1], "no header"),
        ("x,y,zinc\n", "no rows of numbers"),
        ("", "no rows of numbers"),
        (b"PK\x03\x04\x00\x00", "not a text table"),
    ],
)
def test_what_is_uncertain_is_refused_with_its_cause(read, content, message):
    with pytest.raises(rv.InputError, match=message):
        read(content)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(rv.InputError, match=r"Cannot read .*nothing\.csv"):
        rv.read(tmp_path / "nothing.csv")


@settings(max_examples=300)
@given(
    st.lists(
        st.tuples(st.integers(0, len(CLEAN)), st.text(',;\t "\n#.-e1x', max_size=4)), max_size=4
    )
)
def test_a_mangled_file_gives_samples_or_an_input_error(read, edits):
    text = CLEAN
    for at, insert in edits:
        text = text[:at] + insert + text[at:]
    with warnings.catch_warnings(), contextlib.suppress(rv.InputError):
        warnings.simplefilter("ignore", rv.DataWarning)
        assert np.isfinite(read(text).values).all()
