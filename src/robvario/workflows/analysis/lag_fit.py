"""A model fitted to the lags of an estimator that the user names, and chosen by validation."""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from robvario.core.arrays import Floats
from robvario.core.errors import DataWarning, InputError
from robvario.core.execution import Resources
from robvario.data.sample_axes import canonical_order
from robvario.data.samples import Samples
from robvario.fitting.lags.curve_fit import fit
from robvario.fitting.result import Fit, lags_used
from robvario.fitting.specification import specification_of
from robvario.kriging.cross_validate import cross_validate
from robvario.variography.variogram import Variogram
from robvario.workflows.analysis.choices import ASKED

_FAMILIES = {"exponential": {}, "spherical": {}, "matern": {"nu": 1.5}, "gaussian": {}}
"""The Matern's smoothness is held: left free, it would follow the noise of the first lags."""

_FEWEST_FOR_ANISOTROPY = 100
"""Fewer points leave too few pairs in each direction's lags."""

_STANDARD_ERRORS_FOR_ANISOTROPY = 2
"""Its gain in left-out log density must be so many, and over 1 for each added parameter."""

_LEAST_VARIANCE = 1e-12
"""Of the largest semivariance. It keeps the log density finite for a model with no nugget."""

LogLoss = Callable[[Fit], Floats]


def log_loss_of(good: Samples, trend: str | None, resources: Resources) -> LogLoss:
    """For a fit, minus the log density of each good point when it is left out."""

    def log_loss(fit: Fit) -> Floats:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # Of a candidate, not of the result.
            validation = cross_validate(
                good,
                model=fit.model,
                trend=trend,
                threads=resources.threads,
                memory=resources.memory,
                client=resources.client,
            )
        least_variance = _LEAST_VARIANCE * lags_used(fit).gamma.max()
        variance = np.maximum(validation.transformed_variance[good.rows], least_variance)
        error = good.values - validation.transformed_prediction[good.rows]
        losses = np.nan_to_num(np.log(variance) + error**2 / variance) / 2
        return np.asarray(losses[canonical_order(good)])

    return log_loss


def choose_family(variogram: Variogram, families: list[str], log_loss: LogLoss) -> tuple[Fit, str]:
    """The best of these families, or of the usual ones, and the reason."""
    fixed_by_family: dict[str, Any] = dict.fromkeys(families) or dict(_FAMILIES)
    if not families and variogram.samples and variogram.samples.dimension > 3:
        del fixed_by_family["spherical"]
    # Kriging leans on the short lags, so the fit does too.
    fits = [
        fit(variogram, name, weights="pairs_over_lag2", fixed=fixed_by_family[name])
        for name in fixed_by_family
    ]
    if len(fits) == 1:
        return fits[0], ASKED
    totals = np.array([log_loss(candidate).sum() for candidate in fits])
    # Rounded, so that families that tie keep their order whatever the units.
    order = np.round(totals - totals.min(), 3).argsort(kind="stable")
    behind = ", ".join(f"{fits[k].model.family} {totals[k] - totals.min():.1f}" for k in order[1:])
    return fits[order[0]], f"it predicts left-out points best. Behind in log-likelihood: {behind}."


def choose_anisotropy(
    isotropic: Fit, directional: Sequence[Variogram], asked: bool | None, log_loss: LogLoss
) -> tuple[Fit, str]:
    """The fit, or one of its family to the directional variograms, and the reason."""
    samples = isotropic.samples
    assert samples is not None
    if asked is not None:
        if not asked:
            return isotropic, ASKED
        return fit(directional, isotropic.model.family, fixed=isotropic.fixed), ASKED
    if samples.dimension not in (2, 3) or len(samples) < _FEWEST_FOR_ANISOTROPY:
        needs = f"{_FEWEST_FOR_ANISOTROPY} points, in 2 or 3 dimensions"
        return isotropic, f"a test of that takes {needs}."
    try:
        anisotropic = fit(directional, isotropic.model.family, fixed=isotropic.fixed)
    except InputError:
        return isotropic, "too few directions have pairs."
    gains = log_loss(isotropic) - log_loss(anisotropic)
    gain = float(gains.sum())
    error = float(gains.std() * math.sqrt(len(gains)))
    measure = f"({gain:+.1f} ± {error:.1f} in log-likelihood)."
    n_added = len(specification_of(anisotropic).anisotropy_names)
    if gain > max(_STANDARD_ERRORS_FOR_ANISOTROPY * error, n_added):
        return anisotropic, f"it clearly predicts left-out points better {measure}"
    reason = f"an anisotropic model does not clearly predict left-out points better {measure}"
    return isotropic, reason
