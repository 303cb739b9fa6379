"""What the steps of an analysis give, before they are gathered into its results."""

from typing import NamedTuple

from robvario.data.samples import Samples
from robvario.workflows.analysis.bounds import Bounds
from robvario.workflows.analysis.choices import Choice
from robvario.workflows.analysis.design import Design
from robvario.workflows.analysis.detection import Detection
from robvario.workflows.analysis.model_fit import ModelFit
from robvario.workflows.analysis.validation import Validated


class Steps(NamedTuple):
    """From the screened samples to their validation."""

    samples: Samples
    bounds: Bounds
    detection: Detection
    bounds_choices: list[Choice]
    design: Design
    fitted: ModelFit
    checked: Validated
