"""From a kriging problem and the targets, whatever their kind, to a `Prediction`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from robvario.core.arguments import Seed, whole
from robvario.core.arrays import Floats
from robvario.core.errors import InputError, counted, warn
from robvario.core.execution import Resources
from robvario.data.masks import MaskLike
from robvario.data.points import per_axis
from robvario.data.polygons import Polygons, as_polygons, is_polygons
from robvario.data.samples import Covariates, Samples
from robvario.kriging.areas.averaging import FEWEST_FIELDS, Averaging, average_over
from robvario.kriging.areas.prediction import AreaPrediction
from robvario.kriging.areas.supports import (
    BlockSupports,
    PolygonSupports,
    Supports,
    covariates_at_nodes,
)
from robvario.kriging.diagnostics import Diagnostics
from robvario.kriging.error_fields import seed_entropy
from robvario.kriging.guides import GuidedPoints
from robvario.kriging.prediction import Prediction
from robvario.kriging.predictive import Predictive
from robvario.kriging.targets import Targets, TargetsLike, as_targets, block_nodes
from robvario.kriging.wanted import WantedTargets, wanted_targets

_WHOLE = 1 - 1e-9
"""An area counts as wholly predicted above this share, since the nodes' shares are rounded."""


@dataclass(frozen=True, kw_only=True)
class TargetOptions:
    """The arguments of `krige` that say what is predicted at the targets."""

    covariates: Covariates = None
    block: ArrayLike | None = None
    block_points: int = 4
    filter_nugget: bool = False
    mask: MaskLike = None
    n_fields: int = 1000
    seed: Seed = 0


def predict(predictive: Predictive, targets: TargetsLike, options: TargetOptions) -> Prediction:
    """Predict at points, or over blocks or polygons."""
    samples = predictive.problem.samples
    if is_polygons(targets):
        return _predict_polygons(predictive, as_polygons(targets, samples), options)
    checked = as_targets(targets, options.covariates, samples)
    wanted = wanted_targets(targets, checked, options.mask, samples, options.block is not None)
    if options.block is not None:
        return _predict_blocks(predictive, wanted, options)
    has_nugget = not options.filter_nugget
    point = np.zeros((1, samples.dimension))
    return Prediction(**_kriged_fields(predictive, wanted, point, has_nugget=has_nugget))


def _predict_blocks(
    predictive: Predictive, wanted: WantedTargets, options: TargetOptions
) -> AreaPrediction:
    assert options.block is not None
    samples = predictive.problem.samples
    offsets = block_nodes(options.block, options.block_points, samples.dimension)
    sides = np.array(per_axis("block", options.block, samples.dimension))
    centres, _ = wanted.chunk(slice(0, len(wanted)))
    sources = wanted.targets.sources
    supports = BlockSupports(centres, sources, offsets, sides, samples.geographic)
    is_varied = sources.maps or predictive.guides
    if predictive.transform or predictive.law.limits.has_piles or is_varied:
        return AreaPrediction(**_averaged_fields(predictive, wanted, supports, options))
    # The nugget averages out over a block.
    fields = _kriged_fields(predictive, wanted, offsets, has_nugget=False)
    fields["kind"] += " block"
    return AreaPrediction(**fields, area=supports.sizes, _supports=supports, _distributions=None)


def _predict_polygons(
    predictive: Predictive, polygons: Polygons, options: TargetOptions
) -> AreaPrediction:
    samples = predictive.problem.samples
    if samples.dimension != 2:
        raise InputError(
            f"Polygons need data with two coordinates, not {samples.dimension}. Use block=."
        )
    if options.block is not None or not (options.mask is None or options.mask is False):
        raise InputError("Polygons are areas already, so they take no block or mask.")
    checked = _polygon_targets(polygons, options.covariates, samples)
    supports = PolygonSupports(polygons, polygons.centres(), checked.sources, samples)
    wanted = WantedTargets(checked, None)
    if not checked.sources.maps:
        wanted = wanted_targets(None, checked, None, samples)
    fields = _averaged_fields(predictive, wanted, supports, options)
    return AreaPrediction(**fields, _polygons=polygons)


def _polygon_targets(polygons: Polygons, covariates: Covariates, samples: Samples) -> Targets:
    """A point in each polygon as a target, with the polygon's columns for its covariates."""
    import pandas as pd

    given = polygons.frame
    frame = pd.DataFrame(given.drop(columns=given.geometry.name)).reset_index(drop=True)
    frame = frame.assign(**dict(zip(samples.coord_names, polygons.centres().T, strict=True)))
    return as_targets(frame, covariates, samples, reach=polygons.bounds())


def _kriged_fields(
    predictive: Predictive, wanted: WantedTargets, offsets: Floats, *, has_nugget: bool
) -> dict[str, Any]:
    """The fields of a prediction whose distribution is the kriged one."""
    kriged = predictive.kriger().predict(len(wanted), wanted.chunk, block=offsets, exact=has_nugget)
    centre, variance, _ = kriged
    if predictive.guides:
        points, _ = wanted.chunk(slice(0, len(wanted)))
        nugget = "drawn" if has_nugget else "filtered"
        centre, _, variance = GuidedPoints.of(
            predictive, points, centre, variance, nugget
        ).marginals
    elif predictive.calibration is not None:
        points, _ = wanted.chunk(slice(0, len(wanted)))
        variance = predictive.calibrated(points, kriged.prediction, variance)
    warnings = predictive.problem.warnings(kriged.diagnostics, "target")
    n_failed = kriged.diagnostics.n_isolated + kriged.diagnostics.n_undetermined
    n_incomplete = int(np.isnan(kriged.prediction).sum()) - n_failed - wanted.n_unwanted
    if n_incomplete:
        warnings.append(
            f"A coordinate or covariate is missing for {counted(n_incomplete, 'target')}. "
            "The prediction and variance there are NaN."
        )
    return _shared_fields(predictive, wanted, kriged.diagnostics, warnings) | {
        "transformed_prediction": centre,
        "transformed_variance": variance,
        "_has_nugget": has_nugget,
    }


def _averaged_fields(
    predictive: Predictive, wanted: WantedTargets, supports: Supports, options: TargetOptions
) -> dict[str, Any]:
    """The fields of a prediction that is averaged over the nodes of each area."""
    n_fields = whole("n_fields", options.n_fields, at_least=FEWEST_FIELDS)
    how = Averaging(predictive, n_fields, seed_entropy(options.seed))
    distributions, diagnostics = average_over(supports, how)
    only_jitter = replace(diagnostics, n_isolated=0, n_undetermined=0)
    warnings = predictive.problem.warnings(only_jitter, "node")
    if wanted.targets.sources.maps:
        found = covariates_at_nodes(supports, wanted.targets.sources)
        warnings += found.warnings(np.ones(found.n_points, dtype=bool), "node")
    is_wanted = ~np.isnan(supports.centres).any(axis=1)
    is_partial = is_wanted & (distributions.covered < _WHOLE)
    if is_partial.any():
        warnings.append(
            f"Some or all of {counted(int(is_partial.sum()), 'area')} could not be predicted, for "
            f"lack of a covariate or of neighbours (the first is at index {is_partial.argmax()}). "
            "The mean, area and total are those of the rest."
        )
    return _shared_fields(predictive, wanted, diagnostics, warnings) | {
        "kind": f"{predictive.problem.kind} block",
        "transformed_prediction": distributions.model_mean,
        "transformed_variance": distributions.model_variance,
        "area": supports.sizes * np.where(is_partial, distributions.covered, 1),
        "_supports": supports,
        "_distributions": distributions,
    }


def _shared_fields(
    predictive: Predictive, wanted: WantedTargets, diagnostics: Diagnostics, warnings: list[str]
) -> dict[str, Any]:
    """The fields that every kind of prediction has alike. It also gives the warnings."""
    problem = predictive.problem
    for message in warnings:
        warn(message)
    return {
        "samples": problem.samples,
        "model": problem.model,
        "kind": problem.kind,
        "neighbors": problem.neighbourhood.count,
        "radius": problem.neighbourhood.radius,
        "jitter": diagnostics.max_jitter,
        "warnings": (*wanted.targets.warnings, *warnings),
        "robust": problem.robust,
        "secondary": problem.secondary or (),
        "_how": problem.description,
        "_remarks": (*problem.notes(), *wanted.remarks),
        "_law": predictive.law,
        "_targets": wanted,
        # A result must not keep a Dask client alive.
        "_predictive": predictive.on(Resources(1, problem.resources.memory)),
    }
