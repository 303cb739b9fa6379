"""How near each hot kernel is to the limit of one core.

A kernel is timed alone, on the arguments that a real job gives it. Its least time follows from the
arithmetic that its method needs, which is counted below, and from `limits`.
"""

import math
import pkgutil
from functools import partial
from unittest import mock

import numpy as np

import robvario as rv
from benchmarks._runtime.limits import cpu_time, report_kernel, report_limits
from benchmarks.variography.scale import LAGS, scattered
from robvario._runtime.parallel import Resources
from robvario.estimators import cressie_hawkins, genton
from robvario.variography.pairs.scattered import ScatteredPairs

DOUBLE = 8
"""Bytes."""

PER_EXPONENTIAL = 22
"""The operations in `curves.exp_minus`: 5 to reduce the argument, and 17 for the series."""

PER_PAIR = 14
"""A squared distance (5), its rough root (5), a difference (1), and three sums."""

PER_COVARIANCE = 4 + PER_EXPONENTIAL + 2
"""A squared distance, the curve, and its weight. There is one square root too."""


def first_call(name, job):
    """The kernel with this dotted name, bound to the arguments of its first call in a job."""
    kernel = pkgutil.resolve_name(name)
    with mock.patch(name, side_effect=kernel) as watched:
        job()
    return partial(kernel, *watched.call_args_list[0].args)


def pair_sums():
    """The least time is that of visiting each pair, so summing whole nodes can beat it."""
    for n in (20_000, 200_000):
        variogram = partial(rv.variogram, scattered(n), threads=1, **LAGS)
        n_pairs = variogram(estimator="matheron").n_pairs.sum()
        for name, roots in (("matheron", 0), ("cressie_hawkins", n_pairs)):
            seconds = cpu_time(partial(variogram, estimator=name), repeats=2)
            operations = PER_PAIR * n_pairs + 2 * roots
            report_kernel(f"{name}, {n:,} points", seconds, operations=operations, roots=roots)


def stored_pairs():
    samples = scattered(20_000)
    with mock.patch.object(
        ScatteredPairs, "collect", autospec=True, side_effect=ScatteredPairs.collect
    ) as watched:
        rv.variogram(samples, estimator="dowd", threads=1, **LAGS)
    _, sums, wanted = watched.call_args.args
    pairs = ScatteredPairs(samples, Resources.of(1))
    seconds = cpu_time(lambda: pairs.collect(sums, wanted, as_codes=False))
    report_kernel("Storing the pairs", seconds, written=DOUBLE * sums.n_pairs[wanted].sum())


def one_lag():
    """With as many pairs as a long lag of 20,000 points has."""
    n = 8_000_000
    values = np.abs(np.random.default_rng(0).normal(size=n))
    work = np.empty(n)
    copying = cpu_time(lambda: np.copyto(work, values))

    def on_a_copy(step):
        return cpu_time(lambda: (np.copyto(work, values), step(work))) - copying

    # Quickselect passes over the values, then over half of them, and so on.
    report_kernel("Median", on_a_copy(lambda x: x.partition(n // 2)), read=2 * DOUBLE * n)
    # A comparison and a move at each of log2(n) levels.
    report_kernel("Sort", on_a_copy(np.ndarray.sort), operations=2 * n * math.log2(n))
    report_kernel("Qn after the sort", cpu_time(lambda: genton.qn_of_sorted(work)), read=DOUBLE * n)
    seconds = cpu_time(lambda: cressie_hawkins.Bisquare._psi_sums(values, None, 0.7, 0.4))
    report_kernel("A step of the bisquare", seconds, operations=10 * n, read=DOUBLE * n)


def report_systems(label, kernel, count, m, n_sides):
    """For `count` systems of size m: their covariances, Cholesky's factor, and the sides."""
    n_covariances = m * (m + 1) / 2
    operations = PER_COVARIANCE * n_covariances + m**3 / 6 + n_sides * m**2 / 2
    roots = n_covariances + 2 * m
    report_kernel(label, cpu_time(kernel, 20), operations=count * operations, roots=count * roots)


def small_systems():
    samples = scattered(20_000, spikes=0)
    model = rv.Exponential(nugget=0.1, partial_sill=1, scale=10)
    grid = rv.Grid(cell_size=1 / 3, counts=(300, 300))
    krige = partial(rv.krige, samples, model=model, targets=grid, neighbors=32, threads=1)
    kernel = first_call("robvario.gp.solvers.solve_local", krige)
    report_systems("Local kriging", kernel, *kernel.args[3].shape, n_sides=3)

    search = first_call("robvario.gp.box_search._search", krige)
    count, m = search.args[3].shape
    # It must at least measure the nearest points, and sort them.
    operations = count * m * (4 + 2 * math.log2(m))
    report_kernel("Neighbour search", cpu_time(search, 20), operations=operations)

    fit = partial(rv.fit_likelihood, samples, threads=1)
    kernel = first_call("robvario.gp.likelihood.vecchia.add_conditionals", fit)
    _, inputs, groups, *_ = kernel.args
    # Each derivative takes a product with a matrix, which costs as two sides do, and one solve.
    n_sides = inputs.n_sides + (1 + 3 * inputs.n_basic if inputs.n_basic else 0)
    report_systems("Vecchia's likelihood", kernel, *groups.shape, n_sides)


def error_densities():
    job = partial(rv.variogram, scattered(20_000), threads=1, **LAGS)
    kernel = first_call("robvario.detector.even._fill_densities", job)
    n = kernel.args[-1].size
    operations = (PER_EXPONENTIAL + 8) * n
    report_kernel("Densities of errors", cpu_time(kernel, 20), operations=operations, roots=2 * n)


def run():
    report_limits()
    for part in (pair_sums, stored_pairs, one_lag, small_systems, error_densities):
        part()
