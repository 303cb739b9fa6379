"""The limits of one core, in arithmetic and in memory."""

import math
import time
from functools import cache
from typing import NamedTuple

import numpy as np

from benchmarks.harness import report
from robvario._runtime.compiled import kernel
from robvario._runtime.numba_internals import LANES, load, new_lanes, splat, store


class Limits(NamedTuple):
    """What one core can do in a second, with nothing else to do."""

    operations: float  # Fused multiply-adds of doubles. Any other vector operation counts as one.
    roots: float  # Square roots of doubles.
    read: float  # Bytes read from main memory.
    written: float  # Bytes written to newly allocated memory, which the system must clear first.


def cpu_time(work, repeats=3):
    """The least processor time of several warm runs of some work, which must use one thread."""
    work()
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


@kernel(inline=True)
def _six_chains(chains, factor):
    a, b, c, d, e, f = chains
    return (
        a * factor + factor,
        b * factor + factor,
        c * factor + factor,
        d * factor + factor,
        e * factor + factor,
        f * factor + factor,
    )


@kernel(inline=True)
def _load_six(x, k):
    return (
        load(x, k),
        load(x, k + 1),
        load(x, k + 2),
        load(x, k + 3),
        load(x, k + 4),
        load(x, k + 5),
    )


@kernel()
def _multiply_adds(x, factor, repeats, twelve):
    """Six independent chains fill AVX2's registers, and wider processors need twelve."""
    first, second = _load_six(x, 0), _load_six(x, 6)
    for _ in range(repeats):
        first = _six_chains(first, splat(factor))
        if twelve is not None:
            second = _six_chains(second, splat(factor))
    for k in range(6):
        store(x, k, first[k] + second[k])


@kernel(reorder=True)
def _roots(x, repeats):
    total = 0.0
    for k in range(repeats):
        for j in range(len(x)):
            total += math.sqrt(x[j] + k)
    return total


@kernel(reorder=True)
def _total(x):
    total = 0.0
    for j in range(len(x)):
        total += x[j]
    return total


@cache
def limits():
    """The limits of this machine, each from a loop that does nothing else."""
    repeats, lanes = 4_000_000, new_lanes(12)
    six = 6 / cpu_time(lambda: _multiply_adds(lanes, 0.5, repeats, None))
    twelve = 12 / cpu_time(lambda: _multiply_adds(lanes, 0.5, repeats, True))
    in_cache = np.random.default_rng(0).random(1024)
    in_memory = np.ones(2**26)  # 512 MiB, which is past any cache.
    return Limits(
        operations=max(six, twelve) * LANES * repeats,
        roots=20_000 * len(in_cache) / cpu_time(lambda: _roots(in_cache, 20_000)),
        read=in_memory.nbytes / cpu_time(lambda: _total(in_memory)),
        written=in_memory.nbytes / cpu_time(lambda: np.ones(len(in_memory))),
    )


def report_kernel(label, seconds, *, operations=0, roots=0, read=0, written=0):
    """A kernel's share of the limit that binds it, from its time and the work that it must do.

    Divisions count as roots. The units work side by side, so the slowest sets the least time.
    """
    needed = np.divide([operations, roots, read, written], limits())
    binding = Limits._fields[needed.argmax()]
    detail = f"limit: {binding}; {seconds:.3g} s against {needed.max():.3g} s"
    report(f"{label}: % of the limit", 100 * needed.max() / seconds, detail=detail)


def report_limits():
    machine = limits()
    report("Multiply-adds a nanosecond", machine.operations / 1e9)
    report("Square roots a nanosecond", machine.roots / 1e9)
    report("GB a second, read from memory", machine.read / 1e9)
    report("GB a second, written to new memory", machine.written / 1e9)
