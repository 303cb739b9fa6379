"""The kriging errors at many points together: their weights, covariances and simulation."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from robvario._runtime.arguments import Seed, generator
from robvario._runtime.arrays import Bools, Floats, Ints
from robvario._runtime.parallel import Resources, one_lapack_thread
from robvario.gp.chunks import Diagnostics, chunk_size
from robvario.gp.fields.joint import MOST_FOR_CHOLESKY, Streams, joint_fields

if TYPE_CHECKING:
    from robvario.gp.field import ConditionedField

# --------------------------------------------------------------------------------------------------
# The kriging weights of a set of points, which serve any number of sets of values.
# --------------------------------------------------------------------------------------------------

_MEMORY_SHARE = 0.2
"""Of `memory=`, for keeping weights. Those that do not fit are computed again at each use."""

_BYTES_PER_WEIGHT = 12
"""With its index."""

_ROWS_AT_ONCE = 256
"""Of a matrix of semivariances that is too large to hold. It has no effect on the result."""


class LinearPredictor(NamedTuple):
    """The kriging of some points, as a matrix that serves any values at the sites."""

    matrix: Floats | csr_array
    """Its product with `ConditionedField.prepare(values)` is the predictions."""
    on_site: Ints
    """As in `TargetBatch`."""
    diagnostics: Diagnostics
    has_failed: Bools
    """For each point, whether it could not be kriged. Its row is then 0."""


class KrigingWeights:
    """The weights that krige some points from a field's sites.

    Parameters
    ----------
    field : ConditionedField
    points, covariates : arrays of shape (n_points, d) and (n_points, k)
        With no NaN.
    has_nugget : bool
        Whether the points have the nugget too, and so share that of a site that they are on.
    resources : Resources

    Attributes
    ----------
    used : array of int
        The sites that have a weight for any point. The methods take values at these alone.
    on_site : array of shape (n_points,)
        The place among `used` of the site that each point is on, or a negative number.
    has_failed : array of shape (n_points,)
        Whether each point could not be kriged.
    diagnostics : Diagnostics
    """

    def __init__(
        self,
        field: ConditionedField,
        points: Floats,
        covariates: Floats,
        has_nugget: bool,
        resources: Resources,
    ) -> None:
        self.field = field
        self.resources = resources
        self.points = points
        self.covariates = covariates
        self.has_nugget = has_nugget
        self._is_global = field.neighbourhood.is_global
        size = chunk_size(field.neighbourhood, len(field.sites), points.shape[1])
        self.chunks = [slice(start, start + size) for start in range(0, len(points), size)]
        self._kept: dict[int, Floats | csr_array] = {}
        self.n_bytes = 0
        self.on_site = np.empty(len(points), dtype=np.int64)
        self.has_failed = np.empty(len(points), dtype=bool)
        self.diagnostics = Diagnostics()
        is_used = np.full(len(field.sites), self._is_global)
        for number, predictor in self._first_pass():
            self.on_site[self.chunks[number]] = predictor.on_site
            self.has_failed[self.chunks[number]] = predictor.has_failed
            self.diagnostics += predictor.diagnostics
            if isinstance(predictor.matrix, csr_array):
                is_used[predictor.matrix.indices] = True
            self._keep(number, predictor.matrix)
        self.used = np.flatnonzero(is_used)
        self._place_among_used = (is_used.cumsum() - 1).astype(np.int32)
        is_on_site = (self.on_site >= 0) & ~self.has_failed
        self.on_site = np.where(is_on_site, self._place_among_used[self.on_site], -1)

    def _first_pass(self) -> Iterator[tuple[int, LinearPredictor]]:
        resources = self.resources
        for first in range(0, len(self.chunks), 2 * resources.threads):
            numbers = range(first, min(first + 2 * resources.threads, len(self.chunks)))
            yield from zip(numbers, resources.map(self._solve, numbers), strict=True)

    def _solve(self, number: int) -> LinearPredictor:
        chunk = self.chunks[number]
        points = self.points[chunk]
        return self.field.linear_predictor(points, self.covariates[chunk], self.has_nugget)

    def _keep(self, number: int, matrix: Floats | csr_array) -> None:
        n_bytes = matrix.nnz * _BYTES_PER_WEIGHT if isinstance(matrix, csr_array) else matrix.nbytes
        if self.n_bytes + n_bytes <= _MEMORY_SHARE * self.resources.memory:
            self._kept[number] = matrix
            self.n_bytes += n_bytes

    def _matrix(self, number: int) -> Floats | csr_array:
        matrix = self._kept[number] if number in self._kept else self._solve(number).matrix
        if not isinstance(matrix, csr_array):
            return matrix
        entries = (matrix.data, self._place_among_used[matrix.indices], matrix.indptr)
        return csr_array(entries, shape=(matrix.shape[0], len(self.used)))

    def apply(
        self, values: Floats, take: Callable[[slice, Floats], object], resources: Resources
    ) -> None:
        """Krige sets of values, of shape (n_sets, n_used), a chunk of the points at a time.

        `take(chunk, kriged)` gets each result, of shape (n_sets, n_in_chunk), on some thread.
        """
        prepared = self.field.prepare(values.T)

        def krige_chunk(number: int) -> None:
            matrix = self._matrix(number)
            is_sparse = isinstance(matrix, csr_array)
            take(self.chunks[number], (matrix @ prepared).T if is_sparse else prepared.T @ matrix.T)

        resources.map(krige_chunk, range(len(self.chunks)))

    def of_averages(self, shares: csr_array) -> csr_array:
        """The weights, of shape (n, n_used), of n averages of the points, one in each row."""
        by_point = shares.tocsc()
        parts = (
            by_point[:, chunk].tocsr() @ self._matrix(number)
            for number, chunk in enumerate(self.chunks)
        )
        total = sum(parts, start=next(parts))
        if self._is_global:
            total = total @ self.field.prepare(np.eye(len(self.used)))
        return csr_array(total)

    def of_sites(self, sites: Ints) -> csr_array:
        """The weight of each of some sites at each point, in shape (n_points, len(sites))."""
        n_sites = len(self.field.sites)
        entries = (np.ones(len(sites)), (sites, np.arange(len(sites))))
        picker = csr_array(entries, shape=(n_sites, len(sites)))[self.used]
        prepared = self.field.prepare(picker.toarray()) if self._is_global else picker
        numbers = range(len(self.chunks))
        parts = self.resources.map(lambda k: csr_array(self._matrix(k) @ prepared), numbers)
        return csr_array(vstack(parts))


def error_covariance(weights: KrigingWeights, shares: csr_array, site_weights: csr_array) -> Floats:
    """The work of `ConditionedField.error_covariance`.

    Each error is a sum a'Z over the points and the sites, and two have the covariance
    sill (a'1)(b'1) - a' Gamma b, plus that of the sites' noise. Only simple kriging has a'1 != 0.
    """
    field = weights.field
    sites = field.sites.subset(weights.used)
    coefficients = csr_array(vstack([shares.T, -site_weights.T]))
    is_involved = np.diff(coefficients.indptr) > 0
    coefficients = coefficients[np.flatnonzero(is_involved)]
    warped = field.covariance.warp(np.vstack([weights.points, sites.coords])[is_involved])
    # Dense products are several times quicker for each entry that is not 0.
    factor = coefficients.toarray() if field.neighbourhood.is_global else coefficients

    def times_gamma(start: int) -> Floats:
        gamma = field.covariance.gamma(warped, warped[:, start : start + _ROWS_AT_ONCE])
        return np.asarray(factor.T @ gamma)

    covariance = np.zeros((shares.shape[0],) * 2)
    starts = range(0, warped.shape[1], _ROWS_AT_ONCE)
    for first in range(0, len(starts), weights.resources.threads):
        some = starts[first : first + weights.resources.threads]
        for start, product in zip(some, weights.resources.map(times_gamma, some), strict=True):
            covariance -= factor[start : start + _ROWS_AT_ONCE].T @ product.T
    noisy = csr_array(site_weights * np.sqrt(sites.nugget + sites.error))
    if field.neighbourhood.is_global:
        covariance += noisy.toarray() @ noisy.toarray().T
    else:
        covariance += (noisy @ noisy.T).toarray()
    if field.kind == "simple":
        sums = np.asarray(coefficients.sum(axis=0))
        covariance += field.covariance.partial_sill * np.outer(sums, sums)
    return covariance


# --------------------------------------------------------------------------------------------------
# Simulated kriging errors, from which conditional fields are made.
#
# An unconditional field is drawn at the points and the sites, and kriged from the sites. What that
# misses has the joint distribution of the real kriging errors. Added to the real prediction, it
# makes a field that has the model's variogram and passes through the data (Journel and Huijbregts
# 1978).
# --------------------------------------------------------------------------------------------------

_RANDOM_STREAM = 8
"""Keeps these draws apart from those that other functions make with the same seed."""

_MOST_FIELDS_PER_BATCH = 256
"""More would save little: what a batch shares, the weights, is by then a small part of its cost."""

_USABLE_SHARE = 0.8
"""Of `memory=`. The allocator does not hand back at once all that the set-up has freed."""

_COPIES_OF_A_BATCH = 3
"""The one being made, the work on it, and the one before it, which a caller may still hold."""

_BYTES_PER_POINT = 96
"""Its coordinates, its place in several orders, and its predictive distribution."""


def seed_entropy(seed: Seed) -> int:
    """One number from a `seed=` argument, from which each field's own stream is derived."""
    return int(generator(seed, _RANDOM_STREAM).integers(2**63))


def field_streams(entropy: int, numbers: range) -> Streams:
    """A random stream for each field. So a field depends on its number, and not on its batch."""
    return [np.random.default_rng([entropy, number]) for number in numbers]


def fields_per_batch(weights: KrigingWeights, n_values: int, n_bytes: int) -> int:
    """How many fields of so many values fit in the memory, beside `n_bytes` for their set-up."""
    held = n_bytes + weights.n_bytes + _BYTES_PER_POINT * n_values
    per_field = _COPIES_OF_A_BATCH * np.dtype(float).itemsize * n_values
    fitting = int(_USABLE_SHARE * weights.resources.memory - held) // per_field
    return min(max(fitting, 1), _MOST_FIELDS_PER_BATCH)


class ErrorFields:
    """Draws the kriging errors at the points of some `weights`.

    Parameters
    ----------
    weights : KrigingWeights
    entropy : int
        From `seed_entropy`.
    method : str or None
        For the unconditional fields.
    most_for_cholesky : int

    Attributes
    ----------
    method : str
        The one that is used.
    batch_size : int
        How many fields can be drawn at once within the memory limit.
    """

    def __init__(
        self,
        weights: KrigingWeights,
        entropy: int,
        *,
        method: str | None = None,
        most_for_cholesky: int = MOST_FOR_CHOLESKY,
    ) -> None:
        field = weights.field
        self.weights = weights
        self._entropy = entropy
        self._sites = field.sites.subset(weights.used)
        self._nugget = field.model.nugget if weights.has_nugget else 0.0
        self._joint = joint_fields(
            field.covariance,
            weights.points,
            self._sites.coords,
            method,
            weights.resources,
            most_for_cholesky,
        )
        self.method = self._joint.method
        n_values = len(weights.points) + 2 * len(weights.used)
        self.batch_size = fields_per_batch(weights, n_values, self._joint.n_bytes)

    def draw(self, numbers: range, resources: Resources, data: Floats | None = None) -> Floats:
        """The errors of the fields with these numbers, in shape (n_fields, n_points).

        With `data`, a value for each of the weights' used sites, their prediction is added.
        """
        streams = field_streams(self._entropy, numbers)
        sites = self._sites
        with one_lapack_thread():
            errors, at_sites = self._joint.draw(streams, resources)
            nuggets = np.sqrt(sites.nugget) * _white_noise(streams, len(sites))
            measured = at_sites + nuggets + np.sqrt(sites.error) * _white_noise(streams, len(sites))
            if data is not None:
                measured -= data
            if self._nugget:
                self._add_nuggets(errors, nuggets, streams, resources)

            def subtract(chunk: slice, kriged: Floats) -> None:
                errors[:, chunk] -= kriged

            self.weights.apply(measured, subtract, resources)
        self._settle_known_points(errors, data)
        errors[:, self.weights.has_failed] = np.nan
        return errors

    def _add_nuggets(
        self, fields: Floats, of_sites: Floats, streams: Streams, resources: Resources
    ) -> None:
        """A point on a site shares what the site's mean holds of the nugget, and draws the rest."""
        points = np.flatnonzero(self.weights.on_site >= 0)
        sites = self.weights.on_site[points]
        deviation = np.full(fields.shape[1], math.sqrt(self._nugget))
        deviation[points] = np.sqrt(np.maximum(self._nugget - self._sites.nugget[sites], 0))

        def add(number: int) -> None:
            noise = streams[number].standard_normal(len(deviation))
            noise *= deviation
            noise[points] += of_sites[number, sites]
            fields[number] += noise

        resources.map(add, range(len(fields)))

    def _settle_known_points(self, errors: Floats, data: Floats | None) -> None:
        """On a lone, exact datum the answer is known, so keep rounding and jitter out of it."""
        points = np.flatnonzero(self.weights.on_site >= 0)
        sites = self.weights.on_site[points]
        is_known = (self._sites.error[sites] == 0) & (self._sites.nugget[sites] == self._nugget)
        errors[:, points[is_known]] = 0.0 if data is None else data[sites[is_known]]


def _white_noise(streams: Streams, count: int) -> Floats:
    return np.array([rng.standard_normal(count) for rng in streams]).reshape(len(streams), count)


@dataclass(frozen=True)
class Batches:
    """Some work on fields, a batch at a time, on the threads or on a cluster.

    `work(numbers, resources)` gives an array with a row for each field. It must pickle.
    """

    work: Callable[[range, Resources], Floats]
    batch_size: int
    resources: Resources

    def each(self, n_fields: int) -> Iterator[Floats]:
        """The results of the batches, in order."""
        for first in range(0, n_fields, self.batch_size):
            numbers = range(first, min(first + self.batch_size, n_fields))
            if self.resources.client is None:
                yield self.work(numbers, self.resources)
            else:
                yield self._on_cluster(numbers)

    def _on_cluster(self, numbers: range) -> Floats:
        n_threads = max(sum(self.resources.client.nthreads().values()), 1)
        size = -(-len(numbers) // n_threads)
        parts = [numbers[start : start + size] for start in range(0, len(numbers), size)]
        results: list[Floats] = []
        quiet = replace(self.resources, progress=False)
        quiet.run(_work_on_part, self, parts, results.append, "Simulating", len(parts))
        return np.concatenate(results)


def _work_on_part(batches: Batches, numbers: range) -> Floats:
    return batches.work(numbers, replace(batches.resources, threads=1))
