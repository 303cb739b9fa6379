"""The kernel of local kriging. It solves eight targets' systems at once, one in each SIMD lane.

The algebra is that of `dense`, on each target's m neighbours. The covariance of two
points is level_i + level_j - gamma_ij, as in `matrix`. With a known mean, every level is
half the sill. With an unknown one, the covariance is pinned at the target: it is that of
Z(x) - Z(target) plus a constant, which needs no sill and gives the same weights.

A system is one flat array: the lower triangle of the matrix, packed by rows, and then m entries
for each right-hand side. So one pass factors the matrix and whitens the right-hand sides. It is
filled in place, first with distances, then semivariances, then covariances, since for 32 neighbours
one such array all but fills the processor's nearest cache. A target's members are its m neighbours
and then its own nodes.

`load` and `store` count in groups of eight lanes. Entry k of one lane is `array[k * LANES + lane]`.
"""

from typing import NamedTuple

import numpy as np

from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.compiled import kernel
from robvario._runtime.numba_internals import (
    LANES,
    call_curve,
    gather,
    if_above,
    load,
    new_lanes,
    root,
    splat,
    store,
)
from robvario.gp.batch import KrigingSolution, TargetBatch
from robvario.gp.batched import add_multiple, dot, factor, solve_transposed
from robvario.gp.covariance import Terms

# The columns of `SiteTable.table`. The trend's terms follow these, and then the warped coordinates.
_NUGGET_COLUMN, _ERROR_COLUMN, _VALUE_COLUMN, _FIRST_TERM_COLUMN = range(4)

# The right-hand sides: the covariances with the target, the values, and one for each trend term.
_COVARIANCE_SIDE, _VALUE_SIDE, _FIRST_TERM_SIDE = range(3)

# The entries of `LocalWorkspace.scalars`, which hold one number for each target.
_N_SCALARS = 8
_WITHIN_BLOCK, _JITTER, _MAGNITUDE, _LEAST_PIVOT = range(4)
_PREDICTION, _VARIANCE, _IS_DETERMINED, _MISFIT = range(4, _N_SCALARS)

_FIRST_JITTER = 1e-10
"""As a share of the matrix's entries. A smaller pivot has lost over 10 of its 16 digits."""

_JITTER_GROWTH = 10
_MAX_ATTEMPTS = 12
"""One with no jitter, and then enough tenfold steps for it to be as large as the entries."""

_DEPENDENT_TERM = 1e-18
"""A trend term follows from earlier ones if they leave this share of its squared norm, or less."""

_CONSISTENT_TERM = 1e-14
"""How closely such a term must follow from them at the target too, as a squared relative error."""

_TINY = 1e-300
"""Avoids 0 / 0 in a lane with no neighbours."""

NOT_WANTED = np.empty((0, 0))
"""For the `weights` of `solve_local`. None would have the kernel compiled a second time."""


class SiteTable(NamedTuple):
    """The sites, with all that is needed of each in one row, so that it is quick to gather."""

    table: Floats  # Nugget, error variance, value, the trend's terms, the warped coordinates.
    n_terms: int
    partial_sill: float
    distance_ratios: Floats  # See `Structures.distance_ratios`.


class LocalWorkspace(NamedTuple):
    """Room for eight targets with up to m neighbours each. Every array is flat, and in lanes."""

    table: Floats  # (column of `SiteTable.table`, member)
    is_present: Floats  # 1 for a neighbour, and 0 for padding.
    shared_nugget: Floats  # A neighbour's nugget if the target is on it, or else 0.
    levels: Floats  # Each neighbour's level.
    system: Floats  # The matrix and the right-hand sides.
    scratch: Floats  # For several structures: the first one's distances, then another's curve.
    terms_at_target: Floats  # The orthonormalised trend terms there.
    scalars: Floats
    rows: Ints  # Of one neighbour of each target, in `SiteTable.table`.

    @classmethod
    def new(cls, data: SiteTable, batch: TargetBatch, m: int) -> "LocalWorkspace":
        triangle = m * (m + 1) // 2
        n_members = m + batch.nodes.shape[1]
        return cls(
            table=new_lanes(data.table.shape[1] * n_members),
            is_present=new_lanes(m),
            shared_nugget=new_lanes(m),
            levels=new_lanes(m),
            system=new_lanes(triangle + (_FIRST_TERM_SIDE + data.n_terms) * m),
            scratch=new_lanes(2 * (triangle + m) if len(data.distance_ratios) > 1 else 0),
            terms_at_target=new_lanes(data.n_terms),
            scalars=new_lanes(_N_SCALARS),
            rows=np.empty(LANES, dtype=np.int64),
        )


@kernel()
def solve_local(
    terms: Terms,
    data: SiteTable,
    batch: TargetBatch,
    neighbours: Ints,
    work: LocalWorkspace,
    answer: KrigingSolution,
    weights: Floats,
    misfit: Floats,
) -> None:
    """Krige each target of the batch from its row of `neighbours`, and fill in `answer`.

    A row may end in padding, which is any number past the last site. Unless it is empty, `weights`
    gets the kriging weights, in the shape of `neighbours`. `misfit` gets for each target the sum of
    squares of its neighbours' whitened residuals from their trend.
    """
    n_nodes = batch.nodes.shape[1]
    scalars = work.scalars
    for first in range(0, len(neighbours), LANES):
        m = _gather(data, batch, neighbours, first, work)
        to_target = _side_start(m, _COVARIANCE_SIDE)
        for _ in range(_MAX_ATTEMPTS):
            unit = _semivariances(terms, data, m, n_nodes, work)
            _assemble(data.partial_sill, data.n_terms, m, m + n_nodes, unit, work)
            magnitude = load(scalars, _MAGNITUDE)
            least_pivot = factor(work.system, m, _FIRST_TERM_SIDE + data.n_terms, magnitude)
            store(scalars, _LEAST_PIVOT, least_pivot)
            if not _raise_jitter(scalars):
                break
        _predict(work.system, m, data.n_terms, work.terms_at_target, scalars)
        if len(weights):
            solve_transposed(work.system, m, to_target)
        for lane in range(min(LANES, len(neighbours) - first)):
            target = first + lane
            answer.prediction[target] = scalars[_PREDICTION * LANES + lane]
            answer.variance[target] = scalars[_VARIANCE * LANES + lane]
            has_neighbours = m > 0 and work.is_present[lane] > 0
            if not (has_neighbours and scalars[_IS_DETERMINED * LANES + lane] > 0):
                answer.prediction[target] = answer.variance[target] = np.nan
            answer.jitter[target] = scalars[_JITTER * LANES + lane]
            misfit[target] = scalars[_MISFIT * LANES + lane]
            for i in range(m if len(weights) else 0):
                weights[target, i] = work.system[(to_target + i) * LANES + lane]


@kernel(inline=True)
def _side_start(m: int, side: int) -> int:
    """Where a right-hand side starts in `LocalWorkspace.system`."""
    return m * (m + 1) // 2 + side * m


@kernel(inline=True)
def _raise_jitter(scalars: Floats) -> bool:
    """Give more jitter to each lane with a pivot that is too small, or NaN. Was there any?"""
    was_raised = False
    for lane in range(LANES):
        least_jitter = _FIRST_JITTER * scalars[_MAGNITUDE * LANES + lane]
        # Half, so that a pivot made of the first jitter alone passes despite rounding.
        if not scalars[_LEAST_PIVOT * LANES + lane] > least_jitter / 2:
            grown = _JITTER_GROWTH * scalars[_JITTER * LANES + lane]
            scalars[_JITTER * LANES + lane] = least_jitter if least_jitter > grown else grown
            was_raised = True
    return was_raised


@kernel()
def _gather(
    data: SiteTable, batch: TargetBatch, neighbours: Ints, first: int, work: LocalWorkspace
) -> int:
    """Copy the targets from `first` on into the lanes. Returns m, the most neighbours of any."""
    n_sites, n_columns = data.table.shape
    n_axes, n_nodes, _ = batch.nodes.shape
    last = min(first + LANES, len(neighbours)) - 1
    m = 0
    for target in range(first, last + 1):
        while m < neighbours.shape[1] and neighbours[target, m] < n_sites:
            m += 1
    n_members = m + n_nodes
    zero = splat(0.0)
    rows = work.rows
    for i in range(m):
        for lane in range(LANES):
            # Unsigned indices spare Numba's check for negative ones.
            of_lane = np.uint64(min(first + lane, last))  # Spare lanes repeat the last target.
            site = neighbours[of_lane, i]
            rows[lane] = min(site, n_sites - 1)
            work.is_present[i * LANES + lane] = site < n_sites
            work.shared_nugget[i * LANES + lane] = site == batch.on_site[of_lane]
        for column in range(n_columns):
            store(work.table, column * n_members + i, gather(data.table, rows, column))
        nugget = load(work.table, _NUGGET_COLUMN * n_members + i)
        store(work.shared_nugget, i, load(work.shared_nugget, i) * nugget)
    for lane in range(LANES):
        rows[lane] = min(first + lane, last)
        work.scalars[_WITHIN_BLOCK * LANES + lane] = batch.within_block[rows[lane]]
    store(work.scalars, _JITTER, zero)
    for axis in range(n_axes):
        start = (n_columns - n_axes + axis) * n_members + m
        for node in range(n_nodes):
            store(work.table, start + node, gather(batch.nodes[axis].T, rows, node))
    # Centre the trend at the target, so that every term but the constant is 0 there.
    for term in range(1, data.n_terms):
        at_target = gather(batch.trend_columns, rows, term)
        start = (_FIRST_TERM_COLUMN + term) * n_members
        for i in range(start, start + m):
            store(work.table, i, load(work.table, i) - at_target)
    return m


@kernel()
def _semivariances(
    terms: Terms, data: SiteTable, m: int, n_nodes: int, work: LocalWorkspace
) -> float:
    """Put the semivariances, with no nugget, in the matrix and the first side. Returns their unit.

    Those of the side are to the target, summed over its nodes. A lone structure's partial sill is
    the unit, which saves a pass over the matrix.
    """
    system = work.system
    scratch = work.scratch
    n_structures = len(terms.addresses)
    n_members = m + n_nodes
    to_target = _side_start(m, _COVARIANCE_SIDE)
    unit = 0.0
    for entry in range(0 if n_structures else to_target + m):
        store(system, entry, splat(0.0))
    for node in range(n_nodes if n_structures else 0):
        # The first node's row follows the matrix, and each later one borrows the second side.
        first_row = m + node if node else 0
        start = to_target + m if node else 0
        count = m if node else to_target + m
        for k in range(n_structures):
            curve = scratch[count * LANES :] if k else system[start * LANES :]
            if data.distance_ratios[k] > 0:
                for entry in range(count):
                    store(curve, entry, splat(data.distance_ratios[k]) * load(scratch, entry))
            else:
                first_axis = _FIRST_TERM_COLUMN + data.n_terms + k * terms.dimension
                axes = work.table[first_axis * n_members * LANES :]
                _distances(axes, terms.dimension, n_members, m, first_row, m + node, curve)
            for entry in range(count if k == 0 and n_structures > 1 else 0):
                store(scratch, entry, load(curve, entry))
            call_curve(terms.addresses[k], curve, count * LANES, terms.shapes[k])
            weight = splat(terms.weights[k])
            for entry in range(count if k else 0):
                so_far = splat(unit) * load(system, start + entry)
                store(system, start + entry, so_far + weight * load(curve, entry))
            unit = 1.0 if k else terms.weights[k]
        if node:
            add_multiple(system, to_target, splat(1.0), start, m)
    return unit


@kernel(inline=True)
def _distances(
    axes: Floats, dimension: int, n_members: int, m: int, first: int, last: int, out: Floats
) -> None:
    """From each member, `first` to `last`, to the neighbours up to itself. Packed by rows."""
    zero = splat(0.0)
    entry = 0
    for i in range(first, last + 1):
        for j in range(min(i + 1, m)):
            squared = zero
            for axis in range(dimension):
                step = load(axes, axis * n_members + i) - load(axes, axis * n_members + j)
                squared += step * step
            store(out, entry, root(squared))
            entry += 1


@kernel()
def _assemble(
    partial_sill: float, n_terms: int, m: int, n_members: int, unit: float, work: LocalWorkspace
) -> None:
    """Turn the semivariances into the system. Store the target's variance, and the entries' size.

    Padding gets zeros off the diagonal and on the right, so that it takes no weight.
    """
    zero, half, one = splat(0.0), splat(0.5), splat(1.0)
    table = work.table
    system = work.system
    to_target = _side_start(m, _COVARIANCE_SIDE)
    within_block = load(work.scalars, _WITHIN_BLOCK)
    total = zero
    n_present = splat(_TINY)
    for i in range(m):
        mean_over_nodes = load(system, to_target + i) * splat(unit / (n_members - m))
        store(system, to_target + i, mean_over_nodes)
        total += mean_over_nodes * load(work.is_present, i)
        n_present += load(work.is_present, i)
    # The constant of the pinned covariance is the mean semivariance to the target.
    constant = total / n_present if n_terms else splat(partial_sill)
    target_level = (constant + within_block) * half if n_terms else constant * half
    magnitude = constant + load(table, _NUGGET_COLUMN * n_members)
    # If all the entries are 0, the matrix will hold only jitter, and any magnitude serves.
    magnitude = if_above(magnitude, zero, magnitude, one)
    store(work.scalars, _MAGNITUDE, magnitude)
    store(work.scalars, _VARIANCE, target_level + target_level - within_block)
    for i in range(m):
        gamma_to_target = load(system, to_target + i)
        level = gamma_to_target + (constant - within_block) * half if n_terms else target_level
        store(work.levels, i, level)
        is_present = load(work.is_present, i)
        row_start = i * (i + 1) // 2
        for j in range(i):
            covariance = level + load(work.levels, j) - splat(unit) * load(system, row_start + j)
            store(system, row_start + j, covariance * is_present)
        nugget = load(table, _NUGGET_COLUMN * n_members + i)
        error = load(table, _ERROR_COLUMN * n_members + i)
        variance = level + level + nugget + error + load(work.scalars, _JITTER)
        store(system, row_start + i, if_above(is_present, zero, variance, magnitude))
        with_target = level + target_level - gamma_to_target + load(work.shared_nugget, i)
        store(system, to_target + i, with_target * is_present)
        for side in range(_VALUE_SIDE, _FIRST_TERM_SIDE + n_terms):
            entry = load(table, (_VALUE_COLUMN + side - _VALUE_SIDE) * n_members + i)
            store(system, _side_start(m, side) + i, entry * is_present)


@kernel()
def _predict(system: Floats, m: int, n_terms: int, at_targets: Floats, scalars: Floats) -> None:
    """Store the prediction, its variance, the misfit, and 1 if the trend there is determined.

    The whitened covariances with the target are the whitened weights of simple kriging. The trend's
    terms are orthonormalised by Gram-Schmidt, and each corrects the weights for its own constraint.
    """
    zero, one = splat(0.0), splat(1.0)
    weights = _side_start(m, _COVARIANCE_SIDE)
    variance = load(scalars, _VARIANCE) - dot(system, weights, weights, m)
    is_determined = one
    for term in range(n_terms):
        side = _side_start(m, _FIRST_TERM_SIDE + term)
        at_target = zero if term else one
        squared_norm = dot(system, side, side, m)
        leverage = zero  # Of the target, on the earlier terms.
        for earlier in range(term):
            earlier_side = _side_start(m, _FIRST_TERM_SIDE + earlier)
            earlier_at_target = load(at_targets, earlier)
            overlap = dot(system, side, earlier_side, m)
            add_multiple(system, side, zero - overlap, earlier_side, m)
            at_target -= overlap * earlier_at_target
            leverage += earlier_at_target * earlier_at_target
        remainder = dot(system, side, side, m)
        negligible = splat(_DEPENDENT_TERM) * squared_norm
        inverse_norm = if_above(remainder, negligible, one / root(remainder), zero)
        # A term that follows from the earlier ones is dropped. That is harmless only if it follows
        # from them at the target too, as when the target is on the line of its neighbours.
        tolerance = splat(_CONSISTENT_TERM) * squared_norm * leverage
        if_dropped = if_above(at_target * at_target, tolerance, zero, is_determined)
        is_determined = if_above(remainder, negligible, is_determined, if_dropped)
        for i in range(m):
            store(system, side + i, load(system, side + i) * inverse_norm)
        store(at_targets, term, at_target * inverse_norm)
        shortfall = at_target * inverse_norm - dot(system, side, weights, m)
        add_multiple(system, weights, shortfall, side, m)
        variance += shortfall * shortfall
    values = _side_start(m, _VALUE_SIDE)
    store(scalars, _PREDICTION, dot(system, weights, values, m))
    store(scalars, _VARIANCE, variance)
    store(scalars, _IS_DETERMINED, is_determined)
    for term in range(n_terms):  # The misfit is what the trend leaves of the whitened values.
        side = _side_start(m, _FIRST_TERM_SIDE + term)
        add_multiple(system, values, zero - dot(system, values, side, m), side, m)
    store(scalars, _MISFIT, dot(system, values, values, m))
