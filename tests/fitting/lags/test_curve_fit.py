import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import curve_fit

import robvario as rv
from robvario.fitting.lags.curve_fit import select_scores
from robvario.fitting.result import tau, tau_s
from tests.examples import BY_FAMILY, FAMILIES, family
from tests.oracles import fits

METHODS = [{"weights": name} for name in fits.WEIGHTS]
METHODS += [{"method": "rank", "scores": name} for name in fits.SCORES] + [{"method": "adaptive"}]
methods = pytest.mark.parametrize("options", METHODS, ids=lambda given: [*given.values()][-1])
three_methods = pytest.mark.parametrize("method", ["wls", "rank", "adaptive"])
LAG = np.arange(1.0, 41, 2)
EXPONENTIAL = BY_FAMILY["exponential"]
DISTINCT_MODELS = [
    BY_FAMILY[name] for name in ("exponential", "spherical", "gaussian", "matern", "power")
]


def exact(model, lag=LAG):
    return rv.Variogram.from_lags(lag, model(lag), np.full(len(lag), 100))


def as_array(mapping):
    return np.array(list(mapping.values()))


def assert_same(fit, model, rtol=1e-5):
    assert fit.parameters.keys() == model.parameters.keys()
    assert_allclose(as_array(fit.parameters), as_array(model.parameters), rtol=rtol, atol=1e-9)


@methods
def test_an_exact_spherical_curve_comes_back(options):
    model = rv.Spherical(partial_sill=0.6, scale=900, nugget=0.05)
    fit = rv.fit(exact(model, np.arange(100.0, 1501, 100)), "spherical", **options)
    assert_same(fit, model, rtol=1e-7)
    assert fit.warnings == ()


@three_methods
@pytest.mark.parametrize("model", [*FAMILIES, rv.Nugget(2)], ids=family)
def test_every_family_comes_back(model, method):
    assert_same(rv.fit(exact(model), model.family, method=method), model)


@three_methods
def test_a_nested_model_comes_back_shortest_first(method):
    short = rv.Spherical(partial_sill=0.4, scale=8, nugget=0.1)
    model = short + rv.Spherical(partial_sill=1, scale=30)
    assert_same(rv.fit(exact(model), "nugget+spherical+spherical", method=method), model)


@three_methods
@pytest.mark.parametrize(
    "names",
    [
        "nugget",
        "partial_sill",
        "scale",
        "nu",
        "nugget partial_sill",
        "nugget partial_sill scale nu",
    ],
)
def test_fixed_parameters_are_held(method, names):
    model = rv.Matern(partial_sill=0.8, scale=6, nu=1.3, nugget=0.2)
    fixed = {name: model.parameters[name] for name in names.split()}
    fit = rv.fit(exact(model), "matern", method=method, fixed=fixed)
    assert_same(fit, model)
    assert all(fit.parameters[name] == fixed[name] and fit.stderr[name] == 0 for name in fixed)


@pytest.mark.parametrize("seed", range(22))
def test_the_minimum_is_global(seed):
    lags = fits.random_variogram(seed)
    name = FAMILIES[seed % len(FAMILIES)].family
    fit = rv.fit(rv.Variogram.from_lags(*lags), name, **METHODS[seed % len(METHODS)])
    assert fits.excess(fit, *lags) < 1e-4


@methods
@given(st.integers(0, 10_000), st.sampled_from(["exponential", "spherical", "gaussian"]))
def test_units_change_nothing(options, seed, name):
    lag, gamma, n_pairs = fits.random_variogram(seed)
    first = rv.fit(rv.Variogram.from_lags(lag, gamma, n_pairs), name, **options)
    second = rv.fit(rv.Variogram.from_lags(lag * 5000, gamma * 1e-12, n_pairs), name, **options)
    assert_allclose(second.model(lag * 5000) * 1e12, first.model(lag), rtol=1e-4)


@three_methods
@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_a_field_in_other_units(field, method, factor):
    plain = rv.fit(rv.variogram(*field), "exponential", method=method)
    moved = rv.variogram(field[0] * 5000 + (3.3e6, 5.2e6), field[1] * factor)
    rescaled = rv.fit(moved, "exponential", method=method)
    units = np.array([factor**2, factor**2, 5000])
    assert_allclose(
        as_array(rescaled.parameters) / units, as_array(plain.parameters), rtol=1e-5, atol=1e-7
    )
    assert_allclose(as_array(rescaled.stderr) / units, as_array(plain.stderr), rtol=1e-3)


def test_least_squares_errors_match_scipy():
    gamma = EXPONENTIAL(LAG) + np.random.default_rng(0).normal(0, 0.02, 20)
    n_pairs = np.arange(50, 250, 10)
    fit = rv.fit(rv.Variogram.from_lags(LAG, gamma, n_pairs), "exponential", weights="pairs")
    expected, covariance = curve_fit(
        lambda h, a, b, c: a + b * (1 - np.exp(-h / c)), LAG, gamma, (0.2, 0.8, 12), n_pairs**-0.5
    )
    assert_allclose(as_array(fit.parameters), expected, rtol=1e-5)
    assert_allclose(as_array(fit.stderr), np.sqrt(covariance.diagonal()), rtol=1e-4)


def test_rank_errors_use_the_centred_jacobian():
    gamma = EXPONENTIAL(LAG) + np.random.default_rng(0).normal(0, 0.02, 20)
    fit = rv.fit(rv.Variogram.from_lags(LAG, gamma), "exponential", method="rank")
    sill, scale = fit.model.partial_sill, fit.model.scale
    jacobian = np.column_stack(
        [1 - np.exp(-LAG / scale), -sill * LAG / scale**2 * np.exp(-LAG / scale)]
    )
    means = jacobian.mean(axis=0)
    covariance = np.linalg.inv((jacobian - means).T @ (jacobian - means))
    covariance *= tau(fit.residuals, rv.Scores(), 2) ** 2
    nugget = tau_s(fit.residuals, 2) ** 2 / 20 + means @ covariance @ means
    assert_allclose(as_array(fit.stderr), np.sqrt([nugget, *covariance.diagonal()]), rtol=1e-6)
    assert np.median(fit.residuals) == pytest.approx(0, abs=1e-12)


def test_a_bad_lag_barely_moves_a_rank_fit():
    def estimates(gamma, method):
        vg = rv.Variogram.from_lags(LAG[:15], gamma)
        return as_array(rv.fit(vg, "exponential", method=method).parameters)

    rng = np.random.default_rng(0)
    moves = {"wls": [], "rank": []}
    for _ in range(40):
        clean = EXPONENTIAL(LAG[:15]) * np.exp(rng.normal(0, 0.04, 15))
        spoilt = clean * np.where(np.arange(15) == rng.integers(15), 10, 1)
        for method, history in moves.items():
            history.append(np.abs(estimates(spoilt, method) - estimates(clean, method)))
    assert (np.median(moves["rank"], axis=0) < np.median(moves["wls"], axis=0) / 5).all()


def test_a_rank_fit_holds_a_negative_nugget_at_zero():
    vg = exact(rv.Gaussian(partial_sill=1, scale=8))
    fit = rv.fit(vg, "exponential", method="rank")
    assert fit.model == rv.fit(vg, "exponential", method="rank", fixed={"nugget": 0}).model
    assert "The nugget is at its lower bound, 0." in fit.warnings


def test_a_value_on_a_cut_off_falls_in_the_lower_class():
    low_skew, light_tails = 0.36 + 0.68 / 20, 2.17 - 3.01 / 20
    assert select_scores(low_skew, light_tails, 20) == rv.Scores("bent2", (0.15, 0.65, -1, 2, 0))
    assert select_scores(low_skew + 1e-9, light_tails + 1e-9, 20) == rv.Scores("wilcoxon")
    assert select_scores(5, 2.3, 30) == rv.Scores("bent1", (0.7, -2, 1))


@pytest.mark.parametrize("method", ["wls", "rank"])
def test_white_noise_is_a_nugget(field, method):
    for seed in range(20):
        vg = rv.variogram(field[0], np.random.default_rng(seed).normal(size=300))
        fit = rv.fit(vg, "exponential", method=method)
        assert fit.model.nugget > 0.7 * fit.model.sill or any("told" in w for w in fit.warnings)


def test_a_variogram_that_never_levels_off_is_flagged():
    assert "does not level off" in rv.fit(exact(BY_FAMILY["linear"]), "spherical").warnings[0]


@three_methods
@pytest.mark.parametrize("model", [*DISTINCT_MODELS, rv.Nugget(1)], ids=family)
def test_the_right_family_is_chosen(model, method):
    fit = rv.fit(exact(model), method=method)
    assert fit.model.family == fit.ranking[0].family == model.family
    assert f"{model.family} 0.0" in repr(fit)


def test_the_choice_of_family_does_not_rest_on_curve_fit_alone():
    fit = rv.fit(exact(rv.Gaussian(partial_sill=1, scale=10)), ["gaussian", "cubic"])
    assert [candidate.family for candidate in fit.ranking] == ["cubic", "gaussian"]
    assert fit.ranking[1].criterion == 0
    assert "too smooth" in fit.ranking[1].note


def test_geographic_lags_are_fitted_as_chords():
    lon = np.arange(0.0, 360, 10)
    samples = rv.Samples(np.column_stack([lon, 0 * lon]), np.cos(np.radians(lon)), geographic=True)
    vg = rv.variogram(samples, estimator="matheron", edges=np.arange(500, 18_000, 1112))
    assert rv.fit(vg, "power").model.power == pytest.approx(1.99)


@pytest.mark.parametrize(
    ("vg", "arguments", "message"),
    [
        (rv.Variogram.from_lags(LAG, 0 * LAG), {}, "no variation"),
        (rv.Variogram.from_lags([1, 2], [1, 2]), {"family": "spherical"}, "Too few lags"),
        (LAG, {}, "takes a variogram"),
        (None, {"family": "sperical"}, "Did you mean 'spherical'"),
        (None, {"family": "cubic", "fixed": {"sill": 1}}, "Cannot fix 'sill'"),
        (None, {"fixed": {"range": 1}}, "Cannot fix 'range'"),
        (None, {"family": "cubic", "fixed": {"scale": -1}}, "scale must be above 0"),
        (None, {"family": "cubic", "fixed": {"nugget": 0, "partial_sill": 0}}, "make the model 0"),
        (None, {"method": "rank", "weights": "pairs"}, "Weights belong"),
        (None, {"scores": "bent1"}, "Scores belong"),
        (None, {"method": "rank", "scores": "bent9"}, "Unknown scores"),
        (None, {"anisotropy": True}, "directional_variograms"),
    ],
)
def test_bad_input_names_its_cause(vg, arguments, message):
    with pytest.raises(rv.InputError, match=message):
        rv.fit(rv.Variogram.from_lags(LAG, LAG) if vg is None else vg, **arguments)
