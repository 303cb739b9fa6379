"""Several variables, each with an analysis of its own: run side by side, and saved in folders."""

import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from robvario._runtime.errors import DataWarning, InputError
from robvario._runtime.parallel import Resources
from robvario._runtime.processes import in_processes
from robvario._runtime.progress import progress_bar
from robvario.analysis.result import Analysis
from robvario.analysis.saving import contents, load_fields
from robvario.data.samples import with_changes
from robvario.data.sheets import Sheet, SheetColumn, assembled
from robvario.io.saved import Content

# --------------------------------------------------------------------------------------------------
# One job for each variable. A job that fails stops no other.
# --------------------------------------------------------------------------------------------------


_Input = TypeVar("_Input")
_Result = TypeVar("_Result")

_MOST_ROWS_SIDE_BY_SIDE = 20_000
"""Up to about this many, much of a job is Python, which threads cannot share and processes can.

A larger job keeps every core busy by itself, and several at once would multiply the memory.
"""

_FEWEST_SIDE_BY_SIDE = 4
"""Fewer jobs, with a core each, would leave the other cores idle for much of the time."""


@dataclass(frozen=True)
class _Outcome(Generic[_Result]):
    """What a job gave, or the reason that it gave nothing."""

    result: _Result | None
    reason: str = ""


def for_each_variable(
    job: Callable[[_Input, Resources], _Result],
    inputs: Mapping[str, _Input],
    n_rows: int,
    resources: Resources,
    label: str,
) -> tuple[dict[str, _Result], dict[str, str]]:
    """By name: what `job` gives for each input, and the reason for each that gives nothing.

    Where it runs changes no digit. `label` names the progress bar. A job gives no `DataWarning`,
    since another process could not pass it on, so its result must hold them.
    """
    units = list(inputs.values())
    if n_rows <= _MOST_ROWS_SIDE_BY_SIDE and len(units) >= _FEWEST_SIDE_BY_SIDE:
        one_core = Resources(threads=1, memory=resources.memory)
        outcomes = in_processes(partial(_attempt, job, one_core), units, resources, label)
    else:
        outcomes = []
        with progress_bar(resources.progress, label, len(units)) as advance:
            for unit in units:
                outcomes.append(_attempt(job, replace(resources, progress=False), unit))
                advance(1)
    named = list(zip(inputs, outcomes, strict=True))
    results = {name: each.result for name, each in named if each.result is not None}
    return results, {name: each.reason for name, each in named if each.result is None}


def as_keywords(resources: Resources) -> dict[str, Any]:
    """As the keyword arguments of a public function."""
    return {"threads": resources.threads, "memory": resources.memory, "client": resources.client}


def _attempt(
    job: Callable[[_Input, Resources], _Result], resources: Resources, unit: _Input
) -> _Outcome[_Result]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        try:
            return _Outcome(job(unit, resources))
        except InputError as error:
            return _Outcome(None, str(error))
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            return _Outcome(None, f"The computation failed: {error}.")


# --------------------------------------------------------------------------------------------------
# A folder for each variable, which holds its saved analysis.
# --------------------------------------------------------------------------------------------------


_FOLDER = re.compile(r"variables/[0-9]+(-\w+)?")


_LONGEST_FOLDER_NAME = 40
"""In letters. Windows limits the length of a whole path."""


def folders_of(names: Sequence[str]) -> dict[str, str]:
    """Each variable's folder. The number keeps apart names such as "Co" and "CO" on any disk.

    >>> folders_of(["Cu (mg/kg)", "../%"])
    {'Cu (mg/kg)': 'variables/1-Cu_mg_kg', '../%': 'variables/2'}
    """
    width = len(str(len(names)))
    folders = {}
    for number, name in enumerate(names, start=1):
        letters = "_".join(re.findall(r"\w+", name))[:_LONGEST_FOLDER_NAME]
        folders[name] = f"variables/{number:0{width}}-{letters}".rstrip("-")
    return folders


def saved_variables(
    analyses: Mapping[str, Analysis],
) -> tuple[list[Content], dict[str, str | bytes]]:
    """The list of the variables' folders, and the content of each file in those, by its path."""
    folders = folders_of(list(analyses))
    files = {
        f"{folders[name]}/{file}": content
        for name, analysis in analyses.items()
        for file, content in contents(analysis).items()
    }
    return [{"name": name, "folder": folder} for name, folder in folders.items()], files


def load_variables(
    entries: list[Content], folder: Path, value_name: Callable[[str], str] = str
) -> dict[str, Analysis]:
    """The reverse. `value_name` gives what each variable is called in its own analysis."""
    analyses = {}
    for entry in entries:
        if not _FOLDER.fullmatch(entry["folder"]):
            raise ValueError(f"{entry['folder']} is not a variable's folder")
        analysis = Analysis(**load_fields(folder / entry["folder"]))
        if analysis.samples.value_name != value_name(entry["name"]):
            raise ValueError(f"{entry['folder']} holds another variable than {entry['name']}")
        analyses[entry["name"]] = analysis
    if len({analysis.samples.n_rows for analysis in analyses.values()}) != 1:
        raise ValueError("its variables are not of one sheet")
    return analyses


def saved_sheet(saved: Content, analyses: Mapping[str, Analysis]) -> Sheet:
    """From saved names, coordinates and values, with the analyses' lines, IDs and CRS."""
    samples = next(iter(analyses.values())).samples
    coords = np.array(saved["coords"], float)
    values = np.array(saved["values"], float)
    if values.shape != (samples.n_rows, len(saved["names"])):
        raise ValueError("its values are not of this sheet")
    rows = np.flatnonzero(np.isfinite(coords).all(axis=1))
    places = with_changes(
        samples,
        coords=coords[rows],
        values=np.zeros(len(rows)),
        rows=rows,
        covariates=np.empty((len(rows), 0)),
        covariate_names=(),
        _classes=None,
        _maps=None,
    )
    variables = dict(zip(saved["names"], map(SheetColumn, values.T), strict=True))
    return assembled(places, variables, unusable={})
