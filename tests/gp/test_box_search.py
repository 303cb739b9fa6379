"""The compiled search against sorted distances, and against SciPy where there are ties."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from robvario.gp.box_search import Boxes
from robvario.gp.neighbours import SCIPY_LEAF_SIZE, nearest, tree_of


@given(
    n=st.sampled_from([2, 15, 16, 17, 128, 129, 1_025, 3_000]),
    dimension=st.integers(1, 3),
    count=st.sampled_from([1, 7, 32, 100]),
    clustering=st.sampled_from([1, 5]),
    seed=st.integers(0, 999),
)
def test_it_finds_the_nearest_in_order(n, dimension, count, clustering, seed):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(n, dimension)) ** clustering
    targets = np.vstack([points[:30], rng.normal(0, 5, (30, dimension))])
    neighbours = np.empty((len(targets), min(count, n - 1)), dtype=np.int64)
    is_settled = Boxes.about(points).find_nearest(targets, neighbours)
    expected = cdist(targets, points).argsort(axis=1)[:, : neighbours.shape[1]]
    assert_array_equal(neighbours[is_settled], expected[is_settled])
    assert is_settled.mean() > (0.99 if clustering == 1 else 0.4)


def layouts():
    rng = np.random.default_rng(0)
    grid = np.indices((70, 70)).reshape(2, -1).T * 0.1
    scattered = rng.uniform(0, 7, (4_500, 2))
    return {
        "grid": grid,
        "a grid in a corner": np.vstack([scattered + 1, grid[grid.max(axis=1) < 1]]),
        "repeats": np.vstack([scattered, scattered[:300], np.ones((400, 2))]),
        "one place": np.ones((4_500, 2)),
    }


@pytest.mark.parametrize("name", layouts())
def test_ties_fall_as_in_scipys_tree(name):
    points = layouts()[name]
    tree = tree_of(points, balanced=True, compact=True, leaf_size=SCIPY_LEAF_SIZE)
    tree.prepare()
    targets = points[::-5]
    expected = KDTree(points).query(targets, 11)[1]
    assert tree.has_boxes
    assert_array_equal(nearest(tree, targets, 11, threads=2), expected)
    assert_array_equal(nearest(pickle.loads(pickle.dumps(tree)), targets, 11), expected)


def test_no_targets_and_a_target_that_is_no_number():
    tree = tree_of(layouts()["repeats"])
    assert nearest(tree, np.empty((0, 2)), 5).shape == (0, 5)
    with pytest.raises(ValueError, match="finite"):
        nearest(tree, np.array([[np.nan, 1.0]]), 5)
