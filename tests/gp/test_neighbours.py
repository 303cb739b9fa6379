"""The neighbour searches against sorted distances."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from robvario._runtime.parallel import Resources
from robvario.gp.neighbours import (
    SCIPY_LEAF_SIZE,
    SearchAtAllScales,
    coarse_to_fine,
    conditioning_sets,
    count_within,
    nearest,
    nearest_earlier,
    nearest_others,
    tree_of,
)


def scattered(n, dimension=2, seed=0):
    return np.random.default_rng(seed).uniform(0, 100, (n, dimension))


def closest(points, candidates, target, count):
    distances = np.linalg.norm(points[candidates] - target, axis=1)
    return candidates[np.argsort(distances)[:count]].tolist()


@pytest.mark.parametrize(("n", "dimension", "count"), [(1, 2, 3), (9, 1, 30), (700, 3, 30)])
def test_conditioning_sets_are_the_nearest_earlier_points(n, dimension, count):
    points, order = scattered(n, dimension), coarse_to_fine(n)
    sets = conditioning_sets(points, count, Resources.of(1))
    assert_array_equal(sets[:, -1], order)
    for rank, (*earlier, point) in enumerate(sets.tolist()):
        expected = closest(points, order[:rank], points[point], count)
        assert earlier == expected + [n] * (count - len(expected))


@pytest.mark.parametrize("count", [1, 2, 5])
def test_a_small_set_is_seldom_short_and_then_lacks_only_its_furthest(count):
    points, order = scattered(600), coarse_to_fine(600)
    sets = conditioning_sets(points, count, Resources.of(1))
    assert (sets == 600).any(axis=1).mean() < 0.05
    for rank, (*earlier, point) in enumerate(sets.tolist()):
        present = [i for i in earlier if i < 600]
        assert present == closest(points, order[:rank], points[point], len(present))


def test_fewer_terms_are_rows_of_the_whole_and_start_with_the_earliest():
    points = scattered(500)
    whole = conditioning_sets(points, 10, Resources.of(1))
    some = conditioning_sets(points, 10, Resources.of(1), most_terms=100)
    assert len(set(some[:, -1])) == 100
    assert_array_equal(some[:50], whole[:50])
    assert_array_equal(some, whole[np.isin(whole[:, -1], some[:, -1])])


def test_ties_on_a_grid_fall_the_same_way_in_any_units_and_on_any_threads():
    grid = np.indices((90, 90)).reshape(2, -1).T.astype(float)
    moved = conditioning_sets(grid * 0.3 + 7, 6, Resources.of(2))
    assert_array_equal(moved, conditioning_sets(grid, 6, Resources.of(1)))


@pytest.mark.parametrize(("n", "count"), [(200, 7), (5, 7)])
def test_nearest_others_leave_out_the_point_itself(n, count):
    points, rows = scattered(n), np.arange(0, n, 2)
    expected = cdist(points[rows], points).argsort(axis=1)[:, 1 : count + 1]
    assert_array_equal(nearest_others(tree_of(points), rows, count), expected)


def test_nearest_others_among_many_at_one_place():
    points = np.repeat(scattered(3), 10, axis=0)
    neighbours = nearest_others(tree_of(points), np.arange(30), 4)
    for row, others in enumerate(neighbours):
        assert len(set(others) - {row}) == 4
        assert (points[others] == points[row]).all()


@pytest.mark.parametrize("leave_out", [False, True])
def test_a_radius_leaves_short_rows_padded(leave_out):
    points, rows = scattered(200), np.arange(50)
    tree = tree_of(points)
    is_within = cdist(points[rows], points) < 9
    assert_array_equal(count_within(tree, points[rows], 9), is_within.sum(axis=1))
    is_within[rows, rows] = not leave_out
    neighbours = nearest(tree, points[rows], 5, radius=9, without=rows if leave_out else None)
    for row in rows:
        expected = closest(points, np.flatnonzero(is_within[row]), points[row], 5)
        assert neighbours[row].tolist() == expected + [200] * (5 - len(expected))


def test_nearest_earlier_with_every_point_a_candidate_is_exact():
    points, rows = scattered(60), np.arange(0, 60, 3)
    neighbours = nearest_earlier(tree_of(points), rows, 7, n_candidates=60, padding=99)
    for row, earlier in zip(rows, neighbours.tolist(), strict=True):
        expected = closest(points, np.arange(row), points[row], 7)
        assert earlier == expected + [99] * (7 - len(expected))


@pytest.mark.parametrize("balanced", [False, True])
def test_with_scipys_settings_ties_fall_as_in_its_own_tree(balanced):
    grid = np.indices((30, 20)).reshape(2, -1).T.astype(float)
    tree = tree_of(grid, balanced=balanced, compact=True, leaf_size=SCIPY_LEAF_SIZE)
    expected = KDTree(grid, balanced_tree=balanced).query(grid, 7)[1]
    assert_array_equal(nearest(tree, grid, 7), expected)


@pytest.mark.parametrize("leave_out", [False, True])
@pytest.mark.parametrize("n", [6, 900])
def test_a_search_at_all_scales_joins_the_nearest_of_each_thinner_sample(n, leave_out):
    points, order = scattered(n), coarse_to_fine(n)
    targets = points[:6] if leave_out else scattered(40, seed=1)
    search = SearchAtAllScales(points, n_nearest=8, n_each_level=3, n_levels=3)
    neighbours = search.find(targets, without=np.arange(6) if leave_out else None)
    for k, (row, target) in enumerate(zip(neighbours.tolist(), targets, strict=True)):
        joined = closest(points, order, target, 8)
        for size in (n // 4, n // 16, n // 64):
            joined += closest(points, order[:size], target, 3)
        expected = [i for i in dict.fromkeys(joined) if not (leave_out and i == k)]
        assert row == expected + [n] * (len(row) - len(expected))
