"""Unconditional fields, by the first method that suits the points and the model."""

import math

import numpy as np
from numpy.typing import ArrayLike

from robvario._runtime.arguments import Seed, choice, finite, generator, number, whole
from robvario._runtime.arrays import Floats
from robvario._runtime.errors import InputError, warn
from robvario._runtime.parallel import Resources, format_bytes
from robvario.data.grids import Grid, find_grid
from robvario.data.points import MAX_POINTS, as_points, distinct
from robvario.data.sample_axes import with_third_in_metres
from robvario.data.samples import Samples
from robvario.gp.covariance import Covariance
from robvario.gp.dense import fits_memory
from robvario.gp.fields.cholesky import MATRIX_COPIES, cholesky_fields
from robvario.gp.fields.circulant import LEAST_BYTES_PER_GRID_CELL, embed
from robvario.gp.fields.sequential import N_NEIGHBOURS, sequential_fields
from robvario.models.base import Model
from robvario.simulation.conditional import METHODS
from robvario.simulation.stream import MAX_VALUES

MOST_FOR_CHOLESKY = 10_000
"""By default, more points than this give up exactness for speed. Cholesky takes n^3 / 3 steps."""

_RANDOM_STREAM = 1
"""Keeps these draws apart from those that other functions make with the same seed."""


def unconditional_fields(
    model: Model,
    coords: Grid | Samples | ArrayLike,
    *,
    n_fields: int,
    seed: Seed,
    mean: float,
    method: str | None,
    geographic: bool,
    resources: Resources,
) -> Floats:
    """Fields of shape (n_fields, n). The arguments are those of `robvario.simulate`."""
    if method is not None:
        method = choice("simulation method", method, METHODS)
    mean = number("mean", mean)
    count = whole("n_fields", n_fields)
    if isinstance(coords, Samples):
        geographic = coords.geographic
        coords = with_third_in_metres(coords)
    points = _checked_points(coords, count, geographic)
    rng = generator(seed, _RANDOM_STREAM)

    # Drawing in coordinate order ties each value to its place, whatever the order of the rows.
    order = np.lexsort(points.T[::-1])
    starts, site_of = distinct(points[order])
    sites = points[order[starts]]
    covariance = Covariance(model, sites, geographic)
    ordered = np.full((count, len(points)), mean)
    if covariance.partial_sill:
        correlated = _correlated_fields(covariance, sites, method, count, rng, resources)
        if math.isinf(covariance.partial_sill):  # A model with no sill fixes only the increments.
            correlated -= correlated.mean(axis=1, keepdims=True)
        ordered += correlated[:, site_of]
    if model.nugget:
        ordered += rng.normal(0, math.sqrt(model.nugget), ordered.shape)
    fields = np.empty_like(ordered)
    fields[:, order] = ordered
    if isinstance(coords, Grid) and coords.mask is not None:
        fields[:, ~coords.mask] = np.nan
    return fields


def _checked_points(coords: Grid | ArrayLike, n_fields: int, geographic: bool) -> Floats:
    """The points, of shape (n, d). The size is checked before a grid's cells are listed."""
    n = len(coords) if isinstance(coords, Grid) else len(np.atleast_1d(finite("coords", coords)))
    if not 1 <= n <= MAX_POINTS or n * n_fields > MAX_VALUES:
        raise InputError(
            f"Cannot simulate {n_fields:,} x {n:,} values: a field has 1 to {MAX_POINTS:,} points, "
            f"and one call gives at most {MAX_VALUES:,} values."
        )
    return as_points("coords", coords.points() if isinstance(coords, Grid) else coords, geographic)


def _correlated_fields(
    covariance: Covariance,
    sites: Floats,
    method: str | None,
    n_fields: int,
    rng: np.random.Generator,
    resources: Resources,
) -> Floats:
    """Fields with no nugget, of shape (n_fields, n), by this method or the first that suits."""
    n = len(sites)
    suits_cholesky = n <= MOST_FOR_CHOLESKY and fits_memory(n, MATRIX_COPIES, resources)
    if method in (None, "circulant"):
        max_bytes = resources.memory
        if method is None and suits_cholesky:
            # An embedding that is larger than the covariance matrix saves nothing.
            max_bytes = min(max_bytes, sites.itemsize * n * n)
        try:
            return _circulant_fields(covariance, sites, n_fields, rng, max_bytes, resources.threads)
        except _NoEmbedding as reason:
            if method is not None:
                raise InputError(str(reason)) from None
    if method == "cholesky" or (method is None and suits_cholesky):
        return cholesky_fields(covariance, sites, n_fields, rng, resources)
    if method is None:
        warn(
            f"No exact method suits these {n:,} points, so each was drawn given its {N_NEIGHBOURS} "
            "nearest predecessors. Ask for the method 'sequential' to accept that approximation."
        )
    return sequential_fields(covariance, sites, n_fields, rng, resources)


class _NoEmbedding(Exception):
    """Circulant embedding does not suit. The message tells a user who asked for it why not."""


def _circulant_fields(
    covariance: Covariance,
    sites: Floats,
    n_fields: int,
    rng: np.random.Generator,
    max_bytes: int,
    threads: int,
) -> Floats:
    """Find the grid that the sites lie on, embed it, and draw. Or else raise `_NoEmbedding`."""
    lattice = None
    if not covariance.geographic and math.isfinite(covariance.partial_sill):
        lattice = find_grid(sites, max_bytes / LEAST_BYTES_PER_GRID_CELL)
    if lattice is None:
        raise _NoEmbedding(
            "Circulant embedding needs a model with a sill, and planar points on a regular grid "
            "that fits in memory. Use the method 'cholesky' or 'sequential'."
        )
    grid, cells = lattice
    embedding = embed(covariance, grid, max_bytes, threads)
    if embedding is None:
        raise _NoEmbedding(
            f"No exact circulant embedding fits in {format_bytes(max_bytes)}: the correlation "
            "reaches too far for this grid. Raise memory=, or use another method."
        )
    return embedding.fields(cells, n_fields, rng, threads)
