"""analysis.json: every result as it was found, so that reopening computes nothing anew."""

from __future__ import annotations

import math
import os
import zlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from robvario._runtime.arrays import read_only
from robvario._runtime.errors import needing
from robvario.analysis.calibration import LocalVariance, Predictor
from robvario.analysis.choices import Choice
from robvario.analysis.design import as_families
from robvario.analysis.detection import DoubtfulGroup
from robvario.analysis.gains import CovariateGain
from robvario.analysis.lags import lags_to_show
from robvario.analysis.options import Options
from robvario.analysis.scenarios import secondary_part_of
from robvario.analysis.secondary.findings import SecondaryGain, SecondaryVariable, residual_name
from robvario.analysis.secondary.sums import SecondarySum
from robvario.analysis.sources import FIGURES, Sources
from robvario.analysis.validation import Guard
from robvario.analysis.verdicts import Verdicts, standing_samples, with_dropped
from robvario.data.boxcox import BoxCox
from robvario.data.classes import Column
from robvario.data.covariate_maps import CovariateMap, PolygonMap, RasterMap, UniformMap
from robvario.data.directions import Direction
from robvario.data.origin import UNKNOWN, Origin, Raster
from robvario.data.points import MAX_POINTS
from robvario.data.raster_layers import RasterLayer
from robvario.data.samples import Samples, maps_of, origin_of, subset, with_changes
from robvario.detector.outliers import Outliers
from robvario.estimators.table import as_estimator
from robvario.fitting.lags.usable_lags import usable_lags
from robvario.fitting.likelihood.penalized import GivenFit, PenalizedFit, refitter_of
from robvario.fitting.likelihood.priors import ModelSpace
from robvario.fitting.result import Fit
from robvario.fitting.specification import Specification, parse_family, specification_of
from robvario.fitting.uncertainty.result import Intervals
from robvario.gp.neighbourhoods import Neighbourhood
from robvario.gp.observations import measurement_errors
from robvario.gp.predictive_law import Limits, PredictiveLaw
from robvario.io.saved import Content, SavedFormat, numbers, open_saved
from robvario.io.writing import csv_text
from robvario.kriging.validation import Validation
from robvario.models.modelfile import ModelFile, decode_model, encode_model, model_file_text
from robvario.variography.variogram import Variogram, stack_variograms

if TYPE_CHECKING:
    from robvario.analysis.result import Analysis

# --------------------------------------------------------------------------------------------------
# The keys of analysis.json, and the attributes that they hold.
#
# The keys are a released format, so they never change. To rename an attribute, give its key's entry
# the new name. The tests open a file of each format version.
# --------------------------------------------------------------------------------------------------


def _unchanged(value: Any) -> Any:
    return value


def _floats(values: Any) -> Any:
    """JSON's null is NaN in an array. An absent array stays None."""
    return None if values is None else np.array(values, np.float64)


def _ints(values: Any) -> Any:
    return np.array(values, np.int64)


def _texts(values: Any) -> tuple[str, ...]:
    return tuple(map(str, values))


def _number(value: float | None) -> float:
    return np.nan if value is None else value


def _numbers_by_name(values: Mapping[str, float | None]) -> dict[str, float]:
    return {name: _number(value) for name, value in values.items()}


class SavedKey(NamedTuple):
    """How a saved value is read back, and its attribute, where that is not named as its key."""

    read: Callable[[Any], Any] = _unchanged
    attribute: str | None = None


Keys = Mapping[str, SavedKey]

_PLAIN = SavedKey()
_FLOATS = SavedKey(_floats)
_INTS = SavedKey(_ints)
_TEXTS = SavedKey(_texts)

ANALYSIS: Keys = {
    "trend": _PLAIN,
    "measurement_variance": _FLOATS,
    "chance_real": _FLOATS,
    "declustered_mean": _PLAIN,
    "warnings": _TEXTS,
    "cleaned": SavedKey(_floats, "_cleaned"),
    "noise": SavedKey(_floats, "_noise"),
    "call": SavedKey(attribute="_call"),
}
SAMPLE_ARGUMENTS: Keys = {
    "coords": _FLOATS,
    "values": _FLOATS,
    "geographic": _PLAIN,
    "value_name": _PLAIN,
    "coord_names": _TEXTS,
}
SAMPLE_FIELDS: Keys = {
    "covariates": _FLOATS,
    "covariate_names": _TEXTS,
    "rows": _INTS,
    "n_rows": _PLAIN,
}
ORIGIN: Keys = {
    "file": _PLAIN,
    "line_word": _PLAIN,
    "units": _PLAIN,
    "crs": _PLAIN,
    "guesses": _TEXTS,
    "doubts": SavedKey(_texts, "warnings"),
}
VARIOGRAM: Keys = {
    "edges": _FLOATS,
    "lag": _FLOATS,
    "gamma": _FLOATS,
    "n_pairs": _INTS,
    "n_coincident": _PLAIN,
    "gamma_coincident": SavedKey(_number),
    "share_set_aside": _PLAIN,
    "warnings": _TEXTS,
    "method": _PLAIN,
    "stderr": _FLOATS,
}
FIT: Keys = {
    "parameters": _PLAIN,
    "objective": _PLAIN,
    "method": _PLAIN,
    "weights": _PLAIN,
    "warnings": _TEXTS,
}
PENALIZED_FIT: Keys = {
    "x": SavedKey(_floats, "_x"),
    "trend": SavedKey(attribute="_trend"),
    "stderr": SavedKey(_numbers_by_name, "_stderr"),
    "spread": SavedKey(attribute="_spread"),
    "noise": SavedKey(_floats, "_noise"),
}
MODEL_SPACE: Keys = {"frame": _FLOATS, "axes": _PLAIN, "has_odd_axis": _PLAIN, "is_layered": _PLAIN}
INTERVALS: Keys = {"method": _PLAIN, "level": _PLAIN, "warnings": _TEXTS}
OUTLIERS: Keys = {
    "probability": _FLOATS,
    "expected": _FLOATS,
    "standardized_residual": _FLOATS,
    "skewed": _PLAIN,
    "warnings": _TEXTS,
}
DOUBTFUL_GROUP: Keys = {"rows": _INTS, "chance": _PLAIN}
VALIDATION: Keys = {
    "transformed_prediction": _FLOATS,
    "transformed_variance": _FLOATS,
    "fold": _INTS,
    "level": _PLAIN,
    "kind": _PLAIN,
    "robust": _PLAIN,
    "neighbors": _PLAIN,
    "radius": _PLAIN,
    "jitter": _PLAIN,
    "warnings": _TEXTS,
    "how": SavedKey(attribute="_how"),
    "remarks": SavedKey(_texts, "_remarks"),
    "scheme": SavedKey(attribute="_scheme"),
}
RMSE: Keys = {
    "analysis": SavedKey(_number),
    "plain_kriging": SavedKey(_number),
    "mean": SavedKey(_number),
}
COVARIATE_GAIN: Keys = dict.fromkeys(
    ("gain", "stderr", "rmse_with", "rmse_without"), SavedKey(_number)
)
SECONDARY_GAIN: Keys = {**COVARIATE_GAIN, "rmse_elsewhere": SavedKey(_number), "is_used": _PLAIN}
SECONDARY_VARIABLE: Keys = {
    "n_samples": _PLAIN,
    "n_shared": _PLAIN,
    "suspect_rows": _INTS,
    "weight": _PLAIN,
}
SECONDARY_SUM: Keys = {
    "names": _TEXTS,
    "places": _FLOATS,
    "values": _FLOATS,
    "doubt": SavedKey(_floats, "cell_variance"),
    "absorbed": SavedKey(float),
    "trend": _PLAIN,
}
SOURCES: Keys = {
    **dict.fromkeys(FIGURES, _FLOATS),
    "n": _INTS,
    "column": _PLAIN,
    "names": _TEXTS,
    "reference": _PLAIN,
}
VERDICTS: Keys = {"kept": _INTS, "dropped": _INTS, "keeps_all": _PLAIN}
LEFT_OUT_SAMPLES: Keys = {
    "coords": _FLOATS,
    "values": _FLOATS,
    "covariates": _FLOATS,
    "rows": _INTS,
}
OPTIONS: Keys = {
    **dict.fromkeys(("trend", "anisotropy", "estimator", "replicates", "cutoff", "n_lags"), _PLAIN),
    **dict.fromkeys(("fixed", "why_this_scale", "is_in_sheet"), _PLAIN),
    "edges": _FLOATS,
    "measurement_variance": _FLOATS,
}
PREDICTOR: Keys = {"coefficients": _FLOATS, "order": _INTS}
LOCAL_VARIANCE: Keys = {
    "levels": _FLOATS,
    "level_slope": _PLAIN,
    "squares": _FLOATS,
    "weights": _FLOATS,
    "overall": _PLAIN,
    "tested": _PLAIN,
}


def to_saved(source: object, keys: Keys) -> dict[str, Any]:
    """The attributes of `source`, by their keys in the file."""
    return {key: getattr(source, entry.attribute or key) for key, entry in keys.items()}


def from_saved(saved: Mapping[str, Any], keys: Keys) -> dict[str, Any]:
    """The saved values, by the names of their attributes."""
    return {entry.attribute or key: entry.read(saved[key]) for key, entry in keys.items()}


# --------------------------------------------------------------------------------------------------
# The part of analysis.json that holds the covariates' classes and maps.
#
# A map is saved as far as it is in memory, compressed, so that predictions need no other file.
# --------------------------------------------------------------------------------------------------

_COMPRESSION = 1
"""zlib's quickest level. The higher ones take several times as long, to save a few percent."""


def encode_covariates(samples: Samples) -> dict[str, Any]:
    """What the samples know of their covariates, beyond the numbers."""
    maps = {name: _encode_map(source) for name, source in maps_of(samples).items()}
    return {"classes": samples.classes, "maps": maps}


def with_saved_covariates(samples: Samples, saved: Mapping[str, Any] | None) -> Samples:
    """The reverse of `encode_covariates`. Formats 1 and 2 have nothing saved."""
    if saved is None:
        return samples
    classes = {name: tuple(map(str, labels)) for name, labels in saved["classes"].items()}
    for name, labels in classes.items():
        indices = samples.covariates[:, samples.covariate_names.index(name)]
        if not np.isin(indices, np.arange(len(labels))).all():
            raise ValueError(f"{name!r} has a class with no name")
    maps = {name: _decode_map(name, part) for name, part in saved["maps"].items()}
    return with_changes(samples, _classes=classes, _maps=maps)


def _encode_map(source: CovariateMap) -> dict[str, Any]:
    if isinstance(source, UniformMap):
        return {"everywhere": source.label}
    if isinstance(source, PolygonMap):
        import shapely

        return {
            "file": source.file,
            "polygons": shapely.to_wkb(shapely.geometrycollections(source.shapes)),
            "values": source.column.values,
            "classes": source.column.classes,
        }
    layer = source.layer
    size = layer.image.itemsize
    # Like bytes of neighbouring cells are alike, so they compress better side by side.
    by_byte = np.ascontiguousarray(layer.image, f"<f{size}").view(np.uint8).reshape(-1, size).T
    return {
        "file": source.file,
        "is_classes": source.is_classes,
        "crs": layer.crs,
        "geographic": layer.geographic,
        "axes": [layer.x, layer.y],
        "whole_axes": source.whole and [source.whole.x, source.whole.y],
        "bytes_per_cell": size,
        "cells": zlib.compress(by_byte.tobytes(), _COMPRESSION),
    }


def _decode_map(name: str, saved: Mapping[str, Any]) -> CovariateMap:
    if "everywhere" in saved:
        return UniformMap(name, str(saved["everywhere"]))
    if "polygons" in saved:
        return _decode_polygons(name, saved)
    x, y = map(numbers, saved["axes"])
    size = saved["bytes_per_cell"]
    if size not in (4, 8) or min(len(x), len(y)) < 2 or len(x) * len(y) > MAX_POINTS:
        raise ValueError(f"the raster {name!r} has an impossible size")
    try:
        cells = zlib.decompressobj().decompress(saved["cells"].tobytes(), len(x) * len(y) * size)
    except zlib.error as error:
        raise ValueError(str(error)) from None
    by_cell = np.frombuffer(cells, np.uint8).reshape(size, -1).T.copy()
    image = by_cell.view(f"<f{size}").reshape(len(y), len(x))
    layer = RasterLayer(name, x, y, image, saved["crs"], saved["geographic"])
    whole = None
    if saved["whole_axes"]:
        x, y = map(numbers, saved["whole_axes"])
        whole = RasterLayer(name, x, y, np.empty((0, 0)), layer.crs, layer.geographic)
    return RasterMap(layer, saved["is_classes"], saved["file"], whole)


def _decode_polygons(name: str, saved: Mapping[str, Any]) -> PolygonMap:
    with needing("geo", "An analysis with polygons as a covariate"):
        import shapely
    shapes = shapely.get_parts(shapely.from_wkb(saved["polygons"].tobytes(), on_invalid="ignore"))
    classes = None if saved["classes"] is None else tuple(map(str, saved["classes"]))
    column = Column(numbers(saved["values"]), classes)
    if len(shapes) != len(column.values):
        raise ValueError("its arrays differ in length")
    return PolygonMap(name, shapes, column, saved["file"])


# --------------------------------------------------------------------------------------------------
# The parts of analysis.json that hold the model: the fit, and what predictions need beside it.
# --------------------------------------------------------------------------------------------------


def encode_fit(fit: Fit) -> dict[str, Any]:
    """All of a fit but its variograms."""
    saved = {
        "fixed": fit.fixed,
        **to_saved(fit, FIT),
        "family": fit.model.family,
        "anisotropy": specification_of(fit).anisotropy,
    }
    if isinstance(fit, GivenFit):
        saved["given"] = encode_model(fit.model)
    elif isinstance(fit, PenalizedFit):
        space = to_saved(refitter_of(fit).space, MODEL_SPACE)
        saved["likelihood"] = space | to_saved(fit, PENALIZED_FIT)
    return saved


def decode_fit(saved: dict[str, Any], variograms: tuple[Variogram, ...]) -> Fit:
    """A given model, a fit by likelihood or, as in every file of format 1 or 2, one to the lags."""
    if "given" in saved:
        return GivenFit.of(
            decode_model(saved["given"]), saved["objective"], lags_to_show(variograms, 0)
        )
    family = saved["family"]
    specification = Specification(parse_family(family), saved["fixed"], saved["anisotropy"])
    fields = from_saved(saved, FIT)
    fields.update(model=specification.model(saved["parameters"]), scores=None, _spec=specification)
    if "likelihood" not in saved:
        lags = usable_lags(variograms, saved["weights"] == "cressie", specification.anisotropy)
        return Fit(_observed=lags, **fields)
    likelihood = saved["likelihood"]
    is_directional = variograms[0].direction is not None
    return PenalizedFit(
        _observed=lags_to_show(variograms, specification.anisotropy if is_directional else 0),
        _space=ModelSpace(family, saved["fixed"], **from_saved(likelihood, MODEL_SPACE)),
        **from_saved(likelihood, PENALIZED_FIT),
        **fields,
    )


def encode_predictor(predictor: Predictor) -> dict[str, Any]:
    """An absent limit is infinite, which JSON writes as null."""
    local, law = predictor.local_variance, predictor.law
    return to_saved(predictor, PREDICTOR) | {
        "local_variance": local and to_saved(local, LOCAL_VARIANCE),
        "around": asdict(predictor.neighbourhood),
        "law": {
            "freedom": law.freedom,
            "limits": asdict(law.limits),
            "knee": law.straight_above,
            "mean_factor": law.mean_factor,
        },
    }


def decode_predictor(saved: dict[str, Any], n_samples: int) -> Predictor:
    """The reverse of `encode_predictor`."""
    law = saved["law"]
    limits = Limits(**{name: end for name, end in law["limits"].items() if end is not None})
    local = None
    per_sample = [saved["order"]]
    if saved["local_variance"]:
        local = LocalVariance(**from_saved(saved["local_variance"], LOCAL_VARIANCE))
        per_sample += [local.squares, local.weights]
    if set(map(len, per_sample)) != {n_samples}:
        raise ValueError("its arrays differ in length")
    return Predictor(
        neighbourhood=Neighbourhood(**saved["around"]),
        local_variance=local,
        law=PredictiveLaw(
            _or_infinite(law["freedom"]),
            limits,
            _or_infinite(law["knee"]),
            law.get("mean_factor"),
        ),
        **from_saved(saved, PREDICTOR),
    )


def _or_infinite(value: float | None) -> float:
    return math.inf if value is None else value


# --------------------------------------------------------------------------------------------------
# The part of analysis.json that holds the secondary variables: what they gave, and their sums.
#
# The variables' own values are not saved, since predictions need only their weighted sums.
# --------------------------------------------------------------------------------------------------


def encode_secondary(analysis: Analysis) -> dict[str, Any] | None:
    """None for an analysis of one variable."""
    if analysis.secondary_gain is None:
        return None
    sums, offset = secondary_part_of(analysis)
    return {
        "variables": [_encode_variable(*entry) for entry in analysis.secondary.items()],
        "gain": to_saved(analysis.secondary_gain, SECONDARY_GAIN),
        "indices": [_encode_sum(summed) for summed in sums],
        "offset": offset,
    }


def decode_secondary(saved: Mapping[str, Any] | None, samples: Samples) -> dict[str, Any]:
    """The reverse of `encode_secondary`, as fields of the analysis of these samples."""
    if saved is None:
        return {}
    if len(saved["offset"]) != len(samples):
        raise ValueError("its arrays differ in length")
    return {
        "secondary": {str(part["name"]): _decode_variable(part) for part in saved["variables"]},
        "secondary_gain": SecondaryGain(**from_saved(saved["gain"], SECONDARY_GAIN)),
        "_secondary_sums": tuple(_decode_sum(part, samples.dimension) for part in saved["indices"]),
        "_offset": numbers(saved["offset"]),
    }


def _encode_variable(name: str, variable: SecondaryVariable) -> dict[str, Any]:
    transform = variable.transform and asdict(variable.transform)
    return {"name": name, "transform": transform, **to_saved(variable, SECONDARY_VARIABLE)}


def _decode_variable(saved: Mapping[str, Any]) -> SecondaryVariable:
    transform = saved["transform"] and BoxCox(**saved["transform"])
    return SecondaryVariable(transform=transform, **from_saved(saved, SECONDARY_VARIABLE))


def _encode_sum(summed: SecondarySum) -> dict[str, Any]:
    return to_saved(summed, SECONDARY_SUM) | {
        "model": encode_model(summed.model),
        "predictor": encode_predictor(summed.predictor),
    }


def _decode_sum(saved: Mapping[str, Any], dimension: int) -> SecondarySum:
    fields = from_saved(saved, SECONDARY_SUM)
    n_places = len(fields["values"])
    if fields["places"].shape != (n_places, dimension) or len(fields["cell_variance"]) != n_places:
        raise ValueError("its arrays differ in length")
    predictor = decode_predictor(saved["predictor"], n_places)
    return SecondarySum(model=decode_model(saved["model"]), predictor=predictor, **fields)


# --------------------------------------------------------------------------------------------------
# The parts of analysis.json that `revise` needs: the verdicts, and the other options.
# --------------------------------------------------------------------------------------------------


def _encode_verdicts(verdicts: Verdicts, analysed: Samples) -> dict[str, Any]:
    """With the given samples that were not analysed, since a verdict may be taken back."""
    left_out = subset(verdicts.samples, ~np.isin(verdicts.samples.rows, analysed.rows))
    return to_saved(verdicts, VERDICTS) | {
        "reasons": list(verdicts.reasons.items()),
        "left_out": to_saved(left_out, LEFT_OUT_SAMPLES) if len(left_out) else None,
    }


def _decode_verdicts(saved: Mapping[str, Any] | None, analysed: Samples) -> Verdicts:
    if saved is None:
        return Verdicts(samples=analysed)
    given = analysed
    if saved["left_out"]:
        left_out = from_saved(saved["left_out"], LEFT_OUT_SAMPLES)
        joined = {
            name: np.concatenate([getattr(analysed, name), part]) for name, part in left_out.items()
        }
        given = subset(with_changes(analysed, **joined), joined["rows"].argsort())
    fields = from_saved(saved, VERDICTS)
    if not np.isin(np.r_[fields["kept"], fields["dropped"]], given.rows).all():
        raise ValueError("its verdicts are not of these samples")
    reasons = {int(row): str(reason) for row, reason in saved["reasons"]}
    return Verdicts(samples=given, reasons=reasons, **fields)


def _encode_options(options: Options, samples: Samples) -> dict[str, Any]:
    """A given model is saved as the fit. A generator cannot be saved, so the seed is then 0."""
    transform, bounds = options.transform, options.bounds
    variance = _floats(options.measurement_variance)
    return to_saved(options, OPTIONS) | {
        "edges": _floats(options.edges),
        "measurement_variance": variance if variance is None or variance.ndim else float(variance),
        "transform": asdict(transform) if isinstance(transform, BoxCox) else transform,
        "family": as_families(options, samples.dimension) or None,
        "bounds": bounds if isinstance(bounds, str | None) else np.array(bounds, float),
        "seed": options.seed if isinstance(options.seed, int | None) else 0,
    }


def _decode_options(saved: Mapping[str, Any], fit: Fit, verdicts: Verdicts) -> Options:
    transform, bounds = saved["transform"], saved["bounds"]
    if not isinstance(bounds, str | None):
        bounds = [end if math.isfinite(end) else None for end in numbers(bounds).tolist()]
    return Options(
        transform=BoxCox(**transform) if isinstance(transform, dict) else transform,
        family=saved["family"],
        bounds=bounds,
        seed=saved["seed"],
        model=ModelFile.of(fit) if isinstance(fit, GivenFit) else None,
        verdicts=verdicts,
        **from_saved(saved, OPTIONS),
    )


# --------------------------------------------------------------------------------------------------
# analysis.json: every result as it was found, so that reopening computes nothing anew.
# --------------------------------------------------------------------------------------------------


def _to_version_2(content: Content) -> Content:
    """It adds where the samples came from, the directions, and how each variogram was computed."""

    def with_method(variograms: list[Content]) -> list[Content]:
        return [{"method": "pairs", "stderr": None} | saved for saved in variograms]

    fit = content["fit"] | {"variograms": with_method(content["fit"]["variograms"])}
    changed = {"fit": fit, "variograms": with_method(content["variograms"])}
    return {"origin": None, "directions": [], "call": ""} | content | changed


def _to_version_3(content: Content) -> Content:
    """It adds the local variance, the groups that may be hot spots, and the plain maps' errors."""
    return {"predictor": None, "doubtful_groups": [], "rmse": None} | content


def _to_version_4(content: Content) -> Content:
    """It adds the secondary variables."""
    return {"secondary": None} | content


def _to_version_5(content: Content) -> Content:
    """It adds known errors, held parameters, given models, doubt, verdicts and sources."""
    fit = content["fit"]
    if "likelihood" in fit:
        defaults = {"is_layered": False, "spread": None, "noise": None}
        fit = fit | {"likelihood": defaults | fit["likelihood"]}
    added = (
        "measurement_variance",
        "chance_real",
        "declustered_mean",
        "verdicts",
        "sources",
        "options",
    )
    return dict.fromkeys(added) | content | {"fit": fit}


FORMAT = SavedFormat(
    "robvario analysis",
    "saved analysis",
    "analysis.json",
    migrations=(_to_version_2, _to_version_3, _to_version_4, _to_version_5),
)
FILES = (FORMAT.file, "model.json", "variograms.csv", "outliers.csv")
MOST_ROWS_LISTED = 100_000
"""Beyond it, outliers.csv holds only the flagged rows."""


def contents(analysis: Analysis) -> dict[str, str | bytes]:
    """The content of each file, by name."""
    outlier_table = analysis.outliers.to_frame()
    if len(outlier_table) > MOST_ROWS_LISTED:
        outlier_table = outlier_table[analysis.outliers.flagged]
    texts = (
        model_file_text(ModelFile.of(analysis.fit)),
        csv_text(stack_variograms(list(analysis.variograms.values()))),
        csv_text(outlier_table),
    )
    return FORMAT.files(_encode(analysis)) | dict(zip(FILES[1:], texts, strict=True))


def load_fields(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Those of a saved analysis, from its folder or from its analysis.json."""
    return open_saved(path, {FORMAT: lambda content, _: _decode(content)})


def _encode(analysis: Analysis) -> dict[str, Any]:
    fit = analysis.fit
    assert fit.samples is not None
    predictor = analysis._predictor
    return {
        "samples": to_saved(analysis.samples, {**SAMPLE_ARGUMENTS, **SAMPLE_FIELDS}),
        "covariates": encode_covariates(analysis.samples),
        "transform": analysis.transform and asdict(analysis.transform),
        "origin": _encode_origin(origin_of(analysis.samples)),
        "residuals": fit.samples.values,
        **to_saved(analysis, ANALYSIS),
        "choices": analysis.choices,
        "variograms": _encode_variograms(analysis.variograms.values()),
        "directions": _encode_variograms(analysis.directions),
        "fit": encode_fit(fit) | {"variograms": _encode_variograms(fit.variograms)},
        "intervals": _encode_intervals(analysis.intervals),
        "outliers": to_saved(analysis.outliers, OUTLIERS),
        "validation": to_saved(analysis.validation, VALIDATION),
        "predictor": predictor and encode_predictor(predictor),
        "doubtful_groups": [to_saved(g, DOUBTFUL_GROUP) for g in analysis.doubtful_groups],
        "rmse": analysis.rmse and to_saved(analysis.rmse, RMSE),
        "covariate_gains": {
            name: to_saved(gain, COVARIATE_GAIN) for name, gain in analysis.covariate_gains.items()
        },
        "secondary": encode_secondary(analysis),
        "verdicts": _encode_verdicts(analysis.verdicts, analysis.samples),
        "sources": analysis.sources and to_saved(analysis.sources, SOURCES),
        "options": analysis._options and _encode_options(analysis._options, analysis.samples),
    }


def _decode(content: dict[str, Any]) -> dict[str, Any]:
    samples = with_changes(
        Samples(**from_saved(content["samples"], SAMPLE_ARGUMENTS)),
        **from_saved(content["samples"], SAMPLE_FIELDS),
        _origin=_decode_origin(content["origin"]),
    )
    samples = with_saved_covariates(samples, content.get("covariates"))
    verdicts = _decode_verdicts(content["verdicts"], samples)
    samples = with_changes(samples, _origin=origin_of(standing_samples(verdicts)))
    per_sample = (samples.rows, content["residuals"], content["cleaned"], content["noise"])
    if any(len(array) != len(samples) for array in per_sample):
        raise ValueError("its arrays differ in length")
    if (known := content["measurement_variance"]) is not None:
        measurement_errors(samples, numbers(known))
    if (chance := content["chance_real"]) is not None and len(chance) != samples.n_rows:
        raise ValueError("its arrays differ in length")
    transform = content["transform"] and BoxCox(**content["transform"])
    values = transform.forward(samples.values) if transform else samples.values
    scaled = with_changes(samples, transform=transform, values=values)
    residuals = with_changes(scaled, values=numbers(content["residuals"]), trend=content["trend"])
    of_secondaries = decode_secondary(content["secondary"], samples)
    if of_secondaries.get("_secondary_sums"):
        residuals = with_changes(residuals, value_name=residual_name(scaled.label), transform=None)

    fit_variograms = _decode_variograms(content["fit"]["variograms"], residuals)
    fit = decode_fit(content["fit"], fit_variograms)
    names = [saved["estimator"] for saved in content["variograms"]]
    variograms = _decode_variograms(content["variograms"], residuals)
    validation = from_saved(content["validation"], VALIDATION)
    predictor = None
    if content["predictor"]:
        predictor = decode_predictor(content["predictor"], len(samples))
        validation |= {"_law": predictor.law, "_input_values": samples.values}
    groups = [from_saved(saved, DOUBTFUL_GROUP) for saved in content["doubtful_groups"]]
    return dict(
        samples=samples,
        transform=transform,
        variograms=dict(zip(names, variograms, strict=True)),
        directions=_decode_variograms(content["directions"], residuals),
        fit=fit,
        intervals=_decode_intervals(content["intervals"], fit),
        outliers=with_dropped(
            Outliers(samples=samples, **from_saved(content["outliers"], OUTLIERS)), verdicts
        ),
        verdicts=verdicts,
        sources=content["sources"]
        and Sources(transform=transform, **from_saved(content["sources"], SOURCES)),
        _options=content["options"] and _decode_options(content["options"], fit, verdicts),
        validation=Validation(samples=scaled, model=fit.model, **validation),
        doubtful_groups=tuple(DoubtfulGroup(**group) for group in groups),
        rmse=Guard(**from_saved(content["rmse"], RMSE)) if content["rmse"] else None,
        covariate_gains={
            name: CovariateGain(**from_saved(saved, COVARIATE_GAIN))
            for name, saved in content.get("covariate_gains", {}).items()
        },
        choices=tuple(Choice(*saved) for saved in content["choices"]),
        _predictor=predictor,
        **from_saved(content, ANALYSIS),
        **of_secondaries,
    )


def _encode_variograms(variograms: Iterable[Variogram]) -> list[dict[str, Any]]:
    return [
        {
            "estimator": variogram.estimator and variogram.estimator.name,
            "direction": variogram.direction and asdict(variogram.direction),
            **to_saved(variogram, VARIOGRAM),
        }
        for variogram in variograms
    ]


def _decode_variograms(entries: list[dict[str, Any]], residuals: Samples) -> tuple[Variogram, ...]:
    return tuple(
        Variogram(
            estimator=as_estimator(saved["estimator"]),
            direction=saved["direction"] and Direction(**saved["direction"]),
            samples=residuals,
            **from_saved(saved, VARIOGRAM),
        )
        for saved in entries
    )


def _encode_intervals(intervals: Intervals | None) -> dict[str, Any] | None:
    if intervals is None:
        return None
    replicates = {name: values.tolist() for name, values in intervals.replicates.items()}
    return to_saved(intervals, INTERVALS) | {"replicates": replicates}


def _decode_intervals(saved: dict[str, Any] | None, fit: Fit) -> Intervals | None:
    if not saved:
        return None
    replicates = {name: numbers(values) for name, values in saved["replicates"].items()}
    return Intervals(fit=fit, replicates=replicates, **from_saved(saved, INTERVALS))


def _encode_origin(origin: Origin) -> dict[str, Any]:
    raster = origin.raster
    return to_saved(origin, ORIGIN) | {
        "lines": origin.lines,
        "ids": origin.ids,
        "dates": origin.dates,
        "raster": raster and {"dims": raster.dims, "axes": raster.axes, "order": raster.order},
        "detection_limits": origin.detection_limits,
    }


def _decode_origin(saved: dict[str, Any] | None) -> Origin:
    if saved is None:
        return UNKNOWN
    raster = saved["raster"]
    if raster:
        axes = tuple(map(numbers, raster["axes"]))
        raster = Raster(tuple(raster["dims"]), axes, tuple(raster["order"]))
    lines = saved["lines"]
    detection_limits = saved.get("detection_limits")  # Format 2 has none.
    return Origin(
        raster=raster,
        dates=dict(saved.get("dates", {})),  # Format 2 has none.
        lines=None if lines is None else read_only(np.array(lines, np.int64)),
        ids={name: read_only(np.array(cells, object)) for name, cells in saved["ids"].items()},
        detection_limits=None if detection_limits is None else numbers(detection_limits),
        **from_saved(saved, ORIGIN),
    )
