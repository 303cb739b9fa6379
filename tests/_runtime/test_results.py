"""What holds for every result: it cannot be changed, it pickles, it prints and it plots."""

import dataclasses
import multiprocessing
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal

import robvario as rv
from tests.examples import NESTED

NAME = r"<script>$\oops$"
BUILDERS = {
    "samples": lambda data: data,
    "variogram": rv.variogram,
    "map": rv.variogram_map,
    "cloud": rv.variogram_cloud,
    "fit": lambda data: rv.fit(rv.variogram(data), method="adaptive"),
    "anisotropic fit": lambda data: rv.fit(rv.directional_variograms(data), "spherical"),
    "likelihood": rv.fit_likelihood,
    "trend": rv.detrend,
    "intervals": lambda data: rv.intervals(rv.fit(rv.variogram(data), "spherical"), replicates=39),
    "outliers": rv.outliers,
    "analysis": lambda data: rv.analyze(data, replicates=39),
    "contamination": lambda data: rv.contaminate(data.values, 0.1, sd=5, seed=0),
    "comparison": lambda data: rv.compare_estimators(data, NESTED, replicates=3),
    "prediction": lambda data: rv.krige(data, model=NESTED, targets=rv.Grid.covering(data, 10)),
    "validation": lambda data: rv.cross_validate(data, model=NESTED),
}


@pytest.fixture(scope="module", params=BUILDERS)
def result(request, field):
    return BUILDERS[request.param](rv.Samples(*field, value_name=NAME))


def test_it_cannot_be_changed_even_after_pickling(result):
    for copy in (result, pickle.loads(pickle.dumps(result))):
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(copy, dataclasses.fields(copy)[0].name, None)
        assert not any(v.flags.writeable for v in vars(copy).values() if isinstance(v, np.ndarray))
        pd.testing.assert_frame_equal(copy.to_frame(), result.to_frame())


def test_it_prints_with_users_text_as_text(result):
    assert 3 <= len(repr(result).splitlines()) <= 70
    assert "<table" in result._repr_html_()
    assert "<script>" not in result._repr_html_()


def test_it_plots_on_the_axes_given(result):
    ax = Figure().subplots()
    assert rv.plot(result, ax) is ax
    ax.figure.draw_without_rendering()
    assert ax.has_data()
    assert ax.get_title()


def test_inputs_are_neither_changed_nor_kept(field):
    coords, values = field[0].copy(), field[1].copy()
    samples = rv.variogram(coords, values, estimator="genton").samples
    assert_array_equal(values, field[1])
    values[:] = 0
    assert_array_equal(samples.values, field[1])


def predict(fit):
    return rv.krige(fit.samples, model=fit, targets=[[1, 2], [30, 40]]).prediction


@pytest.mark.slow
def test_a_fit_predicts_the_same_in_a_spawned_process(field):
    fit = rv.fit(rv.variogram(*field), "matern")
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert_array_equal(pool.apply(predict, [fit]), predict(fit))


def test_every_public_name_loads():
    assert all(getattr(rv, name).__doc__ for name in rv.__all__)
    assert set(rv._HOME_OF) | {"estimators"} == set(rv.__all__)
