"""The weighted sum of a table's secondary variables, which helps to predict the primary one."""

from dataclasses import dataclass

import numpy as np

from robvario._runtime.arrays import Floats
from robvario._runtime.parallel import DEFAULT_MEMORY, Resources
from robvario._runtime.results import OpensReleasedPickles
from robvario.analysis.calibration import Predictor
from robvario.data.origin import Origin
from robvario.data.samples import Samples, origin_of, with_changes, without_covariates
from robvario.kriging.predictive import Predictive, SecondaryField
from robvario.kriging.problem import kriging_problem
from robvario.models.base import Model


@dataclass(frozen=True, eq=False)
class SecondarySum(OpensReleasedPickles):
    """All that it takes to krige one sum. It is on the primary's scale, with a mean near 0.

    Attributes
    ----------
    names : tuple of str
        Of its variables.
    places : array of shape (n_places, d)
    values, doubt : arrays of shape (n_places,)
        The second is the variance that missing and suspect cells leave in the first.
    absorbed : float
        As in `SecondaryField`.
    model : Model
    trend : str or None
    predictor : Predictor
    """

    names: tuple[str, ...]
    places: Floats
    values: Floats
    cell_variance: Floats
    absorbed: float
    model: Model
    trend: str | None
    predictor: Predictor

    def as_field(self, like: Samples) -> SecondaryField:
        """For a primary variable with these samples."""
        problem = kriging_problem(
            at_places(like, self.places, self.values),
            self.model,
            resources=Resources.of(1, DEFAULT_MEMORY),
            trend=self.trend,
            coefficients=self.predictor.coefficients,
            if_local=self.predictor.neighbourhood,
        )
        return SecondaryField(
            Predictive(problem, calibration=self.predictor), self.cell_variance, self.absorbed
        )


def at_places(like: Samples, places: Floats, values: Floats) -> Samples:
    """Samples with no covariates and no transform, in the coordinate system of some others."""
    origin = origin_of(like)
    return with_changes(
        without_covariates(like),
        coords=places,
        values=values,
        rows=np.arange(len(values)),
        n_rows=len(values),
        covariates=np.empty((len(values), 0)),
        transform=None,
        _origin=Origin(units=origin.units, dates=origin.dates, crs=origin.crs),
    )
