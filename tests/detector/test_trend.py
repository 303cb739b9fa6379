import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import robvario as rv


def test_median_polish_matches_r(reference):
    trend = rv.detrend(rv.example("wheat"), method="median_polish")
    expected = reference("wheat")
    assert_allclose(trend.residuals, expected["residuals"], atol=1e-9)
    assert trend.coefficients["constant"] == pytest.approx(expected["overall"])


def test_median_polish_gives_the_papers_two_outliers():
    residuals = rv.detrend(rv.example("wheat"), method="median_polish").residuals
    assert_allclose(residuals[[190, 207]], [1.1475, -1.225])


@pytest.mark.parametrize("counts", [(9, 7), (5, 6, 7)])
def test_median_polish_adds_up_on_a_grid_with_holes(counts):
    rng = np.random.default_rng(0)
    coords = rv.Grid(origin=0.3, cell_size=0.1, counts=counts).points()
    values = np.sin(9 * coords).sum(axis=1) + 50 * (np.arange(len(coords)) == 20)
    values[[3, 30, 41]] = np.nan
    order = rng.permutation(len(values))
    with pytest.warns(rv.DataWarning, match="3 rows"):
        trend = rv.detrend(coords[order], values[order], method="median_polish")
    assert_allclose(trend.fitted + trend.residuals, values[order])
    assert np.nanargmax(trend.residuals) == list(order).index(20)
    assert np.nanmedian(np.abs(trend.residuals)) < 0.02
    effects = sum(np.interp(coords[order, "xyz".index(n)], *e) for n, e in trend.effects.items())
    known = ~np.isnan(trend.fitted)
    assert_allclose(trend.fitted[known], trend.coefficients["constant"] + effects[known], atol=1e-9)


def test_an_exact_quadratic_comes_back_through_outliers(field):
    x, y = field[0].T
    spikes = 500.0 * (np.arange(300) % 4 == 0)
    trend = rv.detrend(
        field[0], 2 + 3 * x - y + 0.01 * x * x + 0.02 * x * y + spikes, method="quadratic"
    )
    expected = {"constant": 2, "x": 3, "y": -1, "x*x": 0.01, "x*y": 0.02, "y*y": 0}
    assert trend.coefficients == pytest.approx(expected, abs=1e-8)
    assert_allclose(trend.residuals, spikes, atol=1e-8)


def test_outliers_with_leverage_do_not_tilt_the_trend(field):
    coords, values = field[0].copy(), field[1] + 3 * field[0][:, 0]
    coords[:60, 0] += 900
    assert rv.detrend(coords, values).coefficients["x"] == pytest.approx(3, abs=0.02)


@pytest.mark.statistical
def test_on_clean_data_it_is_nearly_as_precise_as_least_squares():
    x = np.linspace(-1, 1, 100)
    noises = np.random.default_rng(0).normal(size=(100, 100))
    slopes = [rv.detrend(x, noise).coefficients["x"] for noise in noises]
    assert np.var(noises @ x / (x @ x)) / np.var(slopes) > 0.85


def test_the_residuals_have_the_fields_variogram(field):
    residuals = rv.detrend(field[0], field[1] + 3 * field[0][:, 0]).samples
    assert_allclose(rv.variogram(residuals).gamma, rv.variogram(*field).gamma, rtol=0.1)


def test_units_and_row_order_change_nothing(field):
    plain = rv.detrend(*field, method="quadratic").residuals
    moved = rv.detrend(field[0][::-1] * 5000 + 5e6, field[1][::-1] * 1e-6, method="quadratic")
    assert_allclose(moved.residuals[::-1] * 1e6, plain, atol=1e-6)


def test_covariates_by_name_or_as_arrays(field):
    elevation = np.random.default_rng(0).uniform(0, 50, 300)
    table = pd.DataFrame({"x": field[0][:, 0], "y": field[0][:, 1], "elev": elevation})
    table["v"] = field[1] + 2 * elevation
    trend = rv.detrend(table, "v", covariates="elev")
    assert list(trend.coefficients) == ["constant", "elev"]
    assert trend.coefficients["elev"] == pytest.approx(2, abs=0.02)
    assert_array_equal(
        rv.detrend(field[0], table["v"], covariates=elevation).residuals, trend.residuals
    )


def test_a_geographic_trend_crosses_the_date_line():
    lon, lat = np.random.default_rng(0).uniform(-1, 1, (2, 50))
    samples = rv.Samples(np.column_stack([(lon + 360) % 360 - 180, lat]), lon, geographic=True)
    assert rv.detrend(samples).coefficients["east"] == pytest.approx(1 / 111.195, rel=1e-3)


@pytest.mark.parametrize(
    ("coords", "method", "message"),
    [
        ([[0, 0], [1, 2]], "linear", "at least that many points"),
        ([[k, 2 * k] for k in range(9)], "linear", "'y' is constant, or follows"),
        (np.random.default_rng(0).random((30, 2)), "median_polish", "needs a grid"),
    ],
)
def test_a_trend_that_cannot_be_fitted_says_why(coords, method, message):
    with pytest.raises(rv.InputError, match=message):
        rv.detrend(coords, np.arange(len(coords)), method=method)


@given(st.floats(-2, 2).map(lambda power: round(power, 3)))
def test_box_cox_matches_scipy_and_inverts(power):
    values = np.geomspace(0.01, 100, 9)
    transform = rv.BoxCox(power, shift=1)
    assert_allclose(transform.forward(values), stats.boxcox(values + 1, power))
    assert_allclose(transform.inverse(transform.forward(values)), values, rtol=1e-9)


@pytest.mark.parametrize("power", [0, 0.5, 1])
def test_the_box_cox_power_is_found_despite_outliers_and_units(power):
    values = rv.BoxCox(power).inverse(np.random.default_rng(0).normal(3, 0.7, 40_000))
    values[:200] *= 1000
    values[200:400] /= 1000
    chosen = rv.transform(np.arange(40_000), values, method="box_cox").transform
    in_other_units = rv.transform(np.arange(40_000), values * 1e3, method="box_cox").transform
    assert chosen.power == in_other_units.power == pytest.approx(power, abs=0.12)


def test_a_log_needs_positive_values():
    with pytest.raises(rv.InputError, match="fails for 2 values; the least is -1"):
        rv.transform([1, 2, 3], [-1, 0, 5])
    assert_allclose(rv.transform([1, 2, 3], [-1, 0, 5], shift=2).values, np.log([1, 2, 7]))
