"""Doubt as a mixture: what a prediction becomes if some of the flagged values are real.

A lone extreme is an error, or a body smaller than the spacing of the samples. Kriging takes it for
an error. Here each also has a chance of being real, and is then a body of unknown size about its
sample. Extra noise could not stand for that: it is symmetric, and averages out over an area.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from robvario._runtime.arrays import Bools, Floats, Ints
from robvario.data.boxcox import BoxCox
from robvario.gp.covariance import Covariance
from robvario.gp.neighbours import Tree, tree_of
from robvario.gp.predictive_law import PredictiveLaw

SIZES = np.array([0.62, 0.52, 0.42, 0.3, 0.15])
"""How far a body reaches, as a share of the way to the unflagged samples. Each is as likely.

At 0.5 it fills its sample's nearest-neighbour polygon. These cover 1.7 down to 0.1 of that.
"""

_FLANK = 0.3
"""The width of a body's sloping edge, as a share of its reach."""

_SPACING_RANK = 4
"""With no unflagged sample on some side, one is taken to stand twice as far as this neighbour."""

_SHARED_CAUSE = 0.8
"""The chance that a body's fate is the common one. Extremes tend to share a cause, good or bad."""

_BISECTIONS = 52
"""They narrow a quantile's bracket to the last digit of a double."""


class Reached(NamedTuple):
    """The points that a body may reach. Each belongs to the nearest flagged sample."""

    points: Ints
    """Their positions among the points that were asked about, in rising order."""
    body: Ints
    chance: Floats
    """That the point's body is real."""
    level: Floats
    """Of that body's top, on the model's scale."""
    heights: Floats
    """In shape (len(SIZES), n): the share of the way to that level, for a body of each size."""

    def shifts(self, centre: Floats) -> Floats:
        """What a body of each size adds to the points' kriged values."""
        return np.asarray(self.heights * (self.level - centre))


@dataclass(frozen=True, eq=False)
class Bodies:
    """The extreme samples that may each be a body which the map lacks.

    Attributes
    ----------
    rows : array of shape (k,)
        Their positions in the input.
    coords : array of shape (k, d)
    level : array of shape (k,)
        Their values, on the model's scale.
    chance : array of shape (k,)
        That each is such a body.
    is_flagged : array of shape (k,)
        The others are on the map, but only as the narrow peaks that the model allows.
    background : float
        The median of the other samples, on that scale.
    unflagged : array of shape (n, d)
        The places of the samples that bound the bodies.
    covariance : Covariance
        It gives the metric, so a body is stretched as the field is.
    """

    rows: Ints
    coords: Floats
    level: Floats
    chance: Floats
    is_flagged: Bools
    background: float
    unflagged: Floats
    covariance: Covariance

    @functools.cached_property
    def _search(self) -> tuple[Tree, Tree, Floats]:
        """Trees of the flagged and the unflagged places, and the spacing about each body."""
        centres = self.covariance.search_space(self.coords)
        unflagged = tree_of(self.covariance.search_space(self.unflagged))
        spacing = unflagged.query(centres, k=[min(_SPACING_RANK, len(self.unflagged))])[0]
        return tree_of(centres), unflagged, np.asarray(spacing)[:, 0]

    def at(self, coords: Floats) -> Reached:
        """For some points, of shape (n, d). One with a missing coordinate is not reached."""
        flagged, unflagged, spacing = self._search
        points = np.flatnonzero(np.isfinite(coords).all(axis=1))
        places = self.covariance.search_space(coords[points])
        distance, body = map(np.asarray, flagged.query(places))
        furthest = SIZES.max() * (1 + _FLANK / 2)
        is_near = distance <= furthest * 2 * spacing[body]
        points, distance, body = points[is_near], distance[is_near], body[is_near]
        whole_way = distance + np.asarray(unflagged.query(places[is_near])[0])
        whole_way = np.minimum(whole_way, 2 * spacing[body])
        # An unflagged repeat at the flagged sample's own place is as near as it is.
        way = np.divide(distance, whole_way, out=np.full(len(points), 0.5), where=whole_way > 0)
        is_reached = way < furthest
        heights = np.clip(0.5 + (1 - way[is_reached] / SIZES[:, None]) / _FLANK, 0, 1)
        body = body[is_reached]
        return Reached(points[is_reached], body, self.chance[body], self.level[body], heights)

    def over_blocks(self, centres: Floats, offsets: Floats) -> Reached:
        """For the means over blocks, whose nodes lie at these offsets from their centres."""
        heights = np.zeros((len(SIZES), len(centres)))
        body = np.full(len(centres), -1)
        at_nodes = [self.at(centres + offset) for offset in offsets]
        # A block takes the body that is the most extreme, of those that reach it.
        extremity = np.abs(self.level - self.background)
        for reached in at_nodes:
            held = body[reached.points]
            is_larger = (held < 0) | (extremity[reached.body] > extremity[held])
            body[reached.points[is_larger]] = reached.body[is_larger]
        for reached in at_nodes:
            is_own = reached.body == body[reached.points]
            heights[:, reached.points] += is_own * reached.heights / len(offsets)
        blocks = np.flatnonzero(body >= 0)
        body = body[blocks]
        return Reached(blocks, body, self.chance[body], self.level[body], heights[:, blocks])


def draw_sizes(chance: Floats, common: Floats, rng: np.random.Generator) -> Ints:
    """For each draw and body, an index into `SIZES`, or their number if the value is an error.

    `common` holds a uniform number for each draw. Most bodies take their fate from it.
    """
    own, sharing = rng.random((2, len(common), len(chance)))
    fate = np.where(sharing < _SHARED_CAUSE, common[:, None], own)
    return np.asarray(np.minimum(fate / chance, 1) * len(SIZES), np.int64)


@dataclass(frozen=True, eq=False)
class Mixture:
    """The predictive distributions at the points that bodies reach.

    Attributes
    ----------
    reached : Reached
    centre, variance : arrays of shape (n,)
        Of those points on the model's scale, with every flagged value taken for an error.
    law : PredictiveLaw
    transform : BoxCox or None
    """

    reached: Reached
    centre: Floats
    variance: Floats
    law: PredictiveLaw
    transform: BoxCox | None

    @functools.cached_property
    def _components(self) -> tuple[Floats, Floats, Floats]:
        """Their weights, centres and variances, each of shape (1 + len(SIZES), n)."""
        chance = self.reached.chance
        weights = np.vstack([1 - chance, np.tile(chance / len(SIZES), (len(SIZES), 1))])
        centres = np.vstack([self.centre, self.centre + self.reached.shifts(self.centre)])
        return weights, centres, np.broadcast_to(self.variance, centres.shape)

    def exceedance(self, limit: float) -> Floats:
        weights, centres, variances = self._components
        chances = self.law.exceedance(limit, centres, variances, self.transform)
        return np.asarray((weights * chances).sum(axis=0))

    def mean_square_about(self, prediction: Floats) -> Floats:
        """The expected squared error of a prediction, on the scale of the input."""
        weights, centres, variances = self._components
        means, variances = self.law.moments(centres, variances, self.transform)
        return np.asarray((weights * (variances + (means - prediction) ** 2)).sum(axis=0))

    def quantile(self, chance: float) -> Floats:
        """By bisection between the components' own quantiles."""
        weights, centres, _ = self._components
        deviation = np.maximum(np.sqrt(self.variance), np.finfo(float).tiny)
        own = centres + self.law.standard_quantiles(chance) * deviation
        low, high = own.min(axis=0), own.max(axis=0)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            with np.errstate(over="ignore"):
                below = self.law.tabulated_chances((middle - centres) / deviation)
            is_low = (weights * below).sum(axis=0) < chance
            low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
        return self.law.back_transform(high, self.transform)
