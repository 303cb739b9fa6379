"""A field of several variables, conditioned on observations of each: cokriging.

A secondary variable that is a raster has sites at the primary samples, and a value at every target.
That value is used in a second step. The primary variable and the rasters are cokriged together from
the sites, and the primary's error is then regressed on the rasters' errors, which are known. The
result is that of one system with the target's own raster values in it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from robvario._runtime.arrays import Bools, Floats, Ints
from robvario.data.boxcox import BoxCox
from robvario.gp.batch import NO_SITE, JointBatch, JointSolution
from robvario.gp.chunks import Diagnostics, Kriged
from robvario.gp.errors import KrigingWeights, LinearPredictor
from robvario.gp.field import ConditionedField
from robvario.gp.joint_covariance import JointCovariance
from robvario.gp.joint_errors import JointErrorFields, joint_error_covariance
from robvario.gp.joint_solvers import DenseCosolver, LocalCosolver
from robvario.gp.neighbourhoods import JointNeighbourhood, JointSearch
from robvario.gp.sites import NO_PLACE, JointSites, SiteLookup
from robvario.gp.solvers import sparse_weights

_LEAST_RASTER_VARIANCE = 1e-9
"""As a share of the sill. A raster value that the sites predict so closely adds only rounding."""


class RasterVariable(NamedTuple):
    """A secondary variable with a value at every target, where it comes as a covariate."""

    variable: int
    transform: BoxCox | None
    centre: float


class _Solved(NamedTuple):
    """The primary variable and the rasters, cokriged from the sites."""

    batch: JointBatch
    answer: JointSolution
    neighbours: Ints | None
    weights: Floats | None
    variance: Floats
    """Of the primary variable's error, once the rasters' own values have been used."""
    slopes: Floats
    """Of that error on each raster's, in shape (n_targets, n_rasters)."""


@dataclass(frozen=True, eq=False)
class JointField(ConditionedField):
    """A `ConditionedField` of the primary variable, given the sites of all the variables.

    Every variable's values are rescaled as the covariance says, and lie about the mean's centre. If
    the mean has a drift, that is a constant for each variable. `site_of` is of the primary's
    samples.

    Attributes
    ----------
    rasters : tuple of RasterVariable
        In the order of the targets' covariates.
    leaves_rows_out : bool
        Whether a primary site that is left out takes with it the table's other sites at its place.
    """

    covariance: JointCovariance
    sites: JointSites
    neighbourhood: JointNeighbourhood
    rasters: tuple[RasterVariable, ...] = ()
    leaves_rows_out: bool = True

    @property
    def outputs(self) -> Ints:
        """The variables that are cokriged at each target: the primary one, and the rasters."""
        return np.array([0, *(raster.variable for raster in self.rasters)])

    def leave_out(
        self, rows: Ints | None = None, find: Callable[[Ints], Ints] | None = None
    ) -> Kriged:
        """Every primary site from the others. The variances are of a new, exact sample there."""
        assert rows is None
        sites = self.sites
        primary = sites.subset(sites.variable == 0)
        goes = self._is_left_out_too(np.arange(self.covariance.n_variables))
        groups = np.where(goes, self._by_place[primary.place], len(sites))
        if isinstance(self._cosolver, LocalCosolver):
            return self._predict_held_out(primary, groups)
        system = self._cosolver.system
        errors, variance = system.leave_groups_out(groups[:, goes])
        variance += self.model.nugget - primary.nugget - primary.error
        diagnostics = _diagnostics(errors, np.full(len(primary), system.factor.jitter))
        return Kriged(primary.values - errors, np.maximum(variance, 0), diagnostics)

    def error_covariance(
        self, weights: KrigingWeights, shares: csr_array, site_weights: csr_array
    ) -> Floats:
        return joint_error_covariance(self, weights, shares, site_weights)

    def sample(self, weights: KrigingWeights, entropy: int, **options: Any) -> JointErrorFields:
        return JointErrorFields(self, weights, entropy, **options)

    def log_likelihood(self) -> float:
        """That of all the variables' values, as they are rescaled. It is always the exact one."""
        solver = self.within(JointNeighbourhood(count=None, radius=None))._cosolver
        assert isinstance(solver, DenseCosolver)
        return solver.system.log_likelihood()

    def prepare(self, values: Floats) -> Floats:
        if isinstance(self._cosolver, DenseCosolver):
            return self._cosolver.system.dual_coefficients(values)
        return np.ascontiguousarray(values)

    def prepare_solver(self) -> Self:
        _ = self._cosolver, self._lookup, self._by_place
        if not self.neighbourhood.is_global:
            _ = self._joint_search
        return self

    def place_of(self, coords: Floats) -> Ints:
        """The place of the data that each point is at, or `NO_PLACE`."""
        return self._places[self._lookup.find(coords, np.empty((len(coords), 0)), None)]

    def raster_values(self, covariates: Floats) -> Floats:
        """The rasters at some targets, on the scale of the sites' values less the centre."""
        values = np.empty(covariates.shape)
        for k, (variable, transform, centre) in enumerate(self.rasters):
            own = transform.forward(covariates[:, k]) if transform else covariates[:, k]
            values[:, k] = (own - centre) * self.covariance.factors[variable]
        return values

    def raster_weights(self, coords: Floats, has_nugget: bool) -> Floats:
        """The weight of each raster's own value at some points, in shape (n_points, n_rasters)."""
        if not self.rasters:
            return np.empty((len(coords), 0))
        return self._solve_jointly(coords, np.zeros_like(coords[:1]), has_nugget).slopes

    def linear_predictor(
        self, coords: Floats, covariates: Floats, has_nugget: bool
    ) -> LinearPredictor:
        """The sites' part of the predictions. `raster_weights` gives the rest."""
        point = np.zeros_like(coords[:1])
        solved = self._solve_jointly(coords, point, has_nugget, keeps_weights=True)
        prediction = solved.answer.prediction[:, 0]
        has_failed = np.isnan(prediction)
        of_outputs = np.column_stack([np.ones(len(coords)), -solved.slopes])
        matrix: Floats | csr_array
        if isinstance(self._cosolver, DenseCosolver):
            matrix = np.einsum("to,oti->ti", of_outputs, self._cosolver.dual_basis(solved.batch))
        else:
            assert solved.neighbours is not None
            assert solved.weights is not None
            weights = np.einsum("to,toi->ti", of_outputs, solved.weights)
            matrix = sparse_weights(weights, solved.neighbours, has_failed, len(self.sites))
        diagnostics = _diagnostics(prediction, solved.answer.jitter)
        return LinearPredictor(
            matrix, self._on_site(solved.batch, has_nugget), diagnostics, has_failed
        )

    @cached_property
    def _cosolver(self) -> DenseCosolver | LocalCosolver:
        centred = replace(self.sites, values=self.sites.values - self.mean.centre)
        is_ordinary = self.mean.drift is not None
        if self.neighbourhood.is_global:
            return DenseCosolver(self.covariance, centred, is_ordinary, self.resources)
        return LocalCosolver(self.covariance, centred, is_ordinary)

    @cached_property
    def _joint_search(self) -> JointSearch:
        return JointSearch(self.covariance, self.sites, self.neighbourhood)

    @cached_property
    def _by_place(self) -> Ints:
        return self.sites.by_place(self.covariance.n_variables)

    @cached_property
    def _places(self) -> Ints:
        """The place of each entry of the lookup, and a last one for a point that is at none."""
        return np.append(np.unique(self.sites.place), NO_PLACE)

    @cached_property
    def _lookup(self) -> SiteLookup:
        _, first = np.unique(self.sites.place, return_index=True)
        return SiteLookup(self.covariance, self.sites.coords[first], np.empty((len(first), 0)))

    def _is_left_out_too(self, variables: Ints) -> Bools:
        """Whether a site of each of these variables goes when the primary one at its place does."""
        if self.leaves_rows_out:
            return ~np.isin(variables, self.outputs[1:])
        return np.asarray(variables == 0)

    def _predict_fold(self, rows: Ints) -> Kriged:
        held_out = self.sites.subset(rows)  # The primary sites come first.
        is_there = np.isin(self.sites.place, held_out.place)
        rest = self.given_only(~(is_there & self._is_left_out_too(self.sites.variable)))
        return rest._predict_held_out(held_out)

    def _predict_held_out(self, held_out: JointSites, without: Ints | None = None) -> Kriged:
        """As `leave_out`, for primary sites that this field lacks, or that are in `without`."""
        return self._in_chunks(
            JointField._held_out_chunk,
            partial(_held_out_arguments, held_out, without),
            n_targets=len(held_out),
            n_nodes=1,
            label="Cross-validating",
        )

    def _held_out_chunk(self, held_out: JointSites, without: Ints | None) -> Kriged:
        batch = JointBatch(
            nodes=self.covariance.warp(held_out.coords)[:, None].copy(),
            outputs=np.zeros(1, dtype=np.int64),
            place=held_out.place.copy(),
            share=held_out.share[:, None].copy(),
        )
        if isinstance(self._cosolver, DenseCosolver):
            answer = self._cosolver.solve(batch)
        else:
            answer = self._cosolver.solve(batch, *self._joint_search.find(held_out.coords, without))
        prediction = answer.prediction[:, 0] + self.mean.centre
        variance = np.maximum(self.covariance.sill - answer.explained[:, 0, 0], 0)
        variance[np.isnan(prediction)] = np.nan
        return Kriged(prediction, variance, _diagnostics(prediction, answer.jitter))

    def _predict_complete(
        self, coords: Floats, covariates: Floats, block: Floats, has_nugget: bool
    ) -> Kriged:
        solved = self._solve_jointly(coords, block, has_nugget)
        joint = solved.answer.prediction
        raster_errors = np.nan_to_num(self.raster_values(covariates) - joint[:, 1:])
        prediction = self.mean.centre + joint[:, 0] + (solved.slopes * raster_errors).sum(axis=1)
        variance = np.where(np.isnan(prediction), np.nan, np.maximum(solved.variance, 0))
        # On a site with no measurement error the answer is known, so keep rounding and jitter out.
        on_site = self._on_site(solved.batch, has_nugget)
        sites = self.sites
        is_known = (on_site != NO_SITE) & (sites.error[on_site] == 0) & (sites.share[on_site] == 1)
        prediction[is_known] = sites.values[on_site[is_known]]
        variance[is_known] = 0
        return Kriged(prediction, variance, _diagnostics(prediction, solved.answer.jitter))

    def _solve_jointly(
        self, coords: Floats, block: Floats, has_nugget: bool, keeps_weights: bool = False
    ) -> _Solved:
        outputs = self.outputs
        share = np.ones((len(coords), len(outputs)))
        share[:, 0] = has_nugget
        nodes = self.covariance.warp_blocks(coords, block)
        batch = JointBatch(nodes, outputs, self.place_of(coords), share)
        neighbours = weights = None
        if isinstance(self._cosolver, DenseCosolver):
            answer = self._cosolver.solve(batch)
        else:
            neighbours, variables = self._joint_search.find(coords)
            weights = np.empty((*share.shape, len(variables))) if keeps_weights else None
            answer = self._cosolver.solve(batch, neighbours, variables, weights)

        of_outputs = np.ix_(outputs, outputs)
        nugget = self.covariance.nugget[of_outputs] * np.minimum.outer(share[0], share[0])
        errors = self.covariance.sills.sum(axis=0)[of_outputs] + nugget - answer.explained
        errors[:, 0, 0] -= self.covariance.within_blocks(nodes)
        slopes = self._slopes_on_rasters(errors, answer.prediction)
        variance = errors[:, 0, 0] - (slopes * errors[:, 0, 1:]).sum(axis=1)
        return _Solved(batch, answer, neighbours, weights, variance, slopes)

    def _slopes_on_rasters(self, errors: Floats, prediction: Floats) -> Floats:
        """The regression of the first output's error on the others', from their covariances."""
        if not self.rasters:
            return np.empty((len(errors), 0))
        is_known = ~np.isnan(prediction[:, 1:])
        of_rasters = errors[:, 1:, 1:] * is_known[:, :, None] * is_known[:, None, :]
        variances, axes = np.linalg.eigh(of_rasters)
        variances[variances < _LEAST_RASTER_VARIANCE * self.covariance.sill] = np.inf
        along_axes = np.einsum("tr,tra->ta", errors[:, 0, 1:], axes) / variances
        return np.asarray(np.einsum("tra,ta->tr", axes, along_axes))

    def _on_site(self, batch: JointBatch, has_nugget: bool) -> Ints:
        """The primary site whose nugget each target shares, or `NO_SITE`."""
        site = self._by_place[batch.place, 0]
        return np.where(has_nugget & (site < len(self.sites)), site, NO_SITE)


def _held_out_arguments(
    held_out: JointSites, without: Ints | None, chunk: slice
) -> tuple[JointSites, Ints | None]:
    rows = np.arange(chunk.start, chunk.stop)
    return held_out.subset(rows), None if without is None else without[rows]


def _diagnostics(prediction: Floats, jitter: Floats) -> Diagnostics:
    """A target fails only for lack of neighbours."""
    has_failed = np.isnan(prediction)
    return Diagnostics.of(has_failed, jitter, n_isolated=int(has_failed.sum()))
