"""Estimators of the semivariance of one lag.

Pass one to `robvario.variogram` to set its options, or call it on a `LagPairs`:

>>> Matheron()(LagPairs(tails=[1, 5, 2], heads=[2, 3, 3]))
1.0
"""

from robvario.estimators.base import Estimator
from robvario.estimators.deviation_correlation import greatest_deviation_correlation
from robvario.estimators.deviation_scale import greatest_deviation_scale
from robvario.estimators.genton import Genton, qn
from robvario.estimators.grenfell import GreatestDeviation, Mad
from robvario.estimators.lag import LagPairs
from robvario.estimators.m_estimates import Andrews, Bisquare, Hampel, Huber
from robvario.estimators.reweighted import Reweighted
from robvario.estimators.roots import CressieHawkins, CressieMedian, CressieTrimmed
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
