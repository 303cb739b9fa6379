"""Where work runs, and in how much memory.

Work is cut into units that depend on the input alone, and their results are combined in order.
So the number of threads changes no digit of a result.
"""

import os
import re
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

from robvario.arguments import number, whole
from robvario.errors import InputError

_Unit = TypeVar("_Unit")
_Outcome = TypeVar("_Outcome")

DEFAULT_MEMORY = "1 GiB"


@dataclass(frozen=True)
class Resources:
    threads: int
    memory: int

    @classmethod
    def of(cls, threads: int | None, memory: float | str = DEFAULT_MEMORY) -> "Resources":
        """Check the `threads=` and `memory=` of a public function."""
        count = _usable_cores() if threads is None else whole("threads", threads, at_most=1024)
        return cls(count, _bytes(memory))

    def map(self, work: Callable[[_Unit], _Outcome], units: Sequence[_Unit]) -> list[_Outcome]:
        """`work` on each unit, in order. An error or Ctrl-C drops the units not yet started."""
        if self.threads == 1 or len(units) <= 1:
            return [work(unit) for unit in units]
        pool = ThreadPoolExecutor(min(self.threads, len(units)), "robvario")
        try:
            return list(pool.map(work, units))
        finally:
            pool.shutdown(cancel_futures=True)


def format_bytes(size: float) -> str:
    """A size in the form that `memory=` accepts.

    >>> format_bytes(1.5 * 2**30)
    '1.5 GiB'
    """
    power = min(4, max(0, (int(size).bit_length() - 1) // 10))
    return f"{size / 1024**power:.4g} {('B', 'KiB', 'MiB', 'GiB', 'TiB')[power]}"


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _bytes(memory: float | str) -> int:
    if isinstance(memory, str):
        match = re.fullmatch(r"\s*(\d+\.?\d*)\s*(?:([kmgt])(i?))?b?\s*", memory.lower())
        if match is None:
            raise InputError(f"memory must be a size such as '4 GiB', not {memory!r}.")
        amount, prefix, binary = match.groups()
        memory = float(amount) * (1024 if binary else 1000) ** " kmgt".index(prefix or " ")
    return int(number("memory, in bytes,", memory, at_least=1))
