"""Looking up rasters and polygons at the samples, which then keep them for their targets."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from robvario._runtime.arrays import Bools, Floats
from robvario._runtime.errors import InputError, counted, warn
from robvario.data.classes import Column, as_classes, class_warnings, only_present
from robvario.data.covariate_maps import CovariateMap, RasterMap, open_map
from robvario.data.covariates import Request
from robvario.data.samples import Samples, maps_of, origin_of, row_name_in, subset, with_changes
from robvario.io.cells import no_data_warnings


def with_maps(
    samples: Samples, requests: Sequence[Request], missing_codes: tuple[float, ...] = ()
) -> Samples:
    """The samples with each map among the requests as a covariate, at its place in their order.

    Samples for which a map has no value are left out, with a warning.
    """
    names = list(samples.covariate_names)
    columns = [
        Column(values, samples.classes.get(name))
        for name, values in zip(names, samples.covariates.T, strict=True)
    ]
    n_earlier = max(len(names) - sum(request.kind != "map" for request in requests), 0)
    maps = dict(maps_of(samples))
    warnings = []
    is_kept = np.ones(len(samples), dtype=bool)
    for position, request in enumerate(requests, start=n_earlier):
        if request.kind != "map":
            continue
        opened = open_map(request, samples.coords, samples, missing_codes)
        if opened.name in names:
            raise InputError(
                f"Two covariates are called {opened.name!r}. Give the map another name, as in "
                "covariates={'name': map} or --covariates name=FILE."
            )
        column = opened.at(samples.coords, samples)
        if isinstance(opened, RasterMap):
            warnings += _code_warnings(opened)
            column = as_classes(column.values) if opened.is_classes else column
        is_unknown = np.isnan(column.values)
        if is_unknown.any():
            warnings.append(_describe_unknown(samples, opened, is_unknown))
        is_kept &= ~is_unknown
        names.insert(position, opened.name)
        columns.insert(position, column)
        maps[opened.name] = opened
    if not is_kept.any():
        raise InputError(f"No sample has all its covariates. {' '.join(warnings)}")

    columns = [only_present(column.at(is_kept)) for column in columns]
    classes = {name: column.classes for name, column in zip(names, columns, strict=True)}
    for name in maps.keys() - maps_of(samples).keys():
        warnings += class_warnings(name, classes[name] or (), int(is_kept.sum()))
    for message in warnings:
        warn(message)
    origin = origin_of(samples)
    return with_changes(
        subset(samples, is_kept),
        covariates=np.column_stack([column.values for column in columns]),
        covariate_names=tuple(names),
        _classes={name: labels for name, labels in classes.items() if labels is not None},
        _maps=maps,
        _origin=replace(origin, warnings=(*origin.warnings, *warnings)),
    )


def _code_warnings(raster: RasterMap) -> list[str]:
    """On a number such as -9999 that the raster does not declare as its nodata."""
    warnings = no_data_warnings(raster.name, raster.layer.image.ravel())
    return [text.replace("Column", "The raster", 1).replace(" row", " cell") for text in warnings]


def _describe_unknown(samples: Samples, opened: CovariateMap, is_unknown: Bools) -> str:
    """The warning on the samples that a map has no value for. It is an error if those are all."""
    n_off = int((~opened.covers(samples.coords, samples)).sum())
    n_on_gaps = int(is_unknown.sum()) - n_off
    where = f"in no polygon with a value of {opened.name!r}"
    if isinstance(opened, RasterMap):
        places = {"off the raster": n_off, "on cells with no data": n_on_gaps}
        where = " and ".join(f"{count:,} {place}" for place, count in places.items() if count)
        where = f"that have no value of {opened.name!r}: {where}"
    if is_unknown.all():
        extent = ""
        if isinstance(opened, RasterMap):
            layer = opened.whole or opened.layer
            extent = f", and the raster {_describe_extent(layer.x, layer.y)}"
        raise InputError(
            f"The map of {opened.name!r} has no value at any sample. The samples span "
            f"{_describe_extent(*samples.coords.T[:2])}{extent}. If they are in different "
            "coordinate systems, give the data's CRS (crs=, --crs)."
        )
    first = row_name_in(samples, int(samples.rows[is_unknown.argmax()]))
    count = counted(int(is_unknown.sum()), "sample")
    return f"Left out {count} of {len(samples):,} {where} (the first is at {first})."


def _describe_extent(x: Floats, y: Floats) -> str:
    return f"({x.min():.7g}, {y.min():.7g}) to ({x.max():.7g}, {y.max():.7g})"
