"""From the report's list of suspects, through the verdict file, to a new report."""

import shlex

import numpy as np
import pytest
from playwright.sync_api import expect
from typer.testing import CliRunner

import robvario as rv
from robvario.cli import app
from tests.analysis.test_verdicts import TABLE

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::robvario.DataWarning")]

SCRIPT = '<script>alert("x")</script>, and more'
OPTIONS = "--family exponential --isotropic --replicates 0 --out results"


def run(command):
    result = CliRunner().invoke(app, shlex.split(command)[1:])
    assert result.exit_code == 0, result.output


def mark(page, sample, verdict, reason=""):
    page.get_by_label(f"Verdict on {sample}", exact=True).select_option(verdict)
    page.get_by_label(f"Reason for {sample}", exact=True).fill(reason)


def download_and_rerun(page):
    with page.expect_download() as download:
        page.click("#review-download")
    download.value.save_as(download.value.suggested_filename)
    run(page.inner_text("#review-command"))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """With errors at lines 2, 12 and 22."""
    monkeypatch.chdir(tmp_path)
    table = TABLE.assign(Zn=TABLE.Pb[::-1].to_numpy())
    table.loc[[10, 20], "Pb"] = [2100, 1.5]
    table.to_csv("soil.csv", index=False)
    return tmp_path


def test_marks_go_through_the_file_to_a_new_report(visit, folder):
    run(f"robvario analyze soil.csv --value Pb --drop S30 {OPTIONS}")
    page = visit(folder / "results" / "report.html")
    rows = page.locator("#review-rows tr")
    expect(rows).to_have_count(3)
    page.locator("#review-header").get_by_role("button", name="Pb").click()
    assert [row.locator("td").first.inner_text() for row in rows.all()] == ["22", "12", "2"]

    rows.first.get_by_role("button").click()
    expect(page.locator("#explorer-card")).to_contain_text("line 22")
    page.fill("#review-filter", "S10")
    expect(rows).to_have_count(1)
    page.click("#review-find")
    expect(page.get_by_label("Verdict on line 22")).to_be_focused()

    page.fill("#review-filter", "")
    mark(page, "line 2", "keep", "=1+1")
    mark(page, "line 22", "drop", SCRIPT)
    download_and_rerun(page)
    assert '"\'=1+1"' in (folder / "verdicts.csv").read_text(encoding="utf-8")
    analysis = rv.load_analysis("results")
    assert analysis.verdicts.reasons == {0: "=1+1", 20: SCRIPT}
    assert np.flatnonzero(analysis.outliers.flagged).tolist()[-2:] == [20, 30]
    assert not analysis.outliers.flagged[0]
    again = visit(folder / "results" / "report.html")
    assert again.locator("#verdicts td:last-child").all_inner_texts() == ["=1+1", SCRIPT, ""]


def test_a_sheet_keeps_the_marks_of_one_variable_while_another_is_shown(folder, browser):
    run(f"robvario analyze soil.csv --value Pb,Zn {OPTIONS}")
    page = browser.new_page(offline=True)
    page.goto((folder / "results" / "report.html").as_uri() + "#variable-1")
    mark(page, "line 2", "keep")
    page.select_option("#pages", "variable-2")
    mark(page, "line 151", "drop")
    download_and_rerun(page)
    sheet = rv.load_sheet_analysis("results")
    assert (sheet["Pb"].verdicts.kept.tolist(), sheet["Pb"].verdicts.dropped.tolist()) == ([0], [])
    assert sheet["Zn"].verdicts.dropped.tolist() == [149]
