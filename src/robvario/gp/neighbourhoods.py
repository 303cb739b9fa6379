"""Which sites predict each target in local kriging and cokriging, and the search for them."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from robvario._runtime.arguments import number, whole
from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.errors import InputError
from robvario.data import sphere
from robvario.gp.covariance import Covariance
from robvario.gp.joint_covariance import JointCovariance
from robvario.gp.neighbours import SearchAtAllScales, Tree, count_within, nearest, tree_of
from robvario.gp.sites import JointSites, Sites

# --------------------------------------------------------------------------------------------------
# For one variable.
# --------------------------------------------------------------------------------------------------

MOST_FOR_GLOBAL = 1_000
"""By default, more sites than this are kriged locally. Global kriging takes n^2 steps a target."""

DEFAULT_NEIGHBORS = 32
"""More neighbours come closer to global kriging, at a cost that grows as their cube."""

MAX_NEIGHBORS = 1_000
"""Each target factors a matrix of this size, so beyond it global kriging is the better choice."""

# The search at all scales takes the nearest sites, and a few from each of several ever thinner
# samples. In the plane, the last level reaches 20 times as far as the nearest sites do.
_N_NEAREST = 24
_N_EACH_LEVEL = 10
_N_LEVELS = 5

_RADIUS_MARGIN = 1e-9
"""The radius is widened by this share, so that a site exactly on it is taken despite rounding."""


@dataclass(frozen=True)
class Neighbourhood:
    """The nearest `count` sites within `radius`. With neither, it is all of them.

    With `at_all_scales`, some of the `count` come from further and further away.
    """

    count: int | None
    radius: float | None
    at_all_scales: bool = False

    @classmethod
    def multiscale(cls) -> "Neighbourhood":
        """The neighbourhood at all scales, which can see across a gap in the data."""
        return cls(count=_N_NEAREST + _N_EACH_LEVEL * _N_LEVELS, radius=None, at_all_scales=True)

    @classmethod
    def of(cls, neighbors: int | str | None, radius: float | None, n_sites: int) -> "Neighbourhood":
        """Check the `neighbors=` and `radius=` of a public function."""
        if radius is not None:
            radius = number("radius", radius, above=0)
        if neighbors is None:
            is_too_large = radius is None and n_sites > MOST_FOR_GLOBAL
            return cls(count=DEFAULT_NEIGHBORS if is_too_large else None, radius=radius)
        if isinstance(neighbors, str) and neighbors != "all":
            raise InputError(f"neighbors must be a whole number or 'all', not {neighbors!r}.")
        if neighbors == "all" or whole("neighbors", neighbors) >= n_sites:
            return cls(count=None, radius=radius)
        return cls(count=whole("neighbors", neighbors, at_most=MAX_NEIGHBORS), radius=radius)

    @property
    def is_global(self) -> bool:
        return self.count is None and self.radius is None

    def __str__(self) -> str:
        if self.is_global:
            return "global"
        if self.at_all_scales:
            return f"local, from the nearest {_N_NEAREST} and more at all distances"
        source = "all points" if self.count is None else f"the nearest {self.count}"
        limit = "" if self.radius is None else f" within {self.radius:g}"
        return f"local, from {source}{limit}"


class NeighbourhoodSearch:
    """Finds neighbours in the model's own metric, so that the search follows the anisotropy."""

    def __init__(self, covariance: Covariance, coords: Floats) -> None:
        self._covariance = covariance
        self._points = covariance.search_space(coords)

    @functools.cached_property
    def _tree(self) -> Tree:
        # Other settings would break ties on a grid differently, and change saved analyses' maps.
        return tree_of(self._points, compact=True)

    @functools.cached_property
    def _all_scales(self) -> SearchAtAllScales:
        return SearchAtAllScales(self._points, _N_NEAREST, _N_EACH_LEVEL, _N_LEVELS)

    def prepare(self, neighbourhood: Neighbourhood) -> None:
        """Build the trees ahead of the searches, so that threads and workers share them."""
        if neighbourhood.at_all_scales:
            _ = self._all_scales
        elif neighbourhood.radius is None:
            self._tree.prepare()
        else:
            _ = self._tree.kd_tree

    def find(
        self, coords: Floats, neighbourhood: Neighbourhood, without: Ints | None = None
    ) -> Ints:
        """Sites in shape (n_targets, m), nearest first, padded with the number of sites.

        `without` gives for each target one site to leave out.
        """
        targets = self._covariance.search_space(coords)
        if neighbourhood.at_all_scales:
            return self._all_scales.find(targets, without)
        radius = self._search_radius(neighbourhood.radius)
        count = neighbourhood.count
        if count is None:
            count = self._most_within(targets, radius, n_left_out=0 if without is None else 1)
        return nearest(self._tree, targets, max(count, 1), radius=radius, without=without)

    def _search_radius(self, radius: float | None) -> float:
        """The radius in the tree's space, where distances on the sphere are chords."""
        if radius is None:
            return math.inf
        if self._covariance.geographic:
            radius = float(sphere.chord(radius))
        return radius * (1 + _RADIUS_MARGIN)

    def _most_within(self, targets: Floats, radius: float, n_left_out: int) -> int:
        """The most neighbours that any of these targets has within the radius."""
        count = int(count_within(self._tree, targets, radius).max()) - n_left_out
        if count > MAX_NEIGHBORS:
            raise InputError(
                f"The radius takes in {count:,} points; the limit is {MAX_NEIGHBORS:,}. "
                "Give a number of neighbors too."
            )
        return count


# --------------------------------------------------------------------------------------------------
# Further neighbours for local kriging, where the nearest ones lack the target's class.
#
# With a mean for each class, only the samples of a target's own class tell the level there. So the
# nearest few of those join its neighbourhood, however far they are. The variance then shows the
# gap.
# --------------------------------------------------------------------------------------------------

_ADDED = 8
"""So many give a class's mean to about a third of the spread within it."""


class ClassNeighbours:
    """For sites whose covariates hold classes in these `columns`."""

    def __init__(self, covariance: Covariance, sites: Sites, columns: Sequence[int]) -> None:
        self._covariance = covariance
        self._points = covariance.search_space(sites.coords)
        self._covariates = sites.covariates
        self._groupings = [[column] for column in columns]
        if len(columns) > 1:  # Each class may be at hand, but only together with others.
            self._groupings.append(list(columns))

    def completed(
        self, neighbours: Ints, coords: Floats, covariates: Floats, without: Ints | None = None
    ) -> Ints:
        """The `neighbours` of some targets, as `NeighbourhoodSearch.find` gives them, and more."""
        n_sites = len(self._points)
        for grouping in self._groupings:
            of_sites = self._covariates[:, grouping]
            of_targets = covariates[:, grouping]
            is_alike = (of_sites[np.minimum(neighbours, n_sites - 1)] == of_targets[:, None]).all(2)
            lacking = np.flatnonzero(~(is_alike & (neighbours < n_sites)).any(axis=1))
            if not len(lacking):
                continue
            added = np.full((len(neighbours), _ADDED + 1), n_sites)
            for classes in np.unique(of_targets[lacking], axis=0):
                members = np.flatnonzero((of_sites == classes).all(axis=1))
                rows = lacking[(of_targets[lacking] == classes).all(axis=1)]
                if len(members):
                    places = self._covariance.search_space(coords[rows])
                    count = _ADDED + (without is not None)
                    found = members[nearest(tree_of(self._points[members]), places, count)]
                    added[rows, : found.shape[1]] = found
            if without is not None:
                added[added == without[:, None]] = n_sites
            neighbours = np.hstack([neighbours, added])
            padding_last = (neighbours >= n_sites).argsort(axis=1, kind="stable")
            neighbours = np.take_along_axis(neighbours, padding_last, axis=1)
        return neighbours


# --------------------------------------------------------------------------------------------------
# For several variables.
# --------------------------------------------------------------------------------------------------

MOST_FOR_GLOBAL_COKRIGING = 3_000
"""By default, more sites than this, of all the variables together, are cokriged locally."""

_DEFAULT_BUDGET = 160
_FEWEST_BY_DEFAULT = 8
"""With many variables, the default takes fewer of each: about so many in all, but at least so few.

The cost of a target grows as the cube of the total.
"""


@dataclass(frozen=True)
class JointNeighbourhood(Neighbourhood):
    """The nearest `count` sites of each variable within `radius`.

    With `follows_primary`, a secondary variable has half as many nearest sites, and also its site
    nearest to each of the primary variable's. A dense variable's nearest sites all lie close to the
    target, and say little unless they can be compared with its values beside the primary data.
    """

    follows_primary: bool = False

    @classmethod
    def for_variables(
        cls, neighbors: int | str | None, radius: float | None, counts: Ints
    ) -> "JointNeighbourhood":
        """Check `neighbors=` and `radius=`, for variables with so many sites each."""
        if neighbors is None and radius is None:
            if counts.sum() <= MOST_FOR_GLOBAL_COKRIGING:
                return cls(count=None, radius=None)
            count = min(max(_DEFAULT_BUDGET // len(counts), _FEWEST_BY_DEFAULT), DEFAULT_NEIGHBORS)
            return cls(count=count, radius=None, follows_primary=True)
        own = Neighbourhood.of(neighbors, radius, int(counts.max()))
        if own.count is not None:
            _check_size(int(np.minimum(counts, own.count).sum()))
        return cls(count=own.count, radius=own.radius)

    def __str__(self) -> str:
        if self.follows_primary:
            return f"local, from the nearest {self.count} and the secondary values around them"
        return super().__str__() + ("" if self.is_global else " of each variable")


def _check_size(n_neighbours: int) -> None:
    if n_neighbours > MAX_NEIGHBORS:
        raise InputError(
            f"The neighbourhood takes in {n_neighbours:,} values of all the variables together; "
            f"the limit is {MAX_NEIGHBORS:,}. Give a smaller number of neighbors."
        )


class JointSearch:
    """Finds the neighbours of each variable, in the metric of the primary variable's model."""

    def __init__(
        self, model: JointCovariance, sites: JointSites, neighbourhood: JointNeighbourhood
    ) -> None:
        self._neighbourhood = neighbourhood
        self._n_sites = len(sites)
        self._members: dict[int, Ints] = {}
        self._searches: dict[int, NeighbourhoodSearch] = {}
        self._beside_primary: dict[int, Ints] = {}
        primary = sites.coords[sites.variable == 0]
        for variable in np.unique(sites.variable).tolist():
            members = np.flatnonzero(sites.variable == variable)
            self._members[variable] = np.append(members, len(sites))  # The last is for padding.
            self._searches[variable] = NeighbourhoodSearch(model, sites.coords[members])
            self._searches[variable].prepare(neighbourhood)
            if variable and neighbourhood.follows_primary:
                beside = self._nearest(variable, primary, count=1, without=None)
                self._beside_primary[variable] = np.append(beside, len(sites))

    def find(self, coords: Floats, without: Ints | None = None) -> tuple[Ints, Ints]:
        """The neighbours, in shape (n_targets, m), and the variable of each column.

        Any entry may be padding, which is the number of sites. `without`, of shape (n_targets, k),
        has a site of each variable to leave out, or padding.
        """
        count = self._neighbourhood.count
        parts: list[Ints] = []
        for variable in self._searches:
            left_out = None if without is None else without[:, variable, None]
            if variable in self._beside_primary:
                assert count is not None
                own = self._nearest(variable, coords, count // 2, left_out)
                beside = self._beside_primary[variable].take(parts[0], mode="clip")
                parts.append(self._distinct(np.hstack([own, beside]), left_out))
            else:
                parts.append(self._nearest(variable, coords, count, left_out))
        variables = np.repeat(list(self._searches), [part.shape[1] for part in parts])
        neighbours = np.hstack(parts)
        is_used = np.asarray((neighbours < self._n_sites).any(axis=0))
        is_used[0] = True  # A system has at least one slot.
        if self._neighbourhood.count is None:
            _check_size(int(is_used.sum()))
        return np.ascontiguousarray(neighbours[:, is_used]), variables[is_used]

    def _nearest(
        self, variable: int, coords: Floats, count: int | None, without: Ints | None
    ) -> Ints:
        n_sought = count if count is None or without is None else count + 1
        around = Neighbourhood(n_sought, self._neighbourhood.radius)
        found = self._members[variable][self._searches[variable].find(coords, around)]
        if without is None:
            return found
        found[found == without] = self._n_sites
        padding_last = np.argsort(found == self._n_sites, axis=1, kind="stable")
        return np.take_along_axis(found, padding_last[:, :count], axis=1)

    def _distinct(self, sites: Ints, without: Ints | None) -> Ints:
        """Each row's distinct sites, and then padding."""
        if without is not None:
            sites[sites == without] = self._n_sites
        sites.sort(axis=1)
        sites[:, 1:][sites[:, 1:] == sites[:, :-1]] = self._n_sites
        return np.sort(sites, axis=1)
