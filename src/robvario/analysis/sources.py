"""Labs, instruments or campaigns, each with a bias and a noise of its own.

A source is a class whose mean is part of the trend, and whose map shows the reference everywhere.
Its noise, beyond that of the quietest source, enters as a known error.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import fdtrc, ndtri

from robvario._runtime.arguments import suggestion
from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.errors import InputError
from robvario._runtime.parallel import Resources
from robvario._runtime.results import Result, table
from robvario.analysis.judging import Judged, judge_screened
from robvario.analysis.options import Options
from robvario.analysis.steps import Steps, model_and_validate
from robvario.data.boxcox import BoxCox
from robvario.data.classes import Column, as_classes, quoted
from robvario.data.columns import find_column
from robvario.data.covariate_maps import UniformMap
from robvario.data.samples import (
    Samples,
    by_input_row,
    is_frame,
    maps_of,
    origin_of,
    row_name_in,
    with_changes,
)
from robvario.gp.mean import Drift
from robvario.kriging.validation import Validation

_Z_95 = float(ndtri(0.975))

_FEWEST_FOR_A_NOISE = 5
"""A source with fewer measured values shows too little of its scatter, and takes the others'."""

_NOISE_ROUNDS = 2
"""The noises and the model are fitted in turn. A third round changes little."""

_NOISE_TRIALS = np.geomspace(1e-3, 1e3, 241)
"""The variances that are tried for a source, over the mean square of its left-out residuals."""

_STEP_SIGNIFICANCE = 1e-3
_LEAST_STEP = 0.5
"""An unused column is named if its classes differ so surely, and by so many residual deviations."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sources(Result):
    """Each source's bias and noise, with 95% intervals. `Analysis.sources` holds it.

    The figures are on the model's scale. On a log scale, the exponential of a bias is a ratio.

    Attributes
    ----------
    column : str
        The name of what tells the sources apart.
    names : tuple of str
        The sources, in the order of the arrays.
    reference : str
        The source on whose scale the map is.
    n : array of int
        The samples of each.
    bias, bias_low, bias_high : arrays
        How much higher each source reads than the reference.
    noise, noise_low, noise_high : arrays
        The standard deviation of each one's scatter about the field, the nugget included. These
        intervals take the field's model as known. NaN for a source with under 5 measured values.
    transform : BoxCox or None
        The model's scale.

    Examples
    --------
    >>> import robvario as rv
    >>> table = rv.example("wheat").to_frame().assign(scales=["old", "new", "new", "new"] * 125)
    >>> table.loc[table["scales"] == "old", "yield"] += 1
    >>> sources = rv.analyze(table, "yield", source="scales", transform=None, replicates=0).sources
    >>> sources.reference, sources.bias.round()
    ('new', array([0., 1.]))
    """

    column: str
    names: tuple[str, ...]
    reference: str
    n: Ints
    bias: Floats
    bias_low: Floats
    bias_high: Floats
    noise: Floats
    noise_low: Floats
    noise_high: Floats
    transform: BoxCox | None

    def _title(self) -> str:
        scale = f", as {self.transform.label('value')}" if self.transform else ""
        return f"Bias and noise by {self.column}, against {self.reference}{scale}"

    def _columns(self) -> dict[str, Any]:
        figures = ((name, getattr(self, name)) for name in FIGURES)
        return table(("source", np.array(self.names, object)), *figures)


FIGURES = ("n", "bias", "bias_low", "bias_high", "noise", "noise_low", "noise_high")


def bias_sentences(sources: Sources) -> list[str]:
    """One for each source but the reference."""
    sentences = []
    for name, *figures in zip(
        sources.names, sources.bias, sources.bias_low, sources.bias_high, strict=True
    ):
        if name == sources.reference:
            continue
        if sources.transform and sources.transform.power == 0:
            bias, low, high = np.exp(figures)
            reads = f"{bias:.3g} times what {sources.reference} does"
        else:
            bias, low, high = figures
            reads = f"{bias:+.3g} against {sources.reference}"
            reads += f" in {sources.transform.label('value')}" if sources.transform else ""
        sentences.append(f"{name} reads {reads} (95% interval {low:.3g} to {high:.3g}).")
    return sentences


# --------------------------------------------------------------------------------------------------
# The `source` and `reference` of an analysis, as a covariate.
# --------------------------------------------------------------------------------------------------


def with_sources(samples: Samples, source: Any, reference: object, data: object) -> Samples:
    """With the sources as a class covariate, whose map is the reference."""
    if source is None:
        if reference is not None:
            raise InputError("A reference is one of the sources, so give source too.")
        return samples
    name = source if isinstance(source, str) else "source"
    if not (isinstance(source, str) and name in samples.classes):
        if name in samples.covariate_names:
            raise InputError(f"{name!r} cannot be both a covariate and the source.")
        labels = _labels_of(samples, source, data)
        samples = with_changes(
            samples,
            covariates=np.column_stack([samples.covariates, labels.values]),
            covariate_names=(*samples.covariate_names, name),
            _classes={**samples.classes, name: labels.classes},
        )
    names = samples.classes[name]
    if len(names) < 2:
        raise InputError(f"All the samples are from one source, {names[0]!r}. Leave source out.")
    if reference is None:
        reference = names[np.bincount(_source_of(samples, name)).argmax()]
    (label,) = as_classes(np.array([reference], object)).classes or ("",)
    if label not in names:
        raise InputError(
            f"The reference {reference!r} is not among the sources: {quoted(names)}."
            f"{suggestion(label, names)}"
        )
    return with_changes(samples, _maps={**maps_of(samples), name: UniformMap(name, label)})


def _labels_of(samples: Samples, source: Any, data: object) -> Column:
    """For each sample."""
    cells = source
    if isinstance(source, str):
        if is_frame(data):
            columns = list(map(str, data.columns))
            cells = data.iloc[:, columns.index(find_column(source, columns))]
        elif source in origin_of(samples).ids:
            cells = origin_of(samples).ids[source]
        else:
            raise InputError(
                f"The samples have no column {source!r}. Pass a DataFrame, read the file with "
                f"covariates=robvario.Classes({source!r}), or give each row's source in an array."
            )
    cells = np.asarray(cells, object)
    if cells.shape != (samples.n_rows,):
        raise InputError(f"source needs a label for each of the {samples.n_rows:,} rows.")
    labels = as_classes(cells[samples.rows])
    if (is_missing := np.isnan(labels.values)).any():
        row = int(samples.rows[is_missing.argmax()])
        raise InputError(f"The source at {row_name_in(samples, row)} is missing.")
    return labels


def source_map_of(samples: Samples) -> UniformMap | None:
    """It holds the name of the sources' covariate, and the reference."""
    return next((each for each in maps_of(samples).values() if isinstance(each, UniformMap)), None)


def _source_of(samples: Samples, name: str) -> Ints:
    return samples.covariates[:, samples.covariate_names.index(name)].astype(np.int64)


# --------------------------------------------------------------------------------------------------
# Each source's noise and bias.
# --------------------------------------------------------------------------------------------------


class _Noises(NamedTuple):
    """For each source, the variance of its scatter on the model's scale, and its 95% interval."""

    variance: Floats
    low: Floats
    high: Floats


def weigh_sources(steps: Steps, options: Options, resources: Resources) -> tuple[Steps, Sources]:
    """The steps again, with each source counted by its own noise, and what they show of each."""
    samples = steps.judged.samples
    reference = source_map_of(samples)
    assert reference is not None
    source_of = _source_of(samples, reference.name)
    names = samples.classes[reference.name]
    if not steps.judged.detection.is_good[source_of == names.index(reference.label)].any():
        raise InputError(f"The reference {reference.label!r} has no good sample. Name another.")
    known = steps.judged.noise
    for _ in range(_NOISE_ROUNDS):
        variance = _noises(steps, known, source_of, len(names), resources).variance
        if np.isnan(variance).all():
            break
        extra = np.nan_to_num(variance - np.nanmin(variance))[source_of]
        # An error's variance goes to the model's scale by a factor, which this undoes.
        unit = steps.design.scale.noise(
            replace(steps.judged.observations, noise=np.ones(len(known)))
        )
        noisier = replace(options, measurement_variance=by_input_row(samples, known + extra / unit))
        judged = replace(
            judge_screened(samples, noisier, resources), warnings=steps.judged.warnings
        )
        steps = model_and_validate(judged, options, resources)

    noise = np.sqrt(_noises(steps, known, source_of, len(names), resources))
    bias, stderr = _biases(steps, reference, resources)
    return steps, Sources(
        column=reference.name,
        names=names,
        reference=reference.label,
        n=np.bincount(source_of, minlength=len(names)),
        bias=bias,
        bias_low=bias - _Z_95 * stderr,
        bias_high=bias + _Z_95 * stderr,
        noise=noise[0],
        noise_low=noise[1],
        noise_high=noise[2],
        transform=steps.design.scale.transform,
    )


def _noises(
    steps: Steps, known: Floats, source_of: Ints, n_sources: int, resources: Resources
) -> _Noises:
    """By the likelihood of the left-out residuals, whose variances hold the field's part too."""
    field = steps.fitted.field
    observed = field.observed
    left_out = field.left_out(resources)
    squares = (observed.values - left_out.expected) ** 2
    of_known = steps.design.scale.noise(replace(steps.judged.observations, noise=known))
    of_field = np.maximum(left_out.variance - field.model.nugget, 0) + of_known
    noises = np.full((3, n_sources), np.nan)
    for source in range(n_sources):
        own = (source_of == source) & observed.is_good & ~observed.is_censored
        if own.sum() < _FEWEST_FOR_A_NOISE or not squares[own].any():
            continue
        trials = squares[own].mean() * _NOISE_TRIALS
        variances = (of_field[own] + trial for trial in trials)
        deviance = np.array([(np.log(v) + squares[own] / v).sum() for v in variances])
        plausible = trials[deviance <= deviance.min() + _Z_95**2]
        lowest = 0.0 if plausible[0] == trials[0] else plausible[0]
        noises[:, source] = trials[deviance.argmin()], lowest, plausible[-1]
    return _Noises(*noises)


def _biases(steps: Steps, reference: UniformMap, resources: Resources) -> tuple[Floats, Floats]:
    """Each source's mean less the reference's, and its standard error, by least squares."""
    field = steps.fitted.field
    samples = field.samples
    names = samples.classes[reference.name]
    as_each = np.tile(samples.covariates[0], (len(names), 1))
    as_each[:, samples.covariate_names.index(reference.name)] = np.arange(len(names))
    one_place = np.tile(samples.coords[0], (len(names), 1))
    columns = Drift.of(samples, field.trend).columns(one_place, as_each)
    contrasts = columns - columns[names.index(reference.label)]
    coefficients, covariance = field.conditioned(resources).trend_estimate()
    variance = np.einsum("si,ij,sj->s", contrasts, covariance, contrasts)
    has_samples = np.isin(np.arange(len(names)), _source_of(samples, reference.name))
    return np.where(has_samples, contrasts @ coefficients, np.nan), np.sqrt(variance)


# --------------------------------------------------------------------------------------------------
# A step in the values that an unused column explains.
# --------------------------------------------------------------------------------------------------


def step_warnings(judged: Judged, validation: Validation) -> list[str]:
    """By an analysis of variance of the good samples' left-out residuals, for each text column."""
    samples = judged.samples
    observed = judged.observations
    residuals = validation.samples.values - validation.transformed_prediction[samples.rows]
    warnings = []
    for name, (labels, classes) in origin_of(samples).categories.items():
        if name in samples.covariate_names or classes is None:
            continue
        labels = labels[samples.rows]
        is_used = observed.is_good & ~observed.is_censored & np.isfinite(labels + residuals)
        present, class_of = np.unique(labels[is_used].astype(np.int64), return_inverse=True)
        counts = np.bincount(class_of)
        if len(present) < 2 or counts.min() < _FEWEST_FOR_A_NOISE:
            continue
        used = residuals[is_used]
        means = np.bincount(class_of, used) / counts
        freedom = (len(present) - 1, len(used) - len(present))
        between = counts @ (means - used.mean()) ** 2 / freedom[0]
        within = ((used - means[class_of]) ** 2).sum() / freedom[1]
        is_large = np.ptp(means) > _LEAST_STEP * np.sqrt(within) > 0
        if is_large and fdtrc(*freedom, between / within) < _STEP_SIGNIFICANCE:
            high, low = classes[present[means.argmax()]], classes[present[means.argmin()]]
            warnings.append(
                f"The unused column {name!r} explains a step in the values: {high!r} reads higher "
                f"than {low!r} nearby. If it names labs or instruments, give it as the source "
                "(source=, --source). If it names kinds of ground, give it as a covariate."
            )
    return warnings
