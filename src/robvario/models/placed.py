"""A model set in the coordinates of some data, in the form that kernels take."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from robvario import sphere
from robvario.arrays import Floats, Ints
from robvario.compiled import kernel
from robvario.execution import Resources
from robvario.models.base import Model, Structure
from robvario.models.curves import call_curve

_WORK_FOR_A_THREAD = 2**18


class Terms(NamedTuple):
    """The structures. Each has `dimension` rows of warped coordinates, in which its scale is 1."""

    addresses: Ints
    weights: Floats
    shapes: Floats
    dimension: int


class Placed:
    """Its semivariances leave out the nugget, which belongs to samples and not to places."""

    def __init__(self, model: Model, coords: Floats, geographic: bool) -> None:
        self.model, self.geographic = model, geographic
        points = self.cartesian(coords)
        model._check_dimension(points.shape[1])
        self._centre = (points.min(axis=0) + points.max(axis=0)) / 2
        self._axes = sphere.local_axes(points) if geographic else None
        self._parts = parts = [part for part in model.structures if part._weight]
        self._matrices = [self._matrix(part) / part._scale for part in parts]
        self.terms = Terms(
            np.array([part._curve.address for part in parts], dtype=np.int64),
            np.array([part._weight for part in parts]),
            np.array([part._shape for part in parts]),
            points.shape[1],
        )
        self.partial_sill = sum((part._height for part in parts), 0.0)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The curves have other addresses in another process."""
        self.__dict__.update(state)
        addresses = np.array([part._curve.address for part in self._parts], dtype=np.int64)
        self.terms = self.terms._replace(addresses=addresses)

    def cartesian(self, coords: Floats) -> Floats:
        return sphere.to_cartesian(coords) if self.geographic else coords

    def warp(self, coords: Floats) -> Floats:
        """(structure and axis, point)."""
        return self.stretch(self.cartesian(coords) - self._centre)

    def stretch(self, offsets: Floats) -> Floats:
        rows = [np.einsum("ij,nj->in", matrix, offsets) for matrix in self._matrices]
        return np.ascontiguousarray(np.vstack(rows)) if rows else np.empty((0, len(offsets)))

    def search_space(self, coords: Floats) -> Floats:
        """Points whose distances are those along the major axis of the largest structure."""
        centred = self.cartesian(coords) - self._centre
        largest = max(self._parts, key=lambda part: part._height, default=None)
        if largest is None or largest.anisotropy is None:
            return np.asarray(centred)
        return np.asarray(np.einsum("ij,nj->ni", self._matrix(largest), centred))

    def gamma(
        self, a: Floats, b: Floats, resources: Resources | None = None, *, lower: bool = False
    ) -> Floats:
        """Between two sets of warped points. With `lower`, what is above the diagonal is 0."""
        out = np.zeros((a.shape[1], b.shape[1]))
        count = min(out.size // _WORK_FOR_A_THREAD + 1, 64) if resources else 1
        a, b = np.ascontiguousarray(a), np.ascontiguousarray(b)
        (resources or Resources(1, 0)).map(
            lambda rows: _fill(self.terms, a, b, *rows, lower, np.empty(b.shape[1]), out),
            list(pairwise(len(out) * u // count for u in range(count + 1))),
        )
        return out

    def _matrix(self, part: Structure) -> Floats:
        if self._axes is None:
            return part._matrix(len(self._centre))
        # Directions are those at the centre of the data. A linear map keeps the model valid.
        matrix = np.eye(3)
        matrix[:2, :2] = part._matrix(2)
        return matrix @ self._axes


@kernel(inline=True)
def add_row(
    terms: Terms, a: Floats, i: int, b: Floats, n: int, scratch: Floats, row: Floats
) -> None:
    """Add the semivariances from point i of a to the first n points of b."""
    for k in range(len(terms.addresses)):
        for j in range(n):
            scratch[j] = 0.0
        for axis in range(k * terms.dimension, (k + 1) * terms.dimension):
            origin, others = a[axis, i], b[axis]
            for j in range(n):
                scratch[j] += (others[j] - origin) ** 2
        for j in range(n):
            scratch[j] = math.sqrt(scratch[j])
        call_curve(terms.addresses[k], scratch, n, terms.shapes[k])
        weight = terms.weights[k]
        for j in range(n):
            row[j] += weight * scratch[j]


@kernel()
def _fill(
    terms: Terms,
    a: Floats,
    b: Floats,
    start: int,
    stop: int,
    lower: bool,
    scratch: Floats,
    out: Floats,
) -> None:
    for i in range(start, stop):
        add_row(terms, a, i, b, i if lower else b.shape[1], scratch, out[i])
