"""The mean of a site from its samples alone, as a check on the map and on the sampling."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from robvario._runtime.arrays import Floats
from robvario.data.grids import continuous_coords
from robvario.data.samples import Samples
from robvario.gp.covariance import Covariance
from robvario.gp.neighbours import tree_of
from robvario.kriging.areas.both_ways import MOST_NAMED, both_ways_text, leading
from robvario.kriging.prediction import Prediction

if TYPE_CHECKING:
    from robvario.analysis.result import Analysis

_PROBES_PER_SAMPLE = 16
_FEWEST_PROBES = 4_096
_MOST_PROBES = 32_768
"""Evenly spread places measure the polygons. So many give the mean to 1% of the values' spread."""

_SPACING_QUANTILE = 0.9
_REACH = 2.0
"""A polygon ends at twice the distance that most samples have to their second nearest."""

_MOST_FOR_SPACING = 2_000
"""So many samples give that distance."""

_MATERIAL = 2.0
"""In standard errors of the mean. A smaller change is within what other samples would give."""

_MAP_DIFFERS_BY = 0.2
"""A map's mean must be off by this share of the declustered one, and of half the values' spread."""

_BEYOND_CHANCE = 3.0
_CLUSTERED_BY = 0.2
"""The plain mean must be so many standard errors above the declustered one, and also this share of
the values' standard deviation, which is enough to matter."""


class SiteMean(NamedTuple):
    """The declustered mean, with the flagged values at their expected ones, and what it shows."""

    mean: float
    on_flags: str | None
    """If it changes materially with the flagged values kept."""
    on_sampling: str | None
    """If the samples favour the high ground."""
    chance: float = 0.0
    """The highest of being real, among the flagged values that are named."""


def site_mean(analysis: Analysis, covariance: Covariance) -> SiteMean:
    """Each sample counts by its nearest-neighbour polygon, in the covariance's metric."""
    samples, outliers = analysis.samples, analysis.outliers
    assert analysis.chance_real is not None
    is_flagged = outliers.flagged[samples.rows]
    good = samples.values[~is_flagged]
    expected = np.nan_to_num(outliers.expected[samples.rows], nan=float(np.median(good)))
    values = np.where(is_flagged, np.clip(expected, good.min(), good.max()), samples.values)
    shares = polygon_shares(samples, covariance)
    mean = float(shares @ values)
    spread = float(values.std())

    on_sampling = None
    lead = values.mean() - mean
    stderr_of_lead = spread * np.linalg.norm(shares - 1 / len(shares))
    if lead > max(_BEYOND_CHANCE * stderr_of_lead, _CLUSTERED_BY * spread):
        on_sampling = (
            f"The samples favour the high ground: their mean is {values.mean():.4g}, but "
            f"{mean:.4g} with each counted by the area about it. Where samples are sparse or "
            "absent, the map and its totals are probably too high."
        )

    chance = analysis.chance_real[samples.rows]
    changes = np.where(chance > 0, shares * (samples.values - values), 0)
    if not abs(changes.sum()) > _MATERIAL * spread * np.linalg.norm(shares):
        return SiteMean(mean, None, on_sampling)
    named = leading(changes, MOST_NAMED + 1)
    figures = (f"{mean:.4g}", f"{mean + changes.sum():.4g}")
    on_flags = both_ways_text("The mean of the site", samples, samples.rows[named], *figures)
    return SiteMean(mean, on_flags, on_sampling, float(chance[named].max()))


def mean_of_map(prediction: Prediction) -> float:
    """Over the cells that have a value."""
    known = prediction.prediction[~np.isnan(prediction.prediction)]
    return float(known.mean()) if len(known) else np.nan


def map_mean_warnings(analysis: Analysis, prediction: Prediction) -> list[str]:
    """If the default map, which covers the samples' polygons, disagrees with their mean."""
    samples, declustered = analysis.samples, analysis.declustered_mean
    if declustered is None or samples.dimension > 2:  # A slice has a mean of its own.
        return []
    mean = mean_of_map(prediction)
    spread = samples.values[~analysis.outliers.flagged[samples.rows]].std()
    is_far = abs(mean - declustered) > _MATERIAL * spread / np.sqrt(len(samples))
    if not (
        is_far and abs(mean - declustered) > _MAP_DIFFERS_BY * max(abs(declustered), spread / 2)
    ):
        return []
    return [
        f"The map's mean is {mean:.4g}, and the samples' is {declustered:.4g}, with each counted "
        "by the area about it. Unless the map covers other ground than they do, doubt its totals."
    ]


def polygon_shares(samples: Samples, covariance: Covariance) -> Floats:
    """The share of the site that is nearest to each sample. Repeats divide their place's."""
    n = len(samples)
    coords = continuous_coords(samples)
    count = int(np.clip(_PROBES_PER_SAMPLE * n, _FEWEST_PROBES, _MOST_PROBES))
    probes = coords.min(axis=0) + _even_points(count, samples.dimension) * np.ptp(coords, axis=0)
    areas = np.cos(np.radians(probes[:, 1])) if samples.geographic else np.ones(count)

    points = covariance.search_space(samples.coords)
    tree = tree_of(points)
    place_of = np.arange(n)
    if n <= _MOST_PROBES:  # Of more samples, each probe picks one, and any repeat is as good.
        places, place_of = np.unique(points, axis=0, return_inverse=True)
        tree, points, place_of = tree_of(places), places, place_of.ravel()
    some = points[:: 1 + len(points) // _MOST_FOR_SPACING]
    spacings = np.asarray(tree.query(some, k=[min(3, len(points))])[0])
    reach = _REACH * np.quantile(spacings, _SPACING_QUANTILE)
    distance, nearest = map(np.asarray, tree.query(covariance.search_space(probes)))
    by_place = np.bincount(nearest, areas * (distance <= reach), len(points))
    shares = (by_place / np.bincount(place_of))[place_of]
    # Samples along a line through space enclose no area, and then count alike.
    return np.asarray(shares / shares.sum()) if shares.any() else np.full(n, 1 / n)


def _even_points(count: int, dimension: int) -> Floats:
    """In the unit cube, by steps of the square roots of primes (Richtmyer's sequence)."""
    candidates = range(2, 8 * dimension + 8)
    primes = [p for p in candidates if all(p % q for q in range(2, p))][:dimension]
    return np.asarray((np.arange(1, count + 1)[:, None] * np.sqrt(primes)) % 1)
