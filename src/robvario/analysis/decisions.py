"""What follows from a map: the area above a limit, and what to measure next."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import csc_array, csr_array, eye_array
from scipy.special import ndtri, owens_t

from robvario._runtime.arguments import number, whole
from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.errors import DataWarning, InputError, counted
from robvario._runtime.parallel import Resources
from robvario._runtime.results import columns_of, table
from robvario.analysis.declustering import map_mean_warnings
from robvario.analysis.scenarios import predictive_of, secondary_part_of
from robvario.data.points import compact_blocks
from robvario.data.samples import Samples, coordinate_columns, origin_of
from robvario.detector.outliers import Outliers
from robvario.gp.field import ConditionedField
from robvario.gp.neighbourhoods import Neighbourhood
from robvario.io.located import Located
from robvario.io.placement import Placement
from robvario.kriging.areas.above import AreaAbove
from robvario.kriging.prediction import Prediction, point_placement, sources_of
from robvario.kriging.predictive import interpolate

if TYPE_CHECKING:
    from robvario.analysis.result import Analysis

# --------------------------------------------------------------------------------------------------
# Where to sample next: the places that most reduce the map's variance or its misclassified area.
#
# A new sample at place i takes K_ij^2 / (K_ii + nugget) from the variance at place j, where K is
# the covariance of the kriging errors. That needs no value, so places are chosen one after another,
# each the best given those before it. Each is then exchanged for a better one, given all the
# others.
# --------------------------------------------------------------------------------------------------

MOST_PLACES = 500
"""A larger campaign is better planned in stages, since its first results would change the map."""

_FEWEST_NODES = 1_200
_NODES_PER_PLACE = 8
"""The map is summed up by so many nodes, which are the candidates too. The cost is their square."""

_N_NEIGHBOURS = 16
"""If the kriging is local. The cost is the square of all the nodes' neighbours together."""

_MOST_FOR_EXCHANGES = 40
"""With more places, the first ones matter too little to be worth a second look."""

_CORRELATIONS = np.linspace(0, 1, 33)
"""A node's loss is tabulated at these correlations between its value and the new samples."""

_LEAST_NOISE = 1e-9
"""Of the largest error variance. It keeps a place that is known already from dividing by 0."""

_ROWS_AT_ONCE = 64
"""It keeps the temporary arrays in the processor's cache."""

_Loss = Callable[[Floats], Floats]
"""From the variance that is taken away at each node, of shape (..., n_nodes), to the map's loss."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NextSamples(Located):
    """Places at which to sample next, the most useful first. `Analysis.next_samples` makes it.

    Attributes
    ----------
    coords : array of shape (n, d)
        In the coordinates of the samples.
    limit : float or None
        If there is one, the loss is the share of the map that is expected to be on the wrong side
        of it. Otherwise it is the map's mean variance, in squared units of the input.
    loss_now : float
        With the present samples.
    loss : array of shape (n,)
        What is expected once each place, and those before it, have been sampled.
    samples : Samples
        The present samples.

    Examples
    --------
    >>> import robvario as rv
    >>> analysis = rv.analyze(rv.example("wheat"), replicates=0)
    >>> places = analysis.next_samples(5)
    >>> places.coords.shape, bool(places.loss[-1] < places.loss_now)
    ((5, 2), True)
    """

    coords: Floats
    limit: float | None
    loss_now: float
    loss: Floats
    samples: Samples

    def _title(self) -> str:
        aim = "variance" if self.limit is None else f"share on the wrong side of {self.limit:g}"
        return (
            f"{counted(len(self.coords), 'place')} to sample next, which bring the map's {aim} "
            f"from {self.loss_now:.3g} to {self.loss[-1]:.3g}"
        )

    def _columns(self) -> dict[str, Any]:
        name = "mean_variance" if self.limit is None else "misclassified_share"
        return table(
            ("rank", np.arange(1, len(self.coords) + 1)),
            *coordinate_columns(self.samples, self.coords.T),
            (name, self.loss),
        )

    def _placement(self) -> Placement:
        return point_placement(self.samples, n_labels=1)


def next_samples(
    kriged: Prediction, n: int, limit: float | None, resources: Resources
) -> NextSamples:
    """The best n places among the targets of a map."""
    n = whole("n", n, at_most=MOST_PLACES)
    limit = None if limit is None else number("limit", limit)
    predictive, targets = sources_of(kriged)
    predictive = predictive.on(resources)
    rows, points, covariates = targets.complete()
    is_predicted = ~np.isnan(kriged.transformed_prediction[rows])
    rows, points, covariates = rows[is_predicted], points[is_predicted], covariates[is_predicted]
    if len(rows) < n:
        raise InputError(
            f"There are only {counted(len(rows), 'target')} to choose {n} places from."
        )
    n_nodes = min(max(_FEWEST_NODES, _NODES_PER_PLACE * n), len(rows))
    nodes, block_of = _representatives(predictive.field.covariance.search_space(points), n_nodes)

    covariance = _error_covariance(predictive.field, points[nodes], covariates[nodes])
    noise = max(predictive.field.model.nugget, _LEAST_NOISE * covariance.diagonal().max(), 1e-300)
    variance = covariance.diagonal().clip(0) + noise
    if limit is None:
        loss = _variance_loss(kriged.variance[rows], block_of, variance)
    else:
        loss = _misclassification_loss(kriged.exceedance(limit)[rows], block_of, variance)
    chosen, losses = _choose(covariance, noise, loss, n, resources)
    return NextSamples(
        coords=points[nodes[chosen]],
        limit=limit,
        loss_now=float(loss(np.zeros(n_nodes))),
        loss=losses,
        samples=kriged.samples,
    )


def _representatives(points: Floats, count: int) -> tuple[Ints, Ints]:
    """The most central point of each of `count` compact blocks, and the block of each point."""
    block_of = compact_blocks(points, count)
    sizes = np.bincount(block_of)
    centres = np.column_stack([np.bincount(block_of, axis) / sizes for axis in points.T])
    order = np.lexsort([((points - centres[block_of]) ** 2).sum(axis=1), block_of])
    return order[sizes.cumsum() - sizes], block_of


def _error_covariance(field: ConditionedField, points: Floats, covariates: Floats) -> Floats:
    """Between the kriging errors at some points, less their nuggets."""
    weights = _with_few_neighbours(field).weights(points, covariates)
    each_alone = csr_array(eye_array(len(points)))
    return weights.field.error_covariance(weights, each_alone, weights.of_averages(each_alone))


def _with_few_neighbours(field: ConditionedField) -> ConditionedField:
    if field.neighbourhood.is_global:
        return field
    return field.within(Neighbourhood(count=_N_NEIGHBOURS, radius=None))


def _variance_loss(map_variance: Floats, block_of: Ints, node_variance: Floats) -> _Loss:
    """The mean variance of the map. Each block's falls in proportion to that of its node."""
    in_block = np.bincount(block_of, map_variance) / len(map_variance)
    if not np.isfinite(in_block).all():
        raise InputError("The map's variance is infinite after this transform. Give a limit.")
    return lambda taken: np.asarray(in_block.sum() - taken @ (in_block / node_variance))


def _misclassification_loss(chances: Floats, block_of: Ints, node_variance: Floats) -> _Loss:
    """The share of the map that is expected to be on the wrong side of the limit.

    Say that a cell's median is a standard deviations from the limit, and that the new samples have
    the correlation r with its value. Once they are in, it is on the wrong side with the chance
    2 T(a, sqrt(1 - r^2) / r), where T is Owen's function.
    """
    distances = np.abs(ndtri(chances))
    with np.errstate(divide="ignore"):
        slopes = np.sqrt(1 - _CORRELATIONS**2) / _CORRELATIONS
    by_correlation = [np.bincount(block_of, 2 * owens_t(distances, slope)) for slope in slopes]
    flat = np.column_stack(by_correlation).ravel() / len(chances)
    starts = np.arange(len(node_variance)) * len(_CORRELATIONS)

    def loss(taken: Floats) -> Floats:
        correlations = np.sqrt(taken / node_variance)
        return np.asarray(interpolate(_CORRELATIONS, flat, correlations, starts).sum(axis=-1))

    return loss


def _choose(
    covariance: Floats, noise: float, loss: _Loss, n: int, resources: Resources
) -> tuple[list[int], Floats]:
    """The chosen nodes, the most useful first, and the loss after each."""
    everywhere = np.arange(len(covariance))
    design = _Design(covariance, noise, loss, resources)
    for _ in range(n):
        design.add(design.best_among(everywhere))
    if 1 < n <= _MOST_FOR_EXCHANGES:
        for _ in range(n):
            design.drop_first()
            design.add(design.best_among(everywhere))
    ranked = _Design(covariance, noise, loss, resources)
    losses = np.empty(n)
    for rank in range(n):
        ranked.add(ranked.best_among(np.array(design.nodes)))
        losses[rank] = loss(ranked.taken)
    return ranked.nodes, losses


class _Design:
    """Some chosen nodes, and what samples there would leave of the errors' covariance."""

    def __init__(self, covariance: Floats, noise: float, loss: _Loss, resources: Resources) -> None:
        self._prior = covariance
        self._left = covariance.copy()
        self._noise = noise
        self._loss = loss
        self._resources = resources
        self.nodes: list[int] = []

    @property
    def taken(self) -> Floats:
        """The variance that the samples take away at each node."""
        return np.asarray(np.maximum(self._prior.diagonal() - self._left.diagonal(), 0))

    def add(self, node: int) -> None:
        self.nodes.append(node)
        scaled = self._left[node] / np.sqrt(max(self._left[node, node], 0) + self._noise)
        self._left -= np.outer(scaled, scaled)

    def drop_first(self) -> None:
        del self.nodes[0]
        with_samples = self._prior[self.nodes]
        between = with_samples[:, self.nodes] + self._noise * np.eye(len(self.nodes))
        self._left = self._prior - with_samples.T @ np.linalg.solve(between, with_samples)

    def best_among(self, candidates: Ints) -> int:
        """The node, not yet chosen, that would leave the least loss."""
        candidates = np.setdiff1d(candidates, self.nodes)
        taken = self.taken

        def losses(start: int) -> Floats:
            some = candidates[start : start + _ROWS_AT_ONCE]
            variances = self._left[some, some].clip(0) + self._noise
            return self._loss(taken + self._left[some] ** 2 / variances[:, None])

        parts = self._resources.map(losses, range(0, len(candidates), _ROWS_AT_ONCE))
        return int(candidates[np.concatenate(parts).argmin()])


# --------------------------------------------------------------------------------------------------
# Which flagged samples are worth measuring again: those on which the map depends the most.
#
# If a flagged value is right after all, the map moves by the sample's kriging weight times the
# amount by which that value differs from the expected one. The weights are those of a sample that
# is kept.
# --------------------------------------------------------------------------------------------------


_TARGETS_AT_ONCE = 16_384
"""It bounds the memory that the weights take."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Remeasurements(Located):
    """The flagged samples, in the order of how much the map depends on them.

    `Analysis.worth_remeasuring` makes it. Its table has those of the `outliers`' columns that say
    where each sample is and what it holds.

    Attributes
    ----------
    rows : array of shape (n_flagged,)
        Their positions in the input, the most important first.
    map_change : array of shape (n_flagged,)
        The root mean square change in the map's median, in the units of the input, if this value
        were confirmed. It is NaN for a value that the model's scale has no place for, such as a
        negative one on a log scale.
    share_reclassified : array of shape (n_flagged,) or None
        The share of the map that would then cross the `limit`. With a limit, it sets the order.
    limit : float or None
        On the scale of the input.
    outliers : Outliers
        Those of the analysis.

    Examples
    --------
    >>> import robvario as rv
    >>> analysis = rv.analyze(rv.example("contaminated"), replicates=0)
    >>> again = analysis.worth_remeasuring()
    >>> bool(analysis.outliers.flagged[again.rows].all())
    True
    """

    rows: Ints
    map_change: Floats
    share_reclassified: Floats | None
    limit: float | None
    outliers: Outliers

    def _title(self) -> str:
        return f"{counted(len(self.rows), 'flagged sample')}, by how much the map depends on each"

    def _columns(self) -> dict[str, Any]:
        columns = columns_of(self.outliers)
        del columns["standardized_residual"], columns["flagged"]
        changes = [("map_change", self.map_change)]
        if self.share_reclassified is not None:
            changes.append(("share_reclassified", self.share_reclassified))
        return table(*((name, column[self.rows]) for name, column in columns.items()), *changes)

    def _placement(self) -> Placement:
        samples = self.outliers.samples
        n_labels = 1 + len(origin_of(samples).labels())  # The row number comes first.
        return point_placement(samples, n_labels)


def worth_remeasuring(
    analysis: Analysis, kriged: Prediction, limit: float | None, resources: Resources
) -> Remeasurements:
    """Rank the flagged samples by their effect on this map of the analysis."""
    limit = None if limit is None else number("limit", limit)
    samples = analysis.samples
    flagged = np.flatnonzero(analysis.outliers.flagged[samples.rows])
    change, crossing = np.zeros((2, len(flagged)))
    if len(flagged):
        change, crossing = _effects(analysis, kriged, flagged, limit, resources)
    order = np.lexsort([-change, -crossing])
    return Remeasurements(
        rows=samples.rows[flagged[order]],
        map_change=change[order],
        share_reclassified=None if limit is None else crossing[order],
        limit=limit,
        outliers=analysis.outliers,
    )


def _effects(
    analysis: Analysis,
    kriged: Prediction,
    flagged: Ints,
    limit: float | None,
    resources: Resources,
) -> tuple[Floats, Floats]:
    """For each flagged sample: the map's RMS change, and the share of it that crosses the limit."""
    # First, so that its search trees are freed before the next ones are built.
    departure = _departures(analysis, flagged, resources)
    kept = predictive_of(analysis, resources, keep_all=True)
    field = _with_few_neighbours(kept.field)
    sites = field.site_of[flagged]
    share_of_site = 1 / np.bincount(field.site_of)[sites]
    shift = np.nan_to_num(departure) * share_of_site

    rows, points, covariates = sources_of(kriged)[1].complete()
    centre = kriged.transformed_prediction[rows]
    median = kept.law.back_transform(centre, kept.transform)
    squares, n_crossing = np.zeros((2, len(flagged)))
    for start in range(0, len(rows), _TARGETS_AT_ONCE):
        part = slice(start, start + _TARGETS_AT_ONCE)
        weights = field.weights(points[part], covariates[part])
        by_sample = csc_array(weights.of_sites(sites)).tocoo()
        cells, sample = by_sample.row + start, by_sample.col
        is_known = ~np.isnan(centre[cells])
        moved = (centre[cells] + by_sample.data * shift[sample])[is_known]
        before = median[cells[is_known]]
        after = kept.law.back_transform(moved, kept.transform)
        squares += np.bincount(sample[is_known], (after - before) ** 2, len(flagged))
        if limit is not None:
            crosses = (after > limit) != (before > limit)
            n_crossing += np.bincount(sample[is_known], crosses, len(flagged))
    n_cells = max(int((~np.isnan(centre)).sum()), 1)
    is_unplaced = np.isnan(departure)
    return np.where(is_unplaced, np.nan, np.sqrt(squares / n_cells)), n_crossing / n_cells


def _departures(analysis: Analysis, flagged: Ints, resources: Resources) -> Floats:
    """Each flagged value less what the other samples predict there, on the model's scale."""
    samples = analysis.samples
    values = samples.values[flagged]
    if transform := analysis.transform:
        values = transform.forward(np.where(values + transform.shift > 0, values, np.nan))
    discounted = predictive_of(analysis, resources)
    expected = discounted.marginals(
        samples.coords[flagged], samples.covariates[flagged], has_nugget=False
    )
    return np.asarray(values - secondary_part_of(analysis)[1][flagged] - expected.centre)


# --------------------------------------------------------------------------------------------------
# What follows from a map: the area above a limit, and what to measure next.
# --------------------------------------------------------------------------------------------------

PLACES_WITH_A_LIMIT = 10
"""So many places are suggested unasked if there is a limit: about a day's work in the field."""


@dataclass(frozen=True, eq=False)
class Decisions:
    """What the report and the command add to a map.

    Attributes
    ----------
    limit : float or None
    above : AreaAbove or None
        On the whole map, if there is a limit. In 3-D the map is a level slice.
    next_samples : NextSamples or None
    remeasurements : Remeasurements
    warnings : tuple of str
        On the area above the limit, and on the map's mean.
    """

    limit: float | None
    above: AreaAbove | None
    next_samples: NextSamples | None
    remeasurements: Remeasurements
    warnings: tuple[str, ...] = ()


def decide(
    analysis: Analysis,
    prediction: Prediction,
    *,
    limit: float | None = None,
    n_places: int | None = None,
    threads: int | None = None,
    **resource_options: Any,
) -> Decisions:
    """For a map of the analysis. `resource_options` are `memory`, `client` and `progress`."""
    resources = Resources.of(threads, **resource_options)
    above = None
    if limit is not None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # They are shown with the decisions.
            above = prediction.area_above(limit, threads=threads, **resource_options)
    if n_places is None:
        n_cells = int(np.isfinite(prediction.transformed_prediction).sum())
        n_places = 0 if limit is None else min(PLACES_WITH_A_LIMIT, n_cells)
    return Decisions(
        limit=limit,
        above=above,
        next_samples=next_samples(prediction, n_places, limit, resources) if n_places else None,
        remeasurements=worth_remeasuring(analysis, prediction, limit, resources),
        warnings=(*(above.warnings if above else ()), *map_mean_warnings(analysis, prediction)),
    )
