"""Ties, detection limits and bounds, and the predictive distribution that keeps to them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import robvario as rv
from robvario.gp.predictive_law import Limits, PredictiveLaw
from tests.analysis.test_analysis import quick

GRID = rv.Grid(counts=(20, 20), cell_size=5, origin=(2.5, 2.5))


def reason_for_bounds(analysis):
    return next(choice.reason for choice in analysis.choices if choice.topic == "bounds")


def test_dry_gauges_are_censored_and_the_wet_ones_are_no_outliers(field):
    rain = 10 * np.maximum(field[1] - np.quantile(field[1], 0.6), 0)
    analysis = quick(field[0], rain)
    kriged = analysis.predict(GRID)
    assert "60% of the values are tied at 0" in reason_for_bounds(analysis)
    assert not analysis.outliers.flagged.any()
    assert kriged.interval()[0].min() == 0
    assert kriged.prediction.mean() == pytest.approx(rain.mean(), rel=0.25)
    assert np.mean(1 - kriged.exceedance(0)) == pytest.approx(0.6, abs=0.08)


def test_percentages_stay_between_0_and_100(field):
    kriged = quick(field[0], np.clip(50 + 45 * field[1], 0, 100)).predict(GRID)
    low, high = kriged.interval(0.999)
    assert (low.min(), high.max()) == (0, 100)
    assert kriged.prediction.min() >= 0
    assert kriged.prediction.max() <= 100


def test_a_value_below_a_detection_limit_is_only_known_to_be_below_it(field, tmp_path):
    zinc = np.exp(field[1])
    limit = round(np.quantile(zinc, 0.4), 2)
    table = pd.DataFrame(field[0], columns=["x", "y"])
    table["zinc"] = [f"<{limit}" if value < limit else value for value in zinc]
    table.to_csv(tmp_path / "lab.csv", index=False)
    with pytest.warns(rv.DataWarning, match="detection"):
        samples = rv.read(tmp_path / "lab.csv", value="zinc")
    censored, whole = (quick(*data, transform="log") for data in ([samples], [field[0], zinc]))
    assert f"{(zinc < limit).sum()} values below a detection limit" in reason_for_bounds(censored)
    assert_allclose(censored.model([5, 10, 20]), whole.model([5, 10, 20]), rtol=0.25)
    below = [1 - analysis.predict(GRID).exceedance(limit) for analysis in (censored, whole)]
    assert np.abs(below[0] - below[1]).mean() < 0.06


def test_declared_bounds_hold_and_flag_what_is_outside_them(field):
    values = 5 + field[1]
    low, high = values.min() - 0.01, values.max() + 0.01
    values[7] = high + 0.01
    with pytest.warns(rv.DataWarning, match="1 value outside the bounds: index 7"):
        analysis = quick(field[0], values, bounds=(low, high))
    assert np.flatnonzero(analysis.outliers.flagged).tolist() == [7]
    intervals = analysis.predict(GRID).interval(0.9999)
    assert (intervals[0].min(), intervals[1].max()) == (low, high)


def test_with_no_bounds_an_interval_may_pass_0(field):
    values = field[1] - field[1].min()
    analyses = [quick(field[0], values, bounds=bounds, transform=None) for bounds in (None, "auto")]
    free, bounded = (analysis.predict(GRID).quantile(0.001).min() for analysis in analyses)
    assert free < 0
    assert bounded == 0


@pytest.mark.parametrize(
    ("bounds", "words"),
    [((5, 1), "upper bound"), ("0,1", "a pair"), ((0,), "a pair"), ((50, 60), "Check the bounds")],
)
def test_bad_bounds_are_refused(field, bounds, words):
    with pytest.raises(rv.InputError, match=words):
        quick(*field, bounds=bounds)


def test_plain_kriging_has_the_normal_quantiles_and_exceedance(field):
    kriged = rv.krige(*field, model=rv.Exponential(partial_sill=1, scale=10), targets=GRID)
    normal = norm(kriged.prediction, np.sqrt(kriged.variance))
    assert_allclose(kriged.quantile(0.9), normal.ppf(0.9))
    assert_allclose(kriged.exceedance(0.5), normal.sf(0.5))
    assert_array_equal(kriged.interval(0.5), [kriged.quantile(0.25), kriged.quantile(0.75)])


@given(
    freedom=st.sampled_from([4.0, 8.0, np.inf]),
    power=st.sampled_from([None, 0, 0.5]),
    limits=st.sampled_from([Limits(0), Limits(0, 5), Limits(0, 5, 0.5, 4.5)]),
    centre=st.floats(-0.5, 2),
    variance=st.floats(0.01, 1),
    limit=st.floats(0, 6),
)
def test_the_mean_and_the_exceedance_are_those_of_the_quantiles(
    freedom, power, limits, centre, variance, limit
):
    law = PredictiveLaw(freedom, limits, straight_above=2.0)
    transform = None if power is None else rv.BoxCox(power)
    chances = (np.arange(20_000) + 0.5) / 20_000
    draws = law.back_transform(
        centre + np.sqrt(variance) * law.standard_quantiles(chances), transform
    )
    kriged = np.array([centre]), np.array([variance]), transform
    assert law.exceedance(limit, *kriged)[0] == pytest.approx(np.mean(draws > limit), abs=1e-3)
    assert law.moments(*kriged)[0][0] == pytest.approx(draws.mean(), rel=0.01, abs=0.03)
