"""Rules of the layout that import-linter cannot state."""

import ast
from pathlib import Path

import robvario as rv

PACKAGE = Path(rv.__file__).parent
NODES = [
    (file.relative_to(PACKAGE).as_posix(), node)
    for file in sorted(PACKAGE.rglob("*.py"))
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))
]


def test_other_objects_underscore_names_are_seldom_used():
    uses = [
        f"{file}:{node.lineno}"
        for file, node in NODES
        if isinstance(node, ast.Attribute)
        and node.attr.startswith("_")
        and not node.attr.startswith("__")
        and ast.unparse(node.value) not in ("self", "cls", "super()")
    ]
    assert len(uses) < 40, uses


def test_one_module_builds_the_trees_for_neighbour_searches():
    builders = {
        file
        for file, node in NODES
        if isinstance(node, ast.Call) and ast.unparse(node.func).endswith("KDTree")
    }
    assert builders == {"gp/neighbours.py"}


def test_one_module_imports_the_internals_of_numba():
    importers = {
        file
        for file, node in NODES
        if isinstance(node, ast.ImportFrom) and node.module.startswith(("numba.", "llvmlite"))
    }
    assert importers == {"_runtime/numba_internals.py"}
