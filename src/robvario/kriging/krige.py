"""Kriging at the user's targets, whatever their kind."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from robvario._runtime.arguments import Seed, whole
from robvario._runtime.arrays import Floats
from robvario._runtime.errors import InputError, counted, warn
from robvario._runtime.parallel import DEFAULT_MEMORY, Resources
from robvario.data.masks import MaskLike
from robvario.data.points import per_axis
from robvario.data.polygons import Polygons, as_polygons, is_polygons
from robvario.data.samples import Covariates, Data, Samples, Values, as_samples
from robvario.data.transforming import TransformLike, transformed
from robvario.gp.chunks import Diagnostics
from robvario.gp.errors import seed_entropy
from robvario.kriging.areas.averaging import FEWEST_FIELDS, Averaging, average_over
from robvario.kriging.areas.prediction import AreaPrediction
from robvario.kriging.areas.supports import (
    BlockSupports,
    PolygonSupports,
    Supports,
    covariates_at_nodes,
)
from robvario.kriging.prediction import Prediction
from robvario.kriging.predictive import Predictive
from robvario.kriging.problem import kriging_problem
from robvario.kriging.secondary import PointsWithSecondary
from robvario.kriging.targets import (
    Targets,
    TargetsLike,
    WantedTargets,
    as_targets,
    block_nodes,
    wanted_targets,
)
from robvario.models.base import HasModel, Model

# --------------------------------------------------------------------------------------------------
# From a kriging problem and the targets, whatever their kind, to a `Prediction`.
# --------------------------------------------------------------------------------------------------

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
    is_varied = sources.maps or predictive.secondary_fields
    if predictive.transform or predictive.law.limits.has_thresholds or is_varied:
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
    kriged = predictive.field.predict_blocks(len(wanted), wanted.chunk, offsets, has_nugget)
    centre, variance, _ = kriged
    if predictive.secondary_fields:
        points, _ = wanted.chunk(slice(0, len(wanted)))
        nugget = "drawn" if has_nugget else "filtered"
        centre, _, variance = PointsWithSecondary.of(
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
    if distributions.both_ways is not None:
        samples = predictive.problem.samples
        warnings += distributions.both_ways.warnings(samples, "The mean", "{:.4g}".format)
    return _shared_fields(predictive, wanted, diagnostics, warnings) | {
        "kind": f"{predictive.field.kind} block",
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
    field = problem.field
    for message in warnings:
        warn(message)
    return {
        "samples": problem.samples,
        "model": field.model,
        "kind": field.kind,
        "neighbors": field.neighbourhood.count,
        "radius": field.neighbourhood.radius,
        "jitter": diagnostics.max_jitter,
        "warnings": (*wanted.targets.warnings, *warnings),
        "robust": problem.robust,
        "secondary": problem.secondary,
        "_how": problem.description,
        "_remarks": (*problem.notes, *wanted.remarks),
        "_law": predictive.law,
        "_targets": wanted,
        # A result must not keep a Dask client alive.
        "_predictive": predictive.on(Resources(1, field.resources.memory)),
    }


# --------------------------------------------------------------------------------------------------
# The public function that kriges.
# --------------------------------------------------------------------------------------------------


def krige(
    data: Data,
    values: Values = None,
    *,
    model: Model | HasModel,
    targets: TargetsLike,
    mean: float | None = None,
    trend: str | None = None,
    covariates: Covariates = None,
    target_covariates: Covariates = None,
    neighbors: int | str | None = None,
    radius: float | None = None,
    block: ArrayLike | None = None,
    block_points: int = 4,
    mask: MaskLike = None,
    measurement_variance: ArrayLike | None = None,
    filter_nugget: bool = False,
    robust: str | None = None,
    transform: TransformLike = None,
    n_fields: int = 1000,
    seed: Seed = 0,
    threads: int | None = None,
    memory: float | str = DEFAULT_MEMORY,
    client: Any = None,
    progress: bool = False,
) -> Prediction:
    """Predict values and their kriging variances at points, on a grid, or over areas.

    This is ordinary kriging by default. It is simple kriging with a `mean`, universal kriging with
    a `trend`, and kriging with an external drift if there are `covariates`.

    At a sample's location the prediction is its value and the variance is 0, unless you filter the
    nugget, give a measurement variance or ask for a robust method. Several values at one location
    are taken as noisy repeats, and count as one neighbour.

    Parameters
    ----------
    data : Samples, DataFrame, GeoDataFrame, DataArray or array of shape (n, d) or (n,)
        The samples, or their coordinates.
    values : str or array of shape (n,), optional
        The values that go with an array of coordinates, or the name of their column or variable.
        `Samples` hold their own.
    model : Model or Fit
        The variogram model, or a result that has one.
    targets : Grid, Samples, DataFrame, GeoDataFrame, DataArray, polygons or array of shape (m, d)
        Where to predict. A table's columns are matched to the data's by name. If both have a CRS,
        the targets are reprojected to that of the data. Polygons, from GeoPandas or Shapely, get
        one mean each.
    mean : float, optional
        The known mean, which asks for simple kriging. It needs a model with a sill, and excludes a
        `trend` and `covariates`.
    trend : {"constant", "linear", "quadratic"}, optional
        The form of the unknown mean, as a polynomial in the coordinates. By default it is a
        constant, which is ordinary kriging. The others ask for universal kriging.
    covariates : str, array, raster, polygons, Classes, or a list or mapping of them, optional
        Variables for an external drift: columns by name, arrays of shape (n, k) or (n,), or maps
        and their files. Text and `Classes` get a mean for each class. `Samples` hold their own.
    target_covariates : array of shape (n_targets, k), or mapping to arrays or maps, optional
        The covariates at the targets. By default each comes from its map, or else from the
        targets' column of the same name.
    neighbors : int or "all", optional
        How many of the nearest locations each prediction uses, at most 1,000 unless that is all of
        them. With neither this nor `radius`, up to 1,000 locations are kriged globally, and more
        from the nearest 32.
    radius : float, optional
        Use only the locations within this distance, in the units of the coordinates, or in km for
        geographic ones. With anisotropy, it is measured along the major axis.
    block : float or sequence of d floats, optional
        Predict the mean over a block with these sides, centred on each target. They are in the
        units of the coordinates. By default the targets are points.
    block_points : int, default 4
        The number of points along each side that stand for a block.
    mask : polygons, DataArray, path, "hull", array of bool or False, optional
        Predict only the targets in some polygons, on the cells of a raster that have data, or in
        the convex hull of the samples. The others get NaN. By default, targets that are a raster
        are their own mask, unless it is empty or is that of the data. False turns that off.
    measurement_variance : float or array of shape (n,), optional
        The variance of the measurement error, in squared units of the values: one for all, or one
        for each row of the input. It comes on top of the model's nugget. By default it is 0.
    filter_nugget : bool, default False
        Whether to predict the field less its nugget. That gives a map with no jumps at the samples,
        and leaves the nugget out of the variance.
    robust : {"reweighted", "winsorized"}, optional
        How to treat outliers. "reweighted" gives each likely outlier extra noise variance, so that
        it gets little weight. "winsorized" clips each value to within 2 kriging standard deviations
        of its neighbours' weighted median. By default, all values are taken as they are.
    transform : "log" or BoxCox, optional
        Krige the transformed values, and bring the results back to the original scale. The `model`,
        `mean` and `measurement_variance` are then those of the transformed values.
    n_fields : int, default 1000
        How many simulated fields give the spread of a polygon's or block's mean after a transform.
    seed : int or numpy.random.Generator, default 0
        Of those fields.
    threads : int, optional
        The number of threads. By default, one for each usable core.
    memory : float or str, default "1 GiB"
        The limit on the matrices of global kriging, in bytes or as a size with its unit.
    client : distributed.Client, optional
        A Dask client, whose workers then share the work.
    progress : bool, default False
        Whether to show a progress bar if the work takes a while.

    Returns
    -------
    Prediction
        A prediction and its variance for each target, in the targets' order. For polygons or
        blocks it is an `AreaPrediction`, which has their totals too.

    Raises
    ------
    InputError
        If the targets lack a coordinate or a covariate of the data, if options conflict, or if
        global kriging needs more than `memory`.

    Warns
    -----
    DataWarning
        If a system was ill-conditioned, and so was given jitter. Also if some targets get NaN: for
        a missing coordinate or covariate, for no neighbour within the `radius`, or for neighbours
        that do not determine the trend.

    See Also
    --------
    cross_validate : Predict each sample from the others.

    References
    ----------
    Cressie (1993), chapter 3. Hawkins and Cressie (1984), for winsorized kriging.

    Examples
    --------
    >>> import robvario as rv
    >>> kriged = rv.krige([0, 10], [1, 3], model=rv.Linear(slope=1), targets=[0, 2.5])
    >>> kriged.prediction.round(6), kriged.variance.round(6)
    (array([1. , 1.5]), array([0.  , 3.75]))

    A map, from the nearest 16 samples to each cell:

    >>> wheat = rv.example("wheat")
    >>> model = rv.Exponential(partial_sill=0.1, scale=8, nugget=0.1)
    >>> grid = rv.Grid.covering(wheat, cell_size=1)
    >>> kriged = rv.krige(wheat, model=model, targets=grid, neighbors=16)
    >>> kriged.prediction.reshape(grid.shape).shape
    (63, 61)
    """
    samples = transformed(as_samples(data, values, covariates), transform)
    problem = kriging_problem(
        samples,
        model,
        mean=mean,
        trend=trend,
        neighbors=neighbors,
        radius=radius,
        measurement_variance=measurement_variance,
        robust=robust,
        resources=Resources.of(threads, memory, client, progress),
    )
    options = TargetOptions(
        covariates=target_covariates,
        block=block,
        block_points=block_points,
        filter_nugget=filter_nugget,
        mask=mask,
        n_fields=n_fields,
        seed=seed,
    )
    return predict(Predictive(problem), targets, options)
