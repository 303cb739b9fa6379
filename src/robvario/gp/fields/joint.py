"""Unconditional fields at the targets and at the sites together, as conditioning needs them.

Each method is set up once, and then draws any number of fields, each from its own random stream.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.errors import InputError
from robvario._runtime.parallel import Resources, format_bytes
from robvario.data.grids import Grid, find_grid
from robvario.gp.covariance import Covariance
from robvario.gp.dense import fits_memory
from robvario.gp.fields.cholesky import MATRIX_COPIES, CholeskyFactor
from robvario.gp.fields.circulant import Embedding, embed
from robvario.gp.fields.sequential import Extension, extension_bytes
from robvario.gp.neighbours import coarse_to_fine

Streams = Sequence[np.random.Generator]

MOST_FOR_CHOLESKY = 6_000
"""By default. The factor then takes about a second, and under half of the default memory."""

_MEMORY_SHARE = 0.5
"""Of `memory=`, for a factor or for weights. The rest is for the fields themselves."""

_EMBEDDING_MEMORY_SHARE = 0.25
"""Of `memory=`, for the periodic grids that the threads draw on."""

_MOST_CELLS_PER_TARGET = 16
_CELLS_ALWAYS_ALLOWED = 2**16
"""The grid that takes in the sites too may be so large. Beyond it, "sequential" is quicker."""

_MOST_EMBEDDING_BYTES_PER_TARGET = 2_048
_EMBEDDING_BYTES_ALWAYS_ALLOWED = 2**23
"""The same for the periodic grid: 64 cells for each target, or 512 by 512."""

_GIVEN_IF_ROUGH = (24, 32)
_GIVEN_IF_SMOOTH = (48, 32)
"""A point is drawn given so many sites, and so many earlier points. The cost is their cube.

Near sites screen far ones less well in a smooth field. docs/simulation.md has the errors.
"""

_GIVEN_IF_MANY = (12, 28)
_MANY = 500_000
"""More points get fewer neighbours, so that the weights of a million fit in the default memory."""

_SHORT_DISTANCE = 0.01
_SMOOTH_GROWTH = 3
"""Over twice a short distance, in scales, a rough variogram doubles and a smooth one quadruples."""

_N_NODES_GIVEN = 36
_N_EARLIER_SITES_GIVEN = 12
"""A site is drawn given three rings of a plane grid's nodes, and any sites among them."""

_MOST_SITES_EXACT = 2_000
"""So many sites are drawn by Cholesky, and any others sequentially."""


class JointDraw(NamedTuple):
    """Fields with mean 0 and no nugget."""

    at_targets: Floats  # (n_fields, n_targets)
    at_sites: Floats  # (n_fields, n_sites)


class JointFields(Protocol):
    """What the methods share."""

    method: str
    n_bytes: int
    """The memory that it holds, or works in, beside the fields."""

    def draw(self, streams: Streams, resources: Resources) -> JointDraw:
        """A field from each random stream."""


def joint_fields(
    covariance: Covariance,
    targets: Floats,
    sites: Floats,
    method: str | None,
    resources: Resources,
    most_for_cholesky: int = MOST_FOR_CHOLESKY,
) -> JointFields:
    """Set up this method, or else the first that suits of Cholesky, circulant and sequential."""
    if not covariance.partial_sill:
        return _NoStructure(len(targets), len(sites))
    n = len(targets) + len(sites)
    is_small = n <= most_for_cholesky and fits_memory(n, MATRIX_COPIES / _MEMORY_SHARE, resources)
    if method == "cholesky" or (method is None and is_small):
        return _ByCholesky(covariance, targets, sites, resources)
    if method in (None, "circulant"):
        on_grid = _embed_targets(covariance, targets, sites, resources, is_asked=method is not None)
        if on_grid is not None:
            return _ByEmbedding(covariance, *on_grid, sites, resources)
        if method is not None:
            raise InputError(
                "Circulant embedding needs a model with a sill, planar targets on a regular grid, "
                "and the memory for a grid that takes in the data and the range too. Raise "
                "memory=, or use the method 'cholesky' or 'sequential'."
            )
    return _Sequentially(covariance, targets, sites, resources)


class _NoStructure:
    """For a pure nugget."""

    method = "cholesky"
    n_bytes = 0

    def __init__(self, n_targets: int, n_sites: int) -> None:
        self._sizes = (n_targets, n_sites)

    def draw(self, streams: Streams, resources: Resources) -> JointDraw:
        return JointDraw(*(np.zeros((len(streams), size)) for size in self._sizes))


class _ByCholesky:
    method = "cholesky"

    def __init__(
        self, covariance: Covariance, targets: Floats, sites: Floats, resources: Resources
    ) -> None:
        self._n_sites = len(sites)
        self._factor = CholeskyFactor(covariance, np.vstack([sites, targets]), resources)
        self.n_bytes = self._factor.n_bytes

    def draw(self, streams: Streams, resources: Resources) -> JointDraw:
        fields = self._factor.draw(streams)
        return JointDraw(fields[:, self._n_sites :], fields[:, : self._n_sites])


class _ByEmbedding:
    """Exact on the grid. The sites, which lie between its nodes, are drawn given those nearby."""

    method = "circulant"

    def __init__(
        self,
        covariance: Covariance,
        embedding: Embedding,
        cells: Ints,
        sites: Floats,
        resources: Resources,
    ) -> None:
        _check_weights_fit(len(sites), _N_NODES_GIVEN + _N_EARLIER_SITES_GIVEN, resources)
        self._embedding = embedding
        self._cells = cells
        self._to_sites = Extension(
            covariance,
            embedding.grid.points(),
            sites,
            n_known=_N_NODES_GIVEN,
            n_earlier=_N_EARLIER_SITES_GIVEN,
            resources=resources,
        )
        allowed = int(_EMBEDDING_MEMORY_SHARE * resources.memory)
        self._most_threads = max(min(allowed // embedding.n_bytes, resources.threads), 1)
        self.n_bytes = self._to_sites.n_bytes + self._most_threads * embedding.n_bytes

    def draw(self, streams: Streams, resources: Resources) -> JointDraw:
        at_targets = np.empty((len(streams), len(self._cells)))
        at_nodes = np.empty((len(streams), len(self._to_sites.used)))

        def draw_field(number: int) -> None:
            on_grid = self._embedding.draw(streams[number])
            at_targets[number] = on_grid[self._cells]
            at_nodes[number] = on_grid[self._to_sites.used]

        threads = min(resources.threads, self._most_threads)
        replace(resources, threads=threads).map(draw_field, range(len(streams)))
        return JointDraw(at_targets, self._to_sites.draw_from_used(at_nodes, streams, resources))


def _embed_targets(
    covariance: Covariance,
    targets: Floats,
    sites: Floats,
    resources: Resources,
    is_asked: bool,
) -> tuple[Embedding, Ints] | None:
    """The embedding of a grid over the targets and the sites, and the cell of each target."""
    if covariance.geographic or math.isinf(covariance.partial_sill):
        return None
    most_bytes = _EMBEDDING_MEMORY_SHARE * resources.memory
    most_cells = most_bytes / np.dtype(float).itemsize
    if not is_asked:
        n = len(targets)
        most_cells = max(_MOST_CELLS_PER_TARGET * n, _CELLS_ALWAYS_ALLOWED)
        worthwhile = max(_MOST_EMBEDDING_BYTES_PER_TARGET * n, _EMBEDDING_BYTES_ALWAYS_ALLOWED)
        most_bytes = min(most_bytes, worthwhile)
    lattice = find_grid(targets, most_cells)
    if lattice is None:
        return None
    inner, _ = lattice
    steps = (sites - inner.origin) / inner.cell_size
    first = np.minimum(np.rint(steps.min(axis=0)), 0)
    counts = np.maximum(np.rint(steps.max(axis=0)) + 1, inner.counts) - first
    if counts.prod() > most_cells:
        return None
    origin = inner.origin + first * inner.cell_size
    grid = Grid(origin=origin, cell_size=inner.cell_size, counts=counts.astype(int).tolist())
    embedding = embed(covariance, grid, most_bytes, resources.threads)
    if embedding is None:
        return None
    indices = np.rint((targets - origin) / inner.cell_size).astype(np.int64)
    return embedding, np.ravel_multi_index(tuple(indices.T[::-1]), grid.shape)


class _Sequentially:
    """The sites first, and then the targets along a random path."""

    method = "sequential"

    def __init__(
        self, covariance: Covariance, targets: Floats, sites: Floats, resources: Resources
    ) -> None:
        n_extended = len(targets) + max(len(sites) - _MOST_SITES_EXACT, 0)
        n_known, n_earlier = _neighbour_counts(covariance, n_extended)
        _check_weights_fit(n_extended, n_known + n_earlier, resources)

        def extension(known: Floats, new: Floats) -> Extension:
            return Extension(
                covariance, known, new, n_known=n_known, n_earlier=n_earlier, resources=resources
            )

        self._first, self._rest = np.split(coarse_to_fine(len(sites)), [_MOST_SITES_EXACT])
        self._factor = CholeskyFactor(covariance, sites[self._first], resources)
        self._to_rest = None
        if len(self._rest):
            self._to_rest = extension(sites[self._first], sites[self._rest])
        self._to_targets = extension(sites, targets)
        weights = extension_bytes(n_extended, n_known + n_earlier)
        self.n_bytes = self._factor.n_bytes + weights

    def draw(self, streams: Streams, resources: Resources) -> JointDraw:
        at_sites = np.empty((len(streams), len(self._first) + len(self._rest)))
        at_sites[:, self._first] = at_first = self._factor.draw(streams)
        if self._to_rest is not None:
            at_sites[:, self._rest] = self._to_rest.draw(at_first, streams, resources)
        return JointDraw(self._to_targets.draw(at_sites, streams, resources), at_sites)


def _neighbour_counts(covariance: Covariance, n_points: int) -> tuple[int, int]:
    """How many sites, and how many earlier points, each point is drawn given."""
    if n_points > _MANY:
        return _GIVEN_IF_MANY
    n_warped_axes = len(covariance.families) * covariance.terms.dimension
    offsets = np.tile([0, _SHORT_DISTANCE, 2 * _SHORT_DISTANCE], (n_warped_axes, 1))
    _, near, further = covariance.gamma(offsets[:, :1], offsets)[0]
    return _GIVEN_IF_SMOOTH if further > _SMOOTH_GROWTH * near else _GIVEN_IF_ROUGH


def _check_weights_fit(n_points: int, n_neighbours: int, resources: Resources) -> None:
    needed = extension_bytes(n_points, n_neighbours) / _MEMORY_SHARE
    if needed > resources.memory:
        raise InputError(
            f"Sequential simulation of {n_points:,} points needs {format_bytes(needed)}; the limit "
            f"is {format_bytes(resources.memory)}. Raise it (memory=, --memory), or use fewer."
        )
