"""The conditioned field and the observation models, against dense linear algebra and quadrature."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.sparse import csr_array

import robvario as rv
from robvario._runtime.parallel import Resources
from robvario.gp.field import ConditionedField
from robvario.gp.mean import Mean
from robvario.gp.neighbourhoods import Neighbourhood
from robvario.gp.observation_models import Censored, Scale
from robvario.gp.observations import LeftOut, Observations, PseudoValues
from tests.oracles.kriging import krige

MODEL = rv.Exponential(partial_sill=1, scale=20, nugget=0.1)
ONE_CORE = Resources.of(1)
EVERY_SITE = Neighbourhood(count=29, radius=None)


def survey(seed, n=25):
    rng = np.random.default_rng(seed)
    samples = rv.Samples(rng.uniform(0, 100, (n, 2)), rng.normal(5, 1, n))
    return (
        samples,
        PseudoValues(samples.values, rng.uniform(0, 0.5, n)),
        rng.uniform(0, 100, (4, 2)),
    )


def covariance(a, b):
    return np.exp(-np.linalg.norm(a[:, None] - b, axis=2) / 20)


@pytest.mark.parametrize("neighbourhood", [None, EVERY_SITE], ids=["dense", "local"])
@given(seed=st.integers(0, 10**6))
def test_both_solvers_answer_as_the_textbook_does(neighbourhood, seed):
    samples, data, targets = survey(seed)
    coords, ones = samples.coords, np.ones((25, 1))
    field = ConditionedField.of(
        samples, data, MODEL, Mean.of(samples, None), ONE_CORE, neighbourhood
    )

    expected = [krige(MODEL, coords, data.values, t, ones, [1], data.noise) for t in targets]
    assert_allclose(field.predict(targets, has_nugget=True)[:2], np.transpose(expected))

    alone = krige(MODEL, coords[1:], data.values[1:], coords[0], ones[1:], [1], data.noise[1:])
    left_out, site = field.leave_out(), field.site_of[0]
    assert_allclose([left_out.prediction[site], left_out.variance[site] + MODEL.nugget], alone)

    matrix = covariance(coords, coords) + np.diag(MODEL.nugget + data.noise)
    bordered = np.block([[matrix, ones], [ones.T, 0]])
    sides = np.vstack([covariance(coords, targets), np.ones(4)])
    errors = covariance(targets, targets) - sides.T @ np.linalg.solve(bordered, sides)
    weights, each = field.weights(targets), csr_array(np.eye(4))
    assert_allclose(
        field.error_covariance(weights, each, weights.of_averages(each)), errors, atol=1e-10
    )

    contrasts = np.linalg.svd(ones)[0][:, 1:]
    normal = stats.multivariate_normal(cov=contrasts.T @ matrix @ contrasts)
    assert field.log_likelihood() == pytest.approx(normal.logpdf(contrasts.T @ data.values))

    sloping = replace(field, mean=Mean.of(samples, "linear"))
    columns = sloping.mean.columns(coords, samples.covariates)
    by_precision = np.linalg.solve(matrix, columns).T
    coefficients = np.linalg.solve(by_precision @ columns, by_precision @ data.values)
    assert_allclose(sloping.trend_coefficients()[1:], coefficients[1:], atol=1e-9)


@pytest.mark.parametrize("neighbourhood", [None, EVERY_SITE], ids=["dense", "local"])
def test_with_a_known_mean_the_likelihood_is_the_plain_one(neighbourhood):
    samples, data, _ = survey(0)
    field = ConditionedField.of(samples, data, MODEL, Mean(5.0), ONE_CORE, neighbourhood)
    matrix = covariance(samples.coords, samples.coords) + np.diag(MODEL.nugget + data.noise)
    expected = stats.multivariate_normal(np.full(25, 5.0), matrix).logpdf(data.values)
    assert field.log_likelihood() == pytest.approx(expected)


def test_sampled_errors_have_the_kriging_variance():
    samples, data, targets = survey(1)
    field = ConditionedField.of(samples, data, MODEL, Mean.of(samples, "linear"), ONE_CORE)
    errors = field.sample(field.weights(targets), entropy=0).draw(range(4000), ONE_CORE)
    assert_allclose(errors.var(axis=0), field.predict(targets).variance, rtol=0.08)


@pytest.mark.parametrize("noise", [0.0, 0.7])
def test_a_censored_value_leaves_the_moments_of_the_truncated_measurement(noise):
    observed = replace(
        Observations.of(rv.Samples([0.0], [1.5]), np.array([noise])), side=np.array([-1])
    )
    left_out = LeftOut(np.array([2.0]), np.array([1.3]))
    data = Censored().first_guess(observed, spread=1.0)
    for _ in range(60):
        data = Censored().pseudo_values(observed, data, left_out)

    z = np.linspace(-10, 14, 240_001)
    density = stats.norm.pdf(z, 2, 1.3**0.5) * stats.norm.cdf(1.5, z, max(noise**0.5, 1e-9))
    mean = np.average(z, weights=density)
    precision = 1 / 1.3 + 1 / data.noise
    assert_allclose(1 / precision, np.average((z - mean) ** 2, weights=density), rtol=1e-3)
    assert_allclose((2 / 1.3 + data.values / data.noise) / precision, mean, rtol=1e-3)


def test_a_known_error_goes_to_the_log_scale_as_its_squared_relative_size():
    observed = Observations.of(rv.Samples([0, 1], [10.0, 200.0]), np.array([1.0, 400.0]))
    assert_allclose(Scale(rv.BoxCox(0)).observations(observed).noise, 0.1**2)
