"""The scales that the values might be modelled on: their own, or a Box-Cox transform of it."""

import math

import numpy as np

from robvario._runtime.arguments import choice
from robvario._runtime.arrays import Ints
from robvario.data import transforming
from robvario.data.boxcox import BoxCox
from robvario.data.samples import Samples
from robvario.detector.skew import ShiftedLog
from robvario.gp.observation_models import Scale

_LEAST_SPAN = 1.3
"""Between the outer deciles, as a ratio. Over less, a power is all but a straight line."""

_POWERS = (0.5, 0)
"""The square root, which suits counts, and the log, which suits concentrations."""

_PENALTY_FOR_A_POWER = 1.0
"""In log-likelihood. Where the fits are as good, the input's own scale is the easier to read."""


def scales_to_try(samples: Samples, side: Ints, asked: str | BoxCox | None) -> list[Scale]:
    """From the `transform=` of `analyze`. `side` is as in `Censoring`."""
    if isinstance(asked, str):
        asked = choice("transform", asked, ["auto", "none", *transforming.METHODS])
    if asked is None or asked == "none":
        return [Scale(None)]
    if asked != "auto":
        return [Scale(transforming.transform(samples, method=asked).transform)]
    values = samples.values
    measured = values[side == 0]
    lowest = float(values.min())
    first_decile, last_decile = np.quantile(measured, [0.1, 0.9])
    scales = [Scale(None)]
    if lowest >= 0 and last_decile > _LEAST_SPAN * first_decile:
        # Zeros need a shift. Half the least positive value is the custom.
        shift = 0.0 if lowest else float(values[values > 0].min()) / 2
        scales += [Scale(BoxCox(power, shift), _PENALTY_FOR_A_POWER) for power in _POWERS]
    elif (shifted_log := ShiftedLog.of(measured)) and shifted_log.origin < lowest:
        # This shift and power are fitted, so they are charged for as in Schwarz's criterion.
        scales.append(Scale(BoxCox(0, -shifted_log.origin), math.log(len(values))))
    return scales
