"""Compiled curves, which kernels call by address, and the exponentials that they are built from.

A curve is `function(t, n, shape)`. It overwrites n scaled distances t with 1 - rho(t). Since the
kernels of fitting and kriging know only its address, they are compiled once for all families.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
from numba import types

from robvario._runtime.arrays import Floats
from robvario._runtime.compiled import callback, kernel
from robvario._runtime.numba_internals import call_curve

_SIGNATURE = types.void(types.CPointer(types.float64), types.int64, types.float64)

EXP_IS_NEGLIGIBLE_BEYOND = 40.0
"""exp(-40) is 4e-18, so from there on 1 - exp(-x) rounds to 1."""

_EXP_IS_ZERO_BEYOND = 300.0
"""exp(-300) is 5e-131. Products of much smaller numbers would be subnormal, and so slow."""

_EXPM1_SERIES = tuple(1 / math.factorial(k) for k in range(2, 14))
"""The coefficients of r^2 to r^13 in exp(r). They suffice while |r| <= log(2) / 2."""

_LOG2_HIGH = 0.6931471803691238
_LOG2_LOW = 1.9082149292705877e-10
"""log(2) in two parts, the first short enough that its multiples are exact."""

# The layout of a double.
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023


class Curve:
    """A decorator for a family's curve, which is compiled when its address is first asked for."""

    def __init__(self, function: Callable[[Floats, int, float], None]) -> None:
        self._function = function

    @functools.cached_property
    def address(self) -> int:
        """Where the compiled code is, in this process."""
        # The code lives only as long as this object, so it is kept.
        self._compiled = callback(_SIGNATURE, self._function)
        return int(self._compiled.address)

    def at(self, t: Floats, shape: float) -> Floats:
        """The curve at scaled distances of any shape, as a new array."""
        values = np.array(t, order="C")
        _apply_curve(self.address, values.reshape(-1), shape)
        return values


@kernel()
def _apply_curve(address: int, t: Floats, shape: float) -> None:
    call_curve(address, t, len(t), shape)


@kernel(inline=True, fuse=True)
def _exp_parts(x: float) -> tuple[float, float]:
    """p and q with exp(-x) = p (1 + q), for x in [0, 700]. Unlike `math.exp`, this vectorises.

    With -x = r - k log(2) for the nearest whole k, p is 2^-k and q is exp(r) - 1.
    """
    k = np.floor(x * (1 / math.log(2)) + 0.5)
    r = (k * _LOG2_HIGH - x) + k * _LOG2_LOW
    # Estrin's scheme. In Horner's, each step would wait for the last, at twice the cost in all.
    c = _EXPM1_SERIES
    r2 = r * r
    r4 = r2 * r2
    low = (c[0] + c[1] * r) + r2 * (c[2] + c[3] * r)
    middle = (c[4] + c[5] * r) + r2 * (c[6] + c[7] * r)
    high = (c[8] + c[9] * r) + r2 * (c[10] + c[11] * r)
    series = low + r4 * (middle + r4 * high)
    # Adding 2^52 leaves an integer in the low bits, which the shift makes the exponent of 2^-k.
    bits = np.float64(2.0**_MANTISSA_BITS + _EXPONENT_BIAS - k).view(np.int64)
    power_of_two = np.int64(bits << _MANTISSA_BITS).view(np.float64)
    return float(power_of_two), float(r + r2 * series)


@kernel(inline=True, fuse=True)
def one_minus_exp(x: float) -> float:
    """1 - exp(-x) for x >= 0, to the last digit or two."""
    p, q = _exp_parts(x if x < EXP_IS_NEGLIGIBLE_BEYOND else EXP_IS_NEGLIGIBLE_BEYOND)
    return (1 - p) - p * q


@kernel(inline=True, fuse=True)
def exp_minus(x: float) -> float:
    """exp(-x) for x >= 0, and exactly 0 for a very large x."""
    p, q = _exp_parts(x if x < _EXP_IS_ZERO_BEYOND else _EXP_IS_ZERO_BEYOND)
    return p + p * q if x < _EXP_IS_ZERO_BEYOND else 0.0
