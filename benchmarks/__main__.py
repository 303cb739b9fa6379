"""`python -m benchmarks [NAME ...]` runs the benchmarks named, or all of them."""

import importlib
import sys

from benchmarks.harness import describe_machine

FOLDER_OF = {
    "league": "workflows",
    "situations": "workflows",
    "hard_cases": "workflows",
    "satellite": "workflows",
    "growth": "workflows",
    "exceedance": "workflows",
    "decisions": "workflows",
    "real_areas": "workflows",
    "parts": "workflows",
    "sheet": "workflows",
    "conditional": "simulation",
    "estimators": "variography",
    "cross": "variography",
    "coregionalization": "fitting",
    "secondary": "workflows",
    "pooled": "variography",
    "startup": "frontends",
    "fitting": "fitting",
    "kriging": "kriging",
    "cokriging": "kriging",
    "dense": "kriging",
    "recovery": "simulation",
    "optimum": "fitting",
    "accuracy": "robust",
    "causes": "robust",
    "across": "robust",
    "workflow": "workflows",
    "emulation": "workflows",
    "reading": "data",
    "scale": "variography",
    "rasters": "variography",
    "cluster": "core",
    "kernels": "core",
}


def main(names):
    if unknown := set(names) - set(FOLDER_OF):
        sys.exit(f"Unknown benchmark {', '.join(unknown)}. Choose from: {', '.join(FOLDER_OF)}.")
    print(describe_machine())
    for name in names or FOLDER_OF:
        module = importlib.import_module(f"benchmarks.{FOLDER_OF[name]}.{name}")
        print(f"\n## {name}: {module.__doc__.splitlines()[0]}", flush=True)
        module.run()


if __name__ == "__main__":
    main(sys.argv[1:])
