"""Large text files of nothing but rows, which pandas reads straight from the disk.

This is only for speed. A file gives the same table here as in `TextTable`.
"""

import codecs
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from robvario.data.columns import choose_ids
from robvario.data.io.cells import CellRules
from robvario.data.io.decoding import DOS_END_OF_FILE, is_utf8
from robvario.data.io.limits import (
    CHUNK_BYTES,
    check_cell_count,
    check_line_count,
    within_line_limit,
)
from robvario.data.io.parsing import PARSER_ERRORS, Parser
from robvario.data.io.separators import SPACES
from robvario.data.io.text import COMMENT, HEAD_BYTES, TextTable, count_lines
from robvario.data.origin import Origin
from robvario.data.sources import as_text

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
