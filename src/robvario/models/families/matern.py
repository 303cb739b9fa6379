"""The Matern family. Its curve is computed as a mixture of Gaussian curves.

1 - rho(t) is the mean of 1 - exp(-t^2 / (4 s)) over s ~ Gamma(nu). In log s the integrand is
smooth and dies fast, so the trapezoid rule is exact to rounding. Unlike the Bessel function's
form, this vectorises, and keeps its digits as t goes to 0.
"""

import math
from dataclasses import dataclass

import numpy as np

from robvario._runtime.arrays import Floats
from robvario._runtime.compiled import kernel
from robvario._runtime.numba_internals import use_widest_vectors
from robvario.models.base import Bounded
from robvario.models.curves import EXP_IS_NEGLIGIBLE_BEYOND, Curve, exp_minus, one_minus_exp
from robvario.models.traits import FamilyTraits, Shape

_BLOCK = 64
"""Distances summed together. A block stops at the last node that its shortest distance needs."""

_VECTOR = 8
"""Blocks are padded to a multiple of this, so that the inner loop runs on whole vectors."""

_LEAST_DISTANCE = 1e-140
"""Shorter distances do not extend the nodes, whose s = t^2 / 160 would near underflow."""

_TAIL_TERMS = 8
"""Terms in the series for the weight under the last node. There s <= 0.01, and s^8 / 8! < 1e-20."""

_AT_SILL_BEYOND = 100.0
"""The closed forms round to 1 well before this. Clipping t keeps their polynomial finite."""

_SERIES_BELOW = 0.1
_EXP_TAIL = tuple(1 / math.factorial(k) for k in range(3, 12))
"""The series of exp(t) from t^3 on, which is exact to rounding under `_SERIES_BELOW`."""


@kernel(inline=True, fuse=True)
def _closed_form(t: Floats, n: int, quadratic: float) -> None:
    """1 - (1 + t + quadratic t^2) exp(-t), which is the curve for nu = 3/2 and 5/2."""
    for i in range(n):
        x = t[i] if t[i] < _AT_SILL_BEYOND else _AT_SILL_BEYOND
        decay = exp_minus(x)
        # Near 0 the formula would cancel, so it is taken as (exp(t) - the polynomial) exp(-t).
        c = _EXP_TAIL
        x2 = x * x
        x4 = x2 * x2
        low = (c[0] + c[1] * x) + x2 * (c[2] + c[3] * x)
        high = (c[4] + c[5] * x) + x2 * (c[6] + c[7] * x)
        series = low + x4 * (high + x4 * c[8])
        near_zero = x2 * (0.5 - quadratic + x * series) * decay
        t[i] = near_zero if x < _SERIES_BELOW else 1 - (1 + x + quadratic * x2) * decay


@kernel(inline=True, fuse=True)
def _node_layout(t: Floats, n: int, nu: float) -> tuple[float, float, int]:
    """The greatest log s, the step down in log s, and the number of nodes.

    The step narrows with nu, as the density of log s does, and the first node lies far out in the
    upper tail of Gamma(nu). The tests hold the result within 2e-13 of the Bessel function's form.
    """
    shortest = 1.0
    for i in range(n):
        shortest = t[i] if _LEAST_DISTANCE < t[i] < shortest else shortest
    step = 1 / math.sqrt(16 + 2.5 * nu)
    greatest_log_s = math.log(nu + 9 * math.sqrt(nu) + 38)
    # Under this s every Gaussian curve is 1, so such nodes count by their weights alone.
    least_s = shortest * shortest / (4 * EXP_IS_NEGLIGIBLE_BEYOND)
    return greatest_log_s, step, int((greatest_log_s - math.log(least_s)) / step) + 2


@kernel(inline=True)
def _tail_weight(s: float, nu: float, step: float) -> float:
    """The sum of x^nu exp(-x) over the nodes x under s <= 0.01, as a share of s^nu."""
    total = 0.0
    term = 1.0
    for m in range(_TAIL_TERMS):
        total += term / math.expm1((nu + m) * step)
        term *= -s / (m + 1)
    return total


@kernel(inline=True, fuse=True)
def _fill_nodes(
    nu: float, greatest_log_s: float, step: float, rates: Floats, weights: Floats, tails: Floats
) -> None:
    """For each node s: 1 / (4 s), its weight, and the weight of all the nodes under it."""
    n_nodes = len(rates)
    log_constant = math.log(step) - math.lgamma(nu)
    s = log_s = 0.0
    for k in range(n_nodes):
        log_s = greatest_log_s - k * step
        s = math.exp(log_s)
        rates[k] = 0.25 / s
        weights[k] = math.exp(nu * log_s - s + log_constant)
    tails[n_nodes - 1] = math.exp(nu * log_s + log_constant) * _tail_weight(s, nu, step)
    for k in range(n_nodes - 1, 0, -1):
        tails[k - 1] = tails[k] + weights[k]


@Curve
def matern(t: Floats, n: int, nu: float) -> None:
    """In closed form for nu = 1/2, 3/2 and 5/2, and otherwise by the trapezoid rule."""
    use_widest_vectors()
    if nu == 0.5:
        for i in range(n):
            t[i] = one_minus_exp(t[i])
        return
    if nu in (1.5, 2.5):
        _closed_form(t, n, (nu - 1.5) / 3)
        return

    greatest_log_s, step, n_nodes = _node_layout(t, n, nu)
    scratch = np.empty(3 * n_nodes + 2 * _BLOCK)  # One allocation serves all five arrays.
    rates = scratch[:n_nodes]
    weights = scratch[n_nodes : 2 * n_nodes]
    tails = scratch[2 * n_nodes : 3 * n_nodes]
    squares = scratch[3 * n_nodes : 3 * n_nodes + _BLOCK]
    sums = scratch[3 * n_nodes + _BLOCK :]
    _fill_nodes(nu, greatest_log_s, step, rates, weights, tails)
    total_weight = tails[0] + weights[0]

    for start in range(0, n, _BLOCK):
        size = min(_BLOCK, n - start)
        padded = (size + _VECTOR - 1) // _VECTOR * _VECTOR
        least_square = math.inf
        for j in range(padded):
            squares[j] = t[start + min(j, size - 1)] ** 2
            sums[j] = 0.0
            least_square = squares[j] if 0 < squares[j] < least_square else least_square
        k = 0
        for k in range(n_nodes):
            rate = rates[k]
            weight = weights[k]
            for j in range(padded):
                sums[j] += weight * one_minus_exp(squares[j] * rate)
            if least_square * rate > EXP_IS_NEGLIGIBLE_BEYOND:
                break
        for j in range(size):
            t[start + j] = min((sums[j] + tails[k]) / total_weight, 1.0) if squares[j] > 0 else 0.0


@dataclass(frozen=True, kw_only=True, repr=False)
class Matern(Bounded):
    """The Matern model, with correlation 2^(1 - nu) t^nu K(t) / Gamma(nu) at t = h / scale.

    K is the modified Bessel function of the second kind, of order nu.

    Parameters
    ----------
    nugget : float, default 0
        The jump at distance 0, in squared units of the values.
    anisotropy : Anisotropy, optional
        How the range varies with direction. By default it does not.
    partial_sill : float
        The sill less the nugget, in squared units of the values.
    scale : float
        In the units of the coordinates. The effective range also grows with `nu`.
    nu : float
        The smoothness, above 0 and at most 100. It is 0.5 for the exponential model.

    Examples
    --------
    >>> import robvario as rv
    >>> rv.Matern(partial_sill=1, scale=10, nu=1.5)([2, 10, 30]).round(3)
    array([0.018, 0.264, 0.801])
    """

    nu: float

    name = "matern"
    _traits = FamilyTraits(
        matern,
        shape=Shape("nu", limits={"above": 0, "at_most": 100}, search=(0.1, 10)),
        very_smooth_above=2.5,
    )
