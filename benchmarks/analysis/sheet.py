"""All 22 elements of the Lapland till survey in one run, against a run for each."""

import subprocess
import sys
import tempfile

import robvario as rv
from benchmarks.harness import best_time, report
from benchmarks.shared import SHARED

FILE = SHARED / "data" / "lapland_till.gpkg"


def seconds_of(value, *options):
    """From the start of the command to its report."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "robvario", "analyze", FILE, "--out", folder]
        command += ["--value", value, *options]
        seconds, _ = best_time(
            lambda: subprocess.run(command, check=True, capture_output=True), 1, warm=False
        )
    return seconds


def run():
    names = rv.read_sheet(FILE).names
    for value in (",".join(names[:4]), names[0]):  # To compile the kernels.
        seconds_of(value)
    together = seconds_of("all")
    # A sheet gets no bootstrap intervals by default, so the second comparison is like for like.
    for label, options in (("with defaults", ()), ("with no intervals", ("--replicates", "0"))):
        apart = sum(seconds_of(name, *options) for name in names)
        detail = f"{together:.3g} s against {apart:.3g} s"
        report(f"over {len(names)} runs {label}", together / apart, at_most=0.5, detail=detail)
