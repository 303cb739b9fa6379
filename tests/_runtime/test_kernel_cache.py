"""A cached kernel is used if, and only if, nothing that is compiled into it has changed."""

import importlib
import os
import pkgutil
import subprocess
import sys

import numba
import pytest

import robvario
from robvario._runtime.kernel_cache import Fingerprint
from robvario._runtime.numba_internals import cache_of
from robvario.models.curves import Curve

RUN = "from toy.other import *\nimport toy.other\n@kernel(allocates=True)\ndef run(): return {}"

# Each is the source of another module, with a gap for a number, and an expression that gives it.
DEPENDENCIES = {
    "constant": ("TILE = {}", "TILE"),
    "member of a module": ("TILE = {}", "toy.other.TILE"),
    "constant in an inner function": ("TILE = {}", "(lambda: TILE)()"),
    "array": ("TABLE = np.zeros(2000); TABLE[1000] = {}", "TABLE[1000]"),
    "named tuple": ("class P(NamedTuple): a: int\np = P({})", "p.a"),
    "enumeration": ("class E(enum.IntEnum): A = {}", "E.A.value"),
    "called kernel": ("@kernel()\ndef f(): return {}", "f()"),
    "its constant": ("_N = {}\n@kernel(inline=True)\ndef f(): return _N", "f()"),
    "its default": ("@kernel()\ndef f(n={}): return n", "f()"),
    "closure": ("def make(n): return kernel()(lambda: n)\nf = make({})", "f()"),
    "intrinsic": (
        "_N = {}\n@intrinsic\n"
        "def f(_): return numba.int64(), lambda c, *_: c.get_constant(numba.int64, _N)",
        "f()",
    ),
}


@pytest.mark.parametrize("name", DEPENDENCIES)
def test_a_change_in_another_module_is_compiled_in(name, toy):
    source, expression = DEPENDENCIES[name]
    toy.write("main", RUN.format(expression))
    toy.write("other", source.format(128))
    assert toy.run() == (128, True)
    assert toy.run() == (128, False)
    toy.write("other", source.format(256))
    assert toy.run() == (256, True)


def test_so_is_the_order_of_an_arguments_fields(toy):
    toy.write(
        "main", "from toy.other import P\nf = kernel()(lambda p: p.a)\nrun = lambda: f(P(1, 2))"
    )
    toy.write("other", "class P(NamedTuple): a: int; b: int")
    assert toy.run() == (1, True)
    assert toy.run() == (1, False)
    toy.write("other", "class P(NamedTuple): b: int; a: int")
    assert toy.run() == (2, True)


def test_so_is_a_constant_in_a_function_that_is_called_by_address(toy):
    toy.write(
        "main",
        """
        from toy.other import TILE
        def f(): return TILE
        def run(): return callback(numba.int64(), f).ctypes()
        """,
    )
    toy.write("other", "TILE = 128")
    assert toy.run() == (128, True)
    assert toy.run() == (128, False)
    toy.write("other", "TILE = 256")
    assert toy.run() == (256, True)


@pytest.mark.slow
def test_so_is_an_overload(toy):
    """Overloads stay registered for the life of a process, so each run has its own."""

    def run(number):
        toy.write("other", f"@overload(np.bartlett)\ndef _(text): return lambda text: {number}")
        program = "from toy.main import run; print(run(), len(run.stats.cache_hits))"
        environment = os.environ | {"NUMBA_CACHE_DIR": str(toy.user_cache)}
        command = [sys.executable, "-B", "-c", program]
        return subprocess.check_output(command, cwd=toy.folder.parent, env=environment).split()

    toy.write("main", RUN.format("np.bartlett(None)"))
    assert [run(128), run(128), run(256)] == [[b"128", b"0"], [b"128", b"1"], [b"256", b"0"]]


def test_so_are_the_options_and_numbas_settings(toy, monkeypatch):
    toy.write("main", "from toy.other import FUSE\n@kernel(fuse=FUSE)\ndef run(): return 1")
    toy.write("other", "FUSE = False")
    toy.run()
    toy.write("other", "FUSE = True")
    assert toy.run() == (1, True)
    assert toy.run() == (1, False)
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", 1)
    assert toy.run() == (1, True)


def test_an_edit_that_the_kernel_does_not_depend_on_compiles_nothing(toy):
    toy.write("main", RUN.format("f()"))
    toy.write("other", "UNUSED = 1\n@kernel()\ndef f(): return 7")
    toy.run()
    toy.write("main", "# A comment moves every line.\n" + RUN.format("f()"))
    toy.write("other", "UNUSED = 2\n\n\n@kernel()\ndef f(): return 7\ndef g(): pass")
    assert toy.run() == (7, False)


def test_closures_of_one_function_are_kept_side_by_side(toy):
    source = "def make(n): return kernel()(lambda: n)\ndef run(): return make(1)(), make(2)()"
    toy.write("main", source)
    assert toy.run() == ((1, 2), True)
    assert toy.run() == ((1, 2), False)


def test_a_value_that_is_changed_for_a_while_does_not_get_into_the_cache(toy):
    toy.write("main", "N = 1\n@kernel()\ndef f(): return N\n@kernel()\ndef run(): return f()")
    main = toy.load()
    main.N = 2
    main.f()
    main.N = 1
    assert main.run() == 2  # Numba never compiles `f` again.
    assert toy.run() == (1, True)


def test_a_kernel_that_reads_an_unknown_kind_of_value_is_compiled_each_time(toy):
    toy.write("main", RUN.format("f()"))
    toy.write(
        "other",
        """
        class Box: n = 3
        _BOX = Box()
        @intrinsic
        def f(_): return numba.int64(), lambda c, *_: c.get_constant(numba.int64, _BOX.n)
        """,
    )
    assert [toy.run(), toy.run()] == [(3, True), (3, True)]


def test_none_of_our_own_kernels_does():
    names = [found.name for found in pkgutil.walk_packages(robvario.__path__, "robvario.")]
    modules = [importlib.import_module(name) for name in names if name != "robvario.__main__"]
    members = [member for module in modules for member in vars(module).values()]
    kernels = [member for member in members if cache_of(member)]
    curves = [vars(member)["_function"] for member in members if isinstance(member, Curve)]
    assert kernels
    assert curves
    assert len(Fingerprint(kernels, curves).reached) > len(set(kernels))
