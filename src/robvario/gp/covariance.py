"""The covariance of a field between many points, with the model in the form that kernels take.

Points are first "warped": each structure gets its own copy of the coordinates, stretched so that
it is isotropic and its scale is 1. Warped points have the shape (structure and axis, point), with
`dimension` rows for each structure in turn.

A family gives only its compiled curve. Its derivatives, which the likelihood needs, are
differences of that curve.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.compiled import kernel
from robvario._runtime.errors import InputError
from robvario._runtime.numba_internals import call_curve
from robvario._runtime.parallel import Resources
from robvario.data import sphere
from robvario.data.sample_axes import vertical_unit
from robvario.data.samples import Samples
from robvario.models.base import Model, Structure, check_dimension
from robvario.models.traits import (
    partial_sill_of,
    scale_of,
    shape_of,
    stretch_matrix,
    traits,
    weight_of,
)

_ENTRIES_FOR_A_TASK = 2**18
_MOST_TASKS = 64
"""A matrix is filled in bands of rows. More bands balance the threads better, and cost more to
hand out. Neither number changes a result."""

_SAME_ANISOTROPY = 1e-14
"""Two metrics whose proportions differ by less than this differ only by rounding."""


class Terms(NamedTuple):
    """A model's structures, with one entry for each in every array."""

    addresses: Ints
    """Of the compiled curves."""
    weights: Floats
    shapes: Floats
    dimension: int
    """The number of rows that each structure has in the warped coordinates."""


def curve_addresses(families: Sequence[type[Structure]]) -> Ints:
    """Where each family's compiled curve is, in this process."""
    return np.array([traits(family).curve.address for family in families], dtype=np.int64)


class Structures:
    """A model's structures as bare numbers, which are quick to make anew at each step of a fit.

    Its semivariances leave out the nugget, which belongs to samples and not to places.

    Parameters
    ----------
    families : sequence of k families
    weights : array of shape (k,)
        The partial sills, or the slopes of families with no sill.
    shapes : array of shape (k,)
        Such as the Matern's nu. Families with no shape ignore theirs.
    metrics : array of shape (k, d, d)
        For each structure, the matrix that turns an offset into one where the scale is 1.
    """

    def __init__(
        self, families: Sequence[type[Structure]], weights: Floats, shapes: Floats, metrics: Floats
    ) -> None:
        self.families = tuple(families)
        self.metrics = metrics
        self.terms = Terms(curve_addresses(families), weights, shapes, metrics.shape[-1])
        has_sill = all(traits(family).has_scale for family in families)
        self.partial_sill = float(weights.sum()) if has_sill else math.inf

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The curves have other addresses in another process."""
        self.__dict__.update(state)
        if "terms" not in state:  # A released pickle of several variables, which is built anew.
            return
        _, weights, shapes, dimension = self.terms
        self.terms = Terms(curve_addresses(self.families), weights, shapes, dimension)

    def stretch(self, offsets: Floats) -> Floats:
        """From offsets of shape (n, d) to warped ones, of shape (structure and axis, n)."""
        stacked = self.metrics.reshape(-1, self.terms.dimension)
        return np.ascontiguousarray(np.einsum("ij,nj->in", stacked, offsets))

    def distance_ratios(self) -> Floats:
        """Each later structure's scaled distances over the first one's, or 0 if that varies.

        It is constant where they share an anisotropy, which spares a kernel its square roots.
        """
        ratios = np.zeros(len(self.metrics))
        for k in range(1, len(self.metrics)):
            first, later = self.metrics[0], self.metrics[k]
            ratio = np.abs(later).max() / np.abs(first).max()
            if (np.abs(later - ratio * first) <= _SAME_ANISOTROPY * np.abs(later)).all():
                ratios[k] = ratio
        return ratios

    def gamma(
        self, a: Floats, b: Floats, resources: Resources | None = None, *, lower: bool = False
    ) -> Floats:
        """The semivariances between two sets of warped points, of shape (n_a, n_b).

        With `lower`, only those below the diagonal are computed, and the rest are 0. With no
        `resources`, the work stays on the calling thread.
        """
        a, b = np.ascontiguousarray(a), np.ascontiguousarray(b)
        n_rows, n_columns = a.shape[1], b.shape[1]
        gamma = np.zeros((n_rows, n_columns))

        def fill_band(rows: tuple[int, int]) -> None:
            _fill_rows(self.terms, a, b, *rows, lower, np.empty(n_columns), gamma)

        n_bands = min(gamma.size // _ENTRIES_FOR_A_TASK + 1, _MOST_TASKS) if resources else 1
        bands = list(pairwise(n_rows * band // n_bands for band in range(n_bands + 1)))
        (resources or Resources(1, 0)).map(fill_band, bands)
        return gamma


class Covariance(Structures):
    """A model of one structure or a sum of them, for data at these coordinates.

    The coordinates only set the origin and, on the sphere, which way is east and north.
    Structures with no weight are left out. `vertical_unit` is the length, in km, of a unit of the
    coordinate after longitude and latitude. For the coordinates of `Samples`, use `of`.
    """

    def __init__(
        self, model: Model, coords: Floats, geographic: bool, vertical_unit: float = sphere.METRE
    ) -> None:
        self.geographic = geographic
        self._vertical_unit = vertical_unit
        points = self.cartesian(coords)
        dimension = points.shape[1]
        check_dimension(model, 3 if geographic else dimension)
        if geographic and dimension > 3:
            _check_suits_a_shell(model)
        self._centre = (points.min(axis=0) + points.max(axis=0)) / 2
        self._local_axes = sphere.local_axes(points) if geographic else None
        self.model = model
        active = [structure for structure in model.structures if weight_of(structure)]
        self._dominant = max(active, key=partial_sill_of, default=None)
        metrics = [self._stretch_matrix(structure) / scale_of(structure) for structure in active]
        super().__init__(
            families=[type(structure) for structure in active],
            weights=np.array([weight_of(structure) for structure in active]),
            shapes=np.array([shape_of(structure) for structure in active]),
            metrics=np.array(metrics).reshape(len(active), dimension, dimension),
        )

    @classmethod
    def of(cls, model: Model, samples: Samples) -> "Covariance":
        """For data at the places of these samples."""
        return cls(model, samples.coords, samples.geographic, vertical_unit(samples))

    def cartesian(self, coords: Floats) -> Floats:
        """Longitudes and latitudes as points in space. Other coordinates stay as they are."""
        return sphere.to_cartesian(coords, self._vertical_unit) if self.geographic else coords

    def from_cartesian(self, points: Floats) -> Floats:
        """The reverse of `cartesian`. Points off the sphere are moved onto it."""
        return sphere.to_lon_lat(points, self._vertical_unit) if self.geographic else points

    def centred(self, coords: Floats) -> Floats:
        """Cartesian offsets from the middle of the data, of shape (n, d)."""
        return np.asarray(self.cartesian(coords) - self._centre)

    def warp(self, coords: Floats) -> Floats:
        """From coordinates of shape (n, d) to warped points, of shape (structure and axis, n)."""
        return self.stretch(self.centred(coords))

    def warp_blocks(self, coords: Floats, block: Floats) -> Floats:
        """The nodes at the offsets `block` from each point: (structure and axis, node, point)."""
        return np.stack([self.warp(coords + offset) for offset in block], axis=1)

    def within_blocks(self, nodes: Floats) -> Floats:
        """The mean semivariance between the warped nodes of each block."""
        _, n_nodes, n_blocks = nodes.shape
        if n_nodes == 1:
            return np.zeros(n_blocks)

        def mean_semivariance(block: int) -> float:
            return float(self.gamma(nodes[:, :, block], nodes[:, :, block]).mean())

        if self.geographic:  # A block of so many degrees narrows towards the poles.
            return np.array([mean_semivariance(block) for block in range(n_blocks)])
        return np.full(n_blocks, mean_semivariance(0))

    def search_space(self, coords: Floats) -> Floats:
        """The points, of shape (n, d), in the metric by which neighbours are chosen.

        Its distances are those along the major axis of the structure with the largest partial sill.
        """
        centred = self.centred(coords)
        if self._dominant is None or self._dominant.anisotropy is None:
            return centred
        return np.asarray(np.einsum("ij,nj->ni", self._stretch_matrix(self._dominant), centred))

    def _stretch_matrix(self, structure: Structure) -> Floats:
        """The structure's anisotropy, as a map of Cartesian offsets."""
        if self._local_axes is None:
            return stretch_matrix(structure, len(self._centre))
        # Directions are those at the centre of the data. A linear map keeps the model valid.
        matrix = np.eye(len(self._centre))
        matrix[:-1, :-1] = stretch_matrix(structure, len(matrix) - 1)
        return matrix @ self._local_axes


def _check_suits_a_shell(model: Model) -> None:
    """Refuse the hole effect, which the slight curvature of a sphere with depth makes invalid."""
    for structure in model.structures:
        if traits(structure).has_hole_effect:
            raise InputError(
                f"The {structure.name} model is not valid for longitude, latitude and a third "
                "axis. Use another family, or project the coordinates."
            )


@kernel(inline=True)
def _add_row(
    terms: Terms, a: Floats, i: int, b: Floats, n: int, scratch: Floats, row: Floats
) -> None:
    """Add to `row` the semivariances from point i of a to the first n points of b."""
    for k in range(len(terms.addresses)):
        for j in range(n):
            scratch[j] = 0.0
        for axis in range(k * terms.dimension, (k + 1) * terms.dimension):
            origin = a[axis, i]
            others = b[axis]
            for j in range(n):
                scratch[j] += (others[j] - origin) ** 2
        for j in range(n):
            scratch[j] = math.sqrt(scratch[j])
        call_curve(terms.addresses[k], scratch, n, terms.shapes[k])
        weight = terms.weights[k]
        for j in range(n):
            row[j] += weight * scratch[j]


@kernel()
def _fill_rows(
    terms: Terms,
    a: Floats,
    b: Floats,
    start: int,
    stop: int,
    lower: bool,
    scratch: Floats,
    gamma: Floats,
) -> None:
    for i in range(start, stop):
        n_columns = i if lower else b.shape[1]
        _add_row(terms, a, i, b, n_columns, scratch, gamma[i])
