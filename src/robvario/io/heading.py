"""Finds the table among a file's rows: under titles, a header and units, and above any notes.

A row here is a list of text cells, without the empty ones at its end.
"""

import re
from collections import Counter
from dataclasses import dataclass, field, replace

from robvario._runtime.errors import InputError
from robvario.data.columns import MAX_COLUMNS, axis_of, numbered
from robvario.io.cells import is_missing, is_number

# How much of a file is searched. More would cope with longer preambles and notes, and would make
# every file slower to open.
HEAD_ROWS = 1_000
TAIL_ROWS = 30
_CELLS_EXAMINED = 100_000  # A wide table has fewer of its first rows examined,
_MIN_ROWS_EXAMINED = 60  # but never fewer than this.
_ROWS_FOR_COORDINATE_NAMES = 200
_ROWS_FOR_HEADERLESS_WIDTH = 20

_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[/%°].*|[kcm]?m|[mkµ]?g|ft|feet|met(er|re)s?|deg(rees?)?|pp[mbt]|units?|-|",
    re.IGNORECASE,
)
"""What a row of units holds: anything in brackets or with / % °, a common unit, or nothing."""

_SUMMARY = re.compile(
    r"(grand )?(totals?|sum|mean|average|median|min(imum)?|max(imum)?|count|std?\.? ?dev|sd):?",
    re.IGNORECASE,
)

GSLIB_LINES_ABOVE_NAMES = 2
_GSLIB_COLUMN_COUNT = re.compile(r"[0-9]{1,4}")


@dataclass(frozen=True)
class Heading:
    """What stands above a table's data.

    Attributes
    ----------
    columns : list of str
        The names of the columns.
    n_above : int
        The number of rows above the data.
    numeric : frozenset of int
        The indices of the columns of numbers.
    units, guesses, warnings
        As in `Origin`.
    header_row : int or None
        The index of the row that names the columns, if one does.
    """

    columns: list[str]
    n_above: int
    numeric: frozenset[int]
    units: dict[str, str] = field(default_factory=dict)
    guesses: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    header_row: int | None = None


class _Head:
    """The first rows of a file, and where they hold numbers. Rows and columns go by index.

    Attributes
    ----------
    numbers : list of set of int
        For each row that was examined, the columns in which it holds a number.
    numeric_rows : list of int
        The rows with at least two numbers, or with one if no row has two.
    numeric_columns : frozenset of int
        The columns with at least half as many numbers, in those rows, as the fullest column.
    first_data_row : int
        The first of the numeric rows that is not a comment.
    """

    def __init__(self, name: str, rows: list[list[str]]) -> None:
        max_width = max(map(len, rows), default=0)
        if max_width > MAX_COLUMNS:
            raise InputError(f"{name} has {max_width:,} columns; the limit is {MAX_COLUMNS:,}.")
        n_examined = max(_MIN_ROWS_EXAMINED, _CELLS_EXAMINED // (max_width + 1))
        self.rows = rows
        self.numbers = [
            {k for k, cell in enumerate(row) if is_number(cell)} for row in rows[:n_examined]
        ]
        counts = [len(columns) for columns in self.numbers]
        min_count = 2 if any(count > 1 for count in counts) else 1
        self.numeric_rows = [i for i, count in enumerate(counts) if count >= min_count]
        if not self.numeric_rows:
            raise InputError(
                f"{name} has no rows of numbers. It needs coordinates and a value in each row, "
                "parted by commas, semicolons, tabs or spaces."
            )
        tally = Counter(k for i in self.numeric_rows for k in self.numbers[i])
        fullest = max(tally.values())
        self.numeric_columns = frozenset(k for k, count in tally.items() if count >= fullest / 2)
        uncommented = (i for i in self.numeric_rows if not self.is_comment(i))
        self.first_data_row = next(uncommented, self.numeric_rows[0])

    def words(self, i: int) -> set[int]:
        """The numeric columns in which row `i` holds text."""
        row = self.rows[i]
        without_number = self.numeric_columns - self.numbers[i]
        return {k for k in without_number if k < len(row) and not is_missing(row[k])}

    def is_comment(self, i: int) -> bool:
        row = self.rows[i]
        return bool(row) and row[0].startswith("#") and 0 in self.words(i)


def find_heading(name: str, rows: list[list[str]]) -> Heading:
    """Find the header and any row of units among the first rows of the file called `name`."""
    head = _Head(name, rows)
    candidates = _rows_naming_coordinates(head) or _rows_naming_numeric_columns(head)
    if not candidates:
        return _without_header(head)
    header_row = _choose_header(head, candidates)
    columns = _column_names(rows[header_row])
    warnings = _skipped_data_warnings(head, header_row)

    next_row = next(i for i in range(header_row + 1, len(rows)) if rows[i])
    heading = Heading(
        columns, header_row + 1, head.numeric_columns, warnings=warnings, header_row=header_row
    )
    if not _is_row_of_units(head, next_row):
        return heading
    unit_cells = [cell.strip("()[] ") for cell in rows[next_row]]
    pairs = zip(columns, unit_cells, strict=False)
    units = {column: unit for column, unit in pairs if not is_missing(unit)}
    guesses = (f"Took line {next_row + 1} for the units.",) if units else ()
    return replace(heading, n_above=next_row + 1, units=units, guesses=guesses)


def _rows_naming_coordinates(head: _Head) -> list[int]:
    """A row that names two coordinates is a header, whatever else it holds or follows."""
    naming_rows = []
    for i in range(min(head.numeric_rows[-1], _ROWS_FOR_COORDINATE_NAMES)):
        axis_columns = [k for k in head.words(i) if axis_of(head.rows[i][k].lstrip("# "))]
        if len(axis_columns) > 1:
            naming_rows.append(i)
    above_the_data = [i for i in naming_rows if i < head.first_data_row]
    return above_the_data or naming_rows[:1]


def _rows_naming_numeric_columns(head: _Head) -> list[int]:
    """Rows above the data with text in the numeric columns. Of three or more, one may lack it."""
    n_numeric = len(head.numeric_columns)
    min_words = n_numeric - 1 if n_numeric >= 3 else n_numeric
    naming_rows = []
    for i in range(head.first_data_row):
        n_words = len(head.words(i))
        if n_words >= min_words and (n_words > 1 or not head.numbers[i]):
            naming_rows.append(i)
    return naming_rows


def _choose_header(head: _Head, candidates: list[int]) -> int:
    """Prefer names to units, then a plain row to a comment, then a full row, then a later one."""
    widths = Counter(len(head.rows[i]) for i in head.numeric_rows)
    [(usual_width, _)] = widths.most_common(1)

    def preference(i: int) -> tuple[bool, bool, bool, int]:
        row = head.rows[i]
        is_mostly_units = sum(bool(_UNIT.fullmatch(cell)) for cell in row) > len(row) / 2
        return not is_mostly_units, not head.is_comment(i), len(row) >= usual_width, i

    return max(candidates, key=preference)


def _column_names(header: list[str]) -> list[str]:
    names = [" ".join(cell.split()) or numbered(k) for k, cell in enumerate(header)]
    names[0] = names[0].removeprefix("#").strip() or "#"
    return names


def _skipped_data_warnings(head: _Head, header_row: int) -> tuple[str, ...]:
    for i in range(header_row):
        if head.numbers[i] >= head.numeric_columns:
            return (
                f"Line {i + 1} is above the header, so it was skipped, though it holds numbers.",
            )
    return ()


def _is_row_of_units(head: _Head, i: int) -> bool:
    """Whether row `i`, which follows the header, holds text or dashes, and no number."""
    if all(not cell.strip("-") for cell in head.rows[i]):
        return True
    was_examined = i < len(head.numbers)
    return was_examined and bool(head.words(i)) and not head.numbers[i] and not head.is_comment(i)


def _without_header(head: _Head) -> Heading:
    first = head.first_data_row
    while first > 0 and _is_data_with_gaps(head, first - 1):
        first -= 1
    width = max(map(len, head.rows[first : first + _ROWS_FOR_HEADERLESS_WIDTH]))
    columns = [numbered(k) for k in range(width)]
    return Heading(columns, first, head.numeric_columns, guesses=("Found no header.",))


def _is_data_with_gaps(head: _Head, i: int) -> bool:
    row = head.rows[i]
    if not head.numbers[i] or row[0].startswith("#"):
        return False
    return all(is_number(cell) or is_missing(cell) for cell in row)


def gslib_names(lines: list[str]) -> list[str] | None:
    """The names in a GSLIB heading: a title, the number of columns, and a line for each one's name.

    It is None if the lines are not in that form.
    """
    if len(lines) < 4:  # A title, a count, one name and one row.
        return None
    # A spreadsheet pads the lines of the heading with separators.
    _title, count_line, *rest = (line.rstrip(",; \t") for line in lines)
    count_words = count_line.split()
    if not count_words or not _GSLIB_COLUMN_COUNT.fullmatch(count_words[0]):
        return None
    names = [" ".join(line.split()).strip('"') for line in rest[: int(count_words[0])]]
    if not names or not all(map(_is_name, names)):
        return None
    return names


def _is_name(line: str) -> bool:
    """Whether it starts with a word, or is like "137 Cs". A row of data is neither."""
    match line.split():
        case [first, second] if is_number(first):
            return not is_number(second) and not is_missing(second)
        case [first, *_]:
            return not is_number(first)
    return False


def gslib_heading(names: list[str], first_row: list[str]) -> Heading | None:
    """The heading of a GSLIB file, or None if its first row does not agree with the names."""
    numeric = [k for k, cell in enumerate(first_row) if is_number(cell) or is_missing(cell)]
    if len(first_row) != len(names) or not numeric:
        return None
    return Heading(names, n_above=GSLIB_LINES_ABOVE_NAMES + len(names), numeric=frozenset(numeric))


def count_notes(rows: list[list[str]], heading: Heading, *, split_at_spaces: bool = False) -> int:
    """How many of a file's last rows are remarks, totals or blank; 0 if all of those are blank."""
    count = 0
    for row in reversed(rows):
        is_remark = len(heading.columns) > 1 and _is_remark(row, split_at_spaces)
        if any(row) and not is_remark and not _is_summary(row, heading):
            break
        count += 1
    return count if count and any(rows[-count:]) else 0


def _is_remark(row: list[str], split_at_spaces: bool) -> bool:
    """Whether it is one cell of text, or a sentence that was split into words."""
    cells = [cell for cell in row if cell]
    if not cells or is_number(cells[0]) or is_missing(cells[0]):
        return False
    if all(map(is_number, cells[0].split())):
        return False  # A row of data with the wrong separator.
    is_mostly_words = sum(map(is_number, cells)) < (len(cells) - 1) / 2
    return len(cells) == 1 or (split_at_spaces and is_mostly_words)


def _is_summary(row: list[str], heading: Heading) -> bool:
    """Whether it starts with a word such as Total or Mean."""
    label = next((cell for cell in row if cell), "")
    if not _SUMMARY.fullmatch(label):
        return False
    # A sample may be called Max or Min, but then it has all its numbers.
    may_be_a_sample = label.lower().startswith(("max", "min"))
    has_all_numbers = all(k < len(row) and is_number(row[k]) for k in heading.numeric)
    return not (may_be_a_sample and has_all_numbers)
