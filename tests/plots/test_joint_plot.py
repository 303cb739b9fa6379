"""A coregionalization, drawn over the lags of its variables."""

import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import robvario as rv
from tests.joint_examples import MODEL, table_from

TABLE = table_from(MODEL, 60, 1)


@pytest.mark.parametrize("direction", [{}, {"azimuth": 120}])
def test_each_panel_has_the_curve_of_its_two_variables(direction):
    lags = rv.cross_variograms(TABLE, ["pH", "Cd"], estimator="matheron", n_lags=3, **direction)
    ax = rv.plot([lags, MODEL], Figure().subplots())
    for panel, (a, b) in zip(ax.child_axes, [(2, 2), (0, 2), (0, 0)], strict=True):
        (curve,) = (line for line in panel.lines if line.get_label() == "model")
        assert_allclose(curve.get_ydata(), MODEL(curve.get_xdata(), **direction)[:, a, b])


def test_a_model_needs_lags_on_its_own_scale():
    lags = rv.cross_variograms(TABLE, estimator="matheron", n_lags=3)
    of_logs = rv.Coregionalization(MODEL.names, MODEL.terms, transforms={"Cd": rv.BoxCox(0)})
    with pytest.raises(rv.InputError, match=r"model is of log\(Cd\), and the lags of Cd"):
        rv.plot([lags, of_logs], Figure().subplots())
    with pytest.raises(rv.InputError, match="over the lags"):
        rv.plot(MODEL)
