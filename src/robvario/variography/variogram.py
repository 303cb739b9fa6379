"""The empirical variogram, and the steps that compute it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from robvario._runtime.arguments import finite, floats
from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.errors import InputError, counted
from robvario._runtime.parallel import Resources
from robvario._runtime.results import Result, columns_of
from robvario.data.directions import Direction
from robvario.data.samples import Samples, describe_groups
from robvario.estimators.base import Estimator
from robvario.variography import lags
from robvario.variography.estimate import Estimation, needs_weights
from robvario.variography.pairs.binning import COINCIDENT, FIRST_LAG, lag_binning
from robvario.variography.sampling import Sampling
from robvario.variography.warnings import estimate_warnings, method_notes, sampling_warnings

if TYPE_CHECKING:
    import pandas as pd

    from robvario.variography.matrix import VariogramMatrix

_MIN_SHARE_SHOWN = 0.0005
"""A smaller share of outliers would print as 0.0%."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Variogram(Result):
    """An empirical semivariogram: semivariance by lag.

    `robvario.variogram` computes one, and `Variogram.from_lags` takes one from elsewhere.
    Distances are in the units of the coordinates, or in km for longitude and latitude.

    Attributes
    ----------
    edges : ndarray of shape (n_lags + 1,)
        Lag k holds the pairs whose distance is in ``(edges[k], edges[k + 1]]``.
    lag : ndarray of shape (n_lags,)
        The mean distance of each lag's pairs, or NaN if it has none.
    gamma : ndarray of shape (n_lags,)
        The semivariance of each lag, in squared units of the data, or NaN if it has no estimate.
    n_pairs : ndarray of int, of shape (n_lags,)
        The number of pairs in each lag. Each unordered pair counts once.
    estimator : robvario.estimators.Estimator or None
        The estimator, if it is known.
    direction : Direction or None
        The direction of the pairs, or None for all directions.
    samples : Samples or None
        The data, if they are known. Those of a pooled variogram have `groups`.
    n_coincident : int
        The number of pairs whose two points are at one location. They are in no lag.
    gamma_coincident : float
        The classical semivariance of those pairs, or NaN if there are none.
    share_set_aside : float
        The share of the data that the reweighted estimator took for outliers, and otherwise 0.
    method : str
        How it was computed. Exactly: from the "pairs", by "fft" or "offsets" on a grid, or by
        "selection" of medians in several passes. Within 0.1%: from a "histogram". With a `stderr`:
        from a "sample" of the pairs.
    stderr : ndarray of shape (n_lags,), or None
        The standard error that sampling adds to each gamma, if pairs were sampled.
    warnings : tuple of str
        The warnings that were given about it.

    Examples
    --------
    >>> import robvario as rv
    >>> vg = rv.variogram([0, 1, 2, 3], [1, 3, 2, 6], estimator="matheron", edges=[0, 1, 2])
    >>> vg.to_frame()
       lower  upper  lag  n_pairs  gamma
    0    0.0    1.0  1.0        3    3.5
    1    1.0    2.0  2.0        2    2.5
    """

    edges: Floats
    lag: Floats
    gamma: Floats
    n_pairs: Ints
    estimator: Estimator | None = None
    direction: Direction | None = None
    samples: Samples | None = None
    n_coincident: int = 0
    gamma_coincident: float = math.nan
    share_set_aside: float = 0.0
    method: str = "pairs"
    stderr: Floats | None = None
    warnings: tuple[str, ...] = ()

    @classmethod
    def from_lags(
        cls,
        lag: ArrayLike,
        gamma: ArrayLike,
        n_pairs: ArrayLike | None = None,
        *,
        direction: Direction | None = None,
    ) -> Variogram:
        """Take in a variogram that was estimated elsewhere, to fit or plot it.

        Parameters
        ----------
        lag : array_like of shape (n_lags,)
            The distance of each lag. They are above 0 and ascend.
        gamma : array_like of shape (n_lags,)
            The semivariance of each lag, in squared units of the data. NaN marks an empty lag.
        n_pairs : array_like of shape (n_lags,), optional
            The number of pairs in each lag. By default each lag counts as one pair.
        direction : Direction, optional
            The direction of the pairs. By default they lie in all directions.

        Returns
        -------
        Variogram
            A variogram without samples or an estimator, whose edges fall midway between the lags.

        Raises
        ------
        InputError
            If the arrays differ in length, or hold values that a variogram cannot have.

        Examples
        --------
        >>> import robvario as rv
        >>> rv.Variogram.from_lags([10, 20, 30], [0.4, 0.7, 0.8]).edges
        array([ 0., 15., 25., 35.])
        """
        lag = finite("lag", lag)
        gamma = floats("gamma", gamma)
        counts = np.ones_like(lag) if n_pairs is None else finite("n_pairs", n_pairs)
        if lag.ndim != 1 or not len(lag) or not lag.shape == gamma.shape == counts.shape:
            raise InputError("lag, gamma and n_pairs must be flat arrays of one length.")
        if lag[0] <= 0 or (np.diff(lag) <= 0).any():
            raise InputError("lag must start above 0, and each must exceed the one before.")
        if (counts < 0).any() or (counts % 1).any() or np.isinf(gamma).any():
            raise InputError("n_pairs must be whole and not negative, and gamma not infinite.")
        lower_edges = np.append(0, (lag[1:] + lag[:-1]) / 2)
        return cls(
            edges=np.append(lower_edges, 2 * lag[-1] - lower_edges[-1]),
            lag=lag,
            gamma=gamma,
            n_pairs=counts.astype(np.int64),
            direction=direction,
        )

    def _title(self) -> str:
        title = "Variogram"
        if self.samples is not None:
            title += f" of {self.samples.label}, {counted(len(self.samples), 'sample')}"
            if self.samples.groups is not None:
                title += f" pooled over {describe_groups(self.samples)}"
        if self.estimator is not None:
            title += f", by {self.estimator.label}"
        if self.direction is not None:
            title += f", {self.direction}"
        if self.samples is not None and self.samples.geographic:
            title += ", distances in km"
        return title

    def _columns(self) -> dict[str, Any]:
        columns: dict[str, Any] = {
            "lower": self.edges[:-1],
            "upper": self.edges[1:],
            "lag": self.lag,
            "n_pairs": self.n_pairs,
            "gamma": self.gamma,
        }
        if self.stderr is not None:
            columns["stderr"] = self.stderr
        return columns

    def _notes(self) -> tuple[str, ...]:
        notes = method_notes(self.estimator, self.method)
        if self.share_set_aside >= _MIN_SHARE_SHOWN:
            notes.append(
                f"reweighted set aside {self.share_set_aside:.1%} of the data as outliers."
            )
        if self.n_coincident:
            notes.append(
                f"{counted(self.n_coincident, 'pair')} at one location, in no lag: "
                f"semivariance {self.gamma_coincident:.6g}."
            )
        return (*notes, *self.warnings)


def stack_variograms(variograms: Sequence[Variogram | VariogramMatrix]) -> pd.DataFrame:
    """Their tables one under another, with a column for whatever tells them apart."""
    import pandas as pd

    labels = [_labels_of(vg) for vg in variograms]
    varying = [name for name in labels[0] if len({label[name] for label in labels}) > 1]
    frames = [
        pd.DataFrame({name: label[name] for name in varying} | columns_of(vg))
        for label, vg in zip(labels, variograms, strict=True)
    ]
    return pd.concat(frames)


def _labels_of(vg: Variogram | VariogramMatrix) -> dict[str, str | float]:
    labels: dict[str, str | float] = {"estimator": vg.estimator.label if vg.estimator else ""}
    if vg.direction is not None:
        labels["azimuth"] = vg.direction.azimuth
        labels["dip"] = vg.direction.dip
    return labels


def compute_variograms(
    samples: Samples,
    estimators: Sequence[Estimator],
    directions: Sequence[Direction],
    resources: Resources,
    *,
    cutoff: float | None = None,
    n_lags: int | None = None,
    edges: ArrayLike | None = None,
    weights: Floats | None = None,
    sampling: Sampling | None = None,
) -> list[list[Variogram]]:
    """Variograms on the same lags, indexed [estimator][direction].

    With no directions, each estimator has one variogram of all the pairs. `weights` are needed by
    the reweighted estimator. Warnings are attached to the results, but not given.
    """
    lags.check_has_pairs(samples)
    may_widen_lags = edges is None and n_lags is None
    lag_edges = lags.requested_edges(samples, cutoff, n_lags, edges)
    if may_widen_lags:
        lag_edges = lags.edges_for_stations(samples, lag_edges, directions, resources)
    binning = lag_binning(samples, lag_edges, directions)
    sampling = sampling or Sampling()
    estimation = Estimation(
        samples, estimators, weights=weights, sampling=sampling, resources=resources
    )
    if sampling.size:
        sums, estimates = estimation.estimate_by_sampling(binning, FIRST_LAG)
    else:
        sums = estimation.sum_pairs(binning)
        if may_widen_lags and lags.has_thin_lags(sums.n_pairs[:, FIRST_LAG:]):
            lag_edges = lags.wider_edges(estimation.source, lag_edges[-1], directions)
            sums = estimation.sum_pairs(lag_binning(samples, lag_edges, directions))
        estimates = estimation.estimate(sums, FIRST_LAG)

    n_pairs = sums.n_pairs[:, FIRST_LAG:]
    if not n_pairs.any():
        raise lags.no_pairs_error(samples, lag_edges[0], lag_edges[-1], directions)
    n_coincident = sums.n_pairs[:, COINCIDENT]
    unweighted = sums
    if estimation.sums_are_weighted and n_coincident.any() and not sampling.size:
        # A single edge makes no lags, so this walk visits little but the coincident pairs.
        unweighted = lags.sum_lags(estimation.source, np.zeros(1), directions)
    with np.errstate(invalid="ignore"):
        mean_distance = sums.distance[:, FIRST_LAG:] / n_pairs
        gamma_coincident = unweighted.squares[:, COINCIDENT] / (2 * n_coincident)
    # Sorted, so that the order of the rows changes no digit of the mean.
    share_set_aside = 0.0 if weights is None else float(np.mean(1 - np.sort(weights)))

    def result_for(e: int, cone: int) -> Variogram:
        estimator = estimators[e]
        method = estimates.methods[e]
        direction = directions[cone] if directions else None
        gamma = estimates.gamma[e, cone, FIRST_LAG:]
        if n_pairs[cone].any():
            squares = sums.squares[cone, FIRST_LAG:]
            warnings = estimate_warnings(estimator, gamma, n_pairs[cone], squares, samples.values)
            warnings += sampling_warnings(estimator, method, sampling)
        else:
            warnings = (f"No pairs lie at {direction}.",)
        return Variogram(
            edges=lag_edges,
            lag=mean_distance[cone],
            gamma=gamma,
            n_pairs=n_pairs[cone],
            estimator=estimator,
            direction=direction,
            samples=samples,
            n_coincident=int(n_coincident[cone]),
            gamma_coincident=float(gamma_coincident[cone]),
            share_set_aside=share_set_aside if needs_weights([estimator]) else 0.0,
            method=method,
            stderr=estimates.stderr[e, cone, FIRST_LAG:] if method == "sample" else None,
            warnings=warnings,
        )

    return [[result_for(e, cone) for cone in range(len(n_pairs))] for e in range(len(estimators))]
