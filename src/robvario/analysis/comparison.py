"""The estimators side by side, and a model fitted to a robust one."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from robvario.arguments import choice
from robvario.empirical.lags import check_has_pairs
from robvario.empirical.variogram import Variogram
from robvario.errors import OverMemory, warn
from robvario.estimators.table import ESTIMATORS
from robvario.fitting.curve_fit import fit
from robvario.fitting.result import Fit
from robvario.results import Result
from robvario.samples import Samples
from robvario.variography import variograms

ROBUST = "bisquare"
"""Unlike those built on one quantile, it does not move in steps on rounded values."""
STREAMED = ("matheron", "cressie_hawkins")
_MOST_FOR_ALL = 5_000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Result):
    variograms: Mapping[str, Variogram]
    estimator: str
    fit: Fit
    remarks: tuple[str, ...]

    def _title(self) -> str:
        samples = self.fit.samples
        assert samples is not None
        return f"The estimators on {len(samples):,} samples of {samples.label}"

    def _columns(self) -> dict[str, Any]:
        classical = self.variograms["matheron"].gamma
        usable = classical > 0
        gammas = [vg.gamma[usable] for vg in self.variograms.values()]
        return {
            "estimator": list(self.variograms),
            "first_lag": [gamma[0] for gamma in gammas],
            "last_lag": [gamma[-1] for gamma in gammas],
            "share_of_matheron": [np.median(gamma / classical[usable]) for gamma in gammas],
        }

    def _notes(self) -> tuple[str, ...]:
        share = self._columns()["share_of_matheron"][list(self.variograms).index(self.estimator)]
        reading = f"The model is fitted to {self.estimator}, which reads {share:.0%} of matheron."
        if share < 0.8:
            reading += " A gap this wide points to outliers or skew."
        return (*self.remarks, reading)


def compare(
    samples: Samples, estimator: str | None, family: list[str] | None, **options: Any
) -> Comparison:
    """`options` are those of `variograms`."""
    check_has_pairs(samples)
    chosen = ROBUST if estimator is None else choice("estimator", estimator, ESTIMATORS)
    names, remarks = list(ESTIMATORS), []
    if len(samples) > _MOST_FOR_ALL:
        names = list(dict.fromkeys([*STREAMED, "dowd", chosen]))
        remarks.append(f"Above {_MOST_FOR_ALL:,} points, only the quicker estimators are compared.")
    try:
        found = variograms(samples, estimators=names, **options)
    except OverMemory:
        if estimator is not None and chosen not in STREAMED:
            raise
        found = variograms(samples, estimators=STREAMED, **options)
        chosen = chosen if estimator else STREAMED[-1]
        warn("The pairs do not fit in memory, so only the estimators that store none were used.")
    if estimator is None and any("ties" in doubt for doubt in found[chosen].warnings):
        remarks.append(f"Ties upset {chosen}, so {STREAMED[-1]} takes its place.")
        chosen = STREAMED[-1]
    fitted = fit(found[chosen], family[0] if family and len(family) == 1 else family)
    return Comparison(variograms=found, estimator=chosen, fit=fitted, remarks=tuple(remarks))
