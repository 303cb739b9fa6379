"""The estimators by name."""

from collections.abc import Callable
from typing import TypeAlias

from robvario._runtime.arguments import choice
from robvario._runtime.errors import InputError
from robvario.estimators import NAMED_ESTIMATORS
from robvario.estimators.base import Estimator, LagPairs, UserFunction

EstimatorLike: TypeAlias = str | Estimator | Callable[[LagPairs], float]

DEFAULT_ESTIMATOR = "reweighted"

ESTIMATORS = {estimator.name: estimator for estimator in NAMED_ESTIMATORS}


def as_estimator(estimator: EstimatorLike) -> Estimator:
    """The estimator for a name, a user's function or an estimator."""
    if isinstance(estimator, Estimator):
        return estimator
    if isinstance(estimator, type):
        raise InputError(f"Pass an estimator, not its class: {estimator.__name__}().")
    if callable(estimator):
        return UserFunction(estimator)
    return ESTIMATORS[choice("estimator", estimator, ESTIMATORS)]
