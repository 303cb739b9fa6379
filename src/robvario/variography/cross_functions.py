"""The public functions that estimate cross-variograms."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from robvario.core.arguments import Seed, floats
from robvario.core.errors import InputError
from robvario.core.execution import DEFAULT_MEMORY, Resources
from robvario.data import crs
from robvario.data.columns import find_column
from robvario.data.sample_axes import vertical_unit
from robvario.data.samples import Samples, refuse_groups, with_changes
from robvario.data.sheets import Sheet, SheetData, as_sheet
from robvario.estimators.table import DEFAULT_ESTIMATOR, EstimatorLike, as_estimator
from robvario.variography.cross import NO_SHARED_PAIRS, compute_matrices
from robvario.variography.lags import requested_directions
from robvario.variography.matrix import CrossVariogram, VariogramMatrix
from robvario.variography.sampling import Sampling
from robvario.variography.warnings import give_warnings

Variables: TypeAlias = "SheetData | Sequence[Samples] | Mapping[str, Samples]"


def cross_variogram(
    data: "Variables | ArrayLike",
    first: str | ArrayLike,
    second: str | ArrayLike,
    *,
    estimator: EstimatorLike = DEFAULT_ESTIMATOR,
    cutoff: float | None = None,
    n_lags: int | None = None,
    edges: ArrayLike | None = None,
    azimuth: float | None = None,
    dip: float | None = None,
    tolerance: float | None = None,
    bandwidth: float | None = None,
    seed: Seed = 0,
    threads: int | None = None,
    memory: float | str = DEFAULT_MEMORY,
    client: Any = None,
    progress: bool = False,
) -> CrossVariogram:
    """Estimate the cross-semivariogram of two variables, by default robustly.

    Classically it is ``mean(d_a d_b) / 2``, over the differences of the pairs of points that have
    both variables at both ends. Distances are in the units of the coordinates, or in km for
    longitude and latitude.

    Parameters
    ----------
    data : Sheet, DataFrame, Dataset, list or mapping of Samples, or array_like of shape (n, d)
        A table in which NaN means not measured, the samples of each variable, or coordinates.
        Values go together if their coordinates are equal or, among repeats, if their row is.
    first, second : str or array_like of shape (n,)
        The names of the two variables or, with coordinates, their values.
    estimator : str, Estimator or callable, default "reweighted"
        Any that `variogram` takes. The default weights each value by its chance of being good,
        so a slip in one variable spoils no other. "matheron" is the classical estimator.
    cutoff : float, optional
        The longest distance. The default is a third of the diagonal of the bounding box of the
        places that variables share.
    n_lags : int, optional
        The number of equal lags. The default is 15, or fewer if some would have under 30 pairs.
    edges : array_like of shape (n_lags + 1,), optional
        The ascending distances between which the lags lie, in place of `cutoff` and `n_lags`.
    azimuth, dip : float, optional
        Keep only the pairs along this direction, in degrees clockwise from north, and upward.
    tolerance, bandwidth : float, optional
        The direction's half-angle, by default 22.5 degrees, and its half-width, by default any.
    seed : int, numpy.random.Generator or None, default 0
        The seed for the sample of pairs that some estimators take of a lag beyond `memory`.
    threads : int, optional
        The number of threads. The default is one for each core.
    memory : str or float, default "1 GiB"
        The most memory for pairs, as a size or in bytes.
    client : distributed.Client, optional
        A Dask client, whose cluster then shares the work.
    progress : bool, default False
        Whether to show progress bars.

    Returns
    -------
    CrossVariogram
        The mean distance, the number of pairs and the cross-semivariance of each lag.

    Raises
    ------
    InputError
        If an argument is not valid, or if no lag holds a pair with both variables at both ends.

    Warns
    -----
    DataWarning
        If estimates are undefined or spoilt by ties, or had to come from a sample.

    See Also
    --------
    cross_variograms : The whole matrix, for several variables.

    Examples
    --------
    >>> import robvario as rv
    >>> table = rv.example("wheat").to_frame()
    >>> table["straw"] = 2 * table["yield"]
    >>> table.loc[::50, "straw"] *= 10  # Ten slips of the decimal point.
    >>> table.loc[::50, "yield"] *= 10
    >>> classical = rv.cross_variogram(table, "yield", "straw", estimator="matheron")
    >>> robust = rv.cross_variogram(table, "yield", "straw")
    >>> round(float(classical.gamma[0]), 1), round(float(robust.gamma[0]), 1)
    (25.3, 0.3)
    """
    if isinstance(first, str) and isinstance(second, str):
        variables = _as_variables(data, list(dict.fromkeys([first, second])))
    else:
        variables = _as_variables(_sheet_of_arrays(data, first, second), "all")
    (matrix,) = compute_matrices(
        variables,
        as_estimator(estimator),
        requested_directions(azimuth, dip, tolerance, bandwidth),
        Resources.of(threads, memory, client, progress),
        cutoff=cutoff,
        n_lags=n_lags,
        edges=edges,
        sampling=Sampling(seed=seed),
    )
    result = matrix[matrix.names[0], matrix.names[-1]]
    if not result.n_pairs.any():
        raise InputError(
            f"{' and '.join(result.names)}: {NO_SHARED_PAIRS} Use a larger cutoff or, if they "
            "were measured at different places, fit a coregionalization to the values themselves."
        )
    give_warnings(result.warnings)
    return result


def cross_variograms(
    data: Variables,
    names: str | Sequence[str] = "all",
    *,
    estimator: EstimatorLike = DEFAULT_ESTIMATOR,
    cutoff: float | None = None,
    n_lags: int | None = None,
    edges: ArrayLike | None = None,
    azimuth: float | None = None,
    dip: float | None = None,
    tolerance: float | None = None,
    bandwidth: float | None = None,
    seed: Seed = 0,
    threads: int | None = None,
    memory: float | str = DEFAULT_MEMORY,
    client: Any = None,
    progress: bool = False,
) -> VariogramMatrix:
    """Estimate the variograms of several variables, and the cross-variogram of every two.

    They share their lags, and the cross-variograms share one walk over the pairs of points. Each
    entry uses all the places that have its variables. Units are those of `cross_variogram`.

    Parameters
    ----------
    data : Sheet, DataFrame, Dataset, or list or mapping of Samples
        A table in which NaN means not measured, or the samples of each variable, which may have
        been transformed or detrended. Values go together as in `cross_variogram`.
    names : sequence of str or "all", default "all"
        Two variables or more.
    estimator : str, Estimator or callable, default "reweighted"
        Any that `variogram` takes. The default weights each value by its chance of being good,
        so a slip in one variable spoils no other. "matheron" is the classical estimator.
    cutoff : float, optional
        The longest distance. The default is a third of the diagonal of the bounding box of the
        places that variables share.
    n_lags : int, optional
        The number of equal lags. The default is 15, or fewer if some would have under 30 pairs.
    edges : array_like of shape (n_lags + 1,), optional
        The ascending distances between which the lags lie, in place of `cutoff` and `n_lags`.
    azimuth, dip : float, optional
        Keep only the pairs along this direction, in degrees clockwise from north, and upward.
    tolerance, bandwidth : float, optional
        The direction's half-angle, by default 22.5 degrees, and its half-width, by default any.
    seed : int, numpy.random.Generator or None, default 0
        The seed for the sample of pairs that some estimators take of a lag beyond `memory`.
    threads : int, optional
        The number of threads. The default is one for each core.
    memory : str or float, default "1 GiB"
        The most memory for pairs, as a size or in bytes.
    client : distributed.Client, optional
        A Dask client, whose cluster then shares the work.
    progress : bool, default False
        Whether to show progress bars.

    Returns
    -------
    VariogramMatrix
        The lags of every two variables, in the order of `names`.

    Raises
    ------
    InputError
        If an argument is not valid, or if some variable has no pair in any lag.

    Warns
    -----
    DataWarning
        If two variables share no pair, which leaves their entry NaN, and as in `cross_variogram`.

    Examples
    --------
    >>> import robvario as rv
    >>> table = rv.example("wheat").to_frame()
    >>> table["straw"] = 2 * table["yield"]
    >>> table["weeds"] = (10 - table["yield"]).where(table["x"] < 40)  # Counted in the west only.
    >>> matrix = rv.cross_variograms(table, ["yield", "straw", "weeds"], estimator="matheron")
    >>> matrix.gamma[:, :, 0].round(1)
    array([[ 0.1,  0.3, -0.2],
           [ 0.3,  0.6, -0.4],
           [-0.2, -0.4,  0.2]])
    """
    variables = _as_variables(data, names)
    if len(variables) < 2:
        raise InputError(
            "Cross-variograms need two variables or more. For one, use robvario.variogram."
        )
    (matrix,) = compute_matrices(
        variables,
        as_estimator(estimator),
        requested_directions(azimuth, dip, tolerance, bandwidth),
        Resources.of(threads, memory, client, progress),
        cutoff=cutoff,
        n_lags=n_lags,
        edges=edges,
        sampling=Sampling(seed=seed),
    )
    give_warnings(matrix.warnings)
    return matrix


def _sheet_of_arrays(coords: Any, first: Any, second: Any) -> Sheet:
    if isinstance(first, str) or isinstance(second, str) or isinstance(coords, Sheet):
        raise InputError("Give a table and two names, or coordinates and two arrays of values.")
    columns = [floats("first", first), floats("second", second)]
    if columns[0].ndim != 1 or columns[0].shape != columns[1].shape:
        raise InputError("first and second must be flat arrays of one length, with NaN for gaps.")
    return Sheet(coords, np.column_stack(columns), ["first", "second"])


def _as_variables(data: Any, names: str | Sequence[str]) -> list[Samples]:
    """The samples of each of the variables that are named, in that order."""
    given = list(data.values()) if isinstance(data, dict) else data
    if not isinstance(given, list | tuple) or not all(isinstance(each, Samples) for each in given):
        sheet = as_sheet(data, names)
        return [sheet[name] for name in sheet.names]

    if isinstance(data, dict):
        given = [with_changes(samples, value_name=str(name)) for name, samples in data.items()]
    offered = [samples.value_name for samples in given]
    if isinstance(names, str):
        names = offered if names == "all" else [names]
    if len(set(offered)) < len(offered):
        raise InputError(f"The samples need different names, unlike {offered}. Pass a dictionary.")
    positions = [offered.index(find_column(name, offered)) for name in names]
    if len(set(positions)) < len(positions):
        raise InputError(f"A variable is named twice in {list(names)}.")
    variables = [given[position] for position in positions]
    for samples in variables:
        refuse_groups(samples)
        _check_same_coordinates(variables[0], samples)
    return variables


def _check_same_coordinates(first: Samples, other: Samples) -> None:
    kinds = {(each.dimension, each.geographic, vertical_unit(each)) for each in (first, other)}
    systems_differ = first.crs and other.crs and not crs.same(first.crs, other.crs)
    if len(kinds) > 1 or systems_differ:
        raise InputError(
            f"{first.value_name!r} and {other.value_name!r} have different kinds of coordinates. "
            "Bring them to the same axes and CRS."
        )
