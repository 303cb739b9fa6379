"""Repeats a whole estimate and fit on other values."""

from collections.abc import Mapping
from itertools import groupby
from typing import NamedTuple

from robvario._runtime.parallel import Resources
from robvario.data.samples import Samples, subset
from robvario.detector.detection import FOR_VARIOGRAMS
from robvario.detector.weights import OutlierDetector
from robvario.estimators.base import Estimator
from robvario.fitting.lags.curve_fit import refit
from robvario.fitting.likelihood.fit import LikelihoodFit, fit_by_likelihood
from robvario.fitting.likelihood.penalized import PenalizedFit, PriorDraw, Refitter, refitter_of
from robvario.fitting.likelihood.posterior import Mode
from robvario.fitting.result import Fit
from robvario.fitting.specification import specification_of
from robvario.models.base import Nested, traits
from robvario.variography.estimate import needs_weights
from robvario.variography.variogram import Variogram, compute_variograms

_LEAST_GOOD_WEIGHT = 0.5
"""A sample with this weight is as likely to be good as to be an outlier."""


class Replicate(NamedTuple):
    """Other samples to fit and, in the bootstrap of a penalised fit, the prior for that fit."""

    samples: Samples
    draw: PriorDraw | None = None


def good_samples(samples: Samples, detector: OutlierDetector, refitter: Refitter) -> Samples:
    """Those that are more likely to be good than not."""
    weights = detector(samples.values, refitter.noise_of(samples)).weights
    return subset(samples, weights >= _LEAST_GOOD_WEIGHT)


def repeat(
    fit: Fit | LikelihoodFit,
    samples: Samples,
    resources: Resources,
    detector: OutlierDetector | None = None,
    draw: PriorDraw | None = None,
) -> dict[str, float]:
    """The `quantities` of a fit to these samples, by the same method as `fit`.

    A `detector` for these locations saves building one. With a `draw`, all the samples are good.
    """
    repeated: Fit | LikelihoodFit | Mode
    if isinstance(fit, PenalizedFit):
        if draw is None:
            samples = good_samples(samples, OutlierDetector(samples, resources), refitter_of(fit))
        repeated = refitter_of(fit).fit(samples, resources, draw)
    elif isinstance(fit, LikelihoodFit):
        repeated = fit_by_likelihood(
            specification_of(fit), samples, fit.method, fit.trend, resources, start=fit.parameters
        )
    else:
        repeated = refit(fit, _repeat_variograms(fit.variograms, samples, resources, detector))
    return _with_nearest_angles(quantities(repeated), fit.parameters)


def _repeat_variograms(
    originals: tuple[Variogram, ...],
    samples: Samples,
    resources: Resources,
    detector: OutlierDetector | None,
) -> tuple[Variogram, ...]:
    """The variograms of these samples, with the same estimators, lags and directions."""
    weights = None
    if needs_weights([vg.estimator for vg in originals if vg.estimator]):
        detector = detector or OutlierDetector(samples, resources, FOR_VARIOGRAMS)
        weights = detector(samples.values).weights
    variograms: list[Variogram] = []
    for (estimator, edges, _), group in groupby(originals, _pass_key):
        assert estimator is not None
        directions = [vg.direction for vg in group if vg.direction]
        variograms += compute_variograms(
            samples, [estimator], directions, resources, edges=edges, weights=weights
        )[0]
    return tuple(variograms)


def _pass_key(vg: Variogram) -> tuple[Estimator | None, list[float], object]:
    """Variograms with equal keys share one pass over the pairs. Only directional ones can."""
    unique_if_omnidirectional = None if vg.direction else object()
    return vg.estimator, vg.edges.tolist(), unique_if_omnidirectional


def quantities(fit: Fit | LikelihoodFit | Mode) -> dict[str, float]:
    """The parameters and, if the model has them, its sill and effective range."""
    model = fit.model
    if not all(traits(structure).has_scale for structure in model.structures):
        return dict(fit.parameters)
    totals = {"sill": model.sill, "effective_range": model.effective_range}
    if isinstance(model, Nested) and isinstance(fit, PenalizedFit | Mode):
        totals |= {"partial_sill": model.partial_sill, "scale": model.scale}
    return {**fit.parameters, **totals}


def _with_nearest_angles(
    estimates: Mapping[str, float], original: Mapping[str, float]
) -> dict[str, float]:
    """The same axes, by the angles nearest the original's: 179 degrees is 2 from 1, and not 178."""
    nearest = dict(estimates)
    if "azimuth" not in nearest:
        return nearest
    half_turns = round((nearest["azimuth"] - original["azimuth"]) / 180)
    nearest["azimuth"] -= 180 * half_turns
    if "dip" in nearest:
        if half_turns % 2:  # The axis is seen from its other end.
            nearest["dip"] = -nearest["dip"]
            nearest["rotation"] = -nearest["rotation"]
        nearest["rotation"] -= 180 * round((nearest["rotation"] - original["rotation"]) / 180)
    return nearest
