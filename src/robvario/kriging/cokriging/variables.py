"""From a table and some rasters to the samples of each variable, on the scale of the model."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from robvario.core.arguments import suggestion
from robvario.core.arrays import Floats
from robvario.core.errors import InputError, counted, warn
from robvario.data.boxcox import BoxCox
from robvario.data.covariate_maps import CovariateMap, RasterMap, open_map
from robvario.data.covariates import as_requests
from robvario.data.io.cells import no_data_warnings
from robvario.data.points import distinct
from robvario.data.samples import Samples, subset, with_changes
from robvario.data.sheets import SheetData, as_sheet
from robvario.data.transforming import TransformLike, transform
from robvario.solvers.kriging.sites import measurement_errors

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


def measurement_variances(
    variables: Sequence[Samples], names: Sequence[str], given: object
) -> list[Floats]:
    """That of each sample of each variable, from the `measurement_variance=`."""
    if not isinstance(given, Mapping | None):
        raise InputError("measurement_variance must name its variables, as in {'Cd': 0.01}.")
    variances = by_variable("measurement_variance", given, names)
    return [
        measurement_errors(samples, variances.get(name))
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
