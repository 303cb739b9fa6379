from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import robvario as rv
from robvario.data.points import compact_blocks

pytestmark = pytest.mark.filterwarnings("ignore:The blocks")
jackknife = partial(rv.intervals, method="jackknife")
MODEL = rv.Exponential(partial_sill=0.8, scale=2, nugget=0.2)


@pytest.mark.parametrize(("estimator", "method"), [("matheron", "wls"), ("genton", "adaptive")])
def test_the_jackknife_follows_its_definition(estimator, method):
    coords = np.array([(x, y) for x in range(16) for y in range(16)], dtype=float)
    values = rv.simulate(MODEL, coords, mean=5, seed=0)

    def estimate(coords, values):
        vg = rv.variogram(coords, values, estimator=estimator, cutoff=7, n_lags=7)
        return rv.fit(vg, "exponential", method=method, fixed={"scale": 2})

    fit = estimate(coords, values)
    covariance = fit.model.sill - fit.model.at(coords[:, None] - coords)
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), values - values.mean())
    sills = []
    for block in range(16):
        kept = (coords // 4) @ (4, 1) != block
        recoloured = np.linalg.cholesky(covariance[np.ix_(kept, kept)]) @ whitened[kept]
        sills.append(estimate(coords[kept], recoloured).model.sill)
    stderr = np.sqrt(15 / 16 * ((sills - np.mean(sills)) ** 2).sum())
    intervals = jackknife(fit, level=0.9)
    assert_allclose(
        intervals["sill"], fit.model.sill + 1.6448536 * stderr * np.array([-1, 1]), rtol=1e-6
    )
    assert intervals["scale"] == (2, 2)


@pytest.mark.statistical
def test_intervals_cover_the_sill_of_scattered_fields():
    coords = np.random.default_rng(0).uniform(0, 40, (250, 2))
    covered = []
    for values in rv.simulate(MODEL, coords, n_fields=60, seed=0):
        fit = rv.fit(
            rv.variogram(coords, values, estimator="matheron"), "exponential", fixed={"scale": 2}
        )
        low, high = jackknife(fit)["sill"]
        covered.append(low < 1 < high and high - low < 1)
    assert np.mean(covered) > 0.83


def test_row_order_changes_nothing(field):
    first, second = (
        jackknife(rv.fit(rv.variogram(field[0][::step], field[1][::step]), "spherical"))
        for step in (1, -1)
    )
    assert dict(first) == dict(second)


def test_an_azimuth_near_north_has_a_narrow_interval():
    grid = rv.Grid(counts=(24, 24))
    model = rv.Spherical(partial_sill=1, scale=8, anisotropy=rv.Anisotropy(azimuth=0, ratio=0.25))
    variograms = rv.directional_variograms(grid.points(), rv.simulate(model, grid, seed=3))
    intervals = jackknife(rv.fit(variograms, "spherical"))
    assert 0 < intervals.stderr["azimuth"] < 20


def test_a_likelihood_fit_has_intervals_like_its_standard_errors(field):
    fit = rv.fit_likelihood(*field, trend="linear", fixed={"nugget": 0})
    assert 0.4 < jackknife(fit).stderr["scale"] / fit.stderr["scale"] < 2.5


def test_narrow_blocks_are_named(field):
    fit = rv.fit(rv.variogram(*field), "exponential", fixed={"scale": 10})
    with pytest.warns(
        rv.DataWarning, match=r"about 2\d.* across, are narrower than the effective range, 30"
    ):
        jackknife(fit)
    assert jackknife(fit, blocks=4).warnings == ()


def test_blocks_are_of_equal_size(field):
    assert set(np.bincount(compact_blocks(field[0], 7))) == {42, 43}


def test_intervals_need_the_samples():
    fit = rv.fit(rv.Variogram.from_lags([1, 2, 3], [1, 2, 3]), "linear")
    with pytest.raises(rv.InputError, match="need the samples"):
        jackknife(fit)
