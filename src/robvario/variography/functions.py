"""The public functions that estimate variograms."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from robvario._runtime.arguments import Seed, number
from robvario._runtime.errors import InputError
from robvario._runtime.parallel import DEFAULT_MEMORY, Resources
from robvario._runtime.results import FrozenMap
from robvario.data.directions import DEFAULT_TOLERANCE, Direction, default_directions
from robvario.data.pooling import By, as_pooled_samples
from robvario.data.samples import Data, Samples, Values
from robvario.estimators.base import Estimator
from robvario.estimators.table import DEFAULT_ESTIMATOR, ESTIMATORS, EstimatorLike, as_estimator
from robvario.variography.estimate import needs_weights
from robvario.variography.lags import requested_directions
from robvario.variography.sampling import Sampling
from robvario.variography.variogram import Variogram, compute_variograms
from robvario.variography.warnings import give_warnings
from robvario.variography.weights import detect_outliers

if TYPE_CHECKING:
    from robvario.detector.weights import OutlierWeights

MAX_DIRECTIONS = 360
"""One for each degree. Every direction adds to the time of a walk."""


def variogram(
    data: Data,
    values: Values = None,
    *,
    by: By = None,
    estimator: EstimatorLike = DEFAULT_ESTIMATOR,
    cutoff: float | None = None,
    n_lags: int | None = None,
    edges: ArrayLike | None = None,
    azimuth: float | None = None,
    dip: float | None = None,
    tolerance: float | None = None,
    bandwidth: float | None = None,
    sample_pairs: int | None = None,
    seed: Seed = 0,
    threads: int | None = None,
    memory: float | str = DEFAULT_MEMORY,
    client: Any = None,
    progress: bool = False,
) -> Variogram:
    """Estimate the empirical semivariogram, by default robustly.

    Distances are in the units of the coordinates, or in km for longitude and latitude.

    Parameters
    ----------
    data : Samples, array_like of shape (n, d), DataFrame or DataArray
        The samples, their coordinates, or a table or raster that holds them.
    values : array_like of shape (n,) or str, optional
        The values at the coordinates, or the name of their column. `Samples` hold their own.
    by : str or array_like of shape (n,), optional
        Pool over groups, such as days, holes, fields or images: pairs form only within a group, and
        each lag is estimated from the pairs of them all. It is the name of a column, that of an
        xarray axis such as "time", or a label for each row. The default `cutoff` is then that of
        the widest group. An xarray object of stations by time is pooled over time by default.
    estimator : str, Estimator or callable, default "reweighted"
        A name such as "matheron", "cressie_hawkins", "dowd" or "genton"; an object from
        `robvario.estimators`; or a function that turns a `LagPairs` into a semivariance.
    cutoff : float, optional
        The longest distance. The default is a third of the diagonal of the bounding box.
    n_lags : int, optional
        The number of equal lags. The default is 15, or fewer if some would have under 30 pairs.
    edges : array_like of shape (n_lags + 1,), optional
        The ascending distances between which the lags lie, in place of `cutoff` and `n_lags`.
    azimuth : float, optional
        Keep only the pairs along this direction, in degrees clockwise from north (+y). With
        neither an azimuth nor a dip, pairs in all directions are kept.
    dip : float, optional
        The direction's angle above the horizontal, in degrees, for data with three coordinates.
    tolerance : float, optional
        The largest angle between a pair and the direction. The default is 22.5 degrees.
    bandwidth : float, optional
        The largest distance of a pair's offset from the direction's axis. By default, any.
    sample_pairs : int, optional
        Draw this many pairs from each lag, at least 1,000. By default all are used.
    seed : int, numpy.random.Generator or None, default 0
        The seed for any sample of pairs.
    threads : int, optional
        The number of threads. The default is one for each core.
    memory : str or float, default "1 GiB"
        The most memory for pairs, as a size or in bytes. The result's `method` says how any
        larger lag was handled.
    client : distributed.Client, optional
        A Dask client, whose cluster then shares the work.
    progress : bool, default False
        Whether to show progress bars.

    Returns
    -------
    Variogram
        The mean distance, the number of pairs and the semivariance of each lag.

    Raises
    ------
    InputError
        If an argument is not valid, if no lag holds a pair, or if a lag does not fit in `memory`
        and the estimator cannot do without its pairs.

    Warns
    -----
    DataWarning
        If estimates are negative, undefined or spoilt by ties, or had to come from a sample.

    Examples
    --------
    >>> import robvario as rv
    >>> vg = rv.variogram(range(21), range(21), estimator="matheron", edges=[0.5, 3.5, 6.5])
    >>> vg.n_pairs, vg.gamma.round(3)
    (array([57, 48]), array([ 2.263, 12.625]))

    Two days at three stations. The change of level between the days is in no pair.

    >>> x, z, day = [0, 1, 2, 0, 1, 2], [1, 2, 4, 51, 53, 52], [1, 1, 1, 2, 2, 2]
    >>> rv.variogram(x, z, by=day, estimator="matheron", edges=[0, 1, 2]).gamma
    array([1.25, 2.5 ])
    """
    (result,) = variograms(
        data,
        values,
        by=by,
        estimators=[estimator],
        cutoff=cutoff,
        n_lags=n_lags,
        edges=edges,
        azimuth=azimuth,
        dip=dip,
        tolerance=tolerance,
        bandwidth=bandwidth,
        threads=threads,
        memory=memory,
        sample_pairs=sample_pairs,
        seed=seed,
        client=client,
        progress=progress,
    ).values()
    return result


def variograms(
    data: Data,
    values: Values = None,
    *,
    by: By = None,
    estimators: Iterable[EstimatorLike] | None = None,
    cutoff: float | None = None,
    n_lags: int | None = None,
    edges: ArrayLike | None = None,
    azimuth: float | None = None,
    dip: float | None = None,
    tolerance: float | None = None,
    bandwidth: float | None = None,
    sample_pairs: int | None = None,
    seed: Seed = 0,
    threads: int | None = None,
    memory: float | str = DEFAULT_MEMORY,
    client: Any = None,
    progress: bool = False,
) -> Mapping[str, Variogram]:
    """Estimate variograms by several estimators, which share their walks over the pairs.

    Units, errors and warnings are those of `variogram`.

    Parameters
    ----------
    data : Samples, array_like of shape (n, d), DataFrame or DataArray
        The samples, their coordinates, or a table or raster that holds them.
    values : array_like of shape (n,) or str, optional
        The values at the coordinates, or the name of their column. `Samples` hold their own.
    by : str or array_like of shape (n,), optional
        The groups within which pairs form, as in `variogram`. By default, any two samples pair up.
    estimators : iterable of str, Estimator or callable, optional
        The estimators, each as `variogram` takes it. The default is all the named ones.
    cutoff : float, optional
        The longest distance. The default is a third of the diagonal of the bounding box.
    n_lags : int, optional
        The number of equal lags. The default is 15, or fewer if some would be thin.
    edges : array_like of shape (n_lags + 1,), optional
        The ascending distances between which the lags lie, in place of `cutoff` and `n_lags`.
    azimuth, dip : float, optional
        Keep only the pairs along this direction, in degrees clockwise from north, and upward.
    tolerance, bandwidth : float, optional
        The direction's half-angle, by default 22.5 degrees, and its half-width, by default any.
    sample_pairs : int, optional
        Draw this many pairs from each lag, at least 1,000. By default all are used.
    seed : int, numpy.random.Generator or None, default 0
        The seed for any sample of pairs.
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
    Mapping of str to Variogram
        The variograms by their estimators' names. Options tell apart two of one name.

    Examples
    --------
    >>> import robvario as rv
    >>> by_name = rv.variograms(rv.example("wheat"), estimators=["matheron", "dowd"])
    >>> {name: round(float(vg.gamma[0]), 2) for name, vg in by_name.items()}
    {'matheron': 0.15, 'dowd': 0.14}
    """
    by_name = _estimators_by_name(estimators)
    directions = requested_directions(azimuth, dip, tolerance, bandwidth)
    sampling = Sampling.of(sample_pairs, seed)
    table = compute_and_warn(
        as_pooled_samples(data, values, by),
        list(by_name.values()),
        directions,
        Resources.of(threads, memory, client, progress),
        cutoff=cutoff,
        n_lags=n_lags,
        edges=edges,
        sampling=sampling,
    )
    return FrozenMap({name: row[0] for name, row in zip(by_name, table, strict=True)})


def directional_variograms(
    data: Data,
    values: Values = None,
    *,
    by: By = None,
    directions: Iterable[float | Direction] | None = None,
    tolerance: float | None = None,
    bandwidth: float | None = None,
    estimator: EstimatorLike = DEFAULT_ESTIMATOR,
    cutoff: float | None = None,
    n_lags: int | None = None,
    edges: ArrayLike | None = None,
    sample_pairs: int | None = None,
    seed: Seed = 0,
    threads: int | None = None,
    memory: float | str = DEFAULT_MEMORY,
    client: Any = None,
    progress: bool = False,
) -> tuple[Variogram, ...]:
    """Estimate a variogram in each of several directions, on the same lags.

    Units, errors and warnings are those of `variogram`.

    Parameters
    ----------
    data : Samples, array_like of shape (n, d), DataFrame or DataArray
        The samples, their coordinates, or a table or raster that holds them.
    values : array_like of shape (n,) or str, optional
        The values at the coordinates, or the name of their column. `Samples` hold their own.
    by : str or array_like of shape (n,), optional
        The groups within which pairs form, as in `variogram`. By default, any two samples pair up.
    directions : iterable of float or Direction, optional
        Up to 360 directions, or azimuths in degrees clockwise from north. The default is 0, 45,
        90 and 135; in 3-D also four rising at 45 degrees, and the vertical.
    tolerance, bandwidth : float, optional
        The half-angle, by default 22.5 degrees, and the half-width, by default any. A `Direction`
        keeps its own.
    estimator : str, Estimator or callable, default "reweighted"
        A name, an object from `robvario.estimators`, or a function of a `LagPairs`.
    cutoff : float, optional
        The longest distance. The default is a third of the diagonal of the bounding box.
    n_lags : int, optional
        The number of equal lags. The default is 15, or fewer if some would be thin.
    edges : array_like of shape (n_lags + 1,), optional
        The ascending distances between which the lags lie, in place of `cutoff` and `n_lags`.
    sample_pairs : int, optional
        Draw this many pairs from each lag, at least 1,000. By default all are used.
    seed : int, numpy.random.Generator or None, default 0
        The seed for any sample of pairs.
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
    tuple of Variogram
        One for each direction, in their order.

    Examples
    --------
    >>> import robvario as rv
    >>> wheat = rv.example("wheat")
    >>> north, east = rv.directional_variograms(wheat, directions=[0, 90], estimator="matheron")
    >>> print(east.direction)
    azimuth 90° ± 22.5°
    """
    samples = as_pooled_samples(data, values, by)
    cones = _as_directions(directions, samples.dimension, tolerance, bandwidth)
    resources = Resources.of(threads, memory, client, progress)
    sampling = Sampling.of(sample_pairs, seed)
    (by_direction,) = compute_and_warn(
        samples,
        [as_estimator(estimator)],
        cones,
        resources,
        cutoff=cutoff,
        n_lags=n_lags,
        edges=edges,
        sampling=sampling,
    )
    return tuple(by_direction)


def compute_and_warn(
    samples: Samples,
    estimators: Sequence[Estimator],
    directions: Sequence[Direction],
    resources: Resources,
    outlier_weights: "OutlierWeights | None" = None,
    **options: Any,
) -> list[list[Variogram]]:
    """As `compute_variograms`, but finds any outlier weights it lacks, and gives the warnings."""
    if not needs_weights(estimators):
        table = compute_variograms(samples, estimators, directions, resources, **options)
    else:
        detection = outlier_weights or detect_outliers(samples, resources)
        table = compute_variograms(
            samples, estimators, directions, resources, weights=detection.weights, **options
        )
        for estimator, row in zip(estimators, table, strict=True):
            if needs_weights([estimator]):
                row[:] = [replace(vg, warnings=detection.warnings + vg.warnings) for vg in row]
    give_warnings(message for row in table for vg in row for message in vg.warnings)
    return table


def _estimators_by_name(requested: Iterable[EstimatorLike] | None) -> dict[str, Estimator]:
    """The estimators by name or, where two share a name, by their labels with options."""
    if requested is None:
        requested = ESTIMATORS
    elif isinstance(requested, str) or not isinstance(requested, Iterable):
        requested = [requested]
    estimators = [as_estimator(each) for each in requested]
    names = [estimator.label.partition("(")[0] for estimator in estimators]
    keys = [
        estimator.label if names.count(name) > 1 else name
        for estimator, name in zip(estimators, names, strict=True)
    ]
    if not keys or len(set(keys)) < len(keys):
        raise InputError(f"estimators must be one or more with different names, not {keys}.")
    return dict(zip(keys, estimators, strict=True))


def _as_directions(
    requested: Iterable[float | Direction] | None,
    dimension: int,
    tolerance: float | None,
    bandwidth: float | None,
) -> list[Direction]:
    """The directions that these arguments of `directional_variograms` ask for."""
    tolerance = DEFAULT_TOLERANCE if tolerance is None else tolerance
    if requested is None:
        return default_directions(dimension, tolerance, bandwidth)
    directions = [
        each
        if isinstance(each, Direction)
        else Direction(number("azimuth", each), tolerance=tolerance, bandwidth=bandwidth)
        for each in (requested if isinstance(requested, Iterable) else [requested])
    ]
    if not 1 <= len(directions) <= MAX_DIRECTIONS:
        raise InputError(f"Give from 1 to {MAX_DIRECTIONS} directions, not {len(directions):,}.")
    return directions
