"""The shortcuts of the linear algebra, against doing each case the long way."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_t

from robvario.detector.across.cells import COVARIANCE, Conditioning, RowCovariance, row_log_density

ONE = np.array([0])


def conditional(covariance, residuals, cell, given_cells):
    others = np.setdiff1d(given_cells, [cell])
    slopes = np.linalg.solve(covariance[np.ix_(others, others)], covariance[others, cell])
    return slopes @ residuals[others], covariance[cell, cell] - slopes @ covariance[others, cell]


@given(st.integers(0, 10**6), st.lists(st.booleans(), min_size=2, max_size=6), st.integers(0, 5))
def test_sweeping_gives_the_normal_conditionals(seed, flags, flipped):
    rng = np.random.default_rng(seed)
    k = len(flags)
    covariance = np.cov(rng.normal(size=(k, 2 * k + 2)))
    residuals = rng.normal(size=k) * flags
    state = Conditioning(np.linalg.inv(covariance)[None], residuals[None], np.array([flags]))
    state.flip(ONE, np.array([flipped % k]))
    trusted = np.flatnonzero(np.array(flags) ^ (np.arange(k) == flipped % k))

    expected = [conditional(covariance, residuals, cell, trusted) for cell in range(k)]
    np.testing.assert_allclose(np.vstack(state.predictions(ONE)).T, expected, atol=1e-8)
    for cell in np.setdiff1d(np.arange(k), trusted):
        mean, variance = state.without_each(ONE, np.array([cell]))
        for other in trusted:
            plain = conditional(covariance, residuals, cell, np.setdiff1d(trusted, [other]))
            np.testing.assert_allclose([mean[0, other], variance[0, other]], plain, atol=1e-8)
    if len(trusted):
        log_determinant = np.linalg.slogdet(covariance)[1] + state.log_determinant
        law = multivariate_t(shape=covariance[np.ix_(trusted, trusted)], df=COVARIANCE.freedom)
        density = row_log_density(state.distance, log_determinant, np.array([len(trusted)]))
        np.testing.assert_allclose(density, law.logpdf(residuals[trusted]), atol=1e-8)


@given(st.integers(0, 10**6), st.integers(4, 30), st.integers(2, 8))
def test_a_row_is_taken_out_of_the_covariance_that_judges_it(seed, n, k):
    rng = np.random.default_rng(seed)
    residuals = rng.normal(size=(n, k)) + rng.normal(size=(n, 1))
    covariance = RowCovariance.fit(residuals, np.ones(n), np.zeros((k, k)))
    without = covariance.matrix - np.einsum("ni,nj->nij", covariance.parts, covariance.parts)
    rows = slice(None)
    np.testing.assert_allclose(covariance.left_out_precisions(rows), np.linalg.inv(without), 1e-6)
    log_determinants = np.linalg.slogdet(without)[1]
    np.testing.assert_allclose(covariance.left_out_log_determinants(rows), log_determinants, 1e-6)
