"""What secondary variables add to a prediction, and to its errors.

In the conditional form of cokriging, the field is a sum of secondary fields and a residual. Each of
those is a weighted sum of secondary variables, which is known at their places and kriged elsewhere.
They are taken as independent of each other and of the residual, so their errors are drawn apart.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from robvario._runtime.arrays import Floats
from robvario._runtime.parallel import Resources
from robvario.gp.errors import ErrorFields, KrigingWeights, field_streams
from robvario.gp.neighbours import nearest, tree_of
from robvario.kriging.predictive import Marginals, Predictive, SecondaryField

_ENTROPY_STEP = 2**64
"""Each secondary field's random streams lie this far on, beyond any of the residual's."""


class KrigedSecondary(NamedTuple):
    """A secondary field at some points."""

    centre: Floats
    error_scale: Floats
    """The factor on its simulated kriging errors."""
    white_variance: Floats
    """That of the rest of its error, which is taken as unrelated from point to point."""
    variance: Floats
    """All that it adds to the variance."""


def krige_secondary(
    secondary: SecondaryField, points: Floats, nugget: str, resources: Resources
) -> KrigedSecondary:
    """At (n, d) points. `nugget` is "drawn", "filtered" or "averaged", as in `Averaging`."""
    predictive = secondary.predictive.on(replace(resources, progress=False))
    field = predictive.field
    centre, simulated, _ = field.predict(points, has_nugget=nugget == "drawn")
    of_point = simulated + (field.model.nugget if nugget == "averaged" else 0)
    calibrated = predictive.calibrated(points, centre, of_point)
    total = calibrated
    if nugget != "filtered":
        places = field.covariance.search_space(predictive.problem.samples.coords)
        targets = field.covariance.search_space(np.nan_to_num(points))
        total = total + secondary.cell_variance[nearest(tree_of(places), targets, 1)[:, 0]]
    variance = np.maximum(total - secondary.absorbed, 0)
    squared_scale = _ratio(variance, total) * _ratio(calibrated, of_point)
    white_variance = np.maximum(variance - squared_scale * simulated, 0)
    return KrigedSecondary(centre, np.sqrt(squared_scale), white_variance, variance)


def _ratio(numerator: Floats, denominator: Floats) -> Floats:
    """0 where the denominator is."""
    return np.asarray(numerator / np.where(denominator == 0, np.inf, denominator))


@dataclass(frozen=True, eq=False)
class PointsWithSecondary:
    """The secondary fields and the kriged residual together, at some points.

    Attributes
    ----------
    predictive : Predictive
    marginals : Marginals
        Of the sum. `ErrorsWithSecondary` are calibrated already, so its two variances are the same.
    residual_scale : array of shape (n,)
        The factor on the residual's simulated errors.
    secondary_fields : list of KrigedSecondary
    """

    predictive: Predictive
    marginals: Marginals
    residual_scale: Floats
    secondary_fields: list[KrigedSecondary]

    @classmethod
    def of(
        cls, predictive: Predictive, points: Floats, centre: Floats, variance: Floats, nugget: str
    ) -> "PointsWithSecondary":
        """From the residual's kriged values and variances. See `krige_secondary` for `nugget`."""
        field = predictive.field
        # On a sample of the variable itself, the residual makes up for any error in the rest.
        unknown = np.ones(len(points))
        if nugget == "drawn" and field.model.nugget:
            unknown = np.minimum(variance / field.model.nugget, 1)
        secondary_fields = []
        for secondary in predictive.secondary_fields:
            kriged = krige_secondary(secondary, points, nugget, field.resources)
            secondary_fields.append(
                KrigedSecondary(
                    kriged.centre,
                    kriged.error_scale * np.sqrt(unknown),
                    kriged.white_variance * unknown,
                    kriged.variance * unknown,
                )
            )
        centre = centre + sum(secondary.centre for secondary in secondary_fields)
        calibrated = predictive.calibrated(points, centre, variance)
        total = calibrated + sum(secondary.variance for secondary in secondary_fields)
        scale = np.sqrt(_ratio(calibrated, variance))
        return cls(predictive, Marginals(centre, total, total), scale, secondary_fields)

    @property
    def white_variance(self) -> Floats:
        """That of all the secondary fields."""
        return np.asarray(sum(secondary.white_variance for secondary in self.secondary_fields))

    def nugget_deviation(self) -> Floats:
        """For averaged nuggets: the standard deviation of their part in each normal score."""
        nuggets = self.residual_scale**2 * self.predictive.field.model.nugget
        share = _ratio(nuggets + self.white_variance, self.marginals.variance)
        return np.asarray(np.sqrt(np.minimum(share, 1)))


class ErrorsWithSecondary:
    """Draws the errors of some `PointsWithSecondary`, as `ErrorFields` does for plain kriging.

    `residual` draws the residual's. The other arguments are those that it was made with.
    """

    def __init__(
        self,
        with_secondary: PointsWithSecondary,
        residual: ErrorFields,
        entropy: int,
        **options: Any,
    ) -> None:
        has_nugget = residual.weights.has_nugget
        self._residual = residual
        self._residual_scale = with_secondary.residual_scale
        self._white_deviation = np.sqrt(with_secondary.white_variance) if has_nugget else None
        self._white_entropy = entropy + _ENTROPY_STEP
        self._of_secondaries: list[tuple[ErrorFields, Floats]] = []
        points = residual.weights.points
        resources = residual.weights.resources
        shared = replace(
            resources, memory=resources.memory // (1 + len(with_secondary.secondary_fields))
        )
        pairs = zip(
            with_secondary.predictive.secondary_fields, with_secondary.secondary_fields, strict=True
        )
        for number, (secondary, kriged) in enumerate(pairs, start=2):
            if not kriged.error_scale.any():
                continue
            field = secondary.predictive.field.on(shared)
            weights = field.weights(points, has_nugget=has_nugget)
            errors = field.sample(weights, entropy + number * _ENTROPY_STEP, **options)
            self._of_secondaries.append((errors, kriged.error_scale))
        self.method = residual.method
        sizes = [residual.batch_size, *(errors.batch_size for errors, _ in self._of_secondaries)]
        self.batch_size = max(min(sizes) // 2, 1)  # Each part's errors are held beside the sum.

    def draw(self, numbers: range, resources: Resources) -> Floats:
        """The errors of the fields with these numbers, in shape (n_fields, n_points)."""
        errors = self._residual.draw(numbers, resources)
        errors *= self._residual_scale
        for secondary, scale in self._of_secondaries:
            of_secondary = secondary.draw(numbers, resources)
            of_secondary *= scale
            errors += of_secondary
        if self._white_deviation is not None:
            for drawn, stream in zip(
                errors, field_streams(self._white_entropy, numbers), strict=True
            ):
                drawn += self._white_deviation * stream.standard_normal(len(drawn))
        return errors


def sample_errors(
    weights: KrigingWeights,
    with_secondary: PointsWithSecondary | None,
    entropy: int,
    **options: Any,
) -> ErrorFields | ErrorsWithSecondary:
    """What draws the errors at the points of some weights. `options` are those of `ErrorFields`."""
    residual = weights.field.sample(weights, entropy, **options)
    return (
        ErrorsWithSecondary(with_secondary, residual, entropy, **options)
        if with_secondary
        else residual
    )
