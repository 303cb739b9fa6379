"""An analysis with secondary variables, against cokriging with the true model."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

import robvario as rv
from robvario.analysis.secondary.tables import Candidates, judge_cells, wild_log_density
from tests.analysis.test_saving import FIXTURES

pytestmark = pytest.mark.filterwarnings("ignore::robvario.DataWarning")

N_PRIMARY, N_SECONDARY, N_PLACES = 60, 200, 500
STRUCTURE = np.array([[1.0, 0.9], [0.9, 1.0]])
NUGGET = 0.15 * np.array([[1.0, 0.7], [0.7, 1.0]])
SHARED_PLACES = slice(N_PRIMARY, N_SECONDARY)
NEW_PLACES = slice(N_SECONDARY, None)


class Survey:
    """Cd at the first places, Zn and an unrelated pH at more of them, and nothing at the rest."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.xy = rng.uniform(0, 100, (N_PLACES, 2))
        correlation = np.exp(-cdist(self.xy, self.xy) / 15)
        self.covariance = np.kron(STRUCTURE, correlation) + np.kron(NUGGET, np.eye(N_PLACES))
        fields = np.linalg.cholesky(self.covariance) @ rng.normal(size=2 * N_PLACES)
        self.cd, self.zn = fields.reshape(2, -1) + 20
        ph = 7 + np.linalg.cholesky(correlation) @ rng.normal(size=N_PLACES) / 2
        cd = np.where(np.arange(N_PLACES) < N_PRIMARY, self.cd, np.nan)
        columns = {"x": self.xy[:, 0], "y": self.xy[:, 1], "Cd": cd, "Zn": self.zn, "pH": ph}
        self.table = pd.DataFrame(columns)[:N_SECONDARY]

    def best_rmse(self, places):
        """That of simple cokriging with the true model and means."""
        known = np.r_[:N_PRIMARY, N_PLACES : N_PLACES + N_SECONDARY]
        data = np.r_[self.cd, self.zn][known] - 20
        dual = np.linalg.solve(self.covariance[np.ix_(known, known)], data)
        predicted = 20 + self.covariance[:N_PLACES, known] @ dual
        return np.sqrt(np.mean((predicted - self.cd)[places] ** 2))

    def rmse(self, analysis, places=SHARED_PLACES):
        errors = analysis.predict(self.xy[places]).prediction - self.cd[places]
        return np.sqrt(np.mean(errors**2))

    def coverage(self, analysis, places):
        low, high = analysis.predict(self.xy[places]).interval(0.95)
        return np.mean((low < self.cd[places]) & (self.cd[places] < high))


def quick(table, secondary, **options):
    return rv.analyze(table, "Cd", secondary=secondary, replicates=0, **options)


@pytest.fixture(scope="module")
def survey():
    return Survey(1)


@pytest.fixture(scope="module")
def analysis(survey):
    return quick(survey.table, ["Zn", "pH"])


@pytest.fixture(scope="module")
def alone(survey):
    return quick(survey.table, None)


@pytest.mark.parametrize("places", [SHARED_PLACES, NEW_PLACES])
def test_it_predicts_nearly_as_well_as_the_true_model(survey, analysis, places):
    assert survey.rmse(analysis, places) < 1.1 * survey.best_rmse(places)
    assert survey.coverage(analysis, places) > 0.9


@pytest.mark.statistical
def test_over_many_surveys_the_intervals_and_the_reported_errors_are_right():
    rows = []
    for survey in map(Survey, range(12)):
        analysis = quick(survey.table, ["Zn", "pH"])
        gain = analysis.secondary_gain
        real_gain = 1 - survey.rmse(analysis) / survey.rmse(quick(survey.table, None))
        rows.append(
            {
                "over_best": survey.rmse(analysis) / survey.best_rmse(SHARED_PLACES),
                "coverage_at": survey.coverage(analysis, SHARED_PLACES),
                "coverage_between": survey.coverage(analysis, NEW_PLACES),
                "gain_error": gain.gain - real_gain,
                "elsewhere": gain.rmse_elsewhere / survey.rmse(analysis, NEW_PLACES),
            }
        )
    means = pd.DataFrame(rows).mean()
    assert means.over_best < 1.07
    assert 0.93 < means.coverage_at < 0.975
    assert 0.93 < means.coverage_between < 0.975
    assert abs(means.gain_error) < 0.04
    assert means.elsewhere == pytest.approx(1, abs=0.08)


def test_it_reports_the_gain_of_its_validation(survey, analysis, alone):
    gain = analysis.secondary_gain
    assert gain.is_used
    assert gain.gain == pytest.approx(1 - analysis.rmse.analysis / alone.rmse.analysis)
    assert gain.rmse_with < gain.rmse_elsewhere < gain.rmse_without
    assert f"Secondary gain: {gain.gain:.1%}" in repr(analysis)
    assert abs(analysis.secondary["pH"].weight) < 0.1 < 0.6 < analysis.secondary["Zn"].weight
    assert "cokriging of Cd" in repr(analysis.predict(survey.xy[:2]))


def test_the_map_passes_through_the_samples(survey, analysis):
    kriged = analysis.predict(survey.xy[:N_PRIMARY])
    assert_allclose(kriged.prediction, survey.cd[:N_PRIMARY], atol=0.1)


def test_a_variable_that_does_not_help_changes_nothing(survey, alone):
    useless = quick(survey.table, "pH")
    assert not useless.secondary_gain.is_used
    assert useless.secondary["pH"].weight == 0
    assert_array_equal(useless.predict(survey.xy).to_frame(), alone.predict(survey.xy).to_frame())


def test_slips_in_every_column_are_found_and_do_little_harm(survey, analysis):
    table = survey.table.copy()
    table.loc[3::12, "Zn"] *= 10
    table.loc[5::12, "Cd"] *= 10
    spoilt = quick(table, ["Zn", "pH"])
    assert_array_equal(spoilt.secondary["Zn"].suspect_rows, np.arange(3, N_SECONDARY, 12))
    assert_array_equal(np.flatnonzero(spoilt.outliers.flagged), np.arange(5, N_PRIMARY, 12))
    assert survey.rmse(spoilt) < 1.05 * survey.rmse(analysis)


def test_the_order_of_rows_and_of_variables_changes_nothing(survey, analysis):
    shuffled = quick(survey.table.sample(frac=1, random_state=0), ["pH", "Zn"], threads=1)
    expected = analysis.predict(survey.xy).to_frame()
    assert_allclose(shuffled.predict(survey.xy).to_frame(), expected, rtol=1e-4, atol=1e-6)


def test_fields_have_the_predicted_distribution(survey, analysis):
    targets = survey.xy[[0, 100, 101, 300, 301]]
    kriged = analysis.predict(targets)
    fields = analysis.simulate(targets, n_fields=4000, seed=1)
    assert_allclose(fields.mean(axis=0), kriged.prediction, atol=0.05)
    assert_allclose(fields.var(axis=0), kriged.variance, rtol=0.12, atol=1e-9)
    assert_allclose((fields > 20.3).mean(axis=0), kriged.exceedance(20.3), atol=0.03)


@pytest.mark.slow
def test_a_polygons_mean_is_that_of_its_points_and_spreads_as_the_fields_do(analysis):
    shapely = pytest.importorskip("shapely")
    pytest.importorskip("geopandas")
    grid = rv.Grid(origin=(30.5, 30.5), cell_size=1, counts=(20, 20))
    area = analysis.predict(shapely.box(30, 30, 50, 50))
    assert area.prediction == pytest.approx(analysis.predict(grid).prediction.mean(), abs=0.02)
    fields = analysis.simulate(grid, n_fields=1000, seed=1, filter_nugget=True)
    assert np.sqrt(area.variance) == pytest.approx(fields.mean(axis=1).std(), rel=0.25)
    block = analysis.predict([[40, 40]], block=20, block_points=12)
    assert block.prediction == pytest.approx(area.prediction, abs=0.02)


def test_it_reopens_and_pickles_whole(survey, analysis, tmp_path):
    analysis.save(tmp_path, report=False)
    for again in (rv.load_analysis(tmp_path), pickle.loads(pickle.dumps(analysis))):
        assert (repr(again), repr(again.fit)) == (repr(analysis), repr(analysis.fit))
        assert repr(again.validation) == repr(analysis.validation)
        assert again.secondary_gain == analysis.secondary_gain
        expected = analysis.predict(survey.xy).to_frame()
        assert_array_equal(again.predict(survey.xy).to_frame(), expected)
    assert rv.ModelFile.read(tmp_path / "model.json").value == "Cd given the secondaries"


def test_a_damaged_index_is_refused(tmp_path):
    content = json.loads((FIXTURES / "analysis-v4.json").read_text())
    content["secondary"]["indices"][0]["places"].pop()
    (tmp_path / "analysis.json").write_text(json.dumps(content))
    with pytest.raises(rv.InputError, match="damaged"):
        rv.load_analysis(tmp_path)


@pytest.mark.parametrize(
    ("secondary", "message"),
    [
        ("Cu", "Cu"),
        ("Cd", "also the primary"),
        (["Zn", "Zn"], "another secondary"),
        ("flat", "'flat' cannot be used.*no variation"),
        ("soil", "holds text"),
        ("none.tif", "no column or file"),
        (np.ones(N_SECONDARY), "not ndarray"),
        ({"deep": rv.Samples(np.eye(3), [1, 2, 3])}, "has 3 coordinates"),
        ({"far": rv.Samples(np.eye(2), [1, 2], geographic=True)}, "longitude and latitude"),
    ],
)
def test_bad_secondaries_are_named(survey, secondary, message):
    with pytest.raises(rv.InputError, match=message):
        quick(survey.table.assign(flat=1.0, soil="peat"), secondary)


def test_a_sheet_gives_one_variable_by_name_and_no_more(survey, alone):
    sheet = rv.Sheet.from_frame(survey.table)
    assert quick(sheet, None).model == alone.model
    with pytest.raises(rv.InputError, match="analyze_sheet"):
        rv.analyze(sheet, ["Cd", "Zn"])


def test_a_known_mean_is_refused(analysis):
    with pytest.raises(rv.InputError, match="no known mean"):
        analysis.predict([[0, 0]], mean=20)


@given(seed=st.integers(0, 2**32 - 1), n=st.integers(1, 30), k=st.integers(1, 4))
def test_any_cells_get_chances_and_finite_values(seed, n, k):
    rng = np.random.default_rng(seed)
    residuals = rng.standard_cauchy((3, n, k)) ** 3
    is_missing = rng.random((n, k)) < 0.3
    residuals[:, is_missing] = np.nan
    wild = np.full((n, k), -6.0)
    first_weights, expected, deviation = rng.random((3, n, k))
    readings = Candidates(residuals, np.zeros((3, n, k)), wild, first_weights, expected, deviation)
    cells = judge_cells(readings)
    assert_allclose(cells.chances.sum(axis=0), 1)
    assert_array_equal(cells.chances[-1, is_missing], 1)
    assert np.isfinite(cells.mean).all()
    assert (cells.variance >= 0).all()


def test_a_steady_ratio_reveals_a_slip_where_the_neighbours_say_little():
    rng = np.random.default_rng(0)
    logs = rng.normal(0, 0.7, (200, 1)) + rng.normal(0, 0.05, (200, 2))
    expected = logs + rng.normal(0, 0.4, (200, 2))
    deviation = np.full((200, 2), 0.4)
    deviation[0] = 2  # Far from the other samples.
    given = logs.copy()
    given[0, 0] += np.log(10)
    residuals = (given + np.log([1, 0.1, 10])[:, None, None] - expected) / deviation
    wild = wild_log_density(given, 0, 0.7) + np.log(deviation)
    readings = Candidates(residuals, 0 * residuals, wild, np.ones((200, 2)), expected, deviation)
    mended = expected + deviation * judge_cells(readings).mean
    assert abs(mended[0, 0] - mended[0, 1]) < 1
    assert_allclose(mended[1:], logs[1:], atol=0.05)


@pytest.mark.slow
def test_samples_at_other_places_help(survey, alone):
    zinc = rv.Samples(survey.xy[NEW_PLACES], survey.zn[NEW_PLACES])
    analysis = quick(survey.table, {"Zn": zinc})
    assert analysis.secondary["Zn"].n_shared == 0
    assert survey.rmse(analysis) < 0.9 * survey.rmse(alone)


@pytest.mark.slow
def test_a_raster_helps_and_its_wild_cell_leaves_no_mark():
    xr = pytest.importorskip("xarray")
    grid = rv.Grid(origin=(1, 1), cell_size=2, counts=(25, 25))
    image = rv.simulate(rv.Matern(partial_sill=1, scale=6, nu=1.5), grid, seed=1)
    rng = np.random.default_rng(1)
    cells = rng.choice(len(image), 40, replace=False)
    samples = rv.Samples(grid.points()[cells] + 0.1, 3 * image[cells] + rng.normal(0, 0.3, 40))
    spoilt = np.where(np.arange(len(image)) == 312, 500, image).reshape(25, 25)
    raster = xr.DataArray(spoilt, {"y": grid.axes[1], "x": grid.axes[0]}, name="dem")
    analysis = rv.analyze(samples, secondary=raster, replicates=0)
    errors = analysis.predict(grid).prediction - 3 * image
    assert errors.std() < 0.3
    assert abs(errors[312]) < 1
    assert analysis.secondary_gain.rmse_elsewhere == analysis.secondary_gain.rmse_with
