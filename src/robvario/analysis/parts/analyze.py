"""The public functions that analyse the parts of a whole, or open a saved analysis of them."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from robvario._runtime.errors import InputError, warn
from robvario._runtime.parallel import DEFAULT_MEMORY, Resources
from robvario.analysis.chain import run_analysis
from robvario.analysis.judging import judge
from robvario.analysis.options import Options, as_typed
from robvario.analysis.parts.result import PartsAnalysis, warnings_of_parts
from robvario.analysis.parts.saving import load_fields
from robvario.analysis.parts.shares import LogRatio, log_ratio_samples, shares_of
from robvario.analysis.result import Analysis
from robvario.analysis.several import for_each_variable
from robvario.data.samples import Samples
from robvario.data.sheets import SheetData, as_sheet


def analyze_parts(
    data: SheetData,
    names: Sequence[str],
    *,
    trend: str | None = "auto",
    anisotropy: bool | None = None,
    family: str | Sequence[str] | None = None,
    threads: int | None = None,
    memory: float | str = DEFAULT_MEMORY,
    client: Any = None,
    progress: bool = False,
) -> PartsAnalysis:
    """Analyse the parts of a whole, such as sand, silt and clay, for maps that add up.

    The log-ratio of each part to the rest gets a robust analysis of its own. Zeros are kept, and a
    row may lack some parts. A row whose sum is within 5% of the whole is scaled to it.

    Parameters
    ----------
    data : Sheet, DataFrame, GeoDataFrame or xarray.Dataset
        A row for each sample. Any covariates of a `Sheet` enter each part's trend.
    names : list of str
        Two or more columns that add up to 1, 100, 1,000 or a million.
    trend : {"auto", "constant", "linear", "quadratic", "median_polish"} or None, default "auto"
        The trend of each log-ratio in the coordinates.
    anisotropy : bool, optional
        Whether the ranges depend on the direction. By default the data decide.
    family : str or list of str, optional
        Of each log-ratio's model, as for `analyze`.
    threads : int, optional
        By default, one for each core.
    memory : float or str, default "1 GiB"
        The working memory, in bytes or with a unit.
    client : distributed.Client, optional
        A Dask cluster to run on.
    progress : bool, default False
        Show progress bars.

    Returns
    -------
    PartsAnalysis
        Each part's outliers, model and validation. Its `predict` draws the maps.

    Raises
    ------
    InputError
        If most rows do not add up, a part cannot be analysed, or an argument is not valid.

    Warns
    -----
    DataWarning
        If rows are left out because they do not add up, and wherever `analyze` would.

    References
    ----------
    Aitchison (1986), for log-ratios.

    Examples
    --------
    >>> import numpy as np
    >>> import robvario as rv
    >>> rng = np.random.default_rng(0)
    >>> x = np.arange(40)
    >>> sand = 40 + 25 * np.sin(x / 6) + rng.normal(0, 2, 40)
    >>> clay = (100 - sand) * (0.2 + x / 100 + rng.normal(0, 0.02, 40))
    >>> names = ["sand", "silt", "clay"]
    >>> soil = rv.Sheet(x, np.column_stack([sand, 100 - sand - clay, clay]), names)
    >>> rv.analyze_parts(soil, names).predict([7.5, 30.5]).prediction.sum(axis=1).round(9)
    array([100., 100.])
    """
    arguments = dict(locals())
    resources = Resources.of(threads, memory, client, progress)
    call = as_typed(analyze_parts, ["sheet", repr(names)], arguments)
    options = Options.of(arguments | {"transform": None}, call)
    sheet = as_sheet(data, names)
    shares = shares_of(sheet)
    fractions = dict(zip(sheet.names, shares.fractions.T, strict=True))
    scales = {name: LogRatio.suiting(name, fractions[name]) for name in sheet.names}
    log_ratios = {
        name: (
            log_ratio_samples(sheet[name], fractions[name], scales[name], shares.total),
            replace(options, bounds=scales[name].bounds),
        )
        for name in sheet.names
    }
    analyses, failed = for_each_variable(_analyze, log_ratios, sheet.n_rows, resources, "Fitting")
    for name, reason in failed.items():
        raise InputError(f"The log-ratio of {name!r}: {reason}")
    messages = warnings_of_parts(analyses)
    warnings = (*shares.warnings, *messages)
    for message in warnings:
        warn(message)
    return PartsAnalysis(
        sheet=sheet,
        total=shares.total,
        left_out=shares.is_left_out,
        log_ratios=analyses,
        warnings=warnings,
        _scales=scales,
        _remarks=tuple(shares.remarks),
        _call=call,
    )


def _analyze(part: tuple[Samples, Options], resources: Resources) -> Analysis:
    samples, options = part
    return run_analysis(judge(samples, options, resources), options, resources)


def load_parts_analysis(path: str | os.PathLike[str]) -> PartsAnalysis:
    """Open an analysis of parts that this release or an earlier one saved.

    Parameters
    ----------
    path : str or path
        The folder that `PartsAnalysis.save` or the command wrote, or the parts.json in it.

    Returns
    -------
    PartsAnalysis
        Every result as it was saved. It predicts what it did then.

    Raises
    ------
    InputError
        If a file is missing, damaged, or of a later format.

    Examples
    --------
    >>> import tempfile
    >>> import robvario as rv
    >>> plots = rv.example("wheat").to_frame().head(100)
    >>> table = plots.assign(grain=10 * plots["yield"], straw=100 - 10 * plots["yield"])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     rv.analyze_parts(table, ["grain", "straw"]).save(folder, report=False)
    ...     rv.load_parts_analysis(folder).names
    ('grain', 'straw')
    """
    return PartsAnalysis(**load_fields(path))
