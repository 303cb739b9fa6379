"""The review in a report: the list in which a reader marks samples, and the way back to a rerun."""

import json
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources
from typing import Any

import numpy as np

from robvario._runtime.results import columns_of, format_number
from robvario.analysis.result import Analysis
from robvario.analysis.verdicts import ALL, Verdicts
from robvario.data.samples import origin_of
from robvario.report.explorer import MOST_SAMPLES, held_samples, packed
from robvario.report.suspects import Suspects, full_table
from robvario.report.tables import ReportTable

FILE = "verdicts.csv"

_VERDICT_FLAGS = ("--keep", "--drop", "--verdicts")


@dataclass(frozen=True)
class Rerun:
    """What a page must know of the whole job, which may be a sheet, to have it run again."""

    call: str
    verdicts: Sequence[Verdicts]
    """Those of every variable. The downloaded file holds them too, so it replaces them."""

    @property
    def command(self) -> str:
        """With the downloaded file as its only verdicts."""
        if not self.call.startswith("robvario analyze") or "\nanalysis.revise(" in self.call:
            return f'analysis.revise(verdicts="{FILE}")'
        words = []
        remaining = iter(shlex.split(self.call))
        for word in remaining:
            if word in _VERDICT_FLAGS:
                next(remaining, None)
            elif word.partition("=")[0] not in _VERDICT_FLAGS:
                words.append(word)
        return shlex.join([*words, "--verdicts", FILE])


def review_script() -> str:
    return (resources.files("robvario.report") / "scripts" / "review.js").read_text("utf-8")


def review_data(analysis: Analysis, suspects: Suspects, rerun: Rerun) -> str:
    """Every suspect, and every verdict so far, as review.js reads them."""
    samples = analysis.samples
    origin = origin_of(samples)
    listed = full_table(analysis, suspects, MOST_SAMPLES)
    indices = suspects.indices[:MOST_SAMPLES]
    on_map = held_samples(analysis, suspects).searchsorted(indices)
    rows = [
        [origin.row_name(row), repr(value), position, cells]
        for row, value, position, cells in zip(
            samples.rows[indices].tolist(),
            samples.values[indices].tolist(),
            on_map.tolist(),
            listed.rows,
            strict=True,
        )
    ]
    content = {
        "variable": samples.value_name,
        "header": listed.header,
        "rows": rows,
        "earlier": [entry for verdicts in rerun.verdicts for entry in _entries(verdicts)],
        "file": FILE,
        "job": rerun.call,
    }
    return packed(json.dumps(content))


def _entries(verdicts: Verdicts) -> list[dict[str, Any]]:
    columns = columns_of(verdicts)
    columns["value"] = [
        "" if np.isnan(value) else repr(value) for value in columns["value"].tolist()
    ]
    return [dict(zip(columns, line, strict=True)) for line in zip(*columns.values(), strict=True)]


def verdict_table(verdicts: Verdicts) -> ReportTable:
    """Those that this analysis was given."""
    origin = origin_of(verdicts.samples)
    names = list(map(origin.sample_name, np.union1d(verdicts.kept, verdicts.dropped).tolist()))
    if verdicts.keeps_all:
        names.insert(0, f"{ALL} that are not dropped")
    columns = columns_of(verdicts)
    values = ["" if np.isnan(value) else format_number(value) for value in columns["value"]]
    lines = zip(names, values, columns["verdict"], columns["reason"], strict=True)
    return ReportTable(["Sample", "Value", "Verdict", "Reason"], list(map(list, lines)))
