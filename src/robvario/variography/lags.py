"""Where the edges of the lags fall, and in which direction their pairs lie."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from robvario._runtime.arguments import finite, number, whole
from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.errors import InputError
from robvario._runtime.parallel import Resources
from robvario.data import sphere
from robvario.data.directions import DEFAULT_TOLERANCE, Direction
from robvario.data.other_axes import place_numbers
from robvario.data.points import MAX_MAGNITUDE
from robvario.data.sample_axes import cartesian_coords
from robvario.data.samples import Samples, describe_groups
from robvario.variography.levels import group_boxes, side_by_side
from robvario.variography.pairs.binning import FIRST_LAG, lag_binning
from robvario.variography.pairs.choosing import pair_source_for
from robvario.variography.pairs.source import PairSource, PairSums
from robvario.variography.shared_places import as_places

DEFAULT_LAGS = 15
_CUTOFFS_PER_DIAGONAL = 3
"""As in gstat, the default is 15 lags up to a third of the bounding box's diagonal."""

MAX_LAGS = 10_000
"""Far more than any variogram needs. It catches a slip before that fills the memory."""

_MIN_PAIRS = 30
"""A lag with fewer pairs is thin. This is the usual rule of thumb for a reliable estimate."""

_MIN_STATION_PAIRS = 5
"""However many days are pooled, a lag with fewer pairs of stations shows just those stations."""

_MOST_STATIONS = 1_000
"""More places than this have pairs to spare, and counting them would only take time."""

_MIN_LAGS = 4
"""Thin lags are widened to no fewer than this: one more than a usual model has parameters."""

_LAGS_PER_THIN_LAG = 5
"""Among several directions one lag in this many may be thin, as across a narrow area."""


def check_has_pairs(samples: Samples) -> None:
    """Refuse samples of which no two are apart."""
    if len(samples) < 2:
        raise InputError("There is only one point. A variogram needs at least two.")
    if all((axis == axis[0]).all() for axis in samples.coords.T):
        raise InputError(
            f"All {len(samples):,} points are at one place. "
            "A variogram needs points that are apart: check the coordinates."
        )
    if samples.groups is not None and not group_boxes(samples.coords, samples.groups)[1].any():
        raise InputError(
            f"In each of the {describe_groups(samples)}, all the samples are at one place, and "
            "pairs form only within a group. Pool over what the places have in common, such as a "
            "date, or add the coordinate that differs within a group."
        )


def locally_aligned_coords(samples: Samples) -> Floats:
    """The Cartesian coordinates. On the sphere, they are along `sphere.local_axes`."""
    points = cartesian_coords(samples)
    return points @ sphere.local_axes(points).T if samples.geographic else points


def choose_cutoff(samples: Samples, cutoff: float | None) -> float:
    """The cutoff given, or a third of the diagonal of the bounding box: of the largest group's."""
    if cutoff is not None:
        return number("cutoff", cutoff, above=0, at_most=MAX_MAGNITUDE)
    points = locally_aligned_coords(samples)
    if samples.groups is None:
        diagonal = float(np.linalg.norm([np.ptp(axis) for axis in points.T]))
    else:
        _, sides = group_boxes(points, samples.groups)
        diagonal = float(np.linalg.norm(sides, axis=1).max())
    if samples.geographic:
        diagonal = float(sphere.arc(diagonal))
    return diagonal / _CUTOFFS_PER_DIAGONAL


def requested_edges(
    samples: Samples, cutoff: float | None, n_lags: int | None, edges: ArrayLike | None
) -> Floats:
    """The edges that these arguments of `variogram` ask for."""
    if edges is None:
        n_lags = DEFAULT_LAGS if n_lags is None else whole("n_lags", n_lags, at_most=MAX_LAGS)
        return np.linspace(0, choose_cutoff(samples, cutoff), n_lags + 1)
    if cutoff is not None or n_lags is not None:
        raise InputError("Give either edges, or a cutoff and a number of lags, but not both.")
    edges = finite("edges", edges)
    if edges.ndim != 1 or not 2 <= len(edges) <= MAX_LAGS + 1:
        raise InputError(f"edges must be a flat list of 2 to {MAX_LAGS + 1:,} distances.")
    if edges[0] < 0 or (np.diff(edges) <= 0).any():
        raise InputError("edges must start at 0 or above, and each must exceed the one before.")
    return edges


def requested_directions(
    azimuth: float | None, dip: float | None, tolerance: float | None, bandwidth: float | None
) -> list[Direction]:
    """The one direction that these arguments of `variogram` ask for, or none."""
    if azimuth is None and dip is None:
        if tolerance is not None or bandwidth is not None:
            raise InputError("A tolerance or a bandwidth needs a direction: give an azimuth too.")
        return []
    tolerance = DEFAULT_TOLERANCE if tolerance is None else tolerance
    return [Direction(azimuth=azimuth or 0, dip=dip or 0, tolerance=tolerance, bandwidth=bandwidth)]


def sum_lags(source: PairSource, edges: Floats, directions: Sequence[Direction]) -> PairSums:
    """The counts and the unweighted sums of the lags between these edges."""
    return source.sum_pairs(lag_binning(source.samples, edges, directions))


def has_thin_lags(n_pairs: Ints, min_pairs: int = _MIN_PAIRS) -> bool:
    """Whether too many lags are thin, given the (n_directions, n_lags) counts of their pairs."""
    n_allowed = n_pairs.size // _LAGS_PER_THIN_LAG if len(n_pairs) > 1 else 0
    return bool((n_pairs < min_pairs).sum() > n_allowed)


def wider_edges(
    source: PairSource, cutoff: float, directions: Sequence[Direction], min_pairs: int = _MIN_PAIRS
) -> Floats:
    """The equal lags, from 4 to 15 of them, of which the most are not thin.

    Choices without too many thin lags come first. One walk counts the pairs for all the choices.
    """
    choices = [np.linspace(0, cutoff, n + 1) for n in range(_MIN_LAGS, DEFAULT_LAGS + 1)]
    all_edges = np.unique(np.concatenate(choices))
    fine_counts = sum_lags(source, all_edges, directions).n_pairs[:, FIRST_LAG:]

    def merit(edges: Floats) -> tuple[bool, int]:
        n_pairs = np.add.reduceat(fine_counts, all_edges.searchsorted(edges[:-1]), axis=1)
        return not has_thin_lags(n_pairs, min_pairs), int((n_pairs >= min_pairs).sum())

    return max(choices, key=merit)


def edges_for_stations(
    samples: Samples, edges: Floats, directions: Sequence[Direction], resources: Resources
) -> Floats:
    """The default edges, made wider if the groups repeat the same few places."""
    if samples.groups is None or np.bincount(samples.groups).max() > _MOST_STATIONS:
        return edges
    place = place_numbers(samples.coords)
    if place is None or place.max() >= _MOST_STATIONS:
        return edges
    stations = as_places(samples, samples.coords[np.unique(place, return_index=True)[1]])
    source = pair_source_for(stations, resources, only_squares=True)
    n_pairs = sum_lags(source, edges, directions).n_pairs[:, FIRST_LAG:]
    if not has_thin_lags(n_pairs, _MIN_STATION_PAIRS):
        return edges
    return wider_edges(source, edges[-1], directions, _MIN_STATION_PAIRS)


def no_pairs_error(
    samples: Samples, low: float, high: float, directions: Sequence[Direction] = ()
) -> InputError:
    """The error for lags that hold nothing, with the distance at which pairs begin."""
    points = cartesian_coords(samples)
    of_one_group = ""
    if samples.groups is not None:
        points = side_by_side(points, samples.groups)
        of_one_group = " of one group"
    distance = _smallest_distance(points)
    smallest = f"{sphere.arc(distance):g} km" if samples.geographic else f"{distance:g}"
    where = f" at {'; '.join(map(str, directions))}" if directions else ""
    advice = "Use a larger cutoff or tolerance" if directions else "Use a larger cutoff"
    return InputError(
        f"No two points{of_one_group} lie between {low:g} and {high:g} apart{where}. "
        f"The smallest distance between points{of_one_group} is {smallest}. {advice}."
    )


def _smallest_distance(points: Floats) -> float:
    """Between two of the (n, d) points that are not at one location."""
    # Imported here, since it loads scipy.spatial, which a plain variogram does not need.
    from robvario.gp.neighbours import nearest_others, tree_of

    points = np.unique(points, axis=0)
    neighbours = nearest_others(tree_of(points), np.arange(len(points)), 1)
    return float(np.linalg.norm(points[neighbours] - points[:, None], axis=2).min(initial=np.inf))
