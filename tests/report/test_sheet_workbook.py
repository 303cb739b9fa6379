"""The marked copy of a sheet, as two other readers see it."""

import datetime
import io
import zipfile
from dataclasses import replace

import openpyxl
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from python_calamine import CalamineWorkbook

import robvario as rv
from robvario.analysis.sheet.result import transcript_in
from robvario.data.sheets import transcript_of
from robvario.report.sheet_workbook import COLOURS, workbook_of
from tests.analysis.sheet.lab import SLIP, lab_result, lab_table


def columns_of(worksheet, header=1):
    return {column[0].value: column[1:] for column in worksheet.iter_cols(min_row=header)}


def test_the_flagged_cells_are_marked_and_none_is_altered(tmp_path):
    lab_result().write_workbook(tmp_path / "copy.xlsx")
    book = openpyxl.load_workbook(tmp_path / "copy.xlsx")
    columns = columns_of(book["Data"])
    table = lab_table().astype(object).where(lab_table().notna(), None)
    for name in table:
        assert [cell.value for cell in columns[name]] == table[name].tolist()

    flagged = lab_result().flagged_cells()
    colours = {
        (row, name): cell.fill.fgColor.rgb[2:]
        for name, cells in columns.items()
        for row, cell in enumerate(cells)
        if cell.fill.fill_type
    }
    assert colours == {(c.row, c.variable): COLOURS[c.verdict] for c in flagged.itertuples()}
    for cell in flagged.itertuples():
        beside = columns[cell.variable][cell.row].offset(column=1)
        assert beside.value == pytest.approx(cell.expected, rel=0.01)
    assert columns["What to check"][SLIP].value == "Zn: bad cell (10 times too high)"
    listed = columns_of(book["Flagged"])
    assert book["Data"].cell(listed["row"][0].value, 1).value == table["x"][SLIP]


def test_no_worksheet_holds_a_formula():
    with zipfile.ZipFile(io.BytesIO(workbook_of(lab_result()))) as archive:
        worksheets = [archive.read(name) for name in archive.namelist() if "sheets/" in name]
    assert len(worksheets) == 5
    assert not any(b"<f>" in xml or b't="e"' in xml for xml in worksheets)


CELLS = st.one_of(
    st.text(min_size=1),
    st.floats(allow_nan=False, allow_infinity=False),
    st.integers(-(10**14), 10**14),
    st.booleans(),
    st.dates(datetime.date(1901, 1, 1)),
)


@settings(max_examples=5)
@given(st.lists(CELLS, min_size=30, max_size=40))
@example(["=SUM(A:A)", " 007 ", "a\r\nb", "_x0041_", "\x07", "#REF!", 0.1 + 0.2])
def test_any_cell_is_read_back_as_it_was(cells):
    transcript = transcript_in(lab_result())
    titled = replace(
        transcript,
        rows=[cells, *transcript.rows[:2]],
        header=1,
        data_rows=[2] * len(transcript.data_rows),
    )
    content = workbook_of(replace(lab_result(), outliers=None, _transcript=titled))
    first = CalamineWorkbook.from_filelike(io.BytesIO(content)).get_sheet_by_index(0).to_python()[0]
    assert [cell for cell in first if cell != ""] == cells


def test_a_text_file_keeps_its_title_codes_and_limits_and_is_never_overwritten(tmp_path):
    table = lab_table()
    table.insert(0, "sample", [f"{row:03}" for row in range(len(table))])
    table["Hg"] = "<0,5"
    path = tmp_path / "lab.xlsx"  # The reader goes by the content.
    path.write_text("Report 7\n" + table.to_csv(sep=";", decimal=",", index=False))
    result = replace(lab_result(), _transcript=transcript_of(rv.read_sheet(path)))
    with pytest.raises(rv.InputError, match="is an input"):
        result.write_workbook(path)
    with pytest.raises(rv.InputError, match=r"must end in \.xlsx"):
        result.write_workbook(tmp_path / "copy.csv")
    data = openpyxl.load_workbook(io.BytesIO(workbook_of(result)))["Data"]
    columns = columns_of(data, header=2)
    assert data["A1"].value == "Report 7"
    assert [columns[name][SLIP].value for name in ("sample", "Zn", "Hg")] == [
        "004",
        table["Zn"][SLIP],
        "<0,5",
    ]
    assert columns["Zn"][SLIP].fill.fill_type


def test_a_table_too_large_for_a_workbook_is_still_saved(tmp_path):
    result = replace(lab_result(), _transcript=None)
    with pytest.warns(rv.DataWarning, match="too large for a workbook"):
        result.save(tmp_path, report=False)
    assert (tmp_path / "flagged.csv").exists()
    assert not (tmp_path / "checked.xlsx").exists()
