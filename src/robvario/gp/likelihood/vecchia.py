"""Vecchia's (1988) approximation: each value is conditioned on a few earlier ones, and not on all.

The log-likelihood is a sum with one term for each point, so it splits into independent pieces.
One pass gives its gradient and Fisher's information too, as in Guinness (2021). For a point and
its neighbours, with the point last, let L be the Cholesky factor of their covariance matrix K,
b the last row of L^-1, and u = L^-1 dK b. Then

    d log(conditional variance) = u_last,
    information_qr = u_q' u_r - u_q,last u_r,last / 2,

and, with Z = L^-1 [values, columns] and w its last row,

    d (w w') = u_last w w' - w (u' Z) - (u' Z)' w'.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.numba_internals import LANES
from robvario._runtime.parallel import SHORT_UNITS_PER_TASK
from robvario.gp.covariance import Structures
from robvario.gp.likelihood.conditionals import (
    RELATIVE_JITTER,
    KernelInput,
    Workspace,
    add_conditionals,
)
from robvario.gp.likelihood.interface import CovarianceModel, Evaluation, Likelihood
from robvario.gp.observations import PseudoValues
from robvario.models.base import traits
from robvario.models.families import Exponential, Matern

_POINTS_PER_UNIT = 2_048
"""Some 20 ms of work: enough to be worth a thread, and little for Ctrl-C to wait on."""

_LEVEL_WITHOUT_SILL = 1e4
"""A model with no sill gets the covariance c - gamma, with c this many times gamma's largest value.

The exact restricted likelihood does not depend on c, which has only to keep the matrices definite.
"""

_ILL_CONDITIONED = 100
"""The jitter is reported once a conditional variance is under this many times it."""

_SINGULAR = 1e-15
"""In the trend's normal matrix, an eigenvalue under this share of the largest is rounding."""


@dataclass(frozen=True)
class _Sums:
    """Over the terms of some points. Side 0 is the values, and the others the trend's columns."""

    log_variances: float
    cross_products: Floats  # w w', of shape (side, side)
    log_variance_slopes: Floats  # (basic,)
    cross_product_slopes: Floats  # (basic, side, side)
    information: Floats  # (basic, basic)
    jitter: float  # What was added to the diagonal if it mattered to any term, and otherwise 0.

    @classmethod
    def total(cls, parts: list["_Sums"]) -> "_Sums":
        return cls(
            log_variances=sum(part.log_variances for part in parts),
            cross_products=np.asarray(sum(part.cross_products for part in parts)),
            log_variance_slopes=np.asarray(sum(part.log_variance_slopes for part in parts)),
            cross_product_slopes=np.asarray(sum(part.cross_product_slopes for part in parts)),
            information=np.asarray(sum(part.information for part in parts)),
            jitter=max(part.jitter for part in parts),
        )


class _VecchiaJob(NamedTuple):
    """What every unit of work needs. It may be sent to another process."""

    structures: Structures
    kernel_input: KernelInput


@dataclass(frozen=True, eq=False)
class VecchiaLikelihood(Likelihood):
    """An evaluation costs about m^3 operations for each point, with m neighbours.

    Parameters
    ----------
    conditioning : array of shape (n_terms, m + 1)
        Each row is a term of the sum: the indices of some earlier points, then that of the point.
        Where a point has fewer than m neighbours, n pads the row. With fewer rows than points,
        the sum is a composite likelihood of those rows.
    """

    conditioning: Ints

    def evaluate(
        self, model: CovarianceModel, data: PseudoValues, basic: Ints | None = None
    ) -> Evaluation:
        sums = self._sum_terms(
            _VecchiaJob(model.structures, self._kernel_input(model, data, basic))
        )

        normal_matrix = sums.cross_products[1:, 1:]
        if np.isfinite(sums.cross_products).all():
            covariance = np.linalg.pinv(normal_matrix, rcond=_SINGULAR, hermitian=True)
        else:  # A matrix was not positive definite, so this model is ruled out.
            covariance = np.full_like(normal_matrix, np.nan)
        coefficients = covariance @ sums.cross_products[1:, 0]
        to_residual = np.append(1, -coefficients)
        sum_of_squares = float(to_residual @ sums.cross_products @ to_residual)

        freedom = len(self.conditioning)
        if self.restricted:
            freedom -= self.columns.shape[1]
        log_determinant = sums.log_variances
        slopes = sums.log_variance_slopes + sums.cross_product_slopes @ to_residual @ to_residual
        if self.restricted and math.isfinite(sum_of_squares):
            log_determinant += np.linalg.slogdet(normal_matrix)[1]
            log_determinant -= np.linalg.slogdet(self.columns.T @ self.columns)[1]
            slopes += np.einsum("qab,ab->q", sums.cross_product_slopes[:, 1:, 1:], covariance)
        log_likelihood = -(log_determinant + freedom * math.log(math.tau) + sum_of_squares) / 2
        return Evaluation(
            log_likelihood=log_likelihood if math.isfinite(log_likelihood) else -math.inf,
            sum_of_squares=sum_of_squares,
            freedom=freedom,
            coefficients=coefficients,
            coefficient_covariance=np.asarray(covariance, dtype=np.float64),
            jitter=sums.jitter,
            gradient=-slopes / 2,
            information=sums.information,
        )

    def _kernel_input(
        self, model: CovarianceModel, data: PseudoValues, basic: Ints | None
    ) -> KernelInput:
        structures = model.structures
        warped = structures.stretch(self.points)
        level = structures.partial_sill
        if math.isinf(level):
            largest_gamma = structures.gamma(warped[:, :1], warped).max()
            level = _LEVEL_WITHOUT_SILL * float(largest_gamma)
        table = np.column_stack([model.nugget + data.noise, data.values, self.columns, warped.T])
        return KernelInput(
            table=np.ascontiguousarray(table),
            n_sides=1 + self.columns.shape[1],
            level=level,
            has_sill=np.array([traits(family).has_scale for family in structures.families], bool),
            distance_ratios=structures.distance_ratios(),
            slope_offsets=_slope_offsets(structures),
            basic=np.empty((0, 3), np.int64) if basic is None else basic,
            n_basic=0 if basic is None else len(basic) + 1,
        )

    def _sum_terms(self, job: _VecchiaJob) -> _Sums:
        """Sum over all the conditioning sets, on the threads or the cluster."""
        starts = range(0, len(self.conditioning), _POINTS_PER_UNIT)
        units = (self.conditioning[start : start + _POINTS_PER_UNIT] for start in starts)
        parts: list[_Sums] = []
        self.resources.run(
            _sum_unit,
            job,
            units,
            parts.append,
            "Likelihood",
            len(starts),
            per_task=SHORT_UNITS_PER_TASK,
        )
        return _Sums.total(parts)


def _slope_offsets(structures: Structures) -> Floats:
    """The slopes of the analysis's two usual curves follow from their values, at little cost."""
    offsets = np.full(len(structures.families), -1.0)
    for k, family in enumerate(structures.families):
        if family is Exponential:
            offsets[k] = 0
        elif family is Matern and structures.terms.shapes[k] == 1.5:
            offsets[k] = 1
    return offsets


def _sum_unit(job: _VecchiaJob, conditioning: Ints) -> _Sums:
    """Sum over some of the conditioning sets."""
    structures, inputs = job
    work = Workspace.new(inputs, conditioning.shape[1], len(structures.families))
    variances = np.empty(len(conditioning))
    add_conditionals(structures.terms, inputs, conditioning, work, variances)

    n_basic, n_sides = inputs.n_basic, inputs.n_sides
    half_slopes = _sum_lanes(work.cross_product_slopes, n_basic, n_sides, n_sides)
    lower_information = _sum_lanes(work.information, n_basic, n_basic)
    with np.errstate(invalid="ignore", divide="ignore"):
        log_variances = float(np.log(variances).sum())
    jitter = RELATIVE_JITTER * inputs.level
    return _Sums(
        log_variances=log_variances,
        cross_products=_sum_lanes(work.cross_products, n_sides, n_sides),
        log_variance_slopes=_sum_lanes(work.log_variance_slopes, n_basic),
        cross_product_slopes=half_slopes + half_slopes.swapaxes(1, 2),
        information=lower_information + np.tril(lower_information, -1).T,
        jitter=jitter if variances.min() < _ILL_CONDITIONED * jitter else 0.0,
    )


def _sum_lanes(by_lane: Floats, *shape: int) -> Floats:
    return np.asarray(by_lane.reshape(*shape, LANES).sum(axis=-1))
