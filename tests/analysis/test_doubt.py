"""A flagged value may be real, and every answer allows for that."""

import warnings

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial import KDTree

import robvario as rv

pytestmark = pytest.mark.filterwarnings("ignore::robvario.DataWarning")

QUICK = {"family": "exponential", "anisotropy": False, "trend": None, "replicates": 0}
SPOT = 0
PARCEL = shapely.box(40, 40, 60, 60)
NEAR = np.array([[50.0, 50.5], [51, 51], [52.5, 50], [10, 10]])


def survey(value=3300.0, seed=0):
    """A background of about 100, and one other value in the middle."""
    coords = np.random.default_rng(seed).uniform(0, 100, (150, 2))
    coords[SPOT] = 50
    model = rv.Exponential(partial_sill=0.09, scale=20, nugget=0.01)
    values = 100 * np.exp(rv.simulate(model, coords, seed=seed))
    values[SPOT] = value
    return coords, values


@pytest.fixture(scope="module")
def dump():
    return rv.analyze(*survey(), transform="log", **QUICK)


def test_the_map_takes_it_for_an_error_and_the_intervals_do_not(dump):
    assert dump.outliers.flagged[SPOT]
    kriged = dump.predict(NEAR)
    assert kriged.prediction.max() < 250
    assert kriged.exceedance(1000)[0] == pytest.approx(dump.chance_real[SPOT], rel=0.01)
    assert kriged.interval()[1][0] > 3000
    assert kriged.exceedance(1000)[-1] < 1e-4


@settings(max_examples=20)
@given(chance=st.floats(0.01, 0.99))
def test_quantiles_and_chances_of_exceeding_are_each_others_inverse(dump, chance):
    kriged = dump.predict(NEAR)
    for target, quantile in enumerate(kriged.quantile(chance)):
        assert kriged.exceedance(quantile)[target] == pytest.approx(1 - chance, abs=1e-4)


def test_the_fields_have_the_distribution_of_the_predictions(dump):
    kriged = dump.predict(NEAR)
    fields = dump.simulate(NEAR, n_fields=4000, seed=0)
    for limit in (100, 300, 2000):
        assert_allclose((fields > limit).mean(axis=0), kriged.exceedance(limit), atol=0.025)
    squares = (fields - kriged.prediction) ** 2
    assert_allclose(squares.mean(axis=0), kriged.variance, rtol=0.2)


def test_a_parcel_gets_no_all_clear_and_is_given_both_ways(dump):
    with pytest.warns(rv.DataWarning, match="The mean hangs on the flagged value at index 0"):
        parcel = dump.predict([PARCEL])
    assert parcel.prediction < 200 < parcel.if_real
    assert parcel.exceedance(200) > 0.05
    cells = rv.Grid(origin=(40.5, 40.5), cell_size=1, counts=(20, 20))
    means = dump.simulate(cells, n_fields=1000, seed=0).mean(axis=1)
    assert (means > 200).mean() == pytest.approx(parcel.exceedance(200)[0], abs=0.04)


def test_a_block_of_untransformed_values_allows_for_it_too():
    analysis = rv.analyze(*survey(), transform=None, **QUICK)
    block, parcel = (
        analysis.predict([[50, 50]], block=20, block_points=12),
        analysis.predict([PARCEL]),
    )
    assert block.if_real == pytest.approx(parcel.if_real, rel=0.1)
    assert block.exceedance(200) == pytest.approx(parcel.exceedance(200), abs=0.04)


def test_the_next_sample_goes_where_the_doubt_is(dump):
    assert np.hypot(*(dump.next_samples(1).coords[0] - 50)) < 8


@pytest.mark.parametrize(("value", "options"), [(9999, {}), (3300, {"bounds": (0, 1000)})])
def test_a_code_or_an_impossible_value_carries_no_doubt(value, options):
    analysis = rv.analyze(*survey(value), **options, **QUICK)
    assert analysis.chance_real[SPOT] == 0
    assert analysis.predict(NEAR).interval()[1].max() < 400


def test_a_neighbour_that_agrees_raises_the_chance_and_low_errors_lower_it(dump):
    coords, values = survey()
    agreeing, with_lows = values.copy(), values.copy()
    agreeing[KDTree(coords).query(coords[SPOT], k=2)[1][1]] = 2500
    with_lows[[20, 40]] /= 30
    raised, lowered = (
        rv.analyze(coords, each, transform="log", **QUICK).chance_real[SPOT]
        for each in (agreeing, with_lows)
    )
    assert 0.05 < lowered < dump.chance_real[SPOT] < raised < 0.5


@pytest.mark.slow
def test_the_emergency_is_named_and_its_area_given_both_ways(shared, tmp_path):
    table = pd.read_csv(shared("data/sic2004_emergency.csv")).query("set == 'train'")
    with pytest.warns(
        rv.DataWarning, match="hangs on the flagged values at index 64 and index 108"
    ):
        analysis = rv.analyze(table, "joker", replicates=0)
    grid = rv.Grid.covering(analysis.samples, 5000, mask="hull")
    above = analysis.predict(grid).area_above(200)
    assert above.share_if_errors < 0.001 < 0.005 < above.share_if_real
    assert above.interval()[1] > 0.005 * above.whole_area
    rv.write_report(analysis, tmp_path / "report.html", limit=200)
    first_screen = (tmp_path / "report.html").read_text(encoding="utf-8").split('id="trust"')[0]
    assert "The share above 200 hangs on the flagged values at index 64, index 108" in first_screen


@pytest.mark.slow
def test_the_means_of_a_very_skewed_field_add_up():
    ratios = []
    for seed in range(8):
        coords = np.random.default_rng(seed).uniform(0, 100, (3250, 2))
        model = rv.Exponential(partial_sill=1.3, scale=6, nugget=0.6)
        values = np.exp(rv.simulate(model, coords, seed=seed))
        analysis = rv.analyze(coords[:250], values[:250], **QUICK)
        ratios.append(analysis.predict(coords[250:]).mean.mean() / values[250:].mean())
    assert np.mean(ratios) == pytest.approx(1, abs=0.08)


def test_samples_that_favour_the_high_ground_are_declustered_and_named():
    rng = np.random.default_rng(0)
    coords = np.vstack([rng.uniform(0, 100, (100, 2)), rng.uniform(80, 100, (100, 2))])
    analysis = rv.analyze(coords, coords[:, 0] + rng.normal(size=200), **QUICK)
    assert analysis.declustered_mean == pytest.approx(50, abs=2)
    assert any("favour the high ground" in text for text in analysis.warnings)
    even = rv.analyze(coords[:100], coords[:100, 0] + rng.normal(size=100), **QUICK)
    assert not any("high ground" in text for text in even.warnings)


@pytest.mark.slow
def test_a_mean_that_rests_on_the_tail_gets_a_warning(shared):
    table = pd.read_csv(shared("data/gwsdat_wells.csv"), parse_dates=["time"])
    samples = rv.Samples.from_frame(
        table.query("constituent == 'BENZENE'"), "value", coords=["x", "y", "time"]
    )
    plan = rv.Grid.covering(samples.coords[:, :2], 4).points()
    last_date = np.column_stack([plan, np.full(len(plan), samples.coords[:, 2].max())])
    analysis = rv.analyze(samples, replicates=0)
    assert analysis.outliers.flagged.mean() < 0.03
    with pytest.warns(rv.DataWarning, match="The mean at .* cannot be trusted"):
        analysis.predict(last_date)


@pytest.mark.slow
@pytest.mark.parametrize("cell", [0.1, 0, "<1"])
def test_one_changed_cell_does_not_flip_the_censoring_and_the_map(shared, tmp_path, cell):
    table = pd.read_csv(shared("data/meuse.csv")).astype({"cadmium": object})
    means = []
    for changed in (0.8, cell):
        table.loc[96, "cadmium"] = changed
        table.to_csv(tmp_path / "meuse.csv", index=False)
        with warnings.catch_warnings(action="ignore"):
            samples = rv.read(tmp_path / "meuse.csv", value="cadmium")
        grid = rv.Grid.covering(samples, 80, mask="hull")
        means.append(np.nanmean(rv.analyze(samples, replicates=0).predict(grid).prediction))
    assert means[1] == pytest.approx(means[0], rel=0.05)
