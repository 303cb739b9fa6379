"""Work done a panel at a time gives what NumPy gives on the whole matrix."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import robvario as rv
from robvario.gp import panels

CASES = {"n": st.integers(1, 40), "width": st.integers(1, 45), "seed": st.integers(0, 999)}


def narrow(width):
    return mock.patch.multiple(panels, _OPERATIONS_PER_CALL=0, _LEAST_WIDTH=width)


def of_rank(n, rank, seed):
    half = np.random.default_rng(seed).normal(size=(n, rank))
    return half @ half.T


def stored(matrix):
    """What lies below the diagonal would spoil any result that read it."""
    return np.asfortranarray(np.where(np.tri(len(matrix), k=-1), np.nan, matrix))


@given(**CASES)
def test_the_factor_and_its_inverses(n, width, seed):
    matrix = of_rank(n, n, seed) + np.eye(n)
    expected = np.linalg.cholesky(matrix).T
    upper, inverse, precision = stored(matrix), stored(expected), stored(expected)
    with narrow(width):
        assert panels.factor(upper)
        panels.invert_factor(inverse)
        panels.invert_product(precision)
    assert_allclose(upper, stored(expected), atol=1e-11)
    assert_allclose(inverse, stored(np.linalg.inv(expected)), atol=1e-11)
    assert_allclose(precision, stored(np.linalg.inv(matrix)), atol=1e-11)


@given(**CASES)
def test_a_negative_pivot_is_noticed_in_any_panel(n, width, seed):
    matrix = of_rank(n, n, seed) + np.eye(n)
    matrix[seed % n, seed % n] = -1
    with narrow(width):
        assert not panels.factor(stored(matrix))


@given(count=st.integers(1, 50), **CASES)
def test_colouring_multiplies_by_the_transpose(count, n, width, seed):
    upper = np.triu(of_rank(n, n, seed))
    noise = np.random.default_rng(seed).normal(size=(count, n))
    expected = noise @ upper
    with narrow(width):
        panels.colour(stored(upper), noise.T)
    assert_allclose(noise, expected, atol=1e-10)


@given(rank=st.integers(1, 40), **CASES)
def test_pivoting_rebuilds_a_singular_matrix(rank, n, width, seed):
    matrix = of_rank(n, rank, seed)
    upper = stored(matrix)
    with narrow(width):
        order, pivoted_rank = panels.factor_singular(upper)
    rows = np.triu(upper)[:pivoted_rank]
    assert_array_equal(np.sort(order), np.arange(n))
    assert pivoted_rank >= min(rank, n)
    assert (np.diff(rows.diagonal()) <= 1e-12).all()
    assert_allclose(rows.T @ rows, matrix[np.ix_(order, order)], atol=1e-10)


def test_a_matrix_in_the_wrong_order_is_refused():
    with pytest.raises(ValueError, match="Fortran's order"):
        panels.factor(np.eye(3))


def test_smooth_fields_drawn_in_panels_have_the_models_covariance():
    x = np.linspace(0, 3, 60)[:, None]
    model = rv.Gaussian(partial_sill=1, scale=1)
    with narrow(7):
        fields = rv.simulate(model, x, n_fields=20_000, method="cholesky", seed=0)
    assert_allclose(np.cov(fields.T), 1 - model(np.abs(x - x.T)), atol=0.05)
