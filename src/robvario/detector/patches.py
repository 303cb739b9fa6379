"""Patches: small groups of neighbours that are all wrong together, as a bad batch is.

Tested one at a time, such values would mask each other. So each group that stands apart from its
surroundings is tested as a whole, by its excesses e over the ring of points around it:

- In a patch of errors, e is one offset plus the ring's own scatter.
- In a hot spot, e falls away towards the rim. The area above a level grows as the logarithm of
  the level does, so log e is uniform from the ring's scatter up to the peak.

The offset and the peak have the same log-uniform prior, which cancels.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from robvario._runtime.arrays import Bools, Floats, Ints
from robvario.detector.mixture import student_density
from robvario.detector.neighbours import NEIGHBOURS, Neighbours
from robvario.detector.spread import SD_PER_MAD, TINY, robust_sd


@dataclass(frozen=True)
class PatchSettings:
    """Which groups are tested, and how. The spread is the robust sd of all the values."""

    jumps: tuple[float, ...] = (1, 1.5, 2, 3, 4, 8, 16, 32)
    """In spreads. Groups are cut apart at each of these, since a patch's height is unknown."""
    jump_margin: float = 1e-6
    """Jumps are raised by this share, or rounded values could tie with them."""
    fewest_points: int = 3
    """One or two points are tested as single values."""
    most_points: int = 24
    """A larger group is taken for a real body."""
    most_share: float = 0.25
    """So is a group with more than this share of all the points."""

    n_ring_neighbours: int = 10
    """A ring is made of so many neighbours of each member, or of all if that gives too few."""
    fewest_in_ring: int = 5
    """A ring must also match its group in size, or a few errors could condemn a whole cluster."""
    least_excess: float = 2.0
    """In spreads. A smaller offset does a map little harm, and is often real."""
    rim_scatters: float = 2.0
    """A hot spot's rim is at least this many scatters high, where it would emerge from the ring."""
    rim_quantile: float = 0.8
    """It is also at least this quantile of the ring's excesses, which its skirt would raise."""

    scatter_freedom: int = 4
    """A patch scatters about its offset as Student's t, so one odd member does not rule it out."""
    stray_share: float = 0.1
    """The share of a patch that may have another offset, as where two patches overlap."""
    n_offsets_per_member: int = 5
    """Nodes of the integral over the offset, within a scatter of each excess, where it peaks."""
    n_offsets_between: int = 32
    """Further nodes, evenly spaced, for the gaps between those."""

    prior_log_odds: float = -2.0
    """For a patch against a hot spot. They are even once the data are known to hold another."""
    n_passes: int = 3
    """Patches that touch spoil each other's rings, so each pass leaves out those known so far."""
    least_probability: float = 0.1
    """Less likely groups are not worth reporting."""
    ranking_decimals: int = 9
    """Probabilities are ranked to so many decimals, so that rounding error picks no order."""
    sure_probability: float = 0.95
    """Data with one patch this likely, which stands out on both scales, are apt to hold others."""


PATCHES = PatchSettings()


class Patch(NamedTuple):
    """Some samples, and the probability that they are errors and not a hot spot."""

    members: Ints
    chance: float

    @property
    def is_likely(self) -> bool:
        """Whether errors are the likelier, so that the members get no weight."""
        return self.chance > 0.5


def in_likely_patch(patches: list[Patch], n: int) -> Bools:
    """Which of n samples belong to a likely patch."""
    in_patch = np.zeros(n, dtype=bool)
    for patch in patches:
        in_patch[patch.members] = patch.is_likely
    return in_patch


def find_patches(neighbours: Neighbours, values: Floats, is_uncensored: Bools) -> list[Patch]:
    """The groups that may be patches, the likeliest first. No two share a sample.

    Censored values belong to no patch.
    """
    spread = robust_sd(values[is_uncensored])
    if not spread:
        return []
    step = neighbours.typical_step(values, is_uncensored)
    groups = _candidate_groups(neighbours, values, is_uncensored, spread)
    probabilities = _patch_probabilities(neighbours, values, groups, spread, step)

    patches = []
    is_taken = np.zeros(len(values), dtype=bool)
    ranking = np.argsort(-probabilities.round(PATCHES.ranking_decimals), kind="stable")
    for k in ranking.tolist():
        members = groups[k][~is_taken[groups[k]]]
        if probabilities[k] >= PATCHES.least_probability and len(members):
            patches.append(Patch(members, float(probabilities[k])))
            is_taken[members] = True
    return patches


def confirm_patches(
    neighbours: Neighbours, patches: list[Patch], values: Floats, is_uncensored: Bools
) -> list[Patch]:
    """The patches that also stand out among these values, which are on a less skewed scale.

    The ordinary highs of a skewed field stand out on the input's scale, and a few have flat tops.
    """
    in_patch = in_likely_patch(patches, len(values))
    # The uncensored values lack one tail, and the censored ones may be so many as to have no
    # spread.
    least_excess = PATCHES.least_excess * max(robust_sd(values[is_uncensored]), robust_sd(values))

    def stands_out(group: Ints) -> bool:
        ring = _ring(neighbours, group, in_patch)
        if not len(ring):
            return True
        return bool(abs(np.median(values[group]) - np.median(values[ring])) >= least_excess)

    confirmed = [patch for patch in patches if stands_out(patch.members)]
    if any(patch.chance > PATCHES.sure_probability for patch in confirmed):
        return patches
    return confirmed


def _candidate_groups(
    neighbours: Neighbours, values: Floats, is_uncensored: Bools, spread: float
) -> list[Ints]:
    """The distinct groups of a patch's size that some jump cuts off from their surroundings."""
    differences = np.abs(values[:, None] - values[neighbours.adjacent])
    most_points = min(PATCHES.most_points, PATCHES.most_share * len(values))
    groups: dict[bytes, Ints] = {}
    labels = None
    for jump in PATCHES.jumps:
        is_linked = differences < jump * spread * (1 + PATCHES.jump_margin)
        if is_linked.all():
            break
        labels = neighbours.label_groups(is_linked, earlier=labels)
        sizes = np.bincount(labels)
        has_size = (sizes >= PATCHES.fewest_points) & (sizes <= most_points)
        rows = np.flatnonzero(has_size[labels])
        rows = rows[labels[rows].argsort(kind="stable")]
        for group in np.split(rows, np.flatnonzero(np.diff(labels[rows])) + 1):
            if len(group) and is_uncensored[group].all():
                groups[group.tobytes()] = group
    return list(groups.values())


def _patch_probabilities(
    neighbours: Neighbours, values: Floats, groups: list[Ints], spread: float, step: float
) -> Floats:
    """For each group, the highest probability of being a patch that any pass gives it."""
    probabilities = np.zeros(len(groups))
    in_patch = np.zeros(len(values), dtype=bool)
    for _ in range(PATCHES.n_passes):
        n_in_patches = int(in_patch.sum())
        for k, group in enumerate(groups):
            ring = _ring(neighbours, group, in_patch)
            if _is_large_enough(ring, group):
                is_another_known = n_in_patches > in_patch[group].sum()
                prior_log_odds = 0.0 if is_another_known else PATCHES.prior_log_odds
                evidence = _log_bayes_factor(values[group], values[ring], spread, step)
                probabilities[k] = max(probabilities[k], expit(evidence + prior_log_odds))
        for k in np.flatnonzero(probabilities > 0.5).tolist():
            in_patch[groups[k]] = True
        if in_patch.sum() == n_in_patches:
            break
    return probabilities


def _ring(neighbours: Neighbours, group: Ints, in_patch: Bools) -> Ints:
    """The points around a group, other than those in patches."""
    for count in (PATCHES.n_ring_neighbours, NEIGHBOURS.count):
        ring = np.setdiff1d(neighbours.index[group, :count], group)
        ring = ring[~in_patch[ring]]
        if _is_large_enough(ring, group):
            break
    return ring


def _is_large_enough(ring: Ints, group: Ints) -> bool:
    return len(ring) >= max(PATCHES.fewest_in_ring, len(group))


def _log_bayes_factor(
    group_values: Floats, ring_values: Floats, spread: float, step: float
) -> float:
    """For a patch against a hot spot. It is minus infinity if the group does not stand out."""
    background = np.median(ring_values)
    sign = np.sign(group_values.mean() - background)
    excess = sign * (group_values - background)
    if excess.min() < PATCHES.least_excess * spread:
        return -math.inf
    ring_excess = sign * (ring_values - background)
    scatter = max(SD_PER_MAD * float(np.median(np.abs(ring_excess))), step)
    skirt = float(np.quantile(ring_excess, PATCHES.rim_quantile))
    rim = max(PATCHES.rim_scatters * scatter, skirt)
    if excess.min() <= rim:
        return -math.inf

    # Both likelihoods are of log e. This one is the integral of range^-k over the unknown peak.
    k = len(excess)
    log_range = math.log(excess.max() / rim)
    log_likelihood_of_hot_spot = -(k - 1) * math.log(log_range) - math.log(k - 1)
    return _log_likelihood_of_patch(excess, scatter, log_range) - log_likelihood_of_hot_spot


def _log_likelihood_of_patch(excess: Floats, scatter: float, log_range: float) -> float:
    """That of the log excesses, integrated over the unknown offset by the trapezoidal rule."""
    near_members = excess[:, None] + scatter * np.linspace(-1, 1, PATCHES.n_offsets_per_member)
    between = np.linspace(near_members.min(), near_members.max(), PATCHES.n_offsets_between)
    offsets = np.union1d(near_members, between)

    residuals = excess - offsets[:, None]
    about_offset = excess * student_density(residuals, scatter**2, PATCHES.scatter_freedom)
    # A stray's log excess is uniform. Adding 1 bounds its density where the range is narrow.
    densities = (1 - PATCHES.stray_share) * about_offset + PATCHES.stray_share / (log_range + 1)
    log_joint = np.log(densities).sum(axis=1)
    integral = np.trapezoid(np.exp(log_joint - log_joint.max()) / offsets, offsets)
    return float(log_joint.max() + math.log(integral + TINY))
