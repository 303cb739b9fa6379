"""The variogram map: semivariance by offset, which shows anisotropy at a glance."""

from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from robvario._runtime.arguments import Seed, whole
from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.errors import InputError
from robvario._runtime.parallel import DEFAULT_MEMORY, Resources
from robvario._runtime.results import Result
from robvario.data.pooling import By, as_pooled_samples
from robvario.data.samples import Data, Samples, Values
from robvario.estimators.base import Estimator
from robvario.estimators.table import DEFAULT_ESTIMATOR, EstimatorLike, as_estimator
from robvario.variography import lags
from robvario.variography.estimate import Estimation, needs_weights
from robvario.variography.pairs.binning import cell_binning
from robvario.variography.sampling import Sampling
from robvario.variography.warnings import (
    estimate_warnings,
    give_warnings,
    method_notes,
    sampling_warnings,
)
from robvario.variography.weights import detect_outliers

MAX_MAP_LAGS = 500
"""It makes a map of a million cells, and the memory grows as its square."""

_Number = TypeVar("_Number", bound=np.generic)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class VariogramMap(Result):
    """Semivariance by east and north offset, as `robvario.variogram_map` returns it.

    The map is symmetric: each pair is in a cell and in its mirror image. It has
    ``m = 2 n_lags + 1`` cells each way.

    Attributes
    ----------
    dx, dy : ndarray of shape (m,)
        The east and north offsets of the cells' centres, in the units of the coordinates, or in
        km for longitude and latitude.
    gamma : ndarray of shape (m, m)
        ``gamma[j, i]`` is the semivariance of the cell at ``(dx[i], dy[j])``, in squared units of
        the data. It is NaN in an empty cell.
    n_pairs : ndarray of int, of shape (m, m)
        The number of pairs in each cell.
    estimator : robvario.estimators.Estimator
        The estimator that was applied to each cell.
    samples : Samples
        The data.
    warnings : tuple of str
        The warnings that were given about it.
    method : str
        How it was computed, as for a `Variogram`.
    stderr : ndarray of shape (m, m), or None
        The standard error that sampling adds to each gamma, if pairs were sampled.

    Examples
    --------
    >>> import robvario as rv
    >>> surface = rv.variogram_map(rv.example("wheat"), estimator="matheron", cutoff=20, n_lags=2)
    >>> surface.dx, surface.gamma.shape
    (array([-20., -10.,   0.,  10.,  20.]), (5, 5))
    """

    dx: Floats
    dy: Floats
    gamma: Floats
    n_pairs: Ints
    estimator: Estimator
    samples: Samples
    warnings: tuple[str, ...]
    method: str = "pairs"
    stderr: Floats | None = None

    def _title(self) -> str:
        return f"Variogram map of {self.samples.label}, by {self.estimator.label}"

    def _columns(self) -> dict[str, Any]:
        dx, dy = np.meshgrid(self.dx, self.dy)
        columns = {"dx": dx, "dy": dy, "n_pairs": self.n_pairs, "gamma": self.gamma}
        if self.stderr is not None:
            columns["stderr"] = self.stderr
        return {name: np.ravel(column) for name, column in columns.items()}

    def _notes(self) -> tuple[str, ...]:
        return (*method_notes(self.estimator, self.method), *self.warnings)


def variogram_map(
    data: Data,
    values: Values = None,
    *,
    by: By = None,
    estimator: EstimatorLike = DEFAULT_ESTIMATOR,
    cutoff: float | None = None,
    n_lags: int = 7,
    seed: Seed = 0,
    threads: int | None = None,
    memory: float | str = DEFAULT_MEMORY,
    client: Any = None,
    progress: bool = False,
) -> VariogramMap:
    """Estimate the semivariance by east and north offset, for data with two coordinates.

    Parameters
    ----------
    data : Samples, array_like of shape (n, 2), DataFrame or DataArray
        The samples, their coordinates, or a table or raster that holds them.
    values : array_like of shape (n,) or str, optional
        The values at the coordinates, or the name of their column. `Samples` hold their own.
    by : str or array_like of shape (n,), optional
        The groups within which pairs form, as in `variogram`. By default, any two samples pair up.
    estimator : str, Estimator or callable, default "reweighted"
        A name, an object from `robvario.estimators`, or a function of a `LagPairs`.
    cutoff : float, optional
        The offset of the centre of the outermost cells, in the units of the coordinates, or in km
        for longitude and latitude. The default is a third of the diagonal of the bounding box.
    n_lags : int, default 7
        The number of square cells on each side of the central one, at most 500.
    seed : int, numpy.random.Generator or None, default 0
        The seed for the sample of pairs that some estimators take of a cell beyond `memory`.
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
    VariogramMap
        The number of pairs and the semivariance of each cell.

    Raises
    ------
    InputError
        If an argument is not valid, the data have not two coordinates, or no cell holds a pair.

    Warns
    -----
    DataWarning
        If estimates are negative, undefined or spoilt by ties, or had to come from a sample.

    Examples
    --------
    Values that change only towards the east have no semivariance towards the north.

    >>> import robvario as rv
    >>> coords = rv.Grid(counts=(5, 5)).points()
    >>> rv.variogram_map(coords, coords[:, 0], estimator="matheron", cutoff=1, n_lags=1).gamma
    array([[0.5, 0. , 0.5],
           [0.5, nan, 0.5],
           [0.5, 0. , 0.5]])
    """
    samples = as_pooled_samples(data, values, by)
    resources = Resources.of(threads, memory, client, progress)
    estimator = as_estimator(estimator)
    if samples.dimension != 2:
        raise InputError(f"A variogram map needs 2 coordinates, not {samples.dimension}.")
    lags.check_has_pairs(samples)
    n_lags = whole("n_lags", n_lags, at_most=MAX_MAP_LAGS)
    cell_width = lags.choose_cutoff(samples, cutoff) / n_lags

    weights = None
    warnings: tuple[str, ...] = ()
    if needs_weights([estimator]):
        detection = detect_outliers(samples, resources)
        weights = detection.weights
        warnings = detection.warnings

    sampling = Sampling(seed=seed)
    estimation = Estimation(
        samples, [estimator], weights=weights, sampling=sampling, resources=resources
    )
    sums = estimation.sum_pairs(cell_binning(samples, cell_width, n_lags))
    if not sums.n_pairs.any():
        raise lags.no_pairs_error(samples, 0, cell_width * n_lags)
    estimates = estimation.estimate(sums, first_bin=0)

    # There is one estimator, and one cone.
    gamma = estimates.gamma[0, 0]
    n_pairs = sums.n_pairs[0]
    method = estimates.methods[0]
    warnings += estimate_warnings(estimator, gamma, n_pairs, sums.squares[0], samples.values)
    warnings += sampling_warnings(estimator, method, sampling)
    give_warnings(warnings)
    offsets = cell_width * np.arange(-n_lags, n_lags + 1, dtype=np.float64)
    return VariogramMap(
        dx=offsets,
        dy=offsets,
        gamma=_mirrored(gamma, n_lags),
        n_pairs=_mirrored(n_pairs, n_lags),
        estimator=estimator,
        samples=samples,
        warnings=warnings,
        method=method,
        stderr=_mirrored(estimates.stderr[0, 0], n_lags) if method == "sample" else None,
    )


def _mirrored(half: NDArray[_Number], n_lags: int) -> NDArray[_Number]:
    """The whole map, indexed [y, x], from the cells that run from its centre by x and then y."""
    return np.concatenate([half[:0:-1], half]).reshape(2 * n_lags + 1, -1).T.copy()
