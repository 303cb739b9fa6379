"""`python -m benchmarks [NAME ...]` runs the benchmarks named, or all of them."""

import importlib
import sys

from benchmarks.harness import describe_machine

FOLDER_OF = {
    "league": "analysis",
    "situations": "analysis",
    "hard_cases": "analysis",
    "satellite": "analysis",
    "growth": "analysis",
    "exceedance": "analysis",
    "decisions": "analysis",
    "real_areas": "analysis",
    "parts": "analysis",
    "sheet": "analysis",
    "conditional": "simulation",
    "estimators": "variography",
    "cross": "variography",
    "coregionalization": "fitting",
    "secondary": "analysis",
    "pooled": "variography",
    "startup": "cli",
    "fitting": "fitting",
    "kriging": "kriging",
    "cokriging": "kriging",
    "dense": "kriging",
    "recovery": "simulation",
    "optimum": "fitting",
    "accuracy": "detector",
    "ablation": "detector",
    "causes": "detector",
    "across": "detector",
    "workflow": "analysis",
    "emulation": "experiments",
    "reading": "io",
    "scale": "variography",
    "rasters": "variography",
    "cluster": "_runtime",
    "kernels": "_runtime",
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
