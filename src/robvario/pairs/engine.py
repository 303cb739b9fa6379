"""Runs walks over a set of samples, unit by unit."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from robvario import sphere
from robvario.arrays import Bools, Floats, Ints
from robvario.execution import Resources
from robvario.pairs.binning import Binning
from robvario.pairs.tiles import make_tiles
from robvario.pairs.walk import COUNT, DISTANCE, ROOTS, SQUARES, Reach, Scratch, Store, Sums, walk
from robvario.points import MAX_POINTS
from robvario.samples import Samples

# Two sample numbers fit exactly in one double, so one kernel stores differences or identities.
_INDEX_BITS = MAX_POINTS.bit_length()
_MOST_UNITS = 256
_MOST_TOTALS = 2**20


@dataclass(frozen=True)
class Census:
    """Sums over the pairs of each (cone, bin)."""

    binning: Binning
    units: list[tuple[int, int]]
    unit_counts: Ints  # (unit, cone, bin)
    n_pairs: Ints
    distance: Floats
    squares: Floats
    roots: Floats


class PairEngine:
    """The pairs of some samples. It holds O(n) numbers until it is asked to gather."""

    def __init__(self, samples: Samples, resources: Resources) -> None:
        points = samples._cartesian()
        self.samples, self.resources = samples, resources
        self._tiles, self._slots = make_tiles(points, samples._canonical_order())
        self._values = samples.values[self._slots]
        self._radius = sphere.EARTH_RADIUS if samples.geographic else None
        # Degrees are rounded before they become positions, by up to 2 pi radii times epsilon.
        size = 2 * math.pi * self._radius if self._radius else float(np.abs(points).max())
        self.slack = 4 * float(np.finfo(float).eps) * size * math.sqrt(samples.dimension)
        """The most that rounding can move a distance."""

    def census(
        self, binning: Binning, *, with_roots: bool = False, weights: Floats | None = None
    ) -> Census:
        """Count the pairs, and sum their distances, d^2 and optionally sqrt|d|.

        With a weight for each sample, `squares` sums w w d^2 instead, and `roots` sums w w.
        """
        tiled = np.empty((0, 0)) if weights is None else weights[self._slots]
        with_roots = with_roots or weights is not None
        units = self._units(binning)
        totals = np.zeros((len(units), *binning.shape, 4))
        reach = self._reach(0.0, binning.upper.max())

        def run(u: int) -> None:
            own = np.zeros_like(totals[u])  # Neighbouring rows would share a cache line.
            self._walk(units[u], reach, binning, Sums(self._values, own, with_roots, tiled), None)
            totals[u] = own

        self.resources.map(run, range(len(units)))
        counts = totals[:, :, :-1, COUNT].astype(np.int64)
        distance, squares, roots = (
            totals[:, :, :-1, column].sum(axis=0) for column in (DISTANCE, SQUARES, ROOTS)
        )
        return Census(binning, units, counts, counts.sum(axis=0), distance, squares, roots)

    def gather(self, census: Census, wanted: Bools, *, identities: bool) -> list[Floats]:
        """For each wanted (cone, bin), head - tail of its pairs, or codes for `identify`."""
        binning, units = census.binning, census.units
        counts = (census.unit_counts * wanted).reshape(len(units), -1)
        ends = counts.T.cumsum().reshape(-1, len(units)).T
        total = int(ends[-1, -1])
        out = np.empty(total + 16 * len(units))
        step = np.zeros(binning.shape, dtype=np.int64)
        step[:, :-1] = wanted
        used = wanted.any(axis=0)
        reach = self._reach(binning.lower[used].min(), binning.upper[used].max())
        as_head = as_tail = self._values
        if identities:
            as_head = self._slots.astype(np.float64)
            as_tail = -as_head * 2**_INDEX_BITS

        def run(u: int) -> None:
            cursor = np.full(binning.shape, total + 16 * u + 8)
            cursor[:, :-1][wanted] = (ends[u] - counts[u])[wanted.ravel()]
            self._walk(units[u], reach, binning, None, Store(as_head, as_tail, cursor, step, out))

        self.resources.map(run, range(len(units)))
        return [out[a:b] for a, b in pairwise([0, *ends[-1, wanted.ravel()].tolist()])]

    @staticmethod
    def identify(codes: Floats) -> tuple[Ints, Ints]:
        """The sample numbers of the tails and of the heads."""
        heads = codes.astype(np.int64)
        tails = heads >> _INDEX_BITS
        heads &= 2**_INDEX_BITS - 1
        return tails, heads

    def _units(self, binning: Binning) -> list[tuple[int, int]]:
        n_tiles = len(self._slots)
        # Under 12 tiles, starting threads would cost more than the walk.
        count = 1 if n_tiles < 12 else n_tiles // 3
        count = max(1, min(count, _MOST_UNITS, _MOST_TOTALS // math.prod(binning.shape)))
        return list(pairwise(n_tiles * u // count for u in range(count + 1)))

    def _reach(self, shortest: float, longest: float) -> Reach:
        if self._radius:
            shortest, longest = sphere.chord(np.array([shortest, longest]))
        near = max(float(shortest) * (1 - 1e-12) - 4 * self.slack, 0.0)
        far = float(longest) * (1 + 1e-12) + 4 * self.slack
        return Reach(near * near, far * far, self.slack)

    def _walk(
        self,
        unit: tuple[int, int],
        reach: Reach,
        binning: Binning,
        sums: Sums | None,
        store: Store | None,
    ) -> None:
        scratch = Scratch.new(self.samples.dimension)
        bounds, cones, cells = binning.bounds, binning.cones, binning.cells
        walk(self._tiles, *unit, reach, scratch, self._radius, bounds, cones, cells, sums, store)
