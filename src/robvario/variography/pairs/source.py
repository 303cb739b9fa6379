"""What every source of pairs offers: sums over each bin, its pairs, or a histogram of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from robvario._runtime.arrays import Bools, Floats, Ints
from robvario._runtime.parallel import Resources
from robvario.data.points import MAX_POINTS
from robvario.data.samples import Samples
from robvario.variography.pairs.binning import Binning
from robvario.variography.pairs.histogram import BucketLayout, FilledBuckets, Histograms

PAIRS_PER_UNIT = 10**8
"""The size of a unit of work: a fraction of a second, so that Ctrl-C is soon obeyed."""

_INDEX_BITS = MAX_POINTS.bit_length()
"""Two sample indices of this many bits fit exactly in one double."""


@dataclass(frozen=True)
class PairSums:
    """Sums over the pairs in each bin. Every array has shape (n_cones, n_bins)."""

    binning: Binning
    n_pairs: Ints
    distance: Floats
    squares: Floats
    """The sum of d^2 or, if the points have weights, of w_i w_j d^2."""
    roots_or_weights: Floats
    """The sum of sqrt|d| if it was asked for or, if the points have weights, of w_i w_j."""


class PairSource(ABC):
    """The pairs of some samples. It holds O(n) numbers until it is asked to collect pairs."""

    method: ClassVar[str]
    """The `method` of a variogram for which this source went through the pairs one by one."""

    def __init__(self, samples: Samples, resources: Resources) -> None:
        self.samples = samples
        self.resources = resources

    @abstractmethod
    def sum_pairs(
        self, binning: Binning, *, with_roots: bool = False, weights: Floats | None = None
    ) -> PairSums:
        """Count the pairs of each bin, and sum over them. `weights` has one for each sample."""

    @abstractmethod
    def collect(self, sums: PairSums, wanted: Bools, *, as_codes: bool) -> list[Floats]:
        """The differences in each wanted (cone, bin), or else codes for `decode_pairs`.

        `sums` must come from this source, since its counts say where each pair is stored.
        """

    @abstractmethod
    def histograms(self, sums: PairSums, layout: BucketLayout) -> Histograms:
        """A histogram of the differences in each (cone, bin) that the layout has buckets for."""

    def _merged_histograms(
        self,
        fill: Callable[[Any, Any], FilledBuckets],
        shared: object,
        units: Sequence[Any],
        layout: BucketLayout,
    ) -> Histograms:
        """Run `fill(shared, unit)` for each unit of work, and merge the results."""
        merged = Histograms(layout)
        self.resources.run(fill, shared, units, merged.merge, "Sorting pairs", len(units))
        return merged


def code_terms(indices: Floats) -> tuple[Floats, Floats]:
    """Stand-ins for the samples' values as heads and as tails, whose difference codes the pair.

    With them, the kernels that store differences can store which points pair up.
    """
    return indices, -indices * 2**_INDEX_BITS


def decode_pairs(codes: Floats) -> tuple[Ints, Ints]:
    """The sample indices of the tails and of the heads."""
    heads = codes.astype(np.int64)
    tails = heads >> _INDEX_BITS
    heads &= 2**_INDEX_BITS - 1
    return tails, heads
