import os

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import robvario as rv
from robvario._runtime import processes
from tests.examples import NESTED

MODEL = rv.Exponential(partial_sill=0.8, scale=10, nugget=0.2)
PLACES = np.random.default_rng(0).uniform(0, 100, (120, 2))


def compare(model=MODEL, places=PLACES, **options):
    return rv.compare_estimators(places, model, **{"estimators": "matheron"} | options)


def test_the_truth_is_the_models_mean_over_each_lags_pairs():
    offsets = (PLACES[:, None] - PLACES)[np.triu_indices(120, 1)]
    lag = np.ceil(np.linalg.norm(offsets, axis=1) / 10)
    expected = [NESTED.at(offsets[lag == k]).mean() for k in (1, 2, 3)]
    assert_allclose(compare(NESTED, cutoff=30, n_lags=3, replicates=2).true_gamma, expected)


@pytest.mark.parametrize("geographic", [False, True])
def test_the_bias_is_the_theorys(geographic):
    """Adding N(0, 4) at a tenth of the points adds 0.4 to every lag."""
    places = rv.Samples(PLACES / (100 if geographic else 1), np.zeros(120), geographic)
    contamination = {"share": 0.1, "method": "add", "sd": 2}
    comparison = compare(
        places=places,
        contamination=contamination,
        estimators=["matheron", "oracle"],
        replicates=400,
    )
    table = comparison.to_frame()
    departures = table["bias"] - [np.mean(0.4 / comparison.true_gamma), 0]
    assert (departures.abs() < 3 * table["bias_se"]).all()
    assert table["bias_se"].max() < 0.02
    assert comparison.best == "matheron"


@pytest.mark.slow
def test_the_seed_alone_decides(monkeypatch):
    options = {"estimators": ["reweighted"], "fits": ["rank"], "replicates": 70, "seed": 3}
    alone = compare(threads=1, **options)
    monkeypatch.setattr(processes, "_MIN_SECONDS_FOR_POOL", 0)
    shared = compare(threads=2, **options)
    assert_array_equal(shared.estimates, alone.estimates)
    assert_array_equal(compare(**options | {"replicates": 30}).gamma, alone.gamma[:30])
    assert not np.array_equal(compare(**options | {"seed": 4}).gamma, alone.gamma)


def test_long_work_goes_to_other_processes(monkeypatch):
    monkeypatch.setattr(processes, "_MIN_SECONDS_FOR_POOL", 0)
    comparison = compare(estimators=lambda pairs: os.getpid(), replicates=100, threads=2)
    assert len(np.unique(comparison.gamma)) > 1


def test_fits_and_coverage_are_those_of_the_public_functions():
    fields = rv.simulate(MODEL, PLACES, n_fields=25, seed=0)
    queue = iter(fields)
    lags = {"cutoff": 45, "n_lags": 8}
    comparison = compare(
        field=lambda _: next(queue), fits=["wls"], jackknife_blocks=4, replicates=25, **lags
    )
    fits = [
        rv.fit(rv.variogram(PLACES, z, estimator="matheron", **lags), "exponential") for z in fields
    ]
    intervals = [rv.intervals(fit, method="jackknife", blocks=4, model=MODEL) for fit in fits]
    for row in comparison.parameter_errors().itertuples():
        errors = np.array([fit.parameters[row.parameter] for fit in fits]) - row.true
        covered = [
            low <= row.true <= high for low, high in (each[row.parameter] for each in intervals)
        ]
        assert_allclose(
            [row.mean_bias, row.median_bias, row.mse, row.median_absolute_error, row.coverage],
            [
                errors.mean(),
                np.median(errors),
                np.mean(errors**2),
                np.median(abs(errors)),
                np.mean(covered),
            ],
        )


def test_a_fit_that_fails_is_counted():
    fields = iter([np.zeros(120), *rv.simulate(MODEL, PLACES, n_fields=24, seed=0)])
    comparison = compare(field=lambda _: next(fields), fits="wls", replicates=10)
    assert_allclose(comparison.parameter_errors()["fitted"], 0.9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimators": ["dowd", "dowd"]}, "different names"),
        ({"fits": ["ranks"]}, "Did you mean 'rank'"),
        ({"fits": {"a": {"weight": "equal"}}}, "Did you mean 'weights'"),
        ({"contamination": 0.1}, "must be a function, or like"),
        ({"contamination": {"share": 0.1}}, "takes an sd"),
        ({"contamination": lambda values, rng: values}, "must return a robvario.Contamination"),
        ({"field": lambda rng: [1, 2]}, "each of the 120 places"),
        ({"jackknife_blocks": 4}, "Name some fits"),
        ({"replicates": 1}, "at least 2"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(rv.InputError, match=message):
        compare(**options)
