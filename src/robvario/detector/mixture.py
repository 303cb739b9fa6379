"""Step 7. What the even and the uneven mixture model share.

Both limit the share of outliers. Both multiply the kriging variance by a factor whose logarithm is
linear in a few features of each point, and fit its coefficients by Fisher scoring.
"""

import math
from dataclasses import dataclass

import numpy as np

from robvario._runtime.arrays import Floats

MOST_OUTLIERS = 0.45
"""The largest share of outliers. At a half, they and the good values could change roles."""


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
