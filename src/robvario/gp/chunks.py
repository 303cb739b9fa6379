"""Kriging many targets a chunk at a time, and the count of those that failed."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from robvario._runtime.arrays import Bools, Floats
from robvario._runtime.errors import counted
from robvario._runtime.numba_internals import LANES
from robvario._runtime.parallel import SHORT_UNITS_PER_TASK, Resources
from robvario.gp.neighbourhoods import Neighbourhood

# --------------------------------------------------------------------------------------------------
# Counts of the targets that could not be kriged, or only with jitter, and the warnings on them.
# --------------------------------------------------------------------------------------------------


@dataclass(frozen=True)
class Diagnostics:
    """What went wrong for some targets. Those of several chunks add up.

    Attributes
    ----------
    n_isolated : int
        Targets with no neighbour within the radius.
    n_undetermined : int
        Targets whose neighbours do not determine the trend.
    n_jittered : int
        Targets whose system was ill-conditioned, and was solved with jitter on its diagonal.
    max_jitter : float
        The most jitter that any of those needed.
    """

    n_isolated: int = 0
    n_undetermined: int = 0
    n_jittered: int = 0
    max_jitter: float = 0.0

    @classmethod
    def of(cls, has_failed: Bools, jitter: Floats, n_isolated: int) -> "Diagnostics":
        """From a solver's output, in which isolated and undetermined targets have both failed."""
        jitter = jitter[~has_failed]
        return cls(
            n_isolated=n_isolated,
            n_undetermined=int(has_failed.sum()) - n_isolated,
            n_jittered=int((jitter > 0).sum()),
            max_jitter=float(jitter.max(initial=0)),
        )

    def __add__(self, other: "Diagnostics") -> "Diagnostics":
        return Diagnostics(
            n_isolated=self.n_isolated + other.n_isolated,
            n_undetermined=self.n_undetermined + other.n_undetermined,
            n_jittered=self.n_jittered + other.n_jittered,
            max_jitter=max(self.max_jitter, other.max_jitter),
        )

    def warnings(self, noun: str) -> list[str]:
        """A message for each count above 0. `noun` is the word for a target."""
        messages = []
        if self.n_isolated:
            messages.append(
                f"No neighbours lie within the radius of {counted(self.n_isolated, noun)}. "
                "The prediction and variance there are NaN."
            )
        if self.n_undetermined:
            messages.append(
                f"The neighbours of {counted(self.n_undetermined, noun)} are too few, or too "
                "nearly in line, to settle the trend. The prediction and variance there are NaN."
            )
        if self.n_jittered:
            messages.append(
                f"The kriging system was ill-conditioned for {counted(self.n_jittered, noun)}, so "
                f"a jitter of up to {self.max_jitter:.3g} was added to the data's variance. "
                "A small nugget or a rougher model would avoid that."
            )
        return messages


# --------------------------------------------------------------------------------------------------
# Kriging many targets a chunk at a time, on threads or a cluster, so that memory stays bounded.
# --------------------------------------------------------------------------------------------------

_Field = TypeVar("_Field")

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
    field: _Field,
    arguments: Callable[[slice], tuple[Any, ...]],
    *,
    n_targets: int,
    size: int,
    resources: Resources,
    label: str,
) -> Kriged:
    """Join `method(field, *arguments(chunk))` over the chunks, which are slices of the targets.

    The field goes to each worker of a cluster only once. `label` names the progress bar.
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
    resources.run(work, field, inputs, collect, label, len(chunks), per_task=SHORT_UNITS_PER_TASK)
    return Kriged(prediction, variance, diagnostics)


def _krige_chunk(
    method: Callable[..., Kriged], field: object, arguments: tuple[Any, ...]
) -> Kriged:
    return method(field, *arguments)
