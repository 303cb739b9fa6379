"""Rules of the layout that import-linter cannot state."""

import ast
import re
from collections import Counter
from pathlib import Path

import robvario as rv

PACKAGE = Path(rv.__file__).parent
NODES = [
    (file.relative_to(PACKAGE).as_posix(), node)
    for file in sorted(PACKAGE.rglob("*.py"))
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))
]


def package_of(file):
    return file.split("/")[0]


def test_an_underscore_name_stays_within_the_package_that_defines_it():
    packages_by_name = {}
    for file, node in NODES:
        is_set = isinstance(getattr(node, "ctx", None), ast.Store)
        if is_set or isinstance(node, ast.FunctionDef):
            name = (
                getattr(node, "name", None)
                or getattr(node, "id", None)
                or getattr(node, "attr", "")
            )
            packages_by_name.setdefault(name, set()).add(package_of(file))
    strays = [
        f"{file}:{node.lineno} {node.attr}"
        for file, node in NODES
        if isinstance(node, ast.Attribute)
        and re.match("_[a-z]", node.attr)
        and ast.unparse(node.value) not in ("self", "cls", "super()")
        and package_of(file) not in packages_by_name.get(node.attr, [package_of(file)])
    ]
    assert not strays, strays


def test_no_underscore_name_is_reached_through_vars():
    disguised = re.compile(r"vars\(\w+\)\['_[a-z]")
    subscripts = [(file, node) for file, node in NODES if isinstance(node, ast.Subscript)]
    assert [file for file, node in subscripts if disguised.match(ast.unparse(node))] == []


def test_each_class_name_has_one_meaning():
    names = Counter(node.name for _, node in NODES if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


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
