"""From a sheet and each variable's own outliers, to a verdict on every cell and row."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from robvario._runtime.arrays import Bools, Floats, Ints
from robvario._runtime.errors import InputError, counted, warn
from robvario._runtime.parallel import DEFAULT_MEMORY, Resources, one_lapack_thread
from robvario._runtime.progress import progress_bar
from robvario.data.boxcox import BoxCox
from robvario.data.sample_axes import cartesian_coords
from robvario.data.samples import Samples, by_input_row, subset
from robvario.data.sheets import Sheet, SheetData, as_sheet, places_of
from robvario.detector.across.cells import CELLS, anomaly_odds
from robvario.detector.across.places import find_places
from robvario.detector.across.result import (
    BAD_CELL,
    CONFIRMED,
    MISPLACED_ROW,
    ODD_ROW,
    SheetOutliers,
)
from robvario.detector.across.rounds import CellVerdicts, SheetModel
from robvario.detector.across.variables import ScoredColumn
from robvario.detector.causes import CAUSES, likely_causes
from robvario.detector.neighbours import Neighbours
from robvario.detector.outliers import Outliers, as_outliers, find_outlier_weights
from robvario.detector.spread import robust_sd

MOST_VARIABLES = 200
"""Each row costs the square of their number."""

_MOST_REASONS = 3
"""So many columns that were left out get their reasons, and the rest only their names."""


@dataclass(frozen=True)
class VerdictSettings:
    """When a row bears out a cell."""

    least_explained: float = 1 / 3
    """The share of the cell's residual that the rest of its row must account for."""
    still_odd: float = 3.0
    """In standard deviations. A cell that is nearer was odd only beside its neighbours' errors."""


VERDICTS = VerdictSettings()


def sheet_outliers(
    data: SheetData,
    names: str | Sequence[str] = "all",
    *,
    threads: int | None = None,
    memory: float | str = DEFAULT_MEMORY,
    progress: bool = False,
) -> SheetOutliers:
    """Judge each cell of a table by its neighbours and by the rest of its row.

    A slip spoils one cell, a mixed-up sample a whole row, and a real anomaly shows in the variables
    that go together. Each variable is judged on its own scale. Cells may be missing, rounded or
    below a detection limit. The method is deterministic, and needs no variogram model.

    Parameters
    ----------
    data : Sheet, DataFrame, GeoDataFrame or xarray.Dataset
        A row for each sample. NaN means that a variable was not measured there.
    names : list of str or "all", default "all"
        From 2 to 200 variables. Leave out any that was computed from the others, such as a sum or
        a ratio: it would bear out their errors.
    threads : int, optional
        The number of threads. The default is one for each usable core.
    memory : float or str, default "1 GiB"
        The memory for tables that save time on large data, in bytes or as text with a unit. It
        changes no result.
    progress : bool, default False
        Whether to show progress bars.

    Returns
    -------
    SheetOutliers
        Each cell's probability of being an error, its expected value, and the verdicts.

    Raises
    ------
    InputError
        If there are under 2 variables or over 200, or the data or an option cannot be used.

    Warns
    -----
    DataWarning
        If a column is left out, or a variable has under 20 values or most of them are tied.

    See Also
    --------
    outliers : For one variable.

    Examples
    --------
    >>> import numpy as np
    >>> import robvario as rv
    >>> rng = np.random.default_rng(0)
    >>> x = np.arange(100)
    >>> ore = np.sin(x / 8) + rng.normal(0, 0.3, 100)
    >>> ore[70] += 3  # A real anomaly, in all three metals.
    >>> metals = np.exp(3 + ore[:, None] + rng.normal(0, 0.05, (100, 3)))
    >>> metals[20, 1] *= 10  # A slip.
    >>> found = rv.sheet_outliers(rv.Sheet(x, metals, ["Cu", "Ni", "Co"]))
    >>> np.argwhere(found.flagged), found.cause[20, 1]
    (array([[20,  1]]), '10 times too high')
    """
    resources = Resources.of(threads, memory, progress=progress)
    sheet = as_sheet(data, names)
    _check_count(sheet.names)
    alone = {}
    with progress_bar(progress, "Seeking outliers", len(sheet.names)) as advance:
        for name in sheet.names:
            samples = sheet[name]
            weights = find_outlier_weights(samples, Resources.of(threads, memory))
            alone[name] = as_outliers(samples, weights)
            advance(1)
    found = judge_across(sheet, alone, resources)
    if sheet.unusable:
        found = replace(found, warnings=(_left_out(sheet.unusable), *found.warnings))
    for message in found.warnings:
        warn(message)
    return found


@one_lapack_thread()
def judge_across(
    sheet: Sheet, alone: Mapping[str, Outliers], resources: Resources | None = None
) -> SheetOutliers:
    """Judge the variables whose own outliers are known. It gives no `DataWarning` itself."""
    resources = resources or Resources.of(None)
    warnings = []
    sheet = as_sheet(sheet, list(alone))
    _check_count(sheet.names)
    results = list(alone.values())
    values = np.column_stack([by_input_row(each.samples, each.samples.values) for each in results])
    first = np.column_stack([each.probability for each in results])
    fields = _as_judged_alone(results)

    is_usable = np.array([_can_be_judged(each) for each in results])
    if not is_usable.all():
        names = ", ".join(repr(sheet.names[index]) for index in np.flatnonzero(~is_usable))
        warnings.append(
            f"No outliers could be sought in {names}: that takes 20 values, not all at one place "
            "and not mostly tied."
        )
    columns = np.flatnonzero(is_usable)
    if len(columns) > 1:
        places = _in_canonical_order(places_of(sheet), values[:, columns])
        cell = np.ix_(places.rows, columns)
        names_used = [sheet.names[column] for column in columns]
        verdicts = _judge(places, values[cell], np.nan_to_num(first[cell]), names_used, resources)
        is_measured = ~np.isnan(values[cell])
        for name, array in verdicts.of_cells.items():
            fields[name][cell] = np.where(is_measured, array, fields[name][cell])
        for name, array in verdicts.of_rows.items():
            fields[name][places.rows] = array
    elif len(columns):
        warnings.append(f"So {sheet.names[columns[0]]!r} was judged by its neighbours alone.")
    return SheetOutliers(**fields, probability_alone=first, sheet=sheet, warnings=tuple(warnings))


def _left_out(unusable: Mapping[str, str]) -> str:
    """One warning for all the columns that give no variable. A laboratory's sheet has dozens."""
    reasons = list(unusable.values())
    message = f"Left out {counted(len(reasons), 'column')}. {' '.join(reasons[:_MOST_REASONS])}"
    if others := list(unusable)[_MOST_REASONS:]:
        message += f" Name any of the others to see why: {', '.join(others)}."
    return message


def _check_count(names: Sequence[str]) -> None:
    if len(names) < 2:
        raise InputError(
            f"Outliers across variables need two or more, and there is only {names[0]!r}. "
            "For one variable, use robvario.outliers."
            if names
            else "Outliers across variables need two or more columns of numbers. There are none."
        )
    if len(names) > MOST_VARIABLES:
        raise InputError(
            f"At most {MOST_VARIABLES} variables can be judged together, not {len(names):,}. "
            "Name those that go together."
        )


def _can_be_judged(alone: Outliers) -> bool:
    is_tested = np.isfinite(alone.expected).any()
    return bool(is_tested and np.ptp(alone.samples.values) > 0)


def _as_judged_alone(results: Sequence[Outliers]) -> dict[str, Any]:
    """The fields of the result, before any row is heard."""
    probability = np.column_stack([each.probability for each in results])
    n_rows = len(probability)
    return {
        "probability": probability,
        "expected": np.column_stack([each.expected for each in results]),
        "standardized_residual": np.column_stack([each.standardized_residual for each in results]),
        "verdict": np.where(probability > 0.5, BAD_CELL, "").astype(object),
        "cause": np.full(probability.shape, "", dtype=object),
        "row_probability": np.where(np.isnan(probability).all(axis=1), np.nan, 0),
        "misplaced": np.zeros(n_rows, dtype=bool),
        "fits_at": np.full(n_rows, -1),
    }


def _in_canonical_order(places: Samples, values: Floats) -> Samples:
    """The rows that hold a value, by place and then by value: the same for any input order."""
    is_empty = np.isnan(values[places.rows]).all(axis=1)
    places = subset(places, np.flatnonzero(~is_empty))
    keys = [*places.covariates.T, *values[places.rows].T, *places.coords.T[::-1]]
    return subset(places, np.lexsort(keys))


class _Verdicts(NamedTuple):
    """Fields of the result, for the rows and the variables that were judged together."""

    of_cells: dict[str, NDArray[Any]]
    of_rows: dict[str, NDArray[Any]]


def _judge(
    places: Samples, values: Floats, alone: Floats, names: Sequence[str], resources: Resources
) -> _Verdicts:
    points = cartesian_coords(places)
    neighbours = Neighbours(points, resources)
    variables = _variables(points, values, alone, neighbours)
    contrasts = _covariate_contrasts(places, neighbours)
    judged = SheetModel(variables, points, contrasts, resources).fit(alone)
    placed = find_places(judged, neighbours, resources)
    cells = judged.cells
    weighed = judged.weighed

    deviation = np.sqrt(weighed.squared_scale * CELLS.freedom / (CELLS.freedom - 2))
    standardized = (cells.scores - weighed.expected) / deviation
    # A censored value that is expected beyond its threshold agrees with its row.
    standardized[cells.side * standardized < 0] = 0

    is_borne_out = _is_borne_out(judged)
    # Where the row has nothing to say for a cell, the case that its neighbours make still stands.
    is_unanswered = ~is_borne_out & (np.abs(standardized) > VERDICTS.still_odd)
    at_home = np.maximum(judged.probability, alone * is_unanswered)
    away = placed.probability[:, None]
    probability = (1 - away) * at_home + away * np.minimum(placed.cell_probability, at_home)

    verdict = np.full(values.shape, "", dtype=object)
    verdict[is_borne_out & (alone > 0.5)] = CONFIRMED
    verdict[placed.probability > 0.5] = ODD_ROW
    verdict[placed.is_exchanged] = MISPLACED_ROW
    verdict[probability > 0.5] = BAD_CELL

    expected = np.column_stack(
        [each.scale.inverse(mean) for each, mean in zip(variables, weighed.expected.T, strict=True)]
    )
    is_never_negative = ~((values < 0) & (probability <= 0.5)).any(axis=0)
    expected[:, is_never_negative] = np.maximum(expected[:, is_never_negative], 0)
    cause = _causes(variables, values, probability > 0.5, expected, deviation, names)
    return _Verdicts(
        {
            "probability": probability,
            "expected": expected,
            "standardized_residual": standardized,
            "verdict": verdict,
            "cause": cause,
        },
        {
            "row_probability": placed.probability,
            "misplaced": placed.is_exchanged,
            "fits_at": np.where(placed.fits_at >= 0, places.rows[placed.fits_at], -1),
        },
    )


def _variables(
    points: Floats, values: Floats, alone: Floats, of_all_rows: Neighbours
) -> list[ScoredColumn]:
    """Variables that were measured in the same rows share one neighbour search."""
    searches = {np.arange(len(points)).tobytes(): of_all_rows}
    variables = []
    for column, probability in zip(values.T, alone.T, strict=True):
        rows = np.flatnonzero(~np.isnan(column))
        if rows.tobytes() not in searches:
            searches[rows.tobytes()] = Neighbours(points[rows], of_all_rows.resources)
        is_good = probability[rows] <= 0.5
        variables.append(ScoredColumn.of(rows, column[rows], is_good, searches[rows.tobytes()]))
    return variables


def _covariate_contrasts(places: Samples, neighbours: Neighbours) -> Floats:
    """Each covariate, or each class of one, less its mean at the adjacent rows."""
    columns = []
    for name, values in zip(places.covariate_names, places.covariates.T, strict=True):
        if name in places.classes:
            columns += [(values == code).astype(float) for code in np.unique(values)]
        else:
            columns.append(values / (robust_sd(values) or values.std() or 1.0))
    if not columns:
        return np.empty((len(places), 0))
    covariates = np.column_stack(columns)
    return np.asarray(covariates - covariates[neighbours.adjacent].mean(axis=1))


def _is_borne_out(judged: CellVerdicts) -> Bools:
    """Whether the rest of a cell's row points the way that it does from its neighbours."""
    cells = judged.cells
    residuals = cells.scores - cells.centre
    shift = judged.weighed.expected - cells.centre
    is_explained = shift * residuals > VERDICTS.least_explained * residuals**2
    return is_explained | (anomaly_odds(cells, judged.weighed, judged.covariance.matrix) > 1)


def _causes(
    variables: Sequence[ScoredColumn],
    values: Floats,
    is_flagged: Bools,
    expected: Floats,
    deviation: Floats,
    names: Sequence[str],
) -> NDArray[np.object_]:
    """What went wrong with each flagged cell that shows it. `deviation` is that of the scores."""
    cause = np.full(values.shape, "", dtype=object)
    for column, variable in enumerate(variables):
        cell = (variable.rows, column)
        centre = expected[cell]
        spread = deviation[cell] / variable.scale.slope(centre)
        transform = None
        if variable.scale.log and (centre > 0).all():
            centre, spread, transform = np.log(centre), spread / centre, BoxCox(0)
        found = likely_causes(
            values[cell], is_flagged[cell], centre=centre, deviation=spread, transform=transform
        )
        for index, named in found.items():
            cause[variable.rows[index], column] = str(named)

    for row in np.flatnonzero((is_flagged & (cause == "")).sum(axis=1) == 2):
        pair = np.flatnonzero(is_flagged[row] & (cause[row] == ""))
        if _fit_if_exchanged(variables, pair, values[row], expected[row], deviation[row]):
            cause[row, pair] = [f"swapped with {names[column]}" for column in pair[::-1]]
    return cause


def _fit_if_exchanged(
    variables: Sequence[ScoredColumn],
    pair: Ints,
    values: Floats,
    expected: Floats,
    deviation: Floats,
) -> bool:
    """Whether each of two cells in a row holds what is expected of the other."""
    for own, other in (pair, pair[::-1]):
        mended, centre = variables[own].scale.forward(np.array([values[other], expected[own]]))
        if math.fabs(mended - centre) > CAUSES.largest_residual * deviation[own]:
            return False
    return True
