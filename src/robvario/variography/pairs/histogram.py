"""Histograms of differences that merge exactly, however the work was shared out.

A difference falls in a bucket by the leading bits of its distance from a centre, so buckets have
about equal relative widths. Each bucket holds a count and its least and greatest member, so that
tied values stay exact and every error can be bounded.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from robvario._runtime.arrays import Bools, Floats, Ints
from robvario._runtime.compiled import kernel
from robvario.variography.pairs.binning import BinIndex

_N_COLUMNS = 3
_COUNT, _LOW, _HIGH = range(_N_COLUMNS)

_N_SIDES = 2
"""Differences above the centre and those below it have separate buckets."""

_N_OVERFLOWS = 2
"""One more bucket at each end takes the differences that are nearer or further than the range."""

FilledBuckets: TypeAlias = tuple[Ints, Floats]
"""The positions of the buckets that are not empty, and their (n, 3) contents."""


class Buckets(NamedTuple):
    """One histogram: values in ascending intervals that do not overlap. None is empty."""

    counts: Floats
    low: Floats
    high: Floats

    @property
    def midpoints(self) -> Floats:
        return (self.low + self.high) / 2

    def bounds_at(self, rank: int) -> tuple[float, float]:
        """The closest bounds on the value of this rank, where the smallest has rank 0."""
        cumulative = self.counts.cumsum()
        k = cumulative.searchsorted(rank, "right")
        low, high = float(self.low[k]), float(self.high[k])
        if rank == cumulative[k] - 1:
            return high, high
        if rank == cumulative[k] - self.counts[k]:
            return low, low
        return low, high


class BucketRange(NamedTuple):
    """Buckets for distances from `low` to `high` from the `centre`, each of 2^`shift` doubles."""

    centre: float
    low: float
    high: float
    shift: int

    @property
    def n_buckets(self) -> int:
        return ((float_bits(self.high) - float_bits(self.low)) >> self.shift) + 1

    @property
    def n_bytes(self) -> int:
        return (self.n_buckets + _N_OVERFLOWS) * _N_SIDES * _N_COLUMNS * np.dtype(float).itemsize


def float_bits(value: float) -> int:
    """A double's bits as an integer. Doubles that are not negative order as these do."""
    return int(np.float64(value).view(np.int64))


class BucketLayout(NamedTuple):
    """A row of buckets for each wanted (cone, bin), and a last row for all other pairs."""

    row: Ints  # (cone, bin)
    centre: Floats  # (row,)
    low_bits: Ints  # (row,)
    shift: Ints  # (row,)
    n_buckets: int  # In each row, on each side of the centre, without the overflows.

    @classmethod
    def of(
        cls, kernel_shape: tuple[int, int], ranges: dict[BinIndex, BucketRange]
    ) -> "BucketLayout":
        """The layout in which each (cone, bin) in `ranges` has its range."""
        row = np.full(kernel_shape, len(ranges))
        cones, bins = np.array(list(ranges)).T
        row[cones, bins] = np.arange(len(ranges))
        unwanted = BucketRange(centre=0, low=np.inf, high=np.inf, shift=0)
        by_row = [*ranges.values(), unwanted]
        return cls(
            row=row,
            centre=np.array([each.centre for each in by_row], dtype=np.float64),
            low_bits=np.array([float_bits(each.low) for each in by_row]),
            shift=np.array([each.shift for each in by_row]),
            n_buckets=max(each.n_buckets for each in by_row),
        )

    @property
    def wanted(self) -> Bools:
        """(n_cones, n_bins): which bins have a row of their own."""
        return np.asarray(self.row[:, :-1] < len(self.centre) - 1)

    def empty_buckets(self) -> Floats:
        """An (n, 3) array, ordered by row, then by bucket, then by side of the centre."""
        n_rows = len(self.centre)
        return np.zeros((n_rows * (self.n_buckets + _N_OVERFLOWS) * _N_SIDES, _N_COLUMNS))


@kernel(inline=True)
def add_to_histogram(layout: BucketLayout, buckets: Floats, row: int, d: float) -> None:
    """Count the difference d in one row of buckets."""
    r = np.uint64(row)
    from_centre = d - layout.centre[r]
    bits = np.float64(abs(from_centre)).view(np.int64)
    bucket = ((bits - layout.low_bits[r]) >> layout.shift[r]) + 1
    bucket = min(max(bucket, 0), layout.n_buckets + 1)
    k = np.uint64((row * (layout.n_buckets + _N_OVERFLOWS) + bucket) * _N_SIDES + (from_centre < 0))
    count, low, high = buckets[k, _COUNT], buckets[k, _LOW], buckets[k, _HIGH]
    buckets[k, _COUNT] = count + 1
    buckets[k, _LOW] = low if (count > 0) & (low < d) else d
    buckets[k, _HIGH] = high if (count > 0) & (high > d) else d


def filled_buckets(buckets: Floats) -> FilledBuckets:
    """The buckets that hold something, which are all that a worker has to send back."""
    positions = np.flatnonzero(buckets[:, _COUNT] > 0)
    return positions, buckets.take(positions, axis=0)


class Histograms:
    """The histograms of the bins in a layout, merged from the parts that workers fill."""

    def __init__(self, layout: BucketLayout) -> None:
        self._layout = layout
        self._buckets = layout.empty_buckets()

    def merge(self, part: FilledBuckets) -> None:
        positions, contents = part
        # From a cluster the arrays are read-only, for which Numba would compile again.
        _merge(self._buckets, positions.copy(), contents.copy())

    def filled(self) -> FilledBuckets:
        """The contents, to be merged into other histograms of the same layout."""
        return filled_buckets(self._buckets)

    def signed(self, index: BinIndex) -> Buckets:
        """The histogram of d in one (cone, bin)."""
        above, below = self._sides(index)
        _, contents = filled_buckets(np.vstack([below[::-1], above]))
        return Buckets(*np.ascontiguousarray(contents.T))

    def magnitudes(self, index: BinIndex) -> Buckets:
        """The histogram of |d| in one (cone, bin), whose centre must be 0."""
        above, below = self._sides(index)
        positions, negative = filled_buckets(below)
        mirrored = negative[:, [_COUNT, _HIGH, _LOW]] * [1, -1, -1]
        both = above.copy()
        _merge(both, positions, np.ascontiguousarray(mirrored))
        _, contents = filled_buckets(both)
        return Buckets(*np.abs(contents.T))

    def _sides(self, index: BinIndex) -> tuple[Floats, Floats]:
        """The buckets above the centre and those below it, each from the centre outwards."""
        shape = -1, self._layout.n_buckets + _N_OVERFLOWS, _N_SIDES, _N_COLUMNS
        row = self._buckets.reshape(shape)[self._layout.row[index]]
        return row[:, 0], row[:, 1]


@kernel()
def _merge(buckets: Floats, positions: Ints, contents: Floats) -> None:
    for k in range(len(positions)):
        bucket, part = buckets[positions[k]], contents[k]
        bucket[_LOW] = min(bucket[_LOW], part[_LOW]) if bucket[_COUNT] else part[_LOW]
        bucket[_HIGH] = max(bucket[_HIGH], part[_HIGH]) if bucket[_COUNT] else part[_HIGH]
        bucket[_COUNT] += part[_COUNT]
