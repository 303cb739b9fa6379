"""Cholesky factors of eight small matrices at a time, one in each SIMD lane.

Local kriging and Vecchia's likelihood each factor one small matrix for every point. LAPACK cannot
fill the vector registers from one matrix so small. On one thread, NumPy's batched Cholesky, which
calls LAPACK for each matrix, took 30 times as long as `factor` at size 11, 27 times at the usual
31, and 7 times at 64. At size 31 that is 6 microseconds a point, which is twice what a whole
evaluation of Vecchia's likelihood costs with its derivatives.

A matrix of size m is a lower triangle packed by rows. Right-hand sides follow it in the same
array, m entries each. A vector is named by the index in that array at which it starts.
"""

from robvario._runtime.arrays import Floats
from robvario._runtime.compiled import kernel
from robvario._runtime.numba_internals import Lanes, if_above, load, root, splat, store


@kernel(inline=True)
def dot(matrix: Floats, a: int, b: int, n: int) -> Lanes:
    """The scalar product of the two vectors of length n that start at a and b."""
    total = splat(0.0)
    for k in range(n):
        total += load(matrix, a + k) * load(matrix, b + k)
    return total


@kernel(inline=True)
def add_multiple(matrix: Floats, to: int, multiple: Lanes, source: int, n: int) -> None:
    """Add a multiple of the vector at `source` to the one at `to`."""
    for k in range(n):
        store(matrix, to + k, load(matrix, to + k) + multiple * load(matrix, source + k))


@kernel()
def factor(matrix: Floats, m: int, n_sides: int, least: Lanes) -> Lanes:
    """Overwrite the matrix with its Cholesky factor L, and each right-hand side with L^-1 times it.

    The diagonal of L is stored inverted. Returns the smallest of `least` and the pivots, up to
    the first one that is not positive.
    """
    n_rows = m + n_sides  # Each right-hand side is eliminated as one more row.
    if m % 2:  # The columns go in twos, so an odd one goes first, when it needs no sums.
        least = _lesser_pivot(least, load(matrix, 0))
        inverse = splat(1.0) / root(load(matrix, 0))
        store(matrix, 0, inverse)
        row = 1
        for i in range(1, n_rows):
            store(matrix, row, load(matrix, row) * inverse)
            row += min(i + 1, m)
    for j in range(m % 2, m, 2):
        upper = j * (j + 1) // 2
        lower = upper + j + 1
        pivot = load(matrix, upper + j)
        between = load(matrix, lower + j)
        next_pivot = load(matrix, lower + j + 1)
        for k in range(j):
            of_upper, of_lower = load(matrix, upper + k), load(matrix, lower + k)
            pivot -= of_upper * of_upper
            between -= of_upper * of_lower
            next_pivot -= of_lower * of_lower
        inverse = splat(1.0) / root(pivot)
        between *= inverse
        next_pivot -= between * between
        least = _lesser_pivot(_lesser_pivot(least, pivot), next_pivot)
        store(matrix, upper + j, inverse)
        store(matrix, lower + j, between)
        store(matrix, lower + j + 1, splat(1.0) / root(next_pivot))
        row = lower + j + 2
        for i in range(j + 2, n_rows, 2):
            next_row = row + min(i + 1, m) if i + 1 < n_rows else row
            _eliminate(matrix, j, upper, row, next_row)
            row = next_row + min(i + 2, m)
    return least


@kernel(inline=True)
def _lesser_pivot(least: Lanes, pivot: Lanes) -> Lanes:
    """The smaller of the two, unless `least` has already failed to be positive."""
    return if_above(pivot, least, least, if_above(least, splat(0.0), pivot, least))


@kernel(inline=True)
def _eliminate(matrix: Floats, j: int, upper: int, row: int, next_row: int) -> None:
    """Forward substitution for entries j and j + 1 of two vectors, which may be the same one.

    Row j of L starts at `upper`. Two rows by two columns need one load for each multiplication,
    which is as much as a processor can keep up with, and they hide each other's latency.
    """
    lower = upper + j + 1
    first, second = load(matrix, row + j), load(matrix, row + j + 1)
    next_first, next_second = load(matrix, next_row + j), load(matrix, next_row + j + 1)
    for k in range(j):
        of_upper, of_lower = load(matrix, upper + k), load(matrix, lower + k)
        entry, next_entry = load(matrix, row + k), load(matrix, next_row + k)
        first -= entry * of_upper
        second -= entry * of_lower
        next_first -= next_entry * of_upper
        next_second -= next_entry * of_lower
    inverse, next_inverse = load(matrix, upper + j), load(matrix, lower + j + 1)
    between = load(matrix, lower + j)
    first *= inverse
    next_first *= inverse
    store(matrix, row + j, first)
    store(matrix, next_row + j, next_first)
    store(matrix, row + j + 1, (second - first * between) * next_inverse)
    store(matrix, next_row + j + 1, (next_second - next_first * between) * next_inverse)


@kernel()
def solve(matrix: Floats, m: int, first: int, n_sides: int) -> None:
    """After `factor`, multiply the `n_sides` vectors from `first` on by L^-1."""
    for side in range(n_sides if m % 2 else 0):
        store(matrix, first + side * m, load(matrix, first + side * m) * load(matrix, 0))
    for j in range(m % 2, m, 2):
        for side in range(0, n_sides, 2):
            next_side = min(side + 1, n_sides - 1)
            _eliminate(matrix, j, j * (j + 1) // 2, first + side * m, first + next_side * m)


@kernel()
def solve_transposed(matrix: Floats, m: int, vector: int) -> None:
    """After `factor`, multiply one vector by L'^-1."""
    for i in range(m - 1, -1, -1):
        row = i * (i + 1) // 2
        entry = load(matrix, vector + i) * load(matrix, row + i)
        store(matrix, vector + i, entry)
        add_multiple(matrix, vector, splat(0.0) - entry, row, i)
