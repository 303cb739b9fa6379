"""How the cost of `robvario analyze` grows, from 100,000 scattered points to a million."""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from benchmarks.harness import report
from benchmarks.variography.scale import scattered
from robvario._runtime.parallel import Resources

GIB = 2**30
SECONDS_BETWEEN_LOOKS = 0.25


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    gib: float
    """The peak of the whole command, with the libraries and any processes that it starts."""
    file_gib: float


def high_water_mark(process):
    """The most bytes that this process alone has ever held."""
    status = Path(f"/proc/{process.pid}/status").read_text()
    return 1024 * int(status.partition("VmHWM:")[2].split()[0]) if "VmHWM:" in status else 0


def bytes_with_children(process):
    """What they hold together now, with each shared page counted once. It is 0 with no children."""
    children = process.children(recursive=True)
    return sum(each.memory_full_info().pss for each in [process, *children]) if children else 0


def cpu_seconds_of_children():
    times = psutil.Process().cpu_times()
    return times.children_user + times.children_system


def from_file_to_report(n, folder):
    file, out = folder / f"{n}.csv", folder / str(n)
    scattered(n).to_frame().to_csv(file, index=False)
    start, cpu_before = time.perf_counter(), cpu_seconds_of_children()
    command = [sys.executable, "-m", "robvario", "analyze", file, "--out", out]
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    peak = 0
    while process.poll() is None:
        with suppress(psutil.Error, OSError):  # A process can end at any moment.
            peak = max(peak, high_water_mark(process), bytes_with_children(process))
        time.sleep(SECONDS_BETWEEN_LOOKS)
    assert process.returncode == 0
    assert (out / "report.html").exists()
    return Cost(
        seconds=time.perf_counter() - start,
        cpu_seconds=cpu_seconds_of_children() - cpu_before,
        gib=peak / GIB,
        file_gib=file.stat().st_size / GIB,
    )


def run():
    with tempfile.TemporaryDirectory() as name:
        from_file_to_report(100_000, Path(name))  # It compiles the kernels.
        small = from_file_to_report(100_000, Path(name))
        large = from_file_to_report(1_000_000, Path(name))
    for label, first, second in (
        ("time", small.seconds, large.seconds),
        ("processor time", small.cpu_seconds, large.cpu_seconds),
    ):
        detail = f"{second:.3g} s against {first:.3g} s"
        report(f"ten times the points: {label}", second / first, at_most=12, detail=detail)
    allowed = Resources.of(threads=None).memory / GIB + large.file_gib
    detail = f"100,000 points take {small.gib:.3g}"
    report("a million points: GiB", large.gib, at_most=round(allowed, 3), detail=detail)
