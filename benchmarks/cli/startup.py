"""The time that a command takes on a small survey, against that of importing the libraries."""

import compileall
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import robvario
from benchmarks.harness import best_time, report
from benchmarks.shared import SHARED

ROBVARIO = Path(sys.executable).with_name("robvario")
MEUSE = SHARED / "data" / "meuse.csv"


def run():
    compileall.compile_dir(Path(robvario.__file__).parent, quiet=1)  # As pip does.
    variogram = ["variogram", "--example", "wheat"]
    measure("variogram of wheat", variogram, "numba, pandas, scipy.optimize", later_at_most=1.5)
    with tempfile.TemporaryDirectory() as out:
        analyze = ["analyze", MEUSE, "--value", "zinc", "--out", out]
        libraries = "numba, pandas, scipy.optimize, matplotlib.pyplot"
        measure("analyze of meuse zinc", analyze, libraries, first_at_most=8, later_at_most=3)


def measure(label, arguments, libraries, first_at_most=None, later_at_most=None):
    """Three first runs, each with an empty cache and followed by three later ones."""
    imports = [sys.executable, "-c", f"import {libraries}"]
    first, later, base = [], [], []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            for times in (first, later, later, later):
                # By turns, so that a slow spell of the machine falls on both.
                base.append(seconds(imports, cache))
                times.append(seconds([ROBVARIO, *arguments], cache))
    for name, times, at_most in (("first", first, first_at_most), ("later", later, later_at_most)):
        ours, theirs = np.median(times), np.median(base)
        detail = f"{ours:.3g} s against {theirs:.3g} s"
        report(f"{label}, {name} run / the imports", ours / theirs, at_most=at_most, detail=detail)


def seconds(command, cache):
    settings = os.environ | {"NUMBA_CACHE_DIR": cache}
    call = partial(subprocess.run, command, env=settings, check=True, capture_output=True)
    return best_time(call, 1, warm=False)[0]
