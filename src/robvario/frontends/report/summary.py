"""The sentences beside the map: how far to trust it, and which samples to check."""

import numpy as np

from robvario.core.errors import counted
from robvario.data.sample_axes import distance_unit
from robvario.frontends.report.accuracy import accuracy_of
from robvario.frontends.report.findings import Finding
from robvario.frontends.report.formatting import limit_text, rounded, share_text, value_text
from robvario.frontends.report.suspects import Suspects
from robvario.kriging.areas.above import AreaAbove
from robvario.kriging.validation import scheme_of
from robvario.workflows.analysis.coverage import Coverage
from robvario.workflows.analysis.guard import Guard, is_no_better_than_the_mean
from robvario.workflows.analysis.result import AnalysisResults

_NEAR_95 = (0.925, 0.975)
"""A coverage between these is called right. This chooses words, and changes no result."""

_PILED_SHARE = 0.045
"""With fewer misses due than this, and not 5%, many values are piled at a bound."""

_NARROW_SHARE = 0.03
"""The ends of a narrower interval need a decimal."""

_NOTABLY_LARGER = 1.02
"""A ratio of errors. Under it, one figure describes the whole map."""

_HECTARE = 10_000
"""In square metres."""

_AREA_LEVEL = 0.95
"""Of the interval for the area above a limit, as in the command's output."""


def on_area_above(analysis: AnalysisResults, above: AreaAbove) -> Finding:
    """How much of the map is above the limit."""
    samples = analysis.samples
    low, high = above.interval(_AREA_LEVEL)
    ends = (low / above.whole_area, high / above.whole_area)
    is_narrow = ends[1] - ends[0] < _NARROW_SHARE
    shares = " to ".join(f"{end:.1%}" if is_narrow else share_text(end) for end in ends)
    whole = {1: "profile", 2: "map", 3: "slice"}[samples.dimension]
    unit = above.unit or (distance_unit(samples) if samples.dimension == 1 else None)
    unknown_unit = "coordinate units" if samples.dimension == 1 else "square coordinate units"
    amount = f"{rounded(above.area)} {unit or unknown_unit}"
    if unit == "m²" and above.whole_area >= _HECTARE:
        amount += f" ({rounded(above.area / _HECTARE)} ha)"
    return Finding(
        f"About {share_text(above.share)} of the {whole} is above "
        f"{limit_text(samples, above.limit)}.",
        f"That is {amount}. The {_AREA_LEVEL:.0%} interval is {shares}, or {rounded(low)} to "
        f"{rounded(high)} {unit or ''}".rstrip()
        + ".",
    )


def on_trust(analysis: AnalysisResults) -> list[Finding]:
    """On the size of the errors, and on whether the stated uncertainty matches them."""
    accuracy = accuracy_of(analysis)
    guard = analysis.rmse or Guard(accuracy.rmse, np.inf, accuracy.rmse_of_mean)
    predictors = "the others"
    if scheme_of(analysis.validation) == "Buffered":
        predictors = "others as far away as they are from a typical place on the map"
    detail = (
        f"Each sample was predicted from {predictors}. The root mean square error is "
        f"{value_text(analysis.samples, accuracy.rmse)}, against {rounded(guard.mean)} for "
        f"guessing the mean, and half the errors are under {rounded(accuracy.median_error)}."
    )
    if accuracy.has_clear_errors:
        detail += " Clear outliers are not counted."
    gain = analysis.secondary_gain
    where = "The map"
    if gain and gain.is_used and gain.rmse_elsewhere > _NOTABLY_LARGER * gain.rmse_with:
        where = "Where the secondary variables were measured, the map"
        larger = gain.rmse_elsewhere / gain.rmse_with - 1
        detail += f" Between their samples, the errors are some {larger:.0%} larger."
    if is_no_better_than_the_mean(guard):
        on_errors = Finding("The map is no better than the mean.", detail, is_warning=True)
    else:
        explained = min(1 - (accuracy.rmse / guard.mean) ** 2, 0.99)
        on_errors = Finding(f"{where} explains {explained:.0%} of the variance.", detail)
    return [on_errors, _on_coverage(accuracy.coverage)]


def _on_coverage(coverage: Coverage) -> Finding:
    held = f"The 95% intervals hold {coverage.share:.0%} of the samples"
    if coverage.is_too_low:
        return Finding("It is less certain than it says.", f"{held}.", is_warning=True)
    if coverage.is_too_high:
        return Finding("It is more certain than it says.", f"{held}.", is_warning=True)
    low, high = _NEAR_95
    if low <= coverage.share <= high:
        return Finding("Its stated uncertainty is about right.", f"{held}.")
    if coverage.share > high and coverage.n_due < _PILED_SHARE * coverage.n_scored:
        return Finding("", f"{held}, since one that reaches a bound holds all the values at it.")
    return Finding("", f"{held}.")


def on_suspects(analysis: AnalysisResults, suspects: Suspects) -> Finding:
    outliers = analysis.outliers
    n_samples = len(analysis.samples)
    n_flagged = len(suspects.indices)
    if outliers.warnings:
        detail = outliers.warnings[0]
        if n_flagged:
            detail += f" Only those outside the bounds are flagged: {counted(n_flagged, 'value')}."
        return Finding("The values were not checked.", detail, is_warning=True)
    if n_flagged == 0:
        return Finding(f"None of the {n_samples:,} values is unusual for its place.", "")
    is_one = n_flagged == 1
    verb = "is unusual for its place" if is_one else "are unusual for their place"
    they = "It is" if is_one else "They are"
    detail = f"That is not the same as wrong: a hot spot is unusual too. {they} discounted."
    if suspects.effects and not is_one:
        detail += " The map depends most on the first."
    return Finding(f"{n_flagged:,} of the {n_samples:,} values {verb}.", detail)
