"""Opens results that an earlier release pickled.

A pickle names the module of each class in it, and some of those modules are gone. Each class name
has one meaning in the package, so a stand-in for such a module finds the class by its name.
"""

import functools
import importlib
import re
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

_GONE = re.compile(
    r"""robvario\.(
        (core|frontends|robust|solvers|workflows|data\.io|kriging\.cokriging)(\..*)?
        | data\.(raster_windows|sheet_sources)
        | estimators\.(lag|m_estimates)
        | fitting\.(lags\.observations|likelihood\.spacing)
        | kriging\.(areas\.distributions|distribution|target_covariates|wanted)
        | models\.(dense|drift|evaluator)
    )""",
    re.VERBOSE,
)
"""The released modules that are gone, and whose classes a result may hold."""

_RENAMED = {
    "CokrigingProblem": "KrigingProblem",
    "CovarianceEvaluator": "Covariance",
    "Index": "SecondarySum",
    "Measurements": "PseudoValues",
    "Observations": "UsableLags",
    "StrictReading": "StrictScenario",
    "Variable": "SheetColumn",
}


class _StandIns:
    """Finds and loads a stand-in for each module that is gone."""

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        loader: Any = self
        return ModuleSpec(name, loader, is_package=True) if _GONE.fullmatch(name) else None

    def create_module(self, spec: ModuleSpec) -> None:
        """Python makes a plain one."""

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = _find


def install() -> None:
    """Python asks the stand-ins last, so they cost other imports nothing."""
    sys.meta_path.append(_StandIns())


def _find(name: str) -> Any:
    """The class or function that a release called so."""
    name = _RENAMED.get(name, name)
    homes = _homes().get(name, [])
    if name.startswith("__") or len(homes) != 1:
        raise AttributeError(f"robvario no longer has {name!r}.")
    return getattr(importlib.import_module(homes[0]), name)


@functools.cache
def _homes() -> dict[str, list[str]]:
    """The modules that define each name. Reading them is far quicker than importing them all."""
    package = Path(__file__).parent
    homes: dict[str, list[str]] = {}
    for file in package.rglob("*.py"):
        module = ".".join(file.relative_to(package.parent).with_suffix("").parts)
        for name in re.findall(r"^(?:class|def) (\w+)", file.read_text("utf-8"), re.MULTILINE):
            homes.setdefault(name, []).append(module)
    return homes
