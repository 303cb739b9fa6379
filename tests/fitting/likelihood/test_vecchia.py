"""Likelihood fits by Vecchia's approximation, against exact ones."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import robvario as rv
from robvario._runtime.parallel import Resources
from robvario.fitting.uncertainty.repeating import repeat
from robvario.models.anisotropy import anisotropy_parameters


@pytest.fixture(scope="module")
def noisy(field):
    return rv.Samples(field[0], field[1] + np.random.default_rng(0).normal(0, 0.4, 300))


def numbers(fit):
    return [*fit.parameters.values(), *fit.coefficients.values(), fit.log_likelihood]


@pytest.mark.parametrize(
    ("options", "neighbors"),
    [
        ({}, None),
        ({"neighbors": "all"}, None),
        ({"memory": 10 * 300**2}, None),
        ({"memory": 10 * 300**2 - 1}, 30),
        ({"neighbors": 12}, 12),
    ],
)
def test_an_approximation_is_never_silent(noisy, options, neighbors):
    fit = pickle.loads(pickle.dumps(rv.fit_likelihood(noisy, **options)))
    assert fit.neighbors == neighbors
    for text in (repr(fit), fit._repr_html_()):
        assert ("Vecchia" in text) == (neighbors is not None)
        assert neighbors is None or f"{neighbors} neighbours" in text


@pytest.mark.parametrize(
    "options",
    [
        {"method": "ml", "trend": "linear"},
        {"family": "nugget"},
        {"family": "spherical+exponential", "fixed": {"partial_sill_1": 0, "scale_1": 5}},
        {"fixed": {"azimuth": 30}},
    ],
)
def test_with_all_the_others_for_neighbours_it_is_the_exact_fit(noisy, options):
    few = noisy.coords[:50], noisy.values[:50]
    fit = rv.fit_likelihood(*few, neighbors=100, **options)
    assert fit.neighbors == 49
    assert_allclose(numbers(fit), numbers(rv.fit_likelihood(*few, **options)), rtol=1e-2, atol=1e-4)


@pytest.mark.parametrize("family", ["exponential", "power"])
@pytest.mark.slow
def test_30_neighbours_come_close_to_the_exact_fit(noisy, family):
    exact = rv.fit_likelihood(noisy, family=family)
    fit = rv.fit_likelihood(noisy, family=family, neighbors=30)
    for name, value in exact.parameters.items():
        assert fit.parameters[name] == pytest.approx(value, abs=0.3 * exact.stderr[name])
        assert fit.stderr[name] == pytest.approx(exact.stderr[name], rel=0.2, nan_ok=True)


def test_row_order_and_threads_change_nothing(noisy):
    options = {"neighbors": 10, "anisotropy": True}
    fit = rv.fit_likelihood(noisy, threads=1, **options)
    backwards = rv.fit_likelihood(noisy.coords[::-1], noisy.values[::-1], threads=2, **options)
    assert_allclose(numbers(backwards), numbers(fit), rtol=1e-6)


@pytest.mark.parametrize("neighbors", [3, "all"])
def test_a_repeat_has_the_solver_of_its_fit(noisy, neighbors):
    fit = rv.fit_likelihood(noisy, neighbors=neighbors)
    repeated = repeat(fit, noisy, Resources.of(1))
    assert repeated["scale"] == pytest.approx(fit.parameters["scale"], rel=1e-3)


def test_the_repeat_of_an_exact_fit_is_refused_rather_than_approximated(noisy):
    with pytest.raises(rv.InputError, match="the limit is"):
        repeat(rv.fit_likelihood(noisy), noisy, Resources.of(1, "10 kB"))


def test_drillholes_through_thin_layers():
    collars = np.random.default_rng(0).uniform(0, 1000, (40, 2))
    coords = np.column_stack([collars.repeat(40, axis=0), np.tile(np.arange(40) / 2, 40)])
    layers = rv.Anisotropy(vertical_ratio=0.01)
    truth = rv.Exponential(nugget=0.05, partial_sill=1, scale=300, anisotropy=layers)
    values = rv.simulate(truth, coords, seed=0)
    estimate = rv.fit_likelihood(coords, values, anisotropy=True, neighbors=30).parameters
    ranges = estimate["scale"] * np.array([1, estimate["ratio"], estimate["vertical_ratio"]])
    assert_allclose(ranges, [300, 300, 3], rtol=0.3)
    assert abs(estimate["dip"]) < 0.5

    def exact(parameters):
        return rv.fit_likelihood(coords, values, fixed=parameters).log_likelihood

    true = {"nugget": 0.05, "partial_sill": 1, "scale": 300, **anisotropy_parameters(layers)}
    assert exact(estimate) > exact(true)
