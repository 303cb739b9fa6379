"""Tells a file's format by its first bytes, and opens it as a table."""

import bz2
import gzip
import lzma
import re
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any, NoReturn

from robvario._runtime.errors import InputError
from robvario.data.columns import choose_layer
from robvario.io import formats
from robvario.io.cells import CellRules
from robvario.io.decoding import as_utf8
from robvario.io.file_table import FileTable
from robvario.io.formats import (
    BZIP2,
    GZIP,
    SIGNATURE_BYTES,
    XZ,
    RasterFormat,
    ReadOptions,
    TableFormat,
)
from robvario.io.limits import (
    CHUNK_BYTES,
    MAX_FILE_BYTES,
    MAX_FILE_GIB,
    check_line_count,
    within_line_limit,
)
from robvario.io.text import TextTable, open_large

# --------------------------------------------------------------------------------------------------
# Compressed files and ZIP archives, which are unpacked into a temporary folder to be read.
# --------------------------------------------------------------------------------------------------

_OPENER_OF_SIGNATURE: dict[bytes, Callable[[IO[bytes]], Any]] = {
    GZIP: gzip.open,
    BZIP2: bz2.open,
    XZ: lzma.open,
}

_WORKBOOK_MEMBERS = {"[Content_Types].xml", "mimetype"}
"""Excel's workbooks are ZIP files that hold the first, and OpenDocument's the second."""

_SIDECAR_SUFFIXES = {".dbf", ".shx", ".prj", ".cpg", ".tfw", ".xml"}
"""Files that complete a shapefile or a raster of the same name."""

_NOT_DATA = re.compile(
    r"\..*|(read_?me|licen[cs]e|copying|citation)\b.*|thumbs\.db|"
    r".*\.(pdf|docx?|html?|md|png|jpe?g|sb[nx]|qix|qpj|qm[dl]|lyr|ovr)",
    re.IGNORECASE,
)
"""The names of hidden files, documents, pictures and indexes."""

# A table of measurements packs to between a half and a fiftieth of its size. What unpacks to far
# more is a "decompression bomb", unless it is too small to do harm.
_MAX_PACKING_RATIO = 200
_HARMLESS_BYTES = 2**27

_UNPACKING_ERRORS = (
    OSError,
    EOFError,
    ValueError,
    RuntimeError,  # Of a password, or a method of compression that Python lacks.
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
)


def refuse_archive(path: Path, options: ReadOptions) -> NoReturn:
    raise InputError(
        f"{path.name} is {options.format_name}. Unpack it first: robvario itself unpacks only "
        "one layer of gzip, bzip2, xz or ZIP."
    )


def is_plain_zip(path: Path) -> bool:
    """Whether this is a ZIP file that is not a workbook."""
    try:
        with zipfile.ZipFile(path) as archive:
            return _WORKBOOK_MEMBERS.isdisjoint(archive.namelist())
    except _UNPACKING_ERRORS:
        return False


@contextmanager
def unpacked(path: Path, layer: str | int | None) -> Iterator[tuple[Path, str | int | None]]:
    """A temporary copy of the file inside `path`, and the layer that is still to be chosen in it.

    In a ZIP archive of several files of data, `layer` chooses the file.
    """
    with tempfile.TemporaryDirectory(prefix="robvario-", ignore_cleanup_errors=True) as folder:
        try:
            with path.open("rb") as packed:
                copy, layer = _Unpacker(path, packed, Path(folder)).unpack(layer)
        except InputError:
            raise
        except _UNPACKING_ERRORS as error:
            raise InputError(f"Cannot unpack {path.name}: {error}.") from None
        yield copy, layer


class _Unpacker:
    """Copies files out of an archive into `folder`, and stops as soon as they pass a limit."""

    def __init__(self, path: Path, packed: IO[bytes], folder: Path) -> None:
        self._path = path
        self._packed = packed
        self._folder = folder
        self._n_bytes = 0

    def unpack(self, layer: str | int | None) -> tuple[Path, str | int | None]:
        head = self._packed.read(SIGNATURE_BYTES)
        self._packed.seek(0)
        for signature, opener in _OPENER_OF_SIGNATURE.items():
            if re.match(signature, head):
                is_named_as_packed = self._path.suffix.lower() in (".gz", ".bz2", ".xz")
                name = self._path.stem if is_named_as_packed else self._path.name
                with opener(self._packed) as stream:
                    return self._copy(stream, name), layer
        with zipfile.ZipFile(self._packed) as archive:
            return self._unpack_zip(archive, layer)

    def _unpack_zip(
        self, archive: zipfile.ZipFile, layer: str | int | None
    ) -> tuple[Path, str | int | None]:
        files = [name for name in archive.namelist() if not name.endswith(("/", "\\"))]
        names = [name for name in files if _may_hold_data(name)]
        if not names:
            raise InputError(f"{self._path.name} holds no file of data.")
        chosen = names[0]
        if len(names) > 1:
            same_stem = [name for name in names if _as_path(name).stem == layer]
            requested = same_stem[0] if len(same_stem) == 1 else layer
            chosen = names[choose_layer(self._path.name, names, requested)]
            layer = None
        sidecars = [name for name in files if _is_sidecar_of(chosen, name)]
        members = [archive.getinfo(name) for name in (chosen, *sidecars)]
        self._check_size(sum(member.file_size for member in members), self._path.stat().st_size)
        copies = []
        for member in members:
            if member.flag_bits & 1:
                raise InputError(f"{self._path.name} needs a password. Unpack it first.")
            with archive.open(member) as stream:
                # Its folders are dropped, so that no name can lead out of the temporary one.
                copies.append(self._copy(stream, _as_path(member.filename).name))
        return copies[0], layer

    def _copy(self, stream: IO[bytes], name: str) -> Path:
        copy = self._folder / name.replace(":", "_")  # On Windows, "C:x" is on another drive.
        chunks = iter(lambda: stream.read(CHUNK_BYTES), b"")
        with copy.open("wb") as file:
            for chunk in within_line_limit(self._path.name, chunks):
                self._n_bytes += len(chunk)
                self._check_size(self._n_bytes, n_packed_bytes=self._packed.tell())
                file.write(chunk)
        return copy

    def _check_size(self, n_bytes: int, n_packed_bytes: int) -> None:
        if n_bytes > MAX_FILE_BYTES:
            raise InputError(f"{self._path.name} unpacks to over the limit of {MAX_FILE_GIB} GiB.")
        if n_bytes > max(_HARMLESS_BYTES, _MAX_PACKING_RATIO * n_packed_bytes):
            raise InputError(
                f"{self._path.name} unpacks to over {_MAX_PACKING_RATIO} times its size, which "
                "measurements seldom do. If you trust it, unpack it first."
            )


def _as_path(member: str) -> PurePosixPath:
    """Some Windows programs part a member's folders with backslashes."""
    return PurePosixPath(member.replace("\\", "/"))


def _may_hold_data(member: str) -> bool:
    path = _as_path(member)
    return path.suffix.lower() not in _SIDECAR_SUFFIXES and not _NOT_DATA.fullmatch(path.name)


def _is_sidecar_of(data_member: str, member: str) -> bool:
    stem = _as_path(data_member).with_suffix("")
    path = _as_path(member)
    return path.suffix.lower() in _SIDECAR_SUFFIXES and str(path).startswith(f"{stem}.")


# --------------------------------------------------------------------------------------------------
# Tells a file's format by its first bytes, and opens it as a table.
# --------------------------------------------------------------------------------------------------

RASTER_FORMAT_NAMES = tuple(formats.RASTER_FORMATS)
"""The names of the formats that hold rasters and not tables."""


def format_name_of(path: Path) -> str:
    """The name of the file's format."""
    return _detect_format(path).name


def _detect_format(path: Path) -> TableFormat | RasterFormat:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"Cannot read {path}: it is a folder or a device, not a file.")
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"{path.name} is over the limit of {MAX_FILE_GIB} GiB.")
        with path.open("rb") as file:
            head = file.read(formats.SIGNATURE_BYTES)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    file_format = next(entry for entry in formats.INPUT_FORMATS if re.match(entry.signature, head))
    if file_format is formats.WORKBOOK and head.startswith(b"PK") and is_plain_zip(path):
        return formats.ARCHIVE
    return file_format


@contextmanager
def plain_file(path: Path, layer: str | int | None) -> Iterator[tuple[Path, str | int | None]]:
    """The file and the layer to read. For an archive, the file is a temporary, unpacked copy."""
    if _detect_format(path) is not formats.ARCHIVE:
        yield path, layer
        return
    with unpacked(path, layer) as (copy, layer_in_copy):
        if _detect_format(copy) is formats.ARCHIVE:
            raise InputError(f"{path.name} holds another archive. Unpack it first.")
        yield copy, layer_in_copy


def open_table(
    path: Path,
    rules: CellRules,
    layer: str | int | None = None,
    encoding: str | None = None,
    value: str | None = None,
) -> FileTable:
    """The table in a file of any format. The column `value` helps to choose a workbook's sheet."""
    with ExitStack() as cleanup:
        given_path = path
        path, layer = cleanup.enter_context(plain_file(path, layer))
        file_format = _detect_format(path)
        if isinstance(file_format, RasterFormat) and path != given_path:
            raise InputError(f"{given_path.name} holds a raster. To use it here, unpack it first.")
        if isinstance(file_format, RasterFormat):
            raise InputError(f"{path.name} is a raster, and a table is needed here.")
        options = ReadOptions(file_format.name, rules, layer=layer, encoding=encoding, value=value)
        table: FileTable = formats.load_function(file_format.reader)(path, options)
        # A large table reads its file later, so an unpacked copy must last as long as the table.
        weakref.finalize(table, cleanup.pop_all().close)
    return table


def read_text(path: Path, options: ReadOptions) -> FileTable:
    """Delimited text or GSLIB: straight from the disk if it is large and plain, else in memory."""
    if options.layer is not None:
        raise InputError(f"{path.name} is a text file, so it has no sheets or layers.")
    if options.encoding is None and (large_table := open_large(path, options.rules)):
        return large_table
    check_line_count(path)
    content, guess = as_utf8(path.name, path.read_bytes(), options.encoding)
    table = TextTable(path.name, content, options.rules)
    if guess:
        table.prepend_guess(guess)
    return table
