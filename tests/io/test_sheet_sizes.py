"""One far cell, in each kind of workbook. ODS and xlsb are written by their specifications."""

import re
import struct
import zipfile
from pathlib import Path

import openpyxl
import pytest
from numpy.testing import assert_array_equal
from openpyxl.styles import Font

import robvario as rv

FILES = Path(__file__).parents[1] / "fixtures" / "files"
TABLE = [["x", "y", "zinc"], [0.5, 1, 10.25], [2, 3.5, -4], [7, 8, 1500]]


def write_zip(path, members):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def write_xlsx(path, row, column, is_filled):
    book = openpyxl.Workbook()
    for cells in TABLE:
        book.active.append(cells)
    book.active.cell(row, column, 1 if is_filled else None).font = Font(bold=True)
    book.save(path)


def write_xlsx_that_states_no_size(path, row, column, is_filled):
    write_xlsx(path, row, column, is_filled)
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    write_zip(path, {name: re.sub(b"<dimension.*?>", b"", xml) for name, xml in members.items()})


def ods_cell(cell):
    if isinstance(cell, str):
        text = f"<text:p>{cell}</text:p>"
        return f'<table:table-cell office:value-type="string">{text}</table:table-cell>'
    return f'<table:table-cell office:value-type="float" office:value="{cell}"/>'


def write_ods(path, row, column, is_filled):
    rows = "".join(
        f"<table:table-row>{''.join(map(ods_cell, cells))}</table:table-row>" for cells in TABLE
    )
    far_cell = ods_cell(1) if is_filled else '<table:table-cell table:style-name="bold"/>'
    gap = f'<table:table-cell table:number-columns-repeated="{column - 1}"/>'
    rows += f'<table:table-row table:number-rows-repeated="{row - len(TABLE) - 1}">{gap}'
    rows += f"</table:table-row><table:table-row>{gap}{far_cell}</table:table-row>"
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text", "manifest")
    )
    members = {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": f"<manifest:manifest {spaces}/>",
        "content.xml": f"<office:document-content {spaces}><office:body><office:spreadsheet>"
        f'<table:table table:name="Data">{rows}</table:table>'
        "</office:spreadsheet></office:body></office:document-content>",
    }
    write_zip(path, members)


def record(kind, content=b""):
    code = bytes([kind]) if kind < 128 else bytes([kind % 128 + 128, kind // 128])
    return code + bytes([len(content)]) + content


def wide(text):
    return struct.pack("<I", len(text)) + text.encode("utf-16-le")


def xlsb_cell(column, cell):
    start = struct.pack("<II", column, 0)
    if cell is None:
        return record(1, start)
    if isinstance(cell, str):
        return record(6, start + wide(cell))
    return record(5, start + struct.pack("<d", cell))


def write_xlsb(path, row, column, is_filled):
    rows = {k: dict(enumerate(cells)) for k, cells in enumerate(TABLE)}
    rows[row - 1] = {column - 1: 1 if is_filled else None}
    sheet = record(129) + record(148, struct.pack("<4I", 0, row - 1, 0, column - 1)) + record(145)
    for k, cells in rows.items():
        sheet += record(0, struct.pack("<I", k) + bytes(13))
        sheet += b"".join(xlsb_cell(*cell) for cell in cells.items())
    sheet_entry = record(156, struct.pack("<II", 0, 1) + wide("rId1") + wide("Data"))
    relations = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    members = {
        "[Content_Types].xml": "<Types/>",
        "_rels/.rels": f'<Relationships><Relationship Id="rId1" Type="{relations}/officeDocument" '
        'Target="xl/workbook.bin"/></Relationships>',
        "xl/workbook.bin": record(131) + sheet_entry + record(144) + record(157) + record(132),
        "xl/_rels/workbook.bin.rels": '<Relationships><Relationship Id="rId1" '
        f'Type="{relations}/worksheet" Target="worksheets/sheet1.bin"/></Relationships>',
        "xl/worksheets/sheet1.bin": sheet + record(146) + record(130),
    }
    write_zip(path, members)


WRITERS = [write_xlsx, write_xlsx_that_states_no_size, write_ods, write_xlsb]


@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.parametrize(
    ("row", "column", "message"),
    [
        (1_000_000, 16_384, "reaches to XFD1000000; the limit is 50,000,000 cells"),
        (1_000_000, 26, "reaches to Z1000000; nearly all of those 26,000,000 cells are empty"),
    ],
)
def test_a_far_cell_is_refused_before_it_is_loaded(write, row, column, message, tmp_path):
    write(tmp_path / "far", row, column, is_filled=True)
    with pytest.raises(rv.InputError, match=message):
        rv.read(tmp_path / "far")


@pytest.mark.parametrize("write", WRITERS)
def test_a_far_cell_with_only_a_style_does_no_harm(write, tmp_path):
    write(tmp_path / "far", 1_000_000, 16_384, is_filled=False)
    assert_array_equal(rv.read(tmp_path / "far").values, [10.25, -4, 1500])


def test_the_same_holds_in_an_old_excel_file():
    with pytest.raises(rv.InputError, match="reaches to IV65536"):
        rv.read(FILES / "far_cell_filled.xls")
    assert_array_equal(rv.read(FILES / "far_cell_styled.xls").values, [10.25, -4, 1500])


@pytest.mark.parametrize("n_bytes", [8, 600, 3000])
def test_an_old_excel_file_that_is_cut_short_is_refused(n_bytes, tmp_path):
    (tmp_path / "cut.xls").write_bytes((FILES / "far_cell_styled.xls").read_bytes()[:n_bytes])
    with pytest.raises(rv.InputError, match="not a workbook"):
        rv.read(tmp_path / "cut.xls")


def test_a_false_size_in_an_old_excel_file_does_not_end_the_process(tmp_path):
    """python-calamine before 0.11 reserves the memory that the DIMENSIONS record asks for."""
    sound = (FILES / "far_cell_styled.xls").read_bytes()
    record_start = struct.pack("<HHI", 0x0200, 14, 0)
    damaged = sound.replace(record_start + struct.pack("<I", 65_536), record_start + b"\xff" * 4)
    assert damaged != sound
    (tmp_path / "false.xls").write_bytes(damaged)
    assert len(rv.read(tmp_path / "false.xls")) == 3
