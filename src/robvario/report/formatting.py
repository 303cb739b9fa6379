"""How the report writes numbers and lengths, and fills in its templates."""

import math
from dataclasses import dataclass

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from robvario.analysis.result import Analysis
from robvario.data.boxcox import BoxCox
from robvario.data.sample_axes import cartesian_coords, distance_unit
from robvario.data.samples import Samples, origin_of

# --------------------------------------------------------------------------------------------------
# How the report writes numbers.
# --------------------------------------------------------------------------------------------------

_DIGITS = 3


def rounded(value: float, digits: int = _DIGITS) -> str:
    """So many significant digits, with no exponent from one up to a billion.

    >>> rounded(1234.5), rounded(0.012345), rounded(2e-9), rounded(263, 2)
    ('1,230', '0.0123', '2e-09', '260')
    """
    if math.isnan(value):
        return "none"
    if math.isinf(value):
        return "unbounded"
    text = f"{value:z.{digits}g}"
    return f"{float(text):,.15g}" if 1 <= abs(float(text)) < 1e9 else text


def as_percent(probability: float) -> str:
    """A whole percentage, which never claims certainty.

    >>> as_percent(0.731), as_percent(0.999)
    ('73%', '>99%')
    """
    return f"{probability:.0%}" if probability < 0.995 else ">99%"


def share_text(share: float) -> str:
    """A percentage, with a decimal near either end.

    >>> share_text(0.731), share_text(0.0042), share_text(0.9971)
    ('73%', '0.4%', '99.7%')
    """
    return f"{share:.0%}" if 0.03 < share < 0.97 or share in (0, 1) else f"{share:.1%}"


def value_text(samples: Samples, value: float) -> str:
    """A rounded value, with the samples' unit if that is known."""
    unit = origin_of(samples).units.get(samples.value_name, "")
    return f"{rounded(value)} {unit}".rstrip()


def limit_text(samples: Samples, limit: float, *, with_unit: bool = True) -> str:
    """A limit with all its digits, since the user chose them."""
    unit = origin_of(samples).units.get(samples.value_name, "") if with_unit else ""
    return f"{limit:,.12g} {unit}".rstrip()


def value_digits(analysis: Analysis) -> int:
    """The significant digits of a predicted value: more than three if the values are alike.

    Air pressures of 1,009.4 and 1,013.2 would otherwise both read 1,010.
    """
    samples = analysis.samples
    good = samples.values[~analysis.outliers.flagged[samples.rows]]
    size = float(np.abs(good).max())
    spread = float(np.ptp(good))
    return min(_DIGITS + max(round(math.log10(size / spread)), 0), 15) if spread else _DIGITS


def scale_name(transform: BoxCox) -> str:
    return {0: "log", 0.5: "square-root"}.get(transform.power, "Box-Cox")


# --------------------------------------------------------------------------------------------------
# Lengths in the report. All are in one unit: that of the coordinates, or km on the sphere.
# --------------------------------------------------------------------------------------------------

BEYOND_THE_SURVEY = "longer than the survey"


@dataclass(frozen=True)
class Lengths:
    """How to write the lengths of a survey."""

    unit: str
    survey: float
    """The diagonal of the box around the samples. The data cannot fix a longer range."""

    @classmethod
    def of(cls, samples: Samples) -> "Lengths":
        diagonal = float(np.linalg.norm(np.ptp(cartesian_coords(samples), axis=0)))
        return cls(distance_unit(samples) or "coordinate units", diagonal)

    def with_unit(self, length: float) -> str:
        return f"{rounded(length)} {self.unit}"

    def range_text(self, length: float) -> str:
        """A range or a scale, with no unit."""
        return rounded(length) if length <= self.survey else BEYOND_THE_SURVEY

    def interval_text(self, low: float, high: float) -> str:
        """The interval of a range or a scale, with no unit.

        >>> lengths = Lengths("m", survey=5000)
        >>> lengths.interval_text(120, 900), lengths.interval_text(120, 1e9)
        ('120 to 900', '120 to longer than the survey')
        """
        if low > self.survey:
            return BEYOND_THE_SURVEY
        return f"{rounded(low)} to {self.range_text(high)}"


# --------------------------------------------------------------------------------------------------
# How every report's template is filled in.
# --------------------------------------------------------------------------------------------------


def new_environment() -> Environment:
    """Users' text is escaped, and a name that the template lacks is an error."""
    return Environment(
        loader=PackageLoader("robvario.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
