"""A cluster that ends, or has no workers, gives a clear error or a visible wait."""

import os
from contextlib import contextmanager

import pytest
from distributed import Client, LocalCluster

import robvario as rv
from robvario._runtime import cluster as cluster_watch
from robvario._runtime.cluster import on_cluster

N_UNITS = 30
"""More than are submitted ahead, so that some are left when the first result is in."""


@contextmanager
def one_worker(**options):
    where = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    options = {"processes": False, "threads_per_worker": 1, "silence_logs": 50} | options
    with (
        LocalCluster(n_workers=1, **where, **options) as cluster,
        Client(cluster.scheduler_address, set_as_default=False, timeout=1) as client,
    ):
        yield cluster, client


@pytest.fixture(autouse=True)
def _check_often(monkeypatch):
    monkeypatch.setattr(cluster_watch, "_SECONDS_BETWEEN_CHECKS", 0.02)


def run(client, after_first=lambda: None, work=lambda shared, unit: shared + unit):
    outcomes = []

    def take(outcome):
        outcomes.append(outcome)
        if len(outcomes) == 1:
            after_first()

    on_cluster(client, work, 100, range(N_UNITS), take)
    return outcomes


def remove_workers(cluster):
    cluster.scale(0)
    cluster.sync(cluster._correct_state)


@pytest.mark.filterwarnings("ignore::robvario.DataWarning")
@pytest.mark.parametrize("ended", ["client", pytest.param("cluster", marks=pytest.mark.slow)])
def test_an_end_during_a_job_and_before_one(ended, field):
    with one_worker() as (cluster, client):
        end = client.close if ended == "client" else cluster.close
        with pytest.raises(rv.InputError, match="cluster has shut down"):
            run(client, after_first=end)
        with pytest.raises(rv.InputError, match="cluster has shut down"):
            rv.variogram(*field, estimator="matheron", client=client)


def test_the_wait_for_lost_workers_is_told_and_has_an_end(monkeypatch):
    monkeypatch.setattr(cluster_watch, "_SECONDS_TO_WAIT_FOR_WORKER", 0.1)
    with one_worker() as (cluster, client):
        with (
            pytest.warns(rv.DataWarning, match="lost all its workers"),
            pytest.raises(rv.InputError, match="none came back"),
        ):
            run(client, after_first=lambda: remove_workers(cluster))
        with pytest.raises(rv.InputError, match="has no workers"):
            run(client)


def test_the_job_goes_on_when_a_worker_comes(monkeypatch):
    with one_worker() as (cluster, client):
        monkeypatch.setattr(cluster_watch, "warn", lambda _: cluster.scale(1))
        outcomes = run(client, after_first=lambda: remove_workers(cluster))
    assert outcomes == list(range(100, 100 + N_UNITS))


def test_an_error_of_the_work_is_not_blamed_on_the_cluster():
    def work(shared, unit):
        raise FileNotFoundError("the user's own")

    with one_worker() as (_, client), pytest.raises(FileNotFoundError, match="user's own"):
        run(client, work=work)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::robvario.DataWarning")
def test_work_that_kills_each_worker_ends_with_advice():
    with (
        one_worker(processes=True, scheduler_kwargs={"allowed_failures": 0}) as (_, client),
        pytest.raises(rv.InputError, match=r"See its logs|short of memory"),
    ):
        run(client, work=lambda shared, unit: os._exit(1))
