"""The non-linear parameters that a fit searches: their bounds, and the grids laid over them.

Scales, shapes and ratios are searched as logarithms. The sizes of the grids trade time against the
chance of missing the global minimum, which the benchmark `optimum` measures.
"""

import math
from typing import NamedTuple

import numpy as np

from robvario._runtime.arrays import Floats
from robvario.fitting.lags.profile import SCALE, SHAPE, SLOTS_PER_STRUCTURE, WEIGHT
from robvario.fitting.specification import Specification
from robvario.models.traits import FamilyTraits, traits

SHORTEST_SCALE = 0.01
LONGEST_SCALE = 1000.0
"""The scale is sought from the first share of the first lag to this multiple of the last. Beyond
those, a curve is all but flat over the lags, or all but a power of the distance."""

LEAST_RATIO = 1e-3
"""The strongest anisotropy that is sought."""

_SHARE_GRID = np.sin(np.linspace(0, math.pi / 2, 21)) ** 2
"""From 0 to 1, and denser at the ends, where one structure is small beside the other."""

_ANGLE_GRID = np.linspace(-90.0, 90.0, 25)
_LOG_RATIO_GRID = np.log([LEAST_RATIO, 0.005, *np.geomspace(0.02, 1, 22)])
_POINTS_IN_A_SHAPE_GRID = 24

# The scale's grid is dense where the curve bends among the lags: from a share of the first lag to a
# multiple of the last. A compact curve is flat as soon as its scale is under the first lag.
_DENSE_FROM_FIRST_LAG_OVER = 8
_COMPACT_DENSE_FROM_FIRST_LAG_OVER = 1.5
_DENSE_TO_LAST_LAG_TIMES = 4
_DENSE_LOG_STEP = 0.1
_MOST_DENSE_STEPS = 300

_SPARSE_SHARES = np.array([0.0, 0.2, 0.4, 0.55, 0.7, 0.8, 0.9])
"""The few points between each bound and the dense part, as shares of the way in."""

_MOST_HALF_WAVES = 200
_POINTS_PER_HALF_WAVE = 8
"""The hole effect's grid is also even in frequency, since the objective oscillates with that."""

_MOST_KINKS = 100
"""A compact curve's objective has a kink wherever the scale meets a lag. So many join the grid."""

_SAME_LOG_SCALE = 1e-6
"""Grid points that are closer than this count as one."""


class SearchedParameter(NamedTuple):
    """A searched parameter. With `is_logarithm`, the grid and bounds are logarithms."""

    name: str
    is_logarithm: bool
    grid: Floats
    low: float
    high: float


def searched_variables(spec: Specification, lag: Floats) -> list[SearchedParameter]:
    """The structures' shares, then their scales and shapes, then the anisotropy, if not fixed."""
    weights = [spec.weight_name(k) for k in range(len(spec.families))]
    free_weights = [name for name in weights if name not in spec.fixed]
    # The last free structure takes whatever share is left.
    variables = [_over_grid(name, _SHARE_GRID, is_logarithm=False) for name in free_weights[:-1]]
    for k, family in enumerate(map(traits, spec.families)):
        if family.has_scale:
            grid = _log_scale_grid(family, lag)
            variables.append(_over_grid(spec.name(k, "scale"), grid, is_logarithm=True))
        if family.shape:
            grid = np.log(np.geomspace(*family.shape.search, _POINTS_IN_A_SHAPE_GRID))
            variables.append(_over_grid(spec.name(k, family.shape.name), grid, is_logarithm=True))
    variables += [_anisotropy_variable(spec, name) for name in spec.anisotropy_names]
    return [variable for variable in variables if variable.name not in spec.fixed]


def theta_slots(spec: Specification) -> dict[str, int]:
    """The index in `LagModel.theta` of every parameter but the nugget."""
    slots = {}
    for k, family in enumerate(map(traits, spec.families)):
        first_slot = SLOTS_PER_STRUCTURE * k
        slots[spec.name(k, family.weight_name)] = first_slot + WEIGHT
        if family.has_scale:
            slots[spec.name(k, "scale")] = first_slot + SCALE
        if family.shape:
            slots[spec.name(k, family.shape.name)] = first_slot + SHAPE
    for slot, name in enumerate(spec.anisotropy_names, SLOTS_PER_STRUCTURE * len(spec.families)):
        slots[name] = slot
    return slots


def axes_can_swap(spec: Specification) -> bool:
    """Whether the search may let any axis grow longest, to be named the major one afterwards.

    Renaming the axes changes the angles, ratios, scales and slopes, so none of them may be fixed.
    """
    scales_and_slopes = [
        spec.name(k, "scale" if traits(family).has_scale else "slope")
        for k, family in enumerate(spec.families)
    ]
    return spec.fixed.keys().isdisjoint([*scales_and_slopes, *spec.anisotropy_names])


def _over_grid(name: str, grid: Floats, *, is_logarithm: bool) -> SearchedParameter:
    """A variable whose bounds are the ends of its grid."""
    return SearchedParameter(name, is_logarithm, grid, low=grid[0], high=grid[-1])


def _anisotropy_variable(spec: Specification, name: str) -> SearchedParameter:
    can_swap = axes_can_swap(spec)
    if name in ("ratio", "vertical_ratio"):
        low = _LOG_RATIO_GRID[0]
        high = -low if can_swap else 0.0
        return SearchedParameter(name, is_logarithm=True, grid=_LOG_RATIO_GRID, low=low, high=high)
    if name == "dip" and not can_swap:
        return _over_grid(name, _ANGLE_GRID, is_logarithm=False)
    # If a fixed dip or rotation may tell an axis from its reverse, the azimuth takes a whole turn.
    needs_whole_turn = name == "azimuth" and spec.anisotropy == 3 and not can_swap
    grid = 2 * _ANGLE_GRID if needs_whole_turn else _ANGLE_GRID
    return SearchedParameter(name, is_logarithm=False, grid=grid, low=-math.inf, high=math.inf)


def _log_scale_grid(family: FamilyTraits, lag: Floats) -> Floats:
    first_lag, last_lag = float(lag.min()), float(lag.max())
    if family.has_hole_effect:
        return _hole_effect_grid(lag)
    low = math.log(first_lag * SHORTEST_SCALE)
    if not family.is_compact:
        return _base_grid(low, math.log(first_lag / _DENSE_FROM_FIRST_LAG_OVER), last_lag)
    grid = _base_grid(low, math.log(first_lag / _COMPACT_DENSE_FROM_FIRST_LAG_OVER), last_lag)
    kinks = np.sort(lag)[:: 1 + len(lag) // _MOST_KINKS]
    return _merge(grid, np.log(kinks))


def _hole_effect_grid(lag: Floats) -> Floats:
    last_lag = float(lag.max())
    # A wave shorter than two steps between lags would be fitted to their noise.
    n_half_waves = min(len(np.unique(lag)), _MOST_HALF_WAVES)
    low = math.log(last_lag / (math.pi * n_half_waves))
    phases = np.linspace(1, math.pi * n_half_waves, _POINTS_PER_HALF_WAVE * n_half_waves)
    return _merge(_base_grid(low, low, last_lag), np.log(last_lag / phases[1:-1]))


def _base_grid(low: float, dense_start: float, last_lag: float) -> Floats:
    """Log scales from `low` up: sparse as far as `dense_start`, then dense, then sparse again."""
    dense_stop = math.log(last_lag * _DENSE_TO_LAST_LAG_TIMES)
    high = math.log(last_lag * LONGEST_SCALE)
    n_steps = min(int((dense_stop - dense_start) / _DENSE_LOG_STEP), _MOST_DENSE_STEPS)
    below = low + (dense_start - low) * _SPARSE_SHARES
    dense = np.linspace(dense_start, dense_stop, n_steps + 2)
    above = high + (dense_stop - high) * _SPARSE_SHARES[::-1]
    return np.concatenate([below, dense, above])


def _merge(grid: Floats, extra: Floats) -> Floats:
    merged = np.sort(np.concatenate([grid, extra]))
    is_distinct = np.append(True, np.diff(merged) > _SAME_LOG_SCALE)
    return np.asarray(merged[is_distinct])
