"""The data as cokriging sees them: at each place, one noisy value of each measured variable."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from robvario._runtime.arrays import Bools, Floats, Ints
from robvario.gp.kriging.sites import Sites

NO_PLACE = -1
"""For a target that is at none of the data's places."""


@dataclass(frozen=True)
class JointSites(Sites):
    """The sites of all the variables, one variable after another. The primary one is variable 0.

    The nugget is correlated between variables at one place, and nowhere else. A mean of repeats
    holds only a share of it. Two such means have the covariance nugget * min(share, share'), which
    is right if the repeats of one variable are among those of the other.

    Attributes
    ----------
    variable : array of shape (n_sites,)
    place : array of shape (n_sites,)
        Sites with the same coordinates have the same number.
    share : array of shape (n_sites,)
        The share of its variable's nugget that each holds: 1 / n for a plain mean of n repeats.
    """

    variable: Ints
    place: Ints
    share: Floats

    @classmethod
    def join(cls, parts: Sequence[Sites], nuggets: Floats) -> "JointSites":
        """From each variable's own sites, and its nugget."""
        variable = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        coords = np.vstack([part.coords for part in parts])
        nugget = np.concatenate([part.nugget for part in parts])
        whole = nuggets[variable]
        return cls(
            coords=coords,
            covariates=np.empty((len(coords), 0)),
            values=np.concatenate([part.values for part in parts]),
            nugget=nugget,
            error=np.concatenate([part.error for part in parts]),
            variable=variable,
            place=np.unique(coords, axis=0, return_inverse=True)[1].ravel(),
            share=np.divide(nugget, whole, out=np.ones(len(coords)), where=whole > 0),
        )

    def subset(self, kept: Ints | Bools) -> "JointSites":
        return JointSites(**{name: array[kept] for name, array in vars(self).items()})

    def by_place(self, n_variables: int) -> Ints:
        """The site of each variable at each place, or the number of sites if it has none.

        The shape is (n_places + 1, n_variables). The last row has no sites, and serves `NO_PLACE`.
        """
        sites = np.full((self.place.max() + 2, n_variables), len(self))
        sites[self.place, self.variable] = np.arange(len(self))
        return sites

    def pairs_at_one_place(self, n_variables: int) -> tuple[Ints, Ints]:
        """Every ordered pair of sites that share a place, and each site with itself."""
        others = self.by_place(n_variables)[self.place]
        first, column = np.nonzero(others < len(self))
        return first, others[first, column]
