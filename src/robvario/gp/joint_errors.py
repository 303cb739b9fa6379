"""The errors of cokriging at many points together: their covariances, and draws of them.

An error is the primary variable at a point, less a weighted sum of the sites' values and of the
rasters' values at that point. Each structure of the model adds to it independently, and so does
the noise.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array

from robvario._runtime.arrays import Floats
from robvario._runtime.parallel import Resources, one_lapack_thread
from robvario.gp.errors import ErrorFields, KrigingWeights, field_streams, fields_per_batch
from robvario.gp.fields.joint import MOST_FOR_CHOLESKY, JointFields, Streams, joint_fields
from robvario.gp.sites import NO_PLACE

if TYPE_CHECKING:
    from robvario.gp.joint_field import JointField

_ROWS_AT_ONCE = 256
"""Of a matrix of correlations that is too large to hold. It has no effect on the result."""

_NEGLIGIBLE_FACTOR = 1e-12
"""A factor with less than this share of the largest one's variance is rounding."""


def joint_error_covariance(
    field: JointField, weights: KrigingWeights, shares: csr_array, site_weights: csr_array
) -> Floats:
    """The work of `JointField.error_covariance`."""
    sites = field.sites.subset(weights.used)
    outputs = field.outputs
    model = field.covariance
    of_sites = site_weights.toarray().T
    covariance = np.asarray(of_sites.T @ (model.of_noise(sites) @ of_sites))

    # The coefficient of each variable at each place, in each average.
    points = np.unique(shares.indices)
    is_weighted = np.asarray(of_sites.any(axis=1))
    sites, of_sites = sites.subset(is_weighted), of_sites[is_weighted]
    _, first, place = np.unique(sites.place, return_index=True, return_inverse=True)
    coords = np.vstack([sites.coords[first], weights.points[points]])
    coefficients = np.zeros((len(coords), model.n_variables, shares.shape[0]))
    coefficients[place, sites.variable] = -of_sites
    slopes = field.raster_weights(weights.points[points], has_nugget=False)
    of_outputs = np.column_stack([np.ones(len(points)), -slopes])
    at_points = of_outputs[:, :, None] * shares[:, points].toarray().T[:, None]
    coefficients[len(first) :, outputs] = at_points

    of_rasters = at_points[:, 1:]
    raster_nugget = model.nugget[np.ix_(outputs[1:], outputs[1:])]
    covariance += np.einsum("pra,prb->ab", of_rasters, raster_nugget @ of_rasters)
    # At a place of the data, the rasters' nuggets go with those of the sites there.
    at_place = np.minimum(field.place_of(weights.points[points]), sites.place.max() + 1)
    beside = sites.by_place(model.n_variables)[at_place]
    point, variable = np.nonzero(beside < len(sites))
    site = beside[point, variable]
    shared = model.nugget[np.ix_(variable, outputs[1:])] * sites.share[site, None]
    crossed = np.einsum("pr,pra,pb->ab", shared, of_rasters[point], of_sites[site])
    covariance -= crossed + crossed.T

    warped = model.warp(coords)
    for structure, sills in enumerate(model.sills):
        mixed = (sills @ coefficients).reshape(len(coords), -1)
        for start in range(0, len(coords), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            correlation = model.correlation(structure, warped[:, rows], warped, weights.resources)
            own = coefficients[rows].reshape(-1, shares.shape[0])
            covariance += own.T @ (correlation @ mixed).reshape(own.shape)
    return covariance


class JointErrorFields(ErrorFields):
    """As `ErrorFields`, for the weights of a `JointField`.

    With B = AA' a structure's matrix, the variables are A times some independent fields.
    """

    def __init__(
        self,
        field: JointField,
        weights: KrigingWeights,
        entropy: int,
        *,
        method: str | None = None,
        most_for_cholesky: int = MOST_FOR_CHOLESKY,
    ) -> None:
        sites = field.sites.subset(weights.used)
        self._outputs = field.outputs
        has_nugget = weights.has_nugget
        self.weights = weights
        self._entropy = entropy
        self._sites = self._joint_sites = sites
        self._nugget = field.model.nugget if has_nugget else 0.0
        slopes = np.nan_to_num(field.raster_weights(weights.points, has_nugget))
        self._of_outputs = np.column_stack([np.ones(len(slopes)), -slopes])
        self._from_rasters = (slopes * field.raster_values(weights.covariates)).sum(axis=1)

        places, first, self._place = np.unique(sites.place, return_index=True, return_inverse=True)
        at_place = field.place_of(weights.points)
        is_shared = np.isin(at_place, places)
        self._place_of_point = np.where(is_shared, np.searchsorted(places, at_place), NO_PLACE)
        self._nugget_factor = _factor_of(field.covariance.nugget)
        self._shares = np.ones((len(places), field.covariance.n_variables))
        self._shares[self._place, sites.variable] = sites.share

        self._structures: list[tuple[JointFields, Floats]] = []
        structures = field.covariance.unit_structures(field.sites.coords[field.sites.variable == 0])
        memory = weights.resources.memory // max(len(structures), 1)
        resources = Resources(weights.resources.threads, memory)
        for structure, sills in zip(structures, field.covariance.sills, strict=True):
            fields = joint_fields(
                structure, weights.points, sites.coords[first], method, resources, most_for_cholesky
            )
            self._structures.append((fields, _factor_of(sills)))
        self.method = self._structures[0][0].method if self._structures else "cholesky"
        n_bytes = sum(fields.n_bytes for fields, _ in self._structures)
        # A structure's own fields are held beside their sum, so each point counts twice.
        n_values = 2 * (len(weights.points) + len(sites))
        self.batch_size = fields_per_batch(weights, n_values, n_bytes)

    def draw(self, numbers: range, resources: Resources, data: Floats | None = None) -> Floats:
        streams = field_streams(self._entropy, numbers)
        sites = self._joint_sites
        with one_lapack_thread():
            errors, measured = self._noise(streams)
            for fields, factor in self._structures:
                for loadings in factor.T:
                    at_points, at_places = fields.draw(streams, resources)
                    errors += at_points * (self._of_outputs @ loadings[self._outputs])
                    measured += at_places[:, self._place] * loadings[sites.variable]
            if data is not None:
                measured -= data
                errors += self._from_rasters

            def subtract(chunk: slice, kriged: Floats) -> None:
                errors[:, chunk] -= kriged

            self.weights.apply(measured, subtract, resources)
        self._settle_known_points(errors, data)
        errors[:, self.weights.has_failed] = np.nan
        return errors

    def _noise(self, streams: Streams) -> tuple[Floats, Floats]:
        """The nugget's part of the points' errors, and the sites' nuggets and measurement errors.

        The nugget of a place grows as a Brownian motion. A site takes it at the time that is its
        share, and a point at time 1, which gives the covariances that `JointSites` states.
        """
        sites = self._joint_sites
        factor = self._nugget_factor
        times = np.column_stack([np.sort(self._shares, axis=1), np.ones(len(self._shares))])
        durations = np.diff(times, axis=1, prepend=0)
        steps = np.flatnonzero(durations.any(axis=0))
        is_before = times[self._place][:, steps] <= sites.share[:, None]
        of_outputs = self._of_outputs.copy()
        of_outputs[:, 0] = bool(self._nugget)
        loadings = of_outputs @ factor[self._outputs]
        shared = np.flatnonzero(self._place_of_point != NO_PLACE)
        at_points = np.empty((len(streams), len(loadings)))
        at_sites = np.empty((len(streams), len(sites)))
        for number, rng in enumerate(streams):
            moves = rng.standard_normal((len(times), len(steps), factor.shape[1]))
            moves *= np.sqrt(durations[:, steps, None])
            by_step = np.einsum("isf,if->is", moves[self._place], factor[sites.variable])
            at_sites[number] = (by_step * is_before).sum(axis=1)
            at_sites[number] += np.sqrt(sites.error) * rng.standard_normal(len(sites))
            own = rng.standard_normal(loadings.shape)
            own[shared] = moves[self._place_of_point[shared]].sum(axis=1)
            at_points[number] = (own * loadings).sum(axis=1)
        return at_points, at_sites


def _factor_of(matrix: Floats) -> Floats:
    """A with AA' the matrix, and with no more columns than its rank."""
    variances, axes = np.linalg.eigh(matrix)
    is_kept = variances > _NEGLIGIBLE_FACTOR * variances[-1]
    return np.asarray(axes[:, is_kept] * np.sqrt(variances[is_kept]))
