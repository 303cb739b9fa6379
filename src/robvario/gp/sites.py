"""The data as a kriging system takes them: one noisy value of a variable at each place."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from robvario._runtime.arrays import Bools, Floats, Ints
from robvario.data.points import distinct, sorted_by
from robvario.data.samples import Samples
from robvario.gp.batch import NO_SITE
from robvario.gp.covariance import Covariance
from robvario.gp.neighbours import SCIPY_LEAF_SIZE, Tree, nearest, tree_of

# --------------------------------------------------------------------------------------------------
# The data as kriging sees them: one noisy value at each place.
# --------------------------------------------------------------------------------------------------

_COORDINATE_ROUNDING = 4 * float(np.finfo(float).eps)
"""Coordinates that differ by this share of the largest are equal: a few roundings, as on a grid."""

_TREND_ROUNDING = 1e-9
"""Trend terms that differ by less are equal. They are scaled to lie between -1 and 1."""

_LEAST_RADIUS = 1e-150
"""The search for a site needs a radius whose square is above 0, even if all coordinates are 0."""


@dataclass(frozen=True)
class Sites:
    """The distinct sample locations, in coordinate order.

    Attributes
    ----------
    coords : array of shape (n_sites, d)
    covariates : array of shape (n_sites, n_covariates)
    values : array of shape (n_sites,)
        The precision-weighted mean of the samples at each site.
    nugget : array of shape (n_sites,)
        The variance that the nugget leaves in that mean.
    error : array of shape (n_sites,)
        The variance that measurement error leaves in it.
    """

    coords: Floats
    covariates: Floats
    values: Floats
    nugget: Floats
    error: Floats

    def __len__(self) -> int:
        return len(self.values)

    def subset(self, kept: Ints | Bools) -> "Sites":
        return Sites(**{name: array[kept] for name, array in vars(self).items()})


def merge_repeats(samples: Samples, nugget: float, errors: Floats) -> tuple[Sites, Ints]:
    """Merge the samples that have the same coordinates and covariates into sites.

    `errors` holds each sample's measurement variance. Returns the sites, and each sample's site.
    """
    keys = np.hstack([samples.coords, samples.covariates])
    order = sorted_by([errors, samples.values, *keys.T[::-1]], samples.dimension)
    starts, site = distinct(keys[order])
    errors = errors[order]
    noise = nugget + errors
    least_noise = np.minimum.reduceat(noise, starts)[site]
    # Weights go as 1 / noise. Repeats with no noise at all share the whole weight.
    weights = np.divide(least_noise, noise, out=np.ones_like(noise), where=noise > 0)
    weights /= np.add.reduceat(weights, starts)[site]
    sites = Sites(
        coords=samples.coords[order[starts]],
        covariates=samples.covariates[order[starts]],
        values=np.add.reduceat(weights * samples.values[order], starts),
        nugget=np.add.reduceat(weights**2, starts) * nugget,
        error=np.add.reduceat(weights**2 * errors, starts),
    )
    site_of = np.empty_like(site)
    site_of[order] = site
    return sites, site_of


class SiteLookup:
    """Finds the site that a target is on: at its place up to rounding, and with its covariates.

    `columns` holds the trend's terms at the sites, in shape (n_sites, n_terms).
    """

    def __init__(self, covariance: Covariance, coords: Floats, columns: Floats) -> None:
        self._covariance = covariance
        self._points = covariance.cartesian(coords)
        self._columns = columns
        magnitude = float(np.abs(self._points).max())
        if covariance.geographic:
            magnitude *= 2 * math.pi  # What is rounded is an angle of up to a full turn.
        self._tolerance = _COORDINATE_ROUNDING * magnitude * math.sqrt(self._points.shape[1])

    @functools.cached_property
    def _tree(self) -> Tree:
        return tree_of(self._points, balanced=True, compact=True, leaf_size=SCIPY_LEAF_SIZE)

    @functools.cached_property
    def _n_candidates(self) -> int:
        """Sites that share a place differ in their covariates, so the nearest may not match."""
        starts, _ = distinct(self._points)
        most_at_one_place = int(np.diff(starts, append=len(self._points)).max())
        return max(most_at_one_place, 2)  # A second may differ from the first by rounding alone.

    def find(self, coords: Floats, columns: Floats, neighbours: Ints | None) -> Ints:
        """The site of each target, or `NO_SITE`.

        `columns` holds the trend's terms at the targets. Their `neighbours`, if local kriging has
        found them already, spare a search.
        """
        targets = self._covariance.cartesian(coords)
        if neighbours is None:
            radius = 2 * self._tolerance + _LEAST_RADIUS
            neighbours = nearest(self._tree, targets, self._n_candidates, radius=radius)
        on_site = np.full(len(targets), NO_SITE)
        pending = np.arange(len(targets))
        # From the nearest outwards, until a site matches or lies elsewhere.
        for candidates in neighbours.T:
            site = np.minimum(candidates[pending], len(self._points) - 1)  # Padding is no index.
            squared_distance = ((self._points[site] - targets[pending]) ** 2).sum(axis=1)
            is_at_site = squared_distance <= self._tolerance**2
            pending = pending[is_at_site]
            site = site[is_at_site]
            matches = (np.abs(self._columns[site] - columns[pending]) < _TREND_ROUNDING).all(axis=1)
            on_site[pending[matches]] = site[matches]
            pending = pending[~matches]
            if not len(pending):
                break
        return on_site


# --------------------------------------------------------------------------------------------------
# The data as cokriging sees them: at each place, one noisy value of each measured variable.
# --------------------------------------------------------------------------------------------------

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
