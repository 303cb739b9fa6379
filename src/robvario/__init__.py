"""Robust variograms, fits and kriging for data with bad values in them."""

import importlib
from typing import TYPE_CHECKING

from robvario import _released

__version__ = "0.1.0"

_released.install()

# Each name is imported when it is first used, so that a program pays only for what it runs.
_HOMES = {
    "_runtime.errors": ["DataWarning", "InputError"],
    "analysis.analyze": ["analyze", "load_analysis"],
    "analysis.decisions": ["NextSamples", "Remeasurements"],
    "analysis.result": ["Analysis"],
    "analysis.parts.analyze": ["analyze_parts", "load_parts_analysis"],
    "analysis.parts.prediction": ["PartsPrediction"],
    "analysis.parts.result": ["PartsAnalysis"],
    "analysis.sheet.analyze": ["analyze_sheet", "load_sheet_analysis"],
    "analysis.sheet.result": ["SheetAnalysis"],
    "analysis.sources": ["Sources"],
    "analysis.verdicts": ["Verdicts"],
    "data.boxcox": ["BoxCox"],
    "data.covariates": ["Classes"],
    "data.directions": ["Direction"],
    "data.grids": ["Grid"],
    "data.samples": ["Samples"],
    "data.sheets": ["Sheet"],
    "data.transforming": ["transform"],
    "detector.across.judging": ["sheet_outliers"],
    "detector.across.result": ["SheetOutliers"],
    "detector.outliers": ["Outliers", "outliers"],
    "detector.trend": ["Trend", "detrend"],
    "experiments.comparison": ["Comparison", "compare_estimators"],
    "fitting.coregionalization": ["fit_coregionalization"],
    "fitting.lags.curve_fit": ["fit"],
    "fitting.lags.scores": ["Scores"],
    "fitting.likelihood.fit": ["LikelihoodFit", "fit_likelihood"],
    "fitting.result": ["Fit"],
    "fitting.uncertainty.intervals": ["intervals"],
    "fitting.uncertainty.result": ["Intervals"],
    "io.reading": ["example", "read", "read_sheet"],
    "kriging.areas.above": ["AreaAbove"],
    "kriging.areas.prediction": ["AreaPrediction"],
    "kriging.cokrige": ["cokrige", "cross_validate_cokriging"],
    "kriging.cross_validate": ["cross_validate"],
    "kriging.krige": ["krige"],
    "kriging.prediction": ["Prediction"],
    "kriging.validation": ["Validation"],
    "models.anisotropy": ["Anisotropy"],
    "models.base": ["Model", "Nugget"],
    "models.coregionalization": ["Coregionalization"],
    "models.families": [
        "Cubic",
        "Exponential",
        "Gaussian",
        "HoleEffect",
        "Linear",
        "Matern",
        "Power",
        "PowerExponential",
        "Spherical",
    ],
    "models.modelfile": ["ModelFile", "load_model", "save_model"],
    "models.peers": ["from_gstools", "to_gstat", "to_gstools", "to_pykrige", "to_skgstat"],
    "plots.dispatch": ["plot"],
    "report.page": ["write_report"],
    "simulation.contamination": ["Contamination", "contaminate"],
    "simulation.fields": ["simulate", "stream_fields"],
    "simulation.stream": ["FieldStream"],
    "variography.cloud": ["VariogramCloud", "variogram_cloud"],
    "variography.cross": ["cross_variogram", "cross_variograms"],
    "variography.functions": ["directional_variograms", "variogram", "variograms"],
    "variography.map": ["VariogramMap", "variogram_map"],
    "variography.matrix": ["CrossVariogram", "VariogramMatrix"],
    "variography.variogram": ["Variogram"],
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}

if TYPE_CHECKING:
    from robvario import estimators
    from robvario._runtime.errors import DataWarning, InputError
    from robvario.analysis.analyze import analyze, load_analysis
    from robvario.analysis.decisions import NextSamples, Remeasurements
    from robvario.analysis.parts.analyze import analyze_parts, load_parts_analysis
    from robvario.analysis.parts.prediction import PartsPrediction
    from robvario.analysis.parts.result import PartsAnalysis
    from robvario.analysis.result import Analysis
    from robvario.analysis.sheet.analyze import analyze_sheet, load_sheet_analysis
    from robvario.analysis.sheet.result import SheetAnalysis
    from robvario.analysis.sources import Sources
    from robvario.analysis.verdicts import Verdicts
    from robvario.data.boxcox import BoxCox
    from robvario.data.covariates import Classes
    from robvario.data.directions import Direction
    from robvario.data.grids import Grid
    from robvario.data.samples import Samples
    from robvario.data.sheets import Sheet
    from robvario.data.transforming import transform
    from robvario.detector.across.judging import sheet_outliers
    from robvario.detector.across.result import SheetOutliers
    from robvario.detector.outliers import Outliers, outliers
    from robvario.detector.trend import Trend, detrend
    from robvario.experiments.comparison import Comparison, compare_estimators
    from robvario.fitting.coregionalization import fit_coregionalization
    from robvario.fitting.lags.curve_fit import fit
    from robvario.fitting.lags.scores import Scores
    from robvario.fitting.likelihood.fit import LikelihoodFit, fit_likelihood
    from robvario.fitting.result import Fit
    from robvario.fitting.uncertainty.intervals import intervals
    from robvario.fitting.uncertainty.result import Intervals
    from robvario.io.reading import example, read, read_sheet
    from robvario.kriging.areas.above import AreaAbove
    from robvario.kriging.areas.prediction import AreaPrediction
    from robvario.kriging.cokrige import cokrige, cross_validate_cokriging
    from robvario.kriging.cross_validate import cross_validate
    from robvario.kriging.krige import krige
    from robvario.kriging.prediction import Prediction
    from robvario.kriging.validation import Validation
    from robvario.models.anisotropy import Anisotropy
    from robvario.models.base import Model, Nugget
    from robvario.models.coregionalization import Coregionalization
    from robvario.models.families import (
        Cubic,
        Exponential,
        Gaussian,
        HoleEffect,
        Linear,
        Matern,
        Power,
        PowerExponential,
        Spherical,
    )
    from robvario.models.modelfile import ModelFile, load_model, save_model
    from robvario.models.peers import from_gstools, to_gstat, to_gstools, to_pykrige, to_skgstat
    from robvario.plots.dispatch import plot
    from robvario.report.page import write_report
    from robvario.simulation.contamination import Contamination, contaminate
    from robvario.simulation.fields import simulate, stream_fields
    from robvario.simulation.stream import FieldStream
    from robvario.variography.cloud import VariogramCloud, variogram_cloud
    from robvario.variography.cross import cross_variogram, cross_variograms
    from robvario.variography.functions import directional_variograms, variogram, variograms
    from robvario.variography.map import VariogramMap, variogram_map
    from robvario.variography.matrix import CrossVariogram, VariogramMatrix
    from robvario.variography.variogram import Variogram
else:

    def __getattr__(name: str) -> object:
        if name in ("estimators", "sklearn"):
            return importlib.import_module(f"robvario.{name}")
        if name not in _HOME_OF:
            raise AttributeError(f"module 'robvario' has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(f"robvario.{_HOME_OF[name]}"), name)
        return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)


__all__ = [
    "Analysis",
    "Anisotropy",
    "AreaAbove",
    "AreaPrediction",
    "BoxCox",
    "Classes",
    "Comparison",
    "Contamination",
    "Coregionalization",
    "CrossVariogram",
    "Cubic",
    "DataWarning",
    "Direction",
    "Exponential",
    "FieldStream",
    "Fit",
    "Gaussian",
    "Grid",
    "HoleEffect",
    "InputError",
    "Intervals",
    "LikelihoodFit",
    "Linear",
    "Matern",
    "Model",
    "ModelFile",
    "NextSamples",
    "Nugget",
    "Outliers",
    "PartsAnalysis",
    "PartsPrediction",
    "Power",
    "PowerExponential",
    "Prediction",
    "Remeasurements",
    "Samples",
    "Scores",
    "Sheet",
    "SheetAnalysis",
    "SheetOutliers",
    "Sources",
    "Spherical",
    "Trend",
    "Validation",
    "Variogram",
    "VariogramCloud",
    "VariogramMap",
    "VariogramMatrix",
    "Verdicts",
    "analyze",
    "analyze_parts",
    "analyze_sheet",
    "cokrige",
    "compare_estimators",
    "contaminate",
    "cross_validate",
    "cross_validate_cokriging",
    "cross_variogram",
    "cross_variograms",
    "detrend",
    "directional_variograms",
    "estimators",
    "example",
    "fit",
    "fit_coregionalization",
    "fit_likelihood",
    "from_gstools",
    "intervals",
    "krige",
    "load_analysis",
    "load_model",
    "load_parts_analysis",
    "load_sheet_analysis",
    "outliers",
    "plot",
    "read",
    "read_sheet",
    "save_model",
    "sheet_outliers",
    "simulate",
    "stream_fields",
    "to_gstat",
    "to_gstools",
    "to_pykrige",
    "to_skgstat",
    "transform",
    "variogram",
    "variogram_cloud",
    "variogram_map",
    "variograms",
    "write_report",
]
