"""The search for the greatest likelihood: a screen of starts, then quasi-Newton climbs."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import numpy as np
from scipy.optimize import minimize

from robvario.arrays import Floats
from robvario.execution import Resources
from robvario.fitting.gaussian import Evaluation, evaluate
from robvario.fitting.solver import upright
from robvario.fitting.specification import Specification
from robvario.fitting.variables import LEAST_RATIO, LONGEST_SCALE, SHORTEST_SCALE, axes_can_swap
from robvario.models.base import Model
from robvario.progress import of_usual_length
from robvario.samples import Samples

_ANGLES = ("azimuth", "dip", "rotation")


class Surface:
    """The log-likelihood over x, which holds angles in radians and the rest as logarithms."""

    _step: Callable[[], None] | None = None

    def __init__(
        self,
        spec: Specification,
        samples: Samples,
        columns: Floats,
        restricted: bool,
        span: tuple[float, float],
        resources: Resources,
    ) -> None:
        self.spec, self.samples, self.columns, self.span = spec, samples, columns, span
        self.restricted, self.resources = restricted, resources
        trend = columns @ np.linalg.lstsq(columns, samples.values)[0]
        self.variance = float(np.mean((samples.values - trend) ** 2))
        # The nugget enters as log(nugget + floor), so that it can reach 0. Under a smooth model,
        # even a tiny one matters.
        rough = any(kind.name in ("exponential", "spherical", "linear") for kind in spec.families)
        self._floor = self.variance * (1e-3 if rough else 1e-7)
        self._limits = {"nugget": (0.0, 1e3 * self.variance)}
        self._slopes = {}
        for k, kind in enumerate(spec.families):
            weight = spec.name(k, kind._weight_name)
            self._limits[weight] = 1e-8 * self.variance, 1e7 * self.variance
            self._limits[spec.name(k, "scale")] = span[0] * SHORTEST_SCALE, span[1] * LONGEST_SCALE
            if kind._shape_rule:
                self._limits[spec.name(k, kind._shape_rule.name)] = kind._shape_rule.search
            if not kind._has_scale and weight in spec.free:
                self._slopes[weight] = spec.name(k, "power")
        for name in ("ratio", "vertical_ratio"):
            self._limits[name] = LEAST_RATIO, 1 / LEAST_RATIO if axes_can_swap(spec) else 1.0
        self._limits |= dict.fromkeys(_ANGLES, (-math.inf, math.inf))
        if not axes_can_swap(spec):
            self._limits["dip"] = -90.0, 90.0
        self.bounds = [
            (self._encode(name, self._limits[name][0]), self._encode(name, self._limits[name][1]))
            for name in spec.free
        ]

    def _encode(self, name: str, value: float) -> float:
        if name in _ANGLES:
            return math.radians(value)
        return math.log(max(value + self._floor * (name == "nugget"), 1e-300))

    def encode(self, values: Mapping[str, float]) -> Floats:
        # A slope enters as the semivariance at the longest distance, which has no unit of length.
        reached = {n: values[n] * self.span[1] ** values.get(p, 1) for n, p in self._slopes.items()}
        x = [self._encode(name, reached.get(name, values[name])) for name in self.spec.free]
        return np.array(
            [min(max(at, low), high) for at, (low, high) in zip(x, self.bounds, strict=True)]
        )

    def decode(self, x: Floats) -> dict[str, float]:
        values = dict(self.spec.fixed)
        for name, at, bounds in zip(self.spec.free, x.tolist(), self.bounds, strict=True):
            low, high = self._limits[name]
            value = math.degrees(at) if name in _ANGLES else math.exp(at)
            value -= self._floor * (name == "nugget")
            values[name] = low if at <= bounds[0] else min(max(value, low), high)
        for name, power in self._slopes.items():
            values[name] /= self.span[1] ** values.get(power, 1)
        return values

    def model(self, x: Floats) -> Model:
        values = self.decode(x)
        return self.spec.model(upright(self.spec, values) if self.spec.anisotropy_names else values)

    @contextmanager
    def watched(self) -> Iterator[None]:
        """With a progress bar, which goes by the evaluations that such a search usually takes."""
        usual = 10 + 5 * len(self.spec.free)
        with of_usual_length(self.resources.progress, "Fitting", usual) as self._step:
            try:
                yield
            finally:
                self._step = None

    def evaluate(self, x: Floats) -> Evaluation:
        if self._step:
            self._step()
        return evaluate(self.model(x), self.samples, self.columns, self.restricted, self.resources)

    def value_and_gradient(self, x: Floats) -> tuple[float, Floats]:
        """The slope in the covariances is exact. Theirs in x is taken by central differences."""
        here, gradient = self.evaluate(x), np.empty(len(x))
        linear = here.tangent()
        for j in range(len(x)):
            below, above = self.straddle(x, j, 1e-4)
            rise = linear(self.model(above)) - linear(self.model(below))
            gradient[j] = rise / (above[j] - below[j])
        return here.log_likelihood, gradient

    def straddle(self, x: Floats, j: int, step: float) -> tuple[Floats, Floats]:
        below, above = x.copy(), x.copy()
        below[j], above[j] = (
            max(x[j] - step, self.bounds[j][0]),
            min(x[j] + step, self.bounds[j][1]),
        )
        return below, above

    def at_limit(self, x: Floats) -> list[str]:
        ends = zip(self.spec.free, x.tolist(), self.bounds, strict=True)
        return [name for name, at, (low, high) in ends if min(at - low, high - at) < 1e-6]


def climb(surface: Surface, start: Floats) -> tuple[float, Floats]:
    """The nearest summit: its log-likelihood and place."""
    if not len(start):
        return surface.evaluate(start).log_likelihood, start
    n, base = len(surface.samples), math.nan

    def loss(x: Floats) -> tuple[float, Floats]:
        # From the start's value, so that the units of the data have no say in when to stop.
        nonlocal base
        value, gradient = surface.value_and_gradient(x)
        base = value if math.isnan(base) else base
        return (base - value) / n, -gradient / n

    options = {"ftol": 1e-8 / n, "gtol": 1e-4 / n, "maxiter": 200, "maxls": 12, "maxcor": 20}
    found = minimize(
        loss, start, method="L-BFGS-B", jac=True, bounds=surface.bounds, options=options
    )  # type: ignore[call-overload]
    return base - n * float(found.fun), np.asarray(found.x)


def screen(surface: Surface, n_scales: int, n_kept: int) -> list[Floats]:
    """The best starts on a ladder of scales, each with its best nugget share and total variance."""
    spec, (near, far) = surface.spec, surface.span
    weights = [spec.name(k, kind._weight_name) for k, kind in enumerate(spec.families)]
    variances = [name for name in ("nugget", *weights) if name in spec.free]
    scalable = not any(spec.fixed.get(name) for name in ("nugget", *weights))
    ladder = []
    for scale in np.geomspace(near / 2, 2 * far, n_scales).tolist():
        rungs = []
        for share in (0.02, 0.4) if "nugget" in spec.free else (0.0,):
            values = {"nugget": share * surface.variance, "ratio": 0.9, "vertical_ratio": 0.8}
            values |= dict.fromkeys(_ANGLES, 0.0)
            for k, kind in enumerate(spec.families):
                height = (1 - share) * surface.variance / len(weights)
                values[weights[k]] = height if kind._has_scale else height / scale
                values[spec.name(k, "scale")] = scale * 5.0 ** (k + 1 - len(weights))
                if kind._shape_rule:
                    values[spec.name(k, kind._shape_rule.name)] = 1.0
            values |= spec.fixed
            found = surface.evaluate(surface.encode(values))
            factor = found.squares / found.freedom if scalable else 1.0
            gain = (found.squares * (1 - 1 / factor) - found.freedom * math.log(factor)) / 2
            values |= {name: values[name] * factor for name in variances}
            rungs.append((found.log_likelihood + gain, surface.encode(values)))
        ladder.append(max(rungs, key=lambda rung: rung[0]))
    heights = np.array([-math.inf, *(height for height, _ in ladder), -math.inf])
    peaks = np.flatnonzero((heights[1:-1] >= heights[:-2]) & (heights[1:-1] > heights[2:]))
    return [ladder[i][1] for i in peaks[np.argsort(-heights[peaks + 1])][:n_kept]]
