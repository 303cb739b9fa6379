"""Extra noise for the likely outliers of every variable, which a fit and cokriging share."""

from collections.abc import Sequence
from typing import NamedTuple

from robvario.core.arrays import Floats
from robvario.core.execution import Resources
from robvario.data.samples import Samples, with_changes, without_covariates
from robvario.robust.cleaning import downweight
from robvario.robust.outliers import find_outlier_weights


class Discounted(NamedTuple):
    """For each variable, the samples to use and the extra noise variance of each."""

    variables: list[Samples]
    noise: list[Floats]
    warnings: list[str]


def discount_outliers(variables: Sequence[Samples], resources: Resources) -> Discounted:
    """Weigh each value against its neighbours."""
    result = Discounted([], [], [])
    for samples in variables:
        detection = find_outlier_weights(without_covariates(samples), resources)
        values, noise = downweight(samples.values, detection)
        result.variables.append(with_changes(samples, values=values))
        result.noise.append(noise)
        result.warnings.extend(f"{samples.value_name}: {text}" for text in detection.warnings)
    return result
