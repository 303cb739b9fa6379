"""The binned variograms of an analysis, which are the picture that its model is checked against."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from robvario._runtime.compiled import sparing_the_compiler
from robvario._runtime.errors import InputError
from robvario._runtime.parallel import Resources
from robvario._runtime.results import format_number
from robvario.analysis.choices import Choice
from robvario.analysis.options import Options
from robvario.data import sphere
from robvario.data.directions import default_directions
from robvario.data.sample_axes import cartesian_coords
from robvario.data.samples import Samples
from robvario.detector.weights import OutlierWeights
from robvario.estimators.table import ESTIMATORS
from robvario.fitting.lags.usable_lags import UsableLags, usable_lags
from robvario.gp.neighbours import tree_of
from robvario.variography.estimate import needs_weights
from robvario.variography.functions import compute_and_warn
from robvario.variography.lags import DEFAULT_LAGS, choose_cutoff
from robvario.variography.pairs.choosing import lattice_of
from robvario.variography.sampling import Sampling
from robvario.variography.variogram import Variogram, compute_variograms

_MOST_FOR_ALL_ESTIMATORS = 1_000
_MOST_FOR_ALL_LAGS = 50_000
"""Past these counts of points, the slower estimators and then the long lags take too long."""

_FEWEST_FOR_ALL_ESTIMATORS = 50
"""With fewer points, a lag holds too few pairs for a median or a quantile of them."""

_LARGEST_TIED_SHARE = 0.25
"""With more of the values tied, such estimators collapse towards 0."""

_SPACINGS_SHOWN = 2.5
"""Few points may have no pairs within the usual cutoff, so it reaches this many spacings."""

_RANGES_SHOWN = 2.0
"""A range inside the first usual lag would not show, so the cutoff is then this many ranges."""


class Lags(NamedTuple):
    """The variograms by estimator, those of one estimator by direction, and any choice made."""

    variograms: dict[str, Variogram]
    directions: tuple[Variogram, ...]
    choices: list[Choice]
    is_shortened: bool
    """Whether the cutoff was shortened to bound the number of pairs."""


@sparing_the_compiler()
def compute_lags(
    residuals: Samples,
    outlier_weights: OutlierWeights,
    options: Options,
    model_range: float | None,
    resources: Resources,
) -> Lags:
    """The variograms of the residuals. `model_range` is given if the model is known already."""
    estimator = options.estimator or "reweighted"
    chosen: dict[str, Any] = {}
    choices: list[Choice] = []
    if options.cutoff is None and options.edges is None:
        chosen, choices = _choose_lags(residuals, estimator, options.n_lags, model_range)
    lags: dict[str, Any] = {
        "cutoff": options.cutoff,
        "n_lags": options.n_lags,
        "edges": options.edges,
        "sampling": Sampling(None, options.seed),
        **chosen,
    }
    estimators = {name: ESTIMATORS[name] for name in (*_estimators_to_show(residuals), estimator)}
    table = compute_and_warn(
        residuals, list(estimators.values()), [], resources, outlier_weights, **lags
    )
    variograms = {name: row[0] for name, row in zip(estimators, table, strict=True)}

    # Directions are only a picture, unless an anisotropy is to be fitted to them.
    directional: list[Variogram] = []
    if options.anisotropy and options.estimator:
        directions = default_directions(residuals.dimension)
        (directional,) = compute_and_warn(
            residuals, [estimators[estimator]], directions, resources, outlier_weights, **lags
        )
    elif residuals.dimension in (2, 3):
        # It is no fault of the data if some are empty, as the rising ones are between casts.
        with suppress(InputError):
            (directional,) = compute_variograms(
                residuals,
                [estimators[estimator]],
                default_directions(residuals.dimension),
                resources,
                weights=outlier_weights.weights if needs_weights([estimators[estimator]]) else None,
                **lags,
            )
    is_shortened = "cutoff" in chosen and len(residuals) > _MOST_FOR_ALL_LAGS
    return Lags(variograms, tuple(directional), choices, is_shortened)


def _estimators_to_show(samples: Samples) -> list[str]:
    n = len(samples)
    names = ["reweighted", "matheron"]
    if n <= _MOST_FOR_ALL_LAGS:
        names.append("cressie_hawkins")
    if _FEWEST_FOR_ALL_ESTIMATORS <= n <= _MOST_FOR_ALL_ESTIMATORS:
        n_tied = np.unique(samples.values, return_counts=True)[1].max()
        if n_tied <= _LARGEST_TIED_SHARE * n:
            names += ["dowd", "genton"]
    return names


def _choose_lags(
    samples: Samples, estimator: str, n_lags: int | None, model_range: float | None
) -> tuple[dict[str, Any], list[Choice]]:
    """The arguments that differ from a variogram's defaults, and why."""
    n = len(samples)
    usual_cutoff = choose_cutoff(samples, None)
    if n > _MOST_FOR_ALL_LAGS:
        if n_lags is None and estimator in ("reweighted", "matheron") and lattice_of(samples, True):
            reason = "on a grid long lags cost nothing more, and the map needs fine short ones."
            edges = usual_cutoff * np.linspace(0, 1, DEFAULT_LAGS + 1) ** 2
            widening = f"widening, up to {format_number(usual_cutoff)}"
            return {"edges": edges}, [Choice("lags", widening, reason)]
        cutoff = usual_cutoff * (_MOST_FOR_ALL_LAGS / n) ** (1 / samples.dimension)
        reason = "longer lags would hold too many pairs."
    else:
        least_cutoff = _SPACINGS_SHOWN * _median_spacing(samples)
        two_usual_lags = 2 * usual_cutoff / DEFAULT_LAGS
        if least_cutoff > usual_cutoff:
            cutoff = least_cutoff
            reason = "the points are too few for shorter lags to hold pairs."
        elif model_range and least_cutoff < _RANGES_SHOWN * model_range < two_usual_lags:
            cutoff = _RANGES_SHOWN * model_range
            reason = "longer lags would hide the structure."
        else:
            return {}, []
    return {"cutoff": cutoff}, [Choice("cutoff", format_number(cutoff), reason)]


def _median_spacing(samples: Samples) -> float:
    """From a place to the nearest other one."""
    points = np.unique(cartesian_coords(samples), axis=0)
    spacing = float(np.median(tree_of(points).query(points, [2])[0]))
    return float(sphere.arc(spacing)) if samples.geographic else spacing


@sparing_the_compiler()
def lags_to_show(
    variograms: tuple[Variogram, ...], axes: int, resources: Resources | None = None
) -> UsableLags:
    """As `usable_lags`, for a model that was not fitted to the lags, so none need be usable."""
    with suppress(InputError):
        return usable_lags(variograms, False, axes, resources)
    unused = np.zeros(sum(len(variogram.lag) for variogram in variograms), dtype=bool)
    nothing = np.empty(0)
    return UsableLags(variograms, unused, nothing, nothing, nothing, np.empty((0, 0)), ())
