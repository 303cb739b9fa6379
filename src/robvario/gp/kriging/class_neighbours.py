"""Further neighbours for local kriging, where the nearest ones lack the target's class.

With a mean for each class, only the samples of a target's own class tell the level there. So the
nearest few of those join its neighbourhood, however far they are. The variance then shows the gap.
"""

from collections.abc import Sequence

import numpy as np

from robvario._runtime.arrays import Floats, Ints
from robvario.gp.kriging.sites import Sites
from robvario.gp.neighbours import nearest, tree_of
from robvario.models.evaluator import CovarianceEvaluator

_ADDED = 8
"""So many give a class's mean to about a third of the spread within it."""


class ClassNeighbours:
    """For sites whose covariates hold classes in these `columns`."""

    def __init__(
        self, evaluator: CovarianceEvaluator, sites: Sites, columns: Sequence[int]
    ) -> None:
        self._evaluator = evaluator
        self._points = evaluator.search_space(sites.coords)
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
                    places = self._evaluator.search_space(coords[rows])
                    count = _ADDED + (without is not None)
                    found = members[nearest(tree_of(self._points[members]), places, count)]
                    added[rows, : found.shape[1]] = found
            if without is not None:
                added[added == without[:, None]] = n_sites
            neighbours = np.hstack([neighbours, added])
            padding_last = (neighbours >= n_sites).argsort(axis=1, kind="stable")
            neighbours = np.take_along_axis(neighbours, padding_last, axis=1)
        return neighbours
