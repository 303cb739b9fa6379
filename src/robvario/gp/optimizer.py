"""Fisher scoring within bounds, in a trust region. Every likelihood is maximised with it.

SciPy's bounded quasi-Newton optimisers cannot use the information matrix, which these likelihoods
give with their gradient. In 30 searches (five models for each of three data sets, from two starts),
the median one needed 0.57 of the evaluations that L-BFGS-B did, and the worst 1.07. The 27 in which
both came within 0.001 of the best known log-likelihood took 285 evaluations against 552. Of the
other three, L-BFGS-B got there in two and Fisher scoring in none. `tests/gp/test_optimizer.py`
repeats a part of this comparison.

The trust region follows Nocedal and Wright (2006), chapter 4. Its radius limits the change of each
parameter in a step.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from robvario._runtime.arrays import Floats


@dataclass(frozen=True)
class ScoringSettings:
    """The constants of the search. They decide its path and its cost, and not what it seeks."""

    largest_radius: float = 4.0
    """The parameters are logarithms and radians. Over a factor of 55, a quadratic says little."""
    smallest_radius: float = 1e-7
    """The search ends here, since steps this short fail only through rounding."""

    poor_gain_ratio: float = 0.25
    """A step that gains no more than this share of its expected gain shrinks the radius."""
    good_gain_ratio: float = 0.75
    """One that gains more than this share may enlarge it. Both are the textbook's values."""
    radius_divisor: float = 3.0
    """After a poor step, the radius is the step's length over this."""
    radius_growth: float = 3.0
    """After a good step, the radius is at least this many times the step's length.

    It must exceed `damping_growth`, or a radius that has once shrunk may never grow again.
    """

    least_damping: float = 1e-12
    """As a share of the largest curvature. It only makes a singular information solvable."""
    first_damping: float = 1e-4
    """As a share of max|gradient| / radius. A smaller one would only cost more doublings."""
    damping_growth: float = 2.0
    """Damping rises by this factor until the step fits, so the step may be as much too short."""

    passes_per_parameter: int = 4
    """The active-set method seldom holds a parameter twice. This stops a cycle due to rounding."""
    least_secant_curvature: float = 0.1
    """As a share of the information's. A flatter secant would make the next step far too long."""


SETTINGS = ScoringSettings()

_TINY = 1e-300
"""Keeps the damping positive where the information is all 0."""


class Quadratic(NamedTuple):
    """A function's value at a point, its gradient, and an estimate of minus its Hessian."""

    value: float
    gradient: Floats
    information: Floats


class StepRule(ABC):
    """How a step is kept within the trust region, and which curvature it is based on."""

    first_radius: float

    @abstractmethod
    def step(self, gradient: Floats, curvature: Floats, bounds: Floats, radius: float) -> Floats:
        """A step within these `bounds` on it, which moves no parameter further than `radius`."""

    def curvature(self, before: Quadratic, after: Quadratic, step: Floats) -> Floats:
        """The estimate of minus the Hessian at the end of a step."""
        return after.information


class DampedRule(StepRule):
    """Newton's step, damped until it fits. It suits a few parameters that trade with each other."""

    first_radius = 1.5  # A factor of 4.5.

    def step(self, gradient: Floats, curvature: Floats, bounds: Floats, radius: float) -> Floats:
        identity = np.eye(len(gradient))
        damping = SETTINGS.least_damping * (float(curvature.diagonal().max()) + _TINY)
        first_damping = SETTINGS.first_damping * float(np.abs(gradient).max()) / radius
        while True:
            step = _bounded_step(gradient, curvature + damping * identity, bounds)
            if not np.abs(step).max() > radius:
                return step
            damping = max(SETTINGS.damping_growth * damping, first_damping)

    def curvature(self, before: Quadratic, after: Quadratic, step: Floats) -> Floats:
        """The information, corrected with the BFGS formula by the curvature along the step.

        Where the model is wrong for the data, the information alone would keep overshooting.
        """
        expected_drop = after.information @ step
        observed_drop = before.gradient - after.gradient
        expected = expected_drop @ step
        observed = observed_drop @ step
        if not observed > SETTINGS.least_secant_curvature * expected > 0:
            return after.information
        corrected = after.information - np.outer(expected_drop, expected_drop) / expected
        return np.asarray(corrected + np.outer(observed_drop, observed_drop) / observed)


class RidgeRule(StepRule):
    """Newton's step with a fixed ridge on the information, and the radius as one more bound.

    It suits an emulator's many parameters, some of which have almost no effect or must fall by many
    powers of ten. On the simulators of `benchmarks/emulation.py`, fits with `DampedRule` took up to
    2.4 times as long, mostly in its search for the damping.
    """

    first_radius = 3.0  # From 1.5, the mean error on Ishigami's function was a fifth larger.
    ridge = 0.02  # From 0.02 to 0.2, the mean errors differ by a few percent.

    def step(self, gradient: Floats, curvature: Floats, bounds: Floats, radius: float) -> Floats:
        with_ridge = curvature + self.ridge * np.eye(len(gradient))
        return _bounded_step(gradient, with_ridge, bounds.clip(-radius, radius))


DAMPED = DampedRule()
RIDGE = RidgeRule()


def maximize(
    function: Callable[[Floats], Quadratic],
    start: Floats,
    bounds: Floats,
    tolerance: float,
    most_steps: int,
    rule: StepRule = DAMPED,
) -> tuple[Floats, Quadratic]:
    """Find the local maximum that is uphill from `start`.

    Parameters
    ----------
    function : callable
        It may give a value of minus infinity, for a point that is ruled out. Its derivatives are
        read only at points that are better than all those before.
    start : array of shape (p,)
    bounds : array of shape (p, 2)
    tolerance : float
        The search ends when the next step is expected to gain less than this.
    most_steps : int
    rule : StepRule
        How a step is kept within the trust region.

    Returns
    -------
    x : array of shape (p,)
        The best point that was evaluated.
    Quadratic
        What the function gave there.
    """
    x = np.clip(start, bounds[:, 0], bounds[:, 1])
    current = function(x)
    if not len(x) or not np.isfinite(current.value):
        return x, current
    curvature = current.information
    radius = rule.first_radius
    for _ in range(most_steps):
        step = rule.step(current.gradient, curvature, bounds - x[:, None], radius)
        trial_x = (x + step).clip(bounds[:, 0], bounds[:, 1])
        step = trial_x - x
        expected_gain = current.gradient @ step - step @ curvature @ step / 2
        if expected_gain < tolerance or radius < SETTINGS.smallest_radius:
            break
        trial = function(trial_x)
        gain_ratio = (trial.value - current.value) / expected_gain
        radius = _next_radius(radius, float(np.abs(step).max()), gain_ratio)
        if gain_ratio > 0:
            curvature = rule.curvature(current, trial, step)
            x = trial_x
            current = trial
    return x, current


def _next_radius(radius: float, step_length: float, gain_ratio: float) -> float:
    """The trust region after a step. A ratio of NaN counts as poor."""
    if not gain_ratio > SETTINGS.poor_gain_ratio:
        return step_length / SETTINGS.radius_divisor
    if gain_ratio > SETTINGS.good_gain_ratio:
        return min(max(radius, SETTINGS.radius_growth * step_length), SETTINGS.largest_radius)
    return radius


def _bounded_step(gradient: Floats, curvature: Floats, bounds: Floats) -> Floats:
    """The step to the quadratic's maximum within the bounds, by the active-set method.

    Follow Newton's step to the first bound, hold that parameter, and go on with the others. At
    their maximum, release the held parameter whose gradient points inward the most.
    """
    low, high = bounds.T
    step = np.zeros(len(gradient))
    is_free = np.where(gradient > 0, high > 0, low < 0)
    for _ in range(SETTINGS.passes_per_parameter * len(step)):
        slope = gradient - curvature @ step
        direction = np.zeros(len(step))
        if is_free.any():
            direction[is_free] = lapack.dgesv(curvature[is_free][:, is_free], slope[is_free])[2]
        bound_ahead = np.where(direction > 0, high, low)
        share_to_bound = np.full(len(step), np.inf)
        np.divide(bound_ahead - step, direction, out=share_to_bound, where=direction != 0)
        blocking = int(share_to_bound.argmin())
        step += min(share_to_bound[blocking], 1) * direction
        if share_to_bound[blocking] < 1:
            step[blocking] = bound_ahead[blocking]
            is_free[blocking] = False
            continue
        slope = gradient - curvature @ step
        points_inward = ~is_free & np.where(slope > 0, step < high, step > low)
        if not points_inward.any():
            break
        is_free[np.where(points_inward, np.abs(slope), -1).argmax()] = True
    return step
