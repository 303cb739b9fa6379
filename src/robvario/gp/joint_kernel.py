"""The kernel of local cokriging. It solves eight targets' systems at once, one in each SIMD lane.

A target's m neighbours stand in slots, and each slot holds the same variable for every target. So
the coefficient of each pair is the same in all the lanes.

With C = LL' the neighbours' covariance matrix, z their values, F the columns that mark each
variable and c the covariances with an output, one pass of `batched.factor` whitens z, F and c. A
second, on F'F = RR', gives g = R^-1 (f - F'c), where f marks the output's variable. Then

    prediction = c'z + g' R^-1 F'z
    explained variance = c'c - g'g
    weights = L'^-1 (c + F R'^-1 g)

`load` and `store` count in groups of eight lanes. Entry k of one lane is `array[k * LANES + lane]`.
"""

from typing import NamedTuple

import numpy as np

from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.compiled import kernel
from robvario._runtime.numba_internals import (
    LANES,
    call_curve,
    if_above,
    load,
    new_lanes,
    root,
    splat,
    store,
)
from robvario.gp.batch import JointBatch, JointSolution
from robvario.gp.batched import add_multiple, dot, factor, solve_transposed
from robvario.gp.covariance import Terms

# The columns of `JointTable.table`. The warped coordinates take the last ones.
_VALUE, _ERROR, _SHARE, _PLACE, _FIRST_AXIS = range(5)

_FIRST_JITTER = 1e-10
"""As a share of the sill. A smaller pivot has lost over 10 of its 16 digits."""

_JITTER_GROWTH = 10
_MAX_ATTEMPTS = 12
"""One with no jitter, and then enough tenfold steps for it to be as large as the sill."""


class JointTable(NamedTuple):
    """The sites, with all that is needed of each in one row, and the model."""

    table: Floats  # Value, error variance, share of the nugget, place, the warped coordinates.
    nugget: Floats
    sills: Floats
    sill: float
    n_means: int  # The number of variables in ordinary cokriging, and 0 in simple.


class JointWorkspace(NamedTuple):
    """Room for eight targets. Every array is flat, and in lanes."""

    table: Floats  # The neighbours' rows, transposed: (n_columns, m + 1). The target is the last.
    is_present: Floats  # 1 for a neighbour, and 0 for padding.
    share: Floats  # Of the nugget, in each output.
    scratch: Floats  # Distances, which a curve turns into semivariances in place.
    system: Floats  # C, and then each c, z and the columns of F.
    means: Floats  # F'F, and then each f - F'c and F'z.
    jitter: Floats
    result: Floats

    @classmethod
    def new(cls, data: JointTable, m: int, n_outputs: int) -> "JointWorkspace":
        k = data.n_means
        return cls(
            table=new_lanes(data.table.shape[1] * (m + 1)),
            is_present=new_lanes(m),
            share=new_lanes(n_outputs),
            scratch=new_lanes(m),
            system=new_lanes(m * (m + 1) // 2 + (n_outputs + 1 + k) * m),
            means=new_lanes(k * (k + 1) // 2 + (n_outputs + 1) * k + 1),
            jitter=new_lanes(1),
            result=new_lanes(1),
        )


@kernel()
def cokrige_locally(
    terms: Terms,
    data: JointTable,
    batch: JointBatch,
    neighbours: Ints,
    variables: Ints,
    work: JointWorkspace,
    answer: JointSolution,
    weights: Floats,
) -> None:
    """Cokrige each target of the batch from its row of `neighbours`, and fill in `answer`.

    `variables` has that of each column of `neighbours`, in which any number past the last site is
    padding. Unless `weights` is empty it gets the weights, in shape (n_targets, n_outputs, m).
    """
    n_targets, m = neighbours.shape
    n_outputs = len(batch.outputs)
    k = data.n_means
    system, means, result = work.system, work.means, work.result
    sides = m * (m + 1) // 2
    mean_sides = k * (k + 1) // 2
    for first in range(0, n_targets, LANES):
        n_lanes = min(LANES, n_targets - first)
        _gather(data, batch, neighbours, first, work)
        for _ in range(_MAX_ATTEMPTS):
            _fill_matrix(terms, data, variables, work)
            _fill_sides(terms, data, batch, variables, first, work)
            store(result, 0, factor(system, m, n_outputs + 1 + k, splat(data.sill)))
            if not _raise_jitter(result, data.sill, work.jitter):
                break
        _solve_for_means(batch.outputs, k, m, work)
        for a in range(n_outputs):
            # The values are the side after the last output, so the last product is the prediction.
            for b in range(n_outputs + 1):
                simple = dot(system, sides + a * m, sides + b * m, m)
                of_means = dot(means, mean_sides + a * k, mean_sides + b * k, k)
                store(result, 0, simple - of_means if b < n_outputs else simple + of_means)
                for lane in range(n_lanes):
                    if b < n_outputs:
                        answer.explained[first + lane, a, b] = result[lane]
                    else:
                        answer.prediction[first + lane, a] = result[lane]
        for lane in range(n_lanes):
            answer.jitter[first + lane] = work.jitter[lane]
        for a in range(n_outputs if weights.size else 0):
            side = sides + a * m
            solve_transposed(means, k, mean_sides + a * k)
            for variable in range(k):
                multiplier = load(means, mean_sides + a * k + variable)
                add_multiple(system, side, multiplier, sides + (n_outputs + 1 + variable) * m, m)
            solve_transposed(system, m, side)
            for lane in range(n_lanes):
                for i in range(m):
                    weights[first + lane, a, i] = system[(side + i) * LANES + lane]


@kernel(inline=True)
def _raise_jitter(least_pivot: Floats, sill: float, jitter: Floats) -> bool:
    """Give more jitter to each lane with a pivot that is too small, or NaN. Was there any?"""
    was_raised = False
    for lane in range(LANES):
        # Half, so that a pivot made of the first jitter alone passes despite rounding.
        if not least_pivot[lane] > _FIRST_JITTER / 2 * sill:
            jitter[lane] = max(_JITTER_GROWTH * jitter[lane], _FIRST_JITTER * sill)
            was_raised = True
    return was_raised


@kernel()
def _gather(
    data: JointTable, batch: JointBatch, neighbours: Ints, first: int, work: JointWorkspace
) -> None:
    """Copy the targets from `first` on into the lanes. Spare lanes repeat the last target."""
    n_sites, n_columns = data.table.shape
    n_targets, m = neighbours.shape
    for lane in range(LANES):
        target = min(first + lane, n_targets - 1)
        work.jitter[lane] = 0.0
        work.table[(_PLACE * (m + 1) + m) * LANES + lane] = batch.place[target]
        for output in range(len(batch.outputs)):
            work.share[output * LANES + lane] = batch.share[target, output]
        for i in range(m):
            site = neighbours[target, i]
            work.is_present[i * LANES + lane] = site < n_sites
            # Unsigned indices spare Numba's check for negative ones.
            row = data.table[np.uint64(min(site, n_sites - 1))]
            for column in range(n_columns):
                work.table[np.uint64((column * (m + 1) + i) * LANES + lane)] = row[column]


@kernel()
def _add_structures(
    terms: Terms,
    sills: Floats,
    variables: Ints,
    work: JointWorkspace,
    slot: int,
    variable: int,
    part: float,
    row: int,
) -> None:
    """Add a part of the covariances of a variable at one slot, with all the earlier slots."""
    table, scratch, system = work.table, work.scratch, work.system
    stride = len(variables) + 1
    for structure in range(len(terms.addresses)):
        first_column = (_FIRST_AXIS + structure * terms.dimension) * stride
        for j in range(slot):
            squared_distance = splat(0.0)
            for axis in range(terms.dimension):
                column = first_column + axis * stride
                step = load(table, column + slot) - load(table, column + j)
                squared_distance += step * step
            store(scratch, j, root(squared_distance))
        call_curve(terms.addresses[structure], scratch, slot * LANES, terms.shapes[structure])
        for j in range(slot):
            sill = splat(part * sills[structure, variable, np.uint64(variables[j])])
            store(system, row + j, load(system, row + j) + sill - sill * load(scratch, j))


@kernel()
def _start_with_nugget(
    nugget: Floats, variables: Ints, work: JointWorkspace, slot: int, variable: int, row: int
) -> None:
    """Store the nugget that a variable at one slot shares with each earlier slot."""
    table = work.table
    stride = len(variables) + 1
    zero = splat(0.0)
    place = load(table, _PLACE * stride + slot)
    share = load(table, _SHARE * stride + slot)
    for j in range(slot):
        other = load(table, _SHARE * stride + j)
        shared = if_above(share, other, other, share)
        shared *= splat(nugget[variable, np.uint64(variables[j])])
        step = load(table, _PLACE * stride + j) - place
        store(work.system, row + j, if_above(step * step, zero, zero, shared))


@kernel()
def _fill_matrix(terms: Terms, data: JointTable, variables: Ints, work: JointWorkspace) -> None:
    """Fill C. Padding gets zeros off the diagonal, so that it takes no weight."""
    m = len(variables)
    system = work.system
    for i in range(m):
        row = i * (i + 1) // 2
        variable = variables[i]
        _start_with_nugget(data.nugget, variables, work, i, variable, row)
        _add_structures(terms, data.sills, variables, work, i, variable, 1.0, row)
        is_present = load(work.is_present, i)
        for j in range(i):
            store(system, row + j, load(system, row + j) * is_present * load(work.is_present, j))
        nugget = splat(data.nugget[variable, variable])
        variance = splat(data.sill) - nugget + nugget * load(work.table, _SHARE * (m + 1) + i)
        variance += load(work.table, _ERROR * (m + 1) + i) + load(work.jitter, 0)
        store(system, row + i, if_above(is_present, splat(0.0), variance, splat(data.sill)))


@kernel()
def _fill_sides(
    terms: Terms,
    data: JointTable,
    batch: JointBatch,
    variables: Ints,
    first: int,
    work: JointWorkspace,
) -> None:
    """Fill each c, z and the columns of F."""
    m = len(variables)
    n_axes, n_nodes, n_targets = batch.nodes.shape
    system, table = work.system, work.table
    side = m * (m + 1) // 2
    for output in range(len(batch.outputs)):
        variable = batch.outputs[output]
        store(table, _SHARE * (m + 1) + m, load(work.share, output))
        _start_with_nugget(data.nugget, variables, work, m, variable, side)
        for node in range(n_nodes):
            for axis in range(n_axes):
                entry = ((_FIRST_AXIS + axis) * (m + 1) + m) * LANES
                for lane in range(LANES):
                    table[entry + lane] = batch.nodes[axis, node, min(first + lane, n_targets - 1)]
            _add_structures(terms, data.sills, variables, work, m, variable, 1 / n_nodes, side)
        for i in range(m):
            store(system, side + i, load(system, side + i) * load(work.is_present, i))
        side += m
    for i in range(m):
        is_present = load(work.is_present, i)
        store(system, side + i, load(table, _VALUE * (m + 1) + i) * is_present)
        for variable in range(data.n_means):
            mark = splat(1.0 if variables[i] == variable else 0.0)
            store(system, side + (1 + variable) * m + i, mark * is_present)


@kernel()
def _solve_for_means(outputs: Ints, k: int, m: int, work: JointWorkspace) -> None:
    """Fill and factor the second system. A variable with no neighbours drops out of it."""
    system, means = work.system, work.means
    n_outputs = len(outputs)
    zero, one = splat(0.0), splat(1.0)
    sides = m * (m + 1) // 2
    marks = sides + (n_outputs + 1) * m
    for a in range(k):
        row = a * (a + 1) // 2
        for b in range(a + 1):
            store(means, row + b, dot(system, marks + a * m, marks + b * m, m))
        squared_norm = load(means, row + a)
        store(means, row + a, if_above(squared_norm, zero, squared_norm, one))
        for side in range(n_outputs + 1):
            entry = dot(system, marks + a * m, sides + side * m, m)
            if side < n_outputs:
                entry = splat(1.0 if outputs[side] == a else 0.0) - entry
            store(means, k * (k + 1) // 2 + side * k + a, entry)
    factor(means, k, n_outputs + 1, one)
