"""The covariance of several variables: a coregionalization in the form that the solvers take."""

import numpy as np
from scipy.sparse import coo_array

from robvario._runtime.arrays import Floats
from robvario._runtime.parallel import Resources
from robvario.data.sample_axes import vertical_unit
from robvario.data.samples import Samples
from robvario.gp.covariance import Covariance, Structures
from robvario.gp.sites import JointSites
from robvario.models.base import combine
from robvario.models.coregionalization import Coregionalization, structures_of, with_sill

_NEGLIGIBLE_SILL = 1e-200
"""Stands for 0 in a structure that the primary variable lacks, so that the evaluator keeps it."""


class JointCovariance(Covariance):
    """The covariances of all the variables, each rescaled to have the sill of the first.

    Their units then have no effect on rounding, or on what counts as ill-conditioned. The members
    of `Covariance` are those of the first variable's own model, with every structure.

    Attributes
    ----------
    factors : array of shape (k,)
        What each variable's values are multiplied by.
    nugget : array of shape (k, k)
    sills : array of shape (n_structures, k, k)
    sill : float
        That of every variable, nugget included.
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
        first = combine(self.nugget[0, 0], tuple(own))
        super().__init__(first, samples.coords, samples.geographic, vertical_unit(samples))
        self._structures = [
            Structures([family], np.ones(1), self.terms.shapes[[s]], self.metrics[[s]])
            for s, family in enumerate(self.families)
        ]

    def unit_structures(self, coords: Floats) -> list[Covariance]:
        """Each structure alone, with a sill of 1, for the first variable's data at `coords`."""
        return [
            Covariance(with_sill(structure, 1.0), coords, self.geographic, self._vertical_unit)
            for structure in self.model.structures
        ]

    @property
    def n_variables(self) -> int:
        return len(self.factors)

    def correlation(
        self, structure: int, a: Floats, b: Floats, resources: Resources | None = None
    ) -> Floats:
        """That of one structure between two sets of warped points, in shape (n_a, n_b)."""
        dimension = self.terms.dimension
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
