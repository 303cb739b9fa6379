"""The places at which several variables were measured together."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from robvario._runtime.arrays import Floats, Ints
from robvario.data.origin import Origin
from robvario.data.other_axes import place_numbers
from robvario.data.samples import Samples, origin_of, with_changes


class SharedPlaces(NamedTuple):
    """The places that have two variables or more. Only they can enter a cross-variogram."""

    places: Samples
    """Its own values mean nothing."""
    values: Floats
    """(n_places, k), with NaN where a variable was not measured."""
    weights: Floats
    """(n_places, k): the values' outlier weights, with NaN in the same cells."""


def shared_places(variables: Sequence[Samples], weights: Sequence[Floats]) -> SharedPlaces:
    """Match the variables' samples by their coordinates, and so also across rows or tables."""
    coords = np.concatenate([samples.coords for samples in variables])
    variable = np.repeat(np.arange(len(variables)), [len(samples) for samples in variables])
    site = _site_numbers(variables, coords, variable)
    is_shared = np.bincount(site) > 1
    kept = is_shared[site]
    place = (is_shared.cumsum() - 1)[site[kept]]

    shared_coords = np.empty((is_shared.sum(), coords.shape[1]))
    shared_coords[place] = coords[kept]
    values, value_weights = np.full((2, len(shared_coords), len(variables)), np.nan)
    values[place, variable[kept]] = np.concatenate([each.values for each in variables])[kept]
    value_weights[place, variable[kept]] = np.concatenate(weights)[kept]
    return SharedPlaces(as_places(variables[0], shared_coords), values, value_weights)


def as_places(like: Samples, coords: Floats) -> Samples:
    """Samples with no values to speak of, whose coordinates are of the same kind and units."""
    n = len(coords)
    return with_changes(
        like,
        coords=coords,
        values=np.zeros(n),
        rows=np.arange(n),
        n_rows=n,
        covariates=np.empty((n, 0)),
        covariate_names=(),
        groups=None,
        _origin=Origin(units=origin_of(like).units),
    )


def _site_numbers(variables: Sequence[Samples], coords: Floats, variable: Ints) -> Ints:
    """The same number for samples that go together. No variable has a number twice.

    Where a variable is repeated at one place, only the samples from one row of a table go together.
    """
    place = place_numbers(coords)
    if place is None:
        return np.arange(len(coords))
    _, cell, counts = np.unique(
        place * len(variables) + variable, return_inverse=True, return_counts=True
    )
    has_repeats = np.bincount(place, counts[cell] > 1) > 0
    if not has_repeats.any():
        return place
    rows = np.concatenate([samples.rows for samples in variables])
    table_sizes = np.array([samples.n_rows for samples in variables])[variable]
    keys = np.column_stack([place, has_repeats[place] * rows, has_repeats[place] * table_sizes])
    return np.asarray(np.unique(keys, axis=0, return_inverse=True)[1].ravel())
