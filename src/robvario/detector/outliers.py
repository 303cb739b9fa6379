"""The public function that finds outliers, and its result."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from robvario._runtime.arrays import Bools, Floats
from robvario._runtime.errors import counted, warn
from robvario._runtime.parallel import DEFAULT_MEMORY, Resources
from robvario._runtime.results import table
from robvario.data.samples import (
    Covariates,
    Data,
    Samples,
    Values,
    as_samples,
    by_input_row,
    coordinate_columns,
    origin_of,
)
from robvario.detector.trend import detrend, without_class_steps
from robvario.detector.weights import OutlierDetector, OutlierWeights
from robvario.io.cf import Quantity, outlier_meanings
from robvario.io.located import Located
from robvario.io.placement import Placement, coordinate_units


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Outliers(Located):
    """How likely each value is to be an outlier, as `outliers` returns it.

    Each array has an entry for each input row, with NaN for a row that was left out.

    Attributes
    ----------
    probability : array of shape (n_rows,)
        The probability that the value is an outlier. It is 0 if no outliers could be sought.
    expected : array of shape (n_rows,)
        The value as kriged from its neighbours, in the units of the data. It is NaN if no outliers
        could be sought.
    standardized_residual : array of shape (n_rows,)
        The value less the expected one, over the standard deviation that a good value would have.
        If `skewed`, all three are on the log scale.
    skewed : bool
        Whether the values were tested on a shifted log scale.
    samples : Samples
        The data that were tested.
    warnings : tuple of str
        Why no outliers could be sought, if that is so.
    """

    probability: Floats
    expected: Floats
    standardized_residual: Floats
    skewed: bool
    samples: Samples
    warnings: tuple[str, ...]

    @property
    def flagged(self) -> Bools:
        """For each input row, whether its probability of being an outlier is over a half."""
        return self.probability > 0.5

    @property
    def share(self) -> float:
        """The estimated share of outliers: the mean probability, so it counts unflagged ones."""
        return float(np.nanmean(self.probability))

    def _title(self) -> str:
        samples = f"{counted(len(self.samples), 'sample')} of {self.samples.label}"
        n_flagged = int(self.flagged.sum())
        if self.warnings and not n_flagged:
            return f"No outliers could be sought among {samples}"
        return f"{counted(n_flagged, 'likely outlier')} among {samples}"

    def _columns(self) -> dict[str, Any]:
        samples = self.samples
        coords = [by_input_row(samples, axis) for axis in samples.coords.T]
        return table(
            ("row", np.arange(samples.n_rows)),
            *origin_of(samples).labels(),
            *coordinate_columns(samples, coords),
            (samples.label, by_input_row(samples, samples.values)),
            ("expected", self.expected),
            ("standardized_residual", self.standardized_residual),
            ("probability", self.probability),
            ("flagged", self.flagged),
        )

    def _placement(self) -> Placement:
        samples = self.samples
        origin = origin_of(samples)
        n_labels = 1 + len(origin.labels())  # The row number comes first.
        return Placement(
            raster=origin.raster,
            crs=origin.crs,
            geographic=samples.geographic,
            n_labels=n_labels,
            dimension=samples.dimension,
            units=coordinate_units(origin, samples.coord_names),
        )

    def _meanings(self) -> dict[str, Quantity]:
        return outlier_meanings(self.samples)

    def _notes(self) -> tuple[str, ...]:
        if self.warnings and not self.flagged.any():
            return self.warnings
        notes = [f"The estimated share of outliers is {self.share:.1%}. An outlier may be real."]
        if self.skewed:
            notes.append("The values are skewed, so they were judged on a log scale.")
        return (*notes, *self.warnings)


def outliers(
    data: Data,
    values: Values = None,
    *,
    covariates: Covariates = None,
    threads: int | None = None,
    memory: float | str = DEFAULT_MEMORY,
    progress: bool = False,
) -> Outliers:
    """Estimate how likely each value is to be an outlier, given its neighbours.

    Each value is kriged from its 16 nearest neighbours, and a mixture of good values and errors is
    fitted to the residuals. That is repeated, with likely outliers counting for less as neighbours,
    until the probabilities settle. It needs no variogram model, and is deterministic. The
    manual's page "The robust method" gives every step.

    Parameters
    ----------
    data : Samples, DataFrame, GeoDataFrame, DataArray or array of shape (n, d) or (n,)
        The samples, a table or raster that holds them, or their coordinates.
    values : str or array of shape (n,), optional
        The name of the column or variable, or the values at an array of coordinates. Leave it out
        for `Samples`. For a table, the default is to guess the column if that is safe.
    covariates : str, array, raster, polygons, Classes, or a list or mapping of them, optional
        Names of columns, or their values. What a robust regression on them explains is no outlier.
        By default there are none, other than those that `Samples` hold.
    threads : int, optional
        The number of threads. The default is one for each usable core.
    memory : float or str, default "1 GiB"
        The memory for tables that save time on large data, in bytes or as text with a unit. It
        changes no result.
    progress : bool, default False
        Whether to show a progress bar.

    Returns
    -------
    Outliers
        Each input row's probability of being an outlier, expected value and standardized residual.

    Raises
    ------
    InputError
        If the data or an option cannot be used.

    Warns
    -----
    DataWarning
        If no outliers can be sought, because there are under 20 points, they are all at one place,
        or most values are tied.

    See Also
    --------
    variogram : Its default estimator gives likely outliers little weight.
    krige : With `robust="reweighted"`, it does the same for a map.

    Examples
    --------
    >>> import numpy as np
    >>> import robvario as rv
    >>> x = np.arange(60)
    >>> values = np.sin(x / 5) + np.random.default_rng(0).normal(0, 0.1, 60)
    >>> values[24] += 1.5
    >>> np.flatnonzero(rv.outliers(x, values).flagged)
    array([24])
    """
    samples = as_samples(data, values, covariates)
    outlier_weights = find_outlier_weights(
        samples, Resources.of(threads, memory, progress=progress)
    )
    for message in outlier_weights.warnings:
        warn(message)
    return as_outliers(samples, outlier_weights)


def as_outliers(samples: Samples, outlier_weights: OutlierWeights) -> Outliers:
    """The detector's results as the public result, which has an entry for each input row."""
    return Outliers(
        probability=by_input_row(samples, outlier_weights.probability),
        expected=by_input_row(samples, outlier_weights.expected),
        standardized_residual=by_input_row(samples, outlier_weights.standardized),
        skewed=outlier_weights.skewed,
        samples=samples,
        warnings=outlier_weights.warnings,
    )


def find_outlier_weights(samples: Samples, resources: Resources) -> OutlierWeights:
    """Run the detector on the values or, if there are covariates, on the residuals from them."""
    detector = OutlierDetector(samples, resources)
    if not samples.covariate_names or samples.trend is not None:
        return detector(samples.values)
    residuals = without_class_steps(detrend(samples).samples)
    outlier_weights = detector(residuals)
    return replace(outlier_weights, expected=outlier_weights.expected + samples.values - residuals)
