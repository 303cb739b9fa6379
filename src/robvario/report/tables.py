"""The report's tables, as text. The constants here choose words, and change no result."""

import math
from dataclasses import dataclass
from string import ascii_uppercase

from robvario.analysis.decisions import NextSamples
from robvario.analysis.result import Analysis
from robvario.analysis.screening import name_rows
from robvario.data.sample_axes import coordinate_text, distance_unit, name_with_unit
from robvario.data.samples import Samples
from robvario.report.accuracy import accuracy_of
from robvario.report.formatting import Lengths, as_percent, rounded

MAX_ROWS = 100
"""Of outliers, and of doubtful groups. A longer list would swamp the page."""

_PARAMETERS = {
    "nugget": ("Nugget", "Variance between samples at almost the same place"),
    "partial_sill": ("Partial sill", "Variance that builds up with distance"),
    "sill": ("Sill", "The total variance"),
    "scale": ("Scale", "The distance in the model's formula"),
    "effective_range": ("Range", "Beyond it, samples are all but unrelated"),
    "azimuth": ("Azimuth", "Of the longest range, clockwise from north"),
    "ratio": ("Ratio", "The range across that direction, over the range along it"),
    "dip": ("Dip", "Of the longest range, upward"),
    "rotation": ("Rotation", "Of the other two axes about it"),
    "vertical_ratio": ("Vertical ratio", "The third range, over the longest"),
    "nu": ("Smoothness", "Larger is smoother"),
    "power": ("Power", "How steeply the curve leaves zero"),
    "slope": ("Slope", "The rise at unit distance"),
}
"""Each parameter's label and meaning. One that is not here is shown by its own name."""

_DISTANCES = ("scale", "effective_range")
_ANGLES = ("azimuth", "dip", "rotation")
_SILLS = ("partial_sill", "sill")
"""These grow without limit when a variogram does not level off."""

_OPEN_INTERVAL_RATIO = 100
"""An interval that ends above this multiple of the estimate is shown as open."""

# An optimiser stops near a bound of zero and not on it. Numbers below these shares are shown as 0.
_ZERO_SHARE_OF_SILL = 1e-9  # For the nugget.
_ZERO_SHARE_OF_HIGH = 1e-6  # For the low end of an interval, which must be below both.
_ZERO_SHARE_OF_ESTIMATE = 1e-3


@dataclass(frozen=True)
class ReportTable:
    header: list[str]
    rows: list[list[str]]
    note: str = ""


@dataclass(frozen=True)
class ParameterRow:
    label: str
    meaning: str
    estimate: str
    interval: str


def validation_table(analysis: Analysis) -> ReportTable:
    """The scores of all values, and in another column without the clear errors, if any."""
    validation = analysis.validation
    columns = {
        "All values": (
            validation.rmse,
            validation.coverage,
            validation.median_squared_standardized_error,
        )
    }
    accuracy = accuracy_of(analysis)
    if accuracy.has_clear_errors:
        columns["Without the clear outliers"] = (
            accuracy.rmse,
            accuracy.coverage.share,
            accuracy.median_squared_standardized_error,
        )
    rmse, coverage, median_square = zip(*columns.values(), strict=True)
    rows = [
        ["Root mean square error", *map(rounded, rmse)],
        ["Inside their 95% intervals", *(f"{share:.1%}" for share in coverage)],
        [
            # 0.455 is the median of the chi-squared distribution with one degree of freedom.
            "Median squared standardised error (0.455 if the model is right)",
            *map(rounded, median_square),
        ],
    ]
    note = ""
    if analysis.rmse:
        scored = "the values that are not clear outliers" if accuracy.has_clear_errors else "them"
        note = (
            "Plain kriging of all the values, with no transform and none discounted, predicts "
            f"{scored} with a root mean square error of {rounded(analysis.rmse.plain_kriging)}."
        )
    return ReportTable(["Measure", *columns], rows, note)


def parameter_rows(analysis: Analysis) -> list[ParameterRow]:
    """A row for each fitted parameter, and then for the sill and the effective range."""
    model = analysis.model
    derived = {"sill": model.sill, "effective_range": model.effective_range}
    estimates = {**analysis.fit.parameters, **derived}
    lengths = Lengths.of(analysis.samples)
    return [_parameter_row(analysis, *entry, lengths) for entry in estimates.items()]


def _parameter_row(
    analysis: Analysis, name: str, estimate: float, lengths: Lengths
) -> ParameterRow:
    """In a nested model, the `name` ends in its structure's number, as in "scale_2"."""
    model = analysis.model
    parameter = name.rstrip("0123456789").removesuffix("_")
    label, meaning = _PARAMETERS.get(parameter, (parameter, ""))
    if name != parameter:
        number = int(name.removeprefix(f"{parameter}_"))
        label += f" of structure {number}, {model.structures[number - 1].family}"
    if unit := _unit_of(parameter, analysis.samples):
        label += f" ({unit})"

    if name in analysis.fit.fixed:
        interval = "held fixed"
    elif analysis.intervals and name in analysis.intervals:
        interval = _interval_text(parameter, estimate, analysis.intervals[name], lengths)
    else:
        interval = "none"
    is_zero = parameter == "nugget" and estimate < _ZERO_SHARE_OF_SILL * model.sill < math.inf
    text = rounded(0 if is_zero else estimate)
    if parameter in _DISTANCES:
        text = lengths.range_text(estimate)
    elif parameter == "sill" and lengths.survey < model.effective_range < math.inf:
        meaning += ". The survey does not reach it, so it is an extrapolation"
    return ParameterRow(label, meaning, text, interval)


def _unit_of(parameter: str, samples: Samples) -> str | None:
    if parameter in _DISTANCES:
        return distance_unit(samples)
    return "°" if parameter in _ANGLES else None


def _interval_text(
    parameter: str, estimate: float, ends: tuple[float, float], lengths: Lengths
) -> str:
    low, high = ends
    if abs(low) < _ZERO_SHARE_OF_HIGH * abs(high) and abs(low) < _ZERO_SHARE_OF_ESTIMATE * estimate:
        low = 0
    if parameter in _DISTANCES:
        return lengths.interval_text(low, high)
    if parameter in _SILLS and high > _OPEN_INTERVAL_RATIO * estimate > 0:
        return f"{rounded(low)} upward"
    return f"{rounded(low)} to {rounded(high)}"


def group_table(analysis: Analysis) -> ReportTable:
    """The groups of neighbours that may be either errors or a hot spot."""
    samples = analysis.samples
    rows = []
    for group in analysis.doubtful_groups[:MAX_ROWS]:
        members = name_rows(samples, samples.rows.searchsorted(group.rows))
        treatment = "left out" if group.chance > 0.5 else "kept"
        rows.append([members, as_percent(group.chance), treatment])
    return ReportTable(["Samples", "Chance that they are errors", "In the main map"], rows)


def place_name(rank: int) -> str:
    """Letters, since the samples to check have the numbers.

    >>> place_name(0), place_name(25), place_name(26)
    ('A', 'Z', 'AA')
    """
    n_rounds, letter = divmod(rank, len(ascii_uppercase))
    return (place_name(n_rounds - 1) if n_rounds else "") + ascii_uppercase[letter]


def place_table(analysis: Analysis, places: NextSamples | None) -> ReportTable:
    """The places at which to sample next, and a note on what they would gain."""
    if places is None:
        return ReportTable([], [])
    samples = analysis.samples
    if places.limit is None:
        measure = "typical uncertainty"
        losses = [rounded(math.sqrt(loss)) for loss in (places.loss_now, *places.loss)]
    else:
        measure = "share on the wrong side of the limit"
        losses = [f"{loss:.1%}" for loss in (places.loss_now, *places.loss)]
    rows = [
        [place_name(rank), *(coordinate_text(samples, *entry) for entry in enumerate(place)), loss]
        for rank, (place, loss) in enumerate(zip(places.coords, losses[1:], strict=True))
    ]
    names = [name_with_unit(samples, name) for name in samples.coord_names]
    note = (
        f"Sampling at {'these places' if len(rows) > 1 else 'this place'} is expected to bring the "
        f"map's {measure} from {losses[0]} to {losses[-1]}."
    )
    return ReportTable(["Place", *names, "After it"], rows, note)


def source_table(analysis: Analysis) -> ReportTable:
    """Each source's bias and noise. An analysis with no sources has no rows."""
    sources = analysis.sources
    if sources is None:
        return ReportTable([], [])

    def with_interval(estimate: float, low: float, high: float) -> str:
        if math.isnan(estimate):
            return "not known"
        return f"{rounded(estimate)} ({rounded(low)} to {rounded(high)})"

    biases = map(with_interval, sources.bias, sources.bias_low, sources.bias_high)
    noises = map(with_interval, sources.noise, sources.noise_low, sources.noise_high)
    rows = [
        [name, f"{n:,}", "the reference" if name == sources.reference else bias, noise]
        for name, n, bias, noise in zip(sources.names, sources.n, biases, noises, strict=True)
    ]
    note = (
        f"The map is on the scale of {sources.reference}. The figures are in the units of "
        f"{analysis.validation.samples.label}, with 95% intervals. "
        "The noise is a standard deviation."
    )
    return ReportTable([sources.column, "Samples", "Bias", "Noise"], rows, note)
