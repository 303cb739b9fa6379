"""How well each sample is predicted from the others."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.results import FrozenMap, table
from robvario.data.samples import by_input_row, coordinate_columns
from robvario.kriging.prediction import Estimates, method_name, quantity_name

NO_FOLD = -1
"""The fold of an input row that is not among the samples."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Validation(Estimates):
    """For each input row: the `observed` value, and its `prediction` and `variance` when held out.

    The rows are the targets, and have the properties and methods of a `Prediction`'s distributions.
    A row has NaN if it had a missing entry or could not be predicted, and the summaries skip it.

    Attributes
    ----------
    transformed_prediction : array of shape (n_rows,)
        The held-out predictions, on the scale of the model.
    transformed_variance : array of shape (n_rows,)
        The variances of their errors on that scale, with the nugget and any measurement variance.
    samples : Samples
        The data, on the scale of the model.
    model : Model
        The variogram model.
    kind : str
        "ordinary", "simple", "universal" or "external-drift".
    secondary : tuple of str
        The other variables that were used, in cokriging.
    robust : str or None
        How outliers were treated: "reweighted", "winsorized", or None for not at all.
    neighbors : int or None
        The most neighbours of any prediction. None if there was no such limit.
    radius : float or None
        The search radius. None if there was no such limit.
    jitter : float
        The most that was added to the data's variance to solve an ill-conditioned system, in the
        units of `transformed_variance`. It is usually 0.
    warnings : tuple of str
        The warnings that were given.
    fold : array of int, of shape (n_rows,)
        The fold in which each row was held out, or -1 for a row with a missing entry. In
        leave-one-out, each location is a fold.
    level : float
        The probability of the intervals whose `coverage` is reported.

    References
    ----------
    Lark (2000), for the median squared standardised error.

    Examples
    --------
    >>> import robvario as rv
    >>> validation = rv.cross_validate([0, 1, 2], [1, 3, 2], model=rv.Linear(slope=1))
    >>> validation.prediction.round(2)
    array([3. , 1.5, 3. ])
    >>> round(validation.mae, 2)
    1.5
    """

    fold: Ints
    level: float
    _scheme: str  # How the samples were held out, to begin the title.
    # The samples' values as they were given. Undoing a transform could round one off its bound.
    _input_values: Floats | None = None

    @property
    def observed(self) -> Floats:
        """The value of each row, on the scale of the input."""
        if self._input_values is not None:
            return by_input_row(self.samples, self._input_values)
        return self._undo(by_input_row(self.samples, self.samples.values))

    @property
    def error(self) -> Floats:
        """The observed value less the prediction, for each row, on the scale of the input."""
        return self.observed - self.prediction

    @property
    def standardized_error(self) -> Floats:
        """Each row's error over its standard deviation, both on the scale of the model."""
        error = by_input_row(self.samples, self.samples.values) - self.transformed_prediction
        # A value at a bound that is predicted to be at the bound has no error.
        error[self.observed == self.median] = 0
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(error == 0, 0.0, error / np.sqrt(self.transformed_variance))

    @property
    def rmse(self) -> float:
        """The root mean squared error, in the units of the input."""
        return float(np.sqrt(np.nanmean(self.error**2)))

    @property
    def mae(self) -> float:
        """The mean absolute error, in the units of the input."""
        return float(np.nanmean(np.abs(self.error)))

    @property
    def coverage(self) -> float:
        """The share of the values that lie inside their prediction intervals at `level`."""
        lower, upper = self.interval(self.level)
        observed = self.observed
        is_inside = (lower <= observed) & (observed <= upper)
        return float(is_inside[~np.isnan(lower)].mean())

    @property
    def median_squared_standardized_error(self) -> float:
        """The median of the squared standardised errors, which outliers barely move.

        With the right variogram and normal errors it is near 0.455, the median of chi-squared with
        one degree of freedom. A larger value means that the kriging variances are too small.
        """
        return float(np.nanmedian(self.standardized_error**2))

    @property
    def summary(self) -> Mapping[str, float]:
        """`rmse`, `mae`, `coverage` and `median_squared_standardized_error`, by name."""
        names = ("rmse", "mae", "coverage", "median_squared_standardized_error")
        return FrozenMap({name: getattr(self, name) for name in names})

    def _title(self) -> str:
        return (
            f"{self._scheme} cross-validation of {quantity_name(self)}: "
            f"{method_name(self)}, {self._how}"
        )

    def _columns(self) -> dict[str, Any]:
        coords = [by_input_row(self.samples, axis) for axis in self.samples.coords.T]
        names = ("observed", "prediction", "variance", "standardized_error", "fold")
        return table(
            *coordinate_columns(self.samples, coords),
            *((name, getattr(self, name)) for name in names),
        )

    def _notes(self) -> tuple[str, ...]:
        return (
            f"RMSE {self.rmse:.6g}, MAE {self.mae:.6g}. "
            f"The {self.level * 100:g}% intervals cover {self.coverage:.1%}.",
            f"Median squared standardised error {self.median_squared_standardized_error:.3g} "
            "(0.455 for a right variogram).",
            *super()._notes(),
        )


def scheme_of(validation: Validation) -> str:
    """How the samples were held out, as a word to begin a title."""
    return validation._scheme
