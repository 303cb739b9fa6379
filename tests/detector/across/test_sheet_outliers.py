"""Outliers across variables, on a made-up survey whose faults are known, and on real ones."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import robvario as rv
from benchmarks.detector import across as benchmark
from tests.data.shell import printed_table, run

NAMES = ["Cu", "Ni", "Co", "Fe", "Mg"]
SLIP, WRONG_VALUE, ANOMALY, WRONG_COLUMNS = 10, 20, 30, 40


def survey(seed=0, n=160):
    """Smooth fields, and a large nugget that the three metals share."""
    rng = np.random.default_rng(seed)
    coords = rng.uniform(0, 100, (n, 2))
    x, y = coords.T
    ore = 0.8 * np.sin(x / 18) + rng.normal(0, 0.25, n)
    rock = [np.cos(y / 20), np.sin((x + y) / 30)]
    logs = np.column_stack([ore, ore + 1, ore - 1, rock[0] + 7, rock[1] + 4])
    return coords, np.exp(3 + logs + rng.normal(0, 0.06, logs.shape))


def unlike_rows(values):
    """Two that differ in the ore and in the rock. One difference could be that of a bad cell."""
    first, second = np.log(values[:, 3:]).T
    level = first + second + np.log(values[:, 0]).clip(2.5, 3.5)
    return np.array([level.argmin(), level.argmax()])


def judge(coords, values, **options):
    return rv.sheet_outliers(rv.Sheet(coords, values, NAMES[: values.shape[1]]), **options)


@pytest.fixture(scope="module")
def spoilt():
    """The places, the spoilt and the true values, and the two rows that were exchanged."""
    coords, truth = survey()
    truth[ANOMALY, :3] *= 12
    values = truth.copy()
    values[SLIP, 1] *= 10
    values[WRONG_VALUE, 0] *= 2
    values[WRONG_COLUMNS, 3:] = values[WRONG_COLUMNS, :2:-1]
    pair = unlike_rows(truth)
    values[pair] = values[pair[::-1]]
    values[100:130:2, 2] = np.nan
    coords[150] = np.nan
    return coords, values, truth, pair


@pytest.fixture(scope="module")
def found(spoilt):
    with pytest.warns(rv.DataWarning, match="Left out 1 row"):
        return judge(*spoilt[:2], threads=1)


def test_the_bad_cells_are_flagged_and_no_others(found, spoilt):
    cells = [[SLIP, 1], [WRONG_VALUE, 0], [WRONG_COLUMNS, 3], [WRONG_COLUMNS, 4]]
    assert np.argwhere(found.flagged).tolist() == cells
    assert found.probability_alone[WRONG_VALUE, 0] < 0.5
    causes = ["10 times too high", "", "swapped with Mg", "swapped with Fe"]
    assert found.cause[found.flagged].tolist() == causes
    np.testing.assert_allclose(found.expected[found.flagged], spoilt[2][found.flagged], rtol=0.25)


def test_an_anomaly_in_related_variables_is_confirmed(found):
    assert (found.probability_alone[ANOMALY, :3] > 0.5).all()
    assert found.verdict[ANOMALY].tolist() == ["confirmed anomaly"] * 3 + [""] * 2


def test_exchanged_rows_name_each_other(found, spoilt):
    pair = spoilt[3]
    assert set(np.flatnonzero(found.misplaced)) == set(pair)
    assert found.fits_at[pair].tolist() == pair[::-1].tolist()
    assert (found.verdict[pair] == "misplaced row").all()


def test_a_row_from_elsewhere_with_no_partner_is_odd():
    coords, values = survey()
    row, source = unlike_rows(values)
    values[row] = values[source] * [1.03, 0.97, 1.02, 0.98, 1.01]
    found = judge(coords, values)
    assert np.flatnonzero(found.odd).tolist() == [row]
    assert not found.flagged.any()
    assert not found.misplaced.any()
    assert np.linalg.norm(coords[found.fits_at[row]] - coords[source]) < 20


def test_what_was_not_measured_gets_no_verdict(found):
    is_missing = np.isnan(found.values)
    assert is_missing[150].all()
    for array in (found.probability, found.expected, found.standardized_residual):
        np.testing.assert_array_equal(np.isnan(array), is_missing)
    assert (found.verdict[is_missing] == "").all()


@pytest.mark.filterwarnings("ignore:Left out 1 row")
def test_order_units_and_threads_change_nothing(found, spoilt):
    rows = np.random.default_rng(1).permutation(found.sheet.n_rows)
    units = np.array([1024, 1, 1 / 64, 1, 1])
    sheet = rv.Sheet(spoilt[0][rows], (spoilt[1] * units)[rows, ::-1], NAMES[::-1])
    other = rv.sheet_outliers(sheet, threads=2)
    np.testing.assert_allclose(other.probability[:, ::-1], found.probability[rows], atol=1e-6)
    np.testing.assert_allclose(other.expected[:, ::-1], found.expected[rows] * units, rtol=1e-6)


def test_it_pickles_prints_and_plots(found):
    copy = pickle.loads(pickle.dumps(found))
    assert not copy.probability.flags.writeable
    assert repr(copy).startswith("4 bad cells, 2 misplaced rows, 3 confirmed anomalies in 160 rows")
    assert len(copy.to_frame()) == 4 + 2 + 3
    ax = rv.plot(found, Figure().add_subplot())
    assert {text.get_text() for text in ax.texts} == {"Ni", "Cu", "Fe, Mg"}
    ax = rv.plot(found, Figure().add_subplot(), kind="variables")
    assert [bar.get_width() for bar in ax.patches] == [1, 1, 0, 1, 1, 1, 1, 1, 0, 0]


def test_values_below_detection_are_no_errors():
    coords, values = survey(1)
    limit = np.quantile(values[:, 2], 0.3)
    values[values[:, 2] < limit, 2] = limit / 2
    values[SLIP, 1] *= 10
    assert np.argwhere(judge(coords, values[:, :3]).flagged).tolist() == [[SLIP, 1]]


def test_columns_that_cannot_be_judged_are_named():
    coords, values = survey(2, n=80)
    values[SLIP, 1] *= 10
    values[8:, 3] = np.nan
    frame = pd.DataFrame(np.hstack([coords, values[:, :4]]), columns=["x", "y", *NAMES[:4]])
    with pytest.warns(rv.DataWarning) as caught:
        found = rv.sheet_outliers(frame.assign(soil="peat"))
    assert [str(each.message) for each in caught] == list(found.warnings)
    assert "'soil' holds text" in found.warnings[0]
    assert "No outliers could be sought in 'Fe'" in found.warnings[1]
    assert np.argwhere(found.flagged).tolist() == [[SLIP, 1]]
    with pytest.raises(rv.InputError, match="two or more, and there is only 'Cu'"):
        rv.sheet_outliers(frame, ["Cu"])


def test_the_command(found, spoilt, tmp_path):
    path = tmp_path / "lab.csv"
    pd.DataFrame(np.hstack(spoilt[:2]), columns=["x", "y", *NAMES]).to_csv(path, index=False)
    table = printed_table("outliers", path, "--value", "all")
    assert table["verdict"].tolist() == found.to_frame()["verdict"].tolist()
    refusal = run("outliers", path, "--value", "Cu,Ni", "--transform", "log", status=2)
    assert "are for one variable" in refusal.stderr


@pytest.mark.slow
@pytest.mark.parametrize(("name", "metal"), [("kola_moss", "Ni"), ("kola_humus", "Cu")])
def test_the_highs_around_the_kola_smelters_are_no_errors(shared, name, metal):
    shared(f"surveys/{name}.csv")
    found = benchmark.judged(benchmark.survey(name))
    is_high = benchmark.smelter_highs(found, metal)
    assert is_high.sum() > 50
    assert set(found.verdict[is_high, found.names.index(metal)]) <= {"", "confirmed anomaly"}
