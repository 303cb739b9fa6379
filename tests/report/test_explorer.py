"""The map that can be explored, in Chromium with no network and no WebGL."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib import colormaps
from matplotlib.image import imread
from playwright.sync_api import expect

import robvario as rv
from robvario.analysis.mapping import default_map
from robvario.report import explorer

pytestmark = pytest.mark.slow

# Text that would run, end an element or be read as a formula, if it were not kept as text.
NAME = "</script><img src=x onerror=alert(1)>"
X_NAME = "$$\\alpha$$ @x {y}"
ID_NAME = "<b>tag</b>"
ID = '"><svg onload=alert(2)><!--'
SPOILT = 40
LIMIT = 21
QUICK = {"family": "exponential", "anisotropy": False, "replicates": 0}

# Where a point of the map is on the screen, by Bokeh's own scales.
ON_SCREEN = """([x, y]) => {
    const view = Bokeh.index.roots.find(root => root.frame);
    const box = view.el.getBoundingClientRect();
    return [box.x + view.frame.x_scale.compute(x), box.y + view.frame.y_scale.compute(y)];
}"""
RANGES = """() => {
    const { x_range: x, y_range: y } = Bokeh.index.roots.find(root => root.frame).model;
    return [x.start, x.end, y.start, y.end];
}"""
NEXT_FRAMES = "new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"


def point_at(page, place):
    page.evaluate(NEXT_FRAMES)
    position = page.evaluate(ON_SCREEN, [float(coordinate) for coordinate in place])
    page.mouse.move(*position)
    return position


def facts(page, box):
    expect(page.locator(box)).to_be_visible()
    names, texts = (page.locator(f"{box} {tag}").all_inner_texts() for tag in ("dt", "dd"))
    return dict(zip(names, texts, strict=True))


def number(text):
    return float(text.replace(",", "").strip("%<>"))


def report_of(samples, path, limit=None):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rv.DataWarning)
        analysis = rv.analyze(samples, **QUICK)
        rv.write_report(analysis, path, limit=limit)
    return analysis


@pytest.fixture(scope="module")
def survey(field, tmp_path_factory):
    """The analysis of a file with one slip of the decimal point, and the path of its report."""
    folder = tmp_path_factory.mktemp("explorer")
    coords, values = field
    frame = pd.DataFrame({X_NAME: coords[:, 0], "y": coords[:, 1], NAME: (20 + values).round(2)})
    frame[ID_NAME] = [f"s{row}" for row in range(len(frame))]
    frame.loc[SPOILT, [ID_NAME, NAME]] = ID, round(10 * frame.loc[SPOILT, NAME], 1)
    frame.to_csv(folder / "<i>.csv", index=False)
    samples = rv.read(folder / "<i>.csv", NAME, [X_NAME, "y"], ids=ID_NAME)
    return report_of(samples, folder / "report.html", LIMIT), folder / "report.html"


def test_a_sample_tells_its_row_value_and_expectation_as_text(visit, survey):
    analysis, path = survey
    page = visit(path)
    samples = analysis.samples
    position = point_at(page, samples.coords[SPOILT])
    assert facts(page, "#explorer-tip")[ID_NAME] == ID
    page.mouse.click(*position)
    card = facts(page, "#explorer-card")
    assert page.inner_text("#explorer-facts strong") == f"Sample: line {SPOILT + 2}"
    assert (card[ID_NAME], card["Possibly"]) == (ID, "10 times too high")
    assert number(card[NAME]) == samples.values[SPOILT]
    assert number(card[X_NAME]) == pytest.approx(samples.coords[SPOILT, 0])
    expected = analysis.outliers.expected[SPOILT]
    assert number(card["Neighbours expect"]) == pytest.approx(expected, abs=0.05)
    assert page.locator("main :is(script, b, i, svg, [onerror], [onload])").count() == 0
    assert "<i>.csv" in page.inner_text("header")

    page.click("#explorer-close")
    expect(page.locator("#explorer-card")).to_be_hidden()
    page.click("#first-suspects button")
    assert facts(page, "#explorer-card")[ID_NAME] == ID


def test_each_layer_is_read_and_coloured_as_it_was_predicted(visit, survey):
    analysis, path = survey
    page = visit(path)
    kriged = default_map(analysis)
    all_kept = analysis.predict(kriged.grid, keep_all=True)
    chance = 100 * kriged.exceedance(LIMIT)
    # A cell that no mark hides, and that the slip would move.
    places = page.locator("#next tbody td:is(:nth-child(2), :nth-child(3))").all_inner_texts()
    places = np.array(places, dtype=float).reshape(10, 2)
    marks = np.vstack([analysis.samples.coords, places])
    is_clear = np.linalg.norm(kriged.targets[:, None] - marks, axis=2).min(axis=1) > 3
    cell = np.nanargmax((all_kept.prediction - kriged.prediction) * is_clear)
    x, y = point_at(page, kriged.targets[cell])
    shown = {name: number(text) for name, text in facts(page, "#explorer-tip").items()}
    assert shown.pop(f"Chance above {LIMIT}") == pytest.approx(chance[cell], abs=1)
    assert shown == pytest.approx(
        {
            "Prediction": kriged.prediction[cell],
            "Uncertainty": kriged.std[cell],
            "Every sample kept": all_kept.prediction[cell],
        },
        rel=0.005,
    )

    def colour_there():
        page.mouse.move(0, 0)
        page.evaluate(NEXT_FRAMES)
        picture = page.screenshot(clip={"x": x, "y": y, "width": 1, "height": 1})
        return imread(io.BytesIO(picture))[0, 0, :3]

    assert colour_there() == pytest.approx(colormaps["RdYlBu_r"](chance[cell] / 100)[:3], abs=0.06)
    page.get_by_role("button", name="Every sample kept").click()
    assert all_kept.prediction[cell] > np.nanmax(kriged.prediction)
    assert colour_there() == pytest.approx(colormaps["viridis"](1.0)[:3], abs=0.02)


def test_it_zooms_moves_comes_back_and_gives_way_to_a_picture_in_print(visit, survey):
    page = visit(survey[1])

    def ranges():
        page.evaluate(NEXT_FRAMES)
        return np.reshape(page.evaluate(RANGES), (2, 2))

    whole = ranges()
    x, y = point_at(page, (50, 50))
    right, top = point_at(page, (60, 60))
    assert right - x == pytest.approx(y - top, abs=0.5)  # One scale on the ground, and north up.
    page.click("#explorer-in")
    assert np.diff(ranges()) == pytest.approx(np.diff(whole) / 2)
    page.mouse.move(x, y)
    page.keyboard.down("Control")
    page.mouse.wheel(0, -200)
    page.keyboard.up("Control")
    page.wait_for_function(f"() => ({RANGES})()[0] > {whole[0].mean() - np.ptp(whole[0]) / 4.1}")
    closer = ranges()
    page.mouse.down()
    page.mouse.move(x + 80, y, steps=4)
    page.mouse.up()
    assert (ranges()[0] < closer[0]).all()
    page.click("#explorer-all")
    assert ranges() == pytest.approx(whole)

    assert not page.is_visible("#map img")
    page.emulate_media(media="print")
    assert page.is_visible("#map img")
    assert not page.is_visible("#explorer")


def test_the_page_carries_the_licence_of_bokeh(survey):
    page = survey[1].read_text(encoding="utf-8")
    assert "Redistribution and use in source and binary forms" in page


def test_casts_across_the_dateline_have_slices_and_a_section(visit, tmp_path):
    rng = np.random.default_rng(0)
    casts = rng.uniform((178, -19), (183, -16), (20, 2)).round(2)
    coords = np.array([(*cast, depth) for cast in casts for depth in range(0, 220, 20)])
    values = 25 - coords[:, 2] / 20 + rng.normal(0, 0.3, len(coords))
    given = coords.copy()
    given[:, 0] = (given[:, 0] + 180) % 360 - 180
    samples = rv.Samples(given, values, geographic=True, coord_names=["lon", "lat", "depth"])
    report_of(samples, tmp_path / "report.html")
    page = visit(tmp_path / "report.html")
    *slices, section = page.locator("#explorer-views option").all_inner_texts()
    assert slices == [f"Slice at depth = {depth}" for depth in (20, 60, 100, 140, 180)]

    page.select_option("#explorer-views", label=slices[0])
    page.wait_for_selector("#explorer[data-ready]")
    sample = np.flatnonzero((coords[:, 0] > 180) & (coords[:, 2] == 20))[0]
    page.mouse.click(*point_at(page, coords[sample, :2]))
    card = facts(page, "#explorer-card")
    assert [number(card[name]) for name in ("lon", "lat", "depth")] == pytest.approx(given[sample])

    page.select_option("#explorer-views", label=section)
    page.wait_for_selector("#explorer[data-ready]")
    west, east, bottom, top = page.evaluate(RANGES)
    assert 177 < west < east < 184
    assert page.locator("#explorer-plot .bk-Figure").count() == 1
    assert bottom > top  # Depth grows downward.


def test_the_cells_of_a_crowded_raster_are_found(visit, tmp_path, monkeypatch):
    grid = rv.Grid(counts=(55, 50))
    model = rv.Exponential(partial_sill=1, scale=10, nugget=0.05)
    image = rv.simulate(model, grid, seed=0).reshape(grid.shape)
    image[30, 20] = 50
    analysis = report_of(rv.Samples.from_raster(image), tmp_path / "all.html")
    monkeypatch.setattr(explorer, "MOST_SAMPLES", 100)
    rv.write_report(analysis, tmp_path / "flagged.html")
    for name, has_all in (("all.html", True), ("flagged.html", False)):
        page = visit(tmp_path / name)
        assert page.is_visible("#explorer-crowded") == has_all
        assert ("only the flagged ones" in page.inner_text("#explorer")) != has_all
        page.mouse.click(*point_at(page, (20, 30)))
        expect(page.locator("#explorer-facts strong")).to_have_text("Sample: cell [30, 20]")
        page.click("#explorer-in")
        expect(page.locator("#explorer-crowded")).to_be_hidden()
