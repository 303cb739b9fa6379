"""Hot spots: extreme values that rise smoothly to a peak, as in a plume or a well's cone.

One at a time, these values would look like gross errors. But errors do not line up in space, so a
group whose log excess follows a simple peaked surface is real, and keeps its full weight.

A value's excess is its distance from the median, in robust sd of all the values.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from robvario._runtime.arrays import Bools, Floats, Ints
from robvario.detector.neighbours import Neighbours
from robvario.detector.spread import TINY, robust_sd


@dataclass(frozen=True)
class HotSpotSettings:
    """When a group of extreme values counts as a hot spot."""

    levels: tuple[float, ...] = (2.0, 4.0, 8.0)
    """Groups are formed above each of these excesses. The higher ones part peaks that touch."""
    least_peak: float = 5.0
    """Lower peaks are within the field's own tails, and need no protection.

    A peak is measured by its second highest excess, since one error would make a peak of any rise.
    """
    least_rise: float = 2.5
    """The peak over the group's lowest excess. A flatter group has the shape of a patch."""
    fewest_points: int = 5
    """Fewer points fit a peaked surface by chance."""
    most_points: int = 200
    """In a larger group, most values are predicted well by their own neighbours."""
    most_top_ratio: float = 5.0
    """A top this many times the next excess is dropped: a sharp peak would fit a decimal slip."""
    fewest_around_top: int = 4
    """So many points adjacent to the top must be in its group. Chance groups of errors straggle."""
    least_freedom: int = 3
    """A surface is tried only if it leaves this many degrees of freedom to test it with."""
    least_r_squared: float = 0.85
    """Adjusted. A lower one would protect rougher hot spots, and more groups of errors too."""
    significance: float = 0.005
    """Of the surface's F test. It is strict, because each group is tested several times."""
    points_per_stray: int = 7
    """One point in so many may be off the surface. It is then treated as any other value is."""
    most_strays: int = 3
    """Each point that may be dropped is one more chance of a fit by luck."""


HOT_SPOTS = HotSpotSettings()


def find_hot_spots(neighbours: Neighbours, values: Floats, is_uncensored: Bools) -> Bools:
    """Which values belong to a smooth hot spot, high or low. Censored ones never do."""
    deviations = values - np.median(values[is_uncensored])
    spread = robust_sd(values[is_uncensored])
    in_hot_spot = np.zeros(len(values), dtype=bool)
    if not 0 < HOT_SPOTS.least_peak * spread < np.abs(deviations).max():
        return in_hot_spot
    excess = np.abs(deviations) / spread
    for level in HOT_SPOTS.levels:
        signs = np.where((excess > level) & is_uncensored, np.sign(deviations), 0)
        labels = neighbours.label_groups_of_one_sign(signs)
        sizes = np.bincount(labels)
        has_size = (sizes >= HOT_SPOTS.fewest_points) & (sizes <= HOT_SPOTS.most_points)
        has_peak = np.bincount(labels, excess > HOT_SPOTS.least_peak) > 1
        for label in np.flatnonzero(has_size & has_peak):
            group = np.flatnonzero(labels == label)
            in_hot_spot[_members_on_a_peak(group, neighbours, excess)] = True
    return in_hot_spot


def _members_on_a_peak(group: Ints, neighbours: Neighbours, excess: Floats) -> Ints:
    """The members that lie on a peaked surface once a few strays are dropped. There may be none."""
    second, highest = np.sort(excess[group])[-2:]
    if highest > HOT_SPOTS.most_top_ratio * second:
        group = np.delete(group, excess[group].argmax())
    n_strays = min(len(group) // HOT_SPOTS.points_per_stray, HOT_SPOTS.most_strays)
    for _ in range(1 + n_strays):
        log_excess = np.log(excess[group])
        if len(group) < HOT_SPOTS.fewest_points or not _rises_to_a_peak(log_excess):
            break
        top = group[log_excess.argmax()]
        n_around_top = np.isin(neighbours.adjacent[top], group).sum()
        designs = _peak_designs(neighbours.points[group] - neighbours.points[top])
        fits = [_fit_surface(design, log_excess) for design in designs]
        if n_around_top >= HOT_SPOTS.fewest_around_top and any(is_good for is_good, _ in fits):
            return group
        best_residuals = min((residuals for _, residuals in fits), key=np.linalg.norm)
        group = np.delete(group, np.abs(best_residuals).argmax())
    return group[:0]


def _rises_to_a_peak(log_excess: Floats) -> bool:
    log_peak = np.sort(log_excess)[-2]
    is_high = log_peak >= np.log(HOT_SPOTS.least_peak)
    is_steep = log_peak - log_excess.min() >= np.log(HOT_SPOTS.least_rise)
    return bool(is_high and is_steep)


def _peak_designs(offsets: Floats) -> list[Floats]:
    """The design matrices of the surfaces that these offsets from the top, (k, d), can test."""
    count, dimension = offsets.shape
    ones = np.ones(count)
    squared_distances = (offsets**2).sum(axis=1)
    first, second = np.triu_indices(dimension)
    cusp = np.column_stack([ones, squared_distances**0.25])
    round_bell = np.column_stack([ones, offsets, squared_distances])
    elliptic_bell = np.column_stack([ones, offsets, offsets[:, first] * offsets[:, second]])
    designs = (cusp, round_bell, elliptic_bell)
    return [design for design in designs if count - design.shape[1] >= HOT_SPOTS.least_freedom]


def _fit_surface(design: Floats, log_excess: Floats) -> tuple[bool, Floats]:
    """Whether least squares on this design explains the log excesses well, and its residuals."""
    count, n_terms = design.shape
    residuals = log_excess - design @ np.linalg.lstsq(design, log_excess)[0]
    rss = float(residuals @ residuals)
    residual_mean_square = rss / (count - n_terms) + TINY
    model_mean_square = (count * log_excess.var() - rss) / (n_terms - 1)
    is_close = residual_mean_square <= (1 - HOT_SPOTS.least_r_squared) * log_excess.var(ddof=1)
    p_value = fdtrc(n_terms - 1, count - n_terms, model_mean_square / residual_mean_square)
    return bool(is_close and p_value < HOT_SPOTS.significance), residuals
