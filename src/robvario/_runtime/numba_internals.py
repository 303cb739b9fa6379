"""What kernels need of the internals of Numba and LLVM.

This is the only module that a new release of Numba can break. It offers:

- `Lanes`, a vector of eight doubles, with which a kernel solves eight small systems side by side.
  The compiler vectorises long loops well, but not the short, triangular ones of a small Cholesky
  factor. Lanes support + - * / and `load`, `store`, `gather`, `splat`, `root` and `if_above`,
  inside kernels only. LLVM splits them to suit the processor's own vector width.
- `use_widest_vectors`, for a plain loop that arithmetic limits.
- `call_curve`, with which a kernel calls a compiled function by its address.
- The compiler's private options, what it builds into a kernel, and the hooks of its cache.

The first three are Numba intrinsics. One is defined by a function that receives the *types* of the
arguments, and returns the signature and a function that emits LLVM instructions.
"""

import operator
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import llvmlite
import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, config, event, serialize, sigutils
from numba.core.ccallback import CFunc
from numba.core.compiler import CompileResult
from numba.core.datamodel import default_manager
from numba.core.dispatcher import Dispatcher
from numba.core.runtime import rtsys
from numba.core.typing.templates import builtin_registry
from numba.extending import (
    _Intrinsic,
    get_cython_function_address,
    intrinsic,
    models,
    overload,
    register_model,
)
from numba.misc.appdirs import AppDirs

from robvario._runtime.arrays import Floats, Ints

# The supported versions. A test holds pyproject.toml to the same range. Any release of Numba may
# change its internals, so raise the upper bound only after the tests pass with the new release.
NUMBA_AT_LEAST = "0.61"
NUMBA_BELOW = "0.69"

LANES = 8
"""Eight doubles fill a cache line, and the widest vector register (AVX-512)."""

Lanes: TypeAlias = Any
"""A vector of `LANES` doubles. It exists only inside kernels."""

_DOUBLE_BYTES = 8
_CACHE_LINE_BYTES = 64

_Definition: TypeAlias = tuple[Any, Callable[..., Any]]
"""An intrinsic's signature, and the function that emits its instructions."""


# The type of lanes, for Numba and for LLVM.


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("robvario.Lanes")


_LANES_TYPE = _LanesType()
_LLVM_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


def _lanes_data_model(manager: Any, numba_type: Any) -> Any:
    return models.PrimitiveModel(manager, numba_type, _LLVM_VECTOR)


register_model(_LanesType)(_lanes_data_model)


# Lanes in memory.


def new_lanes(count: int) -> Floats:
    """Zeros for `count` vectors, as an array of shape (count * LANES,) aligned to a cache line."""
    padded = np.zeros((count + 1) * LANES)
    bytes_to_next_line = -padded.ctypes.data % _CACHE_LINE_BYTES
    start = bytes_to_next_line // _DOUBLE_BYTES
    return padded[start : start + count * LANES]


def _data_pointer(context: Any, builder: Any, array_type: Any, array: Any) -> Any:
    return context.make_array(array_type)(context, builder, array).data


def _vector_pointer(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    data = _data_pointer(context, builder, array_type, array)
    vectors = builder.bitcast(data, _LLVM_VECTOR.as_pointer())
    return builder.gep(vectors, [index])


def _load(typing_context: Any, array_type: Any, index_type: Any) -> _Definition:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, index = arguments
        pointer = _vector_pointer(context, builder, array_type, array, index)
        return builder.load(pointer, align=_DOUBLE_BYTES)

    return _LANES_TYPE(array_type, types.int64), emit


load: Callable[[Floats, int], Lanes] = intrinsic(_load)
"""`load(array, index)` is vector number `index` of a contiguous array. Bounds are not checked."""


def _load_one(typing_context: Any, array_type: Any, index_type: Any) -> _Definition:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, index = arguments
        data = _data_pointer(context, builder, array_type, array)
        return _in_every_lane(builder, builder.load(builder.gep(data, [index])))

    return _LANES_TYPE(array_type, types.int64), emit


load_one: Callable[[Floats, int], Lanes] = intrinsic(_load_one)
"""`load_one(array, index)` is `splat(array.ravel()[index])`, for a contiguous array."""


def _store(typing_context: Any, array_type: Any, index_type: Any, value_type: Any) -> _Definition:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, index, value = arguments
        pointer = _vector_pointer(context, builder, array_type, array, index)
        builder.store(value, pointer, align=_DOUBLE_BYTES)
        return context.get_dummy_value()

    return types.void(array_type, types.int64, _LANES_TYPE), emit


store: Callable[[Floats, int, Lanes], None] = intrinsic(_store)
"""`store(array, index, value)` overwrites vector number `index`. Bounds are not checked."""


def _gather(typing_context: Any, table_type: Any, rows_type: Any, column_type: Any) -> _Definition:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        table, rows, column = arguments
        source = context.make_array(table_type)(context, builder, table)
        row_numbers = _data_pointer(context, builder, rows_type, rows)
        vector = ir.Constant(_LLVM_VECTOR, ir.Undefined)
        for lane in map(ir.IntType(32), range(LANES)):
            row = builder.load(builder.gep(row_numbers, [lane]))
            entry = cgutils.get_item_pointer(context, builder, table_type, source, [row, column])
            vector = builder.insert_element(vector, builder.load(entry), lane)
        return vector

    return _LANES_TYPE(table_type, rows_type, types.int64), emit


gather: Callable[[Floats, Ints, int], Lanes] = intrinsic(_gather)
"""`gather(table, rows, column)` is `table[rows[:LANES], column]`. Bounds are not checked."""


# Operations on lanes.


def _in_every_lane(builder: Any, number: Any) -> Any:
    vector = ir.Constant(_LLVM_VECTOR, ir.Undefined)
    for lane in range(LANES):
        vector = builder.insert_element(vector, number, ir.IntType(32)(lane))
    return vector


def _splat(typing_context: Any, number_type: Any) -> _Definition:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _in_every_lane(builder, *arguments)

    return _LANES_TYPE(types.float64), emit


splat: Callable[[float], Lanes] = intrinsic(_splat)
"""`splat(number)` has that number in every lane."""


def _root(typing_context: Any, value_type: Any) -> _Definition:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        function_type = ir.FunctionType(_LLVM_VECTOR, [_LLVM_VECTOR])
        name = f"llvm.sqrt.v{LANES}f64"
        square_root = cgutils.get_or_insert_function(builder.module, function_type, name)
        return builder.call(square_root, arguments)

    return _LANES_TYPE(_LANES_TYPE), emit


root: Callable[[Lanes], Lanes] = intrinsic(_root)
"""The square root of each lane."""


def _if_above(typing_context: Any, a: Any, b: Any, then: Any, otherwise: Any) -> _Definition:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right, if_true, if_false = arguments
        return builder.select(builder.fcmp_ordered(">", left, right), if_true, if_false)

    return _LANES_TYPE(_LANES_TYPE, _LANES_TYPE, _LANES_TYPE, _LANES_TYPE), emit


if_above: Callable[[Lanes, Lanes, Lanes, Lanes], Lanes] = intrinsic(_if_above)
"""`if_above(a, b, then, otherwise)` is `np.where(a > b, then, otherwise)` for lanes."""


def _rough_root(typing_context: Any, value_type: Any) -> _Definition:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (x,) = arguments
        if not _has_avx512(context):
            singles = builder.fptrunc(x, ir.VectorType(ir.FloatType(), LANES))
            roots = _call_llvm(builder, f"llvm.sqrt.v{LANES}f32", singles)
            return builder.fpext(roots, _LLVM_VECTOR)

        # The processor guesses r = 1 / sqrt(c x) to 14 bits. With g = x r, one Newton step gives
        # g (3 / c - g r) = 2 c^(-3/2) sqrt(x) to 27 bits, and c is chosen to make that factor 1.
        c = 2 ** (2 / 3)
        factor, tiny, three_over_c = (
            ir.Constant(_LLVM_VECTOR, [number] * LANES) for number in (c, 1e-300, 3 / c)
        )
        multiply_add = f"llvm.fma.v{LANES}f64"
        scaled = _call_llvm(builder, multiply_add, x, factor, tiny)  # So that 0 has the root 0.
        every_lane = ir.IntType(LANES)(-1)
        r = _call_llvm(builder, "llvm.x86.avx512.rsqrt14.pd.512", scaled, scaled, every_lane)
        g = builder.fmul(x, r)
        return builder.fmul(g, _call_llvm(builder, multiply_add, builder.fneg(g), r, three_over_c))

    return _LANES_TYPE(_LANES_TYPE), emit


rough_root: Callable[[Lanes], Lanes] = intrinsic(_rough_root)
"""A quicker square root, off by under 1e-7 of itself. Lanes must be in single precision's range."""


def _square(typing_context: Any, value_type: Any) -> _Definition:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fmul(arguments[0], arguments[0])

    return _LANES_TYPE(_LANES_TYPE), emit


square: Callable[[Lanes], Lanes] = intrinsic(_square)
"""The square of each lane. Unlike `a * a`, it is rounded before it is added to anything."""


def _magnitude(typing_context: Any, value_type: Any) -> _Definition:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call_llvm(builder, f"llvm.fabs.v{LANES}f64", *arguments)

    return _LANES_TYPE(_LANES_TYPE), emit


magnitude: Callable[[Lanes], Lanes] = intrinsic(_magnitude)
"""The absolute value of each lane."""


def _append_between(
    typing_context: Any, array_type: Any, end_type: Any, values: Any, keys: Any, low: Any, high: Any
) -> _Definition:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, end, values, keys, low, high = arguments
        data = _data_pointer(context, builder, array_type, array)
        is_above = builder.fcmp_ordered(">", keys, low)
        is_kept = builder.and_(is_above, builder.fcmp_ordered("<=", keys, high))
        if _has_avx512(context):
            name = f"llvm.x86.avx512.mask.compress.v{LANES}f64"
            packed = _call_llvm(builder, name, values, values, is_kept)
            pointer = builder.bitcast(builder.gep(data, [end]), _LLVM_VECTOR.as_pointer())
            builder.store(packed, pointer, align=_DOUBLE_BYTES)
            bits = builder.zext(builder.bitcast(is_kept, ir.IntType(LANES)), end.type)
            return builder.add(end, builder.ctpop(bits))
        # Other processors write every lane, and move on only after those that are kept.
        steps = builder.zext(is_kept, ir.VectorType(end.type, LANES))
        for lane in map(ir.IntType(32), range(LANES)):
            builder.store(builder.extract_element(values, lane), builder.gep(data, [end]))
            end = builder.add(end, builder.extract_element(steps, lane))
        return end

    return types.int64(array_type, types.int64, *[_LANES_TYPE] * 4), emit


append_between: Callable[[Floats, int, Lanes, Lanes, Lanes, Lanes], int] = intrinsic(
    _append_between
)
"""`append_between(array, end, values, keys, low, high)` appends to `array[:end]` the values whose
keys are in (low, high], and gives the new end. It may overwrite all of `array[end : end + LANES]`.
"""


def _lane_numbers(typing_context: Any) -> _Definition:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return ir.Constant(_LLVM_VECTOR, [float(lane) for lane in range(LANES)])

    return _LANES_TYPE(), emit


lane_numbers: Callable[[], Lanes] = intrinsic(_lane_numbers)
"""The numbers from 0 to `LANES - 1`."""


def _sum_of_lanes(typing_context: Any, value_type: Any) -> _Definition:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        terms = [builder.extract_element(*arguments, ir.IntType(32)(k)) for k in range(LANES)]
        while len(terms) > 1:
            terms = [builder.fadd(a, b) for a, b in zip(terms[::2], terms[1::2], strict=True)]
        return terms[0]

    return types.float64(_LANES_TYPE), emit


sum_of_lanes: Callable[[Lanes], float] = intrinsic(_sum_of_lanes)
"""The sum of the lanes, taken in pairs."""


def _has_avx512(context: Any) -> bool:
    return "+avx512f" in str(processor(context))


def _call_llvm(builder: Any, name: str, *arguments: Any) -> Any:
    """Call one of LLVM's own functions, whose result has the type of its first argument."""
    function_type = ir.FunctionType(arguments[0].type, [each.type for each in arguments])
    function = cgutils.get_or_insert_function(builder.module, function_type, name)
    return builder.call(function, arguments)


def _define_arithmetic(instruction: str, *operators: Callable[..., Any]) -> None:
    """Make these Python operators, between two vectors of lanes, emit this LLVM instruction."""

    def define(typing_context: Any, a: Any, b: Any) -> _Definition:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            # "contract" lets LLVM fuse a product and a sum into one instruction.
            return getattr(builder, instruction)(*arguments, flags=["contract"])

        return _LANES_TYPE(_LANES_TYPE, _LANES_TYPE), emit

    operation = intrinsic(define)

    # Numba requires the same parameters of this function and of its result, annotations included.
    def implementation_for(a, b):  # type: ignore[no-untyped-def]
        if a == b == _LANES_TYPE:
            return lambda a, b: operation(a, b)
        return None

    for python_operator in operators:
        overload(python_operator)(implementation_for)


_define_arithmetic("fadd", operator.add, operator.iadd)
_define_arithmetic("fsub", operator.sub, operator.isub)
_define_arithmetic("fmul", operator.mul, operator.imul)
_define_arithmetic("fdiv", operator.truediv, operator.itruediv)


# Plain loops.


def _use_widest_vectors(typing_context: Any) -> _Definition:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # llvmlite's own `add` refuses any attribute that has a value.
        set.add(builder.function.attributes, f'"prefer-vector-width"="{LANES * 64}"')
        return context.get_dummy_value()

    return types.void(), emit


use_widest_vectors: Callable[[], None] = intrinsic(_use_widest_vectors)
"""Lets LLVM vectorise the loops of the kernel that calls this with AVX-512, where there is that.

By default it takes half the width on Intel's processors, where `exp` then costs 1.8 times as much.
"""


def _count_bits(typing_context: Any, number_type: Any) -> _Definition:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(*arguments)

    return types.int64(types.int64), emit


count_bits: Callable[[int], int] = intrinsic(_count_bits)
"""The number of bits that are set in an integer. A loop of these is vectorised."""


# Compiled functions, by their address.


def _call_curve(
    typing_context: Any, address_type: Any, array_type: Any, count_type: Any, shape_type: Any
) -> _Definition | None:
    if array_type.layout != "C":
        return None  # Numba then reports that no signature matches.

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, array, count, shape = arguments
        data = _data_pointer(context, builder, array_type, array)
        curve_type = ir.FunctionType(ir.VoidType(), [data.type, ir.IntType(64), ir.DoubleType()])
        curve = builder.inttoptr(address, curve_type.as_pointer())
        builder.call(curve, [data, count, shape])
        return context.get_dummy_value()

    return types.void(types.int64, array_type, types.int64, types.float64), emit


call_curve: Callable[[int, Floats, int, float], None] = intrinsic(_call_curve)
"""`call_curve(address, t, n, shape)` applies a model's curve to `t[:n]`, in place, in a kernel.

`t` must be contiguous. `robvario.models.curves` defines the curves.
"""


def cython_address(module: str, name: str) -> int:
    """The address of a routine in SciPy's Cython interface to BLAS or LAPACK."""
    return int(get_cython_function_address(module, name))


# The compiler.

COMPILER_PACKAGES = frozenset({"llvmlite", "numba", "numpy"})
"""The packages whose versions are among the `compiler_settings`."""

_SETTINGS = (
    "BOUNDSCHECK",
    "DEBUG_NRT",
    "DEBUGINFO_DEFAULT",
    "ENABLE_AVX",
    "EXTEND_VARIABLE_LIFETIMES",
    "LOOP_VECTORIZE",
    "OPT",
    "SLP_VECTORIZE",
    "USING_SVML",
)
"""Those of Numba's settings, from its environment variables, that change the machine code."""


def private_options(allocates: bool) -> dict[str, bool]:
    """Undocumented options of `numba.njit`.

    They leave out the wrapper for callers in C and, unless the kernel `allocates` arrays, the
    reference counting of Numba's runtime.
    """
    return {"no_cfunc_wrapper": True, "_nrt": allocates}


@contextmanager
def on_compiling(notify: Callable[[], None]) -> Iterator[None]:
    """Call `notify` at each pass of the compiler. Loading a cached kernel runs no pass."""

    class PassListener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            notify()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:run_pass", PassListener()):
        yield


@contextmanager
def around_kernels(before: Callable[[], None], after: Callable[[], None]) -> Iterator[None]:
    """Call these as each kernel is compiled. Its calls enclose those of the kernels inside it."""

    class KernelListener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            before()

        def on_end(self, _: object) -> None:
            after()

    with event.install_listener("numba:compile", KernelListener()):
        yield


# What the machine code depends on.


def compiler_settings() -> tuple[object, ...]:
    """The versions and the settings that every kernel depends on."""
    versions = (numba.__version__, llvmlite.__version__, np.__version__)
    return versions, [repr(getattr(config, name, None)) for name in _SETTINGS]


def processor(context: Any) -> object:
    """The system, the processor and its features, for which this target context compiles."""
    return context.codegen().magic_tuple()


def compiled_parts(value: object) -> tuple[object, ...] | None:
    """What defines one of Numba's or LLVM's objects. None if the value is not one."""
    if isinstance(value, Dispatcher):
        return value.py_func, value.targetoptions, dict(value.locals)
    if isinstance(value, CFunc):
        return value._pyfunc, value._sig, value._compiler.targetoptions
    if isinstance(value, _Intrinsic):
        return value._defn, value._ctor_kwargs
    if isinstance(value, numba.core.typing.Signature):
        return value.return_type, value.args
    if isinstance(value, types.Type):
        return _type_parts(value)
    if isinstance(value, ir.Type):
        return (str(value),)
    return None


def _type_parts(numba_type: Any) -> tuple[object, ...]:
    if isinstance(numba_type, types.Omitted):  # Its name and its key may hold an address.
        return (numba_type.value,)
    if isinstance(numba_type, types.Dispatcher):
        return (numba_type.dispatcher,)
    # A named tuple's key holds its class, and so the names and the order of its fields.
    return numba_type.key, default_manager._handlers.get(type(numba_type))


def overloads_in(package: str) -> list[tuple[object, ...]]:
    """The overloads that a package has registered: what each stands for, its code and options."""
    return [
        (target, function, template._jit_options)
        for target, function_type in builtin_registry.globals
        for template in getattr(function_type, "templates", ())
        if (function := getattr(template, "_overload_func", None))
        and str(function.__module__).partition(".")[0] == package
    ]


# A cache of our own, in place of Numba's.


def cache_of(value: object) -> object:
    """A kernel's cache. None if the value is not a kernel."""
    return value._cache if isinstance(value, Dispatcher) else None


def use_cache(kernel: Any, cache: object) -> None:
    """Have Numba ask `cache.load_overload` before it compiles, and `save_overload` after."""
    kernel._cache = cache


def compile_callback(
    function: Callable[..., Any], signature: Any, options: dict[str, Any], cache: object
) -> Any:
    """What `numba.cfunc` gives, but with this cache."""
    callback = CFunc(function, sigutils.normalize_signature(signature), {}, options)
    use_cache(callback, cache)
    callback.compile()
    return callback


def machine_code_to_bytes(compiled: Any) -> bytes | None:
    """A compiled kernel as bytes. None if it holds addresses, which are good in one process."""
    if compiled.lifted or compiled.library.has_dynamic_globals:
        return None
    return bytes(serialize.dumps(compiled._reduce()))


def machine_code_from_bytes(content: bytes, context: Any) -> Any:
    """Load a compiled kernel. Damaged content may crash the process, so check it first."""
    # Numba would `refresh` the context. That imports all its compiler, which loading does not need.
    rtsys.initialize(context)
    return CompileResult._rebuild(context, *pickle.loads(content))


def requested_cache_folder() -> Path | None:
    """The folder that `NUMBA_CACHE_DIR` names, if it is set."""
    return Path(config.CACHE_DIR) if config.CACHE_DIR else None


def user_cache_folder() -> Path:
    """Where this system keeps the user's caches for Numba."""
    return Path(AppDirs(appname="numba", appauthor=False).user_cache_dir)
