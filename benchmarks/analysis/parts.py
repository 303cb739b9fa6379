"""Maps of three parts of a whole, against an analysis of each part alone."""

import warnings

import numpy as np
import pandas as pd
from scipy.special import softmax

import robvario as rv
from benchmarks.harness import report
from benchmarks.shared import SHARED

SEED = 2
"""Not that of the surveys on which the method was chosen."""

N_SURVEYS = 8
N_SAMPLES = 200
N_TARGETS = 600
N_FOLDS = 5
NAMES = ("a", "b", "c")


def closed(amounts):
    return 100 * amounts / amounts.sum(axis=1, keepdims=True)


def steady_part(fields):
    """The first part hardly varies, and the other two share the rest."""
    clay = 40 + fields[:, 0]
    return np.column_stack([clay, (100 - clay[:, None]) * softmax(fields[:, 1:], axis=1)])


def whole_percents(fields):
    """About a fifth of the last part's values are 0."""
    first = np.round(100 * softmax(fields * [0.7, 0.7, 1.5] + [0, 0, -3.3], axis=1))[:, 1:]
    return np.column_stack([100 - first.sum(axis=1), first])


FIELDS = {
    "logistic normal": lambda fields: closed(np.exp(0.7 * fields + [0.5, 0, -0.5])),
    "one small part": lambda fields: closed(np.exp(fields * [0.4, 0.4, 1.2] + [0, 0, -3.5])),
    "one steady part": steady_part,
    "whole percents": whole_percents,
    "normal, cut at 0": lambda fields: closed(np.maximum(fields * 12 + [50, 35, 15], 0)),
}
"""From three independent normal fields to three parts."""

MODELS = [
    rv.Exponential(nugget=0.1, partial_sill=0.9, scale=25),
    rv.Spherical(nugget=0.25, partial_sill=0.75, scale=35),
    rv.Exponential(nugget=0.05, partial_sill=0.95, scale=12),
]


def simulated(field, rng):
    """The places, the parts, and the rows that are held out."""
    coords = rng.uniform(0, 100, (N_SAMPLES + N_TARGETS, 2))
    fields = np.column_stack([rv.simulate(model, coords, seed=rng) for model in MODELS])
    return coords, FIELDS[field](fields), np.arange(len(coords)) >= N_SAMPLES


def real_surveys():
    """Three columns of each, as percentages of their sum."""
    till = rv.read_sheet(SHARED / "data" / "lapland_till.gpkg").to_frame()
    till.columns = [name.split("_")[0] for name in till]
    camg, meuse, subsoil = (
        pd.read_csv(SHARED / "surveys" / f"{name}.csv")
        for name in ("camg", "meuse", "kola_subsoil")
    )
    camg["rest"] = (camg["ctc2040"] - camg["ca020"] - camg["mg020"]).clip(lower=0)
    for name, frame, columns in (
        ("lapland", till, ["Al", "Fe", "Mg"]),
        ("lapland", till, ["Cu", "Ni", "Zn"]),
        ("camg", camg, ["ca020", "mg020", "rest"]),
        ("meuse", meuse, ["cadmium", "lead", "zinc"]),
        ("kola_subsoil", subsoil, ["Cr", "La", "As"]),
    ):
        frame = frame[["x", "y", *columns]].dropna().to_numpy(float)
        yield f"{name}: {', '.join(columns)}", frame[:, :2], closed(frame[:, 2:])


def folds(coords, parts, rng):
    fold = rng.permutation(len(coords)) % N_FOLDS
    return [(coords, parts, fold == k) for k in range(N_FOLDS)]


def predictions(coords, parts, is_held_out):
    """At the held-out places: the result for the parts together, and each part's map alone."""
    sheet = rv.Sheet(coords[~is_held_out], parts[~is_held_out], NAMES)
    targets = coords[is_held_out]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rv.DataWarning)
        together = rv.analyze_parts(sheet, NAMES, threads=1).predict(targets)
        alone = [rv.analyze(sheet[name], replicates=0, threads=1) for name in NAMES]
        return together, np.column_stack([each.predict(targets).prediction for each in alone])


def score(cases):
    """Each part's RMSE over that alone; the 95% intervals' coverage; the sums' largest errors."""
    columns = []
    for coords, parts, is_held_out in cases:
        together, alone = predictions(coords, parts, is_held_out)
        columns.append((parts[is_held_out], together.prediction, alone, *together.interval()))
    truth, together, alone, lower, upper = map(np.vstack, zip(*columns, strict=True))
    ratios = np.linalg.norm(together - truth, axis=0) / np.linalg.norm(alone - truth, axis=0)
    coverage = np.mean((lower <= truth) & (truth <= upper))
    return ratios, coverage, [np.abs(maps.sum(axis=1) - 100).max() for maps in (together, alone)]


def report_score(label, cases):
    ratios, coverage, (gap, gap_alone) = score(cases)
    detail = (
        f"{ratios.round(3)}; coverage {coverage:.3f}; sums off by {gap:.0e}, alone {gap_alone:.1f}"
    )
    report(f"{label}: worst RMSE ratio", ratios.max(), at_most=1.03, detail=detail)


def run():
    rng = np.random.default_rng(SEED)
    for field in FIELDS:
        report_score(field, [simulated(field, rng) for _ in range(N_SURVEYS)])
    for label, coords, parts in real_surveys():
        report_score(label, folds(coords, parts, rng))
