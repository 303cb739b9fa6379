"""Each sample as the others predict it, under a model that has not seen it if that is cheap."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import linkage

from robvario._runtime.arrays import Bools, Floats, Ints
from robvario._runtime.parallel import Resources
from robvario.analysis.field import FittedField
from robvario.data.samples import subset
from robvario.fitting.likelihood.posterior import MOST_POINTS_FOR_EXACT, Mode, Posterior
from robvario.gp.field import ConditionedField
from robvario.gp.mean import Drift
from robvario.gp.neighbourhoods import Neighbourhood
from robvario.gp.neighbours import SearchAtAllScales, coarse_to_fine, tree_of
from robvario.gp.observations import LeftOut

# --------------------------------------------------------------------------------------------------
# Validation that looks like the map's job: leave out a buffer around each sample.
#
# On survey lines or around a cloud, the map is far from the data, and a sample left out alone still
# has its neighbours. So each is predicted from beyond a radius, drawn from the distances between
# the map and the data. The radii are scaled until the kriging variance is that of the map.
# --------------------------------------------------------------------------------------------------

_TRIAL_POINTS = 500
"""So many places on the map, and so many samples, give a mean variance to within a few percent."""

_ALIKE = 1.2
"""A map with at most this times the variance of leaving one out needs no buffers: 10% in error."""

_WORTH_REACHING = 1.2
"""Neighbours are taken from far off only if the nearest ones give this times the variance.

That happens between dense lines. Elsewhere the nearest predict real fields as well or better,
since a mean fitted to them follows a level that drifts.
"""

_RADIUS_FACTORS = (0.4, 0.6, 0.8, 1.0, 1.3, 1.7, 2.2)
"""The scalings of the radii that are tried. Each costs one kriging of the trial points."""

_SMALLEST_FIELD = 10
"""Fewer points that lie apart are a cluster within a survey, and not a field to be mapped alone."""

_NEAREST = 40
_FROM_EACH_LEVEL = 24
_LEVELS = 7
"""A buffer takes the nearest points away, so more are sought, and further, than kriging needs."""

_MOST_KEPT = 48
"""Of those beyond the buffer. It bounds the cost of each kriging system."""

_WIDEST_BUFFER = 0.9
"""Of the distance to the furthest neighbour that was found, so that some always remain."""


@dataclass(frozen=True, eq=False)
class Buffers:
    """For each site, the radius within which the others are hidden from it."""

    points: Floats
    search: SearchAtAllScales
    radii: Floats

    def neighbours(self, sites: Ints) -> Ints:
        """Those beyond the buffers of these sites, filled out with the number of sites."""
        n = len(self.points)
        near = self.search.find(self.points[sites], without=sites)
        offsets = self.points[np.minimum(near, n - 1)] - self.points[sites, None]
        distances = np.where(near < n, np.linalg.norm(offsets, axis=2), 0)
        radii = np.minimum(self.radii[sites], _WIDEST_BUFFER * distances.max(axis=1))
        is_hidden = distances <= radii[:, None]
        near[is_hidden] = n
        visible_first = is_hidden.argsort(axis=1, kind="stable")[:, :_MOST_KEPT]
        return np.asarray(np.take_along_axis(near, visible_first, axis=1))


class MapJob(NamedTuple):
    """What the gaps between the samples ask of validation and of local kriging."""

    buffers: Buffers | None
    """None if leaving one out is as hard as the map's job."""
    neighbourhood: Neighbourhood


def study_the_gaps(field: ConditionedField) -> MapJob:
    """Krige some places on the map, to see how hard they are."""
    sites = field.sites
    points = field.covariance.search_space(sites.coords)
    trial = coarse_to_fine(len(sites))[:_TRIAL_POINTS]
    starts, places = _places_on_the_map(field, points, trial)

    def variance_on_map(conditioned: ConditionedField) -> float:
        variances = conditioned.predict(places, sites.covariates[starts]).variance
        return float(np.nanmean(variances)) + field.model.nugget

    neighbourhood = Neighbourhood.multiscale()
    at_all_scales = field.within(neighbourhood)
    map_variance = variance_on_map(at_all_scales)
    if not field.neighbourhood.is_global:
        nearest = replace(neighbourhood, at_all_scales=False)
        if variance_on_map(field.within(nearest)) < _WORTH_REACHING * map_variance:
            neighbourhood = nearest

    search = SearchAtAllScales(points, _NEAREST, _FROM_EACH_LEVEL, _LEVELS)
    gaps = np.asarray(tree_of(points).query(field.covariance.search_space(places))[0])
    radii = np.empty(len(sites))
    radii[coarse_to_fine(len(sites))] = np.resize(gaps, len(sites))

    def variance_with(buffers: Buffers) -> float:
        variances = at_all_scales.leave_out(trial, buffers.neighbours).variance
        return float(np.nanmean(variances)) + field.model.nugget

    unscaled = Buffers(points, search, radii)
    if not map_variance > _ALIKE * variance_with(replace(unscaled, radii=0 * radii)):
        return MapJob(None, neighbourhood)
    candidates = [replace(unscaled, radii=factor * radii) for factor in _RADIUS_FACTORS]
    buffers = min(
        candidates, key=lambda candidate: abs(np.log(variance_with(candidate) / map_variance))
    )
    return MapJob(buffers, neighbourhood)


def _places_on_the_map(field: ConditionedField, points: Floats, trial: Ints) -> tuple[Ints, Floats]:
    """Random places between two sites of one field, and the first of each two."""
    rng = np.random.default_rng(0)
    part = _separate_fields(points[trial])
    by_part = part.argsort(kind="stable")
    sizes = np.bincount(part)
    first = rng.integers(len(trial), size=_TRIAL_POINTS)
    offsets = (rng.random(_TRIAL_POINTS) * sizes[part[first]]).astype(np.int64)
    second = by_part[(sizes.cumsum() - sizes)[part[first]] + offsets]
    pair = [field.covariance.cartesian(field.sites.coords[trial[end]]) for end in (first, second)]
    places = pair[0] + rng.random((_TRIAL_POINTS, 1)) * (pair[1] - pair[0])
    return trial[first], field.covariance.from_cartesian(places)


def _separate_fields(points: Floats) -> Ints:
    """Number the groups that are further from all else than they are wide. The rest are 0."""
    n = len(points)
    field = np.zeros(n, dtype=np.int64)
    members = [[k] for k in range(n)]
    for left, right, gap, _ in linkage(points, "single").tolist():
        for group in (members[int(left)], members[int(right)]):
            is_large = len(group) >= _SMALLEST_FIELD and not field[group].any()
            if is_large and gap > np.linalg.norm(np.ptp(points[group], axis=0)):
                field[group] = field.max() + 1
        members.append(members[int(left)] + members[int(right)])
    return field


# --------------------------------------------------------------------------------------------------
# Each sample as the others predict it, under a model that has not seen it if that is cheap.
# --------------------------------------------------------------------------------------------------

_FOLDS = 5
"""Each fold costs a fit. With five, a refit still sees most of the samples."""

_FEWEST_FOR_REFITS = 8
"""With fewer places, what a fold leaves could not settle a model."""


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """Each sample's prediction, on the model's scale."""

    alone: LeftOut
    """With only its own place left out."""
    like_the_map: LeftOut
    """With its buffer left out too, if there are `buffers`."""
    buffers: Buffers | None
    neighbourhood: Neighbourhood
    """The one that suits the map's gaps."""
    was_refitted: bool
    site_of: Ints
    """The number of each sample's place. Repeats share one."""


def predict_left_out(
    field: FittedField, mode: Mode | None, resources: Resources
) -> CrossValidation:
    """Given its `mode`, a small survey's model is fitted anew for each fold."""
    conditioned = field.conditioned(resources)
    buffers, neighbourhood = study_the_gaps(conditioned)
    n_sites = len(conditioned.sites)
    refits = mode is not None and _FEWEST_FOR_REFITS <= n_sites <= MOST_POINTS_FOR_EXACT
    n_folds = _FOLDS if refits else 1
    fold_of_site = np.empty(n_sites, dtype=np.int64)
    fold_of_site[coarse_to_fine(n_sites)] = np.arange(n_sites) % n_folds

    n = len(field.samples)
    alone = LeftOut(np.empty(n), np.empty(n))
    like_the_map = LeftOut(np.empty(n), np.empty(n))
    for fold in range(n_folds):
        in_fold = fold_of_site[conditioned.site_of] == fold
        trained = _fitted_without(field, in_fold, mode, resources) if mode and refits else field
        predicted = trained.left_out(resources)
        _copy_rows(predicted, alone, in_fold)
        if buffers:
            predicted = _from_beyond_buffers(trained, buffers, resources)
        _copy_rows(predicted, like_the_map, in_fold)
    return CrossValidation(alone, like_the_map, buffers, neighbourhood, refits, conditioned.site_of)


def _copy_rows(source: LeftOut, target: LeftOut, rows: Bools) -> None:
    target.expected[rows] = source.expected[rows]
    target.variance[rows] = source.variance[rows]


def _fitted_without(
    field: FittedField, in_fold: Bools, mode: Mode, resources: Resources
) -> FittedField:
    """The field with its model refitted to the other folds, if they settle the trend."""
    samples = field.samples
    rest = ~in_fold
    columns = Drift.of(samples, field.trend).columns(samples.coords, samples.covariates)[rest]
    n_rest, n_terms = columns.shape
    if np.linalg.matrix_rank(columns) < n_terms or n_rest <= n_terms + 1:
        return field
    data = field.data.at(rest)
    posterior = Posterior(subset(samples, rest), columns, resources)
    return replace(field, model=posterior.mode(mode.space, data, mode.spread, mode.x).model)


def _from_beyond_buffers(field: FittedField, buffers: Buffers, resources: Resources) -> LeftOut:
    conditioned = field.conditioned(resources, Neighbourhood.multiscale())
    expected, variance, _ = conditioned.leave_out(find=buffers.neighbours)
    return field.with_nugget(expected[conditioned.site_of], variance[conditioned.site_of])
