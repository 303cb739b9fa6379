"""From the arguments of cokriging or its cross-validation to a field of several variables."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from robvario._runtime.arguments import choice, number, suggestion
from robvario._runtime.errors import InputError, counted, warn
from robvario._runtime.parallel import Resources
from robvario.data.boxcox import BoxCox
from robvario.data.covariate_maps import CovariateMap, RasterMap, open_map
from robvario.data.covariates import as_requests
from robvario.data.points import distinct
from robvario.data.samples import Samples, subset, with_changes, without_covariates
from robvario.data.sheets import SheetData, as_sheet
from robvario.data.transforming import TransformLike, transform
from robvario.detector.cleaning import METHODS, downweight, winsorize
from robvario.detector.outliers import find_outlier_weights
from robvario.gp.covariance import Covariance
from robvario.gp.joint_covariance import JointCovariance
from robvario.gp.joint_field import JointField, RasterVariable
from robvario.gp.mean import Drift, Mean
from robvario.gp.neighbourhoods import JointNeighbourhood
from robvario.gp.observations import Observations, measurement_errors
from robvario.gp.sites import JointSites, Sites, merge_repeats
from robvario.io.cells import no_data_warnings
from robvario.kriging.problem import KrigingProblem
from robvario.models.coregionalization import Coregionalization, label_of, listed, position_of

# --------------------------------------------------------------------------------------------------
# From a table and some rasters to the samples of each variable, on the scale of the model.
# --------------------------------------------------------------------------------------------------

Rasters: TypeAlias = Mapping[str, Any] | None
Transforms: TypeAlias = TransformLike | Mapping[str, TransformLike]


def gather_variables(
    data: SheetData, names: Sequence[str], rasters: Rasters, transforms: Transforms
) -> list[Samples]:
    """The samples of each variable in `names`, of which the first is a column of the table.

    A raster's samples are its values at the places of the first variable. Those of the first hold
    the rasters as their covariates, which is how the targets come to get them.
    """
    sources = checked_rasters(rasters)
    for name in sources:
        if name not in names[1:]:
            raise InputError(
                f"The raster {name!r} is not a secondary variable.{suggestion(name, names[1:])} "
                f"Those are: {', '.join(names[1:]) or 'none'}."
            )
    columns = [name for name in names if name not in sources]
    sheet = as_sheet(data, columns)
    by_name = {name: sheet[real] for name, real in zip(columns, sheet.names, strict=True)}
    primary = by_name[names[0]]
    if primary.covariate_names:
        raise InputError(
            "Cokriging takes no covariates. Make them variables of the model, or rasters."
        )
    maps = {name: _opened(name, sources[name], primary) for name in names if name in sources}
    if maps:
        by_name[names[0]], of_rasters = _with_rasters(primary, maps)
        by_name |= of_rasters
    methods = by_variable("transform", transforms, names)
    return [_transformed(by_name[name], methods.get(name)) for name in names]


def checked_rasters(rasters: Rasters) -> Mapping[str, Any]:
    """The `rasters=` of a public function."""
    if not isinstance(rasters, Mapping | None):
        raise InputError(
            "rasters must map each variable's name to its raster, as in {'elevation': 'dem.tif'}."
        )
    return rasters or {}


def by_variable(argument: str, given: Any, names: Sequence[str]) -> dict[str, Any]:
    """An argument that is one value for all the variables, or a mapping for some of them."""
    if not isinstance(given, Mapping):
        return {} if given is None else dict.fromkeys(names, given)
    for name in given:
        if name not in names:
            raise InputError(
                f"{argument} names {name!r}, which is not among the variables."
                f"{suggestion(str(name), names)} Those are: {', '.join(names)}."
            )
    return dict(given)


def as_observations(
    variables: Sequence[Samples], names: Sequence[str], given: object
) -> list[Observations]:
    """Each variable with the errors that `measurement_variance=` gives it."""
    if not isinstance(given, Mapping | None):
        raise InputError("measurement_variance must name its variables, as in {'Cd': 0.01}.")
    variances = by_variable("measurement_variance", given, names)
    return [
        Observations.of(samples, measurement_errors(samples, variances.get(name)))
        for name, samples in zip(names, variables, strict=True)
    ]


def _transformed(samples: Samples, method: str | BoxCox | None) -> Samples:
    if method is None:
        return samples
    try:
        return transform(samples, method=method)
    except InputError as error:
        raise InputError(f"Cannot transform {samples.value_name!r}. {error}") from None


def _opened(name: str, source: object, primary: Samples) -> CovariateMap:
    requests = as_requests({name: source}, columns=None)
    if [request.kind for request in requests] != ["map"]:
        raise InputError(
            f"The raster {name!r} must be a DataArray or a file that exists, not {source!r:.60}."
        )
    opened = open_map(requests[0], primary.coords, primary)
    if not isinstance(opened, RasterMap) or opened.is_classes:
        raise InputError(f"The secondary variable {name!r} must be a raster of amounts.")
    for message in no_data_warnings(name, opened.layer.image.ravel()):
        warn(message.replace("Column", "The raster", 1).replace(" row", " cell"))
    return opened


def _with_rasters(
    primary: Samples, maps: Mapping[str, CovariateMap]
) -> tuple[Samples, dict[str, Samples]]:
    """The primary samples with the rasters as covariates, and the samples of each raster."""
    order = np.lexsort(primary.coords.T)
    is_first_at_place = np.zeros(len(primary), dtype=bool)
    is_first_at_place[order[distinct(primary.coords[order])[0]]] = True
    of_rasters = {}
    columns = []
    for name, raster in maps.items():
        values = raster.at(primary.coords, primary).values
        is_known = ~np.isnan(values)
        if not is_known.any():
            raise InputError(
                f"The raster {name!r} has no value at any sample. If they are in different "
                "coordinate systems, give the data's CRS (crs=, --crs)."
            )
        if not is_known.all():
            warn(
                f"The raster {name!r} has no value at {counted(int((~is_known).sum()), 'sample')}. "
                "They are used without it."
            )
        everywhere = with_changes(primary, values=values, value_name=name)
        of_rasters[name] = subset(everywhere, is_known & is_first_at_place)
        # These serve only to tell whether a target's value is far outside those at the samples.
        columns.append(np.where(is_known, values, np.median(values[is_known])))
    with_rasters = with_changes(
        primary, covariates=np.column_stack(columns), covariate_names=tuple(maps), _maps=dict(maps)
    )
    return with_rasters, of_rasters


# --------------------------------------------------------------------------------------------------
# Extra noise for the likely outliers of every variable, which a fit and cokriging share.
# --------------------------------------------------------------------------------------------------


def discount_outliers(
    variables: Sequence[Observations], resources: Resources
) -> tuple[list[Observations], list[str]]:
    """Each variable with the pseudo-values and noise that its outliers imply, and any warnings."""
    discounted = []
    warnings = []
    for observed in variables:
        samples = observed.samples
        outlier_weights = find_outlier_weights(without_covariates(samples), resources)
        values, noise = downweight(observed.at_face_value(), outlier_weights)
        discounted.append(Observations.of(with_changes(samples, values=values), noise))
        warnings += [f"{samples.value_name}: {text}" for text in outlier_weights.warnings]
    return discounted, warnings


# --------------------------------------------------------------------------------------------------
# The field.
# --------------------------------------------------------------------------------------------------

_SPREAD_MISMATCH = 30
"""A variable whose spread is so many times what the model allows, or less, is on another scale."""

_FEWEST_TO_JUDGE_SPREAD = 10


def cokriging_problem(
    variables: Sequence[Observations],
    model: Coregionalization,
    *,
    resources: Resources,
    means: Sequence[float] | None = None,
    neighbors: int | str | None = None,
    radius: float | None = None,
    robust: str | None = None,
    leaves_rows_out: bool = True,
) -> KrigingProblem:
    """Condition a field on several variables.

    Parameters
    ----------
    variables : sequence of Observations
        On the scale of the model, and in its order, with the primary variable first. Any covariates
        of that one are rasters, each with the name that the model has for it.
    model : Coregionalization
    resources : Resources
    means : sequence of float, optional
        For simple cokriging.
    neighbors, radius, robust
        As for `cokrige`.
    leaves_rows_out : bool, default True
        As in `JointField`.
    """
    primary = variables[0]
    robust = None if robust is None else choice("robust method", robust, METHODS)
    covariance = JointCovariance(model, primary.samples)
    warnings = _scale_warnings([observed.samples for observed in variables], model)
    centres = means or [float(np.median(observed.values)) for observed in variables]
    if robust == "reweighted":
        variables, about_outliers = discount_outliers(variables, resources)
        warnings += about_outliers

    parts = []
    sites_of = []
    for k, observed in enumerate(variables):
        own_model = model[model.names[k]]
        samples = without_covariates(observed.samples)
        sites, site_of = merge_repeats(samples, own_model.nugget, observed.noise)
        if robust == "winsorized":
            sites = winsorize(Covariance.of(own_model, samples), sites, resources)
        if k:
            sites = _rescaled(sites, centres[k], covariance.factors[k], centres[0])
        parts.append(sites)
        sites_of.append(site_of)

    counts = np.array([len(sites) for sites in parts])
    constant = Drift.of(without_covariates(primary.samples), None)
    field = JointField(
        covariance,
        Mean(centres[0], constant if means is None else None),
        JointSites.join(parts, covariance.nugget.diagonal()),
        sites_of[0],
        JointNeighbourhood.for_variables(neighbors, radius, counts),
        resources,
        rasters=tuple(
            RasterVariable(k, variables[k].samples.transform, centres[k])
            for k in map(model.names.index, primary.samples.covariate_names)
        ),
        leaves_rows_out=leaves_rows_out,
    )
    notes = cokriging_notes(model, n_repeats=sum(map(len, variables)) - len(field.sites))
    return KrigingProblem(
        primary.samples, primary.noise, field, robust, notes, tuple(warnings), model.names[1:]
    )


def cokriging_notes(model: Coregionalization, n_repeats: int) -> tuple[str, ...]:
    """Sentences for under a result's table."""
    labels = [label_of(model, name) for name in model.names[1:]]
    notes = [f"With {listed(labels)}."] if labels else []
    if n_repeats:
        repeats = counted(n_repeats, "value")
        notes.append(f"{repeats} at a place that had one already counted as noisy repeats.")
    return tuple(notes)


def problem_from_table(
    data: SheetData,
    primary: str,
    model: object,
    *,
    rasters: Rasters,
    transform: Transforms,
    mean: object,
    measurement_variance: object,
    **options: Any,
) -> KrigingProblem:
    """Check the arguments of a public function. The `options` are those of `cokriging_problem`."""
    if not isinstance(model, Coregionalization):
        raise InputError(
            "model must be a robvario.Coregionalization, such as robvario.fit_coregionalization "
            f"gives, not {type(model).__name__}."
        )
    means = _known_means(mean, model.names)
    first = position_of(model, primary)
    model = model.select([primary, *model.names[:first], *model.names[first + 1 :]])
    methods = {**model.transforms, **by_variable("transform", transform, model.names)}
    if any(isinstance(method, str) and "box" in method.lower() for method in methods.values()):
        raise InputError(
            "The model belongs to one Box-Cox power of each variable. Give it, as in "
            "robvario.BoxCox(0.5). A fitted model knows its own, and needs no transform=."
        )
    variables = gather_variables(data, model.names, rasters, methods)
    model = _for_these_data(model, variables)
    observed = as_observations(variables, model.names, measurement_variance)
    in_order = None if means is None else [means[name] for name in model.names]
    return cokriging_problem(observed, model, means=in_order, **options)


def _known_means(mean: Any, names: Sequence[str]) -> dict[str, float] | None:
    """From a mapping, or from a sequence in the order of the model's names."""
    if mean is None:
        return None
    if not isinstance(mean, Mapping) and hasattr(mean, "keys"):
        mean = dict(mean)  # Such as the Series that `DataFrame.mean` gives.
    if not isinstance(mean, Mapping) and np.shape(mean) == (len(names),):
        mean = dict(zip(names, mean, strict=True))
    if not isinstance(mean, Mapping) or not all(name in mean for name in names):
        raise InputError(
            f"Simple cokriging needs the mean of every variable: {', '.join(names)}. "
            "Give them as a mapping from their names."
        )
    return {name: number(f"The mean of {name!r}", mean[name]) for name in names}


def _for_these_data(model: Coregionalization, variables: Sequence[Samples]) -> Coregionalization:
    """The model with the variables' transforms, unless it is known to be for other data."""
    geographic = variables[0].geographic
    if model.geographic not in (None, geographic):
        coordinates = "longitude and latitude" if model.geographic else "planar coordinates"
        raise InputError(f"The model is for {coordinates}, and these data are not in those.")
    is_fitted = model.geographic is not None
    transforms = {}
    for name, samples in zip(model.names, variables, strict=True):
        is_stated = is_fitted or name in model.transforms
        if is_stated and samples.transform != model.transforms.get(name):
            raise InputError(
                f"The model is for {label_of(model, name)}, not {samples.label}. Leave out "
                "transform=, or fit the model again."
            )
        if samples.transform:
            transforms[name] = samples.transform
    return Coregionalization(model.names, model.terms, transforms=transforms, geographic=geographic)


def _rescaled(sites: Sites, centre: float, factor: float, new_centre: float) -> Sites:
    return replace(
        sites,
        values=new_centre + (sites.values - centre) * factor,
        nugget=sites.nugget * factor**2,
        error=sites.error * factor**2,
    )


def _scale_warnings(variables: Sequence[Samples], model: Coregionalization) -> list[str]:
    """On a variable in other units than the model's. Unlike kriging's, the map depends on that."""
    ratios = {}
    for name, samples in zip(model.names, variables, strict=True):
        lower, upper = np.quantile(samples.values, [0.1, 0.9])
        width = np.ptp(samples.coords, axis=0).max()
        if len(samples) >= _FEWEST_TO_JUDGE_SPREAD and upper > lower and width:
            own = model[name]
            variance = own.sill if samples.geographic else float(own(width))
            ratios[name] = (upper - lower) / np.sqrt(variance)
    if not ratios:
        return []
    low = min(ratios, key=ratios.__getitem__)
    high = max(ratios, key=ratios.__getitem__)
    if ratios[high] < _SPREAD_MISMATCH * ratios[low]:
        return []
    return [
        f"Against {low!r}, the values of {high!r} spread {ratios[high] / ratios[low]:.3g} times as "
        "widely as the model says. If it is for other units or a transform, the map is wrong."
    ]
