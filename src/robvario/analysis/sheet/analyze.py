"""The public functions that analyse a whole sheet, or open a saved analysis of one."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from robvario._runtime.arguments import Seed
from robvario._runtime.errors import InputError, warn
from robvario._runtime.parallel import DEFAULT_MEMORY, Resources
from robvario.analysis.bounds import BoundsLike
from robvario.analysis.known_errors import variance_by_row
from robvario.analysis.options import ModelLike, Options, as_typed
from robvario.analysis.result import Analysis
from robvario.analysis.sheet.chain import run_sheet
from robvario.analysis.sheet.result import SheetAnalysis, columns_by_reason
from robvario.analysis.sheet.saving import load_fields
from robvario.analysis.verdicts import Chosen, Verdicts, with_sheet_arguments
from robvario.data.boxcox import BoxCox
from robvario.data.columns import find_column
from robvario.data.samples import origin_of
from robvario.data.sheets import ALL, Sheet, SheetData, as_sheet, is_all, transcript_of
from robvario.gp.observations import measurement_errors
from robvario.kriging.cokriging_problem import by_variable


def analyze_sheet(
    data: SheetData,
    values: str | Sequence[str] = ALL,
    *,
    transform: str | BoxCox | None = "auto",
    trend: str | None = "auto",
    anisotropy: bool | None = None,
    family: str | Sequence[str] | None = None,
    estimator: str | None = None,
    bounds: BoundsLike = "auto",
    replicates: int | None = None,
    cutoff: float | None = None,
    n_lags: int | None = None,
    edges: ArrayLike | None = None,
    seed: Seed = 0,
    threads: int | None = None,
    memory: float | str = DEFAULT_MEMORY,
    client: Any = None,
    progress: bool = False,
    measurement_variance: Mapping[str, ArrayLike | str] | None = None,
    model: ModelLike | Mapping[str, ModelLike] | None = None,
    fixed: Mapping[str, Any] | None = None,
    keep: Chosen = None,
    drop: Chosen = None,
    verdicts: str | os.PathLike[str] | None = None,
) -> SheetAnalysis:
    """Analyse every variable of a table, and judge its odd cells by the other variables.

    Each variable gets the analysis of `analyze`. Its map also discounts the bad cells and the
    misplaced rows that only the other variables show, and keeps the values that they confirm. A
    column that cannot be analysed is named with its reason, and does not stop the rest.

    Parameters
    ----------
    data : Sheet, DataFrame, GeoDataFrame or Dataset
        A row for each sample. To name the coordinates or add covariates, make a `Sheet`.
    values : "all" or sequence of str, default "all"
        The columns to analyse. For a column that is called "all", write ["all"].
    transform : {"auto", "log", "box_cox"}, BoxCox or None, default "auto"
        As in `analyze`, for every variable. With "auto", each gets the scale that suits it.
    trend : str or None, default "auto"
        As in `analyze`, for every variable.
    anisotropy : bool, optional
        As in `analyze`, for every variable.
    family : str or list of str, optional
        As in `analyze`, for every variable.
    estimator : str, optional
        As in `analyze`, for every variable.
    bounds : "auto", (low, high) or None, default "auto"
        As in `analyze`, for every variable.
    replicates : int, optional
        Of the bootstrap for each model's intervals, such as 79. By default there is none, since it
        takes most of the time and changes no map.
    cutoff : float, optional
        The longest lag of the variograms, in the units of the coordinates.
    n_lags : int, optional
        The number of lags of equal width, by default 15.
    edges : array of shape (n_lags + 1,), optional
        The lags' edges, in place of `cutoff` and `n_lags`.
    seed : int or numpy.random.Generator, default 0
        Of the bootstrap.
    threads : int, optional
        By default, one for each core. Up to 20,000 rows, the variables are analysed side by side,
        in as many processes.
    memory : float or str, default "1 GiB"
        The working memory of each process, in bytes or with a unit.
    client : distributed.Client, optional
        A Dask cluster to run on.
    progress : bool, default False
        Show a progress bar.
    measurement_variance : mapping of str to float, array of shape (n_rows,) or str, optional
        As in `analyze`, for the variables that it names. A column of variances is not analysed.
    model : Model, or mapping of str to Model, optional
        As in `analyze`: one for every variable, or one for each variable that is named.
    fixed : mapping, optional
        As in `analyze`: parameters to hold for every variable, or a mapping of those for each
        variable that is named.
    keep, drop : array of bool, positions, IDs or mapping, optional
        As for `analyze`, of whole rows. For single cells, map each variable's name to its own.
    verdicts : str or path, optional
        A file of verdicts, as the report writes it.

    Returns
    -------
    SheetAnalysis
        Each variable's `Analysis`, and the verdict on each cell.

    Raises
    ------
    InputError
        If a named column is not there, or no column can be analysed.

    Warns
    -----
    DataWarning
        If a named column cannot be analysed, and for each warning of a variable's analysis.

    Examples
    --------
    >>> import robvario as rv
    >>> table = rv.example("wheat").to_frame().head(100)
    >>> table["straw"] = table["yield"].rolling(2, min_periods=1).sum()
    >>> table["variety"] = "Red Standard"
    >>> result = rv.analyze_sheet(table)
    >>> result.names, list(result.unusable)
    (('yield', 'straw'), ['variety'])
    """
    arguments = dict(locals())
    call = as_typed(
        analyze_sheet, ["sheet"] if is_all(values) else ["sheet", repr(values)], arguments
    )
    resources = Resources.of(threads, memory, client, progress)
    if isinstance(seed, np.random.Generator):  # Its state must not depend on who draws first.
        arguments["seed"] = int(seed.integers(2**32))
    sheet = as_sheet(data, values, strict=False)
    if is_all(values):
        sheet = _without_variances(sheet, measurement_variance)
    options = _options_by_variable(arguments, sheet, call)
    found = run_sheet(sheet, options, resources)
    unusable = {**found.failed, **sheet.unusable}
    if not found.analyses:
        raise _nothing_analysed(unusable)
    # Of "all" the columns, some are bound to be text. A column that was named is wanted.
    for name, reason in (found.failed if is_all(values) else unusable).items():
        warn(f"{name!r} was not analysed. {reason}")
    for message in found.warnings:
        warn(message)
    _warn_for_each(found.analyses)
    return SheetAnalysis(
        analyses=dict(found.analyses),
        unusable=unusable,
        outliers=found.across,
        warnings=found.warnings,
        _transcript=transcript_of(sheet),
        _call=call,
    )


def load_sheet_analysis(path: str | os.PathLike[str]) -> SheetAnalysis:
    """Open the analysis of a sheet that this release or an earlier one saved.

    Parameters
    ----------
    path : str or path
        The folder that `SheetAnalysis.save` or the command wrote, or the sheet.json in it.

    Returns
    -------
    SheetAnalysis
        Every result as it was saved.

    Raises
    ------
    InputError
        If a file is missing, damaged, or of a later format.

    Examples
    --------
    >>> import tempfile
    >>> import robvario as rv
    >>> result = rv.analyze_sheet(rv.example("wheat").to_frame().head(100))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result.save(folder, report=False)
    ...     rv.load_sheet_analysis(folder)["yield"].model == result["yield"].model
    True
    """
    return SheetAnalysis(**load_fields(path))


def _without_variances(sheet: Sheet, measurement_variance: Any) -> Sheet:
    """Less the columns that hold the other columns' measurement variances."""
    given = measurement_variance.values() if isinstance(measurement_variance, Mapping) else ()
    columns = [*sheet.names, *sheet.unusable]
    variances = {find_column(entry, columns) for entry in given if isinstance(entry, str)}
    kept = [name for name in columns if name not in variances]
    return as_sheet(sheet, kept, strict=False) if variances else sheet


def _options_by_variable(arguments: dict[str, Any], sheet: Sheet, call: str) -> dict[str, Options]:
    """Each variable's own, from arguments of which some may be mappings by variable."""
    variances, fixed = arguments["measurement_variance"], arguments["fixed"]
    if not isinstance(variances, Mapping | None):
        raise InputError(
            "measurement_variance must name its variables, as in {'Cd': 'Cd_variance'}."
        )
    names = [*sheet.names, *sheet.unusable]
    if not (isinstance(fixed, Mapping) and any(isinstance(v, Mapping) for v in fixed.values())):
        fixed = dict.fromkeys(names, fixed)
    variances = by_variable("measurement_variance", variances, names)
    models = by_variable("model", arguments["model"], names)
    fixed = by_variable("fixed", fixed, names)
    none_yet = {name: Verdicts(samples=sheet[name]) for name in sheet.names}
    verdicts = with_sheet_arguments(
        none_yet, *(arguments[key] for key in ("keep", "drop", "verdicts", "data"))
    )
    options = {}
    for name in sheet.names:
        own = {
            "measurement_variance": variance_by_row(variances.get(name), arguments["data"]),
            "model": models.get(name),
            "fixed": fixed.get(name),
        }
        measurement_errors(sheet[name], own["measurement_variance"])  # To refuse before the work.
        options[name] = replace(
            Options.of(arguments | own, call), verdicts=verdicts[name], is_in_sheet=True
        )
    return options


def _nothing_analysed(unusable: Mapping[str, str]) -> InputError:
    """A reason that stopped many, such as a bad option, is given once."""
    listed = " ".join(
        f"{', '.join(map(repr, names))}: {reason}"
        for reason, names in columns_by_reason(unusable).items()
    )
    return InputError(f"No column can be analysed. {listed or 'There are only coordinates.'}")


def _warn_for_each(analyses: Mapping[str, Analysis]) -> None:
    """Each warning once, after the names of its variables. The reader has given its own."""
    names_by_message: dict[str, list[str]] = {}
    for name, analysis in analyses.items():
        for message in analysis.warnings:
            if message not in origin_of(analysis.samples).warnings:
                names_by_message.setdefault(message, []).append(name)
    for message, names in names_by_message.items():
        warn(f"{', '.join(names)}: {message}")
