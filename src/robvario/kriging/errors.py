"""The errors at many points together, whether the weights are those of kriging or of cokriging."""

from typing import Any

from scipy.sparse import csr_array

from robvario._runtime.arrays import Floats
from robvario.kriging.error_fields import ErrorFields
from robvario.kriging.weights import KrigingWeights, error_covariance


def covariance_of_averages(weights: KrigingWeights, shares: csr_array, sites: csr_array) -> Floats:
    """As `error_covariance`."""
    if weights.problem.secondary is None:
        return error_covariance(weights, shares, sites)
    from robvario.kriging.cokriging_errors import joint_error_covariance

    return joint_error_covariance(weights, shares, sites)


def error_fields(weights: KrigingWeights, entropy: int, **options: Any) -> ErrorFields:
    """As `ErrorFields`."""
    if weights.problem.secondary is None:
        return ErrorFields(weights, entropy, **options)
    from robvario.kriging.cokriging_errors import JointErrorFields

    return JointErrorFields(weights, entropy, **options)
