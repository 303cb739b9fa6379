import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import robvario as rv

TARGETS = [[10, 20], [55, 60], [90, 5]]
SPIKES = 9.0 * (np.arange(300) % 15 == 0)


def quick(*data, **options):
    return rv.analyze(*data, **{"replicates": 0} | options)


def test_a_clean_field_is_left_as_it_is(field):
    analysis = quick(field[0], field[1] + 10)
    assert (analysis.transform, analysis.trend, analysis.model.anisotropy) == (None, None, None)
    assert not analysis.outliers.flagged.any()
    assert [choice.topic for choice in analysis.choices] == [
        "transform",
        "trend",
        "family",
        "anisotropy",
        "intervals",
    ]


def test_outliers_are_neither_skew_nor_part_of_the_map(field):
    analysis, clean = (quick(field[0], field[1] + 10 + extra) for extra in (SPIKES, 0))
    assert analysis.transform is None
    assert_array_equal(analysis.outliers.flagged, SPIKES > 0)
    grid = rv.Grid.covering(field[0], 5)
    assert np.std(analysis.predict(grid).prediction - clean.predict(grid).prediction) < 0.2


def test_a_lognormal_field_is_transformed_and_comes_back(field):
    analysis = quick(field[0], np.exp(field[1]))
    assert analysis.transform.power == 0
    assert analysis.outliers.flagged.mean() < 0.02
    assert np.median(analysis.predict(field[0]).prediction / np.exp(field[1])) == pytest.approx(
        1, abs=0.01
    )
    assert np.median(analysis.outliers.expected / np.exp(field[1])) == pytest.approx(1, abs=0.15)


def test_a_trend_is_found_and_the_residuals_level_off(field):
    analysis = quick(field[0], field[1] + 3 * field[0][:, 0])
    assert analysis.trend == "linear"
    assert analysis.variograms["reweighted"].gamma[-5:].mean() == pytest.approx(1, abs=0.3)
    assert analysis.predict([[120, 50]]).prediction[0] == pytest.approx(360, abs=2)
    with pytest.warns(rv.DataWarning, match="far outside the range of the data"):
        assert analysis.predict([[300, 50]]).prediction[0] == pytest.approx(900, abs=6)


def test_a_strong_anisotropy_is_found():
    coords = np.random.default_rng(0).uniform(0, 100, (600, 2))
    axes = rv.Anisotropy(azimuth=30, ratio=0.25)
    values = rv.simulate(rv.Spherical(partial_sill=1, scale=40, anisotropy=axes), coords, seed=0)
    assert quick(coords, values).model.anisotropy.azimuth == pytest.approx(30, abs=10)


def test_units_and_row_order_change_no_choice(field):
    values = np.exp(field[1]) * (1 + 30 * (SPIKES > 0))
    first = rv.analyze(field[0], values, replicates=39)
    second = rv.analyze(field[0][::-1] * 5000 + 3e6, values[::-1] * 1e-6, replicates=39)
    assert [choice.choice for choice in first.choices[1:]] == [
        choice.choice for choice in second.choices[1:]
    ]
    assert_array_equal(second.outliers.flagged[::-1], first.outliers.flagged)
    moved = second.predict(np.array(TARGETS) * 5000 + 3e6).prediction
    assert_allclose(moved * 1e6, first.predict(TARGETS).prediction, rtol=1e-4)


def test_a_covariate_enters_the_trend(field):
    rng = np.random.default_rng(0)
    clay, at_targets = rng.uniform(0, 10, 300), np.array([1.0, 5, 9])
    analysis = quick(field[0], field[1] + 2 * clay + SPIKES, covariates=clay, transform=None)
    predicted = analysis.predict(TARGETS, target_covariates=at_targets).prediction
    assert_array_equal(analysis.outliers.flagged, SPIKES > 0)
    assert_allclose(predicted - 2 * at_targets, quick(*field).predict(TARGETS).prediction, atol=0.4)


def test_an_estimator_and_a_family_are_honoured(field):
    analysis = quick(*field, estimator="genton", family="spherical", anisotropy=False, trend=None)
    usual = rv.fit(rv.variogram(*field, estimator="genton"), "spherical", weights="pairs_over_lag2")
    assert dict(analysis.fit.parameters) == pytest.approx(dict(usual.parameters), rel=1e-4)
    assert quick(*field, family="cubic").model.family == "cubic"


def test_a_nested_model_answers_to_the_names_of_a_single_one(field):
    analysis = quick(*field, family="exponential+spherical")
    parts = analysis.model.structures
    for parameters in (analysis.fit.parameters, analysis.model.parameters):
        assert parameters["partial_sill"] == pytest.approx(sum(part.sill for part in parts))
        assert parameters["scale"] == max(parts, key=lambda part: part.sill).scale


def test_a_median_polish_takes_out_the_rows_and_columns():
    wheat = rv.example("wheat")
    polished = rv.variogram(rv.detrend(wheat, method="median_polish").samples, estimator="matheron")
    analysis = quick(wheat, trend="median_polish", transform=None)
    assert_allclose(analysis.variograms["matheron"].gamma, polished.gamma)


@pytest.mark.statistical
def test_the_intervals_cover_the_true_model(field):
    intervals = rv.analyze(field[0], field[1] + SPIKES).intervals
    truth = rv.Exponential(partial_sill=1, scale=10)
    assert 0.5 < intervals["sill"][0] < truth.sill < intervals["sill"][1] < 4
    assert (
        10
        < intervals["effective_range"][0]
        < truth.effective_range
        < intervals["effective_range"][1]
    )


def test_large_data_scale_the_effort_down_and_say_so():
    grid = rv.Grid(counts=(110, 100))
    values = rv.simulate(rv.Spherical(partial_sill=1, scale=9, nugget=0.1), grid, seed=0)
    analysis = rv.analyze(grid.points(), values, family="spherical", anisotropy=False)
    assert analysis.intervals is None
    assert "above 10,000 points" in analysis.choices[-1].reason
    assert analysis.model.sill == pytest.approx(1.1, rel=0.15)


@pytest.mark.slow
def test_large_grids_keep_their_long_lags_and_scattered_points_say_they_do_not(monkeypatch):
    monkeypatch.setattr("robvario.analysis.lags._MOST_FOR_ALL_LAGS", 300)
    grid, options = rv.Grid(counts=(70, 70)), {"anisotropy": False, "replicates": 0, "trend": None}
    options["estimator"] = "reweighted"
    values = rv.simulate(rv.Spherical(partial_sill=1, scale=15, nugget=0.05), grid, seed=0)
    analysis = rv.analyze(grid.points(), values, family="spherical", **options)
    assert analysis.variograms["reweighted"].edges[-1] == pytest.approx(69 * 2**0.5 / 3)
    usual = rv.fit(rv.variogram(grid.points(), values), "spherical", weights="pairs_over_lag2")
    assert analysis.model.effective_range == pytest.approx(usual.model.effective_range, rel=0.05)
    moved = grid.points() + 1e-3 * np.sin(values)[:, None]
    analysis = rv.analyze(moved, values, family="spherical", **options)
    assert any("beyond the shortened cutoff" in warning for warning in analysis.warnings)


@pytest.mark.filterwarnings("ignore:The data cannot tell")
@pytest.mark.slow
def test_very_many_points_settle_the_choices_on_patches(monkeypatch):
    monkeypatch.setattr("robvario.analysis.detection._SUBSAMPLE_BLOCKS", 4)
    monkeypatch.setattr("robvario.detector.trend._MOST_FOR_FINALISTS", 3_000)
    monkeypatch.setattr("robvario.plots.outliers.MOST_DOTS", 100)
    grid, axes = rv.Grid(counts=(200, 200)), rv.Anisotropy(azimuth=30, ratio=0.4)
    model = rv.Spherical(partial_sill=1, scale=20, nugget=0.05, anisotropy=axes)
    some = np.random.default_rng(0).permutation(len(grid))[:8000]
    coords, values = (
        grid.points()[some] + 1e-6 * np.sin(some)[:, None],
        rv.simulate(model, grid, seed=0)[some],
    )
    analysis = rv.analyze(coords, np.exp(values + coords[:, 0] / 25), replicates=0, cutoff=25)
    assert analysis.choices[0].choice.startswith("2,048 points, in patches")
    assert (analysis.transform.power, analysis.trend) == (0, "linear")
    assert analysis.model.parameters["azimuth"] == pytest.approx(30, abs=6)
    assert analysis.model.parameters["ratio"] == pytest.approx(0.4, abs=0.08)
    assert analysis.outliers.flagged.mean() < 0.002
    assert np.isfinite([analysis.validation.prediction, analysis.outliers.probability]).all()
    assert rv.plot(analysis.outliers).collections[0].get_array().mean() < 1


@pytest.mark.filterwarnings("ignore::robvario.DataWarning")
@pytest.mark.slow
def test_public_data(dataset):
    assert quick(dataset("wolfcamp"), "value").trend == "linear"
    assert quick(dataset("meuse"), "zinc").outliers.flagged.mean() < 0.05
    train, full = dataset("sic97_train"), dataset("sic97_full")
    held = full[~full["ID"].isin(train["ID"])]

    def rmse(factors):
        analysis = quick(train.assign(rainfall=train["rainfall"] * factors), "rainfall")
        return np.sqrt(np.mean((analysis.predict(held).prediction - held["rainfall"]) ** 2))

    slips = [1 + 9 * (np.random.default_rng(seed).permutation(100) < 10) for seed in range(21)]
    assert rmse(1) < 1.05 * 55.8  # That of classical ordinary kriging.
    assert np.median([rmse(factors) for factors in slips]) < 1.15 * rmse(1)


def test_bad_input_names_its_cause(field):
    with pytest.raises(rv.InputError, match="no variation"):
        rv.analyze(field[0], np.ones(300))
    with pytest.raises(rv.InputError, match="Unknown transform"):
        rv.analyze(*field, transform="sqrt")
