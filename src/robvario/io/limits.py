"""The limits on a file's size, which are checked before it is held in memory."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from robvario._runtime.errors import InputError
from robvario.data.points import MAX_POINTS
from robvario.io.heading import HEAD_ROWS, TAIL_ROWS

MAX_FILE_GIB = 4
"""A text file may be held in memory whole, beside its parsed columns."""

MAX_FILE_BYTES = MAX_FILE_GIB * 2**30

CHUNK_BYTES = 2**17
"""Small enough to stay in the processor's cache while it is searched several times."""

MAX_LINES = MAX_POINTS + HEAD_ROWS + TAIL_ROWS
"""A row for each point, and room for a heading and for notes."""

_MAX_UNCHECKED_COLUMNS = 50
"""A narrower table cannot take vastly more memory than its file, and is spared a pass over it."""


def read_chunks(path: Path) -> Iterator[bytes]:
    with path.open("rb", buffering=0) as file:
        while chunk := file.read(CHUNK_BYTES):
            yield chunk


def within_line_limit(name: str, chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Pass on the chunks of a text, and stop with an error as soon as it has too many lines."""
    n_lines = 0
    for chunk in chunks:
        n_lines += _count_line_breaks(chunk)
        if n_lines > MAX_LINES:
            raise InputError(
                f"{name} has more lines than the limit of {MAX_POINTS:,} points. "
                "Split it by area, or thin it."
            )
        yield chunk


def check_cell_count(name: str, n_columns: int, chunks: Iterable[bytes]) -> None:
    """Refuse a wide header over many short rows, since every row is held at the full width."""
    if n_columns <= _MAX_UNCHECKED_COLUMNS:
        return
    n_bytes = n_lines = 0
    for chunk in chunks:
        n_bytes += len(chunk)
        n_lines += _count_line_breaks(chunk)
    if n_columns * n_lines > max(MAX_POINTS, n_bytes):  # A full row has a byte for each cell.
        raise InputError(
            f"{name} has {n_columns:,} columns, but most of its rows are far shorter. "
            "Delete the names of the columns that are not used."
        )


def _count_line_breaks(chunk: bytes) -> int:
    line_break = ord("\n") if b"\n" in chunk else ord("\r")
    return int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == line_break))


def check_line_count(path: Path) -> None:
    """Refuse a text file with too many lines, holding one chunk of it at a time."""
    if path.stat().st_size > MAX_LINES:
        for _ in within_line_limit(path.name, read_chunks(path)):
            pass
