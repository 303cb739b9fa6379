"""Robust variograms, fits and kriging for data with bad values in them."""

import importlib
from typing import TYPE_CHECKING

__version__ = "0.1.0"

# Each name is imported when it is first used, so that a program pays only for what it runs.
_HOMES = {
    "frontends.analysis": ["Analysis"],
    "frontends.analyzing": ["analyze", "load_analysis"],
    "frontends.sheet_analysis": ["SheetAnalysis"],
    "frontends.sheet_analyzing": ["analyze_sheet", "load_sheet_analysis"],
    "data.boxcox": ["BoxCox"],
    "data.covariates": ["Classes"],
    "workflows.comparison.compare": ["compare_estimators"],
    "workflows.comparison.result": ["Comparison"],
    "data.directions": ["Direction"],
    "variography.cloud": ["VariogramCloud", "variogram_cloud"],
    "variography.cross_functions": ["cross_variogram", "cross_variograms"],
    "variography.matrix": ["CrossVariogram", "VariogramMatrix"],
    "variography.map": ["VariogramMap", "variogram_map"],
    "variography.variogram": ["Variogram"],
    "core.errors": ["DataWarning", "InputError"],
    "fitting.lags.curve_fit": ["fit"],
    "fitting.likelihood.fit": ["LikelihoodFit", "fit_likelihood"],
    "fitting.result": ["Fit"],
    "fitting.lags.scores": ["Scores"],
    "data.grids": ["Grid"],
    "data.io.reading": ["example", "read"],
    "kriging.prediction": ["Prediction"],
    "kriging.validation": ["Validation"],
    "models.modelfile": ["ModelFile", "load_model", "save_model"],
    "models.anisotropy": ["Anisotropy"],
    "models.base": ["Model", "Nugget"],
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
    "frontends.plots.dispatch": ["plot"],
    "kriging.predict": ["krige"],
    "kriging.cokriging.predict": ["cokrige"],
    "kriging.cokriging.cross_validate": ["cross_validate_cokriging"],
    "fitting.coregionalization.fit": ["fit_coregionalization"],
    "models.coregionalization": ["Coregionalization"],
    "kriging.cross_validate": ["cross_validate"],
    "robust.outliers": ["Outliers", "outliers"],
    "robust.across.judging": ["sheet_outliers"],
    "robust.across.result": ["SheetOutliers"],
    "frontends.parts": ["analyze_parts"],
    "workflows.parts.result": ["PartsAnalysis"],
    "workflows.parts.prediction": ["PartsPrediction"],
    "data.samples": ["Samples"],
    "data.sheets": ["Sheet"],
    "data.io.sheet_reading": ["read_sheet"],
    "simulation.contamination": ["Contamination", "contaminate"],
    "simulation.fields": ["simulate", "stream_fields"],
    "simulation.stream": ["FieldStream"],
    "kriging.areas.above": ["AreaAbove"],
    "kriging.areas.prediction": ["AreaPrediction"],
    "workflows.analysis.next_samples": ["NextSamples"],
    "workflows.analysis.remeasuring": ["Remeasurements"],
    "robust.trend.detrending": ["Trend", "detrend"],
    "data.transforming": ["transform"],
    "fitting.uncertainty.intervals": ["intervals"],
    "fitting.uncertainty.result": ["Intervals"],
    "models.peers.gstools": ["from_gstools", "to_gstools"],
    "models.peers.keywords": ["to_pykrige", "to_skgstat"],
    "models.peers.gstat": ["to_gstat"],
    "frontends.report.page": ["write_report"],
    "variography.functions": [
        "directional_variograms",
        "variogram",
        "variograms",
    ],
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}

if TYPE_CHECKING:
    from robvario import estimators
    from robvario.core.errors import DataWarning, InputError
    from robvario.data.boxcox import BoxCox
    from robvario.data.covariates import Classes
    from robvario.data.directions import Direction
    from robvario.data.grids import Grid
    from robvario.data.io.reading import example, read
    from robvario.data.io.sheet_reading import read_sheet
    from robvario.data.samples import Samples
    from robvario.data.sheets import Sheet
    from robvario.data.transforming import transform
    from robvario.fitting.coregionalization.fit import fit_coregionalization
    from robvario.fitting.lags.curve_fit import fit
    from robvario.fitting.lags.scores import Scores
    from robvario.fitting.likelihood.fit import LikelihoodFit, fit_likelihood
    from robvario.fitting.result import Fit
    from robvario.fitting.uncertainty.intervals import intervals
    from robvario.fitting.uncertainty.result import Intervals
    from robvario.frontends.analysis import Analysis
    from robvario.frontends.analyzing import analyze, load_analysis
    from robvario.frontends.parts import analyze_parts
    from robvario.frontends.plots.dispatch import plot
    from robvario.frontends.report.page import write_report
    from robvario.frontends.sheet_analysis import SheetAnalysis
    from robvario.frontends.sheet_analyzing import analyze_sheet, load_sheet_analysis
    from robvario.kriging.areas.above import AreaAbove
    from robvario.kriging.areas.prediction import AreaPrediction
    from robvario.kriging.cokriging.cross_validate import cross_validate_cokriging
    from robvario.kriging.cokriging.predict import cokrige
    from robvario.kriging.cross_validate import cross_validate
    from robvario.kriging.predict import krige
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
    from robvario.models.peers.gstat import to_gstat
    from robvario.models.peers.gstools import from_gstools, to_gstools
    from robvario.models.peers.keywords import to_pykrige, to_skgstat
    from robvario.robust.across.judging import sheet_outliers
    from robvario.robust.across.result import SheetOutliers
    from robvario.robust.outliers import Outliers, outliers
    from robvario.robust.trend.detrending import Trend, detrend
    from robvario.simulation.contamination import Contamination, contaminate
    from robvario.simulation.fields import simulate, stream_fields
    from robvario.simulation.stream import FieldStream
    from robvario.variography.cloud import VariogramCloud, variogram_cloud
    from robvario.variography.cross_functions import cross_variogram, cross_variograms
    from robvario.variography.functions import (
        directional_variograms,
        variogram,
        variograms,
    )
    from robvario.variography.map import VariogramMap, variogram_map
    from robvario.variography.matrix import CrossVariogram, VariogramMatrix
    from robvario.variography.variogram import Variogram
    from robvario.workflows.analysis.next_samples import NextSamples
    from robvario.workflows.analysis.remeasuring import Remeasurements
    from robvario.workflows.comparison.compare import compare_estimators
    from robvario.workflows.comparison.result import Comparison
    from robvario.workflows.parts.prediction import PartsPrediction
    from robvario.workflows.parts.result import PartsAnalysis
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
    "Spherical",
    "Trend",
    "Validation",
    "Variogram",
    "VariogramCloud",
    "VariogramMap",
    "VariogramMatrix",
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
