"""Variograms pooled over groups, against brute force and the truth."""

import pickle
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import robvario as rv
from benchmarks.variography.pooled import MODEL, stations, with_slips
from robvario.variography.pairs import choosing, pooled
from tests.oracles import estimators as oracle

EDGES = np.array([0, 2, 4, 7.0])
OF_VALUES = ("mad", "greatest_deviation")


def survey(sizes, seed=0, dimension=2):
    """Shuffled coordinates, values and labels. Places repeat, and each group has its own level."""
    rng = np.random.default_rng(seed)
    group = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    coords = rng.uniform(0, 10, (max(sizes), dimension))[rng.integers(max(sizes), size=len(group))]
    return coords, rng.normal(size=len(group)) + 100 * rng.normal(size=len(sizes))[group], group


def brute_force(coords, values, group, name, edges=EDGES):
    """n_pairs, lag and gamma, from the pairs of all the groups together."""
    parts = []
    for label in np.unique(group):
        z = values[group == label]
        z = z - np.median(z) if name in OF_VALUES else z
        tails, heads, offsets = oracle.pairs(coords[group == label], z)
        parts.append([z[tails], z[heads], np.linalg.norm(offsets, axis=1)])
    tails, heads, h = np.hstack(parts)
    lags = [(h > low) & (h <= high) for low, high in pairwise(edges)]
    return np.transpose(
        [(k.sum(), h[k].mean(), oracle.FORMULAS[name](tails[k], heads[k])) for k in lags]
    )


@pytest.fixture
def every_kind_of_part(monkeypatch):
    """Several batches of listed groups, and groups that are units of work or are walked alone."""
    monkeypatch.setattr(pooled, "_MOST_LISTED_POINTS", 8)
    monkeypatch.setattr(pooled, "_PAIRS_PER_BATCH", 30)
    monkeypatch.setattr(pooled, "_MOST_POINTS_FOR_ONE_THREAD", 12)


@pytest.mark.parametrize("name", oracle.FORMULAS)
def test_every_estimator_is_that_of_all_the_groups_pairs(name, every_kind_of_part):
    coords, values, group = survey([1, 2, 7, 8, 6, 5, 11, 14])
    vg = rv.variogram(coords, values, by=group, estimator=name, edges=EDGES)
    assert_allclose([vg.n_pairs, vg.lag, vg.gamma], brute_force(coords, values, group, name), 1e-4)


@given(st.lists(st.integers(1, 130), max_size=4), st.integers(1, 3), st.integers(0, 99))
def test_groups_of_any_size_in_any_order(sizes, dimension, seed):
    coords, values, group = survey([40, *sizes], seed, dimension)
    options = {"estimators": ["matheron", "dowd"], "edges": EDGES}
    found = rv.variograms(coords, values, by=group, threads=2, **options)
    reverse = rv.variograms(coords[::-1], values[::-1], by=group[::-1], threads=1, **options)
    for name, vg in found.items():
        assert_allclose([vg.n_pairs, vg.lag, vg.gamma], brute_force(coords, values, group, name))
        assert_array_equal(vg.gamma, reverse[name].gamma)


@pytest.mark.parametrize("options", [{}, {"azimuth": 30, "bandwidth": 200}])
def test_longitude_latitude_and_directions_add_up_over_the_groups(options):
    coords, values, group = survey([30, 50, 120])
    options = {"estimator": "matheron", "edges": 100 * EDGES, **options}
    coords += [170, 55]
    each = [
        rv.variogram(rv.Samples(coords[group == g], values[group == g], True), **options)
        for g in range(3)
    ]
    vg = rv.variogram(rv.Samples(coords, values, geographic=True), by=group, **options)
    assert_array_equal(vg.n_pairs, sum(one.n_pairs for one in each))
    assert_allclose(vg.gamma * vg.n_pairs, sum(one.gamma * one.n_pairs for one in each))
    assert vg.n_coincident == sum(one.n_coincident for one in each)


def test_a_users_function_sees_the_true_values():
    coords, values, group = survey([9, 12])
    estimators = ["mad", lambda pairs: max(pairs.tails.max(), pairs.heads.max())]
    found = rv.variograms(coords, values, by=group, estimators=estimators, edges=[0, 20])
    assert found["<lambda>"].gamma[0] == values.max()


def test_images_keep_their_grid(monkeypatch):
    monkeypatch.setattr(choosing, "MIN_LATTICE_POINTS", 100)
    rng = np.random.default_rng(1)
    stack = rng.normal(size=(3, 11, 12)) + np.array([0, 50, -80])[:, None, None]
    samples = rv.Samples.from_raster(stack)
    found = rv.variograms(samples, by="z", estimators=["matheron", "dowd"], edges=EDGES)
    assert [vg.method for vg in found.values()] == ["fft", "offsets"]
    for name, vg in found.items():
        expected = brute_force(samples.coords[:, :2], samples.values, samples.coords[:, 2], name)
        assert_allclose([vg.n_pairs, vg.lag, vg.gamma], expected)


@pytest.mark.parametrize(("name", "method"), [("dowd", "selection"), ("huber", "histogram")])
def test_lags_beyond_the_memory(name, method, every_kind_of_part):
    coords, values, group = survey([7, 8, 6, 11, 60])
    vg = rv.variogram(coords, values, by=group, estimator=name, edges=EDGES, memory=1000)
    assert vg.method == method
    expected = brute_force(coords, values, group, name)[2]
    assert_allclose(vg.gamma, expected, rtol=1e-12 if name == "dowd" else 1e-3)


def test_sampled_pairs_stay_within_their_groups():
    coords, values, group = survey([1, 20, 300, 700])
    options = {"by": group, "estimator": "matheron", "edges": EDGES}
    exact = rv.variogram(coords, values, **options)
    sampled = rv.variogram(coords, values, sample_pairs=5000, **options)
    assert (np.abs(sampled.gamma - exact.gamma) < 4 * sampled.stderr).all()
    assert_allclose(sampled.n_pairs, exact.n_pairs, rtol=0.1)
    assert sampled.n_coincident == exact.n_coincident


def test_the_map_and_the_cloud_pool_too():
    coords, values, group = survey([20, 30])
    cloud = rv.variogram_cloud(coords, values, by=group, cutoff=20)
    assert_array_equal(group[cloud.tail_row], group[cloud.head_row])
    assert len(cloud.gamma) == brute_force(coords, values, group, "matheron", [0, 20])[0]
    surface = rv.variogram_map(coords, values, by=group, estimator="matheron", cutoff=20, n_lags=2)
    assert np.nanmax(surface.gamma) < 5


@pytest.mark.slow
@pytest.mark.parametrize("share", [0, 0.05])
def test_400_days_at_25_stations_are_within_a_tenth_of_the_truth(share):
    vg = rv.variogram(with_slips(stations(), share), "pm10", by="day")
    has_pairs = vg.n_pairs > 0
    assert_allclose(vg.gamma[has_pairs], MODEL(vg.lag[has_pairs]), rtol=0.1)
    assert vg.share_set_aside == pytest.approx(share, abs=0.01)
    fitted = rv.fit(vg, "exponential").model
    assert_allclose(fitted([10, 40]), MODEL([10, 40]), rtol=0.1)


def test_the_default_does_not_depend_on_the_levels_or_the_order():
    table = stations(n_days=12)
    table.loc[::20, "pm10"] += 15
    vg = rv.variogram(table, "pm10", by="day", n_lags=4)
    assert vg.share_set_aside == pytest.approx(0.05, abs=0.015)
    assert_array_equal(rv.variogram(table[::-1], "pm10", by="day", n_lags=4).gamma, vg.gamma)
    table["pm10"] += 1000 * table["day"].dt.day
    assert_allclose(rv.variogram(table, "pm10", by="day", n_lags=4).gamma, vg.gamma, rtol=1e-6)
    assert "pooled over 12 groups by day" in repr(pickle.loads(pickle.dumps(vg)))


def test_rough_days_are_not_outliers_among_calm_ones():
    table = stations(n_days=10, n_stations=100)
    level = table.groupby("day")["pm10"].transform("mean")
    table["pm10"] = level + (table["pm10"] - level) * 1.25 ** (table["day"].dt.day - 5)
    spoilt = with_slips(table, 0.05)
    deleted = table[table["pm10"] == spoilt["pm10"]]
    expected = rv.variogram(deleted, "pm10", by="day", estimator="matheron", cutoff=40, n_lags=3)
    found = rv.variogram(spoilt, "pm10", by="day", cutoff=40, n_lags=3)
    assert_allclose(found.gamma, expected.gamma, rtol=0.05)


def test_outliers_among_tiny_groups_come_with_a_warning():
    table = with_slips(stations(n_days=50, n_stations=3), 0.05)
    with pytest.warns(rv.DataWarning, match="A typical group has only 3 samples"):
        rv.variogram(table, "pm10", by="day", cutoff=150)


def test_default_lags_hold_several_pairs_of_stations():
    vg = rv.variogram(stations(n_days=40), "pm10", by="day", estimator="matheron")
    assert len(vg.lag) > 4
    assert vg.n_pairs.min() >= 5 * 40


def test_groups_of_equal_values_have_no_variation():
    x, day = np.tile(np.arange(30), 2), np.repeat([1, 2], 30)
    assert not rv.variogram(x, 10.0 * day, by=day, n_lags=3).gamma.any()


def test_the_default_cutoff_is_that_of_the_widest_group():
    x = np.concatenate([np.arange(31), 5000 + np.arange(16)])
    vg = rv.variogram(x, np.sin(x), by=x > 100, estimator="matheron")
    assert vg.edges[-1] == 10


def test_an_anisotropy_is_fitted_to_pooled_directions():
    axes = rv.Anisotropy(azimuth=60, ratio=0.3)
    model = rv.Exponential(partial_sill=1, scale=30, anisotropy=axes)
    places = np.random.default_rng(3).uniform(0, 100, (60, 2))
    values = rv.simulate(model, places, n_fields=100, seed=3) + np.arange(100)[:, None]
    options = {"by": np.arange(100).repeat(60), "estimator": "matheron"}
    directions = rv.directional_variograms(np.tile(places, (100, 1)), values.ravel(), **options)
    parameters = rv.fit(directions, "exponential").parameters
    assert parameters["azimuth"] == pytest.approx(60, abs=5)
    assert parameters["ratio"] == pytest.approx(0.3, abs=0.06)


@pytest.mark.parametrize(
    "call",
    [
        rv.analyze,
        rv.outliers,
        rv.detrend,
        rv.fit_likelihood,
        lambda samples: rv.krige(samples, model=MODEL, targets=[[1, 1]]),
        lambda samples: rv.cross_validate(samples, model=MODEL),
        lambda samples: rv.simulate(MODEL, [[1, 1]], data=samples),
        lambda samples: rv.intervals(rv.fit(rv.variogram(samples, estimator="matheron"), "linear")),
    ],
)
def test_what_would_mix_the_groups_refuses_them(call):
    samples = rv.Samples.from_frame(stations(n_days=3), by="day")
    with pytest.raises(rv.InputError, match="in 3 groups by day"):
        call(samples)


def test_errors_say_that_pairs_form_within_groups():
    table = stations(n_days=3)
    with pytest.raises(rv.InputError, match="pairs form only within a group"):
        rv.variogram(table[["x", "y", "pm10"]], "pm10", by=table["x"].rank())
    with pytest.raises(rv.InputError, match="smallest distance between points of one group is 10"):
        rv.variogram([0, 10, 1, 11], [1, 2, 3, 4], by=list("aabb"), estimator="matheron", cutoff=5)


@pytest.mark.slow
def test_a_cluster_changes_nothing(client, every_kind_of_part):
    coords, values, group = survey([7, 8, 6, 11, 60])
    options = {"by": group, "estimators": ["matheron", "dowd"], "edges": EDGES, "memory": 4000}
    local = rv.variograms(coords, values, **options)
    for name, vg in rv.variograms(coords, values, client=client, **options).items():
        assert_array_equal(vg.gamma, local[name].gamma)
