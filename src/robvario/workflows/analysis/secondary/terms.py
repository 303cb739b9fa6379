"""The terms on which the primary variable is regressed, and the indices that they add up to.

A secondary variable gives its smooth part as one term. If it was measured along with the primary,
it gives its whole value as another, so that its nugget may matter more or less than the rest.
"""

from dataclasses import dataclass, replace

import numpy as np

from robvario.core.arrays import Floats, Ints
from robvario.core.execution import Resources
from robvario.data.samples import Samples
from robvario.kriging.distribution import Limits
from robvario.kriging.guides import krige_guide
from robvario.workflows.analysis.bounds import find_bounds
from robvario.workflows.analysis.design import choose_design
from robvario.workflows.analysis.detection import all_taken_as_good
from robvario.workflows.analysis.discounting import fit_discounted
from robvario.workflows.analysis.left_out import predict_left_out
from robvario.workflows.analysis.options import AUTOMATIC
from robvario.workflows.analysis.secondary.indices import Index, at_places
from robvario.workflows.analysis.secondary.tables import Table
from robvario.workflows.analysis.secondary.variables import kriged
from robvario.workflows.analysis.validation import calibrated_predictor

_FEWEST_SHARED = 5
"""With fewer places in common, nothing tells how a secondary's nugget goes with the primary's."""


@dataclass(frozen=True, eq=False)
class Terms:
    """A table's terms, in standard deviations of their variables and about their means."""

    table: Table
    columns: Ints
    """The variable of each term."""
    at_places: Floats
    at_samples: Floats
    """A row for each of the table's places, and for each of the primary's samples."""
    loadings: Floats
    """In shape (n_places, p): each term's change with its cell's true value."""
    rows: Ints
    """The table's row for each of the primary's samples, or -1."""


def terms_of(table: Table, samples: Samples, resources: Resources) -> Terms:
    """For a primary variable with these samples."""
    rows = table.rows_of(samples.coords)
    is_shared = rows >= 0
    columns, at_places, at_samples, loadings = [], [], [], []
    for j, variable in enumerate(table.variables):
        elsewhere = np.empty(0)
        if not is_shared.all():
            elsewhere = kriged(variable.field, samples.coords[~is_shared], resources).expected
        measured = table.values[table.is_measured[:, j], j]
        mean, deviation = measured.mean(), measured.std()
        kinds = [(table.smooth[:, j], table.own_weight[:, j])]
        if table.is_measured[rows[is_shared], j].sum() >= _FEWEST_SHARED:
            kinds.append((table.values[:, j], np.ones(len(table.places))))
        for values, loading in kinds:
            of_samples = values[rows]
            of_samples[~is_shared] = elsewhere
            columns.append(j)
            at_places.append((values - mean) / deviation)
            at_samples.append((of_samples - mean) / deviation)
            loadings.append(loading / deviation)
    return Terms(
        table,
        columns=np.array(columns),
        at_places=np.column_stack(at_places),
        at_samples=np.column_stack(at_samples),
        loadings=np.column_stack(loadings),
        rows=rows,
    )


@dataclass(frozen=True, eq=False)
class FittedIndex:
    """An index, and what it gives each of the primary's samples."""

    index: Index
    offset: Floats
    variance: Floats
    """Of the offset's error, beyond what the residual's model holds."""
    noise: Floats
    """The part of that variance that is unrelated from sample to sample."""
    left_out: Floats
    """The offset if the secondary variables at the sample's own place were not known."""


def fit_index(
    terms: Terms, coefficients: Floats, samples: Samples, resources: Resources
) -> FittedIndex:
    """Sum the terms, and model that as a field. Its cells were judged, so it has no outliers."""
    table = terms.table
    values = terms.at_places @ coefficients
    by_variable = terms.columns[:, None] == np.arange(len(table.variables))
    doubt = (((terms.loadings * coefficients) @ by_variable) ** 2 * table.variance).sum(axis=1)

    summed = at_places(samples, table.places, values)
    bounds = find_bounds(summed, None)
    detection = all_taken_as_good(summed)
    weights = detection.outlier_weights.weights
    design = choose_design(summed, bounds, detection, AUTOMATIC, resources)
    field, _ = fit_discounted(summed, bounds.censoring.side, weights, design, resources)
    left_out = predict_left_out(field, None, resources)
    predictor, calibrated = calibrated_predictor(field, weights, left_out, Limits(), resources)
    names = tuple(variable.name for variable in table.variables)
    index = Index(names, table.places, values, doubt, 0.0, field.model, field.trend, predictor)

    at_samples = krige_guide(index.guide(samples), samples.coords, "drawn", resources)
    absorbed = float(np.median(at_samples.variance))
    variance = np.maximum(at_samples.variance - absorbed, 0)
    return FittedIndex(
        replace(index, absorbed=absorbed),
        offset=at_samples.centre,
        variance=variance,
        # A larger error comes from a wide gap in the secondary samples, and neighbours share it.
        noise=np.minimum(variance, np.median(calibrated.variance)),
        left_out=np.where(terms.rows >= 0, calibrated.expected[terms.rows], at_samples.centre),
    )
