"""Units of work keep their order, stop when told, and show their progress."""

import io
import math
import re
import time
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import robvario as rv
from robvario._runtime.parallel import SHORT_UNITS_PER_TASK, Resources
from robvario.cli import app
from tests.variography.test_memory import survey


def test_outcomes_come_in_order_though_the_first_is_slowest():
    def work(factor, unit):
        if unit == 0:
            time.sleep(0.02)
        return factor * unit

    outcomes = []
    Resources.of(3).run(work, 2, iter(range(50)), outcomes.append, "", 50)
    assert outcomes == list(range(0, 100, 2))


@given(n_rows=st.integers(0, 400), size=st.integers(1, 30))
def test_a_cluster_gets_the_slices_of_a_thread_in_few_tasks(n_rows, size):
    tasks = []

    def on_cluster(client, work, shared, units, take):
        for unit in units:
            tasks.append(unit)
            take(work(shared, unit))

    def sums_by_slice(resources):
        taken = []
        resources.over_rows(
            lambda factor, rows: factor * rows.sum(),
            3,
            np.arange(n_rows).__getitem__,
            lambda rows, total: taken.append((rows.start, total)),
            n_rows=n_rows,
            size=size,
        )
        return taken

    starts = range(0, n_rows, size)
    expected = [(start, 3 * sum(range(n_rows)[start : start + size])) for start in starts]
    with mock.patch("robvario._runtime.parallel.on_cluster", on_cluster):
        assert sums_by_slice(Resources(threads=1, memory=1, client="a client")) == expected
    assert sums_by_slice(Resources(threads=2, memory=1)) == expected
    assert len(tasks) == (math.ceil(len(starts) / SHORT_UNITS_PER_TASK) if n_rows > size else 0)
    assert all(len(task) <= SHORT_UNITS_PER_TASK for task in tasks)


def test_ctrl_c_drops_the_units_not_yet_started():
    def interrupt(_):
        raise KeyboardInterrupt

    started = []
    with pytest.raises(KeyboardInterrupt):
        Resources.of(2).run(list.append, started, range(10_000), interrupt, "", 10_000)
    assert 1 <= len(started) <= 8


class Terminal(io.StringIO):
    def isatty(self):
        return True


MODEL = rv.Exponential(nugget=0.1, partial_sill=1, scale=9)
JOBS = {
    "Summing pairs": lambda data, **options: rv.variogram(data, estimator="matheron", **options),
    "Sorting pairs": lambda data, **options: rv.variogram(
        data, estimator="dowd", n_lags=1, memory=1, threads=2, **options
    ),
    "Sampling pairs": lambda data, **options: rv.variogram(
        data, estimator="dowd", sample_pairs=1000, **options
    ),
    "Seeking outliers": rv.outliers,
    "Kriging": lambda data, **options: rv.krige(
        data, model=MODEL, targets=rv.Grid(counts=(99, 99)), **options
    ),
    "Simulating": lambda data, **options: rv.simulate(
        MODEL, data, method="sequential", memory=10**6, **options
    ),
    "Fitting": lambda data, **options: rv.fit_likelihood(
        data.coords[:60], data.values[:60], **options
    ),
}


def fake_terminal(monkeypatch):
    monkeypatch.setattr("robvario._runtime.progress._SECONDS_BEFORE_SHOWING", 0)
    monkeypatch.setattr("sys.stderr", screen := Terminal())
    monkeypatch.setenv("TERM", "xterm")
    return screen


@pytest.mark.parametrize("label", JOBS)
def test_long_work_shows_the_time_left_only_if_asked(label, monkeypatch):
    screen = fake_terminal(monkeypatch)
    JOBS[label](survey(2000))
    assert screen.getvalue() == ""
    JOBS[label](survey(2000), progress=True)
    assert re.search(rf"{label} .*%.*:.* left", screen.getvalue())


@pytest.mark.parametrize("trust", ["--robust", "--trust-all"])
def test_emulate_shows_the_time_left(trust, tmp_path, monkeypatch):
    inputs = np.random.default_rng(0).random((40, 2))
    file = tmp_path / "runs.csv"
    runs = np.column_stack([inputs, np.sin(3 * inputs).sum(axis=1)])
    np.savetxt(file, runs, delimiter=",", header="a,b,lift", comments="")
    screen = fake_terminal(monkeypatch)
    app(["emulate", str(file), "--value", "lift", trust], standalone_mode=False)
    assert re.search(r"Fitting .*%.*:.* left", screen.getvalue())
