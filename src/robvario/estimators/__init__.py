"""Estimators of the semivariance of one lag.

A lag has N pairs of points. Each pair has a tail and a head, and its difference d is the value at
the head minus that at the tail. Every estimator gives the semivariance gamma, which is half of
what some papers print.

Pass an estimator to `robvario.variogram` to set its options, or call it on a `LagPairs`:

>>> import robvario as rv
>>> pairs = rv.estimators.LagPairs(tails=[1, 5, 2], heads=[2, 3, 3])
>>> rv.estimators.Matheron()(pairs)
1.0
"""

from robvario.estimators.base import Estimator, LagPairs
from robvario.estimators.cressie_hawkins import (
    Andrews,
    Bisquare,
    CressieHawkins,
    CressieMedian,
    CressieTrimmed,
    Hampel,
    Huber,
)
from robvario.estimators.genton import Genton, qn
from robvario.estimators.grenfell import (
    GreatestDeviation,
    Mad,
    greatest_deviation_correlation,
    greatest_deviation_scale,
)
from robvario.estimators.reweighted import Reweighted
from robvario.estimators.squares import Dowd, Matheron, TrimmedSquares

__all__ = [
    "Andrews",
    "Bisquare",
    "CressieHawkins",
    "CressieMedian",
    "CressieTrimmed",
    "Dowd",
    "Estimator",
    "Genton",
    "GreatestDeviation",
    "Hampel",
    "Huber",
    "LagPairs",
    "Mad",
    "Matheron",
    "Reweighted",
    "TrimmedSquares",
    "greatest_deviation_correlation",
    "greatest_deviation_scale",
    "qn",
]

NAMED_ESTIMATORS: tuple[Estimator, ...] = (
    Reweighted(),
    Matheron(),
    CressieHawkins(),
    CressieMedian(),
    CressieTrimmed(),
    Huber(),
    Bisquare(),
    Hampel(),
    Andrews(),
    TrimmedSquares(),
    Dowd(),
    Genton(),
    Mad(),
    GreatestDeviation(),
)
"""Those that a name selects, with their default options, in the order in which they are listed."""
