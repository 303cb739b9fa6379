"""Timing, calls to R, and the lines of a report."""

import multiprocessing
import os
import platform
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd


def describe_machine():
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba"))
    machine = f"{os.cpu_count()} cores, {platform.machine()}"
    return f"{machine}, Python {platform.python_version()}, {packages}"


def best_time(work, repeats=3, warm=True):
    """The least of several runs, in seconds, and the last result."""
    if warm:
        work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def in_turns(*works, repeats=3):
    """The least time of each. They take turns, so that a slow spell hits them alike."""
    rounds = [[best_time(work, 1, warm=False)[0] for work in works] for _ in range(repeats + 1)]
    return np.min(rounds[1:], axis=0)


def time_in_r(setup, expression, repeats=2, **tables):
    """The least time of an R expression, and its numbers. Each table becomes a data frame."""
    if shutil.which("Rscript") is None:
        sys.exit("This benchmark needs R: apt-get install r-cran-gstat r-cran-robustbase")
    with tempfile.TemporaryDirectory() as folder:
        lines = []
        for name, table in tables.items():
            pd.DataFrame(table).to_csv(Path(folder) / f"{name}.csv", index=False)
            lines.append(f"{name} <- read.csv('{name}.csv')")
        lines += [
            setup,
            "times <- c()",
            f"for (i in 1:{repeats}) times[i] <- system.time(result <- {expression})[['elapsed']]",
            "writeBin(as.double(c(min(times), result)), 'result.bin')",
        ]
        (Path(folder) / "run.R").write_text("\n".join(lines))
        done = subprocess.run(["Rscript", "run.R"], cwd=folder, capture_output=True, text=True)
        if done.returncode:
            sys.exit(f"R failed:\n{done.stderr}")
        numbers = np.fromfile(Path(folder) / "result.bin")
    return numbers[0], numbers[1:]


def report(label, figure, *, at_least=None, at_most=None, detail=""):
    """One figure, beside its target if it has one."""
    met = (at_least is None or figure >= at_least) and (at_most is None or figure <= at_most)
    bounds = [f"{sign} {b:g}" for sign, b in ((">=", at_least), ("<=", at_most)) if b is not None]
    verdict = f"{', '.join(bounds)}: {'met' if met else 'MISSED'}" if bounds else ""
    print(f"{label:<58}{figure:>10.4g}  {verdict:<24}{detail}".rstrip(), flush=True)


def report_speedup(label, ours, theirs, at_least=None):
    report(label, theirs / ours, at_least=at_least, detail=f"{ours:.3g} s against {theirs:.3g} s")


class Alone(NamedTuple):
    seconds: float
    gib: float
    """The peak of the whole process."""
    stall: float
    """The longest time for which Ctrl-C would have gone unheard."""
    result: object


def alone(work, *arguments):
    """Run a function in a fresh process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_watched, work, arguments).result()


def _watched(work, arguments):
    heard = [time.perf_counter()]
    signal.signal(signal.SIGALRM, lambda *_: heard.append(time.perf_counter()))
    signal.setitimer(signal.ITIMER_REAL, 0.05, 0.05)
    result = work(*arguments)
    signal.setitimer(signal.ITIMER_REAL, 0)
    heard.append(time.perf_counter())
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return Alone(heard[-1] - heard[0], int(peak[1]) / 2**20, np.diff(heard).max(), result)


def report_alone(label, run, most_gib=None):
    report(f"{label}: GiB", run.gib, at_most=most_gib, detail=f"{run.seconds:.3g} s")
    report(f"{label}: seconds deaf to Ctrl-C", run.stall, at_most=2)


def process_pool():
    """One process to a core, each with a single LAPACK thread."""
    with mock.patch.dict(os.environ, OPENBLAS_NUM_THREADS="1"):
        return multiprocessing.get_context("spawn").Pool()
