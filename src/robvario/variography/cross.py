"""Estimating cross-variograms, of two variables or of every two in a table."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from robvario._runtime.arguments import Seed, floats
from robvario._runtime.arrays import Bools, Floats, Ints
from robvario._runtime.errors import InputError, counted
from robvario._runtime.parallel import DEFAULT_MEMORY, Resources, format_bytes
from robvario.data import crs
from robvario.data.columns import find_column
from robvario.data.directions import Direction
from robvario.data.sample_axes import cartesian_coords, vertical_unit
from robvario.data.samples import Samples, refuse_groups, subset, with_changes
from robvario.data.sheets import Sheet, SheetData, as_sheet
from robvario.estimators.base import CollectedPairs, Estimator, Needs, needs_of
from robvario.estimators.reweighted import MIN_TOTAL_WEIGHT
from robvario.estimators.table import DEFAULT_ESTIMATOR, EstimatorLike, as_estimator
from robvario.variography import lags
from robvario.variography.estimate import Estimation, batches, bytes_per_pair, needs_weights
from robvario.variography.lags import requested_directions
from robvario.variography.matrix import CrossVariogram, VariogramMatrix
from robvario.variography.pairs.binning import FIRST_LAG, lag_binning
from robvario.variography.pairs.choosing import pair_source_for
from robvario.variography.pairs.placing import separations
from robvario.variography.pairs.products import bytes_of_totals, sum_products
from robvario.variography.pairs.source import PairSource, decode_pairs
from robvario.variography.sampling import Sampling
from robvario.variography.shared_places import SharedPlaces, as_places, shared_places
from robvario.variography.variogram import Variogram, compute_variograms
from robvario.variography.warnings import give_warnings
from robvario.variography.weights import detect_outliers

# --------------------------------------------------------------------------------------------------
# Cross-semivariances of every two variables, each by the quickest route that its estimator allows.
#
# For the differences d_a and d_b of the pairs that have both variables at both ends:
#
# - `matheron` and `reweighted` are sum(w d_a d_b) / (2 sum(w)). One walk sums all the products.
# - Any other estimator g gives s_a s_b (g(a / s_a + b / s_b) - g(a / s_a - b / s_b)) / 4, where s^2
#   is the variable's own semivariance in that lag. One walk stores the pairs for all the variables.
#
# The second formula gives the first for sums of squares. It needs only plain variograms, so it also
# serves for grids, which have FFTs, for lags beyond the memory, and for a lone pair of variables.
# --------------------------------------------------------------------------------------------------

_BYTES_PER_NUMBER = 8
_NUMBERS_PER_PAIR = 12
"""Held for each pair of a lag, beside the variables' own: indices, places, and their sums."""

_APPROXIMATE_METHODS = ("histogram", "sample")
"""From the closer to the rougher."""


class CrossEstimates(NamedTuple):
    """Arrays indexed [a, b, lag], of which only the entries with a < b are filled."""

    n_pairs: Ints
    lag: Floats
    gamma: Floats
    methods: set[str]


def roughest(methods: set[str]) -> str:
    """The `method` that stands for several: the least exact of them."""
    for method in (*reversed(_APPROXIMATE_METHODS), "selection", "pairs"):
        if method in methods:
            return method
    return min(methods, default="pairs")


class CrossEstimation:
    """One estimator, to be applied to the pairs of some shared places in one direction, or all."""

    def __init__(
        self,
        shared: SharedPlaces,
        estimator: Estimator,
        edges: Floats,
        directions: Sequence[Direction],
        sampling: Sampling,
        resources: Resources,
    ) -> None:
        self._shared = shared
        self._estimator = estimator
        self._edges = edges
        self._directions = directions
        self._sampling = sampling
        self._resources = resources
        self._sums_squares = needs_of(estimator) in (Needs.SQUARES, Needs.WEIGHTS)
        n_variables = shared.values.shape[1]
        self._variable_pairs = list(combinations(range(n_variables), 2))
        shape = n_variables, n_variables, len(edges) - 1
        self._estimates = CrossEstimates(
            n_pairs=np.zeros(shape, dtype=np.int64),
            lag=np.full(shape, np.nan),
            gamma=np.full(shape, np.nan),
            methods=set(),
        )

    @cached_property
    def _source(self) -> PairSource:
        places = self._shared.places
        return pair_source_for(places, self._resources, only_squares=self._sums_squares)

    def estimate(self, direct_gamma: Floats) -> CrossEstimates:
        """The estimates, given each variable's own semivariances, of shape (k, n_lags)."""
        if len(self._shared.places) < 2:
            return self._estimates
        scales = _scales(direct_gamma)
        if not self._sums_squares:
            for lag in self._fill_from_pairs(scales):
                self._fill_from_variograms(slice(lag, lag + 1), scales[:, lag])
        elif len(self._variable_pairs) > 1 and self._source.method == "pairs":
            self._fill_from_products()
        else:
            self._fill_from_variograms(slice(0, len(self._edges) - 1), scales.max(axis=1))
        return self._estimates

    def _fill_from_products(self) -> None:
        places, values, weights = self._shared
        binning = lag_binning(places, self._edges, self._directions)
        sums = sum_products(places, values, weights, binning, 0, self._resources)
        n_pairs, distance, products, total_weight = (each[..., FIRST_LAG:] for each in sums)
        estimates = self._estimates
        estimates.n_pairs[:] = n_pairs
        np.divide(distance, n_pairs, out=estimates.lag, where=n_pairs > 0)
        is_defined = total_weight > MIN_TOTAL_WEIGHT
        np.divide(products, 2 * total_weight, out=estimates.gamma, where=is_defined)
        estimates.methods.add("pairs")

    def _fill_from_pairs(self, scales: Floats) -> list[int]:
        """Estimate the lags that fit in memory, and return the others."""
        source = self._source
        sums = source.sum_pairs(lag_binning(source.samples, self._edges, self._directions))
        n_ends = 2 if needs_of(self._estimator) == Needs.TAILS_AND_HEADS else 1
        n_numbers = _NUMBERS_PER_PAIR + n_ends * len(scales)
        peak_bytes = bytes_per_pair(self._estimator) + _BYTES_PER_NUMBER * n_numbers
        n_pairs = sums.n_pairs.copy()
        n_pairs[:, :FIRST_LAG] = 0
        is_too_large = n_pairs > self._resources.memory // peak_bytes
        n_pairs[is_too_large] = 0

        if n_pairs.any():
            # Each thread is given the memory to work on the largest lag. The rest holds the pairs.
            largest = int(n_pairs.max())
            threads = min(self._resources.threads, self._resources.memory // (largest * peak_bytes))
            working_memory = threads * largest * (peak_bytes - _BYTES_PER_NUMBER)
            capacity = (self._resources.memory - working_memory) // _BYTES_PER_NUMBER
            workers = replace(self._resources, threads=threads)
            for batch in batches(n_pairs, capacity):
                lags = (np.flatnonzero(batch[0]) - FIRST_LAG).tolist()
                stored = list(zip(lags, source.collect(sums, batch, as_codes=True), strict=True))
                workers.map(lambda entry: self._fill_lag(*entry, scales), stored)
                del stored  # Free its memory before the next batch is collected.
            self._estimates.methods.add(source.method)
        return [int(k) - FIRST_LAG for k in np.flatnonzero(is_too_large[0])]

    def _fill_lag(self, lag: int, codes: Floats, scales: Floats) -> None:
        """Estimate one lag for every two variables, from the codes of its pairs."""
        places, values, _ = self._shared
        tails, heads = decode_pairs(codes)
        points = cartesian_coords(places).T
        starts, stops = points.take(tails, axis=1), points.take(heads, axis=1)
        distance = separations(starts, stops, places.geographic)[1]
        del starts, stops
        # Indexed [variable, end, pair]. An estimator of differences has them as its only end.
        n_ends = 2 if needs_of(self._estimator) == Needs.TAILS_AND_HEADS else 1
        scaled = np.empty((values.shape[1], n_ends, len(codes)))
        for ends, column, scale in zip(scaled, values.T, scales[:, lag], strict=True):
            ends[:] = (
                (column[tails], column[heads]) if n_ends == 2 else column[heads] - column[tails]
            )
            ends /= scale
        is_measured = ~np.isnan(values.T)
        has_pair: Bools = is_measured[:, tails] & is_measured[:, heads]

        for a, b in self._variable_pairs:
            has_both = has_pair[a] & has_pair[b]
            n_pairs = int(np.count_nonzero(has_both))
            if n_pairs:
                kept = slice(None) if n_pairs == len(codes) else has_both
                first, second = scaled[a][:, kept], scaled[b][:, kept]
                contrast = self._apply(first + second) - self._apply(first - second)
                self._estimates.gamma[a, b, lag] = scales[a, lag] * scales[b, lag] * contrast / 4
                self._estimates.lag[a, b, lag] = distance[kept].mean()
                self._estimates.n_pairs[a, b, lag] = n_pairs

    def _apply(self, ends: Floats) -> float:
        """The estimator, on a row of differences, or on a row of tails and one of heads."""
        ends = np.ascontiguousarray(ends)
        if len(ends) == 1:
            return self._estimator(CollectedPairs(ends[0]))
        return self._estimator(CollectedPairs.from_values(ends[0], ends[1]))

    def _fill_from_variograms(self, lags: slice, scales: Floats) -> None:
        """Estimate some lags from the variograms of the sum and the difference of two variables."""
        places, values, weights = self._shared
        edges = self._edges[lags.start : lags.stop + 1]
        binning = lag_binning(places, edges, self._directions)
        # Centred, so that a large mean of one variable does not round the other away.
        scaled = np.column_stack([_centred(column) for column in values.T]) / scales
        for a, b in self._variable_pairs:
            has_both = ~np.isnan(values[:, a] + values[:, b])
            if has_both.sum() < 2:
                continue
            both = subset(places, has_both)
            gamma = []
            for sign in (1, -1):
                estimation = Estimation(
                    with_changes(both, values=scaled[has_both, a] + sign * scaled[has_both, b]),
                    [self._estimator],
                    weights=weights[has_both, a] * weights[has_both, b],
                    sampling=self._sampling,
                    resources=self._resources,
                )
                sums = estimation.sum_pairs(binning)
                estimates = estimation.estimate(sums, FIRST_LAG)
                gamma.append(estimates.gamma[0, 0, FIRST_LAG:])
                self._estimates.methods.update(estimates.methods)
            n_pairs = sums.n_pairs[0, FIRST_LAG:]
            self._estimates.n_pairs[a, b, lags] = n_pairs
            with np.errstate(invalid="ignore"):
                self._estimates.lag[a, b, lags] = sums.distance[0, FIRST_LAG:] / n_pairs
            self._estimates.gamma[a, b, lags] = scales[a] * scales[b] * (gamma[0] - gamma[1]) / 4


def _scales(direct_gamma: Floats) -> Floats:
    """The root of each (variable, lag)'s semivariance.

    Where that is 0 or undefined, the variable's largest stands in for it, and failing that 1.
    """
    roots = np.sqrt(np.abs(np.nan_to_num(direct_gamma)))
    largest = roots.max(axis=1, keepdims=True)
    return np.where(roots > 0, roots, np.where(largest > 0, largest, 1.0))


def _centred(column: Floats) -> Floats:
    measured = column[~np.isnan(column)]
    return np.asarray(column - np.median(measured)) if len(measured) else column


# --------------------------------------------------------------------------------------------------
# The steps that compute a matrix of variograms and cross-variograms.
# --------------------------------------------------------------------------------------------------

_FEWEST_TO_SET_LAGS = 20
"""Fewer shared places say little of the survey's extent, so all the places then set the lags."""

_COPIES_OF_TOTALS = 3
"""A unit of work's, the sum of them all, and the result."""

NO_SHARED_PAIRS = (
    "no two places that have both variables lie within the lags, so there is no cross-variogram."
)


def compute_matrices(
    samples: Sequence[Samples],
    estimator: Estimator,
    directions: Sequence[Direction],
    resources: Resources,
    *,
    cutoff: float | None = None,
    n_lags: int | None = None,
    edges: ArrayLike | None = None,
    weights: Sequence[Floats] | None = None,
    sampling: Sampling | None = None,
) -> list[VariogramMatrix]:
    """A matrix for each direction, or one of all the pairs. `samples` has each variable's.

    Any `weights` that the reweighted estimator lacks are found here. Warnings are attached to the
    results, but not given.
    """
    sampling = sampling or Sampling()
    for variable in samples:
        with _about(variable):
            lags.check_has_pairs(variable)
    unweighted = shared_places(samples, [np.ones(len(variable)) for variable in samples])
    lag_edges = _choose_edges(samples, unweighted, directions, resources, cutoff, n_lags, edges)
    _check_size(len(samples), len(lag_edges) - 1, resources)

    direct = []  # Indexed [variable][direction].
    found_weights = []
    for k, variable in enumerate(samples):
        own_weights = None
        warnings: tuple[str, ...] = ()
        if needs_weights([estimator]):
            if weights is None:
                detection = detect_outliers(variable, resources)
                own_weights, warnings = detection.weights, detection.warnings
            else:
                own_weights = weights[k]
            found_weights.append(own_weights)
        with _about(variable):
            (by_direction,) = compute_variograms(
                variable,
                [estimator],
                directions,
                resources,
                edges=lag_edges,
                weights=own_weights,
                sampling=sampling,
            )
        direct.append([replace(vg, warnings=warnings + vg.warnings) for vg in by_direction])

    shared = shared_places(samples, found_weights) if found_weights else unweighted
    matrices = []
    for variograms in zip(*direct, strict=True):
        cone = [variograms[0].direction] if variograms[0].direction else []
        estimation = CrossEstimation(shared, estimator, lag_edges, cone, sampling, resources)
        cross = estimation.estimate(np.array([vg.gamma for vg in variograms]))
        matrices.append(_assemble(samples, variograms, cross))
    return matrices


@contextmanager
def _about(variable: Samples) -> Iterator[None]:
    """Name the variable in any error."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{variable.value_name}: {error}") from None


def _choose_edges(
    samples: Sequence[Samples],
    shared: SharedPlaces,
    directions: Sequence[Direction],
    resources: Resources,
    cutoff: float | None,
    n_lags: int | None,
    edges: ArrayLike | None,
) -> Floats:
    """The edges that a variogram at the shared places would have."""
    places = shared.places
    if len(places) < _FEWEST_TO_SET_LAGS or not np.ptp(places.coords, axis=0).any():
        all_coords = np.concatenate([variable.coords for variable in samples])
        places = as_places(samples[0], np.unique(all_coords, axis=0))
    lag_edges = lags.requested_edges(places, cutoff, n_lags, edges)
    if edges is not None or n_lags is not None:
        return lag_edges
    source = pair_source_for(places, resources, only_squares=True)
    if lags.has_thin_lags(lags.sum_lags(source, lag_edges, directions).n_pairs[:, FIRST_LAG:]):
        return lags.wider_edges(source, lag_edges[-1], directions)
    return lag_edges


def _check_size(n_variables: int, n_lags: int, resources: Resources) -> None:
    n_bytes = _COPIES_OF_TOTALS * bytes_of_totals(n_variables, n_lags)
    if n_bytes > resources.memory:
        raise InputError(
            f"The matrix of {n_variables:,} variables in {counted(n_lags, 'lag')} needs "
            f"{format_bytes(n_bytes)}; the limit is {format_bytes(resources.memory)}. Raise it "
            "(memory=, --memory), or use fewer variables or lags."
        )


def _assemble(
    samples: Sequence[Samples], variograms: Sequence[Variogram], cross: CrossEstimates
) -> VariogramMatrix:
    """The symmetric arrays, and warnings that each begin with the variables they are about."""
    names = tuple(variable.value_name for variable in samples)
    first = variograms[0]
    assert first.estimator is not None
    warnings = []
    for a, vg in enumerate(variograms):
        cross.n_pairs[a, a], cross.lag[a, a], cross.gamma[a, a] = vg.n_pairs, vg.lag, vg.gamma
        warnings += [f"{names[a]}: {message}" for message in vg.warnings]
    for a, b in combinations(range(len(names)), 2):
        for array in (cross.n_pairs, cross.lag, cross.gamma):
            array[b, a] = array[a, b]
        n_undefined = int((np.isnan(cross.gamma[a, b]) & (cross.n_pairs[a, b] > 0)).sum())
        if not cross.n_pairs[a, b].any():
            warnings.append(f"{names[a]} and {names[b]}: {NO_SHARED_PAIRS}")
        elif n_undefined:
            warnings.append(
                f"{names[a]} and {names[b]}: {first.estimator.label} is undefined in "
                f"{counted(n_undefined, 'lag')} with too few good pairs."
            )
    return VariogramMatrix(
        names=names,
        edges=first.edges,
        lag=cross.lag,
        gamma=cross.gamma,
        n_pairs=cross.n_pairs,
        estimator=first.estimator,
        direction=first.direction,
        samples=tuple(samples),
        method=roughest(cross.methods | {vg.method for vg in variograms}),
        warnings=tuple(warnings),
        _variograms=tuple(variograms),
    )


# --------------------------------------------------------------------------------------------------
# The public functions that estimate cross-variograms.
# --------------------------------------------------------------------------------------------------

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
