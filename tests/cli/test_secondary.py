"""--secondary, with a column and a second file."""

import json

import pytest
from numpy.testing import assert_allclose

import robvario as rv
from tests.analysis.test_secondary import Survey
from tests.data.shell import run


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = Survey(1).table.rename(columns={"Zn": "Zn <b>"})
    table.drop(columns="pH").to_csv("soil.csv", index=False)
    table[::2].to_csv("more.csv", index=False)
    return table


@pytest.mark.slow
def test_the_command_gives_what_the_library_does_and_reports_the_gain(table, tmp_path):
    options = ["--value", "Cd", "--replicates", "0", "--cell-size", "4", "--limit", "20"]
    secondary = ["--secondary", "Zn <b>,acid=more.csv::pH"]
    printed = run("analyze", "soil.csv", *options, *secondary, "--out", "out", "--format", "json")
    acid = rv.read("more.csv", "pH")
    expected = rv.analyze(table, "Cd", secondary=["Zn <b>", {"acid": acid}], replicates=0)
    gain = expected.secondary_gain.gain
    assert json.loads(printed.stdout)["secondary_gain"]["gain"] == pytest.approx(gain, rel=1e-4)
    saved = rv.load_analysis("out")
    assert list(saved.secondary) == ["Zn <b>", "acid"]
    targets = [[10, 20], [60, 70]]
    assert_allclose(saved.predict(targets).to_frame(), expected.predict(targets).to_frame(), 1e-4)
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert f"The secondary variables lower the error by {gain:.0%}." in page
    assert "Between their samples, the errors are" in page
    assert "Zn <b>" not in page


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--secondary", "Zn <b>"], "name the primary one with --value"),
        (["--value", "all", "--secondary", "Cd"], "goes with one --value"),
        (["--value", "Cd", "--secondary", "Cu"], "'Cu'"),
        (["--value", "Cd", "--secondary", "none.tif"], "no column or file"),
    ],
)
def test_bad_secondaries_are_refused(arguments, message):
    assert message in run("analyze", "soil.csv", *arguments, status=2).said


@pytest.mark.slow
def test_the_report_counts_a_slip_in_a_secondary_variable(table, tmp_path):
    table = table.rename(columns={"Zn <b>": "Zn"})
    table.loc[5, "Zn"] *= 1000
    table.to_csv("slip.csv", index=False)
    options = ["--value", "Cd", "--secondary", "Zn", "--replicates", "0"]
    run("analyze", "slip.csv", *options, "--out", "out")
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "1 secondary value looks wrong." in page
    assert "That is 1 of Zn." in page
    assert "line 7" in page  # After the header, and counted from 1.
