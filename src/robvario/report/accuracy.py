"""The cross-validation scores that the report quotes.

They leave out only the clear errors. Leaving out every flagged value would make the map look
better than it is, since some flagged values are real.
"""

from dataclasses import dataclass

import numpy as np

from robvario.analysis.result import Analysis
from robvario.analysis.validation import CLEAR_ERROR, Coverage, coverage_of


@dataclass(frozen=True, kw_only=True)
class Accuracy:
    """Scores over the values that are not clear errors."""

    rmse: float
    rmse_of_mean: float
    """That of predicting every value by the mean."""
    median_error: float
    """The median of the errors' sizes."""
    coverage: Coverage
    median_squared_standardized_error: float
    has_clear_errors: bool
    """Whether any value was left out."""


def accuracy_of(analysis: Analysis) -> Accuracy:
    validation = analysis.validation
    is_clear_error = analysis.outliers.probability >= CLEAR_ERROR
    is_scored = ~is_clear_error & ~np.isnan(validation.error)
    observed = validation.observed
    squared_standardized = validation.standardized_error[~is_clear_error] ** 2
    return Accuracy(
        rmse=float(np.sqrt(np.mean(validation.error[is_scored] ** 2))),
        rmse_of_mean=float(analysis.rmse.mean if analysis.rmse else observed[is_scored].std()),
        median_error=float(np.median(np.abs(validation.error[is_scored]))),
        coverage=coverage_of(validation, is_scored),
        median_squared_standardized_error=float(np.nanmedian(squared_standardized)),
        has_clear_errors=bool(is_clear_error.any()),
    )
