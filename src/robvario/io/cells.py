"""Numbers as people write them: decimal marks, thousands, detection limits and no-data codes."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from robvario._runtime.arguments import choice, finite
from robvario._runtime.arrays import Bools, Floats
from robvario._runtime.errors import InputError, counted

DECIMAL_MARK_ADVICE = "Say which is the decimal mark (decimal=, --decimal)."

_BELOW_DETECTION_RULES = ("half", "drop", "refuse")

_MISSING_WORDS = {
    "",
    "na",
    "n/a",
    "n.a.",
    "nan",
    "-",
    "--",
    "---",
    "\N{EN DASH}",
    "\N{EM DASH}",
    ".",
}
_MISSING_WORDS |= {"#n/a", "#na", "<na>", "null", "none", "\\n"}
_MISSING_WORDS |= {
    "-nan",
    "nan(ind)",
    "-nan(ind)",
    "1.#qnan",
    "-1.#ind",
}  # As C programs print NaN.

_SPREADSHEET_ERROR = re.compile(
    r"#[¡¿]?[^\W\d][\w/. ]{0,30}[!?]|"
    r"#(nv|n/[bd]|i/t|н/д|δ/υ|yok|brak|hiányzik|není_k_dispozici|nedostupný|getting_data)|"  # noqa: RUF001
    r"#{3,}|"
    r"(err(o|or|ore|eur)?|fehler|fout|fel|feil|fejl|virhe|chyba|błąd|hiba|ошибка) ?: ?[57]\d\d"
)
"""What a spreadsheet shows in place of a number, in normalized text.

In every language, most errors have the form of #DIV/0! or #NAME?. The second line has the rest,
chiefly the translations of #N/A. Then come the ### of a narrow column, and LibreOffice's Err:502.
"""

_NOT_DETECTED = re.compile(r"n\.?d\.?|b\.?d\.?l?\.?|<? ?(lod|loq|m?dl|rl)")
"""Words for "below detection" that give no limit: n.d., bdl, <LOD and the like."""

_USUAL_CODES = (-99, -999, -999.25, -999.9, -999.99, -9999, -99999, -999999, -32768, 9999, 99999)
"""Numbers that programs and laboratories commonly write for "no data"."""

_RARER_CODES = (-99.9, -99.99, -9999.9, -9999.99, -32767, -2147483648, 999.9, 9999.9)
"""These may also be the end of a column's range, so they are named only if no value is near."""

_HUGE_CODE = 1e20
"""Anything this large is likely a no-data code too, such as 1e30 or the largest float32."""

_NEAR_A_CODE = 0.1
"""A value within this share of a usual code is evidence that the code is an ordinary number."""

_FIRST_ROWS = 100_000
"""These often show that a number is ordinary, which spares a pass over the rest."""

_MAX_CODES_REPORTED = 5
"""A column of huge numbers would otherwise give a warning for each."""

_THOUSANDS_GAPS = (
    " '\N{RIGHT SINGLE QUOTATION MARK}\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}"
)
"""What may part the thousands, besides a point or a comma."""

_FULL_WIDTH_OFFSET = 0xFEE0
"""From an ASCII character to its full-width form in East Asian text."""

_TO_ASCII = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "≤": "<"}
    | {chr(_FULL_WIDTH_OFFSET + ord(sign)): sign for sign in "0123456789+-.,<"}
)

_PLAIN_NUMBER = re.compile(r"-?[0-9]+(?:\.[0-9]+)?")
"""The commonest form, which is tried first for speed."""

_MINUS_AT_END = re.compile(r"[0-9][0-9.,]*-")


class _Notation:
    """Numbers with one decimal mark. They may have a "<", thousands, and an exponent in e or d."""

    def __init__(self, decimal: str, thousands: str) -> None:
        # Inner groups have three digits, or two as in India. All have the same separator.
        grouped = rf"[1-9][0-9]{{0,2}}([{thousands}{_THOUSANDS_GAPS}])(?:[0-9]{{2,3}}\1)*[0-9]{{3}}"
        digits = rf"(?:{grouped}|[0-9]+)(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+"
        self.pattern = re.compile(rf"(?:<=? *)?[-+]?(?:{digits})(?:[ed][-+]?[0-9]+)?")
        self._to_python = str.maketrans(f"{decimal}d", ".e", f"{thousands}{_THOUSANDS_GAPS}<=")

    def parse(self, text: str) -> float | None:
        """The number in normalized text, without any "<" before it. None if it holds no number."""
        return float(text.translate(self._to_python)) if self.pattern.fullmatch(text) else None


_DECIMAL_POINT = _Notation(decimal=".", thousands=",")
_DECIMAL_COMMA = _Notation(decimal=",", thousands=".")
_NOTATION_OF_MARK = {".": _DECIMAL_POINT, ",": _DECIMAL_COMMA}


@dataclass(frozen=True)
class CellRules:
    """What the user has said about the cells. `of` checks the arguments of `read` that say it."""

    missing_codes: tuple[float, ...] = ()
    missing_words: frozenset[str] = frozenset()
    below_detection: str = "half"
    decimal: str | None = None

    @classmethod
    def of(
        cls,
        missing: float | str | Sequence[float | str] = (),
        below_detection: str = "half",
        decimal: str | None = None,
    ) -> "CellRules":
        if decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
        entries = np.ravel(np.array(missing, dtype=object)).tolist()
        words = frozenset(normalized(entry) for entry in entries if isinstance(entry, str))
        codes = [entry for entry in entries if not isinstance(entry, str)]
        for word in words:  # The word "-999" is also the code -999, but "<4" is not the code 4.
            number = _DECIMAL_POINT.parse(word)
            if number is not None and not word.startswith("<"):
                codes.append(number)
        rule = choice("rule for values below detection", below_detection, _BELOW_DETECTION_RULES)
        return cls(tuple(finite("missing", codes).tolist()), words, rule, decimal)

    def blank_codes(self, values: Floats) -> None:
        """Set the missing codes to NaN, in place. Rasters may hold them in single precision."""
        if not self.missing_codes:
            return
        with np.errstate(over="ignore"):
            single_precision = np.array(self.missing_codes, dtype=np.float32)
        codes = [*self.missing_codes, *single_precision[np.isfinite(single_precision)].tolist()]
        values[np.isin(values, codes)] = np.nan


def normalized(cell: str) -> str:
    """A cell's text without outer spaces, in lower case, and with ASCII digits and signs.

    A minus after a number, as some databases print it, is moved to the front.
    """
    text = cell.strip().lower().translate(_TO_ASCII)
    has_minus_at_end = text.endswith("-") and _MINUS_AT_END.fullmatch(text)
    return f"-{text[:-1]}" if has_minus_at_end else text


def is_missing(cell: str) -> bool:
    text = normalized(cell)
    return text in _MISSING_WORDS or is_spreadsheet_error(text)


def is_spreadsheet_error(text: str) -> bool:
    """Whether normalized text is an error such as #DIV/0!, in any language."""
    return _SPREADSHEET_ERROR.fullmatch(text) is not None


def is_number(cell: str) -> bool:
    """Whether it is a number with either decimal mark, or a detection limit such as <0.5."""
    if _PLAIN_NUMBER.fullmatch(cell):
        return True
    text = normalized(cell)
    return bool(_DECIMAL_POINT.pattern.fullmatch(text) or _DECIMAL_COMMA.pattern.fullmatch(text))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark of most of the cells that can be read in only one way, or None if there is a tie.

    >>> decimal_mark(["1,5", "7"]), decimal_mark(["1,500", "7"])
    (',', None)
    """
    points_less_commas = 0
    for cell in cells:
        point_may_mark_thousands = cell[-4:-3] == "."
        if "." in cell and not point_may_mark_thousands and _PLAIN_NUMBER.fullmatch(cell):
            points_less_commas += 1
        elif "." in cell or "," in cell:
            text = normalized(cell)
            if _DECIMAL_POINT.pattern.fullmatch(text):
                points_less_commas += 1
            if _DECIMAL_COMMA.pattern.fullmatch(text):
                points_less_commas -= 1
    if points_less_commas == 0:
        return None
    return "." if points_less_commas > 0 else ","


class UnreadableCell(Exception):
    """Its message completes the sentence "Column 'zinc' holds 'abc', ..."."""


@dataclass(frozen=True)
class CellReader:
    """Reads the text cells of one column.

    `mark` is the column's decimal mark, if it is known. `separator` is that between the columns of
    a text file. A coordinate cannot be below detection.
    """

    rules: CellRules
    mark: str | None
    separator: str | None
    is_coordinate: bool

    def read(self, text: str) -> tuple[float, bool]:
        """The number in normalized text, and whether it is a detection limit.

        The number is NaN if the value is missing or is to be left out.
        """
        if text in _MISSING_WORDS or text in self.rules.missing_words:
            return math.nan, False
        number = self._parse(text)
        is_limit = number is not None and text.startswith("<")
        if number is not None and not is_limit:
            return number, False
        if not self.is_coordinate and (is_limit or _NOT_DETECTED.fullmatch(text)):
            return self._detection_limit(number), True
        if is_spreadsheet_error(text):
            return math.nan, False
        if text.startswith("(") and text.endswith(")") and is_number(text[1:-1]):
            raise UnreadableCell(
                "whose brackets may mean a negative number, an estimate or a detection limit. "
                "Write it as -0.5, 0.5 or <0.5."
            )
        with_mark = f" with the decimal mark {self.mark!r}" if self.mark and is_number(text) else ""
        raise UnreadableCell(
            f"which is not a number{with_mark}. Correct it or, if it stands for no value, "
            "say so (missing=, --missing)."
        )

    def _parse(self, text: str) -> float | None:
        if self.mark:
            return _NOTATION_OF_MARK[self.mark].parse(text)
        if self.separator == ";":
            # Both "1,500" and "1.500" are read as decimals here, and the table warns of it.
            number = _DECIMAL_COMMA.parse(text)
            return _DECIMAL_POINT.parse(text) if number is not None and "." in text else number
        number = _DECIMAL_POINT.parse(text)
        if number is not None and "," in text:
            raise UnreadableCell(
                f"whose comma may mark decimals or thousands. {DECIMAL_MARK_ADVICE}"
            )
        return number

    def _detection_limit(self, number: float | None) -> float:
        if self.rules.below_detection == "drop":
            return math.nan
        if number is None or number <= 0 or self.rules.below_detection == "refuse":
            raise UnreadableCell(
                "which is below detection. Write it as <0.5 to take half of that limit, or "
                "leave such rows out (below_detection='drop', --below-detection drop)."
            )
        return number


def no_data_warnings(column: str, values: Floats) -> Iterator[str]:
    """A warning for each number in the column that is likely a code for "no data"."""
    smallest = float(np.fmin.reduce(values))
    largest = float(np.fmax.reduce(values))
    # The range of the values rules out most codes, which saves a pass over them for each.
    is_suspect = np.zeros(len(values), dtype=bool)
    if max(largest, -smallest) >= _HUGE_CODE:
        is_suspect |= np.abs(values) >= _HUGE_CODE
    for code in _in_both_precisions(_USUAL_CODES):
        if smallest <= code <= largest:
            is_suspect |= values == code
    for code in _in_both_precisions(_RARER_CODES) & {smallest, largest}:
        if not _has_neighbour(code, values[values != code]):
            is_suspect |= values == code
    if not is_suspect.any():
        return
    is_other = ~is_suspect
    for code in np.unique(values[is_suspect])[:_MAX_CODES_REPORTED]:
        if abs(code) >= _HUGE_CODE or not _is_ordinary(code, values, is_other):
            rows = counted(int((values == code).sum()), "row")
            yield (
                f"Column {column!r} holds {code:g} in {rows}, and it was kept as data. If it marks "
                f"a missing value, say so (missing={code:.9g}, --missing={code:.9g})."
            )


def _is_ordinary(code: float, values: Floats, is_other: Bools) -> bool:
    """Whether values lie on both sides of it and near it, as they may around the longitude -99."""
    for rows in (slice(_FIRST_ROWS), slice(None)):
        others = values[rows][is_other[rows]]
        if (others < code).any() and (others > code).any() and _has_neighbour(code, others):
            return True
    return False


def _has_neighbour(code: float, other_values: Floats) -> bool:
    reach = _NEAR_A_CODE * abs(code)
    return bool(((other_values > code - reach) & (other_values < code + reach)).any())


def _in_both_precisions(codes: Sequence[float]) -> set[float]:
    return {*codes, *np.array(codes, dtype=np.float32).tolist()}
