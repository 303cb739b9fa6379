"""The priors of an analysis, and the mode of its posterior, against the oracle."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime, minimize

import robvario as rv
from robvario._runtime.parallel import Resources
from robvario.fitting.likelihood.posterior import Posterior
from robvario.fitting.likelihood.priors import ModelSpace, spaces_to_try
from robvario.gp.observations import PseudoValues
from tests.oracles import likelihood as oracle


def single_matern(x):
    nugget, sill, scale, nu = np.exp(x)
    return oracle.log_prior(nugget, [sill], [scale], shapes=[nu])


def nested_in_a_plane(x):
    nugget, sill_1, scale_1, sill_2, scale_2 = np.exp(x[:5])
    return oracle.log_prior(nugget, [sill_1, sill_2], [scale_1, scale_2], stretches=x[5:])


def power_in_space(x):
    nugget, slope, power, odd_stretch = np.exp(x[:4])
    return oracle.log_prior(nugget, [slope], [None], [power], odd_stretch, stretches=x[4:])


@pytest.mark.parametrize(
    ("space", "expected"),
    [
        (ModelSpace("matern", {}, np.eye(2), 0, False), single_matern),
        (ModelSpace("exponential+matern", {"nu_2": 1.5}, np.eye(2), 2, False), nested_in_a_plane),
        (ModelSpace("power", {}, np.eye(3), 3, True), power_in_space),
    ],
)
def test_the_prior_and_its_gradient_are_those_of_the_formula(space, expected):
    assert expected(space.start) == pytest.approx(0, abs=1e-12)
    for shift in np.random.default_rng(0).normal(0, 0.5, (5, len(space.start))):
        x = space.start + shift
        prior = space.log_prior(x)
        assert prior.value == pytest.approx(expected(x))
        assert_allclose(prior.gradient, approx_fprime(x, expected), atol=1e-5)


def test_the_mode_is_that_of_the_restricted_likelihood_times_the_prior(field):
    coords = field[0][:80]
    rng = np.random.default_rng(0)
    values = 50 + 7 * (field[1][:80] + rng.normal(0, 0.4, 80))
    noise = rng.uniform(0, 3, 80)
    columns = np.column_stack([np.ones(80), coords / 100])
    samples = rv.Samples(coords, values)
    posterior = Posterior(samples, columns, Resources.of(1))
    spread = posterior.spread_of(values)
    extent = np.ptp(coords, axis=0).max()

    def log_posterior(x):
        nugget, sill, scale = np.exp(x)
        model = rv.Exponential(
            nugget=nugget * spread**2, partial_sill=sill * spread**2, scale=scale * extent
        )
        covariance = oracle.covariance_matrix(model, coords, noise)
        log_likelihood = oracle.log_likelihood(covariance, columns, values, restricted=True)
        return log_likelihood + oracle.log_prior(nugget, [sill], [scale])

    (space,) = spaces_to_try(samples, "exponential", {}, anisotropic=False)
    mode = posterior.mode(space, PseudoValues(values, noise), spread)
    assert mode.log_posterior == pytest.approx(log_posterior(mode.x), abs=1e-8)
    assert -minimize(lambda x: -log_posterior(x), mode.x).fun < mode.log_posterior + 0.1
