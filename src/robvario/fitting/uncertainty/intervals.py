"""Intervals for a fit, by repeating the whole estimate and fit on other values."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from robvario._runtime.arguments import Seed, choice, generator, number, whole
from robvario._runtime.arrays import Floats, read_only
from robvario._runtime.errors import InputError, warn
from robvario._runtime.parallel import DEFAULT_MEMORY, Resources
from robvario._runtime.processes import can_fork, in_processes
from robvario.data.sample_axes import canonical_order
from robvario.data.samples import Samples, refuse_groups, with_changes
from robvario.detector.detection import FOR_FLAGS, FOR_VARIOGRAMS
from robvario.detector.weights import OutlierDetector
from robvario.estimators.squares import Matheron
from robvario.fitting.likelihood.fit import LikelihoodFit
from robvario.fitting.likelihood.penalized import GivenFit, PenalizedFit, PriorDraw, refitter_of
from robvario.fitting.result import Fit
from robvario.fitting.uncertainty.jackknife import Jackknife
from robvario.fitting.uncertainty.repeating import Replicate, good_samples, repeat
from robvario.fitting.uncertainty.result import Intervals
from robvario.models.base import Model, as_model
from robvario.simulation.fields import simulate
from robvario.variography.variogram import Variogram

# --------------------------------------------------------------------------------------------------
# The parametric bootstrap: fields from the fitted model, with outliers like those in the data.
# --------------------------------------------------------------------------------------------------

_VALUES_AT_ONCE = 2**23
"""Fields are simulated in batches of 64 MiB, which share the cost of setting up a simulation."""

_N_SEEDS = 2**32
"""A replicate's prior has a seed below this."""


def simulated_samples(
    samples: Samples,
    model: Model,
    count: int,
    rng: np.random.Generator,
    resources: Resources,
    *,
    detector: OutlierDetector | None = None,
) -> Iterator[Samples]:
    """`count` fields at the same locations. With a `detector`, they get outliers too.

    Outliers fall at random, as often as in the data. Their errors are drawn from the data's
    residuals, each in proportion to its probability of being an outlier.
    """
    n = len(samples)
    order = canonical_order(samples)
    residuals = probabilities = np.zeros(n)
    if detector is not None:
        detection = detector(samples.values)
        residuals = (samples.values - detection.expected)[order]
        probabilities = (1 - detection.weights)[order]
    batch_size = max(1, _VALUES_AT_ONCE // n)
    for start in range(0, count, batch_size):
        fields = simulate(
            model,
            samples,
            n_fields=min(batch_size, count - start),
            seed=rng,
            threads=resources.threads,
            memory=resources.memory,
        )
        for values in fields:
            outliers = order[rng.random(n) < probabilities.mean()]
            if len(outliers):
                shares = probabilities / probabilities.sum()
                values[outliers] += rng.choice(residuals, len(outliers), p=shares)
            yield with_changes(samples, values=values)


def penalized_replicates(
    fit: PenalizedFit,
    model: Model | None,
    count: int,
    rng: np.random.Generator,
    resources: Resources,
) -> Iterator[Replicate]:
    """Clean fields at the good samples, each with a drawn prior. A `model` replaces the fitted one.

    The data seldom tell a field's heavy tails from small errors. The fit takes them for tails, as
    the flags do. So half of the replicates take them for errors, as the reweighted variogram does.
    """
    samples = fit.samples
    assert samples is not None
    refitter = refitter_of(fit)

    def replicates(good: Samples, fitted: Model, x: Floats, count: int) -> Iterator[Replicate]:
        deviations = np.sqrt(refitter.noise_of(good))
        for field in simulated_samples(good, model or fitted, count, rng, resources):
            if deviations.any():
                errors = np.empty(len(good))
                errors[canonical_order(good)] = rng.standard_normal(len(good))
                field = with_changes(field, values=field.values + deviations * errors)
            yield Replicate(field, PriorDraw(x, seed=int(rng.integers(_N_SEEDS))))

    with_tails = good_samples(samples, OutlierDetector(samples, resources, FOR_FLAGS), refitter)
    yield from replicates(with_tails, fit.model, refitter.x, count - count // 2)

    without_tails = good_samples(
        samples, OutlierDetector(samples, resources, FOR_VARIOGRAMS), refitter
    )
    mode = refitter.fit(without_tails, resources)
    yield from replicates(without_tails, mode.model, mode.x, count // 2)


# --------------------------------------------------------------------------------------------------
# The public function that gives intervals. It checks arguments, and repeats the fit.
# --------------------------------------------------------------------------------------------------

METHODS = ("bootstrap", "jackknife")

_RANDOM_STREAM = 4
"""The purpose that `generator` is given, so that these draws differ from others with that seed."""

_MOST_REPLICATES = 1_000_000
"""More must be a slip, since each is a whole estimate and fit."""

_MOST_VALUES_HELD = 10**6
"""Replicates that run side by side are all made first. So many values take tens of megabytes."""

_ROUNDING = 1e-9
"""So that a level of 0.9, which is not exact in binary, needs 19 replicates and not 20."""

_UNBOUNDED_RANGE = 30
"""A repeat whose effective range is this many times the fit's counts as never levelling off."""


@dataclass(frozen=True)
class _RepeatJob:
    """What every repeat needs. It may be sent to another process."""

    fit: Fit | LikelihoodFit
    resources: Resources
    detector: OutlierDetector | None
    error_prefix: str


@dataclass(frozen=True)
class _Resampling:
    """The `count` data sets that a fit is to be repeated on."""

    replicates: Iterable[Replicate]
    count: int
    error_prefix: str
    detector: OutlierDetector | None = None
    warnings: tuple[str, ...] = ()


def intervals(
    fit: Fit | LikelihoodFit,
    *,
    method: str = "bootstrap",
    level: float = 0.95,
    replicates: int = 200,
    blocks: int = 16,
    model: Model | None = None,
    seed: Seed = 0,
    threads: int | None = None,
    memory: float | str = DEFAULT_MEMORY,
    client: Any = None,
    progress: bool = False,
) -> Intervals:
    """Give confidence intervals for a fit that allow for the correlation of the data.

    The whole estimate and fit are repeated on other values. The bootstrap simulates those from the
    model, and takes percentiles. If a variogram's estimator is not Matheron's, they get outliers
    like those in the data. The quasi-block jackknife whitens the values with the model, drops each
    block in turn and recolours the rest. Its interval is the estimate plus or minus a normal
    quantile times the standard error, and can reach below 0.

    Parameters
    ----------
    fit : Fit or LikelihoodFit
        From `fit` or `fit_likelihood`, or the fit of an analysis. It must hold its samples.
    method : {"bootstrap", "jackknife"}, default "bootstrap"
        How the other values are made.
    level : float, default 0.95
        The confidence level, between 0 and 1.
    replicates : int, default 200
        The number of fields in the bootstrap. It must be at least ``2 / (1 - level) - 1``, which is
        39 at the default level.
    blocks : int, default 16
        The number of compact blocks in the jackknife, from 2 up to the number of samples.
    model : Model, optional
        The model to simulate from, or to whiten with. By default, the fitted one.
    seed : int, numpy.random.Generator or None, default 0
        For the bootstrap. None gives different fields at each call.
    threads : int, optional
        How many to use. By default, one for each core.
    memory : float or str, default "1 GiB"
        The limit on working memory, in bytes or as a size. The jackknife of n samples needs
        10 n^2 bytes.
    client : dask.distributed.Client, optional
        Runs the repeats on a cluster.
    progress : bool, default False
        Whether to show a progress bar.

    Returns
    -------
    Intervals
        A mapping from each parameter's name to its ``(low, high)``.

    Raises
    ------
    InputError
        If the fit has no samples, the replicates are too few for the level, the jackknife needs
        more than `memory`, or a repeat cannot be fitted.

    Warns
    -----
    DataWarning
        If the jackknife's blocks are narrower than the model's effective range.

    Examples
    --------
    >>> import robvario as rv
    >>> vg = rv.variogram(rv.example("wheat"), estimator="matheron")
    >>> fit = rv.fit(vg, "exponential")
    >>> low, high = rv.intervals(fit, replicates=39, seed=1)["sill"]
    >>> low < fit.model.sill < high
    True
    """
    samples = _samples_of(fit)
    resources = Resources.of(threads, memory, client, progress)
    method = choice("interval method", method, METHODS)
    level = number("level", level, above=0, below=1)
    rng = generator(seed, _RANDOM_STREAM)
    model = None if model is None else as_model(model)
    if method == "bootstrap":
        # With fewer, the ends of the interval would lie beyond the extreme replicates.
        fewest = max(math.ceil(2 / (1 - level) - 1 - _ROUNDING), 2)
        count = whole("replicates", replicates, at_least=fewest, at_most=_MOST_REPLICATES)
        resampling = _bootstrap(fit, samples, model, count, rng, resources)
    else:
        count = whole("blocks", blocks, at_least=2, at_most=len(samples))
        resampling = _jackknife(fit, samples, model or fit.model, count, resources)

    estimates = _repeat_all(fit, resampling, resources, label=method.capitalize())
    warnings = list(resampling.warnings)
    for message in warnings:
        warn(message)
    if _has_no_upper_bound(fit.model, estimates, level):
        warnings.append(
            "The data do not show where the variogram levels off, so they set no upper bound on "
            "its sill or its range."
        )
    return Intervals(
        fit=fit, method=method, level=level, replicates=estimates, warnings=tuple(warnings)
    )


def _samples_of(fit: object) -> Samples:
    """The samples of a fit that can be repeated."""
    if not isinstance(fit, Fit | LikelihoodFit):
        raise InputError(f"Intervals take a fit, not {type(fit).__name__}. See robvario.fit.")
    if isinstance(fit, GivenFit):
        raise InputError("This model was given and not fitted, so it has no intervals.")
    samples = fit.samples
    if samples is None:
        raise InputError("Intervals need the samples, and this variogram was given without them.")
    refuse_groups(samples)
    if isinstance(fit, Fit) and not all(_is_of(vg, samples) for vg in fit.variograms):
        raise InputError("Intervals need all the fit's variograms to be of the same samples.")
    return samples


def _is_of(vg: Variogram, samples: Samples) -> bool:
    return (
        vg.samples is not None
        and vg.samples.values.tobytes() == samples.values.tobytes()
        and vg.samples.coords.tobytes() == samples.coords.tobytes()
    )


def _bootstrap(
    fit: Fit | LikelihoodFit,
    samples: Samples,
    model: Model | None,
    count: int,
    rng: np.random.Generator,
    resources: Resources,
) -> _Resampling:
    error_prefix = "In a replicate"
    if isinstance(fit, PenalizedFit):
        replicates = penalized_replicates(fit, model, count, rng, resources)
        return _Resampling(replicates, count, error_prefix)
    # A model that was not fitted robustly has the outliers' variance in it already.
    detector = None
    if isinstance(fit, Fit) and any(vg.estimator != Matheron() for vg in fit.variograms):
        detector = OutlierDetector(samples, resources, FOR_VARIOGRAMS)
    fields = simulated_samples(
        samples, model or fit.model, count, rng, resources, detector=detector
    )
    return _Resampling(map(Replicate, fields), count, error_prefix, detector=detector)


def _jackknife(
    fit: Fit | LikelihoodFit, samples: Samples, model: Model, count: int, resources: Resources
) -> _Resampling:
    trend = fit.trend if isinstance(fit, LikelihoodFit) else None
    jackknife = Jackknife(samples, model, trend, count, resources)
    replicates = (Replicate(kept) for (kept,) in jackknife.resamples(samples.values[None]))
    warnings = []
    width = jackknife.block_width()
    if width < model.effective_range:
        warnings.append(
            f"The blocks, about {width:.3g} across, are narrower than the effective range, "
            f"{model.effective_range:.3g}, so the intervals may be off. Fewer blocks are wider."
        )
    error_prefix = f"With one of the {count} blocks dropped"
    return _Resampling(replicates, count, error_prefix, warnings=tuple(warnings))


def _repeat_all(
    fit: Fit | LikelihoodFit, resampling: _Resampling, resources: Resources, label: str
) -> dict[str, Floats]:
    """For each quantity, its estimate in each replicate."""
    job = _RepeatJob(fit, resources, resampling.detector, resampling.error_prefix)
    rows: list[dict[str, float]] = []
    is_small = resampling.count * len(_samples_of(fit)) <= _MOST_VALUES_HELD
    if is_small and resources.threads > 1 and resources.client is None and can_fork():
        # Small fits are mostly Python, which threads cannot share.
        job = replace(job, resources=replace(resources, threads=1, progress=False))
        rows = in_processes(
            partial(_repeat_one, job), list(resampling.replicates), resources, label
        )
    else:
        # Without a cluster the repeats run in turn, and the threads work within each.
        serial = replace(resources, threads=1)
        serial.run(_repeat_one, job, resampling.replicates, rows.append, label, resampling.count)
    return {name: read_only(np.array([row[name] for row in rows])) for name in rows[0]}


def _repeat_one(job: _RepeatJob, replicate: Replicate) -> dict[str, float]:
    try:
        return repeat(job.fit, replicate.samples, job.resources, job.detector, replicate.draw)
    except InputError as error:
        raise InputError(f"{job.error_prefix}: {error}") from None


def _has_no_upper_bound(fitted: Model, estimates: Mapping[str, Floats], level: float) -> bool:
    """Whether more repeats never level off than the interval's upper tail leaves out."""
    if "effective_range" not in estimates or not fitted.effective_range:
        return False
    is_unbounded = estimates["effective_range"] > _UNBOUNDED_RANGE * fitted.effective_range
    return bool(is_unbounded.mean() > (1 - level) / 2)
