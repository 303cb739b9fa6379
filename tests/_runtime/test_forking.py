"""Forking needs a process with one thread, so each case runs in a new one."""

import subprocess
import sys
import textwrap

import pytest

from robvario._runtime.processes import can_fork, in_copies

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")

PREAMBLE = """
import multiprocessing, os, signal, threading, time
from robvario._runtime.processes import *
os.sched_getaffinity = lambda _: {0, 1}
allowed = forking_allowed()
allowed.__enter__()
"""


def output_of(program):
    command = [sys.executable, "-c", PREAMBLE + textwrap.dedent(program)]
    return subprocess.run(command, capture_output=True, text=True, timeout=60).stdout.split()


def test_the_library_never_forks():
    seen = []
    assert not can_fork()
    list(in_copies(seen.append, range(3)))
    assert seen == [0, 1, 2]


def test_copies_give_their_outcomes_in_order():
    assert output_of("""
        def work(k):
            time.sleep(0.1 if k == 0 else 0)
            return k, os.getpid(), can_fork()
        units, pids, nested = zip(*in_copies(work, range(9)))
        print(units == tuple(range(9)), len(set(pids) - {os.getpid()}), any(nested))
        print(can_fork())
    """) == ["True", "2", "False", "True"]


@pytest.mark.parametrize(
    ("fault", "error"),
    [("1 / 0", "ZeroDivisionError"), ("os.kill(os.getpid(), signal.SIGKILL)", "RuntimeError")],
)
def test_a_fault_in_one_copy_ends_them_all(fault, error):
    assert output_of(f"""
        try:
            list(in_copies(lambda k: time.sleep(600) if k else {fault}, range(2)))
        except Exception as error:
            print(type(error).__name__, len(multiprocessing.active_children()))
    """) == [error, "0"]


@pytest.mark.parametrize(
    "obstacle",
    ["limit_copies(1)", "threading.Thread(target=time.sleep, args=[60], daemon=True).start()"],
)
def test_one_core_or_another_thread_rules_it_out(obstacle):
    assert output_of(f"print(can_fork()); {obstacle}; print(can_fork())") == ["True", "False"]


def test_jobs_run_meanwhile_in_silence_and_are_ended_with_the_block():
    assert output_of("""
        started = multiprocessing.get_context("fork").Event()
        def job():
            print("noise", flush=True)
            started.set()
            time.sleep(600)
        with meanwhile([job]):
            print(started.wait(50))
        print(len(multiprocessing.active_children()))
    """) == ["True", "0"]
