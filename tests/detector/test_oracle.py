"""The detector against a dense version that follows docs/method.md, on each of its branches."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import robvario as rv
from robvario._runtime.parallel import Resources
from robvario.detector.detection import DetectorInput
from robvario.detector.weights import OutlierDetector
from tests.oracles import detector as oracle

N = 150
TOLERANCE = {"rtol": 1e-6, "atol": 1e-6}

_rng = np.random.default_rng(0)
COORDS = _rng.uniform(0, 100, (N, 2))
DISTANCES = np.linalg.norm(COORDS[:, None] - COORDS, axis=2)
FIELD = np.linalg.cholesky(np.exp(-DISTANCES / 25) + 0.02 * np.eye(N)) @ _rng.normal(size=N)
NOISE = _rng.normal(size=N)
DRAWS = _rng.random(N)
FROM_CENTRE = DISTANCES[np.linalg.norm(COORDS - 50, axis=1).argmin()]
FROM_CORNER = DISTANCES[np.linalg.norm(COORDS - 15, axis=1).argmin()]


def errors(share, size):
    """So much added to a random share of the points."""
    return np.where(share > DRAWS, size, 0)


def patch(distances, count, size):
    """So much added to the nearest few points."""
    return np.where(distances < np.sort(distances)[count], size, 0)


ROUGH_IN_THE_EAST = FIELD + NOISE * np.where(COORDS[:, 0] > 70, 2, 0)
PLUME = 30 * np.exp(-(FROM_CENTRE**2) / 200)

# Each case's values, and the branches that they take for flags.
CASES = {
    "clean": (FIELD, {"clean"}),
    # So many errors touch by chance, and some form a patch.
    "scattered errors": (FIELD + errors(0.25, 6 + NOISE), {"even", "patch"}),
    "errors of both signs": (FIELD + errors(0.15, 5 * NOISE), {"uneven"}),
    "uneven roughness": (ROUGH_IN_THE_EAST, {"uneven"}),
    "fault": (FIELD + np.where(COORDS[:, 0] > 80, 8, 0), {"uneven"}),
    "rounded": (np.round(FIELD + errors(0.05, 8), 1), {"uneven"}),
    "huge error": (FIELD + errors(0.02, 1e30), {"even"}),
    "ties at both ends": (np.clip(FIELD, *np.quantile(FIELD, [0.2, 0.9])), {"uneven", "censored"}),
    "ties as a code": (np.where(DRAWS < 0.1, -9, FIELD), {"uneven", "censored"}),
    "patch": (FIELD + patch(FROM_CENTRE, 5, 7), {"clean", "patch"}),
    "two patches and errors": (
        FIELD + patch(FROM_CENTRE, 5, 9) - patch(FROM_CORNER, 4, 6) + errors(0.05, 5),
        {"uneven", "patch"},
    ),
    "hot spot": (FIELD + PLUME + errors(0.05, 6), {"uneven", "hot spot"}),
    "skew": (np.exp(1.5 * FIELD + errors(0.04, 6)), {"uneven", "log"}),
    "left skew with ties": (
        -np.exp(1.5 * np.maximum(FIELD, np.quantile(FIELD, 0.1))),
        {"uneven", "log", "censored"},
    ),
    "skew with a false patch": (
        np.exp(1.5 * FIELD) + patch(FROM_CENTRE, 4, 9),
        {"clean", "log", "dropped patch"},
    ),
    "skew with a sure patch": (
        np.exp(1.5 * FIELD) + patch(FROM_CENTRE, 4, 9) + patch(FROM_CORNER, 6, 300),
        {"uneven", "log", "patch"},
    ),
}


@pytest.mark.parametrize(("values", "branches"), CASES.values(), ids=CASES)
def test_outliers_match_the_oracle(values, branches):
    detected = rv.outliers(COORDS, values)
    reference = oracle.detect(COORDS, values)
    assert_allclose(detected.probability, reference.probability, **TOLERANCE)
    assert_allclose(detected.expected, reference.expected, **TOLERANCE)
    assert_allclose(detected.standardized_residual, reference.standardized, **TOLERANCE)
    assert reference.branches == branches


@pytest.mark.parametrize(
    ("case", "branches"),
    [
        ("clean", {"clean"}),
        ("errors of both signs", {"even"}),
        ("uneven roughness", {"uneven"}),
        ("two patches and errors", {"even", "patch"}),
        ("hot spot", {"uneven", "hot spot"}),
        ("skew", {"even", "log"}),
    ],
)
def test_the_reweighted_variogram_has_the_oracles_weights(case, branches):
    values, _ = CASES[case]
    variogram = rv.variogram(COORDS, values, edges=np.linspace(0, 60, 7))
    reference = oracle.detect(COORDS, values, oracle.FOR_VARIOGRAMS)
    i, j = np.triu_indices(N, 1)
    pair_weights = reference.weights[i] * reference.weights[j]
    squares = pair_weights * (values[i] - values[j]) ** 2
    total_squares, _ = np.histogram(DISTANCES[i, j], variogram.edges, weights=squares)
    total_weights, _ = np.histogram(DISTANCES[i, j], variogram.edges, weights=pair_weights)
    assert_allclose(variogram.gamma, total_squares / total_weights / 2, **TOLERANCE)
    assert_allclose(variogram.share_set_aside, 1 - reference.weights.mean(), **TOLERANCE)
    assert reference.branches == branches


@pytest.mark.parametrize("case", ["scattered errors", "skew"])
def test_reweighted_kriging_has_the_oracles_extra_noise(case):
    values, _ = CASES[case]
    reference = oracle.detect(COORDS, values)
    weights = reference.weights
    noise = reference.variance * (1 - weights) / np.maximum(weights, 1e-9)
    kept_values = np.where(weights > 1e-9, values, reference.expected)
    options = {"model": rv.Exponential(partial_sill=1, scale=25), "targets": COORDS[:20] + 1}
    assert_allclose(
        rv.krige(COORDS, values, robust="reweighted", **options).prediction,
        rv.krige(COORDS, kept_values, measurement_variance=noise, **options).prediction,
        **TOLERANCE,
    )


def test_decimal_slips_match_the_oracle():
    values = (10 + FIELD) * np.select([DRAWS < 0.02, DRAWS > 0.98], [10, 0.1], 1)
    factors = (0.1, 10)
    slipped = tuple((values * factor, np.full(N, factor)) for factor in factors)
    observed = DetectorInput(values, np.zeros(N, dtype=int), slipped)
    detector = OutlierDetector(rv.Samples(COORDS, values), Resources.of(threads=1))
    detected = detector.on_one_scale(observed, detector.groups(observed))
    reference = oracle.detect(COORDS, values, slips=factors)
    assert_allclose(detected.weights, reference.weights, **TOLERANCE)
    assert_allclose(detected.variance, reference.variance, **TOLERANCE)
    assert reference.branches == {"uneven"}
