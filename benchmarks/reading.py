"""Reading a clean CSV of a million rows, against pandas.read_csv."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import robvario as rv
from benchmarks.harness import best_time, report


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
            ours, theirs = (best_time(lambda f=f: f(path), 5)[0] for f in (rv.read, pd.read_csv))
            detail = f"{ours:.2f} s against {theirs:.2f} s"
            report(f"Time over pandas', {name}", ours / theirs, at_most=2, detail=detail)
