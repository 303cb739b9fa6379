"""What secondary variables add to a prediction, and to its errors.

In the conditional form of cokriging, the field is a sum of guides and a residual. A guide is a
weighted sum of secondary variables. It is known at their places, and is kriged elsewhere. Each is
taken as independent of the others and of the residual, so their errors are simulated apart.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from robvario._runtime.arrays import Floats
from robvario._runtime.parallel import Resources
from robvario.gp.errors import ErrorFields, KrigingWeights, field_streams
from robvario.gp.neighbours import nearest, tree_of
from robvario.kriging.predictive import Guide, Marginals, Predictive

_ENTROPY_STEP = 2**64
"""Each guide's random streams lie this far on, beyond any that the residual's can take."""


class KrigedGuide(NamedTuple):
    """A guide at some points."""

    centre: Floats
    error_scale: Floats
    """The factor on its simulated kriging errors."""
    white_variance: Floats
    """That of the rest of its error, which is taken as unrelated from point to point."""
    variance: Floats
    """All that it adds to the variance."""


def krige_guide(guide: Guide, points: Floats, nugget: str, resources: Resources) -> KrigedGuide:
    """At (n, d) points. `nugget` is "drawn", "filtered" or "averaged", as in `Averaging`."""
    predictive = guide.predictive.on(replace(resources, progress=False))
    field = predictive.field
    centre, simulated, _ = field.predict(points, has_nugget=nugget == "drawn")
    of_point = simulated + (field.model.nugget if nugget == "averaged" else 0)
    calibrated = predictive.calibrated(points, centre, of_point)
    total = calibrated
    if nugget != "filtered":
        places = field.covariance.search_space(predictive.problem.samples.coords)
        targets = field.covariance.search_space(np.nan_to_num(points))
        total = total + guide.doubt[nearest(tree_of(places), targets, 1)[:, 0]]
    variance = np.maximum(total - guide.absorbed, 0)
    squared_scale = _ratio(variance, total) * _ratio(calibrated, of_point)
    white_variance = np.maximum(variance - squared_scale * simulated, 0)
    return KrigedGuide(centre, np.sqrt(squared_scale), white_variance, variance)


def _ratio(numerator: Floats, denominator: Floats) -> Floats:
    """0 where the denominator is."""
    return np.asarray(numerator / np.where(denominator == 0, np.inf, denominator))


@dataclass(frozen=True, eq=False)
class GuidedPoints:
    """The guides and the kriged residual together, at some points.

    Attributes
    ----------
    predictive : Predictive
    marginals : Marginals
        Of the sum. `GuidedErrors` are calibrated already, so its two variances are the same.
    residual_scale : array of shape (n,)
        The factor on the residual's simulated errors.
    guides : list of KrigedGuide
    """

    predictive: Predictive
    marginals: Marginals
    residual_scale: Floats
    guides: list[KrigedGuide]

    @classmethod
    def of(
        cls, predictive: Predictive, points: Floats, centre: Floats, variance: Floats, nugget: str
    ) -> "GuidedPoints":
        """From the residual's kriged values and variances. See `krige_guide` for `nugget`."""
        field = predictive.field
        # On a sample of the variable itself, the residual makes up for any error in the guides.
        unknown = np.ones(len(points))
        if nugget == "drawn" and field.model.nugget:
            unknown = np.minimum(variance / field.model.nugget, 1)
        guides = []
        for guide in predictive.guides:
            kriged = krige_guide(guide, points, nugget, field.resources)
            guides.append(
                KrigedGuide(
                    kriged.centre,
                    kriged.error_scale * np.sqrt(unknown),
                    kriged.white_variance * unknown,
                    kriged.variance * unknown,
                )
            )
        centre = centre + sum(guide.centre for guide in guides)
        calibrated = predictive.calibrated(points, centre, variance)
        total = calibrated + sum(guide.variance for guide in guides)
        scale = np.sqrt(_ratio(calibrated, variance))
        return cls(predictive, Marginals(centre, total, total), scale, guides)

    @property
    def white_variance(self) -> Floats:
        """That of all the guides."""
        return np.asarray(sum(guide.white_variance for guide in self.guides))

    def nugget_deviation(self) -> Floats:
        """For averaged nuggets: the standard deviation of their part in each normal score."""
        nuggets = self.residual_scale**2 * self.predictive.field.model.nugget
        share = _ratio(nuggets + self.white_variance, self.marginals.variance)
        return np.asarray(np.sqrt(np.minimum(share, 1)))


class GuidedErrors:
    """Draws the errors of some guided points, as `ErrorFields` does those of kriged ones.

    `residual` draws the residual's. The other arguments are those that it was made with.
    """

    def __init__(
        self, guided: GuidedPoints, residual: ErrorFields, entropy: int, **options: Any
    ) -> None:
        has_nugget = residual.weights.has_nugget
        self._residual = residual
        self._residual_scale = guided.residual_scale
        self._white_deviation = np.sqrt(guided.white_variance) if has_nugget else None
        self._white_entropy = entropy + _ENTROPY_STEP
        self._guides: list[tuple[ErrorFields, Floats]] = []
        points = residual.weights.points
        resources = residual.weights.resources
        shared = replace(resources, memory=resources.memory // (1 + len(guided.guides)))
        pairs = zip(guided.predictive.guides, guided.guides, strict=True)
        for number, (guide, kriged) in enumerate(pairs, start=2):
            if not kriged.error_scale.any():
                continue
            field = guide.predictive.field.on(shared)
            weights = field.weights(points, has_nugget=has_nugget)
            errors = field.sample(weights, entropy + number * _ENTROPY_STEP, **options)
            self._guides.append((errors, kriged.error_scale))
        self.method = residual.method
        sizes = [residual.batch_size, *(errors.batch_size for errors, _ in self._guides)]
        self.batch_size = max(min(sizes) // 2, 1)  # A guide's errors are held beside the sum.

    def draw(self, numbers: range, resources: Resources) -> Floats:
        """The errors of the fields with these numbers, in shape (n_fields, n_points)."""
        errors = self._residual.draw(numbers, resources)
        errors *= self._residual_scale
        for guide, scale in self._guides:
            of_guide = guide.draw(numbers, resources)
            of_guide *= scale
            errors += of_guide
        if self._white_deviation is not None:
            for drawn, stream in zip(
                errors, field_streams(self._white_entropy, numbers), strict=True
            ):
                drawn += self._white_deviation * stream.standard_normal(len(drawn))
        return errors


def guided_error_fields(
    weights: KrigingWeights, guided: GuidedPoints | None, entropy: int, **options: Any
) -> ErrorFields | GuidedErrors:
    """What draws the errors at the points of some weights. `options` are those of `ErrorFields`."""
    residual = weights.field.sample(weights, entropy, **options)
    return GuidedErrors(guided, residual, entropy, **options) if guided else residual
