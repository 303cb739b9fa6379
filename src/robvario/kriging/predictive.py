"""The predictive distribution of the whole field: at any points, alone and together.

Kriging gives each point a centre and a variance on the model's scale, and normal errors that are
correlated between points. An analysis rescales each variance, and gives each error heavier tails.
Both are done point by point, to the error's normal score. So the fields that are made here agree
with `Prediction.quantile` everywhere, and keep the correlation of the kriging errors.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import ndtr

from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.parallel import Resources
from robvario._runtime.results import OpensReleasedPickles
from robvario.data.boxcox import BoxCox
from robvario.gp.field import ConditionedField
from robvario.gp.predictive_law import NORMAL, PredictiveLaw
from robvario.kriging.bodies import Bodies
from robvario.kriging.problem import KrigingProblem

_TAIL_SCORES = np.linspace(-6, 6, 1_201)
"""Student's quantiles are interpolated between these normal scores, to about 1e-5 of their size.

Two in a thousand million draws lie beyond them, and get the last quantile.
"""


class Calibration(Protocol):
    """What rescales kriging variances, as an analysis does."""

    def variance_factors(
        self, problem: KrigingProblem, points: Floats, centre: Floats, variance: Floats
    ) -> Floats:
        """A factor for each of the (n, d) points, from its kriged value and variance."""


class Marginals(NamedTuple):
    """Each point's own distribution, on the model's scale. NaN where it could not be kriged."""

    centre: Floats
    kriging_variance: Floats
    variance: Floats
    """After any calibration."""

    def scores(self, errors: Floats, rows: slice = slice(None)) -> Floats:
        """Simulated kriging errors at these points, over their standard deviations."""
        deviation = np.sqrt(self.kriging_variance[rows])
        return np.asarray(errors / np.where(deviation == 0, np.inf, deviation))


class SecondaryField(NamedTuple):
    """A field that is kriged from secondary variables, and added to the problem's own."""

    predictive: "Predictive"
    cell_variance: Floats
    """The variance of each of its samples' values."""
    absorbed: float
    """Its typical error variance at the problem's samples. Their model holds that much already."""


Guide = SecondaryField
"""What released pickles call it."""


@dataclass(frozen=True, eq=False)
class Predictive(OpensReleasedPickles):
    """A kriging problem, and what turns its results into distributions on the input's scale.

    The two standard errors and the other scenario hardly show at one point, and do not average out
    over an area. Only the intervals for areas use them.

    Attributes
    ----------
    problem : KrigingProblem
    law : PredictiveLaw
    calibration : Calibration, optional
    log_variance_stderr : float
        The standard error of the logarithm of all the variances together.
    level_stderr : float
        The standard error of all the centres together, in standard deviations of each.
    other_scenario : callable, optional
        Gives another predictive distribution that the data allow as well, or None.
    secondary_fields : tuple of SecondaryField
        With any, the problem and the methods here are those of the residual. See `secondary`.
    bodies : Bodies, optional
        The flagged values that may be real. The methods here take them all for errors.
    """

    problem: KrigingProblem
    law: PredictiveLaw = NORMAL
    calibration: Calibration | None = None
    log_variance_stderr: float = 0.0
    level_stderr: float = 0.0
    other_scenario: "Callable[[Resources], Predictive | None] | None" = None
    secondary_fields: tuple[SecondaryField, ...] = ()
    bodies: Bodies | None = None

    @property
    def transform(self) -> BoxCox | None:
        """The transform to undo. Residuals from a trend stay on their own scale."""
        samples = self.problem.samples
        return None if samples.trend else samples.transform

    @property
    def is_linear(self) -> bool:
        """Whether values on the input's scale are the kriged ones, with normal errors."""
        is_plain = self.calibration is None and self.bodies is None
        return self.transform is None and self.law == NORMAL and is_plain

    @property
    def field(self) -> ConditionedField:
        """The field on the model's scale."""
        return self.problem.field

    def on(self, resources: Resources) -> "Predictive":
        """The same, to be computed with other resources. It holds no solver yet."""
        return replace(self, problem=replace(self.problem, field=self.field.on(resources)))

    def scenarios(self) -> "list[Predictive]":
        """This distribution, and then any other that is as likely. Each stands alone."""
        other = self.other_scenario(self.field.resources) if self.other_scenario else None
        own = replace(self, other_scenario=None)
        if other is None:
            return [own]
        return [own, replace(own, problem=other.problem, law=other.law, calibration=None)]

    def marginals(self, points: Floats, covariates: Floats, has_nugget: bool) -> Marginals:
        """Krige some points, of shape (n, d)."""
        centre, variance, _ = self.field.predict(points, covariates, has_nugget=has_nugget)
        return Marginals(centre, variance, self.calibrated(points, centre, variance))

    def calibrated(self, points: Floats, centre: Floats, variance: Floats) -> Floats:
        """The kriging variances at some points, rescaled if there is a calibration."""
        if self.calibration is None:
            return variance
        known = np.flatnonzero(~np.isnan(centre))
        calibrated = variance.copy()
        calibrated[known] *= self.calibration.variance_factors(
            self.problem, points[known], centre[known], variance[known]
        )
        return calibrated

    def values_at(self, scores: Floats, centre: Floats, variance: Floats) -> Floats:
        """The values, on the input's scale, that have these normal scores. Arrays broadcast."""
        if self.law.freedom < np.inf:
            scores = interpolate(_TAIL_SCORES, _student_quantiles(self.law), scores)
        return self.law.back_transform(centre + np.sqrt(variance) * scores, self.transform)


@functools.lru_cache(maxsize=8)
def _student_quantiles(law: PredictiveLaw) -> Floats:
    return law.standard_quantiles(ndtr(_TAIL_SCORES))


def interpolate(knots: Floats, table: Floats, positions: Floats, starts: Ints | int = 0) -> Floats:
    """Linear interpolation between evenly spaced knots, level beyond their ends. NaN stays NaN.

    A flat `table` may hold several curves. `starts` then says where each position's own begins.
    It is several times quicker than `numpy.interp`, which searches for each position.
    """
    steps = np.clip((positions - knots[0]) / (knots[1] - knots[0]), 0, len(knots) - 1)
    below = np.fmin(steps, len(knots) - 2).astype(np.intp)  # fmin gives NaN an index too.
    steps -= below
    below += starts
    low = table[below]
    return np.asarray(low + steps * (table[below + 1] - low))
