"""How kernels are compiled: on first use, without the GIL, and cached on disk if possible."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FunctionType
from typing import Any, TypeVar, cast

import numba

from robvario._runtime.kernel_cache import KernelCache
from robvario._runtime.numba_internals import compile_callback, private_options, use_cache

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(
    *, reorder: bool = False, fuse: bool = False, allocates: bool = False, inline: bool = False
) -> Callable[[_Function], _Function]:
    """A decorator that compiles a function with Numba.

    Parameters
    ----------
    reorder : bool, default False
        Let the compiler regroup floating-point sums, so that it can vectorise them. Implies `fuse`.
    fuse : bool, default False
        Let the compiler join a product and a sum into one instruction.
    allocates : bool, default False
        Whether the kernel creates or returns an array. If not, it is built without reference
        counting, which would dominate the time of short inner calls.
    inline : bool, default False
        Always build the kernel into the kernels that call it.
    """

    def decorate(function: _Function) -> _Function:
        options = {
            "nogil": True,
            "error_model": "numpy",
            "fastmath": _fastmath_flags(reorder=reorder, fuse=fuse),
            "forceinline": inline,
            **private_options(allocates),
        }
        compiled = numba.njit(**options)(function)
        use_cache(compiled, KernelCache(cast(FunctionType, function), options))
        return cast(_Function, compiled)

    return decorate


_is_compiler_spared = ContextVar("is_compiler_spared", default=False)


@contextmanager
def sparing_the_compiler() -> Iterator[None]:
    """For a step that runs once. Where NumPy can do it in a moment, it then compiles no kernel.

    The choice depends on the size of the input alone, and never on what is in the cache.
    """
    token = _is_compiler_spared.set(True)
    try:
        yield
    finally:
        _is_compiler_spared.reset(token)


def is_compiler_spared() -> bool:
    """Whether this is within `sparing_the_compiler`."""
    return _is_compiler_spared.get()


def _fastmath_flags(*, reorder: bool, fuse: bool) -> set[str] | bool:
    # The flags that assume no NaN and no infinity are never set. Nor is "nsz", with which LLVM
    # rewrites a masked sum into a form that it cannot vectorise.
    if reorder:
        return {"reassoc", "contract"}
    if fuse:
        return {"contract"}
    return False


def callback(signature: Any, function: Callable[..., Any]) -> Any:
    """Compile a function now, for kernels to call by its `address`. It may fuse, as in `kernel`."""
    options = {"error_model": "numpy", "fastmath": _fastmath_flags(reorder=False, fuse=True)}
    cache = KernelCache(cast(FunctionType, function), options)
    return compile_callback(function, signature, options, cache)
