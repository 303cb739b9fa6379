"""Each secondary variable by itself: its scale, its model, and what the neighbours expect of it."""

from dataclasses import dataclass

import numpy as np

from robvario.core.arrays import Bools, Floats, Ints
from robvario.core.execution import Resources
from robvario.data.samples import Samples, with_changes
from robvario.workflows.analysis.bounds import find_bounds
from robvario.workflows.analysis.design import Design, choose_design
from robvario.workflows.analysis.detection import find_outliers
from robvario.workflows.analysis.discounting import fit_discounted
from robvario.workflows.analysis.field import Field, LeftOut
from robvario.workflows.analysis.options import AUTOMATIC
from robvario.workflows.analysis.validation import with_local_variance


@dataclass(frozen=True, eq=False)
class Variable:
    """A secondary variable, analysed alone. The arrays have an entry for each sample."""

    samples: Samples
    """On the scale of the input."""
    design: Design
    weights: Floats
    """The chance that a value is good, from its neighbours alone."""
    field: Field
    left_out: LeftOut
    """With the local variance."""
    own_weight: Floats
    """That of a sample in the kriging of its own place, with the nugget filtered out."""

    @property
    def name(self) -> str:
        return self.samples.value_name

    @property
    def is_censored(self) -> Bools:
        return np.asarray(self.field.side != 0)


def analyse_alone(samples: Samples, resources: Resources) -> Variable:
    """The steps of an analysis as far as the model. The `samples` have been screened."""
    bounds = find_bounds(samples, AUTOMATIC.bounds)
    detection = find_outliers(samples, bounds, AUTOMATIC, resources)
    design = choose_design(samples, bounds, detection, AUTOMATIC, resources)
    weights = detection.outlier_weights.weights
    values = bounds.censoring.values
    scaled = with_changes(samples, values=design.scale.forward(values))
    modelled = _modelled(scaled, bounds.censoring.side, weights, design, resources)
    return Variable(samples, design, weights, *modelled)


def modelled_again(
    variable: Variable, scaled: Floats, weights: Floats, resources: Resources
) -> Variable:
    """With the same design, for other readings of the values, and the chances of those."""
    field = variable.field
    samples = with_changes(field.samples, values=scaled)
    modelled = _modelled(samples, field.side, weights, variable.design, resources)
    return Variable(variable.samples, variable.design, variable.weights, *modelled)


def _modelled(
    scaled: Samples, side: Ints, weights: Floats, design: Design, resources: Resources
) -> tuple[Field, LeftOut, Floats]:
    """The last three attributes of a `Variable`."""
    field, _ = fit_discounted(scaled, side, weights, design, resources)
    left_out = field.left_out(resources)
    own_weight = np.clip(1 - field.model.nugget / left_out.variance, 0, 1)
    return field, with_local_variance(field, weights, left_out, resources), own_weight


def kriged(field: Field, points: Floats, resources: Resources) -> LeftOut:
    """A field with no covariates at some points, as if they were new samples."""
    problem = field.problem(resources)
    expected, variance, _ = problem.kriger(problem.sites).predict(
        len(points),
        lambda rows: (points[rows], points[rows, :0]),
        block=np.zeros((1, points.shape[1])),
        exact=False,
    )
    return field.with_nugget(expected, variance)
