"""The exact likelihood of a variogram model. `gp.dense` gives the formulas and the letters."""

import math
from itertools import pairwise

import numpy as np

from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.compiled import kernel
from robvario._runtime.numba_internals import call_curve
from robvario.gp.covariance import Terms
from robvario.gp.dense import KrigingSystem
from robvario.gp.likelihood.interface import (
    ALL_AXES,
    CURVE_STEP,
    SHAPE,
    TINY_SQUARED_DISTANCE,
    WEIGHT,
    CovarianceModel,
    Evaluation,
    Likelihood,
)
from robvario.gp.matrix import CovarianceMatrix
from robvario.gp.observations import PseudoValues

_ENTRIES_PER_UNIT = 2**19
"""A unit of work then lasts a few milliseconds, which is worth handing to a thread."""

_MOST_UNITS = 64
"""Enough to keep the threads busy. Each unit holds its own sums, so more would cost memory."""


class ExactLikelihood(Likelihood):
    """It holds one n x n matrix, and an evaluation costs about n^3 operations."""

    def evaluate(
        self, model: CovarianceModel, data: PseudoValues, basic: Ints | None = None
    ) -> Evaluation:
        warped = model.structures.stretch(self.points)
        noise = model.nugget + data.noise
        factor = CovarianceMatrix(
            model.structures, warped, noise, self.resources, pinned=self.restricted
        ).factor()
        gaussian = KrigingSystem(factor, self.columns, data.values, restricted=self.restricted)
        if basic is None:
            gradient = np.empty(0)
            information = np.empty((0, 0))
        else:
            gradient, information = self._derivatives(gaussian, model, warped, basic)
        log_likelihood = gaussian.log_likelihood()
        if self.restricted:  # Harville's constant, log|X' X| / 2.
            pivots = np.diagonal(np.linalg.qr(self.columns, "r"))
            log_likelihood += float(np.log(np.abs(pivots)).sum())
        coefficients, coefficient_covariance = gaussian.coefficients()
        return Evaluation(
            log_likelihood=log_likelihood,
            sum_of_squares=gaussian.sum_of_squares,
            freedom=gaussian.freedom,
            coefficients=coefficients,
            coefficient_covariance=coefficient_covariance,
            jitter=factor.jitter,
            gradient=gradient,
            information=information,
        )

    def _derivatives(
        self, gaussian: KrigingSystem, model: CovarianceModel, warped: Floats, basic: Ints
    ) -> tuple[Floats, Floats]:
        """The gradient and the average information. This overwrites the Cholesky factor."""
        precision = gaussian.precision(overwrite_factor=True)
        traces, products = self._sum_over_pairs(model, warped, precision.T, gaussian.weights, basic)
        if not self.restricted:
            # A partial sill also adds a constant to every covariance. REML does not depend on that.
            sum_of_entries = 2 * precision.sum() - precision.trace()
            traces[basic[:, 1] == WEIGHT] += sum_of_entries
        # The nugget comes first, and its dK is the identity.
        traces = np.append(precision.trace(), traces)
        products = np.vstack([gaussian.weights, products])
        return gaussian.derivatives(precision, traces, products)

    def _sum_over_pairs(
        self,
        model: CovarianceModel,
        warped: Floats,
        precision: Floats,
        weights: Floats,
        basic: Ints,
    ) -> tuple[Floats, Floats]:
        """trace(P dK) and dK a for each basic parameter but the nugget, with dK = -d gamma.

        Only the lower triangle of `precision` is read.
        """
        n = len(weights)
        terms = model.structures.terms

        def sum_rows(rows: tuple[int, int]) -> tuple[Floats, Floats]:
            traces = np.zeros(len(basic))
            products = np.zeros((len(basic), n))
            scratch = np.empty((4, n))
            _add_rows(terms, warped, precision, weights, basic, *rows, scratch, traces, products)
            return traces, products

        n_units = min(n * n // _ENTRIES_PER_UNIT + 1, _MOST_UNITS)
        starts = [n * unit // n_units for unit in range(n_units + 1)]
        traces, products = zip(*self.resources.map(sum_rows, list(pairwise(starts))), strict=True)
        return np.sum(traces, axis=0), np.sum(products, axis=0)


@kernel(reorder=True)
def _add_rows(
    terms: Terms,
    warped: Floats,
    precision: Floats,
    weights: Floats,
    basic: Ints,
    start: int,
    stop: int,
    scratch: Floats,
    traces: Floats,
    products: Floats,
) -> None:
    """Add to `traces` and `products` the terms of the pairs (i, j), start <= i < stop and j < i."""
    squared = scratch[0]  # t^2, the squared distance in units of the scale.
    curve = scratch[1]
    slope = scratch[2]  # Of gamma, in t^2.
    derivative = scratch[3]  # Of gamma, in the basic parameter.
    for i in range(start, stop):
        for q in range(len(basic)):
            k, a, b = basic[q, 0], basic[q, 1], basic[q, 2]
            if a == WEIGHT:  # It comes first, so the structure's other rows reuse these arrays.
                _curve_and_slope(terms, k, warped, i, squared, curve, slope)
                for j in range(i):
                    derivative[j] = curve[j]
            elif a == SHAPE:
                shape = terms.shapes[k]
                for j in range(i):
                    derivative[j] = math.sqrt(squared[j])
                # The step is down, since a shape may be at its upper limit.
                call_curve(terms.addresses[k], derivative, i, shape * (1 - CURVE_STEP))
                multiplier = terms.weights[k] / (shape * CURVE_STEP)
                for j in range(i):
                    derivative[j] = (curve[j] - derivative[j]) * multiplier
            elif a == ALL_AXES:
                for j in range(i):
                    derivative[j] = slope[j] * squared[j]
            else:
                along_a = warped[k * terms.dimension + a]
                along_b = warped[k * terms.dimension + b]
                a_i, b_i = along_a[i], along_b[i]
                for j in range(i):
                    derivative[j] = slope[j] * (along_a[j] - a_i) * (along_b[j] - b_i)
            precision_row = precision[i]
            product = products[q]
            weight_i = weights[i]
            trace = product_i = 0.0
            for j in range(i):
                trace += precision_row[j] * derivative[j]
                product_i += weights[j] * derivative[j]
                product[j] -= weight_i * derivative[j]
            traces[q] -= 2 * trace
            product[i] -= product_i


@kernel(inline=True)
def _curve_and_slope(
    terms: Terms, k: int, warped: Floats, i: int, squared: Floats, curve: Floats, slope: Floats
) -> None:
    """From point i to those before it: t^2, structure k's curve, and its weighted slope in t^2."""
    for j in range(i):
        squared[j] = 0.0
    for axis in range(k * terms.dimension, (k + 1) * terms.dimension):
        coordinates = warped[axis]
        origin = warped[axis, i]
        for j in range(i):
            squared[j] += (coordinates[j] - origin) ** 2
    for j in range(i):
        curve[j] = math.sqrt(squared[j])
        slope[j] = curve[j] * (1 + CURVE_STEP)
    call_curve(terms.addresses[k], curve, i, terms.shapes[k])
    call_curve(terms.addresses[k], slope, i, terms.shapes[k])
    multiplier = terms.weights[k] / (2 * CURVE_STEP)
    for j in range(i):
        slope[j] = multiplier * (slope[j] - curve[j]) / (squared[j] + TINY_SQUARED_DISTANCE)
