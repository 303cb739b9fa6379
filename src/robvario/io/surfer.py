"""Surfer's text grids.

After the tag DSAA come the numbers of columns and rows, the limits of x, y and z, and the values
at the nodes: row by row from the south, each from west to east. Line breaks mean nothing.

GDAL reads these too, but it passes over what is not a number and ignores values left at the end.
"""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from robvario._runtime.arrays import Floats
from robvario._runtime.errors import InputError, counted
from robvario.data.points import MAX_POINTS
from robvario.io.cells import CellReader, CellRules, UnreadableCell, normalized
from robvario.io.decoding import DOS_END_OF_FILE
from robvario.io.limits import CHUNK_BYTES, read_chunks

_BLANK = 1.7014e38
"""Surfer blanks a node with 1.70141e38 or more. Other programs round that to fewer digits."""

_N_HEADER_NUMBERS = 8
_TAG = re.compile(rb".*?DSAA", re.DOTALL)
_SPACES = (b" ", b"\t", b"\r", b"\n")

_QUOTED_CHARACTERS = 40
"""How much of a word a message repeats."""


class SurferGrid(NamedTuple):
    """`values` is indexed [y, x], with NaN at blanked nodes. The other two are pairs of x and y."""

    values: Floats
    first_node: tuple[float, float]
    spacing: tuple[float, float]


def read_surfer_grid(path: Path, rules: CellRules) -> SurferGrid:
    """Read a file that starts with DSAA. Its size is checked before its values are read."""
    batches = _read_numbers(path, rules)
    numbers = np.empty(0)
    for batch in batches:
        numbers = np.concatenate([numbers, batch])
        if len(numbers) >= _N_HEADER_NUMBERS:
            break
    else:
        raise InputError(f"{path.name} ends within the header of a Surfer grid.")
    n_columns, n_rows, west, east, south, north = numbers[:6].tolist()
    n_columns, n_rows = _checked_counts(path.name, n_columns, n_rows)
    spacing = (
        _spacing(path.name, "x", west, east, n_columns),
        _spacing(path.name, "y", south, north, n_rows),
    )

    parts = [numbers[_N_HEADER_NUMBERS:]]
    n_values = len(parts[0])
    for batch in batches:
        n_values += len(batch)
        if n_values <= n_columns * n_rows:
            parts.append(batch)
    if n_values != n_columns * n_rows:
        raise InputError(
            f"{path.name} has {counted(n_values, 'value')}, but its header gives "
            f"{n_columns:,} x {n_rows:,} nodes. Export the grid again."
        )
    values = np.concatenate(parts).reshape(n_rows, n_columns)
    values[values >= _BLANK] = np.nan
    return SurferGrid(values, first_node=(west, south), spacing=spacing)


def _checked_counts(name: str, n_columns: float, n_rows: float) -> tuple[int, int]:
    if not all(count.is_integer() and count >= 1 for count in (n_columns, n_rows)):
        raise InputError(
            f"{name}: DSAA must be followed by the numbers of columns and rows, "
            f"not by {n_columns:g} and {n_rows:g}."
        )
    if n_columns * n_rows > MAX_POINTS:
        raise InputError(
            f"{name} has {n_columns:,.0f} x {n_rows:,.0f} nodes; the limit is {MAX_POINTS:,}."
        )
    return int(n_columns), int(n_rows)


def _spacing(name: str, axis: str, first: float, last: float, n_nodes: int) -> float:
    spacing = (last - first) / (n_nodes - 1) if n_nodes > 1 else 1.0
    if not (math.isfinite(first) and 0 < spacing < math.inf):
        raise InputError(
            f"{name}: {axis} runs from {first:g} to {last:g} in the header. "
            "It must give the smallest first, and then the largest."
        )
    return spacing


def _read_numbers(path: Path, rules: CellRules) -> Iterator[Floats]:
    """The numbers after the tag, in batches."""
    # Surfer writes no thousands, so a comma can only be a decimal mark.
    readers = {mark: CellReader(rules, mark, separator=None, is_coordinate=True) for mark in ".,"}
    line = 1
    for text in _whole_words(path):
        try:
            numbers = np.array(text.split(), dtype=np.float64)
        except ValueError:
            numbers = np.array(list(_read_words(path.name, text, line, readers)))
        yield numbers
        line += text.count(b"\n") or text.count(b"\r")


def _read_words(
    name: str, text: bytes, first_line: int, readers: dict[str, CellReader]
) -> Iterator[float]:
    """The slow way, which knows other notations, and the line of a word that is no number."""
    for line, content in enumerate(text.splitlines(), first_line):
        for word in content.decode(errors="replace").split():
            try:
                number, _ = readers["," if "," in word else "."].read(normalized(word))
            except UnreadableCell as reason:
                quoted = word[:_QUOTED_CHARACTERS]
                raise InputError(f"{name}, line {line} holds {quoted!r}, {reason}") from None
            yield number


def _whole_words(path: Path) -> Iterator[bytes]:
    """The text after the tag, in chunks that end between words."""
    unfinished = b""
    for k, chunk in enumerate(read_chunks(path)):
        text = _TAG.sub(b"", chunk, count=1) if k == 0 else unfinished + chunk
        end = max(map(text.rfind, _SPACES)) + 1
        unfinished = text[end:]
        if len(unfinished) > CHUNK_BYTES:
            raise InputError(f"{path.name} starts as a Surfer text grid, but is not one.")
        yield text[:end]
    yield unfinished.removesuffix(DOS_END_OF_FILE)
