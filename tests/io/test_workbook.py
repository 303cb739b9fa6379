import datetime

import openpyxl
import pytest
from numpy.testing import assert_array_equal

import robvario as rv

TABLE = [
    ["Site", "Easting", "Northing", "Zinc"],
    [7, 0.5, 1, 1.022],
    ["B2", 2, 3.5, -4],
    [9, 7, 8, 1500],
]


@pytest.fixture
def read(tmp_path):
    def read(*arguments, sheets, **options):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "lab.xlsx")
        return rv.read(tmp_path / "lab.xlsx", *arguments, **options)

    return read


def changed(cell):
    return [*TABLE[:2], [*TABLE[2][:3], cell], TABLE[3]]


@pytest.mark.parametrize(
    ("rows", "lines"),
    [
        (TABLE, [2, 3, 4]),
        ([["Lab report", 2021], [], TABLE[0], [None, "m", "m", "ppm"], *TABLE[1:]], [5, 6, 7]),
        ([[], *([None, None, *row] for row in TABLE[:3]), [], [None, None, *TABLE[3]]], [3, 4, 6]),
        (changed(" -4,0"), [2, 3, 4]),
        ([[str(cell) for cell in row] for row in TABLE], [2, 3, 4]),
    ],
)
def test_a_sheet_gives_its_numbers_ids_and_rows(read, rows, lines):
    samples = read(sheets={"Notes": [["Read me first"]], "Data": rows})
    assert_array_equal(samples.coords, [[0.5, 1], [2, 3.5], [7, 8]])
    assert_array_equal(samples.values, [1.022, -4, 1500])
    assert (list(samples.lines), list(samples.ids["Site"])) == (lines, ["7", "B2", "9"])


def test_among_several_tables_it_asks_unless_the_value_tells(read):
    sheets = {"Zinc": TABLE, "Lead": [["x", "y", "lead"], [1, 2, 3]]}
    with pytest.raises(rv.InputError, match=r"--layer.*'Zinc', 'Lead'"):
        read(sheets=sheets)
    for options in ({"layer": "lead"}, {"layer": 2}, {"value": "lead"}):
        assert list(read(sheets=sheets, **options).values) == [3]


@pytest.mark.parametrize("cell", [datetime.date(2021, 5, 1), True, "see note"])
def test_a_cell_that_is_no_number_is_named(read, cell):
    with pytest.raises(rv.InputError, match="sheet row 3: column 'Zinc' holds"):
        read(sheets={"Data": changed(cell)})


@pytest.mark.parametrize("cell", [None, "#N/A", "-"])
def test_empty_cells_are_counted(read, cell):
    with pytest.warns(rv.DataWarning, match="Left out 1 row of 3.*sheet row 3"):
        assert_array_equal(read(sheets={"Data": changed(cell)}).values, [1.022, 1500])


def test_an_empty_sheet_beside_the_table_is_passed_over(read):
    assert len(read(sheets={"Empty": [], "Data": TABLE})) == 3


def test_a_cell_that_shows_an_error_is_missing(read):
    with pytest.warns(rv.DataWarning, match="Left out 1 row of 3.*sheet row 3"):
        assert_array_equal(read(sheets={"Data": changed("#DIV/0!")}).values, [1.022, 1500])
