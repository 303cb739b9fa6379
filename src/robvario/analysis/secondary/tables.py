"""Secondary variables that share their places, as one table with its errors mended and no gaps."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from robvario._runtime.arrays import Bools, Floats, Ints
from robvario._runtime.parallel import Resources
from robvario.analysis.design import Design
from robvario.analysis.field import FittedField, fit_discounted
from robvario.analysis.judging import judge_screened
from robvario.analysis.options import AUTOMATIC
from robvario.analysis.steps import model_automatically
from robvario.analysis.validation import with_local_variance
from robvario.data.points import distinct
from robvario.data.samples import Samples
from robvario.detector.mixture import SLIP_FACTORS, log_student_density
from robvario.gp.observations import LeftOut

# --------------------------------------------------------------------------------------------------
# Each secondary variable by itself: its scale, its model, and what the neighbours expect of it.
# --------------------------------------------------------------------------------------------------


@dataclass(frozen=True, eq=False)
class AnalysedSecondary:
    """A secondary variable, analysed alone. The arrays have an entry for each sample."""

    samples: Samples
    """On the scale of the input."""
    design: Design
    weights: Floats
    """The chance that a value is good, from its neighbours alone."""
    field: FittedField
    left_out: LeftOut
    """With the local variance."""
    own_weight: Floats
    """That of a sample in the kriging of its own place, with the nugget filtered out."""

    @property
    def name(self) -> str:
        return self.samples.value_name

    @property
    def is_censored(self) -> Bools:
        return np.asarray(self.field.observed.side != 0)


def analyse_alone(samples: Samples, resources: Resources) -> AnalysedSecondary:
    """The steps of an analysis as far as the model. The `samples` have been screened."""
    design, field = model_automatically(judge_screened(samples, AUTOMATIC, resources), resources)
    weights = field.observed.weights
    return AnalysedSecondary(samples, design, weights, field, *_left_out(field, resources))


def modelled_again(
    variable: AnalysedSecondary, scaled: Floats, weights: Floats, resources: Resources
) -> AnalysedSecondary:
    """With the same design, for corrected values and the chances that those are good."""
    design = variable.design
    observed = replace(variable.field.observed.with_samples(values=scaled), weights=weights)
    field = fit_discounted(observed, design.trend, design.models, resources).field
    left_out, own_weight = _left_out(field, resources)
    return replace(variable, field=field, left_out=left_out, own_weight=own_weight)


def _left_out(field: FittedField, resources: Resources) -> tuple[LeftOut, Floats]:
    """The last two attributes of an `AnalysedSecondary`."""
    left_out = field.left_out(resources)
    own_weight = np.clip(1 - field.model.nugget / left_out.variance, 0, 1)
    return with_local_variance(field, left_out, resources), own_weight


def kriged(field: FittedField, points: Floats, resources: Resources) -> LeftOut:
    """A field with no covariates at some points, as if they were new samples."""
    expected, variance, _ = field.conditioned(resources).predict(points)
    return field.with_nugget(expected, variance)


# --------------------------------------------------------------------------------------------------
# The true value behind each cell of the secondary variables, given its neighbours and its row.
#
# A cell is right, or has a slip of the decimal point, or is a wild value that says nothing. Each
# candidate is weighed by how well it fits what the neighbours and the rest of the row expect. A
# high that the related variables share is thus kept, and a slip is undone.
#
# What is expected of a cell is a mixture of two views, with shares that are fitted to each
# variable. In the local view, the row's residuals from their own neighbours go together, each with
# its local variance. In the survey's view, the values themselves do. That is sharper for variables
# that keep a steady ratio, and cannot be misled by an error among the neighbours.
# --------------------------------------------------------------------------------------------------


@dataclass(frozen=True)
class TrueCellSettings:
    """The mixture from which each cell is taken to come."""

    freedom: float = 5.0
    """Of Student's t for a row's residuals. With heavy tails, a real spike is no slip."""
    wild_freedom: float = 1.0
    wild_width: float = 1.5
    """A wild value is Cauchy about the median, with a scale of so many standard deviations."""
    first_share: float = 0.02
    """Of each kind of error, to start from."""
    prior_counts: tuple[float, float] = (0.2, 20.0)
    """Added to a variable's count of each kind of error, and to that of its right values."""
    correlation_prior: float = 1.0
    """The correlations are shrunk towards 0 by this many rows' worth for each variable."""
    n_steps: int = 12
    """Of EM. The shares and the correlations settle within ten or so."""
    damping: float = 0.6
    """All of a row's cells move at once, and related ones would overshoot at a full step."""
    least_usable: float = 1e-6
    """Under this chance of holding any information, a cell is as good as missing."""
    largest_residual: float = 1e3
    """In standard deviations. It keeps a code such as 1e30 from overflowing."""


TRUE_CELLS = TrueCellSettings()


class Candidates(NamedTuple):
    """The values that each cell may truly have, as standardised residuals from its neighbours."""

    residuals: Floats
    """Of shape (n_candidates, n_rows, k), with the recorded value first. NaN if not measured."""
    log_slopes: Floats
    """Of each candidate's residual in the first one's. It is -inf for an impossible one."""
    wild_log_density: Floats
    """Of the first residual if the value is wild, in shape (n_rows, k)."""
    first_weights: Floats
    """The chance that each value is right, from its neighbours alone."""
    expected: Floats
    deviation: Floats
    """A value is the first of these plus its residual times the second."""


class _Likely(NamedTuple):
    """Each cell's chance of not being wild, and its candidates' mean and variance if so."""

    usable: Floats
    value: Floats
    ambiguity: Floats


class _Student(NamedTuple):
    """Student's t for the true residual of each cell."""

    centre: Floats
    squared_scale: Floats
    freedom: Floats

    def log_density(self, residuals: Floats) -> Floats:
        return log_student_density(residuals - self.centre, self.squared_scale, self.freedom)

    @property
    def variance(self) -> Floats:
        return np.asarray(self.squared_scale * self.freedom / (self.freedom - 2))


class TrueCells(NamedTuple):
    """The true residuals, each in shape (n_rows, k). A missing cell has what its row implies."""

    mean: Floats
    variance: Floats
    chances: Floats
    """Of each candidate and then of a wild value, along a further, first axis."""


def wild_log_density(values: Floats, centre: float, deviation: float) -> Floats:
    """For the values of a variable with this median and standard deviation."""
    scale = TRUE_CELLS.wild_width * deviation
    near = np.clip(
        (values - centre) / scale, -TRUE_CELLS.largest_residual, TRUE_CELLS.largest_residual
    )
    return np.asarray(log_student_density(near, 1.0, TRUE_CELLS.wild_freedom) - np.log(scale))


def judge_cells(candidates: Candidates) -> TrueCells:
    """By EM for the correlations of the residuals, and for each variable's shares of errors."""
    is_measured = ~np.isnan(candidates.residuals[0])
    largest = TRUE_CELLS.largest_residual
    residuals = np.clip(np.nan_to_num(candidates.residuals), -largest, largest)
    n_candidates, n_rows, k = residuals.shape
    chances = np.zeros((n_candidates + 1, n_rows, k))
    chances[0] = candidates.first_weights * is_measured
    chances[-1] = 1 - chances[0]
    shares = np.full((n_candidates + 1, k), TRUE_CELLS.first_share)
    shares[0] = 1 - n_candidates * TRUE_CELLS.first_share
    prior_counts = np.array(
        [TRUE_CELLS.prior_counts[1], *[TRUE_CELLS.prior_counts[0]] * n_candidates]
    )

    views = [_local_view, _survey_view] if k > 1 else [_local_view]
    view_shares = np.full((len(views), k), 1 / len(views))

    for step in range(TRUE_CELLS.n_steps):
        likely = _likely_values(residuals, chances)
        expectations = [view(likely, candidates) for view in views]
        by_view = np.array([each.log_density(residuals) for each in expectations])
        by_view += np.log(view_shares)[:, None, None]
        log_density = logsumexp(by_view, axis=0) + candidates.log_slopes
        log_density = np.vstack([log_density, [candidates.wild_log_density]])
        new = softmax(np.where(is_measured, log_density, 0) + np.log(shares)[:, None], axis=0)
        new[:-1] *= is_measured
        new[-1, ~is_measured] = 1
        chances = (
            new
            if step == TRUE_CELLS.n_steps - 1
            else chances + TRUE_CELLS.damping * (new - chances)
        )
        counts = (chances * is_measured).sum(axis=1) + prior_counts[:, None]
        shares = counts / counts.sum(axis=0)
        view_counts = (softmax(by_view, axis=0) * chances[:-1]).sum(axis=(1, 2)) + 1
        view_shares = view_counts / view_counts.sum(axis=0)

    # A wild cell's true value is what one view or the other expects.
    of_views = chances[-1] * view_shares[:, None]
    weights = np.vstack([chances[:-1], of_views])
    possible = np.vstack([residuals, [each.centre for each in expectations]])
    mean = (weights * possible).sum(axis=0)
    variance = (weights * (possible - mean) ** 2).sum(axis=0)
    variance += (of_views * [each.variance for each in expectations]).sum(axis=0)
    return TrueCells(mean, variance, chances)


def _local_view(likely: _Likely, _: Candidates) -> _Student:
    """Each cell's residual, from the other residuals of its row."""
    usable, value, ambiguity = likely
    covariance = _covariance(value, usable / (1 + ambiguity))
    noise = ambiguity + (1 - usable) / np.maximum(usable, TRUE_CELLS.least_usable)
    return _given_the_row(value, noise, covariance, usable)


def _survey_view(likely: _Likely, candidates: Candidates) -> _Student:
    """Each cell's value from the other values of its row, whatever the neighbours expect."""
    usable, residuals, ambiguity = likely
    values = candidates.expected + candidates.deviation * residuals
    weights = usable / (1 + ambiguity) + TRUE_CELLS.least_usable
    mean = np.average(values, axis=0, weights=weights)
    spread = np.sqrt(np.average((values - mean) ** 2, axis=0, weights=weights))
    spread = np.maximum(spread, candidates.deviation.min(axis=0))
    ratio = candidates.deviation / spread
    own = _local_view(_Likely(usable, (values - mean) / spread, ambiguity * ratio**2), candidates)
    centre = (mean + spread * own.centre - candidates.expected) / candidates.deviation
    return _Student(centre, own.squared_scale / ratio**2, own.freedom)


def _likely_values(residuals: Floats, chances: Floats) -> _Likely:
    usable = chances[:-1].sum(axis=0)
    shares = chances[:-1] / np.maximum(usable, TRUE_CELLS.least_usable)
    value = (shares * residuals).sum(axis=0)
    return _Likely(usable, value, (shares * (residuals - value) ** 2).sum(axis=0))


def _covariance(values: Floats, weights: Floats) -> Floats:
    """The scatter matrix of Student's t, from the pairs of cells that each row has."""
    k = values.shape[1]
    mean_square = (weights * values**2).sum(axis=1)
    row_weights = (TRUE_CELLS.freedom + weights.sum(axis=1)) / (TRUE_CELLS.freedom + mean_square)
    weighted = weights * values * np.sqrt(row_weights)[:, None]
    prior = TRUE_CELLS.correlation_prior * k
    products = weighted.T @ weighted + prior * np.eye(k)
    covariance = products / (weights.T @ weights + prior)
    # Entries from different rows need not make a valid matrix.
    sizes, axes = np.linalg.eigh(covariance)
    least = prior / (len(values) + prior) / 2
    return np.asarray((axes * np.maximum(sizes, least)) @ axes.T)


def _given_the_row(
    values: Floats, noise: Floats, covariance: Floats, usable: Floats | Bools
) -> _Student:
    """Each cell from the others in its row."""
    precision = np.linalg.inv(covariance + noise[:, :, None] * np.eye(len(covariance)))
    own = np.einsum("ijj->ij", precision)
    dual = np.einsum("ijk,ik->ij", precision, values)
    variance = np.maximum(1 / own - noise, np.linalg.eigvalsh(covariance)[0])
    # A row that is unusual in its other cells may be so in this one too.
    others_distance = (dual * values).sum(axis=1, keepdims=True) - dual**2 / own
    freedom = TRUE_CELLS.freedom + usable.sum(axis=1, keepdims=True) - usable
    stretch = (TRUE_CELLS.freedom + np.maximum(others_distance, 0)) / freedom
    return _Student(values - dual / own, variance * stretch, freedom)


# --------------------------------------------------------------------------------------------------
# Secondary variables that share their places, as one table with its errors mended and no gaps.
# --------------------------------------------------------------------------------------------------

SLIPS = tuple(1 / factor for factor in SLIP_FACTORS)
"""The recorded value over the true one."""

_PASSES = 2
"""Of judging the cells. A third changes little."""

_SURE = 0.9
"""A variable whose values are all this likely to be right is not modelled again."""

_SHARED_PLACES = 0.5
"""A variable joins a table that has this share of its places."""


@dataclass(frozen=True, eq=False)
class SecondaryTable:
    """Some variables at their distinct places, each on its own scale, in shape (n_places, k)."""

    variables: list[AnalysedSecondary]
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


def build_tables(variables: list[AnalysedSecondary], resources: Resources) -> list[SecondaryTable]:
    """The densest variable starts the first table."""
    groups: list[list[AnalysedSecondary]] = []
    for variable in sorted(variables, key=lambda v: (-len(v.samples), v.name)):
        for group in groups:
            places = _distinct_places(group)
            if (_rows_among(places, variable.samples.coords) >= 0).mean() >= _SHARED_PLACES:
                group.append(variable)
                break
        else:
            groups.append([variable])
    return [_settled_table(group, resources) for group in groups]


def _settled_table(variables: list[AnalysedSecondary], resources: Resources) -> SecondaryTable:
    """The errors that only a row reveals have misled their neighbours, so judge the cells again."""
    table = _table_of(variables, resources)
    for _ in range(_PASSES - 1 if len(variables) > 1 else 0):
        pairs = zip(table.variables, table.chances, strict=True)
        table = _table_of([_mended(*pair, resources) for pair in pairs], resources)
    return table


def _mended(
    variable: AnalysedSecondary, chances: Floats, resources: Resources
) -> AnalysedSecondary:
    """Modelled on the likeliest candidate of each value, which counts as far as it is likely."""
    if chances[0].min() > _SURE and variable.weights.min() > _SURE:
        return variable
    samples = np.arange(len(variable.samples))
    likeliest = np.where(variable.is_censored, 0, chances[:-1].argmax(axis=0))
    scaled, _ = _candidates(variable, variable.samples.values)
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


def _distinct_places(variables: list[AnalysedSecondary]) -> Floats:
    points = np.vstack([variable.samples.coords for variable in variables])
    return np.asarray(points[np.unique(_place_numbers(points), return_index=True)[1]])


def _rows_among(places: Floats, points: Floats) -> Ints:
    numbers = _place_numbers(np.vstack([places, points]))
    row_of_number = np.full(len(numbers), -1)
    row_of_number[numbers[: len(places)]] = np.arange(len(places))
    return row_of_number[numbers[len(places) :]]


def _table_of(variables: list[AnalysedSecondary], resources: Resources) -> SecondaryTable:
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
        scaled, log_slopes[:, rows, j] = _candidates(variable, values)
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

    cells = judge_cells(Candidates(residuals, log_slopes, wild, first_weights, expected, deviation))
    return SecondaryTable(
        variables,
        places,
        values=expected + deviation * cells.mean,
        variance=deviation**2 * cells.variance,
        smooth=expected + own_weight * deviation * cells.mean,
        own_weight=own_weight,
        is_measured=~np.isnan(residuals[0]),
        chances=[cells.chances[:, rows, j] for j, rows in enumerate(rows_of)],
    )


def _one_for_each_place(variable: AnalysedSecondary, rows: Ints) -> tuple[Floats, Ints]:
    """The mean of the likely good repeats at each place, and the best sample there."""
    values = variable.samples.values
    order = np.lexsort([values, -variable.weights, rows])
    starts, place_of = distinct(rows[order, None])
    is_used = variable.weights[order] >= 0.5
    is_used[starts] = True
    sums = np.bincount(place_of[is_used], values[order][is_used])
    return sums / np.bincount(place_of[is_used]), order[starts]


def _candidates(variable: AnalysedSecondary, values: Floats) -> tuple[Floats, Floats]:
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
