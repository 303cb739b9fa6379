"""What the steps of an analysis give, before they are gathered into its results."""

from typing import NamedTuple

from robvario.analysis.bounds import Bounds
from robvario.analysis.choices import Choice
from robvario.analysis.design import Design
from robvario.analysis.detection import Detection
from robvario.analysis.model_fit import ModelFit
from robvario.analysis.validation import Validated
from robvario.data.samples import Samples


class Steps(NamedTuple):
    """From the screened samples to their validation."""

    samples: Samples
    bounds: Bounds
    detection: Detection
    bounds_choices: list[Choice]
    design: Design
    fitted: ModelFit
    checked: Validated
