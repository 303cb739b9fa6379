"""A Dask cluster, started here on 127.0.0.1, gives the results of local threads."""

import socket
import time

import numpy as np
import pytest
from distributed import Client, get_task_stream
from numpy.testing import assert_allclose, assert_array_equal
from typer.testing import CliRunner

import robvario as rv
from robvario._runtime.parallel import Resources
from robvario.cli import app
from tests.variography.test_memory import survey

pytestmark = pytest.mark.filterwarnings("ignore::robvario.DataWarning")
MODEL = rv.Matern(nugget=0.1, partial_sill=1, scale=10, nu=1.2) + rv.Spherical(
    partial_sill=1, scale=4
)
GRID = rv.Grid(cell_size=0.35, counts=(280, 280))


def variograms(samples, **options):
    return [vg.gamma for vg in rv.variograms(samples, n_lags=3, **options).values()]


def raster():
    return rv.Samples.from_raster(np.random.default_rng(0).normal(size=(60, 70)))


JOBS = {
    "sums": lambda **options: variograms(
        survey(3000), estimators=["cressie_hawkins", "reweighted"], **options
    ),
    "summaries": lambda **options: variograms(survey(3000), memory="2 MiB", **options),
    "samples": lambda **options: variograms(survey(500), sample_pairs=2000, **options),
    "raster": lambda **options: variograms(raster(), memory="2 MiB", **options),
    "map": lambda **options: rv.variogram_map(survey(2000), estimator="matheron", **options).gamma,
    "local": lambda **options: (
        rv.krige(survey(2000), model=MODEL, targets=GRID, neighbors=8, **options).std
    ),
    "global": lambda **options: (
        rv.krige(survey(50), model=MODEL, targets=GRID, **options).prediction
    ),
    "left out": lambda **options: (
        rv.cross_validate(survey(2000), model=MODEL, **options).prediction
    ),
    "folds": lambda **options: (
        rv.cross_validate(survey(200), model=MODEL, folds=3, **options).prediction
    ),
    "likelihood": lambda **options: list(
        rv.fit_likelihood(
            survey(300), neighbors=5, fixed={"scale": 9}, **options
        ).parameters.values()
    ),
    "bootstrap": lambda **options: rv.intervals(
        rv.fit(rv.variogram(survey(200)), "exponential"), replicates=39, **options
    ).replicates["nugget"],
    "study": lambda **options: (
        rv.compare_estimators(
            survey(100), MODEL, field=lambda rng: rng.normal(size=100), replicates=30, **options
        ).gamma
    ),
}


QUICK_JOBS = ("sums", "samples", "folds")


@pytest.mark.parametrize(
    "name",
    [name if name in QUICK_JOBS else pytest.param(name, marks=pytest.mark.slow) for name in JOBS],
)
@pytest.mark.slow
def test_the_results_are_the_local_ones(name, client):
    with get_task_stream(client) as stream:
        on_cluster = JOBS[name](client=client)
    assert any(task["key"].startswith("robvario") for task in stream.data)
    assert_allclose(on_cluster, JOBS[name](), rtol=1e-9, atol=1e-14)


def skewed_and_spoilt(n):
    """An anisotropic field that calls for a transform, with decimal slips."""
    rng = np.random.default_rng(0)
    coords = rng.uniform(0, 100, (n, 2))
    logs = np.sin(coords[:, 0] / 4) + np.cos(coords[:, 1] / 15) + rng.normal(0, 0.1, n)
    return rv.Samples(coords, np.exp(logs) * np.where(rng.random(n) < 0.03, 10, 1))


HEAVY_KERNELS = (
    "robvario.gp.solvers.solve_local",
    "robvario.gp.likelihood.vecchia.add_conditionals",
    "robvario.variography.pairs.scattered.walk",
)


@pytest.mark.slow
def test_a_whole_analysis_and_its_map_run_there_with_the_same_digits(client, monkeypatch):
    samples = skewed_and_spoilt(2_700)  # Enough for several units in each step.
    grid = rv.Grid(cell_size=1.4, counts=(70, 70))
    here = rv.analyze(samples, replicates=0)
    expected = here.predict(grid)
    assert here.outliers.flagged.any()
    assert here.transform
    assert "azimuth" in here.fit.parameters

    for name in HEAVY_KERNELS:  # The workers are other processes, and keep theirs.
        monkeypatch.setattr(name, lambda *_, name=name, **__: pytest.fail(f"{name} ran here"))
    there = rv.analyze(samples, replicates=0, client=client)
    predicted = there.predict(grid, client=client)

    assert there.choices == here.choices
    assert dict(there.fit.parameters) == dict(here.fit.parameters)
    assert_array_equal(there.outliers.probability, here.outliers.probability)
    assert_array_equal(there.validation.interval(), here.validation.interval())
    assert_array_equal(there.fit.residuals, here.fit.residuals)
    assert_array_equal(predicted.interval(), expected.interval())


@pytest.mark.slow
@pytest.mark.parametrize(
    "data_too", [False, True], ids=["a worker", "and the only copy of the data"]
)
def test_it_outlives_the_loss_of(data_too, cluster, client, monkeypatch):
    samples = survey(20_000)
    run = Resources.run
    outcomes = []
    expected = rv.variogram(samples, estimator="matheron")
    victim = next(iter(cluster.workers.values()))
    if data_too:
        scatter = client.scatter
        destinations = iter([[victim.worker_address]])

        def scatter_first_to_the_victim(data, **options):
            return scatter(data, next(destinations, None), **options)

        monkeypatch.setattr(client, "scatter", scatter_first_to_the_victim)

    def run_and_kill(self, work, shared, units, take, label, count, per_task=1):
        def take_and_kill(outcome):
            take(outcome)
            outcomes.append(outcome)
            if len(outcomes) == 5:
                victim.process.process._process.kill()

        # With one unit in a task, many are still to do when the worker dies.
        run(self, work, shared, units, take_and_kill, label, count, per_task=1)

    pid = victim.pid
    monkeypatch.setattr(Resources, "run", run_and_kill)
    variogram = rv.variogram(samples, estimator="matheron", client=client)
    assert len(outcomes) > 40
    assert_allclose(
        [variogram.gamma, variogram.n_pairs], [expected.gamma, expected.n_pairs], rtol=1e-9
    )
    deadline = time.monotonic() + 60
    while victim.pid in (pid, None) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert victim.pid not in (pid, None)


@pytest.mark.slow
def test_a_likelihood_fit_outlives_its_client(cluster, field):
    options = {"neighbors": 5, "fixed": {"nugget": 0, "scale": 10}}
    with Client(cluster, set_as_default=False) as client:
        fit = rv.fit_likelihood(*field, client=client, **options)
    assert dict(fit.stderr) == pytest.approx(dict(rv.fit_likelihood(*field, **options).stderr))


def test_bad_input_on_a_worker_is_still_an_input_error(client):
    with pytest.raises(rv.InputError, match="The radius takes in"):
        rv.krige(survey(3000), model=MODEL, targets=[[50, 50]], radius=90, client=client)
    with pytest.raises(rv.InputError, match="client must be"):
        rv.variogram(survey(50), client="tcp://127.0.0.1:8786")


def test_the_command_line(cluster, client, monkeypatch):
    def run(*flags):
        return CliRunner().invoke(app, ["variogram", "--example", "wheat", *flags])

    with get_task_stream(client) as stream:
        assert run("--scheduler", cluster.scheduler_address).stdout == run().stdout
    assert stream.data
    monkeypatch.setattr("robvario._runtime.cluster._SECONDS_TO_CONNECT", 0.3)
    with socket.socket() as closed:  # Ours, and not listening.
        closed.bind(("127.0.0.1", 0))
        failed = run("--scheduler", f"tcp://127.0.0.1:{closed.getsockname()[1]}")
    assert failed.exit_code == 2
    assert "Cannot reach a Dask scheduler" in failed.stderr
