"""What every result shares: it cannot be changed, it pickles, and it prints as a table."""

from __future__ import annotations

import copy
import html
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from robvario._runtime.arrays import read_only

if TYPE_CHECKING:
    import pandas as pd

_Value = TypeVar("_Value")

# How much of a table is printed. A longer one shows only its first and last rows.
_MAX_TEXT_ROWS = 60
_SHORTENED_TEXT_ROWS = 10
_MAX_HTML_ROWS = 40


_RENAMED_FIELDS = {
    "_indices": "_secondary_sums",
    "doubt": "cell_variance",
    "guides": "secondary_fields",
    "knee": "straight_above",
    "level_doubt": "level_stderr",
    "other_reading": "other_scenario",
    "variance_doubt": "log_variance_stderr",
}
"""From the names that released pickles have to those of today."""


class OpensReleasedPickles:
    """The base of a result, or of a part of one, with a field that a release called otherwise."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({_RENAMED_FIELDS.get(name, name): state[name] for name in state})


class FrozenMap(Mapping[str, _Value]):
    """A read-only mapping that, unlike `types.MappingProxyType`, can be pickled."""

    def __init__(self, items: Mapping[str, _Value]) -> None:
        # copy.copy keeps the type of a subclass of dict.
        self._items = copy.copy(items) if isinstance(items, dict) else dict(items)

    def __getitem__(self, key: str) -> _Value:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(self._items)


def table(*columns: tuple[str, Any]) -> dict[str, Any]:
    """A table from (name, column) pairs. A name that a later column also has gets an underscore.

    Put the user's columns first, so that the names of the result's own never change.

    >>> table(("variance", [1]), ("variance", [2]))
    {'variance_': [1], 'variance': [2]}
    """
    last_first: dict[str, Any] = {}
    for name, column in reversed(columns):
        while name in last_first:
            name += "_"
        last_first[name] = column
    return dict(reversed(last_first.items()))


def format_number(value: float) -> str:
    """Six significant digits, or all those before the point, which a map coordinate needs.

    >>> format_number(3.14159265), format_number(5712345.6), format_number(1e12)
    ('3.14159', '5712346', '1e+12')
    """
    return f"{value:.0f}" if 1e5 <= abs(value) < 1e12 else f"{value:.6g}"


class Result(OpensReleasedPickles, ABC):
    """The base of every result: it cannot be changed, it pickles, and it prints as a table.

    A subclass is a `dataclass(frozen=True, eq=False, repr=False)` that defines `_title` and
    `_columns`, and perhaps `_notes`. Its arrays and dictionaries are made read-only.
    """

    def __post_init__(self) -> None:
        self.__setstate__(self.__dict__)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Set the fields in read-only form. Pickle calls this too, as its arrays are writable."""
        super().__setstate__(state)
        for name, value in self.__dict__.items():
            if isinstance(value, np.ndarray):
                value = read_only(value)
            elif isinstance(value, dict):
                value = FrozenMap(value)
            self.__dict__[name] = value

    @abstractmethod
    def _title(self) -> str:
        """One line that says what this is."""

    @abstractmethod
    def _columns(self) -> dict[str, Any]:
        """The table, as arrays of one length."""

    def _notes(self) -> tuple[str, ...]:
        """Sentences to show under the table."""
        return ()

    def to_frame(self) -> pd.DataFrame:
        """Return the result as a table.

        Returns
        -------
        pandas.DataFrame
            The table that printing the result shows, with every row and every digit. It is a
            copy, and may be changed freely.
        """
        import pandas as pd

        return pd.DataFrame(self._columns())

    def __repr__(self) -> str:
        rows = self.to_frame().to_string(
            index=False,
            max_rows=_MAX_TEXT_ROWS,
            min_rows=_SHORTENED_TEXT_ROWS,
            float_format=format_number,
        )
        return "\n".join([self._title(), rows, *self._notes()])

    def _repr_html_(self) -> str:
        rows = self.to_frame().to_html(
            index=False, max_rows=_MAX_HTML_ROWS, float_format=format_number
        )
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self._notes())
        return f"<p><b>{html.escape(self._title())}</b></p>{rows}{notes}"


def title_of(result: Result) -> str:
    """The line that says what a result is."""
    return result._title()


def columns_of(result: Result) -> dict[str, Any]:
    """A result's table, as arrays of one length."""
    return result._columns()


def notes_of(result: Result) -> tuple[str, ...]:
    """The sentences that go under a result's table."""
    return result._notes()
