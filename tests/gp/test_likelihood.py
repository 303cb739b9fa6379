"""Both solvers against the dense oracle, and against finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from distributed import get_task_stream
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import multivariate_normal

import robvario as rv
from robvario._runtime.parallel import Resources
from robvario.gp.covariance import Covariance
from robvario.gp.likelihood.exact import ExactLikelihood
from robvario.gp.likelihood.interface import CovarianceModel, basic_parameters, jacobian
from robvario.gp.likelihood.vecchia import VecchiaLikelihood
from robvario.gp.neighbours import conditioning_sets
from robvario.gp.observations import PseudoValues
from tests.examples import BOUNDED, MODELS, NESTED, family
from tests.oracles import likelihood as oracle

ONE_THREAD = Resources.of(1)
both_methods = pytest.mark.parametrize("restricted", [True, False], ids=["reml", "ml"])


class Survey:
    """Random points, with a linear trend and each value's own noise."""

    def __init__(self, n=43, dimension=2, seed=0):
        rng = np.random.default_rng(seed)
        self.points = rng.uniform(-20, 20, (n, dimension))
        self.columns = np.column_stack([np.ones(n), self.points / 20])
        values = np.sin(self.points[:, 0] / 6) + rng.normal(0, 0.5, n)
        self.data = PseudoValues(values, noise=rng.uniform(0, 0.3, n))

    def solver(self, restricted, neighbors=None, resources=ONE_THREAD):
        if neighbors is None:
            return ExactLikelihood(self.points, self.columns, restricted, resources)
        sets = conditioning_sets(self.points, neighbors, Resources.of(1))
        return VecchiaLikelihood(self.points, self.columns, restricted, resources, sets)

    def covariance_model(self, model):
        return CovarianceModel(model.nugget, Covariance(model, self.points, geographic=False))

    def evaluate(self, model, restricted, neighbors=None, basic=None, resources=ONE_THREAD):
        solver = self.solver(restricted, neighbors, resources)
        return solver.evaluate(self.covariance_model(model), self.data, basic)

    def covariance(self, model):
        return oracle.covariance_matrix(model, self.points, self.data.noise)

    def expected(self, covariance, restricted):
        return oracle.log_likelihood(covariance, self.columns, self.data.values, restricted)


def test_the_oracle_agrees_with_scipy_and_with_harvilles_formula():
    survey = Survey()
    covariance = survey.covariance(NESTED)
    coefficients, of_coefficients = oracle.generalized_least_squares(
        np.linalg.inv(covariance), survey.columns, survey.data.values
    )
    plain = multivariate_normal.logpdf(
        survey.data.values, survey.columns @ coefficients, covariance
    )
    correction = np.log(
        np.linalg.det(2 * np.pi * of_coefficients @ survey.columns.T @ survey.columns)
    )
    assert survey.expected(covariance, restricted=False) == pytest.approx(plain, abs=1e-9)
    assert survey.expected(covariance, True) == pytest.approx(plain + correction / 2, abs=1e-9)


@pytest.mark.parametrize("model", MODELS, ids=family)
def test_the_restricted_likelihood_is_the_density_of_contrasts(model):
    survey = Survey()
    expected = survey.expected(survey.covariance(model), restricted=True)
    assert survey.evaluate(model, True).log_likelihood == pytest.approx(expected, abs=1e-9)
    assert survey.evaluate(model, True, 42).log_likelihood == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("neighbors", [None, 42, 60])
@pytest.mark.parametrize("model", [*BOUNDED, NESTED, rv.Nugget(0.5)], ids=family)
def test_the_plain_likelihood_is_the_density_about_the_best_trend(model, neighbors):
    survey = Survey()
    covariance = survey.covariance(model)
    coefficients, of_coefficients = oracle.generalized_least_squares(
        np.linalg.inv(covariance), survey.columns, survey.data.values
    )
    residuals = survey.data.values - survey.columns @ coefficients
    evaluation = survey.evaluate(model, False, neighbors)
    assert evaluation.log_likelihood == pytest.approx(survey.expected(covariance, False), abs=1e-9)
    assert evaluation.sum_of_squares == pytest.approx(
        residuals @ np.linalg.solve(covariance, residuals)
    )
    assert_allclose(evaluation.coefficients, coefficients)
    assert_allclose(evaluation.coefficient_covariance, of_coefficients)
    assert (evaluation.freedom, evaluation.jitter) == (43, 0)


@both_methods
@pytest.mark.parametrize("most_terms", [None, 20])
@pytest.mark.parametrize("neighbors", [1, 5])
def test_vecchia_is_a_product_of_conditional_densities(neighbors, most_terms, restricted):
    survey = Survey()
    sets = conditioning_sets(survey.points, neighbors, Resources.of(1), most_terms)
    solver = replace(survey.solver(restricted, neighbors), conditioning=sets)
    evaluation = solver.evaluate(survey.covariance_model(NESTED), survey.data)
    expected = oracle.vecchia_log_likelihood(
        survey.covariance(NESTED), survey.columns, survey.data.values, sets, restricted
    )
    assert evaluation.log_likelihood == pytest.approx(expected, abs=1e-9)


@both_methods
def test_vecchia_is_exact_for_the_covariance_that_its_conditionals_imply(restricted):
    survey = Survey()
    sets = survey.solver(restricted, 4).conditioning
    whitening, _ = oracle.vecchia_whitening(survey.covariance(NESTED), sets)
    expected = survey.expected(np.linalg.inv(whitening.T @ whitening), restricted)
    evaluation = survey.evaluate(NESTED, restricted, 4)
    assert evaluation.log_likelihood == pytest.approx(expected, abs=1e-9)


def nested(x):
    short = rv.Spherical(nugget=x[0], partial_sill=x[1], scale=10 * x[2])
    return short + rv.Gaussian(partial_sill=x[3], scale=30 * x[4])


def tilted(x):
    axes = rv.Anisotropy(azimuth=60 * x[3], ratio=x[4])
    return rv.Matern(nugget=x[0], partial_sill=x[1], scale=10 * x[2], nu=2 * x[5], anisotropy=axes)


def dipping(x):
    axes = rv.Anisotropy(
        azimuth=60 * x[0], ratio=x[1], dip=40 * x[2], rotation=30 * x[3], vertical_ratio=x[4]
    )
    short = rv.Exponential(partial_sill=1, scale=20 * x[5], anisotropy=axes)
    return short + rv.PowerExponential(partial_sill=1, scale=30, power=2 * x[6], anisotropy=axes)


def unbounded(x):
    return rv.Power(nugget=x[0], slope=x[1] / 5, power=2 * x[2])


CASES = {  # The model at x, the length of x, the dimension, and the basic parameters.
    "nested": (nested, 5, 2, basic_parameters(2, [False, False], 0)),
    "tilted": (tilted, 6, 2, basic_parameters(1, [True], 2)),
    "dipping": (dipping, 7, 3, basic_parameters(2, [False, True], 3)),
    "unbounded": (unbounded, 3, 2, basic_parameters(1, [True], 0)),
}


def case(name):
    """A survey, the model at any x, one x, the basic parameters, and their slopes in x."""
    model_at, n_parameters, dimension, basic = CASES[name]
    survey = Survey(dimension=dimension)
    x = np.linspace(0.3, 0.8, n_parameters)
    bounds = np.tile([0.0, 1.0], (n_parameters, 1))
    slopes = jacobian(lambda x: survey.covariance_model(model_at(x)), x, bounds, basic)
    return survey, model_at, x, basic, slopes


def differences(function, x, step=1e-4):
    shifts = step * np.eye(len(x))
    return np.array([(function(x + s) - function(x - s)) / (2 * step) for s in shifts])


@pytest.mark.parametrize("neighbors", [None, 6], ids=["exact", "vecchia"])
@pytest.mark.parametrize(
    ("name", "restricted"),
    [(name, reml) for name in CASES for reml in (True, False) if reml or name != "unbounded"],
)
def test_the_gradient_matches_finite_differences(name, restricted, neighbors):
    survey, model_at, x, basic, slopes = case(name)
    expected = differences(
        lambda x: survey.evaluate(model_at(x), restricted, neighbors).log_likelihood, x
    )
    evaluation = survey.evaluate(model_at(x), restricted, neighbors, basic)
    assert_allclose(slopes @ evaluation.gradient, expected, rtol=1e-4, atol=1e-4)


@both_methods
@pytest.mark.parametrize("name", ["nested", "tilted", "dipping"])
def test_the_information_is_the_average_if_exact_and_fishers_for_vecchia(name, restricted):
    survey, model_at, x, basic, slopes = case(name)
    covariance = survey.covariance(model_at(x))
    derivatives = differences(lambda x: survey.covariance(model_at(x)), x)
    average = oracle.average_information(
        covariance, derivatives, survey.columns, survey.data.values
    )
    fishers = oracle.fisher_information(covariance, derivatives)
    for neighbors, expected in [(None, average), (42, fishers)]:
        information = survey.evaluate(model_at(x), restricted, neighbors, basic).information
        assert_allclose(slopes @ information @ slopes.T, expected, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(("n", "neighbors"), [(1_100, None), (7_000, 8)])
def test_threads_change_no_digit(n, neighbors):
    survey, basic = Survey(n), basic_parameters(2, [False, False], 2)
    alone = survey.evaluate(NESTED, True, neighbors, basic)
    shared = survey.evaluate(NESTED, True, neighbors, basic, Resources.of(3))
    for one, other in zip(alone, shared, strict=True):
        assert_array_equal(one, other)


@pytest.mark.slow
def test_a_cluster_gives_the_local_result(client):
    survey = Survey(40_000)  # Enough for more than one task.
    basic = basic_parameters(2, [False, False], 2)
    with get_task_stream(client) as stream:
        evaluation = survey.evaluate(NESTED, True, 8, basic, Resources.of(1, client=client))
    assert sum(task["key"].startswith("robvario") for task in stream.data) > 1
    for one, other in zip(evaluation, survey.evaluate(NESTED, True, 8, basic), strict=True):
        assert_allclose(one, other, rtol=1e-12)


def test_vecchia_rules_out_a_model_that_is_not_positive_definite():
    survey = Survey()
    negative = replace(survey.covariance_model(BOUNDED[0]), nugget=-5.0)
    assert survey.solver(True, 5).evaluate(negative, survey.data).log_likelihood == -np.inf


@given(
    n=st.integers(6, 30),
    dimension=st.integers(1, 3),
    model=st.sampled_from(BOUNDED),
    restricted=st.booleans(),
    seed=st.integers(0, 999),
)
def test_vecchia_with_all_neighbours_is_exact(n, dimension, model, restricted, seed):
    survey, basic = Survey(n, dimension, seed), basic_parameters(1, [False], 0)
    exact = survey.evaluate(model, restricted, None, basic)
    vecchia = survey.evaluate(model, restricted, n - 1, basic)
    assert vecchia.log_likelihood == pytest.approx(exact.log_likelihood, abs=1e-8)
    assert vecchia.freedom == exact.freedom
    assert_allclose(vecchia.gradient, exact.gradient, rtol=1e-5, atol=1e-6)


@given(
    trend=st.tuples(*[st.floats(-100, 100)] * 3),
    neighbors=st.sampled_from([None, 3, 10]),
    restricted=st.booleans(),
)
def test_an_added_trend_moves_only_the_coefficients(trend, neighbors, restricted):
    survey = Survey()
    before = survey.evaluate(NESTED, restricted, neighbors)
    survey.data = PseudoValues(survey.data.values + survey.columns @ trend, survey.data.noise)
    after = survey.evaluate(NESTED, restricted, neighbors)
    assert after.log_likelihood == pytest.approx(before.log_likelihood, abs=1e-7)
    assert_allclose(after.coefficients - before.coefficients, trend, atol=1e-8)
