"""Cressie and Hawkins (1980), Table 1: ten estimators at lag 1 of an autoregression."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy.signal import lfilter

import robvario as rv
from robvario._runtime.arrays import Floats
from robvario.experiments.comparison import bootstrap, replicate_mean
from robvario.experiments.studies.base import Rows, Runner, Study, TableView, result_row

_Innovations: TypeAlias = Callable[[np.random.Generator, int], Floats]

_LENGTH = 50
_AUTOCORRELATION = 0.6
_BURN_IN = 100
"""After this many steps the starting value has no effect, to machine precision."""

_CASE_A_MODEL = rv.Exponential(
    partial_sill=1 / (1 - _AUTOCORRELATION**2), scale=-1 / np.log(_AUTOCORRELATION)
)
"""The variogram with standard normal innovations. A comparison needs one; no table uses it."""

_ESTIMATORS = {
    "mean": "cressie_hawkins",
    "median": rv.estimators.CressieMedian(terms=3),
    "trimmed 5%": rv.estimators.CressieTrimmed(trim=0.05),
    "trimmed 10%": rv.estimators.CressieTrimmed(trim=0.1),
    "trimmed 25%": rv.estimators.CressieTrimmed(trim=0.25),
    "Huber": "huber",
    "bisquare": "bisquare",
    "Hampel": "hampel",
    "Andrews": "andrews",
    "Matheron": "matheron",
    "reweighted": "reweighted",  # Ours.
}


def _laplace(rng: np.random.Generator, n: int) -> Floats:
    return rng.laplace(size=n)


def _contaminated_normal(rng: np.random.Generator, n: int, *, share: float, sd: float) -> Floats:
    """Standard normal, but each has the chance `share` of having this `sd`."""
    return rng.normal(size=n) * np.where(rng.random(n) < share, sd, 1)


_CASES: dict[str, _Innovations] = {
    "A": partial(_contaminated_normal, share=0, sd=1),
    "B": _laplace,
    "C": partial(_contaminated_normal, share=0.05, sd=3),
    "D": partial(_contaminated_normal, share=0.1, sd=3),
    "E": partial(_contaminated_normal, share=0.2, sd=3),
    "F": partial(_contaminated_normal, share=0.05, sd=10),
}


def _traverse(innovations: _Innovations, rng: np.random.Generator) -> Floats:
    """Z(t) = 0.6 Z(t - 1) + U(t), where U are the innovations."""
    series = lfilter([1], [1, -_AUTOCORRELATION], innovations(rng, _BURN_IN + _LENGTH))
    return np.asarray(series[_BURN_IN:])


def _standard_deviation(values: Floats) -> float:
    return float(values.std(ddof=1))


def _run(runner: Runner) -> Rows:
    for case, innovations in _CASES.items():
        comparison = runner.compare(
            f"Case {case} of A to F",
            np.arange(_LENGTH),
            _CASE_A_MODEL,
            field=partial(_traverse, innovations),
            estimators=list(_ESTIMATORS.values()),
            edges=[0.5, 1.5],
        )
        for index, estimator in enumerate(_ESTIMATORS):
            twice_gamma = 2 * comparison.gamma[:, index, 0]
            statistics = {
                "mean": replicate_mean(twice_gamma),
                "sd": bootstrap(_standard_deviation, twice_gamma),
            }
            for statistic, estimate in statistics.items():
                labels = {"statistic": statistic, "case": case, "estimator": estimator}
                yield "table1", result_row(estimate.value, estimate.se, **labels)


def _view(title: str, statistic: str) -> TableView:
    return TableView(
        title,
        table="table1",
        rows=["estimator"],
        columns="case",
        where={"statistic": statistic},
        y_scale="log",
    )


STUDY = Study(
    name="cressie-hawkins",
    replicates=5_000,
    run=_run,
    views=[
        _view("Mean of twice the semivariance at lag 1", "mean"),
        _view("Its standard deviation", "sd"),
    ],
)
