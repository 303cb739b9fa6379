"""Numba's internals are used in two modules, and only in the versions that they support."""

import re
import tomllib
from pathlib import Path

import numba
import numpy as np
from numpy.testing import assert_allclose
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet

from robvario._runtime import numba_internals
from robvario._runtime.numba_internals import LANES, if_above, load, new_lanes, root, splat, store

ROOT = Path(__file__).parents[2]
SUPPORTED = SpecifierSet(f">={numba_internals.NUMBA_AT_LEAST},<{numba_internals.NUMBA_BELOW}")


def test_the_installed_numba_is_supported():
    assert SUPPORTED.contains(numba.__version__, prereleases=True)


def test_the_dependency_is_the_supported_range():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    requirements = {each.name: each for each in map(Requirement, project["dependencies"])}
    assert requirements["numba"].specifier == SUPPORTED


def test_no_other_module_uses_the_internals():
    internals = re.compile(
        r"numba(\.| import .*)(core|extending)\b|llvmlite|\b_nrt\b|no_cfunc_wrapper"
    )
    sources = (ROOT / "src" / "robvario").rglob("*.py")
    users = [path.name for path in sources if internals.search(path.read_text(encoding="utf-8"))]
    assert sorted(users) == ["numba_internals.py"]


def test_lanes_compute_what_numpy_does():
    @numba.njit
    def combine(vectors):
        a = load(vectors, 0)
        b = load(vectors, 1)
        store(vectors, 2, if_above(a, b, root(a) * b - a, (a + splat(2.0)) / b))

    vectors = new_lanes(3)
    assert vectors.ctypes.data % 64 == 0
    a, b, result = vectors.reshape(3, LANES)
    a[:] = np.arange(1, LANES + 1)
    b[:] = a[::-1]
    combine(vectors)
    assert_allclose(result, np.where(a > b, np.sqrt(a) * b - a, (a + 2) / b), rtol=1e-14)
