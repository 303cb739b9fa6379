"""What to tell the user about estimates that cannot be taken at face value."""

from collections.abc import Iterable

import numpy as np

from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.errors import counted, warn
from robvario.estimators.base import Estimator, Needs, SumEstimator, needs_of
from robvario.variography.sampling import Sampling

_COLLAPSED_SHARE = 1e-20
"""An estimate under this share of the mean squared difference has collapsed to 0.

Differences that tie in decimals differ by rounding, so a collapse is not exactly 0.
"""

_METHOD_NOTES = {
    "selection": "{} is exact, though some lags did not fit in memory and took several passes.",
    "histogram": "{} is within 0.1%: some lags did not fit in memory, and are from histograms.",
    "sample": "{} is from random samples of pairs. stderr is the error that this adds.",
}


def give_warnings(messages: Iterable[str]) -> None:
    """Give each distinct message once, as a `DataWarning`."""
    for message in dict.fromkeys(messages):
        warn(message)


def method_notes(estimator: Estimator | None, method: str) -> list[str]:
    """A note to print under a result, unless it came straight from all the pairs."""
    if estimator is None or method not in _METHOD_NOTES:
        return []
    return [_METHOD_NOTES[method].format(estimator.label)]


def sampling_warnings(estimator: Estimator, method: str, sampling: Sampling) -> tuple[str, ...]:
    """A warning if pairs were sampled although the user did not ask for that."""
    if method != "sample" or sampling.size:
        return ()
    return (
        f"Some lags did not fit in memory, so {estimator.label} used a seeded sample of their "
        "pairs. stderr is the error that this adds. To use them all, raise memory= (--memory).",
    )


def estimate_warnings(
    estimator: Estimator, gamma: Floats, n_pairs: Ints, squares: Floats, values: Floats
) -> tuple[str, ...]:
    """Warnings of estimates that are negative, undefined or spoilt by ties.

    `gamma`, `n_pairs` and `squares`, the sum of d^2, are by lag. `values` are those of the samples.
    """
    if isinstance(estimator, SumEstimator):
        return ()
    label = estimator.label
    if needs_of(estimator) == Needs.WEIGHTS:
        n_undefined = int((np.isnan(gamma) & (n_pairs > 0)).sum())
        if not n_undefined:
            return ()
        return (f"{label} is undefined in {counted(n_undefined, 'lag')} of outliers' pairs alone.",)

    messages = []
    if n_negative := int((gamma < 0).sum()):
        messages.append(
            f"{label} is negative in {counted(n_negative, 'lag')}. The values are kept; "
            "fits whose weights need a positive value leave them out."
        )
    if n_undefined := int((~np.isfinite(gamma) & (n_pairs > 0)).sum()):
        messages.append(
            f"{label} is undefined in {counted(n_undefined, 'lag')} with too few pairs."
        )
    is_collapsed = (np.abs(gamma) * n_pairs <= _COLLAPSED_SHARE * squares) & (squares > 0)
    return (*messages, *_tie_warnings(label, int(is_collapsed.sum()), values))


def _tie_warnings(label: str, n_collapsed: int, values: Floats) -> tuple[str, ...]:
    """A warning if some lags have collapsed to 0, or if most values are equal, but not all."""
    ordered = np.sort(values)
    # A value that over half of the samples share must be the median.
    is_mostly_tied = 2 * int((values == ordered[len(values) // 2]).sum()) > len(values)
    if not (n_collapsed or is_mostly_tied) or ordered[0] == ordered[-1]:
        return ()
    distinct, counts = np.unique(ordered, return_counts=True)
    effect = f"collapses to 0 in {counted(n_collapsed, 'lag')}"
    if not n_collapsed:
        effect = "may read too low"
    cause = f"{counts.max():,} of {len(values):,} values equal {distinct[counts.argmax()]:g}"
    if counts.max() == 1:
        cause = "many differences are equal"
    advice = "Compare it with matheron or cressie_hawkins."
    return (f"{label} {effect} because of ties: {cause}. {advice}",)
