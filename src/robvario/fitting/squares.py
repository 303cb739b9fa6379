"""The best nugget and height, by least squares, for a curve of a given form.

The model is `known` + nugget + height * `form`. Both unknowns are at least 0.
"""

import math
from typing import NamedTuple

from robvario.arrays import Floats
from robvario.compiled import kernel


class Line(NamedTuple):
    """What is linear in a fit. An unknown that is not free is 0."""

    gamma: Floats
    known: Floats
    form: Floats
    nugget_free: bool
    height_free: bool


@kernel(inline=True)
def _minimum(line: Line, a: float, b: float, c: float, u: float, v: float) -> tuple[float, float]:
    """The x, y >= 0 that minimise a x^2 + 2 b x y + c y^2 - 2 u x - 2 v y."""
    determinant = a * c - b * b
    if line.nugget_free and line.height_free and determinant > 1e-13 * a * c:
        x, y = (c * u - b * v) / determinant, (a * v - b * u) / determinant
        if x >= 0 and y >= 0:
            return x, y
    x = max(u / a, 0.0) if line.nugget_free else 0.0
    y = max(v / c, 0.0) if line.height_free else 0.0
    # Where a flat form ties with the nugget, the nugget wins.
    return (x, 0.0) if x * u * (1 + 1e-14) >= y * v else (0.0, y)


@kernel(inline=True)
def _weighted(line: Line, weights: Floats, relative: bool) -> tuple[float, float]:
    a = b = c = u = v = 0.0
    for i in range(len(weights)):
        w = weights[i] / line.gamma[i] ** 2 if relative else weights[i]
        f, r = line.form[i], line.gamma[i] - line.known[i]
        a, b, c, u, v = a + w, b + w * f, c + w * f * f, u + w * r, v + w * f * r
    return _minimum(line, a, b, c, u, v)


@kernel()
def solve_squares(line: Line, weights: Floats) -> tuple[float, float, float]:
    """The least sum of w (gamma - model)^2, with its nugget and height."""
    nugget, height = _weighted(line, weights, False)
    total = 0.0
    for i in range(len(weights)):
        total += weights[i] * (line.gamma[i] - line.known[i] - nugget - height * line.form[i]) ** 2
    return total, nugget, height


@kernel(reorder=True, inline=True)
def _cressie_sum(line: Line, weights: Floats, nugget: float, height: float) -> float:
    total = 0.0
    for i in range(len(weights)):
        model = line.known[i] + nugget + height * line.form[i]
        total += weights[i] * (line.gamma[i] / model - 1) ** 2
    return total if total < math.inf else math.inf


@kernel(reorder=True, inline=True)
def _cressie_step(
    line: Line, weights: Floats, nugget: float, height: float, newton: bool
) -> tuple[float, float, bool]:
    """Where Newton's or Gauss and Newton's quadratic is least, and whether it is convex."""
    a = b = c = u = v = 0.0
    for i in range(len(weights)):
        f = line.form[i]
        inverse = 1 / (line.known[i] + nugget + height * f)
        ratio = line.gamma[i] * inverse
        w = weights[i] * ratio * (3 * ratio - 2 if newton else ratio) * inverse * inverse
        pull = weights[i] * ratio * (ratio - 1) * inverse + w * (nugget + height * f)
        a, b, c, u, v = a + w, b + w * f, c + w * f * f, u + pull, v + pull * f
    convex = (a > 0 or not line.nugget_free) and (c > 0 or not line.height_free)
    if line.nugget_free and line.height_free:
        convex = convex and a * c >= b * b
    x, y = _minimum(line, a, b, c, u, v)
    return x, y, convex


@kernel()
def solve_cressie(line: Line, weights: Floats) -> tuple[float, float, float]:
    """The least sum of w (gamma / model - 1)^2, with its nugget and height."""
    # One start is misled by a lag far too high, the other by one far too low.
    nugget, height = _weighted(line, weights, False)
    total = _cressie_sum(line, weights, nugget, height)
    x, y = _weighted(line, weights, True)
    trial = _cressie_sum(line, weights, x, y)
    if trial < total:
        total, nugget, height = trial, x, y
    for _ in range(200):
        x, y, convex = _cressie_step(line, weights, nugget, height, True)
        if not convex:
            x, y, convex = _cressie_step(line, weights, nugget, height, False)
        trial = _cressie_sum(line, weights, x, y)
        for _ in range(30):
            if trial <= total * (1 + 1e-13) + 1e-30:
                break
            x, y = (x + nugget) / 2, (y + height) / 2
            trial = _cressie_sum(line, weights, x, y)
        gain = total - trial
        if gain > 0:
            total, nugget, height = trial, x, y
        if not gain > 1e-10 * total + 1e-30:
            break
    return total, nugget, height
