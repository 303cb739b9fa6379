"""What an analysis leaves out or cannot settle, and the guard on its map."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import robvario as rv
from robvario.analysis.validation import Guard
from tests.analysis.test_analysis import TARGETS, quick

GRID = rv.Grid(counts=(10, 10), cell_size=10, origin=(5, 5))


def test_a_stray_coordinate_is_named_and_left_out(field):
    origin = np.array([500_000, 6_000_000])
    with pytest.warns(rv.DataWarning, match="1 row far from all the others: index 300"):
        strayed = quick(np.r_[field[0] + origin, [[0, 0]]], np.r_[field[1], 0.3])
    clean = quick(field[0] + origin, field[1])
    assert_allclose(*(a.predict(origin + TARGETS).to_frame() for a in (strayed, clean)))
    assert np.isnan(strayed.outliers.probability[300])


def test_rows_entered_twice_count_once(field):
    with pytest.warns(rv.DataWarning, match="300 rows with the same place and value"):
        doubled = quick(np.tile(field[0], (2, 1)), np.tile(field[1], 2))
    assert_allclose(*(a.predict(TARGETS).to_frame() for a in (doubled, quick(*field))))


def test_true_repeats_are_kept_and_give_the_nugget(field):
    noise = np.random.default_rng(0).normal(0, 0.5, 600)
    analysis = quick(np.tile(field[0], (2, 1)), np.tile(field[1], 2) + noise)
    assert len(analysis.samples) == 600
    assert analysis.model.nugget == pytest.approx(0.25, rel=0.2)


@pytest.mark.slow
def test_a_sharp_group_is_named_and_mapped_both_ways(field, tmp_path):
    centre = [[50, 50]]
    group = np.sort(np.linalg.norm(field[0] - centre, axis=1).argsort()[:6])
    values = field[1].copy()
    values[group] += 15
    with pytest.warns(rv.DataWarning, match="cannot tell a patch of errors from a real hot spot"):
        analysis = quick(field[0], values)
    (doubtful,) = analysis.doubtful_groups
    assert_array_equal(doubtful.rows, group)
    kept, dropped = (analysis.predict(centre, groups=way).prediction[0] for way in ("keep", "drop"))
    rest = np.delete(field[0], group, axis=0), np.delete(values, group)
    without = rv.krige(*rest, model=analysis.model, targets=centre, trend=analysis.trend)
    assert dropped == pytest.approx(without.prediction[0], abs=0.1)
    assert kept > 10
    analysis.save(tmp_path)
    assert rv.load_analysis(tmp_path).predict(centre, groups="keep").prediction[0] == kept
    assert "hot spot" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_smooth_plume_is_kept_without_remark(field):
    def plume(at):
        return 40 * np.exp(-np.sum((np.asarray(at) - 50) ** 2, axis=1) / 100)

    analysis = quick(field[0], field[1] + plume(field[0]))
    assert not analysis.outliers.flagged.any()
    assert analysis.predict([[50, 50]]).prediction[0] == pytest.approx(40, rel=0.2)


def test_a_slip_at_the_top_of_a_plume_is_no_part_of_it(field):
    values = 10 + field[1] + 60 * np.exp(-np.sum((field[0] - 50) ** 2, axis=1) / 150)
    top = values.argmax()
    values[top] *= 10
    assert np.flatnonzero(quick(field[0], values).outliers.flagged).tolist() == [top]


def test_white_noise_is_said_to_be_no_better_than_the_mean(field):
    values = np.random.default_rng(0).normal(size=300)
    with pytest.warns(rv.DataWarning, match="no better than the mean"):
        analysis = quick(field[0], values)
    left_out = [value - np.delete(values, k).mean() for k, value in enumerate(values)]
    assert analysis.rmse.mean == pytest.approx(np.sqrt(np.mean(np.square(left_out))))


def test_the_guard_scores_plain_kriging_as_cross_validation_does(field):
    plain = rv.cross_validate(*field, model=rv.fit_likelihood(*field, family="exponential"))
    assert quick(*field).rmse.plain_kriging == pytest.approx(plain.summary["rmse"], rel=0.01)


def test_the_guard_says_when_plain_kriging_wins():
    assert not Guard(analysis=1.05, plain_kriging=1, mean=2).warnings()
    assert "Plain kriging" in Guard(analysis=1.2, plain_kriging=1, mean=2).warnings()[0]


def test_a_constant_map_comes_with_a_warning(field):
    with pytest.warns(rv.DataWarning, match="far from all"), pytest.warns(match="all but constant"):
        quick(*field, trend=None).predict(GRID.points() + 5_000)


def test_nine_wells_get_a_map_and_a_warning():
    wells = 225.0 * np.indices((3, 3)).reshape(2, -1).T
    heads = 50 - 0.01 * wells[:, 0] + 0.1 * np.sin(np.arange(9))
    with pytest.warns(rv.DataWarning, match="The points are few"):
        analysis = quick(wells, heads)
    assert analysis.predict([[100, 100]]).prediction[0] == pytest.approx(49, abs=0.3)


def test_between_lines_the_reported_error_is_that_of_the_gaps():
    rng = np.random.default_rng(0)
    lines = np.column_stack([np.repeat(np.arange(6) * 20.0, 100), np.tile(np.arange(100.0), 6)])
    gaps = rng.uniform(0, 100, (400, 2))
    values = rv.simulate(rv.Exponential(partial_sill=1, scale=30), np.r_[lines, gaps], seed=rng)
    analysis = quick(lines, values[:600])
    errors = analysis.predict(gaps).prediction - values[600:]
    assert analysis.rmse.analysis == pytest.approx(np.sqrt(np.mean(errors**2)), rel=0.25)


def test_the_size_of_a_gross_error_does_not_change_the_reported_error(field):
    errors = []
    for gross in (1e3, 1e30):
        values = np.where(np.arange(300) == 7, gross, np.exp(field[1] / 2))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rv.DataWarning)
            errors.append(quick(field[0], values, transform="log").rmse.analysis)
            errors.append(quick(field[0], values, transform=None).rmse.analysis)
    assert errors[2:] == pytest.approx(errors[:2], rel=0.02)
