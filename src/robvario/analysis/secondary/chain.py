"""The steps of an analysis with secondary variables, in their order.

This is cokriging in its conditional form. The primary variable is a weighted sum of the secondary
ones plus a residual field, which goes through the steps of any analysis.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.parallel import Resources
from robvario.analysis.bounds import with_censoring
from robvario.analysis.choices import Choice
from robvario.analysis.design import Design, choose_design
from robvario.analysis.detection import find_outliers_about
from robvario.analysis.field import FittedField, fit_discounted
from robvario.analysis.gains import compare_errors
from robvario.analysis.judging import Judged, all_good
from robvario.analysis.left_out import predict_left_out
from robvario.analysis.model_fit import fit_model
from robvario.analysis.options import Options
from robvario.analysis.screening import name_rows
from robvario.analysis.secondary.findings import (
    SecondaryGain,
    SecondaryVariable,
    residual_name,
    secondary_choices,
)
from robvario.analysis.secondary.inputs import Secondary
from robvario.analysis.secondary.sums import SecondarySum, at_places
from robvario.analysis.secondary.tables import SecondaryTable, analyse_alone, build_tables, kriged
from robvario.analysis.steps import Steps, model_automatically
from robvario.analysis.validation import CLEAR_ERROR, calibrated_predictor, validate
from robvario.data.points import compact_blocks
from robvario.data.samples import Samples, with_changes, without_covariates
from robvario.detector.censoring import Censoring
from robvario.gp.mean import Drift, Mean
from robvario.gp.neighbourhoods import Neighbourhood
from robvario.gp.observation_models import Scale
from robvario.gp.observations import LeftOut, PseudoValues
from robvario.gp.predictive_law import Limits
from robvario.kriging.secondary import krige_secondary

# --------------------------------------------------------------------------------------------------
# The coefficients of the secondary variables: generalised least squares, with a shrinkage prior.
#
# The prior is Student's t, with a width that the data choose. So it takes the coefficients of
# useless variables to almost 0, leaves those of useful ones, and allows more variables than
# samples.
# --------------------------------------------------------------------------------------------------


@dataclass(frozen=True)
class ShrinkageSettings:
    """The prior, in standard deviations of the primary for each of the secondary, and the cost."""

    freedom: float = 1.0
    """Cauchy's tails let one coefficient be large while the others are near 0."""
    usual_width: float = 0.1
    """The width itself has an exponential prior on its square, with this square for its mean."""
    n_steps: int = 40
    """Of variational Bayes. The predictions settle long before the smallest coefficients do."""
    block_size: int = 600
    most_blocks: int = 10
    """More sites are taken in compact blocks, as if independent. So many blocks are enough."""
    most_refits: float = 2e7
    """For n sites and p terms, the prior is chosen again without each site if n p^3 is under it."""


REGRESSION = ShrinkageSettings()

_FLAT = 1e-9
"""The precision of a trend term's prior. It only keeps the equations solvable."""


class Regression(NamedTuple):
    """Coefficients, and what they owe to each sample."""

    coefficients: Floats
    covariance: Floats
    changes: Floats
    """In shape (n_samples, p): those of the coefficients if each sample's place is left out."""
    innovations: Floats
    """In the same shape: each term at a sample, less its kriging from the other samples."""


def regress(field: FittedField, values: Floats, terms: Floats, resources: Resources) -> Regression:
    """Regress the `values` of a field's samples on some (n, p) `terms`, beside its own trend.

    The errors have the field's model and noise, up to a factor. The terms are in standard
    deviations of their variables, and the values have no gross errors.
    """
    samples = field.samples
    trend = Drift.of(samples, field.trend).columns(samples.coords, samples.covariates)[:, 1:]
    unit = float(values.std()) or 1.0
    table = np.column_stack([terms, trend, values / unit])
    products, dual, precision, site_of, n_contrasts = _whitened(field, table, resources)
    p = terms.shape[1]
    n_contrasts = max(n_contrasts - trend.shape[1], 2)
    whole, covariance, prior = _shrunk(products[None], p, n_contrasts)

    # Leaving out a site takes one outer product from the sums (Dubrule 1983).
    innovations = dual / precision[:, None]
    if len(dual) * table.shape[1] ** 3 <= REGRESSION.most_refits:
        without_each = products - dual[:, :, None] * innovations[:, None, :]
        changes = _shrunk(without_each, p, n_contrasts - 1)[0] - whole
    else:
        gains = dual[:, :-1] @ np.linalg.inv(products[:-1, :-1] + np.diag(prior[0]))
        errors = innovations[:, -1] - innovations[:, :-1] @ whole[0]
        leverage = (gains * innovations[:, :-1]).sum(axis=1)
        changes = -gains * (errors / (1 - np.minimum(leverage, 1 - _FLAT)))[:, None]
    return Regression(
        coefficients=unit * whole[0, :p],
        covariance=unit**2 * covariance[0, :p, :p],
        changes=unit * changes[site_of, :p],
        innovations=innovations[site_of, :p],
    )


def _whitened(
    field: FittedField, table: Floats, resources: Resources
) -> tuple[Floats, Floats, Floats, Ints, int]:
    """T'PT, PT and the diagonal of P, by site; each sample's site; and the rank of P.

    T is the table, and P the precision matrix of the sites once a constant has been fitted.
    """
    conditioned = field.conditioned(resources)
    sites = conditioned.sites
    weights = 1 / np.maximum(
        field.data.noise + field.model.nugget, _FLAT**2 * field.data.values.var()
    )
    totals = np.bincount(conditioned.site_of, weights)
    sums = [np.bincount(conditioned.site_of, weights * column) for column in table.T]
    by_site = np.column_stack(sums) / totals[:, None]

    # A constant mean, and all of a block's sites at once.
    ordinary = replace(
        conditioned,
        mean=Mean.of(without_covariates(field.samples), None),
        sites=replace(sites, covariates=sites.covariates[:, :0]),
        neighbourhood=Neighbourhood(count=None, radius=None),
    )
    n_blocks = -(-len(sites) // REGRESSION.block_size)
    block_of = compact_blocks(conditioned.covariance.search_space(sites.coords), n_blocks)
    blocks = np.unique(np.linspace(0, n_blocks - 1, REGRESSION.most_blocks).round())
    dual = np.zeros(by_site.shape)
    precision = np.ones(len(sites))
    for block in blocks:
        members = np.flatnonzero(block_of == block)
        matrix = ordinary.given_only(members).prepare(np.eye(len(members)))[: len(members)]
        dual[members] = matrix @ (by_site[members] - by_site[members].mean(axis=0))
        precision[members] = matrix.diagonal()
    is_counted = np.isin(block_of, blocks) & (sites.error < sites.nugget + field.model.sill)
    products = (by_site - by_site.mean(axis=0)).T @ dual
    n_contrasts = int(is_counted.sum()) - len(blocks)
    return (products + products.T) / 2, dual, precision, conditioned.site_of, n_contrasts


def _shrunk(products: Floats, p: int, n_contrasts: int) -> tuple[Floats, Floats, Floats]:
    """For each matrix T'PT: the coefficients, their covariance, and the prior's precision.

    The first p columns of T are shrunk, and the last is the response. The precision is in the units
    of T'PT.
    """
    gram = products[:, :-1, :-1]
    cross = products[:, :-1, -1]
    total = products[:, -1, -1]
    n_sets, n_terms = cross.shape
    freedom = REGRESSION.freedom
    usual = REGRESSION.usual_width**2
    error_variance = total / n_contrasts
    squared_width = np.full((n_sets, 1), usual)
    precision = np.full((n_sets, p), 1.0)
    prior = np.zeros((n_sets, n_terms))
    prior[:, p:] = _FLAT * (gram.diagonal(axis1=1, axis2=2)[:, p:] + total[:, None])
    for _ in range(REGRESSION.n_steps):
        prior[:, :p] = precision * error_variance[:, None]
        inverse = np.linalg.inv(gram + prior[:, :, None] * np.eye(n_terms))
        mean = np.einsum("sij,sj->si", inverse, cross)
        covariance = inverse * error_variance[:, None, None]
        squares = (mean**2 + covariance.diagonal(axis1=1, axis2=2))[:, :p]
        precision = (freedom + 1) / (freedom * squared_width + squares)
        squared_width = (p * freedom / 2 + 0.5) / (
            freedom / 2 * precision.sum(axis=1, keepdims=True) + 0.5 / usual
        )
        residual = total - (mean * cross).sum(axis=1) - (prior * mean**2).sum(axis=1)
        n_fitted = p - (prior * inverse.diagonal(axis1=1, axis2=2))[:, :p].sum(axis=1)
        error_variance = np.maximum(residual, _FLAT * total) / np.maximum(n_contrasts - n_fitted, 1)
    return mean, covariance, prior


# --------------------------------------------------------------------------------------------------
# The terms on which the primary variable is regressed, and the sums that they add up to.
#
# A secondary variable gives its smooth part as one term. If it was measured along with the primary,
# it gives its whole value as another, so that its nugget may matter more or less than the rest.
# --------------------------------------------------------------------------------------------------

_FEWEST_SHARED = 5
"""With fewer places in common, nothing tells how a secondary's nugget goes with the primary's."""


@dataclass(frozen=True, eq=False)
class RegressionTerms:
    """A table's terms, in standard deviations of their variables and about their means."""

    table: SecondaryTable
    columns: Ints
    """The variable of each term."""
    at_places: Floats
    at_samples: Floats
    """A row for each of the table's places, and for each of the primary's samples."""
    loadings: Floats
    """In shape (n_places, p): each term's change with its cell's true value."""
    rows: Ints
    """The table's row for each of the primary's samples, or -1."""


def terms_of(table: SecondaryTable, samples: Samples, resources: Resources) -> RegressionTerms:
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
    return RegressionTerms(
        table,
        columns=np.array(columns),
        at_places=np.column_stack(at_places),
        at_samples=np.column_stack(at_samples),
        loadings=np.column_stack(loadings),
        rows=rows,
    )


@dataclass(frozen=True, eq=False)
class FittedSum:
    """A sum of secondary variables, and what it gives each of the primary's samples."""

    summed: SecondarySum
    offset: Floats
    variance: Floats
    """Of the offset's error, beyond what the residual's model holds."""
    noise: Floats
    """The part of that variance that is unrelated from sample to sample."""
    left_out: Floats
    """The offset if the secondary variables at the sample's own place were not known."""


def fit_sum(
    terms: RegressionTerms, coefficients: Floats, samples: Samples, resources: Resources
) -> FittedSum:
    """Sum the terms, and model that as a field. Its cells were judged, so it has no outliers."""
    table = terms.table
    values = terms.at_places @ coefficients
    by_variable = terms.columns[:, None] == np.arange(len(table.variables))
    cell_variance = (((terms.loadings * coefficients) @ by_variable) ** 2 * table.variance).sum(
        axis=1
    )

    at_table = at_places(samples, table.places, values)
    _, field = model_automatically(all_good(at_table), resources)
    left_out = predict_left_out(field, None, resources)
    predictor, calibrated = calibrated_predictor(field, left_out, Limits(), resources)
    names = tuple(variable.name for variable in table.variables)
    summed = SecondarySum(
        names, table.places, values, cell_variance, 0.0, field.model, field.trend, predictor
    )

    at_samples = krige_secondary(summed.as_field(samples), samples.coords, "drawn", resources)
    absorbed = float(np.median(at_samples.variance))
    variance = np.maximum(at_samples.variance - absorbed, 0)
    return FittedSum(
        replace(summed, absorbed=absorbed),
        offset=at_samples.centre,
        variance=variance,
        # A larger error comes from a wide gap in the secondary samples, and neighbours share it.
        noise=np.minimum(variance, np.median(calibrated.variance)),
        left_out=np.where(terms.rows >= 0, calibrated.expected[terms.rows], at_samples.centre),
    )


# --------------------------------------------------------------------------------------------------
# The steps of an analysis with secondary variables, in their order.
# --------------------------------------------------------------------------------------------------

_ROUNDS = 2
"""Of the regression and the residual's outliers and model, in turn. A third changes little."""

_SUSPECT = 0.5
"""A secondary value is named if it is more likely wrong than right."""


class WithSecondaries(NamedTuple):
    """The steps of the analysis that is kept, and what the secondary variables did for it."""

    steps: Steps
    variables: dict[str, SecondaryVariable]
    gain: SecondaryGain
    choices: list[Choice]
    sums: tuple[SecondarySum, ...]
    offset: Floats


def add_secondaries(
    alone: Steps, secondaries: Sequence[Secondary], options: Options, resources: Resources
) -> WithSecondaries:
    """From the analysis of the primary variable `alone`, which is kept unless they do better."""
    samples = alone.judged.samples
    variables = [analyse_alone(secondary.samples, resources) for secondary in secondaries]
    terms = [terms_of(table, samples, resources) for table in build_tables(variables, resources)]
    ends = np.cumsum([len(part.columns) for part in terms])
    spans = [slice(end - len(part.columns), end) for part, end in zip(terms, ends, strict=True)]

    primary = _Primary(alone, alone.design.scale, options, resources)
    regression = primary.regress(np.hstack([part.at_samples for part in terms]))
    sums = [
        fit_sum(part, regression.coefficients[span], samples, resources)
        for part, span in zip(terms, spans, strict=True)
    ]
    # The coefficients have seen every sample. Without it, each one's offset would move so much.
    moves = regression.changes * regression.innovations
    steps = primary.analyse(sums, correction=moves.sum(axis=1))

    rasters = {secondary.samples.value_name for secondary in secondaries if secondary.is_raster}
    if_unmeasured = np.zeros(len(samples))
    for part, span, fitted in zip(terms, spans, sums, strict=True):
        if rasters.isdisjoint(fitted.summed.names):
            change = fitted.left_out - fitted.offset - moves[:, span].sum(axis=1)
            if_unmeasured += np.where(part.rows >= 0, change, 0)
    gain = _gain(alone, steps, if_unmeasured)

    unit = primary.scale.forward(samples.values[steps.judged.detection.is_good]).std()
    found: dict[str, SecondaryVariable] = {}
    for part, span in zip(terms, spans, strict=True):
        found |= _findings(part, gain.is_used * regression.coefficients[span] / unit)
    found = {variable.name: found[variable.name] for variable in variables}
    suspects = {
        variable.name: name_rows(variable.samples, np.flatnonzero(chances > _SUSPECT))
        for part in terms
        for variable, chances in zip(part.table.variables, part.table.error_chances, strict=True)
    }
    choices = secondary_choices(found, suspects, gain, steps.checked.validation.samples.label)
    if not gain.is_used:
        return WithSecondaries(alone, found, gain, choices, (), np.zeros(len(samples)))
    offset = np.sum([fitted.offset for fitted in sums], axis=0)
    return WithSecondaries(
        steps, found, gain, choices, tuple(fitted.summed for fitted in sums), offset
    )


@dataclass(frozen=True)
class _Primary:
    """The primary variable on some scale, to be analysed about an offset."""

    alone: Steps
    scale: Scale
    options: Options
    resources: Resources

    def about(self, offset: Floats) -> Judged:
        """The residuals, with their thresholds and their outliers."""
        judged, scale = self.alone.judged, self.scale
        samples, bounds = judged.samples, judged.bounds
        label = with_changes(samples, transform=scale.transform).label
        residuals = with_changes(
            samples, values=scale.forward(samples.values) - offset, value_name=residual_name(label)
        )
        scaled = scale.observations(judged.observations)
        censoring = Censoring(scaled.side, scaled.values - offset)
        detection = find_outliers_about(
            offset,
            samples,
            judged.noise,
            bounds,
            judged.detection,
            scale,
            self.options,
            self.resources,
        )
        return Judged(residuals, scaled.noise, with_censoring(bounds, censoring), detection)

    def regress(self, terms: Floats) -> Regression:
        """On some (n, p) terms, starting from the model and the outliers of the primary alone."""
        field = self.alone.fitted.field
        design = replace(self.alone.design, scale=Scale(None))
        regression = regress(field, field.data.values, terms, self.resources)
        for _ in range(_ROUNDS):
            offset = terms @ regression.coefficients
            field, design = self._field_about(offset, design)
            regression = regress(field, field.data.values + offset, terms, self.resources)
        return regression

    def _field_about(self, offset: Floats, design: Design) -> tuple[FittedField, Design]:
        observed = self.about(offset).observations
        field, mode, _ = fit_discounted(observed, design.trend, design.models, self.resources)
        return field, design.starting_at(mode)

    def analyse(self, sums: list[FittedSum], correction: Floats) -> Steps:
        """Every step for the residuals. The `correction` is added to the left-out predictions."""
        alone, options, resources = self.alone, self.options, self.resources
        offset = np.sum([fitted.offset for fitted in sums], axis=0)
        residuals = self.about(offset)
        design = replace(alone.design, scale=Scale(None))
        if not options.model:
            design = choose_design(residuals, options, resources)
        (on_scale,) = (choice for choice in alone.design.choices if choice.topic == "transform")
        choices = [on_scale if c.topic == "transform" else c for c in design.choices]
        design = replace(design, choices=tuple(choices))
        fitted = fit_model(residuals, design, options, resources)
        values, noise = fitted.field.data
        noise = noise + sum(summed.noise for summed in sums)
        fitted = replace(fitted, field=replace(fitted.field, data=PseudoValues(values, noise)))

        def with_offset(predicted: LeftOut) -> LeftOut:
            variance = predicted.variance + sum(summed.variance for summed in sums)
            return LeftOut(predicted.expected + offset + correction, variance)

        left_out = predict_left_out(fitted.field, fitted.mode, resources)
        left_out = replace(
            left_out,
            alone=with_offset(left_out.alone),
            like_the_map=with_offset(left_out.like_the_map),
        )
        judged = replace(alone.judged, detection=residuals.detection)
        whole = with_changes(
            judged.samples,
            values=fitted.field.samples.values + offset,
            transform=self.scale.transform,
        )
        observed = replace(fitted.field.observed, samples=whole)
        checked = validate(
            judged, replace(fitted.field, observed=observed), left_out, options, resources
        )
        return Steps(judged, replace(design, scale=self.scale), fitted, checked)


def _gain(alone: Steps, with_secondary: Steps, if_unmeasured: Floats) -> SecondaryGain:
    """On the values that neither analysis takes for clear errors."""
    censoring = alone.judged.bounds.censoring
    values = with_secondary.design.scale.forward(censoring.values)
    chances = [
        steps.judged.detection.outlier_weights.probability for steps in (alone, with_secondary)
    ]
    is_scored = np.max(chances, axis=0) < CLEAR_ERROR

    def errors_of(steps: Steps, change: Floats | float = 0.0) -> Floats:
        predicted = steps.checked.validation.transformed_prediction[alone.judged.samples.rows]
        errors = (predicted + change - values)[is_scored]
        return np.where(censoring.side[is_scored] * errors > 0, 0, errors)

    compared = compare_errors(errors_of(with_secondary), errors_of(alone))
    elsewhere = compare_errors(errors_of(with_secondary, if_unmeasured), errors_of(alone))
    return SecondaryGain(*compared, elsewhere.rmse_with, is_used=compared.gain > 0)


def _findings(terms: RegressionTerms, coefficients: Floats) -> dict[str, SecondaryVariable]:
    table = terms.table
    weights = np.bincount(terms.columns, coefficients)
    return {
        variable.name: SecondaryVariable(
            transform=variable.design.scale.transform,
            n_samples=len(variable.samples),
            n_shared=int(table.is_measured[terms.rows[terms.rows >= 0], j].sum()),
            suspect_rows=variable.samples.rows[table.error_chances[j] > _SUSPECT],
            weight=float(weights[j]),
        )
        for j, variable in enumerate(table.variables)
    }
