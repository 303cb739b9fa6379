import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.font_manager import fontManager
from matplotlib.ft2font import FT2Font
from numpy.testing import assert_allclose

import robvario as rv
from tests.examples import NESTED


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def test_a_fit_shows_its_lags_and_its_curve(field):
    fit = rv.fit(rv.variogram(*field), "spherical")
    lags, curve = rv.plot(fit).lines
    assert_allclose(lags.get_data(), [fit.variograms[0].lag, fit.variograms[0].gamma])
    assert_allclose(curve.get_ydata(), fit.model(curve.get_xdata()))


def test_several_variograms_are_told_apart(field):
    ax = rv.plot(rv.variograms(*field, estimators=["matheron", "dowd"]))
    rv.plot(rv.variogram(*field, estimator="genton", azimuth=90), ax)
    rv.plot(NESTED, ax)
    names = [text.get_text() for text in ax.get_legend().get_texts()]
    assert names[:3] == ["matheron", "dowd", "genton, azimuth 90° ± 22.5°"]
    assert len({line.get_color() for line in ax.lines[:3]}) == 3
    assert ax.get_ylim()[1] > NESTED(ax.lines[3].get_xdata()).max()


def test_residual_plots(field):
    fit = rv.fit(rv.variogram(*field), "spherical", method="rank")
    assert_allclose(rv.plot(fit, kind="qq").lines[0].get_ydata(), np.sort(fit.residuals))
    x, density = rv.plot(fit, kind="density").lines[0].get_data()
    assert np.trapezoid(density, x) == pytest.approx(1, abs=0.01)


def test_a_map_has_north_up(field):
    grid = rv.Grid(cell_size=20, counts=(6, 4))
    kriged = rv.krige(*field, model=NESTED, targets=grid)
    for kind, values in ((None, kriged.prediction), ("std", kriged.std)):
        (image,) = rv.plot(kriged, kind=kind).images
        assert (image.origin, list(image.get_extent())) == ("lower", [-10, 110, -10, 70])
        assert_allclose(image.get_array(), values.reshape(4, 6))


def test_a_line_is_drawn_as_a_profile():
    kriged = rv.krige([0, 1, 3], [1, 2, 0], model=rv.Linear(slope=1), targets=[2, 0.5])
    assert_allclose(rv.plot(kriged).lines[0].get_data(), [[0.5, 2], [1.5, 1]])


def test_what_cannot_be_drawn_is_refused(field):
    with pytest.raises(rv.InputError, match="Cannot plot a str"):
        rv.plot("data.csv")
    with pytest.raises(rv.InputError, match="Choose from: variogram"):
        rv.plot(rv.variogram(*field), kind="qq")
    with pytest.raises(rv.InputError, match="one level"):
        rv.plot(rv.Samples(np.eye(3), [1, 2, 3]))


@pytest.mark.parametrize("centre", [180, 0])
@pytest.mark.parametrize("lowest", [-180, 0], ids=["to 180", "to 360"])
@pytest.mark.filterwarnings("ignore::robvario.DataWarning")
def test_no_seam_cuts_a_map(field, centre, lowest):
    def in_convention(points):
        return np.column_stack([(points[:, 0] - lowest) % 360 + lowest, points[:, 1]])

    degrees = field[0] / 10 + [centre - 5, 40]
    samples = rv.Samples(in_convention(degrees), field[1], geographic=True)
    grid = rv.Grid(origin=(centre - 4.5, 40.5), counts=(10, 10))
    model = rv.Exponential(partial_sill=1, scale=100)
    on_grid = rv.krige(samples, model=model, targets=grid)
    on_points = rv.krige(samples, model=model, targets=in_convention(grid.points()))
    for result in (samples, rv.outliers(samples), rv.detrend(samples), on_grid, on_points):
        ax = rv.plot(result)
        left, right = ax.get_xlim()
        assert 9 < right - left < 12
        assert ((left + right) / 2 - centre + 1) % 360 < 2
        dots = np.concatenate([dots.get_offsets()[:, 0] for dots in ax.collections])
        assert ((left <= dots) & (dots <= right)).sum() >= len(samples)
    assert_allclose(ax.images[0].get_array(), on_grid.prediction.reshape(10, 10))
    labels = ax.xaxis.get_major_formatter().format_ticks([centre - 2, centre + 2])
    assert labels == (["178°E", "178°W"] if centre else ["2°W", "2°E"])


def test_colours_are_even_on_the_scale_of_the_model(field):
    samples = rv.transform(rv.Samples(field[0], np.exp(2 * field[1])), method="log")
    ax = rv.plot(rv.krige(samples, model=NESTED, targets=rv.Grid(cell_size=10, counts=(10, 10))))
    (image,) = ax.images
    low, high = image.get_clim()
    assert image.norm(np.sqrt(low * high)) == pytest.approx(0.5)
    ticks = image.colorbar.get_ticks()
    assert low <= min(ticks) < max(ticks) <= high
    assert all(float(f"{tick:.2g}") == tick for tick in ticks)


def test_a_vertical_grid_is_drawn_as_a_section():
    coords = np.random.default_rng(0).random((30, 3))
    grid = rv.Grid(cell_size=(0.2, 1, 0.25), counts=(6, 1, 5))
    kriged = rv.krige(coords, coords[:, 2], model=rv.Linear(slope=1), targets=grid)
    ax = rv.plot(kriged)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x", "z")
    assert_allclose(ax.images[0].get_array(), kriged.prediction.reshape(5, 6))


def test_a_turned_lattice_of_many_samples_shows_no_pattern_of_its_own():
    turn = np.array([[0.98, 0.2], [-0.2, 0.98]])
    coords = rv.Grid(counts=(120, 120)).points() @ turn
    ax = rv.plot(rv.Samples(coords, coords[:, 0] > 500))
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())
    column, row = ax.transData.transform(coords.mean(axis=0)).astype(int)
    middle = pixels[-row - 60 : -row + 60, column - 60 : column + 60].reshape(-1, 4)
    assert np.ptp(middle, axis=0).max() <= 1


def test_one_gross_error_does_not_bury_the_other_pairs_of_a_cloud(field):
    values = field[1][:100].copy()
    values[0] = 1000
    ax = rv.plot(rv.outliers(field[0][:100], values), kind="cloud")
    good, marked = ax.collections
    assert good.get_zorder() > marked.get_zorder()
    ax.figure.canvas.draw()
    heights = (ax.transData + ax.transAxes.inverted()).transform(good.get_offsets())[:, 1]
    assert np.ptp(heights) > 0.15


@pytest.mark.parametrize("name", ["ψευδάργυρος", "цинк", "锌含量"])
def test_names_in_other_scripts_are_drawn(field, name):
    letters = (FT2Font(font.fname).get_charmap() for font in fontManager.ttflist
               if not font.name.startswith("Last Resort"))  # fmt: skip
    if not any(ord(name[0]) in known for known in letters):
        pytest.skip("no installed font has these letters")
    ax = rv.plot(rv.Samples(*field, value_name=name, coord_names=[f"{name} x", f"{name} y"]))
    ax.figure.canvas.draw()  # A missing letter gives a warning, which fails the test.
