"""Polygons and blocks as kriging sees them: each is a set of nodes that fill it evenly."""

import math
from typing import NamedTuple, Protocol

import numpy as np
from scipy.sparse import csr_array

from robvario._runtime.arrays import Floats, Ints
from robvario.data import sphere
from robvario.data.grids import continuous_coords
from robvario.data.points import compact_blocks
from robvario.data.polygons import Polygons
from robvario.data.samples import Samples
from robvario.kriging.targets import FoundCovariates, TargetCovariates

_NODES_PER_SAMPLE = 32
"""A polygon gets so many nodes for each sample's worth of area.

What the nodes miss of its mean is then a few hundredths of what the samples miss, in variance.
"""

_FEWEST_NODES = 100
"""They follow the outline of a small polygon to about a hundredth of its area."""

_NODES_FOR_FEW_POLYGONS = 4_096
"""So many nodes cost little, and are shared out among the polygons if those need fewer."""

_MOST_NODES = 40_000
"""For one polygon. Past it, the polygon's variance is somewhat overstated."""

_NODES_PER_GROUP = 20_000
"""Areas are worked on in groups of neighbours. It bounds the memory."""


class Nodes(NamedTuple):
    """The nodes of some areas."""

    points: Floats  # (n_nodes, d)
    covariates: Floats  # (n_nodes, k)
    shares: csr_array  # (n_areas, n_nodes): the share of each area that a node stands for.

    def where(self, kept: Ints) -> "Nodes":
        """These nodes, in this order. The shares of an area then sum to what is left of it."""
        return Nodes(self.points[kept], self.covariates[kept], csr_array(self.shares[:, kept]))


class Supports(Protocol):
    """Some polygons or blocks.

    Attributes
    ----------
    centres : array of shape (n_areas, d)
        NaN for an area that is not to be predicted.
    sizes : array of shape (n_areas,)
        Their areas, or lengths or volumes.
    node_counts : array of shape (n_areas,)
        About how many nodes each has.
    """

    centres: Floats
    sizes: Floats
    node_counts: Ints

    def nodes(self, rows: Ints) -> Nodes:
        """The nodes of these areas."""


class PolygonSupports:
    """Polygons. A covariate with no map has one value for each, which holds all over it."""

    def __init__(
        self, polygons: Polygons, centres: Floats, covariates: TargetCovariates, samples: Samples
    ) -> None:
        self._polygons = polygons
        self._covariates = covariates
        self.centres = centres
        self.sizes = polygons.areas()
        needed = _NODES_PER_SAMPLE * _samples_worth(polygons, samples)
        fewest = max(_FEWEST_NODES, _NODES_FOR_FEW_POLYGONS // len(polygons))
        self.node_counts = np.clip(needed, fewest, _MOST_NODES).astype(np.int64)

    def nodes(self, rows: Ints) -> Nodes:
        filled = [self._polygons.nodes(row, self.node_counts[row]) for row in rows]
        counts = np.array([len(shares) for _, shares in filled])
        points = np.vstack([points for points, _ in filled])
        return Nodes(
            points=points,
            covariates=self._covariates.at_nodes(points, np.repeat(rows, counts)).encoded(),
            shares=_share_matrix(np.concatenate([shares for _, shares in filled]), counts),
        )


def _samples_worth(polygons: Polygons, samples: Samples) -> Floats:
    """For each polygon: the samples in it, or those that its area would hold on average if more."""
    import shapely

    plan = continuous_coords(samples)
    tree = shapely.STRtree(shapely.points(plan))
    holders, _ = tree.query(polygons.shapes, predicate="contains")
    n_inside = np.bincount(holders, minlength=len(polygons))
    surveyed = float(np.ptp(plan, axis=0).prod())
    if not surveyed:
        return np.asarray(n_inside, dtype=float)
    return np.asarray(np.maximum(n_inside, len(plan) * shapely.area(polygons.shapes) / surveyed))


class BlockSupports:
    """Blocks with these `sides` around the `centres`. `offsets` lead from a centre to its nodes."""

    def __init__(
        self,
        centres: Floats,
        covariates: TargetCovariates,
        offsets: Floats,
        sides: Floats,
        geographic: bool,
    ) -> None:
        self._covariates = covariates
        self.offsets = offsets
        self.centres = centres
        self.sizes = box_sizes(centres, sides, geographic)
        self.node_counts = np.full(len(centres), len(offsets))

    def nodes(self, rows: Ints) -> Nodes:
        n_nodes, dimension = self.offsets.shape
        points = (self.centres[rows, None] + self.offsets).reshape(-1, dimension)
        return Nodes(
            points=points,
            covariates=self._covariates.at_nodes(points, np.repeat(rows, n_nodes)).encoded(),
            shares=_share_matrix(np.full(len(rows) * n_nodes, 1 / n_nodes), self.node_counts[rows]),
        )


def box_sizes(centres: Floats, sides: Floats, geographic: bool) -> Floats:
    """The sizes of boxes, whose `sides` have shape (d,) or (n, d). Degrees give square km."""
    sides = np.broadcast_to(sides, centres.shape)
    if not geographic:
        return np.asarray(sides.prod(axis=1))
    south, north = np.clip(centres[:, 1] + np.array([[-0.5], [0.5]]) * sides[:, 1], -90, 90)
    band = 2 * math.pi * (np.sin(np.radians(north)) - np.sin(np.radians(south)))
    return np.asarray(sphere.EARTH_RADIUS**2 * band * sides[:, 0] / 360 * sides[:, 2:].prod(axis=1))


def _share_matrix(shares: Floats, counts: Ints) -> csr_array:
    """For nodes that are listed area by area."""
    entries = (shares, np.arange(len(shares)), np.append(0, counts.cumsum()))
    return csr_array(entries, shape=(len(counts), len(shares)))


def covariates_at_nodes(supports: Supports, covariates: TargetCovariates) -> FoundCovariates:
    """As they are found at the nodes of all the areas to predict, for the warnings on them."""
    points = [np.empty((0, supports.centres.shape[1]))]
    areas = [np.empty(0, dtype=np.int64)]
    for rows in groups_of(supports):
        nodes = supports.nodes(rows)
        points.append(nodes.points)
        areas.append(np.repeat(rows, np.diff(nodes.shares.indptr)))
    return covariates.at_nodes(np.vstack(points), np.concatenate(areas))


def groups_of(supports: Supports) -> list[Ints]:
    """The areas to predict, in groups of neighbours that do not depend on the rows' order."""
    rows = np.flatnonzero(~np.isnan(supports.centres).any(axis=1))
    if not len(rows):
        return []
    rows = rows[np.lexsort([supports.sizes[rows], *supports.centres[rows].T])]
    n_blocks = min(-(-int(supports.node_counts[rows].sum()) // _NODES_PER_GROUP), len(rows))
    block_of_row = compact_blocks(supports.centres[rows], n_blocks)
    rows = rows[block_of_row.argsort(kind="stable")]
    # Blocks have equally many areas, so they are cut again by their numbers of nodes.
    group_of_row = (supports.node_counts[rows].cumsum() - 1) // _NODES_PER_GROUP
    return np.split(rows, np.flatnonzero(np.diff(group_of_row)) + 1)
