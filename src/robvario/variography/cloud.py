"""The variogram cloud: every pair by itself."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.errors import InputError, counted
from robvario._runtime.parallel import DEFAULT_MEMORY, Resources, format_bytes
from robvario._runtime.results import Result
from robvario.data import sphere
from robvario.data.directions import Direction
from robvario.data.pooling import By, as_pooled_samples
from robvario.data.sample_axes import cartesian_coords
from robvario.data.samples import Data, Samples, Values
from robvario.variography import lags
from robvario.variography.pairs.binning import FIRST_LAG
from robvario.variography.pairs.pooled import source_of
from robvario.variography.pairs.source import decode_pairs

_BYTES_PER_PAIR = 64
"""Eight arrays: the four columns of the result, and as many to compute them from."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class VariogramCloud(Result):
    """The distance and semivariance of every pair, as `robvario.variogram_cloud` returns them.

    The pairs are in the order of their tails' rows, and then of their heads'.

    Attributes
    ----------
    distance : ndarray of shape (n_pairs,)
        In the units of the coordinates, or in km for longitude and latitude.
    gamma : ndarray of shape (n_pairs,)
        Half the squared difference of the two values.
    tail_row, head_row : ndarray of int, of shape (n_pairs,)
        The positions of the two points among the input's rows, from 0.
    samples : Samples
        The data.

    Examples
    --------
    >>> import robvario as rv
    >>> cloud = rv.variogram_cloud([0, 1, 3], [1, 2, 6], cutoff=2)
    >>> cloud.distance, cloud.gamma
    (array([1., 2.]), array([0.5, 8. ]))
    """

    distance: Floats
    gamma: Floats
    tail_row: Ints
    head_row: Ints
    samples: Samples

    def _title(self) -> str:
        return f"Variogram cloud of {self.samples.label}, {counted(len(self.gamma), 'pair')}"

    def _columns(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("tail_row", "head_row", "distance", "gamma")}


def variogram_cloud(
    data: Data,
    values: Values = None,
    *,
    by: By = None,
    cutoff: float | None = None,
    azimuth: float | None = None,
    dip: float | None = None,
    tolerance: float | None = None,
    bandwidth: float | None = None,
    threads: int | None = None,
    memory: float | str = DEFAULT_MEMORY,
) -> VariogramCloud:
    """List every pair up to a distance, with half its squared difference and its two rows.

    Pairs whose two points are at one location are left out.

    Parameters
    ----------
    data : Samples, array_like of shape (n, d), DataFrame or DataArray
        The samples, their coordinates, or a table or raster that holds them.
    values : array_like of shape (n,) or str, optional
        The values at the coordinates, or the name of their column. `Samples` hold their own.
    by : str or array_like of shape (n,), optional
        The groups within which pairs form, as in `variogram`. By default, any two samples pair up.
    cutoff : float, optional
        The longest distance, in the units of the coordinates, or in km for longitude and latitude.
        The default is a third of the diagonal of the bounding box.
    azimuth, dip : float, optional
        Keep only the pairs along this direction, in degrees clockwise from north, and upward.
    tolerance, bandwidth : float, optional
        The direction's half-angle, by default 22.5 degrees, and its half-width, by default any.
    threads : int, optional
        The number of threads. The default is one for each core.
    memory : str or float, default "1 GiB"
        The most memory for pairs, as a size or in bytes. A pair takes 64 bytes.

    Returns
    -------
    VariogramCloud
        The distance, semivariance and rows of each pair.

    Raises
    ------
    InputError
        If an argument is not valid, if there is no pair, or if the pairs do not fit in `memory`.

    Examples
    --------
    >>> import robvario as rv
    >>> rv.variogram_cloud([0, 1, 3], [1, 2, 6], cutoff=3).to_frame()
       tail_row  head_row  distance  gamma
    0         0         1       1.0    0.5
    1         0         2       3.0   12.5
    2         1         2       2.0    8.0
    """
    directions = lags.requested_directions(azimuth, dip, tolerance, bandwidth)
    samples = as_pooled_samples(data, values, by)
    resources = Resources.of(threads, memory)
    lags.check_has_pairs(samples)
    tails, heads = _list_pairs(samples, lags.choose_cutoff(samples, cutoff), directions, resources)
    squared_offsets = ((axis[heads] - axis[tails]) ** 2 for axis in cartesian_coords(samples).T)
    distance = np.sqrt(sum(squared_offsets))
    return VariogramCloud(
        distance=sphere.arc(distance) if samples.geographic else distance,
        gamma=(samples.values[heads] - samples.values[tails]) ** 2 / 2,
        tail_row=samples.rows[tails],
        head_row=samples.rows[heads],
        samples=samples,
    )


def _list_pairs(
    samples: Samples, cutoff: float, directions: Sequence[Direction], resources: Resources
) -> tuple[Ints, Ints]:
    """The sample indices of the tails and heads of one lag from 0 to the cutoff, in order."""
    source = source_of(samples, resources, only_squares=False)
    sums = lags.sum_lags(source, np.array([0, cutoff]), directions)
    n_pairs = int(sums.n_pairs[0, FIRST_LAG])
    if not n_pairs:
        raise lags.no_pairs_error(samples, 0, cutoff, directions)
    if n_pairs * _BYTES_PER_PAIR > resources.memory:
        raise InputError(
            f"The cloud has {n_pairs:,} pairs and needs {format_bytes(n_pairs * _BYTES_PER_PAIR)}; "
            f"the limit is {format_bytes(resources.memory)}. Shorten the cutoff, or raise memory=."
        )
    wanted = np.zeros(sums.n_pairs.shape, dtype=bool)
    wanted[0, FIRST_LAG] = True
    (codes,) = source.collect(sums, wanted, as_codes=True)
    codes.sort()
    return decode_pairs(codes)
