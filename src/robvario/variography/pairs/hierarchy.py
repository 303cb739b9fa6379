"""A hierarchy of tiles, each with the moments from which its pairs with another tile are summed.

A leaf is 8 nearby points, a twig is 8 leaves, and a branch is 8 twigs. Leaves and twigs are nodes.
The 8 children of one parent form a family, and lie side by side in memory, so that a kernel takes
them in one vector. Node number n of a level is child n % 8 of family n // 8.

Higher levels would save little: up to the limit on points, most of the time goes on the leaves.
"""

import math
from itertools import combinations_with_replacement, permutations

import numpy as np

from robvario.core.arrays import Floats
from robvario.core.compiled import kernel
from robvario.core.numba_internals import LANES, Lanes, load, load_one, new_lanes

LEAF = LANES
"""Points in a leaf, and children in a family."""

TWIG = LEAF * LEAF
BRANCH = LEAF * TWIG

SIZE, SPREAD, FIRST_AXIS = range(3)
"""The rows of `node_geometry`. Below, q is a point's offset from its node's centroid.

SIZE is the number of points, and SPREAD the root of the mean of |q|^4. Then each axis has the rows
named next, and last come two polynomials in a unit vector e. Let u be the part of q along e, and v
the length of the rest. The mean of v^2 has a coefficient for each e_a e_b with a <= b, and the mean
of u v^2 has one for each e_a e_b e_c with a <= b <= c.
"""

ROWS_PER_AXIS = 3
LOW, HIGH, CENTROID = range(ROWS_PER_AXIS)
"""LOW and HIGH are the sides of the bounding box. They are infinite for an empty node."""

WEIGHT, ANCHOR, MEAN, SCATTER = range(4)
"""The rows of `value_moments`: the sum of the weights, the value that weighs most, the weighted
mean less that anchor, and the weighted sum of squares about the mean. The anchor keeps the digits
that a large offset or a trend would take from the mean."""


@kernel(inline=True)
def of_children(field: Floats, family: int, row: int) -> Lanes:
    """`field[family, row]` as a vector."""
    return load(field, family * field.shape[1] + row)


@kernel(inline=True)
def of_child(field: Floats, family: int, row: int, child: int) -> Lanes:
    """`field[family, row, child]` in every lane."""
    return load_one(field, (family * field.shape[1] + row) * LANES + child)


def bounding_boxes(columns: Floats, size: int) -> tuple[Floats, Floats]:
    """The (axis, run) low and high sides of each run of `size` among (d, n) points."""
    starts = np.arange(0, columns.shape[1], size)
    low = np.minimum.reduceat(columns, starts, axis=1)
    high = np.maximum.reduceat(columns, starts, axis=1)
    return low, high


def node_geometry(columns: Floats, size: int) -> Floats:
    """The (family, row, child) geometry of the nodes of one size, for points in `nested_order`."""
    dimension, n_points = columns.shape
    is_point = _by_node(np.ones(n_points), size, padding=0.0)
    count = is_point.sum(axis=1)
    low, high = bounding_boxes(columns, size)

    offsets = _by_node(columns, size, padding=low[:, -1:])
    offsets -= low[..., None]
    from_corner = np.einsum("aij->ai", offsets) / count
    offsets -= from_corner[..., None]
    offsets *= is_point
    squared_length = np.einsum("aij,aij->ij", offsets, offsets)

    # v^2 = |q|^2 |e|^2 - (q.e)^2. These are the means of its tensor, and of that times q.
    second = np.empty((dimension, dimension, len(count)))
    third = np.empty((dimension, dimension, dimension, len(count)))
    for a, b in combinations_with_replacement(range(dimension), 2):
        across = (a == b) * squared_length - offsets[a] * offsets[b]
        second[a, b] = second[b, a] = np.einsum("ij->i", across) / count
        third[a, b] = third[b, a] = np.einsum("ij,cij->ci", across, offsets) / count
    spread = np.sqrt(np.einsum("ij,ij->i", squared_length, squared_length) / count)

    rows = [count, spread]
    paddings = [0.0, 0.0]
    for axis in range(dimension):
        rows += [low[axis], high[axis], low[axis] + from_corner[axis]]
        paddings += [math.inf, -math.inf, 0.0]
    polynomials = _coefficients(second) + _coefficients(third)
    paddings += [0.0] * len(polynomials)
    return in_eights(rows + polynomials, padding=np.array(paddings)[:, None])


def value_moments(values: Floats, weights: Floats | None, size: int) -> Floats:
    """The (family, row, child) moments of the values in the nodes of one size."""
    node_weights = _by_node(np.ones(len(values)) if weights is None else weights, size, padding=0.0)
    node_values = _by_node(values, size, padding=values[-1])
    weight = node_weights.sum(axis=1)
    anchor = np.take_along_axis(node_values, node_weights.argmax(axis=1)[:, None], axis=1)
    node_values -= anchor
    mean = np.einsum("ij,ij->i", node_weights, node_values) / np.where(weight > 0, weight, 1)
    node_values -= mean[:, None]
    scatter = np.einsum("ij,ij->i", node_weights * node_values, node_values)
    return in_eights([weight, anchor[:, 0], mean, scatter], padding=0.0)


def in_eights(rows: list[Floats], padding: float | Floats) -> Floats:
    """(n_rows, n) numbers as (n / 8, n_rows, 8): points by leaf, or nodes by family.

    No vector of the result straddles a cache line.
    """
    by_eight = _by_node(np.asarray(rows), LEAF, padding).transpose(1, 0, 2)
    aligned = new_lanes(by_eight.size // LANES).reshape(by_eight.shape)
    aligned[:] = by_eight
    return aligned


def _by_node(rows: Floats, size: int, padding: float | Floats) -> Floats:
    """A copy whose last axis is cut into runs of this size, of which the last is padded."""
    *leading, n = rows.shape
    padded = np.empty((*leading, math.ceil(n / size) * size))
    padded[..., :n] = rows
    padded[..., n:] = padding
    return padded.reshape(*leading, -1, size)


def _coefficients(tensor: Floats) -> list[Floats]:
    """The coefficient of each product of e's parts, for a tensor whose last axis is the node."""
    terms = combinations_with_replacement(range(len(tensor)), tensor.ndim - 1)
    return [
        np.sum([tensor[index] for index in sorted(set(permutations(term)))], axis=0)
        for term in terms
    ]
