"""The user's last word: samples to keep as good, and samples to drop."""

import csv
import io
import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from robvario._runtime.arguments import suggestion
from robvario._runtime.arrays import Ints
from robvario._runtime.errors import InputError, counted
from robvario._runtime.results import Result, table
from robvario.data import geodata
from robvario.data.samples import Samples, is_frame, origin_of, subset, with_changes
from robvario.detector.outliers import Outliers
from robvario.io.writing import unescape_formula

Chosen: TypeAlias = ArrayLike | Mapping[Any, Any] | set[Any] | None
"""Some samples: a mask, positions, IDs, or names such as "line 12". A mapping gives reasons."""

ALL = "all"
KEEP, DROP = "keep", "drop"

_SAME_VALUE = 1e-6
"""A relative difference. A spreadsheet may round the values of a verdict file."""

_NO_ROWS = np.empty(0, dtype=np.int64)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Verdicts(Result):
    """What the user has said of some samples. `Analysis.verdicts` holds it.

    Its table, written as CSV, is a verdict file.

    Attributes
    ----------
    samples : Samples
        As they were given, with the dropped ones.
    kept, dropped : arrays of int
        Their positions in the input.
    keeps_all : bool
        Whether every sample that is not dropped is kept.
    reasons : mapping of int to str
        By position, for those that were given one.

    Examples
    --------
    >>> import robvario as rv
    >>> analysis = rv.analyze(rv.example("wheat"), drop={3: "hail"}, replicates=0)
    >>> analysis.verdicts.to_frame()[["sample", "verdict", "reason"]].values.tolist()
    [['line 5', 'drop', 'hail']]
    """

    samples: Samples
    kept: Ints = field(default_factory=_NO_ROWS.copy)
    dropped: Ints = field(default_factory=_NO_ROWS.copy)
    keeps_all: bool = False
    reasons: Mapping[int, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.kept) + len(self.dropped) + self.keeps_all

    def _title(self) -> str:
        kept = "All samples" if self.keeps_all else counted(len(self.kept), "sample")
        return f"{kept} of {self.samples.value_name} kept, and {len(self.dropped):,} dropped"

    def _columns(self) -> dict[str, Any]:
        samples = self.samples
        rows = np.union1d(self.kept, self.dropped)
        lines = [
            (
                origin_of(samples).row_name(row),
                float(samples.values[samples.rows.searchsorted(row)]),
                DROP if row in self.dropped else KEEP,
                self.reasons.get(row, ""),
            )
            for row in rows.tolist()
        ]
        if self.keeps_all:
            lines.insert(0, (ALL, math.nan, KEEP, ""))
        names, values, verdicts, reasons = zip(*lines, strict=True) if lines else [()] * 4
        return table(
            ("sample", np.array(names, object)),
            ("variable", np.full(len(names), samples.value_name, object)),
            ("value", np.array(values, float)),
            ("verdict", np.array(verdicts, object)),
            ("reason", np.array(reasons, object)),
        )


class Entry(NamedTuple):
    """One verdict as it was given, before its samples are looked up."""

    sample: Any
    """A position, a name, or a mask."""
    verdict: str
    reason: str = ""
    variable: str = ""
    """Empty if it holds for every variable."""
    value: float = math.nan
    """The value that was judged, if that is on record."""


def standing_samples(verdicts: Verdicts) -> Samples:
    """The samples that are not dropped. Their origin tells the detector which are kept."""
    samples = verdicts.samples
    origin = origin_of(samples)
    if not verdicts and origin.is_kept is None:
        return samples
    is_kept = np.full(samples.n_rows, verdicts.keeps_all)
    is_kept[verdicts.kept] = True
    is_kept[verdicts.dropped] = False
    marked = with_changes(samples, _origin=replace(origin, is_kept=is_kept))
    return subset(marked, ~np.isin(samples.rows, verdicts.dropped))


def with_dropped(outliers: Outliers, verdicts: Verdicts) -> Outliers:
    """With the dropped samples among them, as sure outliers."""
    if not len(verdicts.dropped):
        return outliers
    given = verdicts.samples
    is_listed = np.isin(given.rows, np.union1d(outliers.samples.rows, verdicts.dropped))
    probability = outliers.probability.copy()
    probability[verdicts.dropped] = 1
    return replace(outliers, samples=subset(given, is_listed), probability=probability)


def revised(earlier: Verdicts, entries: Iterable[Entry]) -> Verdicts:
    """With some more verdicts, each of which replaces any earlier one on its sample."""
    samples = earlier.samples
    finder = _Finder(samples)
    keeps_all = earlier.keeps_all
    rows: dict[str, set[int]] = {KEEP: set(), DROP: set()}
    reasons: dict[int, str] = {}
    for entry in entries:
        if isinstance(entry.sample, str) and entry.sample == ALL:
            if entry.verdict == DROP:
                raise InputError("With all the samples dropped, there is nothing to analyse.")
            keeps_all = True
            continue
        found = finder.rows_of(entry)
        rows[entry.verdict].update(found)
        reasons |= dict.fromkeys(found if entry.reason else (), entry.reason)
    if both := rows[KEEP] & rows[DROP]:
        name = origin_of(samples).sample_name(min(both))
        raise InputError(f"The sample at {name} is both kept and dropped.")
    kept = (set(earlier.kept.tolist()) - rows[DROP]) | rows[KEEP]
    dropped = (set(earlier.dropped.tolist()) - rows[KEEP]) | rows[DROP]
    reversed_rows = (kept & set(earlier.dropped.tolist())) | (dropped & set(earlier.kept.tolist()))
    standing = {row: text for row, text in earlier.reasons.items() if row not in reversed_rows}
    return Verdicts(
        samples=samples,
        kept=np.array(sorted(kept), np.int64),
        dropped=np.array(sorted(dropped), np.int64),
        keeps_all=keeps_all,
        reasons=standing | reasons,
    )


# --------------------------------------------------------------------------------------------------
# From arguments and files to entries.
# --------------------------------------------------------------------------------------------------


def with_arguments(
    earlier: Verdicts,
    keep: Chosen,
    drop: Chosen,
    file: str | os.PathLike[str] | None,
    data: object = None,
) -> Verdicts:
    """Revised by the `keep`, `drop` and `verdicts` of a function on one variable."""
    name = earlier.samples.value_name
    on_file = for_variable(read_verdicts(file), name, [name])
    return revised(
        earlier, [*entries_of(KEEP, keep, data), *entries_of(DROP, drop, data), *on_file]
    )


def with_sheet_arguments(
    earlier: Mapping[str, Verdicts],
    keep: Chosen,
    drop: Chosen,
    file: str | os.PathLike[str] | None,
    data: object = None,
) -> dict[str, Verdicts]:
    """The same for a sheet. A mapping is by variable, and all else is of whole rows."""
    entries = read_verdicts(file)
    for verdict, chosen in ((KEEP, keep), (DROP, drop)):
        by_variable = chosen if isinstance(chosen, Mapping) else {"": chosen}
        for variable, own in by_variable.items():
            entries += entries_of(verdict, own, data, str(variable))
    names = list(earlier)
    return {name: revised(earlier[name], for_variable(entries, name, names)) for name in names}


def entries_of(
    verdict: str, chosen: Chosen, data: object = None, variable: str = ""
) -> list[Entry]:
    """From `keep=` or `drop=`. A pandas Index holds labels of the `data`, if that is a table."""
    if chosen is None:
        return []
    if isinstance(chosen, Mapping):
        return [Entry(sample, verdict, str(why), variable) for sample, why in chosen.items()]
    if geodata.is_a(chosen, "pandas", "Index") and is_frame(data):
        if unknown := [label for label in np.asarray(chosen).tolist() if label not in data.index]:
            raise InputError(f"{verdict} names {unknown[0]!r}, which is not in the table's index.")
        chosen = data.index.isin(np.asarray(chosen))
    array = np.asarray(list(chosen) if isinstance(chosen, set) else chosen)
    if array.dtype == bool:
        return [Entry(array, verdict, "", variable)]
    samples = chosen if isinstance(chosen, list | tuple) else array.ravel().tolist()
    return [Entry(sample, verdict, "", variable) for sample in samples]


def read_verdicts(path: str | os.PathLike[str] | None) -> list[Entry]:
    """From a verdict file. It needs the columns sample and verdict, and may have the others."""
    if path is None:
        return []
    try:
        text = Path(path).read_text(encoding="utf-8-sig")
    except (OSError, UnicodeDecodeError, TypeError) as error:
        cause = getattr(error, "strerror", None) or "it is not a CSV file in UTF-8"
        raise InputError(f"Cannot read the verdicts in {path}: {cause}.") from None
    delimiter = max(",;\t", key=text.partition("\n")[0].count)
    header, *lines = list(csv.reader(io.StringIO(text), delimiter=delimiter)) or [[]]
    names = [{"id": "sample"}.get(name, name) for name in map(str.lower, map(str.strip, header))]
    if not {"sample", "verdict"} <= set(names):
        raise InputError(f"{path} is no verdict file, which has the columns sample and verdict.")
    entries = []
    for number, line in enumerate(lines, start=2):
        if len(line) > len(names):
            raise InputError(
                f"Row {number} of {path} has too many cells. Put its reason in quotes."
            )
        if any(map(str.strip, line)):
            cells = dict(zip(names, map(unescape_formula, line), strict=False))
            entries.append(_entry_of(cells, f"Row {number} of {path}"))
    return entries


def _entry_of(cells: Mapping[str, str], where: str) -> Entry:
    verdict = cells.get("verdict", "").strip().lower()
    if verdict not in (KEEP, DROP):
        raise InputError(f"{where} has the verdict {verdict!r}. It must be keep or drop.")
    try:
        value = float(cells.get("value", "").replace(",", ".").strip() or "nan")
    except ValueError:
        raise InputError(f"{where} has the value {cells['value']!r}, which is no number.") from None
    sample = cells.get("sample", "").strip()
    return Entry(sample, verdict, cells.get("reason", ""), cells.get("variable", "").strip(), value)


def for_variable(entries: Sequence[Entry], name: str, names: Sequence[str]) -> list[Entry]:
    """Those that bear on one of the variables `names`. Any on another variable are refused."""
    for entry in entries:
        if entry.variable and entry.variable not in names:
            raise InputError(
                f"A verdict is on {entry.variable!r}, which is not being analysed."
                f"{suggestion(entry.variable, names)}"
            )
    return [entry for entry in entries if entry.variable in ("", name)]


# --------------------------------------------------------------------------------------------------
# From an entry to rows of the input.
# --------------------------------------------------------------------------------------------------


class _Finder:
    """Looks up samples by position, by ID, or by the name that a report gives them."""

    def __init__(self, samples: Samples) -> None:
        self._samples = samples
        self._origin = origin_of(samples)

    def rows_of(self, entry: Entry) -> list[int]:
        """A row with no value is passed over, since there is nothing in it to keep or drop."""
        samples = self._samples
        rows = self._look_up(entry.sample, entry.verdict)
        indices = samples.rows.searchsorted(rows).clip(max=len(samples) - 1)
        indices = indices[samples.rows[indices] == rows]
        is_same = np.isclose(samples.values[indices], entry.value, _SAME_VALUE, 0)
        if not (math.isnan(entry.value) or is_same.any()):
            raise InputError(
                f"The verdict on {entry.sample} was given for the value {entry.value:g}, which "
                "the data no longer have there. Mend or remove that verdict."
            )
        return list(map(int, samples.rows[indices]))

    def _look_up(self, sample: Any, verdict: str) -> Ints:
        n_rows = self._samples.n_rows
        if isinstance(sample, np.ndarray) and sample.dtype == bool:
            if sample.size != n_rows:
                raise InputError(
                    f"A mask for {verdict} needs an entry for each of the {n_rows:,} rows, and "
                    f"has {sample.size:,}."
                )
            return np.flatnonzero(sample)
        if isinstance(sample, str):
            return self._by_name(sample, verdict)
        if not isinstance(sample, int | np.integer) or isinstance(sample, bool):
            raise InputError(f"{verdict} takes a mask, positions or IDs, and not {sample!r}.")
        if not 0 <= sample < n_rows:
            raise InputError(
                f"{verdict} has the position {sample}, and the rows run from 0 to {n_rows - 1}. "
                "Give an ID as text."
            )
        return np.array([sample])

    def _by_name(self, name: str, verdict: str) -> Ints:
        origin = self._origin
        for column in origin.ids.values():
            if len(rows := np.flatnonzero(column == name)):
                return rows
        row = self._named_row(name)
        if row is not None:
            return np.array([row])
        example = f"Name a sample as the report does, such as {origin.row_name(0)!r}"
        if origin.ids:
            example += f", or by its {' or '.join(map(repr, origin.ids))}"
        raise InputError(f"There is no sample {name!r} to {verdict}. {example}.")

    def _named_row(self, name: str) -> int | None:
        """The reverse of `Origin.row_name`."""
        origin = self._origin
        numbers = [int(digits) for digits in re.findall(r"\d{1,12}", name)]
        if not numbers:
            return None
        row = numbers[0]
        if origin.raster and len(numbers) == len(origin.raster.shape):
            row = int(np.ravel_multi_index(numbers, origin.raster.shape, mode="clip"))
        elif origin.lines is not None:
            row = int((origin.lines == row).argmax())
        is_right = row < self._samples.n_rows and _letters(origin.row_name(row)) == _letters(name)
        return row if is_right else None


def _letters(name: str) -> list[str]:
    """So that "line:12", which needs no quotes in a shell, is "line 12"."""
    return re.findall(r"[a-z]+|[-\d.]+", name.lower())
