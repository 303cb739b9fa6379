"""Ranks, without the import of `scipy.stats`, which takes longer than a small analysis."""

import numpy as np

from robvario.core.arrays import Floats


def ranks_of(values: Floats) -> Floats:
    """The ranks from 1. Tied values share the mean of theirs.

    >>> ranks_of(np.array([7.0, 2.0, 7.0, 5.0]))
    array([3.5, 1. , 3.5, 2. ])
    """
    _, group, counts = np.unique(values, return_inverse=True, return_counts=True)
    mean_ranks = np.cumsum(counts) - (counts - 1) / 2
    return np.asarray(mean_ranks[group], dtype=np.float64)
