"""The steps that compute a matrix of variograms and cross-variograms."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from robvario.core.arrays import Floats
from robvario.core.errors import InputError, counted
from robvario.core.execution import Resources, format_bytes
from robvario.data.directions import Direction
from robvario.data.samples import Samples
from robvario.estimators.base import Estimator
from robvario.variography import lags
from robvario.variography.cross_estimate import CrossEstimates, CrossEstimation, roughest
from robvario.variography.estimate import needs_weights
from robvario.variography.matrix import VariogramMatrix
from robvario.variography.pairs.binning import FIRST_LAG
from robvario.variography.pairs.choosing import pair_source_for
from robvario.variography.pairs.products import bytes_of_totals
from robvario.variography.sampling import Sampling
from robvario.variography.shared_places import SharedPlaces, as_places, shared_places
from robvario.variography.variogram import Variogram, compute_variograms
from robvario.variography.weights import detect_outliers

_FEWEST_TO_SET_LAGS = 20
"""Fewer shared places say little of the survey's extent, so all the places then set the lags."""

_COPIES_OF_TOTALS = 3
"""A unit of work's, the sum of them all, and the result."""

NO_SHARED_PAIRS = (
    "no two places that have both variables lie within the lags, so there is no cross-variogram."
)


def compute_matrices(
    samples: Sequence[Samples],
    estimator: Estimator,
    directions: Sequence[Direction],
    resources: Resources,
    *,
    cutoff: float | None = None,
    n_lags: int | None = None,
    edges: ArrayLike | None = None,
    weights: Sequence[Floats] | None = None,
    sampling: Sampling | None = None,
) -> list[VariogramMatrix]:
    """A matrix for each direction, or one of all the pairs. `samples` has each variable's.

    Any `weights` that the reweighted estimator lacks are found here. Warnings are attached to the
    results, but not given.
    """
    sampling = sampling or Sampling()
    for variable in samples:
        with _about(variable):
            lags.check_has_pairs(variable)
    unweighted = shared_places(samples, [np.ones(len(variable)) for variable in samples])
    lag_edges = _choose_edges(samples, unweighted, directions, resources, cutoff, n_lags, edges)
    _check_size(len(samples), len(lag_edges) - 1, resources)

    direct = []  # Indexed [variable][direction].
    found_weights = []
    for k, variable in enumerate(samples):
        own_weights = None
        warnings: tuple[str, ...] = ()
        if needs_weights([estimator]):
            if weights is None:
                detection = detect_outliers(variable, resources)
                own_weights, warnings = detection.weights, detection.warnings
            else:
                own_weights = weights[k]
            found_weights.append(own_weights)
        with _about(variable):
            (by_direction,) = compute_variograms(
                variable,
                [estimator],
                directions,
                resources,
                edges=lag_edges,
                weights=own_weights,
                sampling=sampling,
            )
        direct.append([replace(vg, warnings=warnings + vg.warnings) for vg in by_direction])

    shared = shared_places(samples, found_weights) if found_weights else unweighted
    matrices = []
    for variograms in zip(*direct, strict=True):
        cone = [variograms[0].direction] if variograms[0].direction else []
        estimation = CrossEstimation(shared, estimator, lag_edges, cone, sampling, resources)
        cross = estimation.estimate(np.array([vg.gamma for vg in variograms]))
        matrices.append(_assemble(samples, variograms, cross))
    return matrices


@contextmanager
def _about(variable: Samples) -> Iterator[None]:
    """Name the variable in any error."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{variable.value_name}: {error}") from None


def _choose_edges(
    samples: Sequence[Samples],
    shared: SharedPlaces,
    directions: Sequence[Direction],
    resources: Resources,
    cutoff: float | None,
    n_lags: int | None,
    edges: ArrayLike | None,
) -> Floats:
    """The edges that a variogram at the shared places would have."""
    places = shared.places
    if len(places) < _FEWEST_TO_SET_LAGS or not np.ptp(places.coords, axis=0).any():
        all_coords = np.concatenate([variable.coords for variable in samples])
        places = as_places(samples[0], np.unique(all_coords, axis=0))
    lag_edges = lags.requested_edges(places, cutoff, n_lags, edges)
    if edges is not None or n_lags is not None:
        return lag_edges
    source = pair_source_for(places, resources, only_squares=True)
    if lags.has_thin_lags(lags.sum_lags(source, lag_edges, directions).n_pairs[:, FIRST_LAG:]):
        return lags.wider_edges(source, lag_edges[-1], directions)
    return lag_edges


def _check_size(n_variables: int, n_lags: int, resources: Resources) -> None:
    n_bytes = _COPIES_OF_TOTALS * bytes_of_totals(n_variables, n_lags)
    if n_bytes > resources.memory:
        raise InputError(
            f"The matrix of {n_variables:,} variables in {counted(n_lags, 'lag')} needs "
            f"{format_bytes(n_bytes)}; the limit is {format_bytes(resources.memory)}. Raise it "
            "(memory=, --memory), or use fewer variables or lags."
        )


def _assemble(
    samples: Sequence[Samples], variograms: Sequence[Variogram], cross: CrossEstimates
) -> VariogramMatrix:
    """The symmetric arrays, and warnings that each begin with the variables they are about."""
    names = tuple(variable.value_name for variable in samples)
    first = variograms[0]
    assert first.estimator is not None
    warnings = []
    for a, vg in enumerate(variograms):
        cross.n_pairs[a, a], cross.lag[a, a], cross.gamma[a, a] = vg.n_pairs, vg.lag, vg.gamma
        warnings += [f"{names[a]}: {message}" for message in vg.warnings]
    for a, b in combinations(range(len(names)), 2):
        for array in (cross.n_pairs, cross.lag, cross.gamma):
            array[b, a] = array[a, b]
        n_undefined = int((np.isnan(cross.gamma[a, b]) & (cross.n_pairs[a, b] > 0)).sum())
        if not cross.n_pairs[a, b].any():
            warnings.append(f"{names[a]} and {names[b]}: {NO_SHARED_PAIRS}")
        elif n_undefined:
            warnings.append(
                f"{names[a]} and {names[b]}: {first.estimator.label} is undefined in "
                f"{counted(n_undefined, 'lag')} with too few good pairs."
            )
    return VariogramMatrix(
        names=names,
        edges=first.edges,
        lag=cross.lag,
        gamma=cross.gamma,
        n_pairs=cross.n_pairs,
        estimator=first.estimator,
        direction=first.direction,
        samples=tuple(samples),
        method=roughest(cross.methods | {vg.method for vg in variograms}),
        warnings=tuple(warnings),
        _variograms=tuple(variograms),
    )
