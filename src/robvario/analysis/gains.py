"""What each covariate gained: how much worse the samples are predicted without it."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.parallel import Resources
from robvario.analysis.choices import ASKED, Choice
from robvario.analysis.design import Design
from robvario.analysis.field import FittedField, fit_field
from robvario.analysis.left_out import Buffers, study_the_gaps
from robvario.data.classes import HOW_TO_DECLARE, looks_like_codes
from robvario.data.covariate_maps import UniformMap
from robvario.data.covariates import split_file
from robvario.data.samples import Samples, maps_of, with_changes
from robvario.gp.mean import Drift
from robvario.gp.neighbourhoods import Neighbourhood

_CLEAR = 2.0
"""In standard errors. A smaller gain is within what chance gives."""

_WHOLE_LEVERAGE = 1 - 1e-9
"""A sample with this leverage settles a term of the trend alone, as the only one of its class."""


class CovariateGain(NamedTuple):
    """Cross-validated errors with one covariate and without it, on the model's scale.

    Attributes
    ----------
    gain : float
        The share by which it lowers the RMSE, beside all the other covariates.
    stderr : float
        The standard error of that share.
    rmse_with, rmse_without : float
    """

    gain: float
    stderr: float
    rmse_with: float
    rmse_without: float


def covariate_gains(
    field: FittedField, rows: Ints, design: Design, resources: Resources
) -> dict[str, CovariateGain]:
    """From the good samples among the `rows`. The model is fitted anew without each covariate."""
    observed = field.observed.subset(rows)
    samples = observed.samples
    if not samples.covariate_names:
        return {}

    def fitted(some: Samples) -> FittedField:
        with_some = replace(observed, samples=some)
        return fit_field(with_some, field.trend, design.models, resources).field

    whole = fitted(samples)
    conditioned = whole.conditioned(resources)
    buffers = study_the_gaps(conditioned).buffers
    errors = _left_out_errors(whole, buffers, resources)
    gains = {}
    for k, name in enumerate(samples.covariate_names):
        if isinstance(maps_of(samples).get(name), UniformMap):  # The sources have their own table.
            continue
        reduced = fitted(_without(samples, k))
        # Repeats that differ only in this covariate become one site, and the buffers are by site.
        if buffers and len(reduced.conditioned(resources).sites) < len(conditioned.sites):
            pair = [_left_out_errors(one, None, resources) for one in (whole, reduced)]
        else:
            pair = [errors, _left_out_errors(reduced, buffers, resources)]
        gains[name] = compare_errors(*pair)
    return gains


def _without(samples: Samples, k: int) -> Samples:
    names = samples.covariate_names
    covariates = np.delete(samples.covariates, k, axis=1)
    return with_changes(samples, covariates=covariates, covariate_names=names[:k] + names[k + 1 :])


def _left_out_errors(field: FittedField, buffers: Buffers | None, resources: Resources) -> Floats:
    """Each sample's error, or NaN. A censored one has none if predicted past its threshold."""
    samples = field.samples
    conditioned = field.conditioned(resources, Neighbourhood.multiscale() if buffers else None)
    kriged = conditioned.leave_out(find=buffers.neighbours if buffers else None)
    errors = kriged.prediction[conditioned.site_of] - samples.values
    if not conditioned.neighbourhood.is_global:
        # Local kriging takes the trend as known, though each sample helped to fit it. This is
        # Allen's correction for that, without which any covariate of many classes would gain.
        columns = Drift.of(samples, field.trend).columns(samples.coords, samples.covariates)
        leverage = (np.linalg.qr(columns)[0] ** 2).sum(axis=1)
        errors /= np.where(leverage < _WHOLE_LEVERAGE, 1 - leverage, np.nan)
    return np.where(field.observed.side * errors > 0, 0, errors)


def compare_errors(with_it: Floats, without_it: Floats) -> CovariateGain:
    """The standard error is by the delta method, from the paired squared errors."""
    is_scored = ~np.isnan(with_it + without_it)
    squares = np.array([with_it[is_scored], without_it[is_scored]]) ** 2
    if squares.shape[1] < 2 or not squares.any(axis=1).all():
        return CovariateGain(math.nan, math.nan, math.nan, math.nan)
    rmse_with, rmse_without = np.sqrt(squares.mean(axis=1)).tolist()
    ratio = rmse_with / rmse_without
    contrasts = squares[0] / rmse_with**2 - squares[1] / rmse_without**2
    stderr = ratio / 2 * float(contrasts.std(ddof=1)) / math.sqrt(len(contrasts))
    return CovariateGain(1 - ratio, stderr, rmse_with, rmse_without)


def gain_choices(samples: Samples, gains: dict[str, CovariateGain]) -> list[Choice]:
    """A line for each covariate. `samples` are on the model's scale."""
    choices = []
    for name, gain in gains.items():
        k = samples.covariate_names.index(name)
        words = [name]
        if name in maps_of(samples) and (file := maps_of(samples)[name].file):
            words.append(f"from {split_file(file)[0].name}")
        reason = f"{ASKED} {_describe(gain, samples.label, has_others=len(gains) > 1)}"
        if name in samples.classes:
            n_classes = len(np.unique(samples.covariates[:, k]))
            words.append(f"with {n_classes} class{'es' * (n_classes > 1)}")
        elif looks_like_codes(samples.covariates[:, k]):
            reason += (
                " Its few whole numbers were taken as amounts. If they are the codes of classes, "
                f"say so {HOW_TO_DECLARE}."
            )
        choices.append(Choice("covariate", ", ".join(words), reason))
    return choices


def _describe(gain: CovariateGain, label: str, has_others: bool) -> str:
    if math.isnan(gain.gain):
        return "These samples cannot show what it gains."
    subject = "Beside the other covariates, it" if has_others else "It"
    figures = (
        f"{subject} {'lowers' if gain.gain > 0 else 'raises'} the cross-validated RMSE of {label} "
        f"by {abs(gain.gain):.1%} (standard error {gain.stderr:.1%}), from "
        f"{gain.rmse_without:.3g} to {gain.rmse_with:.3g}."
    )
    if gain.gain > _CLEAR * gain.stderr:
        return figures
    return f"{figures} {'Chance could give that' if gain.gain > 0 else 'So it adds nothing'}."
