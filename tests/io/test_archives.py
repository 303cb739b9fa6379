import bz2
import gc
import gzip
import io
import lzma
import tarfile
import tempfile
import zipfile

import geopandas
import pytest
from numpy.testing import assert_array_equal

import robvario as rv
from robvario.io.cells import CellRules
from robvario.io.opening import open_table

CLEAN = b"x,y,zinc\n0.5,1,10.25\n2,3.5,-4\n7,8,1500\n"


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def tarred(content):
    buffer = io.BytesIO()
    member = tarfile.TarInfo("soil.csv")
    member.size = len(content)
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        archive.addfile(member, io.BytesIO(content))
    return buffer.getvalue()


PACKERS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lambda content: lzma.compress(content, preset=0),
    "zip": lambda content: zipped({"soil.csv": content}),
}


@pytest.fixture(autouse=True)
def temporary_folder(tmp_path, monkeypatch):
    """Whether a file is read or refused, no unpacked copy may be left behind."""
    folder = tmp_path / "temporary"
    folder.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    yield folder
    assert not list(folder.iterdir())


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "packed").write_bytes(content)
        return rv.read(tmp_path / "packed", **options)

    return read


@pytest.mark.parametrize("kind", PACKERS)
def test_a_packed_table_is_read_as_the_plain_one(read, kind):
    samples = read(PACKERS[kind](CLEAN.decode().encode("utf-16")))
    assert_array_equal(samples.coords, [[0.5, 1], [2, 3.5], [7, 8]])
    assert_array_equal(samples.values, [10.25, -4, 1500])
    assert_array_equal(samples.lines, [2, 3, 4])


def test_a_packed_raster_is_read_as_samples(read, tmp_path):
    assert_array_equal(read(gzip.compress(b"DSAA 2 2 0 1 0 1 1 4 1 2 3 4")).values, [1, 2, 3, 4])
    with pytest.raises(rv.InputError, match="holds a raster"):
        open_table(tmp_path / "packed", CellRules())


@pytest.mark.parametrize("name", ["data/soil.csv", "../../soil.csv", "/soil.csv", "a\\soil.csv"])
def test_folders_and_documents_in_a_zip_are_passed_over(read, name):
    others = {"data/": "", "README.txt": "1 2", "__MACOSX/._soil.csv": "\0", "report.pdf": "%PDF"}
    assert len(read(zipped({**others, name: CLEAN}))) == 3


def test_among_several_tables_in_a_zip_the_layer_chooses(read):
    content = zipped({"zinc.csv": CLEAN, "lab/lead.csv": "x,y,lead\n1,2,3\n"})
    with pytest.raises(rv.InputError, match=r"--layer.*'zinc.csv', 'lab/lead.csv'"):
        read(content)
    for layer in ("lab/lead.csv", "lead", 2):
        assert list(read(content, layer=layer).values) == [3]


def test_a_zipped_shapefile_keeps_its_columns_and_its_crs(read, tmp_path):
    points = geopandas.points_from_xy([500_000, 500_100], [10, 20])
    geopandas.GeoDataFrame({"zinc": [3.5, 4]}, geometry=points, crs=32631).to_file(
        tmp_path / "soil.shp"
    )
    samples = read(zipped({file.name: file.read_bytes() for file in tmp_path.glob("soil.*")}))
    assert list(samples.values) == [3.5, 4]
    assert "UTM" in samples.crs or "32631" in samples.crs


def test_a_table_that_reads_its_file_late_keeps_the_copy(tmp_path, monkeypatch):
    monkeypatch.setattr("robvario.io.text._LARGE_BYTES", 0)
    (tmp_path / "soil.csv.gz").write_bytes(gzip.compress(CLEAN))
    table = open_table(tmp_path / "soil.csv.gz", CellRules())
    table.load(ids=())
    assert_array_equal(table.numbers("zinc"), [10.25, -4, 1500])
    del table
    gc.collect()


@pytest.mark.parametrize("kind", PACKERS)
def test_an_archive_that_is_cut_short_is_refused(read, kind):
    with pytest.raises(rv.InputError, match=r"Cannot unpack|not a workbook or an archive"):
        read(PACKERS[kind](CLEAN)[:-6])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(gzip.compress(CLEAN)), "holds another archive"),
        (tarred(CLEAN), "is a tar archive. Unpack it first"),
        (b"\x28\xb5\x2f\xfd\0", "is a Zstandard archive. Unpack it first"),
        (zipped({"README.md": "Nothing here"}), "holds no file of data"),
    ],
    ids=["nested", "tar", "zstd", "no data"],
)
def test_other_archives_are_refused_with_their_cause(read, content, message):
    with pytest.raises(rv.InputError, match=message):
        read(content)


@pytest.mark.parametrize("kind", PACKERS)
def test_a_decompression_bomb_is_refused(read, kind, monkeypatch):
    monkeypatch.setattr("robvario.io.opening._HARMLESS_BYTES", 2**16)
    with pytest.raises(rv.InputError, match="unpacks to over 200 times its size"):
        read(PACKERS[kind](b" " * 2**20))


@pytest.mark.parametrize("pack", [bytes, *PACKERS.values()], ids=["plain", *PACKERS])
@pytest.mark.parametrize("line_end", [b"\n", b"\r\n", b"\r"])
@pytest.mark.parametrize("large_bytes", [0, 1000])
def test_lines_are_counted_before_they_are_parsed(read, pack, line_end, large_bytes, monkeypatch):
    monkeypatch.setattr("robvario.io.text._LARGE_BYTES", large_bytes)
    monkeypatch.setattr("robvario.io.limits.MAX_LINES", 4)
    assert len(read(pack(CLEAN.replace(b"\n", line_end)))) == 3
    with pytest.raises(rv.InputError, match="more lines than the limit of 50,000,000 points"):
        read(pack((CLEAN + b"1,2,3\n4,5,6\n").replace(b"\n", line_end)))
