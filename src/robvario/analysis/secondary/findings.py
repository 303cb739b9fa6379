"""What an analysis found of its secondary variables, as figures and as sentences."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from robvario._runtime.arrays import Ints
from robvario._runtime.errors import counted
from robvario.analysis.choices import Choice
from robvario.data.boxcox import BoxCox

TOPIC = "secondary"
GAIN_TOPIC = "secondary gain"

_CLEAR = 2.0
"""In standard errors. A smaller gain is within what chance gives."""


class SecondaryVariable(NamedTuple):
    """One secondary variable in an analysis.

    Attributes
    ----------
    transform : BoxCox or None
        The scale on which it enters.
    n_samples, n_shared : int
        Its number of samples, and that of the primary's samples at whose place it was measured.
    suspect_rows : array of int
        The rows of its input whose values are more likely wrong than right. For a raster, these
        number the cells that were used.
    weight : float
        The change in the primary for a change in it, both in standard deviations on their own
        scales, beside the other secondary variables. It is 0 if they went unused.
    """

    transform: BoxCox | None
    n_samples: int
    n_shared: int
    suspect_rows: Ints
    weight: float


class SecondaryGain(NamedTuple):
    """Cross-validated errors with the secondary variables and without, on the model's scale.

    Attributes
    ----------
    gain : float
        The share by which they lower the RMSE, when only the primary's value is left out.
    stderr : float
        The standard error of that share.
    rmse_with, rmse_without : float
    rmse_elsewhere : float
        With the secondary samples at the same place left out too. That is the error on a map,
        between the samples. A raster is never left out.
    is_used : bool
        If they do not help, the analysis is that of the primary variable alone.
    """

    gain: float
    stderr: float
    rmse_with: float
    rmse_without: float
    rmse_elsewhere: float
    is_used: bool


def residual_name(label: str) -> str:
    """For the values with this label, less what the secondary variables account for."""
    return f"{label} given the secondaries"


def secondary_choices(
    variables: Mapping[str, SecondaryVariable],
    suspects: Mapping[str, str],
    gain: SecondaryGain,
    label: str,
) -> list[Choice]:
    """A line on the gain, and one for each variable.

    `suspects` names each one's suspect rows, and `label` the primary on its scale.
    """
    choices = [Choice(GAIN_TOPIC, *_describe_gain(gain, label))]
    for name, variable in variables.items():
        scaled = variable.transform.label(name) if variable.transform else name
        reason = (
            f"it has {counted(variable.n_samples, 'sample')}, and was measured with "
            f"{variable.n_shared:,} of the primary's."
        )
        if n_suspect := len(variable.suspect_rows):
            reason += (
                f" Given their neighbours and their rows, {n_suspect:,} of its values "
                f"{'looks' if n_suspect == 1 else 'look'} wrong, and did not count as given: "
                f"{suspects[name]}."
            )
        use = f"with weight {variable.weight:.2f}" if gain.is_used else "not used"
        choices.append(Choice(TOPIC, f"{scaled}, {use}", reason))
    return choices


def _describe_gain(gain: SecondaryGain, label: str) -> tuple[str, str]:
    if math.isnan(gain.gain):
        return "none", "these samples cannot show that the secondary variables help."
    figures = (
        f"the secondary variables take the cross-validated RMSE of {label} from "
        f"{gain.rmse_without:.3g} to {gain.rmse_with:.3g} (standard error of the gain "
        f"{gain.stderr:.1%})."
    )
    if not gain.is_used:
        return "none", f"{figures} So they are not used."
    if gain.gain < _CLEAR * gain.stderr:
        figures += " Chance could give that."
    if gain.rmse_elsewhere != gain.rmse_with:
        figures += (
            " That is where they were measured. Between their samples, as on most of a map, it is "
            f"{gain.rmse_elsewhere:.3g}."
        )
    return f"{gain.gain:.1%}", figures
