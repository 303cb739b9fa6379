"""Secondary variables that share their places, as one table with its errors mended and no gaps."""

from dataclasses import dataclass

import numpy as np

from robvario.core.arrays import Bools, Floats, Ints
from robvario.core.execution import Resources
from robvario.data.points import distinct
from robvario.workflows.analysis.secondary.cells import Readings, judge_cells, wild_log_density
from robvario.workflows.analysis.secondary.variables import Variable, kriged, modelled_again

SLIPS = (10.0, 0.1)
"""The recorded value over the true one, for a slip of the decimal point by one place."""

_PASSES = 2
"""Of judging the cells. A third changes little."""

_SURE = 0.9
"""A variable whose values are all this likely to be right is not modelled again."""

_SHARED_PLACES = 0.5
"""A variable joins a table that has this share of its places."""


@dataclass(frozen=True, eq=False)
class Table:
    """Some variables at their distinct places, each on its own scale, in shape (n_places, k)."""

    variables: list[Variable]
    places: Floats
    values: Floats
    """What the true values are expected to be."""
    variance: Floats
    """About those. It is near 0 in a cell that was measured and is in no doubt."""
    smooth: Floats
    """The values less their nuggets."""
    own_weight: Floats
    """That of each value in its smooth part."""
    is_measured: Bools
    chances: list[Floats]
    """For each variable, as in `Cells`, with a column for each of its samples."""

    @property
    def error_chances(self) -> list[Floats]:
        """For each variable, the chance that each of its samples is wrong."""
        return [1 - chances[0] for chances in self.chances]

    def rows_of(self, points: Floats) -> Ints:
        """The row of each point, or -1."""
        return _rows_among(self.places, points)


def build_tables(variables: list[Variable], resources: Resources) -> list[Table]:
    """The densest variable starts the first table."""
    groups: list[list[Variable]] = []
    for variable in sorted(variables, key=lambda v: (-len(v.samples), v.name)):
        for group in groups:
            places = _distinct_places(group)
            if (_rows_among(places, variable.samples.coords) >= 0).mean() >= _SHARED_PLACES:
                group.append(variable)
                break
        else:
            groups.append([variable])
    return [_settled_table(group, resources) for group in groups]


def _settled_table(variables: list[Variable], resources: Resources) -> Table:
    """The errors that only a row reveals have misled their neighbours, so judge the cells again."""
    table = _table_of(variables, resources)
    for _ in range(_PASSES - 1 if len(variables) > 1 else 0):
        pairs = zip(table.variables, table.chances, strict=True)
        table = _table_of([_mended(*pair, resources) for pair in pairs], resources)
    return table


def _mended(variable: Variable, chances: Floats, resources: Resources) -> Variable:
    """Modelled on the likeliest reading of each value, which counts as far as it is likely."""
    if chances[0].min() > _SURE and variable.weights.min() > _SURE:
        return variable
    samples = np.arange(len(variable.samples))
    likeliest = np.where(variable.is_censored, 0, chances[:-1].argmax(axis=0))
    scaled, _ = _readings(variable, variable.samples.values)
    # The chances are of a place's mean, so each of several repeats keeps its own verdict.
    places = _place_numbers(variable.samples.coords)
    is_repeat = np.bincount(places)[places] > 1
    stands = is_repeat | variable.is_censored
    values = np.where(stands, variable.field.samples.values, scaled[likeliest, samples])
    weights = np.where(is_repeat, variable.weights, chances[likeliest, samples])
    return modelled_again(variable, values, weights, resources)


def _place_numbers(points: Floats) -> Ints:
    order = np.lexsort(points.T[::-1])
    numbers = np.empty(len(points), dtype=np.int64)
    numbers[order] = distinct(points[order])[1]
    return numbers


def _distinct_places(variables: list[Variable]) -> Floats:
    points = np.vstack([variable.samples.coords for variable in variables])
    return np.asarray(points[np.unique(_place_numbers(points), return_index=True)[1]])


def _rows_among(places: Floats, points: Floats) -> Ints:
    numbers = _place_numbers(np.vstack([places, points]))
    row_of_number = np.full(len(numbers), -1)
    row_of_number[numbers[: len(places)]] = np.arange(len(places))
    return row_of_number[numbers[len(places) :]]


def _table_of(variables: list[Variable], resources: Resources) -> Table:
    places = _distinct_places(variables)
    shape = (len(places), len(variables))
    residuals = np.full((1 + len(SLIPS), *shape), np.nan)
    log_slopes = np.zeros(residuals.shape)
    wild, first_weights, expected, deviation, own_weight = np.zeros((5, *shape))
    rows_of = [_rows_among(places, variable.samples.coords) for variable in variables]
    for j, (variable, rows) in enumerate(zip(variables, rows_of, strict=True)):
        values, samples = _one_for_each_place(variable, rows)
        rows = rows[samples]
        centre, variance = variable.left_out.at(samples)
        expected[rows, j] = centre
        deviation[rows, j] = np.sqrt(variance)
        own_weight[rows, j] = variable.own_weight[samples]
        first_weights[rows, j] = variable.weights[samples]
        scaled, log_slopes[:, rows, j] = _readings(variable, values)
        residuals[:, rows, j] = (scaled - centre) / deviation[rows, j]
        typical = variable.field.data.values[variable.weights >= 0.5]
        wild[rows, j] = wild_log_density(scaled[0], np.median(typical), typical.std())
        wild[rows, j] += np.log(deviation[rows, j])
        # A value at a detection limit is no error, however far under it the field is.
        at_limit = rows[variable.is_censored[samples] & (variable.weights[samples] >= 0.5)]
        wild[at_limit, j] = log_slopes[1:, at_limit, j] = -np.inf
        if len(missing := np.flatnonzero(np.isnan(residuals[0, :, j]))):
            expected[missing, j], variance = kriged(variable.field, places[missing], resources)
            deviation[missing, j] = np.sqrt(variance)
            own_weight[missing, j] = 1 - variable.field.model.nugget / variance

    cells = judge_cells(Readings(residuals, log_slopes, wild, first_weights, expected, deviation))
    return Table(
        variables,
        places,
        values=expected + deviation * cells.mean,
        variance=deviation**2 * cells.variance,
        smooth=expected + own_weight * deviation * cells.mean,
        own_weight=own_weight,
        is_measured=~np.isnan(residuals[0]),
        chances=[cells.chances[:, rows, j] for j, rows in enumerate(rows_of)],
    )


def _one_for_each_place(variable: Variable, rows: Ints) -> tuple[Floats, Ints]:
    """The mean of the likely good repeats at each place, and the best sample there."""
    values = variable.samples.values
    order = np.lexsort([values, -variable.weights, rows])
    starts, place_of = distinct(rows[order, None])
    is_used = variable.weights[order] >= 0.5
    is_used[starts] = True
    sums = np.bincount(place_of[is_used], values[order][is_used])
    return sums / np.bincount(place_of[is_used]), order[starts]


def _readings(variable: Variable, values: Floats) -> tuple[Floats, Floats]:
    """The values on their scale, as they stand and with each slip undone; and the log slopes."""
    scale = variable.design.scale
    scaled = np.tile(scale.forward(values), (1 + len(SLIPS), 1))
    log_slopes = np.full(scaled.shape, -np.inf)
    log_slopes[0] = 0
    for k, slip in enumerate(SLIPS, start=1):
        can_be = values != 0
        if scale.transform:
            can_be &= values / slip + scale.transform.shift > 0
        given = values[can_be]
        scaled[k, can_be] = scale.forward(given / slip)
        log_slopes[k, can_be] = scale.log_jacobian(given / slip) - scale.log_jacobian(given)
        log_slopes[k, can_be] -= np.log(slip)
    return scaled, log_slopes
