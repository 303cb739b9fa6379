"""Cokriging from one set of sites, globally or locally, at any targets or at the sites themselves.

A secondary variable that is a raster has sites at the primary samples, and a value at every target.
That value is used in a second step. The primary variable and the rasters are cokriged together from
the sites, and the primary's error is then regressed on the rasters' errors, which are known. The
result is that of one system with the target's own raster values in it.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.parallel import Resources
from robvario.data.boxcox import BoxCox
from robvario.gp.cokriging.covariance import JointBatch, JointCovariance, JointSolution
from robvario.gp.cokriging.global_system import GlobalCosolver
from robvario.gp.cokriging.local import JointNeighbourhood, JointSearch, LocalCosolver
from robvario.gp.cokriging.sites import NO_PLACE, JointSites
from robvario.gp.kriging.batch import NO_SITE
from robvario.gp.kriging.sites import SiteLookup
from robvario.kriging.chunks import Kriged
from robvario.kriging.diagnostics import Diagnostics
from robvario.kriging.kriger import Kriger, LinearPredictor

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


class Cokriger(Kriger):
    """A `Kriger` of the primary variable, from the sites of all the variables.

    Parameters
    ----------
    model : JointCovariance
    sites : JointSites
        Every variable's values are rescaled as the `model` says, and lie about `centre`.
    centre : float
    is_ordinary : bool
        If not, `centre` is the known mean.
    rasters : sequence of RasterVariable
        In the order of the targets' covariates.
    neighbourhood : JointNeighbourhood
    resources : Resources
    """

    def __init__(
        self,
        model: JointCovariance,
        sites: JointSites,
        *,
        centre: float,
        is_ordinary: bool,
        rasters: Sequence[RasterVariable],
        neighbourhood: JointNeighbourhood,
        resources: Resources,
    ) -> None:
        self._model = model
        self._evaluator = model.evaluator
        self._sites = self._joint_sites = sites
        self._centre = centre
        self._rasters = tuple(rasters)
        self._neighbourhood = neighbourhood
        self._resources = resources
        self._by_place = sites.by_place(model.n_variables)
        places, first = np.unique(sites.place, return_index=True)
        self._places = np.append(places, NO_PLACE)
        self._lookup = SiteLookup(self._evaluator, sites.coords[first], np.empty((len(first), 0)))
        centred = replace(sites, values=sites.values - centre)
        self._cosolver: GlobalCosolver | LocalCosolver
        if neighbourhood.is_global:
            self._cosolver = GlobalCosolver(model, centred, is_ordinary, resources)
        else:
            self._cosolver = LocalCosolver(model, centred, is_ordinary)
            self._joint_search = JointSearch(model, sites, neighbourhood)

    def place_of(self, coords: Floats) -> Ints:
        """The place of the data that each point is at, or `NO_PLACE`."""
        return self._places[self._lookup.find(coords, np.empty((len(coords), 0)), None)]

    def raster_values(self, covariates: Floats) -> Floats:
        """The rasters at some targets, on the scale of the sites' values less the centre."""
        values = np.empty(covariates.shape)
        for k, (variable, transform, centre) in enumerate(self._rasters):
            own = transform.forward(covariates[:, k]) if transform else covariates[:, k]
            values[:, k] = (own - centre) * self._model.factors[variable]
        return values

    def raster_weights(self, coords: Floats, exact: bool) -> Floats:
        """The weight of each raster's own value at some points, in shape (n_points, n_rasters)."""
        if not self._rasters:
            return np.empty((len(coords), 0))
        return self._solve_jointly(coords, np.zeros_like(coords[:1]), exact).slopes

    def linear_predictor(self, coords: Floats, covariates: Floats, exact: bool) -> LinearPredictor:
        """The sites' part of the predictions. `raster_weights` gives the rest."""
        point = np.zeros_like(coords[:1])
        solved = self._solve_jointly(coords, point, exact, keeps_weights=True)
        prediction = solved.answer.prediction[:, 0]
        has_failed = np.isnan(prediction)
        of_outputs = np.column_stack([np.ones(len(coords)), -solved.slopes])
        matrix: Floats | csr_array
        if isinstance(self._cosolver, GlobalCosolver):
            matrix = np.einsum("to,oti->ti", of_outputs, self._cosolver.dual_basis(solved.batch))
        else:
            assert solved.neighbours is not None
            assert solved.weights is not None
            weights = np.einsum("to,toi->ti", of_outputs, solved.weights)
            is_used = (solved.neighbours < len(self._sites)) & ~has_failed[:, None]
            row_ends = np.append(0, is_used.sum(axis=1).cumsum()).astype(np.int32)
            entries = (weights[is_used], solved.neighbours[is_used].astype(np.int32), row_ends)
            matrix = csr_array(entries, shape=(len(coords), len(self._sites)))
        diagnostics = _diagnostics(prediction, solved.answer.jitter)
        return LinearPredictor(matrix, self._on_site(solved.batch, exact), diagnostics, has_failed)

    def prepare(self, values: Floats) -> Floats:
        if isinstance(self._cosolver, GlobalCosolver):
            return self._cosolver.dual_coefficients(values)
        return np.ascontiguousarray(values)

    def leave_one_out(self) -> Kriged:
        """Each primary site from all but the table's sites at its place, as kriging gives it."""
        kriged = self.leave_out(whole_row=True)
        variance = np.maximum(kriged.variance - self._model.nugget[0, 0], 0)
        return Kriged(kriged.prediction, variance, kriged.diagnostics)

    def leave_out(self, whole_row: bool) -> Kriged:
        """Each primary site from the others. The variances are of a new, exact sample there.

        With `whole_row`, the other variables' sites at that place go too, except the rasters'.
        """
        sites = self._joint_sites
        primary = sites.subset(sites.variable == 0)
        stays = np.arange(self._model.n_variables) > 0
        if whole_row:
            stays = np.isin(np.arange(len(stays)), [raster.variable for raster in self._rasters])
        groups = np.where(stays, len(sites), self._by_place[primary.place])
        if isinstance(self._cosolver, LocalCosolver):
            return self.predict_held_out(primary, groups)
        prediction, variance = self._cosolver.leave_out(groups[:, ~stays])
        variance += self._model.nugget[0, 0] - primary.nugget - primary.error
        diagnostics = _diagnostics(prediction, np.full(len(primary), self._cosolver.jitter))
        return Kriged(prediction + self._centre, np.maximum(variance, 0), diagnostics)

    def predict_held_out(self, held_out: JointSites, without: Ints | None = None) -> Kriged:
        """As `leave_out`, for primary sites that this cokriger lacks, or that are in `without`."""
        return self._in_chunks(
            Cokriger.held_out_chunk,
            partial(_held_out_arguments, held_out, without),
            n_targets=len(held_out),
            n_nodes=1,
            label="Cross-validating",
        )

    def held_out_chunk(self, held_out: JointSites, without: Ints | None) -> Kriged:
        """The work of `predict_held_out` for one chunk, which a thread or a worker does."""
        batch = JointBatch(
            nodes=self._evaluator.warp(held_out.coords)[:, None].copy(),
            outputs=np.zeros(1, dtype=np.int64),
            place=held_out.place.copy(),
            share=held_out.share[:, None].copy(),
        )
        if isinstance(self._cosolver, GlobalCosolver):
            answer = self._cosolver.solve(batch)
        else:
            answer = self._cosolver.solve(batch, *self._joint_search.find(held_out.coords, without))
        prediction = answer.prediction[:, 0] + self._centre
        variance = np.maximum(self._model.sill - answer.explained[:, 0, 0], 0)
        variance[np.isnan(prediction)] = np.nan
        return Kriged(prediction, variance, _diagnostics(prediction, answer.jitter))

    def _predict_complete(
        self, coords: Floats, covariates: Floats, block: Floats, exact: bool
    ) -> Kriged:
        solved = self._solve_jointly(coords, block, exact)
        joint = solved.answer.prediction
        raster_errors = np.nan_to_num(self.raster_values(covariates) - joint[:, 1:])
        prediction = self._centre + joint[:, 0] + (solved.slopes * raster_errors).sum(axis=1)
        variance = np.where(np.isnan(prediction), np.nan, np.maximum(solved.variance, 0))
        # On a site with no measurement error the answer is known, so keep rounding and jitter out.
        on_site = self._on_site(solved.batch, exact)
        sites = self._joint_sites
        is_known = (on_site != NO_SITE) & (sites.error[on_site] == 0) & (sites.share[on_site] == 1)
        prediction[is_known] = sites.values[on_site[is_known]]
        variance[is_known] = 0
        return Kriged(prediction, variance, _diagnostics(prediction, solved.answer.jitter))

    def _solve_jointly(
        self, coords: Floats, block: Floats, exact: bool, keeps_weights: bool = False
    ) -> _Solved:
        outputs = np.array([0, *(raster.variable for raster in self._rasters)])
        share = np.ones((len(coords), len(outputs)))
        share[:, 0] = exact
        nodes = np.stack([self._evaluator.warp(coords + offset) for offset in block], axis=1)
        batch = JointBatch(nodes, outputs, self.place_of(coords), share)
        neighbours = weights = None
        if isinstance(self._cosolver, GlobalCosolver):
            answer = self._cosolver.solve(batch)
        else:
            neighbours, variables = self._joint_search.find(coords)
            weights = np.empty((*share.shape, len(variables))) if keeps_weights else None
            answer = self._cosolver.solve(batch, neighbours, variables, weights)

        of_outputs = np.ix_(outputs, outputs)
        nugget = self._model.nugget[of_outputs] * np.minimum.outer(share[0], share[0])
        errors = self._model.sills.sum(axis=0)[of_outputs] + nugget - answer.explained
        errors[:, 0, 0] -= self._within_block(nodes)
        slopes = self._slopes_on_rasters(errors, answer.prediction)
        variance = errors[:, 0, 0] - (slopes * errors[:, 0, 1:]).sum(axis=1)
        return _Solved(batch, answer, neighbours, weights, variance, slopes)

    def _slopes_on_rasters(self, errors: Floats, prediction: Floats) -> Floats:
        """The regression of the first output's error on the others', from their covariances."""
        if not self._rasters:
            return np.empty((len(errors), 0))
        is_known = ~np.isnan(prediction[:, 1:])
        of_rasters = errors[:, 1:, 1:] * is_known[:, :, None] * is_known[:, None, :]
        variances, axes = np.linalg.eigh(of_rasters)
        variances[variances < _LEAST_RASTER_VARIANCE * self._model.sill] = np.inf
        along_axes = np.einsum("tr,tra->ta", errors[:, 0, 1:], axes) / variances
        return np.asarray(np.einsum("tra,ta->tr", axes, along_axes))

    def _on_site(self, batch: JointBatch, exact: bool) -> Ints:
        """The primary site whose nugget each target shares, or `NO_SITE`."""
        site = self._by_place[batch.place, 0]
        return np.where(exact & (site < len(self._sites)), site, NO_SITE)


def _held_out_arguments(
    held_out: JointSites, without: Ints | None, chunk: slice
) -> tuple[JointSites, Ints | None]:
    rows = np.arange(chunk.start, chunk.stop)
    return held_out.subset(rows), None if without is None else without[rows]


def _diagnostics(prediction: Floats, jitter: Floats) -> Diagnostics:
    """A target fails only for lack of neighbours."""
    return Diagnostics.of(prediction, jitter, n_isolated=int(np.isnan(prediction).sum()))
