"""Kriging from one set of sites, globally or locally, for any chunk of targets."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from robvario.arrays import Floats, Ints
from robvario.drift import Drift
from robvario.execution import Resources
from robvario.kriging.batch import Answer, Batch
from robvario.kriging.local import LocalSolver, Neighbourhood, Search
from robvario.kriging.sites import Sites
from robvario.kriging.whole import WholeSolver
from robvario.models.placed import Placed

_CHUNK_NUMBERS = 2**17
_GLOBAL_CHUNK_NUMBERS = 2**19


@dataclass
class Tally:
    """What went amiss, counted over the targets."""

    jittered: int = 0
    most_jitter: float = 0.0
    lonely: int = 0
    unposed: int = 0

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.jittered + other.jittered,
            max(self.most_jitter, other.most_jitter),
            self.lonely + other.lonely,
            self.unposed + other.unposed,
        )


class Kriger:
    """With no `drift`, this is simple kriging about `centre`. Otherwise any centre serves."""

    def __init__(
        self,
        placed: Placed,
        sites: Sites,
        drift: Drift | None,
        centre: float,
        around: Neighbourhood,
        resources: Resources,
    ) -> None:
        self._placed, self._sites, self._drift, self._centre = placed, sites, drift, centre
        self._around, self._resources = around, resources
        self._site_columns = self._columns(sites.coords, sites.covariates)
        centred = replace(sites, values=sites.values - centre)
        self._solver: WholeSolver | LocalSolver
        if around.is_global:
            self._solver = WholeSolver(placed, centred, self._site_columns, resources)
        else:
            self._solver = LocalSolver(placed, centred, self._site_columns)
            self._search = Search(placed, sites.coords)
        self._points = placed.cartesian(sites.coords)
        size = float(np.abs(self._points).max()) * (2 * math.pi if placed.geographic else 1)
        self._slack = 4 * float(np.finfo(float).eps) * size * math.sqrt(self._points.shape[1])

    def in_chunks(self, count: int, n_nodes: int, work: Callable[[int, int], Tally]) -> Tally:
        """Run `work(start, stop)` over chunks, whose size bounds the memory."""
        resources, numbers = self._resources, _CHUNK_NUMBERS
        width = self._around.count or 256
        if self._around.is_global:  # Its threads work within a chunk.
            resources, numbers = replace(resources, threads=1), _GLOBAL_CHUNK_NUMBERS
            width = min(len(self._sites), 2048)
        size = max(8, numbers // (width + n_nodes * self._points.shape[1]) // 8 * 8)
        starts = range(0, count, size)
        return sum(resources.map(lambda at: work(at, min(at + size, count)), starts), Tally())

    def predict(
        self, coords: Floats, covariates: Floats, block: Floats, exact: bool
    ) -> tuple[Floats, Floats, Tally]:
        """Predictions and variances. Only if `exact` do they take in the target's nugget."""
        batch, near = self._batch(coords, covariates, block), None
        if isinstance(self._solver, LocalSolver):
            near = self._search.find(coords, self._around)
        if exact:
            batch = batch._replace(on_site=self._on_site(coords, batch, near))
        if isinstance(self._solver, WholeSolver):
            answer = self._solver.solve(batch)
        else:
            assert near is not None
            answer = self._solver.solve(batch, near)
        prediction = answer.prediction + self._centre
        variance = np.maximum(answer.variance + self._placed.model.nugget * exact, 0)
        # At a datum, rounding and jitter have no say.
        on = np.flatnonzero(batch.on_site >= 0)
        on = on[self._sites.error[batch.on_site[on]] == 0]
        prediction[on] = self._sites.values[batch.on_site[on]]
        variance[on] = self._placed.model.nugget - self._sites.nugget[batch.on_site[on]]
        return prediction, variance, self._tally(answer._replace(prediction=prediction), near)

    def leave_one_out(self, advance: Callable[[int], None]) -> tuple[Floats, Floats, Tally]:
        """Each site from the others. The variances lack the nugget and the measurement error."""
        sites, solver = self._sites, self._solver
        if isinstance(solver, WholeSolver):
            answer = solver.leave_one_out()
            tally = self._tally(answer, None)
        else:
            answer, point = Answer(*np.empty((3, len(sites)))), np.zeros_like(sites.coords[:1])

            def work(start: int, stop: int) -> Tally:
                coords = sites.coords[start:stop]
                near = self._search.find(coords, self._around, np.arange(start, stop))
                part = solver.solve(self._batch(coords, sites.covariates[start:stop], point), near)
                answer.prediction[start:stop], answer.variance[start:stop] = part[:2]
                advance(stop - start)
                return self._tally(part, near)

            tally = self.in_chunks(len(sites), 1, work)
        return answer.prediction + self._centre, np.maximum(answer.variance, 0), tally

    def _columns(self, coords: Floats, covariates: Floats) -> Floats:
        if self._drift is None:
            return np.empty((len(coords), 0))
        return self._drift.columns(coords, covariates)

    def _batch(self, coords: Floats, covariates: Floats, block: Floats) -> Batch:
        placed, count = self._placed, len(coords)
        nodes = np.stack([placed.warp(coords + offset) for offset in block], axis=1)
        columns = sum(self._columns(coords + offset, covariates) for offset in block) / len(block)
        within = np.zeros(count)
        if len(block) > 1:
            # On the sphere, a block of so many degrees narrows towards the poles.
            for t in range(count if placed.geographic else 1):
                within[t : t + 1 if placed.geographic else None] = placed.gamma(
                    nodes[:, :, t], nodes[:, :, t]
                ).mean()
        return Batch(nodes, within, np.ascontiguousarray(columns), np.full(count, -1))

    @functools.cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._points)

    def _on_site(self, coords: Floats, batch: Batch, near: Ints | None) -> Ints:
        """The site that each target is on, up to rounding, and with the same covariates."""
        points, last = self._placed.cartesian(coords), len(self._sites) - 1
        if near is None:
            reach = 2 * self._slack + 1e-150
            near = np.asarray(self._tree.query(points, [1, 2], distance_upper_bound=reach)[1])
        found = np.full(len(points), -1)
        pending = np.arange(len(points))
        for column in near.T:
            site = np.minimum(column[pending], last)
            there = ((self._points[site] - points[pending]) ** 2).sum(axis=1) <= self._slack**2
            pending, site = pending[there], site[there]
            alike = (np.abs(self._site_columns[site] - batch.columns[pending]) < 1e-9).all(axis=1)
            found[pending[alike]] = site[alike]
            pending = pending[~alike]
            if not len(pending):
                break
        return found

    def _tally(self, answer: Answer, near: Ints | None) -> Tally:
        lonely = 0 if near is None else int((near[:, 0] >= len(self._sites)).sum())
        failed = np.isnan(answer.prediction)
        jitter = answer.jitter[~failed]
        return Tally(
            int((jitter > 0).sum()),
            float(jitter.max(initial=0)),
            lonely,
            int(failed.sum()) - lonely,
        )
