"""Reading a clean CSV of a million rows, against pandas.read_csv."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import robvario as rv
from benchmarks.harness import in_turns, report


def run():
    n, rng = 1_000_000, np.random.default_rng(0)
    plain = pd.DataFrame(rng.uniform(0, 1e5, (n, 3)), columns=["x", "y", "zinc"])
    cases = {
        "every digit": plain,
        "two decimals": plain.round(2),
        "with text IDs": plain.round(2).assign(sample=[f"S{k}" for k in range(n)]),
        "with numbers for IDs": plain.round(2).assign(id=range(n)),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "large.csv"
        for name, frame in cases.items():
            frame.to_csv(path, index=False)
            ours, theirs = in_turns(lambda: rv.read(path), lambda: pd.read_csv(path), repeats=21)
            detail = f"{ours:.3f} s against {theirs:.3f} s"
            report(f"Time over pandas', {name}", ours / theirs, at_most=2, detail=detail)
