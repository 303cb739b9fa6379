"""Array types, read-only views, and ranks."""

from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

# --------------------------------------------------------------------------------------------------
# Array types, and read-only views of arrays.
# --------------------------------------------------------------------------------------------------

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]

_Array = TypeVar("_Array", bound=NDArray[Any])


def read_only(array: _Array) -> _Array:
    """A view that cannot be written to. The array itself stays as it was."""
    view = array.view()
    view.flags.writeable = False
    return view


# --------------------------------------------------------------------------------------------------
# Ranks, without the import of `scipy.stats`, which takes longer than a small analysis.
# --------------------------------------------------------------------------------------------------


def ranks_of(values: Floats) -> Floats:
    """The ranks from 1. Tied values share the mean of theirs.

    >>> ranks_of(np.array([7.0, 2.0, 7.0, 5.0]))
    array([3.5, 1. , 3.5, 2. ])
    """
    _, group, counts = np.unique(values, return_inverse=True, return_counts=True)
    mean_ranks = np.cumsum(counts) - (counts - 1) / 2
    return np.asarray(mean_ranks[group], dtype=np.float64)
