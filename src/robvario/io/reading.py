"""Samples from a user's file, or from the examples that come with the package."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from robvario.arguments import choice, finite
from robvario.arrays import Floats
from robvario.columns import choose_layout, find_column
from robvario.io.text import TextTable
from robvario.samples import Samples

EXAMPLES = ("wheat", "contaminated")


def read(
    path: str | os.PathLike[str],
    value: str | None = None,
    coords: Sequence[str] | None = None,
    *,
    geographic: bool | None = None,
    covariates: str | Sequence[str] = (),
    missing: float | Sequence[float] = (),
) -> Samples:
    """Samples from a CSV or other delimited text file with a header.

    `value`, `coords` and `covariates` name columns. The first two are guessed where there is only
    one choice. Columns named like longitude and latitude are taken as such, unless `geographic`
    says otherwise. `missing` lists codes, such as -999, that stand for no value.
    """
    codes = np.ravel(finite("missing", missing)).tolist()
    table = TextTable(Path(path))
    layout = choose_layout(table.columns, value, coords, geographic, covariates)
    return Samples._from_columns(layout, lambda name: table.numbers(name, codes))


def read_runs(path: Path, value: str, inputs: Sequence[str], missing: Sequence[float]) -> Samples:
    """A simulator's runs. Unless they are named, the inputs are all the other columns."""
    table = TextTable(path)
    value = find_column(value, table.columns)
    inputs = inputs or [name for name in table.columns if name != value]
    layout = choose_layout(table.columns, value, inputs, geographic=False)
    return Samples._from_columns(layout, lambda name: table.numbers(name, missing))


def read_columns(
    path: Path, choose: Callable[[list[str]], Sequence[str]], missing: Sequence[float] = ()
) -> Floats:
    """The columns that `choose` names, given the header. Every row is kept."""
    table = TextTable(path)
    chosen = [find_column(name, table.columns) for name in choose(table.columns)]
    return np.column_stack([table.numbers(name, missing) for name in chosen])


def example(name: str) -> Samples:
    """A data set that comes with the package.

    "wheat" is the grain yield of the 20 x 25 plots of Mercer and Hall (1911), from R's spData.
    "contaminated" is 600 points of a simulated field, spherical with nugget 0.1, partial sill 0.9
    and scale 25, of which 15% have had an error of standard deviation 6 added.

    >>> len(example("wheat"))
    500
    """
    return read(example_path(name))


def example_path(name: str) -> Path:
    return Path(__file__).parents[1] / "data" / f"{choice('example', name, EXAMPLES)}.csv"
