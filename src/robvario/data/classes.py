"""Covariates that are classes, such as soil types. Each row holds the index of its class."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from robvario._runtime.arguments import floats
from robvario._runtime.arrays import Floats
from robvario._runtime.errors import InputError, warn
from robvario.io.cells import is_missing, is_number

MOST_CLASSES = 200
"""Each class is a column of the trend, and the cost of a fit grows as their number squared."""

HOW_TO_DECLARE = "(robvario.Classes, --classes)"

_FEWEST_LIKE_IDS = 10
"""With more classes than this, and under two samples in each on average, they name the rows."""

_MOST_NAMED = 8
"""So many keep a message to a few lines."""

_WHOLE_NUMBER = re.compile(r"([+-]?[0-9]{1,18})(\.0*)?")


class Column(NamedTuple):
    """A covariate at some places: numbers, or indices into `classes`. It is NaN where unknown."""

    values: Floats
    classes: tuple[str, ...] | None = None

    def at(self, rows: Any) -> Column:
        """At some of the places, with the same classes."""
        return Column(self.values[rows], self.classes)


def is_no_class(text: str) -> bool:
    """Whether text stands for a missing class. "None" does not: it is a usual treatment."""
    return is_missing(text) and text.lower() != "none"


def holds_classes(cells: Any) -> bool:
    """Whether a column is categorical, or mostly words. A few words among numbers are slips."""
    if str(cells.dtype) == "category":
        return True
    if cells.dtype.kind not in "OUST":
        return False
    index, distinct = _factorized(cells)
    counts = np.bincount(index[index >= 0], minlength=len(distinct))
    texts = [_label(cell) for cell in distinct]
    is_filled = np.array([not is_no_class(text) for text in texts], dtype=bool)
    is_word = np.array([_is_word(cell) for cell in distinct], dtype=bool) & is_filled
    return bool(2 * counts[is_word].sum() > counts[is_filled].sum())


def _is_word(cell: object) -> bool:
    return isinstance(cell, str | bytes) and not is_number(_label(cell))


def as_column_of(name: str, cells: Any, is_declared: bool) -> Column:
    """A Series or a flat array in memory, as classes if it holds them or is declared to."""
    if is_declared or holds_classes(cells):
        return as_classes(cells)
    is_text = cells.dtype.kind in "OUST"
    try:
        values = floats(name, cells.astype(object) if is_text else cells)
    except InputError as error:
        raise InputError(f"{error} If it holds classes, say so {HOW_TO_DECLARE}.") from None
    if is_text and looks_like_codes(values) and any(isinstance(cell, str) for cell in cells):
        warn(
            f"{name} holds whole numbers as text, and they were taken as numbers. If they are "
            f"the codes of classes, say so {HOW_TO_DECLARE}."
        )
    return Column(values)


def looks_like_codes(values: Floats) -> bool:
    """Whether these are a few whole numbers, each repeated. Two act alike as numbers or classes."""
    distinct = np.unique(values[~np.isnan(values)])
    is_few = 2 < len(distinct) <= min(2 * _FEWEST_LIKE_IDS, len(values) / 4)
    return is_few and bool((distinct % 1 == 0).all())


def as_classes(cells: Any, is_absent: Callable[[str], bool] = is_no_class) -> Column:
    """Text or codes as classes: in a categorical column's own order, or else in sorted order.

    >>> as_classes(np.array(["sand", " clay", None, "sand"], dtype=object))
    Column(values=array([ 1.,  0., nan,  1.]), classes=('clay', 'sand'))
    >>> as_classes(np.array([10.0, 9.0, 10.0])).classes
    ('9', '10')
    """
    index, distinct = _factorized(cells)
    labels = [_label(cell) for cell in distinct]
    if str(cells.dtype) == "category":
        in_order = labels
    else:
        labels = ["" if is_absent(label) else label for label in labels]
        in_order = sorted(labels, key=_sort_key)
    name_of_key: dict[str, str] = {}
    for label in filter(None, in_order):
        name_of_key.setdefault(_key(label), label)
    classes = tuple(name_of_key.values())
    return Column(_indices_among(classes, labels)[index], classes)


def as_indices_among(classes: Sequence[str], column: Column) -> Floats:
    """For each row of a column of classes, the index of its class among others, or else NaN."""
    assert column.classes is not None
    index = np.nan_to_num(column.values, nan=-1).astype(np.int64)
    return np.asarray(_indices_among(classes, column.classes)[index])


def _indices_among(classes: Sequence[str], labels: Iterable[str]) -> Floats:
    """It ends in a further NaN, which the index -1 of an empty cell picks."""
    index_of_key = {_key(name): index for index, name in enumerate(classes) if name}
    return np.array([*(index_of_key.get(_key(label), np.nan) for label in labels), np.nan])


def _factorized(cells: Any) -> tuple[Any, list[Any]]:
    """The index of each cell among the distinct ones, or -1 if it is empty; and those."""
    import pandas as pd

    if str(cells.dtype) == "category":
        categorical = pd.Categorical(cells)
        return categorical.codes.astype(np.int64), list(categorical.categories)
    if isinstance(cells, np.ma.MaskedArray):
        cells = np.where(np.ma.getmaskarray(cells), np.nan, cells.data.astype(object))
    try:
        index, distinct = pd.factorize(cells)
    except TypeError:
        raise InputError("A covariate holds numbers or the names of classes, not lists.") from None
    return index, list(distinct)


def _label(cell: object) -> str:
    if isinstance(cell, bytes):
        return cell.decode(errors="replace").strip()
    if isinstance(cell, float | np.floating):
        code = float(cell) + 0.0  # This turns -0 into 0.
        # A raster in single precision holds the code 1.1 as 1.10000002.
        is_single = not code.is_integer() and float(np.float32(code)) == code
        return f"{code:.7g}" if is_single else f"{code:.15g}"
    return str(cell).strip()


def _key(label: str) -> str:
    """The code 7 is one class, whether a table writes it "07" or a raster holds it as 7.0."""
    whole = _WHOLE_NUMBER.fullmatch(label)
    return str(int(whole[1])) if whole else label


def _sort_key(label: str) -> tuple[bool, int, str, str]:
    whole = _WHOLE_NUMBER.fullmatch(label)
    return whole is None, int(whole[1]) if whole else 0, label.casefold(), label


def only_present(column: Column) -> Column:
    """Without the classes that no row has."""
    if column.classes is None:
        return column
    present = np.unique(column.values[~np.isnan(column.values)])
    values = np.where(np.isnan(column.values), np.nan, np.searchsorted(present, column.values))
    return Column(values, tuple(column.classes[int(index)] for index in present))


def class_warnings(name: str, classes: Sequence[str], n_samples: int) -> list[str]:
    """Refuse too many classes, and name those that may be one class in two spellings."""
    if len(classes) > min(MOST_CLASSES, max(_FEWEST_LIKE_IDS, n_samples / 2)):
        raise InputError(
            f"The covariate {name!r} has {len(classes):,} classes among {n_samples:,} samples: "
            f"{quoted(classes)}. That is too many for each to have a mean. Merge them, into at "
            f"most {MOST_CLASSES} that have several samples each, or leave it out."
        )
    spellings: dict[str, list[str]] = {}
    for label in classes:
        spellings.setdefault(" ".join(label.casefold().split()), []).append(label)
    alike = [label for group in spellings.values() if len(group) > 1 for label in group]
    if not alike:
        return []
    return [
        f"Some classes of {name!r} differ only in letter case or spaces: {quoted(alike)}. "
        "Each was given a mean of its own."
    ]


def quoted(labels: Sequence[str]) -> str:
    """The first few, for a message."""
    text = ", ".join(map(repr, labels[:_MOST_NAMED]))
    n_more = len(labels) - _MOST_NAMED
    return f"{text} and {n_more:,} more" if n_more > 0 else text
