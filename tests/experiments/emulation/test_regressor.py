import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import robvario as rv
from benchmarks.experiments.simulators import SIMULATORS, borehole, branin, design, fail, friedman
from robvario.sklearn import KrigingRegressor


@parametrize_with_checks([KrigingRegressor()])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def runs(simulator, d, seed=0):
    rng = np.random.default_rng(seed)
    inputs = design(30 * d, d, rng)
    return rng, inputs, simulator(inputs)


def error(regressor, simulator):
    new = np.random.default_rng(99).random((500, regressor.n_features_in_))
    return np.sqrt(np.mean((regressor.predict(new) - simulator(new)) ** 2)) / simulator(new).std()


each_simulator = pytest.mark.parametrize(("simulator", "d"), SIMULATORS.items())


@each_simulator
def test_a_clean_simulator_is_interpolated(simulator, d):
    _, inputs, outputs = runs(simulator, d)
    regressor = KrigingRegressor().fit(inputs, outputs)
    mean, std = regressor.predict(inputs, return_std=True)
    assert (regressor.nugget_, regressor.failed_.sum()) == (0, 0)
    assert max(np.abs(mean - outputs).max(), std.max()) < 1e-3 * outputs.std()


@each_simulator
def test_gross_failures_are_named_and_do_little_harm(simulator, d):
    rng, inputs, outputs = runs(simulator, d)
    spoilt, failed = fail(outputs, 0.1, rng)
    regressor = KrigingRegressor().fit(inputs, spoilt)
    assert (regressor.failed_ != failed).mean() < 0.05
    deleted = KrigingRegressor().fit(inputs[~failed], outputs[~failed])
    trusting = KrigingRegressor(robust=False).fit(inputs, spoilt)
    assert error(regressor, simulator) < min(
        2 * error(deleted, simulator), error(trusting, simulator)
    )


@pytest.mark.parametrize("seed", [22, 215])
def test_a_very_smooth_response_escapes_the_maximum_at_long_scales(seed):
    rng, inputs, outputs = runs(branin, 2, seed)
    rng.random((2000, 2))  # The benchmark draws its test runs here.
    regressor = KrigingRegressor().fit(inputs, fail(outputs, 0.1, rng)[0])
    assert regressor.scales_[0] < 1


@pytest.mark.parametrize("code", [0, -9999, 1e30])
def test_runs_that_return_a_code_are_named(code):
    rng, inputs, outputs = runs(borehole, 8)
    failed = rng.random(len(outputs)) < 0.1
    assert_array_equal(
        KrigingRegressor().fit(inputs, np.where(failed, code, outputs)).failed_, failed
    )


def test_twenty_inputs_of_which_five_matter():
    inputs = design(250, 20, np.random.default_rng(0))
    regressor = KrigingRegressor().fit(inputs, friedman(inputs))
    assert set(regressor.scales_.argsort()[:5]) == set(range(5))
    assert error(regressor, friedman) < 0.01


def test_each_input_gets_its_own_power():
    rng = np.random.default_rng(0)
    inputs = rng.random((300, 2))
    gaps = np.abs(inputs[:, None] - inputs) / [0.5, 0.3]
    root = np.linalg.cholesky(np.exp(-(gaps ** [1.0, 1.9]).sum(axis=2)))
    fits = [KrigingRegressor().fit(inputs, root @ rng.normal(size=300)) for _ in range(8)]
    assert_allclose(np.mean([fit.powers_ for fit in fits], axis=0), [1.0, 1.9], atol=0.1)
    assert_allclose(np.mean([fit.scales_ for fit in fits], axis=0), [0.5, 0.3], rtol=0.3)


def test_units_and_row_order_do_not_matter():
    rng, inputs, outputs = runs(branin, 2)
    outputs, _ = fail(outputs, 0.1, rng)
    order = rng.permutation(60)
    new = rng.random((20, 2))
    plain = KrigingRegressor().fit(inputs, outputs)
    other = KrigingRegressor().fit(inputs[order] * [1e-4, 1e5] + 7, outputs[order] * 1e6 - 3)
    assert_array_equal(other.failed_, plain.failed_[order])
    assert_allclose((other.predict(new * [1e-4, 1e5] + 7) + 3) / 1e6, plain.predict(new), atol=0.05)


def test_noisy_spatial_data_in_a_pipeline(field):
    rng = np.random.default_rng(0)
    spoilt, failed = fail(field[1] + rng.normal(0, 0.7, 300), 0.05, rng)
    pipeline = make_pipeline(StandardScaler(), KrigingRegressor(power=1))
    regressor = pipeline.fit(field[0], spoilt)[-1]
    assert regressor.nugget_ == pytest.approx(0.49, rel=0.4)
    assert (regressor.failed_ != failed).sum() <= 3
    assert cross_val_score(pipeline, field[0][~failed], spoilt[~failed], cv=3).mean() > 0.1


def test_a_trend_is_found_by_name():
    frame = pd.DataFrame(np.random.default_rng(0).random((30, 2)) * 10, columns=["load", "heat"])
    regressor = KrigingRegressor(trend="linear").fit(frame, 3 + 2 * frame["load"] - frame["heat"])
    assert regressor.coefficients_ == pytest.approx({"constant": 3, "load": 2, "heat": -1})
    assert not regressor.failed_.any()


@pytest.mark.parametrize(("power", "slope"), [(2, 2), (1, 1), (None, 0)])
def test_the_variogram_shows_the_smoothness(power, slope):
    x = np.random.default_rng(0).random((300, 1))
    model = rv.PowerExponential(partial_sill=1, scale=0.3, power=power) if power else rv.Nugget(1)
    curves = [
        KrigingRegressor().fit(x, z).variogram() for z in rv.simulate(model, x, n_fields=6, seed=0)
    ]
    slopes = [np.polyfit(np.log(vg.lag[1:8]), np.log(vg.gamma[1:8]), 1)[0] for vg in curves]
    assert np.mean(slopes) == pytest.approx(slope, abs=0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trend": "cubic"}, "Unknown trend"),
        ({"power": 3}, "at most 2"),
        ({"noise": "yes"}, "True or False"),
        ({"memory": "1 kB"}, "use fewer runs"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(rv.InputError, match=message):
        KrigingRegressor(**options).fit(*runs(branin, 2)[1:])


def test_a_missing_extra_names_its_command():
    code = "import sys; sys.modules['sklearn'] = None; import robvario; robvario.sklearn"
    process = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert 'pip install ".[sklearn]"' in process.stderr
