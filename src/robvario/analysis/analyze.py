"""The public functions that make an `Analysis`, or open a saved one."""

import os
from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from robvario._runtime.arguments import Seed, choice
from robvario._runtime.parallel import DEFAULT_MEMORY, Resources
from robvario.analysis.bounds import BoundsLike
from robvario.analysis.chain import run_analysis
from robvario.analysis.judging import judge
from robvario.analysis.methods import Analysis
from robvario.analysis.options import Options
from robvario.analysis.result import AnalysisResults
from robvario.analysis.saving import load_results
from robvario.data.boxcox import BoxCox
from robvario.data.samples import Covariates, Data, Values, as_samples
from robvario.data.sheets import Sheet, refuse_several
from robvario.estimators.table import ESTIMATORS

if TYPE_CHECKING:
    from robvario.analysis.secondary.inputs import SecondaryLike

_NOT_IN_THE_CALL = ("covariates", "secondary", "threads", "progress", "client")
"""The samples hold the first, the second is named apart, and the others change no result."""


def analyze(
    data: Data,
    values: Values = None,
    *,
    transform: str | BoxCox | None = "auto",
    trend: str | None = "auto",
    anisotropy: bool | None = None,
    family: str | Sequence[str] | None = None,
    estimator: str | None = None,
    bounds: BoundsLike = "auto",
    replicates: int | None = None,
    covariates: Covariates = None,
    secondary: "SecondaryLike" = None,
    cutoff: float | None = None,
    n_lags: int | None = None,
    edges: ArrayLike | None = None,
    seed: Seed = 0,
    threads: int | None = None,
    memory: float | str = DEFAULT_MEMORY,
    client: Any = None,
    progress: bool = False,
) -> Analysis:
    """Find the outliers, the spatial structure and its uncertainty, ready to predict.

    Each decision is made from the data unless an argument makes it. The result's `choices` give
    the reasons.

    Parameters
    ----------
    data : Samples, array of shape (n, d), DataFrame, Sheet or DataArray
        The samples, or their coordinates.
    values : array of shape (n,) or str, optional
        The values, or the name of their column.
    transform : {"auto", "log", "box_cox"}, BoxCox or None, default "auto"
        The scale on which to model the values.
    trend : {"auto", "constant", "linear", "quadratic", "median_polish"} or None, default "auto"
        The trend in the coordinates.
    anisotropy : bool, optional
        Whether the range depends on the direction. By default the data decide.
    family : str or list of str, optional
        One family, such as "spherical" or "spherical+gaussian", or several to choose from. The
        default is an exponential structure, a Matern one, or a sum of them.
    estimator : str, optional
        If given, the model is fitted to this estimator's variogram, and not by likelihood.
    bounds : "auto", (low, high) or None, default "auto"
        What the values can be, in their own units. Either end may be None. "auto" finds piles of
        ties, and takes 0 and 100 where the values suggest them. None sets no bounds.
    replicates : int, optional
        Of the bootstrap for the parameters' intervals: 0 for none, or at least 39. The default is
        79 for up to 2,000 points, 39 for up to 10,000, and then 0.
    covariates : str, array, raster, polygons, Classes, or a list or mapping of them, optional
        They enter the trend: columns by name, arrays of shape (n, k) or (n,), or maps and their
        files. Text and `Classes` get a mean for each class. The report has a map if all are maps.
    secondary : str, Samples, raster, or a list or mapping of them, optional
        Other variables to cokrige with: columns by name, with NaN where one was not measured;
        samples at any places; or rasters and their files. Unlike covariates, they need not be known
        at the samples or the targets, and may have errors. They are used as far as they help.
    cutoff : float, optional
        The longest lag of the variograms, in the units of the coordinates, or in km for longitude
        and latitude. By default it suits the survey's size and spacing.
    n_lags : int, optional
        The number of lags of equal width, by default 15.
    edges : array of shape (n_lags + 1,), optional
        The lags' edges, in place of `cutoff` and `n_lags`.
    seed : int or numpy.random.Generator, default 0
        Of the bootstrap.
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
    Analysis
        The outliers, the model, its validation and the reasons. Its `predict` draws the map.

    Raises
    ------
    InputError
        If there are under four points, the values are all equal, or an argument is not valid.

    Warns
    -----
    DataWarning
        If rows are left out, the points are few, a group may be either errors or a hot spot, or
        the map is no better than plain kriging or the mean.

    References
    ----------
    Vecchia (1988), for the likelihood of many points. Minka (2001), for censored values.

    Examples
    --------
    >>> import robvario as rv
    >>> analysis = rv.analyze(rv.example("wheat"), replicates=0)
    >>> analysis.rmse.analysis < analysis.rmse.mean
    True
    """
    call = _as_typed(locals())
    resources = Resources.of(threads, memory, client, progress)
    options = Options(
        transform=transform,
        trend=trend,
        anisotropy=anisotropy,
        family=family,
        estimator=None if estimator is None else choice("estimator", estimator, ESTIMATORS),
        bounds=bounds,
        replicates=replicates,
        cutoff=cutoff,
        n_lags=n_lags,
        edges=edges,
        seed=seed,
        call=call,
    )
    refuse_several(data, values)
    if secondary is None and not isinstance(data, Sheet):
        return as_analysis(
            run_analysis(
                judge(as_samples(data, values, covariates), options, resources), options, resources
            )
        )

    from robvario.analysis.secondary.inputs import gather

    samples, secondaries = gather(data, values, covariates, secondary)
    if names := [entry.samples.value_name for entry in secondaries]:
        call = call.replace("samples", f"table, {samples.value_name!r}, secondary={names}", 1)
    options = replace(options, call=call)
    return as_analysis(
        run_analysis(judge(samples, options, resources), options, resources, secondaries)
    )


def load_analysis(path: str | os.PathLike[str]) -> Analysis:
    """Open an analysis that this release or an earlier one saved.

    Parameters
    ----------
    path : str or path
        The folder that `Analysis.save` wrote, or the analysis.json in it.

    Returns
    -------
    Analysis
        Every result as it was saved. It predicts what it did then.

    Raises
    ------
    InputError
        If the file is missing, damaged, or of a later format.

    Examples
    --------
    >>> import tempfile
    >>> import robvario as rv
    >>> analysis = rv.analyze(rv.example("wheat"), replicates=0)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     analysis.save(folder, report=False)
    ...     rv.load_analysis(folder).model == analysis.model
    True
    """
    return as_analysis(load_results(path))


def as_analysis(results: AnalysisResults) -> Analysis:
    """The results, with the methods that users call."""
    return Analysis(**{field.name: getattr(results, field.name) for field in fields(results)})


def _as_typed(arguments: dict[str, Any]) -> str:
    """The call, with the arguments that differ from their defaults and bear on the result."""
    words = ["samples", *changed_keywords(analyze, arguments)]
    return f"robvario.analyze({', '.join(words)})"


def changed_keywords(function: Callable[..., object], arguments: dict[str, Any]) -> list[str]:
    """Each keyword argument that bears on the result and is not at its default, as "name=value"."""
    words = []
    for name, default in (function.__kwdefaults__ or {}).items():
        if name in _NOT_IN_THE_CALL:
            continue
        value = arguments[name]
        text = repr(value.tolist() if isinstance(value, np.ndarray) else value)
        if text != repr(default):
            words.append(f"{name}={text}")
    return words
