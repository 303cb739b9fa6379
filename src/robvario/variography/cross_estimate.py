"""Cross-semivariances of every two variables, each by the quickest route that its estimator allows.

For the differences d_a and d_b of the pairs that have both variables at both ends:

- `matheron` and `reweighted` are sum(w d_a d_b) / (2 sum(w)). One walk sums all the products.
- Any other estimator g gives s_a s_b (g(a / s_a + b / s_b) - g(a / s_a - b / s_b)) / 4, where s^2
  is the variable's own semivariance in that lag. One walk stores the pairs for all the variables.

The second formula gives the first for sums of squares. It needs only plain variograms, so it also
serves for grids, which have FFTs, for lags beyond the memory, and for a lone pair of variables.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from robvario.core.arrays import Bools, Floats, Ints
from robvario.core.execution import Resources
from robvario.data.directions import Direction
from robvario.data.sample_axes import cartesian_coords
from robvario.data.samples import subset, with_changes
from robvario.estimators.base import Estimator, Needs, needs_of
from robvario.estimators.lag import CollectedPairs
from robvario.estimators.reweighted import MIN_TOTAL_WEIGHT
from robvario.variography.estimate import Estimation
from robvario.variography.in_memory import batches, bytes_per_pair
from robvario.variography.pairs.binning import FIRST_LAG, lag_binning
from robvario.variography.pairs.choosing import pair_source_for
from robvario.variography.pairs.placing import separations
from robvario.variography.pairs.products import sum_products
from robvario.variography.pairs.source import PairSource, decode_pairs
from robvario.variography.sampling import Sampling
from robvario.variography.shared_places import SharedPlaces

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
