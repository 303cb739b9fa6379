"""The estimator that weights points, not pairs."""

from dataclasses import dataclass

from robvario._runtime.errors import InputError
from robvario.estimators.base import Estimator, LagPairs, Needs, Requirements

MIN_TOTAL_WEIGHT = 1e-6
"""A lag whose sum of w_i w_j is no more than this has an outlier in every pair, and no estimate.

A pair of good points weighs about 1, so the value only has to be far below that.
"""


@dataclass(frozen=True)
class Reweighted(Estimator):
    """The default estimator: the classical one, with outlying points weighted down.

    ``gamma = sum(w_i w_j d^2) / (2 sum(w_i w_j))``, over the pairs (i, j) of a lag and their
    differences d. The weight w is a point's probability of not being an outlier, judged from its
    neighbours as in `robvario.outliers`, though more readily, since a missed outlier harms a
    variogram more than a false flag. The weights are the same for any lags or directions.

    Notes
    -----
    The method is robvario's own. If 20% of the points are bad then 36% of the pairs are, so
    estimators that judge pairs break down sooner than one that judges points.

    It needs the locations of the points, and so cannot be called on a `LagPairs`.

    Examples
    --------
    >>> import robvario as rv
    >>> wheat = rv.example("wheat")
    >>> values = wheat.values.copy()
    >>> values[::50] *= 10  # Ten slips of the decimal point.
    >>> classical = rv.variogram(wheat.coords, values, estimator="matheron")
    >>> robust = rv.variogram(wheat.coords, values, estimator=rv.estimators.Reweighted())
    >>> round(float(classical.gamma[0]), 1), round(float(robust.gamma[0]), 1)
    (12.7, 0.1)
    """

    name = "reweighted"
    _requirements = Requirements(Needs.WEIGHTS)

    def __call__(self, pairs: LagPairs) -> float:
        """Refuse the pairs of a single lag, which do not give the weights.

        Parameters
        ----------
        pairs : LagPairs
            Not used.

        Raises
        ------
        InputError
            Always. Pass the estimator to `robvario.variogram`.
        """
        raise InputError("reweighted needs the points' places. Pass it to robvario.variogram.")
