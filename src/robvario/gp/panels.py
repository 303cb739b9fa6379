"""Cholesky factors and inverses of a large matrix, in place and a panel of columns at a time.

The arithmetic is all SciPy's BLAS and LAPACK, but most of it is called by address, on views:

- One call on the whole matrix would be about 12% quicker, but Python hears no Ctrl-C during it.
  That wait was 1.4 s for 6,000 points on one core, and it grows as the cube of their number.
- SciPy's wrappers copy every block that is not contiguous. At that size they were under 10% slower,
  but took 0.3 of the matrix's memory again to factor it, and 0.9 to invert the factor. Memory is
  what limits the number of points.

Every matrix is square, in Fortran's order, and held in its upper triangle; what lies below is
neither read nor written. The blocks around each panel are named thus:

    above_left  above     above_right
                diagonal  right
"""

import ctypes
import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.numba_internals import cython_address

_OPERATIONS_PER_CALL = 2e10
"""It sets the width of a panel, so that one call lasts under about a second on one core."""

_LEAST_WIDTH = 64
"""Narrower panels would answer Ctrl-C sooner, but BLAS is less efficient on them."""

_UNIT_ROUNDOFF = 2.0**-53


@dataclass(frozen=True)
class _Panel:
    """Views of a matrix around one block of its diagonal."""

    above_left: Floats
    above: Floats
    above_right: Floats
    diagonal: Floats
    right: Floats


def factor(matrix: Floats) -> bool:
    """Overwrite A with U, where U'U = A. Gives False if A is not positive definite."""
    for panel in _panels(matrix):
        above, diagonal, right = panel.above, panel.diagonal, panel.right
        # diagonal -= above' above, and then it is factored.
        _blas("dsyrk", "U", "T", len(diagonal), len(above), -1.0, above, 1.0, diagonal)
        if _lapack("dpotrf", "U", len(diagonal), diagonal) != 0:
            return False
        # right = diagonal'^-1 (right - above' above_right)
        sizes = *right.shape, len(above)
        _blas("dgemm", "T", "N", *sizes, -1.0, above, panel.above_right, 1.0, right)
        _blas("dtrsm", "L", "U", "T", "N", *right.shape, 1.0, diagonal, right)
    return True


def invert_factor(upper: Floats) -> None:
    """Overwrite U with its inverse."""
    for panel in _panels(upper):
        above, diagonal = panel.above, panel.diagonal
        # above = -above_left above diagonal^-1, where above_left is already inverted.
        _blas("dtrmm", "L", "U", "N", "N", *above.shape, 1.0, panel.above_left, above)
        _blas("dtrsm", "R", "U", "N", "N", *above.shape, -1.0, diagonal, above)
        _lapack("dtrtri", "U", "N", len(diagonal), diagonal)


def invert_product(upper: Floats) -> None:
    """Overwrite U with the inverse of U'U."""
    invert_factor(upper)
    for panel in _panels(upper):
        above, diagonal, right = panel.above, panel.diagonal, panel.right
        # above = above diagonal' + above_right right'
        sizes = *above.shape, right.shape[1]
        _blas("dtrmm", "R", "U", "T", "N", *above.shape, 1.0, diagonal, above)
        _blas("dgemm", "N", "T", *sizes, 1.0, panel.above_right, right, 1.0, above)
        # diagonal = diagonal diagonal' + right right'
        _lapack("dlauum", "U", len(diagonal), diagonal)
        _blas("dsyrk", "U", "N", *right.shape, 1.0, right, 1.0, diagonal)


def colour(upper: Floats, columns: Floats) -> None:
    """Overwrite `columns`, which are in Fortran's order too, with U' times them."""
    width = _panel_width(upper)
    for start in range(0, columns.shape[1], width):
        # Whole columns are contiguous, so SciPy's wrapper works on them in place.
        batch = columns[:, start : start + width]
        batch[:] = blas.dtrmm(1.0, upper, batch, trans_a=1, overwrite_b=True)


def factor_singular(matrix: Floats) -> tuple[Ints, int]:
    """Factor a positive semidefinite matrix, with pivoting. Gives the pivots' order and the rank.

    The first `rank` rows are overwritten with U, where U'U is the matrix with its rows and columns
    in that order. Each pivot is the greatest variance left, until all are lost in rounding.
    """
    n = len(matrix)
    if _panel_width(matrix) >= n:  # One call is short enough, and spares a Python step a row.
        matrix[:], pivots, rank, _ = lapack.dpstrf(matrix, overwrite_a=True)
        return pivots.astype(np.int64) - 1, int(rank)

    order = np.arange(n)
    variance_left = matrix.diagonal().copy()
    negligible = n * _UNIT_ROUNDOFF * variance_left.max()  # The default of LAPACK's dpstrf.
    for start in range(0, n, _LEAST_WIDTH):
        stop = min(start + _LEAST_WIDTH, n)
        for j in range(start, stop):
            pivot = j + int(variance_left[j:].argmax())
            if not variance_left[pivot] > negligible:
                return order, j
            _swap_points(matrix, j, pivot)
            order[[j, pivot]] = order[[pivot, j]]
            variance_left[[j, pivot]] = variance_left[[pivot, j]]
            row = _factor_row(matrix, j, start, math.sqrt(variance_left[j]))
            variance_left[j + 1 :] -= row**2
        # The rest of the matrix loses what the panel's rows explain.
        rows = matrix[start:stop, stop:]
        _blas("dsyrk", "U", "T", n - stop, len(rows), -1.0, rows, 1.0, matrix[stop:, stop:])
    return order, n


def _factor_row(matrix: Floats, j: int, panel_start: int, diagonal: float) -> Floats:
    """Complete row j of U from the earlier rows of its panel. Gives the part past the diagonal."""
    matrix[j, j] = diagonal
    row = matrix[j, j + 1 :]
    earlier = matrix[panel_start:j, j + 1 :]
    _blas("dgemv", "T", *earlier.shape, -1.0, earlier, matrix[panel_start:j, j], 1.0, row)
    row /= diagonal
    return row


def _swap_points(matrix: Floats, j: int, k: int) -> None:
    """Exchange row and column j with the later k, off the diagonal."""
    for first, second in (
        (matrix[:j, j], matrix[:j, k]),
        (matrix[j, j + 1 : k], matrix[j + 1 : k, k]),
        (matrix[j, k + 1 :], matrix[k, k + 1 :]),
    ):
        first[:], second[:] = second.copy(), first.copy()


def _panel_width(matrix: Floats) -> int:
    return max(_LEAST_WIDTH, int(_OPERATIONS_PER_CALL / matrix.size))


def _panels(matrix: Floats) -> Iterator[_Panel]:
    width = _panel_width(matrix)
    for start in range(0, len(matrix), width):
        before = slice(start)
        within = slice(start, start + width)
        after = slice(start + width, None)
        yield _Panel(
            above_left=matrix[before, before],
            above=matrix[before, within],
            above_right=matrix[before, after],
            diagonal=matrix[within, within],
            right=matrix[within, after],
        )


def _blas(name: str, *arguments: str | float | Floats) -> None:
    _call("blas", name, arguments)


def _lapack(name: str, *arguments: str | float | Floats) -> int:
    """Gives the routine's status, which is 0 for success."""
    status = ctypes.c_int(0)
    _call("lapack", name, (*arguments, status))
    return status.value


def _call(library: str, name: str, arguments: tuple[Any, ...]) -> None:
    """Call a routine with the arguments of its Fortran interface.

    An array stands for two of them: its address, and its leading dimension or increment. If any
    array is empty, there is nothing to do.
    """
    pointers: list[Any] = []
    for argument in arguments:
        if isinstance(argument, np.ndarray):
            if not argument.size:
                return
            has_contiguous_columns = argument.ndim < 2 or argument.strides[0] == argument.itemsize
            if argument.dtype != float or not has_contiguous_columns:
                raise ValueError(f"{name} needs doubles in Fortran's order.")
            step = ctypes.c_int(argument.strides[-1] // argument.itemsize)
            pointers += [argument.ctypes.data, ctypes.byref(step)]
        elif isinstance(argument, str):
            pointers.append(argument.encode())
        elif isinstance(argument, float):
            pointers.append(ctypes.byref(ctypes.c_double(argument)))
        elif isinstance(argument, int):
            pointers.append(ctypes.byref(ctypes.c_int(argument)))
        else:
            pointers.append(ctypes.byref(argument))
    _routine(library, name, len(pointers))(*pointers)


@functools.cache
def _routine(library: str, name: str, n_arguments: int) -> Callable[..., None]:
    address = cython_address(f"scipy.linalg.cython_{library}", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * n_arguments)(address)
