"""The disk cache of a kernel, keyed on everything that is compiled into it.

Numba's own cache looks only at the kernel's source file, so it misses a change to a constant or a
kernel in another. It also trusts its files, and a damaged one ends the process.
"""

import sys
from functools import cached_property
from pathlib import Path
from types import FunctionType
from typing import Any

# `numba_internals` registers overloads. They are part of every key, whatever else is imported.
from robvario.core import numba_internals
from robvario.core.fingerprint import Fingerprint, UnknownValueError, closure_values
from robvario.core.kernel_files import KernelFiles

_SYMBOL_DIGEST_LENGTH = 8
"""Hexadecimal digits. They need only tell apart the versions of one kernel in one process."""


class KernelCache:
    """The cache of one function, compiled with these options.

    Numba calls `load_overload`, `save_overload` and `flush`, and reads `cache_path`. Nothing is
    looked at until the kernel is first used, when all the names that it reads have their values.
    """

    cache_path = None

    def __init__(self, function: FunctionType, options: dict[str, Any]) -> None:
        self._function = function
        self._options = options
        self._digests_in_memory: set[str] = set()

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The kernel for these types of arguments, or None if it has to be compiled."""
        try:
            digest = self._fingerprint().digest
            variant = self._variant(signature, context)
        except UnknownValueError:
            return None
        self._digests_in_memory.add(digest)
        # Numba names the machine code after this. Two closures of one function, compiled in
        # different processes, could otherwise get one name, and be taken for each other.
        self._function.__qualname__ = f"{self._function.__name__}_{digest[:_SYMBOL_DIGEST_LENGTH]}"
        content = self._files.read(variant, key=digest + variant)
        if content is None:
            return None
        return numba_internals.machine_code_from_bytes(content, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Keep a kernel that has just been compiled, if its key is sure to describe it."""
        try:
            fingerprint = self._fingerprint()
            variant = self._variant(signature, compiled.target_context)
        except UnknownValueError:
            return
        caches = [self, *map(numba_internals.cache_of, fingerprint.reached)]
        if any(cache.is_outdated() for cache in caches if isinstance(cache, KernelCache)):
            return
        content = numba_internals.machine_code_to_bytes(compiled)
        if content is not None:
            self._files.write(variant, key=fingerprint.digest + variant, content=content)

    def flush(self) -> None:
        """Numba has dropped the kernel from memory. The files stay, since they have their keys."""
        self._digests_in_memory.clear()

    def is_outdated(self) -> bool:
        """Whether the program has changed a value since it was compiled into this kernel."""
        if not self._digests_in_memory:
            return False
        return self._digests_in_memory != {self._fingerprint().digest}

    def _fingerprint(self) -> Fingerprint:
        # No name in the bytecode leads to the overload of an operator, so all are taken in.
        package = str(self._function.__module__).partition(".")[0]
        overloads = numba_internals.overloads_in(package)
        settings = numba_internals.compiler_settings()
        return Fingerprint(self._function, self._options, overloads, settings)

    def _variant(self, signature: Any, context: Any) -> str:
        """A digest of what tells apart the compiled forms that may be in use at the same time."""
        name = self._function.__code__.co_qualname
        machine = sys.implementation.cache_tag, numba_internals.processor(context)
        return Fingerprint(name, closure_values(self._function), signature, machine).digest

    @cached_property
    def _files(self) -> KernelFiles:
        code = self._function.__code__
        outermost_name = code.co_qualname.partition(".")[0]
        source = Path(code.co_filename).absolute()
        return KernelFiles(source, outermost_name, self._function.__globals__)
