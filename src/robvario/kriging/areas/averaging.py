"""The distributions of means over areas, and of the shares of areas that lie above a limit.

Without a transform, a mean is normal, and block kriging gives it exactly. Otherwise it is found
from simulated fields at the nodes.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtr, ndtri

from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.parallel import Resources, one_lapack_thread
from robvario.gp.chunks import Diagnostics, Kriged
from robvario.gp.errors import KrigingWeights
from robvario.gp.field import ConditionedField
from robvario.kriging.areas.both_ways import BothWays, with_bodies
from robvario.kriging.areas.supports import Nodes, Supports, groups_of
from robvario.kriging.predictive import Marginals, Predictive, interpolate
from robvario.kriging.secondary import PointsWithSecondary, sample_errors

# --------------------------------------------------------------------------------------------------
# The distribution of some quantity for each of some areas, kept as a table of quantiles.
# --------------------------------------------------------------------------------------------------

QUANTILE_SCORES = np.linspace(-3, 3, 61)
"""A distribution is kept as its quantiles at these normal scores, from 0.1% to 99.9%."""


class AreaDistributions(NamedTuple):
    """A distribution for each area, with NaN for one that could not be predicted."""

    mean: Floats
    variance: Floats
    quantiles: Floats
    """In shape (n_areas, len(QUANTILE_SCORES))."""
    model_mean: Floats
    model_variance: Floats
    """These two are of the mean on the model's scale."""
    covered: Floats
    """The share of each area that could be predicted, and that the others describe."""
    both_ways: BothWays | None = None

    @classmethod
    def unknown(cls, n_areas: int) -> "AreaDistributions":
        mean, variance, model_mean, model_variance = np.full((4, n_areas), np.nan)
        quantiles = np.full((n_areas, len(QUANTILE_SCORES)), np.nan)
        ways = BothWays.without_doubt(mean)
        return cls(mean, variance, quantiles, model_mean, model_variance, np.zeros(n_areas), ways)

    def fill(self, rows: Ints, part: "AreaDistributions") -> None:
        """Put the distributions of some of the areas in their rows."""
        assert self.both_ways is not None
        ways = part.both_ways or BothWays.without_doubt(part.mean)
        for whole, values in zip((*self[:-1], *self.both_ways), (*part[:-1], *ways), strict=True):
            whole[rows] = values


def quantiles_at(table: Floats, chance: float) -> Floats:
    """From quantiles at `QUANTILE_SCORES`, one row for each area. The tails go on straight."""
    position = (ndtri(chance) - QUANTILE_SCORES[0]) / (QUANTILE_SCORES[1] - QUANTILE_SCORES[0])
    below = int(np.clip(position, 0, len(QUANTILE_SCORES) - 2))
    low = table[..., below]
    return np.asarray(low + (position - below) * (table[..., below + 1] - low))


def chances_above(table: Floats, limit: float) -> Floats:
    """The inverse of `quantiles_at`: each area's chance of a value above the limit."""
    below = np.clip((table <= limit).sum(axis=1) - 1, 0, len(QUANTILE_SCORES) - 2)
    rows = np.arange(len(table))
    low = table[rows, below]
    rise = table[rows, below + 1] - low
    beyond_ties = np.where(limit >= low, np.inf, -np.inf)
    steps = np.divide(limit - low, rise, out=beyond_ties, where=rise != 0)
    return np.asarray(ndtr(-(QUANTILE_SCORES[below] + steps * np.diff(QUANTILE_SCORES)[0])))


# --------------------------------------------------------------------------------------------------
# What a simulated field adds to an area's average at each node.
#
# The nugget averages out over an area. So the fields have none, and each node counts with its
# value, or its chance of exceeding a limit, averaged over the nugget.
# --------------------------------------------------------------------------------------------------

_NODE_SCORES = np.linspace(-4.5, 4.5, 37)
"""Each node's value is tabulated at these scores of the field, which few draws pass."""

_N_NUGGET_NODES = 7
"""Of Gauss-Hermite quadrature over the nugget."""

_LARGEST_VALUE = 1e100
"""A negative Box-Cox power can give an infinite value. It is cut to one that can be averaged."""

NodeFunction = Callable[[Floats, slice], Floats]
"""From the field's scores at some nodes, of shape (n_fields, n), to what is averaged there."""


def node_values(
    predictive: Predictive, marginals: Marginals, nugget_deviation: Floats
) -> tuple[Floats, NodeFunction]:
    """Each node's expected value, and its value averaged over the nugget at any score."""
    centre = marginals.centre
    variance = marginals.variance
    with np.errstate(over="ignore", invalid="ignore"):
        expected = predictive.law.mean(centre, variance, predictive.transform)
    field_deviation = np.sqrt(1 - nugget_deviation**2)
    field_scores = field_deviation[:, None] * _NODE_SCORES
    draws, weights = np.polynomial.hermite_e.hermegauss(_N_NUGGET_NODES)
    table = np.zeros(field_scores.shape)
    for draw, weight in zip(draws, weights / weights.sum(), strict=True):
        scores = field_scores + draw * nugget_deviation[:, None]
        values = predictive.values_at(scores, centre[:, None], variance[:, None])
        table += weight * np.minimum(values, _LARGEST_VALUE)
    flat = _with_mean(table, expected, predictive).ravel()
    starts = np.arange(len(centre)) * len(_NODE_SCORES)
    divisor = np.where(field_deviation > 0, field_deviation, np.inf)

    def at_nodes(scores: Floats, chunk: slice) -> Floats:
        return interpolate(_NODE_SCORES, flat, scores / divisor[chunk], starts[chunk])

    return expected, at_nodes


def _with_mean(table: Floats, expected: Floats, predictive: Predictive) -> Floats:
    """Each node's row, stretched about its least value so that it has the exact mean.

    Quadrature and interpolation are off by some parts in a thousand, and in one direction. That
    would not average out over a large area, as the errors do.
    """
    step = _NODE_SCORES[1] - _NODE_SCORES[0]
    # Linear interpolation acts on a normal score as if it had this much more variance.
    density = np.exp(-(_NODE_SCORES**2) / (2 * (1 + step**2 / 6)))
    least = table[:, :1]
    excess = (table - least) @ (density / density.sum())
    is_mended = (excess > 0) & np.isfinite(expected) & (expected > least[:, 0])
    stretch = np.ones(len(table))
    stretch[is_mended] = (expected - least[:, 0])[is_mended] / excess[is_mended]
    stretched = least + (table - least) * stretch[:, None]
    return np.asarray(np.minimum(stretched, predictive.law.limits.upper))


def node_exceedances(
    predictive: Predictive, marginals: Marginals, nugget_deviation: Floats, limit: float
) -> tuple[Floats, NodeFunction]:
    """Each node's chance of exceeding the limit, and that chance given the field's score."""
    chances = predictive.law.exceedance(
        limit, marginals.centre, marginals.variance, predictive.transform
    )
    threshold = -ndtri(chances)
    if not nugget_deviation.all():
        return chances, lambda scores, chunk: (scores > threshold[chunk]).astype(float)

    def at_nodes(scores: Floats, chunk: slice) -> Floats:
        return np.asarray(ndtr((scores - threshold[chunk]) / nugget_deviation[chunk]))

    return chances, at_nodes


# --------------------------------------------------------------------------------------------------
# The distributions of means over areas, and of the shares of areas that lie above a limit.
# --------------------------------------------------------------------------------------------------

FEWEST_FIELDS = 40
"""With fewer, no field lies in the tails of a 95% interval."""

_MOST_FOR_CHOLESKY = 1_500
"""Each group of areas sets up its own fields, so they change to the quicker method sooner."""

_MOST_POINTS_FOR_EXACT = 60_000
"""The exact variance takes the square of this many steps, which is some seconds."""

_VALUES_PER_CHUNK = 2**16
"""It keeps the temporary arrays in the processor's cache."""


@dataclass(frozen=True)
class Averaging:
    """What to average over areas, and how.

    Attributes
    ----------
    predictive : Predictive
    n_fields : int
    entropy : int
        From `seed_entropy`.
    limit : float, optional
        If given, it is the share of each area above this that is sought, and not its mean.
    nugget : {"averaged", "drawn", "filtered"}
        It averages out over an area. The cells of a map are points, which have one or have none.
    """

    predictive: Predictive
    n_fields: int
    entropy: int
    limit: float | None = None
    nugget: str = "averaged"


class _Scenario(NamedTuple):
    """A predictive distribution, and the resources for one group of areas."""

    predictive: Predictive
    resources: Resources


class _NodeKriging(NamedTuple):
    """The nodes of some areas under one scenario.

    `nugget_deviation` is that of the nugget's part in each node's normal score.
    """

    predictive: Predictive
    marginals: Marginals
    nugget_deviation: Floats
    weights: KrigingWeights
    with_secondary: PointsWithSecondary | None = None


def average_over(supports: Supports, how: Averaging) -> tuple[AreaDistributions, Diagnostics]:
    """The distribution for each area, and what went wrong at the nodes."""
    resources = how.predictive.field.resources
    groups = groups_of(supports)
    # Many groups are shared among the threads. A single one has them all.
    threads = 1 if len(groups) > 1 else resources.threads
    for_solver = Resources(threads, resources.memory)
    for_group = Resources(threads, resources.memory * threads // resources.threads)
    scenarios = [
        _Scenario(predictive.on(for_solver), for_group) for predictive in how.predictive.scenarios()
    ]
    for scenario in scenarios:
        scenario.predictive.field.prepare_solver()
    distributions = AreaDistributions.unknown(len(supports.sizes))
    diagnostics = Diagnostics()
    unfinished = iter(groups)

    def collect(outcome: tuple[AreaDistributions, Diagnostics]) -> None:
        nonlocal diagnostics
        distributions.fill(next(unfinished), outcome[0])
        diagnostics += outcome[1]

    shared = (replace(how, predictive=scenarios[0].predictive), scenarios)
    units = ((number, supports.nodes(rows)) for number, rows in enumerate(groups))
    with one_lapack_thread():
        resources.run(_average_group, shared, units, collect, "Averaging", len(groups))
    return distributions, diagnostics


def _average_group(
    shared: tuple[Averaging, list[_Scenario]], unit: tuple[int, Nodes]
) -> tuple[AreaDistributions, Diagnostics]:
    how, (own, *others) = shared
    number, nodes = unit
    how = replace(how, entropy=how.entropy + number)
    result = AreaDistributions.unknown(nodes.shares.shape[0])
    kriged = _krige_nodes(own.predictive.field, nodes, how)
    known = np.flatnonzero(~np.isnan(kriged.prediction))
    if not len(known):
        return result, kriged.diagnostics
    nodes = nodes.where(known)
    covered = np.asarray(nodes.shares.sum(axis=1))
    rows = np.flatnonzero(covered)
    shares = csr_array(nodes.shares[rows] / covered[rows, None])

    krigings = [_node_kriging(own, nodes, kriged.prediction[known], kriged.variance[known], how)]
    for other in others:
        centre, variance, _ = _krige_nodes(other.predictive.field, nodes, how)
        if not np.isnan(centre).any():
            krigings.append(_node_kriging(other, nodes, centre, variance, how))
    is_small = len(known) + len(krigings[0].weights.used) <= _MOST_POINTS_FOR_EXACT
    if own.predictive.is_linear and how.limit is None and is_small:
        result.fill(rows, _by_block_kriging(krigings[0], shares))
    else:
        result.fill(rows, _by_simulation(krigings, nodes.points, shares, how))
    result.covered[:] = covered
    return result, kriged.diagnostics


def _krige_nodes(field: ConditionedField, nodes: Nodes, how: Averaging) -> Kriged:
    return field.predict(nodes.points, nodes.covariates, has_nugget=how.nugget == "drawn")


def _node_kriging(
    scenario: _Scenario, nodes: Nodes, centre: Floats, variance: Floats, how: Averaging
) -> _NodeKriging:
    """From the nodes' kriged values, and the variances of the part that is simulated."""
    predictive, resources = scenario
    field = predictive.field
    nugget = field.model.nugget if how.nugget == "averaged" else 0.0
    of_point = variance + nugget
    has_nugget = how.nugget == "drawn"
    weights = field.weights(
        nodes.points, nodes.covariates, has_nugget=has_nugget, resources=resources
    )
    if predictive.secondary_fields:
        with_secondary = PointsWithSecondary.of(
            predictive, nodes.points, centre, of_point, how.nugget
        )
        deviation = with_secondary.nugget_deviation() if nugget else np.zeros(len(centre))
        return _NodeKriging(
            predictive, with_secondary.marginals, deviation, weights, with_secondary
        )
    calibrated = predictive.calibrated(nodes.points, centre, of_point)
    return _NodeKriging(
        predictive,
        Marginals(centre, of_point, calibrated),
        nugget_deviation=np.sqrt(nugget / of_point) if nugget else np.zeros(len(centre)),
        weights=weights,
    )


def _by_block_kriging(kriging: _NodeKriging, shares: csr_array) -> AreaDistributions:
    """The mean of the nodes' predictions, with the exact variance of its error."""
    weights = kriging.weights
    mean = shares @ kriging.marginals.centre
    site_weights = weights.of_averages(shares)
    variance = np.array(
        [
            max(
                weights.field.error_covariance(weights, shares[[row]], site_weights[[row]]).item(),
                0,
            )
            for row in range(len(mean))
        ]
    )
    quantiles = mean[:, None] + np.sqrt(variance)[:, None] * QUANTILE_SCORES
    return AreaDistributions(mean, variance, quantiles, mean, variance, np.ones(len(mean)))


def _by_simulation(
    krigings: list[_NodeKriging], points: Floats, shares: csr_array, how: Averaging
) -> AreaDistributions:
    """The mean is that of the first scenario. They all share the fields of its distribution."""
    own = krigings[0]
    expected, _ = _node_function(own, side=0, limit=how.limit)
    # The errors are symmetric, so each field serves a second time with its sign turned.
    n_each = math.ceil(how.n_fields / (2 * len(krigings)))
    parts = [
        _simulate(kriging, shares, range(number * n_each, (number + 1) * n_each), how)
        for number, kriging in enumerate(krigings)
    ]
    draws = np.hstack([averages for part in parts for averages in part[1:]])
    mean = shares @ expected
    centre_of_draws = draws.mean(axis=1, keepdims=True)
    draws, both_ways = _with_doubt(draws, mean, own, points, shares, how)
    return AreaDistributions(
        mean=mean,
        variance=((draws - centre_of_draws) ** 2).mean(axis=1),
        quantiles=np.quantile(draws, ndtr(QUANTILE_SCORES), axis=1, method="hazen").T,
        model_mean=shares @ own.marginals.centre,
        model_variance=(parts[0][0] ** 2).mean(axis=1),
        covered=np.ones(len(draws)),
        both_ways=both_ways,
    )


def _with_doubt(
    draws: Floats,
    figures: Floats,
    kriging: _NodeKriging,
    points: Floats,
    shares: csr_array,
    how: Averaging,
) -> tuple[Floats, BothWays | None]:
    """The draws with what the flagged values add where they are real, and the figures both ways."""
    predictive = kriging.predictive
    bodies = predictive.bodies
    reached = bodies.at(points) if bodies else None
    if bodies is None or reached is None or not len(reached.points):
        return draws, None
    variance = kriging.marginals.variance[reached.points]

    def expected_at(centre: Floats) -> Floats:
        if how.limit is not None:
            return predictive.law.exceedance(how.limit, centre, variance, predictive.transform)
        return predictive.law.mean(centre, variance, predictive.transform)

    centre = kriging.marginals.centre[reached.points]
    changes = expected_at(centre + reached.shifts(centre)) - expected_at(centre)
    return with_bodies(
        draws,
        figures,
        bodies,
        reached.body,
        shares[:, reached.points],
        changes,
        np.random.default_rng(how.entropy),
        is_share=how.limit is not None,
    )


def _node_function(
    kriging: _NodeKriging, side: int, limit: float | None
) -> tuple[Floats, NodeFunction]:
    """With the level and the variances one standard error up, for a `side` of 1, or down."""
    centre, kriging_variance, variance = kriging.marginals
    marginals = Marginals(
        centre + side * kriging.predictive.level_stderr * np.sqrt(variance),
        kriging_variance,
        variance * math.exp(side * kriging.predictive.log_variance_stderr),
    )
    if limit is None:
        return node_values(kriging.predictive, marginals, kriging.nugget_deviation)
    return node_exceedances(kriging.predictive, marginals, kriging.nugget_deviation, limit)


def _simulate(kriging: _NodeKriging, shares: csr_array, numbers: range, how: Averaging) -> Floats:
    """The averages of these fields, in shape (n_variants, n_areas, n_fields).

    The first variant is the errors alone, on the model's scale. The others have each sign of the
    errors, on each side of any standard error of the level and the variances.
    """
    sides = (1, -1) if kriging.predictive.log_variance_stderr else (0,)
    functions = [_node_function(kriging, side, how.limit)[1] for side in sides]
    errors = sample_errors(
        kriging.weights,
        kriging.with_secondary,
        how.entropy,
        most_for_cholesky=_MOST_FOR_CHOLESKY,
    )
    resources = kriging.weights.resources
    by_node = csr_array(shares.T)
    parts = []
    for first in range(0, len(numbers), errors.batch_size):
        fields = errors.draw(numbers[first : first + errors.batch_size], resources)
        parts.append(_averages(fields, by_node, kriging.marginals, functions, resources))
    return np.concatenate(parts, axis=2)


def _averages(
    errors: Floats,
    by_node: csr_array,
    marginals: Marginals,
    functions: list[NodeFunction],
    resources: Resources,
) -> Floats:
    """What `_simulate` gives, for one batch of errors."""
    n_fields, n_nodes = errors.shape
    size = max(_VALUES_PER_CHUNK // n_fields, 1)

    def of_chunk(start: int) -> tuple[Ints, Floats]:
        chunk = slice(start, start + size)
        scores = marginals.scores(errors[:, chunk], chunk)
        rescaled = scores * np.sqrt(marginals.variance[chunk])
        shares = by_node[chunk]
        areas = np.unique(shares.indices).astype(np.int64)
        dense_shares = shares[:, areas].toarray()
        quantities = [rescaled]
        quantities += [function(sign * scores, chunk) for function in functions for sign in (1, -1)]
        return areas, np.array([dense_shares.T @ quantity.T for quantity in quantities])

    sums = np.zeros((1 + 2 * len(functions), by_node.shape[1], n_fields))
    for areas, part in resources.map(of_chunk, range(0, n_nodes, size)):
        sums[:, areas] += part
    return sums
