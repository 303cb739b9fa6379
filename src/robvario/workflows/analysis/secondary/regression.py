"""The coefficients of the secondary variables: generalised least squares, with a shrinkage prior.

The prior is Student's t, with a width that the data choose. So it takes the coefficients of useless
variables to almost 0, leaves those of useful ones, and allows more variables than samples.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from robvario.core.arrays import Floats, Ints
from robvario.core.execution import Resources
from robvario.data.blocks import compact_blocks
from robvario.data.samples import without_covariates
from robvario.models.drift import Drift
from robvario.solvers.kriging.local import Neighbourhood
from robvario.workflows.analysis.field import Field


@dataclass(frozen=True)
class RegressionSettings:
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


REGRESSION = RegressionSettings()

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


def regress(field: Field, values: Floats, terms: Floats, resources: Resources) -> Regression:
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
    field: Field, table: Floats, resources: Resources
) -> tuple[Floats, Floats, Floats, Ints, int]:
    """T'PT, PT and the diagonal of P, by site; each sample's site; and the rank of P.

    T is the table, and P the precision matrix of the sites once a constant has been fitted.
    """
    problem = field.problem(resources)
    sites = problem.sites
    weights = 1 / (field.data.noise + field.model.nugget)
    totals = np.bincount(problem.site_of, weights)
    sums = [np.bincount(problem.site_of, weights * column) for column in table.T]
    by_site = np.column_stack(sums) / totals[:, None]

    bare = without_covariates(field.samples)
    ordinary = replace(field, samples=bare, trend=None, coefficients=np.zeros(1)).problem(resources)
    ordinary.neighbourhood = Neighbourhood(count=None, radius=None)
    n_blocks = -(-len(sites) // REGRESSION.block_size)
    block_of = compact_blocks(problem.evaluator.search_space(sites.coords), n_blocks)
    blocks = np.unique(np.linspace(0, n_blocks - 1, REGRESSION.most_blocks).round())
    dual = np.zeros(by_site.shape)
    precision = np.ones(len(sites))
    for block in blocks:
        members = np.flatnonzero(block_of == block)
        some = replace(sites.subset(members), covariates=np.empty((len(members), 0)))
        matrix = ordinary.kriger(some).prepare(np.eye(len(members)))[: len(members)]
        dual[members] = matrix @ (by_site[members] - by_site[members].mean(axis=0))
        precision[members] = matrix.diagonal()
    is_counted = np.isin(block_of, blocks) & (sites.error < sites.nugget + field.model.sill)
    products = (by_site - by_site.mean(axis=0)).T @ dual
    n_contrasts = int(is_counted.sum()) - len(blocks)
    return (products + products.T) / 2, dual, precision, problem.site_of, n_contrasts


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
