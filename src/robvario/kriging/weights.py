"""The kriging weights of a set of points, which serve any number of sets of values."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.sparse import csr_array, vstack

from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.parallel import Resources
from robvario.kriging.chunks import chunk_size
from robvario.kriging.diagnostics import Diagnostics
from robvario.kriging.kriger import Kriger, LinearPredictor
from robvario.kriging.problem import KrigingProblem

_MEMORY_SHARE = 0.2
"""Of `memory=`, for keeping weights. Those that do not fit are computed again at each use."""

_BYTES_PER_WEIGHT = 12
"""With its index."""

_ROWS_AT_ONCE = 256
"""Of a matrix of semivariances that is too large to hold. It has no effect on the result."""


class KrigingWeights:
    """The weights that krige some points from the problem's sites.

    Parameters
    ----------
    problem : KrigingProblem
    kriger : Kriger
        Of all the problem's sites.
    points, covariates : arrays of shape (n_points, d) and (n_points, k)
        With no NaN.
    has_nugget : bool
        Whether the points have the nugget too, and so share that of a site that they are on.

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
        problem: KrigingProblem,
        kriger: Kriger,
        points: Floats,
        covariates: Floats,
        *,
        has_nugget: bool,
    ) -> None:
        self.problem = problem
        self.points = points
        self.kriger = kriger
        self.covariates = covariates
        self._has_nugget = has_nugget
        self._is_global = problem.neighbourhood.is_global
        size = chunk_size(problem.neighbourhood, len(problem.sites), points.shape[1])
        self.chunks = [slice(start, start + size) for start in range(0, len(points), size)]
        self._kept: dict[int, Floats | csr_array] = {}
        self.n_bytes = 0
        self.on_site = np.empty(len(points), dtype=np.int64)
        self.has_failed = np.empty(len(points), dtype=bool)
        self.diagnostics = Diagnostics()
        is_used = np.full(len(problem.sites), self._is_global)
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
        resources = self.problem.resources
        for first in range(0, len(self.chunks), 2 * resources.threads):
            numbers = range(first, min(first + 2 * resources.threads, len(self.chunks)))
            yield from zip(numbers, resources.map(self._solve, numbers), strict=True)

    def _solve(self, number: int) -> LinearPredictor:
        chunk = self.chunks[number]
        points = self.points[chunk]
        return self.kriger.linear_predictor(points, self.covariates[chunk], self._has_nugget)

    def _keep(self, number: int, matrix: Floats | csr_array) -> None:
        n_bytes = matrix.nnz * _BYTES_PER_WEIGHT if isinstance(matrix, csr_array) else matrix.nbytes
        if self.n_bytes + n_bytes <= _MEMORY_SHARE * self.problem.resources.memory:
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
        prepared = self.kriger.prepare(values.T)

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
            total = total @ self.kriger.prepare(np.eye(len(self.used)))
        return csr_array(total)

    def of_sites(self, sites: Ints) -> csr_array:
        """The weight of each of some sites at each point, in shape (n_points, len(sites))."""
        n_sites = len(self.problem.sites)
        entries = (np.ones(len(sites)), (sites, np.arange(len(sites))))
        picker = csr_array(entries, shape=(n_sites, len(sites)))[self.used]
        prepared = self.kriger.prepare(picker.toarray()) if self._is_global else picker
        numbers = range(len(self.chunks))
        parts = self.problem.resources.map(lambda k: csr_array(self._matrix(k) @ prepared), numbers)
        return csr_array(vstack(parts))


def error_covariance(weights: KrigingWeights, shares: csr_array, site_weights: csr_array) -> Floats:
    """The covariance matrix of the kriging errors of some averages, with no nugget of their own.

    `shares` and `site_weights` are the argument and the result of `weights.of_averages`. Each error
    is a sum a'Z over the points and the sites, and two have the covariance
    sill (a'1)(b'1) - a' Gamma b, plus that of the sites' noise. Only simple kriging has a'1 != 0.
    """
    problem = weights.problem
    sites = problem.sites.subset(weights.used)
    coefficients = csr_array(vstack([shares.T, -site_weights.T]))
    is_involved = np.diff(coefficients.indptr) > 0
    coefficients = coefficients[np.flatnonzero(is_involved)]
    warped = problem.evaluator.warp(np.vstack([weights.points, sites.coords])[is_involved])
    # Dense products are several times quicker for each entry that is not 0.
    factor = coefficients.toarray() if problem.neighbourhood.is_global else coefficients

    def times_gamma(start: int) -> Floats:
        gamma = problem.evaluator.gamma(warped, warped[:, start : start + _ROWS_AT_ONCE])
        return np.asarray(factor.T @ gamma)

    covariance = np.zeros((shares.shape[0],) * 2)
    starts = range(0, warped.shape[1], _ROWS_AT_ONCE)
    for first in range(0, len(starts), problem.resources.threads):
        some = starts[first : first + problem.resources.threads]
        for start, product in zip(some, problem.resources.map(times_gamma, some), strict=True):
            covariance -= factor[start : start + _ROWS_AT_ONCE].T @ product.T
    noisy = csr_array(site_weights * np.sqrt(sites.nugget + sites.error))
    if problem.neighbourhood.is_global:
        covariance += noisy.toarray() @ noisy.toarray().T
    else:
        covariance += (noisy @ noisy.T).toarray()
    if problem.kind == "simple":
        sums = np.asarray(coefficients.sum(axis=0))
        covariance += problem.evaluator.partial_sill * np.outer(sums, sums)
    return covariance
