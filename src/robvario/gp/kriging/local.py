"""Local kriging: the neighbourhood, the search for it, and the solver."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from robvario._runtime.arguments import number, whole
from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.errors import InputError
from robvario.data import sphere
from robvario.gp.kriging.batch import KrigingSolution, TargetBatch
from robvario.gp.kriging.local_kernel import NOT_WANTED, LocalWorkspace, SiteTable, solve_local
from robvario.gp.kriging.sites import Sites
from robvario.gp.neighbours import SearchAtAllScales, Tree, count_within, nearest, tree_of
from robvario.models.evaluator import CovarianceEvaluator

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

    def __init__(self, evaluator: CovarianceEvaluator, coords: Floats) -> None:
        self._evaluator = evaluator
        self._points = evaluator.search_space(coords)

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
        targets = self._evaluator.search_space(coords)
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
        if self._evaluator.geographic:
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


class LocalSolver:
    """Kriges each target from its own neighbours.

    `columns` holds the trend's terms, in shape (n_sites, n_terms). Simple kriging has no terms.
    """

    def __init__(self, evaluator: CovarianceEvaluator, sites: Sites, columns: Floats) -> None:
        self._evaluator = evaluator
        warped = evaluator.warp(sites.coords).T
        table = np.column_stack([sites.nugget, sites.error, sites.values, columns, warped])
        self._data = SiteTable(
            table=np.ascontiguousarray(table),
            n_terms=columns.shape[1],
            partial_sill=evaluator.partial_sill,
            distance_ratios=evaluator.distance_ratios(),
        )

    def solve(
        self, batch: TargetBatch, neighbours: Ints, weights: Floats = NOT_WANTED
    ) -> KrigingSolution:
        """Krige from `neighbours`, of shape (n_targets, m), which `Search.find` gives.

        If `weights` is given, in that shape too, the kriging weights are put there.
        """
        n_targets, n_neighbours = neighbours.shape
        answer = KrigingSolution(*np.empty((3, n_targets)))
        work = LocalWorkspace.new(self._data, batch, n_neighbours)
        neighbours = np.ascontiguousarray(neighbours)
        terms = self._evaluator.terms
        misfit = np.empty(n_targets)
        solve_local(terms, self._data, batch, neighbours, work, answer, weights, misfit)
        return answer
