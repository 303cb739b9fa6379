"""Local cokriging: the neighbourhood, the search for it, and the solver."""

from dataclasses import dataclass

import numpy as np

from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.errors import InputError
from robvario.gp.cokriging.covariance import JointBatch, JointCovariance, JointSolution
from robvario.gp.cokriging.local_kernel import JointTable, JointWorkspace, cokrige_locally
from robvario.gp.cokriging.sites import JointSites
from robvario.gp.kriging.local import (
    DEFAULT_NEIGHBORS,
    MAX_NEIGHBORS,
    Neighbourhood,
    NeighbourhoodSearch,
)

MOST_FOR_GLOBAL = 3_000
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
            if counts.sum() <= MOST_FOR_GLOBAL:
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
            self._searches[variable] = NeighbourhoodSearch(model.evaluator, sites.coords[members])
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


class LocalCosolver:
    """Cokriges each target from its own neighbours."""

    def __init__(self, model: JointCovariance, sites: JointSites, is_ordinary: bool) -> None:
        self._evaluator = model.evaluator
        warped = model.evaluator.warp(sites.coords).T
        table = np.column_stack([sites.values, sites.error, sites.share, sites.place, warped])
        self._data = JointTable(
            table=np.ascontiguousarray(table),
            nugget=np.ascontiguousarray(model.nugget),
            sills=np.ascontiguousarray(model.sills),
            sill=model.sill,
            n_means=model.n_variables if is_ordinary else 0,
        )

    def solve(
        self, batch: JointBatch, neighbours: Ints, variables: Ints, weights: Floats | None = None
    ) -> JointSolution:
        """Cokrige from what `JointSearch.find` gave.

        If `weights` is given, of shape (n_targets, n_outputs, m), the weights are put there. In
        ordinary cokriging, an output whose own variable has no neighbour gets NaN.
        """
        n_targets, n_outputs = batch.share.shape
        answer = JointSolution(
            prediction=np.empty((n_targets, n_outputs)),
            explained=np.empty((n_targets, n_outputs, n_outputs)),
            jitter=np.empty(n_targets),
        )
        work = JointWorkspace.new(self._data, len(variables), n_outputs)
        weights = np.empty((0, 0, 0)) if weights is None else weights
        terms = self._evaluator.terms
        cokrige_locally(terms, self._data, batch, neighbours, variables, work, answer, weights)
        is_present = neighbours < len(self._data.table)
        for output, variable in enumerate(batch.outputs):
            needed = is_present[:, variables == variable] if self._data.n_means else is_present
            answer.prediction[~needed.any(axis=1), output] = np.nan
        return answer
