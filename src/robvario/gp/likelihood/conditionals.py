"""The kernel of Vecchia's likelihood: eight points' conditional densities at a time.

`vecchia` gives the formulas and the letters, and `gp.batched` the layout of a matrix in SIMD
lanes. A group is a point's neighbours and then the point, m members in all. Its pairs (i, j),
j < i, are packed by rows. The sides are the values and then the trend's columns.
"""

import math
from typing import NamedTuple

import numpy as np

from robvario._runtime.arrays import Bools, Floats, Ints
from robvario._runtime.compiled import kernel
from robvario._runtime.numba_internals import (
    LANES,
    Lanes,
    call_curve,
    gather,
    if_above,
    load,
    new_lanes,
    root,
    splat,
    store,
)
from robvario.gp.batched import dot, factor, solve, solve_transposed
from robvario.gp.covariance import Terms
from robvario.gp.likelihood.interface import (
    ALL_AXES,
    CURVE_STEP,
    SHAPE,
    TINY_SQUARED_DISTANCE,
    WEIGHT,
)

RELATIVE_JITTER = 1e-13
"""This share of the covariances' size goes on the diagonal, so that rounding leaves it definite."""

_TINY_DISTANCE = math.sqrt(TINY_SQUARED_DISTANCE)


class KernelInput(NamedTuple):
    """The data, and which derivatives are wanted."""

    table: Floats  # (point, column): the noise variance, the sides, the warped coordinates
    n_sides: int
    level: float  # The covariance is this, less the semivariance.
    has_sill: Bools  # For each structure.
    distance_ratios: Floats  # Of each structure's t to the first one's, or 0 if that varies.
    slope_offsets: Floats  # The c of a curve with the slope rho / (2 (t + c)) in t^2, or else -1.
    basic: Ints  # The basic parameters after the nugget.
    n_basic: int  # With the nugget. It is 0 if no derivatives are wanted.


class Workspace(NamedTuple):
    """Everything is in lanes. The last four are the sums, kept apart for each lane."""

    rows: Ints  # Of one member of each group, in `KernelInput.table`.
    table: Floats  # (column, member)
    present: Floats  # 1 for a member, and 0 for the padding of a small group.
    distances: Floats  # (structure, pair): t, in units of the scale
    by_pair: Floats  # Each structure's curve, gamma's slope in t^2, and that in a basic parameter.
    matrix: Floats  # K, and then the vectors: the sides, b, and u for each basic parameter.
    cross_products: Floats  # w w'
    log_variance_slopes: Floats
    cross_product_slopes: Floats  # Their sum with their transpose is d (w w').
    information: Floats  # The lower triangle.

    @classmethod
    def new(cls, inputs: KernelInput, m: int, n_structures: int) -> "Workspace":
        """Zeros, for groups of m members."""
        n_pairs = m * (m - 1) // 2
        n_vectors = inputs.n_sides + 1 + inputs.n_basic
        return cls(
            rows=np.empty(LANES, dtype=np.int64),
            table=new_lanes(inputs.table.shape[1] * m),
            present=new_lanes(m),
            distances=new_lanes(n_structures * n_pairs),
            by_pair=new_lanes((n_structures + 2) * n_pairs),
            matrix=new_lanes(n_pairs + m + n_vectors * m),
            cross_products=new_lanes(inputs.n_sides**2),
            log_variance_slopes=new_lanes(inputs.n_basic),
            cross_product_slopes=new_lanes(inputs.n_basic * inputs.n_sides**2),
            information=new_lanes(inputs.n_basic**2),
        )


@kernel()
def add_conditionals(
    terms: Terms, inputs: KernelInput, groups: Ints, work: Workspace, variances: Floats
) -> None:
    """Add each group's terms to the sums in `work`, and give its conditional variance."""
    m = groups.shape[1]
    last_pivot = m * (m + 1) // 2 - 1
    for first in range(0, len(groups), LANES):
        _gather(inputs.table, groups, first, work)
        _evaluate_curves(terms, inputs, m, work)
        _assemble(terms, inputs, m, work)
        factor(work.matrix, m, inputs.n_sides, splat(1.0))
        for lane in range(min(LANES, len(groups) - first)):
            variances[first + lane] = work.matrix[last_pivot * LANES + lane] ** -2
        if inputs.n_basic:
            _differentiate(terms, inputs, m, work)
        _accumulate(inputs.n_sides, inputs.n_basic, m, work)


@kernel()
def _gather(table: Floats, groups: Ints, first: int, work: Workspace) -> None:
    """Copy eight groups into the lanes. A lane past the last group is all padding."""
    n_points, n_columns = table.shape
    m = groups.shape[1]
    for i in range(m):
        for lane in range(LANES):
            point = groups[first + lane, i] if first + lane < len(groups) else n_points
            work.present[i * LANES + lane] = point < n_points
            work.rows[lane] = min(point, n_points - 1)
        for column in range(n_columns):
            store(work.table, column * m + i, gather(table, work.rows, column))


@kernel()
def _evaluate_curves(terms: Terms, inputs: KernelInput, m: int, work: Workspace) -> None:
    """Fill `work.distances`, and the curves in `work.by_pair`."""
    table = work.table
    n_pairs = m * (m - 1) // 2
    for k in range(len(terms.addresses)):
        start = k * n_pairs
        if inputs.distance_ratios[k] > 0:
            ratio = splat(inputs.distance_ratios[k])
            for pair in range(n_pairs):
                distance = ratio * load(work.distances, pair)
                store(work.distances, start + pair, distance)
                store(work.by_pair, start + pair, distance)
        else:
            first_axis = 1 + inputs.n_sides + k * terms.dimension
            pair = start
            for i in range(m):
                for j in range(i):
                    squared = splat(0.0)
                    for axis in range(first_axis, first_axis + terms.dimension):
                        offset = load(table, axis * m + i) - load(table, axis * m + j)
                        squared += offset * offset
                    distance = root(squared)
                    store(work.distances, pair, distance)
                    store(work.by_pair, pair, distance)
                    pair += 1
        curve = work.by_pair[start * LANES :]
        call_curve(terms.addresses[k], curve, n_pairs * LANES, terms.shapes[k])


@kernel()
def _assemble(terms: Terms, inputs: KernelInput, m: int, work: Workspace) -> None:
    """Fill in K and the sides. The padding is uncorrelated with all else, and its sides are 0."""
    table = work.table
    matrix = work.matrix
    n_pairs = m * (m - 1) // 2
    level = splat(inputs.level)
    for i in range(m):
        row = i * (i + 1) // 2
        first_pair = row - i
        present = load(work.present, i)
        for j in range(i):
            entry = level
            for k in range(len(terms.addresses)):
                entry -= splat(terms.weights[k]) * load(work.by_pair, k * n_pairs + first_pair + j)
            store(matrix, row + j, entry * present * load(work.present, j))
        variance = level * splat(1 + RELATIVE_JITTER) + load(table, i)
        store(matrix, row + i, if_above(present, splat(0.0), variance, splat(1.0)))
        for side in range(inputs.n_sides):
            store(matrix, n_pairs + (1 + side) * m + i, load(table, (1 + side) * m + i) * present)


@kernel()
def _differentiate(terms: Terms, inputs: KernelInput, m: int, work: Workspace) -> None:
    """Work out b, and u = L^-1 dK b for each basic parameter."""
    table = work.table
    matrix = work.matrix
    zero = splat(0.0)
    b = m * (m + 1) // 2 + inputs.n_sides * m
    first_u = b + m
    for i in range(m):
        store(matrix, b + i, load(work.present, i) if i == m - 1 else zero)
    solve_transposed(matrix, m, b)
    sum_of_b = zero
    for i in range(m):
        sum_of_b += load(matrix, b + i)
        store(matrix, first_u + i, load(matrix, b + i))  # For the nugget, dK is the identity.
    for q in range(len(inputs.basic)):
        k, a = inputs.basic[q, 0], inputs.basic[q, 1]
        pair = _semivariance_derivative(terms, inputs, q, m, work)
        # dK is -d gamma, and for a partial sill also 1 in every entry.
        constant_part = sum_of_b if a == WEIGHT and inputs.has_sill[k] else zero
        is_stretch = a >= 0
        first_axis = 1 + inputs.n_sides + k * terms.dimension
        along_a = (first_axis + a) * m if is_stretch else 0
        along_b = (first_axis + inputs.basic[q, 2]) * m if is_stretch else 0
        u = first_u + (q + 1) * m
        for i in range(m):
            b_i = load(matrix, b + i)
            entry = constant_part
            if is_stretch:
                a_of_i, b_of_i = load(table, along_a + i), load(table, along_b + i)
                for j in range(i):
                    derivative = load(work.by_pair, pair + j) * (load(table, along_a + j) - a_of_i)
                    derivative *= load(table, along_b + j) - b_of_i
                    entry -= derivative * load(matrix, b + j)
                    store(matrix, u + j, load(matrix, u + j) - derivative * b_i)
            else:
                for j in range(i):
                    derivative = load(work.by_pair, pair + j)
                    entry -= derivative * load(matrix, b + j)
                    store(matrix, u + j, load(matrix, u + j) - derivative * b_i)
            store(matrix, u + i, entry)
            pair += i
        for i in range(m):
            store(matrix, u + i, load(matrix, u + i) * load(work.present, i))
    solve(matrix, m, first_u, inputs.n_basic)


@kernel()
def _semivariance_derivative(
    terms: Terms, inputs: KernelInput, q: int, m: int, work: Workspace
) -> int:
    """Where in `work.by_pair` each pair's derivative of gamma in basic parameter q starts.

    For a stretch it is the slope in t^2, which is still to be multiplied by the two offsets.
    """
    k, code = inputs.basic[q, 0], inputs.basic[q, 1]
    by_pair = work.by_pair
    n_pairs = m * (m - 1) // 2
    curves: int = k * n_pairs  # Where this structure's start, as do its distances.
    slopes = len(terms.addresses) * n_pairs
    derivatives = slopes + n_pairs
    address = terms.addresses[k]
    shape = terms.shapes[k]
    if code == WEIGHT:  # It comes first, so the slopes are worked out here for the stretches.
        if inputs.slope_offsets[k] >= 0:
            half_weight = splat(terms.weights[k] / 2)
            offset = splat(inputs.slope_offsets[k] + _TINY_DISTANCE)
            for pair in range(n_pairs):
                covariance = half_weight - half_weight * load(by_pair, curves + pair)
                distance = load(work.distances, curves + pair)
                store(by_pair, slopes + pair, covariance / (distance + offset))
            return curves
        for pair in range(n_pairs):
            further = load(work.distances, curves + pair) * splat(1 + CURVE_STEP)
            store(by_pair, slopes + pair, further)
        call_curve(address, by_pair[slopes * LANES :], n_pairs * LANES, shape)
        multiplier = splat(terms.weights[k] / (2 * CURVE_STEP))
        for pair in range(n_pairs):
            rise = load(by_pair, slopes + pair) - load(by_pair, curves + pair)
            distance = load(work.distances, curves + pair)
            squared = distance * distance + splat(TINY_SQUARED_DISTANCE)
            store(by_pair, slopes + pair, multiplier * rise / squared)
        return curves
    if code == SHAPE:
        for pair in range(n_pairs):
            store(by_pair, derivatives + pair, load(work.distances, curves + pair))
        # The step is down, since a shape may be at its upper limit.
        lower_shape = shape * (1 - CURVE_STEP)
        call_curve(address, by_pair[derivatives * LANES :], n_pairs * LANES, lower_shape)
        multiplier = splat(terms.weights[k] / (shape * CURVE_STEP))
        for pair in range(n_pairs):
            rise = load(by_pair, curves + pair) - load(by_pair, derivatives + pair)
            store(by_pair, derivatives + pair, multiplier * rise)
        return derivatives
    if code == ALL_AXES:
        for pair in range(n_pairs):
            distance = load(work.distances, curves + pair)
            store(by_pair, derivatives + pair, load(by_pair, slopes + pair) * distance * distance)
        return derivatives
    return slopes


@kernel()
def _accumulate(n_sides: int, n_basic: int, m: int, work: Workspace) -> None:
    """Add these groups' terms to the four sums."""
    matrix = work.matrix
    half = splat(0.5)
    first_side = m * (m + 1) // 2
    w = first_side + m - 1  # The entries of w are the sides' last ones, m apart.
    for a in range(n_sides):
        for b in range(n_sides):
            product = load(matrix, w + a * m) * load(matrix, w + b * m)
            _add(work.cross_products, a * n_sides + b, product)
    first_u = first_side + (n_sides + 1) * m
    for q in range(n_basic):
        u = first_u + q * m
        u_last = load(matrix, u + m - 1)
        _add(work.log_variance_slopes, q, u_last)
        for a in range(n_sides):
            side = first_side + a * m
            multiple = half * u_last * load(matrix, w + a * m) - dot(matrix, u, side, m)
            for b in range(n_sides):
                index = (q * n_sides + a) * n_sides + b
                _add(work.cross_product_slopes, index, multiple * load(matrix, w + b * m))
        for r in range(q + 1):
            other_u = first_u + r * m
            term = dot(matrix, u, other_u, m) - half * u_last * load(matrix, other_u + m - 1)
            _add(work.information, q * n_basic + r, term)


@kernel(inline=True)
def _add(sums: Floats, index: int, term: Lanes) -> None:
    store(sums, index, load(sums, index) + term)
