"""Intervals for the parameters of a fit."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from robvario.arguments import Seed, choice, generator, number, whole
from robvario.arrays import Floats, read_only
from robvario.errors import InputError, warn
from robvario.execution import DEFAULT_MEMORY, Resources
from robvario.fitting.likelihood import LikelihoodFit
from robvario.fitting.result import Fit
from robvario.models.base import Model, as_model
from robvario.progress import progress_bar
from robvario.results import Result
from robvario.uncertainty.jackknife import Jackknife
from robvario.uncertainty.repeating import quantities, repeat, samples_of

METHODS = ("jackknife",)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Intervals(Result, Mapping[str, tuple[float, float]]):
    """`intervals["nugget"]` is (low, high). So for each parameter, "sill" and "effective_range"."""

    method: str
    level: float
    estimate: Mapping[str, float]
    stderr: Mapping[str, float]
    replicates: Mapping[str, Floats]
    warnings: tuple[str, ...]
    _ends: Mapping[str, tuple[float, float]]

    def __getitem__(self, name: str) -> tuple[float, float]:
        return self._ends[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._ends)

    def __len__(self) -> int:
        return len(self._ends)

    def _title(self) -> str:
        return f"{self.level * 100:g}% intervals, by the {self.method}"

    def _columns(self) -> dict[str, Any]:
        low, high = zip(*self.values(), strict=True)
        return {
            "parameter": list(self),
            "estimate": list(self.estimate.values()),
            "stderr": list(self.stderr.values()),
            "low": low,
            "high": high,
        }

    def _notes(self) -> tuple[str, ...]:
        return self.warnings


def intervals(
    fit: Fit | LikelihoodFit,
    *,
    method: str = "jackknife",
    level: float = 0.95,
    blocks: int = 16,
    model: Model | None = None,
    seed: Seed = None,
    threads: int | None = None,
    memory: float | str = DEFAULT_MEMORY,
    progress: bool = False,
) -> Intervals:
    """Intervals that allow for the correlation of the data, by the quasi-block jackknife.

    The values are whitened with the fitted model, or with another `model`. Each of some compact
    `blocks` is dropped in turn, the rest are recoloured, and the estimate and fit are repeated.
    An interval is the estimate ± z standard errors. The jackknife draws nothing from the `seed`.
    """
    samples, resources = samples_of(fit), Resources.of(threads, memory)
    method, level = (
        choice("interval method", method, METHODS),
        number("level", level, above=0, below=1),
    )
    blocks = whole("blocks", blocks, at_least=2, at_most=len(samples))
    generator(seed, 4)
    whitening = fit.model if model is None else as_model(model)
    trend = fit.trend if isinstance(fit, LikelihoodFit) else None
    jackknife, rows = Jackknife(samples, whitening, trend, blocks, resources), []
    with progress_bar(progress, "Jackknife", blocks) as advance:
        for resample in jackknife.resamples():
            try:
                rows.append(repeat(fit, resample, resources))
            except InputError as error:
                raise InputError(f"With one of the {blocks} blocks dropped: {error}") from None
            advance(1)
    estimate, z = quantities(fit), NormalDist().inv_cdf((1 + level) / 2)
    replicates = {name: read_only(np.array([row[name] for row in rows])) for name in estimate}
    moves = {name: values - estimate[name] for name, values in replicates.items()}
    stderr = {
        name: math.sqrt(1 - 1 / blocks) * math.hypot(*(move - move.mean()))
        for name, move in moves.items()
    }
    doubts = []
    if (width := jackknife.block_width()) < whitening.effective_range:
        doubts.append(
            f"The blocks, about {width:.3g} across, are narrower than the effective range, "
            f"{whitening.effective_range:.3g}, so the intervals may be off. Fewer blocks are wider."
        )
        warn(doubts[0])
    return Intervals(
        method=method,
        level=level,
        estimate=estimate,
        stderr=stderr,
        replicates=replicates,
        warnings=tuple(doubts),
        _ends={
            name: (at - z * stderr[name], at + z * stderr[name]) for name, at in estimate.items()
        },
    )
