"""The data as kriging sees them: one noisy value at each place."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from robvario._runtime.arguments import floats
from robvario._runtime.arrays import Bools, Floats, Ints
from robvario._runtime.errors import InputError
from robvario.data.points import as_column, distinct, sorted_by
from robvario.data.samples import Samples
from robvario.gp.kriging.batch import NO_SITE
from robvario.gp.neighbours import SCIPY_LEAF_SIZE, Tree, nearest, tree_of
from robvario.models.evaluator import CovarianceEvaluator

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


def measurement_errors(samples: Samples, variance: ArrayLike | None) -> Floats:
    """A variance for each sample, from one for all or one for each input row."""
    by_row = floats("measurement_variance", 0.0 if variance is None else variance)
    if by_row.ndim == 0:
        by_row = np.full(samples.n_rows, by_row)
    errors = as_column("measurement variances", by_row, samples.n_rows)[samples.rows]
    is_valid = errors >= 0
    if not is_valid.all():
        row = samples.rows[is_valid.argmin()]
        raise InputError(f"The measurement variance at index {row} is negative or missing.")
    return errors


class SiteLookup:
    """Finds the site that a target is on: at its place up to rounding, and with its covariates.

    `columns` holds the trend's terms at the sites, in shape (n_sites, n_terms).
    """

    def __init__(self, evaluator: CovarianceEvaluator, coords: Floats, columns: Floats) -> None:
        self._evaluator = evaluator
        self._points = evaluator.cartesian(coords)
        self._columns = columns
        magnitude = float(np.abs(self._points).max())
        if evaluator.geographic:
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
        targets = self._evaluator.cartesian(coords)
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
