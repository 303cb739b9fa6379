import csv
import io
import pickle
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import robvario as rv

CLEAN = "x,y,zinc\n0.5,1,10.25\n2,3.5,-4\n7,8,1500\n"
BODY = CLEAN.partition("\n")[2]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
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
    "names with units": CLEAN.replace("x,y,zinc", "x [m],y [m],Zinc (mg/kg)").encode(),
    "spaced names": CLEAN.replace("x,y,zinc", "x (m),y (m),zinc").replace(",", " ").encode(),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "units row": CLEAN.replace("zinc\n", "zinc\nm,(m),mg/kg\n").encode(),
    "title with numbers": f"Survey,2020,12\nPlots, soils, and, more\n{CLEAN}".encode(),
    "commented header": f"# {CLEAN}".replace(",", " ").encode(),
    "excel's hint": f"sep=;\n{CLEAN.replace(',', ';')}".encode(),
    "many trailing separators": CLEAN.replace("\n", ",,,,\n").encode(),
    "thousands": CLEAN.replace("1500", '"1,500"').encode(),
    "thousands by points": GERMAN.replace("1500", "1.500").encode(),
    "thousands by spaces": GERMAN.replace("1500", "1\u202f500,0").encode(),
    "thousands by apostrophes": CLEAN.replace("1500", "1'500").encode(),
    "decimal commas and spaces": GERMAN.replace(";", "  ").encode(),
    "decimal commas and tabs": GERMAN.replace(";", "\t").encode(),
    "a true minus": CLEAN.replace("-", "\u2212").encode(),
    "gslib": b"Soil survey 1992\n3\nXlocation\nYlocation\nzinc\n" + BODY.replace(",", " ").encode(),
    "gslib over commas": b"Soil survey\n3\nx\ny\nzinc\n" + BODY.encode(),
    "gslib from a spreadsheet": b"Soil;;\n3;;\nx;;\ny;;\nzinc;;\n" + GERMAN[9:].encode(),
    "savetxt": b"# Soil, north field, May\n# x, y, zinc\n" + BODY.replace(",", " ").encode(),
    "savetxt, no spaces": b"# x (m),y (m),zinc\n" + BODY.replace(",", " ").encode(),
    "savetxt over commas": b"# x y zinc\n" + BODY.encode(),
    "savetxt over tabs": b"#x;y;zinc\n" + BODY.replace(",", "\t").encode(),
    "a header with its own separator": b"x,y,zinc\n" + BODY.replace(",", " ").encode(),
    "matlab's header": b"% x y zinc\n" + BODY.replace(",", " ").encode(),
    "tabs among spaces": CLEAN.replace(",", "\t", 5).replace(",", " ").encode(),
    "a minus at the end": CLEAN.replace("-4", "4-").encode(),
    "dashes for units": CLEAN.replace("zinc\n", "zinc\n-,-,-\n").encode(),
    "r's row names": b'"x" "y" "zinc"\n"1" 0.5 1 10.25\n"2" 2 3.5 -4\n"3" 7 8 1500\n',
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


@given(
    st.lists(
        st.floats(-50, 1e19).filter(lambda v: v not in (9999, 99999, 999.9, 9999.9)),
        min_size=3,
        max_size=30,
    )
)
def test_every_digit_is_read(read, values):
    text = "x,v\n" + "".join(f"{k},{value!r}\n" for k, value in enumerate(values))
    assert_array_equal(read(text).values, values)


@pytest.mark.parametrize("token", ["", "NA", "n/a", "NaN", "-", "#N/A"])
def test_missing_cells_are_counted(read, token):
    with pytest.warns(rv.DataWarning, match="Left out 1 row of 3"):
        assert_array_equal(read(CLEAN.replace("-4", token)).rows, [0, 2])


@pytest.mark.parametrize("code", [-999, -9999, -99.99, 9999.9, 1e30])
def test_a_sentinel_never_passes_in_silence(read, code):
    text = CLEAN.replace("-4", str(code))
    with pytest.warns(rv.DataWarning, match="it was kept as data"):
        assert len(read(text)) == 3
    with pytest.warns(rv.DataWarning, match="Left out 1 row"):
        assert len(read(text, missing=code)) == 2


@pytest.mark.parametrize(
    "error",
    [
        "#DIV/0!",
        "#VALUE!",
        "#REF!",
        "#NAME?",
        "#NUM!",
        "#NULL!",
        "#SPILL!",
        "#CALC!",
        "#GETTING_DATA",
        "#ERROR!",
        "#####",
        "#WERT!",
        "#NV",
        "#¡DIV/0!",
        "#¿NOMBRE?",
        "#N/D",
        "#DEEL/0!",
        "#ЗНАЧ!",
        "#DZIEL/0!",
        "#SAYI/0!",
        "Err:502",
        "Fehler:502",
    ],
)
@pytest.mark.parametrize("separator", [",", ";", " "])
def test_a_spreadsheets_errors_are_missing_and_named(read, error, separator):
    text = CLEAN.replace("10.25", error).replace(",", separator)
    with pytest.warns(rv.DataWarning) as caught:
        assert_array_equal(read(text).values, [-4, 1500])
    expected = f"1 spreadsheet error, taken as missing: the first is {error!r}, at line 2."
    assert any(expected in str(each.message) for each in caught)


def test_a_first_row_of_errors_is_not_a_row_of_units(read):
    with pytest.warns(rv.DataWarning, match="spreadsheet error|Left out 1 row of 4"):
        samples = read("x,y,zinc\n#REF!,#REF!,#REF!\n" + BODY)
    assert_array_equal(samples.rows, [1, 2, 3])


@pytest.mark.parametrize("title", ["Soil survey data", "# Soil survey data"])
def test_a_title_with_a_word_for_each_column_is_no_header(read, title):
    with pytest.warns(rv.DataWarning, match="With no header"):
        assert_array_equal(read(f"{title}\n{BODY}").values, [10.25, -4, 1500])


def test_a_range_may_end_at_a_rare_code(read):
    assert len(read("x,y,zinc\n999.9,1,2\n950.2,2,3\n")) == 2


def test_a_gslib_name_may_start_with_a_number(read):
    assert read("Soil\n3\nx\ny\n137 Cs\n1 2 3\n4 5 6\n").value_name == "137 Cs"


def test_latitude_may_come_first(read):
    samples = read("Lat,Long,v\n60,10,1\n61,11,2\n")
    assert samples.geographic
    assert_array_equal(samples.coords[0], [10, 60])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("-4", "n.d."), "line 3: column 'zinc' holds 'n.d.', which is below"),
        (CLEAN.replace("-4", ">100"), "line 3: column 'zinc' holds '>100'"),
        (CLEAN.replace("3.5", "<3.5"), "line 3: column 'y' holds '<3.5'"),
        (CLEAN.replace("-4", '"4,5"'), "holds '.*', which is not a number with the decimal mark"),
        ("x\ty\tzinc\n1\t2\t1,500\n3\t4\t7\n", "line 2: .* may mark decimals or thousands"),
        ("lon,lat,zinc\n5,52,1\n\n5,152,2\n", "latitude at line 4"),
        ("x,y,zinc,lead\n1,2,3,4\n", "--value.*'zinc', 'lead'"),
        ("1,2,3,4\n5,6,7,8\n", "Cannot tell.*'column 4'"),
        ("x," * 20_001 + "v\n1,2\n", "20,002 columns; the limit is 20,000"),
        (b"\x1f\x8b\x08", "Cannot unpack d.csv"),
        (b"\x00\x01\x02\x00\xff", "not a text table"),
        (CLEAN.replace("-4", "(4)"), "line 3: .* brackets may mean a negative number"),
        (CLEAN + "1 2 3\n", "line 5: column 'x' holds '1 2 3'"),
        ("x,y,zinc\n1,2,\n3,4,\n", "Column 'zinc' of d.csv is empty"),
        ("x,y,zinc" + ",id" * 5000 + "\n1,2,3" * 20_000, "5,003 columns, but most of its rows"),
        (CLEAN.replace("-4", "inf"), "line 3: column 'zinc' is infinite"),
        (CLEAN.replace("-4", "4,5"), "line 3: 4 fields, but the header has 3"),
        (CLEAN.replace("10.25", "1,0,2,5"), "line 2: 6 fields"),
        (CLEAN.replace(",", " ").replace(" 3.5", ""), "line 3: 2 fields"),
        (CLEAN.replace("-4", '"4'), "never closed"),
        (CLEAN.replace("zinc", "x"), "Cannot tell which columns"),
        ("x,y,zinc\n", "no rows of numbers"),
        ("", "no rows of numbers"),
        (b"PK\x03\x04\x00\x00", "not a workbook"),
    ],
    ids=lambda case: repr(case)[:40],
)
def test_what_is_uncertain_is_refused_with_its_cause(read, content, message):
    with pytest.raises(rv.InputError, match=message):
        read(content)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(rv.InputError, match=r"Cannot read .*nothing\.csv"):
        rv.read(tmp_path / "nothing.csv")


@given(
    st.lists(st.decimals(0, 10**7, places=2).map(float), min_size=6, max_size=30),
    st.sampled_from([",.", ".,", " ,", "'.", "\xa0,"]),
    st.sampled_from(",;\t"),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["", "Survey 7, 2021", "# by the lab"]),
)
@settings(max_examples=150)
@pytest.mark.filterwarnings("ignore:Column .* kept as data")
def test_any_way_of_saving_gives_the_same_numbers(read, values, marks, mark, end, encoding, title):
    text = io.StringIO()
    cells = [f"{value:,.2f}".translate(str.maketrans(",.", marks)) for value in values]
    rows = [[title], ["ID", "x", "y", "v"], *([f"0{k}", k, -k, c] for k, c in enumerate(cells))]
    csv.writer(text, delimiter=mark, lineterminator=end).writerows(rows)
    samples = read(text.getvalue().encode(encoding))
    assert_array_equal(samples.values, values)
    assert list(samples.ids["ID"]) == [f"0{k}" for k in range(len(values))]
    assert list(samples.lines) == list(range(3, 3 + len(values)))


def test_rows_keep_their_lines_and_ids(read):
    text = 'Title\nSample,x,y,zinc,note\n007,1,2,3,"two\nlines"\n\nNA,2,2,,\n=A1,3,1,5,\n'
    with pytest.warns(rv.DataWarning, match="the first is at line 6"):
        samples = read(text)
    assert (list(samples.lines), list(samples.ids["Sample"])) == ([3, 6, 7], ["007", "NA", "=A1"])
    assert samples.guesses == ("Took 'x', 'y' for the coordinates.", "Took 'zinc' for the values.")


def test_below_detection(read):
    text = CLEAN.replace("-4", "< 0.5")
    with pytest.warns(rv.DataWarning, match="1 value below detection, set to half"):
        assert_array_equal(read(text).values, [10.25, 0.25, 1500])
    with pytest.warns(rv.DataWarning, match="below detection, left out|Left out 1 row"):
        assert_array_equal(read(text, below_detection="drop").rows, [0, 2])
    with pytest.raises(rv.InputError, match=r"line 3.*below detection"):
        read(text, below_detection="refuse")


def test_a_word_may_be_declared_missing(read):
    with pytest.warns(rv.DataWarning, match="Left out 1 row"):
        assert_array_equal(read(CLEAN.replace("-4", "Lost"), missing=["lost", -999]).rows, [0, 2])


def test_with_no_header_columns_go_by_number(read):
    with pytest.warns(rv.DataWarning, match="With no header"):
        assert_array_equal(read(BODY).values, [10.25, -4, 1500])
    assert_array_equal(read(BODY, "1", ["2", "3"]).values, [0.5, 2, 7])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "\nTotal,,1506.25\nSource: the lab\n", "Skipped 2 lines of notes or totals"),
        (CLEAN.replace("7,8", "# 5,5,5\n7,8"), "Skipped 1 line among the data"),
    ],
)
def test_rows_are_never_skipped_in_silence(read, content, message):
    with pytest.warns(rv.DataWarning, match=message):
        assert_array_equal(read(content).values, [10.25, -4, 1500])


def test_between_tabs_a_point_is_doubted_only_if_it_is_like_thousands(read):
    with pytest.warns(rv.DataWarning, match="'1.500' and its like as decimals"):
        read("x\ty\tzinc\n1\t2\t1.500\n3\t4\t640\n")
    assert list(read("x\ty\tzinc\n1\t2\t1.500\n3\t4\t640.000\n").values) == [1.5, 640]


def test_marks_that_could_be_thousands_are_named_and_can_be_settled(read):
    text = "x;y;zinc\n1;2;1.022\n3;4;640\n"
    with pytest.warns(rv.DataWarning, match="'1.022' and its like as decimals, not thousands"):
        assert_array_equal(read(text).values, [1.022, 640])
    assert_array_equal(read(text, decimal=",").values, [1022, 640])


@pytest.mark.parametrize(
    ("name", "encoding"), [("Blei (µg/g)", "cp1252"), ("Содержание цинка в почве", "cp1251")]
)
def test_a_code_page_is_guessed_and_said(read, name, encoding):
    samples = read(CLEAN.replace("zinc", name).encode(encoding))
    assert (samples.value_name, encoding in samples.guesses[0]) == (name, True)


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(4 * 2**30 + 1)
    with pytest.raises(rv.InputError, match="over the limit of 4 GiB"):
        rv.read(tmp_path / "huge.csv")


@pytest.mark.parametrize(
    ("preamble", "odd_cell"),
    [
        ("", "<0.5"),
        ("\ufeff", ""),
        ('A "plain" title\r\n', '"3.5"'),
        ('"Open\n', "1,"),
        ("", "1,2"),
        ("", "1\n# a remark"),
        ("", '"\n1"'),
    ],
)
@pytest.mark.slow
def test_a_large_file_is_read_as_a_small_one_is(preamble, odd_cell, tmp_path, monkeypatch):
    rows = [f"{k:07},plot {k},{k % 500}.25,{k // 500}.5,{k % 97}.125" for k in range(150_000)]
    rows[70_000] = ""
    rows[140_000] = f"0140000,plot,1,2,{odd_cell}"
    file = tmp_path / "large.csv"
    file.write_bytes((preamble + "id,site,x,y,zinc\n" + "\n".join(rows)).encode())

    def outcome():
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                samples = pickle.loads(pickle.dumps(rv.read(file, "zinc")))
        except rv.InputError as error:
            return str(error)
        assert samples.ids["id"][7] == "0000007"
        arrays = (samples.coords, samples.values, samples.lines, *samples.ids.values())
        return [array.tolist() for array in arrays], [str(each.message) for each in caught]

    from_disk = outcome()
    monkeypatch.setattr("robvario.io.text._LARGE_BYTES", 2**40)
    assert from_disk == outcome()
