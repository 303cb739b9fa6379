"""Against gstat, Rfit, and Al-Mofleh, Daniels and McKean's Table I."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import robvario as rv
from robvario.fitting.lags.curve_fit import selectors
from robvario.fitting.result import tau, tau_s

NAMES = ("nugget", "partial_sill", "scale")


def parameters(source):
    return [source[name] for name in NAMES]


def test_least_squares_matches_gstat(reference, log_zinc):
    meuse = reference("meuse")
    vg = rv.variogram(log_zinc, estimator="matheron", edges=meuse["variogram"]["edges"])
    assert len(meuse["spherical_fits"]) == 3
    for expected in meuse["spherical_fits"]:
        fit = rv.fit(vg, "spherical", weights=expected["weights"])
        assert_allclose(parameters(fit.parameters), parameters(expected), rtol=1e-2)
        assert fit.objective <= expected["sum_of_squares"]


@pytest.mark.parametrize("estimator", ["matheron", "cressie_hawkins_two_terms"])
@pytest.mark.parametrize("loss", ["wls_cressie", "wilcoxon", "bent4"])
def test_wheat_fits(reference, estimator, loss):
    lags = reference("wheat")["variogram"]
    expected = reference("rank_fits")["wheat_exponential_fits"][estimator][loss]
    options = {} if loss == "wls_cressie" else {"method": "rank", "scores": loss}
    vg = rv.Variogram.from_lags(lags["lag"], lags[estimator], lags["n_pairs"])
    fit = rv.fit(vg, "exponential", **options)
    assert_allclose(parameters(fit.parameters), parameters(expected), rtol=1e-3)
    assert fit.objective <= expected["objective"] * (1 + 1e-11)
    if "stderr" in expected:
        assert_allclose(parameters(fit.stderr), expected["stderr"], rtol=1e-3)


def test_residual_statistics_match_rfit(reference):
    cases = reference("rank_fits")["residual_statistics"]
    assert len(cases) == 3
    for case in cases:
        residuals = np.array(case["residuals"])
        assert_allclose(selectors(residuals), [case["q1"], case["q2"]], rtol=1e-8)
        assert tau_s(residuals, case["p"]) == pytest.approx(case["tau_s"], rel=1e-8)
        for name, expected in case["dispersion"].items():
            assert rv.Scores(name).dispersion(residuals) == pytest.approx(expected, rel=1e-8)
        for name, expected in case["tau"].items():
            assert tau(residuals, rv.Scores(name), case["p"]) == pytest.approx(expected, rel=0.03)


def test_table_one_from_the_raw_yields():
    residuals = rv.detrend(rv.example("wheat"), method="median_polish").samples
    chosen = ["matheron", rv.estimators.CressieHawkins(terms=2)]
    variograms = rv.variograms(residuals, estimators=chosen, cutoff=45, n_lags=13)
    for method, published in (("wls", [0.0570, 0.0844, 4.271]), ("rank", [0.0586, 0.0822, 4.286])):
        fit = rv.fit(variograms["matheron"], "exponential", method=method)
        assert_allclose(parameters(fit.parameters), published, rtol=0.015)
    for vg in variograms.values():
        assert rv.fit(vg, "exponential", method="adaptive").scores == rv.Scores("bent4")
