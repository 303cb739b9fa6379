"""Kriging many targets a chunk at a time, on threads or a cluster, so that memory stays bounded."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from robvario._runtime.arrays import Floats
from robvario._runtime.numba_internals import LANES
from robvario._runtime.parallel import SHORT_UNITS_PER_TASK, Resources
from robvario.gp.kriging.local import Neighbourhood
from robvario.kriging.diagnostics import Diagnostics

_Kriger = TypeVar("_Kriger")

# These sizes trade memory against the overhead of each chunk.

_LOCAL_CHUNK_NUMBERS = 2**17
"""1 MiB of neighbours and coordinates. Each thread holds a chunk of its own."""

_GLOBAL_CHUNK_NUMBERS = 2**19
"""4 MiB of covariances and coordinates. The threads share one chunk."""

_ASSUMED_WITHIN_RADIUS = 256
"""Stands in for the number of neighbours when only a radius is given."""

_MOST_SITES_COUNTED = 2_048
"""More sites shrink a global chunk no further, since each chunk has to read the whole factor."""


class Kriged(NamedTuple):
    """A prediction and a kriging variance for each target, and what went wrong."""

    prediction: Floats
    variance: Floats
    diagnostics: Diagnostics


def chunk_size(neighbourhood: Neighbourhood, n_sites: int, coords_per_target: int) -> int:
    """How many targets go in a chunk. It is a multiple of what the local kernel solves at once."""
    if neighbourhood.is_global:
        numbers_per_chunk = _GLOBAL_CHUNK_NUMBERS
        sites_per_target = min(n_sites, _MOST_SITES_COUNTED)
    else:
        numbers_per_chunk = _LOCAL_CHUNK_NUMBERS
        sites_per_target = neighbourhood.count or _ASSUMED_WITHIN_RADIUS
    n_targets = numbers_per_chunk // (sites_per_target + coords_per_target)
    return max(n_targets // LANES, 1) * LANES


def krige_in_chunks(
    method: Callable[..., Kriged],
    kriger: _Kriger,
    arguments: Callable[[slice], tuple[Any, ...]],
    *,
    n_targets: int,
    size: int,
    resources: Resources,
    label: str,
) -> Kriged:
    """Join `method(kriger, *arguments(chunk))` over the chunks, which are slices of the targets.

    The kriger goes to each worker of a cluster only once. `label` names the progress bar.
    """
    chunks = [slice(start, min(start + size, n_targets)) for start in range(0, n_targets, size)]
    prediction, variance = np.empty((2, n_targets))
    diagnostics = Diagnostics()
    unfinished = iter(chunks)

    def collect(kriged: Kriged) -> None:
        nonlocal diagnostics
        chunk = next(unfinished)
        prediction[chunk] = kriged.prediction
        variance[chunk] = kriged.variance
        diagnostics += kriged.diagnostics

    # A generator, so that only the chunks in progress have their coordinates in memory.
    inputs = (arguments(chunk) for chunk in chunks)
    work = functools.partial(_krige_chunk, method)
    resources.run(work, kriger, inputs, collect, label, len(chunks), per_task=SHORT_UNITS_PER_TASK)
    return Kriged(prediction, variance, diagnostics)


def _krige_chunk(
    method: Callable[..., Kriged], kriger: object, arguments: tuple[Any, ...]
) -> Kriged:
    return method(kriger, *arguments)
