"""analysis.json: every result as it was found, so that reopening computes nothing anew."""

import os
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from robvario.core.arrays import read_only
from robvario.core.errors import InputError
from robvario.data.boxcox import BoxCox
from robvario.data.directions import Direction
from robvario.data.io.writing import csv_text
from robvario.data.origin import UNKNOWN, Origin, Raster
from robvario.data.samples import Samples, origin_of, with_changes
from robvario.estimators.table import as_estimator
from robvario.fitting.result import Fit
from robvario.fitting.uncertainty.result import Intervals
from robvario.kriging.validation import Validation
from robvario.models.modelfile import ModelFile, model_file_text
from robvario.robust.outliers import Outliers
from robvario.variography.variogram import Variogram, stack_variograms
from robvario.workflows.analysis import saved_covariates, saved_model, saved_secondary, storage
from robvario.workflows.analysis import saved_keys as keys
from robvario.workflows.analysis.choices import Choice
from robvario.workflows.analysis.gains import CovariateGain
from robvario.workflows.analysis.groups import DoubtfulGroup
from robvario.workflows.analysis.guard import Guard
from robvario.workflows.analysis.result import AnalysisResults, predictor_of
from robvario.workflows.analysis.saved_keys import from_saved, to_saved
from robvario.workflows.analysis.secondary.findings import residual_name
from robvario.workflows.analysis.storage import numbers

FORMAT = "robvario analysis"
VERSION = 4
FILES = ("analysis.json", "model.json", "variograms.csv", "outliers.csv")
MOST_ROWS_LISTED = 100_000
"""Beyond it, outliers.csv holds only the flagged rows."""

_ADDED_IN_VERSION: dict[int, dict[str, Any]] = {
    2: {"origin": None, "directions": [], "call": ""},
    3: {"predictor": None, "doubtful_groups": [], "rmse": None},
    4: {"secondary": None},
}
"""What stands for each part in a file that is older than it."""

_ADDED_TO_VARIOGRAMS_IN_2 = {"method": "pairs", "stderr": None}


def contents(analysis: AnalysisResults) -> dict[str, str | bytes]:
    """The content of each file, by name."""
    text, arrays = storage.dump(_encode(analysis))
    outlier_table = analysis.outliers.to_frame()
    if len(outlier_table) > MOST_ROWS_LISTED:
        outlier_table = outlier_table[analysis.outliers.flagged]
    texts = (
        text,
        model_file_text(ModelFile.of(analysis.fit)),
        csv_text(stack_variograms(list(analysis.variograms.values()))),
        csv_text(outlier_table),
    )
    return dict(zip(FILES, texts, strict=True)) | ({storage.ARCHIVE: arrays} if arrays else {})


def load_results(path: str | os.PathLike[str]) -> AnalysisResults:
    """A saved analysis, from its folder or from its analysis.json."""
    file = Path(path) / FILES[0] if Path(path).is_dir() else Path(path)
    content = storage.load(file)
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(f"{file} is not a saved analysis.")
    if content.get("version") not in range(1, VERSION + 1):
        raise InputError(f"{file} has format version {content.get('version')!r}. Upgrade robvario.")
    for version, parts in _ADDED_IN_VERSION.items():
        if content["version"] < version:
            content = parts | content
    try:
        return _decode(content)
    except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        raise InputError(f"{file} is damaged: {error!r}") from None


def _encode(analysis: AnalysisResults) -> dict[str, Any]:
    fit = analysis.fit
    assert fit.samples is not None
    predictor = predictor_of(analysis)
    return {
        "format": FORMAT,
        "version": VERSION,
        "samples": to_saved(analysis.samples, {**keys.SAMPLE_ARGUMENTS, **keys.SAMPLE_FIELDS}),
        "covariates": saved_covariates.encode_covariates(analysis.samples),
        "transform": analysis.transform and asdict(analysis.transform),
        "origin": _encode_origin(origin_of(analysis.samples)),
        "residuals": fit.samples.values,
        **to_saved(analysis, keys.ANALYSIS),
        "choices": analysis.choices,
        "variograms": _encode_variograms(analysis.variograms.values()),
        "directions": _encode_variograms(analysis.directions),
        "fit": saved_model.encode_fit(fit) | {"variograms": _encode_variograms(fit.variograms)},
        "intervals": _encode_intervals(analysis.intervals),
        "outliers": to_saved(analysis.outliers, keys.OUTLIERS),
        "validation": to_saved(analysis.validation, keys.VALIDATION),
        "predictor": predictor and saved_model.encode_predictor(predictor),
        "doubtful_groups": [to_saved(g, keys.DOUBTFUL_GROUP) for g in analysis.doubtful_groups],
        "rmse": analysis.rmse and to_saved(analysis.rmse, keys.RMSE),
        "covariate_gains": {
            name: to_saved(gain, keys.COVARIATE_GAIN)
            for name, gain in analysis.covariate_gains.items()
        },
        "secondary": saved_secondary.encode_secondary(analysis),
    }


def _decode(content: dict[str, Any]) -> AnalysisResults:
    samples = with_changes(
        Samples(**from_saved(content["samples"], keys.SAMPLE_ARGUMENTS)),
        **from_saved(content["samples"], keys.SAMPLE_FIELDS),
        _origin=_decode_origin(content["origin"]),
    )
    samples = saved_covariates.with_saved_covariates(samples, content.get("covariates"))
    per_sample = (samples.rows, content["residuals"], content["cleaned"], content["noise"])
    if any(len(array) != len(samples) for array in per_sample):
        raise ValueError("its arrays differ in length")
    transform = content["transform"] and BoxCox(**content["transform"])
    values = transform.forward(samples.values) if transform else samples.values
    scaled = with_changes(samples, transform=transform, values=values)
    residuals = with_changes(scaled, values=numbers(content["residuals"]), trend=content["trend"])
    of_secondaries = saved_secondary.decode_secondary(content["secondary"], samples)
    if of_secondaries.get("_indices"):
        residuals = with_changes(residuals, value_name=residual_name(scaled.label), transform=None)

    fit_variograms = _decode_variograms(content["fit"]["variograms"], residuals)
    fit = saved_model.decode_fit(content["fit"], fit_variograms)
    names = [saved["estimator"] for saved in content["variograms"]]
    variograms = _decode_variograms(content["variograms"], residuals)
    validation = from_saved(content["validation"], keys.VALIDATION)
    predictor = None
    if content["predictor"]:
        predictor = saved_model.decode_predictor(content["predictor"], len(samples))
        validation |= {"_law": predictor.law, "_input_values": samples.values}
    groups = [from_saved(saved, keys.DOUBTFUL_GROUP) for saved in content["doubtful_groups"]]
    return AnalysisResults(
        samples=samples,
        transform=transform,
        variograms=dict(zip(names, variograms, strict=True)),
        directions=_decode_variograms(content["directions"], residuals),
        fit=fit,
        intervals=_decode_intervals(content["intervals"], fit),
        outliers=Outliers(samples=samples, **from_saved(content["outliers"], keys.OUTLIERS)),
        validation=Validation(samples=scaled, model=fit.model, **validation),
        doubtful_groups=tuple(DoubtfulGroup(**group) for group in groups),
        rmse=Guard(**from_saved(content["rmse"], keys.RMSE)) if content["rmse"] else None,
        covariate_gains={
            name: CovariateGain(**from_saved(saved, keys.COVARIATE_GAIN))
            for name, saved in content.get("covariate_gains", {}).items()
        },
        choices=tuple(Choice(*saved) for saved in content["choices"]),
        _predictor=predictor,
        **from_saved(content, keys.ANALYSIS),
        **of_secondaries,
    )


def _encode_variograms(variograms: Iterable[Variogram]) -> list[dict[str, Any]]:
    return [
        {
            "estimator": variogram.estimator and variogram.estimator.name,
            "direction": variogram.direction and asdict(variogram.direction),
            **to_saved(variogram, keys.VARIOGRAM),
        }
        for variogram in variograms
    ]


def _decode_variograms(entries: list[dict[str, Any]], residuals: Samples) -> tuple[Variogram, ...]:
    return tuple(
        Variogram(
            estimator=as_estimator(saved["estimator"]),
            direction=saved["direction"] and Direction(**saved["direction"]),
            samples=residuals,
            **from_saved(_ADDED_TO_VARIOGRAMS_IN_2 | saved, keys.VARIOGRAM),
        )
        for saved in entries
    )


def _encode_intervals(intervals: Intervals | None) -> dict[str, Any] | None:
    if intervals is None:
        return None
    replicates = {name: values.tolist() for name, values in intervals.replicates.items()}
    return to_saved(intervals, keys.INTERVALS) | {"replicates": replicates}


def _decode_intervals(saved: dict[str, Any] | None, fit: Fit) -> Intervals | None:
    if not saved:
        return None
    replicates = {name: numbers(values) for name, values in saved["replicates"].items()}
    return Intervals(fit=fit, replicates=replicates, **from_saved(saved, keys.INTERVALS))


def _encode_origin(origin: Origin) -> dict[str, Any]:
    raster = origin.raster
    return to_saved(origin, keys.ORIGIN) | {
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
        **from_saved(saved, keys.ORIGIN),
    )
