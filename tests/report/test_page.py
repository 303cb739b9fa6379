"""The report as a browser shows it."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import robvario as rv
from robvario.cli import app
from robvario.report import views
from robvario.report.findings import findings_of
from robvario.report.tables import parameter_rows

# Text from a file that a browser or a spreadsheet would run, if it were not escaped.
NAME = "<script>"
ID = '=1+1<img src="x" onerror="console.error(1)">'
SECTIONS = (
    "map trust check findings warnings maps outliers data variogram directions parameters "
    "validation reproduce"
)


@pytest.fixture(scope="module")
def folder(field, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    frame = pd.DataFrame(field[0], columns=["x (m)", "y (m)"]).assign(id="s", v=field[1])
    frame.loc[40, ["id", "v"]] = ID, -999
    frame.rename(columns={"v": NAME}).to_csv(folder / "<b>.csv", index=False)
    line = [str(folder / "<b>.csv"), "--value", NAME, "--out", str(folder), "--replicates", "39"]
    result = CliRunner().invoke(app, ["analyze", *line])
    assert result.exit_code == 0, result.output
    return folder


@pytest.mark.parametrize("width", [1280, 360])
@pytest.mark.slow
def test_it_needs_nothing_fits_the_screen_and_shows_names_as_text(visit, folder, width):
    page = visit(folder / "report.html", width)
    assert page.locator("main script, b, [onerror]").count() == 0
    assert page.inner_text("h1") == page.title() == f"Spatial analysis of {NAME}"
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.eval_on_selector_all("section", "all => all.map(s => s.id)") == SECTIONS.split()
    assert page.eval_on_selector_all("img", "all => all.every(i => i.naturalWidth > 800)")
    sample, value, _, cause = page.locator("#first-suspects tbody td").all_inner_texts()
    assert (sample, value, cause) == (f"{ID}, line 42", "-999", "a missing-value code")
    assert "1 of the 300 values is unusual for its place" in page.inner_text("#check")
    assert " m apart" in page.inner_text("#findings")
    assert "holds -999 in 1 row" in page.inner_text("#warnings")
    assert f"--value '{NAME}'" in page.inner_text("#reproduce pre")


def test_the_first_screen_has_the_map_the_trust_and_the_samples_with_no_script(visit, folder):
    page = visit(folder / "report.html", java_script_enabled=False)
    assert page.is_visible("#map img")
    assert not page.is_visible("#explorer")
    picture, trust, check = (
        page.locator(f"#{name}").bounding_box() for name in SECTIONS.split()[:3]
    )
    assert picture["x"] + picture["width"] <= trust["x"]
    assert trust["y"] < check["y"]
    assert max(box["y"] + box["height"] for box in (picture, check)) <= 800


def test_a_spreadsheet_finds_no_formula_among_the_outliers(folder):
    flagged = pd.read_csv(folder / "outliers.csv").query("flagged")
    assert flagged[["line", "id"]].to_numpy().tolist() == [[42, f"'{ID}"]]


@pytest.mark.filterwarnings("ignore::robvario.DataWarning")
@pytest.mark.parametrize(
    ("dimension", "n", "covariate", "words"),
    [
        (1, 80, False, "The kriged profile"),
        (2, 12, False, "were not checked"),
        (2, 80, True, "would need the covariates"),
        (3, 80, False, "Section at "),
        (4, 80, False, "no map of more than three"),
    ],
)
@pytest.mark.slow
def test_any_analysis_has_a_report(dimension, n, covariate, words, tmp_path):
    rng = np.random.default_rng(0)
    coords = rng.random((n, dimension))
    covariates = rng.random(n) if covariate else None
    values = rv.simulate(rv.Exponential(partial_sill=1, scale=0.3), coords, seed=0)
    analysis = rv.analyze(coords, values, covariates=covariates, replicates=0, cutoff=0.8)
    rv.write_report(analysis, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert words in page
    assert "robvario.analyze(samples, replicates=0, cutoff=0.8)" in page
    assert "0 likely outliers" not in page
    if covariate:
        with pytest.raises(rv.InputError, match="A limit or a mask needs a map"):
            rv.write_report(analysis, tmp_path / "report.html", limit=1)


def test_a_range_that_the_data_cannot_fix_is_not_quoted(folder):
    analysis = rv.load_analysis(folder)
    model = rv.Exponential(partial_sill=1e4, scale=1.02e6, nugget=0.1)
    fit = replace(analysis.fit, model=model, parameters=model.parameters)
    analysis = replace(analysis, fit=fit, intervals=None)
    assert findings_of(analysis)[0].headline == "The range is longer than the survey."
    rows = {row.label: row.estimate for row in parameter_rows(analysis)}
    assert rows["Range (m)"] == "longer than the survey"


@pytest.mark.slow
def test_a_mask_sets_the_area_that_a_limit_is_judged_on(folder, tmp_path):
    shapely = pytest.importorskip("shapely")
    analysis = rv.load_analysis(folder)
    rv.write_report(analysis, tmp_path / "r.html", limit=-50, mask=shapely.box(20, 20, 60, 50))
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    area = re.search(
        r"About 100(?:\.0)?% of the map is above -50.</strong> That is ([\d,]+) m²", page
    )
    assert area[1] == "1,200"


def test_a_large_map_is_kriged_again_only_near_the_flagged_sample(folder, monkeypatch):
    analysis = rv.load_analysis(folder)
    grid = rv.Grid(cell_size=2.5, counts=(41, 41))
    kriged = analysis.predict(grid)
    variant = views.variants_of(analysis)["all_kept"]
    whole = views.predict_variant(analysis, kriged, variant)
    monkeypatch.setattr(views, "MOST_CELLS_REDONE", 100)
    in_part = views.predict_variant(analysis, kriged, variant)
    assert (in_part == kriged.prediction).mean() > 0.7
    assert np.abs(in_part - whole).max() < 0.01 * np.abs(whole - kriged.prediction).max()
