"""The warning on intervals that hold far from 95% of the values."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom

import robvario as rv
from robvario.analysis import validation as validating
from robvario.analysis.validation import Coverage, coverage_of


@pytest.mark.parametrize("n", [4, 10, 30, 100, 155, 300, 1_000, 10_000])
def test_right_intervals_are_seldom_warned_of(n):
    misses = np.arange(min(n, 1_000) + 1)
    likely = misses[binom.pmf(misses, n, 0.05) > 1e-7]
    warned = [k for k in likely if Coverage(n, k, 0.05 * n).warnings()]
    assert binom.pmf(warned, n, 0.05).sum() < 0.01


@pytest.mark.parametrize(
    ("n", "n_missed", "words"),
    [(300, 60, "too narrow"), (300, 0, "too wide"), (20, 3, ""), (20, 0, ""), (10**6, 60_000, "")],
)
def test_only_a_large_and_sure_departure_is_warned_of(n, n_missed, words):
    text = " ".join(Coverage(n, n_missed, 0.05 * n).warnings())
    assert words in text if words else not text


@pytest.mark.parametrize(("factor", "words"), [(0.2, "too narrow"), (5, "too wide")])
def test_an_analysis_with_wrong_variances_warns(field, monkeypatch, factor, words):
    def miscalibrate(*arguments):
        local_variance, factors = calibrate(*arguments)
        return local_variance, factor * factors

    calibrate = validating.calibrate
    monkeypatch.setattr(validating, "calibrate", miscalibrate)
    with pytest.warns(rv.DataWarning, match=words):
        analysis = rv.analyze(*field, family="exponential", anisotropy=False, replicates=0)
    assert any(words in warning for warning in analysis.warnings)


def test_values_at_a_bound_cannot_miss_and_are_not_due_to(field):
    rain = np.maximum(field[1] - np.quantile(field[1], 0.7), 0)
    validation = rv.analyze(field[0], rain, replicates=0).validation
    coverage = coverage_of(validation, np.ones(300, dtype=bool))
    assert coverage.share == pytest.approx(validation.coverage)
    assert coverage.n_due < 0.035 * 300
    narrowed = replace(validation, transformed_variance=validation.transformed_variance / 50)
    assert coverage_of(narrowed, np.ones(300, dtype=bool)).is_too_low
