"""The trends that an analysis may try."""

from typing import NamedTuple

from robvario._runtime.arguments import choice
from robvario._runtime.errors import InputError
from robvario.data.samples import Samples
from robvario.detector.trend import METHODS
from robvario.fitting.likelihood.priors import has_directions
from robvario.gp.mean import Drift

_POINTS_PER_TERM = 3
"""A plane is tried only with this many points for each of its terms, as nine wells have."""


class FirstTrend(NamedTuple):
    """The trend to start from. Unless the user asked for it, it may be dropped."""

    name: str | None
    is_asked: bool


def first_trend(samples: Samples, asked: str | None) -> FirstTrend:
    """From the `trend=` of `analyze`: a plane, if the samples can settle one."""
    asked = choice("trend", asked or "none", ["auto", "none", *METHODS])
    if asked != "auto":
        return FirstTrend(flat_trend(samples) if asked == "none" else asked, is_asked=True)
    try:
        n_terms = len(Drift.of(samples, "linear").names)
    except InputError:  # The samples lie on a line, or the covariates make a plane already.
        return FirstTrend(flat_trend(samples), is_asked=False)
    is_settled = len(samples) >= _POINTS_PER_TERM * n_terms and has_directions(samples)
    return FirstTrend("linear" if is_settled else flat_trend(samples), is_asked=False)


def flat_trend(samples: Samples) -> str | None:
    """The trend with no term in the coordinates. Covariates enter through a "constant" one."""
    return "constant" if samples.covariate_names else None


def kriging_trend(trend: str | None) -> str | None:
    """Kriging cannot use a median polish, and takes a constant mean in its place."""
    return None if trend == "median_polish" else trend
