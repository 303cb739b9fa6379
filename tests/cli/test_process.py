"""The command as a process of its own: compiling, caching, imports and the progress bar."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import robvario

WHEAT = ["-m", "robvario", "variogram", "--example", "wheat", "--estimator", "matheron"]


def run(*arguments, **settings):
    environment = os.environ | {name: str(value) for name, value in settings.items()}
    return subprocess.run(
        [sys.executable, *arguments], env=environment, capture_output=True, text=True, check=True
    )


@pytest.mark.slow
def test_the_first_run_says_it_is_compiling_and_builds_only_what_it_uses(tmp_path):
    first, second = (run(*WHEAT, NUMBA_CACHE_DIR=tmp_path) for _ in range(2))
    assert first.stderr.startswith("Compiling")
    assert second.stderr == ""
    assert second.stdout == first.stdout
    assert {path.name.split(".")[0] for path in tmp_path.rglob("*.kernel")} == {
        "walk",
        "geometry",
        "accumulators",
    }


def test_the_help_imports_no_numerical_library():
    imported = run("-X", "importtime", "-m", "robvario", "--help").stderr
    assert "typer" in imported
    assert not any(name in imported for name in ("numpy", "pandas", "numba", "matplotlib"))


def test_a_variogram_imports_neither_plots_nor_optimisers():
    imported = run("-X", "importtime", *WHEAT).stderr
    assert "numba" in imported
    assert not any(name in imported for name in ("matplotlib", "scipy.optimize"))


@pytest.mark.slow
def test_it_works_where_no_cache_can_be_written(tmp_path):
    package = tmp_path / "robvario"
    shutil.copytree(
        Path(robvario.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    # Permissions do not stop root, but a file where a folder should be does.
    for folder in [tmp_path, *(path.parent for path in package.rglob("__init__.py"))]:
        (folder / "__pycache__").touch()
    nowhere = tmp_path / "__pycache__" / "home"
    result = run(
        *WHEAT, PYTHONPATH=tmp_path, HOME=nowhere, XDG_CACHE_HOME=nowhere, NUMBA_CACHE_DIR=""
    )
    assert result.stderr.startswith("Compiling")
    assert "could not be cached" in result.stderr
    assert result.stdout == run(*WHEAT).stdout


@pytest.mark.slow
def test_a_terminal_shows_progress_and_ctrl_c_stops_the_work(tmp_path):
    rows = np.random.default_rng(0).random((600_000, 3))
    np.savetxt(tmp_path / "many.csv", rows, "%.7f", ",", header="x,y,zinc", comments="")
    command = [sys.executable, "-m", "robvario", "variogram", "many.csv", "--out", "out.csv"]
    with subprocess.Popen(
        [*command, "--estimator", "matheron"],
        cwd=tmp_path,
        env=os.environ | {"FORCE_COLOR": "1", "TERM": "xterm"},
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        stderr = b""
        while b"left" not in stderr and (chunk := process.stderr.read1()):
            stderr += chunk
        process.send_signal(signal.SIGINT)
        stderr += process.communicate()[1]
    assert b"Summing pairs" in stderr
    assert b"Traceback" not in stderr
    assert process.returncode == 130
    assert [path.name for path in tmp_path.iterdir()] == ["many.csv"]


RECORD_KERNELS = """
import atexit, sys
from robvario._runtime.kernel_cache import KernelCache
load, used = KernelCache.load_overload, set()
def record(cache, signature, context):
    used.add(f"{cache._function.__module__} {cache._function.__name__} {signature}")
    return load(cache, signature, context)
KernelCache.load_overload = record
atexit.register(lambda: open(sys.argv[1], "w").write("\\n".join(used)))
"""


@pytest.mark.slow
def test_a_small_analysis_uses_what_is_rehearsed_and_no_slow_import_or_walk(tmp_path):
    rng = np.random.default_rng(0)
    x, y = rng.random((2, 150))
    survey = tmp_path / "survey.csv"
    rows = np.column_stack([x, y, np.sin(9 * x) + rng.normal(0, 0.2, 150)])
    np.savetxt(survey, rows, delimiter=",", header="x,y,z", comments="")
    command = ["analyze", str(survey), "--value", "z", "--anisotropy", "--replicates", "0"]
    command += ["--threads", "1", "--out", str(tmp_path)]
    analyse = f"from robvario.cli import app; app({command!r}, standalone_mode=False)"
    check = "; assert 'scipy.stats' not in sys.modules"
    rehearse = (
        "from robvario.analysis.rehearsal import rehearsals\nfor job in rehearsals(150): job()"
    )
    used, rehearsed = tmp_path / "used", tmp_path / "rehearsed"
    run("-c", RECORD_KERNELS + analyse + check, str(used))
    run("-c", RECORD_KERNELS + rehearse, str(rehearsed))
    assert "robvario.gp.likelihood.exact" in rehearsed.read_text()
    assert set(rehearsed.read_text().splitlines()) <= set(used.read_text().splitlines())
    assert "pairs.walk" not in used.read_text()
