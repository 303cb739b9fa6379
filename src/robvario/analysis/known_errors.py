"""The `measurement_variance` argument of an analysis: a number, an array, or a column's name."""

import warnings
from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from robvario._runtime.arguments import floats
from robvario._runtime.arrays import Floats
from robvario._runtime.errors import DataWarning, InputError
from robvario._runtime.results import format_number
from robvario.analysis.choices import ASKED, Choice
from robvario.analysis.judging import Judged
from robvario.data import geodata
from robvario.data.samples import as_samples, by_input_row, is_frame
from robvario.data.sheets import Sheet, as_sheet


def variance_by_row(given: Any, data: Any) -> ArrayLike | None:
    """One number for all the samples, or one for each row of the `data`."""
    if isinstance(given, str):
        return _column(data, given)
    if geodata.is_xarray(given) and given.ndim > 1:
        cells = as_samples(given)
        return by_input_row(cells, cells.values)
    if isinstance(given, Mapping):
        raise InputError(
            "measurement_variance must be a number, an array or a column's name. A mapping from "
            "variables to those is for robvario.analyze_sheet."
        )
    return None if given is None else floats("measurement_variance", given)


def _column(data: Any, name: str) -> Floats:
    if not (isinstance(data, Sheet) or is_frame(data) or geodata.is_a(data, "xarray", "Dataset")):
        raise InputError(
            f"The data have no column {name!r}, since they are no table. Pass a DataFrame or a "
            "Sheet from robvario.read_sheet, or give the measurement variances as an array."
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # The values give any on the rows.
        return as_sheet(data, [name]).values[:, 0]


def with_known_errors(choices: tuple[Choice, ...], judged: Judged) -> tuple[Choice, ...]:
    """The choices, and a line on the known errors if there are any."""
    if not judged.noise.any():
        return choices
    low, high = map(format_number, (judged.noise.min(), judged.noise.max()))
    variances = f"a variance of {low}" if low == high else f"variances from {low} to {high}"
    reason = (
        f"{ASKED} The model and the predictions are of the values without that error, so the "
        "variograms, which include it, lie above the model."
    )
    return (*choices, Choice("measurement error", f"known, with {variances}", reason))
