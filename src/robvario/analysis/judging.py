"""The first steps of every analysis: from the samples as given to a verdict on each value."""

from dataclasses import dataclass, replace

import numpy as np

from robvario._runtime.arrays import Floats
from robvario._runtime.errors import InputError
from robvario._runtime.parallel import Resources, one_lapack_thread
from robvario.analysis.bounds import Bounds, as_censored, find_bounds
from robvario.analysis.detection import Detection, all_taken_as_good, find_outliers
from robvario.analysis.options import Options
from robvario.analysis.screening import name_rows, screen
from robvario.analysis.verdicts import Verdicts, standing_samples
from robvario.data.samples import Samples, origin_of
from robvario.gp.observations import Observations, measurement_errors


@dataclass(frozen=True, eq=False)
class Judged:
    """Screened samples, and what is known of each value before a model is fitted.

    Attributes
    ----------
    samples : Samples
    noise : array of shape (n,)
        The known variance of each value's error, in the units of the values squared.
    bounds : Bounds
    detection : Detection
    warnings : tuple of str
        On the rows that were left out.
    """

    samples: Samples
    noise: Floats
    bounds: Bounds
    detection: Detection
    warnings: tuple[str, ...] = ()

    @property
    def observations(self) -> Observations:
        """On the scale of the samples, with thresholds for the censored values."""
        observed = as_censored(self.samples, self.noise, self.bounds)
        return replace(observed, weights=self.detection.outlier_weights.weights)


def judge(given: Samples, options: Options, resources: Resources) -> Judged:
    """Screen the rows, find the censored values, and weigh each value against its neighbours."""
    standing = standing_samples(
        Verdicts(samples=given) if options.verdicts is None else options.verdicts
    )
    samples, warnings = screen(standing, options.transform not in (None, "none"))
    return replace(judge_screened(samples, options, resources), warnings=tuple(warnings))


@one_lapack_thread()
def judge_screened(samples: Samples, options: Options, resources: Resources) -> Judged:
    """The rest of `judge`."""
    noise = measurement_errors(samples, options.measurement_variance)
    bounds = find_bounds(samples, options.bounds)
    _refuse_keeping_the_impossible(samples, bounds)
    detection = find_outliers(samples, noise, bounds, options, resources)
    return Judged(samples, noise, bounds, detection)


def _refuse_keeping_the_impossible(samples: Samples, bounds: Bounds) -> None:
    is_kept = origin_of(samples).is_kept
    if is_kept is not None and (both := is_kept[samples.rows] & bounds.is_impossible).any():
        raise InputError(
            f"A value outside the bounds cannot be kept: {name_rows(samples, np.flatnonzero(both))}"
            ". Drop it, or widen the bounds."
        )


def all_good(samples: Samples) -> Judged:
    """For values that have been cleaned already, and take no transform."""
    noise = np.zeros(len(samples))
    return Judged(samples, noise, find_bounds(samples, None), all_taken_as_good(samples))
