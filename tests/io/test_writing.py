import os
import signal
from pathlib import Path

import pandas as pd
import pytest

import robvario as rv
from robvario.io.writing import csv_text, write_files


def test_an_interrupted_write_harms_no_earlier_result(tmp_path, monkeypatch):
    first, second = tmp_path / "a", tmp_path / "b"
    write_files({first: "old", second: "old"})
    should_interrupt = iter([False, True])

    def sync(_):
        if next(should_interrupt):
            raise KeyboardInterrupt

    monkeypatch.setattr(os, "fsync", sync)
    with pytest.raises(KeyboardInterrupt):
        write_files({first: "new", second: "new"})
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "old", "b": "old"}


def test_ctrl_c_waits_until_all_the_files_are_in_place(tmp_path, monkeypatch):
    def interrupted(draft, path):
        signal.raise_signal(signal.SIGINT)
        draft.rename(path)

    monkeypatch.setattr(Path, "replace", interrupted)
    previous_handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        write_files({tmp_path / "a": "new", tmp_path / "b": "new"})
    signal.signal(signal.SIGINT, previous_handler)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "new", "b": "new"}


def test_an_input_is_never_overwritten_even_through_a_link(tmp_path):
    (tmp_path / "data.csv").write_text("mine")
    (tmp_path / "link.csv").symlink_to(tmp_path / "data.csv")
    with pytest.raises(rv.InputError, match="is an input"):
        write_files({tmp_path / "data.csv": "ours"}, [tmp_path / "link.csv"])
    assert (tmp_path / "data.csv").read_text() == "mine"


def test_text_stays_text_in_a_spreadsheet():
    assert csv_text(pd.DataFrame({"=A1": [-1.5], "id": ["@cmd"]})) == "'=A1,id\n-1.5,'@cmd\n"
