"""A coregionalization in the form that the solvers take, and what they take and give."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array

from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.parallel import Resources
from robvario.data.samples import Samples
from robvario.gp.cokriging.sites import JointSites
from robvario.models.base import combine
from robvario.models.coregionalization import Coregionalization, structures_of, with_sill
from robvario.models.evaluator import CovarianceEvaluator, Structures

_NEGLIGIBLE_SILL = 1e-200
"""Stands for 0 in a structure that the primary variable lacks, so that the evaluator keeps it."""


class JointBatch(NamedTuple):
    """Some targets, at each of which the same few variables are wanted: the outputs.

    Attributes
    ----------
    nodes : array of shape (n_structures * d, n_nodes, n_targets)
        The warped coordinates of each target's nodes. A point has one.
    outputs : array of shape (n_outputs,)
        The variables.
    place : array of shape (n_targets,)
        The place of the data that each target is at, or `NO_PLACE`.
    share : array of shape (n_targets, n_outputs)
        The share of the nugget that each output holds, as in `JointSites`. It is 0 if filtered.
    """

    nodes: Floats
    outputs: Ints
    place: Ints
    share: Floats


class JointSolution(NamedTuple):
    """The cokriging of a batch.

    Attributes
    ----------
    prediction : array of shape (n_targets, n_outputs)
    explained : array of shape (n_targets, n_outputs, n_outputs)
        The covariance of the outputs, less that of their prediction errors.
    jitter : array of shape (n_targets,)
        What was added to the diagonal of the covariance matrix so that it could be factored.
    """

    prediction: Floats
    explained: Floats
    jitter: Floats


class JointCovariance:
    """The covariances of all the variables, each rescaled to have the sill of the first.

    Their units then have no effect on rounding, or on what counts as ill-conditioned.

    Attributes
    ----------
    factors : array of shape (k,)
        What each variable's values are multiplied by.
    nugget : array of shape (k, k)
    sills : array of shape (n_structures, k, k)
    sill : float
        That of every variable, nugget included.
    evaluator : CovarianceEvaluator
        Of the first variable's own model, with every structure. It warps the points for all.
    """

    def __init__(self, model: Coregionalization, samples: Samples) -> None:
        k = len(model.names)
        self.sill = float(model.sill[0, 0])
        self.factors = np.sqrt(self.sill / model.sill.diagonal())
        rescaling = np.outer(self.factors, self.factors)
        terms = [(structure, matrix) for structure, matrix in structures_of(model) if matrix.any()]
        self.nugget = model.nugget * rescaling
        self.sills = np.array([matrix for _, matrix in terms]).reshape(-1, k, k) * rescaling
        own = [with_sill(term, max(matrix[0, 0], _NEGLIGIBLE_SILL)) for term, matrix in terms]
        self.evaluator = CovarianceEvaluator.of(combine(self.nugget[0, 0], tuple(own)), samples)
        metrics = self.evaluator.metrics
        self._structures = [
            Structures([family], np.ones(1), self.evaluator.terms.shapes[[s]], metrics[[s]])
            for s, family in enumerate(self.evaluator.families)
        ]

    @property
    def n_variables(self) -> int:
        return len(self.factors)

    def correlation(
        self, structure: int, a: Floats, b: Floats, resources: Resources | None = None
    ) -> Floats:
        """That of one structure between two sets of warped points, in shape (n_a, n_b)."""
        dimension = self.evaluator.terms.dimension
        axes = slice(structure * dimension, (structure + 1) * dimension)
        gamma = self._structures[structure].gamma(a[axes], b[axes], resources)
        return np.subtract(1, gamma, out=gamma)

    def of_noise(self, sites: JointSites) -> coo_array:
        """The covariance matrix of the sites' nuggets and measurement errors."""
        a, b = sites.pairs_at_one_place(self.n_variables)
        entries = self.nugget[sites.variable[a], sites.variable[b]]
        entries *= np.minimum(sites.share[a], sites.share[b])
        entries[a == b] += sites.error
        return coo_array((entries, (a, b)), shape=(len(sites), len(sites)))
