"""Output under a code page, and file names that are not UTF-8."""

import gc
import io
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import robvario as rv
from robvario.cli import main
from robvario.io.writing import json_text, write_files

NAME = "锌δ"
ENCODINGS = ["cp1252", "cp437", "ascii"]

LATIN_1_NAME = "caf\udce9"
"""How Python gives the bytes of "café" in Latin-1, where names are taken for UTF-8."""


@pytest.fixture(autouse=True)
def survey(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 100, (2, 60))
    values = np.sin(x / 20) + rng.normal(0, 0.1, 60)
    values[:2] = np.nan, 30
    ids = [f"锌{row}" for row in range(60)]
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"id": ids, "x": x, "y": y, NAME: values}).to_csv("survey.csv", index=False)


@pytest.fixture
def run(monkeypatch):
    """Runs the program with the streams that Python makes for redirected output."""
    monkeypatch.setattr(gc, "set_threshold", lambda _: None)
    monkeypatch.setattr(gc, "freeze", lambda: None)
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def run(encoding, *arguments):
        stdout = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
        stderr = io.TextIOWrapper(io.BytesIO(), encoding, "backslashreplace", write_through=True)
        with monkeypatch.context() as patch:
            patch.setattr(sys, "argv", ["robvario", *arguments])
            patch.setattr(sys, "stdout", stdout)
            patch.setattr(sys, "stderr", stderr)
            with pytest.raises(SystemExit) as ended:
                main()
        texts = [stream.buffer.getvalue().decode(encoding) for stream in (stdout, stderr)]
        return ended.value.code, *texts

    return run


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_tables_warnings_and_errors_give_the_codes_of_missing_letters(encoding, run):
    status, table, messages = run(encoding, "variogram", "survey.csv")
    assert status == 0
    assert r"\u950c" in table
    assert r"\u950c" in messages
    assert "encoding" not in messages
    status, _, messages = run(encoding, "variogram", "survey.csv", "--value", "铅")
    assert status == 2
    assert r"\u94c5" in messages


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_json_loses_nothing(encoding, run):
    _, text, messages = run(encoding, "variogram", "survey.csv", "--format", "json")
    assert NAME in json.loads(text)["title"]
    assert "encoding" not in messages


@pytest.mark.parametrize("encoding", [*ENCODINGS, "utf-8", "gbk"])
def test_csv_warns_only_if_it_has_to_change_a_letter(encoding, run):
    arguments = ["outliers", "survey.csv", "--format", "csv", "--out", "flagged.csv"]
    _, text, messages = run(encoding, *arguments)
    is_lacking = encoding in ENCODINGS
    assert (r"\u950c1," if is_lacking else "锌1,") in text
    assert ("PYTHONIOENCODING" in messages) == is_lacking
    assert "锌1," in Path("flagged.csv").read_text(encoding="utf-8")


def test_our_own_signs_are_spelt_out(run):
    _, table, _ = run("ascii", "variogram", "survey.csv", "--azimuth", "90")
    assert "azimuth 90 deg +/- 22.5 deg" in table


def test_the_help_in_a_narrow_window():
    settings = {"PYTHONIOENCODING": "cp437", "COLUMNS": "40"}
    command = [sys.executable, "-m", "robvario", "krige", "--help"]
    assert b"Usage" in subprocess.check_output(command, env=os.environ | settings)


def test_files_hold_no_lone_surrogate():
    write_files({Path("a.txt"): LATIN_1_NAME, Path("a.json"): json_text([LATIN_1_NAME, NAME])})
    assert Path("a.txt").read_bytes() == rb"caf\udce9"
    assert json.loads(Path("a.json").read_bytes()) == [r"caf\udce9", NAME]


@pytest.fixture
def latin_1_file():
    try:
        return str(Path("survey.csv").rename(f"{LATIN_1_NAME}.csv"))
    except (OSError, UnicodeError):
        pytest.skip("this file system takes only Unicode names")


def test_inputs_and_outputs_may_have_such_names(latin_1_file, run):
    status, _, messages = run("utf-8", "fit", latin_1_file, "--out", f"{LATIN_1_NAME}.json")
    assert status == 0
    assert r"Wrote caf\udce9.json" in messages
    assert run("utf-8", "validate", latin_1_file, "--model", f"{LATIN_1_NAME}.json")[0] == 0
    status, _, messages = run("utf-8", "fit", f"{LATIN_1_NAME}2.csv")
    assert status == 2
    assert r"caf\udce92.csv" in messages


@pytest.mark.slow
def test_an_analysis_records_such_a_name_and_opens_again(latin_1_file, run):
    folder = Path(LATIN_1_NAME)
    assert run("cp1252", "analyze", latin_1_file, "--out", str(folder), "--replicates", "0")[0] == 0
    assert r"caf\udce9.csv" in (folder / "report.html").read_text(encoding="utf-8")
    saved = json.loads((folder / "analysis.json").read_bytes())
    assert rb"caf\\udce9.csv" in json.dumps(saved, ensure_ascii=False).encode()
    assert rv.load_analysis(folder).samples.value_name == NAME
