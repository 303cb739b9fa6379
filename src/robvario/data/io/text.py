"""Delimited text, and GSLIB files, as tables. What cannot be read with certainty is refused."""

import csv
import io
import re
from collections.abc import Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from robvario.core.errors import InputError, counted
from robvario.data.io.cells import CellRules
from robvario.data.io.heading import HEAD_ROWS, TAIL_ROWS, count_notes
from robvario.data.io.limits import check_cell_count
from robvario.data.io.parsing import PARSER_ERRORS, Parser
from robvario.data.io.separators import SPACES, split_head, split_line, trimmed
from robvario.data.io.sheet import HeadedTable
from robvario.data.io.transcribing import transcribe_text
from robvario.data.transcripts import Transcriber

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
