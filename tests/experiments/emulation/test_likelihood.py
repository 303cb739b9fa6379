import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from robvario.experiments.emulation.process import (
    GaussianProcess,
    RunPredictor,
    Runs,
    best_start,
    decode,
    encode,
    final_maximum,
    search_bounds,
)
from tests.oracles import likelihood as oracle


def correlation(a, b, x):
    scales, powers, _ = decode(x)
    return np.exp(-((np.abs(a[:, None] - b) / scales) ** powers).sum(axis=2))


def correlation_matrix(runs, x):
    return correlation(runs.inputs, runs.inputs, x) + decode(x)[2] * np.eye(len(runs.inputs))


def log_likelihood(runs, x):
    """REML with the variance profiled out, less Harville's constant."""
    value, _ = oracle.profile_log_likelihood(
        correlation_matrix(runs, x), runs.columns, runs.outputs
    )
    return value - np.linalg.slogdet(runs.columns.T @ runs.columns)[1] / 2


def problem(seed, d, n=30):
    rng = np.random.default_rng(seed)
    inputs = rng.random((n, d))
    inputs[1, 0] = inputs[0, 0]
    x = encode(rng.uniform(0.2, 2, d), rng.uniform(0.5, 1.95, d), rng.uniform(0.01, 0.3))
    outputs = np.sin(5 * inputs).sum(axis=1) + rng.normal(0, 0.2, n)
    return Runs(inputs, np.column_stack([np.ones(n), inputs[:, 0]]), outputs), x


@given(st.integers(0, 10**6), st.integers(1, 6))
def test_the_value_and_gradient_are_those_of_the_formula(seed, d):
    runs, x = problem(seed, d)
    steps = 1e-5 * np.eye(len(x))
    slopes = [(log_likelihood(runs, x + h) - log_likelihood(runs, x - h)) / 2e-5 for h in steps]
    process = GaussianProcess(runs, x)
    assert process.log_likelihood == pytest.approx(log_likelihood(runs, x), abs=1e-9)
    assert_allclose(process.quadratic().gradient, slopes, atol=1e-6)


@given(st.integers(0, 10**6), st.integers(1, 6))
def test_predictions_solve_the_universal_kriging_system(seed, d):
    runs, x = problem(seed, d)
    new = np.random.default_rng(seed + 1).random((5, d))
    columns = np.column_stack([np.ones(5), new[:, 0]])
    matrix = correlation_matrix(runs, x)
    _, variance = oracle.profile_log_likelihood(matrix, runs.columns, runs.outputs)
    system = np.block([[matrix, runs.columns], [runs.columns.T, np.zeros((2, 2))]])
    right = np.hstack([correlation(new, runs.inputs, x), columns]).T
    weights = np.linalg.solve(system, right)
    mean, kriging_variance = RunPredictor.of(GaussianProcess(runs, x)).predict(new, columns)
    assert_allclose(mean, runs.outputs @ weights[:-2], atol=1e-9)
    assert_allclose(
        kriging_variance, variance * (matrix[0, 0] - (weights * right).sum(axis=0)), rtol=1e-7
    )


@pytest.mark.parametrize("seed", range(4))
def test_a_general_optimiser_finds_little_more(seed):
    runs, _ = problem(seed, 2, 60)
    bounds = search_bounds(2, None, noise=True)
    maximum = final_maximum(best_start(runs, bounds), bounds)
    polished = minimize(lambda x: -log_likelihood(runs, x), maximum.x, bounds=bounds)
    assert -polished.fun < maximum.log_likelihood + 0.05
