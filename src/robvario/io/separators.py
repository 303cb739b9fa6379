"""Tells what separates the columns of a text file, and splits its lines into cells."""

import csv
import re
from dataclasses import replace

from robvario.data.columns import axis_of
from robvario.data.dates import is_date
from robvario.io.cells import decimal_mark, is_number
from robvario.io.heading import (
    GSLIB_LINES_ABOVE_NAMES,
    Heading,
    find_heading,
    gslib_heading,
    gslib_names,
)

SPACES = " "
"""As a separator, it stands for any run of spaces and tabs."""

_SEPARATORS = ("\t", ";", ",", "|", SPACES)
"""In order of preference. "1,5;2,5" splits at commas too, so the semicolon comes before them."""

# How much of the head of a file each guess looks at. More is surer, and slower.
_LINES_FOR_SEPARATOR = 100
_CELLS_FOR_SEPARATOR = 200
_LINES_FOR_HEADER = 50
_LINES_OF_DATA = 20  # The last lines of the head, which are taken to be below any preamble.

_OPENING_BRACKETS = ("(", "[")

_COMMENT_MARKS = "#%/!"
"""What may stand before a header, as NumPy, MATLAB, Geosoft and Fortran programs write it."""


def split_head(name: str, lines: list[str]) -> tuple[str, list[list[str]], Heading]:
    """From the first lines of a file: its separator, those lines as rows, and its heading."""
    if gslib_head := _split_gslib_head(lines):
        return gslib_head
    separator = _choose_separator(lines)
    rows = _split_lines(lines, separator)
    if separator == SPACES:
        _rejoin_names_with_spaces(lines, rows)
    _split_names_at_other_separators(lines, rows, separator)
    heading = find_heading(name, rows)
    if _has_row_names(lines, rows, heading):
        heading = replace(heading, columns=["row name", *heading.columns])
    return separator, rows, heading


def _split_gslib_head(lines: list[str]) -> tuple[str, list[list[str]], Heading] | None:
    """As `split_head`, or None if it is not a GSLIB file. Its rows may have any separator."""
    names = gslib_names(lines)
    if names is None:
        return None
    body = [line for line in lines[GSLIB_LINES_ABOVE_NAMES + len(names) :] if line.strip()]
    if not body:
        return None
    separator = _choose_separator(body) if len(names) > 1 else SPACES
    first_row = split_line(body[0], separator)
    if separator != SPACES:  # Its last cells may be empty.
        first_row += [""] * (min(len(names), body[0].count(separator) + 1) - len(first_row))
    heading = gslib_heading(names, first_row)
    return (separator, _split_lines(lines, separator), heading) if heading else None


def split_line(line: str, separator: str) -> list[str]:
    """The cells of a line, without the empty ones at its end."""
    if separator == SPACES:
        line = line.replace("\t", " ").strip()
    if separator not in line and '"' not in line:
        return trimmed([line])
    try:
        cells = trimmed(next(csv.reader([line], delimiter=separator, skipinitialspace=True), []))
    except csv.Error:
        return []
    if separator == SPACES and not any(map(is_number, cells)):
        return _as_names(cells)
    return cells


def trimmed(cells: list[str]) -> list[str]:
    """The cells without their outer spaces, and without the empty ones at the end."""
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _split_lines(lines: list[str], separator: str) -> list[list[str]]:
    return [split_line(line, separator) for line in lines]


def _as_names(words: list[str]) -> list[str]:
    """Drop a leading "#", and join a unit to the word before it: "Easting (m)" is one name."""
    if words[:1] == ["#"]:
        words = words[1:]
    names: list[str] = []
    follows_a_name = False
    for word in words:
        is_unit = word.startswith(_OPENING_BRACKETS)
        if is_unit and follows_a_name:
            names[-1] += f" {word}"
        else:
            names.append(word)
        follows_a_name = not is_unit
    return names


def _choose_separator(lines: list[str]) -> str:
    """The first separator that gives over half as many rows of numbers as the best one does."""
    some_lines = lines[:: 1 + len(lines) // _LINES_FOR_SEPARATOR]
    counts = {separator: _count_numeric_rows(some_lines, separator) for separator in _SEPARATORS}
    best_count = max(counts.values())
    chosen = next((each for each in _SEPARATORS if counts[each] > best_count / 2), ",")
    if chosen == "," and counts[SPACES] > counts[","] / 2 and _has_decimal_commas(lines):
        return SPACES
    if chosen == "\t" and _mixes_tabs_and_spaces(lines):
        return SPACES
    return chosen


def _mixes_tabs_and_spaces(lines: list[str]) -> bool:
    """Whether the rows of numbers are equally long only if spaces part them as well as tabs."""
    words_of_line = {line: line.split() for line in lines[-_LINES_OF_DATA:]}
    rows = {
        line: words for line, words in words_of_line.items() if words and all(map(is_number, words))
    }
    widths = {len(words) for words in rows.values()}
    has_space_between_numbers = any(
        not is_number(cell) for line in rows for cell in split_line(line, "\t") if cell
    )
    return len(widths) == 1 and has_space_between_numbers


def _count_numeric_rows(lines: list[str], separator: str) -> int:
    """How many of the lines split into two or more numbers or dates."""
    rows = [row[:_CELLS_FOR_SEPARATOR] for row in _split_lines(lines, separator) if len(row) > 1]
    return sum(sum(is_number(cell) or is_date(cell) for cell in row) > 1 for row in rows)


def _has_decimal_commas(lines: list[str]) -> bool:
    """Whether the lines are like "1,5 2,5", and not like "1, 2, 3" or "4 May 2021,7"."""
    if any(is_date(cell) for row in _split_lines(lines[-_LINES_OF_DATA:], ",") for cell in row):
        return False
    cells = [cell for row in _split_lines(lines[-_LINES_OF_DATA:], SPACES) for cell in row]
    return decimal_mark(cells) == "," and not any(cell.endswith(",") for cell in cells)


def _rejoin_names_with_spaces(lines: list[str], rows: list[list[str]]) -> None:
    """Mend the `rows` in place. Names may hold single spaces, if wider gaps part the columns."""
    width = max(map(len, rows[-_LINES_OF_DATA:]))
    for i, line in enumerate(lines[:_LINES_FOR_HEADER]):
        names = re.split(r"\s{2,}", line.strip())
        if len(rows[i]) > width and len(names) == width and not any(map(is_number, names)):
            rows[i] = names


def _split_names_at_other_separators(
    lines: list[str], rows: list[list[str]], separator: str
) -> None:
    """Mend the `rows` in place. A header may have a separator of its own, as in "# x, y, zinc".

    NumPy's `savetxt` writes whatever header it is given, over rows that are parted by spaces.
    """
    last_rows = [row for row in rows[-_LINES_OF_DATA:] if any(map(is_number, row))]
    width = max(map(len, last_rows), default=0)
    if width < 2:
        return
    for i, line in enumerate(lines[:_LINES_FOR_HEADER]):
        is_full = len(rows[i]) == width
        is_comment = line.startswith(tuple(_COMMENT_MARKS))
        if is_full and not is_comment and any(map(is_number, rows[i])):
            return  # The data have begun.
        if is_full and not any(cell.endswith(_SEPARATORS) for cell in rows[i]):
            continue
        for other in _SEPARATORS:
            names = split_line(line.lstrip(_COMMENT_MARKS + " "), other)
            if len(names) != width or any(map(is_number, names)):
                continue
            # A title may have as many words as there are columns.
            names_coordinates = sum(axis_of(name) is not None for name in names) > 1
            if names_coordinates or (is_comment and other not in (SPACES, separator)):
                rows[i] = [f"# {names[0]}", *names[1:]] if is_comment else names
                break


def _has_row_names(lines: list[str], rows: list[list[str]], heading: Heading) -> bool:
    """Whether each row starts with a quoted name that has no header, as R writes its tables."""
    return all(
        lines[i].startswith('"') and len(rows[i]) == len(heading.columns) + 1
        for i in range(heading.n_above, len(rows))
        if rows[i]
    )
