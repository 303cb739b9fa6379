"""The disk cache of a kernel, keyed on everything that is compiled into it.

Numba's own cache looks only at the kernel's source file, so it misses a change to a constant or a
kernel in another. It also trusts its files, and a damaged one ends the process.
"""

import enum
import hashlib
import os
import re
import secrets
import sys
import time
from collections.abc import Container, Iterator, Mapping
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

# `numba_internals` registers overloads. They are part of every key, whatever else is imported.
from robvario._runtime import numba_internals
from robvario._runtime.numba_internals import (
    COMPILER_PACKAGES,
    compiled_parts,
    requested_cache_folder,
    user_cache_folder,
)

# --------------------------------------------------------------------------------------------------
# A digest of everything that is compiled into a kernel.
#
# Numba freezes into the machine code each global value that a kernel reads, and builds in each
# kernel that it calls. So the digest follows the names in a function's bytecode to their values,
# wherever those were defined. Comments, line numbers and the rest of the file are no part of it.
# --------------------------------------------------------------------------------------------------

_LIBRARIES = COMPILER_PACKAGES | sys.stdlib_module_names
"""Their functions are known by name, since their code changes only with their version."""

_PLAIN_TYPES = (type(None), type(...), bool, int, float, complex, str, bytes, range, slice)
"""The `repr` of each gives its value in full."""


class UnknownValueError(Exception):
    """A kernel reads a kind of value in which a change could go unseen, so it cannot be cached."""


class Fingerprint:
    """The digest of some values and of all that they refer to. It is the same in every process.

    Attributes
    ----------
    digest : str
        In hexadecimal.
    reached : list
        The functions, kernels and other objects that were met on the way.
    """

    def __init__(self, *values: object) -> None:
        self.reached: list[object] = []
        self._place_in_reached: dict[int, int] = {}
        self._hash = hashlib.sha256()
        self._add(values)
        self.digest = self._hash.hexdigest()

    def _add(self, value: object) -> None:
        kind = type(value)
        if kind in _PLAIN_TYPES:
            self._hash.update(f"{value!r};".encode())
        elif kind in (tuple, list):
            assert isinstance(value, tuple | list)
            self._hash.update(f"{kind.__name__} of {len(value)};".encode())
            for item in value:
                self._add(item)
        elif isinstance(value, FunctionType | type) or compiled_parts(value) is not None:
            self._add_once(value)
        else:
            self._add((_full_name(kind), _parts_of_data(value)))

    def _add_once(self, value: object) -> None:
        """A second mention is only a reference to the first, so that recursion ends."""
        if id(value) in self._place_in_reached:
            self._add(("again", self._place_in_reached[id(value)]))
            return
        self._place_in_reached[id(value)] = len(self.reached)
        self.reached.append(value)
        self._add((_full_name(type(value)), _parts_of_definition(value)))


def closure_values(function: FunctionType) -> list[object]:
    """What a nested function takes from the function that made it."""
    values = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # The variable has no value yet.
            values.append(cell.cell_contents)
    return values


def _parts_of_definition(value: object) -> object:
    """What defines a function, a class or one of Numba's objects."""
    if isinstance(value, FunctionType):
        return _full_name(value) if _is_from_library(value) else _parts_of_function(value)
    if isinstance(value, enum.EnumMeta):
        members: Mapping[str, enum.Enum] = value.__members__
        return _full_name(value), {name: member.value for name, member in members.items()}
    if isinstance(value, type):
        if not (_is_from_library(value) or issubclass(value, tuple | BaseException)):
            raise UnknownValueError(f"A kernel reads the class {_full_name(value)}.")
        return _full_name(value), getattr(value, "_fields", None)  # A named tuple has fields.
    return compiled_parts(value)


def _parts_of_function(function: FunctionType) -> object:
    # The names include those of attributes. A global of the same name is then taken in needlessly,
    # which is safe.
    names = sorted(set(_names_in(function.__code__)))
    read = {name: function.__globals__[name] for name in names if name in function.__globals__}
    enclosed = closure_values(function)
    members = list(_members_of_modules([*read.values(), *enclosed], names))
    defaults = function.__defaults__, function.__kwdefaults__
    return function.__module__, function.__code__, defaults, read, enclosed, members


def _names_in(code: CodeType) -> Iterator[str]:
    """The globals and the attributes that some code names, in its inner functions too."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _members_of_modules(values: list[object], names: list[str]) -> Iterator[object]:
    """What may be read as `module.name` or `module.name.name`, from the modules among `values`."""
    modules = [value for value in values if isinstance(value, ModuleType)]
    for module in modules:  # The list grows.
        if module.__name__.partition(".")[0] in _LIBRARIES:
            continue
        for name in names:
            member = vars(module).get(name)
            yield member
            if isinstance(member, ModuleType) and member not in modules:
                modules.append(member)


def _parts_of_data(value: object) -> object:
    """The content of any other value, in simpler values."""
    if isinstance(value, CodeType):
        arguments = value.co_argcount, value.co_kwonlyargcount, value.co_flags
        names = value.co_qualname, value.co_names, value.co_varnames, value.co_freevars
        return value.co_code, value.co_consts, value.co_exceptiontable, arguments, names
    if isinstance(value, enum.Enum):
        return type(value), value.name
    if isinstance(value, tuple):
        return type(value), tuple(value)
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, set | frozenset):  # Their order differs between processes.
        return sorted(Fingerprint(item).digest for item in value)
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        content = hashlib.sha256(value.tobytes()).hexdigest()
        return value.dtype, value.shape, value.strides, content
    if isinstance(value, np.dtype):
        return repr(value)
    if isinstance(value, ModuleType):
        return value.__name__
    if isinstance(value, partial):
        return value.func, value.args, value.keywords
    if isinstance(value, np.ufunc):
        return value.__name__
    if callable(value) and hasattr(value, "__qualname__") and _is_from_library(value):
        return _full_name(value)
    raise UnknownValueError(f"A kernel reads a {_full_name(type(value))}.")


def _is_from_library(value: object) -> bool:
    module = getattr(value, "__module__", None) or ""
    return module.partition(".")[0] in _LIBRARIES


def _full_name(value: object) -> str:
    return f"{getattr(value, '__module__', '')}.{getattr(value, '__qualname__', '')}"


# --------------------------------------------------------------------------------------------------
# The files in which compiled kernels are kept. No fault of the disk gets past this module.
#
# A file holds a checksum and then the machine code. The checksum covers the kernel's key too, so
# one comparison refuses both a stale file and a damaged one. Either is then written over. There is
# no index, so processes that compile at the same time cannot disagree.
# --------------------------------------------------------------------------------------------------

_CHECKSUM_BYTES = hashlib.sha256().digest_size

_DIGEST_LENGTH = 16
"""Hexadecimal digits in a name. They keep paths short for Windows; the checksum has them all."""

_MAX_VARIANTS = 64
"""Files kept for one kernel. A few signatures on each of several kinds of processor fit in it."""

_SECONDS_TO_ABANDON_DRAFT = 3600
"""Writing takes milliseconds, so an older draft was left by a process that was killed."""

_KERNEL_FILE = re.compile(r"(?P<module>\w+)\.(?P<function>\w+)\.[0-9a-f]+\.kernel")
_DRAFT_FILE = re.compile(r"[0-9a-f]+\.kernel-draft")
_EARLIER_RELEASES_FILE = re.compile(r"\w+\.\w+_[0-9a-f]{8}-\d+\.py\w+\.(nbi|\d+\.nbc)")

write_errors: list[OSError] = []
"""Why kernels could not be kept in any folder, for the command line to tell."""


class KernelFiles:
    """The files of one function: one for each variant, which is a signature on a kind of machine.

    They are in `NUMBA_CACHE_DIR` if that is set, and else beside the source file. Where that folder
    cannot be written to, they are in the user's cache folder.

    Parameters
    ----------
    source : Path
        The file that defines the function.
    function : str
        The name in that module of the function, or of the one that it is nested in.
    module_names : container of str
        All the names in that module.
    """

    def __init__(self, source: Path, function: str, module_names: Container[str]) -> None:
        self._source = source
        self._function = function
        self._module_names = module_names
        requested = requested_cache_folder()
        if requested is None:
            preferred = source.parent / "__pycache__"
        else:
            preferred = requested / _folder_name(source.parent)
        self._folders = (preferred, user_cache_folder() / _folder_name(preferred))

    def read(self, variant: str, key: str) -> bytes | None:
        """What was written with this key, if it is there and whole."""
        for folder in self._folders:
            with suppress(OSError):
                stored = (folder / self._file_name(variant)).read_bytes()
                content = stored[_CHECKSUM_BYTES:]
                if stored[:_CHECKSUM_BYTES] == _checksum(key, content):
                    return content
        return None

    def write(self, variant: str, key: str, content: bytes) -> None:
        """Keep this in the first folder that takes it, if any does."""
        errors = []
        for folder in self._folders:
            with suppress(OSError):  # Another process may be tidying too.
                self._tidy(folder)
            try:
                _replace(folder / self._file_name(variant), _checksum(key, content) + content)
            except OSError as error:
                errors.append(error)
            else:
                return
        write_errors.append(errors[0])

    def _file_name(self, variant: str) -> str:
        return f"{self._source.stem}.{self._function}.{variant[:_DIGEST_LENGTH]}.kernel"

    def _tidy(self, folder: Path) -> None:
        """Remove the files that nothing will read again, and make room for one more variant."""
        modules = {path.stem for path in self._source.parent.iterdir()}
        variants = []
        for path in folder.iterdir():
            if self._is_obsolete(path, modules):
                path.unlink()
            elif path.match(self._file_name("*")):
                variants.append(path)
        variants.sort(key=lambda path: path.stat().st_mtime, reverse=True)
        for path in variants[_MAX_VARIANTS - 1 :]:
            path.unlink()

    def _is_obsolete(self, path: Path, modules: set[str]) -> bool:
        if kernel_file := _KERNEL_FILE.fullmatch(path.name):
            if kernel_file["module"] == self._source.stem:
                return kernel_file["function"] not in self._module_names
            return kernel_file["module"] not in modules
        if _DRAFT_FILE.fullmatch(path.name):
            return time.time() - path.stat().st_mtime > _SECONDS_TO_ABANDON_DRAFT
        return _EARLIER_RELEASES_FILE.fullmatch(path.name) is not None


def _folder_name(folder: Path) -> str:
    """A short name that stands for a folder's whole path."""
    digest = hashlib.sha256(os.fsencode(folder)).hexdigest()
    return f"robvario-{digest[:_DIGEST_LENGTH]}"


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def _replace(path: Path, content: bytes) -> None:
    """Write a file under another name first, so that no reader sees a part of it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{secrets.token_hex(_DIGEST_LENGTH // 2)}.kernel-draft")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


# --------------------------------------------------------------------------------------------------
# The disk cache of a kernel, keyed on everything that is compiled into it.
# --------------------------------------------------------------------------------------------------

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
