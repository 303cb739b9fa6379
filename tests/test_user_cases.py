"""Inputs that trip other geostatistics tools, each with the right result.

Those about files are in io/, and the likelihood's and the choice of family in fitting/. Those
about size and speed are in the benchmarks.
"""

import multiprocessing
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import robvario as rv
from robvario.estimators.table import ESTIMATORS

MODEL = rv.Exponential(partial_sill=1, scale=10)
TARGETS = np.random.default_rng(5).uniform(0, 100, (20, 2))
classical = partial(rv.variogram, estimator="matheron")
near_and_far = pytest.mark.parametrize("neighbors", [None, 12])


def test_white_noise_reads_one_in_every_lag_and_fits_as_a_nugget():
    rng = np.random.default_rng(0)
    found = rv.variograms(
        rng.uniform(0, 100, (2000, 2)), rng.normal(size=2000), cutoff=15, n_lags=5
    )
    assert list(found) == list(ESTIMATORS)
    assert_allclose([vg.gamma for vg in found.values()], 1, atol=0.15)
    fit = rv.fit(found["matheron"], "exponential")
    assert fit.model.nugget > 0.9 * fit.model.sill or "scale" in " ".join(fit.warnings)


def test_points_on_a_line():
    vg = classical(range(21), range(21), edges=[0.5, 3.5, 6.5])
    assert (vg.n_pairs[0], vg.lag[0], vg.gamma[0]) == pytest.approx((57, 112 / 57, 258 / 114))


def test_empty_lags_keep_their_rows_and_stay_out_of_the_fit():
    vg = classical(range(13), np.sin(np.arange(13) / 2), cutoff=6, n_lags=15)
    assert (len(vg.to_frame()), list(vg.n_pairs[vg.n_pairs > 0])) == (15, [12, 11, 10, 9, 8, 7])
    assert_array_equal(np.isnan(rv.fit(vg, "gaussian").residuals), vg.n_pairs == 0)


def test_a_cutoff_under_the_spacing_gives_the_smallest_distance():
    with pytest.raises(rv.InputError, match="smallest distance between points is 32"):
        classical(rv.Grid(counts=(5, 5), cell_size=32).points(), range(25), cutoff=10)


def test_a_small_cutoff_is_a_distance(field):
    small, large = classical(field[0] / 1000, field[1], cutoff=0.05), classical(*field, cutoff=50)
    assert_array_equal(small.n_pairs, large.n_pairs)


def test_directions_on_a_tilted_plane_as_points_and_as_a_raster():
    points = rv.Grid(counts=(20, 20)).points()
    values, edges = points[:, 0] - points[:, 1], np.sqrt(2) * (np.arange(6) + 0.5)
    for data in (rv.Samples(points, values), rv.Samples.from_raster(values.reshape(20, 20))):
        level, steep = (classical(data, azimuth=a, tolerance=1, edges=edges) for a in (45, 135))
        assert_allclose(level.gamma, 0, atol=1e-9)
        assert_allclose(steep.gamma, steep.lag**2, rtol=1e-9)


def test_missing_values_are_as_if_absent_and_keep_their_places(field):
    gone = np.arange(300) % 20 == 3
    with pytest.warns(rv.DataWarning, match="15 rows"):
        samples = rv.Samples(field[0], np.where(gone, np.nan, field[1]))
    assert_array_equal(rv.variogram(samples).gamma, rv.variogram(*(a[~gone] for a in field)).gamma)
    assert_array_equal(np.isnan(rv.outliers(samples).probability), gone)


@pytest.mark.parametrize("hide", [np.ma.masked_array, lambda z, hole: np.where(hole, np.nan, z)])
def test_a_hole_in_a_raster(field, hide):
    hole, points = np.arange(300) == 47, rv.Grid(counts=(20, 15)).points()
    with pytest.warns(rv.DataWarning, match=r"1 cell of 300.*cell \[2, 7\]"):
        samples = rv.Samples.from_raster(hide(field[1], hole).reshape(15, 20))
    assert_allclose(classical(samples).gamma, classical(points[~hole], field[1][~hole]).gamma)
    assert_array_equal(np.isnan(rv.outliers(samples).probability), hole)


@pytest.mark.parametrize("kind", [np.int16, np.uint8, np.float32])
def test_any_type_of_number_gives_the_float64_result(field, kind):
    given = [array.astype(kind) for array in (field[0], 100 + 20 * field[1], TARGETS)]
    found = [
        (rv.variogram(x, z).gamma, rv.krige(x, z, model=MODEL, targets=t).prediction)
        for x, z, t in (given, [array.astype(float) for array in given])
    ]
    assert_array_equal(*map(np.concatenate, found))


def test_equal_values(field):
    vg = rv.variogram(field[0], np.full(300, 7.3))
    assert not vg.gamma.any()
    with pytest.raises(rv.InputError, match="no variation"):
        rv.fit(vg, "exponential")


def test_too_little_says_what_is_missing():
    with pytest.raises(rv.InputError, match="only one point"):
        rv.variogram([[1, 2]], [3])
    with pytest.raises(rv.InputError, match="at one place"):
        rv.variogram([[1, 2]] * 10, range(10))
    with pytest.raises(rv.InputError, match="trend"):
        rv.krige([[0, 0], [1, 2]], [3, 4], model=MODEL, targets=TARGETS, trend="linear")


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_the_fit_follows_the_units(field, factor):
    moved = field[0] * 5000 + [3.3e6, 5.2e6], field[1] * factor
    plain, other = (rv.fit(rv.variogram(*data), "exponential").model for data in (field, moved))
    assert (other.scale / 5000, other.sill / factor**2, other.nugget / factor**2) == pytest.approx(
        (plain.scale, plain.sill, plain.nugget), rel=1e-5, abs=1e-6
    )


@pytest.mark.parametrize("method", ["wls", "rank", "adaptive"])
def test_an_exact_curve_comes_back(method):
    true, h = rv.Spherical(nugget=0.05, partial_sill=0.6, scale=900), np.arange(100, 1501, 100)
    found = rv.fit(rv.Variogram.from_lags(h, true(h), [50] * 15), "spherical", method=method)
    assert dict(found.parameters) == pytest.approx(true.parameters, rel=1e-5)


def test_analyze_finds_a_trend(field):
    found = rv.analyze(field[0], field[1] + 3 * field[0][:, 0], replicates=0)
    assert found.trend == "linear"
    assert_allclose(found.variograms["reweighted"].gamma[-6:], 1, atol=0.3)


@near_and_far
def test_repeated_locations(field, neighbors):
    coords = np.vstack([field[0], field[0][:10]])
    values = np.append(field[1], field[1][:10] + np.repeat([0, 1], 5))
    found = rv.krige(coords, values, model=MODEL, targets=[*TARGETS, *coords], neighbors=neighbors)
    assert np.isfinite([found.prediction, found.variance]).all()


@near_and_far
def test_targets_on_and_beside_the_data(field, neighbors):
    targets = np.vstack([field[0], field[0] + 1e-12])
    found = rv.krige(*field, model=MODEL, targets=targets, neighbors=neighbors)
    assert_array_equal(found.prediction[:300], field[1])
    assert found.variance.min() >= 0


def test_a_smooth_surface_with_near_twins(field):
    def surface(at):
        return np.sin(at[:, 0] / 20) + np.cos(at[:, 1] / 25)

    coords, smooth = (
        np.vstack([field[0], field[0][:20] + 1e-4]),
        rv.Gaussian(partial_sill=1, scale=40),
    )
    with pytest.warns(rv.DataWarning, match="jitter"):
        found = rv.krige(coords, surface(coords), model=smooth, targets=TARGETS)
    assert_allclose(found.prediction, surface(TARGETS), atol=0.01)


def test_targets_beyond_the_radius(field):
    with pytest.warns(rv.DataWarning, match="radius of 2 targets"):
        found = rv.krige(*field, model=MODEL, targets=[[50, 50], [500, 0], [0, 500]], radius=20)
    assert np.isnan([found.prediction, found.variance]).tolist() == [[False, True, True]] * 2


@near_and_far
def test_a_plane_is_reproduced(field, neighbors):
    options = {"model": MODEL, "targets": TARGETS, "trend": "linear", "neighbors": neighbors}
    found = rv.krige(field[0], 4 + field[0] @ [2, -3], **options)
    assert_allclose(found.prediction, 4 + TARGETS @ [2, -3], atol=1e-8)


def test_a_log_analysis_comes_back_on_the_original_scale(field):
    found = rv.analyze(field[0], np.exp(field[1]), transform="log", replicates=0)
    kriged = found.predict(TARGETS)
    table = kriged.to_frame()
    logs = rv.analyze(*field, transform=None, replicates=0).predict(TARGETS)
    assert_allclose(table["median"], np.exp(logs.prediction), rtol=0.01)
    assert (table["mean"] > table["median"]).all()
    assert np.mean(np.exp(field[1]) / found.validation.mean) == pytest.approx(1, rel=0.01)
    assert_allclose(table["lower_95"], np.exp(logs.interval()[0]), rtol=0.01)
    seen = logs.interval()[1] < field[1].max()  # Past the data, the exponential goes on straight.
    assert_allclose(table["upper_95"][seen], np.exp(logs.interval()[1][seen]), rtol=0.01)


def test_a_degree_of_longitude_at_60_north_is_56_km(tmp_path):
    (tmp_path / "north.csv").write_text("lat,lon,v\n60,10,1\n60,11,2\n")
    vg = classical(rv.read(tmp_path / "north.csv"), edges=[0, 100])
    assert vg.lag[0] == pytest.approx(111.195 / 2, rel=1e-4)


def test_three_ranges_lie_along_their_axes():
    axes = rv.Anisotropy(azimuth=30, dip=20, ratio=0.3, vertical_ratio=0.1)
    model = rv.Spherical(partial_sill=1, scale=10, anisotropy=axes)
    for reach, azimuth, dip in ((10, 30, 20), (3, 120, 0), (1, 210, 70)):
        assert_allclose(model([reach / 2, reach], azimuth=azimuth, dip=dip), [0.6875, 1])


@pytest.mark.slow
def test_a_result_predicts_the_same_in_a_spawned_process(field):
    found = rv.analyze(*field, replicates=0)
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        there = pool.apply(found.predict, [TARGETS])
    assert_array_equal(there.prediction, found.predict(TARGETS).prediction)
