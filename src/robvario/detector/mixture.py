"""The error mixture: what every judge of a value shares, of one variable or of many.

A good value is Student's t about what is expected of it. An error is wild, or a value from
elsewhere, or a slip of the decimal point. Bayes's rule weighs these by shares that EM fits. The
variance of a good value is a kriging variance times a factor whose logarithm is linear in a few
features of each point, and whose coefficients Fisher scoring fits.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from robvario._runtime.arrays import Floats

MOST_OUTLIERS = 0.45
"""The largest share of outliers. At a half, they and the good values could change roles."""

WILD, SWAPPED, CODE, FIRST_SLIP = range(4)
"""The types of error, in the order of their densities and shares."""

SLIP_FACTORS = (0.1, 10.0)
"""These undo a slip of the decimal point by one place. Larger slips count as wild values."""

_WILD_SCALE = 4.0
"""In robust sd of the values, so that a wild error is unlike any ordinary value."""

_SWAPPED_FREEDOM = 10
"""A swapped value is distributed as all the values are: near normal, with heavier tails."""


def student_density(residuals: Floats, squared_scale: Floats | float, freedom: int) -> Floats:
    """The density of Student's t about 0. With one degree of freedom it is Cauchy's."""
    constant = math.gamma((freedom + 1) / 2) / math.gamma(freedom / 2)
    kernel = 1 / (1 + residuals**2 / (freedom * squared_scale))
    height = constant / np.sqrt(math.pi * freedom * squared_scale)
    return np.asarray(height * kernel ** ((freedom + 1) / 2))


def log_student_density(
    residuals: Floats, squared_scale: Floats | float, freedom: Floats | float
) -> Floats:
    """The log density of Student's t. Each cell may have degrees of freedom of its own."""
    spread = freedom * squared_scale
    constant = gammaln((freedom + 1) / 2) - gammaln(freedom / 2) - np.log(np.pi * spread) / 2
    # The square of a gross error could overflow, and this cannot.
    return np.asarray(constant - (freedom + 1) * np.log(np.hypot(1, residuals / np.sqrt(spread))))


def wild_density(values: Floats, spread: float) -> Floats:
    """That of an error that owes nothing to the field: Cauchy, for values about their median."""
    return student_density(values, (_WILD_SCALE * spread) ** 2, freedom=1)


def swapped_density(values: Floats, spread: float) -> Floats:
    """That of a value from elsewhere in the survey, for values about their median."""
    return student_density(values, spread**2, _SWAPPED_FREEDOM)


def damped_squares(squares: Floats, freedom: float, factors: Floats | float = 1.0) -> Floats:
    """Squared residuals as EM for the scale of Student's t counts them: large ones count for less.

    `factors` are the squared scales so far.
    """
    return np.asarray((freedom + 1) * squares / (freedom + squares / factors))


@dataclass(frozen=True)
class VarianceStepSettings:
    """The safeguards of a scoring step."""

    ridge: float = 10.0
    """Shrinks every slope but the intercept to 0. It counts as about this many points."""
    largest_step: float = 0.5
    """A longer step is shortened to this, since scoring overshoots when far from the optimum."""
    least_mean_ratio: float = 1e-6
    """A floor under the mean of the squares over their variances, which an exact fit makes 0."""
    least_slope: float = -30.0
    """Exact fits would otherwise keep lowering the intercept, until the variance underflowed."""


SCORING = VarianceStepSettings()


def scoring_step(squares: Floats, features: Floats, weights: Floats, slopes: Floats) -> Floats:
    """One step of Fisher scoring for the model log E[squares] = slopes @ features.

    Parameters
    ----------
    squares : array of shape (n,)
        Squared residuals, over the variances that the model is to adjust.
    features : array of shape (p, n)
        The first row is all ones.
    weights : array of shape (n,)
    slopes : array of shape (p,)
        The present coefficients. The first is the intercept.

    Returns
    -------
    array of shape (p,)
        The new coefficients.
    """
    ratios = squares * np.exp(-(slopes @ features))
    mean_ratio = max(float(weights @ ratios / weights.sum()), SCORING.least_mean_ratio)
    ridge = np.append(0, np.full(len(slopes) - 1, SCORING.ridge))
    score = features @ (weights * (ratios / mean_ratio - 1)) - ridge * slopes
    information = (features * weights) @ features.T + np.diag(ridge)
    step = np.linalg.solve(information, score)
    step = step / max(1.0, float(np.abs(step).max()) / SCORING.largest_step)
    step[0] += math.log(mean_ratio)  # The intercept's own optimum is known in closed form.
    return np.asarray(np.maximum(slopes + step, SCORING.least_slope))
