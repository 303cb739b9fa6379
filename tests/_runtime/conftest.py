import importlib
import sys
import textwrap

import numba
import pytest

from robvario._runtime import kernel_cache
from robvario._runtime.numba_internals import on_compiling

HEADER = """
import enum
from typing import NamedTuple
import numba
import numpy as np
from numba.extending import intrinsic, overload, register_jitable
from robvario._runtime.compiled import callback, kernel
"""


class ToyPackage:
    """A package of small kernels, which is imported afresh for each run."""

    def __init__(self, root):
        self.folder = root / "toy"
        self.cache = self.folder / "__pycache__"
        self.user_cache = root / "user"
        self.folder.mkdir()
        self.write("__init__", "")

    def write(self, module, source):
        (self.folder / f"{module}.py").write_text(HEADER + textwrap.dedent(source))

    def load(self):
        self.forget()
        importlib.invalidate_caches()
        return importlib.import_module("toy.main")

    def run(self):
        """The value of `toy.main.run()`, and whether anything had to be compiled."""
        passes = []
        with on_compiling(lambda: passes.append(1)):
            return self.load().run(), bool(passes)

    def forget(self):
        for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
            del sys.modules[name]


@pytest.fixture
def toy(tmp_path, monkeypatch):
    package = ToyPackage(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(kernel_cache, "user_cache_folder", lambda: package.user_cache)
    monkeypatch.setattr(kernel_cache, "write_errors", [])
    yield package
    package.forget()
