"""The outlier weights that the reweighted estimator needs."""

from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from robvario.core.arrays import Floats
from robvario.core.execution import Resources
from robvario.data.samples import Samples

if TYPE_CHECKING:
    from robvario.robust.weights import OutlierWeights


class PooledWeights(NamedTuple):
    """What a variogram needs of `OutlierWeights`, for samples in groups."""

    weights: Floats
    warnings: tuple[str, ...]


Weights: TypeAlias = "OutlierWeights | PooledWeights"


def detect_outliers(samples: Samples, resources: Resources) -> Weights:
    """Each sample's probability of not being an outlier, with any warnings about it."""
    # Imported here, so that the other estimators start without loading the detector.
    from robvario.robust.detection import FOR_VARIOGRAMS
    from robvario.robust.weights import OutlierDetector
    from robvario.variography.pooled_weights import pooled_weights

    if samples.groups is not None:
        return PooledWeights(*pooled_weights(samples, resources))
    return OutlierDetector(samples, resources, FOR_VARIOGRAMS)(samples.values)
