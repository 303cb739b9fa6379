"""robvario analyze on several variables, and its report in a browser."""

import pandas as pd
import pytest

import robvario as rv
from robvario.cli.options import DataOptions
from tests.analysis.sheet.lab import NICKEL, lab_result, lab_table
from tests.data.shell import run


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sheet")
    lab_table().to_csv(folder / "lab.csv", index=False)
    (folder / "wells.csv").write_text("x,y\n100,200\n500,500\n")
    return folder


@pytest.fixture(scope="module")
def printed(folder):
    model = ["--family", "exponential", "--isotropic"]
    maps = ["--cell-size", 50, "--targets", folder / "wells.csv", "--suggest", 2]
    values = ["--value", f"Cu,{NICKEL},flat"]
    return run("analyze", folder / "lab.csv", *values, *model, *maps, "--out", folder / "out")


@pytest.mark.slow
def test_the_command_writes_a_folder_for_each_variable(folder, printed):
    assert "Analysis of 2 variables in 70 rows" in printed.stdout
    assert "Warning: 'flat' was not analysed" in printed.said
    saved = rv.load_sheet_analysis(folder / "out")
    assert saved["Cu"].model == lab_result()["Cu"].model
    wells = pd.read_csv(folder / "out/variables/2-Ni_b/predictions.csv")
    expected = saved[NICKEL].predict([[100, 200], [500, 500]]).prediction
    assert wells["prediction"].tolist() == pytest.approx(expected)
    assert len(pd.read_csv(folder / "out/variables/1-Cu/next_samples.csv")) == 2
    assert (folder / "out/variables/1-Cu/map.csv").exists()
    assert (folder / "out/checked.xlsx").exists()


@pytest.mark.slow
@pytest.mark.usefixtures("printed")
def test_the_report_leads_from_its_overview_to_each_variable(folder, browser):
    page = browser.new_page(viewport={"width": 390, "height": 800}, offline=True)
    complaints = []
    for event in ("console", "pageerror"):
        page.on(event, lambda message: complaints.append(str(message)))
    page.goto((folder / "out/report.html").as_uri())
    assert page.locator("h1").all_inner_texts() == ["Spatial analysis of 2 variables"]
    assert "no variation" in page.inner_text("#not-analysed")
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    page.locator("#gallery a").last.click()
    page.wait_for_selector("#explorer[data-ready]")
    assert page.locator("h1").all_inner_texts() == [f"Spatial analysis of {NICKEL}"]
    assert "The map discounts" in page.inner_text(".disputed")
    assert not complaints


@pytest.mark.parametrize(
    ("header", "value", "names"),
    [
        ("x,y,Cu,Zn", "all", "all"),
        ("x,y,Cu,Zn", "Cu, Zn", ["Cu", "Zn"]),
        ("x,y,Cu,Zn", "Cu", None),
        ("x,y,All,Zn", "all", None),
        ('x,y,"Cu, ppm",Zn', "Cu, ppm", None),
    ],
)
def test_a_column_of_that_very_name_is_one_variable(tmp_path, header, value, names):
    (tmp_path / "lab.csv").write_text(f"{header}\n1,2,3,4\n5,6,7,8\n")
    assert DataOptions(file=tmp_path / "lab.csv", value=value).several_names() == names


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--value", "all", "--limit", "3"], "units of one variable"),
        (["--value", "Cu,Pb"], "no column 'Pb'"),
        (["--value", "Cu", "--value", "Pb"], "Only the last --value counts"),
    ],
)
def test_bad_options_write_nothing(folder, tmp_path, options, message):
    result = run("analyze", folder / "lab.csv", *options, "--out", tmp_path / "out", status=2)
    assert message in result.said
    assert not (tmp_path / "out").exists()
