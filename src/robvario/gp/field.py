"""A Gaussian field, conditioned on observations. All kriging, in any form, is asked of it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array

from robvario._runtime.arrays import Bools, Floats, Ints
from robvario._runtime.errors import counted
from robvario._runtime.parallel import Resources
from robvario._runtime.progress import progress_bar
from robvario.data.sample_axes import vertical_unit
from robvario.data.samples import Samples, with_changes
from robvario.gp import errors
from robvario.gp.batch import NO_SITE, KrigingSolution, TargetBatch
from robvario.gp.chunks import Diagnostics, Kriged, chunk_size, krige_in_chunks
from robvario.gp.covariance import Covariance
from robvario.gp.likelihood.exact import ExactLikelihood
from robvario.gp.likelihood.interface import CovarianceModel, Evaluation, Likelihood
from robvario.gp.likelihood.vecchia import VecchiaLikelihood
from robvario.gp.mean import Mean
from robvario.gp.neighbourhoods import ClassNeighbours, Neighbourhood, NeighbourhoodSearch
from robvario.gp.neighbours import conditioning_sets
from robvario.gp.observations import PseudoValues
from robvario.gp.sites import SiteLookup, Sites, merge_repeats
from robvario.gp.solvers import DenseSolver, LocalSolver, Solver
from robvario.models.base import Model

_N_CONDITIONING = 30
"""For Vecchia's likelihood: the usual size of a conditioning set, as in Guinness (2021)."""


@dataclass(frozen=True, eq=False)
class ConditionedField:
    """A field with some covariance and mean, given its noisy values at some sites.

    It is light until it is first asked for something. It then sets up the dense or the local
    solver, as its neighbourhood says, and keeps that for later questions. A changed copy is light
    again.

    Attributes
    ----------
    covariance : Covariance
    mean : Mean
    sites : Sites
    site_of : array of shape (n_samples,)
        The site of each sample. Repeats share one.
    neighbourhood : Neighbourhood
    resources : Resources
    """

    covariance: Covariance
    mean: Mean
    sites: Sites
    site_of: Ints
    neighbourhood: Neighbourhood
    resources: Resources

    @staticmethod
    def of(
        samples: Samples,
        data: PseudoValues,
        model: Model,
        mean: Mean,
        resources: Resources,
        neighbourhood: Neighbourhood | None = None,
    ) -> "ConditionedField":
        """From `data` at the places of some samples. By default, few sites are kriged globally."""
        valued = with_changes(samples, values=data.values)
        sites, site_of = merge_repeats(valued, model.nugget, data.noise)
        covariance = Covariance(model, sites.coords, samples.geographic, vertical_unit(samples))
        neighbourhood = neighbourhood or Neighbourhood.of(None, None, len(sites))
        return ConditionedField(covariance, mean, sites, site_of, neighbourhood, resources)

    @property
    def model(self) -> Model:
        """The variogram of the variable that is predicted."""
        return self.covariance.model

    @property
    def kind(self) -> str:
        """Which kriging this is, as the word that goes before "kriging"."""
        if self.mean.drift is None:
            return "simple"
        if self.sites.covariates.shape[1]:
            return "external-drift"
        return "universal" if self.mean.drift.degree else "ordinary"

    def notes(self) -> tuple[str, ...]:
        """Sentences for under a result's table."""
        n_repeated = int((np.bincount(self.site_of) > 1).sum())
        if not n_repeated:
            return ()
        locations = counted(n_repeated, "repeated location")
        return (f"Values at {locations} were taken as noisy repeats.",)

    def on(self, resources: Resources) -> Self:
        """The same, to be computed with other resources."""
        return replace(self, resources=resources)

    def within(self, neighbourhood: Neighbourhood) -> Self:
        """The same, kriged from another neighbourhood."""
        return replace(self, neighbourhood=neighbourhood)

    def given_only(self, kept: Ints | Bools) -> Self:
        """Conditioned on only these of the sites."""
        sites = self.sites.subset(kept)
        return replace(self, sites=sites, site_of=np.arange(len(sites)))

    def predict(
        self, points: Floats, covariates: Floats | None = None, *, has_nugget: bool = False
    ) -> Kriged:
        """Krige some points, of shape (n, d). One with a NaN coordinate or covariate gets NaN.

        With `has_nugget`, a point on a site gets that site's value. Otherwise the field is
        predicted less its nugget, and the variances lack it.
        """
        known = points[:, :0] if covariates is None else covariates
        return self.predict_blocks(
            len(points),
            lambda rows: (points[rows], known[rows]),
            block=np.zeros((1, points.shape[1])),
            has_nugget=has_nugget,
        )

    def predict_blocks(
        self,
        count: int,
        places: Callable[[slice], tuple[Floats, Floats]],
        block: Floats,
        has_nugget: bool,
    ) -> Kriged:
        """As `predict`, for the means of blocks, and for more targets than are held at once.

        Parameters
        ----------
        count : int
        places : callable
            Gives the coordinates and the covariates of a slice of the targets.
        block : array of shape (n_nodes, d)
            The offsets from a target to its nodes. A point has one row of zeros.
        has_nugget : bool
        """
        method = partial(type(self)._predict_chunk, block=block, has_nugget=has_nugget)
        return self._in_chunks(method, places, n_targets=count, n_nodes=len(block), label="Kriging")

    def leave_out(
        self, rows: Ints | None = None, find: Callable[[Ints], Ints] | None = None
    ) -> Kriged:
        """Each site from the others. The variances lack the nugget and the measurement error.

        A local field may be asked for only some `rows` of the sites. It may also be given `find`,
        which takes some of those and gives their neighbours, in place of the search.
        """
        if isinstance(self._solver, DenseSolver):
            assert rows is None
            return self._as_left_out(self._solver.leave_one_out(), n_isolated=0)
        wanted = np.arange(len(self.sites)) if rows is None else rows
        return self._in_chunks(
            partial(ConditionedField._leave_out_chunk, find=find),
            lambda chunk: (wanted[chunk],),
            n_targets=len(wanted),
            n_nodes=1,
            label="Cross-validating",
        )

    def leave_folds_out(self, fold_of_site: Ints) -> Kriged:
        """As `leave_out`, with each site predicted from those of the other folds."""
        prediction, variance = np.empty((2, len(fold_of_site)))
        diagnostics = Diagnostics()
        with progress_bar(self.resources.progress, "Cross-validating", len(prediction)) as advance:
            for fold in np.unique(fold_of_site):
                rows = np.flatnonzero(fold_of_site == fold)
                prediction[rows], variance[rows], of_fold = self._predict_fold(rows)
                diagnostics += of_fold
                advance(len(rows))
        return Kriged(prediction, variance, diagnostics)

    def weights(
        self,
        points: Floats,
        covariates: Floats | None = None,
        *,
        has_nugget: bool = False,
        resources: Resources | None = None,
    ) -> errors.KrigingWeights:
        """The kriging weights of some points with no NaN, which serve any values at the sites.

        They are kept within the memory of the field's `resources`, unless others are given.
        """
        self.prepare_solver()
        known = points[:, :0] if covariates is None else covariates
        return errors.KrigingWeights(self, points, known, has_nugget, resources or self.resources)

    def error_covariance(
        self, weights: errors.KrigingWeights, shares: csr_array, site_weights: csr_array
    ) -> Floats:
        """The covariance matrix of the errors of some averages, with no nugget of their own.

        `shares` and `site_weights` are the argument and the result of `weights.of_averages`.
        """
        return errors.error_covariance(weights, shares, site_weights)

    def sample(
        self, weights: errors.KrigingWeights, entropy: int, **options: Any
    ) -> errors.ErrorFields:
        """What draws the errors, or conditional fields, at the points of some weights."""
        return errors.ErrorFields(weights, entropy, **options)

    def log_likelihood(self) -> float:
        """That of the sites' values: restricted if there is a trend, and Vecchia's if local."""
        return self._evaluation.log_likelihood

    def trend_coefficients(self) -> Floats:
        """Those of the trend's columns, by generalised least squares.

        The constant is only some level within the data, since a field with no sill has no mean.
        """
        coefficients = self._evaluation.coefficients.copy()
        coefficients[:1] += self.mean.centre
        return coefficients

    def trend_estimate(self) -> tuple[Floats, Floats]:
        """The `trend_coefficients`, and the covariance matrix of their errors."""
        return self.trend_coefficients(), self._evaluation.coefficient_covariance

    @cached_property
    def _evaluation(self) -> Evaluation:
        sites = self.sites
        points = self.covariance.centred(sites.coords)
        columns = self._mean.columns(sites.coords, sites.covariates)
        restricted = columns.size > 0
        resources = replace(self.resources, progress=False)
        likelihood: Likelihood = ExactLikelihood(points, columns, restricted, resources)
        if not self.neighbourhood.is_global:
            places = self.covariance.search_space(sites.coords)
            sets = conditioning_sets(places, _N_CONDITIONING, resources)
            likelihood = VecchiaLikelihood(points, columns, restricted, resources, sets)
        data = PseudoValues(sites.values - self.mean.centre, sites.nugget + sites.error)
        return likelihood.evaluate(CovarianceModel(0.0, self.covariance), data)

    def linear_predictor(
        self, coords: Floats, covariates: Floats, has_nugget: bool
    ) -> errors.LinearPredictor:
        """The work of `weights` for one chunk. It leaves out the known part of the mean."""
        point = np.zeros_like(coords[:1])
        batch, neighbours, _ = self._search_for(coords, covariates, point, has_nugget)
        matrix, jitter, has_failed = self._solver.weigh(batch, neighbours)
        diagnostics = Diagnostics.of(has_failed, jitter, self._n_isolated(neighbours))
        return errors.LinearPredictor(matrix, batch.on_site, diagnostics, has_failed)

    def prepare(self, values: Floats) -> Floats:
        """Sets of values, of shape (n_sites, n_sets), as a `LinearPredictor` takes them."""
        return self._solver.prepare(values)

    def prepare_solver(self) -> Self:
        """Set up the solver now, so that threads and workers share it."""
        _ = self._solver, self._lookup
        if not self.neighbourhood.is_global:
            _ = self._search, self._class_neighbours
        return self

    @cached_property
    def _mean(self) -> Mean:
        """For these sites. From all of them at once, every coefficient is fitted anew."""
        mean = self.mean.within(self.sites.covariates)
        return replace(mean, coefficients=None) if self.neighbourhood.is_global else mean

    @cached_property
    def _solver(self) -> Solver:
        sites = self.sites
        offset, columns = self._mean.split(self._mean.columns(sites.coords, sites.covariates))
        residuals = replace(sites, values=sites.values - self.mean.centre - offset)
        if self.neighbourhood.is_global:
            return DenseSolver(self.covariance, residuals, columns, self.resources)
        return LocalSolver(self.covariance, self.covariance.warp(sites.coords), residuals, columns)

    @cached_property
    def _lookup(self) -> SiteLookup:
        columns = self._mean.columns(self.sites.coords, self.sites.covariates)
        return SiteLookup(self.covariance, self.sites.coords, columns)

    @cached_property
    def _search(self) -> NeighbourhoodSearch:
        search = NeighbourhoodSearch(self.covariance, self.sites.coords)
        search.prepare(self.neighbourhood)
        return search

    @cached_property
    def _class_neighbours(self) -> ClassNeighbours | None:
        if not self._mean.class_columns or self.neighbourhood.radius is not None:
            return None
        return ClassNeighbours(self.covariance, self.sites, self._mean.class_columns)

    def _in_chunks(
        self,
        method: Callable[..., Kriged],
        arguments: Callable[[slice], tuple[Any, ...]],
        *,
        n_targets: int,
        n_nodes: int,
        label: str,
    ) -> Kriged:
        resources = self.resources
        if self.neighbourhood.is_global:  # The dense solver has threads within each chunk.
            resources = replace(resources, threads=1)
        coords_per_target = n_nodes * self.covariance.terms.dimension
        return krige_in_chunks(
            method,
            self.prepare_solver(),
            arguments,
            n_targets=n_targets,
            size=chunk_size(self.neighbourhood, len(self.sites), coords_per_target),
            resources=resources,
            label=label,
        )

    def _predict_fold(self, rows: Ints) -> Kriged:
        held_out = self.sites.subset(rows)
        rest = self.given_only(np.delete(np.arange(len(self.sites)), rows))
        return rest.predict(held_out.coords, held_out.covariates)

    def _predict_chunk(
        self, coords: Floats, covariates: Floats, block: Floats, has_nugget: bool
    ) -> Kriged:
        prediction, variance = np.full((2, len(coords)), np.nan)
        is_complete = ~(np.isnan(coords).any(axis=1) | np.isnan(covariates).any(axis=1))
        if not is_complete.any():
            return Kriged(prediction, variance, Diagnostics())
        prediction[is_complete], variance[is_complete], diagnostics = self._predict_complete(
            coords[is_complete], covariates[is_complete], block, has_nugget
        )
        return Kriged(prediction, variance, diagnostics)

    def _predict_complete(
        self, coords: Floats, covariates: Floats, block: Floats, has_nugget: bool
    ) -> Kriged:
        """Krige targets that have all their coordinates and covariates."""
        batch, neighbours, offset = self._search_for(coords, covariates, block, has_nugget)
        answer = self._solver.solve(batch, neighbours)
        nugget = self.model.nugget
        prediction = answer.prediction + offset + self.mean.centre
        variance = np.maximum(answer.variance + nugget if has_nugget else answer.variance, 0)
        # On a site with no measurement error the answer is known, so keep rounding and jitter out.
        coincident = np.flatnonzero(batch.on_site != NO_SITE)
        coincident = coincident[self.sites.error[batch.on_site[coincident]] == 0]
        site = batch.on_site[coincident]
        prediction[coincident] = self.sites.values[site]
        variance[coincident] = nugget - self.sites.nugget[site]
        n_isolated = self._n_isolated(neighbours)
        diagnostics = Diagnostics.of(np.isnan(prediction), answer.jitter, n_isolated)
        return Kriged(prediction, variance, diagnostics)

    def _leave_out_chunk(self, rows: Ints, find: Callable[[Ints], Ints] | None) -> Kriged:
        coords, covariates = self.sites.coords[rows], self.sites.covariates[rows]
        neighbours = find(rows) if find else self._neighbours(coords, covariates, without=rows)
        offset, columns = self._mean.split(self._mean.columns(coords, covariates))
        batch = TargetBatch.of_points(self.covariance.warp(coords), np.ascontiguousarray(columns))
        answer = self._solver.solve(batch, neighbours)
        answer = KrigingSolution(answer.prediction + offset, answer.variance, answer.jitter)
        return self._as_left_out(answer, self._n_isolated(neighbours))

    def _as_left_out(self, answer: KrigingSolution, n_isolated: int) -> Kriged:
        """Add the centre back, and clip the variances that rounding has made negative."""
        return Kriged(
            answer.prediction + self.mean.centre,
            np.maximum(answer.variance, 0),
            Diagnostics.of(np.isnan(answer.prediction), answer.jitter, n_isolated),
        )

    def _search_for(
        self, coords: Floats, covariates: Floats, block: Floats, has_nugget: bool
    ) -> tuple[TargetBatch, Ints, Floats | float]:
        """The targets as a solver takes them, their neighbours, and the known offset of each."""
        nodes = self.covariance.warp_blocks(coords, block)
        summed_columns = sum(self._mean.columns(coords + offset, covariates) for offset in block)
        columns = np.ascontiguousarray(summed_columns / len(block))
        neighbours = self._neighbours(coords, covariates)
        on_site = np.full(len(coords), NO_SITE)
        if has_nugget:
            on_site = self._lookup.find(coords, columns, neighbours if neighbours.size else None)
        offset, columns = self._mean.split(columns)
        batch = TargetBatch(nodes, self.covariance.within_blocks(nodes), columns, on_site)
        return batch, neighbours, offset

    def _neighbours(self, coords: Floats, covariates: Floats, without: Ints | None = None) -> Ints:
        """Those of any search, and some of a target's own class if they have none."""
        if self.neighbourhood.is_global:
            return np.empty((len(coords), 0), dtype=np.int64)
        neighbours = self._search.find(coords, self.neighbourhood, without)
        if self._class_neighbours is None:
            return neighbours
        return self._class_neighbours.completed(neighbours, coords, covariates, without)

    def _n_isolated(self, neighbours: Ints) -> int:
        """How many targets have only padding for neighbours."""
        return int((neighbours[:, :1] >= len(self.sites)).sum())
