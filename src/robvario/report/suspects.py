"""The samples to check: the flagged ones, in order, each with its likely cause."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from robvario._runtime.arrays import Ints
from robvario._runtime.errors import counted
from robvario._runtime.results import format_number
from robvario.analysis.decisions import Remeasurements
from robvario.analysis.doubt import causes_in
from robvario.analysis.result import Analysis
from robvario.data.sample_axes import coordinate_text, name_with_unit
from robvario.data.samples import Samples, origin_of
from robvario.detector.causes import Cause
from robvario.report.formatting import as_percent, rounded, value_digits
from robvario.report.tables import MAX_ROWS, ReportTable

N_NUMBERED = 5
"""So many fit on the first screen, and are numbered on the map."""


@dataclass(frozen=True, eq=False)
class Suspects:
    """The flagged samples. An index counts the samples, and not the rows of the input."""

    indices: Ints
    """The one to check first comes first."""
    causes: dict[int, Cause]
    effects: Remeasurements | None
    """What each would do to the map, in the same order. None if there is no map."""

    @property
    def numbered(self) -> Ints:
        return self.indices[:N_NUMBERED]


def suspects_of(analysis: Analysis, effects: Remeasurements | None) -> Suspects:
    """In the order of their `effects` or, with no map, the furthest from the expected first."""
    rows = analysis.samples.rows
    if effects:
        return Suspects(rows.searchsorted(effects.rows), causes_in(analysis), effects)
    flagged = np.flatnonzero(analysis.outliers.flagged[rows])
    residuals = np.abs(analysis.outliers.standardized_residual[rows[flagged]])
    return Suspects(flagged[np.argsort(-residuals, kind="stable")], causes_in(analysis), None)


def short_table(analysis: Analysis, suspects: Suspects) -> ReportTable:
    """The first few, for beside the map. The cause has a column only if some sample has one."""
    samples = analysis.samples
    origin = origin_of(samples)
    digits = value_digits(analysis)
    has_causes = any(index in suspects.causes for index in suspects.numbered)
    rows = []
    for index in suspects.numbered.tolist():
        row = int(samples.rows[index])
        first_id = [_id_text(name, str(column[row])) for name, column in origin.ids.items()][:1]
        cells = [
            ", ".join([*first_id, origin.row_name(row)]),
            format_number(samples.values[index]),
            rounded(analysis.outliers.expected[row], digits),
        ]
        rows.append([*cells, str(suspects.causes.get(index, ""))] if has_causes else cells)
    header = ["Sample", "Value", "Expected"]
    return ReportTable([*header, "Possibly"] if has_causes else header, rows)


def _id_text(name: str, cell: str) -> str:
    """A bare number needs its column's name, or it would be taken for a row's."""
    return f"{name} {cell}" if cell.isdigit() else cell


def full_table(analysis: Analysis, suspects: Suspects, most: int = MAX_ROWS) -> ReportTable:
    """The first so many, and a note that counts any others."""
    outliers = analysis.outliers
    samples = analysis.samples
    chance_real = analysis.chance_real
    labels = _row_labels(samples)
    digits = value_digits(analysis)
    effects = _effect_columns(suspects.effects, most)
    header = [
        *(name for name, _ in labels),
        *(name_with_unit(samples, name) for name in (*samples.coord_names, samples.value_name)),
        "Expected",
        "Chance",
        *(["May be real"] if chance_real is not None else []),
        *effects,
        "Possibly",
    ]
    listed = suspects.indices[:most].tolist()
    rows = [
        [
            *(str(column[row]) for _, column in labels),
            *(coordinate_text(samples, *entry) for entry in enumerate(samples.coords[index])),
            format_number(samples.values[index]),
            rounded(outliers.expected[row], digits),
            as_percent(outliers.probability[row]),
            *([f"{chance_real[row]:.0%}"] if chance_real is not None else []),
            *(column[rank] for column in effects.values()),
            str(suspects.causes.get(index, "")),
        ]
        for rank, (index, row) in enumerate(zip(listed, samples.rows[listed], strict=True))
    ]
    n_unlisted = len(suspects.indices) - len(listed)
    note = f"outliers.csv lists these and {counted(n_unlisted, 'other')}." if n_unlisted else ""
    return ReportTable(header, rows, note)


def _effect_columns(effects: Remeasurements | None, most: int) -> dict[str, list[str]]:
    """What each listed sample would do to the map, if its value were right."""
    if effects is None:
        return {}
    changes = effects.map_change[:most].tolist()
    columns = {"Moves the map by": ["" if np.isnan(by) else rounded(by, 2) for by in changes]}
    if effects.share_reclassified is not None:
        shares = effects.share_reclassified[:most].tolist()
        columns["Crosses the limit"] = [f"{share:.1%}" for share in shares]
    return columns


def _row_labels(samples: Samples) -> list[tuple[str, Any]]:
    """Named columns by which a reader can find a row of the input. A raster needs none."""
    origin = origin_of(samples)
    labels = origin.labels()
    if samples.lines is not None:
        return [(origin.line_word.capitalize(), samples.lines), *labels[1:]]
    if origin.raster:
        return labels
    return [("Index", np.arange(samples.n_rows)), *labels]
