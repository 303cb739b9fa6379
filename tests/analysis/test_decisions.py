"""From an analysis to fields, areas, and what to measure next."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from scipy.special import ndtr

import robvario as rv
from robvario.analysis.mapping import default_map, default_views

pytestmark = pytest.mark.filterwarnings("ignore::robvario.DataWarning")

GRID = rv.Grid(origin=4, cell_size=8, counts=(12, 12))
SLIPS = [5, 50, 120]


@pytest.fixture(scope="module")
def lognormal(field):
    values = 20 * np.exp(field[1][:200])
    values[SLIPS] *= 1000
    return rv.analyze(field[0][:200], values, replicates=0)


@pytest.fixture(scope="module")
def percentages(field):
    return rv.analyze(field[0][:200], np.clip(50 + 60 * field[1][:200], 0, 100), replicates=0)


@pytest.fixture(scope="module")
def many_on_a_slope():
    coords = np.random.default_rng(0).uniform(0, 100, (1300, 2))
    values = rv.simulate(rv.Exponential(partial_sill=1, scale=8, nugget=0.1), coords, seed=0)
    return rv.analyze(coords, values + coords[:, 0] / 5, trend="linear", replicates=0)


@pytest.mark.parametrize("name", ["lognormal", "percentages", "many_on_a_slope"])
def test_the_fields_have_the_quantiles_of_the_prediction(name, request):
    analysis = request.getfixturevalue(name)
    kriged = analysis.predict(GRID)
    fields = analysis.simulate(GRID, n_fields=2000, seed=1)
    for chance in (0.005, 0.1, 0.5, 0.9, 0.995):
        below = (fields < kriged.quantile(chance)).mean(axis=0)
        at_most = (fields <= kriged.quantile(chance)).mean(axis=0)
        error = np.sqrt(chance * (1 - chance) / 2000)
        assert (below < chance + 5 * error).all()
        assert (at_most > chance - 5 * error).all()
        assert below.mean() - error < chance < at_most.mean() + error


def test_the_fields_keep_to_the_bounds_and_the_good_data(lognormal, percentages):
    fields = percentages.simulate(GRID, n_fields=50, seed=1)
    assert (fields.min(), fields.max()) == (0, 100)
    samples = lognormal.samples
    fields = lognormal.simulate(samples.coords, n_fields=50, seed=1)
    assert (np.median(fields[:, SLIPS], axis=0) < samples.values[SLIPS] / 50).all()
    is_good = lognormal.outliers.probability < 0.02
    ratios = fields[:, is_good] / samples.values[is_good]
    assert np.abs(np.log(ratios)).mean() < 0.1


@pytest.mark.parametrize("name", ["lognormal", "percentages"])
@pytest.mark.slow
def test_a_polygons_total_is_that_of_the_fields(name, request):
    # A total takes the flagged values for errors, and its mean is smeared. Fields do neither.
    analysis = request.getfixturevalue(name)
    predictor = replace(analysis._predictor, law=replace(analysis._predictor.law, mean_factor=None))
    analysis = replace(analysis, chance_real=None, _predictor=predictor)
    polygon = shapely.Polygon([(20, 20), (70, 30), (40, 75)])
    kriged = analysis.predict(polygon)
    grid = rv.Grid.covering(analysis.samples, cell_size=1, mask=polygon)
    totals = np.nanmean(analysis.simulate(grid, n_fields=1000, seed=2), axis=1) * polygon.area
    assert kriged.total[0] == pytest.approx(totals.mean(), rel=0.015)
    expected = np.quantile(totals, [0.05, 0.95])
    np.testing.assert_allclose(np.ravel(kriged.total_interval(0.9)), expected, rtol=0.03)


def test_a_totals_interval_allows_that_moderate_errors_passed(field):
    clean = 20 * np.exp(0.7 * field[1][:200])
    spoilt = clean * np.repeat([1000, 6, 1], [8, 14, 178])
    polygon = shapely.box(5, 5, 95, 95)
    analysis = rv.analyze(field[0][:200], spoilt, replicates=0)
    assert analysis.outliers.flagged[:8].all()
    grid = rv.Grid.covering(analysis.samples, cell_size=2, mask=polygon)
    means = np.nanmean(analysis.simulate(grid, n_fields=400, seed=1), axis=1)
    lower, upper = np.ravel(analysis.predict(polygon).interval(0.9))
    if_errors = means[means < 2 * np.median(means)]
    assert lower < np.quantile(if_errors, 0.05) - 0.5 * if_errors.std()
    assert lower < clean.mean() < upper


def test_with_every_sample_kept_the_map_passes_through_the_outliers(lognormal):
    samples = lognormal.samples
    kept = lognormal.predict(samples.coords[SLIPS], keep_all=True)
    np.testing.assert_allclose(kept.prediction, samples.values[SLIPS])


def test_a_flagged_sample_inside_the_map_matters_more_than_one_outside(lognormal):
    for row in SLIPS:
        nearby = shapely.Point(lognormal.samples.coords[row]).buffer(5)
        assert lognormal.worth_remeasuring(mask=nearby).rows[0] == row


def test_the_change_is_what_kriging_with_the_value_would_give(field):
    coords, values = field[0][:200], field[1][:200].copy()
    values[5] += 30
    analysis = rv.analyze(coords, values, transform=None, trend=None, replicates=0)
    kept, left_out = (
        rv.krige(coords[rows], values[rows], model=analysis.model, targets=GRID).prediction
        for rows in (np.arange(200), np.arange(200) != 5)
    )
    again = analysis.worth_remeasuring(GRID, limit=0.5)
    assert again.rows[0] == 5
    assert again.map_change[0] == pytest.approx(np.sqrt(np.mean((kept - left_out) ** 2)), rel=0.03)
    crossed = np.mean((kept > 0.5) != (left_out > 0.5))
    assert again.share_reclassified[0] == pytest.approx(crossed, abs=2 / len(GRID))


def test_the_next_places_gain_what_kriging_with_them_does(field):
    is_west = field[0][:, 0] < 55
    coords, values = field[0][is_west], field[1][is_west]
    analysis = rv.analyze(coords, values, transform=None, trend=None, replicates=0)
    places = analysis.next_samples(6, GRID)
    assert (places.coords[:, 0] > 55).all()
    assert (np.diff([places.loss_now, *places.loss]) < 0).all()

    def variance_with(added):
        more = np.vstack([coords, added])
        return rv.krige(more, np.zeros(len(more)), model=analysis.model, targets=GRID).variance

    before = variance_with(np.empty((0, 2)))
    as_mapped = analysis.predict(GRID).variance / before
    after = np.mean(as_mapped * variance_with(places.coords + 1e-6))
    assert places.loss[-1] == pytest.approx(after, rel=0.01)
    rng = np.random.default_rng(0)
    for _ in range(10):
        assert after < np.mean(as_mapped * variance_with(rng.uniform([55, 0], 100, (6, 2))))


def test_with_a_limit_the_places_are_where_the_side_is_in_doubt(many_on_a_slope):
    places = many_on_a_slope.next_samples(5, rv.Grid(cell_size=4, counts=(25, 25)), limit=6)
    assert (np.abs(places.coords[:, 0] - 30) < 15).all()


def test_the_expected_misclassification_agrees_with_drawing_the_new_value(field):
    analysis = rv.analyze(field[0][:60], field[1][:60], transform=None, trend=None, replicates=0)
    place = analysis.next_samples(1, GRID, limit=0.2)
    chances = analysis.predict(GRID).exceedance(0.2)
    assert place.loss_now == pytest.approx(np.minimum(chances, 1 - chances).mean())
    # The normal scores of the errors, at the cells and at the new place.
    targets = np.vstack([GRID.points(), place.coords + 1e-6])
    errors = rv.simulate(analysis.model, targets, data=analysis.samples, n_fields=4000, seed=0)
    scores = (errors - errors.mean(axis=0)) / errors.std(axis=0)
    correlations = np.corrcoef(scores.T)[-1, :-1]
    is_above = ndtr(scores[:, :-1]) > 1 - chances
    is_called_above = ndtr(correlations * scores[:, -1:]) > 1 - chances
    assert place.loss[0] == pytest.approx(np.mean(is_above != is_called_above), abs=0.002)


def test_the_default_map_leaves_out_what_is_far_from_the_data(field):
    is_in_l = (field[0] < 35).any(axis=1)
    analysis = rv.analyze(field[0][is_in_l], field[1][is_in_l], replicates=0)
    kriged = default_map(analysis)
    assert np.isnan(kriged.prediction[(kriged.targets > 70).all(axis=1)]).all()
    assert np.isfinite(kriged.prediction[(np.abs(kriged.targets - 20) < 10).all(axis=1)]).all()
    assert np.isfinite(default_map(analysis, mask=False).prediction).all()


def test_a_solid_survey_has_slices_and_a_section():
    coords = np.random.default_rng(0).uniform(0, [100, 40, 10], (150, 3))
    values = rv.simulate(rv.Exponential(partial_sill=1, scale=20, nugget=0.1), coords, seed=0)
    analysis = rv.analyze(coords, values, replicates=0)
    *slices, section = default_views(analysis)
    assert [view.fixed_axis for view in slices] == [2] * 5
    assert (section.fixed_axis, section.grid.counts[1]) == (1, 1)
    for view in (slices[0], section):
        assert (view.grid.points()[:, view.fixed_axis] == view.position).all()
        assert np.isfinite(analysis.predict(view.grid).prediction).mean() > 0.8


@pytest.mark.parametrize("options", [{"colour": 3}, {"trend": "linear"}, {"groups": 3}])
@pytest.mark.parametrize("method", ["predict", "simulate"])
def test_an_argument_that_it_cannot_take(lognormal, method, options):
    with pytest.raises(rv.InputError):
        getattr(lognormal, method)([[1, 2]], **options)
