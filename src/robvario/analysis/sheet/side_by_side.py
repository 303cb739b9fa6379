"""One job for each variable, run side by side. A job that fails stops no other."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np

from robvario._runtime.errors import DataWarning, InputError
from robvario._runtime.parallel import Resources
from robvario._runtime.processes import in_processes
from robvario._runtime.progress import progress_bar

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
