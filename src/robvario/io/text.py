"""Delimited text, and GSLIB files, as tables. What cannot be read with certainty is refused."""

import codecs
import csv
import io
import re
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from robvario._runtime.errors import InputError, counted
from robvario.data.columns import choose_ids
from robvario.data.origin import Origin
from robvario.data.sources import as_text
from robvario.data.transcripts import Transcriber
from robvario.io.cells import CellRules
from robvario.io.decoding import DOS_END_OF_FILE, is_utf8
from robvario.io.file_table import HeadedTable
from robvario.io.heading import HEAD_ROWS, TAIL_ROWS, count_notes
from robvario.io.limits import CHUNK_BYTES, check_cell_count, check_line_count, within_line_limit
from robvario.io.separators import SPACES, split_head, split_line, trimmed
from robvario.io.transcribing import transcribe_text

# --------------------------------------------------------------------------------------------------
# pandas' parser, with the options that keep every row in its place and every word as it is.
# --------------------------------------------------------------------------------------------------

PARSER_ERRORS = (
    pd.errors.ParserError,
    pd.errors.ParserWarning,
    pd.errors.DtypeWarning,
    OverflowError,
)

_COMMONEST_MISSING_WORDS = ("", "NA", "NaN", "nan")
"""pandas reads these as NaN. A column with any other word comes as text, for `CellReader`."""

# Before 3.1, pandas' default parser could miss a number's last digit.
_PANDAS_VERSION = tuple(int(part) for part in pd.__version__.split(".")[:2])
_EVERY_DIGIT: dict[str, Any] = {"float_precision": "round_trip"} if _PANDAS_VERSION < (3, 1) else {}


@dataclass(frozen=True)
class Parser:
    """Parses rows of `width` cells into a frame whose columns are numbered from 0.

    The frame has one spare column, numbered `width`. It is empty after a trailing separator, and
    filled in a row that is too long. Blank lines stay, as empty rows. The `text_columns` are not
    converted to numbers. `has_spaces` says whether cells may begin with spaces, to be skipped.
    """

    separator: str
    decimal: str
    width: int
    has_spaces: bool

    def parse_bytes(self, body: bytes, text_columns: Collection[int]) -> pd.DataFrame:
        return self._parse(io.BytesIO(body), text_columns, low_memory=False)

    def parse_file(self, path: Path, n_above: int, text_columns: Collection[int]) -> pd.DataFrame:
        """Parse on all the cores, which pandas does only for a file that it opens itself."""
        return self._parse(path.resolve(), text_columns, skiprows=n_above, compression=None)

    def _parse(self, source: Any, text_columns: Collection[int], **options: Any) -> pd.DataFrame:
        missing_words: Any = dict.fromkeys(range(self.width), _COMMONEST_MISSING_WORDS)
        missing_words |= dict.fromkeys([*text_columns, self.width], ("",))  # "NA" may be an ID.
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)
            warnings.simplefilter("error", pd.errors.DtypeWarning)
            frame: pd.DataFrame = pd.read_csv(
                source,
                sep=r"\s+" if self.separator == SPACES else self.separator,
                decimal=self.decimal,
                names=range(self.width + 1),
                dtype=dict.fromkeys(text_columns, object),
                index_col=False,
                skipinitialspace=self.has_spaces,
                skip_blank_lines=False,
                keep_default_na=False,
                na_values=missing_words,
                **options,
                **_EVERY_DIGIT,
            )
        return frame


# --------------------------------------------------------------------------------------------------
# Delimited text, and GSLIB files, as tables. What cannot be read with certainty is refused.
# --------------------------------------------------------------------------------------------------

# The search for the header and for notes stops at these sizes, however long the lines are.
HEAD_BYTES = 2**21
_TAIL_BYTES = 2**16

COMMENT = re.compile(rb"#(?<![^\r\n]#)(?:[ \t#][^\r\n]*|(?![^\r\n]))")
"""A line that is "#" alone, or starts with "# " or "##". "#N/A" and "#12" are data.

The pattern begins with the "#", and only then looks behind for the line's start, to search faster.
"""

_LINE_END = re.compile(rb"\r\n?|\n")

_END_MARK = "\0"
"""A line that is added to a text, to see whether an open quote swallows it. No file holds NUL."""


class _Record(NamedTuple):
    """A row, and the number of its first line. A quoted cell may span lines."""

    line: int
    cells: list[str]


class TextTable(HeadedTable):
    """The table in `content`, which is UTF-8. Its body is all that lies under the heading."""

    _separator: str

    def __init__(self, name: str, content: bytes, rules: CellRules) -> None:
        lines, line_starts = _head_lines(content)
        separator, head, heading = split_head(name, lines)
        super().__init__(name, head, heading, rules, separator=separator, line_word="line")
        self._content = content
        self._body_start = line_starts[min(heading.n_above, len(line_starts) - 1)]
        self._first_line = heading.n_above + 1

    def load(self, ids: Sequence[str]) -> None:
        body = self._without_comments(self._content[self._body_start :])
        body = self._without_notes(body)
        check_cell_count(self.name, len(self.columns), [body])
        frame = self._parse(body, text_columns=[self.columns.index(name) for name in ids])
        cells_span_lines = b'"' in body and len(frame) < count_lines(body)
        if cells_span_lines:
            lines = np.array([record.line for record in self._records(body)])
        else:
            lines = self._first_line + np.arange(len(frame))
        self._set_rows(frame, lines)

    def _transcriber(self, ids: Sequence[str]) -> Transcriber:
        return partial(
            transcribe_text,
            self._whole_content(),
            separator=self._separator,
            decimal=self._rules.decimal or self._decimal_mark or ".",
            heading=self._heading,
            data_lines=np.asarray(self.origin.lines).tolist(),
            text_columns={self.columns.index(name) for name in ids},
        )

    def _whole_content(self) -> bytes:
        return self._content

    def _parser(self, has_spaces: bool) -> Parser:
        mark = self._rules.decimal or self._decimal_mark or "."
        return Parser(self._separator, mark, width=len(self.columns), has_spaces=has_spaces)

    def _parse(self, body: bytes, text_columns: list[int]) -> pd.DataFrame:
        """Parse with pandas. At any sign of trouble, the slower `csv` module finds the line."""
        try:
            frame = self._parser(has_spaces=b" " in body).parse_bytes(body, text_columns)
        except PARSER_ERRORS:
            # Sound rows fail too, if they have many trailing separators or very long numbers.
            records = self._records(body)
            self._check_widths(records)
            return self._frame_of(records)
        width = len(self.columns)
        may_have_long_rows = frame[width].notna().any()
        may_have_short_rows = self._separator == SPACES and frame[width - 1].isna().any()
        if may_have_long_rows or may_have_short_rows:
            self._check_widths(self._records(body))
        return frame

    def _records(self, body: bytes) -> list[_Record]:
        """Parse with the `csv` module, which keeps count of the lines."""
        text = body.decode()
        if self._separator == SPACES:
            text = re.sub(r"(?m)^ +", "", text.replace("\t", " "))
        has_quotes = '"' in text
        source = io.StringIO(f"{text}\n{_END_MARK}" if has_quotes else text, newline=None)
        reader = csv.reader(source, delimiter=self._separator, skipinitialspace=True)
        records = []
        line = self._first_line
        try:
            for cells in reader:
                records.append(_Record(line, trimmed(cells)))
                line = self._first_line + reader.line_num
        except csv.Error:
            raise self._open_quote_error(line) from None
        if has_quotes:
            last = records.pop()
            if last.cells != [_END_MARK]:
                raise self._open_quote_error(last.line)
            if text.endswith(("\n", "\r")):
                del records[-1:]  # The line break before the end mark made a blank row.
        return records

    def _open_quote_error(self, line: int) -> InputError:
        return InputError(f"{self.name}, line {line}: a quote is never closed.")

    def _check_widths(self, records: list[_Record]) -> None:
        width = len(self.columns)
        for line, cells in records:
            # Between runs of spaces, a short row does not show which cell it lacks.
            is_too_short = self._separator == SPACES and 0 < len(cells) < width
            if len(cells) > width or is_too_short:
                raise InputError(
                    f"{self.name}, line {line}: {counted(len(cells), 'field')}, but the header has "
                    f"{width}. Name every column, and quote text that holds a separator."
                )

    def _frame_of(self, records: list[_Record]) -> pd.DataFrame:
        """A frame of text in the form that `Parser` gives, with its spare column."""
        width = len(self.columns) + 1
        rows = [
            [cell or None for cell in cells] + [None] * (width - len(cells)) for _, cells in records
        ]
        return pd.DataFrame(rows, columns=range(width), dtype=object)

    def _without_comments(self, body: bytes) -> bytes:
        """Comments become blank lines, so that the other lines keep their numbers."""
        if b"#" not in body:
            return body
        body, count = COMMENT.subn(b" ", body)
        if count:
            self.add_warning(f"Skipped {counted(count, 'line')} among the data, marked with '# '.")
        return body

    def _without_notes(self, body: bytes) -> bytes:
        notes = self._note_lines(body)
        if not notes:
            return body
        self._warn_of_notes([self._split(line) for line in notes])
        return body[: -sum(map(len, notes))]

    def _note_lines(self, body: bytes) -> list[bytes]:
        """The lines of notes or totals at the end of the body, with their line breaks."""
        # The first of these lines may be only part of one, or else is the first row of data.
        tail = body[-_TAIL_BYTES:].splitlines(keepends=True)[1:][-TAIL_ROWS:]
        cells_span_lines = any(line.count(b'"') % 2 for line in tail)
        if cells_span_lines:
            return []
        rows = [self._split(line) for line in tail]
        count = count_notes(rows, self._heading, split_at_spaces=self._separator == SPACES)
        return tail[len(tail) - count :]

    def _split(self, line: bytes) -> list[str]:
        return split_line(line.decode().rstrip("\r\n"), self._separator)


def _head_lines(content: bytes) -> tuple[list[str], list[int]]:
    """The first lines of a file, and the offset in bytes at which each starts."""
    lines = []
    starts = [0]
    for line_end in islice(_LINE_END.finditer(content, 0, HEAD_BYTES), HEAD_ROWS):
        lines.append(content[starts[-1] : line_end.start()].decode())
        starts.append(line_end.end())
    reached_the_end = len(lines) < HEAD_ROWS and len(content) <= HEAD_BYTES
    if reached_the_end:
        lines.append(content[starts[-1] :].decode())
    return lines, starts


def count_lines(text: bytes) -> int:
    """The number of lines, with any kind of line break. The last line may have none."""
    codes = np.frombuffer(text, np.uint8)
    n_breaks = max(int(np.count_nonzero(codes == line_break)) for line_break in b"\r\n")
    if text and not text.endswith((b"\r", b"\n")):
        return n_breaks + 1
    return n_breaks


# --------------------------------------------------------------------------------------------------
# Large text files of nothing but rows, which pandas reads straight from the disk.
#
# This is only for speed. A file gives the same table here as in `TextTable`.
# --------------------------------------------------------------------------------------------------

_LARGE_BYTES = 2**22
"""A smaller file is quick to read in memory anyway."""

_SKIPPABLE_LINES = re.compile(rb'(?:(?:[^"\r\n]|"[^",;|\t\r\n]*")+\r?\n)*')
"""Lines that pandas can skip by their number: none is blank, and no quote can run on."""


def open_large(path: Path, rules: CellRules) -> "LargeTable | None":
    """The file's table if the file is large and plain, and else None."""
    if path.stat().st_size <= _LARGE_BYTES:
        return None
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES) + file.readline(HEAD_BYTES)
    if not _is_utf8_text(head):
        return None
    table = LargeTable(path, head, rules)
    return table if table.scan() else None


def _is_utf8_text(content: bytes) -> bool:
    return b"\0" not in content and is_utf8(content)


class LargeTable(TextTable):
    """A text table that holds only the `head` of its file. Call `scan` before `load`."""

    def __init__(self, path: Path, head: bytes, rules: CellRules) -> None:
        content = head.removeprefix(codecs.BOM_UTF8)
        super().__init__(path.name, content, rules)
        self._path = path
        self._body_start_in_file = self._body_start + len(head) - len(content)
        self._has_spaces = False
        self._has_quotes = False
        self._body_chunks: list[bytes] = []
        self._id_loaders: dict[str, Callable[[], Any]] = {}

    def scan(self) -> bool:
        """Read through the body, and say whether it is plain: UTF-8, with no comments or notes."""
        heading_is_skippable = _SKIPPABLE_LINES.fullmatch(self._content, 0, self._body_start)
        has_line_feeds = b"\n" in self._content  # Chunks end at them.
        if self._separator == SPACES or not heading_is_skippable or not has_line_feeds:
            return False
        # IDs that look like numbers are parsed again as text. Keeping the body saves rereading it.
        likely_ids = choose_ids(self.columns, self.text_columns, ids=None)
        keeps_body = any(name not in self.text_columns for name in likely_ids)
        if keeps_body:
            check_line_count(self._path)
        previous_chunk = last_chunk = b""
        for chunk in within_line_limit(self.name, self._read_chunks()):
            if not _is_utf8_text(chunk) or (b"#" in chunk and COMMENT.search(chunk)):
                return False
            self._has_spaces |= b" " in chunk
            self._has_quotes |= b'"' in chunk
            if keeps_body:
                self._body_chunks.append(chunk)
            previous_chunk, last_chunk = last_chunk, chunk
        tail = previous_chunk + last_chunk
        return not tail.endswith(DOS_END_OF_FILE) and not self._note_lines(tail)

    def load(self, ids: Sequence[str]) -> None:
        check_cell_count(self.name, len(self.columns), self._read_chunks())
        parser = self._parser(self._has_spaces)
        text_ids = [name for name in ids if name in self.text_columns]
        frame = self._parse_from_disk(parser, text_ids)
        if frame is None:
            self._content = self._path.read_bytes()
            self._body_start = self._body_start_in_file
            super().load(ids)
            text_ids = list(ids)
        else:
            self._set_rows(frame, np.arange(self._first_line, self._first_line + len(frame)))
        for name in ids:
            if name in text_ids:
                self._id_loaders[name] = partial(pd.Series, self.cells(name))
            else:
                self._body_chunks = self._body_chunks or list(self._read_chunks())
                self._id_loaders[name] = partial(
                    _parse_as_text,
                    parser,
                    self._body_chunks,
                    column=self.columns.index(name),
                    rows=self._frame.index,
                )

    def origin_with_ids(self, ids: Sequence[str]) -> Origin:
        """The origin, with the IDs that `load` was given."""
        return replace(self.origin, ids=_LazyIds(self._id_loaders))

    def _whole_content(self) -> bytes:
        return self._path.read_bytes().removeprefix(codecs.BOM_UTF8)

    def _parse_from_disk(self, parser: Parser, text_ids: list[str]) -> pd.DataFrame | None:
        """The rows, or None if they need the closer look that `TextTable` takes."""
        text_columns = [self.columns.index(name) for name in text_ids]
        try:
            frame = parser.parse_file(self._path, self._heading.n_above, text_columns)
        except PARSER_ERRORS:
            return None
        has_long_rows = frame[len(self.columns)].notna().any()
        if has_long_rows:
            return None
        if self._has_quotes and len(frame) != sum(map(count_lines, self._read_chunks())):
            return None  # Some cells span lines.
        return frame

    def _read_chunks(self) -> Iterator[bytes]:
        """The body, in chunks of whole lines."""
        with self._path.open("rb") as file:
            file.seek(self._body_start_in_file)
            while chunk := file.read(CHUNK_BYTES) + file.readline():
                yield chunk


def _parse_as_text(parser: Parser, body_chunks: list[bytes], column: int, rows: Any) -> Any:
    """Parse a column again, since an ID such as "007" has lost its zeros as a number."""
    frame = parser.parse_bytes(b"".join(body_chunks), text_columns=[column])
    return frame[column].loc[rows]


class _LazyIds(Mapping[str, Any]):
    """ID columns that become text when first asked for, since that costs more than all the rest.

    The loaders are partials and not closures, so that samples can be pickled.
    """

    def __init__(self, loaders: dict[str, Callable[[], Any]]) -> None:
        self._loaders = loaders
        self._loaded: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Any:
        if name not in self._loaded:
            self._loaded[name] = as_text(self._loaders[name]())
        return self._loaded[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._loaders)

    def __len__(self) -> int:
        return len(self._loaders)
