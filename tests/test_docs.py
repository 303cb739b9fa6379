"""The examples in the README and the manual run, and their links lead somewhere."""

import doctest
import re
import shlex
import warnings
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from typer.testing import CliRunner

import robvario as rv
from robvario.cli import app

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
SPHINX_DIRECTIVES = ("{toctree}", "{eval-rst}")

SLOW_PAGES = re.compile(
    r"README|/(index|report|tutorial.*|analysis|command-line|large-data|decisions|extremes|sheets)\.md|studies/|wheat"
)
"""Their examples write reports, bootstrap or rerun studies."""


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def with_speed(page):
    return pytest.param(page, marks=[pytest.mark.slow] if SLOW_PAGES.search(name_of(page)) else [])


def text_of(page):
    return page.read_text(encoding="utf-8")


def run_python(block, namespace, page):
    """Check a block's output, and return the names that the next block inherits."""
    example = doctest.DocTestParser().get_doctest(block, namespace, page.name, str(page), 0)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rv.DataWarning)
        assert runner.run(example, clear_globs=False).failed == 0
    return example.globs


def run_commands(block):
    for line in re.findall(r"^robvario (.*)", block.replace("\\\n", ""), re.M):
        if line.startswith("study"):
            line += " --replicates 2"
        result = CliRunner().invoke(app, shlex.split(line, comments=True))
        assert result.exit_code == 0, result.output


@pytest.mark.parametrize("page", [with_speed(page) for page in PAGES], ids=name_of)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for language, block in re.findall(r"^```([^\n]*)\n(.*?)^```", text_of(page), re.M | re.S):
        if language == "pycon":
            namespace = run_python(block, namespace, page)
        elif language == "sh":
            run_commands(block)
        elif language == "json":
            Path("example.json").write_text(block)
            assert np.min(rv.load_model("example.json").sill) > 0
        else:
            # tests/models/test_new_family.py runs the one source file that the manual shows.
            is_source = (page.name, language) == ("development.md", "python")
            assert is_source or language in SPHINX_DIRECTIVES, (
                "a block in this language would not be run"
            )
    pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", text_of(page))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_lists_each_public_name_once():
    listed = re.findall(r"^   ([\w.]+)$", text_of(DOCS / "reference" / "index.md"), re.M)
    estimators = [f"estimators.{name}" for name in rv.estimators.__all__]
    assert sorted(listed) == sorted([*rv.__all__, *estimators, "sklearn.KrigingRegressor"])


def test_the_manual_lists_every_command():
    text = text_of(DOCS / "command-line.md")
    names = [command.callback.__name__.replace("_", "-") for command in app.registered_commands]
    assert [name for name in names if f"| `{name}` |" not in text] == []


def test_the_gallery_shows_every_example():
    linked = re.findall(r"^- \[.*\]\((.*)\)", text_of(DOCS / "gallery" / "index.md"), re.M)
    assert {*linked, "index.md"} == {page.name for page in (DOCS / "gallery").glob("*.md")}
