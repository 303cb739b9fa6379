from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import robvario as rv
from benchmarks.designs import DESIGNS, spoil
from benchmarks.detector.accuracy import measure
from robvario.detector.even import MIXTURE
from robvario.detector.neighbours import NEIGHBOURS
from tests.oracles.estimators import pairs

MODEL = rv.Exponential(partial_sill=1, scale=10)
SPIKES = np.where(np.arange(300) % 10 == 0, 12.0, 0) * np.where(np.arange(300) % 20, 1, -1)


@pytest.mark.parametrize("design", ["line, 400", "smooth, 500", "clustered, 600"])
@pytest.mark.parametrize(
    ("errors", "share", "most_ratio"),
    [
        ("symmetric", 0, 1.05),
        ("symmetric", 0.2, 1.25),
        ("one-sided", 0.2, 1.25),
        ("slips", 0.3, 1.4),
    ],
)
@pytest.mark.statistical
def test_it_is_nearly_as_good_as_deleting_the_true_outliers(design, errors, share, most_ratio):
    ratio, bias, flagged = measure(design, errors, share, 20)
    assert ratio < most_ratio
    assert abs(bias) < 0.05
    assert share or flagged < 0.005


@pytest.mark.parametrize("options", [{}, {"azimuth": 90, "tolerance": 45}])
def test_the_estimate_is_the_weighted_mean_of_squares(field, options):
    coords, values = field[0], field[1] + SPIKES / 3
    weights = 1 - rv.outliers(coords, values).probability
    vg = rv.variogram(coords, values, edges=[0, 10, 30], **options)
    i, j, offsets = pairs(coords, values)
    pair_weights = weights[i] * weights[j]
    if options:
        pair_weights *= np.abs(offsets[:, 0]) > np.abs(offsets[:, 1])
    distances = np.linalg.norm(offsets, axis=1)
    squares = pair_weights * (values[i] - values[j]) ** 2
    total_squares, _ = np.histogram(distances, vg.edges, weights=squares)
    total_weights, _ = np.histogram(distances, vg.edges, weights=pair_weights)
    assert_allclose(vg.gamma, total_squares / total_weights / 2, rtol=1e-9)
    assert vg.share_set_aside == pytest.approx(1 - weights.mean())
    assert vg.share_set_aside > 0.05


def test_it_finds_the_spikes_and_what_lay_under_them(field):
    detected = rv.outliers(field[0], field[1] + SPIKES)
    assert_array_equal(detected.flagged, SPIKES != 0)
    assert np.std(detected.expected - field[1]) < 0.75
    assert_array_equal(
        np.sign(detected.standardized_residual[detected.flagged]), np.sign(SPIKES[detected.flagged])
    )
    assert np.std(detected.standardized_residual[~detected.flagged]) == pytest.approx(1, abs=0.12)


@given(st.floats(-6, 6), st.floats(-1e3, 1e3), st.sampled_from([1, -1]), st.integers(0, 99))
def test_units_origin_and_row_order_change_nothing(field, exponent, level, sign, seed):
    coords, values = field[0], field[1] + SPIKES / 3
    order = np.random.default_rng(seed).permutation(300)
    moved = rv.outliers(coords[order] * 5000 + 3e6, (values[order] + level) * sign * 10**exponent)
    assert_allclose(moved.probability, rv.outliers(coords, values).probability[order], atol=1e-5)


def test_a_huge_error_does_not_hide_a_moderate_one(field):
    values = field[1].copy()
    values[[3, 9]] += [1e30, 6]
    assert list(np.flatnonzero(rv.outliers(field[0], values).flagged)) == [3, 9]
    assert_allclose(rv.variogram(field[0], values).gamma, rv.variogram(*field).gamma, rtol=0.1)


@pytest.mark.parametrize(
    "build",
    [
        lambda x, z: np.exp(1.2 * z),
        lambda x, z: -np.exp(z),
        lambda x, z: z + 3 * x[:, 0],
        lambda x, z: np.sin(x[:, 0] / 20) + np.cos(x[:, 1] / 25),
        lambda x, z: np.round(2 * z),
    ],
    ids=["skew", "left skew", "trend", "no noise", "rounding"],
)
def test_these_are_not_contamination(field, build):
    assert rv.outliers(field[0], build(*field)).flagged.mean() < 0.01


def test_a_gross_error_on_a_peak_of_five_points_is_flagged(field):
    """Without the error, the peak has too few points for any surface to be fitted."""
    coords, values = field[0], np.clip(field[1], -1.5, 1.5) + field[1] / 100
    peak = np.linalg.norm(coords - coords[0], axis=1).argsort()[:5]
    values[peak] = [500, 15, 12, 4, 3.5]
    assert rv.outliers(coords, values).flagged[0]


def test_longitude_and_latitude(field):
    samples = rv.Samples(field[0] / (50, 100) + (179, 60), field[1] + SPIKES, geographic=True)
    assert_array_equal(rv.outliers(samples).flagged, SPIKES != 0)


def test_what_a_covariate_explains_is_no_outlier(field):
    assert not rv.outliers(field[0], field[1] + SPIKES, covariates=SPIKES).flagged.any()


def test_rows_keep_their_places(field):
    with pytest.warns(rv.DataWarning, match="1 row of 300"):
        detected = rv.outliers(field[0], np.where(np.arange(300) == 1, np.nan, field[1] + SPIKES))
    assert np.isnan(detected.probability[1])
    assert_array_equal(detected.flagged, SPIKES != 0)


def test_where_nothing_can_be_judged_it_says_so(field):
    with pytest.warns(rv.DataWarning, match="most neighbouring values are tied"):
        vg = rv.variogram(field[0], np.maximum(field[1], 1.2))
    assert vg.share_set_aside == 0
    with pytest.warns(rv.DataWarning, match="takes 20 points"):
        assert not rv.outliers(np.arange(5), [1, 2, 99, 4, 5]).flagged.any()


def test_public_data(dataset):
    coal = dataset("coalash")
    worst = coal.iloc[rv.outliers(coal, "coalash").probability.argmax()]
    assert list(worst[["x", "y", "coalash"]]) == [5, 6, 17.61]
    assert rv.outliers(dataset("meuse"), "zinc").flagged.mean() < 0.05


@pytest.mark.parametrize("radius", [None, 30])
@pytest.mark.parametrize(("robust", "most"), [("reweighted", 0.02), ("winsorized", 0.5)])
def test_robust_kriging_is_near_kriging_with_the_outliers_deleted(field, radius, robust, most):
    coords, values = field[0], field[1] + SPIKES
    good = SPIKES == 0
    options = {"model": MODEL, "targets": rv.Grid.covering(coords, 5), "radius": radius}
    expected = rv.krige(coords[good], values[good], **options).prediction
    assert np.std(rv.krige(coords, values, robust=robust, **options).prediction - expected) < most
    assert np.std(rv.krige(coords, values, **options).prediction - expected) > 2
    checked = rv.cross_validate(coords, values, model=MODEL, robust=robust)
    assert_array_equal(checked.observed, values)
    assert checked.median_squared_standardized_error < 1
    assert (np.abs(checked.standardized_error[~good]) > 8).all()


def test_winsorizing_clips_to_two_kriging_deviations():
    """Under a linear model on a line, a point's two neighbours share the weight, and v = 1."""
    x, values = np.arange(9.0), np.array([0, 0, 0, 1, 9, 2, 2, 2, 2.0])
    kriged = rv.krige(x, values, model=rv.Linear(slope=1), targets=[4], robust="winsorized")
    assert_allclose(kriged.prediction, 1.5 + 2)


def test_blocks_and_the_memory_limit_change_no_weight(monkeypatch):
    samples = rv.example("contaminated")
    whole = rv.outliers(samples).probability
    monkeypatch.setattr("robvario.detector.even.MIXTURE", replace(MIXTURE, block_size=128))
    blocked = rv.outliers(samples).probability
    assert_allclose(blocked, whole, atol=1e-9)
    assert_array_equal(rv.outliers(samples, memory=80_000, threads=1).probability, blocked)


def test_a_large_raster_gives_its_spikes_back_as_a_raster(monkeypatch):
    small_pilot = replace(NEIGHBOURS, most_sampled_points=3_000)
    monkeypatch.setattr("robvario.detector.neighbours.NEIGHBOURS", small_pilot)
    rng = np.random.default_rng(0)
    grid = rv.Grid(counts=(160, 130))
    model = rv.Spherical(nugget=0.05, partial_sill=0.95, scale=20)
    clean = rv.simulate(model, grid, seed=0).reshape(grid.shape)
    spikes = rng.random(grid.shape) < 0.05
    holes = rng.random(grid.shape) < 0.1
    with pytest.warns(rv.DataWarning, match="Left out"):
        samples = rv.Samples.from_raster(np.where(holes, np.nan, clean + 8 * spikes))
    probability = rv.outliers(samples).to_xarray()["probability"].to_numpy()
    assert_array_equal(np.isnan(probability), holes)
    assert np.mean((probability > 0.5) != (spikes & ~holes)) < 1e-3
    vg = rv.variogram(samples)
    truth = rv.variogram(rv.Samples.from_raster(clean), estimator="matheron")
    assert vg.method == "fft"
    assert_allclose(vg.gamma, truth.gamma, rtol=0.03)


def test_two_adjacent_gross_errors_of_one_size_do_not_pass_as_a_fault():
    rng = np.random.default_rng([*b"smooth, 500", *b"cauchy", 20])
    places, model, _ = DESIGNS["smooth, 500"]
    coords = places(rng)
    fields = rv.simulate(model, coords, n_fields=200, seed=rng)[:70]
    values = [spoil(rng, coords, clean, model.sill**0.5, "cauchy", 0.2)[0] for clean in fields][-1]
    first, second = np.flatnonzero(np.abs(values - 69.65) < 0.5)
    assert np.linalg.norm(coords[first] - coords[second]) < 6
    assert rv.outliers(coords, values).flagged[[first, second]].all()
