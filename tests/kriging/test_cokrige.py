"""Cokriging against gstat's values, a plain solver, and its own properties."""

import pickle

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import robvario as rv
from robvario.kriging.prediction import sources_of
from tests.joint_examples import MODEL, NAMES, table_from
from tests.oracles import cokriging as oracle

TABLE = table_from(MODEL, 60, [0.5, 0.9, 0.7])
CELLS = oracle.cells(TABLE, NAMES)
TARGETS = np.vstack([np.random.default_rng(1).uniform(0, 100, (6, 2)), TABLE[["x", "y"]][:7]])
MEANS = [12.0, 1100.0, 1.2]
EVERYTHING = {"radius": 1e4}
"""The local solver, with every site."""
BOTH_SOLVERS = pytest.mark.parametrize("search", [{}, EVERYTHING], ids=["global", "local"])


def cokrige(table=TABLE, model=MODEL, targets=TARGETS, **options):
    return rv.cokrige(table, "Cd", model=model, targets=targets, threads=1, **options)


def agree(found, expected, rows=slice(None), tolerance=1e-8):
    pairs = np.column_stack([found.transformed_prediction, found.transformed_variance])
    if isinstance(expected, rv.Prediction):
        expected = np.column_stack([expected.transformed_prediction, expected.transformed_variance])
    assert_allclose(pairs[rows], expected, atol=tolerance)


def nearest_cells(target, count, is_allowed=True):
    """In the metric of the primary variable's largest structure."""
    coords, variable, _ = CELLS
    distance = np.linalg.norm((coords - target) @ MODEL.terms[1][0].anisotropy.matrix(2).T, axis=1)
    order = np.argsort(np.where(is_allowed, distance, np.inf))
    return np.concatenate([order[variable[order] == k][:count] for k in range(3)])


@BOTH_SOLVERS
def test_meuse_agrees_with_gstat(reference, dataset, search):
    expected = reference("meuse_two_variables")
    case, meuse = expected["ordinary_cokriging"], dataset("meuse")
    table = meuse[["x", "y", "zinc"]].assign(Cd=meuse["cadmium"].iloc[case["rows_with_a"]])
    nugget, sill = (
        np.take(expected["model"][key], [[0, 1], [1, 2]]) for key in ("nugget", "partial_sill")
    )
    terms = [(rv.Nugget(1), nugget), (rv.Spherical(partial_sill=1, scale=900), sill)]
    model = rv.Coregionalization(["Cd", "zinc"], terms)
    found = cokrige(table, model, case["targets"], transform="log", **search)
    assert_allclose(found.transformed_prediction, case["prediction"], rtol=1e-9)
    assert_allclose(found.transformed_variance, case["variance"], rtol=1e-9)
    assert_allclose(found.median, np.exp(case["prediction"]))


@BOTH_SOLVERS
@pytest.mark.parametrize("mean", [None, MEANS])
@pytest.mark.parametrize("filtered", [False, True])
def test_points_agree_with_a_plain_solver(search, mean, filtered):
    expected = [oracle.cokrige(MODEL, *CELLS, x, mean, nugget=not filtered) for x in TARGETS]
    found = cokrige(mean=mean, filter_nugget=filtered, **search)
    agree(found, expected)
    assert repr(found).startswith(f"{'Simple' if mean else 'Ordinary'} cokriging of Cd at 13")


def test_neighbours_are_the_nearest_of_each_variable():
    chosen = [nearest_cells(x, 5) for x in TARGETS]
    expected = [
        oracle.cokrige(MODEL, *(part[rows] for part in CELLS), x)
        for x, rows in zip(TARGETS, chosen, strict=True)
    ]
    agree(cokrige(neighbors=5), expected)


def test_a_radius_drops_absent_secondaries_and_needs_the_primary():
    table = pd.DataFrame({"x": [0, 1, 50], "y": 0, "Cd": [1, 3, None], "Zn": [None, None, 7]})
    model = MODEL.select(["Cd", "Zn"])
    with pytest.warns(rv.DataWarning, match="No neighbours lie within the radius of 2 targets"):
        found = cokrige(table, model, [[0.4, 0], [50, 1], [30, 0]], radius=5)
    agree(found, rv.krige(table[:2], "Cd", model=model["Cd"], targets=[[0.4, 0]]), slice(1))
    assert np.isnan([found.prediction[1:], found.variance[1:]]).all()


@BOTH_SOLVERS
def test_measurement_errors_and_blocks(search):
    errors = np.array([0.1, 0, 0.002])[CELLS[1]]
    nodes = np.array([[-2, -1], [-2, 1], [2, -1], [2, 1]])
    expected = [oracle.cokrige(MODEL, *CELLS, x + nodes, None, errors, False) for x in TARGETS]
    variances = {"Cd": 0.1, "pH": np.full(len(TABLE), 0.002)}
    found = cokrige(block=[8, 4], block_points=2, measurement_variance=variances, **search)
    agree(found, expected)


@BOTH_SOLVERS
def test_repeats_are_noisy_rows(search):
    """The plain solver gets each repeat a hair away, which gives it a nugget of its own."""
    repeats = TABLE.dropna()[:4].assign(Cd=lambda rows: rows.Cd + 0.5, Zn=lambda rows: rows.Zn - 9)
    moved = oracle.cells(pd.concat([TABLE, repeats.assign(x=repeats.x + 1e-9)]), NAMES)
    expected = [oracle.cokrige(MODEL, *moved, x) for x in TARGETS[:6]]
    agree(cokrige(pd.concat([TABLE, repeats]), **search), expected, slice(6), 1e-7)


def test_variables_in_separate_rows_at_one_place_share_their_nugget():
    stacked = pd.concat([TABLE[["x", "y", name]].dropna() for name in NAMES])
    agree(cokrige(stacked), cokrige())


@BOTH_SOLVERS
@pytest.mark.parametrize("robust", [None, "winsorized", "reweighted"])
def test_unrelated_variables_change_nothing_even_on_the_sphere(search, robust):
    model = rv.Coregionalization(NAMES, [(t, np.diag(b.diagonal())) for t, b in MODEL.terms])
    table = TABLE.assign(x=TABLE.x / 100 + 179.5, y=TABLE.y / 100 + 60)
    table = table.rename(columns={"x": "lon", "y": "lat"})
    targets = TARGETS / 100 + [179.5, 60]
    alone = rv.krige(
        table.dropna(subset="Cd"), "Cd", model=model["Cd"], targets=targets, robust=robust
    )
    agree(cokrige(table, model, targets, robust=robust, **search), alone)


@settings(max_examples=6)
@given(st.integers(0, 999), st.floats(-6, 6), st.sampled_from([None, 7]))
def test_the_order_of_rows_and_the_units_of_a_secondary_do_not_matter(seed, power, neighbors):
    units = np.array([1, -(10**power), 1])
    model = rv.Coregionalization(NAMES, [(t, b * np.outer(units, units)) for t, b in MODEL.terms])
    table = TABLE.sample(frac=1, random_state=seed).assign(Zn=lambda rows: (rows.Zn + 5) * units[1])
    reordered = model.select(["pH", "Cd", "Zn"])
    agree(cokrige(table, reordered, neighbors=neighbors), cokrige(neighbors=neighbors))


@BOTH_SOLVERS
def test_a_secondary_that_copies_the_primary_gets_jitter_and_a_warning(search):
    model = rv.Coregionalization(["Cd", "Zn"], [(MODEL.terms[1][0], np.ones((2, 2)))])
    table = TABLE.dropna(subset="Cd").assign(Zn=lambda rows: rows.Cd)
    with pytest.warns(rv.DataWarning, match="ill-conditioned"):
        found = cokrige(table, model, **search)
    agree(found, rv.krige(table, "Cd", model=model["Cd"], targets=TARGETS), tolerance=1e-3)


@BOTH_SOLVERS
def test_a_pure_nugget_is_a_regression(search):
    model = rv.Coregionalization(["Cd", "Zn"], [(rv.Nugget(1), [[2, 1], [1, 4]])])
    table = pd.DataFrame({"x": [0, 1], "y": 0, "Cd": [1, None], "Zn": [3, 8]})
    agree(cokrige(table, model, [[1, 0], [2, 0]], mean=[0, 0], **search), [[2, 1.75], [0, 2]])


AXIS = np.arange(-10, 111, 5.0)
RASTER = xr.DataArray(
    1100 + 90 * np.sin(AXIS / 9) * np.cos(AXIS[:, None] / 13), coords={"y": AXIS, "x": AXIS}
)


def raster_at(points):
    x, y = (xr.DataArray(axis) for axis in np.transpose(points))
    return RASTER.interp(x=x, y=y).to_numpy()


@BOTH_SOLVERS
@pytest.mark.parametrize("filtered", [False, True])
def test_a_raster_is_read_at_the_primary_samples_and_at_the_target(search, filtered):
    table = TABLE.assign(Zn=np.where(TABLE.Cd.isna(), np.nan, raster_at(TABLE[["x", "y"]].values)))
    expected = []
    for (x, y), value in zip(TARGETS, raster_at(TARGETS), strict=True):
        own = pd.DataFrame({"x": [x], "y": [y], "Zn": [value]})
        is_new = not (table.Zn.notna() & (table.x == x)).any()
        cells = oracle.cells(pd.concat([table, own]) if is_new else table, NAMES)
        expected.append(oracle.cokrige(MODEL, *cells, [x, y], nugget=not filtered))
    options = {"rasters": {"Zn": RASTER}, "filter_nugget": filtered, **search}
    agree(cokrige(TABLE.drop(columns="Zn"), **options), expected)


def test_a_raster_with_gaps_keeps_the_samples_there():
    holed = RASTER.where(RASTER.x < 60)
    with pytest.warns(rv.DataWarning, match=r"no value at \d+ samples. They are used without it"):
        found = cokrige(rasters={"Zn": holed}, targets=holed)
    assert len(found.samples) == TABLE.Cd.count()
    assert_array_equal(np.isnan(found.prediction), holed.isnull().values.ravel())


@pytest.mark.parametrize("search", [{}, {"neighbors": 6}])
@pytest.mark.parametrize("rasters", [None, {"Zn": RASTER}])
def test_simulated_errors_have_the_cokriging_variances(search, rasters):
    from scipy.sparse import csr_array

    table = pd.concat([TABLE, TABLE[:5].assign(pH=np.nan), TABLE[:3].assign(Cd=np.nan)])
    options = {"rasters": rasters, "measurement_variance": {"pH": 0.001}, **search}
    for has_nugget in (True, False):
        found = cokrige(table, filter_nugget=not has_nugget, **options)
        predictive, wanted = sources_of(found)
        field = predictive.field
        weights = field.weights(*wanted.chunk(slice(None)), has_nugget=has_nugget)
        fields = field.sample(weights, 0)
        errors = fields.draw(range(1000), field.resources)
        assert_allclose(errors.var(axis=0), found.variance, rtol=0.18)
        data = field.sites.values[weights.used] - field.mean.centre
        conditional = fields.draw(range(1), field.resources, data) + field.mean.centre
        assert_allclose(conditional[0] - errors[0], found.prediction)
    each = csr_array(np.eye(len(TARGETS)))
    exact = field.error_covariance(weights, each, weights.of_averages(each))
    assert_allclose(exact.diagonal(), found.variance)
    assert_allclose(np.cov(errors.T), exact, atol=0.15 * exact.max())


def test_polygons_masks_and_areas_above_a_limit():
    square = shapely.box(20, 20, 50, 50)
    block = cokrige(targets=[[35, 35]], block=30, block_points=30)
    agree(cokrige(targets=[square]), block, tolerance=2e-3)
    grid = rv.Grid(origin=5, cell_size=10, counts=(10, 10))
    masked = cokrige(targets=grid, mask=square)
    assert np.isfinite(masked.prediction).sum() == 9
    above = pickle.loads(pickle.dumps(masked)).area_above(np.nanmean(masked.prediction))
    assert above.interval()[0] < above.area < above.interval()[1] <= above.whole_area == 900


def test_the_default_neighbourhood_sees_a_dense_secondary_beside_the_primary(monkeypatch):
    term = (rv.Exponential(partial_sill=1, scale=30), [[1, 0.95], [0.95, 1]])
    model = rv.Coregionalization(["Cd", "Zn"], [(rv.Nugget(1), 0.01 * np.eye(2)), term])
    table = table_from(model, 400, [0.04, 1])
    best = cokrige(table, model).prediction
    monkeypatch.setattr("robvario.gp.neighbourhoods.MOST_FOR_GLOBAL_COKRIGING", 100)
    by_default = cokrige(table, model)
    assert not by_default.is_global
    nearest_only = cokrige(table, model, neighbors=32).prediction
    assert np.std(by_default.prediction - best) < 0.3 * np.std(nearest_only - best)


@pytest.mark.parametrize("robust", ["reweighted", "winsorized"])
@pytest.mark.parametrize("spoilt", ["Cd", "Zn"])
def test_a_slip_in_any_variable_does_not_spoil_the_map(robust, spoilt):
    table = table_from(MODEL, 120, [0.5, 1, 1])
    targets = table[["x", "y"]][table.Cd.isna()]
    clean = cokrige(table, targets=targets).prediction
    table.loc[table[spoilt].dropna().index[::15], spoilt] *= 10
    plain = cokrige(table, targets=targets).prediction
    guarded = cokrige(table, targets=targets, robust=robust).prediction
    assert np.std(guarded - clean) < 0.35 < 3 < np.std(plain - clean)


@pytest.mark.parametrize("leave_out", ["row", "cell"])
@pytest.mark.parametrize(
    "options", [{}, EVERYTHING, {"neighbors": 4}, {"folds": 3}, {"mean": MEANS}]
)
def test_cross_validation_agrees_with_deleting_the_data(leave_out, options):
    found = rv.cross_validate_cokriging(TABLE, "Cd", model=MODEL, leave_out=leave_out, **options)
    assert_array_equal(np.isnan(found.prediction), TABLE.Cd.isna())
    same = {name: value for name, value in options.items() if name != "folds"}
    for row in TABLE.Cd.dropna().index[:3]:
        rest = TABLE.copy()
        rest.loc[found.fold == found.fold[row], "Cd" if leave_out == "cell" else [*NAMES]] = np.nan
        agree(found, cokrige(rest, targets=TABLE.loc[[row], ["x", "y"]], **same), [row])


@pytest.mark.parametrize("leave_out", ["row", "cell"])
def test_both_solvers_validate_alike_with_repeats_outliers_and_a_raster(leave_out):
    table = pd.concat([TABLE, TABLE[:9].assign(pH=np.nan, Cd=TABLE.Cd + 1)], ignore_index=True)
    table.loc[table.Cd.dropna().index[12], "Cd"] = 1e4
    options = {"leave_out": leave_out, "rasters": {"Zn": RASTER}, "robust": "reweighted"}
    one, other = (
        rv.cross_validate_cokriging(table, "Cd", model=MODEL, **options, **search)
        for search in ({}, EVERYTHING)
    )
    assert_allclose(one.prediction, other.prediction, rtol=1e-6)
    assert_allclose(one.variance, other.variance, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("neighbors", [None, 5])
def test_threads_and_a_cluster_change_nothing(client, neighbors):
    grid = rv.Grid(cell_size=0.7, counts=(150, 150))
    options = {"model": MODEL, "targets": grid, "neighbors": neighbors}
    alone = rv.cokrige(TABLE, "Cd", threads=1, **options)
    for resources in ({"threads": 3}, {"client": client}):
        agree(rv.cokrige(TABLE, "Cd", **options, **resources), alone, tolerance=1e-12)


def test_a_secondary_in_other_units_than_the_models_gives_a_warning():
    with pytest.warns(rv.DataWarning, match="'Zn' spread .* times as widely as the model says"):
        cokrige(TABLE.assign(Zn=TABLE.Zn * 1000))


LOGS = rv.Coregionalization(NAMES, MODEL.terms, transforms={"Cd": rv.BoxCox()}, geographic=False)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": MODEL["Cd"]}, "must be a robvario.Coregionalization"),
        ({"model": MODEL.select(["Zn", "pH"])}, "no variable 'Cd'"),
        ({"table": TABLE.drop(columns="pH")}, "pH"),
        ({"table": TABLE.assign(pH=np.nan)}, "pH"),
        ({"mean": 3}, "the mean of every variable"),
        ({"mean": {"Cd": 3}}, "the mean of every variable"),
        ({"transform": {"Cu": "log"}}, "'Cu', which is not among"),
        ({"transform": "box_cox"}, "one Box-Cox power"),
        ({"table": TABLE.assign(pH=-TABLE.pH), "transform": "log"}, "Cannot transform 'pH'"),
        ({"model": LOGS, "transform": "log"}, r"is for Zn, not log\(Zn\)"),
        ({"model": rv.Coregionalization(NAMES, MODEL.terms, geographic=True)}, "longitude"),
        ({"rasters": {"Cd": RASTER}}, "not a secondary variable"),
        ({"rasters": RASTER}, "must map each"),
        ({"rasters": {"Zn": "absent.tif"}}, "file"),
        ({"rasters": {"Zn": RASTER.assign_coords(x=AXIS + 1e4)}}, "no value at any sample"),
        ({"measurement_variance": 0.1}, "must name its variables"),
        ({"memory": "10 kB"}, "Global cokriging on"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(rv.InputError, match=message):
        cokrige(**options)
