"""Kriging from one set of sites, globally or locally, at any targets or at the sites themselves."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from robvario._runtime.arrays import Bools, Floats, Ints
from robvario._runtime.parallel import Resources
from robvario.gp.kriging.batch import NO_SITE, KrigingSolution, TargetBatch
from robvario.gp.kriging.class_neighbours import ClassNeighbours
from robvario.gp.kriging.global_system import GlobalSolver
from robvario.gp.kriging.local import LocalSolver, Neighbourhood, NeighbourhoodSearch
from robvario.gp.kriging.sites import SiteLookup, Sites
from robvario.kriging.chunks import Kriged, chunk_size, krige_in_chunks
from robvario.kriging.diagnostics import Diagnostics
from robvario.models.drift import Drift
from robvario.models.evaluator import CovarianceEvaluator


class LinearPredictor(NamedTuple):
    """The kriging of some points, as a matrix that serves any values at the sites."""

    matrix: "Floats | csr_array"
    """Its product with `Kriger.prepare(values)` is the predictions."""
    on_site: Ints
    """As in `TargetBatch`."""
    diagnostics: Diagnostics
    has_failed: Bools
    """For each point, whether it could not be kriged. Its row is then 0."""


class Kriger:
    """Sets up the global or the local solver once, and then kriges any number of targets.

    Parameters
    ----------
    evaluator : CovarianceEvaluator
    sites : Sites
    drift : Drift or None
        The terms of the unknown mean. None asks for simple kriging.
    centre : float
        It is taken from the values, and added to the predictions. For simple kriging it is the
        known mean. Otherwise it changes only the rounding.
    neighbourhood : Neighbourhood
    resources : Resources
    coefficients : array of shape (n_terms,), optional
        Of the drift. Local kriging then takes that trend as known, and fits only a constant to each
        neighbourhood, since a slope fitted to a few neighbours extrapolates badly across a gap.
    """

    def __init__(
        self,
        evaluator: CovarianceEvaluator,
        sites: Sites,
        *,
        drift: Drift | None,
        centre: float,
        neighbourhood: Neighbourhood,
        resources: Resources,
        coefficients: Floats | None = None,
    ) -> None:
        self._evaluator = evaluator
        self._sites = sites
        self._drift = drift
        self._centre = centre
        self._neighbourhood = neighbourhood
        self._resources = resources
        self._coefficients = coefficients
        columns = self._trend_columns(sites.coords, sites.covariates)
        self._lookup = SiteLookup(evaluator, sites.coords, columns)
        centred = replace(sites, values=sites.values - centre)
        self._solver: GlobalSolver | LocalSolver
        self._class_neighbours: ClassNeighbours | None = None
        if neighbourhood.is_global:
            self._solver = GlobalSolver(evaluator, centred, columns, resources)
        else:
            if coefficients is not None:
                residuals = centred.values - columns[:, 1:] @ coefficients[1:]
                centred = replace(sites, values=residuals)
                columns = columns[:, :1]
            self._solver = LocalSolver(evaluator, centred, columns)
            self._search = NeighbourhoodSearch(evaluator, sites.coords)
            self._search.prepare(neighbourhood)
            if drift and drift.classes and coefficients is None and neighbourhood.radius is None:
                class_columns = [terms.column for terms in drift.classes]
                self._class_neighbours = ClassNeighbours(evaluator, sites, class_columns)

    def predict(
        self,
        count: int,
        places: Callable[[slice], tuple[Floats, Floats]],
        block: Floats,
        exact: bool,
    ) -> Kriged:
        """Krige `count` targets. One with a NaN coordinate or covariate gets NaN.

        Parameters
        ----------
        count : int
        places : callable
            Gives the coordinates and the covariates of a slice of the targets.
        block : array of shape (n_nodes, d)
            The offsets from a target to its nodes. A point has one row of zeros.
        exact : bool
            Whether the targets have the nugget too. Then a target on a site gets that site's value.
            Otherwise the field is predicted less its nugget, and the variances lack it.
        """
        method = functools.partial(Kriger.predict_chunk, block=block, exact=exact)
        return self._in_chunks(method, places, n_targets=count, n_nodes=len(block), label="Kriging")

    def linear_predictor(self, coords: Floats, covariates: Floats, exact: bool) -> LinearPredictor:
        """For points that have all their coordinates and covariates. See `predict` for `exact`.

        It leaves out the centre, and any trend whose coefficients are known.
        """
        batch, neighbours = self._search_for(coords, covariates, np.zeros_like(coords[:1]), exact)
        if isinstance(self._solver, GlobalSolver):
            diagnostics = Diagnostics.of(coords[:, 0], np.full(len(coords), self._solver.jitter), 0)
            has_failed = np.zeros(len(coords), dtype=bool)
            basis = self._solver.dual_basis(batch)
            return LinearPredictor(basis, batch.on_site, diagnostics, has_failed)
        assert neighbours is not None
        weights = np.zeros(neighbours.shape)
        answer = self._solver.solve(self._less_known_trend(batch), neighbours, weights)
        has_failed = np.isnan(answer.prediction)
        is_used = (neighbours < len(self._sites)) & ~has_failed[:, None]
        row_ends = np.append(0, is_used.sum(axis=1).cumsum()).astype(np.int32)
        entries = (weights[is_used], neighbours[is_used].astype(np.int32), row_ends)
        matrix = csr_array(entries, shape=(len(coords), len(self._sites)))
        diagnostics = Diagnostics.of(answer.prediction, answer.jitter, self._n_isolated(neighbours))
        return LinearPredictor(matrix, batch.on_site, diagnostics, has_failed)

    def prepare(self, values: Floats) -> Floats:
        """Sets of values, of shape (n_sites, n_sets), as a `LinearPredictor` takes them."""
        if isinstance(self._solver, GlobalSolver):
            return self._solver.dual_coefficients(values)
        return np.ascontiguousarray(values)

    @property
    def centre(self) -> float:
        """What is taken from the values, and added to the predictions."""
        return self._centre

    def leave_one_out(self) -> Kriged:
        """Each site from the others. The variances lack the nugget and the measurement error."""
        if isinstance(self._solver, GlobalSolver):
            return self._as_left_out(self._solver.leave_one_out(), neighbours=None)
        return self.leave_out_sites(np.arange(len(self._sites)), find=None)

    def leave_out_sites(self, rows: Ints, find: Callable[[Ints], Ints] | None) -> Kriged:
        """As a local `leave_one_out`, for only these sites.

        If given, `find` takes some of them and gives their neighbours, in place of the search.
        """
        assert isinstance(self._solver, LocalSolver)
        return self._in_chunks(
            functools.partial(Kriger.leave_out_chunk, find=find),
            lambda chunk: (rows[chunk],),
            n_targets=len(rows),
            n_nodes=1,
            label="Cross-validating",
        )

    def predict_chunk(
        self, coords: Floats, covariates: Floats, block: Floats, exact: bool
    ) -> Kriged:
        """The work of `predict` for one chunk, which a thread or a worker does."""
        prediction, variance = np.full((2, len(coords)), np.nan)
        is_complete = ~(np.isnan(coords).any(axis=1) | np.isnan(covariates).any(axis=1))
        if not is_complete.any():
            return Kriged(prediction, variance, Diagnostics())
        kriged = self._predict_complete(coords[is_complete], covariates[is_complete], block, exact)
        prediction[is_complete] = kriged.prediction
        variance[is_complete] = kriged.variance
        return Kriged(prediction, variance, kriged.diagnostics)

    def leave_out_chunk(self, rows: Ints, find: Callable[[Ints], Ints] | None) -> Kriged:
        """The work of `leave_out_sites` for one chunk, which a thread or a worker does."""
        coords = self._sites.coords[rows]
        if find is None:
            neighbours = self._neighbours(coords, self._sites.covariates[rows], without=rows)
        else:
            neighbours = find(rows)
        point = np.zeros_like(coords[:1])
        batch = self._batch(coords, self._sites.covariates[rows], block=point)
        return self._as_left_out(self._solve(batch, neighbours), neighbours)

    def _in_chunks(
        self,
        method: Callable[..., Kriged],
        arguments: Callable[[slice], tuple[Any, ...]],
        *,
        n_targets: int,
        n_nodes: int,
        label: str,
    ) -> Kriged:
        resources = self._resources
        if self._neighbourhood.is_global:  # The global solver has threads within each chunk.
            resources = replace(resources, threads=1)
        coords_per_target = n_nodes * self._evaluator.terms.dimension
        size = chunk_size(self._neighbourhood, len(self._sites), coords_per_target)
        return krige_in_chunks(
            method,
            self,
            arguments,
            n_targets=n_targets,
            size=size,
            resources=resources,
            label=label,
        )

    def _predict_complete(
        self, coords: Floats, covariates: Floats, block: Floats, exact: bool
    ) -> Kriged:
        """Krige targets that have all their coordinates and covariates."""
        batch, neighbours = self._search_for(coords, covariates, block, exact)
        answer = self._solve(batch, neighbours)
        nugget = self._evaluator.model.nugget
        prediction = answer.prediction + self._centre
        variance = np.maximum(answer.variance + nugget if exact else answer.variance, 0)
        # On a site with no measurement error the answer is known, so keep rounding and jitter out.
        coincident = np.flatnonzero(batch.on_site != NO_SITE)
        coincident = coincident[self._sites.error[batch.on_site[coincident]] == 0]
        site = batch.on_site[coincident]
        prediction[coincident] = self._sites.values[site]
        variance[coincident] = nugget - self._sites.nugget[site]
        diagnostics = Diagnostics.of(prediction, answer.jitter, self._n_isolated(neighbours))
        return Kriged(prediction, variance, diagnostics)

    def _search_for(
        self, coords: Floats, covariates: Floats, block: Floats, exact: bool
    ) -> tuple[TargetBatch, Ints | None]:
        """The targets as a solver takes them, and their neighbours if the kriging is local."""
        batch = self._batch(coords, covariates, block)
        neighbours = None
        if not self._neighbourhood.is_global:
            neighbours = self._neighbours(coords, covariates)
        if exact:
            batch.on_site[:] = self._lookup.find(coords, batch.trend_columns, neighbours)
        return batch, neighbours

    def _neighbours(self, coords: Floats, covariates: Floats, without: Ints | None = None) -> Ints:
        """Those of the search, and some of a target's own class if they have none."""
        neighbours = self._search.find(coords, self._neighbourhood, without)
        if self._class_neighbours is None:
            return neighbours
        return self._class_neighbours.completed(neighbours, coords, covariates, without)

    def _less_known_trend(self, batch: TargetBatch) -> TargetBatch:
        """With only the constant among its trend's terms, if the others are known."""
        if self._coefficients is None:
            return batch
        constant = batch.trend_columns[:, :1].copy()
        return TargetBatch(batch.nodes, batch.within_block, constant, batch.on_site)

    def _solve(self, batch: TargetBatch, neighbours: Ints | None) -> KrigingSolution:
        """The solver's answer, with any known trend added back, but not yet the centre."""
        if isinstance(self._solver, GlobalSolver):
            return self._solver.solve(batch)
        assert neighbours is not None
        if self._coefficients is None:
            return self._solver.solve(batch, neighbours)
        residual = self._solver.solve(self._less_known_trend(batch), neighbours)
        trend = np.einsum("tj,j->t", batch.trend_columns[:, 1:], self._coefficients[1:])
        return KrigingSolution(residual.prediction + trend, residual.variance, residual.jitter)

    def _as_left_out(self, answer: KrigingSolution, neighbours: Ints | None) -> Kriged:
        """Add the centre back, and clip the variances that rounding has made negative."""
        return Kriged(
            answer.prediction + self._centre,
            np.maximum(answer.variance, 0),
            Diagnostics.of(answer.prediction, answer.jitter, self._n_isolated(neighbours)),
        )

    def _n_isolated(self, neighbours: Ints | None) -> int:
        """How many targets have only padding for neighbours."""
        return 0 if neighbours is None else int((neighbours[:, 0] >= len(self._sites)).sum())

    def _trend_columns(self, coords: Floats, covariates: Floats) -> Floats:
        """The trend's terms at some points, of shape (n, n_terms)."""
        if self._drift is None:
            return np.empty((len(coords), 0))
        return self._drift.columns(coords, covariates)

    def _batch(self, coords: Floats, covariates: Floats, block: Floats) -> TargetBatch:
        """The targets as a solver takes them, with none yet on a site."""
        nodes = np.stack([self._evaluator.warp(coords + offset) for offset in block], axis=1)
        summed_columns = sum(self._trend_columns(coords + offset, covariates) for offset in block)
        return TargetBatch(
            nodes=nodes,
            within_block=self._within_block(nodes),
            trend_columns=np.ascontiguousarray(summed_columns / len(block)),
            on_site=np.full(len(coords), NO_SITE),
        )

    def _within_block(self, nodes: Floats) -> Floats:
        """The mean semivariance between each target's nodes."""
        _, n_nodes, n_targets = nodes.shape
        if n_nodes == 1:
            return np.zeros(n_targets)

        def mean_semivariance(target: int) -> float:
            return float(self._evaluator.gamma(nodes[:, :, target], nodes[:, :, target]).mean())

        if self._evaluator.geographic:  # A block of so many degrees narrows towards the poles.
            return np.array([mean_semivariance(target) for target in range(n_targets)])
        return np.full(n_targets, mean_semivariance(0))
