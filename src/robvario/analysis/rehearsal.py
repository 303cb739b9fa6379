"""The later steps of an analysis, on a made-up survey, so that their kernels get compiled.

On a first run, spare cores go through these while the analysis compiles its first step. That one
is the local kriging of the outlier search, which takes about as long as all of these together.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from robvario._runtime.compiled import sparing_the_compiler
from robvario._runtime.parallel import DEFAULT_MEMORY, Resources
from robvario.analysis.field import ModelSearch, fit_field
from robvario.data.samples import Samples
from robvario.detector.even import NormalMixture
from robvario.estimators.genton import qn
from robvario.fitting.lags.solver import model_at_lags
from robvario.fitting.lags.usable_lags import UsableLags
from robvario.fitting.likelihood.posterior import MOST_POINTS_FOR_EXACT
from robvario.fitting.likelihood.priors import DEFAULT_FAMILY, DEFAULT_FIXED, spaces_to_try
from robvario.fitting.specification import Specification
from robvario.gp.observations import Observations
from robvario.models.families import Exponential
from robvario.variography.functions import directional_variograms
from robvario.variography.pairs.choosing import MOST_POINTS_TO_LIST

_ONE_CORE = Resources.of(1, DEFAULT_MEMORY)


def rehearsals(n_samples: int) -> list[Callable[[], object]]:
    """For an analysis of so many samples, in the order in which it needs their kernels."""
    # The likelihood has other kernels just past this size, and no further ones after that.
    survey = _made_up_survey(min(n_samples, MOST_POINTS_FOR_EXACT + 1))
    is_listed = n_samples <= MOST_POINTS_TO_LIST
    return [
        partial(_weigh, survey),
        partial(_fit_and_krige, survey),
        partial(qn, survey.values),
        partial(sparing_the_compiler()(_pair_up) if is_listed else _pair_up, survey),
        _evaluate_at_a_lag,
    ]


def _made_up_survey(n: int) -> Samples:
    rng = np.random.default_rng(0)
    coords = rng.random((n, 2))
    return Samples(coords, coords.sum(axis=1) + rng.normal(size=n))


def _weigh(survey: Samples) -> None:
    residuals, expected = survey.values.copy(), survey.values.copy()
    NormalMixture(_ONE_CORE).update(residuals, expected, core_variance=np.ones(len(survey)))


def _fit_and_krige(survey: Samples) -> None:
    (space,) = spaces_to_try(survey, DEFAULT_FAMILY, DEFAULT_FIXED, anisotropic=True)
    fitted = fit_field(Observations.of(survey), None, ModelSearch(space, space.start), _ONE_CORE)
    fitted.field.left_out(_ONE_CORE)


def _pair_up(survey: Samples) -> None:
    directional_variograms(survey, estimator="matheron", threads=1)


def _evaluate_at_a_lag() -> None:
    """As the picture of an anisotropic model does."""
    one = np.ones(1)
    lag = UsableLags((), one > 0, one, one, one, offsets=np.empty((0, 1)), notes=())
    parameters = {"nugget": 1.0, "partial_sill": 1.0, "scale": 1.0}
    model_at_lags(Specification((Exponential,), {}, 0), lag, parameters)
