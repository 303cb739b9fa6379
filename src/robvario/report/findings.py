"""What the analysis found, in sentences."""

from dataclasses import dataclass

import numpy as np

from robvario._runtime.errors import counted
from robvario._runtime.results import title_of
from robvario.analysis.choices import ASKED
from robvario.analysis.declustering import mean_of_map
from robvario.analysis.result import Analysis
from robvario.analysis.secondary.findings import GAIN_TOPIC, residual_name
from robvario.analysis.sources import bias_sentences
from robvario.analysis.validation import Coverage, Guard, is_no_better_than_the_mean
from robvario.data.sample_axes import distance_unit, vertical_unit
from robvario.data.samples import origin_of
from robvario.kriging.areas.above import AreaAbove
from robvario.kriging.prediction import Prediction
from robvario.kriging.validation import scheme_of
from robvario.report.accuracy import accuracy_of
from robvario.report.formatting import (
    BEYOND_THE_SURVEY,
    Lengths,
    limit_text,
    rounded,
    scale_name,
    share_text,
    value_text,
)
from robvario.report.suspects import Suspects

# --------------------------------------------------------------------------------------------------
# What the analysis found, in sentences. The constants here choose words, and change no result.
# --------------------------------------------------------------------------------------------------

_NEGLIGIBLE_RATIO = 1.02
"""Up to this multiple of the robust variogram, the classical one is called much the same."""

_PURE_NUGGET_SHARE = 0.95
"""A nugget above this share of the sill leaves too little structure to describe."""

_STEEPEST_LEVEL_DIP = 30
"""In degrees. An axis that dips more is not described by its bearing alone."""

_LEAST_NOTED_RATIO = 0.9
"""With a ratio of ranges nearer to 1, the direction of the longer one means little."""

_BEARINGS = ("north-south", "northeast-southwest", "east-west", "northwest-southeast")
_DEGREES_PER_BEARING = 180 / len(_BEARINGS)


@dataclass(frozen=True)
class Finding:
    """A sentence in bold, and those that explain it."""

    headline: str
    detail: str
    is_warning: bool = False


def findings_of(analysis: Analysis, prediction: Prediction | None = None) -> list[Finding]:
    """On the structure, on what the outliers do to it, and then on anything unusual."""
    findings = [*_on_secondaries(analysis), *_on_secondary_errors(analysis)]
    findings.append(_on_structure(analysis))
    if analysis.outliers.flagged.any():
        headline = f"With every value trusted, the variogram is {_describe_inflation(analysis)}."
        findings.append(Finding(headline, "The model discounts the flagged values."))
    if n_groups := len(analysis.doubtful_groups):
        headline = f"{counted(n_groups, 'group')} of neighbours may be either errors or real."
        findings.append(Finding(headline, "The map is shown both ways below."))
    if prediction and analysis.declustered_mean is not None:
        headline = f"The map's mean is {value_text(analysis.samples, mean_of_map(prediction))}."
        detail = (
            "The samples, each counted by the area about it, have a mean of "
            f"{value_text(analysis.samples, analysis.declustered_mean)}."
        )
        findings.append(Finding(headline, detail))
    if analysis.sources:
        headline = f"The map is on the scale of {analysis.sources.reference}."
        findings.append(Finding(headline, " ".join(bias_sentences(analysis.sources))))
    for choice in analysis.choices:
        if choice.topic == "covariate":
            gain = choice.reason.removeprefix(ASKED).strip()
            findings.append(Finding(f"Covariate: {choice.choice}.", gain))
    if analysis.transform:
        label = analysis.transform.label(analysis.samples.value_name)
        if analysis.secondary_gain and analysis.secondary_gain.is_used:
            label = residual_name(label)
        detail = (
            f"The variogram is that of {label}. Maps and errors are back on the original scale."
        )
        headline = f"The values are modelled on a {scale_name(analysis.transform)} scale."
        findings.append(Finding(headline, detail))
    if analysis.trend not in (None, "constant"):
        trend = str(analysis.trend).replace("_", " ")
        detail = "The variogram describes what is left when it is taken out."
        findings.append(Finding(f"The values have a {trend} trend.", detail))
    return findings


def _on_secondaries(analysis: Analysis) -> list[Finding]:
    """Their gain, and each one's part in it. An analysis of one variable has no such finding."""
    gain = analysis.secondary_gain
    if gain is None:
        return []
    (reason,) = (choice.reason for choice in analysis.choices if choice.topic == GAIN_TOPIC)
    detail = reason[0].upper() + reason[1:]
    if not gain.is_used:
        return [Finding("The secondary variables do not help.", detail)]
    by_size = sorted(analysis.secondary.items(), key=lambda entry: -abs(entry[1].weight))
    weights = ", ".join(f"{name} {variable.weight:.2f}" for name, variable in by_size)
    detail += (
        f" Their weights, in standard deviations: {weights}. The range and the variogram below "
        "are those of what they leave unexplained."
    )
    return [Finding(f"The secondary variables lower the error by {gain.gain:.0%}.", detail)]


def _on_secondary_errors(analysis: Analysis) -> list[Finding]:
    """The secondary variables' suspect values, which the list of flagged samples does not hold."""
    counts = {name: len(variable.suspect_rows) for name, variable in analysis.secondary.items()}
    total = sum(counts.values())
    if not total:
        return []
    verb = "looks" if total == 1 else "look"
    by_variable = ", ".join(f"{count:,} of {name}" for name, count in counts.items() if count)
    detail = f"That is {by_variable}. Their rows are named under “How this was made”."
    return [Finding(f"{counted(total, 'secondary value')} {verb} wrong.", detail)]


def _describe_inflation(analysis: Analysis) -> str:
    """The classical variogram against the reweighted one, by their median ratio over the lags."""
    classical = analysis.variograms["matheron"].gamma
    robust = analysis.variograms["reweighted"].gamma
    is_usable = robust > 0
    ratio = float(np.median(classical[is_usable] / robust[is_usable])) if is_usable.any() else 1.0
    if ratio >= 2:
        return f"{rounded(ratio)} times as high"
    if ratio > _NEGLIGIBLE_RATIO:
        return f"{ratio - 1:.0%} higher"
    return "much the same"


def _on_structure(analysis: Analysis) -> Finding:
    model = analysis.model
    lengths = Lengths.of(analysis.samples)
    cutoff = max(vg.edges[-1] for vg in analysis.fit.variograms)
    shortest_lag = np.nanmin(analysis.variograms["matheron"].lag, initial=cutoff)
    nugget_share = model.nugget / model.sill if model.sill else 1.0
    if nugget_share > _PURE_NUGGET_SHARE or model.effective_range < shortest_lag:
        background = "trend" if analysis.trend else "mean"
        return Finding(
            "Neighbouring values are hardly more alike than distant ones.",
            f"At this spacing, a map can say little more than the {background}.",
        )
    if model.effective_range > lengths.survey:
        headline = f"The range is {BEYOND_THE_SURVEY}."
        sentences = ["Values keep growing less alike with distance, so the data fix no sill."]
    else:
        reach = lengths.with_unit(model.effective_range)
        headline = f"Values are related up to about {reach} apart."
        share = f"{nugget_share:.0%}" if nugget_share >= 0.01 else "under 1%"
        sentences = [
            _describe_range_interval(analysis, lengths),
            f"Noise and very local variation make up {share} of the variance.",
        ]
    sentences += _describe_anisotropy(analysis)
    return Finding(headline, " ".join(filter(None, sentences)))


def _describe_range_interval(analysis: Analysis, lengths: Lengths) -> str:
    """A sentence, or nothing if the range has no interval."""
    if not analysis.intervals or "effective_range" not in analysis.intervals:
        return ""
    low, high = analysis.intervals["effective_range"]
    if high > lengths.survey >= low:
        return f"That range is at least {lengths.with_unit(low)}, and may be {BEYOND_THE_SURVEY}."
    return f"The 95% interval of that range is {lengths.interval_text(low, high)}."


def _describe_anisotropy(analysis: Analysis) -> list[str]:
    """Sentences on the first structure's anisotropy, if it has one."""
    model = analysis.model
    anisotropy = model.structures[0].anisotropy if model.structures else None
    if not anisotropy:
        return []
    samples = analysis.samples
    if any(name in origin_of(samples).dates for name in samples.coord_names[:2]):
        return ["The range in time is not that in space. The table of parameters has their ratio."]
    if max(abs(anisotropy.dip), abs(anisotropy.rotation)) > _STEEPEST_LEVEL_DIP:
        return [
            f"They stay alike the longest toward azimuth {anisotropy.azimuth:.0f}°, on a tilted "
            f"axis. The table of parameters has the angles."
        ]
    sentences = []
    if anisotropy.ratio < _LEAST_NOTED_RATIO:
        bearing = _BEARINGS[round(anisotropy.azimuth / _DEGREES_PER_BEARING) % len(_BEARINGS)]
        sentences.append(
            f"They stay alike the longest {bearing} (azimuth {anisotropy.azimuth:.0f}°); "
            f"across that, the range is {anisotropy.ratio:.0%} as long."
        )
    if samples.dimension == 3 and anisotropy.vertical_ratio < 1:
        name = samples.coord_names[2]
        origin = origin_of(samples)
        third_range = model.effective_range * anisotropy.vertical_ratio
        unit = "days" if name in origin.dates else origin.length_unit(name) or ""
        span = float(np.ptp(samples.coords[:, 2]))
        if samples.geographic:  # The model has it in km, like every other length.
            unit = "km"
            span *= vertical_unit(samples)
        length = (
            f"about {rounded(third_range)} {unit}" if third_range <= span else BEYOND_THE_SURVEY
        )
        sentences.append(f"Along {name}, the range is {length.rstrip()}.")
    return sentences


# --------------------------------------------------------------------------------------------------
# The sentences beside the map: how far to trust it, and which samples to check.
# --------------------------------------------------------------------------------------------------

_NEAR_95 = (0.925, 0.975)
"""A coverage between these is called right. This chooses words, and changes no result."""

_TIED_SHARE = 0.045
"""With fewer misses due than this, and not 5%, many values are tied at a bound."""

_NARROW_SHARE = 0.03
"""The ends of a narrower interval need a decimal."""

_NOTABLY_LARGER = 1.02
"""A ratio of errors. Under it, one figure describes the whole map."""

_HECTARE = 10_000
"""In square metres."""

_AREA_LEVEL = 0.95
"""Of the interval for the area above a limit, as in the command's output."""


def on_area_above(analysis: Analysis, above: AreaAbove) -> Finding:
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


def on_trust(analysis: Analysis) -> list[Finding]:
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
    if coverage.share > high and coverage.n_due < _TIED_SHARE * coverage.n_scored:
        return Finding("", f"{held}, since one that reaches a bound holds all the values at it.")
    return Finding("", f"{held}.")


def on_suspects(analysis: Analysis, suspects: Suspects) -> Finding:
    outliers = analysis.outliers
    n_samples = len(analysis.samples)
    n_flagged = len(suspects.indices)
    if outliers.warnings:
        detail = outliers.warnings[0]
        if n_flagged:
            detail += f" Only those outside the bounds are flagged: {counted(n_flagged, 'value')}."
        return Finding("The values were not checked.", detail, is_warning=True)
    if n_flagged == 0 and analysis.verdicts:
        return Finding("No value is flagged.", f"{title_of(analysis.verdicts)}, as you asked.")
    if n_flagged == 0:
        return Finding(f"None of the {n_samples:,} values is unusual for its place.", "")
    is_one = n_flagged == 1
    verb = "is unusual for its place" if is_one else "are unusual for their place"
    they = "It is" if is_one else "They are"
    detail = f"That is not the same as wrong: a hot spot is unusual too. {they} discounted."
    if suspects.effects and not is_one:
        detail += " The map depends most on the first."
    return Finding(f"{n_flagged:,} of the {n_samples:,} values {verb}.", detail)
