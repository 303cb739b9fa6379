"""The step that refuses what cannot be analysed, and leaves out copies and stray coordinates."""

import numpy as np

from robvario._runtime.arrays import Bools, Ints
from robvario._runtime.errors import InputError, counted
from robvario.data.points import distinct
from robvario.data.sample_axes import canonical_order, cartesian_coords, coordinate_text
from robvario.data.samples import Samples, row_name_in, subset
from robvario.data.transforming import with_negative_limits_halved
from robvario.variography.lags import check_has_pairs

_FEWEST_POINTS = 4
"""One for each of the mean, the nugget, the sill and the range. A covariate takes one more, and
so does each of its classes after the second."""

_STRAY_GAP = 20.0
"""A stray is this many times further from the middle than any other point. It tells nothing of
them, and would stretch the lags and the map over empty space."""

_LARGEST_STRAY_SHARE = 0.05
"""More far points than this share are another part of the survey."""

_FEWEST_FOR_STRAYS = 8
"""Fewer points do not show where the survey lies."""

_MOST_ROWS_NAMED = 10
"""So many keep a warning to a few lines."""


def screen(given: Samples, may_transform: bool = True) -> tuple[Samples, list[str]]:
    """The samples to analyse, and a warning for each kind of row that was left out or changed.

    Negative detection limits are changed only if the values `may_transform` to a log scale.
    """
    if given.transform or given.trend:
        raise InputError(f"These values are {given.label}. Analyse the original ones.")
    check_has_pairs(given)
    samples, about_copies = _without_copies(given)
    samples, about_strays = _without_strays(samples)
    about_limits: list[str] = []
    if may_transform:
        samples, about_limits = with_negative_limits_halved(samples)
    check_has_pairs(samples)
    if not np.ptp(samples.values):
        raise InputError("The values show no variation, so there is nothing to analyse.")
    n_needed = _FEWEST_POINTS + len(samples.covariate_names)
    n_needed += sum(len(classes) - 2 for classes in samples.classes.values())
    if len(samples) < n_needed:
        raise InputError(
            f"There are only {counted(len(samples), 'point')}, and an analysis needs "
            f"{n_needed}. Use robvario.krige with a model."
        )
    return samples, about_copies + about_strays + about_limits


def name_rows(samples: Samples, which: Ints) -> str:
    """Some samples, as the user would find them in the input."""
    rows = np.sort(samples.rows[which]).tolist()
    names = ", ".join(row_name_in(samples, row) for row in rows[:_MOST_ROWS_NAMED])
    if len(rows) > _MOST_ROWS_NAMED:
        names += f" and {len(rows) - _MOST_ROWS_NAMED:,} more"
    return names


def _without_copies(samples: Samples) -> tuple[Samples, list[str]]:
    is_copy = _find_copies(samples)
    if not is_copy.any():
        return samples, []
    warning = (
        f"Left out {counted(int(is_copy.sum()), 'row')} with the same place and value as an "
        f"earlier one: {name_rows(samples, np.flatnonzero(is_copy))}. Copies are not repeats."
    )
    return subset(samples, ~is_copy), [warning]


def _without_strays(samples: Samples) -> tuple[Samples, list[str]]:
    is_stray = _find_strays(samples)
    if not is_stray.any():
        return samples, []
    place = ", ".join(
        coordinate_text(samples, axis, coordinate)
        for axis, coordinate in enumerate(samples.coords[is_stray][0])
    )
    warning = (
        f"Left out {counted(int(is_stray.sum()), 'row')} far from all the others: "
        f"{name_rows(samples, np.flatnonzero(is_stray))}. "
        f"Check the coordinates, such as ({place})."
    )
    return subset(samples, ~is_stray), [warning]


def _find_copies(samples: Samples) -> Bools:
    """The rows that repeat an earlier one's place and value.

    True repeats of rounded values can agree by chance. So a match is a copy only if most repeats
    match, or if its value occurs nowhere else.
    """
    order = canonical_order(samples)
    n = len(order)
    n_places = len(distinct(samples.coords[order])[0])
    if n_places == n:
        return np.zeros(n, dtype=bool)
    table = np.column_stack([samples.coords, samples.values, samples.covariates])
    group_starts, group_of = distinct(table[order])
    is_copy = np.ones(n, dtype=bool)
    is_copy[np.minimum.reduceat(order, group_starts)] = False
    if 2 * is_copy.sum() <= n - n_places:
        _, value_of, counts = np.unique(
            samples.values[order], return_inverse=True, return_counts=True
        )
        is_copy[order] &= counts[value_of] == np.bincount(group_of)[group_of]
    return is_copy


def _find_strays(samples: Samples) -> Bools:
    n = len(samples)
    if n < _FEWEST_FOR_STRAYS:
        return np.zeros(n, dtype=bool)
    points = cartesian_coords(samples)
    distances = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    most_strays = max(1, int(_LARGEST_STRAY_SHARE * n))
    furthest = np.sort(distances)[-1 - most_strays :]
    gaps = np.flatnonzero((furthest[1:] > _STRAY_GAP * furthest[:-1]) & (furthest[:-1] > 0))
    edge_of_survey = furthest[gaps[0]] if len(gaps) else np.inf
    return np.asarray(distances > edge_of_survey)
