"""What the tests of columns and coordinates share: the made-up files, and the command line."""

import io
from pathlib import Path

import pandas as pd
from typer.testing import CliRunner

from robvario.cli import app

FILES = Path(__file__).parents[1] / "fixtures" / "files"


def run(*arguments, status=0):
    """The result of a command. Its `said` is what it wrote to standard error, on one line."""
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    result.said = " ".join(result.stderr.split())
    return result


def printed_table(*arguments):
    return pd.read_csv(io.StringIO(run(*arguments, "--format", "csv").stdout))
