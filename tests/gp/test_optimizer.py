"""Fisher scoring against SciPy's optimisers."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear, minimize

import robvario as rv
from robvario.gp.optimizer import DAMPED, RIDGE, Quadratic, maximize

UNBOUNDED = np.tile([-np.inf, np.inf], (2, 1))
both_rules = pytest.mark.parametrize("rule", [DAMPED, RIDGE], ids=["damped", "ridge"])


def least_squares(residuals, slopes):
    """Minus half a sum of squares, with Gauss and Newton's curvature."""
    return Quadratic(-residuals @ residuals / 2, -slopes.T @ residuals, slopes.T @ slopes)


def rosenbrock(x):
    residuals = np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])
    return least_squares(residuals, np.array([[-20 * x[0], 10], [-1, 0]]))


def by_scipy(function, start, bounds, **options):
    def loss(x):
        quadratic = function(x)
        return -quadratic.value, -quadratic.gradient

    return minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)


@both_rules
@given(n_parameters=st.integers(1, 7), seed=st.integers(0, 9_999))
@example(n_parameters=6, seed=3944)  # A parameter that is held at a bound must be released.
def test_it_solves_bounded_least_squares(rule, n_parameters, seed):
    rng = np.random.default_rng(seed)
    design = rng.normal(size=(10, n_parameters)) + rng.normal(size=(10, 1))
    target = rng.normal(0, 4, 10)
    bounds = np.tile([-1.0, 1.0], (n_parameters, 1))
    start = rng.uniform(-2, 2, n_parameters)
    x, at_maximum = maximize(
        lambda x: least_squares(design @ x - target, design), start, bounds, 1e-12, 99, rule
    )
    expected = lsq_linear(design, target, (-1, 1), method="bvls")
    assert at_maximum.value == pytest.approx(-expected.cost, abs=1e-9)
    assert_allclose(x, expected.x, atol=1e-5)


@pytest.mark.parametrize("bounds", [UNBOUNDED, np.array([[-2, 0.5], [-1, 2]])])
def test_it_follows_a_curved_valley(bounds):
    start = np.array([-1.2, 1])
    expected = by_scipy(rosenbrock, start, bounds, ftol=1e-15, gtol=1e-10)
    assert_allclose(maximize(rosenbrock, start, bounds, 1e-14, 200)[0], expected.x, atol=1e-5)


@pytest.mark.parametrize("factor", [0.01, 100])
def test_it_gets_there_with_the_wrong_information(factor):
    def function(x):
        return Quadratic(-np.cosh(x - 1).sum(), -np.sinh(x - 1), factor * np.eye(2))

    x, _ = maximize(function, np.array([3.0, -2.0]), UNBOUNDED, 1e-10, 2_000)
    assert_allclose(x, 1, atol=1e-3)


def test_its_steps_lengthen_again_after_a_setback():
    tried = []

    def function(x):
        tried.append(x[0])
        value = -np.inf if len(tried) in (2, 3, 4) else x[0] - x[0] ** 2 / 20
        return Quadratic(value, 1 - x / 10, np.full((1, 1), 2.0 if x[0] < 1 else 0.1))

    x, _ = maximize(function, np.zeros(1), UNBOUNDED[:1], 1e-12, 200)
    assert x[0] == pytest.approx(10)
    assert len(tried) < 25


@both_rules
def test_it_steps_back_from_points_that_are_ruled_out(rule):
    tried = []

    def function(x):
        tried.append(x[0])
        if x[0] > 0.6:
            return Quadratic(-np.inf, np.full(1, np.nan), np.full((1, 1), np.nan))
        return Quadratic(-((x[0] - 0.5) ** 2), 1 - 2 * x, np.full((1, 1), 0.1))

    x, _ = maximize(function, np.zeros(1), UNBOUNDED[:1], 1e-12, 100, rule)
    assert max(tried) > 0.6
    assert x[0] == pytest.approx(0.5, abs=1e-5)
    assert maximize(function, np.ones(1), UNBOUNDED[:1], 1e-12, 100, rule)[1].value == -np.inf


def evaluations_to_reach(level, search, surface, start):
    """How many a search makes before the log-likelihood first comes up to `level`."""
    values = []

    def function(x):
        quadratic = surface.quadratic(x)
        values.append(quadratic.value)
        return quadratic

    search(function, start, surface.bounds)
    return 1 + np.flatnonzero(np.array(values) >= level)[0]


def test_it_needs_fewer_evaluations_than_lbfgsb(field):
    """With -s, this prints the counts."""
    noisy = field[0][:200], field[1][:200] + np.random.default_rng(0).normal(0, 0.3, 200)
    searches = [
        lambda *problem: maximize(*problem, tolerance=1e-6, most_steps=200),
        lambda *problem: by_scipy(*problem, ftol=1e-13, gtol=1e-7, maxcor=20),
    ]
    fits = [{}, {"family": "gaussian"}, {"family": "power_exponential"}, {"anisotropy": True}]
    counts = []
    for options in fits:
        fit = rv.fit_likelihood(*noisy, **options)
        surface = fit._surface
        level = fit.log_likelihood - 1e-3
        for shift in (-0.7, 0.7):
            start = np.clip(surface.encode(fit.parameters) + shift, *surface.bounds.T)
            counts.append([evaluations_to_reach(level, s, surface, start) for s in searches])
    scoring, lbfgsb = np.sum(counts, axis=0)
    print(f"Fisher scoring {scoring}, L-BFGS-B {lbfgsb}, in {len(counts)} searches")
    assert scoring < 0.75 * lbfgsb
