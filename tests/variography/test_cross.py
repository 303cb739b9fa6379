"""Cross-variograms, against gstat, brute force and the oracle that deletes the slips."""

import pickle
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import robvario as rv
from benchmarks.variography.cross import error_ratio
from robvario._runtime.parallel import Resources
from robvario.variography.pairs import choosing
from robvario.variography.weights import detect_outliers
from tests.oracles import estimators as oracle

EDGES = np.array([0, 2, 4, 7.0])
NAMES = ["a", "b", "c"]


def survey(n, seed=0, gaps=0.2, dimension=2):
    """Three related variables of very different sizes, each with gaps of its own."""
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(n, 3)) @ [[1, 800, -0.01], [0, 600, 0], [0, 0, 0.01]] + [0, 1e6, 5]
    values[rng.random((n, 3)) < gaps] = np.nan
    return rv.Sheet(rng.uniform(0, 10, (n, dimension)), values, NAMES)


def brute_force(sheet, a, b, name, axis=None):
    """n_pairs, lag and gamma, by the formulas in the manual."""
    scales = []
    for column in (a, b):
        kept = ~np.isnan(sheet.values[:, column])
        own = oracle.variogram(
            sheet.coords[kept], sheet.values[kept, column], EDGES, name, axis, 30
        )
        scales.append(np.sqrt(np.abs(own[2])))
    kept = ~np.isnan(sheet.values[:, a] + sheet.values[:, b])
    first, second = sheet.values[kept, a], sheet.values[kept, b]
    tails, heads, offsets = oracle.pairs(sheet.coords[kept], first, axis)
    h = np.linalg.norm(offsets, axis=1)
    if axis is not None:
        h[offsets @ axis < h * np.cos(np.radians(30))] = np.inf
    rows = []
    for (low, high), s_a, s_b in zip(pairwise(EDGES), *scales, strict=True):
        t, u = (end[(h > low) & (h <= high)] for end in (tails, heads))
        if name == "matheron":
            gamma = np.mean((first[u] - first[t]) * (second[u] - second[t])) / 2
        else:
            plus, minus = first / s_a + second / s_b, first / s_a - second / s_b
            formula = oracle.FORMULAS[name]
            gamma = s_a * s_b * (formula(plus[t], plus[u]) - formula(minus[t], minus[u])) / 4
        rows.append((len(t), h[(h > low) & (h <= high)].mean(), gamma))
    return np.transpose(rows)


def columns(vg):
    return [vg.n_pairs, vg.lag, vg.gamma]


@pytest.mark.parametrize("others", [[], ["lead"]])
def test_meuse_agrees_with_gstat(shared, reference, others):
    expected = reference("meuse_two_variables")["cross_variogram"]
    table = pd.read_csv(shared("data/meuse.csv"))
    names = ["cadmium", "zinc", *others]
    table[names] = np.log(table[names])
    options = {"estimator": "matheron", "edges": expected["edges"]}
    one = rv.cross_variogram(table, "cadmium", "zinc", **options)
    for vg in (one, rv.cross_variograms(table, names, **options)["zinc", "cadmium"]):
        assert_array_equal(vg.n_pairs, expected["n_pairs"])
        assert_allclose([vg.lag, vg.gamma], [expected["lag"], expected["gamma"]], rtol=1e-9)


@pytest.mark.parametrize("name", oracle.FORMULAS)
def test_every_estimator_follows_its_formula(name):
    sheet = survey(24, seed=1, gaps=0.1)
    matrix = rv.cross_variograms(sheet, estimator=name, edges=EDGES)
    for a, b in ((0, 1), (2, 1)):
        expected = brute_force(sheet, a, b, name)
        rtol = 1e-3 if name == "greatest_deviation" else 1e-6
        assert_allclose(columns(matrix[NAMES[a], NAMES[b]]), expected, rtol=rtol)


@given(st.integers(60, 300), st.integers(1, 3), st.sampled_from([0, 0.3]), st.integers(0, 99))
def test_the_matrix_holds_each_cross_variogram_in_any_order_of_rows(n, dimension, gaps, seed):
    sheet = survey(n, seed, gaps, dimension)
    options = {"estimator": "matheron", "edges": EDGES}
    matrix = rv.cross_variograms(sheet, threads=2, **options)
    assert_allclose(columns(matrix["c", "a"]), brute_force(sheet, 0, 2, "matheron"), rtol=1e-9)
    assert_allclose(matrix.gamma[0, 1], rv.cross_variogram(sheet, "a", "b", **options).gamma, 1e-9)
    assert_array_equal(matrix.gamma[1, 1], rv.variogram(sheet["b"], **options).gamma)
    assert_array_equal(matrix.gamma, matrix.gamma.transpose(1, 0, 2))
    reverse = rv.Sheet(sheet.coords[::-1], sheet.values[::-1], NAMES)
    assert_array_equal(rv.cross_variograms(reverse, threads=1, **options).gamma, matrix.gamma)


@pytest.mark.parametrize("name", ["matheron", "genton"])
def test_directions(name):
    sheet = survey(60)
    matrix = rv.cross_variograms(sheet, estimator=name, edges=EDGES, azimuth=90, tolerance=30)
    expected = brute_force(sheet, 0, 1, name, axis=np.array([1.0, 0]))
    assert_allclose(columns(matrix["a", "b"]), expected, rtol=1e-6)


@pytest.mark.parametrize("name", ["matheron", "dowd"])
def test_a_multiple_of_a_variable_gives_that_multiple_of_its_variogram_on_the_sphere(name):
    rng = np.random.default_rng(2)
    coords = rng.uniform([175, 58], [185, 62], (200, 2))
    z = rng.normal(size=200) + 30 * (rng.random(200) < 0.05)
    sheet = rv.Sheet(coords, np.outer(z, [1, -4, 2]), NAMES, geographic=True)
    options = {"estimator": name, "azimuth": 45, "n_lags": 5}
    n_pairs, lag, gamma = columns(rv.variogram(sheet["a"], **options))
    for vg in (
        rv.cross_variograms(sheet, **options)["b", "c"],
        rv.cross_variogram(sheet, "b", "c", **options),
    ):
        assert_allclose(columns(vg), [n_pairs, lag, -8 * gamma], rtol=1e-6)
    assert_allclose(rv.cross_variogram(sheet, "a", "a", **options).gamma, gamma)


def test_the_default_weights_a_pair_by_its_four_values():
    clean = survey(100, gaps=0)
    is_hit = np.random.default_rng(5).random(clean.values.shape) < 0.05
    sheet = rv.Sheet(clean.coords, clean.values + is_hit * 50 * clean.values.std(axis=0), NAMES)
    a, c = (detect_outliers(sheet[name], Resources.of(1)).weights for name in "ac")
    assert (a * c)[is_hit[:, 0] | is_hit[:, 2]].max() < 1e-6
    tails, heads, offsets = oracle.pairs(sheet.coords, sheet.values[:, 0])
    lag = np.digitize(np.linalg.norm(offsets, axis=1), EDGES, right=True)
    weights = (a * c)[tails] * (a * c)[heads]
    products = (sheet.values[heads] - sheet.values[tails])[:, [0, 2]].prod(axis=1)
    expected = [np.average(products[lag == k], weights=weights[lag == k]) / 2 for k in (1, 2, 3)]
    assert_allclose(rv.cross_variograms(sheet, edges=EDGES).gamma[0, 2], expected, rtol=1e-9)
    assert_allclose(rv.cross_variogram(sheet, "a", "c", edges=EDGES).gamma, expected, rtol=1e-9)


@pytest.mark.statistical
@pytest.mark.parametrize("correlation", [0, 0.5, 0.9])
def test_slips_cost_the_default_little_more_than_the_oracle(correlation):
    assert error_ratio("uniform, 300", correlation, "both")["reweighted"] < 1.3


@pytest.mark.parametrize(
    ("name", "rtol"), [("dowd", 1e-9), ("cressie_hawkins", 1e-9), ("huber", 3e-3)]
)
def test_lags_beyond_the_memory(name, rtol):
    sheet = survey(150)
    expected = rv.cross_variograms(sheet, estimator=name, edges=EDGES)
    found = rv.cross_variograms(sheet, estimator=name, edges=EDGES, memory=20_000)
    assert_allclose(columns(found), columns(expected), rtol=rtol)


def test_a_grid_goes_by_fft(monkeypatch):
    sheet = rv.Sheet(rv.Grid(counts=(12, 11)).points(), survey(132, gaps=0.1).values, NAMES)
    monkeypatch.setattr(choosing, "MIN_LATTICE_POINTS", 50)
    matrix = rv.cross_variograms(sheet, estimator="matheron", edges=EDGES)
    assert matrix.method == "fft"
    assert_allclose(columns(matrix["a", "c"]), brute_force(sheet, 0, 2, "matheron"), rtol=1e-9)


def test_values_go_together_by_place_and_among_repeats_by_row():
    sheet = survey(40, gaps=0)
    options = {"estimator": "matheron", "edges": EDGES}
    expected = brute_force(sheet, 0, 1, "matheron")
    table = sheet.to_frame()
    stacked = pd.concat([table.drop(columns="a"), table.drop(columns="b")[::-1]])
    assert_allclose(columns(rv.cross_variogram(stacked, "a", "b", **options)), expected)
    separate = {"one": sheet["a"], "two": rv.Samples(sheet.coords[::-1], sheet.values[::-1, 1])}
    assert_allclose(columns(rv.cross_variogram(separate, "one", "two", **options)), expected)

    repeated = rv.Sheet(np.tile(sheet.coords[:20], (2, 1)), sheet.values, NAMES)
    found = rv.cross_variogram(repeated.coords, *repeated.values.T[:2], **options)
    assert_allclose(columns(found), brute_force(repeated, 0, 1, "matheron"))


def test_variables_that_share_no_places():
    table = survey(80, gaps=0).to_frame()
    table.loc[::2, "a"] = np.nan
    table.loc[1::2, "b"] = np.nan
    with pytest.raises(rv.InputError, match="a and b: no two places that have both"):
        rv.cross_variogram(table, "a", "b", estimator="matheron")
    with pytest.warns(rv.DataWarning, match="a and b: no two places that have both"):
        matrix = rv.cross_variograms(table, NAMES, estimator="matheron")
    assert np.isnan(matrix.gamma[0, 1]).all()
    assert (matrix.gamma[0, 2] < 0).all()
    assert not matrix["a", "c"].warnings


def test_the_result_is_read_only_pickles_prints_and_can_be_fitted():
    sheet = survey(80)
    variables = [rv.transform(sheet["b"], method="log"), sheet["c"]]
    matrix = pickle.loads(pickle.dumps(rv.cross_variograms(variables, estimator="matheron")))
    assert not matrix.gamma.flags.writeable
    assert repr(matrix).startswith("Variograms and cross-variograms of log(b) and c, by matheron")
    frame = matrix.to_frame().query("first == 'b' and second == 'c'")
    assert_array_equal(frame["gamma"], matrix["B", "C"].gamma)
    fitted = rv.fit(matrix.variogram("c"), "nugget").model
    assert fitted.sill == pytest.approx(2e-4, rel=0.3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: rv.cross_variograms(s, ["a"]), "two variables or more"),
        (lambda s: rv.cross_variogram(s, "a", "zinc"), "no column 'zinc'"),
        (lambda s: rv.cross_variogram(s.coords, "a", s.values[:, 0]), "two names, or"),
        (lambda s: rv.cross_variogram(s.coords, [1, 2], [1, 2, 3]), "one length"),
        (lambda s: rv.cross_variograms([s["a"], s["a"]]), "different names"),
        (lambda s: rv.cross_variograms([s["a"], rv.Samples([1, 2], [3, 4])]), "kinds of coord"),
        (lambda s: rv.cross_variograms(s, estimator="dowd", cutoff=1e-6), "a: No two points"),
        (lambda s: rv.cross_variograms(s, n_lags=10_000, memory="1 MB"), "fewer variables or lags"),
        (lambda s: rv.cross_variograms(s, estimator="matheron")["a"], "Name two variables"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(rv.InputError, match=message):
        call(survey(30))


@pytest.mark.slow
def test_a_cluster_changes_nothing(client):
    sheet = survey(600)
    local = rv.cross_variograms(sheet, estimator="matheron")
    assert_array_equal(
        rv.cross_variograms(sheet, estimator="matheron", client=client).gamma, local.gamma
    )
